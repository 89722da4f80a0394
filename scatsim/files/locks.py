"""The two kinds of lock that concern netCDF files: between threads, and on the file system.

Between threads, the netcdf-c and HDF5 libraries must run one call at a time, even on different
files. ``netcdf_lock`` sees to that, for scatsim and for xarray in the user's other threads.

On the file system, HDF5 locks each file that it opens, and fails where it cannot, as on NFS and
Cray's DVS. scatsim needs no such lock, because a file gets its name only when it is finished.
"""

import ctypes
import errno
import inspect
import os
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import IO, Any

from scatsim.exceptions import InputError

_FILE_LOCKING = "HDF5_USE_FILE_LOCKING"
_XARRAY_BACKEND = "xarray.backends.netCDF4_"
_LONGEST_WAIT_S = 2.0  # For another thread to finish with one variable's attributes.


class NetCDFLock:
    """A re-entrant lock that includes the one that xarray takes around netcdf-c and HDF5.

    Hold it around direct calls to ``netCDF4``. Do not hold it while reading an xarray object,
    which locks for itself: a user's Dataset would wait for ever for xarray's own lock, which is
    not re-entrant.
    """

    def __init__(self) -> None:
        self._owner = threading.RLock()
        self._depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self._owner.acquire(blocking):
            return False
        if self._depth == 0:
            is_held = False
            try:
                is_held = _xarray_lock().acquire(blocking)
            finally:
                if not is_held:
                    self._owner.release()
            if not is_held:
                return False
        self._depth += 1
        try:
            if self._depth == 1:
                _wait_for_unlocked_calls()
        except BaseException:
            self.release()
            raise
        return True

    def release(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            _xarray_lock().release()
        self._owner.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        """A Dataset that is sent to a worker takes that process's own lock."""
        return "netcdf_lock"


netcdf_lock = NetCDFLock()

if hasattr(os, "register_at_fork"):
    # A child must not start with the lock held by a thread that it does not have.
    os.register_at_fork(
        before=netcdf_lock._owner.acquire,
        after_in_parent=netcdf_lock._owner.release,
        after_in_child=netcdf_lock._owner.release,
    )


@cache
def _xarray_lock() -> Any:
    """The lock of xarray's netCDF4 backend, which is the default of its public store class."""
    from xarray.backends import NetCDF4DataStore

    parameter = inspect.signature(NetCDF4DataStore).parameters.get("lock")
    for lock in (
        getattr(parameter, "default", None),
        getattr(sys.modules.get(_XARRAY_BACKEND), "NETCDF4_PYTHON_LOCK", None),
    ):
        if hasattr(lock, "acquire"):
            return lock
    return threading.Lock()


def _wait_for_unlocked_calls() -> None:
    """Let other threads finish the netCDF calls that xarray makes without its lock.

    xarray locks the reading and writing of values, but not of attributes and dimensions. It does
    take the lock before each variable, so while that is held every other thread soon stops.
    """
    deadline_s = time.monotonic() + _LONGEST_WAIT_S
    while time.monotonic() < deadline_s and any(
        thread != threading.get_ident() and _is_running_backend(frame)
        for thread, frame in sys._current_frames().items()
    ):
        time.sleep(2e-4)


def _is_running_backend(frame: FrameType | None) -> bool:
    """Whether a thread is inside xarray's netCDF4 backend, and is not waiting for the lock."""
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.endswith(".locks") and frame.f_code.co_name in ("acquire", "__enter__"):
            return False
        if module == _XARRAY_BACKEND:
            return True
        frame = frame.f_back
    return False


@cache
def hdf5_library() -> ctypes.CDLL:
    """netCDF4's compiled module. Except on Windows, it leads to the functions of its HDF5."""
    import netCDF4

    return ctypes.CDLL(netCDF4._netCDF4.__file__)  # type: ignore[attr-defined]


# HDF5 reads the variable once, as it loads. This is true if that was before scatsim set it.
_variable_came_late = False


def disable_file_locking() -> None:
    """Ask HDF5 not to lock files, in this process and its children, unless the user has chosen."""
    global _variable_came_late
    if _FILE_LOCKING not in os.environ:
        os.environ[_FILE_LOCKING] = "FALSE"
        _variable_came_late = "netCDF4" in sys.modules


def check_lockable(path: Path, *, to_write: bool) -> None:
    """Make sure that HDF5 will not fail for want of a lock on ``path``, or else say what to set."""
    chosen = os.environ.get(_FILE_LOCKING)
    if os.name != "posix" or (chosen in ("FALSE", "0") and not _variable_came_late):
        return
    with tempfile.TemporaryFile(dir=path.parent) if to_write else path.open("rb") as file:
        refusal = _lock_refusal(file)
    # By default, HDF5 does without locks where the system has no such call.
    if refusal is None or (refusal.errno == errno.ENOSYS and chosen not in ("TRUE", "1")):
        return
    if not (_variable_came_late and _reread_locking_variable()):
        raise InputError(
            f"{path}: HDF5 cannot lock it ({refusal.strerror}); set {_FILE_LOCKING}=FALSE "
            "before Python starts"
        )


def _lock_refusal(file: IO[bytes]) -> OSError | None:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error
    return None


def _reread_locking_variable() -> bool:
    """Have HDF5 read the variable again, and say whether it did.

    HDF5 has no public function for that, so this is tried only on a file that cannot be locked.
    """
    global _variable_came_late
    with suppress(OSError, AttributeError), netcdf_lock:
        hdf5_library().H5F__reparse_file_lock_variable_test()
        _variable_came_late = False
    return not _variable_came_late
