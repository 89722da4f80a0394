"""The stages fit together, repeat exactly, and write files that others can read."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

from pipelines import process, simulate, synthesize
from pipelines.run.plan import plan_run
from pipelines.run.tasks import synthesize_chunk
from scatsim import InputError, load_instrument, load_scene

SCENE = load_scene("coast", width_km=24, height_km=24)
ISLAND = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 40, "height_km": 40},
    "layer": [{"kind": "bars", "period_km": 4, "width_km": 30, "height_km": 30}],
}
ERRORS = {
    "errors.pointing.roll_jitter_deg": 0.02,
    "errors.motion.coherence_time_ms": 5,
    "errors.receiver.gain_drift_db": 0.3,
    "errors.receiver.adc_bits": 6,
    "errors.receiver.baq_bits": 3,
}
CONTINUOUS = {"timing": "continuous", "pulse_length_us": 20, "burst_length_ms": 4, "bri_ms": 1.5}


def command(*words):
    program = Path(sys.executable).with_name("scatsim")
    return subprocess.run([program, *map(str, words)], capture_output=True, text=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stages")
    synthesize(SCENE, out=folder / "raw.nc", seed=5).close()
    process(folder / "raw.nc", out=folder / "map.nc", cells=folder / "cells.nc")
    simulate(SCENE, out=folder, seed=5)
    return folder


@pytest.mark.parametrize(
    ("scene", "name", "overrides"),
    [(SCENE, "ku", {}), (SCENE, "ku", ERRORS), (ISLAND, "ku", {}), (SCENE, "smap", {})],
    ids=["ideal", "errors", "beside dark ground", "continuous"],
)
def test_echoes_are_bit_identical_for_any_chunk_size(scene, name, overrides):
    run = plan_run(scene, load_instrument(name, overrides), seed=5)
    whole, *others = (
        [synthesize_chunk(run, chunk) for chunk in run.chunks(size=size)] for size in (500, 3, 1)
    )
    for other in others:
        for name in ("echo", "noise_power_w"):
            first, second = (np.concatenate([getattr(r, name) for r in c]) for c in (whole, other))
            assert first.tobytes() == second.tobytes()


def test_echoes_are_bit_identical_for_any_workers_and_in_another_process(folder, tmp_path):
    size = ("--width-km", 24, "--height-km", 24)
    done = command("synthesize", "coast", *size, "--seed", 5, "--out", tmp_path / "raw.nc")
    assert done.returncode == 0
    with xr.open_dataset(folder / "raw.nc") as here, xr.open_dataset(tmp_path / "raw.nc") as there:
        xr.testing.assert_identical(here, there)
    larger = load_scene("coast", width_km=90, height_km=90)
    xr.testing.assert_identical(synthesize(larger, workers=1), synthesize(larger, workers=3))


def test_another_seed_gives_other_echoes():
    first, second = (synthesize(SCENE, seed=seed, noise=False).echo_i.values for seed in (1, 2))
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02


def test_overlapping_dwells_hold_the_same_samples():
    run = plan_run(SCENE, load_instrument("ku", CONTINUOUS))
    sweep = max((s for chunk in run.chunks() for s in chunk), key=lambda s: s.stop - s.start)
    raw, rate = run.synthesizer(sweep), run.instrument.sample_rate_hz
    time_s = np.arange(raw.echo.shape[1]) / rate
    stream = raw.echo * np.exp(2j * np.pi * raw.headers.doppler_offset_hz[:, None] * time_s)
    hop = round(np.diff(raw.headers.tx_time_s + raw.headers.rx_delay_s)[0] * rate)
    early, late = stream[0, hop:], stream[1, :-hop]
    # But for a constant phase: each burst extrapolates the orbit, without J2, from its own state.
    assert (
        abs(np.vdot(early, late)) ** 2
        > 0.999 * np.vdot(early, early).real * np.vdot(late, late).real
    )


def test_synthesize_then_process_equals_simulate(folder):
    with (
        xr.open_dataset(folder / "map.nc") as staged,
        xr.open_dataset(folder / "sigma0.nc") as whole,
    ):
        assert np.isfinite(whole.sigma0).all()
        xr.testing.assert_allclose(staged, whole, rtol=1e-6, atol=1e-9)
        with xr.open_dataset(folder / "raw.nc") as decoded:
            xr.testing.assert_allclose(process(decoded).sigma0, whole.sigma0, rtol=1e-6, atol=1e-9)


def test_cells_average_to_the_map(folder):
    coarse = process(folder / "raw.nc", grid_km=6)
    crs = pyproj.CRS.from_cf(coarse.crs.attrs)
    with xr.open_dataset(folder / "cells.nc") as cells:
        aft = cells.load().isel(cell=cells.aft.values == 1)
        x, y = pyproj.Transformer.from_crs(4326, crs).transform(aft.lat.values, aft.lon.values)
        weight, edges = (aft.weight * aft.length).values, np.arange(-12e3, 13e3, 6e3)
        total, count = (
            np.histogram2d(y, x, edges, weights=w)[0] for w in (weight * aft.sigma0.values, weight)
        )
    # A cell on a pixel's border counts whole here, and in part there.
    np.testing.assert_allclose(total / count, coarse.sigma0[0, 2], rtol=0.05)


def test_process_takes_another_pixel_size(folder):
    direct = simulate(SCENE, seed=5, grid_km=2).retrieved
    xr.testing.assert_allclose(process(folder / "raw.nc", grid_km=2), direct, rtol=1e-6, atol=1e-9)


def test_the_raw_file_holds_no_truth():
    settings = synthesize(SCENE, load_instrument("ku", ERRORS)).attrs["settings"]
    errors = json.loads(settings)["instrument"]["errors"]
    assert "coast" not in settings and "layer" not in settings
    assert errors["pointing"]["roll_jitter_deg"] == errors["receiver"]["gain_drift_db"] == 0
    assert errors["motion"]["coherence_time_ms"] is None


def test_files_hold_no_variable_length_strings(folder):
    """HDF5 crashes on those when a file is open twice, as it is in any notebook."""
    for path in folder.glob("*.nc"):
        with netCDF4.Dataset(path) as file:
            assert all(variable.dtype is not str for variable in file.variables.values())
    with xr.open_dataset(folder / "sigma0.nc") as found:
        assert list(found.look_name.values) == ["all", "fore", "aft"]


def test_files_pass_the_cf_checker(folder):
    names = [folder / f"{name}.nc" for name in ("raw", "cells", "map", "sigma0", "truth")]
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run([checker, "-t", "cf:1.11", *names], capture_output=True, text=True)
    assert done.stdout.count("All tests passed!") == len(names), done.stdout


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_raw_file_is_named(folder, tmp_path, kept):
    data = (folder / "raw.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match=r"cut\.nc: is truncated"):
        process(tmp_path / "cut.nc", out=tmp_path / "map.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["cut.nc"]


def test_damaged_samples_are_named_and_leave_no_files(folder, tmp_path):
    data = bytearray((folder / "raw.nc").read_bytes())
    data[len(data) // 2 : len(data) // 2 + 100_000] = bytes([1]) * 100_000
    (tmp_path / "bad.nc").write_bytes(data)
    with pytest.raises(InputError, match=r"bad\.nc.* damaged"):
        process(tmp_path / "bad.nc", out=tmp_path / "map.nc", cells=tmp_path / "cells.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.nc"]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("echo_i", np.nan, "echo_i: holds NaN"),
        ("beam", 7, "beam: names a beam"),
        ("pulse_count", 3, "pulse_count"),
        ("pri", 0, "pri"),
        ("boresight", 0, "boresight"),
        ("rx_delay", 1, "rx_delay"),
        ("format_version", 99, "upgrade scatsim"),
        ("settings", "{", "settings: is damaged"),
    ],
)
def test_an_edited_raw_file_is_refused_by_name(folder, tmp_path, name, value, message):
    with netCDF4.Dataset(shutil.copy(folder / "raw.nc", tmp_path), "a") as file:
        if name in file.variables:
            file[name][1] = value
        else:
            file.setncattr(name, value)
    with pytest.raises(InputError, match=message):
        process(tmp_path / "raw.nc")


def test_outputs_never_replace_the_raw_file_or_each_other(folder, tmp_path):
    raw = Path(shutil.copy(folder / "raw.nc", tmp_path))
    for outputs in ({"out": raw}, {"cells": raw}, {"out": tmp_path / "a", "cells": tmp_path / "a"}):
        with pytest.raises(InputError, match="same file"):
            process(raw, **outputs)
    assert raw.read_bytes() == (folder / "raw.nc").read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate", "cost"], "did you mean 'coast'"),
        (["simulate", "uniform", "--set", "peak_power=5"], "did you mean 'peak_power_w'"),
        (["simulate", "uniform", "--window", "haming"], "did you mean 'hamming'"),
        (["synthesize", "uniform", "--seed", "-1"], "seed"),
        (["process", "{folder}/map.nc"], "is not a raw echo file"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(folder, tmp_path, words, message):
    done = command(*(word.format(folder=folder) for word in words), "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_list_names_the_built_ins():
    listed = {line.split()[0] for line in command("list").stdout.splitlines()}
    assert {"coast", "uniform", "points", "bars", "ku", "l-band", "seawinds", "smap"} <= listed


def test_the_reference_method_gives_the_same_echoes():
    scene = {
        "region": {"center_lat": 0, "center_lon": 0, "width_km": 2, "height_km": 2},
        "target": [{"lat": 0, "lon": 0, "rcs_dbsm": 60}],
    }
    fast, exact = (synthesize(scene, noise=False, method=m).echo_i for m in ("fast", "reference"))
    assert 0 < ((fast - exact) ** 2).sum() < 1e-4 * (exact**2).sum()


def test_freshly_compiled_kernels_give_the_bits_of_cached_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    words = "synthesize", "uniform", "--width-km", 5, "--height-km", 5, "--workers", 1, "--out"
    for name in ("fresh.nc", "cached.nc"):
        assert command(*words, tmp_path / name).returncode == 0
    xr.testing.assert_identical(*(xr.load_dataset(tmp_path / n) for n in ("fresh.nc", "cached.nc")))
