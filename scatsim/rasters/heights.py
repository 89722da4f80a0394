"""Terrain heights from a raster."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.settings import Settings
from scatsim.geometry.view import View
from scatsim.rasters.advice import Dialect, advise, spelled
from scatsim.rasters.band import Band, Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.formats import file_stamp
from scatsim.rasters.opening import choose_variable, open_raster
from scatsim.rasters.projections import length_m
from scatsim.rasters.settings import RasterSettings

HIGHEST_GROUND_M = 9000
TERRAIN_KEYS = Dialect("instrument", "errors.terrain.")

_GRAVITY_M_S2 = 9.80665
_USUAL_NAMES = r"^(hgt( m)?|orog|elevation|dem|topo|z|height|altitude)( |$)(?!.*(error|std))"
_WORDS = "terrain|topograph|orograph|elevation|altitude|height|geopotential"
_NOT_GROUND = (
    r"\b(waves?|swell|boundary layer|pbl|cloud|tropopause|isotherm|snow|canopy|roughness"
    r"|sea surface height|free surface|\d+ ?(mb|hpa)|isobaric)\b"
)


class Heights:
    """Metres, interpolated bilinearly; NaN where the raster has none."""

    def __init__(self, settings: RasterSettings) -> None:
        raster = open_raster(settings.path)
        variable = choose_variable(
            raster, settings.variable, _USUAL_NAMES, _WORDS, likely=lambda v: not _not_ground(v)
        )
        scale = np.float32(_metres(variable, raster.label))
        band = raster.band(variable, settings, static=True)
        self.label, self.notes = raster.label, band.notes
        if scale > 0 and _holds_depths(band):
            scale = -scale
            self.notes += (f"{variable.name} is read as depths below the sea's surface",)
        self._field = Field(band.locator, lambda *at: band.read(*at) * scale, AVERAGE_M, True)
        self._scale = scale

    def sample(self, view: View) -> np.ndarray:
        heights_m = self._field.sample(view)
        if (heights_m > HIGHEST_GROUND_M).any():
            highest_m = np.nanmax(heights_m)
            raise InputError(
                f"{self.label}: has ground {highest_m:.0f} m high; check its units, or if that "
                f"marks gaps, {advise('nodata', round(float(highest_m / self._scale)))}"
            )
        return heights_m


def open_heights(table: Settings) -> Heights:
    """From any table that has a raster's keys. It is kept until its file changes."""
    keys = RasterSettings.model_fields.keys() & type(table).model_fields.keys()
    given = tuple(
        (key, getattr(table, key)) for key in sorted(keys) if getattr(table, key) is not None
    )
    return _opened(given, file_stamp(Path(dict(given)["path"])))


@lru_cache(maxsize=4)
def _opened(given: tuple, stamp: tuple) -> Heights:
    return Heights(RasterSettings(**dict(given)))


def _not_ground(variable: Variable) -> str | None:
    """What shows that a height is of something else, if anything does."""
    if variable.level and variable.level.kind == "pressure":
        return "it is on a pressure level"
    if re.search("terrain|topograph|orograph|elevation model", variable.words):
        return None
    other = re.search(_NOT_GROUND, variable.words)
    return f"its description has {other[0]!r}" if other else None


def _holds_depths(band: Band) -> bool:
    """Ocean models count their bathymetry downwards, and relief maps upwards."""
    words = band.variable.words
    upwards = band.variable.text("positive") == "up" or re.search(_WORDS, words)
    named = re.search(r"bathy|\bdepth", words) and not upwards
    return bool(named) and (band.glimpse > 0).sum() > 9 * (band.glimpse < 0).sum()


def _metres(variable: Variable, label: str) -> float:
    """The metres upwards in one of a field's units."""
    name = variable.standard_name
    if name and not re.search(f"{_WORDS}|depth", name):
        raise InputError(
            f"{label}: {variable.name} is no height: its standard_name is {name}; use another "
            f"file, or correct {spelled('variable')}"
        )
    if other := _not_ground(variable):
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
