"""The paper's geometry: a circular orbit over a spherical Earth that does not rotate.

It sets nominal angles and sizes. Echoes and their processing use the ellipsoid instead.
"""

import math
from dataclasses import dataclass

from scatsim.geometry.earth import GM_M3_S2, LIGHT_SPEED_M_S

RADIUS_M = 6_371_000.0


def look_angle_rad(altitude_m: float, incidence_rad: float) -> float:
    """The angle from nadir that gives an incidence angle, by the law of sines."""
    return math.asin(math.sin(incidence_rad) * RADIUS_M / (RADIUS_M + altitude_m))


def horizon_rad(altitude_m: float) -> float:
    """The look angle of the horizon."""
    return look_angle_rad(altitude_m, math.pi / 2)


@dataclass(frozen=True)
class LineOfSight:
    """A line of sight from a circular orbit, at a look angle from nadir."""

    altitude_m: float
    look_rad: float

    @property
    def incidence_rad(self) -> float:
        """The angle between the line of sight and the vertical, at the ground."""
        return math.asin(math.sin(self.look_rad) * (RADIUS_M + self.altitude_m) / RADIUS_M)

    @property
    def ground_range_m(self) -> float:
        """The distance along the ground from nadir, the paper's d."""
        return RADIUS_M * (self.incidence_rad - self.look_rad)

    @property
    def slant_range_m(self) -> float:
        """The distance from the radar to the ground, the paper's R."""
        orbit_m = RADIUS_M + self.altitude_m
        return orbit_m * math.cos(self.look_rad) - RADIUS_M * math.cos(self.incidence_rad)

    @property
    def round_trip_s(self) -> float:
        return 2 * self.slant_range_m / LIGHT_SPEED_M_S

    @property
    def orbit_speed_m_s(self) -> float:
        return math.sqrt(GM_M3_S2 / (RADIUS_M + self.altitude_m))

    @property
    def ground_speed_m_s(self) -> float:
        """The speed of the nadir point."""
        return self.orbit_speed_m_s * RADIUS_M / (RADIUS_M + self.altitude_m)
