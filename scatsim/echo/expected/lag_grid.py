"""Patches' mean powers on a grid of delay and of lag between pulses.

For each patch, the mean product of two gates' outputs ``lag`` pulses apart is its power, times the
product of the two gains, times its Doppler phase. Every Doppler bin is a sum over those lags.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.acquisition import rays
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import cos_sin, kernel

LAG_GROUP = 8  # Lags are padded to a multiple of this, so that their loop vectorises.


class Gates(NamedTuple):
    """One burst's gates, as the compiled loops take them."""

    pri_s: float
    origin_s: float  # The delay of the grid's first row,
    step_s: float  # and from row to row.
    first_bin_s: float
    bin_s: float
    ridge_s_hz: float
    band_step_hz: float
    endless: bool  # Whether pulses go on before and after the dwell.
    lags: int
    knot_rows: int  # Gain is worked out for every so many patches of a column.


@kernel
def add_patches(
    aspect: Any,
    gates: Gates,
    pattern: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    heard: np.ndarray,
    band: np.ndarray,
    patches: tuple[np.ndarray, ...],
    grid: np.ndarray,
) -> None:
    """Add to ``grid`` (delay, real then imaginary, lag).

    ``offsets`` (n, 4) are the probability, time, azimuth and elevation of the antenna's places.
    ``heard`` is (pulse, range bin).
    """
    position_m, amplitude_m, speed_m_s, spread_m_s, since_s, spans = patches
    rows, pulses = position_m.shape[2], len(weights)
    paths, knots = np.empty((2, rays.ROWS, rows + 1), np.float32)
    power, place = np.empty((2, rows), np.float32)
    gains = np.empty((2, pulses, rows + 1), np.float32)
    products = np.zeros((grid.shape[2], rows + 1), np.float32)
    per_order, top = np.float32(gates.pri_s / gates.step_s), np.float32(len(grid) - 2)
    for column in range(len(spans)):
        first, count = spans[column, 0], spans[column, 1] - spans[column, 0]
        if count <= 0:
            continue
        x, y, z = position_m[0, column], position_m[1, column], position_m[2, column]
        rays.trace_into(aspect, x[first:][:count], y[first:], z[first:], paths)
        for i in range(count if speed_m_s.size else 0):
            rate = 2 * speed_m_s[column, first + i] / LIGHT_SPEED_M_S
            paths[rays.DELAY, i] += rate * since_s[column]
            paths[rays.DOPPLER, i] -= rate * aspect["carrier_hz"]
        own_m = amplitude_m[column, first : first + count]
        low, high = _weigh(aspect, gates, band, own_m, paths, power, place)
        for order in range(int(np.ceil((low - top) / per_order)), int((high - 1) // per_order) + 1):
            shift = np.float32(order) * per_order
            start, stop = 0, count
            while start < stop and not (1 <= place[start] - shift < top and power[start] > 0):
                start += 1
            while start < stop and not (1 <= place[stop - 1] - shift < top and power[stop - 1] > 0):
                stop -= 1
            if start == stop or (abs(order) >= pulses and not gates.endless):
                continue
            count_knots = _take_knots(gates, paths, start, stop, order, knots)
            _products(gates, pattern, offsets, weights, heard, order, knots, count_knots, gains,
                      products)  # fmt: skip
            for k in range(count_knots if spread_m_s.size else 0):
                spread = spread_m_s[column, first + min(start + k * gates.knot_rows, stop - 1)]
                turn = 4 * np.pi * spread * aspect["carrier_hz"] / LIGHT_SPEED_M_S * gates.pri_s
                for lag in range(gates.lags):
                    products[lag, k] *= np.exp(-((turn * lag) ** 2) / 2)
            doppler_hz = paths[rays.DOPPLER, start:]
            _scatter(gates, power[start:stop], place[start:], shift, doppler_hz, products, grid)


@kernel
def _weigh(
    aspect: Any,
    gates: Gates,
    band: np.ndarray,
    amplitude_m: np.ndarray,
    paths: np.ndarray,
    power: np.ndarray,
    place: np.ndarray,
) -> tuple[float, float]:
    """Each patch's power without gain, and the grid row at which it compresses; and their range."""
    stretch, low, high = 1 / (1 - aspect["delay_rate"]), 1e30, -1e30
    for i in range(len(amplitude_m)):
        doppler_hz = paths[rays.DOPPLER, i]
        at = min(abs(doppler_hz) / gates.band_step_hz, len(band) - 1.001)
        left = band[int(at)] + (at - int(at)) * (band[int(at) + 1] - band[int(at)])
        power[i] = amplitude_m[i] ** 2 * paths[rays.SPREADING, i] ** 2 * left
        delay_s = paths[rays.DELAY, i] * stretch - doppler_hz * gates.ridge_s_hz
        place[i] = (delay_s - gates.origin_s) / gates.step_s
        low, high = min(low, place[i]), max(high, place[i])
    return low, high


@kernel
def _take_knots(
    gates: Gates, paths: np.ndarray, start: int, stop: int, order: int, knots: np.ndarray
) -> int:
    """Copy every few paths, with their angles and delays as they are in the middle gate."""
    count = (stop - start - 1) // gates.knot_rows + 2
    for k in range(count):
        i = min(start + k * gates.knot_rows, stop - 1)
        delay_s = paths[rays.DELAY, i] - order * gates.pri_s
        knots[rays.DELAY, k] = delay_s - paths[rays.DOPPLER, i] * gates.ridge_s_hz
        for axis in range(4):
            rate = knots[rays.ANGLE_RATE + axis, k] = paths[rays.ANGLE_RATE + axis, i]
            knots[rays.ANGLE + axis, k] = paths[rays.ANGLE + axis, i] + rate * delay_s
    return count


@kernel
def _products(
    gates: Gates,
    pattern: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    heard: np.ndarray,
    order: int,
    knots: np.ndarray,
    count: int,
    scratch: np.ndarray,
    products: np.ndarray,
) -> None:
    """(lag, knot): the sum over pairs of gates of their windows, gains and shared hearing."""
    pulses, gains, kept = len(weights), scratch[0], scratch[1]
    # An ambiguity is the echo of an earlier or later pulse, and a burst runs out of those.
    first, stop = (0, pulses) if gates.endless else (max(0, order), min(pulses, pulses + order))
    cut = heard.shape[1] > 1
    for k in range(count if cut else 0):
        at = np.rint((knots[rays.DELAY, k] - gates.first_bin_s) / gates.bin_s)
        for n in range(first, stop):
            kept[n, k] = heard[n, int(min(max(at, 0), heard.shape[1] - 1))]
    for lag in range(gates.lags):
        products[lag, :count] = 0
    for j in range(len(offsets)):
        for axis in range(4):
            move = offsets[j, 2 + axis % 2] - (offsets[j - 1, 2 + axis % 2] if j else 0)
            for k in range(count):
                knots[rays.ANGLE + axis, k] += np.float32(move)
        for n in range(first, stop):
            time_s = (n - (pulses - 1) / 2) * gates.pri_s + offsets[j, 1]
            rays.two_way_amplitude(pattern, knots, count, time_s, gains[n])
        for lag in range(gates.lags):
            total = products[lag]
            for n in range(first, stop - lag):
                both = np.float32(offsets[j, 0] * weights[n] * weights[n + lag])
                early, late = gains[n], gains[n + lag]
                if cut:  # Two cut echoes have the shorter one's band in common.
                    for k in range(count):
                        total[k] += both * early[k] * late[k] * min(kept[n, k], kept[n + lag, k])
                else:
                    for k in range(count):
                        total[k] += both * early[k] * late[k]


@kernel
def _scatter(
    gates: Gates,
    power: np.ndarray,
    place: np.ndarray,
    shift: np.float32,
    doppler_hz: np.ndarray,
    products: np.ndarray,
    grid: np.ndarray,
) -> None:
    """Spread each patch over three rows, as a quadratic B-spline."""
    lags, half, one = grid.shape[2], np.float32(0.5), np.float32(1)
    level, slope = np.empty((2, lags), np.float32)
    value, flat = np.empty(2 * lags, np.float32), grid.reshape(-1)
    for knot, first in enumerate(range(0, len(power), gates.knot_rows)):
        per_row = one / np.float32(max(1, min(gates.knot_rows, len(power) - 1 - first)))
        for lag in range(lags):
            level[lag] = products[lag, knot]
            slope[lag] = (products[lag, knot + 1] - level[lag]) * per_row
        for i in range(first, min(first + gates.knot_rows, len(power))):
            at = place[i] - shift
            if not 1 <= at < len(grid) - 2:
                continue
            turns = doppler_hz[i] * gates.pri_s
            turn, along, weight = (
                np.float32(turns - np.rint(turns)),
                np.float32(i - first),
                power[i],
            )
            for lag in range(lags):
                cos, sin = cos_sin(turn * np.float32(np.int32(lag)))
                size = weight * (level[lag] + along * slope[lag])
                value[lag], value[lags + lag] = size * cos, size * sin
            offset = at - np.rint(at)
            before, after = half * (half - offset) ** 2, half * (half + offset) ** 2
            row = int(np.rint(at)) - 1
            for tap, share in enumerate((before, one - before - after, after)):
                target = flat[(row + tap) * 2 * lags :]
                for j in range(2 * lags):
                    target[j] += share * value[j]
