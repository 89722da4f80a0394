"""Where a burst's range bins lie on the ground."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.acquisition import heights, rays
from scatsim.acquisition.aspect import Ground, aspects
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.timeline import ELEVATION_OVERLAP
from scatsim.geometry import earth
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam
from scatsim.instrument.model import Instrument

_PROBE_M = 50.0


@dataclass(frozen=True)
class Footprints:
    """The ground that some bursts of one beam see. Arrays have bursts on their first axis."""

    instrument: Instrument
    beam: Beam
    bursts: Bursts
    aspects: np.ndarray
    ground: Ground  # About the footprint's centre on the ellipsoid.
    heights_m: np.ndarray | None

    @classmethod
    def of(
        cls, instrument: Instrument, bursts: Bursts, heights_m: np.ndarray | None
    ) -> "Footprints":
        beam = instrument.beams[bursts.beam[0]]
        aspect = aspects(instrument, beam, bursts)
        ground = Ground.around(aspect["centre_m"], aspect["position_m"])
        if heights_m is not None:
            # The terrain under the usable footprint, where the beam meets it.
            spots = np.linspace(-0.5, 0.5, 9)[None] * beam.elevation_footprint_m
            height_m = np.zeros(len(bursts))
            for _ in range(3):
                outward_m = spots - height_m[:, None] * math.tan(beam.sight.incidence_rad)
                height_m = heights.interpolate(heights_m, beam, 0 * outward_m, outward_m).mean(1)
            aspect = aspects(instrument, beam, bursts, height_m=height_m)
        return cls(instrument, beam, bursts, aspect, ground, heights_m)

    def __getitem__(self, index: np.ndarray) -> "Footprints":
        heights_m = None if self.heights_m is None else self.heights_m[index]
        parts = self.bursts[index], self.aspects[index], self.ground[index], heights_m
        return Footprints(self.instrument, self.beam, *parts)

    def points(self, along_m: np.ndarray, outward_m: np.ndarray, lifted: bool = True) -> np.ndarray:
        """Earth-fixed points (burst, 3, n) from coordinates that broadcast to (burst, ...)."""
        along_m, outward_m = (
            a.reshape(len(self.bursts), -1) for a in np.broadcast_arrays(along_m, outward_m)
        )
        if self.heights_m is None or not lifted:
            return self.ground.points(along_m, outward_m)
        height_m = heights.interpolate(self.heights_m, self.beam, along_m, outward_m)
        return self.ground.points(along_m, outward_m, height_m)

    def trace(self, along_m: np.ndarray, outward_m: np.ndarray) -> np.ndarray:
        """Paths (burst, rays.ROWS, ...) to the same."""
        found = rays.trace(self.aspects, self.points(along_m, outward_m))
        shape = np.broadcast_shapes(along_m.shape, outward_m.shape)
        return found.reshape(shape[0], rays.ROWS, *shape[1:])

    def apparent_delay_s(self, traced: np.ndarray) -> np.ndarray:
        """Where an echo peaks after compression: an up-chirp reads Doppler as an earlier delay."""
        stretch = 1 / (1 - self.aspects["delay_rate"]).reshape(-1, *[1] * (traced.ndim - 2))
        shift_s = traced[:, rays.DOPPLER] / self.instrument.pulse.chirp_rate_hz_s
        return traced[:, rays.DELAY] * stretch - shift_s

    @property
    def centre_outward_m(self) -> np.ndarray:
        return earth.dot(self.aspects["centre_m"] - self.ground.origin_m, self.ground.outward)

    def usable_delays_s(self) -> np.ndarray:
        """(burst, 2): apparent delays at the near and far edges of the kept elevations."""
        kept = self.instrument.usable_elevation * ELEVATION_OVERLAP * np.array([-1.0, 1.0])
        metres_per_u = self.beam.elevation_footprint_m / (2 * TWO_WAY_HALF_POWER_U)
        wanted_u, along_m = kept * TWO_WAY_HALF_POWER_U, np.zeros(1)
        outward_m = self.centre_outward_m[:, None] + wanted_u * metres_per_u
        for _ in range(3):
            miss_u = wanted_u - self.trace(along_m, outward_m)[:, rays.ANGLE + 3]
            outward_m = outward_m + miss_u * metres_per_u * (1 if self.heights_m is None else 0.5)
        return self.apparent_delay_s(self.trace(along_m, outward_m))

    def half_strip_m(self) -> np.ndarray:
        """Half of what the beam sweeps in a BRI, which is the ground that a burst answers for."""
        distance_m = self.aspects["delay_s"] * earth.LIGHT_SPEED_M_S / 2
        return distance_m * self.instrument.sweep_rad_s(self.beam) * self.strip_s() / 2

    def strip_s(self) -> np.ndarray:
        """The BRI, with a little overlap; less if the beam is too narrow to fill it."""
        crossing_s = self.beam.azimuth_width_rad / self.instrument.sweep_rad_s(self.beam)
        widest = max(1.5, self.instrument.usable_azimuth)
        return np.minimum(1.005 * self.bursts.bri_s, widest * crossing_s)

    def doppler_gradient_hz_m(self) -> np.ndarray:
        """Along the scan, at the centre."""
        offset = self.aspects["centre_m"] - self.aspects["position_m"]
        speed = earth.dot(self.aspects["velocity_m_s"], self.ground.along)
        return 2 * speed / (self.instrument.wavelength_m * earth.length(offset))

    def lines(self, delay_s: np.ndarray) -> "Lines":
        """The lines across the main lobe that have given apparent delays (burst, line)."""
        along_m, to_samples, knots_m = _line_samples(self.instrument, self.beam)
        rough = self.heights_m is not None
        knots_m = along_m if rough else knots_m
        level_s_m = 2 * math.sin(self.beam.sight.incidence_rad) / earth.LIGHT_SPEED_M_S
        wanted_s = delay_s[:, :, None]
        outward_m = self.centre_outward_m[:, None, None] + wanted_s / level_s_m + 0 * knots_m
        for _ in range(8 if rough else 3):
            probes = outward_m[..., None] + np.array([-_PROBE_M, _PROBE_M])
            found_s = self.apparent_delay_s(self.trace(knots_m[:, None], probes))
            # A slope that faces the radar lays over, and holds a lot of ground in one bin.
            slope_s_m = np.maximum(np.diff(found_s)[..., 0] / (2 * _PROBE_M), level_s_m / 10)
            step_s_m = np.maximum(slope_s_m, level_s_m) if rough else slope_s_m
            outward_m = outward_m + (wanted_s - (found_s[..., 0] + found_s[..., 1]) / 2) / step_s_m
        area_m2_s = (along_m[1] - along_m[0]) / slope_s_m
        if not rough:
            outward_m, area_m2_s = outward_m @ to_samples.T, area_m2_s @ to_samples.T
        return Lines(delay_s, along_m, outward_m, area_m2_s, self.trace(along_m, outward_m))


@dataclass(frozen=True)
class Lines:
    """Evenly spaced samples along lines of constant apparent delay."""

    delay_s: np.ndarray  # (burst, line)
    along_m: np.ndarray  # (sample,), with 0 in the middle
    outward_m: np.ndarray  # (burst, line, sample)
    area_m2_s: np.ndarray  # The ground that a sample stands for, per second of delay.
    paths: np.ndarray  # (burst, rays.ROWS, line, sample)

    def __getitem__(self, lines: slice) -> "Lines":
        parts = self.outward_m[:, lines], self.area_m2_s[:, lines], self.paths[:, :, lines]
        return Lines(self.delay_s[:, lines], self.along_m, *parts)

    def outward_at(self, along_m: np.ndarray) -> np.ndarray:
        """Interpolate each line at (burst, line, n)."""
        index = (along_m - self.along_m[0]) / (self.along_m[1] - self.along_m[0])
        before = np.clip(index.astype(int), 0, len(self.along_m) - 2)
        low, high = (np.take_along_axis(self.outward_m, before + k, axis=2) for k in (0, 1))
        return low + (high - low) * (index - before)


def chebyshev_nodes(count: int) -> np.ndarray:
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def polynomial_weights(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(wanted, node): the matrix that interpolates with one polynomial."""
    return np.vander(wanted, len(nodes)) @ np.linalg.inv(np.vander(nodes))


@lru_cache(maxsize=64)
def _line_samples(instrument: Instrument, beam: Beam) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample positions, the matrix that reaches them from a few knots, and those knots."""
    sight = beam.sight
    swept_rad = instrument.sweep_rad_s(beam) * instrument.dwell_s
    half_rad = (
        beam.main_lobe_u / beam.azimuth_scale
        + (instrument.separation_rad(beam) + swept_rad / 2) / 2
    )
    # Twice per Doppler cell resolves even the product of two overlapping dwells.
    step_rad = beam.azimuth_width_rad / 8
    if instrument.pulse_count > 1:
        cell_rad = instrument.wavelength_m / (2 * sight.orbit_speed_m_s * instrument.dwell_s)
        step_rad = min(step_rad, cell_rad / 2.3)
    position = np.linspace(-1, 1, 2 * math.ceil(half_rad / step_rad) + 1)
    half_m, knots = 1.03 * half_rad * sight.slant_range_m, chebyshev_nodes(5)
    return half_m * position, polynomial_weights(knots, position), half_m * knots
