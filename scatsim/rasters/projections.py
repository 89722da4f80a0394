"""A variable's map projection, and its axes in that projection's units."""

import math
import re
from typing import Any

import numpy as np
import pyproj

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise
from scatsim.rasters.stored import Stored, numbers

_LENGTHS_M = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 0.01,
    r"(international )?(ft|foot|feet)": 0.3048,
    r"us (survey )?(ft|foot|feet)|(ft|foot) ?us": 1200 / 3937,
    r"nmi|nautical miles?": 1852.0,
}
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
_CENTRED = (
    "azimuthal_equidistant",
    "lambert_azimuthal_equal_area",
    "orthographic",
    "stereographic",
)
_SHAPE_KEYS = ("earth_radius", "semi_major_axis", "semi_minor_axis")
_SHAPE_SPELLINGS = (r"(\w+_)?radius(_of_\w+)?", r"semi_?major(_axis)?", r"semi_?minor(_axis)?")


def checked_crs(crs: Any) -> pyproj.CRS:
    try:
        found = pyproj.CRS(crs)
        found = found.to_2d() if len(found.axis_info) > 2 else found
    except pyproj.exceptions.CRSError:
        found = None
    if found is None or not (found.is_geographic or found.is_projected):
        raise InputError(f"crs: {str(crs)[:60]!r} is not a known map projection; {crs_advice()}")
    return found


def crs_advice() -> str:
    return f"{advise('crs', 'EPSG:32631')}, with its own code, which for degrees is EPSG:4326"


def length_m(units: str) -> float | None:
    """The metres in a unit such as ``km`` or ``100 km``; None if it is no length."""
    parts = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)?[\s*.]*(.*)", units.strip().lower(), re.DOTALL)
    assert parts is not None
    name = re.sub(r"[\s_-]+", " ", parts[2])
    found = (metres for names, metres in _LENGTHS_M.items() if re.fullmatch(names, name))
    return next((metres * float(parts[1] or 1) for metres in found), None)


def degrees(coordinate: Stored, window: Any = None) -> np.ndarray:
    units = coordinate.text("units")
    if re.fullmatch(r"degrees?[_ ]?w(est)?", units):
        return -coordinate.values(window)
    return coordinate.values(window) * (180 / np.pi if units[:3] == "rad" else 1)


def axis_values(axis: Stored, crs: pyproj.CRS) -> np.ndarray:
    """An axis in the units of ``crs``, which are also taken for those that it does not give."""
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


def declared_crs(stored: Stored, x: Stored | None) -> pyproj.CRS | None:
    """What the file says, or None if it says nothing. What cannot be understood is refused."""
    names = [*re.split(r"[:\s]+", str(stored.attributes.get("grid_mapping"))), "spatial_ref", "crs"]
    unlinked = [
        name for name, each in stored.nearby.items() if "grid_mapping_name" in each.attributes
    ]
    names += unlinked if len(unlinked) == 1 else []
    mapping = next((stored.nearby[name] for name in names if name in stored.nearby), None)
    described = mapping.attributes if mapping else {}
    written = _written_crs(described) or _written_crs(stored.file_attributes | stored.attributes)
    if "grid_mapping_name" not in described or _written_crs(described, _TEXT_KEYS[:2]):
        return written
    try:
        unit_m = length_m(x.text("units")) if x else None
        return checked_crs(pyproj.CRS.from_cf(_mended(described, unit_m or 1.0, written)))
    except (pyproj.exceptions.CRSError, KeyError, IndexError, ValueError, TypeError) as error:
        if written:
            return written
        cause = f"lacks {error.args[0]}" if isinstance(error, KeyError) else "is not understood"
        raise InputError(
            f"the projection of {stored.name}, {described['grid_mapping_name']!r}, {cause}; "
            f"{crs_advice()}"
        ) from None


def _written_crs(said: dict[str, Any], keys: tuple[str, ...] = _TEXT_KEYS) -> pyproj.CRS | None:
    """A projection that is given as WKT, a PROJ string or a code."""
    for text in (str(said[key]).strip() for key in keys if key in said):
        # PROJ would also take a loose name, and find some system that has it.
        if re.search(r"proj=|\[|:\d|^\d+$|^WGS ?84$", text):
            try:
                return checked_crs(re.sub(r"^\+?init=", "", text))
            except InputError:
                continue
    return None


def _mended(given: dict[str, Any], unit_m: float, written: pyproj.CRS | None) -> dict[str, Any]:
    """CF's attributes, in the form that makes pyproj read them as CF means them."""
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
    needed = [_MERIDIAN, _ORIGIN] if name in (*_CONES, *_CENTRED) else []
    for key in [_MERIDIAN] if name == "transverse_mercator" else needed:
        if cf.get(key) is None:
            raise KeyError(key)
    return _with_earth(cf, written)


def _with_earth(cf: dict[str, Any], written: pyproj.CRS | None) -> dict[str, Any]:
    """A shape that pyproj cannot ignore. It takes WGS84 for any that is incomplete."""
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
