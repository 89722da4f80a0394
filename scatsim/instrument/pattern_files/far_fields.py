"""Solvers' own files of the complex far field: GRASP ``.cut``, CST ``.ffs`` and HFSS ``.ffd``.

In all of them φ = 0° is taken as azimuth, and φ = 90° as elevation.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scatsim.instrument.pattern_files.cuts import PatternCut, PatternError, normalised, warn
from scatsim.instrument.pattern_files.polarization import co_polar_power

_HEADER = re.compile(r"\s*([-+.\dEeDd]+\s+){2}\d+\s+[-+.\dEeDd]+\s+-?\d\s+\d\s+\d\s*")
# Fortran drops the E of an exponent with three digits.
_EXPONENT = re.compile(r"[Dd]|(?<=\d)(?=[-+]\d{3}\b)")
_THETA_PHI, _CIRCULAR, _LINEAR, _MAJOR_MINOR, _TOTAL = 1, 2, 3, 4, 9  # GRASP's ICOMP.
_FFS_COLUMNS = re.compile(r"//.*phi\W+theta\W+re\(e_theta", re.IGNORECASE)
_FFD_AXIS = re.compile(r"\s*([-+.\dEe]+\s+){2}\d+\s*")
_FREE_SPACE_OHM = 376.730313


def is_grasp(lines: list[str], path: Path) -> bool:
    """Whether a file has a GRASP cut's header, or is named ``.cut`` and is not a CSV."""
    if path.suffix.lower() != ".cut":
        return any(map(_HEADER.fullmatch, lines[:10]))
    spaced = (line.replace(",", " ") for line in lines[:10])
    return any(map(_HEADER.fullmatch, spaced)) or not any("," in line for line in lines[-10:])


def grasp_cuts(lines: list[str], path: Path) -> list[PatternCut]:
    """The first set of polar cuts in a TICRA GRASP file.

    Each cut is a line of text, a line ``V_INI V_INC V_NUM C ICOMP ICUT NCOMP``, and ``V_NUM`` lines
    of complex field components whose squared magnitudes add up to the gain.
    """
    cuts = list(_read_grasp([line.replace(",", " ") for line in lines]))  # Fortran takes either.
    if not cuts:
        raise PatternError("has no GRASP cut: no line holds V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    directions = [cut.direction_deg for cut in cuts]
    count = next((n for n, each in enumerate(directions) if each in directions[:n]), len(cuts))
    _warn_of_sets(math.ceil(len(cuts) / count), path)
    return cuts[:count]


def _read_grasp(lines: list[str]) -> Iterator[PatternCut]:
    """Each cut of a GRASP file, as co-polar power."""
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
        if abs(basis) == _TOTAL:  # The second number is a ratio.
            power = np.abs(field[:, 0]) ** 2
        elif abs(basis) == _MAJOR_MINOR:  # The ellipse's tilt is not given, so only the total is.
            power = (np.abs(field[:, :2]) ** 2).sum(axis=1)
        else:
            power = co_polar_power(field[:, 0], field[:, 1])
        yield PatternCut(direction_deg, first + step * np.arange(count), power)


def is_ffs(lines: list[str]) -> bool:
    """Whether a file has the line that names the columns of a CST far-field source."""
    return any(map(_FFS_COLUMNS.match, lines[:2000]))


def ffs_cuts(lines: list[str], path: Path) -> list[PatternCut]:
    """The cuts of a CST far-field source's first frequency.

    Its rows are φ, θ and the complex E_θ and E_φ, as peak volts at 1 m. Where the header gives the
    stimulated power P, the realized gain is 4π·|E|²/(2·η₀·P). Otherwise the levels are relative.
    """
    starts = [number for number, line in enumerate(lines, 1) if _FFS_COLUMNS.match(line)]
    _warn_of_sets(len(starts), path)
    rows = _block(lines, starts[0], columns=6)
    phi_deg, theta_deg, field = rows[:, 0], rows[:, 1], rows[:, 2:].copy().view(complex)
    # The radiated, accepted and stimulated powers follow the first comment that speaks of power.
    header = re.split("(?i)//.*power.*", "\n".join(lines[: starts[0]]), maxsplit=1)
    powers_w = re.findall(r"(?m)^\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*$", "".join(header[1:]))
    stimulated_w = float(powers_w[2]) if len(powers_w) > 2 else 0.0
    if stimulated_w > 0:
        field *= math.sqrt(2 * math.pi / (_FREE_SPACE_OHM * stimulated_w))
    cuts = [
        PatternCut(float(phi), theta_deg[phi_deg == phi], co_polar_power(*field[phi_deg == phi].T))
        for phi in np.unique(phi_deg)
    ]
    return cuts if stimulated_w > 0 else normalised(cuts)


def is_ffd(lines: list[str]) -> bool:
    """Whether a file starts with the two axes of an HFSS far-field file."""
    start = [re.sub("[,;]", " ", line) for line in lines[:10] if line.strip()]
    if len(start) < 3 or not all(map(_FFD_AXIS.fullmatch, start[:2])):
        return False
    return start[2].lower().lstrip().startswith("freq") or len(start[2].split()) == 4


def ffd_cuts(lines: list[str], path: Path) -> list[PatternCut]:
    """The cuts of an HFSS far-field file's first frequency.

    Two lines give the start, stop and count of θ and of φ. The rows are the complex E_θ and E_φ,
    with φ varying fastest. The file does not give the input power, so its levels are relative.
    """
    lines = [re.sub("[,;]", " ", line) for line in lines]
    axes = [number for number, line in enumerate(lines[:10], 1) if line.strip()][:2]
    theta, phi = (_numbers(number, lines[number - 1], 3) for number in axes)
    starts = [n for n, line in enumerate(lines, 1) if re.match(r"(?i)\s*frequency\s", line)]
    _warn_of_sets(len(starts), path)
    rows = _block(lines, starts[0] if starts else axes[1], columns=4)
    if len(rows) != theta[2] * phi[2]:
        raise PatternError(f"announces {theta[2] * phi[2]:.0f} samples, and holds {len(rows)}")
    theta_deg, phi_deg = (np.linspace(start, stop, int(n)) for start, stop, n in (theta, phi))
    field = rows.view(complex).reshape(len(theta_deg), len(phi_deg), 2)
    return normalised(
        [
            PatternCut(float(d), theta_deg, co_polar_power(*field[:, n].T))
            for n, d in enumerate(phi_deg)
        ]
    )


def _warn_of_sets(count: int, path: Path) -> None:
    if count > 1:
        warn(path, f"holds {count} sets of cuts, as for several frequencies; the first is used")


def _block(lines: list[str], after: int, columns: int) -> np.ndarray:
    """The rows of numbers that follow a line, up to the next comment or frequency."""
    rows = []
    for number, line in enumerate(lines[after:], after + 1):
        if line.lstrip().lower().startswith(("//", "freq")):
            break
        if line.strip():
            rows.append(_numbers(number, line.replace(",", " "), columns))
    if not rows:
        raise PatternError(f"is cut short: no samples follow line {after}")
    return np.array(rows)


def _numbers(number: int, line: str, count: int) -> list[float]:
    """The numbers on a line, of which there must be ``count``."""
    try:
        values = [float(_EXPONENT.sub("E", word)) for word in line.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise PatternError(f"line {number}: needs {count} numbers, not {line.strip()[:60]!r}")
    return values
