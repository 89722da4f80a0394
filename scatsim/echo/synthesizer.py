"""A sweep's raw bursts: pulses off the patches, then the receiver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scatsim.acquisition.aspect import aspects
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import blanked, delay_spread_s, sample_count, schedule
from scatsim.echo.fast import add_fast_echo
from scatsim.echo.impairments import pointing, receiver
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.noise import add_noise, measure_noise
from scatsim.echo.patch_lattice import Lattice
from scatsim.echo.reference import add_reference_echo
from scatsim.echo.targets import Targets
from scatsim.echo.train import Train
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

Method = Literal["fast", "reference"]

# A train is cut where the beam has moved this many widths. The parabola that the fast path
# takes for a patch's gain is then good to −54 dB.
_TRAIN_BEAMWIDTHS = 0.45
# It is also cut before Doppler rate, which differs across the footprint, matters as much.
_TRAIN_PHASE_RAD = 0.005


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

    def echo(self, bursts: Bursts, ground: bool = True) -> np.ndarray:
        """Samples (burst, sample) before the receiver. Without ``ground``, of the targets alone."""
        echo = np.zeros((len(bursts), sample_count(self.instrument, self.orbit)), np.complex64)
        add_echo = add_fast_echo if self.method == "fast" else add_reference_echo
        for index, train in self.trains(bursts, ground):
            add_echo(train, echo[index])
        return echo

    def trains(self, bursts: Bursts, ground: bool = True) -> Iterator[tuple[int, Train]]:
        """The trains that each burst of one sweep hears, with the burst's index."""
        instrument, surface = self.instrument, open_surface(self.scene)
        beam = instrument.beams[bursts.beam[0]]
        lattice = Lattice(instrument, self.orbit, surface, int(bursts.beam[0]), self.seed)
        targets = Targets(self.scene, instrument, surface)
        pulse, pri_s = instrument.pulse, float(bursts.pri_s[0])
        rate_hz, radar_constant = instrument.sample_rate_hz, instrument.radar_constant(beam)

        pieces = []
        for numbers in _pulse_groups(instrument, self.orbit, beam):
            sent_s = np.full(len(bursts), numbers.mean() * pri_s + pulse.duration_s / 2)
            error_rad = pointing.mispointing_rad(instrument, bursts, sent_s, self.seed)
            pieces.append(
                (len(numbers), sent_s, aspects(instrument, beam, bursts, sent_s, error_rad))
            )
        for index, tx_time_s in enumerate(bursts.tx_time_s.tolist()):
            for count, sent_s, aspect in pieces:
                lit = lattice.lit(aspect[index], tx_time_s + sent_s[index]) if ground else []
                lit += targets.lit(aspect[index], tx_time_s)
                yield (
                    index,
                    Train(
                        pulse,
                        count,
                        pri_s,
                        aspect[index],
                        lit,
                        radar_constant,
                        tx_time_s,
                        float(bursts.rx_delay_s[index]),
                        rate_hz,
                        float(bursts.doppler_offset_hz[index]),
                        beam.pattern,
                    ),
                )


def _pulse_groups(instrument: Instrument, orbit: Orbit, beam: Beam) -> list[np.ndarray]:
    """The numbers of the pulses whose echoes reach a burst's window, cut into trains."""
    extra = 0
    if instrument.timing == "continuous":
        extra = math.ceil(delay_spread_s(orbit, beam, instrument.lobe_u) * instrument.prf_hz)
    numbers = np.arange(-extra, instrument.pulse_count + extra)
    sight = beam.sight
    doppler_rate = 2 * sight.orbit_speed_m_s**2 / (sight.slant_range_m * instrument.wavelength_m)
    # Range and squint both change it, by this fraction at the beam's rms angle.
    spread = (math.tan(sight.incidence_rad) + 2) * beam.elevation_width_rad / 2.35
    longest_s = min(
        _TRAIN_BEAMWIDTHS * beam.azimuth_width_rad / instrument.sweep_rad_s(beam),
        2 * math.sqrt(_TRAIN_PHASE_RAD / (math.pi * doppler_rate * spread)),
    )
    per_train = max(1, math.floor(longest_s * instrument.prf_hz))
    return np.array_split(numbers, math.ceil(len(numbers) / per_train))
