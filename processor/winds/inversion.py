"""Maximum-likelihood inversion: the winds, or ambiguities, that fit each cell's views."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from processor.winds import search as s
from processor.winds.views import Views
from scatsim.backscatter.wind_models import SPEED_STEP_M_S, WindModel

Models = Mapping[str, WindModel]  # By polarisation.

_STEP_DEG = 360 / s.DIRECTIONS
_BLOCK_CELLS = 2048  # Their working arrays stay in the processor's cache.
_LEAST_VARIANCE = 1e-30  # A table may hold zeros.


@dataclass(frozen=True)
class Ambiguities:
    """The winds that fit each cell's views.

    The arrays are (cell, ambiguity), best first, and NaN where a cell has fewer than four. The
    errors are predicted standard deviations. ``top_margin`` (cell) is the number of standard
    deviations by which the views reject the model's top speed, from any direction.
    """

    speed_m_s: np.ndarray
    from_deg: np.ndarray
    cost: np.ndarray
    speed_error_m_s: np.ndarray
    direction_error_deg: np.ndarray
    top_margin: np.ndarray


def invert(views: Views, models: Models) -> Ambiguities:
    """Find the maximum-likelihood winds of every cell that has two views or more.

    They are the local minima of the cost J = Σ (σ⁰ − M)²/variance(M) over the views, where M is
    the model's σ⁰ for a trial wind. The variance is taken at M, because weighting a view by its
    own measured value would bias the speed low.

    Parameters
    ----------
    views : Views
        The measurements, as (view, cell).
    models : mapping
        The wind model of each polarisation.

    Returns
    -------
    Ambiguities
        Up to four winds for each cell, in m/s and degrees.
    """
    solvable = views.seen.sum(axis=0) >= 2
    table = _stacked_tables(views.polarization, models)
    columns = np.full((5, solvable.size, s.AMBIGUITIES), np.nan, np.float32)
    top_cost, ridge = np.full(solvable.size, np.nan, np.float32), np.empty((s.DIRECTIONS, 3))
    for block in np.array_split(np.flatnonzero(solvable), 1 + solvable.sum() // _BLOCK_CELLS):
        found, at_top = np.zeros((block.size, s.AMBIGUITIES, 5)), np.zeros(block.size)
        s.search(table, _packed(views.of_cells(block), models), ridge, found, at_top)
        found[found[..., s.COST] >= s.HUGE] = np.nan
        found *= (SPEED_STEP_M_S, _STEP_DEG, 1, SPEED_STEP_M_S, _STEP_DEG)
        columns[:, block], top_cost[block] = np.moveaxis(found, -1, 0), at_top
    speed_m_s, from_deg, cost, speed_error_m_s, direction_error_deg = columns
    from_deg[from_deg < 0] += 360
    from_deg[from_deg >= 360] -= 360  # The sum can round to 360.
    # The top speed is tried at few directions, so a sharp minimum there could be missed.
    top_margin = np.minimum(
        np.sqrt(np.maximum(top_cost - cost[:, 0], 0)),
        (table.speeds * SPEED_STEP_M_S - speed_m_s[:, 0]) / speed_error_m_s[:, 0],
    )
    return Ambiguities(speed_m_s, from_deg, cost, speed_error_m_s, direction_error_deg, top_margin)


def model_sigma0(
    views: Views, models: Models, speed_m_s: np.ndarray, from_deg: np.ndarray
) -> np.ndarray:
    """The linear σ⁰ (view, cell) that the models give for one wind in each cell."""
    relative_rad, incidence_rad = np.radians([views.azimuth_deg - from_deg, views.incidence_deg])
    return np.array(
        [
            models[name].sigma0(speed_m_s, relative_rad[view], incidence_rad[view])
            for view, name in enumerate(views.polarization)
        ]
    )


def _stacked_tables(polarization: tuple[str, ...], models: Models) -> s.ModelTable:
    """The models' tables, one after another in the order of their names, up to the lowest top."""
    tables = [models[name].table for name in sorted(set(polarization))]
    speeds = min(table.shape[2] for table in tables)
    return s.ModelTable(np.concatenate([table[..., :speeds] for table in tables]).ravel(), speeds)


def _packed(views: Views, models: Models) -> np.ndarray:
    """The views as (cell, view, column), for the search of ``_stacked_tables``."""
    names = sorted(set(views.polarization))
    first = np.cumsum([0, *(len(models[name].table) for name in names)])
    columns = np.zeros((s.VIEW_COLUMNS, *views.seen.shape))
    columns[s.SIGMA0], columns[s.SQUARE : s.NOISE + 1] = views.sigma0, views.variance
    columns[s.NOISE] = np.maximum(columns[s.NOISE], _LEAST_VARIANCE)
    turns = np.where(views.seen, views.azimuth_deg, 0) / 360
    columns[s.AZIMUTH] = (turns - np.floor(turns)) * s.DIRECTIONS
    for view, name in enumerate(views.polarization):
        nodes, falls = models[name].incidence_deg, models[name].falls_with_speed
        place = np.interp(np.nan_to_num(views.incidence_deg[view]), nodes, range(nodes.size))
        plane = np.minimum(place.astype(int), nodes.size - 2)
        columns[s.PLANE, view] = first[names.index(name)] + plane
        columns[s.INCIDENCE_PART, view] = place - plane
        columns[s.FALLS, view] = falls[plane] | falls[plane + 1]
    columns[:, ~views.seen] = 0
    columns[s.NOISE, ~views.seen] = s.HUGE  # Such a view has no weight.
    return np.ascontiguousarray(columns.T)
