"""Which range bins and Doppler bins a burst keeps, and where their response is worked out."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processor.cells.footprint import Footprints
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING, pulse_numbers
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.windows import window_weights

_NODES_PER_FOOTPRINT = 5.5  # Cubics through them follow a beam's gain to 0.002 dB.
_BINS_PER_TERRAIN_NODE = 6
# Blanking changes a cell's shape over the length of a pulse. Each node then has its own response.
_NODES_PER_CUT_PULSE, _MOST_CUT_NODES = 8, 48


@dataclass(frozen=True)
class Layout:
    """Bursts that share one are processed together."""

    range_bins: int
    bins_per_row: int  # More than 1 where bins are averaged into slices.
    pulses: int
    doppler_bins: tuple[int, ...]  # In the order of the scan. Empty for range-only processing.
    window: str
    node_count: int  # Odd.
    rough: bool  # Whether there is terrain, which is not smooth from bin to bin.
    eclipsed: bool  # Whether any bin misses any of its echo.

    @property
    def rows(self) -> int:
        return self.range_bins // self.bins_per_row

    @property
    def weights(self) -> np.ndarray:
        """w(t) of (A5), held for each pulse."""
        return _weights(self.window if self.doppler_bins else "none", self.pulses)

    @property
    def pulse_numbers(self) -> np.ndarray:
        return pulse_numbers(self.pulses)

    @property
    def turns(self) -> np.ndarray:
        """Each Doppler bin's turns of phase from pulse to pulse."""
        return np.array(self.doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * self.pulses)

    @property
    def nodes(self) -> np.ndarray:
        """From −1 to 1 across the range bins."""
        return np.linspace(-1, 1, self.node_count)

    def from_nodes(self, parts: int, edges: bool = False) -> np.ndarray:
        """The matrix that interpolates from the nodes to the middles, or edges, of equal parts."""
        return _from_nodes(self.node_count, 2 if self.rough else 4, parts, edges)

    def by_row(self, bins: np.ndarray) -> np.ndarray:
        """Means over axis 1, from range bins to rows. One value may stand for all the bins."""
        if self.bins_per_row == 1 or bins.shape[1] == 1:
            return bins
        return bins.reshape(len(bins), self.rows, -1, *bins.shape[2:]).mean(axis=2)

    @property
    def between_nodes(self) -> np.ndarray:
        """The same for rows, but straight: for what may rise steeply, and must stay positive."""
        return _from_nodes(self.node_count, 2, self.rows, False)


@lru_cache(maxsize=32)
def _weights(window: str, pulses: int) -> np.ndarray:
    return window_weights(window, pulses)


@lru_cache(maxsize=512)
def _from_nodes(count: int, taps: int, parts: int, edges: bool) -> np.ndarray:
    wanted = (np.arange(parts + 1) if edges else np.arange(parts) + 0.5) / parts
    return interpolation(count, wanted * (count - 1), taps)


def interpolation(count: int, wanted: np.ndarray, taps: int) -> np.ndarray:
    """(wanted, count): from values at 0, 1, 2..., by a polynomial through the nearest few."""
    taps = min(taps, count)
    first = np.clip(np.floor(wanted + 1 - taps / 2).astype(int), 0, count - taps)
    weights = np.vander(wanted - first, taps) @ np.linalg.inv(np.vander(np.arange(taps)))
    matrix = np.zeros((len(wanted), count))
    np.put_along_axis(matrix, first[:, None] + np.arange(taps), weights, axis=1)
    return matrix


def range_bins(
    footprints: Footprints, span_s: np.ndarray, rate_hz: float
) -> tuple[np.ndarray, int]:
    """How many bins cover each burst's usable delays, and how many of them make a row."""
    per_row, slice_km = 1, footprints.instrument.slice_km
    if slice_km:
        bin_m = LIGHT_SPEED_M_S / (2 * rate_hz * math.sin(footprints.beam.sight.incidence_rad))
        per_row = max(1, round(slice_km * 1e3 / bin_m))
    step = per_row if per_row > 1 else 4  # So that neighbouring bursts mostly agree.
    return step * np.maximum(1, np.ceil(span_s * rate_hz / step)).astype(int), per_row


def layouts(
    footprints: Footprints,
    bins: np.ndarray,
    per_row: int,
    eclipsed: np.ndarray,
    rate_hz: float,
    window: str,
    range_only: bool,
) -> list[Layout]:
    """Each burst's layout, with Doppler bins that cover its strip along the scan."""
    pulses = footprints.instrument.pulse_count
    half_strip_hz = footprints.doppler_gradient_hz_m() * footprints.half_strip_m()
    reach = half_strip_hz * footprints.bursts.pri_s * pulses * DOPPLER_OVERSAMPLING
    last = np.clip(np.rint(reach), 1 - pulses, pulses - 1).astype(int)

    footprint_s = np.abs(footprints.level_slope_s_rad()) * footprints.beam.elevation_width_rad
    footprint_bins = np.maximum(footprint_s * rate_hz, 1)
    per_bin = _NODES_PER_FOOTPRINT / footprint_bins * (1 + eclipsed)
    per_cut_bin = _NODES_PER_CUT_PULSE / len(footprints.matched.reference)
    per_bin = np.maximum(per_bin, eclipsed * np.minimum(per_cut_bin, _MOST_CUT_NODES / bins))
    per_bin = np.maximum(per_bin, footprints.rough / _BINS_PER_TERRAIN_NODE)
    nodes = 2 * np.maximum(2, np.ceil(bins * np.minimum(per_bin, 2) / 2)).astype(int) + 1

    @lru_cache
    def layout(bins: int, last: int, nodes: int, eclipsed: bool) -> Layout:
        direction = 1 if last >= 0 else -1
        kept = () if range_only or pulses == 1 else range(-last, last + direction, direction)
        return Layout(bins, per_row, pulses, tuple(kept), window, nodes, footprints.rough, eclipsed)

    return list(map(layout, bins.tolist(), last.tolist(), nodes.tolist(), eclipsed.tolist()))
