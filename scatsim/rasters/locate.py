"""Finding ground points in a raster that has x and y axes.

Pixel (i, j) spans rows i to i + 1 and columns j to j + 1, so its centre is at the halves.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyproj

from scatsim.geometry import earth
from scatsim.geometry.projection import LONLAT, project, unproject
from scatsim.geometry.view import GroundView

_NEIGHBOURS = 5  # A step of an axis is compared with this many on each side.
_WIDEST_HOLE = 1_000_000  # In pixels.


class Affine(NamedTuple):
    """The map from coordinates to pixels: column = a·x + b·y + c and row = d·x + e·y + f.

    First x is brought to within one ``period`` east of ``west``.
    """

    a: float = 1.0
    b: float = 0.0
    c: float = 0.0
    d: float = 0.0
    e: float = 1.0
    f: float = 0.0
    west: float = 0.0
    period: float = 0.0  # Zero where x does not go round the Earth.


class Locator(Protocol):
    """The link between the pixels of a raster and the ground, in both directions."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""

    @property
    def wraps(self) -> bool:
        """Whether the first column follows the last."""

    def place(self, view: GroundView) -> tuple[np.ndarray, np.ndarray, Affine]:
        """Return the coordinates of a view's points, and the map from them to pixels."""

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Return the Earth-fixed points (..., 3), in m, at fractional columns and rows."""

    def grid_east(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Return Earth-fixed vectors (..., 3), of any length, along the grid's own x axis."""


@dataclass(frozen=True)
class AffineLocator:
    """A locator for evenly spaced pixels in a map projection."""

    crs: str
    shape: tuple[int, int]
    to_map: np.ndarray  # (2, 3): x and y from column, row and 1.
    period: float

    @property
    def wraps(self) -> bool:
        step = abs(self.to_map[0, 0])
        return bool(abs(step * self.shape[1] - self.period) < step / 2 and self.period)

    def place(self, view: GroundView) -> tuple[np.ndarray, np.ndarray, Affine]:
        (a, b, c), (d, e, f) = self.to_map.tolist()
        det = a * e - b * d
        west = c + min(0, a * self.shape[1]) + min(0, b * self.shape[0])
        inverse = (term / det for term in (e, -b, b * f - c * e, -d, a, c * d - a * f))
        return *view.xy(self.crs), Affine._make((*inverse, west, self.period))

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return _ground(self.crs, *(a * column + b * row + c for a, b, c in self.to_map))

    def grid_east(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.ground(column + 0.01, row) - self.ground(column - 0.01, row)


@dataclass(frozen=True)
class AxesLocator:
    """A locator for rising axes with uneven steps, such as a Gaussian grid's."""

    crs: str
    x_edges: np.ndarray
    y_edges: np.ndarray
    period: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.y_edges.size - 1, self.x_edges.size - 1

    @property
    def wraps(self) -> bool:
        return bool(self.period and np.isclose(np.ptp(self.x_edges), self.period))

    def place(self, view: GroundView) -> tuple[np.ndarray, np.ndarray, Affine]:
        x, y = view.xy(self.crs)
        if self.period:
            with np.errstate(invalid="ignore"):
                x = self.x_edges[0] + (x - self.x_edges[0]) % self.period
        column, row = (
            np.interp(values, edges, np.arange(edges.size), np.nan, np.nan)
            for values, edges in ((x, self.x_edges), (y, self.y_edges))
        )
        return column, row, Affine()

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        x, y = (
            np.interp(index, np.arange(edges.size), edges)
            for index, edges in ((column, self.x_edges), (row, self.y_edges))
        )
        return _ground(self.crs, x, y)

    def grid_east(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.ground(column + 0.01, row) - self.ground(column - 0.01, row)


def crs_text(crs: pyproj.CRS) -> str:
    return LONLAT if crs.equals(LONLAT, ignore_axis_order=True) else crs.srs


def x_period(crs: pyproj.CRS) -> float:
    """Return how much x grows in one circuit of the Earth, or 0 if that varies with latitude."""
    if crs.is_geographic:
        return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)
    x, _ = project(crs.srs, np.arange(-170.0, 180, 20), np.array([[10.0], [50.0]]))
    if not np.isfinite(x).all():
        return 0.0
    step = float(np.median(np.diff(x)))
    # One step in each row may cross the projection's seam.
    return 18 * abs(step) if (~np.isclose(np.diff(x), step, rtol=1e-6)).sum() <= 2 else 0.0


def locate_axes(
    crs: pyproj.CRS, x: np.ndarray, y: np.ndarray
) -> tuple[Locator, np.ndarray, np.ndarray]:
    """Make a locator for pixel centres that may be in any order, repeated or missing.

    Returns
    -------
    locator
        For the same pixels on rising axes.
    rows, columns : int, (position, copy)
        The file's indices for each of the locator's rows and columns, padded with −1. A hole
        in an axis has no copy, and a repeated centre has several.
    """
    period = x_period(crs)
    (x, columns), (y, rows) = _with_holes(*_rising(x, period)), _with_holes(*_rising(y, 0.0))
    x_edges, y_edges = _edges(x), _edges(y)
    if period and abs(np.ptp(x_edges) - period) < np.diff(x).min() / 2:
        x_edges[-1] = x_edges[0] + period
    if not (_even(x) and _even(y)):
        return AxesLocator(crs_text(crs), x_edges, y_edges, period), rows, columns
    dx, dy = np.ptp(x_edges) / x.size, np.ptp(y_edges) / y.size
    to_map = np.array([[dx, 0, x_edges[0]], [0, dy, y_edges[0]]])
    return AffineLocator(crs_text(crs), (y.size, x.size), to_map, period), rows, columns


def pixel_sides_m(locator: Locator) -> tuple[float, float]:
    """Return a typical pixel's width and height on the ground, or NaN if it is off the Earth."""
    rows, columns = locator.shape
    parts = (np.arange(9) + 0.5) / 9
    column, row = np.meshgrid(parts * columns, parts * rows)
    middle = locator.ground(column, row)
    sides = (
        4 * earth.length(locator.ground(column + right, row + up) - middle)
        for right, up in ((0.25, 0), (0, 0.25))
    )
    width, height = (np.nanmedian(side) if (side > 0).any() else np.nan for side in sides)
    return float(width), float(height)


def same_grid(first: Locator, second: Locator) -> bool:
    """Tell whether two rasters have the same pixels, to within a metre."""
    row, column = (np.array([0.25, 0.5, 0.75]) * count for count in first.shape)
    if first.shape != second.shape:
        return False
    return not (earth.length(first.ground(column, row) - second.ground(column, row)) > 1).any()


def grid_turn_rad(locator: Locator, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return the angle by which the grid's x axis is turned clockwise from east."""
    along = locator.grid_east(column, row)
    return earth.bearing_rad(locator.ground(column, row), along) - np.pi / 2


def _ground(crs: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    lon, lat = (x, y) if crs == LONLAT else unproject(crs, x, y)
    with np.errstate(invalid="ignore"):
        return earth.from_lonlat(lon, lat)


def usual_steps(steps: np.ndarray) -> np.ndarray:
    """Return an axis's steps, with each hole replaced by the step of its neighbours.

    A grid may stretch, or change its spacing for good, so a hole is a step wider than those on
    both sides: by 1.75 times on a smooth axis, and by 4 times on an irregular one.
    """
    if steps.size < 3:
        return steps
    padded = np.pad(steps, _NEIGHBOURS, constant_values=np.nan)
    sides = np.sort(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS))
    lower_median = np.maximum(np.isfinite(sides).sum(axis=1, keepdims=True) - 1, 0) // 2
    typical = np.take_along_axis(sides, lower_median, axis=1)[:, 0]
    usual = np.fmax(typical[: steps.size], typical[_NEIGHBOURS + 1 :])
    with np.errstate(invalid="ignore", divide="ignore"):
        smooth = np.mean(np.abs(np.log(steps[1:] / steps[:-1])) < 0.2) >= 0.5
    return np.where(steps > (1.75 if smooth else 4) * usual, usual, steps)


def _rising(centres: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Sort centres and merge repeats. A longitude axis begins after its widest gap."""
    known = np.flatnonzero(np.isfinite(centres))
    centres = np.round(centres[known] % period, 9) % period if period else centres[known]
    order = np.argsort(centres, kind="stable")
    centres, order = centres[order], known[order]
    if centres.size < 2 or centres[0] == centres[-1]:
        raise ValueError("an axis needs two distinct values")
    if period:
        first = int(np.diff(centres, prepend=centres[-1] - period).argmax())
        centres = np.concatenate([centres[first:], centres[:first] + period])
        order = np.roll(order, -first)
    # Merged files, and a repeated meridian, give centres that differ only by rounding.
    steps = np.diff(centres)
    rounding = (
        np.quantile(steps[steps > 0], 0.8, method="nearest" if steps.size > 4 else "lower") / 50
    )
    group = np.concatenate([[0], np.cumsum(steps > rounding)])
    starts = np.searchsorted(group, np.arange(group[-1] + 1))
    copy = np.arange(group.size) - starts[group]
    indices = np.full((starts.size, copy.max() + 1), -1)
    indices[group, copy] = order
    return centres[starts], indices


def _with_holes(centres: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Insert pixels that have no data wherever an axis skips some."""
    steps = np.diff(centres)
    counts = np.minimum(np.round(steps / usual_steps(steps)), _WIDEST_HOLE).astype(int)
    places = np.concatenate([[0], np.cumsum(counts)])
    spread = np.full((places[-1] + 1, indices.shape[1]), -1)
    spread[places] = indices
    return np.interp(np.arange(len(spread)), places, centres), spread


def _even(centres: np.ndarray) -> bool:
    """Tell whether an axis is even to 1/50 of a step, which allows for float32 coordinates."""
    line = np.linspace(centres[0], centres[-1], centres.size)
    return bool(np.abs(centres - line).max() < (line[1] - line[0]) / 50)


def _edges(centres: np.ndarray) -> np.ndarray:
    if _even(centres):
        centres = np.linspace(centres[0], centres[-1], centres.size)
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2
