"""The pictures of a design, which need no echoes.

They are the timing diagram with the antenna's patterns, after the paper's Fig. 7; the point-target
response, after its Fig. 8; and the curves or maps of a sweep.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pipelines.report.figures import literal_text
from scatsim.acquisition.timeline import RotationTiming, burst_length_s, bursts_per_bri
from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.instrument.antenna import AZIMUTH, ELEVATION, Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import window_name
from scatsim.sizing.equations import decibels
from scatsim.sizing.point_target import ResolutionCell, ResponseCut, cross_track
from scatsim.sizing.timing import orbit_timings

_TRANSMIT, _ECHO, _ECLIPSED = "#1f4e79", "#e8a33d", "#d62728"
_MOST_SPANS = 5000

_PATTERN_ROW_INCHES = 3.2

_REACH_U = 13.0
_RANGE_DB = 50
_MOST_ROWS = 4


def timing_figure(instrument: Instrument) -> Figure:
    """The timing used over the equator: an overview, and a close-up of the first echo."""
    figure = Figure(figsize=(9, _inches(instrument)), layout="constrained")
    _draw_timing(figure, instrument)
    return figure


def design_figure(instrument: Instrument) -> Figure:
    """The timing diagram above the antenna's patterns."""
    inches = _inches(instrument), _PATTERN_ROW_INCHES * len(_distinct_beams(instrument))
    figure = Figure(figsize=(9, sum(inches)), layout="constrained")
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=inches)[:, 0]
    _draw_timing(upper, instrument)
    _draw_patterns(lower, instrument)
    return figure


def narrow_timing_figure(instrument: Instrument, timing: RotationTiming) -> Figure:
    """One rotation's timing, so small that its text can be read on a phone."""
    high = _inches(instrument) + 0.6
    figure = Figure(figsize=(4.5, high))
    figure.subplots_adjust(0.17, 1.05 / high, 0.97, 1 - 0.55 / high, hspace=1.2 / (high - 2.2))
    _draw_timing(figure, instrument, timing, narrow=True)
    return figure


def _inches(instrument: Instrument) -> float:
    return 3.4 + 0.75 * min(len(instrument.beams), 8)


def _draw_timing(
    figure: FigureBase,
    instrument: Instrument,
    timing: RotationTiming | None = None,
    narrow: bool = False,
) -> None:
    timing = timing or orbit_timings(instrument)[0]
    overview, close = figure.subplots(2)
    burst_s = float(burst_length_s(instrument, max(timing.pri_s)))
    near_s, far_s = min(timing.near_s), max(timing.far_s)
    if instrument.timing == "continuous":
        _draw_interval(overview, instrument, timing, 0, far_s + 4 * max(timing.pri_s))
    else:
        _draw_interval(overview, instrument, timing, 0, far_s + burst_s + max(timing.bri_s))
    if instrument.timing == "burst":
        slot_s = timing.bri_s[0] / bursts_per_bri(instrument)
        _draw_interval(close, instrument, timing, near_s - slot_s / 3, far_s + burst_s + slot_s / 3)
    else:
        _draw_interval(
            close, instrument, timing, near_s - timing.pri_s[0], far_s + 2 * timing.pri_s[0]
        )

    rates = sorted({round(1 / pri_s) for pri_s in timing.pri_s})
    prf = f"{rates[0]}" if len(rates) == 1 else f"{rates[0]} to {rates[-1]}"
    pulses = f"{instrument.pulse_count} pulses at {prf} Hz"
    named = f"{literal_text(instrument.name, 40)}: {instrument.timing} timing, "
    lead = f"{instrument.timing.capitalize()} timing\n" if narrow else named
    overview.set_title(
        f"{lead}{pulses if instrument.pulse_count > 1 else 'one pulse'} "
        f"every {timing.bri_s[0] * 1e3:.4g} ms",
    )
    close.set_title(f"The first echo; least clearance {timing.clearance_s * 1e6:.0f} µs")
    close.set_xlabel("Time from the first pulse (ms)")
    labels = {_TRANSMIT: "transmit", _ECHO: "echo of the usable footprint", _ECLIPSED: "eclipsed"}
    handles = [Patch(color=color, label=label) for color, label in labels.items()]
    place: Any = "lower center" if narrow else "outside lower center"
    figure.legend(handles=handles, loc=place, ncols=2 if narrow else 3, frameon=False)


def _draw_interval(
    axes: Axes, instrument: Instrument, timing: RotationTiming, start_s: float, stop_s: float
) -> None:
    """Draw each beam's pulses, its echoes and any eclipses between two times."""
    beams, pulse_s = range(len(instrument.beams)), instrument.pulse.duration_s
    # In burst timing the receiver stays off between a burst's pulses too.
    whole = instrument.timing == "burst"
    off_s = float(burst_length_s(instrument, timing.pri_s[0])) if whole else pulse_s
    edges = [_pulse_times(instrument, timing, beam, stop_s) for beam in beams]
    for beam in beams:
        echo_s = pulse_s + timing.far_s[beam] - timing.near_s[beam]
        sent, echoes = edges[beam].ravel(), edges[beam].ravel() + timing.near_s[beam]
        senders = edges if instrument.beams_alternate else [edges[beam]]
        off = np.concatenate([each[:, 0] if whole else each.ravel() for each in senders])
        echoes = _shown(echoes, echo_s, start_s, stop_s)
        off = np.sort(_shown(off, off_s, start_s, stop_s))
        _bars(axes, _shown(sent, pulse_s, start_s, stop_s), pulse_s, beam - 0.4, _TRANSMIT)
        _bars(axes, echoes, echo_s, beam, _ECHO)
        # Each echo against the transmissions that start just before and just after it does.
        for step in (-1, 0) if len(off) else ():
            nearest = off[np.clip(np.searchsorted(off, echoes) + step, 0, len(off) - 1)]
            lost = np.maximum(nearest, echoes)
            lost_s = np.minimum(nearest + off_s, echoes + echo_s) - lost
            _bars(axes, lost[lost_s > 0], lost_s[lost_s > 0], beam, _ECLIPSED)
    axes.set(xlim=(start_s * 1e3, stop_s * 1e3), ylim=(len(beams) - 0.5, -0.5))
    ticks = beams[:: math.ceil(len(beams) / 8)]
    axes.set_yticks(ticks, [f"beam {beam + 1}" for beam in ticks])


def _pulse_times(
    instrument: Instrument, timing: RotationTiming, beam: int, stop_s: float
) -> np.ndarray:
    """(bursts, pulses): leading edges, from the first burst on."""
    if instrument.timing == "continuous":
        return np.arange(0, stop_s, timing.pri_s[beam])[None]
    bursts = np.arange(timing.offset_s[beam], stop_s, timing.bri_s[beam])[:_MOST_SPANS]
    return (
        bursts[:, None] + np.arange(min(instrument.pulse_count, _MOST_SPANS)) * timing.pri_s[beam]
    )


def _shown(edge_s: np.ndarray, length_s: float, start_s: float, stop_s: float) -> np.ndarray:
    return edge_s[(edge_s + length_s > start_s) & (edge_s < stop_s)][:_MOST_SPANS]


def _bars(
    axes: Axes, edge_s: np.ndarray, length_s: np.ndarray | float, top: float, color: str
) -> None:
    spans_ms = 1e3 * np.stack(np.broadcast_arrays(edge_s, length_s), axis=-1)
    # Unsnapped, with a hairline, a pulse narrower than a pixel neither vanishes nor bands.
    axes.broken_barh(spans_ms.tolist(), (top, 0.38), color=color, linewidth=0.3, snap=False)


def _distinct_beams(instrument: Instrument) -> list[tuple[str, Beam]]:
    """The first few beams whose patterns differ, each with a label for all that share it."""
    groups: dict[tuple, list[int]] = {}
    for index, beam in enumerate(instrument.beams):
        key = beam.pattern, beam.azimuth_width_rad, beam.elevation_width_rad, beam.gain
        groups.setdefault(key, []).append(index)
    if len(groups) == 1:
        return [("One-way pattern", instrument.beams[0])]
    return [
        (f"Beam {', '.join(str(index + 1) for index in own)}, one way", instrument.beams[own[0]])
        for own in list(groups.values())[:_MOST_ROWS]
    ]


def _draw_patterns(figure: FigureBase, instrument: Instrument) -> None:
    """Draw a row for each distinct beam: its principal cuts, and the whole pattern."""
    beams = _distinct_beams(instrument)
    rows = figure.subplots(len(beams), 2, squeeze=False, width_ratios=(1.75, 1))
    for (label, beam), (cuts, image) in zip(beams, rows, strict=True):
        _draw_cuts(cuts, beam)
        cuts.set_title(f"{label}: {decibels(beam.gain):.1f} dBi")
        _draw_image(image, beam, instrument.lobe_u)


def _gain_db(beam: Beam, amplitude: np.ndarray) -> np.ndarray:
    return decibels(beam.gain) + 20 * np.log10(np.maximum(np.abs(amplitude), 1e-5))


def _draw_cuts(axes: Axes, beam: Beam) -> None:
    u, peak_db = np.linspace(-_REACH_U, _REACH_U, 1301), decibels(beam.gain)
    for axis, name, scale, style in (
        (AZIMUTH, "azimuth", beam.azimuth_scale, "-"),
        (ELEVATION, "elevation", beam.elevation_scale, "--"),
    ):
        label = f"{name}: {math.degrees(beam.pattern.one_way_width_u[axis] / scale):.3g}°"
        if (sidelobe_db := beam.pattern.sidelobe_db(axis)) is not None:
            label += f", sidelobe {sidelobe_db:.1f} dB".replace("-", "−")
        axes.plot(
            np.degrees(u / scale), _gain_db(beam, beam.pattern.cut(axis, u)), style, label=label
        )
    axes.set(xlabel="Angle off boresight (°)", ylabel="Gain (dBi)")
    axes.set_ylim(peak_db - _RANGE_DB, peak_db + 13)
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", frameon=False, fontsize="small")


def _draw_image(axes: Axes, beam: Beam, lobe_u: float) -> None:
    reach_u = max(_REACH_U, 1.05 * lobe_u)
    u, peak_db = np.linspace(-reach_u, reach_u, 301), decibels(beam.gain)
    wide, high = math.degrees(1 / beam.azimuth_scale), math.degrees(1 / beam.elevation_scale)
    image = axes.imshow(
        _gain_db(beam, beam.pattern.amplitude(u, u[:, None])),
        origin="lower",
        extent=(-reach_u * wide, reach_u * wide, -reach_u * high, reach_u * high),
        aspect="auto",
        vmin=peak_db - _RANGE_DB,
        vmax=peak_db,
    )
    turn = np.linspace(0, 2 * np.pi, 181)
    axes.plot(lobe_u * wide * np.cos(turn), lobe_u * high * np.sin(turn), "w:")
    axes.set(xlabel="Azimuth, ahead (°)", ylabel="Elevation, outwards (°)")
    axes.set_title("Simulated inside the dots")
    axes.figure.colorbar(image, ax=axes, label="dBi", extend="min")


_FLOOR_DB = -60
_STRIP_CELLS = 4
_MOST_COLUMNS = 901


def ptrf_figure(cell: ResolutionCell) -> Figure:
    """ζ on the ground, about the cell and its range ambiguities, and its two cuts."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(3, 2), squeeze=False)[:, 0]
    strips = top.subplots(1 + len(cell.range_orders), sharex=True, squeeze=False)[:, 0]
    draw_strips(cell, list(strips))
    top.colorbar(strips[0].images[0], ax=strips, label="ζ over its peak (dB)", extend="min")
    top.supylabel("Elevation from the cell (km)", fontsize="medium")
    strips[-1].set_xlabel("Azimuth from the cell (km)")
    along, across = bottom.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    _draw_cut(along, cell.azimuth_cut, "Azimuth")
    _draw_cut(across, cell.elevation_cut, "Elevation")
    along.set_ylabel("dB")
    dwell = cell.dwell
    across_km = cross_track(dwell.position_m, dwell.velocity_m_s, cell.points(0, 0)) / 1e3
    figure.suptitle(
        f"{literal_text(dwell.instrument.name, 30)}: point-target response "
        f"{round(float(across_km))} km from the track, "
        f"window {literal_text(window_name(cell.window), 30)}, "
        f"range window {literal_text(window_name(cell.range_window), 30)}",
    )
    return figure


def draw_strips(cell: ResolutionCell, strips: Sequence[Axes]) -> None:
    """One image for each range order, the farthest first. The ground between them is dark."""
    azimuth_m = cell.azimuth_offsets_m(2.6, 4)
    # A lone pulse's wide cell says nothing of the fine sidelobes that lean across the picture.
    columns = min(max(len(azimuth_m), 301), _MOST_COLUMNS)
    azimuth_m = np.linspace(
        azimuth_m[0], azimuth_m[-1], columns if cell.sizing.has_doppler else _MOST_COLUMNS
    )
    peak = cell.response(0, 0)
    cell_m = cell.sizing.elevation_resolution_m
    for axes, order in zip(strips, sorted([0, *cell.range_orders], reverse=True), strict=True):
        ridge_m, _ = cell.ridge(azimuth_m, order)
        low_m, high_m = ridge_m.min() - _STRIP_CELLS * cell_m, ridge_m.max() + _STRIP_CELLS * cell_m
        rows = (4 if cell.sizing.has_doppler else 8) * (high_m - low_m) / cell_m
        elevation_m = np.linspace(low_m, high_m, min(800, round(rows)))
        power = cell.response(azimuth_m, elevation_m[:, None]) / peak
        half_m = (elevation_m[1] - elevation_m[0]) / 2
        extent_m = (azimuth_m[0], azimuth_m[-1], low_m - half_m, high_m + half_m)
        left, right, bottom, top = (edge / 1e3 for edge in extent_m)
        axes.imshow(
            _decibels(power),
            extent=(left, right, bottom, top),
            origin="lower",
            aspect="auto",
            interpolation="bilinear",
            vmin=_FLOOR_DB,
            vmax=0,
        )
        label = "range ambiguity" if order else "the cell"
        if not order and cell.sizing.has_doppler:
            label = "the cell, and any Doppler ambiguities"
        axes.text(0.01, 0.95, label, color="white", va="top", transform=axes.transAxes)


def _draw_cut(axes: Axes, cut: ResponseCut, name: str) -> None:
    axes.plot(cut.offset_m / 1e3, _decibels(cut.power / cut.power[cut.peak]), linewidth=0.9)
    axes.set(xlabel=f"{name} (km)", ylim=(_FLOOR_DB, 3), xmargin=0)
    axes.set_title(
        f"{cut.width_m:,.0f} m wide, PSLR {cut.pslr_db:.1f} dB, ISLR {cut.islr_db:.1f} dB",
        fontsize="medium",
    )
    axes.grid(alpha=0.3)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-7))


_USUAL = (
    "azimuth_resolution_m",
    "nesz_db",
    "scan_loss_db",
    "doppler_ambiguity_db",
    "range_ambiguity_db",
    "least_spin_rpm",
)
_MARKS = {"marginal": ("o", "#ff9f1c"), "refused": ("x", "#d62728"), "invalid": ("+", "0.5")}


def sweep_figure(
    name: str,
    axes: Mapping[str, Sequence[Any]],
    rows: list[dict[str, Any]],
    columns: Sequence[str] = (),
) -> Figure:
    """A panel for each of ``columns``, with the marginal and refused instruments marked."""
    known = [key for key in rows[0] if key not in (*axes, "status", "timing", "problems")]
    for column in columns:
        if column not in known:
            raise InputError(f"--show {column}: is not a figure; {suggestion(column, known)}")
    columns = list(dict.fromkeys(columns)) or [
        column for column in _USUAL if any(row[column] is not None for row in rows)
    ]
    shape = [len(values) for values in axes.values()]
    status = np.reshape([row["status"] for row in rows], shape)
    across = 2 if len(columns) == 4 else min(3, len(columns))
    down = math.ceil(len(columns) / across)
    figure = Figure(figsize=(0.6 + 3.6 * across, 0.8 + 2.7 * down), layout="constrained")
    for index, column in enumerate(columns):
        panel = figure.add_subplot(down, across, index + 1, title=column)
        values = np.array([row[column] for row in rows], float).reshape(shape)
        (_curve if len(axes) == 1 else _map)(panel, axes, values, status)
    handles = [
        Line2D([], [], marker=marker, color=color, linestyle="", fillstyle="none", label=label)
        for label, (marker, color) in _MARKS.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(literal_text(name, 60))
    return figure


def _curve(
    panel: Axes, axes: Mapping[str, Sequence[Any]], values: np.ndarray, status: np.ndarray
) -> None:
    ((key, settings),) = axes.items()
    numeric = all(type(setting) in (int, float) for setting in settings)
    x = np.array(settings, float) if numeric else np.arange(len(settings))
    order = np.argsort(x)
    panel.plot(x[order], values[order], ".-" if numeric else ".")
    _mark(panel, x, values, status)
    invalid = x[status == "invalid"]
    panel.plot(
        invalid,
        np.full(len(invalid), 0.04),
        "+",
        color="0.5",
        transform=panel.get_xaxis_transform(),
    )
    if not numeric:
        _label_ticks(panel.xaxis, settings)
    panel.set_xlabel(literal_text(key))
    panel.grid(alpha=0.3)


def _map(
    panel: Axes, axes: Mapping[str, Sequence[Any]], values: np.ndarray, status: np.ndarray
) -> None:
    image = panel.imshow(values.T, origin="lower", aspect="auto", interpolation="nearest")
    panel.figure.colorbar(image, ax=panel)
    x, y = np.meshgrid(*map(np.arange, values.shape), indexing="ij")
    _mark(panel, x, y, status, size=min(6, 80 / max(values.shape)))
    for axis, (key, settings) in zip((panel.xaxis, panel.yaxis), axes.items(), strict=True):
        _label_ticks(axis, settings)
        axis.set_label_text(literal_text(key))


def _mark(panel: Axes, x: np.ndarray, y: np.ndarray, status: np.ndarray, size: float = 7) -> None:
    for label, (marker, color) in _MARKS.items():
        chosen = status == label
        panel.plot(x[chosen], y[chosen], marker, color=color, fillstyle="none", markersize=size)


def _label_ticks(axis: Axis, settings: Sequence[Any]) -> None:
    ticks = range(0, len(settings), math.ceil(len(settings) / 6))
    shown = (settings[tick] for tick in ticks)
    labels = [
        f"{each:.5g}" if isinstance(each, float) else literal_text(each, 24) for each in shown
    ]
    axis.set_ticks(ticks, labels)
