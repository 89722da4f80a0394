"""The commands that make and process echoes."""

from pathlib import Path
from typing import Annotated

import typer

from pipelines.cli import options as o


def simulate(
    context: typer.Context,
    scene: o.SceneArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default out/ and the scene's name.")
    ] = None,
    instrument: o.InstrumentOption = "ku",
    assignments: o.Assignments = None,
    seed: o.Seed = 0,
    grid_km: o.GridKm = None,
    grid: o.GridName = None,
    window: o.Window = "none",
    range_only: o.RangeOnly = False,
    no_noise: o.NoNoise = False,
    method: o.Method = "fast",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    center_lat: o.RegionDegrees = None,
    center_lon: o.RegionDegrees = None,
    width_km: o.RegionKm = None,
    height_km: o.RegionKm = None,
    variable: o.RasterVariable = None,
    units: o.RasterUnits = None,
    time: o.RasterTime = None,
    coastline: o.RasterCoastline = None,
) -> None:
    """Turn a scene into raw echoes and those into a σ⁰ map, and compare it with the truth."""
    from pipelines.verbs import simulation
    from pipelines.verbs.judging import summary

    loaded = o.chosen_scene(scene, context.params)
    out = out or o.default_folder(scene)
    result = simulation.simulate(
        loaded,
        o.chosen_instrument(instrument, assignments),
        out=out,
        seed=seed,
        noise=not no_noise,
        method=method,
        grid_km=grid_km,
        grid=grid,
        window=window,
        range_only=range_only,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    print(f"{summary(result.metrics)}\nWrote {out}")


def synthesize(
    context: typer.Context,
    scene: o.SceneArgument,
    out: Annotated[Path, typer.Option(metavar="RAW.nc", help="The raw file to write.")],
    instrument: o.InstrumentOption = "ku",
    assignments: o.Assignments = None,
    seed: o.Seed = 0,
    grid_km: o.GridKm = None,
    grid: o.GridName = None,
    no_noise: o.NoNoise = False,
    method: o.Method = "fast",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    center_lat: o.RegionDegrees = None,
    center_lon: o.RegionDegrees = None,
    width_km: o.RegionKm = None,
    height_km: o.RegionKm = None,
    variable: o.RasterVariable = None,
    units: o.RasterUnits = None,
    time: o.RasterTime = None,
    coastline: o.RasterCoastline = None,
) -> None:
    """Write a scene's raw echoes."""
    from pipelines.verbs import stages

    with stages.synthesize(
        o.chosen_scene(scene, context.params),
        o.chosen_instrument(instrument, assignments),
        out=out,
        seed=seed,
        noise=not no_noise,
        method=method,
        grid_km=grid_km,
        grid=grid,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    ) as raw:
        print(f"Wrote {out}: {raw.sizes['burst']} bursts of {raw.sizes['sample']} samples")


def process(
    raw: Annotated[Path, typer.Argument(metavar="RAW.nc", help="A raw echo file.")],
    out: Annotated[Path, typer.Option(metavar="MAP.nc", help="The map to write.")],
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also keep the single looks.")
    ] = None,
    window: o.Window = "none",
    range_only: o.RangeOnly = False,
    grid_km: Annotated[
        float | None, typer.Option(help="Pixel size, by default that given to synthesize.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Make a σ⁰ map from a raw file alone."""
    from pipelines.verbs import stages

    retrieved = stages.process(
        raw,
        out=out,
        cells=cells,
        window=window,
        range_only=range_only,
        grid_km=grid_km,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    print(f"Wrote {out}: {retrieved.sizes['x']} × {retrieved.sizes['y']} pixels")


def list_built_ins() -> None:
    """List the built-in scenes and instruments."""
    from scatsim.files.settings import read_toml
    from scatsim.instrument.load import PRESETS
    from scatsim.scene.load import BUILT_IN

    for title, folder in (("Scenes", BUILT_IN), ("Instruments", PRESETS)):
        print(title)
        for path in sorted(folder.glob("*.toml")):
            print(f"  {path.stem:<10}{read_toml(path).get('description', '')}")
