"""A raster lies where it says."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from scatsim import InputError
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.rasters.ancillary import Heights
from scatsim.rasters.opening import open_raster
from scatsim.rasters.settings import RasterSettings

SPHERE = {"earth_radius": 6371229.0}
CONE = {"standard_parallel": 45.0, "latitude_of_projection_origin": 40.0}
LAMBERT = {"grid_mapping_name": "lambert_conformal_conic", **CONE}
UTM = {
    "grid_mapping_name": "transverse_mercator",
    "scale_factor_at_central_meridian": 0.9996,
    "longitude_of_central_meridian": 3.0,
}
POLAR = {"grid_mapping_name": "polar_stereographic", "standard_parallel": 70.0}
NORTH = POLAR | {"latitude_of_projection_origin": 90, "straight_vertical_longitude_from_pole": -45}
LCC = "+proj=lcc +lat_1=45 +lat_2=45 +lat_0=40 +lon_0=10"
STERE = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45"

# CF's attributes; what they mean; the axes' units, and their size in metres.
PROJECTIONS = {
    "false origin in km": (UTM | {"false_easting": 500}, "EPSG:32631", "km", 1e3),
    "false origin left in m": (UTM | {"false_easting": 5e5}, "EPSG:32631", "km", 1e3),
    "false origin in feet": (UTM | {"false_easting": 5e5 / 0.3048}, "EPSG:32631", "ft", 0.3048),
    "one parallel": (LAMBERT | {"longitude_of_central_meridian": 10}, LCC, "m", 1),
    "meridian misnamed": (LAMBERT | {"longitude_of_projection_origin": "10"}, LCC, "Meter", 1),
    "Albers, one parallel": (
        {"grid_mapping_name": "albers_conical_equal_area", "longitude_of_central_meridian": 10}
        | CONE,
        LCC.replace("lcc", "aea"),
        "m",
        1,
    ),
    "100 km": (NORTH, "EPSG:3413", "100  km", 1e5),
    "south": (
        NORTH | {"latitude_of_projection_origin": -90},
        STERE.replace("=90", "=-90").replace("=70", "=-70"),
        "km",
        1e3,
    ),
    "sphere": (NORTH | SPHERE, f"{STERE} +R=6371229", "m", 1),
    "sphere in km": (NORTH | {"earth_radius": 6371.229}, f"{STERE} +R=6371229", "m", 1),
    "sphere as one axis": (NORTH | {"semi_major_axis": 6371229}, f"{STERE} +R=6371229", "m", 1),
    "sphere in a string": (NORTH | {"proj4": f"{STERE} +R=6371229"}, f"{STERE} +R=6371229", "m", 1),
}
AXIS_M = 9e5 + np.arange(21) * 2e3


def gridded(mapping, units="m", unit_m=1, truly=None):
    axes = {name: (name, AXIS_M / unit_m, {"units": units}) for name in "xy"}
    field = ("y", "x"), np.zeros((21, 21)), {"grid_mapping": "map"}
    dataset = xr.Dataset({"z": field, "map": ((), 0, mapping)}, axes)
    if truly:
        lon, lat = lonlat(truly)
        dataset = dataset.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    return dataset


def lonlat(crs):
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    return to_degrees.transform(*np.meshgrid(AXIS_M, AXIS_M))


def band_of(source, **keys):
    settings = RasterSettings(path=source, **keys)
    raster = open_raster(settings.path)
    return raster.band(raster.variables[0], settings)


def miss_m(band, crs):
    found = band.locator.ground(*np.meshgrid(np.arange(21) + 0.5, np.arange(21) + 0.5))
    return earth.length(found - earth.from_lonlat(*lonlat(crs))).max()


@pytest.mark.parametrize("with_angles", [False, True])
@pytest.mark.parametrize("form", PROJECTIONS)
def test_projections_mean_what_cf_says(form, with_angles, tmp_path):
    mapping, crs, *units = PROJECTIONS[form]
    gridded(mapping, *units, truly=with_angles and crs).to_netcdf(tmp_path / "a.nc")
    band = band_of(tmp_path / "a.nc")
    assert miss_m(band, crs) < 0.01 and not band.notes


def test_latitudes_and_longitudes_overrule_a_wrong_projection():
    band = band_of(gridded(NORTH, truly=f"{STERE} +R=6371229"))
    assert miss_m(band, f"{STERE} +R=6371229") < 1  # A swath's centres are float32.
    assert "those are used instead" in band.notes[0]
    given = band_of(gridded(NORTH, truly="EPSG:3413"), crs=3995)
    assert miss_m(given, "EPSG:3995") < 0.01 and "remove it to use those" in given.notes[0]


def test_rounded_latitudes_do_not_overrule_it():
    dataset = gridded(NORTH, truly="EPSG:3413")
    band = band_of(dataset.assign_coords(lon=dataset.lon.round(2), lat=dataset.lat.round(2)))
    assert miss_m(band, "EPSG:3413") < 0.01 and not band.notes


@pytest.mark.parametrize(
    "mapping, units, message",
    [
        (NORTH, "furlongs", "x has units of 'furlongs'"),
        (NORTH, "degrees", "needs a known length"),
        ({"grid_mapping_name": "bonne"}, "m", "'bonne', is not understood"),
        (LAMBERT, "m", "lacks longitude_of_central_meridian"),
        (NORTH | {"earth_radius": 3.4e6}, "m", "is not understood"),
    ],
)
def test_what_is_unknown_is_refused_unless_there_are_latitudes(mapping, units, message):
    with pytest.raises(InputError, match=message):
        band_of(gridded(mapping, units))
    assert miss_m(band_of(gridded(mapping, units, truly="EPSG:3413")), "EPSG:3413") < 1


def test_a_rotated_grid_that_lost_its_pole_is_not_taken_for_degrees():
    axes = {name: (name, [0.0, 1], {"units": "degrees"}) for name in ("rlat", "rlon")}
    with pytest.raises(InputError, match="no projection"):
        band_of(xr.DataArray(np.ones((2, 2)), axes, ("rlat", "rlon")))


def sampled(lon_axis, lon, lat=40.0, two_d=False):
    lat_axis = 40 + np.arange(-5, 6) * 0.001
    field = xr.DataArray(np.ones((11, len(lon_axis))), {"lat": lat_axis, "lon": lon_axis})
    if two_d:
        grids = np.meshgrid(lon_axis, lat_axis)
        axes = {"lon": (("i", "j"), grids[0]), "lat": (("i", "j"), grids[1] + grids[0] * 1e-4)}
        field = xr.DataArray(field.values, axes, ("i", "j"))
    return Heights(RasterSettings(path=field)).sample(GroundView.at(lon, lat))[0]


@pytest.mark.parametrize("two_d", [False, True])
@pytest.mark.parametrize("step, skipped", [(0.02, 50), (0.02, 1), (0.0005, 400.3)])
def test_a_hole_in_an_axis_is_a_gap(step, skipped, two_d):
    axis = np.r_[-20:0, skipped + np.arange(20)] * step
    lon = np.array([-8, (skipped - 1) / 2, skipped + 8]) * step
    assert np.isnan(sampled(axis, lon, two_d=two_d)).tolist() == [False, True, False]


@pytest.mark.parametrize("steps", [0.01 * 1.2 ** np.arange(20), np.repeat([0.01, 0.03, 0.01], 9)])
def test_a_stretched_axis_has_no_gap(steps):
    axis = np.cumsum(steps)
    assert not np.isnan(sampled(axis, np.linspace(axis[0], axis[-1], 300))).any()


def test_axes_that_differ_by_rounding_are_one():
    axes = {"lat": np.linspace(40, 40.6, 31), "lon": np.linspace(10, 10.8, 41)}
    exact = xr.DataArray(np.arange(31 * 41.0).reshape(31, 41), axes, name="a")
    rounded = exact.assign_coords({k: v.astype("f4").astype("f8") for k, v in axes.items()})
    merged = xr.merge([exact, rounded.rename("b")], join="outer")
    assert merged.a.isnull().mean() > 0.5
    view = GroundView.at(*np.meshgrid(axes["lon"], axes["lat"]))
    for name in "ab":
        found = Heights(RasterSettings(path=merged, variable=name)).sample(view)
        np.testing.assert_allclose(found, exact, atol=0.02)  # The rounding, times the slope.
