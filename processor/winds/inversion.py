"""Maximum-likelihood inversion: the winds, or ambiguities, that fit each cell's views."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from processor.winds import search as s
from processor.winds.views import Views
from scatsim.backscatter.wind_models import SPEED_STEP_M_S, WindModel

Models = Mapping[str, WindModel]  # By polarisation.

_STEP_DEG = 360 / s.DIRECTIONS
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
    table, cells = _search_inputs(views, models)
    found, top_cost = np.zeros((solvable.sum(), s.AMBIGUITIES, 5)), np.zeros(solvable.sum())
    cells, ridge = np.ascontiguousarray(cells[solvable]), np.empty((s.DIRECTIONS, 3))
    s.search(table, cells, ridge, found, top_cost)
    found[found[..., s.COST] >= s.HUGE] = np.nan
    best, top_margin = found[:, 0], np.full(solvable.size, np.nan, np.float32)
    # The top speed is tried at few directions, so a sharp minimum there could be missed.
    top_margin[solvable] = np.minimum(
        np.sqrt(np.maximum(top_cost - best[:, s.COST], 0)),
        (table.speeds - best[:, s.SPEED]) / best[:, s.SPEED_ERROR],
    )
    found *= (SPEED_STEP_M_S, _STEP_DEG, 1, SPEED_STEP_M_S, _STEP_DEG)
    columns = np.full((5, solvable.size, s.AMBIGUITIES), np.nan, np.float32)
    columns[:, solvable] = np.moveaxis(found, -1, 0)
    speed_m_s, from_deg, cost, speed_error_m_s, direction_error_deg = columns
    from_deg = from_deg % 360 % 360  # The first remainder can round to 360.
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


def _search_inputs(views: Views, models: Models) -> tuple[s.ModelTable, np.ndarray]:
    """Stack the models' tables, up to the lowest top speed, and pack the views into columns."""
    names = sorted(set(views.polarization))
    first = np.cumsum([0, *(len(models[name].table) for name in names)])
    cells = np.zeros((*views.seen.T.shape, s.VIEW_COLUMNS))
    for view, (name, seen) in enumerate(zip(views.polarization, views.seen, strict=True)):
        nodes = models[name].incidence_deg
        place = np.interp(views.incidence_deg[view, seen], nodes, range(nodes.size))
        plane = np.minimum(place.astype(int), nodes.size - 2)
        square, cross, noise = views.variance[:, view, seen]
        cells[~seen, view, s.NOISE] = s.HUGE  # Such a view has no weight.
        cells[seen, view, : s.INCIDENCE_PART + 1] = np.column_stack(
            [
                views.sigma0[view, seen],
                square,
                cross,
                np.maximum(noise, _LEAST_VARIANCE),
                views.azimuth_deg[view, seen] % 360 / _STEP_DEG,
                first[names.index(name)] + plane,
                place - plane,
            ]
        )
    speeds = min(models[name].table.shape[2] for name in names)
    stacked = np.concatenate([models[name].table[..., :speeds] for name in names])
    return s.ModelTable(stacked.ravel(), speeds), cells
