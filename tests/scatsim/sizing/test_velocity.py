"""The predicted coherence and velocity error, and the solver that seeks the least of it."""

import numpy as np
import pytest

import scatsim
from pipelines.cli.design_text import design_text
from scatsim import InputError, load_instrument
from scatsim.sizing.equations import Sizing
from scatsim.sizing.sweep import sweep
from scatsim.sizing.velocity import PairCovariances, beam_coherence, check_pulse_pairs, used_pairs


@pytest.mark.parametrize(("coherence", "snr"), [(0.95, 100), (0.5, 1)])
def test_one_burst_has_the_variance_of_drawn_pulses(coherence, snr):
    instrument, draws = load_instrument("ku", {"bri_ms": 50}), 40_000
    lag = np.subtract.outer(*[np.arange(instrument.pulse_count)] * 2)
    root = np.linalg.cholesky(coherence ** (lag**2.0) + (lag == 0) / snr)
    z = np.random.default_rng(1).normal(size=(draws, len(lag), 2)) @ [1, 1j] @ root.T / 2**0.5
    product, power = (z[:, 1:] * z[:, :-1].conj()).mean(axis=1), abs(z) ** 2
    power = (power[:, 1:] + power[:, :-1]).mean(axis=1) / 2
    covariances = PairCovariances.of(instrument, instrument.beams[0])
    of_product, of_power, _ = covariances.terms(coherence, 1.0)
    # The variance of so many draws is good to about 1.3%, given their kurtosis.
    assert product.imag.var() == pytest.approx(of_product @ [1, 1 / snr, snr**-2], rel=0.05)
    assert power.var() == pytest.approx(of_power @ [1, 1 / snr, snr**-2], rel=0.05)


def test_a_dish_is_nearly_a_gaussian_beam():
    instrument = load_instrument("ka-doppler")
    beam = instrument.beams[0]
    sizing, width_m = Sizing(instrument, beam), beam.azimuth_footprint_m / np.sqrt(8 * np.log(2))
    rad_m = 2 * np.pi * 0.5 / (sizing.ground_per_doppler_m_hz * instrument.prf_hz)
    step_m = sizing.footprint_speed_m_s / instrument.prf_hz
    coherence, sensitivity_m = beam_coherence(instrument, beam, np.pi / 6)
    gaussian = np.exp(-((rad_m * width_m) ** 2) / 2 - step_m**2 / (8 * width_m**2))
    assert coherence == pytest.approx(gaussian, rel=0.02)
    assert sensitivity_m == pytest.approx(rad_m * width_m**2, rel=0.1)


def test_overlapping_dwells_keep_their_middle_pairs():
    assert used_pairs(load_instrument("ku")) == range(10)
    assert used_pairs(load_instrument("ka-doppler")) == range(4)
    assert used_pairs(load_instrument("ka-doppler", {"bri_ms": 0.384})) == range(1, 3)


def test_a_prf_far_under_the_doppler_spread_is_refused():
    slow = load_instrument("ka-doppler", {"prf_hz": 500, "burst_length_ms": 4, "bri_ms": 2})
    with pytest.raises(InputError, match=r"coherence under 0.05.*raise prf_hz"):
        check_pulse_pairs(slow)


def test_design_gives_figures_only_where_there_are_pairs():
    figures = scatsim.design("ka-doppler")
    assert not [each for each in figures["constraints"] if not each["ok"]]
    assert figures["coverage"] > 0.99
    edge, _, middle, *_, track = figures["across_swath"]
    assert edge["coherence"] < middle["coherence"] == figures["coherence"] < track["coherence"]
    assert "Radial velocity error" in design_text(figures)
    assert "Radial velocity error" not in design_text(scatsim.design("seawinds"))
    lone, burst = sweep("ku", {"burst_length_ms": [0.14, 1.5]})
    assert list(lone) == list(burst)
    assert lone["radial_velocity_error_m_s"] is None and burst["radial_velocity_error_m_s"] > 0


def test_the_solver_can_seek_the_least_velocity_error():
    held = {"overrides": {"usable_elevation": 1.0}, "solve": True}
    sharpest, best = (
        scatsim.design("ka-doppler", **held, goal=g) for g in ("resolution", "velocity")
    )
    assert all(each["ok"] or each["severity"] == "note" for each in best["constraints"])
    assert best["radial_velocity_error_m_s"] < sharpest["radial_velocity_error_m_s"]
    assert "Solved for a velocity error" in design_text(best)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"goal": "velocity"}, "add --solve"), ({"goal": "speed", "solve": True}, "unknown")],
)
def test_a_goal_must_be_known_and_needs_the_solver(options, message):
    with pytest.raises(InputError, match=message):
        scatsim.design("ku", **options)
