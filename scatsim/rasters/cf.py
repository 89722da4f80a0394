"""What a netCDF variable's attributes and coordinates say, by CF and by custom."""

import datetime
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj

from scatsim.exceptions import InputError
from scatsim.geometry.projection import LONLAT
from scatsim.rasters.band import checked_crs, unpack
from scatsim.rasters.locate import Locator, locate_axes

_NAMES = {
    "lon": r"(nav_|g\d_|grid|cell_|wvc_|x)?(lon|long|longitude)s?(_?\d+|_rho|_m)?",
    "lat": r"(nav_|g\d_|grid|cell_|wvc_|x)?(lat|latitude)s?(_?\d+|_rho|_m)?",
    "x": r"x|xc|x_?(grid|dim|coord|coordinate)|easting|rlon",
    "y": r"y|yc|y_?(grid|dim|coord|coordinate)|northing|rlat",
}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}


@dataclass(frozen=True)
class Layout:
    """How a variable lies on the Earth."""

    dimensions: tuple[str, str]  # Along rows, then along columns.
    locator: Locator | None = None  # None until a swath's coordinates have been read.
    rows: np.ndarray = field(default_factory=lambda: np.arange(0))  # The file's index of each.
    columns: np.ndarray = field(default_factory=lambda: np.arange(0))


def attributes(item: Any) -> dict[str, Any]:
    return {name.lower(): item.getncattr(name) for name in item.ncattrs()}


def is_field(stored: netCDF4.Variable) -> bool:
    bounds = stored.name.lower().endswith(("_bnds", "_bounds"))
    return stored.ndim >= 2 and _is_numeric(stored) and _role(stored) is None and not bounds


def values(stored: netCDF4.Variable, window: Any = ...) -> np.ndarray:
    """Unpacked float64 values, with NaN for those that are missing or outside the valid range."""
    said, packed = attributes(stored), np.asarray(stored[window])
    fills = [*_numbers(said.get("_fillvalue")), *_numbers(said.get("missing_value"))]
    if "_fillvalue" not in said and packed.dtype.itemsize > 1:
        fills.append(netCDF4.default_fillvals[packed.dtype.str[1:]])
    limits = _numbers(said.get("valid_range"))[:2]
    if len(limits) < 2:
        low, high = _numbers(said.get("valid_min")), _numbers(said.get("valid_max"))
        limits = [*(low or [-np.inf])[:1], *(high or [np.inf])[:1]]
    if str(said.get("_unsigned")).lower() == "true" and packed.dtype.kind == "i":
        packed, span = packed.view(packed.dtype.str.replace("i", "u")), 256**packed.itemsize
        fills, limits = ([n + span if n < 0 else n for n in group] for group in (fills, limits))
    scale, offset = _numbers(said.get("scale_factor")), _numbers(said.get("add_offset"))
    unpacked = unpack(packed, fills, (scale or [1.0])[0], (offset or [0.0])[0])
    # CF puts limits in the stored type, but many files with packed integers give real ones.
    real = any(np.isfinite(limit) and isinstance(limit, np.floating) for limit in limits)
    limited = unpacked if real and packed.dtype.kind != "f" else packed
    unpacked[(limited < limits[0]) | (limited > limits[1])] = np.nan
    return unpacked


def layout(stored: netCDF4.Variable, given_crs: str | None, path: Path) -> Layout:
    """A variable's horizontal dimensions, and its locator unless its coordinates are 2-D."""
    found = _coordinates(stored)
    crs = checked_crs(given_crs, path) if given_crs else _declared_crs(stored, path)
    x, y, lon, lat = (found.get(role) for role in ("x", "y", "lon", "lat"))
    plain_degrees = crs if crs and crs.is_geographic and not crs.is_derived else None
    if crs and _are_axes(x, y) and not (plain_degrees and lon is not None and lat is not None):
        return _axes_layout(crs, x, y, path)
    if _are_axes(lon, lat):
        return _axes_layout(plain_degrees or pyproj.CRS(LONLAT), lon, lat, path)
    if lon is not None and lat is not None and min(lon.ndim, lat.ndim) >= 2:
        spatial = [name for name in lon.dimensions if not is_time(stored, name)]
        down, across = (spatial if len(spatial) >= 2 else lon.dimensions)[-2:]
        x_first = re.fullmatch(f"{_NAMES['x']}|nx|west_east", down.lower())
        return Layout((across, down) if x_first else (down, across))
    if _are_axes(x, y):
        if all(str(attributes(axis).get("units")).lower().startswith("deg") for axis in (x, y)):
            return _axes_layout(pyproj.CRS(LONLAT), x, y, path)
        raise InputError(
            f"{path}: {stored.name} has x and y but no projection; "
            'set crs to a code such as "EPSG:32631", or "EPSG:4326" for degrees'
        )
    raise InputError(
        f"{path}: {stored.name} has no coordinates that place it on the Earth; "
        "add lat and lon variables, or x and y with a grid_mapping"
    )


def swath_layout(
    stored: netCDF4.Variable, partial: Layout, fixed: dict[str, Any], path: Path
) -> Layout:
    """The layout of a variable whose latitudes and longitudes are 2-D."""
    from scatsim.rasters.swath import MAX_SWATH_PIXELS, SwathLocator

    found, (down, across) = _coordinates(stored), partial.dimensions
    sizes = dict(zip(stored.dimensions, stored.shape, strict=True))
    if sizes[down] * sizes[across] > MAX_SWATH_PIXELS:
        raise InputError(
            f"{path}: {stored.name} has 2-D coordinates and over {MAX_SWATH_PIXELS:,} pixels; "
            "cut out the part that you need"
        )

    def plane(coordinate: netCDF4.Variable, limit: float) -> np.ndarray:
        names = coordinate.dimensions
        degrees = values(coordinate, tuple(fixed.get(name, slice(None)) for name in names))
        degrees *= _angle_scale(coordinate)
        degrees[np.abs(degrees) > limit] = np.nan
        return degrees.T if names.index(across) < names.index(down) else degrees

    lon, lat = plane(found["lon"], 720), plane(found["lat"], 90.001)
    try:
        for order, a, b in (((down, across), lon, lat), ((across, down), lon.T, lat.T)):
            if (a == a[:1]).all() and (b == b[:, :1]).all():
                return Layout(order, *locate_axes(pyproj.CRS(LONLAT), a[0], b[:, 0]))
        locator = SwathLocator(lon, lat)
    except ValueError:
        raise _too_small(path, stored) from None
    return Layout((down, across), locator, np.arange(sizes[down]), np.arange(sizes[across]))


def is_time(stored: netCDF4.Variable, dimension: str) -> bool:
    axis = _nearby(stored).get(dimension)
    dated = axis is not None and " since " in str(attributes(axis).get("units"))
    return dated or "time" in dimension.lower() or dimension.lower() == "t"


def labels(stored: netCDF4.Variable, dimension: str) -> list:
    """What each step along a dimension is called: a time, a coordinate, or else its index."""
    nearby = _nearby(stored)
    axis = nearby.get(f"{dimension}_name", nearby.get(dimension))
    if axis is None or axis.dimensions[:1] != (dimension,):
        return list(range(stored.shape[stored.dimensions.index(dimension)]))
    if not _is_numeric(axis):
        texts = np.asarray(axis[:])
        return [str(text) for text in (netCDF4.chartostring(texts) if texts.ndim > 1 else texts)]
    said, numbers = attributes(axis), values(axis).ravel()
    try:
        dates = netCDF4.num2date(numbers, said["units"], said.get("calendar", "standard"))
        half_second = datetime.timedelta(seconds=0.5)
        return [(date + half_second).strftime("%Y-%m-%dT%H:%M:%S") for date in np.asarray(dates)]
    except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
        return [f"{number:.7g}" for number in numbers]


def _is_numeric(stored: netCDF4.Variable) -> bool:
    return isinstance(stored.datatype, np.dtype) and stored.dtype.kind in "iuf"


def _numbers(attribute: Any) -> list:
    if isinstance(attribute, str):
        found = re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", attribute)
        return [np.float64(number) for number in found]
    numbers = np.ravel([] if attribute is None else attribute)
    return [number if isinstance(number, np.floating) else int(number) for number in numbers]


def _role(stored: netCDF4.Variable) -> str | None:
    """``lon``, ``lat``, ``x`` or ``y``, if the variable is such a coordinate."""
    said = attributes(stored)
    if role := _STANDARD_NAMES.get(str(said.get("standard_name")).lower()):
        return role
    way = re.fullmatch(r"degrees?[_ ]?(e|east|n|north)", str(said.get("units")).lower())
    if way and "dir" not in stored.name.lower():  # Wind directions borrow latitude's units.
        return "lon" if way[1][0] == "e" else "lat"
    named = (role for role, names in _NAMES.items() if re.fullmatch(names, stored.name.lower()))
    return next(named, None) or {"X": "x", "Y": "y"}.get(str(said.get("axis")).upper())


def _nearby(stored: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """The variables of a variable's group, then of those above it, then of those beside it."""
    groups = [stored.group()]
    while groups[-1].parent is not None:
        groups.append(groups[-1].parent)
    groups += [beside for group in groups[1:] for beside in group.groups.values()]
    return {name: item for group in groups[::-1] for name, item in group.variables.items()}


def _coordinates(stored: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """A variable's coordinates by role. Those that it names win, and then usual names."""
    named = str(attributes(stored).get("coordinates", "")).split()
    sizes = set(zip(stored.dimensions, stored.shape, strict=True))

    def rank(item: netCDF4.Variable) -> tuple[bool, bool, int]:
        usual = any(re.fullmatch(names, item.name.lower()) for names in _NAMES.values())
        return item.name in named, usual, item.ndim

    found = {}
    for item in sorted(_nearby(stored).values(), key=rank):
        fits = item.ndim and set(zip(item.dimensions, item.shape, strict=True)) <= sizes
        if fits and _is_numeric(item) and (role := _role(item)):
            found[role] = item
    return found


def _are_axes(x: netCDF4.Variable | None, y: netCDF4.Variable | None) -> bool:
    if x is None or y is None:
        return False
    return x.ndim == y.ndim == 1 and x.dimensions != y.dimensions


def _declared_crs(stored: netCDF4.Variable, path: Path) -> pyproj.CRS | None:
    said, nearby = attributes(stored), _nearby(stored)
    names = [*re.split(r"[:\s]+", str(said.get("grid_mapping", ""))), "spatial_ref", "crs"]
    mapping = next((nearby[name] for name in names if name in nearby), None)
    if mapping is not None:
        try:
            described = {name: mapping.getncattr(name) for name in mapping.ncattrs()}
            return checked_crs(pyproj.CRS.from_cf(described), path)
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
            said |= attributes(mapping)
    said = attributes(stored.group()) | said
    for key in ("crs", "crs_wkt", "proj4", "proj4text", "proj4_string", "epsg_code", "epsg"):
        try:
            return checked_crs(str(said[key]), path)
        except (KeyError, InputError):
            continue
    return None


def _angle_scale(coordinate: netCDF4.Variable) -> float:
    return 180 / np.pi if str(attributes(coordinate).get("units")).startswith("rad") else 1.0


def _axes_layout(crs: pyproj.CRS, x: Any, y: Any, path: Path) -> Layout:
    def centres(axis: netCDF4.Variable) -> np.ndarray:
        if crs.is_geographic:
            return values(axis) * _angle_scale(axis)
        units = str(attributes(axis).get("units", "")).strip().lower()
        if re.fullmatch(r"(km|kilomet(er|re)s?)|m|met(er|re)s?", units):
            metres = 1e3 if units.startswith("k") else 1.0
            return values(axis) * (metres / crs.axis_info[0].unit_conversion_factor)
        if units.startswith("rad") and crs.coordinate_operation:  # A geostationary scan angle.
            return values(axis) * crs.to_cf().get("perspective_point_height", 1.0)
        return values(axis)

    across, down = centres(x), centres(y)
    if crs.is_geographic and (np.abs(down) > 100).any():
        raise InputError(f"{path}: {y.name} runs past ±90°, so is no latitude; check it, and crs")
    try:
        return Layout((y.dimensions[0], x.dimensions[0]), *locate_axes(crs, across, down))
    except ValueError:
        raise _too_small(path, x if x.size < y.size else y) from None


def _too_small(path: Path, stored: netCDF4.Variable) -> InputError:
    return InputError(
        f"{path}: {stored.name} has too few valid coordinates to give its pixels a size; "
        "use a raster of at least 2 × 2 pixels"
    )
