"""The keys that say how to read a raster."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PlainSerializer, field_validator

from scatsim.files.settings import Settings


def _pairs(table: Any) -> Any:
    if isinstance(table, Mapping):
        return tuple(table.items())
    if not isinstance(table, tuple):
        raise ValueError("needs a table, written as { key = value, key = value }")
    return table


def _as_table(pairs: tuple) -> dict[str, Any]:
    return {str(key): value for key, value in pairs}


# Scenes are hashable, so their inline tables are held as pairs.
TABLE = BeforeValidator(_pairs), PlainSerializer(_as_table)
Selection = Annotated[tuple[tuple[str, int | float | str], ...], *TABLE]


class RasterSettings(Settings):
    """The keys that pick one two-dimensional field out of a netCDF or GeoTIFF file."""

    path: str | None = None
    variable: str | int | None = None
    time: int | str | None = None
    select: Selection = ()
    crs: str | None = None
    nodata: float | None = None

    @field_validator("time", mode="before")
    @classmethod
    def _time_as_text(cls, time: Any) -> Any:
        return time.isoformat() if isinstance(time, datetime.date) else time

    @field_validator("crs", mode="before")
    @classmethod
    def _code_as_text(cls, crs: Any) -> Any:
        return f"EPSG:{crs}" if isinstance(crs, int) else crs


class Coastline(RasterSettings):
    """A land mask from a file or, without ``path``, the whole Earth's."""

    mask_marks: Literal["land", "sea"] | None = None


class WindFile(RasterSettings):
    """A wind, as components or as speed and direction."""

    u: str | int | None = None
    v: str | int | None = None
    speed: str | int | None = None
    direction: str | int | None = None
    units: Literal["m/s", "knots", "km/h", "mph"] | None = None
    convention: Literal["from", "towards"] | None = None
    relative_to: Literal["north", "grid"] | None = None
