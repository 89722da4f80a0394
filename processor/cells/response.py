"""All that some bursts' cells take from geometry, the pulse and blanking, and not from the echo."""

from dataclasses import dataclass

import numpy as np

from processor.cells.blanking import Hearing, hearing
from processor.cells.calibration import integrals_w
from processor.cells.covariance import Covariances, covariances
from processor.cells.covariance_across import unevenness
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout
from processor.cells.lines import Lines
from processor.cells.shape import Shapes, shapes
from scatsim.acquisition.correlator import Correlator


@dataclass(frozen=True)
class Response:
    correlator: Correlator
    nodes: Lines
    hearing: Hearing
    shapes: Shapes
    covariances: Covariances
    unevenness: np.ndarray
    integral_w: np.ndarray  # (burst, range bin, cell): X,
    centre_w: np.ndarray  # and (burst,): its peak in the middle of the beam, without blanking.
    ambiguity: np.ndarray  # (burst, node, cell)


def response(
    footprints: Footprints, layout: Layout, first_s: np.ndarray, blanked: np.ndarray
) -> Response:
    """For range bins that start at apparent delays, and samples that are ``blanked``."""
    matched, middle = footprints.matched, layout.node_count // 2
    span_s = layout.range_bins / matched.rate_hz
    node_s = first_s[:, None] + (layout.nodes + 1) / 2 * span_s - 0.5 / matched.rate_hz
    nodes, to_bins = Lines.at(footprints, node_s), layout.from_nodes(layout.range_bins)
    centroid_hz = (to_bins @ nodes.centroid_hz[:, :, None])[:, :, 0]
    correlator = footprints.correlator(first_s, centroid_hz, layout.weights, layout.doppler_bins)
    heard = hearing(blanked, correlator.gate_starts, layout, matched)

    slope_hz_s = np.gradient(nodes.centroid_hz, span_s / (2 * middle), axis=1, edge_order=2)
    seen, typical_hz_s = (footprints, layout, matched), np.median(slope_hz_s, axis=1)
    own_w, ghost_w = integrals_w(*seen, node_s, nodes, slope_hz_s, heard)
    shape = shapes(*seen, nodes, typical_hz_s, heard)
    # X goes as the fourth power of the antenna's amplitude, which interpolates best.
    integral_w = np.square(np.square(to_bins @ np.sqrt(np.sqrt(own_w + ghost_w))))
    integral_w *= np.maximum(heard.signal, 1e-6)[:, :, None]
    return Response(
        correlator,
        nodes,
        heard,
        shape,
        covariances(*seen, nodes[:, middle : middle + 1], typical_hz_s, heard),
        unevenness(integral_w[:, :, integral_w.shape[2] // 2], heard.noise, layout, matched),
        integral_w,
        (own_w + ghost_w)[:, middle].max(axis=1),
        shape.aliased + ghost_w / (own_w * np.maximum(shape.main_share, 0.1)[:, :, None]),
    )
