"""The point-target response ζ, equation (A8), of any cell of any burst.

It shares only the instrument and the Earth with the synthesizer and the processor, so that it can
judge them. Start at ``response``. Each pulse's part is its ambiguity function, in closed form.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.instrument.pulse import Pulse
from scatsim.numerics.windows import Window, window_weights

# The points × pulses in one block, which is small enough to stay in the processor's cache.
_BLOCK = 1 << 13

# A sum of terms amplitude·cos(rate·t + phase).
_Cosines = list[tuple[float, float, np.ndarray]]

# A range window is fitted by a Fourier series. With a period longer than the pulse, the series can
# join the window's two ends smoothly, and so needs few terms.
_SERIES_PERIOD_PULSES = 1.3
_SERIES_ERROR = 1e-4
_MOST_HARMONICS = 64


@dataclass(frozen=True, eq=False)
class Dwell:
    """One beam's coherent pulse train. Its vectors are Earth-fixed, as a raw file gives them.

    Times count from the first pulse's leading edge.
    """

    instrument: Instrument
    beam: Beam
    position_m: np.ndarray  # At t = 0.
    velocity_m_s: np.ndarray  # At t = 0.
    boresight: np.ndarray  # Of the transmit beam, at the middle of the burst.
    pri_s: float

    @property
    def middle_s(self) -> float:
        """The time of the middle of the burst."""
        pulses_s = (self.instrument.pulse_count - 1) * self.pri_s
        return (pulses_s + self.instrument.pulse.duration_s) / 2

    @cached_property
    def _acceleration_m_s2(self) -> np.ndarray:
        return earth.acceleration(self.position_m, self.velocity_m_s)

    @cached_property
    def spin_axis(self) -> np.ndarray:
        """The unit vector straight down, about which the antenna turns."""
        return -earth.geodetic_up(self.position_at(self.middle_s))

    @cached_property
    def boresight_trip_s(self) -> float:
        """The round trip to the ground along the boresight."""
        position_m = self.position_at(self.middle_s)
        ground_m = earth.intersect(position_m, self.boresight)
        return 2 * float(earth.length(ground_m - position_m)) / LIGHT_SPEED_M_S

    @property
    def steering_s(self) -> float:
        """How far the receive beam lags: it points where the transmit beam did this long ago."""
        return self.boresight_trip_s if self.instrument.receive_steering else 0.0

    def position_at(self, time_s: np.ndarray | float) -> np.ndarray:
        """The spacecraft's position, (..., 3), at times of any shape."""
        time_s = np.asarray(time_s)[..., None]
        return self.position_m + time_s * (self.velocity_m_s + self._acceleration_m_s2 * time_s / 2)

    def delay_s(self, points_m: np.ndarray, sent_s: np.ndarray) -> np.ndarray:
        """(points, times): the path down plus the path back, for signals sent at those times."""
        down_m = self._range_m(points_m, sent_s)
        delay_s = 2 * down_m / LIGHT_SPEED_M_S
        for _ in range(2):  # Each pass gains a factor of c/v.
            delay_s = (down_m + self._range_m(points_m, sent_s + delay_s)) / LIGHT_SPEED_M_S
        return delay_s

    def delay_doppler(self, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The delay in s and the Doppler in Hz of (n, 3) points, at the middle of the burst."""
        step_s = 1e-3
        sent_s = self.middle_s + np.array([-step_s, 0, step_s])
        before, delay_s, after = self.delay_s(points_m, sent_s).T
        rate = (after - before) / (2 * step_s + after - before)
        return delay_s, -self.instrument.carrier_hz * rate

    def pattern(self, points_m: np.ndarray, time_s: np.ndarray, lag_s: float = 0.0) -> np.ndarray:
        """(points, times): one-way amplitude of the beam as it pointed ``lag_s`` before."""
        down = self.spin_axis
        azimuth = earth.unit(earth.cross(down, self.boresight))
        elevation = earth.cross(azimuth, self.boresight)
        # Turn the sight lines back about the spin axis, instead of the beam forward.
        outward = earth.cross(azimuth, down)
        turn = self.instrument.spin_rad_s * (time_s - lag_s - self.middle_s)
        along, out, under = (
            self._along(points_m, time_s, axis) for axis in (azimuth, outward, down)
        )
        range_m = np.sqrt(along**2 + out**2 + under**2)
        cos, sin = np.cos(turn), np.sin(turn)
        along, out = along * cos - out * sin, along * sin + out * cos
        across = out * (elevation @ outward) + under * (elevation @ down)
        beam = self.beam
        return beam.pattern.amplitude(
            beam.azimuth_scale * along / range_m, beam.elevation_scale * across / range_m
        )

    def _along(self, points_m: np.ndarray, time_s: np.ndarray, axis: np.ndarray) -> np.ndarray:
        """(points, times): the sight line's component along a unit vector."""
        moved_m = time_s * (
            self.velocity_m_s @ axis + (self._acceleration_m_s2 @ axis) * time_s / 2
        )
        return ((points_m - self.position_m) @ axis)[:, None] - moved_m

    def _range_m(self, points_m: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """(points, times): |sight − v·t − a·t²/2|, with its square multiplied out."""
        sight_m, velocity, acceleration = (
            points_m - self.position_m,
            self.velocity_m_s,
            self._acceleration_m_s2,
        )
        linear = -2 * (sight_m @ velocity)[:, None]
        square = velocity @ velocity - (sight_m @ acceleration)[:, None]
        higher = velocity @ acceleration + time_s * (acceleration @ acceleration / 4)
        start = earth.dot(sight_m, sight_m)[:, None]
        return np.sqrt(start + time_s * (linear + time_s * (square + time_s * higher)))


def response(
    dwell: Dwell,
    cell_m: np.ndarray,
    points_m: np.ndarray,
    window: Window = "none",
    range_window: Window = "none",
) -> np.ndarray:
    """The point-target response ζ of one cell: equation (A8).

    ζ = P·G²·λ²/((4π)³·L·R⁴) · |Σ w·a_tx·a_rx·χ(Δ, ν)·exp(−j2πf·Δ)|² / (Σ w)², summed over the
    pulses. Here w is the window, a_tx and a_rx are the one-way amplitude patterns, χ is the pulse's
    ambiguity function, and Δ and ν are the point's delay and Doppler less the cell's. The
    correlator follows the cell's exact delay history, and the receiver is taken to be open whenever
    the cell's echo arrives.

    Parameters
    ----------
    dwell
        The burst.
    cell_m : (3,)
        The Earth-fixed point to which the correlator is matched.
    points_m : (..., 3)
        Earth-fixed places of the target.
    window, range_window
        The weights across the pulses, and along each pulse's replica.

    Returns
    -------
    (...)
        The power in W that a cross section of 1 m² at each point puts into the cell.
    """
    instrument = dwell.instrument
    weights = window_weights(window, instrument.pulse_count)
    flat_m = np.reshape(points_m, (-1, 3))
    sums = np.zeros(len(flat_m), complex)
    cell_m = np.reshape(cell_m, (1, 3))
    later_s = dwell.delay_doppler(flat_m)[0] - dwell.delay_doppler(cell_m)[0]
    step = max(1, _BLOCK // len(weights))
    # A pulse is no longer than the PRI, so a point's echoes meet the cell's at two lags at most.
    earliest = np.floor(later_s / dwell.pri_s).astype(int)
    reach_s = instrument.pulse.duration_s + 1 / instrument.pulse.bandwidth_hz
    for lag in np.unique([earliest, earliest + 1]).tolist():
        lagged = (lag == earliest) | (lag == earliest + 1)
        near = np.flatnonzero(lagged & (np.abs(later_s - lag * dwell.pri_s) < reach_s))
        for start in range(0, len(near), step):
            block = near[start : start + step]
            sums[block] += _correlate(dwell, cell_m, flat_m[block], weights, range_window, lag)
    range_m = earth.length(flat_m - dwell.position_at(dwell.middle_s + dwell.boresight_trip_s / 2))
    power = instrument.radar_constant(dwell.beam) * np.abs(sums / weights.sum()) ** 2 / range_m**4
    return power.reshape(np.shape(points_m)[:-1])


def _correlate(
    dwell: Dwell,
    cell_m: np.ndarray,
    points_m: np.ndarray,
    weights: np.ndarray,
    range_window: Window,
    lag: int,
) -> np.ndarray:
    """Match the cell's echo of each pulse with the points' echoes of the one ``lag`` before."""
    instrument = dwell.instrument
    pulses = np.arange(len(weights))
    if instrument.timing != "continuous":
        pulses = pulses[(pulses >= lag) & (pulses - lag < len(weights))]
    cell_sent_s = pulses * dwell.pri_s + instrument.pulse.duration_s / 2
    sent_s = cell_sent_s - lag * dwell.pri_s
    delay_s = dwell.delay_s(points_m, sent_s)
    longer_s = delay_s - dwell.delay_s(cell_m, cell_sent_s)
    later_s = longer_s - lag * dwell.pri_s
    doppler_hz = dwell.delay_doppler(points_m)[1][:, None]
    cell_hz = dwell.delay_doppler(cell_m)[1]

    # The phase midway between the two echoes' centres, to which the ambiguity function refers.
    cycles = instrument.carrier_hz * longer_s + (doppler_hz + cell_hz) / 2 * later_s
    match = windowed_ambiguity(instrument.pulse, range_window, later_s, doppler_hz - cell_hz)
    match *= dwell.pattern(points_m, sent_s)
    match *= dwell.pattern(points_m, sent_s + delay_s, dwell.steering_s)
    return (match * np.exp(-2j * math.pi * (cycles - np.rint(cycles)))) @ weights[pulses]


def windowed_ambiguity(
    pulse: Pulse, window: Window, delay_s: np.ndarray, doppler_hz: np.ndarray
) -> np.ndarray:
    """The pulse's ambiguity function when the replica is weighted from end to end.

    The window is a sum of tones c·exp(j2πft), and each tone shifts the Doppler by its f. So the
    result is Σ c·exp(jπfΔ)·χ(Δ, ν + f), where χ is ``pulse_ambiguity``.

    Parameters
    ----------
    pulse, window
        The transmitted pulse, and the weights of its replica.
    delay_s, doppler_hz : any shapes that broadcast
        The echo's delay Δ and Doppler ν, less the replica's.

    Returns
    -------
    complex, their common shape
        The correlation, which is 1 for an echo that matches.
    """
    if isinstance(window, str) and window == "none":
        return pulse_ambiguity(pulse, delay_s, doppler_hz)
    series = _fourier_series(window_weights(window, 2001, "range_window").tobytes())
    shift_hz = (np.arange(len(series)) - len(series) // 2) / _SERIES_PERIOD_PULSES
    shift_hz /= pulse.duration_s
    shares = series / (series @ pulse_ambiguity(pulse, np.zeros(1), shift_hz))
    total = np.zeros(np.broadcast(delay_s, doppler_hz).shape, complex)
    for share, hz in zip(shares, shift_hz, strict=True):
        shifted = pulse_ambiguity(pulse, delay_s, doppler_hz + hz)
        total += share * np.exp(1j * np.pi * hz * delay_s) * shifted
    return total


@lru_cache(maxsize=16)
def _fourier_series(weights_bytes: bytes) -> np.ndarray:
    """The coefficients of harmonics −n to n that fit a window's weights, for a small n.

    A window with corners is never fitted exactly, but the harmonics that are left out shape the
    response only beyond the cuts that ``ptrf`` measures.
    """
    weights = np.frombuffer(weights_bytes)
    cycles = np.linspace(-0.5, 0.5, len(weights)) / _SERIES_PERIOD_PULSES
    for highest in (*range(12), 16, 24, 32, _MOST_HARMONICS):
        tones = np.exp(2j * np.pi * np.outer(cycles, np.arange(-highest, highest + 1)))
        series = np.linalg.lstsq(tones, weights, rcond=1e-8)[0]
        if np.std(tones @ series - weights) < _SERIES_ERROR:
            break
    return series


def pulse_ambiguity(pulse: Pulse, delay_s: np.ndarray, doppler_hz: np.ndarray) -> np.ndarray:
    """The ambiguity function of one pulse: χ(Δ, ν) = ∫p(t − Δ/2)·p*(t + Δ/2)·exp(j2πνt) dt.

    The two chirps leave a tone at ν − KΔ, for a chirp rate K, under the product of two envelopes.
    That product is even in t, so χ is real. It is a sum of cosines on each of four stretches of t ≥
    0, and each is integrated exactly.

    Parameters
    ----------
    pulse
        The pulse p, with t counted from its middle.
    delay_s, doppler_hz : any shapes that broadcast
        The delay Δ and the Doppler ν.

    Returns
    -------
    their common shape
        χ over its peak.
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
    """Multiply two sums of cosines, by their sum and difference frequencies."""
    terms: _Cosines = []
    for a, a_rate, a_phase in first:
        for b, b_rate, b_phase in second:
            signs = (1, -1) if a_rate and b_rate else (1,)
            terms += [
                (a * b / len(signs), a_rate + sign * b_rate, a_phase + sign * b_phase)
                for sign in signs
            ]
    return terms
