"""The HDF5 library that netCDF4 loads, and its file locks.

HDF5 locks each file that it opens, and fails where it cannot, as on NFS and Cray's DVS. scatsim
needs no such lock, since a file gets its name only when it is finished and never changes after.
"""

import ctypes
import errno
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from scatsim.exceptions import InputError

_LOCKING = "HDF5_USE_FILE_LOCKING"


@cache
def library() -> ctypes.CDLL:
    """netCDF4's compiled module. Except on Windows, it leads to the functions of its HDF5."""
    import netCDF4

    return ctypes.CDLL(netCDF4._netCDF4.__file__)  # type: ignore[attr-defined]


def stop_locking() -> None:
    """In this process and those that it starts, unless the user has chosen."""
    if _LOCKING not in os.environ:
        os.environ[_LOCKING] = "FALSE"
        if "netCDF4._netCDF4" in sys.modules:  # HDF5 read the variable as it loaded.
            with suppress(OSError, AttributeError):
                library().H5F__reparse_file_lock_variable_test()


def check_lockable(file: IO[bytes], path: Path) -> None:
    """Where the user has asked HDF5 for locks and ``file`` cannot have one, say so of ``path``."""
    chosen = os.environ.get(_LOCKING)
    if chosen in ("FALSE", "0") or os.name != "posix":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno != errno.ENOSYS or chosen in ("TRUE", "1"):  # Else HDF5 does without.
            raise InputError(
                f"{path}: HDF5 cannot lock it ({error.strerror}); set {_LOCKING}=FALSE"
            ) from None
