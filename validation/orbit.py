"""All the way round an orbit: no eclipse of the usable footprint, and no gap in the swath."""

import math
from collections.abc import Iterator

import numpy as np

from pipelines.run.plan import Run
from scatsim.acquisition.timeline import ELEVATION_OVERLAP, rotation_timing
from scatsim.geometry import earth, scan
from scatsim.geometry.orbit import nadir_point
from validation import runs
from validation.rows import Row

# Where maps of the whole swath start: the lowest altitude, a middling one, and nearly the highest.
_LATITUDES_DEG = (0, 45, -80)
_SCAN = np.linspace(0, 1, 65)


def rows(quick: bool) -> Iterator[Row]:
    for name in runs.PAPER_INSTRUMENTS:
        run = runs.orbit_run(name)
        rotations = range(0, runs.rotations_per_orbit(run), 10 if quick else 1)
        label = f"`{name}`, least of {len(rotations)} rotations:"
        clearance_us = 1e6 * min(_clearance_s(run, rotation) for rotation in rotations)
        yield _positive(f"{label} time from a usable echo to a transmission", "µs", clearance_us)
        overlap_m = min(_overlap_m(run, rotation) for rotation in rotations)
        yield _positive(f"{label} overlap with the next, on the nadir track", "m", overlap_m)
        if not quick or name == "l-band":
            yield from _map_rows(name, _LATITUDES_DEG[:1] if quick else _LATITUDES_DEG)


def _positive(quantity: str, unit: str, value: float) -> Row:
    return Row(quantity, unit, value, 0, math.inf, "above 0", digits=1)


def _transmissions_s(run: Run, rotation: int, beam: int) -> np.ndarray:
    """When each of a beam's pulses starts, in time from the epoch."""
    instrument = run.instrument
    timing = rotation_timing(instrument, run.acquisition.orbit, rotation)
    bursts_s = timing.offset_s[beam] + timing.bri_s[beam] * np.arange(timing.bursts[beam])
    pulses_s = timing.pri_s[beam] * np.arange(instrument.pulse_count)
    return rotation * instrument.rotation_s + (bursts_s[:, None] + pulses_s).ravel()


def _clearance_s(run: Run, rotation: int) -> float:
    """Lay out every beam's pulses, with the next rotation's, and the echoes between them."""
    instrument, beams = run.instrument, range(len(run.instrument.beams))
    duration_s = instrument.pulse.duration_s
    sent_s = [_transmissions_s(run, rotation + later, beam) for later in (0, 1) for beam in beams]
    busy_s = np.sort(np.concatenate(sent_s), kind="stable")
    time_s = (rotation + _SCAN) * instrument.rotation_s
    position_m, velocity_m_s = run.acquisition.orbit.state(time_s)
    least_s = math.inf
    for beam, own_s in zip(instrument.beams, sent_s, strict=False):
        half_rad = instrument.usable_elevation * beam.elevation_width_rad / 2
        look_rad = beam.look_rad + np.array([[-half_rad], [half_rad]])
        sight = scan.boresight(position_m, velocity_m_s, 2 * np.pi * _SCAN, look_rad)
        near_s, far_s = (np.interp(own_s, time_s, t) for t in scan.round_trip_s(position_m, sight))
        first_s, last_s = own_s + near_s, own_s + far_s + duration_s
        after = np.searchsorted(busy_s, first_s)
        gaps_s = first_s - busy_s[after - 1] - duration_s, busy_s[after] - last_s
        least_s = min(least_s, float(np.min(gaps_s)))
    return least_s


def _overlap_m(run: Run, rotation: int) -> float:
    """Equation (13) on the ellipsoid: the kept ground of the beams, less a rotation's advance."""
    instrument, orbit = run.instrument, run.acquisition.orbit
    time_s = (rotation + np.arange(2)) * instrument.rotation_s
    half = instrument.usable_elevation * ELEVATION_OVERLAP / 2
    inner, outer = instrument.beams[0], instrument.beams[-1]
    look_rad = np.array(
        [
            inner.look_rad - half * inner.elevation_width_rad,
            outer.look_rad + half * outer.elevation_width_rad,
        ]
    )
    position_m, velocity_m_s = orbit.state(time_s[:, None, None])
    sight = scan.boresight(position_m, velocity_m_s, np.array([[0], [np.pi]]), look_rad)
    ground_m = earth.intersect(position_m, sight)  # (rotation, fore and aft, near and far, xyz)
    ahead = earth.unit(np.diff(nadir_point(orbit, time_s), axis=0)[0])
    across = ground_m[0, :, 1] - ground_m[0, :, 0]
    forward = earth.unit(across) * np.sign(across @ ahead)[:, None]
    advance_m = earth.dot(ground_m[1, :, 0] - ground_m[0, :, 0], forward)
    return float(np.min(earth.length(across) - advance_m))


def _map_rows(name: str, latitudes_deg: tuple[int, ...]) -> Iterator[Row]:
    """Holes and flags in 1 km maps of the whole swath, each over a rotation's advance long."""
    instrument = runs.orbit_run(name).instrument
    reach_m = instrument.beams[0].sight.ground_range_m
    pixels = unseen = eclipsed = 0
    for latitude_deg in latitudes_deg:
        swath = {"duration_s": 1.1 * instrument.rotation_s, "start_lat": latitude_deg}
        retrieved = runs.map_of({"swath": swath}, name, noise=False).isel(look=[1, 2])
        quality = retrieved["quality"].attrs
        mask = quality["flag_masks"][quality["flag_meanings"].split().index("eclipsed")]
        eclipsed += int(np.count_nonzero(retrieved["quality"] & mask))
        columns = retrieved.sizes["x"]
        inside = np.abs(np.arange(columns) + 0.5 - columns / 2) * 1e3 < reach_m
        sigma0 = retrieved["sigma0"].to_numpy()[..., inside]
        pixels, unseen = pixels + sigma0.size, unseen + int(np.isnan(sigma0).sum())
    label = f"`{name}`, {pixels:,} fore and aft pixels:"
    yield Row(f"{label} unseen", "", unseen, 0, 0, "none", design=0, digits=0)
    yield Row(f"{label} flagged as eclipsed", "", eclipsed, 0, 0, "none", design=0, digits=0)
