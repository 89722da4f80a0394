"""The design equations, and the constraints that refuse a run or make it warn."""

import json
import math
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from scatsim import InputError, ScatsimWarning, load_instrument
from scatsim.geometry.orbit import SunSynchronousOrbit
from scatsim.sizing.equations import (
    Sizing,
    ambiguity_ratios,
    edge_ambiguity_db,
    elongation,
    kp,
    nominal_beam,
    scan_loss_db,
)
from scatsim.sizing.feasibility import check_instrument
from scatsim.sizing.limits import HALF_POWER_SEPARATION, run_constraints
from scatsim.sizing.summary import summarize
from scatsim.sizing.sweep import parse_sweeps, sweep

PRESETS = ["ku", "l-band", "seawinds", "smap", "ku-winds", "oscat", "hy-2a", "ka-doppler"]


def sizing(name, **changes):
    instrument = load_instrument(name, changes)
    return Sizing(instrument, nominal_beam(instrument))


def constraints(name, **changes):
    summary = summarize(load_instrument(name, changes), advised=False)
    return {each["name"]: each for each in summary["constraints"]}


def test_elongation_is_one_over_the_sine_of_the_scan_angle():
    scan_rad = np.radians([5, 30, 90, 150, 200, 300])
    angular, spacing = elongation(sizing("ku").sight, scan_rad)
    assert angular * spacing == pytest.approx(1 / np.abs(np.sin(scan_rad)))


def test_resolution_levels_off_at_the_real_aperture():
    assert sizing("ku").azimuth_resolution_m(0) == sizing("ku").beam.azimuth_footprint_m
    assert sizing("seawinds").azimuth_resolution_m() == sizing("seawinds").beam.azimuth_footprint_m


def test_derived_equations_match_the_printed_ones():
    design, c = sizing("l-band"), 299_792_458
    sight, (a, b) = design.sight, design.spacing_factors
    r, d, v, inc = (
        sight.slant_range_m,
        sight.ground_range_m,
        sight.orbit_speed_m_s,
        math.radians(40),
    )
    wavelength = c / 1.2e9
    assert design.largest_footprint_m2 == pytest.approx(
        c * r * wavelength / (4 * a * b * v * math.sin(inc))
    )
    assert design.largest_beamwidth_product_rad2 == pytest.approx(
        c * wavelength / math.tan(inc) / (4 * a * b * r * v)
    )
    assert design.least_beamwidth_product_rad2(0.5) == pytest.approx(
        4 * math.pi * d * sight.ground_speed_m_s * math.cos(inc) / (c * 2 * r * 0.5)
    )
    continuous_m = 4 * math.pi * d * v * math.sin(inc) * a * b / (2 * c)
    assert design.best_resolution_m == pytest.approx(3 * continuous_m)
    endless = sizing("l-band", timing="continuous", beams_alternate=False)
    assert endless.best_resolution_m == pytest.approx(continuous_m)
    assert kp(14, 0.5) == pytest.approx(math.sqrt((1 + 2 / 0.5 + 1 / 0.5**2) / 14))


def test_nesz_pays_the_scanning_loss_only_without_steering():
    unsteered = sizing("ku", receive_steering=False)
    assert 10 * math.log10(sizing("ku").nesz / unsteered.nesz) == pytest.approx(-7.9, abs=0.05)
    assert scan_loss_db(HALF_POWER_SEPARATION) == pytest.approx(-3, abs=0.1)


def test_a_cell_midway_between_two_orders_has_an_equal_ghost():
    assert edge_ambiguity_db(np.array(1.0), 1.0) == pytest.approx(0, abs=0.01)
    worst, _ = ambiguity_ratios(spacing=1.5, width=1.5)
    assert worst == pytest.approx(1, abs=0.01)


def test_the_timing_conflicts_of_table_one_are_reported_and_solved():
    assert constraints("ku")["nominal boresight echo under a burst"]["margin"] == pytest.approx(
        -0.18, abs=0.005
    )
    ku = summarize(load_instrument("ku"))["timing"]
    assert len(ku["conflicts"]) == 1
    assert ku["bri_s"] == pytest.approx([3.31e-3] * 2, abs=0.01e-3)

    found = constraints("l-band", timing_margin_us=0)
    assert found["nominal echo off mid-PRI"]["value"] == pytest.approx(80, abs=0.5)
    assert found["nominal echo off mid-PRI"]["limit"] == pytest.approx(61, abs=0.5)
    assert found["nominal burst and round trip"]["margin"] == pytest.approx(-0.65, abs=0.005)
    l_band = summarize(load_instrument("l-band"))
    assert len(l_band["timing"]["conflicts"]) == 2
    assert l_band["timing"]["orbit_clearance_s"] > 0
    assert l_band["longest_bri_s"] == pytest.approx(51.5e-3, rel=0.01)


def test_low_prf_and_range_walk_are_notes():
    for each in (constraints("ku")["PRF for Doppler"], constraints("l-band")["range walk"]):
        assert (each["ok"], each["severity"]) == (False, "note")
        assert each["margin"] < 0 and each["advice"]


def test_advice_to_raise_the_prf_says_when_the_pulse_would_not_fit():
    assert "shorter pulse_length_us" in constraints("ku")["PRF for Doppler"]["advice"]
    assert "pulse" not in constraints("ku", pulse_length_us=100)["PRF for Doppler"]["advice"]


@pytest.mark.parametrize("name", PRESETS)
def test_presets_run_without_a_warning(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_instrument(load_instrument(name))
    assert caught == []


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("ku", {"timing": "continuous"}, "echo heard"),
        ("ku", {"burst_length_ms": 3}, "echo heard"),
        ("ku", {"prf_hz": 2000}, "Doppler ambiguities are the stronger: raise prf_hz"),
        ("ku", {"prf_hz": 30_000, "pulse_length_us": 20}, "range ambiguities are the stronger"),
        ("ku", {"antenna_diameter_m": 1}, "whole footprint.*raise antenna_diameter_m"),
        ("ku", {"receive_steering": False, "spin_rpm": 25}, "beam separation"),
        ("ku", {"bandwidth_mhz": 0.05, "rise_time_us": 4}, "range cells"),
        ("smap", {"burst_length_ms": 160}, "pulses in a dwell"),
        ("l-band", {"patch_spacing": 0.1}, "patches in a burst"),
        ("l-band", {"bandwidth_mhz": 60}, "samples in a burst"),
    ],
)
def test_an_instrument_that_cannot_work_is_refused(name, changes, words):
    instrument = load_instrument(name, changes)
    with pytest.raises(InputError, match=words):
        check_instrument(instrument)
    assert not summarize(instrument, advised=False)["feasible"]


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("ku", {"receive_steering": False}, ["3 dB of loss", "Doppler ambiguity"]),
        ("ku", {"prf_hz": 6000}, ["Doppler ambiguity"]),
        ("ku", {"prf_hz": 9000, "pulse_length_us": 100}, ["range ambiguity"]),
        ("ku", {"spin_rpm": 12}, ["spin rate"]),
        ("ku", {"burst_length_ms": 1.8}, ["echo clearance"]),
        ("smap", {"bri_ms": 20}, ["BRI used"]),
        ("ku", {"beam": [{"incidence_deg": 54}] * 2}, ["nadir track covered"]),
    ],
)
def test_a_marginal_instrument_warns_once_for_each_constraint(name, changes, expected):
    with pytest.warns(ScatsimWarning) as caught:
        check_instrument(load_instrument(name, changes))
    assert len(caught) == len(expected)
    assert all(words in str(each.message) for words, each in zip(expected, caught, strict=True))


def test_the_orbit_that_is_flown_is_the_one_checked():
    # From 1500 km the footprint's echo no longer fits between L-band's pulses.
    found = run_constraints(load_instrument("smap"), SunSynchronousOrbit(1500e3))
    assert "echo clearance" in [each.name for each in found if not each.ok]


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    st.sampled_from(PRESETS),
    st.fixed_dictionaries(
        {},
        optional={
            "altitude_km": st.floats(200, 3000),
            "incidence_deg": st.floats(10, 75),
            "antenna_diameter_m": st.floats(1, 100),
            "beam_count": st.integers(1, 6),
            "spin_rpm": st.floats(0.5, 200),
            "usable_elevation": st.floats(0.2, 2),
            "usable_azimuth": st.floats(0.2, 2),
            "ambiguity_db": st.floats(-60, -3),
            "timing": st.sampled_from(["burst", "interleaved", "continuous"]),
            "prf_hz": st.floats(10, 7000),
            "burst_length_ms": st.floats(1.5, 500),
            "bri_ms": st.floats(0.5, 1000),
        },
    ),
)
def test_any_valid_instrument_has_a_finite_design(name, changes):
    try:
        instrument = load_instrument(name, changes)
    except InputError:
        assume(False)
    summary = json.loads(json.dumps(summarize(instrument, advised=False), allow_nan=False))
    assert all(each["ok"] or each["advice"] for each in summary["constraints"])


def test_a_sweep_keeps_a_row_for_every_combination():
    axes = parse_sweeps(["peak_power_w=120:1200:2", "prf_hz=2000, 6000,7300,9000"])
    rows = sweep(load_instrument("ku"), axes)
    assert [row["status"] for row in rows] == ["refused", "marginal", "ok", "invalid"] * 2
    assert rows[2]["nesz_db"] - rows[6]["nesz_db"] == pytest.approx(10)
    assert rows[3]["nesz_db"] is None and "pulse_length_us" in rows[3]["problems"]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["prf_hz"], "START:STOP:COUNT"),
        (["prf_hz=1:2"], "START:STOP:COUNT"),
        (["prf_hz=1,,2"], "START:STOP:COUNT"),
        (["prf_hz=1:nan:3"], "finite"),
        (["prf_hz=7000,inf"], "finite"),
        (["prf_hz=1:2:1000000000000"], "COUNT must be from 2 to 2500"),
        (["prf_hz=1:2:60", "spin_rpm=1:2:60"], "3600 combinations"),
        (["prf_hz=1", "spin_rpm=1", "bri_ms=1"], "one or two"),
        (["prf_hz=1", "prf_hz=2"], "twice"),
        (["prf=7000,7300"], "did you mean 'prf_hz'"),
    ],
)
def test_a_bad_sweep_is_refused(texts, words):
    with pytest.raises(InputError, match=words):
        sweep(load_instrument("ku"), parse_sweeps(texts))
