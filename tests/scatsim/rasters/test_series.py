"""Rasters that change in time. Each field is a known function of time, so its blend is exact."""

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, load_scene
from scatsim.geometry.orbit import utc_s
from scatsim.geometry.view import GroundView
from scatsim.rasters.ancillary import RainRates
from scatsim.rasters.currents import CurrentFile, FileCurrent
from scatsim.rasters.settings import RainFile, WindFile
from scatsim.rasters.winds import FileWind
from scatsim.scene.model import input_files
from scatsim.scene.surface import open_surface

START = "2024-03-01T00:00"
REGION = {"center_lat": 10, "center_lon": 180, "width_km": 20, "height_km": 20}


def dated(hours, units, step_deg=1.0, **fields):
    """Fields across the date line, each with one value for each of some hours after START."""
    lat, lon = np.arange(5, 15, step_deg), np.arange(175, 185, step_deg)
    times = np.datetime64(START, "ns") + np.array(hours) * np.timedelta64(1, "h")
    flat = np.ones((lat.size, lon.size))
    variables = {
        name: (("time", "lat", "lon"), np.multiply.outer(values, flat), {"units": units})
        for name, values in fields.items()
    }
    return xr.Dataset(variables, {"time": times, "lat": lat, "lon": lon})


def rain(hours, rates=None, **options):
    return dated(hours, "mm/h", rain_rate=hours if rates is None else rates, **options)


def seen(*hours):
    return GroundView.at([-179.9] * len(hours), [10] * len(hours), at(np.array(hours)))


def at(hours):
    return utc_s(START) + 3600 * hours


def test_each_point_is_interpolated_to_its_own_time():
    field = RainRates(RainFile(path=rain([0, 6, 9], [0, 12, 3]))).field
    hours = 7, 0, 1.5, 6, 9, np.nan, 9.1
    np.testing.assert_allclose(field.sample(seen(*hours))[0], [9, 0, 3, 12, 3, np.nan, 3], 1e-6)
    alone = [field.sample(seen(hour)).item() for hour in hours]
    np.testing.assert_array_equal(alone, field.sample(seen(*hours))[0])


def test_a_wind_is_interpolated_by_components():
    polar = dated([0, 6], "m/s", wind_speed=[10, 10], wind_from_direction=[315, 45])
    polar.wind_from_direction.attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    speed_m_s, from_rad = FileWind(WindFile(path=polar)).speed_and_direction(seen(3))
    assert (speed_m_s.item(), from_rad.item()) == pytest.approx((10 / np.sqrt(2), 0), abs=1e-5)


def test_a_point_has_data_where_the_nearer_step_does():
    field = RainRates(RainFile(path=rain([0, 6, 12], [4, np.nan, 8]))).field
    np.testing.assert_array_equal(field.sample(seen(2, 4, 8, 10))[0], [4, np.nan, np.nan, 8])


@pytest.mark.parametrize("time", ["2024-03-01T02:00", "2024-03-01T04:00+02:00"])
def test_a_time_between_steps_is_interpolated_and_does_not_follow(time):
    rates = RainRates(RainFile(path=rain([0, 6, 12]), time=time))
    assert rates.field.sample(seen(11)).item() == pytest.approx(2)
    assert rates.field.sample(GroundView.at(180, 10)).item() == pytest.approx(2)
    assert "interpolated to 2024-03-01T02:00:00 between" in rates.description


def test_a_time_beyond_the_steps_is_refused():
    with pytest.raises(InputError, match="has no time '2024-03-02T02:00'"):
        RainRates(RainFile(path=rain([0, 6, 12]), time="2024-03-02T02:00"))


@pytest.fixture
def files(tmp_path):
    """Three files out of order by name, each with its own packing, units or grid."""
    packed = {"rain_rate": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    rain([0, 6]).to_netcdf(tmp_path / "rain c.nc", encoding=packed)
    dated([12], "mm/day", rain_rate=[12 * 24]).isel(time=0).to_netcdf(tmp_path / "rain a.nc")
    rain([24, 18], step_deg=0.5).to_netcdf(tmp_path / "rain b.nc")
    return tmp_path


def rainy(path, **keys):
    return load_scene({"region": REGION, "atmosphere": {"rain_path": path, **keys}})


def test_steps_may_lie_in_many_files(files):
    scene = rainy(files / "rain *.nc")
    assert scene == rainy(sorted(files.glob("*.nc"))) == load_scene(scene.model_dump(mode="json"))
    assert sorted(input_files(scene)) == sorted(files.resolve().glob("*.nc"))
    hours = 1, 8, 12, 17, 23
    np.testing.assert_allclose(open_surface(scene).air.rain_mm_h(seen(*hours))[0], hours, 1e-6)
    for time, wanted in (3, 18), ("2024-03-01T09:00", 9), ("2024-03-02", 24):
        air = open_surface(rainy(files / "rain *.nc", rain_time=time)).air
        assert air.rain_mm_h(seen(0)).item() == pytest.approx(wanted)


def test_only_the_steps_in_use_are_read(files):
    rates = RainRates(RainFile(path=sorted(files.glob("*.nc"))))
    (files / "rain b.nc").write_bytes(b"")
    assert rates.field.sample(seen(9, 12))[0] == pytest.approx([9, 12])
    with pytest.raises(InputError, match=r"rain b\.nc"):
        rates.field.sample(seen(13))


def test_files_that_are_no_series_are_refused(files):
    with pytest.raises(InputError, match="no such file"):
        rainy(files / "snow *.nc")
    with pytest.raises(InputError, match="name one file"):
        open_surface(load_scene({"region": REGION, "coastline": {"path": files / "*.nc"}}))
    rain([12]).to_netcdf(files / "rain d.nc")
    with pytest.raises(InputError, match="both begin at 2024-03-01T12:00:00"):
        open_surface(rainy(files / "*.nc"))
    rain([12]).isel(time=0, drop=True).to_netcdf(files / "rain d.nc")
    with pytest.raises(InputError, match=r"rain d\.nc: rain_rate has no date"):
        open_surface(rainy(files / "*.nc"))


def test_dates_are_checked_against_the_pass():
    series = RainRates(RainFile(path=rain([0, 6, 12, 48]))).series
    assert series.check((at(0), at(12))) == []
    assert "no step from 2024-03-01T12:00:00 to 2024-03-03" in series.check((at(13), at(13)))[0]
    for span in (at(-0.1), at(-0.1)), (at(47), at(48.1)):
        with pytest.raises(InputError, match="do not cover the pass"):
            series.check(span)
    with pytest.raises(InputError, match="needs a choice"):
        series.check(None)


@pytest.mark.parametrize("keys", [{"path": rain([6])}, {"path": rain([0, 6]), "time": 1}])
def test_one_step_serves_any_pass_with_a_warning_if_it_is_far(keys):
    series = RainRates(RainFile(**keys)).series
    assert series.check(None) == series.check((at(8), at(8))) == []
    assert "61 hours from the pass at 2024-03-03T19:00:00" in series.check((at(67), at(67)))[0]


def test_a_current_follows_with_each_component_in_files_of_its_own():
    u = [dated(hours, "cm/s", uo=hours) for hours in ([0, 6], [12])]
    v = [dated(hours, "cm/s", vo=-2 * np.array(hours)) for hours in ([0], [6, 12])]
    east, north = FileCurrent(CurrentFile(path=u, v_path=v)).components(seen(3, 10))
    np.testing.assert_allclose([east[0], north[0]], [[0.03, 0.1], [-0.06, -0.2]], 1e-5)
