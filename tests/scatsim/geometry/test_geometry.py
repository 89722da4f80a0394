"""The ellipsoid, the orbit and the scan, against pyproj and differenced positions."""

import numpy as np
import pyproj
import pytest

from scatsim.geometry import earth, scan
from scatsim.geometry.orbit import SunSynchronousOrbit, nadir_point

GEOD = pyproj.Geod(ellps="WGS84")
TO_XYZ = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
LON = np.array([0.0, 25, -179.9, 180, 77, -60])
LAT = np.array([0.0, 37.3, -45, 81, 89.9, -89.9])
ORBIT = SunSynchronousOrbit(800e3, 0.3, 2.0)
TIME_S = np.linspace(-100, 6000, 23)


def xyz(lon, lat, height_m=0.0):
    return np.stack(TO_XYZ.transform(lon, lat, np.full_like(lon, height_m)), axis=-1)


def test_points_and_verticals_are_projs():
    assert earth.length(earth.from_lonlat(LON, LAT) - xyz(LON, LAT)).max() < 1e-6
    assert np.allclose(earth.to_lonlat(xyz(LON, LAT)), (LON, LAT), rtol=0, atol=1e-11)
    above = xyz(LON, LAT, 3000e3)
    up = (above - xyz(LON, LAT)) / 3000e3
    assert earth.length(earth.surface_normal(xyz(LON, LAT)) - up).max() < 1e-12
    assert earth.length(earth.geodetic_up(above) - up).max() < 1e-10
    assert earth.length(earth.intersect(above, -up) - xyz(LON, LAT)).max() < 1e-6


@pytest.mark.parametrize("azimuth_deg", [0.0, 40, -120])
def test_bearing_and_curvature_are_a_geodesics(azimuth_deg):
    here, azimuth = xyz(LON, LAT), np.full(6, azimuth_deg)
    ahead, behind = (xyz(*GEOD.fwd(LON, LAT, azimuth, np.full(6, s))[:2]) for s in (2e3, -2e3))
    tangent = earth.unit(ahead - behind)
    assert np.degrees(earth.bearing_rad(here, tangent)) == pytest.approx(azimuth, abs=1e-6)
    bend = earth.length(ahead - 2 * here + behind) / 2e3**2
    assert earth.curvature(here, tangent) == pytest.approx(bend, rel=1e-6, abs=0)


def test_rotation_is_right_handed():
    x, y, z = np.eye(3)
    assert earth.rotate(x + z, z, np.array(np.pi / 2)) == pytest.approx(y + z)


def test_velocity_and_acceleration_are_derivatives():
    position, velocity = ORBIT.state(TIME_S)
    before, after = ORBIT.state(TIME_S - 0.01), ORBIT.state(TIME_S + 0.01)
    assert earth.length((after[0] - before[0]) / 0.02 - velocity).max() < 1e-5
    # The plane's yearly turn, which J2 drives, is left out: 2 Ω v is 3 mm/s².
    differenced = (after[1] - before[1]) / 0.02
    assert earth.length(differenced - earth.acceleration(position, velocity)).max() < 3.1e-3


def test_the_orbit_keeps_its_local_time():
    assert np.degrees(ORBIT.inclination_rad) == pytest.approx(98.6, abs=0.01)  # As in any table.
    time_s = np.array([0, 1000]) * ORBIT.period_s
    lon, _ = earth.to_lonlat(nadir_point(ORBIT, time_s))
    assert (np.diff(lon + time_s / 240)[0] + 180) % 360 == pytest.approx(180, abs=0.01)


@pytest.mark.parametrize("scan_deg", [0, 90, 200])
def test_the_scan_turns_clockwise_from_ahead_about_the_vertical(scan_deg):
    position, velocity = ORBIT.state(TIME_S)
    direction = scan.boresight(position, velocity, np.radians(scan_deg), np.radians(46))
    nadir = nadir_point(ORBIT, TIME_S)
    down = earth.unit(nadir - position)
    assert earth.dot(direction, down) == pytest.approx(np.cos(np.radians(46)))
    ground, here = earth.intersect(position, direction), earth.to_lonlat(nadir)
    heading, _, _ = GEOD.inv(*here, *earth.to_lonlat(nadir_point(ORBIT, TIME_S + 0.01)))
    bearing, _, _ = GEOD.inv(*here, *earth.to_lonlat(ground))
    # The ellipsoid's two curvatures skew the track from the velocity by under 0.03°.
    assert (bearing - heading - scan_deg + 180) % 360 == pytest.approx(180, abs=0.03)
    light_m = scan.round_trip_s(position, direction) * 299_792_458 / 2
    assert (
        earth.length(position + direction * light_m[:, None] - xyz(*earth.to_lonlat(ground))).max()
        < 1e-5
    )
    for axis, (turn, tilt) in zip(scan.beam_axes(direction, down), np.eye(2) * 1e-6, strict=True):
        moved = scan.boresight(
            position, velocity, np.radians(scan_deg) + turn, np.radians(46) + tilt
        )
        assert earth.length(earth.unit(moved - direction) - axis).max() < 1e-5
