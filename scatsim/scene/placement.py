"""Where and when a scene is seen: its orbit, its span of time and its map grid."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np
from pydantic import model_validator

from scatsim import coverage
from scatsim.geometry import earth, lattice, sphere
from scatsim.geometry.grid import Grid, region_grid
from scatsim.geometry.orbit import Orbit, SunSynchronousOrbit, nadir_point
from scatsim.geometry.overpass import nearest_polar_orbit, passes, phase_orbit
from scatsim.geometry.tables import (
    MAX_PIXEL_KM,
    MIN_PIXEL_KM,
    GridSettings,
    OrbitSettings,
    Overpass,
    Region,
    Swath,
    grid_name,
)
from scatsim.geometry.tle import TleOrbit
from scatsim.geometry.track import TrackGrid, track_length_m
from scatsim.instrument.model import Instrument
from scatsim.problems import InputError, ScatsimWarning
from scatsim.settings import Settings

MAX_REGION_PIXELS = 25_000_000
MAX_SWATH_PIXELS = 20_000_000_000
MAX_SIDE_PIXELS = 10_000_000

_SEARCH_DAYS = 16
_FRESH_TLE_DAYS = 14
_ALTITUDE_TOLERANCE = 0.05


class Placement(Settings):
    """The tables of a scene file that say where and when."""

    name: str = "scene"
    region: Region | None = None
    swath: Swath | None = None
    overpass: Overpass = Overpass()
    orbit: OrbitSettings = OrbitSettings()
    grid: GridSettings = GridSettings()

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.region and self.swath:
            raise ValueError("has both [region] and [swath]; keep one")
        if not (self.region or self.swath):
            raise ValueError("region: is missing; add a [region] table, or a [swath] table")
        if self.overpass.cross_track_km is not None and (self.swath or self.orbit.tle):
            other = "[swath]" if self.swath else "orbit.tle"
            raise ValueError(f"overpass.cross_track_km: {other} sets the track; remove one of them")
        if self.swath and self.orbit.tle:
            for key, value in (
                ("swath.start_lat", self.swath.start_lat),
                ("swath.start_lon", self.swath.start_lon),
                ("overpass.direction", self.overpass.direction),
            ):
                if value is not None:
                    raise ValueError(f"{key}: orbit.tle and orbit.start set the start; remove it")
        return self


@dataclass(frozen=True)
class Acquisition:
    """Bursts are made between two times, wherever they can see the grid."""

    orbit: Orbit
    grid: Grid
    start_s: float
    stop_s: float


def place(
    scene: Placement, instrument: Instrument, grid_km: float | None = None, grid: str | None = None
) -> Acquisition:
    """Work out an acquisition. ``grid_km`` and ``grid`` are the user's options, if given."""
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
    with _naming(scene.name):
        if scene.swath:
            return _place_swath(scene, scene.swath, instrument, choice)
        assert scene.region
        return _place_region(scene, scene.region, instrument, choice)


@dataclass(frozen=True)
class _GridChoice:
    """The grid that was asked for, and the fields that asked."""

    projection: str
    pixel_km: float
    projection_field: str
    pixel_field: str

    def within(self, grid: Grid, limit: int) -> Grid:
        if grid.columns * grid.rows > limit or max(grid.columns, grid.rows) > MAX_SIDE_PIXELS:
            raise InputError(
                f"{self.pixel_field}: {self.pixel_km:g} km makes {grid.columns} × {grid.rows} "
                f"pixels, over the limit of {limit:,} in all or {MAX_SIDE_PIXELS:,} a side; use a "
                "coarser grid, or cover less ground"
            )
        return grid


@contextmanager
def _naming(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from None


def _place_region(
    scene: Placement, region: Region, instrument: Instrument, choice: _GridChoice
) -> Acquisition:
    shape = region.center_lon, region.center_lat, region.width_km * 1e3, region.height_km * 1e3
    with _naming(choice.projection_field):
        if choice.projection == "along-track":
            raise InputError("along-track is for a [swath]; use local, ease2-global or EPSG:<code>")
        if choice.projection == "local":
            pixels = region_grid(*shape, choice.pixel_km * 1e3)
        else:
            raster = lattice.find_lattice(choice.projection, choice.pixel_km)
            pixels = lattice.region_window(raster, region_grid(*shape, 1.0))
    grid = choice.within(pixels, MAX_REGION_PIXELS)
    orbit = (_next_pass if scene.orbit.tle else _phased_pass)(scene, region, instrument)
    acquisition = Acquisition(orbit, grid, -orbit.period_s / 5, orbit.period_s / 5)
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


def _phased_pass(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """A sun-synchronous orbit that passes the region's centre at t = 0."""
    centre = instrument.altitude_km * 1e3, region.center_lon, region.center_lat
    ascending = scene.overpass.direction != "descending"
    if scene.overpass.cross_track_km is not None:
        return _dated(scene, phase_orbit(*centre, scene.overpass.cross_track_km * 1e3, ascending))
    reach_m = min(beam.sight.ground_range_m for beam in instrument.beams)
    # Near the poles only one side of the track, and then only its edge, can see the region.
    for fraction in (2 / 3, -2 / 3, 0.9, -0.9):
        try:
            return _dated(scene, phase_orbit(*centre, fraction * reach_m, ascending))
        except InputError:
            continue
    return _dated(scene, nearest_polar_orbit(*centre[:2], north=region.center_lat > 0))


def _dated(scene: Placement, orbit: SunSynchronousOrbit) -> Orbit:
    return replace(orbit, epoch=_epoch(scene.orbit.start)) if scene.orbit.start else orbit


def _epoch(start: str) -> str:
    return start.removesuffix("Z").replace("T", " ")


def _next_pass(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """The TLE's orbit, with t = 0 at the next pass that has the region's centre in the swath."""
    orbit = _tle_orbit(scene, instrument)
    centre_m = earth.from_lonlat(region.center_lon, region.center_lat)
    time_s, distance_m, ascending = passes(orbit, centre_m, _SEARCH_DAYS * 86_400)
    direction = scene.overpass.direction
    allowed = (
        np.full(len(time_s), True) if not direction else ascending == (direction == "ascending")
    )
    innermost_rad = min(beam.look_rad for beam in instrument.beams)
    seen = allowed & (distance_m <= coverage.reach_m(orbit, time_s, innermost_rad))
    if not seen.any():
        raise InputError(
            f"orbit.tle: no {direction or 'single'} pass within {_SEARCH_DAYS} days of "
            f"{orbit.epoch} has the region's centre in the swath; the nearest track is "
            f"{distance_m[allowed].min(initial=2e7) / 1e3:.0f} km away. Move the region, or use "
            "another TLE"
        )
    moment = datetime.fromisoformat(orbit.epoch) + timedelta(seconds=round(time_s[seen][0]))
    return replace(orbit, epoch=str(moment))


def _tle_orbit(scene: Placement, instrument: Instrument) -> TleOrbit:
    """The TLE's orbit, with t = 0 at the start, which by default is the TLE's own epoch."""
    line1, line2 = str(scene.orbit.tle).splitlines()
    fitted = TleOrbit(line1, line2).elements_time
    orbit = TleOrbit(line1, line2, _epoch(scene.orbit.start or f"{fitted:%Y-%m-%d %H:%M:%S}"))
    low_m, high_m = orbit.altitudes_m
    heights = f"the TLE's altitude is {low_m / 1e3:.0f} to {high_m / 1e3:.0f} km"
    edge_rad = max(b.look_rad + instrument.lobe_u / b.elevation_scale for b in instrument.beams)
    # Over the poles the ground is further off, by the flattening.
    highest_m = high_m + earth.EQUATORIAL_RADIUS_M - earth.POLAR_RADIUS_M
    if not (low_m >= 150e3 and edge_rad < sphere.horizon_rad(highest_m) - math.radians(0.5)):
        raise InputError(
            f"orbit.tle: {heights}, from which an instrument set for {instrument.altitude_km:g} km "
            "cannot work; use a TLE of a low, near-circular orbit, and set altitude_km to match"
        )
    if (
        max(abs(h / 1e3 / instrument.altitude_km - 1) for h in (low_m, high_m))
        > _ALTITUDE_TOLERANCE
    ):
        _warn(
            f"{scene.name}: orbit.tle: {heights}, and the instrument's look angles are set for "
            f"{instrument.altitude_km:g} km; set altitude_km to match"
        )
    age_days = abs(datetime.fromisoformat(orbit.epoch) - fitted) / timedelta(days=1)
    if age_days > _FRESH_TLE_DAYS:
        _warn(
            f"{scene.name}: orbit.start is {age_days:.0f} days from the TLE's epoch of "
            f"{fitted:%Y-%m-%d}, so the real satellite was elsewhere; use a nearer TLE"
        )
    return orbit


def _warn(message: str) -> None:
    warnings.warn(message, ScatsimWarning, stacklevel=2)


def _place_swath(
    scene: Placement, swath: Swath, instrument: Instrument, choice: _GridChoice
) -> Acquisition:
    if choice.projection == "local":
        raise InputError(
            f"{choice.projection_field}: local is for a [region]; use along-track or ease2-global"
        )
    orbit = (
        _tle_orbit(scene, instrument) if scene.orbit.tle else _starting(scene, swath, instrument)
    )
    duration_s = swath.duration_s or (swath.orbits or 0) * orbit.period_s
    if choice.projection == "along-track":
        acquisition = _along_track(instrument, orbit, duration_s, choice.pixel_km * 1e3)
    else:
        seen = (
            coverage.outline(instrument, orbit, duration_s) if duration_s < orbit.period_s else None
        )
        with _naming(choice.projection_field):
            raster = lattice.find_lattice(choice.projection, choice.pixel_km)
            grid = lattice.swath_window(raster, seen, coverage.OUTLINE_SPACING_M)
        acquisition = Acquisition(orbit, grid, 0.0, duration_s)
    choice.within(acquisition.grid, MAX_SWATH_PIXELS)
    if not coverage.is_seen(instrument, acquisition):
        raise InputError(
            f"swath: in its {duration_s:g} s no burst sees the {choice.projection} grid; start it "
            "elsewhere, lengthen it, or use another grid"
        )
    return acquisition


def _starting(scene: Placement, swath: Swath, instrument: Instrument) -> Orbit:
    """A sun-synchronous orbit that is over the swath's start at t = 0."""
    altitude_m, lat_deg = instrument.altitude_km * 1e3, swath.start_lat or 0.0
    ascending = scene.overpass.direction != "descending"
    try:
        return _dated(scene, phase_orbit(altitude_m, swath.start_lon or 0.0, lat_deg, 0, ascending))
    except InputError:
        top_deg = 180 - math.degrees(SunSynchronousOrbit(altitude_m).inclination_rad)
        raise InputError(
            f"swath.start_lat: the ground track stays within ±{math.floor(top_deg * 10) / 10}°, "
            f"so it cannot start at {lat_deg:g}°; start nearer the equator"
        ) from None


def _along_track(
    instrument: Instrument, orbit: Orbit, duration_s: float, pixel_m: float
) -> Acquisition:
    """The strip abeam a stretch of track, and the longer time that gives it both looks."""
    time_s = np.linspace(0, min(duration_s, 15 * orbit.period_s), 512)
    chord_m = coverage.reach_m(orbit, time_s, coverage.edge_looks_rad(instrument).max()).max()
    reach_m = 2 * sphere.RADIUS_M * math.asin(chord_m / 2 / sphere.RADIUS_M)
    rows = max(1, math.ceil(track_length_m(orbit, duration_s) / pixel_m))
    grid = TrackGrid(orbit, duration_s, pixel_m, 2 * math.ceil(reach_m / pixel_m), rows)
    # The reach changes along the track as the altitude does, so take the greatest of an orbit.
    time_s = np.linspace(-0.5, 0.5, 64) * orbit.period_s + np.array([[0], [duration_s]])
    chord_m = coverage.reach_m(
        orbit, time_s.ravel(), coverage.edge_looks_rad(instrument).max()
    ).max()
    speed_m_s = earth.length(nadir_point(orbit, time_s + 1) - nadir_point(orbit, time_s)).min()
    lead_s = float(1.05 * chord_m / speed_m_s) + instrument.rotation_s
    return Acquisition(orbit, grid, -lead_s, duration_s + pixel_m / float(speed_m_s) + lead_s)
