"""Reading numbers and units from attributes, however they are spelt."""

import re
import unicodedata
from typing import Any

import numpy as np

_LENGTHS_M = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 0.01,
    r"(international )?(ft|foot|feet)": 0.3048,
    r"us (survey )?(ft|foot|feet)|(ft|foot) ?us": 1200 / 3937,
    r"nmi|nautical miles?": 1852.0,
}
# Each unit's size in SI, and its powers of length and time. A kilogram of water is a litre.
_UNITS = {
    "m meter metre": (1.0, 1, 0),
    "mm millimeter millimetre": (1e-3, 1, 0),
    "cm centimeter centimetre": (1e-2, 1, 0),
    "km kilometer kilometre": (1e3, 1, 0),
    "in inch inches": (0.0254, 1, 0),
    "mi mile": (1609.344, 1, 0),
    "kg kilogram": (1e-3, 3, 0),
    "s sec second": (1.0, 0, 1),
    "min minute": (60.0, 0, 1),
    "h hr hour": (3600.0, 0, 1),
    "d day": (86400.0, 0, 1),
    "mps": (1.0, 1, -1),
    "kn kt kts knot": (1852 / 3600, 1, -1),
    "kph": (1 / 3.6, 1, -1),
    "mph": (0.44704, 1, -1),
}
_BY_NAME = {name: unit for names, unit in _UNITS.items() for name in names.split()}
_BY_NAME |= {f"{name}s": unit for name, unit in _BY_NAME.items() if len(name) > 2}
# The longest spelling that fits is taken, so that ms-1 and mmh-1 fall apart rightly.
_NAME = "|".join(sorted(_BY_NAME, key=len, reverse=True))
_TERM = re.compile(rf"(?:(/|per)(\d*))?({_NAME})([-+]?\d)?")


def numbers(attribute: Any) -> list:
    """Return the numbers in an attribute, which may have been written as text."""
    found = np.ravel([] if attribute is None else attribute)
    if found.dtype.kind not in "iufb":
        texts = re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", " ".join(map(str, found)))
        return [np.float64(text) for text in texts]
    return [number if isinstance(number, np.floating) else int(number) for number in found]


def length_m(units: str) -> float | None:
    """Return the metres in a unit such as ``km`` or ``100 km``, or None if it is no length."""
    parts = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)?[\s*.]*(.*)", units.strip().lower(), re.DOTALL)
    assert parts is not None
    name = re.sub(r"[\s_-]+", " ", parts[2])
    found = (metres for names, metres in _LENGTHS_M.items() if re.fullmatch(names, name))
    return next((metres * float(parts[1] or 1) for metres in found), None)


def rate_m_s(units: str) -> float | None:
    """Return the m/s in a unit such as ``knots`` or ``kg m-2 s-1``, or None if it is no rate."""
    size, powers = _parse_unit(units)
    return size if powers == (1, -1) else None


def seconds(units: str) -> float:
    """Return the seconds in a unit such as ``hours``, or 0 if it is no span of time."""
    size, powers = _parse_unit(units)
    return size if powers == (0, 1) else 0.0


def is_amount(units: str) -> bool:
    """Tell whether a unit is a depth of water, such as ``mm`` or ``kg m-2``."""
    return _parse_unit(units)[1] == (1, 0)


def _parse_unit(units: str) -> tuple[float, tuple[int, int] | None]:
    """Return a unit's size in SI and its powers of length and time, which are None if unknown."""
    text = unicodedata.normalize("NFKC", units).lower().replace("−", "-")
    text = re.sub(r"[*^\[\]{}()]", "", text.replace("**", "").replace("*", " "))
    size, length, time = 1.0, 0, 0
    rest = re.sub(r"[\s._·]+", " ", text).strip()
    rest = re.sub(r" ?(/|per) ?(\d*) ?", r"\1\2", rest)
    while rest:
        if not (term := _TERM.match(rest)) or not int(term[2] or 1):
            return 0.0, None
        one, of_length, of_time = _BY_NAME[term[3]]
        power = int(term[4] or 1) * (-1 if term[1] else 1)
        size *= (one * int(term[2] or 1)) ** power
        length, time = length + of_length * power, time + of_time * power
        rest = rest[term.end() :].lstrip()
    return size, (length, time)
