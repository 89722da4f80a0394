"""Finding, joining or starting the Dask cluster that runs a verb's tasks."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import import_module
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.files.interrupts import uninterrupted

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": 1,
    "OPENBLAS_NUM_THREADS": 1,
    "MKL_NUM_THREADS": 1,
    # Dask's own threshold has glibc return every burst's arrays to the kernel and fault them in.
    "MALLOC_TRIM_THRESHOLD_": 64 * 2**20,
    "MALLOC_MMAP_THRESHOLD_": 16 * 2**20,
}

_DASK = {
    # Dask blames a worker's death on the tasks that it held, and on a cluster most are innocent.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRONMENT.items()},
}

# For Windows, which lacks what _deaf_children needs.
_PRELOAD = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
_PATIENCE_S = 1  # With a worker that is still busy when its work is no longer wanted.

_UNGUARDED = 86  # The exit status of a process that found itself starting workers again.
_THREADS = 'scheduler="threads"'


def available_cores() -> int:
    """Those that this process may use, which under a batch system is not the whole node."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def active_client() -> Any:
    """The user's current client, if any. A task gets none, since it would wait for itself."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None
    with suppress(ValueError):
        client = distributed.Client.current()
        return client if client.status == "running" and not client.asynchronous else None
    return None


@contextmanager
def supervised(opening: AbstractContextManager[Any]) -> Iterator[Any]:
    """A client, with the loss of its scheduler as one message."""
    import dask
    import distributed  # noqa: F401  (It sets the defaults that are changed below.)

    with dask.config.set(_DASK), ExitStack() as stack:
        # A client logs tracebacks when it loses its scheduler, which is reported below.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        client = stack.enter_context(opening)
        try:
            yield client
        except (OSError, CancelledError, RuntimeError) as error:
            if client.status == "running" and not isinstance(error, ConnectionError | TimeoutError):
                raise
            raise InputError(
                f"cluster: the scheduler was lost ({error}); run again, and a batch will resume"
            ) from None


@contextmanager
def joined(scheduler: Any) -> Iterator[Any]:
    """The user's own client, which is left open, or a new one of an address or a cluster."""
    from distributed import Client

    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"scheduler: this Client is {scheduler.status}; start another")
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
    """A client of single-threaded processes that listen on loopback alone."""
    from distributed import Client, LocalCluster, fire_and_forget

    with ExitStack() as stack:
        # A cluster cannot be closed cleanly while its workers start.
        with uninterrupted(), _deaf_children():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                # Dask's limit pauses a worker until it has spilled results, and these hold none.
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                preload=[_PRELOAD],
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        # All the workers load the chain at once, and not each when its first task comes.
        for address in client.nthreads():
            fire_and_forget(client.submit(_load_chain, workers=[address], pure=False))
        try:
            yield client
        except BaseException:
            cluster.sync(_dismiss, list(cluster.workers.values()))
            raise


def _load_chain() -> None:
    import_module("pipelines.batches.steps")


async def _dismiss(nannies: list[Any]) -> None:
    import asyncio  # The command line loads this module for --help too.

    await asyncio.gather(*(each.close(_PATIENCE_S) for each in nannies), return_exceptions=True)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches every process in a terminal, and it is the driver's to act on.

    Threads and processes that start within the block, and theirs in turn, never hear it.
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


def leave_if_reimported() -> None:
    """Call this first wherever processes may be started. See ``why_no_processes``."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(_UNGUARDED)


def why_no_processes() -> str | None:
    """A new process begins by importing the user's script, which must not start the work again.

    Dask's workers would die of that with pages of tracebacks. So one plain process goes first.
    """
    main = sys.modules.get("__main__")
    if (script := getattr(main, "__file__", None)) is None:
        return None
    if getattr(main, "__spec__", None) is None and not Path(script).is_file():
        return f"worker processes cannot import {script}; save the script, or pass {_THREADS}"
    scout = multiprocessing.get_context("spawn").Process(target=int)
    with _deaf_children():
        scout.start()
    scout.join()
    if scout.exitcode != _UNGUARDED:
        return None
    return (
        f'{script} has no `if __name__ == "__main__":` guard around this call, so each worker '
        f"process would run it again; add one, or pass {_THREADS}"
    )
