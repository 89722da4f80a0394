"""The air between the radar and the ground: gas, and rain in upright columns of one height."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from scatsim.backscatter import atmosphere
from scatsim.backscatter.atmosphere import Z_EXPONENT
from scatsim.files.settings import Settings
from scatsim.geometry import earth
from scatsim.geometry.view import View
from scatsim.numerics.compiled import exact_inline, exact_kernel
from scatsim.rasters.advice import Dialect, speaking
from scatsim.rasters.rain import RainRates
from scatsim.rasters.settings import Crs, RainFile, RainUnits, Selection, Source, Time

HEAVIEST_MM_H = 500
RAIN_KEYS = Dialect("table", "rain_")

_SLABS = 8  # Of a column, for the rain's own echo.
_LEAST_COSINE = 0.05  # The air is flat, which would make a ray at the horizon endless.
_STEEPEST = 5.0  # Rain is sampled no further from a point than this many times its height.


class Atmosphere(Settings):
    """The ``[atmosphere]`` table."""

    gas_zenith_db: float | None = Field(None, ge=0, le=200)
    rain_mm_h: float = Field(0.0, ge=0, le=HEAVIEST_MM_H)
    rain_height_km: float = Field(4.0, ge=0.1, le=20)
    rain_backscatter: bool = True
    rain_path: Source | None = None
    rain_variable: str | int | None = None
    rain_time: Time | None = None
    rain_select: Selection = ()
    rain_crs: Crs | None = None
    rain_nodata: float | None = None
    rain_units: RainUnits | None = None

    @model_validator(mode="after")
    def _one_rain(self) -> Self:
        if self.rain_path and self.rain_mm_h:
            raise ValueError("give either rain_mm_h or rain_path; remove one")
        for key in () if self.rain_path else RainFile.model_fields:
            if getattr(self, f"rain_{key}") not in (None, ()):
                raise ValueError(f"rain_{key} describes a raster; remove it, or give rain_path")
        return self

    @property
    def rain_file(self) -> RainFile:
        return RainFile(**{key: getattr(self, f"rain_{key}") for key in RainFile.model_fields})


class Air:
    def __init__(self, settings: Atmosphere) -> None:
        self.settings, self._height_m = settings, settings.rain_height_km * 1e3
        with speaking(RAIN_KEYS):
            self.rain = RainRates(settings.rain_file) if settings.rain_path else None
        self.detail_m = self.rain.field.spacing_m if self.rain else math.inf

    def effects(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """The two-way transmission to the points, and the σ⁰ that rain at their range adds."""
        cosine = np.maximum(np.cos(view.incidence_rad), _LEAST_COSINE)
        zenith_db = self.settings.gas_zenith_db
        zenith_db = atmosphere.gas_zenith_db(view.frequency_hz) if zenith_db is None else zenith_db
        gas = np.exp(-2 * atmosphere.NEPERS_PER_DB * zenith_db / cosine)
        through, added = self._cells(view, cosine) if self.rain else self._even_rain(view, cosine)
        added = added * self.settings.rain_backscatter
        return (gas * through).astype(np.float32), (gas * added).astype(np.float32)

    def _even_rain(self, view: View, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.settings.rain_mm_h:
            return np.ones_like(cosine), np.zeros_like(cosine)
        loss = _extinction(view, np.array(self.settings.rain_mm_h))
        reflectivity = atmosphere.rain_reflectivity(view.frequency_hz, self.settings.rain_mm_h)
        depth = 2 * loss * self._height_m / cosine
        return np.exp(-depth), reflectivity * self._height_m * -np.expm1(-depth) / depth

    def _cells(self, view: View, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sample the rain along each point's line of sight, and sum through it."""
        assert self.rain
        tangent = np.maximum(np.sqrt(1 - cosine**2) / cosine, 0.01)
        step_m = float(np.clip(self.detail_m, self._height_m / _SLABS, self._height_m))
        before, beyond = (
            math.ceil(
                np.fmin(np.fmax.reduce(slope, axis=None), _STEEPEST) * self._height_m / step_m
            )
            for slope in (tangent, 1 / tangent)
        )
        up = earth.surface_normal(view.nodes_m)
        level = view.sight - up * earth.dot(view.sight, up)[..., None]
        away_m = level * (step_m / np.maximum(earth.length(level), 1e-9))[..., None]
        views = (
            replace(view, nodes_m=view.nodes_m + steps * away_m, _projected={})
            for steps in range(-before, beyond + 1)
        )
        rates = np.fmax([self.rain.field.sample(each) for each in views], np.float32(0))
        if not rates.any():
            return np.ones_like(cosine), np.zeros_like(cosine)
        loss, rates = (each.reshape(len(rates), -1) for each in (_extinction(view, rates), rates))
        top = self._height_m / step_m
        through, echo = found = np.empty((2, loss.shape[1]), np.float32)
        _sum_columns(loss, rates, tangent.ravel(), before, top, step_m, np.zeros(len(loss)), found)
        added = echo * atmosphere.rain_reflectivity(view.frequency_hz, 1.0)
        return through.reshape(view.shape), added.reshape(view.shape)


def _extinction(view: View, rate_mm_h: np.ndarray) -> np.ndarray:
    """In 1/m."""
    band = view.frequency_hz, view.polarization
    k, alpha = atmosphere.rain_coefficients(*band, view.incidence_rad)
    return atmosphere.NEPERS_PER_DB / 1e3 * k * rate_mm_h**alpha


@exact_kernel
def _sum_columns(
    loss: np.ndarray,
    rates: np.ndarray,
    tangent: np.ndarray,
    origin: int,
    top: float,
    step_m: float,
    total: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill ``found`` with transmission, and the added σ⁰ over the reflectivity of 1 mm/h.

    The profiles are (sample, point), with each point at ``origin``. ``total`` is scratch.
    Lengths are in samples. Rain at a height h shares the point's range where it is h / tan θ
    beyond it, and its ray leaves the rain (top − h)·tan θ nearer the radar.
    """
    count, points = loss.shape
    for point in range(points):
        for sample in range(1, count):
            total[sample] = total[sample - 1] + (loss[sample - 1, point] + loss[sample, point]) / 2
        slope = np.float64(tangent[point])
        if not (total[-1] > 0 and slope > 0):
            found[0, point], found[1, point] = 1, 0
            continue
        both_ways_m = 2 * step_m * math.sqrt(1 + slope * slope) / slope
        added, above, clear_above = 0.0, 0.0, 1.0
        for slab in range(_SLABS - 1, -1, -1):
            height = top * slab / _SLABS
            x = origin + height / slope
            depth = both_ways_m * (_at(total, x) - _at(total, x - (top - height) * slope))
            clear = math.exp(-depth)
            # The mean over the slab, which is exact where the rain is even.
            mean = (clear_above - clear) / (depth - above) if abs(depth - above) > 1e-6 else clear
            middle = min(x + top / (2 * _SLABS * slope), count - 1.0)
            added += (
                max(_at(rates[:, point], middle), 0.0) ** Z_EXPONENT * mean * top * step_m / _SLABS
            )
            above, clear_above = depth, clear
        found[0, point], found[1, point] = clear_above, added


@exact_inline
def _at(samples: np.ndarray, x: float) -> float:
    """Straight between samples, and onwards past the ends."""
    left = min(max(int(x), 0), samples.size - 2)
    return samples[left] + (x - left) * (samples[left + 1] - samples[left])
