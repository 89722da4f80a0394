"""Arrays are read as files are, and layers can follow the polarisation and the incidence."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning, load_scene, simulate
from scatsim.scene.model import input_files
from scatsim.scene.surface import open_surface

REGION = {"center_lat": 0, "center_lon": 0, "width_km": 20, "height_km": 20}


@pytest.fixture
def array():
    axis = np.linspace(-0.2, 0.2, 30)
    values = np.random.default_rng(0).normal(-15, 2, (30, 30))
    return xr.DataArray(values, {"lat": axis, "lon": axis}, name="s", attrs={"units": "dB"})


def test_an_array_is_the_scene_that_its_file_is(array, tmp_path, ground):
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": -50, "_FillValue": -1}
    limited = array.assign_attrs(valid_range=np.int16([0, 3800]))
    limited.to_netcdf(tmp_path / "a.nc", encoding={"s": packing})
    scene = load_scene(tmp_path / "a.nc")
    expected = ground.over(scene)
    assert 0.02 < (expected == 0).mean() < 0.2
    for options in ({}, {"chunks": 7}, {"mask_and_scale": False}):
        with xr.open_dataset(tmp_path / "a.nc", **options) as dataset:
            scenes = [load_scene(dataset), load_scene(dataset.s.T)]
        for each in scenes:
            assert each.region == scene.region
            np.testing.assert_allclose(ground.over(each), expected, rtol=1e-5)


def test_an_array_may_be_a_layer_a_mask_or_a_wind(array, ground):
    expected = ground.over(load_scene(array, **REGION))
    for layer in (
        array,
        {"data": array},
        {"kind": "raster", "path": array.drop_attrs(), "units": "dB"},
    ):
        assert np.array_equal(
            ground.over(load_scene({"region": REGION, "layer": [layer]})), expected
        )
    wind = xr.Dataset({"u10": array * 0 + 8, "v10": array * 0})
    land = (array.lon + 0 * array.lat > 0).rename("land")
    scene = load_scene(
        {"region": REGION, "coastline": land, "layer": [{"path": wind, "units": "m/s"}]}
    )
    speed, _ = open_surface(scene).wind(ground.points([-0.1, 0.1], 0))
    np.testing.assert_allclose(speed, [[8, np.nan]])


def test_a_scene_keeps_its_own_copy_and_is_known_by_its_contents(array, ground):
    scene = load_scene(array)
    before, same = ground.over(scene), load_scene(array.copy())
    array[3, 3] += 1
    assert scene == same == pickle.loads(pickle.dumps(scene)) and hash(scene) == hash(same)
    assert np.array_equal(ground.over(load_scene(scene, width_km=scene.region.width_km)), before)
    dumps = [each.model_dump_json() for each in (scene, same, load_scene(array))]
    assert dumps[0] == dumps[1] != dumps[2] and len(dumps[0]) < 2000 and not input_files(scene)


def test_an_array_meets_a_files_checks(array):
    with pytest.raises(InputError, match=r"<s>: s does not give its units.*set units to"):
        load_scene(array.drop_attrs())
    with pytest.raises(InputError, match="is read as linear, but its median"):
        simulate(array.assign_attrs(units="1"))
    with pytest.raises(InputError, match="DataArray or Dataset with coordinates, not ndarray"):
        load_scene(array.values)


def test_a_users_own_scenes_package_hides_nothing(tmp_path):
    (tmp_path / "scenes.py").write_text("raise SystemExit('imported')")
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import scatsim; "
    subprocess.run([sys.executable, "-c", program + "scatsim.load_scene('coast')"], check=True)


def test_a_slope_turns_about_its_reference_and_leaves_lower_layers_alone(ground):
    bars = {"kind": "bars", "period_km": 50, "bright_db": -10, "width_km": 5}
    slope = {"slope_db_per_deg": -0.2, "reference_incidence_deg": 40}
    scene = ground.scene({"kind": "uniform", "sigma0_db": -20}, bars | slope)
    for incidence, level in ((30, -8), (40, -10), (55, -13)):
        found = 10 * np.log10(ground.at(scene, [25, 25.2], 37.3, incidence=incidence))
        assert found == pytest.approx([level, -20], abs=1e-4)
    with pytest.raises(InputError, match="needs reference_incidence_deg"):
        ground.scene(bars | {"slope_db_per_deg": 1})


@pytest.mark.parametrize("slope", [0, -0.3])
def test_each_channel_has_its_own_truth(slope):
    plain = {"kind": "uniform", "slope_db_per_deg": slope, "reference_incidence_deg": 46}
    layers = [plain | {"sigma0_db": -10}, plain | {"sigma0_db": -16, "polarization": "hh"}]
    scene = {"region": REGION | {"width_km": 50, "height_km": 50}, "layer": layers}
    run = simulate(scene, "seawinds", grid_km=12.5, method="expected")
    for channel, name in enumerate(run.retrieved.channel_name.values):
        level_db = (-16 if "HH" in name else -10) + slope * (
            run.retrieved.incidence_angle[channel] - 46
        )
        np.testing.assert_allclose(10 * np.log10(run.truth.sigma0[channel]), level_db, atol=0.01)
    assert abs(run.metrics.bias_db) < 0.05  # The calibration of any design.
    assert run.metrics.visible_by_layer.values.tolist() == [1, 1]


def test_a_scene_that_no_beam_sees_says_so():
    layer = {"kind": "uniform", "sigma0_db": -10, "polarization": "HH"}
    with pytest.warns(ScatsimWarning, match="confined to HH, which no beam has"):
        simulate({"region": REGION | {"width_km": 4, "height_km": 4}, "layer": [layer]})
