"""Rain rates from a raster."""

import re

import numpy as np

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.opening import choose_variable, open_raster
from scatsim.rasters.settings import RainFile

_USUAL_NAMES = r"^(\w+ )??(precipitation(cal)?|pr|prate|rain ?rate|rr)\b(?! ?quality)"
_WORDS = r"^(?!.*\b(error|probability|flag|quality)).*(rain|precip)"
_HOUR, _DEPTH = "h(r|our)?", "(mm|millimet(er|re)s?|kg/?m-?2)"
# What takes each unit to mm/h, and how files spell it.
_UNITS = {
    "mm/h": (1.0, f"{_DEPTH}((/|per){_HOUR}|{_HOUR}-1)"),
    "mm/day": (1 / 24, f"{_DEPTH}((/|per)d(ay)?|d(ay)?-1)"),
    "mm/s": (3600.0, f"{_DEPTH}((/|per)s(ec)?|s-1)"),
    "m/s": (3.6e6, "m/s|ms-1"),
    "in/h": (25.4, f"in(ch|ches)?((/|per){_HOUR}|{_HOUR}-1)"),
}


class RainRates:
    """``field`` gives mm/h, interpolated bilinearly; NaN where the raster has none."""

    def __init__(self, settings: RainFile) -> None:
        raster = open_raster(settings.path)
        variable = choose_variable(raster, settings.variable, _USUAL_NAMES, _WORDS)
        scale = np.float32(_mm_h(variable, settings, raster.label))
        band = raster.band(variable, settings)

        def read(rows: slice, columns: slice) -> np.ndarray:
            values = band.read(rows, columns)
            return np.where(values >= 0, values * scale, np.float32(np.nan))

        self.notes, self.field = band.notes, Field(band.locator, read, AVERAGE_M, linear=True)


def _mm_h(variable: Variable, settings: RainFile, label: str) -> float:
    name = variable.standard_name
    if name and not re.search("rain|precip", name):
        raise InputError(
            f"{label}: {variable.name} is no rain: its standard_name is {name}; use another file, "
            f"or correct {spelled('variable')}"
        )
    if settings.units:
        return _UNITS[settings.units][0]
    said = re.sub(r"[\s*^._\[\]{}()]", "", variable.units.replace("⁻", "-").replace("¹", "1"))
    for scale, spellings in _UNITS.values():
        if re.fullmatch(spellings, said.replace("²", "2")):
            return scale
    found = f"has units of {variable.units!r}, not a rate" if said else "does not give its units"
    raise InputError(f"{label}: {variable.name} {found}; {advise('units', *_UNITS)}")
