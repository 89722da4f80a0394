"""A batch from its file to its summary."""

import math
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.api.simulation import products
from pipelines.batches.clusters import batch_options, open_execution
from pipelines.batches.estimate import estimates
from pipelines.batches.folder import Folder, Receipt, plot_path
from pipelines.batches.members import Member, Recipe, members
from pipelines.batches.settings import Cluster, find_batch, load_batch
from pipelines.batches.steps import run_flow
from pipelines.batches.summary import Row, row, write_summary
from pipelines.engine.clients import leave_if_reimported
from pipelines.engine.execution import Flow
from pipelines.engine.flows import Ending, described
from pipelines.engine.progress import say
from pipelines.run.options import Options
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.version import VERSION

if TYPE_CHECKING:
    from distributed import Client

_SUMMARY_EVERY_S = 30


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
    """Run a batch into the folder ``out``, or resume it there. Returns the summary's rows.

    ``file`` is a batch file, an example's name, or a mapping laid out as a file is, whose scenes
    and instruments may be anything that ``simulate`` takes. ``options`` replace its keys.
    A run that fails has the ``status`` "failed" and an ``error``, and the others go on.
    ``dry_run`` writes nothing and returns estimates. Runs that another version of scatsim
    finished are kept, unless ``recompute`` is set.
    """
    given = Options(workers=workers, scheduler=scheduler, progress=progress, force=force)
    if given.workers is not None:
        options["cluster"] = {**options.get("cluster", {}), "workers": given.workers}
    source = file if isinstance(file, Mapping) else find_batch(file)
    settings = load_batch(source, options)
    path = source if isinstance(source, Path) else Path("batch")
    given = batch_options(settings.cluster, given)
    if given.scheduler == "processes" and not dry_run:
        leave_if_reimported()
    runs = members(settings, path.absolute().parent)
    if not any(member.recipe for member in runs):
        lines = dict.fromkeys(line for member in runs for line in member.error.splitlines())
        raise InputError("\n".join(f"{path}: {line}" for line in list(lines)[:10]))
    folder = None if out is None else Folder(Path(out).expanduser().absolute(), force, recompute)
    if dry_run:
        return estimates(runs, folder, math.prod(map(len, settings.sweep.values())))
    if folder is None:
        raise InputError("out: is missing; name a folder for the batch")
    with folder.locked():
        rows = _as_found(runs, folder)
        todo = [found["run"] for found in rows if found["status"] == "unfinished"]
        beside = [folder.summary, *(plot_path(folder.plots, field) for field in settings.sweep)]
        folder.check_way(
            todo,
            products(settings.options()["winds"]),
            beside,
            [source, *(m.recipe.inputs for m in runs if m.recipe)],
        )
        write_summary(rows, folder.summary)
        try:
            _run_unfinished(runs, rows, folder, settings.cluster, given)
        finally:
            folder.tidy(todo)
            write_summary(rows, folder.summary)
        if settings.sweep:
            from pipelines.batches.plots import write_plots

            write_plots(runs, rows, list(settings.sweep), folder.plots)
    return rows


def _as_found(runs: Sequence[Member], folder: Folder) -> list[Row]:
    """The rows before any work. Warns of the runs that another version finished."""
    rows, versions = [], []
    for member in runs:
        if member.recipe is None:
            rows.append(row(member, "failed", error=member.error))
        elif receipt := folder.finished(member.name, member.recipe):
            rows.append(_finished(member, receipt))
            versions += [] if receipt.is_current(member.recipe) else [receipt.scatsim_version]
            folder.drop_work(member.name)
        else:
            rows.append(row(member, "unfinished"))
    if versions:
        warnings.warn(
            f"keeping {len(versions)} of {len(runs)} runs that another version of scatsim "
            f"({', '.join(sorted(set(versions)))}) finished; their results may differ from this "
            f"one's ({VERSION}). To make them again, add --recompute (recompute=True in Python)",
            ScatsimWarning,
            stacklevel=3,
        )
    return rows


def _finished(member: Member, receipt: Receipt) -> Row:
    return row(member, "ok", receipt.metrics | {"scatsim_version": receipt.scatsim_version})


def _run_unfinished(
    runs: Sequence[Member], rows: list[Row], folder: Folder, cluster: Cluster, options: Options
) -> None:
    """Fill in the rows as runs end."""
    todo = [(n, m.recipe) for n, m in enumerate(runs) if m.recipe and rows[n]["status"] != "ok"]

    def tell(message: str) -> None:
        if options.progress:
            say(message)

    @cache
    def warn(message: str) -> None:
        warnings.warn(message, ScatsimWarning, stacklevel=1)

    def flow(member: Member, recipe: Recipe) -> Flow[dict[str, Any]]:
        work, named = folder.open_work(member.name, recipe.key), partial(say, f"{member.name}:")
        return (yield from run_flow(recipe, work, warn, named if options.progress else None))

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
    with open_execution(cluster, options, folder.root / "logs") as execution, ExitStack() as stack:
        written_s = time.monotonic()
        flows = (flow(runs[number], recipe) for number, recipe in todo)
        endings = stack.enter_context(closing(execution.each(flows, len(todo))))
        for ended, ending in enumerate(endings, 1):
            number, recipe = todo[ending.number]
            rows[number] = _published(runs[number], recipe, ending, folder)
            outcome = f"failed: {error}" if (error := rows[number]["error"]) else "ok"
            tell(f"[{ended}/{len(todo)}] {runs[number].name}: {outcome}")
            if time.monotonic() > written_s + _SUMMARY_EVERY_S:
                with suppress(InputError):  # The last attempt reports a disk that stays full.
                    write_summary(rows, folder.summary)
                written_s = time.monotonic()


def _published(member: Member, recipe: Recipe, ending: Ending, folder: Folder) -> Row:
    if ending.error:
        return row(member, "failed", error=described(ending.error))
    try:
        cpu_s = {stage.lower(): round(spent, 3) for stage, spent in ending.cpu_s.items()}
        return _finished(member, folder.publish(member.name, recipe, ending.value, cpu_s))
    except InputError as error:
        return row(member, "failed", error=str(error))
