"""Pieces of HTML. Whatever text goes in comes out as text."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from pipelines.report.figure_files import png_bytes

_DPI = 130
_WIDE_IN = 7.0


def table(heads: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> str:
    """With heads it is a table of figures, and without them a list of names and values."""

    def row(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = (row(heads, "th") if heads else "") + "".join(row(cells, "td") for cells in rows)
    return f'<table class="{"columns" if heads else "pairs"}">{body}</table>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""


def image(figure: Figure, description: str, dpi: float = _DPI) -> str:
    data = base64.b64encode(png_bytes(figure, dpi)).decode()
    source = f'src="data:image/png;base64,{data}"'
    return f'<img alt="{escape(description)}" style="max-width:100%" {source}>'


def gallery(figures: Iterable[Figure | None], otherwise: str = "") -> str:
    """Figures that fill the page's width, each described by its first title."""
    shown = "".join(
        f'<figure class="{"wide" if figure.get_figwidth() > _WIDE_IN else ""}">'
        f"{image(figure, figure.axes[0].get_title('left') or figure.axes[0].get_title())}</figure>"
        for figure in figures
        if figure is not None
    )
    return f'<div class="figures">{shown}</div>' if shown else paragraph(otherwise)
