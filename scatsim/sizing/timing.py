"""The timing that an instrument uses round its orbit, and how much of the echo it hears."""

import numpy as np

from scatsim.acquisition.timeline import Timing, receiving, rotation_timing
from scatsim.geometry.orbit import Orbit, SunSynchronousOrbit
from scatsim.instrument.model import Instrument

# From the equator to the poles in steps of 45°, for the default orbit.
_ORBIT_SAMPLES = 8


def default_orbit(instrument: Instrument) -> SunSynchronousOrbit:
    """The instrument's own orbit, which crosses the equator northwards at t = 0."""
    return SunSynchronousOrbit(instrument.altitude_km * 1e3)


def orbit_timings(instrument: Instrument, orbit: Orbit | None = None) -> list[Timing]:
    """The timing of rotations spread evenly round one orbit, starting at t = 0."""
    orbit = orbit or default_orbit(instrument)
    step = orbit.period_s / instrument.rotation_s / _ORBIT_SAMPLES
    return [rotation_timing(instrument, orbit, round(n * step)) for n in range(_ORBIT_SAMPLES)]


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
