"""Instruments from built-in names, TOML files and overrides."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.files.settings import check, find_file, find_settings, read_toml
from scatsim.instrument.model import Instrument

PRESETS = Path(__file__).parent / "presets"


def load_instrument(
    instrument: str | Path | Instrument = "ku", overrides: Mapping[str, Any] | None = None
) -> Instrument:
    """Load a built-in instrument or a TOML file, and change some of its fields.

    A key of ``overrides`` reaches into tables with dots: ``errors.pointing.roll_bias_deg``,
    or ``beam.2.gain_db`` for the second ``[[beam]]``.
    """
    if isinstance(instrument, Instrument):
        table, source = instrument.model_dump(mode="json"), instrument.name
    else:
        table, source = _read(instrument), str(instrument)
    for key, value in (overrides or {}).items():
        _assign(table, key, copy.deepcopy(value))
    _locate_terrain(table, Path(), source)
    return check(Instrument, table, source)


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


def _read(name_or_path: str | Path) -> dict[str, Any]:
    """A file's table, laid over that of the built-in instrument that its ``base`` names."""
    path = find_settings(name_or_path, PRESETS, "instrument")
    table = {"name": path.stem, "description": "", **read_toml(path)}
    _locate_terrain(table, path.parent, name_or_path)
    if "base" not in table:
        return table
    base = str(table.pop("base")).strip().lower()
    if base not in built_in_instruments():
        raise InputError(f"{path}: base: must be one of {', '.join(built_in_instruments())}")
    return _read(base) | table


def _locate_terrain(table: dict[str, Any], folder: Path, source: object) -> None:
    """Make the height file's path absolute, since workers start in other folders."""
    errors = table.get("errors")
    terrain = errors.get("terrain") if isinstance(errors, dict) else None
    if isinstance(terrain, dict) and isinstance(terrain.get("path"), str | Path):
        terrain["path"] = find_file(str(terrain["path"]), folder, f"{source}: errors.terrain.path")


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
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
