"""All that a burst's header says about its cells, and the estimate of σ⁰ from their power."""

from dataclasses import dataclass

import numpy as np

from processor.cells.blanking import EclipseLoss, eclipse_loss
from processor.cells.covariance import Covariances, cell_covariances
from processor.cells.footprint import Footprints, IsoRangeLines
from processor.cells.geolocation import azimuth_response, cell_positions_m, viewing_geometry
from processor.cells.layout import BurstGroup, Layout
from processor.cells.pairs import PulsePairs
from processor.cells.range_covariance import slice_unevenness
from processor.cells.x_factor import x_factor_at_nodes
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.correlator import Correlator

_LEAST_SIGNAL_SHARE = 0.5  # A cell that lost more of its echo to blanking is dropped.


@dataclass(frozen=True)
class Calibration:
    """What a group's cells take from geometry, the pulse and blanking, and not from the echo.

    Rows run outwards from the radar, and a row's cells tile the burst's strip along the scan.
    """

    group: BurstGroup
    correlator: Correlator  # It says which delays and Dopplers the cells have.
    loss: EclipseLoss

    x_factor_w: np.ndarray  # (burst, row, cell): X, the power that σ⁰ = 1 would give.
    # (burst, row, cell): the cell's weight in a map. It is X over that of the burst's centre, or 0
    # for a cell that is dropped.
    weight: np.ndarray
    covariances: Covariances
    # (burst, row, 3): the factor by which each of a slice's three variance terms changes because
    # the beam lights its range bins unequally.
    unevenness: np.ndarray

    ambiguity: np.ndarray  # (burst, row, cell): ambiguous over main-lobe power, on even ground.
    eclipsed: np.ndarray  # (burst, row): whether blanking took any of the echo.
    incidence_rad: np.ndarray  # (burst, row)
    cross_track_m: np.ndarray  # (burst, row), to the right of the ground track.
    resolution_m: np.ndarray  # (burst, row): a cell's equivalent width along the scan.
    # These Earth-fixed points lie on the ellipsoid. ``layout.from_nodes`` takes them to the rows.
    centres_m: np.ndarray  # (burst, node, cell, 3)
    edges_m: np.ndarray  # (burst, node, cell + 1, 3)

    @property
    def footprints(self) -> Footprints:
        return self.group.footprints

    @property
    def bursts(self) -> Bursts:
        return self.footprints.bursts

    @property
    def layout(self) -> Layout:
        return self.group.layout

    @property
    def channel(self) -> int:
        return self.footprints.beam.channel

    @property
    def look(self) -> np.ndarray:
        """The horizontal unit vector (burst, 3) from the radar towards the footprint."""
        return self.footprints.ground.outward

    @property
    def aft(self) -> np.ndarray:
        return self.footprints.aft

    @property
    def noise_gain(self) -> float:
        """A cell's noise power over that of one raw sample, when nothing is blanked."""
        return self.footprints.matched.noise_gain * float((self.layout.weights**2).sum())

    @property
    def noise_samples(self) -> int:
        """The number of samples in each burst's noise-only measurement."""
        return self.group.blanked.shape[1]

    def noise_w(self, noise_power_w: np.ndarray) -> np.ndarray:
        """The mean noise power (burst, row, 1) in the cells, from that (burst,) of a raw sample."""
        by_bin = (noise_power_w * self.noise_gain)[:, None] * self.loss.noise
        return self.layout.by_row(by_bin)[:, :, None]


@dataclass(frozen=True)
class Cells(Calibration):
    """A group's single-look measurements, with all of their calibration.

    A user may have changed ``sigma0``, ``nesz`` and ``weight``.
    """

    calibration: Calibration  # It has the weights as they were before any such change.
    numbers: np.ndarray  # (burst,): each burst's number in its run or raw file.
    sigma0: np.ndarray  # (burst, row, cell), linear. Noise can make it negative.
    nesz: np.ndarray  # (burst, row, cell): the σ⁰ whose echo would equal the noise.
    pairs: PulsePairs | None = None  # The same bursts' pulse pairs, if velocities are wanted.


def calibrate(group: BurstGroup) -> Calibration:
    """Compute X, the covariances and the positions of a group's cells from their response ζ.

    Each is computed at the layout's few nodes, and interpolated to the rows.
    """
    footprints, layout, matched = group.footprints, group.layout, group.footprints.matched
    rate_hz, middle = matched.rate_hz, layout.node_count // 2
    span_s, to_bins = layout.range_bins / rate_hz, layout.from_nodes(layout.range_bins)
    node_s = layout.node_delays_s(group.first_delay_s, rate_hz)
    nodes = IsoRangeLines.at(footprints, node_s)
    slope_hz_s = np.gradient(nodes.centroid_hz, span_s / (2 * middle), axis=1, edge_order=2)
    typical_hz_s = np.median(slope_hz_s, axis=1)

    centroid_hz = (to_bins @ nodes.centroid_hz[:, :, None])[:, :, 0]
    correlator = correlator_for(
        footprints, group.first_delay_s, centroid_hz, layout.weights, layout.doppler_bins
    )
    loss = eclipse_loss(group.blanked, correlator.gate_starts, layout, matched)

    unambiguous_w, ambiguous_w = x_factor_at_nodes(
        footprints, layout, node_s, nodes.centroid_hz, slope_hz_s, loss
    )
    at_nodes_w = unambiguous_w + ambiguous_w
    # X goes as the fourth power of the antenna's one-way amplitude, which interpolates best.
    by_bin_w = to_bins @ np.sqrt(np.sqrt(at_nodes_w))
    np.square(np.square(by_bin_w, out=by_bin_w), out=by_bin_w)
    if layout.eclipsed:
        by_bin_w *= np.maximum(loss.signal, 1e-6)[:, :, None]
    x_factor_w, centre_w = layout.by_row(by_bin_w), at_nodes_w[:, middle].max(axis=1)
    signal_share = np.broadcast_to(layout.by_row(loss.signal), x_factor_w.shape[:2])
    is_kept = signal_share >= _LEAST_SIGNAL_SHARE

    azimuth = azimuth_response(footprints, layout, nodes, typical_hz_s, loss)
    main_lobe_w = unambiguous_w * np.maximum(azimuth.main_share, 0.1)[:, :, None]
    has_doppler = bool(layout.doppler_bins)
    centres_m, edges_m = cell_positions_m(footprints, nodes, azimuth.centroid_m, has_doppler)
    viewing = layout.from_nodes(layout.rows) @ viewing_geometry(footprints, nodes)
    middle_line, middle_cell = nodes[:, middle : middle + 1], by_bin_w.shape[2] // 2
    return Calibration(
        group=group,
        correlator=correlator,
        loss=loss,
        x_factor_w=x_factor_w,
        weight=x_factor_w * (is_kept / centre_w[:, None])[:, :, None],
        covariances=cell_covariances(footprints, layout, middle_line, typical_hz_s, loss),
        unevenness=slice_unevenness(by_bin_w[:, :, middle_cell], loss.noise, layout, matched),
        ambiguity=layout.linear_from_nodes
        @ (azimuth.doppler_ambiguity + ambiguous_w / main_lobe_w),
        eclipsed=signal_share < 0.999,
        incidence_rad=viewing[..., 0],
        cross_track_m=viewing[..., 1],
        resolution_m=(layout.linear_from_nodes @ azimuth.resolution_m[:, :, None])[:, :, 0],
        centres_m=centres_m,
        edges_m=edges_m,
    )


def estimate_sigma0(
    calibration: Calibration, numbers: np.ndarray, signal_w: np.ndarray, noise_w: np.ndarray
) -> Cells:
    """Equation (28): σ⁰ = (power − noise)/X, and likewise NESZ = noise/X.

    Parameters
    ----------
    numbers : (burst,)
        Each burst's number in its run or raw file.
    signal_w : (burst, row, cell)
        The detected power less the mean noise power.
    noise_w : (burst, row, 1)
        That mean noise power.
    """
    sigma0, nesz = signal_w / calibration.x_factor_w, noise_w / calibration.x_factor_w
    fields = vars(calibration)
    return Cells(**fields, calibration=calibration, numbers=numbers, sigma0=sigma0, nesz=nesz)


def kp_from_variance(
    sigma0: np.ndarray, signal: np.ndarray, cross: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Equation (29): Kp = √(signal·s² + 2·cross·s + noise)/|σ⁰|, for a cell or for a pixel.

    The true σ⁰, s, is unknown. The estimate stands in for it, or 0 if the estimate is negative.
    An estimate of exactly 0 gets the Kp of fading alone.

    Parameters
    ----------
    sigma0
        The linear estimate.
    signal, cross, noise
        The three terms of its variance. ``signal`` is 1 over the number of independent looks.
        A map's variable ``cross_variance`` is 2·``cross``.
    """
    level = np.maximum(sigma0, 0)
    deviation = np.sqrt(signal * level**2 + 2 * cross * level + noise)
    return np.divide(deviation, np.abs(sigma0), out=np.sqrt(signal), where=sigma0 != 0)


def single_cell_kp(cells: Cells) -> np.ndarray:
    """The Kp (burst, row, cell) of each cell by itself.

    One range bin of one Doppler bin is one look, with Kp² = (1 + 1/SNR)² + 1/(M·SNR²), where the
    noise is measured from M samples. A slice, or a sum of pulses' powers, has more looks.
    """
    covariances, states = cells.covariances, cells.layout.row_eclipse_states
    count, _, width = cells.sigma0.shape
    itself = np.zeros((count, 2 * width - 1), np.float32)
    itself[:, width - 1] = 1
    in_range = covariances.across(itself, cells.layout.bins_per_row)[..., :1]
    in_doppler = np.diagonal(covariances.along[:, :, :, 0], axis1=3, axis2=4)
    terms = (in_range * in_doppler)[:, states] * cells.unevenness[..., None]
    signal, cross, noise = np.moveaxis(terms, 2, 0)
    noise = noise + 1 / cells.noise_samples  # The noise measurement has an error of its own.
    return kp_from_variance(cells.sigma0, signal, cross * cells.nesz, noise * cells.nesz**2)


def correlator_for(
    footprints: Footprints,
    first_delay_s: np.ndarray,
    centroid_hz: np.ndarray,
    weights: np.ndarray,
    doppler_bins: tuple[int, ...],
) -> Correlator:
    """The correlator for some footprints. ``Correlator`` describes the other arguments."""
    return Correlator(
        footprints.bursts,
        footprints.geometry,
        footprints.matched.rate_hz,
        footprints.instrument.pulse.duration_s,
        footprints.matched.reference,
        weights,
        first_delay_s,
        centroid_hz,
        doppler_bins,
    )
