"""The dimensions that are not horizontal: times, levels and the like."""

import datetime
import re
from typing import Any

import netCDF4
import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Level
from scatsim.rasters.projections import length_m
from scatsim.rasters.settings import RasterSettings
from scatsim.rasters.stored import Stored, Window

_DATE = r"\d{4}-\d\d-\d\d"
_PRESSURE_UNITS = r"[hk]?pa|(hecto)?pascals?|mb|mbar|millibars?"
_PRESSURES = r"plev.*|.*isobar.*|.*pressure.*|num_metgrid_levels"
_HEIGHTS = r"(height|depth|alt|agl|zlev|lev|lv_htgl).*|z"
_MODEL_LEVELS = r"(model_?|n|i|m)?lev(el)?s?\d*|bottom_top.*|hybrid.*|sigma|s_rho|s_w|layer"
_STREAM = "expver"  # ERA5 holds each time in one of two streams, and leaves the other empty.
_WIND_HEIGHT_M = 10
_STEADY_SIDE = 1024


def is_time(stored: Stored, dimension: str) -> bool:
    axis = stored.nearby.get(dimension)
    return bool(axis and _is_dated(axis)) or "time" in dimension.lower() or dimension.lower() == "t"


def choose_steps(
    stored: Stored, horizontal: tuple[str, str], settings: RasterSettings, static: bool
) -> dict[str, int]:
    """The index along each dimension that is not horizontal."""
    others = [name for name in stored.sizes if name not in horizontal]
    times = [name for name in others if is_time(stored, name)]
    time = max(times, key=stored.sizes.__getitem__, default=None)
    wanted = _wanted(stored, others, time, settings)
    chosen: dict[str, int] = {}
    for name in sorted(others, key=lambda name: name == _STREAM):
        if name in wanted:
            index = _step(wanted[name], _labels(stored, name), name in times)
        elif static and name in times and _is_steady(stored, name, horizontal):
            index = 0
        elif name == _STREAM:
            steps = (
                _coarse(stored, horizontal, chosen | {name: n}) for n in range(stored.sizes[name])
            )
            index = next((n for n, step in enumerate(steps) if np.isfinite(step).any()), None)
        else:
            index = _usual_step(stored, name)
        if index is None:
            found = f"has no {name} {wanted[name]!r}" if name in wanted else "needs a choice"
            raise InputError(
                f"{stored.name}, with {stored.sizes[name]} steps along {name}, {found}; "
                + _offer(stored, name, name == time, dict(settings.select))
            )
        chosen[name] = index
    return chosen


def level_of(stored: Stored, fixed: Window | None = None) -> Level | None:
    """What a variable's vertical coordinate says, at the chosen step or else the usual one."""
    attached = str(stored.attributes.get("coordinates", "")).split()
    scalars = [name for name in attached if name in stored.nearby and not stored.nearby[name].sizes]
    for name in (*stored.sizes, *scalars):
        axis = stored.nearby.get(name)
        names = [name.lower(), axis.text("standard_name") if axis else ""]
        if (heights_m := _heights_m(stored, name)) is not None:
            index = (fixed or {}).get(name, np.abs(heights_m - _WIND_HEIGHT_M).argmin())
            return Level("height", float(heights_m[index])) if heights_m[index] else None
        in_pascals = axis and re.fullmatch(_PRESSURE_UNITS, axis.text("units"))
        if in_pascals or any(re.fullmatch(_PRESSURES, each) for each in names):
            return Level("pressure")
        if re.fullmatch(_MODEL_LEVELS, names[0]) or names[1].startswith(("atmosphere_", "model_")):
            return Level("model")
    return None


def _wanted(
    stored: Stored, others: list[str], time: str | None, settings: RasterSettings
) -> dict[str, Any]:
    wanted: dict[str, Any] = {}
    for key, value in settings.select:
        if not (matches := [name for name in others if name.lower() == key.lower()]):
            mend = suggestion(key, others) if others else "remove it"
            raise InputError(f"{spelled('select')}: {stored.name} has no dimension {key!r}; {mend}")
        wanted[matches[0]] = value
    if settings.time is not None:
        if time is None:
            raise InputError(f"{stored.name} has no time dimension; remove {spelled('time')}")
        wanted[time] = settings.time
    return wanted


def _offer(stored: Stored, dimension: str, is_the_time: bool, selected: dict[str, Any]) -> str:
    labels = _labels(stored, dimension)
    if not labels:
        return "it is empty, so write the file again"
    if is_time(stored, dimension) and not re.match(_DATE, str(labels[0])):
        labels = list(range(len(labels)))
    if is_the_time:
        by_number = f", or a step from 0 to {len(labels) - 1}" if labels[0] != 0 else ""
        return advise("time", *labels) + by_number
    kept = {key: value for key, value in selected.items() if key.lower() != dimension.lower()}
    return advise("select", *(kept | {dimension: label} for label in labels))


def _usual_step(stored: Stored, dimension: str) -> int | None:
    """The only step, the whole of one of this product's maps, or the surface."""
    if stored.sizes[dimension] == 1:
        return 0
    if dimension == "look" and "all" in (looks := _labels(stored, dimension)):
        return looks.index("all")
    heights_m = _heights_m(stored, dimension)
    if heights_m is not None and dimension.lower().startswith("depth"):
        return int(heights_m.argmin())
    if heights_m is not None and _WIND_HEIGHT_M in heights_m:
        return heights_m.tolist().index(_WIND_HEIGHT_M)
    return None


def _heights_m(stored: Stored, name: str) -> np.ndarray | None:
    axis = stored.nearby.get(name)
    if axis is None or not axis.is_numeric or len(axis.sizes) > 1 or 0 in axis.sizes.values():
        return None
    named = re.fullmatch(_HEIGHTS, name.lower()) or axis.text("standard_name") == "height"
    # A level without units could be anything, but a height is in metres.
    units = axis.text("units") or ("m" if name.lower().startswith("height") else "")
    if not (named or axis.text("axis") == "z") or (unit_m := length_m(units)) is None:
        return None
    return np.abs(axis.values().ravel()) * unit_m


def _coarse(stored: Stored, horizontal: tuple[str, str], steps: Window) -> np.ndarray:
    """A thinned field, at the first step along any dimension that is not given."""
    strides = {n: slice(None, None, stored.sizes[n] // _STEADY_SIDE + 1) for n in horizontal}
    return stored.values({**dict.fromkeys(stored.sizes, 0), **strides, **steps})


def _is_steady(stored: Stored, time: str, horizontal: tuple[str, str]) -> bool:
    count = stored.sizes[time]
    steps = [_coarse(stored, horizontal, {time: n}) for n in (0, count // 2, count - 1) if count]
    steps[1:] = [step for step in steps[1:] if np.isfinite(step).any()]
    return bool(steps) and all(np.array_equal(steps[0], step, equal_nan=True) for step in steps)


def _is_dated(axis: Stored) -> bool:
    return axis.dtype.kind == "M" or " since " in axis.text("units")


def _labels(stored: Stored, dimension: str) -> list:
    """What each step along a dimension is called: a time, a coordinate, or else its index."""
    nearby = stored.nearby
    axes = [nearby[name] for name in (f"{dimension}_name", dimension) if name in nearby]
    if is_time(stored, dimension):  # WRF keeps its dates in Times, and NEMO in time_centered.
        axes += [each for name, each in nearby.items() if "time" in name.lower()]
    found = [
        _texts(axis)
        for axis in axes
        if axis.dimensions[:1] == (dimension,) and len(axis.sizes) <= 1 + (axis.dtype == "S1")
    ]
    dated = (texts for texts in found if texts and re.match(_DATE, texts[0]))
    own = found[0] if found and axes[0].name.startswith(dimension) else None
    labels = next(dated, own) if is_time(stored, dimension) else own
    return labels or list(range(stored.sizes[dimension]))


def _texts(axis: Stored) -> list[str]:
    if axis.is_numeric:
        values, said = axis.values(), axis.attributes
        try:
            dates = netCDF4.num2date(values, said["units"], said.get("calendar", "standard"))
            later = np.asarray(dates) + datetime.timedelta(seconds=0.5)
            return [date.strftime("%Y-%m-%dT%H:%M:%S") for date in later]
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
            return [f"{value:.7g}" for value in values]
    values = axis.read()
    if values.dtype.kind == "M":
        return np.datetime_as_string(values + np.timedelta64(500, "ms"), "s").tolist()
    if values.dtype.kind == "m":
        return [f"{hours:.7g}" for hours in values / np.timedelta64(1, "h")]
    rows = [b"".join(row) for row in values] if values.ndim > 1 else values.tolist()
    texts = (row.decode(errors="replace") if isinstance(row, bytes) else str(row) for row in rows)
    return [re.sub(f"^({_DATE})[_ ]", r"\1T", text.strip()) for text in texts]


def _step(wanted: int | float | str, labels: list, is_time: bool) -> int | None:
    text = str(wanted).strip()
    if is_time and text.isdecimal() and int(text) < len(labels):
        return int(text)
    spellings = [text.lower()]
    try:
        if is_time:
            moment = datetime.datetime.fromisoformat(text.upper())
            moment = moment.astimezone(datetime.UTC) if moment.tzinfo else moment
            spellings.append(moment.strftime("%Y-%m-%dt%H:%M:%S"))
            day = spellings[-1][:10]
            same_day = [i for i, label in enumerate(labels) if str(label).startswith(day)]
            if len(text) <= 10 and len(same_day) == 1:
                return same_day[0]
        else:
            spellings.append(f"{float(text):.7g}")
    except ValueError:
        pass  # It is a name, or a date of another calendar.
    return next((i for i, label in enumerate(labels) if str(label).lower() in spellings), None)
