"""X = ∫ζ dA of equation (A8): the power that ground with σ⁰ = 1 gives each cell.

By the radar equation, for a cell at apparent delay τ₀ and Doppler f₀,

    X = Pₜ·G²·λ²/((4π)³·L) · ∫ |χ(τ − τ₀, f)|² · |Σₙ wₙ·gₙ·exp(j2π·n·(f − f₀)·PRI)|² / R⁴ dA.

Here τ, f and R are the apparent delay, Doppler and range of the area dA, gₙ is the antenna's
two-way amplitude towards it during pulse n, and wₙ is the window. The integral takes three steps.

1. The square of the sum over pulses is a sum over the *pulse lags* between two pulses. For each
   lag, the ground along one iso-range line integrates to one complex number.
2. Those numbers are smooth from line to line, so a few lines hold them all. Their convolution with
   |χ|² is a product of Fourier transforms, which a Doppler gradient in range only shifts.
3. The sum over the lags gives every Doppler bin's X.

Ground that lies a whole number of PRIs nearer or farther, its *order*, returns other pulses into
the same cell. Those range ambiguities are integrated alike. No shape is assumed for the cell or
for the beam.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processor.cells.blanking import EclipseLoss, cut_overlaps
from processor.cells.footprint import SAMPLE_STEP_U, Footprints, IsoRangeLines, pulse_quadrature
from processor.cells.layout import Layout
from scatsim.acquisition import rays
from scatsim.acquisition.bursts import height_grid_steps_m
from scatsim.acquisition.correlator import pulse_numbers
from scatsim.geometry import sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import cos_sin, inline, summing_kernel

# The transform across the lines wraps round only after so many empty lines, and range cells.
_SPARE_LINES, _SPARE_CELLS = 12, 20
# The ends of ``antialias_taper``, in cycles of phase from one sample to the next.
TAPER_START_CYCLES, TAPER_END_CYCLES = 0.35, 0.65
_NO_CUT_OVERLAPS = np.empty((0, 0, 0, 0), np.complex64)


@dataclass(frozen=True)
class _IsoRangeGrid:
    """The iso-range lines that cover one beam's lobes, and the Fourier transform across them."""

    step_rad: float  # The look angle from one line to the next.
    line_numbers: np.ndarray  # Each line's delay, in steps from the footprint's centre.
    orders: np.ndarray  # 0, and then each order of range ambiguity that falls on lit ground.
    frequencies: np.ndarray  # Those of the transform, in cycles per line.
    basis: np.ndarray  # (real then imaginary, line, frequency): the transform's matrix.


class _LineSamples(NamedTuple):
    """The samples of all of a burst's lines, as one row (burst, line × sample)."""

    area: np.ndarray  # The sample's area, with its 1/R⁴ and its loss in the passband.
    phase_cycles: np.ndarray  # The phase that its Doppler from the centroid adds in one PRI.
    phase_gradient: np.ndarray  # The size of that phase's change from one sample to the next.


class _LagIntegrals(NamedTuple):
    """The result of step 1."""

    values: np.ndarray  # complex64, (burst, state, order, lag, line)
    lag_count: np.ndarray  # (burst,): the lags from this one on are all 0.


class _NodePlaces(NamedTuple):
    """Where the ground that each node sees lies among the lines."""

    line: np.ndarray  # (burst, order, node): the fractional line number.
    is_covered: np.ndarray  # (burst, order, node): whether the transform reaches so far.
    # (burst, order, node): that ground's centroid less the node's own, in cycles per PRI.
    doppler_offset: np.ndarray
    # (burst, node, 2): the steps of the overlap table in one cycle per line, and in one lag.
    overlap_steps: np.ndarray


class _RangeResponse(NamedTuple):
    """The transform across the lines, and that of |χ|²."""

    frequencies: np.ndarray
    basis: np.ndarray
    overlap: np.ndarray  # See ``MatchedFilter``.
    cut_overlap: np.ndarray  # (burst, node, lag, frequency) replaces it in eclipse, or is empty.


def x_factor_at_nodes(
    footprints: Footprints,
    layout: Layout,
    node_delay_s: np.ndarray,
    node_centroid_hz: np.ndarray,
    centroid_slope_hz_s: np.ndarray,
    loss: EclipseLoss,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute X at the nodes, by the equation at the top of this module.

    Parameters
    ----------
    node_delay_s, node_centroid_hz : (burst, node)
        Each node's apparent delay and Doppler centroid, counted from the footprint's centre.
    centroid_slope_hz_s : (burst, node)
        The slope of that centroid against delay.
    loss
        How blanking has cut the pulses. That shapes ζ here; the caller applies the loss of power.

    Returns
    -------
    unambiguous_w, ambiguous_w : (burst, node, doppler_bin)
        The parts of X from the cell's own delay and from its range ambiguities, in W.
    """
    lags = layout.pulses if layout.doppler_bins else 1
    by_lag, scale = lag_products_at_nodes(
        footprints, layout, node_delay_s, node_centroid_hz, centroid_slope_hz_s, loss, lags
    )
    # Step 3: sum the lags for each Doppler bin, and scale by the radar equation.
    unambiguous, ambiguous = (by_lag @ _lags_to_doppler_bins(layout)).real * scale[:, None, None]
    least = 1e-7 * unambiguous.max(axis=(1, 2), keepdims=True)
    return np.maximum(unambiguous, least), np.maximum(ambiguous, 0)


def lag_products_at_nodes(
    footprints: Footprints,
    layout: Layout,
    node_delay_s: np.ndarray,
    node_centroid_hz: np.ndarray,
    centroid_slope_hz_s: np.ndarray,
    loss: EclipseLoss,
    lags: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Steps 1 and 2: the mean of Σₙ wₙ·wₘ·zₘ·zₙ*, with m = n + lag, for ground with σ⁰ = 1.

    z is a range-compressed pulse, less the node's Doppler centroid. The arguments are those of
    ``x_factor_at_nodes``, and the number of lags, from 0.

    Returns
    -------
    by_lag : complex64, (2, burst, node, lag)
        The parts from the node's own delay and from its range ambiguities.
    scale : (burst,)
        The factor that takes them to watts.
    """
    instrument, beam, matched = footprints.instrument, footprints.beam, footprints.matched
    grid = _iso_range_grid(instrument, beam, footprints.has_terrain)
    least_s_rad = _nominal_delay_slope_s_rad(beam) / 20
    step_s = grid.step_rad * np.maximum(np.abs(footprints.delay_slope_s_rad()), least_s_rad)
    lines = IsoRangeLines.at(footprints, step_s[:, None] * grid.line_numbers)

    # Step 1: integrate along each line, for each lag.
    integrals = _lag_integrals(footprints, layout, lines, grid.orders, loss, lags)
    pri_s = footprints.pri_s

    # Step 2: convolve the lines with |χ|², and read the result at each node's delay.
    line = (node_delay_s[:, None] + np.outer(pri_s, grid.orders)[:, :, None]) / step_s[
        :, None, None
    ]
    offset_hz = _centroid_at(lines, line - grid.line_numbers[0]) - node_centroid_hz[:, None]
    shift_per_lag_hz = centroid_slope_hz_s * pri_s[:, None]
    shifts_hz = np.stack(np.broadcast_arrays(1 / step_s[:, None], shift_per_lag_hz), axis=2)
    places = _NodePlaces(
        line,
        np.abs(line - grid.line_numbers.mean()) < len(grid.frequencies) / 2,
        offset_hz * (pri_s[:, None, None] * (grid.orders != 0)[:, None]),
        np.ascontiguousarray(shifts_hz * (1 / matched.step_hz)),
    )
    cut_overlap = _NO_CUT_OVERLAPS
    if layout.eclipsed:
        ground_hz = grid.frequencies / step_s[:, None]
        cut_overlap = cut_overlaps(matched, loss, layout.weights, lags, ground_hz, shift_per_lag_hz)
    response = _RangeResponse(grid.frequencies, grid.basis, matched.overlap, cut_overlap)
    by_lag = np.zeros((2, *node_delay_s.shape, lags), np.complex64)
    scratch = np.empty((len(grid.orders) + 1, 2, len(grid.frequencies)), np.float32)
    _convolve_across_lines(integrals, places, response, scratch, by_lag)
    return by_lag, radar_equation_w_m2(footprints) * matched.integral_s


def radar_equation_w_m2(footprints: Footprints) -> np.ndarray:
    """P·G²·λ²/((4π)³·L·R⁴), at the range R of each footprint's centre."""
    range_m = footprints.geometry["delay_s"] * LIGHT_SPEED_M_S / 2
    return footprints.instrument.radar_constant(footprints.beam) / range_m**4


def _lag_integrals(
    footprints: Footprints,
    layout: Layout,
    lines: IsoRangeLines,
    orders: np.ndarray,
    loss: EclipseLoss,
    lags: int,
) -> _LagIntegrals:
    """Integrate along the lines, and average over the beam's motion within a pulse."""
    instrument, pri_s = footprints.instrument, footprints.pri_s
    count, _, line_count, _ = lines.paths.shape
    # An ambiguity is the echo of an earlier or later pulse, and a burst runs out of those.
    extra = orders.max() if instrument.timing == "continuous" else 0
    sent_s = pri_s[:, None] * pulse_numbers(layout.pulses + 2 * extra)
    area = lines.area_m2_s * footprints.matched.passed_share(lines.paths[:, rays.DOPPLER])
    area *= footprints.is_illuminated(lines.paths)
    phase_cycles = lines.offset_hz * pri_s[:, None, None].astype(np.float32)
    gradient = np.abs(np.gradient(phase_cycles, axis=2))
    samples = _LineSamples(*(each.reshape(count, -1) for each in (area, phase_cycles, gradient)))

    pair_weights = loss.pair_weights(layout.weights)
    shape = *pair_weights.shape[:2], len(orders), lags, line_count
    parts, lag_count = [], np.zeros(count, np.int64)
    scratch = tuple(np.empty((3, samples.area.shape[1]), np.float32))
    for within_s, share in zip(*pulse_quadrature(instrument, lines.beam), strict=True):
        gains = lines.gains(sent_s + within_s).reshape(*sent_s.shape, -1)
        part = _LagIntegrals(np.zeros(shape, np.complex64), lag_count)
        _integrate_along_lines(samples, gains, pair_weights, orders, scratch, part)
        parts.append(part.values * np.float32(share))
    return _LagIntegrals(sum(parts[1:], parts[0]), lag_count)


@lru_cache(maxsize=256)
def _lags_to_doppler_bins(layout: Layout) -> np.ndarray:
    """The matrix (lag, doppler_bin) of step 3. Each lag but 0 stands for its negative too."""
    lag = np.arange(layout.pulses if layout.doppler_bins else 1)[:, None]
    phasor = np.exp(-2j * np.pi * lag * layout.doppler_cycles)
    return (np.minimum(lag + 1, 2) * phasor).astype(np.complex64)


def _centroid_at(lines: IsoRangeLines, index: np.ndarray) -> np.ndarray:
    """Interpolate the Doppler centroid to fractional indices (burst, ...) among the lines."""
    flat = np.clip(index.reshape(len(index), -1), 0, lines.centroid_hz.shape[1] - 1.001)
    low, high = (np.take_along_axis(lines.centroid_hz, flat.astype(int) + k, 1) for k in (0, 1))
    return (low + flat % 1 * (high - low)).reshape(index.shape)


def _nominal_delay_slope_s_rad(beam: Beam) -> float:
    """The slope of delay against look angle, at the design's altitude and without Doppler."""
    return 2 * beam.sight.slant_range_m * math.tan(beam.sight.incidence_rad) / LIGHT_SPEED_M_S


@lru_cache(maxsize=64)
def _iso_range_grid(instrument: Instrument, beam: Beam, has_terrain: bool) -> _IsoRangeGrid:
    sight, slope_s_rad = beam.sight, _nominal_delay_slope_s_rad(beam)
    step_rad = SAMPLE_STEP_U / beam.elevation_scale
    if has_terrain:
        ground_m = height_grid_steps_m(beam)[0] / 1.5
        step_rad = min(step_rad, beam.elevation_width_rad * ground_m / beam.elevation_footprint_m)
    step_s, lobe_rad = step_rad * slope_s_rad, instrument.lobe_u / beam.elevation_scale
    looks_rad = max(0, beam.look_rad - lobe_rad), beam.look_rad + lobe_rad
    highest_rad = sphere.horizon_rad(sight.altitude_m) - 1e-6
    near_s, far_s = (
        sphere.LineOfSight(sight.altitude_m, min(look, highest_rad)).round_trip_s
        - sight.round_trip_s
        for look in looks_rad
    )
    # Towards the horizon a sidelobe's delay grows without bound, while 1/R⁴ takes its power.
    far_s = min(far_s, 2 * lobe_rad * slope_s_rad)
    numbers = np.arange(math.floor(near_s / step_s), math.ceil(far_s / step_s) + 1)

    gate_s = instrument.usable_elevation * beam.elevation_width_rad * slope_s_rad
    last_order = math.floor((far_s + gate_s) * instrument.prf_hz * 1.05)
    if instrument.timing != "continuous":
        last_order = min(last_order, instrument.pulse_count - 1)
    orders = np.array(sorted(range(-last_order, last_order + 1), key=abs))

    spare = max(_SPARE_LINES, _SPARE_CELLS / (instrument.pulse.bandwidth_hz * step_s))
    size = 8 * math.ceil((len(numbers) + spare) / 8)
    frequencies = (np.arange(size) + 0.5) / size - 0.5
    basis = np.exp(-2j * np.pi * np.outer(numbers, frequencies)) / size
    parts = np.array([basis.real, basis.imag], np.float32)
    return _IsoRangeGrid(step_rad, numbers, orders, frequencies.astype(np.float32), parts)


@inline
def antialias_taper(step_cycles: np.float32) -> np.float32:
    """A sample's weight in a sum whose phase changes by so much from that sample to the next.

    It falls smoothly from 1 to 0. The antenna's gain is so smooth that a faster phase integrates to
    nothing, whereas the samples would alias it.
    """
    width = np.float32(TAPER_END_CYCLES - TAPER_START_CYCLES)
    x = (np.float32(TAPER_END_CYCLES) - step_cycles) / width
    x = min(max(x, np.float32(0)), np.float32(1))
    return x * x * (np.float32(3) - x - x)


@summing_kernel
def _integrate_along_lines(
    samples: _LineSamples,
    gains: np.ndarray,
    pair_weights: np.ndarray,
    orders: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    out: _LagIntegrals,
) -> None:
    """out = Σ over a line's samples of area·exp(j2π·lag·phase)·Σₙ wₙ·wₘ·gₙ·gₘ, with m = n + lag.

    ``gains`` (burst, pulse sent, line × sample) holds g. An ambiguity has the gains of the pulses
    that were sent ``order`` earlier.
    """
    count, states = pair_weights.shape[:2]
    (lags, lines), (real, imaginary, products) = out.values.shape[3:], scratch
    points = samples.area.shape[1]
    per_line = points // lines
    for b in range(count):
        area, phase, gradient = samples.area[b], samples.phase_cycles[b], samples.phase_gradient[b]
        for lag in range(lags):
            total_weight, steps = np.float32(0), np.float32(lag)
            for i in range(points):
                weight = area[i] * antialias_taper(steps * gradient[i])
                cos, sin = cos_sin(steps * phase[i])
                real[i], imaginary[i] = weight * cos, weight * sin
                total_weight += weight
            if total_weight == 0:
                break
            out.lag_count[b] = lag + 1
            for state in range(states):
                for index, order in enumerate(orders):
                    _sum_gain_products(gains[b], pair_weights[b, state], order, lag, products)
                    for line in range(lines):
                        x = y = np.float32(0)
                        first = np.uint64(line * per_line)
                        for i in range(first, first + np.uint64(per_line)):
                            x, y = x + products[i] * real[i], y + products[i] * imaginary[i]
                        out.values[b, state, index, lag, line] = complex(x, y)


@inline
def _sum_gain_products(
    gains: np.ndarray, pair_weights: np.ndarray, order: int, lag: int, out: np.ndarray
) -> None:
    """out = Σₙ pair_weights[n, n + lag]·g[n − order]·g[n + lag − order], over the pulses sent."""
    pulses = len(pair_weights)
    extra = (len(gains) - pulses) // 2
    for i in range(len(out)):
        out[i] = 0
    for n in range(max(0, order - extra), min(pulses, pulses + order + extra) - lag):
        weight, sent = pair_weights[n, n + lag], n - order + extra
        early, late = gains[sent], gains[sent + lag]
        for i in range(len(out)):
            out[i] += weight * early[i] * late[i]


@summing_kernel
def _convolve_across_lines(
    integrals: _LagIntegrals,
    places: _NodePlaces,
    response: _RangeResponse,
    spectra: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = Σ over frequencies ν of A(ν)·overlap(ν + lag·shift)·exp(j2π·(ν·line + lag·offset)).

    A is the transform of one lag's integrals across the lines. ``out`` is (unambiguous then
    ambiguous, burst, node, lag). ``spectra`` is scratch: a row for each order's A, and one more.
    """
    count, states, orders = integrals.values.shape[:3]
    frequencies, is_cut = response.frequencies, len(response.cut_overlap) > 0
    overlap = spectra[orders, 0]
    for b in range(count):
        for lag in range(integrals.lag_count[b]):
            for node in range(places.line.shape[2]):
                # Without eclipse there is one state, whose transforms serve every node.
                for order in range(orders if node < states else 0):
                    values = integrals.values[b, node, order, lag]
                    _transform_lines(values, response.basis, spectra[order])
                    if is_cut:
                        _apply_cut(response.cut_overlap[b, node, lag], spectra[order], overlap)
                if not is_cut:
                    _sample_overlap(response, places.overlap_steps[b, node], lag, overlap)
                for order in range(orders):
                    line = np.float32(places.line[b, order, node])
                    offset = np.float32(places.doppler_offset[b, order, node] * lag % 1)
                    real, imaginary = spectra[order, 0], spectra[order, 1]
                    x = y = np.float32(0)
                    for p in range(len(frequencies) if places.is_covered[b, order, node] else 0):
                        cos, sin = cos_sin(frequencies[p] * line + offset)
                        x += overlap[p] * (real[p] * cos - imaginary[p] * sin)
                        y += overlap[p] * (real[p] * sin + imaginary[p] * cos)
                    out[min(order, 1), b, node, lag] += complex(x, y)


@inline
def _transform_lines(values: np.ndarray, basis: np.ndarray, spectrum: np.ndarray) -> None:
    """spectrum = values @ basis, with the real and imaginary parts in rows of their own."""
    real, imaginary, cos, sin = spectrum[0], spectrum[1], basis[0], basis[1]
    for p in range(len(real)):
        real[p] = imaginary[p] = 0
    for line in range(len(values)):
        x, y = values[line].real, values[line].imag
        for p in range(len(real)):
            real[p] += x * cos[line, p] - y * sin[line, p]
            imaginary[p] += x * sin[line, p] + y * cos[line, p]


@inline
def _apply_cut(cut_overlap: np.ndarray, spectrum: np.ndarray, overlap: np.ndarray) -> None:
    """Multiply a spectrum by the complex overlap of cut pulses, and set the real one to 1."""
    for p in range(len(overlap)):
        value = np.complex64(complex(spectrum[0, p], spectrum[1, p])) * cut_overlap[p]
        spectrum[0, p], spectrum[1, p], overlap[p] = value.real, value.imag, 1


@inline
def _sample_overlap(response: _RangeResponse, steps: np.ndarray, lag: int, out: np.ndarray) -> None:
    """Interpolate the overlap of whole pulses at each frequency, shifted for one lag."""
    table, last = response.overlap, np.float32(len(response.overlap) - 1.01)
    scale, shift = np.float32(steps[0]), np.float32(steps[1] * lag)
    for p in range(len(out)):
        at = min(abs(response.frequencies[p] * scale + shift), last)
        low, high = table[np.uint32(at)], table[np.uint32(at) + np.uint32(1)]
        out[p] = low + (at - np.floor(at)) * (high - low)
