"""Equation (A4) as a convolution: the echo is a dense train of impulses, filtered by the pulse.

1. Reduce each patch to a delay, a Doppler, a phase and an amplitude (``returns``).
2. Spread those onto grids in Doppler and delay (``spreading``), one for each of the few shapes that
   make up a pulse at any Doppler (``pulse_shapes``).
3. Sum the rows with each pulse's phases, and lay the pulses' impulses end to end (``pulse_sums``).
4. Filter each shape's impulses with that shape, by FFTs of overlapping segments, and add them up.
   There are two bins to a sample. Even and odd bins are filtered apart, as short FFTs are quicker.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scatsim.echo.pulse_shapes import pulse_shapes
from scatsim.echo.pulse_sums import TILE, add_pulses, pulse_phases, rows_per_prf, summing_scratch
from scatsim.echo.returns import DELAY, DOPPLER, returns
from scatsim.echo.spreading import PLACING, Scales, spread
from scatsim.echo.taps import DELAY_BAND, DELAY_TAPS, DOPPLER_TAPS, TAPS, taper
from scatsim.echo.train import Radar, Trains
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics import fourier
from scatsim.numerics.compiled import RUN, cos_sin, inline, kernel, on_stack

_GRID_BINS = 400_000  # For all the bursts that are made together.
_GUARD = 16  # Samples by which the taps and the stretch may lengthen a pulse.
_FOLDED = 0.375  # The cycles per bin up to which the pulse's skirts alias into the samples.


def bursts_at_once(radar: Radar, samples: int) -> int:
    """Enough to share the interpreter's time, and few enough to stay in the caches."""
    return max(1, min(16, _GRID_BINS // (2 * samples * len(pulse_shapes(radar).samples))))


def add_fast_echo(trains: Trains, echo: np.ndarray) -> None:
    """Add the trains' echoes to the complex64 samples ``echo`` (burst, sample)."""
    add_returns(trains, *returns(trains), echo)


def add_returns(trains: Trains, table: np.ndarray, bounds: np.ndarray, echo: np.ndarray) -> None:
    """The same from a table of returns."""
    if not table.size:
        return
    radar, aspects = trains.radar, trains.aspects
    work = workspace(radar, trains.most_bursts, echo.shape[1])
    rate_hz, chirp_hz_s = radar.sample_rate_hz, radar.pulse.chirp_rate_hz_s
    _add_impulses(trains, table, bounds, work)

    # A receding footprint stretches the chirp, and Doppler rate adds to its sweep.
    aspects = aspects.take(np.searchsorted(trains.timing["burst"], np.arange(len(echo))))
    sweep = aspects["carrier_hz"] * aspects["delay_curvature"] / 2
    sweep += aspects["delay_rate"] * chirp_hz_s
    for burst, bend in enumerate((-sweep * (rate_hz / chirp_hz_s) ** 2).tolist()):
        work.forward[burst]()  # One at a time, so that its spectra stay in the cache.
        _filter(work.spectra, work.filters, bend, work.summed)
        work.inverse[burst]()
    _join(work.segments, work.margin, echo)


def _add_impulses(
    trains: Trains, table: np.ndarray, bounds: np.ndarray, work: "_Workspace"
) -> None:
    radar = trains.radar
    bins_per_s, chirp_hz_s = 2 * radar.sample_rate_hz, radar.pulse.chirp_rate_hz_s
    placings = _placings(trains, bounds, work.margin)
    doppler_hz = max(table[DOPPLER].max(), -table[DOPPLER].min())
    lag_s = (doppler_hz + np.abs(placings["doppler_hz"]).max()) / chirp_hz_s
    early, late = (
        math.ceil(1.01 * max(0, delay_s + lag_s) * bins_per_s) + 4 * TAPS
        for delay_s in (-table[DELAY].min(), table[DELAY].max())
    )
    width = TILE * (math.ceil(2 * (early + late) / TILE) | 1)  # Odd, so rows share no cache sets.
    most = int(placings["pulse_count"].max())  # The other trains have one pulse fewer.
    per_prf = rows_per_prf(most)
    phases = pulse_phases(most, per_prf), pulse_phases(max(1, most - 1), per_prf)
    scales = Scales(bins_per_s, per_prf, early, chirp_hz_s, radar.doppler_reach_hz, radar.bent)
    grid = work.grid(2 * phases[0].shape[1] - 1, width)
    tables = work.weights, (DELAY_TAPS, DOPPLER_TAPS), phases, most
    scratch = summing_scratch(len(phases[0]), phases[0].shape[1], width)
    bins = work.bins.view(np.float32), work.bins.view(np.uint64)
    _add_trains(table, placings, scales, tables, scratch, grid, bins, work.impulses.view(np.uint64))


@kernel
def _add_trains(
    table: np.ndarray,
    placings: np.ndarray,
    scales: Scales,
    tables: tuple,
    scratch: tuple,
    grid: np.ndarray,
    bins: tuple,
    impulses: np.ndarray,
) -> None:
    """``bins`` gathers one burst, as floats and as pairs of them. It starts and ends as zeros."""
    weights, taps, phases, most = tables
    for number in range(len(placings)):
        train = placings[number]
        if train["stop"] > train["first"]:
            spread(table, train, scales, weights, taps, grid)
            turning = phases[most - train["pulse_count"]]
            add_pulses(grid, turning, train, scales, taps[0], scratch, bins[0])
        if number + 1 == len(placings) or placings[number + 1]["burst"] != train["burst"]:
            _deal(bins[1], impulses[train["burst"]])


@inline
def _deal(bins: np.ndarray, halves: np.ndarray) -> None:
    """Move each shape's even bins to one row and its odd bins to the next."""
    for shape in range(len(bins)):
        for i in range(halves.shape[1]):
            even, odd = np.uint64(2 * i), np.uint64(2 * i + 1)
            halves[2 * shape, i], halves[2 * shape + 1, i] = bins[shape, even], bins[shape, odd]
        for i in range(bins.shape[1]):
            bins[shape, i] = 0


def _placings(trains: Trains, bounds: np.ndarray, margin: int) -> np.ndarray:
    radar, timing, aspects = trains.radar, trains.timing, trains.aspects
    out = np.empty(len(timing), PLACING)
    for name in ("burst", "pulse_count", "pri_s"):
        out[name] = timing[name]
    out["first"], out["stop"] = bounds[:-1], bounds[1:]
    carrier_hz, offset_hz = aspects["carrier_hz"], timing["doppler_offset_hz"]
    into_s = aspects["time_s"] - timing["rx_delay_s"]
    out["origin"] = 2 * (margin + into_s * radar.sample_rate_hz)
    out["stretch"], out["curvature"] = 1 / (1 - aspects["delay_rate"]), aspects["delay_curvature"]
    out["carrier_hz"] = carrier_hz
    out["turns"] = -(carrier_hz * aspects["delay_s"] + offset_hz * into_s) % 1
    out["doppler_hz"] = -carrier_hz * aspects["delay_rate"] - offset_hz
    out["scale"] = math.sqrt(radar.radar_constant) / (LIGHT_SPEED_M_S * aspects["delay_s"] / 2) ** 2
    return out


class _Workspace:
    """Filters, buffers and plans. Every call runs the same plans, so that it rounds the same."""

    def __init__(self, radar: Radar, bursts: int, samples: int) -> None:
        shapes = pulse_shapes(radar)
        self.weights, self.margin = shapes.weights, shapes.reach + _GUARD
        length, count = _segments(samples, 2 * self.margin)
        hop, kinds = length - 2 * self.margin, len(shapes.samples)

        padded = np.zeros((kinds, 2 * length), complex)
        padded[:, np.arange(-2 * shapes.reach, 2 * shapes.reach + 1)] = shapes.samples
        cycles = np.fft.fftfreq(2 * length)
        filters = np.fft.fft(padded) * (np.abs(cycles) < _FOLDED) / taper(cycles, DELAY_BAND) ** 2
        halves = filters[:, None] * np.exp(-2j * np.pi * np.outer([0, 1], cycles)) / (2 * length)
        self.filters = halves.reshape(2 * kinds, -1).astype(np.complex64)

        size = 8 * math.ceil((count * hop + 2 * self.margin) / 8)  # Bursts are aligned alike.
        self.bins = fourier.buffer(kinds, 2 * size)
        self.impulses = fourier.buffer(bursts, 2 * kinds, size)
        self.spectra = fourier.buffer(2 * kinds, count, length)
        self.forward = [
            fourier.plan(
                sliding_window_view(own, length, 1, writeable=True)[:, ::hop], self.spectra
            )
            for own in self.impulses
        ]
        self.summed, self.segments = (
            fourier.buffer(count, length),
            fourier.buffer(bursts, count, length),
        )
        self.inverse = [fourier.plan(self.summed, own, inverse=True) for own in self.segments]
        self._zeros = np.zeros(0, np.float32)

    def grid(self, rows: int, width: int) -> np.ndarray:
        """Zeros (shape, row, width), which must be zeros again before the next call."""
        size = len(self.bins) * rows * width
        if size > len(self._zeros):
            self._zeros = fourier.buffer(size * 5 // 8).view(np.float32)
        return self._zeros[:size].reshape(-1, rows, width)


workspace = fourier.per_thread(4)(_Workspace)


def _segments(samples: int, overlap: int) -> tuple[int, int]:
    """The length and the number of overlapping segments that cover the samples most cheaply."""
    # FFTW's estimated plans are quickest for these two kinds of length, and while they are short.
    lengths = [
        fourier.fast_length(times * overlap + 256, (factor,))
        for times in (1.2, 2, 3, 4, 8)
        for factor in (4, 5)
    ]
    options = [(length, math.ceil(samples / (length - overlap))) for length in lengths]
    return min(options, key=lambda option: option[0] ** 1.3 * option[1])


@kernel
def _filter(spectra: np.ndarray, filters: np.ndarray, bend: float, summed: np.ndarray) -> None:
    """Add the filtered rows, with a phase that is quadratic in frequency.

    The filters are twice as long as the spectra: each frequency and its alias are added.
    """
    count, length = summed.shape
    turned, own = on_stack(np.complex64, 2), on_stack(np.complex64, 1)[0]
    for first in range(0, length, RUN):
        taken = min(RUN, length - first)
        for half in range(2):
            for i in range(taken):
                k = np.float32(np.int32(first + i - half * length))
                cos, sin = cos_sin(np.float32(bend / (length * length)) * k * k)
                turned[half, i] = complex(cos, sin)
        for row in range(len(filters)):
            for i in range(taken):
                alias = filters[row, np.uint64(length + first + i)] * turned[1, i]
                own[i] = filters[row, np.uint64(first + i)] * turned[0, i] + alias
            for segment in range(count):
                for i in range(taken):
                    at = np.uint64(first + i)
                    before = summed[segment, at] if row else np.complex64(0)
                    summed[segment, at] = before + spectra[row, segment, at] * own[i]


@kernel
def _join(segments: np.ndarray, margin: int, echo: np.ndarray) -> None:
    hop = segments.shape[2] - 2 * margin
    for burst in range(len(echo)):
        for segment in range(segments.shape[1]):
            for i in range(min(hop, echo.shape[1] - segment * hop)):
                at = np.uint64(segment * hop + i)
                echo[burst, at] += segments[burst, segment, np.uint64(margin + i)]
