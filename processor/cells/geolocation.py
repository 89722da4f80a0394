"""Where cells lie on the ground, and how they are seen."""

import numpy as np

from processor.cells.footprint import Footprints
from processor.cells.lines import Lines
from scatsim.acquisition import rays
from scatsim.geometry import earth


def positions_m(
    footprints: Footprints, nodes: Lines, centroid_m: np.ndarray, has_doppler: bool
) -> tuple[np.ndarray, np.ndarray]:
    """(burst, node, ..., 3): cells, at their centroids along the scan, and the edges between them.

    Cells meet midway, and the outermost reach the ends of the strip. Without Doppler a lopsided
    beam moves every strip alike. With it, a strip stays on the boresight: near the track its middle
    cell moves from burst to burst, and strips that followed would leave gaps.
    """
    near = nodes.paths[..., [nodes.middle - 1, nodes.middle + 1]]
    azimuth_u = near[:, rays.ANGLE] + near[:, rays.ANGLE + 2]
    passing_s = -azimuth_u / (near[:, rays.ANGLE_RATE] + near[:, rays.ANGLE_RATE + 2])
    speed_m_s = 2 * (nodes.along_m[1] - nodes.along_m[0]) / np.diff(passing_s)
    half_m, cells = speed_m_s * footprints.strip_s()[:, None, None] / 2, centroid_m.shape[2]
    middle_m = 0.0 if has_doppler else centroid_m[:, centroid_m.shape[1] // 2, :, None]
    first_m, last_m = middle_m - half_m, middle_m + half_m
    between_m = np.maximum.accumulate((centroid_m[..., 1:] + centroid_m[..., :-1]) / 2, axis=2)
    along_m = np.concatenate([centroid_m, first_m, np.clip(between_m, first_m, last_m), last_m], 2)
    points = footprints.points(along_m, nodes.outward_at(along_m), lifted=False)
    points = points.transpose(0, 2, 1).reshape(*along_m.shape, 3)
    return points[:, :, :cells], points[:, :, cells:]


def angles(footprints: Footprints, nodes: Lines) -> tuple[np.ndarray, np.ndarray]:
    """(burst, node): incidence, and distance to the right of the ground track."""
    point = footprints.points(np.zeros(1), nodes.outward_m[:, :, nodes.middle]).transpose(0, 2, 1)
    aspect = footprints.aspects[:, None]
    upward = earth.dot(earth.unit(aspect["position_m"] - point), earth.surface_normal(point))
    right = earth.unit(earth.cross(aspect["spin_axis"], aspect["velocity_m_s"]))
    radius_m = earth.length(point)
    aside = earth.dot(point - aspect["position_m"], right) / radius_m
    return np.arccos(upward), radius_m * np.arcsin(aside)
