"""The driver of a batch, which finds what is left to do, has it run, and keeps the summary."""

import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.api.evaluation import collected_warnings
from pipelines.api.flow import PRODUCT_FILES, RunPlan, product_paths, run_flow
from pipelines.batches.clusters import batch_options, open_execution
from pipelines.batches.folder import BatchFolder, Receipt, plot_path, products_in
from pipelines.batches.members import Member, Recipe, members
from pipelines.batches.settings import Cluster, find_batch, load_batch
from pipelines.batches.summary import Row, summary_row, write_summary
from pipelines.comparison.formatting import headline
from pipelines.engine.clients import exit_if_reimported
from pipelines.engine.execution import Flow, Stage
from pipelines.engine.flows import FlowResult, error_summary
from pipelines.engine.progress import say
from pipelines.run.cost import BurstCost, check_room_for_cells, estimate_cost, measure_bursts
from pipelines.run.options import Options, RunOptions
from pipelines.run.scratch import ScratchFolder
from pipelines.run.statistical.source import StatisticalSource
from pipelines.run.store import DiskStore
from pipelines.run.tasks import SimulatedEchoes
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.scene.model import Scene
from scatsim.version import VERSION

if TYPE_CHECKING:
    from distributed import Client

_SUMMARY_EVERY_S = 30
_MOST_POINTS_TIMED = 8  # In a dry run, for each scene and instrument.


def batch(
    file: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    force: bool = False,
    recompute: bool = False,
    **options: Any,
) -> list[dict[str, Any]]:
    """Simulate every combination of some scenes, instruments, seeds and swept fields.

    Each run's products go to a folder of its own. Call it again with the same ``out`` to resume:
    a finished run is kept unless its settings, its input files or a function that it used have
    changed. A run that fails does not stop the others.

    Parameters
    ----------
    file : str, path or mapping
        A batch file, an example's name, or a mapping laid out as a file is, whose scenes and
        instruments may be anything that `simulate` takes.
    out : str or path
        The batch's folder. Only a dry run can do without one.
    dry_run : bool, default False
        Write nothing, but check every run and estimate its bursts, CPU time and disk.
    workers : int, optional
        The number of workers, instead of the file's.
    scheduler : str or distributed.Client, optional
        Where tasks run, instead of the file's cluster: "threads", "processes", or a Dask Client,
        cluster or address.
    progress : bool, default False
        Say what each run will cost, and show how far the batch has come.
    force : bool, default False
        Replace files that scatsim did not write, but never an input.
    recompute : bool, default False
        Make again the runs that another version of scatsim finished.
    **options
        Keys that replace the file's, such as ``seeds``, or any option of `simulate` but ``seed``.
        This is how functions such as ``on_pulses`` are given.

    Returns
    -------
    list of dict
        The rows of summary.csv: each run's name, settings, ``status``, headline metrics and
        ``error``.

    Examples
    --------
    >>> import scatsim
    >>> study = {"scenes": [scatsim.load_scene("uniform", width_km=6, height_km=6)]}
    >>> rows = scatsim.batch(study, out="study", seeds=range(2), scheduler="threads", report=False)
    >>> [(row["seed"], row["status"]) for row in rows]
    [(0, 'ok'), (1, 'ok')]
    """
    given = Options.of(
        {"workers": workers, "scheduler": scheduler, "progress": progress, "force": force}
    )
    if given.workers is not None:
        options["cluster"] = {**options.get("cluster", {}), "workers": given.workers}
    source = file if isinstance(file, Mapping) else find_batch(file)
    settings = load_batch(source, options)
    path = source if isinstance(source, Path) else Path("batch")
    given = batch_options(settings.cluster, given)
    if given.scheduler == "processes" and not dry_run:
        exit_if_reimported()
    runs = members(settings, path.absolute().parent)
    if not any(member.recipe for member in runs):
        lines = dict.fromkeys(line for member in runs for line in member.error.splitlines())
        raise InputError("\n".join(f"{path}: {line}" for line in list(lines)[:10]))
    folder = (
        None if out is None else BatchFolder(Path(out).expanduser().absolute(), force, recompute)
    )
    if dry_run:
        return _estimates(runs, folder, math.prod(map(len, settings.sweep.values())))
    if folder is None:
        raise InputError("out: is missing; name a folder for the batch")
    with folder.locked():
        rows = _rows_before_work(runs, folder)
        todo = [found["run"] for found in rows if found["status"] == "unfinished"]
        plotted = list(settings.sweep) if settings.run_options.report else []
        beside = [folder.summary, *(plot_path(folder.plots, field) for field in plotted)]
        has_winds = any(m.recipe.options["winds"] for m in runs if m.recipe)
        written = product_paths(replace(settings.run_options, winds=has_winds), Path())
        folder.check_outputs(
            todo,
            [path.name for path in written.values()],
            beside,
            [source, *(m.recipe.inputs for m in runs if m.recipe)],
        )
        write_summary(rows, folder.summary)
        try:
            _run_unfinished(runs, rows, folder, settings.cluster, given)
        finally:
            folder.tidy(todo)
            write_summary(rows, folder.summary)
        if plotted:
            from pipelines.batches.plots import write_plots

            write_plots(runs, rows, plotted, folder.plots)
    return rows


def _rows_before_work(runs: Sequence[Member], folder: BatchFolder) -> list[Row]:
    """The summary as the folder stands, with a warning of runs that another version finished."""
    rows, versions = [], []
    for member in runs:
        if member.recipe is None:
            rows.append(summary_row(member, "failed", error=member.error))
        elif receipt := _receipt(folder, member.name, member.recipe):
            rows.append(_finished_row(member, receipt))
            versions += [] if receipt.is_current(member.recipe) else [receipt.scatsim_version]
            folder.drop_work(member.name)
        else:
            rows.append(summary_row(member, "unfinished"))
    if versions:
        warnings.warn(
            f"keeping {len(versions)} of {len(runs)} runs that another version of scatsim "
            f"({', '.join(sorted(set(versions)))}) finished; their results may differ from this "
            f"one's ({VERSION}). To make them again, add --recompute (recompute=True in Python)",
            ScatsimWarning,
            stacklevel=3,
        )
    return rows


def _receipt(folder: BatchFolder, name: str, recipe: Recipe) -> Receipt | None:
    """A run's receipt, if it is finished and has the cells and the report that are now wanted."""
    receipt = folder.finished(name, recipe)
    wanted = {PRODUCT_FILES[product] for product in ("cells", "report") if recipe.options[product]}
    return receipt if receipt and wanted <= receipt.files.keys() else None


def _finished_row(member: Member, receipt: Receipt) -> Row:
    return summary_row(member, "ok", receipt.metrics | {"scatsim_version": receipt.scatsim_version})


def _run_unfinished(
    runs: Sequence[Member], rows: list[Row], folder: BatchFolder, cluster: Cluster, options: Options
) -> None:
    """Run what is not finished, and fill in each run's row as it ends."""
    todo = [(n, m.recipe) for n, m in enumerate(runs) if m.recipe and rows[n]["status"] != "ok"]

    def tell(message: str) -> None:
        if options.progress:
            say(message)

    @cache
    def warn(message: str) -> None:
        warnings.warn(message, ScatsimWarning, stacklevel=1)

    def flow(member: Member, recipe: Recipe) -> Flow[dict[str, Any]]:
        work, named = folder.open_work(member.name, recipe.key), partial(say, f"{member.name}:")
        return (yield from _member_flow(recipe, work, warn, named if options.progress else None))

    for member in runs:
        if member.error:
            tell(f"{member.name}: failed: {member.error}")
    done = sum(found["status"] == "ok" for found in rows)
    tell(f"{len(todo)} to run, {done} finished before")
    if again := sum(folder.has_run(runs[number].name) for number, _ in todo):
        cause = "another version or " if folder.recompute else ""
        tell(f"{again} of them replace runs that are damaged, or of {cause}other settings or files")
    if not todo:
        return
    flows = (flow(runs[number], recipe) for number, recipe in todo)
    with (
        open_execution(cluster, options, folder.root / "logs") as execution,
        closing(execution.as_completed(flows, len(todo))) as results,
    ):
        written_s = time.monotonic()
        for ended, result in enumerate(results, 1):
            number, recipe = todo[result.number]
            rows[number] = _publish(runs[number], recipe, result, folder)
            outcome = f"failed: {error}" if (error := rows[number]["error"]) else "ok"
            tell(f"[{ended}/{len(todo)}] {runs[number].name}: {outcome}")
            if time.monotonic() > written_s + _SUMMARY_EVERY_S:
                with suppress(InputError):  # The last attempt reports a disk that stays full.
                    write_summary(rows, folder.summary)
                written_s = time.monotonic()


def _member_flow(
    recipe: Recipe, work: Path, warn: Callable[[str], None], tell: Callable[[str], None] | None
) -> Flow[dict[str, Any]]:
    """Leave one run's products in its folder of work, and return its headline metrics."""
    paths = product_paths(RunOptions(**recipe.options), products_in(work))
    store = DiskStore(ScratchFolder(work, recipe.guard), paths)
    task = partial(_plan_member, store, tell is not None)
    [(plan, messages, lines)] = yield Stage("Planning", task, [recipe])
    for message in messages:
        warn(message)
    if tell:
        for line in lines:
            tell(line)
    # The plan came back with a copy of the scene. The workers have the arrays of this one already.
    return headline((yield from run_flow(_with_scene(plan, recipe.scene), store, warn)).metrics)


def _with_scene(plan: RunPlan, scene: Scene) -> RunPlan:
    run, source = replace(plan.run, scene=scene), plan.maps.source
    assert isinstance(source, SimulatedEchoes | StatisticalSource)
    maps = replace(
        plan.maps,
        source=replace(source, run=run),
        builder=replace(plan.maps.builder, scene=scene),
    )
    passes = tuple(_with_scene(each, scene) for each in plan.passes)
    return replace(plan, run=run, maps=maps, passes=passes)


def _plan_member(
    store: DiskStore, with_cost: bool, recipe: Recipe
) -> tuple[RunPlan, list[str], list[str]]:
    """Plan a run on a worker. Returns the plan, its warnings, and lines that say what it costs."""
    store.check()
    with collected_warnings() as messages:
        plan = RunPlan.of(recipe.plan())
    cells = check_room_for_cells([plan.maps], store)
    cost = estimate_cost(plan.maps).describe() if with_cost else None
    return plan, messages, [line for line in (cost, cells) if line]


def _publish(member: Member, recipe: Recipe, result: FlowResult, folder: BatchFolder) -> Row:
    """Move an ended run's products to their place, and return its row."""
    if result.error:
        return summary_row(member, "failed", error=error_summary(result.error))
    try:
        cpu_s = {stage.lower(): round(spent, 3) for stage, spent in result.cpu_s.items()}
        return _finished_row(member, folder.publish(member.name, recipe, result.value, cpu_s))
    except InputError as error:
        return summary_row(member, "failed", error=str(error))


def _estimates(runs: Sequence[Member], folder: BatchFolder | None, point_count: int) -> list[Row]:
    """The rows of a dry run. Each scene and instrument has ``point_count`` sweep points."""
    stride = -(-point_count // _MOST_POINTS_TIMED)
    measured = defaultdict[tuple[str, str], list[BurstCost]](list)

    def estimate(member: Member, recipe: Recipe) -> dict[str, float] | str:
        """A run's figures, or its error. A point that is not timed takes its neighbour's rate."""
        rates = measured[member.sources]
        try:
            plan = RunPlan.of(recipe.plan()).maps
            is_timed = len(rates) % stride == 0
            rates.append(measure_bursts(plan.source, plan.chunks) if is_timed else rates[-1])
            cost = estimate_cost(plan, rates[-1])
            sizes = dict(zip(("maps_bytes", "scratch_bytes"), cost.disk_bytes(), strict=True))
        except InputError as error:
            return str(error)
        return {"bursts": plan.chunks.bursts, "cpu_s": cost.cpu_s, **sizes}

    rows, known = [], dict[str, dict[str, float] | str]()
    for member in runs:
        point = repr((member.sources, member.columns | {"seed": 0}))  # Seeds share their cost.
        if point not in known:
            known[point] = estimate(member, member.recipe) if member.recipe else member.error
        if isinstance(found := known[point], str) or member.recipe is None:
            rows.append(summary_row(member, "failed", error=str(found)))
        else:
            done = folder is not None and _receipt(folder, member.name, member.recipe) is not None
            rows.append(summary_row(member, "ok" if done else "unfinished", found))
    return rows
