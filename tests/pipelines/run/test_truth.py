import numpy as np
import pytest
import xarray as xr

from pipelines.run.truth import DIMENSIONS, truth_map
from scatsim import load_instrument
from scatsim.geometry import earth
from scatsim.scene.load import load_scene
from scatsim.scene.placement import place

KU = load_instrument()
REGION = {"center_lat": 60.0, "center_lon": 180.0, "width_km": 24, "height_km": 12}


def blank_map(rows, columns, channels=1):
    shape = channels, 3, rows, columns
    levels = {"incidence_angle": 54.0, "look_azimuth": 0.0, "weight": 1.0}
    return xr.Dataset(
        {name: (DIMENSIONS, np.full(shape, level, "f4")) for name, level in levels.items()}
        | {"crs": ((), 0, {"grid_mapping_name": "lambert_azimuthal_equal_area"})},
        {name: np.arange(size) for name, size in zip(DIMENSIONS, shape, strict=True)}
        | {"look_name": ("look", ["all", "fore", "aft"])},
        {"seed": 7},
    )


def truth(scene, grid_km=1.0):
    grid = place(scene, KU, grid_km).grid
    return truth_map(scene, KU, grid, blank_map(grid.rows, grid.columns))


def test_it_keeps_the_maps_coordinates_and_seed():
    found = truth(load_scene("uniform"))
    assert found.sigma0.dims == DIMENSIONS and found.sigma0.attrs["grid_mapping"] in found
    assert found.look_name.values.tolist() == ["all", "fore", "aft"]
    assert (found.attrs["product"], found.attrs["seed"]) == ("truth", 7)
    np.testing.assert_allclose(found.sigma0, 10**-1.5, rtol=1e-6)


@pytest.mark.parametrize("grid_km", [0.25, 1, 3, 12])
@pytest.mark.parametrize("orientation, axis", [(0, "x"), (90, "y")])
def test_a_pixel_is_the_linear_mean(orientation, axis, grid_km):
    bars = {"kind": "bars", "period_km": 5, "profile": "sine", "bright_db": 0, "dark_db": -10}
    scene = load_scene({"region": REGION, "layer": [bars | {"orientation_deg": orientation}]})
    sigma0 = truth(scene, grid_km).sigma0[0, 0]
    km = (sigma0[axis] + 0.5 - sigma0.sizes[axis] / 2) * grid_km
    expected = 0.55 + 0.45 * np.cos(2 * np.pi * km / 5) * np.sinc(grid_km / 5)
    # The midpoint rule, with 16 or more samples a period, errs by under 0.7% of the swing.
    assert np.abs(sigma0 - expected).max() < 0.45 * 0.007


def test_a_tile_is_that_part_of_the_whole():
    scene = load_scene(
        load_scene("coast").model_dump() | {"target": [{"lat": 37.3, "lon": 25.1, "rcs_dbsm": 70}]}
    )
    rows, columns = range(93, 140), range(121, 250)
    tile = truth_map(scene, KU, place(scene, KU).grid, blank_map(47, 129), rows, columns).sigma0
    whole = truth(scene).sigma0[..., 93:140, 121:]
    np.testing.assert_allclose(tile, whole, rtol=1e-5)
    assert tile.max() > 10


@pytest.mark.parametrize("projection", ["local", "ease2-global"])
def test_targets_add_their_cross_section_to_their_pixel(projection):
    near = {"lat": 60.02, "lon": -179.9, "rcs_dbsm": 70}
    far = {"lat": -60.0, "lon": 0.0, "rcs_dbsm": 90}
    tables = {"region": REGION, "grid": {"projection": projection}, "target": [near, near, far]}
    scene = load_scene(tables)
    sigma0, grid = truth(scene).sigma0.values[0, 1], place(scene, KU).grid
    ((row, column),) = np.argwhere(sigma0)
    assert sigma0[row, column] == pytest.approx(2e7 / grid.pixel**2, rel=1e-5)  # Equal areas.
    centre = grid.ground(np.array(column + 0.5), np.array(row + 0.5))
    assert earth.length(centre - earth.from_lonlat(-179.9, 60.02)) < 1000


def test_a_target_shows_in_each_pass_of_a_swath():
    target = {"lat": 84.0, "lon": -100.0, "rcs_dbsm": 90}
    scene = load_scene({"swath": {"orbits": 2}, "target": [target]})
    sigma0 = truth(scene, 50).sigma0.values[0, 0]
    rows, _ = np.nonzero(sigma0)
    assert np.diff(rows) == pytest.approx([len(sigma0) / 2], rel=0.02)
    assert sigma0[sigma0 > 0] == pytest.approx(1e9 / 50e3**2, rel=0.03)


def test_wind_follows_each_looks_geometry_and_polarisation():
    seawinds = load_instrument("seawinds")
    wind = {"kind": "wind", "speed_m_s": 10, "from_direction_deg": 80, "model": "nscat-1"}
    scene = load_scene({"region": REGION, "layer": [wind]})
    retrieved = blank_map(12, 24, channels=2)
    retrieved.incidence_angle[0] = 46
    retrieved.look_azimuth[:, 1], retrieved.look_azimuth[:, 2] = 80, 170
    retrieved.weight[:, 1] = 3
    for name, unseen in (("weight", 0), ("look_azimuth", np.nan), ("incidence_angle", np.nan)):
        retrieved[name][:, 2, :, 0] = retrieved[name][:, :, 0, 0] = unseen
    sigma0 = truth_map(scene, seawinds, place(scene, seawinds).grid, retrieved).sigma0.values
    # NSCAT-1's check values, upwind and crosswind, for HH at 46° and VV at 54°.
    for channel, levels_db in enumerate([(-17.34, -22.49), (-15.37, -21.75)]):
        fore, aft = 10 ** (np.array(levels_db) / 10)
        assert sigma0[channel, :, 5, 22] == pytest.approx([(3 * fore + aft) / 4, fore, aft], 0.0012)
        assert sigma0[channel, :, 5, 0] == pytest.approx([fore, fore, np.nan], 0.0012, nan_ok=True)
        assert np.isnan(sigma0[channel, :, 0, 0]).all()


def test_a_map_of_the_wrong_size_is_a_fault():
    scene = load_scene("uniform")
    with pytest.raises(ValueError, match="pixels"):
        truth_map(scene, KU, place(scene, KU).grid, blank_map(3, 3))
