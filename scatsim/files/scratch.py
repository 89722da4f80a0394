"""Hidden folders for unfinished work, and the handling of the signals that interrupt it.

A process removes its scratch folders however it ends, even by Ctrl-C or SIGTERM. If it is killed
outright, the next run that writes in the same place removes them.
"""

import errno
import multiprocessing
import os
import re
import shutil
import signal
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

LOCK_FILE = ".lock"

# Version 0.1 also left files that end in .partial.
_LEFTOVER = re.compile(r"\..+\.[0-9a-f]{8}\.(scratch|partial)", re.DOTALL)
_LONGEST_IDLE_S = 86_400


def lock_file(file: BinaryIO) -> bool:
    """Lock an open file until it is closed or this process dies.

    This raises BlockingIOError if another process has the lock, and returns False if the file
    system has no locks.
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
    """Make a scratch folder beside ``path``, since /tmp is often small and is never shared."""
    with _exit_cleanly_on_sigterm(), ExitStack() as stack:
        while True:
            folder = path.absolute().with_name(f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.scratch")
            stack.callback(_remove, folder)
            folder.mkdir()
            # Until it is locked, another run may take it for abandoned.
            with suppress(BlockingIOError, FileNotFoundError):
                file = stack.enter_context((folder / LOCK_FILE).open("ab", buffering=0))
                lock_file(file)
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
    """Remove a scratch folder if its process has died, or if it has long been idle."""
    with (folder / LOCK_FILE).open("ab+") as file:
        has_lock = lock_file(file)
        file.seek(0)
        host, _, process = file.read().decode(errors="replace").rpartition(" ")
        # Some shared file systems grant each node its own locks, so they tell only of this one.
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
    """Whether nothing in it has changed for a day."""
    changed = max(each.lstat().st_mtime for each in (path, *path.rglob("*")))
    return time.time() - changed > _LONGEST_IDLE_S


def _remove(folder: Path) -> None:
    with uninterrupted():
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _exit_cleanly_on_sigterm() -> Iterator[None]:
    """Have SIGTERM raise SystemExit, so that ``with`` blocks can clean up.

    A user's own handler is left in place. So is the default in a pool's worker, which its pool
    stops by SIGTERM.
    """
    owner = os.getpid()

    def leave(number: int, _: Any) -> None:
        if os.getpid() != owner:  # A forked worker inherits handlers.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        signal.signal(number, signal.SIG_IGN)  # A job queue may send a second one.
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        is_default = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        if is_default and _is_main_thread() and multiprocessing.parent_process() is None:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, leave))
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block ends, so that they cannot split a change."""
    caught: list[int] = []
    try:
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM) if _is_main_thread() else ():
                if signal.getsignal(number) is not None:  # None is a handler that C installed.
                    previous = signal.signal(number, lambda number, _: caught.append(number))
                    stack.callback(signal.signal, number, previous)
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
