"""Terrain height, rain rate and sea ice from rasters.

Each has a ``description``, one line that says what was read, and ``notes``, the warnings about it.
"""

import re
from functools import lru_cache
from pathlib import Path
from typing import get_args

import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.settings import Settings
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Band, Raster, Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.opening import choose_variable, file_stamp, open_raster
from scatsim.rasters.series import DAY_S, Series, Snapshot
from scatsim.rasters.settings import IceFile, RainFile, RainUnits, RasterSettings
from scatsim.rasters.units import is_amount, length_m, rate_m_s

HIGHEST_GROUND_M = 9000

_GRAVITY_M_S2 = 9.80665
_HEIGHT_NAMES = r"^(hgt( m)?|orog|elevation|dem|topo|z|height|altitude)( |$)(?!.*(error|std))"
_HEIGHT_WORDS = "terrain|topograph|orograph|elevation|altitude|height|geopotential"
_NOT_GROUND = (
    r"\b(waves?|swell|boundary layer|pbl|cloud|tropopause|isotherm|snow|canopy|roughness"
    r"|sea surface height|free surface|\d+ ?(mb|hpa)|isobaric)\b"
)
_RAIN_NAMES = r"^(\w+ )??(precipitation(cal)?|pr|prate|rain ?rate|rr)\b(?! ?quality)"
_RAIN_WORDS = r"^(?!.*\b(error|probability|flag|quality|type)).*(rain|precip)"
_MM_H_PER_M_S = 3.6e6
_PART_OF_RAIN = (
    r"^(crr|lsrr|cprat|prc|prec(con|lsc|c|l))\b|^(?!.*\b(total|all|both|and|sum|plus|incl\w*)\b)"
    r"(.*(convect|large ?scale|stratiform|grid ?scale|anvil)"
    r"|(?!.*\b(excl\w*|without|non?|or)\b).*(snow|frozen|freezing|solid))"
)
_ICE_NAMES = (
    r"^(siconca?|sic|ci|aice|icec|(fr|cdr )?sea ?ice( conc\w*)?|ice conc\w*|ice)( \d|$| sea)"
)
_ICE_WORDS = (
    r"^(?!.*\b(error|stdev|deviation|uncertainty|flags?|land ice)\b).*ice.*(conc|frac|cover)"
)
_FLAG_CODES = 2.56  # Scaled by 0.01, the bytes that flag land and gaps reach 2.55.


class Heights:
    """The height of the ground in m, interpolated bilinearly."""

    def __init__(self, settings: RasterSettings) -> None:
        raster = open_raster(settings.path)
        variable = choose_variable(
            raster,
            settings.variable,
            _HEIGHT_NAMES,
            _HEIGHT_WORDS,
            standard="surface_(altitude|geopotential)",
            likely=lambda v: not _why_not_ground(v),
        )
        scale = np.float32(_metres_per_unit(variable, raster.label))
        band = raster.band(variable, settings, static=True)
        self.label, what = raster.label, f"{variable.name} ({variable.units or 'taken as m'})"
        self.description, self.notes = band.report(raster.label, what)
        if scale > 0 and _holds_depths(band):
            scale = -scale
            self.notes += (f"{variable.name} is read as depths below the sea's surface",)
        self._field = Field(band.locator, lambda *at: band.read(*at) * scale, AVERAGE_M, True)
        self._scale = scale

    def sample(self, view: GroundView) -> np.ndarray:
        """Return heights in m in the view's shape, with NaN where the raster has none."""
        heights_m = self._field.sample(view)
        if (heights_m > HIGHEST_GROUND_M).any():
            highest_m = np.nanmax(heights_m)
            raise InputError(
                f"{self.label}: has ground {highest_m:.0f} m high; check its units, or if that "
                f"marks gaps, {advise('nodata', round(float(highest_m / self._scale)))}"
            )
        return heights_m


def open_heights(table: Settings) -> Heights:
    """Open the heights that a table with a raster's keys names, again only if the file changes."""
    keys = RasterSettings.model_fields.keys() & type(table).model_fields.keys()
    given = tuple(
        (key, getattr(table, key)) for key in sorted(keys) if getattr(table, key) is not None
    )
    return _cached_heights(given, file_stamp(Path(dict(given)["path"])))


@lru_cache(maxsize=4)
def _cached_heights(given: tuple, stamp: tuple) -> Heights:
    return Heights(RasterSettings(**dict(given)))


def _why_not_ground(variable: Variable) -> str | None:
    """Return the reason why a height is not the ground's, or None if it could be."""
    if variable.level and variable.level.kind == "pressure":
        return "it is on a pressure level"
    if re.search("terrain|topograph|orograph|elevation model", variable.words):
        return None
    other = re.search(_NOT_GROUND, variable.words)
    return f"its description has {other[0]!r}" if other else None


def _holds_depths(band: Band) -> bool:
    """Tell whether a field counts downwards, as the bathymetry of ocean models does."""
    words = band.variable.words
    upwards = band.variable.text("positive") == "up" or re.search(_HEIGHT_WORDS, words)
    named = re.search(r"bathy|\bdepth", words) and not upwards
    return bool(named) and (band.glimpse > 0).sum() > 9 * (band.glimpse < 0).sum()


def _metres_per_unit(variable: Variable, label: str) -> float:
    """Return the metres upwards in one of a field's units."""
    name = variable.standard_name
    if name and not re.search(f"{_HEIGHT_WORDS}|depth", name):
        raise InputError(
            f"{label}: {variable.name} is no height: its standard_name is {name}; use another "
            f"file, or correct {spelled('variable')}"
        )
    if other := _why_not_ground(variable):
        raise InputError(
            f"{label}: {variable.name} is not the ground's height: {other}; use another file, or "
            f"correct {spelled('variable')}"
        )
    down = variable.text("positive") == "down" or "depth" in name
    # A datum may follow the unit, as in "meters MSL" and "m above sea level".
    unit = re.sub(r"[\s_(]+(above|rel|[a.]*m?\.?s\.?l|a\.?s|nn|wgs|egm|navd).*", "", variable.units)
    if re.fullmatch(r"m2(s-2|/s2)", re.sub(r"[\s*^+]", "", unit)):
        return 1 / _GRAVITY_M_S2
    metres = 1.0 if unit in ("", "gpm", "masl", "mamsl") else length_m(unit)
    if metres is None:
        raise InputError(f"{label}: holds heights in {variable.units!r}; convert them to metres")
    return -metres if down else metres


class RainRates:
    """A raster of rain. Its ``field`` gives mm/h, interpolated bilinearly, or NaN in a gap."""

    def __init__(self, settings: RainFile) -> None:
        self.series = series = Series(settings, _choose_rain, _read_rain)
        self.field, self.description = series.fields[0], series.description
        self.notes = series.notes


def _choose_rain(raster: Raster, settings: RainFile) -> Variable:
    return choose_variable(
        raster,
        settings.variable,
        _RAIN_NAMES,
        _RAIN_WORDS,
        standard="(lwe_)?(rainfall|precipitation)_(rate|flux)",
        part=_PART_OF_RAIN,
        likely=lambda each: rate_m_s(each.rate_units),
    )


def _read_rain(raster: Raster, settings: RainFile) -> Snapshot:
    variable = _choose_rain(raster, settings)
    scale = np.float32(_mm_h_per_unit(variable, settings, raster.label))
    band = raster.band(variable, settings)

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = band.read(rows, columns)
        return np.where(values >= 0, values * scale, np.float32(np.nan))

    field = Field(band.locator, read, AVERAGE_M, linear=True)
    what = f"{variable.name} ({settings.units or variable.rate_units})"
    # Packing makes dry ground slightly negative, and that is no loss.
    kept = band.glimpse * scale > -0.01
    return Snapshot((field,), (band,), *band.report(raster.label, what, kept, "they are negative"))


class IceFraction:
    """A raster of sea ice. Its ``field`` gives the share of the sea under ice, from 0 to 1."""

    def __init__(self, settings: IceFile) -> None:
        self.series = series = Series(settings, _choose_ice, _read_ice, lasts_s=DAY_S)
        self.field, self.description = series.fields[0], series.description
        self.notes = series.notes


def _choose_ice(raster: Raster, settings: IceFile) -> Variable:
    patterns = _ICE_NAMES, _ICE_WORDS
    variable = choose_variable(
        raster, settings.variable, *patterns, standard="sea_ice_area_fraction"
    )
    if settings.variable is None and not re.search("|".join(patterns), variable.words):
        raise InputError(
            f"{raster.label}: {variable.name} is not known to be a concentration of sea ice; "
            f"use another file, or to read it as one, {advise('variable', variable.name)}"
        )
    return variable


def _read_ice(raster: Raster, settings: IceFile) -> Snapshot:
    variable = _choose_ice(raster, settings)
    band = raster.band(variable, settings)
    # Files both omit and misstate their percent, so the values have a say.
    top = band.glimpse[band.glimpse <= 100].max(initial=0)
    in_percent = top > _FLAG_CODES or (variable.units in ("%", "percent") and not 0 < top <= 1)
    units = settings.units or ("%" if in_percent else "1")

    def share(values: np.ndarray) -> np.ndarray:
        values = values / np.float32(100 if units == "%" else 1)
        return np.where((values > -0.01) & (values < 1.01), np.clip(values, 0, 1), np.nan)

    field = Field(band.locator, lambda *at: share(band.read(*at)), AVERAGE_M, linear=True)
    what, kept = f"{variable.name} ({units})", np.isfinite(share(band.glimpse))
    reason = f"they are flags, or else {spelled('units')} is wrong"
    return Snapshot((field,), (band,), *band.report(raster.label, what, kept, reason))


def _mm_h_per_unit(variable: Variable, settings: RainFile, label: str) -> float:
    """Return the mm/h in one of a field's units, or refuse a field that is no rate of rain."""
    name = variable.standard_name
    if name and not re.search("rain|precip", name):
        raise InputError(
            f"{label}: {variable.name} is no rain: its standard_name is {name}; use another file, "
            f"or correct {spelled('variable')}"
        )
    units = variable.rate_units
    if scale := rate_m_s(settings.units or units):
        return scale * _MM_H_PER_M_S
    if is_amount(units):
        hourly = [each for each in get_args(RainUnits) if rate_m_s(each) == rate_m_s(f"{units}/h")]
        advice = (
            f", or if it is what fell in one hour, {advise('units', *hourly)}" if hourly else ""
        )
        raise InputError(
            f"{label}: {variable.name} is an amount in {units!r}, not a rate; divide what fell "
            f"between two times by the hours between them{advice}"
        )
    found = f"has units of {units!r}, not a rate" if units else "does not give its units"
    raise InputError(f"{label}: {variable.name} {found}; {advise('units', *get_args(RainUnits))}")
