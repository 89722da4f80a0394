"""Choosing along the dimensions that are not horizontal: times, levels and the like.

All that is known of time is in ``time_axis``, which finds when each field of a variable is
valid. A date that the user gives always means that time, if any field is valid then.
"""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Level
from scatsim.rasters.settings import RasterSettings
from scatsim.rasters.stored import StoredVariable, Window
from scatsim.rasters.units import length_m, seconds

_DATE = r"\d{4}-\d\d-\d\d"
_STARTS = r".*(ref(erence)?_?time|init(ial)?_?time|analysis_time).*"
_LEAD_TIMES = r"step|lead_?time|forecast_?(period|time|hour)\d*"
_PRESSURE_UNITS = r"[hk]?pa|(hecto)?pascals?|mb|mbar|millibars?"
_PRESSURES = r"plev.*|.*isobar.*|.*pressure.*|num_metgrid_levels"
_HEIGHTS = r"(height|depth|alt|agl|zlev|lev|lv_htgl).*|z"
_MODEL_LEVELS = r"(model_?|n|i|m)?lev(el)?s?\d*|bottom_top.*|hybrid.*|sigma|s_rho|s_w|layer"
_STREAM = "expver"  # ERA5 holds each time in one of two streams, and leaves the other empty.
_WIND_HEIGHT_M = 10
_COARSE_SIDE = 1024


@dataclass(frozen=True)
class TimeAxis:
    """When the fields of a variable are valid, and when their forecasts started.

    Both hold ISO 8601 text in the file's own calendar, or "" where it is unknown. They have an axis
    for each of ``dimensions``: none for a lone field, and two for forecasts by start and lead time.
    """

    dimensions: tuple[str, ...]
    valid: np.ndarray
    start: np.ndarray


@dataclass(frozen=True)
class Step:
    """One field of a variable: its index along each other dimension, its time, and warnings."""

    indices: dict[str, int]
    valid_time: str | None
    notes: tuple[str, ...]


def is_time(stored: StoredVariable, dimension: str) -> bool:
    """Tell whether a dimension has dates, or is named as time."""
    axis = stored.nearby.get(dimension)
    return bool(axis and _is_dated(axis)) or "time" in dimension.lower() or dimension.lower() == "t"


def time_axis(stored: StoredVariable, horizontal: tuple[str, str]) -> TimeAxis:
    """Find the valid times: those that the file gives, or else each start plus its lead time."""
    middle = {name: stored.sizes[name] // 2 for name in horizontal}  # A swath has many times.
    attached = str(stored.attributes.get("coordinates", "")).split()

    def spans(item: StoredVariable) -> list[str]:
        return [name for name in item.sizes if name in stored.sizes and name not in horizontal]

    def applies(item: StoredVariable) -> bool:
        """Tell whether it has one value for each field, or one for each pixel of a lone field."""
        names = item.dimensions[: -1 if item.dtype == "S1" else None]
        if not all(stored.sizes.get(name) == item.sizes[name] > 0 for name in names):
            return False
        if not names:
            return item.name in attached or bool(re.fullmatch("(valid_)?time", item.name.lower()))
        return not (spans(item) and middle.keys() & names)

    def rank(item: StoredVariable) -> tuple:
        named = "valid" in item.name.lower(), item.name in stored.sizes
        return len(spans(item)), *named, item.text("standard_name") == "time"

    items = sorted(filter(applies, stored.nearby.values()), key=rank, reverse=True)
    timed = (item for item in items if _is_dated(item) or "time" in item.name.lower())
    texts = {item: _texts(item, middle) for item in timed}
    dated = [item for item, text in texts.items() if any(re.match(_DATE, t) for t in text.flat)]
    all_starts = [item for item in dated if _is_a(item, "forecast_reference_time", _STARTS)]
    start = next(iter(all_starts), None)
    valid = next((item for item in dated if item not in all_starts), None)
    if valid and not start and "valid" in valid.name.lower():
        start = next((item for item in dated if item.name.lower() == "time"), None)
    leads = (item for item in items if _is_a(item, "forecast_period", _LEAD_TIMES))
    lead = next((i for i in leads if i.dtype.kind == "m" or seconds(i.text("units"))), None)
    if valid and start and not set(spans(start)) <= set(spans(valid)):
        valid = None  # It cannot be the time of every field.
    used = [valid] if valid else [start, lead] if start else []
    dimensions = tuple(n for n in stored.sizes if any(item and n in spans(item) for item in used))

    def spread(item: StoredVariable, values: np.ndarray) -> np.ndarray:
        """Broadcast a coordinate's values over all the dimensions of time."""
        sizes = {name: stored.sizes[name] for name in dimensions}
        return xr.Variable(spans(item), values).set_dims(sizes).to_numpy()

    unknown = np.full([stored.sizes[name] for name in dimensions], "")
    starts = spread(start, texts[start]) if start else unknown
    if valid or not (start and lead):
        return TimeAxis(dimensions, spread(valid, texts[valid]) if valid else unknown, starts)
    if lead.dtype.kind == "m":
        lead_s = lead.read(middle) / np.timedelta64(1, "s")
    else:
        lead_s = lead.values(middle) * seconds(lead.text("units"))
    calendar = start.text("calendar") or "standard"
    later = np.vectorize(lambda at, s: _dates(s, f"seconds since {at}", calendar).item(), "O")
    return TimeAxis(dimensions, later(starts, spread(lead, lead_s)).astype(str), starts)


def choose_steps(
    stored: StoredVariable, horizontal: tuple[str, str], settings: RasterSettings, static: bool
) -> Step:
    """Choose one field by the user's ``time`` and ``select``, or ask if that leaves several.

    A ``static`` field needs no time, unless it changes.
    """
    axis, others = time_axis(stored, horizontal), [n for n in stored.sizes if n not in horizontal]
    times = [name for name in others if is_time(stored, name)] or list(axis.dimensions)
    main = max(times, key=stored.sizes.__getitem__, default=None)
    wanted = _selection(stored, others, settings)
    time = settings.time
    if time is None and main and is_time(stored, main):
        time = wanted.pop(main, None)
    options = _selected_indices(stored, others, wanted)
    notes = () if time is None else _keep_time(stored, axis, main, time, options)

    chosen: dict[str, int] = {}
    index: int | None
    for name in sorted(others, key=lambda name: (name == _STREAM, name == main)):
        timed = name in (*times, *axis.dimensions)
        if len(options[name]) == 1 or (static and timed and _is_steady(stored, name, horizontal)):
            index = options[name][0]
        elif name == _STREAM:
            steps = (_coarse(stored, horizontal, chosen | {name: n}) for n in options[name])
            index = next((n for n, step in enumerate(steps) if np.isfinite(step).any()), None)
        else:
            index = _usual_step(stored, name)
        if index is None:
            if time is None and name in (main, *axis.dimensions):
                advice = _offer_times(axis, main, options)
            else:
                advice = _offer(stored, name, options[name], wanted)
            count = stored.sizes[name]
            raise InputError(
                f"{stored.name}, with {count} steps along {name}, needs a choice; {advice}"
            )
        chosen[name] = index
    valid_time = str(axis.valid[tuple(chosen[name] for name in axis.dimensions)])
    return Step(chosen, valid_time or None, notes)


def valid_times(
    stored: StoredVariable, horizontal: tuple[str, str], settings: RasterSettings
) -> list[str]:
    """List the distinct valid times that the user's ``select`` leaves.

    Forecasts from several starts that are valid at one time need a choice, and give none.
    """
    axis, others = time_axis(stored, horizontal), [n for n in stored.sizes if n not in horizontal]
    options = _selected_indices(stored, others, _selection(stored, others, settings))
    valid = np.asarray(axis.valid[np.ix_(*(options[name] for name in axis.dimensions))])
    dates, counts = np.unique(valid[valid != ""], return_counts=True)
    return [] if valid.squeeze().ndim > 1 and (counts > 1).any() else dates.tolist()


def date_s(date: Any) -> float | None:
    """Convert an ISO 8601 date, in UTC unless it has a zone, to seconds since 1970 or None."""
    try:
        moment = datetime.datetime.fromisoformat(str(date).strip().upper())
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()


def level_of(stored: StoredVariable, fixed: Window | None = None) -> Level | None:
    """Return the level that a variable's vertical coordinate gives, at the chosen or usual step."""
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


def _selection(
    stored: StoredVariable, others: list[str], settings: RasterSettings
) -> dict[str, Any]:
    """Return the user's ``select``, by the dimensions' names as the file spells them."""
    wanted: dict[str, Any] = {}
    for key, value in settings.select:
        if not (matches := [name for name in others if name.lower() == key.lower()]):
            advice = suggestion(key, others) if others else "remove it"
            raise InputError(
                f"{spelled('select')}: {stored.name} has no dimension {key!r}; {advice}"
            )
        wanted[matches[0]] = value
    return wanted


def _selected_indices(
    stored: StoredVariable, others: list[str], wanted: dict[str, Any]
) -> dict[str, list[int]]:
    """Return the indices that a selection leaves along each dimension."""
    options = {name: list(range(stored.sizes[name])) for name in others}
    for name, value in wanted.items():
        if (index := _find(value, _labels(stored, name), is_time(stored, name))) is None:
            advice = _offer(stored, name, options[name], wanted)
            raise InputError(f"{stored.name} has no {name} {value!r}; {advice}")
        options[name] = [index]
    return options


def _keep_time(
    stored: StoredVariable,
    axis: TimeAxis,
    main: str | None,
    time: Any,
    options: dict[str, list[int]],
) -> tuple[str, ...]:
    """Narrow ``options``, the indices that remain along each dimension, to the user's time."""
    window = np.ix_(*(options[name] for name in axis.dimensions))
    valid, start = np.asarray(axis.valid[window]), np.asarray(axis.start[window])
    is_valid, is_start = on_date(time, valid), on_date(time, start)
    if (found := is_valid if is_valid.any() else is_start).any():
        places = np.argwhere(found)[: 1 if found.ndim == 1 else None]
        for name, indices in zip(axis.dimensions, places.T, strict=True):
            options[name] = [options[name][index] for index in np.unique(indices)]
    elif main and (index := _find(time, _labels(stored, main), True)) is not None:
        options[main] = [index]
        return ()
    elif main:
        raise InputError(f"{stored.name} has no time {time!r}; {_offer_times(axis, main, options)}")
    else:
        held = f"is valid only at {valid}" if str(valid) else "has no time dimension"
        raise InputError(f"{stored.name} {held}; remove {spelled('time')}")
    if not is_valid.any():
        return (f"no field is valid at {time}, so the forecast that starts then is read",)
    if (is_start & ~is_valid).any():
        return (f"{time} is taken as the valid time, though a forecast also starts then",)
    return ()


def _offer_times(axis: TimeAxis, main: str | None, options: dict[str, list[int]]) -> str:
    window = np.ix_(*(options[name] for name in axis.dimensions))
    dates = [str(d) for d in np.unique(np.where(axis.valid == "", axis.start, axis.valid)[window])]
    steps = options[main] if main else []
    if not steps:
        return "it is empty, so write the file again"
    if main not in axis.dimensions:
        return advise("time", *steps)
    return f"{advise('time', *filter(None, dates))}, or a step from 0 to {steps[-1]}"


def _offer(
    stored: StoredVariable, dimension: str, indices: list[int], selected: dict[str, Any]
) -> str:
    if not indices:
        return "it is empty, so write the file again"
    labels = _labels(stored, dimension)
    if is_time(stored, dimension) and not re.match(_DATE, str(labels[0])):
        labels = list(range(len(labels)))
    return advise("select", *(selected | {dimension: labels[index]} for index in indices))


def _usual_step(stored: StoredVariable, dimension: str) -> int | None:
    """Return the step that needs no asking: a map's `all` look, the sea's surface, or 10 m."""
    if dimension == "look" and "all" in (looks := _labels(stored, dimension)):
        return looks.index("all")
    if (top := _top_of_the_sea(stored, dimension)) is not None:
        return top
    heights_m = _heights_m(stored, dimension)
    if heights_m is not None and _WIND_HEIGHT_M in heights_m:
        return heights_m.tolist().index(_WIND_HEIGHT_M)
    return None


def _top_of_the_sea(stored: StoredVariable, dimension: str) -> int | None:
    """Return the uppermost level along a dimension of depth, or of an ocean model's layers."""
    axis, name = stored.nearby.get(dimension), dimension.lower()
    standard = axis.text("standard_name") if axis else ""
    is_layer = name == "s_rho" or standard.startswith(("ocean_s_", "ocean_sigma"))
    if axis is None or not axis.is_numeric or len(axis.sizes) != 1 or not stored.sizes[dimension]:
        # ROMS numbers its layers from the bottom.
        return stored.sizes[dimension] - 1 if is_layer and stored.sizes[dimension] else None
    is_down = axis.text("positive") == "down" and length_m(axis.text("units"))
    if is_layer and axis.text("positive") != "down":
        return int(axis.values().argmax())
    is_depth = name.startswith("depth") or standard == "depth"
    return int(np.abs(axis.values()).argmin()) if is_layer or is_down or is_depth else None


def _heights_m(stored: StoredVariable, name: str) -> np.ndarray | None:
    axis = stored.nearby.get(name)
    if axis is None or not axis.is_numeric or len(axis.sizes) > 1 or 0 in axis.sizes.values():
        return None
    named = re.fullmatch(_HEIGHTS, name.lower()) or axis.text("standard_name") == "height"
    # A level without units could be anything, but a height is in metres.
    units = axis.text("units") or ("m" if name.lower().startswith("height") else "")
    if not (named or axis.text("axis") == "z") or (unit_m := length_m(units)) is None:
        return None
    return np.abs(axis.values().ravel()) * unit_m


def _coarse(stored: StoredVariable, horizontal: tuple[str, str], steps: Window) -> np.ndarray:
    """Read a thinned field, at the first step along any dimension that is not given."""
    strides = {n: slice(None, None, stored.sizes[n] // _COARSE_SIDE + 1) for n in horizontal}
    return stored.values({**dict.fromkeys(stored.sizes, 0), **strides, **steps})


def _is_steady(stored: StoredVariable, time: str, horizontal: tuple[str, str]) -> bool:
    """Tell whether a field is the same at its first, middle and last times."""
    count = stored.sizes[time]
    steps = [_coarse(stored, horizontal, {time: n}) for n in (0, count // 2, count - 1) if count]
    steps[1:] = [step for step in steps[1:] if np.isfinite(step).any()]
    return bool(steps) and all(np.array_equal(steps[0], step, equal_nan=True) for step in steps)


def _is_dated(axis: StoredVariable) -> bool:
    return axis.dtype.kind == "M" or " since " in axis.text("units")


def _is_a(item: StoredVariable, standard_name: str, names: str) -> bool:
    """Tell what a coordinate is by its standard name or, if it has none, by its name."""
    if said := item.text("standard_name"):
        return said == standard_name
    return bool(re.fullmatch(names, item.name.lower()))


def _labels(stored: StoredVariable, dimension: str) -> list:
    """Return what each step along a dimension is called: its coordinate, or else its index."""
    for name in (f"{dimension}_name", dimension):
        axis = stored.nearby.get(name)
        if axis and axis.dimensions[: -1 if axis.dtype == "S1" else None] == (dimension,):
            return _texts(axis).tolist()
    return list(range(stored.sizes[dimension]))


def _texts(item: StoredVariable, window: Window | None = None) -> np.ndarray:
    """Read a coordinate as text: dates in ISO 8601 to the second, and lead times in hours."""
    values = item.values(window) if item.is_numeric else item.read(window)
    if item.is_numeric:
        calendar = item.text("calendar") or "standard"
        dates = _dates(values, str(item.attributes.get("units")), calendar)
        return dates if (dates != "").any() else np.char.mod("%.7g", values)
    if values.dtype.kind == "M":
        return np.asarray(np.datetime_as_string(values + np.timedelta64(500, "ms"), "s"))
    if values.dtype.kind == "m":
        return np.char.mod("%.7g", values / np.timedelta64(1, "h"))
    if values.dtype == "S1" and values.ndim:
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.flat)
    tidied = [re.sub(f"^({_DATE})[_ ]", r"\1T", text.strip()) for text in texts]
    return np.array(tidied, str).reshape(values.shape)


def _dates(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Convert CF times to ISO 8601, with "" for any that is missing or is no time."""
    texts, known = np.full(np.shape(values), "", "U19"), np.isfinite(values)
    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        dates = netCDF4.num2date(np.asarray(values)[known], units, calendar)
        later = np.asarray(dates) + datetime.timedelta(seconds=0.5)
        texts[known] = [date.strftime("%Y-%m-%dT%H:%M:%S") for date in later]
    return texts


def on_date(wanted: Any, dates: np.ndarray) -> np.ndarray:
    """Mark the dates that the user means. A day alone means its only time, or else midnight."""
    text = str(wanted).strip().upper()
    with suppress(ValueError):  # It may be a step, or a date of another calendar.
        moment = datetime.datetime.fromisoformat(text)
        moment = moment.astimezone(datetime.UTC) if moment.tzinfo else moment
        same_day = np.char.startswith(dates, moment.strftime("%Y-%m-%d"))
        if len(text) <= 10 and np.unique(dates[same_day]).size == 1:
            return same_day
        return np.isin(dates, [text, moment.strftime("%Y-%m-%dT%H:%M:%S")])
    return np.asarray((dates == text) & (dates != ""))


def _find(wanted: int | float | str, labels: list, is_time: bool) -> int | None:
    """Return the index of a label. Along time, a small whole number is an index already."""
    text = str(wanted).strip()
    if is_time and text.isdecimal() and int(text) < len(labels):
        return int(text)
    spellings, texts = [text.lower()], np.array(labels, str)
    with suppress(ValueError):
        spellings.append(f"{float(text):.7g}")
    found = np.isin(np.char.lower(texts), spellings) | on_date(text, texts)
    return int(found.argmax()) if found.any() else None
