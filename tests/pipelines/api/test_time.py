"""Pixels' times, and runs over scenes that change while the radar flies."""

import json

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.comparison.metrics import summary
from pipelines.run import tiles
from pipelines.run.plan import plan_run
from pipelines.run.tasks import simulate_chunk
from processor.maps.sums import MAP_FIELDS, Sums
from processor.maps.times import pixel_times, seconds_since

START = "2024-03-01T06:00:00"
REGION = {"center_lat": -30, "center_lon": 180, "width_km": 15, "height_km": 15}


def ramp(seconds, units, **fields):
    """Global fields, each with one value for each of some seconds after START."""
    times = np.datetime64(START, "ns") + np.array(seconds) * np.timedelta64(1, "s")
    flat = np.ones((19, 36))
    variables = {
        name: (("time", "lat", "lon"), np.multiply.outer(values, flat), {"units": units})
        for name, values in fields.items()
    }
    axes = {"lat": np.linspace(-90, 90, 19), "lon": np.arange(0.0, 360, 10)}
    return xr.Dataset(variables, axes | {"time": times})


# σ⁰ = 0.1 + t/3000 s, so the aft look is twice as bright as the fore.
BRIGHTENING = ramp([-270, 0, 300], "1", sigma0=[0.01, 0.1, 0.2])
# u = 8 + t/3600 s.
FRESHENING = ramp([-3600, 7200], "m/s", u10=[7, 10], v10=[0, 0])


def scene(layer, start=START, **tables):
    return {"region": REGION, "orbit": {"start": start}, "layer": [layer]} | tables


def test_each_look_sees_the_scene_at_its_own_time(tmp_path):
    run = scatsim.simulate(scene(BRIGHTENING), method="expected", noise=False, grid_km=3)
    time_s = seconds_since(run.retrieved.time, START)
    # The fore look comes first, and the two lie either side of the closest approach.
    assert (time_s[0, 1] < -60).all() and abs(time_s[0, 1] + time_s[0, 2]).max() < 10
    np.testing.assert_allclose(run.retrieved.time_spread[0, 0], time_s[0, 2], rtol=0.05)
    np.testing.assert_allclose(run.truth.sigma0, 0.1 + time_s / 3000, rtol=1e-5)
    # The expected map is calibrated to 0.05 dB.
    np.testing.assert_allclose(run.retrieved.sigma0, run.truth.sigma0, rtol=0.012)
    assert "2024-03-01 06:00:00 UTC" in summary(run.metrics)
    for step in range(3):
        BRIGHTENING.isel(time=step).to_netcdf(tmp_path / f"{step}.nc")
    for truth in BRIGHTENING, tmp_path / "*.nc":
        assert abs(scatsim.compare(run.retrieved, truth).bias_db_by_look).max() < 0.05


def test_a_swath_follows_the_scene_along_its_track():
    layer = ramp([0, 8], "1", sigma0=[0.02, 0.18])
    swath = {"swath": {"duration_s": 8}, "orbit": {"start": START}, "layer": [layer]}
    run = plan_run(swath, "seawinds", grid_km=25, noise=False, grid="ease2-global")
    for chunk in list(run.chunks(size=150))[::5]:
        sums = simulate_chunk(run, chunk)
        mean_s = sums["time_s"].sum() / sums["weight"].sum()
        # 150 pulses of about ten slices fade by about 3%.
        assert sums["sigma0"].sum() / sums["weight"].sum() == pytest.approx(
            0.02 + mean_s / 50, rel=0.1
        )


def test_echoes_do_not_depend_on_chunks():
    run = plan_run(scene(BRIGHTENING), grid_km=3)
    whole, cut = (
        Sums.accumulate(simulate_chunk(run, chunk) for chunk in run.chunks(size=size))
        for size in (400, 5)
    )
    np.testing.assert_allclose(cut["sigma0"], whole["sigma0"], rtol=1e-9)
    np.testing.assert_allclose(pixel_times(cut)["time"], pixel_times(whole)["time"], atol=1e-9)


def test_stored_sums_keep_their_times_for_months():
    grid, values = plan_run(scene(BRIGHTENING)).acquisition.grid, np.ones((2, len(MAP_FIELDS)))
    sums, weight, time_s = Sums(np.zeros(2, int), values), 1 / 3, 8e6 + np.array([0.123, 20.123])
    for name, power in ("weight", 0), ("time_s", 1), ("time_squared_s2", 2):
        sums[name][:] = weight * time_s**power
    stored = [tiles.sums_from_block(each, MAP_FIELDS) for each in tiles.sums_to_blocks(sums, grid)]
    times = pixel_times(Sums.total(stored))
    assert times["time"] == pytest.approx(8e6 + 10.123, abs=1e-6) and times["time_spread"] == 10


@pytest.fixture(scope="module")
def windy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windy")
    for step in 0, 1:
        FRESHENING.isel(time=[step]).to_netcdf(folder / f"wind-{step}.nc")
    layer = {"kind": "wind", "path": folder / "wind-*.nc"}
    options = {"method": "expected", "grid_km": 5, "winds": True, "report": False}
    later = scene(layer, "2024-03-01T07:00:00")
    return folder, scatsim.simulate(later, "ku-winds", out=folder / "out", **options)


def test_winds_have_times_and_follow_their_files(windy):
    folder, run = windy
    time_s = seconds_since(run.winds.time, START)
    views_s = seconds_since(run.retrieved.time, START)[:, 1:].mean(axis=(0, 1))
    np.testing.assert_allclose(time_s, views_s, atol=1e-3)
    np.testing.assert_allclose(run.truth.eastward_wind, 8 + time_s / 3600, rtol=1e-5)
    np.testing.assert_allclose(run.winds.wind_speed, 9, atol=0.1)
    with xr.open_dataset(folder / "out/winds.nc") as stored:
        np.testing.assert_array_equal(stored.time, run.winds.time)
    stated = json.loads((folder / "out/metrics.json").read_text())["time"]
    assert stated == {"start": "2024-03-01T07:00:00", "end": "2024-03-01T07:00:00"}
    again = scatsim.compare(folder / "out/winds.nc", folder / "wind-*.nc")
    assert abs(again.wind_speed_bias_m_s - run.metrics.wind_speed_bias_m_s) < 1e-4


def test_a_background_rain_and_ice_follow_a_stored_map(windy):
    folder, run = windy
    rain = ramp([0, 7200], "mm/h", rain_rate=[0, 2])
    ice = ramp([0, 14400], "%", siconc=[0, 80])
    sources = {"background": sorted(folder.glob("wind-*.nc")), "rain": rain, "ice": ice}
    winds = scatsim.retrieve_winds(folder / "out/sigma0.nc", **sources)
    np.testing.assert_array_equal(winds.time, run.winds.time)
    for name, wanted in ("background_speed", 9), ("rain_rate", 1), ("ice_fraction", 0.2):
        np.testing.assert_allclose(winds[name], wanted, rtol=0.01)
    with pytest.raises(scatsim.InputError, match=r"rain: .*do not cover"):
        scatsim.retrieve_winds(run.retrieved, rain=ramp([0, 1800], "mm/h", rain_rate=[0, 2]))
    with pytest.raises(scatsim.InputError, match=r"background: .*needs a choice"):
        scatsim.retrieve_winds(run.retrieved.drop_vars("time"), background=FRESHENING)
    with pytest.warns(scatsim.ScatsimWarning, match="background: .*10 hours from the pass"):
        scatsim.retrieve_winds(run.retrieved, background=ramp([39600], "m/s", u10=[9], v10=[0]))


def test_a_pass_that_a_file_cannot_follow_is_refused_before_any_work(tmp_path):
    for tables, options in (
        ({"orbit": {"start": "2024-03-02"}}, {}),
        ({"overpass": {"days": 2}}, {}),
        ({}, {"winds": True, "background": FRESHENING.assign(time=FRESHENING.time + 10**15)}),
    ):
        with pytest.raises(scatsim.InputError, match="do not cover the pass at 2024-03-0"):
            scatsim.simulate(scene(FRESHENING) | tables, out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())
    with pytest.raises(scatsim.InputError, match=r"needs a choice.*orbit\.start"):
        plan_run({"region": REGION, "layer": [FRESHENING]})


def test_a_chosen_step_and_steady_classes_still_serve_a_pass_of_any_date():
    with pytest.warns(scatsim.ScatsimWarning, match="365 days from the pass"):
        plan_run(scene({"path": FRESHENING, "time": 0}, "2025-03-01T06:00"))
    classes = {"path": ramp([0, 60], "1", cover=[1, 1]), "classes": {1: -10}}
    with pytest.warns(scatsim.ScatsimWarning, match="365 days from the pass"):
        plan_run(scene(classes, "2025-03-01T06:00"))


def test_a_batch_notices_every_file_of_a_glob(tmp_path):
    def write(step, level):
        ramp([600 * step - 300], "1", sigma0=[level]).to_netcdf(tmp_path / f"sigma0-{step}.nc")

    def mean_truth():
        batch = {"scenes": [str(tmp_path / "scene.toml")], "method": "expected", "report": False}
        scatsim.batch(batch | {"grid_km": 5}, out=tmp_path / "out", scheduler="threads")
        with xr.open_dataset(next(tmp_path.glob("out/**/truth.nc"))) as truth:
            return float(truth.sigma0[0, 1:].mean())

    region = "\n".join(f"{key} = {value}" for key, value in REGION.items())
    layer = 'kind = "raster"\npath = "sigma0-*.nc"'
    text = f"[region]\n{region}\n[orbit]\nstart = {START}\n[[layer]]\n{layer}"
    (tmp_path / "scene.toml").write_text(text)
    write(0, 0.1)
    for level in 0.1, 0.3:
        write(1, level)
        assert mean_truth() == pytest.approx((0.1 + level) / 2, rel=0.01)
