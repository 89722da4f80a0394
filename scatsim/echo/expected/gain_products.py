"""At each knot, and for each lag, the sum over pairs of gates of their windows and gains."""

import numpy as np

from scatsim.acquisition import rays
from scatsim.echo.expected.arrivals import BIN, ORDER, SPREAD, Gates
from scatsim.numerics import octets
from scatsim.numerics.compiled import inline, kernel

BATCH = 128  # Keeps the gains in the first-level cache.


@kernel
def gain_products(
    gates: Gates,
    pattern: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    knots: np.ndarray,
    scratch: tuple,
    products: np.ndarray,
) -> None:
    """Fill ``products`` (knot, lag, 2), with each sum twice: for a real and an imaginary part.

    ``offsets`` (n, 4) are the probability, time, azimuth and elevation of the antenna's places.
    ``shares`` (pulse, range bin) say how much of each pulse is heard, against their mean.
    ``scratch`` has ``BATCH`` columns for each row of a path, each pulse twice, and each lag.
    """
    pulses, cut, endless = len(weights), shares.shape[1] > 1, gates.last_order >= len(weights)
    paths, gains, kept, totals = scratch
    pairs = products.view(np.uint64)
    for first in range(0, len(products), BATCH):
        count, order = min(BATCH, len(products) - first), knots[ORDER, first:]
        for k in range(count if cut else 0):
            at = int(min(max(knots[BIN, first + k] + 0.5, 0), shares.shape[1] - 1))
            for n in range(pulses):
                kept[n, k] = shares[n, at]
        for lag in range(len(totals)):
            for k in range(BATCH):
                totals[lag, k] = 0
        for j in range(len(offsets)):
            for axis in range(8):  # The angles, and then their rates.
                moved, row = np.float32(offsets[j, 2 + axis % 2] * (axis < 4)), rays.ANGLE + axis
                for k in range(count):
                    paths[row, k] = knots[row, np.uint64(first + k)] + moved
            for n in range(pulses):
                time_s = (n - (pulses - 1) / 2) * gates.pri_s + offsets[j, 1]
                rays.two_way_amplitude(pattern, paths, count, time_s, gains[n])
                # Each of a pair takes the root of the place's probability.
                weight, last = np.float32(weights[n] * offsets[j, 0] ** 0.5), np.float32(n - pulses)
                for k in range(count):
                    was_sent = endless | ((order[k] > last) & (order[k] <= np.float32(n)))
                    gains[n, k] *= weight if was_sent else np.float32(0)
            if cut:
                _add_cut_pairs(gains, kept, totals)
            else:
                _add_pairs(gains, totals)
        for lag in range(len(totals)):
            for k in range(count):
                pairs[np.uint64(first + k), lag, 0] = octets.pair(totals[lag, k], totals[lag, k])


@inline
def _add_pairs(gains: np.ndarray, totals: np.ndarray) -> None:
    """totals[lag] += Σ gains[n]·gains[n + lag], for two octets of knots at a time."""
    for lag in range(len(totals)):
        for k in range(0, BATCH, 16):
            at, apart, eight = np.uint64(lag * BATCH + k), np.uint64(lag * BATCH), np.uint64(8)
            left, right = octets.load(totals, at), octets.load(totals, at + eight)
            for n in range(len(gains) - lag):
                early = np.uint64(n * BATCH + k)
                late = octets.load(gains, early + apart), octets.load(gains, early + apart + eight)
                left = octets.multiply_add(octets.load(gains, early), late[0], left)
                right = octets.multiply_add(octets.load(gains, early + eight), late[1], right)
            octets.store(totals, at, left)
            octets.store(totals, at + eight, right)


@inline
def _add_cut_pairs(gains: np.ndarray, kept: np.ndarray, totals: np.ndarray) -> None:
    """Two cut echoes have the shorter one's band in common."""
    for lag in range(len(totals)):
        for n in range(len(gains) - lag):
            early, late = np.uint64(n), np.uint64(n + lag)
            for k in range(gains.shape[1]):
                common = min(kept[early, k], kept[late, k])
                totals[lag, k] += gains[early, k] * gains[late, k] * common


def decorrelate(gates: Gates, knots: np.ndarray, products: np.ndarray) -> None:
    """Random speeds make the echo's correlation a Gaussian in time."""
    spread_hz = knots[SPREAD, : len(products), None]
    lag_s = np.arange(products.shape[1], dtype=np.float32) * gates.pri_s
    products *= np.exp(-2 * (np.pi * spread_hz * lag_s) ** 2)[:, :, None]
