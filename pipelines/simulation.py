"""The whole chain in one call."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from pipelines.execution import Execution, Flow
from pipelines.plan import Chunks, InstrumentLike, Run, SceneLike, plan_run
from pipelines.products import judge, write_reports
from pipelines.stages import open_map, retrieve, run_maps, unit_stage, write_whole_map
from pipelines.tiled.assembly import assemble
from pipelines.tiled.packs import Packs
from pipelines.tiled.scratch import scratch_beside
from pipelines.tiled.tiles import is_large
from pipelines.truth import truth_map
from scatsim.files import check_writable

MAP_FILES = ("sigma0.nc", "truth.nc")


@dataclass(frozen=True)
class Simulation:
    """A retrieved map, the truth on its grid, and what ``compare`` says of the two."""

    retrieved: xr.Dataset
    truth: xr.Dataset
    metrics: xr.Dataset


def simulate(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    out: str | Path | None = None,
    seed: int = 0,
    noise: bool = True,
    method: str = "fast",
    grid_km: float | None = None,
    grid: str | None = None,
    window: str = "none",
    range_only: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Simulation:
    """Scene to raw echoes to a judged σ⁰ map. With ``out``, write the products to that folder.

    Large maps are written there by tile, and their files are returned open.
    """
    execution = Execution(workers, scheduler, progress)
    run = plan_run(
        scene,
        instrument,
        seed=seed,
        noise=noise,
        method=method,
        grid_km=grid_km,
        grid=grid,
        window=window,
        range_only=range_only,
    )
    folder = None if out is None else Path(out)
    if folder is not None:
        check_writable(folder / MAP_FILES[0])
    if folder is not None and is_large(run.acquisition.grid, run.instrument):
        with scratch_beside(folder / MAP_FILES[0]) as packs:
            execution.complete(tiled_maps(packs, run, Chunks.of(run), folder.absolute()))
        retrieved, truth = (open_map(folder / name) for name in MAP_FILES)
    else:
        retrieved = retrieve(run, execution)
        truth = truth_map(run.scene, run.instrument, run.acquisition.grid, retrieved)
        if folder is not None:
            write_maps(retrieved, truth, folder)
    metrics = judge(run, retrieved, truth)
    if folder is not None:
        write_reports(run, retrieved, truth, metrics, folder)
    return Simulation(retrieved, truth, metrics)


def tiled_maps(packs: Packs, run: Run, chunks: Chunks, folder: Path) -> Flow[None]:
    """Write a run's map and truth to a folder, in flat memory."""
    touched = yield unit_stage(packs, run, chunks)
    yield from assemble(packs, run_maps(run, chunks), touched, [folder / n for n in MAP_FILES])


def write_maps(retrieved: xr.Dataset, truth: xr.Dataset, folder: Path) -> None:
    for dataset, name in zip((retrieved, truth), MAP_FILES, strict=True):
        write_whole_map(dataset, folder / name)
