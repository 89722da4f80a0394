"""The wind metrics, on winds whose errors are known because the test put them there."""

import json

import numpy as np
import pytest
import xarray as xr

from pipelines.comparison import inputs
from pipelines.comparison import winds as judging
from pipelines.comparison.metrics import as_json, summary
from pipelines.comparison.winds import compare_winds
from scatsim import InputError, compare

PLANE = ("y", "x")
COLUMN = np.zeros((30, 1)) + np.arange(40)
PLACES = {"lon": (PLANE, COLUMN / 100), "lat": (PLANE, 0 * COLUMN + np.arange(30)[:, None] / 100)}
FLAGS = {"flag_masks": np.array([1, 4], np.int8), "flag_meanings": "land poor_fit"}


def wind(speed, from_deg):
    fields = {"wind_speed": speed + 0 * COLUMN, "wind_from_direction": from_deg + 0 * COLUMN}
    return xr.Dataset({name: (PLANE, values) for name, values in fields.items()}, PLACES)


def retrieved(speed, from_deg, quality=0):
    """The second ambiguity is opposite the chosen one, and there is no third."""
    chosen = wind(speed, from_deg)
    turns = xr.DataArray([0, 180, np.nan], dims="ambiguity")
    return chosen.assign(
        ambiguity_speed=chosen.wind_speed + 0 * turns,
        ambiguity_from_direction=(chosen.wind_from_direction + turns) % 360,
        speed_error=(PLANE, 0.25 + 0 * COLUMN),
        direction_error=(PLANE, 10 + 0 * COLUMN),
        quality=(PLANE, (quality + 0 * COLUMN).astype(np.int8), FLAGS),
        cross_track_distance=(PLANE, 490.5e3 + 1e3 * COLUMN),
    )


def test_errors_are_taken_across_north():
    found = compare_winds(retrieved(10.5, 3), wind(10, 358))
    assert found.wind_speed_bias_m_s == found.wind_speed_rms_m_s == 0.5
    assert found.wind_direction_bias_deg == found.wind_direction_rms_deg == 5
    assert (found.wind_speed_ratio, found.wind_direction_ratio) == (2, 0.5)
    by_cosines = np.sqrt(10.5**2 + 10**2 - 210 * np.cos(np.radians(5)))
    assert found.wind_vector_rms_m_s == pytest.approx(by_cosines)
    assert found.wind_right_ambiguity == 1


def test_compare_takes_stored_winds(tmp_path):
    retrieved(10.5, 3).to_netcdf(tmp_path / "winds.nc")
    assert "0.50 m/s rms error" in summary(compare(tmp_path / "winds.nc", wind(10, 358)))


def test_wrong_choices_count_as_errors_but_not_against_the_prediction():
    found = compare_winds(retrieved(10, np.where(COLUMN < 10, 270, 100)), wind(10, 90))
    assert found.wind_right_ambiguity == 0.75
    assert found.wind_direction_rms_deg == pytest.approx(np.sqrt(0.25 * 180**2 + 0.75 * 10**2))
    assert found.wind_direction_ratio == 1
    across = found.wind_right_ambiguity_by_cross_track.sel(wind_flagged=False)
    assert across.to_series().to_dict() == {500: 0.5, 520: 1}


def test_flagged_pixels_are_judged_apart():
    shore = COLUMN < 4
    found = compare_winds(retrieved(10 + 3 * shore, 0, shore), wind(10, 0))
    assert (found.wind_speed_rms_m_s, found.wind_flagged_speed_rms_m_s) == (0, 3)
    assert found.wind_flagged_fraction == 0.1
    rows = {row["wind_flag"]: row for row in json.loads(as_json(found))["wind_by_flag"]}
    assert [rows[flag]["wind_pixels"] for flag in ("all", "land", "poor_fit")] == [1200, 120, 0]
    assert rows["all"]["wind_speed_bias_m_s"] == pytest.approx(0.3)
    assert "120, or 10.0% of the winds, with rms errors of 3.00 m/s" in summary(found)


def test_land_gaps_and_calms_are_left_out():
    true = wind(np.select([COLUMN < 10, COLUMN < 20], [np.nan, 1], 8), 0)
    speed = np.where(COLUMN < 30, np.nan_to_num(true.wind_speed), np.nan)
    found = compare_winds(retrieved(speed, 100 * (COLUMN < 20)), true)
    assert (found.wind_pixels, found.wind_coverage) == (600, 0.75)
    assert (found.wind_direction_rms_deg, found.wind_right_ambiguity) == (0, 1)
    assert "no pixel" in summary(compare_winds(retrieved(np.nan, 0), true))


def test_blocks_and_files_change_nothing(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    found = retrieved(*random.uniform(5, 15, (2, 30, 40)), random.integers(0, 2, (30, 40)))
    whole = compare_winds(found, wind(10, 0))
    found.to_netcdf(tmp_path / "winds.nc")
    monkeypatch.setattr(judging, "pixel_blocks", lambda *shape: inputs.pixel_blocks(*shape, 16))
    xr.testing.assert_allclose(compare_winds(tmp_path / "winds.nc", wind(10, 0)), whole)


def own_field(lon_deg=0):
    """A westerly that quickens eastwards, as a weather model would write it."""
    axes = {"latitude": np.arange(1, -1.1, -0.25), "longitude": lon_deg + np.arange(-1, 1.1, 0.25)}
    east = xr.DataArray(8 + axes["longitude"] + 0 * axes["latitude"][:, None], axes)
    east.attrs["units"] = "m s**-1"
    return xr.Dataset({"u10": east, "v10": east.copy(data=0 * east)})


def test_the_truth_may_be_any_wind_field(tmp_path):
    found = retrieved(8.5 + COLUMN / 100, 270)
    xr.concat([own_field() * 2, own_field()], "time").to_netcdf(tmp_path / "era5.nc")
    listed = found.stack(cell=PLANE, create_index=False)
    for winds, truth, keys in (
        (found, own_field(), {}),
        (listed, own_field(), {}),
        (found.rename(y="row"), tmp_path / "era5.nc", {"time": 1, "units": "m/s"}),
        (
            found,
            xr.Dataset(
                {"eastward_wind": (PLANE, 8 + COLUMN / 100), "northward_wind": (PLANE, 0 * COLUMN)},
                PLACES,
            ),
            {},
        ),
    ):
        metrics = compare(winds, truth, **keys)
        assert (metrics.wind_pixels, metrics.wind_right_ambiguity) == (1200, 1)
        assert metrics.wind_vector_rms_m_s == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(InputError, match="no wind at any cell"):
        compare(found, own_field(100))
    with pytest.raises(InputError, match="--winds"):
        compare(found, xr.Dataset(coords=PLACES, attrs={"product": "truth"}))


def test_errors_are_reported_when_every_pixel_is_flagged():
    found = compare_winds(retrieved(13, 0, quality=4), wind(10, 0))
    assert (found.wind_speed_bias_m_s, found.wind_pixels, found.wind_flagged_fraction) == (3, 0, 1)
    assert "3.00 m/s rms error" in summary(found) and "Every wind is flagged" in summary(found)
    assert "poor fit 100%" in summary(found)


def test_errors_are_binned_by_rain():
    rain = np.select([COLUMN < 10, COLUMN < 20], [0, 3], 30)
    true = wind(10, 0).assign(rain_rate=(PLANE, rain))
    rows = json.loads(as_json(compare_winds(retrieved(10 + rain / 3, 0, 4 * (rain > 5)), true)))
    names = ("rain_mm_h", "speed_bias_m_s", "flagged_fraction")
    found = [[row[f"wind_{name}"] for name in names] for row in rows["wind_by_rain"]]
    assert found == [[0, 0, 0], [5, 1, 0], [50, 10, 1]]
