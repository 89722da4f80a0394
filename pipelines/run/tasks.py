"""What a worker does with one chunk of bursts, and what is made from the results.

A *source* gives a chunk's raw echoes, by simulating them or by reading them. ``process_chunk``
takes those through the processor to cells, and adds the cells into per-pixel sums. Sums of
different chunks merge by addition, and a ``MapBuilder`` turns their total into a map. A
``MapPlan`` holds these parts together for a store to carry out. A store keeps whatever named sums
the builder declares, so a product that needs more of them changes only this module. The
statistical method is a source that goes straight to the sums.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from pipelines.run.options import STEP_OPTIONS
from pipelines.run.plan import Chunk, Chunks, Run, processing_settings
from pipelines.run.statistical.blocks import PixelBlock, block_chunks
from pipelines.run.statistical.source import (
    VELOCITY_FIELDS,
    StatisticalSource,
    drawn_velocity_planes,
    sum_block,
)
from pipelines.run.truth import truth_map, with_true_current, with_true_wind
from processor.cells.chain import MeanPower, Processor
from processor.cells.dataset import cells_dataset
from processor.maps.dataset import map_dataset
from processor.maps.gridding import sum_cells
from processor.maps.sums import MAP_FIELDS, Sums
from processor.maps.velocities import PAIR_FIELDS, sum_pairs, velocity_planes, with_velocities
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.raw import open_raw, read_bursts
from scatsim.echo.expected.mean_power import ExpectedEcho
from scatsim.files.netcdf import product_attributes
from scatsim.geometry.grid import Grid
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import one_blas_thread
from scatsim.scene.checks import describe_files
from scatsim.scene.model import Scene


class EchoSource(Protocol):
    """Where a chunk's echoes come from. Every task carries it, so it holds no list of chunks."""

    @property
    def processor(self) -> Processor: ...

    def read(self, chunk: Chunk) -> tuple[RawBursts, MeanPower | None]:
        """The chunk's bursts and, if they have no samples, what gives their mean power."""


@dataclass(frozen=True)
class SimulatedEchoes:
    """Echoes that are made from a run's scene when they are asked for."""

    run: Run

    @property
    def processor(self) -> Processor:
        return self.run.processor

    @property
    def fields(self) -> tuple[str, ...]:
        return _sum_fields(self.processor)

    def read(self, chunk: Chunk) -> tuple[RawBursts, MeanPower | None]:
        run = self.run
        if run.method != "expected":
            return synthesize_chunk(run, chunk), None
        expected = ExpectedEcho(run.scene, run.instrument, run.acquisition.orbit, run.noise)
        return RawBursts.join([expected.bursts(sweep) for sweep in chunk]), expected


@dataclass(frozen=True)
class RecordedEchoes:
    """Echoes that are read from a raw file, or from a Dataset that is laid out as one."""

    raw: Path | xr.Dataset
    processor: Processor

    def read(self, chunk: Chunk) -> tuple[RawBursts, None]:
        (rows,), raw, metadata = chunk, self.raw, self.processor.metadata
        span = range(rows.start, rows.stop)
        if isinstance(raw, Path):
            with open_raw(raw) as dataset:
                return read_bursts(dataset, metadata, span, raw), None
        return read_bursts(raw, metadata, span, "raw echoes"), None


def synthesize_chunk(run: Run, chunk: Chunk) -> RawBursts:
    with one_blas_thread():
        return RawBursts.join([run.synthesizer(sweep) for sweep in chunk])


class ChunkResult(NamedTuple):
    """What is left of a chunk once its echoes have been processed and dropped."""

    sums: Sums
    cells: xr.Dataset | None


def process_chunk(
    source: EchoSource, cell_attributes: dict[str, Any] | None, first_burst: int, chunk: Chunk
) -> ChunkResult:
    """Take one chunk from echoes, through range-compressed pulses and cells, to per-pixel sums.

    Parameters
    ----------
    source
        Gives the echoes, and the processor with the user's windows and steps.
    cell_attributes
        The global attributes of the cells' Dataset, or None if the cells are not kept.
    first_burst
        The number that the chunk's first burst has in the whole run.
    chunk
        The bursts to process.
    """
    processor, (raw, mean_power) = source.processor, source.read(chunk)
    sums, pair_sums, kept = [], [], []
    with one_blas_thread():
        for cells in processor(raw, mean_power, first_burst):
            sums.append(sum_cells(cells, processor.metadata.grid))
            if cells.pairs:
                pair_sums.append(sum_pairs(cells.pairs, processor.metadata.grid))
            if cell_attributes is not None:
                kept.append(cells)
        table = None if cell_attributes is None else cells_dataset(kept, processor, cell_attributes)
    total = Sums.total(sums)
    if processor.velocities:
        total = total.beside(Sums.total([Sums.empty(PAIR_FIELDS), *pair_sums]))
    return ChunkResult(total, table)


def simulate_chunk(run: Run, chunk: Chunk) -> Sums:
    """The sums of one chunk of a run, straight from its scene."""
    return process_chunk(SimulatedEchoes(run), None, 0, chunk).sums


@dataclass(frozen=True)
class MapBuilder:
    """Makes a σ⁰ map from sums and, if it has a scene, the truth on the same pixels."""

    grid: Grid
    instrument: Instrument
    attributes: dict[str, Any]
    scene: Scene | None = None
    winds: bool = False  # Whether the truth holds the wind too.
    fields: tuple[str, ...] = MAP_FIELDS  # The names of the sums that the map is made from.
    currents: bool = False  # Whether the truth holds the current too.

    @property
    def products(self) -> tuple[str, ...]:
        """The names of what ``datasets`` returns."""
        return ("map",) if self.scene is None else ("map", "truth")

    @property
    def provenance(self) -> dict[str, str]:
        """The attributes that name the files which were read, and the user's steps."""
        names = ("input_files", *STEP_OPTIONS)
        return {name: self.attributes[name] for name in names if name in self.attributes}

    def datasets(
        self, sums: Sums, rows: range | None = None, columns: range | None = None
    ) -> list[xr.Dataset]:
        """The products on some rows and columns of the grid, or on all."""
        retrieved = map_dataset(sums, self.grid, self.instrument, self.attributes, rows, columns)
        spans = rows or range(self.grid.rows), columns or range(self.grid.columns)
        if PAIR_FIELDS[0] in self.fields:
            planes = velocity_planes(sums, self.grid, self.instrument, *spans)
            retrieved = with_velocities(retrieved, planes)
        elif VELOCITY_FIELDS[0] in self.fields:
            planes = drawn_velocity_planes(sums, self.grid, self.instrument, *spans)
            retrieved = with_velocities(retrieved, planes)
        if self.scene is None:
            return [retrieved]
        truth = truth_map(self.scene, self.instrument, self.grid, retrieved, rows, columns)
        for is_wanted, add in ((self.winds, with_true_wind), (self.currents, with_true_current)):
            if is_wanted:
                truth = add(truth, self.scene, self.instrument, self.grid, *spans, retrieved)
        return [retrieved, truth.assign_attrs(self.provenance)]

    def blanks(self) -> list[xr.Dataset]:
        """One pixel of each product, holding the values that an unwritten tile must read as."""
        retrieved, *truth = self.datasets(Sums.empty(self.fields), range(1), range(1))
        for dataset in truth:
            for name in dataset.data_vars.keys() - {"crs"}:
                dataset[name].values[:] = np.nan
        return [retrieved, *truth]


@dataclass(frozen=True)
class MapPlan:
    """All that a store needs to make a map: the bursts, their source, and what to make of them."""

    label: str  # What the progress bar calls the work on the bursts.
    source: EchoSource | StatisticalSource
    chunks: Chunks
    builder: MapBuilder
    cell_attributes: dict[str, Any] | None = None  # Cells are kept only if these are given.
    passes: int = 1  # More only in a plan that stands for several passes in estimates of cost.

    @classmethod
    def of_run(
        cls, run: Run, chunks: Chunks | None = None, label: str = "Simulating", truth: bool = True
    ) -> "MapPlan":
        """The plan for a run's map, from all of its bursts unless ``chunks`` are given."""
        chunks = chunks_of(run) if chunks is None else chunks
        source = StatisticalSource.of(run) if run.method == "statistical" else SimulatedEchoes(run)
        scene = run.scene if truth else None
        files = "\n".join(describe_files(run.scene, run.instrument))
        attributes = _attributes("map", run.settings(), run.processor, chunks, files)
        builder = MapBuilder(run.acquisition.grid, run.instrument, attributes, scene, run.winds)
        builder = replace(builder, currents=run.currents, fields=source.fields)
        if not run.cells:
            return cls(label, source, chunks, builder)
        # Cells go back into the processor, so their settings hold no truth.
        cells = _attributes("cells", _known_settings(run.processor), run.processor, chunks, files)
        return cls(label, source, chunks, builder, cells | {"scene_name": run.scene.name})

    @classmethod
    def of_recording(
        cls, source: RecordedEchoes, chunks: Chunks, cells: bool, input_files: str | None
    ) -> "MapPlan":
        """The plan for a map from raw echoes alone, whose attribute ``input_files`` it keeps."""
        processor, metadata = source.processor, source.processor.metadata
        described = _known_settings(processor), processor, chunks, input_files
        builder = MapBuilder(metadata.grid, metadata.instrument, _attributes("map", *described))
        builder = replace(builder, fields=_sum_fields(processor))
        cell_attributes = _attributes("cells", *described) if cells else None
        return cls("Processing", source, chunks, builder, cell_attributes)

    @property
    def provenance(self) -> dict[str, str]:
        """The attributes that every product made from the map is to carry too."""
        return self.builder.provenance

    @property
    def process(self) -> Callable[[int, Chunk], ChunkResult]:
        """The function that workers call, with a chunk's first burst number and the chunk."""
        if isinstance(self.source, StatisticalSource):
            return partial(_process_block, self.source)
        return partial(process_chunk, self.source, self.cell_attributes)


def chunks_of(run: Run) -> Chunks:
    """A run's work: chunks of bursts or, for the statistical method, blocks of pixels."""
    return block_chunks(run) if run.method == "statistical" else Chunks.of(run)


def _process_block(source: StatisticalSource, first_burst: int, chunk: Chunk) -> ChunkResult:
    with one_blas_thread():
        return ChunkResult(sum_block(source, PixelBlock.of(source.run, chunk)), None)


def _sum_fields(processor: Processor) -> tuple[str, ...]:
    """The names of the sums that ``process_chunk`` gives."""
    return (*MAP_FIELDS, *PAIR_FIELDS) if processor.velocities else MAP_FIELDS


def _known_settings(processor: Processor) -> dict[str, Any]:
    return processor.metadata.settings() | processing_settings(processor)


def _attributes(
    product: str,
    settings: dict[str, Any],
    processor: Processor,
    chunks: Chunks,
    input_files: str | None,
) -> dict[str, Any]:
    """The global attributes of a map or of cells."""
    title = {"map": "scatsim σ⁰ map", "cells": "scatsim cells"}[product]
    attributes = product_attributes(product, title, processor.metadata.seed, settings)
    attributes |= {"bursts": chunks.bursts, "epoch": processor.metadata.epoch}
    attributes |= processor.window_attributes()
    attributes |= {name: settings[name] for name in STEP_OPTIONS if name in settings}
    return attributes | ({"input_files": input_files} if input_files else {})
