"""Tracking the files that a run reads, so that it never writes over one of them."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pydantic import BaseModel

P = ParamSpec("P")
S = TypeVar("S")

# The files that the loader now at work has read so far.
_noted: ContextVar[set[Path] | None] = ContextVar("noted", default=None)


@dataclass(frozen=True)
class Origin:
    """The files that some settings were loaded from. Comparisons of settings ignore them."""

    paths: frozenset[Path] = field(default=frozenset(), compare=False)


def note_input(path: Path) -> Path:
    """Record that the loader now at work, if there is one, reads this file. Returns ``path``."""
    if (noted := _noted.get()) is not None:
        noted.add(path.absolute())
    return path


def remembering_inputs(load: Callable[P, S]) -> Callable[P, S]:
    """Decorate a loader, so that the ``Settings`` that it returns know every file that it read."""

    @wraps(load)
    def loader(*arguments: P.args, **options: P.kwargs) -> S:
        noted = source_files(arguments, options)
        token = _noted.set(noted)
        try:
            settings: Any = load(*arguments, **options)
        finally:
            _noted.reset(token)
        settings._origin = Origin(settings._origin.paths | noted)
        return settings

    return loader


def source_files(*sources: Any) -> set[Path]:
    """The files behind paths, loaded settings, xarray objects, or collections of those."""
    files = set()
    for name in set(_possible_paths(sources)):
        with suppress(OSError, ValueError, RuntimeError):  # Most text is no file's name.
            if (path := Path(name).expanduser()).is_file():
                files.add(path.absolute())
    return files


def _possible_paths(source: Any) -> Iterator[str]:
    """Yield every text within ``source`` that may be the name of a file."""
    xarray = sys.modules.get("xarray")
    if isinstance(source, str | os.PathLike):
        yield os.fspath(source)
    elif isinstance(source, BaseModel):
        yield from _possible_paths([getattr(source, "_origin", Origin()).paths, vars(source)])
    elif xarray and isinstance(source, xarray.Dataset | xarray.DataArray):
        parts = source.variables if isinstance(source, xarray.Dataset) else source.coords
        yield from _possible_paths(
            [each.encoding.get("source") for each in (source, *parts.values())]
        )
        yield from _possible_paths(source.encoding.get("inputs"))  # Lazy results have these.
    elif isinstance(source, Mapping):
        yield from _possible_paths(list(source.values()))
    elif isinstance(source, list | tuple | set | frozenset):
        for item in source:
            if not isinstance(item, int | float | None):
                yield from _possible_paths(item)


def file_identity(path: Path) -> object:
    """A value that is equal for all names of one file, links included. It need not exist yet."""
    real = os.path.realpath(path)
    try:
        status = Path(real).stat()
    except OSError:
        return real
    return (status.st_dev, status.st_ino) if status.st_ino else real  # Some drives give 0.
