"""Bands from netCDF files and xarray Datasets."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.rasters import cf
from scatsim.rasters.advice import naming
from scatsim.rasters.band import Band, Variable, as_field
from scatsim.rasters.locate import AffineLocator
from scatsim.rasters.settings import RasterSettings
from scatsim.rasters.steps import choose_steps, level_of
from scatsim.rasters.stored import Stored, Window, dataset_variables


class NetcdfRaster:
    def __init__(self, everything: list[Stored], label: str) -> None:
        self.label = label
        bounds = {stored.text("bounds") for stored in everything}
        fields = (each for each in everything if cf.is_field(each))
        self._stored = {each.path: each for each in fields if each.name.lower() not in bounds}
        self.variables = [
            Variable(name, each.attributes, each.file_attributes, each.dimensions, level_of(each))
            for name, each in self._stored.items()
        ]
        if not self.variables:
            raise InputError(
                f"{label}: holds no two-dimensional field; put the values on a grid or a swath"
            )

    def band(self, variable: Variable, settings: RasterSettings, static: bool = False) -> Band:
        stored = self._stored[variable.name]
        with naming(self.label):
            coordinates = cf.Coordinates(stored)
            fixed = choose_steps(stored, coordinates.dimensions, settings, static)
            layout = coordinates.layout(settings.crs, fixed)

        def read(rows: slice, columns: slice) -> np.ndarray:
            down, across = layout.rows[rows], layout.columns[columns]
            return _gather(stored, fixed, layout.dimensions, down, across, settings.nodata)

        variable = replace(variable, level=level_of(stored, fixed))
        return Band(variable, layout.locator, read, layout.notes)


def unplaced_band(
    dataset: xr.Dataset, name: str, dimensions: tuple[str, str], label: str, nodata: float | None
) -> Band:
    """A two-dimensional variable whose reader knows where it lies. Its locator has only a shape."""
    stored = next(each for each in dataset_variables(dataset, label) if each.name == name)
    y, x = dimensions

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = stored.values({y: rows, x: columns})
        return as_field(values if stored.dimensions == dimensions else values.T, nodata)

    locator = AffineLocator("", (stored.sizes[y], stored.sizes[x]), np.eye(2, 3), 0.0)
    return Band(Variable(name, stored.attributes, stored.file_attributes), locator, read)


def _gather(
    stored: Stored,
    fixed: Window,
    dimensions: tuple[str, str],
    down: np.ndarray,
    across: np.ndarray,
    nodata: float | None,
) -> np.ndarray:
    """The values at indices (position, copy). Each comes from the first copy that has one."""
    y, x = dimensions
    rows, columns = (np.union1d(indices, [-1]) for indices in (down, across))
    block: np.ndarray = np.full((rows.size, columns.size), np.nan, np.float32)
    for to_rows, from_rows in _runs(rows):
        for to_columns, from_columns in _runs(columns):
            part = stored.values({**fixed, y: from_rows, x: from_columns})
            turned = stored.dimensions.index(x) < stored.dimensions.index(y)
            block[to_rows, to_columns] = as_field(part.T if turned else part, nodata)
    for axis, (held, wanted) in enumerate(((rows, down), (columns, across))):
        first, *copies = np.moveaxis(block.take(np.searchsorted(held, wanted.T), axis), axis, 0)
        for copy in copies:
            np.copyto(first, copy, where=np.isnan(first))
        block = first
    return block


def _runs(indices: np.ndarray) -> list[tuple[slice, slice]]:
    """Rising indices after a first of −1, as runs: each one's positions, and its indices."""
    starts = np.flatnonzero(np.diff(indices[1:], prepend=-2) > 1) + 1
    stops = [*starts[1:], indices.size] if starts.size else []
    return [
        (slice(start, stop), slice(int(indices[start]), int(indices[stop - 1]) + 1))
        for start, stop in zip(starts, stops, strict=True)
    ]
