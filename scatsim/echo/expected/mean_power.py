"""The mean power in every cell, from the synthesizer's own patches, paths and gains."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, Correlator
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import blanked, schedule
from scatsim.echo.expected.antenna_gain import GainInputs, PointingQuadrature
from scatsim.echo.expected.arrivals import RangeGates
from scatsim.echo.expected.lag_grid import LagGrid, LitRows
from scatsim.echo.expected.range_response import (
    DELAY_OVERSAMPLING,
    compressed_pulse,
    find_eclipse,
    range_filter,
)
from scatsim.echo.impairments import receiver
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.lattice_layout import PatchSpacing, patch_spacing
from scatsim.echo.scatterers import PatchLattice, PointTargets
from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel
from scatsim.numerics.stopping import stop_if_asked
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

# Gain is taken as linear between knots this many footprints apart. On rough ground that can put a
# cell 0.07 dB out.
_KNOT_FOOTPRINTS = 0.04
_SPARSE_KNOTS = 4  # In the sidelobes, knots are this many times farther apart.
_KNOTS_PER_ECLIPSED_PULSE = 12
_ANY_ORDER = 1 << 20  # Continuous pulsing has range ambiguities of every order.
_BURSTS_LIT_TOGETHER = 8


def check_linear(instrument: Instrument) -> None:
    """Refuse a quantiser, because powers add only in a linear receiver."""
    errors = instrument.errors.receiver
    for key in ("adc_bits", "baq_bits"):
        if getattr(errors, key):
            raise InputError(
                f"method expected cannot include a quantiser, whose output is not linear in the "
                f"echo's power; leave out errors.receiver.{key}, or use method fast"
            )


class ExpectedEcho:
    """Stands in for both the synthesizer and the processor's detector. Each thread needs its own.

    ``bursts`` gives the processor raw bursts with no echo. The processor then calls this object
    for the power that it would otherwise have detected.
    """

    def __init__(self, scene: Scene, instrument: Instrument, orbit: Orbit, noise: bool) -> None:
        check_linear(instrument)
        self._instrument, self._orbit, self._noise = instrument, orbit, noise
        surface = open_surface(scene)
        self._targets = lru_cache(1)(
            lambda beam: PointTargets(scene, instrument, orbit, surface, beam)
        )
        self._lattice = lru_cache(1)(
            lambda beam: PatchLattice(instrument, orbit, surface, beam, None)
        )
        errors = instrument.errors.receiver
        drift = math.log(10) / 10 * errors.gain_drift_db  # Normal in dB, so lognormal in power.
        self._gain = 10 ** (errors.gain_bias_db / 10) * math.exp(drift**2 / 2)

    def bursts(self, sweep: Sweep) -> RawBursts:
        """A sweep's headers, blanking and mean noise, with no echo."""
        instrument = self._instrument
        bursts = schedule(instrument, self._orbit, sweep)
        receiver_off = blanked(instrument, self._orbit, sweep, bursts)
        noise_w = self._noise * self._gain * receiver.noise_power_w(instrument)
        heights_m = Terrain(instrument.errors.terrain).known_heights_m(instrument, bursts)
        silence = np.broadcast_to(np.complex64(0), receiver_off.shape)
        return RawBursts(bursts, silence, receiver_off, np.full(len(bursts), noise_w), heights_m)

    def __call__(self, correlator: Correlator, receiver_off: np.ndarray) -> np.ndarray:
        """The echo's mean power in each cell, without noise.

        Parameters
        ----------
        correlator
            The range and Doppler bins of some bursts of one beam.
        receiver_off : bool, (burst, sample)
            The blanked samples.

        Returns
        -------
        (burst, range bin, Doppler bin)
            In watts, with the correlator's own gain.
        """
        cells = self._cell_powers(correlator)
        power = [cells(n, lit, receiver_off[n]) for n, lit in self._lit(correlator, cells)]
        return np.array(power) * self._radar_equation(correlator)[:, None, None]

    def pulse_pairs(
        self, correlator: Correlator, receiver_off: np.ndarray, pairs: range
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean lag-one product of the range-compressed pulses z, without noise or blanking.

        Parameters
        ----------
        correlator, receiver_off
            As for the cells. Only the correlator's range bins are used.
        pairs
            The number n of each pair's earlier pulse.

        Returns
        -------
        product : complex, (burst, pair, range bin)
            E[z[n + 1]·z[n]*] in watts, less the Doppler of the footprint's centre.
        power_w : (burst, pair, range bin)
            E[|z[n]|² + |z[n + 1]|²]/2.
        """
        cells = self._cell_powers(correlator, lags=2)
        lags = np.array([cells.pairs(n, lit, pairs) for n, lit in self._lit(correlator, cells)])
        lags = lags * self._radar_equation(correlator)[:, None, None, None]
        return lags[:, :, 1], np.maximum(lags[:, :, 0].real, 0) / 2

    def _cell_powers(self, correlator: Correlator, lags: int | None = None) -> "CellPowers":
        instrument, number = self._instrument, int(correlator.bursts.beam[0])
        spacing = patch_spacing(instrument, self._orbit, number, False)
        return CellPowers(instrument, instrument.beams[number], correlator, spacing, lags)

    def _lit(
        self, correlator: Correlator, cells: "CellPowers"
    ) -> Iterator[tuple[int, list[LitRows]]]:
        """Yield each burst's number, and the patches and targets that it illuminates."""
        bursts = correlator.bursts
        beam, lattice = self._instrument.beams[bursts.beam[0]], self._lattice(int(bursts.beam[0]))
        for first in range(0, len(bursts), _BURSTS_LIT_TOGETHER):
            group = slice(first, first + _BURSTS_LIT_TOGETHER)
            geometry, time_s = cells.antenna.widened_geometry[group], bursts.tx_time_s[group]
            blocks = lattice.lit_blocks(geometry, time_s + cells.antenna.sent_s[group])
            blocks += self._targets(beam).lit_blocks(geometry, time_s)
            lit: list[list[LitRows]] = [[] for _ in time_s]
            for block in blocks:
                for train, spans in zip(block.trains, block.spans, strict=True):
                    lit[train].append((block.patches, spans))
            for burst, own in enumerate(lit, first):
                stop_if_asked()
                yield burst, own

    def _radar_equation(self, correlator: Correlator) -> np.ndarray:
        """The power (burst,) that 1 m² at the centre of each footprint gives, in watts."""
        beam = self._instrument.beams[correlator.bursts.beam[0]]
        distance_m = correlator.geometry["delay_s"] * LIGHT_SPEED_M_S / 2
        return self._gain * self._instrument.radar_constant(beam) / distance_m**4


class CellPowers:
    """Takes each burst of one correlator from its lit patches to the mean power in its cells.

    ``lags`` is how many lags between pulses to find, if not those that the Doppler bins need.
    """

    def __init__(
        self,
        instrument: Instrument,
        beam: Beam,
        correlator: Correlator,
        spacing: PatchSpacing,
        lags: int | None = None,
    ) -> None:
        self._correlator, rate_hz = correlator, correlator.rate_hz
        self.antenna = PointingQuadrature(instrument, beam, correlator.bursts, correlator.geometry)
        self._pulse = compressed_pulse(instrument.pulse, rate_hz, correlator.reference.tobytes())
        self._starts, self._pri_s = correlator.gate_starts, correlator.pri_s
        pulses = len(correlator.weights)
        self._lags = lags or (pulses if correlator.doppler_bins else 1)
        self._max_order = _ANY_ORDER if instrument.timing == "continuous" else pulses - 1
        self._grid = _lag_grid(pulses, self._lags)

        row_s = 2 * spacing.row_m * math.sin(beam.sight.incidence_rad) / LIGHT_SPEED_M_S
        self._grid_rows_per_row = row_s * DELAY_OVERSAMPLING * rate_hz
        self._knot_rows = _KNOT_FOOTPRINTS * beam.elevation_footprint_m / spacing.row_m
        self._eclipsed_knot_rows = instrument.pulse.length_s / row_s / _KNOTS_PER_ECLIPSED_PULSE

        # A bin responds for a pulse's length either way, and a sparse patch stands for more ground.
        self._bins = correlator.centroid_hz.shape[1]
        self._margin_bins = len(correlator.reference) + math.ceil(
            spacing.sparseness * row_s * rate_hz
        )
        self._filter = range_filter(
            self._lags, fourier.fast_length(self._bins + 2 * self._margin_bins)
        )

        cycles = correlator.centroid_hz * self._pri_s[:, None]
        self._centroid_cycles = (cycles - np.rint(cycles)).astype(np.float32)
        self._centred = np.empty((2 * self._lags, self._bins), np.float32)
        self._doppler_transform = _doppler_transform(correlator.doppler_bins, self._lags)

    def __call__(self, burst: int, lit: list[LitRows], receiver_off: np.ndarray) -> np.ndarray:
        """One burst's powers (range bin, Doppler bin), to be scaled by the radar equation."""
        weights = self._correlator.weights
        eclipse = find_eclipse(self._pulse, weights, receiver_off, self._starts[burst], self._bins)
        if eclipse is None:
            self._fill_grids(burst, lit, np.ones((len(weights), 1), np.float32), weights)
            return self._doppler_bins(
                burst, self._filter.compress(self._pulse, None), self._margin_bins
            )
        self._fill_grids(burst, lit, eclipse.shares, weights)
        return self._doppler_bins(
            burst, eclipse.compress(self._filter, self._margin_bins, self._lags), 0
        )

    def pairs(self, burst: int, lit: list[LitRows], pairs: range) -> np.ndarray:
        """The autocorrelation (pair, lag, range bin) of each pair of one burst's pulses, alone.

        A window of ones on the two pulses leaves the sum of their powers at lag 0, and their
        product at lag 1.
        """
        pulse = np.arange(len(self._correlator.weights))
        bins = slice(self._margin_bins, self._margin_bins + self._bins)
        found = np.empty((len(pairs), self._lags, self._bins), np.complex64)
        for index, first in enumerate(pairs):
            window = np.isin(pulse, (first, first + 1)).astype(self._correlator.weights.dtype)
            self._fill_grids(burst, lit, np.ones((len(pulse), 1), np.float32), window)
            found[index] = self._filter.compress(self._pulse, None)[:, bins]
        return found

    def _fill_grids(
        self, burst: int, lit: list[LitRows], shares: np.ndarray, window: np.ndarray
    ) -> None:
        """Carry out steps 1 to 3, and give the range filter a lag grid for each sparseness."""
        gates, geometry = self._gates(burst), self.antenna.geometry[burst]
        time_s = self._correlator.bursts.tx_time_s[burst] + geometry["time_s"]
        antenna = GainInputs(self.antenna.pattern, self.antenna.nodes[burst], window, shares)
        rows = min(self._knot_rows, self._eclipsed_knot_rows if shares.shape[1] > 1 else math.inf)
        self._filter.clear()
        for sparseness in sorted({patches.sparseness for patches, _ in lit}):
            own = [each for each in lit if each[0].sparseness == sparseness]
            knot_rows = max(1, int(rows if sparseness == 1 else rows * _SPARSE_KNOTS / sparseness))
            self._grid.collect(geometry, time_s, gates, self._pulse.band, own, knot_rows)
            self._grid.fill(gates, antenna, self._filter.grid)
            self._filter.add((sparseness > 1) * sparseness * self._grid_rows_per_row)

    def _gates(self, burst: int) -> RangeGates:
        first_s, bin_s = float(self._correlator.first_delay_s[burst]), 1 / self._correlator.rate_hz
        grid = (
            first_s - self._margin_bins * bin_s,
            bin_s / DELAY_OVERSAMPLING,
            DELAY_OVERSAMPLING * (self._bins + 2 * self._margin_bins),
        )
        doppler = self._pulse.ridge_s_hz, self._pulse.passing_s_hz, self._pulse.band_step_hz
        return RangeGates(
            float(self._pri_s[burst]), *grid, first_s, bin_s, *doppler, self._max_order, self._lags
        )

    def _doppler_bins(self, burst: int, autocorrelation: np.ndarray, first: int) -> np.ndarray:
        """Step 5: transform an autocorrelation (lag, bin) whose range bins start at ``first``."""
        _remove_centroid(autocorrelation, first, self._centroid_cycles[burst], self._centred)
        return np.maximum(self._centred.T @ self._doppler_transform, 0)


_lag_grid = fourier.per_thread(2)(LagGrid)


@kernel
def _remove_centroid(
    autocorrelation: np.ndarray, first: int, cycles: np.ndarray, centred: np.ndarray
) -> None:
    """centred[lag, bin] = autocorrelation[lag, first + bin]·exp(−j2π·lag·cycles[bin]).

    ``cycles`` is each bin's Doppler centroid times the PRI. ``centred`` has two rows for each lag:
    the real part, then the imaginary.
    """
    for lag in range(len(autocorrelation)):
        for i in range(len(cycles)):
            cos, sin = cos_sin(cycles[i] * np.float32(lag))
            value = autocorrelation[lag, np.uint64(first + i)]
            centred[2 * lag, i] = value.real * cos + value.imag * sin
            centred[2 * lag + 1, i] = value.imag * cos - value.real * sin


def _doppler_transform(doppler_bins: tuple[int, ...], lags: int) -> np.ndarray:
    """The matrix (2 × lag, Doppler bin) of the transform. Lags above 0 count for −lag as well."""
    lag = np.arange(lags)[:, None]
    angle = 2 * np.pi * lag * np.array(doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * lags)
    sums = np.minimum(lag + 1, 2)[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    return sums.reshape(2 * lags, -1).astype(np.float32)
