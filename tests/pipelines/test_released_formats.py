"""Files that released versions wrote or read, which every later release must use whole.

Never write them again. The archive of 0.1 holds its settings files, a batch with two runs, a
side-by-side folder, a tiled map, and the echoes and maps of slices, of continuous pulsing and of
known terrain. That of 0.2 holds its settings files, echoes with their cells, map and winds, and a
batch with winds.
"""

import csv
import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pipelines import batch, compare, design, export_geotiff, process, side_by_side, simulate
from pipelines.batches.settings import load_batch
from scatsim import (
    InputError,
    ScatsimWarning,
    __version__,
    load_instrument,
    load_scene,
    retrieve_winds,
)

RELEASE_0_1 = Path(__file__).with_name("release-0.1")
RELEASE_0_2 = Path(__file__).with_name("release-0.2")
RUN = "batch/runs/scene_instrument_peak_power_w=60_seed1"


def unpack(release, folder, monkeypatch):
    with tarfile.open(release / "study.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def study(tmp_path, monkeypatch):
    return unpack(RELEASE_0_1, tmp_path, monkeypatch)


@pytest.fixture
def wind_study(tmp_path, monkeypatch):
    return unpack(RELEASE_0_2, tmp_path, monkeypatch)


def assert_has_the_layout_of(released, found):
    assert released.attrs.keys() <= found.attrs.keys()
    for name, variable in released.variables.items():
        assert (found[name].dims, found[name].dtype.kind) == (variable.dims, variable.dtype.kind)
        assert found[name].attrs.get("units") == variable.attrs.get("units")


@pytest.mark.parametrize("name", ["", "seawinds", "smap", "terrain"])
def test_a_raw_file_gives_the_map_that_it_gave(name, study):
    raw, old = (
        (f"{name}-raw.nc", f"{name}-map.nc")
        if name
        else (RELEASE_0_1 / "raw.nc", RELEASE_0_1 / "sigma0.nc")
    )
    found, released = process(raw, cells="cells.nc"), xr.load_dataset(old)
    assert_has_the_layout_of(released, found)
    assert_has_the_layout_of(xr.load_dataset("seawinds-cells.nc"), xr.load_dataset("cells.nc"))
    # Leaves room for a better processor, and none for a misread field, which would change the
    # speckle. A pixel that a strip barely touches depends on where exactly the strip ends.
    np.testing.assert_allclose(found.weight, released.weight, atol=0.02)
    moved = abs(found.sigma0 / released.sigma0 - 1).where(released.weight > 0.25)
    assert (moved / released.kp).max() < 0.1


@pytest.mark.parametrize("folder", [RUN, "side-by-side/seawinds", "tiled"])
def test_a_map_and_its_truth_compare_as_they_did(folder, study):
    metrics = compare(f"{folder}/sigma0.nc", f"{folder}/truth.nc")
    released = json.loads((study / folder / "metrics.json").read_text())
    for name in ("bias_db", "rmse_db", "coverage", "pixels"):
        assert float(metrics[name]) == pytest.approx(released[name], rel=1e-4)


def test_a_tiled_map_exports(study):
    rasterio = pytest.importorskip("rasterio")
    export_geotiff("tiled/sigma0.nc", "map.tif")
    with rasterio.open("map.tif") as file:
        found = file.read(1)
    expected = xr.load_dataset("tiled/sigma0.nc").sigma0[0, 0].sortby("y", ascending=False)
    np.testing.assert_array_equal(found, expected)


def test_settings_files_load(study):
    assert load_scene(RELEASE_0_1 / "scene.toml").overpass.direction == "descending"
    assert load_instrument(RELEASE_0_1 / "instrument.toml").errors.receiver.adc_bits == 8
    assert list(load_batch(RELEASE_0_1 / "batch.toml", {}).sweep) == ["peak_power_w"]
    assert load_batch(Path("examples/orbit-slurm.toml"), {}).cluster.kind == "slurm"
    assert [design(path)["feasible"] for path in study.glob("instruments/*")] == [True] * 6
    assert len([load_scene(path) for path in study.glob("scenes/*.toml")]) == 6
    stored = json.loads(xr.load_dataset(f"{RUN}/sigma0.nc").settings)
    assert load_scene(stored["scene"]).layer[0].speed_m_s == 8
    assert load_instrument(stored["instrument"]).sidelobes == 0


def keys(table):
    rows = {name: value[0] for name, value in table.items() if isinstance(value, list) and value}
    return {
        *table,
        *((name, key) for name, row in rows.items() if isinstance(row, dict) for key in row),
    }


def test_folders_are_replaced_without_force_and_keep_their_keys(study):
    def files():
        return {path: path.read_bytes() for path in study.glob("side-by-side/**/*.*")}

    before = files()
    side_by_side("scene.toml", ["seawinds", "instrument.toml"], out="side-by-side", grid_km=3)
    after = files()
    for path, old in before.items():
        assert after[path] != old
        if path.suffix == ".json":
            assert keys(json.loads(old)) <= keys(json.loads(after[path]))
    with pytest.raises(InputError, match="same file as the input"):
        simulate(f"{RUN}/truth.nc", out=RUN, force=True)


def statuses(**options):
    return [row["status"] for row in batch("batch.toml", out="batch", dry_run=True, **options)]


def test_a_batch_keeps_its_runs_and_recomputes_on_request(study):
    def run(**options):
        batch("batch.toml", out="batch", scheduler="threads", **options)
        with Path("batch/summary.csv").open(encoding="utf-8") as file:
            return [row["scatsim_version"] for row in csv.DictReader(file)]

    before = (study / RUN / "sigma0.nc").read_bytes()
    columns = Path("batch/summary.csv").read_text().splitlines()[0].split(",")
    with pytest.warns(ScatsimWarning, match=r"keeping 2 of 4 runs.*\(0\.1\.0\).*--recompute"):
        assert run(seeds=[1, 2]) == ["0.1.0", __version__] * 2
    assert (study / RUN / "sigma0.nc").read_bytes() == before
    assert run(recompute=True) == run() == [__version__] * 2
    assert (study / RUN / "sigma0.nc").read_bytes() != before
    assert set(columns) <= set(Path("batch/summary.csv").read_text().splitlines()[0].split(","))


def test_a_batch_keeps_no_run_whose_settings_or_files_have_changed(study):
    os.utime("field.nc")
    assert statuses() == ["ok", "ok"]
    for change in (
        {"window": "hamming"},
        {"range_window": "hann"},
        {"set": {"sidelobes": 1}},
        {"set": {"far_sidelobe_db": -60}},
    ):
        assert statuses(**change) == ["unfinished"] * 2
    xr.load_dataset("field.nc").assign_attrs(title="new").to_netcdf("field.nc")
    assert statuses() == ["ok", "unfinished"]
    Path("scene.toml").write_text(Path("scene.toml").read_text().replace("= 8", "= 9"))
    assert statuses() == ["unfinished"] * 2


def test_echoes_of_0_2_give_the_cells_and_the_map_that_they_gave(wind_study):
    found = process("raw.nc", cells="new-cells.nc", window="hamming")
    for name, new in {"sigma0.nc": found, "cells.nc": xr.load_dataset("new-cells.nc")}.items():
        released = xr.load_dataset(name)
        assert_has_the_layout_of(released, new)
        if "cell" in new.dims:  # The order of the table's rows is not part of the format.
            order = ["time", "beam", "range_bin", "doppler_bin"]
            released, new = released.sortby(order), new.sortby(order)
        for variable in ("sigma0", "nesz", "lat", "lon"):
            scale = abs(released[variable]).mean().item()
            np.testing.assert_allclose(new[variable], released[variable], 2e-4, 2e-4 * scale)


def test_a_map_of_0_2_gives_the_winds_that_it_gave(wind_study):
    found, released = retrieve_winds("sigma0.nc"), xr.load_dataset("winds.nc")
    assert_has_the_layout_of(released, found)
    for name in ("eastward_wind", "northward_wind", "speed_error"):
        np.testing.assert_allclose(found[name], released[name], atol=0.01)


def test_winds_and_a_map_of_0_2_compare_as_they_did(wind_study):
    released = json.loads((wind_study / RUN / "metrics.json").read_text())
    metrics = compare(f"{RUN}/sigma0.nc", f"{RUN}/truth.nc")
    wind_metrics = compare(f"{RUN}/winds.nc", f"{RUN}/truth.nc")
    for name in ("bias_db", "rmse_db", "pixels"):
        assert float(metrics[name]) == pytest.approx(released[name], rel=1e-4)
    for name in ("wind_pixels", "wind_speed_rms_m_s", "wind_direction_rms_deg"):
        assert float(wind_metrics[name]) == pytest.approx(released[name], rel=1e-4)


def test_settings_files_of_0_2_load(wind_study):
    assert [design(path)["feasible"] for path in wind_study.glob("instruments/*")] == [True] * 7
    stored = json.loads(xr.load_dataset(f"{RUN}/winds.nc").settings)
    assert load_scene(stored["scene"]).atmosphere.gas_zenith_db == 0.07
    assert load_instrument(stored["instrument"]).peak_power_w == 60
    assert len([load_scene(path) for path in wind_study.glob("scenes/*.toml")]) == 8


def test_a_batch_of_0_2_keeps_its_runs_unless_their_settings_have_changed(wind_study):
    assert statuses() == ["ok", "ok"]
    for change in ({"range_window": "none"}, {"winds": False}, {"set": {"sidelobes": 0}}):
        assert statuses(**change) == ["unfinished"] * 2
    before = (wind_study / RUN / "metrics.json").read_bytes()
    with pytest.warns(ScatsimWarning, match=r"keeping 2 of 2 runs.*\(0\.2\.0\)"):
        rows = batch("batch.toml", out="batch", scheduler="threads")
    assert rows[0]["wind_pixels"] == json.loads(before)["wind_pixels"]
    assert (wind_study / RUN / "metrics.json").read_bytes() == before
