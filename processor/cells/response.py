"""Each cell's point-target response ζ, equation (A8), and the integrals of it that we need.

ζ is a few range bins thick, while gain and Doppler change over hundreds. So its integral over the
ground is the pulse's, ∫|χ|² dτ, times one along the line of the cell's delay, and along the lines
a whole number of PRIs away that hold its range ambiguities.
"""

import math
from dataclasses import dataclass

import numpy as np

from processor.cells.footprint import Footprints, Lines
from processor.cells.layout import DOPPLER_OVERSAMPLING, Layout
from processor.cells.matched_filter import MatchedFilter
from scatsim.acquisition import rays
from scatsim.acquisition.timeline import ELEVATION_OVERLAP
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam
from scatsim.numerics.compiled import cos_sin, kernel, summing_kernel


@dataclass(frozen=True)
class Response:
    """At the layout's nodes. The first four arrays are (burst, node, Doppler bin)."""

    integral_w: np.ndarray  # X = ∫ζ dA: the power that σ⁰ = 1 gives.
    main_lobe_w: np.ndarray  # The part of it in ζ's main lobe,
    ambiguous_w: np.ndarray  # and the part in range and Doppler ambiguities.
    along_m: np.ndarray  # The main lobe's centroid.
    resolution_m: np.ndarray  # (burst,): ζ's equivalent width along the scan, at the centre.
    lines: Lines

    @property
    def centroid_hz(self) -> np.ndarray:
        """(burst, node): the Doppler in the middle of the beam."""
        return self.lines.paths[:, rays.DOPPLER, :, len(self.lines.along_m) // 2]


def response(
    footprints: Footprints, layout: Layout, matched: MatchedFilter, middle_s: np.ndarray
) -> Response:
    """For range bins that are centred on an apparent delay."""
    instrument, pri_s, nodes = footprints.instrument, footprints.bursts.pri_s, layout.nodes
    count, orders = len(pri_s), _ambiguity_orders(footprints, layout)
    node_s = middle_s[:, None] + nodes * layout.range_bins / (2 * matched.rate_hz)
    delay_s = node_s[:, None] + (pri_s[:, None] * orders)[:, :, None]
    lines = footprints.lines(delay_s.reshape(count, -1))
    samples = len(lines.along_m)

    doppler_hz = lines.paths[:, rays.DOPPLER].reshape(count, len(orders), len(nodes), samples)
    offset_hz = doppler_hz - doppler_hz[:, :1, :, samples // 2, None]
    time_s = pri_s[:, None] * layout.pulse_numbers
    history = histories(footprints.beam, lines, offset_hz, time_s, np.tile(node_s, len(orders)))
    if instrument.timing != "continuous":
        # An ambiguity is the echo of an earlier or later pulse, and a burst runs out of those.
        by_order = history.reshape(count, layout.pulses, len(orders), -1)
        for index, order in enumerate(orders[1:], 1):
            by_order[:, slice(order) if order > 0 else slice(order, None), index] = 0
    output = layout.filters @ history if layout.doppler_bins else history

    area = lines.area_m2_s * lines.paths[:, rays.SPREADING] ** 2
    area *= matched.response_integral_s(doppler_hz[:, 0, len(nodes) // 2])[:, None]
    period = DOPPLER_OVERSAMPLING * layout.pulses
    bins = np.array(layout.doppler_bins or (0,) * layout.pulses, np.float32)
    per_hz = (pri_s * period * bool(layout.doppler_bins)).astype(np.float32)
    sums = _integrate(
        output.reshape(count, -1, *offset_hz.shape[1:]),
        area.astype(np.float32).reshape(offset_hz.shape),
        offset_hz * per_hz[:, None, None, None],
        bins,
        np.float32(layout.main_lobe_bins),
        np.float32(period),
        lines.along_m.astype(np.float32),
    )
    # The main lobe's height at the centre, in the units of its integral per metre.
    centre = len(nodes) // 2 * samples + samples // 2
    peak = np.abs(output[:, :, centre]) ** 2 * area.reshape(count, -1)[:, centre, None]
    if not layout.doppler_bins:
        sums, peak = sums.sum(axis=3, keepdims=True), peak.sum(axis=1, keepdims=True)
    total, main, ambiguous, moment = sums
    middle_bin = peak.shape[1] // 2
    width = (total - ambiguous)[:, len(nodes) // 2, middle_bin] / peak[:, middle_bin]

    beamwidths = instrument.usable_elevation * ELEVATION_OVERLAP
    distance_m = footprints.aspects["delay_s"] * LIGHT_SPEED_M_S / 2
    scale = np.outer(
        instrument.radar_constant(footprints.beam) / distance_m**4,
        matched.leakage(layout.range_bins, beamwidths, tuple(nodes)),
    )[:, :, None]
    main = np.maximum(main, 1e-9 * total)
    resolution_m = width * (lines.along_m[1] - lines.along_m[0])
    own = lines[: len(nodes)]
    return Response(
        total * scale, main * scale, ambiguous * scale, moment / main, resolution_m, own
    )


def _ambiguity_orders(footprints: Footprints, layout: Layout) -> np.ndarray:
    """0, then each number of PRIs that takes a kept bin to ground in the main lobe."""
    instrument, beam = footprints.instrument, footprints.beam
    width_s = 2 * beam.elevation_footprint_m * math.sin(beam.sight.incidence_rad) / LIGHT_SPEED_M_S
    reach_s = width_s * (beam.main_lobe_u / TWO_WAY_HALF_POWER_U + instrument.usable_elevation) / 2
    last = math.floor(reach_s * instrument.prf_hz)
    if instrument.timing != "continuous":
        last = min(last, layout.pulses - 1)
    return np.array(sorted(range(-last, last + 1), key=abs))


def histories(
    beam: Beam, lines: Lines, doppler_hz: np.ndarray, time_s: np.ndarray, gate_s: np.ndarray
) -> np.ndarray:
    """(burst, pulse, line × sample): the gain and Doppler phase of each sample's echo.

    Pulses arrive at ``time_s`` (burst, pulse) plus each line's ``gate_s`` (burst, line).
    """
    count, samples = len(time_s), len(lines.along_m)
    traced = np.array(lines.paths.reshape(count, rays.ROWS, -1))
    gate = gate_s.astype(np.float32).repeat(samples, axis=1)[:, None]
    angles = slice(rays.ANGLE, rays.ANGLE + 4)
    traced[:, angles] += traced[:, rays.ANGLE_RATE : rays.ANGLE_RATE + 4] * gate
    return _histories(
        beam.pattern.table, traced, np.ascontiguousarray(doppler_hz).reshape(count, -1), time_s
    )


@kernel
def _histories(
    pattern: np.ndarray, traced: np.ndarray, doppler_hz: np.ndarray, time_s: np.ndarray
) -> np.ndarray:
    count, points = doppler_hz.shape
    out = np.empty((count, time_s.shape[1], points), np.complex64)
    gain = np.empty(points, np.float32)
    for b in range(count):
        for n in range(time_s.shape[1]):
            rays.two_way_amplitude(pattern, traced[b], points, time_s[b, n], gain)
            t, doppler, target = np.float32(time_s[b, n]), doppler_hz[b], out[b, n]
            for i in range(points):
                cos, sin = cos_sin(doppler[i] * t)
                target[i] = complex(gain[i] * cos, gain[i] * sin)
    return out


@summing_kernel
def _integrate(
    output: np.ndarray,
    area: np.ndarray,
    doppler_bin: np.ndarray,
    bins: np.ndarray,
    lobe: np.float32,
    period: np.float32,
    along_m: np.ndarray,
) -> np.ndarray:
    """(4, burst, node, filter): ∫ζ, its main lobe, its ambiguities, and the main lobe's moment."""
    count, filters, orders, nodes, samples = output.shape
    sums = np.zeros((4, count, nodes, filters))
    for b, k, order, node in np.ndindex(count, filters, orders, nodes):
        value, weight, at = (
            output[b, k, order, node],
            area[b, order, node],
            doppler_bin[b, order, node],
        )
        total = main = aliased = moment = np.float32(0)
        for i in range(samples):
            power = (value[i].real * value[i].real + value[i].imag * value[i].imag) * weight[i]
            offset = at[i] - bins[k]
            inside = power * np.float32(abs(offset) < lobe)
            total += power
            main += inside
            moment += inside * along_m[i]
            aliased += power * np.float32(abs(offset - period * np.rint(offset / period)) < lobe)
        sums[0, b, node, k] += total
        if order == 0:
            sums[1, b, node, k], sums[3, b, node, k] = main, moment
        sums[2, b, node, k] += total if order else max(0, aliased - main)
    return sums
