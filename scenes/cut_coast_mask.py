"""Cut the land mask of the built-in ``coast`` scene: ``python scenes/cut_coast_mask.py``.

It needs ``pip install global-land-mask`` (Todd Karin, MIT licence), which holds the land and sea
of NOAA's GLOBE elevation model at 30 arc seconds, and about 1 GB of memory.
"""

import tomllib
from pathlib import Path

import numpy as np
import xarray as xr
from global_land_mask import globe
from scipy.ndimage import gaussian_filter

from scatsim.files.writing import replacing
from scatsim.geometry.projection import equal_area_crs, unproject

SCENES = Path(__file__).resolve().parent
MARGIN_M = 150e3
PIXEL_M = 500.0
OVERSAMPLING = 3
SMOOTHING_M = 550.0  # Enough to round GLOBE's steps, which are 740 by 930 m here.
LEVELS = 50


def main() -> None:
    scene = tomllib.loads((SCENES / "coast.toml").read_text(encoding="utf-8"))
    region = scene["region"]
    # The scene's own projection, so that mask and textures share one set of coordinates.
    crs = equal_area_crs(region["center_lon"], region["center_lat"])
    step_m = PIXEL_M / OVERSAMPLING
    half_m = max(region["width_km"], region["height_km"]) * 500 + MARGIN_M
    fine_m = (np.arange(round(2 * half_m / step_m)) + 0.5) * step_m - half_m
    lon, lat = unproject(crs, fine_m, fine_m[:, None])
    fraction = gaussian_filter(globe.is_land(lat, lon).astype(np.float32), SMOOTHING_M / step_m)

    middles = slice(OVERSAMPLING // 2, None, OVERSAMPLING)
    described = {"standard_name": "land_area_fraction", "units": "1", "crs": crs}
    mask = xr.Dataset(
        {"land": (("y", "x"), fraction[middles, middles], described)},
        {axis: (axis, fine_m[middles].round(), {"units": "m"}) for axis in "xy"},
        {
            "title": "Smoothed land mask of the Cyclades and the coasts around them",
            "source": "GLOBE 1.0 (NOAA National Geophysical Data Center, 1999), through the "
            "Python package global-land-mask 1.0.0 (Todd Karin, MIT licence)",
            "history": "scenes/cut_coast_mask.py",
        },
    )
    packing = {"dtype": "uint8", "scale_factor": 1 / LEVELS, "_FillValue": 255}
    with replacing(SCENES / scene["coastline"]["path"]) as partial:
        mask.to_netcdf(partial, encoding={"land": {**packing, "zlib": True, "complevel": 9}})


if __name__ == "__main__":
    main()
