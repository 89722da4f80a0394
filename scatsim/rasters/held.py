"""An xarray object that stands in for a file."""

import hashlib
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.inputs import files_behind, note_input

if TYPE_CHECKING:
    import xarray as xr

MAX_HELD_BYTES = 2**30


def is_array(given: object) -> bool:
    """Whether it is a DataArray or a Dataset. Settings load without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(given, xarray.DataArray | xarray.Dataset)


class HeldArray:
    """A private copy in memory, known by its contents. It travels to workers with the settings."""

    def __init__(self, given: Any) -> None:
        from scatsim.files.netcdf import NETCDF_LOCK

        for path in files_behind(given):
            note_input(path)
        if hasattr(type(given), "to_dataset"):
            self.name = "array" if given.name is None else str(given.name)
            given = given.to_dataset(name="values" if self.name in given.coords else self.name)
        else:
            self.name = "dataset"
        if given.nbytes > MAX_HELD_BYTES:
            raise InputError(
                f"{self}: holds {given.nbytes / 2**30:.1f} GiB, and an array may hold "
                f"{MAX_HELD_BYTES / 2**30:g}; select the variables, time and area that you need, "
                "or write it with to_netcdf and name the file"
            )
        # No lock: what computes a lazy array may be other threads that need it.
        if any(variable.chunks for variable in given.variables.values()):
            given = given.compute()
        with NETCDF_LOCK:
            self.dataset: xr.Dataset = given.compute().copy(deep=True)
        self.dataset.set_close(None)
        self.digest = _digest(self.dataset)

    def __str__(self) -> str:
        return f"<{self.name}>"

    def __repr__(self) -> str:
        return f"<{self.name} in memory, sha256 {self.digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeldArray) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def _digest(dataset: "xr.Dataset") -> str:
    total = hashlib.sha256(_text(dataset.attrs))
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        read = ("scale_factor", "add_offset", "grid_mapping", "coordinates")
        encoding = {key: variable.encoding[key] for key in read if key in variable.encoding}
        total.update(repr((name, name in dataset.coords, variable.sizes, variable.dtype)).encode())
        total.update(_text(variable.attrs) + _text(encoding))
        values = variable.to_numpy()
        values = values.astype(str) if values.dtype.kind == "O" else values
        total.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _text(attributes: dict[Any, Any]) -> bytes:
    plain = {
        str(key): str(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
        for key, value in attributes.items()
    }
    return repr(sorted(plain.items())).encode()
