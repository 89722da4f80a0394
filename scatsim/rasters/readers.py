"""The two kinds of raster, netCDF (or an xarray Dataset) and GeoTIFF, which both give bands."""

import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise, naming, spelled
from scatsim.rasters.band import Band, Packing, Screen, Variable, decode_values
from scatsim.rasters.coordinates import Coordinates, is_field
from scatsim.rasters.locate import AffineLocator, crs_text, x_period
from scatsim.rasters.projections import checked_crs, crs_advice, crs_name
from scatsim.rasters.settings import RasterSettings
from scatsim.rasters.steps import choose_steps, level_of, valid_times
from scatsim.rasters.stored import StoredVariable, Window, dataset_variables
from scatsim.rasters.units import numbers

_WARNINGS_LOCK = threading.Lock()  # The warning filters belong to the whole process.


class NetcdfRaster:
    """The fields of a netCDF file or an xarray Dataset."""

    def __init__(self, variables: list[StoredVariable], label: str) -> None:
        self.label = label
        bounds = {stored.text("bounds") for stored in variables}
        fields = (each for each in variables if is_field(each))
        self._stored = {each.path: each for each in fields if each.name.lower() not in bounds}
        self.variables = [
            Variable(name, each.attributes, each.file_attributes, each.dimensions, level_of(each))
            for name, each in self._stored.items()
        ]
        if not self.variables:
            raise InputError(
                f"{label}: holds no two-dimensional field; regrid the values to a grid or a swath"
            )

    def band(self, variable: Variable, settings: RasterSettings, static: bool = False) -> Band:
        stored = self._stored[variable.name]
        with naming(self.label):
            coordinates = Coordinates(stored)
            step = choose_steps(stored, coordinates.dimensions, settings, static)
            layout = coordinates.layout(settings.crs, step.indices)

        def decode(rows: slice, columns: slice) -> np.ndarray:
            down, across = layout.rows[rows], layout.columns[columns]
            return _gather(stored, step.indices, layout.dimensions, down, across)

        variable = replace(variable, level=level_of(stored, step.indices))
        on_axes = (layout.rows >= 0).sum() * (layout.columns >= 0).sum()
        off_axes = 1 - on_axes / math.prod(stored.sizes[name] for name in layout.dimensions)
        origin = layout.placed_by, step.valid_time, step.notes + layout.notes, off_axes
        return Band(variable, layout.locator, decode, stored.screen, settings.nodata, *origin)

    def valid_times(self, variable: Variable, settings: RasterSettings) -> list[str]:
        stored = self._stored[variable.name]
        with naming(self.label):
            return valid_times(stored, Coordinates(stored).dimensions, settings)


def unplaced_band(
    dataset: xr.Dataset, name: str, dimensions: tuple[str, str], label: str, nodata: float | None
) -> Band:
    """Make a band of a variable on the caller's own grid. Its locator has only a shape."""
    stored = next(each for each in dataset_variables(dataset, label) if each.name == name)
    y, x = dimensions

    def decode(rows: slice, columns: slice) -> np.ndarray:
        values = stored.decode({y: rows, x: columns})
        return values if stored.dimensions == dimensions else values.T

    locator = AffineLocator("", (stored.sizes[y], stored.sizes[x]), np.eye(2, 3), 0.0)
    variable = Variable(name, stored.attributes, stored.file_attributes)
    return Band(variable, locator, decode, stored.screen, nodata, "the map's own grid")


def _gather(
    stored: StoredVariable,
    fixed: Window,
    dimensions: tuple[str, str],
    down: np.ndarray,
    across: np.ndarray,
) -> np.ndarray:
    """Read the values at the file's indices ``down`` and ``across``, each (position, copy).

    A row or column that the file repeats has several copies, and the first with data is taken.
    """
    y, x = dimensions
    rows, columns = (np.union1d(indices, [-1]) for indices in (down, across))
    block: np.ndarray = np.full((rows.size, columns.size), np.nan)
    for to_rows, from_rows in _runs(rows):
        for to_columns, from_columns in _runs(columns):
            part = stored.decode({**fixed, y: from_rows, x: from_columns})
            transposed = stored.dimensions.index(x) < stored.dimensions.index(y)
            block[to_rows, to_columns] = part.T if transposed else part
    for axis, (held, wanted) in enumerate(((rows, down), (columns, across))):
        first, *copies = np.moveaxis(block.take(np.searchsorted(held, wanted.T), axis), axis, 0)
        for copy in copies:
            np.copyto(first, copy, where=np.isnan(stored.screen(first)) & ~np.isnan(copy))
        block = first
    return block


def _runs(indices: np.ndarray) -> list[tuple[slice, slice]]:
    """Split rising indices, after a first of −1, into runs: pairs of positions and indices."""
    starts = np.flatnonzero(np.diff(indices[1:], prepend=-2) > 1) + 1
    stops = [*starts[1:], indices.size] if starts.size else []
    return [
        (slice(start, stop), slice(int(indices[start]), int(indices[stop - 1]) + 1))
        for start, stop in zip(starts, stops, strict=True)
    ]


class GeotiffRaster:
    """The bands of a GeoTIFF file."""

    def __init__(self, path: Path) -> None:
        self.path, self.label = path, str(path)
        with _opened_geotiff(path) as file:
            self._shape, self._crs = file.shape, file.crs and file.crs.to_wkt()
            self._transform = file.transform
            bands = zip(file.indexes, file.colorinterp, strict=True)
            self.variables = [
                _geotiff_variable(file, n) for n, colour in bands if colour.name != "alpha"
            ]
            if any("complex" in kind for kind in file.dtypes):
                raise InputError(f"{path}: holds complex values; convert them to σ⁰ first")
        if self._transform.is_identity or self._transform.is_degenerate:
            raise InputError(
                f"{path}: has no geotransform to place it on the Earth; warp it to a map "
                "projection first, for example with gdalwarp"
            )

    def band(self, variable: Variable, settings: RasterSettings, static: bool = False) -> Band:
        with naming(self.label):
            if settings.time is not None or settings.select:
                raise InputError(
                    f"a GeoTIFF has bands, and no time or other dimension; remove "
                    f"{spelled('time')} and {spelled('select')}, and "
                    + advise("variable", variable.name)
                )
            if not (settings.crs or self._crs):
                raise InputError(f"has no projection; {crs_advice()}")
            crs = checked_crs(settings.crs or self._crs)
        # Axes are made to rise, as netCDF's are, so that both formats average the same blocks.
        to_map = np.array(tuple(self._transform)[:6]).reshape(2, 3)
        height, width = self._shape
        flip_x, flip_y = to_map[0, 0] < 0, to_map[1, 1] < 0
        for axis, flip, count in ((0, flip_x, width), (1, flip_y, height)):
            if flip:
                to_map[:, 2] += count * to_map[:, axis]
                to_map[:, axis] *= -1
        number = variable.attributes["band"]

        with _opened_geotiff(self.path) as file:
            packed = _packing_tags(file, number)
            screen = Screen(Packing.of(file.dtypes[number - 1], packed), file.nodata is not None)

        def decode(rows: slice, columns: slice) -> np.ndarray:
            window = _file_span(rows, height, flip_y), _file_span(columns, width, flip_x)
            with _opened_geotiff(self.path) as file:
                stored = file.read(number, window=window, masked=True)
            values = decode_values(stored.data, packed)
            gaps = screen.packing.matches(values, numbers(packed.get("missing_value")))
            values = np.where(gaps | np.ma.getmaskarray(stored), np.nan, values)
            return values[:: -1 if flip_y else 1, :: -1 if flip_x else 1]

        locator = AffineLocator(crs_text(crs), self._shape, to_map, x_period(crs))
        placed_by = f"its geotransform in {crs_name(crs)}"
        return Band(
            variable, locator, decode, screen, settings.nodata, placed_by, _grib_time(variable)
        )

    def valid_times(self, variable: Variable, settings: RasterSettings) -> list[str]:
        return [date] if (date := _grib_time(variable)) else []


def _packing_tags(file: Any, number: int) -> dict[str, Any]:
    """Return GDAL's packing as CF's attributes, or else those that a band kept from netCDF."""
    tags = {key.lower(): value for key, value in file.tags(number).items()}
    scale, offset = file.scales[number - 1], file.offsets[number - 1]
    if (scale, offset) == (1, 0) and "int" in file.dtypes[number - 1]:
        return tags
    return tags | {"scale_factor": scale, "add_offset": offset}


def _grib_time(variable: Variable) -> str | None:
    """Return the valid time that GDAL keeps from GRIB, where it is in seconds since 1970."""
    seconds = numbers(variable.attributes.get("grib_valid_time"))
    return str(np.datetime64(int(seconds[0]), "s")) if seconds else None


def _file_span(span: slice, count: int, flipped: bool) -> tuple[int, int]:
    return (count - span.stop, count - span.start) if flipped else (span.start, span.stop)


def _geotiff_variable(file: Any, number: int) -> Variable:
    tags = {key.lower(): value for key, value in (file.tags() | file.tags(number)).items()}
    if units := file.units[number - 1]:
        tags["units"] = units
    name = file.descriptions[number - 1]
    if "grib_comment" in tags:  # From GRIB, GDAL describes a band by its level alone.
        level = re.sub(r"[\[\]]", " ", name or "")
        tags = {"long_name": tags["grib_comment"], "level": level} | tags
    unique = name and file.descriptions.count(name) == 1
    return Variable(name if unique else f"band {number}", tags | {"band": number}, tags)


@contextmanager
def _opened_geotiff(path: Path) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{path}: reading GeoTIFF needs the geotiff extra: pip install 'scatsim[geotiff]'"
        ) from None
    try:
        with _WARNINGS_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path, driver="GTiff")
        with file:
            yield file
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path}: is truncated, damaged or not GeoTIFF ({error.__cause__ or error}); "
            "copy or write it again"
        ) from None
