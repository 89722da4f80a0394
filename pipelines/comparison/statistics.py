"""The bias, the rms error and K_p of a σ⁰ map, from sums over its pixels.

Sums of separate blocks add, so a map of any size is compared in flat memory and by many workers.
K_p is the scatter about the map's own mean level, which ``LevelSums`` fits in a first pass.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Ground is locally even where the truth's standard deviation under the response is below this
# share of its mean. Elsewhere the blurred truth is too uncertain to predict the pixel's mean.
_EVEN_VARIATION = 0.25
_LEAST_KNOWN_SHARE = 0.9  # With less of the response on the map, the ground must be evener still.
_LARGEST_KP = 10.0

_LEAST_PIXELS_FOR_OFFSET = 20
_LEAST_CONTRAST = 0.01  # The truth must vary by this share for a gain to differ from an offset.
_FIT_ITERATIONS = 5

_KP_SUMS = ("kp_pixels", "relative_error", "relative_error_squared", "kp_squared")
SUM_NAMES = (
    *("pixels", "retrieved", "true", "blurred", "error_squared", "negative"),
    *("db_pixels", "error_db", "error_db_squared", "blurred_db_pixels", "blurred_error_db_squared"),
    *_KP_SUMS,
    *("normalised_pixels", "normalised_error_squared"),
)

DESCRIPTIONS = {
    "bias_db": "mean of the map over mean of the truth",
    "rmse_db": "rms error in dB, where map and truth are positive",
    "scatter_db": "standard deviation of that error",
    "bias_blurred_db": "bias against the blurred truth",
    "rmse_blurred_db": "rms error in dB of the same pixels, against the blurred truth",
    "bias_linear": "mean error in linear units",
    "rmse_linear": "rms error in linear units",
    "kp_predicted": "rms K_p of locally even pixels, predicted at the fitted level",
    "kp_measured": "standard deviation of the map over the fitted level, in those pixels",
    "kp_ratio": "rms of each such pixel's departure from that level over its predicted deviation",
    "negative_fraction": "share of the estimates that are below zero",
    "pixels": "pixels compared",
    "kp_pixels": "pixels that K_p is taken from",
}


class BinnedSums:
    """Sums of several terms in equal bins of some quantity, from −``limit`` to ``limit``.

    ``sums`` is (term, bin), and the bins are centred on multiples of their ``width``.
    """

    def __init__(self, terms: int, width: float, limit: float) -> None:
        self.width, self._middle = width, round(limit / width)
        self.sums = np.zeros((terms, 2 * self._middle + 1))
        self.centres = np.arange(-self._middle, self._middle + 1) * width

    def add(self, value: np.ndarray, terms: np.ndarray) -> None:
        """Add ``terms`` (term, pixel), leaving out pixels whose value is NaN or past the limit."""
        count = self.sums.shape[1]
        place = np.rint(value / self.width) + self._middle
        index = np.where((place >= 0) & (place < count), place, count).astype(np.intp)
        self.sums += [np.bincount(index, term, count + 1)[:count] for term in terms]

    def merge(self, other: "BinnedSums") -> None:
        self.sums += other.sums

    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and the sums of the bins whose first term is not zero."""
        kept = np.flatnonzero(self.sums[0])
        return self.centres[kept], self.sums[:, kept]


class VarianceTerms(NamedTuple):
    """The three terms of a pixel's predicted variance, as the map stores them."""

    fading: np.ndarray  # One over the number of independent looks.
    cross: np.ndarray
    noise: np.ndarray

    def at(self, sigma0: np.ndarray) -> np.ndarray:
        """Return the variance at a mean σ⁰, by equation (29): σ⁰²/looks + σ⁰·cross + noise."""
        level = np.maximum(sigma0, 0)
        with np.errstate(invalid="ignore"):
            return level**2 * self.fading + level * self.cross + self.noise


def is_locally_even(
    mean: np.ndarray, variance: np.ndarray, known_share: np.ndarray, error_variance: np.ndarray
) -> np.ndarray:
    """Tell where the ground is so even that the blurred truth predicts a pixel's mean.

    Parameters
    ----------
    mean, variance : (pixel,)
        Of the true linear σ⁰ under one look's response.
    known_share : (pixel,)
        The share of the response that falls where the truth is known.
    error_variance : (pixel,)
        The predicted variance of fading and noise at that mean.
    """
    allowed = (_EVEN_VARIATION * mean) ** 2
    # Near the map's edge the response takes in unknown ground. That is taken to be like the rest
    # only if the rest varies by too little to show beside the fading.
    allowed_at_edge = np.fmin(np.fmax(error_variance / 9, (0.01 * mean) ** 2), allowed)
    return variance <= np.where(known_share >= _LEAST_KNOWN_SHARE, allowed, allowed_at_edge)


def enough_even(even_pixels: float, pixels: float) -> bool:
    """Tell whether K_p can be taken from a map's locally even pixels alone."""
    # From 400 pixels that are correlated in pairs, a deviation is good to 5%.
    return bool(even_pixels >= max(0.1 * pixels, min(400, 0.5 * pixels)))


@dataclass(frozen=True)
class Level:
    """The mean of one look of a map, as ``gain`` × the blurred truth + ``offset``.

    A calibration error, or attenuation, is a gain. The backscatter of rain is an offset.
    """

    gain: float = 1.0
    offset: float = 0.0

    def at(self, blurred: np.ndarray) -> np.ndarray:
        return self.gain * blurred + self.offset


class LevelSums(BinnedSums):
    """The sums from which one look's ``Level`` is fitted, in 2 dB bins of the blurred truth."""

    _LIMIT_DB = 80

    def __init__(self) -> None:
        super().__init__(8, 2.0, self._LIMIT_DB)

    def add_pixels(
        self, retrieved: np.ndarray, blurred: np.ndarray, terms: VarianceTerms, weight: np.ndarray
    ) -> None:
        """Add pixels, each of which stands for ``weight`` pixels. A weight of 0 leaves one out."""
        moments = np.ones(len(blurred)), blurred, blurred**2, retrieved, retrieved * blurred
        kept = weight > 0
        level_db = 10 * np.log10(np.maximum(blurred[kept], 1e-30))
        weighted = np.array([term[kept] for term in (*moments, *terms)]) * weight[kept]
        self.add(np.clip(level_db, -self._LIMIT_DB, self._LIMIT_DB), weighted)

    def fit(self, even_ground: bool) -> Level | None:
        """Fit the level by least squares, or return None if there are no pixels.

        Each bin is weighted by one over its predicted variance, so that dark sea counts as much
        as bright land. That variance depends on the level, so the fit is repeated a few times.
        Only on ``even_ground`` may the offset be negative. On rough ground that would mean only
        that the map is sharper than the blurred truth.
        """
        sums = self.filled()[1]
        count, truth, _, retrieved = sums[:4]
        if not len(count):
            return None
        terms = VarianceTerms(*sums[5:] / count)
        # Without this floor, dark ground in a run with no noise would take all of the weight.
        least_level = 1e-3 * abs(retrieved.sum()) / count.sum()
        weights = np.ones(len(count))
        for _ in range(_FIT_ITERATIONS):
            level = _straight_line(sums[:5] @ weights / (count @ weights), count.sum())
            if level.offset < 0 and not even_ground and truth.any():
                level = Level((retrieved @ weights) / (truth @ weights))
            variance = terms.at(np.maximum(level.at(truth / count), least_level))
            if not (variance > 0).all():
                break
            weights = 1 / variance
        return level


def _straight_line(means: np.ndarray, pixels: float) -> Level:
    """Regress the map m on the truth t, given the weighted means of 1, t, t², m and m·t."""
    _, truth, truth_squared, retrieved, product = means
    if truth <= 0:
        return Level(1.0, retrieved)
    variance = truth_squared - truth**2
    if pixels < _LEAST_PIXELS_FOR_OFFSET or variance < (_LEAST_CONTRAST * truth) ** 2:
        return Level(retrieved / truth)
    gain = (product - retrieved * truth) / variance
    return Level(gain, retrieved - gain * truth)


def pixel_terms(
    retrieved: np.ndarray,
    true: np.ndarray,
    blurred: np.ndarray,
    level: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """Return what each pixel adds to each of ``SUM_NAMES``.

    Parameters
    ----------
    retrieved, true, blurred, level : (pixel,)
        Linear σ⁰ of the map, the truth, the blurred truth and the fitted level.
    variance : (pixel,)
        The predicted variance at the fitted level. It is NaN where a pixel gives no K_p.

    Returns
    -------
    (sum, pixel)
    """
    with np.errstate(all="ignore"):
        has_db = (retrieved > 0) & (true > 0)
        has_blurred_db = has_db & (blurred > 0)  # Both rms errors leave out dark ground.
        error_db = np.where(has_db, 10 * np.log10(retrieved / true), 0)
        blurred_error_db = np.where(has_blurred_db, 10 * np.log10(retrieved / blurred), 0)
        varies = (variance > 0) & np.isfinite(variance)
        has_kp = varies & (blurred > 0) & (np.sqrt(variance) < _LARGEST_KP * level)
        relative_error = np.where(has_kp, retrieved / level - 1, 0)
        terms = {
            "pixels": np.ones(len(retrieved)),
            "retrieved": retrieved,
            "true": true,
            "blurred": blurred,
            "error_squared": (retrieved - true) ** 2,
            "negative": retrieved < 0,
            "db_pixels": has_db,
            "error_db": error_db,
            "error_db_squared": error_db**2,
            "blurred_db_pixels": has_blurred_db,
            "blurred_error_db_squared": blurred_error_db**2,
            "kp_pixels": has_kp,
            "relative_error": relative_error,
            "relative_error_squared": relative_error**2,
            "kp_squared": np.where(has_kp, variance / level**2, 0),
            "normalised_pixels": varies,
            "normalised_error_squared": np.where(varies, (retrieved - level) ** 2 / variance, 0),
        }
    return np.array([terms[name] for name in SUM_NAMES])


def total_without_kp_outliers(by_log2_kp: BinnedSums) -> np.ndarray:
    """Add up sums that are binned by log₂ of the predicted K_p, leaving outliers out of K_p.

    A calm or a ragged edge has a few pixels whose K_p is many times that of the rest, and which
    would decide the rms. Outliers are those above about three times the 90th percentile.
    """
    sums, log2_kp = by_log2_kp.sums.copy(), by_log2_kp.centres
    counts = sums[SUM_NAMES.index("kp_pixels")]
    percentile = log2_kp[np.searchsorted(np.cumsum(counts), 0.9 * counts.sum())]
    sums[np.ix_([SUM_NAMES.index(name) for name in _KP_SUMS], log2_kp > percentile + 1.5)] = 0
    return sums.sum(axis=1)


def error_statistics(sums: np.ndarray, has_fading: bool) -> dict[str, np.ndarray]:
    """Compute the metrics of ``DESCRIPTIONS``. One that does not exist is NaN.

    Parameters
    ----------
    sums : (sum, ...)
        Totals of ``pixel_terms``, for the whole map or for each row of a breakdown.
    has_fading
        False for an expected map, which has no scatter to measure.
    """
    total = dict(zip(SUM_NAMES, sums, strict=True))

    def rms(name: str, count: str) -> np.ndarray:
        return np.sqrt(total[f"{name}_squared"] / total[count])

    def deviation(name: str, count: str) -> np.ndarray:
        squares = np.maximum(total[f"{name}_squared"] - total[name] ** 2 / total[count], 0)
        return np.sqrt(np.where(total[count] > 1, squares / (total[count] - 1), np.nan))

    with np.errstate(all="ignore"):
        ratio = rms("normalised_error", "normalised_pixels")
        metrics = {
            "bias_db": 10 * np.log10(total["retrieved"] / total["true"]),
            "rmse_db": rms("error_db", "db_pixels"),
            "scatter_db": deviation("error_db", "db_pixels"),
            "bias_blurred_db": 10 * np.log10(total["retrieved"] / total["blurred"]),
            "rmse_blurred_db": rms("blurred_error_db", "blurred_db_pixels"),
            "bias_linear": (total["retrieved"] - total["true"]) / total["pixels"],
            "rmse_linear": rms("error", "pixels"),
            "kp_predicted": rms("kp", "kp_pixels"),
            "kp_measured": deviation("relative_error", "kp_pixels"),
            "kp_ratio": np.where(total["normalised_pixels"] > 1, ratio, np.nan),
            "negative_fraction": total["negative"] / total["pixels"],
        }
    if not has_fading:
        metrics |= dict.fromkeys(("kp_measured", "kp_ratio"), np.full(sums.shape[1:], np.nan))
    finite = {name: np.where(np.isfinite(value), value, np.nan) for name, value in metrics.items()}
    return finite | {name: np.asarray(total[name], np.int64) for name in ("pixels", "kp_pixels")}
