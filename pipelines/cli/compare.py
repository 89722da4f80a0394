"""The commands ``compare``, ``export`` and ``side-by-side``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.cli.raster_flags import TRUTH_KEYS, WIND_KEYS, reading
from pipelines.run.options import SIMULATE_OPTIONS
from scatsim.exceptions import InputError


@reading("The truth", dict.fromkeys((*TRUTH_KEYS, *WIND_KEYS)))
def compare(
    retrieved: Annotated[
        Path,
        typer.Argument(metavar="MAP.nc", help="A σ⁰ map, winds or currents that scatsim wrote."),
    ],
    truth: Annotated[
        Path,
        typer.Argument(
            metavar="TRUTH", help="A netCDF or GeoTIFF of σ⁰, wind or current, on any grid."
        ),
    ],
    as_json: o.AsJson = False,
    *,
    raster_options: dict[str, Any],
) -> None:
    """Measure the errors of a σ⁰ map, winds or currents against the truth."""
    from pipelines.comparison import metrics

    found = metrics.compare(retrieved, truth, **raster_options)
    print(metrics.as_json(found).rstrip() if as_json else metrics.summary(found))


def export(
    retrieved: Annotated[
        Path,
        typer.Argument(
            metavar="MAP.nc", help="A σ⁰ map, a truth, winds or currents that scatsim wrote."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    layout: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="geotiff, or osi-saf for winds as the OSI SAF's netCDF files."
        ),
    ] = "geotiff",
    variable: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The variable to write. By default it is sigma0, or for winds their speed, "
            "direction and quality, or for currents their components and quality.",
        ),
    ] = None,
    db: Annotated[bool, typer.Option("--db", help="Write σ⁰ in decibels.")] = False,
) -> None:
    """Write any product on a map as a GeoTIFF, or winds in the OSI SAF's layout."""
    from pipelines.report.geotiff import export_geotiff
    from pipelines.report.osi_saf import export_osi_saf

    layout = layout.strip().lower().replace("_", "-")
    if layout == "geotiff":
        chosen = {} if variable is None else {"variable": variable}
        export_geotiff(retrieved, out, db=db, **chosen)
    elif layout != "osi-saf":
        raise InputError(f"--layout: must be geotiff or osi-saf, not {layout!r}")
    elif db or variable:
        flag = "--db" if db else "--variable"
        raise InputError(f"{flag}: is for a GeoTIFF, since the OSI SAF layout is fixed; remove it")
    else:
        export_osi_saf(retrieved, out)
    print(f"Wrote {out}")


@o.taking(SIMULATE_OPTIONS)
def side_by_side(
    scene: o.SceneArgument,
    instruments: Annotated[
        list[str] | None,
        typer.Option(
            "--instrument", help="An instrument to run. Repeatable; by default seawinds and ku."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write, by default out/SCENE-side-by-side."),
    ] = None,
    *,
    options: dict[str, Any],
    scene_options: dict[str, Any],
) -> None:
    """Run a scene through several instruments, and draw their maps beside the truth."""
    from pipelines.api.simulation import side_by_side
    from pipelines.comparison.metrics import summary
    from scatsim.scene.load import load_scene

    loaded = load_scene(scene, **scene_options)
    out = out or o.default_folder(scene, "-side-by-side")
    results = side_by_side(loaded, instruments or ("seawinds", "ku"), out=out, **options)
    o.print_input_files(next(iter(results.values())).retrieved.attrs)
    for name, result in results.items():
        print(f"{name}\n{summary(result.metrics)}\n")
    print(f"Wrote {out / 'side-by-side.png' if options.get('report', True) else out}")
