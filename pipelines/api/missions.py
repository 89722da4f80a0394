"""What geometry alone says of a mission: its passes over a region, and its global coverage."""

import numbers
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.options import Options
from pipelines.run.passes import passes_dataset
from pipelines.run.plan import InstrumentLike, SceneLike
from scatsim.acquisition.passes import DAY_S, Visits, count_visits, mission_orbit
from scatsim.exceptions import InputError
from scatsim.files.netcdf import product_attributes, write_netcdf
from scatsim.files.product_folders import product_folder
from scatsim.geometry import earth
from scatsim.geometry.grid import region_grid
from scatsim.geometry.settings import MAX_DAYS
from scatsim.instrument.load import load_instrument
from scatsim.rasters.advice import naming
from scatsim.rasters.coastline import global_shoreline
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene
from scatsim.scene.placement import place_passes

ICE_FREE_LATITUDES_DEG = (-62, 72)  # About the mean edges of the sea ice.

_DEFAULT_DAYS = 3.0
_FINEST_GRID_DEG, _COARSEST_GRID_DEG = 0.1, 10
_DATA_FILE, _PICTURE_FILE = "coverage.nc", "coverage.png"


def passes(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    days: float | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """List every pass in which any beam sees any part of a scene's region.

    They are the passes that `simulate` runs if the scene has ``overpass.days``.

    Parameters
    ----------
    scene : str, path, mapping, DataArray, Dataset or Scene
        Whatever `load_scene` takes, with a region. Its ``[orbit]`` gives the orbit and the start.
        With neither a TLE nor a node's local time, the first pass is the scene's usual one.
    instrument : str, path, mapping or Instrument, default "ku"
        Whatever `load_instrument` takes.
    days : float, optional
        How long to look for, up to 100 days. By default it is the scene's, or else 3.
    overrides : mapping, optional
        Instrument fields to change.

    Returns
    -------
    xarray.Dataset
        Along ``overpass``, which may be empty: the UTC ``time`` of the closest approach to the
        region's centre, the ``direction``, the centre's distance to the right of the ground track
        as ``cross_track_km``, and the share of the region that is ``covered`` by the swath.

    Examples
    --------
    >>> import scatsim
    >>> found = scatsim.passes("coast", "seawinds", days=1)
    >>> found.direction.values.tolist()
    ['ascending', 'descending', 'ascending']
    """
    loaded = _with_days(load_scene(scene), days)
    radar = load_instrument(instrument, Options.of({"overrides": overrides}).overrides)
    if (region := loaded.region) is None:
        raise InputError(
            f"{loaded.name}: has a [swath], and passes are over a [region]; for the whole Earth, "
            "use coverage"
        )
    sides_m = region.width_km * 1e3, region.height_km * 1e3
    outline = region_grid(region.center_lon, region.center_lat, *sides_m, 1.0)
    with naming(loaded.name):
        orbit = mission_orbit(loaded, radar)
        found = passes_dataset(place_passes(loaded, radar, orbit, outline))
    start = f"{np.datetime64(orbit.epoch)}Z"
    return found.assign_attrs(instrument=radar.name, start=start, days=loaded.overpass.days)


def coverage(
    instrument: InstrumentLike = "ku",
    scene: SceneLike | None = None,
    *,
    days: float | None = None,
    grid_deg: float = 1.0,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Map how often the swath passes over each place on the Earth, and the longest wait for it.

    The swath reaches to the outermost beam's centre, and is taken to have no gaps within it.

    Parameters
    ----------
    instrument : str, path, mapping or Instrument, default "ku"
        Whatever `load_instrument` takes.
    scene : str, path, mapping or Scene, optional
        A scene whose orbit and start to use, or only its table, as ``{"orbit": {...}}``. By default
        the orbit is the instrument's sun-synchronous one.
    days : float, optional
        How long to fly, up to 100 days. By default it is the scene's ``overpass.days``, or else 3.
    grid_deg : float, default 1
        The spacing of the latitudes and longitudes, from 0.1° to 10°.
    overrides : mapping, optional
        Instrument fields to change.
    out : str or path, optional
        A folder for the result, coverage.nc, and its picture, coverage.png.
    force : bool, default False
        Replace files of those names that scatsim did not write.

    Returns
    -------
    xarray.Dataset
        On (lat, lon): the number of ``visits``, the ``longest_gap_h``, which includes the waits
        before the first visit and after the last, and the ``mean_revisit_h``. Along ``elapsed_h``:
        the share of the globe's area that has been ``covered`` so far, and ``covered_ocean``, that
        of the ocean from 62°S to 72°N. Without the extra ``coastline``, land there counts as ocean.

    Examples
    --------
    >>> import scatsim
    >>> found = scatsim.coverage("smap", days=3, grid_deg=2)
    >>> found.covered.sel(elapsed_h=[24, 72]).values.round(1).tolist()
    [0.7, 1.0]
    """
    given = Options.of({"overrides": overrides, "force": force})
    radar, loaded = load_instrument(instrument, given.overrides), _with_days(_flown(scene), days)
    rows = round(180 / _number("grid_deg", grid_deg, _FINEST_GRID_DEG, _COARSEST_GRID_DEG))
    lat, lon = ((np.arange(count) + 0.5 - count / 2) * 180 / rows for count in (rows, 2 * rows))
    assert loaded.overpass.days
    span_s = loaded.overpass.days * DAY_S

    def mapped() -> xr.Dataset:
        with naming(loaded.name):
            orbit = mission_orbit(loaded, radar)
            visits = count_visits(radar, orbit, span_s, lat, lon)
        settings = {"instrument": radar.model_dump(mode="json")}
        settings |= loaded.model_dump(mode="json", include={"orbit", "overpass"})
        attributes = product_attributes("coverage", "scatsim coverage", 0, settings)
        del attributes["seed"]
        attributes |= {"instrument": radar.name, "start": f"{np.datetime64(orbit.epoch)}Z"}
        return _coverage_dataset(visits, lat, lon, span_s).assign_attrs(attributes)

    if out is None:
        return mapped()
    from pipelines.report.coverage import coverage_figure
    from pipelines.report.figures import save_figure

    names, inputs = (_DATA_FILE, _PICTURE_FILE), (loaded, radar)
    with product_folder(Path(out), names, inputs=inputs, force=given.force) as staging:
        write_netcdf(found := mapped(), staging / _DATA_FILE)
        save_figure(coverage_figure(found), staging / _PICTURE_FILE)
    return found


def _flown(scene: SceneLike | None) -> Scene:
    """A scene for its orbit's sake. One that names no place starts over the equator."""
    scene = {} if scene is None else scene
    is_table = isinstance(scene, Mapping) and not isinstance(scene, xr.Dataset)
    if is_table and not {"region", "swath"} & set(scene):  # type: ignore[arg-type]
        return load_scene({**scene, "swath": {"orbits": 1}})  # type: ignore[dict-item]
    return load_scene(scene)


def _with_days(scene: Scene, days: Any) -> Scene:
    days = (scene.overpass.days or _DEFAULT_DAYS) if days is None else days
    overpass = scene.overpass.model_copy(update={"days": _number("days", days, 1e-3, MAX_DAYS)})
    return scene.model_copy(update={"overpass": overpass})


def _number(name: str, value: Any, least: float, most: float) -> float:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most):
        raise InputError(f"{name}: must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def _coverage_dataset(
    visits: Visits, lat: np.ndarray, lon: np.ndarray, span_s: float
) -> xr.Dataset:
    span_h, grid = span_s / 3600, ("lat", "lon")
    elapsed_h = np.r_[np.arange(0, span_h - 1e-6), span_h]
    # A band of the ellipsoid has an area of 2π times its radius times its width along the meridian.
    edges_m = earth.from_lonlat(0.0, np.linspace(-90, 90, len(lat) + 1))
    band_m2 = earth.from_lonlat(0.0, lat)[:, 0] * earth.length(np.diff(edges_m, axis=0))
    area = np.broadcast_to(band_m2[:, None], visits.count.shape)
    # The place in ``elapsed_h`` by which each point has been seen, or one past the last.
    first = np.searchsorted(elapsed_h, visits.first_s / 3600 - 1e-9).ravel()

    def covered(where: np.ndarray | bool, what: str) -> tuple:
        seen = np.bincount(first, (area * where).ravel(), len(elapsed_h) + 1).cumsum()
        return "elapsed_h", seen[:-1] / seen[-1], _described(f"share of {what} seen so far", "1")

    south, north = ICE_FREE_LATITUDES_DEG
    ocean, what = ((lat > south) & (lat < north))[:, None], f"{-south}°S to {north}°N"
    with np.errstate(divide="ignore"):
        revisit_h = np.where(visits.count > 0, span_h / visits.count, np.nan)
    gap_h = visits.longest_gap_s / 3600
    variables: dict[str, Any] = {
        "visits": (grid, visits.count, _described("passes whose swath holds the point", "1")),
        "longest_gap_h": (grid, gap_h, _described("longest time without a visit", "h")),
        "mean_revisit_h": (grid, revisit_h, _described("time flown over the visits", "h")),
        "swath_km": ((), visits.swath_m / 1e3, _described("mean width of the swath", "km")),
    }
    if find_spec("roaring_landmask"):
        land = global_shoreline().contains(lon, lat)
        variables["land"] = grid, land.astype(np.int8), _described("1 on land, from GSHHG", "1")
        ocean, what = ocean & ~land, f"the ocean from {what}"
    variables |= {"covered": covered(True, "the globe"), "covered_ocean": covered(ocean, what)}
    coordinates = {
        "lat": ("lat", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lon, {"standard_name": "longitude", "units": "degrees_east"}),
        "elapsed_h": ("elapsed_h", elapsed_h, _described("time since the start", "h")),
    }
    return xr.Dataset(variables, coordinates)


def _described(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}
