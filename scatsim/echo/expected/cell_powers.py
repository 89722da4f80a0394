"""From one burst's lit patches to the mean power in each of its cells."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from scatsim.acquisition import rays
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, Correlator
from scatsim.echo.expected import lag_grid
from scatsim.echo.expected.antenna_places import AntennaPlaces
from scatsim.echo.expected.compressed_pulse import FINE, CompressedPulse, compressed_pulse
from scatsim.echo.patches import Patches
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics import fourier

# Gain is taken as linear over this part of the footprint, which is good to 0.003 dB.
_KNOT_FOOTPRINTS = 0.04
_SPARSE_KNOTS = 4  # Times that, in the sidelobes.
_KNOTS_IN_A_CUT_PULSE = 12
_ENDLESS = 1 << 20

Lit = tuple[Patches, np.ndarray]  # With the span of rows that is lit in each column.


class CellPowers:
    """For one correlator, and a lattice whose rows are ``row_m`` apart."""

    def __init__(
        self, instrument: Instrument, beam: Beam, correlator: Correlator, row_m: float
    ) -> None:
        self._correlator, rate_hz = correlator, correlator.rate_hz
        self.antenna = AntennaPlaces(instrument, beam, correlator.bursts, correlator.aspects)
        self._pulse = compressed_pulse(instrument.pulse, rate_hz, correlator.reference.tobytes())
        self._starts, self._pri_s = correlator.gate_starts, correlator.pri_s
        self._bins, self._reach = correlator.centroid_hz.shape[1], len(correlator.reference) + 1
        self._size = FINE * fourier.fast_length(self._bins + 2 * self._reach, (8, 9, 10, 12, 14))
        pulses = len(correlator.weights)
        self._lags = pulses if correlator.doppler_bins else 1
        self._lagged, self._transformed, self._forward = _workspace(self._lags, self._size)
        self._last_order = _ENDLESS if instrument.timing == "continuous" else pulses - 1

        row_s = 2 * row_m * math.sin(beam.sight.incidence_rad) / LIGHT_SPEED_M_S
        self._row_steps = row_s * FINE * rate_hz
        self._knot_rows = _KNOT_FOOTPRINTS * beam.elevation_footprint_m / row_m
        self._cut_knot_rows = instrument.pulse.length_s / row_s / _KNOTS_IN_A_CUT_PULSE
        self._arrivals, self._knots = np.empty((4, 0)), np.empty((rays.ROWS, 0), np.float32)

    def __call__(self, b: int, lit: list[Lit], off: np.ndarray) -> np.ndarray:
        """(range bin, Doppler bin) of burst ``b``, for a radar constant of the range⁴."""
        weights = self._correlator.weights
        heard = _heard(self._pulse, off, self._starts[b], self._bins, self._reach - 1) + 1e-4
        power = weights**2 / np.sum(weights**2)
        mean, cut = power @ heard, heard.shape[1] > 1
        spectrum = np.zeros((self._lags, self._size), np.complex64)
        for sparseness, grid in self._grids(b, lit, (heard / mean).astype(np.float32)).items():
            self._lagged.real, self._lagged.imag = grid[:, :, : self._lags].transpose(1, 2, 0)
            self._forward()
            smooth = _smoothing(self._size, (sparseness > 1) * sparseness * self._row_steps)
            spectrum += self._transformed * smooth
        responses = _responses(self._pulse, self._size, cut)
        if not cut:
            return self._doppler_bins(b, self._at_bins(spectrum * responses[0]))
        # Each bin's cut reference compresses less sharply: it lies between two of the tabulated.
        left, energies = power @ heard**2 / mean, self._pulse.cuts[0]
        parts = (np.interp(left, energies, one)[:, None] for one in np.eye(len(energies)))
        lagged = sum(
            part * self._at_bins(spectrum * response)
            for part, response in zip(parts, responses, strict=True)
            if part.any()
        )
        return self._doppler_bins(b, lagged * np.maximum(mean - 1e-4, 0)[:, None])

    def _grids(self, b: int, lit: list[Lit], shares: np.ndarray) -> dict[int, np.ndarray]:
        """A lag grid for each sparseness."""
        gates, antenna = self._gates(b), self.antenna
        rows = min(self._knot_rows, self._cut_knot_rows if shares.shape[1] > 1 else math.inf)
        while True:
            counts, ends = np.zeros(2, np.int64), [0]
            for each in lit:
                self._collect(b, gates, each, rows, counts)
                ends.append(int(counts[0]))
            if counts[0] <= self._arrivals.shape[1] and counts[1] <= self._knots.shape[1]:
                break
            self._arrivals = np.empty((4, 2 * counts[0]))
            self._knots = np.empty((rays.ROWS, 2 * counts[1]), np.float32)
        products = np.zeros((counts[1], 8 * math.ceil(self._lags / 8)), np.float32)
        places = antenna.pattern, antenna.offsets[b], self._correlator.weights.astype(np.float32)
        lag_grid.gain_products(gates, *places, shares, self._knots, products)
        lag_grid.decorrelate(gates, self._knots, products)
        shape = self._size, 2, products.shape[1]
        grids = {key: np.zeros(shape, np.float32) for key in {p.sparseness for p, _ in lit}}
        for (patches, _), *span in zip(lit, ends, ends[1:], strict=False):
            lag_grid.scatter(self._arrivals, tuple(span), products, grids[patches.sparseness])
        return grids

    def _collect(
        self, b: int, gates: lag_grid.Gates, lit: Lit, rows: float, counts: np.ndarray
    ) -> None:
        (patches, spans), aspect = lit, self.antenna.aspects[b]
        since_s = self._correlator.bursts.tx_time_s[b] + aspect["time_s"] - patches.time_s
        moving = patches.speed_m_s, patches.speed_spread_m_s, since_s
        arrays = patches.position_m, patches.amplitude_m, *moving, spans
        rows *= 1 if patches.sparseness == 1 else _SPARSE_KNOTS / patches.sparseness
        tables = self._arrivals, self._knots, counts
        lag_grid.collect(aspect, gates, self._pulse.band, arrays, max(1, int(rows)), *tables)

    def _gates(self, b: int) -> lag_grid.Gates:
        first_s, bin_s = float(self._correlator.first_delay_s[b]), 1 / self._correlator.rate_hz
        grid = first_s - self._reach * bin_s, bin_s / FINE, self._size
        doppler = self._pulse.ridge_s_hz, self._pulse.passing_s_hz, self._pulse.band_step_hz
        return lag_grid.Gates(
            float(self._pri_s[b]), *grid, first_s, bin_s, *doppler, self._last_order, self._lags
        )

    def _at_bins(self, spectrum: np.ndarray) -> np.ndarray:
        """Folding the spectrum takes every FINE-th delay, and those are the bins."""
        folded = spectrum.reshape(self._lags, FINE, -1).sum(axis=1)
        return fft.ifft(folded)[:, self._reach : self._reach + self._bins].T / FINE

    def _doppler_bins(self, b: int, lagged: np.ndarray) -> np.ndarray:
        """(range bin, Doppler bin) from (range bin, lag)."""
        turn = (self._correlator.centroid_hz[b] * self._pri_s[b] % 1).astype(np.float32)
        angle = np.outer(turn, np.arange(self._lags, dtype=np.float32) * np.float32(-2 * np.pi))
        centred = lagged * (np.cos(angle) + np.complex64(1j) * np.sin(angle))
        return np.maximum((centred @ _lag_sums(self._correlator.doppler_bins, self._lags)).real, 0)


@fourier.per_thread(4)
def _workspace(lags: int, size: int) -> tuple[np.ndarray, np.ndarray, Callable[[], None]]:
    source, target = fourier.buffer(lags, size), fourier.buffer(lags, size)
    return source, target, fourier.plan(source, target)


@lru_cache(maxsize=64)
def _lag_sums(doppler_bins: tuple[int, ...], lags: int) -> np.ndarray:
    """(lag, Doppler bin). Each lag but 0 stands for its negative too."""
    lag = np.arange(lags)[:, None]
    turns = lag * np.array(doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * lags)
    return (np.minimum(lag + 1, 2) * np.exp(-2j * np.pi * turns)).astype(np.complex64)


@lru_cache(maxsize=32)
def _smoothing(size: int, steps: float) -> np.ndarray:
    """Takes out the B-spline, and spreads a sparse patch over the rows that it stands for."""
    cycles = fft.fftfreq(size)
    return (np.sinc(cycles * steps) ** 2 / np.sinc(cycles) ** 3).astype(np.float32)


@lru_cache(maxsize=32)
def _responses(pulse: CompressedPulse, size: int, cut: bool) -> np.ndarray:
    """(cut, frequency): spectra of |χ|²."""
    powers = pulse.cuts[1] if cut else pulse.power[None]
    padded = np.pad(powers, ((0, 0), (0, size - powers.shape[1])))
    return fft.fft(np.roll(padded, -(powers.shape[1] // 2), axis=1)).astype(np.complex64)


def _heard(
    pulse: CompressedPulse, off: np.ndarray, starts: np.ndarray, bins: int, length: int
) -> np.ndarray:
    """(pulse, range bin): the energy that blanking leaves a bin; one bin if it takes none."""
    edges = np.flatnonzero(np.diff(np.r_[True, off, True])).reshape(-1, 2)
    opens, closes, at = edges[:, 0], edges[:, 1], np.floor(starts)[:, None]
    clear = np.any((opens <= at) & (at + bins + length - 1 <= closes), axis=1)
    if clear.all():
        return np.ones((len(starts), 1))
    heard = np.repeat(clear[:, None], bins, axis=1).astype(float)
    for n in np.flatnonzero(~clear):
        begins = starts[n] + np.arange(bins)
        for first, last in edges[(closes > begins[0]) & (opens < begins[-1] + length)]:
            heard[n] += pulse.heard((first - begins) / length, (last - begins) / length)
    return heard
