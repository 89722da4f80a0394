"""Work as a sequence of stages, and the loop that submits their tasks to Dask.

A flow is a generator. It yields a ``Stage``, and is resumed with the results of that stage's
tasks, so the next stage may depend on them::

    def total_length(paths):
        texts = yield Stage("Reading", Path.read_text, paths)
        return sum(map(len, texts))

Dask places, retries and balances the tasks. ``run_flows`` only keeps Dask's graph small, however
long the run, and starts a flow's next stage when the last one has ended.
"""

import traceback
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Protocol, TypeVar

from pipelines.engine.schedulers import Scheduler, Task, TaskResult
from scatsim.exceptions import InputError

R = TypeVar("R")


class Items(Protocol):
    """Any collection that knows its length. Its items may be made as they are asked for."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...


@dataclass(frozen=True)
class Stage:
    """One function mapped over some items, with a Dask task for each item.

    Attributes
    ----------
    label
        What the progress bar says, and the name under which CPU time is counted.
    task
        The function. It may be a lambda or a closure, or be defined in ``__main__``.
    items
        The argument of each call.
    on_result
        If given, it is called in the driver with each result, in order, and no result is kept.
        Otherwise the flow is resumed with the list of results.
    max_pending
        For each worker, how many tasks may be submitted beyond the last result that was handed
        over in order. This bounds the memory of large results.
    weight
        The share of its flow's progress, from 0 to 1, that this stage stands for.
    """

    label: str
    task: Callable[[Any], Any]
    items: Items
    on_result: Callable[[Any], None] | None = None
    max_pending: int = 256
    weight: float = 0.0


Flow = Generator[Stage, list[Any], R]


@dataclass(frozen=True)
class FlowResult:
    """What a flow returned or raised. ``number`` is its position among the flows that were run."""

    number: int
    value: Any = None
    error: BaseException | None = None
    cpu_s: dict[str, float] = field(default_factory=dict)  # The tasks' CPU time, by stage label.


@dataclass(frozen=True)
class Progress:
    """How far some flows have come."""

    flows_done: float  # The flows that have ended, plus the finished shares of the others.
    stage_label: str  # The stage of the earliest flow that is still running.
    stage_share: float  # The share of that stage's tasks that are done.
    workers: int


def error_summary(error: BaseException) -> str:
    """A flow's error as one line. Unless it is an InputError, its traceback is also printed."""
    if isinstance(error, InputError):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


class _RunningFlow:
    """A flow, the stage that it has reached, and the state of that stage's tasks."""

    stage: Stage

    def __init__(self, number: int, flow: Flow[Any]) -> None:
        self.number, self._flow = number, flow
        self.result: FlowResult | None = None
        self._cpu_s = defaultdict[str, float](float)
        self._finished_weight = 0.0
        self._start_next_stage(None)

    def ready_tasks(self, workers: int) -> Iterator[Task]:
        """Yield the tasks that may be submitted now."""
        while not self.result and self._submitted < min(
            self._count, self._handed_over + self.stage.max_pending * max(1, workers)
        ):
            self._submitted += 1
            yield Task(self.number, self._submitted - 1, self.stage.task, next(self._items))

    def receive(self, index: int, result: TaskResult) -> None:
        """Hand a task's result over in order, and move on if the stage is then complete."""
        if self.result:
            return
        if result.error is not None:
            self.result = FlowResult(self.number, error=result.error)
            return
        self._out_of_order[index] = result.value
        self._cpu_s[self.stage.label] += result.cpu_s
        while self._handed_over in self._out_of_order:
            (self.stage.on_result or self._values.append)(self._out_of_order.pop(self._handed_over))
            self._handed_over += 1
        if self._handed_over == self._count:
            self._finished_weight += self.stage.weight
            self._start_next_stage(self._values)

    @property
    def stage_share(self) -> float:
        return (self._handed_over + len(self._out_of_order)) / self._count

    @property
    def share(self) -> float:
        return min(1.0, self._finished_weight + self.stage.weight * self.stage_share)

    def _start_next_stage(self, values: Any) -> None:
        try:
            self.stage = self._flow.send(values)
            while not len(self.stage.items):
                self.stage = self._flow.send([])
        except StopIteration as end:
            self.result = FlowResult(self.number, end.value, cpu_s=dict(self._cpu_s))
        except InputError as error:
            self.result = FlowResult(self.number, error=error)
        else:
            self._items, self._count = iter(self.stage.items), len(self.stage.items)
            self._submitted = self._handed_over = 0
            self._out_of_order: dict[int, Any] = {}
            self._values: list[Any] = []

    def close(self) -> None:
        """Let a flow that did not reach its end leave its ``with`` blocks now."""
        self._flow.close()


def run_flows(
    scheduler: Scheduler, flows: Iterable[Flow[Any]], on_progress: Callable[[Progress], None]
) -> Generator[FlowResult, None, None]:
    """Run the flows, with priority to the earlier ones, and yield each one's result as it ends."""
    waiting = (_RunningFlow(number, flow) for number, flow in enumerate(flows))
    running: dict[int, _RunningFlow] = {}
    ended = 0

    def report_progress() -> None:
        if going := [flow for flow in running.values() if not flow.result]:
            done = ended + len(running) - len(going) + sum(flow.share for flow in going)
            first = going[0]
            on_progress(Progress(done, first.stage.label, first.stage_share, scheduler.workers))

    def receive(task: Task, result: TaskResult) -> None:
        if flow := running.get(task.flow):
            flow.receive(task.index, result)
            report_progress()

    try:
        while True:
            tasks = _next_tasks(running, waiting, scheduler)
            if not running:
                return
            report_progress()
            scheduler.run(tasks, receive)
            for result in [flow.result for flow in running.values() if flow.result]:
                running.pop(result.number).close()
                ended += 1
                yield result
    finally:
        scheduler.cancel()
        for flow in running.values():
            flow.close()


def _next_tasks(
    running: dict[int, _RunningFlow], waiting: Iterator[_RunningFlow], scheduler: Scheduler
) -> list[Task]:
    """The tasks to submit next.

    Another flow is started only when the running ones cannot keep the workers busy, because each
    running flow holds unfinished work in memory or on disk.
    """
    tasks: list[Task] = []
    already_running = iter(list(running.values()))
    while len(tasks) < scheduler.capacity:
        flow = next(already_running, None)
        if flow is None and len(tasks) < scheduler.demand:
            flow = next(waiting, None)
        if flow is None:
            break
        running[flow.number] = flow
        tasks += islice(flow.ready_tasks(scheduler.workers), scheduler.capacity - len(tasks))
    return tasks
