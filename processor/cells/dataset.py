"""Cells as an xarray Dataset: one flat table along ``cell``, which is CF point data.

Each cell carries its burst's header, from which its geometry, response and covariances can be
computed again. A burst's blanked samples and terrain do not fit in a flat table. For the bursts
that need them, they lie along a second dimension, ``raw_burst``. docs/reference/formats.md
describes the variables, and ``processor.cells.edits`` reads them back.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from processor.cells.calibration import Cells, single_cell_kp
from processor.cells.footprint import strip_duration_s
from processor.cells.layout import CellSettings, bins_per_row
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING
from scatsim.acquisition.raw import RawMetadata, time_attributes
from scatsim.acquisition.timeline import ELEVATION_OVERLAP
from scatsim.exceptions import InputError
from scatsim.files.netcdf import check_format_version, product_attributes
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import stored_window, window_name

CELL_DIMENSIONS = ("cell", "raw_burst")  # Tables of cells are joined along both.

FLAGS = {"low_snr": 1, "little_doppler_sharpening": 2, "ambiguity": 4, "eclipsed": 8}
SIGMA0_NAME = "surface_backwards_scattering_coefficient_of_radar_wave"


def _described(long_name: str, units: str | None = None) -> dict[str, Any]:
    return {"long_name": long_name} | ({"units": units} if units else {})


def _flags(*names: str) -> dict[str, Any]:
    masks = np.array([FLAGS[name] for name in names], np.int8)
    return _described("quality flags") | {"flag_masks": masks, "flag_meanings": " ".join(names)}


# The variables of a map. Cells have several of them too.
ATTRIBUTES: dict[str, dict[str, Any]] = {
    "sigma0": _described("normalised radar cross section, linear, noise-subtracted", "1")
    | {"standard_name": SIGMA0_NAME},
    "kp": _described("predicted relative standard deviation of sigma0", "1"),
    "looks": _described("effective number of independent looks", "1"),
    "nesz": _described("noise-equivalent sigma0, linear", "1"),
    "cross_variance": _described("variance of sigma0 per unit true sigma0", "1"),
    "noise_variance": _described("variance of sigma0 from noise alone", "1"),
    "weight": _described("weight in look all: 1 for each look that covers the pixel", "1"),
    "azimuth_resolution": _described("equivalent width of a cell along the scan", "m"),
    "incidence_angle": _described("incidence angle", "degree"),
    "look_azimuth": _described(
        "direction from the radar towards the ground, clockwise from north", "degree"
    ),
    "cross_track_distance": _described("distance right of the ground track", "m"),
    "quality": _flags(*FLAGS),
}

# The parts of a burst's header that its response depends on: the field in ``Bursts``, the units,
# and the meaning. In the table, a vector has a variable for each of x, y and z.
HEADERS = {
    "rx_delay": ("rx_delay_s", "s", "time from the first pulse to sample 0"),
    "pri": ("pri_s", "s", "pulse repetition interval"),
    "bri": ("bri_s", "s", "time to the next burst of this beam"),
    "sc_position": ("position_m", "m", "Earth-fixed spacecraft position at the first pulse"),
    "sc_velocity": ("velocity_m_s", "m s-1", "Earth-fixed spacecraft velocity at the first pulse"),
    "boresight": ("boresight", "1", "Earth-fixed transmit boresight at the middle of the burst"),
}
HEADER_COLUMNS = {
    name: [name] if name in ("rx_delay", "pri", "bri") else [f"{name}_{axis}" for axis in "xyz"]
    for name in HEADERS
}
# The raw file's arrays that cells may need, with their dimensions after that of the bursts.
RAW_ARRAYS = {
    "blanked": (("sample",), _described("1 where a transmission had the receiver off", "1")),
    "surface_height": (
        ("outward", "along"),
        _described("height above the ellipsoid around the footprint", "m"),
    ),
}

# The type and attributes of each variable along ``cell``. First come the cell's own.
_OWN_COLUMNS: dict[str, tuple[type, dict[str, Any]]] = {
    "lat": (np.float64, {"standard_name": "latitude", "units": "degrees_north"}),
    "lon": (np.float64, {"standard_name": "longitude", "units": "degrees_east"}),
    **{name: (np.float32, ATTRIBUTES[name]) for name in ("sigma0", "kp", "nesz", "look_azimuth")},
    "x_factor": (np.float32, _described("X, the power that a sigma0 of 1 gives the cell", "W")),
    "weight": (np.float32, _described("gain relative to the burst's centre", "1")),
    "length": (np.float32, _described("length along the scan over which it is gridded", "m")),
}
# These repeat from cell to cell, and so take next to no room in a file, where they are compressed.
_REPEATING_COLUMNS: dict[str, tuple[type, dict[str, Any]]] = {
    **{
        name: (np.float32, ATTRIBUTES[name])
        for name in ("azimuth_resolution", "incidence_angle", "cross_track_distance")
    },
    "range_bin": (np.int32, _described("row, counted outwards")),
    "doppler_bin": (
        np.int16,
        _described("Doppler from the row's centroid, in halves of PRF over pulses"),
    ),
    "quality": (np.int8, _flags("ambiguity", "eclipsed")),
    "burst": (np.int32, _described("number of the burst in its run or raw file")),
    "time": (np.float64, {}),
    "beam": (np.int16, _described("beam index")),
    "aft": (np.int8, _described("1 for an aft look, 0 for a fore look")),
    "sample_count": (np.int32, _described("samples in the burst's receive window", "1")),
    "has_raw_burst": (np.int8, _described("1 if the burst has an entry along raw_burst")),
    **{
        column: (np.float64, _described(f"{HEADERS[name][2]} ({column})", HEADERS[name][1]))
        for name, columns in HEADER_COLUMNS.items()
        for column in columns
    },
}
_COLUMNS = _OWN_COLUMNS | _REPEATING_COLUMNS
_COORDINATES = ("time", "lat", "lon")
_COMPRESSED = {"zlib": True, "shuffle": True, "complevel": 1}
_COMPRESSED_BYTES = 7  # What all the repeating columns take of a file, for one cell.


def cells_dataset(
    cells: Sequence[Cells], settings: CellSettings, attributes: Mapping[str, Any]
) -> xr.Dataset:
    """The table of every cell that goes into a map, in the order of burst, row and the scan.

    ``attributes`` are the product's own. Those that reading the table back needs are added.
    """
    groups = [each for each in cells if each.weight.any()]
    is_kept = [each.weight > 0 for each in groups]
    parts = [_columns(each, settings.metadata.instrument) for each in groups]

    def column(name: str) -> np.ndarray:
        dtype: Any = _COLUMNS[name][0]
        values = (
            np.broadcast_to(part[name].astype(dtype), kept.shape)[kept]
            for part, kept in zip(parts, is_kept, strict=True)
        )
        return np.concatenate([np.empty(0, dtype), *values])

    order, variables = np.argsort(column("burst"), kind="stable"), {}
    for name, (_, description) in _COLUMNS.items():
        located = {} if name in _COORDINATES else {"coordinates": " ".join(_COORDINATES)}
        encoding = _COMPRESSED if name in _REPEATING_COLUMNS else {}
        variables[name] = xr.Variable("cell", column(name)[order], description | located, encoding)
    variables["time"].attrs = time_attributes(settings.metadata.epoch)
    coordinates = {name: variables.pop(name) for name in _COORDINATES} | _raw_bursts(groups)
    attributes = {**attributes, **_settings_attributes(settings), "featureType": "point"}
    return xr.Dataset(variables, coordinates, attributes)


def cell_centres_m(cells: Cells) -> np.ndarray:
    """The Earth-fixed centroids (burst, row, cell, 3)."""
    return _at_rows(cells, cells.centres_m)


def x_factor_in_table_w(cells: Cells) -> np.ndarray:
    """X for filters that leave the noise power as it is, so that NESZ is ``noise_power`` over X."""
    return cells.x_factor_w / cells.noise_gain


def _at_rows(cells: Cells, points_m: np.ndarray) -> np.ndarray:
    count, nodes, width, _ = points_m.shape
    rows = cells.layout.from_nodes(cells.layout.rows) @ points_m.reshape(count, nodes, -1)
    return rows.reshape(count, -1, width, 3)


def _needs_raw_burst(cells: Cells) -> bool:
    return cells.layout.eclipsed or cells.layout.has_terrain


def _columns(cells: Cells, instrument: Instrument) -> dict[str, np.ndarray]:
    """One group's variables, as arrays that broadcast to (burst, row, cell)."""
    bursts, centre_m = cells.bursts, cell_centres_m(cells)
    lon, lat = earth.to_lonlat(centre_m)
    look_rad = earth.bearing_rad(centre_m, centre_m - bursts.position_m[:, None, None])
    is_ambiguous = cells.ambiguity > 10 ** (instrument.ambiguity_db / 10)
    quality = FLAGS["ambiguity"] * is_ambiguous + FLAGS["eclipsed"] * cells.eclipsed[:, :, None]
    per_burst = {"burst": cells.numbers, "time": bursts.tx_time_s, "beam": bursts.beam}
    for name, columns in HEADER_COLUMNS.items():
        values = getattr(bursts, HEADERS[name][0]).reshape(len(bursts), -1)
        per_burst |= dict(zip(columns, values.T, strict=True))
    return {name: values[:, None, None] for name, values in per_burst.items()} | {
        "lat": lat,
        "lon": lon,
        "sigma0": cells.sigma0,
        "kp": single_cell_kp(cells),
        "nesz": cells.nesz,
        "look_azimuth": np.degrees(look_rad) % 360,
        "x_factor": x_factor_in_table_w(cells),
        "weight": cells.weight,
        "length": earth.length(np.diff(_at_rows(cells, cells.edges_m), axis=2)),
        "azimuth_resolution": cells.resolution_m[:, :, None],
        "incidence_angle": np.degrees(cells.incidence_rad)[:, :, None],
        "cross_track_distance": cells.cross_track_m[:, :, None],
        "range_bin": np.arange(cells.layout.rows)[:, None],
        "doppler_bin": np.array(cells.layout.doppler_bins or (0,)),
        "quality": quality,
        "aft": cells.aft[:, None, None],
        "sample_count": np.array(cells.noise_samples),
        "has_raw_burst": np.array(_needs_raw_burst(cells)),
    }


def _raw_bursts(cells: Sequence[Cells]) -> dict[str, xr.Variable]:
    """The coordinates along ``raw_burst``, if any burst is eclipsed or has terrain."""
    cells = [each for each in cells if _needs_raw_burst(each)]
    if not cells:
        return {}
    numbers = np.concatenate([each.numbers for each in cells]).astype(np.int32)
    order = np.argsort(numbers)
    variables = {"raw_burst": xr.Variable("raw_burst", numbers[order], _COLUMNS["burst"][1])}
    arrays: dict[str, list[Any]] = {"blanked": [c.group.blanked.astype(np.int8) for c in cells]}
    if cells[0].layout.has_terrain:
        arrays["surface_height"] = [each.footprints.heights_m for each in cells]
    for name, parts in arrays.items():
        dimensions, description = RAW_ARRAYS[name]
        values = np.concatenate(parts)[order]
        variables[name] = xr.Variable(("raw_burst", *dimensions), values, description, _COMPRESSED)
    return variables


def join_cells(tables: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join the tables of one run's chunks."""
    pieces: dict[Any, list[xr.Variable]] = {}
    for table in tables:
        for name, variable in table.variables.items():
            pieces.setdefault(name, []).append(variable)
    joined = {
        name: type(parts[0]).concat(parts, parts[0].dims[0]) for name, parts in pieces.items()
    }
    variables = {name: joined.pop(name) for name in tables[0].data_vars}
    return xr.Dataset(variables, joined, tables[0].attrs)


def cell_bytes_per_burst(settings: CellSettings) -> tuple[float, float]:
    """Estimate the bytes of one burst's cells, in memory and in a file, from the design alone.

    It is for a burst that looks to the side, which has the most Doppler bins.
    """
    instrument, rate_hz = settings.metadata.instrument, settings.metadata.sample_rate_hz
    counts = []
    for beam in instrument.beams:
        sight = beam.sight
        depth_m = instrument.usable_elevation * ELEVATION_OVERLAP * beam.elevation_footprint_m
        bins = 2 * depth_m * math.sin(sight.incidence_rad) / earth.LIGHT_SPEED_M_S * rate_hz
        strip_s = strip_duration_s(instrument, beam, instrument.bri_ms * 1e-3)
        strip_rad = instrument.sweep_rad_s(beam) * float(strip_s)
        strip_hz = 2 * sight.orbit_speed_m_s * strip_rad / instrument.wavelength_m
        pulses = instrument.pulse_count
        last = min(round(strip_hz / instrument.prf_hz * pulses * DOPPLER_OVERSAMPLING / 2), pulses)
        rows = math.ceil(bins / bins_per_row(instrument, beam, rate_hz))
        counts.append(rows * (2 * last + 1 if settings.has_doppler else 1))
    in_memory, own = (
        sum(np.dtype(dtype).itemsize for dtype, _ in columns.values())
        for columns in (_COLUMNS, _OWN_COLUMNS)
    )
    count = sum(counts) / len(counts)
    return count * in_memory, count * (own + _COMPRESSED_BYTES)


def stage_attributes(settings: CellSettings, product: str) -> dict[str, Any]:
    """The global attributes of ``pulses`` or of ``cells``, from which ``read_settings`` reads."""
    metadata = settings.metadata
    options: dict[str, Any] = {"range_window": window_name(settings.range_window)}
    if product == "cells":
        options |= {"window": window_name(settings.window), "range_only": settings.range_only}
    title, stored = f"scatsim {product}", metadata.settings() | options
    attributes = product_attributes(product, title, metadata.seed, stored)
    attributes |= _settings_attributes(settings)
    if product != "cells":
        attributes.pop("window_weights", None)
    return attributes


def _settings_attributes(settings: CellSettings) -> dict[str, Any]:
    """What calibration needs, and the attribute ``settings`` does not hold."""
    metadata = settings.metadata
    attributes: dict[str, Any] = {"sample_rate_hz": metadata.sample_rate_hz}
    attributes["epoch"] = metadata.epoch
    if metadata.replica != settings.nominal_replica:
        replica = np.frombuffer(metadata.replica, np.complex64)
        attributes |= {"replica_i": replica.real.copy(), "replica_q": replica.imag.copy()}
    return attributes | settings.window_attributes()


def read_settings(dataset: xr.Dataset, source: str) -> CellSettings:
    """The settings with which a Dataset of pulses or of cells was made."""
    check_format_version(dataset, source)
    attributes = dataset.attrs
    if missing := [key for key in ("settings", "sample_rate_hz", "epoch") if key not in attributes]:
        raise InputError(
            f"{source}: lacks the attributes {', '.join(missing)}, which describe the instrument; "
            "copy the attrs of the Dataset that it was made from"
        )
    try:
        stored = json.loads(attributes["settings"])
        table, grid = stored["instrument"], grid_from_settings(stored["grid"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source}: settings: is damaged ({error}); make it again") from None
    instrument, rate_hz = (
        validate_settings(Instrument, table, source),
        float(attributes["sample_rate_hz"]),
    )
    replica = instrument.pulse.replica(rate_hz)
    if "replica_i" in attributes:
        replica = np.asarray(attributes["replica_i"]) + 1j * np.asarray(attributes["replica_q"])
    epoch, seed = str(attributes["epoch"]), int(attributes.get("seed", 0))
    replica_bytes = replica.astype(np.complex64).tobytes()
    window, range_window = (
        stored_window(stored.get(name, "none"), attributes.get(f"{name}_weights"))
        for name in ("window", "range_window")
    )
    metadata = RawMetadata(instrument, grid, replica_bytes, rate_hz, epoch, seed)
    return CellSettings(metadata, window, bool(stored.get("range_only")), range_window)


def read_variable(
    dataset: xr.Dataset, name: str, dimensions: tuple[str, ...], source: str
) -> np.ndarray:
    """A variable's values, with exactly these dimensions in this order."""
    variable = dataset.variables[name].to_base_variable()
    if set(variable.dims) != set(dimensions):
        raise InputError(
            f"{source}: {name}: has the dimensions ({', '.join(map(str, variable.dims))}), but "
            f"needs ({', '.join(dimensions)})"
        )
    try:
        values = variable.transpose(*dimensions).compute(scheduler="synchronous").values
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source}: {name}: is damaged ({error}); copy it again") from None
    if values.dtype.kind not in "biufcMm":
        raise InputError(f"{source}: {name}: must hold numbers, not {values.dtype}")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def seconds_since_epoch(time: xr.Variable, epoch: str, source: str) -> xr.Variable:
    """Times as seconds since the epoch, although xarray may have decoded or encoded them anew."""
    units = f"seconds since {epoch}"
    if time.dtype.kind != "M" and time.attrs.get("units", units) == units:
        return time
    try:
        both = xr.decode_cf(xr.Dataset({"own": time, "epoch": ((), 0, {"units": units})}))
        return (both.variables["own"] - both.variables["epoch"]) / np.timedelta64(1, "s")
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{source}: its times cannot be read; give them in {units}") from None
