"""Winds as panels: speed in colour, with arrows for direction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pipelines.comparison.winds import flag_masks, turn_deg
from pipelines.report import graticule
from pipelines.report.maps import Sheet, percentiles
from pipelines.report.panel import NO_DATA, Axis, Panel

_LAND, _NEAR_LAND = "#6b5d4a", "#d6c79e"
_ARROWS = 15  # Along the side of a square map.

_KEY = {"Land, or no true wind": _LAND, "Flagged: land in view": _NEAR_LAND, "No data": NO_DATA}


@dataclass(frozen=True)
class Wind:
    """A wind on a sheet. Its components are those of unit vectors, averaged."""

    sheet: Sheet
    speed_m_s: np.ndarray
    east: np.ndarray
    north: np.ndarray
    covers: dict[str, np.ndarray]

    @classmethod
    def of(cls, sheet: Sheet, dataset: xr.Dataset, prefix: str = "wind") -> "Wind":
        name = f"{prefix}_from_direction"
        east = -sheet.shrunk(dataset, name, each=lambda from_deg: np.sin(np.radians(from_deg)))
        north = -sheet.shrunk(dataset, name, each=lambda from_deg: np.cos(np.radians(from_deg)))
        return cls(sheet, sheet.shrunk(dataset, f"{prefix}_speed"), east, north, {})

    @classmethod
    def true(cls, sheet: Sheet, truth: xr.Dataset) -> "Wind":
        wind = cls.of(sheet, truth)
        return replace(wind, covers={_LAND: np.isnan(wind.speed_m_s)})

    def retrieved(self, winds: xr.Dataset) -> "Wind":
        """What was retrieved of this true wind, less the pixels that are flagged for land."""
        mask = flag_masks(winds).get("land", 0)
        flagged = self.sheet.shrunk(winds, "quality", each=lambda bits: bits.astype(int) & mask > 0)
        covers = {_NEAR_LAND: flagged >= 0.5} | self.covers
        return replace(Wind.of(self.sheet, winds), covers=covers)

    @property
    def scale(self) -> Axis:
        low, high = percentiles(self.speed_m_s, 0.2, 99.8)
        spare = max(0, 4 - (high - low)) / 2
        return Axis("Wind speed (m/s)", max(0, math.floor(low - spare)), math.ceil(high + spare))

    @property
    def towards_deg(self) -> np.ndarray:
        return np.degrees(np.arctan2(self.east, self.north))

    def panel(self, title: str, scale: Axis) -> Panel:
        plain = self.sheet.panel(title, self.speed_m_s, scale)
        return replace(plain, arrows=self._arrows(), covers=self.covers)

    def error_panels(self, true: "Wind") -> list[Panel]:
        errors = {
            ("Speed error", "m/s", 1): self.speed_m_s - true.speed_m_s,
            ("Direction error", "°", 10): turn_deg(self.towards_deg, true.towards_deg),
        }
        panels = []
        for (title, unit, step), error in errors.items():
            usual = percentiles(np.abs(error[~self._hidden]), 98)[0]
            reach = step * max(1, math.ceil(usual / step))
            scale = Axis(f"Retrieved − true ({unit})", -reach, reach)
            panel = self.sheet.panel(title, error, scale, "RdBu_r")
            panels.append(replace(panel, covers=self.covers))
        return panels

    @property
    def _hidden(self) -> np.ndarray:
        return np.any([np.isnan(self.speed_m_s), *self.covers.values()], axis=0)

    def _arrows(self) -> np.ndarray | None:
        """Each is the wind of the one pixel under it: a mean would hide the errors."""
        if self.sheet.normals is None:
            return None
        aspect, shape = self.sheet.aspect, np.array(self.speed_m_s.shape)
        across = _ARROWS * (2.5 if self.sheet.is_long else min(1, aspect))
        counts = np.clip(np.rint([across / aspect, across]), 1, shape).astype(int)
        places = (np.indices(tuple(counts)).reshape(2, -1).T + 0.5) / counts
        row, column = (places * shape).astype(int).T
        shown = ~self._hidden[row, column]
        places, row, column = places[shown, ::-1], row[shown], column[shown]
        east, north = self.east[row, column], self.north[row, column]
        arrows = np.hstack([places, graticule.on_picture(self.sheet.normals, places, east, north)])
        # A very long map is drawn squeezed, which must not turn its arrows.
        x, y = self.sheet.x, self.sheet.y
        arrows[:, 2] *= abs((x.stop - x.start) / (y.stop - y.start)) / aspect
        return arrows[np.isfinite(arrows).all(axis=1)]


def wind_panels(sheet: Sheet, winds: xr.Dataset, truth: xr.Dataset) -> list[Panel]:
    """True and retrieved wind, and the errors in speed and direction."""
    true = Wind.true(sheet, truth)
    found, scale = true.retrieved(winds), true.scale
    panels = [true.panel("True wind", scale), found.panel("Retrieved wind", scale)]
    return panels + found.error_panels(true)


def wind_detail_panels(sheet: Sheet, winds: xr.Dataset, true: Panel) -> list[Panel]:
    """The background if there was one, on the true wind's scale, and the predicted error."""
    panels = [sheet.spread("Predicted speed error", sheet.shrunk(winds, "speed_error"), "m/s", 5)]
    if "background_speed" in winds.variables:
        panels.insert(0, Wind.of(sheet, winds, "background").panel("Background", true.scale))
    return [replace(panel, covers=true.covers) for panel in panels]


def key_of(panels: Sequence[Panel]) -> dict[str, str]:
    """What the flat colours in some panels mean."""
    used = {colour for panel in panels for colour, mask in panel.covers.items() if mask.any()}
    used |= {NO_DATA for panel in panels if panel.has_gaps}
    return {meaning: colour for meaning, colour in _KEY.items() if colour in used}
