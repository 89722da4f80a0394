"""The two kinds of Dask scheduler that tasks run on: this process's threads, and a cluster."""

import os
import queue
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, Protocol
from weakref import WeakValueDictionary

from pipelines.engine.serialization import ScatterCache, SerializedError, SerializedTask
from scatsim.exceptions import InputError
from scatsim.files.writing import mark_as_unrelated
from scatsim.numerics.compiled import one_blas_thread
from scatsim.numerics.stopping import stopped_by

_GRAPH_TASKS_PER_THREAD = 256  # The threads wait for each other at the end of each graph.
_QUEUED_TASKS_PER_THREAD = 3  # This many keep a thread from waiting for the driver.
_LEAST_QUEUED_TASKS = 8
_MOST_RESUBMISSIONS = 10  # Of a task whose scattered arrays were lost with their workers.

# In a worker: the event that cancels the running tasks of each ClusterScheduler, by its name.
_cancel_events: WeakValueDictionary[str, threading.Event] = WeakValueDictionary()
_cancel_events_lock = threading.Lock()


@dataclass(frozen=True)
class Task:
    """The call ``function(item)``, which is number ``index`` in a stage of flow number ``flow``."""

    flow: int
    index: int
    function: Callable[[Any], Any]
    item: Any


@dataclass(frozen=True)
class TaskResult:
    """What a task returned or raised, and the CPU time that it took."""

    value: Any = None
    error: Any = None
    cpu_s: float = 0.0


Receiver = Callable[[Task, TaskResult], None]


class Scheduler(Protocol):
    """What ``run_flows`` needs of a place where tasks run."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""

    @property
    def capacity(self) -> int:
        """How many more tasks it accepts now."""

    @property
    def demand(self) -> int:
        """How many more tasks it needs to keep its workers busy."""

    def run(self, tasks: list[Task], receive: Receiver) -> None:
        """Submit more tasks, wait for some results, and pass each to ``receive``."""

    def cancel(self) -> None:
        """Stop the tasks that are still running."""


def _call(cancelled: threading.Event, function: Callable[[Any], Any], item: Any) -> TaskResult:
    """Run one task. An exception is returned, so that it ends its own flow and no other."""
    start_s = time.thread_time()
    try:
        with stopped_by(cancelled):
            return TaskResult(function(item), cpu_s=time.thread_time() - start_s)
    except (Exception, SystemExit) as error:
        return TaskResult(error=mark_as_unrelated(error))


class ThreadedScheduler:
    """Dask's threaded scheduler, which computes one graph at a time.

    Its threads last only until ``cancel``. Dask's shared pool would be copied into a forked child
    without its threads, and the child would wait for them for ever.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.capacity = _GRAPH_TASKS_PER_THREAD * workers
        self.demand = _QUEUED_TASKS_PER_THREAD * workers
        self._reset()

    def run(self, tasks: list[Task], receive: Receiver) -> None:
        from dask.threaded import get

        pending, failed_flows, cancelled = deque(tasks), set[int](), self._cancelled

        def run_next() -> list[tuple[Task, TaskResult]]:
            # Dask would start independent tasks in an order of its own, so each takes the next.
            task = pending.popleft()
            if cancelled.is_set() or task.flow in failed_flows:
                return []
            result = _call(cancelled, task.function, task.item)
            if result.error is not None:
                failed_flows.add(task.flow)
            return [(task, result)]

        def after_task(_key: str, finished: list[tuple[Task, TaskResult]], *_: Any) -> None:
            while finished:  # The list is emptied because Dask keeps it until the graph ends.
                receive(*finished.pop())

        graph = {f"task-{number}": (run_next,) for number in range(len(tasks))}
        with one_blas_thread():
            get(
                graph,
                list(graph),
                pool=self._pool,
                callbacks=[(None, None, None, after_task, None)],
            )

    def cancel(self) -> None:
        self._cancelled.set()
        self._pool.shutdown()  # This waits, so no task is still writing when its caller tidies up.
        self._reset()

    def _reset(self) -> None:
        self._pool = ThreadPoolExecutor(self.workers, "scatsim")  # It starts threads on demand.
        self._cancelled = threading.Event()


def _forget_dask_thread_pools() -> None:
    """In a forked child, have Dask start new threads for the arrays that it computes.

    A user's chunked input is computed on Dask's shared pool, whose threads a fork leaves behind.
    """
    state = vars(sys.modules["dask.threaded"]) if "dask.threaded" in sys.modules else {}
    if "default_pool" in state:
        state["default_pool"] = None
    state.get("pools", {}).clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_dask_thread_pools)


class ClusterScheduler:
    """The scheduler behind a ``distributed.Client``, to which tasks are submitted one by one."""

    def __init__(self, client: Any) -> None:
        self._client, self._name = client, uuid.uuid4().hex
        self._scattered = ScatterCache(client)
        # For each future, its task and the number of times that it has been submitted again.
        self._submitted: dict[Any, tuple[Task, int]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._workers, self._counted_s = 0, -1.0
        self._has_preloaded = False

    @property
    def workers(self) -> int:
        if time.monotonic() > self._counted_s + 1:
            with self._connection():
                self._workers = sum(self._client.nthreads().values())
            self._counted_s = time.monotonic()
        return self._workers

    @property
    def capacity(self) -> int:
        wanted = max(_LEAST_QUEUED_TASKS, _QUEUED_TASKS_PER_THREAD * self.workers)
        return wanted - len(self._submitted)

    demand = capacity

    def run(self, tasks: list[Task], receive: Receiver) -> None:
        with self._connection():
            refused = [(task, error) for task in tasks if (error := self._submit(task, 0))]
            if tasks and not self._has_preloaded:
                self._preload(tasks)
            finished = [(task, TaskResult(error=error)) for task, error in refused]
            finished = finished or self._wait_for_results()
        while finished:
            receive(*finished.pop(0))

    def cancel(self) -> None:
        futures, self._submitted = list(self._submitted), {}
        if futures and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(futures)
                self._client.run(_cancel_running_tasks, self._name, on_error="ignore")
        self._name = uuid.uuid4().hex

    def _submit(self, task: Task, resubmissions: int) -> InputError | None:
        """Submit a task, or return the reason why it cannot be sent."""
        try:
            serialized, arrays = SerializedTask.of(task.function, task.item)
        except InputError as error:
            return error
        future = self._client.submit(
            partial(_call_on_worker, self._name, serialized),
            *map(self._scattered.future_of, arrays),
            key=f"scatsim-{uuid.uuid4().hex}",
            priority=-task.flow,
        )
        self._submitted[future] = task, resubmissions
        future.add_done_callback(self._done.put)
        return None

    def _preload(self, first_tasks: list[Task]) -> None:
        """Have workers that the first tasks leave idle import those tasks' module meanwhile."""
        from distributed import fire_and_forget

        self._has_preloaded = True
        function = first_tasks[0].function
        module = getattr(getattr(function, "func", function), "__module__", None)
        if module and len(first_tasks) < self.workers:
            for address in self._client.nthreads():
                where = {"workers": [address], "allow_other_workers": True, "pure": False}
                fire_and_forget(self._client.submit(_try_import, module, **where))

    def _wait_for_results(self) -> list[tuple[Task, TaskResult]]:
        """The results that arrive within a second. Tasks that lost their data are sent again."""
        if not self._submitted:
            return []
        try:
            futures = [self._done.get(timeout=1)]
        except queue.Empty:
            return []
        futures += [self._done.get() for _ in range(self._done.qsize())]
        futures = [future for future in futures if future in self._submitted]
        self._check_connected()
        # A worker may die between finishing a task and handing it over. Dask then runs it again.
        gathered = self._client.gather(dict(enumerate(futures)), errors="skip")
        finished = []
        for number, future in enumerate(futures):
            task, resubmissions = self._submitted.pop(future)
            if result := gathered.get(number):
                finished.append((task, replace(result, error=result.error and result.error.load())))
            elif future.cancelled() and self._scattered and resubmissions < _MOST_RESUBMISSIONS:
                self._submit(task, resubmissions + 1)  # Dask cannot remake scattered data.
            else:
                finished.append((task, TaskResult(error=_lost_task_error(future))))
            future.release()
        return finished

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """Report the many ways in which a client fails without its scheduler as one error."""
        try:
            self._check_connected()
            yield
        except (OSError, CancelledError, RuntimeError) as error:
            is_running = self._client.status == "running"
            if is_running and not isinstance(error, ConnectionError | TimeoutError):
                raise
            raise InputError(
                f"cluster: the scheduler was lost ({error}); run again, and a batch will resume"
            ) from None

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("its client is no longer connected")


def _call_on_worker(owner: str, task: SerializedTask, *arrays: Any) -> TaskResult:
    with _cancel_events_lock:
        cancelled = _cancel_events.setdefault(owner, threading.Event())
    try:
        result = _call(cancelled, *task.load(arrays))
    except InputError as error:
        result = TaskResult(error=error)
    if result.error is None:
        return result
    return TaskResult(error=SerializedError.of(result.error))


def _cancel_running_tasks(owner: str) -> None:
    if cancelled := _cancel_events.get(owner):
        cancelled.set()


def _try_import(module: str) -> None:
    with suppress(Exception):  # The task that needs the module will say what is wrong.
        import_module(module)


def _lost_task_error(future: Any) -> InputError:
    cause = future.exception() if future.status == "error" else future.status
    if type(cause).__name__ == "KilledWorker":
        return InputError(
            "a task's workers died again and again; give them more memory, and see their logs"
        )
    return InputError(
        f"the cluster lost a task ({cause}); check that workers have scatsim, and run again"
    )
