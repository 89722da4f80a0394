"""Uniform and dark scenes, from echoes to maps. Bounds are four standard errors."""

import numpy as np
import pytest
from scipy import stats

from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.plan import plan_run
from pipelines.run.tasks import synthesize_chunk
from processor.maps.dataset import FLAGS
from scatsim import ScatsimWarning, load_instrument


def scene(size_km, sigma0_db=None, cross_track_km=600):
    return {
        "region": {"center_lat": 37, "center_lon": 25, "width_km": size_km, "height_km": size_km},
        "overpass": {"cross_track_km": cross_track_km},
        "layer": [] if sigma0_db is None else [{"kind": "uniform", "sigma0_db": sigma0_db}],
    }


def retrieved(*arguments, **options):
    return retrieve_map(plan_run(*arguments, seed=1, **options), Execution(1)).isel(channel=0)


def variance(looks, sigma0):
    return sigma0**2 / looks.looks + sigma0 * looks.cross_variance + looks.noise_variance


@pytest.mark.parametrize(
    ("size_km", "cross_track_km", "options"),
    [
        (70, 600, {}),
        (70, -600, {"window": "hamming"}),
        (70, 600, {"range_only": True}),
        (50, 800, {"grid_km": 0.25}),
        (120, 0, {}),
    ],
)
def test_a_uniform_scene_comes_back(size_km, cross_track_km, options):
    truth, found = 10**-1.5, retrieved(scene(size_km, -15, cross_track_km), **options)
    assert np.isfinite(found.sigma0).all()
    assert 10 * np.log10(found.sigma0[0].mean() / truth) == pytest.approx(0, abs=0.1)
    for look in range(3):
        looks = found.isel(look=look)
        measured = float(looks.sigma0.std()) / truth
        assert measured == pytest.approx(
            float(variance(looks, truth).mean()) ** 0.5 / truth, rel=0.1
        )
        assert measured == pytest.approx(float((looks.kp**2).mean()) ** 0.5, rel=0.1)


def test_single_look_power_is_exponential():
    run = plan_run(scene(60, -15), seed=1, noise=False)
    raws = (synthesize_chunk(run, chunk) for chunk in run.chunks())
    # Every fourth bin each way, so that the samples are independent.
    power = np.concatenate([c.sigma0[:, ::4, ::4].ravel() for r in raws for c in run.processor(r)])
    assert len(power) > 20_000
    assert stats.kstest(power / 10**-1.5, "expon").pvalue > 1e-3
    assert power.std() / power.mean() == pytest.approx(1, abs=4 / np.sqrt(len(power)))


@pytest.mark.parametrize("offset_db", [0, 3])
def test_a_dark_scene_averages_to_zero(offset_db):
    instrument = load_instrument("ku", {"errors.receiver.noise_offset_db": offset_db})
    found = retrieved(scene(120), instrument, grid_km=10).isel(look=0)
    # Pixels of 10 km are many cells and several bursts wide, so they are nearly independent.
    error = np.sqrt(found.noise_variance.mean() / found.sigma0.size)
    assert abs(found.sigma0.mean()) < 4 * error < 0.01 * found.nesz.mean()
    assert 0.3 < (found.sigma0 < 0).mean() < 0.7
    assert (found.quality & FLAGS["low_snr"]).all()


def test_eclipsed_cells_are_flagged_and_stay_calibrated():
    with pytest.warns(ScatsimWarning):
        found = retrieved(scene(60, -10, 300), load_instrument("l-band", {"pulse_length_us": 90}))
    looks = found.isel(look=[1, 2])
    eclipsed = (looks.quality & FLAGS["eclipsed"]) > 0
    assert 0.1 < eclipsed.mean() < 0.9
    assert 10 * np.log10(looks.sigma0.where(eclipsed).mean() / 0.1) == pytest.approx(0, abs=0.1)


def test_ambiguous_cells_are_flagged_and_stay_calibrated():
    with pytest.warns(ScatsimWarning):
        found = retrieved(scene(50, -10, 820), load_instrument("ku", {"prf_hz": 4600}))
    assert ((found.quality & FLAGS["ambiguity"]) > 0).mean() > 0.3
    assert 10 * np.log10(found.sigma0[0].mean() / 0.1) == pytest.approx(0, abs=0.1)


def test_fore_and_aft_count_equally_so_that_wind_is_not_hatched():
    wind = {"kind": "wind", "speed_m_s": 10, "from_direction_deg": 30}
    found = retrieved(scene(40) | {"layer": [wind]})
    assert abs(10 * np.log10(found.sigma0[1].mean() / found.sigma0[2].mean())) > 2
    np.testing.assert_allclose(found.sigma0[0], found.sigma0[1:].mean("look"), rtol=1e-5, atol=1e-8)
