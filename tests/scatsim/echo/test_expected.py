"""The expected map. ``validation.expected_map`` sets it against seeds for every preset."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.run.plan import plan_run
from pipelines.run.tasks import simulate_chunk
from processor.maps import sums as s
from scatsim import InputError, load_instrument
from validation import runs
from validation.any_design import random_trial
from validation.expected_map import CASES, against_seeds

REGION = {"center_lat": 20, "center_lon": 0, "width_km": 6, "height_km": 6}
EVEN = {"region": REGION, "layer": [{"kind": "uniform", "sigma0_db": -20}]}


def expected(scene=EVEN, **options):
    return scatsim.simulate(scene, "ku", method="expected", workers=1, **options).retrieved


def test_it_has_no_speckle_and_the_variance_terms_of_a_run():
    mean, one = expected(seed=3), scatsim.simulate(EVEN, "ku", workers=1).retrieved
    np.testing.assert_allclose(10 * np.log10(mean.sigma0), -20, atol=0.01)
    np.testing.assert_array_equal(mean.sigma0, expected(seed=4).sigma0)
    for name in ("looks", "weight", "azimuth_resolution"):
        np.testing.assert_array_equal(mean[name], one[name])
    # A run's noise is measured from 5,000 samples a burst, so to 1.4%.
    np.testing.assert_allclose(mean.nesz, one.nesz, rtol=0.06)


def test_a_gain_error_shows_as_its_mean():
    errors = {"errors.receiver.gain_bias_db": 0.5, "errors.receiver.gain_drift_db": 2}
    lognormal_db = np.log(10) / 10 * 2**2 / 2
    found_db = 10 * np.log10(expected(overrides=errors).sigma0)
    np.testing.assert_allclose(found_db, -19.5 + lognormal_db, atol=0.01)


@pytest.mark.parametrize("key", ["adc_bits", "baq_bits"])
def test_a_quantiser_is_refused(key):
    with pytest.raises(InputError, match=f"quantiser.*leave out errors.receiver.{key}"):
        expected(overrides={f"errors.receiver.{key}": 4})


def test_it_makes_no_echoes():
    with pytest.raises(InputError, match="makes no echoes"):
        scatsim.synthesize(EVEN, method="expected")


def test_a_target_on_a_slope_has_the_image_of_its_echo(tmp_path):
    lon, lat = np.linspace(-1, 1, 41), np.linspace(19, 21, 41)
    heights = xr.DataArray(1500 + 1400 * lon + 0 * lat[:, None], {"lat": lat, "lon": lon})
    heights.assign_attrs(units="m").rename("height").to_netcdf(tmp_path / "dem.nc")
    scene = {"region": REGION | {"width_km": 16, "height_km": 16}}
    scene["target"] = [{"lat": 20, "lon": 0, "rcs_dbsm": 60}]
    changes = {"errors.terrain.path": str(tmp_path / "dem.nc"), "errors.terrain.known": True}
    run = plan_run(scene, noise=False, grid_km=0.25, overrides=changes, range_window="hann")
    chunk = sum(run.chunks(), ())
    echoed, mean = (
        simulate_chunk(each, chunk).values[:, s.SIGMA0]
        for each in (run, replace(run, method="expected"))
    )
    # A target does not fade. The fast echo's amplitude is within −40 dB, and so its power 2%.
    np.testing.assert_allclose(mean, echoed, atol=0.02 * echoed.max())


def test_a_target_has_the_power_of_its_echo_when_only_some_pulses_are_cut():
    """Eclipsed design no. 1 of ``validation.any_design``, which looks 4° from the track."""
    trial = random_trial(np.random.default_rng([runs.SEED, 1, True]), "interleaved", eclipse=True)
    for depth in (0.3, 0.65):
        assert abs(runs.decibels(trial.through_a_cell(depth)[1])) < 0.05  # As out of eclipse.


@pytest.mark.parametrize("label", ["`ku`, eclipsed", "`ku`, pointing bias and jitter"])
def test_it_is_the_mean_of_seeds(label):
    ((_, name, changes, options, scan_deg),) = (case for case in CASES if case[0] == label)
    rows = list(against_seeds(label, load_instrument(name, changes), options, scan_deg, 30))
    assert [row for row in rows if not row.passed] == []
