"""The commands on a whole mission, which make no echoes: passes, coverage and assess."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.run.options import ASSESS_OPTIONS

_Days = Annotated[
    float | None,
    typer.Option(metavar="N", help="Up to 100. By default the scene's overpass.days, or else 3."),
]
_SHOWN_HOURS = (12, 24, 48, 72, 168)


@o.taking(["overrides"])
def passes(
    scene: o.SceneArgument,
    instrument: o.InstrumentOption = "ku",
    days: _Days = None,
    as_json: o.AsJson = False,
    *,
    options: dict[str, Any],
    scene_options: dict[str, Any],
) -> None:
    """List every pass in which any beam sees a scene's region."""
    from pipelines.api import missions
    from scatsim.scene.load import load_scene

    loaded = load_scene(scene, **scene_options)
    found = missions.passes(loaded, instrument, days=days, overrides=options.get("overrides"))
    columns = {str(name): found[name].values.tolist() for name in ("overpass", *found.data_vars)}
    columns["time"] = [f"{time}Z" for time in found["time"].values.astype("M8[s]")]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if as_json:
        print(json.dumps(rows, indent=2))
        return
    if rows:
        print("Pass  Closest approach      Direction   Cross-track (km)  Covered")
    for row in rows:
        print(
            f"{row['overpass']:>4}  {row['time']}  {row['direction']:<10}  "
            f"{row['cross_track_km']:>+z16.0f}  {row['covered']:>7.1%}"
        )
    count, days = len(rows), found.attrs["days"]
    span = f"{days:g} day{'s' * (days != 1)} from {found.attrs['start']}"
    print(f"{count} pass{'es' * (count != 1)} in {span}")


@o.taking(["overrides", "force"])
def coverage(
    instrument: o.InstrumentArgument = "ku",
    days: _Days = None,
    scene: Annotated[
        str | None, typer.Option("--scene", metavar="SCENE", help="Fly this scene's orbit.")
    ] = None,
    grid_deg: Annotated[
        float, typer.Option(metavar="DEG", help="The spacing of the map's points.")
    ] = 1.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default out/, the instrument's name and -coverage."),
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Map how often an instrument's swath passes over each place on the Earth."""
    from pipelines.api import missions

    out = out or o.default_folder(instrument, "-coverage")
    given = {name: options[name] for name in ("overrides", "force") if name in options}
    found = missions.coverage(instrument, scene, days=days, grid_deg=grid_deg, out=out, **given)
    span_h = found["elapsed_h"].values[-1]
    print(f"Swath: {found['swath_km'].item():,.0f} km\n    Time    Globe  Ice-free ocean")
    for hours in [*(each for each in _SHOWN_HOURS if each < span_h - 1e-6), span_h]:
        globe, ocean = (found[name].sel(elapsed_h=hours) for name in ("covered", "covered_ocean"))
        print(f"{hours:>6g} h  {globe.item():>7.1%}  {ocean.item():>14.1%}")
    if "land" not in found:
        print("Land counts as ocean here. To leave it out, pip install 'scatsim[coastline]'.")
    print(f"Wrote {out}")


@o.taking(ASSESS_OPTIONS)
def assess(
    instrument: o.InstrumentArgument = "ku",
    grid_km: Annotated[float, typer.Option(metavar="KM", help="The side of a pixel.")] = 12.5,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="A folder, or a page alone as NAME.html. By default out/, the instrument's name "
            "and -assessment.",
        ),
    ] = None,
    wind_speeds: Annotated[
        list[float] | None,
        typer.Option(
            "--wind-speed", metavar="M/S", help="A wind to try. Repeatable; by default 3 to 25."
        ),
    ] = None,
    wind_model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A built-in wind model or a netCDF table."),
    ] = None,
    sigma0_db: Annotated[
        float, typer.Option(metavar="DB", help="The σ⁰ for K_p and the best bandwidth.")
    ] = -20.0,
    days: _Days = None,
    scene: Annotated[
        str | None, typer.Option("--scene", metavar="SCENE", help="Fly this scene's orbit.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Write the page that a review board asks for: σ⁰, winds, currents, coverage and budgets."""
    from pipelines.api import assessment
    from pipelines.report.assessment import summary_lines

    out = out or o.default_folder(instrument, "-assessment")
    found = assessment.assess(
        instrument,
        scene,
        grid_km=grid_km,
        out=out,
        wind_speeds=wind_speeds or None,
        wind_model=wind_model,
        sigma0_db=sigma0_db,
        days=days,
        **options,
    )
    for label, text in summary_lines(found):
        print(f"{label:<18}{text}")
    for note in found.attrs["notes"].splitlines():
        print(f"Note: {note}")
    print(f"Wrote {out if out.suffix == '.html' else out / assessment.PAGE_FILE}")
