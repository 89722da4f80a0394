"""The true σ⁰, wind, current and rain on a map's grid, as a perfect instrument would see them."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from processor.currents.retrieval import CURRENT
from processor.maps.dataset import DIMENSIONS
from processor.maps.times import mean_time_s, seconds_since
from processor.winds.retrieval import WIND, from_direction_deg, wind_variables, wind_vector
from scatsim.files.netcdf import product_attributes
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.geometry.view import GroundView
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import Surface, open_surface

_MOST_SAMPLES = 96  # Along one side of a pixel.
_BLOCK_SAMPLES = 512  # Along one side of the pixels that are sampled at once.
_MESH_M = 5000.0  # Projections are straight to within a metre over this.
_BAND_M = 2e6  # An along-track grid tells passes apart by time, so targets are placed by band.
_RAIN = {"long_name": "true rain rate", "standard_name": "rainfall_rate", "units": "mm h-1"}


def truth_map(
    scene: Scene,
    instrument: Instrument,
    grid: Grid,
    retrieved: xr.Dataset,
    rows: range | None = None,
    columns: range | None = None,
) -> xr.Dataset:
    """Average the scene's σ⁰ over each pixel of a map, in linear units.

    Where σ⁰ depends on the geometry or the time, each look takes the incidence, azimuth and time
    that the map has, and is NaN where it was not seen. A point target adds its cross-section over
    its pixel's area.

    Parameters
    ----------
    scene, instrument, grid
        Those of the run.
    retrieved : Dataset
        The map, or the tile of it that ``rows`` and ``columns`` give.
    rows, columns : range, optional
        The tile's pixels. By default they are the whole grid's.

    Returns
    -------
    Dataset
        ``sigma0`` (channel, look, y, x) on the ground, before the air acts on it. A scene with rain
        also gives ``rain_rate`` (y, x) in mm/h.
    """
    rows = range(grid.rows) if rows is None else rows
    columns = range(grid.columns) if columns is None else columns
    shape = tuple(retrieved.sizes[name] for name in DIMENSIONS)
    if shape[2:] != (len(rows), len(columns)):
        raise ValueError(f"the map has {shape[2:]} pixels, not {(len(rows), len(columns))}")
    surface, pixel_m = open_surface(scene), pixel_size_m(grid)
    sigma0, rain_mm_h = np.empty(shape, np.float32), np.zeros(shape[2:], np.float32)
    rain = surface.air if surface.air and surface.air.settings.has_rain else None
    time_s = _pixel_times_s(surface, retrieved)
    blocks = sampled_blocks(
        _detail_m(surface, grid, retrieved), instrument, grid, pixel_m, rows, columns, time_s
    )
    for window, view, samples in blocks:
        if rain:
            with np.errstate(invalid="ignore"):
                rain_mm_h[*window] = pixel_means(rain.rain_mm_h(view), samples)
        if surface.depends_on_look or surface.depends_on_time:
            looks = retrieved.isel(y=window[0], x=window[1])
            sigma0[:, :, *window] = _by_look(surface, instrument, view, samples, looks)
        elif surface.depends_on_polarization:
            for index, channel in enumerate(retrieved["channel"].values):
                seen = replace(view, polarization=_polarization(instrument, channel))
                sigma0[index, :, *window] = _mean_sigma0(surface, seen, samples)
        else:
            sigma0[:, :, *window] = _mean_sigma0(surface, view, samples)
    if time_s is not None:
        rain_mm_h[np.isnan(time_s)] = np.nan
    if scene.target:
        sigma0 += _targets(scene, grid, pixel_m, rows, columns)
    truth = _dataset(sigma0, scene, instrument, grid, retrieved)
    return _with_field(truth, "rain_rate", rain_mm_h, _RAIN) if rain else truth


def with_true_wind(
    truth: xr.Dataset,
    scene: Scene,
    instrument: Instrument,
    grid: Grid,
    rows: range,
    columns: range,
    retrieved: xr.Dataset,
) -> xr.Dataset:
    """Add the wind to a ``truth_map``, and a rain rate of 0 if the scene has no rain.

    A wind that changes is taken at the mean time of each pixel's views in the map ``retrieved``.
    """
    surface, wind = open_surface(scene), np.empty((2, len(rows), len(columns)), np.float32)
    time_s = _pixel_times_s(surface, retrieved)
    blocks = sampled_blocks(
        _detail_m(surface, grid, retrieved),
        instrument,
        grid,
        pixel_size_m(grid),
        rows,
        columns,
        time_s,
    )
    for window, view, samples in blocks:
        with np.errstate(invalid="ignore", divide="ignore"):
            speed_m_s, from_rad = surface.wind(view)
        fine = wind_vector(speed_m_s, np.degrees(from_rad))
        by_pixel = fine.reshape(-1, samples, view.shape[1] // samples, samples)
        wind[:, *window] = mean_wind(by_pixel, axis=(1, 3))
    if time_s is not None:
        wind[:, np.isnan(time_s)] = np.nan
    for name, values in wind_variables(*wind).items():
        truth = _with_field(truth, name, values, WIND[name])
    if "rain_rate" in truth:
        return truth
    return _with_field(truth, "rain_rate", np.zeros_like(wind[0]), _RAIN)


def mean_wind(samples: np.ndarray, axis: int | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The mean speed of complex wind samples, and the bearing that their mean vector comes from.

    Both are NaN where fewer than half of the samples have a wind.
    """
    covered = np.isfinite(samples).mean(axis)
    share, samples = np.where(covered >= 0.5, covered, np.nan), np.nan_to_num(samples)
    from_deg = np.where(covered >= 0.5, from_direction_deg(samples.mean(axis)), np.nan)
    return abs(samples).mean(axis) / share, from_deg


def with_true_current(
    truth: xr.Dataset,
    scene: Scene,
    instrument: Instrument,
    grid: Grid,
    rows: range,
    columns: range,
    retrieved: xr.Dataset,
) -> xr.Dataset:
    """Add the surface current to a ``truth_map``, as ``with_true_wind`` adds the wind.

    It is 0 on land. It includes the current of the instrument's ``errors.motion``, but no waves.
    """
    surface, current = open_surface(scene), np.empty((2, len(rows), len(columns)), np.float32)
    time_s = _pixel_times_s(surface, retrieved)
    blocks = sampled_blocks(
        _detail_m(surface, grid, retrieved),
        instrument,
        grid,
        pixel_size_m(grid),
        rows,
        columns,
        time_s,
    )
    for window, view, samples in blocks:
        with np.errstate(invalid="ignore", divide="ignore"):
            fine = np.array(surface.current(view, instrument.errors.motion))
        by_pixel = fine.reshape(2, -1, samples, view.shape[1] // samples, samples)
        current[:, *window] = mean_current(by_pixel, axis=(2, 4))
    if time_s is not None:
        current[:, np.isnan(time_s)] = np.nan
    for (name, attributes), values in zip(CURRENT.items(), current, strict=True):
        truth = _with_field(truth, name, values, attributes)
    return truth


def mean_current(samples: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of some samples of a component, or NaN where fewer than half of them are known."""
    covered = np.isfinite(samples).mean(axis)
    return np.nan_to_num(samples).mean(axis) / np.where(covered >= 0.5, covered, np.nan)


def _with_field(truth: xr.Dataset, name: str, values: np.ndarray, attributes: dict) -> xr.Dataset:
    located = {"grid_mapping": "crs"} if "crs" in truth.variables else {}
    return truth.assign({name: (("y", "x"), values, attributes | located)})


def _pixel_times_s(surface: Surface, retrieved: xr.Dataset) -> np.ndarray | None:
    """The mean time (y, x) of each pixel's views, in UTC s since 1970, if the scene changes."""
    if not surface.depends_on_time:
        return None
    time_s = seconds_since(retrieved["time"].transpose(*DIMENSIONS))[:, 1:]
    return mean_time_s(time_s.reshape(-1, *time_s.shape[2:]))


def per_sample(per_pixel: np.ndarray, samples: int) -> np.ndarray:
    return per_pixel.repeat(samples, axis=0).repeat(samples, axis=1)


def _detail_m(surface: Surface, grid: Grid, retrieved: xr.Dataset) -> float:
    """The spacing at which the scene is sampled. The statistical method saves time on it."""
    is_statistical = (
        json.loads(retrieved.attrs.get("settings", "{}")).get("method") == "statistical"
    )
    return surface.coarse_detail_m(pixel_size_m(grid)) if is_statistical else surface.detail_m


def sampled_blocks(
    detail_m: float,
    instrument: Instrument,
    grid: Grid,
    pixel_m: float,
    rows: range,
    columns: range,
    time_s: np.ndarray | None,
    subpixels: int = 1,
) -> Iterator[tuple[tuple[slice, slice], GroundView, int]]:
    """Cut a tile into blocks. Yield each one's slices, its view, and its samples per pixel side.

    The views are seen at the pixels' times (y, x), if there are any. The samples along a pixel's
    side are a multiple of ``subpixels``.
    """
    samples = 1
    if math.isfinite(detail_m):
        samples = min(max(4, round(2 * pixel_m / detail_m)), _MOST_SAMPLES)
    # A mesh cell is several small pixels, or a part of a large one.
    parts = min(samples, math.ceil(pixel_m / (2 * _MESH_M)))
    samples += -samples % math.lcm(parts, subpixels)
    side = max(1, min(_BLOCK_SAMPLES // samples, 256))
    mesh = max(1, min(int(_MESH_M * 1.01 / pixel_m), side))
    spans = (list(_spans(pixels, mesh, side // mesh * mesh, parts)) for pixels in (rows, columns))
    for (down, row_step, high), (across, column_step, wide) in itertools.product(*spans):
        with np.errstate(invalid="ignore"):  # A grid's corners may be off the Earth.
            nodes = grid.ground(*np.meshgrid(across, down))
            sight = -earth.surface_normal(nodes)
        steps = row_step * samples // parts, column_step * samples // parts
        view = GroundView(nodes, steps, sight, instrument.polarization, instrument.carrier_hz)
        view = replace(view, detail_m=detail_m if math.isfinite(detail_m) else 0.0)
        if time_s is not None:
            view = view.seen_when(per_sample(time_s[high, wide], samples))
        yield (high, wide), view, samples


def _spans(
    pixels: range, mesh: int, side: int, parts: int
) -> Iterator[tuple[np.ndarray, int, slice]]:
    """Cut one axis into blocks. Yield each one's mesh nodes, its pixels per step, and its slice.

    A step is a whole number of pixels, and has ``parts`` mesh cells.
    """
    whole = len(pixels) // mesh * mesh
    for start, stop in itertools.pairwise([*range(0, whole, side), whole, len(pixels)]):
        if stop > start:
            step = mesh if start < whole else 1
            nodes = np.linspace(start, stop, (stop - start) // step * parts + 1)
            yield pixels.start + nodes, step, slice(start, stop)


def _mean_sigma0(surface: Surface, view: GroundView, samples: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return pixel_means(surface.sigma0(view), samples)


def pixel_means(fine: np.ndarray, samples: int) -> np.ndarray:
    lines = fine.reshape(-1, samples, fine.shape[1]).mean(axis=1)
    return np.mean([lines[:, offset::samples] for offset in range(samples)], axis=0)


def _polarization(instrument: Instrument, channel: int) -> str:
    return next(beam.polarization for beam in instrument.beams if beam.channel == channel)


def _by_look(
    surface: Surface, instrument: Instrument, view: GroundView, samples: int, looks: xr.Dataset
) -> np.ndarray:
    """σ⁰ (channel, look, y, x) at the map's angles and times. The first look is their mean."""
    incidence, azimuth, weight = (
        looks[name].transpose(*DIMENSIONS).values
        for name in ("incidence_angle", "look_azimuth", "weight")
    )
    seen = (weight > 0) & np.isfinite(incidence) & np.isfinite(azimuth)
    sigma0 = np.full(weight.shape, np.nan, np.float32)
    if surface.depends_on_time:
        time_s = seconds_since(looks["time"].transpose(*DIMENSIONS))
    for index, channel in enumerate(looks["channel"].values):
        polarization = _polarization(instrument, channel)
        for look in (1, 2):
            if (known := seen[index, look]).any():
                angles = (
                    np.radians(np.where(known, degrees[index, look], 0), dtype=np.float32)
                    for degrees in (incidence, azimuth)
                )
                own = view.seen_at(polarization, *(per_sample(each, samples) for each in angles))
                if surface.depends_on_time:
                    own = own.seen_when(per_sample(time_s[index, look], samples))
                means = _mean_sigma0(surface, own, samples)
                sigma0[index, look] = np.where(known, means, np.nan)
    shares = np.where(seen, weight, 0)[:, 1:].astype(float)
    with np.errstate(invalid="ignore"):
        sigma0[:, 0] = np.nansum(shares * sigma0[:, 1:], axis=1) / shares.sum(axis=1)
    return sigma0


def _targets(scene: Scene, grid: Grid, pixel_m: float, rows: range, columns: range) -> np.ndarray:
    """The point targets' cross-section in each pixel, over the pixel's area."""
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
