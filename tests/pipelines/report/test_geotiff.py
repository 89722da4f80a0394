"""Other programs find a point target where it was put, in maps and in their exports."""

import sys

import numpy as np
import pyproj
import pytest
import xarray as xr

from pipelines import export_geotiff, simulate
from pipelines.report import geotiff
from scatsim import InputError

rasterio = pytest.importorskip("rasterio")
rioxarray = pytest.importorskip("rioxarray")

LAT, LON = 61.032, 15.05
SCENE = {
    "region": {"center_lat": 61.0, "center_lon": 15.0, "width_km": 20, "height_km": 14},
    "target": [{"lat": LAT, "lon": LON, "rcs_dbsm": 80}],
}
GRIDS = ["local", "EPSG:32633", "EPSG:4326", "EPSG:3035", "ease2-global", "ease2-north"]


@pytest.fixture(scope="module", params=GRIDS)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("geotiff")
    simulate(SCENE, out=folder, grid=request.param)
    export_geotiff(folder / "sigma0.nc", folder / "sigma0.tif")
    return folder


@pytest.fixture(scope="module")
def retrieved():
    return simulate(SCENE).retrieved


def miss_m(values, transform, crs):
    """From the target to the centroid of the pixels round the peak."""
    values = np.where(values > 0.02 * np.nanmax(values), values, 0)
    row, column = ((index + 0.5) * values / values.sum() for index in np.indices(values.shape))
    x, y = rasterio.transform.xy(transform, row.sum(), column.sum(), offset="ul")
    lon, lat = pyproj.Transformer.from_crs(crs.to_wkt(), 4326, always_xy=True).transform(x, y)
    return pyproj.Geod(ellps="WGS84").inv(lon, lat, LON, LAT)[2]


# A quarter of a pixel, so that a shift by half of one fails.
@pytest.mark.parametrize("name", ["{}/sigma0.tif", "netcdf:{}/sigma0.nc:sigma0"])
def test_gdal_places_the_target(folder, name):
    with rasterio.open(name.format(folder)) as file:
        assert file.count == 3
        assert file.transform.e < 0
        assert miss_m(file.read(1), file.transform, file.crs) < 250


@pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")  # In rioxarray.
def test_rioxarray_places_the_target(folder):
    with (
        xr.open_dataset(folder / "sigma0.nc", decode_coords="all") as dataset,
        rioxarray.open_rasterio(folder / "sigma0.tif") as exported,
    ):
        for field in (dataset.sigma0[0, 0], exported[0]):
            assert miss_m(field.values, field.rio.transform(), field.rio.crs) < 250


def test_windows_bands_and_decibels(retrieved, tmp_path, monkeypatch):
    monkeypatch.setattr(geotiff, "BLOCK_SIDE", 6)
    export_geotiff(retrieved, tmp_path / "linear.tif")
    export_geotiff(retrieved.isel(y=slice(None, None, -1)), tmp_path / "db.tif", db=True)
    export_geotiff(retrieved, tmp_path / "flags.tif", variable="quality")
    expected = retrieved.sigma0.values[0, :, ::-1]
    with rasterio.open(tmp_path / "linear.tif") as linear, rasterio.open(tmp_path / "db.tif") as db:
        assert linear.descriptions == ("sigma0 VV54 all", "sigma0 VV54 fore", "sigma0 VV54 aft")
        assert linear.transform == db.transform
        np.testing.assert_array_equal(linear.read(), expected)
        positive = np.where(expected > 0, expected, np.nan)
        np.testing.assert_allclose(10 ** (db.read() / 10), positive, rtol=1e-5)
    with rasterio.open(tmp_path / "flags.tif") as flags:
        np.testing.assert_array_equal(flags.read(), retrieved.quality.values[0, :, ::-1])


def test_winds_and_every_variable_of_a_truth(tmp_path):
    wind = {"kind": "wind", "speed_m_s": 10, "from_direction_deg": 315}
    run = simulate({"region": SCENE["region"], "layer": [wind]}, "ku-winds", grid_km=5, winds=True)
    out = tmp_path / "out.tif"
    export_geotiff(run.winds, out)
    with rasterio.open(out) as file:
        assert file.descriptions == ("wind_speed", "wind_from_direction", "quality")
        np.testing.assert_array_equal(file.read(2), run.winds.wind_from_direction[::-1])
    for product in (run.winds, run.truth):
        images = [name for name, values in product.variables.items() if values.ndim > 1]
        for name in set(images) - {"time"}:  # Dates are refused below.
            export_geotiff(product, out, variable=name)
            expected = product[name].transpose(..., "y", "x").values[..., ::-1, :]
            with rasterio.open(out) as file:
                np.testing.assert_array_equal(file.read().ravel(), expected.ravel(), name)
    with pytest.raises(InputError, match="has no variable 'sigma0'"):
        export_geotiff(run.winds, out, variable="sigma0")
    with pytest.raises(InputError, match="'crs' is not an image"):
        export_geotiff(run.truth, out, variable="crs")
    with pytest.raises(InputError, match="'time' is not an image of numbers"):
        export_geotiff(run.winds, out, variable="time")
    with pytest.raises(InputError, match="not to wind_speed"):
        export_geotiff(run.winds, out, db=True)
    with pytest.raises(InputError, match="on a list of cells"):
        export_geotiff(run.winds.stack(cell=("y", "x")).reset_index("cell"), out)


def test_refusals_say_what_to_do(retrieved, tmp_path, monkeypatch):
    out = tmp_path / "map.tif"
    with pytest.raises(InputError, match="did you mean 'sigma0'"):
        export_geotiff(retrieved, out, variable="sigma")
    with pytest.raises(InputError, match="--grid"):
        export_geotiff(retrieved.drop_vars("crs"), out)
    with pytest.raises(InputError, match=r"end in \.tif"):
        export_geotiff(retrieved, tmp_path / "sigma0.nc")
    with pytest.raises(InputError, match="evenly spaced"):
        export_geotiff(retrieved.isel(x=[0, 1, 5]), out)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"scatsim\[geotiff\]"):
        export_geotiff(retrieved, out)
    assert not list(tmp_path.iterdir())
