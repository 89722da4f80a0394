"""Winds in pictures: maps of speed with arrows for direction, and the report's section on them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Self

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipelines.comparison.formatting import format_number
from pipelines.comparison.inputs import Products
from pipelines.comparison.winds import CALM_M_S, TABLES, angle_difference_deg, flag_masks
from pipelines.report import graticule, markup
from pipelines.report.figures import LEAST_PIXELS, line_chart
from pipelines.report.maps import MapLayout, percentiles
from pipelines.report.panel import NO_DATA, Axis, Panel

_LAND, _NEAR_LAND = "#6b5d4a", "#d6c79e"
_ARROWS = 15  # Along the side of a square map.

_KEY = {
    "Land, or no true wind": _LAND,
    "Flagged: land or ice in view": _NEAR_LAND,
    "No data": NO_DATA,
}

# The heading and the format of each column of the tables of errors.
_COLUMNS = (
    {
        "pixels": ("Pixels", ","),
        "speed_bias_m_s": ("Speed bias (m/s)", "+z.2f"),
        "speed_rms_m_s": ("Speed rms (m/s)", ".2f"),
        "speed_ratio": ("Over predicted", ".2f"),
    },
    {
        "right_ambiguity": ("Right choice", ".1%"),
        "direction_bias_deg": ("Dir. bias (°)", "+z.1f"),
        "direction_rms_deg": ("Dir. rms (°)", ".1f"),
        "direction_ratio": ("Over predicted", ".2f"),
    },
)
_ACROSS = "Cross-track distance (km)"


@dataclass(frozen=True)
class VectorMap:
    """A wind or a current at the size at which it is drawn.

    ``east`` and ``north`` are the means of unit vectors. ``covers`` holds, by colour, the pixels
    that a flat colour hides.
    """

    layout: MapLayout
    speed_m_s: np.ndarray
    east: np.ndarray
    north: np.ndarray
    covers: dict[str, np.ndarray]

    def without_land(self, product: xr.Dataset) -> Self:
        """The same map, with the pixels hidden that its ``product`` flags for land or ice."""
        mask = sum(flag_masks(product).get(name, 0) for name in ("land", "ice"))
        flagged = self.layout.downsample(
            product, "quality", each=lambda bits: bits.astype(int) & mask > 0
        )
        return replace(self, covers={_NEAR_LAND: flagged >= 0.5} | self.covers)

    def panel(self, title: str, scale: Axis) -> Panel:
        plain = self.layout.panel(title, self.speed_m_s, scale)
        return replace(plain, arrows=self._arrows(), covers=self.covers)

    @property
    def hidden(self) -> np.ndarray:
        return np.any([np.isnan(self.speed_m_s), *self.covers.values()], axis=0)

    def _arrows(self) -> np.ndarray | None:
        """Each arrow shows the one pixel under it, because a mean would hide the errors."""
        if self.layout.normals is None:
            return None
        aspect, shape = self.layout.aspect, np.array(self.speed_m_s.shape)
        across = _ARROWS * (2.5 if self.layout.is_long else min(1, aspect))
        counts = np.clip(np.rint([across / aspect, across]), 1, shape).astype(int)
        places = (np.indices(tuple(counts)).reshape(2, -1).T + 0.5) / counts
        row, column = (places * shape).astype(int).T
        shown = ~self.hidden[row, column]
        places, row, column = places[shown, ::-1], row[shown], column[shown]
        east, north = self.east[row, column], self.north[row, column]
        arrows = np.hstack([places, graticule.on_picture(self.layout.normals, places, east, north)])
        # A very long map is drawn squeezed, which must not turn its arrows.
        x, y = self.layout.x, self.layout.y
        arrows[:, 2] *= abs((x.stop - x.start) / (y.stop - y.start)) / aspect
        return arrows[np.isfinite(arrows).all(axis=1)]


@dataclass(frozen=True)
class WindMap(VectorMap):
    """A wind, which products hold as its speed and the bearing that it comes from."""

    @classmethod
    def of(cls, layout: MapLayout, dataset: xr.Dataset, prefix: str = "wind") -> "WindMap":
        name = f"{prefix}_from_direction"
        east = -layout.downsample(dataset, name, each=lambda from_deg: np.sin(np.radians(from_deg)))
        north = -layout.downsample(
            dataset, name, each=lambda from_deg: np.cos(np.radians(from_deg))
        )
        return cls(layout, layout.downsample(dataset, f"{prefix}_speed"), east, north, {})

    @classmethod
    def true(cls, layout: MapLayout, truth: xr.Dataset) -> "WindMap":
        wind = cls.of(layout, truth)
        return replace(wind, covers={_LAND: np.isnan(wind.speed_m_s) & layout.is_mapped})

    def retrieved(self, winds: xr.Dataset) -> "WindMap":
        """The retrieved wind to draw beside this true one, with land and ice hidden."""
        return replace(WindMap.of(self.layout, winds), covers=self.covers).without_land(winds)

    @property
    def scale(self) -> Axis:
        low, high = percentiles(self.speed_m_s, 0.2, 99.8)
        spare = max(0, 4 - (high - low)) / 2
        return Axis("Wind speed (m/s)", max(0, math.floor(low - spare)), math.ceil(high + spare))

    @property
    def towards_deg(self) -> np.ndarray:
        return np.degrees(np.arctan2(self.east, self.north))

    def error_panels(self, true: "WindMap") -> list[Panel]:
        errors = {
            ("Speed error", "m/s", 1): self.speed_m_s - true.speed_m_s,
            ("Direction error", "°", 10): angle_difference_deg(self.towards_deg, true.towards_deg),
        }
        panels = []
        for (title, unit, step), error in errors.items():
            usual = percentiles(np.abs(error[~self.hidden]), 98)[0]
            reach = step * max(1, math.ceil(usual / step))
            scale = Axis(f"Retrieved − true ({unit})", -reach, reach)
            panel = self.layout.panel(title, error, scale, "RdBu_r")
            panels.append(replace(panel, covers=self.covers))
        return panels


def main_panels(layout: MapLayout, products: Products) -> list[Panel]:
    """Draw the true and the retrieved wind and their differences, if the run has winds."""
    if products.winds is None:
        return []
    true = WindMap.true(layout, products.truth)
    found, scale = true.retrieved(products.winds), true.scale
    panels = [true.panel("True wind", scale), found.panel("Retrieved wind", scale)]
    return panels + found.error_panels(true)


def _detail_panels(layout: MapLayout, winds: xr.Dataset, true: Panel) -> list[Panel]:
    """Draw any background, on the true wind's scale, the predicted error, and any rain."""
    panels = [
        layout.magnitude_panel(
            "Predicted speed error", layout.downsample(winds, "speed_error"), "m/s", 5
        )
    ]
    if "background_speed" in winds.variables:
        panels.insert(0, WindMap.of(layout, winds, "background").panel("Background", true.scale))
    if "rain_rate" in winds.variables:
        rain_mm_h = layout.downsample(winds, "rain_rate")
        scale = Axis("mm/h", 0, max(1, math.ceil(percentiles(rain_mm_h, 100)[0])))
        panels.append(layout.panel("Rain, as used for the flag", rain_mm_h, scale, "Blues"))
    return [replace(panel, covers=true.covers) for panel in panels]


def colour_legend(panels: Sequence[Panel]) -> dict[str, str]:
    """The legend of the flat colours that some panels use, as a colour for each meaning."""
    used = {colour for panel in panels for colour, mask in panel.covers.items() if mask.any()}
    used |= {NO_DATA for panel in panels if panel.has_gaps}
    return {meaning: colour for meaning, colour in _KEY.items() if colour in used}


def colour_key(words: str, panels: Sequence[Panel]) -> str:
    """A paragraph of HTML, with some words and then the ``colour_legend`` of some panels."""
    key = "".join(
        f'<span><i style="background:{colour}"></i>{escape(meaning)}</span>'
        for meaning, colour in colour_legend(panels).items()
    )
    return f'<p class="key">{escape(words)} {key}</p>'


def section(
    layout: MapLayout, products: Products, metrics: xr.Dataset, panels: Sequence[Panel]
) -> str:
    """The HTML of the report's section on winds. ``panels`` are those of ``main_panels``."""
    winds = products.winds
    assert winds is not None
    panels = [*panels, *_detail_panels(layout, winds, panels[0])]
    made = {
        "Model": winds.attrs.get("model", "unknown"),
        "Background": winds.attrs.get("background") or "none",
    } | {
        name.title(): winds.attrs[name]
        for name in ("rain", "ice")
        if winds.attrs.get(name, "none") != "none"
    }
    judged = (
        f"Directions are judged where the true wind is at least {CALM_M_S:g} m/s. The right choice "
        "is the ambiguity nearest the truth, and errors are set against their predictions where "
        "it was made."
    )
    return "\n".join(
        [
            "<h2>Winds</h2>",
            markup.table(None, made.items()),
            colour_key("Arrows point downwind.", panels),
            markup.gallery(panels),
            "<h3>Wind errors</h3>",
            markup.paragraph(judged),
            *(_by_flag(metrics, columns) for columns in _COLUMNS),
            *_by_rain(metrics),
            "<h3>Wind errors across the swath</h3>",
            markup.gallery(_across_swath(metrics), "Too few pixels have a wind."),
        ]
    )


def _by_flag(metrics: xr.Dataset, columns: dict[str, tuple[str, str]]) -> str:
    rows = (
        [
            row["wind_flag"].replace("_", " "),
            *(format_number(row[f"wind_{key}"], form) for key, (_, form) in columns.items()),
        ]
        for row in TABLES["wind_by_flag"].rows(metrics)
        if row["wind_pixels"]
    )
    return markup.table(["Flag", *(head for head, _ in columns.values())], rows)


def _by_rain(metrics: xr.Dataset) -> list[str]:
    """A heading and a table, or nothing for a scene with no rain."""
    bins = TABLES["wind_by_rain"].rows(metrics)
    if not any(row["wind_rain_mm_h"] for row in bins):
        return []
    columns = _COLUMNS[0] | {"flagged_fraction": ("Flagged", ".0%")}
    rows = (
        [
            f"{row['wind_rain_mm_h']:g}",
            *(format_number(row[f"wind_{key}"], form) for key, (_, form) in columns.items()),
        ]
        for row in bins
    )
    heads = ["Rain up to (mm/h)", *(head for head, _ in columns.values())]
    return ["<h3>Wind errors in rain</h3>", markup.table(heads, rows)]


def _across_swath(metrics: xr.Dataset) -> Iterator[Figure | None]:
    enough = metrics["wind_pixels_by_cross_track"].values >= LEAST_PIXELS

    def line(name: str, flagged: int = 0, scale: float = 1) -> tuple[np.ndarray, np.ndarray]:
        values = np.where(enough, metrics[f"wind_{name}_by_cross_track"].values, np.nan)
        return metrics["wind_cross_track_km"].values, scale * values[flagged]

    for kind, suffix, unit in (("speed", "m_s", "m/s"), ("direction", "deg", "Degrees")):
        series = {
            "rms": line(f"{kind}_rms_{suffix}"),
            "predicted": line(f"{kind}_predicted_{suffix}"),
            "bias": line(f"{kind}_bias_{suffix}"),
            "rms of flagged pixels": line(f"{kind}_rms_{suffix}", 1),
        }
        yield line_chart(f"Wind {kind} error", (_ACROSS, unit), series)
    shares = {
        name: line("right_ambiguity", flagged, 100)
        for flagged, name in enumerate(("unflagged", "flagged"))
    }
    yield line_chart("Right ambiguity", (_ACROSS, "%"), shares, rule=100)
