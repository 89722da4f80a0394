"""Which of a raster's fields are the surface wind, and what they say of themselves."""

import re
from difflib import SequenceMatcher

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise, advise_together, listing, spelled
from scatsim.rasters.band import Level, Raster, Variable
from scatsim.rasters.opening import named_variable
from scatsim.rasters.rates import rate_m_s
from scatsim.rasters.settings import HIGHEST_WIND_M, WindFile

Pair = tuple[bool, Variable, Variable]  # Whether it is a speed and a direction, and its fields.

STANDARD_HEIGHT_M = 10.0

_KEYS = {False: ("u", "v"), True: ("speed", "direction")}
_AT = r"( ?\d+ ?[mn]?)?"
# For each part of a wind: its standard names, its usual names, and what its longer names say.
_PARTS = {
    "u": (
        r"(grid_)?eastward_wind|x_wind",
        rf"(\d+ ?)?u(as?|wnd|grd.*| ?wind)?{_AT}|wind u|(eastward|zonal|x) wind{_AT}",
        r"(eastward|zonal|\bx|\bu)( component of| stress equivalent)? wind|wind u comp",
    ),
    "v": (
        r"(grid_)?northward_wind|y_wind",
        rf"(\d+ ?)?v(as?|wnd|grd.*| ?wind)?{_AT}|wind v|(northward|meridional|y) wind{_AT}",
        r"(northward|meridional|\by|\bv)( component of| stress equivalent)? wind|wind v comp",
    ),
    "speed": (
        "wind_speed",
        rf"((wind ?)?(speed|spd)|wspd|ws|si|ff|sfcwind){_AT}",
        r"wind ?speed",
    ),
    "direction": (
        "wind_(from_|to_)?direction",
        rf"((wind ?)?((from|to) )?(direction|dir)|wdir|wd|dd){_AT}",
        r"wind ?((from|to) )?dir",
    ),
}
_NOT_WIND = (
    r"\b(water|current|momentum|stress(?! equivalent)|gust|ice|wave|error|std|sdd|rms|bias"
    r"|deviation|uncertainty|flag|divergence|curl|shear|ambiguity|ambiguities)s?\b"
)
# What makes a wind a second choice, the weightiest first.
_SECONDARY = (
    r"\b(model|background|nudge|nwp|ecmwf|ncep|max|maximum|uncorrected)\b",
    r"\bneutral\b",
)
_UNITS = ("m/s", "knots", "km/h", "mph")
_MODEL_LEVEL = r"(sigma|hybrid|model) ?lev|\bsig ?\d{3}|planetary ?boundary"
_HIGH_LEVEL = r"tropopause|(?:^|[@;] ?|\bat )max(imum)? ?wind( level)?(;|$)|potential vorticity"


def holds_wind(raster: Raster) -> bool:
    return bool(_pairs(raster))


def choose_pair(raster: Raster, settings: WindFile) -> Pair:
    """The named fields, or else the wind that is plainly the nearest to 10 m."""
    for polar, keys in _KEYS.items():
        if getattr(settings, keys[0]) is not None:
            first, second = (named_variable(raster, getattr(settings, key), key) for key in keys)
            return polar, first, second
    ranked = sorted(_pairs(raster), key=_rank)
    best = [pair for pair in ranked if _rank(pair) == _rank(ranked[0])]
    if len(best) == 1:
        return best[0]
    if best:
        offers = (
            advise_together(**dict(zip(_KEYS[polar], (first.name, second.name), strict=True)))
            for polar, first, second in best[:4]
        )
        raise InputError(f"{raster.label}: several winds could be meant; {', or '.join(offers)}")
    u, v, speed, direction = (spelled(key) for keys in _KEYS.values() for key in keys)
    raise InputError(
        f"{raster.label}: no wind can be recognised; set {u} and {v}, or {speed} and {direction}, "
        f"to two of {listing([variable.name for variable in raster.variables])}"
    )


def height_m(variable: Variable, settings: WindFile) -> float:
    """How high a wind blows. One that does not say is at 10 m."""
    level = _level(variable) or Level("height", STANDARD_HEIGHT_M)
    if settings.height_m or 0.5 <= level.height_m <= HIGHEST_WIND_M:
        return settings.height_m or level.height_m
    where = f"at {level.height_m:g} m" if level.kind == "height" else f"on a {level.kind} level"
    mend = "use the wind at 10 m"
    if level.kind == "model":
        mend += f", or give this one's height above the sea: {advise('height_m', 30)}, for example"
    raise InputError(f"{variable.name} is {where}, and σ⁰ follows the wind at the surface; {mend}")


def speed_scale(variable: Variable, settings: WindFile) -> float:
    said = variable.rate_units
    if scale := rate_m_s(settings.units or said):
        return scale
    found = f"has units of {said!r}" if said else "does not give its units"
    raise InputError(f"{variable.name} {found}; {advise('units', *_UNITS)}")


def convention(variable: Variable, settings: WindFile) -> str:
    """``from`` or ``towards``: by its standard name, its other attributes, or else the file's."""
    if settings.convention:
        return settings.convention
    notes = " ".join(variable.text(key) for key in ("comment", "description", "convention"))
    # Only the file's sentences on directions count: a meteorological institute may have made it.
    prose = re.split(r"[.;] |\n", "\n".join(map(str, variable.file_attributes.values())).lower())
    general = " ".join(
        sentence for sentence in prose if re.search("direction|convention", sentence)
    )
    for text in (variable.standard_name.replace("_", " "), f"{variable.words} {notes}", general):
        text = re.sub(r"(from|to|towards?) (the )?(true |geographic )?(north|east)\w*", "", text)
        coming = re.search(
            r"wind from|from dir|from which|(blow|com)\w* from|meteorological|\bfrom$", text.strip()
        )
        going = re.search(r"wind to\b|to dir|to which|towards?|(blow|go)\w* to\b|oceanogra", text)
        if bool(coming) != bool(going):
            return "from" if coming else "towards"
    raise InputError(
        f"{variable.name} does not say whether the wind blows from or towards it; "
        + advise("convention", "from", "towards")
    )


def stated_frame(variable: Variable) -> str | None:
    """``north`` or ``grid``, if a first component says which it follows."""
    flag = variable.text("grib_uvrelativetogrid")
    if flag == "1" or re.search(r"\bx wind|grid (eastward|relative)", variable.words):
        return "grid"
    if flag == "0" or re.search("eastward|zonal|earth (relative|rotated)|uvmet", variable.words):
        return "north"
    # WRF and ROMS write winds along their grids, and do not say so.
    return "grid" if {"west_east", "xi_rho"} & set(variable.dimensions) else None


def _level(variable: Variable) -> Level | None:
    """Names come first, since merging files can attach any coordinate to a field."""
    kind = variable.text("grib_typeoflevel")
    keys = "long_name", "description", "height", "level", "level_desc"
    words = "; ".join([variable.short_name, *(variable.text(key) for key in keys)]).replace(
        "_", " "
    )
    if re.search(r"\d ?(hpa|mb|mbar|millibars?)\b|isobaric|pressure lev", f"{words} {kind}"):
        return Level("pressure")
    if re.search(_HIGH_LEVEL, words) or kind in ("tropopause", "maxwind", "potentialvorticity"):
        return Level("high")
    if found := re.search(r"(?<![\d.])(\d+(?:\.\d+)?)[ -]?(m|met(er|re)s?)\b(?![ /]s\b)", words):
        return Level("height", float(found[1]))
    if re.search(_MODEL_LEVEL, words) and not re.search(r"(?<!\d)10(?!\d)", variable.short_name):
        return Level("model")
    if found := re.fullmatch(r"[a-z ]*([1-9]\d\d?|1000) ?[a-z]?", variable.short_name):
        # Without units, as in u100 and U850, large numbers are hectopascals.
        return Level("height", float(found[1])) if int(found[1]) < 200 else Level("pressure")
    if re.fullmatch(r"\d+(\.\d*)?", variable.text("height")):
        return Level("height", float(variable.text("height")))
    return variable.level or (Level("model") if kind in ("hybrid", "sigma") else None)


def _parts(raster: Raster, part: str) -> list[Variable]:
    standard, usual, description = _PARTS[part]

    def fits(variable: Variable) -> bool:
        if re.fullmatch(standard, variable.standard_name):
            return not re.search(r"\b(error|std|sdd|bias|gust|ambiguity)\b", variable.short_name)
        if "wind" not in variable.words and any("depth" in d.lower() for d in variable.dimensions):
            return False  # A current. Some true winds call their height a depth.
        others = (names for key, (names, _, _) in _PARTS.items() if key != part)
        if variable.standard_name and "wind" not in variable.standard_name:
            return False
        if re.search(_NOT_WIND, variable.words) or re.fullmatch(
            "|".join(others), variable.standard_name
        ):
            return False
        return bool(
            re.fullmatch(usual, variable.short_name) or re.search(description, variable.words)
        )

    return list(filter(fits, raster.variables))


def _pairs(raster: Raster) -> list[Pair]:
    """Each first part with the second whose name is most like its own."""
    pairs = []
    for polar, keys in _KEYS.items():
        firsts, seconds = (_parts(raster, key) for key in keys)
        for first in firsts:
            level = [
                each for each in seconds if each is not first and _height(each) == _height(first)
            ]
            others = level or (seconds if len(firsts) == len(seconds) == 1 else [])
            if others := [each for each in others if each is not first]:
                likeness = [SequenceMatcher(None, first.name, each.name).ratio() for each in others]
                alike = [_drawbacks(each)[0] == _drawbacks(first)[0] for each in others]
                index = max(range(len(others)), key=lambda n: (alike[n], likeness[n]))
                pairs.append((polar, first, others[index]))
    return pairs


def _height(variable: Variable) -> float:
    """In metres, for comparing; infinite on a level that has none."""
    level = _level(variable) or Level("height", STANDARD_HEIGHT_M)
    return level.height_m if level.kind == "height" else float("inf")


def _drawbacks(variable: Variable) -> tuple[bool, ...]:
    return tuple(bool(re.search(words, variable.words)) for words in _SECONDARY)


def _rank(pair: Pair) -> tuple:
    polar, first, _ = pair
    usual = re.fullmatch(_PARTS[_KEYS[polar][0]][1], first.short_name)
    apart_m = abs(_height(first) - STANDARD_HEIGHT_M)
    return apart_m, _drawbacks(first), not usual, polar, _level(first) is None
