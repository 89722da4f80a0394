from pathlib import Path

import numpy as np
import pytest

from scatsim.geometry import earth
from scatsim.geometry.grid import region_grid
from scatsim.geometry.view import GroundView
from scatsim.scene.load import load_scene
from scatsim.scene.surface import open_surface


class Ground:
    """Builds scenes and views, and samples one with the other."""

    @staticmethod
    def scene(*layers, lon=25.0, lat=37.3, km=40, **tables):
        region = {"center_lon": lon, "center_lat": lat, "width_km": km, "height_km": km}
        return load_scene({"region": region, "layer": list(layers), **tables})

    @staticmethod
    def view(nodes, steps=None, azimuth=0.0, incidence=54.0, polarization="VV", ghz=14.0):
        east, north = earth.east_north(nodes)
        azimuth, incidence = np.radians(azimuth), np.radians(incidence)
        level = east * np.sin(azimuth) + north * np.cos(azimuth)
        sight = level * np.sin(incidence) - earth.surface_normal(nodes) * np.cos(incidence)
        return GroundView(nodes, steps, sight, polarization, ghz * 1e9)

    def points(self, lon, lat, **look):
        return self.view(earth.from_lonlat(np.atleast_2d(lon), np.atleast_2d(lat)), **look)

    def mesh(self, lon, lat, km=40, steps=10, **look):
        """A north-up square of 8 × 8 mesh cells, from the south-west."""
        grid = region_grid(lon, lat, km * 1e3, km * 1e3, km * 125)
        nodes = grid.ground(*np.meshgrid(np.arange(9.0), np.arange(9.0)))
        return self.view(nodes, (steps, steps), **look)

    def at(self, scene, lon, lat, **look):
        return open_surface(scene).sigma0(self.points(lon, lat, **look))[0]

    def over(self, scene, steps=10, **look):
        region = scene.region
        view = self.mesh(region.center_lon, region.center_lat, region.width_km, steps, **look)
        return open_surface(scene).sigma0(view)


@pytest.fixture
def ground():
    return Ground()


@pytest.fixture
def data():
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are absent")
    return folder
