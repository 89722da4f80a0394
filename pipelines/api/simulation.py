"""The whole chain in one call."""

from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Unpack

import xarray as xr

from pipelines.api.judging import judge, write_reports
from pipelines.api.result import Simulation
from pipelines.api.stages import (
    check_fits_in_memory,
    open_map,
    planned,
    run_maps,
    summed,
    unit_stage,
)
from pipelines.api.stored import MAP_FILES, WINDS_FILE, stored_run, write_maps
from pipelines.engine.execution import Execution
from pipelines.engine.flows import Flow
from pipelines.run.forecast import Workload, bursts_cpu_s, forecast, maps_cpu_s
from pipelines.run.options import Options, SimulateKeywords, spelled_out
from pipelines.run.plan import Chunks, InstrumentLike, Run, SceneLike
from pipelines.run.tasks import simulate_chunk
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import is_large
from pipelines.run.winds.flow import winds_flow
from pipelines.run.winds.plan import Retrieval, plan_for_run
from scatsim.files.product_folders import product_folder

PRODUCTS = (*MAP_FILES, "metrics.json", "comparison.png", "report.html")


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
        result.close()
    return reopened(result, folder)


def products(winds: bool) -> tuple[str, ...]:
    return (*PRODUCTS, WINDS_FILE) if winds else PRODUCTS


def inputs_of(run: Run) -> list[object]:
    retrieval = plan_for_run(run)
    return [run.scene, run.instrument, retrieval and retrieval.inputs]


def simulated(run: Run, options: Options, folder: Path | None) -> Simulation:
    """The whole chain. ``folder`` is one in which to work, and to leave the products."""
    retrieval, chunks, grid = plan_for_run(run), Chunks.of(run), run.acquisition.grid
    cpu_s = forecast(workload(run, chunks), options)
    with Execution.of(options, cpu_s) as execution:
        if folder is not None and is_large(grid, run.instrument):
            metrics = execution.complete(_by_tile(run, retrieval, chunks, folder))
            retrieved, truth = (open_map(folder / name) for name in MAP_FILES)
            winds = open_map(folder / WINDS_FILE) if retrieval else None
            return Simulation(retrieved, truth, metrics, winds)
        retrieved, truth = run_maps(run, chunks).datasets(execution.complete(summed(run, chunks)))
        winds = execution.complete(winds_flow(retrieval, retrieved)) if retrieval else None
    metrics = judge(run, retrieved, truth, None, winds)
    if folder is not None:
        write_maps(retrieved, truth, folder, winds)
        write_reports(run, retrieved, truth, metrics, folder, winds)
    return Simulation(retrieved, truth, metrics, winds)


def _by_tile(
    run: Run, retrieval: Retrieval | None, chunks: Chunks, folder: Path
) -> Flow[xr.Dataset]:
    (packs := Packs(folder / "packs")).folder.mkdir(parents=True)
    touched = yield unit_stage(packs, run, chunks)
    return (yield from stored_run(packs, run, retrieval, chunks, folder, touched))


def workload(run: Run, chunks: Chunks) -> Workload:
    return Workload(chunks.bursts, run.acquisition.grid, partial(_cpu_s, run, chunks))


def _cpu_s(run: Run, chunks: Chunks) -> float:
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
