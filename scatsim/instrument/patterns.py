"""One-way antenna patterns: a dish with a tapered illumination, or cuts read from a file.

A pattern is a function of two angles u. Each is scaled so that the two-way pattern is 3 dB down
over a width of 2 × ``TWO_WAY_HALF_POWER_U``; for a uniformly lit dish, u = (πD/λ)·sin(angle).
Azimuth is positive the way that the beam moves, and elevation away from nadir.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j1, jv

from scatsim.numerics import pattern_table
from scatsim.numerics.pattern_table import LAST_U

# Of the uniformly lit dish.
TWO_WAY_HALF_POWER_U = 1.160286
NULL_U = (3.831706, 7.015587, 10.173468, 13.323692)

AZIMUTH, ELEVATION = 0, 1


class Pattern(ABC):
    """What the synthesizers, the processor and the design equations know of an antenna."""

    @abstractmethod
    def amplitude(self, azimuth_u: ArrayLike, elevation_u: ArrayLike) -> np.ndarray:
        """One-way amplitude: real, and 1 at the peak."""

    @property
    @abstractmethod
    def lobe_u(self) -> tuple[float, ...]:
        """The radii at which the main lobe and each of three sidelobes end."""

    @property
    @abstractmethod
    def table(self) -> np.ndarray:
        """The pattern as ``rays.two_way_amplitude`` takes it."""

    def cut(self, axis: int, u: ArrayLike) -> np.ndarray:
        """The amplitude along ``AZIMUTH`` or ``ELEVATION``, through the boresight."""
        return self.amplitude(u, 0.0) if axis == AZIMUTH else self.amplitude(0.0, u)

    @cached_property
    def one_way_width_u(self) -> tuple[float, ...]:
        """Between the half-power points, in azimuth and in elevation."""
        u = np.linspace(0, 4, 4001)
        return tuple(
            sum(first_fall(u, self.cut(axis, side * u), 0.5**0.5) for side in (-1, 1))
            for axis in (AZIMUTH, ELEVATION)
        )

    def sidelobe_db(self, axis: int) -> float | None:
        """The highest one-way sidelobe of a cut, if it has any above −60 dB."""
        u = np.linspace(0, LAST_U, 3601)
        sides = np.abs([self.cut(axis, -u), self.cut(axis, u)])
        rising = (np.diff(sides) > 0) & (sides[:, :-1] < 0.5) & (sides[:, 1:] > 1e-3)
        return float(20 * np.log10(sides[:, 1:][rising].max())) if rising.any() else None


def first_fall(position: np.ndarray, values: np.ndarray, level: float) -> float:
    """Where finely sampled values, which start above a level, first fall through it."""
    under = int(np.argmax(values < level))
    return float(np.interp(level, values[[under, under - 1]], position[[under, under - 1]]))


@dataclass(frozen=True)
class Dish(Pattern):
    """A circular aperture lit as a parabola on a pedestal: E(r) = C + (1 − C)(1 − r²)."""

    edge_taper_db: float

    @property
    def _pedestal(self) -> float:
        return 10 ** (-self.edge_taper_db / 20)

    def _field(self, x: np.ndarray) -> np.ndarray:
        """At x = (πD/λ)·sin(angle)."""
        x, pedestal = np.maximum(x, 1e-9), self._pedestal
        field = pedestal * 2 * j1(x) / x
        if self.edge_taper_db:
            field = field + (1 - pedestal) * 4 * jv(2, x) / x**2
        return field * (2 / (1 + pedestal))

    @cached_property
    def broadening(self) -> float:
        """The two-way width over that of the same dish lit uniformly."""
        if not self.edge_taper_db:
            return 1.0
        x = np.linspace(1, 1.5, 501)
        return first_fall(x, self._field(x), 0.5**0.25) / TWO_WAY_HALF_POWER_U

    @property
    def taper_efficiency(self) -> float:
        """The peak gain over that of the same dish lit uniformly."""
        pedestal = self._pedestal
        return 0.75 * (1 + pedestal) ** 2 / (1 + pedestal + pedestal**2)

    def amplitude(self, azimuth_u: ArrayLike, elevation_u: ArrayLike) -> np.ndarray:
        return self._field(self.broadening * np.hypot(azimuth_u, elevation_u))

    @cached_property
    def lobe_u(self) -> tuple[float, ...]:
        u = np.linspace(0, 14, 2801)
        field = self.cut(AZIMUTH, u)
        before = np.flatnonzero(field[:-1] * field[1:] < 0)[: len(NULL_U)]
        nulls = u[before] + u[1] * field[before] / (field[before] - field[before + 1])
        return tuple(nulls.tolist()) if self.edge_taper_db else NULL_U

    @cached_property
    def table(self) -> np.ndarray:
        return pattern_table.of_round(lambda u: self.cut(AZIMUTH, u))


@lru_cache(maxsize=64)
def dish(edge_taper_db: float = 0.0) -> Dish:
    """One ``Dish`` for each taper, so that its table is made once."""
    return Dish(edge_taper_db)


UNIFORM = dish(0.0)
