"""The stages, as users call them from Python."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, Unpack

import xarray as xr

from pipelines.engine.execution import ECHOES_HELD, RECEIPTS_HELD, SUMS_HELD, Execution, Stage
from pipelines.run.options import Options, ProcessKeywords, SynthesizeKeywords, spelled_out
from pipelines.run.plan import (
    Chunks,
    InstrumentLike,
    Run,
    SceneLike,
    chunk_size,
    plan_run,
    processing_settings,
    processor_of,
)
from pipelines.run.tasks import (
    process_chunk,
    process_unit,
    simulate_chunk,
    simulate_unit,
    synthesize_chunk,
)
from pipelines.run.tiled.assembly import Maps, assemble
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.scratch import scratch_beside
from pipelines.run.tiled.tiles import is_large, unit_size
from processor.maps.dataset import map_dataset
from processor.maps.sums import Sums
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.raw import open_raw, raw_dataset, read_metadata, write_raw
from scatsim.exceptions import InputError
from scatsim.files.netcdf import (
    NETCDF_LOCK,
    append_netcdf,
    open_netcdf,
    product_attributes,
    write_netcdf,
)
from scatsim.files.writing import check_writable
from scatsim.geometry.grid import Grid
from scatsim.geometry.resampling import resampled
from scatsim.scene.placement import MAX_REGION_PIXELS

T = TypeVar("T")

_MOST_SAMPLES_IN_MEMORY = 2e8


def retrieve(run: Run, execution: Execution) -> xr.Dataset:
    """A run's σ⁰ map, in memory. Echoes are made, processed and dropped a chunk at a time."""
    _check_fits_in_memory(run.acquisition.grid)
    chunks = Chunks.of(run)
    sums = Sums.accumulate(execution.map(partial(simulate_chunk, run), chunks, "Simulating"))
    return map_dataset(sums, run.acquisition.grid, run.instrument, run_maps(run, chunks).attributes)


def run_maps(run: Run, chunks: Chunks) -> Maps:
    attributes = product_attributes("map", "scatsim σ⁰ map", run.seed, run.settings())
    attributes["bursts"] = chunks.bursts
    return Maps(run.acquisition.grid, run.instrument, attributes, run.scene)


def unit_stage(packs: Packs, run: Run, chunks: Chunks) -> Stage:
    """The tasks that store a run's sums. Each returns the tiles that it touched."""
    units = list(enumerate(chunks.grouped(unit_size(len(chunks)))))
    return Stage("Simulating", partial(simulate_unit, packs, run), units)


def open_map(path: Path) -> xr.Dataset:
    """A map file whose values are read when they are asked for, and not kept."""
    import netCDF4

    # netcdf-c would keep 16 MB or more of every variable, and a pass over a map reads it once.
    with NETCDF_LOCK:
        usual = netCDF4.get_chunk_cache()
        netCDF4.set_chunk_cache(2**20)
        try:
            return open_netcdf(path, cache=False)
        finally:
            netCDF4.set_chunk_cache(*usual)


def _check_fits_in_memory(grid: Grid) -> None:
    if grid.rows * grid.columns > MAX_REGION_PIXELS:
        raise InputError(
            f"out: a map of {grid.columns} × {grid.rows} pixels is too large to keep in memory; "
            "say where to write it"
        )


@spelled_out
def synthesize(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    out: str | Path | None = None,
    **options: Unpack[SynthesizeKeywords],
) -> xr.Dataset:
    """Raw echoes of a scene. With ``out`` they stream to that file, which is returned open."""
    given = Options.of(options, SynthesizeKeywords, "synthesize")
    if given.method == "expected":
        raise InputError(
            "method: expected gives a mean map and makes no echoes; use it with simulate, "
            "or synthesize with fast or reference"
        )
    execution = Execution(given.workers, given.scheduler, given.progress)
    run = plan_run(scene, instrument, **options)
    chunks = Chunks.of(run)
    bursts = execution.map(partial(synthesize_chunk, run), chunks, "Synthesizing", ECHOES_HELD)
    if out is not None:
        write_raw(Path(out), run.metadata, bursts)
        return open_raw(out)
    samples = chunks.bursts * run.sample_count
    if samples > _MOST_SAMPLES_IN_MEMORY:
        raise InputError(f"out: these echoes take {samples * 9e-9:.1f} GB; name a file for them")
    return raw_dataset(run.metadata, RawBursts.join(list(bursts)))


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
    execution = Execution(given.workers, given.scheduler, given.progress)
    _check_distinct(raw=None if isinstance(raw, xr.Dataset) else raw, out=out, cells=cells)
    source = raw if isinstance(raw, xr.Dataset) else Path(raw).absolute()
    with ExitStack() as stack:
        dataset = raw if isinstance(raw, xr.Dataset) else stack.enter_context(open_raw(raw))
        metadata = read_metadata(dataset, "raw echoes" if dataset is raw else raw)
        count, samples = dataset.sizes["burst"], dataset.sizes["sample"]
    if given.grid_km is not None:
        metadata = replace(metadata, grid=resampled(metadata.grid, given.grid_km))
    processor = processor_of(metadata, given)
    settings = metadata.settings() | processing_settings(given)
    size = chunk_size(metadata.instrument, metadata.grid, samples)
    spans = [range(start, min(count, start + size)) for start in range(0, count, size)]
    attributes = product_attributes("map", "scatsim σ⁰ map", metadata.seed, settings)
    maps = Maps(metadata.grid, metadata.instrument, attributes | {"bursts": count})
    if out is None:
        _check_fits_in_memory(metadata.grid)
    else:
        check_writable(Path(out))

    with ExitStack() as stack:
        keep: Any = None
        cell_attributes = None
        if cells is not None:
            keep = stack.enter_context(append_netcdf(Path(cells), "cell"))
            cell_attributes = product_attributes("cells", "scatsim cells", metadata.seed, settings)
        arguments = source, processor, cell_attributes
        if out is not None and is_large(metadata.grid, metadata.instrument):
            packs = stack.enter_context(scratch_beside(Path(out)))
            step, held = (1, ECHOES_HELD) if keep else (unit_size(len(spans)), RECEIPTS_HELD)
            units = list(enumerate(spans[n : n + step] for n in range(0, len(spans), step)))
            task = partial(process_unit, packs, *arguments)
            touched = list(_keeping(execution.map(task, units, "Processing", held), keep))
            execution.complete(assemble(packs, maps, touched, [Path(out).absolute()]))
            return open_map(Path(out))
        held = ECHOES_HELD if keep else SUMS_HELD
        parts = execution.map(partial(process_chunk, *arguments), spans, "Processing", held)
        sums = Sums.accumulate(_keeping(parts, keep))
    (retrieved,) = maps.datasets(sums)
    if out is not None:
        write_netcdf(retrieved, Path(out))
    return retrieved


def _check_distinct(**paths: str | Path | None) -> None:
    named: dict[Path, str] = {}
    for name, path in paths.items():
        if path is not None and (other := named.setdefault(Path(path).resolve(), name)) != name:
            raise InputError(f"{name}: {path} is the same file as {other}; name another")


def _keeping(
    results: Iterable[tuple[T, list[xr.Dataset]]], keep: Callable[[xr.Dataset], None]
) -> Iterator[T]:
    """Tasks' results, with their tables of cells written on the way."""
    for result, tables in results:
        for table in tables:
            keep(table)
        yield result
