"""Arguments and options that several commands share."""

from typing import Annotated

import typer

from scatsim.instrument.load import load_instrument, parse_assignments
from scatsim.instrument.model import Instrument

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
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def chosen_instrument(name: str, assignments: list[str] | None) -> Instrument:
    return load_instrument(name, parse_assignments(assignments or []))
