"""What follows from the pulse replica: the matched filter and its response χ in range."""

import math
from functools import cached_property, lru_cache

import numpy as np

from scatsim.numerics.windows import window_weights

CORRELATED_BINS = 32  # Bins farther apart are taken as independent.

_NEAR_CELLS = 2.5  # χ² has all but 4% of its integral within this many resolution cells.
_NEAR_SHIFTS, _NEAR_FREQUENCIES = 128, 1024


class MatchedFilter:
    """Correlation with the replica under a window, unnormalised."""

    def __init__(self, replica: np.ndarray, rate_hz: float, window: str) -> None:
        self.replica = replica = replica.astype(complex)
        self.reference, self.rate_hz = replica * window_weights(window, len(replica)), rate_hz
        self.noise_gain = float(np.sum(np.abs(self.reference) ** 2))
        size = 1 << (8 * len(replica) + 8 * CORRELATED_BINS).bit_length()
        echo, reference = np.fft.fft(replica, size), np.fft.fft(self.reference, size)
        self._output, self._echo_power = echo * reference.conj(), np.abs(echo) ** 2
        signal, noise = np.abs(self._output) ** 2, np.abs(reference) ** 2

        self.step_hz = rate_hz / size  # Of the next two tables, which start at 0 Hz.
        # The transform of |χ|², over that at 0 Hz. It is how much of the ground's spectrum two
        # pulses have in common, when a Doppler gradient in range has slid it along by so much.
        self.overlap = _shifted_products(self._output, self._output)
        # The part of ∫|χ|² dτ that is left when Doppler moves an echo's band out of the filter.
        self._band = _shifted_products(self._echo_power, noise)
        self.integral_s = float(signal.sum() / (size * rate_hz))  # ∫|χ|² dτ

        # (2, bin): how the amplitudes of signal, and of noise, correlate from bin to bin.
        lagged = np.fft.ifft([signal, noise]).real
        self.correlation = lagged[:, : CORRELATED_BINS + 1] / lagged[:, :1]
        self.cell_bins = float(np.sum((lagged[0] / lagged[0, 0]) ** 2))  # In one look.
        self._near = self._near_table()

        # How much earlier an echo compresses for each hertz of Doppler: 1/K for a long chirp.
        steps = max(1, round(size / (100 * self.cell_bins)))
        moved = np.abs(np.fft.ifft(np.roll(echo, steps) * reference.conj())) ** 2
        delay_s = np.fft.fftfreq(size, self.step_hz)
        self.ridge_s_hz = float(-moved @ delay_s / (moved.sum() * steps * self.step_hz))
        # Doppler also takes one end of the chirp out of the filter, so what passes is earlier.
        timed = np.fft.fft(replica * np.arange(len(replica)) / rate_hz, size) * echo.conj()
        late_s, early_s = (
            np.roll(timed.real, k) @ noise / (np.roll(self._echo_power, k) @ noise)
            for k in (-steps, steps)
        )
        self.passing_s_hz = float((late_s - early_s) / (2 * steps * self.step_hz))

    def band(self, doppler_hz: np.ndarray) -> np.ndarray:
        """∫|χ(τ, f)|² dτ over its value with no Doppler."""
        return _looked_up(self._band, np.abs(doppler_hz) / self.step_hz)

    def shared(self, shift_hz: np.ndarray) -> np.ndarray:
        """``overlap`` at any shifts."""
        return _looked_up(self.overlap, np.abs(shift_hz) / self.step_hz)

    def shared_nearby(self, shift_hz: np.ndarray) -> np.ndarray:
        """(..., bins apart): the same for two range bins within a few cells of each other."""
        return _looked_up(self._near, np.abs(shift_hz) * (_NEAR_SHIFTS / self.rate_hz))

    def _near_table(self) -> np.ndarray:
        size = min(len(self._output), _NEAR_FREQUENCIES)
        bins = min(CORRELATED_BINS, math.ceil(_NEAR_CELLS * self.cell_bins)) + 1
        padded = np.pad(np.fft.fftshift(self._output[:: len(self._output) // size]), size // 2)
        halves = np.arange(_NEAR_SHIFTS + 1)[:, None] * (size // (2 * _NEAR_SHIFTS))
        band = size // 2 + np.arange(size)
        products = np.fft.ifftshift(padded[band + halves] * padded[band - halves].conj(), axes=1)
        # A window leaves a short chirp's χ some sweep, which favours one sign. This is their mean.
        table = np.fft.ifft(products.real)[:, :bins].real
        return (table / table[0, 0]).astype(np.float32)

    @cached_property
    def heard(self) -> np.ndarray:
        """(3, sample + 1): what is left of a cell when it hears only some of its samples.

        The rows are the signal of the samples before each one, the signal of those from it on,
        and the noise of those before it.
        """
        length = len(self.reference)
        lagged, rows = np.fft.ifft(self._echo_power)[:length], []
        for reference, kernel in (self.reference, lagged), (self.reference[::-1], lagged.conj()):
            # Each further sample adds its own square, and twice its product with those before.
            earlier = np.fft.ifft(np.prod(np.fft.fft([reference, kernel], 2 * length), axis=0))
            rows.append((reference.conj() * (2 * earlier[:length] - kernel[0] * reference)).real)
        rows.append(np.abs(self.reference) ** 2)
        running = np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0)))
        running[1] = running[1, ::-1]
        return running / running[[0, 1, 2], [-1, 0, -1]][:, None]

    @cached_property
    def stretches(self) -> np.ndarray:
        """(2, cut): parts of the signal that a cut leaves, and how much longer a cell then is."""
        lengths = np.unique(np.ceil(np.linspace(0.25, 1, 7) * len(self.reference)).astype(int))
        size = len(self._echo_power)
        cut = np.array([np.abs(np.fft.fft(self.reference[:n], size)) ** 2 for n in lengths])
        power = cut * self._echo_power
        cell_bins = size * (power**2).sum(axis=1) / power.sum(axis=1) ** 2
        return np.stack([np.maximum.accumulate(self.heard[0, lengths]), cell_bins / self.cell_bins])


def _shifted_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two spectra, at shifts from 0 to the sample rate, over that at 0."""
    size = len(first)
    one, other = (np.fft.fft(np.fft.fftshift(each), 2 * size) for each in (first, second))
    products = np.fft.ifft(one * other.conj()).real[: size + 1]
    return (products / products[0]).astype(np.float32)


def _looked_up(table: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Linear interpolation along a table's first axis, which ends in 0."""
    place = np.minimum(place, len(table) - 1.01).astype(np.float32)
    before = place.astype(np.intp)
    part = (place - np.floor(place)).reshape(place.shape + (1,) * (table.ndim - 1))
    low = table[before]
    return low + part * (table[before + 1] - low)


@lru_cache(maxsize=8)
def matched_filter(replica: bytes, rate_hz: float, window: str = "none") -> MatchedFilter:
    """The filter for a complex64 replica, made once in each process."""
    return MatchedFilter(np.frombuffer(replica, np.complex64), rate_hz, window)
