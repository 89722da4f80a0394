"""Lists of passes and maps of coverage, which come from geometry alone."""

import json
from datetime import time

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import scatsim
from pipelines.cli import app
from pipelines.run.plan import plan_run
from scatsim import InputError, ScatsimWarning
from scatsim.acquisition.passes import mission_orbit
from scatsim.geometry import earth
from scatsim.geometry.orbit import nadir_point
from validation.passes import ELEMENTS, START

DAWN = {"start": "2024-03-01T09:20:00Z", "node_local_time": "06:00"}


def scene(lat=10, lon=100, side_km=20, **tables):
    region = {"center_lat": lat, "center_lon": lon, "width_km": side_km, "height_km": side_km}
    return {"region": region, **tables}


@pytest.fixture(autouse=True)
def without_the_shoreline(monkeypatch):
    """It takes seconds to load, and the validation uses it."""
    monkeypatch.setattr("pipelines.api.missions.find_spec", lambda name: None)


@pytest.mark.parametrize("lat", [-70, 0, 45])
@pytest.mark.parametrize("direction", ["ascending", "descending"])
def test_the_first_pass_is_the_scenes_usual_one(lat, direction):
    overpass = {"cross_track_km": -420, "direction": direction}
    found = scatsim.passes(scene(lat, 180, overpass=overpass), "seawinds", days=2)
    first = found.isel(overpass=0)
    assert first.time == np.datetime64("2000-01-01")
    assert (first.direction, first.covered) == (direction, 1)
    assert first.cross_track_km == pytest.approx(-420, abs=0.1)
    assert set(found.direction.values) == {"ascending", "descending"}


def test_a_pole_is_passed_once_an_orbit():
    found = scatsim.passes(scene(90, 0, 400), "seawinds", days=1)
    period_s = plan_run(scene(), "seawinds").acquisition.orbit.period_s
    assert np.diff(found.time) / np.timedelta64(1, "s") == pytest.approx([period_s] * 14, abs=1)
    assert ((found.covered > 0) & (found.covered < 1)).all()


def test_passes_over_the_equator_are_at_the_nodes_local_time():
    found = scatsim.passes(scene(0, -75, orbit=DAWN), "seawinds", days=30)
    local = found.time + np.timedelta64(-5, "h")
    hours = local.dt.hour + local.dt.minute / 60
    # The swath's half width is 8.4° of longitude, or 34 minutes.
    assert abs(hours - np.where(found.direction == "ascending", 6, 18)).max() < 0.6
    assert hours[found.direction == "ascending"].mean() == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("given", ["6:00", "06:00:00", time(6)])
def test_a_local_time_is_read_in_any_usual_form(given):
    loaded = scatsim.load_scene(scene(orbit={"node_local_time": given}))
    assert loaded.orbit.node_local_time == "06:00"


@pytest.mark.parametrize("orbit", [DAWN, {"tle": ELEMENTS, "start": START}])
def test_one_pass_of_a_fixed_track_is_among_those_listed(orbit):
    table = scene(orbit=orbit, overpass={"direction": "descending"})
    found = scatsim.passes(table, "seawinds", days=5)
    assert set(found.direction.values) == {"descending"}
    alone = plan_run(table, "seawinds").acquisition.orbit
    [same] = np.flatnonzero(found.time == np.datetime64(alone.epoch))
    distance_m = earth.length(nadir_point(alone, np.zeros(1)) - earth.from_lonlat(100, 10))
    assert distance_m.item() / 1e3 == pytest.approx(abs(found.cross_track_km[same].item()), abs=1)


def test_a_swath_crosses_the_equator_at_the_local_time():
    table = {"swath": {"orbits": 1, "start_lat": -40}, "orbit": DAWN}
    orbit = mission_orbit(scatsim.load_scene(table), scatsim.load_instrument("ku"))
    time_s = np.arange(0, 1500.0)
    lon, lat = earth.to_lonlat(nadir_point(orbit, time_s))
    node = np.abs(lat).argmin()
    assert lat[0] == pytest.approx(-40, abs=0.01)
    assert (9 + 20 / 60 + time_s[node] / 3600 + lon[node] / 15) % 24 == pytest.approx(6, abs=0.01)


def test_a_region_that_is_never_seen_has_an_empty_list_and_no_run():
    table = scene(60, orbit=DAWN | {"inclination_deg": 20}, overpass={"days": 2})
    assert scatsim.passes(table).sizes["overpass"] == 0
    with pytest.raises(InputError, match="no pass sees the region in the 2 days"):
        scatsim.simulate(table)


def test_days_that_outlast_a_tle_are_warned_of():
    with pytest.warns(ScatsimWarning, match="last of overpass.days is 22 days"):
        scatsim.passes(scene(orbit={"tle": ELEMENTS, "start": START}), "seawinds", days=20)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (scene(overpass={"days": 101}), "days: .*100"),
        (scene(overpass={"days": 0}), "days: .*greater than 0"),
        ({"swath": {"orbits": 1}, "overpass": {"days": 1}}, r"is for a \[region\]"),
        (scene(orbit={"node_local_time": "25:00"}), "not a time of day"),
        (scene(orbit={"node_local_time": 6}), "not a time of day"),
        (scene(orbit=DAWN | {"tle": ELEMENTS}), "tle has its own node"),
        (scene(orbit=DAWN, overpass={"cross_track_km": 5}), "node_local_time sets the track"),
        ({"swath": {"orbits": 1, "start_lon": 5}, "orbit": DAWN}, "sets the longitude"),
    ],
)
def test_a_scene_that_cannot_be_flown_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        plan_run(table, "seawinds")


def test_too_many_passes_are_refused_with_days_that_would_do(monkeypatch):
    monkeypatch.setattr("scatsim.scene.placement.MAX_PASSES", 10)
    with pytest.raises(InputError, match=r"15 passes, over the limit of 10 in one run; use 0\.6 d"):
        plan_run(scene(90, 0, 200, overpass={"days": 1}), "seawinds")
    plan_run(scene(90, 0, 200, overpass={"days": 0.6}), "seawinds")


@pytest.mark.parametrize("days", [0, -1, 101, np.nan, "3", True])
def test_days_are_limited(days):
    for call in (lambda: scatsim.passes("coast", days=days), lambda: scatsim.coverage(days=days)):
        with pytest.raises(InputError, match=r"days: must be a number from 0\.001 to 100"):
            call()


def test_an_equatorial_orbit_covers_a_band_once_in_each_turn_over_the_ground():
    found = scatsim.coverage("seawinds", {"orbit": {"inclination_deg": 0}}, days=1, grid_deg=0.5)
    half_rad = found.swath_km.item() / 2 / 6371
    # The grid's rows are 0.5° apart, and the band's edge is 8° from the equator.
    assert found.covered[-1] == pytest.approx(np.sin(half_rad), abs=np.radians(0.25))
    period_h = plan_run(scene(), "seawinds").acquisition.orbit.period_s / 3600
    turn_h = 1 / (1 / period_h - 1 / 23.93)
    band = found.sel(lat=slice(-7, 7))
    assert set(np.unique(band.visits)) == {13, 14}
    assert band.longest_gap_h.values == pytest.approx(turn_h, abs=0.05)
    far = found.sel(lat=slice(10, 90))
    assert not far.visits.any()
    assert (far.longest_gap_h == 24).all()
    assert far.mean_revisit_h.isnull().all()


@pytest.mark.parametrize(("lat", "lon"), [(1, 179), (-45, -179), (85, 11)])
def test_visits_and_gaps_are_those_of_the_listed_passes(lat, lon):
    found = scatsim.coverage("smap", {"orbit": DAWN}, days=4, grid_deg=2).sel(lat=lat, lon=lon)
    listed = scatsim.passes(scene(lat, lon, 0.1, orbit=DAWN), "smap", days=4)
    hours = (listed.time - np.datetime64("2024-03-01T09:20")) / np.timedelta64(1, "h")
    # The swath's half width is from 500 to 516 km, and a listed pass may be a footprint's edge.
    inside, near = (hours.values[abs(listed.cross_track_km) < km] for km in (499, 520))
    assert len(inside) <= found.visits <= len(near)
    least, most = (np.diff([0, *each, 96]).max() for each in (near, inside))
    assert least - 0.03 <= found.longest_gap_h <= most + 0.03


def test_the_commands_print_and_write(tmp_path):
    run = CliRunner().invoke
    assert "3 passes in 1 day" in run(app, ["passes", "coast", "--days", "1"]).output
    rows = json.loads(run(app, ["passes", "coast", "--days", "1", "--json"]).output)
    assert rows[0]["time"] == "2000-01-01T00:00:00Z"
    words = ["coverage", "smap", "--days", "0.3", "--grid-deg", "5", "--out", str(tmp_path)]
    assert "7.2 h" in run(app, words).output
    assert (tmp_path / "coverage.png").stat().st_size > 10_000
    with xr.open_dataset(tmp_path / "coverage.nc") as found:
        assert found.visits.dims == ("lat", "lon")
        assert (np.diff(found.covered) > 0).all()
