"""The manual's pictures of whole runs: a comparison, and two instruments side by side."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import scatsim
from pipelines.report.figures import render
from pipelines.report.pictures import side_by_side_figure


def draw(folder: Path) -> None:
    """Write comparison.png and side-by-side.png to a folder."""
    runs = {name: scatsim.simulate("coast", name) for name in ("seawinds", "ku")}
    _save_small(runs["ku"].plot(), folder / "comparison.png")
    _save_small(side_by_side_figure("coast", runs), folder / "side-by-side.png")


def _save_small(figure: Figure, path: Path) -> None:
    """Save a figure with a palette of 256 colours, since speckle compresses poorly."""
    image = Image.fromarray(render(figure)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)
