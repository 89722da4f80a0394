"""Maps larger than memory, which are made and written one square tile at a time.

Tiles are numbered row by row. Sums are sorted into tiles as they are stored, so that a tile's map
can be made from its own sums alone. A netCDF file takes only one writer, and compressing an orbit
would keep that writer busy for minutes. So the tasks compress the tiles, and the writer only
copies their bytes into the file.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.scratch import Block
from processor.maps.sums import TIME_FIELDS, Sums
from processor.maps.times import encode_times
from scatsim.files.locks import netcdf_lock
from scatsim.files.netcdf import (
    CHUNK_FILTERS,
    CompressedChunk,
    compress_chunk,
    new_netcdf_file,
    write_chunks,
)
from scatsim.files.writing import replacing
from scatsim.geometry.grid import Grid
from scatsim.instrument.model import Instrument
from scatsim.scene.placement import MAX_REGION_PIXELS

TILE = 128  # Pixels along a tile's side. A full tile's sums take 4 MB.

# The spread of a pixel's times is a small difference between sums that may span weeks.
_DOUBLE_FIELDS = ("weight", *TIME_FIELDS)

_MOST_PIXELS_AT_ONCE = 400_000  # Counted over all channels. Making such a map takes about 500 MB.


def is_large(grid: Grid, instrument: Instrument, passes: int = 1) -> bool:
    """Whether a map that goes to a file is made by tile, or a stack of maps is made on disk."""
    return passes * grid.rows * grid.columns * len(instrument.channels) > _MOST_PIXELS_AT_ONCE


def writes_unseen_tiles(grid: Grid) -> bool:
    """Whether tiles that no burst reached get their latitude, longitude and truth.

    On a global grid they do not, because they would dwarf the map.
    """
    return grid.rows * grid.columns <= MAX_REGION_PIXELS or grid.grid_mapping() is None


def tile_count(grid: Grid) -> int:
    return -(-grid.rows // TILE) * _tiles_across(grid)


def tile_pixels(grid: Grid, tile: int) -> tuple[range, range]:
    """A tile's rows and columns."""
    row, column = (TILE * index for index in divmod(tile, _tiles_across(grid)))
    return range(row, min(row + TILE, grid.rows)), range(column, min(column + TILE, grid.columns))


def tiles_under(grid: Grid, rows: slice, columns: slice) -> Iterator[int]:
    """The tiles that a block of pixels overlaps."""
    down, across = (range(span.start // TILE, -(-span.stop // TILE)) for span in (rows, columns))
    return (row * _tiles_across(grid) + column for row in down for column in across)


def _tiles_across(grid: Grid) -> int:
    return -(-grid.columns // TILE)


def sums_record(fields: Sequence[str]) -> np.dtype:
    """How one pixel's sums are stored: mostly in float32, as the map is. They add in float64."""
    stored = [(name, "<f8" if name in _DOUBLE_FIELDS else "<f4") for name in fields]
    return np.dtype([("key", "<i8"), *stored])


def sums_to_blocks(sums: Sums, grid: Grid) -> Iterator[Block]:
    """A block of records for each tile that the sums touch, labelled with the tile's number."""
    _, _, row, column = sums.pixels(grid)
    tiles = row // TILE * _tiles_across(grid) + column // TILE
    records = np.empty(len(tiles), sums_record(sums.fields))
    records["key"] = sums.keys
    for name in sums.fields:
        records[name] = sums[name]
    for tile in np.unique(tiles).tolist():
        yield (tile, 0, 0), records[tiles == tile].tobytes()


def sums_from_block(block: Block, fields: tuple[str, ...]) -> Sums:
    records = np.frombuffer(block[1], sums_record(fields))
    return Sums(records["key"], np.stack([records[name] for name in fields], axis=1), fields)


def compress_tile(
    dataset: xr.Dataset, blank: xr.Dataset, grid: Grid, tile: int, product: int
) -> Iterator[Block]:
    """One tile of a product as HDF5 chunks, labelled (product, tile, layer).

    ``blank`` is one unseen pixel of the same product, and gives the fill values. A layer that
    holds nothing else is left out.
    """
    dataset, blank = encode_times(dataset), encode_times(blank)
    for layer, (name, index) in enumerate(_layers(blank)):
        values, fill = dataset.variables[name].values[index], _fill_value(blank, name)
        if np.isnan(values).all() if np.isnan(fill) else (values == fill).all():
            continue
        chunk = np.full(_chunk_shape(grid), fill, values.dtype)
        chunk[: values.shape[0], : values.shape[1]] = values
        yield (product, tile, layer), compress_chunk(chunk)


def write_tiles(path: Path, blank: xr.Dataset, grid: Grid, blocks: Iterable[Block]) -> None:
    """Write a product's file, laid out as ``blank`` is, from the blocks of ``compress_tile``."""
    blank = encode_times(blank)
    layers = _layers(blank)

    def placed(block: Block) -> CompressedChunk:
        (_, tile, layer), data = block
        (name, index), (rows, columns) = layers[layer], tile_pixels(grid, tile)
        return name, (*index, rows.start, columns.start), data

    with replacing(path) as partial:
        with new_netcdf_file(partial) as file, netcdf_lock:
            _define_file(file, blank, grid)
        write_chunks(partial, map(placed, blocks))


def _layers(blank: xr.Dataset) -> list[tuple[str, tuple[int, ...]]]:
    """Every (y, x) plane of a product: its variable, and its place along the other dimensions."""
    return [
        (name, index)
        for name in sorted(map(str, blank.variables))
        if _is_tiled(blank.variables[name])
        for index in np.ndindex(blank.variables[name].shape[:-2])
    ]


def _is_tiled(variable: xr.Variable) -> bool:
    return variable.dims[-2:] == ("y", "x")


def _fill_value(blank: xr.Dataset, name: str) -> Any:
    return np.nan if name in blank.coords else blank.variables[name].values.flat[0]


def _chunk_shape(grid: Grid) -> tuple[int, int]:
    return min(TILE, grid.rows), min(TILE, grid.columns)


def _define_file(file: Any, blank: xr.Dataset, grid: Grid) -> None:
    """Give an empty netCDF file the variables of ``blank``, on the whole grid."""
    auxiliary = {str(name): set(c.dims) for name, c in blank.coords.items() if name not in c.dims}
    file.setncatts(blank.attrs)
    for dimension, size in {**blank.sizes, "y": grid.rows, "x": grid.columns}.items():
        file.createDimension(str(dimension), size)
    for name, variable in blank.variables.items():
        target = _define_variable(file, blank, str(name), grid)
        target.setncatts(variable.attrs)
        located = [other for other, dims in auxiliary.items() if dims <= set(variable.dims)]
        if name in blank.data_vars and located:
            target.coordinates = " ".join(located)
    file.sync()
    for name in dict(_layers(blank)):
        # HDF5 now keeps the value for unwritten chunks, and readers must not mask it.
        if not np.isnan(_fill_value(blank, name)):
            file[name].delncattr("_FillValue")


def _define_variable(file: Any, blank: xr.Dataset, name: str, grid: Grid) -> Any:
    """Create a variable, and write its values now unless they come by tile."""
    variable = blank.variables[name]
    dimensions = tuple(map(str, variable.dims))
    if _is_tiled(variable):
        return file.createVariable(
            name,
            variable.dtype,
            dimensions,
            chunksizes=(1,) * (variable.ndim - 2) + _chunk_shape(grid),
            fill_value=_fill_value(blank, name),
            **CHUNK_FILTERS,
        )
    if variable.dtype.kind in "UO":
        labels, length = variable.values.astype("S"), variable.encoding["char_dim_name"]
        file.createDimension(length, labels.itemsize)
        target = file.createVariable(name, "S1", (*dimensions, length))
        target[:] = labels.view("S1").reshape(len(labels), -1)
        target.setncattr("_Encoding", "utf-8")
        return target
    target = file.createVariable(name, variable.dtype, dimensions)
    target[...] = grid.axes()[name][0] if name in ("x", "y") else variable.values
    return target
