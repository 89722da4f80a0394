"""Bands from GeoTIFF files."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise, naming, spelled
from scatsim.rasters.band import Band, Variable, as_field, customary_fills, unpack
from scatsim.rasters.locate import AffineLocator, crs_text, turn_of
from scatsim.rasters.projections import checked_crs, crs_advice
from scatsim.rasters.settings import RasterSettings
from scatsim.rasters.stored import numbers

_SILENCING = threading.Lock()  # The warning filters belong to the whole process.


class GeotiffRaster:
    def __init__(self, path: Path) -> None:
        self.path, self.label = path, str(path)
        with _opened(path) as file:
            self._shape, self._crs = file.shape, file.crs and file.crs.to_wkt()
            self._transform = file.transform
            bands = zip(file.indexes, file.colorinterp, strict=True)
            self.variables = [_variable(file, n) for n, colour in bands if colour.name != "alpha"]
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

        def read(rows: slice, columns: slice) -> np.ndarray:
            window = _stored(rows, height, flip_y), _stored(columns, width, flip_x)
            with _opened(self.path) as file:
                stored = file.read(number, window=window, masked=True)
                values = _unpacked(stored.data, file, number)
            values[np.ma.getmaskarray(stored)] = np.nan
            values = values[:: -1 if flip_y else 1, :: -1 if flip_x else 1]
            return as_field(values, settings.nodata)

        return Band(variable, AffineLocator(crs_text(crs), self._shape, to_map, turn_of(crs)), read)


def _unpacked(stored: np.ndarray, file: Any, number: int) -> np.ndarray:
    """By GDAL's own keys, or else by the tags that a band kept from its netCDF or HDF source."""
    tags = {key.lower(): numbers(value) for key, value in file.tags(number).items()}
    fills = [*tags.get("_fillvalue", []), *tags.get("missing_value", [])]
    fills += customary_fills(stored.dtype) if file.nodata is None else []
    scale, offset = file.scales[number - 1], file.offsets[number - 1]
    if (scale, offset) == (1, 0) and stored.dtype.kind in "iu":
        scale, offset = (tags.get("scale_factor") or [1])[0], (tags.get("add_offset") or [0])[0]
    return unpack(stored, fills, scale, offset)


def _stored(span: slice, count: int, flipped: bool) -> tuple[int, int]:
    return (count - span.stop, count - span.start) if flipped else (span.start, span.stop)


def _variable(file: Any, number: int) -> Variable:
    said = {key.lower(): value for key, value in (file.tags() | file.tags(number)).items()}
    if units := file.units[number - 1]:
        said["units"] = units
    name = file.descriptions[number - 1]
    if "grib_comment" in said:  # From GRIB, GDAL describes a band by its level alone.
        level = re.sub(r"[\[\]]", " ", name or "")
        said = {"long_name": said["grib_comment"], "level": level} | said
    unique = name and file.descriptions.count(name) == 1
    return Variable(name if unique else f"band {number}", said | {"band": number}, said)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{path}: reading GeoTIFF needs the geotiff extra: pip install 'scatsim[geotiff]'"
        ) from None
    try:
        with _SILENCING, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path, driver="GTiff")
        with file:
            yield file
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path}: is truncated, damaged or not GeoTIFF ({error.__cause__ or error}); "
            "copy or write it again"
        ) from None
