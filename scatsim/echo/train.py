"""The problem that both synthesizers solve."""

from dataclasses import dataclass

import numpy as np

from scatsim.echo.patches import LitPatches
from scatsim.instrument.patterns import Pattern
from scatsim.instrument.pulse import Pulse


@dataclass(frozen=True)
class Train:
    """Some evenly spaced pulses, the patches that they light, and the window that hears them.

    The middle of the train leaves at the aspect's time less its delay.
    """

    pulse: Pulse
    pulse_count: int
    pri_s: float
    aspect: np.void  # An ASPECT.
    lit: list[LitPatches]
    radar_constant: float  # P·G²·λ²/((4π)³·L)
    tx_time_s: float  # Since the epoch. The aspect's time and rx_delay_s count from it.
    rx_delay_s: float
    sample_rate_hz: float
    doppler_offset_hz: float
    pattern: Pattern

    @property
    def duration_s(self) -> float:
        return (self.pulse_count - 1) * self.pri_s + self.pulse.duration_s
