"""Currents in pictures: maps of speed with arrows for direction, and the report's section."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipelines.comparison.currents import TABLES, WAYS
from pipelines.comparison.formatting import format_number
from pipelines.comparison.inputs import Products, channel_names
from pipelines.report import markup
from pipelines.report.figures import LEAST_PIXELS, line_chart
from pipelines.report.maps import MapLayout, percentiles
from pipelines.report.panel import Axis, Panel
from pipelines.report.winds import VectorMap, colour_key
from processor.maps.dataset import LOOKS

_STEP_M_S = 0.1  # Colour scales end on multiples of this.
_SLACK_M_S = 0.01  # A slower current gets no arrow.

# The heading and the format of each column of the table of errors.
_COLUMNS = {
    "pixels": ("Pixels", ","),
    "eastward_bias_m_s": ("East bias (m/s)", "+z.3f"),
    "northward_bias_m_s": ("North bias (m/s)", "+z.3f"),
    "rms_m_s": ("rms (m/s)", ".3f"),
    "ratio": ("Over predicted", ".2f"),
}


def main_panels(layout: MapLayout, products: Products) -> list[Panel]:
    """Draw the true and the retrieved current and their differences, if the run has currents."""
    if products.currents is None:
        return []
    true = _current_map(layout, products.truth)
    found = _current_map(layout, products.currents).without_land(products.currents)
    scale = _speed_scale([true], [found])
    panels = [true.panel("True current", scale), found.panel("Retrieved current", scale)]
    errors_m_s = [
        layout.downsample(products.currents, name) - layout.downsample(products.truth, name)
        for name in (f"{way}_current" for way in WAYS)
    ]
    reach_m_s = _rounded_up(percentiles(abs(np.array(errors_m_s)[:, ~found.hidden]), 98)[0])
    scale = Axis("Retrieved − true (m/s)", -reach_m_s, reach_m_s)
    return panels + [
        replace(layout.panel(f"{way.title()} error", error, scale, "RdBu_r"), covers=found.covers)
        for way, error in zip(WAYS, errors_m_s, strict=True)
    ]


def retrieved_panels(titles: Sequence[str], runs: Sequence[Products]) -> list[Panel]:
    """Draw the retrieved currents of several runs or passes, all on one scale."""
    maps = [
        _current_map(MapLayout.of(run.retrieved), run.currents).without_land(run.currents)
        for run in runs
        if run.currents is not None
    ]
    scale = _speed_scale(
        [_current_map(m.layout, r.truth) for m, r in zip(maps, runs, strict=True)], maps
    )
    return [found.panel(title, scale) for title, found in zip(titles, maps, strict=True)]


def true_panel(truth: xr.Dataset, scale: Axis) -> Panel:
    return _current_map(MapLayout.of(truth), truth).panel("True current", scale)


def section(
    layout: MapLayout, products: Products, metrics: xr.Dataset, panels: Sequence[Panel]
) -> str:
    """The HTML of the report's section on currents. ``panels`` are those of ``main_panels``."""
    currents = products.currents
    assert currents is not None
    errors_m_s = [layout.downsample(currents, f"{way}_current_error") for way in WAYS]
    predicted = layout.magnitude_panel(
        "Predicted error of a component", np.hypot(*errors_m_s) / math.sqrt(2), "m/s", 3
    )
    panels = [*panels, replace(predicted, covers=panels[1].covers)]
    made = {"Waves": currents.attrs["wave_doppler"], "Wind": currents.attrs["wind"]}
    rows = (
        [
            row["current_flag"].replace("_", " "),
            *(format_number(row[f"current_{key}"], form) for key, (_, form) in _COLUMNS.items()),
        ]
        for row in TABLES["current_by_flag"].rows(metrics)
        if row["current_pixels"]
    )
    return "\n".join(
        [
            "<h2>Currents</h2>",
            markup.table(None, made.items()),
            colour_key("Arrows point downstream.", panels),
            markup.gallery(panels),
            "<h3>Radial velocities</h3>",
            markup.paragraph("They are horizontal, away from the radar, and include the waves."),
            markup.gallery(_radial_panels(layout, products.retrieved)),
            "<h3>Current errors</h3>",
            markup.paragraph("The rms is that of one component, over both of them."),
            markup.table(["Flag", *(head for head, _ in _COLUMNS.values())], rows),
            markup.gallery([_across_swath(metrics)]),
        ]
    )


def _current_map(layout: MapLayout, dataset: xr.Dataset) -> VectorMap:
    east, north = (layout.downsample(dataset, f"{way}_current") for way in WAYS)
    speed_m_s = np.hypot(east, north)
    length = np.where(speed_m_s > _SLACK_M_S, speed_m_s, np.nan)
    return VectorMap(layout, speed_m_s, east / length, north / length, {})


def _speed_scale(true: Sequence[VectorMap], found: Sequence[VectorMap]) -> Axis:
    """A scale that holds the true speeds, and most of the retrieved ones."""
    tops_m_s = [percentiles(each.speed_m_s, 99.8)[0] for each in true]
    tops_m_s += [percentiles(each.speed_m_s[~each.hidden], 90)[0] for each in found]
    return Axis("Current speed (m/s)", 0, _rounded_up(max(tops_m_s)))


def _radial_panels(layout: MapLayout, retrieved: xr.Dataset) -> Iterator[Panel]:
    """Draw the fore and the aft look of each channel, all on one scale."""
    images = {
        f"{name} {LOOKS[look]}": layout.downsample(retrieved, "radial_velocity", channel, look)
        for channel, name in enumerate(channel_names(retrieved))
        for look in (1, 2)
    }
    reach_m_s = _rounded_up(percentiles(abs(np.array(list(images.values()))), 98)[0])
    for title, values in images.items():
        yield layout.panel(title, values, Axis("m/s", -reach_m_s, reach_m_s), "RdBu_r")


def _across_swath(metrics: xr.Dataset) -> Figure | None:
    enough = metrics["current_pixels_by_cross_track"].values >= LEAST_PIXELS
    names = {"eastward rms": "eastward_rms", "northward rms": "northward_rms"}
    series = {
        label: (
            metrics["current_cross_track_km"].values,
            np.where(enough, metrics[f"current_{name}_m_s_by_cross_track"].values, np.nan),
        )
        for label, name in (names | {"predicted": "predicted"}).items()
    }
    return line_chart(
        "Current error across the swath", ("Cross-track distance (km)", "m/s"), series
    )


def _rounded_up(speed_m_s: float) -> float:
    return _STEP_M_S * max(1, math.ceil(speed_m_s / _STEP_M_S - 0.01))
