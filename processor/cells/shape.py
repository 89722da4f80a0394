"""Each cell's response along the scan: its centroid, its width and its Doppler ambiguities."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from processor.cells.blanking import Hearing
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout, interpolation
from processor.cells.lines import Lines, along_samples_m, within_a_pulse
from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import inline, kernel
from scatsim.numerics.windows import window_weights

_TABLE_STEPS = 16  # In each Doppler cell.
_SAMPLES_PER_CELL = 2.3


@dataclass(frozen=True)
class Shapes:
    """At the layout's nodes."""

    along_m: np.ndarray  # (burst, node, cell): the centroid of ζ's main lobe,
    aliased: np.ndarray  # and the power of its Doppler ambiguities over that lobe's.
    main_share: np.ndarray  # (burst, node): the main lobe's part of the unambiguous power.
    resolution_m: np.ndarray  # The middle cell's equivalent width.


def shapes(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    nodes: Lines,
    slope_hz_s: np.ndarray,
    hearing: Hearing,
) -> Shapes:
    """``slope_hz_s`` (burst,) is the centroid's slope against delay."""
    instrument, pri_s = footprints.instrument, footprints.pri_s
    along_m, finer = _fine_samples(instrument, footprints.beam, footprints.rough)
    time_s = pri_s[:, None] * layout.pulse_numbers
    weights = np.sqrt(hearing.shares) * layout.weights.astype(np.float32)
    if layout.pulses == 1:  # Then the dwell is the pulse, and the beam moves within it.
        within_s, share = within_a_pulse(instrument, footprints.beam)
        time_s, weights = time_s + within_s, weights * np.float32(np.sqrt(share))
    gains = nodes.gains(time_s).transpose(0, 2, 1, 3)
    if layout.doppler_bins:
        power = ((weights[:, :, None] @ gains)[:, :, 0] @ finer) ** 2
        central = weights * gains[:, layout.node_count // 2, None, :, nodes.middle]
        slide_hz = (slope_hz_s * pri_s)[:, None] * hearing.stretch
        response, lobe = _doppler_response(central, layout, matched, slide_hz)
        turns = (nodes.offset_hz @ finer) * pri_s[:, None, None].astype(np.float32)
    else:
        power = np.abs((weights[:, :, None] ** 2 @ gains**2)[:, :, 0] @ finer)
        response, lobe = np.ones((len(pri_s), 1, 2), np.float32), np.full((len(pri_s), 1), 0.5)
        turns = np.zeros_like(power)
    power *= np.abs(nodes.area_m2_s @ finer)
    last = max(layout.doppler_bins, default=0)
    sums, whole = np.zeros((3, *power.shape[:2], 2 * last + 1)), np.zeros(power.shape[:2])
    _sum_lobes(power, turns, along_m, response, lobe, layout.pulses, sums, whole)
    main, moment, aliased = sums if layout.turns[0] <= 0 else sums[..., ::-1]
    peak = power.max(axis=2) if not layout.doppler_bins else _peaks(power, turns, response)
    main = main + 1e-9 * (main.max(axis=(1, 2), keepdims=True) + 1e-30)
    width_m = (along_m[1] - along_m[0]) * whole / np.maximum(peak, 1e-30)
    return Shapes(moment / main, aliased / main, main[:, :, last] / (whole + 1e-30), width_m)


def _peaks(power: np.ndarray, turns: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Of the middle cell. Without Doppler to pin it there, it may peak beside the boresight."""
    step = np.minimum(np.abs(turns) * (2 * response.shape[2] - 2) + 0.5, response.shape[2] - 1)
    return (power * np.take_along_axis(response, step.astype(np.intp), axis=2)).max(axis=2)


def _doppler_response(
    history: np.ndarray, layout: Layout, matched: MatchedFilter, slide_hz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(burst, variant, step): from 0 to half the PRF, with a peak of 1; and its main lobe's end.

    A range cell spans some Doppler, which smears the response.
    """
    size = _TABLE_STEPS * layout.pulses
    lagged = fft.irfft(np.abs(fft.rfft(history, size)) ** 2)
    lag = np.minimum(np.arange(size), size - np.arange(size))
    response = fft.rfft(lagged * matched.shared(slide_hz[:, :, None] * lag)).real
    width = lagged[..., 0] / response[..., 0]  # Equivalent, in turns.
    lobe = np.minimum(0.5, width * _null_over_width(layout.window, layout.pulses))
    return response / response[..., :1], lobe.astype(float)


@lru_cache(maxsize=32)
def _null_over_width(window: str, pulses: int) -> float:
    """A window's first null, over its equivalent width."""
    weights = window_weights(window, pulses)
    power = np.abs(fft.rfft(weights, 64 * pulses)) ** 2
    null = np.argmax(np.r_[np.diff(power) > 0, True]) / (64 * pulses)
    return float(null * power[0] / np.sum(weights**2))


@lru_cache(maxsize=64)
def _fine_samples(instrument: Instrument, beam: Beam, rough: bool) -> tuple[np.ndarray, np.ndarray]:
    """Places that resolve a Doppler cell, and the matrix that reaches them from a line's."""
    coarse_m, sight = along_samples_m(instrument, beam, rough), beam.sight
    step_m = beam.azimuth_footprint_m / 12
    if instrument.pulse_count > 1:
        cell_rad = instrument.wavelength_m / (2 * sight.orbit_speed_m_s * instrument.dwell_s)
        step_m = min(step_m, cell_rad * sight.slant_range_m / _SAMPLES_PER_CELL)
    place = np.linspace(0, len(coarse_m) - 1, 2 * math.ceil(coarse_m[-1] / step_m) + 1)
    finer = interpolation(len(coarse_m), place, 6).T
    return coarse_m @ finer, np.ascontiguousarray(finer, np.float32)


@inline
def _between(table: np.ndarray, place: float) -> float:
    before = min(np.uint32(place), np.uint32(len(table) - 2))
    return table[before] + (place - before) * (table[before + np.uint32(1)] - table[before])


@kernel
def _sum_lobes(
    power: np.ndarray,
    turns: np.ndarray,
    along_m: np.ndarray,
    response: np.ndarray,
    lobe: np.ndarray,
    pulses: int,
    sums: np.ndarray,
    whole: np.ndarray,
) -> None:
    """Add to ``sums`` (3, burst, node, cell) the main lobes, their moments and their aliases.

    ``whole`` (burst, node) gets the middle cell's whole response within one PRF.
    """
    (count, nodes, samples), last = power.shape, sums.shape[3] // 2
    period, steps = DOPPLER_OVERSAMPLING * pulses, 2 * (response.shape[2] - 1)
    for b in range(count):
        for node in range(nodes):
            variant = min(node, response.shape[1] - 1)
            table, reach = response[b, variant], lobe[b, variant] * period
            # Only what stands above the lobe's edge counts, so that no sample enters it abruptly.
            edge = _between(table, reach * steps / period) if reach < period / 2 else 0.0
            for i in range(samples):
                at, weight = turns[b, node, i] * period, power[b, node, i]
                if abs(at) < period / 2:
                    whole[b, node] += weight * _between(table, abs(at) * steps / period)
                first_alias = int(np.ceil((at - last - reach) / period))
                for alias in range(first_alias, int(np.floor((at + last + reach) / period)) + 1):
                    centre = at - alias * period
                    low, high = int(np.ceil(centre - reach)), int(np.floor(centre + reach))
                    for k in range(max(low, -last), min(high, last) + 1):
                        part = weight * (_between(table, abs(centre - k) * steps / period) - edge)
                        sums[2 if alias else 0, b, node, k + last] += part
                        sums[1, b, node, k + last] += 0 if alias else part * along_m[i]
