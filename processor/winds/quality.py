"""The quality flags of a retrieved wind, and the criterion of each."""

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import chdtri

from processor.winds.inversion import Ambiguities, Models, model_sigma0
from processor.winds.views import Views
from scatsim.backscatter.atmosphere import uniform_rain
from scatsim.backscatter.wind_models import SPEED_STEP_M_S

FLAGS = {
    "land": 1,
    "poor_azimuth_diversity": 2,
    "poor_fit": 4,
    "outside_model_range": 8,
    "rain": 16,
    "ice": 32,
    "speed_saturated": 64,
    "direction_unresolved": 128,
    "mixed_passes": 256,
}

# How far a real sea departs from a wind model in one view, as a standard deviation.
MEASURED_MODEL_ERROR_DB = 0.5

_LEAST_SEPARATION_DEG = 30
_FALSE_ALARM_RATE = 1e-3  # Of poor_fit, where the model and the variances are right.

# A wind at or above the top passes this margin in under 1% of lone cells. A wind this far below
# the top is cut off by it so seldom that its mean does not move.
_LEAST_TOP_MARGIN = 2.5
_MOST_DIRECTION_ERROR_DEG = 30  # Two standard deviations are then 60°.
# Below three times a forecast's error of 1.5 m/s, a background often points to a wrong ambiguity.
# The views must then do without it, and be twice as sharp.
_LIGHT_WIND_M_S = 4.5

_MOST_RAIN_MM_H = 0.5  # Heavier rain also roughens the sea, in any band.
_MOST_RAIN_DEVIATIONS = 1.0

_MOST_LAND_SHIFT_M_S = 0.25
_MOST_LAND = 0.01  # Land that is darker than the sea lowers σ⁰ by up to its fraction.
_BRIGHTEST_LAND = 10**-0.7  # The σ⁰ of rain forest, and about that of multi-year ice.
_DARKEST_LAND = 0.1
_LAND_WINDOW_CELLS = 65


def flag_bits(**raised: np.ndarray) -> np.ndarray:
    """Combine boolean arrays, each named for its flag, into the bits of ``quality``."""
    return np.asarray(sum(FLAGS[name] * flag for name, flag in raised.items()), np.int16)


def fit_flags(
    views: Views, models: Models, found: Ambiguities, model_error_db: float = 0
) -> np.ndarray:
    """The flags that follow from one cell's views and their fit.

    Parameters
    ----------
    views, models, found
        The arguments and the result of ``invert``.
    model_error_db : float
        The allowance for model error in the χ² test of ``poor_fit``.

    Returns
    -------
    int16, (cell, ambiguity)
        The bits of ``poor_azimuth_diversity``, ``poor_fit`` and ``outside_model_range``.
    """
    seen, count = views.seen, views.seen.sum(axis=0)
    # Opposite looks measure nearly the same σ⁰, so azimuths are doubled. For two azimuths, the
    # length of their mean phasor is then the cosine of their separation.
    doubled = 2 * np.radians(np.where(seen, views.azimuth_deg, 0), dtype=np.float32)
    length = np.hypot((np.cos(doubled) * seen).sum(axis=0), (np.sin(doubled) * seen).sum(axis=0))
    aligned = length > np.cos(np.radians(_LEAST_SEPARATION_DEG)) * count
    first, last = np.array([models[name].incidence_deg[[0, -1]] for name in views.polarization]).T
    incidence = views.incidence_deg.T
    beyond = (seen.T & ((incidence < first - 0.01) | (incidence > last + 0.01))).any(axis=1)
    top_m_s = min(model.top_speed_m_s for model in models.values())
    least_m_s = max(model.least_speed_m_s for model in models.values())
    clamped = (found.speed_m_s > 0.9999 * top_m_s) | (found.speed_m_s < 1.0001 * least_m_s)
    limits = chdtri(np.maximum(np.arange(len(seen) + 1) - 2, 1), _FALSE_ALARM_RATE)
    poor_fit = found.cost > limits[count, None]
    if model_error_db:  # The allowance only lowers a cost, so it matters only to the poor fits.
        cell, rank = np.nonzero(poor_fit)
        wind = found.speed_m_s[cell, rank], found.from_deg[cell, rank]
        cost = _tolerant_cost(views.of_cells(cell), models, *wind, model_error_db)
        poor_fit[cell, rank] = cost > limits[count[cell]]
    return flag_bits(
        poor_azimuth_diversity=((count > 0) & (aligned | (count < 3)))[:, None],
        poor_fit=poor_fit,
        outside_model_range=beyond[:, None] | clamped,
    )


def _tolerant_cost(
    views: Views, models: Models, speed_m_s: np.ndarray, from_deg: np.ndarray, model_error_db: float
) -> np.ndarray:
    """Σ (σ⁰ − M)²/(variance(M) + (K_m·M)²) for one wind in each cell, with K_m the model error."""
    model = model_sigma0(views, models, speed_m_s, from_deg).astype(float)
    variance = views.variance_at(model) + ((10 ** (model_error_db / 10) - 1) * model) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nansum((views.sigma0 - model) ** 2 / variance, axis=0)


def sensitivity_flags(
    speed_m_s: np.ndarray, direction_error_deg: np.ndarray, top_margin: np.ndarray
) -> np.ndarray:
    """Flag winds at which σ⁰ no longer tells the speed, or the direction.

    Each argument is a mean over similar neighbours. A test of a cell's own values would pass the
    cells that noise has pushed away from the limit, and so bias the clean winds.

    Parameters
    ----------
    speed_m_s, direction_error_deg, top_margin : arrays of one shape
        Local means of the best-fitting speed, of its predicted direction error, and of the
        margin below the model's top speed in standard deviations.

    Returns
    -------
    int16 array
        The bits of ``speed_saturated`` and ``direction_unresolved``.
    """
    limit_deg = _MOST_DIRECTION_ERROR_DEG / np.where(speed_m_s < _LIGHT_WIND_M_S, 2, 1)
    return flag_bits(
        speed_saturated=top_margin < _LEAST_TOP_MARGIN,
        direction_unresolved=direction_error_deg > limit_deg,
    )


def rain_matters(views: Views, frequency_hz: float, rate_mm_h: np.ndarray) -> np.ndarray:
    """Whether rain is over 0.5 mm/h, or can move the wind by over one standard deviation.

    Even rain changes a view by Δ = σ_rain − (1 − T)·σ⁰. To first order, neither speed nor
    direction then moves by more than √(Σ Δ²/variance) of its own standard deviations.

    Parameters
    ----------
    views : Views
        The measurements, as (view, cell).
    frequency_hz : float
        Carrier frequency.
    rate_mm_h : (cell,)
        The ancillary rain rate, or NaN where it is unknown.

    Returns
    -------
    bool, (cell,)
    """
    matters = rate_mm_h > _MOST_RAIN_MM_H
    light = np.flatnonzero((rate_mm_h > 0) & ~matters)
    views = views.of_cells(light)
    sigma0, change = np.maximum(views.sigma0, 0), np.zeros(views.sigma0.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        for view, polarization in enumerate(views.polarization):
            radar = frequency_hz, polarization, np.radians(views.incidence_deg[view])
            transmission, rain_sigma0 = uniform_rain(*radar, rate_mm_h[light])
            change[view] = rain_sigma0 - (1 - transmission) * sigma0[view]
        squares = np.nansum(change**2 / views.variance_at(sigma0), axis=0)
    matters[light] = squares > _MOST_RAIN_DEVIATIONS**2
    return matters


def land_shift(views: Views, models: Models, found: Ambiguities, land: np.ndarray) -> np.ndarray:
    """How far land or ice with σ⁰ = 1 moves the retrieved speed, to first order.

    It is the weighted least-squares response to adding the land's fraction to each view, with the
    direction either held or free, whichever gives more.

    Parameters
    ----------
    views, models, found
        The arguments and the result of ``invert``.
    land : (view, cell)
        The share of each view's response that is on land.

    Returns
    -------
    (cell, ambiguity)
        The size of the shift, in m/s.
    """
    shift = np.zeros_like(found.cost)
    near = np.flatnonzero((land > 0).any(axis=0))
    views, land = views.of_cells(near), land[:, near]
    for rank in range(shift.shape[1] if near.size else 0):
        speed, direction = found.speed_m_s[near, rank], found.from_deg[near, rank]
        step = np.where(speed > 1, -SPEED_STEP_M_S, SPEED_STEP_M_S)
        level, stepped, left, right = (
            model_sigma0(views, models, speed + faster, direction + turn).astype(float)
            for faster, turn in ((0, 0), (step, 0), (0, -2.5), (0, 2.5))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = np.where(views.seen, 1 / views.variance_at(level), 0)
            slopes = np.array([(stepped - level) / step, (right - left) / 5, land])
            terms = np.nan_to_num(slopes * weight**0.5)
            # The normal equations, in speed (u), direction (d) and land (l).
            (uu, ud, ul), (_, dd, dl) = np.einsum("ivc,jvc->ijc", terms[:2], terms)
            dd = dd + 1 / 45**2  # A direction that turns by more than 45° is another ambiguity.
            held, free = ul / uu, (ul * dd - dl * ud) / (uu * dd - ud**2)
        shift[near, rank] = np.nan_to_num(np.maximum(abs(held), abs(free)), posinf=1e9)
    return shift


def land_sigma0(views: Views, land: np.ndarray) -> np.ndarray:
    """The measured σ⁰ of the land in each cell that is mostly land, and NaN in the others."""
    mostly = views.seen & (land > 0.5)
    with np.errstate(invalid="ignore"):
        return (np.where(mostly, views.sigma0, 0).sum(0) / (mostly * land).sum(0)).astype("f4")


def land_brightness(sigma0: np.ndarray) -> np.ndarray:
    """The σ⁰ to assume for the land near each cell: a local mean of ``land_sigma0``."""
    known = np.isfinite(sigma0)
    sums = [np.where(known, sigma0, 0).astype(float), known.astype(float)]
    if sigma0.ndim == 2:
        side = _LAND_WINDOW_CELLS
        total, count = (uniform_filter(each, side, mode="constant") * side**2 for each in sums)
    else:
        total, count = (np.full(each.shape, each.sum()) for each in sums)
    mean = total / np.maximum(count, 0.5)
    return np.where(count > 0.5, np.maximum(mean, _DARKEST_LAND), _BRIGHTEST_LAND)


def land_matters(
    fraction: np.ndarray, shift: np.ndarray, brightness: np.ndarray | float = _BRIGHTEST_LAND
) -> np.ndarray:
    """Whether land or ice takes over 1% of a view, or shifts the speed by over 0.25 m/s."""
    return (fraction > _MOST_LAND) | (shift * brightness > _MOST_LAND_SHIFT_M_S)
