"""Orbits from published elements, as a TLE or an OMM, propagated by SGP4.

A two-line element set (TLE) and an Orbit Mean-Elements Message (OMM) hold the same numbers. An
OMM is turned into a TLE when it is read, so settings and products only ever hold the two lines.
"""

import csv
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.orbit import DEFAULT_EPOCH

_LINE_LENGTH = 69
_J2000, _J2000_JD = datetime(2000, 1, 1, 12), 2_451_545.0
_DAY_S = 86_400

# SGP4's velocity is not the derivative of its position, and its Kepler solver leaves small steps.
# Doppler must agree with range, so the orbit is the polynomial through the eight nearest SGP4
# positions, and the velocity is its derivative.
_STEP_S = 30.0
_NODES = np.arange(-3, 5)
_STEPS_PER_TABLE = 32

# The numbers that SGP4 needs from an OMM, with the range that a TLE's columns can hold.
_OMM_RANGES = {
    "MEAN_MOTION": (0.01, 20),
    "ECCENTRICITY": (0, 0.999),
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (-360, 360),
    "ARG_OF_PERICENTER": (-360, 360),
    "MEAN_ANOMALY": (-360, 360),
    "BSTAR": (-10, 10),
}
# What an OMM must say, if it says anything, for its elements to be those of a TLE.
_OMM_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2", "3", "SGP4", "SDP4"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_LAST_TLE_CATALOGUE_NUMBER = 339_999


def element_lines(text: str) -> tuple[str, str]:
    """The two checked lines of the one element set in a text.

    The text is a TLE, with or without a name, indents and any line endings, or else an OMM.
    """
    tidy = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-").lstrip("\ufeff")
    if "MEAN_ANOMALY" in tidy.upper():
        return omm_lines(_omm_records(tidy.strip()))
    lines = [line.strip() for line in tidy.splitlines()]
    # A satellite's name has at most 24 characters, and may itself start with a digit.
    first, second = ([s for s in lines if s[:2] == f"{n} " and len(s) > 26] for n in (1, 2))
    if not (first and second):
        raise InputError(
            "needs a TLE's two lines, which start with '1 ' and '2 ', one to a line, or an OMM "
            "as CSV, JSON, XML or KVN"
        )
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
    """Refuse a mistyped field, which sgp4's compiled parser would read as zero."""
    from sgp4 import earth_gravity, io

    try:
        io.twoline2rv(line1, line2, earth_gravity.wgs72)
    except (ValueError, ArithmeticError, TypeError):
        raise InputError("a field is out of its columns or not a number; copy it again") from None


def _omm_records(text: str) -> list[Any]:
    """The keywords and values of each element set in an OMM's JSON, XML, KVN or CSV text."""
    try:
        if text[0] in "[{":
            parsed = json.loads(text)
            return parsed if isinstance(parsed, list) else [parsed]
        if text[0] == "<":
            return [
                {element.tag.rpartition("}")[2]: element.text for element in segment.iter()}
                for segment in ElementTree.fromstring(text).iterfind(".//{*}segment")
            ]
        # A KVN line is KEYWORD = value, perhaps followed by its unit in brackets.
        if pairs := re.findall(r"^\s*(\w+)[ \t]*=([^\[\r\n]*)", text, re.MULTILINE):
            return [dict(pairs)] * max(1, sum(key == "MEAN_ANOMALY" for key, _ in pairs))
        rows = [line.strip() for line in text.splitlines() if line.strip()]
        return list(csv.DictReader(rows, delimiter=max(",;\t", key=rows[0].count)))
    except (ValueError, ElementTree.ParseError, csv.Error, RecursionError) as error:
        raise InputError(f"the OMM is damaged ({error}); copy it again") from None


def omm_lines(records: list[Any]) -> tuple[str, str]:
    """The TLE that has the elements of an Orbit Mean-Elements Message (CCSDS 502.0-B).

    ``records`` must hold one mapping from the OMM's keywords to their values. A TLE keeps angles
    to 0.0001° and the epoch to a millisecond, so an OMM with more digits moves by metres.
    """
    from sgp4 import exporter, omm
    from sgp4.api import Satrec

    if len(records) != 1 or not isinstance(records[0], Mapping):
        raise InputError(f"holds {len(records)} element sets; keep one, with its keywords")
    stripped = ((str(key).strip().upper(), str(value).strip()) for key, value in records[0].items())
    given = {key: value for key, value in stripped if value not in ("", "None")}
    for key, allowed in _OMM_CONVENTIONS.items():
        if given.get(key, allowed[0]).upper() not in allowed:
            raise InputError(f"the OMM's {key} is {given[key]}, and SGP4 needs {allowed[0]}")
    if missing := [key for key in ("EPOCH", *_OMM_RANGES) if key not in given]:
        raise InputError(f"the OMM lacks {', '.join(missing)}; copy it again, whole")

    fields: dict[str, Any] = {key: _omm_number(key, given[key]) for key in _OMM_RANGES}
    for key in ("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"):
        fields[key] %= 360
    fields["BSTAR"] *= abs(fields["BSTAR"]) > 1e-10  # A TLE has one digit for its exponent.
    fields["EPOCH"] = f"{_omm_epoch(given['EPOCH']):%Y-%m-%dT%H:%M:%S.%f}"
    # SGP4 uses none of the rest. The catalogue number is kept where it fits, as a label.
    number = given.get("NORAD_CAT_ID", "")
    fits = re.fullmatch("[0-9]{1,9}", number) and int(number) <= _LAST_TLE_CATALOGUE_NUMBER
    fields |= {"NORAD_CAT_ID": number if fits else 0, "CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""}
    fields |= dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH"), 0)
    fields |= dict.fromkeys(("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), 0)
    elements = Satrec()
    omm.initialize(elements, fields)
    return element_lines("\n".join(exporter.export_tle(elements)))


def _omm_number(key: str, text: str) -> float:
    low, high = _OMM_RANGES[key]
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"the OMM's {key} must be a number from {low} to {high}, not {text}")
    return number


def _omm_epoch(text: str) -> datetime:
    """An OMM's epoch in UTC. Its date is a month and a day, or the day of the year."""
    try:
        if ordinal := re.match(r"\d{4}-\d{3}(?=T)", text):
            text = f"{datetime.strptime(ordinal[0], '%Y-%j'):%Y-%m-%d}{text[ordinal.end() :]}"
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"the OMM's EPOCH, {text}, is not like 2020-09-03T12:00:00") from None
    if not 1957 <= moment.year <= 2056:
        raise InputError(f"the OMM's EPOCH must be from 1957 to 2056, not {moment.year}")
    return moment.astimezone(UTC) if moment.tzinfo else moment


@dataclass(frozen=True)
class TleOrbit:
    """The orbit of a TLE, with t = 0 at ``epoch``.

    UT1 is taken as UTC and polar motion as zero, which moves the track by under 0.5 km.
    """

    line1: str
    line2: str
    epoch: str = DEFAULT_EPOCH

    @property
    def period_s(self) -> float:
        """The time from one ascending node to the next."""
        elements = _sgp4_record(self)
        return 120 * math.pi / (elements.mdot + elements.argpdot)

    @property
    def elements_time(self) -> datetime:
        """The TLE's own epoch, in UTC."""
        elements = _sgp4_record(self)
        return _J2000 + timedelta(days=elements.jdsatepoch - _J2000_JD + elements.jdsatepochF)

    @property
    def altitudes_m(self) -> tuple[float, float]:
        """The mean perigee and apogee, above the equator's radius."""
        elements = _sgp4_record(self)
        return elements.altp * earth.EQUATORIAL_RADIUS_M, elements.alta * earth.EQUATORIAL_RADIUS_M

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Earth-fixed position (m) and velocity (m/s), each of shape (*time_s.shape, 3)."""
        time_s = np.asarray(time_s, float)
        if not time_s.size:
            return np.empty((*time_s.shape, 3)), np.empty((*time_s.shape, 3))
        step = np.floor(time_s / _STEP_S).astype(int)
        fraction = ((time_s - step * _STEP_S) / _STEP_S)[..., None]
        first = int(step.min()) // _STEPS_PER_TABLE * _STEPS_PER_TABLE
        stop = (int(step.max()) // _STEPS_PER_TABLE + 1) * _STEPS_PER_TABLE
        short = stop - first <= 2 * _STEPS_PER_TABLE
        table = (_cached_polynomials if short else _polynomials)(self, first, stop)
        position, *lower = table.take(step - first, axis=1)
        velocity = np.zeros_like(position)
        for coefficient in lower:
            velocity = velocity * fraction + position
            position = position * fraction + coefficient
        return position, velocity / _STEP_S


def _sgp4_record(orbit: TleOrbit) -> Any:
    """A fresh sgp4 record of the elements, since propagating one changes it."""
    from sgp4.api import Satrec

    return Satrec.twoline2rv(orbit.line1, orbit.line2)


def _polynomials(orbit: TleOrbit, first: int, stop: int) -> np.ndarray:
    """Each step's interpolating polynomial, as (power, step, 3) with the highest power first."""
    nodes = _positions_m(orbit, np.arange(first + _NODES[0], stop + _NODES[-1]) * _STEP_S)
    count = stop - first
    origin = nodes[-_NODES[0] :][:count]
    table = np.zeros((len(_NODES), count, 3))
    for index, weights in enumerate(np.linalg.inv(np.vander(_NODES)).T):
        table += weights[:, None, None] * (nodes[index : index + count] - origin)
    table[-1] = origin
    return table


_cached_polynomials = lru_cache(maxsize=64)(_polynomials)


def _positions_m(orbit: TleOrbit, time_s: np.ndarray) -> np.ndarray:
    """SGP4's positions, turned from its TEME frame by Greenwich mean sidereal time (IAU 1982)."""
    from sgp4.api import SGP4_ERRORS

    epoch = datetime.fromisoformat(orbit.epoch)
    since = epoch - _J2000
    days, fraction = since.days, (since.seconds + time_s) / _DAY_S
    error, teme_km, _ = _sgp4_record(orbit).sgp4_array(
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
