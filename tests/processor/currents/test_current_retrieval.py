"""The fit of currents to radial velocities, against closed forms and against its own scatter."""

import numpy as np
import pytest

from processor.currents.retrieval import (
    Waves,
    WindEstimate,
    ambiguity_doppler_cost,
    solve_currents,
)
from processor.currents.views import RadialViews

WAVES = Waves(35.75e9)


def views_of(azimuths_deg, current, wind=None, error_m_s=0.1, cells=1, random=None):
    azimuth = np.repeat(np.array(azimuths_deg, float)[:, None], cells, axis=1)
    # The part of the current along a bearing, written as a projection of complex numbers.
    velocity = (current * np.exp(-1j * np.radians(90 - azimuth))).real
    same = np.ones_like(azimuth)
    views = RadialViews(("VV",) * len(azimuth), velocity, error_m_s * same, 55 * same, azimuth)
    if wind:
        velocity += WAVES.radial_m_s(views, *wind)
    if random:
        velocity += random.normal(0, error_m_s, velocity.shape)
    return views


@pytest.mark.parametrize("scan_deg", [10, 45, 70])
def test_two_looks_give_the_errors_of_the_closed_form(scan_deg):
    found = solve_currents(views_of([scan_deg, 180 - scan_deg], 0.3 - 0.8j))
    assert (found["eastward_current"], found["northward_current"]) == pytest.approx((0.3, -0.8))
    angle = np.radians(scan_deg)
    assert found["eastward_current_error"] == pytest.approx(0.1 / np.sqrt(2) / np.sin(angle))
    assert found["northward_current_error"] == pytest.approx(0.1 / np.sqrt(2) / np.cos(angle))


@pytest.mark.parametrize("azimuths_deg", [[20, 200], [20, 20], [20, np.nan], [np.nan, np.nan]])
def test_looks_along_one_line_give_no_vector(azimuths_deg):
    assert np.isnan(list(solve_currents(views_of(azimuths_deg, 1.0)).values())).all()


def test_waves_that_are_left_in_look_like_a_current_downwind():
    found = solve_currents(views_of([40, 140], 0j, wind=(7.0, 270.0)))
    assert 0.5 < found["eastward_current"] < 1.1 and abs(found["northward_current"]) < 0.01


@pytest.mark.parametrize("azimuths_deg", [[30, 130], [30, 130, 45, 115] * 4])
def test_the_predicted_error_includes_the_winds(azimuths_deg):
    random, cells = np.random.default_rng(1), 5000
    views = views_of(azimuths_deg, 0.5j, (8.0, 75.0), 0.03, cells, random)
    wind = WindEstimate(random.normal(8, 0.7, cells), random.normal(75, 6, cells), 0.7, 6.0)
    found = solve_currents(views, WAVES, wind)
    radar_alone = solve_currents(views, WAVES, WindEstimate(*wind[:2]))
    assert found["northward_current_error"].mean() > 2 * radar_alone["northward_current_error"][0]
    for name, true in (("eastward_current", 0), ("northward_current", 0.5)):
        # The sample gives an rms to 1%. The rest allows for the curvature of the waves' model.
        ratio = np.sqrt(np.mean(((found[name] - true) / found[f"{name}_error"]) ** 2))
        assert ratio == pytest.approx(1, abs=0.1)


def test_the_doppler_tells_upwind_from_downwind_but_cannot_outvote_a_background():
    speed_m_s, from_deg = np.array([[7, 7, np.nan]]), np.array([[250, 70, np.nan]])
    slack = views_of([35, 145], 0.1j, wind=(7.0, 70.0))
    wrong, right, absent = ambiguity_doppler_cost(slack, WAVES, speed_m_s, from_deg)[0]
    assert wrong > 1 and right == absent == 0
    jet = views_of([35, 145], 3 + 1j, wind=(7.0, 70.0))
    assert ambiguity_doppler_cost(jet, WAVES, speed_m_s, from_deg).max() < 2
