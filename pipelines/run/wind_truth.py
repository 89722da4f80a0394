"""The true wind on a map's grid."""

import numpy as np
import xarray as xr

from pipelines.run.truth import sampled_blocks
from processor.winds.dataset import WIND, from_direction_deg, vector, wind_variables
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface


def with_true_wind(
    truth: xr.Dataset, scene: Scene, instrument: Instrument, grid: Grid, rows: range, columns: range
) -> xr.Dataset:
    """Add each pixel's mean speed and the direction of its mean vector, where half has a wind."""
    surface, means = open_surface(scene), np.empty((2, len(rows), len(columns)), np.complex64)
    blocks = sampled_blocks(surface, instrument, grid, pixel_size_m(grid), rows, columns)
    for window, view, samples in blocks:
        with np.errstate(invalid="ignore", divide="ignore"):
            speed_m_s, from_rad = surface.wind(view)
            fine = np.nan_to_num(
                [speed_m_s, vector(speed_m_s, np.degrees(from_rad)), speed_m_s >= 0]
            )
            *totals, count = fine.reshape(3, -1, samples, view.shape[1] // samples, samples).sum(
                (2, 4)
            )
            means[:, *window] = np.where(count.real >= samples**2 / 2, totals / count.real, np.nan)
    located = {"grid_mapping": "crs"} if "crs" in truth.variables else {}
    variables = wind_variables(means[0].real, from_direction_deg(means[1]))
    return truth.assign(
        {name: (("y", "x"), values, WIND[name] | located) for name, values in variables.items()}
    )
