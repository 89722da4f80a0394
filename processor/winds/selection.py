"""Each cell among its neighbours: ambiguity removal by a vector median filter, and local means."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scatsim.numerics.compiled import summing_kernel

_RADIUS, _PASSES = 3, 42
# All cells change at once in each pass, so no cell further away than this can sway a choice.
REACH = _RADIUS * _PASSES
_WINDOW = (2 * _RADIUS + 1) ** 2
_FURTHEST_NEIGHBOUR_M = 150e3
_SIMILAR_DEVIATIONS = 3.0
_GUARD_WEIGHT = 0.01  # In a local mean, of the nine nearest cells, which share a cell's noise.

# Penalties in units of the inversion's cost. The first is for pointing opposite to the background,
# and the second for differing from the neighbours by the cell's own speed. Views that clearly
# prefer a wind thereby overrule the background, while a model error of 0.5 dB seldom does.
_BACKGROUND_COST = 5.0
_NEIGHBOUR_COST = 25.0


@dataclass(frozen=True)
class Neighbours:
    """The window of 49 cells around each cell of a grid or a list.

    The kernels take flat arrays that are padded with empty cells. ``offsets`` (cell, neighbour)
    lead from a cell to its neighbours in those arrays. On a grid one row serves for every cell.
    """

    shape: tuple[int, ...]
    offsets: np.ndarray

    @classmethod
    def on_grid(cls, shape: tuple[int, ...]) -> "Neighbours":
        """The window is 7 × 7 cells."""
        down, across = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]
        offsets = down * (shape[1] + 2 * _RADIUS) + across
        return cls(shape, offsets.reshape(1, -1).astype(np.int32))

    @classmethod
    def in_list(cls, place_m: np.ndarray, has_wind: np.ndarray) -> "Neighbours":
        """The window is the nearest cells that have a wind, by Earth-fixed ``place_m``."""
        from scipy.spatial import KDTree

        count = len(place_m)
        known = np.flatnonzero(np.isfinite(place_m).all(axis=1) & has_wind)
        # An absent neighbour is the empty cell after the last. Each cell is its own first one.
        offsets = np.repeat(np.arange(count, -1, -1, dtype=np.int32)[:, None], _WINDOW, axis=1)
        offsets[:, 0] = 0
        tree, cells = KDTree(place_m[known]), np.append(known, count)
        for part in np.array_split(known, 1 + known.size // 16_384):
            _, near = tree.query(place_m[part], _WINDOW, distance_upper_bound=_FURTHEST_NEIGHBOUR_M)
            offsets[part] = cells[near] - part[:, None]
        return cls((count,), offsets)

    @property
    def is_guard(self) -> np.ndarray:
        """Which cells of a window are the nine nearest to its middle."""
        if len(self.shape) == 1:
            return np.arange(_WINDOW) < 9
        return np.pad(np.ones((3, 3), bool), _RADIUS - 1).ravel()

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Add the empty cells, as NaN, and flatten the cells' dimensions."""
        own = values.shape[len(self.shape) :]
        widths = [(_RADIUS, _RADIUS)] * 2 if len(self.shape) == 2 else [(0, 1)]
        return np.pad(values, widths + [(0, 0)] * len(own), constant_values=np.nan).reshape(
            -1, *own
        )

    def unpadded(self, values: np.ndarray) -> np.ndarray:
        """Undo ``padded``."""
        if len(self.shape) == 1:
            return values[:-1]
        grid = values.reshape(self.shape[0] + 2 * _RADIUS, -1, *values.shape[1:])
        return grid[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]


class _Candidates(NamedTuple):
    east: np.ndarray  # (cell, ambiguity), in m/s.
    north: np.ndarray
    cost: np.ndarray  # (cell, ambiguity), above that of the first rank.
    weight: np.ndarray  # (cell,)
    ambiguities: np.ndarray  # (cell,): how many it has.


class _Scratch(NamedTuple):
    wanted: np.ndarray  # (cell,): the choice for the next pass.
    stale: np.ndarray  # (cell,): whether a neighbour has changed since the cell last chose.
    window: np.ndarray  # (3, neighbour): their chosen east and north winds, and their weights.


def remove_ambiguities(
    neighbours: Neighbours,
    wind: np.ndarray,
    cost: np.ndarray,
    background: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """Choose one ambiguity in each cell.

    A cell starts from the least cost + 5·|v − b|/(|v| + |b|), where v is an ambiguity and b the
    background. A vector median filter then revises the choices, without the background.

    Parameters
    ----------
    neighbours : Neighbours
        The windows of the cells, whose dimensions come first in every array.
    wind : complex, (…, ambiguity)
        Eastward plus i times northward wind in m/s, best first, and NaN where absent.
    cost : (…, ambiguity)
        The inversion's cost of each.
    background : complex, (…)
        The background wind, or NaN.
    weight : (…)
        How much each cell counts in its neighbours' choices.

    Returns
    -------
    int8, (…)
        The index of the chosen ambiguity, or −1 where there is none.
    """
    wind, cost, background, weight = map(neighbours.padded, (wind, cost, background, weight))
    count = np.isfinite(cost).sum(axis=1, dtype=np.int8)
    with np.errstate(invalid="ignore"):
        departure = abs(wind - background[:, None]) / (abs(wind) + abs(background)[:, None])
    start = np.nan_to_num(cost + _BACKGROUND_COST * np.nan_to_num(departure), nan=np.inf)
    chosen = start.argmin(axis=1).astype(np.int8)
    east, north, cost, weight = map(
        _finite, (wind.real, wind.imag, cost - cost[:, :1], weight * (count > 0))
    )
    scratch = _Scratch(chosen.copy(), np.ones_like(chosen), np.empty((3, _WINDOW), np.float32))
    _median_filter(
        _Candidates(east, north, cost, weight, count), neighbours.offsets, scratch, chosen
    )
    return neighbours.unpadded(np.where(count > 0, chosen, np.int8(-1)))


def local_means(
    neighbours: Neighbours, speed_m_s: np.ndarray, speed_error_m_s: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Average values over the neighbours whose speed agrees with the cell's (Lee's sigma filter).

    A narrow jet or a calm eye is thus averaged only with cells like itself. As in a CFAR detector,
    the cell and those next to it are guard cells, which count only where no others agree. So the
    mean hardly depends on the cell's own noise.

    Parameters
    ----------
    neighbours : Neighbours
        The windows of the cells, whose dimensions come first in every array.
    speed_m_s, speed_error_m_s : (…)
        Each cell's speed and its standard deviation, or NaN where it has no wind.
    values : (…, quantity)
        What to average.

    Returns
    -------
    (…, quantity)
        The means, or NaN where a cell has no wind.
    """
    speed_m_s, error_m_s, values = map(neighbours.padded, (speed_m_s, speed_error_m_s, values))
    has_wind, means = np.isfinite(speed_m_s), np.zeros(values.shape, np.float32)
    winds = _finite(np.column_stack([speed_m_s, error_m_s**2, has_wind]))
    weights = np.where(neighbours.is_guard, _GUARD_WEIGHT, 1)
    _sigma_filter(winds, _finite(values), neighbours.offsets, weights, means)
    return neighbours.unpadded(np.where(has_wind[:, None], means, np.nan))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.nan_to_num(values), np.float32)


@summing_kernel
def _median_filter(
    candidates: _Candidates, offsets: np.ndarray, scratch: _Scratch, chosen: np.ndarray
) -> None:
    """Give each cell, pass after pass, the ambiguity with the least cost + 25·d/(s + 1 m/s).

    d is its weighted mean distance from the winds chosen in the window, and s the speed of the
    cell's first rank.
    """
    east, north, cost, weight, count = candidates
    wanted, stale, near = scratch
    cells, window = chosen.size, offsets.shape[1]
    for _ in range(_PASSES):
        for cell in range(cells):
            if not stale[cell] or count[cell] < 2:
                continue
            stale[cell], total, least, row = 0, 1e-9, 1e30, cell % len(offsets)
            for index in range(window):
                other = np.uint64(cell + offsets[row, index])
                own = np.uint8(chosen[other])
                near[0, index], near[1, index] = east[other, own], north[other, own]
                near[2, index] = weight[other]
                total += weight[other]
            scale = _NEIGHBOUR_COST / total / (math.hypot(east[cell, 0], north[cell, 0]) + 1)
            for rank in range(count[cell]):
                u, v, distance = east[cell, rank], north[cell, rank], np.float32(0)
                for index in range(window):
                    du, dv = u - near[0, index], v - near[1, index]
                    distance += near[2, index] * np.sqrt(du * du + dv * dv)
                if scale * distance + cost[cell, rank] < least:
                    least, wanted[cell] = scale * distance + cost[cell, rank], rank
        for cell in range(cells):
            if wanted[cell] != chosen[cell]:
                chosen[cell] = wanted[cell]
                for index in range(window):
                    stale[cell + offsets[cell % len(offsets), index]] = 1


@summing_kernel
def _sigma_filter(
    winds: np.ndarray,
    values: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
) -> None:
    """Average ``values`` over the neighbours j of each cell i with |sᵢ − sⱼ| ≤ 3·√(σᵢ² + σⱼ²).

    The columns of ``winds`` are the speed s, its variance σ², and 1 where there is a wind.
    """
    for cell in range(len(winds)):
        if not winds[cell, 2]:
            continue
        total, row = 1e-12, cell % len(offsets)
        for index in range(len(weights)):
            other = np.uint64(cell + offsets[row, index])
            limit = _SIMILAR_DEVIATIONS**2 * (winds[cell, 1] + winds[other, 1])
            if winds[other, 2] and (winds[cell, 0] - winds[other, 0]) ** 2 <= limit:
                total += weights[index]
                for quantity in range(values.shape[1]):
                    means[cell, quantity] += weights[index] * values[other, quantity]
        for quantity in range(values.shape[1]):
            means[cell, quantity] /= total
