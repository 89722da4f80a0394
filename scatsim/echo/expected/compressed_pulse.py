"""|χ|² of the transmitted pulse against a correlator's reference, by direct correlation."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from scatsim.instrument.pulse import Pulse

FINE = 3  # Delay steps in each sample.

_DOPPLERS = 512
_PARTS = np.linspace(0, 1, 65)


class CompressedPulse:
    """At no Doppler, and what Doppler and blanking do to it."""

    def __init__(self, pulse: Pulse, rate_hz: float, reference: np.ndarray) -> None:
        length = FINE * len(reference)
        time_s = np.arange(length) / (FINE * rate_hz)
        self._sent, stuffed = pulse(time_s), np.zeros(length, complex)
        stuffed[::FINE] = reference
        self._matched = fft.fft(stuffed, fft.next_fast_len(2 * length + 16 * _DOPPLERS)).conj()
        self.power = self._compressed(self._sent)  # Against fine delay, with 0 in the middle.

        # How much earlier an echo compresses for each hertz of Doppler.
        probe_hz = pulse.bandwidth_hz / 100
        moved = self._compressed(self._sent * np.exp(2j * np.pi * probe_hz * time_s))
        earlier = moved @ (length - np.arange(len(moved))) / moved.sum()
        self.ridge_s_hz = float(earlier / (FINE * rate_hz * probe_hz))

        # The part of its energy that is left, at Dopplers ``band_step_hz`` apart.
        size = len(self._matched)
        sent, matched = np.abs(fft.fft(self._sent, size)) ** 2, np.abs(self._matched) ** 2
        energy = fft.irfft(fft.rfft(matched) * fft.rfft(sent).conj(), size)
        stride = size // (2 * FINE * _DOPPLERS)
        self.band = (energy[::stride][:_DOPPLERS] / energy[0]).astype(np.float32)
        self.band_step_hz = stride * FINE * rate_hz / size

    def heard(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The energy left by hearing the echo between two fractions of its length."""
        before, after = self._cut
        return np.maximum(np.interp(stop, _PARTS, before) + np.interp(start, _PARTS, after) - 1, 0)

    @cached_property
    def _cut(self) -> np.ndarray:
        """The energy of the echo before each of some cuts, and of that after it."""
        energies, steps = [], np.arange(len(self._sent))
        for part in _PARTS:  # A cut takes its share of the fine sample that it splits.
            before = np.clip(part * len(steps) - steps + 0.5, 0, 1)
            energies.append([self._compressed(self._sent * k).sum() for k in (before, 1 - before)])
        return np.transpose(energies) / self.power.sum()

    def _compressed(self, echo: np.ndarray) -> np.ndarray:
        power = np.abs(fft.ifft(fft.fft(echo, len(self._matched)) * self._matched)) ** 2
        return np.roll(power, len(echo))[: 2 * len(echo) + 1]


@lru_cache(maxsize=8)
def compressed_pulse(pulse: Pulse, rate_hz: float, reference: bytes) -> CompressedPulse:
    """For the complex128 samples of a reference, made once in each process."""
    return CompressedPulse(pulse, rate_hz, np.frombuffer(reference, complex))
