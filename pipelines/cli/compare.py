"""The commands that judge, show and export maps."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.cli.raster_flags import TRUTH_KEYS, reading
from pipelines.run.options import SimulateKeywords

MapArgument = Annotated[
    Path, typer.Argument(metavar="MAP.nc", help="A map from simulate or process.")
]


@reading("The truth", TRUTH_KEYS)
def compare(
    retrieved: MapArgument,
    truth: Annotated[
        Path, typer.Argument(metavar="TRUTH", help="A netCDF or GeoTIFF of σ⁰, on any grid.")
    ],
    as_json: o.AsJson = False,
    *,
    raster_options: dict[str, Any],
) -> None:
    """Judge a σ⁰ map against the truth, or winds against their run's truth."""
    from pipelines.comparison import metrics, text

    found = metrics.compare(retrieved, truth, **raster_options)
    print(text.as_json(found).rstrip() if as_json else text.summary(found))


def export(
    retrieved: MapArgument,
    out: Annotated[Path, typer.Option(metavar="MAP.tif", help="The GeoTIFF to write.")],
    variable: Annotated[str, typer.Option(help="The map's variable to write.")] = "sigma0",
    db: Annotated[bool, typer.Option("--db", help="Write σ⁰ in decibels.")] = False,
) -> None:
    """Write a map as a GeoTIFF, with a band for each channel and look."""
    from pipelines.report.geotiff import export_geotiff

    export_geotiff(retrieved, out, variable=variable, db=db)
    print(f"Wrote {out}")


@o.taking(SimulateKeywords)
def side_by_side(
    scene: o.SceneArgument,
    instruments: Annotated[
        list[str] | None,
        typer.Option("--instrument", help="Repeatable; by default seawinds and ku."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default out/SCENE-side-by-side.")
    ] = None,
    *,
    options: dict[str, Any],
    scene_options: dict[str, Any],
) -> None:
    """Run a scene through several instruments, and draw their maps beside the truth."""
    from pipelines.api.side_by_side import side_by_side
    from pipelines.comparison.text import summary
    from scatsim.scene.load import load_scene

    loaded, out = (
        load_scene(scene, **scene_options),
        out or o.default_folder(scene, "-side-by-side"),
    )
    results = side_by_side(loaded, instruments or ("seawinds", "ku"), out=out, **options)
    for name, result in results.items():
        print(f"{name}\n{summary(result.metrics)}\n")
    print(f"Wrote {out / 'side-by-side.png'}")
