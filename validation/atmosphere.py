"""Gas and rain, from echoes to the map, against closed forms and ITU-R's figures."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from scatsim.backscatter.atmosphere import OXYGEN_BAND_HZ, gas_zenith_db, rain_coefficients
from validation.rows import Row, within
from validation.runs import decibels, map_of, region, uniform

_GHZ, _INCIDENCE_DEG = 13.402, 46.0
# k and α of ITU-R P.838-3 at that frequency and incidence, as the itur package gives them.
_RAIN = {"HH": (0.03386, 1.1322), "VV": (0.03537, 1.0953)}
_GAS_DB = 0.068
# ITU-R P.676-12 summed line by line, at frequencies (GHz) that are not in the product's table, from
# itur 0.4.0: itu676.gaseous_attenuation_slant_path(ghz, 90, 7.5, 1013.25, 288.15, mode="exact").
_GAS_BETWEEN_KNOTS_DB = {
    9.6: 0.05014,
    14: 0.07254,
    24.5: 0.3618,
    34: 0.2648,
    45: 0.6665,
    53.6: 10.43,
    92: 0.8088,
}
_HEIGHT_KM = 4.0
# Rain in mm/h, the ground in dB, and whether the rain is a raster.
_CASES = ((10, -10, False), (10, -25, True), (40, -10, False))


def rows(quick: bool) -> Iterator[Row]:
    for ghz, loss_db in _GAS_BETWEEN_KNOTS_DB.items():
        quantity, found_db = f"Gas at {ghz:g} GHz, one way to the zenith", gas_zenith_db(ghz * 1e9)
        if OXYGEN_BAND_HZ[0] <= ghz * 1e9 <= OXYGEN_BAND_HZ[1]:
            quantity += ", where a run warns"
            yield Row.reported(quantity, "dB", found_db, design=loss_db, digits=3)
        else:
            yield within(quantity, "dB", found_db, loss_db, percent=3, digits=3)
    for polarization, (k, alpha) in _RAIN.items():
        own_k, own_alpha = rain_coefficients(_GHZ * 1e9, polarization, np.radians(_INCIDENCE_DEG))
        label = f"Rain of 10 mm/h at 13.4 GHz, {polarization}"
        yield within(label, "dB/km", own_k * 10**own_alpha, k * 10**alpha, percent=0.1, digits=4)
    for rate_mm_h, ground_db, from_raster in _CASES[: 2 if quick else None]:
        rain = {"rain_path": _even_raster(rate_mm_h)} if from_raster else {"rain_mm_h": rate_mm_h}
        label = f"`seawinds` HH: change in {ground_db} dB under {rate_mm_h} mm/h".replace("-", "−")
        yield within(
            label + (", from a raster" if from_raster else ""),
            "dB",
            _change_db(ground_db, rain),
            _closed_form_db(ground_db, rate_mm_h),
            absolute=0.05,
            digits=3,
        )


def _change_db(ground_db: float, rain: dict[str, Any]) -> float:
    """The change in the expected map, which has no fading to average."""
    scene = region(50, 50, cross_track_km=450) | uniform(ground_db)
    scene["atmosphere"] = {"rain_height_km": _HEIGHT_KM, **rain}
    found = map_of(scene, "seawinds", method="expected", grid_km=25)
    return (
        decibels(float(found["sigma0"].sel(look_name="all", channel_name="HH46").mean()))
        - ground_db
    )


def _closed_form_db(ground_db: float, rate_mm_h: float) -> float:
    """A slab of Rayleigh scatterers with Z = 200·R^1.6, under the gas."""
    k, alpha = _RAIN["HH"]
    secant = 1 / math.cos(math.radians(_INCIDENCE_DEG))
    through = 10 ** (-2 * k * rate_mm_h**alpha * _HEIGHT_KM * secant / 10)
    reflectivity = math.pi**5 * 0.93 * 200e-18 * rate_mm_h**1.6 / (0.299792458 / _GHZ) ** 4
    rain = reflectivity * _HEIGHT_KM * 1e3 * (1 - through) / -math.log(through)
    return decibels(through + rain / 10 ** (ground_db / 10)) - 2 * _GAS_DB * secant


def _even_raster(rate_mm_h: float) -> xr.DataArray:
    axis = np.arange(-2, 2, 0.02)
    values = np.full((axis.size, axis.size), rate_mm_h)
    return xr.DataArray(values, {"lat": axis, "lon": axis}, attrs={"units": "mm/h"})
