"""The stages, as users call them from Python."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from pipelines.execution import Execution
from pipelines.plan import (
    CHUNK_SAMPLES,
    InstrumentLike,
    Run,
    SceneLike,
    burst_count,
    chosen_window,
    plan_run,
)
from pipelines.tasks import process_chunk, simulate_chunk, synthesize_chunk
from processor.cells import Processor
from processor.maps import map_dataset
from processor.sums import Sums
from scatsim.bursts import RawBursts
from scatsim.files import append_netcdf, check_writable, product_attributes, write_netcdf
from scatsim.geometry.resampling import resampled
from scatsim.problems import InputError
from scatsim.raw import open_raw, raw_dataset, read_metadata, write_raw

_MOST_SAMPLES_IN_MEMORY = 2e8


def retrieve(run: Run, execution: Execution) -> xr.Dataset:
    """A run's σ⁰ map. Echoes are made, processed and dropped a chunk at a time."""
    chunks = list(run.chunks())
    sums = Sums.accumulate(execution.map(partial(simulate_chunk, run), chunks, "Simulating"))
    attributes = product_attributes("map", "scatsim σ⁰ map", run.seed, run.settings())
    attributes["bursts"] = sum(map(burst_count, chunks))
    return map_dataset(sums, run.acquisition.grid, run.instrument, attributes)


def synthesize(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    out: str | Path | None = None,
    seed: int = 0,
    noise: bool = True,
    method: str = "fast",
    grid_km: float | None = None,
    grid: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Raw echoes of a scene. With ``out`` they stream to that file, which is returned open."""
    execution = Execution(workers, scheduler, progress)
    run = plan_run(
        scene, instrument, seed=seed, noise=noise, method=method, grid_km=grid_km, grid=grid
    )
    chunks = list(run.chunks())
    bursts = execution.map(partial(synthesize_chunk, run), chunks, "Synthesizing")
    if out is not None:
        write_raw(Path(out), run.metadata, bursts)
        return open_raw(out)
    samples = sum(map(burst_count, chunks)) * run.sample_count
    if samples > _MOST_SAMPLES_IN_MEMORY:
        raise InputError(f"out: these echoes take {samples * 9e-9:.1f} GB; name a file for them")
    return raw_dataset(run.metadata, RawBursts.join(list(bursts)))


def process(
    raw: str | Path | xr.Dataset,
    *,
    out: str | Path | None = None,
    cells: str | Path | None = None,
    window: str = "none",
    range_only: bool = False,
    grid_km: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """A σ⁰ map from raw echoes alone. ``cells`` names a file for the single looks."""
    execution = Execution(workers, scheduler, progress)
    source = raw if isinstance(raw, xr.Dataset) else Path(raw).absolute()
    with ExitStack() as stack:
        dataset = raw if isinstance(raw, xr.Dataset) else stack.enter_context(open_raw(raw))
        metadata = read_metadata(dataset, "raw echoes" if dataset is raw else raw)
        count, size = dataset.sizes["burst"], max(1, CHUNK_SAMPLES // dataset.sizes["sample"])
    if grid_km is not None:
        metadata = replace(metadata, grid=resampled(metadata.grid, grid_km))
    processor = Processor(metadata, chosen_window(window), bool(range_only))
    settings = metadata.settings() | {"window": processor.window, "range_only": bool(range_only)}
    spans = [range(start, min(count, start + size)) for start in range(0, count, size)]
    if out is not None:
        check_writable(Path(out))

    with ExitStack() as stack:
        cell_attributes = None
        if cells is not None:
            keep = stack.enter_context(append_netcdf(Path(cells), "cell"))
            cell_attributes = product_attributes("cells", "scatsim cells", metadata.seed, settings)

        def chunk_sums() -> Iterator[Sums]:
            task = partial(process_chunk, source, processor, cell_attributes)
            for sums, tables in execution.map(task, spans, "Processing"):
                for table in tables:
                    keep(table)
                yield sums

        sums = Sums.accumulate(chunk_sums())
    attributes = product_attributes("map", "scatsim σ⁰ map", metadata.seed, settings)
    retrieved = map_dataset(
        sums, metadata.grid, metadata.instrument, attributes | {"bursts": count}
    )
    if out is not None:
        write_netcdf(retrieved, Path(out))
    return retrieved
