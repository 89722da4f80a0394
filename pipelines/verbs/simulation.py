"""The whole chain in one call."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import Window, windows
from pipelines.comparison.metrics import Tally, tally
from pipelines.engine.execution import Execution, Flow, Stage
from pipelines.run.forecast import Workload, bursts_cpu_s, forecast, maps_cpu_s
from pipelines.run.options import Options, SimulateKeywords, spelled_out
from pipelines.run.plan import Chunks, InstrumentLike, Run, SceneLike
from pipelines.run.tasks import simulate_chunk
from pipelines.run.tiled.assembly import assemble
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import is_large, tiles_under
from pipelines.run.winds.flow import give_warning, winds_flow
from pipelines.run.winds.plan import Retrieval, plan_for_run
from pipelines.verbs.judging import judge, write_reports
from pipelines.verbs.result import Simulation
from pipelines.verbs.stages import (
    check_fits_in_memory,
    open_map,
    planned,
    run_maps,
    summed,
    unit_stage,
)
from scatsim.files.netcdf import NETCDF_LOCK, write_netcdf
from scatsim.files.writing import product_folder
from scatsim.numerics.compiled import one_blas_thread

MAP_FILES = ("sigma0.nc", "truth.nc")
WINDS_FILE = "winds.nc"
PRODUCTS = (*MAP_FILES, "metrics.json", "comparison.png", "report.html")

_MOST_TALLIES = 512  # Each is about 0.1 MB, and the driver holds them all.


@spelled_out
def simulate(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    out: str | Path | None = None,
    **options: Unpack[SimulateKeywords],
) -> Simulation:
    """Scene to raw echoes to a judged σ⁰ map. With ``out``, write the products to that folder.

    Large maps are written there by tile, and their files are returned open.
    """
    given = Options.of(options, SimulateKeywords, "simulate")
    run = planned(scene, instrument, options)
    if out is None:
        check_fits_in_memory(run.acquisition.grid)
        return simulated(run, given, None)
    folder, inputs = Path(out), inputs_of(run)
    with product_folder(
        folder, products(run.winds), inputs=inputs, force=given.force, outdated=[WINDS_FILE]
    ) as staging:
        result = simulated(run, given, staging)
    return reopened(result, folder)


def products(winds: bool) -> tuple[str, ...]:
    return (*PRODUCTS, WINDS_FILE) if winds else PRODUCTS


def inputs_of(run: Run) -> list[object]:
    retrieval = plan_for_run(run)
    return [run.scene, run.instrument, retrieval and retrieval.inputs]


def simulated(run: Run, options: Options, folder: Path | None) -> Simulation:
    """The whole chain. ``folder`` is one in which to work, and to leave the products."""
    retrieval, chunks, grid = plan_for_run(run), Chunks.of(run), run.acquisition.grid
    cpu_s = forecast(Workload(chunks.bursts, grid, partial(run_cpu_s, run, chunks)), options)
    tallies = winds = None
    with Execution.of(options, cpu_s) as execution:
        if folder is not None and is_large(grid, run.instrument):
            (packs := Packs(folder / "packs")).folder.mkdir(parents=True)
            tallies = execution.complete(tiled_maps(packs, run, chunks, folder))
            if retrieval:
                execution.complete(stored_winds(retrieval, packs, folder))
                winds = open_map(folder / WINDS_FILE)
            retrieved, truth = (open_map(folder / name) for name in MAP_FILES)
        else:
            sums = execution.complete(summed(run, chunks))
            retrieved, truth = run_maps(run, chunks).datasets(sums)
            if retrieval:
                winds = execution.complete(winds_flow(retrieval, retrieved))
            if folder is not None:
                write_maps(retrieved, truth, folder, winds)
    with ExitStack() as stack:
        for dataset in (retrieved, truth, winds):
            if dataset is not None:
                stack.callback(dataset.close)
        metrics = judge(run, retrieved, truth, tallies, winds).load()
        if folder is not None:
            write_reports(run, retrieved, truth, metrics, folder, winds)
    return Simulation(retrieved, truth, metrics, winds)


def run_cpu_s(run: Run, chunks: Chunks) -> float:
    """Winds take about three times as long as the maps, and weighing land as long as the bursts."""
    lands = run.winds and run.scene.coastline is not None and run.scene.region is not None
    maps_s = maps_cpu_s(run.acquisition.grid, run.instrument, chunks.bursts)
    return bursts_cpu_s(simulate_chunk, run, chunks) * (1 + lands) + maps_s * (1 + 3 * run.winds)


def reopened(result: Simulation, folder: Path) -> Simulation:
    """A result whose files have moved to ``folder``, with those that it reads from open again."""
    sources = {f.name: getattr(result, f.name) for f in fields(result)}
    moved = {
        name: open_map(folder / Path(source).name)
        for name, dataset in sources.items()
        if name != "metrics" and dataset is not None and (source := dataset.encoding.get("source"))
    }
    return replace(result, **moved)


def tiled_maps(packs: Packs, run: Run, chunks: Chunks, folder: Path) -> Flow[list[Tally]]:
    """Write a run's map and truth to a folder and compare them, in flat memory."""
    touched = yield unit_stage(packs, run, chunks)
    yield from assemble(packs, run_maps(run, chunks), touched, [folder / n for n in MAP_FILES])
    grid, seen = run.acquisition.grid, set(np.concatenate(touched).tolist())
    blocks = [
        b for b in windows(grid.rows, grid.columns) if not seen.isdisjoint(tiles_under(grid, *b))
    ]
    shares = [blocks[first::_MOST_TALLIES] for first in range(min(len(blocks), _MOST_TALLIES))]
    return (yield Stage("Comparing", partial(_tally_files, folder), shares))


def _tally_files(folder: Path, blocks: list[Window]) -> Tally:
    retrieved, truth = (open_map(folder / name) for name in MAP_FILES)
    try:
        with one_blas_thread():
            return tally(retrieved, truth, blocks)
    finally:
        with NETCDF_LOCK:
            retrieved.close()
            truth.close()


def stored_winds(
    retrieval: Retrieval, packs: Packs, folder: Path, warn: Callable[[str], None] = give_warning
) -> Flow[object]:
    """Write the winds of the map in a folder beside it, in flat memory."""
    return winds_flow(retrieval, folder / MAP_FILES[0], packs, folder / WINDS_FILE, warn)


def write_maps(
    retrieved: xr.Dataset, truth: xr.Dataset, folder: Path, winds: xr.Dataset | None = None
) -> None:
    for dataset, name in zip((retrieved, truth, winds), (*MAP_FILES, WINDS_FILE), strict=True):
        if dataset is not None:
            write_netcdf(dataset, folder / name)
