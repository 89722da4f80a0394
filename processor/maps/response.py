"""A pixel's response, and the blurred truth: what a map would show with no fading or noise.

A pixel is a weighted mean of the cells that fell on it. Averaged over where the bursts fell, its
response is that of a cell, smeared over the tile of ground on which the cell is gridded. A map does
not hold its bursts, so that response comes from the processor's cells of a few bursts of a nominal
orbit. Each pixel takes the burst whose azimuth resolution is nearest its own.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import ndimage

from processor.cells.calibration import Calibration, calibrate
from processor.cells.layout import CellSettings
from processor.cells.response import cell_responses
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import sample_count, schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.geometry import earth
from scatsim.geometry.orbit import Orbit, circular_orbit
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import inline, kernel

_INCLINATION_DEG = 98.0  # Of the nominal orbit. The response hardly depends on it.
_BURSTS_PER_OCTAVE = 4  # The sine of the scan angle halves over this many nominal bursts.
_MOST_CELLS = 7  # This many cells, spread along a burst's strip, stand for all of them.
_SAMPLES_PER_CELL = 16
_RESOLUTION_STEP = 0.03  # Pixels whose resolutions agree to this share take the same taps.
_MOST_TAPS = 256  # On each side, along the scan.
_TAP_SPACING = 0.5  # In pixels. A whole fraction of a pixel leaves no ripple along a row.


def _running_integral(values: np.ndarray) -> np.ndarray:
    """Apply the trapezoidal rule along the last axis. scipy.integrate is too slow to import."""
    return np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2


@dataclass(frozen=True)
class _Profile:
    """A response along one direction, as the share of it that lies before each offset."""

    offset_m: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def of_tiles(
        cls, position_m: np.ndarray, responses: np.ndarray, edges_m: np.ndarray, weights: np.ndarray
    ) -> "_Profile":
        """Return the mean response of a point that lies anywhere on some cells' tiles.

        It is h(d) ∝ Σₖ weightₖ · ∫ζₖ(x + d) dx, where x runs over the tile of cell k.

        Parameters
        ----------
        position_m : (sample,)
            Evenly spaced, and symmetric about zero.
        responses : (cell, sample)
            Each cell's response ζ at those positions, on any scale.
        edges_m : (cell, 2)
            Where each cell's tile starts and ends.
        weights : (cell,)
        """
        density = np.zeros(len(position_m))
        integrals = _running_integral(responses)
        for integral, edges, weight in zip(integrals, edges_m, weights, strict=True):
            start, end = np.interp(position_m + edges[:, None], position_m, integral)
            density += weight * np.abs(end - start) / integral[-1]
        cumulative = _running_integral(density)
        return cls(position_m, cumulative / cumulative[-1])

    @property
    def width_m(self) -> float:
        """The width of a box that has the same standard deviation."""
        middles_m = (self.offset_m[1:] + self.offset_m[:-1]) / 2
        return math.sqrt(
            12 * np.cov(middles_m, aweights=np.abs(np.diff(self.cumulative)), bias=True)
        )


@dataclass(frozen=True)
class _BurstResponse:
    """The mean response of the pixels under one nominal burst."""

    resolution_m: float  # The ``azimuth_resolution`` that the processor gives them.
    along_scan: _Profile
    in_range: _Profile
    # A chirp reads Doppler as delay, which tilts a row of cells. This is the row's slope, in metres
    # outwards for each metre along the scan, over the burst's distance from the ground track.
    slope_per_m: float


def nominal_orbit(instrument: Instrument) -> Orbit:
    """The orbit of the bursts that stand for all others."""
    return circular_orbit(instrument.altitude_km * 1e3, _INCLINATION_DEG)


@lru_cache(maxsize=64)
def nominal_burst(cell_settings: CellSettings, beam_number: int, scan_rad: float) -> Calibration:
    """Calibrate the cells of a burst at some scan angle on the nominal orbit. It needs no echo."""
    instrument = cell_settings.metadata.instrument
    orbit = nominal_orbit(instrument)
    timing = rotation_timing(instrument, orbit, 0)
    wanted_s = scan_rad / instrument.spin_rad_s - timing.offset_s[beam_number]
    index = max(0, round(wanted_s / timing.bri_s[beam_number]))
    headers = schedule(instrument, orbit, Sweep(0, beam_number, index, index + 1))
    silence = np.zeros((1, sample_count(instrument, orbit)), np.complex64)
    [group] = cell_settings.groups(
        RawBursts(headers, silence, np.zeros(silence.shape, bool), np.zeros(1))
    )
    return calibrate(group)


def _burst_response(cells: Calibration) -> _BurstResponse:
    """Take the response of one burst's middle row of cells, along the row and across it."""
    beam, matched = cells.footprints.beam, cells.footprints.matched
    layout, outward, row = cells.layout, cells.look[0], cells.layout.rows // 2
    nodes_m = np.concatenate([cells.centres_m[0], cells.edges_m[0]], axis=1)
    points_m = np.tensordot(layout.from_nodes(layout.rows)[row], nodes_m, 1)
    count = cells.centres_m.shape[2]
    middle_m = points_m[count // 2]
    along = earth.unit(earth.cross(outward, earth.surface_normal(middle_m)))
    along_m = (points_m - middle_m) @ along
    # The row is a gentle curve on the ground, and is so thin that its response must be followed.
    curve = polynomial.polyfit(along_m, points_m - middle_m, 2)

    def responses(columns: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
        which = 0 * columns, 0 * columns + row, columns
        return cell_responses(cells, *which, (middle_m + offsets_m)[None])

    resolution_m = float(cells.resolution_m[0, row])
    tiles_m = np.stack([along_m[count:-1], along_m[count + 1 :]], axis=1)
    reach_m = beam.main_lobe_u / beam.azimuth_scale * beam.sight.slant_range_m
    reach_m += np.abs(tiles_m).max()
    samples = math.ceil(_SAMPLES_PER_CELL * reach_m / min(resolution_m, reach_m / 8))
    position_m = np.linspace(-reach_m, reach_m, 2 * samples + 1)
    columns = np.unique(np.linspace(0, count - 1, _MOST_CELLS).round().astype(int))
    on_row = responses(columns, polynomial.polyval(position_m, curve).T)
    along_scan = _Profile.of_tiles(
        position_m, on_row, tiles_m[columns], cells.weight[0, row, columns]
    )

    to_edges = layout.from_nodes(layout.rows, edges=True)[row : row + 2]
    depth_m = (to_edges @ nodes_m[:, count // 2] - middle_m) @ outward
    range_cell_m = np.ptp(depth_m) * max(1, matched.bins_per_look / layout.bins_per_row)
    position_m = np.linspace(-3, 3, 97) * range_cell_m
    across_row = responses(np.array([count // 2]), position_m[:, None] * outward)
    in_range = _Profile.of_tiles(position_m, across_row, depth_m[None], np.ones(1))
    slope_per_m = curve[1] @ outward / cells.cross_track_m[0, row]
    return _BurstResponse(resolution_m, along_scan, in_range, float(slope_per_m))


class MeanResponse:
    """The response of one channel's pixels, at any azimuth resolution."""

    def __init__(self, cell_settings: CellSettings, beam_number: int) -> None:
        self._cell_settings, self._beam_number = cell_settings, beam_number
        # Each nominal burst is calibrated when a pixel first needs it, and only once.
        self._burst = lru_cache(maxsize=None)(self._burst_response)
        self.taps = lru_cache(maxsize=1024)(self._taps)

    @property
    def side_looking(self) -> _BurstResponse:
        return self._burst(0)

    @cached_property
    def depth_m(self) -> float:
        """The response's width in range."""
        return self.side_looking.in_range.width_m

    @property
    def reach_m(self) -> float:
        """How far the response extends from its pixel: to the end of the antenna's main lobe."""
        return self.side_looking.along_scan.offset_m[-1] + self.depth_m

    def line_offsets_m(self, side: int, pixel_m: float) -> np.ndarray:
        """Return the offsets in range of lines that each carry an equal share of the response.

        They lie closer together if the truth has been smoothed over ``side`` pixels already.
        """
        left_m = math.sqrt(self.depth_m**2 - (side**2 - 1) * pixel_m**2)
        lines, profile = math.ceil(left_m / (side * pixel_m)), self.side_looking.in_range
        offsets_m = np.interp(
            (np.arange(lines) + 0.5) / lines, profile.cumulative, profile.offset_m
        )
        return (offsets_m - offsets_m.mean()) * left_m / self.depth_m

    def _taps(self, resolution_m: float, step_m: float) -> np.ndarray:
        """Return the response along the scan, as weights at 0, 1, 2… steps to either side."""
        burst = self._nearest_burst(resolution_m)
        offset_m = burst.along_scan.offset_m * resolution_m / burst.resolution_m
        count = min(_MOST_TAPS, math.ceil(min(offset_m[-1], self.reach_m) / step_m))
        # Taps sample a smooth response, and integrate over their whole step one that is narrower.
        half_m = step_m * min(1, step_m / resolution_m) / 2
        bounds_m = np.arange(-count, count + 1) * step_m + np.array([[-half_m], [half_m]])
        weights = np.diff(np.interp(bounds_m, offset_m, burst.along_scan.cumulative), axis=0)[0]
        # The two sides of the swath mirror each other, so both sides of a pixel take their mean.
        return (weights + weights[::-1])[count:] / (2 * weights.sum())

    def _nearest_burst(self, resolution_m: float) -> _BurstResponse:
        """Find the nominal burst with nearly this resolution.

        By equation (19) a Doppler cell widens as one over the sine of the scan angle. Near the
        ground track the beam limits it, so the search starts from that law and moves inwards.
        """
        instrument, finest_m = (
            self._cell_settings.metadata.instrument,
            self.side_looking.resolution_m,
        )
        if not self._cell_settings.has_doppler:
            return self.side_looking
        widest_m = 4 * instrument.beams[self._beam_number].azimuth_footprint_m
        last = max(0, math.ceil(_BURSTS_PER_OCTAVE * math.log2(widest_m / finest_m)))
        step = round(_BURSTS_PER_OCTAVE * math.log2(resolution_m / finest_m))
        step, least_m = min(max(step, 0), last), resolution_m * 2 ** (-0.5 / _BURSTS_PER_OCTAVE)
        while step < last and self._burst(step).resolution_m < least_m:
            step += 1
        return self._burst(step)

    def _burst_response(self, step: int) -> _BurstResponse:
        scan_rad = math.asin(2 ** (-step / _BURSTS_PER_OCTAVE))
        return _burst_response(nominal_burst(self._cell_settings, self._beam_number, scan_rad))


# Every task of a large map needs the same response, so each process keeps the latest few.
_shared_response = lru_cache(maxsize=16)(MeanResponse)


def channel_response(cell_settings: CellSettings, channel: int) -> MeanResponse:
    """The response of a channel's pixels, which is that of its middle beam."""
    return _shared_response(cell_settings, middle_beam(cell_settings.metadata.instrument, channel))


def middle_beam(instrument: Instrument, channel: int) -> int:
    """The number of the beam that stands for a channel."""
    beams = [number for number, beam in enumerate(instrument.beams) if beam.channel == channel]
    return beams[len(beams) // 2]


def box_mean(values: np.ndarray, side: int) -> np.ndarray:
    """Return the running mean over an odd square of the first two axes, with zeros outside.

    Unlike the running sum of ``uniform_filter``, this leaves zeros exactly zero.
    """
    for axis in (0, 1):
        values = ndimage.correlate1d(values, np.full(side, 1 / side), axis, mode="constant")
    return values


class _Pixels(NamedTuple):
    """The pixels to blur. Each position or step is a row and a column of the truth."""

    place: np.ndarray  # (pixel, 2)
    along_scan: np.ndarray  # (pixel, 2): the step from one tap to the next.
    outward: np.ndarray  # (pixel, 2): the step of one metre away from the radar.
    filter_index: np.ndarray  # (pixel,): which filter it takes, or −1 if it was not seen.


class _Filters(NamedTuple):
    """The response as a few parallel lines along the scan, with evenly spaced taps on each."""

    weights: np.ndarray  # (filter, tap): at 0, 1, 2… steps to either side, on one line.
    last_tap: np.ndarray  # (filter,)
    line_offset_m: np.ndarray  # (line,): away from the radar.


def blur_truth(
    truth: np.ndarray,
    response: MeanResponse,
    places: np.ndarray,
    resolution_m: np.ndarray,
    azimuth_deg: np.ndarray,
    cross_track_m: np.ndarray,
    pixels_per_metre: np.ndarray,
    pixel_m: float,
    subpixels: int = 1,
) -> np.ndarray:
    """Integrate the truth under the response h of each pixel of one look, where ∫h dA = 1.

    Parameters
    ----------
    truth : (y, x)
        Linear σ⁰, NaN where it is unknown. It should reach ``response.reach_m`` past the pixels.
    response
        The channel's response.
    places : int, (pixel, 2)
        Each pixel's row and column in ``truth``.
    resolution_m, azimuth_deg, cross_track_m : (pixel,)
        The map's ``azimuth_resolution``, ``look_azimuth`` and ``cross_track_distance``, which
        scale, turn and tilt the response.
    pixels_per_metre : (column or row, east or north, pixel)
    pixel_m
        The side of a typical pixel of the truth.
    subpixels : odd int
        How many of the truth's pixels lie along one of the map's, if the truth is the finer.

    Returns
    -------
    (3, pixel)
        ∫h·σ⁰ dA, ∫h·σ⁰² dA and ∫h dA, over the ground where the truth is known. The first over the
        last is the blurred truth. All are 0 at a pixel that this look did not see.
    """
    integrals = np.zeros((3, len(places)), np.float32)
    seen = np.isfinite(azimuth_deg) & np.isfinite(resolution_m) & (resolution_m > 0)
    if not seen.any():
        return integrals
    known = np.isfinite(truth)
    sigma0 = np.where(known, truth, 0)
    moments = np.stack([sigma0, sigma0**2, known], axis=-1, dtype=np.float32)
    if subpixels > 1:
        moments = box_mean(moments, subpixels)
    # A response that is wide both ways is sampled sparsely, from a truth smoothed to match.
    side = 2 * int(response.depth_m / pixel_m / 6) + 1
    if side > 1:
        moments = box_mean(moments, side)
    line_offset_m = response.line_offsets_m(side, pixel_m)
    step_m = max(_TAP_SPACING * side * round(pixel_m), response.reach_m / _MOST_TAPS)

    classes = np.rint(np.log(resolution_m[seen]) / _RESOLUTION_STEP).astype(np.int32)
    filter_index = np.full(len(places), -1, np.int32)
    classes, filter_index[seen] = np.unique(classes, return_inverse=True)
    weights = np.zeros((len(classes), _MOST_TAPS + 1), np.float32)
    for row, log_resolution in zip(weights, (classes * _RESOLUTION_STEP).tolist(), strict=True):
        taps = response.taps(math.exp(log_resolution), step_m)
        row[: len(taps)] = taps / len(line_offset_m)
    last_tap = (np.arange(_MOST_TAPS + 1) * (weights > 0)).max(axis=1)

    azimuth_rad = np.radians(np.where(seen, azimuth_deg, 0), dtype=np.float32)
    sin, cos = np.sin(azimuth_rad), np.cos(azimuth_rad)
    east, north = pixels_per_metre[::-1, 0], pixels_per_metre[::-1, 1]
    outward = east * sin + north * cos
    slope = response.side_looking.slope_per_m * np.nan_to_num(cross_track_m)
    along_scan = (east * cos - north * sin + slope * outward) * step_m
    vectors = places + 1, along_scan.T, outward.T
    place, along_scan, outward = (np.ascontiguousarray(each, np.float32) for each in vectors)
    _sum_taps(
        np.pad(moments, ((1, 1), (1, 1), (0, 0))),
        _Pixels(place, along_scan, outward, filter_index),
        _Filters(weights, last_tap, line_offset_m.astype(np.float32)),
        integrals,
    )
    return integrals


@kernel
def _sum_taps(image: np.ndarray, pixels: _Pixels, filters: _Filters, sums: np.ndarray) -> None:
    """Fill ``sums`` (3, pixel) from an ``image`` (y, x, 3), which is taken as 0 outside.

    sums[:, p] = Σ_line Σ_tap weights[|tap|] · image(place + offset·outward + tap·along_scan)

    The image is interpolated bilinearly. That is exactly the mean over a pixel's area of a truth
    that is even within each pixel.
    """
    last_row, last_column = image.shape[0] - 1, image.shape[1] - 1
    for p in range(len(pixels.place)):
        index = pixels.filter_index[p]
        if index < 0:
            continue
        weights, last_tap = filters.weights[index], filters.last_tap[index]
        first = second = third = np.float32(0)
        for offset_m in filters.line_offset_m:
            middle_y = pixels.place[p, 0] + offset_m * pixels.outward[p, 0]
            middle_x = pixels.place[p, 1] + offset_m * pixels.outward[p, 1]
            for tap in range(-last_tap, last_tap + 1):
                y = middle_y + np.float32(tap) * pixels.along_scan[p, 0]
                x = middle_x + np.float32(tap) * pixels.along_scan[p, 1]
                if 0 <= x < last_column and 0 <= y < last_row:
                    weight = weights[np.uint64(abs(tap))]
                    first += weight * _interpolate(image, y, x, 0)
                    second += weight * _interpolate(image, y, x, 1)
                    third += weight * _interpolate(image, y, x, 2)
        sums[0, p], sums[1, p], sums[2, p] = first, second, third


@inline
def _interpolate(image: np.ndarray, y: float, x: float, plane: int) -> float:
    """Interpolate one plane of an image bilinearly. Unsigned indices need no check of sign."""
    row, column, one = np.uint64(int(y)), np.uint64(int(x)), np.uint64(1)
    down, right = y - np.float32(int(y)), x - np.float32(int(x))
    left = np.float32(1) - right
    upper = left * image[row, column, plane] + right * image[row, column + one, plane]
    lower = left * image[row + one, column, plane] + right * image[row + one, column + one, plane]
    return (np.float32(1) - down) * upper + down * lower
