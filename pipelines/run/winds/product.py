"""The winds as a dataset in memory, or as a file that is written a tile at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.winds.plan import Retrieval
from pipelines.run.winds.tiles import (
    Kept,
    Source,
    Window,
    fetched,
    loaded,
    open_views,
    slices,
    tile_shape,
    windows,
)
from processor.winds.dataset import ATTRIBUTES, BLANKS
from processor.winds.retrieval import Fields
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.files.writing import replacing

_PLACE = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


def whole_dataset(plan: Retrieval, views: Source, parts: list[tuple[Window, Kept]]) -> xr.Dataset:
    everywhere = tuple(map(range, plan.layout.shape))
    fields = _blank(fetched(parts[0][1]), everywhere)
    for window, kept in parts:
        for name, values in fetched(kept).items():
            fields[name][slices(window)] = values
    with _opened(views) as source:
        return _dataset(plan, source, everywhere, fields)


def write_by_tile(
    plan: Retrieval, views: Source, parts: list[tuple[Window, Kept]], path: Path
) -> None:
    import netCDF4

    shape, stored, sample = plan.layout.shape, dict(parts), fetched(parts[0][1])
    with (
        replacing(path) as partial,
        _opened(views) as source,
        netCDF4.Dataset(partial, "w") as file,
    ):
        for window in windows(shape).values() if len(shape) == 2 else stored:
            fields = fetched(stored[window]) if window in stored else _blank(sample, window)
            tile = _dataset(plan, source, window, fields)
            if not file.variables:
                _define(file, tile, plan)
            where = dict(zip(plan.layout.dimensions, slices(window), strict=True))
            for name, variable in tile.variables.items():
                if variable.dtype.kind != "f" or not np.isnan(variable.values).all():
                    index = tuple(where.get(str(each), slice(None)) for each in variable.dims)
                    file[str(name)][index or ...] = variable.values


@contextmanager
def _opened(views: Source) -> Iterator[xr.Dataset]:
    with NETCDF_LOCK:
        if isinstance(views, Path):
            with open_views(views) as dataset:
                yield dataset
        else:
            yield views


def _blank(sample: Fields, window: Window) -> Fields:
    shape = tuple(map(len, window))
    return {
        name: np.full(shape + values.shape[len(shape) :], BLANKS.get(name, np.nan), values.dtype)
        for name, values in sample.items()
    }


def _dataset(plan: Retrieval, source: xr.Dataset, window: Window, fields: Fields) -> xr.Dataset:
    """A window's winds, with the coordinates and the grid mapping of their views."""
    cells, sigma0 = plan.layout.dimensions, source["sigma0"]
    axes = [name for name in cells if name in source.coords and source[name].dtype.kind in "fiu"]
    mapping = (sigma0.attrs | sigma0.encoding).get("grid_mapping")
    mapping = mapping if mapping in source.variables else None
    kept = xr.Dataset({name: source.variables[name] for name in (*axes, "lat", "lon")})
    kept = loaded(kept.isel(dict(zip(cells, slices(window), strict=True)), missing_dims="ignore"))
    coordinates = {
        name: (variable.dims, variable.values, _PLACE.get(str(name), variable.attrs))
        for name, variable in kept.variables.items()
    }
    located = {"grid_mapping": mapping} if mapping else {}
    variables: dict[str, Any] = {
        name: ((*cells, "ambiguity")[: values.ndim], values, ATTRIBUTES[name] | located)
        for name, values in fields.items()
    }
    if mapping:
        variables[mapping] = (), np.int32(0), source[mapping].attrs
    return xr.Dataset(variables, coordinates, plan.attributes)


def _define(file: Any, tile: xr.Dataset, plan: Retrieval) -> None:
    layout = plan.layout
    sizes: dict[Any, int] = {
        **tile.sizes,
        **dict(zip(layout.dimensions, layout.shape, strict=True)),
    }
    chunks = {**sizes, **dict(zip(layout.dimensions, tile_shape(layout.shape), strict=True))}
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
        if name in ATTRIBUTES:
            target.coordinates = "lat lon"
