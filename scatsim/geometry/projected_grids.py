"""Map grids on EASE-Grid 2.0 or on an EPSG code, and changing any grid's pixel size.

A projection and a pixel size define a ``PixelLattice``, which may be endless. A map's grid is the
window of that lattice which holds a region or a swath.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pyproj

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid, ProjectedGrid, TrackGrid
from scatsim.geometry.projection import cf_grid_mapping, project, unproject
from scatsim.geometry.sphere import RADIUS_M

MIN_PIXEL_KM, MAX_PIXEL_KM = 0.01, 500
_MAX_PIXELS = 20_000_000_000

EASE_CRS = {"ease2-global": "EPSG:6933", "ease2-north": "EPSG:6931", "ease2-south": "EPSG:6932"}

# The global grid's columns and rows for each nominal cell size in km. The polar grids' cells have
# exactly the nominal size.
_EASE_SHAPES = {
    1.0: (34_704, 14_616),
    1.5625: (22_208, 9344),
    3.0: (11_568, 4872),
    3.125: (11_104, 4672),
    6.25: (5552, 2336),
    9.0: (3856, 1624),
    12.5: (2776, 1168),
    25.0: (1388, 584),
    36.0: (964, 406),
}
EASE_SIZES_KM = tuple(_EASE_SHAPES)
_EASE_GLOBAL_WIDTH_M = 2 * 17_367_530.445_161_5
_EASE_POLAR_WIDTH_M = 18e6

# Using a projection a little outside its area, as with a neighbouring UTM zone, is ordinary.
_AREA_MARGIN_DEG = 5.0


@dataclass(frozen=True)
class PixelLattice:
    """All the square pixels of one size on a projection, with a corner at its origin."""

    crs: str
    pixel: float  # In the projection's units.
    period: float = 0.0  # Pixels in one turn of the Earth, on a cylindrical projection.
    half_columns: float = math.inf  # From the origin to the edges, where it has any.
    half_rows: float = math.inf

    def pixels(self, lon_deg: np.ndarray, lat_deg: np.ndarray) -> np.ndarray:
        """The fractional columns and rows (2, ...) of some places, counted from the origin."""
        return np.array(project(self.crs, lon_deg, lat_deg)) / self.pixel

    def window(self, pixels: np.ndarray, margin: float = 0.0) -> ProjectedGrid | None:
        """The smallest grid that holds some points, or None if they lie beyond the lattice's edges.

        ``pixels`` (2, point) are their columns and rows, and ``margin`` is in pixels.
        """
        low, high = pixels.min(axis=1) - margin, pixels.max(axis=1) + margin
        half = np.array([self.half_columns, self.half_rows])
        if self.period:
            low[0], high[0] = _shortest_arc(pixels[0], self.period, margin)
            half[0] = math.inf
        # The tolerance keeps rounding at an edge from adding a pixel.
        low, high = np.maximum(np.floor(low + 1e-6), -half), np.minimum(np.ceil(high - 1e-6), half)
        if (high <= low).any():
            return None
        left, bottom = (low * self.pixel).tolist()
        columns, rows = (int(count) for count in high - low)
        return ProjectedGrid(self.crs, left, bottom, self.pixel, columns, rows, self.period)


def _shortest_arc(columns: np.ndarray, period: float, margin: float) -> tuple[float, float]:
    """The ends of the shortest span, perhaps across the seam, that holds periodic columns."""
    ordered = np.sort((columns + period / 2) % period - period / 2)
    gaps = np.diff(ordered, prepend=ordered[-1] - period)
    widest = int(np.argmax(gaps))
    if gaps[widest] < period / 36 + 2 * margin + 2:
        return -period / 2, period / 2
    return ordered[widest] - margin, ordered[widest] + period - gaps[widest] + margin


def find_lattice(name: str, pixel_km: float) -> PixelLattice:
    """The lattice of an EASE-Grid's name or of ``EPSG:<code>``."""
    crs = EASE_CRS.get(name, name)
    if crs in EASE_CRS.values() and pixel_km in _EASE_SHAPES:
        return _ease_lattice(crs, pixel_km)
    if name in EASE_CRS:
        sizes = ", ".join(f"{size:g}" for size in _EASE_SHAPES)
        raise InputError(
            f"{name} has no {pixel_km:g} km cells; use a pixel of {sizes} km, or {crs} for any "
            "size on the same projection"
        )
    system = _horizontal_crs(name)
    crs = system.to_string()
    if system.is_geographic:
        quarter = max(1, round(math.pi / 2 * RADIUS_M / (pixel_km * 1e3)))
        return PixelLattice(crs, 90 / quarter, 4.0 * quarter, half_rows=quarter)
    pixel = pixel_km * 1e3 / system.axis_info[0].unit_conversion_factor
    width = _cylinder_width(crs)
    if width:  # Columns can wrap only if a whole number of them go round the Earth.
        half = max(1, round(width / 2 / pixel))
        return PixelLattice(crs, width / 2 / half, 2.0 * half)
    return PixelLattice(crs, pixel)


def _ease_lattice(crs: str, pixel_km: float) -> PixelLattice:
    if crs == EASE_CRS["ease2-global"]:
        columns, rows = _EASE_SHAPES[pixel_km]
        return PixelLattice(
            crs, _EASE_GLOBAL_WIDTH_M / columns, float(columns), columns / 2, rows / 2
        )
    half = round(_EASE_POLAR_WIDTH_M / 2 / (pixel_km * 1e3))
    return PixelLattice(crs, pixel_km * 1e3, 0.0, half, half)


def _horizontal_crs(name: str) -> pyproj.CRS:
    """The horizontal system of an EPSG code, if a map with x to the right and y up can use it."""
    try:
        system = pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{name} is not a known coordinate system; check the code") from None
    label, advice = f"{name} ({system.name})", "use another code, such as the region's UTM zone"
    if not (system.is_projected or system.is_geographic):
        raise InputError(
            f"{label} is neither a map projection nor latitude and longitude; {advice}"
        )
    if len(system.axis_info) > 2:
        flat = system.to_2d()
        system = pyproj.CRS(flat.to_epsg() or flat)
    first, second = (axis.direction for axis in system.axis_info)
    # Both axes of a polar projection are listed as pointing north, or both south.
    if {first, second} != {"east", "north"} and first != second:
        raise InputError(f"{label} has axes that point {first} and {second}; {advice}")
    unit = system.axis_info[0]
    if system.is_geographic and not math.isclose(unit.unit_conversion_factor, math.pi / 180):
        raise InputError(f"{label} counts angles in {unit.unit_name}, not degrees; use EPSG:4326")
    if system.is_geographic and system.prime_meridian and system.prime_meridian.longitude:
        raise InputError(f"{label} does not count longitude from Greenwich; use EPSG:4326")
    try:
        unproject(system.to_string(), np.zeros(2), np.zeros(2))
    except pyproj.exceptions.ProjError:
        raise InputError(f"{label} is not one that PROJ can convert; {advice}") from None
    if "grid_mapping_name" not in cf_grid_mapping(system.to_string()):
        warnings.warn(
            f"CF has no name or no exact parameters for the projection of {label}, so maps carry "
            "it as WKT alone: GDAL reads that, but a strict CF check objects",
            ScatsimWarning,
            stacklevel=2,
        )
    return system


def _cylinder_width(crs: str) -> float:
    """The change in x round the Earth if x depends on longitude alone, or else 0."""
    x, _ = project(crs, *np.meshgrid(np.arange(-175.0, 180, 10), [-50.0, 0, 50]))
    if not np.isfinite(x).all():
        return 0.0
    steps = np.diff(x)
    step = float(np.median(steps))
    return 36 * step if np.isclose(steps, step, rtol=1e-6).sum(axis=1).min() >= 34 else 0.0


def region_window(lattice: PixelLattice, region: ProjectedGrid) -> ProjectedGrid:
    """The smallest window of a lattice that holds a region."""
    steps = np.linspace(0, 1, 129)
    mesh = region.ground(*np.meshgrid(steps * region.columns, steps * region.rows))
    lon, lat = earth.to_lonlat(mesh)
    pixels = lattice.pixels(lon, lat)
    if not _projects_in_one_piece(lattice, mesh, pixels):
        raise InputError(
            f"{lattice.crs} is torn or has no coordinates over the region; use a grid made for it"
        )
    pixels = pixels.reshape(2, -1)
    poles = earth.from_lonlat(0.0, np.array([-90.0, 90.0]))
    column, row = region.locate(poles, np.zeros(2))
    contains_pole = (column >= 0) & (column <= region.columns) & (row >= 0) & (row <= region.rows)
    if contains_pole.any():
        pole = lattice.pixels(np.full(2, lon[64, 64]), np.array([-90.0, 90.0]))[:, contains_pole]
        pixels = np.concatenate([pixels, pole], axis=1)
    window = lattice.window(pixels) if np.isfinite(pixels).all() else None
    if window is None:
        raise InputError(f"the region lies outside the {lattice.crs} grid; use one made for it")
    if not _in_area_of_use(lattice, lon, lat, _AREA_MARGIN_DEG).any():
        warnings.warn(
            f"the region lies far outside the area that {lattice.crs} is made for, so its pixels "
            "may be badly distorted",
            ScatsimWarning,
            stacklevel=2,
        )
    return window


def _projects_in_one_piece(lattice: PixelLattice, mesh_m: np.ndarray, pixels: np.ndarray) -> bool:
    """Whether a mesh projects in one piece, and comes back to where it was."""
    if not np.isfinite(pixels).all():
        return False
    with np.errstate(invalid="ignore"):
        back = earth.from_lonlat(*unproject(lattice.crs, *(pixels * lattice.pixel)))
    if not (earth.length(back - mesh_m) < 1e3).all():
        return False
    strides = [np.hypot(*np.diff(pixels, axis=axis)) for axis in (1, 2)]
    return bool(lattice.period) or all(s.max() < 20 * np.median(s) for s in strides)


def swath_window(
    lattice: PixelLattice, seen_m: np.ndarray | None, margin_m: float
) -> ProjectedGrid:
    """The window of a lattice that holds a swath, cut to the lattice's area of use.

    ``seen_m`` (point, 3) outlines the swath to within ``margin_m``. If it is None, or misses the
    area of use, the window is that whole area.
    """
    whole = _whole_grid(lattice)
    if seen_m is None:
        return whole
    lon, lat = earth.to_lonlat(seen_m)
    pixels = lattice.pixels(lon, lat)
    low = np.array([whole.left, whole.bottom]) / lattice.pixel
    high = low + np.array([whole.columns, whole.rows])
    system = pyproj.CRS(lattice.crs)
    unit_m = system.axis_info[0].unit_conversion_factor * (RADIUS_M if system.is_geographic else 1)
    margin = margin_m / (unit_m * lattice.pixel)
    inside = (pixels > low[:, None] - margin) & (pixels < high[:, None] + margin)
    pixels = pixels[:, inside[1] & (inside[0] | bool(lattice.period))]
    if not pixels.size:
        return whole
    if lattice.period:
        pixels[1] = np.clip(pixels[1], low[1] + margin, high[1] - margin)
    else:
        pixels = np.clip(pixels, low[:, None] + margin, high[:, None] - margin)
    return (min(whole.rows, whole.columns) > 2 * margin and lattice.window(pixels, margin)) or whole


def _whole_grid(lattice: PixelLattice) -> ProjectedGrid:
    """All of an official grid, or else the window that holds the system's area of use."""
    if math.isfinite(lattice.half_columns):
        columns, rows = int(2 * lattice.half_columns), int(2 * lattice.half_rows)
        left, bottom = -columns / 2 * lattice.pixel, -rows / 2 * lattice.pixel
        return ProjectedGrid(
            lattice.crs, left, bottom, lattice.pixel, columns, rows, lattice.period
        )
    west, south, east, north = _area_of_use_deg(lattice)
    lon, lat = np.meshgrid(np.linspace(west, east, 361), np.linspace(south, north, 91))
    pixels = lattice.pixels(lon, lat).reshape(2, -1)
    window = lattice.window(pixels) if np.isfinite(pixels).all() else None
    # A world map that is not cylindrical has corners that are nowhere, and a seam that bends.
    if window is None or (east - west > 359 and north - south > 90 and not lattice.period):
        raise InputError(
            f"{lattice.crs} cannot hold a swath in one piece; use ease2-global or EPSG:4326"
        )
    return window


def _area_of_use_deg(lattice: PixelLattice) -> tuple[float, float, float, float]:
    """West, south, east and north limits. East is beyond 180° if they cross the date line."""
    area = pyproj.CRS(lattice.crs).area_of_use
    west, south, east, north = area.bounds if area else (-180, -90, 180, 90)
    return west, south, east + 360 * (east < west), north


def _in_area_of_use(
    lattice: PixelLattice, lon: np.ndarray, lat: np.ndarray, margin_deg: float
) -> np.ndarray:
    west, south, east, north = _area_of_use_deg(lattice)
    between = (lon - west + margin_deg) % 360 <= east - west + 2 * margin_deg
    return between & (lat >= south - margin_deg) & (lat <= north + margin_deg)


def resample_grid(grid: Grid, pixel_km: float) -> Grid:
    """A grid that covers the same ground with another pixel size."""
    if not MIN_PIXEL_KM <= pixel_km <= MAX_PIXEL_KM:
        raise InputError(f"grid_km: must be from {MIN_PIXEL_KM} to {MAX_PIXEL_KM}, not {pixel_km}")
    changed = _with_pixel_size(grid, pixel_km * 1e3)
    if changed is None or changed.columns * changed.rows > _MAX_PIXELS:
        raise InputError(f"grid_km: {pixel_km:g} km does not suit this file's grid; use another")
    return changed


def _with_pixel_size(grid: Grid, pixel_m: float) -> Grid | None:
    if isinstance(grid, TrackGrid):
        ratio = grid.pixel_m / pixel_m
        columns, rows = 2 * math.ceil(grid.columns * ratio / 2), math.ceil(grid.rows * ratio)
        return replace(grid, pixel_m=pixel_m, columns=columns, rows=rows)
    assert isinstance(grid, ProjectedGrid)
    if grid.crs.startswith("EPSG"):
        lattice = find_lattice(grid.crs, pixel_m / 1e3)
        diagonal = np.outer([grid.columns, grid.rows], np.linspace(0, 1, 361)) * grid.pixel
        return lattice.window((diagonal + np.array([[grid.left], [grid.bottom]])) / lattice.pixel)
    columns, rows = (max(1, round(n * grid.pixel / pixel_m)) for n in (grid.columns, grid.rows))
    return ProjectedGrid(
        grid.crs, -columns * pixel_m / 2, -rows * pixel_m / 2, pixel_m, columns, rows
    )
