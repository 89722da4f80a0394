"""Regions and swaths under a circular orbit of any inclination."""

import json

import numpy as np
import pyproj
import pytest

from scatsim import InputError, load_instrument, load_scene
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings
from scatsim.geometry.orbit import circular_orbit, nadir_point
from scatsim.scene.placement import Placement, place


def placed(inclination_deg, **tables):
    scene = Placement(orbit={"inclination_deg": inclination_deg}, **tables)
    return place(scene, load_instrument("ku"), grid_km=10)


def region(lat):
    return {"center_lat": lat, "center_lon": -70, "width_km": 40, "height_km": 40}


@pytest.mark.parametrize("inclination_deg", [0, 28.5, 51.6, 90, 150])
def test_the_orbit_has_its_inclination_and_its_velocity_is_its_derivative(inclination_deg):
    orbit, time_s = circular_orbit(500e3, inclination_deg), np.linspace(0, 20_000, 9)
    position, velocity = orbit.state(time_s)
    change = (orbit.state(time_s + 0.01)[0] - orbit.state(time_s - 0.01)[0]) / 0.02
    assert velocity == pytest.approx(change, abs=1e-3)
    inertial = velocity + np.cross([0, 0, earth.ROTATION_RAD_S], position)
    pole = earth.unit(np.cross(position, inertial))
    # The node's own drift, under 8° a day, tilts this by up to 0.04°.
    assert np.degrees(np.arccos(pole[:, 2])) == pytest.approx(inclination_deg, abs=0.05)


def test_the_space_stations_node_drifts_five_degrees_west_a_day():
    orbit = circular_orbit(415e3, 51.64)
    lon, _ = earth.to_lonlat(orbit.state(np.array(orbit.period_s))[0])
    drift = lon + np.degrees(earth.ROTATION_RAD_S * orbit.period_s)
    assert drift * 86_400 / orbit.period_s == pytest.approx(-4.96, abs=0.05)


@pytest.mark.parametrize("direction", ["ascending", "descending"])
@pytest.mark.parametrize(("inclination_deg", "lat"), [(51.6, 45), (20, -12), (90, 60), (130, -30)])
def test_a_region_lies_where_it_is_asked_to(inclination_deg, lat, direction):
    overpass = {"cross_track_km": 400, "direction": direction}
    orbit = placed(inclination_deg, region=region(lat), overpass=overpass).orbit
    lons, lats = earth.to_lonlat(nadir_point(orbit, np.array([0, 0.1])))
    geod = pyproj.Geod(ellps="WGS84")
    heading, *_ = geod.inv(lons[0], lats[0], lons[1], lats[1])
    bearing, _, distance_m = geod.inv(lons[0], lats[0], -70, lat)
    assert distance_m == pytest.approx(400e3, abs=100)
    assert (bearing - heading) % 360 == pytest.approx(90, abs=0.05)
    assert (lats[1] > lats[0]) == (direction == "ascending")


@pytest.mark.parametrize(
    ("inclination_deg", "lat"), [(0, 0), (0, -4), (180, 3), (51.6, 59), (3, 1)]
)
def test_a_region_is_reached_wherever_the_swath_goes(inclination_deg, lat):
    orbit = placed(inclination_deg, region=region(lat)).orbit
    assert earth.length(nadir_point(orbit, np.zeros(())) - earth.from_lonlat(-70, lat)) < 900e3


def test_a_swath_starts_where_asked_and_its_grid_remembers_the_orbit():
    swath = {"duration_s": 20, "start_lat": 30, "start_lon": 100}
    acquisition = placed(35, swath=swath)
    start = earth.to_lonlat(nadir_point(acquisition.orbit, np.zeros(())))
    assert start == pytest.approx((100, 30), abs=1e-3)
    assert (
        grid_from_settings(json.loads(json.dumps(acquisition.grid.settings()))) == acquisition.grid
    )


def test_what_the_orbit_cannot_reach_is_refused_by_name():
    with pytest.raises(InputError, match=r"inclination_deg: at 30° the swath stays within"):
        placed(30, region=region(60))
    with pytest.raises(InputError, match=r"stays within ±30\.0°"):
        placed(30, swath={"duration_s": 20, "start_lat": 40})
    with pytest.raises(InputError, match="inclination_deg"):
        load_scene({"region": region(0), "orbit": {"inclination_deg": 200}})
