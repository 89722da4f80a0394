"""The moving sea: a scene's ``[current]`` table, and the motion that a radar sees."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scatsim.backscatter.wave_doppler import (
    MAX_INCIDENCE_RAD,
    coherence_time_s,
    wave_radial_velocity_m_s,
)
from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import MotionErrors
from scatsim.instrument.model import Instrument
from scatsim.rasters.advice import spelled
from scatsim.rasters.band import percent
from scatsim.rasters.currents import CurrentFile, FileCurrent

_FASTEST_M_S = 15.0  # No tidal race comes near this, so a file that does has been misread.
_KADOP_HZ = 12e9, 40e9  # It was fitted at Ka band, and has been compared with Ku-band data.


class Current(CurrentFile):
    """The sea's motion: a current that is uniform or from a file, and the waves of its wind."""

    east_m_s: float | None = Field(
        None, ge=-100, le=100, description="The eastward part of a uniform current, in m/s."
    )
    north_m_s: float | None = Field(
        None, ge=-100, le=100, description="The northward part of a uniform current, in m/s."
    )
    wave_doppler: Literal["kadop", "none"] = Field(
        "kadop", description="The model of the mean velocity that waves add where there is a wind."
    )
    coherence_time_ms: float | None = Field(
        None,
        ge=0.1,
        le=1e5,
        description="The lag at which the correlation of the sea's echo falls to 1/e, in ms. By "
        "default it follows from the wind.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and (self.east_m_s is not None or self.north_m_s is not None):
            raise ValueError("give either path, or east_m_s and north_m_s")
        for key in () if self.path else CurrentFile.model_fields:
            if getattr(self, key) not in (None, ()):
                raise ValueError(f"{key} describes a file of currents; remove it, or give path")
        return self


@dataclass(frozen=True)
class SeaMotion:
    """How the surface moves at some points, as one beam sees them. All are float32, with no NaN."""

    east_m_s: np.ndarray
    north_m_s: np.ndarray
    radial_m_s: np.ndarray  # Horizontal, away from the radar: the current's part and the waves'.
    coherence_time_s: np.ndarray  # Infinite where nothing decorrelates.


class MovingSea:
    """An opened ``[current]`` table. Its ``file`` is None if the current is uniform."""

    def __init__(self, settings: Current) -> None:
        self.settings = settings
        self.file = FileCurrent(settings) if settings.path else None
        self.detail_m = self.file.detail_m if self.file else math.inf

    def components(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        """The eastward and northward current in m/s, with NaN in a file's gaps."""
        if self.file:
            return self.file.components(view)
        uniform = self.settings.east_m_s, self.settings.north_m_s
        east, north = (np.full(view.shape, value or 0, np.float32) for value in uniform)
        return east, north

    def file_warnings(self, view: GroundView, is_sea: np.ndarray) -> Iterator[str]:
        """Yield the warnings about the file at some points on the map, or refuse it."""
        if self.file is None or not is_sea.any():
            return
        yield from self.file.notes
        speed_m_s = np.hypot(*self.file.components(view))[is_sea]
        if (speed_m_s > _FASTEST_M_S).any():
            raise InputError(
                f"has a current of {np.nanmax(speed_m_s):.0f} m/s; set {spelled('nodata')} to its "
                f"fill value, or correct {spelled('units')}"
            )
        if np.isnan(speed_m_s).all():
            yield f"has no data on the map; check the region's place, and its {spelled('crs')}"
        elif gaps := np.isnan(speed_m_s).mean():
            yield f"has no data on {percent(gaps)} of the sea on the map, so no current there"

    def wave_warnings(self, instrument: Instrument) -> Iterator[str]:
        """Yield a warning for each way in which an instrument lies outside KaDOP's range."""
        if self.settings.wave_doppler == "none":
            return
        if not _KADOP_HZ[0] <= instrument.carrier_hz <= _KADOP_HZ[1]:
            yield (
                f"KaDOP is for Ka and Ku band, and the instrument is at "
                f'{instrument.carrier_hz / 1e9:g} GHz; to leave it out, set wave_doppler to "none"'
            )
        if (top_rad := max(b.sight.incidence_rad for b in instrument.beams)) > MAX_INCIDENCE_RAD:
            yield (
                f"an incidence of {math.degrees(top_rad):.1f}° is beyond the 60° to which KaDOP "
                "holds; its transfer function is clamped"
            )


def stated_coherence_time_s(current: Current | None, errors: MotionErrors | None) -> float | None:
    """The coherence time that the scene or the instrument states: the shorter, if both do."""
    stated = [each.coherence_time_ms for each in (current, errors) if each]
    return min((time_ms * 1e-3 for time_ms in stated if time_ms), default=None)


def sea_motion(
    view: GroundView,
    current: tuple[np.ndarray, np.ndarray],
    wind: tuple[np.ndarray, np.ndarray] | None,
    waves: bool,
    stated_time_s: float | None,
    is_sea: np.ndarray,
) -> SeaMotion:
    """Add the current along the look to the waves' Doppler, and find the coherence time.

    Parameters
    ----------
    view
        The points, with the radar's angles, polarisation and frequency. All arrays have its shape.
    current
        The eastward and northward current in m/s.
    wind
        The speed in m/s and the bearing that it comes from, NaN where there is none, or None.
    waves
        Whether the wind's waves add their Doppler.
    stated_time_s
        The coherence time of all the sea, or None if it follows the wind.
    is_sea
        The points that move. The others are land.
    """
    east, north = current
    azimuth_rad, wavelength_m = view.look_azimuth_rad, LIGHT_SPEED_M_S / view.frequency_hz
    radial = east * np.sin(azimuth_rad) + north * np.cos(azimuth_rad)
    time_s = np.full(view.shape, stated_time_s or np.inf, np.float32)
    if wind and waves:
        seen = azimuth_rad - wind[1], view.incidence_rad, view.polarization, wavelength_m
        radial += np.where(np.isnan(wind[0]), 0, wave_radial_velocity_m_s(wind[0], *seen))
    if wind and not stated_time_s:
        time_s = np.fmin(time_s, coherence_time_s(wind[0], wavelength_m))
    radial = np.where(is_sea & ~np.isnan(radial), radial, 0).astype(np.float32)
    return SeaMotion(east, north, radial, np.where(is_sea, time_s, np.float32(np.inf)))
