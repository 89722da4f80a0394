"""Submitting, listing and cancelling jobs, against stand-ins for Slurm's and PBS's commands.

The stand-ins keep every job waiting on a cluster called "far", and note how they were called.
"""

import os

import dask
import pytest

from pipelines.batches import clusters
from pipelines.batches.settings import Cluster

SUBMIT = """
echo "submit ${{SBATCH_PARTITION:-}}" >>calls
number=101
until mkdir job-$number 2>/dev/null; do number=$((number + 1)); done
[ -e full ] && [ $number -gt 101 ] && echo "too many jobs" >&2 && exit 1
echo $number >>waiting
echo "Welcome. You have 5000 hours left."
echo "{answer}"
"""
LIST = 'echo "list $*" >>calls; case "$*" in *[=@]far) echo "CLUSTER: far"; cat waiting;; esac'
CANCEL = 'echo "cancel $*" >>calls'
COMMANDS = {"slurm": ("sbatch", "squeue", "scancel"), "pbs": ("qsub", "qstat", "qdel")}
ON_FAR = "Submitted batch job $number on cluster far"


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Installs the stand-ins. Gives a function that lists the calls of one kind."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(clusters, "_POLL_S", 0.02)

    def install(kind, answer):
        texts = (SUBMIT.format(answer=answer), LIST, CANCEL)
        for name, text in zip(COMMANDS[kind], texts, strict=True):
            (tmp_path / name).write_text(f'#!/bin/sh\ncd "$(dirname "$0")"\n{text}\n')
            (tmp_path / name).chmod(0o755)

        def calls(verb):
            lines = [line.partition(" ") for line in (tmp_path / "calls").read_text().splitlines()]
            return [rest for first, _, rest in lines if first == verb]

        return calls

    loopback = {f"jobqueue.{kind}.scheduler-options": {"host": "127.0.0.1"} for kind in COMMANDS}
    with dask.config.set(loopback):
        yield install


@pytest.mark.parametrize(
    ("kind", "keys", "answer", "cancel"),
    [
        ("slurm", {"directives": "--clusters=near,far"}, ON_FAR, "--clusters=far {}"),
        ("slurm", {"directives": "--parsable"}, "$number;far", "--clusters=far {}"),
        ("slurm", {"directives": "-M far"}, "Submitted batch job $number", "--clusters=far {}"),
        ("pbs", {"queue": "long@far"}, "$number.far.org", "{}.far.org@far"),
    ],
)
def test_a_job_is_watched_and_cancelled_where_it_is(
    kind, keys, answer, cancel, queue, until, tmp_path
):
    calls = queue(kind, answer)
    with clusters.job_client(Cluster(kind=kind, **keys), tmp_path / "logs"):
        until(lambda: len(calls("list")) >= 3, 20)
        assert (len(calls("submit")), calls("cancel")) == (1, [])
        (tmp_path / "waiting").write_text("")
        until(lambda: (tmp_path / "waiting").read_text(), 20)
    assert calls("cancel") == [cancel.format(number) for number in (101, 102)]


def test_a_full_queue_is_waited_for_and_variables_yield(queue, until, tmp_path, monkeypatch):
    calls = queue("slurm", ON_FAR)
    monkeypatch.setenv("SBATCH_PARTITION", "site")
    (tmp_path / "full").touch()
    with clusters.job_client(Cluster(kind="slurm", workers=2, queue="mine"), tmp_path / "logs"):
        until(lambda: len(calls("submit")) > 6, 20)
    assert set(calls("submit")) == {""}
