"""Winds from raw echoes: a vortex, and a coast."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from pipelines import simulate
from pipelines.comparison.winds import compare_winds
from processor.winds.quality import FLAGS
from scatsim.geometry import earth
from scatsim.geometry.view import View
from scatsim.rasters.coastline import LandMask, open_coastline
from scatsim.scene.load import load_scene
from validation.rows import Row, within
from validation.runs import SEED, region
from validation.wind_inversion import at_most, share_at_least
from validation.wind_views import nearest_misses

_VORTEX = {"kind": "cyclone", "max_speed_m_s": 17, "eye_speed_m_s": 4, "radius_km": 50}
_NEAREST_KM, _FURTHEST_KM = 400, 750


def rows(quick: bool) -> Iterator[Row]:
    # The quick strip passes the eye by, which would otherwise be far too large a part of it.
    yield from _vortex(40, 0.55) if quick else _vortex(250, 0)
    if not quick:
        yield from _coast("seawinds", 12.5, 250)
        yield from _coast("ku-winds", 2.5, 110)


def _vortex(height_km: float, eye_lat_deg: float) -> Iterator[Row]:
    """Every pixel in that part of the swath is judged, flagged or not."""
    middle_km = (_NEAREST_KM + _FURTHEST_KM) / 2
    scene = region(_FURTHEST_KM - _NEAREST_KM, height_km, cross_track_km=middle_km)
    scene["layer"] = [_VORTEX | {"center_lat": eye_lat_deg, "center_lon": 0}]
    run = simulate(scene, "ku-winds", grid_km=2.5, winds=True, seed=SEED, workers=1)
    assert run.winds is not None
    across_km = run.winds["cross_track_distance"] / 1e3
    inside = (across_km >= _NEAREST_KM) & (across_km <= _FURTHEST_KM)
    truth = run.truth.assign(wind_speed=run.truth["wind_speed"].where(inside))
    metrics = compare_winds(run.winds, truth).sel(wind_flag="all")

    def figure(name: str) -> float:
        return float(metrics[f"wind_{name}_by_flag"])

    case = f"Vortex, {figure('pixels'):,.0f} pixels"
    yield at_most(f"{case}: rms speed error", "m/s", figure("speed_rms_m_s"), 0.5)
    yield at_most(f"{case}: rms direction error", "°", figure("direction_rms_deg"), 13, 1)
    bias, error = figure("speed_bias_m_s"), figure("speed_rms_m_s") / figure("pixels") ** 0.5
    yield within(f"{case}: bias", "m/s", bias, 0, absolute=0.05, standard_error=error, digits=3)
    yield share_at_least(f"{case}: the right ambiguity", figure("right_ambiguity"), 95)
    for name, unit, suffix in (("speed", "m/s", "m_s"), ("direction", "°", "deg")):
        measured, predicted = (figure(f"{name}_{k}_{suffix}") for k in ("measured", "predicted"))
        quantity = f"{case}: rms {name} error at the right ambiguity"
        yield within(quantity, unit, measured, predicted, percent=20)


def _coast(instrument: str, pixel_km: float, side_km: float) -> Iterator[Row]:
    """The expected map of a steady wind has no error but that which the land makes."""
    table: dict[str, Any] = load_scene("coast").model_dump(exclude_unset=True)
    steady = {"kind": "wind", "speed_m_s": 9, "from_direction_deg": 20}
    table["layer"] = [layer for layer in table["layer"] if layer["over"] == "land"] + [steady]
    scene = load_scene(table, width_km=side_km, height_km=side_km)
    run = simulate(scene, instrument, grid_km=pixel_km, winds=True, method="expected", workers=1)
    assert run.winds is not None and scene.coastline is not None
    true = [run.truth[name].to_numpy() for name in ("wind_speed", "wind_from_direction")]
    shifted = abs(nearest_misses(run.winds, *true)[0]) > 0.5
    flagged = run.winds["quality"].to_numpy() & FLAGS["land"] > 0
    case = f"Coast, `{instrument}` at {pixel_km:g} km"
    quantity = f"{case}: flagged, of the {shifted.sum():,} pixels that land shifts by over 0.5 m/s"
    yield share_at_least(quantity, flagged[shifted].mean(), 95)
    sea = np.isfinite(true[0] + run.winds["wind_speed"].to_numpy())
    shore_km = _shore_km(run.winds, open_coastline(scene.coastline))
    for what, km in {
        "the unflagged pixel nearest the shore": shore_km[sea & ~flagged].min(),
        "half of the pixels are unflagged at": _half_clean_km(shore_km[sea], flagged[sea]),
        "the flagged pixel furthest from the shore": shore_km[sea & flagged].max(),
    }.items():
        yield Row(f"{case}: {what}", "km", float(km), 0, side_km / 2, "reported", digits=0)


def _shore_km(winds: xr.Dataset, mask: LandMask) -> np.ndarray:
    lon, lat = (winds[name].to_numpy() for name in ("lon", "lat"))
    fine = View.at(
        *np.meshgrid(*(np.arange(a.min() - 0.7, a.max() + 0.7, 0.005) for a in (lon, lat)))
    )
    return KDTree(fine.nodes_m[mask.is_land(fine)]).query(earth.from_lonlat(lon, lat))[0] / 1e3


def _half_clean_km(shore_km: np.ndarray, flagged: np.ndarray) -> float:
    """The distance that best parts the flagged pixels from the clean."""
    order = np.argsort(shore_km)
    return float(shore_km[order][np.cumsum(np.where(flagged[order], 1, -1)).argmax()])
