"""Job scripts and the queue's listing. Nothing here submits a job."""

import os
import shlex
import subprocess

import dask
import pytest
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob

from pipelines.batches.clusters import queued_jobs
from pipelines.batches.job_script import job_options, scheduler_options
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


def header(kind, directives, logs, **keys):
    with dask.config.set({f"jobqueue.{kind}.job-extra-directives": directives}):
        lines = script(logs, kind=kind, **keys).splitlines()
    return [line.partition(" ")[2] for line in lines if line.startswith(("#SBATCH", "#PBS"))]


@pytest.mark.parametrize(
    ("kind", "line", "left"),
    [
        ("slurm", "--partition=site", None),
        ("slurm", "--part site", None),
        ("slurm", "-psite", None),
        ("slurm", "--account site", None),
        ("slurm", "--qos=x -p site -A site --time=5 --time-min=1", "--qos=x --time-min=1"),
        ("slurm", '--comment="a -p b" --partition=site', '--comment="a -p b"'),
        ("pbs", "-q site@server", None),
        ("pbs", "-A site -V", "-V"),
        ("pbs", "-l place=free,walltime=0:05:00 -q site", "-l place=free"),
    ],
)
def test_what_the_batch_states_beats_the_sites_directives(kind, line, left, tmp_path):
    mine = {"queue": "mine", "account": "me", "walltime": "00:10:00"}
    plain, found = header(kind, [], tmp_path, **mine), header(kind, [line], tmp_path, **mine)
    assert [each for each in found if each not in plain] == ([left] if left else [])
    assert line in header(kind, [line], tmp_path)


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
@pytest.mark.parametrize("text", ["4320", "90", "72:00:00", "1:12:00", "30:00", "'00:30:00'"])
def test_a_sites_walltime_reaches_the_queue_as_it_was_written(kind, text, tmp_path, monkeypatch):
    (tmp_path / "jobqueue.yaml").write_text(f"jobqueue:\n  {kind}:\n    walltime: {text}\n")
    monkeypatch.setattr(dask.config, "paths", [str(tmp_path)])
    value = dask.config.collect([str(tmp_path)], {})["jobqueue"][kind]["walltime"]
    with dask.config.set({f"jobqueue.{kind}.walltime": value}):
        assert job_options(Cluster(kind=kind), tmp_path)["walltime"] == text.strip("'")
    with dask.config.set({f"jobqueue.{kind}.walltime": 7200}):  # As from a variable.
        assert job_options(Cluster(kind=kind), tmp_path)["walltime"] == "7200"
