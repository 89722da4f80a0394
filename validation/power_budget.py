"""Scanning loss (14) and noise-equivalent σ⁰ (30)."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from pipelines.run.plan import Run
from scatsim import load_instrument
from scatsim.acquisition.timeline import ELEVATION_OVERLAP, rotation_timing
from scatsim.exceptions import ScatsimWarning
from scatsim.instrument.antenna import AZIMUTH, TWO_WAY_HALF_POWER_U, UNIFORM
from scatsim.sizing.equations import Sizing, nominal_beam
from validation import runs
from validation.rows import Row, within

_PAPER_NESZ = {"ku": "−27", "l-band": "−35"}


def rows(quick: bool) -> Iterator[Row]:
    yield _scanning_loss()
    for name in ("ku",) if quick else runs.PAPER_INSTRUMENTS:
        yield _nesz(name)


def _scanning_loss() -> Row:
    """The mean power of the raw samples of a uniform scene, with and without steering."""
    powers = []
    for steering in (True, False):
        instrument = load_instrument("ku", {"receive_steering": steering})
        with warnings.catch_warnings(action="ignore", category=ScatsimWarning):  # Of this loss.
            run = runs.orbit_run(instrument, runs.uniform(0), noise=False)
        echoes = [run.synthesizer(sweep).echo for sweep in runs.side_looking_sweeps(run, 1, 3)]
        power_w = np.mean(np.abs(np.concatenate(echoes).astype(complex)) ** 2, axis=1)
        powers.append(runs.mean_and_error(power_w))
    return within(
        "`ku` echo power without receive steering",
        "dB",
        runs.decibels(powers[1][0] / powers[0][0]),
        Sizing(instrument, nominal_beam(instrument)).scan_loss_db,
        absolute=0.3,
        paper="−8",
        standard_error=runs.small_decibels(math.hypot(*(error / mean for mean, error in powers))),
    )


def _nesz(name: str) -> Row:
    """Power in the cells from noise alone, over that from σ⁰ = 1 alone. Calibration cancels."""
    dark = runs.orbit_run(name)
    noise, noise_error = _cell_power(dark)
    signal, signal_error = _cell_power(runs.orbit_run(name, runs.uniform(0), noise=False))
    sizing = Sizing(dark.instrument, nominal_beam(dark.instrument))
    taper_db = runs.decibels(_taper(dark, sizing))
    return within(
        f"`{name}` side-looking σ⁰_ne, with {-taper_db:.2f} dB of antenna taper",
        "dB",
        runs.decibels(noise / signal),
        runs.decibels(sizing.nesz) - taper_db,
        absolute=0.5,
        paper=f"{_PAPER_NESZ[name]} on boresight",
        standard_error=runs.small_decibels(math.hypot(noise_error / noise, signal_error / signal)),
    )


def _cell_power(run: Run) -> tuple[float, float]:
    """Undo the noise subtraction, and the calibration of each cell against its burst's centre."""
    bursts = [
        ((cells.sigma0 + cells.nesz) * cells.weight).mean(axis=(1, 2))
        for cells in runs.side_looking_cells(run, 1)
    ]
    return runs.mean_and_error(np.concatenate(bursts))


def _taper(run: Run, sizing: Sizing) -> float:
    """The two-way gain, averaged over each cell's Doppler response and over a burst's strip."""
    timing, pulses = (
        rotation_timing(run.instrument, run.acquisition.orbit, 0),
        run.instrument.pulse_count,
    )
    footprint_m, speed_m_s = sizing.beam.azimuth_footprint_m, sizing.footprint_speed_m_s
    time_s = (np.arange(pulses) - (pulses - 1) / 2) * timing.pri_s[0]
    cell_m = sizing.doppler_resolution_m(pulses * timing.pri_s[0])
    along_m = np.arange(-2 * footprint_m, 2 * footprint_m, cell_m / 4)[:, None]
    steps = (np.arange(16) + 0.5) / 16 - 0.5
    elevation = steps[:, None, None] * run.instrument.usable_elevation * ELEVATION_OVERLAP
    off_axis = np.hypot((along_m - speed_m_s * time_s) / footprint_m, elevation)
    turns = time_s / sizing.ground_per_doppler_m_hz
    history = UNIFORM.cut(AZIMUTH, 2 * TWO_WAY_HALF_POWER_U * off_axis) ** 2 * np.exp(
        2j * np.pi * along_m * turns
    )
    filters = np.exp(-2j * np.pi * np.outer(turns, steps * speed_m_s * timing.bri_s[0])) / pulses
    return float(np.mean(np.sum(np.abs(history @ filters) ** 2, axis=1)) / 4)
