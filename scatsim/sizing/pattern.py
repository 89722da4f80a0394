"""What the antenna pattern alone decides: scanning loss and ambiguity levels.

Distances are in two-way 3 dB beamwidths, so one set of curves serves every antenna.
"""

from functools import lru_cache

import numpy as np

from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, amplitude

# Beyond this the two-way pattern is under −75 dB.
_REACH = 12.0
_MOST_ORDERS = 32
_FLOOR = 1e-30


def decibels(ratio: float) -> float:
    """A power ratio in dB. Zero gives −300, so that every level is a finite number."""
    return float(10 * np.log10(max(ratio, _FLOOR)))


def one_way(offset: np.ndarray) -> np.ndarray:
    """One-way amplitude."""
    return amplitude(2 * TWO_WAY_HALF_POWER_U * offset)


@lru_cache(maxsize=256)
def scan_loss_db(separation: float) -> float:
    """Equation (14) for transmit and receive beams that are ρ apart. It is negative."""
    # The pattern is band-limited, so a sum at this step is the integral.
    step = 0.25
    along = np.arange(-_REACH, _REACH + step, step)[:, None]
    across = np.arange(step / 2, _REACH, step)
    transmit = one_way(np.hypot(along, across)) ** 2
    receive = one_way(np.hypot(along - separation, across)) ** 2
    return decibels((transmit * receive).sum() / (transmit**2).sum())


def edge_ambiguity_db(factor: np.ndarray, usable: float) -> np.ndarray:
    """Fig. 5: the worst first ambiguity, against the signal at the usable footprint's edge.

    ``factor`` is a or b, and ``usable`` is χ. No credit is taken for a null, since a wider
    spacing would bring the next sidelobe back.
    """
    offset = np.linspace(0, _REACH, 2401)
    envelope = np.maximum.accumulate(one_way(offset[::-1]) ** 4)[::-1]
    edge = one_way(np.asarray(usable / 2)) ** 4
    return np.interp((factor - 0.5) * usable, offset, 10 * np.log10(envelope / edge))


@lru_cache(maxsize=256)
def spacing_factor(level_db: float, usable: float) -> float:
    """Fig. 5 read backwards: the least a or b that gives an ambiguity level."""
    factor = np.linspace(1, _REACH / usable, 24_001)
    return float(factor[np.argmax(edge_ambiguity_db(factor, usable) <= level_db)])


def ambiguity_ratios(
    spacing: float, width: float, sweep: float = 0.0, separation: float = 0.0
) -> tuple[float, float]:
    """All ambiguities over the signal in a strip: for its worst cell, and for the whole strip.

    Ambiguities are ``spacing`` apart. The beam moves by ``sweep`` during the dwell, and the
    receive beam is ``separation`` from the transmit beam.
    """
    orders = min(_MOST_ORDERS, int(_REACH / 2 / spacing) + 1)
    cells = (np.arange(9) / 8 * width / 2)[:, None, None]
    offset = cells + spacing * np.arange(-orders, orders + 1)[:, None]
    offset = offset + sweep * (np.arange(8) - 3.5) / 8
    power = ((one_way(offset - separation / 2) * one_way(offset + separation / 2)) ** 2).mean(-1)
    signal = np.maximum(power[:, orders], _FLOOR)
    ghosts = np.delete(power, orders, axis=1).sum(axis=1)
    return float((ghosts / signal).max()), float(np.trapezoid(ghosts) / np.trapezoid(signal))
