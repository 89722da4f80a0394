"""Patches' mean powers on a grid of delay and of lag between pulses.

For each patch, the mean product of two gates' outputs ``lag`` pulses apart is its power, times the
product of the two gains, times its Doppler phase. Every Doppler bin is a sum over those lags.
Gain is smooth, so it is worked out at knots a few patches apart.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.acquisition import rays
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics import octets
from scatsim.numerics.compiled import cos_sin, kernel

# Rows of a table of arrivals. A patch has one for each gate number that its echo can reach.
POWER, PLACE, TURN, KNOT = range(4)
# A table of knots is one of paths, with these in the rows that gain does not read.
_BIN, _ORDER, _SPREAD = rays.DELAY, rays.DOPPLER, rays.CARRIER

_BATCH = 256  # Keeps the gains in the first-level cache.
_LANES = np.arange(8, dtype=np.float32)


class Gates(NamedTuple):
    """One burst's gates, as the compiled loops take them."""

    pri_s: float
    origin_s: float  # The delay of the grid's first row,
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
    patches: tuple[np.ndarray, ...],
    knot_rows: int,
    arrivals: np.ndarray,
    knots: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add lit patches to the two tables, whose lengths so far are ``counts``.

    What does not fit is counted, but not stored.
    """
    position_m, amplitude_m, speed_m_s, spread_m_s, since_s, spans = patches
    paths = np.empty((rays.ROWS, position_m.shape[2]), np.float32)
    own = np.empty((3, position_m.shape[2]), np.float32)
    per_order, top = np.float32(gates.pri_s / gates.step_s), np.float32(gates.rows - 2)
    for column in range(len(spans)):
        first, count = spans[column, 0], spans[column, 1] - spans[column, 0]
        if count <= 0:
            continue
        x, y, z = position_m[0, column], position_m[1, column], position_m[2, column]
        rays.trace_into(aspect, x[first : first + count], y[first:], z[first:], paths)
        for i in range(count if speed_m_s.size else 0):
            rate = 2 * speed_m_s[column, first + i] / LIGHT_SPEED_M_S
            paths[rays.DELAY, i] += rate * since_s[column]
            paths[rays.DOPPLER, i] -= rate * aspect["carrier_hz"]
        _weigh(aspect, gates, band, amplitude_m[column, first : first + count], paths, own)
        ends = own[PLACE, 0], own[PLACE, count - 1]  # Terrain may put others a PRI beyond them.
        low = max(-gates.last_order, int((min(ends) - top) // per_order))
        for order in range(low, min(gates.last_order, int(max(ends) // per_order) + 1) + 1):
            shift, start, stop = np.float32(order) * per_order, 0, count
            while start < stop and not (1 <= own[PLACE, start] - shift < top and own[POWER, start]):
                start += 1
            while start < stop and not 1 <= own[PLACE, stop - 1] - shift < top:
                stop -= 1
            (at, knot), wanted = counts, (stop - start - 1) // knot_rows + 2
            if start < stop:
                counts[0], counts[1] = at + stop - start, knot + wanted
            if start == stop or counts[0] > arrivals.shape[1] or counts[1] > knots.shape[1]:
                continue
            _store(own, start, stop, shift, knot, knot_rows, arrivals, at)
            for k in range(wanted):
                i = min(start + k * knot_rows, stop - 1)
                _store_knot(gates, paths, i, order, knots, knot + k)
                spread = spread_m_s[column, first + i] if spread_m_s.size else 0
                knots[_SPREAD, knot + k] = 2 * spread * aspect["carrier_hz"] / LIGHT_SPEED_M_S


@kernel
def _weigh(
    aspect: Any,
    gates: Gates,
    band: np.ndarray,
    amplitude_m: np.ndarray,
    paths: np.ndarray,
    own: np.ndarray,
) -> None:
    """Each patch's power without gain, the row at which it compresses, and its phase in a PRI."""
    f32, doppler_hz = np.float32, paths[rays.DOPPLER]
    per_s, per_hz = f32(1 / (1 - aspect["delay_rate"]) / gates.step_s), f32(1 / gates.band_step_hz)
    ridge, origin = f32(gates.ridge_s_hz / gates.step_s), f32(gates.origin_s / gates.step_s)
    for i in range(len(amplitude_m)):
        own[PLACE, i] = paths[rays.DELAY, i] * per_s - doppler_hz[i] * ridge - origin
        turns = doppler_hz[i] * f32(gates.pri_s)
        own[TURN, i] = turns - np.rint(turns)
    for i in range(len(amplitude_m)):
        at = min(abs(doppler_hz[i]) * per_hz, f32(len(band) - 1.001))
        low, high = band[np.uint32(at)], band[np.uint32(at) + np.uint32(1)]
        amplitude = amplitude_m[i] * paths[rays.SPREADING, i]
        own[POWER, i] = amplitude * amplitude * (low + (at - np.floor(at)) * (high - low))


@kernel
def _store(
    own: np.ndarray,
    start: int,
    stop: int,
    shift: np.float32,
    knot: int,
    knot_rows: int,
    arrivals: np.ndarray,
    at: int,
) -> None:
    """An arrival's KNOT is its place among the knots. The last two may be closer than the rest."""
    last = (stop - start - 1) // knot_rows * knot_rows
    per_row, per_last_row = 1 / knot_rows, 0.999 / max(1, stop - start - 1 - last)
    for i in range(stop - start):
        source, target = np.uint64(start + i), np.uint64(at + i)
        arrivals[POWER, target], arrivals[TURN, target] = own[POWER, source], own[TURN, source]
        arrivals[PLACE, target] = own[PLACE, source] - shift
        arrivals[KNOT, target] = knot + min(i, last) * per_row + max(i - last, 0) * per_last_row


@kernel
def _store_knot(
    gates: Gates, paths: np.ndarray, i: int, order: int, knots: np.ndarray, k: int
) -> None:
    """Copy a path, with its angles as they are in the middle gate."""
    delay_s = paths[rays.DELAY, i] - order * gates.pri_s
    apparent_s = delay_s - paths[rays.DOPPLER, i] * gates.ridge_s_hz
    knots[_BIN, k], knots[_ORDER, k] = (apparent_s - gates.first_bin_s) / gates.bin_s, order
    delay_s -= paths[rays.DOPPLER, i] * gates.passing_s_hz
    for axis in range(4):
        rate = knots[rays.ANGLE_RATE + axis, k] = paths[rays.ANGLE_RATE + axis, i]
        knots[rays.ANGLE + axis, k] = paths[rays.ANGLE + axis, i] + rate * delay_s


@kernel
def gain_products(
    gates: Gates,
    pattern: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    knots: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add to ``products`` (knot, lag) the sums over pairs of gates of their windows and gains.

    ``offsets`` (n, 4) are the probability, time, azimuth and elevation of the antenna's places.
    ``shares`` (pulse, range bin) say how much of each pulse is heard, against their mean.
    """
    pulses, cut, endless = len(weights), shares.shape[1] > 1, gates.last_order >= len(weights)
    paths = np.empty((rays.ROWS, _BATCH), np.float32)
    gains, kept = np.zeros((pulses, _BATCH), np.float32), np.zeros((pulses, _BATCH), np.float32)
    for first in range(0, len(products), _BATCH):
        count, order = min(_BATCH, len(products) - first), knots[_ORDER, first:]
        for k in range(count if cut else 0):
            at = int(min(max(knots[_BIN, first + k] + 0.5, 0), shares.shape[1] - 1))
            for n in range(pulses):
                kept[n, k] = shares[n, at]
        for j in range(len(offsets)):
            for axis in range(8):  # The angles, and then their rates.
                moved, row = np.float32(offsets[j, 2 + axis % 2] * (axis < 4)), rays.ANGLE + axis
                for k in range(count):
                    paths[row, k] = knots[row, np.uint64(first + k)] + moved
            for n in range(pulses):
                time_s = (n - (pulses - 1) / 2) * gates.pri_s + offsets[j, 1]
                rays.two_way_amplitude(pattern, paths, count, time_s, gains[n])
                gain, weight, last = gains[n], weights[n], np.float32(n - pulses)
                for k in range(count):
                    was_sent = endless | ((order[k] > last) & (order[k] <= np.float32(n)))
                    gain[k] = gain[k] * weight if was_sent else np.float32(0)
            _sum_pairs(gains, kept, cut, offsets[j, 0], gates.lags, products[first : first + count])


@kernel
def _sum_pairs(
    gains: np.ndarray, kept: np.ndarray, cut: bool, chance: float, lags: int, products: np.ndarray
) -> None:
    total = np.empty(_BATCH, np.float32)
    for lag in range(lags):
        for k in range(_BATCH):
            total[k] = 0
        for n in range(len(gains) - lag):
            early, late = np.uint64(n), np.uint64(n + lag)
            if cut:  # Two cut echoes have the shorter one's band in common.
                for k in range(_BATCH):
                    total[k] += (
                        gains[early, k] * gains[late, k] * min(kept[early, k], kept[late, k])
                    )
            else:
                for k in range(_BATCH):
                    total[k] += gains[early, k] * gains[late, k]
        for k in range(len(products)):
            products[k, np.uint64(lag)] += np.float32(chance) * total[k]


def decorrelate(gates: Gates, knots: np.ndarray, products: np.ndarray) -> None:
    """Random speeds make the echo's correlation a Gaussian in time."""
    spread_hz = knots[_SPREAD, : len(products), None]
    if spread_hz.any():
        products *= np.exp(-2 * (np.pi * spread_hz * gates.pri_s * range(products.shape[1])) ** 2)


@kernel
def scatter(arrivals: np.ndarray, span: tuple, products: np.ndarray, grid: np.ndarray) -> None:
    """Spread some arrivals on three rows each, as a quadratic B-spline.

    ``grid`` is (delay, real then imaginary, lag). It and ``products`` have lags in eights.
    """
    lags, f32, u64 = grid.shape[2], np.float32, np.uint64
    cos, sin = np.empty((2, 9 * _BATCH), np.float32)
    for first in range(span[0], span[1], _BATCH):
        count, turn = min(_BATCH, span[1] - first), arrivals[TURN, first:]
        # The phases of the first eight lags, and then each arrival's step to the next eight.
        for i in range(count):
            phases = octets.multiply(octets.filled(f32(turn[i])), octets.load(_LANES, u64(0)))
            octets.store(cos, u64(8 * i), phases)
            cos[u64(8 * count + i)] = 8 * turn[i]
        for i in range(9 * count):
            cos[i], sin[i] = cos_sin(cos[i])
        for i in range(count):
            place, knot = arrivals[PLACE, u64(first + i)], arrivals[KNOT, u64(first + i)]
            if not 1 <= place < len(grid) - 2:
                continue
            power, offset = arrivals[POWER, u64(first + i)], f32(place - np.rint(place))
            later, source = f32(power * (knot - np.floor(knot))), u64(int(knot) * lags)
            before, after = (f32(0.5) - offset) ** 2 / f32(2), (f32(0.5) + offset) ** 2 / f32(2)
            step_x, step_y = cos[u64(8 * count + i)], sin[u64(8 * count + i)]
            x, y = octets.load(cos, u64(8 * i)), octets.load(sin, u64(8 * i))
            for lag in range(0, lags, 8):
                own = octets.load(products, source + u64(lag))
                size = octets.multiply(octets.filled(f32(power - later)), own)
                own = octets.load(products, source + u64(lags + lag))
                size = octets.multiply_add(octets.filled(later), own, size)
                at = u64((int(np.rint(place)) - 1) * 2 * lags + lag)
                for share in (before, f32(1) - before - after, after):
                    weight = octets.multiply(octets.filled(share), size)
                    octets.store(grid, at, octets.multiply_add(weight, x, octets.load(grid, at)))
                    at += u64(lags)
                    octets.store(grid, at, octets.multiply_add(weight, y, octets.load(grid, at)))
                    at += u64(lags)
                turned = octets.multiply(y, octets.filled(-step_y))
                y = octets.multiply_add(
                    x, octets.filled(step_y), octets.multiply(y, octets.filled(step_x))
                )
                x = octets.multiply_add(x, octets.filled(step_x), turned)
