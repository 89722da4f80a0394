import errno
import fcntl
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from scatsim import InputError, load_instrument, load_scene
from scatsim.files.inputs import source_files
from scatsim.files.product_folders import product_folder
from scatsim.files.scratch import clear_abandoned
from scatsim.files.writing import check_outputs, scratch_beside

ROOT = Path(__file__).parents[3]
NAMES = ("one.json", "below/two.json")
TLE = """1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927
2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537
"""


def write(folder, run, names=NAMES, **options):
    with product_folder(folder, names, **{"inputs": (), "force": False} | options) as staging:
        for name in names:
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(f'{{"scatsim_version": "{run}"}}')


def contents(folder):
    return {path.name: path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_refused_under_any_name(link, tmp_path):
    (tmp_path / "input").write_text("mine")
    link(tmp_path / "input", tmp_path / "one.json")
    (tmp_path / "door").symlink_to(tmp_path)
    for name in ("input", "one.json", "door/input", "new/../input"):
        with pytest.raises(InputError, match="same file as the input"):
            check_outputs(tmp_path / name, inputs=[str(tmp_path / "input")])
    with pytest.raises(InputError, match="same file as the input"):
        write(tmp_path, 1, inputs=tmp_path / "input", force=True)
    with pytest.raises(InputError, match="same file as the output"):
        check_outputs(tmp_path / "new.nc", None, tmp_path / "door/new.nc", inputs=())


def test_settings_remember_every_file_behind_them(tmp_path):
    files = {
        "iss.tle": TLE,
        "s.toml": '[swath]\nduration_s = 1\n[orbit]\ntle = "iss.tle"\n',
        "i.toml": 'base = "ku"\nname = "ku"\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "a.nc")
    array = xr.load_dataset(tmp_path / "a.nc")["a"]
    instrument = load_instrument(load_instrument(tmp_path / "i.toml"), {"peak_power_w": 9})
    scene = pickle.loads(pickle.dumps(load_scene(tmp_path / "s.toml").model_copy()))
    assert source_files(scene, instrument, array) >= set(tmp_path.iterdir())
    assert instrument == load_instrument(instrument.model_dump())


def test_a_stranger_is_refused_before_the_work_unless_forced(tmp_path):
    (tmp_path / "one.json").write_text('{"mine": 1}')
    with (
        pytest.raises(InputError, match=r"one.json: would be replaced.*--force"),
        product_folder(tmp_path, NAMES, inputs=(), force=False),
    ):
        pytest.fail("the work began")
    write(tmp_path, 1, force=True)
    write(tmp_path, 2)
    assert set(contents(tmp_path).values()) == {'{"scatsim_version": "2"}'}


def test_outdated_products_go_but_not_strangers_or_inputs(tmp_path):
    write(tmp_path, 1, ["old.json", "read.json"])
    (tmp_path / "mine.json").write_text("[]")
    outdated = ["old.json", "read.json", "mine.json"]
    write(tmp_path, 2, outdated=outdated, inputs=tmp_path / "read.json")
    assert set(contents(tmp_path)) == {"one.json", "two.json", "read.json", "mine.json"}


@pytest.mark.parametrize("move", range(4))
@pytest.mark.parametrize("fault", [KeyboardInterrupt, InputError])
def test_products_change_together_whichever_move_is_hit(move, fault, tmp_path, monkeypatch):
    write(tmp_path, 1)
    replace, moves = Path.replace, iter(range(9))

    def hit(source, target):
        if next(moves) == move:
            if fault is InputError:
                raise OSError(errno.EIO, "failed")
            signal.raise_signal(signal.SIGINT)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", hit)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(fault):
        write(tmp_path, 2)
    signal.signal(signal.SIGINT, previous)
    text = f'{{"scatsim_version": "{1 if fault is InputError else 2}"}}'
    assert contents(tmp_path) == {"one.json": text, "two.json": text}


def end_a_writer(folder, number):
    code = f"""
import pathlib, signal
from scatsim.files.writing import replacing
with replacing(pathlib.Path({str(folder / "raw.nc")!r})) as partial:
    partial.write_text("half")
    signal.raise_signal({number})
"""
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode


def test_sigterm_leaves_no_scratch(tmp_path):
    assert end_a_writer(tmp_path, signal.SIGTERM) == 143
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("refusal", [None, errno.ENOLCK, 524])
def test_the_next_run_clears_dead_scratch_and_not_live(refusal, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(refusal, "no locks")

    if refusal:
        monkeypatch.setattr(fcntl, "flock", refuse)
    end_a_writer(tmp_path, signal.SIGKILL)
    with scratch_beside(tmp_path / "live.nc") as live:
        assert len(list(tmp_path.iterdir())) == 2
        check_outputs(tmp_path / "other.nc", inputs=())
        assert list(tmp_path.iterdir()) == [live]


def test_scratch_that_may_be_in_use_elsewhere_is_kept_for_a_day(tmp_path):
    folder, file = tmp_path / ".a.nc.0123abcd.scratch", tmp_path / ".b.nc.0123abcd.partial"
    folder.mkdir()
    (folder / ".lock").write_text("another-node 1")
    for path in (file, tmp_path / ".my.own.scratch"):
        path.touch()
    clear_abandoned(tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    for path in tmp_path.rglob("*"):
        os.utime(path, (0, 0))
    clear_abandoned(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".my.own.scratch"]
