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
from scatsim.instrument.antenna import (
    AZIMUTH,
    ELEVATION,
    NULL_U,
    TWO_WAY_HALF_POWER_U,
    Beam,
    Pattern,
    PatternSamples,
    dish,
    sampled,
)
from scatsim.instrument.error_settings import Errors
from scatsim.instrument.pulse import LEAST_OVERSAMPLING, Pulse, occupied_bandwidth_hz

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
        raise ValueError("must be the path of a pattern file")
    return pattern


PatternFile = Annotated[PatternSamples | None, BeforeValidator(_samples)]


class BeamSettings(Settings):
    """One ``[[beam]]`` table. What it leaves out comes from the instrument."""

    incidence_deg: float = Field(
        ge=10, le=75, description="The incidence angle on this beam's boresight, in degrees."
    )
    polarization: Polarization | None = Field(
        None, description="This beam's polarisation, VV or HH. By default it is the instrument's."
    )
    azimuth_beamwidth_deg: float | None = Field(
        None,
        ge=0.02,
        le=10,
        description="The one-way 3 dB width along the scan, in degrees. By default it is the "
        "dish's.",
    )
    elevation_beamwidth_deg: float | None = Field(
        None,
        ge=0.02,
        le=10,
        description="The one-way 3 dB width across the scan, in degrees. By default it is the "
        "dish's.",
    )
    gain_db: float | None = Field(
        None,
        ge=0,
        le=80,
        description="The peak gain, in dBi. By default it is antenna_gain_db, or else the pattern"
        " file's, or else it follows from the efficiency, the taper and the widths.",
    )
    pattern: PatternFile = Field(
        None,
        description="The path of this beam's pattern file. It sets the widths, so that listed "
        "ones are unused. By default it is the instrument's.",
    )


class Instrument(Settings):
    """A radar's settings, whose fields are the keys of an instrument file.

    Get one from ``load_instrument``. It cannot be changed, but ``load_instrument`` makes a changed
    copy. Its properties give the quantities that follow from the settings, in SI units.

    Examples
    --------
    >>> import scatsim
    >>> ku = scatsim.load_instrument("ku")
    >>> ku.prf_hz, ku.pulse_count, ku.channels
    (7300.0, 11, ('VV54',))
    """

    # The beams are cached in a slot, which copies and pickles do not carry along.
    __slots__ = ("_known_beams",)

    name: str = Field(
        "custom",
        description="A label for plots and files. An instrument file's own name is the default.",
    )
    description: str = Field("", description="One line of text for listings.")

    frequency_ghz: float = Field(ge=0.1, le=100, description="The carrier frequency, in GHz.")
    altitude_km: float = Field(
        ge=200, le=3000, description="The orbit's height over the equator, in km."
    )
    incidence_deg: float = Field(
        ge=10, le=75, description="The incidence angle at the middle of the beams, in degrees."
    )
    polarization: Polarization = Field("VV", description="The polarisation of the beams, VV or HH.")

    antenna_diameter_m: float = Field(
        ge=0.1,
        le=100,
        description="The diameter D of the dish, in m. If it is lit uniformly, its two-way 3 dB "
        "beamwidth is 0.7387 λ/D.",
    )
    edge_taper_db: float = Field(
        0,
        ge=0,
        le=60,
        description="How much more weakly the dish's rim is lit than its middle, in dB. The "
        "illumination is a parabola on a pedestal.",
    )
    aperture_efficiency: float = Field(
        0.5,
        gt=0,
        le=1,
        description="The peak gain over (πD/λ)², as a ratio, before the taper's own loss.",
    )
    pattern: PatternFile = Field(
        None,
        description="The path of a file of the one-way pattern, which gives the widths and the "
        "gain instead of the dish. It may be a CSV, a netCDF grid, or an export of "
        "GRASP, CST or HFSS.",
    )
    antenna_gain_db: float | None = Field(
        None,
        ge=0,
        le=80,
        description="A fixed peak gain, in dBi, instead of the dish's or the pattern file's.",
    )
    beam_count: int = Field(
        1,
        ge=1,
        le=32,
        description="The number of beams in elevation. They lie one usable footprint apart.",
    )
    beam: tuple[BeamSettings, ...] = Field(
        (),
        max_length=32,
        description="Beams listed one by one, instead of those of beam_count and incidence_deg. "
        "Beams of one polarisation whose incidences step by under 5° share a channel "
        "of the map.",
    )
    spin_rpm: float = Field(
        ge=0.5, le=200, description="The antenna's rotation rate, in revolutions per minute."
    )
    receive_steering: bool = Field(
        False,
        description="Whether the receive beam is steered back to where the transmit beam pointed,"
        " which avoids the scanning loss.",
    )
    usable_elevation: float = Field(
        1.0,
        ge=0.2,
        le=2,
        description="χ_el, the usable footprint across the scan, as a multiple of the two-way 3 "
        "dB footprint.",
    )
    usable_azimuth: float = Field(
        1.0,
        ge=0.2,
        le=2,
        description="χ_az, the usable footprint along the scan, as a multiple of the two-way 3 dB"
        " footprint.",
    )
    ambiguity_db: float = Field(
        -20,
        ge=-60,
        le=-3,
        description="The highest acceptable ratio of an ambiguity to the signal, in dB. A run "
        "warns above it.",
    )
    far_sidelobe_db: float | None = Field(
        None,
        ge=-120,
        le=-10,
        description="The one-way gain towards nadir over the peak gain, in dB, for the estimate "
        "of the nadir echo. By default the gain towards nadir is −10 dBi.",
    )

    timing: Literal["burst", "interleaved", "continuous"] = Field(
        "burst",
        description="Echoes arrive between bursts (burst), between the pulses of their own "
        "burst (interleaved), or between the pulses of an endless train (continuous).",
    )
    beams_alternate: bool = Field(
        False,
        description="Whether the beams take turns on one receiver, instead of using isolated "
        "channels.",
    )
    prf_hz: float = Field(
        ge=10, le=200_000, description="The nominal pulse repetition frequency (PRF), in Hz."
    )
    burst_length_ms: float = Field(
        gt=0,
        le=500,
        description="τ_d, the dwell that is processed coherently, in ms. It holds ⌊τ_d·PRF + ¼⌋ "
        "pulses, and at least one.",
    )
    bri_ms: float = Field(
        ge=0.05,
        le=1000,
        description="The nominal burst repetition interval (BRI), in ms: the time from one beam's"
        " burst or dwell to its next.",
    )
    trim_timing: bool = Field(
        True,
        description="Whether the PRF and the BRI are trimmed on each rotation to keep echoes "
        "clear of transmissions. If false, they stay as given.",
    )
    timing_margin_us: float = Field(
        5,
        ge=0,
        le=10_000,
        description="ΔT_marg, the whole uncertainty of the round trip, in µs. A run warns unless "
        "echoes stay half of it away from every transmission.",
    )
    pulse_length_us: float = Field(
        ge=0.1,
        le=20_000,
        description="The length of a pulse between its half-amplitude points, in µs.",
    )
    rise_time_us: float | None = Field(
        None,
        gt=0,
        description="The length of each raised-cosine edge, in µs, from 0.1% to 100% of the "
        "pulse. By default it is the longer of 3% of the pulse and 5/bandwidth, up to"
        " a third of the pulse and to the room in the PRI.",
    )
    bandwidth_mhz: float = Field(
        ge=0.01, le=100, description="The bandwidth of the up-chirp, in MHz."
    )
    slice_km: float | None = Field(
        None,
        gt=0,
        le=100,
        description="The width on the ground, in km, of the slices into which range bins are "
        "averaged. By default they are not averaged.",
    )

    peak_power_w: float = Field(
        gt=0, le=1e6, description="The peak transmit power of each beam, in W."
    )
    system_loss_db: float = Field(
        2, ge=0, le=40, description="The two-way system loss, in dB, without the scanning loss."
    )
    noise_density_dbw_hz: float = Field(
        -201,
        ge=-230,
        le=-120,
        description="N₀, the receiver's nominal noise power density, in dBW/Hz.",
    )

    sidelobes: int = Field(
        1,
        ge=0,
        le=len(NULL_U) - 1,
        description="The number of antenna sidelobes to simulate. With 0 there is only the main "
        "lobe, which hides any ambiguity that lies in a sidelobe.",
    )
    patch_spacing: float = Field(
        0.8,
        ge=0.05,
        le=0.8,
        description="The spacing of the simulated scattering patches, as a multiple of the "
        "side-looking resolution.",
    )
    errors: Errors = Field(
        Errors(), description="The sources of error, which are all off by default."
    )

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse settings that contradict each other. Whether the design works is checked later."""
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
        """The carrier frequency."""
        return self.frequency_ghz * 1e9

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return LIGHT_SPEED_M_S / self.carrier_hz

    @property
    def spin_rad_s(self) -> float:
        """The antenna's rotation rate."""
        return self.spin_rpm * 2 * math.pi / 60

    @property
    def rotation_s(self) -> float:
        """The time of one rotation."""
        return 60 / self.spin_rpm

    @property
    def sight(self) -> sphere.LineOfSight:
        """The nominal line of sight, at ``incidence_deg``."""
        return _sight(self, self.incidence_deg)

    @property
    def beams(self) -> tuple[Beam, ...]:
        """Each beam's direction, widths, gain and pattern."""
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
        """The radius out to which the pattern is simulated, in its normalised angle u."""
        return max(beam.pattern.lobe_u[self.sidelobes] for beam in self.beams)

    @property
    def pulse(self) -> Pulse:
        """The transmitted pulse."""
        length_s, bandwidth_hz = self.pulse_length_us * 1e-6, self.bandwidth_mhz * 1e6
        default_s = min(max(0.03 * length_s, 5 / bandwidth_hz), length_s / 3)
        if self.pulse_count > 1:  # Default edges must not make the pulses overlap.
            default_s = min(default_s, max(0.9 * (1 / self.prf_hz - length_s), length_s / 500))
        rise_s = self.rise_time_us * 1e-6 if self.rise_time_us else default_s
        return Pulse(length_s, rise_s, bandwidth_hz)

    @property
    def pulse_count(self) -> int:
        """The number of pulses in a dwell."""
        # A last PRI that is three quarters inside the burst counts, as in Table I.
        return max(1, math.floor(self.burst_length_ms * 1e-3 * self.prf_hz + 0.25))

    @property
    def dwell_s(self) -> float:
        """The coherent time that whole pulses give at the nominal PRF."""
        return self.pulse_count / self.prf_hz if self.pulse_count > 1 else self.pulse.length_s

    @property
    def sample_rate_hz(self) -> float:
        """The complex sample rate, which holds the pulse's spectrum at any main-lobe Doppler."""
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
        """N₀, the nominal noise power density."""
        return 10 ** (self.noise_density_dbw_hz / 10)

    def radar_constant(self, beam: Beam) -> float:
        """The constant of the radar equation (A3): P·G²·λ²/((4π)³·L).

        Parameters
        ----------
        beam
            One of ``beams``, whose peak gain is G.

        Returns
        -------
        float
            In W·m². A target of cross section σ on boresight, at a range R, returns this times
            σ/R⁴.
        """
        loss = 10 ** (self.system_loss_db / 10)
        return self.peak_power_w * (beam.gain * self.wavelength_m) ** 2 / (4 * math.pi) ** 3 / loss

    def sweep_rad_s(self, beam: Beam) -> float:
        """How fast a beam's boresight moves across the sky."""
        return self.spin_rad_s * math.sin(beam.look_rad)

    def separation_rad(self, beam: Beam) -> float:
        """The angle between the transmit beam and the receive beam of one echo: equation (15)."""
        return 0.0 if self.receive_steering else self.sweep_rad_s(beam) * beam.sight.round_trip_s


def _sight(instrument: Instrument, incidence_deg: float) -> sphere.LineOfSight:
    altitude_m = instrument.altitude_km * 1e3
    return sphere.LineOfSight(
        altitude_m, sphere.look_angle_rad(altitude_m, math.radians(incidence_deg))
    )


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


def _beam_directions(instrument: Instrument) -> list[tuple[BeamSettings, sphere.LineOfSight]]:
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
    return [(settings, sphere.LineOfSight(middle.altitude_m, min(look, highest))) for look in looks]


@lru_cache(maxsize=64)
def _beams(instrument: Instrument) -> tuple[Beam, ...]:
    """Build the beams, and group those of one polarisation and like incidence into channels."""
    beams: list[Beam] = []
    for settings, sight in _beam_directions(instrument):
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
