"""Bands from netCDF files."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.files.settings import suggestion
from scatsim.rasters import cf
from scatsim.rasters.band import Band, Variable, as_field, listing
from scatsim.rasters.settings import RasterSettings


class NetcdfFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with _opened(path) as dataset:
            everything = list(_walk(dataset))
            _check_length(dataset, everything, path)
            bounds = {cf.attributes(stored).get("bounds") for stored in everything}
            self.variables = [
                Variable(_full_name(stored), cf.attributes(stored))
                for stored in everything
                if cf.is_field(stored) and stored.name not in bounds
            ]
        if not self.variables:
            raise InputError(
                f"{path}: holds no two-dimensional field; put the values on a grid or a swath"
            )

    def band(self, variable: Variable, settings: RasterSettings) -> Band:
        with _opened(self.path) as dataset:
            stored = dataset[variable.name]
            layout = cf.layout(stored, settings.crs, self.path)
            fixed = _choose_steps(stored, layout.dimensions, settings, self.path)
            if layout.locator is None:
                layout = cf.swath_layout(stored, layout, fixed, self.path)
            dimensions = stored.dimensions
        assert layout.locator is not None
        y, x = layout.dimensions

        def read(rows: slice, columns: slice) -> np.ndarray:
            down, across = layout.rows[rows], layout.columns[columns]
            values = np.empty((down.size, across.size))
            with _opened(self.path) as dataset:
                stored = dataset[variable.name]
                for i, from_rows in _runs(down):
                    for j, from_columns in _runs(across):
                        window = fixed | {y: from_rows, x: from_columns}
                        part = cf.values(stored, tuple(window[name] for name in dimensions))
                        part = part.T if dimensions.index(x) < dimensions.index(y) else part
                        values[np.ix_(i, j)] = part
            return as_field(values, settings.nodata)

        return Band(variable, layout.locator, read)


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        with NETCDF_LOCK, netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset
    except (OSError, RuntimeError) as error:
        raise _damaged(path, getattr(error, "strerror", None) or error) from None


def _damaged(path: Path, reason: object) -> InputError:
    return InputError(
        f"{path}: is truncated, damaged or not netCDF ({reason}); copy or write it again"
    )


def _check_length(dataset: netCDF4.Dataset, everything: list, path: Path) -> None:
    """netcdf-c reads the missing end of a classic file as zeros, without complaint."""
    if dataset.file_format.startswith("NETCDF3"):
        needed = sum(int(stored.size) * stored.dtype.itemsize for stored in everything)
        if path.stat().st_size < needed:
            raise _damaged(path, f"its values need {needed:,} bytes")


def _walk(group: netCDF4.Dataset) -> Iterator[netCDF4.Variable]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from _walk(inner)


def _full_name(stored: netCDF4.Variable) -> str:
    return f"{stored.group().path}/{stored.name}".lstrip("/")


def _runs(indices: np.ndarray) -> Iterator[tuple[np.ndarray, slice]]:
    """Indices as slices that can be read, each with the positions that its values go to."""
    order = np.argsort(indices)
    for run in np.split(order, np.flatnonzero(np.diff(indices[order]) > 1) + 1):
        yield run, slice(indices[run[0]], indices[run[-1]] + 1)


def _choose_steps(
    stored: netCDF4.Variable, horizontal: tuple[str, str], settings: RasterSettings, path: Path
) -> dict[str, Any]:
    """The index along each dimension that is not horizontal."""
    others = [name for name in stored.dimensions if name not in horizontal]
    sizes = dict(zip(stored.dimensions, stored.shape, strict=True))
    times = [name for name in others if cf.is_time(stored, name)]
    time = max(times, key=sizes.__getitem__, default=None)
    wanted: dict[str, Any] = {}
    for key, value in settings.select:
        if not (matches := [name for name in others if name.lower() == key.lower()]):
            mend = suggestion(key, others) if others else "remove it"
            raise InputError(f"{path}: select: {stored.name} has no dimension {key!r}; {mend}")
        wanted[matches[0]] = value
    if settings.time is not None:
        if time is None:
            raise InputError(f"{path}: time: {stored.name} has no time dimension; remove time")
        wanted[time] = settings.time

    chosen = {}
    for name in others:
        labels = cf.labels(stored, name)
        if name in wanted:
            index = _step(wanted[name], labels, name in times)
        elif name == "look" and "all" in labels:  # One of this product's own maps.
            index = labels.index("all")
        else:
            index = 0 if len(labels) == 1 else None
        if index is None:
            key = "time" if name == time else f"select = {{ {name} = … }}"
            found = f"has no {name} {wanted[name]!r}" if name in wanted else "needs a choice"
            by_number = f", or a step from 0 to {len(labels) - 1}" if name in times else ""
            raise InputError(
                f"{path}: {stored.name}, with {len(labels)} steps along {name}, {found}; "
                f"set {key} to one of {listing(labels)}{by_number}"
            )
        chosen[name] = index
    return chosen


def _step(wanted: int | float | str, labels: list, is_time: bool) -> int | None:
    text = str(wanted).strip()
    if is_time and text.isdecimal() and int(text) < len(labels):
        return int(text)
    if is_time:
        try:
            moment = datetime.datetime.fromisoformat(text.upper())
        except ValueError:
            return None
        moment = moment.astimezone(datetime.UTC) if moment.tzinfo else moment
        text = moment.strftime("%Y-%m-%dT%H:%M:%S")
        same_day = [i for i, label in enumerate(labels) if str(label).startswith(text[:10])]
        if len(str(wanted).strip()) <= 10 and len(same_day) == 1:
            return same_day[0]
    if not isinstance(wanted, str):
        text = f"{wanted:.7g}"
    return next((i for i, label in enumerate(labels) if str(label).lower() == text.lower()), None)
