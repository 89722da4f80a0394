"""Runs as stages of tasks, and the one function that hands those to Dask.

Dask places, retries and balances the tasks. ``feed`` only keeps its graph small, and starts a
run's next stage when the last one has ended.
"""

import traceback
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Protocol, TypeVar

from pipelines.engine.schedulers import Job, Outcome, Scheduler
from scatsim.exceptions import InputError

R = TypeVar("R")

# How many results may wait for each worker, by what they hold.
ECHOES_HELD, SUMS_HELD, RECEIPTS_HELD = 4, 16, 256


class Items(Protocol):
    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...


@dataclass(frozen=True)
class Stage:
    """A task for each item.

    Tasks leave their work on disk and return little, unless there is a ``take``. That is given
    each result in order, and no more than ``held`` for each worker are made ahead of it.
    """

    label: str
    task: Callable[[Any], Any]
    items: Items
    take: Callable[[Any], None] | None = None
    held: int = RECEIPTS_HELD
    weight: float = 0.0


# Yields its stages in turn, and is sent the results of each, in order, unless they were taken.
Flow = Generator[Stage, list[Any], R]


@dataclass(frozen=True)
class Ending:
    """How a flow ended: with a value, or with an error."""

    number: int
    value: Any = None
    error: Exception | None = None
    cpu_s: dict[str, float] = field(default_factory=dict)  # By stage.


@dataclass(frozen=True)
class Standing:
    """How far the flows have come."""

    flows: float  # Those that have ended, and parts of the others.
    stage: str  # That of the earliest flow under way.
    share: float  # Of that stage's tasks.
    workers: int


def described(error: Exception) -> str:
    """A flow's error in one line. One that is no fault of the input is also printed whole."""
    if isinstance(error, InputError):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


class _Active:
    """A flow, and the stage that it has reached."""

    stage: Stage

    def __init__(self, number: int, flow: Flow[Any]) -> None:
        self.number, self._flow = number, flow
        self.ending: Ending | None = None
        self._cpu_s = defaultdict[str, float](float)
        self._advance(None)

    def jobs(self, workers: int) -> Iterator[Job]:
        """Those that may be sent now."""
        while not self.ending and self._sent < min(self._count, self._next + self._ahead(workers)):
            self._sent += 1
            yield Job(self.number, self._sent - 1, self.stage.task, next(self._items))

    def receive(self, index: int, outcome: Outcome) -> None:
        if self.ending:
            return
        if outcome.error:
            self.ending = Ending(self.number, error=outcome.error)
            return
        self._early[index] = outcome.result
        self._cpu_s[self.stage.label] += outcome.cpu_s
        while self._next in self._early:
            (self.stage.take or self._results.append)(self._early.pop(self._next))
            self._next += 1
        if self._next == self._count:
            self._advance(self._results)

    @property
    def stage_share(self) -> float:
        return (self._next + len(self._early)) / self._count

    @property
    def share(self) -> float:
        if self.stage.label == "Simulating":
            return 0.9 * self.stage_share
        return 0.9 * ("Simulating" in self._cpu_s)

    def _ahead(self, workers: int) -> int:
        return self.stage.held * max(1, workers)

    def _advance(self, results: Any) -> None:
        try:
            self.stage = self._flow.send(results)
            while not len(self.stage.items):
                self.stage = self._flow.send([])
        except StopIteration as end:
            self.ending = Ending(self.number, end.value, cpu_s=dict(self._cpu_s))
        except InputError as error:
            self.ending = Ending(self.number, error=error)
        else:
            self._items, self._count = iter(self.stage.items), len(self.stage.items)
            self._sent = self._next = 0
            self._early: dict[int, Any] = {}
            self._results: list[Any] = []


def feed(
    scheduler: Scheduler, flows: Iterable[Flow[Any]], watch: Callable[[Standing], None]
) -> Generator[Ending, None, None]:
    """Run the flows, earlier ones first, and yield each as it ends."""
    waiting = (_Active(number, flow) for number, flow in enumerate(flows))
    active: dict[int, _Active] = {}
    ended = 0

    def show() -> None:
        if going := [run for run in active.values() if not run.ending]:
            done = ended + len(active) - len(going) + sum(run.share for run in going)
            watch(Standing(done, going[0].stage.label, going[0].stage_share, scheduler.workers))

    def receive(job: Job, outcome: Outcome) -> None:
        if run := active.get(job.flow):
            run.receive(job.index, outcome)
            show()

    try:
        while True:
            jobs = _next_jobs(active, waiting, scheduler)
            if not active:
                return
            show()
            scheduler.run(jobs, receive)
            for ending in [run.ending for run in active.values() if run.ending]:
                del active[ending.number]
                ended += 1
                yield ending
    finally:
        scheduler.abandon()


def _next_jobs(
    active: dict[int, _Active], waiting: Iterator[_Active], scheduler: Scheduler
) -> list[Job]:
    """A flow is started only when those under way have nothing to send, to bound the scratch."""
    jobs: list[Job] = []
    under_way = iter(list(active.values()))
    while len(jobs) < scheduler.room:
        run = next(under_way, None)
        if run is None and len(jobs) < scheduler.wanted:
            run = next(waiting, None)
        if run is None:
            break
        active[run.number] = run
        jobs += islice(run.jobs(scheduler.workers), scheduler.room - len(jobs))
    return jobs
