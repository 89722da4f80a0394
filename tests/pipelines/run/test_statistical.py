"""The statistical method against the processor's own maps, and as a source within the one flow."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import scatsim
from pipelines.report.maps import MapLayout
from pipelines.run import tiles
from pipelines.run.plan import plan_run
from pipelines.run.statistical import blocks, source
from pipelines.run.statistical.errors import gamma_from_normal
from pipelines.run.statistical.table import swath_statistics
from scatsim import InputError, ScatsimWarning

EVEN = [{"kind": "uniform", "sigma0_db": -20}]
# A descending pass over the date line, on which the grid lies aslant to the track.
REGION = {
    "region": {"center_lat": 62, "center_lon": 180, "width_km": 100, "height_km": 100},
    "overpass": {"cross_track_km": -450, "direction": "descending"},
    "layer": EVEN,
}


def drawn(scene, instrument="seawinds", grid_km=12.5, **options):
    return scatsim.simulate(scene, instrument, method="statistical", grid_km=grid_km, **options)


def looks(run):
    return run.retrieved.isel(look=[1, 2])


@pytest.fixture(scope="module")
def expected():
    return scatsim.simulate(REGION, "seawinds", method="expected", grid_km=12.5)


def test_pixels_have_the_geometry_and_variances_of_the_processor(expected):
    ours, theirs = looks(drawn(REGION)), looks(expected)
    assert {name: each.dims for name, each in ours.items()} == {
        name: each.dims for name, each in theirs.items()
    }
    assert ours.sigma0.notnull().all()

    def mean_ratio(name):
        return ours[name].mean(("y", "x")) / theirs[name].mean(("y", "x"))

    for name in ("looks", "nesz", "cross_variance", "noise_variance", "azimuth_resolution"):
        np.testing.assert_allclose(mean_ratio(name), 1, atol=0.1, err_msg=name)
    # A pixel's mean is within a rotation (3.3 s, or 22 km of flight) of where the beam crosses it.
    assert abs((ours.time - theirs.time) / np.timedelta64(1, "s")).max() < 1.7
    assert abs((ours.look_azimuth - theirs.look_azimuth + 180) % 360 - 180).max() < 1
    assert abs(ours.incidence_angle - theirs.incidence_angle).mean() < 0.15
    assert abs(ours.cross_track_distance - theirs.cross_track_distance).max() < 6.25e3


def test_the_table_agrees_with_the_processor(expected):
    table = swath_statistics(plan_run(REGION, "seawinds", grid_km=12.5))
    there = table.sel(cross_track_km=slice(-490, -410)).mean("cross_track_km")
    theirs = looks(expected)
    np.testing.assert_allclose(there.nesz, theirs.nesz.mean(("y", "x")), rtol=0.1)
    np.testing.assert_allclose(1 / there.looks, (1 / theirs.looks).mean(("y", "x")), rtol=0.15)


@pytest.mark.parametrize("count", [1, 4, 29, 31, 500])
def test_draws_have_the_moments_of_a_gamma(count):
    normal = stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000)
    gamma = gamma_from_normal(normal, np.full(len(normal), float(count)))
    assert gamma.min() > 0
    assert gamma.mean() == pytest.approx(1, abs=1e-3)
    assert gamma.var() * count == pytest.approx(1, abs=0.005)
    assert stats.skew(gamma) == pytest.approx(2 / count**0.5, rel=0.02)


def test_a_seed_gives_one_map_for_any_blocks_workers_and_store(tmp_path, monkeypatch):
    scene = REGION | {"layer": [{"kind": "texture", "sigma0_db": -15, "feature_km": 30}]}
    first = drawn(scene, grid_km=5, workers=1).retrieved
    assert not np.allclose(drawn(scene, grid_km=5, seed=1).retrieved.sigma0, first.sigma0)
    monkeypatch.setattr(blocks, "_side", lambda grid: 8)
    monkeypatch.setattr(tiles, "is_large", lambda *_: True)
    other = drawn(scene, grid_km=5, workers=2, out=tmp_path, report=False)
    # Sums on disk are float32, and the scene's mesh starts with each block.
    np.testing.assert_allclose(other.retrieved.sigma0, first.sigma0, rtol=1e-4)
    other.close()


def test_a_batch_resumes_from_its_stored_blocks(tmp_path, monkeypatch):
    batch = {"scenes": [scatsim.load_scene(REGION)], "instruments": ["seawinds"], "report": False}
    batch |= {"method": "statistical", "grid_km": 12.5}
    monkeypatch.setattr(blocks, "_side", lambda grid: 4)
    made, look_at = [], source.block_ground

    def counted(run, block, *others):
        made.append(block)
        if len(made) == 3:
            raise InputError("the disk is full")
        return look_at(run, block, *others)

    monkeypatch.setattr(source, "block_ground", counted)
    assert (
        scatsim.batch(batch, out=tmp_path, workers=1, scheduler="threads")[0]["status"] == "failed"
    )
    assert scatsim.batch(batch, out=tmp_path, workers=1, scheduler="threads")[0]["status"] == "ok"
    assert (len(made), len(set(made))) == (5, 4)
    with xr.open_dataset(next(tmp_path.glob("runs/*/sigma0.nc"))) as stored:
        np.testing.assert_allclose(stored.sigma0, drawn(REGION).retrieved.sigma0, rtol=1e-4)


@pytest.mark.parametrize("grid", ["EPSG:3413", "EPSG:4326"])
def test_a_projected_swath_over_the_pole_has_no_holes_and_counts_each_pass_once(grid):
    scene = {"swath": {"duration_s": 600, "start_lat": 68}, "layer": EVEN}
    run = drawn(scene, grid_km=100, grid=grid)
    outer = looks(run).isel(channel=1)
    acquisition = plan_run(scene, "seawinds", grid_km=25).acquisition
    point_m = scatsim.geometry.earth.from_lonlat(outer.lon.values, outer.lat.values)
    column, row = acquisition.grid.locate(point_m, np.full(outer.lon.shape, 300.0))
    across_km = 25 * abs(column - acquisition.grid.columns / 2)
    inside = (across_km < 750) & (row > 45) & (row < acquisition.grid.rows - 45)
    assert outer.sigma0.notnull().values[:, inside].all()
    assert outer.sigma0.isnull().values[:, across_km > 1050].all()
    assert outer.time_spread.max() < 60
    scaled = ((outer.sigma0 / 0.01 - 1) / outer.kp).values[:, inside]
    assert scaled.std() == pytest.approx(1, abs=0.12)  # Four standard errors of 550 pixels.


def test_a_long_swath_is_drawn_on_the_world():
    run = drawn({"swath": {"orbits": 1}, "layer": EVEN}, grid_km=200)
    layout = MapLayout.of(run.retrieved)
    lat_deg = layout.downsample(run.retrieved, "lat")
    assert (layout.x.start, layout.y.stop) == (-180, 90)
    wanted_deg = np.linspace(-89.75, 89.75, 360)[:, None]
    assert np.nanmax(abs(lat_deg - wanted_deg)) < 1.5  # Three quarters of a pixel.
    area = np.cos(np.radians(wanted_deg)) * np.ones(720)
    swath_share = run.retrieved.lat.size * 200**2 / 5.1e8
    assert np.average(np.isfinite(lat_deg), weights=area) == pytest.approx(swath_share, rel=0.1)


def test_radial_velocities_follow_the_current_with_their_stated_error():
    scene = scatsim.load_scene("uniform", width_km=60, height_km=60).model_dump(exclude_unset=True)
    scene["current"] = {"east_m_s": 1.0, "north_m_s": -0.5}
    with pytest.warns(ScatsimWarning, match="current: method statistical leaves out"):
        found = looks(drawn(scene, "ka-doppler", 3, currents=True))
    azimuth = np.radians(found.look_azimuth)
    error = found.radial_velocity - (np.sin(azimuth) - 0.5 * np.cos(azimuth))
    scaled = error / found.radial_velocity_error
    assert abs(scaled.mean()) < 0.2  # About 400 independent pixels.
    assert scaled.std() == pytest.approx(1, abs=0.15)


def test_a_gain_error_scales_the_map():
    biased = drawn(REGION, overrides={"errors.receiver.gain_bias_db": 10})
    np.testing.assert_allclose(biased.retrieved.sigma0, 10 * drawn(REGION).retrieved.sigma0, 1e-5)


@pytest.mark.parametrize(
    ("scene", "options", "named"),
    [
        ({}, {"overrides": {"errors.pointing.yaw_bias_deg": 0.1}}, "errors.pointing.yaw_bias_deg"),
        ({}, {"overrides": {"errors.receiver.adc_bits": 8}}, "errors.receiver.adc_bits"),
        ({}, {"overrides": {"errors.terrain.height_m": 100}}, "errors.terrain.height_m"),
        ({"target": [{"lat": 62, "lon": 180, "rcs_dbsm": 60}]}, {}, "point targets"),
        ({}, {"cells": True}, "cells"),
        ({}, {"on_cells": lambda cells: cells}, "on_cells"),
        ({}, {"on_pulses": lambda pulses: pulses}, "on_pulses"),
    ],
)
def test_what_it_leaves_out_is_refused_by_name(scene, options, named):
    with pytest.raises(InputError, match=named):
        drawn(REGION | scene, **options)


def test_it_makes_no_echoes():
    with pytest.raises(InputError, match="statistical gives a map and makes no echoes"):
        scatsim.synthesize(REGION, method="statistical")
