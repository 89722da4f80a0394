"""The keys that say how to read a raster."""

import datetime
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    InstanceOf,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from scatsim.files.settings import Settings
from scatsim.rasters.held import HeldArray, is_array

HIGHEST_WIND_M = 300  # The logarithmic profile is of no use above the surface layer.


def _pairs(table: Any) -> Any:
    if isinstance(table, Mapping):
        return tuple((key, _step(value)) for key, value in table.items())
    if isinstance(table, list | tuple) and all(isinstance(each, str) for each in table):
        if not all("=" in each for each in table):
            raise ValueError("needs KEY=VALUE")
        return tuple(tuple(part.strip() for part in each.split("=", 1)) for each in table)
    if not (
        isinstance(table, list | tuple) and all(isinstance(pair, list | tuple) for pair in table)
    ):
        raise ValueError("needs a table, written as { key = value, key = value }")
    return table


def _as_table(pairs: tuple) -> dict[str, Any]:
    return {str(key): value for key, value in pairs}


def _step(step: Any) -> Any:
    if isinstance(step, np.datetime64):
        return np.datetime_as_string(step, "s")
    if isinstance(step, np.generic):
        return step.item()
    return step.isoformat() if isinstance(step, datetime.date) else step


def _source(given: Any) -> str | HeldArray:
    if is_array(given):
        return HeldArray(given)
    if isinstance(given, os.PathLike):
        return str(given)
    if not isinstance(given, str | HeldArray):
        raise ValueError(
            "needs a file's name, or an xarray DataArray or Dataset with coordinates, "
            f"not {type(given).__name__}"
        )
    return given


def _source_text(source: str | HeldArray, info: Any) -> Any:
    return repr(source) if info.mode == "json" and not isinstance(source, str) else source


def _crs_text(crs: Any) -> Any:
    if isinstance(crs, int | np.integer):
        return f"EPSG:{crs}"
    return crs.to_wkt() if hasattr(crs, "to_wkt") else crs


# Settings are hashable, so their inline tables are held as pairs.
TABLE = BeforeValidator(_pairs), PlainSerializer(_as_table)
Selection = Annotated[tuple[tuple[str, int | float | str], ...], *TABLE]
Source = Annotated[
    str | InstanceOf[HeldArray], PlainValidator(_source), PlainSerializer(_source_text)
]
RainUnits = Literal["mm/h", "mm/day", "mm/s", "m/s", "m/h", "in/h"]
Time = Annotated[int | str, BeforeValidator(_step)]
Crs = Annotated[str, BeforeValidator(_crs_text)]


class RasterSettings(Settings):
    """The keys that pick one two-dimensional field out of a file or an array."""

    path: Source | None = None
    variable: str | int | None = None
    time: Time | None = None
    select: Selection = ()
    crs: Crs | None = None
    nodata: float | None = None


class Sigma0File(RasterSettings):
    units: Literal["dB", "linear"] | None = None


class RainFile(RasterSettings):
    units: RainUnits | None = None


class Coastline(RasterSettings):
    """A land mask from a file or, without ``path``, the whole Earth's."""

    mask_marks: Literal["land", "sea"] | None = None
    land_values: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if self.mask_marks and self.land_values:
            raise ValueError("give either mask_marks or land_values; remove one")
        return self


class WindFile(RasterSettings):
    """A wind, as components or as speed and direction."""

    u: str | int | None = None
    v: str | int | None = None
    speed: str | int | None = None
    direction: str | int | None = None
    units: Literal["m/s", "knots", "km/h", "mph"] | None = None
    convention: Literal["from", "towards"] | None = None
    relative_to: Literal["north", "grid"] | None = None
    height_m: float | None = Field(None, ge=0.5, le=HIGHEST_WIND_M)

    @model_validator(mode="after")
    def _whole_pair(self) -> Self:
        names = {key for key in ("u", "v", "speed", "direction") if getattr(self, key) is not None}
        if self.variable is not None or names not in (set(), {"u", "v"}, {"speed", "direction"}):
            raise ValueError("name the wind's variables with u and v, or with speed and direction")
        return self
