"""Whether an instrument can work: the constraints that refuse a run, or make it warn."""

import math
import statistics
import warnings
from collections.abc import Iterator

import numpy as np

from scatsim.acquisition.timeline import Timing, burst_length_s
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument
from scatsim.instrument.patterns import ELEVATION
from scatsim.sizing.constraint import Constraint
from scatsim.sizing.equations import Sizing
from scatsim.sizing.pattern import ambiguity_ratios, decibels
from scatsim.sizing.timing import heard_fraction, orbit_timings

MOST_PULSES = 512
MOST_PATCHES = 5_000_000
MOST_SAMPLES = 1_000_000
LEAST_RANGE_CELLS = 4
WIDEST_SEPARATION = 2.0
# The separation at which scanning, (14), costs about half the echo's power.
HALF_POWER_SEPARATION = 0.92


def check_instrument(instrument: Instrument, orbit: Orbit | None = None) -> None:
    """Raise InputError if the instrument cannot work, and warn of each marginal constraint."""
    broken = [each for each in run_constraints(instrument, orbit) if not each.ok]
    errors = [f"{instrument.name}: {each}" for each in broken if each.severity == "error"]
    if errors:
        raise InputError("\n".join(errors))
    for each in broken:
        warnings.warn(f"{instrument.name}: {each}", ScatsimWarning, stacklevel=2)


def run_constraints(instrument: Instrument, orbit: Orbit | None = None) -> list[Constraint]:
    """Each constraint that bears on a run, at its worst over the beams and round the orbit."""
    timings = orbit_timings(instrument, orbit)
    found = [*_timeline(instrument, timings), *_coverage(instrument)]
    for index, beam in enumerate(instrument.beams):
        sizing = Sizing(instrument, beam)
        pri_s = [timing.pri_s[index] for timing in timings]
        bri_s = max(timing.bri_s[index] for timing in timings)
        found += _scanning(sizing, bri_s)
        if sizing.has_doppler:
            found += _ambiguities(sizing, pri_s, bri_s)
        found += _size(sizing, max(pri_s))
    worst: dict[str, Constraint] = {}
    for each in found:
        worst[each.name] = min(worst.get(each.name, each), each, key=lambda one: one.margin)
    return list(worst.values())


def _timeline(instrument: Instrument, timings: list[Timing]) -> Iterator[Constraint]:
    if instrument.timing == "burst":
        equation, advice = "22, 25", "shorten burst_length_ms or lengthen bri_ms"
    else:
        equation, advice = "22, 23", 'lower pulse_length_us or prf_hz, or use timing = "burst"'
    advice = f"echoes return while the radar transmits: {advice}"
    heard = statistics.median(heard_fraction(instrument, timing) for timing in timings)
    yield Constraint("echo heard", equation, 100 * heard, ">=", 50, "%", "error", advice)
    clearance_us = 1e6 * min(timing.clearance_s for timing in timings)
    yield Constraint("echo clearance", equation, clearance_us, ">=", 0, "µs", "warning", advice)


def _coverage(instrument: Instrument) -> Iterator[Constraint]:
    for channel in {beam.channel for beam in instrument.beams}:
        members = [Sizing(instrument, beam) for beam in instrument.beams if beam.channel == channel]
        speed_m_s = members[0].sight.ground_speed_m_s
        width_m = np.array([member.footprint_elevation_m for member in members])
        least_rpm = 60 * speed_m_s / width_m.sum()
        advice = (
            f"rotations leave gaps along the track: raise spin_rpm to {least_rpm * 1.005:.3g}, "
            "or add beams or raise usable_elevation"
        )
        yield Constraint(
            "spin rate", "13", instrument.spin_rpm, ">=", least_rpm, "rpm", "warning", advice
        )
        if instrument.beam and len(members) > 1 and instrument.spin_rpm >= least_rpm:
            # Listed beams need not touch, so one rotation's may fall on another's.
            advance_m = speed_m_s * instrument.rotation_s
            near_m = np.array([member.sight.ground_range_m for member in members]) - width_m / 2
            ground_m = np.linspace(0, advance_m, 1000, endpoint=False)[:, None]
            seen = 100 * ((ground_m - near_m) % advance_m <= width_m).any(axis=1).mean()
            advice = "set the beams' incidence_deg one footprint apart, or raise spin_rpm"
            yield Constraint("nadir track covered", "13", seen, ">=", 99, "%", "warning", advice)


def _scanning(sizing: Sizing, bri_s: float) -> Iterator[Constraint]:
    separation, unit = sizing.steered_separation, "beamwidths"
    mend = "set receive_steering = true, or lower spin_rpm or antenna_diameter_m"
    advice = f"the receive beam has turned away from the echo: {mend}"
    yield Constraint(
        "beam separation", "15", separation, "<=", WIDEST_SEPARATION, unit, "error", advice
    )
    advice = f"scanning loss takes over half of the echo: {mend}"
    limit = HALF_POWER_SEPARATION
    yield Constraint(
        "separation for 3 dB of loss", "14, 17", separation, "<=", limit, unit, "warning", advice
    )
    advice = (
        "each burst's strip reaches outside the usable footprint: lower bri_ms, "
        "burst_length_ms or spin_rpm"
    )
    longest_ms = sizing.longest_bri_s * 1e3
    yield Constraint("BRI used", "24, 25", bri_s * 1e3, "<=", longest_ms, "ms", "warning", advice)


def _ambiguities(sizing: Sizing, pri_s: list[float], bri_s: float) -> Iterator[Constraint]:
    instrument, beam = sizing.instrument, sizing.beam
    spacing = sizing.ground_per_delay_m_s * min(pri_s) / beam.elevation_footprint_m
    worst_range, all_range = ambiguity_ratios(
        spacing, instrument.usable_elevation, pattern=beam.pattern, axis=ELEVATION
    )
    spacing = sizing.ground_per_doppler_m_hz / max(pri_s) / beam.azimuth_footprint_m
    speed = sizing.footprint_speed_m_s / beam.azimuth_footprint_m
    motion = speed * instrument.pulse_count * max(pri_s), sizing.steered_separation
    _, all_doppler = ambiguity_ratios(spacing, instrument.usable_azimuth, *motion, beam.pattern)
    worst_doppler, _ = ambiguity_ratios(spacing, speed * bri_s, *motion, beam.pattern)

    range_advice, doppler_advice = _ambiguity_advice(sizing, pri_s)
    # Each range ambiguity has Doppler ambiguities of its own.
    level_db = decibels((1 + all_range) * (1 + all_doppler) - 1)
    kind, advice = "range", range_advice
    if all_doppler > all_range:
        kind, advice = "Doppler", doppler_advice
    advice = f"{kind} ambiguities are the stronger: {advice}"
    yield Constraint("ambiguity, whole footprint", "8–11", level_db, "<=", 0, "dB", "error", advice)
    for kind, worst, advice in (
        ("Doppler", worst_doppler, doppler_advice),
        ("range", worst_range, range_advice),
    ):
        name, wanted_db = f"{kind} ambiguity, worst kept cell", instrument.ambiguity_db
        yield Constraint(name, "8", decibels(worst), "<=", wanted_db, "dB", "warning", advice)


def _ambiguity_advice(sizing: Sizing, pri_s: list[float]) -> tuple[str, str]:
    """What to change against range ambiguities, and against Doppler ones."""
    lowest_hz, highest_hz = sizing.prf_window_hz(*sizing.spacing_factors)
    in_range = "raise antenna_diameter_m or lower usable_elevation"
    in_doppler = "raise antenna_diameter_m, or lower bri_ms or burst_length_ms"
    if lowest_hz > highest_hz:
        in_range = in_doppler = (
            "no prf_hz meets (8) until the beams are narrower: raise antenna_diameter_m "
            f"by a factor of {math.sqrt(lowest_hz / highest_hz):.3g}"
        )
    elif highest_hz < 1 / min(pri_s):
        in_range = f"lower prf_hz to {math.floor(highest_hz)}, or {in_range}"
    elif lowest_hz > 1 / max(pri_s):
        in_doppler = f"{raise_prf(sizing.instrument, lowest_hz)}, or raise antenna_diameter_m"
    if sizing.steered_separation > HALF_POWER_SEPARATION:
        in_doppler = f"set receive_steering = true, or {in_doppler}"
    return in_range, in_doppler


def raise_prf(instrument: Instrument, prf_hz: float) -> str:
    """Advice to raise the PRF, and to shorten the pulse if it would no longer fit."""
    advice = f"raise prf_hz to {math.ceil(prf_hz)}"
    fits = instrument.pulse.duration_s * math.ceil(prf_hz) <= 1
    return advice if fits else f"{advice} with a shorter pulse_length_us"


def _size(sizing: Sizing, pri_s: float) -> Iterator[Constraint]:
    instrument = sizing.instrument
    cells = sizing.footprint_elevation_m / sizing.elevation_resolution_m
    name, advice = "range cells in a footprint", "raise bandwidth_mhz"
    yield Constraint(name, "18", cells, ">=", LEAST_RANGE_CELLS, "", "error", advice)
    pulses, advice = instrument.pulse_count, "lower burst_length_ms or prf_hz"
    yield Constraint("pulses in a dwell", "", pulses, "<=", MOST_PULSES, "", "error", advice)

    beam, burst_s = sizing.beam, float(burst_length_s(instrument, pri_s))
    azimuth_m = 2 * instrument.lobe_u / beam.azimuth_scale * sizing.sight.slant_range_m
    elevation_m = azimuth_m * beam.elevation_footprint_m / beam.azimuth_footprint_m
    lit_m2 = elevation_m * (math.pi / 4 * azimuth_m + sizing.footprint_speed_m_s * burst_s)
    cell_m2 = sizing.elevation_resolution_m * sizing.doppler_resolution_m(instrument.dwell_s)
    patches = round(lit_m2 / cell_m2 / instrument.patch_spacing**2)
    advice = "lower bandwidth_mhz, burst_length_ms or sidelobes, or raise patch_spacing"
    yield Constraint("patches in a burst", "", patches, "<=", MOST_PATCHES, "", "error", advice)

    echo_s = burst_s + elevation_m / sizing.ground_per_delay_m_s
    samples = round(echo_s * instrument.pulse.bandwidth_hz)
    if samples <= MOST_SAMPLES:  # Past that, even finding the sample rate takes seconds.
        samples = round(echo_s * instrument.sample_rate_hz)
    advice = "lower bandwidth_mhz or burst_length_ms"
    yield Constraint("samples in a burst", "", samples, "<=", MOST_SAMPLES, "", "error", advice)
