"""The metrics, on maps whose errors are known because the test put them there."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from pipelines import compare, simulate
from pipelines.comparison import inputs, sigma0
from pipelines.comparison.formatting import headline
from pipelines.comparison.metrics import as_json, summary
from scatsim import InputError, load_scene

REGION = {"center_lat": 37.3, "center_lon": 25.0, "width_km": 48, "height_km": 48}


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def command(*words):
    program = Path(sys.executable).with_name("scatsim")
    return subprocess.run([program, *map(str, words)], capture_output=True, text=True)


def filled(dataset, values):
    shape = dataset.sigma0.shape
    return dataset.assign(sigma0=dataset.sigma0.copy(data=np.broadcast_to(values, shape).copy()))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("comparison")


@pytest.fixture(scope="module")
def coast(folder):
    """Naxos and Paros, and the sea round them."""
    scene = load_scene("coast", center_lat=37.05, center_lon=25.3, width_km=72, height_km=72)
    return simulate(scene, out=folder)


def test_a_gain_error_is_all_bias(coast):
    found = compare(filled(coast.retrieved, 2 * coast.truth.sigma0), coast.truth)
    for name in ("bias_db", "rmse_db", "bias_db_by_level", "bias_db_by_cross_track"):
        np.testing.assert_allclose(found[name], 10 * np.log10(2), rtol=1e-5)
    assert found.scatter_db < 1e-4
    assert found.effective_resolution_m == pytest.approx(1000, rel=0.01)  # The pixel.


def test_an_error_shows_at_its_own_level_and_distance(coast):
    true, far = coast.truth.sigma0, coast.retrieved.cross_track_distance > 610e3
    bright = compare(filled(coast.retrieved, true * np.where(true > 10**-1.5, 10, 1)), coast.truth)
    np.testing.assert_allclose(bright.bias_db_by_level, 10 * (bright.level_db > -15), atol=1e-4)
    outer = compare(filled(coast.retrieved, true * np.where(far, 10, 1)), coast.truth)
    expected = 10 * (outer.cross_track_km > 610)
    assert 0 < expected.mean() < 10
    np.testing.assert_allclose(outer.bias_db_by_cross_track, expected, atol=1e-4)


def test_negative_estimates_count_and_unseen_pixels_do_not(coast):
    values = np.tile(np.repeat([3.0, -1.0, np.nan], 24), (72, 1))
    found = compare(filled(coast.retrieved, values), filled(coast.truth, 1.0))
    assert found.bias_db == pytest.approx(0, abs=1e-9)
    assert found.negative_fraction == 0.5
    assert found.coverage == pytest.approx(2 / 3)


def test_kp_is_predicted_at_the_maps_own_level(coast):
    made = coast.retrieved.isel(look=1)
    level = 0.002
    variance = level**2 / made.looks + level * made.cross_variance + made.noise_variance
    expected = variance.mean().item() ** 0.5 / level
    found = compare(filled(coast.retrieved, level), filled(coast.truth, 0.05)).kp_predicted_by_look
    assert found.sel(look="fore").item() == pytest.approx(expected, rel=1e-4)


SCATTER = (
    *("kp_measured", "kp_measured_by_look", "kp_measured_by_level", "kp_measured_by_cross_track"),
    *("kp_predicted", "kp_ratio", "neighbour_correlation", "kp_factor_by_box"),
)


@pytest.mark.parametrize("gain", [2, 0.1])
def test_a_gain_error_changes_no_scatter(coast, gain):
    made = coast.retrieved
    scaled = made.assign(
        sigma0=made.sigma0 * gain,
        cross_variance=made.cross_variance * gain,
        noise_variance=made.noise_variance * np.square(gain),
    )
    found = compare(scaled, coast.truth)
    for name in SCATTER:  # A few pixels at the map's edge are even at one level and not the other.
        np.testing.assert_allclose(found[name], coast.metrics[name], rtol=0.03, err_msg=name)


def test_each_look_has_its_own_level(coast):
    gains = xr.DataArray([1.3, 0.5, 4], dims="look")
    found = compare(coast.retrieved.assign(sigma0=coast.retrieved.sigma0 * gains), coast.truth)
    by_look = coast.metrics.kp_measured_by_look
    np.testing.assert_allclose(found.kp_measured_by_look[:, 1:], by_look[:, 1:], rtol=0.01)


def test_even_rain_on_uneven_ground_is_not_scatter():
    """Rain dims land and sea by one factor, and adds one backscatter to both."""
    place = {"center_lat": 37.05, "center_lon": 25.3, "width_km": 72, "height_km": 72}
    scene = load_scene("coast", **place).model_dump(mode="json", exclude_unset=True)
    run = simulate(scene | {"atmosphere": {"rain_mm_h": 5}})
    found = run.metrics
    assert np.ptp(found.bias_blurred_db_by_level.values) > 3  # No one gain would fit.
    bound = 4 / np.sqrt(2 * found.kp_pixels.item() / 4)  # As in the next test.
    assert found.kp_measured / found.kp_predicted == pytest.approx(1, abs=bound)
    assert found.kp_ratio == pytest.approx(1, abs=bound)
    assert found.neighbour_correlation < 0.3


def test_errors_are_reported_when_every_pixel_is_flagged(coast):
    assert coast.metrics.flagged_fraction < 1 and "flagged" not in summary(coast.metrics)
    found = compare(coast.retrieved.assign(quality=coast.retrieved.quality | 4), coast.truth)
    assert found.flagged_fraction == 1 and found.rmse_db == coast.metrics.rmse_db
    assert "Every pixel of σ⁰ is flagged" in summary(found)
    assert "ambiguity in 100%" in strict(as_json(found))["notes"][0]


def test_edges_do_not_count_as_fading(coast):
    found = coast.metrics
    # Pixels are correlated in about fours, and a deviation's standard error is 1/√(2n).
    bound = 4 / np.sqrt(2 * found.kp_pixels.item() / 4)
    assert found.kp_measured / found.kp_predicted == pytest.approx(1, abs=bound)
    plain = (coast.retrieved.sigma0 / coast.truth.sigma0).isel(look=0).std()
    assert plain > 1.5 * found.kp_predicted
    # Small relative errors are 10/ln 10 times as large in dB. That holds only without the edges.
    assert found.rmse_blurred_db < 1.1 * 4.343 * found.kp_predicted < found.rmse_db


def test_fore_and_aft_may_differ_on_even_ground(coast):
    """As they do under a steady wind, where each also drifts with the look's direction."""
    drift = np.linspace(1, 1.5, 72)
    sea = np.array([2.0, 1, 3])[:, None, None] * 0.01 * drift
    found = compare(filled(coast.retrieved, sea), filled(coast.truth, sea))
    assert found.kp_pixels == 72**2
    assert "from 5,184 of 5,184 pixels" in summary(found) and "even" not in summary(found)


def test_a_few_even_pixels_do_not_give_the_headline(coast):
    rough = np.random.default_rng(1).exponential(0.1, (72, 72))
    rough[24:46, 24:46] = 0.1
    assert compare(filled(coast.retrieved, rough), filled(coast.truth, rough)).kp_pixels == 72**2


def test_a_few_wild_pixels_do_not_give_the_headline(coast):
    truth, noise = filled(coast.truth, 0.03), coast.retrieved.noise_variance.copy()
    noise[..., 30, 10:30] = 0.2**2
    usual = compare(coast.retrieved, truth)
    found = compare(coast.retrieved.assign(noise_variance=noise), truth)
    assert found.kp_pixels == usual.kp_pixels - 20
    assert found.kp_predicted == pytest.approx(usual.kp_predicted.item(), rel=0.01)


def test_correlation_is_that_of_known_errors(coast):
    level, made = 0.03, coast.retrieved
    white = np.random.default_rng(3).normal(size=(72, 73))
    errors = (white[:, 1:] + white[:, :-1]) / np.sqrt(2)  # Neighbours along x share a half.
    steady = {"looks": 0 * made.looks + 50, "weight": 0 * made.weight + [[[2]], [[1]], [[1]]]}
    steady |= {name: 0 * made[name] for name in ("cross_variance", "noise_variance")}
    found = compare(
        filled(made.assign(steady), level * (1.5 + 0.1 * errors)), filled(coast.truth, level)
    )
    assert found.neighbour_correlation_x == pytest.approx(0.5, abs=4 / 72)
    assert found.neighbour_correlation_y == pytest.approx(0, abs=5 / 72)
    # A 5 × 5 mean has (1 + 2·0.5·4/5)/25 of the variance, and the map holds 200 of them.
    factor = found.kp_factor_by_box
    assert factor.sel(box_side=5) == pytest.approx(1.8**0.5 / 5, rel=3 / 400**0.5)
    assert np.isnan(factor.sel(box_side=20))


def test_the_rule_for_averaging_holds_on_echoes():
    run = simulate(load_scene("uniform", width_km=100, height_km=100))
    found, combined = run.metrics, run.retrieved.sigma0.isel(channel=0, look=0)
    means = combined.coarsen(x=5, y=5).mean()
    measured, bound = (means.std() / means.mean()).item(), 3 / np.sqrt(2 * means.size)
    shared = 4 * found.neighbour_correlation * 0.8 + 4 * found.diagonal_correlation * 0.8**2
    by_rule = np.sqrt(1 + shared) / 5
    for factor in by_rule, found.kp_factor_by_box.sel(box_side=5):
        assert found.kp_predicted * factor == pytest.approx(measured, rel=bound)
    assert measured > (1 + 2 * bound) * found.kp_predicted / 5


def test_an_expected_map_has_no_measured_kp(coast):
    found = compare(coast.retrieved.assign_attrs(method="expected"), coast.truth)
    figures = strict(as_json(found))
    assert figures["kp_measured"] is figures["kp_ratio"] is figures["neighbour_correlation"] is None
    assert figures["kp_predicted"] == coast.metrics.kp_predicted
    assert "measured" not in summary(found) and "systematic" in summary(found)


def test_a_scene_that_is_nowhere_even_still_gets_a_kp(coast):
    rough = np.random.default_rng(1).exponential(0.1, (72, 72))
    found = compare(filled(coast.retrieved, rough), filled(coast.truth, rough))
    assert found.kp_pixels == 72**2
    assert "locally even" in summary(found)


@pytest.mark.parametrize("sigma_km", [1.0, 2.5])
def test_resolution_is_that_of_a_known_blur(coast, sigma_km):
    random = np.random.default_rng(2)
    true = random.uniform(0.5, 1.5, (72, 72))
    blurred = gaussian_filter(true, sigma_km, mode="wrap") + random.normal(0, 0.005, true.shape)
    found = compare(filled(coast.retrieved, blurred), filled(coast.truth, true))
    # exp(−2π²σ²f²) is a half at f = 0.187/σ. The bins are 19% wide, and interpolated.
    assert found.effective_resolution_m == pytest.approx(0.5 / 0.1874 * sigma_km * 1e3, rel=0.1)


def test_scan_resolution_agrees_with_the_processors(coast):
    stated_m = coast.retrieved.azimuth_resolution.mean().item()
    # sinc² keeps half the contrast at twice its width; the tile and the beam add a little.
    assert 0.9 * stated_m < coast.metrics.scan_resolution_m < 1.3 * stated_m


def test_a_uniform_scene_has_no_resolution(coast):
    found = headline(compare(coast.retrieved, filled(coast.truth, 0.03)))
    assert found["effective_resolution_m"] is found["scan_resolution_m"] is None


def test_blocks_change_nothing_but_the_spectra(coast, monkeypatch):
    monkeypatch.setattr(sigma0, "pixel_blocks", lambda *shape: inputs.pixel_blocks(*shape, 25))
    found = compare(coast.retrieved, coast.truth)
    for name in ("rmse_blurred_db_by_look", "kp_measured_by_look", "bias_db_by_level"):
        np.testing.assert_allclose(found[name], coast.metrics[name], rtol=1e-3)


def test_a_sample_of_each_block_fits_the_level(coast, monkeypatch):
    monkeypatch.setattr(sigma0, "pixel_blocks", lambda *shape: inputs.pixel_blocks(*shape, 36))
    monkeypatch.setattr(sigma0, "_FITTED_PIXELS", 400)
    found = compare(coast.retrieved.assign(sigma0=5 * coast.retrieved.sigma0), coast.truth)
    # Two numbers are fitted to about 1,000 even pixels, whose Kp is 0.24 in each look.
    bound = 4 * 0.24 * np.sqrt(2 / 1000)
    np.testing.assert_allclose(found.kp_measured_by_look, coast.metrics.kp_measured_by_look, bound)


def test_a_finer_truth_is_averaged_in_linear_units(coast):
    coarse = coast.retrieved.isel(y=slice(1, None, 3), x=slice(1, None, 3))
    means = coast.truth.sigma0.values.reshape(1, 3, 24, 3, 24, 3).mean(axis=(3, 5))
    found = compare(filled(coarse, means), coast.truth)
    assert found.rmse_db < 1e-3
    assert found.truth_regridded and not coast.metrics.truth_regridded
    assert "regridded" in summary(found) and "regridded" in strict(as_json(found))["notes"][0]


def test_a_flipped_truth_is_the_same_truth(coast):
    found = compare(coast.retrieved, coast.truth.isel(y=slice(None, None, -1)))
    assert found.rmse_db == pytest.approx(coast.metrics.rmse_db.item(), rel=1e-5)


def test_a_truth_in_decibels_on_latitude_and_longitude(coast):
    def field_db(lat, lon):
        return -15 + 10 * (lat - 37) + 4 * (lon - 25)

    axes = xr.Dataset(
        coords={"latitude": np.arange(38, 37.05, -0.02), "lon": np.arange(24, 27, 0.02)}
    )
    truth = axes.assign(sigma0=field_db(axes.latitude, axes.lon).T.assign_attrs(units="dB"))
    exact = 10 ** (field_db(coast.retrieved.lat, coast.retrieved.lon) / 10)
    found = compare(filled(coast.retrieved, exact), truth)
    assert found.rmse_db < 0.07  # Steps of 0.2 and 0.08 dB, over √12.
    assert found.pixels / 72**2 == pytest.approx(0.5, abs=0.03)  # It ends at the map's middle.


@pytest.mark.parametrize("noise", [True, False])
def test_a_dark_scene_is_ordinary(tmp_path, noise):
    simulate({"region": REGION | {"width_km": 16}}, out=tmp_path, noise=noise)
    found = strict((tmp_path / "metrics.json").read_text())
    assert found["bias_db"] is found["rmse_db"] is found["kp_measured"] is None
    assert found["coverage"] == 1
    assert (found["rmse_linear"] > 0) == noise


@pytest.mark.parametrize("rows, columns", [(1, 1), (1, 9), (9, 1)])
def test_the_smallest_maps(coast, rows, columns):
    window = {"y": slice(rows), "x": slice(columns)}
    assert compare(coast.retrieved.isel(window), coast.truth.isel(window)).pixels == rows * columns


def test_the_command_repeats_the_run(coast, folder):
    printed = strict(command("compare", folder / "sigma0.nc", folder / "truth.nc", "--json").stdout)
    written = strict((folder / "metrics.json").read_text())
    assert printed == {key: written[key] for key in printed}
    assert set(written) - set(printed) == {"bursts", "data_rate_mbit_s", "layers", "time"}
    assert sum(layer["visible"] for layer in written["layers"]) == pytest.approx(1)


def test_wrong_files_are_named(coast, folder):
    with pytest.raises(InputError, match=r"truth\.nc.*the map goes first"):
        compare(folder / "truth.nc", folder / "sigma0.nc")
    with pytest.raises(InputError, match=r"metrics\.json.*not netCDF"):
        compare(folder / "sigma0.nc", folder / "metrics.json")
    with pytest.raises(InputError, match="has no data where"):
        compare(coast.retrieved, coast.truth.assign_coords(lat=coast.truth.lat - 20))
    with pytest.raises(InputError, match="all three looks"):
        compare(coast.retrieved.isel(look=0), coast.truth)
    with pytest.raises(InputError, match="needs a choice; set time to 0 or 1"):
        compare(coast.retrieved, coast.truth.expand_dims(time=2))


def test_both_rms_errors_leave_out_dark_ground():
    """Blur explains part of the error, so on the same pixels that figure is the smaller."""
    region = {"center_lat": 37.3, "center_lon": 25, "width_km": 16, "height_km": 16}
    island = {"kind": "bars", "period_km": 100, "width_km": 5, "height_km": 5}
    run = simulate({"region": region, "layer": [island]})
    assert (run.truth.sigma0 == 0).any()
    assert run.metrics.rmse_blurred_db < run.metrics.rmse_db
