"""Workers as Slurm or PBS jobs, through dask-jobqueue."""

import getpass
import math
import os
import re
import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pipelines.batches.job_script import job_options, scheduler_options
from pipelines.batches.settings import Cluster
from scatsim.exceptions import InputError

_SUBMIT = {"slurm": "sbatch", "pbs": "qsub"}
# Without --all, squeue leaves out jobs in hidden partitions.
_LIST = {
    "slurm": ["squeue", "--all", "--noheader", "--format=%i", "--user"],
    "pbs": ["qstat", "-u"],
}
_POLL_S = 15
_MOST_FALSE_STARTS = 3


@contextmanager
def job_client(settings: Cluster, logs: Path) -> Iterator[Any]:
    """A client of a scheduler in this process, whose jobs are replaced as they end."""
    if find_spec("dask_jobqueue") is None:
        raise InputError("cluster.kind: needs the extra 'cluster'; install scatsim[cluster]")
    if not shutil.which(_SUBMIT[settings.kind]):
        raise InputError(
            f"cluster.kind: {settings.kind} needs {_SUBMIT[settings.kind]}, which is not on the "
            'PATH; run on a node that submits jobs, or use kind = "local"'
        )
    from dask_jobqueue import PBSCluster, SLURMCluster
    from distributed import Client
    from distributed.utils import get_ip_interface

    options = job_options(settings, logs)
    try:
        if options["interface"] and not {"host", "interface"} & scheduler_options(settings).keys():
            get_ip_interface(options["interface"])
        logs.mkdir(exist_ok=True)
    except (ValueError, OSError) as error:
        field = "cluster.interface" if isinstance(error, ValueError) else logs
        raise InputError(f"{field}: {error}") from None
    maker: Any = SLURMCluster if settings.kind == "slurm" else PBSCluster
    cluster = maker(
        job_cls=_refusable(maker.job_cls),
        scheduler_options=scheduler_options(settings),
        silence_logs="critical",
        **options,
    )
    jobs = math.ceil((settings.workers or 1) / options["cores"])
    with cluster, Client(cluster, set_as_default=False) as client:
        keeper = _Keeper(cluster, client, settings.kind, jobs, logs)
        keeper.submit([])
        keeper.start()
        try:
            yield client
        finally:
            keeper.stopping.set()
            keeper.join()
            if keeper.error:
                raise keeper.error from None


def _refusable(base: Any) -> type:
    """A job that notes why it was not submitted. One that raised would stop its cluster closing."""
    from distributed.deploy.spec import ProcessInterface

    class Job(base):
        refusal = ""

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                self.refusal = " ".join(str(error).rpartition("stderr:")[2].split()) or "no reason"
                await ProcessInterface.start(self)  # type: ignore[arg-type]

        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)  # type: ignore[arg-type]

    return Job


class _Keeper(threading.Thread):
    """Submits a job for each that has left the queue, which dask-jobqueue does not notice."""

    def __init__(self, cluster: Any, client: Any, kind: str, jobs: int, logs: Path) -> None:
        super().__init__(daemon=True)
        self._cluster, self._client, self._kind = cluster, client, kind
        self._jobs, self._logs = jobs, logs
        self._has_worked: set[str] = set()
        self._false_starts = 0
        self.stopping = threading.Event()
        self.error: InputError | None = None

    def run(self) -> None:
        try:
            while not self.stopping.wait(_POLL_S):
                self._replace_ended()
        except InputError as error:
            self.error = error
            self._client.close()

    def submit(self, ended: list[str]) -> None:
        async def scale() -> None:
            await self._cluster.scale_down(ended)
            self._cluster.scale(jobs=self._jobs)
            await self._cluster

        self._cluster.sync(scale)
        jobs = list(self._cluster.workers.values())
        # If only some were refused, the queue is full, and the rest can do the work.
        if jobs and all(job.refusal for job in jobs):
            raise InputError(
                f"cluster: {_SUBMIT[self._kind]} refused a job ({jobs[0].refusal}); check queue, "
                "account, walltime, memory_gb and workers_per_job"
            )

    def _replace_ended(self) -> None:
        jobs = dict(self._cluster.workers)
        workers = [str(worker.name) for worker in list(self._cluster.scheduler.workers.values())]
        working = {*workers, *(name.rpartition("-")[0] for name in workers)} & jobs.keys()
        self._has_worked |= working
        if len(working) == self._jobs or (queued := queued_jobs(self._kind)) is None:
            return
        ended = [n for n, job in jobs.items() if n not in working and job.job_id not in queued]
        failed = len(set(ended) - self._has_worked)
        self._false_starts = 0 if working else self._false_starts + bool(failed)
        if self._false_starts >= _MOST_FALSE_STARTS:
            raise InputError(
                f"cluster: jobs end without starting a worker; see their logs in {self._logs}, "
                "and check prologue and interface"
            )
        self.submit([*ended, *(self._cluster.worker_spec.keys() - jobs.keys())])


def queued_jobs(kind: str) -> set[str] | None:
    """The user's jobs that are waiting or running, or None if the queue does not answer."""
    command = [*_LIST[kind], getpass.getuser()]
    # SQUEUE_PARTITION and its like would hide jobs too.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        listed = subprocess.run(
            command, capture_output=True, text=True, timeout=60, check=True, env=plain
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*(\d+)", listed.stdout, re.MULTILINE))
