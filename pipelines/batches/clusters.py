"""The Dask cluster that a batch asks for, with workers as Slurm or PBS jobs where it says so.

dask-jobqueue writes and submits the jobs. It does not notice when one ends, so a thread here asks
the queue, and submits another for each that has left it.
"""

import getpass
import math
import os
import re
import shlex
import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pipelines.batches.job_script import (
    destination,
    job_options,
    overriding_variables,
    scheduler_options,
)
from pipelines.batches.settings import Cluster
from pipelines.engine.clients import active_client
from pipelines.engine.execution import Execution
from pipelines.run.options import Options
from scatsim.exceptions import InputError

_SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub"}
# What those print: a job's number, and the cluster or server that has it. A site's wrapper may
# print other lines too. The second form for Slurm is that of --parsable.
_SUBMITTED = {
    "slurm": (
        r"Submitted batch job (\d+)(?: on cluster (\S+))?",
        r"(?m)^(\d+)(?:;(\S+))?\s*$",
    ),
    "pbs": (r"(?m)^\s*(\d+)(?:\[\])?(?:\.([\w.:-]+))?\s*$",),
}
_POLL_S = 15
_MOST_FALSE_STARTS = 3


def batch_options(cluster: Cluster, given: Options) -> Options:
    """Fill in where a batch runs: the caller's choice, else its file's, else an active client.

    The scheduler is left as None only if jobs are to be submitted.
    """
    scheduler = given.scheduler
    if scheduler is None and cluster.kind == "address":
        scheduler = cluster.address
    elif scheduler is None and cluster.kind == "local":
        scheduler = (None if cluster.model_fields_set else active_client()) or "processes"
    return replace(given, scheduler=scheduler, workers=cluster.workers)


def open_execution(
    cluster: Cluster, options: Options, logs: Path
) -> AbstractContextManager[Execution]:
    """Start the cluster that ``batch_options`` chose, and stop it when the block ends."""
    return Execution.of(
        options, opening=job_client(cluster, logs) if options.scheduler is None else None
    )


@contextmanager
def job_client(settings: Cluster, logs: Path) -> Iterator[Any]:
    """A client of a scheduler in this process, whose workers are jobs. Ended jobs are replaced."""
    submit_command = _SUBMIT_COMMANDS[settings.kind]
    if find_spec("dask_jobqueue") is None:
        raise InputError("cluster.kind: needs the extra 'cluster'; install scatsim[cluster]")
    if not shutil.which(submit_command):
        raise InputError(
            f"cluster.kind: {settings.kind} needs {submit_command}, which is not on the PATH; "
            'run on a node that submits jobs, or use kind = "local"'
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
    cluster_class: Any = SLURMCluster if settings.kind == "slurm" else PBSCluster
    cluster = cluster_class(
        job_cls=_job_class(cluster_class.job_cls, settings),
        scheduler_options=scheduler_options(settings),
        silence_logs="critical",
        **options,
    )
    job_count = math.ceil((settings.workers or 1) / options["cores"])
    with cluster, Client(cluster, set_as_default=False) as client:
        monitor = _JobMonitor(cluster, client, settings.kind, job_count, logs)
        monitor.replace_jobs([])
        monitor.start()
        try:
            yield client
        finally:
            monitor.stopping.set()
            monitor.join()
            if monitor.error:
                raise monitor.error from None


def _job_class(base: Any, settings: Cluster) -> type:
    """dask-jobqueue's job, extended to know which cluster has it and why it was refused.

    A job's number means something only on its own Slurm cluster or PBS server. Elsewhere it is
    unknown, or is another job's.
    """
    from distributed.deploy.spec import ProcessInterface

    unset = [word for name in overriding_variables(settings) for word in ("-u", name)]

    class Job(base):
        submit_command = shlex.join([*(["env", *unset] if unset else []), base.submit_command])
        refusal = ""  # A job that raised instead would stop its cluster from closing.
        number = ""
        place = ""  # The cluster or server to ask about it, unless that is the default one.

        def _job_id_from_submit_output(self, out: str) -> str:
            forms = (*_SUBMITTED[settings.kind], r"(\d+)()")
            if not (found := next(filter(None, (re.search(form, out) for form in forms)), None)):
                raise ValueError(f"it printed no job number: {out}")
            self.number, named = found[1], found[2]
            self.place = destination(settings.kind, self.job_header)
            if settings.kind == "pbs":
                job_id = found[0].strip()
                return f"{job_id}@{self.place}" if self.place else job_id
            self.place = named or self.place  # Slurm chooses one, if it was offered several.
            if self.place:
                self.cancel_command = shlex.join([base.cancel_command, f"--clusters={self.place}"])
            return self.number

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


class _JobMonitor(threading.Thread):
    """Keeps a fixed number of jobs queued or running. If it gives up, it closes the client."""

    def __init__(self, cluster: Any, client: Any, kind: str, job_count: int, logs: Path) -> None:
        super().__init__(daemon=True)
        self._cluster, self._client, self._kind = cluster, client, kind
        self._job_count, self._logs = job_count, logs
        self._has_had_workers: set[str] = set()
        self._false_starts = 0
        self.stopping = threading.Event()
        self.error: InputError | None = None

    def run(self) -> None:
        try:
            while not self.stopping.wait(_POLL_S):
                self._replace_ended_jobs()
        except InputError as error:
            self.error = error
            self._client.close()

    def replace_jobs(self, names: list[str]) -> None:
        """Cancel the jobs of these names, and submit as many as are then lacking."""

        async def scale() -> None:
            await self._cluster.scale_down(names)
            self._cluster.scale(jobs=self._job_count)
            await self._cluster

        self._cluster.sync(scale)
        jobs = list(self._cluster.workers.values())
        # If only some were refused, the queue is full, and the rest can do the work.
        if jobs and all(job.refusal for job in jobs):
            raise InputError(
                f"cluster: {_SUBMIT_COMMANDS[self._kind]} refused a job ({jobs[0].refusal}); check "
                "queue, account, walltime, memory_gb and workers_per_job"
            )

    def _replace_ended_jobs(self) -> None:
        jobs = dict(self._cluster.workers)
        # A worker has its job's name, with a suffix if the job has several workers.
        workers = [str(worker.name) for worker in list(self._cluster.scheduler.workers.values())]
        working = {*workers, *(name.rpartition("-")[0] for name in workers)} & jobs.keys()
        self._has_had_workers |= working
        if len(working) == self._job_count:
            return
        idle = {name: job for name, job in jobs.items() if name not in working}
        places = {job.place for job in idle.values() if not job.refusal}
        queues = {place: queued_jobs(self._kind, place) for place in places}
        ended = [
            name
            for name, job in idle.items()
            if job.refusal
            or ((queued := queues[job.place]) is not None and job.number not in queued)
        ]
        never_worked = set(ended) - self._has_had_workers
        is_any_waiting = len(ended) < len(idle)
        if working:
            self._false_starts = 0
        elif any(not (is_any_waiting and jobs[name].refusal) for name in never_worked):
            self._false_starts += 1  # A refusal does not count while other jobs fill the queue.
        if self._false_starts >= _MOST_FALSE_STARTS:
            raise InputError(
                f"cluster: jobs end without starting a worker; see their logs in {self._logs}, "
                "and check prologue and interface"
            )
        self.replace_jobs([*ended, *(self._cluster.worker_spec.keys() - jobs.keys())])


def queued_jobs(kind: str, place: str = "") -> set[str] | None:
    """The numbers of the user's waiting and running jobs, or None if the queue does not answer.

    ``place`` is the Slurm cluster or PBS server to ask, if it is not the default one.
    """
    if kind == "slurm":
        # Without --all, squeue leaves out jobs in hidden partitions.
        command = ["squeue", "--all", "--noheader", "--format=%i", "--user", getpass.getuser()]
        command += [f"--clusters={place}"] if place else []
    else:
        command = ["qstat", "-u", getpass.getuser(), *([f"@{place}"] if place else [])]
    # SQUEUE_PARTITION and its like would hide jobs too.
    variables = {name: text for name, text in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        listed = subprocess.run(
            command, capture_output=True, text=True, timeout=60, check=True, env=variables
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*(\d+)", listed.stdout, re.MULTILINE))
