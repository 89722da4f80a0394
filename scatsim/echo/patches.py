"""Scatterers on the ground, and the ones among them that a beam lights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scatsim.numerics.compiled import inline, kernel


@dataclass(frozen=True)
class Patches:
    """Columns of scatterers. In a lattice each column runs outwards, across the beam's track."""

    position_m: np.ndarray  # (3, column, row), Earth-fixed
    amplitude_m: np.ndarray  # (2, column, row), float32: √RCS with its phase, real then imaginary
    speed_m_s: np.ndarray  # (column, row), float32, away from the radar; no columns if at rest
    time_s: np.ndarray  # (column,): when moving patches are at their positions
    sparseness: int = 1  # How many times farther apart the rows are than in the main lobe.


@dataclass(frozen=True)
class LitPatches:
    """The rows ``spans[column, 0]`` up to ``spans[column, 1]`` of each column."""

    patches: Patches
    spans: np.ndarray

    def __len__(self) -> int:
        return int((self.spans[:, 1] - self.spans[:, 0]).sum())


AT_REST = np.empty((0, 0), np.float32)


@inline
def _angle(aspect: Any, axis: int, position_m: np.ndarray, column: int, row: int) -> float:
    along = square = 0.0
    for k in range(3):
        offset = position_m[k, column, row] - aspect["position_m"][k]
        along += offset * aspect["axes"][axis, k]
        square += offset * offset
    return along / np.sqrt(square)


@kernel
def lit_rows(aspect: Any, position_m: np.ndarray, lobe_u: float) -> np.ndarray:
    """Each column's span of rows within ``lobe_u`` of either beam, or of the line between them."""
    _, columns, rows = position_m.shape
    spans = np.zeros((columns, 2), np.int64)
    for column in range(columns):
        transmit = _angle(aspect, 0, position_m, column, rows // 2)
        receive = _angle(aspect, 2, position_m, column, rows // 2)
        aside = 0.0 if transmit * receive < 0 else min(abs(transmit), abs(receive))
        if aside >= lobe_u:
            continue
        reach = np.sqrt(lobe_u**2 - aside**2)
        for end in range(2):
            low, high = 0, rows
            while low < high:
                row = (low + high) // 2
                if _angle(aspect, 1, position_m, column, row) < (2 * end - 1) * reach:
                    low = row + 1
                else:
                    high = row
            spans[column, end] = low
        spans[column, 1] = max(spans[column, 0], spans[column, 1])
    return spans
