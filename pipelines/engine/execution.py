"""Choosing where flows run, and running them there. The choice never changes their results."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any, Protocol, Self, TypeVar

from pipelines.engine import clients
from pipelines.engine.clients import available_cores
from pipelines.engine.flows import Flow, FlowResult, Progress, Stage, run_flows
from pipelines.engine.progress import progress_bar
from pipelines.engine.schedulers import ClusterScheduler, Scheduler, ThreadedScheduler
from scatsim.exceptions import InputError

__all__ = ["Execution", "Flow", "Stage", "available_cores", "useful_cores"]

R = TypeVar("R")

# With scheduler="auto", a run of this much CPU time repays the start-up of processes.
_LONG_RUN_S = 30
_LEAST_WORK_PER_PROCESS_S = 2
_MOST_USEFUL_THREADS = 4  # Threads share the GIL between kernels, so more add little.

_NO_WORKERS = "Waiting for workers"


class ExecutionOptions(Protocol):
    """The user's options that say where tasks run."""

    @property
    def workers(self) -> int | None:
        """How many threads or local processes to use. None means one for each core."""

    @property
    def scheduler(self) -> Any:
        """One of "threads", "processes" and "auto", or a client, a cluster or an address.

        None means the active client, if there is one and ``workers`` is None, and else threads.
        """

    @property
    def progress(self) -> bool:
        """Whether to show a progress bar."""


class Execution:
    """Runs flows on a ``distributed.Client`` if one is given, or else on Dask's threads."""

    def __init__(self, workers: int | None = None, client: Any = None, progress: bool = False):
        self.progress = progress
        self._scheduler: Scheduler = (
            ThreadedScheduler(workers or available_cores())
            if client is None
            else ClusterScheduler(client)
        )

    @classmethod
    @contextmanager
    def of(
        cls,
        options: ExecutionOptions,
        cpu_s: float = 0,
        opening: AbstractContextManager[Any] | None = None,
    ) -> Iterator[Self]:
        """Open what the options ask for. Whatever is started is stopped when the block ends.

        Parameters
        ----------
        options
            The user's choice.
        cpu_s
            A rough CPU time of the work, by which "auto" chooses between threads and processes.
        opening
            A context that gives a client. If there is one, it is used whatever the options say.
        """
        opening = opening or _client_for(options, cpu_s)
        if opening is None:
            yield cls(options.workers, progress=options.progress)
            return
        with clients.configured(opening) as client:
            yield cls(client=client, progress=options.progress)

    def complete(self, flow: Flow[R]) -> R:
        """Run one flow and return its value. A task's exception is raised with its traceback."""
        with progress_bar(self.progress) as show:

            def on_progress(now: Progress) -> None:
                show(now.stage_label if now.workers else _NO_WORKERS, now.stage_share)

            with closing(run_flows(self._scheduler, [flow], on_progress)) as results:
                result = next(results)
            if result.error is not None:
                raise result.error
        return result.value

    def as_completed(
        self, flows: Iterable[Flow[Any]], count: int
    ) -> Generator[FlowResult, None, None]:
        """Run ``count`` flows together, and yield each one's value or error as it ends."""
        with progress_bar(self.progress) as show:

            def on_progress(now: Progress) -> None:
                text = f"On {now.workers} worker{'s' * (now.workers > 1)}"
                show(text if now.workers else _NO_WORKERS, now.flows_done / count)

            yield from run_flows(self._scheduler, flows, on_progress)


def useful_cores(options: ExecutionOptions, cpu_s: float) -> int:
    """About how many cores will share work of this CPU time, or 0 if a cluster decides that."""
    if _given_cluster(options) is not None:
        return 0
    cores = min(options.workers or available_cores(), available_cores())
    return _process_count(options, cpu_s) or min(cores, _MOST_USEFUL_THREADS)


def _client_for(options: ExecutionOptions, cpu_s: float) -> AbstractContextManager[Any] | None:
    """A context that gives the client to use, or None if the tasks are to run on threads."""
    if (given := _given_cluster(options)) is not None:
        return clients.connected(given)
    if not (count := _process_count(options, cpu_s)):
        return None
    clients.exit_if_reimported()
    if not (obstacle := clients.why_no_processes()):
        return clients.local_processes(count)
    if options.scheduler == "auto":
        return None
    raise InputError(obstacle)


def _given_cluster(options: ExecutionOptions) -> Any:
    """The client, cluster or address that the user has provided, if any."""
    if options.scheduler is None:
        return None if options.workers else clients.active_client()
    return None if options.scheduler in ("auto", "threads", "processes") else options.scheduler


def _process_count(options: ExecutionOptions, cpu_s: float) -> int:
    """How many local processes to start, which may be none."""
    count = options.workers or available_cores()
    if options.scheduler == "processes":
        return count
    count = min(count, available_cores(), math.ceil(cpu_s / _LEAST_WORK_PER_PROCESS_S))
    return count if options.scheduler == "auto" and cpu_s >= _LONG_RUN_S and count > 1 else 0
