"""Pulse trains: the form in which both synthesizers are given a burst.

A train is a run of evenly spaced pulses, short enough for one geometry and one attitude to serve
all of it. A short burst is one train. A long dwell is split into several.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from scatsim.acquisition.burst_geometry import burst_geometry
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.schedule import delay_spread_s
from scatsim.echo.impairments import pointing
from scatsim.echo.lattice_layout import fades_independently, farthest_sight
from scatsim.echo.patches import LitPatches
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import Beam, Pattern
from scatsim.instrument.model import Instrument
from scatsim.instrument.pulse import Pulse
from scatsim.numerics.draws import Stream, stream_key, subkeys

# A train ends before the beam has moved this many widths. The parabola that the fast synthesizer
# takes for a patch's gain is then good to −54 dB.
_MAX_BEAMWIDTHS = 0.45
# It also ends before any phase that the fast synthesizer expands or omits grows past these.
_MAX_RANGE_WALK_RAD = 0.25  # At the rms Doppler, at the end of the train and the edge of the band.
_MAX_DOPPLER_RATE_RAD = 0.02  # From the Doppler rate's differences across the footprint.
_MAX_CUBIC_RAD = 0.003  # From the cubic term of the range history.
_MAX_PULSES = 256  # The transform across pulses costs their number squared.

# The timing of one train, and of the window that receives it. The middle of the train leaves at
# its geometry's time_s less its delay_s.
PULSE_TRAIN = np.dtype(
    [
        ("burst", "i8"),  # The row of the echo to which it adds.
        ("pulse_count", "i8"),
        ("pri_s", "f8"),
        ("duration_s", "f8"),
        ("tx_time_s", "f8"),  # The burst's. The geometry's time_s and rx_delay_s count from it.
        ("rx_delay_s", "f8"),
        ("doppler_offset_hz", "f8"),
        ("fading_key", "u8"),  # Trains that have the same key see the same fading.
    ]
)


@dataclass(frozen=True)
class BeamModel:
    """What all of one beam's trains have in common."""

    pulse: Pulse
    pattern: Pattern
    radar_constant: float  # P·G²·λ²/((4π)³·L), in W·m².
    sample_rate_hz: float
    doppler_rms_hz: float  # Of the echo's power about the receiver's offset, where it is widest.
    max_doppler_hz: float  # The largest that any patch has, from that offset.
    needs_quadratic_term: bool  # Whether the fast synthesizer needs its terms in frequency squared.


@dataclass(frozen=True)
class PulseTrains:
    """The trains of a few bursts, in the bursts' order, and the patches that they illuminate."""

    radar: BeamModel
    timing: np.ndarray  # PULSE_TRAIN, (train,)
    geometry: np.ndarray  # BURST_GEOMETRY, (train,), with the antenna's true pointing.
    lit: list[LitPatches]
    most_bursts: int  # The most that are ever made together for this beam, which sizes buffers.


def split_into_trains(
    instrument: Instrument, bursts: Bursts, pulse_groups: list[np.ndarray], seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each train of some bursts its timing, its fading and its true geometry.

    Parameters
    ----------
    instrument, bursts
        The radar with its true errors, and the headers of some bursts of one beam.
    pulse_groups
        The numbers of the pulses in each train of a burst, from ``beam_model``.
    seed
        Decides the fading and the pointing jitter.

    Returns
    -------
    timing : PULSE_TRAIN, (burst, train)
    sent_s : (burst, train)
        When the middle of the train leaves, since the epoch.
    geometry : BURST_GEOMETRY, (burst, train)
    """
    beam, pri_s = instrument.beams[bursts.beam[0]], bursts.pri_s[:, None]
    pulse_s = instrument.pulse.duration_s
    timing = np.zeros((len(bursts), len(pulse_groups)), PULSE_TRAIN)
    for name in ("pri_s", "tx_time_s", "rx_delay_s", "doppler_offset_hz"):
        timing[name] = getattr(bursts, name)[:, None]
    timing["pulse_count"] = [len(numbers) for numbers in pulse_groups]
    timing["duration_s"] = (timing["pulse_count"] - 1) * pri_s + pulse_s

    shared_key = stream_key(seed, Stream.FADING, int(bursts.beam[0]))
    own_keys = subkeys(shared_key, bursts.tx_time_s.view(np.int64))
    keys = np.where(fades_independently(instrument, beam, bursts), own_keys, shared_key)
    timing["fading_key"] = keys[:, None]

    sent_s = pri_s * [numbers.mean() for numbers in pulse_groups] + pulse_s / 2
    errors_rad = (pointing.mispointing_rad(instrument, bursts, s, seed) for s in sent_s.T)
    geometry = map(partial(burst_geometry, instrument, beam, bursts), sent_s.T, errors_rad)
    return timing, timing["tx_time_s"] + sent_s, np.stack(list(geometry), axis=1)


@lru_cache(maxsize=64)
def beam_model(
    instrument: Instrument, orbit: Orbit, number: int, sea_m_s: float
) -> tuple[BeamModel, list[np.ndarray]]:
    """The constants of the beam with some number, and the pulses in each train of its bursts.

    ``sea_m_s`` is the typical speed of the surface, which adds to the spread of Doppler.
    """
    beam = instrument.beams[number]
    pulse_groups = _split_pulses(instrument, orbit, beam)
    # Doppler follows the angle from the boresight at mid-burst, which sets the receiver's offset.
    swept_rad = instrument.sweep_rad_s(beam) * sum(map(len, pulse_groups)) / instrument.pulse_count
    swept_rad *= instrument.dwell_s
    width_rad = max(beam.azimuth_width_rad, beam.elevation_width_rad)
    pointing_error_rad = pointing.max_error_rad(instrument.errors.pointing)
    lobe_rad = instrument.lobe_u / min(beam.azimuth_scale, beam.elevation_scale)
    max_rad = lobe_rad + (swept_rad + instrument.separation_rad(beam)) / 2 + pointing_error_rad
    rms_rad = math.hypot(width_rad / 2.35, swept_rad / math.sqrt(12), pointing_error_rad)

    speed_m_s = 1.05 * beam.sight.orbit_speed_m_s
    radar = BeamModel(
        instrument.pulse,
        beam.pattern,
        instrument.radar_constant(beam),
        instrument.sample_rate_hz,
        2 * math.hypot(speed_m_s * rms_rad, sea_m_s) / instrument.wavelength_m,
        2 * (speed_m_s * min(2, max_rad) + 4 * sea_m_s) / instrument.wavelength_m,
        _needs_quadratic_term(instrument, beam, len(pulse_groups[0])),
    )
    return radar, pulse_groups


def _needs_quadratic_term(instrument: Instrument, beam: Beam, pulse_count: int) -> bool:
    """Whether any term in frequency squared is above about −57 dB."""
    pulse_s, walk_rad_s = instrument.pulse.duration_s, _range_walk_rad_s(instrument, beam)
    return (
        instrument.sweep_rad_s(beam) * pulse_s
        > 0.04 * beam.azimuth_width_rad  # The gain's curvature.
        or walk_rad_s * (pulse_count - 1) / instrument.prf_hz > 0.06  # Range walk, squared.
        or walk_rad_s * pulse_s > 0.003  # A long chirp's stretch, as it differs in the footprint.
    )


def _split_pulses(instrument: Instrument, orbit: Orbit, beam: Beam) -> list[np.ndarray]:
    """The numbers of the pulses whose echoes reach a burst's window, split into trains.

    In continuous pulsing they include pulses before and after the dwell's own.
    """
    sight, before, after = beam.sight, 0, 0
    if instrument.timing == "continuous":
        window_s = delay_spread_s(orbit, beam, beam.main_lobe_u) / 2  # Beyond the dwell's own echo.
        late_s = farthest_sight(instrument, beam).round_trip_s - sight.round_trip_s
        early_s = min(late_s, sight.round_trip_s - 2 * sight.altitude_m / LIGHT_SPEED_M_S)
        before, after = (
            math.ceil((window_s + 1.1 * reach_s) * instrument.prf_hz)
            for reach_s in (late_s, early_s)
        )
    numbers = np.arange(-before, instrument.pulse_count + after)
    per_train = min(_MAX_PULSES, math.floor(_longest_train_s(instrument, beam) * instrument.prf_hz))
    return np.array_split(numbers, math.ceil(len(numbers) / max(1, per_train)))


def _longest_train_s(instrument: Instrument, beam: Beam) -> float:
    """The longest train that keeps within all the limits at the top of this file."""
    sight, wavelength_m = beam.sight, instrument.wavelength_m
    doppler_rate = 2 * sight.orbit_speed_m_s**2 / (sight.slant_range_m * wavelength_m)
    # Range and squint both change it, by this fraction at the beam's rms angle.
    spread = (math.tan(sight.incidence_rad) + 2) * beam.elevation_width_rad / 2.35
    # The cubic term of the range history is at most 0.2·v³t³/R².
    cubic = 0.8 * math.pi * sight.orbit_speed_m_s**3 / (sight.slant_range_m**2 * wavelength_m)
    return min(
        _MAX_BEAMWIDTHS * beam.azimuth_width_rad / instrument.sweep_rad_s(beam),
        _MAX_RANGE_WALK_RAD / _range_walk_rad_s(instrument, beam),
        2 * math.sqrt(_MAX_DOPPLER_RATE_RAD / (math.pi * doppler_rate * spread)),
        2 * (_MAX_CUBIC_RAD / cubic) ** (1 / 3),
    )


def _range_walk_rad_s(instrument: Instrument, beam: Beam) -> float:
    """The phase that range walk puts on the edge of the band, for each second of a train."""
    rms_rad = max(beam.azimuth_width_rad, beam.elevation_width_rad) / 2.35
    walk = 2 * beam.sight.orbit_speed_m_s * rms_rad / LIGHT_SPEED_M_S
    return math.pi * instrument.pulse.bandwidth_hz * walk / 2
