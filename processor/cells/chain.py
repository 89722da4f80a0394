"""Raw bursts to calibrated, geolocated single-look cells."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from processor.cells import blanking, geolocation
from processor.cells.calibration import integrals_w
from processor.cells.compression import detect
from processor.cells.covariance import Covariances, covariances, unevenness
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout, layouts, range_bins
from processor.cells.lines import Lines
from processor.cells.matched_filter import MatchedFilter, matched_filter
from processor.cells.shape import shapes
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.correlator import Correlator, gate_starts
from scatsim.acquisition.raw import RawMetadata
from scatsim.geometry import earth

# From a correlator and its blanked samples to the echo's mean power in each cell.
MeanPower = Callable[[Correlator, np.ndarray], np.ndarray]

_LEAST_HEARD = 0.5  # A cell that lost more of its echo to blanking is dropped.
_BATCH_VALUES = 400_000  # Bounds the arrays of gains, and of pairs of pulses.


@dataclass(frozen=True)
class Cells:
    """Some bursts' cells: rows run outwards, and a row's cells tile the strip along the scan."""

    bursts: Bursts
    channel: int
    layout: Layout
    # (burst, row, cell)
    sigma0: np.ndarray  # Equation (28).
    nesz: np.ndarray
    weight: np.ndarray  # The cell's gain over that of the burst's centre; 0 if it is dropped.
    ambiguity: np.ndarray  # Ambiguous power over main-lobe power, for a uniform scene.
    # (burst, row)
    eclipsed: np.ndarray
    incidence_rad: np.ndarray
    cross_track_m: np.ndarray
    resolution_m: np.ndarray
    # (burst, node, ..., 3), on the ellipsoid; the layout interpolates them to rows.
    centres_m: np.ndarray
    edges_m: np.ndarray
    look: np.ndarray  # (burst, 3): the horizontal unit vector from the radar.
    covariances: Covariances
    unevenness: np.ndarray  # (burst, row, 3): a factor on each of their terms.
    noise_samples: int  # In each noise-only measurement.

    @property
    def aft(self) -> np.ndarray:
        return earth.dot(self.look, self.bursts.velocity_m_s) < 0


@dataclass(frozen=True)
class Processor:
    """All that processing needs besides the bursts. It comes from the raw file and the user."""

    metadata: RawMetadata
    window: str = "none"
    range_only: bool = False
    range_window: str = "none"

    @property
    def matched(self) -> MatchedFilter:
        metadata = self.metadata
        return matched_filter(metadata.replica, metadata.sample_rate_hz, self.range_window)

    def __call__(self, raw: RawBursts, mean_power: MeanPower | None = None) -> Iterator[Cells]:
        """``mean_power`` takes the place of the samples, and gives the mean of the cells."""
        for beam in np.unique(raw.headers.beam):
            own = np.flatnonzero(raw.headers.beam == beam)
            footprints = self.footprints(raw, own)
            for layout, index, first_s in self._batches(footprints, raw.blanked[own]):
                parts = footprints[index], layout, self.matched, first_s
                yield _cells(*parts, raw, own[index], mean_power)

    def footprints(self, raw: RawBursts, index: np.ndarray) -> Footprints:
        """Of some bursts of one beam."""
        heights_m = None if raw.heights_m is None else raw.heights_m[index]
        return Footprints.of(self.metadata.instrument, raw.headers[index], heights_m, self.matched)

    def _batches(
        self, footprints: Footprints, blanked: np.ndarray
    ) -> Iterator[tuple[Layout, np.ndarray, np.ndarray]]:
        """Bursts that share a layout, and the apparent delay of each one's first bin."""
        rate_hz, pulse_s = self.matched.rate_hz, footprints.instrument.pulse.duration_s
        near_s, far_s = footprints.usable_delays_s().T
        bins, per_row = range_bins(footprints, far_s - near_s, rate_hz)
        first_s = (near_s + far_s - (bins - 1) / rate_hz) / 2
        starts = gate_starts(footprints.bursts, footprints.aspects, first_s - pulse_s / 2, rate_hz)
        eclipsed = blanking.eclipsed(blanked, starts, bins + len(self.matched.reference) - 1)
        options = rate_hz, self.window, self.range_only
        groups = defaultdict(list)
        for index, layout in enumerate(layouts(footprints, bins, per_row, eclipsed, *options)):
            groups[layout].append(index)
        for layout, members in groups.items():
            pairs = layout.pulses**2 * (layout.node_count if layout.eclipsed else 1)
            size = max(1, _BATCH_VALUES // (3 * pairs + 50 * layout.node_count * layout.pulses))
            for batch in np.array_split(members, -(-len(members) // size)):
                yield layout, batch, first_s[batch]


def correlator(
    footprints: Footprints,
    matched: MatchedFilter,
    first_s: np.ndarray,
    centroid_hz: np.ndarray,
    weights: np.ndarray,
    doppler_bins: tuple[int, ...],
) -> Correlator:
    pulse = matched.rate_hz, footprints.instrument.pulse.duration_s, matched.reference
    bins = first_s, centroid_hz, doppler_bins
    return Correlator(footprints.bursts, footprints.aspects, *pulse, weights, *bins)


def _cells(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    first_s: np.ndarray,
    raw: RawBursts,
    index: np.ndarray,
    mean_power: MeanPower | None,
) -> Cells:
    span_s, middle = layout.range_bins / matched.rate_hz, layout.node_count // 2
    node_s = first_s[:, None] + (layout.nodes + 1) / 2 * span_s - 0.5 / matched.rate_hz
    nodes = Lines.at(footprints, node_s)
    to_bins, to_rows = layout.from_nodes(layout.range_bins), layout.from_nodes(layout.rows)
    centroid_hz = (to_bins @ nodes.centroid_hz[:, :, None])[:, :, 0]
    asked = correlator(
        footprints, matched, first_s, centroid_hz, layout.weights, layout.doppler_bins
    )
    hearing = blanking.hearing(raw.blanked, index, asked.gate_starts, layout, matched)

    slope_hz_s = np.gradient(nodes.centroid_hz, span_s / (2 * middle), axis=1, edge_order=2)
    seen, typical_hz_s = (footprints, layout, matched), np.median(slope_hz_s, axis=1)
    own_w, ghost_w = integrals_w(*seen, node_s, nodes, slope_hz_s, hearing)
    shape = shapes(*seen, nodes, typical_hz_s, hearing)
    covariance = covariances(*seen, nodes[:, middle : middle + 1], typical_hz_s, hearing)

    def by_row(bins: np.ndarray) -> np.ndarray:
        if layout.bins_per_row == 1 or bins.shape[1] == 1:
            return bins
        return bins.reshape(len(index), layout.rows, -1, *bins.shape[2:]).mean(axis=2)

    def at_rows(values: np.ndarray) -> np.ndarray:
        return (to_rows @ values[:, :, None])[:, :, 0]

    # X goes as the fourth power of the antenna's amplitude, which interpolates best.
    integral_w = np.square(np.square(to_bins @ np.sqrt(np.sqrt(own_w + ghost_w))))
    integral_w *= np.maximum(hearing.signal, 1e-6)[:, :, None]
    uneven = unevenness(integral_w[:, :, integral_w.shape[2] // 2], hearing.noise, layout, matched)
    integral_w = by_row(integral_w)
    noise_w = raw.noise_power_w[index, None] * matched.noise_gain * (layout.weights**2).sum()
    noise_w = by_row(noise_w * hearing.noise)[:, :, None]
    if mean_power is None:
        signal_w = by_row(detect(asked, raw.echo, index)) - noise_w
    else:
        signal_w = by_row(mean_power(asked, raw.blanked[index]))
    heard = np.broadcast_to(by_row(hearing.signal), integral_w.shape[:2])
    centre_w = (own_w + ghost_w)[:, middle].max(axis=1)[:, None, None]
    ambiguity = shape.aliased + ghost_w / (own_w * np.maximum(shape.main_share, 0.1)[:, :, None])
    incidence_rad, cross_track_m = map(at_rows, geolocation.angles(footprints, nodes))
    centres_m, edges_m = geolocation.positions_m(footprints, nodes, shape.along_m)
    return Cells(
        bursts=footprints.bursts,
        channel=footprints.beam.channel,
        layout=layout,
        sigma0=signal_w / integral_w,
        nesz=noise_w / integral_w,
        weight=integral_w * ((heard >= _LEAST_HEARD)[:, :, None] / centre_w),
        ambiguity=layout.between_nodes @ ambiguity,
        eclipsed=heard < 0.999,
        incidence_rad=incidence_rad,
        cross_track_m=cross_track_m,
        resolution_m=(layout.between_nodes @ shape.resolution_m[:, :, None])[:, :, 0],
        centres_m=centres_m,
        edges_m=edges_m,
        look=footprints.ground.outward,
        covariances=covariance,
        unevenness=uneven,
        noise_samples=raw.echo.shape[1],
    )
