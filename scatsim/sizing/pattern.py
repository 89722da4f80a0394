"""What the antenna pattern alone decides: scanning loss and ambiguity levels.

Distances are in two-way 3 dB beamwidths, so one set of curves serves every size of antenna.
"""

from functools import lru_cache

import numpy as np

from scatsim.instrument.patterns import AZIMUTH, TWO_WAY_HALF_POWER_U, UNIFORM, Pattern

# Beyond this a dish's two-way pattern is under −75 dB.
_REACH = 12.0
_MOST_ORDERS = 32
_FLOOR = 1e-30
_U_PER_WIDTH = 2 * TWO_WAY_HALF_POWER_U


def decibels(ratio: float) -> float:
    """A power ratio in dB. Zero gives −300, so that every level is a finite number."""
    return float(10 * np.log10(max(ratio, _FLOOR)))


@lru_cache(maxsize=64)
def _cut(pattern: Pattern, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets, and the one-way amplitude there, finely enough to be read linearly."""
    offset = np.linspace(-_REACH, _REACH, 9601)
    return offset, pattern.cut(axis, _U_PER_WIDTH * offset)


@lru_cache(maxsize=256)
def scan_loss_db(separation: float, pattern: Pattern = UNIFORM) -> float:
    """Equation (14) for transmit and receive beams that are ρ apart. It is negative."""
    if not separation:
        return 0.0
    # The pattern is band-limited, so a sum at this step is the integral.
    across = _U_PER_WIDTH * np.arange(-_REACH, _REACH + 0.1, 0.25)
    along = across[:, None]
    transmit = pattern.amplitude(along, across) ** 2
    receive = pattern.amplitude(along - _U_PER_WIDTH * separation, across) ** 2
    return decibels((transmit * receive).sum() / (transmit**2).sum())


def edge_ambiguity_db(
    factor: np.ndarray, usable: float, pattern: Pattern = UNIFORM, axis: int = AZIMUTH
) -> np.ndarray:
    """Fig. 5: the worst first ambiguity, against the signal at the usable footprint's edge.

    ``factor`` is a or b, and ``usable`` is χ. No credit is taken for a null, since a wider
    spacing would bring the next sidelobe back.
    """
    offset, amplitude = _cut(pattern, axis)
    outer, levels = offset >= 0, []
    for side in (amplitude**4, amplitude[::-1] ** 4):
        envelope = np.maximum(np.maximum.accumulate(side[outer][::-1])[::-1], _FLOOR)
        edge = max(np.interp(-usable / 2, offset, side), _FLOOR)  # The one opposite the ambiguity.
        level_db = 10 * np.log10(envelope / edge)
        levels.append(np.interp((factor - 0.5) * usable, offset[outer], level_db))
    return np.maximum(*levels)


@lru_cache(maxsize=256)
def spacing_factor(
    level_db: float, usable: float, pattern: Pattern = UNIFORM, axis: int = AZIMUTH
) -> float:
    """Fig. 5 read backwards: the least a or b that gives an ambiguity level."""
    factor = np.linspace(1, _REACH / usable, 24_001)
    met = edge_ambiguity_db(factor, usable, pattern, axis) <= level_db
    return float(factor[np.argmax(met) if met.any() else -1])


def ambiguity_ratios(
    spacing: float,
    width: float,
    sweep: float = 0.0,
    separation: float = 0.0,
    pattern: Pattern = UNIFORM,
    axis: int = AZIMUTH,
) -> tuple[float, float]:
    """All ambiguities over the signal in a strip: for its worst cell, and for the whole strip.

    Ambiguities are ``spacing`` apart. The beam moves by ``sweep`` during the dwell, and the
    receive beam is ``separation`` from the transmit beam.
    """
    orders = min(_MOST_ORDERS, int(_REACH / 2 / spacing) + 1)
    cells = (np.arange(-8, 9) / 8 * width / 2)[:, None, None]
    offset = cells + spacing * np.arange(-orders, orders + 1)[:, None]
    offset = offset + sweep * (np.arange(8) - 3.5) / 8
    transmit, receive = (
        np.interp(offset + side * separation / 2, *_cut(pattern, axis), left=0, right=0)
        for side in (1, -1)
    )
    power = ((transmit * receive) ** 2).mean(-1)
    signal = np.maximum(power[:, orders], _FLOOR)
    ghosts = np.delete(power, orders, axis=1).sum(axis=1)
    return float((ghosts / signal).max()), float(np.trapezoid(ghosts) / np.trapezoid(signal))
