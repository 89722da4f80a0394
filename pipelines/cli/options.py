"""Arguments and options that several commands share."""

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import Field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from pipelines.cli import raster_flags
from pipelines.run.options import declared

if TYPE_CHECKING:
    from scatsim.instrument.model import Instrument

Command = Callable[..., None]

_INSTRUMENT_HELP = "A built-in instrument or a TOML file."

InstrumentArgument = Annotated[str, typer.Argument(metavar="INSTRUMENT", help=_INSTRUMENT_HELP)]
InstrumentOption = Annotated[
    str, typer.Option("--instrument", metavar="INSTRUMENT", help=_INSTRUMENT_HELP)
]
SceneArgument = Annotated[
    str, typer.Argument(metavar="SCENE", help="A built-in scene, a TOML file or a σ⁰ raster.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change an instrument field. Repeatable."),
]
Window = Annotated[
    str, typer.Option(metavar="NAME", help="Window across the pulses, such as hamming.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_REGION, _RASTER = "Region, instead of the scene's", "When SCENE is a raster"
_REGION_FLAGS = {
    "center_lat": ("DEG", "Latitude of its centre."),
    "center_lon": ("DEG", "Longitude of its centre."),
    "width_km": ("KM", "From west to east."),
    "height_km": ("KM", "From south to north."),
}


def taking(
    keywords: Any, but: Collection[str] = (), scheduler: str | None = "auto"
) -> Callable[[Command], Command]:
    """Give a command a flag for each of a verb's keywords.

    The command's ``options`` gets those that were given, ready for the verb. If it has a
    ``scene_options``, that gets the flags that change a scene, ready for ``load_scene``.
    ``scheduler`` stands where the user names none.
    """
    run_flags = {o.name: _flag(o) for o in declared(keywords) if o.name not in (*but, "progress")}

    def decorate(command: Command) -> Command:
        own = dict(inspect.signature(command).parameters)
        groups = {"options": run_flags}
        if "scene_options" in own:
            groups["scene_options"] = _scene_flags()

        @wraps(command)
        def gathering(**values: Any) -> None:
            for group, flags in groups.items():
                given = {name: values.pop(name) for name in flags}
                values[group] = {
                    name: value for name, value in given.items() if value not in (None, [])
                }
            usual = {"progress": True, "scheduler": scheduler}
            with raster_flags.advice_for(values.get("scene")):
                command(**values | {"options": usual | _for_verb(values["options"])})

        parameters = [parameter for name, parameter in own.items() if name not in groups] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for flags in groups.values()
            for name, flag in flags.items()
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate


def _flag(option: Field[Any]) -> Any:
    text, name = option.metadata["help"], option.name.replace("_", "-")
    if option.name == "overrides":
        return Assignments
    if option.name == "noise":
        return Annotated[bool | None, typer.Option("--no-noise", help="Leave out thermal noise.")]
    if option.type is bool:
        return Annotated[bool | None, typer.Option(f"--{name}", help=text)]
    if option.default is not None:
        text += f" By default {option.default}."
    kinds = (option.type, *get_args(option.type))
    kind: Any = next((kind for kind in (int, float) if kind in kinds), str)
    flag = typer.Option(f"--{name}", metavar=option.metadata["metavar"], help=text)
    return Annotated[kind | None, flag]


def _scene_flags() -> dict[str, Any]:
    """The options of load_scene."""
    region = {
        name: Annotated[
            float | None, typer.Option(metavar=unit, help=text, rich_help_panel=_REGION)
        ]
        for name, (unit, text) in _REGION_FLAGS.items()
    }
    return region | {key: raster_flags.flag(key, _RASTER) for key in raster_flags.FLAGS}


def _for_verb(given: dict[str, Any]) -> dict[str, Any]:
    from scatsim.instrument.load import parse_assignments

    if "noise" in given:
        given["noise"] = not given["noise"]
    if "overrides" in given:
        given["overrides"] = parse_assignments(given["overrides"])
    return given


def chosen_instrument(name: str, assignments: list[str] | None) -> "Instrument":
    from scatsim.instrument.load import load_instrument, parse_assignments

    return load_instrument(name, parse_assignments(assignments or []))


def default_folder(scene: str, suffix: str = "") -> Path:
    return Path("out") / (
        (re.sub(r"[^\w-]+", "-", Path(scene).stem).strip("-") or "scene") + suffix
    )
