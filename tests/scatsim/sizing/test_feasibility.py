"""Warnings against the echoes, and their advice against a second look."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pipelines.run.plan import plan_run
from processor.maps.dataset import FLAGS
from scatsim import InputError, ScatsimWarning, load_instrument
from scatsim.acquisition.timeline import transmissions
from scatsim.instrument.load import parse_assignments
from scatsim.sizing.feasibility import check_limits
from scatsim.sizing.limits import is_clean, run_constraints
from scatsim.sizing.timing import OrbitTiming, nadir_echo
from validation import runs

# Its slices are twice as long as its footprint.
LONG_SLICES = {
    "frequency_ghz": 80,
    "altitude_km": 420,
    "incidence_deg": 24,
    "antenna_diameter_m": 0.8,
    "beam_count": 4,
    "spin_rpm": 75,
    "receive_steering": True,
    "timing": "continuous",
    "prf_hz": 62_000,
    "burst_length_ms": 0.25,
    "bri_ms": 0.4,
    "pulse_length_us": 2.5,
    "bandwidth_mhz": 3,
    "peak_power_w": 500,
    "slice_km": 4,
    "sidelobes": 0,
}


def broken(instrument):
    return {each.name for each in run_constraints(instrument) if not each.ok}


def typed(advice):
    """The change that a reader of the advice would make."""
    words = advice.rpartition(": ")[2]
    return parse_assignments(
        re.findall(r"--set (\S+)", words) or [re.sub(r"^\w+ (\w+) (to|=) ", r"\1=", words)]
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=12)
@given(
    st.sampled_from(["ku", "l-band", "seawinds", "smap"]),
    st.dictionaries(
        st.sampled_from(["prf_hz", "spin_rpm", "bri_ms", "burst_length_ms", "antenna_diameter_m"]),
        st.sampled_from([0.5, 0.8, 1.3, 2]),
        min_size=1,
        max_size=2,
    ),
)
def test_advice_as_worded_cures_its_limit_and_breaks_no_other(name, factors):
    preset = load_instrument(name)
    try:
        instrument = load_instrument(name, {k: getattr(preset, k) * f for k, f in factors.items()})
    except InputError:
        assume(False)
    before = broken(instrument)
    assume(before)
    for each in check_limits(instrument).constraints:
        if not each.ok:
            assert typed(each.advice) == each.cure
            assert broken(load_instrument(instrument, each.cure)) <= before - {each.name}


def test_a_bri_that_the_timeline_lengthens_is_not_blamed_on_bri_ms():
    instrument = load_instrument("ku", {"timing": "interleaved", "pulse_length_us": 10})
    (strip,) = (each for each in check_limits(instrument).constraints if each.name == "BRI used")
    assert not strip.ok and "bri_ms" not in strip.cure
    assert is_clean(load_instrument(instrument, strip.cure))


@pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")
def test_slices_that_reach_a_transmission_warn_and_the_cure_clears_the_flags():
    def eclipsed(instrument):
        quality = runs.map_of(runs.region(8, 8) | runs.uniform(-10), instrument)["quality"]
        return (quality.to_numpy().astype(int) & FLAGS["eclipsed"] > 0).mean()

    instrument = load_instrument(LONG_SLICES)
    assert OrbitTiming.of(instrument).timings[0].clearance_s > 0  # The footprint itself is clear.
    (clearance,) = (c for c in check_limits(instrument).constraints if c.name == "echo clearance")
    assert not clearance.ok and eclipsed(instrument) > 0.9
    assert eclipsed(load_instrument(instrument, clearance.cure)) == 0


@pytest.mark.parametrize(
    "changes", [{"spin_rpm": 5}, {"timing": "interleaved", "pulse_length_us": 10, "bri_ms": 30}]
)
def test_a_run_with_gaps_says_how_much_it_will_cover(changes):
    instrument = load_instrument("ku", changes | {"bandwidth_mhz": 0.4, "sidelobes": 0})
    scene = runs.region(70, 70, cross_track_km=300) | runs.uniform(-10)
    with pytest.warns(ScatsimWarning) as caught:
        sigma0 = runs.map_of(scene, instrument)["sigma0"].sel(look=0)
    said = int(re.search(r"about (\d+)% of the map", " ".join(map(str, caught)))[1])
    # 987 random points would scatter by 1.6 points at most, and a lattice does better.
    assert said == pytest.approx(100 * np.isfinite(sigma0).mean(), abs=4)
    assert said < 80


def test_fixed_timing_is_judged_between_the_places_too():
    # One place each at the equator and the pole; the echo moves by a whole PRI between them.
    instrument = load_instrument("smap", {"trim_timing": False, "antenna_diameter_m": 20})
    for prf_hz in np.linspace(5400, 5600, 20):
        flight = OrbitTiming.of(load_instrument(instrument, {"prf_hz": prf_hz}), places=2)
        if flight.clearance_s.min() > 0:
            assert flight.least_clearance_s < 0
            return
    pytest.fail("no PRF is clear at both places")


@pytest.mark.parametrize("name", ["ku", "l-band", "smap", "seawinds"])
def test_the_nadir_echos_lead_matches_a_list_of_every_pulse(name):
    instrument = load_instrument(name)
    flight = OrbitTiming.of(instrument, places=5)
    echo = nadir_echo(flight, 0)
    for place, timing in enumerate(flight.timings):
        near_s, far_s = (edge_s[place, 0] for edge_s in flight.gates_s)
        own_s = np.arange(instrument.pulse_count) * timing.pri_s[0]
        if instrument.timing == "continuous":
            sent_s = transmissions(instrument, timing, 0, -0.1, 0.1)[:, 0]
        else:
            slot_s = timing.bri_s[0] / (2 if instrument.beams_alternate else 1)
            sent_s = (np.arange(-9, 9)[:, None] * slot_s + own_s).ravel()
        start_s = sent_s[:, None] + echo.delay_s[place] - own_s
        assert echo.lead_s[place] == pytest.approx(near_s - start_s[start_s <= far_s].max())


def test_the_nadir_echo_follows_the_sidelobe_both_ways():
    def echo(level_db):
        return nadir_echo(OrbitTiming.of(load_instrument("smap", {"far_sidelobe_db": level_db})), 0)

    assert echo(-35).peak_db - echo(-45).peak_db == pytest.approx(20)
    # By hand: 33 dB of σ⁰, 4.0 of range, and a ring of 5.8e14 m²/s against a strip of 6.0e12.
    assert echo(-45).peak_db == pytest.approx(-90 + 33 + 4.1 + 19.9, abs=0.2)
    with pytest.warns(ScatsimWarning, match="nadir echo"):
        plan_run("uniform", load_instrument("smap", {"far_sidelobe_db": -35}))
