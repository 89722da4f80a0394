"""Make the rain of the ``rain`` scene: ``python scenes/make_rain_cells.py``."""

import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

from scatsim.files.writing import replacing
from scatsim.geometry.projection import equal_area_crs

SCENES = Path(__file__).resolve().parent
PIXEL_KM = 0.5
HALF_KM = 90
CELLS = 90
WIDTHS_KM = 3, 8  # At half the peak.
PEAKS_MM_H = 4, 50


def main() -> None:
    scene = tomllib.loads((SCENES / "rain.toml").read_text(encoding="utf-8"))
    random = np.random.default_rng(0)
    axis_km = np.arange(-HALF_KM, HALF_KM + PIXEL_KM, PIXEL_KM)
    rate = np.zeros((axis_km.size, axis_km.size))
    for _ in range(CELLS):
        east, north = random.uniform(-1, 1, 2) * (HALF_KM - 2 * WIDTHS_KM[1])
        width, peak = random.uniform(*WIDTHS_KM), np.exp(random.uniform(*np.log(PEAKS_MM_H)))
        squared = (axis_km - east) ** 2 + (axis_km[:, None] - north) ** 2
        rate = np.maximum(rate, peak * 2 ** (-4 * squared / width**2))

    crs = equal_area_crs(scene["region"]["center_lon"], scene["region"]["center_lat"])
    said = {"standard_name": "rainfall_rate", "units": "mm h-1", "crs": crs}
    rain = xr.Dataset(
        {"rain_rate": (("y", "x"), rate, said)},
        {axis: (axis, axis_km, {"units": "km"}) for axis in "xy"},
        {"title": "Drawn rain cells", "history": Path(__file__).name},
    )
    packing = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -32768}
    with replacing(SCENES / scene["atmosphere"]["rain_path"]) as partial:
        rain.to_netcdf(partial, encoding={"rain_rate": {**packing, "zlib": True, "complevel": 9}})


if __name__ == "__main__":
    main()
