"""The pictures, the report and the side-by-side command."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from html import unescape

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread

from pipelines import simulate
from pipelines.report import burst
from pipelines.report.figures import literal_text, render
from pipelines.report.maps import MapLayout
from pipelines.report.page import summary_html
from pipelines.report.panel import Axis, Panel, panel_figure, repainted
from pipelines.report.pictures import comparison_figure, instrument_changes
from pipelines.report.sigma0 import difference_panel, sigma0_scale
from pipelines.run.plan import plan_run
from scatsim import load_instrument

NAME = """=1+1 </title><script>alert(1)</script><img src=x> $\\frac{a$ ${title} $(id) "&amp; 海"""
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


def test_north_is_up_in_the_picture(result):
    figure = comparison_figure(result.retrieved, result.truth, result.metrics)
    green = render(figure)[::-1, :, 1]
    for axes in figure.axes[0], figure.axes[2]:
        left, bottom, right, top = axes.get_window_extent().extents
        across, up = (
            np.linspace(*ends, 41)[1::2].astype(int) for ends in ((left, right), (bottom, top))
        )
        pixels = green[np.ix_(up, across)]
        assert np.unravel_index(pixels.argmax(), (20, 20)) == (13, 5)  # 3.3 km north, 4.4 km west.
        assert axes.get_xlim() == axes.get_ylim() == (-10, 10)
        assert {"37.3°N", "25°E"} <= {text.get_text() for text in axes.texts}


def test_the_data_rate_is_reported(result):
    # Two beams of 8-bit I and Q, sampled at about 3 MHz for about half the time.
    assert 30 < result.metrics.data_rate_mbit_s < 100


def test_the_report_stands_alone_and_names_stay_text(result, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<img src=x" not in page
    assert unescape(re.search("<h1>(.*)</h1>", page)[1]) == f"{NAME} through {NAME}"
    assert all(link.startswith("data:") for link in re.findall('(?:href|src)="(.*?)"', page))
    summary = summary_html(result.retrieved, result.truth, result.metrics)
    assert "<script" not in summary and summary.count("<img") == 1 and "Bias" in summary


def test_the_subtitle_gives_the_runs_size(result, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "20 × 20 km about 37.3°N 25°E, in 20 × 20 pixels of 1 km" in page


def test_the_subtitle_gives_what_was_changed():
    def listed(overrides):
        instrument = load_instrument("ku", overrides).model_dump(mode="json")
        settings = json.dumps({"instrument": instrument, "grid": {}})
        return instrument_changes(xr.Dataset(attrs={"settings": settings}))

    changed = {"peak_power_w": 20, "errors.pointing.roll_bias_deg": 0.1}
    assert listed(changed) == ["with peak_power_w = 20, roll_bias_deg = 0.1"]
    assert listed({}) == listed(changed | {"name": "mine"}) == []


def test_a_dark_rim_spoils_no_scale():
    true = np.pad(np.full((38, 38), 0.01), 1)
    found, axis = 1.01 * true + 1e-6, Axis("x", 0, 1)
    panel = difference_panel(MapLayout(axis, axis, 1, (1, 1), False, None), true, found)
    assert np.isnan(panel.values[0]).all() and panel.scale.stop == 0.05
    assert sigma0_scale(true, found).start == pytest.approx(-24)


def test_a_name_is_drawn_as_it_stands():
    figure = Figure()
    widths = [
        figure.text(0, 0, text, parse_math=math).get_window_extent().width
        for name in (r"$x^2$", r"\$a$ \frac{$")
        for text, math in ((literal_text(name), True), (name, False))
    ]
    assert widths[::2] == widths[1::2]


def test_a_repainted_figure_is_like_a_new_one():
    values, side = np.arange(12.0).reshape(3, 4), Axis("x", 0, 1)
    panels = [
        Panel("Low", values - 30, side, side, Axis("dB", -30, -20)),
        Panel("High", values * 1e3, side, side, Axis("m", 0, 9e3, 1e3), "magma"),
        Panel("Low again", values - 30, side, side, Axis("dB", -28, -25)),
    ]
    for panel in repainted(panels):
        scale, figure = panel.scale, panel_figure(panel)
        assert figure.axes[1].get_ylim() == (scale.start / scale.unit, scale.stop / scale.unit)
        np.testing.assert_array_equal(panel.drawn, render(figure))


def test_the_pages_main_maps_are_cut_from_the_picture(result, folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    data = re.search('alt="Truth"[^>]*base64,(.*?)"', page)[1]
    panel, whole = imread(io.BytesIO(base64.b64decode(data))), imread(folder / "comparison.png")
    high, wide, _ = panel.shape
    assert any((whole[top : top + high, :wide] == panel).all() for top in range(high // 2))
    assert all(edge.min() == 1 for edge in (panel[0], panel[-1], panel[:, 0], panel[:, -1]))


def test_nothing_imports_matplotlib_until_a_picture_is_drawn():
    modules = "pipelines.api.evaluation, pipelines.report.geotiff, pipelines.cli.compare"
    code = f"import sys, {modules}; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("scale", "ends"),
    [(Axis("dB", -30, -20), "both"), (Axis("σ⁰ (dB)", 0, 8), "both"), (Axis("Kₚ", 0, 1), "max")],
)
def test_a_colour_bar_points_to_where_values_may_pass_it(scale, ends):
    side = Axis("x", 0, 1)
    figure = panel_figure(Panel("Map", np.ones((2, 2)), side, side, scale))
    assert figure.axes[0].images[0].colorbar.extend == ends


def test_threads_draw_the_same_picture(result):
    def draw(_):
        return render(
            comparison_figure(result.retrieved, result.truth, result.metrics), 40
        ).tobytes()

    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(draw, range(3)))) == 1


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
    assert "<script" not in dom and "<img src=" not in dom
    for title in ("Truth", "Raw echo", "Range/Doppler image", "Burst timing"):
        assert f'alt="{title}' in dom
    red, green, blue = 255 * imread(tmp_path / "page.png")[..., :3].reshape(-1, 3).T
    assert ((blue > green + 40) & (red > green)).mean() > 0.1  # The maps' purple background.


def test_the_burst_shows_a_target_at_the_footprints_centre():
    target = {"lat": 37.3, "lon": 25.0, "rcs_dbsm": 90}
    run = plan_run({"region": REGION, "target": [target]})
    image = burst.range_doppler_panel(run, run.synthesizer(burst.chosen_burst(run))).values
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert np.median(image) < -25
    assert abs(row / len(image) - 0.5) < 0.3 and abs(column / image.shape[1] - 0.5) < 0.4


def test_a_long_swath_is_averaged_linearly_in_little_memory():
    rows, columns = 20_000, 1800
    line = np.tile(np.float32([0, 2]), columns // 2)
    line[:300] = np.nan  # Left of the track.
    values = np.broadcast_to(line, (1, 1, rows, columns))
    axes = {"x": np.arange(columns), "y": np.arange(rows)}
    lon, lat = np.broadcast_arrays(axes["x"] / 100, axes["y"][:, None] / 300)
    axes |= {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    swath = xr.Dataset({"sigma0": (("channel", "look", "y", "x"), values)}, axes)
    tracemalloc.start()
    layout = MapLayout.of(swath)
    small = layout.downsample(swath, "sigma0", 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    assert len(small) < small.shape[1] <= 1100
    np.testing.assert_allclose(small[np.isfinite(small)], 1)
    assert np.isnan(small[-1]).all()  # Flying to the right, left is up.
    marks = {line.label: line.points for line in layout.lines}
    np.testing.assert_allclose(marks["20°N"][:, 0], 0.3, atol=0.01)
    np.testing.assert_allclose(marks["5°E"][:, 1], 1 - 5 / 18, atol=0.01)


def test_a_single_pulse_shows_a_range_profile():
    run = plan_run(SCENE, "seawinds")
    figure = burst.compressed_picture(run, run.synthesizer(burst.chosen_burst(run)))
    assert figure.axes[0].get_title("left") == "Compressed echo"
