import numpy as np
import pytest
from scipy.special import j0

from scatsim import load_instrument
from scatsim.instrument.antenna import AZIMUTH, NULL_U, TWO_WAY_HALF_POWER_U, dish


@pytest.mark.parametrize("taper_db", [0, 3, 12, 60])
def test_a_dish_is_the_integral_over_its_aperture(taper_db):
    radius, u, pattern = (np.arange(2000) + 0.5) / 2000, np.linspace(0, 18, 73), dish(taper_db)
    pedestal = 10 ** (-taper_db / 20)
    lit = pedestal + (1 - pedestal) * (1 - radius**2)
    field = j0(np.outer(pattern.broadening * u, radius)) @ (lit * radius) / (lit @ radius)
    assert pattern.amplitude(0.6 * u, -0.8 * u) == pytest.approx(field, abs=1e-6)
    assert pattern.taper_efficiency == pytest.approx((lit @ radius) ** 2 / (lit**2 @ radius) / 1000)
    assert pattern.cut(AZIMUTH, TWO_WAY_HALF_POWER_U) ** 4 == pytest.approx(0.5, abs=1e-6)
    assert pattern.cut(AZIMUTH, pattern.lobe_u) == pytest.approx([0] * len(NULL_U), abs=1e-5)


def test_listed_beamwidths_hold_under_a_taper():
    beam = load_instrument("seawinds", {"edge_taper_db": 15}).beams[0]
    edge = beam.pattern.amplitude(beam.azimuth_scale * np.radians(1.8 / 2), 0)
    assert edge**2 == pytest.approx(0.5, abs=1e-5)


def test_only_the_main_lobe_must_stay_off_nadir():
    instrument = load_instrument(
        "ku", {"incidence_deg": 10, "antenna_diameter_m": 0.25, "beam_count": 1}
    )
    beam = instrument.beams[0]
    assert instrument.lobe_u / beam.elevation_scale > beam.look_rad
