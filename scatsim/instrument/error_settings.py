"""The ``[errors]`` tables of an instrument. Every source is off by default."""

from typing import Self

from pydantic import Field, model_validator

from scatsim.files.settings import Settings
from scatsim.rasters.settings import Crs, Selection, Time


class PointingErrors(Settings):
    """Attitude errors, right-handed about ahead (roll), right (pitch) and down (yaw)."""

    roll_bias_deg: float = Field(0, ge=-2, le=2, description="Positive turns the beams left.")
    pitch_bias_deg: float = Field(0, ge=-2, le=2, description="Positive turns the beams ahead.")
    yaw_bias_deg: float = Field(0, ge=-2, le=2, description="Positive leads the scan.")
    roll_jitter_deg: float = Field(0, ge=0, le=0.5, description="Rms.")
    pitch_jitter_deg: float = Field(0, ge=0, le=0.5, description="Rms.")
    yaw_jitter_deg: float = Field(0, ge=0, le=0.5, description="Rms.")
    jitter_time_s: float = Field(1, ge=0.01, le=1e5, description="Correlation time of the jitter.")


class TerrainErrors(Settings):
    """Ground that is not on the ellipsoid."""

    path: str | None = Field(None, description="A netCDF or GeoTIFF of heights.")
    variable: str | None = Field(None, description="Its variable, if it has several.")
    time: Time | None = Field(None, description="Its time or step, if the heights change.")
    select: Selection | None = Field(None, description="Its other dimensions, as { level = 0 }.")
    crs: Crs | None = Field(None, description="Its projection, if it does not give one.")
    nodata: float | None = Field(None, description="A value that marks its gaps, if undeclared.")
    height_m: float = Field(0, ge=-500, le=9000, description="A height added everywhere.")
    known: bool = Field(False, description="Give the processor the heights, in the raw file.")


class MotionErrors(Settings):
    """Motion of the sea: all the ground, in a scene without a coastline."""

    current_east_m_s: float = Field(0, ge=-100, le=100, description="Eastward surface current.")
    current_north_m_s: float = Field(0, ge=-100, le=100, description="Northward surface current.")
    coherence_time_ms: float | None = Field(
        None, ge=0.1, le=1e5, description="The lag at which the sea's echo decorrelates to 1/e."
    )


class ReceiverErrors(Settings):
    """Noise, gain and quantisation."""

    noise_offset_db: float = Field(0, ge=-30, le=30, description="True noise over nominal N₀.")
    gain_bias_db: float = Field(0, ge=-30, le=30, description="A constant gain error.")
    gain_drift_db: float = Field(0, ge=0, le=6, description="Rms of a wandering gain error.")
    gain_drift_time_s: float = Field(60, ge=0.01, le=1e6, description="Its correlation time.")
    adc_bits: int | None = Field(None, ge=1, le=16, description="Bits for each of I and Q.")
    adc_full_scale_db: float = Field(
        30, ge=-20, le=120, description="Where I and Q clip, over their nominal rms noise."
    )
    baq_bits: int | None = Field(
        None, ge=1, le=8, description="Bits for each of I and Q after block adaptive quantisation."
    )
    baq_block: int = Field(128, ge=8, le=65_536, description="Samples that share one scale.")

    @model_validator(mode="after")
    def _compresses(self) -> Self:
        if self.adc_bits and self.baq_bits and self.baq_bits >= self.adc_bits:
            raise ValueError("baq_bits must be fewer than adc_bits; lower it or leave it out")
        return self


class Errors(Settings):
    """What is true of the mission but unknown to its processor."""

    pointing: PointingErrors = PointingErrors()
    terrain: TerrainErrors = TerrainErrors()
    motion: MotionErrors = MotionErrors()
    receiver: ReceiverErrors = ReceiverErrors()

    def as_known(self) -> "Errors":
        """The part that is the mission's own design."""
        coding = {"adc_bits", "adc_full_scale_db", "baq_bits", "baq_block"}
        return Errors(
            terrain=TerrainErrors(known=self.terrain.known),
            receiver=ReceiverErrors(**self.receiver.model_dump(include=coding)),
        )
