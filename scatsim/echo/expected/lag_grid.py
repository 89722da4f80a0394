"""Step 3 of the expected map: the patches' mean powers, on a grid of delay and of pulse lag.

For one patch, the mean product of two gates' outputs that are ``lag`` pulses apart is its power,
times the product of its two gains, times its Doppler phase over that lag. Summed over the patches,
that is the echo's autocorrelation, whose transform over the lags gives every Doppler bin.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyfftw

from scatsim.acquisition import rays
from scatsim.echo.expected.antenna_gain import (
    KNOT_BLOCK,
    GainInputs,
    GainScratch,
    apply_coherence_time,
    gain_products,
)
from scatsim.echo.expected.arrivals import (
    ARRIVAL_RUN,
    GRID_ROW,
    PHASE_STEP,
    POWER,
    ArrivalTables,
    LitColumns,
    RangeGates,
    find_arrivals,
)
from scatsim.echo.patches import Patches
from scatsim.numerics import simd
from scatsim.numerics.compiled import cos_sin, inline, kernel

LitRows = tuple[
    Patches, np.ndarray
]  # Patches, and the span of lit rows (column, 2) in each column.

_PATCH_BLOCK = 64  # Patches that are worked on together, which keeps their phasors in the cache.
# The rows of a block's weights: the fraction of the way to the next knot, then three of a B-spline.
_KNOT_FRACTION, _SPLINE = 0, 1
# The rows of its indices: the first of the B-spline's three rows in the grid, and the earlier knot.
_ROW, _KNOT = 0, 1


class _Scratch(NamedTuple):
    """Working arrays for a block of patches. A lane is the real or imaginary part of one lag."""

    lanes: np.ndarray  # (2, lane): its lag, and its phase in cycles at lag 0.
    phasors: np.ndarray  # (patch, lane), flattened.
    weights: np.ndarray  # (4, patch)
    indices: np.ndarray  # (2, patch)


def padded_lags(lags: int) -> int:
    """The lags that a grid has room for, since one vector instruction takes four."""
    return 4 * math.ceil(lags / 4)


class LagGrid:
    """Fills lag grids: call ``collect``, then ``fill``. Each thread needs its own."""

    def __init__(self, pulses: int, lags: int) -> None:
        self._paths, self._patches = _table(rays.ROWS, 0), _table(3, 0)
        self._runs, self._knots = np.empty(0, ARRIVAL_RUN), _table(rays.ROWS, 0)
        self._products = _zeros(self._knots.shape[1], padded_lags(lags), 2)
        self._run_count, self._knot_count, self._decorrelates = 0, 0, False
        rows = rays.ROWS, pulses, pulses, lags
        self._gain_scratch = GainScratch(*(_zeros(count, KNOT_BLOCK) for count in rows))
        # An imaginary part is a sine, which is a cosine a quarter of a cycle late.
        lanes = np.arange(2 * padded_lags(lags), dtype=np.float32)
        self._scatter_scratch = _Scratch(
            np.stack([lanes // 2, lanes % 2 / -4]),
            _zeros(_PATCH_BLOCK * len(lanes)),
            _zeros(4, _PATCH_BLOCK),
            np.empty((2, _PATCH_BLOCK), np.uint32),
        )

    def collect(
        self,
        geometry: Any,
        time_s: float,
        gates: RangeGates,
        band: np.ndarray,
        lit: list[LitRows],
        rows: int,
    ) -> None:
        """Find the arrivals of one burst, with a knot every few ``rows``.

        ``time_s`` is the instant of the burst's geometry, since the epoch.
        """
        longest = max(patches.amplitude_m.shape[1] for patches, _ in lit)
        if longest > self._paths.shape[1]:
            self._paths = _table(rays.ROWS, longest)
        self._decorrelates = any(patches.speed_spread_m_s.size for patches, _ in lit)
        while True:  # Until the tables have grown large enough.
            counts = np.zeros(3, np.int64)
            tables = ArrivalTables(self._patches, self._runs, self._knots, counts, self._paths)
            for patches, spans in lit:
                moving = patches.speed_m_s, patches.speed_spread_m_s, time_s - patches.time_s
                columns = LitColumns(patches.position_m, patches.amplitude_m, *moving, spans, rows)
                find_arrivals(geometry, gates, band, columns, tables)
            patch_count, self._run_count, self._knot_count = counts.tolist()
            if patch_count > self._patches.shape[1]:
                self._patches = _table(3, 2 * patch_count)
            elif self._run_count > len(self._runs) or self._knot_count > self._knots.shape[1]:
                self._runs = np.empty(2 * self._run_count, ARRIVAL_RUN)
                self._knots = _table(rays.ROWS, 2 * self._knot_count)
                self._products = _zeros(self._knots.shape[1], *self._products.shape[1:])
            else:
                return

    def fill(self, gates: RangeGates, antenna: GainInputs, grid: np.ndarray) -> None:
        """Overwrite ``grid`` (delay, padded lag), complex64, with the arrivals."""
        runs, products = self._runs[: self._run_count], self._products[: self._knot_count]
        gain_products(gates, antenna, self._knots, self._gain_scratch, products)
        if self._decorrelates:
            apply_coherence_time(gates, self._knots, products)
        grid.view(np.uint8).fill(0)  # Bytes are the quickest to clear.
        _scatter(gates, self._patches, runs, products, self._scatter_scratch, grid.view(np.float32))


def _table(rows: int, least: int) -> np.ndarray:
    """A table with ``least`` columns or more. An odd count of cache lines keeps its rows apart."""
    return _zeros(rows, 16 * (math.ceil(least / 16) | 1))


def _zeros(*shape: int) -> np.ndarray:
    """Zeros that are aligned, so that no vector straddles two cache lines."""
    return pyfftw.zeros_aligned(shape, np.float32, n=64)


@kernel
def _scatter(
    gates: RangeGates,
    patches: np.ndarray,
    runs: np.ndarray,
    products: np.ndarray,
    scratch: _Scratch,
    grid: np.ndarray,
) -> None:
    """grid[row, lag] += Σ power·B(row − delay)·products(lag)·exp(j2π·lag·phase step).

    The sum is over the arrivals. B is the quadratic B-spline, and the gain products are linear
    between knots. ``grid`` interleaves real and imaginary parts. A column's runs share its phasors.
    """
    begin = end = 0
    while begin < len(runs):
        while end < len(runs) and runs[end]["column_start"] == runs[begin]["column_start"]:
            end += 1
        for first in range(runs[begin]["column_start"], runs[begin]["column_stop"], _PATCH_BLOCK):
            last = min(first + _PATCH_BLOCK, runs[begin]["column_stop"])
            _doppler_phasors(patches, first, last - first, scratch)
            for number in range(begin, end):
                run = runs[number]
                start, stop = max(first, run["start"]), min(last, run["stop"])
                if start < stop:
                    _interpolation_weights(gates, patches, run, start, stop - start, scratch)
                    _add_arrivals(scratch, start - first, stop - start, products, grid)
        begin = end


@inline
def _doppler_phasors(patches: np.ndarray, first: int, count: int, scratch: _Scratch) -> None:
    """Fill the scratch with exp(j2π·lag·phase step), for ``count`` patches from ``first``."""
    lanes, phasors = scratch.lanes, scratch.phasors
    width = lanes.shape[1]
    for k in range(0, width, 8):
        lags, parts = simd.load(lanes, np.uint64(k)), simd.load(lanes, np.uint64(width + k))
        for i in range(count):
            phase_step = simd.filled(patches[PHASE_STEP, np.uint64(first + i)])
            simd.store(
                phasors, np.uint64(i * width + k), simd.multiply_add(phase_step, lags, parts)
            )
    for i in range(count * width):
        phasors[i] = cos_sin(phasors[i])[0]


@inline
def _interpolation_weights(
    gates: RangeGates,
    patches: np.ndarray,
    run: Any,
    start: int,
    count: int,
    scratch: _Scratch,
) -> None:
    """Find each arrival's power as a B-spline over three rows, and its place among the knots."""
    f32, i32, weights, indices = np.float32, np.int32, scratch.weights, scratch.indices
    shift, top = f32(run["order"]) * f32(gates.pri_s / gates.step_s), f32(gates.rows - 2)
    for i in range(count):
        grid_row = patches[GRID_ROW, np.uint64(start + i)] - shift
        power = patches[POWER, np.uint64(start + i)] * f32((grid_row >= f32(1)) & (grid_row < top))
        offset, half = grid_row - np.rint(grid_row), f32(0.5)
        weights[_SPLINE, i] = power * half * (half - offset) * (half - offset)
        weights[_SPLINE + 1, i] = power * (f32(0.75) - offset * offset)
        weights[_SPLINE + 2, i] = power * half * (half + offset) * (half + offset)
        indices[_ROW, i] = i32(min(max(np.rint(grid_row), f32(1)), top) - f32(1))
    knot_rows, length = f32(run["knot_rows"]), f32(run["stop"] - 1 - run["start"])
    skipped, knot = f32(start - run["start"]), i32(run["first_knot"])
    for i in range(count):
        row = skipped + f32(i32(i))
        knots_passed = np.floor(row / knot_rows)
        gap = max(
            f32(1), min(knot_rows, length - knots_passed * knot_rows)
        )  # The last may be shorter.
        weights[_KNOT_FRACTION, i], indices[_KNOT, i] = (
            (row - knots_passed * knot_rows) / gap,
            knot + i32(knots_passed),
        )


@inline
def _add_arrivals(
    scratch: _Scratch, skipped: int, count: int, products: np.ndarray, grid: np.ndarray
) -> None:
    """Add ``count`` arrivals to the grid. Their phasors come after those of ``skipped`` patches."""
    _, phasors, weights, indices = scratch
    width = np.uint64(grid.shape[1])
    for i in range(count):
        row, knot = indices[_ROW, i] * width, indices[_KNOT, i] * width
        own = np.uint64(skipped + i) * width
        later = simd.filled(weights[_KNOT_FRACTION, i])
        earlier = simd.filled(np.float32(1) - weights[_KNOT_FRACTION, i])
        spline = (
            simd.filled(weights[_SPLINE, i]),
            simd.filled(weights[_SPLINE + 1, i]),
            simd.filled(weights[_SPLINE + 2, i]),
        )
        k = np.uint64(0)
        while k < width:
            gain = simd.multiply(earlier, simd.load(products, knot + k))
            gain = simd.multiply_add(later, simd.load(products, knot + width + k), gain)
            value, at = simd.multiply(gain, simd.load(phasors, own + k)), row + k
            for tap in range(3):
                total = simd.multiply_add(spline[tap], value, simd.load(grid, at))
                simd.store(grid, at, total)
                at += width
            k += np.uint64(8)
