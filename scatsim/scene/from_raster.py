"""A scene made from one file of σ⁰ or wind."""

import importlib.util
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.settings import check
from scatsim.geometry import earth
from scatsim.geometry.projection import equal_area_crs, project
from scatsim.rasters.band import open_raster
from scatsim.rasters.locate import Locator, pixel_sides_m
from scatsim.rasters.winds import FileWind, holds_wind
from scatsim.scene.layers import RasterLayer, WindLayer
from scatsim.scene.model import Scene
from scatsim.scene.raster_layers import SIGMA0_WORDS, Backscatter

LARGEST_KM = 1000  # A larger raster gives a region of the usual size.
USUAL_KM = 250
LAND_DB = -10


def raster_scene(path: Path, name: str, region: dict[str, Any], options: dict[str, Any]) -> Scene:
    """``region`` holds those of the region's keys that the user gave, and ``options`` the rest."""
    layer = {**options, "path": str(path)}
    coastline = layer.pop("coastline", None)
    kind = layer["kind"] = str(layer.get("kind") or _kind(path, layer)).lower()
    table: dict[str, Any] = {"name": name, "layer": [layer]}
    if kind == "wind":
        locator = FileWind(check(WindLayer, layer, path)).locator
    else:
        locator = Backscatter(check(RasterLayer, layer, path)).field.locator
    table["region"] = _region(path, locator, region)
    if coastline or (coastline is None and kind == "wind" and _has_global_coastline(path)):
        table["coastline"] = {}
        if kind == "wind":
            table["layer"].insert(0, {"kind": "uniform", "over": "land", "sigma0_db": LAND_DB})
    return check(Scene, table, path)


def _kind(path: Path, layer: dict[str, Any]) -> str:
    if layer.keys() & (WindLayer.model_fields.keys() - RasterLayer.model_fields.keys()):
        return "wind"
    file = open_raster(path)
    if "variable" in layer or "classes" in layer or not holds_wind(file):
        return "raster"
    if also := [field.name for field in file.variables if re.search(SIGMA0_WORDS, field.words)]:
        raise InputError(
            f'{path}: holds both a wind and σ⁰; set variable to {also[0]}, or kind to "wind"'
        )
    return "wind"


def _has_global_coastline(path: Path) -> bool:
    if importlib.util.find_spec("roaring_landmask"):
        return True
    _warn(f"{path}: land is taken for sea; for a coastline, pip install 'scatsim[coastline]'")
    return False


def _region(path: Path, locator: Locator, given: dict[str, Any]) -> dict[str, Any]:
    centred = given.keys() & {"center_lat", "center_lon"}
    if len(centred) == 1:
        raise InputError(f"{path}: give both center_lat and center_lon, or neither")
    (rows, columns), (width_m, height_m) = locator.shape, pixel_sides_m(locator)
    longest_km = max(columns * width_m, rows * height_m) / 1e3
    if not centred and (locator.wraps or longest_km > 20_000):
        raise InputError(
            f"{path}: goes round the Earth, so the region needs a place; "
            "give center_lat and center_lon"
        )
    side_km = given.get("width_km", given.get("height_km", USUAL_KM))
    region = {"width_km": side_km, "height_km": side_km}
    if centred and longest_km > LARGEST_KM:
        return region | given
    row, column = np.meshgrid(np.linspace(0, rows, 41), np.linspace(0, columns, 41))
    points_m = locator.ground(column, row)
    known = np.isfinite(points_m).all(axis=-1)
    middle_m = points_m[20, 20] if known[20, 20] else points_m[known].mean(axis=0)
    lon, lat = (round(float(degrees), 6) for degrees in earth.to_lonlat(middle_m))
    region |= {"center_lat": lat, "center_lon": lon}
    if given.keys() - centred:
        return region | given
    if longest_km > LARGEST_KM:
        _warn(
            f"{path}: is about {longest_km:,.0f} km across, so the region is the {USUAL_KM} km "
            f"square at its middle, {lat:.2f}°, {lon:.2f}°; give center_lat, center_lon, width_km "
            "and height_km for another"
        )
        return region
    largest_km = USUAL_KM if centred else math.inf
    sides_km = (min(side, largest_km) for side in _sides_km(points_m, lon, lat))
    return region | dict(zip(("width_km", "height_km"), sides_km, strict=True)) | given


def _sides_km(points_m: np.ndarray, lon: float, lat: float) -> tuple[int, int]:
    """A rectangle just inside a nearly north-up raster, or else one around it."""
    reach_m = np.abs(project(equal_area_crs(lon, lat), *earth.to_lonlat(points_m)))
    half_m = np.where(np.isfinite(reach_m), reach_m, 0).max(axis=(1, 2))
    outward = (reach_m / half_m[:, None, None]).max(axis=0)
    inside = np.concatenate([outward[[0, -1]], outward.T[[0, -1]]]).min()
    width_km, height_km = 2e-3 * half_m * (inside if inside > 0.8 else 1)
    return max(1, math.floor(width_km + 0.05)), max(1, math.floor(height_km + 0.05))


def _warn(message: str) -> None:
    warnings.warn(message, ScatsimWarning, stacklevel=2)
