import numpy as np
import pytest
from scipy.stats import kstest

from pipelines.run.plan import plan_run
from scatsim.acquisition.coverage import Sweep
from scatsim.echo.impairments.motion import stratified_normals
from scatsim.numerics.draws import Stream, stream_key

KEY = stream_key(5, Stream.MOTION)


def test_over_the_seeds_a_patch_has_a_normal_speed():
    keys = (stream_key(seed, Stream.MOTION) for seed in range(500))
    drawn = [stratified_normals(key, (-7, -3), 1, np.array([5.0]))[0, 0] for key in keys]
    assert kstest(drawn, "norm").pvalue > 1e-3


def test_a_row_has_as_many_speeds_as_it_has_combs_and_the_rows_are_balanced():
    for oversampling, combs in (0.99, 1), (1.9, 1), (4.2, 4), (1e6, 64):
        drawn = stratified_normals(KEY, (-9, -100), 400, np.full(128, oversampling))
        assert len(np.unique(drawn[:, 7])) == combs
        assert np.array_equal(drawn[:, ::2], -drawn[:, 1::2])
        # Independent draws of 200 pairs would be out by 5% rms.
        assert drawn.std() == pytest.approx(1, abs=0.03)


def test_a_moving_sea_is_the_same_however_the_bursts_are_chunked():
    wind = {"kind": "wind", "speed_m_s": 12, "from_direction_deg": 0}
    run = plan_run(
        {"swath": {"orbits": 1}, "layer": [wind], "current": {"east_m_s": 1}}, grid_km=50
    )
    whole = run.synthesizer(Sweep(0, 0, 20, 32)).echo
    parts = [run.synthesizer(Sweep(0, 0, *ends)).echo for ends in ((20, 25), (25, 32))]
    assert np.array_equal(whole, np.concatenate(parts))
