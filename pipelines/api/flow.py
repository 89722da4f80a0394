"""The one flow of a run, which ``simulate``, ``side_by_side``, ``sweep`` and ``batch`` all use.

A *flow* is a generator that yields stages of tasks and is sent their results, so an ``Execution``
can run one or many of them on any scheduler. Where the results are kept is up to a ``Store``.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from pipelines.api.evaluation import (
    Products,
    metrics_flow,
    report_flow,
    stack_metrics_flow,
    write_metrics,
)
from pipelines.engine.execution import Execution, Flow
from pipelines.run.currents import CurrentsPlan, currents_flow, currents_plan_for_run
from pipelines.run.options import RunOptions
from pipelines.run.passes import (
    numbered_in_turn,
    pass_coordinates,
    pass_runs,
    stack_products,
    store_for_pass,
    together,
)
from pipelines.run.plan import Chunks, Run, check_fits_in_memory, warn_of_run_pixel_size
from pipelines.run.store import MemoryStore, Product, Store, opened
from pipelines.run.tasks import MapPlan, chunks_of
from pipelines.run.winds.flow import give_warning, winds_flow
from pipelines.run.winds.plan import RetrievalPlan, plan_for_run
from scatsim.numerics.compiled import one_blas_thread

# The files of a run's folder, under the names by which a store knows them.
PRODUCT_FILES = {
    "map": "sigma0.nc",
    "truth": "truth.nc",
    "cells": "cells.nc",
    "winds": "winds.nc",
    "currents": "currents.nc",
    "metrics": "metrics.json",
    "picture": "comparison.png",
    "report": "report.html",
}


@dataclass(frozen=True)
class RunPlan:
    """A run, with the plan of each product that it is to make.

    If the scene has ``overpass.days``, ``passes`` holds the plan of each pass. The other fields are
    then the first pass's, except that ``maps`` lists the bursts of all, to estimate their cost.
    """

    run: Run
    maps: MapPlan
    winds: RetrievalPlan | None
    currents: CurrentsPlan | None = None
    passes: tuple["RunPlan", ...] = ()

    @classmethod
    def of(cls, run: Run) -> "RunPlan":
        """Plan a run, with every refusal and warning that can come before its first burst."""
        warn_of_run_pixel_size(run)
        if not (runs := pass_runs(run)):
            return cls._of_one_pass(run)
        chunks = numbered_in_turn([chunks_of(each) for each in runs])
        passes = tuple(map(cls._of_one_pass, runs, chunks))
        maps = replace(passes[0].maps, chunks=Chunks.joined(chunks), passes=len(passes))
        return replace(passes[0], maps=maps, passes=passes)

    @classmethod
    def _of_one_pass(cls, run: Run, chunks: Chunks | None = None) -> "RunPlan":
        winds = plan_for_run(run)
        return cls(run, MapPlan.of_run(run, chunks), winds, currents_plan_for_run(run))

    @property
    def inputs(self) -> list[Any]:
        """The settings behind which lie the files that the run reads, and must not replace."""
        return [self.run.scene, self.run.instrument, self.winds and self.winds.inputs]


class RunProducts(NamedTuple):
    """What a run has made. Each product is a Dataset, or the file that holds it."""

    retrieved: Product
    truth: Product
    metrics: xr.Dataset
    winds: Product | None
    cells: Product | None
    currents: Product | None


def run_flow(
    plan: RunPlan, store: Store, warn: Callable[[str], None] = give_warning
) -> Flow[RunProducts]:
    """The whole chain: scene, echoes, cells, sums, map, winds, currents, metrics and report.

    Parameters
    ----------
    plan
        What is to be made.
    store
        Keeps the products, and writes those for which it has a path.
    warn
        Called in the driver with each warning that is meant for the user.
    """
    if plan.passes:
        made = yield from _make_passes(plan.passes, store, cache(warn))
    else:
        made, seen_tiles = yield from _make_products(plan, store, warn)

    names = "map", "truth", "winds", "cells", "currents"
    retrieved, truth, winds, cells, currents = map(made.get, names)
    assert retrieved is not None
    assert truth is not None
    open_products = partial(_open_products, store, retrieved, truth, winds, currents)
    run, each_pass = plan.run, list[xr.Dataset]()
    if plan.passes:
        runs = [(each.run, each.maps.chunks.bursts) for each in plan.passes]
        evaluation = stack_metrics_flow(runs, open_products, cache(warn))
        metrics, each_pass = yield from store.beside_products(evaluation)
    else:
        metrics = yield from store.beside_products(
            metrics_flow(run, open_products, seen_tiles, warn)
        )
    metrics = metrics.assign_attrs(plan.maps.provenance)
    if "metrics" in store.paths:
        write_metrics(metrics, store.paths["metrics"].parent)
    if "report" in store.paths:
        report = report_flow(run, open_products, metrics, store.paths["report"].parent, each_pass)
        yield from store.beside_products(report)
    return RunProducts(retrieved, truth, metrics, winds, cells, currents)


def _make_products(
    plan: RunPlan, store: Store, warn: Callable[[str], None]
) -> Flow[tuple[dict[str, Product], set[int] | None]]:
    """Make the products of one pass or swath, by name. Also return the tiles that hold data."""
    # Workers take each chunk of bursts from the scene to per-pixel sums, in ``process_chunk``.
    # The total of the sums becomes the map, and the scene is averaged over the same pixels.
    retrieved, truth, cells, seen_tiles = yield from store.make_maps(plan.maps)
    made = {"map": retrieved, "truth": truth, "cells": cells}
    if plan.winds:
        made["winds"] = yield from winds_flow(plan.winds, retrieved, store, warn)
    if plan.currents:
        winds = made.get("winds")
        made["currents"] = yield from currents_flow(plan.currents, retrieved, winds, store, warn)
    return {name: product for name, product in made.items() if product is not None}, seen_tiles


def _make_passes(
    passes: Sequence[RunPlan], store: Store, warn: Callable[[str], None]
) -> Flow[dict[str, Product]]:
    """Make each pass's products as if it were alone, and stack them along ``overpass``."""
    flows = [
        _make_products(plan, store_for_pass(store, number), warn)
        for number, plan in enumerate(passes)
    ]
    made = [products for products, _ in (yield from together(flows))]
    return (yield from stack_products(made, pass_coordinates([p.run for p in passes]), store))


def product_paths(options: RunOptions, folder: Path) -> dict[str, Path]:
    """The files that a run with these options leaves in a folder, by the product's name."""
    wanted = {"winds": options.winds, "currents": options.currents, "cells": options.cells}
    wanted |= {"picture": options.report, "report": options.report}
    return {name: folder / file for name, file in PRODUCT_FILES.items() if wanted.get(name, True)}


def retrieve_map(run: Run, execution: Execution) -> xr.Dataset:
    """A run's σ⁰ map alone, in memory, with no truth and no metrics."""
    check_fits_in_memory(run.acquisition.grid)
    made = execution.complete(MemoryStore().make_maps(MapPlan.of_run(run, truth=False)))
    assert isinstance(made.retrieved, xr.Dataset)
    return made.retrieved


@contextmanager
def _open_products(store: Store, *products: Product | None) -> Iterator[Products]:
    """A run's products as Datasets, for a task that reads them."""
    store.check()
    with one_blas_thread(), ExitStack() as stack:
        datasets: list[Any] = [
            None if product is None else stack.enter_context(opened(product))
            for product in products
        ]
        yield Products(*datasets)
    store.check()
