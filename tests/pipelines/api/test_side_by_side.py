"""One scene through several instruments."""

import json

import pytest
from matplotlib.image import imread

from pipelines import side_by_side
from pipelines.report import pictures as drawing
from scatsim import InputError, load_instrument

SCENE = {
    "region": {"center_lat": 37.3, "center_lon": 25.0, "width_km": 20, "height_km": 20},
    "layer": [{"kind": "uniform", "sigma0_db": -20}],
    "target": [{"lat": 37.33, "lon": 24.95, "rcs_dbsm": 80}],
}


@pytest.fixture
def no_reports(monkeypatch):
    monkeypatch.setattr("pipelines.api.flow.report_flow", lambda *arguments: (n for n in ()))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_instrument_gets_a_folder_and_a_panel(tmp_path, no_reports):
    odd = load_instrument("ku", {"name": "../KU"})
    results = side_by_side(SCENE, ["seawinds", "ku", odd], out=tmp_path, grid_km=2)
    figures = json.loads((tmp_path / "side-by-side.json").read_text())
    assert list(results) == list(figures) == ["seawinds", "ku", "ku-2"]
    assert figures["ku"] == figures["ku-2"]
    assert figures["ku"]["rmse_db"] < figures["seawinds"]["rmse_db"]
    assert all((tmp_path / name / "sigma0.nc").is_file() for name in results)
    assert imread(tmp_path / "side-by-side.png").std() > 0.1


def test_every_instrument_is_checked_first(tmp_path):
    beyond_smap = SCENE | {"overpass": {"cross_track_km": 800}}
    with pytest.raises(InputError):
        side_by_side(beyond_smap, ["ku", "smap"], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["side-by-side.png", "ku/metrics.json"])
def test_a_strangers_file_needs_force(tmp_path, name, no_reports):
    (mine := tmp_path / name).parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        side_by_side(SCENE, out=tmp_path)
    assert contents(tmp_path) == {mine: b"mine"}
    side_by_side(SCENE, ["ku"], out=tmp_path, force=True)
    assert mine.read_bytes() != b"mine"


def test_products_change_together_and_never_replace_an_input(tmp_path, monkeypatch, no_reports):
    side_by_side(SCENE, ["ku"], out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="same file as the input"):
        side_by_side(tmp_path / "ku" / "truth.nc", out=tmp_path, force=True)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(drawing, "side_by_side_figure", interrupt)
    with pytest.raises(KeyboardInterrupt):
        side_by_side(SCENE, ["ku"], out=tmp_path, seed=1)
    assert contents(tmp_path) == before
