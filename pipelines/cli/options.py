"""Arguments and options that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from scatsim.instrument.model import Instrument
    from scatsim.scene.model import Scene

_INSTRUMENT_HELP = "A built-in instrument or a TOML file."

InstrumentArgument = Annotated[str, typer.Argument(metavar="INSTRUMENT", help=_INSTRUMENT_HELP)]
InstrumentOption = Annotated[str, typer.Option("--instrument", help=_INSTRUMENT_HELP)]
SceneArgument = Annotated[
    str, typer.Argument(metavar="SCENE", help="A built-in scene, a TOML file or a σ⁰ raster.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change an instrument field. Repeatable."),
]
Seed = Annotated[int, typer.Option(help="Seeds the fading and the noise.")]
GridKm = Annotated[float | None, typer.Option(help="Pixel size of the map, by default 1 km.")]
Window = Annotated[str, typer.Option(metavar="none|hamming", help="Window across the pulses.")]
NoNoise = Annotated[bool, typer.Option("--no-noise", help="Leave out thermal noise.")]
Workers = Annotated[int | None, typer.Option(help="Cores to use, by default all.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on an existing Dask scheduler.")
]
GridName = Annotated[
    str | None,
    typer.Option(
        "--grid", help="local, along-track, ease2-global, ease2-north, ease2-south or EPSG:<code>."
    ),
]
RangeOnly = Annotated[bool, typer.Option("--range-only", help="Process without Doppler.")]
Method = Annotated[
    str, typer.Option(metavar="fast|reference", help="The reference is the slow direct sum.")
]

_SCENE_OPTIONS = ["center_lat", "center_lon", "width_km", "height_km"]
_SCENE_OPTIONS += ["variable", "units", "time", "coastline"]
_REGION, _RASTER = "Region, instead of the scene's", "When SCENE is a raster"
RegionDegrees = Annotated[float | None, typer.Option(help="Degrees.", rich_help_panel=_REGION)]
RegionKm = Annotated[float | None, typer.Option(help="Kilometres.", rich_help_panel=_REGION)]
RasterVariable = Annotated[
    str | None, typer.Option(help="The variable or band that holds σ⁰.", rich_help_panel=_RASTER)
]
RasterUnits = Annotated[
    str | None, typer.Option(help="dB or linear; for wind, m/s or knots.", rich_help_panel=_RASTER)
]
RasterTime = Annotated[
    str | None, typer.Option(help="The time step: a date or an index.", rich_help_panel=_RASTER)
]
RasterCoastline = Annotated[
    bool | None, typer.Option(help="Keep wind off the land.", rich_help_panel=_RASTER)
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def chosen_instrument(name: str, assignments: list[str] | None) -> "Instrument":
    from scatsim.instrument.load import load_instrument, parse_assignments

    return load_instrument(name, parse_assignments(assignments or []))


def chosen_scene(name: str, given: dict[str, Any]) -> "Scene":
    """``given`` holds all of a command's options."""
    from scatsim.scene.load import load_scene

    return load_scene(name, **{key: given[key] for key in _SCENE_OPTIONS})


def default_folder(scene: str, suffix: str = "") -> Path:
    return Path("out") / (
        (re.sub(r"[^\w-]+", "-", Path(scene).stem).strip("-") or "scene") + suffix
    )
