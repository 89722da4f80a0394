"""The units of speeds and of rain, however they are spelt."""

import re
import unicodedata

# Each unit's size, and its powers of length and time. A kilogram is of water, so is a litre.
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


def rate_m_s(units: str) -> float | None:
    """The m/s in a unit such as ``knots``, ``mm/3hr`` or ``kg m-2 s-1``; None if it is no rate."""
    size, powers = _measure(units)
    return size if powers == (1, -1) else None


def is_amount(units: str) -> bool:
    """Whether it is a depth of water, such as ``mm`` or ``kg m-2``."""
    return _measure(units)[1] == (1, 0)


def _measure(units: str) -> tuple[float, tuple[int, int] | None]:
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
