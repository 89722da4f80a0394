"""How the powers of one burst's range bins move together, and so those of its rows."""

from functools import lru_cache

import numpy as np

from processor.cells.coherence import power_terms
from processor.cells.compression import doppler_filters
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout
from processor.cells.matched_filter import CORRELATED_BINS, MatchedFilter

_DEEP_CELLS = 30  # A footprint of more range cells is as good as endless, to 0.1% of K_p.


def unevenness(
    integral_w: np.ndarray, noise: np.ndarray, layout: Layout, matched: MatchedFilter
) -> np.ndarray:
    """(burst, row, 3): how many times greater each term is in a slice than if its bins were alike.

    A slice that the beam lights unevenly has fewer looks. The arrays are (burst, range bin).
    """
    group = layout.bins_per_row
    if group == 1:
        return np.ones((len(integral_w), layout.rows, 3))
    signal, noise = (
        (each + 1e-30).reshape(len(each), -1, group)
        for each in np.broadcast_arrays(integral_w, noise)
    )
    signal, noise = (each / each.mean(axis=2, keepdims=True) for each in (signal, noise))
    levels = np.stack([signal, np.sqrt(signal * noise), noise], axis=2)
    own, other = matched.correlation[:, :group]
    apart = np.arange(len(own))
    terms = np.array([own**2, own * other, other**2]) * np.minimum(apart + 1, 2)
    products = np.stack(
        [(levels[..., n:] * levels[..., : group - n]).sum(axis=3) for n in apart], 3
    )
    return (products * terms).sum(axis=3) / (terms @ (group - apart))


def nearby_terms(
    layout: Layout,
    matched: MatchedFilter,
    coherence: np.ndarray,
    slope_hz_s: np.ndarray,
    pri_s: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """(burst, variant, 3, bins apart, cells apart): of the middle cell with those around it.

    A Doppler gradient makes ζ thinner in range than χ is. It also shears it: the next bin has
    another centroid, and so finds the same ground in another cell.
    """
    pulses, slide_hz = layout.pulses, (slope_hz_s * pri_s)[:, None]
    between = np.abs(np.subtract.outer(np.arange(pulses), np.arange(pulses)))
    shared = matched.shared_nearby(slide_hz * np.arange(pulses)).swapaxes(1, 2)
    near = shared.shape[1]
    half_turns = slide_hz[..., None] / matched.rate_hz * np.outer(range(near), layout.pulse_numbers)
    turned = np.exp(1j * np.pi * half_turns).astype(np.complex64)[:, None, :, None]
    signal = coherence[:, :, None] * shared[:, None, :, between]
    noise = np.diagonal(pairs, axis1=2, axis2=3)[:, :, None, None]
    noise = noise * matched.correlation[1, :near, None, None].astype(np.float32)
    if layout.doppler_bins:
        cells = len(layout.doppler_bins)
        to_cells = doppler_filters(tuple(range(1 - cells, cells)), pulses).conj().T
        signal, noise = (turned @ signal * turned) @ to_cells, (noise * turned**2) @ to_cells
    else:
        noise = noise * np.eye(pulses, dtype=np.float32)
    return power_terms(signal, noise, layout)[..., 0, :]


def shallow_excess(footprints: Footprints, layout: Layout, matched: MatchedFilter) -> np.ndarray:
    """(burst, rows apart): ``_shallow`` for each footprint's depth."""
    depth_s = np.abs(footprints.level_slope_s_rad()) * footprints.beam.elevation_width_rad
    # In quarters of an octave, so that few are worked out.
    depths = 2 ** (np.rint(4 * np.log2(np.maximum(depth_s * matched.rate_hz, 1))) / 4)
    sizes = layout.range_bins, layout.bins_per_row
    return np.array([_shallow(matched, depth, *sizes) for depth in depths.tolist()])


@lru_cache(maxsize=512)
def _shallow(matched: MatchedFilter, depth: float, bins: int, group: int) -> np.ndarray:
    """(rows apart,): what a footprint ``depth`` bins deep adds to the signal's covariance.

    That is over a row's variance on endless ground. Bins on either side of a shallow footprint's
    peak both draw on the peak, so they are more alike. The beam is taken as Gaussian.
    """
    endless = matched.correlation[0] ** 2 @ to_rows(group)
    added = np.zeros_like(endless)
    if depth > _DEEP_CELLS * matched.cell_bins:
        return added
    # Amplitudes' covariance (bins apart, bin): the beam's transform times that of χ(τ)·χ*(τ + d).
    period = 2 * bins + 4 * depth
    cycles = np.arange(0.5, 1.5 * period / depth) / period
    beam = np.exp(-((np.pi * cycles * depth) ** 2) / np.log(16))
    spectra = beam * matched.shared_nearby(cycles * matched.rate_hz).T
    first, apart = np.meshgrid(np.arange(bins), np.arange(min(bins, CORRELATED_BINS + 1)))
    between = (first + (apart + 1 - bins) / 2)[: len(spectra), :, None]
    near = (np.cos(2 * np.pi * between * cycles) * spectra[: len(between), None]).sum(axis=2)

    power = np.r_[near[0], np.zeros(CORRELATED_BINS)]
    assumed = power[first] * power[first + apart] * matched.correlation[0, apart] ** 2
    actual = np.r_[near**2, assumed[len(near) :]] * (first + apart < bins)
    row, lag = first // group, (first + apart) // group - first // group
    counted = np.where((lag == 0) & (apart > 0), 2, 1)
    rows = np.zeros((len(endless), bins // group))
    np.add.at(rows, (lag, row), counted * actual)
    variance, deviation = rows[0].sum() / (counted * assumed)[lag == 0].sum(), np.sqrt(rows[0])
    for n in range(min(rows.shape)):
        correlation = rows[n].sum() / (deviation[n:] @ deviation[: len(deviation) - n])
        added[n] = variance * correlation - endless[n] / endless[0]
    return added


def stretched(across: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Correlations (burst, variant, 3, bins apart) for range cells that are longer by a factor."""
    if (stretch == 1).all():
        return across
    place = np.minimum(np.arange(across.shape[3]) / stretch[:, :, None, None], CORRELATED_BINS - 1)
    low, high = (np.take_along_axis(across, place.astype(int) + k, axis=3) for k in (0, 1))
    return low + place % 1 * (high - low)


@lru_cache(maxsize=16)
def to_rows(group: int) -> np.ndarray:
    """(bins apart, rows apart), for rows that each average ``group`` bins."""
    bins, rows = np.arange(CORRELATED_BINS + 1)[:, None], np.arange(CORRELATED_BINS // group + 3)
    ahead, behind = (np.maximum(group - np.abs(rows * group + side * bins), 0) for side in (-1, 1))
    return (ahead + behind * (bins > 0)) / group**2
