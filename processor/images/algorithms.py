"""The two algorithms that solve for an image: regularised maximum likelihood, and SIR.

Images are flat here, as (pixel,) or (pixel, probe), over the rectangle of a ``Responses``.

The default smoothing and an image's resolution come from trials on a sample of its data, and need
no scene. Probes give the noise at a trial smoothing, and a random test pattern that is measured
without noise gives the share of each wavelength that the algorithm keeps.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from processor.images.measurements import PROBES
from processor.images.responses import Responses
from scatsim.numerics.compiled import summing_kernel
from scatsim.numerics.stopping import stop_if_asked

_LEAST_SIGMA0 = 1e-7  # With no thermal noise, this keeps the likelihood of dark ground finite.
_LARGEST_LOG = 25.0  # A line search may overshoot, and ln σ⁰ is held within this of 0.
# The search ends when no pixel's gradient exceeds this, in units of that pixel's own deviation.
_GRADIENT_TOLERANCE, _MOST_STEPS = 0.01, 500
_PROBE_TOLERANCE = 0.03  # The share of a probe's residual that may be left.
_BIAS_BLUR_PIXELS = 3.0


class Solution(NamedTuple):
    """An image, and what each probe makes of it."""

    sigma0: np.ndarray  # (pixel,), linear.
    errors: np.ndarray  # (pixel, probe), relative. Their variance is that of the image's noise.


def deviation(measurements: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Equation (29): the standard deviation (measurement,) of measurements with a mean σ⁰."""
    (signal, cross, noise), nesz = measurements["variance"].T, measurements["nesz"]
    return np.sqrt(np.maximum(signal * mean**2 + 2 * cross * mean * nesz + noise * nesz**2, 0))


def smooth_image(responses: Responses) -> np.ndarray:
    """A blurred and positive image (pixel,), from which to start."""
    sigma0, nesz, looks = (responses.measurements[name] for name in ("sigma0", "nesz", "looks"))
    mean, noise = (responses.average(each, looks, blur=1.5) for each in (sigma0, nesz))
    return np.maximum(mean, 0.03 * noise + _LEAST_SIGMA0)


@dataclass(frozen=True)
class MaximumPosterior:
    """Regularised maximum likelihood, or MAP.

    A measurement z with L looks and a noise-equivalent n has a power z + n that is gamma
    distributed about p + n, where p = H·a. So z may be negative. The image a minimises

        Σ L·((z + n)/(p + n) + ln(p + n)) + λ·∫|∇ ln a|² dA.

    The ``smoothing`` λ has no unit, and means the same for any size of pixel.
    """

    smoothing: float

    def solve(self, responses: Responses) -> Solution:
        """Find the image, predict its noise, and remove the bias that this noise gives it."""
        image = self._most_probable(responses)
        measurements, mean = responses.measurements, responses.project(image)
        noise = deviation(measurements, mean)[:, None] * measurements["probes"]
        errors = self.respond(responses, image, noise)
        return Solution(image * np.exp(-_bias(responses, image, noise, errors)), errors)

    def noise(self, responses: Responses, image: np.ndarray) -> np.ndarray:
        """The relative errors (pixel, probe) of the solution for ground that is like ``image``."""
        spread = deviation(responses.measurements, responses.project(image))
        return self.respond(responses, image, spread[:, None] * responses.measurements["probes"])

    def respond(self, responses: Responses, image: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """How ln a (pixel, probe) follows small ``changes`` (measurement, probe) in the data.

        With J = H·diag(a) and W = L/(p + n)², it solves (JᵀWJ + 2λG)·x = JᵀW·changes, by conjugate
        gradients. SciPy's take one probe at a time, and H is read once here for all of them.
        """
        weight, a = _fisher_weights(responses, image)[:, None], image[:, None].astype(np.float32)
        penalty = (2 * self.smoothing * responses.laplacian).astype(np.float32)
        scale = 1 / self._curvature(responses, image)[:, None].astype(np.float32)
        residual = a * responses.back_project(weight * changes)
        solution, direction = np.zeros_like(residual), scale * residual
        size = first_size = (residual * direction).sum(axis=0) + 1e-30
        for _ in range(_MOST_STEPS):
            stop_if_asked()
            change = a * responses.back_project(weight * responses.project(a * direction))
            change += penalty @ direction
            step = size / ((direction * change).sum(axis=0) + 1e-30)
            solution += step * direction
            residual -= step * change
            previous, size = size, (scale * residual**2).sum(axis=0) + 1e-30
            if size.sum() <= _PROBE_TOLERANCE**2 * first_size.sum() + 1e-28:
                break
            direction = scale * residual + size / previous * direction
        return solution

    def _curvature(self, responses: Responses, image: np.ndarray) -> np.ndarray:
        """The size (pixel,) of the objective's second derivative, which scales the searches."""
        penalty = 2 * self.smoothing * responses.laplacian.diagonal()
        return information(responses, image) + penalty

    def _most_probable(self, responses: Responses) -> np.ndarray:
        """Minimise the objective over ln a, by L-BFGS."""
        measurements, start = responses.measurements, smooth_image(responses)
        nesz, looks = _noise_floor(measurements).astype(float), measurements["looks"].astype(float)
        power, penalty = measurements["sigma0"] + nesz, 2 * self.smoothing * responses.laplacian
        scale = 1 / np.sqrt(self._curvature(responses, start))

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            stop_if_asked()
            log_image = scaled * scale
            image = np.exp(np.clip(log_image, -_LARGEST_LOG, _LARGEST_LOG))
            mean, roughness = responses.project(image) + nesz, penalty @ log_image
            value = looks @ (power / mean + np.log(mean)) + log_image @ roughness / 2
            gradient = image * responses.back_project(looks * (mean - power) / mean**2)
            return value, (gradient + roughness) * scale

        limits = {"gtol": _GRADIENT_TOLERANCE, "ftol": 0, "maxiter": _MOST_STEPS, "maxcor": 5}
        found = optimize.minimize(
            objective, np.log(start) / scale, jac=True, method="L-BFGS-B", options=limits
        )
        return np.exp(np.clip(found.x * scale, -_LARGEST_LOG, _LARGEST_LOG))


def information(responses: Responses, image: np.ndarray) -> np.ndarray:
    """The looks that each pixel (pixel,) has at its level, when thermal noise is allowed for."""
    mean = responses.project(image)
    return image * responses.back_project(_fisher_weights(responses, image) * mean)


def _noise_floor(measurements: np.ndarray) -> np.ndarray:
    """Each n, raised where a user's edit has left a σ⁰ below −n, which no power could give."""
    return np.maximum(measurements["nesz"], -measurements["sigma0"]) + np.float32(_LEAST_SIGMA0)


def _fisher_weights(responses: Responses, image: np.ndarray) -> np.ndarray:
    measurements = responses.measurements
    return measurements["looks"] / (responses.project(image) + _noise_floor(measurements)) ** 2


def _bias(
    responses: Responses, image: np.ndarray, noise: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The mean relative error (pixel,) of the most probable image, to second order in its noise.

    At the minimum Σ w·(z − p) = 0, with w = L·p/(p + n)². A measurement that fades upwards by a
    share e raises its own p by δ, and so lowers its own weight. Expanding w gives a mean δ of
    −g·⟨δ·(e − δ)⟩, where g = (p − n)/(p + n). The probes give that average.
    """
    mean, nesz = responses.project(image), _noise_floor(responses.measurements)
    moved = responses.project(image[:, None] * errors)
    bias = (nesz - mean) / (nesz + mean) * (moved * (noise - moved)).mean(axis=1) / mean**2
    weight = _fisher_weights(responses, image) * mean**2
    return np.clip(responses.average(bias, weight, _BIAS_BLUR_PIXELS), -0.5, 0.5)


@dataclass(frozen=True)
class Sir:
    """The Scatterometer Image Reconstruction of Long, Hardin and Whiting (1993), on linear σ⁰.

    It starts from AVE. In each iteration a measurement z, whose projection is p = H·a, proposes for
    each of its pixels, with d = √(z/p),

        u = a·d/(1 + a·(d − 1)/2p)  if d > 1,  and  u = a·d + p·(1 − d)/2  otherwise.

    The new a is the response-weighted mean of the proposals. A negative z is taken as 0.
    """

    iterations: int

    def solve(self, responses: Responses) -> Solution:
        """Find the image, and predict its noise."""
        image = self._iterate(responses, responses.measurements["sigma0"][:, None])[:, 0]
        return Solution(image, self.noise(responses, image))

    def noise(self, responses: Responses, image: np.ndarray) -> np.ndarray:
        """The relative errors (pixel, probe) of the solution for ground that is like ``image``.

        SIR is far from linear in a single look, so each probe becomes a whole set of measurements.
        Their powers are given the skew of fading by the cube of Wilson and Hilferty (1931).
        """
        measurements, mean = responses.measurements, responses.project(image)
        power = mean + measurements["nesz"]
        kp = np.minimum(deviation(measurements, mean) / power, 1.5)[:, None]
        fading = np.maximum(1 - kp**2 / 9 + measurements["probes"] * kp / 3, 0) ** 3
        images = self._iterate(responses, mean[:, None] + power[:, None] * (fading - 1))
        count = images.shape[1]
        return (images / images.mean(axis=1, keepdims=True) - 1) * (count / (count - 1)) ** 0.5

    def respond(self, responses: Responses, image: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """How ln a (pixel, probe) follows small ``changes`` (measurement, probe) in their means.

        The changes scale the real measurements, because their fading makes SIR smooth more.
        """
        factors = 1 + np.pad(changes, ((0, 0), (1, 0))) / responses.project(image)[:, None]
        images = self._iterate(responses, responses.measurements["sigma0"][:, None] * factors)
        return np.log(images[:, 1:] / images[:, :1])

    def _iterate(self, responses: Responses, sigma0: np.ndarray) -> np.ndarray:
        """Reconstruct an image (pixel, set) from each set of measurements (measurement, set)."""
        matrix, weight = responses.matrix, responses.measurements["weight"].copy()
        total = np.maximum(responses.back_project(weight), 1e-20)
        images = []
        for values in np.maximum(sigma0, _LEAST_SIGMA0).T.astype(np.float32, order="C"):
            image = responses.back_project(weight * values) / total
            for _ in range(self.iterations):
                stop_if_asked()
                proposals = np.zeros_like(image)
                rows = matrix.data, matrix.indices, matrix.indptr
                _add_proposals(*rows, values, weight, image, proposals)
                image = proposals / total
            images.append(np.maximum(image, _LEAST_SIGMA0))
        return np.stack(images, axis=1)


@summing_kernel
def _add_proposals(
    shares: np.ndarray,
    pixels: np.ndarray,
    starts: np.ndarray,
    sigma0: np.ndarray,
    weight: np.ndarray,
    image: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[pixel] += Σ weight·H·u, with the proposals u of ``Sir`` and H in compressed rows."""
    one, half = np.float32(1), np.float32(0.5)
    for i in range(len(sigma0)):
        first, stop = np.uint64(starts[i]), np.uint64(starts[i + 1])
        p = np.float32(0)
        for n in range(first, stop):
            p += shares[n] * image[np.uint32(pixels[n])]
        d = np.sqrt(sigma0[i] / p)
        limit, offset = (
            half * max(d - one, np.float32(0)) / p,
            half * p * max(one - d, np.float32(0)),
        )
        for n in range(first, stop):
            a = image[np.uint32(pixels[n])]
            out[np.uint32(pixels[n])] += (
                weight[i] * shares[n] * (a * d / (one + a * limit) + offset)
            )


Algorithm = MaximumPosterior | Sir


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
