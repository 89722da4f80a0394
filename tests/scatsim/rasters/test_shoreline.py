import numpy as np
import pytest

from scatsim.geometry.view import GroundView
from scatsim.rasters.coastline import open_coastline
from scatsim.rasters.settings import Coastline
from scatsim.rasters.shoreline import Shoreline


def circle(lon, lat, radius, points):
    angle = np.linspace(0, 2 * np.pi, points) % (2 * np.pi)
    return np.stack([lon + radius * np.cos(angle), lat + radius * np.sin(angle)], axis=-1)


@pytest.mark.parametrize("west", [-3.0, -0.2, 0.7])
def test_scan_lines_fill_polygons_and_leave_their_holes(west):
    rings = circle(0, 0, 1, 1000), circle(0, 0, 0.4, 257), circle(-2, 0, 0.3, 128)
    lon, lat = np.linspace(west, 1.5, 200), np.linspace(-0.5, 1.2, 150)
    found = Shoreline(np.concatenate(rings), np.array([1000, 257, 128])).contains(lon, lat)
    out, beside = np.hypot(lon, lat[:, None]), np.hypot(lon + 2, lat[:, None])
    inland = np.maximum(np.minimum(1 - out, out - 0.4), 0.3 - beside)
    assert (found == (inland > 0))[np.abs(inland) > 1e-3].all()  # Chords cut the arcs by less.


@pytest.mark.parametrize(
    "box, land",
    [
        ((23.6, 26.4, 36.18, 38.42), 0.111),  # The Cyclades.
        ((18.3, 19.2, 59.1, 59.7), 0.421),  # Stockholm's archipelago.
        ((19.5, 22.5, 59.8, 60.6), 0.299),  # Åland.
    ],
)
def test_the_global_shore_is_that_of_the_polygons(box, land):
    """The shares are RoaringLandmask's at 100,000 random points, with an error of 0.0016."""
    pytest.importorskip("roaring_landmask")
    view = GroundView.at(*np.meshgrid(np.linspace(*box[:2], 500), np.linspace(*box[2:], 500)))
    assert open_coastline(Coastline()).is_land(view).mean() == pytest.approx(land, abs=0.005)
