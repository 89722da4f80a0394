"""Batches on real clusters, with workers and drivers killed on the way."""

import csv
import os
import shutil
import signal
import subprocess
from contextlib import suppress

import numpy as np
import psutil
import pytest
import xarray as xr

from pipelines import batch, simulate
from scatsim import InputError

STRIP_BATCH = 'scenes = ["strip.toml"]\n[cluster]\nworkers = 2\n'


def units(out):
    """Each stored unit's identity on disk. One that is made again gets another."""
    found = {}
    with suppress(FileNotFoundError):
        for path in out.glob("work/*/*/unit-*.pack"):
            found[path.name] = path.stat().st_mtime_ns
    return found


def workers_of(driver):
    return [p for p in psutil.Process(driver.pid).children() if "spawn_main" in str(p.cmdline())]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def summary(out):
    with (out / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_local_batch_survives_ctrl_c_sigkill_and_a_killed_worker(
    batch_file, start, until, same_as_threads, tmp_path
):
    file, out, stored = batch_file(STRIP_BATCH), tmp_path / "out", {}

    def watch():
        """No unit is ever made twice."""
        for name, made in units(out).items():
            assert stored.setdefault(name, made) == made
        return len(stored)

    def start_and_store_a_unit():
        before, driver = watch(), start(file, "--out", out)
        until(lambda: watch() > before or driver.poll() is not None)
        assert driver.poll() is None, driver.log.read_text()
        workers = workers_of(driver)
        assert len(workers) == 2
        return driver, workers

    def assert_stopped_cleanly(workers):
        until(lambda: all(map(is_gone, workers)), 30)
        assert [row["status"] for row in summary(out)] == ["unfinished"]
        assert not (out / "runs").exists()
        assert stored.items() <= units(out).items()

    driver, workers = start_and_store_a_unit()
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait(60) == 130
    assert "again to resume" in driver.log.read_text()
    assert "Traceback" not in driver.log.read_text()
    assert_stopped_cleanly(workers)

    driver, workers = start_and_store_a_unit()
    driver.kill()
    driver.wait()
    assert_stopped_cleanly(workers)

    driver, workers = start_and_store_a_unit()
    family = [psutil.Process(driver.pid), *workers]
    listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
    workers[0].kill()
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    with pytest.raises(InputError, match="in use by another batch"):
        batch(file, out=out)
    until(lambda: watch() and driver.poll() is not None)
    assert driver.returncode == 0, driver.log.read_text()
    same_as_threads(out)
    assert not (out / "work").exists()


@pytest.fixture
def small_disk(tmp_path):
    """A 600 kB file system, and a function that mounts it again with other options."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting is not permitted")
    yield folder, lambda how: subprocess.run(["mount", "-o", f"remount,{how}", folder], check=True)
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_scheduler_gives_the_same_map(batch_file, scheduler, same_as_threads, tmp_path):
    text = f'scenes = ["strip.toml"]\n[cluster]\nkind = "address"\naddress = "{scheduler}"'
    assert [row["status"] for row in batch(batch_file(text), out=tmp_path / "out")] == ["ok"]
    same_as_threads(tmp_path / "out")
    there, here = (simulate(tmp_path / "spot.toml", scheduler=s) for s in (scheduler, None))
    xr.testing.assert_identical(there.retrieved, here.retrieved)


def test_a_full_or_read_only_disk_resumes(batch_file, scheduler, small_disk, same_as_threads):
    (out, remount), file = small_disk, batch_file(STRIP_BATCH)
    remount("ro")
    with pytest.raises(InputError, match=r"cannot be written \(Read-only"):
        batch(file, out=out, scheduler=scheduler)
    remount("rw")
    try:
        error = batch(file, out=out, scheduler=scheduler)[0]["error"]
    except InputError as refusal:  # There was no room for the summary either.
        error = str(refusal)
    assert "No space left" in error
    assert units(out)
    assert not (out / "runs").exists()
    remount("size=64m")
    assert batch(file, out=out, scheduler=scheduler)[0]["status"] == "ok"
    same_as_threads(out)


def test_failing_runs_are_reported_and_the_rest_finish(batch_file, scheduler, start, tmp_path):
    name = "=HYPERLINK(1) <b>$\\frac{$ ../$(touch owned) 海"
    spot = tmp_path / "spot.toml"
    spot.write_text(f"name = '{name}'\n{spot.read_text()}", encoding="utf-8")
    far = spot.read_text(encoding="utf-8") + "[overpass]\ncross_track_km = 2500"
    (tmp_path / "far.toml").write_text(far, encoding="utf-8")
    file = batch_file('scenes = ["far.toml", "spot.toml"]\n[sweep]\npeak_power_w = [-1, 100]')
    out = tmp_path / "out"
    driver = start(file, "--out", out, "--scheduler", scheduler)
    assert driver.wait(180) == 1, driver.log.read_text()
    rows = summary(out)
    assert [row["status"] for row in rows] == ["failed", "failed", "failed", "ok"]
    assert "cross_track_km" in rows[1]["error"]
    assert "peak_power_w" in rows[2]["error"]
    assert (rows[2]["peak_power_w"], rows[3]["scene"]) == ("-1", f"'{name}")
    assert float(rows[3]["coverage"]) == 1
    assert [path.name for path in (out / "runs").iterdir()] == ["spot_ku_peak_power_w=100_seed0"]
    assert (out / "plots" / "peak_power_w.png").read_bytes().startswith(b"\x89PNG")


def test_only_changed_or_damaged_runs_are_made_again(batch_file, scheduler, tmp_path):
    file, out = batch_file('scenes = ["spot.toml"]'), tmp_path / "out"
    folder = out / "runs" / "spot_ku_seed0"

    def run():
        assert batch(file, out=out, scheduler=scheduler)[0]["status"] == "ok"
        with xr.open_dataset(folder / "sigma0.nc") as found:
            return (folder / "sigma0.nc").stat().st_mtime_ns, found["sigma0"][0, 0].mean().item()

    first = run()
    assert run() == first
    assert batch(file, out=out, dry_run=True)[0]["status"] == "ok"
    (folder / "truth.nc").write_bytes(b"cut short")
    mended = run()
    assert mended[0] != first[0]
    assert mended[1] == first[1]
    spot = tmp_path / "spot.toml"
    spot.write_text(spot.read_text().replace("-15", "-5"))
    # The same seed gives the same fading, so only the noise, 10 dB or more down, differs.
    np.testing.assert_allclose(run()[1] / first[1], 10, rtol=0.05)


@pytest.mark.skipif("SCATSIM_TEST_SLURM" not in os.environ, reason="source .ci/slurm.sh first")
def test_slurm_runs_a_batch_and_replaces_a_cancelled_job(
    batch_file, start, until, same_as_threads, tmp_path
):
    file = batch_file(
        STRIP_BATCH
        + """kind = "Slurm"
        workers_per_job = 2
        interface = "lo"
        walltime = 00:10:00
        prologue = 'echo "threads $OMP_NUM_THREADS"'
        """
    )
    out = tmp_path / "it's $(touch owned); out"
    driver = start(file, "--out", out)
    until(lambda: units(out) or driver.poll() is not None)
    (log,) = (out / "logs").iterdir()
    subprocess.run(["scancel", log.stem], check=True)
    assert driver.wait(180) == 0, driver.log.read_text()
    same_as_threads(out)
    assert len(list((out / "logs").iterdir())) == 2
    assert "threads 1" in log.read_text()
    until(lambda: not subprocess.check_output(["squeue", "--noheader", "--name=scatsim"]), 30)

    file.write_text(file.read_text() + 'queue = "absent"')
    with pytest.raises(InputError, match=r"sbatch refused a job.*partition"):
        batch(file, out=out, seeds=[1])
