"""Spreading returns onto a regular grid in Doppler and delay: the first step of a non-uniform FFT.

Four taps on each axis stand in for a return between grid points. In the transform domain they
reproduce its complex exponential times a known taper, which is divided out later. The Doppler taps
also carry the return's gain in time, so a moving beam costs no further grids.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from scatsim.echo.returns import DELAY, DOPPLER, GAIN, IMAGINARY, REAL
from scatsim.numerics.compiled import kernel

TAPS = 4
DELAY_OVERSAMPLING = 1.8  # Of the pulse's band.
DOPPLER_OVERSAMPLING = 1.6

_STEPS = 512  # Tabulated positions between two grid points.
_BATCH = 256
_APART = 4


def taper(cycles: np.ndarray, oversampling: float) -> np.ndarray:
    """The Kaiser-Bessel transform, at cycles per grid step (Beatty, Nishimura and Pauly, 2005)."""
    beta_squared = np.pi**2 * ((TAPS * (1 - 0.5 / oversampling)) ** 2 - 0.8)
    inside = np.clip(cycles, -0.55 / oversampling, 0.55 / oversampling)
    root = np.sqrt(beta_squared - (np.pi * TAPS * inside) ** 2)
    return np.sinh(root) / root * np.sqrt(beta_squared) / np.sinh(np.sqrt(beta_squared))


def _taps(oversampling: float, power: int) -> np.ndarray:
    """(position, tap): least-squares weights, to transform as taper·xⁿ·exp(j2πx·position)."""
    x = np.linspace(-0.5, 0.5, 65) / oversampling
    basis = np.exp(2j * np.pi * np.outer(x, np.arange(TAPS) - 1)) / taper(x, oversampling)[:, None]
    position = (np.arange(_STEPS) + 0.5) / _STEPS
    wanted = x[:, None] ** power * np.exp(2j * np.pi * np.outer(x, position))
    return (np.linalg.pinv(basis) @ wanted).T


# Each twice: for the real part and the imaginary.
_DELAY_TAPS = _taps(DELAY_OVERSAMPLING, 0).real.repeat(2, axis=1).astype(np.float32, order="C")
# By symmetry the taps for odd powers are imaginary, and the others real.
_DOPPLER_TAPS = np.stack(
    [part(_taps(DOPPLER_OVERSAMPLING, n)) for n, part in enumerate((np.real, np.imag, np.real))], 1
).astype(np.float32, order="C")


def spread(
    table: np.ndarray, delay_step_s: float, doppler_step_hz: float, grid: np.ndarray
) -> None:
    """Add returns to a complex64 grid (Doppler, delay) whose zero is at half its shape."""
    steps = delay_step_s, doppler_step_hz
    _spread(table, *steps, _DELAY_TAPS, _DOPPLER_TAPS, grid.view(np.float32))


@intrinsic
def _add_taps(_: Any, *arguments: Any) -> Any:
    """grid[at : at + 8] += taps[row] * ([real, imaginary] * 4), as one vector operation.

    numba vectorises loops but not eight statements, and this one line is most of the spreading.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        grid, at, taps, row, real, imaginary = cgutils.unpack_tuple(builder, values[0])
        grid_type, _, taps_type, *_ = signature.args[0]
        vector, index = ir.VectorType(ir.FloatType(), 2 * TAPS), ir.IntType(32)
        first = context.make_array(grid_type)(context, builder, grid).data
        target = builder.bitcast(builder.gep(first, [at]), vector.as_pointer())
        table = context.make_array(taps_type)(context, builder, taps).data
        weights = builder.gep(builder.bitcast(table, vector.as_pointer()), [row])
        value = vector(None)
        for lane in range(2 * TAPS):
            value = builder.insert_element(value, (real, imaginary)[lane % 2], index(lane))
        product = builder.fmul(builder.load(weights, align=4), value)
        builder.store(builder.fadd(builder.load(target, align=4), product), target, align=4)

    return types.void(types.StarArgTuple.from_types(arguments)), generate


@kernel
def _spread(
    table: np.ndarray,
    delay_step_s: float,
    doppler_step_hz: float,
    delay_taps: np.ndarray,
    doppler_taps: np.ndarray,
    grid: np.ndarray,
) -> None:
    rows, width = grid.shape
    per_s, per_hz = np.float32(_STEPS / delay_step_s), np.float32(_STEPS / doppler_step_hz)
    per_slope, per_bend = np.float32(1 / doppler_step_hz), np.float32(1 / doppler_step_hz**2)
    origin = (rows // 2 - 1) * width + 2 * (width // 4 - 1)
    corner, d, f = np.empty((3, _BATCH), np.uint32)
    for first in range(0, table.shape[1], _BATCH):
        count = min(_BATCH, table.shape[1] - first)
        delay_s, doppler_hz = table[DELAY, first:], table[DOPPLER, first:]
        for i in range(count):
            delay = np.int32(np.floor(delay_s[i] * per_s))
            doppler = np.int32(np.floor(doppler_hz[i] * per_hz))
            corner[i] = origin + (doppler // _STEPS) * width + 2 * (delay // _STEPS)
            d[i], f[i] = delay % _STEPS, doppler % _STEPS
        # Neighbours' taps overlap in part, and a load stalls on such a store: take them apart.
        for start in range(_APART):
            for step in range((count - start + _APART - 1) // _APART):
                n = np.uint64(start + step * _APART)
                p, at, position = np.uint64(first) + n, np.uint64(corner[n]), f[n]
                real, imaginary, level = table[REAL, p], table[IMAGINARY, p], table[GAIN, p]
                slope, bend = table[GAIN + 1, p] * per_slope, table[GAIN + 2, p] * per_bend
                taps = doppler_taps[position]
                for row in range(TAPS):
                    even, odd = level * taps[0, row] + bend * taps[2, row], slope * taps[1, row]
                    re, im = real * even - imaginary * odd, real * odd + imaginary * even
                    _add_taps(
                        grid, at + np.uint64(row * width), delay_taps, np.uint64(d[n]), re, im
                    )
