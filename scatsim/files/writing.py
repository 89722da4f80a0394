"""Writing files whole or not at all, and never over an input.

A file is written in a scratch folder beside its place, and is renamed when it is finished.
"""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from scatsim.exceptions import InputError
from scatsim.files.inputs import file_identity, source_files
from scatsim.files.locks import check_lockable
from scatsim.files.scratch import clear_abandoned, scratch_for, uninterrupted

E = TypeVar("E", bound=BaseException)


def check_outputs(*paths: str | Path | None, inputs: Any) -> None:
    """Before any work, refuse an output that is an input, is another output or cannot be written.

    ``inputs`` holds paths, loaded settings and xarray objects. An output of None is left out.
    Scratch that killed runs left beside the outputs is removed.
    """
    outputs = [Path(path) for path in paths if path is not None]
    refuse_inputs(outputs, inputs)
    taken: dict[object, Path] = {}
    for path in outputs:
        if (place := file_identity(path)) in taken:
            raise InputError(f"{path}: is the same file as the output {taken[place]}; name another")
        taken[place] = path
    for folder in {path.parent for path in outputs}:
        clear_abandoned(folder)
    for path in outputs:
        check_writable(path)


def refuse_inputs(paths: Iterable[Path], inputs: Any) -> None:
    """Refuse any of the paths that leads to an input, by any link or spelling."""
    files = {file_identity(file): file for file in source_files(inputs)}
    for path in paths:
        if file := files.get(file_identity(path)):
            raise InputError(f"{path}: is the same file as the input {file}; write somewhere else")


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if ``path`` cannot be written."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        if path.suffix == ".nc":
            check_lockable(path, to_write=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes ``path`` only if the block ends well."""
    with writing(path), replacing_together(path) as (partial,):
        yield partial


@contextmanager
def replacing_together(*paths: Path) -> Iterator[list[Path]]:
    """Yield a temporary name for each path. All take their places, or none does."""
    with ExitStack() as stack:
        partials = [stack.enter_context(scratch_beside(path)) / path.name for path in paths]
        yield partials
        publish(dict(zip(partials, paths, strict=True)))


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yield a folder for unfinished work beside ``path``. It is removed however the block ends."""
    check_writable(path)
    with ExitStack() as stack:
        with writing(path):
            folder = stack.enter_context(scratch_for(path))
        yield folder


def publish(moves: Mapping[Path, Path], stale: Iterable[Path] = ()) -> None:
    """Move finished files to their places and remove stale ones, or else change nothing.

    ``moves`` maps each finished file to its place. All the old files leave before any new one
    arrives, so that not even SIGKILL leaves a mixture.
    """
    for source, path in moves.items():
        with writing(path), source.open("rb+") as file:
            os.fsync(file.fileno())
    old = [path for path in (*moves.values(), *stale) if os.path.lexists(path)]
    if len(moves) == 1 and set(old) <= set(moves.values()):
        old = []  # A single rename replaces a file atomically.
    with uninterrupted(), ExitStack() as discarded, ExitStack() as undo:
        for path in old:
            _move(path, discarded.enter_context(scratch_beside(path)) / path.name, path, undo)
        for source, path in moves.items():
            _move(source, path, path, undo)
        undo.pop_all()


def _move(source: Path, target: Path, name: Path, undo: ExitStack) -> None:
    with writing(name):
        try:
            source.replace(target)
        except OSError as error:
            if error.errno != errno.EXDEV:  # A subfolder may be a link to another disk.
                raise
            shutil.move(source, target)
    undo.callback(shutil.move, target, source)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system within the block as a failure to write ``path``."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        # netcdf-c reports a full disk as a bare "HDF error".
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
            raise
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        if getattr(error, "_unrelated_to_output", False) and not is_full:
            raise
        raise InputError(
            f"{path}: cannot be written ({getattr(error, 'strerror', None) or error}); check that "
            "the disk is not full and that the folder is writable"
        ) from error


def mark_as_unrelated(error: E) -> E:
    """Have ``writing`` pass on an error as it is, since it came from other work than the writing.

    A task runs while its output is open, and the user's function in it may raise any OSError.
    """
    if isinstance(error, OSError | RuntimeError):
        vars(error)["_unrelated_to_output"] = True
    return error
