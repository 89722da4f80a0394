"""scatsim within a user's program. Each runs in a process of its own, which may crash or hang."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

START = """
import multiprocessing, threading, traceback
import numpy as np, xarray as xr
import scatsim

SPOT = scatsim.load_scene("uniform", width_km=4, height_km=4)

def mean(scheduler=None):
    return float(scatsim.simulate(SPOT, scheduler=scheduler).retrieved.sigma0.mean())
"""


def run(code, folder):
    (folder / "mine.py").write_text(START + code)
    variables = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    done = subprocess.run(
        [sys.executable, "mine.py"],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr


def test_xarray_may_read_and_write_in_other_threads(tmp_path):
    code = """
axis = np.linspace(-0.1, 0.1, 50)
place = {"lat": axis + 40, "lon": axis}
sigma0 = xr.DataArray(np.full((50, 50), -12.0), place, attrs={"units": "dB"})
xr.Dataset({"sigma0": sigma0}).to_netcdf("scene.nc")
xr.Dataset({f"v{n}": sigma0 for n in range(12)}).to_netcdf("other.nc")
scatsim.synthesize("scene.nc", lazy=True).to_netcdf("raw.nc")
alone = scatsim.process("raw.nc")

def process_beside(work, raw):
    stop, rounds = threading.Event(), []
    def repeat():
        while not stop.is_set():
            rounds.append(work())
    (thread := threading.Thread(target=repeat, daemon=True)).start()
    while True:  # Until the other thread has done its work too, however slow the machine is.
        with scatsim.process(raw, out="map.nc") as found:
            np.testing.assert_allclose(found.sigma0, alone.sigma0, 1e-5)
        assert thread.is_alive()
        if rounds:
            break
    stop.set(), thread.join()

process_beside(lambda: xr.load_dataset("other.nc").to_netcdf("copy.nc"), "raw.nc")
# xarray is not safe from itself while it opens or creates a file, so here the thread only reads.
with xr.open_dataset("raw.nc") as opened, xr.open_dataset("other.nc", cache=False) as other:
    process_beside(lambda: other.v0.values.sum(), opened)
"""
    run(code, tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="forking is the default on Linux alone")
def test_a_forked_pool_runs_after_a_run_and_beside_a_client(tmp_path):
    code = """
from distributed import Client

def of_chunks():
    axis = np.linspace(-0.02, 0.02, 8)
    field = xr.DataArray(np.full((8, 8), -9.0), {"lat": axis, "lon": axis}, attrs={"units": "dB"})
    return float(scatsim.simulate(field.chunk(4)).retrieved.sigma0.mean())

first, chunked = mean(), of_chunks()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert (pool.apply(mean), pool.apply(of_chunks)) == (first, chunked)
    try:
        pool.apply(mean, ["processes"])
    except scatsim.InputError as error:
        assert 'scheduler="threads"' in str(error)
    else:
        raise AssertionError
quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
with Client(processes=False, n_workers=0, host="127.0.0.1", protocol="tcp://", **quiet):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(mean) == first
"""
    run(code, tmp_path)


def test_a_scripts_own_functions_and_exceptions_cross_processes(tmp_path):
    code = """
from pipelines.engine.execution import Execution, Stage
from pipelines.run.options import Options

def flow(task):
    return (yield Stage("Mine", task, [1, 2]))

if __name__ == "__main__":
    class Mine(Exception):
        pass

    def fail(number):
        raise Mine(number)

    gain = 3
    with Execution.of(Options(scheduler="processes", workers=1)) as execution:
        assert execution.complete(flow(lambda number: gain * number)) == [3, 6]
        try:
            execution.complete(flow(fail))
        except Mine:
            assert "in fail\\n    raise Mine(number)" in traceback.format_exc()
        else:
            raise AssertionError
"""
    run(code, tmp_path)


def test_overlapping_runs_restore_the_users_blas_threads(tmp_path):
    """It has a process of its own, because any other thread's task would hold the limit too."""
    code = """
import threadpoolctl
from scatsim.numerics.compiled import one_blas_thread

def threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

with threadpoolctl.threadpool_limits(2, "blas"):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert 1 in threads()
    second.__exit__(None, None, None)
    assert threads() == {2}
"""
    run(code, tmp_path)
