"""The correlator (A5) as plain numbers: what is asked of some bursts' samples."""

from dataclasses import dataclass

import numpy as np

from scatsim.acquisition.bursts import Bursts

# Power has twice the bandwidth of amplitude. Sampled less often, it would put a point target
# up to a sixth of a cell from its place.
DOPPLER_OVERSAMPLING = 2


@dataclass(frozen=True)
class Correlator:
    """Range bins one sample apart, and Doppler bins about each one's centroid.

    Delays and Dopplers count from those of each aspect's centre.
    """

    bursts: Bursts
    aspects: np.ndarray
    rate_hz: float
    pulse_s: float  # From foot to foot.
    reference: np.ndarray  # The samples of one pulse, with any window in range.
    weights: np.ndarray  # (pulse,): w(t).
    first_delay_s: np.ndarray  # (burst,): of bin 0.
    centroid_hz: np.ndarray  # (burst, range bin)
    doppler_bins: tuple[int, ...]  # Empty where the pulses' powers are added instead.

    @property
    def pri_s(self) -> np.ndarray:
        return arriving_pri_s(self.bursts, self.aspects)

    @property
    def gate_starts(self) -> np.ndarray:
        """(burst, pulse): the sample at which bin 0's echo begins."""
        lead_s = self.first_delay_s - self.pulse_s / 2
        return gate_starts(self.bursts, self.aspects, lead_s, self.rate_hz)


def arriving_pri_s(bursts: Bursts, aspects: np.ndarray) -> np.ndarray:
    """Cutting at the PRI as it arrives, not as it left, is the correction for range walk."""
    return bursts.pri_s / (1 - aspects["delay_rate"])


def pulse_numbers(count: int) -> np.ndarray:
    """Counted from the middle of the burst."""
    return np.arange(count) - (count - 1) / 2


def gate_starts(
    bursts: Bursts, aspects: np.ndarray, delay_s: np.ndarray, rate_hz: float
) -> np.ndarray:
    """(burst, pulse): the sample at a delay from the middle of each pulse's central echo."""
    middle_s = aspects["time_s"] - bursts.rx_delay_s + delay_s
    numbers = pulse_numbers(int(bursts.pulse_count[0]))
    return (middle_s[:, None] + arriving_pri_s(bursts, aspects)[:, None] * numbers) * rate_hz
