"""Views from a scatsim map, or from anyone's measurements."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from processor.winds.views import Views
from scatsim.exceptions import InputError
from scatsim.files.netcdf import check_format_version

_GEOMETRY = ("incidence_angle", "look_azimuth")
_MAP = ("sigma0", *_GEOMETRY, "looks", "cross_variance", "noise_variance")
_MEASURED = ("sigma0", *_GEOMETRY, "kp")
_LEAST_KP = 1e-3  # Exact views may say 0.
_BRIGHTEST = 100  # No sea comes near it, so beyond lies a fill value.


@dataclass(frozen=True)
class Layout:
    """What a dataset of views holds. Its methods take the dataset, or any window of it."""

    source: str
    is_map: bool
    dimensions: tuple[str, ...]  # Of the cells: one or two.
    shape: tuple[int, ...]
    polarization: tuple[str, ...]
    frequency_hz: float

    def needed(self, dataset: xr.Dataset) -> xr.Dataset:
        """The part that a retrieval reads, still unread."""
        if not self.is_map:
            return dataset[[*_MEASURED, "lat", "lon"]]
        names = [*_MAP, "cross_track_distance", "lat", "lon"]
        return _fore_and_aft(dataset[[name for name in names if name in dataset.variables]])

    def by_view(self, dataset: xr.Dataset, name: str) -> np.ndarray:
        """A variable as (view, cell)."""
        order = ("channel", "look") if self.is_map else ("view",)
        sizes = {each: dataset.sizes.get(each, 1) for each in (*order, *self.dimensions)}
        values = dataset.variables[name].set_dims(sizes).transpose(*sizes).to_numpy()
        return values.astype(float).reshape(len(self.polarization), -1)

    def lon_lat(self, dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Degrees for each cell, flat; NaN where they are no place."""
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
        read = {name: self.by_view(dataset, name) for name in (_MAP if self.is_map else _MEASURED)}
        if self.is_map:
            signal = 1 / np.where(read["looks"] > 0, read["looks"], np.nan)
            variance = np.array([signal, read["cross_variance"], read["noise_variance"]])
        else:
            self._convert(dataset, read)
            kp = np.where(read["kp"] >= 0, np.maximum(read["kp"], _LEAST_KP), np.nan)
            variance = np.array([kp**2, np.zeros_like(kp), np.zeros_like(kp)])
        sigma0, incidence, azimuth = (read[name] for name in ("sigma0", *_GEOMETRY))
        return Views(self.polarization, sigma0, incidence, azimuth, variance)

    def _convert(self, dataset: xr.Dataset, read: dict[str, np.ndarray]) -> None:
        """Honour the units that a file states, and make fill values missing."""
        units = {name: str(dataset[name].attrs.get("units", "")).strip().lower() for name in read}
        for name in _GEOMETRY:
            read[name] = np.degrees(read[name]) if units[name].startswith("rad") else read[name]
        if units["kp"] in ("%", "percent"):
            read["kp"] /= 100
        sigma0 = np.where(abs(read["sigma0"]) < _BRIGHTEST, read["sigma0"], np.nan)
        if units["sigma0"].startswith(("db", "decibel")):
            sigma0 = 10 ** (sigma0 / 10)
        elif (sigma0 < -1).sum() > np.isfinite(sigma0).sum() / 2:
            raise InputError(
                f"{self.source}: sigma0 is mostly below −1, so it is not linear; convert it, or "
                'set its units to "dB"'
            )
        real = (abs(read["incidence_angle"] - 45) < 45) & (abs(read["look_azimuth"]) <= 720)
        read["sigma0"] = np.where(real & (sigma0 >= -1), sigma0, np.nan)


def layout_of(dataset: xr.Dataset, source: str) -> Layout:
    """Check that a dataset holds views, and say how."""
    check_format_version(dataset, source)
    is_map = "channel_name" in dataset.variables and "look_name" in dataset.variables
    product = dataset.attrs.get("product")
    if product in ("raw", "cells", "truth", "winds") and "polarization" not in dataset.variables:
        raise InputError(
            f"{source}: is scatsim's {product} file; give a σ⁰ map, such as sigma0.nc from "
            "simulate or the output of process"
        )
    wanted = (*_MAP, "lat", "lon") if is_map else (*_MEASURED, "polarization", "lat", "lon")
    if missing := [name for name in wanted if name not in dataset.variables]:
        raise InputError(
            f"{source}: has no {', '.join(missing)}; give a scatsim map, or views with sigma0, "
            "kp, incidence_angle, look_azimuth, polarization, lat and lon"
        )
    dimensions = tuple(
        str(d) for d in dataset["sigma0"].dims if d not in ("view", "channel", "look")
    )
    if is_map:
        looks = _fore_and_aft(dataset).sizes["look"]
        names = [name[:2] for name in _texts(dataset["channel_name"]) for _ in range(looks)]
    else:
        _check_dimensions(dataset, dimensions, source)
        names = _texts(dataset["polarization"])
        names *= dataset.sizes["view"] if dataset["polarization"].ndim == 0 else 1
    if len(names) < 2:
        raise InputError(
            f"{source}: has too few views ({len(names)}); a wind needs two or more, from "
            "different azimuths, such as fore and aft"
        )
    shape = tuple(dataset.sizes[name] for name in dimensions)
    if not shape or 0 in shape:
        raise InputError(f"{source}: has no cells")
    polarization = tuple(_polarization(name, source) for name in names)
    return Layout(source, is_map, dimensions, shape, polarization, _frequency_hz(dataset, source))


def stored_settings(dataset: xr.Dataset) -> dict[str, Any]:
    """The settings of a scatsim product; none for another's file."""
    try:
        settings = json.loads(dataset.attrs["settings"])
    except (KeyError, TypeError, ValueError):
        return {}
    return settings if isinstance(settings, dict) else {}


def _fore_and_aft(dataset: xr.Dataset) -> xr.Dataset:
    if "look" not in dataset.dims:
        dataset = dataset.expand_dims("look")
    names = _texts(dataset["look_name"])
    kept = [index for index, name in enumerate(names) if name != "all"]
    return dataset.isel(look=slice(1, 3) if kept == [1, 2] else kept)


def _check_dimensions(dataset: xr.Dataset, cells: tuple[str, ...], source: str) -> None:
    if "view" not in dataset["sigma0"].dims or len(cells) not in (1, 2):
        raise InputError(
            f"{source}: sigma0 has the dimensions ({', '.join(map(str, dataset['sigma0'].dims))}); "
            "it needs (view, cell) or (view, y, x)"
        )
    allowed = dict.fromkeys(_MEASURED, ("view", *cells))
    for name, dimensions in (
        allowed | {"lat": cells, "lon": cells, "polarization": ("view",)}
    ).items():
        if not set(dataset[name].dims) <= set(dimensions):
            raise InputError(f"{source}: {name} needs the dimensions ({', '.join(dimensions)})")
        if name != "polarization" and dataset[name].dtype.kind not in "fiu":
            raise InputError(f"{source}: {name} does not hold numbers")


def _texts(variable: xr.DataArray) -> list[str]:
    values = np.ravel(variable.to_numpy()).tolist()
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    ]


def _polarization(name: str, source: str) -> str:
    if name.upper() not in ("VV", "HH", "V", "H"):
        raise InputError(f"{source}: polarization {name!r} has no wind model; keep only VV and HH")
    return 2 * name[0].upper()


def _frequency_hz(dataset: xr.Dataset, source: str) -> float:
    try:
        if "carrier_frequency_hz" in dataset.attrs:
            frequency_hz = float(np.ravel(dataset.attrs["carrier_frequency_hz"])[0])
        else:
            frequency_hz = stored_settings(dataset)["instrument"]["frequency_ghz"] * 1e9
    except (KeyError, IndexError, TypeError, ValueError):
        frequency_hz = math.nan
    if not 1e6 < frequency_hz < math.inf:
        raise InputError(
            f"{source}: needs the attribute carrier_frequency_hz, a number in Hz such as 13.4e9"
        )
    return frequency_hz
