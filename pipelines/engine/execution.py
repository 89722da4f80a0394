"""Where a verb's tasks run. That never changes their results."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any, Protocol, Self, TypeVar

from pipelines.engine import clients
from pipelines.engine.clients import available_cores
from pipelines.engine.flows import Ending, Flow, Stage, Standing, feed
from pipelines.engine.progress import progress_bar
from pipelines.engine.schedulers import Cluster, Scheduler, Threads
from scatsim.exceptions import InputError

__all__ = ["Execution", "Flow", "Stage", "available_cores"]

R = TypeVar("R")

# With scheduler="auto", a run of this much CPU time repays the seconds that processes take to
# start. Threads share the GIL, so more than a few of them add little.
_LONG_RUN_S = 30
_LEAST_SHARE_S = 2  # Of work for each process.
_MOST_USEFUL_THREADS = 4


class Choices(Protocol):
    """The options that say where tasks run."""

    @property
    def workers(self) -> int | None: ...

    @property
    def scheduler(self) -> Any: ...

    @property
    def progress(self) -> bool: ...


class Execution:
    """Runs flows on a client, or else on Dask's threads."""

    def __init__(self, workers: int | None = None, client: Any = None, progress: bool = False):
        self.progress = progress
        self._scheduler: Scheduler = (
            Threads(workers or available_cores()) if client is None else Cluster(client)
        )

    @classmethod
    @contextmanager
    def of(
        cls, choices: Choices, cpu_s: float = 0, opening: AbstractContextManager[Any] | None = None
    ) -> Iterator[Self]:
        """Open what the options ask for, given a rough CPU time, or else ``opening``'s client."""
        opening = opening or _client_for(choices, cpu_s)
        if opening is None:
            yield cls(choices.workers, progress=choices.progress)
            return
        with clients.supervised(opening) as client:
            yield cls(client=client, progress=choices.progress)

    def complete(self, flow: Flow[R]) -> R:
        """Run a flow's stages, and return or raise what it does."""
        with progress_bar(self.progress) as show:

            def watch(now: Standing) -> None:
                show(now.stage if now.workers else "Waiting for workers", now.share)

            with closing(feed(self._scheduler, [flow], watch)) as endings:
                ending = next(endings)
            if ending.error:
                raise ending.error
        return ending.value

    def each(self, flows: Iterable[Flow[Any]], count: int) -> Generator[Ending, None, None]:
        """Run ``count`` flows together, and yield each as it ends, well or not."""
        with progress_bar(self.progress) as show:

            def watch(now: Standing) -> None:
                text = f"On {now.workers} worker{'s' * (now.workers > 1)}"
                show(text if now.workers else "Waiting for workers", now.flows / count)

            yield from feed(self._scheduler, flows, watch)


def useful_cores(choices: Choices, cpu_s: float) -> int:
    """About how many cores will share the work, or 0 if that is a cluster's business."""
    if _given_cluster(choices) is not None:
        return 0
    cores = min(choices.workers or available_cores(), available_cores())
    return _processes(choices, cpu_s) or min(cores, _MOST_USEFUL_THREADS)


def _client_for(choices: Choices, cpu_s: float) -> AbstractContextManager[Any] | None:
    if (given := _given_cluster(choices)) is not None:
        return clients.joined(given)
    if not (count := _processes(choices, cpu_s)):
        return None
    clients.leave_if_reimported()
    if not (obstacle := clients.why_no_processes()):
        return clients.local_processes(count)
    if choices.scheduler == "auto":
        return None
    raise InputError(obstacle)


def _given_cluster(choices: Choices) -> Any:
    if choices.scheduler is None:
        return None if choices.workers else clients.active_client()
    return None if choices.scheduler in ("auto", "threads", "processes") else choices.scheduler


def _processes(choices: Choices, cpu_s: float) -> int:
    """How many local processes to start, if any."""
    count = choices.workers or available_cores()
    if choices.scheduler == "processes":
        return count
    count = min(count, available_cores(), math.ceil(cpu_s / _LEAST_SHARE_S))
    return count if choices.scheduler == "auto" and cpu_s >= _LONG_RUN_S and count > 1 else 0
