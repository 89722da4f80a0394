"""The whole chain in one call."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from pipelines.execution import Execution
from pipelines.plan import InstrumentLike, SceneLike, plan_run
from pipelines.products import judge, write_reports
from pipelines.stages import retrieve
from pipelines.truth import truth_map
from scatsim.files import check_writable, write_netcdf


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
    """Scene to raw echoes to a judged σ⁰ map. With ``out``, write the products to that folder."""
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
    if out is not None:
        check_writable(Path(out) / "sigma0.nc")
    retrieved = retrieve(run, execution)
    truth = truth_map(run.scene, run.instrument, run.acquisition.grid, retrieved)
    metrics = judge(run, retrieved, truth)
    if out is not None:
        write_netcdf(retrieved, Path(out) / "sigma0.nc")
        write_netcdf(truth, Path(out) / "truth.nc")
        write_reports(run, retrieved, truth, metrics, Path(out))
    return Simulation(retrieved, truth, metrics)
