"""Export of a map, a truth, winds or currents as a GeoTIFF, a block at a time."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import BLOCK_SIDE, MapLike, open_product, read_block, settings_of
from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.files.writing import check_outputs, replacing


class _Default(str):
    """A default that can be told from the same text given by a user."""


_MAIN_VARIABLE = _Default("sigma0")
# A flagged pixel keeps its wind or its current, even on land, so the flags go with them.
_VECTOR_VARIABLES = (
    ("wind_speed", "wind_from_direction", "quality"),
    ("eastward_current", "northward_current", "quality"),
)
_CACHE_MB = 32  # GDAL's own default is a twentieth of the machine's memory.
_LAYOUT = {
    "driver": "GTiff",
    "tiled": True,
    "compress": "deflate",
    "interleave": "band",
    "photometric": "minisblack",
    "bigtiff": "if_safer",
}


def export_geotiff(
    retrieved: MapLike, out: str | Path, *, variable: str = _MAIN_VARIABLE, db: bool = False
) -> None:
    """Write a map, a truth, winds or currents as a GeoTIFF, north up. It needs the extra geotiff.

    Parameters
    ----------
    retrieved : path or Dataset
        The product, on a projected grid or on latitude and longitude.
    out : path
        The file to write, whose name ends in ``.tif`` or ``.tiff``.
    variable : str
        Any variable on the grid. It gets a band for each channel and look, or for each ambiguity,
        and for each pass of a stack. By default a map or a truth gives ``sigma0``, and winds give
        three bands: ``wind_speed``, ``wind_from_direction`` and ``quality``. Currents give their
        two components and ``quality``.
    db : bool
        Write ``sigma0`` or ``nesz`` in decibels. Values that are not above zero become no data.

    Examples
    --------
    >>> import scatsim
    >>> run = scatsim.simulate(scatsim.load_scene("uniform", width_km=10, height_km=10))
    >>> scatsim.export_geotiff(run.retrieved, "sigma0.tif", db=True)
    """
    try:
        import rasterio
    except ImportError:
        raise InputError("GeoTIFF needs an extra: pip install 'scatsim[geotiff]'") from None

    out = Path(out).expanduser()
    if out.suffix.lower() not in {".tif", ".tiff"}:
        hint = "; for winds as netCDF, use --layout osi-saf" if out.suffix == ".nc" else ""
        raise InputError(f"{out}: a GeoTIFF's name must end in .tif or .tiff{hint}")
    check_outputs(out, inputs=retrieved)
    with open_product(retrieved, "map") as (dataset, name):
        variables = _chosen_variables(dataset, name, variable)
        if db and variables[0] not in {"sigma0", "nesz"}:
            raise InputError(f"db: applies to sigma0 and nesz, not to {variables[0]}; leave it out")
        left, top, width, height, north_first = _placement(dataset, name)
        bands = [(each, band) for each in variables for band in _band_names(dataset, each)]
        dtype = _band_dtype(dataset, variables)
        profile: dict[str, Any] = _LAYOUT | {
            "width": dataset.sizes["x"],
            "height": dataset.sizes["y"],
            "count": len(bands),
            "dtype": dtype.name,
            "nodata": np.nan if dtype.kind == "f" else None,
            "crs": rasterio.crs.CRS.from_wkt(dataset["crs"].attrs["crs_wkt"]),
            "transform": rasterio.Affine(width, 0, left, 0, -height, top),
        }
        with (
            replacing(out) as partial,
            rasterio.Env(GDAL_CACHEMAX=_CACHE_MB * 2**20),
            rasterio.open(partial, "w", **profile) as file,
        ):
            file.descriptions = [band for _, band in bands]
            file.units = ["dB" if db else dataset[each].attrs.get("units", "") for each, _ in bands]
            file.update_tags(
                **{key: dataset.attrs[key] for key in ("source", "seed") if key in dataset.attrs}
            )
            for rows, columns in product(*(_spans(dataset.sizes[axis]) for axis in "yx")):
                # The values are turned after they are read, since older xarray cannot cut an axis
                # of a file that it has reversed.
                from_south = dataset.sizes["y"] - rows[1], dataset.sizes["y"] - rows[0]
                block = slice(*(rows if north_first else from_south)), slice(*columns)
                parts = [read_block(dataset, each, block) for each in variables]
                values = np.concatenate([part.reshape(-1, *part.shape[-2:]) for part in parts])
                if db:
                    values = 10 * np.log10(np.where(values > 0, values, np.nan))
                north_up = values if north_first else values[:, ::-1]
                file.write(north_up.astype(dtype), window=(rows, columns))


def _spans(size: int) -> list[tuple[int, int]]:
    return [(start, min(start + BLOCK_SIDE, size)) for start in range(0, size, BLOCK_SIDE)]


def _chosen_variables(dataset: xr.Dataset, name: str, variable: str) -> list[str]:
    """Return the variables to write, or say truly why the one that was asked for cannot be."""
    on_grid = [
        str(key)
        for key, values in dataset.variables.items()
        if {"y", "x"} <= set(values.dims) and values.dtype.kind in "biuf"
    ]
    if not on_grid:
        advice = {
            "raw": "it holds raw echoes; run scatsim process on it",
            "cells": "it holds single cells; grid them with scatsim.multilook",
            "winds": "its winds are on a list of cells, which a GeoTIFF cannot hold",
            "currents": "its currents are on a list of cells, which a GeoTIFF cannot hold",
        }.get(str(dataset.attrs.get("product")), "name a map, a truth, winds or currents")
        raise InputError(f"{name}: has no variable on a grid of y and x; {advice}")
    if not (dataset.sizes["y"] and dataset.sizes["x"]):
        raise InputError(f"{name}: has no pixels; select at least one")
    if variable in on_grid:
        return [str(variable)]
    for names in _VECTOR_VARIABLES:
        if isinstance(variable, _Default) and names[0] in on_grid:
            return [each for each in names if each in on_grid]
    if variable in dataset.variables:
        raise InputError(
            f"{name}: {variable!r} is not an image of numbers on y and x; "
            f"choose one of {', '.join(on_grid)}"
        )
    raise InputError(f"{name}: has no variable {variable!r}; {suggestion(variable, on_grid)}")


def _band_names(dataset: xr.Dataset, variable: str) -> list[str]:
    """Name a variable's bands, as in "sigma0 VV54 fore" or "ambiguity_speed ambiguity 0"."""
    ordered = dataset[variable].transpose("channel", "look", ..., "y", "x", missing_dims="ignore")
    labels = [
        [str(label) for label in dataset[f"{dimension}_name"].to_numpy()]
        if f"{dimension}_name" in dataset.variables
        else [f"{dimension} {index}" for index in dataset[dimension].values]
        for dimension in ordered.dims[:-2]
    ]
    return [" ".join(words) for words in product([variable], *labels)]


def _band_dtype(dataset: xr.Dataset, variables: list[str]) -> np.dtype:
    """Return a type that holds the values, and that every version of GDAL reads."""
    dtype = np.result_type(*(dataset[each].dtype for each in variables))
    if dtype.kind == "f":
        return np.dtype(np.float64 if variables[0] in dataset.coords else np.float32)
    if dtype.kind == "b" or (variables == ["quality"] and dtype.itemsize == 1):
        return np.dtype(np.uint8)
    return np.result_type(dtype, np.int16) if dtype.itemsize < 8 else np.dtype(np.float64)


def _placement(dataset: xr.Dataset, name: str) -> tuple[float, float, float, float, bool]:
    """Return the left and top edges, a pixel's width and height, and whether row 0 is on top."""
    if "crs" not in dataset.variables or "crs_wkt" not in dataset["crs"].attrs:
        raise InputError(
            f"{name}: names no map projection in a variable 'crs'; an along-track grid or a swath "
            "has none, so make the map with --grid ease2-global or --grid EPSG:<code>"
        )
    x, y = dataset["x"].to_numpy(), dataset["y"].to_numpy()
    steps = []
    for axis, values in (("x", x), ("y", y)):
        if len(values) == 1:
            steps.append(settings_of(dataset, name)["grid"]["pixel"])
            continue
        steps.append((values[-1] - values[0]) / (len(values) - 1))
        if not np.allclose(np.diff(values), steps[-1], rtol=1e-4, atol=0):
            raise InputError(f"{name}: {axis} is not evenly spaced; select pixels by slices")
    width, height = steps[0], abs(steps[1])
    return x[0] - width / 2, y.max() + height / 2, width, height, bool(steps[1] < 0)
