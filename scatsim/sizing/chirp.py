"""The ambiguity function of one pulse, in closed form."""

from functools import lru_cache

import numpy as np

from scatsim.instrument.pulse import Pulse
from scatsim.numerics.windows import window_weights

# A sum of terms amplitude·cos(rate·t + phase).
_Cosines = list[tuple[float, float, np.ndarray]]

# The period of a window's cosine series, in pulses. With room to turn round in, it is short.
_PERIOD = 1.3
_SERIES_ERROR = 1e-4


def windowed_ambiguity(
    pulse: Pulse, window: str, delay_s: np.ndarray, doppler_hz: np.ndarray
) -> np.ndarray:
    """``pulse_ambiguity`` when the replica is weighted from end to end. It is complex.

    Each cosine of the window shifts the Doppler up and down, about the replica's own middle.
    """
    if window == "none":
        return pulse_ambiguity(pulse, delay_s, doppler_hz)
    series = _cosine_series(window)
    orders = np.arange(1 - len(series), len(series))
    shift_hz = orders / (_PERIOD * pulse.duration_s)
    shares = series[np.abs(orders)] / np.where(orders, 2, 1)
    shares /= shares @ pulse_ambiguity(pulse, np.zeros(1), shift_hz)
    total = np.zeros(np.broadcast(delay_s, doppler_hz).shape, complex)
    for share, hz in zip(shares, shift_hz, strict=True):
        shifted = pulse_ambiguity(pulse, delay_s, doppler_hz + hz)
        total += share * np.exp(1j * np.pi * hz * delay_s) * shifted
    return total


@lru_cache(maxsize=16)
def _cosine_series(window: str) -> np.ndarray:
    """The fewest terms that fit a window."""
    place = np.linspace(-0.5, 0.5, 2001)
    weights = window_weights(window, len(place))
    for terms in range(1, 40):
        cosines = np.cos(2 * np.pi / _PERIOD * np.outer(place, np.arange(terms)))
        series = np.linalg.lstsq(cosines, weights, rcond=None)[0]
        if np.std(cosines @ series - weights) < _SERIES_ERROR:
            break
    return series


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
