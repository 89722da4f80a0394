"""The question that a scene answers: a set of ground points, and how the radar sees them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.projection import LONLAT, project

# A mesh cell is interpolated only if that misplaces its middle by less than this.
_TOLERANCE_M = 10.0


@dataclass(frozen=True)
class View:
    """Points that fill a smooth mesh on the ellipsoid.

    Projecting every patch would cost more than its echo, so only the mesh's nodes are projected.
    Each mesh cell holds ``steps`` points, at the middles of its equal parts. Without ``steps``
    the nodes are the points. All arrays that a view gives have the shape ``shape``.
    """

    nodes_m: np.ndarray  # (lines, nodes, 3)
    steps: tuple[int, int] | None
    sight: np.ndarray  # Unit vectors from the radar towards the nodes, in the same shape.
    polarization: str
    frequency_hz: float
    _projected: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        lines, nodes, _ = self.nodes_m.shape
        if self.steps is None:
            return lines, nodes
        return (lines - 1) * self.steps[0], (nodes - 1) * self.steps[1]

    def xy(self, crs: str = LONLAT) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates in ``crs``: by default longitude, within ±180°, and latitude."""
        if crs not in self._projected:
            self._projected[crs] = self._project(crs)
        return self._projected[crs]

    @cached_property
    def incidence_rad(self) -> np.ndarray:
        upward = -earth.dot(self.sight, earth.surface_normal(self.nodes_m))
        return self.fill(np.arccos(np.clip(upward, -1, 1)).astype(np.float32))

    @cached_property
    def look_azimuth_rad(self) -> np.ndarray:
        """Clockwise from north, from the radar towards the ground."""
        east, north = (
            self.fill(earth.dot(self.sight, axis).astype(np.float32))
            for axis in earth.east_north(self.nodes_m)
        )
        return np.arctan2(east, north)

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Interpolate smooth values at the nodes (lines, nodes) to the points."""
        if self.steps is None:
            return values
        across, along = (_middles(count).astype(values.dtype) for count in self.steps)
        lines = values[:-1, None] + np.diff(values, axis=0)[:, None] * across[:, None]
        points = np.diff(lines)[..., None] * along
        points += lines[..., :-1, None]
        return points.reshape(self.shape)

    def _project(self, crs: str) -> tuple[np.ndarray, np.ndarray]:
        nodes = project(crs, *earth.to_lonlat(self.nodes_m))
        if self.steps is None:
            return nodes
        with np.errstate(invalid="ignore"):  # Projections give infinity where they do not reach.
            x, y = (self.fill(values) for values in nodes)
            bent = self._bent_cells(crs, nodes)
        if bent.any():
            exact = bent.repeat(self.steps[0], axis=0).repeat(self.steps[1], axis=1)
            points = np.stack([self.fill(self.nodes_m[..., axis])[exact] for axis in range(3)], -1)
            x[exact], y[exact] = project(crs, *earth.to_lonlat(points))
        return x, y

    def _bent_cells(self, crs: str, nodes: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Mesh cells that cannot be interpolated: on a seam, near a pole, or just too large."""
        middle = project(crs, *earth.to_lonlat(_cell_means(self.nodes_m)))
        miss = np.hypot(*(_cell_means(a) - b for a, b in zip(nodes, middle, strict=True)))
        diagonal = np.hypot(*(a[1:, 1:] - a[:-1, :-1] for a in nodes))
        diagonal_m = earth.length(self.nodes_m[1:, 1:] - self.nodes_m[:-1, :-1])
        return ~(miss * np.maximum(diagonal_m, 10 * _TOLERANCE_M) < _TOLERANCE_M * diagonal)


def _middles(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _cell_means(values: np.ndarray) -> np.ndarray:
    return (values[:-1, :-1] + values[1:, :-1] + values[:-1, 1:] + values[1:, 1:]) / 4
