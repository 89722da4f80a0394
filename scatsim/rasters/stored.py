"""The variables of a netCDF file or an xarray Dataset, in one form."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK, netcdf_file
from scatsim.rasters.band import customary_fills, unpack

Window = Mapping[str, int | slice]  # Dimensions that it leaves out are read whole.

_LIMITS = ("valid_range", "valid_min", "valid_max")


@dataclass(frozen=True, eq=False)
class Stored:
    """A variable as it is stored. The names of attributes are in lower case."""

    path: str  # Its name, after those of its groups.
    sizes: dict[str, int]
    dtype: np.dtype
    attributes: dict[str, Any]
    file_attributes: dict[str, Any]
    fetch: Callable[[tuple], np.ndarray]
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
        said, packed = self.attributes, self.read(window)
        fills = [*numbers(said.get("_fillvalue")), *numbers(said.get("missing_value"))]
        limits = numbers(said.get("valid_range"))[:2]
        if len(limits) < 2:
            low, high = numbers(said.get("valid_min")), numbers(said.get("valid_max"))
            limits = [*(low or [-np.inf])[:1], *(high or [np.inf])[:1]]
        if self.text("_unsigned") == "true" and packed.dtype.kind == "i":
            packed, span = packed.view(packed.dtype.str.replace("i", "u")), 256**packed.itemsize
            fills, limits = ([n + span if n < 0 else n for n in group] for group in (fills, limits))
        if "_fillvalue" not in said:
            fills += customary_fills(packed.dtype)
        scale, offset = numbers(said.get("scale_factor")), numbers(said.get("add_offset"))
        unpacked = unpack(packed, fills, (scale or [1.0])[0], (offset or [0.0])[0])
        # CF puts limits in the stored type, but many files with packed integers give real ones.
        real = any(np.isfinite(limit) and isinstance(limit, np.floating) for limit in limits)
        limited = unpacked if real and packed.dtype.kind != "f" else packed
        unpacked[(limited < limits[0]) | (limited > limits[1])] = np.nan
        return unpacked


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
    for key in said.keys() & _LIMITS if "scale_factor" not in said else ():
        limits = np.ravel(said[key])
        if variable.dtype.kind == "f" and limits.dtype.kind in "iu":
            del said[key]
            if "dtype" in encoding and (scale := encoding.get("scale_factor", 1)) > 0:
                slack = {"valid_min": -0.5, "valid_max": 0.5}.get(key, np.array([-0.5, 0.5]))
                packed = np.dtype(encoding["dtype"]).kind in "iu"
                said[key] = (limits + slack * packed) * scale + encoding.get("add_offset", 0)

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
    return Stored(str(name), sizes, dtype, said, _lowered(dataset.attrs), fetch)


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
