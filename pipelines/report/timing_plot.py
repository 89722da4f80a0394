"""The timing diagram, after Fig. 7: transmissions, and the usable footprint's echoes."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch

from pipelines.report.figure_files import literal
from pipelines.report.pattern_plot import ROW_INCHES, distinct_beams, draw_patterns
from scatsim.acquisition.timeline import Timing, burst_length_s, turns
from scatsim.instrument.model import Instrument
from scatsim.sizing.timing import orbit_timings

_TRANSMIT, _ECHO, _ECLIPSED = "#1f4e79", "#e8a33d", "#d62728"
_MOST_SPANS = 5000


def timing_figure(instrument: Instrument) -> Figure:
    """The timing used over the equator: an overview, and a close-up of the first echo."""
    figure = Figure(figsize=(9, _inches(instrument)), layout="constrained")
    _draw_timing(figure, instrument)
    return figure


def design_figure(instrument: Instrument) -> Figure:
    """The same, above the antenna's patterns."""
    inches = _inches(instrument), ROW_INCHES * len(distinct_beams(instrument))
    figure = Figure(figsize=(9, sum(inches)), layout="constrained")
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=inches)[:, 0]
    _draw_timing(upper, instrument)
    draw_patterns(lower, instrument)
    return figure


def narrow_timing_figure(instrument: Instrument, timing: Timing) -> Figure:
    """One rotation's timing, so small that its text can be read on a phone."""
    high = _inches(instrument) + 0.6
    figure = Figure(figsize=(4.5, high))
    figure.subplots_adjust(0.17, 1.05 / high, 0.97, 1 - 0.55 / high, hspace=1.2 / (high - 2.2))
    _draw_timing(figure, instrument, timing, narrow=True)
    return figure


def _inches(instrument: Instrument) -> float:
    return 3.4 + 0.75 * min(len(instrument.beams), 8)


def _draw_timing(
    figure: FigureBase, instrument: Instrument, timing: Timing | None = None, narrow: bool = False
) -> None:
    timing = timing or orbit_timings(instrument)[0]
    overview, close = figure.subplots(2)
    burst_s = float(burst_length_s(instrument, max(timing.pri_s)))
    near_s, far_s = min(timing.near_s), max(timing.far_s)
    if instrument.timing == "continuous":
        _draw(overview, instrument, timing, 0, far_s + 4 * max(timing.pri_s))
    else:
        _draw(overview, instrument, timing, 0, far_s + burst_s + max(timing.bri_s))
    if instrument.timing == "burst":
        slot_s = timing.bri_s[0] / turns(instrument)
        _draw(close, instrument, timing, near_s - slot_s / 3, far_s + burst_s + slot_s / 3)
    else:
        _draw(close, instrument, timing, near_s - timing.pri_s[0], far_s + 2 * timing.pri_s[0])

    rates = sorted({round(1 / pri_s) for pri_s in timing.pri_s})
    prf = f"{rates[0]}" if len(rates) == 1 else f"{rates[0]} to {rates[-1]}"
    pulses = f"{instrument.pulse_count} pulses at {prf} Hz"
    named = f"{literal(instrument.name, 40)}: {instrument.timing} timing, "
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


def _draw(
    axes: Axes, instrument: Instrument, timing: Timing, start_s: float, stop_s: float
) -> None:
    beams, pulse_s = range(len(instrument.beams)), instrument.pulse.duration_s
    # In burst timing the receiver stays off between a burst's pulses too.
    whole = instrument.timing == "burst"
    off_s = float(burst_length_s(instrument, timing.pri_s[0])) if whole else pulse_s
    edges = [_pulse_times(instrument, timing, beam, stop_s) for beam in beams]
    for beam in beams:
        heard_s = pulse_s + timing.far_s[beam] - timing.near_s[beam]
        sent, echoes = edges[beam].ravel(), edges[beam].ravel() + timing.near_s[beam]
        senders = edges if instrument.beams_alternate else [edges[beam]]
        off = np.concatenate([each[:, 0] if whole else each.ravel() for each in senders])
        echoes = _shown(echoes, heard_s, start_s, stop_s)
        off = np.sort(_shown(off, off_s, start_s, stop_s))
        _bars(axes, _shown(sent, pulse_s, start_s, stop_s), pulse_s, beam - 0.4, _TRANSMIT)
        _bars(axes, echoes, heard_s, beam, _ECHO)
        # Each echo against the transmissions that start just before and just after it does.
        for step in (-1, 0) if len(off) else ():
            nearest = off[np.clip(np.searchsorted(off, echoes) + step, 0, len(off) - 1)]
            lost = np.maximum(nearest, echoes)
            lost_s = np.minimum(nearest + off_s, echoes + heard_s) - lost
            _bars(axes, lost[lost_s > 0], lost_s[lost_s > 0], beam, _ECLIPSED)
    axes.set(xlim=(start_s * 1e3, stop_s * 1e3), ylim=(len(beams) - 0.5, -0.5))
    ticks = beams[:: math.ceil(len(beams) / 8)]
    axes.set_yticks(ticks, [f"beam {beam + 1}" for beam in ticks])


def _pulse_times(instrument: Instrument, timing: Timing, beam: int, stop_s: float) -> np.ndarray:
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
