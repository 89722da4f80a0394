import json

import numpy as np
import pytest
import xarray as xr

from pipelines import batch, retrieve_winds, simulate, sweep
from pipelines.api import simulation
from pipelines.run.plan import Chunks, plan_run
from pipelines.run.winds import land
from pipelines.run.winds.plan import plan_for_run
from scatsim import InputError, ScatsimWarning

STEADY = {"kind": "wind", "speed_m_s": 9, "from_direction_deg": 200}
OPTIONS = {"winds": True, "grid_km": 12.5, "workers": 1}


def sea(width_km=50):
    region = {"center_lat": 0, "center_lon": 0, "width_km": width_km, "height_km": 37.5}
    return {"region": region, "overpass": {"cross_track_km": 450}, "layer": [STEADY]}


@pytest.fixture(scope="module")
def shore(tmp_path_factory):
    """Land to the west, where the Earth has sea."""
    path, axis = tmp_path_factory.mktemp("shore") / "mask.nc", np.arange(-10, 10, 0.05) + 0.025
    mask = (axis < -0.9) + 0.0 * axis[:, None]
    xr.DataArray(mask, {"lat": axis, "lon": axis}, name="land").to_netcdf(path)
    bright = {"kind": "uniform", "sigma0_db": -8, "over": "land"}
    return sea(250) | {"coastline": {"path": str(path)}, "layer": [bright, STEADY]}


@pytest.fixture(scope="module")
def shore_run(shore):
    return simulate(shore, "seawinds", **OPTIONS)


def test_a_run_finds_the_wind_and_flags_its_own_land(shore_run):
    winds, truth, east_km = shore_run.winds, shore_run.truth, shore_run.winds.x / 1e3 + 100
    assert truth.wind_speed.where(east_km < -5).isnull().all()
    np.testing.assert_allclose(truth.wind_from_direction[:, 3:], 200, atol=1e-3)
    np.testing.assert_allclose(winds.land_fraction[:, 0], 1, atol=0.1)
    flagged = winds.quality & 1 > 0
    assert flagged[:, east_km < 10].all() and not flagged[:, east_km > 60].any()
    metrics = shore_run.metrics
    assert metrics.wind_right_ambiguity > 0.9 and "forecast" in winds.attrs["background"]
    assert metrics.wind_speed_rms_m_s < 1.5 * metrics.wind_speed_predicted_m_s


def test_a_stored_map_gives_the_same_land_and_ambiguities(shore_run):
    names = ["ambiguity_speed", "land_fraction"]
    again = retrieve_winds(shore_run.retrieved, workers=1)
    xr.testing.assert_allclose(again[names], shore_run.winds[names], atol=1e-6)
    part = retrieve_winds(shore_run.retrieved.isel(x=slice(12)), workers=1)
    assert "footprint" in part.attrs["land_response"]
    assert ((part.quality & 1) >= (again.quality[:, :12] & 1)).all()
    with pytest.raises(InputError, match="too few views"):
        retrieve_winds(shore_run.retrieved.isel(channel=0, look=1))


def long_run(orbits, grid):
    scene = {"swath": {"orbits": orbits}, "layer": [STEADY]}
    return plan_run(scene, "seawinds", winds=True, grid=grid, grid_km=25)


@pytest.mark.parametrize(
    ("orbits", "grid", "warned"),
    [(2, "ease2-global", True), (2, "along-track", False), (0.8, "ease2-global", False)],
)
def test_a_run_whose_passes_are_averaged_doubts_its_winds(orbits, grid, warned):
    doubts = plan_for_run(long_run(orbits, grid)).doubts
    assert any("comes back over its own ground" in doubt for doubt in doubts) == warned


def test_so_does_any_part_of_its_stored_map(shore_run):
    settings = json.dumps(long_run(2, "ease2-global").settings())
    with pytest.warns(ScatsimWarning, match="comes back over its own ground"):
        retrieve_winds(shore_run.retrieved.assign_attrs(settings=settings), workers=1)


def test_leaving_out_bursts_far_from_the_shore_changes_no_fraction(shore, shore_run, monkeypatch):
    run = plan_run(shore, "seawinds", grid_km=12.5)
    every = Chunks.of(run)
    assert (
        Chunks(land._near_shore(land.land_run(run, run.scene.coastline), every)).bursts
        < every.bursts
    )
    monkeypatch.setattr(land, "_near_shore", lambda run, chunks: chunks.table)
    whole = retrieve_winds(shore_run.retrieved, workers=1)
    np.testing.assert_allclose(whole.land_fraction, shore_run.winds.land_fraction, 1e-4, 1e-7)


def test_far_inland_all_is_land_with_no_burst_weighed(shore, monkeypatch):
    monkeypatch.setattr(land, "simulate_chunk", None)
    inland = shore | {"region": sea()["region"] | {"center_lon": -5.5, "width_km": 25}}
    assert (simulate(inland, "seawinds", **OPTIONS).winds.land_fraction == 1).all()


def test_a_tiled_run_writes_the_same_winds(shore, shore_run, tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "is_large", lambda *_: True)
    monkeypatch.setattr(simulation, "write_reports", lambda *_: None)
    tiled = simulate(shore, "seawinds", out=tmp_path, **OPTIONS)
    for name in ("wind_speed", "land_fraction", "quality"):
        np.testing.assert_allclose(tiled.winds[name], shore_run.winds[name], atol=0.01)
    xr.testing.assert_allclose(tiled.truth.eastward_wind, shore_run.truth.eastward_wind)
    tiled.close()
    simulate(sea(), "seawinds", out=tmp_path, grid_km=12.5, workers=1).close()
    assert not (tmp_path / "winds.nc").exists()


def test_a_sweep_and_a_batch_have_the_wind_metrics_of_a_run(tmp_path):
    table = sweep(sea(), "seawinds", {"wind_model": ["nscat-4ds", "nscat-1"]}, **OPTIONS)
    same, other = table.wind_speed_bias_m_s.values
    assert abs(same - other) > 0.05
    (tmp_path / "sea.toml").write_text(
        "[region]\ncenter_lat = 0\ncenter_lon = 0\nwidth_km = 50\nheight_km = 37.5\n"
        "[overpass]\ncross_track_km = 450\n"
        '[[layer]]\nkind = "wind"\nspeed_m_s = 9\nfrom_direction_deg = 200\n'
    )
    (tmp_path / "batch.toml").write_text(
        'scenes = ["sea.toml"]\ninstruments = ["seawinds"]\ngrid_km = 12.5\nwinds = true\n'
        'background = "sea.toml"\n'
    )
    batch(tmp_path / "batch.toml", out=tmp_path / "out", workers=1)
    [path] = tmp_path.glob("out/runs/*/winds.nc")
    assert xr.load_dataset(path).attrs["background"] == "the wind of sea"
    metrics = json.loads(path.with_name("metrics.json").read_text())
    assert metrics["wind_speed_bias_m_s"] == pytest.approx(same, abs=0.01)


@pytest.mark.parametrize(
    "scene, options, message",
    [
        ("uniform", {"winds": True}, "uniform has no wind"),
        (sea(), {"background": "storm"}, "add --winds"),
        (sea(), {"winds": True, "background": "uniform"}, "background: uniform has no wind"),
        (sea(), {"winds": True, "wind_model": "cmod5n"}, "for VV alone"),
        (sea() | {"layer": [STEADY, STEADY | {"model": "nscat-1"}]}, {"winds": True}, "different"),
    ],
)
def test_winds_that_cannot_be_had_are_refused_before_the_work(scene, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(scene, "seawinds", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
