"""Passes over a place: phasing a circular orbit to make one, or finding an orbit's own."""

import math
from dataclasses import replace

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.orbit import CircularOrbit, Orbit, abeam_point, nadir_point

# About 100 m. An equatorial orbit has one latitude at each distance, which a user must round.
_SAME_DEG = 1e-3


def phase_orbit(
    orbit: CircularOrbit, lon_deg: float, lat_deg: float, cross_track_m: float, ascending: bool
) -> CircularOrbit:
    """The orbit, moved to have the place ``cross_track_m`` to the right of its track at t = 0."""
    orbit = replace(orbit, phase_rad=0.0)
    # The latitude abeam depends on the phase alone, and is monotonic over each half orbit.
    quarter_s = orbit.period_s / 4
    south_s, north_s = -quarter_s if ascending else 3 * quarter_s, quarter_s
    for narrowing in range(4):
        time_s = np.linspace(south_s, north_s, 65)
        _, lat = earth.to_lonlat(abeam_point(orbit, time_s, cross_track_m))
        if narrowing == 0 and not lat[0] - _SAME_DEG <= lat_deg <= lat[-1] + _SAME_DEG:
            north, south = ("left", "right")[:: 1 if orbit.inclination_rad < math.pi / 2 else -1]
            raise InputError(
                f"overpass.cross_track_km: {cross_track_m / 1e3:.0f} km from the ground track "
                f"reaches latitudes {lat[0]:.1f}° to {lat[-1]:.1f}° only, not {lat_deg}°; the "
                f"north pole lies to the {north} of the track and the south pole to the {south}"
            )
        above = int(np.clip(np.searchsorted(lat, lat_deg), 1, len(lat) - 1))
        south_s, north_s = time_s[above - 1], time_s[above]
    orbit = replace(orbit, phase_rad=float(math.pi * (south_s + north_s) / orbit.period_s))
    return _turned(orbit, abeam_point(orbit, np.zeros(1), cross_track_m), lon_deg)


def nearest_polar_orbit(orbit: CircularOrbit, lon_deg: float, north: bool) -> CircularOrbit:
    """The orbit, moved to be nearest a pole at t = 0, over a given meridian."""
    orbit = replace(orbit, phase_rad=math.pi / 2 if north else -math.pi / 2)
    return _turned(orbit, nadir_point(orbit, np.zeros(1)), lon_deg)


def _turned(orbit: CircularOrbit, point_m: np.ndarray, lon_deg: float) -> CircularOrbit:
    """The orbit, turned about the Earth's axis by what takes a point to a meridian."""
    lon, _ = earth.to_lonlat(point_m)
    return replace(orbit, node_lon_rad=orbit.node_lon_rad + math.radians(lon_deg - lon[0]))


def approaches(orbit: Orbit, point_m: np.ndarray, span_s: float) -> tuple[np.ndarray, ...]:
    """The ground track's closest approaches to a point, from t = 0 to ``span_s``.

    Gives their times, their straight distances, and whether each is northbound.
    """
    step_s = 60.0
    time_s = np.arange(-2 * step_s, span_s + 2 * step_s, step_s)
    squared = earth.length(nadir_point(orbit, time_s) - point_m) ** 2
    time_s = time_s[1:-1][(squared[1:-1] < squared[:-2]) & (squared[1:-1] <= squared[2:])]
    for half_s in (step_s, 1.0):  # To the bottom of the parabola through three squared distances.
        around = nadir_point(orbit, time_s + half_s * np.array([[-1], [0], [1]]))
        before, middle, after = earth.length(around - point_m) ** 2
        time_s = time_s + half_s * (before - after) / (2 * (before - 2 * middle + after))
    time_s = time_s[(time_s > -0.5) & (time_s <= span_s)]
    distance_m = earth.length(nadir_point(orbit, time_s) - point_m)
    return time_s, distance_m, orbit.state(time_s)[1][..., 2] > 0
