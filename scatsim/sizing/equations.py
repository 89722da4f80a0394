"""Equations (1)–(32), on a sphere that does not rotate. The design page lists the misprints."""

import math
from dataclasses import dataclass, replace

import numpy as np

from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.sphere import Sight
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.instrument.patterns import AZIMUTH, ELEVATION
from scatsim.sizing.pattern import scan_loss_db, spacing_factor


def nominal_beam(instrument: Instrument) -> Beam:
    """The beam of the headline figures: one at ``incidence_deg``, or the outermost listed."""
    if instrument.beam:
        return max(instrument.beams, key=lambda beam: beam.look_rad)
    return replace(instrument.beams[0], sight=instrument.sight)


def doppler_gradient_hz_m(
    sight: Sight, wavelength_m: float, scan_rad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation (1): along azimuth and along elevation."""
    scale = 2 * sight.orbit_speed_m_s / (sight.slant_range_m * wavelength_m)
    tilt = math.cos(sight.look_rad) * math.cos(sight.incidence_rad)
    return -scale * np.sin(scan_rad), scale * tilt * np.cos(scan_rad)


def elongation(sight: Sight, scan_rad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equations (2)–(5): the angular and spacing factors, whose product is 1/|sin θ_az|."""
    azimuth, elevation = doppler_gradient_hz_m(sight, 1.0, scan_rad)
    side, _ = doppler_gradient_hz_m(sight, 1.0, np.asarray(math.pi / 2))
    angle_rad = np.arctan2(np.abs(elevation), np.abs(azimuth))
    return 1 / np.cos(angle_rad), np.abs(side) / np.hypot(azimuth, elevation)


def kp(looks: float, snr: float = math.inf) -> float:
    """Equation (29): the relative standard deviation of the estimate (28)."""
    return (1 + 1 / snr) / math.sqrt(looks)


@dataclass(frozen=True)
class Sizing:
    """One beam's design quantities, at the nominal altitude and timing."""

    instrument: Instrument
    beam: Beam

    @property
    def sight(self) -> Sight:
        return self.beam.sight

    @property
    def has_doppler(self) -> bool:
        """A lone chirp cannot tell Doppler from delay, so it leaves the real aperture."""
        return self.instrument.pulse_count > 1

    @property
    def footprint_azimuth_m(self) -> float:
        """The usable x_az."""
        return self.instrument.usable_azimuth * self.beam.azimuth_footprint_m

    @property
    def footprint_elevation_m(self) -> float:
        """The usable x_el."""
        return self.instrument.usable_elevation * self.beam.elevation_footprint_m

    @property
    def ground_per_delay_m_s(self) -> float:
        """Equation (6)."""
        return LIGHT_SPEED_M_S / (2 * math.sin(self.sight.incidence_rad))

    @property
    def ground_per_doppler_m_hz(self) -> float:
        """Equation (7)."""
        sight = self.sight
        return sight.slant_range_m * self.instrument.wavelength_m / (2 * sight.orbit_speed_m_s)

    @property
    def delay_spread_s(self) -> float:
        """x_del."""
        return self.footprint_elevation_m / self.ground_per_delay_m_s

    @property
    def doppler_spread_hz(self) -> float:
        """x_dop."""
        return self.footprint_azimuth_m / self.ground_per_doppler_m_hz

    @property
    def largest_doppler_hz(self) -> float:
        along = self.sight.orbit_speed_m_s * math.sin(self.beam.look_rad)
        return 2 * along / self.instrument.wavelength_m

    @property
    def chirp_coupling(self) -> float:
        """Looking ahead, the delay that a chirp reads into Doppler, per second of true delay."""
        _, hz_m = doppler_gradient_hz_m(self.sight, self.instrument.wavelength_m, np.zeros(()))
        return float(hz_m) * self.ground_per_delay_m_s / self.instrument.pulse.chirp_rate_hz_s

    @property
    def spacing_factors(self) -> tuple[float, float]:
        """The a and b that give the wanted ambiguity level at the usable footprint's edge."""
        level_db = self.instrument.ambiguity_db
        return (
            spacing_factor(
                level_db, self.instrument.usable_elevation, self.beam.pattern, ELEVATION
            ),
            spacing_factor(level_db, self.instrument.usable_azimuth, self.beam.pattern, AZIMUTH),
        )

    def prf_window_hz(self, a: float, b: float) -> tuple[float, float]:
        """Equation (8): the lowest and highest PRF. They cross when (9) fails."""
        return b * self.doppler_spread_hz, 1 / (a * self.delay_spread_s)

    @property
    def largest_footprint_m2(self) -> float:
        """Equation (10)."""
        per_cycle_m2 = self.ground_per_delay_m_s * self.ground_per_doppler_m_hz
        return per_cycle_m2 / math.prod(self.spacing_factors)

    @property
    def beamwidth_product_rad2(self) -> float:
        return self.beam.azimuth_width_rad * self.beam.elevation_width_rad

    @property
    def largest_beamwidth_product_rad2(self) -> float:
        """Equation (11)."""
        footprint_m2 = self.footprint_azimuth_m * self.footprint_elevation_m
        return self.beamwidth_product_rad2 * self.largest_footprint_m2 / footprint_m2

    @property
    def channel_beams(self) -> int:
        """N_b: the beams that share this one's channel, and so its ground to cover."""
        return sum(beam.channel == self.beam.channel for beam in self.instrument.beams)

    def least_spin_rpm(self, beams: int) -> float:
        """Equations (12) and (13)."""
        return 60 * self.sight.ground_speed_m_s / (beams * self.footprint_elevation_m)

    @property
    def footprint_speed_m_s(self) -> float:
        """Equation (16)."""
        return self.sight.ground_range_m * self.instrument.spin_rad_s

    @property
    def separation(self) -> float:
        """ρ: equation (15) in two-way beamwidths, without steering."""
        return self.footprint_speed_m_s * self.sight.round_trip_s / self.beam.azimuth_footprint_m

    @property
    def steered_separation(self) -> float:
        """What is left of ρ in this instrument."""
        return 0.0 if self.instrument.receive_steering else self.separation

    @property
    def scan_loss_db(self) -> float:
        """Equation (14), without steering."""
        return scan_loss_db(self.separation, self.beam.pattern)

    def least_beamwidth_product_rad2(self, separation: float) -> float:
        """Equation (17): the narrowest beam that keeps to a ρ, unsteered, at the spin of (13)."""
        spin = self.least_spin_rpm(self.channel_beams) / self.instrument.spin_rpm
        return self.beamwidth_product_rad2 * self.separation * spin / separation

    @property
    def elevation_resolution_m(self) -> float:
        """Equation (18)."""
        return self.ground_per_delay_m_s / self.instrument.pulse.bandwidth_hz

    @property
    def dwell_s(self) -> float:
        """The nominal τ_d."""
        return self.instrument.burst_length_ms * 1e-3

    def doppler_resolution_m(self, dwell_s: float) -> float:
        """Equation (19), side-looking."""
        return self.ground_per_doppler_m_hz / dwell_s

    def azimuth_resolution_m(self, scan_rad: float = math.pi / 2) -> float:
        """Equation (19), or the real aperture where that is finer."""
        real_m = self.beam.azimuth_footprint_m
        if not self.has_doppler:
            return real_m
        angular, spacing = elongation(self.sight, np.asarray(scan_rad))
        return min(real_m, self.doppler_resolution_m(self.dwell_s) * float(angular * spacing))

    @property
    def footprint_dwell_s(self) -> float:
        """Equation (20)."""
        return self.footprint_azimuth_m / self.footprint_speed_m_s

    @property
    def best_resolution_m(self) -> float:
        """Equation (21) for continuous pulsing, and (27) for bursts."""
        ring_m = 2 * math.pi * self.sight.ground_range_m
        best_m = ring_m * self.sight.orbit_speed_m_s / self.ground_per_delay_m_s
        best_m *= math.prod(self.spacing_factors) / self.channel_beams
        return best_m * self.footprint_dwell_s / self.longest_dwell_s

    def interleaving_s(self, period_s: float, busy_s: float) -> tuple[float, float]:
        """Equation (22): how far the echo is from midway between transmissions, and may be."""
        offset_s = abs(self.sight.round_trip_s % period_s - period_s / 2)
        return offset_s, self.longest_pulse_s(period_s) - busy_s

    def longest_pulse_s(self, period_s: float) -> float:
        """Equation (23)."""
        return (period_s - self.delay_spread_s - self.instrument.timing_margin_us * 1e-6) / 2

    @property
    def imaged_azimuth_m(self) -> float:
        """Equation (24)."""
        return self.footprint_azimuth_m - self.footprint_speed_m_s * self.dwell_s

    @property
    def longest_bri_s(self) -> float:
        """The upper bound of (25)."""
        return self.imaged_azimuth_m / self.footprint_speed_m_s

    @property
    def longest_dwell_s(self) -> float:
        """Equation (26) for bursts, and (20) for continuous pulsing."""
        return self.footprint_dwell_s / (1 if self.instrument.timing == "continuous" else 3)

    @property
    def nesz(self) -> float:
        """Equation (30), side-looking and on boresight, with the scanning loss that is left."""
        instrument = self.instrument
        cell_m2 = self.elevation_resolution_m * self.azimuth_resolution_m()
        echo_w = instrument.radar_constant(self.beam) * cell_m2 / self.sight.slant_range_m**4
        echo_w *= 10 ** (scan_loss_db(self.steered_separation, self.beam.pattern) / 10)
        lit_s = instrument.pulse_count * instrument.pulse.length_s
        return instrument.noise_density_w_hz / (echo_w * lit_s)

    @property
    def focusing(self) -> float:
        """Equation (31): Doppler drift in a dwell, in Doppler cells."""
        return self.sight.orbit_speed_m_s * self.dwell_s / self.doppler_resolution_m(self.dwell_s)

    @property
    def range_walk(self) -> float:
        """Equation (32): range walk in a dwell, in range cells."""
        return self.sight.ground_speed_m_s * self.dwell_s / self.elevation_resolution_m
