"""Opening and writing netCDF files, safely from any thread.

A Dataset from ``open_netcdf`` locks for itself, as any of xarray's does. Only direct calls to the
``netCDF4`` library need ``netcdf_lock``.
"""

import ctypes
import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from ctypes import POINTER, c_char_p, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.inputs import note_input
from scatsim.files.locks import check_lockable, hdf5_library, netcdf_lock
from scatsim.files.writing import replacing
from scatsim.version import VERSION

FORMAT_VERSION = 1

_CHUNK_VALUES = 2**14  # About this many make a chunk of a variable that is appended to.


def product_attributes(
    product: str, title: str, seed: int, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The global attributes that every product carries."""
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"scatsim {VERSION}",
        "history": f"written by scatsim {VERSION}",
        "references": "Spencer, Tsai and Long (2003), doi:10.1109/TGRS.2003.809938",
        "product": product,
        "format_version": FORMAT_VERSION,
        "scatsim_version": VERSION,
        "seed": seed,
        "settings": json.dumps(settings, ensure_ascii=False),
    }


def check_format_version(dataset: xr.Dataset, source: object) -> None:
    """Refuse a product from a later release, whose layout this one cannot know."""
    found = dataset.attrs.get("format_version", FORMAT_VERSION)
    if str(found) not in {str(known) for known in range(1, FORMAT_VERSION + 1)}:
        raise InputError(
            f"{source}: has format_version {found}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade scatsim"
        )


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    """Open a netCDF file lazily, with the options of ``xarray.open_dataset``, or say why not."""
    with _reading(path):
        return xr.open_dataset(path, engine="netcdf4", lock=netcdf_lock, **options)


@contextmanager
def netcdf_file(path: Path) -> Iterator[Any]:
    """Open a file for reading as a ``netCDF4.Dataset``. The lock is held throughout the block."""
    import netCDF4

    with _reading(path), netCDF4.Dataset(path) as file:
        yield file


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Hold the lock, and turn a failure to read ``path`` into an error that gives its cause."""
    if not note_input(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        check_lockable(path, to_write=False)
        with netcdf_lock:
            yield
    except (OSError, RuntimeError) as error:
        try:
            path.open("rb").close()
        except OSError as refusal:
            raise InputError(f"{path}: cannot be read: {refusal.strerror}") from None
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: is truncated, damaged or not netCDF ({reason}); copy or write it again"
        ) from None


@contextmanager
def new_netcdf_file(path: Path) -> Iterator[Any]:
    """Create a ``netCDF4.Dataset``, and close it when the block ends.

    The lock is not held within the block, so that other work can go on between writes. Hold
    ``netcdf_lock`` around each use of the file.
    """
    import netCDF4

    check_lockable(path, to_write=True)
    with netcdf_lock:
        file = netCDF4.Dataset(path, "w")
    try:
        yield file
    finally:
        with netcdf_lock:
            file.close()


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset that fits in memory, whole or not at all.

    ``Dataset.to_netcdf`` would define the variables without a lock, and import ``distributed``.
    """
    dataset = dataset.compute()
    encoding = {name: {**c.encoding, "_FillValue": None} for name, c in dataset.coords.items()}
    with replacing(path) as partial, new_netcdf_file(partial) as file, netcdf_lock:
        store = xr.backends.NetCDF4DataStore(file, mode="w", lock=netcdf_lock)
        dataset.dump_to_store(store, encoding=encoding)


@contextmanager
def append_netcdf(path: Path, *dimensions: str) -> Iterator[Callable[[xr.Dataset], None]]:
    """Yield a function that appends a Dataset to a new file, along some dimensions.

    A variable grows if its first dimension is one of those. Any other is written once. Variables
    and attributes are defined as they first appear, and a piece may be empty. A variable is
    compressed if it is int8 or its encoding has ``zlib``. Each chunk has a checksum, so that later
    damage gives an error and not wrong numbers.
    """

    def append(piece: xr.Dataset) -> None:
        piece = piece.compute()
        with netcdf_lock:
            _define_new_parts(file, piece, dimensions)
            starts = {name: len(dimension) for name, dimension in file.dimensions.items()}
            for name, variable in piece.variables.items():
                if variable.size and variable.dims and variable.dims[0] in dimensions:
                    start = starts[variable.dims[0]]
                    file[str(name)][start : start + len(variable)] = variable.to_numpy()

    with replacing(path) as partial, new_netcdf_file(partial) as file:
        yield append


def _define_new_parts(file: Any, piece: xr.Dataset, growing: tuple[str, ...]) -> None:
    """Define the attributes, dimensions and variables of a piece that the file still lacks."""
    present = set(file.ncattrs())
    file.setncatts({key: value for key, value in piece.attrs.items() if key not in present})
    for name, size in piece.sizes.items():
        if name not in file.dimensions:
            file.createDimension(name, None if name in growing else size)
    new = [str(name) for name in piece.variables if name not in file.variables]
    for name in new:
        _define_variable(file, name, piece.variables[name], growing)
    # xarray reads this global attribute for the coordinates that no variable names as its own.
    named = " ".join(each.attrs.get("coordinates", "") for each in piece.variables.values()).split()
    if unnamed := [
        name for name in new if name in piece.coords and name not in (*named, *piece.dims)
    ]:
        file.setncattr(
            "coordinates", " ".join([*vars(file).get("coordinates", "").split(), *unnamed])
        )


def _define_variable(file: Any, name: str, variable: xr.Variable, growing: tuple[str, ...]) -> None:
    grows = bool(variable.dims) and variable.dims[0] in growing
    is_text = variable.dtype.kind in "UO"
    is_late = grows and len(file.dimensions[variable.dims[0]]) > 0
    rows = max(1, _CHUNK_VALUES // max(1, math.prod(variable.shape[1:])))
    target = file.createVariable(
        name,
        str if is_text else variable.dtype,
        variable.dims,
        chunksizes=(rows, *variable.shape[1:]) if grows else None,
        fletcher32=bool(variable.dims) and not is_text,
        zlib=variable.dtype == np.int8 or bool(variable.encoding.get("zlib")),
        complevel=1,
        # Filling costs time, and is needed only for the rows that a late variable has missed.
        fill_value=(np.nan if variable.dtype.kind == "f" else None) if is_late else False,
    )
    target.set_var_chunk_cache(size=2**22)
    target.setncatts(variable.attrs)
    if not grows:
        target[...] = variable.to_numpy()


# Workers compress the chunks of a large map, and one task then only copies them into the file.
# netCDF has no call for that, and HDF5 has. The HDF5 used is the one that netCDF4 has loaded,
# because a second copy, such as h5py brings, clashes with it in many pairs of versions.

# A variable's name, the index of the chunk's first value, and the result of ``compress_chunk``.
CompressedChunk = tuple[str, tuple[int, ...], bytes]

# The arguments of ``createVariable`` for a variable that takes such chunks.
# Fading leaves little for a higher level of compression to gain.
CHUNK_FILTERS: dict[str, Any] = {"compression": "zlib", "complevel": 1, "shuffle": True}

_H5P_DEFAULT, _H5F_ACC_RDWR = 0, 1
# The type of each function's result, and then those of its arguments.
_HDF5_PROTOTYPES: dict[str, list[Any]] = {
    "H5Fopen": [c_int64, c_char_p, c_uint32, c_int64],
    "H5Dopen2": [c_int64, c_int64, c_char_p, c_int64],
    "H5Dwrite_chunk": [c_int, c_int64, c_int64, c_uint32, POINTER(c_uint64), c_size_t, c_void_p],
    "H5Dclose": [c_int, c_int64],
    "H5Fclose": [c_int, c_int64],
}


def compress_chunk(values: np.ndarray) -> bytes:
    """Pass a whole chunk through the equivalent of HDF5's shuffle and deflate filters."""
    shuffled = values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes()
    return zlib.compress(shuffled, CHUNK_FILTERS["complevel"])


def write_chunks(path: Path, chunks: Iterable[CompressedChunk]) -> None:
    """Copy compressed chunks into the variables of a file that is defined and closed."""
    check_lockable(path, to_write=True)
    if _hdf5() is None:
        _write_chunks_through_netcdf(path, chunks)
        return
    with ExitStack() as stack:
        file = _call_hdf5("H5Fopen", bytes(path), _H5F_ACC_RDWR, _H5P_DEFAULT)
        stack.callback(_call_hdf5, "H5Fclose", file)
        variables: dict[str, int] = {}
        for name, corner, data in chunks:
            if name not in variables:
                variables[name] = _call_hdf5("H5Dopen2", file, name.encode(), _H5P_DEFAULT)
                stack.callback(_call_hdf5, "H5Dclose", variables[name])
            offset = (c_uint64 * len(corner))(*corner)
            _call_hdf5("H5Dwrite_chunk", variables[name], _H5P_DEFAULT, 0, offset, len(data), data)


def _call_hdf5(name: str, *arguments: Any) -> int:
    with netcdf_lock:
        result: int = getattr(_hdf5(), name)(*arguments)
    if result < 0:
        raise OSError(f"HDF5 failed in {name}")
    return result


@cache
def _hdf5() -> ctypes.CDLL | None:
    """The HDF5 library with its prototypes declared, or None where it cannot be reached."""
    try:
        library = hdf5_library()
        for name, (result, *arguments) in _HDF5_PROTOTYPES.items():
            getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return library


def _write_chunks_through_netcdf(path: Path, chunks: Iterable[CompressedChunk]) -> None:
    """Write the same values with netCDF4 alone, at the cost of compressing them again."""
    import netCDF4

    with netcdf_lock, netCDF4.Dataset(path, "r+") as file:
        for variable in file.variables.values():
            variable.set_var_chunk_cache(size=2**20)
        for name, corner, data in chunks:
            target: Any = file[name]
            planes = np.frombuffer(zlib.decompress(data), np.uint8)
            values = planes.reshape(target.dtype.itemsize, -1).T.copy().view(target.dtype)
            values = values.reshape(target.chunking())
            values = values[tuple(map(slice, np.subtract(target.shape, corner)))]
            target[tuple(map(slice, corner, np.add(corner, values.shape)))] = values
