"""Which range bins and Doppler bins a burst keeps."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from processor.cells.footprint import Footprints, chebyshev_nodes, polynomial_weights
from scatsim.geometry.earth import LIGHT_SPEED_M_S

Window = Literal["none", "hamming"]

# Power has twice the bandwidth of amplitude. Sampled less often, it would put a point target
# up to a sixth of a cell from its place.
DOPPLER_OVERSAMPLING = 2

_BINS_PER_TERRAIN_NODE = 6


@dataclass(frozen=True)
class Layout:
    """Bursts that share one are processed together."""

    range_bins: int
    bins_per_row: int  # More than 1 where bins are averaged into slices.
    pulses: int
    doppler_bins: tuple[int, ...]  # In the order of the scan. Empty for range-only processing.
    window: Window
    rough: bool  # Whether there is terrain, which is not smooth from bin to bin.

    @property
    def weights(self) -> np.ndarray:
        """w(t) of (A5), held for each pulse."""
        tapered = self.window == "hamming" and self.doppler_bins
        return np.hamming(self.pulses) if tapered else np.ones(self.pulses)

    @property
    def main_lobe_bins(self) -> float:
        """From a Doppler response's peak to its first null."""
        cells = 2 * self.pulses / max(1, self.pulses - 1) if self.window == "hamming" else 1
        return DOPPLER_OVERSAMPLING * cells

    @property
    def pulse_numbers(self) -> np.ndarray:
        return np.arange(self.pulses) - (self.pulses - 1) / 2

    @property
    def filters(self) -> np.ndarray:
        """(filter, pulse): the kept rows of the FFT; without Doppler, each pulse by itself."""
        return _filters(self)

    @property
    def nodes(self) -> np.ndarray:
        """Where, from −1 to 1 across the range bins, the response is worked out. An odd number."""
        if self.rough:
            return np.linspace(
                -1, 1, 2 * math.ceil(self.range_bins / _BINS_PER_TERRAIN_NODE / 2) + 1
            )
        return chebyshev_nodes(5)

    def from_nodes(self, parts: int, edges: bool = False) -> np.ndarray:
        """The matrix that interpolates from the nodes to the middles, or edges, of equal parts."""
        return _from_nodes(self, parts, edges)


@lru_cache(maxsize=512)
def _filters(layout: Layout) -> np.ndarray:
    if not layout.doppler_bins:
        return np.eye(layout.pulses, dtype=np.complex64)
    turns = np.outer(layout.doppler_bins, layout.pulse_numbers) / layout.pulses
    return (layout.weights * np.exp(-2j * np.pi * turns / DOPPLER_OVERSAMPLING)).astype(
        np.complex64
    )


@lru_cache(maxsize=512)
def _from_nodes(layout: Layout, parts: int, edges: bool) -> np.ndarray:
    wanted = 2 * (np.arange(parts + 1) if edges else np.arange(parts) + 0.5) / parts - 1
    nodes = layout.nodes
    if layout.rough:
        return np.stack([np.interp(wanted, nodes, one) for one in np.eye(len(nodes))], axis=1)
    return polynomial_weights(nodes, wanted)


def layouts(
    footprints: Footprints, span_s: np.ndarray, rate_hz: float, window: Window, range_only: bool
) -> list[Layout]:
    """Each burst's layout: bins that cover its usable delays, and its strip along the scan."""
    instrument, pulses = footprints.instrument, footprints.instrument.pulse_count
    per_row = 1
    if instrument.slice_km:
        bin_m = LIGHT_SPEED_M_S / (2 * rate_hz * math.sin(footprints.beam.sight.incidence_rad))
        per_row = max(1, round(instrument.slice_km * 1e3 / bin_m))
    step = per_row if per_row > 1 else 4  # So that neighbouring bursts mostly agree.
    range_bins = step * np.maximum(1, np.ceil(span_s * rate_hz / step)).astype(int)

    half_strip_hz = footprints.doppler_gradient_hz_m() * footprints.half_strip_m()
    reach = half_strip_hz * footprints.bursts.pri_s * pulses * DOPPLER_OVERSAMPLING
    last = np.clip(np.rint(reach), 1 - pulses, pulses - 1).astype(int)

    def doppler_bins(last: int) -> tuple[int, ...]:
        direction = 1 if last >= 0 else -1
        return () if range_only or pulses == 1 else tuple(range(-last, last + direction, direction))

    rough = footprints.heights_m is not None
    return [
        Layout(bins, per_row, pulses, doppler_bins(end), window, rough)
        for bins, end in zip(range_bins.tolist(), last.tolist(), strict=True)
    ]
