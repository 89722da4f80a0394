"""Reading instruments from built-in names, TOML files and overrides, and writing them as TOML."""

import json
import os
import textwrap
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.inputs import remembering_inputs
from scatsim.files.settings import (
    find_file,
    find_settings,
    read_toml,
    to_builtins,
    validate_settings,
)
from scatsim.instrument.antenna import PatternSamples
from scatsim.instrument.model import Instrument

PRESETS = Path(__file__).parent / "presets"


InstrumentSource = str | Path | Instrument | Mapping[str, Any]

_TEMPLATE_HEADER = """\
# An instrument for scatsim. Check it with: scatsim design THIS_FILE
# A key that has a default may be left out. A key that is commented out is unset.
"""
_BOUNDS = {"ge": "at least", "gt": "over", "le": "at most", "lt": "under"}


@remembering_inputs
def load_instrument(
    instrument: InstrumentSource = "ku", overrides: Mapping[str, Any] | None = None
) -> Instrument:
    """Load an instrument, and change some of its settings.

    Parameters
    ----------
    instrument
        A built-in name, the path of a TOML file, a mapping of the same keys, or an ``Instrument``.
    overrides
        Settings to change. A key reaches into tables with dots, as in
        ``errors.pointing.roll_bias_deg``, or ``beam.2.gain_db`` for the second ``[[beam]]``.

    Returns
    -------
    Instrument

    Raises
    ------
    InputError
        If a key is unknown or out of range, or the settings contradict each other. Whether the
        design can work is checked by ``design`` and by each run.

    Examples
    --------
    >>> import scatsim
    >>> scatsim.load_instrument("ku", {"peak_power_w": 200}).peak_power_w
    200.0
    >>> len(scatsim.load_instrument({"base": "ku", "beam_count": 3}).beams)
    3
    """
    table, source = read_instrument_table(instrument, overrides), _label(instrument)
    loaded = validate_settings(Instrument, table, source)
    if not isinstance(instrument, Instrument) or loaded.pattern != instrument.pattern:
        _warn_of_unused_widths(loaded, source)
    return loaded


def read_instrument_table(
    instrument: InstrumentSource, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """An instrument's keys with its overrides, unchecked. Required keys may still be missing."""
    source = _label(instrument)
    if isinstance(instrument, Instrument):
        table = instrument.model_dump(mode="json")
    elif isinstance(instrument, Mapping):
        table = _on_base({"name": "custom", "description": ""} | to_builtins(instrument), source)
    else:
        table = _read(instrument)
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides: must be a mapping such as {{"prf_hz": 7000}}: {overrides!r}')
    for key, value in to_builtins(overrides or {}).items():
        _assign(table, key, value)
    _locate_files(table, Path(), source)
    return table


def built_in_instruments() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` strings as overrides. A value is TOML, or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {assignment}: needs KEY=VALUE, as in peak_power_w=200")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = None if text.lower() == "none" else text
    return overrides


def _warn_of_unused_widths(instrument: Instrument, source: str) -> None:
    for beam in instrument.beam:
        has_width = beam.azimuth_beamwidth_deg or beam.elevation_beamwidth_deg
        if has_width and (beam.pattern or instrument.pattern):
            message = f"{source}: a pattern gives its beam's widths, so the listed ones are unused"
            warnings.warn(message, ScatsimWarning, stacklevel=3)
            return


def _label(instrument: object) -> str:
    """How messages name an instrument."""
    if isinstance(instrument, Instrument):
        return instrument.name
    if isinstance(instrument, Mapping):
        return str(instrument.get("name", "instrument"))
    if isinstance(instrument, str | os.PathLike):
        return str(instrument)
    raise InputError(
        "instrument: must be a built-in name, a path, a mapping of keys or an Instrument, "
        f"not a {type(instrument).__name__}"
    )


def _read(name_or_path: str | Path) -> dict[str, Any]:
    path = find_settings(name_or_path, PRESETS, "instrument")
    table = {"name": path.stem, "description": "", **read_toml(path)}
    _locate_files(table, path.parent, name_or_path)
    return _on_base(table, path)


def _on_base(table: dict[str, Any], source: object) -> dict[str, Any]:
    """A table laid over that of the built-in instrument that its ``base`` names."""
    if "base" not in table:
        return table
    base = str(table.pop("base")).strip().lower()
    if base not in built_in_instruments():
        raise InputError(f"{source}: base: must be one of {', '.join(built_in_instruments())}")
    return _read(base) | table


def _locate_files(table: dict[str, Any], folder: Path, source: object) -> None:
    """Make the paths of files absolute, since workers start in other folders."""
    errors, beams = table.get("errors"), table.get("beam")
    holders: dict[str, Any] = {"pattern": table}
    if isinstance(errors, dict):
        holders["errors.terrain.path"] = errors.get("terrain")
    if isinstance(beams, list):
        holders |= {f"beam[{number}].pattern": beam for number, beam in enumerate(beams, 1)}
    for name, holder in holders.items():
        key = name.rpartition(".")[2]
        if isinstance(holder, dict) and isinstance(holder.get(key), str):
            holder[key] = find_file(holder[key], folder, f"{source}: {name}")


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a key, following its dots into inner tables and lists."""
    *parents, last = key.split(".")
    inner: Any = table
    for part in parents:
        if isinstance(inner, list) and part.isdecimal() and 1 <= int(part) <= len(inner):
            inner = inner[int(part) - 1]
        elif isinstance(inner, dict):
            inner = inner.setdefault(part, {})
        else:
            inner = None
    if not isinstance(inner, dict):
        raise InputError(f"{key}: {'.'.join(parents)} is not a table of this instrument")
    inner[last] = value


def instrument_template(instrument: Instrument) -> str:
    """An instrument as commented TOML, which loads back to the same instrument."""
    return "\n".join([_TEMPLATE_HEADER, *_toml_lines(instrument, "")]).rstrip() + "\n"


def _toml_lines(settings: BaseModel, prefix: str) -> Iterator[str]:
    """A table's keys, and then its inner tables: TOML allows no key after those."""
    inner: list[str] = []
    for key, field in type(settings).model_fields.items():
        value, name = getattr(settings, key), prefix + key
        if isinstance(value, PatternSamples):
            value = value.path
        if isinstance(value, BaseModel):
            about = field.description or _summary(value)
            inner += [*_comment(about), f"[{name}]", "", *_toml_lines(value, f"{name}.")]
        elif (row := _row_model(field)) is not None:
            inner += _comment(field.description or "")
            for each in value:
                inner += [f"[[{name}]]", "", *_toml_lines(each, f"{name}.")]
            if not value:
                inner += [f"# [[{name}]]", *(f"# {column} =" for column in row.model_fields), ""]
        else:
            yield from _comment(f"{field.description or ''} {_range_and_default(field)}")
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


def _range_and_default(field: FieldInfo) -> str:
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
