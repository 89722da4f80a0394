"""The same ground on a grid with another pixel size."""

import math
from dataclasses import replace

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.grid import Grid, ProjectedGrid
from scatsim.geometry.projected_grids import find_lattice
from scatsim.geometry.settings import MAX_PIXEL_KM, MIN_PIXEL_KM
from scatsim.geometry.track import TrackGrid

_MOST_PIXELS = 20_000_000_000


def resampled(grid: Grid, pixel_km: float) -> Grid:
    if not MIN_PIXEL_KM <= pixel_km <= MAX_PIXEL_KM:
        raise InputError(f"grid_km: must be from {MIN_PIXEL_KM} to {MAX_PIXEL_KM}, not {pixel_km}")
    changed = _resampled(grid, pixel_km * 1e3)
    if changed is None or changed.columns * changed.rows > _MOST_PIXELS:
        raise InputError(f"grid_km: {pixel_km:g} km does not suit this file's grid; use another")
    return changed


def _resampled(grid: Grid, pixel_m: float) -> Grid | None:
    if isinstance(grid, TrackGrid):
        ratio = grid.pixel_m / pixel_m
        columns, rows = 2 * math.ceil(grid.columns * ratio / 2), math.ceil(grid.rows * ratio)
        return replace(grid, pixel_m=pixel_m, columns=columns, rows=rows)
    assert isinstance(grid, ProjectedGrid)
    if grid.crs.startswith("EPSG"):
        lattice = find_lattice(grid.crs, pixel_m / 1e3)
        diagonal = np.outer([grid.columns, grid.rows], np.linspace(0, 1, 361)) * grid.pixel
        return lattice.window((diagonal + np.array([[grid.left], [grid.bottom]])) / lattice.pixel)
    columns, rows = (max(1, round(n * grid.pixel / pixel_m)) for n in (grid.columns, grid.rows))
    return ProjectedGrid(
        grid.crs, -columns * pixel_m / 2, -rows * pixel_m / 2, pixel_m, columns, rows
    )
