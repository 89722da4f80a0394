"""How the powers of neighbouring cells move together, which decides what a look is worth.

Everything follows from the coherence of two pulses' outputs in the middle range bin. Each
covariance has the three terms of (29): signal, signal with noise, and noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processor.cells.blanking import Hearing
from processor.cells.calibration import CANCELLED_TURNS
from processor.cells.coherence import power_terms, pulse_coherence
from processor.cells.compression import doppler_filters
from processor.cells.covariance_across import nearby_terms, shallow_excess, stretched, to_rows
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout
from processor.cells.lines import Lines
from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition.timeline import dwell_hop

_MOST_LAGS = 64
_NEGLIGIBLE = 1e-4  # A later burst's covariance, over a cell's variance.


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
    shallow: np.ndarray  # (burst, rows apart): see ``shallow_excess``.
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
        rows = stretched(bins, self.stretch) @ to_rows(group)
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
    pri_s, pairs = footprints.pri_s, hearing.pairs(layout.weights)
    lags = list(_lags(footprints, layout, matched, line, slope_hz_s, pairs))
    along = np.zeros((len(lags), *lags[0].terms.shape))
    bands, spans = np.ones((len(lags), len(pri_s))), np.empty((len(pri_s), 3, len(lags)))
    for number, lag in enumerate(lags):
        along[number, lag.bursts[lag.related]] = lag.terms[lag.related]
        power = (lag.coherence.real**2 + lag.coherence.imag**2) * lag.shared + np.float32(1e-30)
        bands[number, lag.bursts] = (power * lag.shared).sum(axis=(1, 2)) / power.sum(axis=(1, 2))
        spans[:, :, number] = _overlapping_pulses(layout, number * _hop(footprints, layout))
        spans[lag.bursts, 0, number] = _coherent_pulses(power, layout)
    band = np.ones(spans.shape)
    band[:, 0] = np.clip(np.transpose(bands / bands[0]), 0.01, 1)
    # A Doppler gradient slides each pulse's band along, and pulses that add coherently join theirs.
    slide = slope_hz_s * pri_s * matched.cell_bins / matched.rate_hz
    coherence = lags[0].coherence[:, None] * pairs
    nearby = nearby_terms(layout, matched, coherence, slope_hz_s, pri_s, pairs)
    own, other = matched.correlation[:, nearby.shape[3] :]
    return Covariances(
        along=np.moveaxis(along, 0, 3),
        nearby=nearby,
        far=np.array([own**2, own * other, other**2]),
        stretch=hearing.stretch,
        shallow=shallow_excess(footprints, layout, matched),
        shared_band=np.hypot(band, spans * slide[:, None, None]),
        cell_bins=matched.cell_bins,
    )


class _Lag(NamedTuple):
    """Some bursts against those that come a number of bursts later."""

    bursts: np.ndarray  # Which bursts the rest are for.
    related: np.ndarray  # Whether their terms are worth keeping.
    terms: np.ndarray  # (burst, variant, 3, cell, cell)
    coherence: np.ndarray  # (burst, pulse, pulse): of the echoes,
    shared: np.ndarray  # and the part of their band that they share.


def _lags(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    line: Lines,
    slope_hz_s: np.ndarray,
    pairs: np.ndarray,
) -> Iterator[_Lag]:
    """From each burst with itself, until none has anything in common with a later one."""
    pri_s, pulses, hop = footprints.pri_s, layout.pulses, _hop(footprints, layout)
    bri_s = footprints.bursts.bri_s * pri_s / footprints.bursts.pri_s
    time_s = pri_s[:, None] * layout.pulse_numbers
    offset_hz, area = line.offset_hz[:, 0], np.ascontiguousarray(line.area_m2_s[:, 0])
    turning_hz = np.abs(np.gradient(offset_hz, axis=1))
    gains = np.ascontiguousarray(line.gains(time_s)[:, :, 0])
    filters = doppler_filters(layout.doppler_bins, pulses)
    apart_s = pri_s[:, None] * np.arange(1 - pulses, pulses)
    between = np.subtract.outer(np.arange(pulses), np.arange(pulses)) + pulses - 1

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
        coherence = pulse_coherence(gains[index], later, *ground, gap_s)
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
        terms = power_terms(signal * norms[0][index], noise * norms[1][index], layout)
        related = terms.max(axis=(1, 2, 3, 4)) > _NEGLIGIBLE
        if lag and not related.any():
            break
        yield _Lag(index, related, terms, coherence, shared)
        index = index[related & (lag < last[index])]


def _hop(footprints: Footprints, layout: Layout) -> int:
    """Pulses from the start of one dwell to the next, if they can overlap."""
    instrument = footprints.instrument
    return dwell_hop(instrument) if instrument.timing == "continuous" else layout.pulses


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
