"""The truth on the map's pixels, whatever grid it came on."""

import math
from functools import cached_property

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import Pixels, Window, centres_m, read, windows
from pipelines.comparison.inputs import LOOKS, channel_names
from scatsim.exceptions import InputError
from scatsim.geometry import earth

_TILE = 128
_SAMPLES = 512  # Along one side of the pixels that are regridded at once.
_LEAST_COVERED = 0.75
_LINEAR_UNITS = {"", "1", "linear", "m2/m2", "m2 m-2", "m^2/m^2"}


class Truth:
    """Reads linear σ⁰ for windows of a map. ``notes`` say what had to be done to it."""

    def __init__(self, truth: xr.Dataset, name: str, retrieved: xr.Dataset, pixel_m: float) -> None:
        self.dataset, self.retrieved, self.pixel_m = _tidied(truth, name), retrieved, pixel_m
        units = str(self.dataset["sigma0"].attrs.get("units", "1")).strip().lower()
        if units not in {"db", *_LINEAR_UNITS}:
            raise InputError(f'{name}: sigma0 has units {units!r}; set them to "1" or "dB"')
        self.in_db = units == "db"
        self.notes: list[str] = []
        wanted, held = channel_names(retrieved), channel_names(self.dataset)
        if set(wanted) <= set(held):
            self.channels = [held.index(channel) for channel in wanted]
        elif len(held) == 1:
            self.channels = [0] * len(wanted)
            if "channel_name" in self.dataset.variables:
                self.notes.append(f"The truth for {held[0]} stands for {' and '.join(wanted)}.")
        else:
            raise InputError(
                f"{name}: has the channels {', '.join(held)}, and the map has "
                f"{', '.join(wanted)}; select one channel of the truth"
            )
        self.regridded = not self._on_same_grid()
        if self.regridded:
            self.notes.append(
                "The truth is on another grid, and was regridded to the map's in linear units."
            )

    def __call__(self, channel: int, window: Window) -> np.ndarray:
        """(look, y, x), NaN where the truth is not known."""
        if not self.regridded:
            return self._read(channel, window)
        pixels = Pixels.of(self.retrieved, window, self.pixel_m)
        shape = pixels.centre_m.shape[:2]
        means = np.full((len(LOOKS), *shape), np.nan, np.float32)
        if not len(self._tiles) or math.isnan(pixels.size_m):
            return means
        ratio = max(1, math.ceil(pixels.size_m / min(tile[3] for tile in self._tiles) - 0.05))
        samples = min(ratio * max(2, math.ceil(4 / ratio)), 128)
        steps = ((np.arange(samples) + 0.5) / samples - 0.5)[:, None]
        for part in windows(shape[0], shape[1], _SAMPLES // samples):
            centre, column, row = (
                vectors[part][:, :, None, None] for vectors in vars(pixels).values()
            )
            found = self._nearest(channel, centre + steps * column + steps[:, None] * row)
            known = np.isfinite(found).sum(axis=(-2, -1))
            mean = np.nansum(found, axis=(-2, -1)) / np.maximum(known, 1)
            means[:, *part] = np.where(known >= _LEAST_COVERED * samples**2, mean, np.nan)
        return means

    def _read(self, channel: int, window: Window) -> np.ndarray:
        values = read(self.dataset, "sigma0", window, channel=self.channels[channel])
        with np.errstate(over="ignore"):
            values = (10 ** (values / 10) if self.in_db else values).astype(np.float32)
        values[np.isinf(values)] = np.nan
        return np.broadcast_to(values, (len(LOOKS), *values.shape[-2:]))

    def _on_same_grid(self) -> bool:
        rows, columns = (self.retrieved.sizes[name] for name in "yx")
        if (rows, columns) != tuple(self.dataset.sizes[name] for name in "yx"):
            return False
        probes = slice(0, rows, max(1, rows // 16)), slice(0, columns, max(1, columns // 16))
        apart_m = earth.length(centres_m(self.dataset, probes) - centres_m(self.retrieved, probes))
        return not (apart_m > 0.01 * self.pixel_m).any()

    @cached_property
    def _tiles(self) -> list[tuple[Window, np.ndarray, float, float, float]]:
        """Each with its bounding ball, its pixels' size, and their reach from their centres."""
        tiles = []
        for window in windows(self.dataset.sizes["y"], self.dataset.sizes["x"], _TILE):
            pixels = Pixels.of(self.dataset, window, self.pixel_m)
            if pixels.size_m > 0:
                diagonal_m = np.hypot(earth.length(pixels.column_m), earth.length(pixels.row_m))
                ball = _ball(pixels.centre_m)
                tiles.append((window, *ball, pixels.size_m, 0.51 * np.nanmax(diagonal_m)))
        return tiles

    def _nearest(self, channel: int, points_m: np.ndarray) -> np.ndarray:
        """(look, ...): the truth's pixels that hold points (..., 3)."""
        from scipy.spatial import KDTree

        found = np.full((len(LOOKS), *points_m.shape[:-1]), np.nan, np.float32)
        placed = np.isfinite(points_m).all(axis=-1)
        if not placed.any():
            return found
        middle_m, radius_m = _ball(points_m[placed])
        near = [
            (window, reach_m)
            for window, centre_m, tile_m, _, reach_m in self._tiles
            if math.dist(centre_m, middle_m) <= radius_m + tile_m + reach_m
        ]
        if not near:
            return found
        centres = np.concatenate([centres_m(self.dataset, w).reshape(-1, 3) for w, _ in near])
        values = np.hstack([self._read(channel, w).reshape(len(LOOKS), -1) for w, _ in near])
        reach_m = max(reach_m for _, reach_m in near)
        kept = earth.length(centres - middle_m) <= radius_m + reach_m
        if kept.any():
            tree = KDTree(centres[kept], balanced_tree=False)
            index = tree.query(points_m[placed], distance_upper_bound=reach_m)[1]
            # A point with no neighbour gets the index one past the end.
            padded = np.pad(values[:, kept], ((0, 0), (0, 1)), constant_values=np.nan)
            found[:, placed] = padded[:, index]
        return found


def _ball(points_m: np.ndarray) -> tuple[np.ndarray, float]:
    middle_m = np.nanmean(points_m.reshape(-1, 3), axis=0)
    return middle_m, float(np.nanmax(earth.length(points_m - middle_m)))


def _tidied(truth: xr.Dataset, name: str) -> xr.Dataset:
    """The truth with ``lat`` and ``lon`` on dimensions called y and x."""
    spellings = {"latitude": "lat", "longitude": "lon", "lat": "lat", "lon": "lon"}
    names = {spellings.get(str(key).lower(), key): key for key in truth.variables}
    for variable in ("sigma0", "lat", "lon"):
        if variable not in names:
            raise InputError(
                f"{name}: has no variable {variable!r}; a truth needs sigma0, lat and lon"
            )
    sigma0, lat, lon = (truth.variables[names[key]] for key in ("sigma0", "lat", "lon"))
    plane = list(dict.fromkeys((*lat.dims, *lon.dims)))
    others = {d: size for d, size in sigma0.sizes.items() if d not in {*plane, "channel"}}
    if others.get("look") == len(LOOKS):
        del others["look"]
    if len(plane) != 2 or not set(plane) <= set(sigma0.dims) or set(others.values()) - {1}:
        raise InputError(
            f"{name}: sigma0 has the dimensions {sigma0.dims}; select one field on the two "
            "dimensions of lat and lon"
        )
    if not sigma0.size:
        raise InputError(f"{name}: sigma0 is empty; select at least one pixel")
    kept = {"sigma0": sigma0.isel(dict.fromkeys(others, 0)), "lat": lat, "lon": lon}
    if "channel_name" in truth.variables:
        kept["channel_name"] = truth.variables["channel_name"]
    renamed = {} if set(plane) == {"y", "x"} else dict(zip(plane, "yx", strict=True))
    for key, given in kept.items():
        kept[key] = given.to_base_variable().copy(deep=False)
        kept[key].dims = tuple(renamed.get(d, d) for d in given.dims)
    tidied = xr.Dataset(kept)
    tidied.encoding["source"] = name
    return tidied
