"""Layers that come from a formula, and do not depend on how the radar looks at them."""

import math
from typing import Protocol

import numpy as np

from scatsim.geometry.sphere import RADIUS_M
from scatsim.geometry.view import View
from scatsim.numerics.bilinear import bilinear
from scatsim.numerics.compiled import RUN, exact_kernel, on_stack
from scatsim.scene.layers import BarsLayer, FloesLayer, TextureLayer, UniformLayer

# Both random patterns repeat, after this many table entries. Powers of two.
_TEXTURE_SIDE = 512
_FLOES_SIDE = 128


class Painter(Protocol):
    """An opened layer."""

    detail_m: float

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        """Overwrite ``sigma0`` where ``where`` is true and the layer has data. Both are flat."""


def linear(level_db: float) -> float:
    return 10 ** (level_db / 10)


class Uniform:
    detail_m = math.inf

    def __init__(self, layer: UniformLayer) -> None:
        self._level = np.float32(linear(layer.sigma0_db))

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        np.copyto(sigma0, self._level, where=where)


class Texture:
    """A periodic table of noise with equal variance in each octave, from 1 to 30 features."""

    def __init__(self, layer: TextureLayer, crs: str | None) -> None:
        self._crs = crs
        self._step_m = layer.feature_km * 1e3 / 2
        self.detail_m = self._step_m
        side = _TEXTURE_SIDE
        noise = np.random.default_rng(layer.seed).standard_normal((side, side), np.float32)
        cycles = 2 * np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))  # A feature.
        shape = np.exp(-4 * cycles**2) / np.hypot(cycles, 1 / 30)
        shape[0, 0] = 0
        field = np.fft.irfft2(np.fft.rfft2(noise) * shape.astype(np.float32))
        table = np.exp(field * (layer.spread_db * math.log(10) / 10 / field.std()))
        table *= linear(layer.sigma0_db) / table.mean(dtype=float)
        self._mean_log = float(np.log(table).mean())
        self._table = np.pad(table.astype(np.float32), (0, 1), mode="wrap").ravel()

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        if self._crs is not None:
            _texture(*_plane(view, self._crs), 1 / self._step_m, self._table, where, sigma0)
            return
        # Round the whole Earth, the table is projected along each axis, and the three logarithms
        # are weighted by how squarely each meets the ground. That keeps the variance, with no seam.
        position = [view.fill(view.nodes_m[..., axis]).ravel() for axis in range(3)]
        level, total = np.ones_like(sigma0), np.full_like(sigma0, self._mean_log)
        for axis in range(3):
            across, up = position[axis - 1] + axis * 171 * self._step_m, position[axis - 2]
            _texture(across, up, 1 / self._step_m, self._table, where, level)
            facing = (position[axis] / RADIUS_M).astype(np.float32)
            total += facing * (np.log(level) - self._mean_log)
        np.copyto(sigma0, np.exp(total), where=where & np.isfinite(total))


class Floes:
    """The Voronoi cells of a jittered lattice, each shrunk by its own margin."""

    def __init__(self, layer: FloesLayer, crs: str | None) -> None:
        self._crs, self._layer = crs, layer
        self.detail_m = layer.lead_km * 1e3 / 4
        random, shape = np.random.default_rng(layer.seed), (_FLOES_SIDE, _FLOES_SIDE)
        level = 10 ** (random.normal(0, layer.spread_db, shape) / 10)
        level *= linear(layer.sigma0_db) / level.mean()
        margin = random.exponential(layer.lead_km / layer.floe_km / 2, shape)
        self._floes = np.stack([*random.uniform(0.1, 0.9, (2, *shape)), margin, level], axis=-1)

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        scale, lead = 1e-3 / self._layer.floe_km, linear(self._layer.lead_db)
        _floes(*_plane(view, self._crs), scale, self._floes, lead, where, sigma0)


class Bars:
    def __init__(self, layer: BarsLayer, crs: str) -> None:
        self._crs = crs
        period_m, angle = layer.period_km * 1e3, math.radians(layer.orientation_deg)
        self.detail_m = period_m / 8
        wide_m, high_m = (1e3 * (side or math.inf) for side in (layer.width_km, layer.height_km))
        self._box_m = layer.east_km * 1e3, layer.north_km * 1e3, wide_m / 2, high_m / 2
        self._wave = math.cos(angle) / period_m, -math.sin(angle) / period_m
        self._levels = linear(layer.dark_db), linear(layer.bright_db)
        self._sine = layer.profile == "sine"

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        x, y = _plane(view, self._crs)
        _bars(x, y, self._box_m, self._wave, self._levels, self._sine, where, sigma0)


def _plane(view: View, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Flat coordinates in metres: on ``crs``, or else on the faces of a cube round the Earth."""
    if crs is not None:
        x, y = view.xy(crs)
        return x.ravel(), y.ravel()
    x, y, z = (view.fill(view.nodes_m[..., axis]).ravel() for axis in range(3))
    polar = np.abs(z) > np.maximum(np.abs(x), np.abs(y))
    return np.where(polar | (np.abs(y) > np.abs(x)), x, y), np.where(polar, y, z)


@exact_kernel
def _texture(
    x: np.ndarray,
    y: np.ndarray,
    scale: float,
    table: np.ndarray,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    entries, last = on_stack(np.uint32, 1)[0], np.int32(_TEXTURE_SIDE - 1)
    rights, ups = on_stack(np.float32, 1)[0], on_stack(np.float32, 1)[0]
    for first in range(0, x.size, RUN):
        run = slice(first, first + RUN)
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
def _floes(
    x: np.ndarray,
    y: np.ndarray,
    scale: float,
    floes: np.ndarray,
    lead: float,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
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
def _bars(
    x: np.ndarray,
    y: np.ndarray,
    box_m: tuple[float, float, float, float],
    wave: tuple[float, float],
    levels: tuple[float, float],
    sine: bool,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    dark, bright = levels
    for point in range(x.size):
        east, north = x[point] - box_m[0], y[point] - box_m[1]
        if abs(east) < box_m[2] and abs(north) < box_m[3] and where[point]:
            cycles = east * wave[0] + north * wave[1]
            if sine:
                sigma0[point] = dark + (bright - dark) * math.cos(math.pi * cycles) ** 2
            else:
                sigma0[point] = bright if abs(cycles - np.rint(cycles)) < 0.25 else dark
