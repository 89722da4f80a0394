"""An instrument written out as a commented TOML file, from its fields' own descriptions."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from scatsim.instrument.model import Instrument
from scatsim.instrument.sampled_pattern import PatternSamples

_HEADER = """\
# An instrument for scatsim. Check it with: scatsim design THIS_FILE
# A key that has a default may be left out. A key that is commented out is unset.
"""
_BOUNDS = {"ge": "at least", "gt": "over", "le": "at most", "lt": "under"}


def instrument_template(instrument: Instrument) -> str:
    """TOML that loads back to the same instrument."""
    return "\n".join([_HEADER, *_table(instrument, "")]).rstrip() + "\n"


def _table(settings: BaseModel, prefix: str) -> Iterator[str]:
    """A table's keys, and then its inner tables: TOML allows no key after those."""
    inner: list[str] = []
    for key, field in type(settings).model_fields.items():
        value, name = getattr(settings, key), prefix + key
        if isinstance(value, PatternSamples):
            value = value.path
        if isinstance(value, BaseModel):
            about = field.description or _summary(value)
            inner += [*_comment(about), f"[{name}]", "", *_table(value, f"{name}.")]
        elif (row := _row_model(field)) is not None:
            inner += _comment(field.description or "")
            for each in value:
                inner += [f"[[{name}]]", "", *_table(each, f"{name}.")]
            if not value:
                inner += [f"# [[{name}]]", *(f"# {column} =" for column in row.model_fields), ""]
        else:
            yield from _comment(f"{field.description or ''} {_limits(field)}")
            yield f"# {key} =" if value is None else f"{key} = {_literal(value)}"
            yield ""
    yield from inner


def _row_model(field: FieldInfo) -> type[BaseModel] | None:
    """The model of each table in an array of tables."""
    first = next(iter(getattr(field.annotation, "__args__", ())), None)
    is_array = getattr(field.annotation, "__origin__", None) is tuple
    return first if is_array and isinstance(first, type) and issubclass(first, BaseModel) else None


def _summary(settings: BaseModel) -> str:
    return (type(settings).__doc__ or "").partition("\n")[0]


def _limits(field: FieldInfo) -> str:
    parts = [
        f"{words} {getattr(rule, bound):g}"
        for rule in field.metadata
        for bound, words in _BOUNDS.items()
        if hasattr(rule, bound)
    ]
    if not field.is_required() and field.default not in (None, ""):
        parts.append(f"default {_literal(field.default)}")
    return f"({', '.join(parts)})" if parts else ""


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text.strip(), 96)]


def _literal(value: Any) -> str:
    # JSON's numbers, booleans and strings are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
