"""Users' own steps, and the cells and reports that a run keeps or leaves out."""

import json
import re
import shutil
import subprocess
import sys
import traceback
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import scatsim
from pipelines.run import tiles
from scatsim import InputError, ScatsimWarning

SPOT = scatsim.load_scene("uniform", width_km=6, height_km=6)


def scaled(cells, factor):
    return cells.assign(sigma0=cells.sigma0 * factor)


def broken(cells):
    raise FileNotFoundError("gains.csv")


@pytest.fixture(scope="module")
def plain():
    return scatsim.simulate(SPOT, noise=False)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **local) as client:
        yield client


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("pipelines.run.plan.CHUNK_SAMPLES", 30_000)


def test_both_steps_reach_the_map_on_threads_and_on_a_client(plain, client):
    amplitude = 2
    steps = {
        "on_pulses": lambda pulses: pulses.assign(echo=pulses.echo * amplitude),
        "on_cells": partial(scaled, factor=3),
    }
    raw = scatsim.synthesize(SPOT, noise=False)
    for scheduler in ("threads", client):
        run = scatsim.simulate(SPOT, noise=False, scheduler=scheduler, **steps)
        for found in (run.retrieved, scatsim.process(raw, scheduler=scheduler, **steps)):
            # Cells reach a step in float32.
            np.testing.assert_allclose(found.sigma0, 12 * plain.retrieved.sigma0, rtol=1e-5)
        for product in (run.retrieved, run.truth, run.metrics, found):
            assert (product.on_pulses, product.on_cells) == ("<lambda>", "scaled")
    assert json.loads(found.settings)["on_cells"] == "scaled"
    assert "on_cells" not in plain.retrieved.attrs


def test_a_sweep_takes_steps_and_windows_as_options_and_as_values():
    steps = [None, partial(scaled, factor=2), partial(scaled, factor=4)]
    table = scatsim.sweep(SPOT, "ku", {"on_cells": steps}, window=np.blackman)
    assert list(table.on_cells.values) == ["null", "scaled 2", "scaled 3"]
    np.testing.assert_allclose(table.bias_db.diff("on_cells"), 10 * np.log10(2), atol=1e-4)


def test_a_steps_exception_is_its_own_wherever_it_runs(client, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tiles, "is_large", lambda *_: True)  # It is raised while a file is written.
    calls = [
        partial(scatsim.simulate, SPOT, out=tmp_path / "run"),
        partial(scatsim.simulate, SPOT, scheduler=client),
        partial(scatsim.sweep, SPOT, "ku", {"seed": [1, 2]}),
    ]
    for call in calls:
        with pytest.raises(FileNotFoundError, match=r"gains\.csv") as raised:
            call(on_cells=broken)
        assert "in broken" in "".join(traceback.format_exception(raised.value))
    assert not list((tmp_path / "run").rglob("*"))
    (row,) = scatsim.batch({"scenes": SPOT}, out=tmp_path, scheduler=client, on_cells=broken)
    assert (row["status"], row["error"]) == ("failed", "FileNotFoundError: gains.csv")
    assert "in broken" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on_cells": "mine.clean"}, "^on_cells: needs a function"),
        ({"on_pulses": abs, "method": "expected"}, "^on_pulses: .* makes no echoes"),
        ({"window": "haming"}, "^window: (?!window).*did you mean 'hamming'"),
        ({"workers": 0, "seed": 1.5}, "^seed: must be a whole number.*\nworkers: "),
        ({"grid_km": "fine"}, "^grid_km: .*number"),
    ],
)
def test_wrong_options_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        scatsim.simulate(SPOT, **options)


@pytest.mark.parametrize("by_tile", [False, True])
def test_cells_are_the_same_in_memory_in_a_file_and_from_process(
    by_tile, small_chunks, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(tiles, "is_large", lambda *_: by_tile)
    held = scatsim.simulate(SPOT, cells=True)
    run = scatsim.simulate(SPOT, cells=True, out=tmp_path, report=False)
    assert re.search(r"The cells will take about [\d.]+ MB of disk", capsys.readouterr().err)
    scatsim.process(scatsim.synthesize(SPOT), cells=tmp_path / "again.nc")
    xr.testing.assert_equal(run.cells, held.cells)
    with xr.open_dataset(tmp_path / "again.nc", decode_times=False) as again:
        xr.testing.assert_allclose(again, held.cells)
    assert np.array_equal(np.unique(run.cells.burst), range(run.retrieved.bursts))
    assert "layer" not in run.cells.settings
    regridded = scatsim.multilook(run.cells)
    np.testing.assert_allclose(regridded.sigma0, held.retrieved.sigma0, rtol=1e-4)
    run.close()
    names = {"sigma0.nc", "truth.nc", "metrics.json", "cells.nc", "again.nc"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_a_new_run_removes_an_old_runs_cells_but_not_those_of_process(tmp_path):
    scatsim.simulate(SPOT, cells=True, out=tmp_path, report=False).close()
    scatsim.simulate(SPOT, out=tmp_path, report=False)
    assert not (tmp_path / "cells.nc").exists()
    scatsim.process(scatsim.synthesize(SPOT), cells=tmp_path / "cells.nc")
    scatsim.simulate(SPOT, out=tmp_path, report=False)
    assert (tmp_path / "cells.nc").exists()


def test_cells_that_will_not_fit_are_refused_before_the_work(tmp_path, monkeypatch):
    raw = scatsim.synthesize(SPOT)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e9, free=2e5))
    monkeypatch.setattr("pipelines.run.tasks.process_chunk", None)
    with pytest.raises(InputError, match=r"cells: will take about .* only 200 kB is free"):
        scatsim.simulate(SPOT, cells=True, out=tmp_path)
    with pytest.raises(InputError, match="only 200 kB is free"):
        scatsim.process(raw, cells=tmp_path / "cells.nc")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="GB, too much for memory"):
        scatsim.simulate({"swath": {"duration_s": 60}}, grid_km=25, cells=True)


def test_a_batch_keeps_runs_until_their_step_changes_or_cells_are_wanted(tmp_path):
    study = partial(
        scatsim.batch, {"scenes": SPOT}, out=tmp_path, scheduler="threads", report=False
    )

    def status(**options):
        return study(dry_run=True, **options)[0]["status"]

    def step(factor):
        return lambda cells: scaled(cells, factor)

    (row,) = study(on_cells=step(2))
    assert row["bias_db"] == pytest.approx(3, abs=1)
    assert status(on_cells=step(2)) == "ok"
    for change in ({"on_cells": step(3)}, {}, {"on_cells": step(2), "cells": True}):
        assert status(**change) == "unfinished"
    study(on_cells=step(2), cells=True)
    assert (tmp_path / "runs" / row["run"] / "cells.nc").is_file()
    assert status(on_cells=step(2)) == "ok"
    with (tmp_path / "summary.csv").open() as log, pytest.warns(ScatsimWarning, match="compared"):
        assert status(on_cells=lambda cells: log and cells) == "unfinished"


NOTEBOOK = """
import sys, numpy as np, scatsim
GAIN = {"VV": 2}

def clean(cells):
    return cells.assign(sigma0=cells.sigma0 * GAIN["VV"]) if "VV" in {"VV", "HH", "HV"} else cells

def study(**options):
    scenes = {"scenes": [scatsim.load_scene("uniform", width_km=6, height_km=6)]}
    options |= dict(out="study", workers=1, report=False, window=lambda n: np.ones(n))
    print(scatsim.batch(scenes, on_cells=clean, **options)[0]["status"])
"""


def test_a_notebooks_step_runs_on_processes_and_is_known_in_the_next_session(tmp_path):
    def session(code):
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).split()

    assert session(NOTEBOOK + "study(); print('matplotlib' in sys.modules)") == ["ok", "False"]
    later = "\n\n" + NOTEBOOK + "study(dry_run=True); GAIN['VV'] = 3; study(dry_run=True)"
    assert session(later) == ["ok", "unfinished"]


def test_no_report_loads_no_matplotlib(tmp_path):
    code = "import sys, pipelines.cli as c\ntry: c.main()\n"
    code += "finally: print('matplotlib' in sys.modules)"
    words = ["simulate", "uniform", "--width-km=6", "--height-km=6", "--out=run"]
    words += ["--no-report", "--cells"]
    said = subprocess.check_output([sys.executable, "-c", code, *words], cwd=tmp_path, text=True)
    assert said.endswith("False\n")
    names = {"sigma0.nc", "truth.nc", "metrics.json", "cells.nc"}
    assert {path.name for path in (tmp_path / "run").iterdir()} == names
