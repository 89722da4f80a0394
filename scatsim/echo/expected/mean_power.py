"""What a correlator finds on average, from the synthesizer's own patches, paths and gains."""

import math
from functools import lru_cache

import numpy as np

from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.correlator import Correlator
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import blanked, schedule
from scatsim.echo.expected.cell_powers import CellPowers
from scatsim.echo.expected.lag_grid import Lit
from scatsim.echo.impairments import receiver
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.patch_lattice import Lattice
from scatsim.echo.spacing import patch_spacing
from scatsim.echo.targets import Targets
from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument
from scatsim.numerics.stopping import stop_if_asked
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

_LIT_TOGETHER = 8  # Bursts.


def check_linear(instrument: Instrument) -> None:
    """Powers add only in a linear receiver."""
    errors = instrument.errors.receiver
    for key in ("adc_bits", "baq_bits"):
        if getattr(errors, key):
            raise InputError(
                f"method expected cannot include a quantiser, whose output is not linear in the "
                f"echo's power; leave out errors.receiver.{key}, or use method fast"
            )


class ExpectedEcho:
    """Stands in for the synthesizer and the detector together. Give each thread its own."""

    def __init__(self, scene: Scene, instrument: Instrument, orbit: Orbit, noise: bool) -> None:
        check_linear(instrument)
        self._instrument, self._orbit, self._noise = instrument, orbit, noise
        surface = open_surface(scene)
        self._targets = lru_cache(1)(lambda beam: Targets(scene, instrument, surface, beam))
        self._lattice = lru_cache(1)(lambda beam: Lattice(instrument, orbit, surface, beam, None))
        errors = instrument.errors.receiver
        drift = math.log(10) / 10 * errors.gain_drift_db  # Normal in dB, so lognormal in power.
        self._gain = 10 ** (errors.gain_bias_db / 10) * math.exp(drift**2 / 2)

    def bursts(self, sweep: Sweep) -> RawBursts:
        """A sweep's headers, blanking and mean noise, with no echo."""
        instrument = self._instrument
        bursts = schedule(instrument, self._orbit, sweep)
        off = blanked(instrument, self._orbit, sweep, bursts)
        noise_w = self._noise * self._gain * receiver.noise_power_w(instrument)
        heights_m = Terrain(instrument.errors.terrain).known_heights_m(instrument, bursts)
        silence = np.broadcast_to(np.complex64(0), off.shape)
        return RawBursts(bursts, silence, off, np.full(len(bursts), noise_w), heights_m)

    def __call__(self, correlator: Correlator, off: np.ndarray) -> np.ndarray:
        """The echo's mean power (burst, range bin, Doppler bin), given the blanked samples."""
        instrument, bursts = self._instrument, correlator.bursts
        beam, lattice = instrument.beams[bursts.beam[0]], self._lattice(int(bursts.beam[0]))
        spacing = patch_spacing(instrument, self._orbit, int(bursts.beam[0]), False)
        cells, power = CellPowers(instrument, beam, correlator, spacing), []
        for first in range(0, len(bursts), _LIT_TOGETHER):
            group = slice(first, first + _LIT_TOGETHER)
            aspects, time_s = cells.antenna.lighting[group], bursts.tx_time_s[group]
            blocks = lattice.lit_blocks(aspects, time_s + cells.antenna.sent_s[group])
            blocks += self._targets(beam).lit_blocks(aspects, time_s)
            lit: list[list[Lit]] = [[] for _ in time_s]
            for block in blocks:
                for train, spans in zip(block.trains, block.spans, strict=True):
                    lit[train].append((block.patches, spans))
            for b, own in enumerate(lit, first):
                stop_if_asked()
                power.append(cells(b, own, off[b]))
        distance_m = correlator.aspects["delay_s"] * LIGHT_SPEED_M_S / 2
        scale = self._gain * instrument.radar_constant(beam) / distance_m**4
        return np.array(power) * scale[:, None, None]
