"""A run of several passes: each pass as a run of its own, and their products stacked.

Each pass goes through the chain alone, so its sums, its map and its winds never hold another's.
The products are then joined along the dimension ``overpass``. Nothing here knows what a product
holds: every variable on the grid is stacked, and the grid's own description is kept once.
"""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run.plan import Chunks, Run, checked_run
from pipelines.run.store import Product, Store, open_product
from pipelines.run.tiles import TILE
from processor.cells.dataset import CELL_DIMENSIONS, join_cells
from processor.maps.times import seconds_since
from scatsim.acquisition.raw import time_attributes
from scatsim.exceptions import InputError
from scatsim.files.locks import netcdf_lock
from scatsim.files.netcdf import append_netcdf, netcdf_file, new_netcdf_file
from scatsim.files.writing import replacing, writing
from scatsim.numerics.stopping import stop_if_asked
from scatsim.scene.placement import Acquisition, place_passes

R = TypeVar("R")

_UNIX_EPOCH = "1970-01-01 00:00:00"
_CELLS_AT_ONCE = 200_000
_PIXELS_AT_ONCE = 1_000_000
_PASS_TIME = {"long_name": "time of closest approach to the region's centre"}
_PASS_NUMBER = {"long_name": "number of the pass over the region, from 0"}


def pass_runs(run: Run) -> list[Run]:
    """The checked run of each pass of a scene's ``overpass.days``, or none if it has no days.

    The first pass has the run's seed. Each other has one that follows from the seed and its number,
    so that its fading, its noise and its forecast's error are independent of the rest.
    """
    if run.acquisition.overpass is None:
        return []
    scene, instrument, first = run.scene, run.instrument, run.acquisition
    runs = [run]
    for acquisition in place_passes(scene, instrument, first.orbit, first.grid)[1:]:
        entropy = np.random.SeedSequence([run.seed, len(runs), *b"overpass"])
        seed = int(entropy.generate_state(1, np.uint64)[0]) >> 1
        runs.append(checked_run(scene, instrument, acquisition, replace(run, seed=seed)))
    return runs


def numbered_in_turn(passes: Sequence[Chunks]) -> list[Chunks]:
    """The passes' chunks, with the bursts of each numbered on from those of the one before."""
    firsts = itertools.accumulate((chunks.bursts for chunks in passes), initial=0)
    return [replace(each, first_burst=first) for each, first in zip(passes, firsts, strict=False)]


def pass_coordinates(runs: Sequence[Run]) -> xr.Dataset:
    """The coordinates along ``overpass`` that every stacked product has, as a file holds them."""
    times_s = np.rint([run.acquisition.middle_s for run in runs])
    time = _pass_times(times_s, runs[0].acquisition.orbit.epoch)
    numbers = "overpass", np.arange(len(runs), dtype=np.int32), _PASS_NUMBER
    return xr.Dataset(coords={"overpass": numbers, "overpass_time": time})


def _pass_times(times_s: np.ndarray, epoch: str) -> tuple[str, np.ndarray, dict[str, str]]:
    attributes = time_attributes(epoch) | _PASS_TIME
    del attributes["standard_name"]  # That belongs to each pixel's own time.
    return "overpass", times_s, attributes


def passes_dataset(acquisitions: Sequence[Acquisition]) -> xr.Dataset:
    """The time and the geometry of some passes, along ``overpass``."""
    passes = [each.overpass for each in acquisitions if each.overpass]
    times = [
        np.datetime64(each.orbit.epoch, "s") + np.timedelta64(round(each.middle_s), "s")
        for each in acquisitions
    ]
    directions = ["ascending" if each.ascending else "descending" for each in passes]
    columns = {
        "time": (np.array(times, "M8[ns]"), _PASS_TIME | {"standard_name": "time"}),
        "direction": (np.array(directions, str), {"long_name": "northwards or southwards"}),
        "cross_track_km": (
            np.array([each.cross_track_m / 1e3 for each in passes]),
            {"long_name": "distance of the region's centre right of the track", "units": "km"},
        ),
        "covered": (
            np.array([each.covered for each in passes]),
            {"long_name": "share of the region that the outermost beam sees", "units": "1"},
        ),
    }
    numbers = "overpass", np.arange(len(passes), dtype=np.int32), _PASS_NUMBER
    return xr.Dataset({k: ("overpass", *v) for k, v in columns.items()}, {"overpass": numbers})


def each_pass(dataset: xr.Dataset) -> list[xr.Dataset]:
    """A stacked product's passes, one by one. Any other product is returned alone."""
    if "overpass" not in dataset.dims:
        return [dataset]
    if not dataset.sizes["overpass"]:
        raise InputError("overpass: no pass is selected; keep at least one")
    return [dataset.isel(overpass=index) for index in range(dataset.sizes["overpass"])]


def store_for_pass(store: Store, number: int) -> Store:
    """A store of the same kind for one pass, whose files stay in a folder of the scratch."""
    if store.scratch is None:
        return replace(store, paths={})
    folder = store.scratch.folder / f"pass-{number:03d}"
    with writing(folder):
        folder.mkdir(exist_ok=True)
    in_files = [name for name in store.paths if store.on_disk or name == "cells"]
    paths = {name: folder / f"{name}.nc" for name in in_files}
    return replace(store, scratch=replace(store.scratch, folder=folder), paths=paths)


def together(flows: Sequence[Flow[R]]) -> Flow[list[R]]:
    """Run several flows as one, and return their values in order.

    Their stages of one name are joined, so that many short passes keep a cluster busy.
    """
    stages: dict[int, Stage] = {}
    values: dict[int, R] = {}

    def advance(number: int, results: Any) -> None:
        try:
            stages[number] = flows[number].send(results)
        except StopIteration as end:
            stages.pop(number, None)
            values[number] = end.value

    try:
        for number in range(len(flows)):
            advance(number, None)
        while stages:
            label = next(iter(stages.values())).label
            joined = {number: stage for number, stage in stages.items() if stage.label == label}
            results: dict[int, list[Any]] = {number: [] for number in joined}
            takers = (
                stage.on_result or results[number].append
                for number, stage in joined.items()
                for _ in range(len(stage.items))
            )
            yield Stage(
                label,
                operator.call,
                _Calls(list(joined.values())),
                partial(_hand_over, takers),
                min(stage.max_pending for stage in joined.values()),
                sum(stage.weight for stage in joined.values()) / len(flows),
            )
            for number, own in results.items():
                advance(number, own)
    finally:
        for flow in flows:
            flow.close()
    return [values[number] for number in range(len(flows))]


@dataclass(frozen=True)
class _Calls:
    """Every task of some stages, each as a function that needs no argument."""

    stages: list[Stage]

    def __len__(self) -> int:
        return sum(len(stage.items) for stage in self.stages)

    def __iter__(self) -> Iterator[Callable[[], Any]]:
        return (partial(stage.task, item) for stage in self.stages for item in stage.items)


def _hand_over(takers: Iterator[Callable[[Any], None]], result: Any) -> None:
    next(takers)(result)


def stack_products(
    passes: Sequence[Mapping[str, Product]], coordinates: xr.Dataset, store: Store
) -> Flow[dict[str, Product]]:
    """Join the passes' products, and write those for which the store has a path.

    Parameters
    ----------
    passes
        For each pass, its products under the names by which the store knows them.
    coordinates
        The coordinates along ``overpass``.
    """
    stacked: dict[str, Product] = {}
    files = []
    for name in passes[0]:
        parts: list[Any] = [products[name] for products in passes]
        if isinstance(parts[0], Path):
            stacked[name] = store.paths[name]
            files.append((name, parts))
        else:
            stacked[name] = _stack_cells(parts) if name == "cells" else _stack(parts, coordinates)
            store.save(name, stacked[name])
    yield Stage("Stacking", partial(_write_stack, store, coordinates), files)
    return stacked


def flow_over_passes(
    views: xr.Dataset, flow_of: Callable[[int, Store], Flow[Product]], store: Store, name: str
) -> Flow[Product]:
    """Make a product from each pass of a stored map, and stack them as the map is stacked.

    ``flow_of`` takes a pass's place in ``each_pass(views)`` and a store for it, and gives the flow
    that makes the product called ``name``. A map of one pass gives that one product.
    """
    if "overpass" not in views.dims:
        return (yield from flow_of(0, store))
    places = range(views.sizes["overpass"])
    parts = yield from together([flow_of(place, store_for_pass(store, place)) for place in places])
    coordinates = {"overpass": ("overpass", views["overpass"].values, _PASS_NUMBER)}
    if "overpass_time" in views.coords:
        times_s = np.rint(seconds_since(views["overpass_time"], _UNIX_EPOCH))
        coordinates["overpass_time"] = _pass_times(times_s, _UNIX_EPOCH)
    made = [{name: part} for part in parts]
    return (yield from stack_products(made, xr.Dataset(coords=coordinates), store))[name]


def _is_stacked(name: Any, dimensions: Sequence[Any]) -> bool:
    return {"y", "x"} <= set(dimensions) and name not in ("lat", "lon")


def _joint_attributes(parts: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """The first pass's global attributes, with the bursts and the input files of all."""
    attributes = dict(parts[0])
    if "bursts" in attributes:
        attributes["bursts"] = sum(int(each["bursts"]) for each in parts)
    if "input_files" in attributes:
        lines = (line for each in parts for line in each["input_files"].splitlines())
        attributes["input_files"] = "\n".join(dict.fromkeys(lines))
    return attributes


def _stack(parts: Sequence[xr.Dataset], coordinates: xr.Dataset) -> xr.Dataset:
    variables = {
        name: xr.Variable(
            ("overpass", *first.dims),
            np.stack([part.variables[name].values for part in parts]),
            first.attrs,
            first.encoding,
        )
        for name, first in parts[0].variables.items()
        if _is_stacked(name, first.dims)
    }
    stacked = parts[0].assign(variables).assign_coords(xr.decode_cf(coordinates).coords)
    return stacked.assign_attrs(_joint_attributes([part.attrs for part in parts]))


def _with_pass_number(cells: xr.Dataset, number: int) -> xr.Dataset:
    attributes = _PASS_NUMBER | {"coordinates": cells["burst"].attrs["coordinates"]}
    values = np.full(cells.sizes["cell"], number, np.int16)
    return cells.assign(overpass=xr.Variable("cell", values, attributes, {"zlib": True}))


def _stack_cells(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    joined = join_cells([_with_pass_number(cells, number) for number, cells in enumerate(parts)])
    return joined.assign_attrs(_joint_attributes([cells.attrs for cells in parts]))


def _write_stack(store: Store, coordinates: xr.Dataset, product: tuple[str, list[Path]]) -> None:
    """Join one product's files a piece at a time, so that memory does not grow with the passes."""
    (name, parts), attributes = product, []
    store.check()
    for part in parts:
        with netcdf_file(part) as file:
            attributes.append(dict(vars(file)))
    if name == "cells":
        _write_cells(parts, _joint_attributes(attributes), store.paths[name])
    else:
        _write_grids(parts, _joint_attributes(attributes), coordinates, store.paths[name])


def _write_cells(parts: Sequence[Path], attributes: dict[Any, Any], path: Path) -> None:
    with append_netcdf(path, *CELL_DIMENSIONS) as append:
        for number, part in enumerate(parts):
            with open_product(part, decode_cf=False) as cells:
                for first in range(0, max(1, cells.sizes["cell"]), _CELLS_AT_ONCE):
                    stop_if_asked()
                    # A pass's entries along raw_burst go with the first of its pieces.
                    spans = slice(first, first + _CELLS_AT_ONCE), slice(0 if first else None)
                    selection = dict(zip(CELL_DIMENSIONS, spans, strict=True))
                    piece = cells.isel(selection, missing_dims="ignore").assign_attrs(attributes)
                    append(_with_pass_number(piece, number))


def _write_grids(
    parts: Sequence[Path], attributes: dict[Any, Any], coordinates: xr.Dataset, path: Path
) -> None:
    with replacing(path) as unfinished, new_netcdf_file(unfinished) as target:
        with netcdf_file(parts[0]) as first:
            target.setncatts(attributes)
            _define_stack(target, first, coordinates)
        for number, part in enumerate(parts):
            with open_product(part, decode_cf=False) as source:
                for name, variable in source.variables.items():
                    if _is_stacked(name, variable.dims):
                        _copy_variable(variable, target.variables[name], number)


def _define_stack(target: Any, first: Any, coordinates: xr.Dataset) -> None:
    """Lay a file out as the first pass's is, with ``overpass`` before each variable on the grid."""
    first.set_auto_maskandscale(False)
    first.set_auto_chartostring(False)
    target.createDimension("overpass", coordinates.sizes["overpass"])
    for name, dimension in first.dimensions.items():
        target.createDimension(name, len(dimension))
    for name, variable in coordinates.variables.items():
        target.createVariable(name, variable.dtype, variable.dims)[:] = variable.values
        target[name].setncatts(variable.attrs)
    others = [str(name) for name in coordinates.variables if name != "overpass"]
    for name, source in first.variables.items():
        attributes, dimensions = dict(vars(source)), source.dimensions
        if is_stacked := _is_stacked(name, dimensions):
            dimensions = ("overpass", *dimensions)
            attributes["coordinates"] = " ".join(
                [*attributes.get("coordinates", "").split(), *others]
            )
        layout: dict[str, Any] = {"fill_value": attributes.pop("_FillValue", False)}
        if {"y", "x"} <= set(dimensions):
            sides = {"y": TILE, "x": TILE, "ambiguity": TILE}
            chunks = [min(sides.get(each, 1), len(target.dimensions[each])) for each in dimensions]
            layout |= {"chunksizes": chunks, "compression": "zlib", "complevel": 1}
        copy = target.createVariable(name, source.dtype, dimensions, **layout)
        copy.setncatts(attributes)
        copy.set_var_chunk_cache(size=2**20)
        copy.set_auto_maskandscale(False)
        copy.set_auto_chartostring(False)
        if not is_stacked:
            copy[...] = source[...]


def _copy_variable(source: xr.Variable, target: Any, number: int) -> None:
    """Copy one pass's values as they are stored, in strips of whole tiles."""
    step = TILE * max(1, _PIXELS_AT_ONCE // (TILE * source.size // source.sizes["y"]))
    for first in range(0, source.sizes["y"], step):
        stop_if_asked()
        rows = slice(first, min(first + step, source.sizes["y"]))
        values = source.isel(y=rows).values
        with netcdf_lock:
            target[number, *(rows if each == "y" else slice(None) for each in source.dims)] = values
