"""A scene made from one raster of σ⁰ or wind."""

import importlib.util
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.settings import check
from scatsim.geometry import earth
from scatsim.geometry.projection import equal_area_crs, project
from scatsim.geometry.view import View
from scatsim.rasters.advice import advise, advise_together, spelled
from scatsim.rasters.field import Field
from scatsim.rasters.held import HeldArray
from scatsim.rasters.locate import pixel_sides_m
from scatsim.rasters.opening import open_raster
from scatsim.rasters.sigma0 import sigma0_variables
from scatsim.rasters.wind_fields import holds_wind
from scatsim.rasters.winds import FileWind
from scatsim.scene.layers import RasterLayer, WindLayer
from scatsim.scene.model import Scene
from scatsim.scene.raster_layers import Backscatter

LARGEST_KM = 1000  # A larger raster gives a region of the usual size.
USUAL_KM = 250
LAND_DB = -10

_PROBES = 41  # Along each side of the raster.
_SEARCH_PIXELS = 2**24  # A larger raster is not searched for a part that has data.


def raster_scene(
    source: Path | HeldArray, name: str, region: dict[str, Any], options: dict[str, Any]
) -> Scene:
    """``region`` holds those of the region's keys that the user gave, and ``options`` the rest."""
    layer = {**options, "path": source}
    coastline = layer.pop("coastline", None)
    kind = layer["kind"] = str(layer.get("kind") or layer_kind(layer)).strip().lower()
    table: dict[str, Any] = {"name": name, "layer": [layer]}
    if kind == "wind":
        field = FileWind(check(WindLayer, layer, source)).east
    else:
        field = Backscatter(check(RasterLayer, layer, source)).field
    table["region"] = _region(source, field, region)
    if coastline or (coastline is None and kind == "wind" and _has_global_coastline(source)):
        table["coastline"] = {}
        if kind == "wind":
            table["layer"].insert(0, {"kind": "uniform", "over": "land", "sigma0_db": LAND_DB})
    return check(Scene, table, source)


def layer_kind(layer: dict[str, Any]) -> str:
    """``raster`` or ``wind``, by a layer's other keys or else by what its raster holds."""
    if layer.keys() & (WindLayer.model_fields.keys() - RasterLayer.model_fields.keys()):
        return "wind"
    raster = open_raster(layer["path"])
    if "variable" in layer or "classes" in layer or not holds_wind(raster):
        return "raster"
    if not (also := sigma0_variables(raster)):
        return "wind"
    if "scatsim_version" in also[0].file_attributes:  # A truth, which keeps its wind beside it.
        return "raster"
    raise InputError(
        f"{raster.label}: holds both a wind and σ⁰; {advise('kind', 'wind')}, or else "
        + advise("variable", *(variable.name for variable in also))
    )


def _has_global_coastline(source: object) -> bool:
    if importlib.util.find_spec("roaring_landmask"):
        return True
    _warn(f"{source}: land is taken for sea; for a coastline, pip install 'scatsim[coastline]'")
    return False


def _region(source: object, field: Field, given: dict[str, Any]) -> dict[str, Any]:
    centre_keys = f"{spelled('center_lat')} and {spelled('center_lon')}"
    centred = given.keys() & {"center_lat", "center_lon"}
    if len(centred) == 1:
        raise InputError(f"{source}: give both {centre_keys}, or neither")
    (rows, columns), (width_m, height_m) = field.locator.shape, pixel_sides_m(field.locator)
    longest_km = max(columns * width_m, rows * height_m) / 1e3
    side_km = given.get("width_km", given.get("height_km", USUAL_KM))
    region = {"width_km": side_km, "height_km": side_km}
    if centred and longest_km > LARGEST_KM:
        return region | given
    row, column = np.meshgrid(np.linspace(0, rows, _PROBES), np.linspace(0, columns, _PROBES))
    points_m = field.locator.ground(column, row)
    lon, lat = _middle(field, points_m, with_data=longest_km > LARGEST_KM)
    if not centred and (field.locator.wraps or longest_km > 20_000):
        place = advise_together(center_lat=round(lat, 1), center_lon=round(lon, 1))
        raise InputError(
            f"{source}: goes round the Earth, so the region needs a place; give {centre_keys}: "
            f"for example, {place}"
        )
    region |= {"center_lat": lat, "center_lon": lon}
    if given.keys() - centred:
        return region | given
    if longest_km > LARGEST_KM:
        _warn(
            f"{source}: is about {longest_km:,.0f} km across, so the region is the {USUAL_KM} km "
            f"square at its middle, {lat:.2f}°, {lon:.2f}°; for another, give {centre_keys}, "
            f"{spelled('width_km')} and {spelled('height_km')}"
        )
        return region
    largest_km = USUAL_KM if centred else math.inf
    sides_km = (min(side, largest_km) for side in _sides_km(points_m, lon, lat))
    return region | dict(zip(("width_km", "height_km"), sides_km, strict=True)) | given


def _middle(field: Field, points_m: np.ndarray, with_data: bool) -> tuple[float, float]:
    """Longitude and latitude. ``with_data`` moves it out of a gap, such as a swath's nadir."""
    half, known = _PROBES // 2, np.isfinite(points_m).all(axis=-1)
    middle_m = points_m[half, half] if known[half, half] else points_m[known].mean(axis=0)
    if with_data and math.prod(field.locator.shape) <= _SEARCH_PIXELS:
        from scipy.ndimage import distance_transform_edt

        has_data = np.isfinite(field.sample(View.of_points(points_m)))
        if has_data.any() and not has_data[half, half]:
            depth = distance_transform_edt(np.pad(has_data, 1))[1:-1, 1:-1]
            deepest = np.argwhere(depth == depth.max())
            middle_m = points_m[*deepest[np.abs(deepest - half).sum(axis=1).argmin()]]
    lon, lat = (round(float(degrees), 6) for degrees in earth.to_lonlat(middle_m))
    return lon, lat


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
