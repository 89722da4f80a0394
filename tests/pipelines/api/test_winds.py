from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from typer.testing import CliRunner

from pipelines import retrieve_winds
from pipelines.api import winds as api
from pipelines.cli import app
from pipelines.run.winds import tiles
from pipelines.run.winds.ancillary import SimulatedForecast
from scatsim import InputError, ScatsimWarning, load_scene
from scatsim.geometry import earth
from validation.wind_inversion import BEAMS, views_of

SEA = {"coastline": False, "workers": 1}


def turning(shape=(12, 10), **options):
    row, column = np.indices(shape)
    speed, direction = 6 + 0.03 * row, (40 + 1.5 * column) % 360
    return views_of(speed, direction, 500, **options), speed, direction


def wind_field(speed, from_deg, west=-141.0):
    coordinates = {"lat": np.arange(-46.0, -40), "lon": west + np.arange(6.0)}
    u, v = (-speed * f(np.radians(from_deg)) * np.ones((6, 6)) for f in (np.sin, np.cos))
    said = {"units": "m s-1"}
    return xr.Dataset(
        {"u10": (("lat", "lon"), u, said), "v10": (("lat", "lon"), v, said)}, coordinates
    )


def as_list(views):
    return views.stack(cell=("y", "x"), create_index=False)


def test_the_command_writes_the_chosen_wind_in_each_form(tmp_path):
    views, speed, direction = turning()
    views.to_netcdf(tmp_path / "views.nc")
    words = ["winds", tmp_path / "views.nc", "--out", tmp_path / "w.nc", "--coastline", "none"]
    assert CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).exit_code == 0
    winds = xr.load_dataset(tmp_path / "w.nc")
    assert winds.ambiguity_cost.dims == ("y", "x", "ambiguity") and not winds.quality.any()
    np.testing.assert_allclose(winds.wind_from_direction, direction, atol=0.1)
    towards = np.radians(direction + 180)
    np.testing.assert_allclose(winds.eastward_wind, speed * np.sin(towards), atol=0.02)
    np.testing.assert_allclose(winds.northward_wind, speed * np.cos(towards), atol=0.02)
    with pytest.raises(InputError, match="is the same file as the input"):
        retrieve_winds(tmp_path / "views.nc", out=tmp_path / "views.nc", **SEA)


@pytest.mark.parametrize("listed", [False, True])
def test_tiles_leave_no_seams_in_memory_or_through_files(listed, tmp_path, monkeypatch):
    """Two views and no background: the filter has the most to do, over the longest reach."""
    views, _, _ = turning((20, 300), seed=1, beams=BEAMS[1:])
    views["sigma0"][:, :, 100:150] = np.nan
    views = as_list(views) if listed else views
    views.to_netcdf(tmp_path / "views.nc")
    monkeypatch.setattr(tiles, "TILE", 400)
    whole = retrieve_winds(views, **SEA)
    assert (whole.selected_ambiguity > 0).mean() > 0.1
    monkeypatch.setattr(tiles, "TILE", 40)
    monkeypatch.setattr(api, "_MOST_CELLS_IN_MEMORY", 0)
    xr.testing.assert_identical(retrieve_winds(views, **SEA), whole)
    with retrieve_winds(tmp_path / "views.nc", out=tmp_path / "w.nc", **SEA) as stored:
        xr.testing.assert_identical(stored.load(), whole)
    assert {path.name for path in tmp_path.iterdir()} == {"views.nc", "w.nc"}


FORMS = {
    "turned": lambda v: v.transpose("y", "x", "view"),
    "dB": lambda v: v.assign(sigma0=(10 * np.log10(v.sigma0)).assign_attrs(units="dB")),
    "radians": lambda v: v.assign(
        look_azimuth=np.radians(v.look_azimuth).assign_attrs(units="rad")
    ),
    "percent": lambda v: v.assign(kp=((), 10.0, {"units": "%"})),
    "bytes": lambda v: v.assign_coords(polarization=("view", [b"hh", b"HH", b"V", b"VV "])),
    "axes": lambda v: v.assign_coords(lat=v.lat[:, 0].variable, lon=v.lon[0].variable + 360),
    "flags": lambda v: v.assign_coords(
        polarization=("view", [0, 0, 1, 1], {"flag_values": [0, 1], "flag_meanings": "H-pol V-pol"})
    ),
    "range": lambda v: FORMS["fill"](v).pipe(
        lambda w: w.assign(sigma0=w.sigma0.where(w.sigma0 > -1, 9).assign_attrs(valid_max=2.0))
    ),
    "names": lambda v: v.rename(lat="Latitude", kp="Kp", view="beam"),
    "lazy": lambda v: v.chunk(x=3),
    "fill": lambda v: v.pad(view=(0, 1), mode="edge").pipe(
        lambda w: w.assign(sigma0=w.sigma0.where(xr.DataArray(range(5), dims="view") < 4, -9999))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_views_in_each_form_give_the_same_winds(form):
    views, _, _ = turning((4, 5), seed=1)
    plain, other = (retrieve_winds(each, **SEA) for each in (views, FORMS[form](views)))
    for name in ("wind_speed", "speed_error"):
        np.testing.assert_allclose(other[name], plain[name], atol=2e-3)


def test_a_file_of_views_may_use_other_names(tmp_path):
    views, _, _ = turning((4, 5), seed=1)
    names = {"lat": "Latitude", "lon": "longitude", "kp": "Kp", "polarization": "pol"}
    views.rename(names | {"view": "beam"}).expand_dims("time").to_netcdf(tmp_path / "views.nc")
    found, plain = (retrieve_winds(each, **SEA) for each in (tmp_path / "views.nc", views))
    xr.testing.assert_equal(found, plain)


def test_an_azimuth_towards_the_radar_is_turned():
    views, _, direction = turning((4, 5))
    back = (views.look_azimuth + 180).assign_attrs(standard_name="sensor_azimuth_angle")
    with pytest.warns(ScatsimWarning, match="turned by 180°"):
        winds = retrieve_winds(views.assign(look_azimuth=back), **SEA)
    np.testing.assert_allclose(winds.wind_from_direction, direction, atol=0.1)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda v: v.assign(kp=100 * v.kp.drop_attrs()), "kp is mostly above 1"),
        (lambda v: v.assign(look_azimuth=np.radians(v.look_azimuth.drop_attrs())), "radians"),
        (lambda v: v.assign(sigma0=v.sigma0.assign_attrs(units="dB")), "is not in dB"),
        (lambda v: v.assign_coords(lat=v.lat.assign_attrs(units="rad")), "lat is in rad"),
        (lambda v: v.isel(view=[0]), "too few views"),
        (lambda v: v.assign(kp=v.kp.where(xr.DataArray(range(4), dims="view") < 1)), "too few"),
        (lambda v: v.drop_vars("kp"), "has no kp"),
        (lambda v: v.drop_attrs(), "carrier_frequency_hz"),
        (lambda v: v.assign_attrs(carrier_frequency_hz=13.4), "a number in Hz"),
        (lambda v: v.assign_attrs(carrier_frequency_hz=9.6e9), "no built-in wind model is for 9.6"),
        (lambda v: v.assign(sigma0=10 * np.log10(v.sigma0)), "is not linear"),
        (lambda v: v.assign_coords(polarization=("view", ["HV"] * 4)), "'HV' has no wind model"),
        (lambda v: v.expand_dims(time=2), r"needs \(view, cell\)"),
    ],
)
def test_views_that_cannot_serve_say_why(spoil, message, tmp_path):
    with pytest.raises(InputError, match=message):
        retrieve_winds(spoil(turning((3, 3))[0]), out=tmp_path / "w.nc", **SEA)
    assert not list(tmp_path.iterdir())


def test_another_model_gives_another_wind_and_another_band_a_warning():
    views, speed, _ = turning((3, 3))
    older = retrieve_winds(views, model="NSCAT-1", **SEA)
    assert older.attrs["model"] == "NSCAT-1" and 0.05 < abs(older.wind_speed - speed).max() < 1.5
    with pytest.warns(ScatsimWarning, match="12 to 18 GHz"):
        retrieve_winds(views.assign_attrs(carrier_frequency_hz=9e9), model="nscat-1", **SEA)


def test_a_background_decides_between_two_views_but_cannot_overrule_four(tmp_path):
    path = tmp_path / "model.nc"
    # Two views can fit two winds exactly that are a few degrees apart.
    for beams, from_deg, most_deg in ((BEAMS[1:], 45, 10), (BEAMS, 225, 0.5)):
        views, _, direction = turning(beams=beams, kp=0.05)
        wind_field(6, from_deg).to_netcdf(path)
        winds = retrieve_winds(views, background=path, **SEA)
        np.testing.assert_allclose(winds.wind_from_direction, direction, atol=most_deg)
        np.testing.assert_allclose(winds.background_from_direction, from_deg, atol=0.01)
    with pytest.raises(InputError, match="is the same file as the input"):
        retrieve_winds(views, background=path, out=path, **SEA)
    wind_field(6, 0, west=10).to_netcdf(tmp_path / "far.nc")
    with pytest.raises(InputError, match=r"far\.nc has no wind at any"):
        retrieve_winds(views, background=tmp_path / "far.nc", **SEA)


def test_the_forecast_blurs_the_wind_and_has_seeded_errors_of_the_stated_size():
    steady = {"kind": "wind", "speed_m_s": 10, "from_direction_deg": 270}
    scene = load_scene({"swath": {"orbits": 1}, "layer": [steady]})
    points_m = earth.from_lonlat(*np.random.default_rng(0).uniform(-70, 70, (2, 500)))
    errors = SimulatedForecast(scene, 0).at(points_m) - 10
    assert np.std([errors.real, errors.imag]) == pytest.approx(1.5, rel=0.1)  # 4 standard errors.
    np.testing.assert_array_equal(SimulatedForecast(scene, 0).at(points_m[:9]) - 10, errors[:9])
    assert abs(SimulatedForecast(scene, 1).at(points_m[:9]) - 10 - errors[:9]).min() > 0.01
    eyewall_m = earth.from_lonlat(-55, np.array([22.3]))
    assert abs(SimulatedForecast(load_scene("storm"), 0).at(eyewall_m)) < 13  # It blows at 20 m/s.


def test_a_footprint_flags_the_cells_beside_a_masks_land(tmp_path):
    lon, lat = np.arange(-141, -138, 0.01), np.arange(-46, -44, 0.01)
    land = xr.DataArray((lon < -139.8) + 0.0 * lat[:, None], {"lat": lat, "lon": lon}, name="land")
    land.to_netcdf(tmp_path / "mask.nc")
    views = turning((2, 40))[0].assign_attrs(footprint_km=10)
    winds = retrieve_winds(views, coastline=tmp_path / "mask.nc", workers=1)
    offshore_km = (winds.lon.values + 139.805) * 78.8
    fraction = scipy.stats.norm.sf(offshore_km / (10 / 2.355))
    np.testing.assert_allclose(winds.land_fraction, fraction, atol=0.1)  # It has 64 samples.
    flagged = winds.quality.values & 1 > 0
    assert flagged[offshore_km < 10].all() and not flagged[offshore_km > 16].any()


def test_the_earths_land_is_flagged_by_default():
    pytest.importorskip("roaring_landmask")
    views = as_list(turning((1, 2))[0]).assign_coords(
        lat=("cell", [45, 45]), lon=("cell", [5, 330])
    )
    assert retrieve_winds(views, workers=1).quality.values.tolist() == [1, 0]


def test_a_map_of_format_1_has_winds_that_follow_cf(tmp_path):
    checker = pytest.importorskip("compliance_checker.runner")
    released = Path(__file__).parents[1] / "release-0.1" / "sigma0.nc"
    winds = retrieve_winds(released, out=tmp_path / "w.nc", **SEA)
    assert winds.wind_speed.notnull().any() and winds.wind_speed.grid_mapping == "crs"
    checker.CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, _ = checker.ComplianceChecker.run_checker(
        str(tmp_path / "w.nc"), ["cf:1.11"], 0, "lenient", output_filename=str(report)
    )
    assert passed, report.read_text()


def even_wind(speed, kp=0.1, shape=(30, 30)):
    return views_of(np.full(shape, float(speed)), np.full(shape, 40.0), 500, kp, seed=speed)


@pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")
@pytest.mark.parametrize("listed", [False, True])
def test_speeds_near_the_models_top_are_flagged_without_biasing_the_rest(listed):
    for speed, clean_share in ((25, (0.95, 1)), (42, (0, 1)), (44, (0, 1)), (70, (0, 0.01))):
        views = even_wind(speed)
        winds = retrieve_winds(as_list(views) if listed else views, **SEA)
        clean = winds.quality.values == 0
        assert clean_share[0] <= clean.mean() <= clean_share[1]
        if clean.sum() > 300:  # A cut at each cell's own speed would lower its mean by half of σ.
            found = winds.wind_speed.values
            assert abs(found[clean].mean() - found.mean()) < 0.25 * found.std()


def test_a_narrow_band_of_saturated_wind_is_flagged_among_slower_ones():
    speed = np.where(np.indices((40, 9))[1] == 4, 70.0, 20)
    quality = retrieve_winds(views_of(speed, 40 + 0 * speed, 500, seed=1), **SEA).quality.values
    assert (quality[:, 4] > 0).mean() > 0.9 and (quality[:, :4] == 0).mean() > 0.95


def test_a_direction_that_noise_hides_is_flagged():
    for kp, flagged in ((0.1, False), (0.7, True)):
        winds = retrieve_winds(even_wind(12, kp, (12, 12)), **SEA)
        assert ((winds.quality & 128 > 0) == flagged).mean() > 0.9


def test_an_allowance_for_model_error_changes_only_the_fit_flag():
    views = even_wind(9, kp=0.02)
    views["sigma0"] *= 10 ** (np.random.default_rng(0).normal(0, 0.3, views.sigma0.shape) / 10)
    usual, strict = (retrieve_winds(views, model_error_db=db, **SEA) for db in (None, 0))
    assert (usual.quality > 0).mean() < 0.01 and (strict.quality & 4 > 0).mean() > 0.3
    xr.testing.assert_equal(usual.drop_vars("quality"), strict.drop_vars("quality"))
    assert usual.attrs["model_error_db"] == 0.5
    with pytest.raises(InputError, match="model_error_db"):
        retrieve_winds(views, model_error_db=-1, **SEA)


def western_field(name, value, units):
    lon, lat = np.arange(-141, -138, 0.01), np.arange(-46, -44, 0.01)
    values = value * (lon < -139.7) + 0.0 * lat[:, None]
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name=name, attrs={"units": units})


@pytest.mark.parametrize(
    "role, name, value, units, bit",
    [("rain", "precipitation", 3, "mm/h", 16), ("ice", "ice_conc", 40, "%", 32)],
)
def test_rain_and_ice_are_flagged_from_files(role, name, value, units, bit, tmp_path):
    views = turning((2, 40))[0].assign_attrs(footprint_km=5)
    views.to_netcdf(tmp_path / "views.nc")
    western_field(name, value, units).to_netcdf(path := tmp_path / "field.nc")
    words = ["winds", tmp_path / "views.nc", "--out", tmp_path / "w.nc", "--coastline", "none"]
    words += [f"--{role}", path, f"--{role}-variable", name]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert f"Read {role}: field.nc" in result.output
    winds = xr.load_dataset(tmp_path / "w.nc")
    assert (winds.quality[:, :15] == bit).all() and not winds.quality[:, 22:].any()
    with pytest.raises(InputError, match="is the same file as the input"):
        retrieve_winds(views, out=path, **{role: path}, **SEA)
    with pytest.warns(ScatsimWarning, match="no data at 100% of the cells"):
        retrieve_winds(views, **{role: western_field(name, value, units)[:20]}, **SEA)


def test_advice_on_a_rain_array_can_be_followed():
    views, rain = turning((2, 5))[0], western_field("precipitation", 3, "mm/h").drop_attrs()
    with pytest.raises(InputError, match=r'set rain_units .* beside "path"'):
        retrieve_winds(views, rain=rain, **SEA)
    winds = retrieve_winds(views, rain={"path": rain, "rain_units": "mm/h"}, ice="none", **SEA)
    np.testing.assert_allclose(winds.rain_rate, 3, rtol=1e-5)


def test_drizzle_is_flagged_only_where_the_views_are_precise_enough_to_feel_it():
    drizzle = western_field("precipitation", 0.2, "mm/h")
    for kp, flags in ((0.2, 0), (0.01, 16)):
        assert (
            retrieve_winds(turning((2, 5), kp=kp)[0], rain=drizzle, **SEA).quality == flags
        ).all()
