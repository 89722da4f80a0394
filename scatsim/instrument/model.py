"""An instrument's settings, and the SI quantities that follow from them."""

import math
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scatsim.files.settings import Settings
from scatsim.geometry import sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.error_settings import Errors
from scatsim.instrument.patterns import (
    AZIMUTH,
    ELEVATION,
    NULL_U,
    TWO_WAY_HALF_POWER_U,
    Pattern,
    dish,
)
from scatsim.instrument.pulse import LEAST_OVERSAMPLING, Pulse, occupied_bandwidth_hz
from scatsim.instrument.sampled_pattern import PatternSamples, sampled

Polarization = Literal["VV", "HH"]

# Beams of one polarisation share a channel when their incidences step by less than this.
_CHANNEL_STEP_RAD = math.radians(5)
# Below this, the radar equation underflows even in double precision.
_LEAST_RADAR_CONSTANT_W_M2 = 1e-200


def _samples(pattern: Any) -> Any:
    """Read a path. The samples then stand for the file, wherever the instrument goes."""
    if isinstance(pattern, str | os.PathLike):
        from scatsim.instrument.pattern_files import read_pattern  # Its splines are slow to import.

        return read_pattern(Path(pattern).resolve())
    if not isinstance(pattern, Mapping | PatternSamples | None):
        raise ValueError("must be the path of a GRASP .cut, CSV or netCDF file")
    return pattern


PatternFile = Annotated[PatternSamples | None, BeforeValidator(_samples)]


class BeamSettings(Settings):
    """One ``[[beam]]``. What it leaves out comes from the instrument."""

    incidence_deg: float = Field(ge=10, le=75, description="Incidence on boresight.")
    polarization: Polarization | None = Field(None, description="VV or HH.")
    azimuth_beamwidth_deg: float | None = Field(None, ge=0.02, le=10, description="One-way.")
    elevation_beamwidth_deg: float | None = Field(None, ge=0.02, le=10, description="One-way.")
    gain_db: float | None = Field(None, ge=0, le=80, description="Peak gain.")
    pattern: PatternFile = Field(None, description="A file of this beam's pattern.")


class Instrument(Settings):
    """A radar's settings. Get one from ``load_instrument``; its fields are the file's keys."""

    # Comparing instruments to look their beams up is slow. Copies and pickles leave a slot behind.
    __slots__ = ("_known_beams",)

    name: str = Field("custom", description="A label for plots and files.")
    description: str = Field("", description="One line for listings.")

    frequency_ghz: float = Field(ge=0.1, le=100, description="Carrier frequency.")
    altitude_km: float = Field(ge=200, le=3000, description="Orbit height over the equator.")
    incidence_deg: float = Field(
        ge=10, le=75, description="Incidence angle at the middle of the beams."
    )
    polarization: Polarization = Field("VV", description="VV or HH.")

    antenna_diameter_m: float = Field(ge=0.1, le=100, description="Sets the beamwidth.")
    edge_taper_db: float = Field(
        0, ge=0, le=60, description="How far down the dish's rim is lit: a parabola on a pedestal."
    )
    aperture_efficiency: float = Field(
        0.5, gt=0, le=1, description="Peak gain over (πD/λ)², before the taper's own loss."
    )
    pattern: PatternFile = Field(
        None,
        description="A file of the one-way pattern (GRASP .cut, CSV or netCDF), which gives the "
        "widths and the gain instead of the dish.",
    )
    antenna_gain_db: float | None = Field(
        None, ge=0, le=80, description="A fixed peak gain, instead of the dish's or pattern's."
    )
    beam_count: int = Field(1, ge=1, le=32, description="Elevation beams, one footprint apart.")
    beam: tuple[BeamSettings, ...] = Field(
        (),
        max_length=32,
        description="Beams listed one by one, instead of beam_count and incidence_deg. "
        "Their beamwidths are one-way, at 3 dB.",
    )
    spin_rpm: float = Field(ge=0.5, le=200, description="Antenna rotation rate.")
    receive_steering: bool = Field(
        False, description="Steer the receive beam back to where the transmit beam pointed."
    )
    usable_elevation: float = Field(
        1.0, ge=0.2, le=2, description="Usable footprint over the two-way 3 dB one: χ_el."
    )
    usable_azimuth: float = Field(1.0, ge=0.2, le=2, description="The same in azimuth: χ_az.")
    ambiguity_db: float = Field(-20, ge=-60, le=-3, description="Highest wanted ambiguity level.")
    far_sidelobe_db: float | None = Field(
        None,
        ge=-120,
        le=-10,
        description="One-way gain towards nadir over the peak, for the nadir echo. "
        "By default that of −10 dBi.",
    )

    timing: Literal["burst", "interleaved", "continuous"] = Field(
        "burst",
        description="Echoes arrive between bursts (burst), between the pulses of their own "
        "burst (interleaved), or between the pulses of an endless train (continuous).",
    )
    beams_alternate: bool = Field(
        False, description="Beams take turns on one receiver, instead of isolated channels."
    )
    prf_hz: float = Field(ge=10, le=200_000, description="Nominal pulse repetition frequency.")
    burst_length_ms: float = Field(
        gt=0, le=500, description="The dwell that is processed coherently: τ_d."
    )
    bri_ms: float = Field(
        ge=0.05, le=1000, description="Nominal time from one beam's burst or dwell to its next."
    )
    trim_timing: bool = Field(
        True, description="Trim the PRF and BRI to keep echoes clear. If false they are as given."
    )
    timing_margin_us: float = Field(
        5, ge=0, le=10_000, description="Allowance for range uncertainty: ΔT_marg."
    )
    pulse_length_us: float = Field(ge=0.1, le=20_000, description="Between half-amplitude points.")
    rise_time_us: float | None = Field(
        None, gt=0, description="By default 3% of the pulse or 5/bandwidth, if the PRI has room."
    )
    bandwidth_mhz: float = Field(ge=0.01, le=100, description="Chirp bandwidth.")
    slice_km: float | None = Field(
        None, gt=0, le=100, description="Average range bins into slices this wide on the ground."
    )

    peak_power_w: float = Field(gt=0, le=1e6, description="Peak transmit power of each beam.")
    system_loss_db: float = Field(2, ge=0, le=40, description="Two-way loss, without scanning's.")
    noise_density_dbw_hz: float = Field(-201, ge=-230, le=-120, description="Nominal N₀.")

    sidelobes: int = Field(
        1, ge=0, le=len(NULL_U) - 1, description="Antenna sidelobes to simulate."
    )
    patch_spacing: float = Field(
        0.8, ge=0.05, le=0.8, description="Patch spacing over the side-looking resolution."
    )
    errors: Errors = Field(Errors(), description="Error sources, all off by default.")

    @model_validator(mode="after")
    def _can_exist(self) -> Self:
        pulse = self.pulse
        if pulse.rise_s > pulse.length_s:
            raise ValueError("rise_time_us is longer than pulse_length_us; shorten it")
        if pulse.rise_s < pulse.length_s / 1000:
            raise ValueError("rise_time_us is under a thousandth of pulse_length_us; lengthen it")
        if self.burst_length_ms * 1e3 < self.pulse_length_us:
            raise ValueError("burst_length_ms is shorter than pulse_length_us; lengthen it")
        if self.pulse_count > 1 and pulse.duration_s * self.prf_hz > 1:
            raise ValueError(
                f"a pulse with its edges is {(pulse.duration_s - 1 / self.prf_hz) * 1e6:.3g} µs "
                f"longer than the PRI of {1e6 / self.prf_hz:.4g} µs; "
                "lower pulse_length_us or prf_hz"
            )
        if self.timing == "continuous" and self.beams_alternate:
            raise ValueError("continuous pulsing leaves no turns to take; unset beams_alternate")
        horizon_rad = sphere.horizon_rad(self.altitude_km * 1e3)
        for beam in self.beams:
            reach_rad = beam.main_lobe_u / beam.elevation_scale
            if not reach_rad < beam.look_rad < horizon_rad - reach_rad - math.radians(1):
                raise ValueError(
                    "the beam reaches nadir or the horizon, with its main lobe or to within 1°; "
                    "change incidence_deg, lower beam_count, or raise antenna_diameter_m"
                )
            if self.radar_constant(beam) < _LEAST_RADAR_CONSTANT_W_M2:
                raise ValueError(
                    "the echo is too weak to be computed; raise peak_power_w or aperture_efficiency"
                )
        return self

    @property
    def carrier_hz(self) -> float:
        return self.frequency_ghz * 1e9

    @property
    def wavelength_m(self) -> float:
        return LIGHT_SPEED_M_S / self.carrier_hz

    @property
    def spin_rad_s(self) -> float:
        return self.spin_rpm * 2 * math.pi / 60

    @property
    def rotation_s(self) -> float:
        return 60 / self.spin_rpm

    @property
    def sight(self) -> sphere.Sight:
        """The nominal line of sight, at ``incidence_deg``."""
        return _sight(self, self.incidence_deg)

    @property
    def beams(self) -> tuple[Beam, ...]:
        if not hasattr(self, "_known_beams"):
            object.__setattr__(self, "_known_beams", _beams(self))
        return self._known_beams  # type: ignore[attr-defined]

    @property
    def channels(self) -> tuple[str, ...]:
        """A label for each channel, such as VV54."""
        labels = []
        for channel in range(1 + max(beam.channel for beam in self.beams)):
            members = [beam for beam in self.beams if beam.channel == channel]
            incidence = sum(beam.sight.incidence_rad for beam in members) / len(members)
            labels.append(f"{members[0].polarization}{math.degrees(incidence):.0f}")
        return tuple(labels)

    @property
    def lobe_u(self) -> float:
        """How far out patches are simulated. This may pass nadir or the horizon."""
        return max(beam.pattern.lobe_u[self.sidelobes] for beam in self.beams)

    @property
    def pulse(self) -> Pulse:
        length_s, bandwidth_hz = self.pulse_length_us * 1e-6, self.bandwidth_mhz * 1e6
        default_s = min(max(0.03 * length_s, 5 / bandwidth_hz), length_s / 3)
        if self.pulse_count > 1:  # Edges that nobody asked for must not be why pulses collide.
            default_s = min(default_s, max(0.9 * (1 / self.prf_hz - length_s), length_s / 500))
        rise_s = self.rise_time_us * 1e-6 if self.rise_time_us else default_s
        return Pulse(length_s, rise_s, bandwidth_hz)

    @property
    def pulse_count(self) -> int:
        # A last PRI that is three quarters inside the burst counts, as in Table I.
        return max(1, math.floor(self.burst_length_ms * 1e-3 * self.prf_hz + 0.25))

    @property
    def dwell_s(self) -> float:
        """The coherent time that whole pulses give at the nominal PRF."""
        return self.pulse_count / self.prf_hz if self.pulse_count > 1 else self.pulse.length_s

    @property
    def sample_rate_hz(self) -> float:
        """Enough for the pulse's spectrum, shifted by any Doppler in the main lobe."""
        half_lobe_rad = max(beam.main_lobe_u / beam.azimuth_scale for beam in self.beams)
        spread_hz = 4 * self.sight.orbit_speed_m_s * half_lobe_rad / self.wavelength_m
        pulse = self.pulse
        needed_hz = (
            max(LEAST_OVERSAMPLING * pulse.bandwidth_hz, occupied_bandwidth_hz(pulse)) + spread_hz
        )
        step_hz = 10 ** (math.floor(math.log10(needed_hz)) - 2)
        return float(math.ceil(needed_hz / step_hz) * step_hz)

    @property
    def noise_density_w_hz(self) -> float:
        return 10 ** (self.noise_density_dbw_hz / 10)

    def radar_constant(self, beam: Beam) -> float:
        """P·G²·λ²/((4π)³·L): echo power in W is this times σ/R⁴ on boresight. Equation (A3)."""
        loss = 10 ** (self.system_loss_db / 10)
        return self.peak_power_w * (beam.gain * self.wavelength_m) ** 2 / (4 * math.pi) ** 3 / loss

    def sweep_rad_s(self, beam: Beam) -> float:
        """How fast a boresight moves across the sky."""
        return self.spin_rad_s * math.sin(beam.look_rad)

    def separation_rad(self, beam: Beam) -> float:
        """The angle from where a pulse was sent to where it is listened for, (15)."""
        return 0.0 if self.receive_steering else self.sweep_rad_s(beam) * beam.sight.round_trip_s


def _sight(instrument: Instrument, incidence_deg: float) -> sphere.Sight:
    altitude_m = instrument.altitude_km * 1e3
    return sphere.Sight(altitude_m, sphere.look_angle_rad(altitude_m, math.radians(incidence_deg)))


def _antenna(instrument: Instrument, own: BeamSettings) -> tuple[Pattern, float, float, float]:
    """A beam's pattern, its two-way widths in azimuth and elevation, and its gain."""
    gain_db = instrument.antenna_gain_db if own.gain_db is None else own.gain_db
    if samples := own.pattern or instrument.pattern:
        gain_db = samples.gain_db if gain_db is None else gain_db
        if gain_db is None:
            raise ValueError(
                f"pattern: {samples.path} is normalised, or not in dBi, so it gives no gain; "
                "set antenna_gain_db, or gain_db in the [[beam]]"
            )
        azimuth_rad = math.radians(samples.azimuth_width_deg)
        elevation_rad = math.radians(samples.elevation_width_deg)
        return sampled(samples), azimuth_rad, elevation_rad, 10 ** (gain_db / 10)

    pattern = dish(instrument.edge_taper_db)
    aperture = math.pi * instrument.antenna_diameter_m / instrument.wavelength_m
    dish_rad = 2 * TWO_WAY_HALF_POWER_U * pattern.broadening / aperture
    azimuth_rad, elevation_rad = (
        math.radians(given) * 2 * TWO_WAY_HALF_POWER_U / pattern.one_way_width_u[axis]
        if given
        else dish_rad
        for axis, given in (
            (AZIMUTH, own.azimuth_beamwidth_deg),
            (ELEVATION, own.elevation_beamwidth_deg),
        )
    )
    gain = instrument.aperture_efficiency * pattern.taper_efficiency * aperture**2
    gain *= dish_rad**2 / (azimuth_rad * elevation_rad)
    return pattern, azimuth_rad, elevation_rad, gain if gain_db is None else 10 ** (gain_db / 10)


def _placed(instrument: Instrument) -> list[tuple[BeamSettings, sphere.Sight]]:
    """The beams that are listed, or else ``beam_count`` of them, one footprint apart."""
    if instrument.beam:
        return [(beam, _sight(instrument, beam.incidence_deg)) for beam in instrument.beam]
    count, middle = instrument.beam_count, instrument.sight
    settings = BeamSettings(incidence_deg=instrument.incidence_deg)
    _, _, width_rad, _ = _antenna(instrument, settings)
    step_rad = width_rad * instrument.usable_elevation
    looks = [middle.look_rad + (index - (count - 1) / 2) * step_rad for index in range(count)]
    # A beam past the horizon is refused later, by name; it must not fail here first.
    highest = sphere.horizon_rad(middle.altitude_m) - 1e-6
    return [(settings, sphere.Sight(middle.altitude_m, min(look, highest))) for look in looks]


@lru_cache(maxsize=64)
def _beams(instrument: Instrument) -> tuple[Beam, ...]:
    beams: list[Beam] = []
    for settings, sight in _placed(instrument):
        pattern, azimuth_rad, elevation_rad, gain = _antenna(instrument, settings)
        polarization = settings.polarization or instrument.polarization
        alike = (
            beam.channel
            for beam in beams
            if beam.polarization == polarization
            and abs(beam.sight.incidence_rad - sight.incidence_rad) < _CHANNEL_STEP_RAD
        )
        channel = next(alike, len({beam.channel for beam in beams}))
        beams.append(Beam(sight, azimuth_rad, elevation_rad, gain, polarization, channel, pattern))
    return tuple(beams)
