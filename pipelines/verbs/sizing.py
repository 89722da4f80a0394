"""Sizing an instrument from closed forms: its design equations and its point-target response."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scatsim.exceptions import ScatsimWarning
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.sizing.limits import run_constraints
from scatsim.sizing.point_target import boresight_cell, measure
from scatsim.sizing.summary import summarize


def design(
    instrument: str | Path | Instrument = "ku", *, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Equations (1)–(32), the timing and the constraints: what ``scatsim design --json`` prints.

    An instrument that cannot work is described too, with ``feasible`` false.
    """
    return summarize(load_instrument(instrument, overrides))


def ptrf(
    instrument: str | Path | Instrument,
    cross_track_km: float,
    *,
    look: str = "fore",
    window: str = "none",
    range_window: str = "none",
    beam: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    plot: str | Path | None = None,
) -> dict[str, Any]:
    """Figures of the point-target response (A8): what ``scatsim ptrf --json`` prints.

    ``beam`` counts from 1, and is by default the nominal one. ``plot`` names a picture to write.
    """
    loaded = load_instrument(instrument, overrides)
    cell = boresight_cell(loaded, cross_track_km * 1e3, look, window, beam, range_window)
    for each in run_constraints(loaded):
        if each.severity == "error" and not each.ok:
            message = f"{loaded.name} cannot be simulated: {each}"
            warnings.warn(message, ScatsimWarning, stacklevel=2)
    if plot is not None:
        from pipelines.report.figure_files import save_figure
        from pipelines.report.ptrf_plot import ptrf_figure

        save_figure(ptrf_figure(cell), Path(plot))
    return measure(cell)
