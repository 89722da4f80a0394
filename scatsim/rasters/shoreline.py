"""The whole Earth's shoreline: GSHHG's polygons, filled by scan lines as tiles are asked for.

roaring-landmask carries the polygons. Its bitmap is widened, as a filter before them, and its own
exact test needs 1.4 GB.
"""

import struct
from collections.abc import Iterator

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.projection import LONLAT
from scatsim.rasters.locate import AffineLocator

PER_DEGREE = 720  # Pixels of 150 m.
_STRETCH = 128  # Edges that share one bounding box.


class Shoreline:
    def __init__(self, wkb: bytes) -> None:
        """``wkb`` is a multipolygon in degrees that is cut at the date line."""
        rings = list(_rings(wkb))
        counts = np.array([count for _, count in rings])
        stops = np.cumsum(counts)
        self._points = points = np.empty((stops[-1], 2), np.float32)  # Good to a metre.
        for (offset, count), stop in zip(rings, stops.tolist(), strict=True):
            points[stop - count : stop] = np.ndarray((count, 2), "<f8", wkb, offset)
        self._begins_edge = np.ones(len(points), bool)
        self._begins_edge[stops - 1] = False

        self._ring = np.repeat(np.arange(counts.size), -(-counts // _STRETCH))
        within = np.arange(self._ring.size) - np.searchsorted(self._ring, self._ring)
        self._first = (stops - counts)[self._ring] + within * _STRETCH
        self._stop = np.minimum(self._first + _STRETCH, stops[self._ring])
        ends = points[np.minimum(self._stop, stops[self._ring] - 1)]
        self._low = np.minimum(np.minimum.reduceat(points, self._first), ends)
        self._high = np.maximum(np.maximum.reduceat(points, self._first), ends)
        self._ring_east = np.maximum.reduceat(points[:, 0], stops - counts)

        step = 1 / PER_DEGREE
        to_map = np.array([[step, 0, -180], [0, step, -90]])
        self.locator = AffineLocator(LONLAT, (180 * PER_DEGREE, 360 * PER_DEGREE), to_map, 360.0)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """1 for each pixel whose centre is on land."""
        lon, lat = (
            (np.arange(span.start, span.stop) + 0.5) / PER_DEGREE - half
            for span, half in ((columns, 180), (rows, 90))
        )
        return self.contains(lon, lat).astype(np.float32)

    def contains(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """(lat, lon) for rising axes: land has an odd number of shores to its west."""
        near = (self._low[:, 1] <= lat[-1]) & (self._high[:, 1] >= lat[0])
        # A ring that lies wholly to the west is crossed an even number of times.
        near &= (self._low[:, 0] <= lon[-1]) & (self._ring_east[self._ring] >= lon[0])
        edges = _ranges(self._first[near], self._stop[near])
        edges = edges[self._begins_edge[edges]]
        (x0, y0), (x1, y1) = (self._points[index].T.astype(float) for index in (edges, edges + 1))
        first, stop = (np.searchsorted(lat, end(y0, y1)) for end in (np.minimum, np.maximum))
        row, edge = _ranges(first, stop), np.repeat(np.arange(edges.size), stop - first)
        x = x0[edge] + (lat[row] - y0[edge]) / (y1 - y0)[edge] * (x1 - x0)[edge]
        crossings = np.zeros((lat.size, lon.size + 1), bool)
        np.logical_xor.at(crossings, (row, np.searchsorted(lon, x)), True)
        return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def gshhg_polygons() -> bytes:
    try:
        from roaring_landmask import LandmaskProvider, Shapes
    except ImportError:
        raise InputError(
            "the global coastline needs the coastline extra: pip install 'scatsim[coastline]', "
            "or set path to a land mask"
        ) from None
    return Shapes.wkb(LandmaskProvider.Gshhg)


def _rings(wkb: bytes) -> Iterator[tuple[int, int]]:
    """Where each ring's points begin, and how many it has."""
    order, kind, polygons = struct.unpack_from("<BII", wkb)
    if (order, kind) != (1, 6):
        raise ValueError("the shoreline is not a little-endian multipolygon")
    offset = 9
    for _ in range(polygons):
        rings, offset = struct.unpack_from("<I", wkb, offset + 5)[0], offset + 9
        for _ in range(rings):
            (count,) = struct.unpack_from("<I", wkb, offset)
            yield offset + 4, count
            offset += 4 + 16 * count


def _ranges(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Ranges of whole numbers, one after another."""
    counts = stop - first
    return np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
