"""The antenna: a uniformly lit aperture, whose one-way amplitude is 2·J1(u)/u."""

import math
from dataclasses import dataclass

import numpy as np

from scatsim.geometry.sphere import Sight

ONE_WAY_HALF_POWER_U = 1.616340
TWO_WAY_HALF_POWER_U = 1.160286
NULL_U = (3.831706, 7.015587, 10.173468, 13.323692)


def amplitude(u: np.ndarray) -> np.ndarray:
    """One-way amplitude, 1 on boresight. For a dish, u = (πD/λ)·sin(angle off boresight)."""
    from scipy.special import j1  # Slow to import, and --help must not pay for it.

    u = np.maximum(np.abs(u), 1e-9)
    return 2 * j1(u) / u


@dataclass(frozen=True)
class Beam:
    """One elevation beam. Widths are the paper's: two-way, at 3 dB."""

    sight: Sight  # Its boresight at the nominal altitude.
    azimuth_width_rad: float
    elevation_width_rad: float
    gain: float
    polarization: str
    channel: int

    @property
    def look_rad(self) -> float:
        return self.sight.look_rad

    @property
    def azimuth_scale(self) -> float:
        """u per unit direction cosine."""
        return 2 * TWO_WAY_HALF_POWER_U / self.azimuth_width_rad

    @property
    def elevation_scale(self) -> float:
        return 2 * TWO_WAY_HALF_POWER_U / self.elevation_width_rad

    @property
    def azimuth_footprint_m(self) -> float:
        return self.sight.slant_range_m * self.azimuth_width_rad

    @property
    def elevation_footprint_m(self) -> float:
        across_m = self.sight.slant_range_m * self.elevation_width_rad
        return across_m / math.cos(self.sight.incidence_rad)
