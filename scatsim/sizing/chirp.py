"""The ambiguity function of one pulse, in closed form."""

import numpy as np

from scatsim.instrument.pulse import Pulse

# A sum of terms amplitude·cos(rate·t + phase).
_Cosines = list[tuple[float, float, np.ndarray]]


def pulse_ambiguity(pulse: Pulse, delay_s: np.ndarray, doppler_hz: np.ndarray) -> np.ndarray:
    """∫p(t − Δ/2)·p*(t + Δ/2)·exp(j2πνt) dt over its peak, with t from the pulse's middle.

    The two chirps leave a tone at ν − KΔ under the product of two envelopes. That product is
    even, so the result is real, and it is a sum of cosines on each of four stretches of t ≥ 0.
    """
    delay_s, doppler_hz = np.broadcast_arrays(delay_s, doppler_hz)
    tone = 2 * np.pi * (doppler_hz - pulse.chirp_rate_hz_s * delay_s)
    half = np.abs(delay_s) / 2
    flat, foot = (pulse.length_s - pulse.rise_s) / 2, pulse.duration_s / 2
    rate = np.pi / pulse.rise_s
    zero = np.zeros_like(half)

    def edge(shoulder_s: np.ndarray) -> _Cosines:
        return [(0.5, 0.0, zero), (0.5, rate, -rate * shoulder_s)]

    # The earlier pulse falls from flat − half. The later one is flat within ``flat`` of half.
    falling = edge(flat - half)
    stretches = (
        (zero, flat - half, [(1.0, 0.0, zero)]),
        (np.abs(flat - half), np.minimum(foot - half, flat + half), falling),
        (flat + half, foot - half, _product(falling, edge(flat + half))),
        (zero, np.minimum(half - flat, foot - half), _product(falling, edge(half - flat))),
    )
    total = np.zeros_like(half)
    for start, stop, cosines in stretches:
        live = stop > start
        span, middle, live_tone = (stop - start)[live], (stop + start)[live] / 2, tone[live]
        part = np.zeros_like(span)
        for amplitude, own_rate, phase in cosines if len(span) else ():
            # Twice the integral of a product of cosines: their sum and difference tones.
            for rate_rad_s in (own_rate + live_tone, own_rate - live_tone):
                wave = np.cos(rate_rad_s * middle + phase[live])
                part += amplitude * wave * np.sinc(rate_rad_s * span / (2 * np.pi))
        total[live] += span * part
    return total / (pulse.length_s - pulse.rise_s / 4)


def _product(first: _Cosines, second: _Cosines) -> _Cosines:
    terms: _Cosines = []
    for a, a_rate, a_phase in first:
        for b, b_rate, b_phase in second:
            signs = (1, -1) if a_rate and b_rate else (1,)
            terms += [
                (a * b / len(signs), a_rate + sign * b_rate, a_phase + sign * b_phase)
                for sign in signs
            ]
    return terms
