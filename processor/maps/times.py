"""When each pixel was seen, and how products hold such times.

In memory a time is a ``datetime64[ns]``, which is NaT where nothing was seen. In a file it is CF
time: whole milliseconds since the run's epoch, as float64, which reads back exactly.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from processor.maps.sums import Sums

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
    return np.asarray((time.values - np.datetime64(epoch, "ns")) / np.timedelta64(1, "s"))


def encode_times(product: xr.Dataset) -> xr.Dataset:
    """A product whose ``time``, if it has one, is the numbers and attributes that a file holds."""
    if "time" not in product.data_vars or product["time"].dtype.kind != "M":
        return product
    time = product["time"].variable
    stated = {key: time.encoding[key] for key in ("units", "calendar")}
    milliseconds = np.rint(1e3 * seconds_since(time, stated["units"].partition(" since ")[2]))
    return product.assign(time=(time.dims, milliseconds, time.attrs | stated))
