"""The design equations and (A8) give every reference value."""

from matplotlib.image import imread

from pipelines.report.figures import save_figure
from validation import design_values, figures
from validation.figures import paper


def test_every_reference_value_is_met():
    rows = list(design_values.rows(quick=False))
    assert len(rows) == 65
    assert [row for row in rows if not row.passed] == []


def test_every_figure_is_drawn(tmp_path):
    for name, draw in paper.FIGURES.items():
        save_figure(draw(), tmp_path / f"{name}.png")
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        assert (figures.IMAGES / f"{name}.png").is_file()
