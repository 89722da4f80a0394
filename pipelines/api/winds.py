"""Winds from a stored map, or from anyone's measured views."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from pipelines.api.stages import open_map
from pipelines.engine.execution import Execution
from pipelines.run.options import ExecutionKeywords, Options, spelled_out
from pipelines.run.tiled.packs import Packs
from pipelines.run.winds.background import BackgroundLike, given_background
from pipelines.run.winds.flow import winds_flow
from pipelines.run.winds.plan import plan_for_views
from pipelines.run.winds.tiles import open_views
from processor.winds.measured import with_usual_names
from processor.winds.reading import layout_of
from scatsim.backscatter.choice import ModelChoice
from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK, write_netcdf
from scatsim.files.writing import check_outputs, scratch_beside
from scatsim.scene.placement import MAX_REGION_PIXELS

_MOST_CELLS_IN_MEMORY = 200_000  # Where there is a file to write.
_VIEW_S = 1e-5  # The CPU time of one view of one cell.


@spelled_out
def retrieve_winds(
    views: str | Path | xr.Dataset,
    *,
    out: str | Path | None = None,
    background: BackgroundLike | None = None,
    model: str | None = None,
    table_vv: str | Path | None = None,
    table_hh: str | Path | None = None,
    coastline: str | Path | bool | Mapping[str, Any] | None = None,
    **options: Unpack[ExecutionKeywords],
) -> xr.Dataset:
    """Winds from a σ⁰ map or from measured views, as a file or a Dataset.

    ``background`` is a wind file, a Dataset, a scene, or a wind layer's keys such as
    ``{"path": "era5.nc", "time": 3}``. The model is the band's, unless ``model`` or KNMI tables
    are given. ``coastline`` is a land mask, "global" or "none"; by default it is that of the map's
    scene, or else the Earth's. Large winds are written to ``out`` by tile, and returned open.
    """
    given = Options.of(options, ExecutionKeywords, "retrieve_winds")
    tables = (
        str(Path(table).expanduser().absolute()) if table else None
        for table in (table_vv, table_hh)
    )
    choice = ModelChoice(model and model.strip().lower(), *tables)
    guide = given_background(background)
    source = _source(views)
    with ExitStack() as stack:
        dataset = _open(source, stack)
        with NETCDF_LOCK:
            layout = layout_of(dataset, str(views) if isinstance(source, Path) else "views")
        plan = plan_for_views(dataset, layout, choice, guide, coastline)
    check_outputs(out, inputs=(source, plan.inputs))
    cells = math.prod(layout.shape)
    if out is None and cells > MAX_REGION_PIXELS:
        raise InputError(f"out: {cells:,} cells are too many to keep in memory; name a file")
    with ExitStack() as stack:
        if out is not None and cells > _MOST_CELLS_IN_MEMORY:
            packs = Packs(stack.enter_context(scratch_beside(Path(out))).absolute())
            flow = winds_flow(plan, source, packs, Path(out).absolute())
        else:  # The workers then need not see the file.
            flow = winds_flow(plan, _open(source, stack))
        with Execution.of(given, _VIEW_S * cells * len(layout.polarization)) as execution:
            winds = execution.complete(flow)
    if winds is None:
        assert out is not None
        return open_map(Path(out))
    if out is not None:
        write_netcdf(winds, Path(out))
    return winds


def _source(views: str | Path | xr.Dataset) -> Path | xr.Dataset:
    if isinstance(views, xr.Dataset):
        return with_usual_names(views)
    return Path(views).expanduser().absolute()


def _open(source: Path | xr.Dataset, stack: ExitStack) -> xr.Dataset:
    return stack.enter_context(open_views(source)) if isinstance(source, Path) else source
