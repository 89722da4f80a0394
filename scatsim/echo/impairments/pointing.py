"""Pointing: the antenna's true attitude against the one that the raw file reports."""

import math

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.geometry import earth
from scatsim.instrument.error_settings import PointingErrors
from scatsim.instrument.model import Instrument
from scatsim.numerics.draws import Stream, stream_key, wander


def _bias_and_jitter_rad(errors: PointingErrors) -> np.ndarray:
    return np.radians(
        [
            (errors.roll_bias_deg, errors.pitch_bias_deg, errors.yaw_bias_deg),
            (errors.roll_jitter_deg, errors.pitch_jitter_deg, errors.yaw_jitter_deg),
        ]
    )


def largest_rad(errors: PointingErrors) -> float:
    """How far a beam may be off, to four standard deviations."""
    bias, jitter = _bias_and_jitter_rad(errors)
    return math.hypot(*bias) + 4 * jitter.max()


def mispointing_rad(
    instrument: Instrument, bursts: Bursts, sent_s: np.ndarray, seed: int
) -> np.ndarray | None:
    """Earth-fixed rotation vectors (burst, 3) at times from each tx_time; None if exact."""
    errors = instrument.errors.pointing
    if not largest_rad(errors):
        return None
    down = -earth.geodetic_up(bursts.position_m)
    right = earth.unit(earth.cross(down, bursts.velocity_m_s))
    key, time_s = stream_key(seed, Stream.POINTING), bursts.tx_time_s + sent_s
    total = np.zeros_like(down)
    for line, axis in enumerate((earth.cross(right, down), right, down)):
        bias, jitter = _bias_and_jitter_rad(errors)[:, line]
        total += axis * (bias + jitter * wander(key, line, time_s, errors.jitter_time_s))[:, None]
    return total
