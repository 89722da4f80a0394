"""The inversion written plainly, to test the compiled one against."""

import numpy as np
from scipy.optimize import minimize

from processor.winds.inversion import Models, modelled
from processor.winds.views import Views


def cost(views: Views, models: Models, speed_m_s: np.ndarray, from_deg: np.ndarray) -> np.ndarray:
    """Of any winds, for views of one cell."""
    speed_m_s, from_deg = np.broadcast_arrays(speed_m_s, from_deg)
    repeated = views.of_cells(np.zeros(speed_m_s.size, int))
    model = modelled(repeated, models, speed_m_s.ravel(), from_deg.ravel()).astype(float)
    square, cross, noise = views.variance
    terms = (views.sigma0 - model) ** 2 / (square * model**2 + cross * model + noise)
    return np.nansum(terms, axis=0).reshape(speed_m_s.shape)


def minima(views: Views, models: Models) -> np.ndarray:
    """Speed, direction and cost of one cell's minima, best first: a full grid, then a simplex."""
    top_m_s = min(model.top_speed_m_s for model in models.values())
    speeds, directions = np.geomspace(0.2, top_m_s, 1500), np.arange(0, 360, 5.0)
    surface = cost(views, models, speeds[:, None], directions)
    ridge, found = surface.min(axis=0), []
    for index in np.flatnonzero((ridge < np.roll(ridge, 1)) & (ridge <= np.roll(ridge, -1))):
        start = np.array([speeds[surface[:, index].argmin()], directions[index]])
        simplex = start + np.array([[0, 0], [0.1, 0], [0, 2]])
        best = minimize(
            lambda wind: float(cost(views, models, *wind)),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-3},
        )
        found.append((best.x[0], best.x[1] % 360, best.fun))
    return np.array(sorted(found, key=lambda solution: solution[2]))
