"""Streaming chunks through Dask: local threads, or an existing scheduler."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from itertools import islice
from typing import Any, Protocol, TypeVar

from pipelines.engine import forks
from scatsim.exceptions import InputError
from scatsim.numerics.compiled import one_blas_thread

T = TypeVar("T")
R = TypeVar("R")
T_co = TypeVar("T_co", covariant=True)

MOST_WORKERS = 10_000

# How many results may wait for each worker, by what they hold.
ECHOES_HELD, SUMS_HELD, RECEIPTS_HELD = 4, 16, 256


class Items(Protocol[T_co]):
    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[T_co]: ...


@dataclass(frozen=True)
class Stage:
    """A task for each item. Tasks leave their work on disk and return little."""

    label: str
    task: Callable[[Any], Any]
    items: Sequence[Any]


# Yields its stages in turn, and is sent the results of each, in order.
Flow = Generator[Stage, list[Any], R]


@dataclass(frozen=True)
class Execution:
    """Where chunks run. It never changes their results."""

    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= MOST_WORKERS:
            raise InputError(f"workers: must be from 1 to {MOST_WORKERS}, not {self.workers}")

    @property
    def local_workers(self) -> int:
        return 0 if self.scheduler else self.workers or available_cores()

    def map(
        self, task: Callable[[T], R], chunks: Items[T], label: str, held: int = SUMS_HELD
    ) -> Iterator[R]:
        """Each chunk's result, in order."""
        with _progress(label, len(chunks), self.progress) as advance:
            if self.scheduler:
                yield from _on_scheduler(task, chunks, self.scheduler, held, advance)
            else:
                yield from _on_threads(task, chunks, self.local_workers, held, advance)

    def complete(self, flow: Flow[R]) -> R:
        """Run a flow's stages, and return what it does."""
        results: Any = None
        while True:
            try:
                stage = flow.send(results)
            except StopIteration as end:
                return end.value
            results = list(self.map(stage.task, stage.items, stage.label, RECEIPTS_HELD))


def available_cores() -> int:
    """Those that this process may use, which under a batch system is not the whole node."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def need_cluster_extra(module: str, asker: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"{asker}: needs the extra 'cluster'; install scatsim[cluster]")


def connect(address: str) -> Any:
    """A client of an existing scheduler."""
    need_cluster_extra("distributed", "scheduler")
    from distributed import Client

    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: cannot reach {address} ({error}); give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from None


def _on_threads(
    task: Callable[[T], R],
    chunks: Iterable[T],
    workers: int,
    held: int,
    advance: Callable[[], None],
) -> Iterator[R]:
    from dask.threaded import get

    def take_next(wave: deque[tuple[int, T]]) -> tuple[int, R]:
        # Dask starts independent tasks in an order of its own, and the small chunks must go last.
        number, chunk = wave.popleft()
        result = forks.call(task, chunk)
        advance()
        return number, result

    waiting = enumerate(chunks)
    # One pool throughout, so that each thread plans its FFTs once.
    pool = ThreadPoolExecutor(workers, "scatsim")
    with one_blas_thread():
        try:
            while wave := deque(islice(waiting, held * workers)):
                graph = {f"chunk-{number}": (partial(take_next, wave),) for number, _ in wave}
                results = dict(get(graph, list(graph), pool=pool))
                yield from (results.pop(number) for number in sorted(results))
        finally:
            pool.shutdown(cancel_futures=True)


def _on_scheduler(
    task: Callable[[T], R],
    chunks: Iterable[T],
    address: str,
    held: int,
    advance: Callable[[], None],
) -> Iterator[R]:
    with connect(address) as client:
        from distributed import KilledWorker

        waiting, running = iter(chunks), deque[Any]()
        try:
            while True:
                room = min(held, 4) * max(1, sum(client.nthreads().values())) - len(running)
                for chunk in islice(waiting, max(0, room)):
                    running.append(client.submit(task, chunk, pure=False))
                if not running:
                    return
                yield running.popleft().result()
                advance()
        except (CancelledError, KilledWorker) as error:
            raise InputError(
                f"scheduler: {address} lost the work ({error}); see its log, or use "
                "scatsim batch, which resumes"
            ) from None


@contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))
