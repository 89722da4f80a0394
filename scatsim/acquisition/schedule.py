"""What the radar does in a sweep: each burst's time, pointing, receive window and blanking."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from scatsim.acquisition.burst_geometry import burst_geometry
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.timeline import burst_length_s, rotation_timing, transmissions
from scatsim.geometry import scan
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument


def schedule(instrument: Instrument, orbit: Orbit, sweep: Sweep) -> Bursts:
    """The headers of a sweep's bursts.

    The receiver tracks the footprint on the ellipsoid: it centres its window on the footprint's
    echo, and removes the footprint's Doppler, −f_c·dτ/dt.
    """
    timing, beam = rotation_timing(instrument, orbit, sweep.rotation), instrument.beams[sweep.beam]
    index = np.arange(sweep.start, sweep.stop)
    pri_s, bri_s = timing.pri_s[sweep.beam], timing.bri_s[sweep.beam]
    into_rotation_s = timing.offset_s[sweep.beam] + index * bri_s
    tx_time_s = sweep.rotation * instrument.rotation_s + into_rotation_s
    middle_s = burst_length_s(instrument, pri_s) / 2
    scan_rad = instrument.spin_rad_s * (into_rotation_s + middle_s)
    ones = np.ones(len(index))
    bursts = Bursts(
        np.full(len(index), sweep.beam, np.int16),
        tx_time_s,
        0 * ones,
        pri_s * ones,
        bri_s * ones,
        np.full(len(index), instrument.pulse_count, np.int16),
        0 * ones,
        *orbit.state(tx_time_s),
        scan.boresight(*orbit.state(tx_time_s + middle_s), scan_rad, beam.look_rad * ones),
    )
    geometry = burst_geometry(instrument, beam, bursts)
    # One sample clock runs through the whole acquisition, so overlapping dwells share samples.
    rate_hz = instrument.sample_rate_hz
    first = np.rint(
        (tx_time_s + geometry["time_s"]) * rate_hz - sample_count(instrument, orbit) / 2
    )
    return replace(
        bursts,
        rx_delay_s=first / rate_hz - tx_time_s,
        doppler_offset_hz=-instrument.carrier_hz * geometry["delay_rate"],
    )


def blanked(instrument: Instrument, orbit: Orbit, sweep: Sweep, bursts: Bursts) -> np.ndarray:
    """A mask (burst, sample) that is true where a transmission turns the receiver off."""
    rate_hz, count = instrument.sample_rate_hz, sample_count(instrument, orbit)
    start_s = bursts.rx_delay_s
    off_s = transmissions(
        instrument,
        rotation_timing(instrument, orbit, sweep.rotation),
        sweep.beam,
        start_s.min(),
        start_s.max() + count / rate_hz,
    )
    spans = np.clip(np.ceil((off_s - start_s[:, None, None]) * rate_hz), 0, count).astype(int)
    mask = np.zeros((len(bursts), count), bool)
    for row, burst_spans in zip(mask, spans.tolist(), strict=True):
        for first, stop in burst_spans:
            row[first:stop] = True
    return mask


@lru_cache(maxsize=64)
def sample_count(instrument: Instrument, orbit: Orbit) -> int:
    """The samples in a receive window, which holds the main lobe's echo all round the orbit."""
    spread_s = max(delay_spread_s(orbit, beam, beam.main_lobe_u) for beam in instrument.beams)
    pri_s = 1 / instrument.prf_hz
    if instrument.timing != "burst" and instrument.trim_timing:
        # Trimming moves the echo by at most half a PRI, shared among the pulses in flight.
        in_flight = min(beam.sight.round_trip_s for beam in instrument.beams) / pri_s
        pri_s *= 1 + 0.5 / max(0.5, 0.9 * in_flight - 0.5)
    window_s = float(burst_length_s(instrument, pri_s)) + spread_s
    return 8 * math.ceil(window_s * instrument.sample_rate_hz / 8)


@lru_cache(maxsize=256)
def delay_spread_s(orbit: Orbit, beam: Beam, lobe_u: float) -> float:
    """Twice the longest time by which an echo from within ``lobe_u`` follows the boresight's."""
    position, velocity = orbit.state(np.linspace(0, orbit.period_s, 24, endpoint=False))
    looks = beam.look_rad + np.array([0, lobe_u / beam.elevation_scale])[:, None]
    direction = scan.boresight(position, velocity, np.zeros(24), looks)
    centre_s, far_s = scan.round_trip_s(position, direction)
    return 2 * float((far_s - centre_s).max())
