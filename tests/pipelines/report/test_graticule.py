"""Marks of latitude and longitude, and arrows, against pyproj on awkward grids."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from pipelines.report import graticule

HALF_M = 4e5


def place(lat, lon):
    projection = pyproj.Proj(proj="laea", lat_0=lat, lon_0=lon)
    centres = np.linspace(-HALF_M, HALF_M, 81)[1::2]
    lon, lat = projection(*np.meshgrid(centres, centres), inverse=True)
    dataset = xr.Dataset({"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)})
    return projection, graticule.normals(dataset)


@pytest.mark.parametrize(
    "lat, lon, among",
    [
        (-17, 180, {"180°", "178°E", "178°W", "18°S"}),
        (0, 0, {"0°", "2°W", "2°N"}),
        (90, 0, {"0°", "180°", "90°E", "90°W", "88°N"}),
        (-88, 100, {"0°", "180°", "45°E", "88°S"}),
    ],
)
def test_every_line_lies_where_its_label_says(lat, lon, among):
    projection, mesh = place(lat, lon)
    lines = graticule.lines(mesh, 5)
    assert among <= {line.label for line in lines}
    for line in lines:
        lons, lats = projection(*(HALF_M * (2 * line.points.T - 1)), inverse=True)
        number, side = line.label.split("°")
        value = float(number) * (-1 if side in ("S", "W") else 1)
        misses = {
            "NS": np.abs(lats - value).max(),
            "EW": np.abs(((lons - value + 180) % 360 - 180) * np.cos(np.radians(lats))).max(),
        }
        assert min(miss for sides, miss in misses.items() if side in sides) < 0.01  # 1 km.


@pytest.mark.parametrize("lat, lon", [(37, 25), (-17, 180), (88, 0)])
def test_arrows_point_along_the_ground(lat, lon):
    projection, mesh = place(lat, lon)
    places = np.array([[0.1, 0.2], [0.9, 0.9], [0.3, 0.95]])
    start = HALF_M * (2 * places.T - 1)
    bearing = np.array([0.0, 90, 200])
    lons, lats, _ = pyproj.Geod(ellps="WGS84").fwd(
        *projection(*start, inverse=True), bearing, np.full(3, 100.0)
    )
    step = (np.array(projection(lons, lats)) - start).T @ [1, 1j]
    rad = np.radians(bearing)
    found = graticule.on_picture(mesh, places, np.sin(rad), np.cos(rad)) @ [1, 1j]
    assert np.abs(np.angle(found / step, deg=True)).max() < 0.5
