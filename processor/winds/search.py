"""The compiled search for the winds that fit each cell's views.

Speeds and directions are counted in steps of the model's table. ``reference.py`` does the same
search plainly.
"""

import math
from typing import Any

import numpy as np

from scatsim.numerics.compiled import inline, kernel

AMBIGUITIES = 4

# The columns of a view. The variance at a true σ⁰ of s is SQUARE·s² + CROSS·s + NOISE. PLANE is the
# table's incidence below the view's, and PART is the way to the next. The search writes the rest.
VIEW_COLUMNS = 9
SIGMA0, SQUARE, CROSS, NOISE, AZIMUTH, PLANE, PART, _ROW, _FURTHER = range(VIEW_COLUMNS)
# The columns of a solution.
SPEED, DIRECTION, COST, SPEED_ERROR, DIRECTION_ERROR = range(5)

# The ridge has the table's own step. Each view then keeps its place between two of the table's
# directions, so that the kinks of the interpolation make no false minima.
TURN = 144
_RESCAN = 48  # Every so many directions, all speeds are tried: a model need not rise with speed.
_SCAN_RATIO = 1.5
_RIPPLE = 0.05  # A rise in cost that is too small to end a valley.
_GOLDEN = (math.sqrt(5) - 1) / 2
HUGE = 1e30


@kernel
def search(
    table: np.ndarray, speeds: int, cells: np.ndarray, ridge: np.ndarray, solutions: np.ndarray
) -> None:
    """Fill ``solutions`` (cell, ambiguity, 5), best first, from ``cells`` (cell, view, column).

    ``table`` is (incidence, direction, speed), flat. Absent solutions have the cost HUGE.
    ``ridge`` (TURN, 3) is scratch.
    """
    for cell in range(cells.shape[0]):
        views, found = cells[cell], solutions[cell]
        for rank in range(AMBIGUITIES):
            found[rank, COST] = HUGE
        _trace_ridge(table, speeds, views, ridge)
        for index in range(TURN):
            cost = ridge[index, 1]
            if cost < ridge[index - 1, 1] and cost <= ridge[(index + 1) % TURN, 1]:
                speed, direction, cost = _refine(
                    table, speeds, views, ridge[index, 0], float(index)
                )
                rank = AMBIGUITIES - 1
                if cost >= found[rank, COST]:
                    continue
                while rank > 0 and cost < found[rank - 1, COST]:
                    for column in range(5):
                        found[rank, column] = found[rank - 1, column]
                    rank -= 1
                found[rank, SPEED], found[rank, DIRECTION] = speed, direction
                found[rank, COST] = cost
                errors = _errors(ridge, index, speed, direction)
                found[rank, SPEED_ERROR], found[rank, DIRECTION_ERROR] = errors


@inline
def _trace_ridge(table: np.ndarray, speeds: int, views: np.ndarray, ridge: np.ndarray) -> None:
    """At each direction: the best speed, its cost, and half the cost's curvature in speed."""
    speed, trend = 40.0, 0.0
    for index in range(TURN):
        start = speed + trend
        if index % _RESCAN == 0:
            _aim(views, speeds, float(index))
            least, trial = HUGE, float(speeds)
            while trial >= 1:
                cost = _misfit(table, speeds, views, trial)[0]
                if cost < least:
                    least, start = cost, trial
                trial /= _SCAN_RATIO
        best, cost, curvature = _best_speed(table, speeds, views, start, float(index))
        if index % _RESCAN == 0 and index > 0 and abs(best - speed) > 0.1 * speed:
            other = _best_speed(table, speeds, views, speed, float(index))
            if other[1] < cost:
                best, cost, curvature = other
        speed, trend = best, (best - speed if abs(best - speed) < 0.1 * speed else 0.0)
        ridge[index, 0], ridge[index, 1], ridge[index, 2] = speed, cost, curvature


@inline
def _refine(
    table: np.ndarray, speeds: int, views: np.ndarray, speed: float, middle: float
) -> tuple[float, float, float]:
    """Speed, direction and cost at the ridge's minimum within a step, by golden sections."""
    low, high, direction = middle - 1, middle + 1, middle
    speed, cost, _ = _best_speed(table, speeds, views, speed, direction)
    while high - low > 0.01:
        far = high if high - direction > direction - low else low
        trial = far + _GOLDEN * (direction - far)
        trial_speed, trial_cost, _ = _best_speed(table, speeds, views, speed, trial)
        if trial_cost < cost:
            speed, cost, direction, trial = trial_speed, trial_cost, trial, direction
        if trial < direction:
            low = trial
        else:
            high = trial
    return speed, direction, cost


@inline
def _errors(ridge: np.ndarray, index: int, speed: float, direction: float) -> tuple[float, float]:
    """The rms departures from a solution, under the likelihood of its own valley of the ridge.

    For a parabola that is what the curvature gives. It stays finite where the floor is flat.
    """
    before, after = ridge[index - 1], ridge[(index + 1) % TURN]
    direction_variance = 2 / (before[1] + after[1] - 2 * ridge[index, 1])
    speed_variance = ((after[0] - before[0]) / 2) ** 2 * direction_variance
    if direction_variance > 1:  # A narrower valley falls between the ridge's samples.
        total = speed_variance = direction_variance = 0.0
        for side in (-1, 1):
            place, highest = index + max(side, 0), ridge[index, 1]
            while abs(place - index) < TURN // 2 and ridge[place % TURN, 1] > highest - _RIPPLE:
                highest = max(highest, ridge[place % TURN, 1])
                weight = math.exp((ridge[index, 1] - ridge[place % TURN, 1]) / 2)
                total += weight
                speed_variance += weight * (ridge[place % TURN, 0] - speed) ** 2
                direction_variance += weight * (place - direction) ** 2
                place += side
        speed_variance, direction_variance = speed_variance / total, direction_variance / total
    return math.sqrt(speed_variance + 1 / ridge[index, 2]), math.sqrt(direction_variance)


@inline
def _best_speed(
    table: np.ndarray, speeds: int, views: np.ndarray, speed: float, direction: float
) -> tuple[float, float, float]:
    """Gauss–Newton steps, halved if they do harm. Gives the speed, its cost and its curvature."""
    _aim(views, speeds, direction)
    top = float(speeds)
    trial = min(max(speed, 1.0), top)
    cost, step, curvature = HUGE, 0.0, 1.0
    for _ in range(16):
        trial_cost, slope, trial_curvature = _misfit(table, speeds, views, trial)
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
def _aim(views: np.ndarray, speeds: int, direction: float) -> None:
    """Find each view's row of the table, for a wind from ``direction``."""
    for view in range(views.shape[0]):
        turn = abs(views[view, AZIMUTH] - direction)
        turn = min(turn, abs(TURN - turn))
        row = min(np.floor(turn), TURN / 2 - 1)
        views[view, _ROW] = (views[view, PLANE] * (TURN // 2 + 1) + row) * speeds
        views[view, _FURTHER] = turn - row


@inline
def _misfit(
    table: np.ndarray, speeds: int, views: np.ndarray, speed: float
) -> tuple[float, float, float]:
    """The cost, and half its first and second derivatives in speed."""
    cost, slope, curvature = 0.0, 0.0, 1e-12
    column = min(np.floor(speed - 1), speeds - 2.0)
    faster, line = speed - 1 - column, np.uint64(speeds)
    for view in range(views.shape[0]):
        entry = np.uint64(int(views[view, _ROW] + column))
        steeper, further = np.float32(views[view, PART]), np.float32(views[view, _FURTHER])
        low = _between(table, entry, line, steeper, further)
        rise = _between(table, entry + np.uint64(1), line, steeper, further) - low
        model, square = low + faster * rise, views[view, SQUARE]
        growth = square * model + views[view, CROSS]
        weight = 1 / (growth * model + views[view, NOISE])
        miss = views[view, SIGMA0] - model
        gain = rise * (1 + miss * weight * (growth + square * model) / 2)
        cost += miss * miss * weight
        slope -= miss * gain * weight
        curvature += gain * gain * weight
    return cost, slope, curvature


@inline
def _between(table: np.ndarray, entry: Any, line: Any, steeper: Any, further: Any) -> Any:
    """σ⁰ at one of the table's speeds. Unsigned indices spare numba's checks for negative ones."""
    above = entry + line * np.uint64(TURN // 2 + 1)
    near = table[entry] + further * (table[entry + line] - table[entry])
    far = table[above] + further * (table[above + line] - table[above])
    return near + steeper * (far - near)
