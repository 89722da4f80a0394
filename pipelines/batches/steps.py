"""One run of a batch as stages of tasks: plan, simulate, map, judge."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.batches.folder import products_in
from pipelines.batches.members import Recipe
from pipelines.comparison.metrics import Tally
from pipelines.engine.execution import Flow, Stage
from pipelines.run.forecast import check_run_pixels
from pipelines.run.plan import Chunks, Run
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import is_large, stored_sums
from pipelines.run.winds.plan import Retrieval, plan_for_run
from pipelines.verbs.judging import headline, judge, write_reports
from pipelines.verbs.simulation import MAP_FILES, WINDS_FILE, stored_winds, tiled_maps, write_maps
from pipelines.verbs.stages import open_map, run_maps, unit_stage
from scatsim.exceptions import ScatsimWarning
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.numerics.compiled import one_blas_thread

# Python's warning filters are global, and a worker may have several threads.
_WARNINGS_LOCK = threading.Lock()


def run_flow(recipe: Recipe, work: Path, warn: Callable[[str], None]) -> Flow[dict[str, Any]]:
    """Leave a run's products in its folder of work, and return its headline metrics."""
    packs = Packs(work, recipe.guard)
    [(run, retrieval, chunks, doubts)] = yield Stage("Planning", partial(_plan, packs), [recipe])
    for doubt in doubts:
        warn(doubt)
    finish: Callable[[Run], tuple[dict[str, Any], list[str]]]
    if is_large(run.acquisition.grid, run.instrument):
        tallies = yield from tiled_maps(packs, run, chunks, products_in(work))
        finish = partial(_judge, packs, tallies)
    else:
        touched = yield unit_stage(packs, run, chunks)
        finish = partial(_map_and_judge, packs, chunks, len(touched))
        if retrieval:
            yield Stage("Mapping", partial(_map, packs, chunks, len(touched)), [run])
            finish = partial(_judge, packs, None)
    if retrieval:
        yield from stored_winds(retrieval, packs, products_in(work), warn)
    [(metrics, doubts)] = yield Stage("Judging", finish, [run])
    for doubt in doubts:
        warn(doubt)
    return metrics


def _plan(packs: Packs, recipe: Recipe) -> tuple[Run, Retrieval | None, Chunks, list[str]]:
    packs.check()
    with _doubts() as doubts:
        run = recipe.plan()
        check_run_pixels(run)
        retrieval = plan_for_run(run)
    return run, retrieval, Chunks.of(run), doubts


def _map_and_judge(
    packs: Packs, chunks: Chunks, units: int, run: Run
) -> tuple[dict[str, Any], list[str]]:
    _map(packs, chunks, units, run)
    return _judge(packs, None, run)


def _map(packs: Packs, chunks: Chunks, units: int, run: Run) -> None:
    packs.check()
    with one_blas_thread():
        retrieved, truth = run_maps(run, chunks).datasets(stored_sums(packs, range(units)))
    packs.check()
    write_maps(retrieved, truth, products_in(packs.folder))


def _judge(packs: Packs, tallies: list[Tally] | None, run: Run) -> tuple[dict[str, Any], list[str]]:
    folder = products_in(packs.folder)
    packs.check()
    with _doubts() as doubts, NETCDF_LOCK, one_blas_thread(), ExitStack() as stack:
        retrieved, truth = (stack.enter_context(open_map(folder / name)) for name in MAP_FILES)
        winds = stack.enter_context(open_map(folder / WINDS_FILE)) if run.winds else None
        metrics = judge(run, retrieved, truth, tallies, winds).load()
        write_reports(run, retrieved, truth, metrics, folder, winds)
    packs.check()
    return headline(metrics), doubts


@contextmanager
def _doubts() -> Iterator[list[str]]:
    """Collects the warnings that are meant for the user, who does not see a worker's log."""
    doubts: list[str] = []
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScatsimWarning)
        yield doubts
    doubts += [str(warning.message) for warning in caught if warning.category is ScatsimWarning]
