"""What the file readers have in common: variables, and one of them as a placed band."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyproj

from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.rasters import raster_format
from scatsim.rasters.locate import Locator
from scatsim.rasters.settings import RasterSettings

# Takes rows and columns, and gives float32 values with NaN where there are none.
Reader = Callable[[slice, slice], np.ndarray]

# Fill values that files use without declaring them. No σ⁰, wind or height comes near these.
_UNDECLARED_FILLS = (-999, -9999, -32767, -32768, -99999)


@dataclass(frozen=True)
class Variable:
    """A field that a file holds. Its attributes' names are in lower case."""

    name: str
    attributes: Mapping[str, Any]

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip().lower()

    @property
    def units(self) -> str:
        return self.text("units") or self.text("unit")

    @property
    def words(self) -> str:
        """Its names and units, in lower case and with spaces for punctuation."""
        names = f"{self.name} {self.text('standard_name')} {self.text('long_name')} {self.units}"
        return re.sub(r"[\W_]+", " ", names.lower())


@dataclass(frozen=True)
class Band:
    """A two-dimensional field. It keeps no file open, so that its user can rewrite the file."""

    variable: Variable
    locator: Locator
    read: Reader


class RasterFile(Protocol):
    path: Path
    variables: list[Variable]

    def band(self, variable: Variable, settings: RasterSettings) -> Band: ...


def open_raster(path: str | Path) -> RasterFile:
    path = Path(path)
    match raster_format(path):
        case "netcdf":
            from scatsim.rasters.netcdf import NetcdfFile

            return NetcdfFile(path)
        case "geotiff":
            from scatsim.rasters.geotiff import GeotiffFile

            return GeotiffFile(path)
    raise InputError(f"{path}: is neither netCDF nor GeoTIFF; convert it to one of them")


def named_variable(file: RasterFile, name: str | int, key: str = "variable") -> Variable:
    """The variable with a name, in any letter case, or a GeoTIFF's band with a number."""
    wanted = str(name).strip().lstrip("/")
    tests: list[Callable[[Variable], bool]] = [
        lambda variable: wanted in (variable.name, variable.text("band")),
        lambda variable: wanted.lower() == variable.name.lower(),
        lambda variable: wanted.lower() == variable.name.lower().rpartition("/")[2],
    ]
    for test in tests:
        if len(found := list(filter(test, file.variables))) == 1:
            return found[0]
    names = [variable.name for variable in file.variables]
    raise InputError(f"{file.path}: {key}: has no field {wanted!r}; {suggestion(wanted, names)}")


def choose_variable(file: RasterFile, name: str | int | None, pattern: str = "") -> Variable:
    """The named variable, or else the only one, or else the only one that ``pattern`` finds."""
    if name is not None:
        return named_variable(file, name)
    fitting = [variable for variable in file.variables if re.search(pattern, variable.words)]
    if len(fitting := fitting or file.variables) == 1:
        return fitting[0]
    raise InputError(
        f"{file.path}: several fields could be meant; set variable to one of "
        f"{listing([variable.name for variable in fitting])}"
    )


def listing(items: Sequence[object]) -> str:
    shown = items if len(items) <= 12 else [*items[:9], "…", items[-1]]
    return ", ".join(map(str, shown))


def checked_crs(crs: Any, path: Path) -> pyproj.CRS:
    try:
        found = pyproj.CRS(crs)
        found = found.to_2d() if len(found.axis_info) > 2 else found
    except pyproj.exceptions.CRSError:
        found = None
    if found is None or not (found.is_geographic or found.is_projected):
        raise InputError(
            f"{path}: crs: {str(crs)[:60]!r} is not a known map projection; "
            'set crs to a code such as "EPSG:32631"'
        )
    return found


def unpack(stored: np.ndarray, fills: Sequence[float], scale: float, offset: float) -> np.ndarray:
    """Stored numbers as float64 values, with NaN for the fill values."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(np.float64)
        missing = np.isfinite(values) & (np.abs(values) > 1e30)
        for fill in fills:
            missing |= values == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
        values *= scale
        values += offset
    values[missing] = np.nan
    return values


def as_field(values: np.ndarray, nodata: float | None) -> np.ndarray:
    """Unpacked values as float32, without the user's ``nodata`` or the customary fill values."""
    single = values.astype(np.float32, order="C")
    with np.errstate(over="ignore"):
        fills = np.array([*_UNDECLARED_FILLS, np.inf, np.nan if nodata is None else nodata], "f4")
    single[np.isin(single, fills)] = np.nan
    return single
