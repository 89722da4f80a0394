"""Colour-mapped images with axes, alone or in rows under a title.

Margins are fixed, in inches. matplotlib's layout engines would double the cost of a report.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pipelines.report.figures import Picture, literal_text, render
from pipelines.report.graticule import Line

LONG_ASPECT = 3.0  # A map this many times wider than high gets a picture's whole width.
SQUARE_PIXELS = 440  # A square map is drawn with this many pixels along its side.
NO_DATA = "#bebebe"

# All of these lengths are in inches.
_SIDE = 3.2  # A square map is this small, so that a phone can show it with legible text.
_NARROWEST = 2.6  # A narrower map still gets this much room, for its title.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.76, 1.0, 0.55, 0.52  # The margins round an image.
_BAR_GAP, _BAR_WIDTH = 0.24, 0.12
_LINE_HEIGHT = 0.21
_LETTER_WIDTH = 0.08  # Letters of 10 points are seldom wider than this, on average.
_MARK_COLOUR = "#444c56"


@dataclass(frozen=True)
class Axis:
    """An axis from an image's first edge to its last, or a colour scale."""

    label: str
    start: float
    stop: float
    unit: float = 1.0  # Values are shown in multiples of this.

    @property
    def in_db(self) -> bool:
        return "dB" in self.label

    @property
    def open_ends(self) -> str:
        """The ends of a colour scale that values may pass. None lie below a linear zero."""
        return "max" if self.start == 0 and not self.in_db else "both"

    @classmethod
    def about_zero(cls, name: str, reach: float) -> "Axis":
        """Return a linear scale to ±``reach``. A power of ten in its label keeps ticks short."""
        power = math.floor(math.log10(reach))
        raised = str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        return cls(f"{name} (linear, ×10{raised})", -reach, reach, 10.0**power)


@dataclass(frozen=True)
class Panel:
    """One colour-mapped image, with all that is drawn on and around it."""

    title: str
    values: np.ndarray  # (y, x), with row 0 at the bottom. NaN is no data.
    x: Axis
    y: Axis
    scale: Axis
    colours: str = "viridis"
    aspect: float = 1.0  # Width over height.
    graticule: Sequence[Line] = ()
    arrows: np.ndarray | None = None  # (n, 4): places and directions, in fractions of the sides.
    covers: Mapping[str, np.ndarray] = field(default_factory=dict)  # Masks, by their colour.
    drawn: np.ndarray | None = None  # Its RGBA pixels, once it has been drawn.
    caption: Sequence[str] = ()

    @property
    def has_gaps(self) -> bool:
        """Whether the colour for no data shows anywhere."""
        return not np.any([~np.isnan(self.values), *self.covers.values()], axis=0).all()

    def size_in(self, side_in: float) -> tuple[float, float]:
        """Return the image's width and height in inches, if a square one has this side."""
        width = 2.5 * side_in if self.aspect >= LONG_ASPECT else side_in * min(1, self.aspect)
        return width, width / self.aspect


def panel_figure(panel: Panel) -> Figure:
    """Return a figure of one panel."""
    width, height = panel.size_in(_SIDE)
    whole = max(width, _NARROWEST) + _LEFT + _RIGHT, height + _TOP + _BOTTOM
    figure = Picture(figsize=whole, dpi=SQUARE_PIXELS / _SIDE)
    _draw(figure, panel, _LEFT, _TOP, width, height)
    return figure


def repainted(panels: Sequence[Panel]) -> Iterator[Panel]:
    """Draw panels of one map that have no arrows or masks, and yield each with its pixels.

    Building a figure costs as much as drawing it, so each figure is painted over and used again.
    """
    figures: dict[str, Figure] = {}
    for panel in panels:
        if (ends := panel.scale.open_ends) not in figures:
            figures[ends] = panel_figure(panel)
        else:
            _paint(figures[ends].axes[0], panel)
        yield replace(panel, drawn=render(figures[ends]))


@dataclass(frozen=True)
class PanelGrid:
    """A figure of panels in rows, from whose pixels each panel can be cut out for the page."""

    figure: Figure
    panels: Sequence[Panel]
    boxes_in: Sequence[tuple[float, float, float, float]]  # Each one's top, bottom, left and right.

    @classmethod
    def of(
        cls,
        title: str,
        subtitles: Sequence[str],
        panels: Sequence[Panel],
        columns: int,
        key: Mapping[str, str] | None = None,
        side_in: float = _SIDE,
    ) -> "PanelGrid":
        """Lay out panels of one shape under a title, each over its caption.

        ``key`` gives the colour of each meaning, for a legend. Panels that all have one scale
        share a colour bar in each row.
        """
        columns = 1 if panels[0].aspect >= LONG_ASPECT else columns
        shared = len({(panel.scale, panel.colours, panel.y) for panel in panels}) == 1
        width, height = panels[0].size_in(side_in)
        room = max(width, 3.8 if panels[-1].caption else _SIDE)
        pitch = room + (0.4 if shared else _LEFT + _RIGHT + 0.1)
        whole = (columns - 1) * pitch + room + _LEFT + _RIGHT
        letters = int((whole - _LEFT) / _LETTER_WIDTH)
        lines = [line for text in subtitles for line in textwrap.wrap(text, letters)]
        rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
        captions = (max(len(panel.caption) for panel in row) for row in rows)
        depths = [height + _TOP + _BOTTOM + _LINE_HEIGHT * count for count in captions]
        top = 0.5 + _LINE_HEIGHT * len(lines)
        size = whole, top + sum(depths) + (0.15 + 0.25 * math.ceil(len(key) / 4) if key else 0.08)
        figure = Picture(figsize=size, dpi=SQUARE_PIXELS / side_in)
        _text(figure, _LEFT, 0.34, literal_text(title, letters * 6 // 10), size=15, weight="bold")
        for number, line in enumerate(lines):
            _text(
                figure, _LEFT, 0.59 + _LINE_HEIGHT * number, literal_text(line), color=_MARK_COLOUR
            )
        boxes = []
        for row, depth in zip(rows, depths, strict=True):
            for column, panel in enumerate(row):
                left, has_bar = column * pitch, not shared or column == len(row) - 1
                axes = _draw(figure, panel, left + _LEFT, top + _TOP, width, height, has_bar)
                right = left + max(width, _NARROWEST) + _LEFT + _RIGHT
                boxes.append((top, top + depth, left, right))
                if shared and column:
                    axes.set_ylabel("")
                    axes.tick_params(labelleft=False)
            top += depth
        if key:
            handles = [Patch(facecolor=c, edgecolor=_MARK_COLOUR, label=k) for k, c in key.items()]
            figure.legend(
                handles=handles, loc="lower center", ncols=min(len(key), 4), frameon=False
            )
        return cls(figure, panels, boxes)

    def cut_out(self, pixels: np.ndarray) -> list[Panel]:
        """Return the panels, each with its own part of the rendered figure's ``pixels``."""
        boxes = np.rint(np.array(self.boxes_in) * self.figure.dpi).astype(int)
        return [
            replace(panel, drawn=pixels[top:bottom, left:right])
            for panel, (top, bottom, left, right) in zip(self.panels, boxes, strict=True)
        ]


def _text(figure: Figure, left: float, top: float, text: str, **style: object) -> None:
    width, height = figure.get_size_inches()
    figure.text(left / width, 1 - top / height, text, {"size": 10, **style})


def _add_axes(figure: Figure, left: float, top: float, wide: float, high: float) -> Axes:
    width, height = figure.get_size_inches()
    return figure.add_axes((left / width, 1 - (top + high) / height, wide / width, high / height))


def _draw(
    figure: Figure,
    panel: Panel,
    left: float,
    top: float,
    wide: float,
    high: float,
    bar: bool = True,
) -> Axes:
    """Draw a panel whose image lies so many inches from the figure's left and top."""
    axes = _add_axes(figure, left, top, wide, high)
    placed: dict = {
        "extent": (panel.x.start, panel.x.stop, panel.y.start, panel.y.stop),
        "origin": "lower",
        "aspect": "auto",
        # A map with more pixels than the picture is averaged: dropping some would alias it.
        "interpolation": "nearest"
        if panel.values.shape[1] <= wide * figure.dpi + 0.5
        else "hanning",
    }
    image = axes.imshow(panel.values, vmin=0, vmax=1, **placed)
    _paint(axes, panel)
    for colour, mask in panel.covers.items():
        axes.imshow(np.where(mask[..., None], to_rgba(colour), 0.0), **placed)
    if bar:
        beside = _add_axes(figure, left + wide + _BAR_GAP, top, _BAR_WIDTH, high)
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
        scale = panel.scale
        figure.colorbar(image, beside, ticks=ticks, extend=scale.open_ends, label=scale.label)
        beside.yaxis.set_label_coords(0.58 / _BAR_WIDTH, 0.5)
    _label_axes(axes, panel, wide, high)
    _draw_graticule(axes, panel.graticule, wide, high)
    if panel.arrows is not None:
        _draw_arrows(axes, panel.arrows, wide, high)
    for number, line in enumerate(panel.caption):
        _text(
            figure,
            left,
            top + high + _BOTTOM + 0.15 + _LINE_HEIGHT * number,
            literal_text(line, 56),
        )
    return axes


def _paint(axes: Axes, panel: Panel) -> None:
    """Set the parts that differ between plain panels of one map: values, colours and titles."""
    image, scale = axes.images[0], panel.scale
    image.set_data(panel.values / scale.unit)
    # Each change would draw the colour bar again, which would also undo a start past the old stop.
    with image.callbacks.blocked():
        image.set_cmap(colormaps[panel.colours].with_extremes(bad=NO_DATA))
        image.set_clim(scale.start / scale.unit, scale.stop / scale.unit)
    image.changed()
    if image.colorbar is not None:
        image.colorbar.set_label(scale.label)
    axes.set_title(
        literal_text(panel.title, 36), {"size": 11.5, "weight": "bold"}, "left", pad=19, y=1
    )


def _label_axes(axes: Axes, panel: Panel, wide: float, high: float) -> None:
    for axis, given, length in ((axes.xaxis, panel.x, wide), (axes.yaxis, panel.y, 1.3 * high)):
        axis.set_major_locator(MaxNLocator(max(2, round(length / 0.6)), steps=[1, 2, 5, 10]))
        axis.set_major_formatter(StrMethodFormatter("{x:.7g}"))
        axis.set_label_text(literal_text(given.label))
    # Labels that are placed by hand cost nothing to lay out.
    axes.xaxis.set_label_coords(0.5, -0.27 / high)
    axes.yaxis.set_label_coords(-0.54 / wide, 0.5)


def _draw_graticule(axes: Axes, lines: Sequence[Line], wide: float, high: float) -> None:
    """Draw the lines, and label each where it leaves by the top or the right, or on the map."""
    points = [line.points for line in lines]
    for colour, width in (("#00000030", 1.1), ("#ffffff80", 0.4)):
        drawn = LineCollection(points, colors=colour, linewidths=width, transform=axes.transAxes)
        axes.add_collection(drawn, autolim=False)
    taken: list[tuple[np.ndarray, float]] = []
    for line in lines:
        room = len(line.label) * _LETTER_WIDTH / 2
        for place, style in _label_places(line, wide, high):
            at = place * (wide, high)
            if all(math.dist(at, other) > room + used for other, used in taken):
                taken.append((at, room))
                style |= {"size": 9, "color": _MARK_COLOUR, "transform": axes.transAxes}
                axes.text(place[0], place[1], line.label, **style)
                break


def _label_places(line: Line, wide: float, high: float) -> list[tuple[np.ndarray, dict]]:
    ends = line.points[[0, -1]]
    top, right = {"ha": "center", "va": "bottom"}, {"ha": "left", "va": "center", "rotation": 90}
    places: list[tuple[np.ndarray, dict]] = [
        *((end + np.array([0, 0.02 / high]), top) for end in ends if end[1] > 0.999),
        *((end + np.array([0.04 / wide, 0]), right) for end in ends if end[0] > 0.999),
    ]
    middle = line.points[len(line.points) // 2]
    if not places and (np.minimum(middle, 1 - middle) * (wide, high) > 0.25).all():
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        places.append((middle, {"ha": "center", "va": "center", "bbox": box}))
    return places


def _draw_arrows(axes: Axes, arrows: np.ndarray, wide: float, high: float) -> None:
    """Draw arrows that all have one length, since the colours give the speed."""
    angle = np.arctan2(arrows[:, 3] * high, arrows[:, 2] * wide)
    axes.quiver(
        *(arrows[:, 0], arrows[:, 1], np.cos(angle), np.sin(angle)),
        transform=axes.transAxes,
        pivot="middle",
        units="inches",
        scale_units="inches",
        scale=1 / (0.1 + 0.018 * min(wide, 4)),
        width=0.016,
        headwidth=3.6,
        headlength=4,
        headaxislength=3.6,
        color="white",
        edgecolor="black",
        linewidth=0.35,
    )
