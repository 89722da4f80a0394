"""An antenna's amplitude pattern, packed into one int32 array for lookup in a kernel.

The pattern is a function of u, the angle from the boresight in the pattern's normalised units. It
is 0 beyond ``LAST_U``. There are two kinds of table:

- A circularly symmetric pattern is a polynomial, which needs no memory traffic. The table holds
  the bits of its float32 coefficients.
- Any other pattern is a square grid of tangent planes. Each plane is one 32-bit word, so that a
  lookup is one load: the value is in the top 16 bits, and each of the two slopes takes 8 more.
"""

from collections.abc import Callable

import numpy as np

# The third sidelobe, with the transmit and receive beams two widths apart, ends inside this.
LAST_U = 18.0

# The polynomial is in 2(u/LAST_U)² − 1, with the highest power first. It is right to within 3e-5.
TERMS = 14

NODES_PER_U = 16  # The tangent planes are then right to within 3e-4.
HALF_SIDE = round(LAST_U * NODES_PER_U)
SIDE = 2 * HALF_SIDE + 1
# A word times VALUE_UNIT is the amplitude. With a slope's bits shifted to the top, it is that
# slope per node in units of SLOPE_UNIT.
VALUE_UNIT, SLOPE_UNIT = 2.0**-30, 2.0**-35


def tabulate_symmetric_pattern(amplitude: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The table of a circularly symmetric pattern, given as a smooth function of u."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda z: amplitude(LAST_U * np.sqrt((z + 1) / 2)), TERMS - 1
    )
    powers = series.convert(kind=np.polynomial.Polynomial).coef
    return powers[::-1].astype(np.float32).view(np.int32)


def tabulate_pattern(amplitude: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """The table of any pattern, given as a function of u in azimuth and u in elevation."""
    u = np.arange(-HALF_SIDE, HALF_SIDE + 1) / NODES_PER_U
    value = amplitude(u[:, None], u)
    along, across = (
        np.clip(np.rint(slope / (SLOPE_UNIT * 2**24)), -126, 126).astype(np.int64)
        for slope in np.gradient(value)
    )
    slopes = (along * 256 + across) & 0xFFFF
    # A word is read whole as its value, so the value makes up for the slopes beneath it.
    words = np.rint((value / VALUE_UNIT - slopes) / 2**16).astype(np.int64) * 2**16 + slopes
    return np.pad(words[1:-1, 1:-1], 1).astype(np.int32).ravel()
