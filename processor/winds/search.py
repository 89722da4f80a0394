"""The compiled search for the winds that fit each cell's views.

Speeds and directions are counted in steps of the model's table. The search follows the ridge,
which is the best speed at each direction, and refines the ridge's minima. The tests hold the same
search in plain NumPy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from scatsim.numerics.compiled import inline, kernel

AMBIGUITIES = 4

# The columns of a view. The variance at a true σ⁰ of s is SQUARE·s² + CROSS·s + NOISE. PLANE is the
# index of the table's incidence below the view's, and INCIDENCE_PART is the fraction of the way to
# the next. The search writes the last two, which are the same for the direction.
VIEW_COLUMNS = 9
SIGMA0, SQUARE, CROSS, NOISE, AZIMUTH, PLANE, INCIDENCE_PART, _ROW, _DIRECTION_PART = range(
    VIEW_COLUMNS
)
# The columns of a solution.
SPEED, DIRECTION, COST, SPEED_ERROR, DIRECTION_ERROR = range(5)

# The ridge has the table's own step. Each view then keeps its place between two of the table's
# directions, so that the kinks of the interpolation make no false minima.
DIRECTIONS = 144
_RESCAN = 48  # All speeds are tried at every 48th direction, since σ⁰ need not rise with speed.
_TOP_STRIDE = 4  # The top speed is tried at every fourth direction.
_SCAN_RATIO = 1.5
_RIPPLE = 0.05  # A rise in cost that is too small to end a valley.
_GOLDEN = (math.sqrt(5) - 1) / 2
HUGE = 1e30


class ModelTable(NamedTuple):
    """Linear σ⁰ (incidence, direction, speed), flattened, and the number of its speeds."""

    sigma0: np.ndarray
    speeds: int


@kernel
def search(
    table: ModelTable,
    cells: np.ndarray,
    ridge: np.ndarray,
    solutions: np.ndarray,
    top_cost: np.ndarray,
) -> None:
    """Find the lowest local minima of J = Σ (σ⁰ − M)²/variance(M) in each cell.

    Parameters
    ----------
    table : ModelTable
        The model M.
    cells : (cell, view, VIEW_COLUMNS)
        The measurements.
    ridge : (DIRECTIONS, 3)
        Scratch space.
    solutions : (cell, AMBIGUITIES, 5)
        Filled with the minima, best first. An absent one has the cost HUGE.
    top_cost : (cell,)
        Filled with the least cost at the table's top speed.
    """
    for cell in range(cells.shape[0]):
        views, found = cells[cell], solutions[cell]
        for rank in range(AMBIGUITIES):
            found[rank, COST] = HUGE
        _trace_ridge(table, views, ridge)
        for index in range(DIRECTIONS):
            cost = ridge[index, 1]
            if cost < ridge[index - 1, 1] and cost <= ridge[(index + 1) % DIRECTIONS, 1]:
                speed, direction, cost = _refine(table, views, ridge[index, 0], float(index))
                rank = AMBIGUITIES - 1
                if cost >= found[rank, COST]:
                    continue
                while rank > 0 and cost < found[rank - 1, COST]:
                    for column in range(5):
                        found[rank, column] = found[rank - 1, column]
                    rank -= 1
                found[rank, SPEED], found[rank, DIRECTION] = speed, direction
                found[rank, COST] = cost
                errors = _predicted_errors(ridge, index, speed, direction)
                found[rank, SPEED_ERROR], found[rank, DIRECTION_ERROR] = errors
        top_cost[cell] = _cost_at_top(table, views)


@inline
def _cost_at_top(table: ModelTable, views: np.ndarray) -> float:
    """The least cost of a wind at the table's top speed."""
    least = HUGE
    for index in range(0, DIRECTIONS, _TOP_STRIDE):
        _set_direction(views, table.speeds, float(index))
        least = min(least, _cost(table, views, float(table.speeds))[0])
    return least


@inline
def _trace_ridge(table: ModelTable, views: np.ndarray, ridge: np.ndarray) -> None:
    """Fill ``ridge`` with each direction's best speed, its cost, and half of ∂²J/∂speed²."""
    speed, trend = 40.0, 0.0
    for index in range(DIRECTIONS):
        start = speed + trend
        if index % _RESCAN == 0:
            _set_direction(views, table.speeds, float(index))
            least, trial = HUGE, float(table.speeds)
            while trial >= 1:
                cost = _cost(table, views, trial)[0]
                if cost < least:
                    least, start = cost, trial
                trial /= _SCAN_RATIO
        best, cost, curvature = _best_speed(table, views, start, float(index))
        if index % _RESCAN == 0 and index > 0 and abs(best - speed) > 0.1 * speed:
            other = _best_speed(table, views, speed, float(index))
            if other[1] < cost:
                best, cost, curvature = other
        speed, trend = best, (best - speed if abs(best - speed) < 0.1 * speed else 0.0)
        ridge[index, 0], ridge[index, 1], ridge[index, 2] = speed, cost, curvature


@inline
def _refine(
    table: ModelTable, views: np.ndarray, speed: float, middle: float
) -> tuple[float, float, float]:
    """Find the speed, direction and cost of a minimum of the ridge, by golden-section search."""
    low, high, direction = middle - 1, middle + 1, middle
    speed, cost, _ = _best_speed(table, views, speed, direction)
    while high - low > 0.01:
        far = high if high - direction > direction - low else low
        trial = far + _GOLDEN * (direction - far)
        trial_speed, trial_cost, _ = _best_speed(table, views, speed, trial)
        if trial_cost < cost:
            speed, cost, direction, trial = trial_speed, trial_cost, trial, direction
        if trial < direction:
            low = trial
        else:
            high = trial
    return speed, direction, cost


@inline
def _predicted_errors(
    ridge: np.ndarray, index: int, speed: float, direction: float
) -> tuple[float, float]:
    """Predict the standard deviations of a solution's speed and direction.

    They are the rms departures from it under the likelihood exp(−J/2), within its own valley of
    the ridge. For a parabola that is √(2/J″), and it stays finite where the valley is flat.
    """
    before, after = ridge[index - 1], ridge[(index + 1) % DIRECTIONS]
    direction_variance = 2 / (before[1] + after[1] - 2 * ridge[index, 1])
    speed_variance = ((after[0] - before[0]) / 2) ** 2 * direction_variance
    if direction_variance > 1:  # A narrower valley falls between the ridge's samples.
        total = speed_variance = direction_variance = 0.0
        for side in (-1, 1):
            place, highest = index + max(side, 0), ridge[index, 1]
            while (
                abs(place - index) < DIRECTIONS // 2
                and ridge[place % DIRECTIONS, 1] > highest - _RIPPLE
            ):
                highest = max(highest, ridge[place % DIRECTIONS, 1])
                weight = math.exp((ridge[index, 1] - ridge[place % DIRECTIONS, 1]) / 2)
                total += weight
                speed_variance += weight * (ridge[place % DIRECTIONS, 0] - speed) ** 2
                direction_variance += weight * (place - direction) ** 2
                place += side
        speed_variance, direction_variance = speed_variance / total, direction_variance / total
    return math.sqrt(speed_variance + 1 / ridge[index, 2]), math.sqrt(direction_variance)


@inline
def _best_speed(
    table: ModelTable, views: np.ndarray, speed: float, direction: float
) -> tuple[float, float, float]:
    """Find the best speed at one direction, with its cost and curvature, by damped Gauss–Newton."""
    _set_direction(views, table.speeds, direction)
    top = float(table.speeds)
    trial = min(max(speed, 1.0), top)
    cost, step, curvature = HUGE, 0.0, 1.0
    for _ in range(16):
        trial_cost, slope, trial_curvature = _cost(table, views, trial)
        if trial_cost <= cost:
            speed, cost, curvature = trial, trial_cost, trial_curvature
            step = min(max(-slope / curvature, -0.2 * speed), 0.25 * speed)
            step = min(max(speed + step, 1.0), top) - speed
            if abs(step) < 3e-3 * speed:
                return speed + step, max(cost + step * (2 * slope + step * curvature), 0), curvature
        else:
            step /= 2
            if abs(step) < 2e-4 * speed:
                break
        trial = speed + step
    return speed, cost, curvature


@inline
def _set_direction(views: np.ndarray, speeds: int, direction: float) -> None:
    """Find each view's row of the table, for a wind from ``direction``."""
    for view in range(views.shape[0]):
        relative = abs(views[view, AZIMUTH] - direction)
        relative = min(relative, abs(DIRECTIONS - relative))
        row = min(np.floor(relative), DIRECTIONS / 2 - 1)
        views[view, _ROW] = (views[view, PLANE] * (DIRECTIONS // 2 + 1) + row) * speeds
        views[view, _DIRECTION_PART] = relative - row


@inline
def _cost(table: ModelTable, views: np.ndarray, speed: float) -> tuple[float, float, float]:
    """Evaluate the cost J, and half of its first and second derivatives in speed."""
    values, speeds = table
    cost, slope, curvature = 0.0, 0.0, 1e-12
    column = min(np.floor(speed - 1), speeds - 2.0)
    speed_part, row_length = speed - 1 - column, np.uint64(speeds)
    for view in range(views.shape[0]):
        entry = np.uint64(int(views[view, _ROW] + column))
        incidence_part, direction_part = (
            np.float32(views[view, INCIDENCE_PART]),
            np.float32(views[view, _DIRECTION_PART]),
        )
        low = _interpolate(values, entry, row_length, incidence_part, direction_part)
        rise = (
            _interpolate(values, entry + np.uint64(1), row_length, incidence_part, direction_part)
            - low
        )
        model, square = low + speed_part * rise, views[view, SQUARE]
        growth = square * model + views[view, CROSS]
        weight = 1 / (growth * model + views[view, NOISE])
        residual = views[view, SIGMA0] - model
        gain = rise * (1 + residual * weight * (growth + square * model) / 2)
        cost += residual * residual * weight
        slope -= residual * gain * weight
        curvature += gain * gain * weight
    return cost, slope, curvature


@inline
def _interpolate(
    table: np.ndarray, entry: Any, row_length: Any, incidence_part: Any, direction_part: Any
) -> Any:
    """Interpolate σ⁰ in incidence and direction. Unsigned indices spare checks for negatives."""
    above = entry + row_length * np.uint64(DIRECTIONS // 2 + 1)
    near = table[entry] + direction_part * (table[entry + row_length] - table[entry])
    far = table[above] + direction_part * (table[above + row_length] - table[above])
    return near + incidence_part * (far - near)
