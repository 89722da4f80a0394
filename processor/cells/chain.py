"""Raw bursts to calibrated, geolocated single-look cells."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processor.cells.compression import detect
from processor.cells.covariance import covariance
from processor.cells.footprint import Footprints
from processor.cells.layout import Layout, Window, layouts
from processor.cells.matched_filter import MatchedFilter, matched_filter
from processor.cells.response import Response, response
from scatsim.acquisition import rays
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.raw import RawMetadata
from scatsim.geometry import earth

_LEAST_HEARD = 0.5  # A cell that lost more of its echo to blanking is dropped.
_BATCH_PULSES = 400  # Bounds the response's arrays.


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
    # (burst, node, ..., 3), on the ellipsoid; the layout interpolates them to rows.
    centres_m: np.ndarray
    edges_m: np.ndarray
    # (burst, ...)
    resolution_m: np.ndarray
    look: np.ndarray  # The horizontal unit vector from the radar.
    covariance: np.ndarray  # Along a row; see processor.cells.covariance.
    # For all the bursts.
    row_covariance: np.ndarray
    noise_samples: int  # In each noise-only measurement.

    @property
    def aft(self) -> np.ndarray:
        return earth.dot(self.look, self.bursts.velocity_m_s) < 0


@dataclass(frozen=True)
class Processor:
    """All that processing needs besides the bursts. It comes from the raw file and the user."""

    metadata: RawMetadata
    window: Window = "none"
    range_only: bool = False

    def __call__(self, raw: RawBursts) -> Iterator[Cells]:
        matched = matched_filter(self.metadata.replica, self.metadata.sample_rate_hz)
        for beam in np.unique(raw.headers.beam):
            own = np.flatnonzero(raw.headers.beam == beam)
            heights_m = None if raw.heights_m is None else raw.heights_m[own]
            footprints = Footprints.of(self.metadata.instrument, raw.headers[own], heights_m)
            near_s, far_s = footprints.usable_delays_s().T
            groups = defaultdict(list)
            chosen = layouts(
                footprints, far_s - near_s, matched.rate_hz, self.window, self.range_only
            )
            for index, layout in enumerate(chosen):
                groups[layout].append(index)
            for layout, members in groups.items():
                size = max(1, _BATCH_PULSES * 5 // (len(layout.nodes) * layout.pulses))
                for batch in np.array_split(members, -(-len(members) // size)):
                    middle_s = (near_s[batch] + far_s[batch]) / 2
                    yield _cells(footprints[batch], layout, matched, middle_s, raw, own[batch])


def _cells(
    footprints: Footprints,
    layout: Layout,
    matched: MatchedFilter,
    middle_s: np.ndarray,
    raw: RawBursts,
    index: np.ndarray,
) -> Cells:
    zeta = response(footprints, layout, matched, middle_s)
    to_bins, rows = layout.from_nodes(layout.range_bins), layout.range_bins // layout.bins_per_row
    first_s = middle_s - (layout.range_bins - 1) / (2 * matched.rate_hz)
    power_w, heard = detect(
        footprints,
        layout,
        matched,
        raw.echo[index],
        raw.blanked[index],
        first_s,
        zeta.centroid_hz @ to_bins.T,
    )

    def by_row(bins: np.ndarray) -> np.ndarray:
        if layout.bins_per_row == 1:
            return bins
        return bins.reshape(len(index), rows, layout.bins_per_row, *bins.shape[2:]).mean(axis=2)

    # Gain is nearly Gaussian across the bins, so its logarithm interpolates best.
    kept = np.maximum(heard, 1e-6)[:, :, None]
    integral_w = by_row(np.exp(to_bins @ np.log(zeta.integral_w)) * kept)
    noise_gain = matched.noise_gain * (layout.weights**2).sum()
    noise_w = by_row(raw.noise_power_w[index, None, None] * noise_gain * kept)
    to_rows, heard = layout.from_nodes(rows), by_row(heard)
    centre_w = zeta.integral_w[:, len(layout.nodes) // 2].max(axis=1)[:, None, None]
    incidence_rad, cross_track_m = _angles(footprints, zeta)
    centres_m, edges_m = _positions(footprints, zeta)
    return Cells(
        bursts=footprints.bursts,
        channel=footprints.beam.channel,
        layout=layout,
        sigma0=(by_row(power_w) - noise_w) / integral_w,
        nesz=noise_w / integral_w,
        weight=integral_w / centre_w * (heard >= _LEAST_HEARD)[:, :, None],
        ambiguity=to_rows @ (zeta.ambiguous_w / zeta.main_lobe_w),
        eclipsed=heard < 0.999,
        incidence_rad=incidence_rad @ to_rows.T,
        cross_track_m=cross_track_m @ to_rows.T,
        centres_m=centres_m,
        edges_m=edges_m,
        resolution_m=zeta.resolution_m,
        look=footprints.ground.outward,
        covariance=covariance(footprints, layout, zeta.lines),
        row_covariance=matched.correlation(layout.bins_per_row),
        noise_samples=raw.echo.shape[1],
    )


def _positions(footprints: Footprints, zeta: Response) -> tuple[np.ndarray, np.ndarray]:
    """Cells lie at their centroids, and meet midway between them. The ends reach the strip's."""
    lines = zeta.lines
    middle = len(lines.along_m) // 2
    near = lines.paths[..., [middle - 1, middle + 1]]
    azimuth_u = near[:, rays.ANGLE] + near[:, rays.ANGLE + 2]
    passing_s = -azimuth_u / (near[:, rays.ANGLE_RATE] + near[:, rays.ANGLE_RATE + 2])
    speed_m_s = 2 * (lines.along_m[1] - lines.along_m[0]) / np.diff(passing_s)
    half_m = speed_m_s * footprints.strip_s()[:, None, None] / 2
    between_m = np.maximum.accumulate((zeta.along_m[..., 1:] + zeta.along_m[..., :-1]) / 2, axis=2)
    edges_m = np.concatenate([-half_m, np.clip(between_m, -half_m, half_m), half_m], axis=2)
    along_m = np.concatenate([zeta.along_m, edges_m], axis=2)
    points = footprints.points(along_m, lines.outward_at(along_m), lifted=False)
    points = points.transpose(0, 2, 1).reshape(*along_m.shape, 3)
    cells = zeta.along_m.shape[2]
    return points[:, :, :cells], points[:, :, cells:]


def _angles(footprints: Footprints, zeta: Response) -> tuple[np.ndarray, np.ndarray]:
    """(burst, node): incidence, and distance to the right of the ground track."""
    outward_m = zeta.lines.outward_m[:, :, len(zeta.lines.along_m) // 2]
    point = footprints.points(np.zeros(1), outward_m).transpose(0, 2, 1)
    aspect = footprints.aspects[:, None]
    upward = earth.dot(earth.unit(aspect["position_m"] - point), earth.surface_normal(point))
    right = earth.unit(earth.cross(aspect["spin_axis"], aspect["velocity_m_s"]))
    radius_m = earth.length(point)
    aside = earth.dot(point - aspect["position_m"], right) / radius_m
    return np.arccos(upward), radius_m * np.arcsin(aside)
