"""The panels of a σ⁰ map, and its section of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import format_number
from pipelines.comparison.inputs import Products, channel_names
from pipelines.comparison.sigma0 import NO_RESOLUTION, TABLES
from pipelines.report import markup
from pipelines.report.figures import LEAST_PIXELS, line_chart
from pipelines.report.maps import MapLayout, decibels, percentiles
from pipelines.report.panel import Axis, Panel, repainted

_PANELS_PER_CHANNEL = 4
# The colour scale of a difference ends at one of these. The smallest suits an expected map.
_DIFFERENCE_LIMITS_DB = (0.05, 0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 8, 10)
# Each metric's heading and format, in two tables because a phone has room for five columns.
_LOOK_TABLES = (
    {
        "coverage": ("Coverage", ".1%"),
        "bias_db": ("Bias (dB)", "+z.2f"),
        "rmse_db": ("RMS error (dB)", ".2f"),
        "rmse_blurred_db": ("Against blurred (dB)", ".2f"),
    },
    {
        "kp_measured": ("Kₚ measured", ".3f"),
        "kp_predicted": ("Kₚ predicted", ".3f"),
        "kp_pixels": ("Pixels used", ","),
    },
)


def main_panels(layout: MapLayout, products: Products) -> list[Panel]:
    """Return the truth, the map, their difference and K_p, for each channel's combined look."""
    retrieved, panels = products.retrieved, []
    channels = channel_names(retrieved)
    for index, channel in enumerate(channels):
        true, found = (
            layout.downsample(each, "sigma0", index) for each in (products.truth, retrieved)
        )
        scale, kp = sigma0_scale(true, found), layout.downsample(retrieved, "kp", index)
        own = (
            sigma0_panel(layout, "Truth", true, scale),
            sigma0_panel(layout, "Retrieved", found, scale),
            difference_panel(layout, true, found),
            layout.magnitude_panel("Predicted Kₚ", kp, "Kₚ", most=2),
        )
        prefix = f"{channel}: " if len(channels) > 1 else ""
        panels += [replace(panel, title=prefix + panel.title) for panel in own]
    return panels


def section(
    layout: MapLayout, products: Products, metrics: xr.Dataset, panels: Sequence[Panel]
) -> str:
    """Return the page's maps, errors and resolution. ``panels`` are those of ``main_panels``."""
    html = [
        markup.heading("Maps of σ⁰"),
        markup.paragraph(
            "Grey is no data. On a scale in dB, an estimate below zero takes the darkest colour. "
            "Large maps are averaged in linear units to fit."
        ),
    ]
    for index, channel in enumerate(channel_names(products.retrieved)):
        main = panels[index * _PANELS_PER_CHANNEL :][:_PANELS_PER_CHANNEL]
        details = _detail_panels(layout, products.retrieved, index, main[0].scale)
        html += markup.heading(channel, 3), markup.gallery([*main, *repainted(details)])
    html += (
        markup.heading("Errors of σ⁰"),
        markup.paragraph(
            "The blurred truth is the truth as the instrument's response smooths it. Kₚ is the "
            "scatter about it where the scene is locally even, after each look's mean level has "
            "been fitted. So Kₚ shows fading and noise, and neither bias nor blurred edges."
        ),
        *(_looks_table(metrics, columns) for columns in _LOOK_TABLES),
        markup.heading("By σ⁰ level", 3),
        _breakdown_charts(metrics, "by_level", "True σ⁰ (dB)"),
        markup.heading("By cross-track distance", 3),
        _breakdown_charts(metrics, "by_cross_track", "Cross-track distance (km)"),
        _averaging_table(metrics),
        markup.heading("Resolution"),
        markup.paragraph(
            "The share of the truth's contrast that the map keeps. Resolution is half the "
            "wavelength at which a half is kept."
        ),
        _transfer_chart(metrics),
    )
    return "\n".join(html)


def sigma0_panel(layout: MapLayout, title: str, sigma0: np.ndarray, scale: Axis) -> Panel:
    """Show linear σ⁰ on a scale. If that is in dB, estimates below zero take its darkest colour."""
    return layout.panel(title, decibels(sigma0) if scale.in_db else sigma0, scale)


def sigma0_scale(true: np.ndarray, found: np.ndarray) -> Axis:
    """Return the truth's range in dB, or a linear scale about zero if the truth is all dark."""
    lit = true[true > 0]
    if not lit.size:
        return Axis.about_zero("σ⁰", percentiles(np.abs(found), 99.5)[0] or 1e-3)
    low, high, peak = decibels(np.array(percentiles(lit, 0.5, 99.8, 100))).tolist()
    if peak > high + 10:  # The scene has point targets.
        high = peak
    if _has_much_dark_ground(true):  # Leave room below for the noise on that ground.
        noise = np.array(percentiles(np.abs(found[true == 0]), 50))
        low = min(low - 10, float(decibels(noise)[0]))
    low = max(low, high - 50)
    spare = max(0.5, (8 - (high - low)) / 2)
    return Axis("σ⁰ (dB)", low - spare, high + spare)


def difference_panel(layout: MapLayout, true: np.ndarray, found: np.ndarray) -> Panel:
    """Show the error in dB. Dark ground has none, so where much is dark it is shown as linear."""
    if _has_much_dark_ground(true):
        error = found - true
        scale = Axis.about_zero("Difference", percentiles(np.abs(error), 99)[0] or 1e-3)
    else:
        error = np.where(true > 0, decibels(found) - decibels(true), np.nan)
        needed, limits = percentiles(np.abs(error), 99)[0], _DIFFERENCE_LIMITS_DB
        limit = next((limit for limit in limits if limit >= needed), limits[-1])
        scale = Axis("Difference (dB)", -limit, limit)
    return layout.panel("Retrieved − truth", error, scale, "RdBu_r")


def _has_much_dark_ground(true: np.ndarray) -> bool:
    return bool((true > 0).sum() <= 0.8 * np.isfinite(true).sum())


def _detail_panels(
    layout: MapLayout, retrieved: xr.Dataset, channel: int, scale: Axis
) -> list[Panel]:
    fore, aft = (layout.downsample(retrieved, "sigma0", channel, look) for look in (1, 2))
    looks, width_m = (
        layout.downsample(retrieved, n, channel) for n in ("looks", "azimuth_resolution")
    )
    return [
        sigma0_panel(layout, "Fore look", fore, scale),
        sigma0_panel(layout, "Aft look", aft, scale),
        layout.magnitude_panel("Independent looks", np.where(looks > 0, looks, np.nan), "Looks"),
        layout.magnitude_panel("Azimuth resolution", width_m / 1e3, "Equivalent width (km)"),
    ]


def _looks_table(metrics: xr.Dataset, columns: Mapping[str, tuple[str, str]]) -> str:
    rows = (
        [
            f"{row['channel']} {row['look']}",
            *(format_number(row[name], form) for name, (_, form) in columns.items()),
        ]
        for row in TABLES["by_look"].rows(metrics)
    )
    return markup.table(["Look", *(head for head, _ in columns.values())], rows)


def _breakdown_charts(metrics: xr.Dataset, table: str, label: str) -> str:
    (dimension,), suffix = TABLES[table]

    def series(names: Mapping[str, str], count: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        enough = metrics[count + suffix].values >= LEAST_PIXELS
        bins = metrics[dimension].values[enough]
        return {text: (bins, metrics[name + suffix].values[enough]) for name, text in names.items()}

    errors = {
        "bias_db": "bias",
        "bias_blurred_db": "bias, blurred truth",
        "scatter_db": "scatter",
        "rmse_blurred_db": "rms error, blurred truth",
    }
    kp = {"kp_measured": "measured", "kp_predicted": "predicted"}
    charts = (
        line_chart("Bias and scatter", (label, "dB"), series(errors, "pixels")),
        line_chart("Kₚ", (label, "Kₚ"), series(kp, "kp_pixels")),
    )
    return markup.gallery(charts, "Too few pixels have a σ⁰ above zero.")


def _averaging_table(metrics: xr.Dataset) -> str:
    factors = {row["box_side"]: row["kp_factor"] for row in TABLES["by_box"].rows(metrics)}
    rows = [
        (f"{n} × {n}", f"{factor:.3f}", f"{1 / n:.3f}") for n, factor in factors.items() if factor
    ]
    if not rows:
        return ""
    text = "Neighbours share their errors, so averaging lowers Kₚ less than it would otherwise."
    heads = "Pixels averaged", "Factor on Kₚ", "If independent"
    return markup.heading("Averaging", 3) + markup.paragraph(text) + markup.table(heads, rows)


def _transfer_chart(metrics: xr.Dataset) -> str:
    series = {
        label: (metrics[f"{kind}wavelength_m"].values / 1e3, metrics[f"{kind}transfer"].values)
        for kind, label in (("", "combined look, all directions"), ("scan_", "along the scan"))
    }
    labels = "Wavelength (km)", "Transfer"
    chart = line_chart("Contrast kept", labels, series, rule=0.5, log_x=True)
    return markup.gallery([chart], f"{NO_RESOLUTION.capitalize()}.")
