"""The assessment of a mission. validation/assessment.py checks its errors against echoes."""

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import scatsim
from pipelines.cli import app

QUICK = {"grid_km": 25, "days": 0.2, "workers": 1}


def test_its_figures_are_those_of_a_map_and_of_the_design():
    found = scatsim.assess("hy-2a", wind_speeds=[8], sigma0_db=-24, **QUICK)
    sea = {
        "region": {"center_lat": 0, "center_lon": 0, "width_km": 50, "height_km": 150},
        "overpass": {"cross_track_km": 425},
        "layer": [{"kind": "uniform", "sigma0_db": -24}],
    }
    mapped = scatsim.simulate(sea, "hy-2a", grid_km=25, method="expected", workers=1).retrieved
    mapped, own = mapped.isel(look=[1, 2]), found.sel(cross_track_km=425)
    # Twelve pixels sample the scan's pattern of overlaps only roughly.
    np.testing.assert_allclose(own.kp, np.sqrt((mapped.kp**2).mean(("y", "x"))), rtol=0.1)
    np.testing.assert_allclose(own.nesz_db, 10 * np.log10(mapped.nesz.mean(("y", "x"))), atol=0.3)
    assert found.data_rate_bit_s == pytest.approx(scatsim.design("hy-2a")["data_rate_bit_s"], 0.01)
    direction_deg = found.nearest_direction_rms_deg.sel(wind_speed=8)
    assert direction_deg.sel(cross_track_km=25) > 2 * direction_deg.sel(cross_track_km=425)
    assert "current_along_rms_m_s" not in found and "cannot measure currents" in found.notes


def test_the_command_says_what_it_cannot_assess(tmp_path):
    (tmp_path / "x.toml").write_text(
        'base = "seawinds"\nname = "<b>X</b>"\nfrequency_ghz = 9.6\n'
        "errors.pointing.roll_bias_deg = 0.1\n"
        '[[beam]]\nincidence_deg = 54\npolarization = "VV"\n'
    )
    words = ["assess", str(tmp_path / "x.toml"), "--grid-km", "50", "--days", "0.2"]
    with pytest.warns(scatsim.ScatsimWarning, match="leaves out errors.pointing.roll_bias_deg"):
        result = CliRunner().invoke(app, [*words, "--out", str(tmp_path), "--workers", "1"])
    assert result.exit_code == 0, result.exception
    page = (tmp_path / "assessment.html").read_text("utf-8")
    for text in (page, result.output):
        assert "No built-in wind model is for VV at 9.6 GHz" in text and "one polarisation" in text
    assert "<b>" not in page and "nan" not in result.output.replace(str(tmp_path), "")
    found = xr.load_dataset(tmp_path / "assessment.nc")
    assert found.speed_rms_m_s.isnull().all() and found.kp.notnull().any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"grid_km": 12_500}, "grid_km: must be a number from 0.5 to 100"),
        ({"wind_speeds": [10, 80]}, "wind_speeds: needs numbers from 0.2 to 50"),
        ({"wind_speeds": []}, "wind_speeds"),
        ({"wind_model": "cmod5n"}, "for VV alone"),
        ({"days": 1000}, "days: must be a number"),
        ({"out": "x.nc"}, "must be a folder, or a page"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(scatsim.InputError, match=message):
        scatsim.assess("seawinds", **QUICK | given)
