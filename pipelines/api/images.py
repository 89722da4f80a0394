"""One sharper image from the cells of many passes."""

import json
import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipelines.api.flow import give_warning
from pipelines.engine.execution import Execution, useful_cores
from pipelines.run.images import MOST_REACH_PIXELS, CellSource, ImagePlan, image_flow, open_cells
from pipelines.run.options import IMAGE_OPTIONS, Options, takes_options
from pipelines.run.plan import warn_of_pixel_size
from pipelines.run.scratch import ScratchFolder
from pipelines.run.store import DiskStore, MemoryStore, Store, open_product
from processor.cells.dataset import read_settings
from processor.cells.edits import check_table
from processor.images.algorithms import Algorithm, MaximumPosterior, Sir
from processor.images.dataset import PRODUCT
from processor.images.measurements import half_length_m
from scatsim.acquisition.raw import RawMetadata
from scatsim.exceptions import InputError
from scatsim.files.netcdf import product_attributes
from scatsim.files.settings import suggestion
from scatsim.files.writing import check_outputs, scratch_beside
from scatsim.geometry import projected_grids
from scatsim.geometry.earth import length
from scatsim.geometry.grid import Grid, ProjectedGrid, pixel_size_m
from scatsim.geometry.settings import grid_name
from scatsim.instrument.model import Instrument
from scatsim.rasters.advice import naming
from scatsim.scene.placement import MAX_REGION_PIXELS, MAX_SIDE_PIXELS, MAX_SWATH_PIXELS

CellsLike = str | Path | xr.Dataset

_ALGORITHMS = ("map", "sir")
_SIR_ITERATIONS, _MOST_ITERATIONS = 30, 1000
_SMOOTHING_LIMITS = 1e-3, 1e4
_MOST_CELLS_IN_MEMORY = 200_000  # The measurements of more go through scratch files.
_CPU_S_PER_SLICE, _CPU_S_PER_DOPPLER_CELL = 6e-5, 6e-6


class _Table(NamedTuple):
    """A table of cells, and what its attributes say."""

    source: CellSource
    metadata: RawMetadata
    attributes: Mapping[Any, Any]
    size: int


@takes_options(IMAGE_OPTIONS)
def reconstruct(
    cells: CellsLike | Iterable[CellsLike],
    *,
    out: str | Path | None = None,
    algorithm: str = "map",
    smoothing: float | None = None,
    iterations: int | None = None,
    picture: str | Path | None = None,
    **options: Any,
) -> xr.Dataset:
    """Reconstruct one sharper image of σ⁰ from the overlapping cells of any number of passes.

    Each cell is the true σ⁰ under its own response. The image is the one that explains them all,
    so σ⁰ must be the same in every pass and from every azimuth. No scene is used.

    Parameters
    ----------
    cells : str, Path, Dataset, or a list of them
        Cells of one instrument, from ``simulate(cells=True)``, ``form_cells`` or their files. Cells
        may have been dropped, and ``sigma0``, ``nesz`` and ``weight`` may have been edited. The
        image covers the region of the first, or the ground that swaths have seen.
    out : str or Path, optional
        The netCDF file to write. It is written by tile, in flat memory, and returned open.
    algorithm : str
        "map" is regularised maximum likelihood, which allows for thermal noise and negative σ⁰.
        "sir" is the SIR of Long, Hardin and Whiting (1993), which reads low.
    smoothing : float, optional
        For "map", the weight λ of ∫|∇ ln σ⁰|² against the log-likelihood. More gives less noise and
        less detail. By default each channel gets what leaves about 10% noise.
    iterations : int, optional
        For "sir". More give more detail and more noise. The default is 30.
    picture : str or Path, optional
        A PNG file in which to draw the image, its noise, its count and its span of time.

    Returns
    -------
    Dataset
        A map whose variables are (channel, look, y, x), with the one look "all". ``sigma0`` is
        linear, and NaN where no measurement covers the pixel. ``kp`` is its predicted relative
        noise, ``count`` the number of measurements, and ``time_span`` the seconds from the first
        to the last. ``resolution``, in m, and ``smoothing`` have one value for each channel.

    Examples
    --------
    >>> import scatsim
    >>> scene = scatsim.load_scene("uniform", width_km=60, height_km=60)
    >>> run = scatsim.simulate(scene, "seawinds", cells=True, grid_km=5)
    >>> image = scatsim.reconstruct(run.cells, grid_km=4)
    >>> image.sigma0.shape
    (2, 1, 15, 15)
    >>> round(float(image.kp.mean()), 1)
    0.1
    """
    given, chosen = Options.of(options), _algorithm(algorithm, smoothing, iterations)
    tables = _tables(cells)
    first, instrument = tables[0], tables[0].metadata.instrument
    grid = _image_grid([table.metadata.grid for table in tables], given.grid, given.grid_km)
    _check_pixel_size(grid, instrument, out is not None)
    if picture is not None and Path(picture).suffix.lower() != ".png":
        raise InputError(f"picture: {picture}: its name must end in .png")
    out, picture = (path and Path(path).expanduser().absolute() for path in (out, picture))
    check_outputs(out, picture, inputs=[table.source.cells for table in tables])

    settings = json.loads(first.attributes["settings"]) | {"grid": grid.settings()}
    settings |= {"algorithm": "sir" if isinstance(chosen, Sir) else "map"}
    settings |= vars(chosen) if chosen else {}
    title = "scatsim reconstructed σ⁰ image"
    attributes = product_attributes(PRODUCT, title, first.metadata.seed, settings)
    plan = ImagePlan(grid, instrument, chosen, attributes | {"epoch": first.metadata.epoch})

    count = sum(table.size for table in tables)
    cpu_s = count * (_CPU_S_PER_DOPPLER_CELL if instrument.pulse_count > 1 else _CPU_S_PER_SLICE)
    store: Store = MemoryStore(paths={"image": Path(out)} if out else {})
    with ExitStack() as stack:
        if out and (count > _MOST_CELLS_IN_MEMORY or grid.rows * grid.columns > count):
            scratch = stack.enter_context(scratch_beside(Path(out)))
            store = DiskStore(ScratchFolder(scratch), store.paths)
        elif count > _MOST_CELLS_IN_MEMORY and useful_cores(given, cpu_s):  # The workers are local.
            folder = stack.enter_context(TemporaryDirectory(prefix="scatsim-"))
            store = DiskStore(ScratchFolder(Path(folder)))
        with Execution.of(given, cpu_s) as execution:
            sources = [table.source for table in tables]
            image = open_product(execution.complete(image_flow(plan, sources, store, give_warning)))
    if picture:
        from pipelines.report.images import write_picture
        from pipelines.report.pictures import extent_text

        write_picture(image, Path(picture), extent_text(image))
    return image


def _algorithm(name: Any, smoothing: Any, iterations: Any) -> Algorithm | None:
    """The algorithm that the user chose, or None for MAP with the default smoothing."""
    if (word := str(name).strip().lower()) not in _ALGORITHMS:
        raise InputError(f"algorithm: {name!r} is unknown; {suggestion(word, list(_ALGORITHMS))}")
    if word == "sir":
        if smoothing is not None:
            raise InputError("smoothing: is for the algorithm map; sir takes iterations instead")
        count = _SIR_ITERATIONS if iterations is None else iterations
        is_whole = isinstance(count, numbers.Integral) and not isinstance(count, bool)
        if not (is_whole and 1 <= count <= _MOST_ITERATIONS):
            raise InputError(
                f"iterations: must be a whole number from 1 to {_MOST_ITERATIONS}, not {count!r}"
            )
        return Sir(int(count))
    if iterations is not None:
        raise InputError(
            "iterations: is for the algorithm sir; map runs until it has converged, and takes "
            "smoothing instead"
        )
    if smoothing is None:
        return None
    least, most = _SMOOTHING_LIMITS
    is_number = isinstance(smoothing, numbers.Real) and not isinstance(smoothing, bool)
    if not (is_number and least <= smoothing <= most):
        raise InputError(
            f"smoothing: must be a number from {least:g} to {most:g}, not {smoothing!r}; about 1 "
            "is usual"
        )
    return MaximumPosterior(float(smoothing))


def _tables(cells: Any) -> list[_Table]:
    """Check each table of cells, and that all are of one instrument. No cell is read."""
    is_one = isinstance(cells, str | os.PathLike | Mapping | xr.DataArray)
    tables: list[_Table] = []
    for index, each in enumerate(cells if isinstance(cells, Iterable) and not is_one else [cells]):
        name = "cells" if each is cells else f"cells[{index}]"
        if isinstance(each, str | os.PathLike):
            name, each = os.fspath(each), Path(each).expanduser().absolute()
        elif not isinstance(each, xr.Dataset):
            raise InputError(
                f"{name}: needs a Dataset of cells or its file, not {type(each).__name__}; a run "
                "has run.cells if it is made with cells=True"
            )
        with open_cells(each) as dataset:
            dataset = check_table(dataset, name)
            metadata = read_settings(dataset, name).metadata
        first = tables[0] if tables else None
        delay_s = 0.0
        if first:
            _check_same_instrument(first, metadata.instrument, name)
            delay = np.datetime64(metadata.epoch, "ns") - np.datetime64(first.metadata.epoch, "ns")
            delay_s = float(delay / np.timedelta64(1, "s"))
        source = CellSource(each if isinstance(each, Path) else dataset, name, delay_s)
        tables.append(_Table(source, metadata, dataset.attrs, dataset.sizes["cell"]))
    if not tables:
        raise InputError("cells: is an empty list; give the cells of at least one pass")
    return tables


def _check_same_instrument(first: _Table, instrument: Instrument, name: str) -> None:
    ours, theirs = (each.model_dump() for each in (first.metadata.instrument, instrument))
    keys = [key for key in ours if ours[key] != theirs[key] and key not in ("name", "description")]
    if keys:
        raise InputError(
            f"{name}: is from a different instrument ({theirs['name']}) than {first.source.name} "
            f"({ours['name']}): they differ in {', '.join(keys[:4])}; reconstruct each "
            "instrument's cells apart"
        )


def _image_grid(grids: Sequence[Grid], name: str | None, grid_km: float | None) -> Grid:
    """The grid that the user asked for, over the first table's region or over all the swaths."""
    first = grids[0]
    is_local = isinstance(first, ProjectedGrid) and not first.crs.startswith("EPSG")
    try:
        name = None if name is None else grid_name(name)
    except ValueError as error:
        raise InputError(f"grid: {error}") from None
    if name in (None, "local") and is_local:
        return first if grid_km is None else projected_grids.resample_grid(first, grid_km)
    if name is None and isinstance(first, ProjectedGrid):
        if grid_km is None and len(set(grids)) == 1:
            return first
        name = first.crs
    if name in (None, "local", "along-track"):
        raise InputError(
            f"grid: these cells cannot be reconstructed on the {name or 'along-track'} grid; use "
            "ease2-global, ease2-north, ease2-south or EPSG:<code>"
        )
    if grid_km is None:
        grid_km = _nominal_pixel_km(first)
    if not projected_grids.MIN_PIXEL_KM <= grid_km <= projected_grids.MAX_PIXEL_KM:
        limits = f"{projected_grids.MIN_PIXEL_KM} to {projected_grids.MAX_PIXEL_KM}"
        raise InputError(f"grid_km: must be from {limits}, not {grid_km}")
    assert name is not None
    with naming("grid"):
        lattice = projected_grids.find_lattice(name, grid_km)
        if is_local:
            assert isinstance(first, ProjectedGrid)
            return projected_grids.region_window(lattice, first)
        meshes_m = [_mesh_m(grid) for grid in set(grids)]
        # A grid on another projection may bulge between the points of its mesh.
        steps_m = [
            np.nanmax(length(np.diff(mesh_m, axis=axis)))
            for grid, mesh_m in zip(set(grids), meshes_m, strict=True)
            for axis in (0, 1)
            if getattr(grid, "crs", None) != lattice.crs
        ]
        points_m = np.concatenate([mesh_m.reshape(-1, 3) for mesh_m in meshes_m])
        points_m = points_m[np.isfinite(points_m).all(axis=1)]
        return projected_grids.swath_window(lattice, points_m, max(steps_m, default=0.0))


def _nominal_pixel_km(grid: Grid) -> float:
    """The size by which a grid's pixels are named, which on EASE-Grid 2.0 is not quite theirs."""
    if isinstance(grid, ProjectedGrid) and grid.crs in projected_grids.EASE_CRS.values():
        for size_km in projected_grids.EASE_SIZES_KM:
            if math.isclose(projected_grids.find_lattice(grid.crs, size_km).pixel, grid.pixel):
                return size_km
    return float(f"{pixel_size_m(grid) / 1e3:.5g}")


def _mesh_m(grid: Grid) -> np.ndarray:
    steps = np.linspace(0, 1, 257)
    with np.errstate(invalid="ignore"):
        return grid.ground(*np.meshgrid(steps * grid.columns, steps * grid.rows))


def _check_pixel_size(grid: Grid, instrument: Instrument, has_file: bool) -> None:
    pixel_m = pixel_size_m(grid)
    reach_m = max(half_length_m(instrument, beam) for beam in instrument.beams)
    most = MAX_SWATH_PIXELS if has_file else MAX_REGION_PIXELS
    is_vast = grid.rows * grid.columns > most or max(grid.rows, grid.columns) > MAX_SIDE_PIXELS
    if reach_m > MOST_REACH_PIXELS / 2 * pixel_m:
        raise InputError(
            f"grid_km: {pixel_m / 1e3:.3g} km is too fine for the memory, since each of "
            f"{instrument.name}'s responses would span {2 * reach_m / pixel_m:,.0f} pixels; use "
            "about a third of the resolution that you expect"
        )
    if is_vast:
        raise InputError(
            f"grid_km: an image of {grid.columns} × {grid.rows} pixels is too large for the "
            f"memory; use larger pixels{'' if has_file else ', or name a file with out'}"
        )
    warn_of_pixel_size(grid, instrument, max(grid.rows, grid.columns) * pixel_m)
