"""What a cell keeps of its signal and noise when the receiver is blanked during its echo.

Such a cell is *eclipsed*. It loses power, and a chirp that is cut keeps only one end of its band.
Two chirps that are cut unequally overlap most when one is shifted towards the other, so the sign of
a Doppler gradient in range matters, as it does not for whole pulses. Nothing here assumes a long
chirp: the overlaps are those of the reference's own parts.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processor.cells.layout import Layout
from processor.cells.matched_filter import MatchedFilter
from scatsim.numerics.compiled import inline, kernel

# This is added to the signal that each pulse keeps. A node that receives nothing then has even
# shares of whole pulses, so that its neighbours can be interpolated.
LEAST_SIGNAL = 1e-4

_CUTS = 16  # The reference is cut after each of so many parts, from either end.
_SHIFTS = 512  # Shifts are tabulated on each side of 0 Hz, as far as the sample rate.


@dataclass(frozen=True)
class EclipseLoss:
    """The signal and noise that remain in some bursts after receiver blanking.

    If nothing is lost, one range bin and one state stand for all.
    """

    signal: np.ndarray  # (burst, range_bin): the share of the signal power that remains.
    noise: np.ndarray  # (burst, range_bin): the share of the noise power that remains.
    pulse_signal: np.ndarray  # (burst, state, pulse): the share of each pulse that remains.
    pulse_shares: np.ndarray  # The same, scaled so that its mean under the window is 1.
    keeps_end: np.ndarray  # (burst, state, pulse): whether the pulse's end remains, or its start.
    broadening: np.ndarray  # (burst, state): how much deeper a range cell is, having less band.

    def pair_weights(self, weights: np.ndarray) -> np.ndarray:
        """The weight (burst, state, pulse, pulse) of the product of two pulses' outputs.

        It is the product of their window weights and the band that they have in common, which is
        that of the shorter one.
        """
        common = np.minimum(self.pulse_shares[..., None], self.pulse_shares[..., None, :])
        return common * np.outer(weights, weights).astype(np.float32)


def eclipse_loss(
    blanked: np.ndarray, starts: np.ndarray, layout: Layout, matched: MatchedFilter
) -> EclipseLoss:
    """Find what remains of each range bin, from the part of the reference that was received.

    Parameters
    ----------
    blanked : bool, (burst, sample)
        True while the receiver is off.
    starts : (burst, pulse)
        The sample at which each pulse's echo in range bin 0 begins.
    """
    count, pulses = starts.shape
    if not layout.eclipsed:
        whole, even = np.ones((count, 1)), np.ones((count, 1, pulses), np.float32)
        return EclipseLoss(whole, whole, even, even, np.zeros(even.shape, bool), whole)
    bursts = zip(blanked, starts, strict=True)
    received = [received_shares(*each, layout.range_bins, matched) for each in bursts]
    signal, noise, lateness = np.stack(received, axis=1)
    power = layout.weights**2 / np.sum(layout.weights**2)
    node_bins = np.rint(layout.node_positions * (layout.range_bins - 1)).astype(int)
    kept, late = (each[:, :, node_bins].transpose(0, 2, 1) for each in (signal, lateness))
    floored = kept + LEAST_SIGNAL
    broadening = (floored**2 * np.interp(floored, *matched.broadening)) @ power
    return EclipseLoss(
        signal=power @ signal,
        noise=power @ noise,
        pulse_signal=kept.copy(),
        pulse_shares=(floored / (floored @ power)[:, :, None]).astype(np.float32),
        keeps_end=late > 0,
        broadening=broadening / (floored**2 @ power),
    )


def received_shares(
    blanked: np.ndarray, starts: np.ndarray, bins: int, matched: MatchedFilter
) -> np.ndarray:
    """One burst's shares (3, pulse, range_bin) of signal and of noise, and then its lateness.

    The lateness is positive where the signal that remains is mostly late in the pulse.
    """
    length = len(matched.reference)
    open_spans = np.flatnonzero(np.diff(np.r_[True, blanked, True])).reshape(-1, 2)
    first, stop = starts[:, None], starts[:, None] + bins + length
    pulse, span = np.nonzero((open_spans[:, 1] > first) & (open_spans[:, 0] < stop))
    opens, closes = open_spans[span].T[:, :, None] - (starts[pulse, None] + np.arange(bins))
    before, after, noise = matched.partial_powers
    at = np.arange(length + 1)
    signal = np.maximum(np.interp(closes, at, before) + np.interp(opens, at, after) - 1, 0)
    noise = np.interp(closes, at, noise) - np.interp(opens, at, noise)
    lateness = signal * (np.clip(opens, 0, length) + np.clip(closes, 0, length) - length)
    shares = np.zeros((len(starts), 3, bins))
    np.add.at(shares, pulse, np.stack([signal, noise, lateness], axis=1))
    return shares.transpose(1, 0, 2)


@dataclass(frozen=True)
class _CutTable:
    """Cuts that keep more and more of the reference's start, then all, then less of its end."""

    energies: np.ndarray  # (2, cut), rising: of the cuts that keep the start, and the end.
    # (earlier pulse's cut, later one's, shift): the transform of χ_later·χ_earlier*, over ∫|χ|² dτ.
    overlaps: np.ndarray

    def positions(self, signal: np.ndarray, keeps_end: np.ndarray) -> np.ndarray:
        """The fractional index among the cuts of pulses that keep so much of their signal."""
        cuts = np.arange(self.energies.shape[1])
        start, end = (np.interp(signal, each, cuts) for each in self.energies)
        # A slight cut can leave a short chirp all of its signal, but a whole pulse is not that cut.
        is_whole = np.abs(signal - 1) < 1e-9
        return np.where(is_whole, cuts[-1], np.where(keeps_end, 2 * cuts[-1] - end, start))


class _CutPulses(NamedTuple):
    position: np.ndarray  # (burst, node, pulse): the index in the table of cuts.
    signal: np.ndarray  # (burst, node, pulse): the share that remains.
    weights: np.ndarray  # (pulse,): the window.


class _BandShifts(NamedTuple):
    """Two pulses' bands are ``ground + lag × per_lag`` apart, in steps of the table of cuts."""

    ground: np.ndarray  # (burst, frequency)
    per_lag: np.ndarray  # (burst, node)


def cut_overlaps(
    matched: MatchedFilter,
    loss: EclipseLoss,
    weights: np.ndarray,
    lags: int,
    ground_hz: np.ndarray,
    shift_per_lag_hz: np.ndarray,
) -> np.ndarray:
    """What replaces ``matched.overlap`` for cut pulses: its mean over the pairs at each lag.

    Parameters
    ----------
    weights : (pulse,)
        The window across the pulses.
    lags : int
        The number of lags between pulses, from 0.
    ground_hz : (burst, frequency)
        The frequencies of the ground's range spectrum at which the overlap is wanted.
    shift_per_lag_hz : (burst, node)
        What a Doppler gradient in range adds to those for each lag.

    Returns
    -------
    complex64, (burst, node, lag, frequency)
        A factor on sums that are weighted by ``loss.pair_weights``.
    """
    table, per_hz = _cut_table(matched), _SHIFTS / matched.rate_hz
    position = table.positions(loss.pulse_signal, loss.keeps_end)
    pulses = _CutPulses(position, loss.pulse_signal, weights.astype(float))
    shifts = _BandShifts(ground_hz * per_hz, shift_per_lag_hz * per_hz)
    out = np.zeros((*shift_per_lag_hz.shape, lags, ground_hz.shape[1]), np.complex64)
    _mean_overlaps(pulses, shifts, table.overlaps, np.zeros(table.overlaps.shape[:2]), out)
    return out


@lru_cache(maxsize=4)
def _cut_table(matched: MatchedFilter) -> _CutTable:
    length = len(matched.reference)
    counts = np.unique(np.rint(np.linspace(0, length, _CUTS + 1)).astype(int))[:, None]
    sample = np.arange(length)
    kept = np.concatenate([sample < counts, sample >= length - counts[-2::-1]])
    size = _SHIFTS * (2 * length // _SHIFTS + 1)
    spectra = np.fft.fft(matched.pulse, size) * np.fft.fft(kept * matched.reference, size).conj()
    # χ is needed at every half sample, since a product of two has twice the band.
    outputs = np.fft.ifft(np.insert(spectra, [size // 2] * size, 0, axis=1))
    # Adding up delays that are a whole period apart leaves just the tabulated shifts.
    periods = outputs.reshape(len(kept), -1, 2 * _SHIFTS).transpose(2, 0, 1).copy()
    products = np.fft.fft(periods.conj() @ periods.transpose(0, 2, 1), axis=0)
    whole = len(counts) - 1
    products /= products[0, whole, whole].real
    energy = products[0].diagonal().real
    energies = np.maximum.accumulate([energy[: whole + 1], energy[whole:][::-1]], axis=1)
    overlaps = products[np.arange(-_SHIFTS, _SHIFTS + 1)].transpose(1, 2, 0)
    return _CutTable(energies, overlaps.astype(np.complex64, order="C"))


@kernel
def _mean_overlaps(
    pulses: _CutPulses, shifts: _BandShifts, overlaps: np.ndarray, mix: np.ndarray, out: np.ndarray
) -> None:
    """out = Σₙ wₙ·wₘ·overlaps[cutₙ, cutₘ](shift) / Σₙ wₙ·wₘ·min(signalₙ, signalₘ), m = n + lag.

    The pairs are first counted in ``mix`` by their two cuts. It is scratch, and full of zeros.
    """
    count, nodes, lags, _ = out.shape
    whole, weights = len(mix) // 2, pulses.weights
    for b in range(count):
        for node in range(nodes):
            cut, signal = pulses.position[b, node], pulses.signal[b, node]
            first = last = whole
            for n in range(len(cut)):
                first, last = min(first, int(cut[n])), max(last, int(cut[n]) + 1)
            stop = min(last + 1, len(mix))
            for lag in range(lags):
                total = 0.0
                for n in range(len(weights) - lag):
                    weight = weights[n] * weights[n + lag]
                    _add_pair(cut[n], cut[n + lag], weight, mix)
                    mix[whole, whole] += weight * LEAST_SIGNAL
                    total += weight * (min(signal[n], signal[n + lag]) + LEAST_SIGNAL)
                ground, shift = shifts.ground[b], shifts.per_lag[b, node] * lag
                mean = out[b, node, lag]
                for early in range(first, stop):
                    for late in range(first, stop):
                        part, mix[early, late] = mix[early, late], 0
                        if part != 0 and total != 0:
                            _add_shifted(overlaps[early, late], ground, shift, part / total, mean)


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
    """out += weight·table(ground + shift), interpolated linearly."""
    for p in range(len(out)):
        at = min(max(ground[p] + shift + _SHIFTS, 0.0), 2 * _SHIFTS - 0.01)
        low, high = table[np.uint32(at)], table[np.uint32(at) + np.uint32(1)]
        out[p] += np.float32(weight) * (low + np.float32(at - np.floor(at)) * (high - low))
