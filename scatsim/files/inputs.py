"""Which files a piece of work reads, so that it never writes over one."""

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

_noted: ContextVar[set[Path] | None] = ContextVar("noted", default=None)


@dataclass(frozen=True)
class Origin:
    """The files that some settings came from. Settings are equal wherever they came from."""

    paths: frozenset[Path] = field(default=frozenset(), compare=False)


def note_input(path: Path) -> Path:
    """Tell the loader at work, if there is one, that it reads this file."""
    if (noted := _noted.get()) is not None:
        noted.add(path.absolute())
    return path


def remembering_inputs(load: Callable[P, S]) -> Callable[P, S]:
    """For a function that returns ``Settings``: they remember every file behind them."""

    @wraps(load)
    def loader(*arguments: P.args, **options: P.kwargs) -> S:
        noted = files_behind(arguments, options)
        token = _noted.set(noted)
        try:
            settings: Any = load(*arguments, **options)
        finally:
            _noted.reset(token)
        settings._origin = Origin(settings._origin.paths | noted)
        return settings

    return loader


def files_behind(*sources: Any) -> set[Path]:
    """The files that paths, loaded settings, xarray objects, or collections of them stand for."""
    files = set()
    for name in set(_names(sources)):
        with suppress(OSError, ValueError, RuntimeError):  # Most text is no file's name.
            if (path := Path(name).expanduser()).is_file():
                files.add(path.absolute())
    return files


def _names(source: Any) -> Iterator[str]:
    xarray = sys.modules.get("xarray")
    if isinstance(source, str | os.PathLike):
        yield os.fspath(source)
    elif isinstance(source, BaseModel):
        yield from _names([getattr(source, "_origin", Origin()).paths, vars(source)])
    elif xarray and isinstance(source, xarray.Dataset | xarray.DataArray):
        parts = source.variables if isinstance(source, xarray.Dataset) else source.coords
        yield from _names([each.encoding.get("source") for each in (source, *parts.values())])
        yield from _names(source.encoding.get("inputs"))  # Of echoes that are yet to be made.
    elif isinstance(source, Mapping):
        yield from _names(list(source.values()))
    elif isinstance(source, list | tuple | set | frozenset):
        for item in source:
            if not isinstance(item, int | float | None):
                yield from _names(item)


def identity(path: Path) -> object:
    """What all the names of one file share. It need not exist yet."""
    real = os.path.realpath(path)
    try:
        status = Path(real).stat()
    except OSError:
        return real
    return (status.st_dev, status.st_ino) if status.st_ino else real  # Some drives number none.
