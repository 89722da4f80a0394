"""Panels and charts as inline SVG."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from PIL import Image

from pipelines.report.maps import LONG
from pipelines.report.panel import Axis, Panel, coloured

COLOURS = ("#1f4e79", "#d9822b", "#2a9d6f", "#d62728")

_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 96, 28, 46


@dataclass(frozen=True)
class Frame:
    """A plotting area with its axes."""

    x: Axis
    y: Axis
    width: int
    height: int

    def across(self, value: float) -> float:
        return _LEFT + self.x.fraction(value) * self.width

    def down(self, value: float) -> float:
        return _TOP + (1 - self.y.fraction(value)) * self.height

    def figure(
        self,
        title: str,
        body: str,
        legend: Mapping[str, str] | None = None,
        x_ticks: Sequence[tuple[float, str]] | None = None,
        y_ticks: Sequence[tuple[float, str]] | None = None,
    ) -> str:
        """``body`` is markup. The legend gives each label its colour."""
        bottom = _TOP + self.height
        parts = [body, _text(_LEFT, _TOP - 9, title, "title"), _box(_LEFT, self.width, self.height)]
        for fraction, label in x_ticks or self.x.ticks(self.width / 60):
            x = _LEFT + fraction * self.width
            parts += [f'<path d="M{x:.1f} {bottom}v5"/>', _text(x, bottom + 19, label, "middle")]
        parts.append(_text(_LEFT + self.width / 2, bottom + 38, self.x.label, "middle"))
        parts.append(_side(self.y, _LEFT, -1, self.height, y_ticks))
        keys = "".join(
            f'<span><i style="background:{colour}"></i>{escape(label)}</span>'
            for label, colour in (legend or {}).items()
        )
        size = f"{_LEFT + self.width + _RIGHT} {bottom + _BOTTOM}"
        return (
            f'<figure class="{"wide" if self.width > 600 else ""}">'
            f'<svg viewBox="0 0 {size}" role="img" aria-label="{escape(title)}">'
            f"{''.join(parts)}</svg><figcaption>{keys}</figcaption></figure>"
        )


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" class="{style}">{escape(text)}</text>'


def _box(left: float, width: int, height: int) -> str:
    return f'<path d="M{left} {_TOP}h{width}v{height}h{-width}z"/>'


def _side(
    axis: Axis, x: float, side: int, height: int, ticks: Sequence[tuple[float, str]] | None = None
) -> str:
    """An upright axis, labelled to its left (−1) or right (1)."""
    parts, ticks = [], ticks or axis.ticks(max(5, height / 45))
    for fraction, label in ticks:
        y = _TOP + (1 - fraction) * height
        parts.append(f'<path d="M{x} {y:.1f}h{5 * side}"/>')
        parts.append(_text(x + 8 * side, y + 4, label, "end" if side < 0 else ""))
    reach = 9 * max((len(label) for _, label in ticks), default=0) + 20
    place = f"translate({max(12, x + side * reach + 4)} {_TOP + height / 2}) rotate(-90)"
    return f'{"".join(parts)}<g transform="{place}">{_text(0, 0, axis.label, "middle")}</g>'


def _image(indexes: Image.Image, left: float, width: int, height: int) -> str:
    encoded = io.BytesIO()
    coloured(indexes).save(encoded, "PNG", compress_level=1)
    return (
        f'<image x="{left}" y="{_TOP}" width="{width}" height="{height}" preserveAspectRatio="none"'
        f' href="data:image/png;base64,{base64.b64encode(encoded.getvalue()).decode()}"/>'
    )


def panel_figure(panel: Panel) -> str:
    width, height = panel.fitted(1000 if panel.aspect >= LONG else 420, 420)
    width = max(width, 260)  # So that a narrow map's text is not enlarged beyond reason.
    bar = _LEFT + width + 12
    body = (
        _image(panel.image(), _LEFT, width, height)
        + _image(panel.colour_bar(), bar, 14, height)
        + _box(bar, 14, height)
        + _side(panel.scale, bar + 14, 1, height)
    )
    return Frame(panel.x, panel.y, width, height).figure(panel.title, body)


def chart(
    title: str,
    labels: tuple[str, str],
    series: Mapping[str, tuple[np.ndarray, np.ndarray]],
    rule: float | None = 0,
    log_x: bool = False,
) -> str:
    """Lines through finite points, with a dashed rule at one height. Empty if there are none."""
    lines = {}
    for name, (x, y) in series.items():
        if (known := np.isfinite(x) & np.isfinite(y)).any():
            lines[name] = np.log10(x[known]) if log_x else x[known], y[known]
    if not lines:
        return ""
    xs, ys = (np.concatenate(each) for each in zip(*lines.values(), strict=True))
    ys = ys if rule is None else np.r_[ys, rule]
    frame = Frame(_padded(labels[0], xs), _padded(labels[1], ys), 420, 220)
    parts = []
    if rule is not None:
        parts.append(f'<path class="rule" d="M{_LEFT} {frame.down(rule):.1f}h{frame.width}"/>')
    legend = {name: colour for name, colour in zip(series, COLOURS, strict=False) if name in lines}
    for name, (x, y) in lines.items():
        pairs = zip(x.tolist(), y.tolist(), strict=True)
        points = [f"{frame.across(a):.1f} {frame.down(b):.1f}" for a, b in pairs]
        stroke = f'style="stroke:{legend[name]}"'
        parts.append(f'<path class="line" {stroke} d="M{" ".join(points)}"/>')
        if len(points) < 60:
            parts.append(f'<path class="dots" {stroke} d="M{"h0M".join(points)}h0"/>')
    ticks = _log_ticks(frame.x) if log_x else None
    return frame.figure(title, "".join(parts), legend if len(series) > 1 else None, ticks)


def _padded(label: str, values: np.ndarray) -> Axis:
    low, high = float(values.min()), float(values.max())
    spare = (high - low) * 0.05 or 1
    return Axis(label, low - spare, high + spare)


def _log_ticks(axis: Axis) -> list[tuple[float, str]]:
    decades = range(math.floor(axis.start), math.ceil(axis.stop))
    values = [n * 10.0**decade for decade in decades for n in (1, 2, 5)]
    ticks = [(axis.fraction(math.log10(value)), f"{value:g}") for value in values]
    return [tick for tick in ticks if 0 <= tick[0] <= 1]
