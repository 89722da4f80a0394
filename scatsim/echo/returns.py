"""Step 1 of the fast synthesizer: reduce each lit patch to the few numbers that set its echo.

Over one pulse train, the echo of a patch is

    (g₀ + g₁·t′ + g₂·t′²) · exp(j2π(φ + f·t + ḟ·t²/2)) · s(t′),    t′ = t − τ(t),

where s is the transmitted train. The numbers τ, f, φ, ḟ, g₀, g₁ and g₂ are the patch's *return*.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.acquisition import rays
from scatsim.echo.patches import Patches
from scatsim.echo.pulse_trains import PulseTrains
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import KERNEL_BLOCK, inline, kernel, stack_array
from scatsim.numerics.draws import STRIDE, gaussian_polar, line_start

# The rows of a table of returns. Delay (s), Doppler (Hz) and phase (cycles) are relative to the
# footprint's centre, at the instant of the train's geometry. The Doppler rate is in Hz/s.
DELAY, DOPPLER, PHASE_CYCLES, DOPPLER_RATE = range(4)
GAIN = 4  # Three rows: g₀, g₁ and g₂, with time counted from the middle of the patch's echo.
ROWS = 7

STEADY, RAYLEIGH, RANDOM_PHASE = range(3)  # The kinds of fading.

_PATH_ROWS = rays.ROWS  # numba takes only a plain name for a constant.


class _TrainArrays(NamedTuple):
    timing: np.ndarray  # PULSE_TRAIN, (train,)
    geometry: np.ndarray  # BURST_GEOMETRY, (train,)
    pattern: np.ndarray  # The antenna pattern's table.


class _LitArrays(NamedTuple):
    """The fields of a ``LitPatches`` and of its ``Patches``, in a form that a kernel can take."""

    position_m: np.ndarray
    amplitude_m: np.ndarray
    speed_m_s: np.ndarray
    time_s: np.ndarray
    trains: np.ndarray
    spans: np.ndarray
    fading: int
    first_column: int
    first_row: int


class _Block(NamedTuple):
    """Up to ``KERNEL_BLOCK`` lit patches, gathered from several columns so that loops vectorise."""

    position_m: np.ndarray  # (3, patch)
    amplitude_m: np.ndarray
    speed_m_s: np.ndarray
    elapsed_s: np.ndarray  # How long the patch has been moving from its position.
    random_state: np.ndarray
    paths: np.ndarray  # (rays.ROWS, patch)
    gains: np.ndarray  # (3, patch): a_tx·a_rx early in the train, in its middle, and late in it.


def fading_kind(patches: Patches) -> int:
    """How some patches fade from one independent look to the next.

    A sparse patch stands for several, whose summed power varies little. Only its phase is random.
    """
    if patches.first_index is None:
        return STEADY
    return RAYLEIGH if patches.sparseness == 1 else RANDOM_PHASE


def patch_returns(trains: PulseTrains) -> tuple[np.ndarray, np.ndarray]:
    """The return of every patch that each pulse train illuminates.

    Returns
    -------
    table : float32, (ROWS, return)
    bounds : int, (train + 1,)
        Train n has the table's columns from ``bounds[n]`` up to ``bounds[n + 1]``.
    """
    counts = np.zeros(len(trains.timing) + 1, np.int64)
    for lit in trains.lit:
        counts[lit.trains + 1] += lit.counts
    bounds = np.cumsum(counts)
    table, next_column = np.empty((ROWS, bounds[-1]), np.float32), bounds.copy()
    arrays = _TrainArrays(trains.timing, trains.geometry, trains.radar.pattern.table)
    for lit in trains.lit:
        patches = lit.patches
        state = patches.position_m, patches.amplitude_m, patches.speed_m_s, patches.time_s
        fading = fading_kind(patches), *(patches.first_index or (0, 0))
        _fill_returns(
            arrays, _LitArrays(*state, lit.trains, lit.spans, *fading), table, next_column
        )
    return table, bounds


@kernel
def _fill_returns(
    trains: _TrainArrays, lit: _LitArrays, table: np.ndarray, next_column: np.ndarray
) -> None:
    """Write one block's returns into the table, from each train's ``next_column`` on.

    g(t) = √σ·ξ·(r₀/r)²·a_tx(t)·a_rx(t), where ξ is the fading and r₀ the centre's range. It is
    sampled at Gauss's three points, since the parabola through those fits the whole train best.
    """
    values = stack_array(np.float32, 3)
    block = _Block(
        stack_array(np.float64, 3),
        values[0],
        values[1],
        values[2],
        stack_array(np.uint64, 1)[0],
        stack_array(np.float32, _PATH_ROWS),
        stack_array(np.float32, 3),
    )
    paths, gains = block.paths, block.gains
    for index in range(len(lit.trains)):
        number, column, row = lit.trains[index], 0, 0
        train, geometry = trains.timing[number], trains.geometry[number]
        node_s = np.sqrt(0.6) * train["duration_s"] / 2
        now_s = train["tx_time_s"] + geometry["time_s"]
        while column < len(lit.time_s):
            cursor = index, column, row
            count, column, row = _gather(lit, cursor, train["fading_key"], now_s, block)
            rays.trace_into(geometry, block.position_m, count, paths)
            _apply_fading(lit.fading, block, count)
            if lit.speed_m_s.size:
                _apply_motion(geometry["carrier_hz"], block, count)
            _advance_angles_to_arrival(paths, count)
            for node in range(3):
                time_s = (node - 1) * node_s
                rays.two_way_amplitude(trains.pattern, paths, count, time_s, gains[node])
            _store_kinematics(geometry, paths, count, table, next_column[number])
            _store_gain(block, node_s, count, table, next_column[number])
            next_column[number] += count


@inline
def _gather(
    lit: _LitArrays, cursor: tuple, fading_key: Any, now_s: float, block: _Block
) -> tuple[int, int, int]:
    """Fill the block with the next patches that one train illuminates.

    ``cursor`` is the train's place in ``lit``, and the column and row at which to go on. The
    result is the number of patches gathered, and the column and row for the next call.
    """
    (index, column, row), count = cursor, 0
    while count < KERNEL_BLOCK and column < len(lit.time_s):
        row = max(row, lit.spans[index, column, 0])
        size = min(lit.spans[index, column, 1] - row, KERNEL_BLOCK - count)
        if not size:
            column, row = column + 1, 0
            continue
        for axis in range(3):
            _copy(lit.position_m[axis, column], row, block.position_m[axis], count, size)
        _copy(lit.amplitude_m[column], row, block.amplitude_m, count, size)
        if lit.speed_m_s.size:
            _copy(lit.speed_m_s[column], row, block.speed_m_s, count, size)
        state = line_start(fading_key, lit.first_column + column, lit.first_row + row)
        elapsed_s = now_s - lit.time_s[column]
        for i in range(size):
            block.random_state[np.uint64(count + i)] = state + np.uint64(i) * STRIDE
            block.elapsed_s[np.uint64(count + i)] = elapsed_s
        count, row = count + size, row + size
        if count < KERNEL_BLOCK:
            column, row = column + 1, 0
    return count, column, row


@inline
def _copy(source: np.ndarray, first: int, target: np.ndarray, at: int, count: int) -> None:
    for i in range(count):
        target[np.uint64(at + i)] = source[np.uint64(first + i)]


@inline
def _apply_fading(kind: int, block: _Block, count: int) -> None:
    """Multiply each patch by a complex Gaussian of unit power, or by that draw's phase alone."""
    if kind != STEADY:
        for i in range(count):
            modulus, phase_cycles = gaussian_polar(block.random_state[i])
            block.amplitude_m[i] *= modulus if kind == RAYLEIGH else np.float32(1)
            block.paths[rays.CARRIER, i] += phase_cycles


@inline
def _apply_motion(carrier_hz: float, block: _Block, count: int) -> None:
    """A patch that recedes at v has a delay that grows at 2v/c, with that Doppler and phase."""
    paths, elapsed_s = block.paths, block.elapsed_s
    for i in range(count):
        delay_rate = block.speed_m_s[i] * (2 / LIGHT_SPEED_M_S)
        paths[rays.DELAY, i] += delay_rate * elapsed_s[i]
        paths[rays.DOPPLER, i] -= carrier_hz * delay_rate
        paths[rays.CARRIER, i] -= carrier_hz * delay_rate * elapsed_s[i]


@inline
def _advance_angles_to_arrival(paths: np.ndarray, count: int) -> None:
    """Spin the antenna on to the time at which the middle of each patch's echo arrives."""
    for k in range(4):
        for i in range(count):
            paths[rays.ANGLE + k, i] += paths[rays.ANGLE_RATE + k, i] * paths[rays.DELAY, i]


@inline
def _store_kinematics(
    geometry: Any, paths: np.ndarray, count: int, table: np.ndarray, first: int
) -> None:
    """Store delay, Doppler, phase, and the Doppler rate ḟ = (2/λ)·(a·n − (v² − (v·n)²)/r).

    n is the line of sight, r the range, and v and a the spacecraft's velocity and acceleration.
    """
    for row, source in ((DELAY, rays.DELAY), (DOPPLER, rays.DOPPLER), (PHASE_CYCLES, rays.CARRIER)):
        _copy(paths[source], 0, table[row], first, count)
    f32, v, a = np.float32, geometry["velocity_m_s"], geometry["acceleration_m_s2"]
    vx, vy, vz, ax, ay, az = f32(v[0]), f32(v[1]), f32(v[2]), f32(a[0]), f32(a[1]), f32(a[2])
    speed_squared, delay_s = vx * vx + vy * vy + vz * vz, f32(geometry["delay_s"])
    cycles_per_m = f32(2 * geometry["carrier_hz"] / LIGHT_SPEED_M_S)
    for i in range(count):
        x, y, z = paths[rays.SIGHT, i], paths[rays.SIGHT + 1, i], paths[rays.SIGHT + 2, i]
        closing_speed, closing_acceleration = x * vx + y * vy + z * vz, x * ax + y * ay + z * az
        range_m = (delay_s + paths[rays.DELAY, i]) * f32(LIGHT_SPEED_M_S / 2)
        centripetal = (speed_squared - closing_speed * closing_speed) / range_m
        doppler_rate = cycles_per_m * (closing_acceleration - centripetal)
        table[DOPPLER_RATE, np.uint64(first + i)] = doppler_rate


@inline
def _store_gain(block: _Block, node_s: float, count: int, table: np.ndarray, first: int) -> None:
    """Store the parabola through each patch's amplitudes at −``node_s``, 0 and ``node_s``."""
    gains = block.gains
    slope_scale, curvature_scale = np.float32(0.5 / node_s), np.float32(0.5 / (node_s * node_s))
    for i in range(count):
        at, scale = np.uint64(first + i), block.amplitude_m[i] * block.paths[rays.SPREADING, i]
        early, middle, late = scale * gains[0, i], scale * gains[1, i], scale * gains[2, i]
        table[GAIN, at], table[GAIN + 1, at] = middle, (late - early) * slope_scale
        table[GAIN + 2, at] = (late + early - middle - middle) * curvature_scale
