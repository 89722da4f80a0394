"""The two kinds of Dask scheduler that tasks run on: this process's threads, and a cluster."""

import queue
import threading
import time
import traceback
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol
from weakref import WeakValueDictionary

from pipelines.engine.parcels import Parcel, Post
from scatsim.exceptions import InputError
from scatsim.numerics.compiled import one_blas_thread
from scatsim.numerics.stopping import stopped_by

_WAVE = 256  # Tasks for each thread in one graph. The threads wait for each other at its end.
_TASKS_PER_THREAD = 3
_LEAST_TASKS = 8
_MOST_LOSSES = 10  # Of one task's scattered arrays.

# For the tasks that are running in this process, by whose they are.
_stops: WeakValueDictionary[str, threading.Event] = WeakValueDictionary()
_stops_lock = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One task of one flow."""

    flow: int
    index: int
    task: Callable[[Any], Any]
    item: Any


@dataclass(frozen=True)
class Outcome:
    result: Any = None
    error: Exception | None = None
    cpu_s: float = 0.0


Receiver = Callable[[Job, Outcome], None]


class Scheduler(Protocol):
    @property
    def workers(self) -> int: ...

    @property
    def room(self) -> int:
        """How many more jobs it takes now."""

    @property
    def wanted(self) -> int:
        """How many more it needs to keep its workers busy."""

    def run(self, jobs: list[Job], receive: Receiver) -> None:
        """Take on more jobs, and wait for some outcomes."""

    def abandon(self) -> None:
        """Stop the jobs that are still under way."""


def _attempt(stop: threading.Event, task: Callable[[Any], Any], item: Any) -> Outcome:
    """A failure is its flow's, and does not end the others."""
    start_s = time.thread_time()
    try:
        with stopped_by(stop):
            return Outcome(task(item), cpu_s=time.thread_time() - start_s)
    except Exception as error:
        return Outcome(error=error)


class Threads:
    """Dask's threaded scheduler, which takes a graph at a time."""

    def __init__(self, workers: int) -> None:
        self.workers, self.room, self.wanted = workers, _WAVE * workers, _TASKS_PER_THREAD * workers

    def run(self, jobs: list[Job], receive: Receiver) -> None:
        from dask.threaded import get

        wave, failed, stop = deque(jobs), set[int](), threading.Event()
        running, change = set[int](), threading.Condition()

        def take_next() -> list[tuple[Job, Outcome]]:
            # Dask starts independent tasks in an order of its own, and small chunks must go last.
            with change:
                job = wave.popleft()
                if stop.is_set() or job.flow in failed:
                    return []
                running.add(id(job))
            try:
                outcome = _attempt(stop, job.task, job.item)
                failed.update([job.flow] if outcome.error else [])
                return [(job, outcome)]
            finally:
                with change:
                    running.remove(id(job))
                    change.notify()

        def hand_over(_key: str, finished: list[tuple[Job, Outcome]], *_: Any) -> None:
            while finished:  # Emptied, since Dask keeps it to the end of the graph.
                receive(*finished.pop())

        graph = {f"task-{number}": (take_next,) for number in range(len(jobs))}
        callbacks = [(None, None, None, hand_over, None)]
        with one_blas_thread():
            try:
                get(graph, list(graph), num_workers=self.workers, callbacks=callbacks)
            finally:
                with change:  # No task may still be writing when its caller tidies up.
                    stop.set()
                    change.wait_for(lambda: not running)

    def abandon(self) -> None:
        pass


class Cluster:
    """The scheduler behind a ``distributed.Client``, which takes tasks one by one."""

    def __init__(self, client: Any) -> None:
        self._client, self._name, self._post = client, uuid.uuid4().hex, Post(client)
        self._sent: dict[Any, tuple[Job, int]] = {}  # With the times that it was lost.
        self._arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._workers, self._counted_s = 0, -1.0

    @property
    def workers(self) -> int:
        if time.monotonic() > self._counted_s + 1:
            self._check_connected()
            self._workers = sum(self._client.nthreads().values())
            self._counted_s = time.monotonic()
        return self._workers

    @property
    def room(self) -> int:
        return max(_LEAST_TASKS, _TASKS_PER_THREAD * self.workers) - len(self._sent)

    wanted = room

    def run(self, jobs: list[Job], receive: Receiver) -> None:
        for job in jobs:
            self._send(job, 0)
        if not self._sent:
            return
        try:
            futures = [self._arrived.get(timeout=1)]
        except queue.Empty:
            return
        futures += [self._arrived.get() for _ in range(self._arrived.qsize())]
        futures = [future for future in futures if future in self._sent]
        self._check_connected()
        # A worker may die between finishing a task and handing it over. Dask then runs it again.
        found = self._client.gather(dict(enumerate(futures)), errors="skip")
        for number, future in enumerate(futures):
            job, losses = self._sent.pop(future)
            if found.get(number):
                receive(job, found[number])
            elif future.cancelled() and self._post.has_scattered and losses < _MOST_LOSSES:
                self._send(job, losses + 1)  # Dask cannot make scattered data again.
            else:
                receive(job, Outcome(error=_lost(future)))
            future.release()

    def abandon(self) -> None:
        futures, self._sent = list(self._sent), {}
        if futures and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(futures)
                self._client.run(_stop_tasks, self._name, on_error="ignore")
        self._name = uuid.uuid4().hex

    def _send(self, job: Job, losses: int) -> None:
        parcel, shared = self._post.pack((job.task, job.item))
        task = partial(_attempt_parcel, self._name, parcel)
        key = f"scatsim-{uuid.uuid4().hex}"
        future = self._client.submit(task, *shared, key=key, priority=-job.flow)
        self._sent[future] = job, losses
        future.add_done_callback(self._arrived.put)

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("its client is no longer connected")


def _attempt_parcel(owner: str, parcel: Parcel, *shared: Any) -> Outcome:
    with _stops_lock:
        stop = _stops.setdefault(owner, threading.Event())
    outcome = _attempt(stop, *parcel.opened(shared))
    if outcome.error and not isinstance(outcome.error, InputError):
        outcome.error.add_note(
            "".join(["On a worker:\n", *traceback.format_exception(outcome.error)])
        )
    return outcome


def _stop_tasks(owner: str) -> None:
    if stop := _stops.get(owner):
        stop.set()


def _lost(future: Any) -> InputError:
    error = future.exception() if future.status == "error" else future.status
    if type(error).__name__ == "KilledWorker":
        return InputError(
            "a task's workers died again and again; give them more memory, and see their logs"
        )
    return InputError(
        f"the cluster lost a task ({error}); check that workers have scatsim, and run again"
    )
