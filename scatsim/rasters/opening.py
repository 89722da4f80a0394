"""Opening a raster of any format, and choosing a variable in it."""

import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Raster, Variable
from scatsim.rasters.readers import GeotiffRaster, NetcdfRaster
from scatsim.rasters.settings import ArraySource, SourceList
from scatsim.rasters.stored import dataset_variables, file_variables

_START_BYTES = 128
# For each format: how its files begin, and how their names end.
_FORMATS = {
    "netCDF": (rb"CDF[\x01\x02\x05]|\x89HDF\r\n\x1a\n", r"\.(nc4?|cdf|h5)"),
    "GeoTIFF": (rb"II[*+]\0|MM\0[*+]", r"\.tiff?"),
    # A bulletin's header may come first.
    "GRIB": (rb".*GRIB...[\x01\x02]", r"\.(grib|grb)[12]?"),
    "BUFR": (rb".*BUFR...[\x02-\x04]", r"\.bufr"),
    "HDF4": (rb"\x0e\x03\x13\x01", r"\.hdf4?"),
    "gzip": (rb"\x1f\x8b", r"\.gz"),
    "bzip2": (rb"BZh\d", r"\.bz2"),
    "xz": (rb"\xfd7zXZ", r"\.xz"),
    "zip": (rb"PK\x03\x04", r"\.zip"),
}
# The dimensions on which a model repeats a field at the edges or corners of its cells.
_STAGGERED = r".*_(stag|u|v|psi)"
_ZARR_FILES = (".zgroup", ".zarray", ".zmetadata", "zarr.json")
_HOW_TO_CONVERT = {
    "GRIB": "convert it with `cdo -f nc copy {file} {converted}`, or in Python pass "
    '`xarray.open_dataset({path!r}, engine="cfgrib")` in its place',
    "Zarr": "in Python pass `xarray.open_zarr({path!r})` in its place, or write that to a file "
    "with `.to_netcdf`",
    "BUFR": "use the product's netCDF edition",
    "HDF4": "convert it with `h4tonccf_nc4 {file} {converted}`",
    "gzip": "unpack it with `gunzip -k {file}`",
    "bzip2": "unpack it with `bunzip2 -k {file}`",
    "xz": "unpack it with `unxz -k {file}`",
    "zip": "unpack it with `unzip {file}`",
}


def is_netcdf(source: object) -> bool:
    """Whether a source is the path of a netCDF file."""
    path = Path(source).expanduser() if isinstance(source, str | Path) else None
    return path is not None and path.is_file() and raster_format(path) == "netCDF"


def raster_format(path: Path) -> str | None:
    """Return ``netCDF`` or ``GeoTIFF``, by a file's first bytes or else its name, or else None.

    A raster in another known format is refused, with the way to convert it.
    """
    found = _format(path)
    if found in _HOW_TO_CONVERT:
        names = {"file": str(path), "converted": f"{path}.nc"}
        quoted = {key: shlex.quote(name) for key, name in names.items()}
        way = _HOW_TO_CONVERT[found].format(path=str(path), **quoted)
        raise InputError(f"{path}: is {found}, not netCDF or GeoTIFF; {way}")
    return found


def is_zarr(path: Path) -> bool:
    try:
        return any((path / name).is_file() for name in _ZARR_FILES)
    except (OSError, ValueError):  # Text that is no path at all.
        return False


def file_stamp(path: Path) -> tuple[int, ...]:
    """Return numbers that change whenever a file does, to key caches on."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _format(path: Path) -> str | None:
    if is_zarr(path):
        return "Zarr"
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    marked = (name for name, (mark, _) in _FORMATS.items() if re.match(mark, start, re.DOTALL))
    named = (name for name, (_, end) in _FORMATS.items() if re.fullmatch(end, path.suffix.lower()))
    return next(marked, None) or next(named, None)


def open_raster(source: str | Path | ArraySource | SourceList | None) -> Raster:
    """Open a file or an array, and list its fields without reading their values."""
    assert source is not None
    if isinstance(source, SourceList):
        raise InputError(f"{source}: this field does not change in time, so name one file")
    if isinstance(source, ArraySource):
        return dataset_raster(source.dataset, str(source))
    path = Path(source).expanduser()
    match raster_format(path):
        case "netCDF":
            return NetcdfRaster(file_variables(path), str(path))
        case "GeoTIFF":
            return GeotiffRaster(path)
    raise InputError(f"{path}: is not netCDF or GeoTIFF; convert it to one of them")


def dataset_raster(dataset: xr.Dataset, label: str) -> Raster:
    """Open a dataset as a raster, without copying it."""
    return NetcdfRaster(dataset_variables(dataset, label), label)


def named_variable(raster: Raster, name: str | int, key: str = "variable") -> Variable:
    """Find a variable by its name, in any letter case, or a GeoTIFF's band by its number."""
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
    advice = suggestion(wanted, [variable.name for variable in raster.variables])
    raise InputError(f"{raster.label}: {spelled(key)}: has no field {wanted!r}; {advice}")


def choose_variable(
    raster: Raster,
    name: str | int | None,
    *patterns: str,
    standard: str = "(?!)",
    part: str = "(?!)",
    likely: Callable[[Variable], object] = bool,
) -> Variable:
    """Return the variable that the user named, or else the one that the file leaves no doubt of.

    Parameters
    ----------
    patterns
        Regular expressions for its ``words``, the most telling first.
    standard
        A regular expression for its CF standard name, which beats any other name.
    part
        A regular expression for the words of a field that is only a part of the quantity, as
        convective rain is of rain. Such a field is read only if the user names it.
    likely
        A test, of its units for example, that puts a field before those that fail it.
    """
    if name is not None:
        return named_variable(raster, name)

    def narrowed(variables: list[Variable], test: Callable[[Variable], object]) -> list[Variable]:
        return list(filter(test, variables)) or variables

    groups = [[each for each in raster.variables if re.fullmatch(standard, each.standard_name)]]
    groups += [matching(raster, pattern) for pattern in patterns]
    best = [[v for v in group if likely(v) and not re.search(part, v.words)] for group in groups]
    found = next(filter(None, best + groups), raster.variables)
    if any(re.fullmatch(standard, each.standard_name) for each in found):
        found = narrowed(found, lambda each: re.search(patterns[0], each.words))
    found = narrowed(found, lambda v: not any(re.fullmatch(_STAGGERED, d) for d in v.dimensions))
    if re.search(part, (variable := only(raster, found)).words):
        raise InputError(
            f"{raster.label}: {variable.name} is only a part of the whole; use a field of the "
            f"total, or to read this part alone, {advise('variable', variable.name)}"
        )
    return variable


def matching(raster: Raster, pattern: str) -> list[Variable]:
    """List the variables whose names or units fit a regular expression."""
    return [variable for variable in raster.variables if re.search(pattern, variable.words)]


def only(raster: Raster, variables: Sequence[Variable]) -> Variable:
    """Return the one candidate, or else ask the user to choose."""
    if len(variables) > 1:
        advice = advise("variable", *(variable.name for variable in variables))
        raise InputError(f"{raster.label}: several fields could be meant; {advice}")
    return variables[0]
