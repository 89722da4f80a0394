"""Map grids: where each pixel lies on the Earth."""

from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.projection import cf_axes, cf_grid_mapping, equal_area_crs, project, unproject
from scatsim.geometry.track import TrackGrid


class Grid(Protocol):
    """Pixel (row, column) spans row to row + 1 and column to column + 1.

    Grids are small, hashable and picklable, since they travel to workers.
    """

    def __hash__(self) -> int: ...

    @property
    def rows(self) -> int: ...

    @property
    def columns(self) -> int: ...

    @property
    def column_period(self) -> float:
        """Columns in one turn of the Earth where the projection has a seam, else 0."""

    def locate(self, point_m: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional column and row of ground points (..., 3) seen at ``time_s``."""

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The Earth-fixed points (..., 3) at fractional columns and rows."""

    def axes(self) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
        """Values at pixel centres, and CF attributes, for ``x`` and ``y``."""

    def grid_mapping(self) -> dict[str, Any] | None:
        """The CF grid mapping, where the grid has one."""

    def settings(self) -> dict[str, Any]:
        """What ``grid_from_settings`` needs, fit for JSON."""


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
            spare = (self.column_period - self.columns) / 2
            with np.errstate(invalid="ignore"):
                column = (column + spare) % self.column_period - spare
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
