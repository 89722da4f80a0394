"""Users' files, from end to end."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pipelines import simulate
from scatsim import InputError
from scatsim.scene.load import load_scene

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
real_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real data files are absent")
SMALL = {"width_km": 40, "height_km": 40}


def db(linear):
    return 10 * np.log10(float(linear))


def assert_unbiased(run, look):
    """Four standard errors. Cells span a few pixels, so the errors are taken over 8 × 8 blocks."""
    found, true = (dataset.sigma0[0, look] for dataset in (run.retrieved, run.truth))
    assert np.isfinite(found).all() and np.isfinite(true).all()
    errors = (found - true).coarsen(x=8, y=8, boundary="trim").mean()
    assert abs(errors.mean()) < 4 * errors.std(ddof=1) / np.sqrt(errors.size)


@real_data
@pytest.mark.parametrize("lon, lat", [(-66, -4), (25, 22)], ids=["amazon", "sahara"])
def test_quikscat_comes_back_at_its_own_mean(lon, lat):
    path = DATA / "quikscat_hh_2000_313.nc"
    scene = load_scene(path, center_lon=lon, center_lat=lat, width_km=100, height_km=100)
    retrieved = simulate(scene, workers=1).retrieved
    with xr.open_dataset(path) as dataset:
        own = 10 ** (
            dataset.sigma0.sel(lon=retrieved.lon, lat=retrieved.lat, method="nearest") / 10
        )
    known = np.isfinite(own.values)
    assert known.mean() > 0.9
    assert db(retrieved.sigma0.values[0, 0][known].mean()) == pytest.approx(db(own.mean()), abs=0.1)


@real_data
def test_sentinel_1_keeps_its_cross_section():
    scene = load_scene(DATA / "sentinel1_vv_db.tif", units="dB", width_km=24, height_km=24)
    run = simulate(scene, workers=1)
    found, true = (dataset.sigma0[0, 0].sum() for dataset in (run.retrieved, run.truth))
    # Its 23 km² hold about 500 independent looks, so four standard errors are 0.8 dB.
    assert db(found) == pytest.approx(db(true), abs=0.8)


@real_data
@pytest.mark.parametrize(
    "name, lon, lat", [("era5_wind.nc", 130, 9), ("gfs_0p5_global_wind.nc", 0, -45)]
)
def test_real_winds_come_back(name, lon, lat):
    scene = load_scene(DATA / name, center_lon=lon, center_lat=lat, coastline=False, **SMALL)
    run = simulate(scene, workers=1)
    for look in range(3):
        assert_unbiased(run, look)


@pytest.mark.parametrize("table", [False, pytest.param(True, marks=real_data)])
def test_fore_and_aft_differ_as_the_wind_model_says(table):
    wind = {"kind": "wind", "speed_m_s": 10, "from_direction_deg": 30}
    if table:
        wind["table_vv"] = DATA / "nscat4ds_250_73_51_vv.dat_little_endian"
    run = simulate(
        {"region": {"center_lat": 0, "center_lon": 0, **SMALL}, "layer": [wind]}, workers=1
    )
    # The fore look is about upwind here, and the aft one about crosswind.
    assert db(run.retrieved.sigma0[0, 1].mean() / run.retrieved.sigma0[0, 2].mean()) > 4
    for look in range(3):
        assert_unbiased(run, look)


def test_a_runs_own_files_serve_as_scenes(tmp_path):
    scene = load_scene("coast", center_lat=37.05, center_lon=25.35, **SMALL)
    first = simulate(scene, out=tmp_path, workers=1)
    again = simulate(tmp_path / "truth.nc", workers=1)
    np.testing.assert_allclose(again.truth.sigma0, first.truth.sigma0, rtol=1e-5)
    assert load_scene(tmp_path / "sigma0.nc").region == scene.region


@pytest.mark.parametrize(
    "instrument, side_km, dims", [("ku", None, True), ("ku", 8, False), ("seawinds", 8, True)]
)
def test_a_run_notes_dark_ground_within_its_reach(instrument, side_km, dims):
    lat, lon = np.linspace(44.9, 45.1, 21), np.linspace(-30.14, -29.86, 21)
    field = xr.DataArray(np.full((21, 21), -15.0), {"lat": lat, "lon": lon}, attrs={"units": "dB"})
    scene = load_scene(field, width_km=side_km, height_km=side_km)
    metrics = simulate(scene, instrument, method="expected").metrics
    assert ("the ground is dark" in metrics.notes) == dims == (metrics.bias_db < -0.05)


@pytest.mark.parametrize("name, mend", [("era5.nc", "check its path"), ("rian", "mean 'rain'")])
def test_a_missing_file_is_not_taken_for_a_misspelt_name(name, mend):
    with pytest.raises(InputError, match=mend):
        load_scene(name)
