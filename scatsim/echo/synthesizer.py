"""From a scene to raw bursts: the whole simulation of one sweep."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import blanked, sample_count, schedule
from scatsim.echo.fast import add_fast_echo, bursts_at_once
from scatsim.echo.impairments import motion, receiver
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.pulse_trains import PulseTrains, beam_model, split_into_trains
from scatsim.echo.reference import add_reference_echo
from scatsim.echo.scatterers import PatchLattice, PointTargets
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

Method = Literal["fast", "reference"]

_MAX_RETURNS_AT_ONCE = 600_000  # In all the bursts that are made together.


@dataclass(frozen=True)
class Synthesizer:
    """Makes raw bursts. Its fields decide them completely, however the bursts are chunked."""

    scene: Scene
    instrument: Instrument
    orbit: Orbit
    seed: int = 0
    noise: bool = True
    method: Method = "fast"

    def __call__(self, sweep: Sweep) -> RawBursts:
        """Simulate a sweep: its schedule, the ground's echo, noise, blanking, and the receiver."""
        instrument, seed = self.instrument, self.seed
        bursts = schedule(instrument, self.orbit, sweep)
        echo = self.echo(bursts)

        noise_w = receiver.noise_power_w(instrument) if self.noise else 0.0
        receiver.add_noise(echo, bursts, noise_w, instrument.sample_rate_hz, seed)
        measured_w = receiver.measure_noise(sweep, noise_w, echo.shape[1], seed)
        receiver_off = blanked(instrument, self.orbit, sweep, bursts)
        echo[receiver_off] = 0
        measured_w = receiver.digitize(instrument, bursts, echo, receiver_off, measured_w, seed)
        heights_m = Terrain(instrument.errors.terrain).known_heights_m(instrument, bursts)
        return RawBursts(bursts, echo, receiver_off, measured_w, heights_m)

    def echo(self, bursts: Bursts) -> np.ndarray:
        """The ground's echo at the receiver's input, equation (A4), for the bursts of one sweep.

        Returns
        -------
        complex64, (burst, sample)
            Baseband samples in √W, with no noise and no blanking.
        """
        echo = np.zeros((len(bursts), sample_count(self.instrument, self.orbit)), np.complex64)
        add_echo = add_fast_echo if self.method == "fast" else add_reference_echo
        for rows, trains in self.trains(bursts):
            add_echo(trains, echo[rows])
        return echo

    def trains(self, bursts: Bursts) -> Iterator[tuple[slice, PulseTrains]]:
        """Yield one sweep's bursts a few at a time: their rows, and their pulse trains."""
        instrument, surface = self.instrument, open_surface(self.scene)
        beam = int(bursts.beam[0])
        targets = PointTargets(self.scene, instrument, self.orbit, surface, instrument.beams[beam])
        sea_m_s = motion.typical_speed_m_s(instrument, surface)
        radar, pulse_groups = beam_model(instrument, self.orbit, beam, sea_m_s)
        timing, sent_s, geometry = split_into_trains(instrument, bursts, pulse_groups, self.seed)
        lattice = PatchLattice(instrument, self.orbit, surface, beam, self.seed, sent_s)
        size = bursts_at_once(radar, sample_count(instrument, self.orbit))
        returns_per_burst = lattice.lit_count * len(pulse_groups)
        size = max(1, min(size, int(_MAX_RETURNS_AT_ONCE / returns_per_burst)))

        timing["burst"] = np.arange(len(bursts))[:, None] % size
        for first in range(0, len(bursts), size):
            rows = slice(first, first + size)
            own_timing, own_geometry = timing[rows].ravel(), geometry[rows].ravel()
            lit = lattice.lit_blocks(own_geometry, sent_s[rows].ravel())
            lit += targets.lit_blocks(own_geometry, own_timing["tx_time_s"])
            yield rows, PulseTrains(radar, own_timing, own_geometry, lit, size)
