"""A table of a pattern's cuts, as spreadsheets, people, CST and HFSS save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scatsim.instrument.pattern_files.cuts import PatternCut, PatternError, normalised, warn
from scatsim.instrument.pattern_files.polarization import (
    Quantity,
    combine,
    parse_quantity,
    preferred,
)

_HEADER = "angle_deg,azimuth_db,elevation_db"
_DEGREES, _RADIANS = "deg(?:rees?)?", "rad(?:ians?)?"
_ANGLE = re.compile(
    rf"(?:off|from|boresight|axis|scan|in)*(?P<cut>az(?:imuth)?|el(?:ev(?:ation)?)?)?"
    rf"(?:angle|theta|{_DEGREES}|{_RADIANS})(?:off|from|boresight|axis|in|{_DEGREES}|{_RADIANS})*"
)
_DIRECTION = re.compile(rf"phi(?:in|{_DEGREES}|{_RADIANS})*")
# HFSS puts the values that a column holds fixed into its name: Freq='14GHz' Phi='90deg'.
_FIXED_PHI = re.compile(r"(?<![a-z])(?:phi|φ)[\s=_'\"]*(-?\d+(?:\.\d*)?) ?(deg(?:rees?)?|°|rad)?")
_FIXED_OTHER = re.compile(r"[$\w]+='[^']*'?")
_BRACKETS = re.compile(r"\s*([(\[][^()\[\]]*[)\]])")
_PLANES_DEG = {"azimuth": 0.0, "elevation": 90.0}
_FILL_DB = -999
_SEPARATORS = (",", ";", "\t", "|", " ")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#{3,}[,;\t])")  # But not a spreadsheet's #REF!.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|-inf(?:inity)?) ?(?:°|deg|dbi?)?")


class _CutColumns(NamedTuple):
    """The columns, counted from 0, that hold one cut, or several one beneath another."""

    angle: int
    levels: list[int]
    direction_deg: float = 0.0
    direction: int | None = None  # A column of φ, which then tells the cuts apart.


class _Header(NamedTuple):
    line: int  # Counted from 0.
    separator: str
    names: list[str]
    cuts: list[_CutColumns]


class _Table(NamedTuple):
    names: list[str]  # With any units that are written beneath them.
    rows: list[list[str]]
    line_numbers: list[int]


def table_cuts(lines: list[str], path: Path) -> list[PatternCut]:
    """The cuts in a table: side by side, where each may have blanks, or one beneath another."""
    header = _find_header(lines)
    table = _read_rows(lines, header)
    quantities = {
        n: quantity
        for columns in header.cuts
        for n in columns.levels
        if (quantity := _level(table.names[n])[0] or _level(header.names[n])[0])
    }
    kind = preferred(quantities.values(), path)
    # CST names the quantity in the total's column alone, so its components are of the same kind.
    used = {
        n: replace(quantity, kind=kind)
        for n, quantity in quantities.items()
        if quantity.kind == kind or (quantity.component and quantity.kind == "gain")
    }
    cuts = [cut for columns in header.cuts for cut in _read_cuts(table, columns, used, path)]
    repeats = any(len(np.unique(cut.angle_deg)) < 0.75 * len(cut.angle_deg) for cut in cuts)
    if repeats and len(header.cuts) == 1:
        raise PatternError(
            "repeats its angles; keep one frequency and one polarisation, and tell the cuts apart "
            f"by a column phi_deg, or as in {_HEADER}"
        )
    if len({cut.direction_deg % 180 for cut in cuts}) == 1:
        warn(path, f"holds one cut, so the beam is taken as round; for two, write {_HEADER}")
    return normalised(cuts) if kind == "field" else cuts


def _read_cuts(
    table: _Table, columns: _CutColumns, quantities: dict[int, Quantity], path: Path
) -> Iterator[PatternCut]:
    """One cut, or one for each value in the column of φ. Rows with no level are left out."""
    numbers = [n for n in columns.levels if n in quantities]
    samples = [(quantities[n], _samples(table, n, quantities[n])) for n in numbers]
    filled = np.zeros(len(table.rows), bool)
    for quantity, values in samples:
        filled |= ~np.isnan(values) & (quantity.part != "phase")
    if not filled.any():
        raise PatternError(f"has no levels in column {columns.levels[0] + 1}; fill it in dB")
    samples = [pair for pair in samples if not np.isnan(pair[1]).all()]
    angle_deg = _angles_deg(table, columns.angle, filled)
    phi_deg = np.full(len(filled), columns.direction_deg)
    if columns.direction is not None:
        phi_deg = _angles_deg(table, columns.direction, filled).round(2)
    for direction_deg in np.unique(phi_deg[filled]).tolist():
        rows = filled & (phi_deg == direction_deg)
        power = combine([(quantity, values[rows]) for quantity, values in samples], path)
        known = ~np.isnan(power)
        yield PatternCut(direction_deg, angle_deg[rows][known], power[known])


def _samples(table: _Table, column: int, quantity: Quantity) -> np.ndarray:
    """A column as ``combine`` takes it: power ratios, radians or field components. NaN is blank."""
    if quantity.part == "phase":
        values = _numbers(table, column, "a phase")
        return values if _in_radians(table.names[column]) else np.radians(values)
    if quantity.part != "level":
        return _numbers(table, column, "a field component")
    values = _numbers(table, column, "a level")
    is_linear = quantity.scale == "linear" or (quantity.kind == "field" and not quantity.scale)
    if is_linear and not (values < 0).any():
        _check(table, column, np.isinf(values), "a level")
        return values**2 if quantity.kind == "field" else values
    _check(table, column, values > 200, "a level in dB")
    is_blank = (values <= _FILL_DB) & np.isfinite(values)  # −∞ is a null, not a blank.
    return np.where(is_blank, np.nan, 10 ** (values / 10))


def _angles_deg(table: _Table, column: int, needed: np.ndarray) -> np.ndarray:
    values = _numbers(table, column, "an angle in degrees")
    _check(table, column, needed & ~(np.abs(values) <= 360), "an angle in degrees")
    return np.degrees(values) if _in_radians(table.names[column]) else values


def _in_radians(name: str) -> bool:
    return bool(re.search(f"{_RADIANS}$", _letters(name)))


def _numbers(table: _Table, column: int, wanted: str) -> np.ndarray:
    """A column's numbers, with NaN for blanks. Any other text is refused."""
    cells = [row[column] for row in table.rows]
    with suppress(ValueError):
        return np.array(cells, float)
    values = np.array([_number(cell) for cell in cells], float)
    _check(table, column, np.isnan(values) & ~np.isin(cells, _BLANKS), wanted)
    return values


def _check(table: _Table, column: int, wrong: np.ndarray, wanted: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise PatternError(
            f"line {table.line_numbers[row]}: {table.rows[row][column]!r} is not {wanted}; "
            "mend or remove that line"
        )


def _read_rows(lines: list[str], header: _Header) -> _Table:
    names, rows = header.names, []
    line_numbers: list[int] = []
    for number, line in enumerate(lines[header.line + 1 :], header.line + 2):
        cells = _split(line, header.separator)
        if _COMMENT.match(line) or all(_number(cell) is None for cell in cells):
            # A comment, a row of units, or a note beneath the table.
            if not line_numbers and len(cells) >= len(names):
                names = [f"{name} {cell}" for name, cell in zip(names, cells, strict=False)]
            continue
        if any(cells[len(names) :]):
            raise PatternError(
                f"line {number}: has more cells than the header; with decimal commas, "
                "separate the cells by semicolons"
            )
        rows.append(cells + [""] * (len(names) - len(cells)))
        line_numbers.append(number)
    if not rows:
        raise PatternError("has no numbers under its header, or separates them in another way")
    return _Table(names, rows, line_numbers)


def _split(line: str, separator: str) -> list[str]:
    """A line's cells, in lower case and without their quotes."""
    if not line.isascii():
        line = unicodedata.normalize("NFKC", line)
        line = re.sub("[\u200b\ufeff]", "", re.sub("[−–]", "-", line))
    line = line.lower()
    if separator == " ":
        # A bracket belongs to the name before it, and CST pads the text inside it with spaces.
        line = _BRACKETS.sub(lambda match: "".join(match[1].split()), line.replace("\t", " "))
        line = re.sub(r"\](?=[a-z])", "] ", line).strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'\"=") for cell in cells]


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.replace("°", "deg").replace("θ", "theta").replace("φ", "phi"))


def _level(name: str) -> tuple[Quantity | None, float | None]:
    """What a column of levels holds, and the direction of its cut in degrees if its name says."""
    phi = _FIXED_PHI.search(name)
    rest = _FIXED_OTHER.sub(" ", _FIXED_PHI.sub(" level ", name))
    if (quantity := parse_quantity(rest)) is None:
        return None, None
    if phi:
        return quantity, round(math.degrees(float(phi[1])) if phi[2] == "rad" else float(phi[1]), 2)
    return quantity, _PLANES_DEG.get(quantity.plane)


def _find_header(lines: list[str]) -> _Header:
    """The first line that names an angle and a level. One that names its cuts is preferred."""
    for layout in (_cuts_side_by_side, _cuts_in_one_column):
        for index, line in enumerate(lines[:200]):
            for separator in _SEPARATORS:
                names = _split(line, separator)
                if separator == " " and names and names[0] in ("#", "%"):
                    del names[0]  # A header that is written as a comment.
                if cuts := layout(*_classified(names)):
                    return _Header(index, separator, names, cuts)
    if re.search(r"\b[eh][ _-]?plane", "\n".join(lines[:200]), re.IGNORECASE):
        raise PatternError(
            "names its cuts by the E and H planes, which turn with the polarisation; "
            f"name them as in {_HEADER}"
        )
    raise PatternError(
        f"has no header {_HEADER}, or theta_deg,phi_deg,gain_db, or angle_deg,gain_db for a round "
        "beam. A pattern is such a table, a CST or HFSS export of gain against Theta, a GRASP .cut "
        "or a netCDF grid"
    )


_Angles = dict[int, str]  # Each column of angles, and the start of the plane that it names, if any.
_Levels = dict[int, tuple[Quantity, float | None]]  # Each column of levels, as ``_level`` reads it.


def _classified(names: list[str]) -> tuple[_Angles, list[int], _Levels]:
    """The columns of angles off boresight, of φ, and of levels."""
    angles, directions, levels = {}, [], {}
    for n, name in enumerate(names):
        if angle := _ANGLE.fullmatch(_letters(name)):
            angles[n] = (angle["cut"] or "")[:2]
        elif _DIRECTION.fullmatch(_letters(name)) and not _FIXED_PHI.search(name):
            directions.append(n)
        else:
            quantity, direction_deg = _level(name)
            if quantity:
                levels[n] = quantity, direction_deg
    if all(quantity.part == "phase" for quantity, _ in levels.values()):
        levels.clear()
    return angles, directions, levels


def _cuts_side_by_side(angles: _Angles, _: list[int], levels: _Levels) -> list[_CutColumns]:
    """Each cut's angle is the one named for it, or the only one, or the one just before it."""
    if len({quantity.plane for quantity, _ in levels.values()} - {""}) == 1:
        return []  # A file that names one principal plane must name the other too.
    cuts = []
    for direction_deg in sorted({d for _, d in levels.values() if d is not None}):
        columns = [n for n, (_, d) in levels.items() if d == direction_deg]
        plane = {0.0: "az", 90.0: "el"}.get(direction_deg)
        own = [n for n in angles if angles[n] == plane] or [n for n in angles if not angles[n]]
        if len(own) > 1:
            own = [n for n in own if n + 1 in columns]
        if len(own) != 1:
            return []
        cuts.append(_CutColumns(own[0], columns, direction_deg))
    return cuts


def _cuts_in_one_column(angles: _Angles, phis: list[int], levels: _Levels) -> list[_CutColumns]:
    """The one angle, any φ and the levels of a table that names no column for a plane."""
    names_a_plane = any(angles.values()) or any(d is not None for _, d in levels.values())
    if names_a_plane or len(angles) != 1 or len(phis) > 1 or not levels:
        return []
    return [_CutColumns(next(iter(angles)), list(levels), direction=phis[0] if phis else None)]


def _number(cell: str) -> float | None:
    # Nobody groups the thousands of an angle or a level, so a comma is a decimal one.
    match = _NUMBER.fullmatch(cell.replace(",", "."))
    return float(match[1]) if match else None
