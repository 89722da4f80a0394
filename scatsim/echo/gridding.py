"""Step 2 of the fast synthesizer: spread a train's returns onto grids in Doppler and delay.

This is the gridding of a non-uniform FFT. An impulse that lies between the grid's points is
replaced by 4 × 4 taps. Within a band, they transform as the impulse does times a known taper, which
is divided out later. There is one grid for each pulse shape. Doppler is folded at the PRF, since a
row need only give the phase from one pulse to the next.

Further sets of taps multiply the transform by powers of its variables. The transform over delay is
frequency, which a chirp makes proportional to the time within a pulse. The transform over Doppler
is the time within the train. So the taps also carry every effect that is a polynomial in those two
times: the gain of the moving beam, range walk, and Doppler rate.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.echo.returns import DELAY, DOPPLER, DOPPLER_RATE, GAIN, PHASE_CYCLES
from scatsim.numerics import fourier, simd
from scatsim.numerics.compiled import KERNEL_BLOCK, cos_sin, inline, stack_array

TAPS = 4
_FRACTION_BITS = 8
FRACTIONS = 1 << _FRACTION_BITS  # Taps are tabulated at this many positions between grid points.
_PER_POWER = 2 * TAPS * (FRACTIONS + 1)  # The floats that a table of taps has for each power.

# Half the width of the band in which the taps are exact, in cycles per step of each grid.
DELAY_BAND = 0.22
DOPPLER_BAND = 0.27

# Where one pulse train lies in its burst. Times count from the middle of the centre's echo.
TRAIN_PLACEMENT = np.dtype(
    [
        ("burst", "i8"),
        ("first", "i8"),  # The train's first column in the table of returns.
        ("stop", "i8"),  # The column after its last.
        ("pulse_count", "i8"),
        ("pri_s", "f8"),
        ("origin_bin", "f8"),  # The bin of time zero among the burst's impulses.
        ("stretch", "f8"),  # 1/(1 − dτ/dt): a receding footprint lengthens all intervals by this.
        ("delay_curvature", "f8"),  # d²τ/dt² of the centre.
        ("carrier_hz", "f8"),
        ("phase_cycles", "f8"),  # The centre's phase in the receiver.
        ("doppler_hz", "f8"),  # The centre's Doppler, less the receiver's offset.
        ("amplitude", "f8"),  # The radar equation at the centre's range, in √W per m of √σ.
    ]
)

# The rows of a block's ``terms``, for each return.
_PHASE = 0  # In cycles.
_LAG = 1  # Doppler over the chirp rate: how much earlier the chirp seems to arrive, in s.
_LEVEL, _SLOPE, _CURVATURE = 2, 3, 4  # The amplitude's coefficients of 1, t and t².
_TRAIN_CHIRP = 5  # The quadratic phase along the train, in rad/s².
_RANGE_WALK = 6  # In delay bins per second.
_PULSE_CHIRP = 7  # The quadratic phase along a pulse, in rad/s².
# The rows of its ``indices``: into the grid, the two tables of taps, and the shapes' weights.
_GRID_INDEX, _DELAY_TAP, _DOPPLER_TAP, _WEIGHT_INDEX = range(4)

_SCATTER_STRIDE = 2


class GridScales(NamedTuple):
    """How delay and Doppler map onto the grids."""

    bins_per_s: float
    rows_per_prf: float  # It is zero for lone pulses, which need only one row.
    zero_bin: int  # The bin of zero delay. Zero Doppler is in the middle row.
    chirp_hz_s: float
    max_doppler_hz: float  # The Doppler at either end of the shapes' weights.
    needs_quadratic_term: bool  # Whether terms in frequency squared matter.


class GriddingTables(NamedTuple):
    """The lookup tables of the gridding."""

    shape_weights: np.ndarray  # (Doppler, shape): the mixture of shapes that makes each pulse.
    delay_taps: np.ndarray
    doppler_taps: np.ndarray


class _Block(NamedTuple):
    """Up to ``KERNEL_BLOCK`` returns, and what each step works out for the next."""

    table: np.ndarray  # The returns are ``size`` columns of this, from column ``first``.
    first: int
    size: int
    terms: np.ndarray
    indices: np.ndarray
    coefficients: np.ndarray  # Complex: of the taps of each power in frequency and in time.
    row_factors: np.ndarray  # Complex: (power of frequency, return, Doppler row), flattened.


def kaiser_bessel_taper(cycles: np.ndarray, band: float) -> np.ndarray:
    """The transform of the Kaiser-Bessel kernel (Beatty, Nishimura and Pauly 2005), 1 at zero."""
    beta_squared = np.pi**2 * ((TAPS * (1 - band)) ** 2 - 0.8)
    root = np.sqrt(beta_squared - (np.pi * TAPS * cycles) ** 2)
    return np.sinh(root) / root * np.sqrt(beta_squared) / np.sinh(np.sqrt(beta_squared))


def _tap_table(band: float) -> np.ndarray:
    """Least-squares taps that transform as taper(x)·(jx)ⁿ·exp(−j2πx·position), for |x| ≤ band.

    The table is (power n, position, tap), flattened. Each tap stands twice, for a real and an
    imaginary part. One extra position holds a single tap of 1, for grids that have one row.
    """
    x = np.linspace(-band, band, 65)
    basis = np.exp(-2j * np.pi * np.outer(x, np.arange(TAPS) - 1))
    basis /= kaiser_bessel_taper(x, band)[:, None]
    impulses = np.exp(-2j * np.pi * np.outer(x, (np.arange(FRACTIONS) + 0.5) / FRACTIONS))
    table = np.zeros((3, FRACTIONS + 1, TAPS), np.float32)
    for power in range(3):
        wanted = (1j * x[:, None]) ** power * impulses
        table[power, :FRACTIONS] = (np.linalg.pinv(basis) @ wanted).real.T
    table[0, FRACTIONS, 0] = 1
    flat = fourier.buffer(table.size).view(np.float32)
    flat[:] = table.repeat(2)
    return flat


DELAY_TAPS, DOPPLER_TAPS = _tap_table(DELAY_BAND), _tap_table(DOPPLER_BAND)


@inline
def grid_returns(
    table: np.ndarray, train: Any, scales: GridScales, tables: GriddingTables, grid: np.ndarray
) -> None:
    """Add one train's returns to ``grid`` (shape, Doppler row, 2 × delay bin), which is complex.

        grid[shape] += weight[shape](f) · Σₘₙ cₘₙ · delay_tapsₘ(τ − f/k) ⊗ doppler_tapsₙ(f mod PRF)

    for each return of delay τ and Doppler f, with k the chirp rate. ``train`` is a
    ``TRAIN_PLACEMENT``, and ``_tap_coefficients`` gives cₘₙ.
    """
    terms, indices = stack_array(np.float32, 8), stack_array(np.uint32, 4)
    coefficients, row_factors = stack_array(np.uint64, 8), stack_array(np.uint64, 12)
    for first in range(train["first"], train["stop"], KERNEL_BLOCK):
        count = min(KERNEL_BLOCK, train["stop"] - first)
        block = _Block(table, first, count, terms, indices, coefficients, row_factors)
        _locate_returns(block, train, scales, grid.shape)
        _expand_amplitudes(block, train, scales, len(tables.shape_weights))
        _tap_coefficients(block, train, scales)
        _apply_doppler_taps(block, tables.doppler_taps, scales.needs_quadratic_term)
        _scatter(block, tables, scales, grid)


@inline
def _locate_returns(block: _Block, train: Any, scales: GridScales, shape: tuple) -> None:
    """Find each return's place on the grid, its phase there, and its range walk.

    A Doppler shift f makes a chirp of rate k the same chirp f/k earlier, with a further phase of
    −f²/2k cycles. Folding f by a whole PRF changes the phase of an even number of pulses by half
    a cycle, because time counts from the middle of the train.
    """
    table, terms, indices = block.table, block.terms, block.indices
    f32, i32, has_rows = np.float32, np.int32, scales.rows_per_prf > 0
    bins_per_s, s_per_hz = f32(scales.bins_per_s), f32(1 / scales.chirp_hz_s)
    per_carrier, stretch = f32(1 / train["carrier_hz"]), f32(train["stretch"])
    centre_hz, centre_cycles = f32(train["doppler_hz"]), f32(train["phase_cycles"])
    pri_s, middle_pulse = f32(train["pri_s"]), f32((train["pulse_count"] - 1) / 2)
    # Places on the grid are integers, in units of one tabulated fraction of a step.
    row_scale = f32(scales.rows_per_prf * FRACTIONS)
    zero_bin, zero_row = (scales.zero_bin - 1) * FRACTIONS, (shape[1] // 2 - has_rows) * FRACTIONS
    # The grid is sized for the returns. These limits only keep a stray one inside it.
    low, high = f32(-zero_bin), f32((shape[2] // 2 - 2 * TAPS) * FRACTIONS - zero_bin)
    for i in range(block.size):
        p = np.uint64(block.first + i)
        walk, doppler_rate = -table[DOPPLER, p] * per_carrier, table[DOPPLER_RATE, p]
        arrival_s = table[DELAY, p] * (stretch + walk)
        half_change_hz = doppler_rate * arrival_s * f32(0.5)
        mean_hz = table[DOPPLER, p] + centre_hz + half_change_hz  # From time zero to the arrival.
        doppler_hz = mean_hz + half_change_hz
        lag_s, walk = doppler_hz * s_per_hz, walk - doppler_rate * s_per_hz
        cycles_per_pri = doppler_hz * (stretch + walk) * pri_s
        folds = np.rint(cycles_per_pri)
        cycles = arrival_s * mean_hz - doppler_hz * lag_s * f32(0.5) - folds * middle_pulse
        terms[_PHASE, i] = centre_cycles + table[PHASE_CYCLES, p] + (cycles - np.rint(cycles))
        terms[_LAG, i], terms[_RANGE_WALK, i] = lag_s, walk * bins_per_s
        place = min(max((arrival_s - lag_s) * (bins_per_s * f32(FRACTIONS)), low), high)
        bin_ = i32(i32(np.floor(place)) + zero_bin)
        row = i32(i32(np.floor((cycles_per_pri - folds) * row_scale)) + zero_row)
        whole_row, whole_bin = row >> _FRACTION_BITS, bin_ >> _FRACTION_BITS
        indices[_GRID_INDEX, i] = whole_row * i32(shape[2]) + 2 * whole_bin
        indices[_DELAY_TAP, i] = 2 * TAPS * (bin_ & (FRACTIONS - 1))
        indices[_DOPPLER_TAP, i] = 2 * TAPS * (row & (FRACTIONS - 1) if has_rows else FRACTIONS)


@inline
def _expand_amplitudes(block: _Block, train: Any, scales: GridScales, weight_count: int) -> None:
    """Expand each amplitude about its impulse's time, and find its quadratic phases.

    The centre's own Doppler rate is applied to whole pulses later, so only the excess is kept.
    """
    table, terms = block.table, block.terms
    f32, amplitude = np.float32, np.float32(train["amplitude"])
    centre_rate = f32(-train["carrier_hz"] * train["delay_curvature"])
    chirp_per_hz = f32(2 * np.pi * scales.chirp_hz_s / train["carrier_hz"])
    half = f32(weight_count // 2)
    weights_per_s = f32(scales.chirp_hz_s / scales.max_doppler_hz) * half
    for i in range(block.size):
        p, lag_s = np.uint64(block.first + i), terms[_LAG, i]
        slope, curvature = amplitude * table[GAIN + 1, p], amplitude * table[GAIN + 2, p]
        terms[_LEVEL, i] = amplitude * table[GAIN, p] - lag_s * (slope - lag_s * curvature)
        terms[_SLOPE, i], terms[_CURVATURE, i] = slope - f32(2) * lag_s * curvature, curvature
        terms[_TRAIN_CHIRP, i] = f32(np.pi) * (table[DOPPLER_RATE, p] - centre_rate)
        nearest = np.rint(min(max(lag_s * weights_per_s, -half), half) + half)
        block.indices[_WEIGHT_INDEX, i] = np.int32(nearest)
    # Doppler also compresses a pulse in time, which steepens its chirp.
    for i in range(block.size if scales.needs_quadratic_term else 0):
        doppler_hz = table[DOPPLER, np.uint64(block.first + i)]
        terms[_PULSE_CHIRP, i] = terms[_TRAIN_CHIRP, i] + chirp_per_hz * doppler_hz


@inline
def _tap_coefficients(block: _Block, train: Any, scales: GridScales) -> None:
    """Find each return's coefficients cₘₙ, stored in the order 00, 01, 02, 10, 11, 12, 20, 22.

    With x the time within a pulse and t the time within the train, they are the leading terms of

        exp(j2πφ)·(g₀ + g₁(x + t) + g₂(x + t)²)·exp(j(α·t² + β·x² − 2π·w·t·x/X)) ≈ Σ cₘₙ·pᵐ·qⁿ

    in the taps' variables p = j·x/X and q = −j·t/T. X is ``pulse_scale_s`` and T is
    ``train_scale_s``. α and β are the two quadratic phases, and w is the range walk.
    """
    f32, terms, c = np.float32, block.terms, block.coefficients
    pulse_scale_s = f32(scales.bins_per_s / scales.chirp_hz_s)
    train_scale_s = f32(scales.rows_per_prf * train["pri_s"])
    for i in range(block.size):
        phasor = cos_sin(terms[_PHASE, i])
        level, slope, curvature = terms[_LEVEL, i], terms[_SLOPE, i], terms[_CURVATURE, i]
        walk = f32(2 * np.pi) * terms[_RANGE_WALK, i] * train_scale_s
        square = -train_scale_s * train_scale_s
        c[0, i] = _times_real(phasor, level)
        c[1, i] = _times_imaginary(phasor, slope * train_scale_s)
        c[2, i] = _times(phasor, curvature * square, terms[_TRAIN_CHIRP, i] * level * square)
        c[3, i] = _times_imaginary(phasor, -slope * pulse_scale_s)
        c[4, i] = _times(phasor, f32(2) * curvature * pulse_scale_s * train_scale_s, -walk * level)
        c[5, i] = _times_real(phasor, walk * slope * train_scale_s)
    for i in range(block.size if scales.needs_quadratic_term else 0):
        phasor, level, curvature = cos_sin(terms[_PHASE, i]), terms[_LEVEL, i], terms[_CURVATURE, i]
        walk = f32(2 * np.pi) * terms[_RANGE_WALK, i] * train_scale_s
        square = -pulse_scale_s * pulse_scale_s
        c[6, i] = _times(phasor, curvature * square, terms[_PULSE_CHIRP, i] * level * square)
        c[7, i] = _times_real(phasor, f32(-0.5) * walk * walk * level)


@inline
def _times(z: tuple, real: Any, imaginary: Any) -> Any:
    """The product of two complex numbers, packed as a pair of float32."""
    return simd.pair(z[0] * real - z[1] * imaginary, z[1] * real + z[0] * imaginary)


@inline
def _times_real(z: tuple, value: Any) -> Any:
    return simd.pair(z[0] * value, z[1] * value)


@inline
def _times_imaginary(z: tuple, value: Any) -> Any:
    return simd.pair(-z[1] * value, z[0] * value)


@inline
def _apply_doppler_taps(block: _Block, taps: np.ndarray, quadratic: bool) -> None:
    """row_factors[m, return, row] = Σₙ cₘₙ·doppler_tapsₙ[row], for each return's four rows."""
    load, filled, times, add = simd.load, simd.filled, simd.multiply, simd.multiply_add
    c, row_factors = block.coefficients, block.row_factors
    for i in range(block.size):
        at = block.indices[_DOPPLER_TAP, i]
        t0, t1, t2 = load(taps, at), load(taps, at + _PER_POWER), load(taps, at + 2 * _PER_POWER)
        constant = add(t1, filled(c[1, i]), times(t0, filled(c[0, i])))
        simd.store(row_factors, TAPS * i, add(t2, filled(c[2, i]), constant))
        linear = add(t1, filled(c[4, i]), times(t0, filled(c[3, i])))
        simd.store(row_factors, TAPS * (KERNEL_BLOCK + i), add(t2, filled(c[5, i]), linear))
        if quadratic:
            squared = add(t2, filled(c[7, i]), times(t0, filled(c[6, i])))
            simd.store(row_factors, TAPS * (2 * KERNEL_BLOCK + i), squared)


@inline
def _scatter(block: _Block, tables: GriddingTables, scales: GridScales, grid: np.ndarray) -> None:
    """Add each return's 4 × 4 taps to every shape's grid, times that shape's weight."""
    (shapes, height, width), indices = grid.shape, block.indices
    taps, factors, quadratic = tables.delay_taps, block.row_factors, scales.needs_quadratic_term
    # Neighbours' taps partly overlap, and a load stalls after such a store. So skip and come back.
    for offset in range(_SCATTER_STRIDE):
        for step in range((block.size - offset + _SCATTER_STRIDE - 1) // _SCATTER_STRIDE):
            i = np.uint64(offset + step * _SCATTER_STRIDE)
            tap, at = indices[_DELAY_TAP, i], np.int64(indices[_GRID_INDEX, i])
            mixture, first = indices[_WEIGHT_INDEX, i], np.int64(TAPS * i)
            a = _row_of_taps(taps, tap, factors, first, quadratic)
            b = _row_of_taps(taps, tap, factors, first + 1, quadratic)
            c = _row_of_taps(taps, tap, factors, first + 2, quadratic)
            d = _row_of_taps(taps, tap, factors, first + 3, quadratic)
            for shape in range(shapes):
                weight = simd.filled(tables.shape_weights[mixture, shape])
                _accumulate(grid, at, a, weight)
                if scales.rows_per_prf:
                    _accumulate(grid, at + width, b, weight)
                    _accumulate(grid, at + 2 * width, c, weight)
                    _accumulate(grid, at + 3 * width, d, weight)
                at += height * width


@inline
def _row_of_taps(
    taps: np.ndarray, tap: Any, row_factors: np.ndarray, row: Any, quadratic: bool
) -> Any:
    """Σₘ row_factors[m]·delay_tapsₘ: a return's four complex taps in one Doppler row."""
    load, repeated, add = simd.load, simd.repeated, simd.multiply_add
    total = simd.multiply(load(taps, tap), repeated(row_factors, row))
    linear = repeated(row_factors, row + TAPS * KERNEL_BLOCK)
    total = add(load(taps, tap + _PER_POWER), linear, total)
    if quadratic:
        squared = repeated(row_factors, row + 2 * TAPS * KERNEL_BLOCK)
        total = add(load(taps, tap + 2 * _PER_POWER), squared, total)
    return total


@inline
def _accumulate(grid: np.ndarray, at: Any, taps: Any, weight: Any) -> None:
    simd.store(grid, at, simd.multiply_add(taps, weight, simd.load(grid, at)))
