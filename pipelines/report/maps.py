"""How a map's grid goes onto a picture: its axes, and its pixels averaged down to fit.

An along-track map that goes round the Earth is drawn on a map of the world, with later passes over
earlier ones.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import BLOCK_SIDE, nominal_pixel_m, read_block, settings_of
from pipelines.report import graticule
from pipelines.report.panel import LONG_ASPECT, SQUARE_PIXELS, Axis, Panel
from scatsim.geometry import earth
from scatsim.geometry.grid import TrackGrid, grid_from_settings

_LONG_PIXELS = 2.5 * SQUARE_PIXELS  # The width at which a long map is drawn.
_LONGEST_ASPECT = 6.0  # A map that is longer than this is squeezed.
_WORLD_FROM_M = 30e6  # A swath is drawn on the world once it is this long.
_WORLD_SHAPE = 360, 720
_WORLD_PIXEL_M = 50e3  # A swath's pixels are first averaged to about this size.
_STRETCH_M = 8e6  # A stretch of swath that is this long does not cross itself.
_PER_KM = {"m": 1000, "metre": 1000, "meter": 1000}


class _Stretch(NamedTuple):
    """Some rows of a swath, and where their averaged pixels go on the world."""

    rows: slice
    world_pixels: np.ndarray  # Flat indices into the world's image.
    own_pixels: np.ndarray  # For each, the flat index of the nearest averaged pixel.


@dataclass(frozen=True)
class MapLayout:
    """The axes and the shape that all panels of one map share. A tall map is laid on its side."""

    x: Axis
    y: Axis
    aspect: float  # Width over height.
    steps: tuple[int, int]  # How many rows, and how many columns, are averaged together.
    turned: bool  # Whether the map is laid on its side.
    normals: np.ndarray | None  # The Earth's surface normals, on a mesh over the picture.
    # Images that workers have averaged already, by product, variable, channel and look.
    averaged: Mapping[tuple[str, str, int, int], np.ndarray] = field(default_factory=dict)
    stretches: tuple[_Stretch, ...] = ()  # Only for a swath that is drawn on the world.

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "MapLayout":
        rows, columns = dataset.sizes["y"], dataset.sizes["x"]
        if swath := _swath_round_the_earth(dataset):
            return _world_layout(swath)
        x, y, turned = _axis(dataset, "x"), _axis(dataset, "y"), rows >= LONG_ASPECT * columns
        wide, high = (rows, columns) if turned else (columns, rows)
        aspect = min(wide / high, _LONGEST_ASPECT)
        most = _LONG_PIXELS if aspect >= LONG_ASPECT else SQUARE_PIXELS
        across, down = math.ceil(wide / most), math.ceil(high / min(SQUARE_PIXELS, most / aspect))
        normals = graticule.normals(dataset)
        if turned:  # Its x axis then runs downwards, so that the map is turned and not mirrored.
            normals = None if normals is None else normals.swapaxes(0, 1)[::-1]
            return cls(y, Axis(x.label, x.stop, x.start), aspect, (across, down), True, normals)
        return cls(x, y, aspect, (down, across), False, normals)

    @property
    def is_long(self) -> bool:
        return self.aspect >= LONG_ASPECT

    @cached_property
    def lines(self) -> tuple[graticule.Line, ...]:
        most = 8 if self.is_long else 5
        if self.normals is None or self.stretches:  # The world's own axes are in degrees.
            return ()
        return graticule.lines(self.normals, most)

    @cached_property
    def is_mapped(self) -> np.ndarray:
        """Mark the picture's pixels that the map has. On the world, those are under its swath."""
        if not self.stretches:
            return np.array(True)
        is_mapped = np.zeros(_WORLD_SHAPE, bool)
        is_mapped.ravel()[np.concatenate([each.world_pixels for each in self.stretches])] = True
        return is_mapped

    def downsample(
        self,
        dataset: xr.Dataset,
        name: str,
        channel: int = 0,
        look: int = 0,
        each: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """Average one image of a variable down to the picture's size, a block at a time.

        The means are linear, and skip pixels with no data. ``each`` is applied to the pixels
        before they are averaged.
        """
        plane = str(dataset.attrs.get("product")), name, channel, look
        if each is np.asarray and plane in self.averaged:
            return self.averaged[plane]
        (down, across), rows, columns = self.steps, dataset.sizes["y"], dataset.sizes["x"]
        if self.stretches:
            world = np.full(_WORLD_SHAPE, np.nan, np.float32)
            for own_rows, world_pixels, own_pixels in self.stretches:
                block = own_rows, slice(None)
                pixels = read_block(dataset, name, block, channel=channel, look=look)
                found = _block_means(each(pixels), down, across).ravel()[own_pixels]
                world.ravel()[world_pixels[np.isfinite(found)]] = found[np.isfinite(found)]
            return world
        high, wide = (step * max(1, 2 * BLOCK_SIDE // step) for step in self.steps)

        def means(top: int, left: int) -> np.ndarray:
            block = slice(top, top + high), slice(left, left + wide)
            pixels = read_block(dataset, name, block, channel=channel, look=look)
            return _block_means(each(pixels), down, across)

        tops, lefts = range(0, rows, high), range(0, columns, wide)
        values = np.block([[means(top, left) for left in lefts] for top in tops])
        return values.T[::-1] if self.turned else values

    def panel(self, title: str, values: np.ndarray, scale: Axis, colours: str = "viridis") -> Panel:
        return Panel(title, values, self.x, self.y, scale, colours, self.aspect, self.lines)

    def magnitude_panel(
        self, title: str, values: np.ndarray, label: str, most: float = math.inf
    ) -> Panel:
        """Show a quantity that cannot be negative, on a scale from zero to at most ``most``."""
        top = min(percentiles(values, 99)[0] * 1.1 or 1, most)
        return self.panel(title, values, Axis(label, 0, top), "magma")


def _swath_round_the_earth(dataset: xr.Dataset) -> TrackGrid | None:
    """The grid of a whole along-track map that is long enough to be drawn on the world."""
    if "track" not in str(dataset["y"].attrs.get("long_name", "")):
        return None
    grid = grid_from_settings(settings_of(dataset, "map")["grid"])
    is_whole = (grid.rows, grid.columns) == (dataset.sizes["y"], dataset.sizes["x"])
    is_long = isinstance(grid, TrackGrid) and grid.rows * grid.pixel_m >= _WORLD_FROM_M
    return cast(TrackGrid, grid) if is_whole and is_long else None


@lru_cache(maxsize=1)
def _world_layout(grid: TrackGrid) -> MapLayout:
    """Give each pixel of the world the nearest averaged pixel of each stretch that covers it."""
    from scipy.spatial import KDTree

    def on_earth(eastwards: np.ndarray, northwards: np.ndarray) -> np.ndarray:
        return earth.from_lonlat(*np.meshgrid(360 * eastwards - 180, 180 * northwards - 90))

    world_m = on_earth(*((np.arange(size) + 0.5) / size for size in _WORLD_SHAPE[::-1]))
    world_m, step = world_m.reshape(-1, 3), max(1, int(_WORLD_PIXEL_M / grid.pixel_m))
    length, stretches = step * max(1, int(_STRETCH_M / step / grid.pixel_m)), []
    for top in range(0, grid.rows, length):
        stop = min(top + length, grid.rows)
        middles = np.arange(0, grid.columns, step) + step / 2, np.arange(top, stop, step) + step / 2
        own_m, reach_m = (
            grid.ground(*np.meshgrid(*middles)).reshape(-1, 3),
            0.75 * step * grid.pixel_m,
        )
        is_near = (world_m > own_m.min(axis=0) - reach_m) & (world_m < own_m.max(axis=0) + reach_m)
        near = np.flatnonzero(is_near.all(axis=1))
        _, nearest = KDTree(own_m).query(world_m[near], distance_upper_bound=reach_m)
        # A last column of squares that the grid only half fills is mostly beyond the swath.
        is_covered = (nearest < len(own_m)) & (middles[0][nearest % len(middles[0])] < grid.columns)
        stretches.append(_Stretch(slice(top, stop), near[is_covered], nearest[is_covered]))
    axes = Axis("Longitude (°)", -180, 180), Axis("Latitude (°)", -90, 90)
    normals = earth.surface_normal(on_earth(graticule.MESH, graticule.MESH))
    return MapLayout(*axes, 2.0, (step, step), False, normals, stretches=tuple(stretches))


def _block_means(values: np.ndarray, down: int, across: int) -> np.ndarray:
    """Average the finite values in each rectangle of ``down`` × ``across`` pixels."""
    if down == across == 1:
        return values
    known = np.isfinite(values)
    rows, columns = np.arange(0, len(values), down), np.arange(0, values.shape[1], across)
    total, count = (
        np.add.reduceat(np.add.reduceat(each, columns, axis=1, dtype=np.float32), rows)
        for each in (np.where(known, values, 0), known)
    )
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _axis(dataset: xr.Dataset, name: str) -> Axis:
    """Return the map's x or y as a picture's axis, in km or degrees."""
    values, attributes = dataset[name].to_numpy(), dataset[name].attrs
    units, described = str(attributes.get("units", "")), str(attributes.get("long_name", ""))
    if "track" in described:
        label = {"x": "Cross-track", "y": "Along-track"}[name]
    elif units.startswith("degree"):
        label, units = {"x": "Longitude", "y": "Latitude"}[name], "°"
    else:
        label = described if described in {"Easting", "Northing"} else name
    if len(values) > 1:
        half = (values[-1] - values[0]) / (len(values) - 1) / 2
    else:
        pixel = settings_of(dataset, "map")["grid"].get("pixel")
        half = (pixel or nominal_pixel_m(dataset, "map")) / 2
    if units in _PER_KM:
        values, half, units = values / _PER_KM[units], half / _PER_KM[units], "km"
    return Axis(f"{label} ({units})", float(values[0] - half), float(values[-1] + half))


def decibels(values: np.ndarray) -> np.ndarray:
    """Convert to dB, where a value that is not above zero becomes −300 dB."""
    return 10 * np.log10(np.maximum(values, 1e-30))


def percentiles(values: np.ndarray, *wanted: float) -> list[float]:
    """Return percentiles of the finite values, or zeros if there are none."""
    finite = values[np.isfinite(values)]
    return np.percentile(finite if finite.size else 0, wanted, method="nearest").tolist()
