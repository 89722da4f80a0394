"""What a worker does with one chunk."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from pipelines.plan import Chunk, Run
from processor.cell_file import cell_table
from processor.cells import Processor
from processor.gridding import multilook
from processor.sums import Sums
from scatsim.bursts import RawBursts
from scatsim.compiled import one_blas_thread
from scatsim.files import NETCDF_LOCK
from scatsim.raw import open_raw, read_bursts


def synthesize_chunk(run: Run, chunk: Chunk) -> RawBursts:
    with one_blas_thread():
        return RawBursts.join([run.synthesizer(sweep) for sweep in chunk])


def simulate_chunk(run: Run, chunk: Chunk) -> Sums:
    """The whole chain: scene, echoes, cells, sums. The echoes go no further than this."""
    raw = synthesize_chunk(run, chunk)
    with one_blas_thread():
        return Sums.total([multilook(cells, run.acquisition.grid) for cells in run.processor(raw)])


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
    else:
        raw = read_bursts(source, metadata, span, "raw echoes")
    sums, tables = [], []
    with one_blas_thread():
        for cells in processor(raw):
            sums.append(multilook(cells, metadata.grid))
            if cell_attributes is not None and cells.weight.any():
                tables.append(cell_table(cells, metadata, cell_attributes))
    return Sums.total(sums), tables
