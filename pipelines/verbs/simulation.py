"""The whole chain in one call."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import Window, windows
from pipelines.comparison.metrics import Tally, tally
from pipelines.engine.execution import Execution, Flow, Stage
from pipelines.run.options import Options, SimulateKeywords, spelled_out
from pipelines.run.plan import Chunks, InstrumentLike, Run, SceneLike, plan_run
from pipelines.run.tiled.assembly import assemble
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.scratch import scratch_beside
from pipelines.run.tiled.tiles import is_large, tiles_under
from pipelines.run.truth import truth_map
from pipelines.verbs.judging import judge, write_reports
from pipelines.verbs.stages import open_map, retrieve, run_maps, unit_stage
from scatsim.files.netcdf import NETCDF_LOCK, write_netcdf
from scatsim.files.writing import check_writable
from scatsim.numerics.compiled import one_blas_thread

MAP_FILES = ("sigma0.nc", "truth.nc")

_MOST_TALLIES = 512  # Each is about 0.1 MB, and the driver holds them all.


@dataclass(frozen=True)
class Simulation:
    """A retrieved map, the truth on its grid, and what ``compare`` says of the two."""

    retrieved: xr.Dataset
    truth: xr.Dataset
    metrics: xr.Dataset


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
    execution = Execution(given.workers, given.scheduler, given.progress)
    run = plan_run(scene, instrument, **options)
    folder = None if out is None else Path(out)
    if folder is not None:
        check_writable(folder / MAP_FILES[0])
    tallies = None
    if folder is not None and is_large(run.acquisition.grid, run.instrument):
        with scratch_beside(folder / MAP_FILES[0]) as packs:
            tallies = execution.complete(tiled_maps(packs, run, Chunks.of(run), folder.absolute()))
        retrieved, truth = (open_map(folder / name) for name in MAP_FILES)
    else:
        retrieved = retrieve(run, execution)
        truth = truth_map(run.scene, run.instrument, run.acquisition.grid, retrieved)
        if folder is not None:
            write_maps(retrieved, truth, folder)
    metrics = judge(run, retrieved, truth, tallies)
    if folder is not None:
        write_reports(run, retrieved, truth, metrics, folder)
    return Simulation(retrieved, truth, metrics)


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


def write_maps(retrieved: xr.Dataset, truth: xr.Dataset, folder: Path) -> None:
    for dataset, name in zip((retrieved, truth), MAP_FILES, strict=True):
        write_netcdf(dataset, folder / name)
