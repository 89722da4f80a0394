"""The Dask cluster that a batch asks for."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from pipelines.batches.jobs import job_client
from pipelines.batches.settings import Cluster
from pipelines.engine.clients import active_client
from pipelines.engine.execution import Execution
from pipelines.run.options import Options


def batch_options(cluster: Cluster, given: Options) -> Options:
    """Where a batch runs: what the caller gave, else what its file says, else an active client."""
    scheduler = given.scheduler
    if scheduler is None and cluster.kind == "address":
        scheduler = cluster.address
    elif scheduler is None and cluster.kind == "local":
        scheduler = (None if cluster.model_fields_set else active_client()) or "processes"
    return replace(given, scheduler=scheduler, workers=cluster.workers)


def open_execution(
    cluster: Cluster, options: Options, logs: Path
) -> AbstractContextManager[Execution]:
    """Whatever is started for it is stopped afterwards. ``options`` are from ``batch_options``."""
    return Execution.of(
        options, opening=job_client(cluster, logs) if options.scheduler is None else None
    )
