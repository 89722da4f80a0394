"""The compiled search for the winds that fit each cell's views.

Speeds and directions are counted in steps of the model's table. The search follows the ridge,
which is the best speed at each direction, in strides of 10°. It fills in the directions between
where the ridge may have a minimum, and then refines the minima. The tests hold an exhaustive search
in plain NumPy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from scatsim.numerics.compiled import inline, kernel

AMBIGUITIES = 4

# The columns of a view. The variance at a true σ⁰ of s is SQUARE·s² + CROSS·s + NOISE. PLANE is the
# index of the table's incidence below the view's, and INCIDENCE_PART is the fraction of the way to
# the next. FALLS is 1 if the model's σ⁰ there ever falls as the speed rises. The search writes the
# last two, which are for the direction what PLANE and INCIDENCE_PART are for the incidence.
VIEW_COLUMNS = 10
SIGMA0, SQUARE, CROSS, NOISE, AZIMUTH, PLANE, INCIDENCE_PART, FALLS, _ROW, _DIRECTION_PART = range(
    VIEW_COLUMNS
)
# The columns of a solution.
SPEED, DIRECTION, COST, SPEED_ERROR, DIRECTION_ERROR = range(5)

# The ridge has the table's own step. Each view then keeps its place between two of the table's
# directions, so that the kinks of the interpolation make no false minima.
DIRECTIONS = 144
_STRIDE = 4  # The ridge is first traced at every fourth direction.
_RESCAN = 48  # Where σ⁰ may fall with speed, all speeds are tried again at every 48th direction.
_FAR_FROM_TOP = 6.0**2  # A rise in cost that rejects the top speed beyond doubt.
# A minimum is found once it moves by less than the first, between sides as near as the second.
_DIRECTION_TOLERANCE, _NARROW_BRACKET = 0.02, 0.25
_MOST_TRIALS = 12
# A parabola gives the cost after a step of under this share of the speed: roughly, or closely.
_ROUGH, _CLOSE = 0.02, 0.003
_SCAN_RATIO = 1.5
_UNLIKELY = 16.0  # A rise in cost beyond which a wind adds nothing to the predicted errors.
_LOW_PASS = 8.0  # A rise in cost that leaves the far end of a valley some weight.
_RIPPLE = 0.05  # A rise in cost that is too small to end a valley.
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
        may_fall = False
        for view in range(views.shape[0]):
            may_fall |= views[view, FALLS] > 0
        least = _trace_ridge(table, views, ridge, may_fall)
        _settle_passes(table, views, ridge, least)
        for gap in (_STRIDE // 2, _STRIDE // 4):
            _fill_ridge(table, views, ridge, gap, least)
        for index in range(DIRECTIONS):
            cost = ridge[index, 1]
            if cost < ridge[index - 1, 1] and cost <= ridge[index + 1 - DIRECTIONS, 1]:
                speed, direction, cost = _refine(table, views, ridge, index)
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
        # Where the top speed is plainly wrong, it does not matter by just how much.
        top_cost[cell] = _cost_at_top(table, views, 9 * _STRIDE)
        is_fast = may_fall or found[0, SPEED] > table.speeds / 2
        if is_fast or top_cost[cell] < found[0, COST] + _FAR_FROM_TOP:
            top_cost[cell] = _cost_at_top(table, views, _STRIDE)


@inline
def _cost_at_top(table: ModelTable, views: np.ndarray, stride: int) -> float:
    """The least cost of a wind at the table's top speed, among directions ``stride`` apart."""
    least = HUGE
    for index in range(0, DIRECTIONS, stride):
        _set_direction(views, table.speeds, float(index))
        least = min(least, _cost(table, views, float(table.speeds))[0])
    return least


@inline
def _trace_ridge(table: ModelTable, views: np.ndarray, ridge: np.ndarray, may_fall: bool) -> float:
    """Give ``ridge`` the best speed, its cost, and half of ∂²J/∂speed², once in each stride.

    Returns the least of those costs.
    """
    ratio, last_step = (_SCAN_RATIO, _CLOSE) if may_fall else (_SCAN_RATIO**2, _ROUGH)
    speed, trend, bend, next_scan, least = 40.0, 0.0, 0.0, 0, HUGE
    for index in range(0, DIRECTIONS, _STRIDE):
        scans = index == next_scan
        start = _scan_speeds(table, views, index, ratio) if scans else speed + trend + bend
        best, cost, curvature = _best_speed(table, views, start, float(index), last_step)
        if scans:
            next_scan += _RESCAN if may_fall else DIRECTIONS
            if index > 0 and abs(best - speed) > 0.1 * speed:
                other = _best_speed(table, views, speed, float(index), last_step)
                if other[1] < cost:
                    best, cost, curvature = other
        # The next start continues a parabola through the last three speeds, unless they jumped.
        is_smooth = index > 0 and abs(best - speed) < 0.2 * speed
        bend = best - speed - trend if is_smooth and trend != 0 else 0.0
        speed, trend = best, (best - speed if is_smooth else 0.0)
        ridge[index, 0], ridge[index, 1], ridge[index, 2] = speed, cost, curvature
        least = min(least, cost)
    return least


@inline
def _scan_speeds(table: ModelTable, views: np.ndarray, index: int, ratio: float) -> float:
    """The best at one direction of a few speeds, ``ratio`` apart, that span the whole table."""
    _set_direction(views, table.speeds, float(index))
    least, best, trial = HUGE, 1.0, float(table.speeds)
    while trial >= 1:
        cost = _cost(table, views, trial)[0]
        if cost < least:
            least, best = cost, trial
        trial /= ratio
    return best


@inline
def _settle_passes(table: ModelTable, views: np.ndarray, ridge: np.ndarray, least: float) -> None:
    """Find closely each low maximum of the traced ridge, whose height decides where valleys end."""
    for index in range(0, DIRECTIONS, _STRIDE):
        sides = max(ridge[index - _STRIDE, 1], ridge[index + _STRIDE - DIRECTIONS, 1])
        if sides <= ridge[index, 1] < least + _LOW_PASS:
            best = _best_speed(table, views, ridge[index, 0], float(index), _CLOSE)
            ridge[index, 0], ridge[index, 1], ridge[index, 2] = best


@inline
def _fill_ridge(
    table: ModelTable, views: np.ndarray, ridge: np.ndarray, gap: int, least: float
) -> None:
    """Fill the directions that lie ``gap`` from two known ones.

    A cubic through the four nearest serves where the cost clearly rises or falls. The best speed
    is sought beside a minimum, and wherever the cubic is so level that its error could hide one.
    It is also sought beside a maximum near the ``least`` cost, where a wide valley ends.
    """
    for index in range(gap, DIRECTIONS, 2 * gap):
        first, before = ridge[index - 3 * gap], ridge[index - gap]
        after, last = ridge[index + gap - DIRECTIONS], ridge[index + 3 * gap - DIRECTIONS]
        speed = (9 * (before[0] + after[0]) - first[0] - last[0]) / 16
        cost = (9 * (before[1] + after[1]) - first[1] - last[1]) / 16
        curvature = (before[2] + after[2]) / 2
        doubt = abs(last[1] - 3 * after[1] + 3 * before[1] - first[1]) / 8
        lower, higher = min(before[1], after[1]), max(before[1], after[1])
        beyond_lower = first[1] if before[1] < after[1] else last[1]
        beyond_higher = last[1] if before[1] < after[1] else first[1]
        turns = lower <= beyond_lower or beyond_higher <= higher < least + _LOW_PASS
        if turns or cost < lower + doubt or abs(cost - higher) < doubt:
            speed, cost, curvature = _best_speed(table, views, speed, float(index), _CLOSE)
        ridge[index, 0], ridge[index, 1], ridge[index, 2] = speed, cost, curvature


@inline
def _refine(
    table: ModelTable, views: np.ndarray, ridge: np.ndarray, index: int
) -> tuple[float, float, float]:
    """Find the speed, direction and cost of a minimum of the ridge, between its two neighbours.

    Each trial is the vertex of the parabola through the best direction so far and the nearest on
    either side. A vertex close to the best ends the search, once those sides are close as well.
    """
    before, after = ridge[index - 1], ridge[(index + 1) % DIRECTIONS]
    direction, speed, cost = float(index), ridge[index, 0], ridge[index, 1]
    if index % _STRIDE == 0:  # Its cost is only rough.
        speed, cost, ridge[index, 2] = _best_speed(table, views, speed, direction, _CLOSE)
    low, low_cost, high, high_cost = direction - 1, before[1], direction + 1, after[1]
    speed_slope = (after[0] - before[0]) / 2
    for _ in range(_MOST_TRIALS):
        left, right = direction - low, high - direction
        fall, rise = max(low_cost - cost, 0) * right, max(high_cost - cost, 0) * left
        step = (fall * right - rise * left) / (2 * (fall + rise) + 1e-30)
        if abs(step) < _DIRECTION_TOLERANCE:
            if max(left, right) < _NARROW_BRACKET:
                return speed + step * speed_slope, direction + step, cost
            step = (right if right > left else -left) * _NARROW_BRACKET / 2
        trial, start = direction + step, speed + step * speed_slope
        trial_speed, trial_cost, _ = _best_speed(table, views, start, trial, _CLOSE)
        if trial_cost < cost:  # The trial becomes the best, and the former best a side.
            speed, direction, trial = trial_speed, trial, direction
            cost, trial_cost = trial_cost, cost
        if trial < direction:
            low, low_cost = trial, trial_cost
        else:
            high, high_cost = trial, trial_cost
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
            while abs(place - index) < DIRECTIONS // 2:
                other_speed, cost = ridge[place % DIRECTIONS, 0], ridge[place % DIRECTIONS, 1]
                if not highest - _RIPPLE < cost < ridge[index, 1] + _UNLIKELY:
                    break
                highest, weight = max(highest, cost), math.exp((ridge[index, 1] - cost) / 2)
                total += weight
                speed_variance += weight * (other_speed - speed) ** 2
                direction_variance += weight * (place - direction) ** 2
                place += side
        speed_variance, direction_variance = speed_variance / total, direction_variance / total
    return math.sqrt(speed_variance + 1 / ridge[index, 2]), math.sqrt(direction_variance)


@inline
def _best_speed(
    table: ModelTable, views: np.ndarray, speed: float, direction: float, last_step: float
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
            if abs(step) < last_step * speed:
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
