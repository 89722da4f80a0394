"""Make the wind of the ``islands`` scene: ``python scenes/make_islands_wind.py``.

It is a drawing of the Etesians among the Cyclades, not a weather model. Land slows the air, which
recovers downwind; what the wakes hold back goes through the gaps beside them.
"""

import tomllib
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from scatsim.files.writing import replacing

SCENES = Path(__file__).resolve().parent
PIXEL_KM = 1.0
HALF_KM = 170
FADE_KM = 30  # At the edges the wind eases into the scene's steady one.
DRAG_KM = 3.0  # Over this much land the air loses all but 1/e of what it can lose.
DEEPEST = 0.8  # The share of its speed that it can lose.
RECOVERY_KM = 45.0
MIXING_KM = 0.04  # A wake's edges spread by √(2 × this × the distance).
JET_KM = 7.0  # How far to the side the air that is held back goes.


def shelter(land: np.ndarray) -> np.ndarray:
    """Return the shelter, from 0 in the open to 1 in a full lee. The rows run with the wind."""
    field, line = np.empty_like(land), np.zeros(land.shape[1])
    share = MIXING_KM / PIXEL_KM
    for row, fraction in enumerate(land):
        line = np.convolve(line, [share, 1 - 2 * share, share], "same")
        line *= np.exp(-PIXEL_KM / RECOVERY_KM)
        field[row] = line = 1 - (1 - line) * np.exp(-fraction * PIXEL_KM / DRAG_KM)
    return gaussian_filter(field, 0.7)


def flow(land: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the wind along the rows and across them, as shares of the steady wind."""
    held = DEEPEST * shelter(land)
    along = 1 - held + (1 - held) * gaussian_filter1d(held, JET_KM / PIXEL_KM, axis=1)
    # Air turns aside where the stream ahead slows. Some rises instead, so this stays local.
    aside = -np.cumsum(np.gradient(gaussian_filter(along, 2), axis=0), axis=1)
    return along, 0.5 * (aside - gaussian_filter1d(aside, 2 * JET_KM / PIXEL_KM, axis=1))


def main() -> None:
    scene = tomllib.loads((SCENES / "islands.toml").read_text(encoding="utf-8"))
    steady, raster = (layer for layer in scene["layer"] if layer["kind"] == "wind")
    mask = xr.load_dataset(SCENES / scene["coastline"]["path"])["land"]
    towards_rad = np.radians(steady["from_direction_deg"] + 180)
    sin, cos = np.sin(towards_rad), np.cos(towards_rad)

    # Work on axes that run with the wind and to its right, then return to the mask's own.
    wide_m = np.arange(-1.5 * HALF_KM, 1.5 * HALF_KM, PIXEL_KM) * 1e3
    ahead, right = (xr.DataArray(wide_m, {name: wide_m}) for name in ("ahead", "right"))
    land = mask.interp(x=ahead * sin + right * cos, y=ahead * cos - right * sin).fillna(0)
    land = land.transpose("ahead", "right").drop_vars(["x", "y"])
    axis_m = np.arange(-HALF_KM, HALF_KM + PIXEL_KM, PIXEL_KM) * 1e3
    y, x = (xr.DataArray(axis_m, {name: axis_m}) for name in "yx")
    along, aside = (
        land.copy(data=part).interp(ahead=y * cos + x * sin, right=-y * sin + x * cos).to_numpy()
        for part in flow(land.to_numpy())
    )
    edge = np.clip((HALF_KM - np.abs(axis_m) / 1e3) / FADE_KM, 0, 1)
    along, aside = 1 + (along - 1) * np.outer(edge, edge), aside * np.outer(edge, edge)

    parts = {"x_wind": along * sin + aside * cos, "y_wind": along * cos - aside * sin}
    said = {"units": "m s-1", "crs": mask.attrs["crs"]}
    wind = xr.Dataset(
        {
            name: (("y", "x"), steady["speed_m_s"] * part, {"standard_name": name, **said})
            for name, part in parts.items()
        },
        {axis: (axis, axis_m, {"units": "m"}) for axis in "xy"},
        {"title": "Drawn wakes and jets among the Cyclades", "history": Path(__file__).name},
    )
    packing = {"dtype": "int16", "scale_factor": 0.02, "_FillValue": -32768}
    with replacing(SCENES / raster["path"]) as partial:
        encoding = {name: {**packing, "zlib": True, "complevel": 9} for name in parts}
        wind.to_netcdf(partial, encoding=encoding)


if __name__ == "__main__":
    main()
