"""The picture and the report's sections for a run of several passes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import format_number
from pipelines.comparison.inputs import Products, channel_names
from pipelines.comparison.passes import BY_OVERPASS, MOST_PANELS, pass_time
from pipelines.report import currents, markup, sigma0
from pipelines.report.maps import MapLayout
from pipelines.report.panel import Panel
from pipelines.report.winds import WindMap

# Each figure that the table of passes gives if the run has it, with its heading and its format.
_COLUMNS = {
    "direction": ("Direction", ""),
    "cross_track_km": ("Cross-track (km)", "+z.0f"),
    "covered": ("Covered", ".0%"),
    "bias_db": ("Bias (dB)", "+z.2f"),
    "kp_measured": ("Kₚ", ".3f"),
    "wind_speed_rms_m_s": ("Wind speed error (m/s)", ".2f"),
    "wind_direction_rms_deg": ("Direction error (°)", ".1f"),
    "wind_flagged_fraction": ("Winds flagged", ".0%"),
    "current_rms_m_s": ("Current error (m/s)", ".2f"),
}


def pass_title(retrieved: xr.Dataset) -> str:
    """Name one pass of a stack by its number and its time."""
    when = pass_time(retrieved)[: len("2000-01-01T00:00")].replace("T", " ")
    return f"Pass {retrieved['overpass'].item()}, {when}".removesuffix(", ")


def overview_panels(layout: MapLayout, products: Products) -> tuple[list[Panel], str]:
    """Draw each pass's currents, or else winds, or else σ⁰, on one scale. Say what they show."""
    count = products.retrieved.sizes["overpass"]
    places = np.linspace(0, count - 1, min(count, MOST_PANELS)).round().astype(int)
    shown = [products.of_passes(place) for place in places]
    which = "each pass" if len(shown) == count else f"{len(shown)} of the {count} passes"
    if products.currents is not None:
        panels = currents.retrieved_panels([pass_title(one.retrieved) for one in shown], shown)
        return panels, f"The retrieved current of {which}, with times in UTC"
    if products.winds is not None:
        return _wind_panels(layout, shown), f"The retrieved wind of {which}, with times in UTC"
    channel = _widest_channel(products.retrieved)
    true = [layout.downsample(one.truth, "sigma0", channel) for one in shown]
    found = [layout.downsample(one.retrieved, "sigma0", channel) for one in shown]
    scale = sigma0.sigma0_scale(np.concatenate(true), np.concatenate(found))
    panels = [
        sigma0.sigma0_panel(layout, pass_title(one.retrieved), values, scale)
        for one, values in zip(shown, found, strict=True)
    ]
    name = channel_names(products.retrieved)[channel]
    return panels, f"The retrieved {name} σ⁰ of {which}, with times in UTC"


def _widest_channel(retrieved: xr.Dataset) -> int:
    """The channel of the greatest incidence, which is the only one that sees in every pass."""
    incidences = ["".join(filter(str.isdigit, name)) for name in channel_names(retrieved)]
    return int(np.argmax([int(digits or 0) for digits in incidences]))


def _wind_panels(layout: MapLayout, passes: Sequence[Products]) -> list[Panel]:
    truths = [WindMap.true(layout, one.truth) for one in passes]
    scales = [true.scale for true in truths]
    scale = replace(scales[0], start=min(s.start for s in scales), stop=max(s.stop for s in scales))
    return [
        true.retrieved(one.winds).panel(pass_title(one.retrieved), scale)
        for one, true in zip(passes, truths, strict=True)
        if one.winds is not None
    ]


def passes_table(metrics: xr.Dataset) -> str:
    """The main figures of each pass."""
    rows = BY_OVERPASS.rows(metrics)
    columns = {key: column for key, column in _COLUMNS.items() if key in rows[0]}
    cells = [
        (
            row["overpass"],
            row["overpass_time"].replace("T", " ").removesuffix("Z"),
            *(format_number(row[key], form) for key, (_, form) in columns.items()),
        )
        for row in rows
    ]
    return markup.table(("Pass", "Time (UTC)", *(head for head, _ in columns.values())), cells)
