"""Cutting cells at the pixels' edges.

On the map, a row of cells is drawn as a *line* along the scan, or as several lines side by side if
it is not much thinner than a pixel. A *piece* is the part of one line that lies in one pixel.
"""

from typing import NamedTuple

import numpy as np

from processor.cells.layout import Layout
from scatsim.acquisition.bursts import Bursts
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import inline

# The columns of ``Pieces.cells``: the piece's row, its pixel within the burst's box, and its first
# and last cells.
ROW, PIXEL, FIRST, LAST = range(4)
# The columns of ``Pieces.ends``: where the piece begins in its first cell and ends in its last,
# from 0 to 1. For the last piece of a line, BEYOND is how much farther the line could go within
# the pixel, in pixels.
BEGIN, END, BEYOND = range(3)

_LINES_PER_PIXEL = 4
_LONGEST_STRIP = 1e5  # In pixels. A longer strip has been torn by the projection.


class Pieces(NamedTuple):
    """Room for the pieces of some lines."""

    cells: np.ndarray  # uint32, (piece, 4)
    ends: np.ndarray  # (piece, 3)


class MappedBursts(NamedTuple):
    """Bursts in a map's coordinates, which count pixels.

    A burst appears on the map once, or twice if it crosses the edge of a global map, or not at all.
    """

    x: np.ndarray  # (burst, row + 1, cell + 1): the columns of the cells' corners.
    y: np.ndarray  # The rows of the same.
    row_depth: np.ndarray  # (burst,)
    lines: np.ndarray  # (burst,): how many lines stand for one row.
    lengths: np.ndarray  # (burst, row, cell): along the scan.
    burst: np.ndarray  # (appearance,): which burst it is.
    shift: np.ndarray  # (appearance,): what is added to its x.
    boxes: np.ndarray  # (appearance, 4): the pixels that it may touch: left, bottom, width, height.
    columns: int  # Those of the whole map.


def map_bursts(edges_m: np.ndarray, bursts: Bursts, layout: Layout, grid: Grid) -> MappedBursts:
    """Project the Earth-fixed edges (burst, node, cell + 1, 3) of a group's cells onto a grid."""
    count, nodes, edges, _ = edges_m.shape
    time_s = np.broadcast_to(bursts.tx_time_s[:, None, None], (count, nodes, edges))
    x, y = grid.locate(edges_m, time_s)
    is_placed = np.isfinite(x + y).all(axis=(1, 2))
    x, y = (np.where(is_placed[:, None, None], values, -1.0) for values in (x, y))
    shifts, period = np.zeros(1), grid.column_period
    if period:
        x = x - period * np.rint((x - x[:, :1, :1] % period) / period)
        shifts = np.array([0.0, -period, period])
    to_edges = layout.from_nodes(layout.rows, edges=True)
    lengths = _cell_lengths((to_edges[1:] + to_edges[:-1]) / 2, x, y)
    x, y = to_edges @ x, to_edges @ y

    strip_x, strip_y = (each[:, 0, -1] - each[:, 0, 0] for each in (x, y))
    strip = np.hypot(strip_x, strip_y)
    area = np.abs((x[:, -1, 0] - x[:, 0, 0]) * strip_y - (y[:, -1, 0] - y[:, 0, 0]) * strip_x)
    row_depth = area / np.maximum(strip, 1e-30) / layout.rows
    lines = np.maximum(1, np.ceil(_LINES_PER_PIXEL * row_depth)).astype(np.int64)

    def extent(corners: np.ndarray, shifts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        ends = corners.min(axis=(1, 2)), corners.max(axis=(1, 2)) + 1
        low, high = (np.clip(end[:, None] + shifts, 0, size).astype(np.int64) for end in ends)
        return low, high - low

    (left, width), (bottom, height) = (
        extent(x, shifts, grid.columns),
        extent(y, 0 * shifts, grid.rows),
    )
    whole = ((strip > 0) & (strip < _LONGEST_STRIP))[:, None]
    burst, copy = np.nonzero(whole & (width > 0) & (height > 0))
    boxes = np.stack([left, bottom, width, height], axis=-1)[burst, copy]
    return MappedBursts(
        x, y, row_depth, lines, lengths, burst.copy(), shifts[copy], boxes, grid.columns
    )


def _cell_lengths(to_rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The lengths (burst, row, cell), from the edges at the nodes. It works in place, for speed."""
    dx, dy = to_rows @ np.diff(x), to_rows @ np.diff(y)
    dx *= dx
    dx += np.square(dy, out=dy)
    return np.sqrt(dx, out=dx)


@inline
def cut_lines(mapped: MappedBursts, appearance: int, line: int, out: Pieces) -> tuple[int, int]:
    """Cut a burst's lines into pieces, from ``line`` on, for as long as ``out`` has room.

    It walks along each line from cell to cell, and ends a piece wherever the line leaves its pixel,
    whose column and row are i and j. It returns the next line to cut, and the number of pieces.
    """
    pieces, ends = out
    b, (left, bottom, width, height) = mapped.burst[appearance], mapped.boxes[appearance]
    x, y, lines, shift = mapped.x[b], mapped.y[b], mapped.lines[b], mapped.shift[appearance] - left
    cells, count, r, within = x.shape[1] - 1, 0, line // lines, line % lines
    while r < len(x) - 1 and count + cells + width + height < len(pieces):
        f = (within + 0.5) / lines
        end_x, end_y = _edge(x, r, 0, f) + shift, _edge(y, r, 0, f) - bottom
        first_x, first_y, i, j = end_x, end_y, np.floor(end_x), np.floor(end_y)
        first, begin = 0, 0.0
        for k in range(cells):
            start_x, start_y, done = end_x, end_y, 0.0
            end_x, end_y = _edge(x, r, k + 1, f) + shift, _edge(y, r, k + 1, f) - bottom
            while k == cells - 1 or np.floor(end_x) != i or np.floor(end_y) != j:
                dx, dy = end_x - start_x, end_y - start_y
                exit_x, exit_y = _steps_to_leave(start_x, dx, i), _steps_to_leave(start_y, dy, j)
                done = min(max(done, min(exit_x, exit_y)), 1.0)
                if done == 1 and k < cells - 1:
                    break
                if 0 <= i < width and 0 <= j < height and count < len(pieces):
                    at, beyond, count = np.uint64(count), 0.0, count + 1
                    if done == 1:
                        dx, dy = end_x - first_x, end_y - first_y
                        beyond = min(_steps_to_leave(end_x, dx, i), _steps_to_leave(end_y, dy, j))
                        beyond *= np.sqrt(dx * dx + dy * dy)
                    pieces[at, ROW], pieces[at, PIXEL] = r, int(j * width + i)
                    pieces[at, FIRST], pieces[at, LAST] = first, k
                    ends[at, BEGIN], ends[at, END], ends[at, BEYOND] = begin, done, beyond
                if done == 1:
                    break
                i += np.sign(dx) if exit_x < exit_y else 0
                j += 0 if exit_x < exit_y else np.sign(dy)
                first, begin = k, done
        r, within = (r + 1, 0) if within == lines - 1 else (r, within + 1)
    return r * lines + within, count


@inline
def _edge(corners: np.ndarray, row: int, cell: int, part: float) -> float:
    """A coordinate of a cell's edge, at ``part`` of the way through its row."""
    near = corners[np.uint64(row), np.uint64(cell)]
    return near + part * (corners[np.uint64(row + 1), np.uint64(cell)] - near)


@inline
def _steps_to_leave(start: float, step: float, pixel: float) -> float:
    """How many steps take a coordinate out of its pixel."""
    return (pixel + (step > 0) - start) / step if abs(step) > 1e-12 else 1e12
