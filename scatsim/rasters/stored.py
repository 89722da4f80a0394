"""The variables of a netCDF file or an xarray Dataset, in one form."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK, netcdf_file
from scatsim.rasters.band import customary_fills, unpack

Window = Mapping[str, int | slice]  # Dimensions that it leaves out are read whole.

_LIMITS = ("valid_range", "valid_min", "valid_max")
_SAMPLE_SIDE = 256


class Packing(NamedTuple):
    dtype: np.dtype
    scale: float
    offset: float


@dataclass(frozen=True, eq=False)
class Stored:
    """A variable as it is stored. The names of attributes are in lower case."""

    path: str  # Its name, after those of its groups.
    sizes: dict[str, int]
    dtype: np.dtype
    attributes: dict[str, Any]
    file_attributes: dict[str, Any]
    fetch: Callable[[tuple], np.ndarray]
    undone: Packing | None = None  # That of its file, where xarray has unpacked it.
    # The variables of its group, then of those above it, then of those beside it.
    nearby: dict[str, "Stored"] = field(default_factory=dict, repr=False)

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

    def values(self, window: Window | None = None) -> np.ndarray:
        """Unpacked float64 values, with NaN for those missing or outside the valid range."""
        values, (low, high) = self._unpacked(window), self.valid_range
        values[(values < low) | (values > high)] = np.nan
        return values

    @property
    def _packing(self) -> Packing:
        scale, offset = (numbers(self.attributes.get(k)) for k in ("scale_factor", "add_offset"))
        return Packing(self.dtype, float((scale or [1])[0]), float((offset or [0])[0]))

    def _unpacked(self, window: Window | None) -> np.ndarray:
        said, packed = self.attributes, self.read(window)
        fills = [*numbers(said.get("_fillvalue")), *numbers(said.get("missing_value"))]
        if self.text("_unsigned") == "true" and packed.dtype.kind == "i":
            packed = packed.view(packed.dtype.str.replace("i", "u"))
            fills = [n + 256**packed.itemsize if n < 0 else n for n in fills]
        if "_fillvalue" not in said:
            fills += customary_fills(packed.dtype)
        values = unpack(packed, fills, self._packing.scale, self._packing.offset)
        if self.undone and "_fillvalue" not in said:
            dtype, scale, offset = self.undone
            for fill in customary_fills(dtype):
                values[np.abs(values - (fill * scale + offset)) < abs(scale) / 2] = np.nan
        return values

    @cached_property
    def valid_range(self) -> tuple[float, float]:
        """After unpacking. CF gives it before, but files do either, in numbers of either type."""
        given = [numbers(self.attributes.get(key)) for key in _LIMITS]
        if not any(given):
            return -np.inf, np.inf
        ends = (given[1] or [-np.inf])[0], (given[2] or [np.inf])[0]
        low, high = given[0][:2] if len(given[0]) > 1 else ends
        dtype, scale, offset = self.undone or self._packing
        real, slack = (low, high), 0.5 * (dtype.kind in "iu")
        if slack and (self.text("_unsigned") == "true" or high < 0 <= low):
            low, high = (n + 256**dtype.itemsize if n < 0 else n for n in (low, high))
        if scale == 1 and offset == 0:
            return low, high
        low, high = sorted(float(n) * scale + offset for n in (low - slack, high + slack))
        in_floats = any(isinstance(n, np.floating) for each in given for n in each)
        packed = low, high
        likely, other = (real, packed) if in_floats and (slack or self.undone) else (packed, real)
        sample = self._sample()
        kept, else_kept = (((sample >= a) & (sample <= b)).sum() for a, b in (likely, other))
        return other if kept < 0.5 * sample.size and else_kept > 0.95 * sample.size else likely

    def _sample(self) -> np.ndarray:
        """The known values in a window at the middle, which is the same whatever is being read."""
        window: dict[str, int | slice] = {}
        for name, size in self.sizes.items():
            side = _SAMPLE_SIDE if name in self.dimensions[-2:] else 4
            window[name] = slice(first := max(0, (size - side) // 2), min(size, first + side))
        values = self._unpacked(window)
        return values[np.isfinite(values)]


def numbers(attribute: Any) -> list:
    """The numbers in an attribute, which may have been written as text."""
    found = np.ravel([] if attribute is None else attribute)
    if found.dtype.kind not in "iufb":
        texts = re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", " ".join(map(str, found)))
        return [np.float64(text) for text in texts]
    return [number if isinstance(number, np.floating) else int(number) for number in found]


def file_variables(path: Path) -> list[Stored]:
    with _opened(path) as dataset:
        everything = list(_walk(dataset))
        # netcdf-c reads the missing end of a classic file as zeros, without complaint.
        if dataset.file_format.startswith("NETCDF3"):
            needed = sum(int(each.size) * each.dtype.itemsize for each in everything)
            if path.stat().st_size < needed:
                raise _damaged(path, f"its values need {needed:,} bytes")
        return _linked([_of_file(each, path) for each in everything])


def dataset_variables(dataset: xr.Dataset, label: str) -> list[Stored]:
    """Values are read only as they are asked for, so the dataset may be lazy."""
    return _linked([_of_dataset(dataset, name, label) for name in dataset.variables])


def valid_range(dataset: xr.Dataset, name: str, label: str) -> tuple[float, float]:
    """The limits that a variable declares, in the units that xarray gives it in."""
    return _of_dataset(dataset, name, label).valid_range


def _linked(variables: list[Stored]) -> list[Stored]:
    def remoteness(one: Stored, other: Stored) -> tuple[bool, int]:
        group, other_group = (each.path.removesuffix(each.name) for each in (one, other))
        return not group.startswith(other_group), abs(len(group) - len(other_group))

    for stored in variables:
        nearest_last = sorted(variables, key=partial(remoteness, stored), reverse=True)
        stored.nearby.update({other.name: other for other in nearest_last})
    return variables


def _of_file(variable: netCDF4.Variable, path: Path) -> Stored:
    name = f"{variable.group().path}/{variable.name}".lstrip("/")
    groups = [variable.group()]
    while groups[0].parent is not None:
        groups.insert(0, groups[0].parent)

    def fetch(window: tuple) -> np.ndarray:
        with _opened(path) as dataset:
            return np.asarray(dataset[name][window or ...])

    return Stored(
        name,
        dict(zip(variable.dimensions, variable.shape, strict=True)),
        variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object),
        _lowered(variable.__dict__),
        {key: value for group in groups for key, value in _lowered(group.__dict__).items()},
        fetch,
    )


def _of_dataset(dataset: xr.Dataset, name: Any, label: str) -> Stored:
    variable = dataset.variables[name]
    said, encoding = _lowered(variable.attrs), variable.encoding
    if "grid_mapping" in encoding:
        said.setdefault("grid_mapping", encoding["grid_mapping"])
    said.setdefault(
        "coordinates", encoding.get("coordinates") or " ".join(map(str, dataset.coords))
    )
    # xarray unpacks the values, but leaves their limits packed.
    undone = None
    if variable.dtype.kind == "f" and "scale_factor" not in said:
        if "dtype" in encoding:
            scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
            undone = Packing(np.dtype(encoding["dtype"]), float(scale), float(offset))
            said |= {} if encoding.get("_FillValue") is None else {"_fillvalue": np.nan}
            said.setdefault("_unsigned", encoding.get("_Unsigned", ""))
        else:  # Arithmetic has dropped what would make sense of them.
            whole = [k for k in _LIMITS if k in said and np.ravel(said[k]).dtype.kind in "iu"]
            said = {key: value for key, value in said.items() if key not in whole}

    def fetch(window: tuple) -> np.ndarray:
        try:
            with NETCDF_LOCK:
                return (
                    variable.to_base_variable()[window].compute(scheduler="synchronous").to_numpy()
                )
        except (OSError, RuntimeError) as error:
            raise _damaged(label, error) from None

    sizes = {str(key): size for key, size in variable.sizes.items()}
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)
    return Stored(str(name), sizes, dtype, said, _lowered(dataset.attrs), fetch, undone)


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
