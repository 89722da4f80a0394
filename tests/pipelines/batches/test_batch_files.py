"""Batch files, names and keys. Nothing here starts a cluster."""

import os
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pipelines
from pipelines import batch
from pipelines.batches import members as members_module
from pipelines.batches.folder import BatchFolder
from pipelines.batches.keys import Guard, installed_files
from pipelines.batches.members import members
from pipelines.batches.plots import sweep_figure, write_plots
from pipelines.batches.settings import load_batch
from pipelines.batches.summary import summary_row, write_summary
from pipelines.run.plan import burst_count, plan_run
from pipelines.run.scratch import ScratchFolder
from scatsim import InputError
from scatsim.scene.load import BUILT_IN

CLEAN = """# Puissance émise
scenes = ["coast", "île.toml"]
seeds = [1, 2]
window = "hamming"
[sweep]
polarization = ["VV", "HH"]
errors.pointing.roll_bias_deg = [-0.1, 0.1]
[cluster]
kind = "local"
"""


def runs(path, **options):
    return members(load_batch(path, options), path.parent)


def identities(path):
    return [(member.name, member.columns, member.recipe.key) for member in runs(path)]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("î", "i\u0302").encode(),
        CLEAN.replace("île", ".\\\\île").encode(),
        re.sub(r'"\w+"', lambda word: word[0].swapcase(), CLEAN).encode(),
        re.sub(r"(errors\S+)", r'"\1"', CLEAN).encode(),
    ],
    ids=["bom", "utf-16", "crlf", "decomposed", "backslash", "case", "quoted key"],
)
def test_files_as_people_save_them(saved, batch_file, tmp_path):
    path = batch_file(CLEAN)
    shutil.copy(tmp_path / "spot.toml", tmp_path / "île.toml")
    clean = identities(path)
    path.write_bytes(saved)
    assert identities(path) == clean
    assert len({key for _, _, key in clean}) == 16
    assert clean[-1][0] == "ile_ku_polarization=hh_errors.pointing.roll_bias_deg=0.1_seed2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = [1]", "did you mean 'seeds'"),
        ("seeds = []", "seeds: is empty"),
        ("seeds = [1, 1]", "lists 1 twice"),
        ("seeds = [-1]", r"seeds\[1\]"),
        ("seeds = [true]", r"seeds\[1\]"),
        ("on_cells = 'mine.clean'", "on_cells: .* cannot name one"),
        ("wind_model = 'nscat-1'", "wind_model: is for winds"),
        ("grid_km = nan", "grid_km"),
        ("grid = 'ease'", "grid: "),
        ("instruments = ['kuu']", "did you mean 'ku'"),
        ("[sweep]\npeak_power = [1, 2]", "did you mean 'peak_power_w'"),
        ("[sweep]\npeak_power_w = [1, inf]", "peak_power_w: holds inf"),
        ("[set]\nprf_hz = 1\n[sweep]\nprf_hz = [2]", "both set and swept"),
        ("[cluster]\nkind = 'sge'", "cluster.kind"),
        ("[cluster]\nworkers = 0", "cluster.workers"),
        ("[cluster]\nkind = 'address'", "address is missing"),
        ("[cluster]\nqueue = 'long'", "queue needs kind"),
        ("[cluster]\nkind = 'pbs'\nqueue = 'a; b'", "cluster.queue"),
        ("[cluster]\nkind = 'pbs'\nwalltime = '2h'", "cluster.walltime"),
        ("[sweep]\n" + "".join(f"{k} = {[*range(1000)]}\n" for k in "abcd"), "limit of 100,000"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files_are_refused_by_name(text, message, batch_file, tmp_path):
    with pytest.raises(InputError, match=f"(?s)batch.toml.*{message}"):
        batch(batch_file(f'scenes = ["uniform"]\n{text}'), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_examples_are_valid():
    for name in ("power-sweep", "orbit-slurm"):
        found = runs(Path(pipelines.__file__).parent / "examples" / f"{name}.toml")
        assert [member.error for member in found] == [""] * len(found)
        assert found[0].recipe.plan().rotations()


def test_all_that_decides_a_result_is_in_its_key(batch_file, tmp_path, monkeypatch):
    shutil.copy(BUILT_IN / "coast.toml", tmp_path)
    for name in ("coast_land.nc", "heights.nc"):
        shutil.copy(BUILT_IN / "coast_land.nc", tmp_path / name)
    path = batch_file('scenes = ["coast.toml"]\n[set]\nerrors.terrain.path = "heights.nc"')

    def key(**options):
        return runs(path, **options)[0].recipe.key

    changes = [{}, {"seeds": 1}, {"noise": False}, {"window": "hamming"}, {"grid_km": 2}]
    changes += [{"grid": "ease2-north"}, {"range_only": True}, {"method": "reference"}]
    keys = [key(**change) for change in [*changes, {"set": {"peak_power_w": 1}}]]
    os.utime(tmp_path / "heights.nc", (0, 0))
    assert key(cluster={"workers": 7}) == keys[0]
    for name in ("coast_land.nc", "heights.nc"):
        with (tmp_path / name).open("ab") as file:
            file.write(b"\0")
        keys.append(key())
    monkeypatch.setattr(members_module, "code_digest", lambda: "another release")
    keys.append(key())
    assert len(set(keys)) == len(keys)


def test_a_users_window_or_wind_model_is_in_the_key_by_what_it_does(batch_file, tmp_path):
    axes = {
        "speed_m_s": np.arange(1.0, 51),
        "relative_direction_deg": np.arange(0.0, 181, 10),
        "incidence_deg": [40.0, 50, 60],
        "polarization": ["VV", "HH"],
    }
    table = xr.DataArray(np.full((50, 19, 3, 2), 1e-4), axes, name="sigma0")
    table *= table.speed_m_s**2 * (2 + np.cos(np.radians(2 * table.relative_direction_deg)))
    table.to_netcdf(tmp_path / "model.nc")
    path = batch_file('scenes = ["spot.toml"]\nwinds = true\nwind_model = "model.nc"')

    def digests(gain):
        changes = [
            {"wind_model": gain * table},
            {"wind_model": lambda speed, direction, *_: gain * 1e-4 * speed**2 + 0 * direction},
            {"window": lambda count: np.kaiser(count, gain)},
            {"range_window": lambda count: np.kaiser(count, gain)},
        ]
        recipes = [runs(path, **change)[0].recipe for change in changes]
        return [digest for recipe in recipes for digest in (recipe.key, recipe.request)]

    assert digests(1) == digests(1)
    assert len({*digests(1), *digests(2)}) == 16
    assert tmp_path / "model.nc" in runs(path)[0].recipe.inputs


def test_the_key_covers_every_file_of_scatsim_and_the_wheel_holds_each():
    root = Path(pipelines.__file__).parents[1]
    build = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    files = [Path(name) for name in installed_files()]
    assert {"wind_models.toml", "ku.toml", "coast.toml", "page.html"} <= {p.name for p in files}
    patterns = ["*.py", *build["package-data"]["*"]]
    assert [path for path in files if not any(map(path.match, patterns))] == []


def test_work_on_changed_inputs_or_code_is_not_stored(batch_file, tmp_path):
    for name in ("coast.toml", "coast_land.nc"):
        shutil.copy(BUILT_IN / name, tmp_path)
    guard = runs(batch_file('scenes = ["coast.toml"]'))[0].recipe.guard

    def blocks():
        (tmp_path / "coast_land.nc").write_bytes(b"edited meanwhile")
        yield (0, 0, 0), b"sums"

    with pytest.raises(InputError, match="changed while the batch ran"):
        ScratchFolder(tmp_path, guard).write("unit", blocks())
    with pytest.raises(InputError, match="differs from the driver's"):
        ScratchFolder(tmp_path, Guard("another release", ())).write("unit", [])
    assert not (tmp_path / "unit").exists()


def test_a_worker_that_outlives_its_settings_stores_nothing(tmp_path):
    folder = BatchFolder(tmp_path)
    old = ScratchFolder(folder.open_work("run", "old"))
    old.write("unit", [])
    new = folder.open_work("run", "new")
    (new / ".unit.0123abcd.scratch").mkdir()
    with folder.locked(), pytest.raises(InputError, match="is not there"):
        old.write("unit", [])
    assert list((tmp_path / "work").rglob("*")) == [new.parent, new]


def test_folder_names_are_plain_and_distinct(batch_file, tmp_path):
    files = ["a/spot.toml", "b/Spot.toml", "$(x); y.toml", "-rf.toml", "海.toml", "空.toml"]
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(tmp_path / "spot.toml", tmp_path / name)
    labels = ["../../up", "A", "a", "x" * 300]
    found = runs(batch_file(f"scenes = {files}\n[sweep]\nname = {labels}"))
    assert len({member.name for member in found}) == 24
    for member in found:
        assert member.recipe
        assert re.fullmatch(r"[a-z0-9_][a-z0-9_.=-]{1,130}", member.name)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(1)", "\t=1", "\r=$\\x{$ 海"])
def test_names_stay_text_in_the_summary_and_plots(name, batch_file, tmp_path):
    found = runs(batch_file('scenes = ["spot.toml"]\n[sweep]\npolarization = ["VV", "HH"]'))
    rows = [summary_row(member, "ok", {"bias_db": -0.5}) | {"scene": name} for member in found]
    write_summary(rows, tmp_path / "summary.csv")
    line = (tmp_path / "summary.csv").read_text(encoding="utf-8").splitlines()[1]
    assert line.split(",")[1:7] == [f"'{name.strip()}", "ku", "0", "VV", "ok", "-0.5"]
    if "$" in name:
        write_plots(found, rows, ["polarization"], tmp_path)
        assert (tmp_path / "polarization.png").is_file()


def test_a_plot_joins_the_means_over_seeds(batch_file):
    text = 'scenes = ["spot.toml"]\nseeds = [1, 3]\n[sweep]\npeak_power_w = [20, 10]'
    done = [
        (m, summary_row(m, "ok", {"bias_db": m.columns["peak_power_w"] + m.columns["seed"]}))
        for m in runs(batch_file(text))
    ]
    line = sweep_figure(done, "peak_power_w", ["peak_power_w"]).axes[0].lines[0]
    assert line.get_xydata().tolist() == [[10, 12], [20, 22]]


def test_a_dry_run_checks_and_counts_but_writes_nothing(batch_file, tmp_path):
    path = batch_file('scenes = ["spot.toml", "absent.toml"]\nseeds = [1, 2]')
    rows = batch(path, out=tmp_path / "out", dry_run=True)
    assert [found["status"] for found in rows] == ["unfinished"] * 2 + ["failed"] * 2
    assert rows[1]["bursts"] == sum(map(burst_count, plan_run(tmp_path / "spot.toml").chunks()))
    assert rows[1]["cpu_s"] > 0
    assert rows[1]["maps_bytes"] > 12 * 12 * 3 * 4
    assert not (tmp_path / "out").exists()
