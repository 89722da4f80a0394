"""Starting, or joining, the Dask cluster that a batch asks for."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pipelines.batches.jobs import WORKER_ENVIRONMENT, job_client
from pipelines.batches.settings import Cluster
from pipelines.engine.execution import available_cores, connect, need_cluster_extra
from scatsim.exceptions import InputError

_DASK = {
    # Dask blames a worker's death on the tasks that it held, and on a cluster most are innocent.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRONMENT.items()},
}

_PRELOAD = """
import gc, signal
# Ctrl-C reaches every process in a terminal, and it is the driver's to act on.
signal.signal(signal.SIGINT, signal.SIG_IGN)
# All the workers at once, instead of the first while it plans and the rest after it.
gc.disable()
import pipelines.batches.steps
gc.freeze()
gc.enable()
"""


@contextmanager
def open_client(settings: Cluster, logs: Path) -> Iterator[Any]:
    """A client. Whatever was started for it is stopped afterwards."""
    need_cluster_extra("distributed", "batch")
    import dask
    import distributed  # noqa: F401  (It sets the defaults that are changed below.)

    with dask.config.set(_DASK), ExitStack() as stack:
        # A client logs tracebacks when it loses its scheduler, which is reported below.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        if settings.kind == "address":
            client = stack.enter_context(connect(str(settings.address)))
        elif settings.kind == "local":
            client = stack.enter_context(_local_client(settings.workers or available_cores()))
        else:
            client = stack.enter_context(job_client(settings, logs))
        try:
            yield client
        except (OSError, CancelledError, RuntimeError) as error:
            if client.status == "running" and not isinstance(error, ConnectionError | TimeoutError):
                raise
            raise InputError(
                f"cluster: the scheduler was lost ({error}); run the batch again to resume"
            ) from None


@contextmanager
def _local_client(workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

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
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client
