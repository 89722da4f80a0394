"""What a Slurm or PBS job asks for and runs.

The batch file sizes a job. A site's jobqueue.yaml says how to run there, and never its size.
"""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask.config

from pipelines.batches.settings import Cluster
from pipelines.engine.clients import WORKER_ENVIRONMENT

# Logs are redirected in the script, where a path can be quoted.
_NO_LOG = {"slurm": ["-o /dev/null"], "pbs": ["-j oe", "-o /dev/null"]}
_SIZES = {
    "slurm": re.compile(r"-[cnN]|--(cpus-per-task|ntasks|nodes|mem)\b"),
    "pbs": re.compile(r"-l\s*(select|nodes|ncpus|mem)="),
}
_TIMES = re.compile(r"-t|--time\b(?!-)|-l\s*walltime=")
_JOBQUEUE_WALLTIME = "00:30:00"  # dask-jobqueue's own default, and so no site's choice.
_NO_DASHBOARD = "127.0.0.1:0"


def job_options(settings: Cluster, logs: Path) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job. Nothing of a scene or a run goes into its script."""
    size = min(settings.workers_per_job, settings.workers or settings.workers_per_job)
    memory_mb = math.ceil(settings.memory_gb * size * 1024)
    request: dict[str, Any] = {"job_cpu": size, "job_mem": f"{memory_mb}M"}
    if settings.kind == "pbs":
        request = {"resource_spec": f"select=1:ncpus={size}:mem={memory_mb}MB"}
    own = ["--nthreads", "1", "--memory-limit", "0"]
    own += ["--no-dashboard", "--dashboard-address", _NO_DASHBOARD]
    return request | {
        "job_name": "scatsim",
        "cores": size,
        "processes": size,
        "memory": f"{memory_mb}MiB",
        "walltime": _walltime(settings),
        "queue": settings.queue,
        "account": settings.account,
        "interface": settings.interface or _site(settings, "interface"),
        "python": shlex.quote(sys.executable),
        "worker_command": "distributed.cli.dask_worker",
        "job_script_prologue": _prologue(settings, logs),
        "job_extra_directives": _directives(settings),
        "worker_extra_args": [*(_site(settings, "worker-extra-args", "extra") or ()), *own],
    }


def scheduler_options(settings: Cluster) -> dict[str, Any]:
    site = {k.replace("-", "_"): v for k, v in (_site(settings, "scheduler-options") or {}).items()}
    ignored = ("host", "interface") if settings.interface else ()
    kept = {name: value for name, value in site.items() if name not in ignored}
    return kept | {"dashboard": False, "dashboard_address": _NO_DASHBOARD}


def _site(settings: Cluster, *spellings: str) -> Any:
    """A value of jobqueue.yaml, under its name or a former one."""
    values = (dask.config.get(f"jobqueue.{settings.kind}.{name}", None) for name in spellings)
    return next(filter(None, values), None)


def _prologue(settings: Cluster, logs: Path) -> list[str]:
    return [
        f'exec >>{shlex.quote(str(logs))}/"${{SLURM_JOB_ID:-$PBS_JOBID}}.log" 2>&1',
        *(_site(settings, "job-script-prologue", "env-extra") or ()),
        *(f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
        "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
        *settings.prologue,
    ]


def _directives(settings: Cluster) -> list[str]:
    """A later line overrides an earlier one, and all of these follow dask-jobqueue's own."""
    overruled = [_SIZES[settings.kind], *[_TIMES] * ("walltime" in settings.model_fields_set)]
    site = _site(settings, "job-extra-directives", "job-extra") or ()
    kept = [line for line in site if not any(each.match(line.strip()) for each in overruled)]
    return [*kept, *_NO_LOG[settings.kind], *settings.directives]


def _walltime(settings: Cluster) -> str:
    text, site = settings.walltime, _site(settings, "walltime")
    if "walltime" not in settings.model_fields_set and site not in (None, _JOBQUEUE_WALLTIME):
        if isinstance(site, int) and site >= 3600:  # YAML reads 2:00:00 as so many seconds.
            return f"{site // 3600:02}:{site // 60 % 60:02}:{site % 60:02}"
        text = str(site)
    if settings.kind == "pbs" and (found := re.fullmatch(r"(\d+)-(\d+)(:\d+:\d+)", text)):
        return f"{24 * int(found[1]) + int(found[2]):02}{found[3]}"  # PBS has no days.
    return text
