"""``reconstruct``, on a `ku` whose narrow band makes few cells, each of them a single look."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.api import images
from pipelines.cli import main
from pipelines.comparison.metrics import as_json, summary
from pipelines.report.pictures import comparison_figure
from pipelines.run import tiles
from processor.cells.dataset import HEADER_COLUMNS
from scatsim import InputError, ScatsimWarning
from scatsim.geometry import projected_grids

NARROW = {"bandwidth_mhz": 0.3}
TEXTURE = [{"kind": "texture", "sigma0_db": -15, "feature_km": 3}]


def simulate(lat=-66, lon=180, side_km=30, layer=TEXTURE, overrides=NARROW, **overpass):
    region = {"center_lat": lat, "center_lon": lon, "width_km": side_km, "height_km": side_km}
    scene = {"region": region, "overpass": overpass, "layer": layer}
    return scatsim.simulate(scene, overrides=overrides, cells=True, grid_km=1.25)


@pytest.fixture(scope="module")
def run():
    return simulate(days=0.6)


@pytest.fixture(scope="module")
def image(run):
    return scatsim.reconstruct(run.cells)


def test_the_image_of_a_run_of_passes(run, image):
    assert run.truth.sizes["overpass"] > 1
    metrics = scatsim.compare(image, run.truth)
    # The gridded passes share the image's fading, and the blur across the region's edges.
    assert abs(metrics.bias_db - run.metrics.bias_db) < 0.2
    assert metrics.rmse_db < 0.7 * run.metrics.rmse_db
    assert "mean of its" in summary(metrics) and json.loads(as_json(metrics))["coverage"] == 1
    assert image.kp.mean() == pytest.approx(0.1, rel=0.15)
    # Each pixel's first and last looks are within minutes of those of the whole region.
    assert abs(image.time_span.median() - np.ptp(run.cells.time.values)) < 300
    assert run.retrieved.time.min() < image.time.min() < run.retrieved.time.max()
    assert len(comparison_figure(image, run.truth, metrics).axes) >= 4


def test_tiles_leave_no_seams(run, image, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 12)
    tiled = scatsim.reconstruct(run.cells, smoothing=image.smoothing.item())
    assert abs(tiled.sigma0 / image.sigma0 - 1).max() < 0.01  # A tenth of the noise.
    assert abs(tiled.kp / image.kp - 1).max() < 0.05
    xr.testing.assert_equal(tiled["count"], image["count"])


def test_files_through_the_command_and_the_disk(run, image, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(images, "_MOST_CELLS_IN_MEMORY", 0)
    run.cells.isel(cell=run.cells.overpass == 0).to_netcdf("a.nc")
    run.cells.isel(cell=run.cells.overpass > 0).to_netcdf("b.nc")
    words = ["reconstruct", "a.nc", "b.nc", "--out", "image.nc", "--picture", "image.png"]
    monkeypatch.setattr(
        sys, "argv", ["scatsim", *words, "--smoothing", f"{image.smoothing.item()}"]
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    assert "predicted resolution" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"a.nc", "b.nc", "image.nc", "image.png"}
    with xr.open_dataset("image.nc") as written:
        assert set(written.variables) == set(image.variables)
        # Other probes are drawn, and they set the small correction of the bias.
        np.testing.assert_allclose(written.sigma0, image.sigma0, rtol=0.01)
        assert abs(written.time - image.time).max() < np.timedelta64(1, "s")
    run.truth.to_netcdf("truth.nc")
    assert abs(scatsim.compare("image.nc", "truth.nc").bias_db - run.metrics.bias_db) < 0.2
    with pytest.raises(InputError, match="same file as the input"):
        scatsim.reconstruct(["a.nc", "b.nc"], out="b.nc")
    rasterio = pytest.importorskip("rasterio")
    scatsim.export_geotiff("image.nc", "image.tif", db=True)
    with rasterio.open("image.tif") as file:
        assert file.descriptions == ("sigma0 VV54 all",)


def test_edited_and_shuffled_cells(run, image):
    cells = run.cells.isel(cell=np.random.default_rng(0).permutation(run.cells.sizes["cell"]))
    cells = cells.assign(sigma0=2 * cells.sigma0, nesz=2 * cells.nesz)
    doubled = scatsim.reconstruct(cells, smoothing=image.smoothing.item())
    np.testing.assert_allclose(doubled.sigma0, 2 * image.sigma0, rtol=0.01)


def test_pixels_without_cells_are_nan(run):
    cells = run.cells.assign(sigma0=run.cells.sigma0.where(run.cells.lat < -66.08))
    image = scatsim.reconstruct(cells, algorithm="sir", iterations=3).isel(channel=0, look=0)
    assert image.sigma0[0].notnull().all() and image.sigma0[-1].isnull().all()
    for name in ("sigma0", "kp", "time", "time_span"):
        assert (image[name].notnull() == (image["count"] > 0)).all()


def test_negative_sigma0_leaves_no_bias():
    cells = simulate(side_km=40, layer=[{"kind": "uniform", "sigma0_db": -40}], days=0.6).cells
    assert (cells.sigma0 < 0).mean() > 0.3
    # The image's mean is as uncertain as that of 15,000 looks with a Kp of 2.5, which is 2%.
    assert scatsim.reconstruct(cells).sigma0.mean() == pytest.approx(1e-4, rel=0.06)


def test_a_grid_that_is_cut_at_the_date_line_has_no_seam_there(run):
    whole = projected_grids.swath_window(projected_grids.find_lattice("EPSG:4326", 3), None, 0)
    world = replace(whole, bottom=-66.05, rows=3)
    settings = json.loads(run.cells.settings) | {"grid": world.settings()}
    options = {"smoothing": 2}
    cut = scatsim.reconstruct(run.cells.assign_attrs(settings=json.dumps(settings)), **options)
    settings["grid"] = replace(world, left=180 - 8 * world.pixel, columns=16).settings()
    joined = scatsim.reconstruct(run.cells.assign_attrs(settings=json.dumps(settings)), **options)
    np.testing.assert_allclose(cut.sigma0[..., np.r_[-8:8]], joined.sigma0, rtol=0.01)


def test_another_projection(run):
    image = scatsim.reconstruct(run.cells, grid="ease2-south", grid_km=3)
    assert np.allclose(np.diff(image.x), 3000)
    assert abs(scatsim.compare(image, run.truth).bias_db - run.metrics.bias_db) < 0.2


def test_cells_that_do_not_belong(run):
    own = run.cells.isel(cell=run.cells.overpass == 0)
    with pytest.raises(InputError, match=r"cells\[1\]: is from a different instrument.*bandwidth"):
        scatsim.reconstruct([own, simulate(side_km=2, overrides={"bandwidth_mhz": 0.4}).cells])
    with pytest.raises(InputError, match="same cells"):
        scatsim.reconstruct([own, own])
    elsewhere = simulate(lat=10, lon=20, side_km=2).cells
    with pytest.warns(ScatsimWarning, match=r"cells\[1\]: none of its cells lies on the grid"):
        scatsim.reconstruct([own, elsewhere], grid_km=3)
    for cells in elsewhere.assign_attrs(own.attrs), own.assign(weight=0 * own.weight):
        with pytest.raises(InputError, match=r"no cell .* lies on the grid"):
            scatsim.reconstruct(cells)
    headers = [name for columns in HEADER_COLUMNS.values() for name in columns]
    with pytest.raises(InputError, match="earlier releases"):
        scatsim.reconstruct(own.drop_vars(["burst", *headers]))
    with pytest.raises(InputError, match="not cells"):
        scatsim.reconstruct(run.retrieved)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid_km": 0.01}, "too fine for the memory"),
        ({"grid": "along-track"}, "ease2-global"),
        ({"algorithm": "ave"}, "unknown"),
        ({"algorithm": "sir", "smoothing": 1}, "takes iterations"),
        ({"algorithm": "sir", "iterations": 2.5}, "whole number"),
        ({"iterations": 30}, "takes smoothing"),
        ({"smoothing": float("nan")}, "must be a number"),
        ({"picture": "image.jpg"}, r"\.png"),
    ],
)
def test_bad_arguments(run, keys, message):
    with pytest.raises(InputError, match=message):
        scatsim.reconstruct(run.cells, **keys)
