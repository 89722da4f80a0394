"""A truth gets the care that a scene gets, and all advice can be typed as given."""

import re

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from pipelines.cli import app
from scatsim import InputError, compare, load_scene, simulate
from scatsim.rasters import swath

ADVICE = r'set (--[\w-]+) to (?:one of )?("[^"]*"|[-\w.]+)'
AXES = {"lat": np.linspace(-17.2, -16.8, 21), "lon": np.linspace(179.8, 180.2, 21)}
FIELD = xr.DataArray(
    -15 + np.add.outer(np.linspace(-3, 3, 21), np.linspace(-2, 2, 21)),
    AXES,
    name="sigma0",
    attrs={"units": "dB"},
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return simulate(load_scene(FIELD, width_km=14), out=folder), folder


def figures(run, truth, **keys):
    found = compare(run[0].retrieved, truth, **keys)
    return found.pixels.item(), found.bias_db.item()


def test_a_strip_across_the_date_line_in_either_order(run):
    strip = FIELD.isel(lat=slice(9, 12))
    pixels, bias_db = figures(run, strip)
    assert pixels == 14 * 6  # It is 6.6 km high.
    wrapped = strip.assign_coords(lon=(strip.lon + 180) % 360 - 180).sortby("lon")
    assert figures(run, wrapped) == pytest.approx((pixels, bias_db))


@pytest.mark.parametrize("fill", [-9999, 0])
def test_fill_and_padding_are_gaps(run, fill):
    known = FIELD.lon > 179.99
    filled = FIELD.where(known, fill).assign_attrs(units="dB")
    assert figures(run, filled) == figures(run, FIELD.where(known).assign_attrs(units="dB"))
    own = run[0].truth.sigma0
    assert figures(run, run[0].truth.assign(sigma0=own.where(own.x > 0, -9999)))[0] == 14 * 7


def test_decibels_are_never_taken_for_linear(run):
    with pytest.raises(InputError, match="does not give its units"):
        figures(run, FIELD.drop_attrs())
    assert figures(run, FIELD.drop_attrs(), units="dB") == figures(run, FIELD)
    assert figures(run, 10 ** (FIELD.drop_attrs() / 10)) == pytest.approx(figures(run, FIELD), 1e-3)
    own = run[0].truth
    with pytest.raises(InputError, match="is read as linear"):
        figures(run, own.assign(sigma0=(10 * np.log10(own.sigma0)).assign_attrs(units="1")))


def test_a_swath_too_long_to_place_is_read_in_pieces(run, monkeypatch):
    truth = run[0].truth.drop_vars(["x", "y"]).isel(y=slice(None, None, -1))
    monkeypatch.setattr(swath, "MAX_SWATH_PIXELS", 100)
    assert figures(run, truth) == pytest.approx((14 * 14, run[0].metrics.bias_db.item()), abs=1e-5)


def following_advice(*words):
    """Run a command, adding the first suggestion of each error. Returns what was added."""
    added = []
    for _ in range(8):
        result = CliRunner().invoke(app, [*map(str, words), *added])
        if result.exit_code == 0:
            return added
        advice = re.search(ADVICE, str(result.exception or result.output))
        assert advice, result.exception or result.output
        added += [advice[1], advice[2].strip('"')]
    raise AssertionError(added)


def test_advice_on_a_truth_can_be_typed(run, tmp_path):
    times = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")
    field = FIELD.drop_attrs().expand_dims(time=times, pol=["V V", "HH"], beam=[1.5, 2])
    xr.Dataset({"sigma0 a": field, "sigma0 b": field}).to_netcdf(tmp_path / "t.nc")
    added = following_advice("compare", run[1] / "sigma0.nc", tmp_path / "t.nc")
    assert set(added[::2]) == {"--variable", "--time", "--select", "--units"}


def test_advice_on_a_scene_can_be_typed(tmp_path):
    plain = FIELD.drop_attrs()
    dataset = xr.Dataset({"sigma0": FIELD, "wind_speed": plain * 0 + 8, "wind_dir": plain * 0})
    dataset.to_netcdf(tmp_path / "s.nc")
    words = "--width-km", 3, "--no-coastline", "--out", tmp_path / "raw.nc"
    added = following_advice("synthesize", tmp_path / "s.nc", *words)
    assert added == ["--kind", "wind", "--units", "m/s", "--convention", "from"]
