"""Lines on the ground that each compress into one delay, and the antenna's gain along them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processor.cells.footprint import Footprints
from scatsim.acquisition import heights, rays
from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import kernel

# An aperture's two-way power pattern holds no frequency above 4 radians in each unit of u, and
# next to nothing above 3.5. Samples this far apart therefore hold all of it.
SAMPLE_U = 0.62
_ROUGH_SAMPLE_U = 0.35
_STILL_U = 0.15  # A beam that moves less in one pulse changes no power by 0.005 dB.
_PROBE_M = 50.0
_LEVEL_STEPS, _ROUGH_STEPS = 4, 8


@dataclass(frozen=True)
class Lines:
    """Evenly spaced samples along lines of constant apparent delay, across the simulated lobes."""

    beam: Beam
    along_m: np.ndarray  # (sample,), with 0 in the middle
    outward_m: np.ndarray  # (burst, line, sample)
    # The ground that a sample stands for, per second of delay, times its 1/r⁴ over the centre's.
    area_m2_s: np.ndarray
    paths: np.ndarray  # (burst, rays.ROWS, line, sample); angles are those of the middle pulse

    @classmethod
    def at(cls, footprints: Footprints, delay_s: np.ndarray) -> "Lines":
        """Those of some apparent delays (burst, line). A line has no area where it cannot exist."""
        along_m = along_samples_m(footprints.instrument, footprints.beam, footprints.rough)
        outward_m, slope_s_m = _solved(footprints, delay_s, along_m)
        paths = footprints.trace(along_m, outward_m)
        angles, rates = (slice(row, row + 4) for row in (rays.ANGLE, rays.ANGLE_RATE))
        heard_s = paths[:, rays.DELAY] - paths[:, rays.DOPPLER] * footprints.matched.passing_s_hz
        paths[:, angles] += paths[:, rates] * heard_s[:, None]
        area_m2_s = np.float32(along_m[1] - along_m[0]) / slope_s_m * paths[:, rays.SPREADING] ** 2
        return cls(footprints.beam, along_m, outward_m, area_m2_s, paths)

    def __getitem__(self, index: tuple[slice | np.ndarray, slice]) -> "Lines":
        """Some bursts and lines."""
        paths = np.ascontiguousarray(self.paths[index[0], :, index[1]])
        return Lines(self.beam, self.along_m, self.outward_m[index], self.area_m2_s[index], paths)

    @property
    def middle(self) -> int:
        return len(self.along_m) // 2

    @property
    def centroid_hz(self) -> np.ndarray:
        """(burst, line): the Doppler in the middle of the beam."""
        return self.paths[:, rays.DOPPLER, :, self.middle]

    @property
    def offset_hz(self) -> np.ndarray:
        """Each sample's Doppler from its line's centroid."""
        return self.paths[:, rays.DOPPLER] - self.centroid_hz[:, :, None]

    def gains(self, sent_s: np.ndarray) -> np.ndarray:
        """(burst, pulse, line, sample): two-way amplitudes, for pulses at times from the middle."""
        count, _, *shape = self.paths.shape
        flat = self.paths.reshape(count, rays.ROWS, -1)
        found = rays.amplitudes(self.beam.pattern.table, flat, sent_s)
        return found.reshape(count, -1, *shape)

    def outward_at(self, along_m: np.ndarray) -> np.ndarray:
        """Interpolate each line at (burst, line, n), by the parabola through the nearest three."""
        index = (along_m - self.along_m[0]) / (self.along_m[1] - self.along_m[0])
        near = np.clip(np.rint(index).astype(int), 1, len(self.along_m) - 2)
        low, mid, high = (np.take_along_axis(self.outward_m, near + k, axis=2) for k in (-1, 0, 1))
        part = index - near
        return mid + part * (high - low + part * (high + low - 2 * mid)) / 2


@lru_cache(maxsize=64)
def within_a_pulse(instrument: Instrument, beam: Beam) -> tuple[np.ndarray, np.ndarray]:
    """Times from a pulse's middle, and their shares: enough to follow the beam's motion in it."""
    length_s = instrument.pulse.length_s
    swept_u = instrument.sweep_rad_s(beam) * length_s * beam.azimuth_scale
    times, shares = np.polynomial.legendre.leggauss(1 if swept_u < _STILL_U else 2 + int(swept_u))
    return times * length_s / 2, shares / 2


@lru_cache(maxsize=64)
def along_samples_m(instrument: Instrument, beam: Beam, rough: bool) -> np.ndarray:
    """Where lines are sampled: across both beams' lobes, as they move through the dwell."""
    sight, swept_rad = beam.sight, instrument.sweep_rad_s(beam) * instrument.dwell_s
    half_rad = instrument.lobe_u / beam.azimuth_scale
    half_rad += (instrument.separation_rad(beam) + swept_rad) / 2
    step_rad = (_ROUGH_SAMPLE_U if rough else SAMPLE_U) / beam.azimuth_scale
    # Looking along the track, Doppler is a parabola along a line. The phase that it gives over
    # a dwell must bend by only a fraction of a radian from sample to sample.
    bend_hz = 2 * sight.orbit_speed_m_s / (instrument.wavelength_m * math.sin(sight.look_rad))
    step_rad = min(step_rad, 0.55 / math.sqrt(2 * math.pi * bend_hz * instrument.dwell_s))
    count = math.ceil(half_rad / step_rad)
    return np.arange(-count, count + 1) * (step_rad * sight.slant_range_m)


def _solved(
    footprints: Footprints, delay_s: np.ndarray, along_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far out each sample lies, and the size of the delay's slope there; infinite if none."""
    ground, aspect = footprints.ground, footprints.aspects
    vectors = [aspect["position_m"] - ground.origin_m, aspect["centre_m"] - aspect["position_m"]]
    local = earth.dot(
        ground.frames[:, None, 1:], np.stack([*vectors, aspect["velocity_m_s"]], axis=1)[:, :, None]
    )
    per_m = 2 / LIGHT_SPEED_M_S / (1 - aspect["delay_rate"])
    per_m_s = np.full(
        len(local), 2 * footprints.matched.ridge_s_hz / footprints.instrument.wavelength_m
    )
    level_s_m = 2 * math.sin(footprints.beam.sight.incidence_rad) / LIGHT_SPEED_M_S
    frames = np.column_stack([local.reshape(-1, 9), ground.bends, per_m, per_m_s])

    outward_m = footprints.centre_outward_m[:, None] + delay_s / level_s_m
    outward_m = np.repeat(outward_m[:, :, None], len(along_m), axis=2)
    slope_s_m, terrain = (
        np.empty(outward_m.shape, np.float32),
        np.zeros((2, len(frames), outward_m[0].size)),
    )
    limits = level_s_m, footprints.beam.elevation_footprint_m, footprints.rough
    # As one long row for each burst, which vectorises.
    wanted_s, tiled_m = np.repeat(delay_s, len(along_m), axis=1), np.tile(along_m, delay_s.shape[1])
    found = outward_m.reshape(len(frames), -1), slope_s_m.reshape(len(frames), -1)
    for _ in range(_ROUGH_STEPS if footprints.rough else _LEVEL_STEPS):
        if footprints.heights_m is not None:
            near, far = (
                heights.interpolate(
                    footprints.heights_m,
                    footprints.beam,
                    np.tile(along_m, delay_s.shape),
                    found[0] + side_m,
                )
                for side_m in (-_PROBE_M, _PROBE_M)
            )
            terrain = np.stack([(near + far) / 2, (far - near) / (2 * _PROBE_M)])
        _newton_step(frames, wanted_s, tiled_m, terrain, *limits, found[0], found[1])
    return outward_m, np.where(slope_s_m > 0, slope_s_m, np.float32(np.inf))


@kernel
def _newton_step(
    frames: np.ndarray,
    delay_s: np.ndarray,
    along_m: np.ndarray,
    terrain: np.ndarray,
    level_s_m: float,
    footprint_m: float,
    rough: bool,
    outward_m: np.ndarray,
    slope_s_m: np.ndarray,
) -> None:
    """Move samples towards their delays. ``terrain`` is their heights, then its outward slopes."""
    c = LIGHT_SPEED_M_S
    # A slope that faces the radar lays over, and holds a lot of ground in one bin.
    least, least_step = (level_s_m / 10, level_s_m) if rough else (level_s_m / 50, 0.0)
    for b in range(len(frames)):
        px, py, pz, cx, cy, cz, vx, vy, vz, bend_x, bend_y, per_m, per_m_s = frames[b]
        centre_m, ahead = np.sqrt(cx * cx + cy * cy + cz * cz), cx * vx + cy * vy + cz * vz
        centre_s = per_m * (centre_m + ahead / c) - per_m_s * ahead / centre_m
        wanted_s, out, slopes = delay_s[b], outward_m[b], slope_s_m[b]
        height, rise = terrain[0, b], terrain[1, b]
        for i in range(len(along_m)):
            x, y = along_m[i], out[i]
            dx, dy, dz = x - px, y - py, height[i] - bend_x * x * x - bend_y * y * y - pz
            inverse, tilt = 1 / np.sqrt(dx * dx + dy * dy + dz * dz), rise[i] - 2 * bend_y * y
            ahead, receding = dx * vx + dy * vy + dz * vz, (dy + dz * tilt) * inverse
            found_s = per_m * (1 / inverse + ahead / c) - per_m_s * ahead * inverse - centre_s
            turning = (vy + vz * tilt - ahead * inverse * receding) * inverse
            slope = per_m * (receding + (vy + vz * tilt) / c) - per_m_s * turning
            size = max(slope if rough else abs(slope), least)
            signed = max(size, least_step) if rough or slope > 0 else -size
            step = (wanted_s[i] - found_s) / signed
            out[i] = y + min(max(step, -2 * footprint_m), 2 * footprint_m)
            # Nadir and the horizon end a line.
            seen = (dy > 0) & (dz + 2 * (bend_x * x * dx + bend_y * y * dy) < 0)
            seen &= rough | (abs(step) < 0.01 * footprint_m)
            slant = 1 - 2 * ((bend_x * x) ** 2 + (bend_y * y) ** 2)  # Of the curved Earth.
            slopes[i] = size * slant * seen
