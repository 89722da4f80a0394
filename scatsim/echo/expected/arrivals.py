"""Where lit patches' echoes fall among one burst's gates.

A patch's echo reaches the gates of several pulses. The ``order`` of an arrival is how many gates
after its own pulse's it is heard. A run is the rows of one column that arrive at one order.
Gain is smooth, so a run has knots a few patches apart at which it is worked out.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.acquisition import rays
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import inline, kernel

# Rows of a table of patches: the power without gain, the row of the lag grid at which order 0
# compresses, and the phase in turns from one pulse to the next.
POWER, PLACE, TURN = range(3)
# A table of knots is one of paths, with these in the rows that gain does not read.
BIN, ORDER, SPREAD = rays.DELAY, rays.DOPPLER, rays.CARRIER
# ``start`` and ``stop`` count patches. The knots from ``knot`` on are at ``start``, every
# ``knot_rows`` after it, and at ``stop`` − 1. A column's runs are neighbours, and all lie within
# the patches from ``first`` up to ``last``.
RUN = np.dtype(
    [(n, "i8") for n in ("first", "last", "start", "stop", "order", "knot", "knot_rows")]
)


class Gates(NamedTuple):
    """One burst's gates, as the compiled loops take them."""

    pri_s: float
    origin_s: float  # The delay of the lag grid's first row,
    step_s: float  # and from row to row.
    rows: int
    first_bin_s: float
    bin_s: float
    ridge_s_hz: float
    passing_s_hz: float
    band_step_hz: float
    last_order: int  # A burst runs out of earlier and later pulses; an endless train does not.
    lags: int


@kernel
def collect(
    aspect: Any,
    gates: Gates,
    band: np.ndarray,
    lit: tuple,
    knot_rows: int,
    paths: np.ndarray,
    tables: tuple,
    counts: np.ndarray,
) -> None:
    """Add to the tables of patches, runs and knots, whose lengths so far are ``counts``.

    What does not fit is counted, but not stored. ``paths`` is scratch for a column.
    """
    position_m, amplitude_m, speed_m_s, spread_m_s, since_s, spans = lit
    patches, runs, knots = tables
    per_order, top = np.float32(gates.pri_s / gates.step_s), np.float32(gates.rows - 2)
    for column in range(len(spans)):
        row, count, first = spans[column, 0], spans[column, 1] - spans[column, 0], counts[0]
        counts[0] += max(count, 0)
        if count <= 0 or counts[0] > patches.shape[1]:
            continue
        x, y, z = position_m[0, column], position_m[1, column], position_m[2, column]
        rays.trace_into(aspect, (x[row:], y[row:], z[row:]), count, paths)
        for i in range(count if speed_m_s.size else 0):
            rate = 2 * speed_m_s[column, row + i] / LIGHT_SPEED_M_S
            paths[rays.DELAY, i] += rate * since_s[column]
            paths[rays.DOPPLER, i] -= rate * aspect["carrier_hz"]
        power, place = patches[POWER, first:], patches[PLACE, first:]
        _locate(aspect, gates, paths, count, place, patches[TURN, first:])
        _weigh(gates, band, amplitude_m[column, row : row + count], paths, power)
        ends = place[0], place[count - 1]  # Terrain may put others a PRI beyond them.
        low = max(-gates.last_order, int((min(ends) - top) // per_order))
        for order in range(low, min(gates.last_order, int(max(ends) // per_order) + 1) + 1):
            start, stop = _on_grid(power, place, count, np.float32(order) * per_order, top)
            if start >= stop:
                continue
            number, knot, wanted = counts[1], counts[2], (stop - start - 1) // knot_rows + 2
            counts[1], counts[2] = number + 1, knot + wanted
            if counts[1] > len(runs) or counts[2] > knots.shape[1]:
                continue
            run = runs[number]
            run["first"], run["last"], run["order"] = first, first + count, order
            run["start"], run["stop"] = first + start, first + stop
            run["knot"], run["knot_rows"] = knot, knot_rows
            for k in range(wanted):
                own, at = np.uint64(min(start + k * knot_rows, stop - 1)), np.uint64(knot + k)
                _store_knot(gates, paths, own, order, knots, at)
                spread = spread_m_s[column, np.uint64(row) + own] if spread_m_s.size else 0
                knots[SPREAD, at] = spread * (2 * aspect["carrier_hz"] / LIGHT_SPEED_M_S)


@inline
def _locate(
    aspect: Any, gates: Gates, paths: np.ndarray, count: int, place: np.ndarray, turn: np.ndarray
) -> None:
    """The row at which each patch compresses, and its phase in a PRI."""
    f32 = np.float32
    per_s, pri_s = f32(1 / (1 - aspect["delay_rate"]) / gates.step_s), f32(gates.pri_s)
    ridge, origin = f32(gates.ridge_s_hz / gates.step_s), f32(gates.origin_s / gates.step_s)
    for i in range(count):
        place[i] = paths[rays.DELAY, i] * per_s - paths[rays.DOPPLER, i] * ridge - origin
        turns = paths[rays.DOPPLER, i] * pri_s
        turn[i] = turns - np.rint(turns)


@inline
def _weigh(
    gates: Gates, band: np.ndarray, amplitude_m: np.ndarray, paths: np.ndarray, power: np.ndarray
) -> None:
    """Each patch's power, without gain, that the filter passes at its Doppler."""
    per_hz, most = np.float32(1 / gates.band_step_hz), np.float32(len(band) - 1.001)
    for i in range(len(amplitude_m)):
        at = min(abs(paths[rays.DOPPLER, i]) * per_hz, most)
        low, high = band[np.uint32(at)], band[np.uint32(at) + np.uint32(1)]
        amplitude = amplitude_m[i] * paths[rays.SPREADING, i]
        power[i] = amplitude * amplitude * (low + (at - np.floor(at)) * (high - low))


@inline
def _on_grid(power: np.ndarray, place: np.ndarray, count: int, shift: Any, top: Any) -> tuple:
    """The span of the patches that have power and a place on the grid. None is (count, 0)."""
    start, stop = np.int32(count), np.int32(0)
    for i in range(count):
        row = place[i] - shift
        arrives = (row >= np.float32(1)) & (row < top) & (power[i] > 0)
        start = min(start, np.int32(i if arrives else count))
        stop = max(stop, np.int32(i + 1 if arrives else 0))
    return start, stop


@inline
def _store_knot(
    gates: Gates, paths: np.ndarray, i: Any, order: int, knots: np.ndarray, k: Any
) -> None:
    """Copy a path, with its angles as they are in the middle gate."""
    delay_s, doppler_hz = paths[rays.DELAY, i] - order * gates.pri_s, paths[rays.DOPPLER, i]
    apparent_s = delay_s - doppler_hz * gates.ridge_s_hz
    knots[BIN, k], knots[ORDER, k] = (apparent_s - gates.first_bin_s) * (1 / gates.bin_s), order
    passed_s = np.float32(delay_s - doppler_hz * gates.passing_s_hz)
    for axis in range(4):
        rate = knots[rays.ANGLE_RATE + axis, k] = paths[rays.ANGLE_RATE + axis, i]
        knots[rays.ANGLE + axis, k] = paths[rays.ANGLE + axis, i] + rate * passed_s
