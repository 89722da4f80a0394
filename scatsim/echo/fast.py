"""Equation (A4) as a non-uniform FFT in delay and Doppler.

1. Spread the returns onto a grid. Each Doppler row is then a fixed filter, shifted in frequency.
2. Transform the rows, and multiply each by the spectrum of one pulse at its Doppler.
3. Sum the rows with each pulse's Doppler phase. That is one matrix product.
4. Delay each pulse's spectrum to its time, transform back, and overlap the pulses.
5. Apply what the whole footprint has in common: Doppler, quadratic phase and the radar equation.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from scatsim.echo import spreading
from scatsim.echo.returns import DELAY, DOPPLER, returns
from scatsim.echo.spreading import DELAY_OVERSAMPLING, DOPPLER_OVERSAMPLING, TAPS
from scatsim.echo.train import Train
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.pulse import LEAST_OVERSAMPLING, Pulse
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel

_ROW_GROUP = 4
_LENGTHS = (16, 18, 20, 21, 24, 28)
# The largest phase by which range walk may differ within one band of frequencies. Only the
# corner of the grid at the end of the train comes near it; the rms is about 20 times less.
_WALK_RAD = 0.04


def add_fast_echo(train: Train, echo: np.ndarray) -> None:
    """Add the train's echo to the complex64 samples ``echo``."""
    add_returns(train, returns(train), echo)


def add_returns(train: Train, table: np.ndarray, echo: np.ndarray) -> None:
    """The same from a table of returns, which may have any delays and Dopplers."""
    if not table.size:
        return
    aspect, rate_hz = train.aspect, train.sample_rate_hz
    delay_s, doppler_hz = _largest(table[DELAY]), _largest(table[DOPPLER])
    length = fourier.fast_length(
        max(64, (2 * delay_s + train.pulse.duration_s) * rate_hz + 2 * TAPS), _LENGTHS
    )
    # Rounded up, so that a run needs only a few workspaces.
    window_s = 2 ** (math.ceil(16 * math.log2(train.duration_s + 2 * delay_s)) / 16)
    step_hz = 1 / (DOPPLER_OVERSAMPLING * window_s)
    rows = _ROW_GROUP * math.ceil((2 * doppler_hz / step_hz + TAPS + 0.1) / _ROW_GROUP)
    walk_rad = np.pi * rate_hz * (rows * step_hz / aspect["carrier_hz"]) * train.duration_s / 4
    bands = min(32, length & -length, 1 << max(0, math.ceil(math.log2(walk_rad / _WALK_RAD))))

    capacity = fourier.fast_length(rows)
    work = _workspace(train.pulse, rate_hz, length, step_hz, capacity, train.pulse_count)
    used = slice((capacity - rows) // 2, (capacity + rows) // 2)
    grid, spectra = work.grid[:rows], work.filtered[: rows * length].reshape(bands, rows, -1)
    spreading.spread(table, work.delay_step_s, step_hz, grid)
    _modulate(grid, work.doppler_phase[used], work.margin, work.shifted)
    work.forward(rows)()
    _filter(work.transformed, work.pulse_spectra[used], spectra)

    band_step = rate_hz / (bands * aspect["carrier_hz"])
    phases = _pulse_phases(train.pulse_count, train.pri_s * step_hz, capacity, bands, band_step)
    summed = phases[:, :, used] @ spectra

    # Where each pulse's buffer starts, in samples; a receding footprint stretches the PRI.
    stretch = 1 / (1 - aspect["delay_rate"])
    centre = (aspect["time_s"] - train.rx_delay_s) * rate_hz
    start = centre - length // 2 + work.pulse_numbers * (train.pri_s * stretch * rate_hz)
    chirp = aspect["delay_rate"] * rate_hz**2 / train.pulse.chirp_rate_hz_s
    _delay(summed, start, chirp, work.delayed)
    work.inverse()

    carrier_hz, offset_hz = aspect["carrier_hz"], train.doppler_offset_hz
    turns = (
        -(carrier_hz * aspect["delay_s"] + offset_hz * centre / rate_hz) % 1,
        -(carrier_hz * aspect["delay_rate"] + offset_hz) / rate_hz,
        -carrier_hz * aspect["delay_curvature"] / 2 / rate_hz**2,
    )
    scale = math.sqrt(train.radar_constant) / (LIGHT_SPEED_M_S * aspect["delay_s"] / 2) ** 2
    _overlap(work.pulses, start, centre, turns, scale, work.untaper, echo)


class _Workspace:
    """Tables, buffers and plans for one size of problem."""

    def __init__(
        self, pulse: Pulse, rate_hz: float, length: int, step_hz: float, rows: int, count: int
    ) -> None:
        # FFTW's estimated plans are quickest for these two kinds of length.
        least = DELAY_OVERSAMPLING / LEAST_OVERSAMPLING * length
        fine = fourier.fast_length(least, (8, 10))
        self.delay_step_s = length / (fine * rate_hz)
        doppler_hz = (np.arange(rows) - rows // 2)[:, None] * step_hz
        time_s = (np.arange(fine) - fine // 2) * self.delay_step_s
        phase = np.exp(2j * np.pi * doppler_hz * time_s)
        self.doppler_phase = phase.astype(np.complex64)

        centred = np.fft.ifftshift(phase * pulse(time_s + pulse.duration_s / 2), axes=1)
        bins = np.r_[: length // 2, -(length // 2) : 0]
        cycles = bins / fine - doppler_hz * self.delay_step_s
        spectra = np.fft.fft(centred)[:, bins] / spreading.taper(cycles, DELAY_OVERSAMPLING)
        self.pulse_spectra = (spectra / fine).astype(np.complex64, order="C")

        # At each sample from the middle of the window; smooth enough to ignore the fraction.
        reach = math.ceil(rate_hz / (2 * DOPPLER_OVERSAMPLING * step_hz)) + TAPS
        cycles = np.arange(-reach, reach + 1) * step_hz / rate_hz
        self.untaper = (1 / spreading.taper(cycles, DOPPLER_OVERSAMPLING)).astype(np.float32)
        self.pulse_numbers = np.arange(count) - (count - 1) / 2

        self.grid, self.shifted, self.transformed = (fourier.buffer(rows, fine) for _ in range(3))
        # The room that the pulse needs at each end of a row, where no return can fall.
        self.margin = max(0, int(pulse.duration_s / 2 / self.delay_step_s) - TAPS)
        self.filtered = fourier.buffer(rows * length)
        self.delayed, self.pulses = fourier.buffer(count, length), fourier.buffer(count, length)
        self.inverse = fourier.plan(self.delayed, self.pulses, inverse=True)
        self._forward: dict[int, Callable[[], None]] = {}

    def forward(self, rows: int) -> Callable[[], None]:
        if rows not in self._forward:
            self._forward[rows] = fourier.plan(self.shifted[:rows], self.transformed[:rows])
        return self._forward[rows]


_workspace = fourier.per_thread(6)(_Workspace)


@lru_cache(maxsize=16)
def _pulse_phases(count: int, turns: float, rows: int, bands: int, band_step: float) -> np.ndarray:
    """(band, pulse, row). Doppler grows with radio frequency, which is each row's range walk."""
    middles = (np.arange(bands) + 0.5 + bands / 2) % bands - bands / 2 if bands > 1 else np.zeros(1)
    cycles = turns * np.outer(np.arange(count) - (count - 1) / 2, np.arange(rows) - rows // 2)
    phases = np.exp(2j * np.pi * cycles * (1 + middles * band_step)[:, None, None])
    return phases.astype(np.complex64)


@kernel
def _largest(values: np.ndarray) -> float:
    # Positive floats sort as their bits do, and an integer maximum vectorises.
    bits, top = values.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        top = max(top, np.int32(bits[i] & 0x7FFFFFFF))
    return np.float64(np.int32(top).view(np.float32))


@kernel
def _modulate(grid: np.ndarray, phase: np.ndarray, margin: int, shifted: np.ndarray) -> None:
    """Give each row its Doppler phase across delay, and leave the grid clear for the next train."""
    for row in range(len(grid)):
        source, factor, target = grid[row, margin:], phase[row, margin:], shifted[row, margin:]
        for i in range(grid.shape[1] - 2 * margin):
            target[i] = source[i] * factor[i]
            source[i] = 0


@kernel
def _filter(transformed: np.ndarray, pulse_spectra: np.ndarray, spectra: np.ndarray) -> None:
    """Keep the sampled band of each row, times its pulse, as (band, row, frequency)."""
    bands, rows, width = spectra.shape
    length = bands * width
    piece = min(width, length // 2)
    for row in range(rows):
        for first in range(0, length, piece):
            skip = 0 if first < length // 2 else transformed.shape[1] - length
            source, pulse = transformed[row, first + skip :], pulse_spectra[row, first:]
            target = spectra[first // width, row, first % width :]
            for i in range(piece):
                target[i] = source[i] * pulse[i]


@kernel
def _delay(summed: np.ndarray, start: np.ndarray, chirp: float, delayed: np.ndarray) -> None:
    """Shift each pulse by its fraction of a sample, and stretch it: for a chirp, a phase."""
    bands, count, width = summed.shape
    length = bands * width
    piece, per_bin, bend = min(width, length // 2), np.float32(1 / length), np.float32(chirp)
    for n in range(count):
        fraction = np.float32(start[n] - np.floor(start[n]))
        for first in range(0, length, piece):
            source, target = summed[first // width, n, first % width :], delayed[n, first:]
            lowest = np.float32(first if first < length // 2 else first - length)
            for i in range(piece):
                frequency = (lowest + np.float32(np.int32(i))) * per_bin
                cos, sin = cos_sin(-frequency * (fraction + bend * frequency))
                target[i] = source[i] * complex(cos, sin)


@kernel
def _overlap(
    pulses: np.ndarray,
    start: np.ndarray,
    centre: float,
    turns: tuple[float, float, float],
    scale: float,
    untaper: np.ndarray,
    echo: np.ndarray,
) -> None:
    """Add the pulses to the echo, with a phase that is quadratic in samples from ``centre``."""
    origin = int(np.rint(centre)) - len(untaper) // 2
    first, stop = max(0, origin), min(len(echo), origin + len(untaper))
    if stop <= first:
        return
    total = np.zeros(stop - first, np.complex64)
    for n in range(len(start)):
        at = int(np.floor(start[n])) - first
        source, target = pulses[n, max(0, -at) :], total[max(0, at) :]
        for i in range(min(len(source), len(target))):
            target[i] += source[i]
    target, weight, level = echo[first:], untaper[first - origin :], np.float32(scale)
    for i in range(len(total)):
        k = first - centre + np.int32(i)
        cos, sin = cos_sin(turns[0] + k * (turns[1] + k * turns[2]))
        gain = level * weight[i]
        target[i] += total[i] * complex(gain * cos, gain * sin)
