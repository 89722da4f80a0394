"""Range-compressed pulses as a user sees them: an xarray Dataset, and the way back from one.

Only ``echo`` and ``noise_power`` are data variables. The bursts' headers are coordinates, so that
selecting or masking leaves them whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from processor.cells.compression import range_compress
from processor.cells.dataset import HEADERS, RAW_ARRAYS, read_variable, seconds_since_epoch
from processor.cells.layout import BurstGroup, CellSettings
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.raw import RawMetadata, time_attributes
from scatsim.exceptions import InputError

_PULSE_HEADERS = HEADERS | {
    "beam": ("beam", "1", "beam index"),
    "tx_time": ("tx_time_s", "s", "leading edge of the first pulse"),
    "pulse_count": ("pulse_count", "1", "pulses in the burst"),
    "doppler_offset": ("doppler_offset_hz", "Hz", "frequency removed on board"),
}
_VECTORS = ("sc_position", "sc_velocity", "boresight")


@dataclass(frozen=True, kw_only=True)
class Pulses(RawBursts):
    """Bursts whose ``echo`` is range-compressed, with the shape (burst, pulse, range_bin).

    It is scaled so that its noise has the power of a raw sample's, which is ``noise_power_w``.
    """

    numbers: np.ndarray  # (burst,): each burst's number in its run or raw file.
    delay_s: np.ndarray  # (burst, range_bin): the apparent round trip.
    used_bins: np.ndarray  # (burst,): how many of the range bins, from the first, make cells.


def compress_bursts(
    settings: CellSettings, raw: RawBursts, numbers: np.ndarray, range_bins: int = 0
) -> Pulses:
    """Range-compress a whole chunk, to the most bins that any burst needs, or to ``range_bins``.

    The bins beyond a burst's own hold its real echo too, so that they do not mislead a user's step.
    """
    groups, matched = list(settings.groups(raw)), settings.matched
    range_bins = max(range_bins, *(group.layout.range_bins for group in groups))
    count, pulse_count = len(numbers), settings.metadata.instrument.pulse_count
    echo = np.empty((count, pulse_count, range_bins), np.complex64)
    delay_s, used_bins = np.empty((count, range_bins)), np.empty(count, np.int32)
    for group in groups:
        index, used = group.index, group.layout.range_bins
        # The used bins are compressed by themselves, so that they are the same in any chunk.
        for start, stop in (0, used), (used, range_bins):
            if stop > start:
                first_s = group.first_delay_s + start / matched.rate_hz
                echo[index, :, start:stop] = range_compress(
                    raw.echo, index, group.footprints, first_s, stop - start
                )
        delay_s[index], used_bins[index] = _delays_s(group, range_bins), used
    echo /= np.float32(matched.noise_gain**0.5)
    return Pulses(
        raw.headers,
        echo,
        raw.blanked,
        raw.noise_power_w.copy(),
        raw.heights_m,
        numbers=numbers,
        delay_s=delay_s,
        used_bins=used_bins,
    )


def _delays_s(group: BurstGroup, range_bins: int) -> np.ndarray:
    first_s = group.footprints.geometry["delay_s"] + group.first_delay_s
    return first_s[:, None] + np.arange(range_bins) / group.footprints.matched.rate_hz


def pulses_dataset(pulses: Pulses, attributes: Mapping[str, Any]) -> xr.Dataset:
    """Lay out pulses as a Dataset. The larger arrays may be Dask's."""

    def described(long_name: str, units: str = "1") -> dict[str, str]:
        return {"long_name": long_name, "units": units}

    _, pulse_count, range_bins = pulses.echo.shape
    echo = described("range-compressed echo, less the Doppler of the footprint's centre", "W^0.5")
    noise = described("mean of the squared magnitude of echo for noise alone", "W")
    delay = described("round trip of the echo that peaks in the bin", "s")
    coordinates: dict[str, tuple] = {
        "burst": ("burst", pulses.numbers, described("number of the burst in its raw echoes")),
        "pulse": ("pulse", np.arange(pulse_count), described("number of the pulse in its burst")),
        "range_bin": ("range_bin", np.arange(range_bins), described("range bin, counted outwards")),
        "delay": (("burst", "range_bin"), pulses.delay_s, delay),
        "used_bins": ("burst", pulses.used_bins, described("range bins that make cells")),
    }
    for name, (field, units, meaning) in _PULSE_HEADERS.items():
        values = getattr(pulses.headers, field)
        coordinates[name] = ("burst", "xyz")[: values.ndim], values, described(meaning, units)
    coordinates["tx_time"][2].update(time_attributes(attributes["epoch"]))
    arrays = {"blanked": pulses.blanked.astype(np.int8), "surface_height": pulses.heights_m}
    for name, (dimensions, description) in RAW_ARRAYS.items():
        if arrays[name] is not None:
            coordinates[name] = ("burst", *dimensions), arrays[name], description
    variables = {
        "echo": (("burst", "pulse", "range_bin"), pulses.echo, echo),
        "noise_power": ("burst", pulses.noise_power_w, noise),
    }
    return xr.Dataset(variables, coordinates, dict(attributes))


def as_pulses(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """Check that a Dataset has the variables of pulses, and give it a ``burst`` dimension."""
    needed = ("echo", "noise_power", "burst", "delay", "used_bins", "blanked", *_PULSE_HEADERS)
    if missing := [name for name in needed if name not in dataset.variables]:
        raise InputError(
            f"{source}: lacks {', '.join(missing[:4])}; keep every variable and coordinate of "
            "the pulses, as their assign method does"
        )
    if "burst" not in dataset["echo"].dims:
        raise InputError(
            f"{source}: echo: has lost the dimension burst; select with a list or a slice, as in "
            "isel(burst=[0])"
        )
    return dataset


def read_pulses(dataset: xr.Dataset, metadata: RawMetadata, source: str) -> Pulses:
    """Read pulses back, after a user may have edited their variables or dropped bursts."""
    dataset = as_pulses(dataset, source).compute(scheduler="synchronous")

    def read(name: str, *dimensions: str) -> np.ndarray:
        return read_variable(dataset, name, ("burst", *dimensions), source)

    if dataset["noise_power"].ndim > 1:
        raise InputError(
            f"{source}: noise_power: must have one value for each burst, but has the dimensions "
            f"{dataset['noise_power'].dims}; to mask samples, use "
            "pulses.assign(echo=pulses.echo.where(...))"
        )
    echo, noise_w = read("echo", "pulse", "range_bin"), read("noise_power").astype(float)
    if echo.dtype.kind != "c":
        raise InputError(f"{source}: echo: must be complex, not {echo.dtype}")
    count = metadata.instrument.pulse_count
    if not np.array_equal(dataset["pulse"].values, np.arange(count)):
        raise InputError(
            f"{source}: echo: must keep all {count} pulses of each burst, in order, but its shape "
            f"is {echo.shape}; to leave a pulse out, give it no weight in the window"
        )
    with np.errstate(over="ignore"):
        echo = echo.astype(np.complex64, copy=False)
    if np.isinf(echo).any():
        raise InputError(f"{source}: echo: holds infinity; use NaN to drop a range bin")
    if (np.isinf(noise_w) | (noise_w < 0)).any():
        raise InputError(f"{source}: noise_power: is negative or infinite; it must be in watts")

    dataset["tx_time"] = seconds_since_epoch(dataset["tx_time"].variable, metadata.epoch, source)
    headers = {}
    for name, (field, _, _) in _PULSE_HEADERS.items():
        headers[field] = read(name, "xyz") if name in _VECTORS else read(name)
        if not np.isfinite(headers[field]).all():
            raise InputError(f"{source}: {name}: holds NaN or infinity; leave the headers alone")
    if not np.isin(headers["beam"], range(len(metadata.instrument.beams))).all():
        raise InputError(f"{source}: beam: names a beam that the instrument does not have")
    headers["beam"] = headers["beam"].astype(np.int16)
    has_terrain = "surface_height" in dataset.variables
    return Pulses(
        Bursts(**headers),
        echo,
        read("blanked", "sample") != 0,
        noise_w,
        read("surface_height", "outward", "along") if has_terrain else None,
        numbers=read("burst").astype(int),
        delay_s=read("delay", "range_bin"),
        used_bins=read("used_bins"),
    )


def check_range_bins(pulses: Pulses, group: BurstGroup, source: str) -> None:
    """Refuse pulses whose range bins are not those that their headers lead to."""
    bins = group.layout.range_bins
    if pulses.echo.shape[2] < bins:
        raise InputError(
            f"{source}: echo: must keep its range bins, but has {pulses.echo.shape[2]} where "
            f"{bins} are needed; set a bin to NaN to drop its cells"
        )
    error_s = pulses.delay_s[group.index, :bins] - _delays_s(group, bins)
    if not np.abs(error_s).max() * group.footprints.matched.rate_hz < 0.01:
        raise InputError(
            f"{source}: delay: no longer follows from the bursts' headers; keep the range bins in "
            "order, and change only echo and noise_power"
        )
