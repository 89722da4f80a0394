"""The winds format."""

from typing import Any

import numpy as np

from processor.winds.quality import FLAGS


def _speed(long_name: str, standard_name: str | None = None) -> dict[str, Any]:
    named = {"standard_name": standard_name} if standard_name else {}
    return {"long_name": long_name, "units": "m s-1"} | named


def _angle(long_name: str, standard_name: str | None = None) -> dict[str, Any]:
    return _speed(long_name, standard_name) | {"units": "degree"}


_FROM = "that it blows from, clockwise from true north"

# A truth has these too.
WIND = {
    "wind_speed": _speed("wind speed at 10 m", "wind_speed"),
    "wind_from_direction": _angle(f"wind direction {_FROM}", "wind_from_direction"),
    "eastward_wind": _speed("eastward wind at 10 m", "eastward_wind"),
    "northward_wind": _speed("northward wind at 10 m", "northward_wind"),
}
ATTRIBUTES = WIND | {
    "speed_error": _speed("predicted standard deviation of the speed"),
    "direction_error": _angle("predicted standard deviation of the direction"),
    "ambiguity_speed": _speed("speed of each ambiguity, best first"),
    "ambiguity_from_direction": _angle(f"each ambiguity's bearing {_FROM}"),
    "ambiguity_cost": {"long_name": "sum of squared misfits over variances", "units": "1"},
    "selected_ambiguity": {"long_name": "index of the chosen ambiguity, or -1"},
    "quality": {
        "long_name": "quality flags",
        "flag_masks": np.array(list(FLAGS.values()), np.int8),
        "flag_meanings": " ".join(FLAGS),
    },
    "land_fraction": {"long_name": "most of any view's response that is on land", "units": "1"},
    "background_speed": _speed("speed of the background"),
    "background_from_direction": _angle(f"the background's bearing {_FROM}"),
    "cross_track_distance": {"long_name": "distance right of the ground track", "units": "m"},
}
# What a cell with no view holds, where that is not NaN.
BLANKS = {"selected_ambiguity": np.int8(-1), "quality": np.int8(0)}


def vector(speed_m_s: np.ndarray, from_deg: np.ndarray) -> np.ndarray:
    """Eastward plus i times northward."""
    return -1j * speed_m_s * np.exp(-1j * np.radians(from_deg))


def from_direction_deg(wind: np.ndarray) -> np.ndarray:
    return (np.degrees(np.arctan2(-wind.real, -wind.imag)) % 360).astype(np.float32) % 360


def wind_variables(speed_m_s: np.ndarray, from_deg: np.ndarray) -> dict[str, np.ndarray]:
    wind = vector(speed_m_s, from_deg)
    return dict(zip(WIND, (speed_m_s, from_deg, wind.real, wind.imag), strict=True))
