"""The pictures, the report and the side-by-side command."""

import json
import os
import re
import shutil
import subprocess
import sys
import tracemalloc
from html import unescape

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from pipelines import side_by_side, simulate
from pipelines.report import burst
from pipelines.report.maps import Sheet, comparison_panels
from pipelines.report.panel import NO_DATA
from pipelines.run.plan import plan_run
from scatsim import InputError, load_instrument

NAME = """=1+1 </title><script>alert(1)</script><img src=x> $\\frac{a$ ${title} $(id) "&amp;"""
REGION = {"center_lat": 37.3, "center_lon": 25.0, "width_km": 20, "height_km": 20}
SCENE = {
    "name": NAME,
    "description": NAME,
    "region": REGION,
    "layer": [{"kind": "uniform", "sigma0_db": -20}],
    "target": [{"lat": 37.33, "lon": 24.95, "rcs_dbsm": 80}],  # North-west of the centre.
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def result(folder):
    instrument = load_instrument("ku", {"name": NAME, "errors.receiver.adc_bits": 8})
    return simulate(SCENE, instrument, out=folder)


def test_north_is_up_in_the_picture(result, folder):
    for panel in comparison_panels(result.retrieved, result.truth, 0)[:2]:
        image = np.asarray(panel.image())
        row, column = np.unravel_index(image.argmax(), image.shape)
        assert (row, column) == (6, 5)  # 3.3 km north and 4.4 km west.
        assert (panel.x.start, panel.y.stop) == (-10, 10)
    with Image.open(folder / "comparison.png") as picture:
        assert len(picture.getcolors()) > 100


def test_the_data_rate_is_reported(result):
    # Two beams of 8-bit I and Q, sampled at about 3 MHz for about half the time.
    assert 30 < result.metrics.data_rate_mbit_s < 100


def test_the_report_stands_alone_and_names_stay_text(result, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<img" not in page
    assert unescape(re.search("<h1>(.*)</h1>", page)[1]) == f"{NAME} through {NAME}"
    assert all(link.startswith("data:") for link in re.findall('href="(.*?)"', page))
    assert not re.search(r'\bd="[^"]*(nan|inf)', page)


def test_chromium_shows_the_report(result, folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs Chromium")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1200,1200", "--dump-dom"]
    flags += [f"--screenshot={tmp_path / 'page.png'}", (folder / "report.html").as_uri()]
    shown = subprocess.run([browser, *flags], capture_output=True, check=True, timeout=120)
    dom = shown.stdout.decode()
    assert "<script" not in dom and "<img" not in dom
    for title in ("Truth", "Raw echo", "Range/Doppler image", "Burst timing", "Contrast kept"):
        assert f'aria-label="{title}' in dom
    with Image.open(tmp_path / "page.png") as page:
        red, green, blue = np.asarray(page.convert("RGB")).astype(int).reshape(-1, 3).T
    assert ((blue > green + 40) & (red > green)).mean() > 0.1  # The maps' purple background.


def test_the_burst_shows_a_target_at_the_footprints_centre():
    target = {"lat": 37.3, "lon": 25.0, "rcs_dbsm": 90}
    run = plan_run({"region": REGION, "target": [target]})
    image = burst.range_doppler(run, run.synthesizer(burst.chosen_burst(run))).values
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert np.median(image) < -25
    assert abs(row / len(image) - 0.5) < 0.3 and abs(column / image.shape[1] - 0.5) < 0.4


def test_a_long_swath_is_averaged_linearly_in_little_memory():
    rows, columns = 20_000, 1800
    line = np.tile(np.float32([0, 2]), columns // 2)
    line[:300] = np.nan  # Left of the track.
    values = np.broadcast_to(line, (1, 1, rows, columns))
    axes = {"x": np.arange(columns), "y": np.arange(rows)}
    swath = xr.Dataset({"sigma0": (("channel", "look", "y", "x"), values)}, axes)
    tracemalloc.start()
    sheet = Sheet.of(swath)
    small = sheet.shrunk(swath, "sigma0", 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    assert len(small) < small.shape[1] <= 1100
    np.testing.assert_allclose(small[np.isfinite(small)], 1)
    image = np.asarray(sheet.panel("", small, sheet.x).image())
    assert (image[0] == NO_DATA).all()  # Flying to the right, left is up.


def test_reports_do_not_load_matplotlib():
    code = "import sys, pipelines.report.page, pipelines.report.picture; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert b"matplotlib" not in loaded.stdout


def test_side_by_side(tmp_path):
    odd = load_instrument("ku", {"name": "../KU"})
    results = side_by_side(SCENE, ["seawinds", "ku", odd], out=tmp_path, grid_km=2)
    figures = json.loads((tmp_path / "side-by-side.json").read_text())
    assert list(results) == list(figures) == ["seawinds", "ku", "ku-2"]
    assert figures["ku"] == figures["ku-2"]
    assert figures["ku"]["rmse_db"] < figures["seawinds"]["rmse_db"]
    assert "Compressed echo" in (tmp_path / "seawinds" / "report.html").read_text(encoding="utf-8")
    with Image.open(tmp_path / "side-by-side.png") as picture:
        picture.verify()


def test_side_by_side_checks_every_instrument_first(tmp_path):
    beyond_smap = SCENE | {"overpass": {"cross_track_km": 800}}
    with pytest.raises(InputError):
        side_by_side(beyond_smap, ["ku", "smap"], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
