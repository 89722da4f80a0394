from dataclasses import astuple

import numpy as np
import pytest
from scipy.optimize import minimize

from processor.winds import quality
from processor.winds.inversion import Models, invert, model_sigma0
from processor.winds.views import Views, layout_of
from scatsim.backscatter.choice import ModelChoice
from validation.wind_inversion import views_of

BANDS = {
    "ku": {},
    "c": {"frequency_hz": 5.3e9, "beams": (("VV", 30, 700), ("VV", 50, 1200))},
    "l": {"frequency_hz": 1.26e9, "beams": (("HH", 35, 700), ("VV", 44, 900))},
}


def random_views(count, across_km=500, **options):
    speed, direction = np.random.default_rng(1).uniform((4, 0), (18, 360), (count, 2)).T
    dataset = views_of(speed, direction, across_km, **options)
    layout = layout_of(dataset, "views")
    models = {name: ModelChoice().model(name, layout.frequency_hz) for name in layout.polarization}
    return layout.views(dataset), models, speed, direction


def plain_cost(
    views: Views, models: Models, speed_m_s: np.ndarray, from_deg: np.ndarray
) -> np.ndarray:
    """The cost of any winds, for the views of one cell."""
    speed_m_s, from_deg = np.broadcast_arrays(speed_m_s, from_deg)
    repeated = views.of_cells(np.zeros(speed_m_s.size, int))
    model = model_sigma0(repeated, models, speed_m_s.ravel(), from_deg.ravel()).astype(float)
    square, cross, noise = views.variance
    terms = (views.sigma0 - model) ** 2 / (square * model**2 + cross * model + noise)
    return np.nansum(terms, axis=0).reshape(speed_m_s.shape)


def plain_minima(views: Views, models: Models) -> np.ndarray:
    """Speed, direction and cost of one cell's minima, best first: a full grid, then a simplex."""
    top_m_s = min(model.top_speed_m_s for model in models.values())
    speeds, directions = np.geomspace(0.2, top_m_s, 1500), np.arange(0, 360, 5.0)
    surface = plain_cost(views, models, speeds[:, None], directions)
    ridge, found = surface.min(axis=0), []
    for index in np.flatnonzero((ridge < np.roll(ridge, 1)) & (ridge <= np.roll(ridge, -1))):
        start = np.array([speeds[surface[:, index].argmin()], directions[index]])
        simplex = start + np.array([[0, 0], [0.1, 0], [0, 2]])
        best = minimize(
            lambda wind: float(plain_cost(views, models, *wind)),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-3},
        )
        found.append((best.x[0], best.x[1] % 360, best.fun))
    return np.array(sorted(found, key=lambda solution: solution[2]))


def turn(a, b):
    return (a - b + 180) % 360 - 180


def at_nearest(found, direction):
    nearest = np.nanargmin(abs(turn(found.from_deg, direction[:, None])), axis=1)
    return lambda values: values[np.arange(len(values)), nearest]


@pytest.mark.parametrize("band", BANDS)
def test_exact_views_give_the_true_wind_first(band):
    views, models, speed, direction = random_views(500, **BANDS[band])
    found = invert(views, models)
    assert abs(found.speed_m_s[:, 0] - speed).max() < 0.02
    assert abs(turn(found.from_deg[:, 0], direction)).max() < 0.5
    assert not (np.diff(found.cost) < 0).any()


@pytest.mark.parametrize("band", BANDS)
def test_the_compiled_search_finds_the_plain_ones_minima(band):
    views, models, _, _ = random_views(6, seed=2, **BANDS[band])
    views.variance[1:] = np.array([2e-5, 1e-7])[:, None, None]
    views.sigma0[0, 0], views.sigma0[1, 1] = -1e-4, np.nan
    found = invert(views, models)
    for cell in range(6):
        one = views.of_cells([cell])
        known = np.isfinite(found.cost[cell])
        speed, direction = found.speed_m_s[cell, known], found.from_deg[cell, known]
        costs = plain_cost(one, models, speed, direction)
        assert found.cost[cell, known] == pytest.approx(costs, rel=1e-3, abs=0.01)
        for plain_speed, plain_direction, cost in plain_minima(one, models)[:2]:
            same = np.argmin(abs(turn(direction, plain_direction)))
            # The table's kinks are 2.5° apart, and either search may stop at a neighbouring one.
            assert abs(turn(direction[same], plain_direction)) < 2.5
            assert (speed[same], costs[same]) == pytest.approx((plain_speed, cost), abs=0.1)


def test_errors_are_unbiased_and_as_predicted_and_poor_fits_are_rare():
    views, models, speed, direction = random_views(8000, seed=3)
    found = invert(views, models)
    right = at_nearest(found, direction)
    miss = right(found.speed_m_s) - speed
    assert abs(miss.mean()) < 0.01 + 4 * miss.std() / np.sqrt(miss.size)
    pairs = (
        (miss, found.speed_error_m_s),
        (turn(right(found.from_deg), direction), found.direction_error_deg),
    )
    for error, predicted in pairs:
        assert np.mean(error**2) / np.mean(right(predicted) ** 2) == pytest.approx(1, abs=0.15)
    assert (right(quality.fit_flags(views, models, found)) > 0).mean() < 0.005


def test_flags_name_what_is_wrong_with_a_cell():
    across_km = np.array([500, 20, 500, 500, 500, 500, 500, 500])
    views, models, _, _ = random_views(8, across_km, kp=0.05)
    views.sigma0[2:, 2] = views.sigma0[1:, 3] = views.sigma0[:, 4] = np.nan
    views.sigma0[0, 5] *= 30
    views.incidence_deg[2:, 6] = 70
    views.sigma0[:, 7] = 50
    found = invert(views, models)
    flags = quality.fit_flags(views, models, found)[:, 0]
    assert flags[:5].tolist() == [0, 2, 2, 2, 0] and flags[5] & 4 and (flags[6:] & 8).all()
    assert np.isnan(found.cost[:, 0]).tolist() == [False] * 3 + [True] * 2 + [False] * 3


def test_the_shift_by_land_is_that_of_a_second_inversion():
    views, models, _, _ = random_views(200)
    land = np.full(views.sigma0.shape, 1e-3)
    found = invert(views, models)
    bright = Views(views.polarization, views.sigma0 + 0.05 * land, *astuple(views)[2:])
    moved = abs(invert(bright, models).speed_m_s - found.speed_m_s)[:, 0]
    predicted = 0.05 * quality.land_shift(views, models, found, land)[:, 0]
    assert (moved < 1.2 * predicted + 0.005).all() and np.median(moved / predicted) > 0.7
