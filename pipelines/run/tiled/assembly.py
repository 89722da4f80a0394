"""From stored units to finished map files, as tasks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.engine.execution import Flow, Stage
from pipelines.run.tiled.map_file import compressed, write_map
from pipelines.run.tiled.packs import Block, Packs
from pipelines.run.tiled.tiles import stored_sums, tile_count, units_by_tile, window
from pipelines.run.truth import truth_map
from pipelines.run.wind_truth import with_true_wind
from processor.maps.dataset import map_dataset
from processor.maps.sums import Sums
from scatsim.geometry.grid import Grid
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import one_blas_thread
from scatsim.scene.model import Scene
from scatsim.scene.placement import MAX_REGION_PIXELS

# A numbered group of tiles, each with the units that touch it.
Group = tuple[int, list[tuple[int, np.ndarray]]]

_MOST_TILES_IN_GROUP = 16


@dataclass(frozen=True)
class Maps:
    """What is to be made from a run's sums: its map, and its truth if there is a scene."""

    grid: Grid
    instrument: Instrument
    attributes: dict[str, Any]
    scene: Scene | None = None
    winds: bool = False  # Whether the truth holds the wind too.

    def datasets(
        self, sums: Sums, rows: range | None = None, columns: range | None = None
    ) -> list[xr.Dataset]:
        retrieved = map_dataset(sums, self.grid, self.instrument, self.attributes, rows, columns)
        if self.scene is None:
            return [retrieved]
        truth = truth_map(self.scene, self.instrument, self.grid, retrieved, rows, columns)
        if self.winds:
            spans = rows or range(self.grid.rows), columns or range(self.grid.columns)
            truth = with_true_wind(truth, self.scene, self.instrument, self.grid, *spans)
        return [retrieved, truth]

    def blanks(self) -> list[xr.Dataset]:
        """One pixel of each product, holding what an unwritten tile must read as."""
        retrieved, *truth = self.datasets(Sums.total([]), range(1), range(1))
        for dataset in truth:
            for name in dataset.data_vars.keys() - {"crs"}:
                dataset[name].values[:] = np.nan
        return [retrieved, *truth]


def is_located_throughout(grid: Grid) -> bool:
    """Whether unseen tiles get lat, lon and truth. On a global grid those would dwarf the map."""
    return grid.rows * grid.columns <= MAX_REGION_PIXELS or grid.grid_mapping() is None


def assemble(
    packs: Packs, maps: Maps, touched: Sequence[np.ndarray], paths: Sequence[Path]
) -> Flow[None]:
    """Write each product to its path, given the tiles that each unit touched."""
    units = units_by_tile(touched)
    tiles = range(tile_count(maps.grid)) if is_located_throughout(maps.grid) else list(units)
    size, none = min(max(len(tiles) // 64, 1), _MOST_TILES_IN_GROUP), np.empty(0, np.int32)
    groups = [
        (number, [(tile, units.get(tile, none)) for tile in tiles[start : start + size]])
        for number, start in enumerate(range(0, len(tiles), size))
    ]
    yield Stage("Mapping", partial(store_tiles, packs, maps), groups)
    yield Stage("Writing", partial(join_tiles, packs, maps, len(groups)), list(enumerate(paths)))


def store_tiles(packs: Packs, maps: Maps, group: Group) -> None:
    number, tiles = group

    def blocks() -> Iterator[Block]:
        blanks = maps.blanks()
        for tile, units in tiles:
            sums = stored_sums(packs, units.tolist(), tile)
            for product, dataset in enumerate(maps.datasets(sums, *window(maps.grid, tile))):
                yield from compressed(dataset, blanks[product], maps.grid, tile, product)

    if packs.labels(_group_name(number)) is None:
        with one_blas_thread():
            packs.write(_group_name(number), blocks())


def join_tiles(packs: Packs, maps: Maps, groups: int, target: tuple[int, Path]) -> None:
    product, path = target
    packs.check()
    blocks = (block for n in range(groups) for block in packs.read(_group_name(n), product))
    write_map(path, maps.blanks()[product], maps.grid, blocks)


def _group_name(number: int) -> str:
    return f"tiles-{number:07d}.pack"
