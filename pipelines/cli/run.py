"""The commands that make and process echoes: simulate, synthesize, process and batch."""

import signal
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.run.options import PROCESS_OPTIONS, SIMULATE_OPTIONS, SYNTHESIZE_OPTIONS

_INSTEAD = "Instead of the file's"
_MOST_LISTED = 40  # Runs, in the table of a dry run.


@o.taking(SIMULATE_OPTIONS)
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
    from pipelines.comparison.metrics import summary
    from scatsim.scene.load import load_scene

    loaded, out = load_scene(scene, **scene_options), out or o.default_folder(scene)
    result = simulation.simulate(loaded, instrument, out=out, **options)
    o.print_input_files((result.retrieved if result.winds is None else result.winds).attrs)
    print(f"{summary(result.metrics)}\nWrote {out}")


@o.taking(SYNTHESIZE_OPTIONS)
def synthesize(
    scene: o.SceneArgument,
    out: Annotated[Path, typer.Option(metavar="RAW.nc", help="The raw file to write.")],
    instrument: o.InstrumentOption = "ku",
    *,
    options: dict[str, Any],
    scene_options: dict[str, Any],
) -> None:
    """Write a scene's raw echoes."""
    from pipelines.api import echoes
    from scatsim.scene.load import load_scene

    loaded = load_scene(scene, **scene_options)
    with echoes.synthesize(loaded, instrument, out=out, **options) as raw:
        o.print_input_files(raw.attrs)
        print(f"Wrote {out}: {raw.sizes['burst']} bursts of {raw.sizes['sample']} samples")


@o.taking(PROCESS_OPTIONS)
def process(
    raw: Annotated[Path, typer.Argument(metavar="RAW.nc", help="A raw echo file.")],
    out: Annotated[Path, typer.Option(metavar="MAP.nc", help="The map to write.")],
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the single-look cells.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Make a σ⁰ map from a raw file alone."""
    from pipelines.api import echoes

    retrieved = echoes.process(raw, out=out, cells=cells, **options)
    print(f"Wrote {out}: {retrieved.sizes['x']} × {retrieved.sizes['y']} pixels")


@o.taking(SIMULATE_OPTIONS, but=["seed"], scheduler=None)
def batch(
    file: Annotated[
        Path, typer.Argument(metavar="BATCH", help="A batch file, or an example that list shows.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default out/ and the file's name.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check every run and estimate its cost.")
    ] = False,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Make again the runs that another version finished.")
    ] = False,
    instruments: Annotated[
        list[str] | None,
        typer.Option("--instrument", metavar="INSTRUMENT", help=f"{_INSTEAD}. Repeatable."),
    ] = None,
    seeds: Annotated[
        list[int] | None, typer.Option("--seed", metavar="N", help=f"{_INSTEAD}. Repeatable.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Run scenes × instruments × seeds × swept fields on a cluster. Run it again to resume."""
    from pipelines.batches import driver

    out = out or Path("out") / file.stem
    given: dict[str, Any] = {
        "instruments": [_from_here(name) for name in instruments or []] or None,
        "seeds": seeds or None,
        "set": options.pop("overrides", None),
    }
    options |= {key: value for key, value in given.items() if value is not None}
    # A queue ends a job with SIGTERM, and the workers' jobs must be cancelled then too.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        rows = driver.batch(file, out=out, dry_run=dry_run, recompute=recompute, **options)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, previous)
    counts = Counter(row["status"] for row in rows)
    if dry_run:
        _print_estimates(rows)
    else:
        print(f"Runs: {counts['ok']} ok, {counts['failed']} failed\nWrote {out / 'summary.csv'}")
        if (out / "plots").is_dir():
            print(f"The sweep's plots are in {out / 'plots'}")
    if counts["failed"]:
        raise typer.Exit(2 if dry_run else 1)


def _from_here(name: str) -> str:
    """A path on the command line is not relative to the batch file."""
    return str(Path(name).absolute()) if name.lower().endswith(".toml") else name


def _print_estimates(rows: list[dict[str, Any]]) -> None:
    for row in rows:
        if row["error"]:
            print(f"error: {row['run']}: {row['error']}", file=sys.stderr)
    todo = [row for row in rows if row["status"] == "unfinished"]
    total = {key: sum(row[key] for row in todo) for key in ("bursts", "cpu_s", "maps_bytes")}
    listed = [*todo[:_MOST_LISTED], total | {"run": f"All {len(todo)} to run"}]
    width = max(len(row["run"]) for row in listed)
    print(f"{'Run':<{width}}{'Bursts':>15}{'CPU time':>12}{'Disk':>12}")
    for row in listed:
        if row is listed[-1] and len(todo) > _MOST_LISTED:
            print(f"and {len(todo) - _MOST_LISTED} more")
        cost = f"{row['bursts']:>15,}{_duration(row['cpu_s']):>12}{_size(row['maps_bytes']):>12}"
        print(f"{row['run']:<{width}}{cost}")
    counts = Counter(row["status"] for row in rows)
    scratch = max((row["scratch_bytes"] for row in todo), default=0)
    print(
        f"Finished before: {counts['ok']}. Invalid: {counts['failed']}.\n"
        "CPU time comes from a few bursts that were timed here; reports add to it.\n"
        f"Disk is that of the maps before compression, and of any cells. A run under way needs "
        f"up to {_size(scratch)} more."
    )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _size(size: float) -> str:
    return f"{size / 1e6:.1f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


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
