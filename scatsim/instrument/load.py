"""Instruments from built-in names, TOML files and overrides."""

import os
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.inputs import remembering_inputs
from scatsim.files.settings import check, find_file, find_settings, plain, read_toml
from scatsim.instrument.model import Instrument

PRESETS = Path(__file__).parent / "presets"


InstrumentSource = str | Path | Instrument | Mapping[str, Any]


@remembering_inputs
def load_instrument(
    instrument: InstrumentSource = "ku", overrides: Mapping[str, Any] | None = None
) -> Instrument:
    """Load a built-in instrument, a TOML file or a mapping of its keys, and change some of them.

    A key of ``overrides`` reaches into tables with dots: ``errors.pointing.roll_bias_deg``,
    or ``beam.2.gain_db`` for the second ``[[beam]]``.
    """
    table, source = read_instrument_table(instrument, overrides), _label(instrument)
    loaded = check(Instrument, table, source)
    if not isinstance(instrument, Instrument) or loaded.pattern != instrument.pattern:
        _warn_of_unused_widths(loaded, source)
    return loaded


def read_instrument_table(
    instrument: InstrumentSource, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """What ``load_instrument`` checks. It may still lack keys."""
    source = _label(instrument)
    if isinstance(instrument, Instrument):
        table = instrument.model_dump(mode="json")
    elif isinstance(instrument, Mapping):
        table = _on_base({"name": "custom", "description": ""} | plain(instrument), source)
    else:
        table = _read(instrument)
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides: must be a mapping such as {{"prf_hz": 7000}}: {overrides!r}')
    for key, value in plain(overrides or {}).items():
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
