"""Wording the messages that ask the user for a setting. All read "set KEY to VALUE"."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from scatsim.exceptions import InputError

_KEY_PREFIX = ContextVar("key_prefix", default="")


@contextmanager
def key_prefix(prefix: str, nested: bool = False) -> Iterator[None]:
    """Spell the keys in messages as the user gives them: after ``rain_`` or ``--``, for example.

    With ``nested``, the prefix follows the one that is in force, and does not replace it.
    """
    token = _KEY_PREFIX.set(_KEY_PREFIX.get() + prefix if nested else prefix)
    try:
        yield
    finally:
        _KEY_PREFIX.reset(token)


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Begin the message of any InputError with a label, such as the name of a file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def advise(key: str, *values: Any) -> str:
    """Offer some values for a key, in a form that suits TOML, Python and a shell alike."""
    literals = [json.dumps(_plain(value), ensure_ascii=False) for value in values]
    choices = " or ".join(literals) if len(values) < 3 else f"one of {listing(literals)}"
    return f"set {spelled(key)} to {choices}"


def advise_together(**settings: Any) -> str:
    """Offer one value for each of several keys."""
    return " and ".join(advise(key, value) for key, value in settings.items())


def spelled(key: str) -> str:
    """Return a key as the user writes it."""
    name = _KEY_PREFIX.get() + key
    return name.replace("_", "-") if name.startswith("--") else name


def listing(items: Sequence[object]) -> str:
    """Join items with commas, leaving out the middle of a long list."""
    return ", ".join(map(str, items if len(items) <= 12 else [*items[:9], "…", items[-1]]))


def _plain(value: Any) -> Any:
    return ", ".join(f"{k}={v}" for k, v in value.items()) if isinstance(value, Mapping) else value
