"""Writing files whole or not at all."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scatsim.exceptions import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes ``path`` only if the block ends well."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    check_writable(path)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error
    except RuntimeError as error:
        # netcdf-c reports a full disk as a bare "HDF error".
        if not str(error).startswith("NetCDF"):
            raise
        raise _unwritable(path, str(error)) from error
    finally:
        if partial.exists():
            partial.unlink()


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if ``path`` cannot be written."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error


def _unwritable(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path}: cannot be written ({reason}); check that the disk is not full "
        "and that the folder is writable"
    )
