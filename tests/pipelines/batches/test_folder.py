"""What a batch keeps and what it refuses to replace."""

import shutil

import pytest

from pipelines import batch
from pipelines.batches import keys, members
from scatsim import InputError, ScatsimWarning

RUN = "runs/spot_ku_peak_power_w=50_seed0"
TEXT = 'scenes = ["spot.toml"]\n[sweep]\npeak_power_w = [50]'


@pytest.mark.parametrize("name", ["summary.csv", "plots/peak_power_w.png", f"{RUN}/report.html"])
def test_a_stranger_or_an_input_is_refused_before_the_work(name, batch_file, tmp_path):
    file, mine = batch_file(TEXT), tmp_path / "out" / name
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        batch(file, out=tmp_path / "out")
    assert mine.read_text() == "mine"
    mine.unlink()
    mine.hardlink_to(tmp_path / "spot.toml")
    with pytest.raises(InputError, match="same file as the input"):
        batch(file, out=tmp_path / "out", force=True)
    assert not (tmp_path / "out" / "work").exists()


def test_an_upgrade_keeps_runs_unless_their_request_changes(batch_file, tmp_path, monkeypatch):
    file, out = batch_file(TEXT), tmp_path / "out"
    (out / "work" / "mine").mkdir(parents=True)
    (out / "summary.csv").write_text("mine")
    rows = batch(file, out=out, scheduler="threads", force=True)
    assert (out / "work" / "mine").exists()
    for module in (keys, members):
        monkeypatch.setattr(module, "code_digest", lambda: "the next release")
    moved = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved"))
    with pytest.warns(ScatsimWarning, match="keeping 1 of 1 runs"):
        assert batch(moved / file.name, out=moved / "out") == rows

    def status(**options):
        return batch(file, out=out, dry_run=True, **options)[0]["status"]

    assert status() == "ok"
    for change in ({"recompute": True}, {"noise": False}, {"set": {"system_loss_db": 1}}):
        assert status(**change) == "unfinished"
    with (tmp_path / "spot.toml").open("a") as scene:
        scene.write("[overpass]\ncross_track_km = 300\n")
    assert status() == "unfinished"
