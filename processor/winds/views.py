"""What a retrieval is given: σ⁰ of each cell in several views."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Views:
    """Arrays (view, cell). A view is one channel and look; it is missing where anything is NaN."""

    polarization: tuple[str, ...]
    sigma0: np.ndarray
    incidence_deg: np.ndarray
    azimuth_deg: np.ndarray  # Clockwise from north, from the radar towards the ground.
    variance: np.ndarray  # (3, view, cell): the factors of s², s and 1, at a true σ⁰ of s.

    @cached_property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.sigma0 + self.incidence_deg + self.azimuth_deg + sum(self.variance))

    def of_cells(self, cells: np.ndarray) -> "Views":
        arrays = self.sigma0, self.incidence_deg, self.azimuth_deg, self.variance
        return Views(self.polarization, *(array[..., cells] for array in arrays))
