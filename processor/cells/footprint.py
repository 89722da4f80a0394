"""Where a burst's range bins lie on the ground."""

import math
from dataclasses import dataclass

import numpy as np

from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition import heights, rays
from scatsim.acquisition.aspect import Ground, aspects
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.correlator import Correlator, arriving_pri_s
from scatsim.acquisition.timeline import ELEVATION_OVERLAP
from scatsim.geometry import earth
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam
from scatsim.instrument.model import Instrument


@dataclass(frozen=True)
class Footprints:
    """The ground that some bursts of one beam see. Arrays have bursts on their first axis."""

    instrument: Instrument
    beam: Beam
    bursts: Bursts
    aspects: np.ndarray
    ground: Ground  # About the footprint's centre on the ellipsoid.
    heights_m: np.ndarray | None
    matched: MatchedFilter

    @classmethod
    def of(
        cls,
        instrument: Instrument,
        bursts: Bursts,
        heights_m: np.ndarray | None,
        matched: MatchedFilter,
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
        return cls(instrument, beam, bursts, aspect, ground, heights_m, matched)

    def __getitem__(self, index: np.ndarray) -> "Footprints":
        heights_m = None if self.heights_m is None else self.heights_m[index]
        parts = self.bursts[index], self.aspects.take(index), self.ground[index], heights_m
        return Footprints(self.instrument, self.beam, *parts, self.matched)

    def points(self, along_m: np.ndarray, outward_m: np.ndarray, lifted: bool = True) -> np.ndarray:
        """Earth-fixed points (burst, 3, n) from coordinates that broadcast to (burst, ...)."""
        flat = np.empty((2, *np.broadcast_shapes(along_m.shape, outward_m.shape)))
        flat[0], flat[1] = along_m, outward_m
        along_m, outward_m = flat.reshape(2, len(self.bursts), -1)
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
        return traced[:, rays.DELAY] * stretch - traced[:, rays.DOPPLER] * self.matched.ridge_s_hz

    @property
    def rough(self) -> bool:
        return self.heights_m is not None

    @property
    def pri_s(self) -> np.ndarray:
        return arriving_pri_s(self.bursts, self.aspects)

    @property
    def centre_outward_m(self) -> np.ndarray:
        return earth.dot(self.aspects["centre_m"] - self.ground.origin_m, self.ground.outward)

    def correlator(
        self,
        first_s: np.ndarray,
        centroid_hz: np.ndarray,
        weights: np.ndarray,
        doppler_bins: tuple[int, ...],
    ) -> Correlator:
        pulse = self.matched.rate_hz, self.instrument.pulse.duration_s, self.matched.reference
        bins = first_s, centroid_hz, doppler_bins
        return Correlator(self.bursts, self.aspects, *pulse, weights, *bins)

    def usable_delays_s(self) -> np.ndarray:
        """(burst, 2): the least and the greatest apparent delay at the kept elevations."""
        kept = self.instrument.usable_elevation * ELEVATION_OVERLAP * np.array([-1.0, 1.0])
        metres_per_u = self.beam.elevation_footprint_m / (2 * TWO_WAY_HALF_POWER_U)
        wanted_u, along_m = kept * TWO_WAY_HALF_POWER_U, np.zeros(1)
        outward_m = self.centre_outward_m[:, None] + wanted_u * metres_per_u
        for _ in range(3):
            miss_u = wanted_u - self.trace(along_m, outward_m)[:, rays.ANGLE + 3]
            outward_m = outward_m + miss_u * metres_per_u * (1 if self.heights_m is None else 0.5)
        return np.sort(self.apparent_delay_s(self.trace(along_m, outward_m)))

    def half_strip_m(self) -> np.ndarray:
        """Half of what the beam sweeps in a BRI, which is the ground that a burst answers for."""
        distance_m = self.aspects["delay_s"] * earth.LIGHT_SPEED_M_S / 2
        return distance_m * self.instrument.sweep_rad_s(self.beam) * self.strip_s() / 2

    def strip_s(self) -> np.ndarray:
        """The BRI, with a little overlap; less if the beam is too narrow to fill it."""
        return strip_duration_s(self.instrument, self.beam, self.bursts.bri_s)

    def doppler_gradient_hz_m(self) -> np.ndarray:
        """Along the scan, at the centre."""
        offset = self.aspects["centre_m"] - self.aspects["position_m"]
        speed = earth.dot(self.aspects["velocity_m_s"], self.ground.along)
        return 2 * speed / (self.instrument.wavelength_m * earth.length(offset))

    def level_slope_s_rad(self) -> np.ndarray:
        """Apparent delay against look angle, at the centre and over level ground."""
        offset = self.aspects["centre_m"] - self.aspects["position_m"]
        distance_m, velocity = earth.length(offset), self.aspects["velocity_m_s"]
        sine = earth.dot(offset, self.ground.outward) / distance_m
        turning = earth.dot(velocity, self.ground.outward - offset * (sine / distance_m)[:, None])
        doppler_hz_m = 2 * turning / (self.instrument.wavelength_m * distance_m)
        slope_s_m = 2 * sine / earth.LIGHT_SPEED_M_S - self.matched.ridge_s_hz * doppler_hz_m
        return slope_s_m * distance_m / np.sqrt(1 - sine**2)


def strip_duration_s(instrument: Instrument, beam: Beam, bri_s: np.ndarray | float) -> np.ndarray:
    """The time for which a burst keeps the ground that its beam sweeps."""
    crossing_s = beam.azimuth_width_rad / instrument.sweep_rad_s(beam)
    return np.minimum(1.005 * bri_s, max(1.5, instrument.usable_azimuth) * crossing_s)
