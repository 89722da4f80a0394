"""The wind at 10 m from a raster, which holds components or a speed and a direction."""

import math

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.view import View
from scatsim.rasters import wind_fields
from scatsim.rasters.advice import advise, naming
from scatsim.rasters.band import Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.locate import Locator
from scatsim.rasters.opening import open_raster
from scatsim.rasters.padding import is_padding, rim_value
from scatsim.rasters.settings import WindFile
from scatsim.rasters.wind_fields import STANDARD_HEIGHT_M

_ROUGHNESS_M = 2e-4  # Of the open sea in a moderate wind.


class FileWind:
    """Components towards east and north, each interpolated bilinearly.

    ``notes`` say what was done to the file that its user should know.
    """

    def __init__(self, settings: WindFile) -> None:
        raster = open_raster(settings.path)
        self._polar, first, second = wind_fields.choose_pair(raster, settings)
        if first.level and first.level.kind != "height":
            with naming(raster.label):  # Before asking which of the levels is meant.
                wind_fields.height_m(first, settings)
        self._first, self._second = (raster.band(each, settings) for each in (first, second))
        self.locator = locator = self._first.locator
        self.notes = [*self._first.notes]
        with naming(raster.label):
            if not _same_grid(locator, self._second.locator):
                raise InputError(
                    f"{first.name} and {second.name} are on different grids; "
                    "interpolate them to one"
                )
            self._scales = self._find_scales(self._first.variable, second, settings)
            coming = self._polar and wind_fields.convention(second, settings) == "from"
            self._on_grid = _relative_to(first, locator, self._polar, settings) == "grid"
        self._sign = -1 if coming else 1
        self._padded = settings.nodata is None and self._find_padding()
        self.east = Field(locator, lambda *at: self._read(*at)[0], AVERAGE_M, linear=True)
        self.north = Field(locator, lambda *at: self._read(*at)[1], AVERAGE_M, linear=True)
        self.detail_m = min(max(self.east.spacing_m / 2, AVERAGE_M), 2000.0)

    def blowing(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """Speed in m/s, NaN where unknown, and the bearing that the wind comes from, in radians."""
        east, north = self.east.sample(view), self.north.sample(view)
        return np.sqrt(east * east + north * north), np.arctan2(-east, -north)

    def _find_scales(
        self, first: Variable, second: Variable, settings: WindFile
    ) -> tuple[float, float]:
        """What takes each field to m/s at 10 m, or to radians."""
        height_m = wind_fields.height_m(first, settings)
        lowering = math.log(STANDARD_HEIGHT_M / _ROUGHNESS_M) / math.log(height_m / _ROUGHNESS_M)
        if height_m != STANDARD_HEIGHT_M:
            self.notes.append(
                f"the wind is at {height_m:g} m, and is converted to 10 m by a neutral logarithmic "
                f"profile over the sea: × {lowering:.3f}"
            )
        scale = lowering * wind_fields.speed_scale(first, settings)
        if self._polar:
            return scale, 1.0 if second.units.startswith("rad") else np.pi / 180
        return scale, lowering * wind_fields.speed_scale(second, settings)

    def _find_padding(self) -> bool:
        size = np.hypot(self._first.glimpse, self._second.glimpse)
        if padded := rim_value(size) == 0 and is_padding(size, 0, in_frame=False):
            self.notes.append(
                f"{np.mean(size == 0):.0%} of it, out to its edge, is exactly 0, and is taken for "
                f"padding; if that is calm, {advise('nodata', -9999)}"
            )
        return padded

    def _read(self, rows: slice, columns: slice) -> np.ndarray:
        u = self._first.read(rows, columns) * self._scales[0]
        v = self._second.read(rows, columns) * self._scales[1]
        if self._padded:
            u[(u == 0) & (v == 0)] = np.nan
        with np.errstate(invalid="ignore"):
            if self._polar:
                speed = np.where(u >= 0, self._sign * u, np.nan)
                u, v = speed * np.sin(v), speed * np.cos(v)
            if self._on_grid:
                row, column = np.mgrid[rows, columns] + 0.5
                turn = _grid_turn_rad(self.locator, column, row)
                u, v = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
        return np.where(np.isfinite(u) & np.isfinite(v), [u, v], np.nan).astype(np.float32)


def _same_grid(first: Locator, second: Locator) -> bool:
    row, column = (np.array([0.25, 0.5, 0.75]) * count for count in first.shape)
    if first.shape != second.shape:
        return False
    return not (earth.length(first.ground(column, row) - second.ground(column, row)) > 1).any()


def _relative_to(variable: Variable, locator: Locator, polar: bool, settings: WindFile) -> str:
    if settings.relative_to or polar:
        return settings.relative_to or "north"
    if stated := wind_fields.stated_frame(variable):
        return stated
    row, column = np.meshgrid(*(np.linspace(0.1, 0.9, 5) * count for count in locator.shape))
    if not (np.abs(np.sin(_grid_turn_rad(locator, column, row) / 2)) > np.radians(0.25)).any():
        return "north"
    raise InputError(
        f"{variable.name} does not say whether it is eastward or along the grid, which is turned "
        f"from north; {advise('relative_to', 'north', 'grid')}"
    )


def _grid_turn_rad(locator: Locator, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """How far the grid's x axis is turned clockwise from east."""
    along = locator.grid_east(column, row)
    return earth.bearing_rad(locator.ground(column, row), along) - np.pi / 2
