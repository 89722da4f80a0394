"""Views from a scatsim map, or from anyone's measurements."""

import json
import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from processor.winds.views import Views
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.netcdf import check_format_version
from scatsim.rasters.stored import valid_range

_GEOMETRY = ("incidence_angle", "look_azimuth")
_MAP = ("sigma0", *_GEOMETRY, "looks", "cross_variance", "noise_variance")
_MEASURED = ("sigma0", *_GEOMETRY, "kp")
# Other spellings, in lower case and without punctuation. An azimuth's name says too little.
_SPELLINGS = {
    "sigma0": "sigma(0|naught|nought)|nrcs",
    "kp": "kp",
    "incidence_angle": "inc(idence)?(angle)?",
    "look_azimuth": "lookazimuth(angle)?",
    "polarization": "pol(ari[sz]ation)?",
    "lat": "lat(itude)?",
    "lon": "lon(g|gitude)?",
}
_PERCENT, _DB = ("%", "percent"), ("db", "decibel")
_LEAST_KP = 1e-3  # Exact views may say 0.
_BRIGHTEST = 100  # No sea comes near it, so beyond lies a fill value.
_SAMPLE_CELLS = 4096
_FULL_TURN = 2 * math.pi + 1e-3


@dataclass(frozen=True)
class Layout:
    """What a dataset of views holds. Its methods take the dataset, or any window of it."""

    source: str
    is_map: bool
    dimensions: tuple[str, ...]  # Of the cells: one or two.
    shape: tuple[int, ...]
    polarization: tuple[str, ...]
    frequency_hz: float
    ranges: tuple[tuple[float, float], ...] = ()  # The valid values of each measured variable.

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
        units = {name: _said(dataset[name], "units") for name in read}
        for name, (low, high) in zip(_MEASURED, self.ranges, strict=False):
            read[name][(read[name] < low) | (read[name] > high)] = np.nan
        for name in _GEOMETRY:
            read[name] = np.degrees(read[name]) if units[name].startswith("rad") else read[name]
        if _looks_back(dataset):
            turned = (read["look_azimuth"] + 180) % 360
            read["look_azimuth"] = np.where(abs(read["look_azimuth"]) <= 720, turned, np.nan)
        if units["kp"] in _PERCENT:
            read["kp"] /= 100
        sigma0 = np.where(abs(read["sigma0"]) < _BRIGHTEST, read["sigma0"], np.nan)
        if units["sigma0"].startswith(_DB):
            sigma0 = 10 ** (sigma0 / 10)
        elif (sigma0 < -1).sum() > np.isfinite(sigma0).sum() / 2:
            raise InputError(
                f"{self.source}: sigma0 is mostly below −1, so it is not linear; convert it, or "
                'set its units to "dB"'
            )
        real = (abs(read["incidence_angle"] - 45) < 45) & (abs(read["look_azimuth"]) <= 720)
        read["sigma0"] = np.where(real & (sigma0 >= -1), sigma0, np.nan)


def with_usual_names(dataset: xr.Dataset) -> xr.Dataset:
    """Measured views under the names that the retrieval uses. Anything else is left as it is."""
    if "product" in dataset.attrs and "scatsim_version" in dataset.attrs:
        return dataset
    letters = {name: re.sub(r"[\W_]", "", str(name).lower()) for name in dataset.variables}
    for usual, spellings in _SPELLINGS.items():
        found = [name for name, each in letters.items() if re.fullmatch(spellings, each)]
        if len(found) == 1 and usual not in dataset.variables and usual not in dataset.dims:
            along = dataset[found[0]].dims == (found[0],) and usual == "polarization"
            dataset = (dataset.rename_vars if along else dataset.rename)({found[0]: usual})
    if "sigma0" not in dataset.variables or "channel_name" in dataset.variables:
        return dataset
    if "polarization" not in dataset.variables and "polarization" in dataset.attrs:
        dataset = dataset.assign(polarization=str(dataset.attrs["polarization"]))
    sizes = dataset["sigma0"].sizes
    if "view" not in dataset.dims and {"lat", "lon"} <= dataset.variables.keys():
        placed = {*dataset["lat"].dims, *dataset["lon"].dims}
        if len(others := [name for name in sizes if name not in placed and sizes[name] > 1]) == 1:
            dataset = dataset.rename_dims({others[0]: "view"})
    if sizes.get("time") == 1 and len(sizes) > 2:
        dataset = dataset.isel(time=0)
    return dataset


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
        _check_units(dataset, source)
        names = _decoded(dataset["polarization"])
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
    ranges = () if is_map else tuple(valid_range(dataset, name, source) for name in _MEASURED)
    frequency_hz = _frequency_hz(dataset, source)
    return Layout(source, is_map, dimensions, shape, polarization, frequency_hz, ranges)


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


def _said(variable: xr.DataArray, attribute: str) -> str:
    said = {str(key).lower(): value for key, value in variable.attrs.items()}
    return str(said.get(attribute, "")).strip().lower()


def _looks_back(dataset: xr.Dataset) -> bool:
    """CF's azimuth of a sensor or a platform is from the ground towards it."""
    name = _said(dataset["look_azimuth"], "standard_name")
    return name in ("sensor_azimuth_angle", "platform_azimuth_angle")


def _check_units(dataset: xr.Dataset, source: str) -> None:
    """Refuse values that cannot be in the units that they would be read in."""
    units = {name: _said(dataset[name], "units") for name in (*_MEASURED, "lat", "lon")}
    sample = {name: _sample(dataset[name]) for name in _MEASURED}
    faults = [
        f"{name} is in {units[name]}; convert it to degrees"
        for name in ("lat", "lon")
        if units[name].startswith("rad")
    ]
    # Azimuths alone may all be near north, where only one view has data.
    for name, top in zip(_GEOMETRY, (math.pi / 2, _FULL_TURN), strict=True):
        values = abs(sample[name])
        spread = values.size and (name == "incidence_angle" or np.ptp(sample[name]) > 0.5)
        if not units[name] and spread and values.max() <= top:
            faults.append(
                f'{name} is nowhere above {top:.1f}; set its units to "radians" or "degrees"'
            )
    kp, sigma0 = sample["kp"], sample["sigma0"]
    if units["kp"].startswith(_DB):
        faults.append("kp is in dB; convert it to a relative standard deviation")
    elif not units["kp"] and kp.size and np.median(kp) > 1:
        faults.append('kp is mostly above 1; set its units to "%", or to "1" if it is a ratio')
    small = sigma0.size and (abs(sigma0) < 1).mean() > 0.99 and np.median(sigma0) > 0
    if units["sigma0"].startswith(_DB) and small:
        faults.append('sigma0 lies between 0 and 1, so it is not in dB; set its units to "1"')
    if faults:
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults))
    if _looks_back(dataset):
        said = "look_azimuth is towards the radar, by its standard_name, and is turned by 180°"
        warnings.warn(f"{source}: {said}", ScatsimWarning, stacklevel=2)


def _sample(variable: xr.DataArray) -> np.ndarray:
    """The plausible values of every view, in some cells at the middle."""
    cells = [name for name in variable.dims if name != "view"]
    half = round(_SAMPLE_CELLS ** (1 / max(1, len(cells)))) // 2
    middle = {
        n: slice(max(0, variable.sizes[n] // 2 - half), variable.sizes[n] // 2 + half)
        for n in cells
    }
    try:
        values = variable.variable.isel(middle).compute(scheduler="synchronous").to_numpy()
    except (OSError, RuntimeError):
        return np.empty(0)  # The retrieval will say that it is damaged.
    return values[abs(values) <= 720].astype(float)


def _texts(variable: xr.DataArray) -> list[str]:
    values = np.ravel(variable.to_numpy()).tolist()
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    ]


def _decoded(variable: xr.DataArray) -> list[str]:
    """Its texts, or the meanings of its flags."""
    codes = np.ravel(variable.attrs.get("flag_values", [])).tolist()
    meanings = dict(zip(map(str, codes), _said(variable, "flag_meanings").split(), strict=False))
    return [meanings.get(text, text) for text in _texts(variable)]


def _polarization(name: str, source: str) -> str:
    if not re.fullmatch(r"(vv?|hh?)([ _-]?pol)?|vertical|horizontal", name.lower()):
        raise InputError(f"{source}: polarization {name!r} has no wind model; keep only VV and HH")
    return 2 * name[0].upper()


def _frequency_hz(dataset: xr.Dataset, source: str) -> float:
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
