"""Making a scene from a built-in name, a TOML file, a table, or one raster of σ⁰ or wind.

Overrides, sweeps and batches can then change some of its keys.
"""

import importlib.util
import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np
import xarray as xr
from pydantic import BaseModel

from scatsim.backscatter.choice import is_model_file
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.inputs import remembering_inputs
from scatsim.files.settings import find_settings, read_toml, to_builtins, validate_settings
from scatsim.geometry import earth
from scatsim.geometry.projection import equal_area_crs, project
from scatsim.geometry.settings import is_pasted
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import advise, advise_together, naming, spelled
from scatsim.rasters.locate import pixel_sides_m
from scatsim.rasters.opening import is_zarr, open_raster, raster_format
from scatsim.rasters.series import DatedField, Series
from scatsim.rasters.settings import ArraySource, SourceList, each_source, find_sources, glob_files
from scatsim.rasters.sigma0 import sigma0_variables
from scatsim.rasters.winds import FileWind, holds_wind
from scatsim.scene.layers import RasterLayer, WindLayer
from scatsim.scene.model import PATH_KEYS, Scene
from scatsim.scene.painters import RasterSigma0

# The folder is found by its place, since an import could find a user's own package of that name.
BUILT_IN = Path(__file__).parents[2] / "scenes"

SceneLike = str | Path | Mapping[str, Any] | xr.DataArray | xr.Dataset | Scene

_REGION_KEYS = ("center_lat", "center_lon", "width_km", "height_km")

_LARGEST_KM = 1000  # A larger raster gives a region of the usual size.
_USUAL_KM = 250
_LAND_DB = -10  # The land beside a wind file.

_PROBES = 41  # A raster is outlined by this many points along each side.
_SEARCH_PIXELS = 2**24  # A larger raster is not searched for a part that has data.


@remembering_inputs
def load_scene(scene: SceneLike, **options: Any) -> Scene:
    """Load and check a scene.

    Parameters
    ----------
    scene : str, Path, mapping, DataArray, Dataset or Scene
        A built-in scene's name, a TOML file, or a mapping laid out as that file would be. It may
        also be one raster of σ⁰ or wind: a netCDF or GeoTIFF file, or an xarray object, or
        a glob or list of files with different dates. In a mapping, an xarray object may stand
        wherever a path does, or be a layer by itself.
    **options
        ``center_lat`` and ``center_lon`` in degrees, and ``width_km`` and ``height_km``, replace
        the region's. A raster also takes ``coastline`` (true or false) and any key of its layer,
        such as ``variable``, ``units`` and ``time``. An option that is None is left out.

    Returns
    -------
    Scene
        The checked settings, with absolute paths.

    Raises
    ------
    InputError
        If a key is wrong, a file is missing, or a raster leaves a choice open.

    Examples
    --------
    >>> import scatsim
    >>> scene = scatsim.load_scene("coast", width_km=50)
    >>> scene.region.width_km, scene.region.height_km
    (50.0, 250.0)
    """
    options = {key: value for key, value in options.items() if value is not None}
    region = {key: options.pop(key) for key in _REGION_KEYS if key in options}
    source: object
    if isinstance(scene, Scene):
        if not region and not options:
            return scene
        table, folder, source = scene.model_dump(exclude_unset=True), Path(), scene.name
    elif isinstance(scene, xr.DataArray | xr.Dataset):
        array = ArraySource(scene)
        return _raster_scene(array, array.name, region, options)
    elif isinstance(scene, Mapping):
        table, folder, source = {str(key): value for key, value in scene.items()}, Path(), "scene"
    elif _is_several_files(scene):
        files = SourceList(dict.fromkeys(find_sources([scene], Path(), "scene")))
        return _raster_scene(files, Path(str(files[0])).stem, region, options)
    elif is_raster(scene):
        path = find_settings(scene, BUILT_IN, "scene")
        return _raster_scene(path.resolve(), path.stem, region, options)
    else:
        path = find_settings(scene, BUILT_IN, "scene")
        table, folder, source = {"name": path.stem, **read_toml(path)}, path.parent, scene
    if options:
        raise InputError(
            f"{source}: {', '.join(options)}: applies only when the scene is a netCDF or GeoTIFF "
            "file, or an array; set it in the scene file instead"
        )
    if region and isinstance(given := table.get("region") or {}, Mapping):
        table["region"] = {**given, **region}
    return scene_from_table(table, folder, source)


def scene_from_table(table: dict[str, Any], folder: Path, source: object) -> Scene:
    """Check a scene's table, whose paths are relative to ``folder``. ``source`` starts errors."""
    return validate_settings(Scene, _with_absolute_paths(table, folder, source), source)


def built_in_scenes() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def is_raster(scene: str | Path) -> bool:
    """Tell whether a scene's name or path leads to a raster, and not to settings."""
    if _is_several_files(scene):
        return True
    if not isinstance(scene, str | os.PathLike):
        raise InputError(
            "scene: needs a name, a path, a mapping, or an xarray DataArray or Dataset with "
            f"coordinates, not {type(scene).__name__}"
        )
    path = Path(scene).expanduser()
    return bool(raster_format(path if is_zarr(path) else find_settings(scene, BUILT_IN, "scene")))


def _is_several_files(scene: Any) -> bool:
    """Tell whether a scene is a list of files, or a glob that fits some rasters."""
    if isinstance(scene, list | tuple):
        return bool(scene) and all(isinstance(each, str | os.PathLike) for each in scene)
    matches = glob_files(scene) if isinstance(scene, str | os.PathLike) else []
    return bool(matches and not Path(scene).is_file() and raster_format(matches[0]))


def _with_kind(layer: Any) -> Any:
    """Give a layer its ``kind`` if it is an array or has one, and so need not say it."""
    arrays = xr.DataArray | xr.Dataset
    layer = {"path": layer} if isinstance(layer, arrays) else layer
    if not isinstance(layer, Mapping):
        return layer
    layer = {"path" if key == "data" else key: value for key, value in layer.items()}
    if "kind" not in layer and isinstance(layer.get("path"), arrays):
        layer["path"] = ArraySource(layer["path"])
        layer["kind"] = _layer_kind(layer)
    return layer


def _with_absolute_paths(table: dict[str, Any], folder: Path, source: object) -> dict[str, Any]:
    """Find each file that a scene's table names, relative to the scene file's folder."""

    def resolved(inner: Any, name: str) -> Any:
        if not isinstance(inner, Mapping):
            return inner
        keys = [key for key in PATH_KEYS if isinstance(inner.get(key), str | Path | list | tuple)]
        keys += ["model"] if is_model_file(inner.get("model")) else []
        for path in (folder / str(inner[key]) for key in keys):
            if is_zarr(path):
                raster_format(path)  # This raises an error that says how to convert it.
        found = {key: find_sources(inner[key], folder, f"{source}: {name}.{key}") for key in keys}
        return {**inner, **found}

    orbit = table.get("orbit")
    tle = orbit.get("tle") if isinstance(orbit, Mapping) else None
    tle = str(tle).strip() if isinstance(tle, str | Path) else ""
    if tle and not is_pasted(tle):
        table["orbit"] = {**table["orbit"], "tle": str(folder / Path(tle).expanduser())}
    for name in ("coastline", "current"):
        if isinstance(table.get(name), xr.DataArray | xr.Dataset):
            table[name] = {"path": table[name]}
    for name in table.keys() & {"coastline", "atmosphere", "current"}:
        table[name] = resolved(table[name], name)
    if isinstance(table.get("layer"), list | tuple):
        layers = enumerate(map(_with_kind, table["layer"]), 1)
        table["layer"] = [resolved(layer, f"layer[{number}]") for number, layer in layers]
    return table


def _raster_scene(
    source: Path | ArraySource | SourceList,
    name: str,
    region: dict[str, Any],
    options: dict[str, Any],
) -> Scene:
    """Make a scene of one raster. ``region`` holds the region's keys that the user gave."""
    layer = {**options, "path": source}
    coastline = layer.pop("coastline", None)
    kind = layer["kind"] = str(layer.get("kind") or _layer_kind(layer)).strip().lower()
    table: dict[str, Any] = {"name": name, "layer": [layer]}
    if kind == "wind":
        series: Series = FileWind(validate_settings(WindLayer, layer, source)).series
    else:
        series = RasterSigma0(validate_settings(RasterLayer, layer, source)).series
    with naming(str(source)):
        series.check(None)  # Such a scene has no orbit, and so no date.
    table["region"] = _raster_region(source, series.fields[0], region)
    if coastline or (coastline is None and kind == "wind" and _has_global_coastline(source)):
        table["coastline"] = {}
        if kind == "wind":
            table["layer"].insert(0, {"kind": "uniform", "over": "land", "sigma0_db": _LAND_DB})
    return validate_settings(Scene, table, source)


def _layer_kind(layer: dict[str, Any]) -> str:
    """Return ``raster`` or ``wind``, by a layer's other keys or else by what its raster holds."""
    if layer.keys() & (WindLayer.model_fields.keys() - RasterLayer.model_fields.keys()):
        return "wind"
    raster = open_raster(each_source(layer["path"])[0])
    if "variable" in layer or "classes" in layer or not holds_wind(raster):
        return "raster"
    if not (sigma0 := sigma0_variables(raster)):
        return "wind"
    if "scatsim_version" in sigma0[0].file_attributes:  # A truth, which keeps its wind beside it.
        return "raster"
    raise InputError(
        f"{raster.label}: holds both a wind and σ⁰; {advise('kind', 'wind')}, or else "
        + advise("variable", *(variable.name for variable in sigma0))
    )


def _has_global_coastline(source: object) -> bool:
    if importlib.util.find_spec("roaring_landmask"):
        return True
    _warn(f"{source}: land is taken for sea; for a coastline, pip install 'scatsim[coastline]'")
    return False


def _raster_region(source: object, field: DatedField, given: dict[str, Any]) -> dict[str, Any]:
    """Complete the region: the raster's extent or, if that is large, a square within it."""
    centre_keys = f"{spelled('center_lat')} and {spelled('center_lon')}"
    centred = given.keys() & {"center_lat", "center_lon"}
    if len(centred) == 1:
        raise InputError(f"{source}: give both {centre_keys}, or neither")
    (rows, columns), (width_m, height_m) = field.locator.shape, pixel_sides_m(field.locator)
    longest_km = max(columns * width_m, rows * height_m) / 1e3
    side_km = given.get("width_km", given.get("height_km", _USUAL_KM))
    region = {"width_km": side_km, "height_km": side_km}
    if centred and longest_km > _LARGEST_KM:
        return region | given
    row, column = np.meshgrid(np.linspace(0, rows, _PROBES), np.linspace(0, columns, _PROBES))
    points_m = field.locator.ground(column, row)
    lon, lat = _middle(field, points_m, with_data=longest_km > _LARGEST_KM)
    if not centred and (field.locator.wraps or longest_km > 20_000):
        place = advise_together(center_lat=round(lat, 1), center_lon=round(lon, 1))
        raise InputError(
            f"{source}: goes round the Earth, so the region needs a place; give {centre_keys}: "
            f"for example, {place}"
        )
    region |= {"center_lat": lat, "center_lon": lon}
    if given.keys() - centred:
        return region | given
    if longest_km > _LARGEST_KM:
        _warn(
            f"{source}: is about {longest_km:,.0f} km across, so the region is the {_USUAL_KM} km "
            f"square at its middle, {lat:.2f}°, {lon:.2f}°; for another, give {centre_keys}, "
            f"{spelled('width_km')} and {spelled('height_km')}"
        )
        return region
    largest_km = _USUAL_KM if centred else math.inf
    sides_km = (min(side, largest_km) for side in _sides_km(points_m, lon, lat))
    return region | dict(zip(("width_km", "height_km"), sides_km, strict=True)) | given


def _middle(field: DatedField, points_m: np.ndarray, with_data: bool) -> tuple[float, float]:
    """Return the middle's longitude and latitude. ``with_data`` moves it out of any gap."""
    half, known = _PROBES // 2, np.isfinite(points_m).all(axis=-1)
    middle_m = points_m[half, half] if known[half, half] else points_m[known].mean(axis=0)
    if with_data and math.prod(field.locator.shape) <= _SEARCH_PIXELS:
        from scipy.ndimage import distance_transform_edt

        has_data = np.isfinite(field.sample(GroundView.of_points(points_m)))
        if has_data.any() and not has_data[half, half]:
            depth = distance_transform_edt(np.pad(has_data, 1))[1:-1, 1:-1]
            deepest = np.argwhere(depth == depth.max())
            middle_m = points_m[*deepest[np.abs(deepest - half).sum(axis=1).argmin()]]
    lon, lat = (round(float(degrees), 6) for degrees in earth.to_lonlat(middle_m))
    return lon, lat


def _sides_km(points_m: np.ndarray, lon: float, lat: float) -> tuple[int, int]:
    """Return the sides of a rectangle just inside a nearly north-up raster, or else around it."""
    reach_m = np.abs(project(equal_area_crs(lon, lat), *earth.to_lonlat(points_m)))
    half_m = np.where(np.isfinite(reach_m), reach_m, 0).max(axis=(1, 2))
    outward = (reach_m / half_m[:, None, None]).max(axis=0)
    inside = np.concatenate([outward[[0, -1]], outward.T[[0, -1]]]).min()
    width_km, height_km = 2e-3 * half_m * (inside if inside > 0.8 else 1)
    return max(1, math.floor(width_km + 0.05)), max(1, math.floor(height_km + 0.05))


def _warn(message: str) -> None:
    warnings.warn(message, ScatsimWarning, stacklevel=2)


PREFIX = "scene."  # An override whose key begins so is the scene's. Any other is the instrument's.


def split_overrides(overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The overrides of the scene, which keep their prefix, and those of the instrument."""
    given = dict(overrides or {})
    of_scene = {key: value for key, value in given.items() if str(key).startswith(PREFIX)}
    return of_scene, {key: value for key, value in given.items() if key not in of_scene}


def change_scene(scene: Scene, changes: Mapping[str, Any], folder: Path = Path()) -> Scene:
    """A scene with some of its keys changed, and checked again.

    Parameters
    ----------
    changes
        Keys reach into tables with dots, and count layers and targets from 1, as in
        ``scene.layer.1.speed_m_s``. A table that the scene lacks is added. None unsets a key,
        unless "none" is one of that key's choices.
    folder
        The folder to which any path among the values is relative.
    """
    return _changed(scene, changes, folder) if changes else scene


@remembering_inputs
def _changed(scene: Scene, changes: Mapping[str, Any], folder: Path) -> Scene:
    table = scene.model_dump(exclude_unset=True)
    table |= {name: list(table.get(name, ())) for name in ("layer", "target")}
    for key, value in changes.items():
        *parents, last = parts = key.removeprefix(PREFIX).split(".")
        inner: Any = table
        for part in parents:
            place = _place(inner, part, key)
            if isinstance(inner, dict) and inner.get(place) is None:
                inner[place] = {}
            inner = inner[place]
        place = _place(inner, last, key)
        if value is not None or isinstance(inner, list):
            inner[place] = to_builtins(value)
        elif _offers_none(Scene, [part for part in parts if not part.isdecimal()]):
            inner[place] = "none"
        else:
            inner.pop(place, None)
    return scene_from_table(table, folder, f"{scene.name} with {', '.join(changes)}")


def _place(inner: Any, part: str, key: str) -> Any:
    """The key in a table, or the index in a list, that one part of a dotted key names."""
    if isinstance(inner, dict):
        return part
    if not isinstance(inner, list):
        raise InputError(f"{key}: what comes before {part!r} is one value, and not a table")
    if not (part.isdecimal() and 1 <= int(part) <= len(inner)):
        raise InputError(
            f"{key}: the scene lists {len(inner)} of these, counted from 1, so {part!r} names "
            "none; write a key such as scene.layer.1.speed_m_s"
        )
    return int(part) - 1


def _offers_none(annotation: Any, names: list[str]) -> bool:
    """Whether "none" is a choice of the field to which ``names`` lead from a settings' type."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        field = annotation.model_fields.get(names[0]) if names else None
        return field is not None and _offers_none(field.annotation, names[1:])
    if get_origin(annotation) is Literal:
        return not names and "none" in get_args(annotation)
    return any(_offers_none(each, names) for each in get_args(annotation))
