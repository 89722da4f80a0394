"""Map projections through pyproj, and their description in the CF conventions."""

import math
import threading
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from scatsim.geometry import earth

LONLAT = "EPSG:4326"

_FALSE_ORIGIN = ("false_easting", "false_northing")

_local = threading.local()


def _transformer(crs: str) -> pyproj.Transformer:
    """This thread's transformer from WGS84. pyproj's are slow to make and cannot be shared."""
    known = _local.__dict__.setdefault("transformers", {})
    if crs not in known:
        known[crs] = pyproj.Transformer.from_crs(LONLAT, crs, always_xy=True)
    return known[crs]


def project(crs: str, lon_deg: np.ndarray, lat_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y in the units of ``crs``. They are infinite where the projection does not reach."""
    if crs == LONLAT:
        return lon_deg, lat_deg
    return _transform(crs, lon_deg, lat_deg, "FORWARD")


def unproject(crs: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """WGS84 longitude and latitude in degrees, from x and y in the units of ``crs``."""
    return _transform(crs, x, y, "INVERSE")


def _transform(
    crs: str, first: np.ndarray, second: np.ndarray, direction: str
) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.broadcast_arrays(first, second)
    # pyproj takes an array of one element for a scalar, which numpy deprecates.
    flat = [a.ravel().tolist() if a.size == 1 else a.ravel() for a in (first, second)]
    x, y = _transformer(crs).transform(flat[0], flat[1], direction=direction)
    return np.reshape(x, first.shape), np.reshape(y, first.shape)


def equal_area_crs(lon_deg: float, lat_deg: float) -> str:
    """Lambert's azimuthal equal-area projection about a place, in metres."""
    return f"+proj=laea +lat_0={lat_deg!r} +lon_0={lon_deg!r} +datum=WGS84 +units=m +type=crs"


def cf_axes(crs: str) -> dict[str, dict[str, str]]:
    """CF's attributes for a system's axes, under ``X`` and ``Y``."""
    system = pyproj.CRS(crs)
    if system.is_geographic:
        # A map's 2-D lat and lon, on WGS84, hold the plain standard names. CF's checker allows
        # each only once, so the axes take the names of a grid's own longitude and latitude.
        return {
            axis: {
                "axis": axis,
                "standard_name": f"grid_{name}",
                "long_name": f"{name} on {system.name}",
                "units": "degrees",
            }
            for axis, name in (("X", "longitude"), ("Y", "latitude"))
        }
    return {axis["axis"]: axis for axis in system.cs_to_cf()}


def cf_grid_mapping(crs: str) -> dict[str, Any]:
    """The attributes of a CF grid mapping variable for a coordinate system.

    They always hold its WKT. CF's own parameters are given only if, read back without the WKT,
    they put the system's whole area of use in the same place to within a metre.
    """
    return dict(_checked_cf_attributes(crs))


@lru_cache(maxsize=32)
def _checked_cf_attributes(crs: str) -> dict[str, Any]:
    system = pyproj.CRS(crs)
    attributes = _cf_parameters(system) if system.is_projected else system.to_cf()
    attributes.pop("crs_wkt", None)
    # Only a region's own equal-area projection has no area of use, and CF holds that exactly.
    if system.is_projected and system.area_of_use and not _places_alike(system, attributes):
        attributes = {}
    return {"crs_wkt": system.to_wkt(), **attributes}


def _cf_parameters(system: Any) -> dict[str, Any]:
    """A projection's parameters as CF defines them, which pyproj's ``to_cf`` only begins to do."""
    method = system.coordinate_operation.method_name
    if method == "Popular Visualisation Pseudo Mercator":
        zeros = ("longitude_of_projection_origin", "standard_parallel", *_FALSE_ORIGIN)
        sphere = {
            "grid_mapping_name": "mercator",
            "earth_radius": system.ellipsoid.semi_major_metre,
        }
        return sphere | dict.fromkeys(zeros, 0.0)
    parameters = _parameters_in_cf_units(system)
    description = system.to_json_dict()
    description["conversion"]["parameters"] = parameters
    with warnings.catch_warnings():
        # pyproj warns of parameters that CF has no place for. The round trip shows if they matter.
        warnings.simplefilter("ignore", UserWarning)
        cf = pyproj.CRS.from_json_dict(description).to_cf()
    name = cf.get("grid_mapping_name")
    if name == "polar_stereographic" and "standard_parallel" in cf:
        cf["latitude_of_projection_origin"] = math.copysign(90, cf["standard_parallel"])
    if name == "mercator" and "scale_factor_at_projection_origin" in cf:
        cf.pop("standard_parallel", None)  # CF allows only one of the two.
    if name == "lambert_conformal_conic" and "latitude_of_projection_origin" not in cf:
        cf["latitude_of_projection_origin"] = cf["standard_parallel"]
        cf["standard_parallel"] = _true_scale_parallels(system, cf, parameters)
    if name == "oblique_mercator":  # The CF checker knows this parameter by a shorter name.
        cf["azimuth"] = cf["azimuth_of_central_line"]
    if system.prime_meridian.longitude:
        # Longitudes now count from Greenwich. The datum's name would bring its meridian back, so
        # its offset from WGS84 stands in for the name.
        cf = {k: v for k, v in cf.items() if k == "grid_mapping_name" or not k.endswith("_name")}
        cf |= {"longitude_of_prime_meridian": 0.0, "towgs84": _datum_shift_m(system)}
    return cf


def _parameters_in_cf_units(system: Any) -> list[dict[str, Any]]:
    """A projection's parameters as PROJJSON, in degrees from Greenwich and in the axes' unit."""
    unit_m = system.axis_info[0].unit_conversion_factor
    length = {"type": "LinearUnit", "name": "axis unit", "conversion_factor": unit_m}
    entries = system.to_json_dict()["conversion"]["parameters"]
    for entry, given in zip(entries, system.coordinate_operation.params, strict=True):
        if given.unit_category == "angular":
            degrees = given.value * round(math.degrees(given.unit_conversion_factor), 14)
            degrees += _meridian_deg(system) * given.name.startswith("Longitude")
            entry.update(value=degrees, unit="degree")
        elif given.unit_category == "linear":
            entry.update(value=given.value * (given.unit_conversion_factor / unit_m), unit=length)
    return entries


def _true_scale_parallels(system: Any, cf: dict[str, Any], parameters: list[dict]) -> Any:
    """CF's standard parallels for a Lambert cone that is given by one parallel and a scale factor.

    CF has no scale factor for it. With a factor below 1, the same cone cuts the ellipsoid along
    two parallels, where the scale k₀·(m₀/m)·exp(−n·(ψ − ψ₀)) is 1. Here m is a parallel's radius,
    ψ its isometric latitude, and n the sine of the given parallel (Snyder 1987, chapter 15).
    """
    from scipy.optimize import brentq

    factor = next((each["value"] for each in parameters if each["name"].startswith("Scale")), 1)
    if factor >= 1:
        return cf["standard_parallel"]
    origin, ellipsoid = math.radians(cf["standard_parallel"]), system.ellipsoid
    e = math.sqrt(1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2)

    def log_scale(latitude: float) -> float:
        sine = math.sin(latitude)
        radius = math.cos(latitude) / math.sqrt(1 - (e * sine) ** 2)
        return -math.log(radius) - math.sin(origin) * (math.atanh(sine) - e * math.atanh(e * sine))

    level = log_scale(origin) - math.log(factor)
    roots = (brentq(lambda lat: log_scale(lat) - level, origin, end) for end in (-1.57, 1.57))
    return tuple(map(math.degrees, roots))


def _datum_shift_m(system: Any) -> list[float]:
    """The translation from a system's datum to WGS84, in the middle of its area of use."""
    lon, lat = (float(np.median(values)) for values in _area_samples_deg(system))
    wgs84 = pyproj.Transformer.from_crs(system, LONLAT, always_xy=True)
    x, y = (float(metres) for metres in _map_coordinates_m(system, lon, lat))
    unit_m, ellipsoid = system.axis_info[0].unit_conversion_factor, system.ellipsoid
    geocentric = f"+proj=cart +a={ellipsoid.semi_major_metre} +b={ellipsoid.semi_minor_metre}"
    own_m = pyproj.Transformer.from_pipeline(geocentric).transform(lon, lat, 0)
    return (earth.from_lonlat(*wgs84.transform(x / unit_m, y / unit_m)) - own_m).round(3).tolist()


def _places_alike(system: Any, cf: dict[str, Any]) -> bool:
    """Whether CF's attributes alone give the system's own coordinates over its area of use."""
    unit_m = system.axis_info[0].unit_conversion_factor
    # CF gives the false origin in the axes' unit, and pyproj reads it in metres.
    in_metres = cf | {key: cf[key] * unit_m for key in _FALSE_ORIGIN if key in cf}
    # Both are compared on their own datum. Names only identify that, and are slow to look up.
    bare = {k: v for k, v in in_metres.items() if k != "towgs84" and not k.endswith("_name")}
    samples = _area_samples_deg(system)
    try:
        datum = {"horizontal_datum_name": "unknown", "prime_meridian_name": "Greenwich"}
        read = pyproj.CRS.from_cf(bare | datum | {"grid_mapping_name": cf["grid_mapping_name"]})
        found_m, true_m = (_map_coordinates_m(each, *samples) for each in (read, system))
    except (KeyError, pyproj.exceptions.ProjError):
        return False
    reached = np.isfinite(true_m)
    return bool(reached.any() and np.abs(found_m[reached] - true_m[reached]).max() < 1)


def _area_samples_deg(system: Any) -> list[np.ndarray]:
    """Longitudes and latitudes of a 5 × 5 mesh just inside a system's area of use."""
    west, south, east, north = system.area_of_use.bounds
    steps = np.linspace(0.02, 0.98, 5)
    width = east - west + 360 * (east < west)
    return list(np.meshgrid(west + width * steps, south + (north - south) * steps))


def _map_coordinates_m(system: Any, lon_deg: Any, lat_deg: Any) -> np.ndarray:
    """x and y in metres, from degrees on the system's own datum with longitude from Greenwich."""
    base = system.geodetic_crs
    per_degree = math.radians(1) / base.axis_info[0].unit_conversion_factor
    forward = pyproj.Transformer.from_crs(base, system, always_xy=True)
    found = forward.transform((lon_deg - _meridian_deg(system)) * per_degree, lat_deg * per_degree)
    return np.array(found) * system.axis_info[0].unit_conversion_factor


def _meridian_deg(system: Any) -> float:
    """The longitude of a system's prime meridian, east of Greenwich."""
    meridian = system.prime_meridian
    return math.degrees(meridian.longitude * meridian.unit_conversion_factor)
