"""Map grids: where each pixel lies on the Earth.

A ``ProjectedGrid`` lies on a map projection, and a ``TrackGrid`` follows the ground track.
"""

import math
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, Protocol, Self

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.orbit import InclinedOrbit, Orbit, SunSynchronousOrbit, nadir_point
from scatsim.geometry.projection import cf_axes, cf_grid_mapping, equal_area_crs, project, unproject
from scatsim.geometry.tle import TleOrbit

# Interpolating the ground track over this step moves it by under 10 m.
_TRACK_STEP_S = 5.0
_ORBITS: dict[str, Any] = {
    "sun-synchronous": SunSynchronousOrbit,
    "inclined": InclinedOrbit,
    "tle": TleOrbit,
}


class Grid(Protocol):
    """What every map grid provides. It is small and hashable, and can be sent to workers.

    Pixel (row, column) spans the fractional rows from row to row + 1, and the columns likewise.
    """

    def __hash__(self) -> int: ...

    @property
    def rows(self) -> int: ...

    @property
    def columns(self) -> int: ...

    @property
    def column_period(self) -> float:
        """The columns in one turn of the Earth if the projection wraps round, or else 0."""

    def locate(self, point_m: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional column and row of ground points (..., 3) seen at ``time_s``."""

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The Earth-fixed points (..., 3) at fractional columns and rows."""

    def axes(self) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
        """Values at pixel centres, and CF attributes, for ``x`` and ``y``."""

    def grid_mapping(self) -> dict[str, Any] | None:
        """The CF grid mapping, where the grid has one."""

    def settings(self) -> dict[str, Any]:
        """A description, ready for JSON, from which ``grid_from_settings`` rebuilds the grid."""


@dataclass(frozen=True)
class ProjectedGrid:
    """Square pixels on a map projection, with row 0 at the bottom."""

    crs: str
    left: float
    bottom: float
    pixel: float  # In the projection's units, as are the two above.
    columns: int
    rows: int
    column_period: float = 0.0

    def locate(self, point_m: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = project(self.crs, *earth.to_lonlat(point_m))
        column = (x - self.left) / self.pixel
        if self.column_period:  # Put the seam as far from the window as it can be.
            outside = (self.column_period - self.columns) / 2
            with np.errstate(invalid="ignore"):
                column = (column + outside) % self.column_period - outside
        return column, (y - self.bottom) / self.pixel

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        x, y = self.left + column * self.pixel, self.bottom + row * self.pixel
        return earth.from_lonlat(*unproject(self.crs, x, y))

    def axes(self) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
        described = cf_axes(self.crs)
        return {
            "x": (self.left + (np.arange(self.columns) + 0.5) * self.pixel, described["X"]),
            "y": (self.bottom + (np.arange(self.rows) + 0.5) * self.pixel, described["Y"]),
        }

    def grid_mapping(self) -> dict[str, Any] | None:
        return cf_grid_mapping(self.crs)

    def settings(self) -> dict[str, Any]:
        return {"kind": "projected", **asdict(self)}


def region_grid(
    lon_deg: float, lat_deg: float, width_m: float, height_m: float, pixel_m: float
) -> ProjectedGrid:
    """A north-up rectangle of whole pixels, on an equal-area projection about its centre."""
    columns, rows = (max(1, round(side / pixel_m)) for side in (width_m, height_m))
    left, bottom = -columns * pixel_m / 2, -rows * pixel_m / 2
    return ProjectedGrid(equal_area_crs(lon_deg, lat_deg), left, bottom, pixel_m, columns, rows)


@dataclass(frozen=True)
class _GroundTrack:
    """The ground track, tabulated at nodes that are evenly spaced in time.

    At each node a vertical plane cuts the track at right angles. The ellipsoid's section in that
    plane is taken as a circle.
    """

    first_s: float
    distance_m: np.ndarray  # Along the track from t = 0.
    planes: np.ndarray  # (4, node): the plane's normal, and its distance from the Earth's centre.
    frames: np.ndarray  # (10, node): up, right, and the circle's centre and radius.

    def frame(self, node: np.ndarray, fraction: np.ndarray) -> tuple[np.ndarray, ...]:
        """The up and right vectors, and the circle's centre and radius, between two nodes."""
        before = self.frames.take(node, axis=1)
        frame = np.moveaxis(
            before + fraction * (self.frames.take(node + 1, axis=1) - before), 0, -1
        )
        up, right = earth.unit(frame[..., :3]), frame[..., 3:6]
        return up, right - up * earth.dot(up, right)[..., None], frame[..., 6:9], frame[..., 9]

    def ahead_m(self, node: np.ndarray, point_m: np.ndarray) -> np.ndarray:
        """How far points (3, ...) lie ahead of the cross-track planes of nodes."""
        x, y, z, offset = self.planes.take(node, axis=1)
        return x * point_m[0] + y * point_m[1] + z * point_m[2] - offset


@lru_cache(maxsize=4)
def _ground_track(orbit: Orbit, duration_s: float) -> _GroundTrack:
    """Tabulate the track, from a quarter of an orbit before t = 0 to as long after the end."""
    extra_steps = math.ceil(orbit.period_s / 4 / _TRACK_STEP_S)
    time_s = (
        np.arange(-extra_steps, math.ceil(duration_s / _TRACK_STEP_S) + extra_steps + 1)
        * _TRACK_STEP_S
    )
    nadir = nadir_point(orbit, time_s)
    velocity = (nadir_point(orbit, time_s + 0.05) - nadir_point(orbit, time_s - 0.05)) / 0.1
    up, speed = earth.surface_normal(nadir), earth.length(velocity)
    right = earth.unit(earth.cross(velocity, up))
    ahead, radius = earth.cross(up, right), 1 / earth.curvature(nadir, right)
    distance_m = np.r_[0, np.cumsum(speed[1:] + speed[:-1]) * _TRACK_STEP_S / 2]
    return _GroundTrack(
        float(time_s[0]),
        distance_m - distance_m[extra_steps],
        np.column_stack([ahead, earth.dot(ahead, nadir)]).T.copy(),
        np.column_stack([up, right, nadir - up * radius[:, None], radius]).T.copy(),
    )


def track_length_m(orbit: Orbit, duration_s: float) -> float:
    """The length of the ground track from t = 0."""
    track = _ground_track(orbit, duration_s)
    nodes = np.arange(len(track.distance_m))
    return float(np.interp((duration_s - track.first_s) / _TRACK_STEP_S, nodes, track.distance_m))


@dataclass(frozen=True)
class TrackGrid:
    """The along-track grid, which follows an orbit's ground track.

    Rows count along the track from t = 0, and columns count across it from left to right.
    """

    orbit: Orbit
    duration_s: float
    pixel_m: float
    columns: int
    rows: int

    @property
    def column_period(self) -> float:
        return 0.0

    def locate(self, point_m: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional column and row of ground points (..., 3).

        A place may be passed several times, so ``time_s`` chooses the pass. It must be within a
        sixth of an orbit of the time at which the point is abeam.
        """
        track = _ground_track(self.orbit, self.duration_s)
        last = len(track.distance_m) - 2
        xyz = np.moveaxis(point_m, -1, 0)
        place = np.broadcast_to((time_s - track.first_s) / _TRACK_STEP_S, point_m.shape[:-1])
        node = np.full(place.shape, -1)
        for _ in range(8):  # The secant method, which is exact once it has the right step.
            previous, node = node, np.fmin(np.fmax(place, 0), last).astype(int)
            if (node == previous).all():
                break
            ahead_m = track.ahead_m(node, xyz)
            place = node + ahead_m / (ahead_m - track.ahead_m(node + 1, xyz))
        fraction = place - node
        up, right, centre, radius = track.frame(node, fraction)
        outward = point_m - centre
        across_m = radius * np.arctan2(earth.dot(outward, right), earth.dot(outward, up))
        before_m = track.distance_m[node]
        along_m = before_m + fraction * (track.distance_m[node + 1] - before_m)
        return across_m / self.pixel_m + self.columns / 2, along_m / self.pixel_m

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        track = _ground_track(self.orbit, self.duration_s)
        along_m, distance_m = np.asarray(row) * self.pixel_m, track.distance_m
        node = np.clip(np.searchsorted(distance_m, along_m) - 1, 0, len(distance_m) - 2)
        fraction = (along_m - distance_m[node]) / (distance_m[node + 1] - distance_m[node])
        up, right, centre, radius = track.frame(node, fraction)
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
        """The grid that ``settings`` described, given those without their ``kind``."""
        elements = {key: value for key, value in orbit.items() if key != "kind"}
        return cls(_ORBITS[orbit["kind"]](**elements), **fields)


def grid_from_settings(settings: dict[str, Any]) -> Grid:
    """The grid that a file's ``settings`` describe."""
    fields = {key: value for key, value in settings.items() if key != "kind"}
    if settings.get("kind") == "along-track":
        return TrackGrid.from_fields(**fields)
    return ProjectedGrid(**fields)


def pixel_size_m(grid: Grid) -> float:
    """The side of a square as large as the grid's middle pixel."""
    column, row = grid.columns // 2 + np.array([0.0, 1, 0]), grid.rows // 2 + np.array([0.0, 0, 1])
    origin, right, up = grid.ground(column, row)
    return float(np.sqrt(earth.length(earth.cross(right - origin, up - origin))))
