"""The input of a wind retrieval: σ⁰ in several views, from a scatsim map or from measurements."""

import json
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from processor.maps.times import has_times, mean_time_s, seconds_since
from processor.winds.measured import (
    GEOMETRY,
    MEASURED,
    VELOCITIES,
    ValidRanges,
    check_dimensions,
    check_units,
    convert_units,
    flag_texts,
    texts,
)
from scatsim.exceptions import InputError
from scatsim.files.netcdf import check_format_version
from scatsim.rasters.stored import valid_range

_MAP_VARIABLES = ("sigma0", *GEOMETRY, "looks", "cross_variance", "noise_variance")
_OPTIONAL_IN_MAP = ("cross_track_distance", "time_spread", "radial_velocity_quality")
_LEAST_KP = 1e-3  # Views without noise may state a K_p of 0, which cannot weight a cost.
# Within one pass, the fore and aft looks at a place are under 20 minutes apart from any low orbit,
# and the times within one look spread by under a minute. Passes are at least 85 minutes apart.
_MOST_BETWEEN_VIEWS_S = 2400
_MOST_SPREAD_IN_VIEW_S = 150


@dataclass(frozen=True)
class Views:
    """The measurements of some cells. A view is one channel's fore or aft look at a cell.

    Attributes
    ----------
    polarization : (view,)
        "VV" or "HH".
    sigma0 : (view, cell)
        Linear σ⁰. It may be negative, because the noise power has been subtracted.
    incidence_deg, azimuth_deg : (view, cell)
        Incidence, and the look's bearing clockwise from north, from the radar towards the ground.
    variance : (3, view, cell)
        The factors a, b and c of the variance a·s² + b·s + c at a true σ⁰ of s.
    """

    polarization: tuple[str, ...]
    sigma0: np.ndarray
    incidence_deg: np.ndarray
    azimuth_deg: np.ndarray
    variance: np.ndarray

    @cached_property
    def seen(self) -> np.ndarray:
        """Which (view, cell) were measured. A view is missing where any of its values is NaN."""
        return np.isfinite(self.sigma0 + self.incidence_deg + self.azimuth_deg + sum(self.variance))

    def variance_at(self, true_sigma0: np.ndarray) -> np.ndarray:
        """The variance of each measurement, if its true σ⁰ (view, cell) were the one given."""
        square, cross, noise = self.variance
        return (square * true_sigma0 + cross) * true_sigma0 + noise

    def of_cells(self, cells: np.ndarray) -> "Views":
        """The views of the cells with these indices."""
        arrays = self.sigma0, self.incidence_deg, self.azimuth_deg, self.variance
        return Views(self.polarization, *(array[..., cells] for array in arrays))


@dataclass(frozen=True)
class ViewLayout:
    """How a dataset holds its views. Its methods take that dataset, or any window of it."""

    source: str  # The dataset's name, for messages.
    is_map: bool  # Whether it is a scatsim map, and not measured views.
    dimensions: tuple[str, ...]  # The one or two dimensions along which the cells lie.
    shape: tuple[int, ...]
    polarization: tuple[str, ...]
    frequency_hz: float
    ranges: ValidRanges = ()

    measured: ClassVar[str] = "sigma0"  # The variable that lies along all of the dimensions.

    def needed(self, dataset: xr.Dataset) -> xr.Dataset:
        """Select the variables and looks that a retrieval uses, without loading them."""
        names = [*(_MAP_VARIABLES if self.is_map else MEASURED), *VELOCITIES, "lat", "lon"]
        names += _OPTIONAL_IN_MAP if self.is_map else ()
        names += ["time"] if has_times(dataset, dataset[self.measured].dims) else []
        chosen = dataset[[name for name in names if name in dataset.variables]]
        return fore_and_aft(chosen) if self.is_map else chosen

    def cell_means(self, dataset: xr.Dataset, seen: np.ndarray) -> dict[str, np.ndarray]:
        """What else is said of each cell, as a mean over the views that were ``seen``.

        That is its ``time``, in UTC seconds since 1970, and a map's ``cross_track_distance``.
        """
        means = {}
        if (time_s := self._times_s(dataset, seen)) is not None:
            means["time"] = mean_time_s(time_s)
        if self.is_map and "cross_track_distance" in dataset:
            total_m = np.where(seen, self.by_view(dataset, "cross_track_distance"), 0).sum(axis=0)
            with np.errstate(invalid="ignore"):
                means["cross_track_distance"] = (total_m / seen.sum(axis=0)).astype(np.float32)
        return means

    def mixes_passes(self, dataset: xr.Dataset, seen: np.ndarray) -> np.ndarray:
        """Whether each cell's views that were ``seen`` are from different passes, or average some.

        Only their times can tell, so views that have none are taken to be from one pass.
        """
        is_mixed = np.zeros(seen.shape[1], bool)
        if (time_s := self._times_s(dataset, seen)) is not None:
            is_mixed |= np.fmax.reduce(time_s) - np.fmin.reduce(time_s) > _MOST_BETWEEN_VIEWS_S
        if self.is_map and "time_spread" in dataset:
            spread_s = self.by_view(dataset, "time_spread")
            is_mixed |= (seen & (spread_s > _MOST_SPREAD_IN_VIEW_S)).any(axis=0)
        return is_mixed

    def _times_s(self, dataset: xr.Dataset, seen: np.ndarray) -> np.ndarray | None:
        """The time of each (view, cell) in UTC seconds since 1970, or NaN where it was not seen."""
        measured = dataset[self.measured]
        if not has_times(dataset, measured.dims):
            return None
        time = dataset.variables["time"]
        time_s = xr.Variable(time.dims, seconds_since(time)).set_dims(measured.sizes)
        return np.where(seen, self.by_view(xr.Dataset({"time_s": time_s}), "time_s"), np.nan)

    def by_view(self, dataset: xr.Dataset, name: str) -> np.ndarray:
        """Read a variable as an array (view, cell)."""
        order = ("channel", "look") if self.is_map else ("view",)
        sizes = {each: dataset.sizes.get(each, 1) for each in (*order, *self.dimensions)}
        values = dataset.variables[name].set_dims(sizes).transpose(*sizes).to_numpy()
        if values.dtype.kind == "m":  # xarray may have decoded a variable that is in seconds.
            values = values / np.timedelta64(1, "s")
        return values.astype(float).reshape(len(self.polarization), -1)

    def lon_lat(self, dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Read each cell's longitude and latitude in degrees, with NaN for impossible values."""
        sizes = {each: dataset.sizes[each] for each in self.dimensions}
        lon, lat = (
            dataset.variables[name]
            .set_dims(sizes)
            .transpose(*sizes)
            .to_numpy()
            .astype(float)
            .ravel()
            for name in ("lon", "lat")
        )
        known = (abs(lat) <= 90) & (abs(lon) <= 720)
        return np.where(known, lon, np.nan), np.where(known, lat, np.nan)

    def views(self, dataset: xr.Dataset) -> Views:
        """Read the measurements, in linear units and degrees."""
        read = {
            name: self.by_view(dataset, name)
            for name in (_MAP_VARIABLES if self.is_map else MEASURED)
        }
        if self.is_map:
            signal = 1 / np.where(read["looks"] > 0, read["looks"], np.nan)
            variance = np.array([signal, read["cross_variance"], read["noise_variance"]])
        else:
            convert_units(dataset, read, self.ranges, self.source)
            kp = np.where(read["kp"] >= 0, np.maximum(read["kp"], _LEAST_KP), np.nan)
            variance = np.array([kp**2, np.zeros_like(kp), np.zeros_like(kp)])
        sigma0, incidence, azimuth = (read[name] for name in ("sigma0", *GEOMETRY))
        return Views(self.polarization, sigma0, incidence, azimuth, variance)


def layout_of(dataset: xr.Dataset, source: str) -> ViewLayout:
    """Check that a dataset holds views, and find how it lays them out."""
    check_format_version(dataset, source)
    is_map = "channel_name" in dataset.variables and "look_name" in dataset.variables
    product = dataset.attrs.get("product")
    if product in ("raw", "cells", "truth", "winds") and "polarization" not in dataset.variables:
        raise InputError(
            f"{source}: is scatsim's {product} file; give a σ⁰ map, such as sigma0.nc from "
            "simulate or the output of process"
        )
    wanted = (
        (*_MAP_VARIABLES, "lat", "lon") if is_map else (*MEASURED, "polarization", "lat", "lon")
    )
    if missing := [name for name in wanted if name not in dataset.variables]:
        raise InputError(
            f"{source}: has no {', '.join(missing)}; give a scatsim map, or views with sigma0, "
            "kp, incidence_angle, look_azimuth, polarization, lat and lon"
        )
    dimensions = tuple(
        str(d) for d in dataset["sigma0"].dims if d not in ("view", "channel", "look")
    )
    if is_map:
        looks = fore_and_aft(dataset).sizes["look"]
        names = [name[:2] for name in texts(dataset["channel_name"]) for _ in range(looks)]
    else:
        check_dimensions(dataset, MEASURED, dimensions, source)
        check_units(dataset, source)
        names = flag_texts(dataset["polarization"])
        names *= dataset.sizes["view"] if dataset["polarization"].ndim == 0 else 1
    if len(names) < 2:
        raise InputError(
            f"{source}: has too few views ({len(names)}); a wind needs two or more, from "
            "different azimuths, such as fore and aft"
        )
    shape = tuple(dataset.sizes[name] for name in dimensions)
    if not shape or 0 in shape:
        raise InputError(f"{source}: has no cells")
    polarization = tuple(polarization_name(name, source) for name in names)
    ranges = () if is_map else tuple(valid_range(dataset, name, source) for name in MEASURED)
    frequency_hz = carrier_frequency_hz(dataset, source)
    return ViewLayout(source, is_map, dimensions, shape, polarization, frequency_hz, ranges)


def stored_settings(dataset: xr.Dataset) -> dict[str, Any]:
    """The settings that a scatsim product records. Any other file gives an empty table."""
    try:
        settings = json.loads(dataset.attrs["settings"])
    except (KeyError, TypeError, ValueError):
        return {}
    return settings if isinstance(settings, dict) else {}


def fore_and_aft(dataset: xr.Dataset) -> xr.Dataset:
    """Drop a map's combined look, which mixes azimuths."""
    if "look" not in dataset.dims:
        dataset = dataset.expand_dims("look")
    names = texts(dataset["look_name"])
    kept = [index for index, name in enumerate(names) if name != "all"]
    return dataset.isel(look=slice(1, 3) if kept == [1, 2] else kept)


def polarization_name(name: str, source: str) -> str:
    if not re.fullmatch(r"(vv?|hh?)([ _-]?pol)?|vertical|horizontal", name.lower()):
        raise InputError(f"{source}: polarization {name!r} has no wind model; keep only VV and HH")
    return 2 * name[0].upper()


def carrier_frequency_hz(dataset: xr.Dataset, source: str) -> float:
    try:
        if "carrier_frequency_hz" in dataset.attrs:
            frequency_hz = float(np.ravel(dataset.attrs["carrier_frequency_hz"])[0])
        elif "carrier_frequency_hz" in dataset.variables:
            frequency_hz = float(dataset["carrier_frequency_hz"].to_numpy().item())
        else:
            frequency_hz = stored_settings(dataset)["instrument"]["frequency_ghz"] * 1e9
    except (KeyError, IndexError, TypeError, ValueError):
        frequency_hz = math.nan
    if not 1e6 < frequency_hz < math.inf:
        raise InputError(
            f"{source}: needs the attribute carrier_frequency_hz, a number in Hz such as 13.4e9"
        )
    return frequency_hz
