"""The picture of a mission's coverage."""

from pathlib import Path

from pipelines.api.missions import coverage
from pipelines.report.coverage import coverage_figure
from pipelines.report.figures import save_figure


def draw(folder: Path) -> None:
    save_figure(coverage_figure(coverage("smap", days=3)), folder / "coverage.png", 80)
