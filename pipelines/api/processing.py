"""From raw echoes alone to a σ⁰ map."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from pipelines.api.stages import check_fits_in_memory, open_map
from pipelines.engine.execution import Execution
from pipelines.engine.flows import ECHOES_HELD, RECEIPTS_HELD, SUMS_HELD, Flow, Stage
from pipelines.run.forecast import (
    Workload,
    check_pixels,
    forecast,
    maps_cpu_s,
    timed,
)
from pipelines.run.options import Options, ProcessKeywords, spelled_out
from pipelines.run.plan import (
    chunk_size,
    processing_settings,
    processor_of,
)
from pipelines.run.tasks import (
    process_chunk,
    process_unit,
)
from pipelines.run.tiled.assembly import Maps, assemble
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import is_large, unit_size
from processor.cells.chain import Processor
from processor.maps.sums import RunningTotal, Sums
from scatsim.acquisition.raw import open_raw, read_metadata
from scatsim.files.netcdf import (
    append_netcdf,
    product_attributes,
    write_netcdf,
)
from scatsim.files.writing import check_outputs, replacing_together, scratch_beside
from scatsim.geometry.grid import pixel_size_m
from scatsim.geometry.resampling import resampled

Keep = Callable[[xr.Dataset], None]


@spelled_out
def process(
    raw: str | Path | xr.Dataset,
    *,
    out: str | Path | None = None,
    cells: str | Path | None = None,
    **options: Unpack[ProcessKeywords],
) -> xr.Dataset:
    """A σ⁰ map from raw echoes alone. ``cells`` names a file for the single looks.

    A large map is written to ``out`` by tile, and that file is returned open.
    """
    given = Options.of(options, ProcessKeywords, "process")
    work = _Processing.of(raw, given, cells is not None)
    grid, bursts = work.maps.grid, work.spans[-1].stop
    if out is None:
        check_fits_in_memory(grid)
    check_outputs(out, cells, inputs=raw)
    cpu_s = forecast(Workload(bursts, grid, work.cpu_s), given)
    named = {
        name: Path(path) for name, path in {"map": out, "cells": cells}.items() if path is not None
    }
    with ExitStack() as stack:
        paths = dict(
            zip(named, stack.enter_context(replacing_together(*named.values())), strict=True)
        )
        keep = None if cells is None else stack.enter_context(append_netcdf(paths["cells"], "cell"))
        if out is None or not is_large(grid, work.maps.instrument):
            with Execution.of(given, cpu_s) as execution:
                (retrieved,) = work.maps.datasets(execution.complete(work.summed(keep)))
            if out is not None:
                write_netcdf(retrieved, paths["map"])
            return retrieved
        packs = Packs(stack.enter_context(scratch_beside(named["map"])))
        with Execution.of(given, cpu_s) as execution:
            execution.complete(work.tiled(packs, paths["map"].absolute(), keep))
    return open_map(named["map"])


@dataclass(frozen=True)
class _Processing:
    """Raw echoes, cut into spans of bursts, and what is to be made of them."""

    source: Path | xr.Dataset
    processor: Processor
    spans: list[range]
    maps: Maps
    cell_attributes: dict[str, Any] | None

    @classmethod
    def of(cls, raw: str | Path | xr.Dataset, options: Options, cells: bool) -> "_Processing":
        with ExitStack() as stack:
            dataset = raw if isinstance(raw, xr.Dataset) else stack.enter_context(open_raw(raw))
            metadata = read_metadata(dataset, "raw echoes" if dataset is raw else raw)
        if options.grid_km is not None:
            before = metadata.grid
            metadata = replace(metadata, grid=resampled(before, options.grid_km))
            extent_m = max(before.rows, before.columns) * pixel_size_m(before)
            check_pixels(metadata.grid, metadata.instrument, extent_m)
        settings = metadata.settings() | processing_settings(options)
        attributes = product_attributes("map", "scatsim σ⁰ map", metadata.seed, settings)
        attributes["bursts"] = dataset.sizes["burst"]
        return cls(
            raw if isinstance(raw, xr.Dataset) else Path(raw).absolute(),
            processor_of(metadata, options),
            _spans(
                dataset, chunk_size(metadata.instrument, metadata.grid, dataset.sizes["sample"])
            ),
            Maps(metadata.grid, metadata.instrument, attributes),
            product_attributes("cells", "scatsim cells", metadata.seed, settings)
            if cells
            else None,
        )

    def cpu_s(self) -> float:
        bursts, middle = self.spans[-1].stop, self.spans[len(self.spans) // 2]
        start_s, burst_s = timed(partial(process_chunk, self.source, self.processor, None), middle)
        maps_s = maps_cpu_s(self.maps.grid, self.maps.instrument, bursts)
        return start_s * len(self.spans) + burst_s * bursts + maps_s

    def summed(self, keep: Keep | None) -> Flow[Sums]:
        running = RunningTotal()
        task = partial(process_chunk, self.source, self.processor, self.cell_attributes)
        held = ECHOES_HELD if keep else SUMS_HELD
        yield Stage("Processing", task, self.spans, partial(_take, running.add, keep), held)
        return running.total()

    def tiled(self, packs: Packs, path: Path, keep: Keep | None) -> Flow[None]:
        spans, touched = self.spans, list[np.ndarray]()
        step, held = (1, ECHOES_HELD) if keep else (unit_size(len(spans)), RECEIPTS_HELD)
        units = list(enumerate(spans[n : n + step] for n in range(0, len(spans), step)))
        task = partial(process_unit, packs, self.source, self.processor, self.cell_attributes)
        yield Stage("Processing", task, units, partial(_take, touched.append, keep), held)
        yield from assemble(packs, self.maps, touched, [path])


def _spans(dataset: xr.Dataset, size: int) -> list[range]:
    """Lazy echoes are cut where their chunks are, so that none is made twice."""
    count, chunks = dataset.sizes["burst"], dataset["echo_i"].chunksizes.get("burst")
    if chunks and size / 2 <= max(chunks) <= 2 * size:
        return [range(*ends) for ends in pairwise([0, *np.cumsum(chunks).tolist()])]
    return [range(start, min(count, start + size)) for start in range(0, count, size)]


def _take(
    add: Callable[[Any], None], keep: Keep | None, made: tuple[Any, list[xr.Dataset]]
) -> None:
    """A task's result, with its tables of cells written on the way."""
    result, tables = made
    add(result)
    if keep:
        for table in tables:
            keep(table)
