import numpy as np
import pytest
from scipy.special import j1

from scatsim.acquisition import rays
from scatsim.instrument.antenna import amplitude


@pytest.mark.parametrize("largest", [0.01, 1, 4, 20, 300])
def test_the_aperture_integral_is_the_bessel_function(largest):
    u = np.linspace(-largest, largest, 1000)
    assert np.abs(amplitude(u) - 2 * j1(u) / u).max() < 1e-12


def test_the_compiled_pattern_is_the_bessel_one():
    u = np.linspace(1e-3, 17.9, 2000)
    table, gain = np.zeros((rays.ROWS, len(u)), np.float32), np.empty(len(u), np.float32)
    table[rays.ANGLE], table[rays.ANGLE + 1] = 0.6 * u, 0.8 * u
    rays.two_way_amplitude(table, len(u), 0.0, gain)
    assert np.abs(gain - 2 * j1(u) / u).max() < 1e-4  # −80 dB
