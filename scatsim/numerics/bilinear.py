"""Interpolation in tables, for the layers' kernels."""

from typing import Any

import numpy as np

from scatsim.numerics.compiled import exact_inline


@exact_inline
def bilinear(flat: np.ndarray, entry: Any, width: Any, down: Any, across: Any) -> Any:
    """A value in a flattened table, some way from ``entry`` to the next row and column."""
    # Unsigned indices spare numba's checks for negative ones.
    first, line, one = np.uint64(entry), np.uint64(width), np.uint64(1)
    near = flat[first] + across * (flat[first + one] - flat[first])
    far = flat[first + line] + across * (flat[first + line + one] - flat[first + line])
    return near + down * (far - near)
