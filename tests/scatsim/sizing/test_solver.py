"""The solver: what it finds, what it holds, and what it says when nothing works."""

import re

import numpy as np
import pytest

from scatsim import InputError, load_instrument
from scatsim.acquisition.timeline import rotation_timing
from scatsim.instrument.load import parse_assignments
from scatsim.sizing.equations import Sizing, nominal_beam
from scatsim.sizing.limits import is_clean
from scatsim.sizing.solver import DesignProblem, solve
from scatsim.sizing.timing import default_orbit

C_BAND = {
    "frequency_ghz": 5.3,
    "altitude_km": 700,
    "incidence_deg": 45,
    "antenna_diameter_m": 4,
    "peak_power_w": 200,
}


def solved(source, inclination_deg=None, **held):
    return solve(DesignProblem.of(source, held), inclination_deg)


def sizing(instrument):
    return Sizing(instrument, nominal_beam(instrument))


def assert_clear_all_round(instrument, inclination_deg=None):
    """Rotation by rotation as a run makes them, which are not the places that the solver tried."""
    orbit = default_orbit(instrument, inclination_deg)
    assert is_clean(instrument, orbit)
    longest_s = min(Sizing(instrument, beam).longest_bri_s for beam in instrument.beams)
    for rotation in np.linspace(0, orbit.period_s / instrument.rotation_s, 157).astype(int):
        timing = rotation_timing(instrument, orbit, int(rotation))
        assert timing.clearance_s >= 0
        assert max(timing.bri_s) <= longest_s


@pytest.mark.parametrize("name", ["ku", "l-band", "ku-winds"])
def test_it_does_as_well_as_a_preset_in_resolution_and_in_sensitivity(name):
    preset, found = load_instrument(name), solved(name).instrument
    assert_clear_all_round(found)
    assert found.dwell_s >= preset.dwell_s
    assert sizing(found).azimuth_resolution_m() <= sizing(preset).azimuth_resolution_m()
    assert sizing(found).nesz <= 1.001 * sizing(preset).nesz


@pytest.mark.parametrize(
    "held",
    [
        {"prf_hz": 9000},  # The preset's own pulse is too long for it.
        {"spin_rpm": 20},
        {"bri_ms": 3.3},
        {"burst_length_ms": 1.2, "pulse_length_us": 50},
        {"trim_timing": False},
    ],
)
def test_what_is_set_is_held(held):
    found = solved("ku", **held).instrument
    assert {key: getattr(found, key) for key in held} == held
    assert found.pulse_count > 1
    assert_clear_all_round(found)


def test_bare_hardware_gets_a_scheme_and_a_bandwidth():
    solution = solved(C_BAND)
    assert solution.instrument.timing == "continuous"  # (21) is three times finer than (27).
    assert sizing(solution.instrument).elevation_resolution_m == pytest.approx(70, abs=0.1)
    assert "bandwidth_mhz" in solution.notes[0]
    assert load_instrument(C_BAND, solution.settings) == solution.instrument


def test_listed_beams_are_set_edge_to_edge_about_their_own_incidence():
    pairs = [(44.5, "HH"), (45.5, "HH"), (53, "VV"), (55, "VV")]
    beams = [{"incidence_deg": angle, "polarization": kind} for angle, kind in pairs]
    found = solved({"base": "ku", "beam": beams}).instrument
    assert_clear_all_round(found)
    assert found.channels == ("HH45", "VV54")
    for near, far in (found.beams[:2], found.beams[2:]):
        widths = (far.look_rad - near.look_rad) / near.elevation_width_rad
        assert widths == pytest.approx(found.usable_elevation, rel=1e-3)


def test_a_retrograde_orbit_needs_a_faster_spin():
    found = solved("ku", 175, usable_elevation=1).instrument
    assert_clear_all_round(found, 175)
    assert not is_clean(load_instrument("ku"), default_orbit(found, 175))


def test_the_nadir_echo_is_avoided():
    assert not is_clean(load_instrument("smap", {"far_sidelobe_db": -36}))
    found = solved("smap", far_sidelobe_db=-36).instrument
    assert found.pulse_count > 1 and is_clean(found)


def test_a_clash_is_named_with_changes_that_work_and_are_small():
    with pytest.raises(InputError, match=r"3 dB of loss.* and 'spin rate") as caught:
        solved("ku", receive_steering=False)
    advice = str(caught.value).partition("would do: ")[2].rstrip(".")
    changes = [re.sub(r"^\w+ (\w+) (to|=) ", r"\1=", each) for each in advice.split("; or ")]
    assert len(changes) == 3
    for change in changes:
        assert solved("ku", **{"receive_steering": False} | parse_assignments([change]))
    with pytest.raises(InputError):
        diameter_m = parse_assignments(changes)["antenna_diameter_m"]
        solved("ku", receive_steering=False, antenna_diameter_m=1.05 * diameter_m)


def test_a_held_value_that_clashes_is_named():
    with pytest.raises(InputError, match=r"the held spin_rpm.*do not hold spin_rpm"):
        solved("ku", spin_rpm=5)


def test_a_dish_too_small_for_doppler_gets_the_real_aperture_and_the_size_that_would_do():
    solution = solved("ku", antenna_diameter_m=1)
    assert solution.instrument.pulse_count == 1 and is_clean(solution.instrument)
    needed_m = float(re.search(r"raise antenna_diameter_m to (\d\.\d+)", solution.notes[0])[1])
    assert solved("ku", antenna_diameter_m=needed_m).instrument.pulse_count > 1


def test_a_slow_chirp_is_shortened_rather_than_given_up():
    held = {"bandwidth_mhz": 0.1, "slice_km": None}
    assert not is_clean(load_instrument("seawinds", held))
    found = solved("seawinds", **held).instrument
    assert is_clean(found)
    assert not is_clean(load_instrument("seawinds", held | _longer(found)))


def _longer(instrument):
    length_us = 1.1 * instrument.pulse_length_us
    return {"pulse_length_us": length_us, "burst_length_ms": length_us / 999}
