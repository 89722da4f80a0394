"""Reading a map a block at a time, and where a block's pixels lie."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.geometry import earth

Window = tuple[slice, slice]  # Rows and columns.

SIDE = 320  # Comparing a full block then takes no more memory than making a chunk of bursts.


def windows(rows: int, columns: int, side: int = SIDE) -> Iterator[Window]:
    """Nearly equal blocks that tile a map."""

    def cuts(size: int) -> list[slice]:
        parts = -(-size // side)
        return [slice(size * n // parts, size * (n + 1) // parts) for n in range(parts)]

    return itertools.product(cuts(rows), cuts(columns))


def widened(window: Window, halo: int, shape: tuple[int, ...]) -> tuple[Window, Window]:
    """A window with as much of a halo as the map has, and the window's place in that."""
    outer, inner = [], []
    for span, size in zip(window, shape, strict=True):
        start = max(0, span.start - halo)
        outer.append(slice(start, min(size, span.stop + halo)))
        inner.append(slice(span.start - start, span.stop - start))
    return (outer[0], outer[1]), (inner[0], inner[1])


def read(dataset: xr.Dataset, name: str, window: Window, **indexes: int) -> np.ndarray:
    """A window of a variable that may still be on disk, with y and x last."""
    chosen = {"y": window[0], "x": window[1], **indexes}
    part = dataset.variables[name].isel(chosen, missing_dims="ignore")
    try:
        with NETCDF_LOCK:
            part = part.compute()
    except (OSError, RuntimeError) as error:
        source = dataset.encoding.get("source", "the map")
        raise InputError(f"{source}: {name} is damaged ({error}); copy or write it again") from None
    return part.transpose("channel", "look", ..., "y", "x", missing_dims="ignore").to_numpy()


def centres_m(dataset: xr.Dataset, window: Window) -> np.ndarray:
    """(y, x, 3): pixel centres, NaN if off the Earth."""
    lon, lat = (read(dataset, name, window).astype(float) for name in ("lon", "lat"))
    lon, lat = (
        degrees[:, None] if dataset.variables[name].dims == ("y",) else degrees
        for name, degrees in (("lon", lon), ("lat", lat))
    )
    with np.errstate(invalid="ignore"):
        return earth.from_lonlat(*np.broadcast_arrays(lon, lat))


@dataclass(frozen=True)
class Pixels:
    """Earth-fixed vectors (y, x, 3): each pixel's centre, and the steps to its neighbours."""

    centre_m: np.ndarray
    column_m: np.ndarray
    row_m: np.ndarray

    @classmethod
    def of(cls, dataset: xr.Dataset, window: Window, lone_m: float = 1000.0) -> "Pixels":
        """``lone_m`` is the pixel's size in a map that has only one."""
        outer, inner = widened(window, 1, (dataset.sizes["y"], dataset.sizes["x"]))
        centre = centres_m(dataset, outer)
        high, wide = (size > 1 for size in centre.shape[:2])
        if high:
            row = np.gradient(centre, axis=0)
        if wide:
            column = np.gradient(centre, axis=1)
        elif high:
            column = earth.cross(row, earth.surface_normal(centre))
        else:
            column = earth.east_north(centre)[0] * lone_m
        if not high:
            row = earth.cross(earth.surface_normal(centre), column)
        return cls(centre[inner], column[inner], row[inner])

    @property
    def size_m(self) -> float:
        """The side of a square as large as the typical pixel; NaN if none is on the Earth."""
        step = max(1, min(self.centre_m.shape[:2]) // 8)
        area = earth.length(earth.cross(self.column_m[::step, ::step], self.row_m[::step, ::step]))
        area = area[np.isfinite(area)]
        return float(np.sqrt(np.median(area))) if area.size else np.nan

    def per_metre(self) -> np.ndarray:
        """(column or row, east or north, y, x): the pixels crossed in a metre."""
        east, north = earth.east_north(self.centre_m)
        (a, b), (c, d) = (
            (earth.dot(axis, self.column_m), earth.dot(axis, self.row_m)) for axis in (east, north)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            inverse = np.array([[d, -b], [-c, a]], np.float32) / (a * d - b * c).astype(np.float32)
        return np.where(np.isfinite(inverse), inverse, 0)


def box_mean(values: np.ndarray, side: int) -> np.ndarray:
    """The running mean over an odd square of the first two axes, with zeros outside."""
    for _ in range(2):
        padding = [(side // 2, side // 2)] + [(0, 0)] * (values.ndim - 1)
        padded = np.pad(values, padding)
        total = sum((padded[n : n + len(values)] for n in range(1, side)), padded[: len(values)])
        values = (total / side).swapaxes(0, 1)
    return values
