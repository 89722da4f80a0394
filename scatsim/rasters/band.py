"""What the readers have in common: variables, and one of them as a placed band."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from scatsim.rasters.locate import Locator
from scatsim.rasters.settings import RasterSettings

# Takes rows and columns, and gives float32 values with NaN where there are none.
Reader = Callable[[slice, slice], np.ndarray]

# Fill values that files use without declaring them. No σ⁰, wind or height comes near these.
_UNDECLARED_FILLS = (-999, -999.9, -9999, -9999.9, -32767, -32768, -99999)
_LARGEST = 9e14  # MERRA fills with 1e15, and CMIP with 1e20.
_GLIMPSE_PIXELS = 2**20
_GLIMPSE_WINDOWS, _GLIMPSE_SIDE = 5, 48


@dataclass(frozen=True)
class Level:
    """Where in the air a field lies. Only a height has a value, in metres."""

    kind: Literal["height", "pressure", "model", "high"]
    height_m: float = math.nan


@dataclass(frozen=True)
class Variable:
    """A field that a file holds. The names of attributes are in lower case."""

    name: str
    attributes: Mapping[str, Any]
    file_attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    level: Level | None = None  # What its coordinates say.

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip().lower()

    @property
    def units(self) -> str:
        return self.text("units") or self.text("unit")

    @property
    def rate_units(self) -> str:
        """Its units, which servers of GRIB put in brackets at the end of its title."""
        bracketed = re.search(r"\[([^\[\]]+)\]$", self.text("long_name"))
        return self.units or (bracketed[1] if bracketed else "")

    @property
    def standard_name(self) -> str:
        """Empty if it has none, for which converters from GRIB write "unknown"."""
        name = self.text("standard_name")
        return "" if name in ("unknown", "none", "n/a", "na") else name

    @property
    def short_name(self) -> str:
        """Its name without its group, written as ``words`` are."""
        return as_words(self.name.rpartition("/")[2])

    @cached_property
    def words(self) -> str:
        """Its names and units, in lower case and with spaces for punctuation."""
        title = self.text("long_name") or self.text("description")
        return as_words(f"{self.name} {self.standard_name} {title} {self.units}")


@dataclass(frozen=True)
class Band:
    """A two-dimensional field. It keeps no file open, so that its user can rewrite the file."""

    variable: Variable
    locator: Locator
    read: Reader
    notes: tuple[str, ...] = ()  # What was done to it that its user should know.

    @cached_property
    def glimpse(self) -> np.ndarray:
        """All the values or, of a large raster, a mosaic of windows that includes its edges."""
        whole = math.prod(self.locator.shape) <= _GLIMPSE_PIXELS
        down, across = ([slice(0, n)] if whole else _windows(n) for n in self.locator.shape)
        return np.block([[self.read(rows, columns) for columns in across] for rows in down])


class Raster(Protocol):
    label: str  # For messages.
    variables: list[Variable]

    def band(self, variable: Variable, settings: RasterSettings, static: bool = False) -> Band:
        """A ``static`` field, such as a mask, needs no choice of time if it never changes."""


def as_words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", text.lower()).strip()


def unpack(stored: np.ndarray, fills: Sequence[float], scale: float, offset: float) -> np.ndarray:
    """Stored numbers as float64 values, with NaN for the fill values."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(np.float64)
        missing = np.isfinite(values) & (np.abs(values) > _LARGEST) & (stored.dtype.kind == "f")
        for fill in fills:
            missing |= values == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
        values *= scale
        values += offset
    values[missing] = np.nan
    return values


def customary_fills(dtype: np.dtype) -> list[float]:
    """What pads wide integers that declare no fill value: the far end of their range."""
    if dtype.kind not in "iu" or dtype.itemsize == 1:
        return []
    limits = np.iinfo(dtype)
    return [limits.min, limits.min + 1] if dtype.kind == "i" else [limits.max]


def as_field(values: np.ndarray, nodata: float | None) -> np.ndarray:
    """Unpacked values as float32, without the user's ``nodata`` or the customary fill values."""
    single = values.astype(np.float32, order="C")
    with np.errstate(over="ignore"):
        fills = np.array([*_UNDECLARED_FILLS, np.inf, np.nan if nodata is None else nodata], "f4")
    single[np.isin(single, fills)] = np.nan
    return single


def _windows(count: int) -> list[slice]:
    if count <= _GLIMPSE_WINDOWS * _GLIMPSE_SIDE:
        return [slice(0, count)]
    starts = np.linspace(0, count - _GLIMPSE_SIDE, _GLIMPSE_WINDOWS).astype(int).tolist()
    return [slice(start, start + _GLIMPSE_SIDE) for start in starts]
