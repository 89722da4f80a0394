"""A known field, and ways to save it, for the tests of raster layers."""

import numpy as np
import rasterio
import xarray as xr
from rasterio.transform import Affine

LAT, STEP = 52.0, 0.01


def level_db(lon, lat, centre):
    east = (lon - centre + 180) % 360 - 180
    return -14 + 3 * np.sin(7 * east + 0.5) + 2 * np.sin(11 * (lat - LAT))


def plain(centre=0.0):
    lon, lat = centre + np.arange(-49.5, 50) * STEP, LAT + np.arange(-29.5, 30) * STEP
    values = level_db(lon, lat[:, None], centre)
    return xr.Dataset(
        {"sigma0": (("lat", "lon"), values, {"units": "dB"})}, {"lat": lat, "lon": lon}
    )


def linear(dataset, units="1"):
    return dataset.assign(sigma0=(10 ** (dataset.sigma0 / 10)).assign_attrs(units=units))


def series(dataset):
    times = np.array(["2020-01-01T00", "2020-01-01T06", "2020-01-02T00"], "M8[ns]")
    steps = xr.concat([dataset + 3, dataset, dataset - 3], "time").assign_coords(time=times)
    return steps.assign(sigma0=steps.sigma0.assign_attrs(units="dB"))


def write_tiff(path, values, transform, crs, **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, values.dtype, **profile
    ) as file:
        file.write(bands)
    return path


def raster(path, **keys):
    return {"kind": "raster", "path": path, **keys}


def saved(dataset, folder, name="field.nc", **options):
    dataset.to_netcdf(folder / name, **options)
    return folder / name


def fine(folder, values, **profile):
    """A 20 m raster about 0°, 52°N."""
    crs, half = f"+proj=laea +lat_0={LAT} +lon_0=0 +datum=WGS84", 10 * len(values)
    return write_tiff(
        folder / "fine.tif", values, Affine(20, 0, -half, 0, -20, half), crs, **profile
    )
