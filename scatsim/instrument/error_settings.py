"""The ``[errors]`` tables of an instrument. Every source is off by default."""

from typing import Self

from pydantic import Field, model_validator

from scatsim.files.settings import Settings
from scatsim.rasters.settings import Crs, Selection, Time


class PointingErrors(Settings):
    """Attitude errors, right-handed about ahead (roll), right (pitch) and down (yaw)."""

    roll_bias_deg: float = Field(
        0,
        ge=-2,
        le=2,
        description="A constant roll, in degrees. A positive one turns the beams to the left.",
    )
    pitch_bias_deg: float = Field(
        0,
        ge=-2,
        le=2,
        description="A constant pitch, in degrees. A positive one turns the beams ahead.",
    )
    yaw_bias_deg: float = Field(
        0,
        ge=-2,
        le=2,
        description="A constant yaw, in degrees. A positive one turns the beams on in the "
        "direction of the scan.",
    )
    roll_jitter_deg: float = Field(
        0, ge=0, le=0.5, description="The rms of a random roll, in degrees."
    )
    pitch_jitter_deg: float = Field(
        0, ge=0, le=0.5, description="The rms of a random pitch, in degrees."
    )
    yaw_jitter_deg: float = Field(
        0, ge=0, le=0.5, description="The rms of a random yaw, in degrees."
    )
    jitter_time_s: float = Field(
        1, ge=0.01, le=1e5, description="The correlation time of the jitter, in s."
    )


class TerrainErrors(Settings):
    """Ground that is not on the ellipsoid."""

    path: str | None = Field(None, description="The path of a netCDF or GeoTIFF file of heights.")
    variable: str | None = Field(
        None, description="The name of the heights in that file, if it has several variables."
    )
    time: Time | None = Field(
        None, description="The date or the step to read, if the heights change with time."
    )
    select: Selection | None = Field(
        None, description="A choice along each other dimension of the file, such as { level = 0 }."
    )
    crs: Crs | None = Field(
        None, description="The file's map projection, if it does not state one."
    )
    nodata: float | None = Field(
        None,
        description="A value that marks gaps in the file, in its own unit, if it does not declare"
        " one.",
    )
    height_m: float = Field(
        0, ge=-500, le=9000, description="A height that is added everywhere, in m."
    )
    known: bool = Field(
        False, description="Whether the processor is given the heights, in the raw file."
    )


class MotionErrors(Settings):
    """Motion of the sea. In a scene without a coastline, all the ground moves."""

    current_east_m_s: float = Field(
        0, ge=-100, le=100, description="The eastward surface current, in m/s."
    )
    current_north_m_s: float = Field(
        0, ge=-100, le=100, description="The northward surface current, in m/s."
    )
    coherence_time_ms: float | None = Field(
        None,
        ge=0.1,
        le=1e5,
        description="The lag at which the correlation of the sea's echo falls to 1/e, in ms. By "
        "default the sea does not decorrelate.",
    )


class ReceiverErrors(Settings):
    """Noise, gain and quantisation."""

    noise_offset_db: float = Field(
        0, ge=-30, le=30, description="The true noise density over the nominal one, in dB."
    )
    gain_bias_db: float = Field(
        0, ge=-30, le=30, description="A constant error of the receiver's gain, in dB."
    )
    gain_drift_db: float = Field(
        0, ge=0, le=6, description="The rms of a slowly varying error of the gain, in dB."
    )
    gain_drift_time_s: float = Field(
        60, ge=0.01, le=1e6, description="The correlation time of that drift, in s."
    )
    adc_bits: int | None = Field(
        None,
        ge=1,
        le=16,
        description="The bits of the analogue-to-digital converter, for each of I and Q. By "
        "default samples are not quantised.",
    )
    adc_full_scale_db: float = Field(
        30,
        ge=-20,
        le=120,
        description="The level at which I and Q clip, in dB over their nominal rms noise.",
    )
    baq_bits: int | None = Field(
        None,
        ge=1,
        le=8,
        description="The bits for each of I and Q after block adaptive quantisation (BAQ). By "
        "default there is none.",
    )
    baq_block: int = Field(
        128, ge=8, le=65_536, description="The number of samples that share one scale in BAQ."
    )

    @model_validator(mode="after")
    def _compresses(self) -> Self:
        if self.adc_bits and self.baq_bits and self.baq_bits >= self.adc_bits:
            raise ValueError("baq_bits must be fewer than adc_bits; lower it or leave it out")
        return self


class Errors(Settings):
    """What is true of the mission but is not known to its processor."""

    pointing: PointingErrors = Field(
        PointingErrors(), description="Errors of the spacecraft's attitude."
    )
    terrain: TerrainErrors = Field(
        TerrainErrors(), description="Ground that is not on the ellipsoid."
    )
    motion: MotionErrors = Field(MotionErrors(), description="The motion of the sea.")
    receiver: ReceiverErrors = Field(
        ReceiverErrors(), description="The receiver's noise, gain and quantisation."
    )

    def as_known(self) -> "Errors":
        """What the processor may know: the quantisation, and whether it has the heights."""
        coding = {"adc_bits", "adc_full_scale_db", "baq_bits", "baq_block"}
        return Errors(
            terrain=TerrainErrors(known=self.terrain.known),
            receiver=ReceiverErrors(**self.receiver.model_dump(include=coding)),
        )
