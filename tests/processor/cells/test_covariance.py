"""K_p where cells are far from independent, against the scatter of seeded echoes."""

import numpy as np
import pytest

from scatsim import load_instrument
from scatsim.sizing.limits import is_clean
from validation.trials import Trial

# Its usable footprint holds little more than the fewest range cells that are allowed.
SINGLE_PULSE = {
    "frequency_ghz": 9.6,
    "altitude_km": 428,
    "incidence_deg": 39.6,
    "antenna_diameter_m": 5.14,
    "beam_count": 1,
    "spin_rpm": 115.6,
    "receive_steering": True,
    "timing": "burst",
    "prf_hz": 5000,
    "burst_length_ms": 0.08,
    "bri_ms": 0.45,
    "pulse_length_us": 28,
    "bandwidth_mhz": 0.155,
    "peak_power_w": 500,
    "usable_elevation": 2,
}
# Fore and aft, one of its range cells spans several Doppler cells.
NARROW_BAND = {
    "frequency_ghz": 7.7,
    "altitude_km": 653,
    "incidence_deg": 24.9,
    "antenna_diameter_m": 2.47,
    "beam_count": 4,
    "spin_rpm": 9.5,
    "timing": "continuous",
    "prf_hz": 10_265,
    "burst_length_ms": 4.77,
    "bri_ms": 8,
    "pulse_length_us": 5.1,
    "bandwidth_mhz": 0.25,
    "peak_power_w": 500,
    "usable_elevation": 1.18,
    "usable_azimuth": 1.35,
}


def assert_kp_is_predicted(design, scan_deg, pixel_m, snr_db, error):
    """Echoes are added until the ratio has this standard error. Four of those are allowed."""
    instrument = load_instrument(design)
    assert is_clean(instrument)
    ratio, _ = Trial(instrument, 0, scan_deg, {}).kp_ratio(pixel_m, snr_db, error)
    assert ratio == pytest.approx(1, abs=4 * error)


@pytest.mark.parametrize("slice_km", [4, 8])
def test_a_footprint_of_one_or_two_slices(slice_km):
    assert_kp_is_predicted(SINGLE_PULSE | {"slice_km": slice_km}, 70, 6e3, 30, 0.025)


def test_slices_whose_bins_find_the_same_ground_in_other_doppler_cells():
    assert_kp_is_predicted(NARROW_BAND | {"slice_km": 3.8}, 45, 1e3, 30, 0.025)


def test_the_noise_of_overlapping_dwells_whose_cells_doppler_makes_thin():
    assert_kp_is_predicted(NARROW_BAND | {"bri_ms": 1.5}, 1, 3e3, -np.inf, 0.02)


def test_a_shallow_footprint_has_the_looks_of_a_direct_sum_over_its_ground():
    trial = Trial(load_instrument(SINGLE_PULSE | {"slice_km": 8}), 0, 90, {})
    cells, processor = trial.expected[0], trial.run(0).processor
    beam, matched = trial.instrument.beams[0], processor.matched
    replica, bins = np.frombuffer(processor.metadata.replica, np.complex64), cells.layout.range_bins
    footprint_s = 2 * beam.elevation_footprint_m * np.sin(beam.sight.incidence_rad) / 299_792_458
    ground = np.linspace(-1.2, 1.2, 200)  # In footprints, across the main lobe.
    u = ground * beam.elevation_width_rad * beam.elevation_scale
    delay = ground * footprint_s * matched.rate_hz + (bins - 1) / 2
    turns = np.outer(delay, np.fft.fftfreq(1024))
    echoes = np.fft.ifft(np.abs(np.fft.fft(replica, 1024)) ** 2 * np.exp(-2j * np.pi * turns))
    echoes = echoes[:, :bins] * beam.pattern.amplitude(0 * u, u)[:, None] ** 2
    covariance = echoes.T @ echoes.conj()
    direct = np.sum(np.abs(covariance) ** 2) / np.trace(covariance).real ** 2

    across = cells.covariances.across(np.ones((len(cells.sigma0), 1)), bins)
    # The processor takes the beam as Gaussian, and rounds its depth by up to 9%. Leaving the
    # footprint's depth out altogether would miss by 8%.
    assert across[0, 0, 0, 0] * cells.unevenness[0, 0, 0] == pytest.approx(direct, rel=0.03)
