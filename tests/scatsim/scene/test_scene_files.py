import unicodedata

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError
from scatsim.scene.load import load_scene
from scatsim.scene.model import MAX_LAYERS, MAX_TARGETS, input_files

REGION = "[region]\ncenter_lat = 37.3\ncenter_lon = 25\nwidth_km = 40\nheight_km = 40\n"
SCENE = f"""name = "Égée"
{REGION}
[[layer]]
kind = "raster"
path = "données/été.nc"
units = "dB"
time = 2020-01-01T06:00:00
select = {{ level = 2 }}

[[layer]]
kind = "wind"
speed_m_s = 7
from_direction_deg = 30
model = "nscat-1"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "données").mkdir()
    xr.Dataset({"a": (("y", "x"), np.ones((2, 2)))}).to_netcdf(tmp_path / "données" / "été.nc")
    return tmp_path


def load(folder, text, encoding="utf-8"):
    (folder / "scene.toml").write_bytes(text.encode(encoding))
    return load_scene(folder / "scene.toml")


@pytest.mark.parametrize(
    "text, encoding",
    [
        (SCENE, "utf-8-sig"),
        (SCENE, "utf-16"),
        (SCENE.replace("\n", "\r\n"), "utf-16"),
        (
            SCENE.replace('"raster"', '"Raster "').replace("dB", "DB").replace("nscat", "NSCAT"),
            "utf-8",
        ),
        (SCENE.replace('"données/été.nc"', r"'données\été.nc'"), "utf-8"),
        (SCENE.replace("données/été", unicodedata.normalize("NFD", "données/été")), "utf-8"),
    ],
    ids=["bom", "utf-16", "crlf", "case", "backslash", "decomposed"],
)
def test_a_file_means_the_same_however_it_is_saved(text, encoding, folder):
    assert load(folder, text, encoding) == load(folder, SCENE)


def test_a_legacy_code_page_is_named(folder):
    with pytest.raises(InputError, match="line 1 is not UTF-8"):
        load(folder, SCENE, "cp1252")


def test_paths_become_absolute_and_the_scene_survives_json(folder, monkeypatch):
    load(folder, SCENE)
    monkeypatch.chdir(folder / "données")
    scene = load_scene("../scene.toml")
    assert input_files(scene) == [folder.resolve() / "données" / "été.nc"]
    assert {scene} == {load_scene(scene.model_dump(mode="json"))}


def test_a_tle_file_is_found_beside_the_scene(folder):
    (folder / "smap.tle").write_text(
        "1 40376U 15003A   20247.33652497  .00000025  00000-0  13841-4 0  9991\n"
        "2 40376  98.1240 252.7233 0001762  90.8135 269.3273 14.63327320298611\n"
    )
    scene = load(folder, f'{REGION}[orbit]\ntle = "smap.tle"')
    assert scene.orbit.tle.startswith("1 40376U")
    assert load_scene(scene.model_dump(mode="json")) == scene


def test_options_move_a_region(folder):
    region = load_scene("uniform", width_km=20, center_lat=0, units=None).region
    assert (region.width_km, region.height_km, region.center_lat) == (20, 100, 0)
    assert load_scene(load(folder, SCENE), width_km=20).layer == load(folder, SCENE).layer
    with pytest.raises(InputError, match="units: applies only"):
        load_scene("uniform", units="dB")


@pytest.mark.parametrize(
    "layer, message",
    [
        ('kind = "uniform"\nsigma_db = -15', r"layer\[1\]: unknown key.*did you mean 'sigma0_db'"),
        ('kind = "unifrom"', "did you mean 'uniform'"),
        ('Kind = "uniform"', "did you mean 'kind'"),
        ("sigma0_db = -15", "kind is missing"),
        ('kind = "uniform"', r"layer\[1\].sigma0_db: is missing"),
        ('kind = "uniform"\nsigma0_db = nan', r"layer\[1\].sigma0_db"),
        ('kind = "uniform"\nsigma0_db = -inf', r"layer\[1\].sigma0_db"),
        ('kind = "uniform"\nsigma0_db = 400', r"layer\[1\].sigma0_db"),
        ('kind = "uniform"\nsigma0_db = true', "sigma0_db needs a number"),
        ('kind = "uniform"\nsigma0_db = 0\nover = "land"', r"add a \[coastline\]"),
        ('kind = "bars"\nperiod_km = 0', "period_km"),
        ('kind = "bars"\nperiod_km = 1\ncenter_lat = 3', "both center_lat and center_lon"),
        ('kind = "wind"\nspeed_m_s = 5', "with from_direction_deg"),
        ('kind = "wind"\nspeed_m_s = -5\nfrom_direction_deg = 0', "speed_m_s"),
        ('kind = "wind"\nspeed_m_s = 5\nfrom_direction_deg = 0\nunits = "knots"', "units descr"),
        ('kind = "raster"\npath = "gone.nc"', r"layer\[1\].path: no such file as 'gone.nc'"),
        ('kind = "raster"\npath = "données/été.nc"\nclasses = { 1 = nan }', "classes"),
        ('kind = "raster"\npath = "données/été.nc"\nclasses = [1, 2]', "classes: needs a table"),
        ('kind = "uniform"\nsigma0_db = 0\n[[target]]\nlat = 91\nlon = 0\nrcs_dbsm = 0', "lat"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(layer, message, folder):
    with pytest.raises(InputError, match=f"scene.toml: .*{message}"):
        load(folder, f"{REGION}[[layer]]\n{layer}")


def test_single_brackets_are_explained(folder):
    with pytest.raises(InputError, match=r"\[\[layer\]\]"):
        load(folder, f'{REGION}[layer]\nkind = "uniform"\nsigma0_db = -15')


@pytest.mark.parametrize("key, limit", [("layer", MAX_LAYERS), ("target", MAX_TARGETS)])
def test_too_many_tables_are_refused_before_any_is_read(key, limit):
    with pytest.raises(InputError, match=f"{key}: .* over the limit of {limit:,}"):
        load_scene({"swath": {"orbits": 1}, key: [{}] * (limit + 1)})


def test_a_centred_layer_needs_a_centre_on_a_swath():
    with pytest.raises(InputError, match="add center_lat and center_lon"):
        load_scene({"swath": {"orbits": 1}, "layer": [{"kind": "cyclone"}]})
