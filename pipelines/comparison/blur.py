"""The truth as the instrument's response blurs it, pixel by pixel and look by look."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import settings_of
from pipelines.comparison.spatial import box_mean
from scatsim.files.settings import check
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import inline, kernel
from scatsim.numerics.windows import stored_window, window_weights

_RESOLUTION_STEP = 0.03  # Resolutions that agree to this fraction share one response.
_MOST_TAPS = 256  # On each side, along the scan.
_TAP_SPACING = 0.5  # Whole fractions of a pixel leave no ripple along a row.
_REACH = 1.4  # In the beam's equivalent widths, where it is 27 dB down.
_HALF_POWER_TO_EQUIVALENT = math.sqrt(math.pi / math.log(16))  # For a Gaussian.


@dataclass(frozen=True)
class MeanResponse:
    """What decides a channel's response, besides each pixel's ``azimuth_resolution``."""

    beam_m: float  # The two-way beam's equivalent width.
    strip_m: float  # What the beam sweeps in a BRI.
    depth_m: float  # A cell's depth in range.
    pulses: int  # 1 without Doppler processing.
    window: str

    @classmethod
    def of_map(cls, retrieved: xr.Dataset, name: str, channel: str) -> "MeanResponse":
        settings = settings_of(retrieved, name)
        instrument = check(Instrument, settings["instrument"], name)
        window = stored_window(
            settings.get("window", "none"), retrieved.attrs.get("window_weights")
        )
        range_only = bool(settings.get("range_only"))
        index = instrument.channels.index(channel) if channel in instrument.channels else 0
        beams = [beam for beam in instrument.beams if beam.channel == index]
        beam = beams[len(beams) // 2]
        swept_rad = min(
            instrument.sweep_rad_s(beam) * instrument.bri_ms * 1e-3,
            max(1.5, instrument.usable_azimuth) * beam.azimuth_width_rad,
        )
        bin_m = LIGHT_SPEED_M_S / (2e6 * instrument.bandwidth_mhz)
        return cls(
            beam.azimuth_footprint_m * _HALF_POWER_TO_EQUIVALENT,
            swept_rad * beam.sight.slant_range_m,
            max(bin_m / math.sin(beam.sight.incidence_rad), (instrument.slice_km or 0) * 1e3),
            1 if range_only else instrument.pulse_count,
            window,
        )

    def line_offsets_m(self, side: int, pixel_m: float) -> np.ndarray:
        depth_m = math.sqrt(self.depth_m**2 - (side**2 - 1) * pixel_m**2)
        lines = math.ceil(depth_m / (side * pixel_m))
        return depth_m * ((np.arange(lines) + 0.5) / lines - 0.5)

    @property
    def reach_m(self) -> float:
        return _REACH * self.beam_m + (self.strip_m + self.depth_m) / 2


@lru_cache(maxsize=8)
def _doppler_widths(response: MeanResponse) -> tuple[np.ndarray, np.ndarray]:
    """Equivalent widths of the Doppler filter times the beam, and the cells that give them."""
    cells_m = response.beam_m * np.geomspace(1 / max(8, 1.5 * response.pulses), 8, 32)
    along_m = np.linspace(0, 1, 129) * np.minimum(
        _REACH * response.beam_m, response.pulses / 2 * cells_m[:, None]
    )
    power = _doppler(response, along_m / cells_m[:, None]) * _beam(along_m, response.beam_m)
    return 2 * np.trapezoid(power, along_m), cells_m


def _beam(along_m: np.ndarray, width_m: float) -> np.ndarray:
    return np.exp(-np.pi * (along_m / width_m) ** 2)


def _doppler(response: MeanResponse, cells: np.ndarray) -> np.ndarray:
    """The filter's power at offsets in Doppler cells. It repeats every ``pulses`` cells."""
    pulses = response.pulses
    weights = window_weights(response.window, pulses)
    power = np.abs(np.fft.fft(weights / weights.sum(), 32 * pulses)) ** 2
    return np.interp(cells % pulses, np.arange(len(power) + 1) / 32, np.r_[power, 1])


@lru_cache(maxsize=1024)
def _taps(response: MeanResponse, resolution_m: float, step_m: float) -> np.ndarray:
    """The response along the scan, as weights at 0, 1, 2… steps to either side."""
    beam_m, tile_m, cell_m = resolution_m, response.strip_m, math.inf
    if response.pulses > 1:
        widths_m, cells_m = _doppler_widths(response)
        if resolution_m < widths_m[-1]:
            cell_m = resolution_m * np.interp(resolution_m, widths_m, cells_m / widths_m)
            beam_m, tile_m = response.beam_m, min(cell_m / 2, tile_m)
    fine = 8 * min(64, math.ceil(step_m / resolution_m))
    count = min(_MOST_TAPS, math.ceil((_REACH * beam_m + tile_m / 2) / step_m))
    along_m = np.arange(-(count + 1) * fine, (count + 1) * fine + 1) * step_m / fine
    power = _beam(along_m, beam_m) * _doppler(response, along_m / cell_m)
    # Integrating up gives the mean over a tile; the tile is no shorter than a tap's share.
    half_m, taps_m = max(tile_m, step_m) / 2, np.arange(count + 1) * step_m
    total = np.cumsum(power) - power / 2
    weights = np.interp(taps_m + half_m, along_m, total) - np.interp(
        taps_m - half_m, along_m, total
    )
    return weights / (2 * weights.sum() - weights[0])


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
    pixels_per_metre: np.ndarray,
    pixel_m: float,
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
    resolution_m, azimuth_deg : (pixel,)
        The map's ``azimuth_resolution`` and ``look_azimuth``, which scale and turn the response.
    pixels_per_metre : (column or row, east or north, pixel)
    pixel_m
        The side of a typical pixel.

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
        taps = _taps(response, math.exp(log_resolution), step_m)
        row[: len(taps)] = taps / len(line_offset_m)
    last_tap = (np.arange(_MOST_TAPS + 1) * (weights > 0)).max(axis=1)

    azimuth_rad = np.radians(np.where(seen, azimuth_deg, 0), dtype=np.float32)
    sin, cos = np.sin(azimuth_rad), np.cos(azimuth_rad)
    east, north = pixels_per_metre[::-1, 0], pixels_per_metre[::-1, 1]
    steps = places.T + 1, (east * cos - north * sin) * step_m, east * sin + north * cos
    place, along_scan, outward = (np.ascontiguousarray(each.T, np.float32) for each in steps)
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
