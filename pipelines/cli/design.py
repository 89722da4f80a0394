"""The commands that need no echoes: design, ptrf and template."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli.options import (
    AsJson,
    Assignments,
    InstrumentArgument,
    Window,
    chosen_instrument,
)
from scatsim.exceptions import InputError

_RangeWindow = Annotated[str, typer.Option(metavar="NAME", help="Window in range, such as taylor.")]


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def design(
    instrument: InstrumentArgument,
    assignments: Assignments = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, _file("Draw the timing and the pattern, or the sweep if any.")
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Sweep a field over START:STOP:COUNT or A,B,C, and print CSV. Once or twice.",
        ),
    ] = None,
    csv: Annotated[Path | None, _file("Write the sweep's CSV here instead.")] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column of the sweep to draw. Repeatable."),
    ] = None,
    solve: Annotated[
        bool,
        typer.Option(
            "--solve",
            help="First find the spin, beam spacing and timing that are best for --goal and give "
            "no warning. Values given with --set or --sweep are held.",
        ),
    ] = False,
    goal: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="What --solve seeks: resolution, the finest in azimuth, or velocity, the least "
            "error of radial velocity.",
        ),
    ] = "resolution",
    out: Annotated[Path | None, _file("Write the solved instrument here.")] = None,
    inclination_deg: Annotated[
        float | None,
        typer.Option(metavar="DEGREES", help="Of the orbit; by default sun-synchronous."),
    ] = None,
    window: Window = "none",
    range_window: _RangeWindow = "none",
    sigma0_db: Annotated[
        float,
        typer.Option(
            metavar="DB", help="The sigma0 for the best bandwidth and the velocity error."
        ),
    ] = -20.0,
) -> None:
    """Size an instrument from the design equations, and check its constraints."""
    from pipelines.api import sizing
    from pipelines.cli.design_text import design_text
    from scatsim.instrument.load import parse_assignments

    if csv and not sweep:
        raise InputError("--csv: writes a sweep; add --sweep KEY=VALUES")
    if show and not (sweep and plot):
        raise InputError("--show: chooses what a sweep's plot draws; add --sweep and --plot")
    if sweep and out:
        raise InputError("--out: writes one solved instrument; for a sweep, use --csv")
    options: dict[str, Any] = {
        "overrides": parse_assignments(assignments or []),
        "solve": solve,
        "goal": goal,
        "inclination_deg": inclination_deg,
        "window": window,
        "range_window": range_window,
        "sigma0_db": sigma0_db,
    }
    if sweep:
        _sweep(instrument, sweep, options, as_json, csv, plot, show or [])
        return
    summary = sizing.design(instrument, out=out, plot=plot, **options)
    _print(_json(summary) if as_json else design_text(summary) + (f"\nWrote {out}" if out else ""))


def _sweep(
    source: str,
    texts: list[str],
    options: dict[str, Any],
    as_json: bool,
    csv: Path | None,
    plot: Path | None,
    show: list[str],
) -> None:
    from pipelines.cli.design_text import sweep_csv
    from scatsim.files.writing import check_outputs
    from scatsim.sizing.sweep import parse_sweeps, starting_point, sweep

    axes = parse_sweeps(texts)
    instrument = starting_point(source, options["overrides"], options["solve"])
    named = [value for values in axes.values() for value in values if isinstance(value, str)]
    check_outputs(csv, plot, inputs=(instrument, named))
    rows = sweep(source, axes, **options)
    if plot:
        from pipelines.report.design_plots import sweep_figure
        from pipelines.report.figures import save_figure

        save_figure(sweep_figure(instrument.name, axes, rows, show), plot)
    if csv:
        _write(csv, sweep_csv(rows))
    if as_json or not csv:
        _print(_json(rows) if as_json else sweep_csv(rows))


def ptrf(
    instrument: InstrumentArgument,
    cross_track_km: Annotated[
        float, typer.Option(help="Distance right of the ground track; negative is left.")
    ],
    look: Annotated[str, typer.Option(metavar="fore|aft", help="Which look.")] = "fore",
    window: Window = "none",
    range_window: _RangeWindow = "none",
    beam: Annotated[
        int | None, typer.Option(help="A beam, counted from 1; by default the nominal one.")
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
    plot: Annotated[Path | None, _file("Draw the response and its cuts.")] = None,
) -> None:
    """Measure the point-target response on the ground."""
    from pipelines.api import sizing
    from pipelines.cli.design_text import ptrf_text

    chosen = chosen_instrument(instrument, assignments)
    figures = sizing.ptrf(
        chosen,
        cross_track_km,
        look=look,
        window=window,
        range_window=range_window,
        beam=beam,
        plot=plot,
    )
    _print(_json(figures) if as_json else ptrf_text(figures))


def template(
    instrument: InstrumentArgument = "ku",
    assignments: Assignments = None,
    out: Annotated[Path | None, _file("Write a new file, instead of printing.")] = None,
) -> None:
    """Write a commented instrument file to start from."""
    from scatsim.instrument.load import instrument_template

    text = instrument_template(chosen_instrument(instrument, assignments))
    if out is None:
        typer.echo(text.encode(), nl=False)  # TOML is UTF-8, whatever the terminal is.
    elif out.is_file():
        raise InputError(f"{out}: already exists; remove it or name another file")
    else:
        _write(out, text)


def _json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


def _print(text: str) -> None:
    """Print, with a question mark for what the output's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.rstrip("\n").encode(encoding, "replace").decode(encoding))


def _write(path: Path, text: str) -> None:
    from scatsim.files.writing import replacing

    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
