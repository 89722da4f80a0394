"""The metrics against each swept field."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from pipelines.batches.members import Member
from pipelines.batches.summary import METRICS, Row
from pipelines.report.figure_files import save_figure

_TITLES = {
    "bias_db": "Bias (dB)",
    "rmse_db": "RMS error (dB)",
    "kp_predicted": "Predicted Kp",
    "kp_measured": "Measured Kp",
    "coverage": "Coverage",
}
_MOST_IN_LEGEND = 20
_MARKERS = "os^Dv"


def write_plots(
    members: Sequence[Member], rows: Sequence[Row], fields: Sequence[str], folder: Path
) -> None:
    """One picture for each field, of the runs that finished."""
    done = [pair for pair in zip(members, rows, strict=True) if pair[1]["status"] == "ok"]
    # Names are the user's text: no $…$ in them is mathematics, and a font may lack their letters.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        for field in fields:
            path = folder / f"{re.sub(r'[^A-Za-z0-9_.]', '-', field)}.png"
            if done:
                save_figure(sweep_figure(done, field, fields), path)


def sweep_figure(done: Sequence[tuple[Member, Row]], field: str, fields: Sequence[str]) -> Figure:
    """A line through the seeds' mean for each scene, instrument and value of the other fields."""
    others = [name for name in fields if name != field]
    lines: dict[tuple, list[Row]] = defaultdict(list)
    for member, row in done:
        lines[(*member.sources, *(row[name] for name in others))].append(row)
    values = list(dict.fromkeys(row[field] for _, row in done))
    numeric = all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}

    figure = Figure(figsize=(12, 6.5), layout="constrained")
    *panels, spare = figure.subplots(2, 3).ravel()
    styles: list[dict[str, Any]] = [
        {"color": f"C{n % 10}", "marker": _MARKERS[n // 10 % len(_MARKERS)]}
        for n in range(len(lines))
    ]
    for panel, metric in zip(panels, METRICS, strict=True):
        for style, rows in zip(styles, lines.values(), strict=True):
            points = [(places[r[field]], r[metric]) for r in rows if r.get(metric) is not None]
            _draw(panel, np.array(points, float).reshape(-1, 2), style, numeric)
        panel.set(xlabel=field, ylabel=_TITLES[metric])
        panel.grid(alpha=0.3)
        if not numeric:
            panel.set_xticks(range(len(values)), [_short(value, 16) for value in values])
        elif min(values) > 0 and max(values) >= 20 * min(values):
            panel.set_xscale("log")
            ticks = sorted(values)[:: -(-len(values) // 7)]
            panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            panel.xaxis.set_minor_locator(NullLocator())
    spare.axis("off")
    labels = [
        ", ".join(
            [
                *(_short(rows[0][name], 24) for name in ("scene", "instrument")),
                *(f"{name.rpartition('.')[2]} = {_short(rows[0][name], 16)}" for name in others),
            ]
        )
        for rows in lines.values()
    ]
    title = "Means over the seeds; dots are runs"
    if len(lines) > _MOST_IN_LEGEND:
        title += f"\nThe first {_MOST_IN_LEGEND} of {len(lines)} lines"
    handles = [Line2D([], [], **style) for style in styles[:_MOST_IN_LEGEND]]
    legend = spare.legend(
        handles, [f" {label}" for label in labels[: len(handles)]], title=title, loc="upper left"
    )
    legend.set(frame_on=False, in_layout=False)
    for text in legend.get_texts():
        text.set_fontsize(9 if len(handles) <= 12 else 6.5)
    return figure


def _draw(panel: Axes, points: np.ndarray, style: dict[str, Any], joined: bool) -> None:
    places, index = np.unique(points[:, 0], return_inverse=True)
    means = np.bincount(index, points[:, 1]) / np.bincount(index)
    panel.plot(places, means, linestyle="-" if joined else "none", markersize=5, **style)
    panel.plot(*points.T, ".", color=style["color"], alpha=0.4, markersize=4)


def _short(value: Any, length: int) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in str(value))
    return text if len(text) <= length else f"{text[: length - 1]}…"
