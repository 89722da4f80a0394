"""Lit patches reduced to what their echoes depend on: delay, Doppler, phase and amplitude."""

from typing import Any

import numpy as np

from scatsim.acquisition import rays
from scatsim.echo.patches import Patches
from scatsim.echo.train import Trains
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import RUN, inline, kernel, on_stack
from scatsim.numerics.draws import STRIDE, line_start, polar

# Rows of a table of returns. The first three are relative to the aspect's centre, and at its time.
DELAY, DOPPLER, TURNS, DOPPLER_RATE = range(4)
GAIN = 4  # Three rows: the amplitude's coefficients of 1, t and t², from the return's middle.
ROWS = 7

STEADY, RAYLEIGH, RANDOM_PHASE = range(3)

_AMPLITUDE, _SPEED, _SINCE = range(3)
_PATH_ROWS = rays.ROWS  # numba takes only a plain name for a constant.


def fading(patches: Patches) -> int:
    """A sparse patch stands for several, whose summed power varies little: it keeps its own."""
    if patches.corner is None:
        return STEADY
    return RAYLEIGH if patches.sparseness == 1 else RANDOM_PHASE


def returns(trains: Trains) -> tuple[np.ndarray, np.ndarray]:
    """A float32 table (ROWS, patch), and the bounds of each train's columns in it."""
    counts = np.zeros(len(trains.timing) + 1, np.int64)
    for block in trains.lit:
        counts[block.trains + 1] += block.counts
    bounds = np.cumsum(counts)
    table, done = np.empty((ROWS, bounds[-1]), np.float32), bounds.copy()
    for block in trains.lit:
        patches = block.patches
        _fill(
            (trains.timing, trains.aspects, trains.radar.pattern.table),
            (patches.position_m, patches.amplitude_m, patches.speed_m_s, patches.time_s),
            (fading(patches), *(patches.corner or (0, 0))),
            block.trains,
            block.spans,
            table,
            done,
        )
    return table, bounds


@kernel
def _fill(
    trains: tuple,
    patches: tuple,
    draws: tuple,
    numbers: np.ndarray,
    spans: np.ndarray,
    table: np.ndarray,
    done: np.ndarray,
) -> None:
    """Add one block's returns to the table, at each train's place in ``done``."""
    timing, aspects, pattern = trains
    position_m, amplitude_m, speed_m_s, time_s = patches
    values, gains = on_stack(np.float32, 3), on_stack(np.float32, 3)
    paths, points = on_stack(np.float32, _PATH_ROWS), on_stack(np.float64, 3)
    states = on_stack(np.uint64, 1)[0]
    for index in range(len(numbers)):
        number, column, row = numbers[index], 0, 0
        train, aspect = timing[number], aspects[number]
        # A parabola through Gauss's three points is the best one over the train.
        node_s = np.sqrt(0.6) * train["duration_s"] / 2
        while column < len(time_s):
            count = 0  # Short spans are joined, since vector loops repay only long runs.
            while count < RUN and column < len(time_s):
                row = max(row, spans[index, column, 0])
                taken = min(spans[index, column, 1] - row, RUN - count)
                if not taken:
                    column, row = column + 1, 0
                    continue
                for axis in range(3):
                    _copy(position_m[axis, column], row, points[axis], count, taken)
                _copy(amplitude_m[column], row, values[_AMPLITUDE], count, taken)
                if speed_m_s.size:
                    _copy(speed_m_s[column], row, values[_SPEED], count, taken)
                start = line_start(train["fading_key"], draws[1] + column, draws[2] + row)
                since_s = train["tx_time_s"] + aspect["time_s"] - time_s[column]
                for i in range(taken):
                    states[np.uint64(count + i)] = start + np.uint64(i) * STRIDE
                    values[_SINCE, np.uint64(count + i)] = since_s
                count, row = count + taken, row + taken
                if count < RUN:
                    column, row = column + 1, 0
            rays.trace_into(aspect, points, count, paths)
            _fade(draws[0], states, count, values, paths)
            if speed_m_s.size:
                _move(aspect["carrier_hz"], values, count, paths)
            _centre_angles(count, paths)
            for node in range(3):
                rays.two_way_amplitude(pattern, paths, count, (node - 1) * node_s, gains[node])
            _store(aspect, values, paths, gains, node_s, count, table, done[number])
            done[number] += count


@inline
def _copy(source: np.ndarray, first: int, target: np.ndarray, at: int, count: int) -> None:
    for i in range(count):
        target[np.uint64(at + i)] = source[np.uint64(first + i)]


@inline
def _fade(kind: int, states: np.ndarray, count: int, values: np.ndarray, paths: np.ndarray) -> None:
    if kind != STEADY:
        for i in range(count):
            radius, turns = polar(states[i])
            values[_AMPLITUDE, i] *= radius if kind == RAYLEIGH else np.float32(1)
            paths[rays.CARRIER, i] += turns


@inline
def _move(carrier_hz: float, values: np.ndarray, count: int, paths: np.ndarray) -> None:
    for i in range(count):
        rate = values[_SPEED, i] * (2 / LIGHT_SPEED_M_S)
        paths[rays.DELAY, i] += rate * values[_SINCE, i]
        paths[rays.DOPPLER, i] -= carrier_hz * rate
        paths[rays.CARRIER, i] -= carrier_hz * rate * values[_SINCE, i]


@inline
def _centre_angles(count: int, paths: np.ndarray) -> None:
    """Turn the antenna on to when the middle of each patch's echo arrives."""
    for k in range(4):
        for i in range(count):
            paths[rays.ANGLE + k, i] += paths[rays.ANGLE_RATE + k, i] * paths[rays.DELAY, i]


@inline
def _store(
    aspect: Any,
    values: np.ndarray,
    paths: np.ndarray,
    gains: np.ndarray,
    node_s: float,
    count: int,
    table: np.ndarray,
    done: int,
) -> None:
    for row, source in ((DELAY, rays.DELAY), (DOPPLER, rays.DOPPLER), (TURNS, rays.CARRIER)):
        _copy(paths[source], 0, table[row], done, count)
    f32, v, a = np.float32, aspect["velocity_m_s"], aspect["acceleration_m_s2"]
    vx, vy, vz, ax, ay, az = f32(v[0]), f32(v[1]), f32(v[2]), f32(a[0]), f32(a[1]), f32(a[2])
    square, delay_s = vx * vx + vy * vy + vz * vz, f32(aspect["delay_s"])
    per_metre = f32(2 * aspect["carrier_hz"] / LIGHT_SPEED_M_S)
    per_slope, per_bend = f32(0.5 / node_s), f32(0.5 / (node_s * node_s))
    for i in range(count):
        x, y, z = paths[rays.SIGHT, i], paths[rays.SIGHT + 1, i], paths[rays.SIGHT + 2, i]
        closing, pull = x * vx + y * vy + z * vz, x * ax + y * ay + z * az
        distance = (delay_s + paths[rays.DELAY, i]) * f32(LIGHT_SPEED_M_S / 2)
        swing = (square - closing * closing) / distance
        table[DOPPLER_RATE, np.uint64(done + i)] = per_metre * (pull - swing)
    for i in range(count):
        at, scale = np.uint64(done + i), values[_AMPLITUDE, i] * paths[rays.SPREADING, i]
        early, middle, late = scale * gains[0, i], scale * gains[1, i], scale * gains[2, i]
        table[GAIN, at], table[GAIN + 1, at] = middle, (late - early) * per_slope
        table[GAIN + 2, at] = (late + early - middle - middle) * per_bend
