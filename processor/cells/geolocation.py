"""Where cells lie on the ground, how wide they are along the scan, and how they are seen.

A cell lies at the centroid of ζ's main lobe along its iso-range line. There ζ is the antenna's
power times the response of the Doppler filter. Near the nadir track Doppler hardly changes along
the line, and the centroid becomes the middle of the beam with no special case.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from processor.cells.blanking import EclipseLoss
from processor.cells.footprint import Footprints, IsoRangeLines, line_samples_m, pulse_quadrature
from processor.cells.layout import Layout, interpolation_matrix
from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition import rays
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING
from scatsim.geometry import earth
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import inline, kernel

_TABLE_STEPS_PER_CELL = 16
_SAMPLES_PER_CELL = 2.3


@dataclass(frozen=True)
class AzimuthResponse:
    """Measures of each cell's response along the scan, at the nodes."""

    centroid_m: np.ndarray  # (burst, node, cell): the centroid of the main lobe.
    doppler_ambiguity: np.ndarray  # (burst, node, cell): aliased power over the main lobe's.
    main_share: np.ndarray  # (burst, node): the main lobe's share of the unambiguous power.
    resolution_m: np.ndarray  # (burst, node): the middle cell's integral over its peak.


class _LineProfile(NamedTuple):
    """The ground along each node's line, finely sampled."""

    power: np.ndarray  # (burst, node, sample): the antenna's power times the area.
    phase_cycles: np.ndarray  # (burst, node, sample): Doppler from the centroid, times the PRI.
    along_m: np.ndarray  # (sample,)


class _DopplerFilter(NamedTuple):
    """The power response of one Doppler bin."""

    table: np.ndarray  # (burst, state, step), from its peak of 1 out to half the PRF.
    lobe_cycles: np.ndarray  # (burst, state): where its main lobe ends, in cycles per PRI.
    pulses: int


def azimuth_response(
    footprints: Footprints,
    layout: Layout,
    nodes: IsoRangeLines,
    centroid_slope_hz_s: np.ndarray,
    loss: EclipseLoss,
) -> AzimuthResponse:
    """Integrate ζ along each node's line, for each Doppler bin.

    Parameters
    ----------
    nodes
        The iso-range lines of the layout's nodes.
    centroid_slope_hz_s : (burst,)
        The slope of the Doppler centroid against delay.
    loss
        How blanking has cut the pulses. A cell that loses pulses is wider.
    """
    instrument, pri_s = footprints.instrument, footprints.pri_s
    along_m, to_fine = _fine_samples(instrument, footprints.beam, footprints.has_terrain)
    time_s = pri_s[:, None] * layout.pulse_numbers
    weights = np.sqrt(loss.pulse_shares) * layout.weights.astype(np.float32)
    if layout.pulses == 1:  # Then the dwell is the pulse, and the beam moves within it.
        within_s, share = pulse_quadrature(instrument, footprints.beam)
        time_s, weights = time_s + within_s, weights * np.float32(np.sqrt(share))
    gains = nodes.gains(time_s).transpose(0, 2, 1, 3)
    if layout.doppler_bins:
        power = ((weights[:, :, None] @ gains)[:, :, 0] @ to_fine) ** 2
        history = weights * gains[:, layout.node_count // 2, None, :, nodes.middle]
        shift_hz = (centroid_slope_hz_s * pri_s)[:, None] * loss.broadening
        doppler = _doppler_filter(history, layout, footprints.matched, shift_hz)
        phase_cycles = (nodes.offset_hz @ to_fine) * pri_s[:, None, None].astype(np.float32)
    else:
        power = np.abs((weights[:, :, None] ** 2 @ gains**2)[:, :, 0] @ to_fine)
        flat = np.ones((len(pri_s), 1, 2), np.float32)
        doppler = _DopplerFilter(flat, np.full((len(pri_s), 1), 0.5), layout.pulses)
        phase_cycles = np.zeros_like(power)
    power *= np.abs(nodes.area_m2_s @ to_fine)
    profile = _LineProfile(power, phase_cycles, along_m)

    last = max(layout.doppler_bins, default=0)
    sums, whole = np.zeros((3, *power.shape[:2], 2 * last + 1)), np.zeros(power.shape[:2])
    _sum_lobes(profile, doppler, sums, whole)
    main, moment, aliased = sums if layout.doppler_cycles[0] <= 0 else sums[..., ::-1]
    peak = _middle_cell_peak(profile, doppler) if layout.doppler_bins else power.max(axis=2)
    main = main + 1e-9 * (main.max(axis=(1, 2), keepdims=True) + 1e-30)
    return AzimuthResponse(
        centroid_m=moment / main,
        doppler_ambiguity=aliased / main,
        main_share=main[:, :, last] / (whole + 1e-30),
        resolution_m=(along_m[1] - along_m[0]) * whole / np.maximum(peak, 1e-30),
    )


def cell_positions_m(
    footprints: Footprints, nodes: IsoRangeLines, centroid_m: np.ndarray, has_doppler: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Place the cells at their centroids, and their edges midway between those.

    The outermost cells reach the ends of the burst's strip. Without Doppler, a lopsided beam moves
    every strip alike. With it, a strip stays on the boresight: near the track its middle cell moves
    from burst to burst, and strips that followed would leave gaps.

    Parameters
    ----------
    centroid_m : (burst, node, cell)
        Each cell's coordinate along the scan.

    Returns
    -------
    centres_m : (burst, node, cell, 3)
    edges_m : (burst, node, cell + 1, 3)
        Earth-fixed points on the ellipsoid.
    """
    near = nodes.paths[..., [nodes.middle - 1, nodes.middle + 1]]
    azimuth_u = near[:, rays.ANGLE] + near[:, rays.ANGLE + 2]
    passing_s = -azimuth_u / (near[:, rays.ANGLE_RATE] + near[:, rays.ANGLE_RATE + 2])
    speed_m_s = 2 * (nodes.along_m[1] - nodes.along_m[0]) / np.diff(passing_s)
    half_m, cells = speed_m_s * footprints.strip_s()[:, None, None] / 2, centroid_m.shape[2]
    middle_m = 0.0 if has_doppler else centroid_m[:, centroid_m.shape[1] // 2, :, None]
    first_m, last_m = middle_m - half_m, middle_m + half_m
    between_m = np.maximum.accumulate((centroid_m[..., 1:] + centroid_m[..., :-1]) / 2, axis=2)
    along_m = np.concatenate([centroid_m, first_m, np.clip(between_m, first_m, last_m), last_m], 2)
    points = footprints.points(along_m, nodes.outward_at(along_m), on_terrain=False)
    points = points.transpose(0, 2, 1).reshape(*along_m.shape, 3)
    return points[:, :, :cells], points[:, :, cells:]


def viewing_geometry(footprints: Footprints, nodes: IsoRangeLines) -> np.ndarray:
    """(burst, node, 2): the incidence in radians, and the metres right of the ground track."""
    point = footprints.points(np.zeros(1), nodes.outward_m[:, :, nodes.middle]).transpose(0, 2, 1)
    radar = footprints.geometry[:, None]
    upward = earth.dot(earth.unit(radar["position_m"] - point), earth.surface_normal(point))
    right = earth.unit(earth.cross(radar["spin_axis"], radar["velocity_m_s"]))
    radius_m = earth.length(point)
    aside = earth.dot(point - radar["position_m"], right) / radius_m
    return np.stack([np.arccos(upward), radius_m * np.arcsin(aside)], axis=2)


def _middle_cell_peak(profile: _LineProfile, doppler: _DopplerFilter) -> np.ndarray:
    """The peak of the middle cell's ζ. With little Doppler it may lie beside the boresight."""
    last = doppler.table.shape[2] - 1
    step = np.minimum(np.abs(profile.phase_cycles) * (2 * last) + 0.5, last).astype(np.intp)
    return (profile.power * np.take_along_axis(doppler.table, step, axis=2)).max(axis=2)


def _doppler_filter(
    history: np.ndarray, layout: Layout, matched: MatchedFilter, shift_per_lag_hz: np.ndarray
) -> _DopplerFilter:
    """The response to a target whose pulses have the weights ``history`` (burst, state, pulse).

    A range cell spans some Doppler, which smears the response by shortening its autocorrelation.
    """
    size = _TABLE_STEPS_PER_CELL * layout.pulses
    lagged = fft.irfft(np.abs(fft.rfft(history, size)) ** 2)
    lag = np.minimum(np.arange(size), size - np.arange(size))
    response = fft.rfft(lagged * matched.overlap_at(shift_per_lag_hz[:, :, None] * lag)).real
    width_cycles = lagged[..., 0] / response[..., 0]  # This is the equivalent width.
    lobe_cycles = np.minimum(0.5, width_cycles * _null_over_width(layout.window))
    return _DopplerFilter(response / response[..., :1], lobe_cycles.astype(float), layout.pulses)


@lru_cache(maxsize=32)
def _null_over_width(window: tuple[float, ...]) -> float:
    """A window's first null, over its equivalent width. Ripple on a flat top is no null."""
    size = 64 * len(window)
    power = np.abs(fft.rfft(window, size)) ** 2
    is_null = (np.diff(power) > 0) & (power[:-1] < power[0] / 2)
    return float(np.argmax(np.r_[is_null, True]) / size * power[0] / np.sum(np.square(window)))


@lru_cache(maxsize=64)
def _fine_samples(
    instrument: Instrument, beam: Beam, has_terrain: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Samples that resolve a Doppler cell, and the matrix that interpolates a line to them."""
    coarse_m, sight = line_samples_m(instrument, beam, has_terrain), beam.sight
    step_m = beam.azimuth_footprint_m / 12
    if instrument.pulse_count > 1:
        cell_rad = instrument.wavelength_m / (2 * sight.orbit_speed_m_s * instrument.dwell_s)
        step_m = min(step_m, cell_rad * sight.slant_range_m / _SAMPLES_PER_CELL)
    wanted = np.linspace(0, len(coarse_m) - 1, 2 * math.ceil(coarse_m[-1] / step_m) + 1)
    to_fine = interpolation_matrix(len(coarse_m), wanted, 6).T
    return coarse_m @ to_fine, np.ascontiguousarray(to_fine, np.float32)


@inline
def _interpolate(table: np.ndarray, position: float) -> float:
    before = min(np.uint32(position), np.uint32(len(table) - 2))
    return table[before] + (position - before) * (table[before + np.uint32(1)] - table[before])


@kernel
def _sum_lobes(
    profile: _LineProfile, doppler: _DopplerFilter, sums: np.ndarray, whole: np.ndarray
) -> None:
    """Sum ζ = power·table(|Doppler − the bin's Doppler|) along each line.

    ``sums`` (3, burst, node, cell) gets Σζ and Σζ·x over each cell's main lobe, and Σζ over that
    lobe's aliases a whole number of PRFs away. ``whole`` (burst, node) gets the middle cell's Σζ
    over one whole PRF. Doppler is counted in bins here, of which ``period`` make one PRF.
    """
    (count, nodes, samples), last = profile.power.shape, sums.shape[3] // 2
    period, steps = DOPPLER_OVERSAMPLING * doppler.pulses, 2 * (doppler.table.shape[2] - 1)
    for b in range(count):
        for node in range(nodes):
            state = min(node, doppler.table.shape[1] - 1)
            table, reach = doppler.table[b, state], doppler.lobe_cycles[b, state] * period
            # Only what stands above the lobe's edge counts, so that no sample enters it abruptly.
            edge = _interpolate(table, reach * steps / period) if reach < period / 2 else 0.0
            for i in range(samples):
                at, power = profile.phase_cycles[b, node, i] * period, profile.power[b, node, i]
                if abs(at) < period / 2:
                    whole[b, node] += power * _interpolate(table, abs(at) * steps / period)
                first_alias = int(np.ceil((at - last - reach) / period))
                for alias in range(first_alias, int(np.floor((at + last + reach) / period)) + 1):
                    centre = at - alias * period
                    low, high = int(np.ceil(centre - reach)), int(np.floor(centre + reach))
                    for k in range(max(low, -last), min(high, last) + 1):
                        response = _interpolate(table, abs(centre - k) * steps / period)
                        zeta = power * (response - edge)
                        sums[2 if alias else 0, b, node, k + last] += zeta
                        sums[1, b, node, k + last] += 0 if alias else zeta * profile.along_m[i]
