"""The expected map: of even ground across the swath, and against the mean of many seeds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pipelines.run.tasks import simulate_chunk
from processor.maps import sums as s
from processor.maps.sums import Sums
from scatsim import load_instrument
from scatsim.acquisition.coverage import Sweep
from scatsim.instrument.model import Instrument
from validation import runs
from validation.rows import Row, within

_PRESETS = ("ku", "l-band", "smap", "seawinds", "ku-winds", "oscat", "hy-2a")
_BIN_KM = 20
_PIECE = 64  # Bursts at a time.
_WINDOWS = {"window": "hamming", "range_window": "taylor"}

_ROUGH = {"layer": [{"kind": "texture", "sigma0_db": -12, "spread_db": 5, "feature_km": 1.5}]}
# A label, a preset, changes to it, options, and a scan angle.
CASES: tuple[tuple[str, str, dict[str, Any], dict[str, Any], float], ...] = (
    ("`ku`", "ku", {}, {}, 60),
    ("`ku`, along the track", "ku", {}, {}, 180),
    ("`ku`, both windows", "ku", {}, _WINDOWS, 100),
    ("`ku`, range only", "ku", {}, {"range_only": True}, 40),
    ("`ku`, PRF too low", "ku", {"prf_hz": 4600}, {}, 90),
    ("`ku`, PRF too high", "ku", {"prf_hz": 14_000, "pulse_length_us": 65}, {}, 50),
    ("`ku`, eclipsed", "ku", {"trim_timing": False, "bri_ms": 3.45}, {}, 70),
    ("`ku` at 0.185 MHz, along the track", "ku", {"bandwidth_mhz": 0.185}, {}, 180),
    (
        "`ku`, pointing bias and jitter",
        "ku",
        {"errors.pointing": {"yaw_bias_deg": 0.1, "roll_jitter_deg": 0.05, "jitter_time_s": 0.01}},
        {},
        75,
    ),
    ("`ku`, unknown height", "ku", {"errors.terrain.height_m": 1500}, {}, 45),
    (
        "`ku`, current and coherence time",
        "ku",
        {"errors.motion": {"current_east_m_s": 5, "coherence_time_ms": 1}},
        {},
        120,
    ),
    ("`l-band`", "l-band", {}, {}, 50),
    ("`l-band`, eclipsed", "l-band", {"pulse_length_us": 90}, {}, 160),
    ("`smap`", "smap", {}, {}, 110),
    ("`seawinds`", "seawinds", {}, {}, 30),
    ("`ku-winds`", "ku-winds", {}, {}, 130),
    ("`oscat`", "oscat", {}, {}, 80),
    ("`hy-2a`", "hy-2a", {}, {}, 170),
)
_SEEDS = 60
_RESAMPLINGS = 400


def rows(quick: bool) -> Iterator[Row]:
    for name in ("seawinds",) if quick else _PRESETS:
        for options in ({}, _WINDOWS) if name in runs.PAPER_INSTRUMENTS else ({},):
            bias_db = _even_ground_db(load_instrument(name), options)
            label = f"`{name}`{', both windows' * bool(options)}"
            quantity = f"{label}: even ground, worst of {len(bias_db)} bins of {_BIN_KM} km"
            yield within(quantity, "dB", max(bias_db, key=abs), 0, absolute=0.02, digits=4)
    for label, name, changes, options, scan_deg in CASES[:1] if quick else CASES:
        yield from against_seeds(label, load_instrument(name, changes), options, scan_deg, _SEEDS)


def _even_ground_db(instrument: Instrument, options: dict[str, Any]) -> np.ndarray:
    """Of one whole turn of the first beam and of the last, by look and distance from the track."""
    run = runs.unchecked(instrument, runs.uniform(0), _BIN_KM, method="expected", **options)
    grid = run.acquisition.grid
    rotation, totals = runs.rotations_per_orbit(run) // 7, np.zeros((2, grid.columns, s.COLUMNS))
    for beam in {0, len(run.instrument.beams) - 1}:
        count = runs.bursts_in(run, rotation, beam)
        for start in range(0, count, _PIECE):
            sums = simulate_chunk(run, (Sweep(rotation, beam, start, min(count, start + _PIECE)),))
            _, look, _, column = sums.pixels(grid)
            np.add.at(totals, (look, column), sums.values)
    seen = totals[totals[..., s.WEIGHT] > 0]
    return 10 * np.log10(seen[:, s.SIGMA0] / seen[:, s.WEIGHT])


def against_seeds(
    label: str, instrument: Instrument, options: dict[str, Any], scan_deg: float, seeds: int
) -> Iterator[Row]:
    """Each pixel's mean over seeds, less the expected map, in that mean's standard errors."""
    beam = instrument.beams[0]
    pixel_km = max(beam.elevation_footprint_m / 12e3, instrument.slice_km or 0)
    run = runs.unchecked(instrument, _ROUGH, pixel_km, noise=False, **options)
    count = 4 if instrument.pulse_count > 20 else 12 if instrument.pulse_count > 1 else 40
    chunk = (runs.sweep_about(run, runs.rotations_per_orbit(run) // 7, 0, scan_deg, count),)
    expected = simulate_chunk(replace(run, method="expected"), chunk)
    kept = expected.values[:, s.WEIGHT] > 0.25
    maps = (simulate_chunk(replace(run, seed=run.seed + seed), chunk) for seed in range(seeds))
    ratios = np.array([_sigma0(each)[kept] for each in maps]) / _sigma0(expected)[kept]

    # Pixels' errors correlate, so the seeds with random signs say what agreement looks like.
    signs = np.random.default_rng(runs.SEED).choice([-1, 1], (_RESAMPLINGS, seeds, 1))
    agreeing = [_rms_score(each * (ratios - ratios.mean(axis=0))) for each in signs]
    quantity = f"{label}: rms of {kept.sum()} pixels' differences, in standard errors"
    wanted, most = float(np.mean(agreeing)), round(4 * float(np.std(agreeing)), 2)
    yield within(quantity, "", _rms_score(ratios - 1), wanted, absolute=most)
    mean, error = runs.mean_and_error(ratios.mean(axis=1))
    bias_db, error_db = runs.decibels(mean), runs.small_decibels(error)
    quantity, most_db = f"{label}: mean over expected", round(4 * error_db, 3)
    yield within(quantity, "dB", bias_db, 0, absolute=most_db, standard_error=error_db, digits=3)


def _rms_score(differences: np.ndarray) -> float:
    """Of (seed, pixel)."""
    squares = differences.mean(axis=0) ** 2 / differences.var(axis=0, ddof=1)
    return math.sqrt(len(differences) * squares.mean())


def _sigma0(sums: Sums) -> np.ndarray:
    return sums.values[:, s.SIGMA0] / sums.values[:, s.WEIGHT]
