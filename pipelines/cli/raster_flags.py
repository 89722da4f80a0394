"""The flags that say how to read a raster."""

import inspect
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Annotated, Any

import typer

from scatsim.rasters.advice import key_prefix

# Each key's type, metavar and help.
FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "kind": (str, "KIND", "raster or wind, if it holds both σ⁰ and a wind."),
    "variable": (str, "NAME", "The variable or band to read."),
    "units": (str, "UNITS", "Its units, such as dB, linear, m/s, knots or mm/h."),
    "time": (str, "TIME", "The valid time, or a step counted from 0."),
    "select": (list[str], "DIM=VALUE", "A step along another dimension. Repeatable."),
    "crs": (str, "CRS", "Its projection: an EPSG code, a PROJ string or WKT."),
    "nodata": (float, "VALUE", "A value that marks gaps."),
    "classes": (list[str], "CLASS=DB", "The σ⁰ of a class in a class map. Repeatable."),
    "u": (str, "NAME", "The wind's eastward component."),
    "v": (str, "NAME", "The wind's northward component."),
    "speed": (str, "NAME", "The wind's speed."),
    "direction": (str, "NAME", "The wind's direction."),
    "convention": (str, "WAY", "Whether the wind blows from or towards its direction."),
    "relative_to": (str, "AXES", "What the wind is measured against: north or grid."),
    "height_m": (float, "M", "The wind's height above the sea."),
    "coastline": (bool, None, "Keep wind off the land."),
}
TRUTH_KEYS = ("variable", "units", "time", "select", "crs", "nodata")
WIND_KEYS = (
    *("units", "time", "select", "crs", "nodata", "u", "v", "speed", "direction"),
    *("convention", "relative_to", "height_m"),
)


def flag(key: str, panel: str, prefix: str = "") -> Any:
    """Return the annotation that makes a raster's key a flag, in a panel of the help."""
    kind, metavar, text = FLAGS[key]
    name = (prefix + key).replace("_", "-")
    names = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
    return Annotated[
        kind | None, typer.Option(names, metavar=metavar, help=text, rich_help_panel=panel)
    ]


def advice_for(scene: str | None) -> AbstractContextManager[None]:
    """Make messages offer flags if the scene is one raster, and keys if it is a scene file."""
    from scatsim.scene.load import is_raster

    return key_prefix("--") if scene and is_raster(scene) else nullcontext()


def reading(panel: str, keys: Collection[str], prefix: str = "") -> Callable[[Callable], Callable]:
    """Give a command the flags for a raster's keys. Its ``raster_options`` gets those given.

    With the prefix ``rain_``, the flags begin with ``--rain-`` and go to ``rain_options``.
    """
    group = f"{prefix or 'raster_'}options"

    def decorate(command: Callable) -> Callable:
        @wraps(command)
        def gathering(**values: Any) -> None:
            given = {key: values.pop(prefix + key) for key in keys}
            values[group] = {key: value for key, value in given.items() if value not in (None, [])}
            with key_prefix("--"):
                command(**values)

        own = inspect.signature(command).parameters
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [each for name, each in own.items() if name != group] + [
            inspect.Parameter(
                prefix + key, keyword, default=None, annotation=flag(key, panel, prefix)
            )
            for key in keys
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate
