"""Orbits from two-line element sets, through SGP4."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import earth

_LINE_LENGTH = 69
_J2000, _J2000_JD = datetime(2000, 1, 1, 12), 2_451_545.0
_DAY_S = 86_400

# SGP4's velocity is not the derivative of its position, and its Kepler solver leaves small steps.
# So the orbit is the polynomial through the nearest SGP4 positions, and velocity its derivative.
_STEP_S = 30.0
_NODES = np.arange(-3, 5)
_STEPS_PER_TABLE = 32


def element_lines(text: str) -> tuple[str, str]:
    """The two checked lines of a TLE, as pasted: with a name, indents or any line endings."""
    tidy = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-").lstrip("\ufeff")
    lines = [line.strip() for line in tidy.splitlines()]
    # A satellite's name has at most 24 characters, and may itself start with a digit.
    first, second = ([s for s in lines if s[:2] == f"{n} " and len(s) > 26] for n in (1, 2))
    if not (first and second):
        raise InputError("needs a TLE's two lines, which start with '1 ' and '2 ', one to a line")
    if len(first) > 1 or len(second) > 1:
        raise InputError(f"holds {max(len(first), len(second))} element sets; keep one")
    for number, line in enumerate((first[0], second[0]), 1):
        _check_line(number, line)
    if first[0][2:7] != second[0][2:7]:
        raise InputError("the two lines are of different satellites; copy the TLE again")
    _check_fields(first[0], second[0])
    return first[0], second[0]


def _check_line(number: int, line: str) -> None:
    if len(line) != _LINE_LENGTH or not line.isascii():
        raise InputError(
            f"line {number} needs {_LINE_LENGTH} ASCII characters and has {len(line)} characters; "
            "copy it again as plain text, with its runs of spaces and its final checksum"
        )
    checksum = sum(int(c) if c.isdigit() else c == "-" for c in line[:-1]) % 10
    if line[-1] != str(checksum):
        raise InputError(
            f"line {number} ends in the checksum {line[-1]}, but its digits give {checksum}; "
            "copy the line again"
        )


def _check_fields(line1: str, line2: str) -> None:
    """The compiled parser reads a mistyped field as zero; the Python one refuses it."""
    from sgp4 import earth_gravity, io

    try:
        io.twoline2rv(line1, line2, earth_gravity.wgs72)
    except (ValueError, ArithmeticError, TypeError):
        raise InputError("a field is out of its columns or not a number; copy it again") from None


@dataclass(frozen=True)
class TleOrbit:
    """UT1 is taken as UTC and polar motion as zero, which turns the Earth by under 0.5 km."""

    line1: str
    line2: str
    epoch: str = "2000-01-01 00:00:00"

    @property
    def period_s(self) -> float:
        """From one ascending node to the next."""
        elements = _elements(self)
        return 120 * math.pi / (elements.mdot + elements.argpdot)

    @property
    def elements_time(self) -> datetime:
        """The TLE's own epoch, in UTC."""
        elements = _elements(self)
        return _J2000 + timedelta(days=elements.jdsatepoch - _J2000_JD + elements.jdsatepochF)

    @property
    def altitudes_m(self) -> tuple[float, float]:
        """Mean perigee and apogee, over the equator's radius."""
        elements = _elements(self)
        return elements.altp * earth.EQUATORIAL_RADIUS_M, elements.alta * earth.EQUATORIAL_RADIUS_M

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        time_s = np.asarray(time_s, float)
        if not time_s.size:
            return np.empty((*time_s.shape, 3)), np.empty((*time_s.shape, 3))
        step = np.floor(time_s / _STEP_S).astype(int)
        fraction = ((time_s - step * _STEP_S) / _STEP_S)[..., None]
        first = int(step.min()) // _STEPS_PER_TABLE * _STEPS_PER_TABLE
        stop = (int(step.max()) // _STEPS_PER_TABLE + 1) * _STEPS_PER_TABLE
        short = stop - first <= 2 * _STEPS_PER_TABLE
        table = (_kept_polynomials if short else _polynomials)(self, first, stop)
        position, *lower = table.take(step - first, axis=1)
        velocity = np.zeros_like(position)
        for coefficient in lower:
            velocity = velocity * fraction + position
            position = position * fraction + coefficient
        return position, velocity / _STEP_S


def _elements(orbit: TleOrbit) -> Any:
    """A fresh record each time, since propagating changes it."""
    from sgp4.api import Satrec

    return Satrec.twoline2rv(orbit.line1, orbit.line2)


def _polynomials(orbit: TleOrbit, first: int, stop: int) -> np.ndarray:
    """Each step's coefficients, highest power first: (powers, steps, 3)."""
    nodes = _positions_m(orbit, np.arange(first + _NODES[0], stop + _NODES[-1]) * _STEP_S)
    count = stop - first
    origin = nodes[-_NODES[0] :][:count]
    table = np.zeros((len(_NODES), count, 3))
    for index, weights in enumerate(np.linalg.inv(np.vander(_NODES)).T):
        table += weights[:, None, None] * (nodes[index : index + count] - origin)
    table[-1] = origin
    return table


_kept_polynomials = lru_cache(maxsize=64)(_polynomials)


def _positions_m(orbit: TleOrbit, time_s: np.ndarray) -> np.ndarray:
    """SGP4's positions, turned from its TEME frame by Greenwich mean sidereal time (IAU 1982)."""
    from sgp4.api import SGP4_ERRORS

    epoch = datetime.fromisoformat(orbit.epoch)
    since = epoch - _J2000
    days, fraction = since.days, (since.seconds + time_s) / _DAY_S
    error, teme_km, _ = _elements(orbit).sgp4_array(
        np.full(len(time_s), _J2000_JD + days), fraction
    )
    if error.any() or not np.isfinite(teme_km).all():
        reason = SGP4_ERRORS.get(int(error.max()), "no finite position")
        raise InputError(
            f"orbit.tle: SGP4 fails near {epoch:%Y-%m-%d} ({reason}); use a TLE from nearer "
            "orbit.start"
        )
    centuries = (days + fraction) / 36_525
    drift_s = centuries * (8_640_184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    angle = 2 * np.pi * (fraction + (67_310.54841 + drift_s) / _DAY_S)
    x, y, z = 1e3 * teme_km.T
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([x * cos + y * sin, y * cos - x * sin, z], axis=-1)
