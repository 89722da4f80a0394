"""The command that turns σ⁰ into wind."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.cli.raster_flags import WIND_KEYS, reading
from pipelines.run.options import ExecutionKeywords
from scatsim.exceptions import InputError


def _text(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@reading("When the background is a wind file", WIND_KEYS)
@o.taking(ExecutionKeywords)
def winds(
    views: Annotated[
        Path, typer.Argument(metavar="VIEWS.nc", help="A scatsim map, or measured views.")
    ],
    out: Annotated[Path, _text("WINDS.nc", "The winds to write.")],
    background: Annotated[
        str | None, _text("FILE", "A wind file or a scene, to help choose among the ambiguities.")
    ] = None,
    model: Annotated[
        str | None, _text("NAME", "nscat-4ds, nscat-1, cmod5n or aquarius. By default the band's.")
    ] = None,
    table_vv: Annotated[str | None, _text("FILE", "A KNMI table, instead of a model.")] = None,
    table_hh: Annotated[str | None, _text("FILE", "The same for HH.")] = None,
    coastline: Annotated[
        str | None,
        _text("FILE", "A land mask, global or none. By default the map's scene's, or else global."),
    ] = None,
    *,
    options: dict[str, Any],
    raster_options: dict[str, Any],
) -> None:
    """Retrieve winds from a σ⁰ map, or from measured views."""
    from pipelines.api.winds import retrieve_winds

    if raster_options and background is None:
        flag = next(iter(raster_options)).replace("_", "-")
        raise InputError(f"--{flag}: describes the background; add --background FILE")
    with retrieve_winds(
        views,
        out=out,
        background={"path": background, **raster_options} if raster_options else background,
        model=model,
        table_vv=table_vv,
        table_hh=table_hh,
        coastline=coastline,
        **options,
    ) as found:
        cells = " × ".join(str(size) for size in reversed(found["wind_speed"].shape))
        print(f"Model: {found.attrs['model']}\nBackground: {found.attrs['background']}")
        if found.attrs["background"] == "none":
            print("Without --background, a whole patch can take a wrong direction, unflagged.")
        print(f"Wrote {out}: {cells} cells")
