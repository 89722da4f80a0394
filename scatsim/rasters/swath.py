"""Rasters that give each pixel's latitude and longitude: swaths and curvilinear grids."""

import math

import numpy as np
from scipy.spatial import KDTree

from scatsim.geometry import earth
from scatsim.geometry.view import CHART_MARGIN_M, GroundView
from scatsim.numerics.compiled import exact_inline, exact_kernel
from scatsim.rasters.locate import Affine, usual_steps

MAX_SWATH_PIXELS = 16_000_000
_TREE_CELLS = 500_000
_GAP = 20  # A cell this many times wider than the median one is a gap between passes.


class SwathLocator:
    """A locator for pixels whose centres are given as (row, column) longitudes and latitudes.

    A k-d tree finds a cell of four pixel centres near a point, and Newton's method then inverts
    the bilinear surface through them. ``has_place`` marks the pixels that belong to some cell.
    """

    wraps = False

    def __init__(self, lon_deg: np.ndarray, lat_deg: np.ndarray) -> None:
        self.shape = rows, columns = lon_deg.shape
        self._centres_m = centres = np.empty((rows, columns, 3), np.float32)  # Good to 0.5 m.
        for first in range(0, rows, 128):
            part = slice(first, first + 128)
            centres[part] = earth.from_lonlat(lon_deg[part], lat_deg[part])
        span_m = earth.length(centres[1:, 1:] - centres[:-1, :-1])
        np.maximum(span_m, earth.length(centres[1:, :-1] - centres[:-1, 1:]), out=span_m)
        if not (span_m > 0).any():
            raise ValueError("no four neighbouring pixels have coordinates")
        self._usable = (span_m > 0) & (span_m < _GAP * np.median(span_m[span_m > 0]))
        # A centre in no usable cell is a stray, such as the 0°, 0° that pads an ocean model.
        around = np.pad(self._usable, 1)
        self.has_place = around[1:, 1:] | around[1:, :-1] | around[:-1, 1:] | around[:-1, :-1]
        centres[~self.has_place] = np.nan
        self._usable &= _unbroken(centres)[:, None] & _unbroken(centres.swapaxes(0, 1))
        stride = math.ceil(math.sqrt(self._usable.sum() / _TREE_CELLS))
        self._cells = np.argwhere(self._usable[::stride, ::stride]) * stride
        i, j = self._cells.T
        self._tree = KDTree((centres[i, j] + centres[i + 1, j + 1]) / 2, balanced_tree=False)
        self._reach_m = CHART_MARGIN_M + 2 * stride * float(span_m[self._usable].max())

    def place(self, view: GroundView) -> tuple[np.ndarray, np.ndarray, Affine]:
        return *view.mapped(self, self._chart), Affine()

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        i, j = (
            np.clip(np.floor(index - 0.5), 0, count - 2).astype(int)
            for index, count in ((row, self.shape[0]), (column, self.shape[1]))
        )
        up, right = (row - 0.5 - i)[..., None], (column - 0.5 - j)[..., None]
        lower, upper = (
            self._centres_m[line, j] * (1 - right) + self._centres_m[line, j + 1] * right
            for line in (i, i + 1)
        )
        return lower + up * (upper - lower)

    def grid_east(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.ground(column + 0.25, row) - self.ground(column - 0.25, row)

    def _chart(self, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = np.nan_to_num(points_m.reshape(-1, 3))
        _, nearest = self._tree.query(flat, distance_upper_bound=self._reach_m)
        column, row = found = np.full((2, len(flat)), np.nan)
        _invert(flat, nearest, self._cells, self._centres_m, self._usable, found)
        return column.reshape(points_m.shape[:-1]), row.reshape(points_m.shape[:-1])


def _unbroken(centres_m: np.ndarray) -> np.ndarray:
    """Mark each step between lines that is not a hole, such as the one under a fan beam."""
    some = centres_m[:, :: -(-centres_m.shape[1] // 64)]
    lengths_m = earth.length(some[1:] - some[:-1])
    known = np.isfinite(lengths_m)
    with np.errstate(invalid="ignore"):
        steps_m = np.where(known, lengths_m, 0).sum(axis=1) / known.sum(axis=1)
    # Scanners that sweep several lines at once step back between sweeps, by a few lines' widths.
    holes = steps_m > usual_steps(steps_m)
    return ~holes if holes.mean() < 0.05 or holes.sum() < 4 else np.ones_like(holes)


@exact_kernel
def _invert(
    points: np.ndarray,
    nearest: np.ndarray,
    cells: np.ndarray,
    centres: np.ndarray,
    usable: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill ``found`` (2, point) with the fractional column and row of each point.

    The search starts in the cell ``cells[nearest]``, and moves to whichever cell each Newton step
    lands in. The indices run on smoothly past the raster's edges. A point in a hole gets an
    infinite column, and one with no cell near it is left as it was.
    """
    rows, columns = usable.shape
    for point in range(len(points)):
        if nearest[point] >= len(cells):
            continue
        i, j = cells[nearest[point], 0], cells[nearest[point], 1]
        row, column = i + 0.5, j + 0.5
        for _ in range(8):
            right, up = _newton_step(points[point], centres, i, j, column - j, row - i)
            column, row = column + right, row + up
            if not 1e-5 < abs(right) + abs(up) < 1e9:
                break
            next_i, next_j = min(max(int(row), 0), rows - 1), min(max(int(column), 0), columns - 1)
            if usable[next_i, next_j]:
                i, j = next_i, next_j
        # In a hole, the steps go to and fro between its two sides, and never settle.
        in_cell = max(abs(row - i - 0.5), abs(column - j - 0.5)) <= 1 and abs(right) + abs(up) < 0.1
        outside = max(abs(row - rows / 2) - rows / 2, abs(column - columns / 2) - columns / 2) > 0.5
        found[0, point] = column + 0.5 if in_cell or outside else np.inf
        found[1, point] = row + 0.5


@exact_inline
def _newton_step(
    point: np.ndarray, centres: np.ndarray, i: int, j: int, right: float, up: float
) -> tuple[float, float]:
    """Return the least-squares step in (right, up) towards a point.

    In cell (i, j) the ground is P = origin + right·across + up·along + right·up·twist. With
    J = [∂P/∂right, ∂P/∂up], the step is (JᵀJ)⁻¹·Jᵀ·(point − P).
    """
    aa = ab = bb = ar = br = 0.0
    for axis in range(3):
        origin = np.float64(centres[i, j, axis])
        across, along = centres[i, j + 1, axis] - origin, centres[i + 1, j, axis] - origin
        twist = centres[i + 1, j + 1, axis] - origin - across - along
        a, b = across + up * twist, along + right * twist
        miss = point[axis] - origin - right * a - up * along
        aa, ab, bb, ar, br = aa + a * a, ab + a * b, bb + b * b, ar + a * miss, br + b * miss
    determinant = aa * bb - ab * ab
    return (ar * bb - br * ab) / determinant, (br * aa - ar * ab) / determinant
