"""Finding where a netCDF variable lies on the Earth, from its coordinates.

A variable may be placed by latitudes and longitudes, or by x and y in a projection. Where a
file gives its place twice, the two are compared.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.projection import LONLAT, unproject
from scatsim.rasters.advice import spelled
from scatsim.rasters.band import as_words
from scatsim.rasters.locate import Locator, locate_axes, pixel_sides_m
from scatsim.rasters.projections import (
    axis_values,
    checked_crs,
    crs_advice,
    crs_name,
    declared_crs,
    degrees,
)
from scatsim.rasters.steps import is_time
from scatsim.rasters.stored import StoredVariable, Window
from scatsim.rasters.swath import MAX_SWATH_PIXELS, SwathLocator
from scatsim.rasters.units import length_m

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
_HINTS = {"lon": r"(?<!a)lon", "lat": r"(?<!p)(?<!re)lat"}  # Parts of longer names.
_BEARINGS = r"dir|heading|azimuth|course|bearing"  # These borrow the units of latitude.
_NOT_THE_PIXELS = r"\b(sc|sat|ssp)\b|satellite|spacecraft|nadir|platform|\bsun|solar|corner"
_CHECKS = 16  # Two placings are compared at about this many points along each side.
_DEGREE_M = 111e3

Pair = tuple[StoredVariable, StoredVariable]  # Longitude and latitude, or x and y.


@dataclass(frozen=True)
class Layout:
    """How a variable lies on the Earth.

    ``rows`` and ``columns`` are (position, copy): the file's indices for each of the locator's, or
    −1. ``placed_by`` and the warnings in ``notes`` are for the user.
    """

    dimensions: tuple[str, str]  # Along rows, then along columns.
    locator: Locator
    rows: np.ndarray
    columns: np.ndarray
    placed_by: str
    notes: tuple[str, ...] = ()


def is_field(stored: StoredVariable) -> bool:
    """Tell whether a variable holds values on a plane, and is not a coordinate or its bounds."""
    bounds = stored.name.lower().endswith(("_bnds", "_bounds", "_vertices"))
    return len(stored.sizes) >= 2 and stored.is_numeric and _role(stored) is None and not bounds


class Coordinates:
    """The coordinates that place a variable, and the two ``dimensions`` that they span."""

    def __init__(self, stored: StoredVariable) -> None:
        def fits(item: StoredVariable) -> bool:
            """A field that never changes may lack the time that its 2-D coordinates have."""
            extra = {name for name, _ in item.sizes.items() - stored.sizes.items()}
            timed = len(item.sizes) - len(extra) >= 2 and all(is_time(item, n) for n in extra)
            return item.is_numeric and bool(item.sizes) and (timed or not extra)

        self._stored, self._candidates = stored, list(filter(fits, stored.nearby.values()))
        self._axes = next((pair for pair in self._pairs("x", "y") if _are_axes(*pair)), None)
        pairs = self._pairs("lon", "lat")
        self._lonlat_pair: Pair | None = pairs[0] if pairs else None
        if self._lonlat_pair and not self._axes and _are_rotated(stored, *self._lonlat_pair):
            self._axes, self._lonlat_pair = self._lonlat_pair, None
        self.dimensions = self._plane()
        self._rival = next(filter(self._is_rival, pairs[1:]), None)

    def layout(self, given_crs: str | None, fixed: Window) -> Layout:
        """Place the variable at the indices ``fixed`` along its other dimensions."""
        try:
            x = self._axes and self._axes[0]
            crs = checked_crs(given_crs) if given_crs else declared_crs(self._stored, x)
            if self._lonlat_pair is None or (crs and self._axes and not _is_lonlat(crs)):
                return self._projected(crs, bool(given_crs), fixed)
        except InputError:
            if given_crs or self._lonlat_pair is None:
                raise
            crs = None
        crs = crs if crs and _is_lonlat(crs) else pyproj.CRS(LONLAT)
        if not (self._rival and self._disagree(self._lonlat_pair, self._rival, fixed)):
            return self._by_angles(self._lonlat_pair, crs, fixed)
        # One-dimensional axes beside a curved grid are only nominal, unless CF's names say not.
        used, other = self._lonlat_pair, self._rival
        if _are_axes(*used) and _has_standard_names(used) <= _has_standard_names(other):
            used, other = other, used
        note = f"{_names(used)} disagree with {_names(other)}, which are not used"
        return replace(self._by_angles(used, crs, fixed), notes=(note,))

    def _pairs(self, first: str, second: str) -> list[Pair]:
        """List the pairs of coordinates in two roles that span a plane, the best first."""

        def evidence(item: StoredVariable) -> tuple[bool, ...]:
            return (
                not re.search(_NOT_THE_PIXELS, _words(item)),
                self._is_named(item),
                _has_standard_names([item]),
                any(re.fullmatch(names, item.name.lower()) for names in _NAMES.values()),
                _is_hinted(item),
            )

        def rank(pair: Pair) -> tuple:
            a, b = pair
            alike = re.sub("long?(itude)?", "", a.name.lower()) == re.sub(
                "lat(itude)?", "", b.name.lower()
            )
            counts = np.add(evidence(a), evidence(b), dtype=int)
            return a.sizes == b.sizes or _are_axes(a, b), *counts, len(a.sizes), alike

        roles = (
            [c for c in self._candidates[::-1] if _role(c) == role] for role in (first, second)
        )
        pairs = [(a, b) for a, b in itertools.product(*roles) if len(a.sizes | b.sizes) >= 2]
        return sorted(pairs, key=rank, reverse=True)

    def _is_named(self, item: StoredVariable) -> bool:
        return item.name in str(self._stored.attributes.get("coordinates", "")).split()

    def _is_rival(self, pair: Pair) -> bool:
        """Tell whether other latitudes and longitudes also claim to place each pixel."""
        best = self._lonlat_pair
        if best is None or (not _are_axes(*best) and all(map(self._is_named, best))):
            return False
        return all(
            item not in best
            and set(self.dimensions) <= item.sizes.keys()
            and _is_hinted(item)
            and not re.search(_NOT_THE_PIXELS, _words(item))
            for item in pair
        )

    def _disagree(self, angles: Pair, rival: Pair, fixed: Window) -> bool:
        """Tell whether two placings differ by more than about a pixel."""
        window = self._checked_window(fixed)
        own_m, rival_m = (earth.from_lonlat(*self._lonlat(p, window)) for p in (angles, rival))
        pixel_m = 0.0
        for axis, name in enumerate(self.dimensions):
            steps_m = earth.length(np.diff(rival_m, axis=axis)) / window[name].step
            pixel_m = max(pixel_m, _quantile(steps_m[steps_m > 0], 0.5))
        known = np.isfinite(rival_m[..., 0]) & (rival_m[..., 2] != 0)
        return _quantile(earth.length(own_m - rival_m)[known], 0.9) > pixel_m

    def _checked_window(self, fixed: Window) -> dict[str, Any]:
        strides = {
            name: max(1, (self._stored.sizes[name] - 1) // _CHECKS) for name in self.dimensions
        }
        return {**fixed, **{name: slice(None, None, step) for name, step in strides.items()}}

    def _plane(self) -> tuple[str, str]:
        """Return the dimensions along the rows and along the columns."""
        if self._lonlat_pair:
            lon, lat = self._lonlat_pair
            names = [name for name in lat.sizes | lon.sizes if name in self._stored.sizes]
            spatial = [name for name in names if not is_time(self._stored, name)]
            down, across = (spatial if len(spatial) >= 2 else names)[-2:]
            if not self._axes or {*self._axes[0].sizes, *self._axes[1].sizes} != {down, across}:
                self._axes = None
                x_first = re.fullmatch(f"{_NAMES['x']}|nx|west_east.*|xi_.*", down.lower())
                return (across, down) if x_first and len(lat.sizes) > 1 else (down, across)
        if self._axes:
            return self._axes[1].dimensions[0], self._axes[0].dimensions[0]
        listed = [item for item in self._candidates if len(item.sizes) == 1]
        for lon, lat in itertools.permutations(listed, 2):
            hinted = re.search(_HINTS["lon"], _words(lon)) and re.search(_HINTS["lat"], _words(lat))
            if lon.sizes == lat.sizes and (hinted or (_role(lon), _role(lat)) == ("lon", "lat")):
                raise InputError(
                    f"{self._stored.name} is on an unstructured mesh or a list of points, along "
                    f"{lon.dimensions[0]}; regrid it to a regular grid, for example with "
                    "`cdo remapnn`"
                )
        raise InputError(
            f"{self._stored.name} has no coordinates that place it on the Earth; add lat and lon "
            "variables, or x and y with a grid_mapping, or regrid it if its mesh is unstructured"
        )

    def _projected(self, crs: pyproj.CRS | None, given: bool, fixed: Window) -> Layout:
        """Place it by x and y, unless its latitudes and longitudes contradict the projection."""
        assert self._axes
        name = self._stored.name
        rotated = self._axes[0].name.lower() == "rlon" or "grid_mapping" in self._stored.attributes
        rotated |= self._axes[0].text("standard_name") == "grid_longitude"
        rotated |= "rotated" in self._axes[0].text("long_name")
        if crs is None and (rotated or any(a.text("units")[:3] != "deg" for a in self._axes)):
            raise InputError(f"{name} has x and y but no projection; {crs_advice()}")
        crs = crs or pyproj.CRS(LONLAT)
        x, y = (axis_values(axis, crs) for axis in self._axes)
        layout = self._on_axes(
            crs, x, y, self.dimensions, f"{_names(self._axes)} in {crs_name(crs)}"
        )
        if self._lonlat_pair is None or not (miss_m := self._miss_m(crs, x, y, layout, fixed)):
            return layout
        apart = f"{miss_m / 1e3:,.{0 if miss_m > 1e4 else 2}f} km" if miss_m < np.inf else "far"
        finding = f"puts {name} {apart} from its own {_names(self._lonlat_pair)}"
        if given:
            return replace(layout, notes=(f"{spelled('crs')} {finding}; remove it to use those",))
        layout = self._by_angles(self._lonlat_pair, pyproj.CRS(LONLAT), fixed)
        return replace(layout, notes=(f"its projection {finding}, so those are used instead",))

    def _miss_m(
        self, crs: pyproj.CRS, x: np.ndarray, y: np.ndarray, layout: Layout, fixed: Window
    ) -> float:
        """Return how far the projection is from the latitudes and longitudes, or 0 if they agree.

        They may differ by a quarter of a pixel, from 10 to 250 m, and by their own rounding.
        """
        assert self._lonlat_pair
        window = self._checked_window(fixed)
        down, across = (window[name] for name in self.dimensions)
        lon, lat = self._lonlat(self._lonlat_pair, window)
        known = np.isfinite(lon + lat + x[across] + y[down, None])
        if not known.any():
            return 0.0
        with np.errstate(invalid="ignore"):
            projected_m = earth.from_lonlat(*unproject(crs.srs, x[across], y[down, None]))
            misses_m = earth.length(projected_m - earth.from_lonlat(lon, lat))[known]
        miss_m = _quantile(misses_m, 0.9)  # A few may be odd, as at the Earth's limb.
        allowed_m = np.clip(np.nan_to_num(min(pixel_sides_m(layout.locator))) / 4, 10, 250)
        rounding_m = _DEGREE_M * _rounding(np.concatenate([lon[known], lat[known]]))
        return float(miss_m) if miss_m > allowed_m + rounding_m else 0.0

    def _lonlat(self, angles: Pair, window: Window) -> list[np.ndarray]:
        """Read longitude and latitude in degrees, both as (row, column)."""
        planes = []
        for coordinate, limit in zip(angles, (720, 90.001), strict=True):
            firsts = {name: 0 for name in coordinate.sizes if name not in self.dimensions}
            values = degrees(coordinate, {**firsts, **window})
            values[np.abs(values) > limit] = np.nan
            own = tuple(name for name in coordinate.sizes if name in self.dimensions)
            if len(own) == 1:
                values = values[:, None] if own[0] == self.dimensions[0] else values[None]
            planes.append(values.T if own == self.dimensions[::-1] else values)
        return list(np.broadcast_arrays(*planes))

    def _by_angles(self, angles: Pair, crs: pyproj.CRS, fixed: Window) -> Layout:
        """Place it by longitudes and latitudes, which may be axes or given for each pixel."""
        (lon, lat), names = angles, _names(angles)
        if _are_axes(lon, lat):
            order = lat.dimensions + lon.dimensions
            return self._on_axes(crs, degrees(lon), degrees(lat), order, names)
        rows, columns = (self._stored.sizes[name] for name in self.dimensions)
        if rows * columns > MAX_SWATH_PIXELS:
            raise InputError(
                f"{self._stored.name} is placed by 2-D latitudes and longitudes, and has over "
                f"{MAX_SWATH_PIXELS:,} pixels; cut out the part that you need"
            )
        a, b = self._lonlat(angles, fixed)
        for order, x, y in ((self.dimensions, a, b), (self.dimensions[::-1], a.T, b.T)):
            if (x == x[:1]).all() and (y == y[:, :1]).all():
                return self._on_axes(crs, x[0], y[:, 0], order, names)
        # A wind along the grid is positive the way that x rises, so the columns run that way.
        way = -1 if self._axes and np.diff(self._axes[0].values()).sum() < 0 else 1
        try:
            locator = SwathLocator(a[:, ::way], b[:, ::way])
        except ValueError:
            raise self._too_small() from None
        indices = np.arange(rows)[:, None], np.arange(columns)[::way, None]
        return Layout(self.dimensions, locator, *indices, names)

    def _on_axes(
        self, crs: pyproj.CRS, x: np.ndarray, y: np.ndarray, dimensions: tuple[str, ...], names: str
    ) -> Layout:
        if crs.is_geographic and (np.abs(y) > 100).any():
            raise InputError(
                f"{dimensions[0]} runs past ±90°, so is no latitude; check it, and {spelled('crs')}"
            )
        try:
            return Layout((dimensions[0], dimensions[1]), *locate_axes(crs, x, y), names)
        except ValueError:
            raise self._too_small() from None

    def _too_small(self) -> InputError:
        return InputError(
            f"{self._stored.name} has too few valid coordinates to give its pixels a size; "
            "use a raster of at least 2 × 2 pixels"
        )


def _role(stored: StoredVariable) -> str | None:
    """Return ``lon``, ``lat``, ``x`` or ``y`` if the variable is such a coordinate."""
    role = _claimed_role(stored)
    # A projection's axes often keep the names, or the units, of latitude and longitude.
    rotated = stored.name.lower() in ("rlon", "rlat") or "rotated" in stored.text("long_name")
    projected = len(stored.sizes) == 1 and (rotated or length_m(stored.text("units")))
    if role in ("lon", "lat") and projected:
        return "x" if role == "lon" else "y"
    return role


def _claimed_role(stored: StoredVariable) -> str | None:
    """A CF standard name beats a name, which beats units."""
    name, standard = stored.name.lower(), stored.text("standard_name")
    if role := _STANDARD_NAMES.get(standard):
        return role
    named = next((role for role, names in _NAMES.items() if re.fullmatch(names, name)), None)
    way = re.fullmatch(r"degrees?[_ ]?(e|east|w|west|n|north)", stored.text("units"))
    bearing = re.search(_BEARINGS, _words(stored)) and not re.search("itude", _words(stored))
    if way and named not in _HINTS and not bearing:  # An x in degrees east is a longitude.
        return "lat" if way[1][0] == "n" else "lon"
    return named or _STANDARD_NAMES.get(name) or {"x": "x", "y": "y"}.get(stored.text("axis"))


def _words(stored: StoredVariable) -> str:
    return as_words(f"{stored.name} {stored.text('standard_name')} {stored.text('long_name')}")


def _is_hinted(stored: StoredVariable) -> bool:
    """Tell whether a coordinate's names, and not only its units, speak of its role."""
    return bool(re.search(_HINTS.get(str(_role(stored)), ""), _words(stored)))


def _has_standard_names(coordinates: Sequence[StoredVariable]) -> bool:
    return all(each.text("standard_name") in _STANDARD_NAMES for each in coordinates)


def _names(pair: Pair) -> str:
    return f"{pair[0].name} and {pair[1].name}"


def _quantile(distances_m: np.ndarray, share: float) -> float:
    """Return a quantile in which NaN counts as infinite, or 0 if there are no distances."""
    finite_or_far = np.where(np.isnan(distances_m), np.inf, distances_m)
    return float(np.quantile(finite_or_far, share, method="lower")) if distances_m.size else 0.0


def _are_rotated(stored: StoredVariable, lon: StoredVariable, lat: StoredVariable) -> bool:
    """Tell whether axes in plain degrees are those of a rotated pole, despite their names."""
    mapping = stored.nearby.get(str(stored.attributes.get("grid_mapping")))
    if not (mapping and "rotated" in mapping.text("grid_mapping_name") and _are_axes(lon, lat)):
        return False
    return lon.text("units") in ("", "degree", "degrees") and not lon.text("standard_name")


def _are_axes(x: StoredVariable, y: StoredVariable) -> bool:
    return len(x.sizes) == len(y.sizes) == 1 and x.dimensions != y.dimensions


def _is_lonlat(crs: pyproj.CRS) -> bool:
    return crs.is_geographic and not crs.is_derived


def _rounding(angles: np.ndarray) -> float:
    """Return the step to which degrees were rounded before they were stored, or 0."""
    steps = (0.1, 0.01, 0.001)
    whole = (s for s in steps if (np.abs(angles / s - np.round(angles / s)) < 2e-5 / s).all())
    return next(whole, 0.0)
