"""The manual's pictures of whole runs: a comparison, and two instruments side by side."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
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
    """Save a figure with a palette of its colour maps, since speckle compresses poorly."""
    levels = {"viridis": 96, "magma": 40, "RdBu": 33, "gray": 24}
    colours = [colormaps[name](np.linspace(0, 1, n), bytes=True) for name, n in levels.items()]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate(colours)[:, :3].tobytes())
    image = Image.fromarray(render(figure)).convert("RGB")
    image.quantize(palette=palette, dither=Image.Dither.NONE).save(path, optimize=True)
