"""Figures as files and as bytes, and users' text on them."""

import io
import threading
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure

from scatsim.exceptions import InputError
from scatsim.files.marks import SOFTWARE
from scatsim.files.writing import replacing

_FORMATS = ("png", "svg", "pdf")

# Figures can be built side by side, but matplotlib's renderers share their caches.
_RENDERING = threading.RLock()


class Picture(Figure):
    """A figure that shows itself in Jupyter, where a plain one waits for pyplot to be loaded."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def figure_format(path: Path) -> str:
    """The format that a picture's name asks for."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: Path, dpi: float = 110) -> None:
    """Write a figure whole or not at all."""
    chosen = figure_format(path)
    mark = {"Software" if chosen == "png" else "Creator": SOFTWARE}
    with replacing(path) as partial, _RENDERING:
        figure.savefig(partial, format=chosen, dpi=dpi, metadata=mark)


def png_bytes(figure: Figure, dpi: float = 100) -> bytes:
    encoded = io.BytesIO()
    with _RENDERING:
        figure.savefig(encoded, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return encoded.getvalue()


def literal(value: object, length: int = 300) -> str:
    """A user's text as one line that matplotlib draws as it stands, cut to ``length`` letters.

    No $…$ is mathematics, and a letter that the font lacks becomes a box.
    """
    text, known = str(value), _letters(font_manager.findfont(font_manager.FontProperties()))
    if len(text) > length:
        text = f"{text[: length - 1]}…"
    text = "".join((c if ord(c) in known else "□") if c.isprintable() else " " for c in text)
    return text.replace("$", r"\$")


@cache
def _letters(font_file: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font_file).get_charmap())
