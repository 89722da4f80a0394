"""Telling a raster's undeclared padding from its data."""

import numpy as np

_LEAST_OF_RIM = 0.05
_MEASURED_VALUES = 16  # A field with fewer distinct values was drawn, not measured.
_SPIKE = 3


def rim_value(values: np.ndarray) -> float | None:
    """The value that fills most of a raster's outer pixels, if one fills many and not all."""
    rim = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    found, counts = np.unique(rim[np.isfinite(rim)], return_counts=True)
    if not found.size or counts.max() < max(_LEAST_OF_RIM * rim.size, 4):
        return None
    value = found[counts.argmax()]
    return float(value) if (np.isfinite(values) & (values != value)).any() else None


def is_padding(values: np.ndarray, rim: float, in_frame: bool) -> bool:
    """Whether the rim's value is far commoner than the measured values next to it.

    A drawn field may truly hold it. With ``in_frame`` it is padding there if it fills the corners.
    """
    others, counts = np.unique(values[np.isfinite(values) & (values != rim)], return_counts=True)
    if others.size < _MEASURED_VALUES:
        return in_frame and bool((values[[0, 0, -1, -1], [0, -1, 0, -1]] == rim).all())
    nearest = np.argsort(np.abs(others - rim))[:2]
    return bool((values == rim).sum() > _SPIKE * counts[nearest].max())
