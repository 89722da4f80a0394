"""Raw bursts to calibrated, geolocated single-look cells."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from processor.cells import blanking, geolocation
from processor.cells.compression import detect
from processor.cells.covariance import Covariances
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout, layouts, range_bins
from processor.cells.matched_filter import MatchedFilter, matched_filter
from processor.cells.response import response
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.correlator import Correlator, gate_starts
from scatsim.acquisition.raw import RawMetadata
from scatsim.geometry import earth
from scatsim.numerics.windows import window_weights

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
    on_pulses: Callable | None = None
    on_cells: Callable | None = None

    def check(self) -> None:
        """Refuse, before any burst is processed, windows that do not suit the instrument."""
        window_weights(self.window, self.metadata.instrument.pulse_count)
        window_weights(self.range_window, len(self.metadata.replica) // 8, "range_window")

    def window_attributes(self) -> dict[str, np.ndarray]:
        """The weights of windows that were given as functions, for a product's attributes."""
        counts = self.metadata.instrument.pulse_count, len(self.metadata.replica) // 8
        return {
            f"{name}_weights": window_weights(getattr(self, name), count, name)
            for name, count in zip(("window", "range_window"), counts, strict=True)
            if callable(getattr(self, name))
        }

    @property
    def matched(self) -> MatchedFilter:
        metadata = self.metadata
        return matched_filter(metadata.replica, metadata.sample_rate_hz, self.range_window)

    def __call__(
        self, raw: RawBursts, mean_power: MeanPower | None = None, first_burst: int = 0
    ) -> Iterator[Cells]:
        """``mean_power`` takes the place of the samples, and gives the mean of the cells."""
        for beam in np.unique(raw.headers.beam):
            own = np.flatnonzero(raw.headers.beam == beam)
            footprints = self.footprints(raw, own)
            for layout, index, first_s in self._batches(footprints, raw.blanked[own]):
                yield _cells(footprints[index], layout, first_s, raw, own[index], mean_power)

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


def _cells(
    footprints: Footprints,
    layout: Layout,
    first_s: np.ndarray,
    raw: RawBursts,
    index: np.ndarray,
    mean_power: MeanPower | None,
) -> Cells:
    """Of the bursts ``index`` of ``raw``, whose footprints these are."""
    zeta = response(footprints, layout, first_s, raw.blanked[index])
    integral_w = layout.by_row(zeta.integral_w)
    noise_w = raw.noise_power_w[index] * footprints.matched.noise_gain * (layout.weights**2).sum()
    noise_w = layout.by_row(noise_w[:, None] * zeta.hearing.noise)[:, :, None]
    if mean_power is None:
        signal_w = layout.by_row(detect(zeta.correlator, raw.echo, index)) - noise_w
    else:
        signal_w = layout.by_row(mean_power(zeta.correlator, raw.blanked[index]))
    heard = np.broadcast_to(layout.by_row(zeta.hearing.signal), integral_w.shape[:2])
    angles = layout.from_nodes(layout.rows) @ np.stack(
        geolocation.angles(footprints, zeta.nodes), 2
    )
    centres_m, edges_m = geolocation.positions_m(
        footprints, zeta.nodes, zeta.shapes.along_m, bool(layout.doppler_bins)
    )
    return Cells(
        bursts=footprints.bursts,
        channel=footprints.beam.channel,
        layout=layout,
        sigma0=signal_w / integral_w,
        nesz=noise_w / integral_w,
        weight=integral_w * ((heard >= _LEAST_HEARD) / zeta.centre_w[:, None])[:, :, None],
        ambiguity=layout.between_nodes @ zeta.ambiguity,
        eclipsed=heard < 0.999,
        incidence_rad=angles[..., 0],
        cross_track_m=angles[..., 1],
        resolution_m=(layout.between_nodes @ zeta.shapes.resolution_m[:, :, None])[:, :, 0],
        centres_m=centres_m,
        edges_m=edges_m,
        look=footprints.ground.outward,
        covariances=zeta.covariances,
        unevenness=zeta.unevenness,
        noise_samples=raw.echo.shape[1],
    )
