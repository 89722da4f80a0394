"""Parallels and meridians across a picture of a map, whatever its grid.

Places are fractions of the picture's width and height. The work is done on the ellipsoid's
normals, which are smooth across the dateline and the poles.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from contourpy import contour_generator
from scipy.interpolate import RegularGridInterpolator

from pipelines.comparison.inputs import read_block

_NODES = 97  # The mesh over a picture has this many nodes along each side.
_STEPS_DEG = (*(n * 10.0**power for power in range(-4, 1) for n in (1, 2, 5)), 10, 15, 30, 45, 60)
MESH = np.linspace(0, 1, _NODES)


@dataclass(frozen=True)
class Line:
    """A parallel or a meridian, or one stretch of it."""

    label: str
    points: np.ndarray  # (n, 2)


def normals(dataset: xr.Dataset) -> np.ndarray | None:
    """Return the Earth's normals (y, x, 3) on a mesh from edge to edge of a map.

    A map that is one pixel wide or high has no such mesh, and gives None.
    """
    sizes = dataset.sizes["y"], dataset.sizes["x"]
    if min(sizes) < 2:
        return None
    down, across = (slice(0, size, math.ceil(size / (2 * _NODES))) for size in sizes)
    lon, lat = (
        np.radians(read_block(dataset, name, (down, across)), dtype=float)
        for name in ("lon", "lat")
    )
    with np.errstate(invalid="ignore"):  # A grid's corners may be off the Earth.
        known = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    places = [(np.arange(n)[span] + 0.5) / n for n, span in zip(sizes, (down, across), strict=True)]
    between = RegularGridInterpolator(places, known, bounds_error=False, fill_value=None)
    mesh = between(tuple(np.meshgrid(MESH, MESH, indexing="ij")))
    return mesh / np.linalg.norm(mesh, axis=-1, keepdims=True)


def lines(mesh: np.ndarray, most: float) -> tuple[Line, ...]:
    """Trace up to ``most`` meridians, and as many parallels, at round values."""
    if not np.isfinite(mesh).any():
        return ()
    return (*_meridians(mesh, most), *_parallels(mesh, most))


def _parallels(mesh: np.ndarray, most: float) -> Iterator[Line]:
    lat = np.degrees(np.arctan2(mesh[..., 2], np.hypot(mesh[..., 0], mesh[..., 1])))
    traced = contour_generator(MESH, MESH, lat)
    for value in _round_values(np.nanmin(lat), np.nanmax(lat), most):
        for points in traced.lines(value):
            yield Line(format_degrees(value, "NS"), np.asarray(points))


def _meridians(mesh: np.ndarray, most: float) -> Iterator[Line]:
    lon = np.degrees(np.arctan2(mesh[..., 1], mesh[..., 0]))
    lon = np.sort(lon[np.isfinite(lon)])
    gaps = np.diff(lon, append=lon[0] + 360)
    east, gap = lon[gaps.argmax()], gaps.max()
    # With no gap to speak of, the map holds a pole or goes all the way round.
    values = range(-135, 181, 45) if gap < 20 else _round_values(east - 360 + gap, east, most)
    for value in values:
        cos, sin = math.cos(math.radians(value)), math.sin(math.radians(value))
        # The meridian's plane holds the opposite meridian too.
        ahead = RegularGridInterpolator((MESH, MESH), mesh @ [cos, sin, 0])
        for whole in contour_generator(MESH, MESH, mesh @ [-sin, cos, 0]).lines(0):
            points = np.clip(np.asarray(whole), 0, 1)
            near = np.flatnonzero(ahead(points[:, ::-1]) >= 0)
            for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
                if len(run) > 1:
                    yield Line(format_degrees((value + 180) % 360 - 180, "EW"), points[run])


def _round_values(low: float, high: float, most: float) -> list[float]:
    step = next((step for step in _STEPS_DEG if step * most >= high - low), 90)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def format_degrees(value: float, sides: str, decimals: int = 4) -> str:
    """Format a latitude or a longitude, as in 37.5°N. ``sides`` is "NS" or "EW"."""
    size = round(abs(value), decimals)
    side = sides[int(value < 0 < size)]
    return f"{size:.10g}°{'' if size % 180 == 0 and side in 'EW' else side}"


def on_picture(
    mesh: np.ndarray, places: np.ndarray, east: np.ndarray, north: np.ndarray
) -> np.ndarray:
    """Turn vectors on the ground into vectors (n, 2) on the picture.

    ``east`` and ``north`` (n,) are their components at ``places`` (n, 2).
    """
    fields = np.stack([mesh, *np.gradient(mesh, axis=(1, 0))], axis=2)
    up, right, above = RegularGridInterpolator((MESH, MESH), fields)(places[:, ::-1]).swapaxes(0, 1)
    lon = np.arctan2(up[:, 1], up[:, 0])
    eastward = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    vector = east[:, None] * eastward + north[:, None] * np.cross(up, eastward)
    # Solve for its components on the picture's two axes, which need not be square on the ground.
    parts = np.cross(vector, above), np.cross(right, vector), np.cross(right, above)
    across, down, area = ((part * up).sum(axis=-1) for part in parts)
    return np.stack([across, down], axis=-1) / area[:, None]
