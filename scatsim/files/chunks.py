"""Putting chunks that are already compressed into a netCDF file.

netCDF has no call for that, and HDF5 has. The HDF5 used is the one that netCDF4 itself has loaded,
since a second copy, such as h5py brings, clashes with it in many pairs of versions.
"""

import ctypes
import zlib
from collections.abc import Iterable
from contextlib import ExitStack
from ctypes import POINTER, c_char_p, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from scatsim.files import hdf5
from scatsim.files.netcdf import NETCDF_LOCK

# A variable's name, the index of the chunk's first value, and the result of ``deflated``.
Chunk = tuple[str, tuple[int, ...], bytes]

# The arguments of ``createVariable`` for a variable that takes such chunks.
# Fading leaves little for a higher level to gain.
FILTERS: dict[str, Any] = {"compression": "zlib", "complevel": 1, "shuffle": True}

_DEFAULTS, _READ_WRITE = 0, 1
_PROTOTYPES: dict[str, list[Any]] = {
    "H5Fopen": [c_int64, c_char_p, c_uint32, c_int64],
    "H5Dopen2": [c_int64, c_int64, c_char_p, c_int64],
    "H5Dwrite_chunk": [c_int, c_int64, c_int64, c_uint32, POINTER(c_uint64), c_size_t, c_void_p],
    "H5Dclose": [c_int, c_int64],
    "H5Fclose": [c_int, c_int64],
}


def deflated(values: np.ndarray) -> bytes:
    """A whole chunk, through HDF5's shuffle and deflate filters."""
    shuffled = values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes()
    return zlib.compress(shuffled, FILTERS["complevel"])


def write_chunks(path: Path, chunks: Iterable[Chunk]) -> None:
    """Fill a closed file's variables."""
    if _hdf5() is None:
        _write_through_netcdf(path, chunks)
        return
    with ExitStack() as stack:
        file = _call("H5Fopen", bytes(path), _READ_WRITE, _DEFAULTS)
        stack.callback(_call, "H5Fclose", file)
        variables: dict[str, int] = {}
        for name, corner, data in chunks:
            if name not in variables:
                variables[name] = _call("H5Dopen2", file, name.encode(), _DEFAULTS)
                stack.callback(_call, "H5Dclose", variables[name])
            offset = (c_uint64 * len(corner))(*corner)
            _call("H5Dwrite_chunk", variables[name], _DEFAULTS, 0, offset, len(data), data)


def _call(name: str, *arguments: Any) -> int:
    with NETCDF_LOCK:
        result: int = getattr(_hdf5(), name)(*arguments)
    if result < 0:
        raise OSError(f"HDF5 failed in {name}")
    return result


@cache
def _hdf5() -> ctypes.CDLL | None:
    """None where its functions cannot be reached."""
    try:
        library = hdf5.library()
        for name, (result, *arguments) in _PROTOTYPES.items():
            getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return library


def _write_through_netcdf(path: Path, chunks: Iterable[Chunk]) -> None:
    """The same values, at the cost of compressing them again."""
    import netCDF4

    with NETCDF_LOCK, netCDF4.Dataset(path, "r+") as file:
        for variable in file.variables.values():
            variable.set_var_chunk_cache(size=2**20)
        for name, corner, data in chunks:
            target: Any = file[name]
            planes = np.frombuffer(zlib.decompress(data), np.uint8)
            values = planes.reshape(target.dtype.itemsize, -1).T.copy().view(target.dtype)
            values = values.reshape(target.chunking())
            values = values[tuple(map(slice, np.subtract(target.shape, corner)))]
            target[tuple(map(slice, corner, np.add(corner, values.shape)))] = values
