"""What the commands share: flags that are made from a run's options, and plain-text help."""

import codecs
import inspect
import io
import re
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic.fields import FieldInfo
from typer.core import TyperCommand

from pipelines.cli import raster_flags
from pipelines.run.options import option_fields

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

# Stand-ins for the field's symbols, where the terminal's encoding lacks them, as cp1252 does.
_SIGNS = {"−": "-", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "°": " deg", "±": "+/-", "·": "."}
_SIGNS |= {"–": "-", "…": "...", "µ": "u", "‘": "'", "’": "'", "√": "sqrt", "∞": "inf"}


def taking(
    names: Collection[str], but: Collection[str] = (), scheduler: str | None = "auto"
) -> Callable[[Command], Command]:
    """Give a command a flag for each of the named options, ``but`` some.

    The command's argument ``options`` gets those that the user gave, as keywords for the public
    function. If it has an argument ``scene_options``, that gets the flags that change a scene, as
    keywords for ``load_scene``. ``scheduler`` is used where the user names none.
    """
    wanted = option_fields({*names} - {*but, "progress"})
    run_flags = {name: flag for name, field in wanted.items() if (flag := _flag(name, field))}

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
                command(**values | {"options": usual | _as_keywords(values["options"])})

        parameters = [parameter for name, parameter in own.items() if name not in groups] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for flags in groups.values()
            for name, flag in flags.items()
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate


def _flag(name: str, field: FieldInfo) -> Any:
    """The type that Typer makes an option's flag from, or None if only Python can give it."""
    extra: Any = field.json_schema_extra
    text, word = extra.get("help", field.description), name.replace("_", "-")
    if name == "overrides":
        text = "Change an instrument field, or a scene's as scene.KEY. Repeatable."
        return Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=text)]
    if field.annotation is bool:  # A switch that is on by default has a flag to turn it off.
        flag = f"--no-{word}" if field.default else f"--{word}"
        return Annotated[bool | None, typer.Option(flag, help=text)]
    if "metavar" not in extra:
        return None
    if field.default is not None:
        text += f" By default {field.default}."
    kind: Any = {"N": int, "KM": float}.get(extra["metavar"], str)
    return Annotated[kind | None, typer.Option(f"--{word}", metavar=extra["metavar"], help=text)]


def _scene_flags() -> dict[str, Any]:
    """The flags that stand for the keywords of ``load_scene``."""
    region = {
        name: Annotated[
            float | None, typer.Option(metavar=unit, help=text, rich_help_panel=_REGION)
        ]
        for name, (unit, text) in _REGION_FLAGS.items()
    }
    return region | {key: raster_flags.flag(key, _RASTER) for key in raster_flags.FLAGS}


def _as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    from scatsim.instrument.load import parse_assignments

    for name, field in option_fields(given).items():
        if field.default is True:
            given[name] = not given[name]
    if "overrides" in given:
        given["overrides"] = parse_assignments(given["overrides"])
    return given


def chosen_instrument(name: str, assignments: list[str] | None) -> "Instrument":
    from scatsim.instrument.load import load_instrument, parse_assignments

    return load_instrument(name, parse_assignments(assignments or []))


def default_folder(scene: str, suffix: str = "") -> Path:
    """The folder in out/ that is named after a scene."""
    return Path("out") / (
        (re.sub(r"[^\w-]+", "-", Path(scene).stem).strip("-") or "scene") + suffix
    )


def print_input_files(attributes: Mapping[Any, Any]) -> None:
    """Say what was taken from each input file, as a product's attributes record it."""
    for line in attributes.get("input_files", "").splitlines():
        print(f"Read {line}")


class PlainCommand(TyperCommand):
    """A command whose help has no markup, names no Python types and cuts no summary short."""

    def get_usage(self, ctx: Any) -> str:
        return _plain(super().get_usage(ctx))

    def get_help(self, ctx: Any) -> str:
        return _plain(super().get_help(ctx))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the options under their panels' headings, as Typer does only in marked-up help."""
        sections = defaultdict[str, list[Any]](list)
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                usual = "Arguments" if each.param_type_name == "argument" else "Options"
                sections[getattr(each, "rich_help_panel", None) or usual].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def get_short_help_str(self, limit: int = 45) -> str:
        return super().get_short_help_str(200)


def _plain(text: str) -> str:
    text = re.sub(r"\{([\w.]+)\}", r"\1", text)
    # An option keeps a word for its value, and an argument needs none. Columns stay in place.
    return re.sub(
        r"(--[\w-]+ )?<[a-z\[\]]+>",
        lambda found: (f"{found[1]}VALUE" if found[1] else "").ljust(len(found[0])),
        text,
    )


def spell_out_what_cannot_be_printed() -> None:
    """Have stdout and stderr write, for example, sigma0 where they cannot write σ⁰."""
    codecs.register_error("spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell-out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(letter: str) -> str:
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    unadorned = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SIGNS.get(letter) or unadorned or letter.encode("ascii", "backslashreplace").decode()
