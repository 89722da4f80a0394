"""An antenna pattern packed into one int32 array for compiled loops.

A round pattern is the bits of a float32 polynomial, which needs no memory traffic. Any other is a
square grid of tangent planes, each in one word, so that a lookup is one load: the value in the top
16 bits, and then 8 bits for each slope. Both are 0 beyond ``LAST_U``.
"""

from collections.abc import Callable

import numpy as np

# The third sidelobe, with the transmit and receive beams two widths apart, ends inside this.
LAST_U = 18.0

TERMS = 14  # Of the polynomial in 2(u/LAST_U)² − 1, highest power first. It is within 3e-5.

NODES_PER_U = 16  # The planes are within 3e-4.
HALF_SIDE = round(LAST_U * NODES_PER_U)
SIDE = 2 * HALF_SIDE + 1
# What a word is worth as a value, and, shifted up to its own bits, as a slope per node.
VALUE_UNIT, SLOPE_UNIT = 2.0**-30, 2.0**-35


def of_round(amplitude: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The table of a smooth function of the radius."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda z: amplitude(LAST_U * np.sqrt((z + 1) / 2)), TERMS - 1
    )
    powers = series.convert(kind=np.polynomial.Polynomial).coef
    return powers[::-1].astype(np.float32).view(np.int32)


def of_any(amplitude: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """The table of a function of azimuth and elevation."""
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
