"""Winds from raw echoes: a vortex, and a coast whose place is known only roughly."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree

from pipelines import retrieve_winds, simulate
from pipelines.comparison.winds import compare_winds
from processor.winds.quality import FLAGS
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface
from validation.rows import Row, within
from validation.runs import SEED, region
from validation.wind_flags import WindErrors
from validation.wind_inversion import at_most, share_at_least

_VORTEX = {"kind": "cyclone", "max_speed_m_s": 17, "eye_speed_m_s": 4, "radius_km": 50}
_NEAREST_KM, _FURTHEST_KM = 400, 750
_COAST_ERROR_KM = 1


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
    unguided = compare_winds(retrieve_winds(run.retrieved, workers=1), truth).sel(wind_flag="all")
    for name, label, unit, scale, digits in (
        ("speed_rms_m_s", "rms speed error", "m/s", 1, 2),
        ("direction_rms_deg", "rms direction error", "°", 1, 1),
        ("right_ambiguity", "the right ambiguity", "%", 100, 1),
    ):
        value = scale * float(unguided[f"wind_{name}_by_flag"])
        yield Row.reported(f"{case}, with no background: {label}", unit, value, digits=digits)


def _coast(instrument: str, pixel_km: float, side_km: float) -> Iterator[Row]:
    """Judge the land flag by the winds' own errors, giving the retrieval a displaced coastline."""
    table: dict[str, Any] = load_scene("coast").model_dump(exclude_unset=True)
    steady = {"kind": "wind", "speed_m_s": 9, "from_direction_deg": 20}
    table["layer"] = [layer for layer in table["layer"] if layer["over"] == "land"] + [steady]
    scene = load_scene(table, width_km=side_km, height_km=side_km)
    run = simulate(scene, instrument, grid_km=pixel_km, winds=True, seed=SEED, workers=1)
    mask = xr.load_dataset(table["coastline"]["path"])
    displaced = mask.assign_coords(y=mask["y"].copy(data=mask["y"] + 1e3 * _COAST_ERROR_KM))
    coastline = table["coastline"] | {"path": displaced}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "background: .* has no wind")  # It has none on land.
        winds = retrieve_winds(run.retrieved, coastline=coastline, background=scene, workers=1)
    errors = WindErrors.of(winds, run.truth)
    sea, flagged = np.isfinite(errors.speed_m_s), winds["quality"].to_numpy() & FLAGS["land"] > 0
    case = f"Coast {_COAST_ERROR_KM} km out, `{instrument}` at {pixel_km:g} km"
    quantity = f"{case}: flagged for land, of the {errors.wrong.sum():,} wrong winds at sea"
    yield share_at_least(quantity, flagged[errors.wrong].mean(), 95)
    edge = sea & ~flagged & binary_dilation(flagged)
    quantity = f"{case}: wrong, of the {edge.sum():,} unflagged winds beside flagged ones"
    yield at_most(quantity, "%", 100 * errors.wrong[edge].mean(), 3, 1)
    bias, error = errors.speed_m_s[edge].mean(), errors.speed_m_s[edge].std() / edge.sum() ** 0.5
    yield within(f"{case}: their bias", "m/s", bias, 0, absolute=0.25, standard_error=error)
    half_km = _half_clean_km(_shore_km(winds, scene)[sea], flagged[sea])
    yield Row.reported(f"{case}: half of the winds are unflagged at", "km", half_km, digits=0)


def _shore_km(winds: xr.Dataset, scene: Scene) -> np.ndarray:
    """The distance from each pixel's centre to the scene's nearest land."""
    lon, lat = (winds[name].to_numpy() for name in ("lon", "lat"))
    axes = (np.arange(each.min() - 0.7, each.max() + 0.7, 0.005) for each in (lon, lat))
    fine = GroundView.at(*np.meshgrid(*axes))
    land_m = fine.nodes_m[~open_surface(scene).is_sea(fine)]
    return KDTree(land_m).query(earth.from_lonlat(lon, lat))[0] / 1e3


def _half_clean_km(shore_km: np.ndarray, flagged: np.ndarray) -> float:
    """The distance that best parts the flagged pixels from the clean."""
    order = np.argsort(shore_km)
    return float(shore_km[order][np.cumsum(np.where(flagged[order], 1, -1)).argmax()])
