"""|χ|² of the transmitted pulse against a correlator's reference, by direct correlation."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from scatsim.instrument.pulse import Pulse

FINE = 3  # Delay steps in each sample.

_DOPPLERS = 129
_CUTS = 65


@dataclass(frozen=True)
class CompressedPulse:
    """At no Doppler, and what Doppler and blanking do to it."""

    power: np.ndarray  # Against delay in fine steps, with 0 in the middle.
    ridge_s_hz: float  # How much earlier an echo compresses for each hertz of Doppler.
    band: np.ndarray  # The part of its energy that is left, at Dopplers ``band_step_hz`` apart.
    band_step_hz: float
    # The same when only the first, or the last, part of the echo is heard; for parts from 0 to 1.
    head: np.ndarray
    tail: np.ndarray

    def heard(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The energy left by hearing the echo between two fractions of its length."""
        parts = np.linspace(0, 1, _CUTS)
        both = np.interp(stop, parts, self.head) + np.interp(1 - start, parts, self.tail)
        return np.maximum(both - 1, 0)


@lru_cache(maxsize=8)
def compressed_pulse(pulse: Pulse, rate_hz: float, reference: bytes) -> CompressedPulse:
    """For the complex128 samples of a reference."""
    samples = np.frombuffer(reference, complex)
    length = FINE * len(samples)
    time_s = np.arange(length) / (FINE * rate_hz)
    sent, stuffed = pulse(time_s), np.zeros(length, complex)
    stuffed[::FINE] = samples
    size = fft.next_fast_len(2 * length)
    matched = fft.fft(stuffed, size).conj()

    def compressed(echo: np.ndarray) -> np.ndarray:
        power = np.abs(fft.ifft(fft.fft(echo, size) * matched)) ** 2
        return np.roll(power, length)[: 2 * length + 1]

    power = compressed(sent)

    def energy(factor: np.ndarray) -> float:
        return float(compressed(sent * factor).sum() / power.sum())

    probe_hz = pulse.bandwidth_hz / 100
    moved = compressed(sent * np.exp(2j * np.pi * probe_hz * time_s))
    earlier = -moved @ (np.arange(len(moved)) - length) / moved.sum()
    step_hz = rate_hz / (2 * _DOPPLERS)
    # Each cut falls between fine samples, and takes its share of the one that it splits.
    cuts = np.linspace(0, length, _CUTS)[:, None] - np.arange(length)
    before = np.clip(cuts + 0.5, 0, 1)
    before[0], before[-1] = 0, 1
    return CompressedPulse(
        power,
        float(earlier / (FINE * rate_hz * probe_hz)),
        np.float32([energy(np.exp(2j * np.pi * k * step_hz * time_s)) for k in range(_DOPPLERS)]),
        step_hz,
        np.array([energy(part) for part in before]),
        np.array([energy(1 - part) for part in before[::-1]]),
    )
