"""Per-pixel sums, from which a map follows. They merge by addition, in any order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scatsim.geometry.grid import Grid

# Columns of the sums. After the first, each is a sum of weight × value,
WEIGHT, SIGMA0, NESZ, AMBIGUITY, ECLIPSED, INCIDENCE, CROSS_TRACK = range(7)
# but for these: the variance of the SIGMA0 sum is σ⁰²·SIGNAL + 2σ⁰·CROSS + NOISE.
SIGNAL_VARIANCE, CROSS_VARIANCE, NOISE_VARIANCE = range(7, 10)
RESOLUTION = 10
LOOK = 11  # Three columns: the Earth-fixed horizontal look direction.
COLUMNS = 14


@dataclass(frozen=True)
class Sums:
    """Only pixels that were seen have an entry, so a chunk's sums stay small on any grid."""

    keys: np.ndarray  # (n,), int64; see ``pixel_key``
    values: np.ndarray  # (n, COLUMNS)

    @classmethod
    def total(cls, parts: Sequence["Sums"]) -> "Sums":
        """The sum of the parts, with each key once and in order."""
        keys = np.concatenate([np.empty(0, np.int64), *(part.keys for part in parts)])
        values = np.concatenate([np.empty((0, COLUMNS)), *(part.values for part in parts)])
        unique, index = np.unique(keys, return_inverse=True)
        columns = [np.bincount(index, column, len(unique)) for column in values.T]
        return cls(unique, np.stack(columns, axis=1).astype(float, copy=False))

    @classmethod
    def accumulate(cls, parts: Iterable["Sums"]) -> "Sums":
        """The same for a stream of parts."""
        running = RunningTotal()
        for part in parts:
            running.add(part)
        return running.total()

    def pixels(self, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each entry's channel, whether it looks aft, its row and its column."""
        plane, pixel = np.divmod(self.keys, grid.rows * grid.columns)
        return plane // 2, plane % 2, pixel // grid.columns, pixel % grid.columns


class RunningTotal:
    """Adds parts as they come, holding no more than about twice their total."""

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
    """``pixel`` is row × columns + column."""
    return (2 * channel + aft.astype(np.int64)) * (grid.rows * grid.columns) + pixel
