"""Ambiguity removal: a vector median filter in which each ambiguity's cost also counts."""

import math

import numpy as np

from scatsim.numerics.compiled import summing_kernel

_RADIUS, _PASSES = 3, 42
# All cells change at once in each pass, so nothing further away than this can sway a choice.
REACH = _RADIUS * _PASSES
_WINDOW = (2 * _RADIUS + 1) ** 2
_FURTHEST_NEIGHBOUR_M = 150e3

# In units of cost: pointing opposite to the background, which counts only at the start, and
# differing from the neighbours by the cell's own speed. Views that clearly prefer a wind thereby
# overrule the background, while a model error of 0.5 dB seldom does.
_BACKGROUND_COST = 5.0
_NEIGHBOUR_COST = 25.0


def select_on_grid(
    wind: np.ndarray, cost: np.ndarray, background: np.ndarray, say: np.ndarray
) -> np.ndarray:
    """The chosen ambiguity (y, x), or −1, with a window of 7 × 7 cells.

    ``wind`` (y, x, ambiguity) and ``background`` (y, x) are complex vectors, NaN where absent.
    ``say`` is each cell's weight in its neighbours' choices.
    """
    rows, columns = say.shape
    padded = [
        np.pad(a, [(_RADIUS, _RADIUS)] * 2 + [(0, 0)] * (a.ndim - 2), constant_values=np.nan)
        for a in (wind, cost, background, say)
    ]
    down, across = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]
    offsets = (down * (columns + 2 * _RADIUS) + across).reshape(1, -1)
    chosen = _select(offsets, *(a.reshape(-1, *a.shape[2:]) for a in padded))
    return chosen.reshape(rows + 2 * _RADIUS, -1)[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]


def select_in_list(
    wind: np.ndarray, cost: np.ndarray, background: np.ndarray, say: np.ndarray, place_m: np.ndarray
) -> np.ndarray:
    """The same for a list of cells at ``place_m`` (cell, 3). The window is the 49 nearest."""
    from scipy.spatial import KDTree

    count = len(say)
    known = np.flatnonzero(np.isfinite(place_m).all(axis=1) & np.isfinite(cost[:, 0]))
    # A neighbour that is lacking is an empty cell after the last.
    offsets = np.repeat(np.arange(count, -1, -1, dtype=np.int32)[:, None], _WINDOW, axis=1)
    tree, cells = KDTree(place_m[known]), np.append(known, count)
    for part in np.array_split(known, 1 + known.size // 16_384):
        _, near = tree.query(place_m[part], _WINDOW, distance_upper_bound=_FURTHEST_NEIGHBOUR_M)
        offsets[part] = cells[near] - part[:, None]
    arrays = (np.concatenate([a, a[:1] * np.nan]) for a in (wind, cost, background, say))
    return _select(offsets, *arrays)[:count]


def _select(offsets: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    wind, cost, background, say = arrays
    count = np.isfinite(cost).sum(axis=1, dtype=np.int8)
    with np.errstate(invalid="ignore"):
        away = abs(wind - background[:, None]) / (abs(wind) + abs(background)[:, None])
    start = np.nan_to_num(cost + _BACKGROUND_COST * np.nan_to_num(away), nan=np.inf)
    chosen = start.argmin(axis=1).astype(np.int8)
    east, north, cost, say = (
        np.ascontiguousarray(np.nan_to_num(a), np.float32)
        for a in (wind.real, wind.imag, cost - cost[:, :1], say * (count > 0))
    )
    scratch = chosen.copy(), np.ones_like(chosen), np.empty((3, offsets.shape[1]), np.float32)
    _filter(east, north, cost, say, count, offsets.astype(np.int32, copy=False), scratch, chosen)
    return np.where(count > 0, chosen, np.int8(-1))


@summing_kernel
def _filter(
    east: np.ndarray,
    north: np.ndarray,
    cost: np.ndarray,
    say: np.ndarray,
    count: np.ndarray,
    offsets: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    chosen: np.ndarray,
) -> None:
    """``offsets`` lead from each cell to its neighbours; a single row serves for all."""
    cells, window = chosen.size, offsets.shape[1]
    wanted, awake, near = scratch
    for _ in range(_PASSES):
        for cell in range(cells):
            if not awake[cell] or count[cell] < 2:
                continue
            awake[cell], total, least, row = 0, 1e-9, 1e30, cell % len(offsets)
            for index in range(window):
                other = np.uint64(cell + offsets[row, index])
                own = np.uint8(chosen[other])
                near[0, index], near[1, index] = east[other, own], north[other, own]
                near[2, index] = say[other]
                total += say[other]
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
                    awake[cell + offsets[cell % len(offsets), index]] = 1
