"""The fast synthesizer: the paper's equation (A4), computed as a convolution.

The echo is a dense train of impulses, one for each patch and pulse, filtered by the pulse.

1. ``returns`` reduces each patch to a delay, a Doppler, a phase and an amplitude.
2. ``gridding`` spreads those onto a grid in Doppler and delay. There is one grid for each of the
   few fixed shapes that make up a pulse at any Doppler, which ``pulse_shapes`` finds.
3. ``pulse_sums`` transforms the grids into each pulse's impulses, and lays them end to end.
4. ``_convolve`` filters each shape's impulses with that shape, by overlap-save FFTs, and adds them.

The cost of a patch therefore does not grow with the number of pulses. ``reference`` is the plain
sum that all this must match, and the tests compare the two.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scatsim.echo.gridding import (
    DELAY_BAND,
    DELAY_TAPS,
    DOPPLER_TAPS,
    TAPS,
    TRAIN_PLACEMENT,
    GriddingTables,
    GridScales,
    grid_returns,
    kaiser_bessel_taper,
)
from scatsim.echo.pulse_sums import (
    TILE,
    PulseSumScratch,
    add_pulses,
    pulse_phases,
    pulse_sum_scratch,
    rows_per_prf,
)
from scatsim.echo.pulse_trains import BeamModel, PulseTrains
from scatsim.echo.returns import DELAY, DOPPLER, patch_returns
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics import fourier
from scatsim.numerics.compiled import KERNEL_BLOCK, cos_sin, inline, kernel, stack_array

_MAX_BINS_AT_ONCE = 400_000  # The impulses of all the bursts that are made together.
_GUARD_SAMPLES = 16  # By how much the taps and a receding footprint may lengthen a pulse.
_FILTER_BAND = 0.375  # In cycles per bin. Up to here, the pulse's skirts alias into the samples.
_SHAPE_ERROR = 10 ** (-57 / 10)  # The share of an even scene's energy that the shapes may miss.
_SIDELOBE_SHARE = 2e-3  # The share of the power that is taken to lie evenly at all Dopplers.


def bursts_at_once(radar: BeamModel, samples: int) -> int:
    """How many bursts to make together: enough to share Python's overheads, and fit the caches."""
    bins = 2 * samples * len(pulse_shapes(radar).samples)
    return max(1, min(16, _MAX_BINS_AT_ONCE // bins))


def add_fast_echo(trains: PulseTrains, echo: np.ndarray) -> None:
    """Add the echoes of some pulse trains to their bursts' samples.

    Parameters
    ----------
    trains
        The trains of a few bursts, and the patches that they illuminate.
    echo : complex64, (burst, sample)
        Baseband samples in √W, changed in place.
    """
    add_returns(trains, *patch_returns(trains), echo)


def add_returns(
    trains: PulseTrains, table: np.ndarray, bounds: np.ndarray, echo: np.ndarray
) -> None:
    """Carry out steps 2 to 4, for the ``table`` and ``bounds`` that ``patch_returns`` gives."""
    if table.size:
        work = workspace(trains.radar, trains.most_bursts, echo.shape[1])
        _make_impulses(trains, table, bounds, work)
        _convolve(trains, work, echo)


@dataclass(frozen=True)
class PulseShapes:
    """A pulse at any Doppler, as a weighted sum of a few fixed shapes."""

    samples: np.ndarray  # (shape, time), at twice the sample rate, with zero time in the middle.
    weights: np.ndarray  # (Doppler, shape), float32, evenly spaced over ±max_doppler_hz.

    @property
    def half_length(self) -> int:
        """How many samples the shapes last on either side of zero time."""
        return self.samples.shape[1] // 4


@lru_cache(maxsize=16)
def pulse_shapes(radar: BeamModel) -> PulseShapes:
    """Find the fewest shapes that give a beam's pulse at all of its Dopplers.

    A Doppler shift f advances the phase of a chirp of rate k by a time f/k, but not its envelope.
    This is range-Doppler coupling. The envelopes at all those lags differ only at their edges, so a
    few principal components give them all: one for a short pulse, two for the Ku design, and twenty
    for SeaWinds.
    Each Doppler is weighted by its share of the echo's power.
    """
    pulse, rate_hz = radar.pulse, radar.sample_rate_hz
    lag_s = radar.max_doppler_hz / pulse.chirp_rate_hz_s
    half_length = math.ceil((pulse.duration_s / 2 + lag_s) * rate_hz)
    time_s = np.arange(-2 * half_length, 2 * half_length + 1) / (2 * rate_hz)
    # Dopplers, as fractions of the largest. Linear interpolation between them is good to −60 dB.
    fraction = np.linspace(-1, 1, 1 + 2 * min(512, 16 + math.ceil(12 * lag_s / pulse.rise_s)))
    share = np.exp(-((fraction * radar.max_doppler_hz / radar.doppler_rms_hz) ** 2) / 2)
    root_share = np.sqrt(share / share.sum() + _SIDELOBE_SHARE / len(share))[:, None]

    # Where every envelope is flat, one time can stand for all.
    flat = np.abs(time_s) <= pulse.duration_s / 2 - pulse.rise_s - lag_s
    edges = np.abs(pulse(time_s[~flat] - lag_s * fraction[:, None] + pulse.duration_s / 2))
    flat_weight = math.sqrt(flat.sum())
    envelopes = np.hstack([edges, np.full((len(share), 1), flat_weight)])
    weighted = root_share * envelopes
    energy, components = np.linalg.eigh(weighted @ weighted.T)
    missed = np.cumsum(energy) <= _SHAPE_ERROR * energy.sum()
    basis = (components[:, ~missed] / np.sqrt(energy[~missed])).T[::-1] @ weighted

    shapes = np.empty((len(basis), len(time_s)))
    shapes[:, ~flat], shapes[:, flat] = basis[:, :-1], basis[:, -1:] / max(1, flat_weight)
    chirp = np.exp(1j * np.pi * pulse.chirp_rate_hz_s * time_s**2)
    # The weights are tabulated so finely that taking the nearest is good to −65 dB.
    steps = math.ceil(min(20_000, 16 + 800 * lag_s / math.sqrt(pulse.rise_s * pulse.length_s)))
    fine = np.linspace(-1, 1, 2 * steps + 1)
    weights = np.stack([np.interp(fine, fraction, own) for own in basis @ envelopes.T], axis=1)
    return PulseShapes(shapes * chirp, weights.astype(np.float32))


class _Workspace:
    """One thread's filters, buffers and FFT plans. Reusing plans makes every call round alike.

    Impulses have two bins to a sample. The even and the odd bins are filtered apart, because two
    short FFTs are quicker than a long one.
    """

    def __init__(self, radar: BeamModel, bursts: int, samples: int) -> None:
        shapes = pulse_shapes(radar)
        self.shape_weights, self.margin = shapes.weights, shapes.half_length + _GUARD_SAMPLES
        length, count = _overlap_save_segments(samples, 2 * self.margin)
        hop, shape_count = length - 2 * self.margin, len(shapes.samples)
        self.filters = _shape_filters(shapes, length)

        size = 8 * math.ceil((count * hop + 2 * self.margin) / 8)  # All bursts are aligned alike.
        self.bins = fourier.buffer(shape_count, 2 * size)
        self.impulses = fourier.buffer(bursts, 2 * shape_count, size)
        self.spectra = fourier.buffer(2 * shape_count, count, length)
        self.summed = fourier.buffer(count, length)
        self.segments = fourier.buffer(bursts, count, length)
        windows = (sliding_window_view(rows, length, 1, writeable=True) for rows in self.impulses)
        self.forward = [fourier.plan(each[:, ::hop], self.spectra) for each in windows]
        self.inverse = [fourier.plan(self.summed, each, inverse=True) for each in self.segments]
        self._zeros = np.zeros(0, np.float32)

    def grid(self, rows: int, width: int) -> np.ndarray:
        """Zeros of shape (shape, row, width), which must be zeros again before the next call."""
        size = len(self.bins) * rows * width
        if size > len(self._zeros):
            self._zeros = fourier.buffer(size * 5 // 8).view(np.float32)  # With a quarter to spare.
        return self._zeros[:size].reshape(-1, rows, width)


workspace = fourier.per_thread(4)(_Workspace)


def _shape_filters(shapes: PulseShapes, length: int) -> np.ndarray:
    """Each shape's spectrum, for its even and then its odd bins: (2 × shape, 2 × length).

    The taper of the delay taps is divided out twice, since steps 2 and 3 each apply it.
    """
    padded = np.zeros((len(shapes.samples), 2 * length), complex)
    padded[:, np.arange(-2 * shapes.half_length, 2 * shapes.half_length + 1)] = shapes.samples
    cycles = np.fft.fftfreq(2 * length)
    taper = kaiser_bessel_taper(cycles, DELAY_BAND)
    filters = np.fft.fft(padded) * (np.abs(cycles) < _FILTER_BAND) / taper**2
    halves = filters[:, None] * np.exp(-2j * np.pi * np.outer([0, 1], cycles)) / (2 * length)
    return halves.reshape(2 * len(filters), -1).astype(np.complex64)


def _overlap_save_segments(samples: int, overlap: int) -> tuple[int, int]:
    """The length and the number of overlapping segments that cover the samples most cheaply."""
    # FFTW's estimated plans are quickest for these two kinds of length, and while they are short.
    lengths = [
        fourier.fast_length(times * overlap + 256, (factor,))
        for times in (1.2, 2, 3, 4, 8)
        for factor in (4, 5)
    ]
    options = [(length, math.ceil(samples / (length - overlap))) for length in lengths]
    return min(options, key=lambda option: option[0] ** 1.3 * option[1])


class _PulsePhases(NamedTuple):
    """``pulse_phases`` for the longest trains, and for those that have one pulse fewer."""

    most_pulses: int
    tables: tuple[np.ndarray, np.ndarray]


class _Buffers(NamedTuple):
    """The arrays of steps 2 and 3. The grid and the bins start and end as zeros."""

    grid: np.ndarray  # (shape, Doppler row, 2 × delay bin): one train's returns.
    scratch: PulseSumScratch
    bin_floats: np.ndarray  # (shape, 2 × bin): one burst's impulses.
    bin_pairs: np.ndarray  # The same memory, with each complex number as one uint64.
    impulses: np.ndarray  # (burst, 2 × shape, sample), likewise: the even bins, then the odd.


def _make_impulses(
    trains: PulseTrains, table: np.ndarray, bounds: np.ndarray, work: _Workspace
) -> None:
    """Size a grid to hold all the returns, and carry out steps 2 and 3 into ``work.impulses``."""
    radar = trains.radar
    bins_per_s, chirp_hz_s = 2 * radar.sample_rate_hz, radar.pulse.chirp_rate_hz_s
    placements = _train_placements(trains, bounds, work.margin)
    doppler_hz = max(table[DOPPLER].max(), -table[DOPPLER].min())
    lag_s = (doppler_hz + np.abs(placements["doppler_hz"]).max()) / chirp_hz_s
    early_bins, late_bins = (
        math.ceil(1.01 * max(0, delay_s + lag_s) * bins_per_s) + 4 * TAPS
        for delay_s in (-table[DELAY].min(), table[DELAY].max())
    )
    # An odd number of tiles keeps the rows from competing for the same sets of the cache.
    width = TILE * (math.ceil(2 * (early_bins + late_bins) / TILE) | 1)
    pulses = int(placements["pulse_count"].max())
    per_prf = rows_per_prf(pulses)
    phases = pulse_phases(pulses, per_prf), pulse_phases(max(1, pulses - 1), per_prf)
    pairs, rows, _ = phases[0].shape
    limits = radar.max_doppler_hz, radar.needs_quadratic_term
    scales = GridScales(bins_per_s, per_prf, early_bins, chirp_hz_s, *limits)
    buffers = _Buffers(
        work.grid(2 * rows - 1, width),
        pulse_sum_scratch(pairs, rows, width),
        work.bins.view(np.float32),
        work.bins.view(np.uint64),
        work.impulses.view(np.uint64),
    )
    tables = GriddingTables(work.shape_weights, DELAY_TAPS, DOPPLER_TAPS)
    _grid_and_sum_trains(table, placements, scales, tables, _PulsePhases(pulses, phases), buffers)


def _train_placements(trains: PulseTrains, bounds: np.ndarray, margin: int) -> np.ndarray:
    """A ``TRAIN_PLACEMENT`` for each train, among impulses that start ``margin`` samples early."""
    radar, timing, geometry = trains.radar, trains.timing, trains.geometry
    out = np.empty(len(timing), TRAIN_PLACEMENT)
    for name in ("burst", "pulse_count", "pri_s"):
        out[name] = timing[name]
    out["first"], out["stop"] = bounds[:-1], bounds[1:]
    carrier_hz, offset_hz = geometry["carrier_hz"], timing["doppler_offset_hz"]
    into_window_s = geometry["time_s"] - timing["rx_delay_s"]
    out["origin_bin"] = 2 * (margin + into_window_s * radar.sample_rate_hz)
    out["stretch"] = 1 / (1 - geometry["delay_rate"])
    out["delay_curvature"], out["carrier_hz"] = geometry["delay_curvature"], carrier_hz
    out["phase_cycles"] = -(carrier_hz * geometry["delay_s"] + offset_hz * into_window_s) % 1
    out["doppler_hz"] = -carrier_hz * geometry["delay_rate"] - offset_hz
    range_m = LIGHT_SPEED_M_S * geometry["delay_s"] / 2
    out["amplitude"] = math.sqrt(radar.radar_constant) / range_m**2
    return out


@kernel
def _grid_and_sum_trains(
    table: np.ndarray,
    placements: np.ndarray,
    scales: GridScales,
    tables: GriddingTables,
    phases: _PulsePhases,
    buffers: _Buffers,
) -> None:
    """Take each train through ``grid_returns`` and ``add_pulses``, which have the formulas."""
    grid, scratch, bin_floats, bin_pairs, impulses = buffers
    for number in range(len(placements)):
        train = placements[number]
        if train["stop"] > train["first"]:
            grid_returns(table, train, scales, tables, grid)
            own_phases = phases.tables[phases.most_pulses - train["pulse_count"]]
            add_pulses(grid, own_phases, train, scales, tables.delay_taps, scratch, bin_floats)
        if number + 1 == len(placements) or placements[number + 1]["burst"] != train["burst"]:
            _deinterleave(bin_pairs, impulses[train["burst"]])


@inline
def _deinterleave(bins: np.ndarray, halves: np.ndarray) -> None:
    """Move each shape's even bins to one row and its odd bins to the next, and clear the bins."""
    for shape in range(len(bins)):
        for i in range(halves.shape[1]):
            even, odd = np.uint64(2 * i), np.uint64(2 * i + 1)
            halves[2 * shape, i], halves[2 * shape + 1, i] = bins[shape, even], bins[shape, odd]
        for i in range(bins.shape[1]):
            bins[shape, i] = 0


def _convolve(trains: PulseTrains, work: _Workspace, echo: np.ndarray) -> None:
    """Step 4: filter the impulses with the pulse's shapes, and add the result to ``echo``."""
    rate_hz, chirp_hz_s = trains.radar.sample_rate_hz, trains.radar.pulse.chirp_rate_hz_s
    geometry = trains.geometry.take(np.searchsorted(trains.timing["burst"], np.arange(len(echo))))
    # A receding footprint stretches the chirp, and the Doppler rate adds to its sweep. Both put a
    # phase on the pulse that is quadratic in time, and therefore in frequency.
    cycles_per_s2 = geometry["carrier_hz"] * geometry["delay_curvature"] / 2
    cycles_per_s2 += geometry["delay_rate"] * chirp_hz_s
    for burst, cycles in enumerate((-cycles_per_s2 * (rate_hz / chirp_hz_s) ** 2).tolist()):
        work.forward[burst]()  # One burst at a time, so that its spectra stay in the cache.
        _filter_and_sum(work.spectra, work.filters, cycles, work.summed)
        work.inverse[burst]()
    _add_segments(work.segments, work.margin, echo)


@kernel
def _filter_and_sum(
    spectra: np.ndarray, filters: np.ndarray, quadratic_cycles: float, summed: np.ndarray
) -> None:
    """summed(ν) = Σ spectra[row](ν)·(H[row](ν) + H[row](ν − 1)), over the rows.

    ν is the frequency in cycles per sample, and H(ν) = filters(ν)·exp(j2π·quadratic_cycles·ν²).
    The filters span twice the sample rate, so each frequency's alias is added, as sampling would.
    """
    count, length = summed.shape
    phasors, response = stack_array(np.complex64, 2), stack_array(np.complex64, 1)[0]
    for first in range(0, length, KERNEL_BLOCK):
        size = min(KERNEL_BLOCK, length - first)
        for half in range(2):
            for i in range(size):
                k = np.float32(np.int32(first + i - half * length))
                cos, sin = cos_sin(np.float32(quadratic_cycles / (length * length)) * k * k)
                phasors[half, i] = complex(cos, sin)
        for row in range(len(filters)):
            for i in range(size):
                alias = filters[row, np.uint64(length + first + i)] * phasors[1, i]
                response[i] = filters[row, np.uint64(first + i)] * phasors[0, i] + alias
            for segment in range(count):
                for i in range(size):
                    at = np.uint64(first + i)
                    before = summed[segment, at] if row else np.complex64(0)
                    summed[segment, at] = before + spectra[row, segment, at] * response[i]


@kernel
def _add_segments(segments: np.ndarray, margin: int, echo: np.ndarray) -> None:
    """echo[burst, n·hop + i] += segments[burst, n, margin + i], which drops both margins."""
    hop = segments.shape[2] - 2 * margin
    for burst in range(len(echo)):
        for segment in range(segments.shape[1]):
            for i in range(min(hop, echo.shape[1] - segment * hop)):
                at = np.uint64(segment * hop + i)
                echo[burst, at] += segments[burst, segment, np.uint64(margin + i)]
