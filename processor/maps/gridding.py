"""Multilooking: each cell is shared among the pixels that it covers, by area.

A row of cells is a line on the map, or several side by side if it is not much thinner than a
pixel. Cutting it at the pixels' edges gives each pixel its cells' weights, and from them the
variance (29).
"""

from typing import NamedTuple

import numpy as np

from processor.cells.chain import Cells
from processor.maps import sums as s
from processor.maps.pieces import BEYOND, CELL, LENGTH, LINE, PIXEL, Frames, cut_lines, frames
from processor.maps.sums import Sums, pixel_key
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import kernel

# While a burst is gridded, the columns of the look hold Σ(a line's weight)² and Σ weight·variant.
_SQUARES, _VARIANT = s.LOOK, s.LOOK + 1
_PIECES = 4096  # Are cut at a time.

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
    along: np.ndarray
    across: np.ndarray


def multilook(cells: Cells, grid: Grid) -> Sums:
    """The sums of some cells. A pixel has an entry for each burst that saw it."""
    placed = frames(cells, grid)
    rows, covariances = cells.layout.rows, cells.covariances
    variant = np.rint((np.arange(rows) + 0.5) / rows * (covariances.along.shape[1] - 1))
    per_row = cells.eclipsed, cells.incidence_rad, cells.cross_track_m, cells.resolution_m, variant
    along = covariances.along.copy()
    along[:, :, 0] *= _for_depth(cells, placed.row_depth)[:, None, :, None, None]
    arrays = cells.weight, cells.sigma0, cells.nesz, cells.ambiguity
    stacked = np.stack(np.broadcast_arrays(*per_row), axis=-1)
    values = _Values(*map(np.ascontiguousarray, (*arrays, stacked, along, covariances.across)))

    areas = np.prod(placed.boxes[:, 2:], axis=1)
    found, value = np.empty((areas.sum(), 2), np.int64), np.empty((areas.sum(), s.COLUMNS))
    local = np.zeros((areas.max(initial=0), s.COLUMNS))
    pieces = np.empty(
        (_PIECES + placed.boxes[:, 2:].sum(axis=1).max(initial=0) + along.shape[4], 5)
    )
    count = _grid(placed, values, grid.columns, local, pieces, found, value)
    (owner, pixel), value = found[:count].T, value[:count]
    # All of a burst's cells share one noise measurement, and so its error.
    value[:, s.NOISE_VARIANCE] += value[:, s.NESZ] ** 2 / cells.noise_samples
    value[:, s.LOOK :] = value[:, s.WEIGHT, None] * cells.look[owner]
    return Sums(pixel_key(grid, cells.channel, cells.aft[owner], pixel), value)


def _for_depth(cells: Cells, row_depth: np.ndarray) -> np.ndarray:
    """(burst, lag): bursts that share only part of their band stay alike over more range cells."""
    covariances = cells.covariances
    rows = np.maximum(1 / np.maximum(row_depth, 1e-9), 1)
    depth = (rows * cells.layout.bins_per_row / covariances.cell_bins)[:, None]
    own, shared = (
        np.interp(each, _DEPTHS, _AVERAGED) * np.minimum(1, _DEPTHS[-1] / each)
        for each in (depth, depth * covariances.shared_band)
    )
    return shared / own


@kernel
def _grid(
    placed: Frames,
    values: _Values,
    columns: int,
    local: np.ndarray,
    pieces: np.ndarray,
    found: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Fill ``found`` with bursts and pixels, and ``sums`` with their sums. Returns how many."""
    count = 0
    lengths = np.empty((values.weight.shape[1], values.weight.shape[2]))
    for frame, b in enumerate(placed.burst):
        lines, line, total = placed.lines[b], 0, placed.lines[b] * len(lengths)
        spacing = placed.row_depth[b] / lines
        while line < total:
            line, cut = cut_lines(placed, frame, line, lengths, pieces)
            _add_pieces(values, b, pieces[:cut], lengths, lines, spacing, local)
        left, bottom, width, height = placed.boxes[frame]
        for at in range(width * height):
            if local[at, s.WEIGHT] > 1e-12:
                variant = int(local[at, _VARIANT] / local[at, s.WEIGHT] + 0.5)
                _allow_for_rows(local[at], values.across[b, variant], lines)
                found[count, 0] = b
                found[count, 1] = (bottom + at // width) * columns + left + at % width
                for column in range(s.COLUMNS):
                    sums[count, column] = local[at, column]
                count += 1
            for column in range(s.COLUMNS):
                local[at, column] = 0
    return count


@kernel
def _add_pieces(
    values: _Values,
    b: int,
    pieces: np.ndarray,
    lengths: np.ndarray,
    lines: int,
    spacing: float,
    local: np.ndarray,
) -> None:
    """Add each run of pieces that one line puts in one pixel."""
    weight, sigma0, nesz = values.weight[b], values.sigma0[b], values.nesz[b]
    ambiguity, per_row, along = values.ambiguity[b], values.per_row[b], values.along[b]
    share, cells, stop = np.empty(weight.shape[1]), weight.shape[1], 0
    while stop < len(pieces):
        line, at, first = pieces[stop, LINE], pieces[stop, PIXEL], int(pieces[stop, CELL])
        r, last, pixel = int(line) // lines, first - 1, np.uint64(at)
        while stop < len(pieces) and pieces[stop, PIXEL] == at and pieces[stop, LINE] == line:
            if pieces[stop, CELL] != last + 1:
                break
            last, stop = last + 1, stop + 1
            share[last] = weight[r, last] * pieces[stop - 1, LENGTH] * spacing
        v = int(per_row[r, 4])
        total = value = floor = ghosts = signal = cross = noise = 0.0
        for k in range(first, last + 1):
            total, value = total + share[k], value + share[k] * sigma0[r, k]
            floor, ghosts = floor + share[k] * nesz[r, k], ghosts + share[k] * ambiguity[r, k]
        # The next bursts continue the line with cells like these, so no burst needs another's data.
        beyond = pieces[stop - 1, BEYOND]
        for lag in range(along.shape[2] if beyond > 0 else 1):
            for other in range(0 if lag else first, cells if lag else last + 1):
                theirs = share[other]
                if lag:
                    theirs = 2 * weight[r, other] * min(lengths[r, other], max(beyond, 0)) * spacing
                    beyond -= lengths[r, other]
                for k in range(first, last + 1 if theirs else 0):
                    both = share[k] * theirs
                    signal += both * along[v, 0, lag, k, other]
                    cross += both * nesz[r, k] * along[v, 1, lag, k, other]
                    noise += both * nesz[r, k] * nesz[r, other] * along[v, 2, lag, k, other]
        sums = total, value, floor, ghosts, total * per_row[r, 0], total * per_row[r, 1]
        rest = total * per_row[r, 2], signal, cross, noise, total * per_row[r, 3], total * total
        for column, term in enumerate((*sums, *rest, total * v)):  # In the order of the sums.
            local[pixel, column] += term


@kernel
def _allow_for_rows(pixel: np.ndarray, across: np.ndarray, lines: int) -> None:
    """The lines were summed as if independent. Allow for the correlation of that many."""
    count = pixel[s.WEIGHT] ** 2 / pixel[_SQUARES]
    for term in range(3):
        factor = across[term, 0]
        for lag in range(1, min(int(count) + 1, (across.shape[1] - 1) * lines)):
            row, f = lag // lines, lag % lines / lines
            between = (1 - f) * across[term, row] + f * across[term, row + 1]
            factor += 2 * between * (1 - lag / count)
        pixel[s.SIGNAL_VARIANCE + term] *= factor
