"""A progress bar for a terminal, a notebook or a log."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# A function that is given what is going on, and the share of it that is done.
Show = Callable[[str, float], None]

_NOTEBOOK_EVERY_S = 0.2
_LOG_EVERY_S = 5.0


def say(*words: str) -> None:
    """Print a line for the user on the standard error stream."""
    print(*words, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(shown: bool) -> Iterator[Show]:
    """Yield a function that updates a bar of the kind that suits where the output goes."""
    if not shown:
        yield lambda text, share: None
    elif _in_notebook():
        yield from _notebook_bar()
    elif sys.stderr.isatty():
        yield from _terminal_bar()
    else:
        yield _log_lines()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _terminal_bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False, transient=True) as bar:
        task, last = bar.add_task("", total=1), 0.0

        def show(text: str, share: float) -> None:
            nonlocal last
            if share < last:  # A new stage, whose time is estimated afresh.
                bar.reset(task)
            bar.update(task, completed=(last := share), description=text)

        yield show


def _notebook_bar() -> Iterator[Show]:
    """A bar in plain HTML, which needs no widget extension."""
    from IPython.display import display

    def bundle(text: str, share: float) -> dict[str, Any]:
        bar = f'<progress value="{share:.3f}"></progress> {share:.0%} {html.escape(text)}'
        return {"text/html": bar, "text/plain": f"{text}: {share:.0%}"}

    handle, shown_s = display(bundle("Starting", 0), raw=True, display_id=True), 0.0

    def show(text: str, share: float) -> None:
        nonlocal shown_s
        if time.monotonic() > shown_s + _NOTEBOOK_EVERY_S:
            handle.update(bundle(text, share), raw=True)
            shown_s = time.monotonic()

    yield show
    handle.update(bundle("Done", 1), raw=True)


def _log_lines() -> Show:
    """Print a line when the text changes or 5% more is done, but no more often than every 5 s."""
    last, shown_s = "", time.monotonic()

    def show(text: str, share: float) -> None:
        nonlocal last, shown_s
        line = f"{text}: {int(20 * share) * 5}% done"
        if line != last and time.monotonic() > shown_s + _LOG_EVERY_S:
            say(line)
            last, shown_s = line, time.monotonic()

    return show
