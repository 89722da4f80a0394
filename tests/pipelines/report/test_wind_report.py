"""Winds in pictures and in the report."""

from dataclasses import replace

import numpy as np
import pytest

from pipelines import simulate
from pipelines.comparison.inputs import Products
from pipelines.report.maps import MapLayout
from pipelines.report.pictures import side_by_side_figure
from pipelines.report.winds import colour_legend, main_panels, section


def wind_panels(layout, winds, truth):
    return main_panels(layout, Products(truth, truth, winds))


SCENE = {
    "region": {"center_lat": 20, "center_lon": -50, "width_km": 30, "height_km": 30},
    "layer": [{"kind": "wind", "speed_m_s": 10, "from_direction_deg": 315}],
}


@pytest.fixture(scope="module")
def run():
    return simulate(SCENE, "ku-winds", grid_km=2.5, winds=True)


def test_arrows_point_downwind(run):
    true, *_ = wind_panels(MapLayout.of(run.truth), run.winds, run.truth)
    angles_deg = np.degrees(np.arctan2(true.arrows[:, 3], true.arrows[:, 2]))
    np.testing.assert_allclose(angles_deg, np.full(12 * 12, -45), atol=0.5)  # To the south-east.


def test_squeezing_a_map_does_not_turn_its_arrows(run):
    layout = replace(MapLayout.of(run.truth), aspect=2)
    across, up = wind_panels(layout, run.winds, run.truth)[0].arrows[:, 2:].T
    np.testing.assert_allclose(np.degrees(np.arctan2(up, 2 * across)), -45, atol=0.5)


def test_errors_are_retrieved_less_true_and_land_flags_hide_them(run):
    quality = run.winds.quality * 0 + (run.winds.x < 0)
    winds = run.winds.assign(
        wind_speed=run.truth.wind_speed + 1,
        wind_from_direction=(run.truth.wind_from_direction + 50) % 360,
        quality=run.winds.quality.copy(data=quality),
    )
    _, found, speed, direction = panels = wind_panels(MapLayout.of(winds), winds, run.truth)
    np.testing.assert_allclose(speed.values, 1, atol=1e-4)
    np.testing.assert_allclose(direction.values, 50, atol=1e-3)
    assert len(found.arrows) == 6 * 12 and (found.arrows[:, 0] > 0.5).all()
    assert list(colour_legend(panels)) == ["Flagged: land or ice in view"]


def test_the_section_says_what_was_used(run):
    layout, winds = MapLayout.of(run.truth), run.winds.assign_attrs(background="<b>mine</b>.nc")
    html = section(
        layout,
        Products(run.retrieved, run.truth, winds),
        run.metrics,
        wind_panels(layout, winds, run.truth),
    )
    assert "&lt;b&gt;mine" in html and winds.attrs["model"] in html
    assert "<h3>Wind errors</h3>" in html and "in rain" not in html
    for title in ("True wind", "Retrieved wind", "Background", "Wind direction error"):
        assert f'alt="{title}"' in html


def test_side_by_side_shows_wind_if_there_is_any(run):
    for result, first in ((run, "True wind"), (replace(run, winds=None), "Truth")):
        assert side_by_side_figure("sea", {"a": result}).axes[0].get_title("left") == first
