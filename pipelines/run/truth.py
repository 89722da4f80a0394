"""The true σ⁰ on a map's grid: what a perfect instrument would have measured."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from processor.maps.dataset import DIMENSIONS
from scatsim.files.netcdf import product_attributes
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.geometry.view import View
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import Surface, open_surface

_MOST_SAMPLES = 96  # Along one side of a pixel.
_BLOCK_SAMPLES = 512  # Along one side of the pixels that are sampled at once.
_MESH_M = 5000.0  # Projections are straight to within a metre over this.
_BAND_M = 2e6  # An along-track grid tells passes apart by time, so targets are placed by bands.


def truth_map(
    scene: Scene,
    instrument: Instrument,
    grid: Grid,
    retrieved: xr.Dataset,
    rows: range | None = None,
    columns: range | None = None,
) -> xr.Dataset:
    """The scene's linear mean over each pixel of a map, or of its tile ``rows`` × ``columns``.

    Where σ⁰ depends on the geometry, each look has that of ``retrieved``, and is NaN if unseen.
    A point target adds its cross-section over its pixel's area.
    """
    rows = range(grid.rows) if rows is None else rows
    columns = range(grid.columns) if columns is None else columns
    shape = tuple(retrieved.sizes[name] for name in DIMENSIONS)
    if shape[2:] != (len(rows), len(columns)):
        raise ValueError(f"the map has {shape[2:]} pixels, not {(len(rows), len(columns))}")
    surface, pixel_m = open_surface(scene), pixel_size_m(grid)
    sigma0 = np.empty(shape, np.float32)
    for window, view, samples in sampled_blocks(surface, instrument, grid, pixel_m, rows, columns):
        if surface.depends_on_look:
            looks = retrieved.isel(y=window[0], x=window[1])
            sigma0[:, :, *window] = _by_look(surface, instrument, view, samples, looks)
        elif surface.depends_on_polarization:
            for index, channel in enumerate(retrieved["channel"].values):
                seen = replace(view, polarization=_polarization(instrument, channel))
                sigma0[index, :, *window] = _pixel_means(surface, seen, samples)
        else:
            sigma0[:, :, *window] = _pixel_means(surface, view, samples)
    if scene.target:
        sigma0 += _targets(scene, grid, pixel_m, rows, columns)
    return _dataset(sigma0, scene, instrument, grid, retrieved)


def sampled_blocks(
    surface: Surface,
    instrument: Instrument,
    grid: Grid,
    pixel_m: float,
    rows: range,
    columns: range,
) -> Iterator[tuple[tuple[slice, slice], View, int]]:
    """Windows of the tile, each with a view that has as many samples along each pixel's side."""
    samples = 1
    if math.isfinite(surface.detail_m):
        samples = min(max(4, round(2 * pixel_m / surface.detail_m)), _MOST_SAMPLES)
    # A mesh cell is several small pixels, or a part of a large one.
    parts = min(samples, math.ceil(pixel_m / (2 * _MESH_M)))
    samples = math.ceil(samples / parts) * parts
    side = max(1, min(_BLOCK_SAMPLES // samples, 256))
    mesh = max(1, min(int(_MESH_M * 1.01 / pixel_m), side))
    spans = (list(_spans(pixels, mesh, side // mesh * mesh, parts)) for pixels in (rows, columns))
    for (down, row_step, high), (across, column_step, wide) in itertools.product(*spans):
        with np.errstate(invalid="ignore"):  # A grid's corners may be off the Earth.
            nodes = grid.ground(*np.meshgrid(across, down))
            sight = -earth.surface_normal(nodes)
        steps = row_step * samples // parts, column_step * samples // parts
        view = View(nodes, steps, sight, instrument.polarization, instrument.carrier_hz)
        yield (high, wide), view, samples


def _spans(
    pixels: range, mesh: int, side: int, parts: int
) -> Iterator[tuple[np.ndarray, int, slice]]:
    """Mesh nodes, ``parts`` to a step of whole pixels; that step; and their part of the tile."""
    whole = len(pixels) // mesh * mesh
    for start, stop in itertools.pairwise([*range(0, whole, side), whole, len(pixels)]):
        if stop > start:
            step = mesh if start < whole else 1
            nodes = np.linspace(start, stop, (stop - start) // step * parts + 1)
            yield pixels.start + nodes, step, slice(start, stop)


def _pixel_means(surface: Surface, view: View, samples: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        fine = surface.sigma0(view)
    lines = fine.reshape(-1, samples, fine.shape[1]).mean(axis=1)
    return np.mean([lines[:, offset::samples] for offset in range(samples)], axis=0)


def _polarization(instrument: Instrument, channel: int) -> str:
    return next(beam.polarization for beam in instrument.beams if beam.channel == channel)


def _by_look(
    surface: Surface, instrument: Instrument, view: View, samples: int, looks: xr.Dataset
) -> np.ndarray:
    """(channel, look, y, x), where the first look is the weighted mean of fore and aft."""
    incidence, azimuth, weight = (
        looks[name].transpose(*DIMENSIONS).values
        for name in ("incidence_angle", "look_azimuth", "weight")
    )
    seen = (weight > 0) & np.isfinite(incidence) & np.isfinite(azimuth)
    sigma0 = np.full(weight.shape, np.nan, np.float32)
    for index, channel in enumerate(looks["channel"].values):
        polarization = _polarization(instrument, channel)
        for look in (1, 2):
            if (known := seen[index, look]).any():
                angles = (
                    np.radians(np.where(known, degrees[index, look], 0), dtype=np.float32)
                    .repeat(samples, axis=0)
                    .repeat(samples, axis=1)
                    for degrees in (incidence, azimuth)
                )
                means = _pixel_means(surface, view.seen_at(polarization, *angles), samples)
                sigma0[index, look] = np.where(known, means, np.nan)
    shares = np.where(seen, weight, 0)[:, 1:].astype(float)
    with np.errstate(invalid="ignore"):
        sigma0[:, 0] = np.nansum(shares * sigma0[:, 1:], axis=1) / shares.sum(axis=1)
    return sigma0


def _targets(scene: Scene, grid: Grid, pixel_m: float, rows: range, columns: range) -> np.ndarray:
    """Each pixel's cross-section per unit area."""
    lon, lat, rcs_dbsm = np.array([(t.lon, t.lat, t.rcs_dbsm) for t in scene.target]).T
    position_m = earth.from_lonlat(lon, lat)
    density = np.zeros((len(rows), len(columns)), np.float32)
    step = max(1, int(_BAND_M / pixel_m))
    for first in range(rows.start, rows.stop, step):
        last = min(first + step, rows.stop)
        time_s = getattr(grid, "duration_s", 0.0) * (first + last) / 2 / grid.rows
        with np.errstate(invalid="ignore", divide="ignore"):
            column, row = np.floor(grid.locate(position_m, np.full(lon.shape, time_s)))
        inside = (first <= row) & (row < last) & (columns.start <= column) & (column < columns.stop)
        if not inside.any():
            continue
        column, row = column[inside], row[inside]
        a, b, c, d = (grid.ground(column + i, row + j) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1)))
        area_m2 = earth.length(earth.cross(c - a, d - b)) / 2
        # A target far from the band may be located in it by accident.
        near = earth.length(position_m[inside] - a) < 2 * earth.length(c - a)
        pixel = (row - rows.start).astype(int), (column - columns.start).astype(int)
        np.add.at(density, pixel, np.where(near, 10 ** (rcs_dbsm[inside] / 10) / area_m2, 0))
    return density


def _dataset(
    sigma0: np.ndarray, scene: Scene, instrument: Instrument, grid: Grid, retrieved: xr.Dataset
) -> xr.Dataset:
    described = {
        "standard_name": "surface_backwards_scattering_coefficient_of_radar_wave",
        "long_name": "true normalised radar cross-section, as a linear mean over the pixel",
        "units": "1",
    }
    settings = json.loads(retrieved.attrs.get("settings", "{}"))
    settings.setdefault("instrument", instrument.model_dump(mode="json"))
    settings.setdefault("grid", grid.settings())
    settings["scene"] = scene.model_dump(mode="json")
    seed = retrieved.attrs.get("seed", 0)
    attributes = product_attributes("truth", f"True σ⁰ of {scene.name}", seed, settings)
    truth = xr.Dataset({"sigma0": (DIMENSIONS, sigma0, described)}, retrieved.coords, attributes)
    if "crs" in retrieved.variables:
        truth["sigma0"].attrs["grid_mapping"] = "crs"
        if "crs" not in truth.variables:
            truth["crs"] = retrieved["crs"].variable
    return truth
