"""A CSV of the two principal cuts, as spreadsheets and people save it."""

import csv
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from scatsim.instrument.pattern_files.cuts import Cut, PatternError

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
    columns: list[tuple[int, int]]  # Of the angle and the level, for azimuth and then elevation.


def csv_cuts(lines: list[str]) -> list[Cut]:
    """The azimuth and elevation cuts. Either may have blanks where the other has samples."""
    header = _find_header(lines)
    units = header.names
    rows: list[list[tuple[float, float]]] = []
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
        cells += [""] * len(units)
        rows.append(
            [_sample(cells[angle], cells[level], number) for angle, level in header.columns]
        )
    if not rows:
        raise PatternError("has no numbers under its header, or separates them in another way")
    cuts = []
    for n, (angle, level_db) in enumerate(np.array(rows).transpose(1, 2, 0)):
        if re.search(f"{_RADIANS}$", units[header.columns[n][0]]):
            angle = np.degrees(angle)
        known = (level_db > _FILL_DB) | np.isneginf(level_db)  # That is an exact null.
        cuts.append(Cut(90 * n, angle[known], 10 ** (level_db[known] / 10)))
    return cuts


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
    return re.sub("[^a-z]", "", cell.replace("°", "deg").replace("θ", "theta"))


def _find_header(lines: list[str]) -> _Header:
    for index, line in enumerate(lines[:200]):
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            if separator == " " and cells and cells[0] in ("#", "%"):
                del cells[0]  # A header written as a comment.
            names = [_letters(cell) for cell in cells]
            if columns := _columns(names):
                return _Header(index, separator, names, columns)
    if re.search(r"\b[eh][ _-]?plane", "\n".join(lines[:200]), re.IGNORECASE):
        raise PatternError(
            "names its cuts by the E and H planes, which turn with the polarisation; "
            f"name them as in {_HEADER}"
        )
    raise PatternError(
        f"has no header {_HEADER}; a pattern is such a CSV, a GRASP .cut or a netCDF grid"
    )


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
