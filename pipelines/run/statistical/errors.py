"""Random errors for a map's pixels, correlated and skewed as the processor's are.

The processor knows the covariances of a burst's cells: along the scan, with later bursts, and from
row to row. Spread over the tiles on which cells are gridded, they make a covariance C(d) between
points of ground that are d apart. Two pixels that are (i, j) apart then have the covariance

    c(i, j) ∝ ∫ C(d)·Λ(i − d_x)·Λ(j − d_y) dd

where d is counted in pixels and Λ is the unit triangle. White noise has that covariance once it
is convolved with the kernel whose spectrum is the square root of c's. Fading and thermal noise
differ, since only fading is shared by bursts near the ground track, so each has its own kernel.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from processor.cells.calibration import estimate_sigma0
from processor.cells.layout import CellSettings
from processor.maps.gridding import pixel_covariances
from processor.maps.pieces import map_bursts
from processor.maps.response import middle_beam, nominal_burst, nominal_orbit
from scatsim.geometry.grid import TrackGrid
from scatsim.numerics.compiled import kernel
from scatsim.numerics.draws import gaussians

# Pixels that agree to these steps share their kernels.
_STEPS_PER_OCTAVE, _LAST_STEP = 3, 24  # Of the scan angle's sine, down from 1.
_DIRECTIONS = 36  # In half a turn.
_AREA_STEP, _ASPECT_STEP = 0.05, 0.25  # In the logarithms of a pixel's area and shape.

_POINTS_PER_PIXEL = 8
_MOST_POINTS = 256  # Along one burst's strip.
_MOST_REACH = 40  # In pixels. Correlation that reaches farther is cut off.
_LEAST_TAP = 0.005  # Over the middle one.
_MANY_LOOKS = 30  # From here on, Wilson and Hilferty's cube has a gamma's variance to 0.1%.


class PixelShapes(NamedTuple):
    """How some pixels lie under the scan. Each array is (pixel,)."""

    sine: np.ndarray  # Of the scan angle.
    direction_rad: np.ndarray  # Of a row of cells, from the grid's x towards its y.
    width: np.ndarray  # Along x, over the nominal size of a pixel.
    height: np.ndarray


class _Profile(NamedTuple):
    """A covariance along one direction, as masses at offsets that are counted in nominal pixels."""

    offset: np.ndarray
    mass: np.ndarray


class _Kernel(NamedTuple):
    rows: np.ndarray  # (tap,): offsets from the pixel.
    columns: np.ndarray
    weights: np.ndarray  # Their squares add up to 1.
    variance_factor: float  # The variance of such a pixel, over that of a nominal square one.


class ErrorField(NamedTuple):
    """One kind of error at some pixels. Each array is (pixel,)."""

    normal: np.ndarray  # A Gaussian of unit variance.
    variance_factor: np.ndarray  # For a pixel's size and shape, where a projection changes them.


class PixelErrors:
    """Draws the errors of some of a grid's pixels, as one look of one channel sees them.

    Parameters
    ----------
    settings, channel, pixel_m
        The processing, the channel, and the nominal size of a pixel.
    rows, columns : int, (pixel,)
        The pixels' places in the whole grid. A pixel's draw does not depend on which others are
        drawn with it.
    shapes
        How they lie under the scan.
    """

    def __init__(
        self,
        settings: CellSettings,
        channel: int,
        pixel_m: float,
        rows: np.ndarray,
        columns: np.ndarray,
        shapes: PixelShapes,
    ) -> None:
        self._rows, self._columns = rows, columns
        area, aspect = np.log(shapes.width * shapes.height), np.log(shapes.width / shapes.height)
        classes = np.array(
            [
                _scan_step(shapes.sine),
                np.rint(shapes.direction_rad / np.pi * _DIRECTIONS) % _DIRECTIONS,
                np.clip(np.rint(area / _AREA_STEP), -127, 127),
                np.clip(np.rint(aspect / _ASPECT_STEP), -127, 127),
            ],
            np.int64,
        )
        keys = 256 ** np.arange(4) @ (classes + np.array([[0], [0], [128], [128]]))
        _, first, self._class = np.unique(keys, return_index=True, return_inverse=True)
        kernels = _kernels_of(settings, channel, pixel_m)
        self._kernels = [kernels(*each) for each in classes[:, first].T.tolist()]

    def draw(self, key: np.uint64) -> tuple[ErrorField, ErrorField]:
        """The fields of fading and of thermal noise, for a stream's key."""
        fields = []
        top, left = self._rows.min() - _MOST_REACH, self._columns.min() - _MOST_REACH
        height, width = (np.ptp(each) + 2 * _MOST_REACH + 1 for each in (self._rows, self._columns))
        places = (self._rows - top) * width + self._columns - left
        whites = math.sqrt(2) * gaussians(key, top, left, width, height)
        for white, kernels in zip(whites, zip(*self._kernels, strict=True), strict=True):
            offsets = np.concatenate([each.rows * width + each.columns for each in kernels])
            weights = np.concatenate([each.weights for each in kernels])
            starts = np.cumsum([0, *(len(each.weights) for each in kernels)])
            normal = np.empty(len(places))
            _convolve(white.ravel(), places, self._class, starts, offsets, weights, normal)
            factors = np.array([each.variance_factor for each in kernels])
            fields.append(ErrorField(normal, factors[self._class]))
        return fields[0], fields[1]


@kernel
def _convolve(
    white: np.ndarray,
    places: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[p] = Σ weights[tap]·white[places[p] + offsets[tap]], over the taps of p's class."""
    for p in range(len(places)):
        total = 0.0
        for tap in range(starts[classes[p]], starts[classes[p] + 1]):
            total += weights[np.uint64(tap)] * white[np.uint64(places[p] + offsets[np.uint64(tap)])]
        out[p] = total


def gamma_from_normal(normal: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Turn unit Gaussians into the mean of ``looks`` exponential powers, quantile for quantile.

    The result has a mean of 1, a variance of 1/looks and a skewness of 2/√looks, and is positive.
    """
    ninth = 1 / (9 * looks)
    gamma = (1 - ninth + normal * np.sqrt(ninth)) ** 3
    few = looks < _MANY_LOOKS
    gamma[few] = special.gammainccinv(looks[few], special.ndtr(-normal[few])) / looks[few]
    return gamma


def neighbour_correlations(
    settings: CellSettings, channel: int, sine: np.ndarray, pixel_m: float
) -> np.ndarray:
    """The correlation (2, point) of the fading in adjacent pixels, across the track and along it.

    ``sine`` (point,) is that of the scan angle.
    """
    found = []
    for step, scan_rad in zip(_scan_step(sine), np.arcsin(np.clip(sine, -1, 1)), strict=True):
        along, across = _profiles(settings, channel, int(step), pixel_m)[0]
        covariance = _pixel_covariance(along, across, scan_rad, 1.0, 1.0)
        row, column = (side // 2 for side in covariance.shape)
        found.append(covariance[[row, row + 1], [column + 1, column]] / covariance[row, column])
    return np.transpose(found)


def _scan_step(sine: np.ndarray) -> np.ndarray:
    octaves = -np.log2(np.clip(np.abs(sine), 1e-9, 1))
    return np.minimum(np.rint(_STEPS_PER_OCTAVE * octaves), _LAST_STEP)


@lru_cache(maxsize=16)
def _kernels_of(
    settings: CellSettings, channel: int, pixel_m: float
) -> Callable[[int, int, int, int], list[_Kernel]]:
    """A function from a class of pixels to its kernels for fading and noise, which keeps them."""

    @lru_cache(maxsize=2**14)
    def kernels(step: int, direction: int, area: int, aspect: int) -> list[_Kernel]:
        size, shape = math.exp(area * _AREA_STEP / 2), math.exp(aspect * _ASPECT_STEP / 2)
        direction_rad, found = direction * math.pi / _DIRECTIONS, []
        for profiles in _profiles(settings, channel, step, pixel_m):
            nominal = covariance = _pixel_covariance(*profiles, direction_rad, 1.0, 1.0)
            if area or aspect:
                covariance = _pixel_covariance(*profiles, direction_rad, size * shape, size / shape)
            found.append(_square_root(covariance, covariance.max() / nominal.max() / size**2))
        return found

    return kernels


def _pixel_covariance(
    along: _Profile, across: _Profile, direction_rad: float, width: float, height: float
) -> np.ndarray:
    """c(j, i) of the equation at the top of this module, with c(0, 0) in the middle."""
    cos, sin = math.cos(direction_rad), math.sin(direction_rad)
    x = np.add.outer(along.offset * cos, -across.offset * sin).ravel() / width
    y = np.add.outer(along.offset * sin, across.offset * cos).ravel() / height
    near = np.maximum(np.abs(x), np.abs(y)) < _MOST_REACH - 1
    x, y, mass = x[near], y[near], np.outer(along.mass, across.mass).ravel()[near]
    half_x, half_y = (int(np.abs(each).max()) + 1 for each in (x, y))
    (column, right), (row, up) = np.divmod(x + half_x, 1), np.divmod(y + half_y, 1)
    columns, size = 2 * half_x + 1, (2 * half_x + 1) * (2 * half_y + 1)
    index = (row * columns + column).astype(np.intp)
    corners = index, index + 1, index + columns, index + columns + 1
    shares = (1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right
    masses = np.concatenate([mass * share for share in shares])
    return np.bincount(np.concatenate(corners), masses, size).reshape(-1, columns)


def _square_root(covariance: np.ndarray, variance_factor: float) -> _Kernel:
    """The symmetric kernel whose autocorrelation is a covariance."""
    shape = [min(2 * side + 1, 2 * _MOST_REACH + 1) for side in covariance.shape]
    # The modulus of the spectrum does not depend on where the covariance's middle lies.
    taps = fft.fftshift(fft.irfft2(np.sqrt(np.abs(fft.rfft2(covariance, shape))), shape))
    rows, columns = np.nonzero(np.abs(taps) > _LEAST_TAP * taps.max())
    weights = taps[rows, columns] / np.linalg.norm(taps[rows, columns])
    return _Kernel(rows - shape[0] // 2, columns - shape[1] // 2, weights, variance_factor)


@lru_cache(maxsize=512)
def _profiles(
    settings: CellSettings, channel: int, step: int, pixel_m: float
) -> list[tuple[_Profile, _Profile]]:
    """C along the scan and in range, for fading and then for noise, from one nominal burst."""
    instrument = settings.metadata.instrument
    scan_rad = math.asin(2 ** (-step / _STEPS_PER_OCTAVE))
    calibration = nominal_burst(settings, middle_beam(instrument, channel), scan_rad)
    nothing = np.zeros((1, 1, 1))
    cells = estimate_sigma0(calibration, np.zeros(1), nothing, nothing)
    grid = TrackGrid(nominal_orbit(instrument), 1.0, pixel_m, 2, 1)
    mapped = map_bursts(cells.edges_m, cells.bursts, cells.layout, grid)
    covariances, layout = pixel_covariances(cells, mapped), cells.layout
    row, state = layout.rows // 2, layout.row_eclipse_states[layout.rows // 2]

    # The strip is sampled evenly. The strips of later bursts follow on, or leave a gap.
    edges = np.r_[0, np.cumsum(mapped.lengths[0, row])]
    count = min(max(math.ceil(edges[-1] * _POINTS_PER_PIXEL), 4 * len(edges)), _MOST_POINTS)
    spacing = edges[-1] / count
    cell = np.searchsorted(edges, (np.arange(count) + 0.5) * spacing) - 1
    stride = round(count * float(cells.bursts.bri_s[0] / cells.footprints.strip_s()[0]))
    along = covariances.along[0, state][:, cell[:, None], cell]
    apart = np.arange(count) - np.arange(count)[:, None]
    apart = apart + stride * np.arange(len(along))[:, None, None]
    # A row's tile is a box, whose autocorrelation is a triangle.
    depth = float(mapped.row_depth[0])
    parts = min(max(math.ceil(depth * _POINTS_PER_PIXEL), 4), _MOST_POINTS)

    profiles = []
    # A cell's weight goes as X and its NESZ as 1/X, so every cell's noise counts equally.
    for term, weight in ((0, cells.weight[0, row, cell]), (2, np.ones(count))):
        mass = along[..., term] * np.outer(weight, weight)
        mass[0] /= 2  # A burst's pairs with itself are there in both orders already.
        by_row = covariances.across[0, state, term][: layout.rows] * 1.0
        by_row[0] /= 2
        within = np.arange(1 - parts, parts)
        in_range = np.add.outer(np.arange(len(by_row)) * parts, within) * depth / parts
        in_range_mass = np.outer(by_row, parts - np.abs(within))
        profiles.append((_mirrored(apart * spacing, mass), _mirrored(in_range, in_range_mass)))
    return profiles


def _mirrored(offset: np.ndarray, mass: np.ndarray) -> _Profile:
    """Masses and their mirror images, gathered into a few points for each pixel."""
    offset, mass = np.abs(offset.ravel()), np.maximum(mass.ravel(), 0)
    index = (offset * _POINTS_PER_PIXEL).astype(np.intp)
    total, moment = np.bincount(index, mass), np.bincount(index, mass * offset)
    kept = total > 1e-4 * total.max()
    offset, total = moment[kept] / total[kept], total[kept] / total.sum()
    return _Profile(np.r_[-offset, offset], np.r_[total, total] / 2)
