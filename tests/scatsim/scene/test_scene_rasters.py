"""One field, saved in every form that users' files take, must give the same σ⁰."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine

from scatsim import InputError, load_instrument
from scatsim.geometry.grid import region_grid
from scatsim.rasters import field
from scatsim.rasters.ancillary import Heights
from scatsim.rasters.settings import RasterSettings
from scatsim.scene.checks import layer_coverage
from scatsim.scene.load import load_scene
from scatsim.scene.surface import open_surface
from tests.scatsim.scene.raster_samples import (
    LAT,
    STEP,
    level_db,
    linear,
    plain,
    raster,
    saved,
    series,
    write_tiff,
)

SEAMS = [0.0, 180.0]


def encoded(dataset, **encoding):
    dataset.sigma0.encoding = encoding
    return dataset


def two_dimensional(dataset):
    lat, lon = xr.broadcast(dataset.lat, dataset.lon)
    coordinates = {"Latitude": (("i", "j"), lat.values), "Longitude": (("i", "j"), lon.values)}
    return xr.Dataset({"sigma0": (("i", "j"), dataset.sigma0.values, {"units": "dB"})}, coordinates)


SAME_GRID = {
    "0 to 360": (lambda d: d.assign_coords(lon=d.lon % 360), {}),
    "0 to 360, sorted": (lambda d: d.assign_coords(lon=d.lon % 360).sortby("lon"), {}),
    "±180": (lambda d: d.assign_coords(lon=(d.lon + 180) % 360 - 180), {}),
    "±180, sorted": (lambda d: d.assign_coords(lon=(d.lon + 180) % 360 - 180).sortby("lon"), {}),
    "falling": (lambda d: d.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)), {}),
    "transposed": (lambda d: d.transpose("lon", "lat"), {}),
    "capitals": (lambda d: d.rename(lat="LATITUDE", lon="Long", sigma0="Sigma0"), {}),
    "x and y": (lambda d: d.rename(lat="y", lon="x"), {"crs": 4326}),
    "auxiliary axes": (lambda d: d.rename_dims(lat="row", lon="column"), {}),
    "float32": (lambda d: d.assign_coords(lon=d.lon.astype("f4"), lat=d.lat.astype("f4")), {}),
    "linear": (linear, {}),
    "m2 m-2": (lambda d: linear(d, "m2 m-2"), {}),
    "mislabelled": (lambda d: linear(d, "dB"), {"units": "linear"}),
    "packed": (
        lambda d: encoded(d, dtype="i2", scale_factor=0.001, add_offset=-15, _FillValue=-32768),
        {},
    ),
    "2-D": (two_dimensional, {}),
    "2-D transposed": (lambda d: two_dimensional(d).transpose(), {}),
    "2-D beside the nadir track": (
        lambda d: (
            two_dimensional(d)
            .reset_coords()
            .assign(sc_lat=("i", d.lat.values + 5, {"units": "degrees_north"}))
        ),
        {},
    ),
    "2-D with pixel numbers": (
        lambda d: (
            two_dimensional(d)
            .rename(i="y", j="x")
            .assign_coords(y=range(60), x=range(100), crs=((), 0, pyproj.CRS(4326).to_cf()))
        ),
        {},
    ),
    "units in the name": (lambda d: linear(d, "").rename(sigma0="sigma0_linear"), {}),
    "one time": (lambda d: series(d).isel(time=[1]), {}),
    "time by step": (series, {"time": 1}),
    "time last": (lambda d: series(d).transpose(..., "time"), {"time": "2020-01-01 06:00"}),
    "time in a zone": (series, {"time": "2020-01-01T08:00+02:00"}),
    "levels": (
        lambda d: series(d).rename(time="pol").assign_coords(pol=["HH", "VV", "HV"]),
        {"select": {"pol": "vv"}},
    ),
    "companions": (lambda d: d.assign(sigma0_std=d.sigma0 * 0, count=d.sigma0 * 0), {}),
    "named": (lambda d: d.assign(sigma0_hh=d.sigma0 - 3), {"variable": "SIGMA0"}),
}


def pixel_centres(ground, layer, centre):
    """σ⁰ in dB, less the field's, near the centres of some pixels on both sides of the seam."""
    dataset = plain(centre).isel(lon=slice(1, None, 7), lat=slice(1, None, 7))
    lon, lat = (a.ravel() for a in np.meshgrid(dataset.lon, dataset.lat))
    sigma0 = ground.at(ground.scene(layer), lon + 0.4 * STEP, lat - 0.4 * STEP)
    return 10 * np.log10(sigma0) - dataset.sigma0.values.ravel()


@pytest.mark.parametrize("centre", SEAMS)
@pytest.mark.parametrize("form", SAME_GRID)
def test_netcdf_forms_on_one_grid(form, centre, tmp_path, ground):
    change, keys = SAME_GRID[form]
    layer = raster(saved(change(plain(centre)), tmp_path), **keys)
    assert np.abs(pixel_centres(ground, layer, centre)).max() < 6e-4  # Half a packing step.
    assert not ground.at(ground.scene(layer), centre + np.array([0.51, -0.51, 180]), LAT).any()


@pytest.mark.parametrize("options", [{"format": "NETCDF3_CLASSIC"}, {"group": "science/ku"}])
def test_classic_files_and_groups(options, tmp_path, ground):
    layer = raster(saved(plain(), tmp_path, "no suffix", engine="netcdf4", **options))
    assert np.abs(pixel_centres(ground, layer, 0)).max() < 1e-4


@pytest.mark.parametrize("centre", SEAMS)
def test_a_packed_geotiff_with_several_bands(centre, tmp_path, ground):
    packed = np.round((plain(centre).sigma0.values[::-1] + 15) * 1000).astype("i2")
    transform = Affine(STEP, 0, centre - 0.5, 0, -STEP, LAT + 0.3)
    path = write_tiff(tmp_path / "a.TIF", np.stack([packed * 0, packed]), transform, "EPSG:4326")
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = [0.001] * 2, [-15] * 2, ["dB"] * 2
        file.descriptions = "HH", "VV"
    for variable in ("vv", 2, "2"):
        assert np.abs(pixel_centres(ground, raster(path, variable=variable), centre)).max() < 6e-4
    with pytest.raises(InputError, match='set variable to "HH" or "VV"'):
        open_surface(ground.scene(raster(path)))


def projected(form, centre, folder):
    """The field on a 500 m grid of another projection, or on a bent swath."""
    crs = {
        "utm": "EPSG:32631" if centre == 0 else "EPSG:32660",
        "mercator": "EPSG:3857",
        "feet": f"+proj=tmerc +lon_0={centre} +datum=WGS84 +units=us-ft",
    }.get(form, "EPSG:3413")
    to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    (x0, y0), step = to_map.transform(centre, LAT), 1640 if form == "feet" else 500
    j, i = np.meshgrid(np.arange(-90.0, 91), np.arange(-80.0, 81))
    turn = np.radians(25 if form in ("rotated", "swath") else 0)
    cos, sin = step * np.cos(turn), step * np.sin(turn)
    if form == "swath":
        i = i + j**2 / 600
    x, y = x0 + cos * j - sin * i, y0 + sin * j + cos * i
    lon, lat = to_map.transform(x, y, direction="INVERSE")
    values = level_db(lon, lat, centre)
    if form in ("utm", "mercator", "rotated"):
        corner = x[0, 0] - (cos - sin) / 2, y[0, 0] - (sin + cos) / 2
        return write_tiff(
            folder / "a.tif", values, Affine(cos, -sin, corner[0], sin, cos, corner[1]), crs
        )
    dataset = xr.Dataset({"sigma0": (("y", "x"), values)})
    if form == "swath":
        return saved(dataset.assign(lon=(("y", "x"), lon), lat=(("y", "x"), lat)), folder)
    scale, units = (1, {}) if form == "feet" else (1e3, {"units": "km"})
    dataset = dataset.assign_coords(x=("x", x[0] / scale, units), y=("y", y[:, 0] / scale, units))
    dataset.sigma0.attrs["grid_mapping"] = "projection"
    return saved(dataset.assign(projection=((), 0, pyproj.CRS(crs).to_cf())), folder)


@pytest.mark.parametrize("centre", SEAMS)
@pytest.mark.parametrize("form", ["utm", "mercator", "rotated", "polar", "feet", "swath"])
def test_other_projections_and_swaths(form, centre, tmp_path, ground):
    layer = raster(projected(form, centre, tmp_path), units="dB", interpolation="linear")
    surface, view = open_surface(ground.scene(layer)), ground.mesh(centre, LAT, km=30)
    # The field slopes by at most 0.37 dB a kilometre, so this is a misplacement of 30 m.
    assert np.abs(10 * np.log10(surface.sigma0(view)) - level_db(*view.xy(), centre)).max() < 0.011
    assert not surface.sigma0(ground.mesh(centre, LAT + 1, km=80)).any()
    assert not surface.sigma0(ground.mesh(centre + 180, -LAT)).any()


def test_a_swath_with_missing_lines_has_a_gap(tmp_path, ground):
    dataset = two_dimensional(plain()).copy(deep=True)
    dataset.Latitude.values[28:34] = -999
    scene = ground.scene(raster(saved(dataset, tmp_path)))
    lit = ground.at(scene, 0.1, LAT + np.array([-0.31, -0.299, -0.03, 0.01, 0.05, 0.299, 0.31])) > 0
    assert lit.tolist() == [False, True, True, False, True, True, False]


@pytest.mark.parametrize("columns", [[0, 30, 45, 55, 99], [70, 71]])
def test_uneven_and_tiny_axes(columns, tmp_path, ground):
    dataset = plain().isel(lat=[0, 10, 14, 30, 31, 59], lon=columns)
    lon, lat = (a.ravel() for a in np.meshgrid(dataset.lon, dataset.lat))
    sigma0 = ground.at(ground.scene(raster(saved(dataset, tmp_path))), lon, lat)
    np.testing.assert_allclose(10 * np.log10(sigma0), dataset.sigma0.values.ravel(), atol=1e-4)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    "lon", [np.arange(0.0, 360), np.arange(-180.0, 181), np.arange(-179.5, 180)]
)
def test_a_global_field_has_no_seam(lon, whole, tmp_path, ground, monkeypatch):
    monkeypatch.setattr(field, "READ_PIXELS", 2**21 if whole else 1000)
    values = np.ones((181, 1)) * (2 + np.sin(np.radians(5 * lon)))
    dataset = xr.Dataset({"a": (("lat", "lon"), values)}, {"lat": np.arange(-90.0, 91), "lon": lon})
    heights = Heights(RasterSettings(path=saved(dataset, tmp_path)))
    for view in (ground.mesh(0, 0, 200), ground.mesh(180, 0, 200), ground.mesh(-104, 89.9, 200)):
        expected = 2 + np.sin(np.radians(5 * view.xy()[0]))
        assert np.abs(heights.sample(view) - expected).max() < np.radians(5) ** 2 / 8 + 1e-6


@pytest.mark.parametrize(
    "attributes, stored, keys",
    [
        ({"_FillValue": 77.0}, 77, {}),
        ({"missing_value": 77.0}, 77, {}),
        ({"valid_range": [-50.0, 10.0]}, 77, {}),
        ({}, 77.7, {"nodata": 77.7}),
        ({}, -9999, {}),
        ({}, 9.969209968386869e36, {}),
        ({}, np.nan, {}),
    ],
)
def test_the_layer_below_shows_through_gaps(attributes, stored, keys, tmp_path, ground):
    dataset = plain()
    dataset.sigma0.values[:, :50] = stored
    dataset.sigma0.attrs |= attributes
    below = {"kind": "uniform", "sigma0_db": 0}
    scene = ground.scene(below, raster(saved(dataset, tmp_path), **keys), lon=0, lat=LAT)
    sigma0 = ground.over(scene)
    assert (sigma0[:, :40] == 1).all() and (sigma0[:, 40:] < 0.2).all()
    report = layer_coverage(scene, load_instrument(), region_grid(0, LAT, 4e4, 4e4, 1e3))
    fractions = [row[key] for row in report for key in ("covered", "visible")]
    assert fractions == pytest.approx([1, 0.5, 0.5, 0.5], abs=0.005)
    assert report[1]["file"] == "field.nc"


@pytest.mark.parametrize("centre", SEAMS)
def test_a_raster_alone_makes_a_scene_that_it_fills(centre, tmp_path):
    scene = load_scene(saved(plain(centre), tmp_path))
    region = scene.region
    assert (scene.name, region.center_lat, abs(region.center_lon)) == ("field", LAT, centre)
    # It is 68.7 km wide at its middle, 68.2 km at its top, and 66.8 km high.
    assert 66 <= region.width_km <= 68 and 65 <= region.height_km <= 66
    grid = region_grid(centre, LAT, region.width_km * 1e3, region.height_km * 1e3, 1e3)
    assert layer_coverage(scene, load_instrument(), grid)[0]["covered"] == 1
    moved = load_scene(tmp_path / "field.nc", center_lat=52.1, center_lon=centre, width_km=10)
    assert (moved.region.center_lat, moved.region.width_km, moved.region.height_km) == (
        52.1,
        10,
        10,
    )


def test_quikscat(data, ground):
    path = data / "quikscat_hh_2000_313.nc"
    with pytest.raises(InputError, match="give center_lat and center_lon"):
        load_scene(path)
    for lon, lat in ((-66, -4), (25, 22)):
        scene = load_scene(path, center_lon=lon, center_lat=lat)
        east, north = (a.ravel() for a in np.mgrid[-0.9:1:0.2, -0.9:1:0.2])
        sigma0 = ground.at(scene, lon + east, lat + north)
        with xr.open_dataset(path) as dataset:
            box = dataset.sigma0.sel(lon=slice(lon - 1, lon + 1), lat=slice(lat - 1, lat + 1))
            np.testing.assert_allclose(sigma0, (10 ** (box.T / 10)).fillna(0).values.ravel(), 1e-5)


def test_sentinel_1(data, ground):
    path = data / "sentinel1_vv_db.tif"
    with pytest.raises(InputError, match="set units"):
        load_scene(path)
    scene = load_scene(path, units="dB")
    assert (scene.region.width_km, scene.region.height_km) == (5, 4)
    with rasterio.open(path) as file:
        total_m2 = (10 ** (file.read(1, masked=True) / 10)).sum() * 20**2
    view = ground.mesh(scene.region.center_lon, scene.region.center_lat, km=8, steps=100)
    # Cross-section is conserved, to the 10 m of the samples over the raster's 4 km.
    assert open_surface(scene).sigma0(view).sum() * 10**2 == pytest.approx(total_m2, rel=0.0025)
