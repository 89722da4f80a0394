"""How close patches must be, and when they may fade afresh, to fade as real ground does.

A lattice's echo repeats: in time, at one over the Doppler step between columns, and in frequency,
at one over the delay step between rows. Looks that see the same repeat are alike, which raises Kp.
Bursts that would be independent over real ground get new fading. Between the others, the repeats
must lie beyond what they can see.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.timeline import burst_length_s, rotation_timing
from scatsim.echo.impairments import motion
from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.sphere import LineOfSight
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam
from scatsim.instrument.model import Instrument
from scatsim.instrument.pulse import Pulse

_WIDEST = 0.8  # The patch_spacing at which the repeats are just far enough.
_PARTED_WIDTHS = 1.3  # Once the beam has moved this far, powers correlate by under 1%.
_MOST_EXTRA = 4  # How much denser than the resolution the lattice gets for the repeats' sake.
_CORE_POWER = 0.01  # Where the two-way pattern is above this, patches are dense.
_MOST_SPARSE = 8
_ROWS_IN_FOOTPRINT = 24  # At least, however sparse.


@dataclass(frozen=True)
class Spacing:
    step_s: float  # The time that the boresight takes from one column to the next.
    row_m: float
    core_u: float  # Patches are dense this far from either beam's boresight.
    sparseness: int  # A power of two: how many rows one patch outside the core stands for.


@lru_cache(maxsize=256)
def patch_spacing(instrument: Instrument, orbit: Orbit, beam: int, fading: bool) -> Spacing:
    """One beam's lattice. Without ``fading`` the columns need only resolve the cells."""
    own, timing = instrument.beams[beam], rotation_timing(instrument, orbit, 0)
    crossing_s = own.azimuth_width_rad / instrument.sweep_rad_s(own)
    spread_hz = 2 * own.sight.orbit_speed_m_s * own.azimuth_width_rad / instrument.wavelength_m
    gap_s = float(_gap_s(instrument, own, timing.bri_s[beam], timing.pri_s[beam]))

    # The beam holds as many cells as the side-looking resolution (19) gives it.
    columns = max(4, spread_hz * instrument.dwell_s)
    if fading:
        shared_hz = spread_hz / max(1, spread_hz * gap_s)  # The widest at which bursts correlate.
        repeat_s = _repeat_s(instrument, crossing_s, shared_hz, timing.bri_s[beam])
        columns = max(columns, _WIDEST * repeat_s * shared_hz)
        columns *= motion.extra_density(instrument.errors.motion)

    near, far = (
        LineOfSight(own.sight.altitude_m, own.look_rad + side * own.elevation_width_rad / 2)
        for side in (-1, 1)
    )
    slope_hz_s = _slope_hz_s(instrument, near, near.orbit_speed_m_s * math.cos(near.look_rad))
    # Doppler that changes with delay slides the ground's spectrum along from pulse to pulse.
    band_hz, slide_hz = effective_bandwidth_hz(instrument.pulse), slope_hz_s * instrument.dwell_s
    least_squint = math.sqrt(1 - 1 / max(1, spread_hz * gap_s) ** 2)
    if slope_hz_s * least_squint * gap_s < band_hz:  # Somewhere in the scan, bursts correlate.
        slide_hz = max(slide_hz, crossing_s * slope_hz_s / max(1, slope_hz_s * gap_s / band_hz))
    rate_hz = min(band_hz + slide_hz, _MOST_EXTRA * band_hz)
    row_s = instrument.patch_spacing / max(instrument.pulse.bandwidth_hz, _WIDEST * rate_hz)
    row_m = LIGHT_SPEED_M_S * row_s / 2 / math.sin(far.incidence_rad)
    row_m = min(row_m, instrument.patch_spacing * own.elevation_footprint_m / 4)

    most = min(_MOST_SPARSE, own.elevation_footprint_m / (_ROWS_IN_FOOTPRINT * row_m))
    if not fading and instrument.pulse_count > 1:
        # Rows that no seed staggers must also stay within a third of a Doppler cell.
        most = min(most, 1 / (3 * instrument.dwell_s * slope_hz_s * row_s))
    step_s = instrument.patch_spacing * crossing_s / columns
    return Spacing(
        step_s, row_m, _core_u(instrument, own), 1 << max(0, math.floor(math.log2(most)))
    )


def independent(instrument: Instrument, beam: Beam, bursts: Bursts) -> np.ndarray:
    """Whether real ground would give each burst an echo unrelated to its neighbours'."""
    gap_s = _gap_s(instrument, beam, bursts.bri_s, bursts.pri_s)
    along = earth.unit(earth.cross(bursts.boresight, bursts.position_m))
    across_m_s, outward_m_s = (
        np.abs(earth.dot(bursts.velocity_m_s, axis))
        for axis in (along, earth.cross(along, bursts.boresight))
    )
    spread_hz = 2 * across_m_s * beam.azimuth_width_rad / instrument.wavelength_m
    slide_hz = _slope_hz_s(instrument, beam.sight, 1) * outward_m_s * gap_s
    return (spread_hz * gap_s > 1) | (slide_hz > effective_bandwidth_hz(instrument.pulse))


@lru_cache(maxsize=64)
def effective_bandwidth_hz(pulse: Pulse) -> float:
    """The shift beyond which the pulse's power spectrum overlaps itself by under 1%."""
    rate_hz = 4 * pulse.bandwidth_hz + 16 / pulse.length_s
    samples = pulse.replica(rate_hz)
    size = 1 << (4 * len(samples)).bit_length()
    compressed = np.fft.ifft(np.abs(np.fft.fft(samples, size)) ** 2)
    overlap = np.abs(np.fft.rfft(np.abs(compressed) ** 2))
    return (1 + int(np.flatnonzero(overlap > 0.01 * overlap[0])[-1])) * rate_hz / size


def _core_u(instrument: Instrument, beam: Beam) -> float:
    """The strong part of the main lobe, and all of it in which cells may be kept."""
    if instrument.timing == "continuous":  # Records that overlap must hear the same patches.
        return beam.main_lobe_u
    u, angle = np.linspace(0, beam.main_lobe_u, 128), np.arange(16)[:, None] * np.pi / 8
    power = beam.pattern.amplitude(u * np.cos(angle), u * np.sin(angle)) ** 4
    strong_u = u[(power > _CORE_POWER).any(axis=0)].max()
    kept = math.hypot(instrument.usable_elevation, max(1.5, instrument.usable_azimuth))
    return min(beam.main_lobe_u, max(float(strong_u), 1.2 * TWO_WAY_HALF_POWER_U * kept))


def _gap_s(
    instrument: Instrument, beam: Beam, bri_s: np.ndarray | float, pri_s: np.ndarray | float
) -> np.ndarray:
    """From one burst's end to the next. Continuous dwells are parted only if their windows are."""
    busy_s = burst_length_s(instrument, pri_s)
    if instrument.timing == "continuous":
        sight = beam.sight
        far = LineOfSight(sight.altitude_m, beam.look_rad + beam.main_lobe_u / beam.elevation_scale)
        # The window's spread, with room for how it and a trimmed PRI vary round the orbit.
        busy_s = 1.2 * (busy_s + 2 * (far.round_trip_s - sight.round_trip_s))
    return np.maximum(0, bri_s - busy_s)


def _repeat_s(instrument: Instrument, crossing_s: float, spread_hz: float, bri_s: float) -> float:
    """How long the echo of bursts that share their fading must go on without repeating."""
    dwell_s = instrument.dwell_s
    cell_s = crossing_s / (spread_hz * dwell_s)  # The beam's time to cross a Doppler cell.
    overlapping_s = max(bri_s + 3 * cell_s + dwell_s, _MOST_EXTRA * dwell_s / _WIDEST)
    return min(_PARTED_WIDTHS * crossing_s, overlapping_s)


def _slope_hz_s(instrument: Instrument, sight: LineOfSight, outward_m_s: float) -> float:
    """Doppler against delay, for a speed across the line of sight in the plane of incidence."""
    return instrument.carrier_hz * outward_m_s / sight.slant_range_m / math.tan(sight.incidence_rad)
