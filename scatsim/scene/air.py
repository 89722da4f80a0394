"""The air between the radar and the ground: gas, and rain in upright columns of one height."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from scatsim.backscatter import atmosphere
from scatsim.backscatter.atmosphere import RAYLEIGH_TOP_HZ, Z_EXPONENT
from scatsim.files.settings import Settings
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.numerics.compiled import exact_inline, exact_kernel
from scatsim.rasters.advice import key_prefix
from scatsim.rasters.ancillary import RainRates
from scatsim.rasters.settings import Crs, RainFile, RainUnits, Selection, Source, Time

HEAVIEST_MM_H = 500

_SLABS = 8  # The rain's own echo is summed over this many layers.
_STEEPEST = 5.0  # Rain is sampled no further from a point than this many times its height.


class Atmosphere(Settings):
    """The ``[atmosphere]`` table of a scene. Without it the radar looks through a vacuum."""

    gas_zenith_db: float | None = Field(
        None,
        ge=0,
        le=200,
        description="One-way zenith loss in oxygen and water vapour, in dB. By default that of "
        "ITU-R P.676 for the standard atmosphere.",
    )
    rain_mm_h: float = Field(
        0.0, ge=0, le=HEAVIEST_MM_H, description="Rain that falls everywhere, in mm/h."
    )
    rain_height_km: float = Field(
        atmosphere.RAIN_HEIGHT_M / 1e3,
        ge=0.1,
        le=20,
        description="Height of the top of the rain, in km.",
    )
    rain_backscatter: bool = Field(
        True, description="Whether rain adds its own echo, as well as attenuating the ground's."
    )
    rain_path: Source | None = Field(
        None, description="A netCDF or GeoTIFF file of rain rates, instead of rain_mm_h."
    )
    rain_variable: str | int | None = Field(
        None, description="The variable or band of that file that holds the rain."
    )
    rain_time: Time | None = Field(None, description="Its time step, as a date or an index.")
    rain_select: Selection = Field((), description="Its step along each further dimension.")
    rain_crs: Crs | None = Field(None, description="Its projection, if it does not state one.")
    rain_nodata: float | None = Field(None, description="A value that marks its gaps.")
    rain_units: RainUnits | None = Field(None, description="Its units, if it does not state them.")

    @model_validator(mode="after")
    def _one_rain(self) -> Self:
        if self.rain_path and self.rain_mm_h:
            raise ValueError("give either rain_mm_h or rain_path; remove one")
        for key in () if self.rain_path else RainFile.model_fields:
            if getattr(self, f"rain_{key}") not in (None, ()):
                raise ValueError(f"rain_{key} describes a raster; remove it, or give rain_path")
        return self

    @property
    def has_rain(self) -> bool:
        return bool(self.rain_path or self.rain_mm_h)

    @property
    def rain_file(self) -> RainFile:
        return RainFile(**{key: getattr(self, f"rain_{key}") for key in RainFile.model_fields})


class Air:
    """An atmosphere with its rain file opened, ready to be sampled."""

    def __init__(self, settings: Atmosphere) -> None:
        self.settings, self._height_m = settings, settings.rain_height_km * 1e3
        with key_prefix("rain_"):
            self.rain = RainRates(settings.rain_file) if settings.rain_path else None
        self.detail_m = self.rain.field.spacing_m if self.rain else math.inf

    def rain_mm_h(self, view: GroundView) -> np.ndarray:
        """The rain rate on the ground. Where a rain file has no data it is dry."""
        if self.rain:
            return np.fmax(self.rain.field.sample(view), np.float32(0))
        return np.full(view.shape, self.settings.rain_mm_h, np.float32)

    def warnings(self, frequency_hz: float) -> Iterator[str]:
        """Say where the models of gas and rain do not hold at a carrier frequency."""
        settings, (low_hz, high_hz) = self.settings, atmosphere.OXYGEN_BAND_HZ
        if settings.gas_zenith_db is None and low_hz <= frequency_hz <= high_hz:
            yield (
                f"from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz the gas table misses the single "
                "lines of oxygen, and its loss in dB may be far too low; set gas_zenith_db"
            )
        if settings.has_rain and settings.rain_backscatter and frequency_hz > RAYLEIGH_TOP_HZ:
            yield (
                f"above {RAYLEIGH_TOP_HZ / 1e9:g} GHz, Rayleigh's law makes the echo of heavy rain "
                "too bright; set rain_backscatter to false for its attenuation alone"
            )

    def effects(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        """What the air does to the σ⁰ of some ground points, which becomes T·σ⁰ + σ_rain.

        Parameters
        ----------
        view : GroundView
            The points, with the radar's line of sight, frequency and polarisation.

        Returns
        -------
        transmission : float32, in the view's shape
            T, the share of power that crosses gas and rain on the way down and back.
        rain_sigma0 : float32, in the view's shape
            The echo of the rain at each point's range, as the σ⁰ that would give the same power.
        """
        cosine = atmosphere.path_cosine(view.incidence_rad)
        zenith_db = self.settings.gas_zenith_db
        zenith_db = atmosphere.gas_zenith_db(view.frequency_hz) if zenith_db is None else zenith_db
        gas = np.exp(-2 * atmosphere.NEPERS_PER_DB * zenith_db / cosine)
        transmission, rain_sigma0 = np.ones_like(cosine), np.zeros_like(cosine)
        if self.rain:
            transmission, rain_sigma0 = self._rain_cells(view, cosine)
        elif self.settings.rain_mm_h:
            radar = view.frequency_hz, view.polarization, view.incidence_rad
            rate_mm_h = np.array(self.settings.rain_mm_h)
            transmission, rain_sigma0 = atmosphere.uniform_rain(*radar, rate_mm_h, self._height_m)
        rain_sigma0 = rain_sigma0 * self.settings.rain_backscatter
        return (gas * transmission).astype(np.float32), (gas * rain_sigma0).astype(np.float32)

    def _rain_cells(self, view: GroundView, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sample the rain on a line through each point, away from the radar, and integrate it."""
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
        shifted_views = (
            replace(view, nodes_m=view.nodes_m + steps * away_m, _coordinates={})
            for steps in range(-before, beyond + 1)
        )
        rates = np.array([self.rain_mm_h(each) for each in shifted_views])
        if not rates.any():
            return np.ones_like(cosine), np.zeros_like(cosine)
        radar = view.frequency_hz, view.polarization, view.incidence_rad
        extinction = atmosphere.rain_extinction_per_m(*radar, rates)
        profiles = _RainProfiles(
            extinction.reshape(len(rates), -1),
            rates.reshape(len(rates), -1),
            tangent.ravel(),
            before,
            self._height_m / step_m,
            step_m,
        )
        transmission, echo = results = np.empty((2, tangent.size), np.float32)
        _integrate_rain(profiles, np.zeros(len(rates)), results)
        rain_sigma0 = echo * atmosphere.rain_reflectivity(view.frequency_hz, 1.0)
        return transmission.reshape(view.shape), rain_sigma0.reshape(view.shape)


class _RainProfiles(NamedTuple):
    """The rain on a line through each ground point, sampled in steps away from the radar."""

    extinction_per_m: np.ndarray  # (sample, point)
    rate_mm_h: np.ndarray  # (sample, point)
    incidence_tangent: np.ndarray  # (point,)
    origin: int  # The sample that lies at the point itself.
    top: float  # The rain's height, in steps.
    step_m: float


@exact_kernel
def _integrate_rain(profiles: _RainProfiles, cumulative: np.ndarray, results: np.ndarray) -> None:
    """Fill ``results`` (2, point) with T(0) and ∫ R^1.6·T(h) dh. ``cumulative`` is scratch.

    Rain at a height h has the point's range where it lies x = h/tan θ beyond the point. The ray
    to it enters the rain (top − h)·tan θ nearer the radar, so its two-way transmission is
    T(h) = exp(−2·∫ κ dx / sin θ) over that stretch of the profile.
    """
    extinction, rates, tangent, origin, top, step_m = profiles
    count, points = extinction.shape
    for point in range(points):
        for sample in range(1, count):
            mean = (extinction[sample - 1, point] + extinction[sample, point]) / 2
            cumulative[sample] = cumulative[sample - 1] + mean
        slope = np.float64(tangent[point])
        if not (cumulative[-1] > 0 and slope > 0):
            results[0, point], results[1, point] = 1, 0
            continue
        both_ways_m = 2 * step_m * math.sqrt(1 + slope * slope) / slope
        echo, depth_above, clear_above = 0.0, 0.0, 1.0
        for slab in range(_SLABS - 1, -1, -1):
            height = top * slab / _SLABS
            x = origin + height / slope
            entry = x - (top - height) * slope
            depth = both_ways_m * (_linear(cumulative, x) - _linear(cumulative, entry))
            clear, gained = math.exp(-depth), depth - depth_above
            # The slab's mean transmission, which is exact where the rain is even.
            mean_clear = (clear_above - clear) / gained if abs(gained) > 1e-6 else clear
            middle = min(x + top / (2 * _SLABS * slope), count - 1.0)
            rate = max(_linear(rates[:, point], middle), 0.0)
            echo += rate**Z_EXPONENT * mean_clear * top * step_m / _SLABS
            depth_above, clear_above = depth, clear
        results[0, point], results[1, point] = clear_above, echo


@exact_inline
def _linear(samples: np.ndarray, x: float) -> float:
    """Interpolate linearly between samples, and extrapolate past their ends."""
    left = min(max(int(x), 0), samples.size - 2)
    return samples[left] + (x - left) * (samples[left + 1] - samples[left])
