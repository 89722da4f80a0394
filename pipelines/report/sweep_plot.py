"""A design sweep as curves for one setting, or as maps for two."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipelines.report.figures import literal_text
from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion

_USUAL = (
    "azimuth_resolution_m",
    "nesz_db",
    "scan_loss_db",
    "doppler_ambiguity_db",
    "range_ambiguity_db",
    "least_spin_rpm",
)
_MARKS = {"marginal": ("o", "#ff9f1c"), "refused": ("x", "#d62728"), "invalid": ("+", "0.5")}


def sweep_figure(
    name: str,
    axes: Mapping[str, Sequence[Any]],
    rows: list[dict[str, Any]],
    columns: Sequence[str] = (),
) -> Figure:
    """A panel for each of ``columns``, with the marginal and refused instruments marked."""
    known = [key for key in rows[0] if key not in (*axes, "status", "timing", "problems")]
    for column in columns:
        if column not in known:
            raise InputError(f"--show {column}: is not a figure; {suggestion(column, known)}")
    columns = list(dict.fromkeys(columns)) or [
        column for column in _USUAL if any(row[column] is not None for row in rows)
    ]
    shape = [len(values) for values in axes.values()]
    status = np.reshape([row["status"] for row in rows], shape)
    across = 2 if len(columns) == 4 else min(3, len(columns))
    down = math.ceil(len(columns) / across)
    figure = Figure(figsize=(0.6 + 3.6 * across, 0.8 + 2.7 * down), layout="constrained")
    for index, column in enumerate(columns):
        panel = figure.add_subplot(down, across, index + 1, title=column)
        values = np.array([row[column] for row in rows], float).reshape(shape)
        (_curve if len(axes) == 1 else _map)(panel, axes, values, status)
    handles = [
        Line2D([], [], marker=marker, color=color, linestyle="", fillstyle="none", label=label)
        for label, (marker, color) in _MARKS.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(literal_text(name, 60))
    return figure


def _curve(
    panel: Axes, axes: Mapping[str, Sequence[Any]], values: np.ndarray, status: np.ndarray
) -> None:
    ((key, settings),) = axes.items()
    numeric = all(type(setting) in (int, float) for setting in settings)
    x = np.array(settings, float) if numeric else np.arange(len(settings))
    order = np.argsort(x)
    panel.plot(x[order], values[order], ".-" if numeric else ".")
    _mark(panel, x, values, status)
    invalid = x[status == "invalid"]
    panel.plot(
        invalid,
        np.full(len(invalid), 0.04),
        "+",
        color="0.5",
        transform=panel.get_xaxis_transform(),
    )
    if not numeric:
        _label_ticks(panel.xaxis, settings)
    panel.set_xlabel(literal_text(key))
    panel.grid(alpha=0.3)


def _map(
    panel: Axes, axes: Mapping[str, Sequence[Any]], values: np.ndarray, status: np.ndarray
) -> None:
    image = panel.imshow(values.T, origin="lower", aspect="auto", interpolation="nearest")
    panel.figure.colorbar(image, ax=panel)
    x, y = np.meshgrid(*map(np.arange, values.shape), indexing="ij")
    _mark(panel, x, y, status, size=min(6, 80 / max(values.shape)))
    for axis, (key, settings) in zip((panel.xaxis, panel.yaxis), axes.items(), strict=True):
        _label_ticks(axis, settings)
        axis.set_label_text(literal_text(key))


def _mark(panel: Axes, x: np.ndarray, y: np.ndarray, status: np.ndarray, size: float = 7) -> None:
    for label, (marker, color) in _MARKS.items():
        chosen = status == label
        panel.plot(x[chosen], y[chosen], marker, color=color, fillstyle="none", markersize=size)


def _label_ticks(axis: Axis, settings: Sequence[Any]) -> None:
    ticks = range(0, len(settings), math.ceil(len(settings) / 6))
    shown = (settings[tick] for tick in ticks)
    labels = [
        f"{each:.5g}" if isinstance(each, float) else literal_text(each, 24) for each in shown
    ]
    axis.set_ticks(ticks, labels)
