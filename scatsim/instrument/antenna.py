"""The antenna: its one-way pattern, from a tapered dish or from a file, and its beams.

A pattern is a function of two normalised angles u. Each is scaled so that the two-way pattern is
3 dB down over a width of 2 × ``TWO_WAY_HALF_POWER_U``. For a uniformly lit dish that makes
u = (πD/λ)·sin(angle). Azimuth is positive the way that the beam moves, and elevation away from
nadir. A ``Beam`` gives a pattern its direction, its widths and its gain.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import j1, jv

from scatsim.files.settings import Settings
from scatsim.geometry.sphere import LineOfSight
from scatsim.numerics import pattern_table
from scatsim.numerics.pattern_table import LAST_U

# The two-way half-power point and the first four nulls of a uniformly lit dish.
TWO_WAY_HALF_POWER_U = 1.160286
NULL_U = (3.831706, 7.015587, 10.173468, 13.323692)

AZIMUTH, ELEVATION = 0, 1

STEP_U = 0.25  # The step of stored cuts: six times finer than a dish's power pattern needs.

_FINE_STEP_U = 1 / 64
_FINE_DIRECTIONS = 360
# How far inside and outside the uniform dish's nulls a lobe's end is looked for.
_LOBE_SEARCH_U = (1.4, 1.6)


class Pattern(ABC):
    """A one-way antenna pattern, as the synthesizers, the processor and the design use it."""

    @abstractmethod
    def amplitude(self, azimuth_u: ArrayLike, elevation_u: ArrayLike) -> np.ndarray:
        """The real one-way amplitude, 1 at the peak, at angles u of any shapes that broadcast."""

    @property
    @abstractmethod
    def lobe_u(self) -> tuple[float, ...]:
        """The radii at which the main lobe and each of three sidelobes end."""

    @property
    @abstractmethod
    def table(self) -> np.ndarray:
        """The pattern as compiled kernels read it."""

    def cut(self, axis: int, u: ArrayLike) -> np.ndarray:
        """The amplitude along ``AZIMUTH`` or ``ELEVATION``, through the boresight."""
        return self.amplitude(u, 0.0) if axis == AZIMUTH else self.amplitude(0.0, u)

    @cached_property
    def one_way_width_u(self) -> tuple[float, ...]:
        """The one-way 3 dB widths in azimuth and in elevation."""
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
        """The far field at x = (πD/λ)·sin(angle), over its peak.

        It is [C·2J₁(x)/x + (1 − C)·4J₂(x)/x²]·2/(1 + C), where C is the field at the rim.
        """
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
        return pattern_table.tabulate_symmetric_pattern(lambda u: self.cut(AZIMUTH, u))


@lru_cache(maxsize=64)
def dish(edge_taper_db: float = 0.0) -> Dish:
    """One ``Dish`` for each taper, so that its table is made once."""
    return Dish(edge_taper_db)


UNIFORM = dish(0.0)


class PatternSamples(Settings):
    """All that is kept of a pattern file. It travels with the instrument, into every product."""

    path: str = Field(description="The file from which the pattern was read.")
    gain_db: float | None = Field(
        description="The peak gain in dBi, unless the file's levels are relative."
    )
    azimuth_width_deg: float = Field(
        gt=0, description="The two-way 3 dB width along the scan, in degrees."
    )
    elevation_width_deg: float = Field(
        gt=0, description="The two-way 3 dB width across the scan, in degrees."
    )
    direction_deg: tuple[float, ...] = Field(
        min_length=4,
        description="The direction of each cut in the plane of u, in degrees from azimuth towards"
        " elevation.",
    )
    level_db: tuple[tuple[float, ...], ...] = Field(
        repr=False,
        description="Each cut's one-way power over the peak, in dB, at every 0.25 of u from the "
        "boresight.",
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        turn = np.diff([*self.direction_deg, self.direction_deg[0] + 360])
        if len(self.level_db) != len(turn) or turn.min() <= 0 or min(map(len, self.level_db)) < 6:
            raise ValueError("its samples are damaged; give the path of the pattern file instead")
        return self

    def __hash__(self) -> int:
        # Instruments are cache keys, and hashing every level would be the slowest part of a lookup.
        return hash((self.path, self.azimuth_width_deg, self.elevation_width_deg))

    def __str__(self) -> str:
        return self.path


def magnitude(position: np.ndarray, power: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate |amplitude| between samples of power, and give 0 outside them.

    The power is what is interpolated, because only it is smooth through a null.
    """
    from scipy.interpolate import make_interp_spline  # Slow to import, and dishes do without it.

    inside = (wanted > position[0] - 1e-9) & (wanted < position[-1] + 1e-9)
    spline = make_interp_spline(position, power, k=min(7, len(position) - 1))
    return np.sqrt(np.maximum(spline(wanted), 0)) * inside


@dataclass(frozen=True)
class SampledPattern(Pattern):
    """A pattern from a file, interpolated between its cuts.

    An elliptical beam is round in u, so that its two principal cuts describe it exactly.
    """

    samples: PatternSamples

    @cached_property
    def _polar(self) -> np.ndarray:
        """|amplitude| on a fine (direction, radius) grid, whose last row repeats its first."""
        from scipy.interpolate import CubicSpline

        radius = np.arange(0, LAST_U + _FINE_STEP_U / 2, _FINE_STEP_U)
        cuts = [
            magnitude(STEP_U * np.arange(len(levels)), 10 ** (np.array(levels) / 10), radius)
            for levels in self.samples.level_db
        ]
        known = self.samples.direction_deg
        around = CubicSpline([*known, known[0] + 360], [*cuts, cuts[0]], bc_type="periodic")
        return np.maximum(around(np.linspace(-180, 180, _FINE_DIRECTIONS + 1)), 0)

    def amplitude(self, azimuth_u: ArrayLike, elevation_u: ArrayLike) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        turns = np.arctan2(elevation_u, azimuth_u) / (2 * np.pi) + 0.5
        at = np.array([turns * _FINE_DIRECTIONS, np.hypot(azimuth_u, elevation_u) / _FINE_STEP_U])
        return map_coordinates(self._polar, at.reshape(2, -1), order=1).reshape(at.shape[1:])

    @cached_property
    def lobe_u(self) -> tuple[float, ...]:
        """The dips of the mean power round each ring, or a dish's nulls where it has none."""
        ring = (self._polar[:-1] ** 2).mean(axis=0)
        ring[np.maximum.accumulate(ring[::-1])[::-1] < 1e-6] = 0  # Ripples this low are no lobes.
        dips = 1 + np.flatnonzero((ring[1:-1] < ring[:-2]) & (ring[1:-1] < ring[2:]))
        ends = []
        for null_u in NULL_U:
            beyond_u = dips * _FINE_STEP_U - null_u
            near = dips[(beyond_u > -_LOBE_SEARCH_U[0]) & (beyond_u < _LOBE_SEARCH_U[1])]
            ends.append(float(near[ring[near].argmin()] * _FINE_STEP_U) if len(near) else null_u)
        return tuple(ends)

    @cached_property
    def table(self) -> np.ndarray:
        return pattern_table.tabulate_pattern(self.amplitude)

    def __reduce__(self) -> tuple:
        return sampled, (self.samples,)  # Without the megabytes that are cached.


@lru_cache(maxsize=32)
def sampled(samples: PatternSamples) -> SampledPattern:
    """One ``SampledPattern`` for each file, so that its table is made once."""
    return SampledPattern(samples)


@dataclass(frozen=True)
class Beam:
    """One beam of the antenna. Its widths are two-way and at 3 dB, as in the paper."""

    sight: LineOfSight  # Its boresight, from the nominal altitude.
    azimuth_width_rad: float
    elevation_width_rad: float
    gain: float  # At the peak, as a ratio.
    polarization: str
    channel: int  # The channel of the map that it feeds.
    pattern: Pattern

    @property
    def look_rad(self) -> float:
        """The angle of the boresight from nadir."""
        return self.sight.look_rad

    @property
    def azimuth_scale(self) -> float:
        """The normalised angle u per unit of direction cosine, along the scan."""
        return 2 * TWO_WAY_HALF_POWER_U / self.azimuth_width_rad

    @property
    def elevation_scale(self) -> float:
        """The normalised angle u per unit of direction cosine, across the scan."""
        return 2 * TWO_WAY_HALF_POWER_U / self.elevation_width_rad

    @property
    def main_lobe_u(self) -> float:
        """The normalised angle at which the main lobe ends."""
        return self.pattern.lobe_u[0]

    @property
    def azimuth_footprint_m(self) -> float:
        """The two-way 3 dB footprint along the scan."""
        return self.sight.slant_range_m * self.azimuth_width_rad

    @property
    def elevation_footprint_m(self) -> float:
        """The two-way 3 dB footprint across the scan, on the ground."""
        across_m = self.sight.slant_range_m * self.elevation_width_rad
        return across_m / math.cos(self.sight.incidence_rad)
