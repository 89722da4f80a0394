"""Sampling a raster on a view, through a bounded cache of averaged tiles."""

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.view import GroundView
from scatsim.numerics.compiled import (
    KERNEL_BLOCK,
    bilinear,
    exact_inline,
    exact_kernel,
    stack_array,
)
from scatsim.rasters.band import Reader
from scatsim.rasters.locate import Affine, Locator, pixel_sides_m

AVERAGE_M = 240.0  # The spacing at which a Ku-band patch is sampled. Finer detail would alias.
CACHE_BYTES = 128 * 2**20  # For all the rasters of one process together.
READ_PIXELS = 2**21  # The most that is read at once. A raster this small is a single tile.
_TILE_SIDE = 256


class _Tile(NamedTuple):
    """Averaged blocks with a border of one, flattened, and where in the raster they begin."""

    values: np.ndarray
    width: int
    first_row: int
    first_column: int


class _TileCache:
    """The most recently used tiles of all rasters, within ``CACHE_BYTES``."""

    def __init__(self) -> None:
        self._tiles: OrderedDict[tuple[int, int], np.ndarray] = OrderedDict()
        self._lock = threading.Lock()
        self.bytes = 0

    def get(self, key: tuple[int, int], make: Callable[[int], np.ndarray]) -> np.ndarray:
        with self._lock:
            if key not in self._tiles:
                self._tiles[key] = make(key[1])
                self.bytes += self._tiles[key].nbytes
            self._tiles.move_to_end(key)
            tile = self._tiles[key]
            while self.bytes > CACHE_BYTES:
                self.bytes -= self._tiles.popitem(last=False)[1].nbytes
            return tile


TILES = _TileCache()
_SERIALS = itertools.count()


class Field:
    """A raster that can be sampled at any ground points.

    Blocks and tiles are fixed in the raster, so a sample never depends on what was read before.

    Parameters
    ----------
    locator, read
        Where the pixels lie, and the function that reads a window of them.
    average_m
        Finer pixels are averaged into blocks at least this wide.
    linear
        Whether to interpolate bilinearly between blocks, or to take the nearest.
    """

    def __init__(self, locator: Locator, read: Reader, average_m: float, linear: bool) -> None:
        self.locator, self._read, self._linear = locator, read, linear
        self._serial = next(_SERIALS)
        width_m, height_m = pixel_sides_m(locator)
        if not (width_m > 0 and height_m > 0):
            raise InputError("the raster's coordinates are not on the Earth; check them, and crs")
        # Pixels within a twentieth of the goal count as reaching it: projections stretch a little.
        self._block = tuple(
            min(count, max(1, math.ceil(0.95 * average_m / side_m)))
            for side_m, count in zip((height_m, width_m), locator.shape, strict=True)
        )
        self.spacing_m = min(height_m * self._block[0], width_m * self._block[1])
        self._shape = tuple(-(-n // b) for n, b in zip(locator.shape, self._block, strict=True))
        self._whole = math.prod(locator.shape) <= READ_PIXELS
        # Tiles of very fine rasters are smaller, so that little is read outside the view.
        # A power of two, so that dividing by it is exact.
        side = min(max(8, 4 * _TILE_SIDE >> (max(self._block) - 1).bit_length()), _TILE_SIDE)
        self._side = max(self._shape) if self._whole else side
        self._across = -(-self._shape[1] // self._side)

    def sample(self, view: GroundView) -> np.ndarray:
        """Return float32 values in the view's shape, with NaN where the raster has none."""
        return self.sample_points(view, slice(None)).reshape(view.shape)

    def sample_points(self, view: GroundView, chosen: np.ndarray | slice) -> np.ndarray:
        """Return the values at some of a view's points, which index its flattened shape."""
        x, y, affine = self.locator.place(view)
        x, y = x.ravel()[chosen], y.ravel()[chosen]
        down, across = self._block
        a, b, c, d, e, f, west, period = affine
        affine = Affine(
            a / across, b / across, c / across, d / down, e / down, f / down, west, period
        )
        limits = self.locator.shape[0] / down, self.locator.shape[1] / across

        def in_tile(number: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
            tile = TILES.get((self._serial, number), self._make_tile)
            flat = _Tile(tile.ravel(), tile.shape[1], *self._corner(number))
            values = np.empty(x.size, np.float32)
            _sample(x, y, affine, limits, flat, self._linear, values)
            return values

        if self._whole:
            return in_tile(0, x, y)
        values = np.full(x.size, np.nan, np.float32)
        numbers = np.full(x.size, -1)
        _find_tiles(x, y, affine, limits, self._side, self._across, numbers)
        if numbers.size and numbers.min() == numbers.max() >= 0:
            return in_tile(int(numbers[0]), x, y)
        # numpy sorts 16 bits in linear time. Tiles that share them are only visited more often.
        order = np.argsort(numbers.astype(np.uint16), kind="stable")
        for points in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            if points.size and (number := int(numbers[points[0]])) >= 0:
                values[points] = in_tile(number, x[points], y[points])
        return values

    def _corner(self, number: int) -> tuple[int, int]:
        return number // self._across * self._side, number % self._across * self._side

    def _make_tile(self, number: int) -> np.ndarray:
        """Read a tile, with a border of its neighbours' blocks for interpolation."""
        (low, left), (rows, columns) = self._corner(number), self._shape
        high, right = min(low + self._side, rows), min(left + self._side, columns)
        tile = np.full((high - low + 2, right - left + 2), np.nan, np.float32)
        down = range(max(low - 1, 0), min(high + 1, rows))
        across = range(max(left - 1, 0), min(right + 1, columns))
        inside = tile[down.start - low + 1 : down.stop - low + 1]
        inside[:, across.start - left + 1 : across.stop - left + 1] = self._means(down, across)
        if self.locator.wraps and left == 0:
            inside[:, :1] = self._means(down, range(columns - 1, columns))
        if self.locator.wraps and right == columns:
            inside[:, -1:] = self._means(down, range(1))
        return tile

    def _means(self, down: range, across: range) -> np.ndarray:
        """Return the mean of the pixels that have data, in each of some blocks."""
        (height, width), (rows, columns) = self._block, self.locator.shape
        window = slice(across.start * width, min(across.stop * width, columns))
        if height == width == 1:
            return self._read(slice(down.start, down.stop), window)
        total, count = np.zeros((2, len(down), len(across)))
        first, last = down.start * height, min(down.stop * height, rows)
        step = max(1, READ_PIXELS // (window.stop - window.start))
        for row in range(first, last, step):
            pixels = self._read(slice(row, min(row + step, last)), window)
            _accumulate(pixels, row - first, height, width, total, count)
        with np.errstate(invalid="ignore"):
            return total / count


@exact_kernel
def _accumulate(
    pixels: np.ndarray, first: int, height: int, width: int, total: np.ndarray, count: np.ndarray
) -> None:
    """Add each pixel that has data to its block's total and count. Rows begin at ``first``."""
    for i in range(pixels.shape[0]):
        row = (first + i) // height
        for column in range(total.shape[1]):
            for value in pixels[i, column * width : (column + 1) * width]:
                if not np.isnan(value):
                    total[row, column] += value
                    count[row, column] += 1


@exact_inline
def _index(x: float, y: float, affine: Affine) -> tuple[float, float]:
    """Return the fractional column and row of a point."""
    if affine.period:
        x -= affine.period * np.floor((x - affine.west) / affine.period)
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


@exact_kernel
def _find_tiles(
    x: np.ndarray,
    y: np.ndarray,
    affine: Affine,
    limits: tuple[float, float],
    side: int,
    across: int,
    numbers: np.ndarray,
) -> None:
    """Write the number of the tile that holds each point: ⌊row/side⌋·across + ⌊column/side⌋."""
    for point in range(x.size):
        column, row = _index(x[point], y[point], affine)
        if 0 <= row < limits[0] and 0 <= column < limits[1]:
            numbers[point] = int(row / side) * across + int(column / side)


@exact_kernel
def _sample(
    x: np.ndarray,
    y: np.ndarray,
    affine: Affine,
    limits: tuple[float, float],
    tile: _Tile,
    linear: bool,
    values: np.ndarray,
) -> None:
    """Fill ``values`` for points that lie in one tile or off the raster, whose size is ``limits``.

    With ``linear``, a point that is r right of and u above the centre of block (i, j) gets
    (1 − u)·((1 − r)·v[i, j] + r·v[i, j+1]) + u·((1 − r)·v[i+1, j] + r·v[i+1, j+1]).
    Either way, a point has data only where its own block does.
    """
    flat, width = tile.values, tile.width
    entries = stack_array(np.int32, 1)[0]
    rights, ups = stack_array(np.float32, 1)[0], stack_array(np.float32, 1)[0]
    # With the tile's border, this finds the block itself, or the first of the four around a point.
    shift, origin = (0.5, 0.0) if linear else (0.0, width + 1.0)
    origin -= tile.first_row * width + tile.first_column
    for first in range(0, x.size, KERNEL_BLOCK):
        xs, ys, found = (
            x[first : first + KERNEL_BLOCK],
            y[first : first + KERNEL_BLOCK],
            values[first : first + KERNEL_BLOCK],
        )
        for point in range(xs.size):
            column, row = _index(xs[point], ys[point], affine)
            inside = (row >= 0) & (row < limits[0]) & (column >= 0) & (column < limits[1])
            left, low = np.floor(column + shift), np.floor(row + shift)
            rights[point], ups[point] = column + shift - left, row + shift - low
            entries[point] = np.int32(low * width + left + origin if inside else -1.0)
        for point in range(xs.size):
            entry, right, up = entries[point], rights[point], ups[point]
            if entry < 0:
                found[point] = np.nan
            elif not linear:
                found[point] = flat[entry]
            else:
                found[point] = bilinear(flat, entry, width, up, right)
        for point in range(xs.size if linear else 0):
            if np.isnan(found[point]) and entries[point] >= 0:
                found[point] = _beside_gap(flat, entries[point], width, ups[point], rights[point])


@exact_inline
def _beside_gap(flat: np.ndarray, entry: int, width: int, up: float, right: float) -> np.float32:
    """Interpolate between those of four blocks that have data, if the nearest is one of them."""
    if np.isnan(flat[entry + (up >= 0.5) * width + (right >= 0.5)]):
        return np.float32(np.nan)
    total = weight = 0.0
    for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
        value = flat[entry + i * width + j]
        if not np.isnan(value):
            share = (up if i else 1 - up) * (right if j else 1 - right)
            total += share * value
            weight += share
    return np.float32(total / weight)
