"""Where a run keeps what it makes: in memory, or on a disk that all the workers share.

The flow of a run is the same for both. A ``MemoryStore`` adds the chunks' sums as they reach the
driver, and hands on Datasets. A ``DiskStore`` has the workers store their sums, makes a large map
by tile, and hands on the paths of files. Its memory use does not grow with the length of a run,
and a run that was interrupted can go on from what is stored.
"""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from pipelines.engine.execution import Flow, Stage
from pipelines.run import tiles
from pipelines.run.plan import Chunk, Chunks, unit_size
from pipelines.run.scratch import Block, ScratchFolder, discard_damaged
from pipelines.run.tasks import ChunkResult, MapBuilder, MapPlan
from processor.cells.dataset import CELL_DIMENSIONS, join_cells
from processor.maps.sums import RunningTotal, Sums
from scatsim.exceptions import InputError
from scatsim.files.locks import netcdf_lock
from scatsim.files.netcdf import append_netcdf, open_netcdf, write_netcdf
from scatsim.files.writing import writing
from scatsim.geometry.grid import Grid
from scatsim.numerics.compiled import one_blas_thread
from scatsim.numerics.stopping import stop_if_asked

R = TypeVar("R")

Product = xr.Dataset | Path  # A product in memory, or the file that holds it.
Arrays = dict[str, np.ndarray]
ProcessChunk = Callable[[int, Chunk], ChunkResult]

_BURSTS_WEIGHT = 0.9  # The share of a run's progress that the work on its bursts stands for.
_SUMS_HELD = 16  # How many chunks' sums may wait in the driver for each worker.
_MOST_TILES_IN_GROUP = 16


class MapProducts(NamedTuple):
    """What a store has made of a ``MapPlan``."""

    retrieved: Product
    truth: Product | None = None
    cells: Product | None = None
    seen_tiles: set[int] | None = None  # The tiles that bursts reached, if it was made by tile.


class _StoredArrays(NamedTuple):
    scratch: ScratchFolder
    name: str


Kept = Arrays | _StoredArrays  # What ``Store.put`` returns, and ``fetch`` takes.


@dataclass(frozen=True)
class Store(ABC):
    """Keeps a run's intermediate results and its products. Tasks may carry it.

    ``paths`` gives the file for each product that is to be written, under names such as "map",
    "truth", "winds" and "cells". ``scratch`` is where workers may leave files.
    """

    scratch: ScratchFolder | None = None
    paths: Mapping[str, Path] = field(default_factory=dict)

    on_disk: ClassVar[bool]

    def make_maps(self, plan: MapPlan) -> Flow[MapProducts]:
        """Process a plan's bursts, and make its map, its truth and its cells."""
        made = yield from self._sum_and_map(plan)
        if plan.cell_attributes is None or "cells" not in self.paths:
            return made
        join = partial(_join_cell_files, self._scratch, plan.chunks)
        yield Stage("Writing cells", join, [self.paths["cells"]])
        return made._replace(cells=self.paths["cells"])

    def save(self, name: str, product: Product) -> None:
        """Write a product that is in memory to its file, if it has one."""
        if isinstance(product, xr.Dataset) and name in self.paths:
            write_netcdf(product, self.paths[name])

    def check(self) -> None:
        """Raise an InputError unless this process can reach the store and may add to it."""
        if self.scratch:
            self.scratch.check()

    @abstractmethod
    def _sum_and_map(self, plan: MapPlan) -> Flow[MapProducts]: ...

    @abstractmethod
    def beside_products(self, flow: Flow[R]) -> Flow[R]:
        """Run a flow whose tasks read whole products, wherever those are best read."""

    @abstractmethod
    def put(self, name: str, arrays: Arrays) -> Kept:
        """Keep some arrays for a later stage, which gets them with ``fetch``."""

    @abstractmethod
    def within(self, name: str) -> "Store":
        """A store of the same kind for a map that is only a step towards the products."""

    @property
    def _scratch(self) -> ScratchFolder:
        assert self.scratch is not None
        return self.scratch

    def _chunk_task(self, plan: MapPlan) -> ProcessChunk:
        """Cells that go to a file are written by the worker that made them, and not returned."""
        if plan.cell_attributes is not None and "cells" in self.paths:
            return partial(_process_and_write_cells, self._scratch, plan.process)
        return plan.process


@dataclass(frozen=True)
class MemoryStore(Store):
    """Keeps sums and maps in memory. It needs ``scratch`` only for cells that go to a file.

    Whole maps are made and read in the driver, which saves sending them anywhere. Where many runs
    go on at once, ``shares_driver`` sends that work to the workers instead.
    """

    shares_driver: bool = False

    on_disk: ClassVar[bool] = False

    def _sum_and_map(self, plan: MapPlan) -> Flow[MapProducts]:
        running, tables = RunningTotal(), list[xr.Dataset]()

        def take(result: ChunkResult) -> None:
            running.add(result.sums)
            if result.cells is not None:
                tables.append(result.cells)

        def build_maps(total: Sums) -> Flow[list[xr.Dataset]]:
            return (yield Stage("Mapping", plan.builder.datasets, [total]))[0]

        task = partial(_process_one_chunk, self._chunk_task(plan))
        yield Stage(plan.label, task, plan.chunks.grouped(1), take, _SUMS_HELD, _BURSTS_WEIGHT)
        # The chunks' parts are let go first, since mapping is when a run needs the most memory.
        mapping, running = build_maps(running.total()), RunningTotal()
        datasets = yield from self.beside_products(mapping)
        for name, dataset in zip(plan.builder.products, datasets, strict=True):
            self.save(name, dataset)
        cells = join_cells(tables) if tables else None
        tables.clear()
        return MapProducts(datasets[0], datasets[1] if datasets[1:] else None, cells)

    def beside_products(self, flow: Flow[R]) -> Flow[R]:
        return (yield from flow) if self.shares_driver else _run_in_driver(flow)

    def put(self, name: str, arrays: Arrays) -> Kept:
        return arrays

    def within(self, name: str) -> Store:
        return MemoryStore(shares_driver=self.shares_driver)


@dataclass(frozen=True)
class DiskStore(Store):
    """Keeps everything in ``scratch``, and writes each product to its place in ``paths``."""

    on_disk: ClassVar[bool] = True

    def _sum_and_map(self, plan: MapPlan) -> Flow[MapProducts]:
        scratch, builder = self._scratch, plan.builder
        paths = [self.paths[name] for name in builder.products]
        made = MapProducts(paths[0], paths[1] if paths[1:] else None)
        tiles_by_unit = yield self.summing_stage(plan)
        if not tiles.is_large(builder.grid, builder.instrument):
            write = partial(_write_whole_maps, scratch, builder, paths)
            yield Stage("Mapping", write, [len(tiles_by_unit)])
            return made
        units_by_tile = _units_by_tile(tiles_by_unit)
        groups = _tile_groups(builder.grid, units_by_tile)
        yield Stage("Mapping", partial(_store_tile_group, scratch, builder), groups)
        write_file = partial(_write_tiled_map, scratch, builder, len(groups))
        yield Stage("Writing", write_file, list(enumerate(paths)))
        return made._replace(seen_tiles=set(units_by_tile))

    def summing_stage(self, plan: MapPlan) -> Stage:
        """The tasks that store a plan's sums, a unit each, and return the tiles that it touched."""
        units = list(enumerate(plan.chunks.grouped(unit_size(len(plan.chunks)))))
        process, with_cells = self._chunk_task(plan), plan.cell_attributes is not None
        task = partial(_store_unit, self._scratch, plan.builder.grid, process, with_cells)
        return Stage(plan.label, task, units, weight=_BURSTS_WEIGHT)

    def beside_products(self, flow: Flow[R]) -> Flow[R]:
        return flow

    def put(self, name: str, arrays: Arrays) -> Kept:
        np.savez(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        self._scratch.write(f"{name}.pack", [((0, 0, 0), file.getvalue())])
        return _StoredArrays(self._scratch, f"{name}.pack")

    def within(self, name: str) -> Store:
        folder = self._scratch.folder / name
        with writing(folder):
            folder.mkdir(exist_ok=True)
        paths = {product: folder / f"{product}.nc" for product in ("map", "truth")}
        return DiskStore(replace(self._scratch, folder=folder), paths)


def choose_store(
    builder: MapBuilder, scratch: Path, paths: Mapping[str, Path], passes: int = 1
) -> Store:
    """The store for a lone run that writes files: on disk if its map is large, else in memory."""
    on_disk = "map" in paths and tiles.is_large(builder.grid, builder.instrument, passes)
    absolute = {name: path.absolute() for name, path in paths.items()}
    return (DiskStore if on_disk else MemoryStore)(ScratchFolder(scratch.absolute()), absolute)


def fetch(kept: Kept) -> Arrays:
    """The arrays that were given to ``Store.put``."""
    if not isinstance(kept, _StoredArrays):
        return kept
    [(_, data)] = kept.scratch.read(kept.name)
    return dict(np.load(io.BytesIO(data)))


def open_product(product: Product, **options: Any) -> xr.Dataset:
    """A product as a Dataset. A file's values are read when they are asked for, and not kept."""
    import netCDF4

    if isinstance(product, xr.Dataset):
        return product
    # netcdf-c would cache 16 MB or more of every variable, and a pass over a map reads it once.
    with netcdf_lock:
        usual = netCDF4.get_chunk_cache()
        netCDF4.set_chunk_cache(2**20)
        try:
            return open_netcdf(product, cache=False, **options)
        finally:
            netCDF4.set_chunk_cache(*usual)


@contextmanager
def opened(product: Product) -> Iterator[xr.Dataset]:
    """A product as a Dataset, for the length of a block. A file is closed afterwards."""
    if isinstance(product, xr.Dataset):
        yield product
    else:
        with open_product(product) as dataset:
            yield dataset


def _run_in_driver(flow: Flow[R]) -> R:
    """Carry out a flow's tasks here, one after another."""
    results: Any = None
    while True:
        try:
            stage = flow.send(results)
        except StopIteration as end:
            return end.value
        results = []
        for item in stage.items:
            (stage.on_result or results.append)(stage.task(item))


def _process_one_chunk(process: ProcessChunk, chunks: Chunks) -> ChunkResult:
    [(first_burst, chunk)] = chunks.numbered()
    return process(first_burst, chunk)


# Cells. Each chunk's go to a scratch file, and one task then copies those into the product.


def stored_cells_bytes(scratch: ScratchFolder) -> int:
    """The size of the cells that an interrupted run has left, which need no room again."""
    return sum(path.stat().st_size for path in scratch.folder.rglob("cells*.nc"))


def _cells_file(scratch: ScratchFolder, first_burst: int) -> Path:
    return scratch.folder / f"cells-{first_burst:010d}.nc"


def _process_and_write_cells(
    scratch: ScratchFolder, process: ProcessChunk, first_burst: int, chunk: Chunk
) -> ChunkResult:
    sums, cells = process(first_burst, chunk)
    assert cells is not None
    scratch.check()
    with append_netcdf(_cells_file(scratch, first_burst), *CELL_DIMENSIONS) as append:
        append(cells)
    return ChunkResult(sums, None)


def _join_cell_files(scratch: ScratchFolder, chunks: Chunks, path: Path) -> None:
    scratch.check()
    with append_netcdf(path, *CELL_DIMENSIONS) as append:
        for first_burst, _ in chunks.numbered():
            stop_if_asked()
            append(_load_cells(_cells_file(scratch, first_burst)))


def _load_cells(path: Path) -> xr.Dataset:
    try:
        with open_product(path, decode_cf=False) as cells:
            return cells.load()
    except (InputError, OSError, RuntimeError):
        raise discard_damaged(path) from None


# Sums on disk. Each unit's are one pack, with blocks that are labelled by tile.


def _unit_pack(unit: int) -> str:
    return f"unit-{unit:07d}.pack"


def _store_unit(
    scratch: ScratchFolder,
    grid: Grid,
    process: ProcessChunk,
    with_cells: bool,
    unit: tuple[int, Chunks],
) -> np.ndarray:
    """Store a numbered unit's sums, unless they are there, and return the tiles that they touch."""
    number, chunks = unit
    labels = scratch.labels(_unit_pack(number))
    lacks_cells = with_cells and not all(
        _cells_file(scratch, first_burst).is_file() for first_burst, _ in chunks.numbered()
    )
    if labels is None or lacks_cells:
        parts = (process(*numbered).sums for numbered in chunks.numbered())
        blocks = (block for sums in parts for block in tiles.sums_to_blocks(sums, grid))
        labels = scratch.write(_unit_pack(number), blocks)
    return np.unique(labels[:, 0])


def _stored_sums(
    scratch: ScratchFolder, builder: MapBuilder, units: Iterable[int], tile: int | None = None
) -> Sums:
    """The total of some units, on one tile or on all. They are always added in the same order."""
    blocks = (block for unit in units for block in scratch.read(_unit_pack(unit), tile))
    return Sums.accumulate(tiles.sums_from_block(block, builder.fields) for block in blocks)


def _write_whole_maps(
    scratch: ScratchFolder, builder: MapBuilder, paths: Sequence[Path], unit_count: int
) -> None:
    scratch.check()
    with one_blas_thread():
        datasets = builder.datasets(_stored_sums(scratch, builder, range(unit_count)))
    scratch.check()
    for dataset, path in zip(datasets, paths, strict=True):
        write_netcdf(dataset, path)


# Large maps. Each task makes a group of tiles, and stores them compressed in one pack.

_TileGroup = tuple[int, list[tuple[int, np.ndarray]]]  # Its number, and each tile with its units.


def _units_by_tile(tiles_by_unit: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """The units that touch each tile, from the tiles that each unit touches."""
    touched = np.concatenate(tiles_by_unit)
    order = np.argsort(touched, kind="stable")
    counts = [len(each) for each in tiles_by_unit]
    units = np.repeat(np.arange(len(counts), dtype=np.int32), counts)[order]
    seen, starts = np.unique(touched[order], return_index=True)
    return dict(zip(seen.tolist(), np.split(units, starts)[1:], strict=True))


def _tile_groups(grid: Grid, units: dict[int, np.ndarray]) -> list[_TileGroup]:
    wanted = range(tiles.tile_count(grid)) if tiles.writes_unseen_tiles(grid) else list(units)
    size, none = min(max(len(wanted) // 64, 1), _MOST_TILES_IN_GROUP), np.empty(0, np.int32)
    return [
        (number, [(tile, units.get(tile, none)) for tile in wanted[start : start + size]])
        for number, start in enumerate(range(0, len(wanted), size))
    ]


def _group_pack(group: int) -> str:
    return f"tiles-{group:07d}.pack"


def _store_tile_group(scratch: ScratchFolder, builder: MapBuilder, group: _TileGroup) -> None:
    (number, members), grid = group, builder.grid

    def blocks() -> Iterator[Block]:
        blanks = builder.blanks()
        for tile, units in members:
            sums = _stored_sums(scratch, builder, units.tolist(), tile)
            datasets = builder.datasets(sums, *tiles.tile_pixels(grid, tile))
            for product, dataset in enumerate(datasets):
                yield from tiles.compress_tile(dataset, blanks[product], grid, tile, product)

    if scratch.labels(_group_pack(number)) is None:
        with one_blas_thread():
            scratch.write(_group_pack(number), blocks())


def _write_tiled_map(
    scratch: ScratchFolder, builder: MapBuilder, group_count: int, target: tuple[int, Path]
) -> None:
    product, path = target
    scratch.check()
    blocks = (block for n in range(group_count) for block in scratch.read(_group_pack(n), product))
    tiles.write_tiles(path, builder.blanks()[product], builder.grid, blocks)
