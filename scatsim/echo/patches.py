"""The point scatterers that stand for the ground, and which of them a beam illuminates."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scatsim.numerics.compiled import inline, kernel

AT_REST = np.empty((0, 0), np.float32)  # Stands for the speeds of patches that do not move.


@dataclass(frozen=True)
class Patches:
    """Point scatterers in columns. Each stands for a small patch of ground, or is a point target.

    In a lattice, a column runs outwards from the radar, across the track of the beam.
    """

    position_m: np.ndarray  # (3, column, row), Earth-fixed.
    amplitude_m: np.ndarray  # (column, row), float32: the root of the mean radar cross-section.
    speed_m_s: np.ndarray  # (column, row), float32, away from the radar; or AT_REST.
    time_s: np.ndarray  # (column,): when moving patches are at position_m.
    sparseness: int = 1  # How many times farther apart the rows are than in the beam's core.
    # The lattice's numbers of the first column and row, from which each patch's fading is drawn.
    # It is None for patches that do not fade.
    first_index: tuple[int, int] | None = None
    # (column, row): the rms of a random speed that has not been drawn; or AT_REST.
    speed_spread_m_s: np.ndarray = field(default_factory=lambda: AT_REST)


@dataclass(frozen=True)
class LitPatches:
    """A block of patches, and the rows of each column that some pulse trains illuminate."""

    patches: Patches
    trains: np.ndarray  # (train,): their numbers.
    spans: np.ndarray  # (train, column, 2): the first lit row, and the row after the last.

    def __len__(self) -> int:
        return int(self.counts.sum())

    @property
    def counts(self) -> np.ndarray:
        """The number of patches that each train illuminates."""
        return (self.spans[..., 1] - self.spans[..., 0]).sum(axis=1)


def lit_rows(
    geometry: np.ndarray, position_m: np.ndarray, in_view: np.ndarray, lobe_u: float
) -> np.ndarray:
    """Find the rows that lie near the transmit beam, the receive beam, or the line between them.

    Parameters
    ----------
    geometry : BURST_GEOMETRY, (train,)
    position_m : (3, column, row)
        Earth-fixed positions, in columns that run outwards.
    in_view : bool, (train, column)
        The columns to examine. The others are left dark.
    lobe_u
        The radius that counts as lit, in the pattern's argument u.

    Returns
    -------
    int, (train, column, 2)
        The first lit row, and the row after the last.
    """
    spans = np.zeros((*in_view.shape, 2), np.int64)
    _find_lit_rows(geometry, position_m, in_view, lobe_u, spans)
    return spans


@kernel
def _find_lit_rows(
    geometries: np.ndarray,
    position_m: np.ndarray,
    in_view: np.ndarray,
    lobe_u: float,
    spans: np.ndarray,
) -> None:
    """In the plane of u a lobe is a circle, and a column nearly the line u_az = b + m·u_el.

    They cross at u_el = (−b·m ± √((1 + m²)·lobe_u² − b²))/(1 + m²). Bisection finds those rows.
    """
    _, columns, rows = position_m.shape
    for train in range(len(geometries)):
        geometry = geometries[train]
        for column in range(columns):
            if not in_view[train, column]:
                continue
            intercept, slope = _column_line(geometry, position_m, column)
            norm = 1 + slope * slope
            discriminant = norm * lobe_u * lobe_u - intercept * intercept
            if discriminant <= 0:
                continue
            low = 0
            for end in range(2):
                edge_u = ((2 * end - 1) * np.sqrt(discriminant) - intercept * slope) / norm
                high = rows
                while low < high:
                    row = (low + high) >> 1
                    if _pattern_u(geometry, 1, position_m, column, row) < edge_u:
                        low = row + 1
                    else:
                        high = row
                spans[train, column, end] = low


@inline
def _column_line(geometry: Any, position_m: np.ndarray, column: int) -> tuple[float, float]:
    """A column's intercept and slope in u, from the nearest point between the two boresights."""
    last = position_m.shape[2] - 1
    near_u = _pattern_u(geometry, 1, position_m, column, 0)
    length_u = _pattern_u(geometry, 1, position_m, column, last) - near_u
    transmit = _pattern_u(geometry, 0, position_m, column, 0)
    receive = _pattern_u(geometry, 2, position_m, column, 0)
    slope = (_pattern_u(geometry, 0, position_m, column, last) - transmit) / max(length_u, 1e-9)
    transmit, receive = transmit - slope * near_u, receive - slope * near_u
    return min(max(0.0, min(transmit, receive)), max(transmit, receive)), slope


@inline
def _pattern_u(geometry: Any, axis: int, position_m: np.ndarray, column: int, row: int) -> float:
    """A patch's u along one of the antenna's four axes."""
    along = square = 0.0
    for k in range(3):
        offset = position_m[k, column, row] - geometry["position_m"][k]
        along += offset * geometry["axes"][axis, k]
        square += offset * offset
    return along / np.sqrt(square)
