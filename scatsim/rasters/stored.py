"""The variables of a netCDF file or an xarray Dataset, read in one way by windows."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.netcdf import netcdf_file
from scatsim.rasters.band import Packing, Screen, decode_values
from scatsim.rasters.units import numbers

Window = Mapping[str, int | slice]  # A dimension that it leaves out is read whole.

_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_SAMPLE_SIDE = 256


@dataclass(frozen=True, eq=False)
class StoredVariable:
    """A variable whose values are read on demand. The names of its attributes are in lower case.

    Attributes
    ----------
    path
        Its name, after those of its groups.
    fetch
        Reads the numbers at a tuple of indices, without decoding them.
    packing
        How its file stores it, even if xarray has unpacked it already.
    nearby
        The other variables by name. Its own group's hide those of the groups around it.
    """

    path: str
    sizes: dict[str, int]
    dtype: np.dtype
    attributes: dict[str, Any]
    file_attributes: dict[str, Any]
    fetch: Callable[[tuple], np.ndarray]
    packing: Packing
    nearby: dict[str, "StoredVariable"] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iufb"

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip().lower()

    def read(self, window: Window | None = None) -> np.ndarray:
        return self.fetch(tuple((window or {}).get(name, slice(None)) for name in self.sizes))

    def decode(self, window: Window | None = None) -> np.ndarray:
        """Return unpacked float64 values, with NaN for those that the file marks as missing."""
        values = decode_values(self.read(window), self.attributes)
        missing = numbers(self.attributes.get("missing_value"))
        return np.where(self.packing.matches(values, self._unsigned(missing)), np.nan, values)

    def values(self, window: Window | None = None) -> np.ndarray:
        """Return decoded values, with NaN also for those that cannot be data."""
        return self.screen(self.decode(window))

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.packing, "_fillvalue" in self.attributes, self._valid_range())

    def _unsigned(self, stored_numbers: list) -> list:
        """Undo the wrapping of unsigned numbers that an attribute holds as signed ones."""
        dtype = self.packing.dtype
        return [
            n + 256**dtype.itemsize if n < 0 and dtype.kind == "u" else n for n in stored_numbers
        ]

    def _valid_range(self) -> tuple[float, float]:
        """Return the declared range in unpacked units.

        CF gives it in stored numbers, but files give either. Integers are taken as stored, and
        floats as unpacked, unless that rejects most of a sample that the other reading keeps.
        """
        given = [numbers(self.attributes.get(key)) for key in _RANGE_KEYS]
        if not any(given):
            return -np.inf, np.inf
        ends = (given[1] or [-np.inf])[0], (given[2] or [np.inf])[0]
        low, high = given[0][:2] if len(given[0]) > 1 else ends
        dtype, scale, offset = self.packing
        as_given, half_step = (low, high), 0.5 * (dtype.kind in "iu")
        if half_step and ((dtype.kind == "u" and self.dtype.kind == "i") or high < 0 <= low):
            low, high = (n + 256**dtype.itemsize if n < 0 else n for n in (low, high))
        if scale == 1 and offset == 0:
            return low, high
        low, high = sorted(float(n) * scale + offset for n in (low - half_step, high + half_step))
        in_floats = any(isinstance(n, np.floating) for each in given for n in each)
        packed = low, high
        likely, other = (
            (as_given, packed)
            if in_floats and (half_step or "scale_factor" not in self.attributes)
            else (packed, as_given)
        )
        sample = self._sample()
        kept, kept_by_other = (((sample >= a) & (sample <= b)).sum() for a, b in (likely, other))
        return other if kept < 0.5 * sample.size and kept_by_other > 0.95 * sample.size else likely

    def _sample(self) -> np.ndarray:
        """Return the known values in a window at the middle of the variable."""
        window: dict[str, int | slice] = {}
        for name, size in self.sizes.items():
            side = _SAMPLE_SIDE if name in self.dimensions[-2:] else 4
            window[name] = slice(first := max(0, (size - side) // 2), min(size, first + side))
        values = Screen(self.packing, "_fillvalue" in self.attributes)(self.decode(window))
        return values[np.isfinite(values)]


def file_variables(path: Path) -> list[StoredVariable]:
    """List the variables in all the groups of a netCDF file, without reading their values."""
    with _opened(path) as dataset:
        everything = list(_walk(dataset))
        # netcdf-c reads the missing end of a classic file as zeros, without complaint.
        if dataset.file_format.startswith("NETCDF3"):
            needed = sum(int(each.size) * each.dtype.itemsize for each in everything)
            if path.stat().st_size < needed:
                raise _damaged(path, f"its values need {needed:,} bytes")
        return _linked([_of_file(each, path) for each in everything])


def dataset_variables(dataset: xr.Dataset, label: str) -> list[StoredVariable]:
    """List a dataset's variables. Values are read only on demand, so the dataset may be lazy."""
    return _linked([_of_dataset(dataset, name, label) for name in dataset.variables])


def valid_range(dataset: xr.Dataset, name: str, label: str) -> tuple[float, float]:
    """Return the limits that a variable declares, in the units that xarray gives it in."""
    return _of_dataset(dataset, name, label).screen.valid_range


def _linked(variables: list[StoredVariable]) -> list[StoredVariable]:
    """Fill in the ``nearby`` of each variable."""

    def distance(one: StoredVariable, other: StoredVariable) -> tuple[bool, int]:
        group, other_group = (each.path.removesuffix(each.name) for each in (one, other))
        return not group.startswith(other_group), abs(len(group) - len(other_group))

    for stored in variables:
        nearest_last = sorted(variables, key=partial(distance, stored), reverse=True)
        stored.nearby.update({other.name: other for other in nearest_last})
    return variables


def _of_file(variable: netCDF4.Variable, path: Path) -> StoredVariable:
    name = f"{variable.group().path}/{variable.name}".lstrip("/")
    groups = [variable.group()]
    while groups[0].parent is not None:
        groups.insert(0, groups[0].parent)

    def fetch(window: tuple) -> np.ndarray:
        with _opened(path) as dataset:
            return np.asarray(dataset[name][window or ...])

    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
    own = _lowered(variable.__dict__)
    inherited = {key: value for group in groups for key, value in _lowered(group.__dict__).items()}
    return StoredVariable(name, sizes, dtype, own, inherited, fetch, Packing.of(dtype, own))


def _of_dataset(dataset: xr.Dataset, name: Any, label: str) -> StoredVariable:
    variable = dataset.variables[name]
    attributes, encoding = _lowered(variable.attrs), variable.encoding
    if "grid_mapping" in encoding:
        attributes.setdefault("grid_mapping", encoding["grid_mapping"])
    attributes.setdefault(
        "coordinates", encoding.get("coordinates") or " ".join(map(str, dataset.coords))
    )
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)
    packing = Packing.of(dtype, attributes)
    if dtype.kind == "f" and "scale_factor" not in attributes:
        if "dtype" in encoding:  # xarray has unpacked the values, but not their valid range.
            packing = Packing.of(encoding["dtype"], _lowered(encoding))
            attributes |= {} if encoding.get("_FillValue") is None else {"_fillvalue": np.nan}
        else:  # Arithmetic has dropped the packing that would make sense of an integer range.
            whole = [
                k
                for k in _RANGE_KEYS
                if k in attributes and np.ravel(attributes[k]).dtype.kind in "iu"
            ]
            attributes = {key: value for key, value in attributes.items() if key not in whole}

    def fetch(window: tuple) -> np.ndarray:
        try:
            return variable.to_base_variable()[window].compute(scheduler="synchronous").to_numpy()
        except (OSError, RuntimeError) as error:
            raise _damaged(label, error) from None

    sizes = {str(key): size for key, size in variable.sizes.items()}
    return StoredVariable(
        str(name), sizes, dtype, attributes, _lowered(dataset.attrs), fetch, packing
    )


def _lowered(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in attributes.items()}


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    with netcdf_file(path) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        yield dataset


def _damaged(label: object, reason: object) -> InputError:
    return InputError(
        f"{label}: is truncated, damaged or not netCDF ({reason}); copy or write it again"
    )


def _walk(group: netCDF4.Dataset) -> Iterator[netCDF4.Variable]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from _walk(inner)
