"""Where a lattice lies: a band of ground along a beam's track, and a coarse mesh over it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.acquisition.burst_geometry import GroundFrame
from scatsim.acquisition.schedule import sample_count
from scatsim.acquisition.timeline import burst_length_s
from scatsim.echo.impairments import pointing
from scatsim.echo.impairments.terrain import Terrain
from scatsim.geometry import earth, scan, sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument

_WIDTHS = 9  # The band's width changes slowly, so it is found only this often in a stretch.


@dataclass(frozen=True)
class Steps:
    column_s: float  # The time that the boresight takes from one column to the next.
    mesh_columns: int  # A cell of the mesh is so many columns wide,
    mesh_m: float  # and so deep.
    core_u: float


@dataclass(frozen=True)
class Track:
    """A run of columns. Row 0 of a column, and of the mesh, starts at the boresight."""

    columns: range
    time_s: np.ndarray  # (column,)
    lines_m: np.ndarray  # (column, 4, 3): coefficients of 1, s and s² for s metres out; then up.
    cells: range  # The mesh's rows,
    core_cells: range  # and those that the beam's core can reach.
    nodes_m: np.ndarray  # (line, node, 3), along the patches' borders.
    sight: np.ndarray
    area_m2: np.ndarray  # (line − 1, node): of a cell of the mesh, if its middle were at the node.

    def part(self, columns: range) -> "Track":
        """Some of the columns, which begin and end on lines of the mesh."""
        own = slice(columns.start - self.columns.start, columns.stop - self.columns.start)
        first, last = (
            end * len(self.area_m2) // len(self.columns) for end in (own.start, own.stop)
        )
        lines = slice(first, last + 1)
        mesh = self.nodes_m[lines], self.sight[lines], self.area_m2[first:last]
        return Track(
            columns, self.time_s[own], self.lines_m[own], self.cells, self.core_cells, *mesh
        )


def lay_track(
    instrument: Instrument, orbit: Orbit, beam: Beam, steps: Steps, stretch: range, columns: range
) -> Track:
    """Some columns of a stretch. The band is as wide as the whole stretch needs."""
    borders = np.arange(columns.start, columns.stop + 1, steps.mesh_columns) - 0.5
    spread = np.linspace(stretch.start, stretch.stop, _WIDTHS)
    all_s = (
        np.concatenate([np.arange(columns.start, columns.stop), borders, spread]) * steps.column_s
    )
    own, border, few = slice(len(columns)), slice(len(columns), -_WIDTHS), slice(-_WIDTHS, None)
    mesh_m, core_u = steps.mesh_m, steps.core_u
    radar, velocity = orbit.state(all_s)
    scan_rad = instrument.spin_rad_s * all_s
    centre = earth.intersect(
        radar, scan.boresight(radar, velocity, scan_rad, beam.look_rad + 0 * all_s)
    )
    ground = GroundFrame.around(centre, radar)

    half_rad = np.array([_half_rad(instrument, beam, u) for u in (core_u, instrument.lobe_u)])
    looks = np.clip(beam.look_rad + np.r_[-half_rad, half_rad, -np.pi], 0, np.pi / 2)[:, None]
    direction = scan.boresight(radar[few], velocity[few], scan_rad[few], looks)
    with np.errstate(invalid="ignore"):  # A ray above the horizon meets nothing.
        edges_m = earth.length(earth.intersect(radar[few], direction) - centre[few])
    reach_m, nadir_m = 1.01 * np.nan_to_num(edges_m[:4].max(axis=1), nan=1e8), edges_m[4].min()
    # High ground meets a ray nearer the radar.
    reach_m[:2] += Terrain(instrument.errors.terrain).highest_m * math.tan(beam.sight.incidence_rad)
    inner = np.maximum(1, np.minimum(np.ceil(reach_m[:2] / mesh_m), nadir_m // mesh_m))
    outer = np.ceil(np.minimum(reach_m[2:], _farthest_m(instrument, orbit, beam)) / mesh_m)
    core_cells, cells = (range(-int(a), int(b)) for a, b in zip(inner, outer, strict=True))

    nodes = ground[border].columns(np.arange(cells.start, cells.stop + 1) * mesh_m)
    across, out = np.diff(nodes, axis=0), np.gradient(nodes[1:] + nodes[:-1], axis=1, edge_order=2)
    area_m2 = earth.length(earth.cross(across, out)) / 2
    under = ground[own]
    bend = earth.curvature(under.origin_m, under.outward)[:, None] / 2
    lines_m = np.stack([under.origin_m, under.outward, -bend * under.up, under.up], axis=1)
    sight = earth.unit(nodes - radar[border, None])
    return Track(columns, all_s[own], lines_m, cells, core_cells, nodes, sight, area_m2)


def passing_s(instrument: Instrument, beam: Beam) -> float:
    """How long after the boresight crosses a column the transmit lobe can still reach it."""
    slack_rad = pointing.largest_rad(instrument.errors.pointing)
    half_rad = instrument.lobe_u / beam.azimuth_scale + 2 * slack_rad
    turned_rad = math.asin(min(1, half_rad / math.sin(beam.look_rad)))
    # On one side of the scan the orbit carries the footprint backwards.
    drift = beam.sight.orbit_speed_m_s / (instrument.sweep_rad_s(beam) * beam.sight.slant_range_m)
    return min(1.05 * turned_rad / max(0.3, 1 - drift), math.pi / 2) / instrument.spin_rad_s


def farthest_sight(instrument: Instrument, beam: Beam) -> sphere.LineOfSight:
    """The far edge of the lobes, on the nominal sphere, or else the last of the visible ground."""
    last_rad = sphere.horizon_rad(beam.sight.altitude_m) - math.radians(1)
    look_rad = beam.look_rad + _half_rad(instrument, beam, instrument.lobe_u)
    return sphere.LineOfSight(beam.sight.altitude_m, min(look_rad, last_rad))


def _half_rad(instrument: Instrument, beam: Beam, lobe_u: float) -> float:
    return lobe_u / beam.elevation_scale + pointing.largest_rad(instrument.errors.pointing)


@lru_cache(maxsize=64)
def _farthest_m(instrument: Instrument, orbit: Orbit, beam: Beam) -> float:
    """From the boresight out to the horizon, or to where no echo reaches the receive window."""
    sight = beam.sight
    last_rad = sphere.horizon_rad(sight.altitude_m) - math.radians(1)
    farthest_m = (
        sphere.LineOfSight(sight.altitude_m, last_rad).ground_range_m - sight.ground_range_m
    )
    if instrument.timing == "continuous":
        return farthest_m
    window_s = sample_count(instrument, orbit) / instrument.sample_rate_hz
    late_s = (window_s + float(burst_length_s(instrument, 1 / instrument.prf_hz))) / 2
    # Range grows ever faster with distance, so this is never too near.
    return min(farthest_m, LIGHT_SPEED_M_S * late_s / 2 / math.sin(sight.incidence_rad))
