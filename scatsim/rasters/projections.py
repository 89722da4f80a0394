"""A variable's map projection, and its axes in that projection's units."""

import math
import re
from typing import Any

import numpy as np
import pyproj

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise
from scatsim.rasters.stored import StoredVariable
from scatsim.rasters.units import length_m, numbers

_TEXT_KEYS = (
    *("crs_wkt", "spatial_ref", "crs", "proj4", "proj4text", "proj4_string", "proj4string"),
    *("proj4_params", "proj_params", "proj_string", "projection", "epsg_code", "epsg"),
    *("wkt", "esri_pe_string"),
)
_FARTHEST_ORIGIN_M = 1e8

# Files mix these names up, and pyproj takes 0 or 1 for one that it does not find.
_SYNONYMS = (
    (
        "longitude_of_central_meridian",
        "longitude_of_projection_origin",
        "straight_vertical_longitude_from_pole",
    ),
    ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin"),
)
_MERIDIAN, _ORIGIN = "longitude_of_central_meridian", "latitude_of_projection_origin"
_CONES = ("lambert_conformal_conic", "albers_conical_equal_area")
_AZIMUTHAL = (
    "azimuthal_equidistant",
    "lambert_azimuthal_equal_area",
    "orthographic",
    "stereographic",
)
_SHAPE_KEYS = ("earth_radius", "semi_major_axis", "semi_minor_axis")
_SHAPE_SPELLINGS = (r"(\w+_)?radius(_of_\w+)?", r"semi_?major(_axis)?", r"semi_?minor(_axis)?")


def checked_crs(crs: Any) -> pyproj.CRS:
    """Make a two-dimensional CRS from a code, a PROJ string or WKT, or raise an InputError."""
    try:
        found = pyproj.CRS(crs)
        found = found.to_2d() if len(found.axis_info) > 2 else found
    except pyproj.exceptions.CRSError:
        found = None
    if found is None or not (found.is_geographic or found.is_projected):
        raise InputError(f"crs: {str(crs)[:60]!r} is not a known map projection; {crs_advice()}")
    return found


def crs_name(crs: pyproj.CRS) -> str:
    """Return a short name for a CRS: its own, or else that of its method of projection."""
    named = crs.name not in ("unknown", "undefined", "unnamed") or not crs.coordinate_operation
    return crs.name if named else crs.coordinate_operation.method_name  # type: ignore[union-attr]


def crs_advice() -> str:
    return f"{advise('crs', 'EPSG:32631')}, with its own code, which for degrees is EPSG:4326"


def degrees(coordinate: StoredVariable, window: Any = None) -> np.ndarray:
    """Read a latitude or longitude in degrees north or east, whatever its own units."""
    units = coordinate.text("units")
    if re.fullmatch(r"degrees?[_ ]?w(est)?", units):
        return -coordinate.values(window)
    return coordinate.values(window) * (180 / np.pi if units[:3] == "rad" else 1)


def axis_values(axis: StoredVariable, crs: pyproj.CRS) -> np.ndarray:
    """Read an axis in the units of ``crs``. One without units is taken to be in them already."""
    units = axis.text("units")
    if crs.is_geographic and length_m(units) is None:
        return degrees(axis)
    if units in ("", "1", "unknown", "none"):
        return axis.values()
    metres = length_m(units) if crs.is_projected else None
    if "rad" in units and (height_m := crs.to_cf().get("perspective_point_height")):
        metres = height_m * (1e-6 if units.startswith(("micro", "u", "µ")) else 1)  # A scan angle.
    if metres is None:
        wanted = "degrees" if crs.is_geographic else "a known length"
        raise InputError(
            f"{axis.name} has units of {units!r}, and its projection needs {wanted}; correct "
            f"them, or else {crs_advice()}"
        )
    return axis.values() * (metres / crs.axis_info[0].unit_conversion_factor)


def declared_crs(stored: StoredVariable, x: StoredVariable | None) -> pyproj.CRS | None:
    """Return the projection that a file gives for a variable, or None if it gives none.

    WKT is preferred, then CF's attributes, then a PROJ string or a code. ``x`` is the axis
    whose units the false origin is in. A projection that cannot be understood is refused.
    """
    names = [*re.split(r"[:\s]+", str(stored.attributes.get("grid_mapping"))), "spatial_ref", "crs"]
    unlinked = [
        name for name, each in stored.nearby.items() if "grid_mapping_name" in each.attributes
    ]
    names += unlinked if len(unlinked) == 1 else []
    mapping = next((stored.nearby[name] for name in names if name in stored.nearby), None)
    described = mapping.attributes if mapping else {}
    written = _crs_from_text(described) or _crs_from_text(
        stored.file_attributes | stored.attributes
    )
    if "grid_mapping_name" not in described or _crs_from_text(described, _TEXT_KEYS[:2]):
        return written
    try:
        unit_m = length_m(x.text("units")) if x else None
        return checked_crs(pyproj.CRS.from_cf(_normalized_cf(described, unit_m or 1.0, written)))
    except (pyproj.exceptions.CRSError, KeyError, IndexError, ValueError, TypeError) as error:
        if written:
            return written
        cause = f"lacks {error.args[0]}" if isinstance(error, KeyError) else "is not understood"
        raise InputError(
            f"the projection of {stored.name}, {described['grid_mapping_name']!r}, {cause}; "
            f"{crs_advice()}"
        ) from None


def _crs_from_text(
    attributes: dict[str, Any], keys: tuple[str, ...] = _TEXT_KEYS
) -> pyproj.CRS | None:
    """Return the first projection that an attribute gives as WKT, a PROJ string or a code."""
    for text in (str(attributes[key]).strip() for key in keys if key in attributes):
        # PROJ would also take a loose name, and find some system that has it.
        if re.search(r"proj=|\[|:\d|^\d+$|^WGS ?84$", text):
            try:
                return checked_crs(re.sub(r"^\+?init=", "", text))
            except InputError:
                continue
    return None


def _normalized_cf(
    given: dict[str, Any], unit_m: float, written: pyproj.CRS | None
) -> dict[str, Any]:
    """Rewrite CF's attributes in the form that makes pyproj read them as CF means them."""
    cf = dict(given)
    name = cf["grid_mapping_name"] = str(cf["grid_mapping_name"]).strip().lower()
    for key, value in given.items():
        if re.match(r"(false|longitude|latitude|scale|semi|earth|inverse|straight|grid_n)", key):
            cf[key] = float(numbers(value)[0]) if numbers(value) else value
        for usual, spellings in zip(_SHAPE_KEYS, _SHAPE_SPELLINGS, strict=True):
            if usual not in given and re.fullmatch(spellings, key) and numbers(value):
                cf[usual] = float(numbers(value)[0])
    for keys in _SYNONYMS:
        if present := [key for key in keys if key in cf]:
            cf = dict.fromkeys(keys, cf[present[0]]) | cf
    for key in cf.keys() & {"false_easting", "false_northing"}:
        # They are in the axes' units, unless that puts them off the Earth: then they are metres.
        cf[key] *= unit_m if abs(cf[key] * unit_m) < _FARTHEST_ORIGIN_M else 1
    if parallels := [float(each) for each in numbers(cf.pop("standard_parallel", None))]:
        cf["standard_parallel"] = parallels[0]
    if name in _CONES:
        cf.setdefault(_ORIGIN, cf["standard_parallel"] if len(parallels) < 2 else None)
        cf["standard_parallel"] = parallels[0], parallels[-1]
    if name == "polar_stereographic" and parallels and abs(cf.get(_ORIGIN, 0)) == 90:
        cf["standard_parallel"] = math.copysign(parallels[0], cf[_ORIGIN])
    needed = [_MERIDIAN, _ORIGIN] if name in (*_CONES, *_AZIMUTHAL) else []
    for key in [_MERIDIAN] if name == "transverse_mercator" else needed:
        if cf.get(key) is None:
            raise KeyError(key)
    return _with_ellipsoid(cf, written)


def _with_ellipsoid(cf: dict[str, Any], written: pyproj.CRS | None) -> dict[str, Any]:
    """Give the Earth's shape as two semi-axes, since pyproj takes WGS84 for an incomplete one."""
    shape = {key: cf.pop(key) for key in _SHAPE_KEYS if key in cf}
    shape = {key: size * 1e3 if 6300 < size < 6400 else size for key, size in shape.items()}
    inverse = cf.pop("inverse_flattening", 0)
    if not shape and written and written.ellipsoid:
        ellipsoid = written.ellipsoid
        shape = {_SHAPE_KEYS[1]: ellipsoid.semi_major_metre}
        inverse = ellipsoid.inverse_flattening
    if not shape:
        return cf
    major = shape.get("semi_major_axis") or shape["earth_radius"]
    minor = shape.get("semi_minor_axis") or major * (1 - 1 / inverse if inverse > 1 else 1)
    if not 6.3e6 < minor <= major < 6.4e6:
        raise ValueError("this is not the Earth")
    return cf | {"semi_major_axis": major, "semi_minor_axis": minor}
