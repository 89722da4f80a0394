"""The point-target response ζ, equation (A8), of any cell of any burst.

It shares only the instrument and the Earth with the synthesizer and the processor, to judge them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import window_weights
from scatsim.sizing.chirp import windowed_ambiguity

# Points × pulses in one block: small enough to stay in the cache.
_BLOCK = 1 << 13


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
        pulses_s = (self.instrument.pulse_count - 1) * self.pri_s
        return (pulses_s + self.instrument.pulse.duration_s) / 2

    @cached_property
    def _pull(self) -> np.ndarray:
        return earth.acceleration(self.position_m, self.velocity_m_s)

    @cached_property
    def spin_axis(self) -> np.ndarray:
        return -earth.geodetic_up(self.position_at(self.middle_s))

    @cached_property
    def boresight_trip_s(self) -> float:
        position_m = self.position_at(self.middle_s)
        ground_m = earth.intersect(position_m, self.boresight)
        return 2 * float(earth.length(ground_m - position_m)) / LIGHT_SPEED_M_S

    @property
    def steering_s(self) -> float:
        """The receive beam points where the transmit beam did this long before."""
        return self.boresight_trip_s if self.instrument.receive_steering else 0.0

    def position_at(self, time_s: np.ndarray | float) -> np.ndarray:
        time_s = np.asarray(time_s)[..., None]
        return self.position_m + time_s * (self.velocity_m_s + self._pull * time_s / 2)

    def delay_s(self, points_m: np.ndarray, sent_s: np.ndarray) -> np.ndarray:
        """(points, times): the path down plus the path back, for signals sent at those times."""
        down_m = self._range_m(points_m, sent_s)
        delay_s = 2 * down_m / LIGHT_SPEED_M_S
        for _ in range(2):  # Each pass gains a factor of c/v.
            delay_s = (down_m + self._range_m(points_m, sent_s + delay_s)) / LIGHT_SPEED_M_S
        return delay_s

    def delay_doppler(self, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each of (n, 3) points' delay and Doppler at the middle of the burst."""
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
        moved_m = time_s * (self.velocity_m_s @ axis + (self._pull @ axis) * time_s / 2)
        return ((points_m - self.position_m) @ axis)[:, None] - moved_m

    def _range_m(self, points_m: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """(points, times): |sight − v·t − a·t²/2|, with its square multiplied out."""
        sight_m, velocity, pull = points_m - self.position_m, self.velocity_m_s, self._pull
        linear = -2 * (sight_m @ velocity)[:, None]
        square = velocity @ velocity - (sight_m @ pull)[:, None]
        higher = velocity @ pull + time_s * (pull @ pull / 4)
        start = earth.dot(sight_m, sight_m)[:, None]
        return np.sqrt(start + time_s * (linear + time_s * (square + time_s * higher)))


def response(
    dwell: Dwell,
    cell_m: np.ndarray,
    points_m: np.ndarray,
    window: str = "none",
    range_window: str = "none",
) -> np.ndarray:
    """ζ: the power in W that 1 m² of cross section at each of (..., 3) points puts into a cell.

    The correlator follows the cell's exact delay history, and is scaled to return the power of
    an echo that matches it. The receiver is taken to be open whenever the cell's echo arrives.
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
    range_window: str,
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
