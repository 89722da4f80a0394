"""Weighted sums over each pixel's cells, from which a map follows. They add in any order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scatsim.geometry.grid import Grid

# The fields of a σ⁰ map, which come first in every product's sums. Batch folders store them in
# this order. Most are Σ w × the value that they name, where w is a cell's share of the pixel:
# its weight times the area that they have in common.
SIGMA0_FIELDS = (
    "weight",  # Σ w
    "sigma0",
    "nesz",
    "ambiguity",
    "eclipsed",
    "incidence_rad",
    "cross_track_m",
    # For a true σ⁰ of s, the variance of Σ w·σ⁰ is s²·signal + 2·s·cross + noise, as in (29).
    "signal_variance",
    "cross_variance",  # The map's variable of this name is 2 × this / (Σ w)².
    "noise_variance",
    "resolution_m",
    # These make the Earth-fixed horizontal direction from the radar.
    "look_x",
    "look_y",
    "look_z",
)
# Σ w·t and Σ w·t², where t is the burst's time since the epoch. They follow the fields above.
TIME_FIELDS = ("time_s", "time_squared_s2")
MAP_FIELDS = (*SIGMA0_FIELDS, *TIME_FIELDS)
# Compiled code knows the same fields by their columns.
WEIGHT, SIGMA0, NESZ, AMBIGUITY, ECLIPSED, INCIDENCE, CROSS_TRACK = range(7)
SIGNAL_VARIANCE, CROSS_VARIANCE, NOISE_VARIANCE, RESOLUTION, LOOK = range(7, 12)
TIME, TIME_SQUARED, COLUMNS = range(len(SIGMA0_FIELDS), len(MAP_FIELDS) + 1)


@dataclass(frozen=True)
class Sums:
    """Named sums for each channel, look and pixel. ``sums["weight"]`` gives one field.

    Only pixels that were seen have an entry, so a chunk's sums stay small on any grid.
    """

    keys: np.ndarray  # (entry,), int64: see ``pixel_key``.
    values: np.ndarray  # (entry, field)
    fields: tuple[str, ...] = MAP_FIELDS

    def __getitem__(self, field: str) -> np.ndarray:
        return self.values[:, self.fields.index(field)]

    @classmethod
    def empty(cls, fields: tuple[str, ...]) -> "Sums":
        return cls(np.empty(0, np.int64), np.empty((0, len(fields))), fields)

    @classmethod
    def total(cls, parts: Sequence["Sums"]) -> "Sums":
        """Add up some parts, so that each key appears once and in order."""
        parts = [part for part in parts if len(part.keys)] or parts[-1:]
        fields = parts[0].fields if parts else MAP_FIELDS
        if any(part.fields != fields for part in parts):
            raise ValueError("sums with different fields cannot be added")
        keys = np.concatenate([np.empty(0, np.int64), *(part.keys for part in parts)])
        values = np.concatenate([np.empty((0, len(fields))), *(part.values for part in parts)])
        unique, index = np.unique(keys, return_inverse=True)
        columns = [np.bincount(index, column, len(unique)) for column in values.T]
        return cls(unique, np.stack(columns, axis=1).astype(float, copy=False), fields)

    @classmethod
    def accumulate(cls, parts: Iterable["Sums"]) -> "Sums":
        """Add up a stream of parts, without holding them all."""
        running = RunningTotal()
        for part in parts:
            running.add(part)
        return running.total()

    def beside(self, other: "Sums") -> "Sums":
        """These fields and then another's. A key that one of the two lacks has zeros there."""
        fields, width = (*self.fields, *other.fields), len(self.fields)
        left = np.pad(self.values, ((0, 0), (0, len(other.fields))))
        right = np.pad(other.values, ((0, 0), (width, 0)))
        return Sums.total([Sums(self.keys, left, fields), Sums(other.keys, right, fields)])

    def pixels(self, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each entry's channel, whether it looks aft, its row and its column."""
        plane, pixel = np.divmod(self.keys, grid.rows * grid.columns)
        return plane // 2, plane % 2, pixel // grid.columns, pixel % grid.columns


class RunningTotal:
    """Adds sums as they come, holding no more than about twice their total."""

    def __init__(self) -> None:
        self._held = [Sums.total([])]

    def add(self, part: Sums) -> None:
        self._held.append(part)
        total, *waiting = (len(each.keys) for each in self._held)
        if sum(waiting) > max(200_000, total):
            self._held = [self.total()]

    def total(self) -> Sums:
        return Sums.total(self._held)


def pixel_key(grid: Grid, channel: int, aft: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """One number for a channel, a look and a pixel, where ``pixel`` is row × columns + column."""
    return (2 * channel + aft.astype(np.int64)) * (grid.rows * grid.columns) + pixel
