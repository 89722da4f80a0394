"""The flags that say how to read a raster, and the wording of advice about them."""

import inspect
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Annotated, Any

import typer

from scatsim.rasters.advice import Dialect, speaking

# Each key's type, metavar and help.
FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "kind": (str, "KIND", "raster or wind, if it holds both σ⁰ and a wind."),
    "variable": (str, "NAME", "The variable or band that holds σ⁰."),
    "units": (str, "UNITS", "dB or linear; for wind, m/s, knots, km/h or mph."),
    "time": (str, "TIME", "The time step: a date or an index."),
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


def flag(key: str, panel: str) -> Any:
    kind, metavar, text = FLAGS[key]
    name = key.replace("_", "-")
    names = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
    return Annotated[
        kind | None, typer.Option(names, metavar=metavar, help=text, rich_help_panel=panel)
    ]


def advice_for(scene: str | None) -> AbstractContextManager[None]:
    """Advice on a scene that is one raster offers flags. Advice on a scene file offers keys."""
    from scatsim.scene.load import is_raster

    return speaking(Dialect("command")) if scene and is_raster(scene) else nullcontext()


def reading(panel: str, keys: Collection[str]) -> Callable[[Callable], Callable]:
    """Give a command flags for a raster's keys. Its ``raster_options`` gets those given."""

    def decorate(command: Callable) -> Callable:
        @wraps(command)
        def gathering(**values: Any) -> None:
            given = {key: values.pop(key) for key in keys}
            given = {key: value for key, value in given.items() if value not in (None, [])}
            with speaking(Dialect("command")):
                command(**values, raster_options=given)

        own = inspect.signature(command).parameters
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [each for name, each in own.items() if name != "raster_options"] + [
            inspect.Parameter(key, keyword, default=None, annotation=flag(key, panel))
            for key in keys
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate
