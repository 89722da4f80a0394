"""The verbs as a notebook uses them."""

import itertools
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.api import echoes
from scatsim import InputError, ScatsimWarning

SPOT = scatsim.load_scene("uniform", width_km=6, height_km=6)


@pytest.fixture(scope="module")
def run():
    return scatsim.simulate(SPOT, overrides={"peak_power_w": np.float32(60)}, seed=np.int64(2))


def test_overrides_and_mappings_give_the_same_run(run):
    same = scatsim.simulate(SPOT, {"base": "ku", "peak_power_w": 60}, seed=2)
    xr.testing.assert_equal(same.retrieved, run.retrieved)
    assert scatsim.simulate(SPOT, seed=2).retrieved.nesz.mean() < run.retrieved.nesz.mean()


def test_looks_and_channels_are_selected_by_name_in_memory_and_in_files(run, tmp_path):
    run.retrieved.to_netcdf(tmp_path / "map.nc")
    for found in (run.retrieved, run.truth, xr.load_dataset(tmp_path / "map.nc")):
        fore = found.sigma0.sel(look_name="fore", channel_name="VV54")
        np.testing.assert_array_equal(fore, found.sigma0[0, 1])


def test_a_simulation_shows_itself(run):
    assert "Bias" in repr(run) and len(repr(run)) < 1000
    assert "data:image/png" in run._repr_html_() and len(run.plot().axes) >= 4


@pytest.mark.parametrize(
    "overrides", [{}, {"errors.terrain.height_m": 300, "errors.terrain.known": True}]
)
def test_lazy_echoes_are_made_once_and_only_when_read(monkeypatch, overrides):
    made, make = [], echoes.synthesize_chunk
    monkeypatch.setattr("pipelines.run.plan.CHUNK_SAMPLES", 30_000)
    monkeypatch.setattr(echoes, "synthesize_chunk", lambda *a: made.append(a[1]) or make(*a))
    raw = scatsim.synthesize(SPOT, lazy=True, overrides=overrides)
    chunks = len(raw.chunksizes["burst"])
    assert chunks > 1 and not made
    whole = scatsim.synthesize(SPOT, overrides=overrides)
    made.clear()
    assert dict(raw.dtypes) == dict(whole.dtypes)
    xr.testing.assert_identical(raw.compute(), whole)
    assert len(made) == chunks
    direct = scatsim.simulate(SPOT, overrides=overrides).retrieved
    xr.testing.assert_allclose(scatsim.process(raw), direct, rtol=1e-6, atol=1e-9)
    assert len(made) == 2 * chunks


def test_synthesize_refuses_what_makes_no_echoes(tmp_path):
    with pytest.raises(InputError, match="expected gives a mean map"):
        scatsim.synthesize(SPOT, method="expected")
    with pytest.raises(InputError, match="lazy"):
        scatsim.synthesize(SPOT, lazy=True, out=tmp_path / "raw.nc")


def test_a_sweep_has_a_dimension_for_each_key(run):
    values = {"peak_power_w": np.array([60, 240]), "seed": range(2, 5), "window": "none"}
    table = scatsim.sweep(SPOT, "ku", values)
    assert dict(table.bias_db.sizes) == {"peak_power_w": 2, "seed": 3, "window": 1}
    one = table.sel(peak_power_w=60, seed=2, window="none")
    assert (one.bias_db, one.kp_predicted) == (run.metrics.bias_db, run.metrics.kp_predicted)
    assert (table.kp_predicted.diff("peak_power_w") < 0).all()


def test_a_sweep_goes_on_past_a_bad_value_but_not_a_bad_key():
    with pytest.warns(ScatsimWarning, match="1 of 2 runs failed"):
        table = scatsim.sweep(SPOT, "ku", {"peak_power_w": [-1, 60]})
    assert np.isnan(table.bias_db).values.tolist() == [True, False]
    assert "peak_power_w" in table.error[0].item() and table.error[1] == ""
    with pytest.raises(InputError, match="did you mean 'peak_power_w'"):
        scatsim.sweep(SPOT, "ku", {"peak_power": [30, 60]})


@pytest.mark.parametrize(
    "endless",
    [
        lambda: range(10**9),
        lambda: range(10**30),
        itertools.count,
        lambda: (float(n) for n in itertools.count(1)),
        lambda: np.broadcast_to(1.0, 10**9),
    ],
    ids=["range", "longer than len can say", "count", "generator", "array"],
)
def test_too_long_a_list_is_refused_before_it_is_expanded(endless):
    study = {"scenes": "uniform"}
    calls = [
        lambda: scatsim.batch(study, seeds=endless()),
        lambda: scatsim.batch(study | {"seeds": endless()}),
        lambda: scatsim.batch(study, instruments=endless()),
        lambda: scatsim.batch({"scenes": endless()}),
        lambda: scatsim.batch(study, sweep={"errors": {"receiver.gain_db": endless()}}),
        lambda: scatsim.batch(study, overrides={"look_angle_deg": endless()}),
        lambda: scatsim.sweep(SPOT, "ku", {"seed": endless()}),
        lambda: scatsim.sweep(SPOT, "ku", {"look_angle_deg": [endless()]}),
        lambda: scatsim.sweep(SPOT, "ku", {"seed": 1}, overrides={"look_angle_deg": endless()}),
        lambda: scatsim.side_by_side(SPOT, endless(), out="never"),
    ]
    for call in calls:
        with pytest.raises(InputError, match=r"has more values than the limit of [\d,]+; "):
            call()


def test_a_run_says_its_size_and_time_before_it_starts(capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pipelines.engine.execution.Execution.complete", interrupt)
    for method, unit in (("fast", "s"), ("reference", "(min|h)")):
        with pytest.raises(KeyboardInterrupt):
            scatsim.simulate(SPOT, method=method, progress=True, workers=1)
        said = capsys.readouterr().err.splitlines()[-1]
        assert re.fullmatch(rf"\d+ bursts, 6 × 6 pixels of 1 km: about \d+ {unit} on 1 core", said)


@pytest.mark.parametrize(("grid_km", "doubt"), [(500, "would be 0.5"), (0.02, "far finer")])
def test_a_pixel_in_the_wrong_unit_is_doubted(grid_km, doubt):
    with pytest.warns(ScatsimWarning, match=doubt):
        scatsim.synthesize(SPOT, grid_km=grid_km, lazy=True)


def test_a_notebook_gets_a_bar_that_needs_no_widgets(monkeypatch):
    shown = []

    def display(bundle, **_):
        shown.append(bundle["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    scatsim.simulate(SPOT, progress=True)
    assert "Simulating" in shown[1] and '<progress value="1.000">' in shown[-1]


def test_no_verb_writes_over_its_input_or_a_stranger(tmp_path):
    scene = tmp_path / "metrics.json"
    scene.write_text(
        text := "[region]\ncenter_lat=0\ncenter_lon=0\nwidth_km=4\nheight_km=4\n"
        "[[layer]]\nkind='uniform'\nsigma0_db=-10\n"
    )
    with pytest.raises(InputError, match="same file"):
        scatsim.synthesize(scene, out=scene)
    with pytest.raises(InputError, match="same file"):
        scatsim.simulate(scene, out=tmp_path, force=True)
    with pytest.raises(InputError, match="--force"):
        scatsim.simulate(SPOT, out=tmp_path)
    (stranger := tmp_path / "pair" / "ku" / "truth.nc").parent.mkdir(parents=True)
    stranger.write_text(text)
    with pytest.raises(InputError, match="--force"):
        scatsim.side_by_side(SPOT, out=tmp_path / "pair")
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == [text] * 2


def test_a_batch_is_a_mapping_of_whatever_the_verbs_take(tmp_path, capsys):
    axis = np.linspace(-0.02, 0.02, 5)
    field = xr.DataArray(
        np.full((5, 5), -12.0),
        {"lat": axis + 40, "lon": axis + 10},
        name="lake",
        attrs={"units": "dB"},
    )
    table = {
        "scenes": field,
        "instruments": [{"base": "ku", "name": "mine"}],
        "seeds": np.arange(1),
    }
    given = {"out": tmp_path, "scheduler": "threads", "overrides": {"peak_power_w": np.int32(60)}}
    (made,) = scatsim.batch(table, **given, progress=True)
    assert (made["run"], made["status"]) == ("lake_mine_seed0", "ok")
    assert re.search(r"lake_mine_seed0: \d+ bursts, .* pixels .*: about", capsys.readouterr().err)
    alone = scatsim.simulate(field, overrides=given["overrides"]).metrics
    assert made["kp_predicted"] == pytest.approx(alone.kp_predicted.item(), rel=1e-4, nan_ok=True)
    assert made["bias_db"] == pytest.approx(alone.bias_db.item(), abs=1e-4)

    def status(scene):
        return scatsim.batch(table | {"scenes": [scene]}, **given, dry_run=True)[0]["status"]

    assert (status(field), status(field.copy(data=field - 1))) == ("ok", "unfinished")


def test_an_example_batch_is_found_by_name_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = scatsim.batch(
        "power-sweep", scenes=SPOT, sweep={"peak_power_w": np.array([30.0])}, dry_run=True
    )
    assert [row["seed"] for row in rows] == [1, 2]
    with pytest.raises(InputError, match="did you mean 'power-sweep'"):
        scatsim.batch("power_sweep")
