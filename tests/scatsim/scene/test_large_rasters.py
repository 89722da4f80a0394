"""Fine and large rasters are averaged, read by window, and cached."""

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from scatsim.rasters import field
from tests.scatsim.scene.raster_samples import (
    LAT,
    fine,
    plain,
    raster,
    saved,
)


def test_a_fine_raster_is_averaged_in_linear_units(tmp_path, ground):
    stripes = np.tile(np.float32([0, -30, -30]), (600, 200))
    scene = ground.scene(raster(fine(tmp_path, stripes), units="dB"), lon=0, lat=LAT, km=11)
    np.testing.assert_allclose(ground.over(scene), 1.002 / 3, rtol=1e-6)


def test_classes_are_averaged_as_their_levels_and_unlisted_ones_are_gaps(tmp_path, ground):
    classes = np.tile(np.uint8([1, 255]), (600, 300))
    classes[:300] = 7
    layer = raster(fine(tmp_path, classes), classes={"1": 0, "255": -10})
    sigma0 = ground.over(ground.scene(layer, lon=0, lat=LAT, km=11))
    np.testing.assert_allclose(sigma0[:40], 0.55, rtol=1e-6)
    assert not sigma0[40:].any()


@pytest.mark.parametrize("interpolation", ["nearest", "linear"])
def test_tiles_and_eviction_change_no_bit(interpolation, tmp_path, ground, monkeypatch):
    values = np.random.default_rng(1).exponential(0.1, (1250, 1250)).astype("f4")
    layer = raster(fine(tmp_path, values), units="linear", interpolation=interpolation)
    whole = ground.over(ground.scene(layer, lon=0, lat=LAT, km=30), steps=30)
    monkeypatch.setattr(field, "READ_PIXELS", 50_000)
    monkeypatch.setattr(field, "_TILE_SIDE", 64)
    monkeypatch.setattr(field, "CACHE_BYTES", 5000)
    tiled = ground.scene(layer, lon=0, lat=LAT, km=30, name="tiled")
    for _ in range(2):
        assert np.array_equal(ground.over(tiled, steps=30), whole)
    assert field.TILES.bytes <= 5000 and whole.any() and not whole.all()


def test_only_a_window_of_a_huge_raster_is_read(tmp_path, ground):
    path, transform = tmp_path / "huge.tif", Affine(0.001, 0, -100, 0, -0.001, 60)
    sparse = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    with rasterio.open(
        path, "w", "GTiff", 200_000, 100_000, 1, "EPSG:4326", transform, "float32", **sparse
    ) as file:  # 80 GB, if it were whole.
        file.write(np.full((1000, 1000), -7, "f4"), 1, window=((7500, 8500), (99_500, 100_500)))
    sigma0 = ground.over(ground.scene(raster(path, units="dB"), lon=0, lat=LAT))
    np.testing.assert_allclose(sigma0, 10**-0.7, rtol=1e-6)


def test_an_edited_raster_is_read_again(tmp_path, ground):
    path = saved(plain(), tmp_path)
    scene = ground.scene(raster(path), lon=0, lat=LAT)
    before = ground.over(scene)
    saved(plain().assign(sigma0=(plain().sigma0 + 10).assign_attrs(units="dB")), tmp_path)
    np.testing.assert_allclose(ground.over(scene), 10 * before, rtol=1e-5)
