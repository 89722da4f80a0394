"""Choosing the orbit that a scene asks for, and finding its passes over a region.

For one pass, t = 0 is the closest approach to the region. For a swath, and for the passes of
several days, it is their start. How often a mission revisits each place on the Earth follows from
its swath's edges alone.
"""

import math
import warnings
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np

from scatsim.acquisition import coverage
from scatsim.acquisition.coverage import reach_m
from scatsim.acquisition.timeline import edge_looks_rad
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth, sphere
from scatsim.geometry.grid import region_grid
from scatsim.geometry.orbit import (
    CircularOrbit,
    Orbit,
    abeam_distance_m,
    circular_orbit,
    closest_approaches,
    nadir_point,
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

DAY_S = 86_400

_SEARCH_DAYS = 16
_FRESH_TLE_DAYS = 14
_ALTITUDE_TOLERANCE = 0.05
_REGION_NODES = 65  # Along each side of the mesh on which a region's covered share is counted.
_TRACK_STEP_S = 5.0  # Distances to a track that is sampled so often are 0.3 km too long at most.


@dataclass(frozen=True)
class RegionPass:
    """One pass in which a beam sees some of a region."""

    time_s: float  # Of the ground track's closest approach to the region's centre.
    ascending: bool
    cross_track_m: float  # How far the centre then lies to the right of the track.
    covered: float  # The share of the region's area that lies within the swath.

    def span_s(self, orbit: Orbit) -> tuple[float, float]:
        """The times between which the radar may see the region in this pass."""
        middle_s, half_s = round(self.time_s), half_pass_s(orbit)
        return middle_s - half_s, middle_s + half_s


def half_pass_s(orbit: Orbit) -> float:
    """No region is seen for longer than this before or after the closest approach."""
    return orbit.period_s / 5


def mission_orbit(scene: Placement, instrument: Instrument) -> Orbit:
    """The orbit that a scene flies, with t = 0 at its start."""
    if scene.swath:
        return swath_orbit(scene, scene.swath, instrument)
    if scene.orbit.tle:
        return _tle_orbit(scene, instrument)
    if scene.orbit.node_local_time:
        orbit = circular_orbit(instrument.altitude_km * 1e3, scene.orbit.inclination_deg)
        return _with_start_time(scene, orbit)
    assert scene.region
    return _phased_pass(scene, scene.region, instrument)


def find_passes(
    orbit: Orbit, region: Region, instrument: Instrument, span_s: float
) -> list[RegionPass]:
    """Find the passes in which the outermost beam's swath holds any part of a region.

    A point is in the swath if, at some time, it is no further from nadir than the far edge of the
    beam's usable footprint. A pass counts if its closest approach is from t = 0 to ``span_s``.
    """
    shape = region.center_lon, region.center_lat, region.width_km * 1e3, region.height_km * 1e3
    grid, steps = region_grid(*shape, 1.0), np.linspace(0, 1, _REGION_NODES)
    points_m = grid.ground(*np.meshgrid(steps * grid.columns, steps * grid.rows)).reshape(-1, 3)
    side = np.r_[1, np.full(_REGION_NODES - 2, 2), 1]
    area = np.outer(side, side).ravel()  # The trapezium rule, on an equal-area projection.
    centre_m = earth.from_lonlat(region.center_lon, region.center_lat)
    radius_m, look_rad = earth.length(points_m - centre_m).max(), edge_looks_rad(instrument).max()

    times_s, distances_m, ascending = closest_approaches(orbit, centre_m, span_s)
    widest_m = coverage.widest_reach_m(instrument, orbit, np.linspace(0, orbit.period_s, 64))
    is_near, found = distances_m < radius_m + 1.2 * widest_m, []
    offsets_s = np.arange(0, half_pass_s(orbit), _TRACK_STEP_S)
    for time_s, is_ascending in zip(times_s[is_near], ascending[is_near], strict=True):
        track_s = time_s + np.r_[-offsets_s[:0:-1], offsets_s]
        nadir_m, reach_m = nadir_point(orbit, track_s), coverage.reach_m(orbit, track_s, look_rad)
        close = earth.length(nadir_m - centre_m) <= radius_m + reach_m
        # |p − n| ≤ r, squared and with the terms of nadir n and reach r moved to one side.
        spare_m2 = reach_m[close] ** 2 - earth.dot(nadir_m, nadir_m)[close]
        most_m2 = (2 * points_m @ nadir_m[close].T + spare_m2).max(axis=1, initial=-np.inf)
        is_seen = earth.dot(points_m, points_m) <= most_m2
        if is_seen.any():
            across_m = abeam_distance_m(orbit, np.array([time_s]), centre_m).item()
            covered = float(area[is_seen].sum() / area.sum())
            found.append(RegionPass(float(time_s), bool(is_ascending), across_m, covered))
    return found


def region_orbit(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """An orbit that has the region abeam at t = 0: a fixed track's next pass, or a moved one."""
    return (_next_pass if scene.orbit.track_key else _phased_pass)(scene, region, instrument)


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
    """Date an orbit, and turn its plane to the node's local time if the scene gives one."""
    if scene.orbit.start:
        orbit = replace(orbit, epoch=_epoch(scene.orbit.start))
    if not scene.orbit.node_local_time:
        return orbit
    # Mean solar time is UTC plus an hour for every 15° of longitude east.
    start = datetime.fromisoformat(orbit.epoch)
    local = datetime.combine(start.date(), time.fromisoformat(scene.orbit.node_local_time))
    return replace(orbit, node_lon_rad=2 * math.pi * ((local - start) / timedelta(days=1)))


def _with_origin_at(orbit: Orbit, time_s: int) -> Orbit:
    """The same orbit, with its times counted from a later moment."""
    epoch = str(datetime.fromisoformat(orbit.epoch) + timedelta(seconds=time_s))
    if isinstance(orbit, TleOrbit):
        return replace(orbit, epoch=epoch)
    assert isinstance(orbit, CircularOrbit)
    return replace(
        orbit,
        epoch=epoch,
        phase_rad=orbit.phase_rad + 2 * math.pi * time_s / orbit.period_s,
        node_lon_rad=orbit.node_lon_rad + orbit.node_rate_rad_s * time_s,
    )


def _epoch(start: str) -> str:
    return start.removesuffix("Z").replace("T", " ")


def _next_pass(scene: Placement, region: Region, instrument: Instrument) -> Orbit:
    """The scene's orbit, with t = 0 at the next pass that has the region's centre in the swath."""
    orbit = mission_orbit(scene, instrument)
    centre_m = earth.from_lonlat(region.center_lon, region.center_lat)
    time_s, distance_m, ascending = closest_approaches(orbit, centre_m, _SEARCH_DAYS * DAY_S)
    direction = scene.overpass.direction
    allowed = (
        np.full(len(time_s), True) if not direction else ascending == (direction == "ascending")
    )
    innermost_rad = min(beam.look_rad for beam in instrument.beams)
    seen = allowed & (distance_m <= coverage.reach_m(orbit, time_s, innermost_rad))
    if not seen.any():
        kind = f"{direction} pass" if direction else "pass"
        raise InputError(
            f"{scene.orbit.track_key}: no {kind} within {_SEARCH_DAYS} days of "
            f"{orbit.epoch} has the region's centre in the swath; the nearest track is "
            f"{distance_m[allowed].min(initial=2e7) / 1e3:.0f} km away. Move the region, or use "
            f"another {'TLE' if scene.orbit.tle else 'orbit'}"
        )
    return _with_origin_at(orbit, round(time_s[seen][0]))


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
    first_day = (datetime.fromisoformat(orbit.epoch) - fitted) / timedelta(days=1)
    last_day = first_day + (scene.overpass.days or 0)
    if (age_days := max(abs(first_day), abs(last_day))) > _FRESH_TLE_DAYS:
        what = "orbit.start" if age_days == abs(first_day) else "the last of overpass.days"
        _warn(
            f"{scene.name}: {what} is {age_days:.0f} days from the TLE's epoch of "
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


# Nadir moves by this share of the reach between samples. The scallops that the samples' circles
# leave in the swath's edge are then at most 0.12% of the reach deep.
_STEP_IN_REACHES = 0.1
_SHORTEST_STEP_S = 0.5


@dataclass(frozen=True)
class Visits:
    """When the swath passed over each point of a grid. The arrays are (lat, lon)."""

    count: np.ndarray
    first_s: np.ndarray  # The first moment in the swath, or infinity.
    longest_gap_s: np.ndarray  # The waits before the first visit and after the last count too.
    swath_m: float  # The mean width along the ground.


def count_visits(
    instrument: Instrument, orbit: Orbit, span_s: float, lat_deg: np.ndarray, lon_deg: np.ndarray
) -> Visits:
    """Follow the outermost beam's swath over a global grid, from t = 0 to ``span_s``.

    A point is in the swath while it is no further from nadir than the beam's centre, which is how
    swaths are quoted. The fore and aft looks of one pass make one visit, midway between them.

    Parameters
    ----------
    lat_deg : (lat,)
        Rising latitudes.
    lon_deg : (lon,)
        Evenly spaced longitudes, which go once round the Earth.
    """
    look_rad, half_orbit_s = max(beam.look_rad for beam in instrument.beams), orbit.period_s / 2
    chord_m = reach_m(orbit, np.linspace(0, orbit.period_s, 64, endpoint=False), look_rad).mean()
    speed_m_s = 2 * math.pi * sphere.RADIUS_M / orbit.period_s
    step_s = max(_STEP_IN_REACHES * chord_m / speed_m_s, _SHORTEST_STEP_S)
    times_s = np.linspace(0, span_s, math.ceil(span_s / step_s) + 1)

    shape = len(lat_deg), len(lon_deg)
    count, first_s = np.zeros(shape, np.int32).ravel(), np.full(shape, np.inf).ravel()
    last_s, gap_s = np.zeros((2, count.size))
    # No place is visited twice in half an orbit, so each such stretch is counted in one go.
    for time_s in np.array_split(times_s, min(math.ceil(span_s / half_orbit_s), len(times_s))):
        seen, middle_s, length_s = _times_in_swath(orbit, look_rad, time_s, lat_deg, lon_deg)
        first_s[seen] = np.minimum(first_s[seen], middle_s - length_s / 2)
        # A visit that two stretches share counts once.
        is_new = (count[seen] == 0) | (middle_s - last_s[seen] > half_orbit_s)
        seen, middle_s = seen[is_new], middle_s[is_new]
        gap_s[seen] = np.maximum(gap_s[seen], middle_s - last_s[seen])
        count[seen] += 1
        last_s[seen] = middle_s
    gap_s = np.maximum(gap_s, span_s - last_s)
    swath_m = 4 * sphere.RADIUS_M * math.asin(chord_m / 2 / sphere.RADIUS_M)
    return Visits(count.reshape(shape), first_s.reshape(shape), gap_s.reshape(shape), swath_m)


def _times_in_swath(
    orbit: Orbit, look_rad: float, time_s: np.ndarray, lat_deg: np.ndarray, lon_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flat indices of the points that some even times see, and each stay's middle and length.

    A parallel is a circle of radius ρ at a height z, and nadir lies at ρₙ and zₙ. The chord between
    them is within the reach r while cos Δλ ≥ (ρ² + ρₙ² + (z − zₙ)² − r²)/(2·ρ·ρₙ). That gives one
    run of longitudes for each time and parallel, of which only the two ends need marking.
    """
    nadir_m, reach = nadir_point(orbit, time_s), reach_m(orbit, time_s, look_rad)[:, None]
    radius_m, _, height_m = earth.from_lonlat(0.0, lat_deg).T
    own_radius_m = np.maximum(np.hypot(nadir_m[:, :1], nadir_m[:, 1:2]), 1e-3)
    squares_m2 = radius_m**2 + own_radius_m**2 + (height_m - nadir_m[:, 2:]) ** 2 - reach**2
    cosine = squares_m2 / (2 * radius_m * own_radius_m)
    sample, row = np.nonzero(cosine < 1)

    columns = len(lon_deg)
    half = np.arccos(np.maximum(cosine[sample, row], -1)) * columns / (2 * np.pi)
    middle = (earth.to_lonlat(nadir_m)[0][sample] - lon_deg[0]) * columns / 360
    start = np.ceil(middle - half).astype(int)
    length = np.minimum(np.floor(middle + half).astype(int) + 1 - start, columns)
    # Each row is laid out twice over, so that a run may pass the date line.
    start = row * 2 * columns + start % columns
    ends, signs = np.r_[start, start + length], np.repeat([1.0, -1.0], len(start))

    def total(values: np.ndarray) -> np.ndarray:
        steps = np.bincount(ends, signs * np.tile(values, 2), 2 * columns * len(lat_deg))
        return steps.cumsum().reshape(-1, 2, columns).sum(axis=1).ravel()

    samples = total(np.ones(len(start)))
    seen, step_s = np.flatnonzero(samples), np.ptp(time_s) / max(1, len(time_s) - 1)
    middle_s = time_s[0] + step_s * total(sample)[seen] / samples[seen]
    return seen, middle_s, step_s * (samples[seen] - 1)
