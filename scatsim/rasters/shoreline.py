"""The whole Earth's shoreline: GSHHG's polygons, filled by scan lines as tiles are asked for.

The polygons come from roaring-landmask. Its own bitmap is widened by about 0.5 km, and its
exact test needs 1.4 GB of memory, so neither is used here.
"""

import struct
from collections.abc import Iterator

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.projection import LONLAT
from scatsim.rasters.locate import AffineLocator

PER_DEGREE = 720  # Pixels of 150 m.
_RUN = 128  # So many edges of a ring share one bounding box.


class Shoreline:
    """A raster of land, 1 or 0, that is drawn on demand from closed rings.

    Parameters
    ----------
    points : float32, (point, 2)
        The longitudes and latitudes of all the rings, in degrees. None crosses the date line.
    counts : int, (ring,)
        The number of points in each ring.
    """

    def __init__(self, points: np.ndarray, counts: np.ndarray) -> None:
        self._points, stops = points, np.cumsum(counts)
        self._begins_edge = np.ones(len(points), bool)
        self._begins_edge[stops - 1] = False

        self._ring = np.repeat(np.arange(counts.size), -(-counts // _RUN))
        within = np.arange(self._ring.size) - np.searchsorted(self._ring, self._ring)
        self._first = (stops - counts)[self._ring] + within * _RUN
        self._stop = np.minimum(self._first + _RUN, stops[self._ring])
        ends = points[np.minimum(self._stop, stops[self._ring] - 1)]
        self._low = np.minimum(np.minimum.reduceat(points, self._first), ends)
        self._high = np.maximum(np.maximum.reduceat(points, self._first), ends)
        self._ring_east = np.maximum.reduceat(points[:, 0], stops - counts)
        self.locator = self.locator_at()

    @staticmethod
    def locator_at(per_degree: int = PER_DEGREE) -> AffineLocator:
        """Where the pixels lie, if there are so many in a degree."""
        to_map = np.array([[1 / per_degree, 0, -180], [0, 1 / per_degree, -90]])
        return AffineLocator(LONLAT, (180 * per_degree, 360 * per_degree), to_map, 360.0)

    def read(self, rows: slice, columns: slice, per_degree: int = PER_DEGREE) -> np.ndarray:
        """Return 1 for each pixel whose centre is on land, and 0 for the others."""
        lon, lat = (
            (np.arange(span.start, span.stop) + 0.5) / per_degree - half
            for span, half in ((columns, 180), (rows, 90))
        )
        return self.contains(lon, lat).astype(np.float32)

    def contains(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Mark land, as (lat, lon) on rising axes: it has an odd number of shores to its west."""
        near = (self._low[:, 1] <= lat[-1]) & (self._high[:, 1] >= lat[0])
        # A ring that lies wholly to the west is crossed an even number of times.
        near &= (self._low[:, 0] <= lon[-1]) & (self._ring_east[self._ring] >= lon[0])
        edges = _ranges(self._first[near], self._stop[near])
        edges = edges[self._begins_edge[edges]]
        (x0, y0), (x1, y1) = (self._points[index].T.astype(float) for index in (edges, edges + 1))
        first, stop = (np.searchsorted(lat, end(y0, y1)) for end in (np.minimum, np.maximum))
        row, edge = _ranges(first, stop), np.repeat(np.arange(edges.size), stop - first)
        x = x0[edge] + (lat[row] - y0[edge]) / (y1 - y0)[edge] * (x1 - x0)[edge]
        column = np.searchsorted(lon, x)
        if not ((column > 0) & (column < lon.size)).any():  # Most tiles hold no shore.
            is_land = np.bincount(row[column == 0], minlength=lat.size) % 2 == 1
            return np.broadcast_to(is_land[:, None], (lat.size, lon.size))
        crossings = np.zeros((lat.size, lon.size + 1), bool)
        np.logical_xor.at(crossings, (row, column), True)
        return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def gshhg_rings() -> tuple[np.ndarray, np.ndarray]:
    """Load GSHHG as the arguments of ``Shoreline``. In float32 it is good to a metre."""
    try:
        from roaring_landmask import LandmaskProvider, Shapes
    except ImportError:
        raise InputError(
            "the global coastline needs the coastline extra: pip install 'scatsim[coastline]', "
            "or set path to a land mask"
        ) from None
    rings = list(_wkb_rings(Shapes.wkb(LandmaskProvider.Gshhg)))
    return np.concatenate(rings, dtype=np.float32), np.array([len(ring) for ring in rings])


def _wkb_rings(wkb: bytes) -> Iterator[np.ndarray]:
    """Each ring of a multipolygon in well-known binary, as a (point, 2) view of the bytes.

    Shapely reads the same points, but its objects leave 200 MB more in every worker.
    """
    order, kind, polygons = struct.unpack_from("<BII", wkb)
    if (order, kind) != (1, 6):
        raise ValueError("the shoreline is not a little-endian multipolygon")
    offset = 9
    for _ in range(polygons):
        rings, offset = struct.unpack_from("<I", wkb, offset + 5)[0], offset + 9
        for _ in range(rings):
            (count,) = struct.unpack_from("<I", wkb, offset)
            yield np.ndarray((count, 2), "<f8", wkb, offset + 4)
            offset += 4 + 16 * count


def _ranges(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Concatenate the ranges of whole numbers from each ``first`` to its ``stop``."""
    counts = stop - first
    return np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
