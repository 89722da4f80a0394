"""Painters, which turn the settings of a layer into σ⁰ at ground points.

``open_painter`` makes the painter for each kind of layer. Those of the sea are in ``wind``.
"""

import math
from typing import NamedTuple, Protocol, assert_never

import numpy as np

from scatsim.geometry.projection import equal_area_crs
from scatsim.geometry.sphere import RADIUS_M
from scatsim.geometry.view import GroundView
from scatsim.numerics.compiled import KERNEL_BLOCK, bilinear, exact_kernel, stack_array
from scatsim.rasters.band import Raster, Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.opening import choose_variable
from scatsim.rasters.series import DAY_S, Series, Snapshot
from scatsim.rasters.sigma0 import Sigma0Band, choose_sigma0
from scatsim.rasters.winds import FileWind
from scatsim.scene import layers
from scatsim.scene.wind import Cyclone, Sea, SteadyWind

Place = tuple[float, float]  # Longitude and latitude, in degrees.

# The random patterns repeat after this many table entries. Both must be powers of two.
_TEXTURE_SIDE = 512
_FLOES_SIDE = 128


class Painter(Protocol):
    """An opened layer. What it paints must depend on the view alone, and on no earlier call.

    ``detail_m`` is the spacing of samples that resolves its finest feature, or infinity.
    """

    detail_m: float

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        """Write the layer's σ⁰ over what earlier layers have painted.

        Parameters
        ----------
        view
            The ground points, and how the radar sees them. ``view.xy(crs)`` gives their places.
        where : bool, (point,)
            The points that the layer may paint, in the order of the flattened view.
        sigma0 : float32, (point,)
            Linear σ⁰. It is changed in place, and left alone where the layer has no data.
        """


def open_painter(layer: layers.AnyLayer, centre: Place | None) -> Painter:
    """Make the painter of a layer. ``centre`` is the region's, or None for a swath."""
    if isinstance(layer, layers.CentredLayer) and layer.center_lat is not None:
        assert layer.center_lon is not None
        centre = layer.center_lon, layer.center_lat
    # In this projection x and y are metres east and north of the centre. A CentredLayer has one.
    crs = equal_area_crs(*centre) if centre else None
    match layer:
        case layers.UniformLayer():
            return Uniform(layer)
        case layers.TextureLayer():
            return Texture(layer, crs)
        case layers.FloesLayer():
            return Floes(layer, crs)
        case layers.BarsLayer():
            assert crs is not None
            return Bars(layer, crs)
        case layers.RasterLayer():
            return RasterSigma0(layer)
        case layers.WindLayer():
            return Sea(layer, FileWind(layer) if layer.path else SteadyWind(layer))
        case layers.CycloneLayer():
            assert centre is not None
            return Sea(layer, Cyclone(layer, *centre))
    assert_never(layer)


def from_db(level_db: float) -> float:
    """Convert a level in dB to linear σ⁰."""
    return 10 ** (level_db / 10)


class Uniform:
    """One level everywhere. It is the simplest painter."""

    detail_m = math.inf

    def __init__(self, layer: layers.UniformLayer) -> None:
        self._level = np.float32(from_db(layer.sigma0_db))

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        np.copyto(sigma0, self._level, where=where)


class Texture:
    """Log-normal noise from a periodic table, with equal variance in each octave of scale."""

    def __init__(self, layer: layers.TextureLayer, crs: str | None) -> None:
        self._crs = crs
        self._step_m = layer.feature_km * 1e3 / 2
        self.detail_m = self._step_m
        side = _TEXTURE_SIDE
        noise = np.random.default_rng(layer.seed).standard_normal((side, side), np.float32)
        cycles = 2 * np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))  # Per feature.
        shape = np.exp(-4 * cycles**2) / np.hypot(cycles, 1 / 30)
        shape[0, 0] = 0
        field = np.fft.irfft2(np.fft.rfft2(noise) * shape.astype(np.float32))
        table = np.exp(field * (layer.spread_db * math.log(10) / 10 / field.std()))
        table *= from_db(layer.sigma0_db) / table.mean(dtype=float)
        self._mean_log = float(np.log(table).mean())
        self._table = np.pad(table.astype(np.float32), (0, 1), mode="wrap").ravel()

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        if self._crs is not None:
            _paint_texture(*_plane_m(view, self._crs), 1 / self._step_m, self._table, where, sigma0)
            return
        # Round the whole Earth, the table is projected along each axis, and the three logarithms
        # are weighted by how squarely each meets the ground. That keeps the variance, with no seam.
        position = [view.fill(view.nodes_m[..., axis]).ravel() for axis in range(3)]
        level, total = np.ones_like(sigma0), np.full_like(sigma0, self._mean_log)
        for axis in range(3):
            across, up = position[axis - 1] + axis * 171 * self._step_m, position[axis - 2]
            _paint_texture(across, up, 1 / self._step_m, self._table, where, level)
            facing = (position[axis] / RADIUS_M).astype(np.float32)
            total += facing * (np.log(level) - self._mean_log)
        np.copyto(sigma0, np.exp(total), where=where & np.isfinite(total))


class Floes:
    """The Voronoi cells of a jittered lattice, each shrunk by its own margin to leave leads."""

    def __init__(self, layer: layers.FloesLayer, crs: str | None) -> None:
        self._crs, self._layer = crs, layer
        self.detail_m = layer.lead_km * 1e3 / 4
        random, shape = np.random.default_rng(layer.seed), (_FLOES_SIDE, _FLOES_SIDE)
        level = 10 ** (random.normal(0, layer.spread_db, shape) / 10)
        level *= from_db(layer.sigma0_db) / level.mean()
        margin = random.exponential(layer.lead_km / layer.floe_km / 2, shape)
        self._floes = np.stack([*random.uniform(0.1, 0.9, (2, *shape)), margin, level], axis=-1)

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        scale, lead = 1e-3 / self._layer.floe_km, from_db(self._layer.lead_db)
        _paint_floes(*_plane_m(view, self._crs), scale, self._floes, lead, where, sigma0)


class _BarPattern(NamedTuple):
    """The middle and half sides of the bars' box, their wave vector, and their linear levels."""

    east_m: float
    north_m: float
    half_width_m: float
    half_height_m: float
    east_cycles_per_m: float
    north_cycles_per_m: float
    dark: float
    bright: float


class Bars:
    """Parallel bars within a box, for measuring resolution."""

    def __init__(self, layer: layers.BarsLayer, crs: str) -> None:
        self._crs, self._sine = crs, layer.profile == "sine"
        period_m, angle = layer.period_km * 1e3, math.radians(layer.orientation_deg)
        self.detail_m = period_m / 8
        self._pattern = _BarPattern(
            east_m=layer.east_km * 1e3,
            north_m=layer.north_km * 1e3,
            half_width_m=1e3 * (layer.width_km or math.inf) / 2,
            half_height_m=1e3 * (layer.height_km or math.inf) / 2,
            east_cycles_per_m=math.cos(angle) / period_m,
            north_cycles_per_m=-math.sin(angle) / period_m,
            dark=from_db(layer.dark_db),
            bright=from_db(layer.bright_db),
        )

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        _paint_bars(*_plane_m(view, self._crs), self._pattern, self._sine, where, sigma0)


class RasterSigma0:
    """σ⁰ from a raster: in dB, linear, or as classes.

    ``description`` says in one line what was read, and ``notes`` hold the warnings about it.
    """

    def __init__(self, layer: layers.RasterLayer) -> None:
        self.series = Series(layer, _choose_levels, _read_levels, lasts_s=DAY_S)
        self.field = self.series.fields[0]
        self.description, self.notes = self.series.description, self.series.notes
        spacing_m = self.field.spacing_m
        self.detail_m = min(spacing_m, max(spacing_m / 2, AVERAGE_M), 1000.0)

    def paint(self, view: GroundView, where: np.ndarray, sigma0: np.ndarray) -> None:
        # Noise-subtracted values are averaged with their signs, and only then kept from below zero.
        values = np.maximum(self.field.sample(view).ravel(), 0)
        np.copyto(sigma0, values, where=where & ~np.isnan(values))


def _choose_levels(raster: Raster, layer: layers.RasterLayer) -> Variable:
    if layer.classes:
        return choose_variable(raster, layer.variable, "class|mask|type|cover")
    return choose_sigma0(raster, layer)


def _read_levels(raster: Raster, layer: layers.RasterLayer) -> Snapshot:
    """Read one step of a raster layer as linear σ⁰."""
    variable = _choose_levels(raster, layer)
    band = raster.band(variable, layer, static=bool(layer.classes))
    sampling = layer.average_m, layer.interpolation == "linear"
    if not layer.classes:
        sigma0 = Sigma0Band(band, layer, raster.label)
        field = Field(band.locator, sigma0.read, *sampling)
        return Snapshot((field,), (band,), sigma0.description, tuple(sigma0.notes), sigma0.doubts)

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = band.read(rows, columns)
        levels = np.full(values.shape, np.nan, np.float32)
        for number, level_db in layer.classes:
            levels[values == number] = from_db(level_db)
        return levels

    report = band.report(raster.label, f"{variable.name} (classes)")
    return Snapshot((Field(band.locator, read, *sampling),), (band,), *report)


def _plane_m(view: GroundView, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return flat x and y in metres: on ``crs``, or else on the faces of a cube round the Earth."""
    if crs is not None:
        x, y = view.xy(crs)
        return x.ravel(), y.ravel()
    x, y, z = (view.fill(view.nodes_m[..., axis]).ravel() for axis in range(3))
    polar = np.abs(z) > np.maximum(np.abs(x), np.abs(y))
    return np.where(polar | (np.abs(y) > np.abs(x)), x, y), np.where(polar, y, z)


@exact_kernel
def _paint_texture(
    x: np.ndarray,
    y: np.ndarray,
    scale: float,
    table: np.ndarray,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    """Paint the periodic ``table``, interpolated bilinearly at column x·scale and row y·scale."""
    entries, last = stack_array(np.uint32, 1)[0], np.int32(_TEXTURE_SIDE - 1)
    rights, ups = stack_array(np.float32, 1)[0], stack_array(np.float32, 1)[0]
    for first in range(0, x.size, KERNEL_BLOCK):
        run = slice(first, first + KERNEL_BLOCK)
        xs, ys, wanted, painted = x[run], y[run], where[run], sigma0[run]
        some = False
        for point in range(xs.size):
            some |= wanted[point]
        if not some:
            continue
        for point in range(xs.size):
            column, row = xs[point] * scale, ys[point] * scale
            if not abs(column) + abs(row) < 1e9:
                column = row = 0.0
            left, low = np.floor(column), np.floor(row)
            rights[point], ups[point] = column - left, row - low
            entries[point] = (np.int32(low) & last) * (last + 2) + (np.int32(left) & last)
        for point in range(xs.size):
            if wanted[point]:
                value = bilinear(
                    table, entries[point], _TEXTURE_SIDE + 1, ups[point], rights[point]
                )
                painted[point] = value


@exact_kernel
def _paint_floes(
    x: np.ndarray,
    y: np.ndarray,
    scale: float,
    floes: np.ndarray,
    lead: float,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    """Paint floes at (x·scale, y·scale), in units of the lattice's spacing.

    ``floes`` is (row, column, 4): each seed's place within its cell, its margin and its σ⁰. With
    d₁ and d₂ the distances to the nearest two seeds, a point is on the nearest floe if
    d₂ − d₁ > 2·margin, and otherwise in a lead.
    """
    last = _FLOES_SIDE - 1
    for point in range(x.size):
        u, v = x[point] * scale, y[point] * scale
        if not (where[point] and abs(u) + abs(v) < 1e9):
            continue
        column, row = math.floor(u), math.floor(v)
        first = second = math.inf
        margin = level = 0.0
        for i in range(row - 1, row + 2):
            for j in range(column - 1, column + 2):
                a, b = i & last, j & last
                squared = (j + floes[a, b, 0] - u) ** 2 + (i + floes[a, b, 1] - v) ** 2
                second = min(second, max(first, squared))
                if squared < first:
                    first, margin, level = squared, floes[a, b, 2], floes[a, b, 3]
        inside = math.sqrt(second) - math.sqrt(first) > 2 * margin
        sigma0[point] = level if inside else lead


@exact_kernel
def _paint_bars(
    x: np.ndarray,
    y: np.ndarray,
    bars: _BarPattern,
    sine: bool,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    """Paint bars at points (x, y) in metres, which lie c = k·(x − east, y − north) cycles out.

    A square bar is bright within a quarter of a whole cycle. A sine is
    dark + (bright − dark)·cos²(πc).
    """
    for point in range(x.size):
        east, north = x[point] - bars.east_m, y[point] - bars.north_m
        if abs(east) < bars.half_width_m and abs(north) < bars.half_height_m and where[point]:
            cycles = east * bars.east_cycles_per_m + north * bars.north_cycles_per_m
            if sine:
                sigma0[point] = (
                    bars.dark + (bars.bright - bars.dark) * math.cos(math.pi * cycles) ** 2
                )
            else:
                sigma0[point] = bars.bright if abs(cycles - np.rint(cycles)) < 0.25 else bars.dark
