"""Counter-based random numbers: a draw depends on its key and index, never on earlier draws."""

from enum import IntEnum
from typing import Any

import numpy as np

from scatsim.numerics.compiled import cos_sin, inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BATCH = 512


class Stream(IntEnum):
    """What is drawn. Renumbering these would change every seed's echoes."""

    FADING = 0
    NOISE = 1
    NOISE_MEASUREMENT = 2
    POINTING = 3
    MOTION = 4
    GAIN = 5


def stream_key(seed: int, stream: Stream, beam: int = 0) -> np.uint64:
    return np.random.SeedSequence([seed, stream, beam]).generate_state(1, np.uint64)[0]


@inline
def _mix(state: Any) -> Any:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def _log(x: Any) -> Any:
    """ln x for a float32, within 1e-6, by the series for atanh. Unlike libm's, it vectorises."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)  # Mantissa from √½ to √2.
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    s = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    q = s * s
    series = np.float32(2) + q * (np.float32(2 / 3) + q * (np.float32(0.4) + q * np.float32(2 / 7)))
    return s * series + np.float32(exponent) * np.float32(0.6931471805599453)


@kernel
def gaussians(key: Any, line: int, first: int, count: int, lines: int = 1) -> np.ndarray:
    """Circular Gaussians of unit power, as float32 (2, lines, count): real, then imaginary.

    Element [:, j, i] depends only on ``key``, ``line + j`` and ``first + i``.
    """
    out = np.empty((2, lines, count), np.float32)
    # Always a whole batch, so that no draw's rounding depends on where a loop ends.
    high, low = np.empty(_BATCH, np.int32), np.empty(_BATCH, np.int32)
    real, imaginary = np.empty(_BATCH, np.float32), np.empty(_BATCH, np.float32)
    for j in range(lines):
        origin = _mix(key + np.uint64(line + j) * _GOLDEN)
        for start in range(0, count, _BATCH):
            for i in range(_BATCH):
                word = _mix(origin + np.uint64(first + start + i) * _GOLDEN)
                high[i], low[i] = word >> np.uint64(33), word & np.uint64(0xFFFFFF)
            for i in range(_BATCH):
                uniform = (np.float32(high[i]) + np.float32(0.5)) * np.float32(2.0**-31)
                radius = np.sqrt(abs(_log(uniform)))
                cos, sin = cos_sin(np.float32(low[i]) * np.float32(2.0**-24))
                real[i], imaginary[i] = radius * cos, radius * sin
            to_real, to_imaginary = out[0, j, start:], out[1, j, start:]
            for i in range(min(_BATCH, count - start)):
                to_real[i], to_imaginary[i] = real[i], imaginary[i]
    return out


def wander(key: np.uint64, line: int, time_s: np.ndarray, correlation_s: float) -> np.ndarray:
    """A smooth Gaussian process of unit variance, with correlation exp(−(Δt/correlation_s)²)."""
    # White noise on knots half a correlation time apart, smoothed with a Gaussian.
    knot = 2 * time_s / correlation_s
    near = np.floor(knot).astype(np.int64)[:, None] + np.arange(-4, 6)
    white = np.array([gaussians(key, line, first, 10, 1)[0, 0] for first in near[:, 0].tolist()])
    weights = np.exp(-((near - knot[:, None]) ** 2) / 2)
    return (white * weights).sum(axis=1) * np.sqrt(2 / (weights**2).sum(axis=1))
