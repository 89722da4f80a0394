"""Plots of a batch's metrics against each field that it sweeps."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from pipelines.batches.folder import plot_path
from pipelines.batches.members import Member
from pipelines.batches.summary import Row
from pipelines.report.figures import literal_text, save_figure

_TITLES = {
    "bias_db": "Bias (dB)",
    "rmse_db": "RMS error (dB)",
    "kp_predicted": "Predicted Kp",
    "kp_measured": "Measured Kp",
    "coverage": "Coverage",
}
_WIND_TITLES = {
    "wind_speed_bias_m_s": "Wind speed bias (m/s)",
    "wind_speed_rms_m_s": "Wind speed rms error (m/s)",
    "wind_direction_rms_deg": "Wind direction rms error (°)",
    "wind_right_ambiguity": "Share with the right ambiguity",
    "wind_flagged_fraction": "Share of winds flagged",
    "wind_flagged_speed_rms_m_s": "Their speed rms error (m/s)",
}
_CURRENT_TITLES = {
    "current_rms_m_s": "Current rms error (m/s)",
    "current_predicted_m_s": "Predicted current error (m/s)",
    "current_flagged_fraction": "Share of currents flagged",
}
_SHARES = {"coverage", "wind_flagged_fraction", "current_flagged_fraction"}
_MOST_IN_LEGEND = 20
_MARKERS = "os^Dv"


def write_plots(
    members: Sequence[Member], rows: Sequence[Row], fields: Sequence[str], folder: Path
) -> None:
    """Write one picture for each swept field, from the runs that finished."""
    done = [pair for pair in zip(members, rows, strict=True) if pair[1]["status"] == "ok"]
    for field in fields if done else ():
        save_figure(sweep_figure(done, field, fields), plot_path(folder, field))


def sweep_figure(done: Sequence[tuple[Member, Row]], field: str, fields: Sequence[str]) -> Figure:
    """Plot each metric against ``field``, with a dot for each run.

    A line joins the means over the seeds, for each scene, instrument and value of the other fields.
    """
    others = [name for name in fields if name != field]
    lines: dict[tuple, list[Row]] = defaultdict(list)
    for member, row in done:
        lines[(*member.sources, *(row[name] for name in others))].append(row)
    values = list(dict.fromkeys(row[field] for _, row in done))
    numeric = all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    positions = {value: value if numeric else index for index, value in enumerate(values)}

    titles = _TITLES | (_WIND_TITLES if any("wind_pixels" in row for _, row in done) else {})
    titles |= _CURRENT_TITLES if any("current_pixels" in row for _, row in done) else {}
    panel_rows = (len(titles) + 1) // 3
    figure = Figure(figsize=(12, 3.25 * panel_rows), layout="constrained")
    panels = list(figure.subplots(panel_rows, 3).ravel())
    legend_panel = panels.pop(len(_TITLES))
    for panel, (metric, title) in zip(panels, titles.items(), strict=True):
        for number, rows in enumerate(lines.values()):
            points = [(positions[r[field]], r[metric]) for r in rows if r.get(metric) is not None]
            _draw_line(panel, np.array(points, float).reshape(-1, 2), _style(number), numeric)
        panel.set(xlabel=literal_text(field), ylabel=title)
        if metric in _SHARES:
            panel.set_ylim(-0.02, 1.02)
        panel.grid(alpha=0.3)
        _set_ticks(panel, values, numeric)
    _draw_legend(legend_panel, [rows[0] for rows in lines.values()], others)
    return figure


def _style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % 10}", "marker": _MARKERS[number // 10 % len(_MARKERS)]}


def _set_ticks(panel: Axes, values: Sequence[Any], numeric: bool) -> None:
    """Label the swept values, on a logarithmic axis if they span a factor of 20 or more."""
    if not numeric:
        panel.set_xticks(range(len(values)), [literal_text(value, 16) for value in values])
    elif min(values) > 0 and max(values) >= 20 * min(values):
        panel.set_xscale("log")
        ticks = sorted(values)[:: -(-len(values) // 7)]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.xaxis.set_minor_locator(NullLocator())


def _draw_legend(legend_panel: Axes, first_rows: Sequence[Row], others: Sequence[str]) -> None:
    """Name each line by its first row's scene, instrument and other swept fields."""
    labels = [
        ", ".join(
            [
                *(literal_text(row[name], 24) for name in ("scene", "instrument")),
                *(f"{name.rpartition('.')[2]} = {literal_text(row[name], 16)}" for name in others),
            ]
        )
        for row in first_rows[:_MOST_IN_LEGEND]
    ]
    title = "Means over the seeds; dots are runs"
    if len(first_rows) > len(labels):
        title += f"\nThe first {len(labels)} of {len(first_rows)} lines"
    handles = [Line2D([], [], **_style(number)) for number in range(len(labels))]
    legend_panel.axis("off")
    # The space keeps a label that starts with an underscore from being dropped.
    legend = legend_panel.legend(
        handles, [f" {each}" for each in labels], title=title, loc="upper left"
    )
    legend.set(frame_on=False, in_layout=False)
    for text in legend.get_texts():
        text.set_fontsize(9 if len(handles) <= 12 else 6.5)


def _draw_line(panel: Axes, points: np.ndarray, style: dict[str, Any], joined: bool) -> None:
    positions, index = np.unique(points[:, 0], return_inverse=True)
    means = np.bincount(index, points[:, 1]) / np.bincount(index)
    panel.plot(positions, means, linestyle="-" if joined else "none", markersize=5, **style)
    panel.plot(*points.T, ".", color=style["color"], alpha=0.4, markersize=4)
