"""What each cell keeps of its signal and its noise when the receiver is off for part of them."""

from dataclasses import dataclass

import numpy as np

from processor.cells.layout import Layout
from processor.cells.matched_filter import MatchedFilter

# Added to what each pulse keeps. A node that hears nothing then has even shares of whole pulses,
# so that its neighbours can be interpolated.
LEAST_SIGNAL = 1e-4


@dataclass(frozen=True)
class Hearing:
    """Of some bursts. Where nothing is missed, one bin and one variant stand for all."""

    signal: np.ndarray  # (burst, range bin): the part of the power that is left,
    noise: np.ndarray
    # (burst, variant, pulse): how the signal's part is shared among the pulses, with a mean of 1.
    # An eclipsed layout has a variant for each node.
    shares: np.ndarray
    stretch: np.ndarray  # (burst, variant): a cut chirp has less band, and so longer range cells.
    kept: np.ndarray  # (burst, variant, pulse): the part of each pulse's signal that is left,
    keeps_end: np.ndarray  # and whether that is the pulse's end rather than its start.

    def pairs(self, weights: np.ndarray) -> np.ndarray:
        """(burst, variant, pulse, pulse): the weight of the product of two pulses' outputs.

        Two cut chirps have the shorter one's band in common.
        """
        shared = np.minimum(self.shares[..., None], self.shares[..., None, :])
        return shared * np.outer(weights, weights).astype(np.float32)


def eclipsed(blanked: np.ndarray, starts: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Whether any of a burst's gates, which start at (burst, pulse), misses any of its samples."""
    first = np.floor(starts).astype(int)
    stop = first + samples[:, None]
    found = (first[:, 0] < 0) | (stop[:, -1] > blanked.shape[1])
    # The rows are searched as one, for the samples at which the receiver goes off.
    flat, rows = blanked.ravel(), np.arange(len(blanked))[:, None] * blanked.shape[1]
    goes_off = np.flatnonzero(flat[1:] > flat[:-1]) + 1
    first, stop = (np.clip(edge, 0, blanked.shape[1] - 1) + rows for edge in (first, stop - 1))
    within = np.searchsorted(goes_off, stop, "right") > np.searchsorted(goes_off, first, "right")
    return found | (flat[first] | within).any(axis=1)


def hearing(
    blanked: np.ndarray, starts: np.ndarray, layout: Layout, matched: MatchedFilter
) -> Hearing:
    """For gates that start at samples (burst, pulse)."""
    count, pulses = starts.shape
    if not layout.eclipsed:
        whole, even = np.ones((count, 1)), np.ones((count, 1, pulses), np.float32)
        return Hearing(whole, whole, even, whole, even, np.zeros(even.shape, bool))
    bursts = zip(blanked, starts, strict=True)
    heard = [_heard(*each, layout.range_bins, matched) for each in bursts]
    signal, noise, lateness = np.stack(heard, axis=1)
    power = layout.weights**2 / np.sum(layout.weights**2)
    bins = np.rint((layout.nodes + 1) / 2 * (layout.range_bins - 1)).astype(int)
    kept, late = (each[:, :, bins].transpose(0, 2, 1) for each in (signal, lateness))
    at_nodes = kept + LEAST_SIGNAL
    mean = at_nodes @ power
    stretch = (
        (at_nodes**2 * np.interp(at_nodes, *matched.stretches)) @ power / (at_nodes**2 @ power)
    )
    shares = (at_nodes / mean[:, :, None]).astype(np.float32)
    return Hearing(power @ signal, power @ noise, shares, stretch, kept.copy(), late > 0)


def _heard(
    blanked: np.ndarray, starts: np.ndarray, bins: int, matched: MatchedFilter
) -> np.ndarray:
    """(3, pulse, bin): the parts of the signal and of the noise that one burst keeps.

    The third is positive where that signal is mostly late in the pulse.
    """
    length = len(matched.reference)
    spans = np.flatnonzero(np.diff(np.r_[True, blanked, True])).reshape(-1, 2)
    touching = (spans[:, 1] > starts[:, None]) & (spans[:, 0] < starts[:, None] + bins + length)
    pulse, span = np.nonzero(touching)
    opens, closes = spans[span].T[:, :, None] - (starts[pulse, None] + np.arange(bins))
    before, after, noise = matched.heard
    at = np.arange(length + 1)
    signal = np.maximum(np.interp(closes, at, before) + np.interp(opens, at, after) - 1, 0)
    noise = np.interp(closes, at, noise) - np.interp(opens, at, noise)
    lateness = signal * (np.clip(opens, 0, length) + np.clip(closes, 0, length) - length)
    heard = np.zeros((len(starts), 3, bins))
    np.add.at(heard, pulse, np.stack([signal, noise, lateness], axis=1))
    return heard.transpose(1, 0, 2)
