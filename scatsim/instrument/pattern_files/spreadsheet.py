"""A CSV of a pattern's cuts, as spreadsheets, solvers and people save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scatsim.instrument.pattern_files.cuts import Cut, PatternError, warn

_HEADER = "angle_deg,azimuth_db,elevation_db"
_DEGREES, _RADIANS = "deg(?:rees?)?", "rad(?:ians?)?"
_ANGLE = re.compile(
    rf"(?:off|from|boresight|axis|scan|in)*(?P<cut>az(?:imuth)?|el(?:ev(?:ation)?)?)?"
    rf"(?:angle|theta|{_DEGREES}|{_RADIANS})(?:off|from|boresight|axis|in|{_DEGREES}|{_RADIANS})*"
)
# Words that may stand round a cut's name. Any other, such as cross or phase, rules a column out.
_PLAIN = "(?:gain|cut|plane|pattern|level|dbi?|co|pol(?:ar)?|directivity|reali[sz]ed|total|power"
_PLAIN += "|oneway|freq|[gm]hz|at|in)*"
_LEVELS = tuple(
    re.compile(_PLAIN + name + _PLAIN) for name in ("az(?:imuth)?", "el(?:ev(?:ation)?)?")
)
_ANY_LEVEL = re.compile(f"{_PLAIN}(?:gain|pattern|level|dbi?|directivity|power){_PLAIN}")
_PLANE = re.compile(f"{_PLAIN}(?:az|el|[eh]plane)")
_DIRECTION = re.compile(rf"phi(?:in|{_DEGREES}|{_RADIANS})*")
_PHI = re.compile(rf"(?:phi|φ)[\s=_'\"]*(0|90)(?:\.0*)?(?![\d.]) ?(?:{_DEGREES})?")
_UNIT = re.compile(r"\s+(?=[(\[])")
_FILL_DB = -999
_SEPARATORS = (",", ";", "\t", "|", " ")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#{3,}[,;\t])")  # But not a spreadsheet's #REF!.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|-inf(?:inity)?) ?(?:°|deg|dbi?)?")


class _Header(NamedTuple):
    line: int  # From 0.
    separator: str
    names: list[str]  # Their letters alone.
    # Of the angle and the level: for azimuth and then elevation, or one pair for every cut.
    columns: list[tuple[int, int]]
    direction: int | None = None  # The column of φ, which tells the cuts of one pair apart.


def csv_cuts(lines: list[str], path: Path) -> list[Cut]:
    """Cuts side by side, where either may have blanks, or one beneath another, or one alone."""
    header = _find_header(lines)
    units, rows = _rows(lines, header)

    def samples(angle: int, level: int) -> tuple[np.ndarray, np.ndarray]:
        values = np.array([_sample(cells[angle], cells[level], line) for line, cells in rows])
        angles, level_db = values[(values[:, 1] > _FILL_DB) | np.isneginf(values[:, 1])].T
        if not len(level_db):
            raise PatternError(f"has no levels in column {level + 1}; fill it in dB")
        in_radians = re.search(f"{_RADIANS}$", units[angle])
        return np.degrees(angles) if in_radians else angles, 10 ** (level_db / 10)  # −∞ is a null.

    cuts = [Cut(90 * n, *samples(*pair)) for n, pair in enumerate(header.columns)]
    if len(cuts) == 2:
        return cuts
    angle_deg, power = cuts[0].angle_deg, cuts[0].power
    if header.direction is not None:
        phi_deg = samples(header.direction, header.columns[0][1])[0].round(2)
        cuts = [Cut(d, angle_deg[phi_deg == d], power[phi_deg == d]) for d in np.unique(phi_deg)]
    if any(len(np.unique(cut.angle_deg)) < 0.75 * len(cut.angle_deg) for cut in cuts):
        raise PatternError(
            "repeats its angles; keep one frequency and one polarisation, and tell the cuts apart "
            f"by a column phi_deg, or as in {_HEADER}"
        )
    if len({cut.direction_deg % 180 for cut in cuts}) == 1:
        warn(path, f"holds one cut, so the beam is taken as round; for two, write {_HEADER}")
    return cuts


def _rows(lines: list[str], header: _Header) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The columns' names with any units beneath them, and each row's line number and cells."""
    units = header.names
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines[header.line + 1 :], header.line + 2):
        cells = _split(line, header.separator)
        if _COMMENT.match(line) or all(_number(cell) is None for cell in cells):
            # A comment, a row of units, or a note beneath the table.
            if not rows and len(cells) >= len(units):
                units = [name + _letters(cell) for name, cell in zip(units, cells, strict=False)]
            continue
        if any(cells[len(units) :]):
            raise PatternError(
                f"line {number}: has more cells than the header; with decimal commas, "
                "separate the cells by semicolons"
            )
        rows.append((number, cells + [""] * len(units)))
    if not rows:
        raise PatternError("has no numbers under its header, or separates them in another way")
    return units, rows


def _split(line: str, separator: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line).lower()
    line = re.sub("[\u200b\ufeff]", "", re.sub("[−–]", "-", line))
    try:
        text = _UNIT.sub("", line.strip()) if separator == " " else line
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'\"=") for cell in cells]


def _letters(cell: str) -> str:
    cell = _PHI.sub(lambda phi: "az" if phi[1] == "0" else "el", cell)
    return re.sub("[^a-z]", "", cell.replace("°", "deg").replace("θ", "theta").replace("φ", "phi"))


def _find_header(lines: list[str]) -> _Header:
    for index, separator, names in _possible_headers(lines):
        if columns := _columns(names):
            return _Header(index, separator, names, columns)
    for index, separator, names in _possible_headers(lines):
        if found := _shared_columns(names):
            return _Header(index, separator, names, *found)
    if re.search(r"\b[eh][ _-]?plane", "\n".join(lines[:200]), re.IGNORECASE):
        raise PatternError(
            "names its cuts by the E and H planes, which turn with the polarisation; "
            f"name them as in {_HEADER}"
        )
    raise PatternError(
        f"has no header {_HEADER}, or angle_deg,gain_db for a round beam; a pattern is such a CSV, "
        "a GRASP .cut or a netCDF grid"
    )


def _possible_headers(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    for index, line in enumerate(lines[:200]):
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            if separator == " " and cells and cells[0] in ("#", "%"):
                del cells[0]  # A header written as a comment.
            yield index, separator, [_letters(cell) for cell in cells]


def _shared_columns(names: list[str]) -> tuple[list[tuple[int, int]], int | None] | None:
    """The one angle, the one level and any φ, of a table that names no column for a plane."""
    angles, levels, directions = (
        [n for n, name in enumerate(names) if pattern.fullmatch(name)]
        for pattern in (_ANGLE, _ANY_LEVEL, _DIRECTION)
    )
    if any(_PLANE.match(name) for name in names):
        return None
    if len(angles) != 1 or len(levels) != 1 or len(directions) > 1:
        return None
    return [(angles[0], levels[0])], directions[0] if directions else None


def _columns(names: list[str]) -> list[tuple[int, int]] | None:
    """Each cut's angle is the one named for it, or the only one, or the one just before it."""
    angles = {n: found["cut"] for n, name in enumerate(names) if (found := _ANGLE.fullmatch(name))}
    columns = []
    for start, pattern in zip(("az", "el"), _LEVELS, strict=True):
        levels = [n for n, name in enumerate(names) if pattern.fullmatch(name)]
        own = [n for n, cut in angles.items() if cut and cut.startswith(start)]
        own = own or [n for n, cut in angles.items() if not cut]
        if len(own) > 1:
            own = [n for n in own if n + 1 in levels]
        if len(levels) != 1 or len(own) != 1:
            return None
        columns.append((own[0], levels[0]))
    return columns


def _number(cell: str) -> float | None:
    # No angle or level reaches a thousand, so a comma is a decimal one.
    match = _NUMBER.fullmatch(cell.replace(",", "."))
    return float(match[1]) if match else None


def _sample(angle: str, level: str, line: int) -> tuple[float, float]:
    if angle in _BLANKS and level in _BLANKS:
        return math.nan, math.nan
    return _value(angle, line, is_angle=True), _value(level, line, is_angle=False)


def _value(cell: str, line: int, is_angle: bool) -> float:
    value = _number(cell)
    if value is None and cell in _BLANKS and not is_angle:
        return math.nan
    if value is None or not (abs(value) <= 360 if is_angle else value <= 200):
        wanted = "an angle in degrees" if is_angle else "a level in dB"
        raise PatternError(f"line {line}: {cell!r} is not {wanted}; mend or remove that line")
    return value
