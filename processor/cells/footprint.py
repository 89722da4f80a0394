"""Where a burst's range bins lie on the ground.

Ground coordinates are metres *along* the scan and *outward* from the radar, about the footprint's
centre. A chirp reads Doppler as delay, so an echo peaks at its *apparent delay*, which is its true
delay less ``coupling_s_hz`` times its Doppler. The ground that peaks in one range bin therefore
lies on a line that is tilted from the scan: an iso-range line.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition import rays
from scatsim.acquisition.burst_geometry import GroundFrame, burst_geometry
from scatsim.acquisition.bursts import Bursts, interpolate_heights
from scatsim.acquisition.correlator import arriving_pri_s
from scatsim.acquisition.timeline import ELEVATION_OVERLAP
from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import kernel

# An aperture's two-way power pattern holds no frequency above 4 radians in each unit of its
# argument u, and next to nothing above 3.5. Samples this far apart therefore hold all of it.
SAMPLE_STEP_U = 0.62
_TERRAIN_SAMPLE_STEP_U = 0.35
_STILL_BEAM_U = 0.15  # A beam that moves less in one pulse changes no power by 0.005 dB.
_SLOPE_BASELINE_M = 50.0  # The terrain's slope is measured this far to either side of a sample.
_LEVEL_ITERATIONS, _TERRAIN_ITERATIONS = 4, 8


@dataclass(frozen=True)
class Footprints:
    """The ground that some bursts of one beam see. Arrays have bursts on their first axis."""

    instrument: Instrument
    beam: Beam
    bursts: Bursts
    geometry: np.ndarray  # A record for each burst: the radar's view of the footprint's centre.
    ground: GroundFrame  # The ground coordinates, about that centre on the ellipsoid.
    heights_m: np.ndarray | None  # The terrain, where the raw file has it.
    matched: MatchedFilter

    @classmethod
    def of(
        cls,
        instrument: Instrument,
        bursts: Bursts,
        heights_m: np.ndarray | None,
        matched: MatchedFilter,
    ) -> "Footprints":
        """Find the footprints from the bursts' headers."""
        beam = instrument.beams[bursts.beam[0]]
        geometry = burst_geometry(instrument, beam, bursts)
        ground = GroundFrame.around(geometry["centre_m"], geometry["position_m"])
        if heights_m is not None:
            # The centre is lifted to the mean height of the terrain where the beam meets it.
            spots_m = np.linspace(-0.5, 0.5, 9)[None] * beam.elevation_footprint_m
            height_m = np.zeros(len(bursts))
            for _ in range(3):
                outward_m = spots_m - height_m[:, None] * math.tan(beam.sight.incidence_rad)
                height_m = interpolate_heights(heights_m, beam, 0 * outward_m, outward_m).mean(1)
            geometry = burst_geometry(instrument, beam, bursts, height_m=height_m)
        return cls(instrument, beam, bursts, geometry, ground, heights_m, matched)

    def __getitem__(self, index: np.ndarray) -> "Footprints":
        heights_m = None if self.heights_m is None else self.heights_m[index]
        parts = self.bursts[index], self.geometry.take(index), self.ground[index], heights_m
        return Footprints(self.instrument, self.beam, *parts, self.matched)

    @property
    def has_terrain(self) -> bool:
        return self.heights_m is not None

    @property
    def pri_s(self) -> np.ndarray:
        """The interval at which each burst's echoes arrive."""
        return arriving_pri_s(self.bursts, self.geometry)

    @property
    def aft(self) -> np.ndarray:
        """Whether each burst looks against the spacecraft's velocity."""
        return earth.dot(self.ground.outward, self.bursts.velocity_m_s) < 0

    @property
    def centre_outward_m(self) -> np.ndarray:
        """The outward coordinate of the centre, which high ground moves towards the radar."""
        return earth.dot(self.geometry["centre_m"] - self.ground.origin_m, self.ground.outward)

    def points(
        self, along_m: np.ndarray, outward_m: np.ndarray, on_terrain: bool = True
    ) -> np.ndarray:
        """Earth-fixed points (burst, 3, n), from coordinates that broadcast to (burst, ...)."""
        flat = np.empty((2, *np.broadcast_shapes(along_m.shape, outward_m.shape)))
        flat[0], flat[1] = along_m, outward_m
        along_m, outward_m = flat.reshape(2, len(self.bursts), -1)
        if self.heights_m is None or not on_terrain:
            return self.ground.points(along_m, outward_m)
        height_m = interpolate_heights(self.heights_m, self.beam, along_m, outward_m)
        return self.ground.points(along_m, outward_m, height_m)

    def trace(self, along_m: np.ndarray, outward_m: np.ndarray) -> np.ndarray:
        """The delay, Doppler and antenna angles (burst, rays.ROWS, ...) at ground coordinates."""
        paths = rays.trace(self.geometry, self.points(along_m, outward_m))
        shape = np.broadcast_shapes(along_m.shape, outward_m.shape)
        return paths.reshape(shape[0], rays.ROWS, *shape[1:])

    def apparent_delay_s(self, paths: np.ndarray) -> np.ndarray:
        """Where the echoes of some paths peak after range compression, from the centre's peak."""
        dilation = 1 / (1 - self.geometry["delay_rate"]).reshape(-1, *[1] * (paths.ndim - 2))
        return paths[:, rays.DELAY] * dilation - paths[:, rays.DOPPLER] * self.matched.coupling_s_hz

    def turn_beam_to_echo_time(self, paths: np.ndarray) -> None:
        """Change each path's antenna angles to those at which its own echo is received."""
        angles, rates = (slice(row, row + 4) for row in (rays.ANGLE, rays.ANGLE_RATE))
        later_s = paths[:, rays.DELAY] - paths[:, rays.DOPPLER] * self.matched.passband_lead_s_hz
        later_s += self.matched.passband_time_s
        paths[:, angles] += paths[:, rates] * later_s[:, None]

    def is_illuminated(self, paths: np.ndarray) -> np.ndarray:
        """Whether each path is ever within the lobes that the raw file says were simulated."""
        instrument, beam = self.instrument, self.beam
        transmit, elevation, receive = (paths[:, rays.ANGLE + axis] for axis in range(3))
        swept_u = instrument.sweep_rad_s(beam) * instrument.dwell_s * beam.azimuth_scale
        aside = np.abs(transmit + receive) - np.abs(transmit - receive) - np.float32(swept_u)
        return np.maximum(aside / 2, 0) ** 2 + elevation**2 < instrument.lobe_u**2

    def usable_delays_s(self) -> np.ndarray:
        """The least and the greatest apparent delay (burst, 2) of the usable footprint."""
        kept = self.instrument.usable_elevation * ELEVATION_OVERLAP * np.array([-1.0, 1.0])
        metres_per_u = self.beam.elevation_footprint_m / (2 * TWO_WAY_HALF_POWER_U)
        wanted_u, along_m = kept * TWO_WAY_HALF_POWER_U, np.zeros(1)
        outward_m = self.centre_outward_m[:, None] + wanted_u * metres_per_u
        for _ in range(3):
            miss_u = wanted_u - self.trace(along_m, outward_m)[:, rays.ANGLE + 3]
            outward_m = outward_m + miss_u * metres_per_u * (0.5 if self.has_terrain else 1)
        return np.sort(self.apparent_delay_s(self.trace(along_m, outward_m)))

    def strip_s(self) -> np.ndarray:
        """Each burst's ``strip_duration_s``."""
        return strip_duration_s(self.instrument, self.beam, self.bursts.bri_s)

    def half_strip_m(self) -> np.ndarray:
        """Half the length of each burst's strip along the scan."""
        distance_m = self.geometry["delay_s"] * LIGHT_SPEED_M_S / 2
        return distance_m * self.instrument.sweep_rad_s(self.beam) * self.strip_s() / 2

    def doppler_gradient_hz_m(self) -> np.ndarray:
        """How fast Doppler changes along the scan, at the footprint's centre."""
        offset = self.geometry["centre_m"] - self.geometry["position_m"]
        speed = earth.dot(self.geometry["velocity_m_s"], self.ground.along)
        return 2 * speed / (self.instrument.wavelength_m * earth.length(offset))

    def delay_slope_s_rad(self) -> np.ndarray:
        """How fast apparent delay changes with look angle, at the centre and over level ground."""
        offset = self.geometry["centre_m"] - self.geometry["position_m"]
        distance_m, velocity = earth.length(offset), self.geometry["velocity_m_s"]
        sine = earth.dot(offset, self.ground.outward) / distance_m
        across_sight = self.ground.outward - offset * (sine / distance_m)[:, None]
        doppler_hz_m = 2 * earth.dot(velocity, across_sight)
        doppler_hz_m /= self.instrument.wavelength_m * distance_m
        slope_s_m = 2 * sine / LIGHT_SPEED_M_S - self.matched.coupling_s_hz * doppler_hz_m
        return slope_s_m * distance_m / np.sqrt(1 - sine**2)

    def depth_bins(self) -> np.ndarray:
        """The number of range bins, at least 1, across the beam's 3 dB width."""
        depth_s = np.abs(self.delay_slope_s_rad()) * self.beam.elevation_width_rad
        return np.maximum(depth_s * self.matched.rate_hz, 1)


def strip_duration_s(instrument: Instrument, beam: Beam, bri_s: np.ndarray | float) -> np.ndarray:
    """The time in which the beam sweeps a burst's strip, which is the ground that the burst keeps.

    That is one BRI, with a little overlap, so that the strips of successive bursts tile the scan.
    It is less if the beam is too narrow to light so much.
    """
    crossing_s = beam.azimuth_width_rad / instrument.sweep_rad_s(beam)
    return np.minimum(1.005 * bri_s, max(1.5, instrument.usable_azimuth) * crossing_s)


@dataclass(frozen=True)
class IsoRangeLines:
    """Evenly spaced samples along lines of constant apparent delay, across the simulated lobes."""

    beam: Beam
    along_m: np.ndarray  # (sample,), with 0 in the middle.
    outward_m: np.ndarray  # (burst, line, sample)
    # (burst, line, sample): the area that a sample stands for, per second of delay, times its
    # 1/R⁴ over that of the footprint's centre. It is 0 where the line does not exist.
    area_m2_s: np.ndarray
    paths: np.ndarray  # (burst, rays.ROWS, line, sample), with the angles of the middle pulse.

    @classmethod
    def at(cls, footprints: Footprints, delay_s: np.ndarray) -> "IsoRangeLines":
        """The lines at some apparent delays (burst, line) from the footprint's centre."""
        along_m = line_samples_m(footprints.instrument, footprints.beam, footprints.has_terrain)
        outward_m, slope_s_m = _solve_for_delays(footprints, delay_s, along_m)
        paths = footprints.trace(along_m, outward_m)
        footprints.turn_beam_to_echo_time(paths)
        area_m2_s = np.float32(along_m[1] - along_m[0]) / slope_s_m * paths[:, rays.SPREADING] ** 2
        return cls(footprints.beam, along_m, outward_m, area_m2_s, paths)

    def __getitem__(self, index: tuple[slice | np.ndarray, slice]) -> "IsoRangeLines":
        """Select bursts and lines."""
        paths = np.ascontiguousarray(self.paths[index[0], :, index[1]])
        outward_m, area_m2_s = self.outward_m[index], self.area_m2_s[index]
        return IsoRangeLines(self.beam, self.along_m, outward_m, area_m2_s, paths)

    @property
    def middle(self) -> int:
        """The index of the sample in the middle of the beam."""
        return len(self.along_m) // 2

    @property
    def centroid_hz(self) -> np.ndarray:
        """The Doppler centroid (burst, line), which is the Doppler in the middle of the beam."""
        return self.paths[:, rays.DOPPLER, :, self.middle]

    @property
    def offset_hz(self) -> np.ndarray:
        """Each sample's Doppler less its line's centroid."""
        return self.paths[:, rays.DOPPLER] - self.centroid_hz[:, :, None]

    def gains(self, sent_s: np.ndarray) -> np.ndarray:
        """The antenna's two-way amplitude (burst, pulse, line, sample), with a peak of 1.

        ``sent_s`` (burst, pulse) holds the pulses' times from the middle of the burst.
        """
        count, _, *shape = self.paths.shape
        flat = self.paths.reshape(count, rays.ROWS, -1)
        return rays.amplitudes(self.beam.pattern.table, flat, sent_s).reshape(count, -1, *shape)

    def outward_at(self, along_m: np.ndarray) -> np.ndarray:
        """Interpolate each line at (burst, line, n), by a parabola through the nearest samples."""
        index = (along_m - self.along_m[0]) / (self.along_m[1] - self.along_m[0])
        near = np.clip(np.rint(index).astype(int), 1, len(self.along_m) - 2)
        low, mid, high = (np.take_along_axis(self.outward_m, near + k, axis=2) for k in (-1, 0, 1))
        fraction = index - near
        return mid + fraction * (high - low + fraction * (high + low - 2 * mid)) / 2


@lru_cache(maxsize=64)
def pulse_quadrature(instrument: Instrument, beam: Beam) -> tuple[np.ndarray, np.ndarray]:
    """Times from a pulse's middle, and their weights, that average over the beam's motion in it."""
    length_s = instrument.pulse.length_s
    swept_u = instrument.sweep_rad_s(beam) * length_s * beam.azimuth_scale
    count = 1 if swept_u < _STILL_BEAM_U else 2 + int(swept_u)
    times, weights = np.polynomial.legendre.leggauss(count)
    return times * length_s / 2, weights / 2


@lru_cache(maxsize=64)
def line_samples_m(instrument: Instrument, beam: Beam, has_terrain: bool) -> np.ndarray:
    """Where lines are sampled: across the transmit and receive lobes, throughout the dwell."""
    sight, swept_rad = beam.sight, instrument.sweep_rad_s(beam) * instrument.dwell_s
    half_rad = instrument.lobe_u / beam.azimuth_scale
    half_rad += (instrument.separation_rad(beam) + swept_rad) / 2
    step_rad = (_TERRAIN_SAMPLE_STEP_U if has_terrain else SAMPLE_STEP_U) / beam.azimuth_scale
    # Looking along the track, Doppler is a parabola along a line. The phase that it gives over
    # a dwell must bend by only a fraction of a radian from sample to sample.
    bend_hz = 2 * sight.orbit_speed_m_s / (instrument.wavelength_m * math.sin(sight.look_rad))
    step_rad = min(step_rad, 0.55 / math.sqrt(2 * math.pi * bend_hz * instrument.dwell_s))
    count = math.ceil(half_rad / step_rad)
    return np.arange(-count, count + 1) * (step_rad * sight.slant_range_m)


class _DelayModel(NamedTuple):
    """What apparent delay depends on, in each burst's frame: along, outward and up."""

    # (burst, 13): the radar's position, the vector from it to the centre, its velocity, the
    # ground's two curvature terms, and the delay per metre of range and per m/s of approach.
    bursts: np.ndarray
    level_slope_s_m: float  # The slope of delay outwards, over level ground.
    footprint_m: float
    has_terrain: bool


class _LineSamples(NamedTuple):
    """All of a burst's samples as one long row (burst, line × sample), which vectorises."""

    wanted_s: np.ndarray
    along_m: np.ndarray  # This alone has no burst axis.
    outward_m: np.ndarray  # This is updated in place, and so is the next.
    slope_s_m: np.ndarray


def _solve_for_delays(
    footprints: Footprints, delay_s: np.ndarray, along_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find each sample's outward coordinate, and the magnitude of the delay's slope there.

    The slope is infinite where no visible ground has that delay.
    """
    model, shape = _delay_model(footprints), (*delay_s.shape, len(along_m))
    guess_m = footprints.centre_outward_m[:, None] + delay_s / model.level_slope_s_m
    wanted_s, outward_m = (np.repeat(each, len(along_m), axis=1) for each in (delay_s, guess_m))
    slope_s_m, terrain = np.empty(outward_m.shape, np.float32), np.zeros((2, *outward_m.shape))
    samples = _LineSamples(wanted_s, np.tile(along_m, shape[1]), outward_m, slope_s_m)
    for _ in range(_TERRAIN_ITERATIONS if footprints.has_terrain else _LEVEL_ITERATIONS):
        if footprints.heights_m is not None:
            tiled_m, heights_m = np.tile(along_m, delay_s.shape), footprints.heights_m
            near, far = (
                interpolate_heights(heights_m, footprints.beam, tiled_m, outward_m + side_m)
                for side_m in (-_SLOPE_BASELINE_M, _SLOPE_BASELINE_M)
            )
            terrain = np.stack([(near + far) / 2, (far - near) / (2 * _SLOPE_BASELINE_M)])
        _newton_step(model, terrain, samples)
    slope_s_m = np.where(slope_s_m > 0, slope_s_m, np.float32(np.inf))
    return outward_m.reshape(shape), slope_s_m.reshape(shape)


def _delay_model(footprints: Footprints) -> _DelayModel:
    ground, geometry, beam = footprints.ground, footprints.geometry, footprints.beam
    radar_m = geometry["position_m"]
    vectors = [radar_m - ground.origin_m, geometry["centre_m"] - radar_m, geometry["velocity_m_s"]]
    local = earth.dot(ground.frames[:, None, 1:], np.stack(vectors, axis=1)[:, :, None])
    per_m = 2 / LIGHT_SPEED_M_S / (1 - geometry["delay_rate"])
    per_m_s = 2 * footprints.matched.coupling_s_hz / footprints.instrument.wavelength_m
    columns = [local.reshape(-1, 9), ground.bends, per_m, np.full(len(local), per_m_s)]
    level_s_m = 2 * math.sin(beam.sight.incidence_rad) / LIGHT_SPEED_M_S
    return _DelayModel(
        np.column_stack(columns), level_s_m, beam.elevation_footprint_m, footprints.has_terrain
    )


@kernel
def _newton_step(model: _DelayModel, terrain: np.ndarray, samples: _LineSamples) -> None:
    """Move each sample outwards by (wanted delay − τ)/(∂τ/∂y).

    For the vector d from the radar to the sample, and the radar's velocity v, the apparent delay is
    τ = per_m·(|d| + d·v/c) − per_m_s·d·v/|d|, less that of the centre. ``terrain`` holds the
    samples' heights, and then the outward slopes of those.
    """
    c, level_s_m, rough = LIGHT_SPEED_M_S, model.level_slope_s_m, model.has_terrain
    along_m, footprint_m = samples.along_m, model.footprint_m
    # A slope that faces the radar lays over, and holds a lot of ground in one bin.
    least, least_step = (level_s_m / 10, level_s_m) if rough else (level_s_m / 50, 0.0)
    for b in range(len(model.bursts)):
        px, py, pz, cx, cy, cz, vx, vy, vz, bend_x, bend_y, per_m, per_m_s = model.bursts[b]
        centre_m, ahead = np.sqrt(cx * cx + cy * cy + cz * cz), cx * vx + cy * vy + cz * vz
        centre_s = per_m * (centre_m + ahead / c) - per_m_s * ahead / centre_m
        wanted_s, outward_m = samples.wanted_s[b], samples.outward_m[b]
        height, rise, slopes = terrain[0, b], terrain[1, b], samples.slope_s_m[b]
        for i in range(len(along_m)):
            x, y = along_m[i], outward_m[i]
            dx, dy, dz = x - px, y - py, height[i] - bend_x * x * x - bend_y * y * y - pz
            inverse, tilt = 1 / np.sqrt(dx * dx + dy * dy + dz * dz), rise[i] - 2 * bend_y * y
            ahead, range_slope = dx * vx + dy * vy + dz * vz, (dy + dz * tilt) * inverse
            found_s = per_m * (1 / inverse + ahead / c) - per_m_s * ahead * inverse - centre_s
            speed_slope = (vy + vz * tilt - ahead * inverse * range_slope) * inverse
            slope = per_m * (range_slope + (vy + vz * tilt) / c) - per_m_s * speed_slope
            size = max(slope if rough else abs(slope), least)
            signed = max(size, least_step) if rough or slope > 0 else -size
            step = (wanted_s[i] - found_s) / signed
            outward_m[i] = y + min(max(step, -2 * footprint_m), 2 * footprint_m)
            # A line ends at nadir and at the horizon.
            seen = (dy > 0) & (dz + 2 * (bend_x * x * dx + bend_y * y * dy) < 0)
            seen &= rough | (abs(step) < 0.01 * footprint_m)
            slant = 1 - 2 * ((bend_x * x) ** 2 + (bend_y * y) ** 2)  # The Earth curves away.
            slopes[i] = size * slant * seen
