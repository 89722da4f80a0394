"""A grid's square tiles, numbered row by row, and sums sorted into them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pipelines.run.tiled.packs import Block, Packs
from processor.maps.sums import COLUMNS, Sums
from scatsim.geometry.grid import Grid
from scatsim.instrument.model import Instrument

TILE = 128  # Pixels along a side. A full tile's sums take 4 MB.

# One chunk's sums are stored at the precision of the map, and added in float64.
RECORD = np.dtype([("key", "<i8"), ("values", "<f4", (COLUMNS,))])

_MOST_PIXELS_AT_ONCE = 400_000  # Times channels. Making such a map takes about 500 MB.


def is_large(grid: Grid, instrument: Instrument) -> bool:
    """Whether a map is made by tile."""
    return grid.rows * grid.columns * len(instrument.channels) > _MOST_PIXELS_AT_ONCE


def tile_count(grid: Grid) -> int:
    return -(-grid.rows // TILE) * _across(grid)


def window(grid: Grid, tile: int) -> tuple[range, range]:
    """A tile's rows and columns."""
    row, column = (TILE * index for index in divmod(tile, _across(grid)))
    return range(row, min(row + TILE, grid.rows)), range(column, min(column + TILE, grid.columns))


def tiles_under(grid: Grid, rows: slice, columns: slice) -> Iterator[int]:
    """The tiles that a block of pixels overlaps."""
    down, across = (range(span.start // TILE, -(-span.stop // TILE)) for span in (rows, columns))
    return (row * _across(grid) + column for row in down for column in across)


def _across(grid: Grid) -> int:
    return -(-grid.columns // TILE)


def unit_size(chunks: int) -> int:
    """Chunks in a unit: few enough to spread a run and lose little to a kill, but in a very long
    run enough that one scheduler keeps up with a thousand workers.
    """
    return max(1, min(chunks // 256, 12), min(chunks // 8192, 64))


def unit_name(unit: int) -> str:
    return f"unit-{unit:07d}.pack"


def store_unit(packs: Packs, grid: Grid, unit: int, parts: Iterable[Sums]) -> np.ndarray:
    """The tiles that a unit touches. ``parts`` is not started if the unit is already stored."""
    labels = packs.labels(unit_name(unit))
    if labels is None:
        labels = packs.write(unit_name(unit), (b for sums in parts for b in _blocks(sums, grid)))
    return np.unique(labels[:, 0])


def _blocks(sums: Sums, grid: Grid) -> Iterator[Block]:
    _, _, row, column = sums.pixels(grid)
    tiles = row // TILE * _across(grid) + column // TILE
    records = np.empty(len(tiles), RECORD)
    records["key"], records["values"] = sums.keys, sums.values
    for tile in np.unique(tiles).tolist():
        yield (tile, 0, 0), records[tiles == tile].tobytes()


def stored_sums(packs: Packs, units: Iterable[int], tile: int | None = None) -> Sums:
    """The total of some units, on one tile or on all. The order of adding is always the same."""
    blocks = (data for unit in units for _, data in packs.read(unit_name(unit), tile))
    parts = (np.frombuffer(data, RECORD) for data in blocks)
    return Sums.accumulate(Sums(part["key"], part["values"]) for part in parts)


def units_by_tile(touched: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """Invert each unit's list of tiles."""
    tiles = np.concatenate(touched)
    order = np.argsort(tiles, kind="stable")
    units = np.repeat(np.arange(len(touched), dtype=np.int32), [len(t) for t in touched])[order]
    seen, starts = np.unique(tiles[order], return_index=True)
    return dict(zip(seen.tolist(), np.split(units, starts)[1:], strict=True))
