"""One beam of the antenna: where it points, how wide it is, and its pattern."""

import math
from dataclasses import dataclass

from scatsim.geometry.sphere import Sight
from scatsim.instrument.patterns import TWO_WAY_HALF_POWER_U, Pattern


@dataclass(frozen=True)
class Beam:
    """One elevation beam. Widths are the paper's: two-way, at 3 dB."""

    sight: Sight  # Its boresight at the nominal altitude.
    azimuth_width_rad: float
    elevation_width_rad: float
    gain: float
    polarization: str
    channel: int
    pattern: Pattern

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
    def main_lobe_u(self) -> float:
        return self.pattern.lobe_u[0]

    @property
    def azimuth_footprint_m(self) -> float:
        return self.sight.slant_range_m * self.azimuth_width_rad

    @property
    def elevation_footprint_m(self) -> float:
        across_m = self.sight.slant_range_m * self.elevation_width_rad
        return across_m / math.cos(self.sight.incidence_rad)
