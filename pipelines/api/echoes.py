"""The two halves of the chain that meet in raw echoes: making them, and processing them."""

import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.engine.execution import Execution, Flow, Stage
from pipelines.engine.progress import say
from pipelines.run.cost import announce_cost, check_room_for_cells
from pipelines.run.options import (
    METHODS_WITHOUT_ECHOES,
    PROCESS_OPTIONS,
    SYNTHESIZE_OPTIONS,
    Options,
    takes_options,
)
from pipelines.run.plan import (
    Chunks,
    InstrumentLike,
    Run,
    SceneLike,
    check_fits_in_memory,
    chunk_size,
    make_processor,
    plan_run,
    warn_of_pixel_size,
    warn_of_run_pixel_size,
)
from pipelines.run.store import MemoryStore, Store, choose_store, open_product
from pipelines.run.tasks import MapPlan, RecordedEchoes, synthesize_chunk
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.raw import as_raw, open_raw, raw_dataset, read_metadata
from scatsim.acquisition.schedule import schedule
from scatsim.echo.impairments.terrain import Terrain
from scatsim.exceptions import InputError
from scatsim.files.inputs import source_files
from scatsim.files.netcdf import append_netcdf
from scatsim.files.writing import check_outputs, replacing_together, scratch_beside
from scatsim.geometry.grid import pixel_size_m
from scatsim.geometry.projected_grids import resample_grid

_MOST_SAMPLES_IN_MEMORY = 2e8
_SAMPLE_BYTES = 9  # In phase, in quadrature, and whether it was blanked.
_ECHOES_HELD = 4  # How many chunks of echoes may wait in the driver for each worker.


@takes_options(SYNTHESIZE_OPTIONS)
def synthesize(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    out: str | Path | None = None,
    lazy: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Simulate the raw echoes of a scene, as the instrument would record them.

    Parameters
    ----------
    scene : str, path, mapping, DataArray, Dataset or Scene
        Whatever `load_scene` takes.
    instrument : str, path, mapping or Instrument, default "ku"
        Whatever `load_instrument` takes.
    out : str or path, optional
        A netCDF file to which the echoes are written as they are made.
    lazy : bool, default False
        Make nothing yet. The variables are then Dask arrays, chunked by burst, and a chunk is made
        again whenever it is read.

    Returns
    -------
    xarray.Dataset
        ``echo_i`` and ``echo_q``, as (burst, sample) in √W, with each burst's header and the
        replica of the pulse. With ``out`` it is that file, open.

    Examples
    --------
    >>> import scatsim
    >>> raw = scatsim.synthesize(scatsim.load_scene("uniform", width_km=6, height_km=6))
    >>> raw.echo_i.dims
    ('burst', 'sample')
    """
    given = Options.of(options)
    if given.method in METHODS_WITHOUT_ECHOES:
        kind = "mean map" if given.method == "expected" else "map"
        raise InputError(
            f"method: {given.method} gives a {kind} and makes no echoes; use it with simulate, "
            "or synthesize with fast or reference"
        )
    if lazy and out is not None:
        raise InputError(
            "lazy: makes no echoes yet, so there is none to write; leave out one of lazy and out"
        )
    run = plan_run(scene, instrument, **vars(given))
    if run.scene.overpass.days:
        raise InputError(
            "overpass.days: a raw file holds one pass, since process would average several into "
            "one map; leave days out, or use simulate, whose on_pulses and cells reach every pass"
        )
    warn_of_run_pixel_size(run)
    check_outputs(out, inputs=(run.scene, run.instrument))
    plan, metadata = MapPlan.of_run(run), run.metadata
    if lazy:
        return _lazy_raw(run, plan.chunks).assign_attrs(plan.provenance)
    samples = plan.chunks.bursts * run.sample_count
    if out is None and samples > _MOST_SAMPLES_IN_MEMORY:
        raise InputError(
            f"out: these echoes take {samples * _SAMPLE_BYTES / 1e9:.1f} GB; name a file, or use "
            "lazy=True"
        )
    cpu_s = announce_cost(plan, given, echoes_only=True)

    def as_dataset(bursts: RawBursts) -> xr.Dataset:
        return raw_dataset(metadata, bursts).assign_attrs(plan.provenance)

    def flow(take: Callable[[RawBursts], None]) -> Flow[None]:
        yield Stage("Synthesizing", partial(synthesize_chunk, run), plan.chunks, take, _ECHOES_HELD)

    if out is None:
        parts: list[RawBursts] = []
        with Execution.of(given, cpu_s) as execution:
            execution.complete(flow(parts.append))
        return as_dataset(RawBursts.join(parts))
    with append_netcdf(Path(out), "burst") as append, Execution.of(given, cpu_s) as execution:
        execution.complete(flow(lambda part: append(as_dataset(part))))
    return open_raw(out)


@takes_options(PROCESS_OPTIONS)
def process(
    raw: str | Path | xr.Dataset,
    *,
    out: str | Path | None = None,
    cells: str | Path | None = None,
    **options: Any,
) -> xr.Dataset:
    """Process raw echoes into a σ⁰ map, with no knowledge of the scene.

    Parameters
    ----------
    raw : str, path or xarray.Dataset
        Raw echoes, as `synthesize` writes or returns them.
    out : str or path, optional
        A netCDF file for the map. A large map needs one, and is written there by tile.
    cells : str or path, optional
        A netCDF file for the single-look cells.

    Returns
    -------
    xarray.Dataset
        Linear ``sigma0``, as (channel, look, y, x), with its predicted Kₚ and its geometry. A
        large map is the open file ``out``, whose values are read when they are asked for.

    Examples
    --------
    >>> import scatsim
    >>> raw = scatsim.synthesize(scatsim.load_scene("uniform", width_km=6, height_km=6))
    >>> scatsim.process(raw, window="hamming", grid_km=2).sigma0.shape
    (1, 3, 3, 3)
    """
    if isinstance(cells, bool):
        raise InputError('cells: names a file here, as in cells="cells.nc"; or use form_cells')
    given = Options.of(options)
    plan = _plan_processing(raw, given, cells is not None)
    if out is None:
        check_fits_in_memory(plan.builder.grid)
    check_outputs(out, cells, inputs=raw)
    files = {
        name: Path(path) for name, path in (("cells", cells), ("map", out)) if path is not None
    }
    with ExitStack() as stack:
        store: Store = MemoryStore()
        if files:
            unfinished = stack.enter_context(replacing_together(*files.values()))
            # Scratch goes on the disk of the larger product, which is the first.
            scratch = stack.enter_context(scratch_beside(next(iter(files.values()))))
            store = choose_store(plan.builder, scratch, dict(zip(files, unfinished, strict=True)))
        if (line := check_room_for_cells([plan], store)) and given.progress:
            say(line)
        with Execution.of(given, announce_cost(plan, given)) as execution:
            retrieved = execution.complete(store.make_maps(plan)).retrieved
    return open_product(files["map"] if isinstance(retrieved, Path) else retrieved)


def _plan_processing(raw: str | Path | xr.Dataset, options: Options, cells: bool) -> MapPlan:
    if isinstance(raw, xr.Dataset):
        dataset = source = as_raw(raw, "raw echoes")
        metadata = read_metadata(dataset, "raw echoes")
    else:
        with open_raw(raw) as dataset:
            metadata = read_metadata(dataset, raw)
    if options.grid_km is not None:
        before = metadata.grid
        metadata = replace(metadata, grid=resample_grid(before, options.grid_km))
        extent_m = max(before.rows, before.columns) * pixel_size_m(before)
        warn_of_pixel_size(metadata.grid, metadata.instrument, extent_m)
    processor = make_processor(metadata, options)
    processor.check()
    echoes = RecordedEchoes(
        source if isinstance(raw, xr.Dataset) else Path(raw).absolute(), processor
    )
    size = chunk_size(metadata.instrument, metadata.grid, dataset.sizes["sample"])
    chunks = Chunks.of_file(_chunk_edges(dataset, size))
    return MapPlan.of_recording(echoes, chunks, cells, dataset.attrs.get("input_files"))


def _chunk_edges(raw: xr.Dataset, size: int) -> list[int]:
    """Where to cut raw echoes. Lazy ones are cut at their own chunks, so none is made twice."""
    count, own = raw.sizes["burst"], raw["echo_i"].chunksizes.get("burst")
    if own and size / 2 <= max(own) <= 2 * size:
        return np.unique([0, *np.cumsum(own)]).tolist()
    return [*range(0, count, size), count]


def _lazy_raw(run: Run, chunks: Chunks) -> xr.Dataset:
    """Raw echoes as Dask arrays. Variables that are computed together share a chunk's synthesis."""
    import dask.array

    parts, template = chunks.grouped(1), _one_silent_burst(run, chunks)
    sizes = tuple(part.bursts for part in parts)
    # Each block of this array is one chunk's list of bursts, and becomes all of its variables.
    boxes = np.empty(len(parts), object)
    for index, part in enumerate(parts):
        boxes[index] = part
    token = uuid.uuid4().hex
    made = dask.array.from_array(boxes, 1, name=f"bursts-{token}").map_blocks(
        _synthesize_variables,
        dask.delayed(run, f"run-{token}", traverse=False),
        name=f"echoes-{token}",
        meta=np.empty(0, object),
    )

    def lazy(name: str, variable: xr.Variable) -> xr.Variable:
        if "burst" not in variable.dims:
            return variable
        values = made.map_blocks(
            partial(_pick_variable, name),
            name=f"{name}-{token}",
            chunks=(sizes, *variable.shape[1:]),
            new_axis=list(range(1, variable.ndim)),
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
        return xr.Variable(variable.dims, values, variable.attrs)

    variables = {name: lazy(str(name), variable) for name, variable in template.variables.items()}
    raw = xr.Dataset(variables, attrs=template.attrs).set_coords(list(template.coords))
    raw.encoding["inputs"] = sorted(map(str, source_files(run.scene, run.instrument)))
    return raw


def _one_silent_burst(run: Run, chunks: Chunks) -> xr.Dataset:
    """A Dataset with the variables, types and attributes of the run's echoes, made at no cost."""
    sweep = next(iter(chunks))[0]
    header = schedule(run.instrument, run.acquisition.orbit, replace(sweep, stop=sweep.start + 1))
    echo = np.zeros((1, run.sample_count), np.complex64)
    heights_m = Terrain(run.instrument.errors.terrain).known_heights_m(run.instrument, header)
    return raw_dataset(run.metadata, RawBursts(header, echo, echo != 0, np.zeros(1), heights_m))


def _synthesize_variables(box: np.ndarray, run: Run) -> Any:
    (chunk,) = box[0]
    dataset = raw_dataset(run.metadata, synthesize_chunk(run, chunk))
    return {name: variable.values for name, variable in dataset.variables.items()}


def _pick_variable(name: str, variables: dict[str, np.ndarray]) -> np.ndarray:
    return variables[name]
