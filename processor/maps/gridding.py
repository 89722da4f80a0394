"""Multilooking: each cell is shared among the pixels that it covers, by area.

A row of cells is a line on the map, or several side by side if it is not much thinner than a
pixel. Walking along it gives each pixel its cells' weights, and from them the variance (29).
"""

from typing import Any

import numpy as np

from processor.cells.chain import Cells
from processor.maps import sums as s
from processor.maps.sums import Sums, pixel_key
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import inline, kernel

_LINES_PER_PIXEL = 4
_SQUARES = s.RESOLUTION  # While a burst is gridded this column holds Σ(a line's weight)².
_LONGEST_STRIP = 1e5  # Pixels. A longer one has been torn by the projection.


def multilook(cells: Cells, grid: Grid) -> Sums:
    """The sums of some cells. A pixel has an entry for each burst that saw it."""
    count, nodes, edges, _ = cells.edges_m.shape
    time_s = np.broadcast_to(cells.bursts.tx_time_s[:, None, None], (count, nodes, edges))
    column, row = grid.locate(cells.edges_m, time_s)
    placed = np.isfinite(column + row).all(axis=(1, 2))
    column, row = (np.where(placed[:, None, None], values, -1.0) for values in (column, row))
    shifts, period = [0.0], grid.column_period
    if period:
        column = column - period * np.rint((column - column[:, :1, :1] % period) / period)
        shifts += [-period, period]
    to_edges = cells.layout.from_nodes(cells.sigma0.shape[1], edges=True)
    column, row = to_edges @ column, to_edges @ row

    per_row = np.stack([cells.eclipsed, cells.incidence_rad, cells.cross_track_m], axis=-1)
    pixels, values, owners = [], [], []
    for b in range(count):
        for shift in shifts:
            pixel, value = _grid_burst(
                column[b] + shift,
                row[b],
                cells.weight[b],
                cells.sigma0[b],
                cells.nesz[b],
                cells.ambiguity[b],
                per_row[b],
                cells.covariance[b],
                cells.row_covariance,
                grid.columns,
                grid.rows,
            )
            pixels.append(pixel)
            values.append(value)
            owners.append(np.full(len(pixel), b))
    owner, value = np.concatenate(owners), np.concatenate(values)
    # All of a burst's cells share one noise measurement, and so its error.
    value[:, s.NOISE_VARIANCE] += value[:, s.NESZ] ** 2 / cells.noise_samples
    value[:, s.RESOLUTION] = value[:, s.WEIGHT] * cells.resolution_m[owner]
    value[:, s.LOOK :] = value[:, s.WEIGHT, None] * cells.look[owner]
    return Sums(pixel_key(grid, cells.channel, cells.aft[owner], np.concatenate(pixels)), value)


@kernel
def _grid_burst(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    sigma0: np.ndarray,
    nesz: np.ndarray,
    ambiguity: np.ndarray,
    per_row: np.ndarray,
    covariance: np.ndarray,
    row_covariance: np.ndarray,
    columns: int,
    rows: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Pixels and their sums, for cell corners ``x`` and ``y`` (row + 1, cell + 1) in pixels."""
    left, right = int(max(0.0, x.min())), int(min(columns, x.max() + 1))
    bottom, top = int(max(0.0, y.min())), int(min(rows, y.max() + 1))
    row_count, cells = weight.shape
    strip_x, strip_y = x[0, cells] - x[0, 0], y[0, cells] - y[0, 0]
    strip = np.hypot(strip_x, strip_y)
    if left >= right or bottom >= top or not 0 < strip < _LONGEST_STRIP:
        return np.empty(0, np.int64), np.empty((0, s.COLUMNS))
    depth = (
        abs((x[row_count, 0] - x[0, 0]) * strip_y - (y[row_count, 0] - y[0, 0]) * strip_x) / strip
    )
    lines = max(1, int(np.ceil(_LINES_PER_PIXEL * depth / row_count)))
    spacing = depth / (row_count * lines)
    local = np.zeros(((top - bottom) * (right - left), s.COLUMNS))
    share, length = np.empty(cells), np.empty(cells)
    line_x, line_y = np.empty(cells + 1), np.empty(cells + 1)

    for r in range(row_count):
        for line in range(lines):
            f = (line + 0.5) / lines
            for k in range(cells + 1):
                line_x[k] = x[r, k] + f * (x[r + 1, k] - x[r, k])
                line_y[k] = y[r, k] + f * (y[r + 1, k] - y[r, k])
            i, j, first = int(np.floor(line_x[0])), int(np.floor(line_y[0])), 0
            for k in range(cells):
                dx, dy = line_x[k + 1] - line_x[k], line_y[k + 1] - line_y[k]
                length[k] = np.sqrt(dx * dx + dy * dy)
                whole, done = weight[r, k] * length[k] * spacing, 0.0
                while True:
                    exit_x, exit_y = _exit(line_x[k], dx, i), _exit(line_y[k], dy, j)
                    leaves = max(done, min(exit_x, exit_y))
                    share[k] = whole * (min(leaves, 1.0) - done)
                    if leaves >= 1 and k < cells - 1:
                        break
                    if left <= i < right and bottom <= j < top:
                        at = (j - bottom) * (right - left) + i - left
                        _add(
                            local,
                            at,
                            share,
                            first,
                            k,
                            r,
                            sigma0,
                            nesz,
                            ambiguity,
                            per_row,
                            covariance,
                        )
                        if leaves >= 1 and covariance.shape[1] > 1:
                            beyond = min(
                                _exit(line_x[cells], strip_x, i), _exit(line_y[cells], strip_y, j)
                            )
                            _add_later_bursts(
                                local[at],
                                share,
                                first,
                                weight[r],
                                nesz[r],
                                length,
                                spacing,
                                beyond * strip,
                                covariance,
                            )
                    if leaves >= 1:
                        break
                    if exit_x < exit_y:
                        i += 1 if dx > 0 else -1
                    else:
                        j += 1 if dy > 0 else -1
                    first, done = k, leaves

    seen = np.flatnonzero(local[:, s.WEIGHT] > 1e-12)
    values = local[seen]
    for n in range(len(seen)):
        _allow_for_rows(values[n], row_covariance, lines)
    return (bottom + seen // (right - left)) * columns + left + seen % (right - left), values


@inline
def _exit(start: Any, step: Any, pixel: int) -> float:
    """How many steps take a coordinate out of its pixel."""
    return (pixel + (step > 0) - start) / step if abs(step) > 1e-12 else 1e12


@inline
def _add(
    local: np.ndarray,
    at: int,
    share: np.ndarray,
    first: int,
    last: int,
    r: int,
    sigma0: np.ndarray,
    nesz: np.ndarray,
    ambiguity: np.ndarray,
    per_row: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Add what one line puts in one pixel: its cells ``first`` to ``last``."""
    total = value = floor = ghosts = signal = cross = noise = 0.0
    for k in range(first, last + 1):
        noisy = share[k] * nesz[r, k]
        total += share[k]
        value += share[k] * sigma0[r, k]
        floor += noisy
        ghosts += share[k] * ambiguity[r, k]
        for other in range(first, last + 1):
            signal += share[k] * share[other] * covariance[0, 0, k, other]
            cross += noisy * share[other] * covariance[1, 0, k, other]
            noise += noisy * share[other] * nesz[r, other] * covariance[2, 0, k, other]
    local[at, s.WEIGHT] += total
    local[at, s.SIGMA0] += value
    local[at, s.NESZ] += floor
    local[at, s.AMBIGUITY] += ghosts
    local[at, s.ECLIPSED] += total * per_row[r, 0]
    local[at, s.INCIDENCE] += total * per_row[r, 1]
    local[at, s.CROSS_TRACK] += total * per_row[r, 2]
    local[at, s.SIGNAL_VARIANCE] += signal
    local[at, s.CROSS_VARIANCE] += cross
    local[at, s.NOISE_VARIANCE] += noise
    local[at, _SQUARES] += total * total


@kernel
def _add_later_bursts(
    pixel: np.ndarray,
    share: np.ndarray,
    first: int,
    weight: np.ndarray,
    nesz: np.ndarray,
    length: np.ndarray,
    spacing: float,
    beyond: float,
    covariance: np.ndarray,
) -> None:
    """The covariance with the cells that the next bursts will lay in the rest of the pixel.

    They continue the line with cells like this burst's, so no burst needs another's data.
    """
    for lag in range(1, covariance.shape[1]):
        for other in range(len(length)):
            if beyond <= 0:
                return
            theirs = 2 * weight[other] * min(length[other], beyond) * spacing
            beyond -= length[other]
            for k in range(first, len(length)):
                both = share[k] * theirs
                pixel[s.SIGNAL_VARIANCE] += both * covariance[0, lag, k, other]
                pixel[s.CROSS_VARIANCE] += both * nesz[k] * covariance[1, lag, k, other]
                pixel[s.NOISE_VARIANCE] += (
                    both * nesz[k] * nesz[other] * covariance[2, lag, k, other]
                )


@kernel
def _allow_for_rows(pixel: np.ndarray, row_covariance: np.ndarray, lines: int) -> None:
    """The lines were summed as if independent. Allow for the correlation of that many."""
    count = pixel[s.WEIGHT] ** 2 / pixel[_SQUARES]
    for term in range(3):
        factor = row_covariance[term, 0]
        for lag in range(1, min(int(count) + 1, (row_covariance.shape[1] - 1) * lines)):
            row, f = lag // lines, lag % lines / lines
            between = (1 - f) * row_covariance[term, row] + f * row_covariance[term, row + 1]
            factor += 2 * between * (1 - lag / count)
        pixel[s.SIGNAL_VARIANCE + term] *= factor
