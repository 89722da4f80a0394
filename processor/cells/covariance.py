"""How the powers of neighbouring cells move together, which decides what a look is worth.

Everything follows from the coherence of two pulses' outputs in the middle range bin. Each
covariance has the three terms of (29): signal, signal with noise, and noise.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processor.cells.blanking import Hearing
from processor.cells.calibration import CANCELLED_TURNS, uncancelled
from processor.cells.compression import doppler_filters
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout
from processor.cells.lines import Lines
from processor.cells.matched_filter import CORRELATED_BINS, MatchedFilter
from scatsim.acquisition.timeline import dwell_hop
from scatsim.numerics.compiled import cos_sin, summing_kernel

_MOST_LAGS = 64
_NEGLIGIBLE = 1e-4  # A later burst's covariance, over a cell's variance.
_DEEP_CELLS = 30  # A footprint of more range cells is as good as endless, to 0.1% of K_p.


@dataclass(frozen=True)
class Covariances:
    """Of power, over the product of the two means."""

    # (burst, variant, 3, lag, cell, cell). The second cell belongs to the burst ``lag`` later.
    # Bursts share signal near the nadir track, where Doppler cannot tell them apart, and share
    # noise too where their dwells overlap.
    along: np.ndarray
    # (burst, variant, 3, bins apart, cells apart), up to a factor. Cells apart has 0 in the middle.
    nearby: np.ndarray
    far: np.ndarray  # (3, bins apart): the correlations beyond those.
    stretch: np.ndarray  # As in ``Hearing``.
    shallow: np.ndarray  # (burst, rows apart): see ``_shallow``.
    # (burst, 3, lag): how much of the ground's spectrum in range both bursts see, over one pulse's.
    shared_band: np.ndarray
    cell_bins: float  # Range bins in one look.

    def across(self, pairs: np.ndarray, group: int) -> np.ndarray:
        """(burst, variant, 3, rows apart): of parts of two rows, over that of a bin's with itself.

        ``pairs`` (burst, cells apart) is how many pairs of cells the parts hold. A row averages
        ``group`` bins.
        """
        near = (self.nearby @ pairs[:, None, None, :, None])[..., 0]
        far = np.broadcast_to(self.far, (*near.shape[:2], *self.far.shape))
        bins = np.concatenate([near / (near[..., :1] + 1e-30), far], axis=3)
        rows = _stretched(bins, self.stretch) @ _to_rows(group)
        rows[:, :, 0] += rows[:, :, 0, :1] * self.shallow[:, None]
        return rows


def covariances(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    line: Lines,
    slope_hz_s: np.ndarray,
    hearing: Hearing,
) -> Covariances:
    """From the middle line. ``slope_hz_s`` (burst,) is the centroid's slope against delay."""
    instrument, pri_s, pulses = footprints.instrument, footprints.pri_s, layout.pulses
    bri_s = footprints.bursts.bri_s * pri_s / footprints.bursts.pri_s
    time_s, pairs = pri_s[:, None] * layout.pulse_numbers, hearing.pairs(layout.weights)
    offset_hz, area = line.offset_hz[:, 0], np.ascontiguousarray(line.area_m2_s[:, 0])
    turning_hz = np.abs(np.gradient(offset_hz, axis=1))
    gains = np.ascontiguousarray(line.gains(time_s)[:, :, 0])
    filters = doppler_filters(layout.doppler_bins, pulses)
    apart_s = pri_s[:, None] * np.arange(1 - pulses, pulses)
    between = np.subtract.outer(np.arange(pulses), np.arange(pulses)) + pulses - 1
    hop = dwell_hop(instrument) if instrument.timing == "continuous" else pulses

    along, bands, spans = [], [], []
    index = np.arange(len(pri_s))  # Of the bursts that are still related to one so much later.
    last = _last_lags(footprints)
    for lag in range(last.max() + 1):
        if lag * hop >= pulses:  # No noise is shared, and Doppler may part the echoes for certain.
            least_gap_s = np.maximum(lag * bri_s[index] - apart_s[index, -1], 0)
            index = index[least_gap_s * turning_hz[index].min(axis=1) < CANCELLED_TURNS]
        if not len(index):
            break
        later_s = time_s[index] + lag * bri_s[index, None]
        later = line[index, :].gains(later_s)[:, :, 0] if lag else gains
        gap_s = apart_s[index] - lag * bri_s[index, None]
        ground = area[index], offset_hz[index], turning_hz[index]
        coherence = _coherence(gains[index], later, *ground, gap_s)
        shared = matched.shared(slope_hz_s[index, None] * gap_s)[:, between]
        theirs = filters
        if lag:  # The later burst's bins are centred on the ground that its beam has moved to.
            centroid_hz = _centroid_hz(footprints, line, lag)[index, None]
            turned = np.exp(-2j * np.pi * centroid_hz * later_s).astype(np.complex64)
            theirs = filters * turned[:, None, None]
        signal = _filtered(filters, (coherence * shared)[:, None] * pairs[index], theirs, layout)
        noise = np.zeros_like(signal)
        if lag * hop < pulses:
            noise = _filtered(filters, _shared_noise(pairs[index], lag * hop), theirs, layout)
        if lag == 0:
            norms = [_norms(each, layout) for each in (signal, noise)]
            nearby = _nearby(layout, matched, coherence[:, None] * pairs, slope_hz_s, pri_s, pairs)
        terms = _terms(signal * norms[0][index], noise * norms[1][index], layout)
        related = terms.max(axis=(1, 2, 3, 4)) > _NEGLIGIBLE
        if lag and not related.any():
            break
        along.append(np.zeros((len(pri_s), *terms.shape[1:])))
        bands.append(np.ones(len(pri_s)))
        spans.append(np.full((len(pri_s), 3), _overlapping_pulses(layout, lag * hop)))
        power = (coherence.real**2 + coherence.imag**2) * shared + np.float32(1e-30)
        along[-1][index[related]] = terms[related]
        bands[-1][index] = (power * shared).sum(axis=(1, 2)) / power.sum(axis=(1, 2))
        spans[-1][index, 0] = _coherent_pulses(power, layout)
        index = index[related & (lag < last[index])]
    band = np.ones((len(pri_s), 3, len(bands)))
    band[:, 0] = np.clip(np.transpose(bands / bands[0]), 0.01, 1)
    # A Doppler gradient slides each pulse's band along, and pulses that add coherently join theirs.
    slide = slope_hz_s * pri_s * matched.cell_bins / matched.rate_hz
    band = np.hypot(band, np.stack(spans, axis=2) * slide[:, None, None])
    own, other = matched.correlation[:, nearby.shape[3] :]
    depth_s = np.abs(footprints.level_slope_s_rad()) * footprints.beam.elevation_width_rad
    # In quarters of an octave, so that few are worked out.
    depths = 2 ** (np.rint(4 * np.log2(np.maximum(depth_s * matched.rate_hz, 1))) / 4)
    sizes = layout.range_bins, layout.bins_per_row
    shallow = np.array([_shallow(matched, depth, *sizes) for depth in depths.tolist()])
    across = nearby, np.array([own**2, own * other, other**2]), hearing.stretch, shallow
    return Covariances(np.stack(along, axis=3), *across, band, matched.cell_bins)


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


def _coherent_pulses(power: np.ndarray, layout: Layout) -> np.ndarray:
    """(burst,): the run of pulses that adds coherently in what two bursts have in common.

    ``power`` (burst, pulse, pulse) is how alike theirs are. A sum of Doppler cells shortens it.
    """
    if not layout.doppler_bins:
        return np.zeros(len(power))
    total, first, second = (power.reshape(len(power), -1) @ _midpoint_moments(layout)).T
    run = np.sqrt(12 * np.maximum(second / total - (first / total) ** 2, 0))
    return run / np.hypot(1, run * np.ptp(layout.turns))


@lru_cache(maxsize=1024)
def _overlapping_pulses(layout: Layout, hop: int) -> float:
    """The same for noise, when the second dwell starts ``hop`` pulses after the first."""
    return float(_coherent_pulses(np.eye(layout.pulses, k=-hop)[None] + 1e-30, layout)[0])


@lru_cache(maxsize=16)
def _midpoint_moments(layout: Layout) -> np.ndarray:
    """(pulse × pulse, 3): each pair's weight, times its midpoint to the powers 0, 1 and 2."""
    midpoint = np.add.outer(layout.pulse_numbers, layout.pulse_numbers).reshape(-1, 1) / 2
    return np.outer(layout.weights, layout.weights).reshape(-1, 1) * midpoint ** np.arange(3)


def _last_lags(footprints: Footprints) -> np.ndarray:
    """How many later bursts' beams overlap each one's."""
    instrument, beam = footprints.instrument, footprints.beam
    overlapping_s = 1.5 * beam.azimuth_width_rad / instrument.sweep_rad_s(beam) + instrument.dwell_s
    return np.minimum(_MOST_LAGS, overlapping_s / footprints.bursts.bri_s).astype(int)


def _centroid_hz(footprints: Footprints, line: Lines, lag: int) -> np.ndarray:
    """The Doppler of the ground that is in the middle of the beam some bursts later."""
    strip_m = 2 * footprints.half_strip_m() * footprints.bursts.bri_s / footprints.strip_s()
    steps = lag * strip_m / (line.along_m[1] - line.along_m[0])
    behind, _, ahead = line.offset_hz[:, 0, line.middle - 1 : line.middle + 2].T
    return steps * (ahead - behind + steps * (ahead + behind)) / 2


def _filtered(
    ours: np.ndarray, pulses: np.ndarray, theirs: np.ndarray, layout: Layout
) -> np.ndarray:
    """From products of pulses to those of cells. Without Doppler each pulse is a cell's part."""
    return ours @ pulses @ theirs.conj().swapaxes(-1, -2) if layout.doppler_bins else pulses


def _shared_noise(pairs: np.ndarray, hop: int) -> np.ndarray:
    """Products of pulses' noise, when the second dwell starts ``hop`` pulses after the first."""
    return pairs * np.eye(pairs.shape[-1], k=-hop, dtype=np.complex64)


def _norms(own: np.ndarray, layout: Layout) -> np.ndarray:
    """What makes correlations of a burst's own products."""
    power = np.diagonal(own, axis1=2, axis2=3).real
    power = power if layout.doppler_bins else power.sum(axis=2, keepdims=True)
    scale = 1 / np.sqrt(np.maximum(power, 1e-9 * power.max(axis=2, keepdims=True) + 1e-15))
    return scale[..., None] * scale[..., None, :]


def _terms(signal: np.ndarray, noise: np.ndarray, layout: Layout, axis: int = 2) -> np.ndarray:
    """The three terms, on a new axis, from correlations of amplitude."""
    products = (signal, signal), (signal, noise), (noise, noise)
    terms = np.stack([a.real * b.real + a.imag * b.imag for a, b in products], axis=axis)
    return terms if layout.doppler_bins else terms.sum(axis=(-2, -1), keepdims=True)


def _nearby(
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
    return _terms(signal, noise, layout)[..., 0, :]


@lru_cache(maxsize=512)
def _shallow(matched: MatchedFilter, depth: float, bins: int, group: int) -> np.ndarray:
    """(rows apart,): what a footprint ``depth`` bins deep adds to the signal's covariance.

    That is over a row's variance on endless ground. Bins on either side of a shallow footprint's
    peak both draw on the peak, so they are more alike. The beam is taken as Gaussian.
    """
    endless = matched.correlation[0] ** 2 @ _to_rows(group)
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


def _stretched(across: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Correlations (burst, variant, 3, bins apart) for range cells that are longer by a factor."""
    if (stretch == 1).all():
        return across
    place = np.minimum(np.arange(across.shape[3]) / stretch[:, :, None, None], CORRELATED_BINS - 1)
    low, high = (np.take_along_axis(across, place.astype(int) + k, axis=3) for k in (0, 1))
    return low + place % 1 * (high - low)


@lru_cache(maxsize=16)
def _to_rows(group: int) -> np.ndarray:
    """(bins apart, rows apart), for rows that each average ``group`` bins."""
    bins, rows = np.arange(CORRELATED_BINS + 1)[:, None], np.arange(CORRELATED_BINS // group + 3)
    ahead, behind = (np.maximum(group - np.abs(rows * group + side * bins), 0) for side in (-1, 1))
    return (ahead + behind * (bins > 0)) / group**2


def _coherence(
    ours: np.ndarray,
    theirs: np.ndarray,
    area: np.ndarray,
    doppler_hz: np.ndarray,
    turning_hz: np.ndarray,
    gap_s: np.ndarray,
) -> np.ndarray:
    """(burst, pulse, pulse): the mean product of two pulses' echoes from a line, up to a factor.

    ``gap_s`` is the time from their pulse to ours, by the difference of the two numbers.
    """
    count, pulses, samples = ours.shape
    out, scratch = (
        np.zeros((count, pulses, pulses), np.complex64),
        np.empty((2, samples), np.float32),
    )
    _cohere(ours, theirs, (area, doppler_hz, turning_hz), gap_s, scratch, out)
    return out


@summing_kernel
def _cohere(
    ours: np.ndarray,
    theirs: np.ndarray,
    ground: tuple[np.ndarray, np.ndarray, np.ndarray],
    gap_s: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    (count, pulses, samples), (area, doppler_hz, turning_hz) = ours.shape, ground
    real, imaginary = scratch[0], scratch[1]
    for b in range(count):
        scale = np.float32(1) / area[b, samples // 2] if area[b, samples // 2] else np.float32(0)
        for difference in range(1 - pulses, pulses):
            time_s, left = np.float32(gap_s[b, difference + pulses - 1]), np.float32(0)
            for i in range(samples):
                weight = scale * area[b, i] * uncancelled(abs(time_s) * turning_hz[b, i])
                cos, sin = cos_sin(time_s * doppler_hz[b, i])
                real[i], imaginary[i] = weight * cos, weight * sin
                left += weight
            for n in range(max(0, difference), min(pulses, pulses + difference) if left else 0):
                x = y = np.float32(0)
                for i in range(samples):
                    both = ours[b, n, i] * theirs[b, n - difference, i]
                    x, y = x + both * real[i], y + both * imaginary[i]
                out[b, n, n - difference] = complex(x, y)
