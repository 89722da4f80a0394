"""The echo from straight below, which enters through the antenna's far sidelobes.

The sea there is a field of mirrors, so that its echo starts abruptly and dies away exponentially.
"""

import math
from dataclasses import dataclass

import numpy as np

from scatsim.acquisition.timeline import turns
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.sphere import RADIUS_M
from scatsim.sizing.equations import Sizing
from scatsim.sizing.pattern import decibels, scan_loss_db
from scatsim.sizing.timing import Flight

FAR_SIDELOBE_DBI = -10.0
# A sea in a wind of about 5 m/s, and the paper's σ⁰ for the ocean in the footprint.
NADIR_SIGMA0_DB, MEAN_SQUARE_SLOPE = 13.0, 0.03
SURFACE_SIGMA0_DB = -20.0


@dataclass(frozen=True)
class NadirEcho:
    """For one beam. Levels are against the footprint's echo in one range bin on boresight."""

    sidelobe_db: float
    peak_db: float
    delay_s: np.ndarray  # At each place round the orbit, as are the rest.
    lead_s: np.ndarray  # By which the latest one starts before the kept bins; negative in them.
    kept_db: np.ndarray  # The most of it in any kept bin.


def nadir_echo(flight: Flight, beam: int) -> NadirEcho:
    sizing, instrument = flight.beams[beam], flight.instrument
    sidelobe_db = instrument.far_sidelobe_db or FAR_SIDELOBE_DBI - decibels(sizing.beam.gain)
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
    """The radar equation for the ground that each echo holds in a second of delay."""
    sight = sizing.sight
    nadir_m2_s = math.pi * LIGHT_SPEED_M_S * sight.altitude_m / (1 + sight.altitude_m / RADIUS_M)
    surface_m2_s = sizing.beam.azimuth_footprint_m * sizing.ground_per_delay_m_s
    ratio = nadir_m2_s / surface_m2_s * (sight.slant_range_m / sight.altitude_m) ** 4
    loss_db = scan_loss_db(round(sizing.steered_separation, 2), sizing.beam.pattern)
    return decibels(ratio) + 2 * sidelobe_db + NADIR_SIGMA0_DB - SURFACE_SIGMA0_DB - loss_db


def _latest_echoes(flight: Flight, beam: int, delay_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(burst, place): of each burst, the last nadir echo to start before the kept bins end.

    Gives its lead on them, and the share of a dwell's pulses that it meets so.
    """
    instrument, pri_s = flight.instrument, flight.pri_s[:, beam]
    near_s, far_s = (edge_s[:, beam] - delay_s for edge_s in flight.gates_s)
    if instrument.timing == "continuous":
        return (near_s - np.floor(far_s / pri_s) * pri_s)[None], np.ones((1, 1))
    slot_s, pulses = flight.bri_s[:, beam] / turns(instrument), instrument.pulse_count
    start_s = (np.floor(far_s / slot_s) + np.arange(-1, 2)[:, None]) * slot_s
    lag = np.minimum(np.floor((far_s - start_s) / pri_s), pulses - 1)
    share = np.maximum(1 - np.abs(lag) / pulses, 0)
    lead_s = near_s - start_s - lag * pri_s
    return np.where(share > 0, lead_s, lead_s.max(axis=0)), share
