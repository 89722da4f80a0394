"""How a message offers a setting, so that its reader can type it as given."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal

from scatsim.exceptions import InputError


@dataclass(frozen=True)
class Dialect:
    """Where the reader gives settings, and what goes before each key there."""

    place: Literal["table", "command", "instrument", "call"] = "table"
    prefix: str = ""  # For a call, the text up to its keywords.


_DIALECT = ContextVar("dialect", default=Dialect())  # noqa: B039 (It is frozen.)


@contextmanager
def speaking(dialect: Dialect) -> Iterator[None]:
    """Word advice in a dialect. A command's user makes no call, and so never hears of one."""
    unheard = dialect.place == "call" and _DIALECT.get().place == "command"
    token = _DIALECT.set(_DIALECT.get() if unheard else dialect)
    try:
        yield
    finally:
        _DIALECT.reset(token)


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Say what an InputError is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def advise(key: str, *values: Any) -> str:
    """A phrase that offers each of some values for a key."""
    dialect = _DIALECT.get()
    if dialect.place == "command":
        return "add " + listing([_option(dialect.prefix + key, value) for value in values], " or ")
    literals = [_literal(value) for value in values]
    choices = " or ".join(literals) if len(values) < 3 else f"one of {listing(literals)}"
    return f"set {spelled(key)} to {choices}{_example({key: values[0]})}"


def advise_together(**settings: Any) -> str:
    """A phrase that offers several keys at once."""
    dialect = _DIALECT.get()
    if dialect.place == "command":
        return "add " + " ".join(_option(dialect.prefix + k, v) for k, v in settings.items())
    parts = (f"{spelled(key)} to {_literal(value)}" for key, value in settings.items())
    return f"set {' and '.join(parts)}{_example(settings)}"


def spelled(key: str) -> str:
    """A key as the reader writes it."""
    dialect = _DIALECT.get()
    name = key if dialect.place == "call" else dialect.prefix + key
    return f"--{name.replace('_', '-')}" if dialect.place == "command" else name


def listing(items: Sequence[object], between: str = ", ") -> str:
    shown = items if len(items) <= 12 else [*items[:9], "…", items[-1]]
    return between.join(map(str, shown))


def _example(settings: Mapping[str, Any]) -> str:
    dialect = _DIALECT.get()
    if dialect.place == "call":
        return f", as in {dialect.prefix}{', '.join(f'{k}={v!r}' for k, v in settings.items())})"
    if dialect.place == "instrument":
        assignments = (f"{spelled(key)}={_literal(value)}" for key, value in settings.items())
        return ", as in " + " ".join(f"--set {shlex.quote(each)}" for each in assignments)
    return ""


def _literal(value: Any) -> str:
    """TOML for a value."""
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    keys = (key if re.fullmatch(r"[\w-]+", str(key), re.A) else _literal(key) for key in value)
    pairs = zip(keys, value.values(), strict=True)
    return "{ " + ", ".join(f"{key} = {_literal(inner)}" for key, inner in pairs) + " }"


def _option(key: str, value: Any) -> str:
    words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else [str(value)]
    return " ".join(f"--{key.replace('_', '-')} {shlex.quote(word)}" for word in words)
