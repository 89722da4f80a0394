"""Scatterers on the ground, and the ones among them that a beam lights."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scatsim.numerics.compiled import inline, kernel

AT_REST = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Patches:
    """Columns of scatterers. In a lattice each column runs outwards, across the beam's track."""

    position_m: np.ndarray  # (3, column, row), Earth-fixed
    amplitude_m: np.ndarray  # (column, row), float32: the root of the mean radar cross-section
    speed_m_s: np.ndarray  # (column, row), float32, away from the radar; no columns if at rest
    time_s: np.ndarray  # (column,): when moving patches are at their positions
    sparseness: int = 1  # How many times farther apart the rows are than in the beam's core.
    # The first column's and row's numbers, which key the fading. None for patches that are steady.
    corner: tuple[int, int] | None = None
    # Like the speeds: the rms of a random speed that has not been drawn.
    speed_spread_m_s: np.ndarray = field(default_factory=lambda: AT_REST)


@dataclass(frozen=True)
class LitBlock:
    """For some trains of pulses, the rows from ``spans[..., 0]`` up to ``spans[..., 1]``."""

    patches: Patches
    trains: np.ndarray  # Their numbers.
    spans: np.ndarray  # (train, column, 2)

    def __len__(self) -> int:
        return int(self.counts.sum())

    @property
    def counts(self) -> np.ndarray:
        return (self.spans[..., 1] - self.spans[..., 0]).sum(axis=1)


@inline
def _angle(aspect: Any, axis: int, position_m: np.ndarray, column: int, row: int) -> float:
    along = square = 0.0
    for k in range(3):
        offset = position_m[k, column, row] - aspect["position_m"][k]
        along += offset * aspect["axes"][axis, k]
        square += offset * offset
    return along / np.sqrt(square)


def lit_rows(
    aspects: np.ndarray, position_m: np.ndarray, in_view: np.ndarray, lobe_u: float
) -> np.ndarray:
    """Spans (aspect, column, 2) of rows within ``lobe_u`` of either beam, or of the line between.

    Columns that are not ``in_view`` (aspect, column) are left dark.
    """
    spans = np.zeros((*in_view.shape, 2), np.int64)
    _light(aspects, position_m, in_view, lobe_u, spans)
    return spans


@kernel
def _light(
    aspects: np.ndarray,
    position_m: np.ndarray,
    in_view: np.ndarray,
    lobe_u: float,
    spans: np.ndarray,
) -> None:
    _, columns, rows = position_m.shape
    for index in range(len(aspects)):
        aspect = aspects[index]
        for column in range(columns):
            if not in_view[index, column]:
                continue
            # In the pattern's angles a column is nearly a straight line, and a lobe a circle.
            near = _angle(aspect, 1, position_m, column, 0)
            length = _angle(aspect, 1, position_m, column, rows - 1) - near
            sent = _angle(aspect, 0, position_m, column, 0)
            heard = _angle(aspect, 2, position_m, column, 0)
            slope = (_angle(aspect, 0, position_m, column, rows - 1) - sent) / max(length, 1e-9)
            sent, heard = sent - slope * near, heard - slope * near
            aside = min(max(0.0, min(sent, heard)), max(sent, heard))
            stretch = 1 + slope * slope
            room = stretch * lobe_u * lobe_u - aside * aside
            if room <= 0:
                continue
            low = 0
            for end in range(2):
                edge, high = ((2 * end - 1) * np.sqrt(room) - aside * slope) / stretch, rows
                while low < high:
                    row = (low + high) >> 1
                    if _angle(aspect, 1, position_m, column, row) < edge:
                        low = row + 1
                    else:
                        high = row
                spans[index, column, end] = low
