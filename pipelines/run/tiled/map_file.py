"""A map file put together from tiles that were compressed elsewhere.

A netCDF file takes one writer, and deflating an orbit would keep that writer busy for minutes. So
tasks apply HDF5's shuffle and deflate filters themselves, and the writer only copies their bytes.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.tiled.packs import Block
from pipelines.run.tiled.tiles import TILE, window
from scatsim.files.chunks import FILTERS, Chunk, deflated, write_chunks
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.files.writing import replacing
from scatsim.geometry.grid import Grid


def compressed(
    dataset: xr.Dataset, blank: xr.Dataset, grid: Grid, tile: int, product: int
) -> Iterator[Block]:
    """A tile's HDF5 chunks, labelled (product, tile, layer), without those that hold only fill.

    ``blank`` is one unseen pixel of the same product, and gives the fill values.
    """
    for layer, (name, index) in enumerate(_layers(blank)):
        values, fill = dataset.variables[name].values[index], _fill(blank, name)
        if np.isnan(values).all() if np.isnan(fill) else (values == fill).all():
            continue
        chunk = np.full(_chunk_shape(grid), fill, values.dtype)
        chunk[: values.shape[0], : values.shape[1]] = values
        yield (product, tile, layer), deflated(chunk)


def write_map(path: Path, blank: xr.Dataset, grid: Grid, blocks: Iterable[Block]) -> None:
    """Write the file that ``blank`` would be on the whole grid, filled with blocks."""
    layers = _layers(blank)

    def placed(block: Block) -> Chunk:
        (_, tile, layer), data = block
        (name, index), (rows, columns) = layers[layer], window(grid, tile)
        return name, (*index, rows.start, columns.start), data

    with replacing(path) as partial:
        _define(partial, blank, grid)
        write_chunks(partial, map(placed, blocks))


def _layers(blank: xr.Dataset) -> list[tuple[str, tuple[int, ...]]]:
    """Every (y, x) plane: its variable, and its place along the other dimensions."""
    return [
        (name, index)
        for name in sorted(map(str, blank.variables))
        if _is_tiled(blank.variables[name])
        for index in np.ndindex(blank.variables[name].shape[:-2])
    ]


def _is_tiled(variable: xr.Variable) -> bool:
    return variable.dims[-2:] == ("y", "x")


def _fill(blank: xr.Dataset, name: str) -> Any:
    return np.nan if name in blank.coords else blank.variables[name].values.flat[0]


def _chunk_shape(grid: Grid) -> tuple[int, int]:
    return min(TILE, grid.rows), min(TILE, grid.columns)


def _define(path: Path, blank: xr.Dataset, grid: Grid) -> None:
    import netCDF4

    axes = grid.axes()
    auxiliary = {str(name): set(c.dims) for name, c in blank.coords.items() if name not in c.dims}
    with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
        file.setncatts(blank.attrs)
        for dimension, size in {**blank.sizes, "y": grid.rows, "x": grid.columns}.items():
            file.createDimension(str(dimension), size)
        for key, variable in blank.variables.items():
            name, dimensions = str(key), tuple(map(str, variable.dims))
            if _is_tiled(variable):
                target: Any = file.createVariable(
                    name,
                    variable.dtype,
                    dimensions,
                    chunksizes=(1,) * (variable.ndim - 2) + _chunk_shape(grid),
                    fill_value=_fill(blank, name),
                    **FILTERS,
                )
            elif variable.dtype.kind in "UO":
                labels, length = variable.values.astype("S"), variable.encoding["char_dim_name"]
                file.createDimension(length, labels.itemsize)
                target = file.createVariable(name, "S1", (*dimensions, length))
                target[:] = labels.view("S1").reshape(len(labels), -1)
                target.setncattr("_Encoding", "utf-8")
            else:
                target = file.createVariable(name, variable.dtype, dimensions)
                target[...] = axes[name][0] if name in axes else variable.values
            target.setncatts(variable.attrs)
            located = [other for other, dims in auxiliary.items() if dims <= set(dimensions)]
            if name in blank.data_vars and located:
                target.coordinates = " ".join(located)
        file.sync()
        for name in dict(_layers(blank)):
            # HDF5 now keeps the value for unwritten chunks, and readers must not mask it.
            if not np.isnan(_fill(blank, name)):
                file[name].delncattr("_FillValue")
