"""Pointing errors: the antenna's true attitude, against the one that the raw file reports."""

import math

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.geometry import earth
from scatsim.instrument.error_settings import PointingErrors
from scatsim.instrument.model import Instrument
from scatsim.numerics.draws import Stream, gaussian_process, stream_key


def _bias_and_jitter_rad(errors: PointingErrors) -> np.ndarray:
    return np.radians(
        [
            (errors.roll_bias_deg, errors.pitch_bias_deg, errors.yaw_bias_deg),
            (errors.roll_jitter_deg, errors.pitch_jitter_deg, errors.yaw_jitter_deg),
        ]
    )


def max_error_rad(errors: PointingErrors) -> float:
    """How far a beam may be from its reported direction, to four standard deviations."""
    bias, jitter = _bias_and_jitter_rad(errors)
    return math.hypot(*bias) + 4 * jitter.max()


def mispointing_rad(
    instrument: Instrument, bursts: Bursts, sent_s: np.ndarray, seed: int
) -> np.ndarray | None:
    """The attitude error: roll, pitch and yaw, each a bias plus a Gaussian process in time.

    Parameters
    ----------
    instrument, bursts, seed
        The radar with its true errors, the headers of some bursts, and the run's seed.
    sent_s : (burst,)
        Times from each burst's tx_time.

    Returns
    -------
    (burst, 3) or None
        Earth-fixed rotation vectors in radians, or None if the pointing is exact.
    """
    errors = instrument.errors.pointing
    if not max_error_rad(errors):
        return None
    down = -earth.geodetic_up(bursts.position_m)
    right = earth.unit(earth.cross(down, bursts.velocity_m_s))
    key, time_s = stream_key(seed, Stream.POINTING), bursts.tx_time_s + sent_s
    total = np.zeros_like(down)
    for line, axis in enumerate((earth.cross(right, down), right, down)):
        bias, jitter = _bias_and_jitter_rad(errors)[:, line]
        total += (
            axis
            * (bias + jitter * gaussian_process(key, line, time_s, errors.jitter_time_s))[:, None]
        )
    return total
