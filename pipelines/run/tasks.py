"""What a worker does with one chunk, or with a unit of several."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.plan import Chunk, Chunks, Run
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import store_unit
from processor.cells.chain import Processor
from processor.cells.dataset import cell_table
from processor.maps.gridding import multilook
from processor.maps.sums import Sums
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.raw import open_raw, read_bursts
from scatsim.echo.expected.mean_power import ExpectedEcho
from scatsim.files.inputs import files_behind
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.numerics.compiled import one_blas_thread


def synthesize_chunk(run: Run, chunk: Chunk) -> RawBursts:
    with one_blas_thread():
        return RawBursts.join([run.synthesizer(sweep) for sweep in chunk])


def simulate_chunk(run: Run, chunk: Chunk) -> Sums:
    """The whole chain: scene, echoes, cells, sums. The echoes go no further than this."""
    expected = None
    if run.method == "expected":
        expected = ExpectedEcho(run.scene, run.instrument, run.acquisition.orbit, run.noise)
        raw = RawBursts.join([expected.bursts(sweep) for sweep in chunk])
    else:
        raw = synthesize_chunk(run, chunk)
    with one_blas_thread():
        cells = run.processor(raw, expected)
        return Sums.total([multilook(each, run.acquisition.grid) for each in cells])


def process_chunk(
    source: Path | xr.Dataset,
    processor: Processor,
    cell_attributes: Mapping[str, Any] | None,
    span: range,
) -> tuple[Sums, list[xr.Dataset]]:
    """Sums for some of a raw file's bursts, and their cells if attributes are given for those."""
    metadata = processor.metadata
    if isinstance(source, Path):
        with NETCDF_LOCK, open_raw(source) as dataset:
            raw = read_bursts(dataset, metadata, span, source)
    elif source["echo_i"].chunks and not files_behind(source):
        # Lazy echoes are made within this task, and without holding the lock that files need.
        made = source.isel(burst=slice(span.start, span.stop)).compute(scheduler="synchronous")
        raw = read_bursts(made, metadata, range(len(span)), f"raw echoes from burst {span.start}")
    else:
        raw = read_bursts(source, metadata, span, "raw echoes")
    sums, tables = [], []
    with one_blas_thread():
        for cells in processor(raw):
            sums.append(multilook(cells, metadata.grid))
            if cell_attributes is not None and cells.weight.any():
                tables.append(cell_table(cells, metadata, cell_attributes))
    return Sums.total(sums), tables


def simulate_unit(packs: Packs, run: Run, unit: tuple[int, Chunks]) -> np.ndarray:
    """Store the sums of a numbered unit, unless they are there, and return the tiles touched."""
    number, chunks = unit
    parts = (simulate_chunk(run, chunk) for chunk in chunks)
    return store_unit(packs, run.acquisition.grid, number, parts)


def process_unit(
    packs: Packs,
    source: Path | xr.Dataset,
    processor: Processor,
    cell_attributes: Mapping[str, Any] | None,
    unit: tuple[int, Sequence[range]],
) -> tuple[np.ndarray, list[xr.Dataset]]:
    """The same for spans of a raw file, with their cells."""
    (number, spans), tables = unit, []

    def parts() -> Iterator[Sums]:
        for span in spans:
            sums, cells = process_chunk(source, processor, cell_attributes, span)
            tables.extend(cells)
            yield sums

    # A task that is run again must return its cells again, so it cannot skip a stored unit.
    stream = parts() if cell_attributes is None else list(parts())
    return store_unit(packs, processor.metadata.grid, number, stream), tables
