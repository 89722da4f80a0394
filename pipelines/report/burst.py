"""One of a run's bursts, made again: its raw echo, its range/Doppler image and its timing."""

import math
from dataclasses import replace

import numpy as np

from pipelines.report.maps import decibels
from pipelines.report.panel import Axis, Panel
from pipelines.report.svg import COLOURS, Frame, chart, panel_figure
from pipelines.run.plan import Run
from processor.cells.compression import detect
from processor.cells.footprint import Footprints
from processor.cells.layout import DOPPLER_OVERSAMPLING, Layout
from processor.cells.matched_filter import matched_filter
from scatsim.acquisition import coverage, rays
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import burst_length_s, rotation_timing, transmissions
from scatsim.geometry import earth

_ROTATIONS_TRIED = 24
_ECHO_POINTS = 700
_MOST_BINS = 1024
_MOST_BARS = 2000


def chosen_burst(run: Run) -> Sweep | None:
    """Of the middle bursts of some sweeps, the one that points nearest the map's centre."""
    rotations, grid = run.rotations(), run.acquisition.grid
    if getattr(grid, "duration_s", None):  # A swath's centre has no Doppler spread to show.
        wanted_m = grid.ground(np.array(0.85 * grid.columns), np.array(grid.rows / 2))
    else:
        wanted_m = grid.ground(np.array(grid.columns / 2), np.array(grid.rows / 2))
    step = max(1, len(rotations) // _ROTATIONS_TRIED)
    # A few rotations about the middle: the search for bursts works on blocks of neighbours.
    middle = len(rotations) // 2
    few = rotations[::step] if step < 8 else rotations[middle - 4 : middle + 4]
    for tried in (few, rotations):
        best, least = None, math.inf
        for rotation in tried:
            for sweep in coverage.sweeps(run.instrument, run.acquisition, rotation):
                bursts = schedule(run.instrument, run.acquisition.orbit, sweep)
                miss = earth.length(earth.unit(wanted_m - bursts.position_m) - bursts.boresight)
                index = int(np.argmin(np.nan_to_num(miss)))
                if best is None or miss[index] < least:
                    start, least = sweep.start + index, miss[index]
                    best = replace(sweep, start=start, stop=start + 1)
            if best is not None and tried is rotations:
                break
        if best is not None:
            return best
    return None


def echo_figure(run: Run, raw: RawBursts) -> str:
    """Power against time, averaged over a few samples, and the measured noise."""
    power_w, rate_hz = np.abs(raw.echo[0].astype(complex)) ** 2, run.instrument.sample_rate_hz
    starts = np.arange(0, len(power_w), math.ceil(len(power_w) / _ECHO_POINTS))
    heard = np.add.reduceat(~raw.blanked[0], starts, dtype=int)
    time_ms = 1e3 * (raw.headers.rx_delay_s[0] + starts / rate_hz)
    with np.errstate(invalid="ignore", divide="ignore"):
        level_dbw = 10 * np.log10(np.add.reduceat(power_w, starts) / heard)
        noise_dbw = 10 * np.log10(raw.noise_power_w[[0, 0]])
    level_dbw = np.maximum(level_dbw, np.nanmax(level_dbw, initial=-np.inf) - 60)
    series = {
        "echo and noise": (time_ms, level_dbw),
        "measured noise": (time_ms[[0, -1]], noise_dbw),
    }
    return chart("Raw echo", ("Time from the first pulse (ms)", "Power (dBW)"), series, rule=None)


def range_doppler(run: Run, raw: RawBursts) -> Panel:
    """Detected power in every Doppler bin, over twice the delays that the processor keeps."""
    instrument, metadata = run.instrument, run.metadata
    matched = matched_filter(metadata.replica, metadata.sample_rate_hz)
    footprints = Footprints.of(instrument, raw.headers, raw.heights_m)
    near_s, far_s = footprints.usable_delays_s()[0]
    bins, pulses = max(8, 2 * math.ceil((far_s - near_s) * matched.rate_hz)), instrument.pulse_count
    half = DOPPLER_OVERSAMPLING * pulses // 2
    kept = tuple(range(-half, half + 1)) if pulses > 1 else ()
    layout = Layout(bins, 1, pulses, kept, run.window, False)
    delay_s = (near_s + far_s) / 2 + (np.arange(bins) - (bins - 1) / 2) / matched.rate_hz
    knots_s = np.linspace(delay_s[0], delay_s[-1], 5)
    lines = footprints.lines(knots_s[None])
    centroid_hz = np.interp(
        delay_s, knots_s, lines.paths[0, rays.DOPPLER, :, len(lines.along_m) // 2]
    )
    power = detect(
        footprints, layout, matched, raw.echo, raw.blanked, delay_s[:1], centroid_hz[None]
    )[0][0]
    group = math.ceil(bins / _MOST_BINS)
    power = power[: bins // group * group].reshape(-1, group, power.shape[1]).mean(axis=1)
    edge_khz = 0.5e-3 / raw.headers.pri_s[0] * (1 + 0.5 / half)
    return Panel(
        "Range/Doppler image",
        decibels(power.T / (power.max() or 1)),
        Axis("Delay from the footprint's centre (µs)", 1e6 * delay_s[0], 1e6 * delay_s[-1]),
        Axis("Doppler from the centroid (kHz)", -edge_khz, edge_khz),
        Axis("Power over the peak (dB)", -35, 0),
        aspect=420 / 220,
    )


def range_doppler_figure(run: Run, raw: RawBursts) -> str:
    """With one pulse there is no Doppler, so this is a range profile."""
    panel = range_doppler(run, raw)
    if len(panel.values) > 1:
        return panel_figure(panel)
    delay_us = np.linspace(panel.x.start, panel.x.stop, panel.values.shape[1])
    profile = {"power": (delay_us, np.maximum(panel.values[0], -60))}
    return chart("Compressed echo", (panel.x.label, panel.scale.label), profile)


def timing_figures(run: Run, rotation: int) -> str:
    """The timing of one rotation: from a burst to its echo, then a close-up of the first echo."""
    instrument = run.instrument
    timing = rotation_timing(instrument, run.acquisition.orbit, rotation)  # type: ignore[arg-type]
    near_s, far_s, pri_s = min(timing.near_s), max(timing.far_s), max(timing.pri_s)
    burst_s = float(burst_length_s(instrument, pri_s))
    spare_s = min(3 * pri_s, 2 * burst_s)
    last_s = far_s + (4 * pri_s if instrument.timing == "continuous" else burst_s + timing.bri_s[0])
    spans_s = {
        f"{instrument.timing.capitalize()} timing, with a BRI of {timing.bri_s[0] * 1e3:.4g} ms": (
            0.0,
            last_s,
        ),
        f"The first echo; least clearance {timing.clearance_s * 1e6:.0f} µs": (
            max(0, near_s - spare_s),
            far_s + spare_s,
        ),
    }
    beams, pulse_s = len(instrument.beams), instrument.pulse.duration_s
    legend = {
        "transmit": COLOURS[0],
        "echo of the usable footprint": COLOURS[1],
        "receiver off": "#dde3ea",
    }
    labels = [(1 - (n + 0.5) / beams, f"{n + 1}") for n in range(0, beams, math.ceil(beams / 8))]
    figures: list[str] = []
    for title, (start_s, stop_s) in spans_s.items():
        time = Axis("Time from the first pulse (ms)", start_s * 1e3, stop_s * 1e3)
        frame, bars = Frame(time, Axis("Beam", beams, 0), 1000, 44 * min(beams, 6)), ""
        for beam, first_s in enumerate(timing.offset_s):
            if instrument.timing == "continuous":
                sent_s = np.arange(0, stop_s, timing.pri_s[beam])
            else:
                pulses_s = np.arange(instrument.pulse_count) * timing.pri_s[beam]
                sent_s = (
                    np.arange(first_s, stop_s, timing.bri_s[beam])[:, None] + pulses_s
                ).ravel()
            off_s = transmissions(instrument, timing, beam, start_s - first_s, stop_s - first_s)
            echoes_s = sent_s[:, None] + [timing.near_s[beam], timing.far_s[beam] + pulse_s]
            bars += _bars(frame, off_s + first_s, beam + 0.04, 0.92, legend["receiver off"])
            bars += _bars(frame, sent_s[:, None] + [0, pulse_s], beam + 0.1, 0.38, COLOURS[0])
            bars += _bars(frame, echoes_s, beam + 0.52, 0.38, COLOURS[1])
        figures.append(frame.figure(title, bars, legend if figures else None, y_ticks=labels))
    return "".join(figures)


def _bars(frame: Frame, spans_s: np.ndarray, top: float, depth: float, colour: str) -> str:
    spans_ms = np.clip(spans_s * 1e3, frame.x.start, frame.x.stop)
    shown = spans_ms[spans_ms[:, 1] > spans_ms[:, 0]][:_MOST_BARS]
    upper, lower = frame.down(top), frame.down(top + depth)
    outline = "".join(
        f"M{frame.across(start):.2f} {upper:.1f}H{frame.across(stop):.2f}V{lower:.1f}"
        f"H{frame.across(start):.2f}z"
        for start, stop in shown.tolist()
    )
    # The hairline keeps a pulse that is narrower than a pixel in sight.
    return f'<path style="fill:{colour};stroke:{colour};stroke-width:.4" d="{outline}"/>'
