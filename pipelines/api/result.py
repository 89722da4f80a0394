"""What ``simulate`` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import xarray as xr

from pipelines.comparison.text import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Simulation:
    """A retrieved map, the truth on its grid, what ``compare`` says of the two, and any winds.

    In a notebook it shows its picture and its headline figures.
    """

    retrieved: xr.Dataset
    truth: xr.Dataset
    metrics: xr.Dataset
    winds: xr.Dataset | None = None

    def plot(self) -> "Figure":
        """The picture of comparison.png, as a matplotlib figure."""
        from pipelines.report.pictures import comparison_figure

        return comparison_figure(self.retrieved, self.truth, self.metrics, self.winds)

    def close(self) -> None:
        """Close the files that large maps are read from."""
        for dataset in (self.retrieved, self.truth, self.winds):
            if dataset is not None:
                dataset.close()

    def __repr__(self) -> str:
        sizes = self.retrieved.sizes
        return f"Simulation of {sizes['x']:,} × {sizes['y']:,} pixels\n{summary(self.metrics)}"

    def _repr_html_(self) -> str:
        from pipelines.report.page import summary_html

        return summary_html(self.retrieved, self.truth, self.metrics, self.winds)
