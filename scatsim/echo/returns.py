"""Lit patches reduced to what their echoes depend on: delay, Doppler, amplitude and gain."""

from typing import Any

import numpy as np

from scatsim.acquisition import rays
from scatsim.echo.train import Train
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import cos_sin, kernel

# Rows of a table of returns. Delay, Doppler and phase are relative to the aspect's centre.
DELAY, DOPPLER, REAL, IMAGINARY = range(4)
GAIN = 4  # Three rows: the two-way amplitude gain's coefficients of 1, t and t².
ROWS = 7

_BATCH = 256  # Keeps the paths in the first-level cache.


def returns(train: Train) -> np.ndarray:
    """A float32 table (ROWS, patch)."""
    table = np.empty((ROWS, sum(map(len, train.lit))), np.float32)
    now_s = train.tx_time_s + train.aspect["time_s"]
    # A parabola through Gauss's three points is the best one over the train.
    node_s = np.sqrt(0.6) * train.duration_s / 2
    done = 0
    for lit in train.lit:
        patches = lit.patches
        arrays = patches.position_m, patches.amplitude_m, patches.speed_m_s
        since_s, pattern = now_s - patches.time_s, train.pattern.table
        done = _fill(train.aspect, pattern, *arrays, since_s, lit.spans, node_s, table, done)
    return table


@kernel
def _fill(
    aspect: Any,
    pattern: np.ndarray,
    position_m: np.ndarray,
    amplitude_m: np.ndarray,
    speed_m_s: np.ndarray,
    since_s: np.ndarray,
    spans: np.ndarray,
    node_s: float,
    table: np.ndarray,
    done: int,
) -> int:
    paths = np.empty((rays.ROWS, _BATCH), np.float32)
    gains = np.empty((3, _BATCH), np.float32)
    for column in range(len(spans)):
        for first in range(spans[column, 0], spans[column, 1], _BATCH):
            stop = min(first + _BATCH, spans[column, 1])
            x, y, z = position_m[0, column], position_m[1, column], position_m[2, column]
            rays.trace_into(aspect, x[first:stop], y[first:stop], z[first:stop], paths)
            if speed_m_s.size:
                _move(aspect["carrier_hz"], speed_m_s[column, first:stop], since_s[column], paths)
            for node in range(3):
                rays.two_way_amplitude(
                    pattern, paths, stop - first, (node - 1) * node_s, gains[node]
                )
            real, imaginary = amplitude_m[0, column, first:stop], amplitude_m[1, column, first:stop]
            _store(aspect["delay_rate"], real, imaginary, paths, gains, node_s, table, done)
            done += stop - first
    return done


@kernel
def _move(carrier_hz: float, speed_m_s: np.ndarray, since_s: float, paths: np.ndarray) -> None:
    for i in range(len(speed_m_s)):
        rate = 2 * speed_m_s[i] / LIGHT_SPEED_M_S
        paths[rays.DELAY, i] += rate * since_s
        paths[rays.DOPPLER, i] -= carrier_hz * rate
        paths[rays.CARRIER, i] -= carrier_hz * rate * since_s


@kernel
def _store(
    delay_rate: float,
    real: np.ndarray,
    imaginary: np.ndarray,
    paths: np.ndarray,
    gains: np.ndarray,
    node_s: float,
    table: np.ndarray,
    done: int,
) -> None:
    # A receding footprint stretches the spread of arrival times as it does the PRI.
    stretch = np.float32(1 / (1 - delay_rate))
    delay, doppler = table[DELAY, done:], table[DOPPLER, done:]
    for i in range(len(real)):
        delay[i], doppler[i] = paths[rays.DELAY, i] * stretch, paths[rays.DOPPLER, i]
    to_real, to_imaginary = table[REAL, done:], table[IMAGINARY, done:]
    for i in range(len(real)):
        cos, sin = cos_sin(paths[rays.CARRIER, i])
        to_real[i] = paths[rays.SPREADING, i] * (real[i] * cos - imaginary[i] * sin)
        to_imaginary[i] = paths[rays.SPREADING, i] * (real[i] * sin + imaginary[i] * cos)
    level, slope, bend = table[GAIN, done:], table[GAIN + 1, done:], table[GAIN + 2, done:]
    per_slope, per_bend = np.float32(0.5 / node_s), np.float32(0.5 / node_s**2)
    for i in range(len(real)):
        early, middle, late = gains[0, i], gains[1, i], gains[2, i]
        level[i], slope[i] = middle, (late - early) * per_slope
        bend[i] = (late + early - middle - middle) * per_bend
