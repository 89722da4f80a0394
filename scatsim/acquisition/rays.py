"""The path from the radar to a ground point and back: delay, Doppler and antenna gain."""

from typing import Any

import numpy as np

from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import KERNEL_BLOCK, inline, kernel, polynomial, stack_array
from scatsim.numerics.pattern_table import (
    HALF_SIDE,
    LAST_U,
    NODES_PER_U,
    SIDE,
    SLOPE_UNIT,
    TERMS,
    VALUE_UNIT,
)

# The rows of a table of paths, which has a column for each ground point. The first four are
# relative to the footprint's centre.
DELAY = 0  # The round trip, in s.
DOPPLER = 1  # In Hz, positive for an approaching point.
CARRIER = 2  # The carrier's phase in cycles, within ±½.
SPREADING = 3  # The amplitude's spreading loss, 1/r², as a ratio.
ANGLE = 4  # Four rows: the pattern's u along each of the four axes of a BURST_GEOMETRY.
ANGLE_RATE = 8  # Four rows: the change of each u per second.
SIGHT = 12  # Three rows: the unit vector from the radar.
ROWS = 15


def trace(geometry: np.ndarray, points_m: np.ndarray) -> np.ndarray:
    """The paths from the radar to ground points and back. ``trace_into`` has the equations.

    Parameters
    ----------
    geometry : BURST_GEOMETRY, (burst,)
    points_m : (burst, 3, point)
        Earth-fixed positions.

    Returns
    -------
    float32, (burst, ROWS, point)
        A table of paths for each burst.
    """
    paths = np.empty((len(geometry), ROWS, points_m.shape[2]), np.float32)
    _trace_bursts(geometry, points_m, paths)
    return paths


def amplitudes(table: np.ndarray, paths: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """The two-way amplitude gain a_tx·a_rx along some paths, as the antenna spins.

    Parameters
    ----------
    table
        The beam's ``pattern.table``.
    paths : (burst, ROWS, point)
        From ``trace``.
    time_s : (burst, time)
        Times of reception, from the instant of each burst's geometry.

    Returns
    -------
    float32, (burst, time, point)
        Relative to the peak of the pattern.
    """
    out = np.empty((*time_s.shape, paths.shape[2]), np.float32)
    _burst_amplitudes(table, paths, np.ascontiguousarray(time_s), out)
    return out


@kernel
def _trace_bursts(geometry: np.ndarray, points_m: np.ndarray, paths: np.ndarray) -> None:
    """``trace_into`` for each burst."""
    for b in range(len(geometry)):
        trace_into(geometry[b], points_m[b], paths.shape[2], paths[b])


@kernel
def _burst_amplitudes(
    table: np.ndarray, paths: np.ndarray, time_s: np.ndarray, out: np.ndarray
) -> None:
    """``two_way_amplitude`` for each burst and time."""
    for b in range(len(paths)):
        for n in range(time_s.shape[1]):
            two_way_amplitude(table, paths[b], paths.shape[2], time_s[b, n], out[b, n])


@inline
def trace_into(geometry: Any, points_m: Any, count: int, paths: np.ndarray) -> None:
    """Fill ``count`` columns of ``paths`` (ROWS, n) from Earth-fixed points (3, n).

    Let d run from the receiver to a point, and let v be the spacecraft's mean velocity while the
    pulse is in flight. With τ₀ the round trip to the footprint's centre,

        τ = 2(c·|d| + d·v)/(c² − v²),
        delay = τ − τ₀,    Doppler = −f_c·d(τ − τ₀)/dt,    phase = −f_c·(τ − τ₀),
        u = axis·d/|d|, for each of the antenna's four axes.
    """
    _trace_ranges(geometry, points_m, count, paths)
    _trace_angles(geometry, count, paths)


@inline
def _trace_ranges(geometry: Any, points_m: Any, count: int, paths: np.ndarray) -> None:
    """Fill the rows of delay, Doppler, phase, spreading and line of sight, working in float64."""
    x, y, z = points_m[0], points_m[1], points_m[2]
    c, delay_s, carrier_hz = LIGHT_SPEED_M_S, geometry["delay_s"], geometry["carrier_hz"]
    position, velocity = geometry["position_m"], geometry["velocity_m_s"]
    acceleration = geometry["acceleration_m_s2"]
    sx, sy, sz = position[0], position[1], position[2]
    vx, vy, vz = velocity[0], velocity[1], velocity[2]
    ax, ay, az = acceleration[0], acceleration[1], acceleration[2]
    mx, my, mz = vx - ax * delay_s / 2, vy - ay * delay_s / 2, vz - az * delay_s / 2  # Mean v.
    scale = 2 / (c * c - mx * mx - my * my - mz * mz)
    rate_offset = scale * (vx * mx + vy * my + vz * mz) + geometry["delay_rate"]
    inverse_centre_range = 2 / (c * delay_s)
    sight_x, sight_y, sight_z = paths[SIGHT], paths[SIGHT + 1], paths[SIGHT + 2]
    delay, doppler = paths[DELAY], paths[DOPPLER]
    carrier, spreading = paths[CARRIER], paths[SPREADING]
    for i in range(count):
        dx, dy, dz = x[i] - sx, y[i] - sy, z[i] - sz
        distance = np.sqrt(dx * dx + dy * dy + dz * dz)
        inverse = 1 / distance
        extra_delay = scale * (c * distance + dx * mx + dy * my + dz * mz) - delay_s
        closing_speed = (dx * vx + dy * vy + dz * vz) * inverse
        delay_rate = scale * (dx * ax + dy * ay + dz * az - c * closing_speed) - rate_offset
        # The phase is up to a million cycles, so it loses its whole part before it is float32.
        phase_cycles = -carrier_hz * extra_delay
        delay[i], doppler[i] = extra_delay, -carrier_hz * delay_rate
        carrier[i] = phase_cycles - np.rint(phase_cycles)
        spreading[i] = (inverse / inverse_centre_range) ** 2
        sight_x[i], sight_y[i], sight_z[i] = dx * inverse, dy * inverse, dz * inverse


@inline
def _trace_angles(geometry: Any, count: int, paths: np.ndarray) -> None:
    """Fill the rows of the pattern's u and its rate, from those of delay and line of sight."""
    delay_s, velocity = geometry["delay_s"], geometry["velocity_m_s"]
    vx, vy, vz = velocity[0], velocity[1], velocity[2]
    inverse_centre_range = 2 / (LIGHT_SPEED_M_S * delay_s)
    sight_x, sight_y, sight_z = paths[SIGHT], paths[SIGHT + 1], paths[SIGHT + 2]
    delay = paths[DELAY]
    for k in range(4):
        axis, axis_rate = geometry["axes"][k], geometry["axes_rate"][k]
        ux, uy, uz = np.float32(axis[0]), np.float32(axis[1]), np.float32(axis[2])
        wx, wy, wz = np.float32(axis_rate[0]), np.float32(axis_rate[1]), np.float32(axis_rate[2])
        flight_rate = np.float32(
            (vx * axis[0] + vy * axis[1] + vz * axis[2]) * inverse_centre_range
        )
        # The pulse left from further back along the orbit, and earlier for a later echo.
        parallax, is_transmit = np.float32(flight_rate * delay_s * (k < 2)), np.float32(k < 2)
        angle, angle_rate = paths[ANGLE + k], paths[ANGLE_RATE + k]
        for i in range(count):
            rate = sight_x[i] * wx + sight_y[i] * wy + sight_z[i] * wz - flight_rate
            offset = parallax - is_transmit * rate * delay[i]
            angle[i] = sight_x[i] * ux + sight_y[i] * uy + sight_z[i] * uz + offset
            angle_rate[i] = rate


@inline
def two_way_amplitude(
    table: np.ndarray, paths: np.ndarray, count: int, time_s: float, out: np.ndarray
) -> None:
    """Set out = a(u_tx + t·du_tx/dt)·a(u_rx + t·du_rx/dt) for the first ``count`` paths.

    a is the amplitude pattern, whose ``table`` is described in ``numerics/pattern_table.py``. The
    time t of reception, ``time_s``, counts from the instant of the burst's geometry.
    """
    if len(table) == TERMS:
        _symmetric_two_way(table, paths, count, np.float32(time_s), out)
    else:
        _tabulated_two_way(table, paths, count, np.float32(time_s), out)


@inline
def _angle(paths: np.ndarray, axis: int, i: Any, time_s: Any) -> Any:
    return paths[ANGLE + axis, i] + time_s * paths[ANGLE_RATE + axis, i]


@inline
def _symmetric_two_way(
    table: np.ndarray, paths: np.ndarray, count: int, t: Any, out: np.ndarray
) -> None:
    """The gain of a circularly symmetric pattern, whose table is a polynomial."""
    series = stack_array(np.float32, 1)[0, :TERMS]  # A local copy can stay in registers.
    for term in range(TERMS):
        series[term] = np.int32(table[term]).view(np.float32)
    for i in range(count):
        transmit = _symmetric_pattern(series, _angle(paths, 0, i, t), _angle(paths, 1, i, t))
        out[i] = transmit * _symmetric_pattern(
            series, _angle(paths, 2, i, t), _angle(paths, 3, i, t)
        )


@inline
def _symmetric_pattern(series: np.ndarray, azimuth_u: Any, elevation_u: Any) -> Any:
    z = (azimuth_u * azimuth_u + elevation_u * elevation_u) * np.float32(2 / LAST_U**2)
    z -= np.float32(1)
    return polynomial(series, min(z, np.float32(1))) * np.float32(z < 1)


@inline
def _tabulated_two_way(
    table: np.ndarray, paths: np.ndarray, count: int, t: Any, out: np.ndarray
) -> None:
    """The gain of any pattern, from the tangent plane at the nearest node of its table."""
    planes, offsets = stack_array(np.int32, 2), stack_array(np.float32, 4)
    for first in range(0, count, KERNEL_BLOCK):
        size = min(KERNEL_BLOCK, count - first)
        for way in range(2):  # Transmit, then receive.
            for i in range(size):
                at = np.uint64(first + i)
                x = _table_coordinate(_angle(paths, 2 * way, at, t))
                y = _table_coordinate(_angle(paths, 2 * way + 1, at, t))
                row, column = np.rint(x), np.rint(y)
                node = row * np.float32(SIDE) + column + np.float32(SIDE**2 // 2)
                planes[way, i] = np.int32(node)
                offsets[2 * way, i], offsets[2 * way + 1, i] = x - row, y - column
            # The loads have a loop to themselves, so that the loops on either side vectorise.
            for i in range(size):
                planes[way, i] = table[np.uint32(planes[way, i])]
        for i in range(size):
            transmit = _tangent_plane(planes[0, i], offsets[0, i], offsets[1, i])
            transmit = transmit * np.float32(SLOPE_UNIT**2)
            receive = _tangent_plane(planes[1, i], offsets[2, i], offsets[3, i])
            out[np.uint64(first + i)] = transmit * receive


@inline
def _table_coordinate(u: Any) -> Any:
    return min(max(u * np.float32(NODES_PER_U), np.float32(-HALF_SIDE)), np.float32(HALF_SIDE))


@inline
def _tangent_plane(word: Any, down: Any, right: Any) -> Any:
    """The value of a packed plane a fraction of a node from its own, in units of ``SLOPE_UNIT``."""
    tilt = np.float32(np.int32(word << 16)) * down + np.float32(np.int32(word << 24)) * right
    return np.float32(word) * np.float32(VALUE_UNIT / SLOPE_UNIT) + tilt
