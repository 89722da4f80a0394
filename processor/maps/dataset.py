"""The map format, and the estimates that fill it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from processor.cells.variables import ATTRIBUTES, FLAGS
from processor.maps import sums as s
from processor.maps.sums import Sums
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid
from scatsim.instrument.model import Instrument

LOOKS = ("all", "fore", "aft")
DIMENSIONS = ("channel", "look", "y", "x")

# A pixel that one burst covers has more weight than this, even at the footprint's corner.
_COVERED = 0.25


def map_dataset(
    sums: Sums,
    grid: Grid,
    instrument: Instrument,
    attributes: Mapping[str, Any],
    rows: range | None = None,
    columns: range | None = None,
) -> xr.Dataset:
    """The map, or one tile of it, from sums that hold each key once."""
    rows, columns = rows or range(grid.rows), columns or range(grid.columns)
    ground = grid.ground(*np.meshgrid(np.array(columns) + 0.5, np.array(rows) + 0.5))
    shape = (len(instrument.channels), len(LOOKS), len(rows), len(columns))
    data = {name: np.full(shape, np.nan, np.float32) for name in ATTRIBUTES}
    data["quality"] = np.zeros(shape, np.int8)
    data["looks"][:] = data["weight"][:] = 0

    channel, aft, row, column = sums.pixels(grid)
    row, column = row - rows.start, column - columns.start
    inside = (row >= 0) & (row < len(rows)) & (column >= 0) & (column < len(columns))
    channel, aft, row, column, values = (
        a[inside] for a in (channel, aft, row, column, sums.values)
    )
    values = _levelled(values)
    both = Sums.total([Sums(np.ravel_multi_index((channel, 0 * aft, row, column), shape), values)])
    flat = np.r_[both.keys, np.ravel_multi_index((channel, 1 + aft, row, column), shape)]
    point_m = ground.reshape(-1, 3)[flat % (len(rows) * len(columns))]
    values = np.concatenate([both.values, values])
    estimates = _estimates(np.ascontiguousarray(values.T), point_m)
    estimates["quality"] = _quality(values, estimates, instrument, flat // math.prod(shape[1:]))
    for name, estimate in estimates.items():
        data[name].ravel()[flat] = estimate

    mapping = grid.grid_mapping()
    located = {"grid_mapping": "crs"} if mapping else {}
    variables = {name: (DIMENSIONS, data[name], ATTRIBUTES[name] | located) for name in data}
    dataset = xr.Dataset(
        variables, _coordinates(grid, instrument, ground, rows, columns), attributes
    )
    return dataset.assign(crs=((), np.int32(0), mapping)) if mapping else dataset


def _levelled(values: np.ndarray) -> np.ndarray:
    """Rescale each look's sums, so that fore and aft count equally wherever both cover a pixel.

    Their own weights rise and fall with the scan, which would hatch any scene that they see
    differently. No look's own estimates change.
    """
    factor = 1 / np.maximum(values[:, s.WEIGHT, None], _COVERED)
    values = values * factor
    values[:, s.SIGNAL_VARIANCE : s.NOISE_VARIANCE + 1] *= factor
    return values


def _estimates(values: np.ndarray, point_m: np.ndarray) -> dict[str, np.ndarray]:
    weight = values[s.WEIGHT]
    sigma0 = values[s.SIGMA0] / weight
    signal, cross, noise = values[s.SIGNAL_VARIANCE : s.NOISE_VARIANCE + 1] / weight**2
    # Equation (29), with the pixel's own estimate standing in for the true σ⁰.
    level = np.maximum(sigma0, 0)
    deviation = np.sqrt(signal * level**2 + 2 * cross * level + noise)
    look_rad = earth.bearing_rad(point_m, values[s.LOOK :].T)
    return {
        "sigma0": sigma0,
        "kp": np.divide(deviation, np.abs(sigma0), out=np.sqrt(signal), where=sigma0 != 0),
        "looks": 1 / signal,
        "nesz": values[s.NESZ] / weight,
        "cross_variance": 2 * cross,
        "noise_variance": noise,
        "weight": weight,
        "azimuth_resolution": values[s.RESOLUTION] / weight,
        "incidence_angle": np.degrees(values[s.INCIDENCE] / weight),
        "look_azimuth": np.degrees(look_rad) % 360,
        "cross_track_distance": values[s.CROSS_TRACK] / weight,
    }


def _quality(
    values: np.ndarray,
    estimates: dict[str, np.ndarray],
    instrument: Instrument,
    channel: np.ndarray,
) -> np.ndarray:
    footprint_m = {beam.channel: beam.azimuth_footprint_m for beam in instrument.beams}
    footprint = np.array([footprint_m[index] for index in sorted(footprint_m)])[channel]
    weight = estimates["weight"]
    raised = {
        "low_snr": estimates["sigma0"] < estimates["nesz"],
        "little_doppler_sharpening": estimates["azimuth_resolution"] > footprint / 2,
        "ambiguity": values[:, s.AMBIGUITY] > 10 ** (instrument.ambiguity_db / 10) * weight,
        "eclipsed": values[:, s.ECLIPSED] > 0.01 * weight,
    }
    return np.sum([FLAGS[name] * flag for name, flag in raised.items()], axis=0)


def _coordinates(
    grid: Grid, instrument: Instrument, ground_m: np.ndarray, rows: range, columns: range
) -> dict[str, tuple]:
    lon, lat = earth.to_lonlat(ground_m)
    (x, x_attributes), (y, y_attributes) = grid.axes()["x"], grid.axes()["y"]
    channels = instrument.channels
    return {
        "channel": ("channel", np.arange(len(channels), dtype=np.int32), {"long_name": "channel"}),
        "look": ("look", np.arange(len(LOOKS), dtype=np.int32), {"long_name": "look"}),
        "channel_name": _labels("channel", channels, "polarisation and incidence"),
        "look_name": _labels("look", LOOKS, "looks that are averaged"),
        "y": ("y", y[rows.start : rows.stop], y_attributes),
        "x": ("x", x[columns.start : columns.stop], x_attributes),
        "lat": (("y", "x"), lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": (("y", "x"), lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }


def _labels(dimension: str, labels: tuple[str, ...], long_name: str) -> tuple:
    # Stored as characters: HDF5 can crash on a file of variable-length strings that is open twice.
    encoding = {"dtype": "S1", "char_dim_name": f"{dimension}_name_length"}
    return dimension, np.array(labels, object), {"long_name": long_name}, encoding
