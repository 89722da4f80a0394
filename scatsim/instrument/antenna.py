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
    # Gauss's rule for the aperture integral, exact to rounding with this many strips. Importing
    # scipy's Bessel function would add a tenth to the fixed cost of every command.
    u = np.asarray(u, float)
    largest = float(np.abs(u).max(initial=0, where=np.isfinite(u)))
    pairs = math.ceil(largest / 4 + 2.5 * largest ** (1 / 3) + 2)
    total = np.zeros(u.shape)
    for angle in np.pi * np.arange(1, pairs + 1) / (2 * pairs + 1):
        total += math.sin(angle) ** 2 * np.cos(u * math.cos(angle))
    return total * (4 / (2 * pairs + 1))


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
