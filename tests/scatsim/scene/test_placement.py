import json
import math
import pickle

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from scatsim.acquisition import coverage
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.netcdf import product_attributes, write_netcdf
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings, pixel_size_m, region_grid
from scatsim.geometry.orbit import nadir_point
from scatsim.instrument.load import load_instrument
from scatsim.scene.placement import Placement, place

KU = load_instrument("ku")
GEOD = pyproj.Geod(ellps="WGS84")


def region(lon=25, lat=37, km=200):
    return {"region": {"center_lat": lat, "center_lon": lon, "width_km": km, "height_km": km}}


def placed(tables, grid_km=None, grid=None):
    return place(validate_settings(Placement, tables, "s.toml"), KU, grid_km, grid)


@pytest.mark.parametrize("direction", ["ascending", "descending"])
@pytest.mark.parametrize(
    ("lon", "lat", "right_km"), [(25, 37, 600), (180, -60, -300), (0, 86, 800)]
)
def test_the_track_passes_the_centre_as_asked(lon, lat, right_km, direction):
    overpass = {"cross_track_km": right_km, "direction": direction}
    orbit = placed({**region(lon, lat), "overpass": overpass}).orbit
    lons, lats = earth.to_lonlat(nadir_point(orbit, np.array([0, 0.01])))
    heading, _, _ = GEOD.inv(lons[0], lats[0], lons[1], lats[1])
    bearing, _, distance_m = GEOD.inv(lons[0], lats[0], lon, lat)
    assert distance_m == pytest.approx(abs(right_km) * 1e3, abs=20)
    assert (bearing - heading) % 360 == pytest.approx(90 if right_km > 0 else 270, abs=0.01)
    assert (lats[1] > lats[0]) == (direction == "ascending")


def test_along_track_coordinates_are_distances_on_the_ellipsoid():
    swath = {"duration_s": 3000, "start_lat": 40, "start_lon": 190}
    acquisition = placed({"swath": swath, "overpass": {"direction": "descending"}})
    grid = acquisition.grid
    lons, lats = earth.to_lonlat(nadir_point(acquisition.orbit, np.arange(3001.0)))
    assert (lons[0], lats[0]) == pytest.approx((-170, 40), abs=1e-4)
    assert grid.rows == math.ceil(GEOD.line_length(lons, lats) / 1e3)
    for time_s, right_km in ((3, 900), (1234, -900), (2001, 10), (2998, 500)):
        heading, _, _ = GEOD.inv(lons[time_s], lats[time_s], lons[time_s + 1], lats[time_s + 1])
        behind, _, _ = GEOD.inv(lons[time_s], lats[time_s], lons[time_s - 1], lats[time_s - 1])
        heading += ((behind + 180 - heading + 180) % 360 - 180) / 2
        lon, lat, _ = GEOD.fwd(lons[time_s], lats[time_s], heading + 90, right_km * 1e3)
        column, row = grid.locate(earth.from_lonlat(lon, lat), np.array(time_s - 130.0))
        along_km = GEOD.line_length(lons[: time_s + 1], lats[: time_s + 1]) / 1e3
        # A normal section leaves the geodesic by up to e²s³/12R², 10 m; the table adds 10 m.
        assert (column - grid.columns / 2, row) == pytest.approx((right_km, along_km), abs=0.025)


def test_the_time_tells_the_orbits_of_a_day_apart():
    grid = placed({"swath": {"duration_s": 86_400}}).grid
    random = np.random.default_rng(1).uniform(size=(3, 40, 50))
    column, row = random[0] * grid.columns, random[1] * grid.rows
    time_s = random[1] * 86_400 + (random[2] - 0.5) * 400
    found = grid.locate(grid.ground(column, row), time_s)
    assert np.abs(np.array(found) - [column, row]).max() < 1e-3
    assert pixel_size_m(grid) == pytest.approx(1000, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "km", "shape", "cell_m", "corner_m"),
    [  # From NSIDC's definitions of the grids.
        ("ease2-global", 36, (964, 406), 36_032.220840584, (-17_367_530.445, -7_314_540.831)),
        ("ease2-global", 25, (1388, 584), 25_025.26, (-17_367_530.445, -7_307_375.924)),
        ("ease2-global", 3, (11_568, 4872), 3002.6850700487, (-17_367_530.445, -7_314_540.831)),
        ("EPSG:6933", None, (34_704, 14_616), 1000.89502334956, (-17_367_530.445, -7_314_540.831)),
        ("ease2-north", 25, (720, 720), 25_000, (-9e6, -9e6)),
        ("EASE2_South", 9, (2000, 2000), 9000, (-9e6, -9e6)),
    ],
)
def test_an_orbit_fills_the_official_ease_grid(name, km, shape, cell_m, corner_m):
    grid = placed({"swath": {"orbits": 1}}, km, name).grid
    assert (grid.columns, grid.rows) == shape
    assert grid.pixel == pytest.approx(cell_m, abs=1e-4)
    assert (grid.left, grid.bottom) == pytest.approx(corner_m, abs=0.01)


@pytest.mark.parametrize(
    ("name", "lon", "lat"),
    [("ease2-global", 179, 0), ("ease2-north", 0, 80), ("4326", 0, 81), ("3413", -45, 70)],
)
def test_a_short_swath_gets_a_window_that_holds_all_it_sees(name, lon, lat):
    acquisition = placed(
        {"swath": {"duration_s": 100, "start_lon": lon, "start_lat": lat}}, 9, name
    )
    grid = acquisition.grid
    assert (acquisition.start_s, acquisition.stop_s) == (0, 100)
    column, row = grid.locate(coverage.outline(KU, acquisition.orbit, 100), np.zeros(1))
    assert column.min() >= 0 and column.max() <= grid.columns
    assert row.min() >= 0 and row.max() <= grid.rows
    assert np.ptp(column) > 0.9 * grid.columns and np.ptp(row) > 0.9 * grid.rows
    assert grid.left / grid.pixel == pytest.approx(round(grid.left / grid.pixel), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "lon", "lat"),
    [
        ("ease2-global", 180, 10),
        ("4326", -180, -40),
        ("4326", 0, 90),
        ("3857", 180, 60),
        ("2263", -74, 41),
    ],
)
def test_a_regions_window_holds_it_and_little_more(name, lon, lat):
    grid = placed(region(lon, lat, 400), 3, name).grid
    inner = region_grid(lon, lat, 400e3, 400e3, 1e3)
    points = inner.ground(*np.mgrid[0:401:5, 0:401:5].astype(float))
    column, row = grid.locate(points, np.zeros(1))
    assert -1e-6 <= row.min() < 1 and grid.rows - 1 < row.max() <= grid.rows + 1e-6
    assert column.min() >= -1e-6 and column.max() <= grid.columns + 1e-6
    assert np.ptp(column) > 0.98 * grid.columns


def write_map(grid, path):
    """A file of pixel numbers, laid out as a map is."""
    column, row = np.meshgrid(np.arange(grid.columns) + 0.5, np.arange(grid.rows) + 0.5)
    lon, lat = earth.to_lonlat(grid.ground(column, row))
    coordinates = {name: (name, *axis) for name, axis in grid.axes().items()}
    coordinates["lat"] = ("y", "x"), lat, {"standard_name": "latitude", "units": "degrees_north"}
    coordinates["lon"] = ("y", "x"), lon, {"standard_name": "longitude", "units": "degrees_east"}
    number = np.arange(lon.size, dtype="f4").reshape(lon.shape)
    variables = {"number": (("y", "x"), number, {"long_name": "pixel number", "units": "1"})}
    if mapping := grid.grid_mapping():
        variables["number"][2]["grid_mapping"] = "crs"
        variables["crs"] = (), np.int32(0), mapping
    write_netcdf(xr.Dataset(variables, coordinates, product_attributes("map", "Map", 0, {})), path)
    return earth.from_lonlat(lon, lat).reshape(-1, 3)


def cf_complaints(path):
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, errors = suite.run_all(dataset, ["cf:1.11"])["cf:1.11"]
    assert not errors
    said = [text for r in results if r.value[0] != r.value[1] for text in r.msgs]
    # The checker's table for cylindrical projections has a string where it means a list of one,
    # so it asks for an attribute named after each letter of the real one.
    return [text for text in said if not text[1:].startswith(" is a required attribute")]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # The checker's own.
@pytest.mark.parametrize(
    ("name", "lon", "lat"),
    [
        ("along-track", 0, 0),
        ("local", 25, 37),
        ("ease2-global", 180, 10),
        ("ease2-south", 0, -70),
        ("EPSG:4326", 180, 10),
        ("EPSG:3413", -45, 75),
        ("EPSG:3857", 25, 37),
        ("EPSG:2263", -74, 41),  # In feet.
        ("EPSG:31467", 9, 50),  # Northing first, and another datum.
        ("EPSG:27572", 3, 46),
    ],
)
def test_grids_travel_and_make_files_for_cf_and_gdal(tmp_path, name, lon, lat):
    tables = {"swath": {"duration_s": 20}} if name == "along-track" else region(lon, lat)
    grid = placed({**tables, "grid": {"projection": name, "pixel_km": 25}}).grid
    assert grid_from_settings(json.loads(json.dumps(grid.settings()))) == grid
    assert hash(pickle.loads(pickle.dumps(grid))) == hash(grid)
    points_m = write_map(grid, tmp_path / "map.nc")
    assert cf_complaints(tmp_path / "map.nc") == []
    if grid.grid_mapping():
        with rasterio.open(f"netcdf:{tmp_path / 'map.nc'}:number") as opened:
            number = int(opened.read(1)[1, 2])
            to_lonlat = pyproj.Transformer.from_crs(opened.crs.to_wkt(), 4326, always_xy=True)
            found_m = earth.from_lonlat(*to_lonlat.transform(*opened.xy(1, 2)))
        assert earth.length(found_m - points_m[number]) < 0.01


def test_options_override_the_grid_table():
    tables = {**region(), "grid": {"projection": 32635, "pixel_km": 5}}
    assert (placed(tables).grid.crs, placed(tables).grid.pixel) == ("EPSG:32635", 5000)
    assert placed(tables, 2).grid.pixel == 2000
    assert placed(tables, 1, "local").grid == placed(region()).grid


@pytest.mark.parametrize("grid_km", [math.nan, math.inf, 0, -1, 1e-300, 1e9])
def test_impossible_pixels_are_refused(grid_km):
    with pytest.raises(InputError, match="grid_km"):
        placed(region(), grid_km)
    with pytest.raises(InputError, match=r"grid\.pixel_km"):
        placed({**region(), "grid": {"pixel_km": grid_km}})


@pytest.mark.parametrize(
    ("tables", "grid_km", "grid", "words"),
    [
        ({}, None, None, "region: is missing"),
        ({**region(), "swath": {"orbits": 1}}, None, None, "both"),
        ({"swath": {}}, None, None, "duration_s or orbits"),
        ({"swath": {"duration_s": 1e7}}, None, None, "swath.duration_s"),
        ({"swath": {"orbits": 1, "start_lat": 85}}, None, None, "swath.start_lat"),
        ({"swath": {"orbits": 1}}, 0.01, None, "grid_km.*over the limit"),
        ({"swath": {"orbits": 1}}, None, "local", "local is for"),
        ({"swath": {"duration_s": 10}}, None, "3031", "no burst sees"),
        (region(km=5000), 0.5, None, "grid_km.*over the limit"),
        (region(km=5001), None, None, "region.width_km"),
        (region(), None, "along-track", "along-track is for"),
        (region(), None, "ease-global", "did you mean 'ease2-global'"),
        (region(), 2, "ease2-global", "no 2 km cells"),
        (region(lat=88, km=50), None, "ease2-global", "outside"),
        (region(), None, "EPSG:1", "not a known"),
        (region(), None, "EPSG:2053", "west and south"),
        (region(), None, "EPSG:4807", "grad"),
        (region(), None, "EPSG:4978", "neither"),
        (region(-150, 0), None, "EPSG:32635", "torn"),
        (region(0, 90, 20), None, None, "region.center_lat"),
        ({**region(), "overpass": {"cross_track_km": 1200}}, None, None, "overpass.cross_track_km"),
    ],
)
def test_bad_placements_are_refused_by_name(tables, grid_km, grid, words):
    with pytest.raises(InputError, match=words):
        placed(tables, grid_km, grid)


def test_doubtful_projections_are_warned_of():
    with pytest.warns(ScatsimWarning, match="far outside"):
        placed(region(), grid="EPSG:32631")
    with pytest.warns(ScatsimWarning, match="CF has no name"):
        placed(region(5, 52), grid="EPSG:28992")
