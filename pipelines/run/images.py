"""The stages of a reconstruction: read the cells, tune each channel, solve each tile, and write.

Measurements wait in the store, sorted by the tile that they lie in. A task then holds only one tile
and its margin, so with a ``DiskStore`` memory does not grow with the area.
"""

import itertools
import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run import tiles
from pipelines.run.scratch import ScratchFolder
from pipelines.run.store import Arrays, Kept, Product, Store, fetch, open_product
from processor.cells.edits import CellTable
from processor.images.algorithms import Algorithm, Tuning, tune
from processor.images.dataset import MARGIN_SPREADS, ImageBuilder, margin_pixels, within
from processor.images.measurements import measure
from processor.images.responses import Responses, reach
from processor.maps.times import time_variable
from scatsim.exceptions import InputError
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import one_blas_thread
from scatsim.numerics.stopping import stop_if_asked

# No response may reach farther than this many pixels. Near a pole, a cylindrical projection
# stretches some beyond it, and those are left out.
MOST_REACH_PIXELS = 1000

_SAMPLE_PIXELS, _SAMPLE_SPREADS = 48, 10  # A channel is tuned on a square of the larger size.
_LEAST_HELD = 200_000  # A task stores its measurements whenever it has this many.

_TileIndex = tuple[int, int]  # A tile's row and column. Those around the grid have one too.


class CellSource(NamedTuple):
    """One table of cells."""

    cells: Product
    name: str  # What messages call it.
    delay_s: float = 0.0  # From the image's epoch to the table's own.


@dataclass(frozen=True)
class ImagePlan:
    """What is to be reconstructed. With no ``algorithm``, it is MAP with the default smoothing."""

    grid: Grid
    instrument: Instrument
    algorithm: Algorithm | None
    attributes: Mapping[str, Any]


class _Part(NamedTuple):
    """One task of reading: whole bursts of one table. A Dataset is already cut to them."""

    number: int
    source: CellSource
    cells: slice


class _Stored(NamedTuple):
    """Some measurements that lie in one tile."""

    tile: _TileIndex
    kept: Kept
    on_grid: np.ndarray  # (channel,): how many of them lie on the grid's own pixels.
    spread: float  # The greatest of their standard deviations, in pixels.
    times_s: tuple[float, float]  # The first and the last.
    checksum: int  # Of their times and σ⁰.


@contextmanager
def open_cells(cells: Product) -> Iterator[xr.Dataset]:
    """A table of cells as a Dataset. A file's times stay in seconds."""
    if isinstance(cells, xr.Dataset):
        yield cells
    else:
        with open_product(cells, decode_times=False, decode_timedelta=False) as dataset:
            yield dataset


def image_flow(
    plan: ImagePlan, sources: Sequence[CellSource], store: Store, warn: Callable[[str], None]
) -> Flow[Product]:
    """Reconstruct an image, and write it if the store has a path for "image".

    Returns
    -------
    Dataset or Path
        The image's file from a store on disk that has a path for it, or else the image itself.
    """
    files = [source for source in sources if isinstance(source.cells, Path)]
    of_files = iter((yield Stage("Indexing", _slices, files)))
    parts, owners = list[_Part](), list[int]()
    for owner, source in enumerate(sources):
        for cells in next(of_files) if isinstance(source.cells, Path) else _slices(source):
            parts.append(_Part(len(parts), source, cells))
            owners.append(owner)
    by_part = yield Stage("Reading cells", partial(_measure_part, plan, store), _Parts(parts))
    _check_sources(sources, owners, by_part, warn)
    by_tile = defaultdict[_TileIndex, list[_Stored]](list)
    for stored in itertools.chain(*by_part):
        by_tile[stored.tile].append(stored)

    samples = [_sample(by_tile, channel) for channel in range(len(plan.instrument.channels))]
    tunings = yield Stage("Tuning", partial(_tune_channel, plan), list(enumerate(samples)))
    attributes = {**plan.attributes, **_time_coverage(by_tile, plan.attributes["epoch"])}
    builder = ImageBuilder(plan.grid, plan.instrument, attributes, tunings)
    margin = max(margin_pixels(tuning) for tuning in tunings if tuning)
    around = _around_tiles(plan.grid, by_tile, margin)

    if store.on_disk and "image" in store.paths:
        assert store.scratch is not None
        every = range(tiles.tile_count(plan.grid))
        wanted = every if tiles.writes_unseen_tiles(plan.grid) else sorted(around)
        task = partial(_store_tile, builder, store.scratch)
        yield Stage("Reconstructing", task, [(tile, around.get(tile, [])) for tile in wanted])
        yield Stage(
            "Writing", partial(_write, builder, store.scratch, wanted), [store.paths["image"]]
        )
        return store.paths["image"]

    data = builder.unseen(plan.grid.rows, plan.grid.columns)

    def take(result: tuple[int, Arrays]) -> None:
        rows, columns = tiles.tile_pixels(plan.grid, result[0])
        for name, values in result[1].items():
            data[name][..., rows.start : rows.stop, columns.start : columns.stop] = values

    yield Stage("Reconstructing", partial(_solve_tile, builder), sorted(around.items()), take, 4)
    image = builder.assemble(data, range(plan.grid.rows), range(plan.grid.columns))
    store.save("image", image)
    return image


# Reading. Each part's cells become measurements, which are stored by tile.


def _slices(source: CellSource) -> list[slice]:
    with open_cells(source.cells) as dataset:
        return CellTable(dataset, source.name).slices()


@dataclass(frozen=True)
class _Parts:
    """The tasks of reading. A Dataset is cut only when its task is about to be sent."""

    parts: list[_Part]

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[_Part]:
        for number, source, cells in self.parts:
            if isinstance(source.cells, xr.Dataset):
                source, cells = source._replace(cells=source.cells.isel(cell=cells)), slice(None)
            yield _Part(number, source, cells)


def _measure_part(plan: ImagePlan, store: Store, part: _Part) -> list[_Stored]:
    held, stored = list[np.ndarray](), list[_Stored]()

    def put() -> None:
        measurements = _near_grid(np.concatenate(held), plan.grid)
        measurements["time_s"] += part.source.delay_s
        index = np.floor(measurements["centre"][:, ::-1] / tiles.TILE).astype(int)
        for tile in np.unique(index, axis=0):
            own = measurements[(index == tile).all(axis=1)]
            kept = store.put(f"measurements-{part.number}-{len(stored)}", {"measurements": own})
            on_grid = own[within(own, range(plan.grid.rows), range(plan.grid.columns), 0)]
            counts = np.bincount(on_grid["channel"], minlength=len(plan.instrument.channels))
            times_s = own["time_s"].min(), own["time_s"].max()
            checksum = zlib.crc32(own["sigma0"].tobytes() + own["centre"].tobytes())
            spread = float(own["spread"].max())
            stored.append(_Stored(tuple(tile.tolist()), kept, counts, spread, times_s, checksum))
        held.clear()

    pixel_m = pixel_size_m(plan.grid)
    with open_cells(part.source.cells) as dataset, one_blas_thread():
        for group in CellTable(dataset.isel(cell=part.cells), part.source.name).groups():
            stop_if_asked()
            held.append(measure(group.cells, plan.grid, pixel_m))
            if sum(map(len, held)) >= _LEAST_HELD:
                put()
    if held:
        put()
    return stored


def _near_grid(measurements: np.ndarray, grid: Grid) -> np.ndarray:
    """The measurements that may bear on a grid. Near its seam, each appears on both sides."""
    copies, extent = [], reach(measurements).max(axis=1)
    measurements = measurements[extent <= MOST_REACH_PIXELS]
    for turn in (0, -1, 1) if grid.column_period else (0,):
        moved = measurements.copy()
        for name in ("centre", "place"):
            moved[name][:, 0] += turn * grid.column_period
        copies.append(moved[within(moved, range(grid.rows), range(grid.columns), tiles.TILE)])
    return np.concatenate(copies)


def _check_sources(
    sources: Sequence[CellSource],
    owners: list[int],
    by_part: list[list[_Stored]],
    warn: Callable[[str], None],
) -> None:
    """Refuse cells that are given twice, or that all miss the grid. Warn of a table that does."""
    counts, seen = Counter[int](), dict[tuple, int]()
    for owner, stored in zip(owners, by_part, strict=True):
        counts[owner] += sum(int(each.on_grid.sum()) for each in stored)
        other = seen.setdefault(tuple(each.checksum for each in stored), owner)
        if stored and other != owner:
            raise InputError(
                f"{sources[owner].name}: holds the same cells as {sources[other].name}, which "
                "would make the predicted noise too low; give each pass once"
            )
    unused = [source.name for owner, source in enumerate(sources) if not counts[owner]]
    if len(unused) == len(sources):
        raise InputError(
            f"{', '.join(unused[:3])}: no cell with a sigma0 and a weight lies on the grid; check "
            "that the cells were not all dropped, and that grid is one made for their region"
        )
    for name in unused:
        warn(f"{name}: none of its cells lies on the grid, so it adds nothing to the image")


def _time_coverage(by_tile: Mapping[_TileIndex, list[_Stored]], epoch: str) -> dict[str, str]:
    times_s = [each.times_s for own in by_tile.values() for each in own if each.on_grid.any()]
    ends = time_variable(["end"], np.array([np.min(times_s), np.max(times_s)]), epoch)
    start, end = np.datetime_as_string(ends.values, "s").tolist()
    return {"time_coverage_start": start, "time_coverage_end": end}


# Tuning, on the middle of a tile that is typical of the channel.


class _Sample(NamedTuple):
    tile: _TileIndex
    around: list[Kept]


def _sample(by_tile: Mapping[_TileIndex, list[_Stored]], channel: int) -> _Sample | None:
    """The tile of the median measurement, when they are ranked by how many share their tile."""
    ranked = sorted((sum(s.on_grid[channel] for s in own), tile) for tile, own in by_tile.items())
    running = np.cumsum([count for count, _ in ranked])
    if not running[-1]:
        return None
    tile = row, column = ranked[np.searchsorted(running, running[-1] / 2)][1]
    near = itertools.product(range(row - 1, row + 2), range(column - 1, column + 2))
    return _Sample(tile, [each.kept for index in near for each in by_tile.get(index, [])])


def _tune_channel(plan: ImagePlan, item: tuple[int, _Sample | None]) -> Tuning | None:
    (channel, sample), grid = item, plan.grid
    if sample is None:
        return None
    own = _fetch(sample.around, lambda each: each["channel"] == channel)
    in_tile = (np.floor(own["centre"][:, ::-1] / tiles.TILE) == sample.tile).all(axis=1)
    centres = own["centre"][in_tile & within(own, range(grid.rows), range(grid.columns), 0)]
    middle = centres[np.abs(centres - np.median(centres, axis=0)).sum(axis=1).argmin()]
    spread = float(np.median(np.hypot(*own["spread"].T)))
    half = min(max(_SAMPLE_PIXELS, _SAMPLE_SPREADS * spread), tiles.TILE) / 2
    columns, rows = (
        range(min(max(int(at - half), 0), size - 1), min(max(int(at + half), 1), size))
        for at, size in zip(middle, (grid.columns, grid.rows), strict=True)
    )
    own = own[within(own, rows, columns, max(spread, 4))]
    with one_blas_thread():
        responses = Responses.of(own, grid, rows, columns)
        return tune(responses, responses.window(rows, columns), plan.algorithm)


def _fetch(kept: Sequence[Kept], is_wanted: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    parts = (fetch(each)["measurements"] for each in kept)
    return np.concatenate([part[is_wanted(part)] for part in parts])


# Solving. A task's item is a tile's number, and the measurements in and around that tile.


def _around_tiles(
    grid: Grid, by_tile: Mapping[_TileIndex, list[_Stored]], margin: float
) -> dict[int, list[Kept]]:
    """For each tile of the grid that measurements come near, all that may lie within its margin."""
    around = defaultdict[int, list[Kept]](list)
    for index, own in sorted(by_tile.items()):
        for stored in own:
            extra = math.ceil(margin + MARGIN_SPREADS * stored.spread)
            rows, columns = (
                slice(max(tiles.TILE * at - extra, 0), min(tiles.TILE * (at + 1) + extra, size))
                for at, size in zip(index, (grid.rows, grid.columns), strict=True)
            )
            if rows.start < rows.stop and columns.start < columns.stop:
                for tile in tiles.tiles_under(grid, rows, columns):
                    around[tile].append(stored.kept)
    return dict(around)


def _solve_tile(builder: ImageBuilder, item: tuple[int, list[Kept]]) -> tuple[int, Arrays]:
    tile, kept = item
    rows, columns = tiles.tile_pixels(builder.grid, tile)
    data = builder.unseen(len(rows), len(columns))
    if kept:
        margin = max(margin_pixels(tuning) for tuning in builder.tunings if tuning)
        measurements = _fetch(kept, partial(within, rows=rows, columns=columns, margin=margin))
        with one_blas_thread():
            builder.fill(data, rows, columns, measurements)
    return tile, data


def _blank(builder: ImageBuilder) -> xr.Dataset:
    return builder.assemble(builder.unseen(1, 1), range(1), range(1))


def _store_tile(
    builder: ImageBuilder, scratch: ScratchFolder, item: tuple[int, list[Kept]]
) -> None:
    tile, data = _solve_tile(builder, item)
    dataset = builder.assemble(data, *tiles.tile_pixels(builder.grid, tile))
    blocks = tiles.compress_tile(dataset, _blank(builder), builder.grid, tile, 0)
    scratch.write(f"image-{tile}.pack", blocks)


def _write(builder: ImageBuilder, scratch: ScratchFolder, made: Sequence[int], path: Path) -> None:
    scratch.check()
    blocks = (block for tile in made for block in scratch.read(f"image-{tile}.pack"))
    tiles.write_tiles(path, _blank(builder), builder.grid, blocks)
