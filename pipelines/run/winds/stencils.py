"""Means of a field over the ground about many places. They depend on each place alone."""

from collections.abc import Callable

import numpy as np

from scatsim.geometry import earth

FWHM_PER_SIGMA = 2.3548
_SAMPLES_AT_ONCE = 2**15
_GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))


def disc(radius_m: float, count: int, power: float = 0.5) -> np.ndarray:
    """Offsets on a spiral, as east plus i times north. A power of 0.5 fills the disc evenly."""
    steps = np.arange(count)
    return radius_m * ((steps + 0.5) / count) ** power * np.exp(1j * _GOLDEN_ANGLE_RAD * steps)


def about(points_m: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    """(point, offset, 3), in each point's tangent plane."""
    # With the offsets innermost, numpy's loops are long.
    centre, east, north = (each.T[..., None] for each in (points_m, *earth.east_north(points_m)))
    return np.moveaxis(centre + east * offsets_m.real + north * offsets_m.imag, 0, -1)


def gaussian_mean(
    field: Callable[[np.ndarray], np.ndarray],
    points_m: np.ndarray,
    width_m: float,
    count: int,
) -> np.ndarray:
    """Means (..., point) of a field (..., point, offset), under a full width at half height.

    The field takes points (point, offset, 3). It is cut off at 1.5 widths, 27 dB down.
    NaN are left out.
    """
    offsets_m = disc(1.5 * width_m, count, power=1)  # Densest where the weight is.
    weight = abs(offsets_m) * np.exp(-0.5 * abs(offsets_m * FWHM_PER_SIGMA / width_m) ** 2)
    means = []
    for part in np.array_split(points_m, 1 + len(points_m) * len(weight) // _SAMPLES_AT_ONCE):
        values = field(about(part, offsets_m))
        with np.errstate(invalid="ignore"):
            total = (np.nan_to_num(values) * weight).sum(axis=-1)
            means.append(total / (np.isfinite(values) * weight).sum(axis=-1))
    return np.concatenate(means, axis=-1)


def distinct_nodes(steps: np.ndarray, spacing_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The ground under each distinct node (n, 3) of a cubic lattice, and each row's index in it."""
    order = np.lexsort(steps.T)
    first = np.r_[True, np.diff(steps[order], axis=0).any(axis=1)]
    index = np.empty(len(steps), int)
    index[order] = np.cumsum(first) - 1
    return earth.from_lonlat(*earth.to_lonlat(steps[order[first]] * spacing_m)), index
