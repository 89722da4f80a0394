"""How the powers of neighbouring cells fade together, which decides how many looks a pixel has.

One cell alone has the variance (σ⁰ + NESZ)², since its power is exponential. Neighbouring cells
share ground and noise, so a mean of them varies more than a mean of independent cells would.
``processor.maps.gridding`` sums the covariances from here over each pixel, which gives Kp.

They are computed on the iso-range line in the middle of each burst:

1. ``_pulse_coherence`` integrates the product of two pulses' echoes along that line.
2. The Doppler filters turn the products of pulses into the correlations of cells' amplitudes.
3. ``power_covariance`` squares those into the three terms of (29): signal, signal with noise, and
   noise.

The same is done between a burst and those that follow it, until they have nothing in common.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processor.cells.blanking import EclipseLoss
from processor.cells.compression import doppler_filters
from processor.cells.footprint import Footprints, IsoRangeLines
from processor.cells.layout import Layout
from processor.cells.range_covariance import (
    bin_covariance,
    bins_to_rows,
    broadened,
    few_range_cells_covariance,
    near_bin_covariance,
    power_covariance,
)
from processor.cells.x_factor import TAPER_END_CYCLES, antialias_taper
from scatsim.acquisition.timeline import dwell_stride
from scatsim.numerics.compiled import cos_sin, summing_kernel

_MOST_LATER_BURSTS = 64
_NEGLIGIBLE = 1e-4  # A later burst's covariance, over a cell's variance.


@dataclass(frozen=True)
class Covariances:
    """The covariances of cells' powers, for mean signal and noise powers S and N.

    Every axis of length 3 holds the terms of (29), which multiply S², 2·S·N and N².
    """

    # (burst, state, 3, burst lag, cell, cell): between the cells of one range bin, along the scan.
    # The second cell belongs to the burst that comes that many later. Bursts share signal near the
    # nadir track, where Doppler cannot tell them apart, and share noise too if their dwells
    # overlap.
    along: np.ndarray
    near_bins: np.ndarray  # See ``near_bin_covariance``.
    far_bins: np.ndarray  # (3, bins apart): between range bins that are farther apart than those.
    broadening: np.ndarray  # See ``EclipseLoss``.
    shallow_excess: np.ndarray  # See ``few_range_cells_covariance``.
    # (burst, 3, burst lag): how much of the ground's range spectrum both bursts see, over one
    # pulse's.
    shared_band: np.ndarray
    bins_per_look: float

    def across(self, cell_pairs: np.ndarray, bins_per_row: int) -> np.ndarray:
        """The covariance between parts of two rows, over the variance of that part of one bin.

        Parameters
        ----------
        cell_pairs : (burst, cells apart)
            How many pairs of cells the parts hold, with 0 cells apart in the middle.
        bins_per_row : int
            The number of range bins that a row averages.

        Returns
        -------
        (burst, state, 3, rows apart)
        """
        near = (self.near_bins @ cell_pairs[:, None, None, :, None])[..., 0]
        far = np.broadcast_to(self.far_bins, (*near.shape[:2], *self.far_bins.shape))
        bins = np.concatenate([near / (near[..., :1] + 1e-30), far], axis=3)
        rows = broadened(bins, self.broadening) @ bins_to_rows(bins_per_row)
        rows[:, :, 0] += rows[:, :, 0, :1] * self.shallow_excess[:, None]
        return rows


def cell_covariances(
    footprints: Footprints,
    layout: Layout,
    line: IsoRangeLines,
    centroid_slope_hz_s: np.ndarray,
    loss: EclipseLoss,
) -> Covariances:
    """Compute the covariances, by the steps at the top of this module.

    Parameters
    ----------
    line
        The middle iso-range line of each burst.
    centroid_slope_hz_s : (burst,)
        The slope of the Doppler centroid against delay.
    loss
        How blanking has cut the pulses.
    """
    matched, pair_weights = footprints.matched, loss.pair_weights(layout.weights)
    lags = list(_burst_lags(footprints, layout, line, centroid_slope_hz_s, pair_weights))
    along = np.zeros((len(lags), *lags[0].terms.shape))
    for number, lag in enumerate(lags):
        along[number, lag.bursts[lag.is_related]] = lag.terms[lag.is_related]
    coherence = lags[0].coherence[:, None] * pair_weights
    near = near_bin_covariance(footprints, layout, coherence, centroid_slope_hz_s, pair_weights)
    return Covariances(
        along=np.moveaxis(along, 0, 3),
        near_bins=near,
        far_bins=bin_covariance(matched)[:, near.shape[3] :],
        broadening=loss.broadening,
        shallow_excess=few_range_cells_covariance(footprints, layout),
        shared_band=_shared_band(footprints, layout, lags, centroid_slope_hz_s),
        bins_per_look=matched.bins_per_look,
    )


class _BurstLag(NamedTuple):
    """What some bursts have in common with those that come a number of bursts later."""

    bursts: np.ndarray  # The indices of the bursts that the other fields are for.
    is_related: np.ndarray  # Whether their terms are worth keeping.
    terms: np.ndarray  # (burst, state, 3, cell, cell)
    coherence: np.ndarray  # (burst, pulse, later pulse): the mean product of their echoes.
    overlap: np.ndarray  # (burst, pulse, later pulse): the share of their band that is common.


class _LineGround(NamedTuple):
    """The samples (burst, sample) along each burst's line."""

    area: np.ndarray
    doppler_hz: np.ndarray  # Counted from the centroid.
    doppler_step_hz: np.ndarray  # The size of its change from one sample to the next.


def _burst_lags(
    footprints: Footprints,
    layout: Layout,
    line: IsoRangeLines,
    centroid_slope_hz_s: np.ndarray,
    pair_weights: np.ndarray,
) -> Iterator[_BurstLag]:
    """Compare each burst with itself, then with the next, and so on while any is related."""
    pri_s, pulses, hop = footprints.pri_s, layout.pulses, _dwell_hop(footprints, layout)
    bri_s = footprints.bursts.bri_s * pri_s / footprints.bursts.pri_s
    time_s = pri_s[:, None] * layout.pulse_numbers
    doppler_hz, area = line.offset_hz[:, 0], np.ascontiguousarray(line.area_m2_s[:, 0])
    step_hz = np.abs(np.gradient(doppler_hz, axis=1))
    gains = np.ascontiguousarray(line.gains(time_s)[:, :, 0])
    filters = doppler_filters(layout.doppler_bins, pulses)
    apart_s = pri_s[:, None] * np.arange(1 - pulses, pulses)
    difference = np.subtract.outer(np.arange(pulses), np.arange(pulses)) + pulses - 1

    index = np.arange(len(pri_s))  # These bursts are still related to one so much later.
    last = _overlapping_bursts(footprints)
    for lag in range(last.max() + 1):
        if lag * hop >= pulses:  # No noise is shared, and Doppler may part the echoes for certain.
            least_gap_s = np.maximum(lag * bri_s[index] - apart_s[index, -1], 0)
            index = index[least_gap_s * step_hz[index].min(axis=1) < TAPER_END_CYCLES]
        if not len(index):
            break
        # Step 1: the products of two pulses' echoes.
        later_s = time_s[index] + lag * bri_s[index, None]
        later_gains = line[index, :].gains(later_s)[:, :, 0] if lag else gains
        gap_s = apart_s[index] - lag * bri_s[index, None]
        ground = _LineGround(area[index], doppler_hz[index], step_hz[index])
        coherence = np.zeros((len(index), pulses, pulses), np.complex64)
        scratch = np.empty((2, area.shape[1]), np.float32)
        _pulse_coherence(ground, gains[index], later_gains, gap_s, scratch, coherence)
        shift_hz = centroid_slope_hz_s[index, None] * gap_s
        overlap = footprints.matched.overlap_at(shift_hz)[:, difference]

        # Step 2: the products of two cells' amplitudes.
        later_filters, weights = filters, pair_weights[index]
        if lag:  # The later burst's bins are centred on the ground that its beam has moved to.
            centroid_hz = _later_centroid_hz(footprints, line, lag)[index, None]
            phasor = np.exp(-2j * np.pi * centroid_hz * later_s).astype(np.complex64)
            later_filters = filters * phasor[:, None, None]
        products = (coherence * overlap)[:, None] * weights
        signal = _filtered(filters, products, later_filters, layout)
        noise = np.zeros_like(signal)
        if lag * hop < pulses:  # Two dwells share the noise of the pulses that they both use.
            products = weights * np.eye(pulses, k=-lag * hop, dtype=np.complex64)
            noise = _filtered(filters, products, later_filters, layout)

        # Step 3: the covariances of their powers.
        if lag == 0:
            signal_norm, noise_norm = _normalisation(signal, layout), _normalisation(noise, layout)
        terms = power_covariance(signal * signal_norm[index], noise * noise_norm[index], layout)
        is_related = terms.max(axis=(1, 2, 3, 4)) > _NEGLIGIBLE
        if lag and not is_related.any():
            break
        yield _BurstLag(index, is_related, terms, coherence, overlap)
        index = index[is_related & (lag < last[index])]


@summing_kernel
def _pulse_coherence(
    ground: _LineGround,
    gains: np.ndarray,
    later_gains: np.ndarray,
    gap_s: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[n, m] = Σ area·gains[n]·later_gains[m]·exp(j2π·doppler·gap), over the middle area.

    The sum runs along the line. The gains are (burst, pulse, sample). ``gap_s`` (burst, n − m) is
    the time from the later burst's pulse m to this burst's pulse n, with n = m in the middle.
    """
    (count, pulses, samples), real, imaginary = gains.shape, scratch[0], scratch[1]
    area, doppler_hz, step_hz = ground
    for b in range(count):
        scale = np.float32(1) / area[b, samples // 2] if area[b, samples // 2] else np.float32(0)
        for difference in range(1 - pulses, pulses):
            time_s, total_weight = np.float32(gap_s[b, difference + pulses - 1]), np.float32(0)
            for i in range(samples):
                weight = scale * area[b, i] * antialias_taper(abs(time_s) * step_hz[b, i])
                cos, sin = cos_sin(time_s * doppler_hz[b, i])
                real[i], imaginary[i] = weight * cos, weight * sin
                total_weight += weight
            stop = min(pulses, pulses + difference) if total_weight else 0
            for n in range(max(0, difference), stop):
                x = y = np.float32(0)
                for i in range(samples):
                    both = gains[b, n, i] * later_gains[b, n - difference, i]
                    x, y = x + both * real[i], y + both * imaginary[i]
                out[b, n, n - difference] = complex(x, y)


def _filtered(
    filters: np.ndarray, products: np.ndarray, later_filters: np.ndarray, layout: Layout
) -> np.ndarray:
    """Turn products of pulses into products of cells. Range-only processing keeps the pulses."""
    if not layout.doppler_bins:
        return products
    return filters @ products @ later_filters.conj().swapaxes(-1, -2)


def _normalisation(products: np.ndarray, layout: Layout) -> np.ndarray:
    """The factors that turn a burst's products with itself into correlations."""
    power = np.diagonal(products, axis1=2, axis2=3).real
    power = power if layout.doppler_bins else power.sum(axis=2, keepdims=True)
    scale = 1 / np.sqrt(np.maximum(power, 1e-9 * power.max(axis=2, keepdims=True) + 1e-15))
    return scale[..., None] * scale[..., None, :]


def _dwell_hop(footprints: Footprints, layout: Layout) -> int:
    """The pulses from the start of one dwell to the next. Only continuous dwells can overlap."""
    instrument = footprints.instrument
    return dwell_stride(instrument) if instrument.timing == "continuous" else layout.pulses


def _overlapping_bursts(footprints: Footprints) -> np.ndarray:
    """The number of later bursts whose beams overlap each burst's."""
    instrument, beam = footprints.instrument, footprints.beam
    overlapping_s = 1.5 * beam.azimuth_width_rad / instrument.sweep_rad_s(beam) + instrument.dwell_s
    return np.minimum(_MOST_LATER_BURSTS, overlapping_s / footprints.bursts.bri_s).astype(int)


def _later_centroid_hz(footprints: Footprints, line: IsoRangeLines, lag: int) -> np.ndarray:
    """The Doppler of the ground that is in the middle of the beam ``lag`` bursts later."""
    swept_m = 2 * footprints.half_strip_m() * footprints.bursts.bri_s / footprints.strip_s()
    steps = lag * swept_m / (line.along_m[1] - line.along_m[0])
    behind, _, ahead = line.offset_hz[:, 0, line.middle - 1 : line.middle + 2].T
    return steps * (ahead - behind + steps * (ahead + behind)) / 2


def _shared_band(
    footprints: Footprints, layout: Layout, lags: list[_BurstLag], centroid_slope_hz_s: np.ndarray
) -> np.ndarray:
    """The width (burst, 3, lag) of the range spectrum that two bursts share, over one pulse's.

    A Doppler gradient in range shifts each pulse's band. That narrows what two bursts share, but
    pulses that add coherently join their bands, which widens it.
    """
    matched, pri_s, hop = footprints.matched, footprints.pri_s, _dwell_hop(footprints, layout)
    overlaps, runs = np.ones((len(lags), len(pri_s))), np.empty((len(pri_s), 3, len(lags)))
    for number, lag in enumerate(lags):
        power = (lag.coherence.real**2 + lag.coherence.imag**2) * lag.overlap + np.float32(1e-30)
        mean_overlap = (power * lag.overlap).sum(axis=(1, 2)) / power.sum(axis=(1, 2))
        overlaps[number, lag.bursts] = mean_overlap
        runs[:, :, number] = _shared_noise_pulses(layout, number * hop)
        runs[lag.bursts, 0, number] = _coherent_pulses(power, layout)
    band = np.ones(runs.shape)
    band[:, 0] = np.clip(np.transpose(overlaps / overlaps[0]), 0.01, 1)
    bands_per_pulse = centroid_slope_hz_s * pri_s * matched.bins_per_look / matched.rate_hz
    return np.hypot(band, runs * bands_per_pulse[:, None, None])


def _coherent_pulses(power: np.ndarray, layout: Layout) -> np.ndarray:
    """The length (burst,) of the run of pulses that adds coherently in what two bursts share.

    ``power`` (burst, pulse, pulse) says how alike their pulses are. A sum over several Doppler
    cells shortens the run.
    """
    if not layout.doppler_bins:
        return np.zeros(len(power))
    total, first, second = (power.reshape(len(power), -1) @ _midpoint_moments(layout)).T
    run = np.sqrt(12 * np.maximum(second / total - (first / total) ** 2, 0))
    return run / np.hypot(1, run * np.ptp(layout.doppler_cycles))


@lru_cache(maxsize=1024)
def _shared_noise_pulses(layout: Layout, hop: int) -> float:
    """``_coherent_pulses`` for noise, when the second dwell starts ``hop`` pulses later."""
    return float(_coherent_pulses(np.eye(layout.pulses, k=-hop)[None] + 1e-30, layout)[0])


@lru_cache(maxsize=16)
def _midpoint_moments(layout: Layout) -> np.ndarray:
    """Each pair of pulses' weight, times its midpoint to the powers 0, 1 and 2: (pair, 3)."""
    midpoint = np.add.outer(layout.pulse_numbers, layout.pulse_numbers).reshape(-1, 1) / 2
    # A weight of zero at a window's end would leave two dwells that share only it with no run.
    weights = np.maximum(np.abs(layout.weights), 1e-9)
    return np.outer(weights, weights).reshape(-1, 1) * midpoint ** np.arange(3)
