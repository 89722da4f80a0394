"""Line charts, so small that their text can be read on a phone."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from pipelines.report.figure_files import Picture

Series = Mapping[str, tuple[np.ndarray, np.ndarray]]

LEAST_PIXELS = 20  # A bin with fewer is too noisy to plot.

_COLOURS = ("#1f4e79", "#d9822b", "#2a9d6f", "#d62728")
_WIDTH_IN, _PLOT_IN, _LEGEND_ROW_IN = 4.5, 2.2, 0.22
_MOST_MARKED = 60


def chart(
    title: str,
    labels: tuple[str, str],
    series: Series,
    rule: float | None = 0,
    log_x: bool = False,
) -> Figure | None:
    """Lines with a dashed rule at one height. None if no point is finite."""
    lines = [
        (name, x, y, colour)
        for (name, (x, y)), colour in zip(series.items(), _COLOURS, strict=False)
        if (np.isfinite(x) & np.isfinite(y)).any()
    ]
    if not lines:
        return None
    below_in = 0.55 + _LEGEND_ROW_IN * (len(series) > 1) * ((len(lines) + 1) // 2 + 0.3)
    height_in = below_in + _PLOT_IN + 0.35
    figure = Picture(figsize=(_WIDTH_IN, height_in))
    axes = figure.add_axes((0.17, below_in / height_in, 0.8, _PLOT_IN / height_in))
    if rule is not None:
        axes.axhline(rule, color="0.4", linestyle="--", linewidth=0.8)
    for name, x, y, colour in lines:
        axes.plot(x, y, ".-" if len(x) < _MOST_MARKED else "-", color=colour, label=name, lw=1.3)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    if log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_locator(NullLocator())
    for axis, label in zip((axes.xaxis, axes.yaxis), labels, strict=True):
        axis.set_major_formatter(StrMethodFormatter("{x:z.7g}"))
        axis.set_label_text(label)
    axes.set_title(title, {"size": 11.5, "weight": "bold"}, "left", y=1)
    axes.grid(alpha=0.3)
    if len(series) > 1:
        figure.legend(loc="lower center", ncols=2, frameon=False, columnspacing=1, handlelength=1.2)
    return figure
