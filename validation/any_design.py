"""Bias, K_p and resolution of seeded random designs, from the track to the swath's edge."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scatsim import InputError, load_instrument
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.model import Instrument
from scatsim.sizing.limits import CLEARANCE, is_clean, run_constraints
from validation import runs
from validation.hardware import TIMINGS, random_design
from validation.rows import Row, within
from validation.trials import Trial

_DESIGNS, _ECLIPSED = 200, 20
_WINDOWS = ("none", "none", "hamming", "hamming", "hann", "taylor", "kaiser")
# The tolerance is five standard errors, since the worst of so many is judged.
_KP_ERROR = 0.02
_MOST_BURSTS_IN_BEAM = 10


@dataclass(frozen=True)
class Outcome:
    label: str
    bias_db: float
    kp_ratio: float
    kp_error: float
    resolution_ratio: float
    echo_ratio: float


def rows(quick: bool) -> Iterator[Row]:
    for label, count, eclipse in (("no warning", _DESIGNS, False), ("eclipsed", _ECLIPSED, True)):
        count = max(2, count // 20) if quick else count
        found = [outcome(number, eclipse) for number in range(count)]
        group = f"{count} designs, {label}"
        worst = max(found, key=lambda each: abs(each.bias_db))
        quantity = f"{group}: worst bias, {worst.label}"
        yield within(quantity, "dB", worst.bias_db, 0, absolute=0.05, digits=3)
        worst = max(found, key=lambda each: abs(each.echo_ratio - 1))
        quantity = f"{group}: worst echo over expected, {worst.label}"
        yield within(quantity, "dB", runs.decibels(worst.echo_ratio), 0, absolute=0.05, digits=3)
        worst = max(found, key=lambda each: abs(each.kp_ratio - 1))
        quantity = f"{group}: worst K_p over predicted, {worst.label}"
        yield within(quantity, "", worst.kp_ratio, 1, percent=10, standard_error=worst.kp_error)
        mean, error = runs.mean_and_error(np.array([each.kp_ratio for each in found]))
        quantity = f"{group}: mean K_p over predicted"
        yield within(quantity, "", mean, 1, percent=10, standard_error=error, digits=3)
        worst = max(found, key=lambda each: abs(each.resolution_ratio - 1))
        quantity = f"{group}: worst resolution over stated, {worst.label}"
        yield within(quantity, "", worst.resolution_ratio, 1, percent=15)


def outcome(number: int, eclipse: bool) -> Outcome:
    rng = np.random.default_rng([runs.SEED, number, eclipse])
    trial = random_trial(rng, TIMINGS[number % len(TIMINGS)], eclipse)
    snr_db, depth = rng.choice([0, 20]), rng.uniform(0.25, 0.75)
    kp = trial.kp_ratio(_pixel_m(rng, trial), snr_db, _KP_ERROR)
    return Outcome(_label(number, trial), trial.bias_db(), *kp, *trial.through_a_cell(depth))


def random_trial(rng: np.random.Generator, timing: str, eclipse: bool = False) -> Trial:
    """A third look along the track, a third within 10° of it, and a third anywhere."""
    while True:
        instrument = _affordable(_with_any_pulse(rng, random_design(rng, timing)))
        if instrument is None:
            continue
        scan_deg = rng.choice([0, 180]) + rng.choice([0, 10, 180]) * rng.random()
        options = {
            "window": str(rng.choice(_WINDOWS)),
            "range_window": str(rng.choice(_WINDOWS)) if rng.random() < 0.25 else "none",
            "range_only": bool(rng.random() < 0.1),
        }
        trial = Trial(instrument, int(rng.integers(len(instrument.beams))), scan_deg, options)
        if not eclipse:
            return trial
        if eclipsed := _eclipsed(rng, trial):
            return eclipsed


def _with_any_pulse(rng: np.random.Generator, instrument: Instrument) -> Instrument:
    """A random design has the longest pulse that fits. Half get a shorter one."""
    if instrument.pulse_count == 1 or rng.random() < 0.5:
        return instrument
    shortest_us = min(instrument.pulse_length_us, 1.5 / instrument.bandwidth_mhz)
    length_us = shortest_us * (instrument.pulse_length_us / shortest_us) ** rng.random()
    changed = load_instrument(instrument, {"pulse_length_us": round(length_us, 2)})
    return changed if is_clean(changed) else instrument


def _affordable(instrument: Instrument) -> Instrument | None:
    """Hundreds of bursts to a beamwidth give too few independent pixels to measure K_p from."""
    passing_s = min(
        beam.azimuth_width_rad / instrument.sweep_rad_s(beam) for beam in instrument.beams
    )
    least_ms = round(1e3 * passing_s / _MOST_BURSTS_IN_BEAM, 3)
    if instrument.bri_ms >= least_ms:
        return instrument
    changed = load_instrument(instrument, {"bri_ms": least_ms})
    return changed if is_clean(changed) else None


def _eclipsed(rng: np.random.Generator, trial: Trial) -> Trial | None:
    """The same with a timing that is held wrong, so that a tenth or more of its rows lose echo."""
    for _ in range(4):
        key = "bri_ms" if trial.instrument.timing == "burst" else "prf_hz"
        value = getattr(trial.instrument, key) * rng.uniform(0.85, 1.15)
        try:
            changed = load_instrument(trial.instrument, {key: value, "trim_timing": False})
        except InputError:
            continue
        broken = {each.kind for each in run_constraints(changed) if not each.ok}
        if CLEARANCE in broken and all(kind.severity != "error" for kind in broken):
            found = replace(trial, instrument=changed)
            kept, eclipsed = found.eclipsed_share()
            if kept > 0.7 and eclipsed > 0.1:
                return found
    return None


def _pixel_m(rng: np.random.Generator, trial: Trial) -> float:
    """From one cell's depth to a sixth of the footprint's."""
    instrument, beam = trial.instrument, trial.instrument.beams[trial.beam]
    cell_m = LIGHT_SPEED_M_S / (2e6 * instrument.bandwidth_mhz * math.sin(beam.sight.incidence_rad))
    ends = np.log([max(cell_m, beam.azimuth_footprint_m / 60), beam.elevation_footprint_m / 6])
    return float(np.exp(rng.uniform(*np.sort(ends))))


def _label(number: int, trial: Trial) -> str:
    design = trial.instrument
    return (
        f"no. {number} ({design.frequency_ghz:g} GHz, {design.incidence_deg:.0f}°, "
        f"{design.bandwidth_mhz:g} MHz, {design.timing}, {design.pulse_count} pulses, "
        f"scan {trial.scan_deg:.0f}°)"
    )
