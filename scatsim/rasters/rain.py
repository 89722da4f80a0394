"""Rain rates from a raster."""

import re
from typing import get_args

import numpy as np

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.opening import choose_variable, open_raster
from scatsim.rasters.rates import is_amount, rate_m_s
from scatsim.rasters.settings import RainFile, RainUnits

_USUAL_NAMES = r"^(\w+ )??(precipitation(cal)?|pr|prate|rain ?rate|rr)\b(?! ?quality)"
_WORDS = r"^(?!.*\b(error|probability|flag|quality|type)).*(rain|precip)"
_MM_H_PER_M_S = 3.6e6


class RainRates:
    """``field`` gives mm/h, interpolated bilinearly; NaN where the raster has none."""

    def __init__(self, settings: RainFile) -> None:
        raster = open_raster(settings.path)
        variable = choose_variable(raster, settings.variable, _USUAL_NAMES, _WORDS, likely=_is_rate)
        scale = np.float32(_mm_h(variable, settings, raster.label))
        band = raster.band(variable, settings)

        def read(rows: slice, columns: slice) -> np.ndarray:
            values = band.read(rows, columns)
            return np.where(values >= 0, values * scale, np.float32(np.nan))

        self.notes, self.field = band.notes, Field(band.locator, read, AVERAGE_M, linear=True)


def _is_rate(variable: Variable) -> bool:
    return rate_m_s(variable.rate_units) is not None


def _mm_h(variable: Variable, settings: RainFile, label: str) -> float:
    name = variable.standard_name
    if name and not re.search("rain|precip", name):
        raise InputError(
            f"{label}: {variable.name} is no rain: its standard_name is {name}; use another file, "
            f"or correct {spelled('variable')}"
        )
    said = variable.rate_units
    if scale := rate_m_s(settings.units or said):
        return scale * _MM_H_PER_M_S
    if is_amount(said):
        hourly = [each for each in get_args(RainUnits) if rate_m_s(each) == rate_m_s(f"{said}/h")]
        mend = f", or if it is what fell in one hour, {advise('units', *hourly)}" if hourly else ""
        raise InputError(
            f"{label}: {variable.name} is an amount in {said!r}, not a rate; divide what fell "
            f"between two times by the hours between them{mend}"
        )
    found = f"has units of {said!r}, not a rate" if said else "does not give its units"
    raise InputError(f"{label}: {variable.name} {found}; {advise('units', *get_args(RainUnits))}")
