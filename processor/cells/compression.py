"""Range compression and the unfocused Doppler FFT: the correlator (A5)–(A6) for every cell."""

import numpy as np

from processor.cells.footprint import Footprints
from processor.cells.layout import DOPPLER_OVERSAMPLING, Layout
from processor.cells.matched_filter import MatchedFilter
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin, kernel


def detect(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    echo: np.ndarray,
    blanked: np.ndarray,
    first_delay_s: np.ndarray,
    centroid_hz: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Power (burst, range bin, Doppler bin), and the part of each bin's echo that was heard.

    The delay of bin 0 and each bin's Doppler centroid are relative to the footprint's centre.
    """
    bursts, aspect, rate_hz = footprints.bursts, footprints.aspects, matched.rate_hz
    pulse, carrier_hz = footprints.instrument.pulse, footprints.instrument.carrier_hz
    centre = (aspect["time_s"] - bursts.rx_delay_s) * rate_hz
    # Cutting at the PRI as it arrives, not as it left, is the correction for range walk.
    pri = bursts.pri_s / (1 - aspect["delay_rate"]) * rate_hz
    first = centre + (first_delay_s - pulse.duration_s / 2) * rate_hz
    start = first[:, None] + pri[:, None] * layout.pulse_numbers
    linear = (carrier_hz * aspect["delay_rate"] + bursts.doppler_offset_hz) / rate_hz
    quadratic = carrier_hz * aspect["delay_curvature"] / 2 / rate_hz**2
    turns = (centroid_hz * (pri / rate_hz)[:, None]).astype(np.float32)

    length = fourier.fast_length(layout.range_bins + len(matched.replica) + 1)
    work, spectrum = _workspace(layout.pulses, length, layout.range_bins), matched.spectrum(length)
    weights = layout.weights.astype(np.float32)
    kept = np.array(layout.doppler_bins, int) % (DOPPLER_OVERSAMPLING * layout.pulses)
    power = np.empty((len(bursts), layout.range_bins, max(1, len(kept))))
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
            power[b, :, 0] = (np.abs(work.gates[:, : layout.range_bins]) ** 2).sum(axis=0)
    lit = round(pulse.length_s * rate_hz)
    share = weights**2 / (weights**2).sum()
    return power, _heard(blanked, start + pulse.rise_s / 2 * rate_hz, lit, share, layout.range_bins)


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


@kernel
def _heard(
    blanked: np.ndarray, start: np.ndarray, lit: int, share: np.ndarray, bins: int
) -> np.ndarray:
    """A chirp that loses part of its length loses that part of both its signal and its noise."""
    heard = np.ones((len(start), bins))
    lost = np.zeros(bins + lit + 1, np.int64)
    for b in range(len(start)):
        for n in range(len(share)):
            at = int(np.rint(start[b, n]))
            gate = blanked[b, max(0, at) : max(0, at + bins + lit)]
            if len(gate) == bins + lit and np.count_nonzero(gate) == 0:
                continue
            for i in range(bins + lit):
                inside = 0 <= at + i < blanked.shape[1]
                lost[i + 1] = lost[i] + (blanked[b, at + i] if inside else 1)
            for i in range(bins):
                heard[b, i] -= share[n] * (lost[i + lit] - lost[i]) / lit
    return heard
