"""Multilooking: each cell is shared among the pixels that it covers, by area.

A row of cells is a line on the map, or several side by side if it is not much thinner than a
pixel. Cutting it at the pixels' edges gives each pixel its cells' weights, and from them the
variance (29).
"""

from typing import NamedTuple

import numpy as np

from processor.cells.chain import Cells
from processor.maps import pieces as p
from processor.maps import sums as s
from processor.maps.pieces import Frames, cut_lines, frames
from processor.maps.sums import Sums, pixel_key
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import inline, kernel

# While a burst is gridded, a pixel has these in place of the look: Σ(a line's weight)² and
# Σ weight·variant. Where a row is several lines, also twice the sum of the products of lines of one
# row, the latest row, and that row's weight so far.
_SQUARES, _VARIANT, _PRODUCTS, _ROW, _IN_ROW, _LOCAL_COLUMNS = range(s.LOOK, s.LOOK + 6)
_PIECES = 512  # Are cut at a time.
_ONE = np.uint64(1)

# The variance of the mean of sinc-shaped cells across a pixel, against its depth in cells.
_DEPTHS = np.r_[0, np.geomspace(0.05, 200, 60)]
_PARTS = (np.arange(2000) + 0.5) / 2000
_AVERAGED = 2 * (np.sinc(np.outer(_DEPTHS, _PARTS)) ** 2 * (1 - _PARTS)).mean(axis=1)


class _Values(NamedTuple):
    """Of some bursts' cells, as the compiled loops take them."""

    weight: np.ndarray  # (burst, row, cell), as are the next three
    sigma0: np.ndarray
    nesz: np.ndarray
    ambiguity: np.ndarray
    per_row: np.ndarray  # (burst, row, 5): eclipsed, incidence, cross-track, resolution, variant
    unevenness: np.ndarray
    along: np.ndarray  # (burst, variant, lag, cell, cell, 3)
    across: np.ndarray


def sum_cells(cells: Cells, grid: Grid) -> Sums:
    """The sums of some cells. A pixel has an entry for each burst that saw it."""
    placed = frames(cells, grid)
    rows, covariances = cells.layout.rows, cells.covariances
    variant = np.rint((np.arange(rows) + 0.5) / rows * (covariances.along.shape[1] - 1))
    per_row = cells.eclipsed, cells.incidence_rad, cells.cross_track_m, cells.resolution_m, variant
    along = covariances.along * _for_depth(cells, placed.row_depth)[:, None, :, :, None, None]
    along = np.moveaxis(along, 2, -1)
    arrays = cells.weight, cells.sigma0, cells.nesz, cells.ambiguity
    stacked = np.stack(np.broadcast_arrays(*per_row), axis=-1)
    across = covariances.across(_cell_pairs(placed), cells.layout.bins_per_row)
    values = _Values(
        *map(np.ascontiguousarray, (*arrays, stacked, cells.unevenness, along, across))
    )

    areas = np.prod(placed.boxes[:, 2:], axis=1)
    found, value = np.empty((areas.sum(), 2), np.int64), np.empty((areas.sum(), s.COLUMNS))
    local = np.zeros((areas.max(initial=0), _LOCAL_COLUMNS))
    room = _PIECES + placed.boxes[:, 2:].sum(axis=1).max(initial=0) + along.shape[4]
    scratch = local, np.empty((room, 4), np.uint32), np.empty((room, 3)), np.empty(along.shape[4])
    count = _grid(placed, values, grid.columns, scratch, found, value)
    (owner, pixel), value = found[:count].T, value[:count]
    # All of a burst's cells share one noise measurement, and so its error.
    value[:, s.NOISE_VARIANCE] += value[:, s.NESZ] ** 2 / cells.noise_samples
    value[:, s.LOOK :] = value[:, s.WEIGHT, None] * cells.look[owner]
    return Sums(pixel_key(grid, cells.channel, cells.aft[owner], pixel), value)


def _cell_pairs(placed: Frames) -> np.ndarray:
    """(burst, cells apart): how many pairs of a row's cells share a pixel, wherever it falls."""
    cells = placed.lengths.shape[2]
    length = placed.lengths[:, placed.lengths.shape[1] // 2].mean(axis=1, keepdims=True)
    apart = np.abs(np.arange(-cells, cells + 1))
    # Points x pixels apart share one with a chance of 1 − x. This is that, integrated twice, so
    # its second difference is the chance for points anywhere in two cells.
    x = apart * np.maximum(length, 1e-3).astype(float)
    integral = (3 * x - 1 + np.maximum(1 - x, 0) ** 3) / x[:, -1:] ** 2
    return (np.diff(integral, 2) * (cells - apart[1:-1])).astype(np.float32)


def _for_depth(cells: Cells, row_depth: np.ndarray) -> np.ndarray:
    """(burst, 3, lag): bursts that share only part of their band stay alike over more depth."""
    covariances = cells.covariances
    rows = np.clip(1 / np.maximum(row_depth, 1e-9), 1, cells.layout.rows)
    depth = (rows * cells.layout.bins_per_row / covariances.cell_bins)[:, None, None]
    depth = depth * covariances.shared_band
    averaged = np.interp(depth, _DEPTHS, _AVERAGED) * np.minimum(1, _DEPTHS[-1] / depth)
    return averaged / averaged[..., :1]


@kernel
def _grid(
    placed: Frames,
    values: _Values,
    columns: int,
    scratch: tuple[np.ndarray, ...],
    found: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Fill ``found`` with bursts and pixels, and ``sums`` with their sums. Returns how many."""
    count, (local, pieces, parts, share) = 0, scratch
    for frame, b in enumerate(placed.burst):
        lines, line, lengths = placed.lines[b], 0, placed.lengths[b]
        while line < lines * len(lengths):
            line, cut = cut_lines(placed, frame, line, pieces, parts)
            depth = placed.row_depth[b]
            _add_pieces(values, b, pieces[:cut], parts, lengths, depth, lines, share, local)
        left, bottom, width, height = placed.boxes[frame]
        for at in range(width * height):
            if local[at, s.WEIGHT] > 1e-12:
                variant = int(local[at, _VARIANT] / local[at, s.WEIGHT] + 0.5)
                _allow_for_rows(local[at], values.across[b, variant])
                found[count, 0] = b
                found[count, 1] = (bottom + at // width) * columns + left + at % width
                for column in range(s.COLUMNS):
                    sums[count, column] = local[at, column]
                count += 1
            for column in range(_LOCAL_COLUMNS if local[at, s.WEIGHT] else 0):
                local[at, column] = 0
    return count


@inline
def _add_pieces(
    values: _Values,
    b: int,
    pieces: np.ndarray,
    parts: np.ndarray,
    lengths: np.ndarray,
    row_depth: float,
    lines: int,
    share: np.ndarray,
    local: np.ndarray,
) -> None:
    """Add pieces of lines, of which so many make a row. Indices are unsigned, which is quicker."""
    per_row, uneven, spacing = values.per_row[b], values.unevenness[b], row_depth / lines
    for n in range(len(pieces)):
        r, first, last = pieces[n, p.ROW], pieces[n, p.FIRST], pieces[n, p.LAST]
        v, weight, nesz = np.uint32(per_row[r, 4]), values.weight[b][r], values.nesz[b][r]
        along = values.along[b][v]
        total = value = floor = ghosts = signal = cross = noise = 0.0
        k, begin = np.uint64(first), parts[n, p.BEGIN]
        while k <= last:
            part = (parts[n, p.END] if k == last else 1.0) - begin
            own = share[k] = weight[k] * lengths[r, k] * spacing * part
            dark = own * nesz[k]
            total, value = total + own, value + own * values.sigma0[b][r, k]
            floor, ghosts = floor + dark, ghosts + own * values.ambiguity[b][r, k]
            # A cell with itself, then with each earlier one in both orders.
            signal += own * own * along[0, k, k, 0]
            cross += own * dark * along[0, k, k, 1]
            noise += dark * dark * along[0, k, k, 2]
            other = np.uint64(first)
            while other < k:
                theirs, shade = share[other], share[other] * nesz[other]
                signal += 2 * own * theirs * along[0, k, other, 0]
                cross += (own * shade + dark * theirs) * along[0, k, other, 1]
                noise += 2 * dark * shade * along[0, k, other, 2]
                other += _ONE
            k, begin = k + _ONE, 0.0
        if len(along) > 1 and parts[n, p.BEYOND] > 0:
            row = weight, nesz, lengths[r]
            later = _with_later(row, along, share, first, last, parts[n, p.BEYOND])
            signal, cross = signal + spacing * later[0], cross + spacing * later[1]
            noise += spacing * later[2]
        at = pieces[n, p.PIXEL]
        local[at, s.WEIGHT] += total
        local[at, s.SIGMA0] += value
        local[at, s.NESZ] += floor
        local[at, s.AMBIGUITY] += ghosts
        local[at, s.ECLIPSED] += total * per_row[r, 0]
        local[at, s.INCIDENCE] += total * per_row[r, 1]
        local[at, s.CROSS_TRACK] += total * per_row[r, 2]
        local[at, s.SIGNAL_VARIANCE] += signal * uneven[r, 0]
        local[at, s.CROSS_VARIANCE] += cross * uneven[r, 1]
        local[at, s.NOISE_VARIANCE] += noise * uneven[r, 2]
        local[at, s.RESOLUTION] += total * per_row[r, 3]
        local[at, _SQUARES] += total * total
        local[at, _VARIANT] += total * v
        if lines > 1:
            earlier = local[at, _IN_ROW] if local[at, _ROW] == r else 0.0
            local[at, _PRODUCTS] += 2 * total * earlier
            local[at, _ROW], local[at, _IN_ROW] = r, earlier + total


@inline
def _with_later(
    row: tuple, along: np.ndarray, share: np.ndarray, first: int, last: int, beyond: float
) -> tuple[float, float, float]:
    """The three terms between a line's last piece and later bursts' cells, ``beyond`` its end.

    Those continue the line with cells like these, so no burst needs another's data.
    """
    (weight, nesz, lengths), signal, cross, noise = row, 0.0, 0.0, 0.0
    for lag in range(1, len(along)):
        for other in range(len(weight)):
            if beyond <= 0:
                return signal, cross, noise
            theirs = 2 * weight[other] * min(lengths[other], beyond)
            beyond -= lengths[other]
            for k in range(first, last + 1):
                both = share[k] * theirs
                signal += both * along[lag, k, other, 0]
                cross += both * nesz[k] * along[lag, k, other, 1]
                noise += both * nesz[k] * nesz[other] * along[lag, k, other, 2]
    return signal, cross, noise


@inline
def _allow_for_rows(pixel: np.ndarray, across: np.ndarray) -> None:
    """The lines were summed as if independent. But a row's are the same, and rows correlate."""
    row_squares = pixel[_SQUARES] + pixel[_PRODUCTS]
    count = pixel[s.WEIGHT] ** 2 / row_squares
    # The rows count as so many equal ones. However unequal, their pairs add up to count − 1.
    left, step = count - 1, 2 / count
    signal, cross, noise = across[0, 0], across[1, 0], across[2, 0]
    for lag in range(np.uint32(1), np.uint32(min(int(count) + 1, across.shape[1]))):
        pairs = min(2 - lag * step, left)
        left -= pairs
        signal += pairs * across[0, lag]
        cross += pairs * across[1, lag]
        noise += pairs * across[2, lag]
    same_row = row_squares / pixel[_SQUARES]
    pixel[s.SIGNAL_VARIANCE] *= signal * same_row
    pixel[s.CROSS_VARIANCE] *= cross * same_row
    pixel[s.NOISE_VARIANCE] *= noise * same_row


multilook = sum_cells  # RENAMED
