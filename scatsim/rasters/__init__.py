"""Rasters from netCDF and GeoTIFF files, read by window as views need them."""

from pathlib import Path

from scatsim.exceptions import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_SUFFIXES = {"netcdf": (".nc", ".nc4", ".cdf", ".h5"), "geotiff": (".tif", ".tiff")}


def raster_format(path: Path) -> str | None:
    """``netcdf`` or ``geotiff``, by a file's first bytes or else its name."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    marked = (name for name, marks in _MARKS.items() if start.startswith(marks))
    named = (name for name, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes)
    return next(marked, None) or next(named, None)


def file_stamp(path: Path) -> tuple[int, ...]:
    """Something that changes whenever the file does, to key caches on."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
