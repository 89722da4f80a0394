"""How the powers of one burst's range bins fade together, and so those of its rows.

Every covariance has the three terms of (29) on one axis: signal, signal with noise, and noise.
"""

from functools import lru_cache

import numpy as np

from processor.cells.compression import doppler_filters
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout
from processor.cells.matched_filter import CORRELATED_BINS, MatchedFilter

_DEEP_LOOKS = 30  # A footprint of more range cells is as good as endless, to 0.1% of Kp.


def power_covariance(signal: np.ndarray, noise: np.ndarray, layout: Layout) -> np.ndarray:
    """The three terms of the covariance of two powers, from the correlations of their amplitudes.

    Fading and noise are complex Gaussian. For signal powers S and noise powers N, whose amplitudes
    correlate by ρs and ρn, the covariance is |S·ρs + N·ρn|². Its terms are therefore |ρs|²,
    Re(ρs·ρn*) and |ρn|², to be multiplied by S², 2·S·N and N².

    Parameters
    ----------
    signal, noise : complex, (burst, state, ..., cell, cell)
        ρs and ρn. In range-only processing the last two axes are pulses, whose powers are added.

    Returns
    -------
    (burst, state, 3, ..., cell, cell)
    """
    products = (signal, signal), (signal, noise), (noise, noise)
    terms = np.stack([a.real * b.real + a.imag * b.imag for a, b in products], axis=2)
    return terms if layout.doppler_bins else terms.sum(axis=(-2, -1), keepdims=True)


def near_bin_covariance(
    footprints: Footprints,
    layout: Layout,
    coherence: np.ndarray,
    centroid_slope_hz_s: np.ndarray,
    pair_weights: np.ndarray,
) -> np.ndarray:
    """The covariance of the middle cell with the cells of nearby range bins, up to a factor.

    A Doppler gradient in range makes ζ thinner in range than χ is. It also shears it: the next bin
    has another centroid, and so finds the same ground in another Doppler bin.

    Parameters
    ----------
    coherence : complex, (burst, state, pulse, pulse)
        The mean product of two pulses' echoes, times their ``pair_weights``.
    centroid_slope_hz_s : (burst,)
        The slope of the Doppler centroid against delay.
    pair_weights : (burst, state, pulse, pulse)
        See ``EclipseLoss.pair_weights``.

    Returns
    -------
    (burst, state, 3, bins apart, cells apart)
        The last axis has 0 in its middle.
    """
    matched, pulses = footprints.matched, layout.pulses
    shift_per_lag_hz = (centroid_slope_hz_s * footprints.pri_s)[:, None]
    lag = np.abs(np.subtract.outer(np.arange(pulses), np.arange(pulses)))
    overlap = matched.near_overlap_at(shift_per_lag_hz * np.arange(pulses)).swapaxes(1, 2)
    near = overlap.shape[1]
    signal = coherence[:, :, None] * overlap[:, None, :, lag]
    noise = np.diagonal(pair_weights, axis1=2, axis2=3)[:, :, None, None]
    noise = noise * matched.correlation[1, :near, None, None].astype(np.float32)
    if layout.doppler_bins:
        cycles = shift_per_lag_hz[..., None] / matched.rate_hz
        cycles = cycles * np.outer(range(near), layout.pulse_numbers)
        shear = np.exp(1j * np.pi * cycles).astype(np.complex64)[:, None, :, None]
        cells = len(layout.doppler_bins)
        to_cells = doppler_filters(tuple(range(1 - cells, cells)), pulses).conj().T
        signal, noise = (shear @ signal * shear) @ to_cells, (noise * shear**2) @ to_cells
    else:
        noise = noise * np.eye(pulses, dtype=np.float32)
    return power_covariance(signal, noise, layout)[..., 0, :]


def slice_unevenness(
    x_factor_w: np.ndarray, noise: np.ndarray, layout: Layout, matched: MatchedFilter
) -> np.ndarray:
    """How many times greater each term of a slice's variance is than if its bins were alike.

    A slice that the beam lights unevenly has fewer looks.

    Parameters
    ----------
    x_factor_w, noise : (burst, range_bin)
        Each bin's X, and its noise power up to a factor.

    Returns
    -------
    (burst, row, 3)
    """
    per_row = layout.bins_per_row
    if per_row == 1:
        return np.ones((len(x_factor_w), layout.rows, 3))
    signal, noise = (
        (each + 1e-30).reshape(len(each), -1, per_row)
        for each in np.broadcast_arrays(x_factor_w, noise)
    )
    signal, noise = (each / each.mean(axis=2, keepdims=True) for each in (signal, noise))
    levels = np.stack([signal, np.sqrt(signal * noise), noise], axis=2)
    terms = bin_covariance(matched)[:, :per_row]
    apart = np.arange(terms.shape[1])
    terms = terms * np.minimum(apart + 1, 2)
    products = [(levels[..., n:] * levels[..., : per_row - n]).sum(axis=3) for n in apart]
    return (np.stack(products, 3) * terms).sum(axis=3) / (terms @ (per_row - apart))


def bin_covariance(matched: MatchedFilter) -> np.ndarray:
    """The three terms (3, bins apart) that the matched filter alone gives, over endless ground."""
    signal, noise = matched.correlation
    return np.array([signal**2, signal * noise, noise**2])


def few_range_cells_covariance(footprints: Footprints, layout: Layout) -> np.ndarray:
    """What a footprint only a few range cells deep adds to the signal's covariance between rows.

    Bins on either side of its peak both draw on the peak, so they are more alike than over endless
    ground. The result is (burst, rows apart), over a row's variance on endless ground.
    """
    # The depths are rounded to quarters of an octave, so that few are worked out.
    depths = 2 ** (np.rint(4 * np.log2(footprints.depth_bins())) / 4)
    sizes = layout.range_bins, layout.bins_per_row
    return np.array([_excess(footprints.matched, depth, *sizes) for depth in depths.tolist()])


@lru_cache(maxsize=512)
def _excess(matched: MatchedFilter, depth: float, bins: int, per_row: int) -> np.ndarray:
    """The excess (rows apart,) for a Gaussian beam whose 3 dB width is ``depth`` range bins."""
    endless = matched.correlation[0] ** 2 @ bins_to_rows(per_row)
    excess = np.zeros_like(endless)
    if depth > _DEEP_LOOKS * matched.bins_per_look:
        return excess
    # The amplitudes' covariance (bins apart, bin) is the inverse transform of the beam's transform
    # times that of χ(τ)·χ*(τ + d).
    period = 2 * bins + 4 * depth
    cycles = np.arange(0.5, 1.5 * period / depth) / period
    beam = np.exp(-((np.pi * cycles * depth) ** 2) / np.log(16))
    spectra = beam * matched.near_overlap_at(cycles * matched.rate_hz).T
    first, apart = np.meshgrid(np.arange(bins), np.arange(min(bins, CORRELATED_BINS + 1)))
    midpoint = (first + (apart + 1 - bins) / 2)[: len(spectra), :, None]
    near = (np.cos(2 * np.pi * midpoint * cycles) * spectra[: len(midpoint), None]).sum(axis=2)

    power = np.r_[near[0], np.zeros(CORRELATED_BINS)]
    assumed = power[first] * power[first + apart] * matched.correlation[0, apart] ** 2
    actual = np.r_[near**2, assumed[len(near) :]] * (first + apart < bins)
    row, lag = first // per_row, (first + apart) // per_row - first // per_row
    counted = np.where((lag == 0) & (apart > 0), 2, 1)
    rows = np.zeros((len(endless), bins // per_row))
    np.add.at(rows, (lag, row), counted * actual)
    variance, deviation = rows[0].sum() / (counted * assumed)[lag == 0].sum(), np.sqrt(rows[0])
    for n in range(min(rows.shape)):
        correlation = rows[n].sum() / (deviation[n:] @ deviation[: len(deviation) - n])
        excess[n] = variance * correlation - endless[n] / endless[0]
    return excess


def broadened(covariance: np.ndarray, broadening: np.ndarray) -> np.ndarray:
    """Stretch covariances (burst, state, 3, bins apart) for cells that are deeper by a factor."""
    if (broadening == 1).all():
        return covariance
    apart = np.arange(covariance.shape[3]) / broadening[:, :, None, None]
    apart = np.minimum(apart, CORRELATED_BINS - 1)
    low, high = (np.take_along_axis(covariance, apart.astype(int) + k, axis=3) for k in (0, 1))
    return low + apart % 1 * (high - low)


@lru_cache(maxsize=16)
def bins_to_rows(per_row: int) -> np.ndarray:
    """The matrix (bins apart, rows apart) that turns covariances of bins into those of rows."""
    bins, rows = np.arange(CORRELATED_BINS + 1)[:, None], np.arange(CORRELATED_BINS // per_row + 3)
    ahead, behind = (
        np.maximum(per_row - np.abs(rows * per_row + side * bins), 0) for side in (-1, 1)
    )
    return (ahead + behind * (bins > 0)) / per_row**2
