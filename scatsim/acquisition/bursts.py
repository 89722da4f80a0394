"""Bursts in memory: their headers, their samples, and the terrain heights that they may carry.

A burst is a short train of pulses from one beam, with the receive window that records its echo.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam

# Nodes of a burst's grid of terrain heights: outwards from the radar, then along the scan. The
# grid is centred where the footprint would lie on the ellipsoid.
HEIGHT_GRID_SHAPE = (65, 49)


@dataclass(frozen=True)
class Bursts:
    """The headers of some bursts: timing, spacecraft state and pointing as the mission knows them.

    Every array has bursts on its first axis. Vectors are Earth-fixed, with shape (burst, 3).
    """

    beam: np.ndarray  # Index into the instrument's beams.
    tx_time_s: np.ndarray  # Leading edge of the first pulse, since the epoch.
    rx_delay_s: np.ndarray  # From tx_time_s to sample 0.
    pri_s: np.ndarray  # Pulse repetition interval.
    bri_s: np.ndarray  # Burst repetition interval: the time to this beam's next burst.
    pulse_count: np.ndarray
    doppler_offset_hz: np.ndarray  # The frequency that the receiver removes from the samples.
    position_m: np.ndarray  # Of the spacecraft, at tx_time_s.
    velocity_m_s: np.ndarray  # Of the spacecraft, at tx_time_s.
    boresight: np.ndarray  # Unit vector of the transmit beam, at the middle of the burst.

    def __len__(self) -> int:
        return len(self.beam)

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate several sets of headers."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class RawBursts:
    """Some bursts' headers and samples. The processor is given nothing else about them."""

    headers: Bursts
    echo: np.ndarray  # (burst, sample), complex64, in √W.
    blanked: np.ndarray  # (burst, sample), true while a transmission has the receiver off.
    noise_power_w: np.ndarray  # (burst,): the noise-only measurement, per sample.
    heights_m: np.ndarray | None = None  # (burst, *HEIGHT_GRID_SHAPE), if the terrain is known.

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate several sets of bursts."""
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls)[1:])
        arrays: list[Any] = [None if c[0] is None else np.concatenate(c) for c in columns]
        return cls(Bursts.join([part.headers for part in parts]), *arrays)


def height_grid_steps_m(beam: Beam) -> tuple[float, float]:
    """The spacing of a burst's terrain heights, outwards and along the scan.

    The grid spans the main lobe, and 10 km more outwards, since high ground meets the beam nearer
    the radar than the ellipsoid does.
    """
    lobe_footprints = beam.main_lobe_u / TWO_WAY_HALF_POWER_U
    outward_m = lobe_footprints * beam.elevation_footprint_m + 10_000
    along_m = lobe_footprints * beam.azimuth_footprint_m
    return outward_m / (HEIGHT_GRID_SHAPE[0] - 1), along_m / (HEIGHT_GRID_SHAPE[1] - 1)


def interpolate_heights(
    heights_m: np.ndarray, beam: Beam, along_m: np.ndarray, outward_m: np.ndarray
) -> np.ndarray:
    """Interpolate each burst's terrain heights bilinearly. Beyond its grid the ground is level.

    Parameters
    ----------
    heights_m : (burst, *HEIGHT_GRID_SHAPE)
        Heights above the ellipsoid.
    beam
        The beam of all the bursts.
    along_m, outward_m : (burst, point)
        Distances from the grid's centre, along the scan and away from the radar.

    Returns
    -------
    (burst, point)
        Heights in metres.
    """
    axes = zip((outward_m, along_m), height_grid_steps_m(beam), HEIGHT_GRID_SHAPE, strict=True)
    position = [
        np.clip(metres / step + (size - 1) / 2, 0, size - 1.000001) for metres, step, size in axes
    ]
    row, column = (index.astype(int) for index in position)
    down, right = position[0] - row, position[1] - column
    burst = np.arange(len(heights_m))[:, None]
    near, far = (
        heights_m[burst, r, column] * (1 - right) + heights_m[burst, r, column + 1] * right
        for r in (row, row + 1)
    )
    return near * (1 - down) + far * down
