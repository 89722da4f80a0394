"""Step 4 of the expected map: the matched filter's response to whole and eclipsed pulses.

A lag grid is correlated in delay with |χ|², the power of the compressed pulse. Blanking may take
one end of an echo, and so one end of the chirp's band. The product of two outputs that are
truncated unequally then turns in phase with delay. Near the ground track Doppler does so too, and
the two add or cancel. So eclipsed pulses are compressed in pairs, by their two truncations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from scatsim.echo.expected.lag_grid import padded_lags
from scatsim.instrument.pulse import Pulse
from scatsim.numerics import fourier
from scatsim.numerics.compiled import kernel

DELAY_OVERSAMPLING = 3  # Rows of a lag grid in each range bin.

_BAND_DOPPLERS = 512
_ENERGY_FRACTIONS = np.linspace(0, 1, 33)
_TRUNCATION_FRACTIONS = np.linspace(0, 1, 11)
# The tabulated truncations keep more and more of the reference's start, then all of it, and then
# less and less of its end.
TRUNCATIONS = 2 * len(_TRUNCATION_FRACTIONS) - 1
_ENERGY_FLOOR = 1e-4  # Gives equal shares to the pulses of a bin that receives nothing.

# The truncations of the earlier and the later pulse of a pair, or None if both are whole.
TruncationPair = tuple[int, int] | None


class CompressedPulse:
    """The output χ of a correlator for the transmitted pulse, found by direct correlation.

    Attributes
    ----------
    power : (fine delay,)
        |χ|² at zero Doppler, ``DELAY_OVERSAMPLING`` steps to a sample, with zero in the middle.
    ridge_s_hz
        Range-Doppler coupling: how much earlier an echo compresses for each hertz of Doppler.
    passing_s_hz
        How much earlier in the pulse, for each hertz, lies the part that the filter passes.
    band : (Doppler,)
        The share of the energy that is passed, at Dopplers ``band_step_hz`` apart.
    """

    def __init__(self, pulse: Pulse, rate_hz: float, reference: np.ndarray) -> None:
        self.samples, length = len(reference), DELAY_OVERSAMPLING * len(reference)
        time_s = np.arange(length) / (DELAY_OVERSAMPLING * rate_hz)
        self._fractions = np.unique(np.rint(_ENERGY_FRACTIONS * self.samples)) / self.samples
        self._sent, self._upsampled_reference = pulse(time_s), np.zeros(length, complex)
        self._upsampled_reference[::DELAY_OVERSAMPLING] = reference
        self._size = fft.next_fast_len(2 * length + 16 * _BAND_DOPPLERS)
        self.power = self._compressed(self._sent)

        # The ridge is the shift of the compressed power's centroid, for a small Doppler.
        probe_hz = pulse.bandwidth_hz / 100
        shifted = self._sent * np.exp(2j * np.pi * probe_hz * time_s)
        shifted_power = self._compressed(shifted)
        earlier = shifted_power @ (length - np.arange(len(shifted_power))) / shifted_power.sum()
        self.ridge_s_hz = float(earlier / (DELAY_OVERSAMPLING * rate_hz * probe_hz))

        # Tilting the pulse's amplitude each way shows which part of it the filter passes.
        tilt = (time_s - pulse.duration_s / 2) / pulse.duration_s
        falling, rising = (self._compressed(shifted * (1 + k * tilt)).sum() for k in (-1, 1))
        unshifted = [self._compressed(self._sent * (1 + k * tilt)).sum() for k in (-1, 1)]
        earlier = (falling - rising) / shifted_power.sum() - (
            unshifted[0] - unshifted[1]
        ) / self.power.sum()
        self.passing_s_hz = float(earlier * pulse.duration_s / (4 * probe_hz))

        # The energy against Doppler is the correlation of the two power spectra.
        size = self._size
        sent, matched = np.abs(fft.fft([self._sent, self._upsampled_reference], size)) ** 2
        energy = fft.irfft(fft.rfft(matched) * fft.rfft(sent).conj(), size)
        stride = size // (2 * DELAY_OVERSAMPLING * _BAND_DOPPLERS)
        self.band = (energy[::stride][:_BAND_DOPPLERS] / energy[0]).astype(np.float32)
        self.band_step_hz = stride * DELAY_OVERSAMPLING * rate_hz / size

    def received(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The share of energy that is kept by receiving between two fractions of the pulse."""
        before, after = self._energies
        fractions = self._fractions
        return np.maximum(
            np.interp(stop, fractions, before) + np.interp(start, fractions, after) - 1, 0
        )

    def truncation_index(self, received: np.ndarray, is_late: np.ndarray) -> np.ndarray:
        """The fractional index of the truncation that leaves some energy, at the start or end."""
        energies, steps = self._truncations[1], np.arange(len(_TRUNCATION_FRACTIONS))
        early, late = (
            np.interp(received, np.maximum.accumulate(side[steps]), steps)
            for side in (energies, energies[::-1])
        )
        # A short chirp that is slightly truncated can also have all of a whole one's energy.
        return np.where(received == 1, steps[-1], np.where(is_late, TRUNCATIONS - 1 - late, early))

    def truncated_product(self, early: int, late: int) -> np.ndarray:
        """χ_late·χ_early* of two pulses with tabulated truncations. It replaces ``power``."""
        outputs = self._truncations[0]
        return outputs[late] * outputs[early].conj()

    @cached_property
    def _truncations(self) -> tuple[np.ndarray, np.ndarray]:
        """χ (truncation, fine delay), and the share of the energy that each truncation leaves."""
        kept = [self._leading_mask(fraction) for fraction in _TRUNCATION_FRACTIONS]
        kept += [1 - self._leading_mask(1 - fraction) for fraction in _TRUNCATION_FRACTIONS[-2::-1]]
        outputs = np.array([self._output(self._sent, each) for each in kept])
        return outputs, (np.abs(outputs) ** 2).sum(axis=1) / self.power.sum()

    @cached_property
    def _energies(self) -> np.ndarray:
        """The shares of the energy that lie before, and after, each tabulated fraction."""
        kept = ((before, 1 - before) for before in map(self._leading_mask, self._fractions))
        found = [[self._compressed(self._sent, each).sum() for each in pair] for pair in kept]
        return np.transpose(found) / self.power.sum()

    def _leading_mask(self, fraction: float) -> np.ndarray:
        """Ones over a leading fraction of the reference. Blanking takes whole samples."""
        return (
            np.arange(len(self._sent)) < DELAY_OVERSAMPLING * round(fraction * self.samples)
        ).astype(float)

    def _compressed(self, echo: np.ndarray, kept: np.ndarray | float = 1.0) -> np.ndarray:
        return np.abs(self._output(echo, kept)) ** 2

    def _output(self, echo: np.ndarray, kept: np.ndarray | float) -> np.ndarray:
        received, reference = fft.fft([echo, self._upsampled_reference * kept], self._size)
        return np.roll(fft.ifft(received * reference.conj()), len(echo))[: 2 * len(echo) + 1]


@lru_cache(maxsize=8)
def compressed_pulse(pulse: Pulse, rate_hz: float, reference: bytes) -> CompressedPulse:
    """The ``CompressedPulse`` for a reference's complex128 samples, made once in each process."""
    return CompressedPulse(pulse, rate_hz, np.frombuffer(reference, complex))


class RangeFilter:
    """Correlates lag grids with the compressed pulse, and keeps the rows that are range bins.

    Fill ``grid`` (delay, lag) and ``add`` it, any number of times, and then ``compress``. The
    correlation is circular, over ``length`` bins. It is a polyphase filter: the rows of each phase
    within a bin are transformed apart, and their filtered spectra add up to that of the bins.
    """

    def __init__(self, lags: int, length: int) -> None:
        self.grid = fourier.buffer(DELAY_OVERSAMPLING * length, padded_lags(lags))
        self._phases = self.grid.reshape(length, DELAY_OVERSAMPLING, -1).transpose(1, 2, 0)[
            :, :lags
        ]
        self._transforms: list[tuple[np.ndarray, Callable[[], None]]] = []
        self._widths: list[float] = []
        self._spectrum, self._autocorrelation = (
            fourier.buffer(lags, length),
            fourier.buffer(lags, length),
        )
        self._inverse = fourier.plan(self._spectrum, self._autocorrelation, inverse=True)

    def clear(self) -> None:
        self._widths.clear()

    def add(self, steps: float) -> None:
        """Transform the grid. Each of its patches stands for ground ``steps`` rows either way."""
        if len(self._widths) == len(self._transforms):
            spectra = fourier.buffer(*self._phases.shape)
            self._transforms.append((spectra, fourier.plan(self._phases, spectra)))
        self._transforms[len(self._widths)][1]()
        self._widths.append(steps)

    def compress(self, pulse: CompressedPulse, truncations: TruncationPair) -> np.ndarray:
        """The autocorrelation (lag, range bin) of the grids so far. The next call overwrites it."""
        self._spectrum.view(np.uint8).fill(0)
        for steps, (spectra, _) in zip(self._widths, self._transforms, strict=False):
            _add_filtered(
                spectra,
                _frequency_response(pulse, truncations, len(self.grid), steps),
                self._spectrum,
            )
        self._inverse()
        return self._autocorrelation


range_filter = fourier.per_thread(4)(RangeFilter)


@lru_cache(maxsize=512)
def _frequency_response(
    pulse: CompressedPulse, truncations: TruncationPair, size: int, steps: float
) -> np.ndarray:
    """The filter (phase, frequency): |χ|² and a patch's extent, with the B-spline divided out."""
    power, cycles = (
        pulse.power if truncations is None else pulse.truncated_product(*truncations),
        fft.fftfreq(size),
    )
    centred = np.roll(np.pad(power, (0, size - len(power))), -(len(power) // 2))
    taps = fft.ifft(fft.fft(centred) * np.sinc(cycles * steps) ** 2 / np.sinc(cycles) ** 3)
    phases = [np.roll(taps, phase)[::DELAY_OVERSAMPLING] for phase in range(DELAY_OVERSAMPLING)]
    return fft.fft(phases, norm="forward").astype(np.complex64)


@kernel
def _add_filtered(spectra: np.ndarray, response: np.ndarray, total: np.ndarray) -> None:
    """total[lag, ν] += Σ spectra[phase, lag, ν]·response[phase, ν], over the phases."""
    for lag in range(total.shape[0]):
        for i in range(total.shape[1]):
            value = total[lag, i]
            for phase in range(DELAY_OVERSAMPLING):
                value += spectra[phase, lag, i] * response[phase, i]
            total[lag, i] = value


@dataclass(frozen=True)
class Eclipse:
    """What blanking leaves of each pulse of one burst, in each range bin."""

    pulse: CompressedPulse
    weights: np.ndarray  # (pulse,): the processor's window.
    received: np.ndarray  # (pulse, range bin): the share of the energy that is left.
    truncations: np.ndarray  # (pulse, range bin): a fractional index among the tabulated ones.

    @property
    def shares(self) -> np.ndarray:
        """The received energy (pulse, range bin), over its mean for all the pulses."""
        return ((self.received + _ENERGY_FLOOR) / (self._mean + _ENERGY_FLOOR)).astype(np.float32)

    @property
    def _mean(self) -> np.ndarray:
        return self.weights**2 @ self.received / np.sum(self.weights**2)

    def compress(self, grids: RangeFilter, first: int, lags: int) -> np.ndarray:
        """The autocorrelation (lag, range bin), from grids that were filled with ``shares``.

        It is the mean, over pairs of pulses, of the grids compressed with that pair's two
        truncations. The range bins start at the grids' bin ``first``.
        """
        truncations, weights = (
            self.truncations.T.astype(np.float32, order="C"),
            self.weights.astype(np.float32),
        )
        near = np.array(
            [(abs(truncations - truncation) < 1).any(axis=1) for truncation in range(TRUNCATIONS)]
        )
        part, total = np.empty((2, len(truncations), lags), np.float32)
        autocorrelation = np.zeros(part.shape, np.complex64)
        for early, late in np.argwhere(near @ near.T).tolist():
            if _pair_weights(weights, truncations, early, late, part):
                found = grids.compress(self.pulse, (early, late))
                autocorrelation += part * found[:, first : first + len(truncations)].T
        _shared_weights(weights, self.shares.T.copy(), total)  # The grids already hold these.
        return np.divide(autocorrelation, total, out=autocorrelation, where=total != 0).T.copy()


def find_eclipse(
    pulse: CompressedPulse, weights: np.ndarray, blanked: np.ndarray, starts: np.ndarray, bins: int
) -> Eclipse | None:
    """Find what blanking takes from one burst's gates. The result is None if it takes nothing.

    Parameters
    ----------
    pulse
        The compressed pulse.
    weights : (pulse,)
        The processor's window.
    blanked : bool, (sample,)
        Where the receiver is off. It is also taken to be off outside the window.
    starts : (pulse,)
        The fractional sample at which each gate's first range bin starts.
    bins
        The range bins in a gate.
    """
    length = pulse.samples
    begin, end = math.floor(starts[0]), math.floor(starts[-1]) + bins + length - 1
    if begin >= 0 and end <= len(blanked) and not blanked[begin:end].any():
        return None
    edges = np.flatnonzero(np.diff(np.concatenate([[True], blanked, [True]]))).reshape(-1, 2)
    opens, closes, at = edges[:, 0], edges[:, 1], np.floor(starts)[:, None]
    clear = np.any((opens <= at) & (at + bins + length - 1 <= closes), axis=1)
    if clear.all():
        return None
    received = np.repeat(clear[:, None], bins, axis=1).astype(float)
    lateness = np.zeros_like(received)  # Positive if the reference's end is what is received.
    for n in np.flatnonzero(~clear):
        begins = starts[n] + np.arange(bins)
        for span in edges[(closes > begins[0]) & (opens < begins[-1] + length)]:
            start, stop = np.clip((span[:, None] - begins) / length, 0, 1)
            energy = pulse.received(start, stop)
            received[n] += energy
            lateness[n] += energy * (start + stop - 1)
    return Eclipse(pulse, weights, received, pulse.truncation_index(received, lateness > 0))


@kernel
def _pair_weights(
    weights: np.ndarray, truncations: np.ndarray, early: int, late: int, pair_weights: np.ndarray
) -> bool:
    """pair_weights[bin, lag] = Σₙ wₙ·wₘ·hat(cₙ − early, cₘ − late), with m = n + lag.

    w is the window, and c is ``truncations`` (bin, pulse). hat(x, y) = 1 − max(|x|, |y|, |x − y|)
    where that is positive. It interpolates on triangles, which keeps the crease along which two
    truncations are equal, so that a pulse has its own energy. It returns whether any pair counts.
    """
    zero, one, pulses, found = np.float32(0), np.float32(1), len(weights), False
    for i in range(len(pair_weights)):
        for lag in range(pair_weights.shape[1]):
            pair_weights[i, lag] = 0
        for n in range(pulses):
            x = truncations[i, n] - np.float32(early)
            for lag in range(min(pair_weights.shape[1], pulses - n) if abs(x) < one else 0):
                m = np.uint64(n + lag)
                y = truncations[i, m] - np.float32(late)
                hat = max(one - max(abs(x), abs(y), abs(x - y)), zero)
                pair_weights[i, lag] += weights[n] * weights[m] * hat
                found |= hat != 0
    return found


@kernel
def _shared_weights(weights: np.ndarray, shares: np.ndarray, total: np.ndarray) -> None:
    """total[bin, lag] = Σₙ wₙ·wₘ·min(shares[bin, n], shares[bin, m]), with m = n + lag."""
    for i in range(len(total)):
        for lag in range(total.shape[1]):
            total[i, lag] = 0
        for n in range(len(weights)):
            weight, share = weights[n], shares[i, n]
            for lag in range(min(total.shape[1], len(weights) - n)):
                m = np.uint64(n + lag)
                total[i, lag] += weight * weights[m] * min(share, shares[i, m])
