"""The fast synthesizer against the direct sum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.run.plan import plan_run
from scatsim import load_instrument
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo import returns
from scatsim.echo.fast import add_fast_echo, add_returns
from scatsim.echo.reference import add_reference_echo

SCENE = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 20, "height_km": 20},
    "layer": [{"kind": "uniform", "sigma0_db": -15}],
}
CONTINUOUS = {"timing": "continuous", "pulse_length_us": 20, "burst_length_ms": 4, "bri_ms": 1.5}
LONG_CHIRP = {"timing": "burst", "pulse_length_us": 4000, "burst_length_ms": 4, "prf_hz": 100}


def trains(name, scan_deg, overrides=None):
    run = plan_run(SCENE, load_instrument(name, overrides))
    orbit = run.acquisition.orbit
    index = round(rotation_timing(run.instrument, orbit, 3).bursts[0] * scan_deg / 360)
    bursts = schedule(run.instrument, orbit, Sweep(3, 0, index, index + 1))
    return next(run.synthesizer.trains(bursts))[1], run.sample_count


def lit_count(found):
    return sum(map(len, found.lit))


def thinned(found, count):
    """A random few of the patches, from all the lobes: the direct sum of all takes a minute."""
    random, share = np.random.default_rng(0), count / lit_count(found)
    lit = []
    for block in found.lit:
        amplitude = block.patches.amplitude_m
        kept = amplitude * (random.random(amplitude.shape) < share)
        lit.append(replace(block, patches=replace(block.patches, amplitude_m=kept)))
    return replace(found, lit=lit)


def error_db(fast, exact):
    return 10 * np.log10(np.sum(np.abs(fast - exact) ** 2) / np.sum(np.abs(exact) ** 2))


def mismatch_db(name, scan_deg, patches, overrides=None):
    found, samples = trains(name, scan_deg, overrides)
    fast, exact = np.zeros((2, 1, samples), np.complex64)
    few = thinned(found, patches)
    add_fast_echo(few, fast)
    add_reference_echo(few, exact)
    return error_db(fast, exact)


@pytest.mark.parametrize("scan_deg", [90, 270, 40, 135, 0, 180])
def test_ku_matches_at_side_squinted_forward_and_aft_looks(scan_deg):
    assert mismatch_db("ku", scan_deg, 150) < -50


@pytest.mark.filterwarnings("ignore::scatsim.exceptions.ScatsimWarning")
@pytest.mark.parametrize(
    ("name", "scan_deg", "patches", "overrides"),
    [
        ("l-band", 90, 20, None),
        ("l-band", 10, 20, None),
        ("seawinds", 50, 200, None),
        ("l-band", 80, 30, LONG_CHIRP),
        ("smap", 130, 20, None),
        ("ku", 70, 20, CONTINUOUS),
        ("ku", 90, 100, {"receive_steering": False}),
        ("ku", 60, 100, {"bandwidth_mhz": 0.3}),  # The PRI limits these two pulses' edges.
        ("ku", 60, 100, {"prf_hz": 7600}),
        ("ku", 60, 300, {"sidelobes": 3}),
        (
            "ku",
            60,
            100,
            {"errors.motion.current_east_m_s": 5, "errors.pointing.roll_bias_deg": 0.2},
        ),
    ],
)
def test_every_kind_of_instrument_matches(name, scan_deg, patches, overrides):
    assert mismatch_db(name, scan_deg, patches, overrides) < -40


@settings(max_examples=30, derandomize=True, database=None, deadline=None)
@given(st.floats(-250e-6, 250e-6), st.floats(-10e3, 10e3), st.floats(-200, 200))
def test_a_return_may_have_any_delay_and_doppler_in_the_lobes(delay_s, doppler_hz, slope):
    found, samples = trains("ku", 90)
    radar, (train,), timing = found.radar, found.timing, found.timing.copy()
    (geometry,) = geometries = found.geometry.copy()
    geometries["delay_rate"] = geometries["delay_curvature"] = timing["doppler_offset_hz"] = 0
    table = np.zeros((returns.ROWS, 1), np.float32)
    table[[returns.DELAY, returns.DOPPLER], 0] = delay_s, doppler_hz
    table[returns.GAIN :, 0] = 1, slope, 0
    fast = np.zeros((1, samples), np.complex64)
    add_returns(replace(found, timing=timing, geometry=geometries), table, np.array([0, 1]), fast)

    time_s = train["rx_delay_s"] + np.arange(samples) / radar.sample_rate_hz - geometry["time_s"]
    sent_s = time_s - delay_s + train["duration_s"] / 2
    pulses = sum(radar.pulse(sent_s - n * train["pri_s"]) for n in range(train["pulse_count"]))
    turns = doppler_hz * time_s - geometry["carrier_hz"] * geometry["delay_s"]
    level = np.sqrt(radar.radar_constant) / (299_792_458 * geometry["delay_s"] / 2) ** 2
    gain = 1 + slope * (time_s - delay_s)
    assert error_db(fast, level * pulses * gain * np.exp(2j * np.pi * turns)) < -40
