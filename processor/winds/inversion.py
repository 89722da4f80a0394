"""Each cell's ambiguities: the winds that its views make most likely."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from processor.winds import search as s
from processor.winds.views import Views
from scatsim.backscatter.wind_models import SPEED_STEP_M_S, WindModel

Models = Mapping[str, WindModel]  # By polarisation.

_STEP_DEG = 360 / s.TURN
_LEAST_VARIANCE = 1e-30  # A table may hold zeros.


@dataclass(frozen=True)
class Ambiguities:
    """Arrays (cell, ambiguity), best first, and NaN where a cell has fewer than four."""

    speed_m_s: np.ndarray
    from_deg: np.ndarray
    cost: np.ndarray
    speed_error_m_s: np.ndarray
    direction_error_deg: np.ndarray


def invert(views: Views, models: Models) -> Ambiguities:
    """The minima of Σ (σ⁰ − M)²/variance(M), for every cell that has two views or more.

    The variance is that at the model's σ⁰, M. A view weighted by its own measured value would
    bias the speed low.
    """
    solvable = views.seen.sum(axis=0) >= 2
    table, cells = _packed(views, models)
    found = np.zeros((solvable.sum(), s.AMBIGUITIES, 5))
    cells, ridge = np.ascontiguousarray(cells[solvable]), np.empty((s.TURN, 3))
    s.search(table.ravel(), table.shape[2], cells, ridge, found)
    found[found[..., s.COST] >= s.HUGE] = np.nan
    found *= (SPEED_STEP_M_S, _STEP_DEG, 1, SPEED_STEP_M_S, _STEP_DEG)
    columns = np.full((5, solvable.size, s.AMBIGUITIES), np.nan, np.float32)
    columns[:, solvable] = np.moveaxis(found, -1, 0)
    columns[s.DIRECTION] = columns[s.DIRECTION] % 360 % 360  # The first can round to 360.
    return Ambiguities(*columns)


def modelled(
    views: Views, models: Models, speed_m_s: np.ndarray, from_deg: np.ndarray
) -> np.ndarray:
    """σ⁰ (view, cell) that the models give for a wind in each cell."""
    relative_rad, incidence_rad = np.radians([views.azimuth_deg - from_deg, views.incidence_deg])
    return np.array(
        [
            models[name].sigma0(speed_m_s, relative_rad[view], incidence_rad[view])
            for view, name in enumerate(views.polarization)
        ]
    )


def _packed(views: Views, models: Models) -> tuple[np.ndarray, np.ndarray]:
    """The models' tables, one after another, and the views as the search takes them."""
    names = sorted(set(views.polarization))
    first = np.cumsum([0, *(len(models[name].table) for name in names)])
    cells = np.zeros((*views.seen.T.shape, s.VIEW_COLUMNS))
    for view, (name, seen) in enumerate(zip(views.polarization, views.seen, strict=True)):
        nodes = models[name].incidence_deg
        place = np.interp(views.incidence_deg[view, seen], nodes, range(nodes.size))
        plane = np.minimum(place.astype(int), nodes.size - 2)
        square, cross, noise = views.variance[:, view, seen]
        cells[~seen, view, s.NOISE] = s.HUGE  # Such a view has no weight.
        cells[seen, view, : s.PART + 1] = np.column_stack(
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
    return np.concatenate([models[name].table for name in names]), cells
