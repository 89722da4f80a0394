import numpy as np
import pytest

from scatsim.backscatter.choice import ModelChoice
from scatsim.backscatter.wave_doppler import kadop, wave_radial_velocity_m_s
from scatsim.exceptions import InputError


def test_waves_approach_a_radar_that_looks_upwind():
    looks, theta = np.radians([0, 90, 180, -90, 540]), np.radians(56)
    published = np.array([0.686, -0.013, -0.551, -0.013, -0.551])
    assert kadop(7, looks, theta, "VV", 0.008) == pytest.approx(published, abs=5e-4)
    away = wave_radial_velocity_m_s(7, looks, theta, "VV", 0.008)
    assert away == pytest.approx(-published / np.sin(theta), abs=1e-3)


@pytest.mark.parametrize("polarization", ["VV", "HH"])
def test_it_stays_bounded_in_calms_and_storms_and_at_any_incidence(polarization):
    speed, look, theta = np.ix_(
        [0, 1e-3, 0.2, 3, 50], np.linspace(0, np.pi, 13), np.arange(0, 1.5, 0.1)
    )
    double = kadop(speed, look, theta, polarization, 0.008)
    assert np.abs(double[:-1]).max() < 1.5 and np.abs(double).max() < 4
    single = kadop(*(each.astype("f4") for each in (speed, look, theta)), polarization, 0.008)
    assert single.dtype == np.float32 and single == pytest.approx(double, abs=1e-3)
    assert np.isnan(kadop(np.nan, 0, 1, polarization, 0.008))


def test_an_unknown_polarisation_is_refused():
    with pytest.raises(InputError, match="VH"):
        kadop(7, 0, 1, "VH", 0.008)


def test_ka_band_borrows_the_ku_model_unless_it_is_given_one():
    default, own = ModelChoice(), ModelChoice(lambda speed, *_: 1e-3 * speed)
    assert default.model("VV", 35.75e9) is default.model("VV", 13.4e9)
    assert "borrowed" in default.borrowing_note(35.75e9)
    assert default.borrowing_note(13.4e9) is None and own.borrowing_note(35.75e9) is None
