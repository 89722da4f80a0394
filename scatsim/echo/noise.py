"""Thermal noise, and the separate measurement of it."""

from typing import Any

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.coverage import Sweep
from scatsim.numerics.compiled import cos_sin, kernel
from scatsim.numerics.draws import STRIDE, Stream, gaussians, line_start, polar, stream_key


def add_noise(echo: np.ndarray, bursts: Bursts, power_w: float, rate_hz: float, seed: int) -> None:
    """Add white noise to one beam's samples. Windows that overlap get the same noise there."""
    if power_w:
        first = np.rint((bursts.tx_time_s + bursts.rx_delay_s) * rate_hz).astype(np.int64)
        key = stream_key(seed, Stream.NOISE, int(bursts.beam[0]))
        _add(key, first, -bursts.doppler_offset_hz / rate_hz, np.sqrt(power_w), echo)


@kernel
def _add(key: Any, first: np.ndarray, turns: np.ndarray, rms: float, echo: np.ndarray) -> None:
    level = np.float32(rms)
    for burst in range(len(echo)):
        start, step = line_start(key, 0, first[burst]), turns[burst]
        for i in range(echo.shape[1]):
            radius, phase = polar(start + np.uint64(i) * STRIDE)
            cos, sin = cos_sin(phase + step * np.int32(i))
            echo[burst, i] += complex(level * radius * cos, level * radius * sin)


def measure_noise(sweep: Sweep, power_w: float, samples: int, seed: int) -> np.ndarray:
    """Each burst's mean power over as many samples of a band that holds no echo."""
    key = stream_key(seed, Stream.NOISE_MEASUREMENT, sweep.beam)
    normal = gaussians(key, sweep.rotation, sweep.start, sweep.stop - sweep.start, 1)[0, 0]
    # Such a mean has a gamma distribution, whose cube root is normal (Wilson and Hilferty, 1931).
    variance = 1 / (9 * samples)
    return power_w * (1 - variance + np.sqrt(2 * variance) * normal.astype(float)) ** 3
