"""Bursts as the mission knows them: times, spacecraft state, pointing and samples."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Bursts:
    """The header of each burst. Every array has bursts on its first axis."""

    beam: np.ndarray
    tx_time_s: np.ndarray  # Leading edge of the first pulse, since the epoch.
    rx_delay_s: np.ndarray  # From tx_time_s to sample 0.
    pri_s: np.ndarray
    bri_s: np.ndarray  # To this beam's next burst.
    pulse_count: np.ndarray
    doppler_offset_hz: np.ndarray
    position_m: np.ndarray  # At tx_time_s, as is the velocity.
    velocity_m_s: np.ndarray
    boresight: np.ndarray  # Of the transmit beam, at the middle of the burst.

    def __len__(self) -> int:
        return len(self.beam)

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class RawBursts:
    """All that the processor gets."""

    headers: Bursts
    echo: np.ndarray  # (burst, sample), complex64, √W
    blanked: np.ndarray  # (burst, sample), true while the receiver is off
    noise_power_w: np.ndarray
    heights_m: np.ndarray | None = None  # (burst, elevation, azimuth), where the mission has them

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls)[1:])
        arrays: list[Any] = [None if c[0] is None else np.concatenate(c) for c in columns]
        return cls(Bursts.join([part.headers for part in parts]), *arrays)
