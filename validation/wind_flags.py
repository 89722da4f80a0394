"""Whether unflagged winds are right, from raw echoes, from calm to 80 m/s and in rain."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pipelines import simulate
from pipelines.comparison.winds import angle_difference_deg
from processor.winds.quality import FLAGS
from scatsim.exceptions import ScatsimWarning
from validation.rows import Row, within
from validation.runs import SEED, region
from validation.wind_inversion import at_most, share_at_least

# The instrument, the pixel and the region's side in km, and the distance from the track.
_SETUPS = (("ku-winds", 2.5, 40, 550), ("ku-winds", 2.5, 40, 300), ("seawinds", 12.5, 125, 450))
_SPEEDS_M_S = (0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 35, *range(36, 44), 45, 50, 60, 80)
_SPEEDS_IN_RAIN_M_S = (2, 5, 15, 35, 80)
_RAINS_MM_H = (0.1, 0.4, 1, 10, 50)
_SHOWERS = ((3, 10), (3, 50), (8, 10))  # Width in km, and peak rate in mm/h.
_SENSITIVITY = FLAGS["speed_saturated"] | FLAGS["direction_unresolved"]


@dataclass(frozen=True)
class WindErrors:
    """Each pixel's speed error, in m/s and in predicted deviations, and whether it is wrong.

    A wind is wrong if it is over 4 predicted deviations off in speed, or over 60° in direction.
    """

    speed_m_s: np.ndarray
    deviations: np.ndarray
    wrong: np.ndarray
    quality: np.ndarray

    @classmethod
    def of(cls, winds: xr.Dataset, truth: xr.Dataset) -> "WindErrors":
        speed_m_s = (winds["wind_speed"] - truth["wind_speed"]).to_numpy()
        deviations = speed_m_s / winds["speed_error"].to_numpy()
        directions = (each["wind_from_direction"].to_numpy() for each in (winds, truth))
        wrong = (abs(deviations) > 4) | (abs(angle_difference_deg(*directions)) > 60)
        return cls(speed_m_s, deviations, wrong, winds["quality"].to_numpy())

    @property
    def clean(self) -> np.ndarray:
        return self.quality == 0

    @property
    def missed_percent(self) -> float:
        """The share of all pixels that are wrong and have no flag."""
        return 100 * float((self.wrong & self.clean).mean())


def rows(quick: bool) -> Iterator[Row]:
    partly_flagged = []
    for setup in _SETUPS[: 1 if quick else None]:
        label = f"`{setup[0]}` at {setup[1]:g} km, {setup[3]} km from the track"
        clear = {speed: _steady(setup, speed) for speed in ((1, 7, 70) if quick else _SPEEDS_M_S)}
        yield _worst(
            f"{label}, {min(clear)} to {max(clear)} m/s", {f"{k} m/s": v for k, v in clear.items()}
        )
        kept = min(
            1 - (errors.quality & _SENSITIVITY > 0).mean()
            for speed, errors in clear.items()
            if 5 <= speed <= 25
        )
        quantity = f"{label}: neither saturated nor unresolved, at worst from 5 to 25 m/s"
        yield share_at_least(quantity, kept, 95)
        partly_flagged += [each for each in clear.values() if 0.05 < each.clean.mean() < 0.95]
    if quick:
        return
    shifts = np.concatenate(
        [
            (each.speed_m_s[each.clean] - each.speed_m_s.mean()) / each.speed_m_s.std()
            for each in partly_flagged
        ]
    )
    quantity = (
        f"Mean speed of unflagged less all winds, in {len(partly_flagged)} partly flagged runs"
    )
    yield within(
        quantity, "deviations", shifts.mean(), 0, absolute=0.2, standard_error=shifts.size**-0.5
    )
    rainy = {
        f"{speed} m/s and {rain:g} mm/h": _steady(_SETUPS[0], speed, rain)
        for speed in _SPEEDS_IN_RAIN_M_S
        for rain in _RAINS_MM_H
    }
    yield _worst("`ku-winds`, 2 to 80 m/s in even rain of 0.1 to 50 mm/h", rainy)
    showers = {
        f"{width_km} km and {peak_mm_h} mm/h": _shower(width_km, peak_mm_h)
        for width_km, peak_mm_h in _SHOWERS
    }
    yield _worst("`ku-winds`, 8 m/s around one shower", showers)
    for name, errors in showers.items():
        quantity = f"Shower of {name}: flagged, of its {errors.wrong.sum()} wrong winds"
        yield Row.reported(quantity, "%", 100 * (~errors.clean[errors.wrong]).mean(), digits=0)


def _worst(label: str, cases: dict[str, WindErrors]) -> Row:
    name = max(cases, key=lambda name: cases[name].missed_percent)
    quantity = f"{label}: wrong and unflagged, in the worst of {len(cases)} runs ({name})"
    return at_most(quantity, "%", cases[name].missed_percent, 3)


def _steady(setup: tuple[str, float, int, int], speed_m_s: int, rain_mm_h: float = 0) -> WindErrors:
    """Each speed and rain rate has its own seed and its own direction."""
    instrument, pixel_km, side_km, cross_track_km = setup
    seed = SEED + speed_m_s + round(1000 * rain_mm_h)
    from_deg = np.random.default_rng([seed, cross_track_km]).uniform(0, 360)
    scene = region(side_km, side_km, cross_track_km=cross_track_km)
    scene["layer"] = [{"kind": "wind", "speed_m_s": speed_m_s, "from_direction_deg": from_deg}]
    scene |= {"atmosphere": {"rain_mm_h": rain_mm_h}} if rain_mm_h else {}
    return _errors(scene, instrument, pixel_km, seed)


def _shower(width_km: float, peak_mm_h: float) -> WindErrors:
    """A Gaussian rain cell, of that full width at half height, in the middle of a 50 km square."""
    axis_deg = np.arange(-0.6, 0.6, 0.004)
    profile = 0.5 ** ((2 * 111 * axis_deg / width_km) ** 2)
    places = {"lat": axis_deg, "lon": axis_deg}
    rain = xr.DataArray(peak_mm_h * np.outer(profile, profile), places, attrs={"units": "mm/h"})
    scene = region(50, 50, cross_track_km=550) | {"atmosphere": {"rain_path": rain}}
    scene["layer"] = [{"kind": "wind", "speed_m_s": 8, "from_direction_deg": 60}]
    return _errors(scene, "ku-winds", 2.5, SEED)


def _errors(scene: Any, instrument: str, pixel_km: float, seed: int) -> WindErrors:
    with warnings.catch_warnings():  # Some of these winds are beyond the model on purpose.
        warnings.simplefilter("ignore", ScatsimWarning)
        run = simulate(scene, instrument, grid_km=pixel_km, winds=True, seed=seed, workers=1)
    assert run.winds is not None
    return WindErrors.of(run.winds, run.truth)
