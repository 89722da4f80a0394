"""Runs of a scene with overpass.days, and what becomes of their stacked products."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.api.flow import RunPlan, retrieve_map
from pipelines.comparison.inputs import Products
from pipelines.engine.execution import Execution, Stage
from pipelines.report import page
from pipelines.run import passes, store, tasks
from pipelines.run.plan import plan_run
from processor.winds.quality import FLAGS
from scatsim import InputError, ScatsimWarning
from scatsim.scene.placement import place_passes

ONE_PASS = {
    "name": "sea",
    "region": {"center_lat": 55, "center_lon": 179.9, "width_km": 30, "height_km": 30},
    "grid": {"pixel_km": 10},
    "layer": [{"kind": "wind", "speed_m_s": 9, "from_direction_deg": 40}],
}
SCENE = ONE_PASS | {"overpass": {"days": 1}}
OPTIONS = {"winds": True, "cells": True}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("passes")


@pytest.fixture(scope="module")
def run(folder):
    return scatsim.simulate(SCENE, "seawinds", out=folder, workers=1, **OPTIONS)


@pytest.fixture(scope="module")
def in_memory():
    return scatsim.simulate(SCENE, "seawinds", workers=2, **OPTIONS)


def assert_same_values(found, expected, names, tolerance=1e-4):
    """The tolerance allows for sums that were stored in single precision."""
    for name in names:
        xr.testing.assert_allclose(found[name], expected[name], rtol=tolerance)


def test_products_are_stacked_in_the_order_of_the_listed_passes(run):
    listed = scatsim.passes(SCENE, "seawinds")
    assert listed.sizes["overpass"] == 3
    for product in (run.retrieved, run.truth, run.winds):
        on_grid = [variable for variable in product.data_vars.values() if variable.dims]
        assert all(variable.dims[0] == "overpass" for variable in on_grid)
        assert product.lat.dims == ("y", "x")
        assert (product.overpass_time.values == listed.time.values).all()
    assert abs(run.retrieved.time - run.retrieved.overpass_time).max() < np.timedelta64(3, "m")
    cells = xr.decode_cf(run.cells)
    assert abs(cells.time.values - listed.time.values[cells.overpass]).max() < np.timedelta64(
        3, "m"
    )
    assert (np.diff(cells.burst) >= 0).all()
    assert run.retrieved.bursts == run.metrics.bursts == run.metrics.bursts_by_overpass.sum()
    assert run.metrics.attrs["time_coverage_end"] == str(listed.time.values[-1])[:19]


def test_the_first_pass_is_the_run_without_days(run):
    alone = scatsim.simulate(ONE_PASS, "seawinds", winds=True)
    for stacked, one in ((run.retrieved, alone.retrieved), (run.winds, alone.winds)):
        first = stacked.isel(overpass=0).drop_vars(["overpass", "overpass_time"])
        xr.testing.assert_equal(first, one)
    assert run.metrics.kp_measured_by_overpass[0] == alone.metrics.kp_measured


def test_files_and_workers_change_nothing(run, in_memory, folder):
    xr.testing.assert_identical(run.retrieved, in_memory.retrieved)
    xr.testing.assert_equal(run.cells, in_memory.cells)
    with xr.open_dataset(folder / "winds.nc") as winds:
        xr.testing.assert_equal(winds, in_memory.winds)


def test_each_pass_has_a_seed_that_no_other_run_has():
    plans = [RunPlan.of(plan_run(SCENE, "seawinds", seed=seed)) for seed in range(3)]
    seeds = [each.run.seed for plan in plans for each in plan.passes]
    assert len(set(seeds)) == 9


def test_fading_is_independent_and_calibrated_to_the_last_of_the_days():
    """The track of an equatorial orbit repeats, so every pass has the same geometry."""
    scene = {
        "region": {"center_lat": -4.522, "center_lon": 0, "width_km": 30, "height_km": 30},
        "orbit": {"inclination_deg": 0},
        "overpass": {"days": 0.1, "cross_track_km": 500},
        "layer": [{"kind": "uniform", "sigma0_db": -10}],
    }
    sigma0 = scatsim.simulate(scene, noise=False).retrieved.sigma0.isel(channel=0, look=0)
    first, second = sigma0.values.reshape(2, -1)
    # There are 900 pixels, whose neighbours correlate by under a half.
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(900 / 3)
    first = plan_run(scene | {"orbit": {}, "overpass": {"days": 100}})
    late = place_passes(
        first.scene, first.instrument, first.acquisition.orbit, first.acquisition.grid
    )
    last = replace(first, acquisition=late[-1])
    assert last.acquisition.start_s > 97 * 86_400
    found = retrieve_map(last, Execution(1)).sigma0.isel(look=0)
    assert abs(found.mean() - 0.1) < 4 * found.std() / np.sqrt(found.count() / 9)


def test_the_metrics_pool_the_passes(run, folder):
    metrics = run.metrics
    assert metrics.pixels == metrics.pixels_by_overpass.sum()
    assert metrics.coverage == pytest.approx(metrics.coverage_by_overpass.values.mean())
    found, true = (each.sigma0.isel(look=0).sum() for each in (run.retrieved, run.truth))
    assert metrics.bias_db == pytest.approx(10 * np.log10(found / true).item(), abs=1e-4)
    errors = (run.winds.wind_speed - run.truth.wind_speed).where(run.winds.quality == 0)
    assert metrics.wind_speed_rms_m_s == pytest.approx((errors**2).mean().item() ** 0.5, rel=1e-4)
    rows = json.loads((folder / "metrics.json").read_text())["by_overpass"]
    assert [row["direction"] for row in rows] == ["ascending", "descending", "ascending"]


def test_compare_takes_a_stack_or_any_of_its_passes(run, folder):
    names = ["bias_db", "kp_measured", "rmse_db_by_overpass"]
    assert_same_values(scatsim.compare(folder / "sigma0.nc", run.truth), run.metrics, names)
    some = scatsim.compare(run.winds.isel(overpass=[2, 0]), folder / "truth.nc")
    name = "wind_speed_rms_m_s_by_overpass"
    assert some[name].values == pytest.approx(run.metrics[name].values[[2, 0]])
    one = scatsim.compare(run.retrieved.isel(overpass=1), run.truth)
    assert one.bias_db == run.metrics.bias_db_by_overpass[1]
    with pytest.raises(InputError, match="has no pass 2 at 2000-01-01T23:33"):
        scatsim.compare(run.retrieved, run.truth.isel(overpass=[0, 1]))
    with pytest.raises(InputError, match="needs a choice"):
        scatsim.compare(run.winds.isel(overpass=1, drop=True), run.truth)


def test_the_report_shows_each_pass(run, folder):
    text = (folder / "report.html").read_text()
    for title in ("Pass 0, 2000-01-01 00:00", "Pass 1, 2000-01-01 13:46", "Pass 2, 2000-01-01 23"):
        assert f"<h2>{title}" in text


def test_many_passes_get_a_panel_each(run, monkeypatch):
    monkeypatch.setattr(page, "MOST_PANELS", 2)
    first, last = page.pass_pictures(run.metrics, [run.metrics] * 3)
    assert (first[0], last[0]) == (slice(0, 2), slice(2, 4))
    products = Products(run.retrieved, run.truth).of_passes(first[0])
    assert "<h2>Passes 0 to 1</h2><img" in page.draw_passes(products, run.metrics)


@pytest.mark.parametrize("on_disk", [False, True])
def test_winds_are_retrieved_from_each_pass_of_a_stored_map(
    run, folder, tmp_path, monkeypatch, on_disk
):
    monkeypatch.setattr("pipelines.api.winds._MOST_CELLS_IN_MEMORY", 0 if on_disk else 1000)
    with scatsim.retrieve_winds(folder / "sigma0.nc", out=tmp_path / "winds.nc") as winds:
        assert_same_values(winds, run.winds, ["ambiguity_speed"])
        assert not (winds.quality & FLAGS["mixed_passes"]).any()


def test_land_is_weighed_with_the_response_of_each_pass():
    shore = scatsim.load_scene("islands", width_km=24, height_km=24).model_dump(exclude_unset=True)
    run = scatsim.simulate(shore | {"overpass": {"days": 0.7}}, "seawinds", grid_km=8, winds=True)
    assert (abs(run.winds.land_fraction.diff("overpass")) > 0.01).any()
    again = scatsim.retrieve_winds(run.retrieved.isel(overpass=[1]))
    assert_same_values(again, run.winds.isel(overpass=[1]), ["land_fraction"])
    with pytest.warns(ScatsimWarning, match="does not say which"):
        scatsim.retrieve_winds(run.retrieved.isel(overpass=1, drop=True))


def test_winds_from_mixed_passes_are_flagged(run):
    cells, bit = run.cells.load(), FLAGS["mixed_passes"]
    one = scatsim.multilook(cells.isel(cell=cells.overpass == 1))
    assert one.sigma0.values == pytest.approx(run.retrieved.sigma0[1].values, rel=1e-3)
    assert not (scatsim.retrieve_winds(one, coastline=False).quality & bit).any()
    fore_then_aft = cells.isel(cell=cells.overpass == cells.aft)
    for mixed in (cells, fore_then_aft):
        with pytest.warns(ScatsimWarning, match="100% of the cells mix"):
            winds = scatsim.retrieve_winds(scatsim.multilook(mixed), coastline=False)
        assert (winds.quality & bit).all()


def test_a_pass_that_sees_no_pixel_twice_keeps_its_place(tmp_path):
    def fore_in_the_first_pass(cells):
        return cells.isel(cell=(cells.time < 1000) & (cells.aft == 0) & (cells.beam == 0))

    options = {"on_cells": fore_in_the_first_pass, "out": tmp_path, **OPTIONS}
    run = scatsim.simulate(ONE_PASS | {"overpass": {"days": 0.6}}, "seawinds", **options)
    assert run.winds.wind_speed.isnull().all()
    assert run.metrics.coverage_by_overpass.values.tolist() == [0.5, 0]


def test_a_geotiff_has_a_band_for_each_pass(run, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    scatsim.export_geotiff(run.retrieved, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        band = file.descriptions.index("sigma0 HH46 aft overpass 1") + 1
        assert (file.read(band)[::-1] == run.retrieved.sigma0[1, 0, 2]).all()


def test_a_batch_resumes_within_the_passes(run, tmp_path, monkeypatch):
    study = {"scenes": [SCENE], "instruments": ["seawinds"]}
    options = {"out": tmp_path, "scheduler": "threads", "workers": 1, "report": False, **OPTIONS}
    calls, process_chunk = [], tasks.process_chunk

    def counted(*arguments):
        calls.append(arguments[-2])
        if len(calls) == 6:
            raise InputError("the disk is full")
        return process_chunk(*arguments)

    monkeypatch.setattr(tasks, "process_chunk", counted)
    monkeypatch.setattr(passes, "_CELLS_AT_ONCE", 300)
    assert scatsim.batch(study, **options)[0]["status"] == "failed"
    [row] = scatsim.batch(study, **options)
    assert len(calls) == len(set(calls)) + 1
    assert (row["passes"], row["bias_db"]) == (
        3,
        pytest.approx(run.metrics.bias_db.item(), abs=1e-4),
    )
    folder = tmp_path / "runs" / row["run"]
    with xr.open_dataset(folder / "sigma0.nc") as retrieved:
        assert_same_values(retrieved, run.retrieved, retrieved.data_vars.keys() - {"time"})
        assert abs(retrieved.time - run.retrieved.time).max() <= np.timedelta64(1, "ms")
    with store.open_product(folder / "cells.nc", decode_times=False) as cells:
        xr.testing.assert_equal(cells, run.cells)
    assert scatsim.batch(study, dry_run=True)[0]["bursts"] == run.metrics.bursts


def test_a_sweep_and_instruments_side_by_side_take_days(run, tmp_path):
    short = ONE_PASS | {"overpass": {"days": 0.2}}
    table = scatsim.sweep(short, "seawinds", {"seed": [0]})
    assert (table.passes, table.bias_db) == (1, run.metrics.bias_db_by_overpass[0])
    runs = scatsim.side_by_side(short, ["seawinds"], out=tmp_path)
    assert runs["seawinds"].retrieved.sizes["overpass"] == 1
    assert (tmp_path / "side-by-side.png").is_file()


def test_raw_echoes_are_of_one_pass():
    with pytest.raises(InputError, match="a raw file holds one pass"):
        scatsim.synthesize(SCENE)


def test_flows_run_together_though_their_stages_differ():
    def flow(number):
        taken = []
        yield Stage("Negating", np.negative, range(number), taken.append)
        if number % 2:
            taken += yield Stage("Squaring", np.square, [number])
        return taken + (yield Stage("Adding", sum, [taken]))

    found = Execution(2).complete(passes.together([flow(number) for number in range(4)]))
    assert found == [[0], [0, 1, 1], [0, -1, -1], [0, -1, -2, 9, 6]]
