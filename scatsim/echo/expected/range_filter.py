"""Lag grids correlated in delay with |χ|², and kept at every FINE-th row: the range bins.

The rows of each phase within a bin are transformed apart. That is faster than one long transform,
and the phases' filtered spectra add up to that of the bins alone.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from scatsim.echo.expected.compressed_pulse import FINE, CompressedPulse
from scatsim.echo.expected.lag_grid import padded
from scatsim.numerics import fourier
from scatsim.numerics.compiled import kernel

Cuts = tuple[int, int] | None  # Of the earlier and the later pulse of a pair.


class RangeFilter:
    """Fill ``grid`` (delay, lag) and ``add`` it, any number of times; then ``compress``.

    The correlation is circular, over ``length`` bins.
    """

    def __init__(self, lags: int, length: int) -> None:
        self.grid = fourier.buffer(FINE * length, padded(lags))
        self._phases = self.grid.reshape(length, FINE, -1).transpose(1, 2, 0)[:, :lags]
        self._transforms: list[tuple[np.ndarray, Callable[[], None]]] = []
        self._widths: list[float] = []
        self._spectrum, self._lagged = fourier.buffer(lags, length), fourier.buffer(lags, length)
        self._inverse = fourier.plan(self._spectrum, self._lagged, inverse=True)

    def clear(self) -> None:
        self._widths.clear()

    def add(self, steps: float) -> None:
        """Take the grid, whose patches are each to be spread ``steps`` rows either way."""
        if len(self._widths) == len(self._transforms):
            spectra = fourier.buffer(*self._phases.shape)
            self._transforms.append((spectra, fourier.plan(self._phases, spectra)))
        self._transforms[len(self._widths)][1]()
        self._widths.append(steps)

    def compress(self, pulse: CompressedPulse, cuts: Cuts) -> np.ndarray:
        """(lag, bin), for whole or for cut pulses. The next call overwrites it."""
        self._spectrum.view(np.uint8).fill(0)
        for steps, (spectra, _) in zip(self._widths, self._transforms, strict=False):
            _add_filtered(spectra, _response(pulse, cuts, len(self.grid), steps), self._spectrum)
        self._inverse()
        return self._lagged


range_filter = fourier.per_thread(4)(RangeFilter)


@lru_cache(maxsize=512)
def _response(pulse: CompressedPulse, cuts: Cuts, size: int, steps: float) -> np.ndarray:
    """(phase, frequency): |χ|² and the patches' spread, with the grid's B-spline taken out."""
    power, cycles = pulse.power if cuts is None else pulse.cut_product(*cuts), fft.fftfreq(size)
    centred = np.roll(np.pad(power, (0, size - len(power))), -(len(power) // 2))
    taps = fft.ifft(fft.fft(centred) * np.sinc(cycles * steps) ** 2 / np.sinc(cycles) ** 3)
    phases = [np.roll(taps, phase)[::FINE] for phase in range(FINE)]
    return fft.fft(phases, norm="forward").astype(np.complex64)


@kernel
def _add_filtered(spectra: np.ndarray, response: np.ndarray, total: np.ndarray) -> None:
    for lag in range(total.shape[0]):
        for i in range(total.shape[1]):
            value = total[lag, i]
            for phase in range(FINE):
                value += spectra[phase, lag, i] * response[phase, i]
            total[lag, i] = value
