"""How close a lattice's patches must be to fade as real ground does, and where the lattice lies.

The echo of a regular lattice repeats: in time, at one over the Doppler step between columns, and
in frequency, at one over the delay step between rows. Looks that saw the same repeat would be
alike, and Kp would be too high. So bursts that would be independent over real ground draw new
fading. For the others, the lattice is made dense enough that they never see a repeat.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.acquisition.burst_geometry import GroundFrame
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.schedule import sample_count
from scatsim.acquisition.timeline import burst_length_s, rotation_timing
from scatsim.echo.impairments import pointing
from scatsim.echo.impairments.terrain import Terrain
from scatsim.geometry import earth, scan, sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.sphere import LineOfSight
from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam
from scatsim.instrument.model import Instrument
from scatsim.instrument.pulse import Pulse

_CRITICAL_SPACING = 0.8  # The patch_spacing at which the repeats are just far enough apart.
_DECORRELATION_WIDTHS = 1.3  # Once the beam has moved this far, powers correlate by under 1%.
_MAX_OVERSAMPLING = 4  # How much denser than the resolution the lattice may be, to avoid repeats.
_CORE_POWER = 0.01  # Where the two-way power pattern is above this, patches are dense.
_MAX_SPARSENESS = 8
_MIN_FOOTPRINT_ROWS = 24  # The fewest rows in a footprint's length, however sparse they are.
_WIDTH_SAMPLES = 9  # A strip's width changes slowly, so it is found only this often in a stretch.


@dataclass(frozen=True)
class PatchSpacing:
    """The distances between a lattice's columns and between its rows."""

    step_s: float  # The time that the boresight takes from one column to the next.
    row_m: float  # The distance between dense rows.
    core_u: float  # Patches are dense this far from either beam's boresight.
    sparseness: int  # A power of two: how many rows one patch outside the core stands for.


@lru_cache(maxsize=256)
def patch_spacing(instrument: Instrument, orbit: Orbit, number: int, fading: bool) -> PatchSpacing:
    """The spacing of one beam's lattice.

    Parameters
    ----------
    instrument, orbit, number
        The radar, its orbit, and the index of the beam.
    fading
        Whether the patches will fade. If not, they need only resolve the cells.
    """
    beam, timing = instrument.beams[number], rotation_timing(instrument, orbit, 0)
    bri_s = timing.bri_s[number]
    crossing_s = beam.azimuth_width_rad / instrument.sweep_rad_s(beam)  # To move by one beamwidth.
    spread_hz = 2 * beam.sight.orbit_speed_m_s * beam.azimuth_width_rad / instrument.wavelength_m
    gap_s = float(_burst_gap_s(instrument, beam, bri_s, timing.pri_s[number]))

    # Columns: the beam holds as many cells as the side-looking resolution (19) gives it.
    columns = max(4, spread_hz * instrument.dwell_s)
    if fading:
        shared_hz = spread_hz / max(1, spread_hz * gap_s)  # The widest at which bursts correlate.
        repeat_s = _repeat_period_s(instrument, crossing_s, shared_hz, bri_s)
        columns = max(columns, _CRITICAL_SPACING * repeat_s * shared_hz)

    # Rows: they sample the pulse's band. Doppler that changes with delay slides the ground's
    # spectrum along from pulse to pulse, and the rows must cover that slide too.
    near, far = (
        LineOfSight(beam.sight.altitude_m, beam.look_rad + side * beam.elevation_width_rad / 2)
        for side in (-1, 1)
    )
    outward_m_s = near.orbit_speed_m_s * math.cos(near.look_rad)
    slope_hz_s = _doppler_slope_hz_s(instrument, near, outward_m_s)
    band_hz, slide_hz = effective_bandwidth_hz(instrument.pulse), slope_hz_s * instrument.dwell_s
    least_squint = math.sqrt(1 - 1 / max(1, spread_hz * gap_s) ** 2)
    if slope_hz_s * least_squint * gap_s < band_hz:  # Somewhere in the scan, bursts correlate.
        slide_hz = max(slide_hz, crossing_s * slope_hz_s / max(1, slope_hz_s * gap_s / band_hz))
    rate_hz = min(band_hz + slide_hz, _MAX_OVERSAMPLING * band_hz)
    row_s = instrument.patch_spacing / max(
        instrument.pulse.bandwidth_hz, _CRITICAL_SPACING * rate_hz
    )
    row_m = LIGHT_SPEED_M_S * row_s / 2 / math.sin(far.incidence_rad)
    row_m = min(row_m, instrument.patch_spacing * beam.elevation_footprint_m / 4)

    # Outside the beam's core, one patch stands for several rows.
    sparseness = min(_MAX_SPARSENESS, beam.elevation_footprint_m / (_MIN_FOOTPRINT_ROWS * row_m))
    if not fading and instrument.pulse_count > 1:
        # Sparse rows that no seed staggers must also lie within a third of a Doppler cell.
        sparseness = min(sparseness, 1 / (3 * instrument.dwell_s * slope_hz_s * row_s))
    step_s = instrument.patch_spacing * crossing_s / columns
    return PatchSpacing(step_s, row_m, _core_u(instrument, beam), power_of_two(sparseness))


def power_of_two(limit: float) -> int:
    """The largest power of two that does not exceed a limit, and at least 1."""
    return 1 << max(0, math.floor(math.log2(limit)))


def fades_independently(instrument: Instrument, beam: Beam, bursts: Bursts) -> np.ndarray:
    """Whether real ground would give each burst an echo that is unrelated to its neighbours'.

    It does if the gap between bursts exceeds one over the footprint's Doppler spread, or if the
    ground's spectrum slides by more than the pulse's band during that gap.
    """
    gap_s = _burst_gap_s(instrument, beam, bursts.bri_s, bursts.pri_s)
    along = earth.unit(earth.cross(bursts.boresight, bursts.position_m))
    across_m_s, outward_m_s = (
        np.abs(earth.dot(bursts.velocity_m_s, axis))
        for axis in (along, earth.cross(along, bursts.boresight))
    )
    spread_hz = 2 * across_m_s * beam.azimuth_width_rad / instrument.wavelength_m
    slide_hz = _doppler_slope_hz_s(instrument, beam.sight, 1) * outward_m_s * gap_s
    return (spread_hz * gap_s > 1) | (slide_hz > effective_bandwidth_hz(instrument.pulse))


@lru_cache(maxsize=64)
def effective_bandwidth_hz(pulse: Pulse) -> float:
    """The shift beyond which the pulse's power spectrum overlaps itself by under 1%."""
    rate_hz = 4 * pulse.bandwidth_hz + 16 / pulse.length_s
    samples = pulse.replica(rate_hz)
    size = 1 << (4 * len(samples)).bit_length()
    compressed = np.fft.ifft(np.abs(np.fft.fft(samples, size)) ** 2)
    overlap = np.abs(np.fft.rfft(np.abs(compressed) ** 2))
    return (1 + int(np.flatnonzero(overlap > 0.01 * overlap[0])[-1])) * rate_hz / size


def _core_u(instrument: Instrument, beam: Beam) -> float:
    """The radius of the dense patches: the main lobe where it is strong or cells may be kept."""
    if instrument.timing == "continuous":  # Overlapping records must share all their patches.
        return beam.main_lobe_u
    u, angle = np.linspace(0, beam.main_lobe_u, 128), np.arange(16)[:, None] * np.pi / 8
    power = beam.pattern.amplitude(u * np.cos(angle), u * np.sin(angle)) ** 4
    strong_u = u[(power > _CORE_POWER).any(axis=0)].max()
    kept = math.hypot(instrument.usable_elevation, max(1.5, instrument.usable_azimuth))
    return min(beam.main_lobe_u, max(float(strong_u), 1.2 * TWO_WAY_HALF_POWER_U * kept))


def _burst_gap_s(
    instrument: Instrument, beam: Beam, bri_s: np.ndarray | float, pri_s: np.ndarray | float
) -> np.ndarray:
    """The time from one burst's end to the next one's start, or between dwells' receive windows."""
    busy_s = burst_length_s(instrument, pri_s)
    if instrument.timing == "continuous":
        sight = beam.sight
        far = LineOfSight(sight.altitude_m, beam.look_rad + beam.main_lobe_u / beam.elevation_scale)
        # The window's spread, with room for how it and a trimmed PRI vary round the orbit.
        busy_s = 1.2 * (busy_s + 2 * (far.round_trip_s - sight.round_trip_s))
    return np.maximum(0, bri_s - busy_s)


def _repeat_period_s(
    instrument: Instrument, crossing_s: float, spread_hz: float, bri_s: float
) -> float:
    """How long the echo of bursts that share their fading must go on without repeating."""
    dwell_s = instrument.dwell_s
    cell_s = crossing_s / (spread_hz * dwell_s)  # The beam's time to cross a Doppler cell.
    overlapping_s = max(
        bri_s + 3 * cell_s + dwell_s, _MAX_OVERSAMPLING * dwell_s / _CRITICAL_SPACING
    )
    return min(_DECORRELATION_WIDTHS * crossing_s, overlapping_s)


def _doppler_slope_hz_s(instrument: Instrument, sight: LineOfSight, outward_m_s: float) -> float:
    """Doppler's change with delay, for a speed across the line of sight in the incidence plane."""
    return instrument.carrier_hz * outward_m_s / sight.slant_range_m / math.tan(sight.incidence_rad)


@dataclass(frozen=True)
class MeshSteps:
    """The size of the coarse mesh on which a lattice's geometry is exact."""

    column_s: float  # The time that the boresight takes from one column to the next.
    mesh_columns: int  # The columns in one cell of the mesh.
    mesh_m: float  # The length of a cell, outwards.
    core_u: float


@dataclass(frozen=True)
class LatticeStrip:
    """Consecutive columns of a lattice, and a coarse mesh over them.

    Row 0 of each column, and of the mesh, starts where the boresight meets the ground.
    """

    columns: range
    time_s: np.ndarray  # (column,): when the boresight crosses each.
    # (column,): the share of the radar's speed that lies along the scan, and so parts the columns
    # in Doppler. It is 1 looking sideways, and 0 along the ground track.
    sideways: np.ndarray
    lines_m: np.ndarray  # (column, 4, 3): coefficients of 1, s and s² for s metres out; then up.
    cells: range  # The rows of the mesh's cells.
    core_cells: range  # Those that the beam's core can reach.
    nodes_m: np.ndarray  # (line, node, 3). The mesh's lines run between columns of patches.
    sight: np.ndarray  # (line, node, 3): unit vectors from the radar.
    area_m2: np.ndarray  # (line − 1, node): the area that a cell would have, centred at the node.

    def part(self, columns: range) -> "LatticeStrip":
        """Some of the columns, which begin and end on lines of the mesh."""
        own = slice(columns.start - self.columns.start, columns.stop - self.columns.start)
        first, last = (
            end * len(self.area_m2) // len(self.columns) for end in (own.start, own.stop)
        )
        lines = slice(first, last + 1)
        mesh = self.nodes_m[lines], self.sight[lines], self.area_m2[first:last]
        per_column = self.time_s[own], self.sideways[own], self.lines_m[own]
        return LatticeStrip(columns, *per_column, self.cells, self.core_cells, *mesh)


def lay_strip(
    instrument: Instrument,
    orbit: Orbit,
    beam: Beam,
    steps: MeshSteps,
    stretch: range,
    columns: range,
) -> LatticeStrip:
    """Lay some columns on the ground. The strip is as wide as their whole ``stretch`` needs."""
    # One call to the orbit serves the columns, the mesh's lines, and the samples of the width.
    borders = np.arange(columns.start, columns.stop + 1, steps.mesh_columns) - 0.5
    samples = np.linspace(stretch.start, stretch.stop, _WIDTH_SAMPLES)
    time_s = np.concatenate([np.arange(columns.start, columns.stop), borders, samples])
    time_s = time_s * steps.column_s
    own, border = slice(len(columns)), slice(len(columns), -_WIDTH_SAMPLES)
    sampled = slice(-_WIDTH_SAMPLES, None)
    radar, velocity = orbit.state(time_s)
    scan_rad = instrument.spin_rad_s * time_s
    boresight = scan.boresight(radar, velocity, scan_rad, beam.look_rad + 0 * time_s)
    centre = earth.intersect(radar, boresight)
    ground = GroundFrame.around(centre, radar)

    # The distances in to the core's and the lobes' edges, then out to both, then in to nadir.
    radii_u = steps.core_u, instrument.lobe_u
    half_rad = np.array([_elevation_reach_rad(instrument, beam, u) for u in radii_u])
    looks = np.clip(beam.look_rad + np.r_[-half_rad, half_rad, -np.pi], 0, np.pi / 2)[:, None]
    direction = scan.boresight(radar[sampled], velocity[sampled], scan_rad[sampled], looks)
    with np.errstate(invalid="ignore"):  # A ray above the horizon meets nothing.
        edges_m = earth.length(earth.intersect(radar[sampled], direction) - centre[sampled])
    reach_m, nadir_m = 1.01 * np.nan_to_num(edges_m[:4].max(axis=1), nan=1e8), edges_m[4].min()
    # High ground meets a ray nearer the radar.
    reach_m[:2] += Terrain(instrument.errors.terrain).highest_m * math.tan(beam.sight.incidence_rad)
    inner = np.maximum(1, np.minimum(np.ceil(reach_m[:2] / steps.mesh_m), nadir_m // steps.mesh_m))
    outer = np.ceil(np.minimum(reach_m[2:], _farthest_m(instrument, orbit, beam)) / steps.mesh_m)
    core_cells, cells = (range(-int(a), int(b)) for a, b in zip(inner, outer, strict=True))

    nodes = ground[border].columns(np.arange(cells.start, cells.stop + 1) * steps.mesh_m)
    across, out = np.diff(nodes, axis=0), np.gradient(nodes[1:] + nodes[:-1], axis=1, edge_order=2)
    area_m2 = earth.length(earth.cross(across, out)) / 2
    frames = ground[own]
    drop = earth.curvature(frames.origin_m, frames.outward)[:, None] / 2
    lines_m = np.stack([frames.origin_m, frames.outward, -drop * frames.up, frames.up], axis=1)
    sight = earth.unit(nodes - radar[border, None])
    sideways = np.abs(earth.dot(earth.unit(velocity[own]), earth.cross(frames.up, frames.outward)))
    per_column = time_s[own], sideways, lines_m
    return LatticeStrip(columns, *per_column, cells, core_cells, nodes, sight, area_m2)


def beam_passing_s(instrument: Instrument, beam: Beam) -> float:
    """How long after the boresight crosses a column the transmit lobe can still reach it."""
    pointing_error_rad = pointing.max_error_rad(instrument.errors.pointing)
    half_rad = instrument.lobe_u / beam.azimuth_scale + 2 * pointing_error_rad
    turned_rad = math.asin(min(1, half_rad / math.sin(beam.look_rad)))
    # On one side of the scan the orbit carries the footprint backwards.
    drift = beam.sight.orbit_speed_m_s / (instrument.sweep_rad_s(beam) * beam.sight.slant_range_m)
    return min(1.05 * turned_rad / max(0.3, 1 - drift), math.pi / 2) / instrument.spin_rad_s


def farthest_sight(instrument: Instrument, beam: Beam) -> sphere.LineOfSight:
    """The far edge of the lobes, on the nominal sphere, or else the last of the visible ground."""
    last_rad = sphere.horizon_rad(beam.sight.altitude_m) - math.radians(1)
    look_rad = beam.look_rad + _elevation_reach_rad(instrument, beam, instrument.lobe_u)
    return sphere.LineOfSight(beam.sight.altitude_m, min(look_rad, last_rad))


def _elevation_reach_rad(instrument: Instrument, beam: Beam, lobe_u: float) -> float:
    """How far in elevation a lobe of radius ``lobe_u`` can reach, with the pointing errors."""
    return lobe_u / beam.elevation_scale + pointing.max_error_rad(instrument.errors.pointing)


@lru_cache(maxsize=64)
def _farthest_m(instrument: Instrument, orbit: Orbit, beam: Beam) -> float:
    """The distance from the boresight out to the horizon, or to where echoes miss the window."""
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
