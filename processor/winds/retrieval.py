"""The two steps from views to winds, and the variables of the winds product.

``invert_cells`` works on each cell alone, so it can run tile by tile. ``select_winds`` then chooses
each cell's wind among its neighbours.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from processor.maps.times import TIME
from processor.winds import quality
from processor.winds.inversion import Models, invert
from processor.winds.selection import Neighbours, local_means, remove_ambiguities
from processor.winds.views import Views

Fields = dict[str, np.ndarray]  # Arrays by name, with the cells' dimensions first.

_WEIGHT_NEAR_LAND = np.float32(0.05)  # In the neighbours' choice of ambiguity.
_FROM = "that it blows from, clockwise from true north"


def _described(long_name: str, units: str, standard_name: str | None = None) -> dict[str, Any]:
    named = {"standard_name": standard_name} if standard_name else {}
    return {"long_name": long_name, "units": units} | named


# The variables of one wind, which a truth has too.
WIND = {
    "wind_speed": _described("wind speed at 10 m", "m s-1", "wind_speed"),
    "wind_from_direction": _described(f"wind direction {_FROM}", "degree", "wind_from_direction"),
    "eastward_wind": _described("eastward wind at 10 m", "m s-1", "eastward_wind"),
    "northward_wind": _described("northward wind at 10 m", "m s-1", "northward_wind"),
}
ATTRIBUTES = WIND | {
    "speed_error": _described("predicted standard deviation of the speed", "m s-1"),
    "direction_error": _described("predicted standard deviation of the direction", "degree"),
    "ambiguity_speed": _described("speed of each ambiguity, best first", "m s-1"),
    "ambiguity_from_direction": _described(f"each ambiguity's bearing {_FROM}", "degree"),
    "ambiguity_cost": _described("sum of squared misfits over variances", "1"),
    "selected_ambiguity": {"long_name": "index of the chosen ambiguity, or -1"},
    "quality": {
        "long_name": "quality flags",
        "flag_masks": np.array(list(quality.FLAGS.values()), np.int16),
        "flag_meanings": " ".join(quality.FLAGS),
    },
    "land_fraction": _described("most of any view's response that is on land", "1"),
    "rain_rate": _described("ancillary rain rate", "mm h-1", "rainfall_rate"),
    "ice_fraction": _described("ancillary sea ice concentration", "1", "sea_ice_area_fraction"),
    "background_speed": _described("speed of the background", "m s-1"),
    "background_from_direction": _described(f"the background's bearing {_FROM}", "degree"),
    "cross_track_distance": _described("distance right of the ground track", "m"),
    "time": TIME,
}
# What a cell with no view holds, where that is not NaN.
FILL_VALUES = {"selected_ambiguity": np.int8(-1), "quality": np.int16(0)}


@dataclass(frozen=True)
class AncillaryData:
    """What is known of some cells from other sources than their views.

    Attributes
    ----------
    land : (view, cell)
        The share of each view's response that is on land.
    background : complex, (cell,), optional
        Eastward plus i times northward wind in m/s.
    rain_mm_h, ice_fraction : (cell,), optional
        The rain rate, and the concentration of sea ice from 0 to 1.

    The optional arrays are NaN where their source has no data.
    """

    land: np.ndarray
    background: np.ndarray | None = None
    rain_mm_h: np.ndarray | None = None
    ice_fraction: np.ndarray | None = None


def invert_cells(
    views: Views,
    models: Models,
    frequency_hz: float,
    ancillary: AncillaryData,
    model_error_db: float = 0,
) -> Fields:
    """Find each cell's ambiguities, and the flags that do not depend on its neighbours.

    Parameters
    ----------
    views : Views
        The measurements, as (view, cell).
    models : mapping
        The wind model of each polarisation.
    frequency_hz : float
        Carrier frequency, for the effect of rain.
    ancillary : AncillaryData
        Land, and any background wind, rain and ice.
    model_error_db : float
        The allowance for model error in ``poor_fit``. It does not change the winds.

    Returns
    -------
    dict
        Arrays (cell) and (cell, ambiguity), for ``select_winds``.
    """
    found, land = invert(views, models), np.where(views.seen, ancillary.land, 0)
    fields = {
        "ambiguity_speed": found.speed_m_s,
        "ambiguity_from_direction": found.from_deg,
        "ambiguity_cost": found.cost,
        "speed_error": found.speed_error_m_s,
        "direction_error": found.direction_error_deg,
        "top_margin": found.top_margin,
        "flags": quality.fit_flags(views, models, found, model_error_db),
        "land_fraction": np.where(views.seen.any(axis=0), land.max(axis=0), np.nan).astype("f4"),
        "land_shift": quality.land_shift(views, models, found, land),
        "land_sigma0": quality.land_sigma0(views, land),
    }
    if ancillary.background is not None:
        fields["background"] = ancillary.background.astype(np.complex64)
    if (rain_mm_h := ancillary.rain_mm_h) is not None:
        raining = quality.rain_matters(views, frequency_hz, rain_mm_h)
        fields["flags"] |= quality.flag_bits(rain=raining[:, None])
        fields["rain_rate"] = rain_mm_h.astype(np.float32)
    if (ice := ancillary.ice_fraction) is not None:
        shift = quality.land_shift(views, models, found, np.nan_to_num(ice) * views.seen)
        fields["flags"] |= quality.flag_bits(ice=quality.land_matters(ice[:, None], shift))
        fields["ice_fraction"] = ice.astype(np.float32)
    return fields


def select_winds(found: Fields, place_m: np.ndarray | None = None) -> Fields:
    """Choose each cell's wind, and complete its flags.

    Parameters
    ----------
    found : dict
        The result of ``invert_cells``, with the cells as a grid (y, x) or as a list. It may also
        hold ``doppler_cost`` (…, ambiguity), which counts in the choice beside the inversion's.
    place_m : (cell, 3), optional
        For a list, the Earth-fixed position of each cell.

    Returns
    -------
    dict
        The variables of the winds product.
    """
    speed_m_s, cost = found["ambiguity_speed"], found["ambiguity_cost"]
    fraction = found["land_fraction"]
    if place_m is None:
        neighbours = Neighbours.on_grid(fraction.shape)
    else:
        neighbours = Neighbours.in_list(place_m, np.isfinite(cost[:, 0]))
    near_land = quality.land_matters(fraction, found["land_shift"][..., 0])
    near_ice = found["flags"][..., 0] & quality.FLAGS["ice"] > 0
    weight = np.where(near_land | near_ice, _WEIGHT_NEAR_LAND, np.float32(1))
    wind = wind_vector(speed_m_s, found["ambiguity_from_direction"])
    background = found.get("background", np.full(fraction.shape, np.nan, np.complex64))
    cost = cost + found.get("doppler_cost", 0)
    chosen = remove_ambiguities(neighbours, wind, cost, background, weight)

    def of_chosen(name: str) -> np.ndarray:
        return np.take_along_axis(found[name], np.maximum(chosen, 0)[..., None], -1)[..., 0]

    brightness = quality.land_brightness(found["land_sigma0"])
    land = quality.land_matters(fraction, of_chosen("land_shift"), brightness)
    best_fit = [speed_m_s[..., 0], found["direction_error"][..., 0], found["top_margin"]]
    means = local_means(
        neighbours, best_fit[0], found["speed_error"][..., 0], np.stack(best_fit, -1)
    )
    insensitive = quality.sensitivity_flags(*np.moveaxis(means, -1, 0))
    winds = wind_variables(of_chosen("ambiguity_speed"), of_chosen("ambiguity_from_direction")) | {
        "speed_error": of_chosen("speed_error"),
        "direction_error": of_chosen("direction_error"),
        "selected_ambiguity": chosen,
        "quality": of_chosen("flags") | quality.flag_bits(land=land) | insensitive,
    }
    if "background" in found:
        winds["background_speed"] = abs(background)
        winds["background_from_direction"] = from_direction_deg(background)
    variables = found | winds
    return {name: variables[name] for name in ATTRIBUTES if name in variables}


def wind_vector(speed_m_s: np.ndarray, from_deg: np.ndarray) -> np.ndarray:
    """A wind as one complex number: its eastward plus i times its northward component."""
    from_rad = np.radians(from_deg)
    return -speed_m_s * (np.sin(from_rad) + 1j * np.cos(from_rad))


def from_direction_deg(wind: np.ndarray) -> np.ndarray:
    """The bearing that a complex wind blows from, from 0° up to 360°."""
    return (np.degrees(np.arctan2(-wind.real, -wind.imag)) % 360).astype(np.float32) % 360


def wind_variables(speed_m_s: np.ndarray, from_deg: np.ndarray) -> Fields:
    """The four variables of ``WIND``."""
    wind = wind_vector(speed_m_s, from_deg)
    return dict(zip(WIND, (speed_m_s, from_deg, wind.real, wind.imag), strict=True))
