"""Opening a raster of any kind, and finding a field in it."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Raster, Variable
from scatsim.rasters.formats import raster_format
from scatsim.rasters.geotiff import GeotiffRaster
from scatsim.rasters.held import HeldArray
from scatsim.rasters.netcdf import NetcdfRaster
from scatsim.rasters.stored import dataset_variables, file_variables


def open_raster(source: str | Path | HeldArray | None) -> Raster:
    assert source is not None
    if isinstance(source, HeldArray):
        return dataset_raster(source.dataset, str(source))
    path = Path(source).expanduser()
    match raster_format(path):
        case "netCDF":
            return NetcdfRaster(file_variables(path), str(path))
        case "GeoTIFF":
            return GeotiffRaster(path)
    raise InputError(f"{path}: is not netCDF or GeoTIFF; convert it to one of them")


def dataset_raster(dataset: xr.Dataset, label: str) -> Raster:
    """A dataset read where it is, without a copy."""
    return NetcdfRaster(dataset_variables(dataset, label), label)


def named_variable(raster: Raster, name: str | int, key: str = "variable") -> Variable:
    """The variable with a name, in any letter case, or a GeoTIFF's band with a number."""
    wanted = str(name).strip().lstrip("/")
    for found in (
        [each for each in raster.variables if wanted in (each.name, each.text("band"))],
        [each for each in raster.variables if wanted.lower() == each.name.lower()],
        [
            each
            for each in raster.variables
            if f"/{each.name.lower()}".endswith(f"/{wanted.lower()}")
        ],
    ):
        if len(found) == 1:
            return found[0]
    mend = suggestion(wanted, [variable.name for variable in raster.variables])
    raise InputError(f"{raster.label}: {spelled(key)}: has no field {wanted!r}; {mend}")


def choose_variable(
    raster: Raster,
    name: str | int | None,
    *patterns: str,
    likely: Callable[[Variable], object] = bool,
) -> Variable:
    """The named variable, or else the only one that fits the first pattern that any fits.

    Those that are ``likely`` are tried first.
    """
    if name is not None:
        return named_variable(raster, name)
    fitting = [matching(raster, pattern) for pattern in patterns]
    best = [list(filter(likely, each)) for each in fitting]
    return only(raster, next(filter(None, best + fitting), raster.variables))


def matching(raster: Raster, pattern: str) -> list[Variable]:
    return [variable for variable in raster.variables if re.search(pattern, variable.words)]


def only(raster: Raster, variables: Sequence[Variable]) -> Variable:
    if len(variables) > 1:
        mend = advise("variable", *(variable.name for variable in variables))
        raise InputError(f"{raster.label}: several fields could be meant; {mend}")
    return variables[0]
