"""Layers of sea whose σ⁰ follows the wind, and the winds that come from a formula."""

import math
from typing import Protocol

import numpy as np

from scatsim.backscatter.choice import ModelChoice
from scatsim.backscatter.wind_models import WindModel
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.scene.layers import CycloneLayer, WindLayer, WindModelSettings

_STRONG_WIND_M_S = 15.0  # The open sea seldom has more.


class Wind(Protocol):
    """A wind field at 10 m."""

    detail_m: float  # The sample spacing that resolves it.

    def speed_and_direction(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        """Speed in m/s, NaN where unknown, and the bearing that the wind comes from, in radians."""


class Sea:
    """A layer whose σ⁰ is that of a wind model, under a wind field."""

    def __init__(self, layer: WindModelSettings, wind: Wind) -> None:
        self.wind, self.detail_m = wind, wind.detail_m
        # The strongest wind, if the settings tell it, and otherwise a strong one.
        stated = getattr(layer, "speed_m_s", getattr(layer, "max_speed_m_s", None))
        self.strong_wind_m_s: float = _STRONG_WIND_M_S if stated is None else stated
        self.choice = ModelChoice(layer.model, layer.table_vv, layer.table_hh)
        self._tables = {key: self.choice.model(key, 0) for key in self.choice.tables}

    def model(self, polarization: str, frequency_hz: float) -> WindModel:
        """The table for one beam."""
        return self._tables.get(polarization) or self.choice.model(polarization, frequency_hz)

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        """Write linear σ⁰ into the flat ``sigma0``, at those of ``where`` that have a wind."""
        speed_m_s, from_rad = self.wind.speed_and_direction(view)
        relative_rad = view.look_azimuth_rad - from_rad
        model = self.model(view.polarization, view.frequency_hz)
        values = model.sigma0(speed_m_s.ravel(), relative_rad.ravel(), view.incidence_rad.ravel())
        np.copyto(sigma0, values, where=where & ~np.isnan(values))


class SteadyWind:
    """A wind that has one speed and one bearing everywhere."""

    detail_m = math.inf

    def __init__(self, layer: WindLayer) -> None:
        self._wind = layer.speed_m_s, math.radians(layer.from_direction_deg or 0)

    def speed_and_direction(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        speed_m_s, from_rad = (np.full(view.shape, value, np.float32) for value in self._wind)
        return speed_m_s, from_rad


class Cyclone:
    """A vortex with Holland's (1980) profile, less its Coriolis term, over a breeze in the eye.

    At a distance r the speed is U_eye + (U_max − U_eye)·√(x·exp(1 − x)), where x = (R/r)^B and R
    is the radius of the strongest wind.
    """

    _HOLLAND_B = 1.8  # In real storms it lies between 1 and 2.5.

    def __init__(self, layer: CycloneLayer, lon_deg: float, lat_deg: float) -> None:
        self._layer, self._centre_m = layer, earth.from_lonlat(lon_deg, lat_deg)
        self.detail_m = layer.radius_km * 1e3 / 20
        # Anticlockwise in the north: facing the centre, the wind comes from behind on the left.
        self._turn_rad = math.radians(90 + layer.inflow_deg) * (1 if lat_deg >= 0 else -1)

    def speed_and_direction(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        layer, inward_m = self._layer, self._centre_m - view.nodes_m
        east_m, north_m, up_m = (
            view.fill(earth.dot(inward_m, axis).astype(np.float32))
            for axis in (*earth.east_north(view.nodes_m), earth.surface_normal(view.nodes_m))
        )
        distance_m = np.sqrt(east_m**2 + north_m**2 + up_m**2)
        x = (layer.radius_km * 1e3 / (distance_m + 1)) ** self._HOLLAND_B
        profile = np.sqrt(x * np.exp(1 - np.minimum(x, 60)))
        speed_m_s = layer.eye_speed_m_s + (layer.max_speed_m_s - layer.eye_speed_m_s) * profile
        return speed_m_s, np.arctan2(east_m, north_m) - self._turn_rad
