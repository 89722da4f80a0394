"""Orbits, their ground tracks, and their passes over a place."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import earth

DEFAULT_EPOCH = "2000-01-01 00:00:00"

_SUN_RAD_S = 2 * math.pi / (365.2422 * 86_400)  # The Sun's mean motion round the sky.
# About 100 m. An equatorial orbit has one latitude at each distance, which a user must round.
_LATITUDE_TOLERANCE_DEG = 1e-3


def utc_s(date: str) -> float:
    """A date and time in UTC, such as an orbit's epoch, as seconds since 1970."""
    return float((np.datetime64(date, "us") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def utc_text(time_s: float) -> str:
    """A time in UTC seconds since 1970 as ISO 8601, to the second."""
    return str(np.datetime64(round(time_s), "s"))


class Orbit(Protocol):
    """The spacecraft's state at any time. It is small and hashable, and can be sent to workers."""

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
    """A circular orbit whose plane precesses because of the Earth's oblateness, J2.

    Its altitude is that over the equator. The node moves at −1.5·J2·(R/r)²·n·cos i, where R is
    the Earth's radius, r the orbit's, n the mean motion and i the inclination.
    """

    altitude_m: float
    phase_rad: float = 0.0  # From the ascending node, at t = 0.
    node_lon_rad: float = 0.0  # Of the ascending node, at t = 0.
    epoch: str = DEFAULT_EPOCH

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

    @property
    def node_rate_rad_s(self) -> float:
        """How fast the ascending node moves eastwards over the turning Earth."""
        return -self._regression_rad_s * math.cos(self.inclination_rad) - earth.ROTATION_RAD_S

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Earth-fixed position (m) and velocity (m/s), each of shape (*time_s.shape, 3)."""
        rate = 2 * math.pi / self.period_s
        cos_i, sin_i = math.cos(self.inclination_rad), math.sin(self.inclination_rad)
        node_rate = self.node_rate_rad_s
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
    """A circular orbit, by default sun-synchronous. It crosses the equator northwards at t = 0."""
    if inclination_deg is None:
        return SunSynchronousOrbit(altitude_m)
    return InclinedOrbit(altitude_m, inclination_deg=inclination_deg)


def nadir_point(orbit: Orbit, time_s: np.ndarray) -> np.ndarray:
    """The points (..., 3) of the ground track: the geodetic nadir at each time."""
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


def abeam_distance_m(orbit: Orbit, time_s: np.ndarray, point_m: np.ndarray) -> np.ndarray:
    """How far a ground point lies to the right of the track, at times when it is abeam."""
    nadir = nadir_point(orbit, time_s)
    right = earth.unit(abeam_point(orbit, time_s, 1e3) - nadir)
    radius_m, chord_m = 1 / earth.curvature(nadir, right), point_m - nadir
    arc_m = 2 * radius_m * np.arcsin(earth.length(chord_m) / (2 * radius_m))
    return np.copysign(arc_m, earth.dot(chord_m, right))


def phase_orbit(
    orbit: CircularOrbit, lon_deg: float, lat_deg: float, cross_track_m: float, ascending: bool
) -> CircularOrbit:
    """Move a circular orbit in phase and longitude so that it passes a place at t = 0.

    Parameters
    ----------
    orbit
        Gives the altitude and the inclination.
    lon_deg, lat_deg
        The place.
    cross_track_m
        How far the place is to lie to the right of the ground track. Negative is left.
    ascending
        Whether the pass is northbound.
    """
    orbit = replace(orbit, phase_rad=0.0)
    # The latitude abeam depends on the phase alone, and is monotonic over each half orbit.
    quarter_s = orbit.period_s / 4
    south_s, north_s = -quarter_s if ascending else 3 * quarter_s, quarter_s
    for refinement in range(4):
        time_s = np.linspace(south_s, north_s, 65)
        _, lat = earth.to_lonlat(abeam_point(orbit, time_s, cross_track_m))
        if (
            refinement == 0
            and not lat[0] - _LATITUDE_TOLERANCE_DEG <= lat_deg <= lat[-1] + _LATITUDE_TOLERANCE_DEG
        ):
            north, south = ("left", "right")[:: 1 if orbit.inclination_rad < math.pi / 2 else -1]
            raise InputError(
                f"overpass.cross_track_km: {cross_track_m / 1e3:.0f} km from the ground track "
                f"reaches latitudes {lat[0]:.1f}° to {lat[-1]:.1f}° only, not {lat_deg}°; the "
                f"north pole lies to the {north} of the track and the south pole to the {south}"
            )
        above = int(np.clip(np.searchsorted(lat, lat_deg), 1, len(lat) - 1))
        south_s, north_s = time_s[above - 1], time_s[above]
    orbit = replace(orbit, phase_rad=float(math.pi * (south_s + north_s) / orbit.period_s))
    return _rotated_to_meridian(orbit, abeam_point(orbit, np.zeros(1), cross_track_m), lon_deg)


def nearest_polar_orbit(orbit: CircularOrbit, lon_deg: float, north: bool) -> CircularOrbit:
    """Move an orbit so that it is nearest a pole at t = 0, over a given meridian."""
    orbit = replace(orbit, phase_rad=math.pi / 2 if north else -math.pi / 2)
    return _rotated_to_meridian(orbit, nadir_point(orbit, np.zeros(1)), lon_deg)


def _rotated_to_meridian(
    orbit: CircularOrbit, point_m: np.ndarray, lon_deg: float
) -> CircularOrbit:
    """Rotate an orbit about the Earth's axis, by the angle that takes a point to a meridian."""
    lon, _ = earth.to_lonlat(point_m)
    return replace(orbit, node_lon_rad=orbit.node_lon_rad + math.radians(lon_deg - lon[0]))


def closest_approaches(orbit: Orbit, point_m: np.ndarray, span_s: float) -> tuple[np.ndarray, ...]:
    """The ground track's closest approaches to a point, from t = 0 to ``span_s``.

    Returns
    -------
    time_s, distance_m, ascending : (approach,)
        When each occurs, the straight distance from nadir, and whether it is northbound.
    """
    step_s = 60.0
    time_s = np.arange(-2 * step_s, span_s + 2 * step_s, step_s)
    squared = earth.length(nadir_point(orbit, time_s) - point_m) ** 2
    time_s = time_s[1:-1][(squared[1:-1] < squared[:-2]) & (squared[1:-1] <= squared[2:])]
    for half_s in (step_s, 1.0):  # Step to the minimum of a parabola through three distances.
        around = nadir_point(orbit, time_s + half_s * np.array([[-1], [0], [1]]))
        before, middle, after = earth.length(around - point_m) ** 2
        time_s = time_s + half_s * (before - after) / (2 * (before - 2 * middle + after))
    time_s = time_s[(time_s > -0.5) & (time_s <= span_s)]
    distance_m = earth.length(nadir_point(orbit, time_s) - point_m)
    return time_s, distance_m, orbit.state(time_s)[1][..., 2] > 0
