"""The budgets of a design, and sweeps that solve each row."""

import numpy as np
import pytest

import scatsim
from scatsim import InputError, load_instrument
from scatsim.sizing.equations import kp
from scatsim.sizing.sweep import sweep

KA_BAND = {
    "frequency_ghz": 35.75,
    "altitude_km": 600,
    "incidence_deg": 50,
    "antenna_diameter_m": 5,
    "receive_steering": True,
    "peak_power_w": 400,
}


def test_the_budgets_of_fixed_bursts_by_hand():
    changes = {"trim_timing": False, "bri_ms": 3.35, "errors.receiver.baq_bits": 4}
    found, instrument = scatsim.design("ku", overrides=changes), load_instrument("ku", changes)
    assert found["duty_cycle"] == pytest.approx(11 * 130 / 3350)
    assert found["mean_radiated_power_w"] == pytest.approx(2 * 120 * 11 * 130 / 3350)
    # A burst lasts 1504 µs, and the footprint spreads its echo by 72 µs and a little more.
    samples_per_s = 2 * instrument.sample_rate_hz * (1504 + 72) / 3350
    assert found["data_rate_bit_s"] == pytest.approx(8 * samples_per_s, rel=0.02)
    assert found["relative_angular_momentum"] == 1


def test_continuous_pulsing_counts_each_pulse_once_however_the_dwells_overlap():
    smap = load_instrument("smap", {"bri_ms": 4, "trim_timing": False})
    found = scatsim.design(smap)
    assert found["duty_cycle"] == pytest.approx(smap.pulse_length_us * 1e-6 * smap.prf_hz)
    assert found["data_rate_bit_s"] == pytest.approx(16 * smap.sample_rate_hz)
    momentum = smap.spin_rpm / 15 * (smap.antenna_diameter_m / 2.5) ** 4
    assert found["relative_angular_momentum"] == pytest.approx(momentum)


@pytest.mark.parametrize("sigma0_db", [-20, -30])
def test_no_other_bandwidth_has_a_lower_kp(sigma0_db):
    found = scatsim.design("ku", sigma0_db=sigma0_db)
    bandwidths_mhz = (found["best_bandwidth_hz"] / 1e6 * np.array([0.8, 1, 1.25])).tolist()
    lower, best, higher = (
        kp(row["looks"], 10 ** ((sigma0_db - row["nesz_db"]) / 10))
        for row in sweep("ku", {"bandwidth_mhz": bandwidths_mhz})
    )
    assert best == pytest.approx(found["kp_at_best_bandwidth"]) and best < min(lower, higher)


@pytest.mark.parametrize("sigma0_db", [float("nan"), "low", 1e9])
def test_a_bad_sigma0_is_refused(sigma0_db):
    with pytest.raises(InputError, match="sigma0_db"):
        scatsim.design("ku", sigma0_db=sigma0_db)


def test_a_spin_far_beyond_any_flown_is_noted():
    found = scatsim.design(KA_BAND | {"timing": "burst", "beam_count": 2}, solve=True)
    (note,) = (each for each in found["constraints"] if "flown" in each["name"])
    assert note["value"] > 60 and not note["ok"] and found["feasible"]


def test_a_sweep_that_solves_gives_each_dish_its_own_timing():
    rows = sweep("ku", {"antenna_diameter_m": [2.5, 4, 100]}, solve=True)
    assert [row["status"] for row in rows] == ["ok", "ok", "invalid"]
    assert "no timing works" in rows[2]["problems"]
    alone = scatsim.design("ku", overrides={"antenna_diameter_m": 4}, solve=True)
    assert rows[1]["azimuth_resolution_m"] == alone["azimuth_resolution_m"]
    assert rows[1]["spin_rpm"] == alone["solution"]["settings"]["spin_rpm"] > rows[0]["spin_rpm"]
