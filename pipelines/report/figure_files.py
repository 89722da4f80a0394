"""Writing a figure whole or not at all."""

from pathlib import Path

from matplotlib.figure import Figure

from scatsim.exceptions import InputError
from scatsim.files.writing import replacing

_FORMATS = ("png", "svg", "pdf")


def figure_format(path: Path) -> str:
    """The format that a picture's name asks for."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: Path, dpi: float = 110) -> None:
    chosen = figure_format(path)
    with replacing(path) as partial:
        figure.savefig(partial, format=chosen, dpi=dpi)
