"""Currents from measured views, and as a stage of a run."""

import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import scatsim
from pipelines.api import winds as winds_api
from pipelines.cli import app
from pipelines.run import tiles
from processor.currents.retrieval import FLAGS
from scatsim.backscatter.wave_doppler import wave_radial_velocity_m_s

WIND = {"speed_m_s": 9, "from_direction_deg": 100}
EAST, NORTH = 0.6, -0.3
COMPONENTS = ["eastward_current", "northward_current"]
SCENE = {
    "region": {"center_lat": -48, "center_lon": 179.95, "width_km": 20, "height_km": 15},
    "overpass": {"cross_track_km": -400, "direction": "descending"},
    "layer": [{"kind": "wind", **WIND}],
    "current": {"east_m_s": EAST, "north_m_s": NORTH},
}
RUN = {"instrument": "ka-doppler", "grid_km": 5, "currents": True, "method": "expected"}


def measured(azimuths_deg=(20, 130, 250), cells=3):
    azimuth = np.radians(azimuths_deg)[:, None] + np.zeros(cells)
    waves = wave_radial_velocity_m_s(9, azimuth - np.radians(100), np.radians(50), "HH", 0.02)
    return xr.Dataset(
        {
            "radial_velocity": (
                ("view", "cell"),
                EAST * np.sin(azimuth) + NORTH * np.cos(azimuth) + waves,
            ),
            "radial_velocity_error": 0.05,
            "incidence_angle": 50.0,
            "look_azimuth": (("view", "cell"), np.degrees(azimuth)),
            "polarization": "HH",
        },
        {"lat": ("cell", np.linspace(-30, -31, cells)), "lon": ("cell", np.full(cells, -120.0))},
        {"carrier_frequency_hz": 299_792_458 / 0.02},
    )


def retrieve(views, **keys):
    return scatsim.retrieve_currents(views, **{"winds": WIND, "coastline": False} | keys)


def assert_is_the_current(currents, within_m_s=1e-4):
    np.testing.assert_allclose(currents.eastward_current, EAST, atol=within_m_s)
    np.testing.assert_allclose(currents.northward_current, NORTH, atol=within_m_s)


def wind_on_a_grid(lat=-30.0):
    east, north = -9 * np.sin(np.radians(100)), -9 * np.cos(np.radians(100))
    fields = {"u10": np.full((3, 3), east), "v10": np.full((3, 3), north)}
    return xr.Dataset(
        {name: (("lat", "lon"), values, {"units": "m s-1"}) for name, values in fields.items()},
        {"lat": lat + np.array([-2, 0, 2]), "lon": [-122.0, -120, -118]},
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("currents") / "run"
    return scatsim.simulate(SCENE, **RUN, background=SCENE, out=folder), folder


@pytest.mark.parametrize(
    "winds",
    [
        WIND,
        SCENE,
        wind_on_a_grid(),
        xr.Dataset({"wind_speed": 9.0, "wind_from_direction": 100.0}),
        xr.Dataset({"wind_speed": ("cell", [9.0] * 3), "wind_from_direction": 100.0}),
    ],
)
def test_any_form_of_wind_takes_the_waves_out(winds):
    currents = retrieve(measured(), winds=winds)
    assert_is_the_current(currents)
    assert not currents.quality.any()


def test_units_signs_and_fill_values_of_measured_views():
    views = measured((20, 130, 250, 300))
    towards = {"units": "cm/s", "standard_name": "radial_sea_water_velocity_toward_instrument"}
    views["radial_velocity"] = (-100 * views.radial_velocity).assign_attrs(towards)
    views["radial_velocity"][0, 1] = -9999
    views["radial_velocity_error"] = 5.0
    views["look_azimuth"] = np.radians(views.look_azimuth).assign_attrs(units="radians")
    currents = retrieve(views.rename(view="beam", lat="latitude").transpose())
    assert_is_the_current(currents)
    plain = retrieve(measured((20, 130, 250, 300)))
    assert currents.eastward_current_error[0] == pytest.approx(plain.eastward_current_error[0])


def test_without_a_wind_the_waves_stay_in_and_a_warning_says_so():
    with pytest.warns(scatsim.ScatsimWarning, match="motion of the waves"):
        currents = retrieve(measured(), winds=None)
    assert (currents.eastward_current < EAST - 0.5).all()
    own = retrieve(measured(), wave_doppler=lambda speed, *_: 0 * speed)
    xr.testing.assert_allclose(own[COMPONENTS], currents[COMPONENTS])


def test_a_stated_error_of_the_wind_raises_the_predicted_error():
    sure, unsure = (retrieve(measured(), wind_error_m_s=error) for error in (0, 2))
    assert (unsure.northward_current_error > 2 * sure.northward_current_error).all()


def test_flags():
    assert (retrieve(measured((10, 175))).quality == FLAGS["poor_geometry"]).all()
    views = measured()
    views["radial_velocity"][0, 0] += 1
    views["lat"], views["lon"] = ("cell", [-30, -30, 40]), ("cell", [-120, -120, -100])
    assert retrieve(views).quality.values.tolist() == [FLAGS["poor_fit"], 0, 0]
    pytest.importorskip("roaring_landmask")
    assert retrieve(views, coastline="global").quality[2] == FLAGS["land"]


@pytest.mark.parametrize(
    ("views", "keys", "message"),
    [
        (measured().drop_vars("radial_velocity_error"), {}, "has no radial_velocity_error"),
        (measured((20,)), {}, "too few views"),
        (measured().assign(incidence_angle=np.nan), {}, "few"),
        (measured().assign(radial_velocity_error=((), 1, {"units": "Hz"})), {}, "unit of speed"),
        (measured(), {"winds": wind_on_a_grid(lat=50)}, "covers none"),
        (measured(), {"winds": "uniform"}, "has no wind"),
        (measured(), {"wave_doppler": "cdop"}, "unknown"),
        (measured(), {"wave_doppler": lambda *_: [1, 2]}, "must return"),
        (measured(), {"winds": None, "wave_doppler": "kadop"}, "needs a wind"),
        (measured(), {"wind_error_m_s": -1}, "must be a number"),
    ],
)
def test_bad_input_is_refused(views, keys, message):
    with pytest.raises(scatsim.InputError, match=message):
        retrieve(views, **keys)


def test_a_run_finds_the_current_across_the_date_line(run):
    result, folder = run
    # The expected map has no noise. What is left is the processor's bias, through the geometry.
    assert_is_the_current(result.currents, 0.04)
    assert_is_the_current(result.truth)
    assert (result.winds.quality & 2).all() and not result.currents.quality.any()
    assert json.loads((folder / "metrics.json").read_text())["current_pixels"] == 12
    assert "<h2>Currents</h2>" in (folder / "report.html").read_text()
    assert "share KaDOP" in repr(result)


def test_the_commands_repeat_the_run(run, tmp_path):
    result, folder = run
    out = tmp_path / "currents.nc"
    for words in (
        ["currents", folder / "sigma0.nc", "--winds", folder / "winds.nc", "--out", out],
        ["compare", out, folder / "truth.nc"],
    ):
        done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert "rms error a component" in done.output
    xr.testing.assert_equal(xr.load_dataset(out), xr.load_dataset(folder / "currents.nc"))
    with pytest.raises(scatsim.InputError):
        scatsim.retrieve_currents(
            result.retrieved, winds=folder / "winds.nc", out=folder / "winds.nc"
        )
    rasterio = pytest.importorskip("rasterio")
    scatsim.export_geotiff(out, tmp_path / "currents.tif")
    with rasterio.open(tmp_path / "currents.tif") as file:
        assert file.descriptions == (*COMPONENTS, "quality")


@pytest.mark.parametrize("form", ["polar", "components"])
def test_either_form_of_the_winds_may_be_edited(run, form):
    result, _ = run
    names = ["eastward_wind", "northward_wind"]
    edits = {name: -result.winds[name] for name in names}
    if form == "polar":
        edits = {"wind_from_direction": result.winds.wind_from_direction + 180}
    currents = scatsim.retrieve_currents(result.retrieved, winds=result.winds.assign(edits))
    assert (currents.eastward_current < EAST - 1).all()


def test_a_users_own_field_is_a_truth(run):
    result, _ = run
    ocean = xr.Dataset(
        {
            name: (("lat", "lon"), np.full((3, 3), value), {"units": "cm/s"})
            for name, value in (("uo", 100 * EAST + 25), ("vo", 100 * NORTH))
        },
        {"lat": [-49.0, -48, -47], "lon": [179.0, 180, 181]},
    )
    bias_m_s = scatsim.compare(result.currents, ocean).current_eastward_bias_m_s.item()
    assert bias_m_s == pytest.approx(
        result.metrics.current_eastward_bias_m_s.item() - 0.25, abs=1e-4
    )
    with pytest.raises(scatsim.InputError, match="no current at any cell"):
        scatsim.compare(result.currents, ocean.assign_coords(lat=ocean.lat + 20))


def test_no_waves_are_taken_out_of_a_still_sea():
    still = {key: value for key, value in SCENE.items() if key != "current"}
    result = scatsim.simulate(still, **RUN)
    again = scatsim.retrieve_currents(result.retrieved, winds=result.winds)
    assert abs(again[COMPONENTS].to_array()).max() < 0.04
    xr.testing.assert_equal(again, result.currents)


def test_a_batch_by_tile_gives_the_same_currents(run, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_PIXELS_AT_ONCE", 1)
    monkeypatch.setattr(winds_api, "_MOST_CELLS_IN_MEMORY", 1)
    options = {key: value for key, value in RUN.items() if key != "instrument"}
    batch = {"scenes": [SCENE], "instruments": ["ka-doppler"], "report": False, **options}
    [row] = scatsim.batch(batch, out=tmp_path / "batch", scheduler="threads")
    [path] = (tmp_path / "batch").rglob("currents.nc")
    assert row["current_pixels"] == 12
    winds, out = path.with_name("winds.nc"), tmp_path / "again.nc"
    with scatsim.retrieve_currents(path.with_name("sigma0.nc"), winds=winds, out=out) as again:
        xr.testing.assert_equal(again, xr.load_dataset(path))
        xr.testing.assert_allclose(again[COMPONENTS], run[0].currents[COMPONENTS], atol=2e-3)


@pytest.mark.filterwarnings("ignore:current. method statistical")
def test_passes_are_retrieved_one_by_one():
    scene = SCENE | {"overpass": SCENE["overpass"] | {"days": 1}}
    result = scatsim.simulate(scene, **RUN | {"method": "statistical"})
    assert result.currents.sizes["overpass"] > 1
    backwards = result.winds.isel(overpass=slice(None, None, -1))
    again = scatsim.retrieve_currents(result.retrieved, winds=backwards)
    np.testing.assert_array_equal(again.eastward_current, result.currents.eastward_current)
    assert scatsim.compare(again, result.truth).current_rms_m_s == result.metrics.current_rms_m_s
