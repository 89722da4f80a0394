"""The command line's forked workers."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from pipelines.engine.execution import available_cores

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or available_cores() < 2, reason="workers are forked on Linux alone"
)


@contextmanager
def writing(folder):
    """A command that has begun its raw file, and its workers."""
    words = ["synthesize", "uniform", "--width-km", "600", "--height-km", "600", "--workers", "2"]
    program = [Path(sys.executable).with_name("scatsim"), *words, "--out", folder / "raw.nc"]
    with psutil.Popen(program, stderr=subprocess.PIPE, text=True, start_new_session=True) as driver:
        while not list(folder.glob(".raw.nc*")):
            assert driver.poll() is None
            time.sleep(0.05)
        workers = driver.children()
        assert len(workers) == 2
        try:
            yield driver, workers
        finally:
            for process in (driver, *workers):
                if process.is_running():
                    process.kill()


def test_a_killed_worker_is_an_error_and_leaves_no_file(tmp_path):
    with writing(tmp_path) as (driver, workers):
        workers[0].kill()
        message = driver.communicate(timeout=120)[1]
    assert driver.returncode == 2 and "was killed" in message and "Traceback" not in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_driver(tmp_path, sent):
    with writing(tmp_path) as (driver, workers):
        for process in (driver, *workers) if sent == signal.SIGINT else (driver,):
            process.send_signal(sent)
        # The workers hold the same pipe, so it closes only when they have all gone.
        message = driver.communicate(timeout=120)[1]
    assert driver.returncode != 0 and "Traceback" not in message
    assert not (tmp_path / "raw.nc").exists()
