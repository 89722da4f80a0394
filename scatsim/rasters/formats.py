"""What kind of file a path names."""

import re
import shlex
from pathlib import Path

from scatsim.exceptions import InputError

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
_ZARR_FILES = (".zgroup", ".zarray", ".zmetadata", "zarr.json")
_WAYS_FORWARD = {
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


def raster_format(path: Path) -> str | None:
    """``netCDF`` or ``GeoTIFF``, by a file's first bytes or else its name; None if no raster.

    A raster in another known format is refused, with the way to read it.
    """
    found = _format(path)
    if found in _WAYS_FORWARD:
        names = {"file": str(path), "converted": f"{path}.nc"}
        quoted = {key: shlex.quote(name) for key, name in names.items()}
        way = _WAYS_FORWARD[found].format(path=str(path), **quoted)
        raise InputError(f"{path}: is {found}, not netCDF or GeoTIFF; {way}")
    return found


def is_zarr(path: Path) -> bool:
    try:
        return any((path / name).is_file() for name in _ZARR_FILES)
    except (OSError, ValueError):  # Text that is no path at all.
        return False


def file_stamp(path: Path) -> tuple[int, ...]:
    """Something that changes whenever the file does, to key caches on."""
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
