import json
import warnings

import numpy as np
import pytest
import xarray as xr

from pipelines import batch, compare, retrieve_winds, simulate, sweep
from pipelines.run.plan import Chunks, plan_run
from pipelines.run.winds import land
from pipelines.run.winds.plan import plan_for_run
from processor.winds.quality import FLAGS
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
    doubts = plan_for_run(long_run(orbits, grid)).warnings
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
    monkeypatch.setattr(land, "MapPlan", None)
    inland = shore | {"region": sea()["region"] | {"center_lon": -5.5, "width_km": 25}}
    assert (simulate(inland, "seawinds", **OPTIONS).winds.land_fraction == 1).all()


def test_a_tiled_run_writes_the_same_winds(shore, shore_run, tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.run.tiles.is_large", lambda *_: True)
    tiled = simulate(shore, "seawinds", out=tmp_path, report=False, **OPTIONS)
    for name in ("wind_speed", "land_fraction", "quality"):
        np.testing.assert_allclose(tiled.winds[name], shore_run.winds[name], atol=0.01)
    xr.testing.assert_allclose(tiled.truth.eastward_wind, shore_run.truth.eastward_wind)
    tiled.close()
    simulate(sea(), "seawinds", out=tmp_path, grid_km=12.5, workers=1, report=False).close()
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


@pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")
@pytest.mark.parametrize(
    "changes, flag",
    [
        ({"layer": [STEADY | {"speed_m_s": 70}]}, "speed_saturated"),
        ({"layer": [STEADY | {"speed_m_s": 1}]}, "direction_unresolved"),
        ({"layer": [STEADY, {"kind": "uniform", "sigma0_db": -12}]}, "land"),
        ({"atmosphere": {"rain_mm_h": 50}}, "rain"),
    ],
)
def test_winds_that_cannot_be_right_are_all_flagged(changes, flag):
    run = simulate(sea() | changes, "seawinds", **OPTIONS)
    assert (run.winds.quality & FLAGS[flag] > 0).all()
    if flag == "rain":
        assert (run.truth.rain_rate == 50).all() and run.metrics.wind_rain_mm_h == [50]
        assert run.metrics.wind_speed_bias_m_s > 5 and "Every wind is flagged" in run.metrics.notes


def test_ground_painted_over_the_wind_is_flagged_as_a_coast_is(shore, shore_run):
    mask = xr.load_dataarray(shore["coastline"]["path"])
    ice = {"kind": "raster", "path": (mask * -8).where(mask > 0), "units": "dB"}
    painted = simulate(sea(250) | {"layer": [STEADY, ice]}, "seawinds", **OPTIONS)
    np.testing.assert_allclose(
        painted.winds.land_fraction, shore_run.winds.land_fraction, atol=0.01
    )
    hidden = plan_run(sea() | {"layer": [{"kind": "floes"}, STEADY]}, "seawinds", winds=True)
    assert plan_for_run(hidden).land_run is None


def test_a_users_model_serves_scene_and_retrieval_in_any_band(tmp_path):
    def model(speed, direction, incidence, polarization):
        harmonics = np.cos(np.radians(direction)), np.cos(np.radians(2 * direction))
        level, first = (4e-4, 0.1) if polarization == "VV" else (2e-4, 0.3)
        return level * speed**1.8 * (1 + first * harmonics[0] + 0.4 * harmonics[1])

    options = OPTIONS | {"method": "expected", "overrides": {"frequency_ghz": 10.5}}
    axes = {"speed_m_s": np.arange(1.0, 31), "relative_direction_deg": np.arange(0.0, 181, 5)}
    axes |= {"incidence_deg": [40.0, 60.0]}
    table = [model(*np.meshgrid(*axes.values(), indexing="ij"), each) for each in ("VV", "HH")]
    xr.DataArray(table, {"polarization": ["VV", "HH"]} | axes).to_netcdf(tmp_path / "x.nc")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*model)", ScatsimWarning)
        run = simulate(sea() | {"layer": [STEADY | {"model": model}]}, "seawinds", **options)
        scene = sea() | {"layer": [STEADY | {"model": str(tmp_path / "x.nc")}]}
        other = simulate(scene, "seawinds", wind_model=lambda *a: 2**1.8 * model(*a), **options)
    np.testing.assert_allclose(run.winds.wind_speed, 9, atol=0.05)
    np.testing.assert_allclose(other.winds.wind_speed, 4.5, atol=0.05)
    again = retrieve_winds(run.retrieved, model=tmp_path / "x.nc", workers=1)
    np.testing.assert_allclose(again.wind_speed, 9, atol=0.05)
    with pytest.raises(InputError, match="is the same file as the input"):
        retrieve_winds(run.retrieved, model=tmp_path / "x.nc", out=tmp_path / "x.nc")


@pytest.mark.parametrize("edited", ["winds", "truth"])
def test_compare_honours_an_edit_to_either_form_of_a_wind(shore_run, edited):
    products = {"winds": shore_run.winds, "truth": shore_run.truth}
    plain, own = compare(*products.values()), products[edited]
    expected = 0.1 * 9 * (1 if edited == "winds" else -1)
    for names in (["wind_speed"], ["eastward_wind", "northward_wind"]):
        products[edited] = own.assign({name: 1.1 * own[name] for name in names})
        found = compare(*products.values())
        change = found.wind_speed_bias_m_s - plain.wind_speed_bias_m_s
        assert change == pytest.approx(expected, abs=0.02) and "disagree" in found.notes
        assert found.wind_right_ambiguity == pytest.approx(plain.wind_right_ambiguity)
