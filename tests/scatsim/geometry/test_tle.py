import json
import pickle
import tomllib
from datetime import datetime

import numpy as np
import pytest
from sgp4.api import Satrec, jday
from sgp4.io import fix_checksum
from sgp4.propagation import gstime

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings
from scatsim.geometry.orbit import nadir_point
from scatsim.geometry.tle import TleOrbit
from scatsim.instrument.load import load_instrument
from scatsim.scene.load import load_scene
from scatsim.scene.placement import Placement, place

# SMAP, on 3 September 2020.
ONE = "1 40376U 15003A   20247.33652497  .00000025  00000-0  13841-4 0  9991"
TWO = "2 40376  98.1240 252.7233 0001762  90.8135 269.3273 14.63327320298611"
TLE = f"{ONE}\n{TWO}"
ORBIT = TleOrbit(ONE, TWO, "2020-09-04 01:02:03")
REGION = {"center_lat": 37.3, "center_lon": 25, "width_km": 100, "height_km": 100}


def scene(tle=TLE, start="2020-09-03T12:00:00Z", **tables):
    tables = tables if "swath" in tables else {"region": REGION, **tables}
    return validate_settings(Placement, {"orbit": {"tle": tle, "start": start}, **tables}, "s.toml")


@pytest.mark.parametrize("time_s", [-4000.3, 0, 29.999, 30, 86_400 * 5 + 7.7])
def test_position_is_sgp4s_turned_by_sidereal_time(time_s):
    day, fraction = jday(2020, 9, 4, 1, 2, 3)
    _, (x, y, z), _ = Satrec.twoline2rv(ONE, TWO).sgp4(day, fraction + time_s / 86_400)
    turned = (x + 1j * y) * np.exp(-1j * gstime(day + fraction + time_s / 86_400))
    expected = 1e3 * np.array([turned.real, turned.imag, z])
    # gstime takes a Julian date in one float, whose steps of 40 µs are 2 cm.
    assert earth.length(ORBIT.state(np.array(time_s))[0] - expected) < 0.03


def test_the_tles_epoch_is_at_the_ascending_node():
    """Its argument of perigee and mean anomaly add up to 360°, as is usual."""
    orbit = TleOrbit(ONE, TWO, "2020-09-03 08:04:36")
    assert abs(orbit.elements_time - datetime(2020, 9, 3, 8, 4, 36)).total_seconds() < 0.5
    position, velocity = orbit.state(np.arange(11) * orbit.period_s)
    assert np.abs(position[:, 2]).max() < 7500  # One second of flight.
    assert (velocity[:, 2] > 0).all()


@pytest.mark.parametrize("middle_s", [0.0, 11.0, 960.0, 800_010.0])
def test_motion_is_smooth_and_velocity_is_its_derivative(middle_s):
    offset_s = np.arange(-32, 33) / 1024
    position, velocity = ORBIT.state(middle_s + offset_s)
    fit = np.polynomial.polynomial.polyfit(offset_s, position - position[32], 3)
    smooth = np.polynomial.polynomial.polyval(offset_s, fit).T
    assert np.abs(position - position[32] - smooth).max() < 1e-6
    assert np.abs(fit[1] - velocity[32]).max() < 1e-5


def test_a_state_does_not_depend_on_the_times_asked_with_it():
    time_s = np.array([[-5000.0, 3.25], [959.9, 90_000.0]])
    position, _ = pickle.loads(pickle.dumps(ORBIT)).state(time_s)
    for index in np.ndindex(2, 2):
        assert (position[index] == ORBIT.state(time_s[index])[0]).all()


@pytest.mark.parametrize("direction", [None, "ascending", "descending"])
def test_the_next_pass_is_the_first_that_a_plain_search_finds(direction):
    smap = load_instrument("smap")
    orbit = place(scene(overpass={"direction": direction}), smap).orbit
    track = nadir_point(TleOrbit(ONE, TWO, "2020-09-03 12:00:00"), np.arange(0, 4 * 86_400, 5.0))
    distance_m = earth.length(track - earth.from_lonlat(25, 37.3))
    found = (distance_m[1:-1] < np.minimum(distance_m[:-2], distance_m[2:])) & (
        distance_m[1:-1] < smap.sight.ground_range_m
    )
    if direction:
        found &= (track[2:, 2] > track[:-2, 2]) == (direction == "ascending")
    waited = datetime.strptime(orbit.epoch, "%Y-%m-%d %H:%M:%S") - datetime(2020, 9, 3, 12)
    assert waited.total_seconds() == pytest.approx(5 * (np.flatnonzero(found)[0] + 1), abs=3)


@pytest.mark.parametrize(
    "pasted",
    [
        f"SMAP\r\n{ONE}\r\n{TWO}\r\n",
        f"\n  0 SMAP\n  {ONE}  \n\n  {TWO}",
        [ONE, TWO],
        TLE.replace(" ", "\xa0"),
    ],
)
def test_tles_are_read_as_pasted(pasted):
    assert scene(pasted) == scene()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_tle_file_is_kept_by_its_contents(tmp_path, encoding):
    path = tmp_path / "smap é.tle"
    path.write_bytes(f"SMAP\r\n{ONE}\r\n{TWO}\r\n".encode(encoding))
    assert scene(str(path)) == scene()
    text = f'[swath]\norbits = 1\n[orbit]\ntle = "{path.name}"'
    (tmp_path / "beside.toml").write_text(text, encoding="utf-8")
    assert load_scene(tmp_path / "beside.toml").orbit.tle == TLE


@pytest.mark.parametrize(
    "written",
    [
        "2020-09-03T12:00:00Z",
        "2020-09-03 12:00:00",
        "2020-09-03T14:00:00+02:00",
        '"2020-09-03 12:00 UTC"',
        '"2020-09-03t07:00:00.2-05:00"',
    ],
)
def test_start_times_become_utc_text(written):
    read = scene(start=tomllib.loads(f"start = {written}")["start"])
    assert hash(read) == hash(scene())
    assert Placement(**json.loads(json.dumps(read.model_dump()))) == scene()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tle": f"{ONE}\n{TWO[:-1]}7"}, "orbit.tle: line 2 ends in the checksum 7"),
        ({"tle": f"{' '.join(ONE.split())}\n{TWO}"}, "line 1 needs 69"),
        ({"tle": f"{ONE}\n{TWO.replace('98.1240', '98.124O')}"}, "not a number"),
        ({"tle": f"{ONE}\n{fix_checksum(TWO.replace('40376', '40377'))}"}, "different satellites"),
        ({"tle": ONE}, "two lines"),
        ({"tle": f"{TLE}\n{TLE}"}, "2 element sets"),
        ({"tle": "absent.tle"}, "absent.tle is neither"),
        ({"start": "next Tuesday"}, "orbit.start"),
        ({"start": 2020}, "orbit.start"),
        ({"overpass": {"cross_track_km": 5}}, "overpass.cross_track_km"),
        ({"swath": {"orbits": 1, "start_lat": 5}}, "swath.start_lat"),
        ({"region": {**REGION, "center_lat": 90}}, "no pass within 16 days"),
        ({"tle": f"{ONE}\n{fix_checksum(TWO.replace('14.633', ' 1.002'))}"}, "altitude is 35"),
    ],
)
def test_bad_orbits_are_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        place(scene(**changes), load_instrument("smap"))


def test_a_stale_tle_and_another_altitude_are_warned_of():
    with pytest.warns(ScatsimWarning, match="days from the TLE's epoch"):
        place(scene(start="2021-01-01"), load_instrument("smap"))
    with pytest.warns(ScatsimWarning, match="set altitude_km"):
        place(scene(), load_instrument("ku"))


def test_a_swath_starts_at_the_start_and_its_grid_carries_the_orbit():
    acquisition = place(scene(swath={"duration_s": 60}), load_instrument("smap"))
    assert acquisition.orbit.epoch == "2020-09-03 12:00:00"
    settings = json.loads(json.dumps(acquisition.grid.settings()))
    assert grid_from_settings(settings) == acquisition.grid


OMM = {
    "OBJECT_NAME": "SMAP",
    "EPOCH": "2020-09-03T08:04:35.757408",
    "MEAN_MOTION": 14.6332732,
    "ECCENTRICITY": 0.0001762,
    "INCLINATION": 98.124,
    "RA_OF_ASC_NODE": 252.7233,
    "ARG_OF_PERICENTER": 90.8135,
    "MEAN_ANOMALY": 269.3273,
    "EPHEMERIS_TYPE": 0,
    "NORAD_CAT_ID": 40376,
    "BSTAR": 1.3841e-5,
}
OMM_CSV = f"{','.join(OMM)}\r\n{','.join(map(str, OMM.values()))}\r\n"
OMM_KVN = "CCSDS_OMM_VERS = 2.0\nCREATION_DATE  =\nCOMMENT a, b\nMEAN_ELEMENT_THEORY = SGP/SGP4\n"
OMM_KVN += "".join(f"{key:18} = {value}\n" for key, value in OMM.items())
OMM_TAGS = "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())
OMM_XML = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml"><omm><body>'
    f"<segment><data><meanElements>{OMM_TAGS}</meanElements></data></segment></body></omm></ndm>"
)


@pytest.mark.parametrize(
    "text",
    [
        OMM_CSV,
        OMM_KVN,
        OMM_KVN.replace("98.124", "98.124 [deg]").replace("2020-09-03", "2020-247"),
        OMM_XML,
        json.dumps([OMM]),
        json.dumps(OMM | {"NORAD_CAT_ID": 100_376, "MEAN_ANOMALY": "-90.6727"}),
        json.dumps(OMM | {"NORAD_CAT_ID": 799_500_001}),
    ],
)
def test_an_omm_gives_the_orbit_of_its_tle(tmp_path, text):
    (tmp_path / "elements").write_text(text)
    time_s = np.array([0.0, 86_400])
    for given in (text, tmp_path / "elements", OMM):
        orbit = TleOrbit(*scene(given).orbit.tle.splitlines(), ORBIT.epoch)
        assert earth.length(orbit.state(time_s)[0] - ORBIT.state(time_s)[0]).max() < 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps([OMM, OMM]), "2 element sets"),
        (OMM_KVN * 3, "3 element sets"),
        (OMM_KVN.replace("SGP/SGP4", "DSST"), "MEAN_ELEMENT_THEORY is DSST"),
        (json.dumps(OMM | {"EPHEMERIS_TYPE": 4}), "EPHEMERIS_TYPE is 4"),
        (json.dumps(OMM | {"BSTAR": None}), "lacks BSTAR"),
        (json.dumps(OMM | {"INCLINATION": "high"}), "INCLINATION must be a number"),
        (json.dumps(OMM | {"EPOCH": "04:35.8"}), "EPOCH"),
        (OMM_XML[:-9], "damaged"),
    ],
)
def test_an_omm_that_sgp4_cannot_use_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        scene(text)
