"""Step 2 of the expected map: the mean product of a patch's antenna gains in two gates."""

import math
from typing import NamedTuple

import numpy as np

from scatsim.acquisition import rays
from scatsim.acquisition.burst_geometry import burst_geometry, burst_middle_s
from scatsim.acquisition.bursts import Bursts
from scatsim.echo.expected.arrivals import DOPPLER_SPREAD, ORDER, RANGE_BIN, RangeGates
from scatsim.echo.impairments import pointing
from scatsim.geometry import earth
from scatsim.instrument.antenna import Beam
from scatsim.instrument.error_settings import PointingErrors
from scatsim.instrument.model import Instrument
from scatsim.numerics import simd
from scatsim.numerics.compiled import inline, kernel

KNOT_BLOCK = 128  # Knots that are worked on together, which keeps their gains in the cache.

_AXES = ("roll", "pitch", "yaw")
_NEGLIGIBLE_SWEEP_U = 0.1  # A beam that moves less in one pulse changes no power by 0.002 dB.
_MAX_NODES = 15


class PointingQuadrature:
    """Where the antenna truly points in some bursts, and how jitter spreads it from seed to seed.

    Attributes
    ----------
    geometry : BURST_GEOMETRY, (burst,)
        The correlator's ``nominal`` centres, with the antenna's axes turned by the pointing bias.
    widened_geometry : BURST_GEOMETRY, (burst,)
        The true geometry with wider lobes, which illuminate every patch that jitter may reach.
    nodes : (burst, node, 4)
        A quadrature over the jitter and over the length of a pulse. Each node has a probability,
        a time in seconds, and shifts of u in azimuth and in elevation.
    sent_s : (burst,)
        The middle of each burst, from its tx_time.
    """

    def __init__(
        self, instrument: Instrument, beam: Beam, bursts: Bursts, nominal: np.ndarray
    ) -> None:
        errors = instrument.errors.pointing
        self.pattern, self.sent_s = beam.pattern.table, burst_middle_s(instrument, bursts)

        def rotation_rad(**degrees: float) -> np.ndarray | None:
            steady = PointingErrors(**{f"{axis}_bias_deg": d for axis, d in degrees.items()})
            changed = instrument.errors.model_copy(update={"pointing": steady})
            biased = instrument.model_copy(update={"errors": changed})
            return pointing.mispointing_rad(biased, bursts, self.sent_s, 0)

        bias = rotation_rad(**{axis: getattr(errors, f"{axis}_bias_deg") for axis in _AXES})
        true = burst_geometry(instrument, beam, bursts, self.sent_s, bias)
        self.geometry = nominal.copy()
        self.geometry["axes"], self.geometry["axes_rate"] = true["axes"], true["axes_rate"]
        later_s = nominal["time_s"] - true["time_s"]
        self.geometry["axes"][:, 2:] += true["axes_rate"][:, 2:] * later_s[:, None, None]

        shifts_u = np.zeros((len(bursts), 2, len(_AXES)))
        for index, axis in enumerate(_AXES):
            jitter = rotation_rad(**{axis: getattr(errors, f"{axis}_jitter_deg")})
            if jitter is not None:
                turned = earth.cross(jitter[:, None], true["axes"][:, :2])
                shifts_u[:, :, index] = earth.dot(turned, bursts.boresight[:, None])
        jitter_deg = max(getattr(errors, f"{axis}_jitter_deg") for axis in _AXES)
        jitter_u = math.radians(jitter_deg) * max(beam.azimuth_scale, beam.elevation_scale)
        self.widened_geometry = true.copy()
        self.widened_geometry["axes"] *= instrument.lobe_u / (instrument.lobe_u + 3 * jitter_u)
        swept_u = instrument.sweep_rad_s(beam) * instrument.pulse.length_s * beam.azimuth_scale
        self.nodes = _quadrature(shifts_u, jitter_u, instrument.pulse.length_s, swept_u)


def _quadrature(
    shifts_u: np.ndarray, jitter_u: float, pulse_s: float, swept_u: float
) -> np.ndarray:
    """Gauss-Hermite nodes along the jitter's two principal axes, by Gauss-Legendre nodes in time.

    ``shifts_u`` (burst, 2, axis) are the shifts in azimuth and elevation that one standard
    deviation of roll, pitch or yaw makes. ``swept_u`` is how far the beam moves during a pulse.
    """
    count = min(_MAX_NODES, math.ceil(2.5 + 6 * jitter_u)) if jitter_u else 1
    normal, normal_weights = np.polynomial.hermite_e.hermegauss(count)
    within, time_weights = np.polynomial.legendre.leggauss(
        1 if swept_u < _NEGLIGIBLE_SWEEP_U else 2 + int(swept_u)
    )
    first, second, time = (a.ravel() for a in np.meshgrid(normal, normal, within, indexing="ij"))
    probability = np.einsum("i,j,k->ijk", normal_weights, normal_weights, time_weights).ravel()
    directions, sizes, _ = np.linalg.svd(shifts_u, full_matrices=False)
    angles = (directions * sizes[:, None]) @ np.stack([first, second])
    common = np.stack([probability / probability.sum(), time * pulse_s / 2])
    common = np.broadcast_to(common, angles.shape)
    return np.ascontiguousarray(np.concatenate([common, angles], axis=1).transpose(0, 2, 1))


class GainInputs(NamedTuple):
    """What sets a patch's gain in each gate of one burst."""

    pattern: np.ndarray  # The antenna pattern's table.
    nodes: np.ndarray  # (node, 4): this burst's from the PointingQuadrature.
    window: np.ndarray  # (pulse,): the processor's weight for each pulse.
    # (pulse, range bin): the energy that blanking leaves, over its mean for all the pulses. It has
    # one column of ones if nothing is blanked.
    shares: np.ndarray


class GainScratch(NamedTuple):
    """Working arrays, with a column for each of ``KNOT_BLOCK`` knots."""

    paths: np.ndarray  # (rays.ROWS, knot)
    gains: np.ndarray  # (pulse, knot)
    received: np.ndarray  # (pulse, knot): the shares in each knot's range bin.
    totals: np.ndarray  # (lag, knot)


@kernel
def gain_products(
    gates: RangeGates,
    inputs: GainInputs,
    knots: np.ndarray,
    scratch: GainScratch,
    products: np.ndarray,
) -> None:
    """products[knot, lag] = Σₙ E[wₙ·gₙ·wₘ·gₘ]·min(sₙ, sₘ), with m = n + lag.

    In gate n, w is the window, g the two-way amplitude gain and s the share that blanking leaves.
    The mean E is over the nodes of the pointing quadrature. ``products`` is (knot, lag, 2), and
    holds each sum twice, ready to scale a real and an imaginary part.
    """
    shares, totals, eclipsed = inputs.shares, scratch.totals, inputs.shares.shape[1] > 1
    pairs = products.view(np.uint64)
    for first in range(0, len(products), KNOT_BLOCK):
        count = min(KNOT_BLOCK, len(products) - first)
        for k in range(count if eclipsed else 0):
            at = int(min(max(knots[RANGE_BIN, first + k] + 0.5, 0), shares.shape[1] - 1))
            for n in range(len(inputs.window)):
                scratch.received[n, k] = shares[n, at]
        for lag in range(len(totals)):
            for k in range(KNOT_BLOCK):
                totals[lag, k] = 0
        for node in range(len(inputs.nodes)):
            _gate_gains(gates, inputs, node, knots, (first, count), scratch)
            if eclipsed:
                _add_eclipsed_pairs(scratch.gains, scratch.received, totals)
            else:
                _add_pairs(scratch.gains, totals)
        for lag in range(len(totals)):
            for k in range(count):
                pairs[np.uint64(first + k), lag, 0] = simd.pair(totals[lag, k], totals[lag, k])


@inline
def _gate_gains(
    gates: RangeGates,
    inputs: GainInputs,
    node: int,
    knots: np.ndarray,
    block: tuple,
    scratch: GainScratch,
) -> None:
    """Fill the scratch with √p·wₙ·gₙ for one node of probability p, and a (first, count) of knots.

    The gain is zero in a gate if the pulse that would echo into it was never sent.
    """
    (first, count), nodes, pulses = block, inputs.nodes, len(inputs.window)
    paths, gains, order = scratch.paths, scratch.gains, knots[ORDER, first:]
    continuous = gates.max_order >= pulses
    for axis in range(8):  # The four angles, and then their rates.
        shift, row = np.float32(nodes[node, 2 + axis % 2] * (axis < 4)), rays.ANGLE + axis
        for k in range(count):
            paths[row, k] = knots[row, np.uint64(first + k)] + shift
    for n in range(pulses):
        time_s = (n - (pulses - 1) / 2) * gates.pri_s + nodes[node, 1]
        rays.two_way_amplitude(inputs.pattern, paths, count, time_s, gains[n])
        weight = np.float32(inputs.window[n] * nodes[node, 0] ** 0.5)
        too_early = np.float32(n - pulses)
        for k in range(count):
            was_sent = continuous | ((order[k] > too_early) & (order[k] <= np.float32(n)))
            gains[n, k] *= weight if was_sent else np.float32(0)


@inline
def _add_pairs(gains: np.ndarray, totals: np.ndarray) -> None:
    """totals[lag] += Σₙ gains[n]·gains[n + lag], for sixteen knots at a time."""
    for lag in range(len(totals)):
        for k in range(0, KNOT_BLOCK, 16):
            at, lag_offset, eight = (
                np.uint64(lag * KNOT_BLOCK + k),
                np.uint64(lag * KNOT_BLOCK),
                np.uint64(8),
            )
            left, right = simd.load(totals, at), simd.load(totals, at + eight)
            for n in range(len(gains) - lag):
                early = np.uint64(n * KNOT_BLOCK + k)
                late = (
                    simd.load(gains, early + lag_offset),
                    simd.load(gains, early + lag_offset + eight),
                )
                left = simd.multiply_add(simd.load(gains, early), late[0], left)
                right = simd.multiply_add(simd.load(gains, early + eight), late[1], right)
            simd.store(totals, at, left)
            simd.store(totals, at + eight, right)


@inline
def _add_eclipsed_pairs(gains: np.ndarray, received: np.ndarray, totals: np.ndarray) -> None:
    """totals[lag] += Σₙ gains[n]·gains[n + lag]·min(received[n], received[n + lag]).

    Two truncated chirps have only the shorter one's band in common.
    """
    for lag in range(len(totals)):
        for n in range(len(gains) - lag):
            early, late = np.uint64(n), np.uint64(n + lag)
            for k in range(gains.shape[1]):
                common = min(received[early, k], received[late, k])
                totals[lag, k] += gains[early, k] * gains[late, k] * common


def apply_coherence_time(gates: RangeGates, knots: np.ndarray, products: np.ndarray) -> None:
    """Multiply the products by exp(−2(π·σ_f·lag·PRI)²), for a sea whose Doppler has the rms σ_f."""
    spread_hz = knots[DOPPLER_SPREAD, : len(products), None]
    lag_s = np.arange(products.shape[1], dtype=np.float32) * gates.pri_s
    products *= np.exp(-2 * (np.pi * spread_hz * lag_s) ** 2)[:, :, None]
