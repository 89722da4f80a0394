"""The σ⁰ map as an xarray Dataset, and the estimates that each pixel's sums give."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from processor.cells.calibration import kp_from_variance
from processor.cells.dataset import ATTRIBUTES, FLAGS
from processor.maps.sums import Sums
from processor.maps.times import TIME_SPREAD, pixel_times, time_variable
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid
from scatsim.geometry.orbit import DEFAULT_EPOCH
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
    """Make the map, or one tile of it, from its pixels' sums.

    Parameters
    ----------
    sums
        They must hold each key once, as ``Sums.total`` leaves them.
    attributes
        The map's global attributes. The sums' times count from the one named ``epoch``.
    rows, columns : optional
        The tile's pixels. By default it is the whole grid.

    Returns
    -------
    xarray.Dataset
        Its variables are (channel, look, y, x). docs/reference/formats.md describes them.
    """
    rows, columns = rows or range(grid.rows), columns or range(grid.columns)
    ground = grid.ground(*np.meshgrid(np.array(columns) + 0.5, np.array(rows) + 0.5))
    shape = (len(instrument.channels), len(LOOKS), len(rows), len(columns))
    described = ATTRIBUTES | {"time_spread": TIME_SPREAD}
    data = {name: np.full(shape, np.nan, np.float32) for name in described}
    data["time"] = np.full(shape, np.nan)
    data["quality"] = np.zeros(shape, np.int8)
    data["looks"][:] = data["weight"][:] = 0

    channel, aft, row, column = sums.pixels(grid)
    row, column = row - rows.start, column - columns.start
    inside = (row >= 0) & (row < len(rows)) & (column >= 0) & (column < len(columns))
    inside &= sums["weight"] > 0  # Pulse pairs reach a little farther than cells do.
    channel, aft, row, column, values = (
        a[inside] for a in (channel, aft, row, column, sums.values)
    )
    # From here on, a key is a flat index into the map's arrays. Look "all" adds fore and aft.
    single = Sums(np.ravel_multi_index((channel, 1 + aft, row, column), shape), values, sums.fields)
    _equalise_looks(single)  # This also changes ``values``, from which look "all" is made.
    keys = np.ravel_multi_index((channel, 0 * aft, row, column), shape)
    for part in Sums.total([Sums(keys, values, sums.fields)]), single:
        point_m = ground.reshape(-1, 3)[part.keys % (len(rows) * len(columns))]
        estimates = pixel_estimates(part, point_m)
        part_channel = part.keys // math.prod(shape[1:])
        estimates["quality"] = _quality(part, estimates, instrument, part_channel)
        for name in data:
            data[name].ravel()[part.keys] = estimates.pop(name)

    mapping = grid.grid_mapping()
    located = {"grid_mapping": "crs"} if mapping else {}
    variables = {name: xr.Variable(DIMENSIONS, data[name], described[name]) for name in described}
    epoch = attributes.get("epoch", DEFAULT_EPOCH)
    variables["time"] = time_variable(DIMENSIONS, data.pop("time"), epoch)
    for variable in variables.values():
        variable.attrs.update(located)
    dataset = xr.Dataset(
        variables, product_coordinates(grid, instrument, ground, rows, columns), attributes
    )
    return dataset.assign(crs=((), np.int32(0), mapping)) if mapping else dataset


def _equalise_looks(sums: Sums) -> None:
    """Rescale each look's sums in place, so that fore and aft count equally where both are seen.

    Their own weights rise and fall with the scan, which would hatch any scene that they see
    differently. No look's own estimates change.
    """
    factor = 1 / np.maximum(sums["weight"], _COVERED)
    sums.values[:] *= factor[:, None]
    for field in sums.fields:
        if field.endswith("_variance"):  # A variance goes as the square of the weights.
            sums[field][:] *= factor


def pixel_estimates(sums: Sums, point_m: np.ndarray) -> dict[str, np.ndarray]:
    """Divide each pixel's sums by its weight, to give σ⁰ = Σw·σ⁰/Σw, its Kp, and the rest.

    Parameters
    ----------
    point_m : (entry, 3)
        The Earth-fixed centre of each entry's pixel.

    Returns
    -------
    dict
        The map's variables by name, each (entry,), in the map's units.
    """
    weight = sums["weight"]
    sigma0 = sums["sigma0"] / weight
    signal, cross, noise = (
        sums[f"{term}_variance"] / weight**2 for term in ("signal", "cross", "noise")
    )
    look = np.stack([sums[f"look_{axis}"] for axis in "xyz"], axis=1)
    return {
        "sigma0": sigma0,
        "kp": kp_from_variance(sigma0, signal, cross, noise),
        "looks": 1 / signal,
        "nesz": sums["nesz"] / weight,
        "cross_variance": 2 * cross,
        "noise_variance": noise,
        "weight": weight,
        "azimuth_resolution": sums["resolution_m"] / weight,
        "incidence_angle": np.degrees(sums["incidence_rad"] / weight),
        "look_azimuth": np.degrees(earth.bearing_rad(point_m, look)) % 360,
        "cross_track_distance": sums["cross_track_m"] / weight,
        **pixel_times(sums),
    }


def _quality(
    sums: Sums, estimates: dict[str, np.ndarray], instrument: Instrument, channel: np.ndarray
) -> np.ndarray:
    """The bits of the variable ``quality``, for each entry of the sums."""
    footprint_m = {beam.channel: beam.azimuth_footprint_m for beam in instrument.beams}
    footprint = np.array([footprint_m[index] for index in sorted(footprint_m)])[channel]
    weight = estimates["weight"]
    raised = {
        "low_snr": estimates["sigma0"] < estimates["nesz"],
        "little_doppler_sharpening": estimates["azimuth_resolution"] > footprint / 2,
        "ambiguity": sums["ambiguity"] > 10 ** (instrument.ambiguity_db / 10) * weight,
        "eclipsed": sums["eclipsed"] > 0.01 * weight,
    }
    return np.sum([FLAGS[name] * flag for name, flag in raised.items()], axis=0)


def product_coordinates(
    grid: Grid,
    instrument: Instrument,
    ground_m: np.ndarray,
    rows: range,
    columns: range,
    looks: tuple[str, ...] = LOOKS,
) -> dict[str, tuple]:
    """The coordinates of some rows and columns, whose centres are ``ground_m`` (y, x, 3)."""
    lon, lat = earth.to_lonlat(ground_m)
    (x, x_attributes), (y, y_attributes) = grid.axes()["x"], grid.axes()["y"]
    channels = instrument.channels
    return {
        "channel": ("channel", np.arange(len(channels), dtype=np.int32), {"long_name": "channel"}),
        "look": ("look", np.arange(len(looks), dtype=np.int32), {"long_name": "look"}),
        "channel_name": _labels("channel", channels, "polarisation and incidence"),
        "look_name": _labels("look", looks, "looks that are averaged"),
        "y": ("y", y[rows.start : rows.stop], y_attributes),
        "x": ("x", x[columns.start : columns.stop], x_attributes),
        "lat": (("y", "x"), lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": (("y", "x"), lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }


def _labels(dimension: str, labels: tuple[str, ...], long_name: str) -> tuple:
    """Names that are stored as characters. HDF5 can crash on strings in a file opened twice."""
    encoding = {"dtype": "S1", "char_dim_name": f"{dimension}_name_length"}
    return dimension, np.array(labels, object), {"long_name": long_name}, encoding
