"""One run of a batch as stages of tasks: its plan, and then those of any stored run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.batches.folder import products_in
from pipelines.batches.members import Recipe
from pipelines.comparison.text import headline
from pipelines.engine.flows import Flow, Stage
from pipelines.run.forecast import check_run_pixels, saying_compiling
from pipelines.run.plan import Chunks, Run
from pipelines.run.tiled.packs import Packs
from pipelines.run.winds.plan import Retrieval, plan_for_run
from pipelines.verbs.simulation import workload
from pipelines.verbs.stored import Warn, collected_doubts, stored_run


@dataclass(frozen=True)
class _Plan:
    run: Run
    retrieval: Retrieval | None
    chunks: Chunks
    doubts: list[str]
    forecast: str


def run_flow(
    recipe: Recipe, work: Path, warn: Warn, tell: Callable[[str], None] | None = None
) -> Flow[dict[str, Any]]:
    """Leave a run's products in its folder of work, and return its headline metrics."""
    packs = Packs(work, recipe.guard)
    [plan] = yield Stage("Planning", partial(_plan, packs, tell is not None), [recipe])
    for doubt in plan.doubts:
        warn(doubt)
    if tell:
        tell(plan.forecast)
    run = replace(plan.run, scene=recipe.scene)  # The workers have this one's arrays already.
    metrics = yield from stored_run(
        packs, run, plan.retrieval, plan.chunks, products_in(work), warn
    )
    return headline(metrics)


def _plan(packs: Packs, is_watched: bool, recipe: Recipe) -> _Plan:
    packs.check()
    with collected_doubts() as doubts:
        run = recipe.plan()
        check_run_pixels(run)
        retrieval = plan_for_run(run)
    work = workload(run, chunks := Chunks.of(run))
    with saying_compiling(is_watched):
        return _Plan(
            run, retrieval, chunks, doubts, work.described(work.cpu_s()) if is_watched else ""
        )
