"""Scenes from built-in names, TOML files, rasters and tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.files.inputs import remembering_inputs
from scatsim.files.settings import check, find_file, find_settings, read_toml
from scatsim.rasters import raster_format
from scatsim.scene.model import PATH_KEYS, Scene

# Found by its place, since importing it would find a user's own package of that name first.
BUILT_IN = Path(__file__).parents[2] / "scenes"

_REGION_KEYS = ("center_lat", "center_lon", "width_km", "height_km")


@remembering_inputs
def load_scene(scene: str | Path | Mapping[str, Any] | Scene, **options: Any) -> Scene:
    """Load a built-in scene, a TOML file, a table laid out as the file would be, or a raster.

    ``center_lat``, ``center_lon``, ``width_km`` and ``height_km`` replace the region's. A netCDF
    or GeoTIFF file of σ⁰ or wind also takes ``coastline`` (true or false) and any key of its
    layer, such as ``variable``, ``units`` and ``time``. An option that is None is left out.
    """
    options = {key: value for key, value in options.items() if value is not None}
    region = {key: options.pop(key) for key in _REGION_KEYS if key in options}
    source: object
    if isinstance(scene, Scene):
        if not region and not options:
            return scene
        table, folder, source = scene.model_dump(exclude_unset=True), Path(), scene.name
    elif isinstance(scene, Mapping):
        table, folder, source = dict(scene), Path(), "scene"
    else:
        path = find_settings(scene, BUILT_IN, "scene")
        if raster_format(path):
            from scatsim.scene.from_raster import raster_scene

            return raster_scene(path.resolve(), path.stem, region, options)
        table, folder, source = {"name": path.stem, **read_toml(path)}, path.parent, scene
    if options:
        raise InputError(
            f"{source}: {', '.join(options)}: applies only when the scene is a netCDF or GeoTIFF "
            "file; set it in the scene file instead"
        )
    if region and isinstance(given := table.get("region") or {}, Mapping):
        table["region"] = {**given, **region}
    return check(Scene, _with_absolute_paths(table, folder, source), source)


def built_in_scenes() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def _with_absolute_paths(table: dict[str, Any], folder: Path, source: object) -> dict[str, Any]:
    def resolved(inner: Any, name: str) -> Any:
        if not isinstance(inner, Mapping):
            return inner
        keys = [key for key in PATH_KEYS if isinstance(inner.get(key), str | Path)]
        found = {key: find_file(str(inner[key]), folder, f"{source}: {name}.{key}") for key in keys}
        return {**inner, **found}

    orbit = table.get("orbit")
    tle = str(orbit.get("tle") or "").strip() if isinstance(orbit, Mapping) else ""
    if tle and not re.search(r"[\r\n]|^[\[(]|^[12] [ \w]{5}[A-Z ] ", tle):  # A file, not lines.
        table["orbit"] = {**table["orbit"], "tle": str(folder / Path(tle).expanduser())}
    if "coastline" in table:
        table["coastline"] = resolved(table["coastline"], "coastline")
    if isinstance(table.get("layer"), list | tuple):
        layers = enumerate(table["layer"], 1)
        table["layer"] = [resolved(layer, f"layer[{number}]") for number, layer in layers]
    return table
