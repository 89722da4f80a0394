"""Multilooking: each cell is shared among the pixels that it covers, by area.

A cell's share of a pixel, w, is its weight times the area that they have in common. The pixel's σ⁰
in the fore or the aft look is Σ w·σ⁰ / Σ w; ``dataset`` averages those two into the look "all". The
variance of that sum is Σᵢ Σⱼ wᵢ·wⱼ·cov(i, j) over all pairs of its cells, with the covariances of
``processor.cells.covariance`` and the three terms of (29). The manual writes a for w,
which is the window there. The variance is found in parts:

1. ``_add_pieces`` sums the pairs within each *piece*, which is the part of a *line* that lies in
   one pixel. A row of cells is drawn as one or more lines along the scan.
2. ``_later_burst_terms`` adds the pairs with the cells of the bursts that follow.
3. ``_allow_for_rows`` multiplies by the effect of the correlation between rows.
4. ``sum_cells`` adds the error of the burst's noise measurement.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from processor.cells.calibration import Cells
from processor.maps import pieces as p
from processor.maps import sums as s
from processor.maps.pieces import MappedBursts, Pieces, cut_lines, map_bursts
from processor.maps.sums import MAP_FIELDS, Sums, pixel_key
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import inline, kernel

# While one burst is gridded, a pixel's columns before LOOK are those of its sums. Then come Σ(a
# line's weight)², and Σ weight·state. Where a row is several lines, there are also twice the sum
# of the products of the weights of one row's lines, the latest row, and that row's weight so far.
# A product's further fields start at _MORE.
_SQUARES, _ECLIPSE_STATE, _PRODUCTS, _ROW, _IN_ROW, _MORE = range(s.LOOK, s.LOOK + 6)
_PIECES_AT_A_TIME = 512
_ONE = np.uint64(1)

# The variance of the mean of sinc-shaped cells across a pixel, against its depth in cells.
_DEPTHS = np.r_[0, np.geomspace(0.05, 200, 60)]
_OFFSETS = (np.arange(2000) + 0.5) / 2000
_VARIANCES = 2 * (np.sinc(np.outer(_DEPTHS, _OFFSETS)) ** 2 * (1 - _OFFSETS)).mean(axis=1)


class _CellValues(NamedTuple):
    """What is summed."""

    weight: np.ndarray  # (burst, row, cell), as are the next three.
    sigma0: np.ndarray
    nesz: np.ndarray
    ambiguity: np.ndarray
    # (burst, row, 4 or more): what all of a row's cells share. That is whether they are eclipsed,
    # their incidence, cross-track distance and resolution, and then a product's further values.
    per_row: np.ndarray


class _CellCovariances(NamedTuple):
    """What the variances are summed from. Each axis of 3 holds the terms of (29)."""

    along: np.ndarray  # (burst, state, burst lag, cell, cell, 3)
    across: np.ndarray  # (burst, state, 3, rows apart)
    unevenness: np.ndarray  # (burst, row, 3)
    state: np.ndarray  # (row,)


class _Scratch(NamedTuple):
    """The working space for one burst, with a row for each pixel of its box."""

    sums: np.ndarray  # (pixel, column)
    pieces: Pieces
    shares: np.ndarray  # (cell,): each cell's w in the latest piece.


def sum_cells(cells: Cells, grid: Grid, more: Mapping[str, np.ndarray] | None = None) -> Sums:
    """Share a group's cells among a grid's pixels, as the top of this module describes.

    Parameters
    ----------
    more : optional
        Further fields that a product declares, by name. Each array broadcasts to (burst, row), and
        its field is Σ w × value.

    Returns
    -------
    Sums
        ``MAP_FIELDS`` and those of ``more``. A pixel has an entry for each burst that saw it.
    """
    more, mapped = more or {}, map_bursts(cells.edges_m, cells.bursts, cells.layout, grid)
    fields = (*MAP_FIELDS, *more)
    per_row = cells.eclipsed, cells.incidence_rad, cells.cross_track_m, cells.resolution_m
    stacked = np.stack(np.broadcast_arrays(*per_row, *more.values()), axis=-1)
    arrays = cells.weight, cells.sigma0, cells.nesz, cells.ambiguity, stacked
    values = _CellValues(*map(np.ascontiguousarray, arrays))
    sizes, width = mapped.boxes[:, 2:], cells.weight.shape[2]
    areas, room = sizes.prod(axis=1), _PIECES_AT_A_TIME + sizes.sum(axis=1).max(initial=0) + width
    scratch = _Scratch(
        np.zeros((areas.max(initial=0), _MORE + len(more))),
        Pieces(np.empty((room, 4), np.uint32), np.empty((room, 3))),
        np.empty(width),
    )
    found, sums = np.empty((areas.sum(), 2), np.int64), np.empty((areas.sum(), len(fields)))
    count = _grid_bursts(mapped, values, pixel_covariances(cells, mapped), scratch, found, sums)
    (burst, pixel), sums = found[:count].T, sums[:count]
    # All of a burst's cells share one noise measurement, and so its error.
    sums[:, s.NOISE_VARIANCE] += sums[:, s.NESZ] ** 2 / cells.noise_samples
    sums[:, s.LOOK : s.LOOK + 3] = sums[:, s.WEIGHT, None] * cells.look[burst]
    time_s = cells.bursts.tx_time_s[burst]
    sums[:, s.TIME] = sums[:, s.WEIGHT] * time_s
    sums[:, s.TIME_SQUARED] = sums[:, s.TIME] * time_s
    keys = pixel_key(grid, cells.channel, cells.aft[burst], pixel)
    return Sums(keys, sums, fields)


def pixel_covariances(cells: Cells, mapped: MappedBursts) -> _CellCovariances:
    """Adapt the cells' covariances to the size of the map's pixels."""
    along = cells.covariances.along * _depth_factors(cells, mapped)[:, None, :, :, None, None]
    across = cells.covariances.across(_cell_pairs(mapped), cells.layout.bins_per_row)
    if cells.weight is not cells.calibration.weight:
        across = across * _gap_factors(cells, mapped, across.shape[3])[:, None, None]
    arrays = np.moveaxis(along, 2, -1), across, cells.unevenness, cells.layout.row_eclipse_states
    return _CellCovariances(*map(np.ascontiguousarray, arrays))


def _cell_length(mapped: MappedBursts) -> np.ndarray:
    """The mean length (burst, 1) of the middle row's cells, in pixels."""
    return mapped.lengths[:, mapped.lengths.shape[1] // 2].mean(axis=1, keepdims=True)


def _cell_pairs(mapped: MappedBursts) -> np.ndarray:
    """How many pairs (burst, cells apart) of a row's cells share a pixel, wherever it falls."""
    cells = mapped.lengths.shape[2]
    apart = np.abs(np.arange(-cells, cells + 1))
    # Points x pixels apart share one with a chance of 1 − x. This is that, integrated twice, so
    # its second difference is the chance for points anywhere in two cells.
    x = apart * np.maximum(_cell_length(mapped), 1e-3).astype(float)
    integral = (3 * x - 1 + np.maximum(1 - x, 0) ** 3) / x[:, -1:] ** 2
    return (np.diff(integral, 2) * (cells - apart[1:-1])).astype(np.float32)


def _rows_per_pixel(cells: Cells, mapped: MappedBursts) -> np.ndarray:
    return np.clip(1 / np.maximum(mapped.row_depth, 1e-9), 1, cells.layout.rows)


def _depth_factors(cells: Cells, mapped: MappedBursts) -> np.ndarray:
    """Factors (burst, 3, burst lag) on covariances with later bursts, for a pixel's depth.

    Bursts that share only part of their band stay alike over more depth than one cell's.
    """
    covariances = cells.covariances
    looks = _rows_per_pixel(cells, mapped) * cells.layout.bins_per_row / covariances.bins_per_look
    depth = looks[:, None, None] * covariances.shared_band
    variance = np.interp(depth, _DEPTHS, _VARIANCES) * np.minimum(1, _DEPTHS[-1] / depth)
    return variance / variance[..., :1]


def _gap_factors(cells: Cells, mapped: MappedBursts, row_lags: int) -> np.ndarray:
    """Factors (burst, rows apart) on the covariances between rows, for cells that a user dropped.

    ``_allow_for_rows`` takes a pixel's rows to be adjacent. Each factor is the number of pairs that
    are really so far apart over the number that it assumes, for a pixel anywhere in the burst.
    """
    depth = int(min(max(2, np.rint(np.median(_rows_per_pixel(cells, mapped)))), cells.layout.rows))
    row_lag = np.arange(min(row_lags, depth))
    cell = np.arange(cells.weight.shape[2])
    apart = np.abs(cell - cell[:, None]) * _cell_length(mapped)[:, :, None]
    along = cells.covariances.along
    in_one_pixel = along[:, along.shape[1] // 2, 0, 0] * np.maximum(1 - apart, 0)

    def true_over_assumed(kept: np.ndarray) -> np.ndarray:
        smoothed, rows = kept @ in_one_pixel, kept.shape[1]
        pairs = np.stack(
            [(smoothed[:, : rows - n] * kept[:, n:]).sum((1, 2)) for n in row_lag], axis=1
        )
        true = pairs / (pairs[:, :1] + 1e-300) * (1 - row_lag / depth)
        # These are sums over every run of rows that a pixel could hold.
        by_row = np.pad(kept.sum(axis=2), ((0, 0), (depth - 1, depth - 1)))
        runs = np.lib.stride_tricks.sliding_window_view(by_row, depth, axis=1)
        total, squares = runs.sum(axis=2), np.einsum("brd,brd->br", runs, runs)
        inverse_count = (squares / (total**2 + 1e-300))[:, :, None]
        assumed = (squares[:, :, None] * np.maximum(1 - row_lag * inverse_count, 0)).sum(axis=1)
        assumed /= assumed[:, :1] + 1e-300
        return np.where(assumed > 1e-6, true / (assumed + 1e-300), 1)

    original = cells.calibration.weight
    kept = np.divide(cells.weight, original, out=np.zeros(original.shape), where=original > 0)
    factors = true_over_assumed(kept) / np.maximum(true_over_assumed(1.0 * (original > 0)), 1e-6)
    # A pixel that lies aslant holds a few more rows than its depth, which are not told apart.
    return np.pad(factors, ((0, 0), (0, row_lags - len(row_lag))), constant_values=1)


@kernel
def _grid_bursts(
    mapped: MappedBursts,
    values: _CellValues,
    covariances: _CellCovariances,
    scratch: _Scratch,
    found: np.ndarray,
    out: np.ndarray,
) -> int:
    """Sum each burst over the pixels of its box, and list those that it gave any weight.

    ``found`` gets each entry's burst and pixel, and ``out`` its sums. It returns the count.
    """
    count, sums = 0, scratch.sums
    for appearance, b in enumerate(mapped.burst):
        line = 0
        while line < mapped.lines[b] * mapped.lengths.shape[1]:
            line, piece_count = cut_lines(mapped, appearance, line, scratch.pieces)
            _add_pieces(mapped, values, covariances, b, piece_count, scratch)
        left, bottom, width, height = mapped.boxes[appearance]
        for at in range(width * height):
            if sums[at, s.WEIGHT] > 1e-12:
                state = int(sums[at, _ECLIPSE_STATE] / sums[at, s.WEIGHT] + 0.5)
                _allow_for_rows(sums[at], covariances.across[b, state])
                found[count, 0] = b
                found[count, 1] = (bottom + at // width) * mapped.columns + left + at % width
                for column in range(s.LOOK):
                    out[count, column] = sums[at, column]
                for field in range(sums.shape[1] - _MORE):
                    out[count, s.COLUMNS + field] = sums[at, _MORE + field]
                count += 1
            if sums[at, s.WEIGHT]:
                for column in range(_MORE):
                    sums[at, column] = 0
                for column in range(_MORE, sums.shape[1]):
                    sums[at, column] = 0
    return count


@inline
def _add_pieces(
    mapped: MappedBursts,
    values: _CellValues,
    covariances: _CellCovariances,
    b: int,
    piece_count: int,
    scratch: _Scratch,
) -> None:
    """Add each piece of burst ``b`` to its pixel's sums.

    With u = w·NESZ, a piece's variance terms are Σᵢⱼ wᵢ·wⱼ·along₀, Σᵢⱼ wᵢ·uⱼ·along₁ and
    Σᵢⱼ uᵢ·uⱼ·along₂. The indices are unsigned, which is quicker.
    """
    sums, (pieces, ends), shares = scratch
    lengths, lines, per_row = mapped.lengths[b], mapped.lines[b], values.per_row[b]
    unevenness, line_width = covariances.unevenness[b], mapped.row_depth[b] / lines
    for n in range(piece_count):
        r, first, last = pieces[n, p.ROW], pieces[n, p.FIRST], pieces[n, p.LAST]
        state, weight, nesz = covariances.state[r], values.weight[b][r], values.nesz[b][r]
        along = covariances.along[b][state]
        total = sigma0_sum = nesz_sum = ambiguity_sum = signal = cross = noise = 0.0
        k, begin = np.uint64(first), ends[n, p.BEGIN]
        while k <= last:
            part = (ends[n, p.END] if k == last else 1.0) - begin
            w = shares[k] = weight[k] * lengths[r, k] * line_width * part
            u = w * nesz[k]
            total, sigma0_sum = total + w, sigma0_sum + w * values.sigma0[b][r, k]
            nesz_sum, ambiguity_sum = nesz_sum + u, ambiguity_sum + w * values.ambiguity[b][r, k]
            # The cell is paired with itself, and then with each earlier one in both orders.
            signal += w * w * along[0, k, k, 0]
            cross += w * u * along[0, k, k, 1]
            noise += u * u * along[0, k, k, 2]
            other = np.uint64(first)
            while other < k:
                other_w, other_u = shares[other], shares[other] * nesz[other]
                signal += 2 * w * other_w * along[0, k, other, 0]
                cross += (w * other_u + u * other_w) * along[0, k, other, 1]
                noise += 2 * u * other_u * along[0, k, other, 2]
                other += _ONE
            k, begin = k + _ONE, 0.0
        if len(along) > 1 and ends[n, p.BEYOND] > 0:
            row = weight, nesz, lengths[r]
            later = _later_burst_terms(row, along, shares, first, last, ends[n, p.BEYOND])
            signal, cross = signal + line_width * later[0], cross + line_width * later[1]
            noise += line_width * later[2]
        at = pieces[n, p.PIXEL]
        sums[at, s.WEIGHT] += total
        sums[at, s.SIGMA0] += sigma0_sum
        sums[at, s.NESZ] += nesz_sum
        sums[at, s.AMBIGUITY] += ambiguity_sum
        sums[at, s.SIGNAL_VARIANCE] += signal * unevenness[r, 0]
        sums[at, s.CROSS_VARIANCE] += cross * unevenness[r, 1]
        sums[at, s.NOISE_VARIANCE] += noise * unevenness[r, 2]
        sums[at, s.ECLIPSED] += total * per_row[r, 0]
        sums[at, s.INCIDENCE] += total * per_row[r, 1]
        sums[at, s.CROSS_TRACK] += total * per_row[r, 2]
        sums[at, s.RESOLUTION] += total * per_row[r, 3]
        for field in range(per_row.shape[1] - 4):
            sums[at, _MORE + field] += total * per_row[r, 4 + field]
        sums[at, _SQUARES] += total * total
        sums[at, _ECLIPSE_STATE] += total * state
        if lines > 1:
            earlier = sums[at, _IN_ROW] if sums[at, _ROW] == r else 0.0
            sums[at, _PRODUCTS] += 2 * total * earlier
            sums[at, _ROW], sums[at, _IN_ROW] = r, earlier + total


@inline
def _later_burst_terms(
    row: tuple, along: np.ndarray, shares: np.ndarray, first: int, last: int, beyond: float
) -> tuple[float, float, float]:
    """The three terms between a line's last piece and later bursts' cells in the same pixel.

    Those cells are taken to continue the line with cells like this row's, for ``beyond`` pixels, so
    that no burst needs another's data.
    """
    (weight, nesz, lengths), signal, cross, noise = row, 0.0, 0.0, 0.0
    for lag in range(1, len(along)):
        for other in range(len(weight)):
            if beyond <= 0:
                return signal, cross, noise
            other_w = weight[other] * min(lengths[other], beyond)
            beyond -= lengths[other]
            for k in range(first, last + 1):
                both = 2 * shares[k] * other_w
                signal += both * along[lag, k, other, 0]
                cross += both * nesz[k] * along[lag, k, other, 1]
                noise += both * nesz[k] * nesz[other] * along[lag, k, other, 2]
    return signal, cross, noise


@inline
def _allow_for_rows(sums: np.ndarray, across: np.ndarray) -> None:
    """Correct one pixel's variance terms, which were summed as if its lines were independent.

    The lines of one row are the same cells, and rows correlate. The pixel counts as N equal rows,
    with N = (Σw)²/Σ(a row's w)², so each term grows by across[0] + Σ 2·(1 − lag/N)·across[lag].
    """
    row_squares = sums[_SQUARES] + sums[_PRODUCTS]
    rows = sums[s.WEIGHT] ** 2 / row_squares
    # However unequal the rows are, their pairs add up to N − 1.
    left, step = rows - 1, 2 / rows
    signal, cross, noise = across[0, 0], across[1, 0], across[2, 0]
    for lag in range(np.uint32(1), np.uint32(min(int(rows) + 1, across.shape[1]))):
        pairs = min(2 - lag * step, left)
        left -= pairs
        signal += pairs * across[0, lag]
        cross += pairs * across[1, lag]
        noise += pairs * across[2, lag]
    same_row = row_squares / sums[_SQUARES]
    sums[s.SIGNAL_VARIANCE] *= signal * same_row
    sums[s.CROSS_VARIANCE] *= cross * same_row
    sums[s.NOISE_VARIANCE] *= noise * same_row
