"""Designs far from the presets. The tolerances are those of ``validation.any_design``."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scatsim import InputError, load_instrument
from scatsim.acquisition.bursts import RawBursts
from scatsim.sizing.feasibility import check_limits
from scatsim.sizing.limits import is_clean
from validation import runs
from validation.any_design import random_trial
from validation.hardware import TIMINGS
from validation.trials import Trial

# Looking along the track, one of its range cells spans several Doppler cells.
NARROW_BAND = {
    "frequency_ghz": 5.3,
    "altitude_km": 1100,
    "incidence_deg": 17,
    "antenna_diameter_m": 4.3,
    "spin_rpm": 6,
    "timing": "interleaved",
    "prf_hz": 11_000,
    "burst_length_ms": 7,
    "bri_ms": 24,
    "pulse_length_us": 6,
    "bandwidth_mhz": 0.3,
    "peak_power_w": 500,
}


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.sampled_from(TIMINGS))
def test_a_design_with_no_warning_is_calibrated(seed, timing):
    assert abs(random_trial(np.random.default_rng(seed), timing).bias_db()) < 0.05


@pytest.mark.parametrize("scan_deg", [180, 176, 150])
def test_a_range_cell_that_spans_doppler_cells(scan_deg):
    trial = Trial(load_instrument(NARROW_BAND), 0, scan_deg, {})
    assert abs(trial.bias_db()) < 0.05
    assert trial.through_a_cell(0.5)[0] == pytest.approx(1, abs=0.15)


def test_a_cell_that_loses_pulses_states_its_coarser_resolution():
    clear = Trial(load_instrument("ku"), 0, 90, {})
    cut = Trial(load_instrument("ku", {"trim_timing": False, "bri_ms": 3.1}), 0, 90, {})
    assert cut.expected[0].resolution_m.mean() > 1.25 * clear.expected[0].resolution_m.mean()
    assert cut.through_a_cell(0.5)[0] == pytest.approx(1, abs=0.15)
    assert abs(cut.bias_db()) < 0.05


@pytest.mark.parametrize("number", [1, 5, 19])
def test_cells_near_the_track_are_calibrated_when_pulses_are_cut_unequally(number):
    """Without the offset between two pulses' bands, nos. 1 and 19 read 0.14 and 0.07 dB high.

    No. 5 is hardly chirped. The echo holds the expected map, so that it cannot share X's error.
    """
    rng = np.random.default_rng([runs.SEED, number, True])
    trial = random_trial(rng, TIMINGS[number % len(TIMINGS)], eclipse=True)
    assert abs(trial.bias_db()) < 0.05
    assert abs(runs.decibels(trial.through_a_cell(0.9)[1])) < 0.05


def test_a_slice_wider_than_the_beam_has_only_the_looks_that_the_beam_lights():
    trial = Trial(
        load_instrument("ku", {"slice_km": 40, "bandwidth_mhz": 0.3, "prf_hz": 3000}), 0, 90, {}
    )
    assert trial.kp_ratio(2e3, 30, 0.025)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("scan_deg", [90, 270])
def test_a_beam_that_moves_within_a_pulse_favours_one_end_of_the_chirp(scan_deg):
    changes = {"bandwidth_mhz": 0.15, "spin_rpm": 60, "receive_steering": True, "slice_km": None}
    trial = Trial(load_instrument("seawinds", changes), 0, scan_deg, {})
    assert abs(trial.bias_db()) < 0.02
    assert 10 * np.log10(trial.through_a_cell(0.5)[1]) == pytest.approx(0, abs=0.02)


def test_a_chirp_that_folds_the_footprint_up_warns_and_is_cured():
    slow = load_instrument("seawinds", {"bandwidth_mhz": 0.1})
    (warning,) = (text for text in check_limits(slow).warnings if "coupling" in text)
    key, _, value = warning.split()[-3:]
    cured = load_instrument(slow, {key: float(value)})
    assert is_clean(cured) and abs(Trial(cured, 0, 0, {}).bias_db()) < 0.05


def ramp(length):
    return np.linspace(0.1, 1, length)


@pytest.mark.parametrize(
    ("scan_deg", "window", "range_window"),
    [(60, "flattop", "flattop"), (175, np.blackman, np.blackman), (120, ramp, "none")],
)
def test_any_window_is_calibrated(scan_deg, window, range_window):
    options = {"window": window, "range_window": range_window}
    trial = Trial(load_instrument("ku"), 0, scan_deg, options)
    assert abs(trial.bias_db()) < 0.02
    assert abs(runs.decibels(trial.through_a_cell(0.5)[1])) < 0.05
    assert trial.kp_ratio(1e3, 5, 0.02)[0] == pytest.approx(1, abs=0.08)


def test_a_lopsided_range_window_is_calibrated_on_echoes():
    """It uses one end of a long chirp, when the beam is elsewhere and Doppler's sign matters."""
    trial = Trial(load_instrument("seawinds"), 0, 20, {})
    run = trial.run(0, noise=False)
    raw = RawBursts.join([run.synthesizer(trial.sweep(12, later)) for later in range(60)])
    for window in ramp, lambda length: ramp(length)[::-1]:
        groups = replace(run.processor, range_window=window)(raw)
        ends = np.concatenate([cells.sigma0[:, [0, -1], 0] for cells in groups])
        np.testing.assert_allclose(ends.mean(axis=0), 1, atol=4 * ends.std() / len(ends) ** 0.5)
    with pytest.raises(InputError, match="method expected"):
        replace(trial, options={"range_window": ramp}).bias_db()
