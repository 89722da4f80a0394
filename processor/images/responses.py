"""The matrix H, whose rows are some measurements' responses on the pixels that they reach."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import kernel

_SAMPLES_PER_PIXEL = 3  # A response is integrated over the pixels by samples this close together.
_NEGLIGIBLE = 2e-3  # A profile is left out where it is below this share of its peak.
_COVERING = 0.25  # A measurement covers a pixel where its response is above this share of its peak.
_MOST_BYTES = 2e9  # For H, in one task.


class _Shapes(NamedTuple):
    """The fields of the measurements that give their responses. See ``record_type``."""

    place: np.ndarray  # Counted from the corner of the pixels.
    slope: np.ndarray
    bend: np.ndarray
    across: np.ndarray
    along_profile: np.ndarray
    range_before: np.ndarray  # (measurement, strip + 1): the running total of ``range_profile``.


class _Rows(NamedTuple):
    """A sparse matrix in compressed rows."""

    values: np.ndarray
    pixels: np.ndarray
    starts: np.ndarray


def reach(measurements: np.ndarray) -> np.ndarray:
    """How many columns and rows (measurement, 2) each response may extend from its ``place``."""
    slope, bend, across = (np.abs(measurements[name]) for name in ("slope", "bend", "across"))
    return slope + bend + across / 2


@dataclass(frozen=True)
class Responses:
    """Some measurements of one channel, and their responses on a rectangle of a grid's pixels.

    The rectangle holds the whole of every response, and so may reach beyond the grid.
    """

    measurements: np.ndarray
    matrix: sparse.csr_array  # H (measurement, pixel), float32. Each row sums to 1.
    grid: Grid
    rows: range
    columns: range

    @classmethod
    def of(cls, measurements: np.ndarray, grid: Grid, rows: range, columns: range) -> "Responses":
        """Lay measurements on a rectangle that also holds these rows and columns of the grid."""
        place, extent = measurements["place"], reach(measurements) + 1
        low = np.minimum(np.floor((place - extent).min(axis=0)), (columns.start, rows.start))
        high = np.maximum(np.ceil((place + extent).max(axis=0)), (columns.stop, rows.stop))
        columns, rows = (range(int(a), int(b)) for a, b in zip(low, high, strict=True))

        slope, bend, across = (measurements[name].copy() for name in ("slope", "bend", "across"))
        length, depth = 2 * (np.hypot(*slope.T) + np.hypot(*bend.T)), np.hypot(*across.T)
        room = int(((length + 3) * (depth + 3)).sum(dtype=float))
        if 4 * room > _MOST_BYTES:  # About half of the room is used, by 8 bytes for each value.
            raise InputError(
                f"grid_km: is too fine for the memory: the responses of the {len(place):,} "
                f"measurements around one tile would take about {4 * room / 1e9:.1f} GB; use "
                "larger pixels, or fewer passes"
            )
        in_range = measurements["range_profile"].astype(np.float32)
        shapes = _Shapes(
            (place - low).astype(np.float32),
            slope,
            bend,
            across,
            measurements["along_profile"].astype(np.float32),
            np.pad(np.cumsum(in_range, axis=1), ((0, 0), (1, 0))),
        )
        starts = np.zeros(len(place) + 1, np.int32)
        out = _Rows(np.empty(room, np.float32), np.empty(room, np.int32), starts)
        image = np.zeros(len(rows) * len(columns), np.float32)
        lines = np.empty((3, int(_SAMPLES_PER_PIXEL * depth.max()) + 2), np.float32)
        _integrate_over_pixels(shapes, len(columns), image, lines, out)
        for array in (out.values, out.pixels):
            array.resize(starts[-1], refcheck=False)
        matrix = sparse.csr_array(tuple(out), shape=(len(place), len(image)))
        return cls(measurements, matrix, grid, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def window(self, rows: range, columns: range) -> tuple[slice, slice]:
        """Where some of the grid's pixels lie in the rectangle."""
        top, left = rows.start - self.rows.start, columns.start - self.columns.start
        return slice(top, top + len(rows)), slice(left, left + len(columns))

    def project(self, image: np.ndarray) -> np.ndarray:
        """H·image: the mean (measurement, ...) of an image (pixel, ...) under each response."""
        return self.matrix @ image.astype(np.float32, copy=False)

    def back_project(self, values: np.ndarray) -> np.ndarray:
        """Hᵀ·values: each measurement's value (measurement, ...) shared among its pixels."""
        return self.matrix.T @ values.astype(np.float32, copy=False)

    def average(self, values: np.ndarray, weights: np.ndarray, blur: float = 0.0) -> np.ndarray:
        """The response-weighted mean (pixel,) of the measurements' values, which is called AVE.

        ``blur`` is the standard deviation, in pixels, of a Gaussian that widens every response.
        A pixel that none reaches takes the value of the nearest that one does.
        """
        total, weight = (
            ndimage.gaussian_filter(self.back_project(each).reshape(self.shape), blur)
            for each in (weights * values, weights)
        )
        nearest = ndimage.distance_transform_edt(
            weight <= 0, return_distances=False, return_indices=True
        )
        return (total[*nearest] / weight[*nearest]).ravel()

    @cached_property
    def coverage(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How many measurements cover each pixel (pixel,), and their first and last times."""
        count, matrix = np.zeros(self.matrix.shape[1], np.int32), self.matrix
        first_s, last_s = np.zeros((2, len(count)))
        rows = _Rows(matrix.data, matrix.indices, matrix.indptr)
        _count_covering(rows, self.measurements["time_s"].copy(), count, first_s, last_s)
        return count, first_s, last_s

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The matrix G (pixel, pixel) for which xᵀ·G·x is the integral of |∇x|² over the ground.

        Each difference between neighbours is weighted by the pixels' shape, so that a projection
        which stretches them does not smooth more in one direction.
        """
        corners = (np.arange(each.start, each.stop + 1.0) for each in (self.columns, self.rows))
        with np.errstate(all="ignore"):
            ground_m = self.grid.ground(*np.meshgrid(*corners))
            width_m = earth.length(np.diff(ground_m[:-1], axis=1))
            aspect = earth.length(np.diff(ground_m[:, :-1], axis=0)) / width_m
        aspect = np.clip(np.where(np.isfinite(aspect) & (aspect > 0), aspect, 1), 0.01, 100)
        rightwards, upwards = aspect.copy(), 1 / aspect[:-1].ravel()
        rightwards[:, -1], width = 0, len(self.columns)
        pairs = sparse.diags_array([rightwards.ravel()[:-1], upwards], offsets=[1, width])
        pairs = pairs + pairs.T
        return (sparse.diags_array(pairs.sum(axis=1)) - pairs).tocsr()


@kernel
def _integrate_over_pixels(
    shapes: _Shapes, columns: int, image: np.ndarray, lines: np.ndarray, out: _Rows
) -> None:
    """Fill H: H[i, pixel] ∝ the integral of along_profile(t)·range_profile(s) over the pixel.

    The response is cut into parallel lines, and each sample of a line goes to the pixel that it
    falls in. ``image`` is scratch space that is all 0, and ``lines`` (3, line) is more.
    """
    samples, strips = shapes.along_profile.shape[1], shapes.range_before.shape[1] - 1
    values, pixels, starts = out
    stop = 0
    for i in range(len(shapes.place)):
        along, before = shapes.along_profile[i], shapes.range_before[i]
        across_x, across_y = shapes.across[i, 0], shapes.across[i, 1]
        parts = int(_SAMPLES_PER_PIXEL * np.hypot(across_x, across_y)) + 1
        line_count, previous = 0, np.float32(0)
        for part in range(parts):
            edge = (part + 1) * strips / parts
            strip = min(int(edge), strips - 1)
            total = before[strip] + (edge - strip) * (before[strip + 1] - before[strip])
            if total - previous > _NEGLIGIBLE * strips / parts:
                s = (part + 0.5) / parts - 0.5
                lines[0, line_count], lines[1, line_count] = s * across_x, s * across_y
                lines[2, line_count] = total - previous
                line_count += 1
            previous = np.float32(total)

        slope, bend, start = shapes.slope[i], shapes.bend[i], stop
        length = 2 * np.hypot(slope[0], slope[1])
        steps = max(int(_SAMPLES_PER_PIXEL * length) + 1, samples - 1)
        for step in range(steps):
            position = (step + 0.5) * (samples - 1) / steps
            k = int(position)
            gain = np.float32(along[k] + (position - k) * (along[k + 1] - along[k]))
            if gain < _NEGLIGIBLE:
                continue
            t = np.float32((2 * step + 1) / steps - 1)
            x = shapes.place[i, 0] + t * (slope[0] + t * bend[0])
            y = shapes.place[i, 1] + t * (slope[1] + t * bend[1])
            for line in range(np.uint64(line_count)):
                at = np.uint64(int(y + lines[1, line]) * columns + int(x + lines[0, line]))
                if image[at] == 0:
                    pixels[np.uint64(stop)] = at
                    stop += 1
                image[at] += gain * lines[2, line]
        if stop == start:  # The beam does not light it, so all that is known is where it lies.
            at = np.uint64(int(shapes.place[i, 1]) * columns + int(shapes.place[i, 0]))
            pixels[stop], image[at] = at, 1
            stop += 1

        whole = np.float32(0)
        for n in range(np.uint64(start), np.uint64(stop)):
            values[n], image[np.uint32(pixels[n])] = image[np.uint32(pixels[n])], 0
            whole += values[n]
        for n in range(np.uint64(start), np.uint64(stop)):
            values[n] /= whole
        starts[i + 1] = stop


@kernel
def _count_covering(
    rows: _Rows, time_s: np.ndarray, count: np.ndarray, first_s: np.ndarray, last_s: np.ndarray
) -> None:
    """Count at each pixel the rows that are above ``_COVERING`` of their peak, and their times."""
    values, pixels, starts = rows
    for i in range(len(time_s)):
        peak = np.float32(0)
        for n in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            peak = max(peak, values[n])
        for n in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            if values[n] >= _COVERING * peak:
                at = np.uint32(pixels[n])
                first_s[at] = min(first_s[at], time_s[i]) if count[at] else time_s[i]
                last_s[at] = max(last_s[at], time_s[i]) if count[at] else time_s[i]
                count[at] += 1
