"""Handing many runs' tasks to Dask, a bounded number at a time.

Dask places, retries and balances the tasks. This only keeps its graph small, and starts a run's
next stage when the last one has ended.
"""

import queue
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pipelines.engine.execution import Flow, Stage
from scatsim.exceptions import InputError

_TASKS_PER_THREAD = 3
_LEAST_TASKS = 8


@dataclass(frozen=True)
class Ending:
    """How a flow ended: with a value, or with an error."""

    number: int
    value: Any = None
    error: str = ""
    cpu_s: dict[str, float] = field(default_factory=dict)  # By stage.


def attempt(task: Callable[[Any], Any], item: Any) -> tuple[Any, str, float]:
    """A task's result, its error, and its CPU time. A failure is its run's, and not the batch's."""
    start_s = time.thread_time()
    try:
        return task(item), "", time.thread_time() - start_s
    except InputError as error:
        return None, str(error), 0.0
    except Exception as error:
        traceback.print_exc()
        return None, f"{type(error).__name__}: {error}", 0.0


class _Active:
    """A flow, and the stage that it has reached."""

    stage: Stage

    def __init__(self, number: int, flow: Flow[Any]) -> None:
        self.number, self._flow = number, flow
        self.ending: Ending | None = None
        self.unsent = deque[int]()
        self._results: dict[int, Any] = {}
        self._cpu_s: Any = Counter()
        self._advance(None)

    def receive(self, index: int, result: Any, error: str, cpu_s: float) -> None:
        if error:
            self.ending = Ending(self.number, error=error)
            return
        self._results[index] = result
        self._cpu_s[self.stage.label] += cpu_s
        if len(self._results) == len(self.stage.items):
            self._advance([self._results.pop(n) for n in range(len(self.stage.items))])

    @property
    def share(self) -> float:
        """How far it has come, for a progress bar."""
        if self.stage.label == "Simulating":
            return 0.9 * len(self._results) / len(self.stage.items)
        return 0.9 * ("Simulating" in self._cpu_s)

    def _advance(self, results: Any) -> None:
        try:
            self.stage = self._flow.send(results)
            while not self.stage.items:
                self.stage = self._flow.send([])
            self.unsent.extend(range(len(self.stage.items)))
        except StopIteration as end:
            self.ending = Ending(self.number, end.value, cpu_s=dict(self._cpu_s))
        except InputError as error:
            self.ending = Ending(self.number, error=str(error))


def feed(
    client: Any, flows: Iterable[Flow[Any]], watch: Callable[[float, int], None]
) -> Iterator[Ending]:
    """Run the flows, earlier ones first, and yield each as it ends.

    ``watch`` is called about once a second, with how many flows are done, counting parts, and the
    number of workers' threads.
    """
    waiting = (_Active(number, flow) for number, flow in enumerate(flows))
    active: list[_Active] = []
    sent: dict[Any, tuple[_Active, int]] = {}
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    ended, threads, watched_s = 0, 0, -1.0
    while True:
        if time.monotonic() > watched_s + 1:
            _check_connected(client)
            threads, watched_s = sum(client.nthreads().values()), time.monotonic()
            watch(ended + sum(run.share for run in active), threads)
        room = max(_LEAST_TASKS, _TASKS_PER_THREAD * threads) - len(sent)
        for run, index in _next_tasks(active, waiting, room):
            item = run.stage.items[index]
            future = client.submit(attempt, run.stage.task, item, pure=False, priority=-run.number)
            sent[future] = run, index
            future.add_done_callback(arrived.put)
        if not sent and not active:
            return
        for future, outcome in _outcomes(client, arrived) if sent else ():
            run, index = sent.pop(future)
            future.release()
            if not run.ending:
                run.receive(index, *outcome)
        yield from (run.ending for run in active if run.ending)
        ended += sum(bool(run.ending) for run in active)
        active[:] = [run for run in active if not run.ending]


def _next_tasks(
    active: list[_Active], waiting: Iterator[_Active], room: int
) -> Iterator[tuple[_Active, int]]:
    """A run is started only when those under way have nothing to send, to bound the scratch."""
    position = 0
    while room > 0:
        if position == len(active):
            if (started := next(waiting, None)) is None:
                return
            active.append(started)
        run = active[position]
        while run.unsent and room > 0 and not run.ending:
            room -= 1
            yield run, run.unsent.popleft()
        position += 1


def _outcomes(client: Any, arrived: queue.SimpleQueue[Any]) -> list[tuple[Any, tuple]]:
    """The futures that have ended, after waiting up to a second for one."""
    try:
        futures = [arrived.get(timeout=1)]
    except queue.Empty:
        return []
    futures += [arrived.get() for _ in range(arrived.qsize())]
    _check_connected(client)
    # A worker may die between finishing a task and handing it over. Dask then runs it again.
    found = client.gather(dict(enumerate(futures)), errors="skip")
    return [
        (future, found.get(n) or (None, _lost(future), 0.0)) for n, future in enumerate(futures)
    ]


def _lost(future: Any) -> str:
    error = future.exception() if future.status == "error" else future.status
    if type(error).__name__ == "KilledWorker":
        return "a task's workers died again and again; give them more memory, and see their logs"
    return f"the cluster lost a task ({error}); check that workers have scatsim, and run again"


def _check_connected(client: Any) -> None:
    if client.status != "running":
        raise ConnectionError("its client is no longer connected")
