"""Which bursts see a grid, and when a swath comes back."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from scatsim.acquisition import coverage
from scatsim.acquisition.coverage import first_revisit_s
from scatsim.acquisition.timeline import ELEVATION_OVERLAP, burst_length_s, rotation_timing
from scatsim.geometry import earth, scan
from scatsim.instrument.load import load_instrument
from scatsim.scene.placement import Placement, place


def region(lat, lon, km, **tables):
    return {
        "region": {"center_lat": lat, "center_lon": lon, "width_km": km, "height_km": km},
        **tables,
    }


def gridded_ground(instrument, orbit, rotation, index, bursts=slice(None), lines=9, nodes=3):
    """Transmit times, and points (bursts, lines, nodes, 3)."""
    timing, beam = rotation_timing(instrument, orbit, rotation), instrument.beams[index]
    bri_s = timing.bri_s[index]
    time_s = rotation * instrument.rotation_s + timing.offset_s[index]
    time_s = (time_s + np.arange(timing.bursts[index]) * bri_s)[bursts]
    middle_s = (time_s + burst_length_s(instrument, timing.pri_s[index]) / 2)[:, None, None]
    position, velocity = orbit.state(middle_s)
    scan_rad = instrument.spin_rad_s * (middle_s + np.linspace(-0.5, 0.5, nodes) * bri_s)
    scan_rad += instrument.separation_rad(beam) / 2 / np.sin(beam.look_rad)
    width_rad = instrument.usable_elevation * ELEVATION_OVERLAP * beam.elevation_width_rad
    look_rad = beam.look_rad + np.linspace(-0.5, 0.5, lines)[:, None] * width_rad
    return time_s, earth.intersect(position, scan.boresight(position, velocity, scan_rad, look_rad))


def on_grid(grid, ground, time_s):
    column, row = grid.locate(ground, time_s[:, None, None])
    if grid.column_period:
        column = column % grid.column_period
    return (column >= 0) & (column <= grid.columns) & (row >= 0) & (row <= grid.rows)


def planned(instrument, acquisition, rotation):
    listed = [
        (sweep.beam, burst)
        for sweep in coverage.sweeps(instrument, acquisition, rotation)
        for burst in range(sweep.start, sweep.stop)
    ]
    assert len(set(listed)) == len(listed)
    return set(listed)


@pytest.mark.parametrize(
    ("name", "scene", "grid"),
    [
        ("ku", region(37.3, 25, 250), None),
        ("l-band", region(-20, 180, 250, overpass={"cross_track_km": 0}), None),
        ("seawinds", region(10, 180, 400), "ease2-global"),
        ("seawinds", region(90, 0, 600), "EPSG:4326"),
        ("smap", region(37.3, 25, 200, overpass={"cross_track_km": -520}), "EPSG:32635"),
        ("smap", {"swath": {"duration_s": 40, "start_lat": 81}}, None),
        ("smap", {"swath": {"duration_s": 60, "start_lat": 81.5}}, "ease2-global"),
        ("l-band", {"swath": {"duration_s": 90, "start_lat": -5}}, "ease2-north"),
    ],
)
def test_no_burst_is_missed_and_few_are_needless(name, scene, grid):
    instrument = load_instrument(name)
    acquisition = place(Placement(**scene), instrument, grid=grid)
    possible = coverage.rotations(instrument, acquisition)
    needed = made = 0
    for rotation in range(possible.start - 2, possible.stop + 2):
        wanted = set()
        for beam in range(len(instrument.beams)):
            time_s, ground = gridded_ground(instrument, acquisition.orbit, rotation, beam, lines=5)
            hit = on_grid(acquisition.grid, ground, time_s).any(axis=(1, 2))
            hit &= (time_s >= acquisition.start_s) & (time_s < acquisition.stop_s)
            wanted |= {(beam, burst) for burst in np.flatnonzero(hit).tolist()}
        listed = planned(instrument, acquisition, rotation)
        assert wanted <= listed
        assert rotation in possible or not listed
        needed, made = needed + len(wanted), made + len(listed)
    assert 0 < made <= 1.15 * needed


@pytest.mark.parametrize(
    ("name", "scene", "grid"),
    [
        ("ku", region(88.194282, 21.7, 13.74), "EPSG:3857"),
        ("seawinds", region(89.628402, 123.9, 114.3), "EPSG:4326"),
        ("seawinds", region(-89.628402, 123.9, 114.3), "EPSG:4326"),
    ],
)
def test_no_burst_is_missed_where_a_cylinder_bends_the_scan_round_a_pole(name, scene, grid):
    instrument = load_instrument(name)
    acquisition = place(Placement(**scene), instrument, 3, grid)
    needed = 0
    for rotation in coverage.rotations(instrument, acquisition):
        listed = planned(instrument, acquisition, rotation)
        for beam in range(2):
            time_s, ground = gridded_ground(instrument, acquisition.orbit, rotation, beam)
            wanted = np.flatnonzero(on_grid(acquisition.grid, ground, time_s).any(axis=(1, 2)))
            assert {(beam, burst) for burst in wanted.tolist()} <= listed
            needed += len(wanted)
    assert needed


@pytest.mark.parametrize("cross_track_km", [0, 400, -850])
def test_a_region_smaller_than_a_footprint_is_seen_fore_and_aft(cross_track_km):
    instrument = load_instrument("ku")
    scene = Placement(**region(50, -3, 0.1, overpass={"cross_track_km": cross_track_km}))
    acquisition = place(scene, instrument, grid_km=0.1)
    place_m, possible = earth.from_lonlat(-3, 50), coverage.rotations(instrument, acquisition)
    times, made = [], 0
    for rotation in possible:
        listed = planned(instrument, acquisition, rotation)
        made += len(listed)
        for beam in range(2):
            time_s, mesh = gridded_ground(
                instrument, acquisition.orbit, rotation, beam, lines=2, nodes=2
            )
            ring = mesh.reshape(-1, 4, 3)[:, [0, 1, 3, 2]] - place_m
            turn = earth.dot(earth.cross(ring, np.roll(ring, 1, axis=1)), place_m)
            holds = np.abs(np.sign(turn).sum(axis=1)) == 4
            assert {(beam, burst) for burst in np.flatnonzero(holds).tolist()} <= listed
            times += time_s[holds].tolist()
    assert min(times) < 0 < max(times)
    assert made <= 3 * len(times)


@pytest.mark.parametrize("start_lat", [0, -81])
def test_every_row_of_a_swath_gets_both_looks(start_lat):
    instrument = load_instrument("smap")
    scene = Placement(swath={"duration_s": 30, "start_lat": start_lat})
    acquisition = place(scene, instrument, grid_km=10)
    grid = acquisition.grid
    seen = np.zeros((2, grid.rows, grid.columns), bool)
    for rotation in coverage.rotations(instrument, acquisition):
        for sweep in coverage.sweeps(instrument, acquisition, rotation):
            bursts = slice(sweep.start, sweep.stop)
            time_s, ground = gridded_ground(instrument, acquisition.orbit, rotation, 0, bursts)
            hit = on_grid(grid, ground, time_s)
            column, row = grid.locate(ground, time_s[:, None, None])
            aft = np.broadcast_to(
                np.cos(instrument.spin_rad_s * time_s)[:, None, None] < 0, hit.shape
            )
            seen[aft[hit].astype(int), row[hit].astype(int), column[hit].astype(int)] = True
    # Only the outermost 20 km, which just the footprint's far tip sweeps, may have gaps.
    assert seen[:, :, 2:-2].all()


def test_a_grid_of_several_orbits_wants_every_burst():
    instrument = load_instrument("ku")
    acquisition = place(Placement(swath={"orbits": 15}), instrument)
    for rotation in (127, 128, 1513, 20_000):
        bursts = rotation_timing(instrument, acquisition.orbit, rotation).bursts
        expected = [coverage.Sweep(rotation, beam, 0, bursts[beam]) for beam in range(2)]
        assert coverage.sweeps(instrument, acquisition, rotation) == expected


def aimed_m(instrument, orbit, time_s):
    position, velocity = orbit.state(time_s[:, None])
    look_rad = np.asarray(max(beam.look_rad for beam in instrument.beams))
    scan_rad = np.linspace(0, 2 * np.pi, 180)
    return earth.intersect(position, scan.boresight(position, velocity, scan_rad, look_rad))


@pytest.mark.parametrize(
    ("name", "start_lat", "orbit"),
    [
        ("seawinds", 0, {}),
        ("ku", 70, {}),
        ("l-band", -20, {"inclination_deg": 51.6}),
        ("ku", 0, {"inclination_deg": 0}),
        ("ku", 0, {"inclination_deg": 180}),
    ],
)
def test_the_first_revisit_is_when_the_beam_meets_an_earlier_pass(name, start_lat, orbit):
    instrument = load_instrument(name)
    scene = Placement(swath={"orbits": 0.01, "start_lat": start_lat}, orbit=orbit)
    orbit = place(scene, instrument).orbit
    found_s = first_revisit_s(instrument, orbit, 86_400)

    def nearest_m(end_s):
        earlier = aimed_m(instrument, orbit, np.arange(0, end_s - orbit.period_s / 2, 5.0))
        latest = aimed_m(instrument, orbit, np.arange(end_s - 300, end_s, 5.0))
        return KDTree(earlier.reshape(-1, 3)).query(latest, distance_upper_bound=1e6)[0].min()

    # The points lie about 35 km apart, and the gridded ground reaches a little past them.
    assert nearest_m(found_s + 90) < 35e3 < nearest_m(found_s - 30)
    assert first_revisit_s(instrument, orbit, found_s - 30) is None
