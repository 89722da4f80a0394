"""Sizing an instrument from closed forms: its design equations and its point-target response."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.writing import check_outputs, replacing
from scatsim.instrument.load import InstrumentSource, instrument_template, load_instrument
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import Window, check_window
from scatsim.sizing import solver
from scatsim.sizing.limits import run_constraints
from scatsim.sizing.point_target import boresight_cell, measure
from scatsim.sizing.summary import check_sigma0, summarize
from scatsim.sizing.timing import default_orbit


def design(
    instrument: InstrumentSource = "ku",
    *,
    overrides: Mapping[str, Any] | None = None,
    solve: bool = False,
    goal: str = "resolution",
    inclination_deg: float | None = None,
    window: Window = "none",
    range_window: Window = "none",
    sigma0_db: float = -20.0,
    out: str | Path | None = None,
    plot: str | Path | None = None,
) -> dict[str, Any]:
    """Size an instrument from the design equations, and check its constraints.

    The equations are (1)–(32) of Spencer, Tsai and Long (2003). An instrument that cannot work is
    described too, with ``feasible`` false.

    Parameters
    ----------
    instrument
        A built-in name, the path of a TOML file, a mapping of its keys, or an ``Instrument``.
    overrides
        Settings to change, as ``load_instrument`` takes them. The solver holds these.
    solve
        Whether first to find the spin, beam spacing and timing that are best for the ``goal``.
    goal
        What the solver seeks: "resolution", the finest in azimuth, or "velocity", the least
        ``radial_velocity_error_m_s``.
    inclination_deg
        The inclination of the circular orbit, which is by default sun-synchronous.
    window, range_window
        The processor's windows across the pulses and in range: a name, or a function of the length.
        They widen the stated resolution, and a range window raises K_p.
    sigma0_db
        The σ⁰ for which to give ``best_bandwidth_hz``, at which K_p is least, and the
        velocity error.
    out
        With ``solve``, an instrument file to write.
    plot
        A PNG, SVG or PDF file in which to draw the timing and the antenna's pattern.

    Returns
    -------
    dict
        What ``scatsim design --json`` prints. Each figure's key ends with its unit. The figures are
        for the nominal beam, and ``beams`` repeats them for each real one. The other keys are:

        - ``duty_cycle``, ``mean_radiated_power_w``, ``data_rate_bit_s`` and
          ``relative_angular_momentum``: the budgets, for the whole instrument.
        - ``coherence`` and ``radial_velocity_error_m_s``: of one look's pulse pairs in a 5 km
          pixel, half way across the swath, under a 7 m/s wind. They are None without usable pairs.
        - ``across_swath``: those two and the azimuth resolution, at six distances from the track.
        - ``window``, ``range_window``: each window's ``broadening`` and ``variance_factor``.
        - ``timing``: the nominal timing's ``conflicts``, and the PRF, BRI and clearance that are
          used.
        - ``nadir_echo``: its ``delay_s``, its ``lead_s`` on the kept range bins, its ``peak_db``
          over the footprint's echo in one bin, and ``kept_db``, its highest level in a kept bin.
        - ``coverage``: the share of the swath that the fore or the aft look sees.
        - ``constraints``: each one's ``name``, ``equation``, ``value``, ``relation``, ``limit``,
          ``margin``, ``unit``, ``ok``, ``severity``, ``advice``, and ``cure`` as overrides.
        - ``solution``, with ``solve``: its ``settings`` as overrides, ``goal`` and ``notes``.

    Raises
    ------
    InputError
        If the instrument does not load, or if the solver finds no timing. It then says why.

    Examples
    --------
    >>> import scatsim
    >>> figures = scatsim.design("ku")
    >>> round(figures["azimuth_resolution_m"]), round(figures["nesz_db"], 1)
    (1188, -26.4)
    >>> solved = scatsim.design("ku", overrides={"edge_taper_db": 10}, solve=True)
    >>> solved["solution"]["settings"]["spin_rpm"]
    16.87
    """
    if out is not None and not solve:
        raise InputError("out: is for a solved instrument; add --solve (solve=True in Python)")
    window, range_window = check_window(window), check_window(range_window, "range_window")
    check_sigma0(sigma0_db)
    solver.check_goal(goal, solve)
    problem = solver.DesignProblem.of(instrument, overrides) if solve else None
    loaded = problem.hardware if problem else load_instrument(instrument, overrides)
    orbit = default_orbit(loaded, inclination_deg)
    _check_files(loaded, plot, out)
    extra = {}
    if problem:
        solution = solver.solve(problem, inclination_deg, goal, sigma0_db)
        loaded = solution.instrument
        notes = list(solution.notes)
        extra["solution"] = {"settings": solution.settings, "notes": notes, "goal": goal}
    summary = (
        summarize(loaded, orbit, window=window, range_window=range_window, sigma0_db=sigma0_db)
        | extra
    )
    if plot is not None:
        from pipelines.report.design_plots import design_figure
        from pipelines.report.figures import save_figure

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
        from pipelines.report.figures import figure_format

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
    """Measure the point-target response function of the cell in the middle of a footprint.

    It is equation (A8) of Spencer, Tsai and Long (2003), on the WGS84 ellipsoid at the ascending
    node.

    Parameters
    ----------
    instrument
        A built-in name, the path of a TOML file, a mapping of its keys, or an ``Instrument``.
    cross_track_km
        The footprint's distance to the right of the ground track. Between the beam's reach and the
        swath's edge, the beam looks straight to the side.
    look
        ``"fore"`` or ``"aft"``.
    window, range_window
        The windows across the pulses and in range: a name, or a function of the length.
    beam
        A beam, counted from 1. By default it is the nominal one.
    overrides
        Settings to change, as ``load_instrument`` takes them.
    plot
        A PNG, SVG or PDF file in which to draw the response and its cuts.

    Returns
    -------
    dict
        What ``scatsim ptrf --json`` prints:

        - ``azimuth_width_m``, ``elevation_width_m``: the 3 dB widths of one look, before any
          slices.
        - ``azimuth_pslr_db``, ``azimuth_islr_db``: the peak and integrated sidelobe ratios over ±4
          two-way beamwidths, with the main lobe taken from null to null.
        - ``elevation_pslr_db``, ``elevation_islr_db``: the same over ±20 cells.
        - ``range_ambiguity_db``: the strongest response one PRI nearer or farther, within ±2
          beamwidths in azimuth, over the cell's own peak.
        - ``doppler_ambiguity_db``: the strongest at a multiple of the PRF.
        - ``edge_range_ambiguity_db``, ``edge_doppler_ambiguity_db``: the same for the worst corner
          of the strip that is kept.
        - ``cross_track_m``, ``scan_angle_deg``, ``prf_hz``: the values that were used.

        An ambiguity is None where there is none: for single pulses, and in Doppler near the track.

    Examples
    --------
    >>> import numpy as np
    >>> import scatsim
    >>> plain = scatsim.ptrf("ku", 800)
    >>> weighted = scatsim.ptrf("ku", 800, window=np.hamming)
    >>> round(weighted["azimuth_width_m"] / plain["azimuth_width_m"], 1)
    1.5
    """
    loaded = load_instrument(instrument, overrides)
    cell = boresight_cell(loaded, cross_track_km * 1e3, look, window, beam, range_window)
    _check_files(loaded, plot)
    for each in run_constraints(loaded):
        if each.severity == "error" and not each.ok:
            message = f"{loaded.name} cannot be simulated: {each}"
            warnings.warn(message, ScatsimWarning, stacklevel=2)
    if plot is not None:
        from pipelines.report.design_plots import ptrf_figure
        from pipelines.report.figures import save_figure

        save_figure(ptrf_figure(cell), Path(plot))
    return measure(cell)
