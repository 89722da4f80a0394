"""What a correlator finds on average, from the synthesizer's own patches, paths and gains."""

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np
from scipy import fft

from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, Correlator
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import blanked, schedule
from scatsim.echo.expected.antenna_places import AntennaPlaces
from scatsim.echo.expected.compressed_pulse import FINE, CompressedPulse, compressed_pulse
from scatsim.echo.expected.lag_grid import LAG_GROUP, Gates, add_patches
from scatsim.echo.impairments import receiver
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.patch_lattice import Lattice
from scatsim.echo.patches import LitPatches
from scatsim.echo.targets import Targets
from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

# Gain is taken as linear over this part of the footprint, which is good to 0.001 dB.
_KNOT_FOOTPRINTS = 0.025
_KNOTS_IN_A_CUT_PULSE = 12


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
        noise_w = np.full(
            len(bursts), self._noise * self._gain * receiver.noise_power_w(instrument)
        )
        heights_m = Terrain(instrument.errors.terrain).known_heights_m(instrument, bursts)
        return RawBursts(
            bursts, np.broadcast_to(np.complex64(0), off.shape), off, noise_w, heights_m
        )

    def __call__(self, correlator: Correlator, off: np.ndarray) -> np.ndarray:
        """The echo's mean power (burst, range bin, Doppler bin), given the blanked samples."""
        instrument, bursts = self._instrument, correlator.bursts
        beam, lattice = instrument.beams[bursts.beam[0]], self._lattice(int(bursts.beam[0]))
        reference = np.asarray(correlator.reference, complex).tobytes()
        pulse = compressed_pulse(instrument.pulse, correlator.rate_hz, reference)
        antenna = AntennaPlaces(instrument, beam, bursts, correlator.aspects)
        starts, power = correlator.gate_starts, []
        for b, tx_time_s in enumerate(bursts.tx_time_s.tolist()):
            lit = lattice.lit(antenna.lighting[b], tx_time_s + antenna.sent_s[b])
            lit += self._targets(beam).lit(antenna.lighting[b], tx_time_s)
            heard = _heard(pulse, off[b], starts[b], correlator)
            power.append(self._one_burst(correlator, b, pulse, antenna, lit, heard))
        distance_m = correlator.aspects["delay_s"] * LIGHT_SPEED_M_S / 2
        scale = self._gain * instrument.radar_constant(beam) / distance_m**4
        return np.array(power) * scale[:, None, None]

    def _one_burst(
        self,
        correlator: Correlator,
        b: int,
        pulse: CompressedPulse,
        antenna: AntennaPlaces,
        lit: list[LitPatches],
        heard: np.ndarray,
    ) -> np.ndarray:
        bins, reach = correlator.centroid_hz.shape[1], len(correlator.reference) + 1
        size, aspect = FINE * fft.next_fast_len(bins + 2 * reach), antenna.aspects[b]
        gates = self._gates(correlator, b, pulse, reach, cut=heard.shape[1] > 1)
        shape = size, 2, LAG_GROUP * -(-gates.lags // LAG_GROUP) if gates.lags > 1 else 1
        grids: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(shape, np.float32))
        settings = antenna.pattern, antenna.offsets[b], correlator.weights, heard, pulse.band
        for each in lit:
            patches = each.patches
            since_s = correlator.bursts.tx_time_s[b] + aspect["time_s"] - patches.time_s
            spread_m_s = patches.speed_spread_m_s
            arrays = patches.position_m, patches.amplitude_m, patches.speed_m_s, spread_m_s
            grid = grids[patches.sparseness]
            add_patches(aspect, gates, *settings, (*arrays, since_s, each.spans), grid)

        spectrum = np.zeros((size, gates.lags), np.complex64)
        for sparseness, grid in grids.items():
            lagged = grid[:, 0, : gates.lags] + np.complex64(1j) * grid[:, 1, : gates.lags]
            response = self._response(correlator, size, sparseness)
            spectrum += fft.fft(lagged, axis=0, overwrite_x=True) * response[:, None]
        # Folding the spectrum takes every FINE-th delay, which are the bins.
        folded = spectrum.reshape(FINE, -1, gates.lags).sum(axis=0) / FINE
        return _doppler_bins(correlator, b, fft.ifft(folded, axis=0)[reach : reach + bins])

    def _gates(
        self, correlator: Correlator, b: int, pulse: CompressedPulse, reach: int, cut: bool
    ) -> Gates:
        instrument, bin_s = self._instrument, 1 / correlator.rate_hz
        beam = instrument.beams[correlator.bursts.beam[0]]
        rows = _KNOT_FOOTPRINTS * beam.elevation_footprint_m / self._row_m(correlator)
        if cut:
            cells = instrument.pulse.length_s * instrument.pulse.bandwidth_hz
            rows = min(rows, cells / _KNOTS_IN_A_CUT_PULSE)
        first_s = float(correlator.first_delay_s[b])
        return Gates(
            float(correlator.pri_s[b]),
            first_s - reach * bin_s,
            bin_s / FINE,
            first_s,
            bin_s,
            pulse.ridge_s_hz,
            pulse.band_step_hz,
            instrument.timing == "continuous",
            len(correlator.weights) if correlator.doppler_bins else 1,
            max(1, int(rows)),
        )

    def _row_m(self, correlator: Correlator) -> float:
        return self._lattice(int(correlator.bursts.beam[0])).row_m

    def _response(self, correlator: Correlator, size: int, sparseness: int) -> np.ndarray:
        sight = self._instrument.beams[correlator.bursts.beam[0]].sight
        row_s = 2 * self._row_m(correlator) * math.sin(sight.incidence_rad) / LIGHT_SPEED_M_S
        smooth = (sparseness > 1) * sparseness * row_s * FINE * correlator.rate_hz
        reference = np.asarray(correlator.reference, complex).tobytes()
        return _spectrum((self._instrument.pulse, correlator.rate_hz, reference), size, smooth)


@lru_cache(maxsize=32)
def _spectrum(key: tuple, size: int, smooth: float) -> np.ndarray:
    """Of |χ|², less the B-spline's. A sparse patch is smoothed over the rows that it stands for."""
    power, cycles = compressed_pulse(*key).power, fft.fftfreq(size)
    centred = np.roll(np.pad(power, (0, size - len(power))), -(len(power) // 2))
    spectrum = fft.fft(centred) / np.sinc(cycles) ** 3 * np.sinc(cycles * smooth) ** 2
    return spectrum.astype(np.complex64)


def _doppler_bins(correlator: Correlator, b: int, lagged: np.ndarray) -> np.ndarray:
    """(range bin, Doppler bin) from (range bin, lag)."""
    lag = np.arange(lagged.shape[1])
    turns = np.outer(correlator.centroid_hz[b] * correlator.pri_s[b] % 1, lag).astype(np.float32)
    angle = np.float32(-2 * np.pi) * turns
    centred = lagged * (np.cos(angle) + np.complex64(1j) * np.sin(angle))
    bins = np.array(correlator.doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * len(lag))
    # Each lag but 0 stands for its negative too.
    both = np.minimum(lag + 1, 2)[:, None] * np.exp(-2j * np.pi * np.outer(lag, bins))
    return np.maximum((centred @ both.astype(np.complex64)).real, 0).astype(float)


def _heard(
    pulse: CompressedPulse, off: np.ndarray, starts: np.ndarray, correlator: Correlator
) -> np.ndarray:
    """(pulse, range bin): the energy that blanking leaves an echo; one bin if it takes none."""
    bins, length = correlator.centroid_hz.shape[1], len(correlator.reference)
    edges = np.flatnonzero(np.diff(np.r_[True, off, True])).reshape(-1, 2) - 0.5
    opens, closes = edges[:, 0], edges[:, 1]
    clear = ((opens <= starts[:, None]) & (starts[:, None] + bins + length - 1 <= closes)).any(
        axis=1
    )
    if clear.all():
        return np.ones((len(starts), 1), np.float32)
    heard = np.repeat(clear[:, None], bins, axis=1).astype(np.float32)
    for n in np.flatnonzero(~clear):
        begins = starts[n] + np.arange(bins)
        for first, last in edges[(closes > begins[0]) & (opens < begins[-1] + length)]:
            heard[n] += pulse.heard((first - begins) / length, (last - begins) / length)
    return heard
