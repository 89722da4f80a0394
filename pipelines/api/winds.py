"""Winds from a stored map, or from anyone's measured views."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from pipelines.engine.execution import Execution, Flow
from pipelines.run.options import EXECUTION_OPTIONS, Options, takes_options
from pipelines.run.passes import each_pass, flow_over_passes
from pipelines.run.scratch import ScratchFolder
from pipelines.run.store import DiskStore, MemoryStore, Product, Store, open_product
from pipelines.run.winds.ancillary import FieldLike, WindLike, given_background
from pipelines.run.winds.flow import give_warning, winds_flow
from pipelines.run.winds.plan import plan_for_views
from pipelines.run.winds.tiles import open_views
from processor.winds.measured import with_usual_names
from processor.winds.views import ViewLayout, layout_of
from scatsim.backscatter.choice import ModelChoice, resolve_wind_model
from scatsim.exceptions import InputError
from scatsim.files.writing import check_outputs, scratch_beside
from scatsim.scene.placement import MAX_REGION_PIXELS

_MOST_CELLS_IN_MEMORY = 200_000  # More go through scratch files, if there is a file to write.
_CPU_S_PER_VIEW = 1e-5


@takes_options(EXECUTION_OPTIONS)
def retrieve_winds(
    views: str | Path | xr.Dataset,
    *,
    out: str | Path | None = None,
    background: WindLike | None = None,
    model: str | Path | xr.DataArray | Callable[..., Any] | None = None,
    table_vv: str | Path | None = None,
    table_hh: str | Path | None = None,
    coastline: str | Path | bool | Mapping[str, Any] | None = None,
    rain: FieldLike | None = None,
    ice: FieldLike | None = None,
    model_error_db: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Retrieve the wind at 10 m from a σ⁰ map or from measured views.

    Each cell's ambiguities are the winds that minimise Σ (σ⁰ − M)²/variance over its views, where M
    is the wind model's σ⁰. A vector median filter then chooses one of them.

    Parameters
    ----------
    views : str, Path or Dataset
        A scatsim map, or measured ``sigma0``, ``kp``, ``incidence_angle`` and ``look_azimuth`` on
        (view, cell) or (view, y, x).
    out : str or Path, optional
        The netCDF file to write. Large winds are written by tile, and returned open.
    background : str, Path, Dataset or mapping, optional
        The wind from which the choice among ambiguities starts: a wind file, a Dataset, a scene,
        or a wind layer's keys such as ``{"path": "era5.nc", "time": 3}``. Without ``time``, it
        follows the times of dated views, as ``rain`` and ``ice`` do. A glob or a list names several
        files.
    model : str, Path, DataArray or callable, optional
        A built-in model's name; a function of ``speed_m_s``, ``relative_direction_deg``,
        ``incidence_deg`` and ``polarization`` that gives linear σ⁰; or a DataArray or netCDF file
        with those four dimensions. By default it is the band's model.
    table_vv, table_hh : str or Path, optional
        Tables in KNMI's binary format, instead of ``model``.
    coastline : str, Path, bool or mapping, optional
        A land mask, "global" or "none". By default it is that of the map's scene, or else the
        Earth's.
    rain, ice : str, Path, DataArray, Dataset or mapping, optional
        Rain rates and sea ice concentration, from which winds are flagged. A mapping gives a
        raster's keys, such as ``{"path": "imerg.nc", "time": 3}``.
    model_error_db : float, optional
        The standard deviation of the model's error in one view, which the flag ``poor_fit`` allows
        for. By default it is 0.5 dB for measured views, and 0 for a scatsim map.

    Returns
    -------
    Dataset
        On the cells of the views: ``wind_speed`` in m/s, ``wind_from_direction`` in degrees, their
        predicted errors, the ambiguities, and ``quality``, which is 0 where no flag is raised.

    Examples
    --------
    >>> import scatsim
    >>> scene = scatsim.load_scene("storm", width_km=15, height_km=15)
    >>> run = scatsim.simulate(scene, "ku-winds", grid_km=2.5)
    >>> winds = scatsim.retrieve_winds(run.retrieved, background=scene)
    >>> winds.ambiguity_speed.shape
    (6, 6, 4)
    """
    given = Options.of(options)
    tables = (str(_absolute(table)) if table else None for table in (table_vv, table_hh))
    is_default = model is None or (isinstance(model, str) and not model)
    choice = ModelChoice(None if is_default else resolve_wind_model(model, "model"), *tables)
    first_guess = given_background(background)
    fields = {"rain": rain, "ice": ice}

    def plan_pass(dataset: xr.Dataset, name: str) -> PlannedPass:
        layout = layout_of(dataset, name)
        plan = plan_for_views(
            dataset, layout, choice, first_guess, coastline, fields, model_error_db
        )
        return PlannedPass(layout, plan.inputs, partial(winds_flow, plan))

    return complete_retrieval("winds", views, plan_pass, out, given)


class PlannedPass(NamedTuple):
    """The checked retrieval from one pass of some views."""

    layout: ViewLayout
    inputs: list[Any]  # The files that it reads, or the settings behind which they lie.
    flow: Callable[[Product, Store, Callable[[str], None]], Flow[Product]]


def complete_retrieval(
    product: str,
    views: str | Path | xr.Dataset,
    plan_pass: Callable[[xr.Dataset, str], PlannedPass],
    out: str | Path | None,
    options: Options,
) -> xr.Dataset:
    """Retrieve "winds" or "currents" from stored views, a pass at a time if they are stacked.

    ``plan_pass`` takes the views of one pass, and their name for messages.
    """
    if not isinstance(views, str | Path | xr.Dataset):
        raise InputError(f"views: must be a path or an xarray Dataset, not {type(views).__name__}")
    source: Product = with_usual_names(views) if isinstance(views, xr.Dataset) else _absolute(views)
    paths = {} if out is None else {product: Path(out).absolute()}
    with ExitStack() as stack:
        dataset = stack.enter_context(open_views(source))
        passes = each_pass(dataset)
        name = str(views) if isinstance(source, Path) else "views"
        plans = [plan_pass(one, name) for one in passes]
        check_outputs(out, inputs=(source, [plan.inputs for plan in plans]))
        cells = len(plans) * math.prod(plans[0].layout.shape)
        if out is None and cells > MAX_REGION_PIXELS:
            raise InputError(f"out: {cells:,} cells are too many to keep in memory; name a file")
        store: Store
        if paths and cells > _MOST_CELLS_IN_MEMORY:
            store = DiskStore(
                ScratchFolder(stack.enter_context(scratch_beside(paths[product]))), paths
            )
        else:  # Each tile is sent to its worker, which then need not see the file.
            store, source = MemoryStore(paths=paths), dataset
        # A stack's file is not handed to the workers, since each flow reads one pass of it.
        sources, warn = passes if "overpass" in dataset.dims else [source], cache(give_warning)
        flow = flow_over_passes(
            dataset, lambda place, own: plans[place].flow(sources[place], own, warn), store, product
        )
        cpu_s = _CPU_S_PER_VIEW * cells * len(plans[0].layout.polarization)
        with Execution.of(options, cpu_s) as execution:
            retrieved = execution.complete(flow)
    return open_product(retrieved)


def _absolute(path: str | Path) -> Path:
    return Path(path).expanduser().absolute()
