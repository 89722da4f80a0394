"""When each pixel was seen, and how products hold such times.

In memory a time is a ``datetime64[ns]``, which is NaT where nothing was seen. In a file it is CF
time: whole milliseconds since the run's epoch, as float64, which reads back exactly.
"""

import json
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import xarray as xr

from processor.maps.sums import Sums
from scatsim.geometry.orbit import DEFAULT_EPOCH

TIME = {
    "standard_name": "time",
    "long_name": "mean time of observation",
    "units_metadata": "leap_seconds: none",
}
TIME_SPREAD = {"long_name": "standard deviation of the times of observation", "units": "s"}

UNIX_EPOCH = "1970-01-01"
# Bursts are often sent on a half millisecond exactly. This keeps such a time from being rounded up
# or down by the order in which its sums were added.
_TIE_BREAK_MS = 1e-4 / 3
_TIMES_AT_ONCE = 2**21


def pixel_times(sums: Sums) -> dict[str, np.ndarray]:
    """Each entry's mean time Σw·t/Σw in s since the epoch, and the spread about it in whole s."""
    mean_s = sums["time_s"] / sums["weight"]
    variance_s2 = sums["time_squared_s2"] / sums["weight"] - mean_s**2
    return {"time": mean_s, "time_spread": np.rint(np.sqrt(np.maximum(variance_s2, 0)))}


def mean_time_s(time_s: np.ndarray) -> np.ndarray:
    """The mean of some times (view, …) over the views that have one, or NaN if none has."""
    with np.errstate(invalid="ignore"):
        return np.nansum(time_s, axis=0) / np.isfinite(time_s).sum(axis=0)


def time_variable(dimensions: Sequence[Hashable], time_s: np.ndarray, epoch: str) -> xr.Variable:
    """The variable ``time`` of a product, from seconds since an epoch that are NaN where unseen."""
    known = np.isfinite(time_s)
    times = np.full(time_s.shape, np.datetime64("NaT", "ns"))
    since = np.rint(1e3 * time_s[known] + _TIE_BREAK_MS).astype(np.int64).astype("m8[ms]")
    times[known] = np.datetime64(epoch, "ns") + since
    encoding = {"units": f"milliseconds since {epoch}", "calendar": "standard", "dtype": "float64"}
    return xr.Variable(dimensions, times, TIME, encoding)


def seconds_since(time: xr.DataArray | xr.Variable, epoch: str = UNIX_EPOCH) -> np.ndarray:
    """A product's times in seconds since an epoch, with NaN for NaT. They may be still encoded."""
    if time.dtype.kind != "M":
        encoded = xr.Variable(time.dims, time.values, time.attrs)
        time = xr.decode_cf(xr.Dataset({"encoded": encoded}))["encoded"]
    if time.dtype.kind != "M":
        raise ValueError("time holds no dates")
    return np.asarray((time.values - np.datetime64(epoch, "ns")) / np.timedelta64(1, "s"))


def has_times(dataset: xr.Dataset, dimensions: Collection[Hashable]) -> bool:
    """Whether a dataset has a ``time`` of real dates, along no dimensions but these."""
    time = dataset.variables.get("time")
    if time is None or not set(time.dims) <= set(dimensions) or not time.size:
        return False
    try:
        seconds_since(time[(slice(1),) * time.ndim])
    except (TypeError, ValueError, OverflowError):  # It has no units, or a model's calendar.
        return False
    return True


def observed_span_s(dataset: xr.Dataset, variable: str) -> tuple[float, float] | None:
    """The first and last time at which a variable was measured, in UTC seconds since 1970.

    It is None if the dataset has no times, or was simulated on an orbit that has no date.
    """
    if not (has_times(dataset, dataset[variable].dims) and _is_dated(dataset)):
        return None
    time, ends_s = dataset.variables["time"], []
    parts = [time]
    if time.ndim:
        along = "y" if "y" in time.dims else max(time.dims, key=time.sizes.__getitem__)
        step = max(1, _TIMES_AT_ONCE * time.sizes[along] // time.size)
        parts = [time[{along: slice(n, n + step)}] for n in range(0, time.sizes[along], step)]
    while parts:
        time_s = seconds_since(parts.pop()).ravel()
        ends_s += [np.fmin.reduce(time_s), np.fmax.reduce(time_s)]
    known_s = [float(end_s) for end_s in ends_s if np.isfinite(end_s)]
    return (min(known_s), max(known_s)) if known_s else None


def _is_dated(dataset: xr.Dataset) -> bool:
    """Only an orbit without a date has the default epoch, unless its scene names that very date."""
    if "scatsim_version" not in dataset.attrs or dataset.attrs.get("epoch") != DEFAULT_EPOCH:
        return True
    orbit = json.loads(dataset.attrs.get("settings", "{}")).get("scene", {}).get("orbit", {})
    return bool(orbit.get("start") or orbit.get("tle"))


def encode_times(product: xr.Dataset) -> xr.Dataset:
    """A product whose ``time``, if it has one, is the numbers and attributes that a file holds."""
    if "time" not in product.data_vars or product["time"].dtype.kind != "M":
        return product
    time = product["time"].variable
    stated = {key: time.encoding[key] for key in ("units", "calendar")}
    milliseconds = np.rint(1e3 * seconds_since(time, stated["units"].partition(" since ")[2]))
    return product.assign(time=(time.dims, milliseconds, time.attrs | stated))
