"""Cutting a dataset of views into tiles, and putting the tiles' results together as a product."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run.store import Kept, Product, Store, fetch
from pipelines.run.tiles import TILE
from processor.maps.times import UNIX_EPOCH, encode_times, time_variable
from processor.winds.measured import with_usual_names
from processor.winds.retrieval import FILL_VALUES, Fields
from processor.winds.views import ViewLayout
from scatsim.exceptions import InputError
from scatsim.files.locks import netcdf_lock
from scatsim.files.netcdf import new_netcdf_file, open_netcdf
from scatsim.files.writing import replacing
from scatsim.geometry.orbit import utc_s

CellRanges = tuple[range, ...]  # A rectangle of a grid of cells, or a span of a list.
TileResults = list[tuple[CellRanges, Kept]]

_COORDINATES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


def tile_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (TILE, TILE) if len(shape) == 2 else (TILE**2,)


def cut_into_tiles(shape: tuple[int, ...]) -> dict[tuple[int, ...], CellRanges]:
    """The cells of each tile, by the tile's row and column."""
    spans = [
        [range(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, tile_shape(shape), strict=True)
    ]
    indices = itertools.product(*(range(len(each)) for each in spans))
    return dict(zip(indices, itertools.product(*spans), strict=True))


def slices(cells: CellRanges, within: CellRanges | None = None) -> tuple[slice, ...]:
    """Index some cells in the whole dataset, or in an array that covers ``within``."""
    origin = [span.start for span in within] if within else [0] * len(cells)
    return tuple(slice(s.start - o, s.stop - o) for s, o in zip(cells, origin, strict=True))


@contextmanager
def open_views(views: Product) -> Iterator[xr.Dataset]:
    """Open a file of views lazily and under the usual names, or pass a Dataset on."""
    if isinstance(views, xr.Dataset):
        yield views
        return
    with open_netcdf(views, cache=False, decode_times=False, decode_timedelta=False) as stored:
        yield with_usual_names(stored)


def load(dataset: xr.Dataset) -> xr.Dataset:
    """Read a selection into memory, in this thread."""
    try:
        return dataset.compute(scheduler="synchronous")
    except (OSError, RuntimeError) as error:
        source = dataset.encoding.get("source", "views")
        raise InputError(f"{source}: is damaged ({error}); copy or write it again") from None


def read_views(layout: ViewLayout, views: Product, cells: CellRanges) -> xr.Dataset:
    selection = dict(zip(layout.dimensions, slices(cells), strict=True))
    with open_views(views) as dataset:
        return load(layout.needed(dataset).isel(selection))


def tile_name(stem: str, cells: CellRanges) -> str:
    return "-".join([stem, *(str(span.start) for span in cells)])


def mosaic(tiles: TileResults, cells: CellRanges) -> Fields:
    """Join the tiles that overlap some cells. A cell that none covers holds its fill value."""
    whole: Fields = {}
    for own, kept in tiles:
        shared = tuple(
            range(max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(own, cells, strict=True)
        )
        fields = fetch(kept)
        whole = whole or _empty_like(fields, cells)
        for name, values in fields.items():
            whole[name][slices(shared, cells)] = values[slices(shared, own)]
    return whole


def _empty_like(sample: Fields, cells: CellRanges) -> Fields:
    shape = tuple(map(len, cells))
    return {
        name: np.full(
            shape + values.shape[len(shape) :],
            FILL_VALUES.get(name, 0 if values.dtype.kind == "i" else np.nan),
            values.dtype,
        )
        for name, values in sample.items()
    }


@dataclass(frozen=True)
class TiledProduct:
    """The winds or currents of all tiles, with the views whose coordinates they take."""

    layout: ViewLayout
    described: Mapping[str, dict[str, Any]]  # The attributes of each variable.
    attributes: dict[str, Any]
    views: Product
    tiles: TileResults

    def kept_in(self, store: Store, name: str) -> Flow[Product]:
        """The product in memory or, from a store on disk, its file. Either store may write it."""
        if not store.on_disk:
            store.save(name, dataset := self.in_memory())
            return dataset
        if isinstance(self.views, Path):
            yield Stage("Writing", self.write, [store.paths[name]])
        else:  # Views in memory are not sent whole to a worker.
            self.write(store.paths[name])
        return store.paths[name]

    def in_memory(self) -> xr.Dataset:
        every_cell = tuple(map(range, self.layout.shape))
        with open_views(self.views) as source:
            return self._dataset(source, every_cell, mosaic(self.tiles, every_cell))

    def write(self, path: Path) -> None:
        """Write the file a tile at a time, so that memory stays flat."""
        shape, stored, sample = self.layout.shape, dict(self.tiles), fetch(self.tiles[0][1])
        with (
            replacing(path) as partial,
            open_views(self.views) as source,
            new_netcdf_file(partial) as file,
        ):
            for cells in cut_into_tiles(shape).values() if len(shape) == 2 else stored:
                fields = fetch(stored[cells]) if cells in stored else _empty_like(sample, cells)
                tile = encode_times(self._dataset(source, cells, fields))
                with netcdf_lock:
                    self._write_tile(file, cells, tile)

    def _dataset(self, source: xr.Dataset, cells: CellRanges, fields: Fields) -> xr.Dataset:
        dims, measured = self.layout.dimensions, source[self.layout.measured]
        axes = [name for name in dims if name in source.coords and source[name].dtype.kind in "fiu"]
        mapping = (measured.attrs | measured.encoding).get("grid_mapping")
        mapping = mapping if mapping in source.variables else None
        places = xr.Dataset({name: source.variables[name] for name in (*axes, "lat", "lon")})
        places = places.isel(dict(zip(dims, slices(cells), strict=True)), missing_dims="ignore")
        coordinates = {
            name: (variable.dims, variable.values, _COORDINATES.get(str(name), variable.attrs))
            for name, variable in load(places).variables.items()
        }
        located = {"grid_mapping": mapping} if mapping else {}
        variables: dict[str, Any] = {
            name: ((*dims, "ambiguity")[: values.ndim], values, self.described[name] | located)
            for name, values in fields.items()
            if name != "time"
        }
        attributes = dict(self.attributes)
        if "time" in fields and "time" not in dims:
            epoch = source.attrs.get("epoch", UNIX_EPOCH) if self.layout.is_map else UNIX_EPOCH
            attributes["epoch"] = epoch
            variables["time"] = time_variable(dims, fields["time"] - utc_s(epoch), epoch)
            variables["time"].attrs.update(located)
        if mapping:
            variables[mapping] = (), np.int32(0), source[mapping].attrs
        return xr.Dataset(variables, coordinates, attributes)

    def _write_tile(self, file: Any, cells: CellRanges, tile: xr.Dataset) -> None:
        if not file.variables:
            self._define(file, tile)
        where = dict(zip(self.layout.dimensions, slices(cells), strict=True))
        for name, variable in tile.variables.items():
            if variable.dtype.kind != "f" or not np.isnan(variable.values).all():
                index = tuple(where.get(str(each), slice(None)) for each in variable.dims)
                file[str(name)][index or ...] = variable.values

    def _define(self, file: Any, tile: xr.Dataset) -> None:
        dims, shape = self.layout.dimensions, self.layout.shape
        sizes: dict[Any, int] = {**tile.sizes, **dict(zip(dims, shape, strict=True))}
        chunks = {**sizes, **dict(zip(dims, tile_shape(shape), strict=True))}
        file.setncatts(tile.attrs)
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, variable in tile.variables.items():
            target = file.createVariable(
                name,
                variable.dtype,
                variable.dims,
                compression="zlib" if variable.dims else None,
                complevel=1,
                chunksizes=[min(chunks[each], sizes[each]) for each in variable.dims] or None,
                fill_value=np.nan if variable.dtype.kind == "f" and name not in sizes else False,
            )
            target.set_var_chunk_cache(size=2**20)
            target.setncatts(variable.attrs)
            if name in self.described:
                target.coordinates = "lat lon"
