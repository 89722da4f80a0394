"""Counter-based random numbers: a draw depends on its key and index, never on earlier draws.

So a run gives the same echoes however its bursts are divided among workers. The generator is
SplitMix64 (Steele, Lea and Flood, 2014). A key opens a two-dimensional table of draws, whose rows
are called lines.
"""

from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np

from scatsim.numerics.compiled import cos_sin, inline, kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)  # The step from one draw's state to the next.


class Stream(IntEnum):
    """The independent streams of random numbers. Renumbering would change every seed's echoes."""

    FADING = 0
    NOISE = 1
    NOISE_MEASUREMENT = 2
    POINTING = 3
    MOTION = 4
    GAIN = 5
    PLACE = 6
    PIXEL_ERRORS = 7
    PIXEL_VELOCITIES = 8


@lru_cache(maxsize=256)
def stream_key(seed: int, stream: Stream, beam: int = 0) -> np.uint64:
    """The key of one stream of one beam, for a run's seed."""
    return np.random.SeedSequence([seed, stream, beam]).generate_state(1, np.uint64)[0]


@inline
def _splitmix64(state: Any) -> Any:
    """SplitMix64's output function, which turns a state into 64 random bits."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def subkeys(key: np.uint64, numbers: np.ndarray) -> np.ndarray:
    """An unrelated key for each of some 64-bit integers."""
    return _splitmix64(key + numbers.astype(np.uint64) * STRIDE)


def uniform_integers(key: np.uint64, indices: np.ndarray, count: int) -> np.ndarray:
    """For each index, an integer drawn uniformly from 0 to ``count`` − 1."""
    return (subkeys(key, indices) % np.uint64(count)).astype(np.int64)


@inline
def _log(x: Any) -> Any:
    """ln x for a float32, within 1e-6. Unlike libm's logarithm, this one vectorises.

    With x = m·2^e and s = (m − 1)/(m + 1), ln x = e·ln 2 + 2(s + s³/3 + s⁵/5 + s⁷/7 + …).
    """
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)  # m lies from √½ to √2.
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    s = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    q = s * s
    series = np.float32(2) + q * (np.float32(2 / 3) + q * (np.float32(0.4) + q * np.float32(2 / 7)))
    return s * series + np.float32(exponent) * np.float32(0.6931471805599453)


@inline
def line_start(key: Any, line: int, first: int) -> Any:
    """The state of draw number ``first`` on a line. Add ``STRIDE`` for each draw after it."""
    return _splitmix64(key + np.uint64(line) * STRIDE) + np.uint64(first) * STRIDE


@inline
def gaussian_polar(state: Any) -> tuple[Any, Any]:
    """A circular complex Gaussian of unit power, as its modulus and its phase in cycles.

    This is the Box-Muller transform: the modulus is √(−ln u), with u and the phase uniform.
    """
    word = _splitmix64(state)
    high, low = np.int32(word >> np.uint64(33)), np.int32(word & np.uint64(0xFFFFFF))
    uniform = (np.float32(high) + np.float32(0.5)) * np.float32(2.0**-31)
    return np.sqrt(abs(_log(uniform))), np.float32(low) * np.float32(2.0**-24)


def gaussians(key: np.uint64, line: int, first: int, count: int, lines: int = 1) -> np.ndarray:
    """Draw independent circular complex Gaussians of unit power.

    Parameters
    ----------
    key
        From ``stream_key`` or ``subkeys``.
    line, lines
        The first line of the key's table, and how many are wanted.
    first, count
        The first draw on each line, and how many are wanted.

    Returns
    -------
    float32, (2, lines, count)
        The real and the imaginary parts. Element [:, j, i] depends only on ``key``, ``line + j``
        and ``first + i``.
    """
    out = np.empty((2, lines, count), np.float32)
    _fill_gaussians(np.uint64(key), int(line), int(first), out)
    return out


@kernel
def _fill_gaussians(key: Any, line: int, first: int, out: np.ndarray) -> None:
    """out[:, j, i] = √(−ln u)·(cos 2πv, sin 2πv), with u and v from draw (line + j, first + i)."""
    for j in range(out.shape[1]):
        start = line_start(key, line + j, first)
        for i in range(out.shape[2]):
            modulus, phase_cycles = gaussian_polar(start + np.uint64(i) * STRIDE)
            cos, sin = cos_sin(phase_cycles)
            out[0, j, i], out[1, j, i] = modulus * cos, modulus * sin


def gaussian_process(
    key: np.uint64, line: int, time_s: np.ndarray, correlation_s: float
) -> np.ndarray:
    """Sample a smooth Gaussian process of unit variance.

    It is white noise on knots half a correlation time apart, smoothed with a Gaussian.

    Parameters
    ----------
    key, line
        Which realisation is wanted.
    time_s : (time,)
        When it is sampled.
    correlation_s
        The correlation between two samples Δt apart is exp(−(Δt/correlation_s)²).

    Returns
    -------
    (time,)
    """
    knot = 2 * time_s / correlation_s
    near = np.floor(knot).astype(np.int64)[:, None] + np.arange(-4, 6)
    white = np.array([gaussians(key, line, first, 10, 1)[0, 0] for first in near[:, 0].tolist()])
    weights = np.exp(-((near - knot[:, None]) ** 2) / 2)
    return (white * weights).sum(axis=1) * np.sqrt(2 / (weights**2).sum(axis=1))
