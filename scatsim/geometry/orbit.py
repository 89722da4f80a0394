"""Orbits: the spacecraft's Earth-fixed state at any time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from scatsim.geometry import earth

DEFAULT_EPOCH = "2000-01-01 00:00:00"

_SUN_RAD_S = 2 * math.pi / (365.2422 * 86_400)


class Orbit(Protocol):
    """Orbits are small, hashable and picklable, since they travel to workers."""

    def __hash__(self) -> int: ...

    @property
    def epoch(self) -> str:
        """The UTC time of t = 0, as ``YYYY-MM-DD hh:mm:ss``."""

    @property
    def period_s(self) -> float: ...

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Earth-fixed position and velocity, each of shape (*time_s.shape, 3)."""


@dataclass(frozen=True)
class CircularOrbit(ABC):
    """A circular orbit whose plane J2 turns. Its altitude is that over the equator."""

    altitude_m: float
    phase_rad: float = 0.0  # From the ascending node, at t = 0.
    node_lon_rad: float = 0.0  # Of the ascending node, at t = 0.
    epoch: str = "2000-01-01 00:00:00"

    @property
    def radius_m(self) -> float:
        return earth.EQUATORIAL_RADIUS_M + self.altitude_m

    @property
    def period_s(self) -> float:
        return 2 * math.pi * math.sqrt(self.radius_m**3 / earth.GM_M3_S2)

    @property
    @abstractmethod
    def inclination_rad(self) -> float: ...

    @property
    def _regression_rad_s(self) -> float:
        """How fast J2 turns the node westwards, over the cosine of the inclination."""
        oblateness = 1.5 * earth.J2 * (earth.EQUATORIAL_RADIUS_M / self.radius_m) ** 2
        return oblateness * 2 * math.pi / self.period_s

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate = 2 * math.pi / self.period_s
        cos_i, sin_i = math.cos(self.inclination_rad), math.sin(self.inclination_rad)
        node_rate = -self._regression_rad_s * cos_i - earth.ROTATION_RAD_S
        phase = np.asarray(self.phase_rad + rate * time_s)[..., None]
        node = np.asarray(self.node_lon_rad + node_rate * time_s)
        cos, sin = np.cos(node), np.sin(node)
        to_node, to_apex = (
            earth.vectors(cos, sin, 0),
            earth.vectors(-cos_i * sin, cos_i * cos, sin_i),
        )
        position = self.radius_m * (to_node * np.cos(phase) + to_apex * np.sin(phase))
        in_plane = self.radius_m * rate * (to_apex * np.cos(phase) - to_node * np.sin(phase))
        return position, in_plane + earth.cross(np.array([0.0, 0.0, node_rate]), position)


@dataclass(frozen=True)
class SunSynchronousOrbit(CircularOrbit):
    """The circular orbit whose plane follows the Sun."""

    @property
    def inclination_rad(self) -> float:
        return math.acos(-_SUN_RAD_S / self._regression_rad_s)


@dataclass(frozen=True)
class InclinedOrbit(CircularOrbit):
    """A circular orbit of any inclination."""

    inclination_deg: float = field(kw_only=True)

    @property
    def inclination_rad(self) -> float:
        return math.radians(self.inclination_deg)


def circular_orbit(altitude_m: float, inclination_deg: float | None = None) -> CircularOrbit:
    """Sun-synchronous by default. It crosses the equator northwards at t = 0."""
    if inclination_deg is None:
        return SunSynchronousOrbit(altitude_m)
    return InclinedOrbit(altitude_m, inclination_deg=inclination_deg)


def nadir_point(orbit: Orbit, time_s: np.ndarray) -> np.ndarray:
    """The ground track."""
    position, _ = orbit.state(time_s)
    return earth.intersect(position, -earth.geodetic_up(position))


def abeam_point(orbit: Orbit, time_s: np.ndarray, cross_track_m: np.ndarray | float) -> np.ndarray:
    """The ground point that lies a distance to the right of the ground track at a time."""
    nadir = nadir_point(orbit, time_s)
    up = earth.surface_normal(nadir)
    heading = nadir_point(orbit, time_s + 0.05) - nadir_point(orbit, time_s - 0.05)
    right = earth.unit(earth.cross(heading, up))
    radius = 1 / earth.curvature(nadir, right)[..., None]
    angle = np.asarray(cross_track_m)[..., None] / radius
    outward = up * np.cos(angle) + right * np.sin(angle)
    return earth.intersect(nadir + radius * (1.01 * outward - up), -outward)
