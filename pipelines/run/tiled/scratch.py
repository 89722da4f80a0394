"""Folders that one process holds, and frees however it ends."""

import errno
import glob
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pipelines.run.tiled.packs import Packs
from scatsim.exceptions import InputError
from scatsim.files.writing import check_writable


@contextmanager
def holding(folder: Path) -> Iterator[bool]:
    """Lock a folder, or raise BlockingIOError. Yields False where there are no locks to be had.

    The kernel drops the lock when this process dies, and its children do not inherit it.
    """
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context((folder / ".lock").open("ab"))
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror}); check that the disk is not "
                "full and that this is a writable folder"
            ) from None
        yield _lock(file.fileno())


def _lock(descriptor: int) -> bool:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return False
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        return False
    return True


@contextmanager
def scratch_beside(path: Path) -> Iterator[Packs]:
    """Room for a product's packs on its own disk, since /tmp is often small and never shared."""
    check_writable(path)
    for old in path.parent.glob(f".{glob.escape(path.name)}.*.scratch"):
        with suppress(BlockingIOError, InputError), holding(old) as abandoned:
            if abandoned:
                shutil.rmtree(old, ignore_errors=True)
    folder = path.absolute().with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.scratch")
    try:
        with holding(folder):
            yield Packs(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
