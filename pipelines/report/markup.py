"""Pieces of HTML. Any text that goes in is escaped, so a user's text stays text."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pipelines.report.panel import Panel

_DPI = 130
_WIDE_PIXELS = 950  # A wider picture takes the page's whole width.


def table(heads: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> str:
    """Return a table of figures under ``heads``, or without them a list of names and values."""

    def row(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = (row(heads, "th") if heads else "") + "".join(row(cells, "td") for cells in rows)
    return f'<table class="{"columns" if heads else "pairs"}">{body}</table>'


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""


def image(png: bytes, description: str) -> str:
    """Return an image that holds its own data."""
    source = f'src="data:image/png;base64,{base64.b64encode(png).decode()}"'
    return f'<img alt="{escape(description)}" style="max-width:100%" {source}>'


def gallery(pictures: Iterable["Figure | Panel | None"], otherwise: str = "") -> str:
    """Lay pictures out across the page, or say ``otherwise`` if all of them are None.

    A panel that has been drawn already, as part of comparison.png, is not drawn again.
    """
    from pipelines.report.figures import png_bytes, render
    from pipelines.report.panel import Panel, panel_figure

    figures = []
    for picture in filter(None, pictures):
        if isinstance(picture, Panel):
            title = picture.title
            pixels = render(panel_figure(picture)) if picture.drawn is None else picture.drawn
        else:
            title = picture.axes[0].get_title("left") or picture.axes[0].get_title()
            pixels = render(picture, max(_DPI, picture.dpi))
        kind = "wide" if pixels.shape[1] > _WIDE_PIXELS else ""
        figures.append(f'<figure class="{kind}">{image(png_bytes(pixels), title)}</figure>')
    return f'<div class="figures">{"".join(figures)}</div>' if figures else paragraph(otherwise)
