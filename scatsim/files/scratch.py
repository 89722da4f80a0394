"""Hidden folders for unfinished work. Their process removes them, or else the next run does."""

import errno
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scatsim.files.interrupts import uninterrupted, unwinding_on_sigterm

LOCK_FILE = ".lock"

# Version 0.1 also left files that end in .partial.
_LEFTOVER = re.compile(r"\..+\.[0-9a-f]{8}\.(scratch|partial)", re.DOTALL)
_LONGEST_IDLE_S = 86_400


def lock(file: BinaryIO) -> bool:
    """Lock an open file, or raise BlockingIOError. False where there are no locks to be had.

    The kernel drops the lock when this process dies.
    """
    try:
        import fcntl

        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return False
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from None
        return False
    return True


@contextmanager
def scratch_for(path: Path) -> Iterator[Path]:
    """A new folder beside ``path``, since /tmp is often small and never shared."""
    with unwinding_on_sigterm(), ExitStack() as stack:
        while True:
            folder = path.absolute().with_name(f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.scratch")
            stack.callback(_remove, folder)
            folder.mkdir()
            # Until it is locked, another run may take it for abandoned.
            with suppress(BlockingIOError, FileNotFoundError):
                file = stack.enter_context((folder / LOCK_FILE).open("ab", buffering=0))
                lock(file)
                file.write(f"{socket.gethostname()} {os.getpid()}".encode())
                if (folder / LOCK_FILE).exists():
                    break
        yield folder


def clear_abandoned(folder: Path) -> None:
    """Remove the scratch that killed runs left in a folder."""
    for path in folder.glob(".*"):
        if not _LEFTOVER.fullmatch(path.name) or path.is_symlink():
            continue
        with suppress(OSError):  # It is in use, or another user's.
            if path.is_dir():
                _clear_if_abandoned(path)
            elif _is_idle(path):
                path.unlink()


def _clear_if_abandoned(folder: Path) -> None:
    with (folder / LOCK_FILE).open("ab+") as file:
        has_lock = lock(file)
        file.seek(0)
        host, _, process = file.read().decode(errors="replace").rpartition(" ")
        # Some shared file systems grant each node its own locks, so another's say nothing.
        is_local = host in ("", socket.gethostname())
        if not (is_local and (has_lock or _has_ended(process))) and not _is_idle(folder):
            return
        _remove(folder)
    _remove(folder)  # NFS and Windows keep a file while it is open.


def _has_ended(process: str) -> bool:
    if os.name == "posix" and process.isdecimal():
        try:
            os.kill(int(process), 0)  # Signal 0 only asks.
        except ProcessLookupError:
            return True
    return False


def _is_idle(path: Path) -> bool:
    changed = max(each.lstat().st_mtime for each in (path, *path.rglob("*")))
    return time.time() - changed > _LONGEST_IDLE_S


def _remove(folder: Path) -> None:
    with uninterrupted():
        shutil.rmtree(folder, ignore_errors=True)
