"""The problem that both synthesizers solve."""

from dataclasses import dataclass

import numpy as np

from scatsim.echo.patches import LitBlock
from scatsim.instrument.patterns import Pattern
from scatsim.instrument.pulse import Pulse

# Some evenly spaced pulses, and the window that hears them. The middle of a train leaves at its
# aspect's time less its delay.
TRAIN = np.dtype(
    [
        ("burst", "i8"),  # The row of the echo that it adds to.
        ("pulse_count", "i8"),
        ("pri_s", "f8"),
        ("duration_s", "f8"),
        ("tx_time_s", "f8"),  # Since the epoch. The aspect's time and rx_delay_s count from it.
        ("rx_delay_s", "f8"),
        ("doppler_offset_hz", "f8"),
        ("fading_key", "u8"),
    ]
)


@dataclass(frozen=True)
class Radar:
    """What all of one beam's trains have in common."""

    pulse: Pulse
    pattern: Pattern
    radar_constant: float  # P·G²·λ²/((4π)³·L)
    sample_rate_hz: float
    doppler_rms_hz: float  # Of the echo's power, about the receiver's offset, at its widest.
    doppler_reach_hz: float  # The most that any patch has.
    bent: bool  # Whether the fast path needs its terms in frequency squared.


@dataclass(frozen=True)
class Trains:
    """The trains of a few bursts, in the bursts' order, and the patches that they light."""

    radar: Radar
    timing: np.ndarray  # A TRAIN for each,
    aspects: np.ndarray  # and an ASPECT.
    lit: list[LitBlock]
    most_bursts: int  # That any Trains of this beam has.
