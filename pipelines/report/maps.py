"""Maps as panels: averaged down to a picture's size, with scales that suit the scene."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import SIDE, read
from pipelines.comparison.inputs import settings_of
from pipelines.report import graticule
from pipelines.report.panel import LONG, Axis, Panel
from pipelines.report.planes import Plane
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.geometry.grid import grid_from_settings, pixel_size_m

_MOST_PIXELS = 440  # Along the side of a square map.
_MOST_PIXELS_LONG = 1100
_LONGEST = 6.0  # A map that is longer still is squeezed to this aspect.
_REACHES_DB = (0.05, 0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 8, 10)  # The least suits an expected map.
_PER_KM = {"m": 1000, "metre": 1000, "meter": 1000}


@dataclass(frozen=True)
class Sheet:
    """How a map's grid goes onto a picture. A long, tall one is laid on its side."""

    x: Axis
    y: Axis
    aspect: float
    steps: tuple[int, int]  # Rows and columns that are averaged together.
    turned: bool
    normals: np.ndarray | None  # The Earth's, on a mesh over the picture.
    ready: Mapping[Plane, np.ndarray] = field(default_factory=dict)  # Shrunk elsewhere.

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Sheet":
        rows, columns = dataset.sizes["y"], dataset.sizes["x"]
        x, y, turned = _axis(dataset, "x"), _axis(dataset, "y"), rows >= LONG * columns
        wide, high = (rows, columns) if turned else (columns, rows)
        aspect = min(wide / high, _LONGEST)
        most = _MOST_PIXELS_LONG if aspect >= LONG else _MOST_PIXELS
        across, down = math.ceil(wide / most), math.ceil(high / min(_MOST_PIXELS, most / aspect))
        normals = graticule.normals(dataset)
        if turned:  # Downwards, so that the map is turned and not mirrored.
            normals = None if normals is None else normals.swapaxes(0, 1)[::-1]
            return cls(y, Axis(x.label, x.stop, x.start), aspect, (across, down), True, normals)
        return cls(x, y, aspect, (down, across), False, normals)

    @property
    def is_long(self) -> bool:
        return self.aspect >= LONG

    @cached_property
    def lines(self) -> tuple[graticule.Line, ...]:
        most = 8 if self.is_long else 5
        return () if self.normals is None else graticule.lines(self.normals, most)

    def shrunk(
        self,
        dataset: xr.Dataset,
        name: str,
        channel: int = 0,
        look: int = 0,
        each: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """Linear means of ``each`` of the pixels that have data, read a block at a time."""
        plane = Plane(str(dataset.attrs.get("product")), name, channel, look)
        if each is np.asarray and plane in self.ready:
            return self.ready[plane]
        (down, across), rows, columns = self.steps, dataset.sizes["y"], dataset.sizes["x"]
        high, wide = (step * max(1, 2 * SIDE // step) for step in self.steps)
        blocks = [
            [
                _means(each(read(dataset, name, window, channel=channel, look=look)), down, across)
                for left in range(0, columns, wide)
                for window in [(slice(top, top + high), slice(left, left + wide))]
            ]
            for top in range(0, rows, high)
        ]
        values = np.block(blocks)
        return values.T[::-1] if self.turned else values

    def panel(self, title: str, values: np.ndarray, scale: Axis, colours: str = "viridis") -> Panel:
        return Panel(title, values, self.x, self.y, scale, colours, self.aspect, self.lines)

    def sigma0(self, title: str, values: np.ndarray, scale: Axis) -> Panel:
        """On a scale in dB, estimates below zero take the darkest colour."""
        return self.panel(title, decibels(values) if scale.in_db else values, scale)

    def spread(self, title: str, values: np.ndarray, label: str, most: float = math.inf) -> Panel:
        """For a quantity that starts at zero."""
        top = min(percentiles(values, 99)[0] * 1.1 or 1, most)
        return self.panel(title, values, Axis(label, 0, top), "magma")


def _means(values: np.ndarray, down: int, across: int) -> np.ndarray:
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
    with NETCDF_LOCK:
        values, attributes = dataset[name].to_numpy(), dataset[name].attrs
    units, described = str(attributes.get("units", "")), str(attributes.get("long_name", ""))
    if "track" in described:
        label = {"x": "Cross-track", "y": "Along-track"}[name]
    elif units.startswith("degree"):
        label, units = {"x": "Longitude", "y": "Latitude"}[name], "°"
    else:
        label = described if described in {"Easting", "Northing"} else name
    half = (
        (values[-1] - values[0]) / (len(values) - 1) / 2 if len(values) > 1 else _pixel(dataset) / 2
    )
    if units in _PER_KM:
        values, half, units = values / _PER_KM[units], half / _PER_KM[units], "km"
    return Axis(f"{label} ({units})", float(values[0] - half), float(values[-1] + half))


def _pixel(dataset: xr.Dataset) -> float:
    """A pixel's side, in the units of the map's axes."""
    grid = settings_of(dataset, "map")["grid"]
    return grid.get("pixel") or pixel_size_m(grid_from_settings(grid))


def decibels(values: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(values, 1e-30))


def percentiles(values: np.ndarray, *wanted: float) -> list[float]:
    """Of the finite values; zeros if there are none."""
    ordered = np.sort(values[np.isfinite(values)])
    return [
        float(ordered[round(p / 100 * (len(ordered) - 1))]) if len(ordered) else 0 for p in wanted
    ]


def _is_much_dark(true: np.ndarray) -> bool:
    return bool((true > 0).sum() <= 0.8 * np.isfinite(true).sum())


def sigma0_scale(true: np.ndarray, found: np.ndarray) -> Axis:
    """The truth's range in dB, or a linear scale about zero if the truth is wholly dark."""
    lit = true[true > 0]
    if not lit.size:
        reach = percentiles(np.abs(found), 99.5)[0] or 1e-3
        return Axis.about_zero("σ⁰", reach)
    low, high, peak = decibels(np.array(percentiles(lit, 0.5, 99.8, 100))).tolist()
    if peak > high + 10:  # Point targets.
        high = peak
    if _is_much_dark(true):  # Leave room below for the noise on the dark ground.
        low = min(low - 10, float(decibels(np.array(percentiles(np.abs(found[true == 0]), 50)))[0]))
    low = max(low, high - 50)
    spare = max(0.5, (8 - (high - low)) / 2)
    return Axis("σ⁰ (dB)", low - spare, high + spare)


def difference(sheet: Sheet, true: np.ndarray, found: np.ndarray) -> Panel:
    """In dB, which dark ground has none of; or in linear units, if there is much of that."""
    if not _is_much_dark(true):
        error = np.where(true > 0, decibels(found) - decibels(true), np.nan)
        usual = percentiles(np.abs(error), 99)[0]
        reach = next((reach for reach in _REACHES_DB if reach >= usual), _REACHES_DB[-1])
        scale = Axis("Difference (dB)", -reach, reach)
    else:
        error = found - true
        scale = Axis.about_zero("Difference", percentiles(np.abs(error), 99)[0] or 1e-3)
    return sheet.panel("Retrieved − truth", error, scale, "RdBu_r")


def comparison_panels(
    sheet: Sheet, retrieved: xr.Dataset, truth: xr.Dataset, channel: int
) -> list[Panel]:
    """Truth, retrieved, difference and K_p of one channel's combined look."""
    true, found = (sheet.shrunk(dataset, "sigma0", channel) for dataset in (truth, retrieved))
    scale = sigma0_scale(true, found)
    return [
        sheet.sigma0("Truth", true, scale),
        sheet.sigma0("Retrieved", found, scale),
        difference(sheet, true, found),
        sheet.spread("Predicted Kₚ", sheet.shrunk(retrieved, "kp", channel), "Kₚ", most=2),
    ]


def detail_panels(sheet: Sheet, retrieved: xr.Dataset, channel: int, scale: Axis) -> list[Panel]:
    """Fore and aft, and what the combined look is made of."""
    fore, aft = (sheet.shrunk(retrieved, "sigma0", channel, look) for look in (1, 2))
    looks, width_m = (sheet.shrunk(retrieved, n, channel) for n in ("looks", "azimuth_resolution"))
    return [
        sheet.sigma0("Fore look", fore, scale),
        sheet.sigma0("Aft look", aft, scale),
        sheet.spread("Independent looks", np.where(looks > 0, looks, np.nan), "Looks"),
        sheet.spread("Azimuth resolution", width_m / 1e3, "Equivalent width (km)"),
    ]
