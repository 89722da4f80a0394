"""The report's section on winds."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipelines.comparison.text import shown, table
from pipelines.comparison.winds import CALM_M_S
from pipelines.report import markup
from pipelines.report.charts import LEAST_PIXELS, chart
from pipelines.report.maps import Sheet
from pipelines.report.panel import Panel, panel_figure
from pipelines.report.wind_maps import key_of, wind_detail_panels

_TABLES = (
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


def wind_section(
    sheet: Sheet, winds: xr.Dataset, metrics: xr.Dataset, panels: Sequence[Panel]
) -> str:
    """``panels`` are those of ``wind_panels``."""
    panels = [*panels, *wind_detail_panels(sheet, winds, panels[0])]
    key = "".join(
        f'<span><i style="background:{colour}"></i>{escape(meaning)}</span>'
        for meaning, colour in key_of(panels).items()
    )
    made = {
        "Model": winds.attrs.get("model", "unknown"),
        "Background": winds.attrs.get("background") or "none",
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
            f'<p class="key">Arrows point downwind. {key}</p>',
            markup.gallery(map(panel_figure, panels)),
            "<h3>Wind errors</h3>",
            markup.paragraph(judged),
            *(_by_flag(metrics, columns) for columns in _TABLES),
            "<h3>Wind errors across the swath</h3>",
            markup.gallery(_across_swath(metrics), "Too few pixels have a wind."),
        ]
    )


def _by_flag(metrics: xr.Dataset, columns: dict[str, tuple[str, str]]) -> str:
    rows = (
        [
            row["wind_flag"].replace("_", " "),
            *(shown(row[f"wind_{key}"], form) for key, (_, form) in columns.items()),
        ]
        for row in table(metrics, "wind_by_flag")
        if row["wind_pixels"]
    )
    return markup.table(["Flag", *(head for head, _ in columns.values())], rows)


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
        yield chart(f"Wind {kind} error", (_ACROSS, unit), series)
    shares = {
        name: line("right_ambiguity", flagged, 100)
        for flagged, name in enumerate(("unflagged", "flagged"))
    }
    yield chart("Right ambiguity", (_ACROSS, "%"), shares, rule=100)
