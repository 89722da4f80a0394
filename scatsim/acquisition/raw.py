"""Raw echoes as an xarray dataset: writing the format, and reading it back with checks.

docs/reference/formats.md describes the format. A user may select, sort, join or convert a dataset
before it is processed, so the reader goes by names of dimensions and by values, never by their
order or type. It refuses only what has lost or changed its meaning.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scatsim.acquisition.bursts import HEIGHT_GRID_SHAPE, Bursts, RawBursts
from scatsim.exceptions import InputError
from scatsim.files.netcdf import check_format_version, open_netcdf, product_attributes
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth, scan
from scatsim.geometry.grid import Grid, TrackGrid, grid_from_settings
from scatsim.geometry.orbit import DEFAULT_EPOCH
from scatsim.instrument.model import Instrument

# For each header variable: its field in Bursts, its units, and its meaning.
_HEADERS = {
    "beam": ("beam", None, "beam index"),
    "tx_time": ("tx_time_s", None, "leading edge of the first pulse"),
    "rx_delay": ("rx_delay_s", "s", "time from tx_time to sample 0"),
    "pri": ("pri_s", "s", "pulse repetition interval"),
    "bri": ("bri_s", "s", "time to the next burst of this beam"),
    "pulse_count": ("pulse_count", "1", "pulses in the burst"),
    "doppler_offset": ("doppler_offset_hz", "Hz", "frequency removed on board, from sample 0"),
    "sc_position": ("position_m", "m", "Earth-fixed spacecraft position at tx_time"),
    "sc_velocity": ("velocity_m_s", "m s-1", "Earth-fixed spacecraft velocity at tx_time"),
    "boresight": ("boresight", "1", "Earth-fixed transmit boresight at the middle of the burst"),
}
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_HEADERS, "noise_power"), ("burst",)),
    **dict.fromkeys(("sc_position", "sc_velocity", "boresight"), ("burst", "xyz")),
    **dict.fromkeys(("echo_i", "echo_q", "blanked"), ("burst", "sample")),
    **dict.fromkeys(("replica_i", "replica_q"), ("replica_sample",)),
    "surface_height": ("burst", "outward", "along"),
    "sample_number": ("sample",),
}
_OPTIONAL = ("surface_height", "sample_number")
_FIXED_SIZES = {"xyz": 3, "outward": HEIGHT_GRID_SHAPE[0], "along": HEIGHT_GRID_SHAPE[1]}
_EDIT_ECHOES_ONLY = "to change the samples, assign to echo_i and echo_q alone"


@dataclass(frozen=True)
class RawMetadata:
    """What a raw file says about all of its bursts. It holds no scene and no true errors."""

    instrument: Instrument  # As the mission knows it: without the error sources.
    grid: Grid  # The map that was asked for.
    replica: bytes  # The complex64 samples of one transmitted pulse.
    sample_rate_hz: float
    epoch: str  # The UTC time from which tx_time counts.
    seed: int

    @classmethod
    def of(cls, instrument: Instrument, grid: Grid, epoch: str, seed: int) -> "RawMetadata":
        """The metadata of simulated echoes, with the instrument's true errors left out."""
        rate_hz = instrument.sample_rate_hz
        replica = instrument.pulse.replica(rate_hz).astype(np.complex64).tobytes()
        known = instrument.model_copy(update={"errors": instrument.errors.as_known()})
        return cls(known, grid, replica, rate_hz, epoch, seed)

    def settings(self) -> dict[str, Any]:
        """The instrument and the grid, in the form that a file's ``settings`` attribute holds."""
        return {"instrument": self.instrument.model_dump(mode="json"), "grid": self.grid.settings()}


def time_attributes(epoch: str) -> dict[str, str]:
    """CF's attributes for a time in seconds since an epoch."""
    return {
        "standard_name": "time",
        "units": f"seconds since {epoch}",
        "calendar": "standard",
        "units_metadata": "leap_seconds: none",
    }


def raw_dataset(metadata: RawMetadata, raw: RawBursts) -> xr.Dataset:
    """Lay out some bursts as a raw file holds them."""
    variables: dict[str, xr.Variable] = {}

    def add(name: str, values: np.ndarray, meaning: str, units: str | None, **more: Any) -> None:
        attributes = {"long_name": meaning} | ({"units": units} if units else {}) | more
        variables[name] = xr.Variable(_DIMENSIONS[name], values, attributes)

    replica = np.frombuffer(metadata.replica, np.complex64)
    for suffix, name, part in (("i", "in-phase", np.real), ("q", "quadrature", np.imag)):
        meaning = f"{name} baseband echo in square roots of watts"
        add(f"echo_{suffix}", part(raw.echo), meaning, None)
        meaning = f"{name} part of one pulse from its leading edge"
        add(f"replica_{suffix}", part(replica), meaning, "1")
    for name, (field, units, meaning) in _HEADERS.items():
        add(name, getattr(raw.headers, field), meaning, units)
    variables["tx_time"].attrs.update(time_attributes(metadata.epoch))
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "receiving blanked"}
    meaning = "whether a transmission had the receiver off"
    add("blanked", raw.blanked.view(np.int8), meaning, None, **flags)
    add("noise_power", raw.noise_power_w, "noise-only measurement, per sample", "W")
    # This is not an index coordinate, which would make xarray align shifted slices of the echo.
    numbers = np.arange(raw.echo.shape[1], dtype=np.int32)
    add("sample_number", numbers, "place of the sample in the receive window", "1")
    if raw.heights_m is not None:
        add("surface_height", raw.heights_m, "height above the ellipsoid around the footprint", "m")
    title = "scatsim raw echoes"
    attributes = product_attributes("raw", title, metadata.seed, metadata.settings())
    attributes["carrier_frequency_hz"] = metadata.instrument.carrier_hz
    attributes["sample_rate_hz"] = metadata.sample_rate_hz
    return xr.Dataset(variables, attrs=attributes)


def open_raw(path: str | Path) -> xr.Dataset:
    """Open a raw file lazily. ``tx_time`` stays in seconds, since datetimes would round it."""
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"raw: must be a raw file's path or its whole Dataset, not a {type(path).__name__}"
        )
    return open_netcdf(Path(path), decode_times=False, decode_timedelta=False, cache=False)


def as_raw(dataset: xr.Dataset, source: object) -> xr.Dataset:
    """The raw format's own variables in a dataset, with a ``burst`` dimension. It reads no values.

    Selecting one burst removes that dimension, and ``swap_dims`` renames it. Both are undone here.
    ``source`` names the dataset in errors.
    """
    check_format_version(dataset, source)
    missing = [name for name in _DIMENSIONS if name not in (*dataset.variables, *_OPTIONAL)]
    missing += [name for name in ("settings", "sample_rate_hz") if name not in dataset.attrs]
    if missing:
        raise InputError(
            f"{source}: is not a raw echo file, as it lacks {', '.join(missing[:4])}; "
            "make one with scatsim synthesize"
        )
    variables = {
        name: dataset.variables[name].to_base_variable()
        for name in _DIMENSIONS
        if name in dataset.variables
    }
    burst_dims = [dim for dim in variables["echo_i"].dims if dim != "sample"]
    for name, variable in variables.items():
        if len(burst_dims) == 1:
            variable.dims = tuple("burst" if d == burst_dims[0] else d for d in variable.dims)
        elif not burst_dims and "burst" in _DIMENSIONS[name] and "burst" not in variable.dims:
            variables[name] = variable.set_dims(("burst", *variable.dims))
        _check_variable(name, variables[name], source)
    raw = xr.Dataset(variables, attrs=dataset.attrs)
    raw.encoding = dict(dataset.encoding)
    if "burst" not in raw["echo_i"].dims:
        raise InputError(f"{source}: echo_i: has the dimensions {raw['echo_i'].dims}, and no burst")
    for dim, size in raw.sizes.items():
        if not size:
            raise InputError(
                f"{source}: holds no {'bursts' if dim == 'burst' else f'{dim} values'}"
            )
    return raw


def _check_variable(name: str, variable: xr.Variable, source: object) -> None:
    """Refuse a variable that has lost a dimension, or whose type cannot hold its values."""
    for dim in _DIMENSIONS[name]:
        if dim != "burst" and dim not in variable.dims:
            raise InputError(f"{source}: {name}: lacks the dimension {dim}; select bursts only")
        if dim in _FIXED_SIZES and variable.sizes[dim] != _FIXED_SIZES[dim]:
            raise InputError(
                f"{source}: {name}: needs {_FIXED_SIZES[dim]} values along {dim}, "
                f"not {variable.sizes[dim]}"
            )
    kinds = "f" if name.startswith("echo") else "biufM" if name == "tx_time" else "biufm"
    if variable.dtype.kind not in kinds or variable.dtype == np.float16:
        raise InputError(f"{source}: {name}: has the type {variable.dtype}; use float32 or float64")


def read_metadata(dataset: xr.Dataset, source: object) -> RawMetadata:
    """Check that a dataset holds raw echoes, and read what applies to all of its bursts."""
    raw = as_raw(dataset, source)
    try:
        settings = json.loads(raw.attrs["settings"])
        # Echoes that do not say how far out they were simulated hold the main lobe alone.
        table = {"sidelobes": 0} | settings["instrument"]
        grid = grid_from_settings(settings["grid"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{source}: settings: is damaged ({error}); write the file again"
        ) from None
    first = _load(raw[["replica_i", "replica_q"]], slice(1), str(source))
    replica = _complex(*(_values(first, name, str(source)) for name in ("replica_i", "replica_q")))
    # Lazy echoes would have to be made to show their times, so read_bursts alone checks those.
    if not raw["tx_time"].chunks or "source" in raw["tx_time"].encoding:
        _check_not_repeated(raw, source)
    rate_hz, seed = float(raw.attrs["sample_rate_hz"]), int(raw.attrs.get("seed", 0))
    instrument, epoch = validate_settings(Instrument, table, source), _epoch(raw["tx_time"], grid)
    if len(replica) < instrument.pulse.length_s * rate_hz - 1:
        raise InputError(f"{source}: replica_i: is shorter than the pulse; keep all its samples")
    return RawMetadata(instrument, grid, replica.tobytes(), rate_hz, epoch, seed)


def read_bursts(
    dataset: xr.Dataset, metadata: RawMetadata, span: range, source: object
) -> RawBursts:
    """Read and check the consecutive bursts that ``span`` numbers."""
    where = f"{source}: bursts {span.start} to {span.stop - 1}"
    part = _load(as_raw(dataset, source), slice(span.start, span.stop), where)
    part["tx_time"] = _seconds_since(part["tx_time"].variable, metadata.epoch, where)
    values = {str(name): _values(part, str(name), where) for name in part.variables}
    headers = {field: values[name].astype(float) for name, (field, _, _) in _HEADERS.items()}
    window_s = part.sizes["sample"] / metadata.sample_rate_hz
    for name, wrong, why in _impossible_headers(Bursts(**headers), metadata.instrument, window_s):
        if wrong.any():
            raise InputError(f"{source}: burst {span.start + wrong.argmax()}: {name}: {why}")
    if (values["noise_power"] < 0).any():
        raise InputError(f"{where}: noise_power: is negative; it must be in watts")
    if _complex(values["replica_i"], values["replica_q"]).tobytes() != metadata.replica:
        raise InputError(f"{where}: replica_i: is not the first burst's; process each file apart")
    numbers = values.get("sample_number")
    if numbers is not None and (numbers != np.arange(len(numbers))).any():
        raise InputError(
            f"{where}: sample_number: does not count 0, 1, 2, …, so rx_delay no longer gives the "
            "samples' times; keep each window's start and order, or else mend rx_delay and drop "
            "sample_number"
        )
    _check_not_repeated(part, source, span.start)
    for field in ("beam", "pulse_count"):
        headers[field] = headers[field].astype(np.int16)
    heights_m = values.get("surface_height")
    return RawBursts(
        Bursts(**headers),
        _complex(values["echo_i"], values["echo_q"]),
        values["blanked"] != 0,
        values["noise_power"].astype(float),
        None if heights_m is None else heights_m.astype(np.float32),
    )


def _load(raw: xr.Dataset, bursts: slice | np.ndarray, where: str) -> xr.Dataset:
    """Read some bursts into memory."""
    try:
        return raw.isel(burst=bursts, missing_dims="ignore").compute(scheduler="synchronous")
    except (OSError, RuntimeError) as error:
        raise InputError(f"{where} are damaged ({error}); copy or write the file again") from None


def _values(part: xr.Dataset, name: str, where: str) -> np.ndarray:
    """A variable's finite values, with exactly the format's dimensions in the format's order.

    ``where`` and ``concat`` copy a variable along dimensions that it did not have. Those copies
    must agree. A variable that has no burst dimension applies to every burst.
    """
    variable, dims = part.variables[name], _DIMENSIONS[name]
    if variable.dtype.kind == "m":
        variable = variable / np.timedelta64(1, "s")
    if not np.isfinite(variable.values).all():
        raise InputError(
            f"{where}: {name}: holds NaN or infinity; mend or drop those bursts "
            f"(where drops them with drop=True); {_EDIT_ECHOES_ONLY}"
        )
    for dim in [dim for dim in variable.dims if dim not in dims]:
        first = variable.isel({dim: 0})
        if (variable != first).any():
            raise InputError(
                f"{where}: {name}: varies along {dim}, but can depend only on {', '.join(dims)}; "
                f"join one instrument's echoes along burst, and {_EDIT_ECHOES_ONLY}"
            )
        variable = first
    return np.ascontiguousarray(variable.set_dims({dim: part.sizes[dim] for dim in dims}).values)


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, np.complex64)
    values.real, values.imag = real, imaginary
    return values


def _epoch(time: xr.DataArray, grid: Grid) -> str:
    """The time from which to count. An along-track grid is defined by its own orbit's."""
    if isinstance(grid, TrackGrid):
        return grid.orbit.epoch
    units = str(time.attrs.get("units") or time.encoding.get("units"))
    return units.partition("since ")[2] or DEFAULT_EPOCH


def _seconds_since(time: xr.Variable, epoch: str, where: str) -> xr.Variable:
    """Times as seconds since the epoch, though xarray may have decoded or encoded them anew."""
    own_units = f"seconds since {epoch}"
    if time.dtype.kind != "M" and time.attrs.get("units", own_units) == own_units:
        return time
    origin = xr.Variable((), 0, {"units": own_units})
    try:
        decoded = xr.decode_cf(xr.Dataset({"time": time, "origin": origin})).variables
        return (decoded["time"] - decoded["origin"]) / np.timedelta64(1, "s")
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{where}: tx_time: is not a time; give it in {own_units}") from None


def _check_not_repeated(raw: xr.Dataset, source: object, first_burst: int = 0) -> None:
    """Refuse a burst that appears twice, since it would count as two independent looks.

    Bursts of the same beam and time whose echoes differ, as two seeds' do, are accepted.
    """
    headers = _load(raw[["beam", "tx_time"]], slice(None), f"{source}: headers")
    beam, time = headers["beam"].values, headers["tx_time"].values
    if not beam.shape == time.shape == (raw.sizes["burst"],):
        return
    order = np.lexsort((time, beam))
    same = (beam[order][1:] == beam[order][:-1]) & (time[order][1:] == time[order][:-1])
    seen: dict[tuple, int] = {}
    for burst in np.union1d(order[1:][same], order[:-1][same]).tolist():
        echo = _load(raw[["echo_i"]], slice(burst, burst + 1), f"{source}: bursts")["echo_i"].values
        earlier = seen.setdefault((beam[burst], time[burst], hash(echo.tobytes())), burst)
        if earlier != burst and echo.any():
            raise InputError(
                f"{source}: burst {first_burst + burst} repeats burst {first_burst + earlier}, "
                "which would make Kp too low; keep each burst once"
            )


def _impossible_headers(
    headers: Bursts, instrument: Instrument, window_s: float
) -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield a variable's name, the bursts in which no radar could have written it, and why.

    Each check relies on those before it.
    """
    beams, pulses = len(instrument.beams), instrument.pulse_count
    why = f"is not the instrument's {pulses}; {_EDIT_ECHOES_ONLY}"
    yield "pulse_count", headers.pulse_count != pulses, why
    yield "beam", ~np.isin(headers.beam, range(beams)), f"names a beam outside 0 to {beams - 1}"
    yield "pri", headers.pri_s <= 0, "must be positive"
    yield "bri", headers.bri_s <= 0, "must be positive"
    below = earth.length(headers.position_m) < earth.EQUATORIAL_RADIUS_M
    yield "sc_position", below, "is not above the Earth; it must be in metres"
    yield "sc_velocity", earth.length(headers.velocity_m_s) < 1e3, "is too slow; it must be in m/s"
    yield "boresight", np.abs(earth.length(headers.boresight) - 1) > 1e-5, "is not a unit vector"
    with np.errstate(invalid="ignore"):
        delay_s = scan.round_trip_s(headers.position_m, headers.boresight)
    yield "boresight", ~(delay_s > 0), "misses the Earth"
    missed = np.abs(delay_s - headers.rx_delay_s) > window_s
    yield "rx_delay", missed, "puts the window where the boresight's echo is not"
