"""The transmitted pulse, equation (A1)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

# Energy that sampling may alias: 12 dB under the −40 dB to which the two synthesizers agree.
_ALIASED_ENERGY = 10 ** (-52 / 10)

LEAST_OVERSAMPLING = 1.2  # Sample rate over bandwidth.


@dataclass(frozen=True)
class Pulse:
    """An up-chirp with raised-cosine edges, which make it nearly band-limited."""

    length_s: float  # Between the half-amplitude points, where the sweep is ``bandwidth_hz``.
    rise_s: float
    bandwidth_hz: float

    @property
    def duration_s(self) -> float:
        """From the leading edge's foot to the trailing edge's."""
        return self.length_s + self.rise_s

    @property
    def chirp_rate_hz_s(self) -> float:
        return self.bandwidth_hz / self.length_s

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        """The pulse at complex baseband, equation (A1): a(t)·exp(jπK·t²), with t from its middle.

        Parameters
        ----------
        time_s : any shape
            Times from the foot of the leading edge.

        Returns
        -------
        complex, the same shape
            Its envelope a is 1 along the top, and K is the chirp rate.
        """
        centred = time_s - self.duration_s / 2
        edge = np.clip((self.duration_s / 2 - np.abs(centred)) / self.rise_s, 0, 1)
        envelope = np.sin(np.pi / 2 * edge) ** 2
        return envelope * np.exp(1j * np.pi * self.chirp_rate_hz_s * centred**2)

    def replica(self, sample_rate_hz: float) -> np.ndarray:
        """The sampled pulse, with which the matched filter correlates the echoes."""
        return self(np.arange(math.ceil(self.duration_s * sample_rate_hz) + 1) / sample_rate_hz)


@cache
def occupied_bandwidth_hz(pulse: Pulse) -> float:
    """The two-sided band outside which the pulse has negligible energy."""
    rate_hz = 2 * pulse.bandwidth_hz + 16 / pulse.rise_s
    samples = pulse.replica(rate_hz)
    size = 1 << (4 * len(samples)).bit_length()
    power = np.abs(np.fft.fft(samples, size)[: size // 2]) ** 2
    beyond = np.cumsum(power[::-1])[::-1] / power.sum()
    return 2 * int(np.argmax(beyond < _ALIASED_ENERGY)) * rate_hz / size
