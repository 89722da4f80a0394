import numpy as np
import pyproj
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning, load_instrument
from scatsim.geometry.grid import region_grid
from scatsim.scene.checks import check_scene
from scatsim.scene.load import load_scene
from scatsim.scene.surface import open_surface

LON, LAT = 20.0, 70.0
GRID = region_grid(LON, LAT, 4e4, 4e4, 1e3)
FROM_DEG, SPEED_M_S = 240.0, 10.0
STEADY = {"kind": "wind", "speed_m_s": SPEED_M_S, "from_direction_deg": FROM_DEG}


def three_looks_db(ground, layer, **look):
    """Upwind, crosswind and downwind."""
    scene = ground.scene(layer)
    sigma0 = [ground.at(scene, LON, LAT, azimuth=FROM_DEG + turn, **look) for turn in (0, 90, 180)]
    return 10 * np.log10(np.ravel(sigma0))


@pytest.mark.parametrize(
    "model, polarization, incidence, ghz, expected",
    [
        ("nscat-1", "VV", 54, 14, [-15.37, -21.75, -16.37]),
        ("nscat-1", "HH", 46, 13.4, [-17.34, -22.49, -19.83]),
        (None, "VV", 38.44, 1.26, [-13.98, -14.90, -14.23]),
        (None, "VV", 40, 5.255, [-12.95, -17.95, -13.72]),
    ],
)
def test_built_in_models_give_check_values(model, polarization, incidence, ghz, expected, ground):
    layer = STEADY | {"model": model}
    found = three_looks_db(ground, layer, polarization=polarization, incidence=incidence, ghz=ghz)
    assert found == pytest.approx(expected, abs=0.0051)  # The values have two decimals.


@pytest.mark.parametrize(
    "polarization, incidence, expected",
    [("VV", 54, [-15.31, -21.39, -16.24]), ("HH", 46, [-17.05, -22.30, -19.61])],
)
def test_the_ku_default_follows_nscat_4ds(polarization, incidence, expected, ground):
    found = three_looks_db(ground, STEADY, polarization=polarization, incidence=incidence)
    assert found == pytest.approx(expected, abs=0.1)  # What the fit promises.


@pytest.mark.parametrize(
    "polarization, incidence, expected",
    [("VV", 54, [-15.31, -21.39, -16.24]), ("HH", 46, [-17.05, -22.30, -19.61])],
)
def test_nscat_4ds_gives_its_check_values(polarization, incidence, expected, ground, data):
    name = polarization.lower()
    layer = STEADY | {f"table_{name}": data / f"nscat4ds_250_73_51_{name}.dat_little_endian"}
    found = three_looks_db(ground, layer, polarization=polarization, incidence=incidence)
    assert found == pytest.approx(expected, abs=0.0051)


@pytest.mark.parametrize("order", "<>")
def test_a_knmi_table_is_interpolated_and_clamped_in_either_byte_order(order, tmp_path, ground):
    incidence, direction, speed = np.ogrid[16:67, 0:182.5:2.5, 0.2:50.1:0.2]
    table = (incidence / 100 + direction / 1000 + speed / 10).astype(f"{order}f4").tobytes()
    mark, path = np.array(len(table), f"{order}i4").tobytes(), tmp_path / "gmf.dat"
    path.write_bytes(mark + table + mark)
    layer = STEADY | {"table_vv": path, "speed_m_s": 7.3}
    inside = ground.at(ground.scene(layer), LON, LAT, azimuth=FROM_DEG - 33, incidence=40.5)
    assert inside == pytest.approx(0.405 + 0.033 + 0.73, rel=1e-5)
    gale = ground.scene(layer | {"speed_m_s": 80})
    assert ground.at(gale, LON, LAT, azimuth=FROM_DEG, incidence=72) == pytest.approx(5.66)
    with pytest.raises(InputError, match="table_hh: is missing"):
        check_scene(ground.scene(layer), load_instrument("seawinds"), GRID)
    path.write_bytes(table)
    with pytest.raises(InputError, match="is not a KNMI wind table"):
        open_surface(gale)


def wind_file(folder, polar_grid=False, **variables):
    """Each variable is a constant, or a function of longitude, with its attributes."""
    if polar_grid:
        to_map = pyproj.Transformer.from_crs(4326, 3413, always_xy=True)
        x, y = (middle + np.arange(-5, 6) * 1e4 for middle in to_map.transform(LON, LAT))
        lon, lat = to_map.transform(*np.meshgrid(x, y), direction="INVERSE")
        dataset = xr.Dataset({"crs": ((), 0, pyproj.CRS(3413).to_cf())}, {"x": x, "y": y})
        if polar_grid == "2-D":
            dataset = xr.Dataset(coords={"XLONG": (("y", "x"), lon), "XLAT": (("y", "x"), lat)})
    else:
        lon = np.tile(LON + np.arange(-5, 6.0), (11, 1))
        dataset = xr.Dataset(coords={"lon": ("x", lon[0]), "lat": ("y", LAT - np.arange(-5, 6.0))})
    for name, (value, attributes) in variables.items():
        dataset[name] = ("y", "x"), value(lon) if callable(value) else lon * 0 + value, attributes
    dataset.to_netcdf(folder / "wind.nc")
    return {"kind": "wind", "path": folder / "wind.nc"}


def components(scale=1.0, units="m s**-1", names=("u10", "v10"), on_grid=False, **attributes):
    def towards_rad(lon):  # On EPSG:3413, north is turned anticlockwise by the longitude from 45°W.
        return np.radians(FROM_DEG - 180 - (lon + 45) * on_grid)

    said = {"units": units} | attributes
    return {
        names[0]: (lambda lon: scale * SPEED_M_S * np.sin(towards_rad(lon)), said),
        names[1]: (lambda lon: scale * SPEED_M_S * np.cos(towards_rad(lon)), said),
    }


def polar(direction, **attributes):
    return {"wind_speed": (SPEED_M_S, {"units": "m/s"}), "wind_dir": (direction, attributes)}


FORMS = {
    "components": (components(), {}),
    "capitals": (components(names=("UWND", "VWND")), {}),
    "knots": (components(3600 / 1852, "kt"), {}),
    "knots by setting": (components(3600 / 1852, ""), {"units": "Knots"}),
    "km/h": (components(3.6, "km h-1"), {}),
    "named": (components(names=("a", "b")), {"u": "a", "v": "b"}),
    "beside 100 m": (components() | components(2, names=("u100", "v100")), {}),
    "from": (polar(FROM_DEG, standard_name="wind_from_direction"), {}),
    "towards": (polar(FROM_DEG - 180, standard_name="wind_to_direction"), {}),
    "in words": (polar(FROM_DEG - 180, long_name="blowing towards, clockwise from north"), {}),
    "in latitude's units": (polar(FROM_DEG, units="degrees_north"), {"convention": "from"}),
    "by setting": (polar(FROM_DEG - 180), {"convention": "towards"}),
    "radians": (polar(np.radians(FROM_DEG), units="radians"), {"convention": "from"}),
    "eastward on a grid": (components(GRIB_uvRelativeToGrid=0) | {"polar_grid": True}, {}),
    "along a grid": (
        components(on_grid=True, names=("x_wind", "y_wind")) | {"polar_grid": True},
        {},
    ),
    "along a 2-D grid": (components(on_grid=True) | {"polar_grid": "2-D"}, {"relative_to": "grid"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_wind_in_each_form(form, tmp_path, ground):
    variables, keys = FORMS[form]
    layer = wind_file(tmp_path, **variables) | keys
    for azimuth in (FROM_DEG + 40, FROM_DEG + 170):
        found, expected = (
            ground.over(ground.scene(each, lon=LON, lat=LAT), azimuth=azimuth)
            for each in (layer, STEADY)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-3)  # About 0.04° of direction.


@pytest.mark.parametrize(
    "variables, message",
    [
        (components(units=""), 'set units to one of "m/s", "knots"'),
        (polar(10, long_name="direction, clockwise from north"), "set convention"),
        (components() | {"polar_grid": True}, "set relative_to"),
        (components(names=("a", "b")), "set u and v, or speed and direction, to two of a, b"),
        (components(names=("uwnd", "vwnd")) | components(names=("u", "v")), "several winds"),
        (components(100), "set nodata to its fill value, or correct units"),
    ],
)
def test_doubt_is_named_with_its_setting(variables, message, tmp_path, ground):
    with pytest.raises(InputError, match=f"wind.nc: .*{message}"):
        check_scene(ground.scene(wind_file(tmp_path, **variables)), load_instrument(), GRID)


def test_beyond_a_models_range_it_is_clamped_and_only_the_check_warns(ground):
    gale, top = (ground.scene(STEADY | {"speed_m_s": speed}) for speed in (65, 50))
    np.testing.assert_allclose(ground.over(gale), ground.over(top), rtol=1e-6)
    check_scene(top, load_instrument(), GRID)
    with pytest.warns(ScatsimWarning, match="above the 50 m/s.*clamped") as caught:
        check_scene(gale, load_instrument(), GRID)
    assert len(caught) == 1
    with pytest.warns(ScatsimWarning, match="incidence.*Aquarius.*clamped"):
        check_scene(ground.scene(STEADY), load_instrument("l-band", {"incidence_deg": 52}), GRID)


def test_a_band_without_a_model_is_refused_unless_one_is_chosen(ground):
    x_band = load_instrument("ku", {"frequency_ghz": 9.6})
    with pytest.raises(InputError, match=r"layer\[1\]: model: no built-in wind model is for 9.6"):
        check_scene(ground.scene(STEADY), x_band, GRID)
    with pytest.warns(ScatsimWarning, match="12 to 18 GHz"):
        check_scene(ground.scene(STEADY | {"model": "nscat-1"}), x_band, GRID)


@pytest.mark.parametrize("lat, from_deg", [(20, 70), (-20, 290)])
def test_a_cyclone_has_an_eye_and_turns_with_its_hemisphere(lat, from_deg, ground):
    scene = ground.scene({"kind": "cyclone", "radius_km": 30}, lon=180, lat=lat)
    wind = open_surface(scene).painters[0].wind
    north_km = np.array([1, 30, 200])
    speed, bearing = wind.speed_and_direction(ground.points(180, lat + north_km / 110.7))
    assert speed[0, :2] == pytest.approx([3, 20], abs=0.01) and 3 < speed[0, 2] < 10
    assert np.degrees(bearing[0]) % 360 == pytest.approx(from_deg, abs=0.01)


def test_a_wind_file_alone_makes_a_scene(tmp_path):
    pytest.importorskip("roaring_landmask")
    path = wind_file(tmp_path, polar_grid=True, **polar(10))["path"]
    scene = load_scene(path, convention="from")
    assert [(layer.kind, layer.over) for layer in scene.layer] == [
        ("uniform", "land"),
        ("wind", "sea"),
    ]
    assert load_scene(path, convention="from", coastline=False).coastline is None


@pytest.mark.parametrize(
    "name, lon, lat",
    [("era5_wind.nc", 112, -5), *(("gfs_0p5_global_wind.nc", lon, -40) for lon in (0, -0.25, 180))],
)
def test_real_winds_match_xarrays_reading(name, lon, lat, data, ground):
    scene = load_scene(data / name, center_lon=lon, center_lat=lat, coastline=False)
    with xr.open_dataset(data / name, decode_timedelta=False) as dataset:
        near = dataset.sel(latitude=lat, longitude=[np.floor(lon * 2) / 2 % 360, np.ceil(lon)])
        u, v = float(near.u10.mean()), float(near.v10.mean())
    same = {"speed_m_s": np.hypot(u, v), "from_direction_deg": np.degrees(np.arctan2(-u, -v))}
    expected = ground.at(ground.scene(STEADY | same), lon, lat)
    assert ground.at(scene, lon, lat) == pytest.approx(expected, rel=1e-4)


def test_a_large_file_says_which_part_is_taken(data):
    with pytest.warns(ScatsimWarning, match="250 km square at its middle"):
        region = load_scene(data / "era5_wind.nc", coastline=False).region
    assert (region.center_lon, region.center_lat, region.width_km) == (118, 0, 250)
