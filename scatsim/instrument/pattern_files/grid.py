"""A netCDF grid of gain against azimuth and elevation, direction cosines, or θ and φ."""

import math
import re
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RectBivariateSpline

from scatsim.files.netcdf import NETCDF_LOCK, open_netcdf
from scatsim.instrument.pattern_files.cuts import ON_AXIS, Cut, PatternError, warn_off_axis

_AXES = (("az(imuth)?", "el(ev(ation)?)?"), ("u", "v"), ("x", "y"), ("phi", "theta"))
_POWERS = {"gain", "power", "directivity"}  # Not amplitudes, even if they are of the far field.
_DIRECTIONS = 36  # Cuts 5° apart are 0.9 of u apart at the second sidelobe's end.
_REACH_WIDTHS = 7


def netcdf_cuts(path: Path) -> list[Cut]:
    """Cuts through the grid's peak."""
    dataset = open_netcdf(path, decode_times=False, decode_timedelta=False)
    try:
        with NETCDF_LOCK, dataset:
            dataset = dataset.load().squeeze(drop=True)
    except (OSError, RuntimeError) as error:
        raise PatternError(f"is damaged ({error}); copy or write it again") from None
    first, second = _axes(dataset)
    power = _power(dataset, (str(first.dims[0]), str(second.dims[0])))
    if "phi" in _words(first.name):
        theta_deg = _degrees(second)
        rows = zip(_degrees(first).tolist(), power, np.isfinite(power), strict=True)
        return [Cut(phi_deg, theta_deg[known], row[known]) for phi_deg, row, known in rows]
    (azimuth_deg, across), (elevation_deg, up) = (
        np.unique((_degrees(axis) + 180) % 360 - 180, return_index=True) for axis in (first, second)
    )
    return _through_peak(azimuth_deg, elevation_deg, power[np.ix_(across, up)], path)


def _words(name: object) -> list[str]:
    return re.findall("[a-z]+", str(name).lower())


def _axes(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    lines = [dataset[name] for name, each in dataset.variables.items() if each.ndim == 1]
    for names in _AXES:
        one, other = (
            [line for line in lines if any(re.fullmatch(name, w) for w in _words(line.name))]
            for name in names
        )
        if len(one) == len(other) == 1 and one[0].dims != other[0].dims:
            return one[0], other[0]
    raise PatternError("needs coordinates named azimuth and elevation, u and v, or theta and phi")


def _degrees(axis: xr.DataArray) -> np.ndarray:
    values, units = axis.to_numpy(), str(axis.attrs.get("units", "")).strip().lower()
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise PatternError(f"{axis.name}: must hold a number at every place")
    values, words = values.astype(float), _words(axis.name)
    if units.startswith(("deg", "°")):
        return values
    if units.startswith("rad") or "rad" in words:
        return np.degrees(values)
    if units in ("", "1") and {"u", "v"} & set(words):
        return np.degrees(np.arcsin(np.clip(values, -1, 1)))
    if units:
        raise PatternError(f"{axis.name}: has units {units!r}; use degrees or radians")
    return values


def _power(dataset: xr.Dataset, dims: tuple[str, str]) -> np.ndarray:
    """The one-way co-polar gain, as a ratio."""
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if set(dims) <= set(field.dims)
        and not {"phase", "cross", "xpol", "crosspol", "cx"} & set(_words(name))
    }
    for name, field in fields.items():
        if extra := [str(dim) for dim in field.dims if dim not in dims]:
            raise PatternError(f"{name}: also varies with {extra[0]}; save one pattern to a file")
    real, imaginary = (
        [field.transpose(*dims) for name, field in fields.items() if words & set(_words(name))]
        for words in ({"re", "real"}, {"im", "imag", "imaginary"})
    )
    if len(real) == len(imaginary) == 1:
        return (real[0].astype(float) ** 2 + imaginary[0].astype(float) ** 2).to_numpy()
    named = [name for name in fields if "gain" in _words(name)] or list(fields)
    if len(named) != 1:
        found = f"has {', '.join(named)}" if named else "has none"
        raise PatternError(f"needs one variable over {' and '.join(dims)}, named gain; it {found}")
    return _linear(fields[named[0]].transpose(*dims))


def _linear(field: xr.DataArray) -> np.ndarray:
    values, units = field.to_numpy().astype(float), str(field.attrs.get("units", "")).lower()
    words = {*_words(field.name), *_words(field.attrs.get("long_name", "")), *_words(units)}
    if {"two", "way"} <= words or "twoway" in words:
        raise PatternError(f"{field.name}: is two-way; give the one-way gain, which is half in dB")
    if units.strip().startswith(("db", "decibel")) or (not units and {"db", "dbi"} & words):
        return 10 ** (np.minimum(values, 200) / 10)
    if {"amplitude", "voltage"} & words or ({"field", "magnitude"} & words and not _POWERS & words):
        return values**2
    if (units.strip() == "1" or "linear" in words) and not (values < 0).any():
        return values
    raise PatternError(
        f"{field.name}: does not say what it holds; set its units to dBi, or to 1 for linear gain"
    )


def _through_peak(
    azimuth_deg: np.ndarray, elevation_deg: np.ndarray, power: np.ndarray, path: Path
) -> list[Cut]:
    row, column = np.unravel_index(np.nan_to_num(power).argmax(), power.shape)
    if not power[row, column] > 0:
        raise PatternError("holds no gain above zero")
    known = np.fmax(power, 1e-10 * power[row, column])
    principal = Cut(0, azimuth_deg, known[:, column]), Cut(90, elevation_deg, known[row])
    widths = np.array([cut.rough_width_deg for cut in principal])
    peak = np.array([cut.peak_deg for cut in principal])
    x, y = ((cut.angle_deg - cut.peak_deg) / cut.rough_width_deg for cut in principal)
    if np.isnan(power[np.hypot(x[:, None], y) < 2]).any():
        raise PatternError("has missing values within two beamwidths of its peak; fill them")

    near_x, near_y = np.abs(x) < 1.5 * _REACH_WIDTHS, np.abs(y) < 1.5 * _REACH_WIDTHS
    x, y, known = x[near_x], y[near_y], known[np.ix_(near_x, near_y)]
    surface = RectBivariateSpline(x, y, known, kx=min(5, len(x) - 1), ky=min(5, len(y) - 1))
    centre = -peak / widths
    if np.abs(centre).max() > 0.5 or surface.ev(*centre) * ON_AXIS < surface.ev(0, 0):
        warn_off_axis(path, *peak)
        centre = np.zeros(2)

    cuts, offset = [], np.linspace(-_REACH_WIDTHS, _REACH_WIDTHS, 64 * _REACH_WIDTHS + 1)
    for turn in np.arange(_DIRECTIONS) * math.pi / _DIRECTIONS:
        heading = np.array([math.cos(turn), math.sin(turn)])
        at_x, at_y = centre[:, None] + heading[:, None] * offset
        inside = (x[0] <= at_x) & (at_x <= x[-1]) & (y[0] <= at_y) & (at_y <= y[-1])
        along_deg, up_deg = heading * widths
        angle_deg = offset[inside] * math.hypot(along_deg, up_deg)
        direction_deg = math.degrees(math.atan2(up_deg, along_deg))
        cuts.append(Cut(direction_deg, angle_deg, surface.ev(at_x[inside], at_y[inside])))
    return cuts
