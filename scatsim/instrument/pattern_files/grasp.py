"""TICRA GRASP's ``.cut`` files of far-field polar cuts.

Each cut is a line of text, a line ``V_INI V_INC V_NUM C ICOMP ICUT NCOMP``, and ``V_NUM`` lines of
complex field components whose squared magnitude is the gain.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scatsim.instrument.pattern_files.cuts import Cut, PatternError, warn

_HEADER = re.compile(r"\s*([-+.\dEeDd]+\s+){2}\d+\s+[-+.\dEeDd]+\s+-?\d\s+\d\s+\d\s*")
# Fortran drops the E of an exponent with three digits.
_EXPONENT = re.compile(r"[Dd]|(?<=\d)(?=[-+]\d{3}\b)")
_THETA_PHI, _CIRCULAR, _LINEAR, _MAJOR_MINOR, _TOTAL = 1, 2, 3, 4, 9


def is_grasp(lines: list[str], path: Path) -> bool:
    if path.suffix.lower() != ".cut":
        return any(map(_HEADER.fullmatch, lines[:10]))
    spaced = (line.replace(",", " ") for line in lines[:10])
    return any(map(_HEADER.fullmatch, spaced)) or not any("," in line for line in lines[-10:])


def grasp_cuts(lines: list[str], path: Path) -> list[Cut]:
    """The co-polar cuts of the first set. φ = 0° is azimuth, and φ = 90° elevation."""
    every = list(_read([line.replace(",", " ") for line in lines]))  # Fortran takes either.
    if not every:
        raise PatternError("has no GRASP cut: no line holds V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    directions = [pair[0].direction_deg for pair in every]
    count = next((n for n, each in enumerate(directions) if each in directions[:n]), len(every))
    if count < len(every):
        sets = math.ceil(len(every) / count)
        warn(path, f"holds {sets} sets of cuts, as for several frequencies; the first is used")
    components = zip(*every[:count], strict=True)
    return list(max(components, key=lambda cuts: max(cut.power.max() for cut in cuts)))


def _read(lines: list[str]) -> Iterator[tuple[Cut, Cut]]:
    """Each cut, in its two polarisations."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    for index, (number, line) in enumerate(filled):
        if not _HEADER.fullmatch(line):
            continue
        first, step, count, direction_deg, basis, kind, parts = _numbers(number, line, 7)
        if kind != 1:
            raise PatternError(f"line {number}: is a conical cut; export polar cuts, at fixed φ")
        if abs(basis) not in (_THETA_PHI, _CIRCULAR, _LINEAR, _MAJOR_MINOR, _TOTAL) or parts < 2:
            raise PatternError(f"line {number}: holds ratios; export co- and cross-polar fields")
        rows = filled[index + 1 : index + 1 + int(count)]
        if len(rows) < count or not rows:
            raise PatternError(f"is cut short: line {number} announces {count:.0f} samples")
        field = np.array([_numbers(*row, 2 * int(parts)) for row in rows]).view(complex)
        one, other = field[:, 0], field[:, 1]
        if abs(basis) == _THETA_PHI:  # To Ludwig's third definition.
            cos, sin = math.cos(math.radians(direction_deg)), math.sin(math.radians(direction_deg))
            one, other = one * cos - other * sin, one * sin + other * cos
        elif abs(basis) == _TOTAL:  # The second number is a ratio.
            other = one
        angle_deg = first + step * np.arange(count)
        yield (
            Cut(direction_deg, angle_deg, np.abs(one) ** 2),
            Cut(direction_deg, angle_deg, np.abs(other) ** 2),
        )


def _numbers(number: int, line: str, count: int) -> list[float]:
    try:
        values = [float(_EXPONENT.sub("E", word)) for word in line.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise PatternError(f"line {number}: needs {count} numbers, not {line.strip()[:60]!r}")
    return values
