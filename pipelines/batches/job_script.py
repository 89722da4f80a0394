"""What a Slurm or PBS job asks for, and what it runs.

The batch file sets a job's size, and has the last word on whatever else it states. A site's
jobqueue.yaml, which dask-jobqueue reads, supplies the rest.
"""

import math
import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.config

from pipelines.batches.settings import Cluster
from pipelines.engine.clients import WORKER_ENVIRONMENT

# The options that set each thing. Those that begin "-l" are resources in one of PBS's lists.
_OPTIONS = {
    "slurm": {
        "size": "-c --cpus-per-task -n --ntasks --ntasks-per-node --ntasks-per-core "
        "--ntasks-per-socket --tasks-per-node -N --nodes --mem --mem-per-cpu --mem-per-gpu",
        "queue": "-p --partition",
        "account": "-A --account",
        "walltime": "-t --time",
    },
    "pbs": {
        "size": "-lselect -lnodes -lncpus -lmem -lprocs",
        "queue": "-q",
        "account": "-A",
        "walltime": "-lwalltime",
    },
}
# To sbatch, these variables outrank a script's directives.
_SLURM_VARIABLES = {
    "size": "SBATCH_MEM_PER_NODE SBATCH_MEM_PER_CPU SBATCH_MEM_PER_GPU",
    "queue": "SBATCH_PARTITION",
    "account": "SBATCH_ACCOUNT",
    "walltime": "SBATCH_TIMELIMIT",
}
# The script redirects its own output, because a path can be quoted there and not in a directive.
_NO_LOG = {"slurm": ["-o /dev/null"], "pbs": ["-j oe", "-o /dev/null"]}
_JOBQUEUE_WALLTIME = "00:30:00"  # This is dask-jobqueue's own default.
_NO_DASHBOARD = "127.0.0.1:0"

# A word of a directive, which may hold quoted spaces.
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|\S)+""")


def job_options(settings: Cluster, logs: Path) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job. Nothing of a scene or a run goes into its script."""
    size = min(settings.workers_per_job, settings.workers or settings.workers_per_job)
    memory_mb = math.ceil(settings.memory_gb * size * 1024)
    request: dict[str, Any] = {"job_cpu": size, "job_mem": f"{memory_mb}M"}
    if settings.kind == "pbs":
        request = {"resource_spec": f"select=1:ncpus={size}:mem={memory_mb}MB"}
    # These follow the site's arguments, and so override them.
    own = ["--nworkers", str(size), "--nthreads", "1", "--memory-limit", "0"]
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
    """The site's options for Dask's scheduler, with the batch's interface and no dashboard."""
    site = {k.replace("-", "_"): v for k, v in (_site(settings, "scheduler-options") or {}).items()}
    ignored = ("host", "interface") if settings.interface else ()
    kept = {name: value for name, value in site.items() if name not in ignored}
    return kept | {"dashboard": False, "dashboard_address": _NO_DASHBOARD}


def overriding_variables(settings: Cluster) -> list[str]:
    """The environment variables that are set, and would override what the batch file states."""
    if settings.kind != "slurm":
        return []
    given = {name for line in settings.directives for name, _ in _options_in(line)}
    directed = [key for key, names in _OPTIONS["slurm"].items() if given & set(names.split())]
    names = {
        name for key in (*_stated(settings), *directed) for name in _SLURM_VARIABLES[key].split()
    }
    return sorted(names & os.environ.keys())


def destination(kind: str, header: str) -> str:
    """The Slurm clusters or the PBS server that a job is sent to, or "" for the default one."""
    wanted = ("-M", "--cluster", "--clusters") if kind == "slurm" else ("-q",)
    values = [
        re.sub(r"^(--[\w-]+|-\w)[=\s]*", "", text).strip("\"'")
        for line in header.splitlines()
        for name, text in _options_in(line.partition(" ")[2])
        if name in wanted
    ]
    last = values[-1] if values else ""
    return os.environ.get("SBATCH_CLUSTERS", last) if kind == "slurm" else last.partition("@")[2]


def _site(settings: Cluster, *spellings: str) -> Any:
    """A value of jobqueue.yaml, under its name or a former one."""
    values = (dask.config.get(f"jobqueue.{settings.kind}.{name}", None) for name in spellings)
    return next(filter(None, values), None)


def _prologue(settings: Cluster, logs: Path) -> list[str]:
    """The shell lines that run before the workers start."""
    return [
        f'exec >>{shlex.quote(str(logs))}/"${{SLURM_JOB_ID:-$PBS_JOBID}}.log" 2>&1',
        *(_site(settings, "job-script-prologue", "env-extra") or ()),
        *(f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
        "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
        *settings.prologue,
    ]


def _stated(settings: Cluster) -> list[str]:
    """The things of ``_OPTIONS`` that the batch file decides."""
    keys = settings.model_fields_set & {"queue", "account", "walltime"}
    return ["size", *(key for key in keys if getattr(settings, key))]


def _directives(settings: Cluster) -> list[str]:
    """The site's directives, less the options that the batch file decides, and then the file's.

    They follow the lines that dask-jobqueue writes, and a later line overrides an earlier one.
    """
    decided = {name for key in _stated(settings) for name in _OPTIONS[settings.kind][key].split()}
    kept = []
    for line in _site(settings, "job-extra-directives", "job-extra") or ():
        options = list(_options_in(line, settings.kind == "pbs"))
        others = [text for name, text in options if not _is_one_of(name, decided)]
        kept.append(line if len(others) == len(options) else " ".join(others))
    return [*filter(None, kept), *_NO_LOG[settings.kind], *settings.directives]


def _is_one_of(name: str, names: set[str]) -> bool:
    """Slurm also takes the start of a long option for the whole, as in --part."""
    is_long = name.startswith("--") and len(name) >= len("--part")
    return name in names or (is_long and any(each.startswith(name) for each in names))


def _options_in(line: str, split_resources: bool = False) -> Iterator[tuple[str, str]]:
    """Yield the name and the whole text of each option in a directive, which may hold several."""
    options: list[str] = []
    for word in _WORD.findall(line):
        if word.startswith("#"):
            break
        if word.startswith("-") or not options:
            options.append(word)
        else:
            options[-1] += f" {word}"
    for text in options:
        name = re.split(r"[=\s]", text)[0] if text.startswith("--") else text[:2]
        if name == "-l" and split_resources:
            for resource in re.split(r",(?=\w+=)", text[2:].strip()):
                yield f"-l{resource.partition('=')[0]}", f"-l {resource}"
        else:
            yield name, text


def _walltime(settings: Cluster) -> str:
    """The batch file's walltime, else the site's, else the default, in the queue's own form."""
    text = settings.walltime
    if "walltime" not in settings.model_fields_set:
        text = _site_walltime(settings) or text
    if settings.kind == "pbs" and (found := re.fullmatch(r"(\d+)-(\d+)(:\d+:\d+)", text)):
        return f"{24 * int(found[1]) + int(found[2]):02}{found[3]}"  # PBS has no days.
    return text


def _site_walltime(settings: Cluster) -> str | None:
    """The site's walltime as it was written, for the queue to read by its own rules.

    YAML turns both 2:00:00 and 7200 into the same number. To Slurm the first is two hours and the
    second is five days, so the text is looked up in Dask's configuration files.
    """
    import yaml

    if (value := _site(settings, "walltime")) is None:
        return None

    class IntegersAsText(yaml.SafeLoader):
        pass

    IntegersAsText.add_constructor("tag:yaml.org,2002:int", yaml.SafeLoader.construct_yaml_str)
    for path in reversed(list(_dask_config_files())):
        with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
            table = yaml.load(path.read_bytes(), IntegersAsText)
            text = table["jobqueue"][settings.kind]["walltime"]
            if value in (text, yaml.safe_load(text)):
                return str(text)
    return None if value == _JOBQUEUE_WALLTIME else str(value)


def _dask_config_files() -> Iterator[Path]:
    """Dask's configuration files, of which a later one overrides an earlier one."""
    for path in map(Path, dask.config.paths):
        with suppress(OSError):
            files = sorted(path.iterdir()) if path.is_dir() else [path]
            yield from (f for f in files if f == path or f.suffix in (".yaml", ".yml", ".json"))
