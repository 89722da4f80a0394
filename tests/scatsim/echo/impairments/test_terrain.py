"""Heights from a raster, with the processor given them or not."""

import numpy as np
import pytest
import xarray as xr

from pipelines import process, synthesize
from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.plan import plan_run
from scatsim import InputError, load_instrument

REGION = {"center_lat": 0, "center_lon": 0, "width_km": 40, "height_km": 40}
UNIFORM = {"region": REGION, "layer": [{"kind": "uniform", "sigma0_db": -10}]}
DEGREE_M = np.array([111_319.5, 110_574.3])


def hills_m(lon, lat):
    """Ridges 20 km apart, with slopes of up to 11°."""
    return 1200 + 500 * np.sin(2 * np.pi * lon / 0.18) + 300 * np.cos(2 * np.pi * lat / 0.15)


def write_heights(path, heights=hills_m, units="m"):
    axis = np.linspace(-0.8, 0.8, 641)
    values = heights(axis, axis[:, None]) + np.zeros((641, 641))
    variables = {"elevation": (("lat", "lon"), values, {"units": units})}
    xr.Dataset(variables, {"lat": axis, "lon": axis}).to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    return write_heights(tmp_path_factory.mktemp("terrain") / "hills.nc")


def over(path, known=False):
    return load_instrument("ku", {"errors.terrain.path": path, "errors.terrain.known": known})


def test_known_heights_remove_the_slopes_bias(hills):
    errors = {}
    for known in (True, False):
        run = plan_run(UNIFORM, over(hills, known), seed=1, grid_km=4, noise=False)
        found = retrieve_map(run, Execution(1)).isel(channel=0, look=0)
        errors[known] = found.sigma0.values / 0.1 - 1, float((1 / found.looks).mean()) ** 0.5
    error, predicted = errors[True]
    assert abs(error.mean()) < 0.023  # 0.1 dB
    assert error.std() < predicted * (1 + 4 / np.sqrt(2 * error.size))
    assert errors[False][0].std() > 2 * predicted


def test_known_heights_put_targets_back_from_the_raw_file_alone(hills, tmp_path):
    places = [(0.01, 0.02), (-0.05, -0.06), (0.07, -0.03)]
    scene = {
        "region": REGION | {"width_km": 24, "height_km": 24},
        "target": [{"lon": lon, "lat": lat, "rcs_dbsm": 70} for lon, lat in places],
    }
    misses = {}
    for known in (True, False):
        own = write_heights(tmp_path / "own.nc")
        synthesize(
            scene, over(own, known), out=tmp_path / "raw.nc", grid_km=0.25, noise=False
        ).close()
        own.unlink()
        found = process(tmp_path / "raw.nc")
        for place in places:
            offset = (np.stack([found.lon, found.lat], axis=-1) - place) * DEGREE_M
            image = np.nan_to_num(found.sigma0.values[0, 0]) * (np.hypot(*offset.T).T < 3500)
            weight = np.maximum(image - 0.1 * image.max(), 0)[..., None]
            misses[known, place] = np.hypot(*(weight * offset).sum(axis=(0, 1)) / weight.sum())
    assert all(misses[True, place] < 100 and misses[False, place] > 300 for place in places), misses


def test_the_sea_floor_is_not_the_surface(tmp_path):
    small = UNIFORM | {"region": REGION | {"width_km": 3, "height_km": 3}}
    deep = write_heights(tmp_path / "deep.nc", lambda lon, lat: -4000)
    flat, sunk = (synthesize(small, each).echo_i for each in ("ku", over(deep)))
    assert ((flat - sunk) ** 2).sum() < 1e-6 * (flat**2).sum()


def test_a_height_file_is_found_beside_its_instrument(hills):
    file = hills.with_name("mine.toml")
    file.write_text('base = "ku"\n[errors.terrain]\npath = "hills.nc"\n')
    assert load_instrument(file).errors.terrain.path == str(hills)
    with pytest.raises(InputError, match=r"errors\.terrain\.path: no such file"):
        over("absent.nc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "K"}, "convert them to metres"),
        ({"heights": lambda *_: 32767}, "errors.terrain.nodata to 32767"),
    ],
)
def test_heights_that_would_be_misread_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        synthesize(UNIFORM, over(write_heights(tmp_path / "bad.nc", **options)))
