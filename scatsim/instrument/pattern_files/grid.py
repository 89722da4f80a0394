"""A netCDF grid of gain against azimuth and elevation, direction cosines, or θ and φ."""

import math
import re
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RectBivariateSpline

from scatsim.files.netcdf import open_netcdf
from scatsim.instrument.pattern_files.cuts import ON_AXIS, PatternCut, PatternError, warn_off_axis
from scatsim.instrument.pattern_files.polarization import Quantity, combine, parse_quantity

_AXES = (("az(imuth)?", "el(ev(ation)?)?"), ("u", "v"), ("x", "y"), ("phi", "theta"))
_POWERS = {"gain", "power", "directivity"}  # Not amplitudes, even if they are of the far field.
_DIRECTIONS = 36  # Cuts 5° apart are 0.9 of u apart at the second sidelobe's end.
_REACH_WIDTHS = 7


def netcdf_cuts(path: Path) -> list[PatternCut]:
    """Cuts through the grid's peak."""
    dataset = open_netcdf(path, decode_times=False, decode_timedelta=False)
    try:
        with dataset:
            dataset = dataset.load().squeeze(drop=True)
    except (OSError, RuntimeError) as error:
        raise PatternError(f"is damaged ({error}); copy or write it again") from None
    first, second = _axes(dataset)
    is_polar = "phi" in _words(first.name)
    power = _power(dataset, (str(first.dims[0]), str(second.dims[0])), is_polar, path)
    if is_polar:
        theta_deg = _degrees(second)
        rows = zip(_degrees(first).tolist(), power, np.isfinite(power), strict=True)
        return [PatternCut(phi_deg, theta_deg[known], row[known]) for phi_deg, row, known in rows]
    (azimuth_deg, across), (elevation_deg, up) = (
        np.unique((_degrees(axis) + 180) % 360 - 180, return_index=True) for axis in (first, second)
    )
    return _through_peak(azimuth_deg, elevation_deg, power[np.ix_(across, up)], path)


def _words(name: object) -> list[str]:
    return re.findall("[a-z]+", str(name).lower())


def _axes(dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The two coordinates of the pattern, found by their names."""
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
    """A coordinate in degrees, whether the file has degrees, radians or direction cosines."""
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


def _power(dataset: xr.Dataset, dims: tuple[str, str], is_polar: bool, path: Path) -> np.ndarray:
    """The one-way co-polar gain over two dimensions, as a ratio."""
    fields = {str(name): f for name, f in dataset.data_vars.items() if set(dims) <= set(f.dims)}
    quantities = {name: _quantity(name) for name in fields}
    # Of several variables, those named gain are meant, or else those that are parts of a field.
    levels = [name for name, each in quantities.items() if each.part != "phase"]
    chosen = [name for name in levels if quantities[name].part != "level"]
    chosen = chosen or [name for name in levels if "gain" in _words(name)] or levels
    if any(quantities[name].component == "co" for name in chosen):
        chosen += [name for name in levels if quantities[name].component == "cross"]
    else:
        chosen = [name for name in chosen if quantities[name].component != "cross"]
    chosen = list(dict.fromkeys(chosen))
    if not chosen or len({quantities[name] for name in chosen}) < len(chosen):
        found = f"has {', '.join(chosen)}" if chosen else "has none"
        raise PatternError(f"needs one variable over {' and '.join(dims)}, named gain; it {found}")

    columns = []
    for name in chosen:
        field, quantity = fields[name], quantities[name]
        if extra := [str(dim) for dim in field.dims if dim not in dims]:
            raise PatternError(f"{name}: also varies with {extra[0]}; save one pattern to a file")
        field = field.transpose(*dims).astype(float)
        if quantity.component == "cross" and quantity.part == "level" and not field.attrs:
            field = field.assign_attrs(fields[chosen[0]].attrs)
        columns.append((quantity, _linear(field) if quantity.part == "level" else field.to_numpy()))
    if is_polar:  # Each row is a cut at fixed φ.
        rows = range(dataset.sizes[dims[0]])
        return np.array([combine([(q, values[n]) for q, values in columns], path) for n in rows])
    if {"theta", "phi"} <= {quantity.component for quantity, _ in columns}:
        # This basis turns from point to point of such a grid, so only the total has a meaning.
        return np.sum([each if q.part == "level" else each**2 for q, each in columns], axis=0)
    return combine(columns, path)


def _quantity(name: str) -> Quantity:
    """The component and the part that a variable's name gives. Other words are passed over."""
    known = [each for word in _words(name) if (each := parse_quantity(word))]
    components = {each.component for each in known} - {""}
    component = components.pop() if len(components) == 1 else ""
    part = next((each.part for each in known if each.part != "level"), "level")
    return Quantity(component=component, part=part)


def _linear(field: xr.DataArray) -> np.ndarray:
    """A variable as a power ratio, by its units and its name."""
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
) -> list[PatternCut]:
    """Interpolate cuts in every direction through the peak of an (azimuth, elevation) grid."""
    row, column = np.unravel_index(np.nan_to_num(power).argmax(), power.shape)
    if not power[row, column] > 0:
        raise PatternError("holds no gain above zero")
    known = np.fmax(power, 1e-10 * power[row, column])
    principal = (
        PatternCut(0, azimuth_deg, known[:, column]),
        PatternCut(90, elevation_deg, known[row]),
    )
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
        cuts.append(PatternCut(direction_deg, angle_deg, surface.ev(at_x[inside], at_y[inside])))
    return cuts
