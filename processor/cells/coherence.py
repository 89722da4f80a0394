"""The mean product of two pulses' outputs, and from such products the covariance of powers."""

import numpy as np

from processor.cells.calibration import uncancelled
from processor.cells.layout import Layout
from scatsim.numerics.compiled import cos_sin, summing_kernel


def power_terms(signal: np.ndarray, noise: np.ndarray, layout: Layout, axis: int = 2) -> np.ndarray:
    """The three terms, on a new axis, from correlations of amplitude."""
    products = (signal, signal), (signal, noise), (noise, noise)
    terms = np.stack([a.real * b.real + a.imag * b.imag for a, b in products], axis=axis)
    return terms if layout.doppler_bins else terms.sum(axis=(-2, -1), keepdims=True)


def pulse_coherence(
    ours: np.ndarray,
    theirs: np.ndarray,
    area: np.ndarray,
    doppler_hz: np.ndarray,
    turning_hz: np.ndarray,
    gap_s: np.ndarray,
) -> np.ndarray:
    """(burst, pulse, pulse): the mean product of two pulses' echoes from a line, up to a factor.

    ``gap_s`` is the time from their pulse to ours, by the difference of the two numbers.
    """
    count, pulses, samples = ours.shape
    out, scratch = (
        np.zeros((count, pulses, pulses), np.complex64),
        np.empty((2, samples), np.float32),
    )
    _cohere(ours, theirs, (area, doppler_hz, turning_hz), gap_s, scratch, out)
    return out


@summing_kernel
def _cohere(
    ours: np.ndarray,
    theirs: np.ndarray,
    ground: tuple[np.ndarray, np.ndarray, np.ndarray],
    gap_s: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    (count, pulses, samples), (area, doppler_hz, turning_hz) = ours.shape, ground
    real, imaginary = scratch[0], scratch[1]
    for b in range(count):
        scale = np.float32(1) / area[b, samples // 2] if area[b, samples // 2] else np.float32(0)
        for difference in range(1 - pulses, pulses):
            time_s, left = np.float32(gap_s[b, difference + pulses - 1]), np.float32(0)
            for i in range(samples):
                weight = scale * area[b, i] * uncancelled(abs(time_s) * turning_hz[b, i])
                cos, sin = cos_sin(time_s * doppler_hz[b, i])
                real[i], imaginary[i] = weight * cos, weight * sin
                left += weight
            for n in range(max(0, difference), min(pulses, pulses + difference) if left else 0):
                x = y = np.float32(0)
                for i in range(samples):
                    both = ours[b, n, i] * theirs[b, n - difference, i]
                    x, y = x + both * real[i], y + both * imaginary[i]
                out[b, n, n - difference] = complex(x, y)
