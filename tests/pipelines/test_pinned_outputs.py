"""Seeded echoes, maps and winds stay as they were, to within rounding.

These are the product's own earlier results, so they catch a change and do not prove it right.
After a change that is meant to move them, run this file as a script to renew them.
"""

import warnings
from pathlib import Path

import numpy as np
import pytest

import scatsim

PINS = Path(__file__).with_name("pinned-outputs.npz")

# Echoes are float32 sums of thousands of terms, which processors round in different orders.
ROUNDING = 2e-4
# Direction is found to a few hundredths of a degree, where the cost has a flat minimum.
WIND_ROUNDING_M_S = 0.01

ERRORS = {
    "errors.pointing.roll_bias_deg": 0.02,
    "errors.pointing.yaw_jitter_deg": 0.005,
    "errors.motion.coherence_time_ms": 3,
}
CONTINUOUS = {"timing": "continuous", "pulse_length_us": 22, "bri_ms": 1.5}

# Name: scene, its size in km, instrument, options of the echoes, options of the processor.
CASES = {
    "coast": ("coast", 14, "ku", {}, {}),
    "windows": ("coast", 10, "ku", {"seed": 3}, {"window": "hamming", "range_window": "taylor"}),
    "range-only": ("coast", 10, "ku", {"noise": False}, {"range_only": True}),
    "errors": ("bars", 8, "ku", {"overrides": ERRORS}, {}),
    "continuous": ("bars", 6, "ku", {"overrides": CONTINUOUS}, {}),
    "eclipsed": ("coast", 10, "ku", {"overrides": {"trim_timing": False, "bri_ms": 3.2}}, {}),
    "l-band": ("sea-ice", 10, "l-band", {"grid": "ease2-north"}, {}),
    "slices": ("coast", 60, "seawinds", {"grid_km": 6}, {}),
    "expected": ("coast", 14, "ku", {"method": "expected"}, {}),
    "winds": ("storm", 20, "ku-winds", {"grid_km": 2.5}, {"winds": True}),
}
MAP_VARIABLES = ("sigma0", "kp", "looks", "nesz", "weight", "azimuth_resolution")


def outputs(case):
    name, size_km, instrument, echo_options, processor_options = CASES[case]
    scene = scatsim.load_scene(name, width_km=size_km, height_km=size_km)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scatsim.ScatsimWarning)
        run = scatsim.simulate(scene, instrument, **echo_options, **processor_options)
        found = {variable: run.retrieved[variable].values for variable in MAP_VARIABLES}
        found["truth"] = run.truth.sigma0.values
        if "method" not in echo_options:
            raw = scatsim.synthesize(scene, instrument, lazy=True, **echo_options)
            middle = raw.isel(burst=raw.sizes["burst"] // 2, sample=slice(None, None, 7))
            found["echo"] = (middle.echo_i + 1j * middle.echo_q).values
    if run.winds is not None:
        found["wind"] = (run.winds.eastward_wind + 1j * run.winds.northward_wind).values
    return found


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_what_it_gave(case):
    with np.load(PINS) as pins:
        pinned = {key.split("/")[1]: pins[key] for key in pins if key.startswith(f"{case}/")}
    found = outputs(case)
    assert found.keys() == pinned.keys()
    # A pixel that a strip barely touches has a tiny weight, whose rounding is relatively large.
    is_covered = pinned["weight"] > 0.05
    for name, values in pinned.items():
        where = is_covered if name in MAP_VARIABLES and name != "weight" else ...
        scale = np.sqrt(np.nanmean(abs(values[where]) ** 2))
        np.testing.assert_allclose(
            found[name][where],
            values[where],
            rtol=ROUNDING,
            atol=WIND_ROUNDING_M_S if name == "wind" else ROUNDING * scale,
            err_msg=name,
        )


if __name__ == "__main__":
    renewed = {f"{case}/{name}": each for case in CASES for name, each in outputs(case).items()}
    np.savez_compressed(PINS, **renewed)
