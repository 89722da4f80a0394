"""Land and sea, from a mask file or from the whole Earth's shoreline."""

import re
from functools import cache
from typing import Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.projection import LONLAT
from scatsim.geometry.view import View
from scatsim.rasters.band import Variable, choose_variable, open_raster
from scatsim.rasters.field import Field
from scatsim.rasters.locate import AffineLocator
from scatsim.rasters.settings import Coastline

_AVERAGE_M = 240.0
_GLOBAL_PER_DEGREE = 240  # The grid of roaring-landmask's bitmap.


class LandMask:
    """The shore is where the interpolated land fraction is a half, so it has no pixel steps."""

    def __init__(self, fraction: Field) -> None:
        self.fraction = fraction
        self.detail_m = min(max(fraction.spacing_m, _AVERAGE_M), 500.0)

    def is_land(self, view: View) -> np.ndarray:
        """False wherever the mask has no data."""
        return self.fraction.sample(view) >= 0.5


def open_coastline(settings: Coastline) -> LandMask:
    if settings.path is None:
        return _global_mask()
    file = open_raster(settings.path)
    band = file.band(choose_variable(file, settings.variable, "land|mask|lsm"), settings)
    marks = settings.mask_marks or _marks(band.variable, settings.path)
    whole = 100 if band.variable.units in ("%", "percent") else 1

    def read(rows: slice, columns: slice) -> np.ndarray:
        fraction = np.clip(band.read(rows, columns) / whole, 0, 1)
        return fraction if marks == "land" else 1 - fraction

    return LandMask(Field(band.locator, read, _AVERAGE_M, linear=True))


def _marks(variable: Variable, path: str) -> str:
    """A mask marks land, unless it is named for the water alone: then only its user knows."""
    if re.search("sea|ocean|water", variable.words) and "land" not in variable.words:
        raise InputError(
            f"{path}: {variable.name} may mark the sea rather than the land; "
            'set mask_marks to "sea" or "land", whichever is 1'
        )
    return "land"


@cache
def _global_mask() -> LandMask:
    bitmap, step = _bitmap(), 1 / _GLOBAL_PER_DEGREE
    shape = 180 * _GLOBAL_PER_DEGREE + 1, 360 * _GLOBAL_PER_DEGREE
    # Its pixels are centred on whole steps from 180°W and the South Pole.
    to_map = np.array([[step, 0, -180 - step / 2], [0, step, -90 - step / 2]])
    locator = AffineLocator(LONLAT, shape, to_map, 360.0)

    def read(rows: slice, columns: slice) -> np.ndarray:
        row, column = np.mgrid[rows, columns]
        lat = np.clip(row.ravel() * step - 90, step - 90, 90 - step)
        land = bitmap.contains_many(column.ravel() * step - 180, lat)
        return land.reshape(row.shape).astype(np.float32)

    return LandMask(Field(locator, read, 0.0, linear=True))


def _bitmap() -> Any:
    try:
        from roaring_landmask import LandmaskProvider, RoaringMask
    except ImportError:
        raise InputError(
            "the global coastline needs the coastline extra: pip install 'scatsim[coastline]', "
            "or set path to a land mask"
        ) from None
    return RoaringMask.new(LandmaskProvider.Gshhg)
