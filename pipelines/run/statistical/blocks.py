"""The cutting of a statistical run into blocks, which are squares of pixels on one pass.

A projected grid may be crossed many times. So time is cut into *legs* of a quarter of an orbit, in
which no ground is abeam twice. A pixel belongs to the leg in which it is abeam, and a square of
pixels makes a block for each leg that comes near it.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.run.plan import Chunk, Chunks, Run
from pipelines.run.tiles import TILE
from scatsim.acquisition.coverage import widest_reach_m
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid, TrackGrid, pixel_size_m
from scatsim.geometry.orbit import nadir_point

_LONGEST_SIDE_M = 1700e3
_TRACK_POINTS = 65  # In a leg.
_SQUARES_AT_A_TIME = 20_000


class PixelBlock(NamedTuple):
    """The work of one task."""

    rows: range
    columns: range
    leg: int | None  # It is None on the along-track grid, where each pixel is passed only once.
    time_s: float  # The middle of the leg, or about when the block is abeam.

    @classmethod
    def of(cls, run: Run, chunk: Chunk) -> "PixelBlock":
        """The block that one of ``block_chunks`` stands for."""
        (sweep,), grid, side = chunk, run.acquisition.grid, _side(run.acquisition.grid)
        leg, (row, column) = sweep.rotation, divmod(sweep.beam, -(-grid.columns // side))
        rows = range(row * side, min((row + 1) * side, grid.rows))
        columns = range(column * side, min((column + 1) * side, grid.columns))
        if isinstance(grid, TrackGrid):
            middle = (rows.start + rows.stop) / 2
            return cls(rows, columns, None, middle / grid.rows * grid.duration_s)
        return cls(rows, columns, leg, run.acquisition.middle_s + leg * _leg_s(run))


def block_chunks(run: Run) -> Chunks:
    """The blocks that a run may see, in the order of time, and in the form that a store takes.

    Each is a chunk of no bursts. Its leg takes the place of the rotation, and the number of its
    square, counted row by row, takes that of the beam.
    """
    grid, side = run.acquisition.grid, _side(run.acquisition.grid)
    squares = np.arange(-(-grid.rows // side) * -(-grid.columns // side))
    found = np.column_stack([0 * squares, squares])
    if not isinstance(grid, TrackGrid):
        parts = np.array_split(squares, -(-len(squares) // _SQUARES_AT_A_TIME))
        found = np.concatenate([rows for part in parts for rows in _passed(run, part, side)])
        found = found[np.argsort(found[:, 0], kind="stable")]
    return Chunks(np.column_stack([np.arange(len(found)), found, 0 * found]).astype(np.int32))


def block_pixels(grid: Grid) -> int:
    """The mean number of pixels in a block."""
    squares = -(-grid.rows // _side(grid)) * -(-grid.columns // _side(grid))
    return grid.rows * grid.columns // squares


@lru_cache(maxsize=16)
def _side(grid: Grid) -> int:
    """A block's side in pixels. It is a power of two, so that a block lies in a store's tile."""
    return min(TILE, 2 ** max(1, int(math.log2(_LONGEST_SIDE_M / pixel_size_m(grid)))))


def leg_of(run: Run, abeam_s: np.ndarray) -> np.ndarray:
    """The number of the leg that holds each time. Leg 0 is in the middle of the run."""
    return np.rint((abeam_s - run.acquisition.middle_s) / _leg_s(run))


def _leg_s(run: Run) -> float:
    return run.acquisition.orbit.period_s / 4


def _passed(run: Run, squares: np.ndarray, side: int) -> Iterator[np.ndarray]:
    """For each leg, a row (leg, square) for each of some squares that it may see."""
    acquisition, grid, orbit = run.acquisition, run.acquisition.grid, run.acquisition.orbit
    corners = side * np.transpose(np.divmod(squares, -(-grid.columns // side)))
    steps = np.mgrid[:5, :5].reshape(2, 1, -1) / 4
    sizes = np.minimum(side, np.array([grid.rows, grid.columns]) - corners)
    rows, columns = corners.T[:, :, None] + steps * sizes.T[:, :, None]
    with np.errstate(invalid="ignore"):  # A grid's corners may be off the Earth.
        mesh_m = grid.ground(columns, rows)
    is_placed = np.isfinite(mesh_m).all(axis=2, keepdims=True)
    centres_m = np.where(is_placed, mesh_m, 0).sum(axis=1) / np.maximum(is_placed.sum(axis=1), 1)
    radii_m = earth.length(np.where(is_placed, mesh_m - centres_m[:, None], 0)).max(axis=1)

    around_s = run.acquisition.middle_s + np.linspace(-0.5, 0.5, 33) * orbit.period_s
    reach_m = 1.02 * widest_reach_m(run.instrument, orbit, around_s)
    lead_s = 1.5 * reach_m / run.instrument.sight.orbit_speed_m_s
    span_s = np.array([acquisition.start_s - lead_s, acquisition.stop_s + lead_s])
    first, last = leg_of(run, span_s).astype(int).tolist()
    for leg in range(first, last + 1):
        middle_s = run.acquisition.middle_s + leg * _leg_s(run)
        ends_s = np.clip(middle_s + np.array([-0.5, 0.5]) * _leg_s(run), *span_s)
        track_m = nadir_point(orbit, np.linspace(ends_s[0], ends_s[1], _TRACK_POINTS))
        step_m = earth.length(np.diff(track_m, axis=0)).max()
        squared_m2 = earth.dot(track_m, track_m) - 2 * centres_m @ track_m.T
        squared_m2 = squared_m2.min(axis=1) + earth.dot(centres_m, centres_m)
        near = squares[squared_m2 < (reach_m + 1.1 * radii_m + step_m / 2) ** 2]
        yield np.column_stack([np.full(len(near), leg), near])
