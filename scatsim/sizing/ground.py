"""Aiming a dwell at a cross-track distance, and ground coordinates about its footprint."""

import math
from dataclasses import dataclass

import numpy as np

from scatsim.acquisition.timeline import solve_timing
from scatsim.exceptions import InputError
from scatsim.geometry import earth, scan
from scatsim.geometry.sphere import RADIUS_M
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import Sizing
from scatsim.sizing.response import Dwell
from scatsim.sizing.timing import default_orbit


def aim(instrument: Instrument, beam: Beam, cross_track_m: float, fore: bool) -> Dwell:
    """The dwell at the ascending node whose footprint lies a distance right of the track.

    Between the beam's own reach and the edge of the swath, the beam looks straight to the side.
    """
    sizings = [Sizing(instrument, each) for each in instrument.beams]
    beams = [Sizing(instrument, beam)] if beam in instrument.beams else sizings
    edge_m = max(each.sight.ground_range_m + each.footprint_elevation_m / 2 for each in beams)
    if not abs(cross_track_m) <= edge_m:
        raise InputError(
            f"cross_track_km: {cross_track_m / 1e3:g} is outside the swath; "
            f"use −{edge_m // 1000:.0f} to {edge_m // 1000:.0f}"
        )
    position_m, velocity_m_s = default_orbit(instrument).state(np.zeros(()))
    left_to_right = np.linspace(-math.pi / 2, math.pi / 2, 1441)
    scan_rad = left_to_right if fore else math.pi - left_to_right
    sights = scan.boresight(position_m, velocity_m_s, scan_rad, np.asarray(beam.look_rad))
    reach_m = cross_track(position_m, velocity_m_s, earth.intersect(position_m, sights))
    chosen_rad = float(np.interp(cross_track_m, reach_m, scan_rad))
    # An unsteered pattern peaks midway between the transmit and receive beams.
    lead_rad = instrument.separation_rad(beam) / math.sin(beam.look_rad) / 2
    return dwell_at(instrument, beam, position_m, velocity_m_s, chosen_rad - lead_rad)


def cross_track(
    position_m: np.ndarray, velocity_m_s: np.ndarray, point_m: np.ndarray
) -> np.ndarray:
    """Ground distance to the right of the track, for a spacecraft over the equator."""
    right = earth.unit(earth.cross(velocity_m_s, position_m))
    return earth.EQUATORIAL_RADIUS_M * np.arcsin(earth.unit(point_m) @ right)


def dwell_at(
    instrument: Instrument,
    beam: Beam,
    position_m: np.ndarray,
    velocity_m_s: np.ndarray,
    scan_rad: float,
) -> Dwell:
    """The dwell at a scan angle, with the PRI that the timeline gives its round trip."""
    angles = np.asarray(scan_rad), np.asarray(beam.look_rad)
    boresight = scan.boresight(position_m, velocity_m_s, *angles)
    trip_s = scan.round_trip_s(position_m, boresight)[None]
    pri_s = solve_timing(instrument, trip_s, trip_s).pri_s[0]
    if instrument.pulse_count == 1 and instrument.timing != "continuous":
        pri_s = max(pri_s, instrument.pulse.duration_s)  # A lone pulse is bound by no PRF.
    return Dwell(instrument, beam, position_m, velocity_m_s, boresight, pri_s)


@dataclass(frozen=True, eq=False)
class Footprint:
    """Coordinates on the ellipsoid, from the middle of a dwell's two-way pattern.

    Azimuth runs along a line of equal range, the way the beam moves. Elevation is slant range
    over the sine of the middle's incidence: ground distance, near the middle.
    """

    origin_m: np.ndarray  # The spacecraft, as the middle of the burst meets the ground.
    down: np.ndarray
    outward: np.ndarray  # Level, towards the middle.
    look_rad: float
    range_m: float
    sin_incidence: float

    @classmethod
    def of(cls, dwell: Dwell) -> "Footprint":
        down, trip_s = dwell.spin_axis, dwell.boresight_trip_s
        turn_rad = dwell.instrument.spin_rad_s * (trip_s - dwell.steering_s) / 2
        sight = earth.rotate(dwell.boresight, down, np.asarray(turn_rad))
        origin_m = dwell.position_at(dwell.middle_s + trip_s / 2)
        middle_m = earth.intersect(origin_m, sight)
        return cls(
            origin_m,
            down,
            outward=earth.unit(sight - down * (sight @ down)),
            look_rad=math.acos(sight @ down),
            range_m=float(earth.length(middle_m - origin_m)),
            sin_incidence=float(earth.length(earth.cross(sight, earth.surface_normal(middle_m)))),
        )

    @property
    def ring_m(self) -> float:
        """The radius of the line of equal range through the middle."""
        return self.range_m * math.sin(self.look_rad)

    def reaches(self, elevation_m: float) -> bool:
        """Whether there is ground at an elevation, well clear of nadir and the horizon."""
        radius_m = float(earth.length(self.origin_m))
        height_m = float(earth.length(earth.intersect(self.origin_m, self.down) - self.origin_m))
        horizon_m = math.sqrt(radius_m**2 - (radius_m - height_m) ** 2)
        return 1.002 * height_m < self.range_m + elevation_m * self.sin_incidence < 0.9 * horizon_m

    def points(self, azimuth_m: np.ndarray | float, elevation_m: np.ndarray | float) -> np.ndarray:
        """Earth-fixed points, with the shape that the two coordinates broadcast to."""
        azimuth_m, elevation_m = np.broadcast_arrays(azimuth_m, elevation_m)
        range_m = (self.range_m + elevation_m * self.sin_incidence)[..., None]
        outward = earth.rotate(self.outward, self.down, azimuth_m / self.ring_m)
        point_m = earth.intersect(self.origin_m, self.down)
        drop_m = float(earth.length(point_m - self.origin_m))
        axes_m = np.array([earth.EQUATORIAL_RADIUS_M] * 2 + [earth.POLAR_RADIUS_M])
        # Solve the triangle on a sphere, then correct for the ellipsoid's height above it.
        centre_m = RADIUS_M + drop_m
        cos_look = (centre_m**2 + range_m**2 - RADIUS_M**2) / (2 * centre_m * range_m)
        for _ in range(6):
            sin_look = np.sqrt(1 - np.clip(cos_look, 0, 1) ** 2)
            point_m = self.origin_m + range_m * (self.down * cos_look + outward * sin_look)
            height_m = (earth.length(point_m / axes_m)[..., None] - 1) * RADIUS_M
            cos_look += height_m * RADIUS_M / (centre_m * range_m)
        return point_m
