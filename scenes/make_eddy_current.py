"""Make the currents of the ``eddy`` scene: ``python scenes/make_eddy_current.py``.

They are the sum of Gaussian vortices, so they have no divergence. At a distance r from its centre,
a vortex whose peak speed V lies at the radius R has the speed V·(r/R)·exp((1 − r²/R²)/2).
"""

import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

from scatsim.files.writing import replacing
from scatsim.geometry.projection import equal_area_crs

SCENES = Path(__file__).resolve().parent
PIXEL_KM = 4
HALF_KM = 240
# East and north of the centre in km, R in km, and V in m/s, which is positive anticlockwise.
VORTICES = (-15, 10, 60, -1.1), (95, -90, 28, 0.6), (-105, -105, 22, 0.4)


def main() -> None:
    scene = tomllib.loads((SCENES / "eddy.toml").read_text(encoding="utf-8"))
    axis_km = np.arange(-HALF_KM, HALF_KM + PIXEL_KM, PIXEL_KM, dtype=float)
    current = np.zeros((axis_km.size, axis_km.size), complex)
    for east_km, north_km, radius_km, peak_m_s in VORTICES:
        offset = (axis_km - east_km + 1j * (axis_km[:, None] - north_km)) / radius_km
        current += 1j * peak_m_s * offset * np.exp((1 - np.abs(offset) ** 2) / 2)

    crs = equal_area_crs(scene["region"]["center_lon"], scene["region"]["center_lat"])
    variables = {
        name: (
            ("y", "x"),
            values,
            {"standard_name": f"{way}_sea_water_velocity", "units": "m s-1", "crs": crs},
        )
        for name, way, values in (("u", "eastward", current.real), ("v", "northward", current.imag))
    }
    dataset = xr.Dataset(
        variables,
        {axis: (axis, axis_km, {"units": "km"}) for axis in "xy"},
        {"title": "Drawn ocean eddies", "history": Path(__file__).name},
    )
    packing = {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -32768, "zlib": True}
    with replacing(SCENES / scene["current"]["path"]) as partial:
        dataset.to_netcdf(partial, encoding=dict.fromkeys(variables, packing))


if __name__ == "__main__":
    main()
