"""Finding, connecting to or starting the ``distributed.Client`` that runs some tasks."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.files.scratch import uninterrupted

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": 1,
    "OPENBLAS_NUM_THREADS": 1,
    "MKL_NUM_THREADS": 1,
    # With Dask's own threshold, glibc returns each task's arrays to the system, and the next task
    # pays for their page faults again.
    "MALLOC_TRIM_THRESHOLD_": 64 * 2**20,
    "MALLOC_MMAP_THRESHOLD_": 16 * 2**20,
}

_DASK_SETTINGS = {
    # Dask blames a worker's death on the tasks that it held, but jobs also end at their walltime.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRONMENT.items()},
}

# This is for Windows, which lacks what ``_children_ignore_ctrl_c`` needs.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
_CLOSE_TIMEOUT_S = 1  # For a worker that is still busy when its work is no longer wanted.
_LOOP_TIMEOUT_S = 3  # For a client's event loop to show that it is running.

_REIMPORTED_STATUS = 86  # The exit status of a worker that found itself starting workers.
_USE_THREADS = 'scheduler="threads"'


def available_cores() -> int:
    """The cores that this process may use, which under Slurm or PBS is not the whole node."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def active_client() -> Any:
    """The user's current client, or None. A task gets None, since it would wait for itself."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None
    with suppress(ValueError):
        client = distributed.Client.current()
        if client.status == "running" and not client.asynchronous and not _is_inherited(client):
            return client
    return None


def _is_inherited(client: Any) -> bool:
    """Whether a client was copied into a forked process, without the thread that serves it."""
    if multiprocessing.parent_process() is None:
        return False
    answered = threading.Event()
    client.loop.add_callback(answered.set)
    return threading.active_count() == 1 or not answered.wait(_LOOP_TIMEOUT_S)


@contextmanager
def configured(opening: AbstractContextManager[Any]) -> Iterator[Any]:
    """Open a client under scatsim's Dask settings, and restore the user's afterwards."""
    import dask
    import distributed  # noqa: F401  (It sets the defaults that are changed below.)

    with dask.config.set(_DASK_SETTINGS), ExitStack() as stack:
        # A client logs tracebacks when it loses its scheduler, which is reported in one line.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        yield stack.enter_context(opening)


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The user's own client, which is left open, or a new client of an address or a cluster."""
    from distributed import Client

    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"scheduler: this Client is {scheduler.status}; start another")
        if _is_inherited(scheduler):
            raise InputError(
                "scheduler: this Client belongs to the process from which this one was forked; "
                "give its scheduler's address instead"
            )
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler: cannot reach {scheduler} ({error}); give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        yield client


@contextmanager
def local_processes(workers: int) -> Iterator[Any]:
    """A client of new single-threaded worker processes, which listen on loopback alone."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        # A cluster cannot be closed cleanly while its workers start.
        with uninterrupted(), _children_ignore_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                # Dask's limit pauses a worker until it has spilled results, and these hold none.
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_CTRL_C],
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        # The workers share a terminal, so one is enough to say that kernels are being compiled.
        is_heard = logging.getLogger("scatsim").isEnabledFor(logging.WARNING)
        if silent := list(client.nthreads())[is_heard:]:
            client.run(_silence_notices(), workers=silent, on_error="ignore")
        try:
            yield client
        except BaseException:
            cluster.sync(_close_at_once, list(cluster.workers.values()))
            raise


def _silence_notices() -> Any:
    """A function for workers. It is pickled by value, so that it does not import scatsim."""
    return lambda: logging.getLogger("scatsim").setLevel(logging.ERROR)


async def _close_at_once(nannies: list[Any]) -> None:
    import asyncio  # It is imported late because the command line loads this module for --help.

    closing = (nanny.close(_CLOSE_TIMEOUT_S) for nanny in nannies)
    await asyncio.gather(*closing, return_exceptions=True)


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Threads and processes that start within the block, and theirs in turn, never get SIGINT.

    Ctrl-C reaches every process in a terminal, but only the driver should act on it.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def exit_if_reimported() -> None:
    """Exit if this is a new process that is running its parent's script for want of a guard.

    Call this first wherever processes may be started. ``why_no_processes`` reads the status.
    """
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(_REIMPORTED_STATUS)


def why_no_processes() -> str | None:
    """The reason why worker processes cannot be started here, or None if they can.

    A new process begins by importing the user's script, which must not start the work again.
    Dask's workers would die of that with pages of tracebacks, so one plain process tries first.
    """
    if multiprocessing.current_process().daemon:
        return f"a worker of a process pool cannot start processes of its own; pass {_USE_THREADS}"
    main = sys.modules.get("__main__")
    if (script := getattr(main, "__file__", None)) is None:
        return None
    if getattr(main, "__spec__", None) is None and not Path(script).is_file():
        return f"worker processes cannot import {script}; save the script, or pass {_USE_THREADS}"
    trial = multiprocessing.get_context("spawn").Process(target=int)
    with _children_ignore_ctrl_c():
        trial.start()
    trial.join()
    if trial.exitcode != _REIMPORTED_STATUS:
        return None
    return (
        f'{script} has no `if __name__ == "__main__":` guard around this call, so each worker '
        f"process would run it again; add one, or pass {_USE_THREADS}"
    )
