"""The timing that an instrument uses round its orbit, and what then overlaps its echoes.

Two things can: its own transmissions, which eclipse the echo, and the echo from nadir.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scatsim.acquisition.timeline import (
    ELEVATION_OVERLAP,
    RotationTiming,
    bursts_per_bri,
    clearance_s,
    receiving,
    round_trips_s,
    solve_timing,
)
from scatsim.exceptions import InputError
from scatsim.geometry import earth, sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import CircularOrbit, Orbit, circular_orbit, nadir_point
from scatsim.geometry.sphere import RADIUS_M
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import Sizing, decibels, scan_loss_db

PLACES = 33  # The places at which limits are checked, from the equator to the highest latitude.
_FILL_BINS = 4  # The processor keeps range bins in groups of this many, or in whole slices.


def default_orbit(instrument: Instrument, inclination_deg: float | None = None) -> CircularOrbit:
    """The instrument's own orbit, which crosses the equator northwards at t = 0."""
    if inclination_deg is not None and not 0 <= inclination_deg <= 180:
        raise InputError(f"inclination_deg: must be from 0 to 180, not {inclination_deg}")
    return circular_orbit(instrument.altitude_km * 1e3, inclination_deg)


@dataclass(frozen=True)
class OrbitTiming:
    """An instrument's geometry and trimmed timing at places round an orbit, computed on demand."""

    instrument: Instrument
    orbit: Orbit
    time_s: np.ndarray

    @classmethod
    def of(
        cls, instrument: Instrument, orbit: Orbit | None = None, places: int = PLACES
    ) -> "OrbitTiming":
        """Sample a quarter of a circular orbit at some places, or all of any other orbit."""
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
        """The beams that need checking, with their indices. Of like beams, the outer two do."""
        numbered = list(enumerate(self.beams))
        return numbered if self.instrument.beam else numbered[:: max(1, len(numbered) - 1)]

    @cached_property
    def altitude_m(self) -> np.ndarray:
        """(place,): the height over the ellipsoid."""
        position_m, _ = self.orbit.state(self.time_s)
        return earth.length(position_m - nadir_point(self.orbit, self.time_s))

    @cached_property
    def ground_speed_m_s(self) -> np.ndarray:
        """(place,): the speed of the nadir point over the turning Earth."""
        before_m, after_m = nadir_point(self.orbit, self.time_s + np.array([[-0.5], [0.5]]))
        return earth.length(after_m - before_m)

    def at_altitude(self, sizing: Sizing, altitude_m: float) -> Sizing:
        """A beam's design quantities when it looks at the same angle from another height."""
        look_rad = min(sizing.beam.look_rad, sphere.horizon_rad(altitude_m) - 1e-6)
        sight = sphere.LineOfSight(float(altitude_m), look_rad)
        return Sizing(self.instrument, replace(sizing.beam, sight=sight))

    @cached_property
    def trips_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The shortest and the longest round trip to the usable footprint, each (place, beam)."""
        return round_trips_s(self.instrument, self.orbit, self.time_s / self.instrument.rotation_s)

    @cached_property
    def gates_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last delay of the range bins that are kept, each (place, beam)."""
        beyond_s = np.array([beyond_usable_s(sizing) for sizing in self.beams])
        return self.trips_s[0] - beyond_s, self.trips_s[1] + beyond_s

    @cached_property
    def timings(self) -> list[RotationTiming]:
        return [solve_timing(self.instrument, *trips) for trips in zip(*self.trips_s, strict=True)]

    @cached_property
    def pri_s(self) -> np.ndarray:
        """(place, beam): the PRI that is used."""
        return np.array([timing.pri_s for timing in self.timings])

    @cached_property
    def bri_s(self) -> np.ndarray:
        """(place, beam): the BRI that is used."""
        return np.array([timing.bri_s for timing in self.timings])

    @cached_property
    def clearance_s(self) -> np.ndarray:
        """(place,): the time from the kept echoes to the nearest transmission."""
        return clearance_s(self.instrument, self.bri_s, self.pri_s, *self.gates_s).min(axis=1)

    @property
    def least_clearance_s(self) -> float:
        """The least clearance round the orbit. It is negative if echoes are eclipsed."""
        least_s = self.clearance_s.min()
        if least_s >= 0 and not self.instrument.trim_timing:
            # With fixed timing, the echo may cross a transmission between two places.
            near_s, far_s = self.gates_s
            spans = self.bri_s[0], self.pri_s[0], near_s.min(axis=0), far_s.max(axis=0)
            least_s = clearance_s(self.instrument, *spans).min()
        return float(least_s)


def beyond_usable_s(sizing: Sizing) -> float:
    """How far the kept range bins reach past either edge of the usable footprint, in delay.

    They fill whole slices, and range-Doppler coupling stretches the echo when looking fore or aft.
    """
    instrument = sizing.instrument
    step_s = _FILL_BINS / instrument.pulse.bandwidth_hz
    if instrument.slice_km:
        step_s = max(step_s, instrument.slice_km * 1e3 / sizing.ground_per_delay_m_s)
    return (step_s + sizing.chirp_coupling * ELEVATION_OVERLAP * sizing.delay_spread_s) / 2


def kept_widths(sizing: Sizing) -> float:
    """The kept ground across the scan, in two-way beamwidths: χ_el, widened to whole slices."""
    instrument = sizing.instrument
    if not instrument.slice_km:
        return instrument.usable_elevation
    slice_m = instrument.slice_km * 1e3 / ELEVATION_OVERLAP
    kept_m = slice_m * math.ceil(sizing.footprint_elevation_m / slice_m)
    return kept_m / sizing.beam.elevation_footprint_m


def orbit_timings(instrument: Instrument, orbit: Orbit | None = None) -> list[RotationTiming]:
    """The timing at places round the orbit. On a circular orbit the first is at the equator."""
    return OrbitTiming.of(instrument, orbit).timings


def received_fraction(instrument: Instrument, timing: RotationTiming) -> float:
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


FAR_SIDELOBE_DBI = -10.0  # The antenna's gain towards nadir, unless the instrument states it.
# At nadir the sea is that of a 5 m/s wind. In the footprint it has the paper's σ⁰ for the ocean.
NADIR_SIGMA0_DB, MEAN_SQUARE_SLOPE = 13.0, 0.03
SURFACE_SIGMA0_DB = -20.0


@dataclass(frozen=True)
class NadirEcho:
    """The nadir echo in one beam. Levels are over the footprint's echo in a boresight range bin."""

    sidelobe_db: float  # The one-way gain towards nadir, over the peak gain.
    peak_db: float  # The level at which the echo starts.
    delay_s: np.ndarray  # (place,): its round trip.
    lead_s: np.ndarray  # (place,): how long before the kept bins it starts; negative inside them.
    kept_db: np.ndarray  # (place,): its highest level in any kept bin.


def nadir_echo(flight: OrbitTiming, beam: int) -> NadirEcho:
    """Estimate the echo from straight below, which enters through the antenna's far sidelobes.

    The sea near nadir reflects like a field of facets. So its echo starts abruptly at the delay
    2h/c, and decays with the time constant s²·h/(c·(1 + h/R_E)), where s² is the mean square slope.

    Parameters
    ----------
    flight
        The instrument round its orbit.
    beam
        The beam's index, from 0.

    Returns
    -------
    NadirEcho
    """
    sizing, instrument = flight.beams[beam], flight.instrument
    sidelobe_db = instrument.far_sidelobe_db or min(
        0.0, FAR_SIDELOBE_DBI - decibels(sizing.beam.gain)
    )
    peak_db = _peak_db(sizing, sidelobe_db)
    delay_s = 2 * flight.altitude_m / LIGHT_SPEED_M_S
    lead_s, share = _latest_echoes(flight, beam, delay_s)

    # The receiver follows the footprint's Doppler, which a chirp reads as a shift of nadir's delay.
    pulse, altitude_m = instrument.pulse, sizing.sight.altitude_m
    shift_s = min(sizing.largest_doppler_hz / pulse.chirp_rate_hz_s, pulse.length_s)
    decay_s = MEAN_SQUARE_SLOPE * altitude_m / (1 + altitude_m / RADIUS_M) / LIGHT_SPEED_M_S
    left = share * np.exp(-np.maximum(lead_s - shift_s, 0) / decay_s)
    kept_db = peak_db + 10 * np.log10(np.maximum(left.sum(axis=0), 1e-10))
    return NadirEcho(sidelobe_db, peak_db, delay_s, lead_s.min(axis=0), kept_db)


def _peak_db(sizing: Sizing, sidelobe_db: float) -> float:
    """The ratio of two radar equations, each for the ground that lies in one second of delay."""
    sight = sizing.sight
    nadir_m2_s = math.pi * LIGHT_SPEED_M_S * sight.altitude_m / (1 + sight.altitude_m / RADIUS_M)
    surface_m2_s = sizing.beam.azimuth_footprint_m * sizing.ground_per_delay_m_s
    ratio = nadir_m2_s / surface_m2_s * (sight.slant_range_m / sight.altitude_m) ** 4
    loss_db = scan_loss_db(round(sizing.steered_separation, 2), sizing.beam.pattern)
    return decibels(ratio) + 2 * sidelobe_db + NADIR_SIGMA0_DB - SURFACE_SIGMA0_DB - loss_db


def _latest_echoes(
    flight: OrbitTiming, beam: int, delay_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find, for each nearby burst, the last nadir echo that starts before the kept bins end.

    Returns how long before those bins it starts, and the share of a dwell's pulses that it meets at
    that lead. Both are (burst, place).
    """
    instrument, pri_s = flight.instrument, flight.pri_s[:, beam]
    near_s, far_s = (edge_s[:, beam] - delay_s for edge_s in flight.gates_s)
    if instrument.timing == "continuous":
        return (near_s - np.floor(far_s / pri_s) * pri_s)[None], np.ones((1, 1))
    slot_s, pulses = flight.bri_s[:, beam] / bursts_per_bri(instrument), instrument.pulse_count
    start_s = (np.floor(far_s / slot_s) + np.arange(-1, 2)[:, None]) * slot_s
    lag = np.minimum(np.floor((far_s - start_s) / pri_s), pulses - 1)
    share = np.maximum(1 - np.abs(lag) / pulses, 0)
    lead_s = near_s - start_s - lag * pri_s
    return np.where(share > 0, lead_s, lead_s.max(axis=0)), share
