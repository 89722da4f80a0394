"""How bursts are cut into cells: which range bins and Doppler bins each one keeps.

Bursts that are cut alike form a group, and every later step works on one group's arrays.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from processor.cells.footprint import Footprints
from processor.cells.matched_filter import MatchedFilter, matched_filter
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, gate_starts, pulse_numbers
from scatsim.acquisition.raw import RawMetadata
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import Window, window_weights

_NODES_PER_FOOTPRINT = 5.5  # Cubics through so many nodes follow a beam's gain to 0.002 dB.
_BINS_PER_TERRAIN_NODE = 6
# Blanking changes a cell's shape over the length of a pulse. Each node then has its own response.
_NODES_PER_CUT_PULSE, _MOST_CUT_NODES = 8, 48
_GROUP_VALUES = 400_000  # This bounds a group's arrays of gains, and of pairs of pulses.


@dataclass(frozen=True)
class Layout:
    """The range bins, Doppler bins and nodes of a burst."""

    range_bins: int  # They are one sample apart.
    bins_per_row: int  # More than 1 where bins are averaged into slices.
    window: tuple[float, ...]  # Each pulse's weight, w(t) of (A5).
    # In the order of the scan, counted from the Doppler centroid in steps of PRF/(2·pulses). It is
    # empty for range-only processing.
    doppler_bins: tuple[int, ...]
    node_count: int  # It is odd, so that one node is in the middle.
    has_terrain: bool  # Terrain is not smooth from bin to bin, so it is interpolated linearly.
    eclipsed: bool  # Whether any bin misses any of its echo.

    @property
    def rows(self) -> int:
        return self.range_bins // self.bins_per_row

    @property
    def pulses(self) -> int:
        return len(self.window)

    @cached_property
    def weights(self) -> np.ndarray:
        """The window as an array."""
        return np.array(self.window)

    @property
    def pulse_numbers(self) -> np.ndarray:
        return pulse_numbers(self.pulses)

    @property
    def doppler_cycles(self) -> np.ndarray:
        """Each Doppler bin's advance in phase from pulse to pulse, in cycles."""
        return np.array(self.doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * self.pulses)

    @property
    def node_positions(self) -> np.ndarray:
        """The nodes' places, from 0 at the near edge of the first bin to 1 beyond the last."""
        return (np.linspace(-1, 1, self.node_count) + 1) / 2

    def node_delays_s(self, first_delay_s: np.ndarray, rate_hz: float) -> np.ndarray:
        """The nodes' apparent delays (burst, node), from that (burst,) of range bin 0."""
        span_s = self.range_bins / rate_hz
        return first_delay_s[:, None] + self.node_positions * span_s - 0.5 / rate_hz

    @property
    def row_eclipse_states(self) -> np.ndarray:
        """The state that applies to each row."""
        last = self.node_count - 1 if self.eclipsed else 0
        return np.rint((np.arange(self.rows) + 0.5) / self.rows * last).astype(np.uint32)

    def from_nodes(self, parts: int, edges: bool = False) -> np.ndarray:
        """The matrix that interpolates from the nodes to the middles, or edges, of equal parts."""
        return _from_nodes(self.node_count, 2 if self.has_terrain else 4, parts, edges)

    @property
    def linear_from_nodes(self) -> np.ndarray:
        """A matrix from the nodes to the rows, for what may rise steeply and must stay positive."""
        return _from_nodes(self.node_count, 2, self.rows, False)

    def by_row(self, bins: np.ndarray) -> np.ndarray:
        """Average axis 1 from range bins to rows. A single value may stand for all the bins."""
        if self.bins_per_row == 1 or bins.shape[1] == 1:
            return bins
        return bins.reshape(len(bins), self.rows, -1, *bins.shape[2:]).mean(axis=2)


@dataclass(frozen=True)
class BurstGroup:
    """Bursts of one beam that share a layout."""

    index: np.ndarray  # (burst,): their places in the chunk that they came from.
    footprints: Footprints
    layout: Layout
    first_delay_s: np.ndarray  # (burst,): the apparent delay of range bin 0, from the centre's.
    blanked: np.ndarray  # (burst, sample), true while the receiver is off.


@dataclass(frozen=True)
class CellSettings:
    """All that decides a burst's cells, besides the burst: the raw file's metadata, and options."""

    metadata: RawMetadata
    window: Window = "none"
    range_only: bool = False
    range_window: Window = "none"

    @cached_property
    def doppler_weights(self) -> np.ndarray:
        """The weights (pulse,) of the window across the pulses."""
        return window_weights(self.window, self.metadata.instrument.pulse_count)

    @cached_property
    def range_weights(self) -> np.ndarray:
        """The weights (sample,) of the window along the replica."""
        samples = len(np.frombuffer(self.metadata.replica, np.complex64))
        return window_weights(self.range_window, samples, "range_window")

    @cached_property
    def nominal_replica(self) -> bytes:
        """The complex64 samples of the pulse that the instrument's settings describe."""
        pulse = self.metadata.instrument.pulse.replica(self.metadata.sample_rate_hz)
        return pulse.astype(np.complex64).tobytes()

    @property
    def matched(self) -> MatchedFilter:
        replicas = self.metadata.replica, self.nominal_replica
        return matched_filter(*replicas, self.range_weights.tobytes(), self.metadata.sample_rate_hz)

    @property
    def has_doppler(self) -> bool:
        """Whether the pulses are transformed to Doppler bins, or else their powers are added."""
        return not self.range_only and self.metadata.instrument.pulse_count > 1

    def check(self) -> None:
        """Refuse windows or a replica that cannot be calibrated, before any burst is processed."""
        _ = self.doppler_weights, self.matched

    def window_attributes(self) -> dict[str, np.ndarray]:
        """The weights of windows that were given as functions, for a product's attributes."""
        weights = {"window": self.doppler_weights, "range_window": self.range_weights}
        return {
            f"{name}_weights": w for name, w in weights.items() if callable(getattr(self, name))
        }

    def footprints(self, raw: RawBursts, index: np.ndarray) -> Footprints:
        """The footprints of some of a chunk's bursts, which must all be of one beam."""
        heights_m = None if raw.heights_m is None else raw.heights_m[index]
        return Footprints.of(self.metadata.instrument, raw.headers[index], heights_m, self.matched)

    def groups(self, raw: RawBursts) -> Iterator[BurstGroup]:
        """Sort a chunk's bursts into groups, by their headers, blanking and terrain alone."""
        for beam in np.unique(raw.headers.beam):
            own = np.flatnonzero(raw.headers.beam == beam)
            footprints = self.footprints(raw, own)
            first_s, members_of = self._layouts(footprints, raw.blanked[own])
            for layout, members in members_of.items():
                pairs = layout.pulses**2 * (layout.node_count if layout.eclipsed else 1)
                size = max(1, _GROUP_VALUES // (3 * pairs + 50 * layout.node_count * layout.pulses))
                for some in np.array_split(members, -(-len(members) // size)):
                    index = own[some]
                    yield BurstGroup(
                        index, footprints[some], layout, first_s[some], raw.blanked[index]
                    )

    def _layouts(
        self, footprints: Footprints, blanked: np.ndarray
    ) -> tuple[np.ndarray, dict[Layout, list[int]]]:
        """Each burst's apparent delay of range bin 0, and the bursts that have each layout."""
        instrument, rate_hz = footprints.instrument, self.metadata.sample_rate_hz
        # The range bins cover the usable footprint. Rounding up makes neighbouring bursts agree.
        near_s, far_s = footprints.usable_delays_s().T
        per_row = bins_per_row(instrument, footprints.beam, rate_hz)
        step = per_row if per_row > 1 else 4
        bins = step * np.maximum(1, np.ceil((far_s - near_s) * rate_hz / step)).astype(int)
        first_s = (near_s + far_s - (bins - 1) / rate_hz) / 2

        lead_s = first_s - instrument.pulse.duration_s / 2
        starts = gate_starts(footprints.bursts, footprints.geometry, lead_s, rate_hz)
        eclipsed = _is_eclipsed(blanked, starts, bins + len(footprints.matched.reference) - 1)
        last_bins = _last_doppler_bins(footprints) * self.has_doppler
        columns = bins, last_bins, _node_counts(footprints, bins, eclipsed), eclipsed
        members = defaultdict(list)
        for burst, key in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
            members[key].append(burst)

        weights = self.doppler_weights if self.has_doppler else np.ones(instrument.pulse_count)

        def layout(bins: int, last: int, nodes: int, eclipsed: bool) -> Layout:
            direction = 1 if last >= 0 else -1
            kept = tuple(range(-last, last + direction, direction)) if self.has_doppler else ()
            window = tuple(weights.tolist())
            return Layout(bins, per_row, window, kept, nodes, footprints.has_terrain, eclipsed)

        return first_s, {layout(*key): bursts for key, bursts in members.items()}


def bins_per_row(instrument: Instrument, beam: Beam, rate_hz: float) -> int:
    """The number of range bins that make one of the instrument's slices, or 1 if it has none."""
    bin_m = LIGHT_SPEED_M_S / (2 * rate_hz * math.sin(beam.sight.incidence_rad))
    return max(1, round((instrument.slice_km or 0) * 1e3 / bin_m))


def _last_doppler_bins(footprints: Footprints) -> np.ndarray:
    """The Doppler bin at the leading end of each burst's strip. It may be negative."""
    pulses = footprints.instrument.pulse_count
    half_strip_hz = footprints.doppler_gradient_hz_m() * footprints.half_strip_m()
    last = half_strip_hz * footprints.bursts.pri_s * pulses * DOPPLER_OVERSAMPLING
    return np.clip(np.rint(last), 1 - pulses, pulses - 1).astype(int)


def _node_counts(footprints: Footprints, bins: np.ndarray, eclipsed: np.ndarray) -> np.ndarray:
    """Enough nodes for each burst to follow the beam, and any blanking or terrain."""
    per_bin = _NODES_PER_FOOTPRINT / footprints.depth_bins() * (1 + eclipsed)
    per_cut_bin = _NODES_PER_CUT_PULSE / len(footprints.matched.reference)
    per_bin = np.maximum(per_bin, eclipsed * np.minimum(per_cut_bin, _MOST_CUT_NODES / bins))
    per_bin = np.maximum(per_bin, footprints.has_terrain / _BINS_PER_TERRAIN_NODE)
    return 2 * np.maximum(2, np.ceil(bins * np.minimum(per_bin, 2) / 2)).astype(int) + 1


def _is_eclipsed(blanked: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Whether any of a burst's range gates, which start at (burst, pulse), misses any sample."""
    first = np.floor(starts).astype(int)
    stop = first + lengths[:, None]
    outside = (first[:, 0] < 0) | (stop[:, -1] > blanked.shape[1])
    # All the bursts are searched as one row, for the samples at which the receiver goes off.
    flat, offsets = blanked.ravel(), np.arange(len(blanked))[:, None] * blanked.shape[1]
    goes_off = np.flatnonzero(flat[1:] > flat[:-1]) + 1
    first, last = (np.clip(edge, 0, blanked.shape[1] - 1) + offsets for edge in (first, stop - 1))
    within = np.searchsorted(goes_off, last, "right") > np.searchsorted(goes_off, first, "right")
    return outside | (flat[first] | within).any(axis=1)


@lru_cache(maxsize=512)
def _from_nodes(count: int, taps: int, parts: int, edges: bool) -> np.ndarray:
    wanted = (np.arange(parts + 1) if edges else np.arange(parts) + 0.5) / parts
    return interpolation_matrix(count, wanted * (count - 1), taps)


def interpolation_matrix(count: int, wanted: np.ndarray, taps: int) -> np.ndarray:
    """A matrix (wanted, count) that interpolates values at 0, 1, 2… through the nearest taps."""
    taps = min(taps, count)
    first = np.clip(np.floor(wanted + 1 - taps / 2).astype(int), 0, count - taps)
    weights = np.vander(wanted - first, taps) @ np.linalg.inv(np.vander(np.arange(taps)))
    matrix = np.zeros((len(wanted), count))
    np.put_along_axis(matrix, first[:, None] + np.arange(taps), weights, axis=1)
    return matrix
