"""The correlator of equation (A5), described by plain numbers: the delay and Doppler of each cell.

The processor applies it to a burst's samples. The expected map takes the same description, and
computes the mean of its output from the scene.
"""

from dataclasses import dataclass

import numpy as np

from scatsim.acquisition.bursts import Bursts

# Doppler bins are half a resolution cell apart, since power has twice the bandwidth of amplitude.
# Sampled less often, it would put a point target up to a sixth of a cell from its place.
DOPPLER_OVERSAMPLING = 2


@dataclass(frozen=True)
class Correlator:
    """Range bins that are one sample apart, and Doppler bins about each one's centroid.

    Delays and Dopplers count from those of the centre of each burst's footprint.
    """

    bursts: Bursts
    geometry: np.ndarray  # A record for each burst: the radar's view of its footprint's centre.
    rate_hz: float  # The sample rate.
    pulse_s: float  # The pulse's whole duration, with both of its edges.
    reference: np.ndarray  # (sample,): the replica of one pulse, under any range window.
    weights: np.ndarray  # (pulse,): the window across the pulses, w(t).
    first_delay_s: np.ndarray  # (burst,): the apparent delay of range bin 0.
    centroid_hz: np.ndarray  # (burst, range_bin): the Doppler in the middle of the beam.
    # These count from the centroid in steps of PRF/(2·pulses). If there are none, the pulses'
    # powers are added instead.
    doppler_bins: tuple[int, ...]

    @property
    def pri_s(self) -> np.ndarray:
        """The interval at which each burst's echoes arrive."""
        return arriving_pri_s(self.bursts, self.geometry)

    @property
    def gate_starts(self) -> np.ndarray:
        """The sample (burst, pulse) at which each pulse's echo in range bin 0 begins."""
        lead_s = self.first_delay_s - self.pulse_s / 2
        return gate_starts(self.bursts, self.geometry, lead_s, self.rate_hz)


def arriving_pri_s(bursts: Bursts, geometry: np.ndarray) -> np.ndarray:
    """The PRI as the echoes arrive, which differs from the transmitted one as the range changes.

    Cutting a burst at this interval is the correction for range walk.
    """
    return bursts.pri_s / (1 - geometry["delay_rate"])


def pulse_numbers(count: int) -> np.ndarray:
    """Number a burst's pulses from its middle."""
    return np.arange(count) - (count - 1) / 2


def gate_starts(
    bursts: Bursts, geometry: np.ndarray, delay_s: np.ndarray, rate_hz: float
) -> np.ndarray:
    """The fractional sample (burst, pulse) that lies ``delay_s`` after the middle of each echo.

    The echo is that of the footprint's centre, and ``delay_s`` has one value for each burst.
    """
    middle_s = geometry["time_s"] - bursts.rx_delay_s + delay_s
    numbers = pulse_numbers(int(bursts.pulse_count[0]))
    return (middle_s[:, None] + arriving_pri_s(bursts, geometry)[:, None] * numbers) * rate_hz
