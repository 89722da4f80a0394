"""Equation (A4) as a convolution: the echo is a dense train of impulses, filtered by the pulse.

1. Reduce each patch to a delay, a Doppler, a phase and an amplitude (``returns``).
2. Spread those onto grids in Doppler and delay (``spreading``), one for each of the few shapes that
   make up a pulse at any Doppler (``pulse_shapes``).
3. Sum the rows with each pulse's phases, and lay the pulses' impulses end to end (``pulse_sums``).
4. Filter each shape's impulses with that shape, by FFTs of overlapping segments, and add them up.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from scatsim.echo.pulse_shapes import pulse_shapes
from scatsim.echo.pulse_sums import TILE, add_pulses, pulse_phases, rows_per_prf, summing_scratch
from scatsim.echo.returns import DELAY, DOPPLER, returns
from scatsim.echo.spreading import PLACING, Scales, spread, spreading_scratch
from scatsim.echo.taps import DELAY_BAND, DELAY_TAPS, DOPPLER_TAPS, TAPS, taper
from scatsim.echo.train import Radar, Trains
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel

_GRID_BINS = 250_000  # For all the bursts that are made together.
_GUARD = 16  # Samples by which the taps and the stretch may lengthen a pulse.
_FOLDED = 0.375  # The cycles per bin up to which the pulse's skirts alias into the samples.


def bursts_at_once(radar: Radar, samples: int) -> int:
    """Enough to share the interpreter's time, and few enough to stay in the caches."""
    return max(1, min(8, _GRID_BINS // (2 * samples * len(pulse_shapes(radar).samples))))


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
    work.forward()

    # A receding footprint stretches the chirp, and Doppler rate adds to its sweep.
    aspects = aspects[np.searchsorted(trains.timing["burst"], np.arange(len(echo)))]
    sweep = aspects["carrier_hz"] * aspects["delay_curvature"] / 2
    sweep += aspects["delay_rate"] * chirp_hz_s
    _filter(work.spectra, work.filters, -sweep * (rate_hz / chirp_hz_s) ** 2, work.summed)
    work.inverse()
    _join(work.segments, work.margin, echo)


def _add_impulses(
    trains: Trains, table: np.ndarray, bounds: np.ndarray, work: "_Workspace"
) -> None:
    radar, impulses = trains.radar, work.impulses.view(np.float32)
    bins_per_s, chirp_hz_s = 2 * radar.sample_rate_hz, radar.pulse.chirp_rate_hz_s
    placings = _placings(trains, bounds, work.margin)
    lag_s = (np.abs(table[DOPPLER]).max() + np.abs(placings["doppler_hz"]).max()) / chirp_hz_s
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
    scratch = spreading_scratch(), summing_scratch(phases[0], width)
    _add_trains(table, placings, scales, tables, scratch, grid, impulses)


@kernel
def _add_trains(
    table: np.ndarray,
    placings: np.ndarray,
    scales: Scales,
    tables: tuple,
    scratch: tuple,
    grid: np.ndarray,
    impulses: np.ndarray,
) -> None:
    weights, taps, phases, most = tables
    cleared = 0
    for number in range(len(placings)):
        train = placings[number]
        own = impulses[train["burst"]]
        for shape in range(len(own) if train["burst"] == cleared else 0):
            for i in range(own.shape[1]):
                own[shape, i] = 0
        cleared = train["burst"] + 1
        if train["stop"] > train["first"]:
            spread(table, train, scales, weights, taps, scratch[0], grid)
            turning = phases[most - train["pulse_count"]]
            add_pulses(grid, turning, train, scales, taps[0], scratch[1], own)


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
        self.filters = (filters / (2 * length)).astype(np.complex64)

        self.impulses = fourier.buffer(bursts, kinds, 2 * (count * hop + 2 * self.margin))
        size = self.impulses.itemsize
        pieces = as_strided(
            self.impulses,
            (bursts * kinds, count, 2 * length),
            (self.impulses.strides[1], 2 * hop * size, size),
        )
        self.spectra = fourier.buffer(bursts, kinds, count, 2 * length)
        self.forward = fourier.plan(pieces, self.spectra.reshape(pieces.shape))
        self.summed, self.segments = (fourier.buffer(bursts, count, length) for _ in range(2))
        self.inverse = fourier.plan(self.summed, self.segments, inverse=True)
        self._zeros = np.zeros(0, np.float32)

    def grid(self, rows: int, width: int) -> np.ndarray:
        """Zeros (shape, row, width), which must be zeros again before the next call."""
        size = len(self.filters) * rows * width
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
    return min(options, key=lambda option: option[0] ** 1.2 * option[1])


@kernel
def _filter(
    spectra: np.ndarray, filters: np.ndarray, bends: np.ndarray, summed: np.ndarray
) -> None:
    """Add the filtered shapes, with a phase that is quadratic in frequency, at half the rate."""
    _, count, length = summed.shape
    turned, total = np.empty(2 * length, np.complex64), np.empty(2 * length, np.complex64)
    for burst in range(len(bends)):
        bend = np.float32(bends[burst] / (length * length))
        for i in range(2 * length):
            k = np.float32(np.int32(min(i, 2 * length - i)))
            cos, sin = cos_sin(bend * k * k)
            turned[i] = complex(cos, sin)
        for segment in range(count):
            for i in range(2 * length):
                total[i] = spectra[burst, 0, segment, i] * filters[0, i]
            for shape in range(1, len(filters)):
                for i in range(2 * length):
                    total[i] += spectra[burst, shape, segment, i] * filters[shape, i]
            for i in range(length):
                alias = np.uint64(length + i)
                summed[burst, segment, i] = total[i] * turned[i] + total[alias] * turned[alias]


@kernel
def _join(segments: np.ndarray, margin: int, echo: np.ndarray) -> None:
    hop = segments.shape[2] - 2 * margin
    for burst in range(len(echo)):
        for segment in range(segments.shape[1]):
            for i in range(min(hop, echo.shape[1] - segment * hop)):
                at = np.uint64(segment * hop + i)
                echo[burst, at] += segments[burst, segment, np.uint64(margin + i)]
