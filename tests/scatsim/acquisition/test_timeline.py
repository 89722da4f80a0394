"""The solved timing, against transmissions and echoes listed one by one."""

import numpy as np
import pytest

from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import ELEVATION_OVERLAP, receiving, rotation_timing
from scatsim.geometry import scan
from scatsim.geometry.orbit import SunSynchronousOrbit
from scatsim.instrument.load import load_instrument

NAMES = ["ku", "l-band", "seawinds", "smap"]


def timings(name):
    instrument = load_instrument(name)
    orbit = SunSynchronousOrbit(instrument.altitude_km * 1e3)
    for rotation in np.linspace(0, orbit.period_s / instrument.rotation_s, 17).astype(int).tolist():
        yield instrument, orbit, rotation, rotation_timing(instrument, orbit, rotation)


def pulse_starts_s(instrument, timing, beam):
    """Leading edges of the pulses that blank a beam, from the start of its first burst."""
    if instrument.timing == "continuous":
        return np.arange(400) * timing.pri_s[beam]
    blanking = range(len(instrument.beams)) if instrument.beams_alternate else [beam]
    starts = [
        timing.offset_s[other] + burst * timing.bri_s[other] + pulse * timing.pri_s[other]
        for other in blanking
        for burst in range(8)
        for pulse in range(instrument.pulse_count)
    ]
    return np.array(starts) - timing.offset_s[beam]


@pytest.mark.parametrize("name", NAMES)
def test_the_usable_footprints_echoes_miss_every_transmission(name):
    for instrument, orbit, rotation, timing in timings(name):
        time_s = (rotation + np.linspace(0, 1, 181)) * instrument.rotation_s
        position, velocity = orbit.state(time_s)
        for index, beam in enumerate(instrument.beams):
            assert timing.bursts[index] * timing.bri_s[index] == pytest.approx(
                instrument.rotation_s
            )
            half_rad = (
                instrument.usable_elevation * ELEVATION_OVERLAP * beam.elevation_width_rad / 2
            )
            look_rad = beam.look_rad + half_rad * np.array([[-1], [1]])
            direction = scan.boresight(position, velocity, instrument.spin_rad_s * time_s, look_rad)
            trip_s = scan.round_trip_s(position, direction)
            # The solver samples the scan 16 times, so it can miss the peak of a variation that
            # runs twice round the scan by 1 − cos(π/8) of its amplitude.
            miss_s = np.ptp(trip_s, axis=1).max() / 2 * (1 - np.cos(np.pi / 8))
            assert trip_s.min() == pytest.approx(timing.near_s[index], abs=miss_s)
            assert trip_s.max() == pytest.approx(timing.far_s[index], abs=miss_s)
            sent_s = np.arange(instrument.pulse_count)[:, None] * timing.pri_s[index]
            starts_s = pulse_starts_s(instrument, timing, index) - sent_s
            gap_s = np.maximum(starts_s - trip_s.max(), trip_s.min() - starts_s)
            assert gap_s.min() - instrument.pulse.duration_s >= timing.clearance_s - miss_s
        assert timing.clearance_s > 0


@pytest.mark.parametrize("name", NAMES)
def test_the_receiver_is_shut_for_every_pulse_and_open_for_echoes(name):
    for instrument, _, _, timing in timings(name):
        for beam in range(len(instrument.beams)):
            within_s = instrument.pulse.duration_s * np.array([[0.01], [0.99]])
            starts_s = pulse_starts_s(instrument, timing, beam)
            assert not receiving(instrument, timing, beam, starts_s[starts_s >= 0] + within_s).any()
            sent_s = np.arange(instrument.pulse_count) * timing.pri_s[beam] + within_s
            for trip_s in (timing.near_s[beam], timing.far_s[beam]):
                assert receiving(instrument, timing, beam, sent_s + trip_s).all()


@pytest.mark.parametrize("name", NAMES)
def test_fixed_timing_runs_on_unbroken_from_one_rotation_to_the_next(name):
    instrument = load_instrument(name, {"trim_timing": False})
    orbit = SunSynchronousOrbit(instrument.altitude_km * 1e3)
    step_s = instrument.bri_ms * 1e-3
    if instrument.timing == "continuous":
        step_s = round(step_s * instrument.prf_hz) / instrument.prf_hz
    for beam in range(len(instrument.beams)):
        counts = {r: rotation_timing(instrument, orbit, r).bursts[beam] for r in range(-2, 3)}
        sweeps = [Sweep(rotation, beam, 0, count) for rotation, count in counts.items()]
        bursts = Bursts.join([schedule(instrument, orbit, sweep) for sweep in sweeps])
        assert np.diff(bursts.tx_time_s) == pytest.approx(step_s, abs=1e-12)
        assert (bursts.pri_s == 1 / instrument.prf_hz).all()
        turn = beam / len(instrument.beams) * instrument.beams_alternate
        assert np.abs(bursts.tx_time_s - turn * step_s).min() < 1e-12
