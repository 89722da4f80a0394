"""The truth as the instrument's response blurs it, pixel by pixel and look by look."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipelines.comparison.blocks import box_mean
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import kernel
from scatsim.numerics.windows import window_weights

_CLASS_STEP = 0.03  # Resolutions that agree to this fraction share one response.
_MOST_TAPS = 256  # On each side, along the scan.
_TAP_PIXELS = 0.5  # Whole fractions of a pixel leave no ripple along a row.
_REACH = 1.4  # In the beam's equivalent widths, where it is 27 dB down.
_HALF_POWER_TO_EQUIVALENT = math.sqrt(math.pi / math.log(16))  # For a Gaussian.


@dataclass(frozen=True)
class Response:
    """What decides a channel's response, besides each pixel's ``azimuth_resolution``."""

    beam_m: float  # The two-way beam's equivalent width.
    strip_m: float  # What the beam sweeps in a BRI.
    slice_m: float  # A cell's depth in range.
    pulses: int  # 1 without Doppler processing.
    window: str

    @classmethod
    def of(cls, instrument: Instrument, channel: str, window: str, range_only: bool) -> "Response":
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

    @property
    def reach_m(self) -> float:
        return _REACH * self.beam_m + (self.strip_m + self.slice_m) / 2


@lru_cache(maxsize=8)
def _doppler_widths(response: Response) -> tuple[np.ndarray, np.ndarray]:
    """Equivalent widths of the Doppler filter times the beam, and the cells that give them."""
    cells_m = response.beam_m * np.geomspace(1 / max(8, 1.5 * response.pulses), 8, 32)
    along_m = np.linspace(0, 1, 129) * np.minimum(
        _REACH * response.beam_m, response.pulses / 2 * cells_m[:, None]
    )
    power = _doppler(response, along_m / cells_m[:, None]) * _beam(along_m, response.beam_m)
    return 2 * np.trapezoid(power, along_m), cells_m


def _beam(along_m: np.ndarray, width_m: float) -> np.ndarray:
    return np.exp(-np.pi * (along_m / width_m) ** 2)


def _doppler(response: Response, cells: np.ndarray) -> np.ndarray:
    """The filter's power at offsets in Doppler cells. It repeats every ``pulses`` cells."""
    pulses = response.pulses
    weights = window_weights(response.window, pulses)
    power = np.abs(np.fft.fft(weights / weights.sum(), 32 * pulses)) ** 2
    return np.interp(cells % pulses, np.arange(len(power) + 1) / 32, np.r_[power, 1])


@lru_cache(maxsize=1024)
def _taps(response: Response, resolution_m: float, step_m: float) -> np.ndarray:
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


def blur(
    truth: np.ndarray,
    corner: tuple[int, int],
    response: Response,
    resolution_m: np.ndarray,
    azimuth_deg: np.ndarray,
    per_metre: np.ndarray,
    pixel_m: float,
) -> np.ndarray:
    """(3, y, x): ∫ζ·σ⁰, ∫ζ·σ⁰² and ∫ζ over the known truth, for one look's unit response ζ.

    ``truth`` has a halo, and the block starts at its row and column ``corner``.
    """
    seen = np.isfinite(azimuth_deg) & np.isfinite(resolution_m) & (resolution_m > 0)
    if not seen.any():
        return np.zeros((3, *seen.shape), np.float32)
    known = np.isfinite(truth)
    values = np.where(known, truth, 0)
    moments = np.stack([values, values**2, known], axis=-1, dtype=np.float32)
    # A response that is wide both ways is sampled sparsely, from a truth smoothed to match.
    side = 2 * int(response.slice_m / pixel_m / 6) + 1
    if side > 1:
        moments = box_mean(moments, side)
    depth_m = math.sqrt(response.slice_m**2 - (side**2 - 1) * pixel_m**2)
    lines = math.ceil(depth_m / (side * pixel_m))
    across_m = depth_m * ((np.arange(lines) + 0.5) / lines - 0.5)
    step_m = max(_TAP_PIXELS * side * round(pixel_m), response.reach_m / _MOST_TAPS)

    classes = np.rint(np.log(np.where(seen, resolution_m, 1)) / _CLASS_STEP).astype(np.int32)
    lowest = int(classes[seen].min())
    classes = np.where(seen, classes - lowest, -1)
    weights = np.zeros((classes.max() + 1, _MOST_TAPS + 1), np.float32)
    for index in np.flatnonzero(np.bincount(classes[seen])).tolist():
        taps = _taps(response, math.exp((index + lowest) * _CLASS_STEP), step_m)
        weights[index, : len(taps)] = taps / lines
    counts = (np.arange(_MOST_TAPS + 1) * (weights > 0)).max(axis=1)

    azimuth_rad = np.radians(np.where(seen, azimuth_deg, 0), dtype=np.float32)
    sin, cos = np.sin(azimuth_rad), np.cos(azimuth_rad)
    along = (per_metre[:, 0] * cos - per_metre[:, 1] * sin) * np.float32(step_m)
    outward = per_metre[:, 0] * sin + per_metre[:, 1] * cos
    padded = np.pad(moments, ((1, 1), (1, 1), (0, 0)))
    origin = corner[0] + 1, corner[1] + 1
    sums, tables = np.zeros((3, *seen.shape), np.float32), (classes, weights, counts)
    _gather(padded.ravel(), padded.shape, origin, tables, along, outward, across_m, sums)
    return sums


@kernel
def _gather(
    flat: np.ndarray,
    shape: tuple[int, ...],
    origin: tuple[int, int],
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    along: np.ndarray,
    outward: np.ndarray,
    across_m: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Interpolating linearly is exact for a truth that is even within each pixel."""
    (top, left), (classes, weights, counts) = origin, tables
    high, wide, line, one = shape[0] - 1, shape[1] - 1, np.uint64(3 * shape[1]), np.float32(1)
    for r, c in np.ndindex(classes.shape):
        index = classes[r, c]
        if index < 0:
            continue
        first = second = known = np.float32(0)
        for offset_m in across_m:
            x0 = np.float32(left + c + offset_m * outward[0, r, c])
            y0 = np.float32(top + r + offset_m * outward[1, r, c])
            for tap in range(-counts[index], counts[index] + 1):
                x, y = x0 + np.float32(tap) * along[0, r, c], y0 + np.float32(tap) * along[1, r, c]
                if not (0 <= x < wide and 0 <= y < high):
                    continue
                i, j, weight = int(x), int(y), weights[index, abs(tap)]
                u, v = x - np.float32(i), y - np.float32(j)
                here = np.uint64(j) * line + np.uint64(3 * i)
                for at, share in ((here, weight * (one - v)), (here + line, weight * v)):
                    a, b = share * (one - u), share * u
                    first += a * flat[at] + b * flat[at + np.uint64(3)]
                    second += a * flat[at + np.uint64(1)] + b * flat[at + np.uint64(4)]
                    known += a * flat[at + np.uint64(2)] + b * flat[at + np.uint64(5)]
        sums[0, r, c], sums[1, r, c], sums[2, r, c] = first, second, known
