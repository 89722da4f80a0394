"""The wind at 10 m from a raster, which holds two components or a speed and a direction.

``FileWind`` reads it. The functions below it find which fields are the wind, and what their names
and attributes say of their height, units and frame.
"""

import math
import re
from contextlib import suppress
from difflib import SequenceMatcher

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import advise, advise_together, listing, naming, spelled
from scatsim.rasters.band import Level, Raster, Variable, edge_value, is_padding
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.locate import Locator, grid_turn_rad, same_grid
from scatsim.rasters.opening import named_variable
from scatsim.rasters.series import Series, Snapshot
from scatsim.rasters.settings import HIGHEST_WIND_M, WindFile
from scatsim.rasters.units import length_m, rate_m_s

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
# Words that make a wind a second choice, the weightiest first.
_SECONDARY = (
    r"\b(model|background|nudge|nwp|ecmwf|ncep|max|maximum|uncorrected)\b",
    r"\bneutral\b",
)
_SELECTED = r"\b(select|chosen)"  # A scatterometer's choice among its ambiguities.
_UNITS = ("m/s", "knots", "km/h", "mph")
_HEIGHT_FIELD = (
    r"(surface layer|anemometer|wind|lowest( \w+)? level) height|height of (the )?lowest"
)
_MODEL_LEVEL = r"(sigma|hybrid|model) ?lev|lowest( \w+)? (level|layer)|^[uv] ?(lml|bot)\b"
_MODEL_LEVEL += r"|\bsig ?\d{3}|planetary ?boundary"
_HIGH_LEVEL = r"tropopause|(?:^|[@;] ?|\bat )max(imum)? ?wind( level)?(;|$)|potential vorticity"
_ROUGHNESS_M = 2e-4  # The roughness length of the open sea in a moderate wind.


class FileWind:
    """The wind at 10 m in a raster.

    Attributes
    ----------
    series : Series
        Its steps in time.
    east, north : DatedField
        The components in m/s, each interpolated bilinearly in space and linearly in time.
    detail_m : float
        The spacing of samples that resolves it.
    description, notes
        One line that says what was read, and the warnings about it.
    """

    def __init__(self, settings: WindFile) -> None:
        self.series = Series(settings, lambda *given: _choose_pair(*given)[1], _read_wind)
        self.east, self.north = self.series.fields
        self.detail_m = min(max(self.east.spacing_m / 2, AVERAGE_M), 2000.0)
        self.description, self.notes = self.series.description, list(self.series.notes)

    def speed_and_direction(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        """Return the speed in m/s, NaN where unknown, and the bearing it comes from, in rad."""
        east, north = self.east.sample(view), self.north.sample(view)
        return np.sqrt(east * east + north * north), np.arctan2(-east, -north)


def _read_wind(raster: Raster, settings: WindFile) -> Snapshot:
    pair = _choose_pair(raster, settings)
    wind = _WindBands(raster, pair, settings)
    east = Field(wind.locator, lambda *at: wind.read(*at)[0], AVERAGE_M, linear=True)
    north = Field(wind.locator, lambda *at: wind.read(*at)[1], AVERAGE_M, linear=True)
    notes = *wind.notes, *_contradictions(raster, pair, wind, settings)
    return Snapshot((east, north), wind.bands, wind.description, notes)


class _WindBands:
    """Two bands read as eastward and northward components at 10 m.

    A wind at a height z is multiplied by ln(10 m/z₀)/ln(z/z₀), the neutral logarithmic profile.
    """

    def __init__(self, raster: Raster, pair: Pair, settings: WindFile) -> None:
        self._polar, first, second = pair
        if first.level and first.level.kind != "height":
            _height_m(raster, first, settings)  # Refuse it before asking which level is meant.
        self._first, self._second = (raster.band(each, settings) for each in (first, second))
        self.bands = self._first, self._second
        self.locator = locator = self._first.locator
        height_m = _height_m(raster, self._first.variable, settings)
        lowering = math.log(STANDARD_HEIGHT_M / _ROUGHNESS_M) / math.log(height_m / _ROUGHNESS_M)
        with naming(raster.label):
            if not same_grid(locator, self._second.locator):
                raise InputError(
                    f"{first.name} and {second.name} are on different grids; "
                    "interpolate them to one"
                )
            to_rad = 1.0 if second.units.startswith("rad") else np.pi / 180
            self._scales = (
                lowering * _speed_scale(first, settings),
                to_rad if self._polar else lowering * _speed_scale(second, settings),
            )
            self._sign = -1 if self._polar and _convention(second, settings) == "from" else 1
            self._on_grid = _relative_to(first, locator, self._polar, settings) == "grid"
        self.notes = []
        if height_m != STANDARD_HEIGHT_M:
            self.notes.append(
                f"the wind is at {height_m:.4g} m, and is converted to 10 m by a neutral "
                f"logarithmic profile over the sea: × {lowering:.3f}"
            )
        size = np.hypot(self._first.glimpse, self._second.glimpse)
        calm_edge = settings.nodata is None and edge_value(size) == 0
        self._padded = calm_edge and is_padding(size, 0, in_frame=False)
        if self._padded:
            self.notes.append(
                f"{np.mean(size == 0):.0%} of it, out to its edge, is exactly 0, and is taken for "
                f"padding; if that is calm, {advise('nodata', -9999)}"
            )
        glimpse = self._components(self._first.glimpse, self._second.glimpse)
        what = f"{first.name} and {second.name} ({settings.units or first.rate_units})"
        assumed = not (settings.height_m or _level(self._first.variable) or lowering != 1)
        what += " taken to be at 10 m" if assumed else f" at {height_m:.4g} m"
        reason = (
            ""
            if self._padded
            else f"{second.name} is missing or invalid there, or a speed is negative"
        )
        kept = np.isfinite(glimpse).all(axis=0)
        self.description, notes = self._first.report(raster.label, what, kept, reason)
        self.notes += notes

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Return float32 (east or north, row, column), in m/s."""
        u, v = self._components(self._first.read(rows, columns), self._second.read(rows, columns))
        with np.errstate(invalid="ignore"):
            if self._on_grid:
                row, column = np.mgrid[rows, columns] + 0.5
                turn = grid_turn_rad(self.locator, column, row)
                u, v = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
        return np.where(np.isfinite(u) & np.isfinite(v), [u, v], np.nan).astype(np.float32)

    def _components(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        u, v = first * self._scales[0], second * self._scales[1]
        if self._padded:
            u[(u == 0) & (v == 0)] = np.nan
        if not self._polar:
            return np.array([u, v])
        with np.errstate(invalid="ignore"):
            return np.where(u >= 0, self._sign * u, np.nan) * np.array([np.sin(v), np.cos(v)])


def _contradictions(raster: Raster, pair: Pair, wind: _WindBands, settings: WindFile) -> list[str]:
    """Compare a wind with the same one in the other form, components or speed and direction."""
    twins = (each for each in _pairs(raster) if each[0] != pair[0])
    twin = next((each for each in twins if _rank(each)[:2] == _rank(pair)[:2]), None)
    with suppress(InputError):  # One that cannot be read contradicts nothing.
        if twin is None or settings.u is not None or settings.speed is not None:
            return []
        other = _WindBands(raster, twin, settings.model_copy(update={"units": None}))
        if same_grid(wind.locator, other.locator):
            window = tuple(
                slice(n // 2 - min(n // 2, 64), min(n, n // 2 + 64)) for n in wind.locator.shape
            )
            own, second = wind.read(*window), other.read(*window)
            apart, speed = np.hypot(*(own - second)), np.hypot(*own)
            if (apart > 0.5 + 0.25 * speed).sum() > 0.5 * np.isfinite(apart).sum():
                keys = dict(zip(_KEYS[twin[0]], (twin[1].name, twin[2].name), strict=True))
                advice = advise_together(**keys)
                return [f"it holds the wind twice, and the two differ; for the other, {advice}"]
    return []


def _relative_to(variable: Variable, locator: Locator, polar: bool, settings: WindFile) -> str:
    """Return ``north`` or ``grid``. The user is asked only if the two differ by over 0.5°."""
    if settings.relative_to or polar:
        return settings.relative_to or "north"
    if stated := _stated_frame(variable):
        return stated
    row, column = np.meshgrid(*(np.linspace(0.1, 0.9, 5) * count for count in locator.shape))
    if not (np.abs(np.sin(grid_turn_rad(locator, column, row) / 2)) > np.radians(0.25)).any():
        return "north"
    raise InputError(
        f"{variable.name} does not say whether it is eastward or along the grid, which is turned "
        f"from north; {advise('relative_to', 'north', 'grid')}"
    )


def holds_wind(raster: Raster) -> bool:
    """Tell whether any two of the fields are recognised as a wind."""
    return bool(_pairs(raster))


def _choose_pair(raster: Raster, settings: WindFile) -> Pair:
    """Return the named fields, or else the wind that is plainly the nearest to 10 m."""
    for polar, keys in _KEYS.items():
        if getattr(settings, keys[0]) is not None:
            first, second = (named_variable(raster, getattr(settings, key), key) for key in keys)
            return polar, first, second
    ranked = sorted(_pairs(raster), key=_rank)
    if selected := [each for _, each, _ in ranked if re.search(_SELECTED, each.words)]:
        # The ambiguities that it was selected from lie along one more dimension.
        ranked = [pair for pair in ranked if len(pair[1].dimensions) <= len(selected[0].dimensions)]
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


def _height_m(raster: Raster, variable: Variable, settings: WindFile) -> float:
    """Return how high a wind blows: as the user, its names or a field of heights says, or 10 m."""
    if settings.height_m:
        return settings.height_m
    level = _level(variable)
    if level is None or (level.kind == "model" and variable.level is None):
        level = _level_beside(raster, variable, settings) or level
    if level is None or 0.5 <= level.height_m <= HIGHEST_WIND_M:
        return level.height_m if level else STANDARD_HEIGHT_M
    where = f"at {level.height_m:g} m" if level.kind == "height" else f"on a {level.kind} level"
    advice = "use the wind at 10 m"
    if level.kind == "model":
        advice += (
            f", or give this one's height above the sea: {advise('height_m', 30)}, for example"
        )
    raise InputError(
        f"{raster.label}: {variable.name} is {where}, and σ⁰ follows the wind at the surface; "
        + advice
    )


def _level_beside(raster: Raster, wind: Variable, settings: WindFile) -> Level | None:
    """Return the median of a field that holds the wind's height, as HLML does for ULML."""
    suffix = wind.short_name[1:]
    for each in raster.variables:
        named = re.fullmatch(f"[hz]{suffix}" if suffix else "", each.short_name)
        unit_m = length_m(each.units) if each.dimensions == wind.dimensions else None
        if unit_m and (named or re.search(_HEIGHT_FIELD, each.words)):
            heights = raster.band(each, settings).glimpse
            if np.isfinite(heights).any():
                return Level("height", float(np.nanmedian(heights)) * unit_m)
    return None


def _speed_scale(variable: Variable, settings: WindFile) -> float:
    said = variable.rate_units
    if scale := rate_m_s(settings.units or said):
        return scale
    found = f"has units of {said!r}" if said else "does not give its units"
    raise InputError(f"{variable.name} {found}; {advise('units', *_UNITS)}")


def _convention(variable: Variable, settings: WindFile) -> str:
    """Return ``from`` or ``towards``: by the standard name, other attributes, or the file's."""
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


def _stated_frame(variable: Variable) -> str | None:
    """Return ``north`` or ``grid``, if the first component says which it follows."""
    flag = variable.text("grib_uvrelativetogrid")
    if flag == "1" or re.search(r"\bx wind|grid (eastward|relative)", variable.words):
        return "grid"
    if flag == "0" or re.search("eastward|zonal|earth (relative|rotated)|uvmet", variable.words):
        return "north"
    # WRF and ROMS write winds along their grids, and do not say so.
    return "grid" if {"west_east", "xi_rho"} & set(variable.dimensions) else None


def _level(variable: Variable) -> Level | None:
    """Return a field's level. Names come first, since a merge can attach any coordinate to it."""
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
    """List the fields that could be one part of a wind: u, v, speed or direction."""
    standard, usual, description = _PARTS[part]

    def fits(variable: Variable) -> bool:
        if re.fullmatch(standard, variable.standard_name):
            return not re.search(r"\b(error|std|sdd|bias|gust|ambiguity)\b", variable.short_name)
        if "wind" not in variable.words and any("depth" in d.lower() for d in variable.dimensions):
            return False  # A current. Some true winds call their height a depth.
        others = (names for key, (names, _, _) in _PARTS.items() if key != part)
        if variable.standard_name and "wind" not in variable.standard_name:
            return False
        if re.fullmatch("|".join(others), variable.standard_name):
            return False
        if re.search(_NOT_WIND, re.sub(rf"{_SELECTED}\w* (\w+ )?ambiguity", "", variable.words)):
            return False
        return bool(
            re.fullmatch(usual, variable.short_name) or re.search(description, variable.words)
        )

    return list(filter(fits, raster.variables))


def _pairs(raster: Raster) -> list[Pair]:
    """Pair each u with a v, and each speed with a direction, by their levels and names."""
    pairs = []
    for polar, keys in _KEYS.items():
        firsts, seconds = (_parts(raster, key) for key in keys)
        for first in firsts:
            level = [
                each
                for each in seconds
                if each is not first and _nominal_height_m(each) == _nominal_height_m(first)
            ]
            others = level or (seconds if len(firsts) == len(seconds) == 1 else [])
            if others := [each for each in others if each is not first]:
                likeness = [SequenceMatcher(None, first.name, each.name).ratio() for each in others]
                alike = [_second_choice(each)[0] == _second_choice(first)[0] for each in others]
                index = max(range(len(others)), key=lambda n: (alike[n], likeness[n]))
                pairs.append((polar, first, others[index]))
    return pairs


def _nominal_height_m(variable: Variable) -> float:
    """Return a height to compare winds by, which is infinite on a level that has none."""
    level = _level(variable) or Level("height", STANDARD_HEIGHT_M)
    return level.height_m if level.kind == "height" else float("inf")


def _second_choice(variable: Variable) -> tuple[bool, ...]:
    return tuple(bool(re.search(words, variable.words)) for words in _SECONDARY)


def _rank(pair: Pair) -> tuple:
    """Order winds: nearest to 10 m, then measured before modelled, then by their names."""
    polar, first, _ = pair
    parts = [_PARTS[key] for key in _KEYS[polar]]
    standard = all(
        re.fullmatch(p[0], v.standard_name) for p, v in zip(parts, pair[1:], strict=True)
    )
    usual = re.fullmatch(parts[0][1], first.short_name)
    apart_m = abs(_nominal_height_m(first) - STANDARD_HEIGHT_M)
    plain = not (standard or usual), polar, _level(first) is None
    return apart_m, _second_choice(first), *plain, not standard, not usual
