import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError
from scatsim.geometry import earth
from scatsim.geometry.projection import equal_area_crs, project
from scatsim.rasters import shoreline
from scatsim.scene.layers import KINDS
from scatsim.scene.load import built_in_scenes, load_scene
from scatsim.scene.model import GroundMask, Scene, Target, input_files
from scatsim.scene.surface import open_surface

# Longitude and latitude, from an atlas.
NAXOS, ATHENS, CRETE, AEGEAN = (25.5, 37.05), (23.75, 38.0), (24.8, 35.2), (25.0, 36.2)


def db(linear):
    return 10 * np.log10(linear)


def test_the_built_in_scenes():
    assert {"bars", "coast", "points", "sea-ice", "storm", "uniform"} <= set(built_in_scenes())


@pytest.mark.parametrize("name", built_in_scenes())
def test_a_built_in_scene_travels_and_is_lit_beyond_its_region(name, ground):
    scene = load_scene(name)
    assert scene.description and scene.name == name
    assert load_scene(scene.model_dump(mode="json")) == scene
    assert hash(pickle.loads(pickle.dumps(scene))) == hash(scene)
    lon, lat = (scene.region.center_lon, scene.region.center_lat) if scene.region else (0, 0)
    sigma0 = open_surface(scene).sigma0(ground.mesh(lon, lat, km=600))
    assert sigma0.dtype == np.float32 and ((sigma0 > 1e-4) & (sigma0 < 2)).all()


def test_coast_has_land_and_sea_in_their_places_and_at_their_levels(ground):
    surface = open_surface(load_scene("coast"))
    places = ground.points(*np.array([NAXOS, ATHENS, CRETE, AEGEAN]).T)
    assert surface.is_sea(places).tolist() == [[False, False, False, True]]
    view = ground.mesh(25.0, 37.3, km=250, steps=50)
    sigma0, sea = surface.sigma0(view), surface.is_sea(view)
    # The region holds only a few dozen of the textures' largest features.
    assert db(sigma0[sea].mean()) == pytest.approx(-20, abs=0.5)
    assert db(sigma0[~sea].mean()) == pytest.approx(-10, abs=0.5)
    assert db(sigma0[~sea]).std() == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("name", ["coast", "storm", "sea-ice"])
def test_threads_get_the_same_bits(name, ground):
    scene = load_scene(name)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: ground.over(scene).tobytes(), range(8)))
    assert set(results) == {ground.over(scene).tobytes()}


def test_no_layer_is_dark_and_all_sea(ground):
    surface, view = open_surface(ground.scene()), ground.mesh(25, 37.3)
    assert not surface.sigma0(view).any() and surface.is_sea(view).all()
    assert surface.detail_m == np.inf


def test_texture_has_its_linear_mean_over_one_repeat(ground):
    layer = {"kind": "texture", "sigma0_db": -12, "spread_db": 3, "feature_km": 0.5}
    sigma0 = ground.over(ground.scene(layer, km=128), steps=64)
    assert db(sigma0.mean()) == pytest.approx(-12, abs=0.001)


def test_patterns_cover_the_earth_without_a_region(ground):
    layer = {"kind": "texture", "sigma0_db": -12}
    surface = open_surface(load_scene({"swath": {"orbits": 1}, "layer": [layer]}))
    for lon, lat in ((180, 0), (90, 0), (0, 90), (45, -35)):
        levels = db(surface.sigma0(ground.mesh(lon, lat, km=400)))
        assert levels.std(axis=0).mean() > 1.5 and levels.std(axis=1).mean() > 1.5


def test_a_swath_texture_has_no_seam_and_keeps_its_mean(ground):
    layer = {"kind": "texture", "sigma0_db": -12, "feature_km": 20}
    surface = open_surface(load_scene({"swath": {"orbits": 1}, "layer": [layer]}))
    for lon, lat in ((45, 0), (24, 42), (45, 35)):  # On the edges of a cube round the Earth.
        levels = db(surface.sigma0(ground.mesh(lon, lat, km=200)))
        # Over a tenth of a feature the level changes by a small part of its 2 dB spread.
        assert max(np.abs(np.diff(levels, axis=axis)).max() for axis in (0, 1)) < 1
    layer["feature_km"] = 0.5
    surface = open_surface(load_scene({"swath": {"orbits": 1}, "layer": [layer]}))
    # 400 km holds about 700 independent patches of 30 features, so 2 dB averages to 0.08.
    assert db(surface.sigma0(ground.mesh(45, 35, km=400)).mean()) == pytest.approx(-12, abs=0.3)


@pytest.mark.parametrize("orientation", [0, 90, 30])
def test_bars_run_along_their_bearing_within_their_box(orientation, ground):
    bars = {"kind": "bars", "period_km": 6, "orientation_deg": orientation, "profile": "sine"}
    box = {"bright_db": 0, "dark_db": -10, "east_km": 2, "width_km": 20}
    sigma0 = ground.over(ground.scene({"kind": "uniform", "sigma0_db": -20}, bars | box))
    north, east = np.mgrid[-19.75:20:0.5, -21.75:18:0.5]
    across = east * np.cos(np.radians(orientation)) - north * np.sin(np.radians(orientation))
    expected = np.where(np.abs(east) < 10, 0.55 + 0.45 * np.cos(2 * np.pi * across / 6), 0.01)
    np.testing.assert_allclose(sigma0, expected, atol=1e-4)


def test_square_bars_are_half_bright(ground):
    sigma0 = ground.over(ground.scene({"kind": "bars", "period_km": 4, "bright_db": 0}))
    assert (sigma0 == 1).mean() == 0.5 and sigma0[0, 39] == sigma0[0, 40] == 1


@pytest.mark.parametrize("lon, lat", [(180, 10), (0, 90), (25, 37)])
def test_a_mesh_places_its_points_within_ten_metres(lon, lat, ground):
    view = ground.mesh(lon, lat)
    found = project(equal_area_crs(lon, lat), *view.xy())
    north, east = np.mgrid[-19750:20000:500, -19750:20000:500]
    assert np.hypot(found[0] - east, found[1] - north).max() < 10
    assert earth.length(view.nodes_m[0, 1] - view.nodes_m[0, 0]) == pytest.approx(5000, abs=1)


def test_the_global_coastline_agrees_with_the_coast_scene(ground):
    pytest.importorskip("roaring_landmask")
    wind = {"kind": "wind", "speed_m_s": 10, "from_direction_deg": 0}
    surface = open_surface(ground.scene(wind, coastline={}))
    view = ground.mesh(25.0, 37.3, km=250, steps=30)
    sea = surface.is_sea(view)
    assert np.array_equal(surface.sigma0(view) > 0, sea)
    # Two surveys differ by up to a kilometre along about 2,500 km of shore, in 62,500 km².
    assert (sea != open_surface(load_scene("coast")).is_sea(view)).mean() < 0.04
    # Chukotka on both sides of the date line, the Pacific on it, and the two poles.
    far = ground.points([179.999, -179.999, 180, 0, 0], [67, 67, 0, 90, -90])
    assert surface.is_sea(far).tolist() == [[False, False, True, True, False]]


def test_the_global_coastline_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "roaring_landmask", None)
    with pytest.raises(InputError, match=r"scatsim\[coastline\]"):
        shoreline.gshhg_rings()


def test_a_mask_named_for_the_sea_must_be_explained(tmp_path, ground):
    axes = {"lat": [37.0, 38.0], "lon": [24.0, 26.0]}
    xr.Dataset({"ocean": (("lat", "lon"), [[1, 0], [1, 0]])}, axes).to_netcdf(tmp_path / "m.nc")
    mask = {"path": tmp_path / "m.nc"}
    with pytest.raises(InputError, match=r"coastline.*mask_marks"):
        open_surface(ground.scene(coastline=mask))
    surface = open_surface(ground.scene(coastline=mask | {"mask_marks": "sea"}))
    assert surface.is_sea(ground.points([24.9, 25.1], 37.3)).tolist() == [[True, False]]


def test_every_key_of_a_layer_or_a_scene_is_described():
    tables = (*KINDS.values(), Scene, Target)
    keys = [(table, *item) for table in tables for item in table.model_fields.items()]
    assert not [(table.__name__, key) for table, key, field in keys if not field.description]


def test_a_ground_mask_marks_what_is_painted_over_the_wind(ground):
    wind = {"kind": "wind", "speed_m_s": 8, "from_direction_deg": 0}
    ice = {"kind": "bars", "period_km": 50, "width_km": 5}
    scene = ground.scene({"kind": "uniform", "sigma0_db": -9}, wind, ice)
    mask = GroundMask(region=scene.region, layer=scene.layer)
    assert ground.at(mask, [25, 25.2], 37.3).tolist() == [1, 0]


def test_a_layer_takes_a_wind_model_as_a_function_or_a_file(tmp_path, ground):
    def model(speed_m_s, relative_direction_deg, incidence_deg, polarization):
        return speed_m_s / 100 + 0 * relative_direction_deg * incidence_deg

    wind = {"kind": "wind", "speed_m_s": 8, "from_direction_deg": 0}
    assert ground.at(ground.scene(wind | {"model": model}), 25, 37.3) == pytest.approx(0.08, 1e-3)
    axes = {
        "speed_m_s": [1.0, 50.0],
        "relative_direction_deg": np.linspace(0, 180, 13),
        "incidence_deg": [30.0, 60.0],
        "polarization": ["VV"],
    }
    table = xr.DataArray(np.ones((2, 13, 2, 1)), axes)
    (table * table.speed_m_s / 100).rename("sigma0").to_netcdf(tmp_path / "m.nc")
    (tmp_path / "s.toml").write_text(
        "region = { center_lat = 0, center_lon = 0, width_km = 9, height_km = 9 }\n"
        'layer = [{ kind = "wind", speed_m_s = 50, from_direction_deg = 0, model = "m.nc" }]'
    )
    scene = load_scene(tmp_path / "s.toml")
    assert ground.at(scene, 0.1, 0) == pytest.approx(0.5, 1e-3)
    assert input_files(scene) == [(tmp_path / "m.nc").resolve()]
