"""When, and from where, a conical scan crosses points on the ground.

A point is crossed twice in a pass: by the front of the cone, and then by its back. In the
spacecraft's frame it then lies a distance a ahead and b to the right, with a² + b² = ρ², where ρ is
the cone's radius at the ground. So b/ρ is the sine of the scan angle. It measures the distance
across the swath in a way that does not depend on the altitude.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scatsim.geometry import earth, scan
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.geometry.sphere import RADIUS_M
from scatsim.instrument.model import Instrument

_STEP_S = 2.0  # Interpolating the orbit over this step moves it by 4 m.
_ITERATIONS = 3  # Each gains a factor of about 30.


class Frame(NamedTuple):
    """The spacecraft at some times. Vectors are Earth-fixed, with x, y and z on the first axis."""

    position_m: np.ndarray
    down: np.ndarray
    ahead: np.ndarray
    right: np.ndarray
    altitude_m: np.ndarray


@dataclass(frozen=True)
class Crossings:
    """The crossings of some points by one half of a cone. Each array has the points' shape.

    A point beyond the cone is taken at the time when it is abeam.
    """

    abeam_s: np.ndarray  # When the point would be abeam, if it went on at its present speed.
    radius_s: np.ndarray  # The time in which the ground moves by the cone's radius.
    sine: np.ndarray  # b/ρ, which exceeds 1 beyond the cone.
    # The part of a rotation since the beam last pointed this way. It says where the point lies
    # between the arcs that two rotations sweep.
    phase: np.ndarray
    altitude_m: np.ndarray
    incidence_rad: np.ndarray  # That of the cone itself, at this altitude.
    cross_track_m: np.ndarray


class OrbitArc:
    """Half an orbit about a time, tabulated so that it is quick to evaluate for every pixel."""

    def __init__(self, orbit: Orbit, middle_s: float) -> None:
        self._middle_s, self._rate_rad_s = middle_s, 2 * math.pi / orbit.period_s
        half = math.ceil(orbit.period_s / 4 / _STEP_S)
        time_s = (round(middle_s / _STEP_S) + np.arange(-half, half + 1)) * _STEP_S
        position_m, velocity_m_s = orbit.state(time_s)
        nadir_m = nadir_point(orbit, time_s)
        columns = position_m, *scan.frame(position_m, velocity_m_s)
        self._table = np.column_stack([*columns, earth.length(position_m - nadir_m)]).T.copy()
        self._changes, self._first_s = np.diff(self._table), float(time_s[0])
        self._speed_m_s = float(earth.length(np.diff(nadir_m, axis=0)).mean() / _STEP_S)

    def frame(self, time_s: np.ndarray) -> Frame:
        """The spacecraft at some times, or at the arc's end for those beyond it."""
        place = np.fmin(np.fmax((time_s - self._first_s) / _STEP_S, 0), self._changes.shape[1] - 1)
        node = place.astype(np.intp)
        values = self._changes.take(node, axis=1)
        values *= place - node
        values += self._table.take(node, axis=1)
        return Frame(values[:3], values[3:6], values[6:9], values[9:12], values[12])

    def abeam_s(self, points_m: np.ndarray) -> np.ndarray:
        """When points (..., 3) are abeam. It is right for those within the arc's own half orbit."""
        xyz, time_s = np.moveaxis(points_m, -1, 0), np.full(points_m.shape[:-1], self._middle_s)
        for _ in range(_ITERATIONS + 2):
            at = self.frame(time_s)
            ahead_m, up_m = _dot(xyz - at.position_m, at.ahead), -_dot(xyz, at.down)
            time_s = time_s + np.arctan2(ahead_m, up_m) / self._rate_rad_s
        return time_s

    def crossings(
        self,
        instrument: Instrument,
        channel: int,
        aft: bool,
        points_m: np.ndarray,
        abeam_s: np.ndarray,
    ) -> Crossings:
        """Solve a = ±√(ρ² − b²) for the time, for the cone in the middle of a channel's beams.

        Parameters
        ----------
        points_m : (..., 3)
            Earth-fixed points on the ground.
        abeam_s : (...)
            When they are abeam, from which the search starts.
        """
        look_rad = _cone_look_rad(instrument, channel)
        xyz, time_s, slope = np.moveaxis(points_m, -1, 0), abeam_s, math.tan(look_rad)
        for iteration in range(_ITERATIONS + 1):
            at = self.frame(time_s)
            offset_m = xyz - at.position_m
            a, b, depth_m = (_dot(offset_m, axis) for axis in (at.ahead, at.right, at.down))
            incidence_rad = cone_incidence_rad(instrument, channel, at.altitude_m)
            radius_m = RADIUS_M * np.sin(incidence_rad - look_rad)
            if iteration:  # The point's own depth corrects that sphere to the ellipsoid.
                sag_m = np.sqrt(RADIUS_M**2 - np.minimum(a * a + b * b, RADIUS_M**2))
                sag_m -= np.sqrt(RADIUS_M**2 - radius_m**2)
                miss_m = slope * (depth_m + sag_m) - radius_m
                radius_m = radius_m + miss_m / (1 - slope * np.tan(incidence_rad - look_rad))
            wanted_m = np.sqrt(np.maximum(radius_m**2 - b * b, 0)) * (-1 if aft else 1)
            time_s = time_s + (a - wanted_m) / self._speed_m_s
        return Crossings(
            abeam_s=time_s + wanted_m / self._speed_m_s,
            radius_s=radius_m / self._speed_m_s,
            sine=b / radius_m,
            phase=(time_s / instrument.rotation_s - np.arctan2(b, wanted_m) / (2 * np.pi)) % 1,
            altitude_m=at.altitude_m,
            incidence_rad=incidence_rad,
            cross_track_m=RADIUS_M * np.arcsin(np.clip(b / RADIUS_M, -1, 1)),
        )


def cone_incidence_rad(instrument: Instrument, channel: int, altitude_m: np.ndarray) -> np.ndarray:
    """The incidence, on a sphere, of the cone in the middle of a channel's beams."""
    sine = (1 + altitude_m / RADIUS_M) * math.sin(_cone_look_rad(instrument, channel))
    return np.arcsin(np.minimum(sine, 1))


def _cone_look_rad(instrument: Instrument, channel: int) -> float:
    return float(np.mean([beam.look_rad for beam in instrument.beams if beam.channel == channel]))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
