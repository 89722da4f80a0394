"""The stages, as users call them from Python."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from pipelines.engine.execution import Execution
from pipelines.engine.flows import ECHOES_HELD, SUMS_HELD, Flow, Stage
from pipelines.run.forecast import (
    Workload,
    bursts_cpu_s,
    check_run_pixels,
    forecast,
)
from pipelines.run.lazy_echoes import lazy_raw
from pipelines.run.options import Options, SynthesizeKeywords, spelled_out
from pipelines.run.plan import (
    Chunks,
    InstrumentLike,
    Run,
    SceneLike,
    plan_run,
)
from pipelines.run.tasks import (
    simulate_chunk,
    simulate_unit,
    synthesize_chunk,
)
from pipelines.run.tiled.assembly import Maps
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import unit_size
from processor.maps.sums import RunningTotal, Sums
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.raw import open_raw, raw_dataset
from scatsim.exceptions import InputError
from scatsim.files.netcdf import (
    NETCDF_LOCK,
    append_netcdf,
    open_netcdf,
    product_attributes,
)
from scatsim.files.writing import check_outputs
from scatsim.geometry.grid import Grid
from scatsim.scene.placement import MAX_REGION_PIXELS

_MOST_SAMPLES_IN_MEMORY = 2e8


def planned(scene: SceneLike, instrument: InstrumentLike, options: Mapping[str, Any]) -> Run:
    """A user's run, with every refusal and warning that can come before its first burst."""
    run = plan_run(scene, instrument, **options)
    check_run_pixels(run)
    return run


def retrieve(run: Run, execution: Execution) -> xr.Dataset:
    """A run's σ⁰ map, in memory."""
    check_fits_in_memory(run.acquisition.grid)
    chunks = Chunks.of(run)
    sums = execution.complete(summed(run, chunks))
    return replace(run_maps(run, chunks), scene=None).datasets(sums)[0]


def summed(run: Run, chunks: Chunks) -> Flow[Sums]:
    """A run's sums, in memory. Echoes are made, processed and dropped a chunk at a time."""
    running = RunningTotal()
    yield Stage("Simulating", partial(simulate_chunk, run), chunks, running.add, SUMS_HELD)
    return running.total()


def run_maps(run: Run, chunks: Chunks) -> Maps:
    attributes = product_attributes("map", "scatsim σ⁰ map", run.seed, run.settings())
    attributes["bursts"] = chunks.bursts
    return Maps(run.acquisition.grid, run.instrument, attributes, run.scene, run.winds)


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


def check_fits_in_memory(grid: Grid) -> None:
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
    lazy: bool = False,
    **options: Unpack[SynthesizeKeywords],
) -> xr.Dataset:
    """Raw echoes of a scene. With ``out`` they stream to that file, which is returned open.

    With ``lazy`` nothing is made yet: the variables are Dask arrays, chunked by burst.
    """
    given = Options.of(options, SynthesizeKeywords, "synthesize")
    if given.method == "expected":
        raise InputError(
            "method: expected gives a mean map and makes no echoes; use it with simulate, "
            "or synthesize with fast or reference"
        )
    if lazy and out is not None:
        raise InputError(
            "lazy: makes no echoes yet, so there is none to write; leave out one of lazy and out"
        )
    run = planned(scene, instrument, options)
    check_outputs(out, inputs=(run.scene, run.instrument))
    chunks = Chunks.of(run)
    if lazy:
        return lazy_raw(run, chunks)
    samples = chunks.bursts * run.sample_count
    if out is None and samples > _MOST_SAMPLES_IN_MEMORY:
        raise InputError(
            f"out: these echoes take {samples * 9e-9:.1f} GB; name a file, or use lazy=True"
        )
    timing = partial(bursts_cpu_s, synthesize_chunk, run, chunks)
    cpu_s = forecast(Workload(chunks.bursts, run.acquisition.grid, timing), given)

    def synthesis(take: Callable[[RawBursts], None]) -> Flow[None]:
        yield Stage("Synthesizing", partial(synthesize_chunk, run), chunks, take, ECHOES_HELD)

    if out is None:
        parts: list[RawBursts] = []
        with Execution.of(given, cpu_s) as execution:
            execution.complete(synthesis(parts.append))
        return raw_dataset(run.metadata, RawBursts.join(parts))
    metadata = run.metadata
    with append_netcdf(Path(out), "burst") as append, Execution.of(given, cpu_s) as execution:
        execution.complete(synthesis(lambda part: append(raw_dataset(metadata, part))))
    return open_raw(out)
