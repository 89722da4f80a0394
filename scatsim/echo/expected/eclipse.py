"""What blanking leaves of each pulse in each range bin, and how two pulses then correlate.

A cut chirp keeps one end of its band. The product of two outputs that are cut unequally therefore
turns in phase with delay. Near the track so does Doppler, and the two add or cancel.
"""

import math
from dataclasses import dataclass

import numpy as np

from scatsim.echo.expected.compressed_pulse import CUTS, CompressedPulse
from scatsim.echo.expected.range_filter import RangeFilter
from scatsim.numerics.compiled import kernel

_LEAST = 1e-4  # Gives even shares to the pulses of a bin that hears nothing.


@dataclass(frozen=True)
class Eclipse:
    """Of one burst."""

    pulse: CompressedPulse
    weights: np.ndarray  # (pulse,): w(t).
    heard: np.ndarray  # (pulse, range bin): the part of the energy that is left,
    cuts: np.ndarray  # and the cut's place among the pulse's tabulated ones.

    @property
    def shares(self) -> np.ndarray:
        """(pulse, range bin): what is heard, against its mean over the pulses."""
        return ((self.heard + _LEAST) / (self._mean + _LEAST)).astype(np.float32)

    @property
    def _mean(self) -> np.ndarray:
        return self.weights**2 @ self.heard / np.sum(self.weights**2)

    def compress(self, grids: RangeFilter, first: int, lags: int) -> np.ndarray:
        """(lag, range bin), for grids of ``shares`` whose bins start at ``first``.

        Each is the mean of the tabulated products of two cuts, over the pairs of pulses.
        """
        cuts, weights = self.cuts.T.astype(np.float32, order="C"), self.weights.astype(np.float32)
        near = np.array([(abs(cuts - cut) < 1).any(axis=1) for cut in range(CUTS)])
        part, total = np.empty((2, len(cuts), lags), np.float32)
        lagged = np.zeros(part.shape, np.complex64)
        for early, late in np.argwhere(near @ near.T).tolist():
            if _pair_weights(weights, cuts, early, late, part):
                found = grids.compress(self.pulse, (early, late))
                lagged += part * found[:, first : first + len(cuts)].T
        _shared_weights(weights, self.shares.T.copy(), total)  # The grids already hold these.
        return np.divide(lagged, total, out=lagged, where=total != 0).T.copy()


def eclipse(
    pulse: CompressedPulse, weights: np.ndarray, off: np.ndarray, starts: np.ndarray, bins: int
) -> Eclipse | None:
    """For gates that start at some samples. None if blanking takes nothing from them."""
    length = pulse.samples
    begin, end = math.floor(starts[0]), math.floor(starts[-1]) + bins + length - 1
    if begin >= 0 and end <= len(off) and not off[begin:end].any():
        return None
    edges = np.flatnonzero(np.diff(np.concatenate([[True], off, [True]]))).reshape(-1, 2)
    opens, closes, at = edges[:, 0], edges[:, 1], np.floor(starts)[:, None]
    clear = np.any((opens <= at) & (at + bins + length - 1 <= closes), axis=1)
    if clear.all():
        return None
    heard = np.repeat(clear[:, None], bins, axis=1).astype(float)
    lateness = np.zeros_like(heard)  # Positive if what is heard is late in the reference.
    for n in np.flatnonzero(~clear):
        begins = starts[n] + np.arange(bins)
        for span in edges[(closes > begins[0]) & (opens < begins[-1] + length)]:
            start, stop = np.clip((span[:, None] - begins) / length, 0, 1)
            energy = pulse.heard(start, stop)
            heard[n] += energy
            lateness[n] += energy * (start + stop - 1)
    return Eclipse(pulse, weights, heard, pulse.cut_places(heard, lateness > 0))


@kernel
def _pair_weights(
    weights: np.ndarray, cuts: np.ndarray, early: int, late: int, part: np.ndarray
) -> bool:
    """Fill ``part`` (bin, lag) with the weight of the pairs of pulses that have two cuts.

    ``cuts`` is (bin, pulse). It returns whether there are any such pairs. Pairs are interpolated
    on triangles, which keeps the crease where two cuts are equal: a pulse has its own energy.
    """
    zero, one, pulses, found = np.float32(0), np.float32(1), len(weights), False
    for i in range(len(part)):
        for lag in range(part.shape[1]):
            part[i, lag] = 0
        for n in range(pulses):
            x = cuts[i, n] - np.float32(early)
            for lag in range(min(part.shape[1], pulses - n) if abs(x) < one else 0):
                m = np.uint64(n + lag)
                y = cuts[i, m] - np.float32(late)
                near = max(one - max(abs(x), abs(y), abs(x - y)), zero)
                part[i, lag] += weights[n] * weights[m] * near
                found |= near != 0
    return found


@kernel
def _shared_weights(weights: np.ndarray, shares: np.ndarray, total: np.ndarray) -> None:
    """Fill ``total`` (bin, lag) with the weight of all pairs, each by its lesser share."""
    for i in range(len(total)):
        for lag in range(total.shape[1]):
            total[i, lag] = 0
        for n in range(len(weights)):
            weight, share = weights[n], shares[i, n]
            for lag in range(min(total.shape[1], len(weights) - n)):
                m = np.uint64(n + lag)
                total[i, lag] += weight * weights[m] * min(share, shares[i, m])
