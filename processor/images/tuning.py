"""The default smoothing and the resolution of an image, from trials on a sample of its data.

Neither needs the scene. Probes give the noise at a trial smoothing, and a random test pattern that
is measured without noise gives the share of each wavelength that the algorithm keeps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from processor.images.algorithms import Algorithm, MaximumPosterior, information, smooth_image
from processor.images.measurements import PROBES
from processor.images.responses import Responses

WANTED_NOISE = 0.1

_FIRST_SMOOTHING, _MOST_TRIALS, _NOISE_TOLERANCE = 1.5, 6, 0.03
# Where pixels are so coarse that they have less noise than is wanted, the smoothing stops at their
# looks over this number. With less, what varies within a pixel would ring in its neighbours.
_MOST_LOOKS_PER_SMOOTHING = 200
_PATTERN_CONTRAST = 0.02


class Tuning(NamedTuple):
    """How one channel is reconstructed, and how sharp that makes it."""

    algorithm: Algorithm
    resolution_pixels: float  # Half the wavelength at which half of the contrast is kept.


def tune(
    responses: Responses, window: tuple[slice, slice], algorithm: Algorithm | None = None
) -> Tuning:
    """Predict an algorithm's resolution within a window of some responses' pixels.

    With no ``algorithm``, it is MAP with the smoothing that leaves ``WANTED_NOISE`` there.
    """
    image, is_used = smooth_image(responses), np.zeros(responses.shape, bool)
    is_used[window] = responses.coverage[0].reshape(responses.shape)[window] > 0
    if not is_used.any():  # The measurements only border on the grid.
        is_used = responses.coverage[0].reshape(responses.shape) > 0
    algorithm = algorithm or _default_algorithm(responses, image, is_used.ravel())
    return Tuning(algorithm, _resolution_pixels(responses, image, is_used, algorithm))


def _default_algorithm(
    responses: Responses, image: np.ndarray, is_used: np.ndarray
) -> MaximumPosterior:
    """Search for the smoothing by the secant method, on the logarithms of it and of the noise."""
    least = float(np.median(information(responses, image)[is_used])) / _MOST_LOOKS_PER_SMOOTHING
    smoothing, slope, previous = max(_FIRST_SMOOTHING, least), -0.35, None
    for _ in range(_MOST_TRIALS):
        errors = MaximumPosterior(smoothing).noise(responses, image)[is_used]
        excess = math.log(max(math.sqrt(np.mean(errors**2)), 1e-6) / WANTED_NOISE)
        if previous is not None:
            slope = (excess - previous[1]) / math.log(smoothing / previous[0])
        step = np.clip(-excess / np.clip(slope, -0.5, -0.1), -1.5, 1.5)
        previous, smoothing = (smoothing, excess), max(smoothing * math.exp(step), least, 0.01)
        if abs(excess) < _NOISE_TOLERANCE or smoothing == previous[0]:
            break
    return MaximumPosterior(float(f"{smoothing:.2g}"))


def _resolution_pixels(
    responses: Responses, image: np.ndarray, is_used: np.ndarray, algorithm: Algorithm
) -> float:
    """Reconstruct faint patterns on the image, and find where their transfer falls to a half."""
    pattern = np.random.default_rng(0).standard_normal((*responses.shape, PROBES // 2))
    pattern *= _PATTERN_CONTRAST
    changes = responses.project(image[:, None] * pattern.reshape(len(image), -1))
    kept = algorithm.respond(responses, image, changes).reshape(pattern.shape)
    taper = ndimage.gaussian_filter(is_used.astype(float), 2)[..., None] * is_used[..., None]
    of_pattern, of_kept = (fft.rfft2(taper * each, axes=(0, 1)) for each in (pattern, kept))
    frequency = np.hypot(fft.fftfreq(len(pattern))[:, None], fft.rfftfreq(pattern.shape[1])).ravel()
    ring = np.rint(frequency * min(responses.shape) / 2).astype(int)
    power, cross = (
        (each * of_pattern.conj()).real.sum(axis=2).ravel() for each in (of_pattern, of_kept)
    )
    total = np.bincount(ring, power) + 1e-300
    frequencies = np.r_[0, np.bincount(ring, power * frequency) / total]
    transfer = np.r_[1, np.bincount(ring, cross) / total]
    below = np.flatnonzero((transfer < 0.5) & (frequencies > 0) & (frequencies <= 0.5))
    if not len(below):
        return 1.0
    pair = [below[0], below[0] - 1]
    return 0.5 / max(np.interp(0.5, transfer[pair], frequencies[pair]), 1 / max(responses.shape))
