"""From a burst's samples to the power in each of its cells.

Range compression, the Doppler transform and detection together equal the correlator (A5)–(A6),
applied to every cell.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processor.cells.footprint import Footprints
from scatsim.acquisition.correlator import (
    DOPPLER_OVERSAMPLING,
    Correlator,
    gate_starts,
    pulse_numbers,
)
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel

_CACHED_SAMPLES = 36_000  # Bursts are taken in blocks that fit in the second-level cache.


class _RangeGates(NamedTuple):
    """Where some bursts' range gates lie among the samples, and the phase to remove from them."""

    echo_row: np.ndarray  # (burst,)
    start: np.ndarray  # (burst, pulse), in samples, with its fraction.
    # (burst, 3): the sample k₀ at the middle of the centre's echo, then a and b in the phase of
    # that echo, which is −(a·(k − k₀) + b·(k − k₀)²) cycles at sample k.
    phase: np.ndarray


def range_compress(
    echo: np.ndarray,
    index: np.ndarray,
    footprints: Footprints,
    first_delay_s: np.ndarray,
    range_bins: int,
) -> np.ndarray:
    """Cut each burst into its pulses' echoes, and correlate each with the reference.

    The Doppler and the quadratic phase of the footprint's centre are removed first, which focuses
    the dwell. The gates are cut at the interval at which the echoes arrive, to a fraction of a
    sample, which corrects range walk.

    Parameters
    ----------
    echo : complex64, (burst of the chunk, sample)
        Raw samples, in √W.
    index : (burst,)
        The rows of ``echo`` to compress.
    footprints
        The footprints of those bursts, with the matched filter.
    first_delay_s : (burst,)
        The apparent delay of range bin 0, counted from that of the footprint's centre.
    range_bins : int
        The number of bins, which are one sample apart.

    Returns
    -------
    complex64, (burst, pulse, range_bin)
        In √W. The filter is unscaled, so noise power has grown by its ``noise_gain``.
    """
    reference = footprints.matched.reference
    gates = _range_gates(index, footprints, first_delay_s)
    count, pulses = gates.start.shape
    length = fourier.fast_length(range_bins + len(reference) + 1)
    work, spectrum = _workspace(pulses, length), _filter_spectrum(reference.tobytes(), length)
    compressed = np.empty((count, pulses, range_bins), np.complex64)
    for first in range(0, count, len(work.samples)):
        block = slice(first, first + len(work.samples))
        some = _RangeGates(gates.echo_row[block], gates.start[block], gates.phase[block])
        _cut_gates(echo, some, work.samples)
        work.forward()
        _apply_filter(work.spectra, spectrum, some.start)
        work.inverse()
        compressed[block] = work.samples[: len(some.start), :, :range_bins]
    return compressed


def doppler_transform(pulses: np.ndarray, correlator: Correlator) -> np.ndarray:
    """Remove each range bin's Doppler centroid f, apply the window, and transform the pulses.

    For N pulses z, Doppler bin k holds Σₙ wₙ·zₙ·exp(−j2π·n·(f·PRI + k/2N)).

    Parameters
    ----------
    pulses : complex64, (burst, pulse, range_bin)
        Range-compressed echoes, in √W.
    correlator
        It gives the centroids, the window w, and the Doppler bins to keep.

    Returns
    -------
    complex64, (burst, doppler_bin, range_bin)
        In √W, and unscaled, so noise power has grown by Σw².
    """
    centroid_cycles = (correlator.centroid_hz * correlator.pri_s[:, None] % 1).astype(np.float32)
    count, pulse_count, range_bins = pulses.shape
    filters = doppler_filters(correlator.doppler_bins, pulse_count) * np.float32(correlator.weights)
    size = max(1, _CACHED_SAMPLES // (pulse_count * range_bins))
    centred = np.empty((size, pulse_count, range_bins), np.complex64)
    spectra = np.empty((count, len(filters), range_bins), np.complex64)
    for first in range(0, count, size):
        block = slice(first, first + size)
        _remove_centroid(np.ascontiguousarray(pulses[block]), centroid_cycles[block], centred)
        np.matmul(filters, centred[: count - first], out=spectra[block])
    return spectra


def detect(pulses: np.ndarray, correlator: Correlator) -> np.ndarray:
    """The power in each cell: the squared magnitude of the Doppler transform.

    With no Doppler bins, which is range-only processing, the pulses' powers are added instead.

    Parameters
    ----------
    pulses : complex64, (burst, pulse, range_bin)
        Range-compressed echoes, in √W.
    correlator
        See ``doppler_transform``.

    Returns
    -------
    (burst, range_bin, doppler_bin)
        Signal plus noise, in W.
    """
    if correlator.doppler_bins:
        amplitude = np.abs(doppler_transform(pulses, correlator))
    else:
        amplitude = np.linalg.norm(pulses, axis=1, keepdims=True)
    return np.square(amplitude.transpose(0, 2, 1), dtype=float, order="C")


@lru_cache(maxsize=256)
def doppler_filters(doppler_bins: tuple[int, ...], pulses: int) -> np.ndarray:
    """The kept rows (doppler_bin, pulse) of a zero-padded DFT, which are too few for an FFT."""
    cycles = np.outer(doppler_bins or (0,), pulse_numbers(pulses)) / (DOPPLER_OVERSAMPLING * pulses)
    return np.exp(-2j * np.pi * cycles).astype(np.complex64)


def _range_gates(index: np.ndarray, footprints: Footprints, first_s: np.ndarray) -> _RangeGates:
    bursts, geometry, rate_hz = footprints.bursts, footprints.geometry, footprints.matched.rate_hz
    lead_s = first_s - footprints.instrument.pulse.duration_s / 2
    middle = (geometry["time_s"] - bursts.rx_delay_s) * rate_hz
    linear = (geometry["carrier_hz"] * geometry["delay_rate"] + bursts.doppler_offset_hz) / rate_hz
    quadratic = geometry["carrier_hz"] * geometry["delay_curvature"] / (2 * rate_hz**2)
    phase = np.column_stack([middle, linear, quadratic])
    return _RangeGates(index, gate_starts(bursts, geometry, lead_s, rate_hz), phase)


@lru_cache(maxsize=16)
def _filter_spectrum(reference: bytes, length: int) -> np.ndarray:
    """The filter's frequency response, with the inverse transform's 1/length in it."""
    spectrum = np.fft.fft(np.frombuffer(reference, complex), length)
    return (spectrum.conj() / length).astype(np.complex64)


class _Workspace:
    """Buffers (burst, pulse, sample) for a block of bursts, and the FFTs between them."""

    def __init__(self, pulses: int, length: int) -> None:
        shape = max(1, min(8, _CACHED_SAMPLES // (pulses * length))), pulses, length
        self.samples, self.spectra = fourier.buffer(*shape), fourier.buffer(*shape)
        self.forward = fourier.plan(self.samples, self.spectra)
        self.inverse = fourier.plan(self.spectra, self.samples, inverse=True)


_workspace = fourier.per_thread(8)(_Workspace)


@kernel
def _cut_gates(echo: np.ndarray, gates: _RangeGates, out: np.ndarray) -> None:
    """out[b, n, i] = echo[k]·exp(j2π·(a·(k − k₀) + b·(k − k₀)²)), where k = ⌊start[b, n]⌋ + i.

    Samples outside the receive window are 0, and so are any bursts of ``out`` that are left over.
    """
    length, phase = out.shape[2], gates.phase
    for b in range(len(out)):
        for n in range(out.shape[1]):
            low = high = 0
            if b < len(gates.echo_row):
                at = int(np.floor(gates.start[b, n]))
                low = min(max(0, -at), length)
                high = max(low, min(length, echo.shape[1] - at))
                k, linear, quadratic = at + low - phase[b, 0], phase[b, 1], phase[b, 2]
                # The phase is expanded about the gate's start, so that float32 can hold it.
                level, bend = np.float32(k * (linear + k * quadratic) % 1), np.float32(quadratic)
                slope = np.float32(linear + 2 * k * quadratic)
                source, target = echo[gates.echo_row[b], at + low :], out[b, n, low:]
                for i in range(high - low):
                    step = np.float32(np.int32(i))
                    cos, sin = cos_sin(level + step * (slope + step * bend))
                    target[i] = source[i] * complex(cos, sin)
            for i in range(low):
                out[b, n, i] = 0
            for i in range(high, length):
                out[b, n, i] = 0


@kernel
def _apply_filter(spectra: np.ndarray, response: np.ndarray, start: np.ndarray) -> None:
    """Multiply each gate's spectrum by response(ν)·exp(j2π·ν·δ), for ν in cycles a sample.

    That also advances the gate by δ, the fraction of a sample in its start.
    """
    half = len(response) // 2
    for b in range(len(start)):
        for n in range(start.shape[1]):
            slope = np.float32((start[b, n] - np.floor(start[b, n])) / len(response))
            for first in range(0, len(response), half):
                band, weight = spectra[b, n, first:], response[first:]
                for i in range(half):
                    cos, sin = cos_sin(slope * np.float32(np.int32(i - first)))
                    band[i] *= weight[i] * complex(cos, sin)


@kernel
def _remove_centroid(pulses: np.ndarray, centroid_cycles: np.ndarray, out: np.ndarray) -> None:
    """out[b, n, i] = pulses[b, n, i]·exp(−j2π·n·centroid_cycles[b, i])."""
    for b in range(len(pulses)):
        for n in range(pulses.shape[1]):
            source, target, cycles = pulses[b, n], out[b, n], centroid_cycles[b]
            for i in range(len(cycles)):
                cos, sin = cos_sin(cycles[i] * np.float32(-n))
                target[i] = source[i] * complex(cos, sin)
