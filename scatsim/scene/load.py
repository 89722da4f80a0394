"""Scenes from built-in names, TOML files, rasters and tables."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.inputs import remembering_inputs
from scatsim.files.settings import check, find_file, find_settings, read_toml
from scatsim.rasters.advice import Dialect, speaking
from scatsim.rasters.formats import is_zarr, raster_format
from scatsim.rasters.held import HeldArray
from scatsim.scene.model import PATH_KEYS, Scene

# Found by its place, since importing it would find a user's own package of that name first.
BUILT_IN = Path(__file__).parents[2] / "scenes"

SceneLike = str | Path | Mapping[str, Any] | xr.DataArray | xr.Dataset | Scene

_REGION_KEYS = ("center_lat", "center_lon", "width_km", "height_km")


@remembering_inputs
def load_scene(scene: SceneLike, **options: Any) -> Scene:
    """Load a built-in scene, a TOML file, a table laid out as the file would be, or a raster.

    A raster is a netCDF or GeoTIFF file, a DataArray or a Dataset, of σ⁰ or wind. In a table an
    array may stand wherever a path does, or be a layer by itself.

    ``center_lat``, ``center_lon``, ``width_km`` and ``height_km`` replace the region's. A raster
    also takes ``coastline`` (true or false) and any key of its layer, such as ``variable``,
    ``units`` and ``time``. An option that is None is left out.
    """
    options = {key: value for key, value in options.items() if value is not None}
    region = {key: options.pop(key) for key in _REGION_KEYS if key in options}
    source: object
    if isinstance(scene, Scene):
        if not region and not options:
            return scene
        table, folder, source = scene.model_dump(exclude_unset=True), Path(), scene.name
    elif isinstance(scene, xr.DataArray | xr.Dataset):
        held = HeldArray(scene)
        return _of_raster(held, held.name, region, options)
    elif isinstance(scene, Mapping):
        table, folder, source = {str(key): value for key, value in scene.items()}, Path(), "scene"
    elif is_raster(scene):
        path = find_settings(scene, BUILT_IN, "scene")
        return _of_raster(path.resolve(), path.stem, region, options)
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
    return check(Scene, _with_absolute_paths(table, folder, source), source)


def built_in_scenes() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def is_raster(scene: str | Path) -> bool:
    """Whether a scene's name or path leads to a raster, and not to settings."""
    if not isinstance(scene, str | os.PathLike):
        raise InputError(
            "scene: needs a name, a path, a mapping, or an xarray DataArray or Dataset with "
            f"coordinates, not {type(scene).__name__}"
        )
    path = Path(scene).expanduser()
    return bool(raster_format(path if is_zarr(path) else find_settings(scene, BUILT_IN, "scene")))


def _of_raster(
    source: Path | HeldArray, name: str, region: dict[str, Any], options: dict[str, Any]
) -> Scene:
    from scatsim.scene.from_raster import raster_scene

    with speaking(Dialect("call", "scatsim.load_scene(…, ")):
        return raster_scene(source, name, region, options)


def _with_kind(layer: Any) -> Any:
    """A layer that is an array, or has one, need not say whether it is σ⁰ or wind."""
    from scatsim.scene.from_raster import layer_kind

    arrays = xr.DataArray | xr.Dataset
    layer = {"path": layer} if isinstance(layer, arrays) else layer
    if not isinstance(layer, Mapping):
        return layer
    layer = {"path" if key == "data" else key: value for key, value in layer.items()}
    if "kind" not in layer and isinstance(layer.get("path"), arrays):
        layer["path"] = HeldArray(layer["path"])
        layer["kind"] = layer_kind(layer)
    return layer


def _with_absolute_paths(table: dict[str, Any], folder: Path, source: object) -> dict[str, Any]:
    def resolved(inner: Any, name: str) -> Any:
        if not isinstance(inner, Mapping):
            return inner
        keys = [key for key in PATH_KEYS if isinstance(inner.get(key), str | Path)]
        for path in (folder / str(inner[key]) for key in keys):
            if is_zarr(path):
                raster_format(path)  # It names the way forward.
        found = {key: find_file(str(inner[key]), folder, f"{source}: {name}.{key}") for key in keys}
        return {**inner, **found}

    orbit = table.get("orbit")
    tle = str(orbit.get("tle") or "").strip() if isinstance(orbit, Mapping) else ""
    if tle and not re.search(r"[\r\n]|^[\[(]|^[12] [ \w]{5}[A-Z ] ", tle):  # A file, not lines.
        table["orbit"] = {**table["orbit"], "tle": str(folder / Path(tle).expanduser())}
    if isinstance(table.get("coastline"), xr.DataArray | xr.Dataset):
        table["coastline"] = {"path": table["coastline"]}
    for name in table.keys() & {"coastline", "atmosphere"}:
        table[name] = resolved(table[name], name)
    if isinstance(table.get("layer"), list | tuple):
        layers = enumerate(map(_with_kind, table["layer"]), 1)
        table["layer"] = [resolved(layer, f"layer[{number}]") for number, layer in layers]
    return table
