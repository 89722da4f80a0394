"""Pulse pairs: each range bin's lag-one product, less the phase that the platform gives it.

A moving surface only shifts a Doppler-compressed image, so its velocity is not in the cells. It is
in the phase from one range-compressed pulse to the next, which is −4π·v·PRI·sin θ/λ for ground that
moves away at a horizontal speed v. The platform adds a thousand times more. That part is computed
from the burst's header as the phase of the mean product of still, even ground, by the integral that
gives X. Nothing is fitted to the echoes. ``processor.maps.velocities`` adds up the results.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from processor.cells.blanking import eclipse_loss, received_shares
from processor.cells.footprint import Footprints, IsoRangeLines
from processor.cells.geolocation import cell_positions_m, viewing_geometry
from processor.cells.layout import BurstGroup, Layout
from processor.cells.x_factor import lag_products_at_nodes
from scatsim.acquisition import rays
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.correlator import Correlator
from scatsim.geometry import earth
from scatsim.sizing.velocity import LEAST_COHERENCE, used_pairs

# A pulse that blanking has cut was in effect sent earlier or later, and in one microsecond the scan
# moves the Doppler by about 1 cm/s. So a pair is used only if both pulses keep this much signal.
_LEAST_SIGNAL_SHARE = 0.98


@dataclass(frozen=True)
class PulsePairs:
    """A group's mean pulse pairs. The products and powers are over X, so they are in σ⁰'s units."""

    footprints: Footprints
    layout: Layout  # Its rows are single range bins.
    # Each of these is (burst, range_bin).
    product: np.ndarray  # Complex: the mean of z[n+1]·z*[n]·exp(−jφₙ), for the platform's φₙ.
    signal: np.ndarray  # The mean power of the same pulses, less the noise.
    noise: np.ndarray
    kept_share: np.ndarray  # The share of the burst's pairs that could be used.
    weight: np.ndarray  # That share times X, over X at the footprint's centre.
    rad_per_m_s: np.ndarray  # 4π·PRI·sin θ/λ.
    # The false phase that σ⁰ would give if its logarithm rose by 1 over the length of the strip.
    slope_sensitivity_rad: np.ndarray
    band_overlap: np.ndarray  # The share of the ground's range spectrum that both pulses see.
    strip_ends_m: np.ndarray  # (burst, node, 2, 3): Earth-fixed, in the order of the scan.
    noise_samples: int  # The number of samples in each burst's noise-only measurement.

    @property
    def bursts(self) -> Bursts:
        return self.footprints.bursts


def pulse_pair_products(pulses: np.ndarray, pairs: range) -> tuple[np.ndarray, np.ndarray]:
    """The lag-one product of each pair of successive pulses, and the mean power of the two.

    Parameters
    ----------
    pulses : complex, (burst, pulse, range_bin)
        Range-compressed echoes z, in √W.
    pairs
        The first pulse n of each pair.

    Returns
    -------
    product, power : (burst, pair, range_bin)
        z[n+1]·z*[n] and (|z[n]|² + |z[n+1]|²)/2, in W.
    """
    used = pulses[:, pairs.start : pairs.stop + 1].astype(complex)
    power = used.real**2 + used.imag**2
    return used[:, 1:] * used[:, :-1].conj(), (power[:, 1:] + power[:, :-1]) / 2


def calibrate_pairs(
    group: BurstGroup,
    correlator: Correlator,
    product_w: np.ndarray,
    signal_w: np.ndarray,
    noise_w: np.ndarray,
) -> PulsePairs:
    """Remove the platform's phase from each pair, divide by X, and average each burst's pairs.

    Parameters
    ----------
    correlator
        That of the group's cells. It gives the range gates and each bin's Doppler centroid.
    product_w, signal_w : (burst, pair, range_bin)
        The output of ``pulse_pair_products``, with the noise taken from the power. A pair that
        holds NaN is left out.
    noise_w : (burst,)
        The noise power in one range bin of one pulse.
    """
    footprints = group.footprints
    layout = replace(group.layout, bins_per_row=1, doppler_bins=(), eclipsed=False)
    still = _still_ground(footprints, layout, group.first_delay_s)
    to_bins, linear = layout.from_nodes(layout.range_bins), layout.linear_from_nodes
    centroid_rad = 2 * math.pi * correlator.centroid_hz * footprints.pri_s[:, None]
    platform_rad = centroid_rad[:, None] + still.phase_rad @ to_bins.T
    # X goes as the fourth power of the antenna's one-way amplitude, which interpolates best.
    x_factor_w = np.maximum(still.x_factor_w**0.25 @ to_bins.T, 1e-60) ** 4

    is_used = np.isfinite(signal_w) & _is_received(group, correlator)
    is_used &= (still.coherence[:, layout.node_count // 2] >= LEAST_COHERENCE)[:, None, None]
    count = is_used.sum(axis=1)

    def mean(values_w: np.ndarray) -> np.ndarray:
        return np.where(is_used, values_w, 0).sum(axis=1) / (np.maximum(count, 1) * x_factor_w)

    kept_share = count / is_used.shape[1]
    rad_per_m_s = 4 * math.pi / footprints.instrument.wavelength_m * footprints.pri_s[:, None]
    return PulsePairs(
        footprints,
        layout,
        product=mean(product_w * np.exp(-1j * platform_rad)),
        signal=mean(signal_w),
        noise=np.nan_to_num(noise_w)[:, None] / x_factor_w,
        kept_share=kept_share,
        weight=kept_share * x_factor_w / still.x_factor_w[:, layout.node_count // 2, None],
        rad_per_m_s=rad_per_m_s * np.sin(still.incidence_rad @ to_bins.T),
        slope_sensitivity_rad=still.slope_sensitivity_rad @ linear.T,
        band_overlap=still.band_overlap @ linear.T,
        strip_ends_m=still.strip_ends_m,
        noise_samples=group.blanked.shape[1],
    )


class _StillGround(NamedTuple):
    """What still ground with σ⁰ = 1 gives a pair. Arrays are (burst, node) unless they say."""

    phase_rad: np.ndarray  # (burst, pair, node), less that of the line's Doppler centroid.
    x_factor_w: np.ndarray  # For one pulse.
    coherence: np.ndarray
    slope_sensitivity_rad: np.ndarray
    band_overlap: np.ndarray
    incidence_rad: np.ndarray
    strip_ends_m: np.ndarray  # (burst, node, 2, 3)


def _still_ground(footprints: Footprints, layout: Layout, first_s: np.ndarray) -> _StillGround:
    """Integrate the mean product of each pair over the ground.

    For a pair in the middle of the burst, the whole integral of ``x_factor`` is taken, with the
    range sidelobes and ambiguities. The scan then carries the beam to other Dopplers from pair to
    pair, by up to half a radian each. That change needs only ∫gₙ·gₙ₊₁·exp(j2π·f·PRI) dA along the
    bin's own iso-range line, for the two-way amplitudes g.
    """
    matched, pri_s = footprints.matched, footprints.pri_s
    node_s = layout.node_delays_s(first_s, matched.rate_hz)
    nodes = IsoRangeLines.at(footprints, node_s)
    slope_hz_s = np.gradient(nodes.centroid_hz, axis=1, edge_order=2) / np.diff(node_s[:, :2])
    power_w, product_w = _middle_pair(footprints, layout, node_s, nodes.centroid_hz, slope_hz_s)

    pairs = used_pairs(footprints.instrument)
    numbers = np.r_[-0.5, 0.5, layout.pulse_numbers[pairs.start : pairs.stop + 1]]
    gains = nodes.gains(pri_s[:, None] * numbers)
    both = np.delete(gains[:, 1:] * gains[:, :-1], 1, axis=1)  # The middle pair, then those used.
    area = nodes.area_m2_s * matched.passed_share(nodes.paths[:, rays.DOPPLER])
    area = area * footprints.is_illuminated(nodes.paths) + 1e-30
    phasor = area * np.exp(2j * np.pi * nodes.offset_hz * pri_s[:, None, None])
    products = np.einsum("bplx,blx->bpl", both, phasor)
    phase_rad = np.angle(products[:, 1:] * (product_w * products[:, 0].conj())[:, None])
    middle = layout.node_count // 2  # The nodes are unwrapped about this one, to be interpolated.
    phase_rad -= 2 * np.pi * np.rint((phase_rad - phase_rad[..., middle, None]) / (2 * np.pi))

    lit = both[:, 1:].mean(axis=1) * area
    centroid_m = (lit @ nodes.along_m / lit.sum(axis=2))[:, :, None]
    _, ends_m = cell_positions_m(footprints, nodes, centroid_m, has_doppler=False)
    strip_m = earth.dot(ends_m[:, :, 1] - ends_m[:, :, 0], footprints.ground.along[:, None])
    # Ground with σ⁰ = 1 + s·x adds s times this moment to the product.
    moment_m = (both[:, 0] * phasor) @ nodes.along_m / (products[:, 0] + 1e-300)
    return _StillGround(
        phase_rad,
        power_w,
        np.abs(product_w) / power_w,
        moment_m.imag / strip_m,
        matched.overlap_at(slope_hz_s * pri_s[:, None]),
        viewing_geometry(footprints, nodes)[..., 0],
        ends_m,
    )


def _middle_pair(
    footprints: Footprints,
    layout: Layout,
    node_s: np.ndarray,
    centroid_hz: np.ndarray,
    slope_hz_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean power of one pulse and the mean product, each (burst, node), for a middle pair."""
    # The pulses on either side have no weight, but they send the pair its range ambiguities.
    two_pulses = replace(layout, window=(0.0, 1.0, 1.0, 0.0))
    starts = np.zeros((len(node_s), two_pulses.pulses))
    whole = eclipse_loss(starts, starts, two_pulses, footprints.matched)
    (own, ambiguous), scale_w = lag_products_at_nodes(
        footprints, two_pulses, node_s, centroid_hz, slope_hz_s, whole, lags=2
    )
    if footprints.instrument.timing != "continuous":  # The pulse at one end of a burst has none.
        ambiguous = ambiguous * (1 - 1 / (layout.pulses - np.arange(2)))
    by_lag = (own + ambiguous) * scale_w[:, None, None]
    power_w = by_lag[..., 0].real / 2
    return np.maximum(power_w, 1e-7 * power_w.max(axis=1, keepdims=True)), by_lag[..., 1]


def _is_received(group: BurstGroup, correlator: Correlator) -> np.ndarray:
    """Whether blanking has spared both pulses of each (burst, pair, range_bin)."""
    if not group.layout.eclipsed:
        return np.ones((1, 1, 1), bool)
    pairs, matched = used_pairs(group.footprints.instrument), group.footprints.matched
    starts = correlator.gate_starts[:, pairs.start : pairs.stop + 1]
    shares = [
        received_shares(*burst, group.layout.range_bins, matched)[0]
        for burst in zip(group.blanked, starts, strict=True)
    ]
    is_whole = np.array(shares) >= _LEAST_SIGNAL_SHARE
    return is_whole[:, 1:] & is_whole[:, :-1]
