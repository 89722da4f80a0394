"""A pulse at any Doppler, as a weighted sum of a few fixed shapes.

A Doppler shift f turns a chirp of rate k into the same chirp f/k earlier, whose envelope has stayed
behind. The envelopes at all those lags differ only at their edges, so a few principal components
give them all: one for a short pulse, two for the Ku design, some tens for SeaWinds.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.echo.train import Radar

_ERROR = 10 ** (-57 / 10)  # The energy that the shapes may miss, over an even scene.
_FAR_SHARE = 2e-3  # Of the power, taken to lie evenly at all Dopplers: the sidelobes' and more.


@dataclass(frozen=True)
class PulseShapes:
    samples: np.ndarray  # (shape, time), at twice the sample rate, with zero time in the middle.
    weights: np.ndarray  # (Doppler, shape), float32, evenly from one end of the reach to the other.

    @property
    def reach(self) -> int:
        """How many samples the shapes last on either side of zero time."""
        return self.samples.shape[1] // 4


@lru_cache(maxsize=16)
def pulse_shapes(radar: Radar) -> PulseShapes:
    pulse, rate_hz = radar.pulse, radar.sample_rate_hz
    lag_s = radar.doppler_reach_hz / pulse.chirp_rate_hz_s
    reach = math.ceil((pulse.duration_s / 2 + lag_s) * rate_hz)
    time_s = np.arange(-2 * reach, 2 * reach + 1) / (2 * rate_hz)
    # Linear interpolation between these is good to −60 dB.
    fraction = np.linspace(-1, 1, 1 + 2 * min(512, 16 + math.ceil(12 * lag_s / pulse.rise_s)))
    share = np.exp(-((fraction * radar.doppler_reach_hz / radar.doppler_rms_hz) ** 2) / 2)
    root = np.sqrt(share / share.sum() + _FAR_SHARE / len(share))[:, None]

    # Where every envelope is flat, one time can stand for all.
    flat = np.abs(time_s) <= pulse.duration_s / 2 - pulse.rise_s - lag_s
    edges = np.abs(pulse(time_s[~flat] - lag_s * fraction[:, None] + pulse.duration_s / 2))
    middle = math.sqrt(flat.sum())
    envelopes = np.hstack([edges, np.full((len(share), 1), middle)])
    weighted = root * envelopes
    energy, mixtures = np.linalg.eigh(weighted @ weighted.T)
    missed = np.cumsum(energy) <= _ERROR * energy.sum()
    basis = (mixtures[:, ~missed] / np.sqrt(energy[~missed])).T[::-1] @ weighted

    shapes = np.empty((len(basis), len(time_s)))
    shapes[:, ~flat], shapes[:, flat] = basis[:, :-1], basis[:, -1:] / max(1, middle)
    chirp = np.exp(1j * np.pi * pulse.chirp_rate_hz_s * time_s**2)
    # So close that the nearest will do, to −65 dB.
    steps = math.ceil(min(20_000, 16 + 800 * lag_s / math.sqrt(pulse.rise_s * pulse.length_s)))
    fine = np.linspace(-1, 1, 2 * steps + 1)
    weights = np.stack([np.interp(fine, fraction, own) for own in basis @ envelopes.T], axis=1)
    return PulseShapes(shapes * chirp, weights.astype(np.float32))
