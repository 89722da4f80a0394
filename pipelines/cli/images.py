"""The command that reconstructs an image from cells."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.run.options import IMAGE_OPTIONS


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@o.taking(IMAGE_OPTIONS)
def reconstruct(
    cells: Annotated[
        list[str],
        typer.Argument(metavar="CELLS.nc", help="Files of one instrument's cells, from --cells."),
    ],
    out: Annotated[Path, _option("IMAGE.nc", "The image to write.")],
    algorithm: Annotated[
        str, _option("NAME", "map, which is regularised maximum likelihood, or sir.")
    ] = "map",
    smoothing: Annotated[
        float | None,
        _option(
            "WEIGHT",
            "For map: more gives less noise and less detail. By default it leaves about 10% noise.",
        ),
    ] = None,
    iterations: Annotated[
        int | None, _option("N", "For sir: more give more detail and more noise. By default 30.")
    ] = None,
    picture: Annotated[
        Path | None, _option("IMAGE.png", "Also draw the image, its noise and its coverage.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Reconstruct one sharper image of σ⁰ from the cells of many passes."""
    from pipelines.api.images import reconstruct
    from pipelines.report.images import method_text

    keys: dict[str, Any] = {"smoothing": smoothing, "iterations": iterations, "picture": picture}
    with reconstruct(cells, out=out, algorithm=algorithm, **keys, **options) as image:
        print("\n".join(method_text(image)))
        print(f"Wrote {out}: {image.sizes['x']} × {image.sizes['y']} pixels")
    if picture:
        print(f"Wrote {picture}")
