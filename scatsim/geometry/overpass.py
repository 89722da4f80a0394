"""Phasing a sun-synchronous orbit so that it passes a place in a chosen way."""

import math
from dataclasses import replace

import numpy as np

from scatsim.geometry import earth
from scatsim.geometry.orbit import SunSynchronousOrbit, abeam_point
from scatsim.problems import InputError


def phase_orbit(
    altitude_m: float, lon_deg: float, lat_deg: float, cross_track_m: float, ascending: bool
) -> SunSynchronousOrbit:
    """The orbit that has the place ``cross_track_m`` to the right of its track at t = 0."""
    orbit = SunSynchronousOrbit(altitude_m)
    # The latitude abeam depends on the phase alone, and is monotonic over each half orbit.
    quarter_s = orbit.period_s / 4
    south_s, north_s = -quarter_s if ascending else 3 * quarter_s, quarter_s
    for narrowing in range(4):
        time_s = np.linspace(south_s, north_s, 65)
        _, lat = earth.to_lonlat(abeam_point(orbit, time_s, cross_track_m))
        if narrowing == 0 and not lat[0] <= lat_deg <= lat[-1]:
            raise InputError(
                f"overpass.cross_track_km: {cross_track_m / 1e3:.0f} km from the ground track "
                f"reaches latitudes {lat[0]:.1f}° to {lat[-1]:.1f}° only, not {lat_deg}°; the "
                "north pole lies to the right of the track and the south pole to the left"
            )
        above = int(np.clip(np.searchsorted(lat, lat_deg), 1, len(lat) - 1))
        south_s, north_s = time_s[above - 1], time_s[above]
    orbit = replace(orbit, phase_rad=float(math.pi * (south_s + north_s) / orbit.period_s))
    lon, _ = earth.to_lonlat(abeam_point(orbit, np.zeros(1), cross_track_m))
    return replace(orbit, node_lon_rad=math.radians(lon_deg - lon[0]))
