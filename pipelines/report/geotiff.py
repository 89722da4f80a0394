"""A map as a GeoTIFF, written a window at a time."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import SIDE, read
from pipelines.comparison.inputs import (
    LOOKS,
    MapLike,
    channel_names,
    check_map,
    opened,
    settings_of,
)
from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.files.settings import suggestion
from scatsim.files.writing import check_outputs, replacing

_CACHE_MB = 32  # GDAL's own default is a twentieth of the machine's memory.
_LAYOUT = {
    "driver": "GTiff",
    "tiled": True,
    "compress": "deflate",
    "interleave": "band",
    "photometric": "minisblack",
    "bigtiff": "if_safer",
}


def export_geotiff(
    retrieved: MapLike, out: str | Path, *, variable: str = "sigma0", db: bool = False
) -> None:
    """Write one variable of a map or a truth, north up, with a band for each channel and look.

    With ``db``, σ⁰ is in decibels, and estimates that are not above zero become no data.
    """
    try:
        import rasterio
    except ImportError:
        raise InputError("GeoTIFF needs an extra: pip install 'scatsim[geotiff]'") from None

    out = Path(out).expanduser()
    if out.suffix.lower() not in {".tif", ".tiff"}:
        raise InputError(f"{out}: a GeoTIFF's name must end in .tif or .tiff")
    check_outputs(out, inputs=retrieved)
    with opened(retrieved, "map") as (dataset, name):
        fields = [str(key) for key, values in dataset.data_vars.items() if values.ndim == 4]
        if fields and variable not in fields:
            raise InputError(
                f"{name}: has no variable {variable!r}; {suggestion(variable, fields)}"
            )
        check_map(dataset, name, (variable,))
        if db and variable not in {"sigma0", "nesz"}:
            raise InputError(f"db: applies to sigma0 and nesz, not to {variable}; leave it out")
        left, top, step_x, step_y, north_first = _placement(dataset, name)
        bands = [f"{channel} {look}" for channel in channel_names(dataset) for look in LOOKS]
        flags = dataset[variable].dtype.kind in "iu"
        profile: dict[str, Any] = _LAYOUT | {
            "width": dataset.sizes["x"],
            "height": dataset.sizes["y"],
            "count": len(bands),
            "dtype": "uint8" if flags else "float32",
            "nodata": None if flags else np.nan,
            "crs": rasterio.crs.CRS.from_wkt(dataset["crs"].attrs["crs_wkt"]),
            "transform": rasterio.Affine(step_x, 0, left, 0, -step_y, top),
        }
        with (
            replacing(out) as partial,
            rasterio.Env(GDAL_CACHEMAX=_CACHE_MB * 2**20),
            rasterio.open(partial, "w", **profile) as file,
        ):
            file.descriptions = [f"{variable} {band}" for band in bands]
            file.units = ["dB" if db else dataset[variable].attrs.get("units", "")] * len(bands)
            file.update_tags(
                **{k: dataset.attrs[k] for k in ("source", "seed") if k in dataset.attrs}
            )
            for window, values in _windows(dataset, variable, north_first):
                shown = 10 * np.log10(np.where(values > 0, values, np.nan)) if db else values
                file.write(shown.astype(profile["dtype"]), window=window)


def _windows(
    dataset: xr.Dataset, variable: str, north_first: bool
) -> Iterator[tuple[tuple, np.ndarray]]:
    """Ranges of rows from the top and of columns, with their values (band, row, column)."""
    rows, columns = dataset.sizes["y"], dataset.sizes["x"]
    for first, start in product(range(0, rows, SIDE), range(0, columns, SIDE)):
        last, stop = min(first + SIDE, rows), min(start + SIDE, columns)
        span = slice(first, last) if north_first else slice(rows - last, rows - first)
        values = read(dataset, variable, (span, slice(start, stop)))
        bands = values.reshape(-1, last - first, stop - start)
        yield ((first, last), (start, stop)), bands if north_first else bands[:, ::-1]


def _placement(dataset: xr.Dataset, name: str) -> tuple[float, float, float, float, bool]:
    """The top left corner, the pixel's sides, and whether row 0 is the top one."""
    if "crs" not in dataset.variables or "crs_wkt" not in dataset["crs"].attrs:
        raise InputError(
            f"{name}: is on no map projection, as an along-track grid is not; make the map "
            "with --grid ease2-global or --grid EPSG:<code>"
        )
    with NETCDF_LOCK:
        x, y = dataset["x"].to_numpy(), dataset["y"].to_numpy()
    steps = []
    for axis, values in (("x", x), ("y", y)):
        if len(values) == 1:
            steps.append(settings_of(dataset, name)["grid"]["pixel"])
            continue
        steps.append((values[-1] - values[0]) / (len(values) - 1))
        if not np.allclose(np.diff(values), steps[-1], rtol=1e-4, atol=0):
            raise InputError(f"{name}: {axis} is not evenly spaced; select pixels by slices")
    height = abs(steps[1])
    return x[0] - steps[0] / 2, y.max() + height / 2, steps[0], height, bool(steps[1] < 0)
