"""A retrieval as stages: weigh the land, invert each tile, choose with a margin, write."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run.tiled.packs import Packs
from pipelines.run.winds.background import GivenWind
from pipelines.run.winds.land import fractions_of, land_map
from pipelines.run.winds.plan import Retrieval
from pipelines.run.winds.product import whole_dataset, write_by_tile
from pipelines.run.winds.tiles import (
    Kept,
    Source,
    Stored,
    Window,
    joined,
    loaded,
    open_views,
    slices,
    tile_shape,
    windows,
)
from processor.winds.quality import FLAGS
from processor.winds.reading import Layout
from processor.winds.retrieval import Fields, candidates, choose
from processor.winds.selection import REACH
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.netcdf import NETCDF_LOCK
from scatsim.geometry import earth

Place = tuple[int, ...]  # Of a tile among the others.
Parts = list[tuple[Window, Kept]]
_Block = tuple[list[Window], Parts]  # Windows to choose in, and the tiles that can sway them.

_BLOCK_TILES = 3  # Along a side. Fewer would spend most of the time on the margin.


@dataclass(frozen=True)
class _Tile:
    window: Window
    views: Source  # A whole file, or this window of a dataset.
    land: Source | None


def give_warning(doubt: str) -> None:
    warnings.warn(doubt, ScatsimWarning, stacklevel=2)


def winds_flow(
    plan: Retrieval,
    views: Source,
    packs: Packs | None = None,
    out: Path | None = None,
    warn: Callable[[str], None] = give_warning,
) -> Flow[xr.Dataset | None]:
    """Return the winds or, given ``packs``, write them through those to ``out``."""
    for doubt in plan.doubts + getattr(plan.background, "doubts", ()):
        warn(doubt)
    layout, land = plan.layout, None
    if plan.land_run is not None:
        land = yield from land_map(plan.land_run, packs)
    tiles = windows(layout.shape)
    items = _Tiles(layout, list(tiles.values()), views, land)
    kept, counts = zip(
        *(yield Stage("Inverting", partial(_invert, plan, packs), items)), strict=True
    )
    for doubt in _doubts(plan, *np.sum(counts, axis=0)):
        warn(doubt)
    found = {
        place: (tiles[place], k) for place, k in zip(tiles, kept, strict=True) if k is not None
    }
    blocks = list(_blocks(layout.shape, found))
    chosen = yield Stage("Choosing", partial(_choose, plan, packs), blocks)
    parts = list(itertools.chain.from_iterable(chosen))
    if packs is None or out is None:
        return whole_dataset(plan, views, parts)
    if isinstance(views, Path):
        yield Stage("Writing", partial(write_by_tile, plan, views, parts), [out])
    else:
        write_by_tile(plan, views, parts, out)
    return None


@dataclass(frozen=True)
class _Tiles:
    """A dataset's windows are cut only when their tasks are about to be sent."""

    layout: Layout
    windows: list[Window]
    views: Source
    land: Source | None

    def __len__(self) -> int:
        return len(self.windows)

    def __iter__(self) -> Iterator[_Tile]:
        for window in self.windows:
            views, land = self.views, self.land
            if isinstance(views, xr.Dataset):
                views = _views_in(self.layout, views, window)
            if isinstance(land, xr.Dataset):
                land = _land_in(land, window)
            yield _Tile(window, views, land)


def _views_in(layout: Layout, dataset: xr.Dataset, window: Window) -> xr.Dataset:
    with NETCDF_LOCK:
        return loaded(
            layout.needed(dataset).isel(dict(zip(layout.dimensions, slices(window), strict=True)))
        )


def _land_in(dataset: xr.Dataset, window: Window) -> xr.Dataset:
    rows, columns = slices(window)
    return loaded(dataset[["sigma0"]].reset_coords(drop=True).isel(y=rows, x=columns))


def _invert(plan: Retrieval, packs: Packs | None, tile: _Tile) -> tuple[Kept | None, list[int]]:
    """A tile's candidates, if it has any view, and the counts that ``_doubts`` takes."""
    layout, dataset = plan.layout, tile.views
    if isinstance(dataset, Path):
        with NETCDF_LOCK, open_views(dataset) as whole:
            dataset = _views_in(layout, whole, tile.window)
    views = layout.views(dataset)
    if not views.seen.any():
        return None, [0, 0, 0]
    place_m = earth.from_lonlat(*layout.lon_lat(dataset))
    background, land = _outside_data(plan, tile, views.seen, place_m)
    fields = candidates(views, plan.models, background, land)
    if layout.is_map and "cross_track_distance" in dataset:
        total_m = np.where(views.seen, layout.by_view(dataset, "cross_track_distance"), 0).sum(0)
        with np.errstate(invalid="ignore"):
            fields["cross_track_distance"] = (total_m / views.seen.sum(0)).astype(np.float32)
    if len(tile.window) == 1:
        fields["place_m"] = place_m
    solved = np.isfinite(fields["cost"][:, 0])
    beyond = solved & (fields["flags"][:, 0] & FLAGS["outside_model_range"] > 0)
    counts = [solved.sum(), (solved & np.isnan(background)).sum(), beyond.sum()]
    shape = tuple(map(len, tile.window))
    fields = {name: values.reshape(*shape, *values.shape[1:]) for name, values in fields.items()}
    return _kept(packs, "candidates", tile.window, fields), counts


def _outside_data(
    plan: Retrieval, tile: _Tile, seen: np.ndarray, place_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The background of each cell, and the land fraction of each view."""
    placed = seen.any(axis=0) & np.isfinite(place_m).all(axis=1)
    background, land = np.full(placed.size, complex(np.nan, np.nan)), np.zeros(seen.shape)
    if not placed.any():
        return background, land
    if plan.background:
        background[placed] = plan.background.at(place_m[placed])
    if plan.footprint:
        land[:, placed] = plan.footprint.fractions(place_m[placed])
    if plan.land_run:
        weighed = tile.land
        if isinstance(weighed, Path):
            with NETCDF_LOCK, open_views(weighed) as whole:
                weighed = _land_in(whole, tile.window)
        land[:, placed] = fractions_of(plan.land_run, weighed, place_m[placed], placed)
    return background, land


def _doubts(plan: Retrieval, solved: int, unguided: int, beyond: int) -> list[str]:
    if not solved:
        raise InputError(
            f"{plan.layout.source}: has too few views: no cell is seen twice, and a wind needs two "
            "views or more, from different azimuths, such as fore and aft"
        )
    doubts = []
    if isinstance(plan.background, GivenWind) and unguided == solved:
        raise InputError(
            f"background: {plan.background.scene.name} has no wind at any of the cells; check "
            "its place, or leave it out"
        )
    if isinstance(plan.background, GivenWind) and unguided > 0.1 * solved:
        doubts.append(
            f"background: {plan.background.scene.name} has no wind at {unguided / solved:.0%} of "
            "the cells, which start from their best fit instead"
        )
    if beyond > solved / 2:
        doubts.append(
            f"{plan.layout.source}: in {beyond / solved:.0%} of the cells an incidence or the "
            f"speed is outside the range of {plan.model_name}; they are flagged"
        )
    return doubts


def _blocks(shape: tuple[int, ...], found: dict[Place, tuple[Window, Kept]]) -> Iterator[_Block]:
    """Squares of tiles to choose in. A list has no order, so it is one window."""
    if len(shape) == 1:
        yield [(range(shape[0]),)], list(found.values())
        return
    squares, reach = defaultdict(list), -(-REACH // tile_shape(shape)[0])
    for place in found:
        squares[tuple(at // _BLOCK_TILES for at in place)].append(place)
    for places in squares.values():
        spans = (
            range(min(axis) - reach, max(axis) + reach + 1) for axis in zip(*places, strict=True)
        )
        around = [found[other] for other in itertools.product(*spans) if other in found]
        yield [found[place][0] for place in places], around


def _choose(plan: Retrieval, packs: Packs | None, block: _Block) -> Parts:
    own, around = block
    wider = tuple(
        range(
            max(min(s.start for s in spans) - REACH, 0),
            min(max(s.stop for s in spans) + REACH, size),
        )
        for *spans, size in zip(*own, plan.layout.shape, strict=True)
    )
    found = joined(around, wider)
    winds = choose(found, found.get("place_m"))
    if "cross_track_distance" in found:
        winds["cross_track_distance"] = found["cross_track_distance"]
    if plan.background is None:
        del winds["background_speed"], winds["background_from_direction"]
    tiles = ({name: each[slices(w, wider)].copy() for name, each in winds.items()} for w in own)
    return [(w, _kept(packs, "winds", w, tile)) for w, tile in zip(own, tiles, strict=True)]


def _kept(packs: Packs | None, stem: str, window: Window, fields: Fields) -> Kept:
    name = "-".join([stem, *(str(span.start) for span in window)]) + ".pack"
    return fields if packs is None else Stored(packs, name).write(fields)
