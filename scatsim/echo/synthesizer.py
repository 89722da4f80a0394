"""A sweep's raw bursts: pulses off the patches, then the receiver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from scatsim.acquisition.burst_geometry import burst_geometry
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import blanked, delay_spread_s, sample_count, schedule
from scatsim.echo.fast import add_fast_echo, bursts_at_once
from scatsim.echo.impairments import motion, pointing, receiver
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.lattice_track import farthest_sight
from scatsim.echo.noise import add_noise, measure_noise
from scatsim.echo.patch_lattice import Lattice
from scatsim.echo.reference import add_reference_echo
from scatsim.echo.spacing import independent
from scatsim.echo.targets import Targets
from scatsim.echo.train import TRAIN, Radar, Trains
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.draws import Stream, stream_key, subkeys
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

Method = Literal["fast", "reference"]

# A train is cut where the beam has moved this many widths. The parabola that the fast path
# takes for a patch's gain is then good to −54 dB.
_TRAIN_BEAMWIDTHS = 0.45
# It is also cut before any of three terms that the fast path expands or omits grows past this:
_WALK_RAD = 0.25  # Range walk at the rms Doppler, at the end of the train and of the band.
_RATE_RAD = 0.02  # The phase from Doppler rate, as it differs across the footprint.
_CUBIC_RAD = 0.003
_MOST_PULSES = 256  # The transform across pulses costs their square.
_MOST_RETURNS = 600_000  # In the bursts that are made together.


@dataclass(frozen=True)
class Synthesizer:
    """All that decides the echoes. It is small, so a task can carry it."""

    scene: Scene
    instrument: Instrument
    orbit: Orbit
    seed: int = 0
    noise: bool = True
    method: Method = "fast"

    def __call__(self, sweep: Sweep) -> RawBursts:
        instrument, seed = self.instrument, self.seed
        bursts = schedule(instrument, self.orbit, sweep)
        echo = self.echo(bursts)

        noise_w = receiver.noise_power_w(instrument) if self.noise else 0.0
        add_noise(echo, bursts, noise_w, instrument.sample_rate_hz, seed)
        measured_w = measure_noise(sweep, noise_w, echo.shape[1], seed)
        off = blanked(instrument, self.orbit, sweep, bursts)
        echo[off] = 0
        measured_w = receiver.digitize(instrument, bursts, echo, off, measured_w, seed)
        heights_m = Terrain(instrument.errors.terrain).known_heights_m(instrument, bursts)
        return RawBursts(bursts, echo, off, measured_w, heights_m)

    def echo(self, bursts: Bursts) -> np.ndarray:
        """Samples (burst, sample) of one sweep, before the receiver."""
        echo = np.zeros((len(bursts), sample_count(self.instrument, self.orbit)), np.complex64)
        add_echo = add_fast_echo if self.method == "fast" else add_reference_echo
        for rows, trains in self.trains(bursts):
            add_echo(trains, echo[rows])
        return echo

    def trains(self, bursts: Bursts) -> Iterator[tuple[slice, Trains]]:
        """One sweep's bursts a few at a time, with the trains that they hear."""
        instrument, surface = self.instrument, open_surface(self.scene)
        number = int(bursts.beam[0])
        beam = instrument.beams[number]
        targets = Targets(self.scene, instrument, surface, beam)
        radar, groups = _beam_model(instrument, self.orbit, number)
        timing, sent_s, seen = self._cut(bursts, beam, groups)
        lattice = Lattice(instrument, self.orbit, surface, number, self.seed, sent_s)
        most = bursts_at_once(radar, sample_count(instrument, self.orbit))
        most = max(1, min(most, int(_MOST_RETURNS / (lattice.lit_count * len(groups)))))

        timing["burst"] = np.arange(len(bursts))[:, None] % most
        for first in range(0, len(bursts), most):
            rows = slice(first, first + most)
            own, aspect = timing[rows].ravel(), seen[rows].ravel()
            lit = lattice.lit_blocks(aspect, sent_s[rows].ravel())
            lit += targets.lit_blocks(aspect, own["tx_time_s"])
            yield rows, Trains(radar, own, aspect, lit, most)

    def _cut(
        self, bursts: Bursts, beam: Beam, groups: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(burst, train): the timing, when its middle is sent, and the aspect."""
        instrument, pri_s = self.instrument, bursts.pri_s[:, None]
        pulse_s = instrument.pulse.duration_s
        timing = np.zeros((len(bursts), len(groups)), TRAIN)
        for name in ("pri_s", "tx_time_s", "rx_delay_s", "doppler_offset_hz"):
            timing[name] = getattr(bursts, name)[:, None]
        timing["pulse_count"] = [len(numbers) for numbers in groups]
        timing["duration_s"] = (timing["pulse_count"] - 1) * pri_s + pulse_s
        key = stream_key(self.seed, Stream.FADING, int(bursts.beam[0]))
        own_keys = subkeys(key, bursts.tx_time_s.view(np.int64))
        timing["fading_key"] = np.where(independent(instrument, beam, bursts), own_keys, key)[
            :, None
        ]

        sent_s = pri_s * [numbers.mean() for numbers in groups] + pulse_s / 2
        errors_rad = (pointing.mispointing_rad(instrument, bursts, s, self.seed) for s in sent_s.T)
        seen = map(partial(burst_geometry, instrument, beam, bursts), sent_s.T, errors_rad)
        return timing, timing["tx_time_s"] + sent_s, np.stack(list(seen), axis=1)


@lru_cache(maxsize=64)
def _beam_model(
    instrument: Instrument, orbit: Orbit, number: int
) -> tuple[Radar, list[np.ndarray]]:
    beam = instrument.beams[number]
    groups = _pulse_groups(instrument, orbit, beam)
    # The angles from the boresight in the middle of a burst, which sets the receiver's offset.
    moved_rad = instrument.sweep_rad_s(beam) * sum(map(len, groups)) / instrument.pulse_count
    moved_rad *= instrument.dwell_s
    width_rad = max(beam.azimuth_width_rad, beam.elevation_width_rad)
    slack_rad = pointing.largest_rad(instrument.errors.pointing)
    lobe_rad = instrument.lobe_u / min(beam.azimuth_scale, beam.elevation_scale)
    reach_rad = lobe_rad + (moved_rad + instrument.separation_rad(beam)) / 2 + slack_rad
    rms_rad = math.hypot(width_rad / 2.35, moved_rad / math.sqrt(12), slack_rad)

    errors, speed_m_s = instrument.errors.motion, 1.05 * beam.sight.orbit_speed_m_s
    sea_m_s = math.hypot(
        errors.current_east_m_s, errors.current_north_m_s, motion.random_speed_m_s(instrument)
    )
    radar = Radar(
        instrument.pulse,
        beam.pattern,
        instrument.radar_constant(beam),
        instrument.sample_rate_hz,
        2 * math.hypot(speed_m_s * rms_rad, sea_m_s) / instrument.wavelength_m,
        2 * (speed_m_s * min(2, reach_rad) + 4 * sea_m_s) / instrument.wavelength_m,
        _is_bent(instrument, beam, len(groups[0])),
    )
    return radar, groups


def _is_bent(instrument: Instrument, beam: Beam, pulse_count: int) -> bool:
    """Whether any term in frequency squared is above about −57 dB."""
    pulse_s, walk_rad_s = instrument.pulse.duration_s, _walk_rad_s(instrument, beam)
    return (
        instrument.sweep_rad_s(beam) * pulse_s > 0.04 * beam.azimuth_width_rad  # The gain's bend.
        or walk_rad_s * (pulse_count - 1) / instrument.prf_hz > 0.06  # Range walk, squared.
        or walk_rad_s * pulse_s > 0.003  # A long chirp's stretch, as it differs in the footprint.
    )


def _pulse_groups(instrument: Instrument, orbit: Orbit, beam: Beam) -> list[np.ndarray]:
    """The numbers of the pulses whose echoes reach a burst's window, cut into trains."""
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
    per_train = min(_MOST_PULSES, math.floor(_longest_s(instrument, beam) * instrument.prf_hz))
    return np.array_split(numbers, math.ceil(len(numbers) / max(1, per_train)))


def _longest_s(instrument: Instrument, beam: Beam) -> float:
    sight, wavelength_m = beam.sight, instrument.wavelength_m
    doppler_rate = 2 * sight.orbit_speed_m_s**2 / (sight.slant_range_m * wavelength_m)
    # Range and squint both change it, by this fraction at the beam's rms angle.
    spread = (math.tan(sight.incidence_rad) + 2) * beam.elevation_width_rad / 2.35
    # The cubic term of the range history is at most 0.2·v³t³/R².
    cubic = 0.8 * math.pi * sight.orbit_speed_m_s**3 / (sight.slant_range_m**2 * wavelength_m)
    return min(
        _TRAIN_BEAMWIDTHS * beam.azimuth_width_rad / instrument.sweep_rad_s(beam),
        _WALK_RAD / _walk_rad_s(instrument, beam),
        2 * math.sqrt(_RATE_RAD / (math.pi * doppler_rate * spread)),
        2 * (_CUBIC_RAD / cubic) ** (1 / 3),
    )


def _walk_rad_s(instrument: Instrument, beam: Beam) -> float:
    """The phase of range walk, as ``_WALK_RAD`` takes it, for each second of a train."""
    rms_rad = max(beam.azimuth_width_rad, beam.elevation_width_rad) / 2.35
    walk = 2 * beam.sight.orbit_speed_m_s * rms_rad / LIGHT_SPEED_M_S
    return math.pi * instrument.pulse.bandwidth_hz * walk / 2
