"""The timing that an instrument uses round its orbit, and how much of the echo it hears."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scatsim.acquisition.timeline import (
    ELEVATION_OVERLAP,
    Timing,
    clearance_s,
    receiving,
    round_trips_s,
    solve_timing,
)
from scatsim.exceptions import InputError
from scatsim.geometry import earth, sphere
from scatsim.geometry.orbit import CircularOrbit, Orbit, circular_orbit, nadir_point
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import Sizing

PLACES = 33  # From the equator to the highest latitude.
_FILL_BINS = 4  # The processor keeps range bins in groups of this many, or in whole slices.


def default_orbit(instrument: Instrument, inclination_deg: float | None = None) -> CircularOrbit:
    """The instrument's own orbit, which crosses the equator northwards at t = 0."""
    if inclination_deg is not None and not 0 <= inclination_deg <= 180:
        raise InputError(f"inclination_deg: must be from 0 to 180, not {inclination_deg}")
    return circular_orbit(instrument.altitude_km * 1e3, inclination_deg)


@dataclass(frozen=True)
class Flight:
    """An instrument at places round an orbit. Its tables are (place, beam), made when asked for."""

    instrument: Instrument
    orbit: Orbit
    time_s: np.ndarray

    @classmethod
    def of(
        cls, instrument: Instrument, orbit: Orbit | None = None, places: int = PLACES
    ) -> "Flight":
        orbit = orbit or default_orbit(instrument)
        if not isinstance(orbit, CircularOrbit):
            return cls(instrument, orbit, np.linspace(0, orbit.period_s, 2 * places - 1))
        # Each quarter of a circular orbit mirrors the first.
        from_node = replace(orbit, phase_rad=0.0, node_lon_rad=0.0)
        return cls(instrument, from_node, np.linspace(0, orbit.period_s / 4, places))

    @cached_property
    def beams(self) -> list[Sizing]:
        return [Sizing(self.instrument, beam) for beam in self.instrument.beams]

    @cached_property
    def distinct_beams(self) -> list[tuple[int, Sizing]]:
        """Numbered beams. Of a fan of like beams, the outer two bound the others."""
        numbered = list(enumerate(self.beams))
        return numbered if self.instrument.beam else numbered[:: max(1, len(numbered) - 1)]

    @cached_property
    def altitude_m(self) -> np.ndarray:
        position_m, _ = self.orbit.state(self.time_s)
        return earth.length(position_m - nadir_point(self.orbit, self.time_s))

    @cached_property
    def ground_speed_m_s(self) -> np.ndarray:
        before_m, after_m = nadir_point(self.orbit, self.time_s + np.array([[-0.5], [0.5]]))
        return earth.length(after_m - before_m)

    def at_altitude(self, sizing: Sizing, altitude_m: float) -> Sizing:
        look_rad = min(sizing.beam.look_rad, sphere.horizon_rad(altitude_m) - 1e-6)
        sight = sphere.Sight(float(altitude_m), look_rad)
        return Sizing(self.instrument, replace(sizing.beam, sight=sight))

    @cached_property
    def trips_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The usable footprint's shortest and longest round trips."""
        return round_trips_s(self.instrument, self.orbit, self.time_s / self.instrument.rotation_s)

    @cached_property
    def gates_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for the range bins that are kept, which reach a little farther."""
        beyond_s = np.array([beyond_usable_s(sizing) for sizing in self.beams])
        return self.trips_s[0] - beyond_s, self.trips_s[1] + beyond_s

    @cached_property
    def timings(self) -> list[Timing]:
        return [solve_timing(self.instrument, *trips) for trips in zip(*self.trips_s, strict=True)]

    @cached_property
    def pri_s(self) -> np.ndarray:
        return np.array([timing.pri_s for timing in self.timings])

    @cached_property
    def bri_s(self) -> np.ndarray:
        return np.array([timing.bri_s for timing in self.timings])

    @cached_property
    def clearance_s(self) -> np.ndarray:
        """(place,): from the echoes in the kept range bins to the nearest transmission."""
        return clearance_s(self.instrument, self.bri_s, self.pri_s, *self.gates_s).min(axis=1)

    @property
    def least_clearance_s(self) -> float:
        least_s = self.clearance_s.min()
        if least_s >= 0 and not self.instrument.trim_timing:
            # With fixed timing, the echo may cross a transmission between two places.
            near_s, far_s = self.gates_s
            spans = self.bri_s[0], self.pri_s[0], near_s.min(axis=0), far_s.max(axis=0)
            least_s = clearance_s(self.instrument, *spans).min()
        return float(least_s)


def beyond_usable_s(sizing: Sizing) -> float:
    """The most that the kept range bins reach past either edge of the usable footprint.

    They fill whole slices, and fore or aft the chirp's coupling stretches the footprint's echo.
    """
    instrument = sizing.instrument
    step_s = _FILL_BINS / instrument.pulse.bandwidth_hz
    if instrument.slice_km:
        step_s = max(step_s, instrument.slice_km * 1e3 / sizing.ground_per_delay_m_s)
    return (step_s + sizing.chirp_coupling * ELEVATION_OVERLAP * sizing.delay_spread_s) / 2


def kept_widths(sizing: Sizing) -> float:
    """χ_el, widened to the whole slices that hold it."""
    instrument = sizing.instrument
    if not instrument.slice_km:
        return instrument.usable_elevation
    slice_m = instrument.slice_km * 1e3 / ELEVATION_OVERLAP
    kept_m = slice_m * math.ceil(sizing.footprint_elevation_m / slice_m)
    return kept_m / sizing.beam.elevation_footprint_m


def orbit_timings(instrument: Instrument, orbit: Orbit | None = None) -> list[Timing]:
    """The timing at places round the orbit, of which the first is the equator if it is circular."""
    return Flight.of(instrument, orbit).timings


def heard_fraction(instrument: Instrument, timing: Timing) -> float:
    """The share of the usable footprint's echo that finds the receiver open, for the worst beam."""
    if timing.clearance_s >= 0:
        return 1.0
    midpoints = (np.arange(16) + 0.5) / 16
    pulses = np.unique(np.floor(midpoints * instrument.pulse_count))[:, None, None]
    within_s = midpoints[:, None] * instrument.pulse.duration_s
    shares = []
    for beam, (near_s, far_s) in enumerate(zip(timing.near_s, timing.far_s, strict=True)):
        time_s = pulses * timing.pri_s[beam] + within_s + near_s + midpoints * (far_s - near_s)
        shares.append(receiving(instrument, timing, beam, time_s).mean())
    return float(min(shares))
