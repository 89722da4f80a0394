"""Range compression and the unfocused Doppler FFT: the correlator (A5)–(A6) for every cell."""

import numpy as np

from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, Correlator
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel


def detect(correlator: Correlator, echo: np.ndarray) -> np.ndarray:
    """Power (burst, range bin, Doppler bin) in the samples (burst, sample)."""
    bursts, aspect, rate_hz = correlator.bursts, correlator.aspects, correlator.rate_hz
    centre, start = (aspect["time_s"] - bursts.rx_delay_s) * rate_hz, correlator.gate_starts
    linear = (aspect["carrier_hz"] * aspect["delay_rate"] + bursts.doppler_offset_hz) / rate_hz
    quadratic = aspect["carrier_hz"] * aspect["delay_curvature"] / 2 / rate_hz**2
    turns = (correlator.centroid_hz * correlator.pri_s[:, None]).astype(np.float32)

    pulses, bins = len(correlator.weights), turns.shape[1]
    length = fourier.fast_length(bins + len(correlator.reference) + 1)
    work = _workspace(pulses, length, bins)
    spectrum = (np.fft.fft(correlator.reference, length).conj() / length).astype(np.complex64)
    weights = correlator.weights.astype(np.float32)
    kept = np.array(correlator.doppler_bins, int) % (DOPPLER_OVERSAMPLING * pulses)
    power = np.empty((len(bursts), bins, max(1, len(kept))))
    for b in range(len(bursts)):
        _cut(echo[b], start[b], centre[b], linear[b], quadratic[b], work.gates)
        work.forward()
        _match(work.spectra, spectrum, start[b])
        work.inverse()
        if len(kept):
            _remove_centroid(work.gates, turns[b], weights, work.pulses)
            work.across()
            _power(work.dopplers, kept, power[b])
        else:
            power[b, :, 0] = (np.abs(work.gates[:, :bins]) ** 2).sum(axis=0)
    return power


class _Workspace:
    def __init__(self, pulses: int, length: int, bins: int) -> None:
        self.gates, self.spectra = fourier.buffer(pulses, length), fourier.buffer(pulses, length)
        self.forward = fourier.plan(self.gates, self.spectra)
        self.inverse = fourier.plan(self.spectra, self.gates, inverse=True)
        self.pulses = fourier.buffer(bins, DOPPLER_OVERSAMPLING * pulses)  # Zero past the pulses.
        self.dopplers = fourier.buffer(*self.pulses.shape)
        self.across = fourier.plan(self.pulses, self.dopplers)


_workspace = fourier.per_thread(8)(_Workspace)


@kernel
def _cut(
    echo: np.ndarray,
    start: np.ndarray,
    centre: float,
    linear: float,
    quadratic: float,
    gates: np.ndarray,
) -> None:
    """Copy out each pulse's gate, less the Doppler and quadratic phase of the centre."""
    gates[:] = 0
    for n in range(len(start)):
        at = int(np.floor(start[n]))
        source, target = echo[max(0, at) :], gates[n, max(0, -at) :]
        offset = max(0, at) - centre
        for i in range(min(len(source), len(target))):
            k = offset + np.int32(i)
            cos, sin = cos_sin(k * (linear + k * quadratic))
            target[i] = source[i] * complex(cos, sin)


@kernel
def _match(spectra: np.ndarray, matched: np.ndarray, start: np.ndarray) -> None:
    """Apply the matched filter, and advance each gate by its fraction of a sample."""
    half = len(matched) // 2
    for n in range(len(start)):
        slope = np.float32((start[n] - np.floor(start[n])) / len(matched))
        for first in (0, half):
            band, weight = spectra[n, first:], matched[first:]
            for i in range(half):
                cos, sin = cos_sin(slope * np.float32(np.int32(i - first)))
                band[i] *= weight[i] * complex(cos, sin)


@kernel
def _remove_centroid(
    gates: np.ndarray, turns: np.ndarray, weights: np.ndarray, pulses: np.ndarray
) -> None:
    turned = np.empty(len(turns), np.complex64)
    for n in range(len(weights)):
        gate, weight = gates[n], weights[n]
        for i in range(len(turns)):
            cos, sin = cos_sin(-turns[i] * np.float32(n))
            turned[i] = gate[i] * complex(weight * cos, weight * sin)
        for i in range(len(turns)):
            pulses[i, n] = turned[i]


@kernel
def _power(dopplers: np.ndarray, kept: np.ndarray, power: np.ndarray) -> None:
    for i in range(len(power)):
        for k in range(len(kept)):
            value = dopplers[i, kept[k]]
            power[i, k] = np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
