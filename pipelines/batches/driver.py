"""A batch from its file to its summary."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.batches.clusters import open_client
from pipelines.batches.estimate import estimates
from pipelines.batches.folder import Folder
from pipelines.batches.members import Member, Recipe, members
from pipelines.batches.settings import Cluster, load_batch
from pipelines.batches.steps import run_flow
from pipelines.batches.summary import Row, row, write_summary
from pipelines.engine.execution import Flow
from pipelines.engine.feeding import Ending, feed
from scatsim.exceptions import InputError, ScatsimWarning

_SUMMARY_EVERY_S = 30


def batch(
    file: str | Path,
    *,
    out: str | Path | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    force: bool = False,
    **options: Any,
) -> list[dict[str, Any]]:
    """Run a batch file into the folder ``out``, or resume it there. Returns the summary's rows.

    A run that fails has the ``status`` "failed" and an ``error``, and the others go on.
    ``options`` replace the file's keys. ``dry_run`` writes nothing and returns estimates.
    """
    cluster: dict[str, Any] = {} if workers is None else {"workers": workers}
    cluster |= {"kind": "address", "address": scheduler} if scheduler else {}
    path = Path(file).expanduser()
    settings = load_batch(path, options | ({"cluster": cluster} if cluster else {}))
    runs = members(settings, path.absolute().parent)
    if not any(member.recipe for member in runs):
        lines = dict.fromkeys(line for member in runs for line in member.error.splitlines())
        raise InputError("\n".join(f"{path}: {line}" for line in list(lines)[:10]))
    folder = None if out is None else Folder(Path(out).expanduser().absolute())
    if dry_run:
        return estimates(runs, folder, math.prod(map(len, settings.sweep.values())))
    if folder is None:
        raise InputError("out: is missing; name a folder for the batch")
    with folder.locked():
        rows = [_as_found(member, folder) for member in runs]
        write_summary(rows, folder.root / "summary.csv")
        try:
            _run_unfinished(runs, rows, folder, settings.cluster, progress)
        finally:
            folder.tidy()
            write_summary(rows, folder.root / "summary.csv")
        if settings.sweep:
            from pipelines.batches.plots import write_plots

            write_plots(runs, rows, list(settings.sweep), folder.root / "plots")
    return rows


def _as_found(member: Member, folder: Folder) -> Row:
    if member.recipe is None:
        return row(member, "failed", error=member.error)
    metrics = folder.finished(member.name, member.recipe.key)
    if metrics is None:
        return row(member, "unfinished")
    folder.drop_work(member.name)
    return row(member, "ok", metrics)


def _run_unfinished(
    runs: Sequence[Member], rows: list[Row], folder: Folder, cluster: Cluster, progress: bool
) -> None:
    """Fill in the rows as runs end."""
    todo = [(n, m.recipe) for n, m in enumerate(runs) if m.recipe and rows[n]["status"] != "ok"]

    def say(message: str) -> None:
        if progress:
            print(message, file=sys.stderr, flush=True)

    @cache
    def warn(message: str) -> None:
        warnings.warn(message, ScatsimWarning, stacklevel=1)

    def flow(member: Member, recipe: Recipe) -> Flow[dict[str, Any]]:
        return (yield from run_flow(recipe, folder.open_work(member.name, recipe.key), warn))

    for member in runs:
        if member.error:
            say(f"{member.name}: failed: {member.error}")
    done = sum(found["status"] == "ok" for found in rows)
    say(f"{len(todo)} to run, {done} finished before")
    if not todo:
        return
    with open_client(cluster, folder.root / "logs") as client, _bar(len(todo), progress) as show:
        written_s = time.monotonic()
        flows = (flow(runs[number], recipe) for number, recipe in todo)
        for ended, ending in enumerate(feed(client, flows, show), 1):
            number, recipe = todo[ending.number]
            rows[number] = _published(runs[number], recipe, ending, folder)
            outcome = f"failed: {error}" if (error := rows[number]["error"]) else "ok"
            say(f"[{ended}/{len(todo)}] {runs[number].name}: {outcome}")
            if time.monotonic() > written_s + _SUMMARY_EVERY_S:
                with suppress(InputError):  # The last attempt reports a disk that stays full.
                    write_summary(rows, folder.root / "summary.csv")
                written_s = time.monotonic()


def _published(member: Member, recipe: Recipe, ending: Ending, folder: Folder) -> Row:
    if ending.error:
        return row(member, "failed", error=ending.error)
    try:
        cpu_s = {stage.lower(): round(spent, 3) for stage, spent in ending.cpu_s.items()}
        folder.publish(member.name, recipe.key, ending.value, cpu_s)
    except InputError as error:
        return row(member, "failed", error=str(error))
    return row(member, "ok", ending.value)


@contextmanager
def _bar(total: int, shown: bool) -> Iterator[Callable[[float, int], None]]:
    """Yields a function of the runs done and the workers. A log gets a line for each change."""
    from rich.console import Console
    from rich.progress import Progress

    console, last = Console(stderr=True), ""
    live = shown and console.is_terminal

    def show(done: float, workers: int) -> None:
        nonlocal last
        text = f"Workers: {workers}" if workers else "Waiting for workers"
        bar.update(task, completed=done, description=text)
        line = f"{text}; {int(20 * done / total) * 5}% done"
        if shown and not live and line != last:
            print(last := line, file=sys.stderr, flush=True)

    with Progress(console=console, redirect_stdout=False, transient=True, disable=not live) as bar:
        task = bar.add_task("", total=total)
        yield show
