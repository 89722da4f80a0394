"""Step 3 of the fast synthesizer: from a train's grids to the impulses of each of its pulses.

This is a Fourier transform over the Doppler rows, evaluated at the pulses' times. Two pulses at
times ±t share the sums P = Σ cos·(row + mirror row) and Q = Σ sin·(row − mirror row), where the
mirror row has the opposite Doppler. The two pulses are then P ± jQ, so the transform costs a
quarter of a complex matrix product.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scatsim.echo.gridding import DOPPLER_BAND, FRACTIONS, TAPS, GridScales, kaiser_bessel_taper
from scatsim.numerics import fourier, simd
from scatsim.numerics.compiled import cos_sin, inline

TILE = 128  # The floats of a row that are transformed together. A row holds whole tiles.


class PulseSumScratch(NamedTuple):
    """Working arrays for ``add_pulses``. Their last axes interleave real and imaginary parts."""

    folded: np.ndarray  # (row, 2, TILE): the sum and the difference of a row and its mirror row.
    sums: np.ndarray  # (pair of pulses, 2, width): P and Q.
    line: np.ndarray  # One pulse's impulses, with a margin of zeros at each end.


def rows_per_prf(pulse_count: int) -> float:
    """The Doppler rows in one PRF that keep all of a train's pulses within the taps' band."""
    return (pulse_count - 1) / (2 * DOPPLER_BAND)


@lru_cache(maxsize=32)
def pulse_phases(pulse_count: int, per_prf: float) -> np.ndarray:
    """The transform's cosines and sines, with the taps' taper divided out.

    They have the shape (pulse of the train's first half, row from the middle outwards, 2).
    """
    if not per_prf:
        return np.array([[[0.5, 0]]], np.float32)
    cycles = (np.arange((pulse_count + 1) // 2) - (pulse_count - 1) / 2)[:, None] / per_prf
    phases = np.exp(2j * np.pi * cycles * np.arange(math.floor(per_prf / 2) + 3))
    phases[:, 0] /= 2  # The middle row is its own mirror.
    phases /= kaiser_bessel_taper(cycles, DOPPLER_BAND)
    return np.stack([phases.real, phases.imag], axis=-1).astype(np.float32)


@fourier.per_thread(4)
def pulse_sum_scratch(pairs: int, rows: int, width: int) -> PulseSumScratch:
    """This thread's scratch, for as many pairs of pulses and rows as ``pulse_phases`` has."""
    shapes = (rows, 2, TILE // 2), (pairs, 2, width // 2), (width // 2 + 2 * TAPS,)
    return PulseSumScratch(*(fourier.buffer(*shape).view(np.float32) for shape in shapes))


@inline
def add_pulses(
    grid: np.ndarray,
    phases: np.ndarray,
    train: Any,
    scales: GridScales,
    delay_taps: np.ndarray,
    scratch: PulseSumScratch,
    impulses: np.ndarray,
) -> None:
    """Add one train's pulses to ``impulses`` (shape, 2 × bin), and clear the grid for the next.

    The pulse sent at time t is Σ grid[row]·exp(j2π·f_row·t), over the rows' Dopplers f_row. It
    arrives at t·stretch + τ″·t²/2, with the further phase −f_c·τ″·t²/2, where τ″ is the second
    derivative of the centre's delay. ``train`` is a ``TRAIN_PLACEMENT``.
    """
    folded, sums, line = scratch
    for shape in range(len(grid)):
        for first in range(0, grid.shape[2], TILE):
            _fold_rows(grid[shape], first, folded)
            _transform_rows(folded, phases, first, sums)
        for n in range(train["pulse_count"]):
            mirror = train["pulse_count"] - 1 - n
            sent_s = (n - mirror) / 2 * train["pri_s"]
            curvature_s = train["delay_curvature"] / 2 * sent_s * sent_s
            _form_pulse(sums[min(n, mirror)], n > mirror, -train["carrier_hz"] * curvature_s, line)
            arrival_s = sent_s * train["stretch"] + curvature_s
            bin_ = train["origin_bin"] + arrival_s * scales.bins_per_s
            _add_shifted(line, bin_ - scales.zero_bin, delay_taps, impulses[shape])


@inline
def _fold_rows(rows: np.ndarray, first: int, folded: np.ndarray) -> None:
    """Form row ± mirror row for the tile that starts at ``first``, and clear that tile."""
    middle = len(rows) // 2
    for row in range(len(folded)):
        up, down = ((middle + row) * rows.shape[1] + first, (middle - row) * rows.shape[1] + first)
        for i in range(0, TILE, 8):
            above, below = simd.load(rows, up + i), simd.load(rows, down + i)
            for part, sign in enumerate((np.float32(1), np.float32(-1))):
                total = simd.multiply_add(below, simd.filled(sign), above)
                simd.store(folded, (2 * row + part) * TILE + i, total)
            simd.store(rows, up + i, simd.filled(np.float32(0)))
            simd.store(rows, down + i, simd.filled(np.float32(0)))


@inline
def _transform_rows(folded: np.ndarray, phases: np.ndarray, first: int, sums: np.ndarray) -> None:
    """Form P and Q of one tile, for each pair of pulses."""
    load, add = simd.load, simd.multiply_add
    for part in range(2):
        for i in range(0, TILE, 64):
            for n in range(len(phases)):
                # Eight running sums keep both of a core's multipliers busy.
                a = b = c = d = e = f = g = h = simd.filled(np.float32(0))
                for row in range(len(folded)):
                    at, w = (2 * row + part) * TILE + i, simd.filled(phases[n, row, part])
                    a, b = add(load(folded, at), w, a), add(load(folded, at + 8), w, b)
                    c, d = add(load(folded, at + 16), w, c), add(load(folded, at + 24), w, d)
                    e, f = add(load(folded, at + 32), w, e), add(load(folded, at + 40), w, f)
                    g, h = add(load(folded, at + 48), w, g), add(load(folded, at + 56), w, h)
                at = (2 * n + part) * sums.shape[2] + first + i
                for k, total in enumerate((a, b, c, d, e, f, g, h)):
                    simd.store(sums, at + 8 * k, total)


@inline
def _form_pulse(sums: np.ndarray, late: bool, phase_cycles: float, line: np.ndarray) -> None:
    """Put (P ± jQ)·exp(j2π·phase_cycles) into the line, between its two margins of zeros."""
    load, filled, swapped, add = simd.load, simd.filled, simd.swapped, simd.multiply_add
    (cos, sin), sign, width = cos_sin(phase_cycles), np.float32(1 - 2 * late), sums.shape[1]
    # A product with j·x is the swapped pair times (−x, x).
    j_sign, j_sin = filled(simd.pair(-sign, sign)), filled(simd.pair(-sin, sin))
    for i in range(0, width, 8):
        z = add(swapped(load(sums, width + i)), j_sign, load(sums, i))
        simd.store(line, 2 * TAPS + i, add(swapped(z), j_sin, simd.multiply(z, filled(cos))))


@inline
def _add_shifted(line: np.ndarray, bin_: float, taps: np.ndarray, impulses: np.ndarray) -> None:
    """Add the line to the impulses, with its first bin at the fractional ``bin_``.

    What falls outside the impulses could reach no sample, and is dropped.
    """
    whole = int(np.floor(bin_))
    tap, start = 2 * TAPS * min(FRACTIONS - 1, int((bin_ - whole) * FRACTIONS)), 2 * (whole - 1)
    a, b, c, d = taps[tap], taps[tap + 2], taps[tap + 4], taps[tap + 6]
    for i in range(max(0, -start), min(len(line) - 2 * TAPS, len(impulses) - start)):
        total = a * line[np.uint64(i + 8)] + b * line[np.uint64(i + 6)]
        total += c * line[np.uint64(i + 4)] + d * line[np.uint64(i + 2)]
        impulses[np.uint64(start + i)] += total
