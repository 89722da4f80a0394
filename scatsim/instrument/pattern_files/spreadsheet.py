"""A CSV of the two principal cuts, as spreadsheets and people save it."""

import csv
import math
import re
import unicodedata

import numpy as np

from scatsim.instrument.pattern_files.cuts import Cut, PatternError

_HEADER = "angle_deg,azimuth_db,elevation_db"
_COLUMNS = (
    re.compile(r"(off )?(boresight )?(angle|theta)( deg(rees?)?)?"),
    re.compile(r"(gain )?az(imuth)?( cut| gain)?( dbi?)?"),
    re.compile(r"(gain )?el(ev(ation)?)?( cut| gain)?( dbi?)?"),
)
_SEPARATORS = (",", ";", "\t", "|", " ")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#{3,}[,;\t])")  # But not a spreadsheet's #REF!.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|-inf(?:inity)?) ?(?:°|deg|dbi?)?")


def csv_cuts(lines: list[str]) -> list[Cut]:
    """The azimuth and elevation cuts. Either may have blanks where the other has samples."""
    start, separator, columns = _find_header(lines)
    width, rows = len(_split(lines[start], separator)), []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _split(line, separator)
        if _COMMENT.match(line) or all(_number(cell) is None for cell in cells):
            continue  # A comment, a row of units, or a note beneath the table.
        if any(cells[width:]):
            raise PatternError(
                f"line {number}: has more cells than the header; with decimal commas, "
                "separate the cells by semicolons"
            )
        cells += [""] * width
        rows.append([_value(cells[at], number, at == columns[0]) for at in columns])
    if not rows:
        raise PatternError("has no numbers under its header")
    angle_deg, *levels_db = np.array(rows).T
    return [
        Cut(direction_deg, angle_deg[known], 10 ** (level_db[known] / 10))
        for direction_deg, level_db in zip((0, 90), levels_db, strict=True)
        for known in [~np.isnan(level_db)]
    ]


def _split(line: str, separator: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line).lower()
    line = re.sub("[\u200b\ufeff]", "", re.sub("[−–]", "-", line))
    try:
        text = line.strip() if separator == " " else line
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'\"=") for cell in cells]


def _find_header(lines: list[str]) -> tuple[int, str, list[int]]:
    """Its line, its separator, and where the angle, azimuth and elevation are."""
    for index, line in enumerate(lines[:200]):
        for separator in _SEPARATORS:
            names = [" ".join(re.findall("[a-z]+", cell)) for cell in _split(line, separator)]
            found = [[n for n, name in enumerate(names) if c.fullmatch(name)] for c in _COLUMNS]
            if all(len(places) == 1 for places in found):
                # A header written as a comment has one cell more than its rows.
                extra = separator == " " and line.split()[0] in "#%"
                return index, separator, [places[0] - extra for places in found]
    raise PatternError(
        f"has no header {_HEADER}; a pattern is such a CSV, a GRASP .cut or a netCDF grid"
    )


def _number(cell: str) -> float | None:
    # No angle or level reaches a thousand, so a comma is a decimal one.
    match = _NUMBER.fullmatch(cell.replace(",", "."))
    return float(match[1]) if match else None


def _value(cell: str, line: int, is_angle: bool) -> float:
    value = _number(cell)
    if value is None and cell in _BLANKS and not is_angle:
        return math.nan
    if value is None or not (abs(value) <= 360 if is_angle else value <= 200):
        wanted = "an angle in degrees" if is_angle else "a level in dB"
        raise PatternError(f"line {line}: {cell!r} is not {wanted}; mend or remove that line")
    return value
