"""Spreading one train's returns onto grids in Doppler and delay, one for each pulse shape.

Doppler is folded at the PRF, since a row only has to give the phase from pulse to pulse. The taps
also carry all that is a polynomial in the time from the train's middle, or in frequency: the gain
of the moving beam, from pulse to pulse and along a chirp; range walk; and Doppler rate.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.echo.returns import DELAY, DOPPLER, DOPPLER_RATE, GAIN, TURNS
from scatsim.echo.taps import BITS, PER_POWER, STEPS, TAPS
from scatsim.numerics import octets
from scatsim.numerics.compiled import RUN, cos_sin, inline, on_stack

_APART = 2

# What the kernels need to know of a train. Times count from when the centre's echo is half in.
PLACING = np.dtype(
    [
        ("burst", "i8"),
        ("first", "i8"),  # Its columns in the table of returns.
        ("stop", "i8"),
        ("pulse_count", "i8"),
        ("pri_s", "f8"),
        ("origin", "f8"),  # The bin of time zero in the burst's impulses.
        ("stretch", "f8"),  # Of all times, by a receding footprint,
        ("curvature", "f8"),  # and the second derivative of the centre's delay.
        ("carrier_hz", "f8"),
        ("turns", "f8"),  # The centre's phase and frequency in the receiver.
        ("doppler_hz", "f8"),
        ("scale", "f8"),  # The radar equation.
    ]
)


class Scales(NamedTuple):
    """How returns map onto the grids."""

    bins_per_s: float
    rows_per_prf: float  # Zero for lone pulses, which need only one row.
    zero_bin: int  # Zero Doppler is in the middle row.
    chirp_hz_s: float
    reach_hz: float  # The Doppler at the ends of the shapes' weights.
    bent: bool  # Whether terms in frequency squared matter.


# Rows of a batch's real terms. _CHIRP and _SWEEP are radians a second squared, along the train and
# along a pulse, and _WALK is bins a second.
_PHASE, _LAG, _LEVEL, _SLOPE, _BEND, _CHIRP, _WALK, _SWEEP = range(8)
# And of its places: on the grid, in the two tables of taps, and among the weights.
_AT, _DELAY_TAP, _DOPPLER_TAP, _MIX = range(4)


@inline
def spread(
    table: np.ndarray,
    train: Any,
    scales: Scales,
    weights: np.ndarray,
    taps: tuple[np.ndarray, np.ndarray],
    grid: np.ndarray,
) -> None:
    """Add to a grid (shape, row, 2 × bin) of interleaved real and imaginary parts."""
    terms, places = on_stack(np.float32, 8), on_stack(np.uint32, 4)
    factors, powers = on_stack(np.uint64, 8), on_stack(np.uint64, 12)
    for first in range(train["first"], train["stop"], RUN):
        count = min(RUN, train["stop"] - first)
        _locate(table, first, count, train, scales, grid.shape, terms, places)
        _expand(table, first, count, train, scales, len(weights), terms, places)
        _factors(terms, count, train, scales, factors)
        _weigh_rows(places, factors, count, taps[1], scales.bent, powers)
        _scatter(places, powers, count, taps[0], weights, scales, grid)


@inline
def _locate(
    table: np.ndarray,
    first: int,
    count: int,
    train: Any,
    scales: Scales,
    shape: tuple,
    terms: np.ndarray,
    places: np.ndarray,
) -> None:
    """Each return's phase, its place on the grid, and how that place moves."""
    f32, i32, many = np.float32, np.int32, scales.rows_per_prf > 0
    bins, per_hz = f32(scales.bins_per_s), f32(1 / scales.chirp_hz_s)
    per_carrier, stretch = f32(1 / train["carrier_hz"]), f32(train["stretch"])
    offset_hz, turns, pri_s = f32(train["doppler_hz"]), f32(train["turns"]), f32(train["pri_s"])
    row_steps, middle = f32(scales.rows_per_prf * STEPS), f32((train["pulse_count"] - 1) / 2)
    zero_bin, zero_row = (scales.zero_bin - 1) * STEPS, (shape[1] // 2 - many) * STEPS
    # The grid is sized for the returns. These limits only keep a stray one inside it.
    low, high = f32(-zero_bin), f32((shape[2] // 2 - 2 * TAPS) * STEPS - zero_bin)
    for i in range(count):
        p = np.uint64(first + i)
        walk, rate = -table[DOPPLER, p] * per_carrier, table[DOPPLER_RATE, p]
        arrival_s = table[DELAY, p] * (stretch + walk)
        half_hz = rate * arrival_s * f32(0.5)
        mean_hz = table[DOPPLER, p] + offset_hz + half_hz
        doppler_hz = mean_hz + half_hz
        lag_s, walk = doppler_hz * per_hz, walk - rate * per_hz
        cycles = doppler_hz * (stretch + walk) * pri_s
        folds = np.rint(cycles)
        own = arrival_s * mean_hz - doppler_hz * lag_s * f32(0.5) - folds * middle
        terms[_PHASE, i] = turns + table[TURNS, p] + (own - np.rint(own))
        terms[_LAG, i], terms[_WALK, i] = lag_s, walk * bins
        place = min(max((arrival_s - lag_s) * (bins * f32(STEPS)), low), high)
        bin_ = i32(i32(np.floor(place)) + zero_bin)
        row = i32(i32(np.floor((cycles - folds) * row_steps)) + zero_row)
        places[_AT, i] = (row >> BITS) * i32(shape[2]) + 2 * (bin_ >> BITS)
        places[_DELAY_TAP, i] = 2 * TAPS * (bin_ & (STEPS - 1))
        places[_DOPPLER_TAP, i] = 2 * TAPS * (row & (STEPS - 1) if many else STEPS)


@inline
def _expand(
    table: np.ndarray,
    first: int,
    count: int,
    train: Any,
    scales: Scales,
    entries: int,
    terms: np.ndarray,
    places: np.ndarray,
) -> None:
    """The amplitude about the impulse's own time, and the Doppler rate that the centre lacks."""
    f32, scale = np.float32, np.float32(train["scale"])
    common = f32(-train["carrier_hz"] * train["curvature"])
    stretching = f32(2 * np.pi * scales.chirp_hz_s / train["carrier_hz"])
    half = f32(entries // 2)
    per_s = f32(scales.chirp_hz_s / scales.reach_hz) * half
    for i in range(count):
        p, lag_s = np.uint64(first + i), terms[_LAG, i]
        slope, bend = scale * table[GAIN + 1, p], scale * table[GAIN + 2, p]
        terms[_LEVEL, i] = scale * table[GAIN, p] - lag_s * (slope - lag_s * bend)
        terms[_SLOPE, i], terms[_BEND, i] = slope - f32(2) * lag_s * bend, bend
        terms[_CHIRP, i] = f32(np.pi) * (table[DOPPLER_RATE, p] - common)
        places[_MIX, i] = np.int32(np.rint(min(max(lag_s * per_s, -half), half) + half))
    for i in range(count if scales.bent else 0):
        terms[_SWEEP, i] = terms[_CHIRP, i] + stretching * table[DOPPLER, np.uint64(first + i)]


@inline
def _factors(
    terms: np.ndarray, count: int, train: Any, scales: Scales, factors: np.ndarray
) -> None:
    """The factors of the taps of each power in frequency, then in time: 00 01 02 10 11 12 20 22.

    The taps' variables are j·time/``span_s`` along a chirp, and −j·time/``period_s`` along a train.
    """
    f32 = np.float32
    span_s = f32(scales.bins_per_s / scales.chirp_hz_s)
    period_s = f32(scales.rows_per_prf * train["pri_s"])
    for i in range(count):
        z = cos_sin(terms[_PHASE, i])
        level, slope, bend = terms[_LEVEL, i], terms[_SLOPE, i], terms[_BEND, i]
        walk, square = f32(2 * np.pi) * terms[_WALK, i] * period_s, -period_s * period_s
        factors[0, i] = _real(z, level)
        factors[1, i] = _imaginary(z, slope * period_s)
        factors[2, i] = _times(z, bend * square, terms[_CHIRP, i] * level * square)
        factors[3, i] = _imaginary(z, -slope * span_s)
        factors[4, i] = _times(z, f32(2) * bend * span_s * period_s, -walk * level)
        factors[5, i] = _real(z, walk * slope * period_s)
    for i in range(count if scales.bent else 0):
        z, walk = cos_sin(terms[_PHASE, i]), f32(2 * np.pi) * terms[_WALK, i] * period_s
        level, square = terms[_LEVEL, i], -span_s * span_s
        factors[6, i] = _times(z, terms[_BEND, i] * square, terms[_SWEEP, i] * level * square)
        factors[7, i] = _real(z, f32(-0.5) * walk * walk * level)


@inline
def _times(z: tuple, real: Any, imaginary: Any) -> Any:
    return octets.pair(z[0] * real - z[1] * imaginary, z[1] * real + z[0] * imaginary)


@inline
def _real(z: tuple, value: Any) -> Any:
    return octets.pair(z[0] * value, z[1] * value)


@inline
def _imaginary(z: tuple, value: Any) -> Any:
    return octets.pair(-z[1] * value, z[0] * value)


@inline
def _weigh_rows(
    places: np.ndarray,
    factors: np.ndarray,
    count: int,
    taps: np.ndarray,
    bent: bool,
    powers: np.ndarray,
) -> None:
    """For each power of frequency and each return in turn, the factors of its four rows."""
    load, filled, times, add = octets.load, octets.filled, octets.multiply, octets.multiply_add
    for i in range(count):
        at = places[_DOPPLER_TAP, i]
        t0, t1, t2 = load(taps, at), load(taps, at + PER_POWER), load(taps, at + 2 * PER_POWER)
        flat = add(t1, filled(factors[1, i]), times(t0, filled(factors[0, i])))
        octets.store(powers, TAPS * i, add(t2, filled(factors[2, i]), flat))
        tilt = add(t1, filled(factors[4, i]), times(t0, filled(factors[3, i])))
        octets.store(powers, TAPS * (RUN + i), add(t2, filled(factors[5, i]), tilt))
        if bent:
            bend = add(t2, filled(factors[7, i]), times(t0, filled(factors[6, i])))
            octets.store(powers, TAPS * (2 * RUN + i), bend)


@inline
def _scatter(
    places: np.ndarray,
    powers: np.ndarray,
    count: int,
    taps: np.ndarray,
    weights: np.ndarray,
    scales: Scales,
    grid: np.ndarray,
) -> None:
    shapes, height, width = grid.shape
    # Neighbours' taps overlap in part, and a load stalls on such a store: take them apart.
    for offset in range(_APART):
        for step in range((count - offset + _APART - 1) // _APART):
            i = np.uint64(offset + step * _APART)
            tap, at, mix = places[_DELAY_TAP, i], np.int64(places[_AT, i]), places[_MIX, i]
            own = taps, tap, powers, np.int64(TAPS * i), scales.bent
            a, b, c, d = _row(own, 0), _row(own, 1), _row(own, 2), _row(own, 3)
            for shape in range(shapes):
                weight = octets.filled(weights[mix, shape])
                _add(grid, at, a, weight)
                if scales.rows_per_prf:
                    _add(grid, at + width, b, weight)
                    _add(grid, at + 2 * width, c, weight)
                    _add(grid, at + 3 * width, d, weight)
                at += height * width


@inline
def _row(own: tuple, row: int) -> Any:
    """A return's four taps in one row."""
    taps, tap, powers, first, bent = own
    load, repeated, add = octets.load, octets.repeated, octets.multiply_add
    total = octets.multiply(load(taps, tap), repeated(powers, first + row))
    total = add(load(taps, tap + PER_POWER), repeated(powers, first + row + TAPS * RUN), total)
    if bent:
        bend = repeated(powers, first + row + 2 * TAPS * RUN)
        total = add(load(taps, tap + 2 * PER_POWER), bend, total)
    return total


@inline
def _add(grid: np.ndarray, at: Any, taps: Any, weight: Any) -> None:
    octets.store(grid, at, octets.multiply_add(taps, weight, octets.load(grid, at)))
