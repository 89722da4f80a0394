"""The first revisit against a search of the ground that the antenna points at."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from scatsim.acquisition.revisits import first_revisit_s
from scatsim.geometry import earth, scan
from scatsim.instrument.load import load_instrument
from scatsim.scene.placement import Placement, place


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
