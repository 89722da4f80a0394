"""Which bursts can see a map's grid, and how far the swath reaches.

A burst is made if it leaves within the run's span of time, and if the ground onto which it is
gridded can touch the grid. To find those bursts, each rotation is divided into sectors. Each
sector is wrapped in a rectangle on the ground and compared with the grid, and only those that
straddle the grid's edge are divided again. So the cost follows the rotations, not the bursts.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from scatsim.acquisition.timeline import BRI_RANGE, burst_length_s, edge_looks_rad, rotation_timing
from scatsim.geometry import earth, scan
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.instrument.model import Instrument

OUTLINE_SPACING_M = 50e3

_REVISIT_STEP_S = 10.0

# The sectors in a rotation, and then the parts into which each refinement divides a sector.
_SUBDIVISIONS = (16, 4, 4, 4, 4)
# Rotations searched together, to share NumPy's overheads.
_BLOCK_ROTATIONS = 64
# A rectangle's allowance for a projection's distortion, as a fraction of its length.
_DISTORTION_MARGIN = 0.05


class Observation(Protocol):
    """An orbit, a grid, and the span of time in which the radar runs."""

    def __hash__(self) -> int: ...

    @property
    def orbit(self) -> Orbit: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def start_s(self) -> float: ...

    @property
    def stop_s(self) -> float: ...


@dataclass(frozen=True)
class Sweep:
    """Consecutive bursts of one beam in one rotation: those numbered ``start`` to ``stop - 1``."""

    rotation: int
    beam: int
    start: int
    stop: int


@lru_cache(maxsize=16)
def rotations(instrument: Instrument, acquisition: Observation) -> range:
    """The rotations that may hold a burst that sees the grid. Some of them may hold none."""
    first = math.floor(acquisition.start_s / instrument.rotation_s)
    stop = math.ceil(acquisition.stop_s / instrument.rotation_s)
    centre_m, radius_m = _bounding_ball(acquisition.grid)
    if math.isinf(radius_m):
        return range(first, stop)
    orbit, middle_s = acquisition.orbit, (np.arange(first, stop) + 0.5) * instrument.rotation_s
    sampled_s = np.linspace(acquisition.start_s, acquisition.stop_s, 257)
    reach = (
        1.005 * widest_reach_m(instrument, orbit, sampled_s) + _margins_m(instrument, orbit).max()
    )
    reach += instrument.sight.orbit_speed_m_s * instrument.rotation_s
    nadir = nadir_point(orbit, middle_s)
    near = np.flatnonzero(earth.length(nadir - centre_m) <= radius_m + reach)
    return range(first + int(near[0]), first + int(near[-1]) + 1) if len(near) else range(0)


def sweeps(instrument: Instrument, acquisition: Observation, rotation: int) -> list[Sweep]:
    """The bursts of a rotation that see the grid, by beam and then by time, each listed once."""
    # Bursts at either end of a rotation are gridded onto ground that its neighbours sweep.
    blocks = sorted({(rotation + step) // _BLOCK_ROTATIONS for step in (-1, 1)})
    period_s = instrument.rotation_s
    spans = np.concatenate([_crossings(instrument, acquisition, block) for block in blocks])
    spans = spans[spans[:, 2] > (rotation - 0.5) * period_s]
    spans = spans[spans[:, 1] < (rotation + 1.5) * period_s]
    if not len(spans):
        return []
    timing = rotation_timing(instrument, acquisition.orbit, rotation)
    found: list[Sweep] = []
    for beam, from_s, to_s in sorted((int(b), start, stop) for b, start, stop in spans.tolist()):
        bri_s, first_s = timing.bri_s[beam], rotation * period_s + timing.offset_s[beam]
        middle_s = first_s + float(burst_length_s(instrument, timing.pri_s[beam])) / 2
        start = max(
            0,
            math.ceil((from_s - middle_s) / bri_s - 0.5),
            math.ceil((acquisition.start_s - first_s) / bri_s),
        )
        stop = min(
            timing.bursts[beam],
            math.floor((to_s - middle_s) / bri_s + 0.5) + 1,
            math.ceil((acquisition.stop_s - first_s) / bri_s),
        )
        if start >= stop:
            continue
        if found and found[-1].beam == beam and start <= found[-1].stop:
            start = found.pop().start
        found.append(Sweep(rotation, beam, start, stop))
    return found


def is_seen(instrument: Instrument, acquisition: Observation) -> bool:
    """Whether any burst sees the grid."""
    return any(sweeps(instrument, acquisition, r) for r in rotations(instrument, acquisition))


def reach_m(orbit: Orbit, time_s: np.ndarray, look_rad: float) -> np.ndarray:
    """At each time, the greatest straight distance from nadir to the ground at a look angle."""
    ring_m = _scan_circle_m(orbit, time_s, look_rad, 8)
    return earth.length(ring_m - nadir_point(orbit, time_s)).max(axis=0)


def widest_reach_m(instrument: Instrument, orbit: Orbit, time_s: np.ndarray) -> float:
    """The greatest straight distance from nadir to gridded ground, at any of the times."""
    return float(reach_m(orbit, time_s.ravel(), edge_looks_rad(instrument).max()).max())


def outline(instrument: Instrument, orbit: Orbit, duration_s: float) -> np.ndarray:
    """Points (n, 3) on the outer scan circle from t = 0, at most ``OUTLINE_SPACING_M`` apart."""
    sight = max((beam.sight for beam in instrument.beams), key=lambda s: s.look_rad)
    times = math.ceil(duration_s * sight.orbit_speed_m_s / OUTLINE_SPACING_M) + 1
    count = max(180, math.ceil(2 * math.pi * sight.ground_range_m / OUTLINE_SPACING_M))
    look_rad = edge_looks_rad(instrument).max()
    return _scan_circle_m(orbit, np.linspace(0, duration_s, times), look_rad, count).reshape(-1, 3)


def _scan_circle_m(orbit: Orbit, time_s: np.ndarray, look_rad: float, count: int) -> np.ndarray:
    """The ground (count, time, 3) at one look angle, at ``count`` scan angles."""
    position, velocity = orbit.state(time_s)
    scan_rad = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    direction = scan.boresight(position, velocity, scan_rad, np.asarray(look_rad))
    return earth.intersect(position, direction)


@lru_cache(maxsize=16)
def _margins_m(instrument: Instrument, orbit: Orbit) -> np.ndarray:
    """How far each beam's gridded ground can lie from the line that the scan sweeps."""
    bri_s = BRI_RANGE * max(instrument.bri_ms * 1e-3, *rotation_timing(instrument, orbit, 0).bri_s)
    margins = []
    for beam in instrument.beams:
        speed_m_s = beam.sight.orbit_speed_m_s
        # A chirp turns the Doppler across half a BRI of scan into delay, which tilts the rows.
        doppler_hz = speed_m_s * instrument.sweep_rad_s(beam) * bri_s / instrument.wavelength_m
        delay_s = doppler_hz / instrument.pulse.chirp_rate_hz_s
        tilt_m = earth.LIGHT_SPEED_M_S * delay_s / 2 / math.sin(beam.sight.incidence_rad)
        margins.append(tilt_m + speed_m_s * (bri_s / 2 + beam.sight.round_trip_s))
    return np.array(margins)


@lru_cache(maxsize=16)
def _bounding_ball(grid: Grid) -> tuple[np.ndarray, float]:
    """A centre and radius that hold the grid; infinite for one that spans much of the Earth."""
    steps = np.linspace(0, 1, 17)
    with np.errstate(invalid="ignore"):
        mesh = grid.ground(*np.meshgrid(steps * grid.columns, steps * grid.rows))
        small = pixel_size_m(grid) * max(grid.columns, grid.rows) < 1e7
    if not (small and np.isfinite(mesh).all()):
        return np.zeros(3), math.inf
    spacing_m = max(earth.length(np.diff(mesh, axis=axis)).max() for axis in (0, 1))
    return mesh[8, 8], float(earth.length(mesh - mesh[8, 8]).max() + spacing_m)


@lru_cache(maxsize=8)
def _crossings(instrument: Instrument, acquisition: Observation, block: int) -> np.ndarray:
    """When the scan crosses the grid in a block of rotations, as rows of beam, start and stop."""
    possible = rotations(instrument, acquisition)
    first = max(block * _BLOCK_ROTATIONS, possible.start - 1)
    stop = min((block + 1) * _BLOCK_ROTATIONS, possible.stop + 1)
    beam, sector = (
        index.ravel() for index in np.mgrid[: len(instrument.beams), first : max(first, stop)]
    )
    size, finest_s = math.prod(_SUBDIVISIONS), instrument.rotation_s / math.prod(_SUBDIVISIONS)
    sector = sector * size  # Sectors are numbered in units of the finest.
    found = [np.empty((0, 3), int)]
    for parts in _SUBDIVISIONS:
        if not len(beam):
            break
        size //= parts
        beam, sector = beam.repeat(parts), (sector[:, None] + size * np.arange(parts)).ravel()
        time_s = (sector + size / 2) * finest_s
        touches, inside = _classify_sectors(instrument, acquisition, beam, time_s, size * finest_s)
        done = inside if size > 1 else touches
        found.append(np.stack([beam[done], sector[done], sector[done] + size], axis=1))
        beam, sector = beam[touches & ~done], sector[touches & ~done]
    return _merge_adjacent(np.concatenate(found)) * np.array([1, finest_s, finest_s])


def _merge_adjacent(spans: np.ndarray) -> np.ndarray:
    """Merge those rows of beam, start and stop in which one stops where the next starts."""
    if not len(spans):
        return spans
    spans = spans[np.lexsort((spans[:, 1], spans[:, 0]))]
    gap = (spans[1:, 0] != spans[:-1, 0]) | (spans[1:, 1] != spans[:-1, 2])
    return np.column_stack([spans[np.r_[True, gap], :2], spans[np.r_[gap, True], 2]])


def _classify_sectors(
    instrument: Instrument,
    acquisition: Observation,
    beam: np.ndarray,
    time_s: np.ndarray,
    length_s: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each sector may touch the grid, and whether it lies wholly inside it."""
    corners = _sector_corners_m(instrument, acquisition.orbit, beam, time_s, length_s)
    # Far from its grid a projection may fold, or have no value at all.
    centre_m, radius_m = _bounding_ball(acquisition.grid)
    middle = (corners[0] + corners[3]) / 2
    near = earth.length(middle - centre_m) <= radius_m + earth.length(corners[0] - middle)
    touches, inside = np.zeros((2, len(beam)), bool)
    if near.any():
        seen_s = np.broadcast_to(time_s[near], (4, int(near.sum())))
        pixels = np.array(acquisition.grid.locate(corners[:, near], seen_s))
        with np.errstate(invalid="ignore"):
            touches[near], inside[near] = _overlap(acquisition.grid, pixels, middle[near, 2] > 0)
    return touches, inside


def _sector_corners_m(
    instrument: Instrument, orbit: Orbit, beam: np.ndarray, time_s: np.ndarray, length_s: float
) -> np.ndarray:
    """Corners (4, sector, 3) round the ground that is swept in ``length_s`` about ``time_s``."""
    lead_rad = np.array(
        [instrument.separation_rad(b) / 2 / math.sin(b.look_rad) for b in instrument.beams]
    )
    position, velocity = orbit.state(time_s)
    scan_rad = instrument.spin_rad_s * time_s + lead_rad[beam]
    direction = scan.boresight(position, velocity, scan_rad, edge_looks_rad(instrument)[:, beam])
    near, far = earth.intersect(position, direction)
    outward = earth.unit(far - near)
    along = earth.unit(earth.cross(direction[0], direction[1]))
    half_rad = instrument.spin_rad_s * length_s / 2
    radius_m = earth.length(far - position) * np.sin(edge_looks_rad(instrument)[1, beam])
    margin_m = _margins_m(instrument, orbit)[beam] + earth.length(velocity) * length_s / 2
    margin_m += _DISTORTION_MARGIN * 2 * half_rad * radius_m
    near = near - outward * (margin_m + radius_m * half_rad**2 / 2)[:, None]
    far = far + outward * margin_m[:, None]
    along *= (margin_m + radius_m * half_rad)[:, None]
    return np.stack([near - along, near + along, far - along, far + along])


def _overlap(grid: Grid, pixels: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether quadrilaterals touch the grid, and whether they lie inside it.

    It is the separating-axis test, on their corners' columns and rows (2, 4, sector).
    """
    finite = np.isfinite(pixels).all(axis=0)
    half = np.array([[grid.columns / 2], [grid.rows / 2]])
    pixels = pixels - half[:, None]
    period = grid.column_period
    if period:
        pixels[0] -= period * np.rint((pixels[0] - pixels[0, 0]) / period)
        pixels[0] -= period * np.rint(pixels[0].mean(axis=0) / period)
    a, b, c, d = pixels.swapaxes(0, 1)
    middle, twist = (a + b + c + d) / 4, np.abs(a - b - c + d) / 4
    sides = (b - a + d - c) / 4, (c - a + d - b) / 4
    extent = np.abs(sides[0]) + np.abs(sides[1]) + twist
    if period and grid.columns >= period - 0.5:
        middle[0], half[0] = 0, period  # The grid has no left or right edge.
    touches = (np.abs(middle) <= half + extent).all(axis=0)
    area = np.abs(sides[0][0] * sides[1][1] - sides[0][1] * sides[1][0])
    for x, y in sides:
        allowed = area + np.abs(x) * (half + twist)[1] + np.abs(y) * (half + twist)[0]
        touches &= np.abs(x * middle[1] - y * middle[0]) <= allowed
    if period:
        # Beside a pole the corners do not bound the columns, nor the rows on its side.
        poleward = np.where(north, middle[1], -middle[1])
        touches |= (extent[0] > period / 64) & (poleward <= half[1] + extent[1])
    inside = (np.abs(middle) + extent <= half).all(axis=0)
    return touches | (finite.any(axis=0) & ~finite.all(axis=0)), inside


def first_revisit_s(instrument: Instrument, orbit: Orbit, duration_s: float) -> float | None:
    """The time from t = 0 at which the scan first touches an earlier pass's, if it does."""
    # Every low orbit's track has met itself within two turns.
    span_s = min(duration_s, 2 * orbit.period_s)
    time_s = np.linspace(0, span_s, math.ceil(span_s / _REVISIT_STEP_S) + 1)
    nadir_m, reach_m = nadir_point(orbit, time_s), widest_reach_m(instrument, orbit, time_s)
    for now_s, below_m in zip(time_s.tolist(), nadir_m, strict=True):
        earlier_m = nadir_m[time_s < now_s - orbit.period_s / 2]
        if (earth.length(earlier_m - below_m) < 2 * reach_m).any():
            return now_s
    return None
