"""From one burst's lit patches to the mean power in each of its cells."""

import math

import numpy as np

from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, Correlator
from scatsim.echo.expected.antenna_places import AntennaPlaces
from scatsim.echo.expected.arrivals import Gates
from scatsim.echo.expected.compressed_pulse import FINE, compressed_pulse
from scatsim.echo.expected.eclipse import eclipse
from scatsim.echo.expected.lag_grid import LagGrid, Lit
from scatsim.echo.expected.range_filter import range_filter
from scatsim.echo.spacing import Spacing
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel

# Gain is taken as linear over this part of the footprint, which can cost a cell on rough ground
# 0.07 dB.
_KNOT_FOOTPRINTS = 0.04
_SPARSE_KNOTS = 4  # Times that, in the sidelobes.
_KNOTS_IN_A_CUT_PULSE = 12
_ENDLESS = 1 << 20


class CellPowers:
    """For one correlator, and a lattice of some spacing."""

    def __init__(
        self, instrument: Instrument, beam: Beam, correlator: Correlator, spacing: Spacing
    ) -> None:
        self._correlator, rate_hz = correlator, correlator.rate_hz
        self.antenna = AntennaPlaces(instrument, beam, correlator.bursts, correlator.aspects)
        self._pulse = compressed_pulse(instrument.pulse, rate_hz, correlator.reference.tobytes())
        self._starts, self._pri_s = correlator.gate_starts, correlator.pri_s
        pulses = len(correlator.weights)
        self._lags = pulses if correlator.doppler_bins else 1
        self._last_order = _ENDLESS if instrument.timing == "continuous" else pulses - 1
        self._grid = _lag_grid(pulses, self._lags)

        row_s = 2 * spacing.row_m * math.sin(beam.sight.incidence_rad) / LIGHT_SPEED_M_S
        self._row_steps = row_s * FINE * rate_hz
        self._knot_rows = _KNOT_FOOTPRINTS * beam.elevation_footprint_m / spacing.row_m
        self._cut_knot_rows = instrument.pulse.length_s / row_s / _KNOTS_IN_A_CUT_PULSE

        # A bin hears a pulse's length either way, and a sparse patch stands for ground beyond it.
        self._bins = correlator.centroid_hz.shape[1]
        self._reach = len(correlator.reference) + math.ceil(spacing.sparseness * row_s * rate_hz)
        self._filter = range_filter(self._lags, fourier.fast_length(self._bins + 2 * self._reach))

        turns = correlator.centroid_hz * self._pri_s[:, None]
        self._centroid_turns = (turns - np.rint(turns)).astype(np.float32)
        self._centred = np.empty((2 * self._lags, self._bins), np.float32)
        self._lag_sums = _lag_sums(correlator.doppler_bins, self._lags)

    def __call__(self, b: int, lit: list[Lit], off: np.ndarray) -> np.ndarray:
        """(range bin, Doppler bin) of burst ``b``, for a radar constant of the range⁴."""
        weights = self._correlator.weights
        cut = eclipse(self._pulse, weights, off, self._starts[b], self._bins)
        if cut is None:
            self._transform(b, lit, np.ones((len(weights), 1), np.float32))
            return self._doppler_bins(b, self._filter.compress(self._pulse, None), self._reach)
        self._transform(b, lit, cut.shares)
        return self._doppler_bins(b, cut.compress(self._filter, self._reach, self._lags), 0)

    def _transform(self, b: int, lit: list[Lit], shares: np.ndarray) -> None:
        """Give the filter a lag grid for each sparseness."""
        gates, aspect = self._gates(b), self.antenna.aspects[b]
        time_s = self._correlator.bursts.tx_time_s[b] + aspect["time_s"]
        antenna = self.antenna.pattern, self.antenna.offsets[b], self._correlator.weights, shares
        rows = min(self._knot_rows, self._cut_knot_rows if shares.shape[1] > 1 else math.inf)
        self._filter.clear()
        for sparseness in sorted({patches.sparseness for patches, _ in lit}):
            own = [each for each in lit if each[0].sparseness == sparseness]
            knot_rows = max(1, int(rows if sparseness == 1 else rows * _SPARSE_KNOTS / sparseness))
            self._grid.collect(aspect, time_s, gates, self._pulse.band, own, knot_rows)
            self._grid.fill(gates, antenna, self._filter.grid)
            self._filter.add((sparseness > 1) * sparseness * self._row_steps)

    def _gates(self, b: int) -> Gates:
        first_s, bin_s = float(self._correlator.first_delay_s[b]), 1 / self._correlator.rate_hz
        grid = first_s - self._reach * bin_s, bin_s / FINE, FINE * (self._bins + 2 * self._reach)
        doppler = self._pulse.ridge_s_hz, self._pulse.passing_s_hz, self._pulse.band_step_hz
        return Gates(
            float(self._pri_s[b]), *grid, first_s, bin_s, *doppler, self._last_order, self._lags
        )

    def _doppler_bins(self, b: int, lagged: np.ndarray, first: int) -> np.ndarray:
        """(range bin, Doppler bin) from (lag, delay), in which the bins start at ``first``."""
        _centre(lagged, first, self._centroid_turns[b], self._centred)
        return np.maximum(self._centred.T @ self._lag_sums, 0)


_lag_grid = fourier.per_thread(2)(LagGrid)


@kernel
def _centre(lagged: np.ndarray, first: int, turns: np.ndarray, centred: np.ndarray) -> None:
    """Take out each bin's Doppler centroid. ``centred`` has two rows a lag: real, imaginary."""
    for lag in range(len(lagged)):
        for i in range(len(turns)):
            cos, sin = cos_sin(turns[i] * np.float32(lag))
            value = lagged[lag, np.uint64(first + i)]
            centred[2 * lag, i] = value.real * cos + value.imag * sin
            centred[2 * lag + 1, i] = value.imag * cos - value.real * sin


def _lag_sums(doppler_bins: tuple[int, ...], lags: int) -> np.ndarray:
    """(lag and part, Doppler bin). Each lag but 0 stands for its negative too."""
    lag = np.arange(lags)[:, None]
    angle = 2 * np.pi * lag * np.array(doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * lags)
    sums = np.minimum(lag + 1, 2)[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    return sums.reshape(2 * lags, -1).astype(np.float32)
