"""Patches' mean powers on a grid of delay and of lag between pulses.

For each patch, the mean product of two gates' outputs ``lag`` pulses apart is its power, times the
product of the two gains, times its Doppler phase. Every Doppler bin is a sum over those lags.
"""

import math
from typing import Any

import numpy as np
import pyfftw

from scatsim.acquisition import rays
from scatsim.echo.expected import arrivals
from scatsim.echo.expected.arrivals import PLACE, POWER, RUN, TURN, Gates
from scatsim.echo.expected.gain_products import BATCH, decorrelate, gain_products
from scatsim.echo.patches import Patches
from scatsim.numerics import octets
from scatsim.numerics.compiled import cos_sin, inline, kernel

Lit = tuple[Patches, np.ndarray]  # With the span of rows that is lit in each column.
# The pattern, offsets, weights and shares that ``gain_products`` takes.
Antenna = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_BATCH = 64  # Keeps the phases in the first-level cache.
# Rows of a batch's weights: the later knot's, and then three for the B-spline.
_LATER, _SPLINE = 0, 1
_ROW, _KNOT = 0, 1  # Rows of its places: the first of three in the grid, and the earlier knot.


def padded(lags: int) -> int:
    """The lags that a grid has room for: an octet holds four."""
    return 4 * math.ceil(lags / 4)


class LagGrid:
    """Fills grids: ``collect`` and then ``fill``. It keeps its tables, so each thread needs one."""

    def __init__(self, pulses: int, lags: int) -> None:
        self._paths, self._patches = _table(rays.ROWS, 0), _table(3, 0)
        self._runs, self._knots = np.empty(0, RUN), _table(rays.ROWS, 0)
        self._products = _zeros(self._knots.shape[1], padded(lags), 2)
        self._run_count, self._knot_count, self._decorrelates = 0, 0, False
        rows = rays.ROWS, pulses, pulses, lags
        self._gain_scratch = tuple(_zeros(count, BATCH) for count in rows)
        # Each lane's lag, and its phase at lag 0: a sine is a cosine a quarter of a turn late.
        lanes = np.arange(2 * padded(lags), dtype=np.float32)
        self._scatter_scratch = (
            np.stack([lanes // 2, lanes % 2 / -4]),
            _zeros(_BATCH * len(lanes)),
            _zeros(4, _BATCH),
            np.empty((2, _BATCH), np.uint32),
        )

    def collect(
        self, aspect: Any, time_s: float, gates: Gates, band: np.ndarray, lit: list[Lit], rows: int
    ) -> None:
        """Find the arrivals, with a knot every few ``rows``. ``time_s`` is the aspect's."""
        longest = max(patches.amplitude_m.shape[1] for patches, _ in lit)
        if longest > self._paths.shape[1]:
            self._paths = _table(rays.ROWS, longest)
        self._decorrelates = any(patches.speed_spread_m_s.size for patches, _ in lit)
        while True:
            counts, tables = np.zeros(3, np.int64), (self._patches, self._runs, self._knots)
            for patches, spans in lit:
                moving = patches.speed_m_s, patches.speed_spread_m_s, time_s - patches.time_s
                arrays = patches.position_m, patches.amplitude_m, *moving, spans
                arrivals.collect(aspect, gates, band, arrays, rows, self._paths, tables, counts)
            patch_count, self._run_count, self._knot_count = counts.tolist()
            if patch_count > self._patches.shape[1]:
                self._patches = _table(3, 2 * patch_count)
            elif self._run_count > len(self._runs) or self._knot_count > self._knots.shape[1]:
                self._runs = np.empty(2 * self._run_count, RUN)
                self._knots = _table(rays.ROWS, 2 * self._knot_count)
                self._products = _zeros(self._knots.shape[1], *self._products.shape[1:])
            else:
                return

    def fill(self, gates: Gates, antenna: Antenna, grid: np.ndarray) -> None:
        """Overwrite ``grid`` (delay, padded lag), complex64, with the arrivals."""
        runs, products = self._runs[: self._run_count], self._products[: self._knot_count]
        gain_products(gates, *antenna, self._knots, self._gain_scratch, products)
        if self._decorrelates:
            decorrelate(gates, self._knots, products)
        grid.view(np.uint8).fill(0)  # Bytes are the quickest to clear.
        _scatter(gates, self._patches, runs, products, self._scatter_scratch, grid.view(np.float32))


def _table(rows: int, least: int) -> np.ndarray:
    """Rows an odd number of cache lines long do not evict each other."""
    return _zeros(rows, 16 * (math.ceil(least / 16) | 1))


def _zeros(*shape: int) -> np.ndarray:
    """Aligned, so that no octet straddles two cache lines."""
    return pyfftw.zeros_aligned(shape, np.float32, n=64)


@kernel
def _scatter(
    gates: Gates,
    patches: np.ndarray,
    runs: np.ndarray,
    products: np.ndarray,
    scratch: tuple,
    grid: np.ndarray,
) -> None:
    """Add the runs to ``grid`` (delay, lag and part). A column's runs share its phases."""
    lanes, phases, weights, places = scratch
    begin = end = 0
    while begin < len(runs):
        while end < len(runs) and runs[end]["first"] == runs[begin]["first"]:
            end += 1
        for first in range(runs[begin]["first"], runs[begin]["last"], _BATCH):
            last = min(first + _BATCH, runs[begin]["last"])
            _turn(patches, first, last - first, lanes, phases)
            for number in range(begin, end):
                run = runs[number]
                start, stop = max(first, run["start"]), min(last, run["stop"])
                if start < stop:
                    _share(gates, patches, run, start, stop - start, weights, places)
                    _add(weights, places, stop - start, products, phases, start - first, grid)
        begin = end


@inline
def _turn(
    patches: np.ndarray, first: int, count: int, lanes: np.ndarray, phases: np.ndarray
) -> None:
    """Some patches' Doppler phasors (patch, lag and part)."""
    width = lanes.shape[1]
    for k in range(0, width, 8):
        lags, parts = octets.load(lanes, np.uint64(k)), octets.load(lanes, np.uint64(width + k))
        for i in range(count):
            turn = octets.filled(patches[TURN, np.uint64(first + i)])
            octets.store(phases, np.uint64(i * width + k), octets.multiply_add(turn, lags, parts))
    for i in range(count * width):
        phases[i] = cos_sin(phases[i])[0]


@inline
def _share(
    gates: Gates,
    patches: np.ndarray,
    run: Any,
    start: int,
    count: int,
    weights: np.ndarray,
    places: np.ndarray,
) -> None:
    """Each arrival's place among the knots, and its power as a quadratic B-spline."""
    f32, i32 = np.float32, np.int32
    shift, top = f32(run["order"]) * f32(gates.pri_s / gates.step_s), f32(gates.rows - 2)
    for i in range(count):
        place = patches[PLACE, np.uint64(start + i)] - shift
        power = patches[POWER, np.uint64(start + i)] * f32((place >= f32(1)) & (place < top))
        offset, half = place - np.rint(place), f32(0.5)
        weights[_SPLINE, i] = power * half * (half - offset) * (half - offset)
        weights[_SPLINE + 1, i] = power * (f32(0.75) - offset * offset)
        weights[_SPLINE + 2, i] = power * half * (half + offset) * (half + offset)
        places[_ROW, i] = i32(min(max(np.rint(place), f32(1)), top) - f32(1))
    apart, length = f32(run["knot_rows"]), f32(run["stop"] - 1 - run["start"])
    skipped, knot = f32(start - run["start"]), i32(run["knot"])
    for i in range(count):
        row = skipped + f32(i32(i))
        passed = np.floor(row / apart)
        gap = max(f32(1), min(apart, length - passed * apart))  # The last may be shorter.
        weights[_LATER, i], places[_KNOT, i] = (row - passed * apart) / gap, knot + i32(passed)


@inline
def _add(
    weights: np.ndarray,
    places: np.ndarray,
    count: int,
    products: np.ndarray,
    phases: np.ndarray,
    skipped: int,
    grid: np.ndarray,
) -> None:
    """Add ``count`` arrivals, whose phasors follow ``skipped`` others, to the grid."""
    width = np.uint64(grid.shape[1])
    for i in range(count):
        row, knot = places[_ROW, i] * width, places[_KNOT, i] * width
        own = np.uint64(skipped + i) * width
        later = octets.filled(weights[_LATER, i])
        earlier = octets.filled(np.float32(1) - weights[_LATER, i])
        spline = (
            octets.filled(weights[_SPLINE, i]),
            octets.filled(weights[_SPLINE + 1, i]),
            octets.filled(weights[_SPLINE + 2, i]),
        )
        k = np.uint64(0)
        while k < width:
            gain = octets.multiply(earlier, octets.load(products, knot + k))
            gain = octets.multiply_add(later, octets.load(products, knot + width + k), gain)
            value, at = octets.multiply(gain, octets.load(phases, own + k)), row + k
            for tap in range(3):
                total = octets.multiply_add(spline[tap], value, octets.load(grid, at))
                octets.store(grid, at, total)
                at += width
            k += np.uint64(8)
