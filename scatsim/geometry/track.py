"""The along-track/cross-track grid, which follows an orbit's ground track."""

import math
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.orbit import InclinedOrbit, Orbit, SunSynchronousOrbit, nadir_point
from scatsim.geometry.tle import TleOrbit

# Interpolating the track over this step moves it by under 10 m.
_STEP_S = 5.0
_ORBITS: dict[str, Any] = {
    "sun-synchronous": SunSynchronousOrbit,
    "inclined": InclinedOrbit,
    "tle": TleOrbit,
}


@dataclass(frozen=True)
class _Track:
    """The ground track at even steps of time."""

    first_s: float
    distance_m: np.ndarray  # Along the track from t = 0.
    planes: np.ndarray  # (4, nodes): the heading, and its scalar product with nadir.
    frames: np.ndarray  # (10, nodes): up, right, and the centre and radius of the section's circle.

    def frame(self, node: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, ...]:
        """Up, right, centre and radius, a part of the way from a node to the next."""
        before = self.frames.take(node, axis=1)
        frame = np.moveaxis(before + part * (self.frames.take(node + 1, axis=1) - before), 0, -1)
        up, right = earth.unit(frame[..., :3]), frame[..., 3:6]
        return up, right - up * earth.dot(up, right)[..., None], frame[..., 6:9], frame[..., 9]

    def ahead_m(self, node: np.ndarray, point_m: np.ndarray) -> np.ndarray:
        """How far points (3, ...) lie ahead of the cross-track planes of nodes."""
        x, y, z, offset = self.planes.take(node, axis=1)
        return x * point_m[0] + y * point_m[1] + z * point_m[2] - offset


@lru_cache(maxsize=4)
def _track(orbit: Orbit, duration_s: float) -> _Track:
    spare = math.ceil(orbit.period_s / 4 / _STEP_S)
    time_s = np.arange(-spare, math.ceil(duration_s / _STEP_S) + spare + 1) * _STEP_S
    nadir = nadir_point(orbit, time_s)
    velocity = (nadir_point(orbit, time_s + 0.05) - nadir_point(orbit, time_s - 0.05)) / 0.1
    up, speed = earth.surface_normal(nadir), earth.length(velocity)
    right = earth.unit(earth.cross(velocity, up))
    ahead, radius = earth.cross(up, right), 1 / earth.curvature(nadir, right)
    distance_m = np.r_[0, np.cumsum(speed[1:] + speed[:-1]) * _STEP_S / 2]
    return _Track(
        float(time_s[0]),
        distance_m - distance_m[spare],
        np.column_stack([ahead, earth.dot(ahead, nadir)]).T.copy(),
        np.column_stack([up, right, nadir - up * radius[:, None], radius]).T.copy(),
    )


def track_length_m(orbit: Orbit, duration_s: float) -> float:
    """The length of the ground track from t = 0."""
    track = _track(orbit, duration_s)
    nodes = np.arange(len(track.distance_m))
    return float(np.interp((duration_s - track.first_s) / _STEP_S, nodes, track.distance_m))


@dataclass(frozen=True)
class TrackGrid:
    """Rows count along the ground track from t = 0, and columns across it from left to right."""

    orbit: Orbit
    duration_s: float
    pixel_m: float
    columns: int
    rows: int

    @property
    def column_period(self) -> float:
        return 0.0

    def locate(self, point_m: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time chooses the pass: it must be within a sixth of an orbit of the point's."""
        track = _track(self.orbit, self.duration_s)
        last = len(track.distance_m) - 2
        xyz = np.moveaxis(point_m, -1, 0)
        place = np.broadcast_to((time_s - track.first_s) / _STEP_S, point_m.shape[:-1])
        node = np.full(place.shape, -1)
        for _ in range(8):  # The secant method, which is exact once it has the right step.
            previous, node = node, np.fmin(np.fmax(place, 0), last).astype(int)
            if (node == previous).all():
                break
            ahead_m = track.ahead_m(node, xyz)
            place = node + ahead_m / (ahead_m - track.ahead_m(node + 1, xyz))
        part = place - node
        up, right, centre, radius = track.frame(node, part)
        outward = point_m - centre
        across_m = radius * np.arctan2(earth.dot(outward, right), earth.dot(outward, up))
        before_m = track.distance_m[node]
        along_m = before_m + part * (track.distance_m[node + 1] - before_m)
        return across_m / self.pixel_m + self.columns / 2, along_m / self.pixel_m

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        track = _track(self.orbit, self.duration_s)
        along_m, distance_m = np.asarray(row) * self.pixel_m, track.distance_m
        node = np.clip(np.searchsorted(distance_m, along_m) - 1, 0, len(distance_m) - 2)
        part = (along_m - distance_m[node]) / (distance_m[node + 1] - distance_m[node])
        up, right, centre, radius = track.frame(node, part)
        angle = ((np.asarray(column) - self.columns / 2) * self.pixel_m / radius)[..., None]
        outward = up * np.cos(angle) + right * np.sin(angle)
        return earth.intersect(centre + 1.01 * radius[..., None] * outward, -outward)

    def axes(self) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
        def described(name: str, long_name: str) -> dict[str, str]:
            standard_name = f"projection_{name}_coordinate"
            return {
                "axis": name.upper(),
                "standard_name": standard_name,
                "long_name": long_name,
                "units": "m",
            }

        across_m = (np.arange(self.columns) + 0.5 - self.columns / 2) * self.pixel_m
        along_m = (np.arange(self.rows) + 0.5) * self.pixel_m
        return {
            "x": (across_m, described("x", "distance to the right of the ground track")),
            "y": (along_m, described("y", "distance along the ground track")),
        }

    def grid_mapping(self) -> dict[str, Any] | None:
        return None

    def settings(self) -> dict[str, Any]:
        settings = asdict(self)
        kind = next(name for name, known in _ORBITS.items() if isinstance(self.orbit, known))
        return {"kind": "along-track", **settings, "orbit": {"kind": kind, **settings["orbit"]}}

    @classmethod
    def from_fields(cls, orbit: dict[str, Any], **fields: Any) -> Self:
        """The grid with the given ``settings``, less their kind."""
        elements = {key: value for key, value in orbit.items() if key != "kind"}
        return cls(_ORBITS[orbit["kind"]](**elements), **fields)
