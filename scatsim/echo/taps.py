"""Four taps on a regular grid that stand in for an impulse between its points.

Within a band, they transform as the impulse does times a known taper, which is divided out later.
Further sets of taps multiply that transform by powers of its variable.
"""

import numpy as np

from scatsim.numerics.fourier import buffer

TAPS = 4
BITS = 8  # Of a position between two grid points.
STEPS = 1 << BITS
PER_POWER = 2 * TAPS * (STEPS + 1)  # Entries in a table.

# Half of each band, in cycles for each step of its grid.
DELAY_BAND = 0.22
DOPPLER_BAND = 0.27


def taper(cycles: np.ndarray, band: float) -> np.ndarray:
    """The Kaiser-Bessel transform (Beatty, Nishimura and Pauly, 2005)."""
    beta_squared = np.pi**2 * ((TAPS * (1 - band)) ** 2 - 0.8)
    root = np.sqrt(beta_squared - (np.pi * TAPS * cycles) ** 2)
    return np.sinh(root) / root * np.sqrt(beta_squared) / np.sinh(np.sqrt(beta_squared))


def _table(band: float) -> np.ndarray:
    """Flat (power n, position, tap): weights that transform as taper·(jx)ⁿ·exp(−j2πx·position).

    Each stands twice, for the real part and the imaginary. One more position is a single tap.
    """
    x = np.linspace(-band, band, 65)
    basis = np.exp(-2j * np.pi * np.outer(x, np.arange(TAPS) - 1)) / taper(x, band)[:, None]
    impulses = np.exp(-2j * np.pi * np.outer(x, (np.arange(STEPS) + 0.5) / STEPS))
    table = np.zeros((3, STEPS + 1, TAPS), np.float32)
    for power in range(3):
        wanted = (1j * x[:, None]) ** power * impulses
        table[power, :STEPS] = (np.linalg.pinv(basis) @ wanted).real.T
    table[0, STEPS, 0] = 1
    flat = buffer(table.size).view(np.float32)
    flat[:] = table.repeat(2)
    return flat


DELAY_TAPS, DOPPLER_TAPS = _table(DELAY_BAND), _table(DOPPLER_BAND)
