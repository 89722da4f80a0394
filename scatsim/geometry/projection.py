"""Map projections, built once per thread since pyproj's are slow to make and not shareable."""

import math
import threading
import warnings
from typing import Any

import numpy as np
import pyproj

LONLAT = "EPSG:4326"

_local = threading.local()


def _transformer(crs: str) -> pyproj.Transformer:
    known = _local.__dict__.setdefault("transformers", {})
    if crs not in known:
        known[crs] = pyproj.Transformer.from_crs(LONLAT, crs, always_xy=True)
    return known[crs]


def project(crs: str, lon_deg: np.ndarray, lat_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y in the units of ``crs``; infinite where the projection does not reach."""
    if crs == LONLAT:
        return lon_deg, lat_deg
    return _transform(crs, lon_deg, lat_deg, "FORWARD")


def unproject(crs: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in degrees."""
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
    """CF's attributes for a system. They hold only its WKT if CF has no name for its projection."""
    system = pyproj.CRS(crs)
    with warnings.catch_warnings():
        # pyproj warns of parameters that CF has no place for; the WKT keeps them.
        warnings.simplefilter("ignore", UserWarning)
        mapping = system.to_cf()
    method = system.coordinate_operation.method_name if system.coordinate_operation else ""
    if method == "Popular Visualisation Pseudo Mercator":
        return {
            "crs_wkt": mapping["crs_wkt"],
            "grid_mapping_name": "mercator",
            "earth_radius": system.ellipsoid.semi_major_metre,  # type: ignore[union-attr]
            "longitude_of_projection_origin": 0.0,
            "standard_parallel": 0.0,
            "false_easting": 0.0,
            "false_northing": 0.0,
        }
    name = mapping.get("grid_mapping_name")
    if name == "polar_stereographic" and "standard_parallel" in mapping:
        mapping["latitude_of_projection_origin"] = math.copysign(90, mapping["standard_parallel"])
    if name == "mercator" and "scale_factor_at_projection_origin" in mapping:
        mapping.pop("standard_parallel", None)  # CF allows only one of the two.
    if name == "lambert_conformal_conic":
        mapping.setdefault("latitude_of_projection_origin", mapping["standard_parallel"])
    if name == "oblique_mercator":  # The CF checker knows this parameter by a shorter name.
        mapping["azimuth"] = mapping["azimuth_of_central_line"]
    return mapping
