"""How far neighbouring pixels share their errors, and so what averaging them gains."""

import numpy as np
from scipy.ndimage import uniform_filter

BOX_SIDES = (2, 3, 5, 10, 20)  # In pixels.

_LEAST_BOXES = 20  # With fewer that do not overlap, a deviation is uncertain by over 16%.


class Correlation:
    """Sums of errors that are each divided by their predicted deviation."""

    def __init__(self) -> None:
        # Count, total and squares, of single pixels and then of the means over each box.
        self.boxes = np.zeros((1 + len(BOX_SIDES), 3))
        # Count, total, squares and product, of neighbours along x, along y and diagonally.
        self.pairs = np.zeros((3, 4))

    def merge(self, other: "Correlation") -> None:
        self.boxes += other.boxes
        self.pairs += other.pairs

    def add(self, errors: np.ndarray) -> None:
        """A block (y, x), with NaN where a pixel does not count."""
        known = np.isfinite(errors)
        filled = np.where(known, errors, 0)
        for sums, side in zip(self.boxes, (1, *BOX_SIDES), strict=True):
            whole = uniform_filter(known.astype(float), side, mode="constant") > 1 - 1e-6
            means = uniform_filter(filled, side, mode="constant")[whole]
            sums += means.size, means.sum(), (means**2).sum()
        for kind, one, other in (
            (0, errors[:, 1:], errors[:, :-1]),
            (1, errors[1:], errors[:-1]),
            (2, errors[1:, 1:], errors[:-1, :-1]),
            (2, errors[1:, :-1], errors[:-1, 1:]),
        ):
            both = np.isfinite(one + other)
            a, b = one[both], other[both]
            self.pairs[kind] += a.size, (a + b).sum() / 2, (a**2 + b**2).sum() / 2, (a * b).sum()

    def neighbours(self) -> np.ndarray:
        """The correlation coefficients of adjacent pixels: along x, along y and diagonally."""
        count, total, squares, product = self.pairs.T
        with np.errstate(all="ignore"):
            found = (product - total**2 / count) / (squares - total**2 / count)
        return np.where((count >= _LEAST_BOXES) & np.isfinite(found), found, np.nan)

    def box_factors(self) -> np.ndarray:
        """The deviation of the mean over each of ``BOX_SIDES``, over that of one pixel."""
        count, total, squares = self.boxes.T
        with np.errstate(all="ignore"):
            variance = squares / count - (total / count) ** 2
            factors = np.sqrt(variance[1:] / variance[0])
        enough = count[1:] >= _LEAST_BOXES * np.square(BOX_SIDES)
        return np.where(enough & np.isfinite(factors), factors, np.nan)
