"""No command replaces a file that it reads, whichever way it comes to read it."""

import shlex
import sys
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.cli import main

STUDY = Path(__file__).parents[1] / "release-0.1" / "study.tar.xz"
REGION = "[region]\ncenter_lat = 37.3\ncenter_lon = 25\nwidth_km = 6\nheight_km = 6\n"
TEXTS = {
    "s.toml": f"""{REGION}[coastline]\npath = "mask.nc"\n[atmosphere]\nrain_path = "rain.nc"
        [[layer]]\nkind = "wind"\npath = "wind.nc"\ntable_vv = "vv.dat"\ntable_hh = "hh.dat"
        [[layer]]\nkind = "raster"\npath = "field.nc"\nover = "land"\n""",
    "o.toml": '[swath]\nduration_s = 0.1\n[orbit]\ntle = "sat.tle"\n[[layer]]\nkind = "uniform"\n'
    "sigma0_db = -15",
    "sat.tle": "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927\n"
    "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537\n",
    "i.toml": 'base = "ku"\npattern = "cuts.csv"\nerrors.terrain.path = "heights.nc"\n',
    "b.toml": 'scenes = ["s.toml"]\ninstruments = ["i.toml"]\n',
    "cuts.csv": "angle_deg,azimuth_db,elevation_db\n"
    + "".join(
        f"{a:.2f},{47 - 32 * a * a:.3f},{47 - 32 * a * a:.3f}\n"
        for a in np.arange(-1.5, 1.51, 0.02)
    ),
}
FIELDS = {
    "mask.nc": {"land": (0, {"standard_name": "land_binary_mask"})},
    "rain.nc": {"rain": (1, {"units": "mm/h"})},
    "heights.nc": {"height": (5, {"units": "m"})},
    "wind.nc": {"u10": (5, {"units": "m/s"}), "v10": (5, {"units": "m/s"})},
}
SCENE = "s.toml mask.nc rain.nc wind.nc vv.dat hh.dat field.nc"
INSTRUMENT = "i.toml cuts.csv heights.nc"
MAP = "side-by-side/seawinds/sigma0.nc"
WINDS = f"winds {MAP} --background wind.nc --coastline mask.nc --table-vv vv.dat --table-hh hh.dat"

# A command, the name that it writes, and the inputs that are linked there in turn.
CASES = [
    ("simulate s.toml --instrument i.toml --out . --force", "truth.nc", f"{SCENE} {INSTRUMENT}"),
    ("simulate field.nc --width-km 6 --out . --force", "sigma0.nc", "field.nc"),
    (
        "simulate scene.toml --instrument ku-winds --winds --background wind.nc --out . --force",
        "winds.nc",
        "wind.nc",
    ),
    ("synthesize o.toml --out raw.nc --force", "raw.nc", "o.toml sat.tle"),
    ("synthesize s.toml --set pattern=cuts.csv --out raw.nc", "raw.nc", "s.toml cuts.csv"),
    (
        "side-by-side s.toml --instrument i.toml --out . --force",
        "side-by-side.png",
        "s.toml i.toml",
    ),
    ("process smap-raw.nc --out map.nc", "map.nc", "smap-raw.nc"),
    ("process smap-raw.nc --out map.nc --cells cells.nc", "cells.nc", "smap-raw.nc"),
    (f"{WINDS} --out w.nc", "w.nc", f"{MAP} wind.nc mask.nc vv.dat hh.dat"),
    (f"winds {MAP} --background s.toml --coastline none --out w.nc", "w.nc", "s.toml wind.nc"),
    (f"export {MAP} --out map.tif", "map.tif", MAP),
    ("batch b.toml --out . --force", "summary.csv", f"b.toml {SCENE} {INSTRUMENT}"),
    ("design i.toml --sweep prf_hz=7000,7300 --csv a.csv", "a.csv", INSTRUMENT),
    ("design ku --sweep pattern=cuts.csv --csv a.csv", "a.csv", "cuts.csv"),
    ("design i.toml --plot a.png", "a.png", INSTRUMENT),
    ("design i.toml --solve --out a.toml", "a.toml", INSTRUMENT),
    ("ptrf i.toml --cross-track-km 400 --plot a.png", "a.png", INSTRUMENT),
]

pytestmark = pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    with tarfile.open(STUDY) as archive:
        archive.extractall(folder, filter="data")
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    grid = xr.load_dataset(folder / "field.nc").sigma0
    for name, fields in FIELDS.items():
        made = {k: (grid.dims, np.full(grid.shape, v, "f4"), a) for k, (v, a) in fields.items()}
        xr.Dataset(made, grid.coords).to_netcdf(folder / name)
    table = np.full(250 * 73 * 51, 0.01, "<f4").tobytes()
    for name in ("vv.dat", "hh.dat"):
        mark = len(table).to_bytes(4, "little")
        (folder / name).write_bytes(mark + table + mark)
    return folder


@pytest.mark.parametrize(("command", "output", "inputs"), CASES)
def test_commands(command, output, inputs, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", ["scatsim", *shlex.split(command)])
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    for name in inputs.split():
        Path(output).unlink(missing_ok=True)
        Path(output).hardlink_to(name)
        with pytest.raises(SystemExit, match="2"):
            main()
        assert "is the same file as the input" in capsys.readouterr().err, name
        Path(output).unlink()


def test_objects_remember_their_files(folder, monkeypatch):
    monkeypatch.chdir(folder)
    field, small = xr.load_dataset("field.nc"), {"width_km": 6, "height_km": 6}
    raw, views = xr.load_dataset("smap-raw.nc", decode_times=False), xr.load_dataset(MAP)
    for work in (
        lambda: scatsim.synthesize(scatsim.load_scene("o.toml"), out="sat.tle"),
        lambda: scatsim.synthesize(scatsim.load_scene(field.sigma0, **small), out="field.nc"),
        lambda: scatsim.synthesize(
            "scene.toml", {"base": "ku", "pattern": "cuts.csv"}, out="cuts.csv"
        ),
        lambda: scatsim.process(raw, out="smap-raw.nc"),
        lambda: scatsim.process(scatsim.synthesize("field.toml", lazy=True), out="field.nc"),
        lambda: scatsim.retrieve_winds(views, coastline="none", out=MAP),
        lambda: scatsim.retrieve_winds(
            views, coastline="none", background=xr.load_dataset("wind.nc"), out="wind.nc"
        ),
    ):
        with pytest.raises(scatsim.InputError, match="same file as the input"):
            work()
