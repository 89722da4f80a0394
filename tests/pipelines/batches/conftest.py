"""Real processes for the batch tests. All listen on loopback, and all are stopped."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

from pipelines import simulate

# About 2400 bursts in 15 units, on a grid that is just large enough to be made by tile.
STRIP = """
[swath]
duration_s = 4
[grid]
projection = "ease2-global"
pixel_km = 3
[[layer]]
kind = "texture"
sigma0_db = -15
spread_db = 2
feature_km = 50
"""

SPOT = """
[region]
center_lat = 37.3
center_lon = 25.0
width_km = 12
height_km = 12
[[layer]]
kind = "uniform"
sigma0_db = -15
"""


def _until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "waited too long"
        time.sleep(0.02)
    return found


def _stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.fixture
def until():
    return _until


@pytest.fixture
def batch_file(tmp_path):
    """Writes a batch file beside strip.toml and spot.toml."""
    (tmp_path / "strip.toml").write_text(STRIP)
    (tmp_path / "spot.toml").write_text(SPOT)

    def write(text):
        (tmp_path / "batch.toml").write_text(text, encoding="utf-8")
        return tmp_path / "batch.toml"

    return write


@pytest.fixture(scope="session")
def same_as_threads(tmp_path_factory):
    """Checks a batch's map of the strip against that made in memory, on threads."""
    scene = tmp_path_factory.mktemp("threads") / "strip.toml"
    scene.write_text(STRIP)
    expected = simulate(scene, workers=2)

    def check(out):
        folder = out / "runs" / "strip_ku_seed0"
        with xr.open_dataset(folder / "sigma0.nc") as found:
            # Sums are stored as float32. A burst counted twice would double the weight.
            for name, floor in (("sigma0", 1e-8), ("weight", 0), ("looks", 0), ("lat", 0)):
                np.testing.assert_allclose(found[name], expected.retrieved[name], 2e-6, floor)
        with xr.open_dataset(folder / "truth.nc") as found:
            np.testing.assert_allclose(found["sigma0"], expected.truth["sigma0"], 1e-4)
        assert not list(out.rglob("*.partial"))

    return check


@pytest.fixture
def start(tmp_path):
    """Starts `scatsim batch` in a process group of its own, as a shell would."""
    started = []

    def launch(*arguments):
        log = tmp_path / f"driver-{len(started)}.log"
        main = "import signal, pipelines.cli as c; "
        main += "signal.signal(signal.SIGINT, signal.default_int_handler); c.main()"
        with log.open("w") as stream:
            process = subprocess.Popen(
                [sys.executable, "-c", main, "batch", *map(str, arguments)],
                stdout=stream,
                stderr=stream,
                start_new_session=True,
            )
        process.log = log
        started.append(process)
        return process

    yield launch
    for process in started:
        _stop(process)


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a `dask scheduler`, with a `dask worker` of two threads."""
    folder = tmp_path_factory.mktemp("dask")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", str(folder / "scheduler.json")]
    commands = (["scheduler", "--port", "0"], ["worker", "--nthreads", "2", "--no-nanny"])
    with (folder / "dask.log").open("w") as log:
        processes = [
            subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *shared],
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            for command in commands
        ]

    def address():
        with suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    try:
        yield _until(address)
    finally:
        for process in processes:
            _stop(process)
