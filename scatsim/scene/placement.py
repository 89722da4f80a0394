"""Where and when a scene is seen: its orbit, its span of time and its map grid."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.acquisition import coverage
from scatsim.acquisition.passes import (
    DAY_S,
    RegionPass,
    find_passes,
    half_pass_s,
    mission_orbit,
    region_orbit,
    swath_orbit,
)
from scatsim.exceptions import InputError
from scatsim.geometry import earth, projected_grids, sphere
from scatsim.geometry.grid import Grid, TrackGrid, region_grid, track_length_m
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.geometry.settings import (
    MAX_PIXEL_KM,
    MIN_PIXEL_KM,
    Placement,
    Region,
    Swath,
    grid_name,
)
from scatsim.instrument.model import Instrument
from scatsim.rasters.advice import naming

MAX_REGION_PIXELS = 25_000_000
MAX_SWATH_PIXELS = 20_000_000_000
MAX_SIDE_PIXELS = 10_000_000
MAX_PASSES = 200  # In one run.


@dataclass(frozen=True)
class Acquisition:
    """The orbit and map grid of a run, and the times, in s, between which bursts are made."""

    orbit: Orbit
    grid: Grid
    start_s: float
    stop_s: float
    overpass: RegionPass | None = None  # Which pass it is, if the scene has ``overpass.days``.

    @property
    def middle_s(self) -> float:
        """For a region, this is the time of closest approach."""
        return (self.start_s + self.stop_s) / 2


def place(
    scene: Placement, instrument: Instrument, grid_km: float | None = None, grid: str | None = None
) -> Acquisition:
    """Find the orbit, the map grid and the span of time in which an instrument sees a scene.

    Parameters
    ----------
    scene
        The region or swath, with its orbit and grid settings.
    grid_km, grid
        The pixel size in km and the grid's name, if the user's options replace the scene's.

    Returns
    -------
    Acquisition
        For a scene with ``overpass.days`` it is the first pass's. An InputError is raised instead
        if the grid is too large, or if no burst would see it.
    """
    if grid_km is not None and not MIN_PIXEL_KM <= grid_km <= MAX_PIXEL_KM:
        raise InputError(
            f"grid_km: must be from {MIN_PIXEL_KM} to {MAX_PIXEL_KM} km, not {grid_km}"
        )
    try:
        projection = scene.grid.projection if grid is None else grid_name(grid)
    except ValueError as error:
        raise InputError(f"grid: {error}") from None
    choice = _GridChoice(
        projection or ("along-track" if scene.swath else "local"),
        float(grid_km or scene.grid.pixel_km),
        "grid.projection" if grid is None else "grid",
        "grid.pixel_km or grid_km" if grid_km is None else "grid_km",
    )
    with naming(scene.name):
        if scene.swath:
            return _place_swath(scene, scene.swath, instrument, choice)
        assert scene.region
        return _place_region(scene, scene.region, instrument, choice)


def place_passes(
    scene: Placement, instrument: Instrument, orbit: Orbit, grid: Grid
) -> list[Acquisition]:
    """The acquisition of each pass of the scene's ``overpass.days`` in which a burst sees the grid.

    All have the same orbit, so their times count from the same epoch.
    """
    assert scene.region
    assert scene.overpass.days
    found = _seen_passes(orbit, scene.region, instrument, scene.overpass.days * DAY_S, grid)
    # On a track that is not fixed, the direction has placed the first pass, and chooses no others.
    if not (scene.overpass.direction and scene.orbit.track_key):
        return list(found)
    ascending = scene.overpass.direction == "ascending"
    return [each for each in found if each.overpass and each.overpass.ascending == ascending]


@lru_cache(maxsize=8)
def _seen_passes(
    orbit: Orbit, region: Region, instrument: Instrument, span_s: float, grid: Grid
) -> tuple[Acquisition, ...]:
    found = find_passes(orbit, region, instrument, span_s)
    acquisitions = (Acquisition(orbit, grid, *each.span_s(orbit), each) for each in found)
    return tuple(each for each in acquisitions if coverage.is_seen(instrument, each))


def _first_pass(scene: Placement, instrument: Instrument, grid: Grid) -> Acquisition:
    orbit = mission_orbit(scene, instrument)
    found, days = place_passes(scene, instrument, orbit, grid), scene.overpass.days
    if not found:
        kind = f"{scene.overpass.direction or ''} pass".strip()
        raise InputError(
            f"overpass.days: no {kind} sees the region in the {days:g} days from {orbit.epoch}; "
            "allow more days, or move the region. scatsim passes lists the passes"
        )
    if len(found) > MAX_PASSES:
        enough_days = math.floor(10 * found[MAX_PASSES].start_s / DAY_S) / 10
        raise InputError(
            f"overpass.days: {days:g} days have {len(found):,} passes, over the limit of "
            f"{MAX_PASSES} in one run; use {enough_days:g} days at most"
        )
    return found[0]


@dataclass(frozen=True)
class _GridChoice:
    """The grid that the user asked for, and the names of the settings that did so."""

    projection: str
    pixel_km: float
    projection_field: str
    pixel_field: str

    def check_size(self, grid: Grid, limit: int) -> Grid:
        if grid.columns * grid.rows > limit or max(grid.columns, grid.rows) > MAX_SIDE_PIXELS:
            raise InputError(
                f"{self.pixel_field}: {self.pixel_km:g} km makes {grid.columns} × {grid.rows} "
                f"pixels, over the limit of {limit:,} in all or {MAX_SIDE_PIXELS:,} a side; use a "
                "coarser grid, or cover less ground"
            )
        return grid


def _place_region(
    scene: Placement, region: Region, instrument: Instrument, choice: _GridChoice
) -> Acquisition:
    shape = region.center_lon, region.center_lat, region.width_km * 1e3, region.height_km * 1e3
    with naming(choice.projection_field):
        if choice.projection == "along-track":
            raise InputError("along-track is for a [swath]; use local, ease2-global or EPSG:<code>")
        if choice.projection == "local":
            pixels = region_grid(*shape, choice.pixel_km * 1e3)
        else:
            lattice = projected_grids.find_lattice(choice.projection, choice.pixel_km)
            pixels = projected_grids.region_window(lattice, region_grid(*shape, 1.0))
    grid = choice.check_size(pixels, MAX_REGION_PIXELS)
    if scene.overpass.days:
        return _first_pass(scene, instrument, grid)
    orbit = region_orbit(scene, region, instrument)
    acquisition = Acquisition(orbit, grid, -half_pass_s(orbit), half_pass_s(orbit))
    if not coverage.is_seen(instrument, acquisition):
        reach_km = max(beam.sight.ground_range_m for beam in instrument.beams) / 1e3
        cause = (
            f"region.center_lat: at {region.center_lat:g}° the region is too near the pole"
            if scene.overpass.cross_track_km is None
            else f"overpass.cross_track_km: at {scene.overpass.cross_track_km:g} km the region is"
            " too far out"
        )
        raise InputError(
            f"{cause} for a swath that reaches {reach_km:.0f} km from the ground track; move the "
            "region towards the track, or enlarge it"
        )
    return acquisition


def _place_swath(
    scene: Placement, swath: Swath, instrument: Instrument, choice: _GridChoice
) -> Acquisition:
    if choice.projection == "local":
        raise InputError(
            f"{choice.projection_field}: local is for a [region]; use along-track or ease2-global"
        )
    orbit = swath_orbit(scene, swath, instrument)
    duration_s = swath.duration_s or (swath.orbits or 0) * orbit.period_s
    if choice.projection == "along-track":
        acquisition = _along_track(instrument, orbit, duration_s, choice.pixel_km * 1e3)
    else:
        outline = (
            coverage.outline(instrument, orbit, duration_s) if duration_s < orbit.period_s else None
        )
        with naming(choice.projection_field):
            lattice = projected_grids.find_lattice(choice.projection, choice.pixel_km)
            grid = projected_grids.swath_window(lattice, outline, coverage.OUTLINE_SPACING_M)
        acquisition = Acquisition(orbit, grid, 0.0, duration_s)
    choice.check_size(acquisition.grid, MAX_SWATH_PIXELS)
    if not coverage.is_seen(instrument, acquisition):
        raise InputError(
            f"swath: in its {duration_s:g} s no burst sees the {choice.projection} grid; start it "
            "elsewhere, lengthen it, or use another grid"
        )
    return acquisition


def _along_track(
    instrument: Instrument, orbit: Orbit, duration_s: float, pixel_m: float
) -> Acquisition:
    """Make the strip beside a stretch of track, and the longer time that gives it both looks."""
    chord_m = coverage.widest_reach_m(instrument, orbit, np.linspace(0, duration_s, 1021))
    reach_m = 2 * sphere.RADIUS_M * math.asin(chord_m / 2 / sphere.RADIUS_M)
    rows = max(1, math.ceil(track_length_m(orbit, duration_s) / pixel_m))
    grid = TrackGrid(orbit, duration_s, pixel_m, 2 * math.ceil(reach_m / pixel_m), rows)
    # Reach and speed change with altitude, so take the worst of the orbits about either end.
    time_s = np.linspace(-0.5, 0.5, 64) * orbit.period_s + np.array([[0], [duration_s]])
    step_m = nadir_point(orbit, time_s + 1) - nadir_point(orbit, time_s)
    speed_m_s = float(earth.length(step_m).min())
    ahead_m = 1.05 * coverage.widest_reach_m(instrument, orbit, time_s)  # An arc exceeds its chord.
    lead_s = ahead_m / speed_m_s + instrument.rotation_s
    return Acquisition(orbit, grid, -lead_s, duration_s + pixel_m / speed_m_s + lead_s)
