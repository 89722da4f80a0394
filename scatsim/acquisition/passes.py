"""Choosing the orbit that a scene asks for, with t = 0 at its pass or at its swath's start."""

import math
import warnings
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from scatsim.acquisition import coverage
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth, sphere
from scatsim.geometry.orbit import (
    CircularOrbit,
    Orbit,
    circular_orbit,
    closest_approaches,
    nearest_polar_orbit,
    phase_orbit,
)
from scatsim.geometry.settings import (
    Placement,
    Region,
    Swath,
)
from scatsim.geometry.tle import TleOrbit
from scatsim.instrument.model import Instrument

_SEARCH_DAYS = 16
_FRESH_TLE_DAYS = 14
_ALTITUDE_TOLERANCE = 0.05


def region_orbit(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """An orbit that has the region abeam at t = 0: a TLE's next pass, or else a circular one."""
    return (_next_pass if scene.orbit.tle else _phased_pass)(scene, region, instrument)


def swath_orbit(scene: Placement, swath: Swath, instrument: Instrument) -> Orbit:
    """An orbit that starts the swath at t = 0."""
    if scene.orbit.tle:
        return _tle_orbit(scene, instrument)
    return _circular_swath_orbit(scene, swath, instrument)


def _phased_pass(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """A circular orbit that passes the region's centre at t = 0."""
    orbit = circular_orbit(instrument.altitude_km * 1e3, scene.orbit.inclination_deg)
    centre = orbit, region.center_lon, region.center_lat
    ascending = scene.overpass.direction != "descending"
    if scene.overpass.cross_track_km is not None:
        return _with_start_time(
            scene, phase_orbit(*centre, scene.overpass.cross_track_km * 1e3, ascending)
        )
    reach_m = min(beam.sight.ground_range_m for beam in instrument.beams)
    # Near the highest latitude only one side of the track, then only its edge, sees the region.
    for fraction in (2 / 3, -2 / 3, 0.9, -0.9):
        try:
            return _with_start_time(scene, phase_orbit(*centre, fraction * reach_m, ascending))
        except InputError:
            continue
    half_diagonal_m = 500 * math.hypot(region.width_km, region.height_km)
    farthest_m = coverage.widest_reach_m(instrument, orbit, np.array([orbit.period_s / 4]))
    top_deg = _highest_latitude_deg(orbit) + math.degrees(1.02 * farthest_m / sphere.RADIUS_M)
    beyond_m = math.radians(abs(region.center_lat) - top_deg) * sphere.RADIUS_M
    if scene.orbit.inclination_deg is not None and beyond_m > half_diagonal_m:
        raise InputError(
            f"orbit.inclination_deg: at {scene.orbit.inclination_deg:g}° the swath stays within "
            f"about ±{top_deg:.0f}°, and the region is at {region.center_lat:g}°; bring the "
            "inclination nearer 90°, or the region nearer the equator"
        )
    return _with_start_time(scene, nearest_polar_orbit(*centre[:2], north=region.center_lat > 0))


def _highest_latitude_deg(orbit: CircularOrbit) -> float:
    return 90 - abs(90 - math.degrees(orbit.inclination_rad))


def _with_start_time(scene: Placement, orbit: CircularOrbit) -> Orbit:
    return replace(orbit, epoch=_epoch(scene.orbit.start)) if scene.orbit.start else orbit


def _epoch(start: str) -> str:
    return start.removesuffix("Z").replace("T", " ")


def _next_pass(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """The TLE's orbit, with t = 0 at the next pass that has the region's centre in the swath."""
    orbit = _tle_orbit(scene, instrument)
    centre_m = earth.from_lonlat(region.center_lon, region.center_lat)
    time_s, distance_m, ascending = closest_approaches(orbit, centre_m, _SEARCH_DAYS * 86_400)
    direction = scene.overpass.direction
    allowed = (
        np.full(len(time_s), True) if not direction else ascending == (direction == "ascending")
    )
    innermost_rad = min(beam.look_rad for beam in instrument.beams)
    seen = allowed & (distance_m <= coverage.reach_m(orbit, time_s, innermost_rad))
    if not seen.any():
        kind = f"{direction} pass" if direction else "pass"
        raise InputError(
            f"orbit.tle: no {kind} within {_SEARCH_DAYS} days of "
            f"{orbit.epoch} has the region's centre in the swath; the nearest track is "
            f"{distance_m[allowed].min(initial=2e7) / 1e3:.0f} km away. Move the region, or use "
            "another TLE"
        )
    moment = datetime.fromisoformat(orbit.epoch) + timedelta(seconds=round(time_s[seen][0]))
    return replace(orbit, epoch=str(moment))


def _tle_orbit(scene: Placement, instrument: Instrument) -> TleOrbit:
    """The TLE's orbit, checked against the instrument, with t = 0 at the scene's start time."""
    line1, line2 = str(scene.orbit.tle).splitlines()
    fitted = TleOrbit(line1, line2).elements_time
    orbit = TleOrbit(line1, line2, _epoch(scene.orbit.start or f"{fitted:%Y-%m-%d %H:%M:%S}"))
    low_m, high_m = orbit.altitudes_m
    heights = f"the TLE's altitude is {low_m / 1e3:.0f} to {high_m / 1e3:.0f} km"
    edge_rad = max(b.look_rad + b.main_lobe_u / b.elevation_scale for b in instrument.beams)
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


def _circular_swath_orbit(scene: Placement, swath: Swath, instrument: Instrument) -> Orbit:
    """A circular orbit that is over the swath's start at t = 0."""
    orbit = circular_orbit(instrument.altitude_km * 1e3, scene.orbit.inclination_deg)
    lat_deg = swath.start_lat or 0.0
    ascending = scene.overpass.direction != "descending"
    try:
        return _with_start_time(
            scene, phase_orbit(orbit, swath.start_lon or 0.0, lat_deg, 0, ascending)
        )
    except InputError:
        top_deg = _highest_latitude_deg(orbit) + 1e-9
        raise InputError(
            f"swath.start_lat: the ground track stays within ±{math.floor(top_deg * 10) / 10}°, "
            f"so it cannot start at {lat_deg:g}°; start nearer the equator"
        ) from None
