"""The commands that make and process echoes."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.run.options import ProcessKeywords, SimulateKeywords, SynthesizeKeywords


@o.taking(SimulateKeywords)
def simulate(
    scene: o.SceneArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default out/ and the scene's name.")
    ] = None,
    instrument: o.InstrumentOption = "ku",
    *,
    options: dict[str, Any],
    scene_options: dict[str, Any],
) -> None:
    """Turn a scene into raw echoes and those into a σ⁰ map, and compare it with the truth."""
    from pipelines.api import simulation
    from pipelines.comparison.text import summary
    from scatsim.scene.load import load_scene

    loaded, out = load_scene(scene, **scene_options), out or o.default_folder(scene)
    result = simulation.simulate(loaded, instrument, out=out, **options)
    print(f"{summary(result.metrics)}\nWrote {out}")


@o.taking(SynthesizeKeywords)
def synthesize(
    scene: o.SceneArgument,
    out: Annotated[Path, typer.Option(metavar="RAW.nc", help="The raw file to write.")],
    instrument: o.InstrumentOption = "ku",
    *,
    options: dict[str, Any],
    scene_options: dict[str, Any],
) -> None:
    """Write a scene's raw echoes."""
    from pipelines.api import stages
    from scatsim.scene.load import load_scene

    loaded = load_scene(scene, **scene_options)
    with stages.synthesize(loaded, instrument, out=out, **options) as raw:
        print(f"Wrote {out}: {raw.sizes['burst']} bursts of {raw.sizes['sample']} samples")


@o.taking(ProcessKeywords)
def process(
    raw: Annotated[Path, typer.Argument(metavar="RAW.nc", help="A raw echo file.")],
    out: Annotated[Path, typer.Option(metavar="MAP.nc", help="The map to write.")],
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also keep the single looks.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Make a σ⁰ map from a raw file alone."""
    from pipelines.api import processing

    retrieved = processing.process(raw, out=out, cells=cells, **options)
    print(f"Wrote {out}: {retrieved.sizes['x']} × {retrieved.sizes['y']} pixels")


def list_built_ins() -> None:
    """List the built-in scenes, instruments and example batches."""
    from pipelines.examples import EXAMPLES
    from scatsim.files.settings import read_toml
    from scatsim.instrument.load import PRESETS
    from scatsim.scene.load import BUILT_IN

    for title, folder in (("Scenes", BUILT_IN), ("Instruments", PRESETS), ("Batches", EXAMPLES)):
        print(title)
        for path in sorted(folder.glob("*.toml")):
            table = read_toml(path)
            if folder != EXAMPLES or "scenes" in table:
                print(f"  {path.stem:<13} {table.get('description', '')}")
