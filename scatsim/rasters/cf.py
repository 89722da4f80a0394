"""Where a variable lies on the Earth, from its coordinates, by CF and by custom."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyproj

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.projection import LONLAT, unproject
from scatsim.rasters.advice import spelled
from scatsim.rasters.locate import Locator, locate_axes, pixel_sides_m
from scatsim.rasters.projections import (
    axis_values,
    checked_crs,
    crs_advice,
    declared_crs,
    degrees,
    length_m,
)
from scatsim.rasters.steps import is_time
from scatsim.rasters.stored import Stored, Window
from scatsim.rasters.swath import MAX_SWATH_PIXELS, SwathLocator

_NAMES = {
    "lon": r"(nav_|g\d_|grid|cell_|wvc_|x)?(lon|long|longitude)s?(_?\d+|_rho|_psi|_[muv])?",
    "lat": r"(nav_|g\d_|grid|cell_|wvc_|x)?(lat|latitude)s?(_?\d+|_rho|_psi|_[muv])?",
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
_CHECKS = 16  # Along each side, where a projection is held against latitudes and longitudes.
_DEGREE_M = 111e3


@dataclass(frozen=True)
class Layout:
    """How a variable lies on the Earth."""

    dimensions: tuple[str, str]  # Along rows, then along columns.
    locator: Locator
    # (row, copy): the file's indices for each row, or −1. A row may be there twice, or not at all.
    rows: np.ndarray
    columns: np.ndarray
    notes: tuple[str, ...] = ()


def is_field(stored: Stored) -> bool:
    bounds = stored.name.lower().endswith(("_bnds", "_bounds", "_vertices"))
    return len(stored.sizes) >= 2 and stored.is_numeric and _role(stored) is None and not bounds


class Coordinates:
    """A variable's coordinates by role. Those that it names win, and then usual names."""

    def __init__(self, stored: Stored) -> None:
        named = str(stored.attributes.get("coordinates", "")).split()

        def rank(item: Stored) -> tuple[bool, bool, int]:
            usual = any(re.fullmatch(names, item.name.lower()) for names in _NAMES.values())
            return item.name in named, usual, len(item.sizes)

        def fits(item: Stored) -> bool:
            """A field that never changes may lack the time that its 2-D coordinates have."""
            extra = {name for name, _ in item.sizes.items() - stored.sizes.items()}
            timed = len(item.sizes) - len(extra) >= 2 and all(is_time(item, n) for n in extra)
            return item.is_numeric and bool(item.sizes) and (timed or not extra)

        found = {
            _role(item): item for item in sorted(stored.nearby.values(), key=rank) if fits(item)
        }
        self._stored = stored
        x, y, lon, lat = (found.get(role) for role in ("x", "y", "lon", "lat"))
        if lon and lat and not (x and y) and _are_rotated(stored, lon, lat):
            x, y, lon, lat = lon, lat, None, None
        self._axes = (x, y) if x and y and _are_axes(x, y) else None
        self._angles = (lon, lat) if lon and lat and len(lon.sizes | lat.sizes) >= 2 else None
        self.dimensions = self._plane()

    def layout(self, given_crs: str | None, fixed: Window) -> Layout:
        """``fixed`` holds the index along each of the other dimensions."""
        try:
            x = self._axes and self._axes[0]
            crs = checked_crs(given_crs) if given_crs else declared_crs(self._stored, x)
            if self._angles is None or (crs and self._axes and not _is_lonlat(crs)):
                return self._projected(crs, bool(given_crs), fixed)
        except InputError:
            if given_crs or self._angles is None:
                raise
            crs = None
        return self._by_angles(crs if crs and _is_lonlat(crs) else pyproj.CRS(LONLAT), fixed)

    def _plane(self) -> tuple[str, str]:
        if self._angles:
            lon, lat = self._angles
            names = [name for name in lat.sizes | lon.sizes if name in self._stored.sizes]
            spatial = [name for name in names if not is_time(self._stored, name)]
            down, across = (spatial if len(spatial) >= 2 else names)[-2:]
            if not self._axes or {*self._axes[0].sizes, *self._axes[1].sizes} != {down, across}:
                self._axes = None
                x_first = re.fullmatch(f"{_NAMES['x']}|nx|west_east.*|xi_.*", down.lower())
                return (across, down) if x_first and len(lat.sizes) > 1 else (down, across)
        if self._axes:
            return self._axes[1].dimensions[0], self._axes[0].dimensions[0]
        raise InputError(
            f"{self._stored.name} has no coordinates that place it on the Earth; "
            "add lat and lon variables, or x and y with a grid_mapping"
        )

    def _projected(self, crs: pyproj.CRS | None, given: bool, fixed: Window) -> Layout:
        """By x and y, unless the file's own latitudes and longitudes gainsay its projection."""
        assert self._axes
        name = self._stored.name
        turned = self._axes[0].name.lower() == "rlon" or "grid_mapping" in self._stored.attributes
        turned |= self._axes[0].text("standard_name") == "grid_longitude"
        turned |= "rotated" in self._axes[0].text("long_name")
        if crs is None and (turned or any(a.text("units")[:3] != "deg" for a in self._axes)):
            raise InputError(f"{name} has x and y but no projection; {crs_advice()}")
        crs = crs or pyproj.CRS(LONLAT)
        x, y = (axis_values(axis, crs) for axis in self._axes)
        layout = self._on_axes(crs, x, y, self.dimensions)
        if self._angles is None or not (miss_m := self._miss_m(crs, x, y, layout, fixed)):
            return layout
        apart = f"{miss_m / 1e3:,.{0 if miss_m > 1e4 else 2}f} km" if miss_m < np.inf else "far"
        said = f"puts {name} {apart} from its own {self._angles[1].name} and {self._angles[0].name}"
        if given:
            return replace(layout, notes=(f"{spelled('crs')} {said}; remove it to use those",))
        layout = self._by_angles(pyproj.CRS(LONLAT), fixed)
        return replace(layout, notes=(f"its projection {said}, so those are used instead",))

    def _miss_m(
        self, crs: pyproj.CRS, x: np.ndarray, y: np.ndarray, layout: Layout, fixed: Window
    ) -> float:
        """How far the projection strays from the latitudes and longitudes; 0 if too little."""
        down, across = (slice(None, None, max(1, (axis.size - 1) // _CHECKS)) for axis in (y, x))
        lon, lat = self._lonlat(
            {**fixed, **dict(zip(self.dimensions, (down, across), strict=True))}
        )
        known = np.isfinite(lon + lat + x[across] + y[down, None])
        if not known.any():
            return 0.0
        with np.errstate(invalid="ignore"):
            projected_m = earth.from_lonlat(*unproject(crs.srs, x[across], y[down, None]))
            misses_m = earth.length(projected_m - earth.from_lonlat(lon, lat))[known]
        # A few may be odd, such as those at the limb of a geostationary image.
        miss_m = np.quantile(
            np.nan_to_num(misses_m, nan=np.inf, posinf=np.inf), 0.9, method="lower"
        )
        allowed_m = np.clip(np.nan_to_num(min(pixel_sides_m(layout.locator))) / 4, 10, 250)
        rounding_m = _DEGREE_M * _rounding(np.concatenate([lon[known], lat[known]]))
        return float(miss_m) if miss_m > allowed_m + rounding_m else 0.0

    def _lonlat(self, window: Window) -> list[np.ndarray]:
        """Both as (row, column)."""
        assert self._angles
        planes = []
        for coordinate, limit in zip(self._angles, (720, 90.001), strict=True):
            firsts = {name: 0 for name in coordinate.sizes if name not in self.dimensions}
            values = degrees(coordinate, {**firsts, **window})
            values[np.abs(values) > limit] = np.nan
            own = tuple(name for name in coordinate.sizes if name in self.dimensions)
            if len(own) == 1:
                values = values[:, None] if own[0] == self.dimensions[0] else values[None]
            planes.append(values.T if own == self.dimensions[::-1] else values)
        return list(np.broadcast_arrays(*planes))

    def _by_angles(self, crs: pyproj.CRS, fixed: Window) -> Layout:
        assert self._angles
        if _are_axes(*self._angles):
            lon, lat = self._angles
            return self._on_axes(crs, degrees(lon), degrees(lat), lat.dimensions + lon.dimensions)
        rows, columns = (self._stored.sizes[name] for name in self.dimensions)
        if rows * columns > MAX_SWATH_PIXELS:
            raise InputError(
                f"{self._stored.name} is placed by 2-D latitudes and longitudes, and has over "
                f"{MAX_SWATH_PIXELS:,} pixels; cut out the part that you need"
            )
        a, b = self._lonlat(fixed)
        for order, x, y in ((self.dimensions, a, b), (self.dimensions[::-1], a.T, b.T)):
            if (x == x[:1]).all() and (y == y[:, :1]).all():
                return self._on_axes(crs, x[0], y[:, 0], order)
        # Winds along a grid take its columns for the way that x rises.
        way = -1 if self._axes and np.diff(self._axes[0].values()).sum() < 0 else 1
        try:
            locator = SwathLocator(a[:, ::way], b[:, ::way])
        except ValueError:
            raise self._too_small() from None
        indices = np.arange(rows)[:, None], np.arange(columns)[::way, None]
        return Layout(self.dimensions, locator, *indices)

    def _on_axes(
        self, crs: pyproj.CRS, x: np.ndarray, y: np.ndarray, dimensions: tuple[str, ...]
    ) -> Layout:
        if crs.is_geographic and (np.abs(y) > 100).any():
            raise InputError(
                f"{dimensions[0]} runs past ±90°, so is no latitude; check it, and {spelled('crs')}"
            )
        try:
            return Layout((dimensions[0], dimensions[1]), *locate_axes(crs, x, y))
        except ValueError:
            raise self._too_small() from None

    def _too_small(self) -> InputError:
        return InputError(
            f"{self._stored.name} has too few valid coordinates to give its pixels a size; "
            "use a raster of at least 2 × 2 pixels"
        )


def _role(stored: Stored) -> str | None:
    """``lon``, ``lat``, ``x`` or ``y``, if the variable is such a coordinate."""
    role = _claimed_role(stored)
    # A projection's axes often keep the names, or the units, of latitude and longitude.
    rotated = stored.name.lower() in ("rlon", "rlat") or "rotated" in stored.text("long_name")
    projected = len(stored.sizes) == 1 and (rotated or length_m(stored.text("units")))
    if role in ("lon", "lat") and projected:
        return "x" if role == "lon" else "y"
    return role


def _claimed_role(stored: Stored) -> str | None:
    if role := _STANDARD_NAMES.get(stored.text("standard_name")):
        return role
    way = re.fullmatch(r"degrees?[_ ]?(e|east|w|west|n|north)", stored.text("units"))
    if way and "dir" not in stored.name.lower():  # Wind directions borrow latitude's units.
        return "lat" if way[1][0] == "n" else "lon"
    name = stored.name.lower()
    named = (role for role, names in _NAMES.items() if re.fullmatch(names, name))
    by_axis = {"x": "x", "y": "y"}.get(stored.text("axis"))
    return next(named, None) or _STANDARD_NAMES.get(name) or by_axis


def _are_rotated(stored: Stored, lon: Stored, lat: Stored) -> bool:
    """Whether axes in plain degrees belong to a rotated pole, as CF has it, despite their names."""
    mapping = stored.nearby.get(str(stored.attributes.get("grid_mapping")))
    if not (mapping and "rotated" in mapping.text("grid_mapping_name") and _are_axes(lon, lat)):
        return False
    return lon.text("units") in ("", "degree", "degrees") and not lon.text("standard_name")


def _are_axes(x: Stored, y: Stored) -> bool:
    return len(x.sizes) == len(y.sizes) == 1 and x.dimensions != y.dimensions


def _is_lonlat(crs: pyproj.CRS) -> bool:
    return crs.is_geographic and not crs.is_derived


def _rounding(angles: np.ndarray) -> float:
    """The step to which degrees were rounded before they were stored, or 0."""
    steps = (0.1, 0.01, 0.001)
    whole = (s for s in steps if (np.abs(angles / s - np.round(angles / s)) < 2e-5 / s).all())
    return next(whole, 0.0)
