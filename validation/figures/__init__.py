"""The manual's pictures. Each module has a function ``draw(folder)``, which writes its own."""

from pathlib import Path

IMAGES = Path(__file__).parents[2] / "docs" / "images"
