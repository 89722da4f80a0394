"""The ground points at which scenes and rasters are sampled, and how the radar sees them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.projection import LONLAT, project
from scatsim.numerics.compiled import exact_inline, exact_kernel

# Coordinates are interpolated within a mesh cell only if that misplaces its middle by less than
# this. Its edges may be off by twice as much.
_TOLERANCE_M = 5.0

# A chart takes Earth-fixed points (..., 3) to two coordinates, such as a raster's column and row.
# It may give NaN for points that are further than CHART_MARGIN_M from anything of interest.
Chart = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
CHART_MARGIN_M = 40e3


@dataclass(frozen=True)
class GroundView:
    """A mesh of ground points, with the radar's line of sight, polarization and frequency.

    Projecting every patch would cost more than making its echo. So only the nodes of a coarse
    mesh are projected, and the points between them are interpolated. Each cell of the mesh is
    divided into ``steps`` equal parts, with a point in the middle of each. Without ``steps``, the
    nodes themselves are the points. Every array that a view returns has the shape ``shape``.

    ``time_s`` is when each node is seen, in UTC seconds since 1970, as anything that broadcasts to
    (lines, nodes). Rasters that follow the radar are sampled at those times.
    """

    nodes_m: np.ndarray  # (lines, nodes, 3)
    steps: tuple[int, int] | None
    sight: np.ndarray  # Unit vectors from the radar towards the nodes, in the same shape.
    polarization: str
    frequency_hz: float
    time_s: np.ndarray | float | None = None
    _point_time_s: np.ndarray | None = None
    detail_m: float = 0.0  # Ground that is finer than this need not be resolved.
    _coordinates: dict[Hashable, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of_points(
        cls, points_m: np.ndarray, time_s: np.ndarray | float | None = None
    ) -> "GroundView":
        """Points (lines, nodes, 3) seen from above, for fields that do not depend on the radar."""
        with np.errstate(invalid="ignore"):
            return cls(points_m, None, -earth.surface_normal(points_m), "", 0.0, time_s)

    @classmethod
    def at(
        cls, lon_deg: np.ndarray, lat_deg: np.ndarray, time_s: np.ndarray | float | None = None
    ) -> "GroundView":
        """Places in degrees, seen from above. A list of places becomes one line of points."""
        lon, lat = (np.atleast_2d(np.asarray(degrees, float)) for degrees in (lon_deg, lat_deg))
        return cls.of_points(earth.from_lonlat(lon, lat), time_s)

    @property
    def shape(self) -> tuple[int, int]:
        lines, nodes, _ = self.nodes_m.shape
        if self.steps is None:
            return lines, nodes
        return (lines - 1) * self.steps[0], (nodes - 1) * self.steps[1]

    def xy(self, crs: str = LONLAT) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates in ``crs``: by default longitude, within ±180°, and latitude."""
        return self.mapped(crs, lambda points_m: project(crs, *earth.to_lonlat(points_m)))

    @cached_property
    def incidence_rad(self) -> np.ndarray:
        """The angle between the line of sight and the ellipsoid's normal at each point."""
        upward = -earth.dot(self.sight, earth.surface_normal(self.nodes_m))
        return self.fill(np.arccos(np.clip(upward, -1, 1)).astype(np.float32))

    @cached_property
    def look_azimuth_rad(self) -> np.ndarray:
        """The bearing from the radar towards each point, clockwise from north."""
        east, north = (
            self.fill(earth.dot(self.sight, axis).astype(np.float32))
            for axis in earth.east_north(self.nodes_m)
        )
        return np.arctan2(east, north)

    @cached_property
    def point_time_s(self) -> np.ndarray | float | None:
        """When the points are seen: a time for each, one for all, or None if the view has none."""
        if self._point_time_s is not None:
            return self._point_time_s
        if self.time_s is None or np.ndim(self.time_s) == 0:
            return self.time_s
        return self.fill(np.broadcast_to(np.asarray(self.time_s, float), self.nodes_m.shape[:2]))

    def seen_when(self, point_time_s: np.ndarray) -> "GroundView":
        """The same points, each with a time of its own instead of that which ``time_s`` gives."""
        view = replace(self, _point_time_s=np.broadcast_to(point_time_s, self.shape))
        angles = self.__dict__.keys() & {"incidence_rad", "look_azimuth_rad"}
        view.__dict__.update({name: self.__dict__[name] for name in angles})
        return view

    def seen_at(
        self, polarization: str, incidence_rad: np.ndarray, look_azimuth_rad: np.ndarray
    ) -> "GroundView":
        """The same points, each with angles of its own instead of those that ``sight`` gives."""
        view = replace(self, polarization=polarization)
        view.__dict__.update(incidence_rad=incidence_rad, look_azimuth_rad=look_azimuth_rad)
        return view

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Interpolate smooth values bilinearly from the nodes (line, node) to the points."""
        if self.steps is None:
            return values
        points = np.empty(self.shape, values.dtype)
        across, along = (_midpoints(count).astype(values.dtype) for count in self.steps)
        _interpolate_mesh(np.ascontiguousarray(values), across, along, points)
        return points

    def mapped(self, key: Hashable, chart: Chart) -> tuple[np.ndarray, np.ndarray]:
        """The points' coordinates in a piecewise smooth chart. They are cached under ``key``."""
        if key not in self._coordinates:
            self._coordinates[key] = self._interpolate_chart(chart)
        return self._coordinates[key]

    def _interpolate_chart(self, chart: Chart) -> tuple[np.ndarray, np.ndarray]:
        """Interpolate coordinates from the nodes, and compute them exactly where that would err."""
        nodes = chart(self.nodes_m)
        if self.steps is None:
            return nodes
        x, y = (self.fill(values) for values in nodes)
        middles = chart(_cell_means(self.nodes_m))
        curved = np.empty(middles[0].shape, bool)
        _find_curved_cells(self.nodes_m, *nodes, middles, curved)
        if curved.any():
            exact = curved.repeat(self.steps[0], axis=0).repeat(self.steps[1], axis=1)
            points = np.stack([self.fill(self.nodes_m[..., axis])[exact] for axis in range(3)], -1)
            x[exact], y[exact] = chart(points)
        return x, y


@exact_kernel
def _find_curved_cells(
    nodes_m: np.ndarray, x: np.ndarray, y: np.ndarray, middles: tuple, curved: np.ndarray
) -> None:
    """Mark the mesh cells that cannot be interpolated: on a seam, near a pole, or too large.

    The error is the mean of a cell's four corners' coordinates ``x`` and ``y``, less the true
    coordinates of its middle, ``middles``. It is turned into metres along the cell's own sides.
    """
    middle_x, middle_y = middles
    for i, j in np.ndindex(curved.shape):
        mean_x, down_x, along_x = _mean_and_sides(x, i, j)
        mean_y, down_y, along_y = _mean_and_sides(y, i, j)
        miss_x, miss_y = mean_x - middle_x[i, j], mean_y - middle_y[i, j]
        # Degrees are not square on the ground, so the miss is measured in the cell's own sides.
        area = down_x * along_y - down_y * along_x
        down = (miss_x * along_y - miss_y * along_x) / area
        along = (miss_y * down_x - miss_x * down_y) / area
        miss_m2 = size_m2 = 0.0
        for axis in range(3):
            _, down_m, along_m = _mean_and_sides(nodes_m[:, :, axis], i, j)
            miss_m2 += (down * down_m + along * along_m) ** 2
            size_m2 += down_m**2 + along_m**2
        straight = miss_m2 < min(_TOLERANCE_M**2, size_m2 / 1e4)
        curved[i, j] = not (straight or (np.isnan(middle_x[i, j]) and size_m2 < CHART_MARGIN_M**2))


@exact_inline
def _mean_and_sides(values: np.ndarray, i: int, j: int) -> tuple[float, float, float]:
    """A cell's mean value, and its mean change down the lines and along them."""
    a, b, c, d = values[i, j], values[i, j + 1], values[i + 1, j], values[i + 1, j + 1]
    return (a + b + c + d) / 4, (c + d - a - b) / 2, (b + d - a - c) / 2


@exact_kernel
def _interpolate_mesh(
    values: np.ndarray, across: np.ndarray, along: np.ndarray, points: np.ndarray
) -> None:
    """Fill ``points`` bilinearly, at the fractions ``across`` and ``along`` of each mesh cell."""
    for line in range(points.shape[0]):
        near, far = values[line // across.size], values[line // across.size + 1]
        part, filled = across[line % across.size], points[line]
        start = near[0] + part * (far[0] - near[0])
        for node in range(1, near.size):
            stop = near[node] + part * (far[node] - near[node])
            first = np.uint64((node - 1) * along.size)
            for step in range(along.size):
                filled[first + np.uint64(step)] = start + along[step] * (stop - start)
            start = stop


def _midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _cell_means(values: np.ndarray) -> np.ndarray:
    return (values[:-1, :-1] + values[1:, :-1] + values[:-1, 1:] + values[1:, 1:]) / 4
