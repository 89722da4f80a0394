"""One run of a batch as stages of tasks: its plan, and then those of any stored run."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.api.simulation import workload
from pipelines.api.stages import unit_stage
from pipelines.api.stored import Warn, collected_doubts, stored_run
from pipelines.batches.folder import products_in
from pipelines.batches.members import Recipe
from pipelines.comparison.text import headline
from pipelines.engine.flows import Flow, Stage
from pipelines.run.forecast import check_run_pixels, saying_compiling
from pipelines.run.plan import Chunks, Run
from pipelines.run.tiled.packs import Packs
from pipelines.run.winds.plan import Retrieval, plan_for_run


def run_flow(
    recipe: Recipe, work: Path, warn: Warn, tell: Callable[[str], None] | None = None
) -> Flow[dict[str, Any]]:
    """Leave a run's products in its folder of work, and return its headline metrics."""
    packs, folder, touched = Packs(work, recipe.guard), products_in(work), list[Any]()
    [(run, retrieval, chunks, doubts)] = yield Stage("Planning", partial(_plan, packs), [recipe])
    for doubt in doubts:
        warn(doubt)
    run = replace(run, scene=recipe.scene)  # The workers have this one's arrays already.

    def take(result: Any) -> None:
        (tell if tell and isinstance(result, str) else touched.append)(result)

    # One worker times a few bursts while the others start on theirs.
    units = unit_stage(packs, run, chunks)
    tasks: list[Any] = [partial(_forecast, run, chunks)] if tell else []
    tasks += [partial(units.task, unit) for unit in units.items]
    yield Stage(units.label, operator.call, tasks, take)
    return headline((yield from stored_run(packs, run, retrieval, chunks, folder, touched, warn)))


def _plan(packs: Packs, recipe: Recipe) -> tuple[Run, Retrieval | None, Chunks, list[str]]:
    packs.check()
    with collected_doubts() as doubts:
        run = recipe.plan()
        check_run_pixels(run)
        retrieval = plan_for_run(run)
    return run, retrieval, Chunks.of(run), doubts


def _forecast(run: Run, chunks: Chunks) -> str:
    work = workload(run, chunks)
    with saying_compiling(True):
        return work.described(work.cpu_s())
