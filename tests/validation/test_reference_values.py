"""The design equations and (A8) give every reference value."""

import io

from PIL import Image

from validation import figures
from validation.reference_values import compare_reference_values


def test_every_reference_value_is_met():
    rows = compare_reference_values()
    assert len(rows) == 65
    assert [row for row in rows if not row.passed] == []


def test_every_figure_is_drawn_small(tmp_path):
    for name, draw in figures.FIGURES.items():
        figures.save_small(draw(), tmp_path / f"{name}.png")
        data = (tmp_path / f"{name}.png").read_bytes()
        assert len(data) < 100_000
        assert len(Image.open(io.BytesIO(data)).getcolors()) > 10
        assert (figures.IMAGES / f"{name}.png").is_file()
