"""The public stages: composed, edited, stored and lazy, against ``process``."""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr

from scatsim import (
    InputError,
    ScatsimWarning,
    form_cells,
    multilook,
    process,
    range_compress,
    synthesize,
)

SIGMA0 = 10**-1.5
ECLIPSED = {"instrument": "l-band", "pulse_length_us": 90}


def scene(size_km, cross_track_km):
    return {
        "region": {"center_lat": 37, "center_lon": 25, "width_km": size_km, "height_km": size_km},
        "overpass": {"cross_track_km": cross_track_km},
        "layer": [{"kind": "uniform", "sigma0_db": -15}],
    }


@cache
def echoes(size_km=12, cross_track_km=600, instrument="ku", **overrides):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScatsimWarning)
        given = scene(size_km, cross_track_km), instrument
        return synthesize(*given, overrides=overrides, seed=1, workers=1)


@pytest.fixture(scope="module")
def cells():
    return form_cells(echoes())


def assert_same_map(found, wanted):
    """Cells hold float32, and a pixel's σ⁰ is a difference of powers."""
    for name in ("sigma0", "looks", "nesz", "cross_variance", "noise_variance", "incidence_angle"):
        scale = float(abs(wanted[name]).max())
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-4, atol=1e-6 * scale)
    clear = abs(wanted.sigma0) > SIGMA0 / 10
    np.testing.assert_allclose(found.kp.where(clear), wanted.kp.where(clear), rtol=1e-4)


@pytest.mark.parametrize(
    ("made", "range_window", "options", "grid_km"),
    [
        ({}, "none", {}, None),
        ({"cross_track_km": 0}, np.hamming, {"window": np.blackman}, 4),
        ({}, "tukey", {"range_only": True}, 0.5),
        (ECLIPSED | {"cross_track_km": 300}, "none", {}, None),
        ({"instrument": "seawinds", "size_km": 40}, "hann", {}, 10),
    ],
)
def test_the_stages_give_the_map_of_process_through_files(
    made, range_window, options, grid_km, tmp_path
):
    raw, files = echoes(**made), {name: tmp_path / f"{name}.nc" for name in "abc"}
    given = {"range_window": range_window, "grid_km": grid_km, **options}
    wanted = process(raw, cells=files["a"], workers=1, **given)
    range_compress(raw, range_window=range_window).to_netcdf(files["b"], auto_complex=True)
    found = form_cells(files["b"], **options)
    found.to_netcdf(files["c"])
    for each in found, files["a"], xr.load_dataset(files["a"]), xr.load_dataset(files["c"]):
        assert_same_map(multilook(each, grid_km=grid_km), wanted)
    written = xr.load_dataset(files["a"], decode_times=False)
    assert set(written.coords) == set(found.coords)
    xr.testing.assert_allclose(found.drop_vars("kp"), written.drop_vars("kp"), atol=1e-6)


def test_cells_on_terrain_come_back(tmp_path):
    lat, lon = np.linspace(36.4, 37.6, 100), np.linspace(24.4, 25.6, 100)
    height = 300 + 200 * np.sin(60 * lat[:, None]) * np.cos(45 * lon)
    dem = xr.DataArray(height, {"lat": lat, "lon": lon}, name="height", attrs={"units": "m"})
    dem.to_netcdf(tmp_path / "dem.nc")
    terrain = {"errors.terrain.path": str(tmp_path / "dem.nc"), "errors.terrain.known": True}
    raw = echoes(8, **terrain)
    cells = form_cells(range_compress(raw))
    assert_same_map(multilook(cells.where(cells.weight > 0, drop=True)), process(raw, workers=1))
    with pytest.raises(InputError, match="raw_burst"):
        multilook(cells.drop_dims("raw_burst"))


def test_lazy_echoes_give_lazy_pulses(cells):
    pulses = range_compress(synthesize(scene(12, 600), seed=1, lazy=True))
    assert pulses.echo.chunks and not pulses.beam.chunks
    np.testing.assert_allclose(form_cells(pulses).sigma0, cells.sigma0, atol=1e-6)
    assert_same_map(multilook(cells.chunk(cell=9000)), multilook(cells))


def test_chunks_change_nothing(monkeypatch):
    raw = echoes(cross_track_km=0)
    wanted = process(raw, grid_km=4, workers=1)
    monkeypatch.setattr("pipelines.api.chain.chunk_size", lambda *_: 5)
    monkeypatch.setattr("processor.cells.edits._CHUNK_CELLS", 1500)
    cells = form_cells(range_compress(raw))
    shuffled = cells.isel(cell=np.random.default_rng(1).permutation(cells.sizes["cell"]))
    assert_same_map(multilook(shuffled, grid_km=4), wanted)


def test_noise_power_is_that_of_the_pulses():
    dark = synthesize(scene(12, 600) | {"layer": []}, seed=1, workers=1)
    pulses = range_compress(dark, range_window="hann")
    # A Hann window leaves about one independent sample in three.
    error = np.sqrt(3 / pulses.echo.size + 1 / dark.echo_i.size)
    assert (abs(pulses.echo) ** 2).mean() / pulses.noise_power.mean() == pytest.approx(
        1, abs=4 * error
    )
    cells = form_cells(pulses.assign(noise_power=0 * pulses.noise_power + 1e-15))
    np.testing.assert_allclose(cells.nesz * cells.x_factor, 1e-15, rtol=1e-5)


def test_a_single_look_has_the_kp_of_its_snr(cells):
    bright = cells.isel(cell=cells.sigma0 > cells.nesz)
    np.testing.assert_allclose(bright.kp, 1 + bright.nesz / bright.sigma0, rtol=1e-3)
    assert len(cells.to_dataframe()) == cells.sizes["cell"]


def test_every_way_of_dropping_cells_agrees(cells):
    keep = (cells.doppler_bin != 1) & (cells.burst % 3 > 0) & (cells.lat > 36.98)
    wanted = multilook(cells.isel(cell=keep))
    masked = cells.assign(sigma0=cells.sigma0.where(keep))
    for each in cells.where(keep, drop=True), cells.where(keep), masked, masked.sortby("lat"):
        assert_same_map(multilook(each), wanted)

    def step(some):
        return some.where((some.doppler_bin != 1) & (some.burst % 3 > 0) & (some.lat > 36.98))

    assert_same_map(process(echoes(), on_cells=step, workers=1), wanted)


def test_one_beam_can_be_selected_at_any_stage(cells):
    raw = echoes()
    one, pulses = raw.where(raw.beam == 0, drop=True), range_compress(raw)
    wanted = process(one, workers=1)
    assert_same_map(multilook(form_cells(range_compress(one))), wanted)
    assert_same_map(multilook(form_cells(pulses.where(pulses.beam == 0, drop=True))), wanted)
    assert_same_map(multilook(cells.isel(cell=cells.beam == 0)), wanted)


def test_pieces_that_were_made_apart_can_be_joined(cells):
    halves = [echoes().isel(burst=part) for part in (slice(9), slice(9, None))]
    joined = xr.concat([form_cells(half) for half in halves], "cell")
    assert_same_map(multilook(joined), multilook(cells))


def assert_kp_is_the_scatter(found):
    found = found.isel(look=[1, 2])
    variance = SIGMA0**2 / found.looks + SIGMA0 * found.cross_variance + found.noise_variance
    squares = ((found.sigma0 - SIGMA0) ** 2 / variance).values.astype(float)
    squares = squares[np.isfinite(squares)]
    # This is the standard error of a deviation, where neighbouring pixels halve the sample.
    error = squares.std() / (len(squares) / 2) ** 0.5 / 2
    assert squares.mean() ** 0.5 == pytest.approx(1, abs=4 * error)


def test_kp_follows_the_cells_that_are_left():
    cells = form_cells(echoes(40), range_window="hann")
    at_random = np.random.default_rng(1).random(cells.sizes["cell"]) < 0.3
    for kept in cells.range_bin % 2 == 0, cells.range_bin % 16 < 3, at_random:
        assert_kp_is_the_scatter(multilook(cells.isel(cell=kept)))


def test_kp_is_predicted_under_a_lopsided_range_window():
    found = process(echoes(40), range_window=lambda n: np.linspace(0, 1, n) ** 2, workers=1)
    assert_kp_is_the_scatter(found)


def test_kp_follows_the_bursts_that_are_left_where_dwells_overlap():
    timing = {"timing": "continuous", "bri_ms": 0.7, "pulse_length_us": 20, "bandwidth_mhz": 0.5}
    cells = form_cells(echoes(40, **timing))
    assert_kp_is_the_scatter(multilook(cells.isel(cell=cells.burst % 3 == 0)))


def test_steps_that_change_nothing_give_the_same_map():
    raw = echoes(**ECLIPSED, cross_track_km=300)
    found = process(raw, on_pulses=lambda pulses: pulses, on_cells=lambda cells: cells, workers=1)
    assert_same_map(found, process(raw, workers=1))


def test_steps_take_effect(cells):
    def amplify(pulses):
        return pulses.assign(echo=2 * pulses.echo, noise_power=4 * pulses.noise_power)

    def halve(some):
        some["sigma0"] *= 0.5
        return some

    found = process(echoes(), on_pulses=amplify, on_cells=halve, workers=1)
    np.testing.assert_allclose(found.sigma0, 2 * multilook(cells).sigma0, atol=1e-6)


def test_a_nan_in_a_pulse_drops_its_range_bin(cells):
    pulses = range_compress(echoes())
    found = form_cells(pulses.assign(echo=pulses.echo.where(pulses.range_bin != 7)))
    assert found.sizes["cell"] == (cells.range_bin != 7).sum()


@pytest.mark.parametrize(
    ("option", "step", "words"),
    [
        ("on_pulses", lambda p: None, "returned nothing"),
        ("on_pulses", lambda p: p.echo, "returned a DataArray"),
        ("on_pulses", lambda p: p.isel(pulse=slice(3)), "all .* pulses"),
        ("on_pulses", lambda p: p.isel(range_bin=slice(10)), "keep its range bins"),
        ("on_pulses", lambda p: p.isel(range_bin=slice(None, None, -1)), "delay"),
        ("on_pulses", lambda p: p.isel(burst=[0, 0]), "repeat"),
        ("on_pulses", lambda p: p.isel(burst=0), "lost the dimension burst"),
        ("on_pulses", lambda p: p.drop_vars("noise_power"), "lacks noise_power"),
        ("on_pulses", lambda p: p.assign(echo=abs(p.echo)), "must be complex"),
        ("on_pulses", lambda p: p.where(abs(p.echo) < 1e-6, 0), "one value for each burst"),
        ("on_cells", lambda c: c[["sigma0"]], "lacks burst"),
        ("on_cells", lambda c: c.assign(sigma0=c.sigma0.mean()), "dimensions"),
        ("on_cells", lambda c: c.assign_coords(lat=c.lat + 0.1), "lat: was changed"),
        ("on_cells", lambda c: c.isel(cell=[0, 0]), "twice"),
        ("on_cells", lambda c: c.assign(weight=-c.weight), "negative"),
    ],
)
def test_a_wrong_result_of_a_step_is_refused(option, step, words):
    with pytest.raises(InputError, match=f"{option}: .*{words}"):
        process(echoes(), workers=1, **{option: step})


@pytest.mark.parametrize("option", ["on_pulses", "on_cells"])
def test_a_step_may_drop_everything(option):
    dimension = {"on_pulses": "burst", "on_cells": "cell"}[option]
    step = {option: lambda given: given.isel({dimension: slice(0)})}
    assert process(echoes(), workers=1, **step).sigma0.isnull().all()


def test_wrong_cells_are_refused(cells):
    header = [name for name in cells if name.startswith(("sc_", "boresight", "rx_"))]
    for wrong, words in [
        (cells.drop_vars([*header, "burst", "pri", "bri"]), "earlier releases"),
        (cells.drop_vars("nesz"), "lacks nesz"),
        (cells.drop_attrs(), "lacks the attributes"),
        (cells.where(cells.beam == 9), "holds no cell"),
        (cells.astype("float32"), "float64"),
        (xr.concat([cells, cells], "cell"), "twice"),
        (echoes(), "raw product"),
    ]:
        with pytest.raises(InputError, match=words):
            multilook(wrong)
    with pytest.warns(ScatsimWarning, match="lat and lon"):
        multilook(cells.assign_coords(lat=cells.lat + 0.01))


def test_a_tapered_replica_is_calibrated_as_a_window():
    raw = echoes()
    taper = np.hamming(raw.sizes["replica_sample"])
    tapered = raw.assign(replica_i=raw.replica_i * taper, replica_q=raw.replica_q * taper)
    found, wanted = multilook(form_cells(tapered)), process(raw, range_window="hamming", workers=1)
    # The taper is not taken to be symmetric, which moves a cell by a few metres.
    np.testing.assert_allclose(found.sigma0.mean(), wanted.sigma0.mean(), rtol=2e-3)
    np.testing.assert_allclose(found.looks.mean(), wanted.looks.mean(), rtol=2e-3)
    with pytest.raises(InputError, match="replica"):
        process(tapered.assign(replica_q=-tapered.replica_q))
