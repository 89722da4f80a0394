"""The OSI SAF export, read as other people's programs read it: by names, scales and bits."""

from datetime import datetime

import netCDF4
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import scatsim
from pipelines.cli import app
from processor.winds.quality import FLAGS

SEA = {
    "orbit": {"start": "2024-03-01T00:00:00Z"},
    "region": {"center_lat": -40, "center_lon": 180, "width_km": 100, "height_km": 75},
    "layer": [{"kind": "wind", "speed_m_s": 9, "from_direction_deg": 200}],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    scatsim.simulate(SEA, "seawinds", grid_km=25, winds=True, background=SEA, out=out, report=False)
    return out


def test_the_command_writes_what_readers_take(folder, tmp_path):
    out = tmp_path / "x.nc"
    arguments = ["export", str(folder / "winds.nc"), "--layout", "osi-saf", "--out", str(out)]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    winds, read = xr.load_dataset(folder / "winds.nc"), xr.load_dataset(out)
    assert all(each.dims == ("NUMROWS", "NUMCELLS") for each in read.variables.values())
    np.testing.assert_allclose(read.wind_speed, winds.wind_speed, atol=0.0051)
    towards = np.radians(read.wind_dir)
    np.testing.assert_allclose(read.wind_speed * np.sin(towards), winds.eastward_wind, atol=0.02)
    np.testing.assert_allclose(read.wind_speed * np.cos(towards), winds.northward_wind, atol=0.02)
    np.testing.assert_allclose(read.model_speed, 9)
    np.testing.assert_allclose(read.model_dir, 20)
    np.testing.assert_allclose(read.lon, winds.lon % 360, atol=3e-5)
    assert read.lon.min() < 180 < read.lon.max()
    assert abs(read.time.values - winds.time.values).max() <= np.timedelta64(500, "ms")
    with netCDF4.Dataset(out) as file:
        assert "simulated" in file.source and file.pixel_size_on_horizontal == "25.0 km"
        assert file["time"].units == "seconds since 1990-01-01 00:00:00"
        assert (file["wind_speed"].scale_factor, file["wind_dir"].scale_factor) == (0.01, 0.1)
        start = datetime.fromisoformat(f"{file.start_date} {file.start_time}")
        assert np.datetime64(start) == read.time.min()


def test_flags_gaps_and_passes(folder, tmp_path):
    winds = xr.load_dataset(folder / "winds.nc")
    winds.quality[:] = 0
    winds.quality[0] = [FLAGS[n] for n in ("poor_fit", "land", "poor_azimuth_diversity", "rain")]
    winds.wind_speed[1, 0], winds.time[1, 0] = np.nan, np.datetime64("NaT", "ns")
    winds.wind_from_direction[1, 1] = 179.99
    later = winds.assign(time=winds.time + np.timedelta64(12, "h"))
    scatsim.export_osi_saf(xr.concat([winds, later], "overpass", "all"), tmp_path / "x.nc")
    read = xr.load_dataset(tmp_path / "x.nc")
    bits = read.wvc_quality_flag.values
    assert bits[0].tolist() == [2**6 + 2**17, 2**15, 2**21, 2**9 + 2**17]
    assert bits[1].tolist() == [2**22, 0, 0, 0] and np.isnan(read.wind_speed[1, 0])
    assert read.wind_dir[1, 1] == 0
    assert (read.time.values[3:] - read.time.values[:3] == np.timedelta64(12, "h")).all()


def test_what_cannot_be_exported_says_why_and_leaves_nothing(folder, tmp_path):
    winds = xr.load_dataset(folder / "winds.nc")
    for given, out, message in (
        (folder / "sigma0.nc", tmp_path / "x.nc", "is for winds"),
        (winds.isel(y=0), tmp_path / "x.nc", "rows and columns"),
        (winds.drop_vars("time"), tmp_path / "x.nc", "no time for each cell"),
        (winds, tmp_path / "x.tif", "must end in .nc"),
        (folder / "winds.nc", folder / "winds.nc", "same file as the input"),
        (winds.assign(time=winds.time + np.timedelta64(20_000, "D")), tmp_path / "x.nc", "2057"),
    ):
        with pytest.raises(scatsim.InputError, match=message):
            scatsim.export_osi_saf(given, out)
    assert not list(tmp_path.iterdir())
