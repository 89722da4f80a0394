"""Spreading returns onto a regular grid in Doppler and delay: the first step of a non-uniform FFT.

Four taps on each axis stand in for a return between grid points. In the transform domain they
reproduce its complex exponential times a known taper, which is divided out later. The Doppler taps
also carry the return's gain in time, so a moving beam costs no further grids.
"""

from typing import Any

import numpy as np

from scatsim.compiled import kernel
from scatsim.echo.returns import DELAY, DOPPLER, GAIN, IMAGINARY, REAL

TAPS = 4
DELAY_OVERSAMPLING = 2
DOPPLER_OVERSAMPLING = 1.6

_STEPS = 512  # Tabulated positions between two grid points.
_BATCH = 256


def taper(cycles: np.ndarray, oversampling: float) -> np.ndarray:
    """The Kaiser-Bessel transform, at cycles per grid step (Beatty, Nishimura and Pauly, 2005)."""
    beta_squared = np.pi**2 * ((TAPS * (1 - 0.5 / oversampling)) ** 2 - 0.8)
    inside = np.clip(cycles, -0.55 / oversampling, 0.55 / oversampling)
    root = np.sqrt(beta_squared - (np.pi * TAPS * inside) ** 2)
    return np.sinh(root) / root * np.sqrt(beta_squared) / np.sinh(np.sqrt(beta_squared))


def _taps(oversampling: float, power: int) -> np.ndarray:
    """(position, tap): least-squares weights whose transform is taper·x^power·exp(j2πx·position)."""
    x = np.linspace(-0.5, 0.5, 65) / oversampling
    basis = np.exp(2j * np.pi * np.outer(x, np.arange(TAPS) - 1)) / taper(x, oversampling)[:, None]
    position = (np.arange(_STEPS) + 0.5) / _STEPS
    wanted = x[:, None] ** power * np.exp(2j * np.pi * np.outer(x, position))
    return (np.linalg.pinv(basis) @ wanted).T


_DELAY_TAPS = np.ascontiguousarray(_taps(DELAY_OVERSAMPLING, 0).real, np.float32)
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
    flat = grid.reshape(-1)
    per_s, per_hz = np.float32(_STEPS / delay_step_s), np.float32(_STEPS / doppler_step_hz)
    per_slope, per_bend = np.float32(1 / doppler_step_hz), np.float32(1 / doppler_step_hz**2)
    origin = (rows // 2 - 1) * width + 2 * (width // 4 - 1)
    for i in range(table.shape[1]):
        delay = int(np.floor(table[DELAY, i] * per_s))
        doppler = int(np.floor(table[DOPPLER, i] * per_hz))
        at = np.uint64(origin + (doppler // _STEPS) * width + 2 * (delay // _STEPS))
        d, f = np.uint64(delay % _STEPS), np.uint64(doppler % _STEPS)
        real, imaginary = table[REAL, i], table[IMAGINARY, i]
        level, slope = table[GAIN, i], table[GAIN + 1, i] * per_slope
        bend = table[GAIN + 2, i] * per_bend
        w = delay_taps[d, 0], delay_taps[d, 1], delay_taps[d, 2], delay_taps[d, 3]
        for row in range(TAPS):
            even = level * doppler_taps[f, 0, row] + bend * doppler_taps[f, 2, row]
            odd = slope * doppler_taps[f, 1, row]
            re, im = real * even - imaginary * odd, real * odd + imaginary * even
            for tap in range(TAPS):
                flat[at + np.uint64(2 * tap)] += re * w[tap]
                flat[at + np.uint64(2 * tap + 1)] += im * w[tap]
            at += np.uint64(width)
