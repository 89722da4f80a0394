"""From a train's grids in Doppler and delay to the impulses of each of its pulses, in their places.

Pulses at times ±t share the sums P = Σ cos·(row + mirror row) and Q = Σ sin·(row − mirror row), and
are P ± jQ. That makes the transform over the rows a quarter of a complex matrix product.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from scatsim.echo.spreading import Scales
from scatsim.echo.taps import DOPPLER_BAND, STEPS, TAPS, taper
from scatsim.numerics import fourier, octets
from scatsim.numerics.compiled import cos_sin, inline

TILE = 128  # Floats of a row that are transformed together. A row holds a whole number of them.


def rows_per_prf(pulse_count: int) -> float:
    return (pulse_count - 1) / (2 * DOPPLER_BAND)


@lru_cache(maxsize=32)
def pulse_phases(pulse_count: int, per_prf: float) -> np.ndarray:
    """(early pulse, row from the middle outwards, cos or sin), with the taper divided out."""
    if not per_prf:
        return np.array([[[0.5, 0]]], np.float32)
    cycles = (np.arange((pulse_count + 1) // 2) - (pulse_count - 1) / 2)[:, None] / per_prf
    phases = np.exp(2j * np.pi * cycles * np.arange(math.floor(per_prf / 2) + 3))
    phases[:, 0] /= 2  # The middle row is its own mirror.
    phases /= taper(cycles, DOPPLER_BAND)
    return np.stack([phases.real, phases.imag], axis=-1).astype(np.float32)


@fourier.per_thread(4)
def summing_scratch(pulses: int, rows: int, width: int) -> tuple[np.ndarray, ...]:
    """For as many early pulses and rows as ``pulse_phases`` has."""
    shapes = (rows, 2, TILE // 2), (pulses, 2, width // 2), (width // 2 + 2 * TAPS,)
    return tuple(fourier.buffer(*shape).view(np.float32) for shape in shapes)


@inline
def add_pulses(
    grid: np.ndarray,
    phases: np.ndarray,
    train: Any,
    scales: Scales,
    taps: np.ndarray,
    scratch: tuple,
    impulses: np.ndarray,
) -> None:
    """Add the train to ``impulses`` (shape, 2 × bin), and leave the grid clear for the next."""
    mirrored, sums, line = scratch
    for shape in range(len(grid)):
        for first in range(0, grid.shape[2], TILE):
            _mirror(grid[shape], first, mirrored)
            _transform(mirrored, phases, first, sums)
        for n in range(train["pulse_count"]):
            late = train["pulse_count"] - 1 - n
            sent_s = (n - late) / 2 * train["pri_s"]
            bend_s = train["curvature"] / 2 * sent_s * sent_s
            _combine(sums[min(n, late)], n > late, -train["carrier_hz"] * bend_s, line)
            bin_ = train["origin"] + (sent_s * train["stretch"] + bend_s) * scales.bins_per_s
            _shift(line, bin_ - scales.zero_bin, taps, impulses[shape])


@inline
def _mirror(rows: np.ndarray, first: int, mirrored: np.ndarray) -> None:
    middle = len(rows) // 2
    for row in range(len(mirrored)):
        up, down = ((middle + row) * rows.shape[1] + first, (middle - row) * rows.shape[1] + first)
        for i in range(0, TILE, 8):
            above, below = octets.load(rows, up + i), octets.load(rows, down + i)
            for part, sign in enumerate((np.float32(1), np.float32(-1))):
                total = octets.multiply_add(below, octets.filled(sign), above)
                octets.store(mirrored, (2 * row + part) * TILE + i, total)
            octets.store(rows, up + i, octets.filled(np.float32(0)))
            octets.store(rows, down + i, octets.filled(np.float32(0)))


@inline
def _transform(mirrored: np.ndarray, phases: np.ndarray, first: int, sums: np.ndarray) -> None:
    load, add = octets.load, octets.multiply_add
    for part in range(2):
        for i in range(0, TILE, 64):
            for n in range(len(phases)):
                # Eight running sums keep both of a core's multipliers busy.
                a = b = c = d = e = f = g = h = octets.filled(np.float32(0))
                for row in range(len(mirrored)):
                    at, w = (2 * row + part) * TILE + i, octets.filled(phases[n, row, part])
                    a, b = add(load(mirrored, at), w, a), add(load(mirrored, at + 8), w, b)
                    c, d = add(load(mirrored, at + 16), w, c), add(load(mirrored, at + 24), w, d)
                    e, f = add(load(mirrored, at + 32), w, e), add(load(mirrored, at + 40), w, f)
                    g, h = add(load(mirrored, at + 48), w, g), add(load(mirrored, at + 56), w, h)
                at = (2 * n + part) * sums.shape[2] + first + i
                for k, total in enumerate((a, b, c, d, e, f, g, h)):
                    octets.store(sums, at + 8 * k, total)


@inline
def _combine(sums: np.ndarray, late: bool, turns: float, line: np.ndarray) -> None:
    """(P ± jQ)·exp(j2π·turns), inside the line's two margins of zeros."""
    load, filled, swapped, add = octets.load, octets.filled, octets.swapped, octets.multiply_add
    (cos, sin), sign, width = cos_sin(turns), np.float32(1 - 2 * late), sums.shape[1]
    # A product with j·x is the swapped pair times (−x, x).
    j_sign, j_sin = filled(octets.pair(-sign, sign)), filled(octets.pair(-sin, sin))
    for i in range(0, width, 8):
        z = add(swapped(load(sums, width + i)), j_sign, load(sums, i))
        octets.store(line, 2 * TAPS + i, add(swapped(z), j_sin, octets.multiply(z, filled(cos))))


@inline
def _shift(line: np.ndarray, bin_: float, taps: np.ndarray, impulses: np.ndarray) -> None:
    """Add the line with its first bin at ``bin_``. What falls outside can reach no sample."""
    whole = int(np.floor(bin_))
    tap, start = 2 * TAPS * min(STEPS - 1, int((bin_ - whole) * STEPS)), 2 * (whole - 1)
    a, b, c, d = taps[tap], taps[tap + 2], taps[tap + 4], taps[tap + 6]
    for i in range(max(0, -start), min(len(line) - 2 * TAPS, len(impulses) - start)):
        total = a * line[np.uint64(i + 8)] + b * line[np.uint64(i + 6)]
        total += c * line[np.uint64(i + 4)] + d * line[np.uint64(i + 2)]
        impulses[np.uint64(start + i)] += total
