"""The report's sections on one burst: its raw echo, its range/Doppler image and its timing."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from pipelines.report import markup
from pipelines.report.design_plots import narrow_timing_figure
from pipelines.report.figures import line_chart
from pipelines.report.maps import decibels
from pipelines.report.panel import Axis, Panel
from pipelines.run.options import METHODS_WITHOUT_ECHOES
from pipelines.run.plan import Run
from processor.cells.chain import range_doppler_images
from scatsim.acquisition import coverage
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.geometry import earth
from scatsim.numerics.compiled import one_blas_thread

_ROTATIONS_TRIED = 24
_ECHO_POINTS = 700
_MOST_RANGE_BINS = 1024


def burst_sections(run: Run) -> dict[str, str]:
    """Simulate one of a run's bursts again, and return the page's fields "burst" and "timing"."""
    sweep = chosen_burst(run)
    timing = rotation_timing(run.instrument, run.acquisition.orbit, sweep.rotation if sweep else 0)  # type: ignore[arg-type]
    fields = {"timing": markup.gallery([narrow_timing_figure(run.instrument, timing)])}
    if sweep is None:
        return fields | {"burst": markup.paragraph("No burst sees the map.")}
    run = replace(run, on_pulses=None, on_cells=None)
    # Where a map is made from no echoes, its report shows those of an ordinary run.
    run = replace(run, method="fast") if run.method in METHODS_WITHOUT_ECHOES else run
    with one_blas_thread():
        raw = run.synthesizer(sweep)
        pictures = echo_chart(run, raw), compressed_picture(run, raw)
    sent = f"Beam {sweep.beam + 1}, sent {raw.headers.tx_time_s[0]:.3f} s from the run's epoch."
    return fields | {"burst": markup.paragraph(sent) + markup.gallery(pictures)}


def chosen_burst(run: Run) -> Sweep | None:
    """Find a burst that points near the map's centre, as a sweep of that one burst."""
    rotations, grid = run.rotations(), run.acquisition.grid
    if getattr(grid, "duration_s", None):  # A swath's centre has no Doppler spread to show.
        wanted_m = grid.ground(np.array(0.85 * grid.columns), np.array(grid.rows / 2))
    else:
        wanted_m = grid.ground(np.array(grid.columns / 2), np.array(grid.rows / 2))
    step = max(1, len(rotations) // _ROTATIONS_TRIED)
    # A long run tries only the rotations about its middle, since neighbours are searched together.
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


def echo_chart(run: Run, raw: RawBursts) -> Figure | None:
    """Plot the power against time, averaged over a few samples, and the measured noise."""
    power_w, rate_hz = np.abs(raw.echo[0].astype(complex)) ** 2, run.instrument.sample_rate_hz
    starts = np.arange(0, len(power_w), math.ceil(len(power_w) / _ECHO_POINTS))
    unblanked = np.add.reduceat(~raw.blanked[0], starts, dtype=int)
    time_ms = 1e3 * (raw.headers.rx_delay_s[0] + starts / rate_hz)
    with np.errstate(invalid="ignore", divide="ignore"):
        level_dbw = 10 * np.log10(np.add.reduceat(power_w, starts) / unblanked)
        noise_dbw = 10 * np.log10(raw.noise_power_w[[0, 0]])
    level_dbw = np.maximum(level_dbw, np.nanmax(level_dbw, initial=-np.inf) - 60)
    series = {
        "echo and noise": (time_ms, level_dbw),
        "measured noise": (time_ms[[0, -1]], noise_dbw),
    }
    return line_chart(
        "Raw echo", ("Time from the first pulse (ms)", "Power (dBW)"), series, rule=None
    )


def range_doppler_panel(run: Run, raw: RawBursts) -> Panel:
    """Show the power in every Doppler bin, over twice the delays that the processor keeps."""
    processor, rate_hz = run.processor, run.instrument.sample_rate_hz
    near_s, far_s = processor.footprints(raw, np.arange(1)).usable_delays_s()[0]
    bins = max(8, 2 * math.ceil((far_s - near_s) * rate_hz))
    delay_s = (near_s + far_s) / 2 + (np.arange(bins) - (bins - 1) / 2) / rate_hz
    power = range_doppler_images(processor, raw, delay_s)[0]
    group = math.ceil(bins / _MOST_RANGE_BINS)
    power = power[: bins // group * group].reshape(-1, group, power.shape[1]).mean(axis=1)
    edge_khz = 0.5e-3 / raw.headers.pri_s[0] * (1 + 0.5 / run.instrument.pulse_count)
    return Panel(
        "Range/Doppler image",
        decibels(power.T / (power.max() or 1)),
        Axis("Delay from the footprint's centre (µs)", 1e6 * delay_s[0], 1e6 * delay_s[-1]),
        Axis("Doppler from the centroid (kHz)", -edge_khz, edge_khz),
        Axis("Power over the peak (dB)", -35, 0),
        aspect=1.15,
    )


def compressed_picture(run: Run, raw: RawBursts) -> Figure | Panel | None:
    """Return the range/Doppler image, or a range profile if the burst has only one pulse."""
    panel = range_doppler_panel(run, raw)
    if len(panel.values) > 1:
        return panel
    delay_us = np.linspace(panel.x.start, panel.x.stop, panel.values.shape[1])
    profile = {"power": (delay_us, np.maximum(panel.values[0], -60))}
    return line_chart("Compressed echo", (panel.x.label, panel.scale.label), profile)
