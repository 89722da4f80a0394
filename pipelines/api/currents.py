"""Surface currents from a stored map, or from anyone's measured radial velocities."""

import numbers
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from pipelines.api.winds import PlannedPass, complete_retrieval
from pipelines.run.currents import currents_flow, currents_plan_for_views
from pipelines.run.options import EXECUTION_OPTIONS, Options, takes_options
from pipelines.run.winds.ancillary import WindLike, is_absent
from pipelines.run.winds.tiles import open_views
from processor.currents.retrieval import WaveFunction
from processor.currents.views import radial_layout_of
from scatsim.exceptions import InputError
from scatsim.rasters.opening import is_netcdf

_WAVE_MODELS = ("kadop", "none")
_MOST_WIND_ERROR_M_S = 20


@takes_options(EXECUTION_OPTIONS)
def retrieve_currents(
    views: str | Path | xr.Dataset,
    *,
    out: str | Path | None = None,
    winds: WindLike | None = None,
    wave_doppler: str | WaveFunction | None = None,
    wind_error_m_s: float | None = None,
    coastline: str | Path | bool | Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Retrieve the surface current from a map's radial velocities, or from measured views.

    A view from the azimuth a measures u·sin a + v·cos a + w, where w is the velocity that the
    wind's waves add. A model gives w, and each cell's (u, v) is the weighted least-squares fit to
    what is left.

    Parameters
    ----------
    views : str, Path or Dataset
        A scatsim map with radial velocities, or measured ``radial_velocity``,
        ``radial_velocity_error``, ``incidence_angle`` and ``look_azimuth`` on (view, cell) or
        (view, y, x). The velocity is horizontal, away from the radar, and includes the waves.
    out : str or Path, optional
        The netCDF file to write. Large currents are written by tile, and returned open.
    winds : str, Path, Dataset or mapping, optional
        The wind at 10 m: winds from `retrieve_winds`, whose errors and flags are passed on; a wind
        file, a Dataset or a scene; or a wind layer's keys, such as ``{"path": "era5.nc"}`` or
        ``{"speed_m_s": 7, "from_direction_deg": 45}``. Without it the waves stay in the currents.
    wave_doppler : str or callable, optional
        "kadop", "none", or a function of ``speed_m_s``, ``relative_direction_deg``,
        ``incidence_deg`` and ``polarization`` that gives w in m/s, where 0° looks upwind. By
        default it is KaDOP, unless the map is of a scene whose sea has no wave Doppler.
    wind_error_m_s : float, optional
        The standard deviation of each component of the wind, which the predicted errors then
        include. By default it is a retrieved wind's own, and 0 for any other.
    coastline : str, Path, bool or mapping, optional
        A land mask, "global" or "none". By default it is that of the map's scene, or else the
        Earth's.

    Returns
    -------
    Dataset
        On the cells of the views: ``eastward_current`` and ``northward_current`` in m/s, their
        predicted errors, and ``quality``, which is 0 where no flag is raised.

    Examples
    --------
    >>> import scatsim
    >>> scene = scatsim.load_scene("eddy", width_km=15, height_km=15)
    >>> run = scatsim.simulate(scene, "ka-doppler", grid_km=5, currents=True)
    >>> currents = scatsim.retrieve_currents(run.retrieved, winds=scene)
    >>> currents.eastward_current.shape
    (3, 3)
    """
    given, wave_doppler = Options.of(options), _checked_waves(wave_doppler)
    if is_absent(winds):
        winds = None
        if wave_doppler not in (None, "none") or wind_error_m_s is not None:
            name = "wave_doppler" if wind_error_m_s is None else "wind_error_m_s"
            raise InputError(f"{name}: needs a wind; add --winds (winds= in Python)")
    elif isinstance(winds, str | Path):  # From here on, only a netCDF file is a Path.
        winds = Path(winds).expanduser().absolute() if is_netcdf(winds) else str(winds)
    if wind_error_m_s is not None:
        is_number = isinstance(wind_error_m_s, numbers.Real) and not isinstance(
            wind_error_m_s, bool
        )
        if not (is_number and 0 <= wind_error_m_s <= _MOST_WIND_ERROR_M_S):
            raise InputError(
                f"wind_error_m_s: must be a number from 0 to {_MOST_WIND_ERROR_M_S}, "
                f"not {wind_error_m_s!r}"
            )

    def plan_pass(dataset: xr.Dataset, name: str) -> PlannedPass:
        layout, own = radial_layout_of(dataset, name), winds
        if stacked is not None:
            own = _same_pass(dataset, stacked)
        plan, on_cells = currents_plan_for_views(
            dataset, layout, own, wave_doppler, wind_error_m_s, coastline
        )
        return PlannedPass(
            layout,
            [winds if isinstance(winds, Path | xr.Dataset) else None, *plan.inputs],
            lambda source, store, warn: currents_flow(plan, source, on_cells, store, warn),
        )

    with ExitStack() as stack:
        stacked = None
        if isinstance(winds, Path | xr.Dataset):
            opened = stack.enter_context(open_views(winds))
            stacked = opened if "overpass" in opened.dims else None
        return complete_retrieval("currents", views, plan_pass, out, given)


def _same_pass(views: xr.Dataset, winds: xr.Dataset) -> xr.Dataset:
    """The pass of some stacked winds that has the number of one pass of views."""
    if "overpass" not in views.coords or views["overpass"].item() not in winds["overpass"].values:
        raise InputError("winds: are of several passes, and lack that of the views; select one")
    return winds.sel(overpass=views["overpass"].item())


def _checked_waves(model: Any) -> str | WaveFunction | None:
    if model is None or callable(model):
        return model
    if (word := str(model).strip().lower()) not in _WAVE_MODELS:
        raise InputError(f"wave_doppler: {model!r} is unknown; give kadop, none or a function")
    return word
