"""What every reader gives: the variables of a file, and one of them as a placed band."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import xarray as xr

from scatsim.rasters.locate import Locator
from scatsim.rasters.settings import RasterSettings
from scatsim.rasters.swath import SwathLocator
from scatsim.rasters.units import numbers

# A function that takes rows and columns, and returns their values with NaN in the gaps.
Reader = Callable[[slice, slice], np.ndarray]

# Fill values that files use without declaring them. No σ⁰, wind or height comes near these.
_UNDECLARED_FILLS = (-999, -999.9, -9999, -9999.9, -32767, -32768, -99999)
_HUGE_FILL = 9e14  # MERRA fills with 1e15, and CMIP with 1e20.
_GLIMPSE_PIXELS = 2**20
_GLIMPSE_WINDOWS, _GLIMPSE_SIDE = 5, 48
_MOST_DROPPED = 0.05  # A user is warned if a larger share of the values is dropped.
_PADDING_SHARE = 0.05  # Padding fills at least this much of the edge of a raster.
_MEASURED_VALUES = 16  # A field with fewer distinct values was drawn, not measured.


@dataclass(frozen=True)
class Level:
    """The level in the air at which a field lies. Only a height has a value, in metres."""

    kind: Literal["height", "pressure", "model", "high"]
    height_m: float = math.nan


@dataclass(frozen=True)
class Variable:
    """A field that a file holds, as the file describes it. Attribute names are in lower case."""

    name: str
    attributes: Mapping[str, Any]
    file_attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    level: Level | None = None  # According to its vertical coordinate.

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip().lower()

    @property
    def units(self) -> str:
        return self.text("units") or self.text("unit")

    @property
    def rate_units(self) -> str:
        """The units, which servers of GRIB put in brackets at the end of the long name."""
        bracketed = re.search(r"\[([^\[\]]+)\]$", self.text("long_name"))
        return self.units or (bracketed[1] if bracketed else "")

    @property
    def standard_name(self) -> str:
        """The CF standard name, or "" if there is none. Converters from GRIB write "unknown"."""
        name = self.text("standard_name")
        return "" if name in ("unknown", "none", "n/a", "na") else name

    @property
    def short_name(self) -> str:
        """The name without its group, in lower case and with spaces for punctuation."""
        return as_words(self.name.rpartition("/")[2])

    @cached_property
    def words(self) -> str:
        """All the names and the units, in lower case and with spaces for punctuation."""
        title = self.text("long_name") or self.text("description")
        return as_words(f"{self.name} {self.standard_name} {title} {self.units}")


class Packing(NamedTuple):
    """How values are stored in a file: value = stored number × scale + offset."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, dtype: np.dtype, attributes: Mapping[str, Any]) -> "Packing":
        """Find the packing that CF's attributes declare for numbers of a type."""
        scale, offset = (numbers(attributes.get(key)) for key in ("scale_factor", "add_offset"))
        dtype = np.dtype(dtype)
        if dtype.kind == "i" and str(attributes.get("_unsigned")).strip().lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")
        return cls(dtype, float((scale or [1])[0]), float((offset or [0])[0]))

    def matches(self, values: np.ndarray, stored_numbers: Sequence[float]) -> np.ndarray:
        """Mark the unpacked values that were stored as any of some numbers."""
        found = np.zeros(values.shape, bool)
        for number in map(float, stored_numbers):
            tolerance = 0.5 if self.dtype.kind in "iub" else 1e-7 * abs(number)
            found |= abs(values - (number * self.scale + self.offset)) <= tolerance * abs(
                self.scale
            )
        return found


@dataclass(frozen=True)
class Screen:
    """The test for values that a file does not mark as missing, but that cannot be data."""

    packing: Packing
    declares_fill: bool
    valid_range: tuple[float, float] = -np.inf, np.inf

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return unpacked values with NaN for huge ones, default fills and those out of range."""
        dtype, (low, high) = self.packing.dtype, self.valid_range
        dropped = (values < low) | (values > high)
        if dtype.kind == "f":
            dropped |= np.isfinite(values) & (abs(values) > _HUGE_FILL * abs(self.packing.scale))
        elif dtype.kind in "iu" and dtype.itemsize > 1 and not self.declares_fill:
            limits = np.iinfo(dtype)  # Such files are padded with the far end of the range.
            ends = [limits.min, limits.min + 1] if dtype.kind == "i" else [limits.max]
            dropped |= self.packing.matches(values, ends)
        return np.where(dropped, np.nan, values)


@dataclass(frozen=True)
class Band:
    """A two-dimensional field and its place. It keeps no file open, so the file may be rewritten.

    Attributes
    ----------
    decode
        Reads float64 values, with NaN only where the file declares them missing.
    screen, nodata
        The tests, the file's and the user's, by which ``read`` drops more values.
    placed_by, valid_time
        For the user: the coordinates that place it, and its time in ISO 8601 if it has one.
    notes
        Warnings about how it was read.
    off_axes
        The share of the file's pixels that it leaves out, since their axis has no valid value.
    """

    variable: Variable
    locator: Locator
    decode: Reader
    screen: Screen
    nodata: float | None
    placed_by: str
    valid_time: str | None = None
    notes: tuple[str, ...] = ()
    off_axes: float = 0.0

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Return float32 values, with NaN in every kind of gap."""
        return self._clean(self.decode(rows, columns))

    @cached_property
    def glimpse(self) -> np.ndarray:
        """All the values or, of a large raster, a mosaic of windows that includes its edges."""
        return self._clean(self._decoded_glimpse)

    def forget_glimpse(self) -> None:
        """Free the values of ``glimpse``, which are read again if they are asked for."""
        for name in ("glimpse", "_decoded_glimpse"):
            self.__dict__.pop(name, None)

    def report(
        self, label: str, what: str, kept: np.ndarray | None = None, reason: str = ""
    ) -> "Report":
        """Say in one line what was read, and warn if much of it was dropped.

        ``what`` names the variable and its units. If the caller drops values too, ``kept`` marks
        those of ``glimpse`` that it keeps. Without a ``reason``, it warns of that itself.
        """
        values, (low, high) = self._decoded_glimpse, self.screen.valid_range
        has_place = self.locator.has_place if isinstance(self.locator, SwathLocator) else None
        out_of_range = (
            f"they lie outside its declared valid range, {low:.4g} to {high:.4g}; if they are "
            "data, remove valid_range, valid_min and valid_max from the file"
        )
        unplaced = "they have no valid coordinates"
        tests = {
            unplaced: has_place is None
            or self._mosaic(lambda rows, columns: has_place[rows, columns]),
            out_of_range: ~((values < low) | (values > high)),
            "they are taken for fill values that it does not declare": ~np.isnan(self.glimpse),
            reason: kept is None or kept,
        }
        left = np.isfinite(values) & ~self._is_nodata(values)
        total, dropped = max(1, left.sum()) / (1 - self.off_axes), {}
        for cause, passed in tests.items():
            dropped[cause], left = (left & np.logical_not(passed)).sum() / total, left & passed
        dropped[unplaced] += self.off_axes
        share, cause = sum(dropped.values()), max(dropped, key=dropped.__getitem__)
        amount = ("" if values.shape == self.locator.shape else "about ") + percent(share)
        time = f"valid at {self.valid_time}" if self.valid_time else "no valid time"
        line = f"{what}, {time}, placed by {self.placed_by}, {amount} dropped"
        warning = f"{amount} of its finite values are dropped: {cause}"
        notes = (*self.notes, warning) if share > _MOST_DROPPED and cause else self.notes
        return Report(f"{PurePath(label).name}: {line}", notes)

    @cached_property
    def _decoded_glimpse(self) -> np.ndarray:
        return self._mosaic(self.decode)

    def _mosaic(self, read: Reader) -> np.ndarray:
        whole = math.prod(self.locator.shape) <= _GLIMPSE_PIXELS
        down, across = ([slice(0, n)] if whole else _windows(n) for n in self.locator.shape)
        return np.block([[read(rows, columns) for columns in across] for rows in down])

    def _is_nodata(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            nodata = np.float32(np.nan if self.nodata is None else self.nodata)
            return values.astype(np.float32) == nodata

    def _clean(self, values: np.ndarray) -> np.ndarray:
        single = self.screen(values).astype(np.float32, order="C")
        fills = np.array([*_UNDECLARED_FILLS, np.inf], np.float32)
        single[np.isin(single, fills) | self._is_nodata(single)] = np.nan
        return single


class Report(NamedTuple):
    """One line that says what was taken from a file, and the warnings about it."""

    description: str
    notes: tuple[str, ...]


class Raster(Protocol):
    """An opened file or dataset. ``label`` names it in messages."""

    label: str
    variables: list[Variable]

    def band(self, variable: Variable, settings: RasterSettings, static: bool = False) -> Band:
        """Place a variable. A ``static`` one, such as a mask, needs no time unless it changes."""

    def valid_times(self, variable: Variable, settings: RasterSettings) -> list[str]:
        """List the distinct dates of a variable's steps that ``select`` leaves, in ISO 8601."""


def decode_values(stored: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Unpack stored numbers to float64 by CF's rules, with NaN for the declared fill value.

    xarray decodes them. It is given only clean attributes, since files write some as text.
    """
    dtype, scale, offset = Packing.of(stored.dtype, attributes)
    clean: dict[str, Any] = {"scale_factor": scale, "add_offset": offset}
    if dtype.kind != stored.dtype.kind:
        clean["_Unsigned"] = "true"
    if (fill := numbers(attributes.get("_fillvalue"))) and np.isfinite(fill[0]):
        exact = stored.dtype.kind == "f" or "_Unsigned" in clean
        clean["_FillValue"] = np.array(fill).astype(stored.dtype)[0] if exact else fill[0]
    packed = xr.Dataset({"values": ("index", stored.ravel(), clean)})
    with np.errstate(over="ignore", invalid="ignore"):
        return xr.decode_cf(packed)["values"].to_numpy().reshape(stored.shape)


def as_words(text: str) -> str:
    """Return text in lower case, with spaces for its punctuation."""
    return re.sub(r"[\W_]+", " ", text.lower()).strip()


def percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def edge_value(values: np.ndarray) -> float | None:
    """Return the commonest value on a raster's edge, if it fills much of it but not the raster."""
    edge = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    found, counts = np.unique(edge[np.isfinite(edge)], return_counts=True)
    if not found.size or counts.max() < max(_PADDING_SHARE * edge.size, 4):
        return None
    value = found[counts.argmax()]
    return float(value) if (np.isfinite(values) & (values != value)).any() else None


def is_padding(values: np.ndarray, edge: float, in_frame: bool) -> bool:
    """Tell whether the edge's value is padding: far commoner than the values nearest to it.

    A field that was drawn, with few distinct values, may truly hold it. It is padding there only
    if ``in_frame`` is set and it fills all four corners.
    """
    others, counts = np.unique(values[np.isfinite(values) & (values != edge)], return_counts=True)
    if others.size < _MEASURED_VALUES:
        return in_frame and bool((values[[0, 0, -1, -1], [0, -1, 0, -1]] == edge).all())
    nearest = np.argsort(np.abs(others - edge))[:2]
    return bool((values == edge).sum() > 3 * counts[nearest].max())


def _windows(count: int) -> list[slice]:
    if count <= _GLIMPSE_WINDOWS * _GLIMPSE_SIDE:
        return [slice(0, count)]
    starts = np.linspace(0, count - _GLIMPSE_SIDE, _GLIMPSE_WINDOWS).astype(int).tolist()
    return [slice(start, start + _GLIMPSE_SIDE) for start in starts]
