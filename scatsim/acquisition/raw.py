"""The raw echo format. docs/reference/formats.md describes it for other readers."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scatsim.acquisition import heights
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.exceptions import InputError
from scatsim.files.netcdf import (
    NETCDF_LOCK,
    check_format_version,
    open_netcdf,
    product_attributes,
)
from scatsim.files.settings import check
from scatsim.geometry import earth, scan
from scatsim.geometry.grid import Grid, grid_from_settings
from scatsim.instrument.model import Instrument

# Variable: its field in Bursts, its units, and its meaning.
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
_NEEDED = (*_HEADERS, "echo_i", "echo_q", "replica_i", "replica_q", "blanked", "noise_power")


@dataclass(frozen=True)
class RawMetadata:
    """What a raw file says of all its bursts. It holds no truth."""

    instrument: Instrument  # As the mission knows it: without the error sources.
    grid: Grid  # The map that was asked for.
    replica: bytes  # complex64
    sample_rate_hz: float
    epoch: str
    seed: int

    @classmethod
    def of(cls, instrument: Instrument, grid: Grid, epoch: str, seed: int) -> "RawMetadata":
        rate_hz = instrument.sample_rate_hz
        replica = instrument.pulse.replica(rate_hz).astype(np.complex64).tobytes()
        known = instrument.model_copy(update={"errors": instrument.errors.as_known()})
        return cls(known, grid, replica, rate_hz, epoch, seed)

    def settings(self) -> dict[str, Any]:
        return {"instrument": self.instrument.model_dump(mode="json"), "grid": self.grid.settings()}


def time_attributes(epoch: str) -> dict[str, str]:
    return {
        "standard_name": "time",
        "units": f"seconds since {epoch}",
        "calendar": "standard",
        "units_metadata": "leap_seconds: none",
    }


def raw_dataset(metadata: RawMetadata, raw: RawBursts) -> xr.Dataset:
    """Some bursts, laid out as the file is."""
    variables: dict[str, tuple] = {}
    replica = np.frombuffer(metadata.replica, np.complex64)
    for suffix, name, part in (("i", "in-phase", np.real), ("q", "quadrature", np.imag)):
        echo = {"long_name": f"{name} baseband echo in square roots of watts"}
        variables[f"echo_{suffix}"] = ("burst", "sample"), part(raw.echo), echo
        pulse = {"long_name": f"{name} part of one pulse from its leading edge", "units": "1"}
        variables[f"replica_{suffix}"] = "replica_sample", part(replica), pulse
    for name, (field, units, meaning) in _HEADERS.items():
        values = getattr(raw.headers, field)
        described = {"long_name": meaning} | ({"units": units} if units else {})
        variables[name] = ("burst", "xyz")[: values.ndim], values, described
    variables["tx_time"][2].update(time_attributes(metadata.epoch))
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "receiving blanked"}
    flags["long_name"] = "whether a transmission had the receiver off"
    variables["blanked"] = ("burst", "sample"), raw.blanked.view(np.int8), flags
    noise = {"long_name": "noise-only measurement, per sample", "units": "W"}
    variables["noise_power"] = "burst", raw.noise_power_w, noise
    if raw.heights_m is not None:
        terrain = {"long_name": "height above the ellipsoid around the footprint", "units": "m"}
        variables["surface_height"] = ("burst", "outward", "along"), raw.heights_m, terrain
    title = "scatsim raw echoes"
    attributes = product_attributes("raw", title, metadata.seed, metadata.settings())
    attributes["carrier_frequency_hz"] = metadata.instrument.carrier_hz
    attributes["sample_rate_hz"] = metadata.sample_rate_hz
    return xr.Dataset(variables, attrs=attributes)


def open_raw(path: str | Path) -> xr.Dataset:
    """Open a raw file lazily. ``tx_time`` stays in seconds, since datetimes would round it."""
    return open_netcdf(Path(path), decode_times=False, decode_timedelta=False, cache=False)


def read_metadata(dataset: xr.Dataset, source: object) -> RawMetadata:
    """Check that a dataset holds raw echoes, and read what applies to all of them."""
    check_format_version(dataset, source)
    missing = [name for name in _NEEDED if name not in dataset.variables]
    missing += [name for name in ("settings", "sample_rate_hz") if name not in dataset.attrs]
    if missing:
        raise InputError(
            f"{source}: is not a raw echo file, as it lacks {', '.join(missing[:4])}; "
            "make one with scatsim synthesize"
        )
    if not dataset.sizes.get("burst"):
        raise InputError(f"{source}: holds no bursts")
    try:
        settings = json.loads(dataset.attrs["settings"])
        # Echoes that do not say how far out they were simulated hold the main lobe alone.
        table = {"sidelobes": 0} | settings["instrument"]
        grid = grid_from_settings(settings["grid"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{source}: settings: is damaged ({error}); write the file again"
        ) from None
    time = dataset["tx_time"]
    epoch = str(time.attrs.get("units") or time.encoding.get("units")).partition("since ")[2]
    with NETCDF_LOCK:
        replica = _complex(dataset, "replica").tobytes()
    rate_hz, seed = float(dataset.attrs["sample_rate_hz"]), int(dataset.attrs.get("seed", 0))
    return RawMetadata(check(Instrument, table, source), grid, replica, rate_hz, epoch, seed)


def read_bursts(
    dataset: xr.Dataset, metadata: RawMetadata, span: range, source: object
) -> RawBursts:
    """Read a run of bursts."""
    where = f"{source}: bursts {span.start} to {span.stop - 1}"
    try:
        with NETCDF_LOCK:
            part = dataset.isel(burst=slice(span.start, span.stop)).transpose("burst", ...)
            part.load(scheduler="synchronous")
    except (OSError, RuntimeError) as error:
        raise InputError(f"{where} are damaged ({error}); copy or write the file again") from None
    columns = {field: part[name].to_numpy() for name, (field, _, _) in _HEADERS.items()}
    if columns["tx_time_s"].dtype.kind == "M":
        since = columns["tx_time_s"] - np.datetime64(metadata.epoch)
        columns["tx_time_s"] = since / np.timedelta64(1, "s")
    for name, variable in part.data_vars.items():
        if variable.dtype.kind == "f" and not np.isfinite(variable.to_numpy()).all():
            raise InputError(f"{where}: {name}: holds NaN or infinity; mend or drop those bursts")
    headers = Bursts(**columns)
    window_s = part.sizes["sample"] / metadata.sample_rate_hz
    for name, wrong, why in _faults(headers, metadata.instrument, window_s):
        if wrong.any():
            raise InputError(f"{source}: burst {span.start + wrong.argmax()}: {name}: {why}")
    heights_m = part["surface_height"].to_numpy() if "surface_height" in part else None
    if heights_m is not None and heights_m.shape[1:] != heights.SHAPE:
        raise InputError(f"{where}: surface_height: needs {heights.SHAPE} nodes for each burst")
    blanked, noise_w = part["blanked"].to_numpy() != 0, part["noise_power"].to_numpy()
    return RawBursts(headers, _complex(part, "echo"), blanked, noise_w, heights_m)


def _faults(
    headers: Bursts, instrument: Instrument, window_s: float
) -> Iterator[tuple[str, np.ndarray, str]]:
    """Headers that no radar could have written. Each check relies on those before it."""
    beams, pulses = len(instrument.beams), instrument.pulse_count
    yield "beam", ~np.isin(headers.beam, range(beams)), f"names a beam outside 0 to {beams - 1}"
    yield "pulse_count", headers.pulse_count != pulses, f"is not the instrument's {pulses}"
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


def _complex(dataset: xr.Dataset, stem: str) -> np.ndarray:
    values = np.empty(dataset[f"{stem}_i"].shape, np.complex64)
    values.real, values.imag = dataset[f"{stem}_i"].to_numpy(), dataset[f"{stem}_q"].to_numpy()
    return values
