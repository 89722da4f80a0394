"""A pattern that came from a file, held as cuts outwards from its boresight."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from scatsim.files.settings import Settings
from scatsim.instrument.patterns import NULL_U, Pattern
from scatsim.numerics import pattern_table
from scatsim.numerics.pattern_table import LAST_U

STEP_U = 0.25  # Six times finer than a dish's power pattern needs.

_FINE_STEP_U = 1 / 64
_FINE_DIRECTIONS = 360
# How far inside and outside the uniform dish's nulls a lobe's end is looked for.
_LOBE_SEARCH_U = (1.4, 1.6)


class PatternSamples(Settings):
    """All that is kept of a pattern file. It travels with the instrument, into every product."""

    path: str = Field(description="Where it was read.")
    gain_db: float | None = Field(description="The peak, unless the file's levels are relative.")
    azimuth_width_deg: float = Field(gt=0, description="Two-way, at 3 dB.")
    elevation_width_deg: float = Field(gt=0, description="Likewise.")
    direction_deg: tuple[float, ...] = Field(
        min_length=4, description="Of each cut in the plane of u, from azimuth towards elevation."
    )
    level_db: tuple[tuple[float, ...], ...] = Field(
        repr=False, description="Each cut's one-way power over the peak, every 0.25 of u from 0."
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
    """|amplitude| between samples, and 0 outside. Only the power is smooth through a null."""
    from scipy.interpolate import make_interp_spline  # Slow to import, and dishes do without it.

    inside = (wanted > position[0] - 1e-9) & (wanted < position[-1] + 1e-9)
    spline = make_interp_spline(position, power, k=min(7, len(position) - 1))
    return np.sqrt(np.maximum(spline(wanted), 0)) * inside


@dataclass(frozen=True)
class SampledPattern(Pattern):
    """The magnitude between the cuts. Elliptical beams are round in u, so two cuts hold them."""

    samples: PatternSamples

    @cached_property
    def _polar(self) -> np.ndarray:
        """(direction, radius), finely enough to be read linearly. The last row is the first."""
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
        """The dips of the mean power round each ring. Where one is filled in, a dish's null."""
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
        return pattern_table.of_any(self.amplitude)

    def __reduce__(self) -> tuple:
        return sampled, (self.samples,)  # Without the megabytes that are cached.


@lru_cache(maxsize=32)
def sampled(samples: PatternSamples) -> SampledPattern:
    """One ``SampledPattern`` for each file, so that its table is made once."""
    return SampledPattern(samples)
