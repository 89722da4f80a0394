"""The keys that say how to read a raster, and the xarray object that may stand in for a file."""

import datetime
import glob
import hashlib
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    InstanceOf,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from scatsim.exceptions import InputError
from scatsim.files.inputs import note_input, source_files
from scatsim.files.settings import Settings, find_file

if TYPE_CHECKING:
    import xarray as xr

MAX_ARRAY_BYTES = 2**30
HIGHEST_WIND_M = 300  # The logarithmic wind profile does not hold above the surface layer.


def is_array(given: object) -> bool:
    """Tell whether an object is a DataArray or a Dataset, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(given, xarray.DataArray | xarray.Dataset)


class ArraySource:
    """A private copy of a user's DataArray or Dataset, which stands in for a file.

    It travels to the workers with the settings. Two are equal if their contents are.
    """

    def __init__(self, given: Any) -> None:
        for path in source_files(given):
            note_input(path)
        if hasattr(type(given), "to_dataset"):
            self.name = "array" if given.name is None else str(given.name)
            given = given.to_dataset(name="values" if self.name in given.coords else self.name)
        else:
            self.name = "dataset"
        if given.nbytes > MAX_ARRAY_BYTES:
            raise InputError(
                f"{self}: holds {given.nbytes / 2**30:.1f} GiB, and an array may hold "
                f"{MAX_ARRAY_BYTES / 2**30:g}; select the variables, time and area that you need, "
                "or write it with to_netcdf and name the file"
            )
        self.dataset: xr.Dataset = given.compute().copy(deep=True)
        self.dataset.set_close(None)
        self.digest = _digest(self.dataset)

    def __str__(self) -> str:
        return f"<{self.name}>"

    def __repr__(self) -> str:
        return f"<{self.name} in memory, sha256 {self.digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArraySource) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class SourceList(tuple[str | ArraySource, ...]):
    """Several files or arrays, which hold one field at different times."""

    def __str__(self) -> str:
        return f"{self[0]} and {len(self) - 1} more" if len(self) > 1 else str(*self)


def each_source(source: "str | Path | ArraySource | SourceList | None") -> SourceList:
    """The files or arrays that a ``path`` holds."""
    if isinstance(source, SourceList):
        return source
    return SourceList([] if source is None else [_path_or_array(source)])


def source_paths(source: "str | Path | ArraySource | SourceList | None") -> list[Path]:
    """The files that a ``path`` holds."""
    return [Path(each) for each in each_source(source) if isinstance(each, str)]


def find_sources(given: Any, folder: Path, label: str) -> Any:
    """Find the files that a name, a glob or a list of those means, relative to a folder.

    Anything else is returned as it is. ``label`` begins the messages.
    """
    if isinstance(given, list | tuple):
        found = (find_sources(each, folder, label) for each in given)
        return [each for one in found for each in (one if isinstance(one, list) else [one])]
    if not isinstance(given, str | os.PathLike):
        return given
    try:
        return find_file(os.fspath(given), folder, label)
    except InputError:
        if not (matches := glob_files(given, folder)):
            raise
    return [str(note_input(path.resolve())) for path in matches]


def glob_files(pattern: str | os.PathLike, folder: Path = Path()) -> list[Path]:
    """The files that fit a pattern with ``*``, ``?`` or ``[…]``, in order of name."""
    text = os.path.expanduser(os.fspath(pattern).strip().replace("\\", "/"))  # noqa: PTH111
    if not re.search(r"[*?[]", text) or "\0" in text:
        return []
    names = glob.glob(text, root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / name for name in sorted(names) if (folder / name).is_file()]


def _digest(dataset: "xr.Dataset") -> str:
    """Return the SHA-256 of everything in a dataset that a reader looks at."""
    total = hashlib.sha256(_attribute_bytes(dataset.attrs))
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        read = ("scale_factor", "add_offset", "grid_mapping", "coordinates")
        encoding = {key: variable.encoding[key] for key in read if key in variable.encoding}
        total.update(repr((name, name in dataset.coords, variable.sizes, variable.dtype)).encode())
        total.update(_attribute_bytes(variable.attrs) + _attribute_bytes(encoding))
        values = variable.to_numpy()
        values = values.astype(str) if values.dtype.kind == "O" else values
        total.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _attribute_bytes(attributes: dict[Any, Any]) -> bytes:
    plain = {
        str(key): str(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
        for key, value in attributes.items()
    }
    return repr(sorted(plain.items())).encode()


def _pairs(table: Any) -> Any:
    """Turn a table, or text such as ``"pol=VV, level=0"``, into (key, value) pairs."""
    if isinstance(table, Mapping):
        return tuple((key, _plain_label(value)) for key, value in table.items())
    table = [table] if isinstance(table, str) else table
    if isinstance(table, list | tuple) and all(isinstance(each, str) for each in table):
        if not all("=" in each for each in table):
            raise ValueError("needs KEY=VALUE, or a table written as { key = value, key = value }")
        items = (item for each in table for item in re.split(r",(?=[^,=]+=)", each))
        return tuple(tuple(part.strip() for part in item.split("=", 1)) for item in items)
    if not (
        isinstance(table, list | tuple) and all(isinstance(pair, list | tuple) for pair in table)
    ):
        raise ValueError("needs a table, written as { key = value, key = value }")
    return table


def _as_table(pairs: tuple) -> dict[str, Any]:
    return {str(key): value for key, value in pairs}


def _plain_label(step: Any) -> Any:
    if isinstance(step, np.datetime64):
        return np.datetime_as_string(step, "s")
    if isinstance(step, np.generic):
        return step.item()
    return step.isoformat() if isinstance(step, datetime.date) else step


def _path_or_array(given: Any) -> str | ArraySource:
    if is_array(given):
        return ArraySource(given)
    if isinstance(given, os.PathLike):
        return str(given)
    if not isinstance(given, str | ArraySource):
        raise ValueError(
            "needs a file's name, or an xarray DataArray or Dataset with coordinates, "
            f"not {type(given).__name__}"
        )
    return given


def _sources(given: Any) -> str | ArraySource | SourceList:
    if not isinstance(given, list | tuple):
        return _path_or_array(given)
    if not given:
        raise ValueError("is an empty list; name at least one file")
    sources = SourceList(dict.fromkeys(map(_path_or_array, given)))
    return sources if len(sources) > 1 else sources[0]


def _source_text(source: str | ArraySource | SourceList, info: Any) -> Any:
    if isinstance(source, SourceList):
        return [_source_text(each, info) for each in source]
    return repr(source) if info.mode == "json" and not isinstance(source, str) else source


def _crs_text(crs: Any) -> Any:
    if isinstance(crs, int | np.integer):
        return f"EPSG:{crs}"
    return crs.to_wkt() if hasattr(crs, "to_wkt") else crs


# Settings are hashable, so their inline tables are held as pairs.
TABLE = BeforeValidator(_pairs), PlainSerializer(_as_table)
Selection = Annotated[tuple[tuple[str, int | float | str], ...], *TABLE]
Source = Annotated[
    str | InstanceOf[ArraySource] | InstanceOf[SourceList],
    PlainValidator(_sources),
    PlainSerializer(_source_text),
]
RainUnits = Literal["mm/h", "mm/day", "mm/s", "m/s", "m/h", "in/h"]
Time = Annotated[int | str, BeforeValidator(_plain_label)]
Crs = Annotated[str, BeforeValidator(_crs_text)]

PATH_DESCRIPTION = (
    "A netCDF or GeoTIFF file, or an xarray object. A field that changes in time may lie in "
    "several files, given as a glob or a list."
)
_UNITS = "The units of the values, if the file gives none or the wrong ones."


class RasterSettings(Settings):
    """The keys that pick one two-dimensional field out of a file or an array."""

    path: Source | None = Field(None, description=PATH_DESCRIPTION)
    variable: str | int | None = Field(
        None, description="The field, if several fit: a name, `group/name`, or a band from 1."
    )
    time: Time | None = Field(
        None,
        description="The valid time, in UTC unless it has a zone, or a step counted from 0. A time "
        "between steps is interpolated. Without it, dated steps follow a dated orbit.",
    )
    select: Selection = Field(
        (), description='The value or index along other dimensions, as in `{ pol = "VV" }`.'
    )
    crs: Crs | None = Field(
        None, description="An EPSG code, PROJ string or WKT that replaces the file's projection."
    )
    nodata: float | None = Field(None, description="A value, after unpacking, that marks gaps.")


class Sigma0File(RasterSettings):
    """The keys of a raster of σ⁰."""

    units: Literal["dB", "linear"] | None = Field(None, description=_UNITS)


class RainFile(RasterSettings):
    """The keys of a raster of rain rate."""

    units: RainUnits | None = Field(None, description=_UNITS)


class IceFile(RasterSettings):
    """The keys of a raster of sea-ice concentration."""

    units: Literal["%", "1"] | None = Field(None, description=_UNITS)


class Coastline(RasterSettings):
    """A land mask from a file or, without ``path``, the whole Earth's shoreline."""

    path: Source | None = Field(None, description="A netCDF or GeoTIFF file, or an xarray object.")
    time: Time | None = Field(
        None, description="The valid time, in UTC unless it has a zone, or a step counted from 0."
    )
    mask_marks: Literal["land", "sea"] | None = Field(
        None, description="What 1 stands for in the mask, if the file does not say."
    )
    land_values: tuple[float, ...] = Field((), description="The codes in the mask that are land.")

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if self.mask_marks and self.land_values:
            raise ValueError("give either mask_marks or land_values; remove one")
        return self


class WindFile(RasterSettings):
    """The keys of a raster of wind, which holds two components or a speed and a direction."""

    u: str | int | None = Field(None, description="The variable of the eastward or x component.")
    v: str | int | None = Field(None, description="The variable of the northward or y component.")
    speed: str | int | None = Field(None, description="The variable of the wind's speed.")
    direction: str | int | None = Field(None, description="The variable of the wind's direction.")
    units: Literal["m/s", "knots", "km/h", "mph"] | None = Field(None, description=_UNITS)
    convention: Literal["from", "towards"] | None = Field(
        None, description="Whether the wind blows from or towards its direction."
    )
    relative_to: Literal["north", "grid"] | None = Field(
        None, description="Whether the wind is measured against north or the grid's own axes."
    )
    height_m: float | None = Field(
        None, ge=0.5, le=HIGHEST_WIND_M, description="The wind's height above the sea, in m."
    )

    @model_validator(mode="after")
    def _whole_pair(self) -> Self:
        names = {key for key in ("u", "v", "speed", "direction") if getattr(self, key) is not None}
        if self.variable is not None or names not in (set(), {"u", "v"}, {"speed", "direction"}):
            raise ValueError("name the wind's variables with u and v, or with speed and direction")
        return self
