"""Job scripts and the queue's listing. Nothing here submits a job."""

import os
import shlex
import subprocess

import dask
import pytest
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob

from pipelines.batches.job_script import job_options, scheduler_options
from pipelines.batches.jobs import queued_jobs
from pipelines.batches.settings import Cluster

SITE = {
    "cores": 36,
    "processes": 1,
    "job-cpu": 1,
    "job-mem": "1G",
    "resource-spec": "select=1:ncpus=1:mem=1GB",
    "queue": "regular",
    "walltime": "06:00:00",
    "job-script-prologue": ["module load site"],
    "worker-extra-args": ["--lifetime", "5h"],
    "scheduler-options": {"port": 8790, "dashboard-address": ":8787"},
}


def script(logs, **keys):
    settings = Cluster(**keys)
    job = SLURMJob if settings.kind == "slurm" else PBSJob
    return job("tcp://127.0.0.1:1", name="w", **job_options(settings, logs)).job_script()


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_job_scripts_quote_their_paths(kind, tmp_path):
    logs = tmp_path / "it's $(touch owned) `touch owned`; x"
    logs.mkdir()
    prologue = ['echo "$OPENBLAS_NUM_THREADS"', "exit"]
    text = script(logs, kind=kind, workers=8, workers_per_job=4, queue="q", prologue=prologue)
    environment = {"PATH": os.environ["PATH"], "PBS_JOBID": "7"}
    subprocess.run(["bash", "-c", text], cwd=tmp_path, env=environment, check=True)
    assert (logs / "7.log").read_text() == "1\n"
    assert not (tmp_path / "owned").exists()
    worker = shlex.split(text.splitlines()[-1])
    assert [worker[worker.index(flag) + 1] for flag in ("--nworkers", "--nthreads")] == ["4", "1"]
    assert ("#PBS -q q" if kind == "pbs" else "#SBATCH -p q") in text


@pytest.mark.parametrize(
    ("kind", "directives", "wanted"),
    [
        ("slurm", ["-c 1", "--mem=1G", "--qos=x"], ["--cpus-per-task=16", "--mem=32768M"]),
        ("pbs", ["-l select=1:ncpus=1", "-l place=free"], ["select=1:ncpus=16:mem=32768MB"]),
    ],
)
def test_a_site_says_how_to_run_but_never_how_large(kind, directives, wanted, tmp_path):
    site = SITE | {"job-extra-directives": directives}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        text = script(tmp_path, kind=kind, workers_per_job=16, prologue="source mine")
        assert "00:10:00" in script(tmp_path, kind=kind, walltime="00:10:00")
        found = scheduler_options(Cluster(kind=kind))
    for part in (*wanted, directives[-1], "regular", "06:00:00", "--nworkers 16", "--lifetime 5h"):
        assert part in text
    assert not any(f" {line}\n" in text for line in directives[:-1])
    assert text.index("module load site") < text.index("source mine")
    assert (found["port"], found["dashboard_address"]) == (8790, "127.0.0.1:0")


def test_walltimes_are_in_each_queues_own_form(tmp_path):
    assert "walltime=50:30:00\n" in script(tmp_path, kind="pbs", walltime="2-02:30:00")
    assert "-t 2-02:30:00\n" in script(tmp_path, kind="slurm", walltime="2-02:30:00")
    assert "-t 01:00:00\n" in script(tmp_path, kind="slurm")


def test_jobs_in_hidden_partitions_are_listed(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text(
        '#!/bin/sh\necho 1\n[ "$1" = --all ] && [ -z "$SQUEUE_PARTITION" ] && echo 2\nexit 0\n'
    )
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SQUEUE_PARTITION", "debug")
    assert queued_jobs("slurm") == {"1", "2"}
