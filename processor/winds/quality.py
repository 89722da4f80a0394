"""Why a wind may be wrong."""

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import chdtri

from processor.winds.inversion import Ambiguities, Models, modelled
from processor.winds.views import Views
from scatsim.backscatter.wind_models import SPEED_STEP_M_S

FLAGS = {"land": 1, "poor_azimuth_diversity": 2, "poor_fit": 4, "outside_model_range": 8}

_LEAST_SEPARATION_DEG = 30
_FALSE_ALARMS = 1e-3  # Of poor_fit, where the model and the variances are right.

_MOST_LAND_SHIFT_M_S = 0.25
_MOST_LAND = 0.01  # Land that is darker than the sea lowers σ⁰ by up to its fraction.
_UNSEEN_LAND = 10**-0.7  # Rain forest, the brightest of wide land.
_DARKEST_LAND = 0.1
_LAND_WINDOW = 65  # Cells.


def fit_flags(views: Views, models: Models, found: Ambiguities) -> np.ndarray:
    """All flags but land, for each (cell, ambiguity)."""
    seen, count = views.seen, views.seen.sum(axis=0)
    # Opposite looks say nearly the same. For two azimuths this is the cosine of their separation.
    doubled = np.exp(2j * np.radians(np.where(seen, views.azimuth_deg, 0))) * seen
    alike = abs(doubled.sum(axis=0)) > np.cos(np.radians(_LEAST_SEPARATION_DEG)) * count
    first, last = np.array([models[name].incidence_deg[[0, -1]] for name in views.polarization]).T
    angle = views.incidence_deg.T
    beyond = (seen.T & ((angle < first - 0.01) | (angle > last + 0.01))).any(axis=1)
    top_m_s = min(model.top_speed_m_s for model in models.values())
    clamped = (found.speed_m_s > 0.9999 * top_m_s) | (found.speed_m_s < 1.0001 * SPEED_STEP_M_S)
    limits = chdtri(np.maximum(np.arange(len(seen) + 1) - 2, 1), _FALSE_ALARMS)
    raised = {
        "poor_azimuth_diversity": ((count > 0) & (alike | (count < 3)))[:, None],
        "poor_fit": found.cost > limits[count, None],
        "outside_model_range": beyond[:, None] | clamped,
    }
    return np.asarray(sum(FLAGS[name] * flag for name, flag in raised.items()), np.int8)


def land_shift(views: Views, models: Models, found: Ambiguities, land: np.ndarray) -> np.ndarray:
    """How far land of σ⁰ = 1 moves the speed of each (cell, ambiguity), to first order, in m/s.

    ``land`` (view, cell) is the share of each view's response that is on land.
    """
    shift = np.zeros_like(found.cost)
    near = np.flatnonzero((land > 0).any(axis=0))
    views, land = views.of_cells(near), land[:, near]
    for rank in range(shift.shape[1]):
        speed, direction = found.speed_m_s[near, rank], found.from_deg[near, rank]
        step = np.where(speed > 1, -SPEED_STEP_M_S, SPEED_STEP_M_S)
        level, other, left, right = (
            modelled(views, models, speed + faster, direction + turn).astype(float)
            for faster, turn in ((0, 0), (step, 0), (0, -2.5), (0, 2.5))
        )
        square, cross, noise = views.variance
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = np.where(views.seen, 1 / ((square * level + cross) * level + noise), 0)
            slopes = np.array([(other - level) / step, (right - left) / 5, land])
            terms = np.nan_to_num(slopes * weight**0.5)
            (uu, ud, ul), (_, dd, dl) = np.einsum("ivc,jvc->ijc", terms[:2], terms)
            dd = dd + 1 / 45**2  # A direction turns only so far before it is another ambiguity.
            held, free = ul / uu, (ul * dd - dl * ud) / (uu * dd - ud**2)
        shift[near, rank] = np.nan_to_num(np.maximum(abs(held), abs(free)), posinf=1e9)
    return shift


def land_sigma0(views: Views, land: np.ndarray) -> np.ndarray:
    """The σ⁰ of the land in each cell that is mostly land, else NaN."""
    mostly = views.seen & (land > 0.5)
    with np.errstate(invalid="ignore"):
        return (np.where(mostly, views.sigma0, 0).sum(0) / (mostly * land).sum(0)).astype("f4")


def land_brightness(sigma0: np.ndarray) -> np.ndarray:
    """The σ⁰ to assume for the land near each cell, given ``land_sigma0`` on a grid or a list."""
    known = np.isfinite(sigma0)
    sums = [np.where(known, sigma0, 0).astype(float), known.astype(float)]
    if sigma0.ndim == 2:
        total, count = (
            uniform_filter(a, _LAND_WINDOW, mode="constant") * _LAND_WINDOW**2 for a in sums
        )
    else:
        total, count = (np.full(a.shape, a.sum()) for a in sums)
    mean = total / np.maximum(count, 0.5)
    return np.where(count > 0.5, np.maximum(mean, _DARKEST_LAND), _UNSEEN_LAND)


def reaches_land(
    fraction: np.ndarray, shift: np.ndarray, brightness: np.ndarray | float = _UNSEEN_LAND
) -> np.ndarray:
    return (fraction > _MOST_LAND) | (shift * brightness > _MOST_LAND_SHIFT_M_S)
