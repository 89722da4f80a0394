"""Range compression and the unfocused Doppler transform: the correlator (A5)–(A6) for each cell."""

from functools import lru_cache

import numpy as np

from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, Correlator, pulse_numbers
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel

_GROUP_SAMPLES = 36_000  # Of the bursts that are compressed together, in the second-level cache.


def detect(correlator: Correlator, echo: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Power (burst, range bin, Doppler bin) in some rows of the samples (burst, sample)."""
    bursts, aspect, rate_hz = correlator.bursts, correlator.aspects, correlator.rate_hz
    # The phase of the footprint's centre is quadratic in samples from its echo's middle.
    centre, start = (aspect["time_s"] - bursts.rx_delay_s) * rate_hz, correlator.gate_starts
    linear = (aspect["carrier_hz"] * aspect["delay_rate"] + bursts.doppler_offset_hz) / rate_hz
    phase = np.column_stack([centre, linear, aspect["carrier_hz"] * aspect["delay_curvature"]])
    phase[:, 2] /= 2 * rate_hz**2
    turns = (correlator.centroid_hz * correlator.pri_s[:, None] % 1).astype(np.float32)

    pulses, bins = len(correlator.weights), turns.shape[1]
    length = fourier.fast_length(bins + len(correlator.reference) + 1)
    work, matched = _workspace(pulses, length), _spectrum(correlator.reference.tobytes(), length)
    filters = doppler_filters(correlator.doppler_bins, pulses) * np.float32(correlator.weights)
    power = np.empty((len(rows), max(1, len(correlator.doppler_bins)), bins), np.float32)
    for first in range(0, len(rows), len(work.gates)):
        group = slice(first, first + len(work.gates))
        _cut(echo, rows[group], start[group], phase[group], work.gates)
        work.forward()
        _match(work.spectra, matched, start[group])
        work.inverse()
        found = work.gates[: len(rows[group]), :, :bins]
        if correlator.doppler_bins:
            _remove_centroid(work.gates, turns[group])
            np.abs(filters @ found, out=power[group])
        else:
            power[group, 0] = np.linalg.norm(found, axis=1)
    return np.square(power.transpose(0, 2, 1), dtype=float, order="C")


@lru_cache(maxsize=256)
def doppler_filters(doppler_bins: tuple[int, ...], pulses: int) -> np.ndarray:
    """(cell, pulse): the kept rows of the padded FFT. So few are kept that a product is quicker."""
    turns = np.outer(doppler_bins or (0,), pulse_numbers(pulses)) / (DOPPLER_OVERSAMPLING * pulses)
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


@lru_cache(maxsize=16)
def _spectrum(reference: bytes, length: int) -> np.ndarray:
    """The matched filter, with the inverse transform's 1/length in it."""
    spectrum = np.fft.fft(np.frombuffer(reference, complex), length)
    return (spectrum.conj() / length).astype(np.complex64)


class _Workspace:
    def __init__(self, pulses: int, length: int) -> None:
        shape = max(1, min(8, _GROUP_SAMPLES // (pulses * length))), pulses, length
        self.gates, self.spectra = fourier.buffer(*shape), fourier.buffer(*shape)
        self.forward = fourier.plan(self.gates, self.spectra)
        self.inverse = fourier.plan(self.spectra, self.gates, inverse=True)


_workspace = fourier.per_thread(8)(_Workspace)


@kernel
def _cut(
    echo: np.ndarray, rows: np.ndarray, start: np.ndarray, phase: np.ndarray, gates: np.ndarray
) -> None:
    """Copy out each pulse's gate, less the Doppler and quadratic phase of the centre."""
    length = gates.shape[2]
    for b in range(len(gates)):
        for n in range(gates.shape[1]):
            low = high = 0
            if b < len(rows):
                at = int(np.floor(start[b, n]))
                low = min(max(0, -at), length)
                high = max(low, min(length, echo.shape[1] - at))
                k, linear, quadratic = at + low - phase[b, 0], phase[b, 1], phase[b, 2]
                level, bend = np.float32(k * (linear + k * quadratic) % 1), np.float32(quadratic)
                slope = np.float32(linear + 2 * k * quadratic)
                source, target = echo[rows[b], at + low :], gates[b, n, low:]
                for i in range(high - low):
                    step = np.float32(np.int32(i))
                    cos, sin = cos_sin(level + step * (slope + step * bend))
                    target[i] = source[i] * complex(cos, sin)
            for i in range(low):
                gates[b, n, i] = 0
            for i in range(high, length):
                gates[b, n, i] = 0


@kernel
def _match(spectra: np.ndarray, matched: np.ndarray, start: np.ndarray) -> None:
    """Apply the matched filter, and advance each gate by its fraction of a sample."""
    half = len(matched) // 2
    for b in range(len(start)):
        for n in range(start.shape[1]):
            slope = np.float32((start[b, n] - np.floor(start[b, n])) / len(matched))
            for first in range(0, len(matched), half):
                band, weight = spectra[b, n, first:], matched[first:]
                for i in range(half):
                    cos, sin = cos_sin(slope * np.float32(np.int32(i - first)))
                    band[i] *= weight[i] * complex(cos, sin)


@kernel
def _remove_centroid(gates: np.ndarray, turns: np.ndarray) -> None:
    for b in range(len(turns)):
        for n in range(gates.shape[1]):
            gate, turn, earlier = gates[b, n], turns[b], np.float32(-n)
            for i in range(len(turn)):
                cos, sin = cos_sin(turn[i] * earlier)
                gate[i] *= complex(cos, sin)
