"""A raster that is unclear or damaged gets a message that names the cause."""

import sys

import numpy as np
import pytest

from scatsim import InputError, ScatsimWarning, load_instrument
from scatsim.geometry.grid import region_grid
from scatsim.scene.checks import check_scene
from scatsim.scene.load import load_scene
from tests.scatsim.scene.raster_samples import (
    LAT,
    fine,
    linear,
    plain,
    raster,
    saved,
    series,
)


@pytest.mark.parametrize(
    "change, keys, message",
    [
        (lambda d: linear(d, ""), {}, 'does not give its units.*set units to "dB" or "linear"'),
        (lambda d: linear(d, "0.01 dB"), {}, "has units of '0.01 db'"),
        (lambda d: linear(d, "K"), {}, "has units of 'k'"),
        (lambda d: d.assign(sigma0_hh=d.sigma0), {}, 'to "sigma0" or "sigma0_hh"'),
        (lambda d: d, {"variable": "sigma"}, "did you mean 'sigma0'"),
        (series, {}, 'set time to one of "2020-01-01T00:00:00", "2020-01-01T06:00:00"'),
        (series, {"time": 3}, "has no time 3"),
        (series, {"time": "2021-05-05"}, "has no time"),
        (lambda d: d, {"time": 0}, "remove time"),
        (lambda d: d.expand_dims(level=[1, 2]), {}, 'select to "level=1" or "level=2"'),
        (lambda d: d.rename(lat="y", lon="x"), {}, "no projection; set crs"),
        (lambda d: d.rename(lat="y", lon="x"), {"crs": "UTM"}, "not a known map projection"),
        (lambda d: d.drop_vars(["lat", "lon"]), {}, "no coordinates"),
        (lambda d: d.isel(lat=[0]), {}, "2 × 2"),
        (lambda d: d.isel(lat=0), {}, "no two-dimensional field"),
        (lambda d: d, {"units": "linear"}, 'set units to "dB"'),
        (lambda d: d.where(d.lon > 0, 999), {"units": "dB"}, "set nodata"),
        (lambda d: d.assign_coords(lat=d.lat - 9), {}, "has no data on the map"),
    ],
)
def test_doubt_is_named_with_its_setting(change, keys, message, tmp_path, ground):
    scene = ground.scene(raster(saved(change(plain()), tmp_path), **keys), lon=0, lat=LAT)
    with pytest.raises(InputError, match=rf"layer\[1\]: .*field.nc: .*{message}"):
        check_scene(scene, load_instrument(), region_grid(0, LAT, 4e4, 4e4, 1e3))


def test_negative_values_are_dark_and_warned_of_once(tmp_path, ground):
    dataset = linear(plain())
    dataset.sigma0.values[:, :50] = -0.001
    scene = ground.scene(raster(saved(dataset, tmp_path)), lon=0, lat=LAT)
    with pytest.warns(ScatsimWarning, match="50% of its values on the map are negative"):
        check_scene(scene, load_instrument(), region_grid(0, LAT, 4e4, 4e4, 1e3))
    assert ground.over(scene).min() == 0


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "GeoTIFF"])
def test_a_truncated_file_is_refused(form, tmp_path, ground):
    if form == "GeoTIFF":
        path = fine(tmp_path, np.ones((200, 200), "f4"))
    else:
        path = saved(plain(), tmp_path, format=form, engine="netcdf4")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        ground.over(ground.scene(raster(path, units="dB"), lon=0, lat=LAT))


def test_geotiff_names_its_extra(tmp_path, monkeypatch):
    path = fine(tmp_path, np.ones((20, 20), "f4"))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"scatsim\[geotiff\]"):
        load_scene(path, units="dB")
