import numpy as np

from processor.winds import selection
from processor.winds.selection import Neighbours, local_means, remove_ambiguities


def select_on_grid(wind, *arrays):
    return remove_ambiguities(Neighbours.on_grid(wind.shape[:2]), wind, *arrays)


def select_in_list(wind, cost, background, weight, place_m):
    neighbours = Neighbours.in_list(place_m, np.isfinite(cost[:, 0]))
    return remove_ambiguities(neighbours, wind, cost, background, weight)


def pairs(shape, wrong_first, margin, seed=0):
    """A turning wind and its opposite, which ranks first in some cells."""
    true = 8 * np.exp(0.03j * np.indices(shape).sum(axis=0))
    wrong = np.random.default_rng(seed).random(shape) < wrong_first
    wind = np.where(wrong[..., None], [-1, 1], [1, -1]) * true[..., None]
    return true, wind, np.zeros(wind.shape) + np.array([0, margin]), wrong.astype(int)


def plain_filter(wind, cost, chosen):
    for _ in range(selection.REACH // 3):
        now = np.take_along_axis(wind, chosen[..., None], -1)[..., 0]
        chosen = chosen.copy()
        for y, x in np.ndindex(chosen.shape):
            near = now[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4].reshape(-1, 1)
            apart = abs(wind[y, x] - near).mean(axis=0) / (abs(wind[y, x, 0]) + 1)
            chosen[y, x] = np.argmin(cost[y, x] + 25 * apart)
    return chosen


def test_the_compiled_filter_is_the_plain_one():
    random = np.random.default_rng(1)
    wind = random.normal(0, 6, (12, 14, 4, 2)) @ [1, 1j]
    cost = np.sort(random.exponential(3, wind.shape))
    chosen = select_on_grid(wind, cost, np.full((12, 14), np.nan), np.ones((12, 14)))
    assert chosen.any() and (chosen == plain_filter(wind, cost, np.zeros((12, 14), int))).all()


def test_neighbours_mend_wrong_first_ranks_on_a_grid_and_in_a_shuffled_list():
    true, wind, cost, right = pairs((30, 40), 0.25, 1)
    wind[5, 5] = cost[5, 5] = np.nan
    right[5, 5] = -1
    arrays = wind, cost, true * np.nan, np.ones(true.shape)
    assert (select_on_grid(*arrays) == right).all()
    order = np.random.default_rng(0).permutation(true.size)
    place_m = np.stack([*np.indices(true.shape) * 1e4, 0 * right], axis=-1)
    listed = (a.reshape(true.size, *a.shape[2:])[order] for a in (*arrays, place_m))
    assert (select_in_list(*listed) == right.ravel()[order]).all()


def test_the_background_settles_a_tie_but_not_a_clear_preference():
    for margin, expected in ((0.5, 1), (8, 0)):
        true, wind, cost, _ = pairs((20, 20), 0, margin)
        assert (select_on_grid(wind, cost, -true, np.ones(true.shape)) == expected).all()


def test_cells_far_apart_do_not_sway_each_other():
    _, wind, cost, _ = pairs((1, 60), 0.2, 1)
    place_m = np.arange(60)[:, None] * np.array([2e5, 0, 0])
    assert not select_in_list(wind[0], cost[0], np.full(60, np.nan), np.ones(60), place_m).any()


def test_a_local_mean_takes_only_the_neighbours_of_like_speed():
    random = np.random.default_rng(0)
    speed, error = random.uniform(5, 15, (9, 11)), random.uniform(0.2, 1, (9, 11))
    values, speed[4, 4] = random.random((9, 11, 2)), np.nan
    means = local_means(Neighbours.on_grid(speed.shape), speed, error, values)
    assert np.isnan(means[4, 4]).all()
    for y, x in np.argwhere(np.isfinite(speed)):
        near = np.s_[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4]
        alike = abs(speed[near] - speed[y, x]) <= 3 * np.hypot(error[near], error[y, x])
        weight = np.ones(speed.shape)
        weight[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2] = 0.01
        plain = np.average(values[near][alike], axis=0, weights=weight[near][alike])
        np.testing.assert_allclose(means[y, x], plain, rtol=1e-5)
