"""Sizing an instrument from closed forms: its design equations and its point-target response."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.writing import check_outputs, replacing
from scatsim.instrument.load import InstrumentSource, load_instrument
from scatsim.instrument.model import Instrument
from scatsim.instrument.template import instrument_template
from scatsim.numerics.windows import Window, check_window
from scatsim.sizing import solver
from scatsim.sizing.limits import run_constraints
from scatsim.sizing.point_target import boresight_cell, measure
from scatsim.sizing.summary import summarize
from scatsim.sizing.timing import default_orbit


def design(
    instrument: InstrumentSource = "ku",
    *,
    overrides: Mapping[str, Any] | None = None,
    solve: bool = False,
    inclination_deg: float | None = None,
    window: Window = "none",
    range_window: Window = "none",
    out: str | Path | None = None,
    plot: str | Path | None = None,
) -> dict[str, Any]:
    """Equations (1)–(32), the timing and the constraints: what ``scatsim design --json`` prints.

    An instrument that cannot work is described too, with ``feasible`` false. The orbit is
    sun-synchronous unless ``inclination_deg`` is given. ``plot`` names a picture to write.

    With ``solve``, the spin, beam spacing and timing are first found for the finest azimuth
    resolution, holding the ``overrides``. ``["solution"]["settings"]`` then has them as overrides,
    and ``out`` names an instrument file to write. InputError says why, if nothing works.
    """
    if out is not None and not solve:
        raise InputError("out: is for a solved instrument; add --solve (solve=True in Python)")
    window, range_window = check_window(window), check_window(range_window, "range_window")
    problem = solver.DesignProblem.of(instrument, overrides) if solve else None
    loaded = problem.hardware if problem else load_instrument(instrument, overrides)
    orbit = default_orbit(loaded, inclination_deg)
    _check_files(loaded, plot, out)
    extra = {}
    if problem:
        solution = solver.solve(problem, inclination_deg)
        loaded = solution.instrument
        extra["solution"] = {"settings": solution.settings, "notes": list(solution.notes)}
    summary = summarize(loaded, orbit, window=window, range_window=range_window) | extra
    if plot is not None:
        from pipelines.report.figure_files import save_figure
        from pipelines.report.timing_plot import design_figure

        save_figure(design_figure(loaded), Path(plot))
    if out is not None:
        labels = {"name": Path(out).stem, "description": f"Solved from {loaded.name}'s hardware"}
        named = load_instrument(loaded, {k: (overrides or {}).get(k, v) for k, v in labels.items()})
        with replacing(Path(out)) as partial:
            partial.write_text(instrument_template(named), encoding="utf-8")
    return summary


def _check_files(
    instrument: Instrument, plot: str | Path | None, out: str | Path | None = None
) -> None:
    if plot is not None:
        from pipelines.report.figure_files import figure_format

        figure_format(Path(plot))
    check_outputs(plot, out, inputs=instrument)


def ptrf(
    instrument: InstrumentSource,
    cross_track_km: float,
    *,
    look: str = "fore",
    window: Window = "none",
    range_window: Window = "none",
    beam: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    plot: str | Path | None = None,
) -> dict[str, Any]:
    """Figures of the point-target response (A8): what ``scatsim ptrf --json`` prints.

    ``beam`` counts from 1, and is by default the nominal one. ``plot`` names a picture to write.
    """
    loaded = load_instrument(instrument, overrides)
    cell = boresight_cell(loaded, cross_track_km * 1e3, look, window, beam, range_window)
    _check_files(loaded, plot)
    for each in run_constraints(loaded):
        if each.severity == "error" and not each.ok:
            message = f"{loaded.name} cannot be simulated: {each}"
            warnings.warn(message, ScatsimWarning, stacklevel=2)
    if plot is not None:
        from pipelines.report.figure_files import save_figure
        from pipelines.report.ptrf_plot import ptrf_figure

        save_figure(ptrf_figure(cell), Path(plot))
    return measure(cell)
