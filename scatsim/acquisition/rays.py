"""The path from the radar to a ground point and back: delay, Doppler and antenna gain."""

from typing import Any

import numpy as np

from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import RUN, inline, kernel, on_stack, polynomial
from scatsim.numerics.pattern_table import (
    HALF_SIDE,
    LAST_U,
    NODES_PER_U,
    SIDE,
    SLOPE_UNIT,
    TERMS,
    VALUE_UNIT,
)

# Rows of a table of paths. The first four are relative to the aspect's centre.
DELAY = 0  # s
DOPPLER = 1  # Hz
CARRIER = 2  # The carrier's phase in turns, within ±½.
SPREADING = 3  # 1/r², as a ratio.
ANGLE = 4  # Four rows: the pattern's u along each of the aspect's axes,
ANGLE_RATE = 8  # and four more: how fast it changes, per second.
SIGHT = 12  # Three rows: the unit vector from the radar.
ROWS = 15


@inline
def _round(series: np.ndarray, azimuth_u: Any, elevation_u: Any) -> Any:
    z = (azimuth_u * azimuth_u + elevation_u * elevation_u) * np.float32(2 / LAST_U**2)
    z -= np.float32(1)
    return polynomial(series, min(z, np.float32(1))) * np.float32(z < 1)


@inline
def _node(u: Any) -> Any:
    return min(max(u * np.float32(NODES_PER_U), np.float32(-HALF_SIDE)), np.float32(HALF_SIDE))


@inline
def _plane(word: Any, down: Any, right: Any) -> Any:
    """A word's value a fraction of a node away, in units of ``SLOPE_UNIT``."""
    tilt = np.float32(np.int32(word << 16)) * down + np.float32(np.int32(word << 24)) * right
    return np.float32(word) * np.float32(VALUE_UNIT / SLOPE_UNIT) + tilt


@inline
def _angle(paths: np.ndarray, axis: int, i: Any, time_s: Any) -> Any:
    return paths[ANGLE + axis, i] + time_s * paths[ANGLE_RATE + axis, i]


@inline
def two_way_amplitude(
    table: np.ndarray, paths: np.ndarray, count: int, time_s: float, out: np.ndarray
) -> None:
    """a_tx·a_rx of the first ``count`` paths, for reception ``time_s`` after the aspect.

    ``table`` is the beam's ``pattern.table``.
    """
    t = np.float32(time_s)
    if len(table) == TERMS:
        series = on_stack(np.float32, 1)[0, :TERMS]  # From where they stay in registers.
        for term in range(TERMS):
            series[term] = np.int32(table[term]).view(np.float32)
        for i in range(count):
            transmit = _round(series, _angle(paths, 0, i, t), _angle(paths, 1, i, t))
            out[i] = transmit * _round(series, _angle(paths, 2, i, t), _angle(paths, 3, i, t))
        return
    words, parts = on_stack(np.int32, 2), on_stack(np.float32, 4)
    for first in range(0, count, RUN):
        taken = min(RUN, count - first)
        for way in range(2):
            for i in range(taken):
                at = np.uint64(first + i)
                x, y = (
                    _node(_angle(paths, 2 * way, at, t)),
                    _node(_angle(paths, 2 * way + 1, at, t)),
                )
                row, column = np.rint(x), np.rint(y)
                words[way, i] = np.int32(row * np.float32(SIDE) + column + np.float32(SIDE**2 // 2))
                parts[2 * way, i], parts[2 * way + 1, i] = x - row, y - column
            # The loads have a loop to themselves, so that the loops on either side vectorise.
            for i in range(taken):
                words[way, i] = table[np.uint32(words[way, i])]
        for i in range(taken):
            transmit = _plane(words[0, i], parts[0, i], parts[1, i]) * np.float32(SLOPE_UNIT**2)
            out[np.uint64(first + i)] = transmit * _plane(words[1, i], parts[2, i], parts[3, i])


@inline
def trace_into(aspect: Any, points_m: Any, count: int, paths: np.ndarray) -> None:
    """Fill ``count`` columns of ``paths`` (ROWS, n), float32, from Earth-fixed points (3, n)."""
    x, y, z = points_m[0], points_m[1], points_m[2]
    c, delay_s, carrier_hz = LIGHT_SPEED_M_S, aspect["delay_s"], aspect["carrier_hz"]
    sx, sy, sz = aspect["position_m"][0], aspect["position_m"][1], aspect["position_m"][2]
    vx, vy, vz = aspect["velocity_m_s"][0], aspect["velocity_m_s"][1], aspect["velocity_m_s"][2]
    pull = aspect["acceleration_m_s2"]
    ax, ay, az = pull[0], pull[1], pull[2]
    mx, my, mz = vx - ax * delay_s / 2, vy - ay * delay_s / 2, vz - az * delay_s / 2
    scale = 2 / (c * c - mx * mx - my * my - mz * mz)
    rate_offset = scale * (vx * mx + vy * my + vz * mz) + aspect["delay_rate"]
    per_metre = 2 / (c * delay_s)
    sight_x, sight_y, sight_z = paths[SIGHT], paths[SIGHT + 1], paths[SIGHT + 2]
    delay, doppler = paths[DELAY], paths[DOPPLER]
    carrier, spreading = paths[CARRIER], paths[SPREADING]
    for i in range(count):
        dx, dy, dz = x[i] - sx, y[i] - sy, z[i] - sz
        distance = np.sqrt(dx * dx + dy * dy + dz * dz)
        inverse = 1 / distance
        late = scale * (c * distance + dx * mx + dy * my + dz * mz) - delay_s
        closing = (dx * vx + dy * vy + dz * vz) * inverse
        rate = scale * (dx * ax + dy * ay + dz * az - c * closing) - rate_offset
        turns = -carrier_hz * late  # Up to 1e6, so it loses its whole part before float32.
        delay[i], doppler[i], carrier[i] = late, -carrier_hz * rate, turns - np.rint(turns)
        spreading[i] = (inverse / per_metre) ** 2
        sight_x[i], sight_y[i], sight_z[i] = dx * inverse, dy * inverse, dz * inverse
    for k in range(4):
        axis, turning = aspect["axes"][k], aspect["axes_rate"][k]
        ux, uy, uz = np.float32(axis[0]), np.float32(axis[1]), np.float32(axis[2])
        wx, wy, wz = np.float32(turning[0]), np.float32(turning[1]), np.float32(turning[2])
        drift = np.float32((vx * axis[0] + vy * axis[1] + vz * axis[2]) * per_metre)
        # The pulse left from further back along the orbit, and earlier for a later echo.
        parallax, lead = np.float32(drift * delay_s * (k < 2)), np.float32(k < 2)
        angle, angle_rate = paths[ANGLE + k], paths[ANGLE_RATE + k]
        for i in range(count):
            speed = sight_x[i] * wx + sight_y[i] * wy + sight_z[i] * wz - drift
            offset = parallax - lead * speed * delay[i]
            angle[i] = sight_x[i] * ux + sight_y[i] * uy + sight_z[i] * uz + offset
            angle_rate[i] = speed


def trace(aspects: np.ndarray, points_m: np.ndarray) -> np.ndarray:
    """Paths (burst, ROWS, n) to Earth-fixed points (burst, 3, n)."""
    paths = np.empty((len(aspects), ROWS, points_m.shape[2]), np.float32)
    _trace(aspects, points_m, paths)
    return paths


@kernel
def _trace(aspects: np.ndarray, points_m: np.ndarray, paths: np.ndarray) -> None:
    for b in range(len(aspects)):
        trace_into(aspects[b], points_m[b], paths.shape[2], paths[b])


def amplitudes(table: np.ndarray, paths: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """(burst, time, n): ``two_way_amplitude`` of paths (burst, ROWS, n) at times (burst, time)."""
    out = np.empty((*time_s.shape, paths.shape[2]), np.float32)
    _amplitudes(table, paths, np.ascontiguousarray(time_s), out)
    return out


@kernel
def _amplitudes(table: np.ndarray, paths: np.ndarray, time_s: np.ndarray, out: np.ndarray) -> None:
    for b in range(len(paths)):
        for n in range(time_s.shape[1]):
            two_way_amplitude(table, paths[b], paths.shape[2], time_s[b, n], out[b, n])
