"""X = ∫ζ dA of equation (A8): the power that σ⁰ = 1 gives each cell.

A Doppler bin's power is a sum over the lags between pulses. For one lag, the ground along each line
of constant delay gives one complex number. Those are smooth from line to line, so a few lines hold
them all, and ζ's shape in range becomes a product with the transform of |χ|². A Doppler gradient in
range only shifts that transform. Nothing is assumed of a cell's shape, or of the beam's.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processor.cells.blanking import Hearing
from processor.cells.cut_pulses import cut_overlaps
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout
from processor.cells.lines import SAMPLE_U, Lines, within_a_pulse
from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition import heights, rays
from scatsim.acquisition.correlator import pulse_numbers
from scatsim.geometry import sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import cos_sin, inline, summing_kernel

# The transform across lines wraps round after at least so many empty lines, and range cells.
_SPARE_LINES, _SPARE_CELLS = 12, 20
# Where a phase turns more than this from sample to sample, the smooth gain cancels it out.
CANCELLED_TURNS, _WHOLE_TURNS = 0.65, 0.35
_NO_CUTS = np.empty((0, 0, 0, 0), np.complex64)


@dataclass(frozen=True)
class _Ruling:
    """The lines that cover one beam's lobes."""

    step_rad: float
    numbers: np.ndarray  # Each line's delay, in steps from the centre.
    orders: np.ndarray  # 0, then each number of PRIs that takes a kept bin to lit ground.
    cycles: np.ndarray  # Per step, of the transform across the lines,
    basis: np.ndarray  # which is (real then imaginary, line, frequency).


def integrals_w(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    node_s: np.ndarray,
    nodes: Lines,
    slope_hz_s: np.ndarray,
    hearing: Hearing,
) -> tuple[np.ndarray, np.ndarray]:
    """(burst, node, Doppler bin): X from the cell's own delay, and from its range ambiguities.

    ``slope_hz_s`` is the centroid's slope against delay at each node.
    """
    instrument, pri_s = footprints.instrument, footprints.pri_s
    ruling = _ruling(instrument, footprints.beam, footprints.rough)
    level_s_rad = _level_s_rad(footprints.beam)
    step_s = ruling.step_rad * np.maximum(np.abs(footprints.level_slope_s_rad()), level_s_rad / 20)
    lines = Lines.at(footprints, step_s[:, None] * ruling.numbers)

    along, related = _lag_integrals(footprints, layout, matched, lines, ruling.orders, hearing)

    # Each order's nodes, as places among the lines, and how far their Doppler is from the nodes'.
    place = (node_s[:, None] + np.outer(pri_s, ruling.orders)[:, :, None]) / step_s[:, None, None]
    apart = (_centroids_hz(lines, place - ruling.numbers[0]) - nodes.centroid_hz[:, None]) * (
        pri_s[:, None, None] * (ruling.orders != 0)[:, None]
    )
    middle, half = ruling.numbers.mean(), len(ruling.cycles) / 2
    shifts = np.stack([1 / step_s[:, None] + 0 * slope_hz_s, slope_hz_s * pri_s[:, None]], axis=2)
    cut = _NO_CUTS
    if layout.eclipsed:
        shifts_hz = ruling.cycles / step_s[:, None], shifts[:, :, 1]
        cut = cut_overlaps(matched, hearing, layout.weights, along.shape[3], *shifts_hz)
    shifts *= 1 / matched.step_hz
    tables = ruling.cycles, ruling.basis, matched.overlap, cut
    inside = np.abs(place - middle) < half
    lagged = np.zeros((2, *node_s.shape, along.shape[3]), np.complex64)
    spectra = np.empty((len(ruling.orders) + 1, 2, len(ruling.cycles)), np.float32)
    _across_lines(along, related, place, inside, apart, shifts, *tables, spectra, lagged)

    distance_m = footprints.aspects["delay_s"] * LIGHT_SPEED_M_S / 2
    scale = instrument.radar_constant(footprints.beam) * matched.integral_s / distance_m**4
    own, ambiguous = (lagged @ _to_doppler_bins(layout)).real * scale[:, None, None]
    least = 1e-7 * own.max(axis=(1, 2), keepdims=True)
    return np.maximum(own, least), np.maximum(ambiguous, 0)


def _lag_integrals(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    lines: Lines,
    orders: np.ndarray,
    hearing: Hearing,
) -> tuple[np.ndarray, np.ndarray]:
    """What ``_along_lines`` gives, averaged over the beam's motion within a pulse."""
    instrument, pri_s = footprints.instrument, footprints.pri_s
    # An ambiguity is the echo of an earlier or later pulse, and a burst runs out of those.
    extra = orders.max() if instrument.timing == "continuous" else 0
    sent_s = pri_s[:, None] * pulse_numbers(layout.pulses + 2 * extra)
    area = lines.area_m2_s * matched.band(lines.paths[:, rays.DOPPLER]) * _lit(instrument, lines)
    turns = lines.offset_hz * pri_s[:, None, None].astype(np.float32)
    count, (_, _, line_count, _) = len(pri_s), lines.paths.shape
    turning = np.abs(np.gradient(turns, axis=2))
    area, turns, turning = (each.reshape(count, -1) for each in (area, turns, turning))
    pairs, lags = hearing.pairs(layout.weights), layout.pulses if layout.doppler_bins else 1
    parts, related = [], np.zeros(count, np.int64)
    scratch = tuple(np.empty((3, area.shape[1]), np.float32))
    for within_s, share in zip(*within_a_pulse(instrument, lines.beam), strict=True):
        gains = lines.gains(sent_s + within_s).reshape(*sent_s.shape, -1)
        along = np.zeros((*pairs.shape[:2], len(orders), lags, line_count), np.complex64)
        _along_lines(gains, area, turns, turning, pairs, orders, scratch, along, related)
        parts.append(along * np.float32(share))
    return sum(parts[1:], parts[0]), related


@lru_cache(maxsize=256)
def _to_doppler_bins(layout: Layout) -> np.ndarray:
    """(lag, Doppler bin). Each lag but 0 stands for its negative too."""
    lag = np.arange(layout.pulses if layout.doppler_bins else 1)[:, None]
    return (np.minimum(lag + 1, 2) * np.exp(-2j * np.pi * lag * layout.turns)).astype(np.complex64)


def _centroids_hz(lines: Lines, place: np.ndarray) -> np.ndarray:
    """At places (burst, ...) among the lines."""
    flat = np.clip(place.reshape(len(place), -1), 0, lines.centroid_hz.shape[1] - 1.001)
    low, high = (np.take_along_axis(lines.centroid_hz, flat.astype(int) + k, 1) for k in (0, 1))
    return (low + flat % 1 * (high - low)).reshape(place.shape)


def _lit(instrument: Instrument, lines: Lines) -> np.ndarray:
    """Whether each sample is ever within the lobes that the raw file says were simulated."""
    transmit, across, receive = (lines.paths[:, rays.ANGLE + axis] for axis in range(3))
    swept_u = instrument.sweep_rad_s(lines.beam) * instrument.dwell_s * lines.beam.azimuth_scale
    aside = np.abs(transmit + receive) - np.abs(transmit - receive) - np.float32(swept_u)
    return np.maximum(aside / 2, 0) ** 2 + across**2 < instrument.lobe_u**2


def _level_s_rad(beam: Beam) -> float:
    return 2 * beam.sight.slant_range_m * math.tan(beam.sight.incidence_rad) / LIGHT_SPEED_M_S


@lru_cache(maxsize=64)
def _ruling(instrument: Instrument, beam: Beam, rough: bool) -> _Ruling:
    sight, step_rad = beam.sight, SAMPLE_U / beam.elevation_scale
    if rough:
        ground_m = heights.steps_m(beam)[0] / 1.5
        step_rad = min(step_rad, beam.elevation_width_rad * ground_m / beam.elevation_footprint_m)
    step_s, lobe_rad = step_rad * _level_s_rad(beam), instrument.lobe_u / beam.elevation_scale
    # Towards the horizon a sidelobe's delay grows without bound, while 1/r⁴ takes its power.
    looks = max(0, beam.look_rad - lobe_rad), beam.look_rad + lobe_rad
    highest = sphere.horizon_rad(sight.altitude_m) - 1e-6
    near_s, far_s = (
        sphere.Sight(sight.altitude_m, min(look, highest)).round_trip_s - sight.round_trip_s
        for look in looks
    )
    far_s = min(far_s, 2 * lobe_rad * _level_s_rad(beam))
    numbers = np.arange(math.floor(near_s / step_s), math.ceil(far_s / step_s) + 1)

    gate_s = instrument.usable_elevation * beam.elevation_width_rad * _level_s_rad(beam)
    last = math.floor((far_s + gate_s) * instrument.prf_hz * 1.05)
    if instrument.timing != "continuous":
        last = min(last, instrument.pulse_count - 1)
    orders = np.array(sorted(range(-last, last + 1), key=abs))

    spare = max(_SPARE_LINES, _SPARE_CELLS / (instrument.pulse.bandwidth_hz * step_s))
    size = 8 * math.ceil((len(numbers) + spare) / 8)
    cycles = (np.arange(size) + 0.5) / size - 0.5
    basis = np.exp(-2j * np.pi * np.outer(numbers, cycles)) / size
    parts = np.array([basis.real, basis.imag], np.float32)
    return _Ruling(step_rad, numbers, orders, cycles.astype(np.float32), parts)


@inline
def uncancelled(turns: np.float32) -> np.float32:
    """How much a sample counts in a sum whose phase turns by so much from it to the next.

    The gain is too smooth to leave anything of a faster phase, which the samples would alias.
    """
    part = (np.float32(CANCELLED_TURNS) - turns) / np.float32(CANCELLED_TURNS - _WHOLE_TURNS)
    part = min(max(part, np.float32(0)), np.float32(1))
    return part * part * (np.float32(3) - part - part)


@summing_kernel
def _along_lines(
    gains: np.ndarray,
    area: np.ndarray,
    turns: np.ndarray,
    turning: np.ndarray,
    pairs: np.ndarray,
    orders: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    out: np.ndarray,
    related: np.ndarray,
) -> None:
    """Fill in the integrals (burst, variant, order, lag, line), and how many lags have any.

    ``gains`` is (burst, pulse sent, line × sample). ``turns`` is Doppler's phase in one PRI.
    """
    count, variants, pulses, _ = pairs.shape
    points, extra = area.shape[1], (gains.shape[1] - pulses) // 2
    (lags, lines), (real, imaginary, total) = out.shape[3:], scratch
    samples = points // lines
    for b in range(count):
        for lag in range(lags):
            left, step = np.float32(0), np.float32(lag)
            for i in range(points):
                weight = area[b, i] * uncancelled(step * turning[b, i])
                cos, sin = cos_sin(step * turns[b, i])
                real[i], imaginary[i] = weight * cos, weight * sin
                left += weight
            if left == 0:
                break
            related[b] = lag + 1
            for variant in range(variants):
                for index, order in enumerate(orders):
                    for i in range(points):
                        total[i] = 0
                    for n in range(
                        max(0, order - extra), min(pulses, pulses + order + extra) - lag
                    ):
                        weight, sent = pairs[b, variant, n, n + lag], n - order + extra
                        early, late = gains[b, sent], gains[b, sent + lag]
                        for i in range(points):
                            total[i] += weight * early[i] * late[i]
                    for line in range(lines):
                        x = y = np.float32(0)
                        for i in range(np.uint64(line * samples), np.uint64((line + 1) * samples)):
                            x, y = x + total[i] * real[i], y + total[i] * imaginary[i]
                        out[b, variant, index, lag, line] = complex(x, y)


@summing_kernel
def _across_lines(
    along: np.ndarray,
    related: np.ndarray,
    place: np.ndarray,
    inside: np.ndarray,
    apart: np.ndarray,
    shifts: np.ndarray,
    cycles: np.ndarray,
    basis: np.ndarray,
    overlap: np.ndarray,
    cut: np.ndarray,
    spectra: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill (own then ambiguous, burst, node, lag) with the lines' integrals, seen through |χ|².

    ``shifts`` (burst, node, 2) are steps of ``overlap``: for one cycle a line, and for one lag.
    In eclipse ``cut`` (burst, node, lag, frequency) takes its place; otherwise that is empty.
    ``spectra`` is scratch, for each order and one more.
    """
    count, variants, orders, _, lines = along.shape
    nodes, size, top = place.shape[2], len(cycles), np.float32(len(overlap) - 1.01)
    shared = spectra[orders, 0]
    for b in range(count):
        for lag in range(related[b]):
            for node in range(nodes):
                for order in range(orders if node < variants else 0):
                    real, imaginary = spectra[order, 0], spectra[order, 1]
                    for p in range(size):
                        real[p] = imaginary[p] = 0
                    for line in range(lines):
                        value, cos, sin = along[b, node, order, lag, line], basis[0], basis[1]
                        for p in range(size):
                            real[p] += value.real * cos[line, p] - value.imag * sin[line, p]
                            imaginary[p] += value.real * sin[line, p] + value.imag * cos[line, p]
                    for p in range(size if len(cut) else 0):  # Each node is then a variant.
                        value = np.complex64(complex(real[p], imaginary[p])) * cut[b, node, lag, p]
                        real[p], imaginary[p], shared[p] = value.real, value.imag, 1
                scale, shift = np.float32(shifts[b, node, 0]), np.float32(shifts[b, node, 1] * lag)
                for p in range(0 if len(cut) else size):
                    at = min(abs(cycles[p] * scale + shift), top)
                    low, high = overlap[np.uint32(at)], overlap[np.uint32(at) + np.uint32(1)]
                    shared[p] = low + (at - np.floor(at)) * (high - low)
                for order in range(orders):
                    at, start = np.float32(place[b, order, node]), apart[b, order, node] * lag % 1
                    x = y = np.float32(0)
                    for p in range(size if inside[b, order, node] else 0):
                        c, s = cos_sin(cycles[p] * at + np.float32(start))
                        x += shared[p] * (spectra[order, 0, p] * c - spectra[order, 1, p] * s)
                        y += shared[p] * (spectra[order, 0, p] * s + spectra[order, 1, p] * c)
                    out[min(order, 1), b, node, lag] += complex(x, y)
