"""Scene keys in overrides, sweeps and batches."""

import shutil

import pytest

import scatsim
from pipelines.batches.members import members
from pipelines.batches.settings import load_batch
from scatsim.files.inputs import source_files
from scatsim.scene.load import BUILT_IN, built_in_scenes, change_scene


@pytest.mark.parametrize("name", built_in_scenes())
def test_a_change_leaves_the_rest_of_a_scene_alone(name):
    scene = scatsim.load_scene(name)
    changed = change_scene(scene, {"scene.region.width_km": 33})
    assert changed == scatsim.load_scene(name, width_km=33) != scene
    assert source_files(changed) == source_files(scene)


def test_tables_are_added_and_keys_are_unset():
    storm = scatsim.load_scene("storm")
    changes = {"scene.overpass.cross_track_km": 300, "scene.current.wave_doppler": None}
    changed = change_scene(storm, changes)
    assert (changed.overpass.cross_track_km, changed.current.wave_doppler) == (300, "none")
    assert change_scene(changed, dict.fromkeys(["scene.current", "scene.overpass"])) == storm


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("scene.layer.0.radius_km", "counted from 1"),
        ("scene.layer.radius_km", "counted from 1"),
        ("scene.layer.1.radius", "did you mean 'radius_km'"),
        ("scene.region.width_km.x", "not a table"),
        ("scene.region.center_lat", "center_lat"),
    ],
)
def test_a_wrong_key_or_value_is_named(key, message):
    with pytest.raises(scatsim.InputError, match=message):
        change_scene(scatsim.load_scene("storm"), {key: 100})


def test_a_sweep_varies_the_scene():
    sea = scatsim.load_scene("uniform", width_km=6, height_km=6)
    table = scatsim.sweep(sea, "ku", {"scene.layer.1.sigma0_db": [-30, -10]}, workers=1)
    dark, bright = table.kp_predicted.values
    alone = scatsim.simulate(sea, overrides={"scene.layer.1.sigma0_db": -30}, workers=1)
    assert dark > 2 * bright and dark == alone.metrics.kp_predicted
    assert alone.truth.sigma0.mean() == pytest.approx(1e-3)


def test_a_batch_varies_the_scene_and_knows_the_files_that_it_names(tmp_path):
    shutil.copy(BUILT_IN / "coast_land.nc", tmp_path / "mask.nc")
    (tmp_path / "batch.toml").write_text(
        'scenes = ["storm"]\n[set]\nscene.coastline.path = "mask.nc"\nscene.atmosphere = {}\n'
        "[sweep]\nscene.layer.1.max_speed_m_s = [10, 30]\n"
        "scene.orbit.start = [2024-03-01T00:00:00Z]"
    )
    runs = members(load_batch(tmp_path / "batch.toml", {}), tmp_path)
    assert [run.recipe.scene.layer[0].max_speed_m_s for run in runs] == [10, 30]
    assert runs[1].columns["scene.layer.1.max_speed_m_s"] == 30
    assert len({run.recipe.key for run in runs}) == len({run.name for run in runs}) == 2
    assert tmp_path / "mask.nc" in runs[0].recipe.inputs and runs[0].recipe.scene.atmosphere
