"""The timing of bursts and pulses, chosen so that echoes do not arrive during a transmission.

The burst repetition interval (BRI) and pulse repetition interval (PRI) are chosen afresh for each
rotation of the antenna, because the altitude changes round the orbit. Every rotation starts with
the beams pointing ahead. Trimmed timing fits a whole number of bursts into it, and fixed timing
counts bursts from t = 0. Either way, a burst's time follows from its rotation and index alone.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.geometry import scan
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument

# The processor keeps this much more than the usable footprint, so that neighbours overlap.
ELEVATION_OVERLAP = 1.04

# Trimming may move a BRI from its nominal value by this factor, either way.
BRI_RANGE = 1.35


@dataclass(frozen=True)
class RotationTiming:
    """One rotation's timing. Tuples hold a value for each beam."""

    bursts: tuple[int, ...]  # How many the beam sends in this rotation.
    bri_s: tuple[float, ...]
    pri_s: tuple[float, ...]
    offset_s: tuple[float, ...]  # From the start of the rotation to the beam's first burst.
    near_s: tuple[float, ...]  # The shortest round trip in the usable footprint.
    far_s: tuple[float, ...]  # The longest.
    clearance_s: float  # From those echoes to the nearest transmission; negative if eclipsed.


@lru_cache(maxsize=4096)
def rotation_timing(instrument: Instrument, orbit: Orbit, rotation: int) -> RotationTiming:
    """The timing of the rotation that starts at t = rotation × the spin period."""
    near_s, far_s = round_trips_s(instrument, orbit, np.array([rotation]))
    return solve_timing(instrument, near_s[0], far_s[0], rotation)


def edge_looks_rad(instrument: Instrument) -> np.ndarray:
    """Look angles of the near and far edges of each beam's gridded ground, (2, beams)."""
    half = instrument.usable_elevation * ELEVATION_OVERLAP / 2
    looks, widths = np.array([(b.look_rad, b.elevation_width_rad) for b in instrument.beams]).T
    return np.stack([looks - half * widths, looks + half * widths])


def round_trips_s(
    instrument: Instrument, orbit: Orbit, rotations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shortest and the longest round trip to gridded ground, each (rotation, beam)."""
    fraction = np.linspace(0, 1, 17)
    position, velocity = orbit.state((rotations[:, None, None] + fraction) * instrument.rotation_s)
    looks = edge_looks_rad(instrument)[:, None, :, None]
    direction = scan.boresight(position, velocity, 2 * np.pi * fraction, looks)
    near_s, far_s = scan.round_trip_s(position, direction)
    return near_s.min(axis=-1), far_s.max(axis=-1)


def solve_timing(
    instrument: Instrument, near_s: np.ndarray, far_s: np.ndarray, rotation: int = 0
) -> RotationTiming:
    """The timing nearest the instrument's nominal one that keeps its echoes clear, if any does.

    Parameters
    ----------
    instrument
        With ``trim_timing`` off, its nominal timing is kept, and only its clearance is found.
    near_s, far_s : (beam,)
        The shortest and the longest round trip to each beam's usable footprint.
    rotation
        The rotation's number, which matters only to fixed timing.
    """
    count, period_s = len(near_s), instrument.rotation_s
    stagger = (np.arange(count) % bursts_per_bri(instrument)) / bursts_per_bri(instrument)
    if instrument.trim_timing:
        bursts, pri_s = _trimmed_timing(instrument, near_s, far_s)
        bri_s = period_s / bursts
        offset_s = bri_s * stagger
    else:
        pri_s = np.full(count, 1 / instrument.prf_hz)
        bri_s = np.full(count, instrument.bri_ms * 1e-3)
        if instrument.timing == "continuous":
            bri_s = dwell_stride(instrument) * pri_s
        first, stop = (np.ceil(r * period_s / bri_s - stagger) for r in (rotation, rotation + 1))
        bursts, offset_s = (
            (stop - first).astype(int),
            (first + stagger) * bri_s - rotation * period_s,
        )
    clearance = clearance_s(instrument, bri_s, pri_s, near_s, far_s).min()
    columns = (bursts, bri_s, pri_s, offset_s, near_s, far_s)
    return RotationTiming(*(tuple(column.tolist()) for column in columns), float(clearance))  # type: ignore[call-arg,arg-type]


def _trimmed_timing(
    instrument: Instrument, near_s: np.ndarray, far_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each beam's number of bursts in a rotation, and its PRI."""
    count = len(near_s)
    if instrument.timing == "burst":
        bursts = np.full(count, _bursts_between_echoes(instrument, near_s, far_s))
        return bursts, np.full(count, 1 / instrument.prf_hz)
    pri_s = pri_between_echoes(instrument.prf_hz, (near_s + far_s) / 2)
    if instrument.timing == "continuous":
        stride = dwell_stride(instrument)
        bursts = np.maximum(1, np.rint(instrument.rotation_s / (stride * pri_s))).astype(int)
        return bursts, instrument.rotation_s / (stride * bursts)
    busy_s = (burst_length_s(instrument, pri_s) + far_s).max()
    needed_s = bursts_per_bri(instrument) * (busy_s + instrument.timing_margin_us * 1e-6)
    bri_s = max(instrument.bri_ms * 1e-3, needed_s)
    return np.full(count, max(1, math.floor(instrument.rotation_s / bri_s))), pri_s


def bursts_per_bri(instrument: Instrument) -> int:
    """How many bursts blank a receiver in each BRI: every beam's if they alternate, or else one."""
    return len(instrument.beams) if instrument.beams_alternate else 1


def dwell_stride(instrument: Instrument) -> int:
    """The pulses from the start of one dwell to the start of the next, in continuous pulsing."""
    return max(1, round(instrument.bri_ms * 1e-3 * instrument.prf_hz))


def burst_length_s(instrument: Instrument, pri_s: np.ndarray | float) -> np.ndarray:
    """The time from the first pulse's leading edge to the last one's trailing edge."""
    return (instrument.pulse_count - 1) * np.asarray(pri_s) + instrument.pulse.duration_s


def clearance_s(
    instrument: Instrument,
    bri_s: np.ndarray,
    pri_s: np.ndarray,
    near_s: np.ndarray,
    far_s: np.ndarray,
) -> np.ndarray:
    """The time between the footprint's echoes and the nearest transmission.

    Parameters
    ----------
    instrument
        Its ``timing`` says whether echoes return between bursts or between pulses.
    bri_s, pri_s : (...)
        The intervals to try.
    near_s, far_s : (...)
        The shortest and the longest round trip.

    Returns
    -------
    (...)
        In seconds. It is negative where a transmission eclipses part of the echo.
    """
    slot_s = bri_s / bursts_per_bri(instrument)
    if instrument.timing == "burst":
        return gap_s(slot_s, burst_length_s(instrument, pri_s), near_s, far_s)
    between_pulses = gap_s(pri_s, np.asarray(instrument.pulse.duration_s), near_s, far_s)
    if instrument.timing == "continuous":
        return between_pulses
    # A burst that ends before its first echo returns has nothing to interleave.
    burst_s = burst_length_s(instrument, pri_s)
    return np.minimum(np.maximum(between_pulses, near_s - burst_s), slot_s - burst_s - far_s)


def gap_s(
    period_s: np.ndarray, busy_s: np.ndarray, near_s: np.ndarray, far_s: np.ndarray
) -> np.ndarray:
    """The margin by which echoes fit between two transmissions: equation (22) of the paper.

    The transmitter is on for ``busy_s`` at the start of every period T. An echo that returns n
    periods later is clear if n·T + busy ≤ near and far + busy ≤ (n + 1)·T. The result is the
    smaller of those two margins. All the arguments are in seconds, and broadcast.
    """
    start_s = np.floor((near_s + far_s) / 2 / period_s) * period_s
    return np.minimum(near_s - start_s - busy_s, start_s + period_s - far_s - busy_s)


def _bursts_between_echoes(instrument: Instrument, near_s: np.ndarray, far_s: np.ndarray) -> int:
    """The bursts in a rotation, near the nominal number, whose echoes return between bursts."""
    nominal = instrument.rotation_s / (instrument.bri_ms * 1e-3)
    counts = np.arange(max(1, int(nominal / BRI_RANGE)), math.ceil(nominal * BRI_RANGE) + 1)
    bri_s = instrument.rotation_s / counts[:, None]
    pri_s = np.asarray(1 / instrument.prf_hz)
    clearance = clearance_s(instrument, bri_s, pri_s, near_s, far_s).min(axis=1)
    distance = np.abs(counts - nominal)
    clear = clearance >= instrument.timing_margin_us * 1e-6 / 2
    if not clear.any():
        return int(counts[np.argmax(clearance)])
    # Start from the nearest count that is clear. Then climb towards more clearance until the whole
    # main lobe is received too, which takes about one more footprint on each side.
    best = int(np.argmin(np.where(clear, distance, np.inf)))
    while clearance[best] < (far_s - near_s).max():
        low = max(0, best - 1)
        better = low + int(np.argmax(clearance[low : best + 2]))
        if better == best:
            break
        best = better
    return int(counts[best])


def pri_between_echoes(prf_hz: np.ndarray | float, round_trip_s: np.ndarray) -> np.ndarray:
    """The PRI nearest the nominal one that puts a round trip midway between two pulses."""
    return round_trip_s / (np.floor(round_trip_s * prf_hz) + 0.5)


def receiving(
    instrument: Instrument, timing: RotationTiming, beam: int, time_s: np.ndarray
) -> np.ndarray:
    """Whether a beam's receiver is open, at times from the start of one of its bursts."""
    stop_s = time_s.max() + instrument.pulse.duration_s
    edges_s = np.sort(transmissions(instrument, timing, beam, time_s.min(), stop_s), axis=0)
    begun, ended = (np.searchsorted(edge_s, time_s, "right") for edge_s in edges_s.T)
    return begun == ended


def transmissions(
    instrument: Instrument, timing: RotationTiming, beam: int, start_s: float, stop_s: float
) -> np.ndarray:
    """The starts and ends (n, 2) of the intervals in which a beam's receiver is off.

    All times count from the start of one of that beam's bursts.
    """
    pulse_s, pri_s = instrument.pulse.duration_s, timing.pri_s[beam]
    slot_s = timing.bri_s[beam] / bursts_per_bri(instrument)
    slots = np.arange(math.floor(start_s / slot_s) - 1, math.ceil(stop_s / slot_s))
    if instrument.timing == "continuous":
        edges = np.arange(math.floor(start_s / pri_s), math.ceil(stop_s / pri_s)) * pri_s
    elif instrument.timing == "burst":
        edges, pulse_s = slots * slot_s, float(burst_length_s(instrument, pri_s))
    else:
        sender = (beam + slots * instrument.beams_alternate) % len(timing.pri_s)
        pulses = np.outer(np.array(timing.pri_s)[sender], np.arange(instrument.pulse_count))
        edges = (slots[:, None] * slot_s + pulses).ravel()
    edges = edges[(edges + pulse_s > start_s) & (edges < stop_s)]
    return np.stack([edges, edges + pulse_s], axis=-1)
