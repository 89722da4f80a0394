"""The design equations (1)–(32) of Spencer, Tsai and Long (2003), on a sphere that does not rotate.

The first functions hold what the antenna pattern alone decides: scanning loss and ambiguity levels.
Their distances are in two-way 3 dB beamwidths, so one set of curves serves every size of antenna.
``Sizing`` then evaluates the rest for one beam. The manual's theory page lists the misprints.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.sphere import LineOfSight
from scatsim.instrument.antenna import (
    AZIMUTH,
    ELEVATION,
    TWO_WAY_HALF_POWER_U,
    UNIFORM,
    Beam,
    Pattern,
)
from scatsim.instrument.model import Instrument

# In two-way beamwidths. Beyond this a dish's two-way pattern is under −75 dB.
_REACH = 12.0
_MOST_ORDERS = 32
_FLOOR = 1e-30
_U_PER_WIDTH = 2 * TWO_WAY_HALF_POWER_U


def decibels(ratio: float) -> float:
    """A power ratio in dB. Zero gives −300, so that every level is a finite number."""
    return float(10 * np.log10(max(ratio, _FLOOR)))


@lru_cache(maxsize=64)
def _cut(pattern: Pattern, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets in beamwidths and the one-way amplitude there, fine enough to interpolate."""
    offset = np.linspace(-_REACH, _REACH, 9601)
    return offset, pattern.cut(axis, _U_PER_WIDTH * offset)


@lru_cache(maxsize=256)
def scan_loss_db(separation: float, pattern: Pattern = UNIFORM) -> float:
    """Scanning loss, equation (14): ∬ G_tx·G_rx over ∬ G_tx², with the receive beam displaced.

    Parameters
    ----------
    separation
        ρ, the angle between the transmit and receive beams, in two-way beamwidths.
    pattern
        The one-way antenna pattern.

    Returns
    -------
    float
        The loss in dB, as a negative number.
    """
    if not separation:
        return 0.0
    # The pattern is band-limited, so a sum at this step is the integral.
    across = _U_PER_WIDTH * np.arange(-_REACH, _REACH + 0.1, 0.25)
    along = across[:, None]
    transmit = pattern.amplitude(along, across) ** 2
    receive = pattern.amplitude(along - _U_PER_WIDTH * separation, across) ** 2
    return decibels((transmit * receive).sum() / (transmit**2).sum())


def edge_ambiguity_db(
    factor: np.ndarray, usable: float, pattern: Pattern = UNIFORM, axis: int = AZIMUTH
) -> np.ndarray:
    """The first ambiguity over the signal at the usable footprint's edge: the paper's Fig. 5.

    No credit is taken for a null, since a wider spacing would bring the next sidelobe back.

    Parameters
    ----------
    factor : any shape
        The spacing of the ambiguities over the usable footprint: a in range, or b in Doppler.
    usable
        χ, the usable footprint over the two-way 3 dB footprint.
    pattern, axis
        The one-way pattern, and the cut through it: ``AZIMUTH`` or ``ELEVATION``.

    Returns
    -------
    shape of ``factor``
        The level in dB, at whichever edge is worse.
    """
    offset, amplitude = _cut(pattern, axis)
    outer, levels = offset >= 0, []
    for side in (amplitude**4, amplitude[::-1] ** 4):
        envelope = np.maximum(np.maximum.accumulate(side[outer][::-1])[::-1], _FLOOR)
        edge = max(np.interp(-usable / 2, offset, side), _FLOOR)  # The one opposite the ambiguity.
        level_db = 10 * np.log10(envelope / edge)
        levels.append(np.interp((factor - 0.5) * usable, offset[outer], level_db))
    return np.maximum(*levels)


@lru_cache(maxsize=256)
def spacing_factor(
    level_db: float, usable: float, pattern: Pattern = UNIFORM, axis: int = AZIMUTH
) -> float:
    """The least a or b that holds the first ambiguity to a level: Fig. 5 read backwards."""
    factor = np.linspace(1, _REACH / usable, 24_001)
    met = edge_ambiguity_db(factor, usable, pattern, axis) <= level_db
    return float(factor[np.argmax(met) if met.any() else -1])


def ambiguity_ratios(
    spacing: float,
    width: float,
    sweep: float = 0.0,
    separation: float = 0.0,
    pattern: Pattern = UNIFORM,
    axis: int = AZIMUTH,
) -> tuple[float, float]:
    """The ambiguity-to-signal ratio in a strip, summed over every order of ambiguity.

    Parameters
    ----------
    spacing
        The distance between ambiguities, in two-way beamwidths, as are the next three.
    width
        The width of the strip whose cells are kept.
    sweep
        How far the beam moves during the dwell. The two-way gain is averaged over that motion.
    separation
        The angle between the transmit and receive beams.
    pattern, axis
        The one-way pattern, and the cut through it.

    Returns
    -------
    worst, whole : float
        Power ratios for the strip's worst cell, and for the strip as a whole.
    """
    orders = min(_MOST_ORDERS, int(_REACH / 2 / spacing) + 1)
    cells = (np.arange(-8, 9) / 8 * width / 2)[:, None, None]
    offset = cells + spacing * np.arange(-orders, orders + 1)[:, None]
    offset = offset + sweep * (np.arange(8) - 3.5) / 8
    transmit, receive = (
        np.interp(offset + side * separation / 2, *_cut(pattern, axis), left=0, right=0)
        for side in (1, -1)
    )
    power = ((transmit * receive) ** 2).mean(-1)
    signal = np.maximum(power[:, orders], _FLOOR)
    ghosts = np.delete(power, orders, axis=1).sum(axis=1)
    return float((ghosts / signal).max()), float(np.trapezoid(ghosts) / np.trapezoid(signal))


def nominal_beam(instrument: Instrument) -> Beam:
    """The beam of the headline figures: one at ``incidence_deg``, or the outermost listed beam."""
    if instrument.beam:
        return max(instrument.beams, key=lambda beam: beam.look_rad)
    return replace(instrument.beams[0], sight=instrument.sight)


def doppler_gradient_hz_m(
    sight: LineOfSight, wavelength_m: float, scan_rad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of Doppler on the ground, equation (1).

    Parameters
    ----------
    sight
        The line of sight.
    wavelength_m
        The radar's wavelength.
    scan_rad : any shape
        The scan angle from straight ahead.

    Returns
    -------
    azimuth, elevation : shape of ``scan_rad``
        The slope along the scan and away from nadir, in Hz/m.
    """
    scale = 2 * sight.orbit_speed_m_s / (sight.slant_range_m * wavelength_m)
    tilt = math.cos(sight.look_rad) * math.cos(sight.incidence_rad)
    return -scale * np.sin(scan_rad), scale * tilt * np.cos(scan_rad)


def elongation(sight: LineOfSight, scan_rad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Squint elongation, equations (2)–(5): how much longer a cell is than when side-looking.

    Parameters
    ----------
    sight
        The line of sight.
    scan_rad : any shape
        The scan angle θ_az from straight ahead.

    Returns
    -------
    angular, spacing : shape of ``scan_rad``
        The factors from the tilt of the Doppler contours and from their spacing. Their product is
        1/|sin θ_az|.
    """
    azimuth, elevation = doppler_gradient_hz_m(sight, 1.0, scan_rad)
    side, _ = doppler_gradient_hz_m(sight, 1.0, np.asarray(math.pi / 2))
    angle_rad = np.arctan2(np.abs(elevation), np.abs(azimuth))
    return 1 / np.cos(angle_rad), np.abs(side) / np.hypot(azimuth, elevation)


def kp(looks: float, snr: float = math.inf) -> float:
    """K_p, the relative standard deviation of a σ⁰ estimate: (1 + 1/SNR)/√N, equation (29).

    Parameters
    ----------
    looks
        N, the number of independent looks.
    snr
        The signal-to-noise ratio of one look, as a power ratio.
    """
    return (1 + 1 / snr) / math.sqrt(looks)


@dataclass(frozen=True)
class Sizing:
    """The design quantities of one beam, at the nominal altitude and timing.

    The docstrings use the paper's symbols: R is the slant range, d the ground range, v_sc and v_g
    the orbital and ground speeds, θ_inc the incidence, Ω the spin rate and τ_d the dwell.
    """

    instrument: Instrument
    beam: Beam

    @property
    def sight(self) -> LineOfSight:
        return self.beam.sight

    @property
    def has_doppler(self) -> bool:
        """Whether Doppler can sharpen the footprint. One chirp cannot tell Doppler from delay."""
        return self.instrument.pulse_count > 1

    @property
    def footprint_azimuth_m(self) -> float:
        """x_az, the usable footprint along the scan."""
        return self.instrument.usable_azimuth * self.beam.azimuth_footprint_m

    @property
    def footprint_elevation_m(self) -> float:
        """x_el, the usable footprint across the scan."""
        return self.instrument.usable_elevation * self.beam.elevation_footprint_m

    @property
    def ground_per_delay_m_s(self) -> float:
        """Ground distance per second of delay, c/(2·sin θ_inc), from equation (6)."""
        return LIGHT_SPEED_M_S / (2 * math.sin(self.sight.incidence_rad))

    @property
    def ground_per_doppler_m_hz(self) -> float:
        """Ground distance per hertz, side-looking: R·λ/(2·v_sc), from equation (7)."""
        sight = self.sight
        return sight.slant_range_m * self.instrument.wavelength_m / (2 * sight.orbit_speed_m_s)

    @property
    def delay_spread_s(self) -> float:
        """x_del, the span of delays in the usable footprint."""
        return self.footprint_elevation_m / self.ground_per_delay_m_s

    @property
    def doppler_spread_hz(self) -> float:
        """x_dop, the span of Doppler in the usable footprint, side-looking."""
        return self.footprint_azimuth_m / self.ground_per_doppler_m_hz

    @property
    def largest_doppler_hz(self) -> float:
        """The Doppler of the boresight when it looks straight ahead."""
        along = self.sight.orbit_speed_m_s * math.sin(self.beam.look_rad)
        return 2 * along / self.instrument.wavelength_m

    @property
    def chirp_coupling(self) -> float:
        """Range-Doppler coupling: the false delay that a chirp gives per second of true delay.

        It is taken looking ahead, where Doppler changes fastest with range.
        """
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
        """The lowest and highest PRF, b·x_dop and 1/(a·x_del): (8). They cross if (9) fails."""
        return b * self.doppler_spread_hz, 1 / (a * self.delay_spread_s)

    @property
    def largest_footprint_m2(self) -> float:
        """The largest x_az·x_el for which some PRF meets (8): equation (10)."""
        per_cycle_m2 = self.ground_per_delay_m_s * self.ground_per_doppler_m_hz
        return per_cycle_m2 / math.prod(self.spacing_factors)

    @property
    def beamwidth_product_rad2(self) -> float:
        return self.beam.azimuth_width_rad * self.beam.elevation_width_rad

    @property
    def largest_beamwidth_product_rad2(self) -> float:
        """The same bound on the product of the two beamwidths: equation (11)."""
        footprint_m2 = self.footprint_azimuth_m * self.footprint_elevation_m
        return self.beamwidth_product_rad2 * self.largest_footprint_m2 / footprint_m2

    @property
    def channel_beams(self) -> int:
        """N_b, the beams in this beam's channel, which share the ground to cover."""
        return sum(beam.channel == self.beam.channel for beam in self.instrument.beams)

    def least_spin_rpm(self, beams: int) -> float:
        """The slowest spin that leaves no gap along the track, v_g/(N_b·x_el): (12) and (13)."""
        return 60 * self.sight.ground_speed_m_s / (beams * self.footprint_elevation_m)

    @property
    def footprint_speed_m_s(self) -> float:
        """γ, the speed of the footprint along the scan: 2π·d·Ω, equation (16)."""
        return self.sight.ground_range_m * self.instrument.spin_rad_s

    @property
    def separation(self) -> float:
        """ρ, how far the beam turns in one round trip, in two-way beamwidths: equation (15)."""
        return self.footprint_speed_m_s * self.sight.round_trip_s / self.beam.azimuth_footprint_m

    @property
    def steered_separation(self) -> float:
        """The part of ρ that remains: none if the receive beam is steered."""
        return 0.0 if self.instrument.receive_steering else self.separation

    @property
    def scan_loss_db(self) -> float:
        """The scanning loss that the beam would have without steering: equation (14)."""
        return scan_loss_db(self.separation, self.beam.pattern)

    def least_beamwidth_product_rad2(self, separation: float) -> float:
        """The narrowest unsteered beam that keeps to a ρ at the spin of (13): equation (17)."""
        spin = self.least_spin_rpm(self.channel_beams) / self.instrument.spin_rpm
        return self.beamwidth_product_rad2 * self.separation * spin / separation

    @property
    def elevation_resolution_m(self) -> float:
        """δ_el = c/(2·B·sin θ_inc) for a bandwidth B: equation (18)."""
        return self.ground_per_delay_m_s / self.instrument.pulse.bandwidth_hz

    @property
    def dwell_s(self) -> float:
        """τ_d, the nominal coherent dwell."""
        return self.instrument.burst_length_ms * 1e-3

    def doppler_resolution_m(self, dwell_s: float) -> float:
        """δ_az = R·λ/(2·v_sc·τ_d), side-looking: equation (19)."""
        return self.ground_per_doppler_m_hz / dwell_s

    def azimuth_resolution_m(self, scan_rad: float = math.pi / 2) -> float:
        """δ_az with its squint elongation, or the real aperture's resolution if that is finer."""
        real_m = self.beam.azimuth_footprint_m
        if not self.has_doppler:
            return real_m
        angular, spacing = elongation(self.sight, np.asarray(scan_rad))
        return min(real_m, self.doppler_resolution_m(self.dwell_s) * float(angular * spacing))

    @property
    def footprint_dwell_s(self) -> float:
        """The time that the usable footprint takes to pass a point, x_az/γ: equation (20)."""
        return self.footprint_azimuth_m / self.footprint_speed_m_s

    @property
    def best_resolution_m(self) -> float:
        """The finest δ_az of any antenna: equation (21) if continuous, and (27) for bursts."""
        ring_m = 2 * math.pi * self.sight.ground_range_m
        best_m = ring_m * self.sight.orbit_speed_m_s / self.ground_per_delay_m_s
        best_m *= math.prod(self.spacing_factors) / self.channel_beams
        return best_m * self.footprint_dwell_s / self.longest_dwell_s

    def interleaving_s(self, period_s: float, busy_s: float) -> tuple[float, float]:
        """Equation (22): the echo's offset from midway between transmissions, and the most allowed.

        The transmitter is on for ``busy_s`` at the start of every ``period_s``. The allowance is
        negative if the echo cannot fit at all.
        """
        offset_s = abs(self.sight.round_trip_s % period_s - period_s / 2)
        return offset_s, self.longest_pulse_s(period_s) - busy_s

    def longest_pulse_s(self, period_s: float) -> float:
        """The longest pulse whose echo fits between two pulses, with the margin: equation (23)."""
        return (period_s - self.delay_spread_s - self.instrument.timing_margin_us * 1e-6) / 2

    @property
    def imaged_azimuth_m(self) -> float:
        """The strip that stays in the footprint for a whole dwell, x_az − γ·τ_d: (24), or 0."""
        return max(0.0, self.footprint_azimuth_m - self.footprint_speed_m_s * self.dwell_s)

    @property
    def longest_bri_s(self) -> float:
        """The longest BRI at which successive strips touch: the upper bound of (25)."""
        return self.imaged_azimuth_m / self.footprint_speed_m_s

    @property
    def longest_dwell_s(self) -> float:
        """The longest dwell: equation (26) for bursts, and (20) for continuous pulsing."""
        return self.footprint_dwell_s / (1 if self.instrument.timing == "continuous" else 3)

    @property
    def nesz(self) -> float:
        """The noise-equivalent σ⁰ of equation (30), as a ratio.

        It is (4π)³·R⁴·L·N₀/(P·G²·λ²·δ_el·δ_az·N_p·T_p) for N_p pulses of length T_p, side-looking
        and on boresight. The loss L includes any scanning loss.
        """
        instrument = self.instrument
        cell_m2 = self.elevation_resolution_m * self.azimuth_resolution_m()
        echo_w = instrument.radar_constant(self.beam) * cell_m2 / self.sight.slant_range_m**4
        echo_w *= 10 ** (scan_loss_db(self.steered_separation, self.beam.pattern) / 10)
        lit_s = instrument.pulse_count * instrument.pulse.length_s
        return instrument.noise_density_w_hz / (echo_w * lit_s)

    @property
    def focusing(self) -> float:
        """The drift of a point's Doppler during a dwell, in Doppler cells: equation (31)."""
        return self.sight.orbit_speed_m_s * self.dwell_s / self.doppler_resolution_m(self.dwell_s)

    @property
    def range_walk(self) -> float:
        """The change of a point's range during a dwell, in range cells: equation (32)."""
        return self.sight.ground_speed_m_s * self.dwell_s / self.elevation_resolution_m
