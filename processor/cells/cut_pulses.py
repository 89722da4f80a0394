"""How much of the ground's spectrum two pulses have in common when blanking has cut them.

A cut chirp keeps one end of its band. Two that are cut unequally overlap most when one is slid
towards the other, so the sign of a Doppler gradient in range matters, as it does not for whole
pulses. Nothing here assumes a long chirp: the overlaps are those of the replica's own parts.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processor.cells.blanking import LEAST_SIGNAL, Hearing
from processor.cells.matched_filter import MatchedFilter
from scatsim.numerics.compiled import inline, kernel

_PARTS = 16  # The reference is cut after each of so many, from either end.
_SHIFTS = 512  # Tabulated on each side of 0 Hz, as far as the sample rate.


@dataclass(frozen=True)
class _Cuts:
    """They keep more and more of the reference's start, then all, then less and less of its end."""

    energies: np.ndarray  # (2, part): rising, of those that keep the start, and the end.
    # (earlier pulse's cut, later one's, shift): the transform of χ_later·χ_earlier*, over ∫|χ|² dτ.
    overlaps: np.ndarray

    def places(self, kept: np.ndarray, keeps_end: np.ndarray) -> np.ndarray:
        """Among the cuts, of pulses that keep so much of their signal."""
        parts = np.arange(self.energies.shape[1])
        start, end = (np.interp(kept, each, parts) for each in self.energies)
        # A slight cut can leave a short chirp all of its signal, but a whole pulse is not that cut.
        is_whole = np.abs(kept - 1) < 1e-9
        return np.where(is_whole, parts[-1], np.where(keeps_end, 2 * parts[-1] - end, start))


def cut_overlaps(
    matched: MatchedFilter,
    hearing: Hearing,
    weights: np.ndarray,
    lags: int,
    ground_hz: np.ndarray,
    slide_hz: np.ndarray,
) -> np.ndarray:
    """(burst, node, lag, frequency): ``matched.overlap``, as a mean over pairs of pulses.

    The shifts are the ground's frequencies (burst, frequency), plus ``slide_hz`` (burst, node) for
    each lag. It is complex, and is a factor on sums that are weighted by ``hearing.pairs``.
    """
    cuts, per_hz = _cuts(matched), _SHIFTS / matched.rate_hz
    places = cuts.places(hearing.kept, hearing.keeps_end)
    pulses = places, hearing.kept, weights.astype(float)
    out = np.zeros((*slide_hz.shape, lags, ground_hz.shape[1]), np.complex64)
    mix = np.zeros(cuts.overlaps.shape[:2])
    _mean_overlaps(*pulses, ground_hz * per_hz, slide_hz * per_hz, cuts.overlaps, mix, out)
    return out


@lru_cache(maxsize=4)
def _cuts(matched: MatchedFilter) -> _Cuts:
    length = len(matched.reference)
    counts = np.unique(np.rint(np.linspace(0, length, _PARTS + 1)).astype(int))[:, None]
    sample = np.arange(length)
    kept = np.concatenate([sample < counts, sample >= length - counts[-2::-1]])
    size = _SHIFTS * (2 * length // _SHIFTS + 1)
    spectra = np.fft.fft(matched.replica, size) * np.fft.fft(kept * matched.reference, size).conj()
    # χ at every half sample, since a product of two has twice the band.
    outputs = np.fft.ifft(np.insert(spectra, [size // 2] * size, 0, axis=1))
    # Adding up delays that are a whole period apart leaves just the tabulated shifts.
    periods = outputs.reshape(len(kept), -1, 2 * _SHIFTS).transpose(2, 0, 1).copy()
    products = np.fft.fft(periods.conj() @ periods.transpose(0, 2, 1), axis=0)
    whole = len(counts) - 1
    products /= products[0, whole, whole].real
    energy = products[0].diagonal().real
    energies = np.maximum.accumulate([energy[: whole + 1], energy[whole:][::-1]], axis=1)
    overlaps = products[np.arange(-_SHIFTS, _SHIFTS + 1)].transpose(1, 2, 0)
    return _Cuts(energies, overlaps.astype(np.complex64, order="C"))


@kernel
def _mean_overlaps(
    places: np.ndarray,
    kept: np.ndarray,
    weights: np.ndarray,
    ground: np.ndarray,
    slide: np.ndarray,
    overlaps: np.ndarray,
    mix: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add them to ``out``, for shifts in the table's steps. ``mix`` is scratch, full of zeros."""
    count, nodes, lags, _ = out.shape
    whole = len(mix) // 2
    for b in range(count):
        for node in range(nodes):
            place, signal = places[b, node], kept[b, node]
            first = last = whole
            for n in range(len(place)):
                first, last = min(first, int(place[n])), max(last, int(place[n]) + 1)
            stop = min(last + 1, len(mix))
            for lag in range(lags):
                total = 0.0
                for n in range(len(weights) - lag):
                    weight = weights[n] * weights[n + lag]
                    _add_pair(place[n], place[n + lag], weight, mix)
                    mix[whole, whole] += weight * LEAST_SIGNAL
                    total += weight * (min(signal[n], signal[n + lag]) + LEAST_SIGNAL)
                shift, mean = slide[b, node] * lag, out[b, node, lag]
                for early in range(first, stop):
                    for late in range(first, stop):
                        part, mix[early, late] = mix[early, late], 0
                        if part != 0 and total != 0:
                            _add_shifted(
                                overlaps[early, late], ground[b], shift, part / total, mean
                            )


@inline
def _add_pair(early: float, late: float, weight: float, mix: np.ndarray) -> None:
    """Share a pair among three tabulated ones, so that equal cuts draw only on equal cuts."""
    i, j = min(int(early), len(mix) - 2), min(int(late), len(mix) - 2)
    past_i, past_j = early - i, late - j
    both = min(past_i, past_j)
    mix[i, j] += weight * (1 - max(past_i, past_j))
    mix[i + 1, j] += weight * (past_i - both)
    mix[i, j + 1] += weight * (past_j - both)
    mix[i + 1, j + 1] += weight * both


@inline
def _add_shifted(
    table: np.ndarray, ground: np.ndarray, shift: float, weight: float, out: np.ndarray
) -> None:
    for p in range(len(out)):
        at = min(max(ground[p] + shift + _SHIFTS, 0.0), 2 * _SHIFTS - 0.01)
        low, high = table[np.uint32(at)], table[np.uint32(at) + np.uint32(1)]
        out[p] += np.float32(weight) * (low + np.float32(at - np.floor(at)) * (high - low))
