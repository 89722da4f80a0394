"""The design, ptrf and template commands."""

import csv
import io
import json
import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import pipelines
from docs.worked_pages import run_page
from pipelines.cli import app
from pipelines.report.design_plots import timing_figure
from scatsim import InputError, ScatsimWarning, load_instrument

PRESETS = ["ku", "l-band", "seawinds", "smap"]
HOSTILE_NAME = r"name='=$\nonsense$'"


def run(*arguments):
    result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", PRESETS)
def test_design_prints_json_and_a_table(name):
    printed = json.loads(run("design", name, "--json"), parse_constant=pytest.fail)
    assert printed == pipelines.design(name)
    assert printed["scan_loss_db"] < 0
    table = run("design", name)
    assert all(each["name"] in table for each in printed["constraints"])
    assert table.endswith(f"{name} can be simulated.\n")


def test_a_note_asks_for_no_change():
    table = run("design", "ku")
    assert table.count("->") == table.count("-> optional") == 2 and "needs no change" in table


def test_design_describes_an_instrument_that_cannot_work():
    table = run("design", "ku", "--set", "prf_hz=2000")
    assert "REFUSED" in table and "raise prf_hz" in table and "cannot work" in table


@pytest.mark.parametrize(
    ("name", "changes", "eclipsed"),
    [*((name, {}, False) for name in PRESETS), ("ku", {"burst_length_ms": 2.2}, True)],
)
def test_the_timing_diagram_marks_eclipses_and_nothing_else(name, changes, eclipsed):
    overview, _ = timing_figure(load_instrument(name, changes)).axes
    drawn = {tuple(bars.get_facecolor()[0]) for bars in overview.collections if bars.get_paths()}
    assert len(drawn) == 2 + eclipsed


@pytest.mark.parametrize(
    "sweeps",
    [
        [],
        ["prf_hz=6000:8000:3"],
        ["timing=burst,continuous"],
        ["prf_hz=7300,9000", "beam_count=1:3:3"],
    ],
)
def test_plots_take_any_name(tmp_path, sweeps):
    options = [f"--sweep={each}" for each in sweeps]
    run("design", "ku", "--set", HOSTILE_NAME, "--plot", tmp_path / "a.PNG", *options)
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_goes_to_a_file_or_the_terminal_and_holds_no_formula(tmp_path):
    options = ["design", "ku", "--set", HOSTILE_NAME, "--sweep", "prf_hz=7300,9000"]
    assert run(*options, "--csv", tmp_path / "a.csv") == ""
    text = (tmp_path / "a.csv").read_text(encoding="utf-8")
    assert text == run(*options)
    good, bad = csv.DictReader(io.StringIO(text))
    assert float(good["nesz_db"]) == pytest.approx(-26.4, abs=0.05)
    assert (bad["status"], bad["nesz_db"], bad["problems"][:2]) == ("invalid", "", "'=")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--csv a.csv", "add --sweep"),
        ("--plot a.jpeg2", ".png, .svg or .pdf"),
        ("--sweep spin_rpm=15 --plot a.png --show nesz", "did you mean 'nesz_db'"),
    ],
)
def test_bad_options_write_nothing(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        run("design", "ku", *options.split())
    assert list(tmp_path.iterdir()) == []


def test_ptrf_prints_and_draws(tmp_path):
    options = ["ptrf", "ku", "--cross-track-km", -800, "--look", "AFT", "--window", "hamming"]
    text = run(*options, "--json", "--set", HOSTILE_NAME, "--plot", tmp_path / "a.png")
    figures = json.loads(text, parse_constant=pytest.fail)
    assert figures["cross_track_m"] == pytest.approx(-800e3, abs=100)
    assert 180 < figures["scan_angle_deg"] < 270
    assert figures["azimuth_width_m"] == pytest.approx(1606 * 1.12, rel=0.03)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "none" in run("ptrf", "seawinds", "--cross-track-km", 0, "--beam", 1).splitlines()[-1]


def test_ptrf_says_when_the_instrument_cannot_work():
    with pytest.warns(ScatsimWarning, match="cannot be simulated"):
        figures = pipelines.ptrf("ku", 890, overrides={"prf_hz": 2000})
    assert figures["doppler_ambiguity_db"] > -3


def test_template_never_overwrites(tmp_path):
    path = tmp_path / "mine.toml"
    run("template", "smap", "--set", "spin_rpm=13", "--out", path)
    with pytest.raises(InputError, match="already exists"):
        run("template", "--out", path)
    assert load_instrument(path) == load_instrument("smap", {"spin_rpm": 13})
    assert run("template", "smap", "--set", "spin_rpm=13") == path.read_text(encoding="utf-8")


@pytest.mark.parametrize("arguments", [["--help"], ["design", "ku"]])
def test_light_commands_load_nothing_heavy(arguments):
    script = (
        "import sys\nfrom pipelines.cli import main\n"
        "try: main()\n"
        "finally: print(sorted({'numba', 'dask', 'matplotlib', 'xarray'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        capture_output=True,
        encoding="cp1252",
        errors="replace",
        env=os.environ
        | {"PYTHONIOENCODING": "cp1252" if "design" in arguments else "ascii:replace"},
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "[]"


def test_solve_writes_a_file_that_runs_with_no_warning(tmp_path):
    path = tmp_path / "mine.toml"
    options = ["--solve", "--set", "spin_rpm=16", "--inclination-deg", 51.6, "--out", path]
    printed = json.loads(run("design", "ku", *options, "--json"))
    written = load_instrument(path)
    labels = {"name": "mine", "description": "Solved from ku's hardware"}
    assert written == load_instrument("ku", printed["solution"]["settings"] | labels)
    assert written.spin_rpm == 16
    assert run("design", path, "--inclination-deg", 51.6).endswith("mine can be simulated.\n")


def test_solve_writes_nothing_when_nothing_works(tmp_path):
    with pytest.raises(InputError, match="no timing works"):
        run("design", "ku", "--solve", "--set", "spin_rpm=5", "--out", tmp_path / "a.toml")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "options",
    [
        "design --solve --out",
        "design --plot",
        "design --sweep spin_rpm=15,16 --csv",
        "ptrf --cross-track-km 400 --plot",
    ],
)
def test_no_output_replaces_the_instrument_file(tmp_path, options):
    source, link = tmp_path / "mine.toml", tmp_path / "link.png"
    source.write_text('base = "ku"\n')
    link.symlink_to(source)
    command, *rest = options.split()
    with pytest.raises(InputError, match="same file as the input"):
        run(command, source, *rest, link)
    assert link.read_text() == 'base = "ku"\n'


def test_a_sweep_solves_bare_hardware_and_holds_the_swept_key(tmp_path):
    path = tmp_path / "hardware.toml"
    keys = "frequency_ghz=5.3 altitude_km=700 incidence_deg=45 antenna_diameter_m=4 peak_power_w=9"
    path.write_text("\n".join([*keys.split(), "timing='burst'", "receive_steering=true"]))
    options = ["--solve", "--sweep", "spin_rpm=30,36", "--plot", tmp_path / "a.png", "--json"]
    slow, fast = json.loads(run("design", path, *options, "--show", "burst_length_ms"))
    assert (slow["spin_rpm"], fast["spin_rpm"]) == (30, 36)
    assert slow["burst_length_ms"] > fast["burst_length_ms"] and slow["status"] == "ok"


def test_the_manuals_page_on_instruments_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("how-to/instruments.md")
    assert load_instrument("solved.toml").spin_rpm == 25
    assert len((tmp_path / "sweep.csv").read_text(encoding="utf-8").splitlines()) == 1 + 4 * 3
