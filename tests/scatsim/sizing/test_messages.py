"""What ``design`` says is true, also of absurd hardware."""

import json
import re

import numpy as np
import pytest

import scatsim
from pipelines.cli.design_text import design_text
from scatsim import InputError, load_instrument
from scatsim.sizing.constraints import told_apart
from scatsim.sizing.feasibility import check_limits
from scatsim.sizing.limits import is_clean
from scatsim.sizing.timing import default_orbit


def constraint(summary, name):
    return next(each for each in summary["constraints"] if each["name"] == name)


@pytest.mark.parametrize("pair", [(-19.9996, -20), (12345.2, 12345.1), (1 + 1e-12, 1), (1e-9, 0)])
def test_two_numbers_that_differ_are_printed_apart_and_in_order(pair):
    first, second = (float(text.replace(",", "")) for text in told_apart(*pair))
    assert first > second


def test_a_limit_that_is_just_broken_shows_by_how_much():
    instrument = load_instrument("ku-winds")
    (warning,) = check_limits(instrument, default_orbit(instrument, 85)).warnings
    value, limit = re.search(r"is (\S+) dB and should be at most (\S+) dB", warning).groups()
    assert float(value) > float(limit)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("ku", {"antenna_diameter_m": 100}),
        ("ku", {"spin_rpm": 200}),
        ("l-band", {"prf_hz": 30_000}),
        ("smap", {"timing_margin_us": 10_000}),
        ("ku", {"aperture_efficiency": 1e-40}),
    ],
)
def test_no_length_or_time_is_negative(name, changes):
    summary = json.loads(json.dumps(scatsim.design(name, overrides=changes), allow_nan=False))
    assert summary["longest_bri_s"] >= 0 and summary["imaged_azimuth_m"] >= 0
    assert summary["nadir_echo"]["far_sidelobe_db"] <= 0
    assert all(each["limit"] >= 0 for each in summary["constraints"] if each["unit"] != "dB")
    assert "->" in design_text(summary)


@pytest.mark.parametrize("name", ["ku", "l-band", "smap"])
@pytest.mark.parametrize("margin_us", [400, 10_000])
def test_the_timing_margin_is_enforced_and_its_cure_works(name, margin_us):
    instrument = load_instrument(name, {"timing_margin_us": margin_us})
    clearance = constraint(scatsim.design(instrument), "echo clearance")
    assert clearance["value"] > 0 and clearance["limit"] == margin_us / 2
    assert not clearance["ok"] and "within half of timing_margin_us" in clearance["advice"]
    cured = scatsim.design(instrument, overrides=clearance["cure"])
    assert constraint(cured, "echo clearance")["ok"]


@pytest.mark.parametrize(("name", "margin_us"), [("ku", 200), ("l-band", 40), ("smap", 40)])
def test_the_solver_leaves_the_margin(name, margin_us):
    found = scatsim.design(name, overrides={"timing_margin_us": margin_us}, solve=True)
    assert found["timing"]["orbit_clearance_s"] * 1e6 >= margin_us / 2


def test_a_radar_with_no_power_is_refused_before_anything_overflows():
    with pytest.raises(InputError, match=r"noise-equivalent σ⁰.*raise peak_power_w"):
        scatsim.simulate("uniform", overrides={"peak_power_w": 1e-30})
    with pytest.raises(InputError, match="too weak"):
        scatsim.design("ku", overrides={"peak_power_w": 5e-324})
    summary = scatsim.design("ku", overrides={"peak_power_w": 1e-30})
    assert is_clean(load_instrument("ku", constraint(summary, "noise-equivalent σ⁰")["cure"]))


@pytest.mark.parametrize("changes", [{"burst_length_ms": 1.9}, {"antenna_diameter_m": 2.2}])
def test_the_number_in_a_note_meets_its_inequality(changes):
    checked = 0
    for note in scatsim.design("ku", overrides=changes)["constraints"]:
        advised = re.match(r"(?:raise|lower) (\w+) to ([\d.]+), or", note["advice"])
        if note["severity"] == "note" and advised:
            after = scatsim.design("ku", overrides=changes | {advised[1]: float(advised[2])})
            assert constraint(after, note["name"])["ok"]
            checked += 1
    assert checked


@pytest.mark.parametrize("window", ["blackman", np.bartlett, lambda n: np.linspace(0.2, 1, n) ** 2])
def test_design_and_ptrf_agree_on_what_any_window_costs(window):
    # A short dwell and sharp edges keep the beam and the pulse from adding windows of their own.
    instrument = load_instrument("l-band", {"rise_time_us": 0.05, "burst_length_ms": 8})
    windows = {"window": window, "range_window": window}
    stated = [scatsim.design(instrument, **each) for each in ({}, windows)]
    found = [scatsim.ptrf(instrument, 490, **each) for each in ({}, windows)]
    for axis in ("azimuth", "elevation"):
        plain, weighted = (each[f"{axis}_resolution_m"] for each in stated)
        ratio = found[1][f"{axis}_width_m"] / found[0][f"{axis}_width_m"]
        assert weighted / plain == pytest.approx(ratio, rel=0.02) and ratio > 1.1
    assert stated[1]["kp"] > stated[0]["kp"] and stated[1]["nesz_db"] == stated[0]["nesz_db"]
    assert json.dumps(found[1]) and stated[1]["window"]["name"] in design_text(stated[1])
