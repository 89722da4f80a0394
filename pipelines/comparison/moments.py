"""Sums over pixels that merge by addition, and the statistics that follow from them."""

import numpy as np

# K_p is judged where the truth's standard deviation under the response is below this part of
# its mean. Elsewhere the blurred truth is too uncertain to stand for the pixel's expectation.
_EVEN = 0.25
_LEAST_KNOWN = 0.9  # With less of the response on the map, the truth must be more even still.
_LARGEST_KP = 10.0

_RELATIVE_SUMS = ("kp_pixels", "relative", "relative_squares", "kp_squares")
_KP_SUMS = (*_RELATIVE_SUMS, "z_pixels", "z_squares")
SUMS = (
    *("pixels", "found", "true", "blurred", "squares", "negative"),
    *("db_pixels", "db", "db_squares", "blurred_db_pixels", "blurred_db_squares"),
    *_KP_SUMS,
    *(f"even_{name}" for name in _KP_SUMS),
)

DESCRIPTIONS = {
    "bias_db": "mean of the map over mean of the truth",
    "rmse_db": "rms error in dB, where map and truth are positive",
    "scatter_db": "standard deviation of that error",
    "bias_blurred_db": "bias against the blurred truth",
    "rmse_blurred_db": "rms error in dB against the blurred truth",
    "bias_linear": "mean error in linear units",
    "rmse_linear": "rms error in linear units",
    "kp_predicted": "rms predicted K_p of locally even pixels",
    "kp_measured": "standard deviation of map over blurred truth, in those pixels",
    "kp_ratio": "rms of each locally even pixel's error over its predicted deviation",
    "negative_fraction": "share of the estimates that are below zero",
    "pixels": "pixels compared",
    "kp_pixels": "pixels that K_p is taken from",
}


def predicted_variance(
    blur: np.ndarray, looks: np.ndarray, cross: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Equation (29) at the blurred truth, from the three blur integrals and the map's terms."""
    with np.errstate(all="ignore"):
        level = np.maximum(blur[0] / blur[2], 0, dtype=float)
        return level**2 / looks + level * cross + noise


def is_even(blur: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Where one look's blurred truth can stand for the pixel's expectation."""
    first, second, known = blur.astype(float)
    with np.errstate(all="ignore"):
        level = first / known
        spread = second / known - level**2
        # Near the map's edge the response takes in unknown ground. That is taken to be like the
        # rest if the rest varies by too little to show beside the fading.
        at_edge = np.fmin(np.fmax(variance / 9, (0.01 * level) ** 2), (_EVEN * level) ** 2)
        return spread <= np.where(known >= _LEAST_KNOWN, (_EVEN * level) ** 2, at_edge)


def pixel_terms(
    found: np.ndarray, true: np.ndarray, blurred: np.ndarray, variance: np.ndarray, even: np.ndarray
) -> np.ndarray:
    """(sum, pixel): what each pixel adds to ``SUMS``."""
    found, true = found.astype(float), true.astype(float)
    with np.errstate(all="ignore"):
        varies = (variance > 0) & np.isfinite(variance)
        for_kp = varies & (variance < (_LARGEST_KP * blurred) ** 2)
        relative = np.where(for_kp, found / blurred - 1, 0)
        in_db, in_blurred_db = (found > 0) & (true > 0), (found > 0) & (blurred > 0)
        db = np.where(in_db, 10 * np.log10(found / true), 0)
        blurred_db = np.where(in_blurred_db, 10 * np.log10(found / blurred), 0)
        kp_squares = np.where(for_kp, variance / blurred**2, 0)
        z_squares = np.where(varies, (found - blurred) ** 2 / variance, 0)
    kp_terms = for_kp, relative, relative**2, kp_squares, varies, z_squares
    return np.array(
        [
            *(np.ones(len(found)), found, true, blurred, (found - true) ** 2, found < 0),
            *(in_db, db, db**2, in_blurred_db, blurred_db**2),
            *kp_terms,
            *(term * even for term in kp_terms),
        ]
    )


def enough_even(total: np.ndarray) -> bool:
    """Whether K_p can be taken from the locally even pixels alone, given a whole map's sums."""
    s = dict(zip(SUMS, total, strict=True))
    even, pixels = s["even_z_pixels"], s["z_pixels"]
    # From 400 pixels that are correlated in pairs, a deviation is good to 5%.
    return bool(even >= max(0.1 * pixels, min(400, 0.5 * pixels)))


def without_outliers(by_kp: "Bins", even: bool) -> np.ndarray:
    """The total of sums that are binned by log₂ of the predicted K_p, less the wildest K_p.

    A calm or a ragged edge has a few pixels whose K_p is many times the rest's, and which would
    decide the rms. Those above about three times the 90th percentile are left out of it.
    """
    sums = by_kp.sums.copy()
    counts = sums[SUMS.index("even_kp_pixels" if even else "kp_pixels")]
    usual = by_kp.centres[np.searchsorted(np.cumsum(counts), 0.9 * counts.sum())]
    rows = [SUMS.index(prefix + name) for prefix in ("", "even_") for name in _RELATIVE_SUMS]
    sums[np.ix_(rows, by_kp.centres > usual + 1.5)] = 0
    return sums.sum(axis=1)


def statistics(sums: np.ndarray, even: bool, fades: bool) -> dict[str, np.ndarray]:
    """Those of ``DESCRIPTIONS`` from sums (sum, ...). One that does not exist is NaN."""
    s = dict(zip(SUMS, sums, strict=True))
    if even:
        s |= {name: s[f"even_{name}"] for name in _KP_SUMS}

    def deviation(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return np.sqrt(np.where(count > 1, variance, np.nan))

    with np.errstate(all="ignore"):
        found = {
            "bias_db": 10 * np.log10(s["found"] / s["true"]),
            "rmse_db": np.sqrt(s["db_squares"] / s["db_pixels"]),
            "scatter_db": deviation(s["db"], s["db_squares"], s["db_pixels"]),
            "bias_blurred_db": 10 * np.log10(s["found"] / s["blurred"]),
            "rmse_blurred_db": np.sqrt(s["blurred_db_squares"] / s["blurred_db_pixels"]),
            "bias_linear": (s["found"] - s["true"]) / s["pixels"],
            "rmse_linear": np.sqrt(s["squares"] / s["pixels"]),
            "kp_predicted": np.sqrt(s["kp_squares"] / s["kp_pixels"]),
            "kp_measured": deviation(s["relative"], s["relative_squares"], s["kp_pixels"]),
            "kp_ratio": np.sqrt(s["z_squares"] / s["z_pixels"]),
            "negative_fraction": s["negative"] / s["pixels"],
        }
    if not fades:
        found |= dict.fromkeys(("kp_measured", "kp_ratio"), np.full(sums.shape[1:], np.nan))
    finite = {name: np.where(np.isfinite(value), value, np.nan) for name, value in found.items()}
    return finite | {name: np.asarray(s[name], np.int64) for name in ("pixels", "kp_pixels")}


class Bins:
    """Sums in equal bins of some quantity, centred on multiples of their width."""

    def __init__(self, terms: int, width: float, limit: float) -> None:
        self.width, self.half = width, round(limit / width)
        self.sums = np.zeros((terms, 2 * self.half + 1))
        self.centres = np.arange(-self.half, self.half + 1) * width

    def add(self, value: np.ndarray, terms: np.ndarray) -> None:
        """Values past the limit, and NaN, are left out."""
        count = self.sums.shape[1]
        place = np.rint(value / self.width) + self.half
        index = np.where((place >= 0) & (place < count), place, count).astype(np.intp)
        self.sums += [np.bincount(index, term, count + 1)[:count] for term in terms]

    def merge(self, other: "Bins") -> None:
        self.sums += other.sums

    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres and sums of the bins that hold a pixel."""
        kept = np.flatnonzero(self.sums[0])
        return self.centres[kept], self.sums[:, kept]
