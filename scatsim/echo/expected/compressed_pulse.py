"""|χ|² of the transmitted pulse against a correlator's reference, by direct correlation."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from scatsim.instrument.pulse import Pulse

FINE = 3  # Delay steps in each sample.

_DOPPLERS = 512
_PARTS = np.linspace(0, 1, 33)
_CUT_PARTS = np.linspace(0, 1, 11)
# The tabulated cuts keep more and more of the reference's start, then all, then less of its end.
CUTS = 2 * len(_CUT_PARTS) - 1


class CompressedPulse:
    """At no Doppler, and what Doppler and blanking do to it."""

    def __init__(self, pulse: Pulse, rate_hz: float, reference: np.ndarray) -> None:
        self.samples, length = len(reference), FINE * len(reference)
        time_s = np.arange(length) / (FINE * rate_hz)
        self._parts = np.unique(np.rint(_PARTS * self.samples)) / self.samples
        self._sent, self._stuffed = pulse(time_s), np.zeros(length, complex)
        self._stuffed[::FINE] = reference
        self._size = fft.next_fast_len(2 * length + 16 * _DOPPLERS)
        self.power = self._compressed(self._sent)  # Against fine delay, with 0 in the middle.

        # How much earlier an echo compresses for each hertz of Doppler.
        probe_hz = pulse.bandwidth_hz / 100
        shifted = self._sent * np.exp(2j * np.pi * probe_hz * time_s)
        moved = self._compressed(shifted)
        earlier = moved @ (length - np.arange(len(moved))) / moved.sum()
        self.ridge_s_hz = float(earlier / (FINE * rate_hz * probe_hz))

        # How much earlier is the part of it that the filter passes: a tilt in gain shows that.
        tilt = (time_s - pulse.duration_s / 2) / pulse.duration_s
        falling, rising = (self._compressed(shifted * (1 + k * tilt)).sum() for k in (-1, 1))
        still = [self._compressed(self._sent * (1 + k * tilt)).sum() for k in (-1, 1)]
        earlier = (falling - rising) / moved.sum() - (still[0] - still[1]) / self.power.sum()
        self.passing_s_hz = float(earlier * pulse.duration_s / (4 * probe_hz))

        # The part of its energy that is left, at Dopplers ``band_step_hz`` apart.
        size = self._size
        sent, matched = np.abs(fft.fft([self._sent, self._stuffed], size)) ** 2
        energy = fft.irfft(fft.rfft(matched) * fft.rfft(sent).conj(), size)
        stride = size // (2 * FINE * _DOPPLERS)
        self.band = (energy[::stride][:_DOPPLERS] / energy[0]).astype(np.float32)
        self.band_step_hz = stride * FINE * rate_hz / size

    def heard(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The energy that a bin keeps if it hears only between two fractions of its reference."""
        before, after = self._energies
        parts = self._parts
        return np.maximum(np.interp(stop, parts, before) + np.interp(start, parts, after) - 1, 0)

    def cut_places(self, heard: np.ndarray, is_late: np.ndarray) -> np.ndarray:
        """Among the tabulated cuts, for energies that are left at the start or at the end."""
        energies, steps = self._cuts[1], np.arange(len(_CUT_PARTS))
        early, late = (
            np.interp(heard, np.maximum.accumulate(side[steps]), steps)
            for side in (energies, energies[::-1])
        )
        # A short chirp that is slightly cut can have all of a whole one's energy, too.
        return np.where(heard == 1, steps[-1], np.where(is_late, CUTS - 1 - late, early))

    def cut_product(self, early: int, late: int) -> np.ndarray:
        """Like ``power``, for two pulses with tabulated cuts."""
        outputs = self._cuts[0]
        return outputs[late] * outputs[early].conj()

    @cached_property
    def _cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """χ (cut, fine delay), and the energy that each cut leaves."""
        kept = [self._before(part) for part in _CUT_PARTS]
        kept += [1 - self._before(1 - part) for part in _CUT_PARTS[-2::-1]]
        outputs = np.array([self._output(self._sent, each) for each in kept])
        return outputs, (np.abs(outputs) ** 2).sum(axis=1) / self.power.sum()

    @cached_property
    def _energies(self) -> np.ndarray:
        """Of the reference before each of some cuts, and of that after it."""
        kept = ((before, 1 - before) for before in map(self._before, self._parts))
        found = [[self._compressed(self._sent, each).sum() for each in pair] for pair in kept]
        return np.transpose(found) / self.power.sum()

    def _before(self, part: float) -> np.ndarray:
        """Blanking takes whole samples."""
        return (np.arange(len(self._sent)) < FINE * round(part * self.samples)).astype(float)

    def _compressed(self, echo: np.ndarray, kept: np.ndarray | float = 1.0) -> np.ndarray:
        return np.abs(self._output(echo, kept)) ** 2

    def _output(self, echo: np.ndarray, kept: np.ndarray | float) -> np.ndarray:
        received, reference = fft.fft([echo, self._stuffed * kept], self._size)
        return np.roll(fft.ifft(received * reference.conj()), len(echo))[: 2 * len(echo) + 1]


@lru_cache(maxsize=8)
def compressed_pulse(pulse: Pulse, rate_hz: float, reference: bytes) -> CompressedPulse:
    """For the complex128 samples of a reference, made once in each process."""
    return CompressedPulse(pulse, rate_hz, np.frombuffer(reference, complex))
