"""Streaming chunks through Dask: local threads, or an existing scheduler."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from scatsim.compiled import one_blas_thread
from scatsim.problems import InputError

T = TypeVar("T")
R = TypeVar("R")

_WAVE = 12  # Chunks for each worker in one Dask graph, which bounds the results that are held.
_MOST_WORKERS = 1024


@dataclass(frozen=True)
class Execution:
    """Where chunks run. It never changes their results."""

    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"workers: must be from 1 to {_MOST_WORKERS}, not {self.workers}")

    def map(self, task: Callable[[T], R], chunks: Sequence[T], label: str) -> Iterator[R]:
        """Each chunk's result, in order."""
        with _progress(label, len(chunks), self.progress) as advance:
            if self.scheduler:
                yield from _on_scheduler(task, chunks, self.scheduler, advance)
            else:
                yield from _on_threads(task, chunks, self.workers or available_cores(), advance)


def available_cores() -> int:
    """Those that this process may use, which under a batch system is not the whole node."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_threads(
    task: Callable[[T], R], chunks: Iterable[T], workers: int, advance: Callable[[], None]
) -> Iterator[R]:
    from dask.threaded import get

    def counted(chunk: T) -> R:
        result = task(chunk)
        advance()
        return result

    waiting = iter(chunks)
    # One pool throughout, so that each thread plans its FFTs once.
    pool = ThreadPoolExecutor(workers, "scatsim")
    with one_blas_thread():
        try:
            while wave := list(islice(waiting, _WAVE * workers)):
                graph = {f"chunk-{n}": (partial(counted, chunk),) for n, chunk in enumerate(wave)}
                yield from get(graph, list(graph), pool=pool)
        finally:
            pool.shutdown(cancel_futures=True)


def _on_scheduler(
    task: Callable[[T], R], chunks: Iterable[T], address: str, advance: Callable[[], None]
) -> Iterator[R]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: needs the extra 'cluster'; install scatsim[cluster]") from None
    try:
        client = Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address}: {error}") from None
    with client:
        waiting, running = iter(chunks), deque[Any]()
        while True:
            room = 4 * max(1, sum(client.nthreads().values())) - len(running)
            running.extend(
                client.submit(task, c, pure=False) for c in islice(waiting, max(0, room))
            )
            if not running:
                return
            yield running.popleft().result()
            advance()


@contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))
