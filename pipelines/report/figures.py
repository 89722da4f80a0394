"""Line charts, figures as files and as bytes, and users' text on figures."""

import io
import threading
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from scatsim.exceptions import InputError
from scatsim.files.product_folders import SOFTWARE
from scatsim.files.writing import replacing

Series = Mapping[str, tuple[np.ndarray, np.ndarray]]  # The x and y of each line, by its label.

LEAST_PIXELS = 20  # A bin with fewer pixels is too noisy to plot.

_FORMATS = ("png", "svg", "pdf")
_LINE_COLOURS = ("#1f4e79", "#d9822b", "#2a9d6f", "#d62728")
_CHART_WIDTH_IN, _AXES_HEIGHT_IN, _LEGEND_ROW_IN = 4.5, 2.2, 0.22
_MOST_MARKERS = 60

# Threads can build figures at the same time, but matplotlib's renderers share their caches.
_RENDERING = threading.RLock()


class Picture(Figure):
    """A figure that shows itself in Jupyter, where a plain one waits for pyplot to be loaded."""

    def _repr_png_(self) -> bytes:
        return png_bytes(render(self))


def figure_format(path: Path) -> str:
    """Return the format that a picture's file name asks for."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: Path, dpi: float = 110) -> None:
    """Write a figure, so that the file appears whole or not at all."""
    chosen = figure_format(path)
    mark = {"Software" if chosen == "png" else "Creator": SOFTWARE}
    with replacing(path) as partial, _RENDERING:
        figure.savefig(partial, format=chosen, dpi=dpi, metadata=mark)


def render(figure: Figure, dpi: float | None = None) -> np.ndarray:
    """Draw a figure, and return its RGBA pixels (row, column, 4) from the top down."""
    with _RENDERING:
        canvas, own_dpi = FigureCanvasAgg(figure), figure.dpi
        figure.set_dpi(dpi or own_dpi)
        canvas.draw()
        figure.set_dpi(own_dpi)
        return np.array(canvas.buffer_rgba())


def png_bytes(pixels: np.ndarray) -> bytes:
    """Encode rendered pixels as a PNG file that is marked as scatsim's."""
    encoded = io.BytesIO()
    quick = {"compress_level": 3}
    imsave(encoded, pixels.copy(), format="png", metadata={"Software": SOFTWARE}, pil_kwargs=quick)
    return encoded.getvalue()


def literal_text(value: object, length: int = 300) -> str:
    """Return a user's text as one line of at most ``length`` letters, to be drawn as it stands.

    matplotlib then takes no $…$ for mathematics, and a letter that the font lacks becomes a box.
    """
    text, known = str(value), _font_letters(font_manager.findfont(font_manager.FontProperties()))
    if len(text) > length:
        text = f"{text[: length - 1]}…"
    text = "".join((c if ord(c) in known else "□") if c.isprintable() else " " for c in text)
    return text.replace("$", r"\$")


@cache
def _font_letters(font_file: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font_file).get_charmap())


def line_chart(
    title: str,
    labels: tuple[str, str],
    series: Series,
    rule: float | None = 0,
    log_x: bool = False,
) -> Figure | None:
    """Draw lines, with a dashed ``rule`` at one height, or return None if no point is finite.

    The chart is small, so that its text can be read on a phone.
    """
    lines = [
        (name, x, y, colour)
        for (name, (x, y)), colour in zip(series.items(), _LINE_COLOURS, strict=False)
        if (np.isfinite(x) & np.isfinite(y)).any()
    ]
    if not lines:
        return None
    below_in = 0.55 + _LEGEND_ROW_IN * (len(series) > 1) * ((len(lines) + 1) // 2 + 0.3)
    height_in = below_in + _AXES_HEIGHT_IN + 0.35
    figure = Picture(figsize=(_CHART_WIDTH_IN, height_in))
    axes = figure.add_axes((0.17, below_in / height_in, 0.8, _AXES_HEIGHT_IN / height_in))
    if rule is not None:
        axes.axhline(rule, color="0.4", linestyle="--", linewidth=0.8)
    for name, x, y, colour in lines:
        axes.plot(x, y, ".-" if len(x) < _MOST_MARKERS else "-", color=colour, label=name, lw=1.3)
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
