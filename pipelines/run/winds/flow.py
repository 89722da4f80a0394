"""The stages of a wind retrieval: map the land, invert each tile, select the winds, and write."""

import itertools
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run.store import Kept, Product, Store
from pipelines.run.winds.ancillary import GivenField, GivenWind
from pipelines.run.winds.land import land_fractions, land_map
from pipelines.run.winds.plan import RetrievalPlan, is_of_stack
from pipelines.run.winds.tiles import (
    CellRanges,
    TiledProduct,
    TileResults,
    cut_into_tiles,
    load,
    mosaic,
    open_views,
    read_views,
    slices,
    tile_name,
    tile_shape,
)
from processor.currents.retrieval import Waves, ambiguity_doppler_cost
from processor.winds.quality import FLAGS, flag_bits
from processor.winds.retrieval import ATTRIBUTES, AncillaryData, Fields, invert_cells, select_winds
from processor.winds.selection import REACH
from processor.winds.views import ViewLayout
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth

_BLOCK_TILES = 3  # Along a block's side. With fewer, most of the time would go on the margin.
_MOST_UNCOVERED = 0.1  # The share of cells that an ancillary file may miss without a warning.


class _Tile(NamedTuple):
    """One task of the inversion. Each product is a whole file, or a Dataset cut to the tile."""

    cells: CellRanges
    views: Product
    land: Product | None


class _Block(NamedTuple):
    """One task of the selection: its own tiles, and all the tiles that can sway their choices."""

    own: list[CellRanges]
    around: TileResults


def give_warning(message: str) -> None:
    warnings.warn(message, ScatsimWarning, stacklevel=2)


def winds_flow(
    plan: RetrievalPlan, views: Product, store: Store, warn: Callable[[str], None] = give_warning
) -> Flow[Product]:
    """Retrieve the winds, and write them if the store has a path for "winds".

    Parameters
    ----------
    plan : RetrievalPlan
        The checked settings.
    views : Dataset or Path
        A σ⁰ map, or measured views.
    store : Store
        Where each tile's results wait for the next stage.
    warn : callable
        Takes each warning for the user.

    Returns
    -------
    Dataset or Path
        The winds from a store in memory, or their file from a store on disk.
    """
    for message in plan.warnings:
        warn(message)
    land = (yield from land_map(plan.land_run, store)) if plan.land_run else None
    tiles = cut_into_tiles(plan.layout.shape)
    tasks = _Tiles(plan.layout, list(tiles.values()), views, land)
    results = yield Stage("Inverting", partial(_invert_tile, plan, store), tasks)
    for message in _coverage_warnings(plan, sum((counts for _, counts in results), Counter())):
        warn(message)
    inverted = {
        index: (cells, kept)
        for (index, cells), (kept, _) in zip(tiles.items(), results, strict=True)
        if kept is not None
    }
    blocks = list(_blocks(plan.layout.shape, inverted))
    selected = yield Stage("Choosing", partial(_select_in_block, plan.layout, store), blocks)
    chosen = list(itertools.chain(*selected))
    winds = TiledProduct(plan.layout, ATTRIBUTES, plan.attributes, views, chosen)
    return (yield from winds.kept_in(store, "winds"))


@dataclass(frozen=True)
class _Tiles:
    """The tasks of the inversion. A Dataset is cut only when its task is about to be sent."""

    layout: ViewLayout
    tiles: list[CellRanges]
    views: Product
    land: Product | None

    def __len__(self) -> int:
        return len(self.tiles)

    def __iter__(self) -> Iterator[_Tile]:
        for cells in self.tiles:
            views, land = self.views, self.land
            if isinstance(views, xr.Dataset):
                views = read_views(self.layout, views, cells)
            if isinstance(land, xr.Dataset):
                land = _read_land(land, cells)
            yield _Tile(cells, views, land)


def _read_land(land: Product, cells: CellRanges) -> xr.Dataset:
    rows, columns = slices(cells)
    with open_views(land) as dataset:
        return load(dataset[["sigma0"]].reset_coords(drop=True).isel(y=rows, x=columns))


def _invert_tile(plan: RetrievalPlan, store: Store, tile: _Tile) -> tuple[Kept | None, Counter]:
    """Keep a tile's ambiguities, if it has any view, and count its cells for the warnings."""
    layout, dataset = plan.layout, tile.views
    if isinstance(dataset, Path):
        dataset = read_views(layout, dataset, tile.cells)
    views = layout.views(dataset)
    # A pass that sees nothing still has its place in the stack, which its first tile describes.
    is_first = not any(span.start for span in tile.cells)
    if not (views.seen.any() or (is_first and is_of_stack(plan.settings))):
        return None, Counter()
    place_m = earth.from_lonlat(*layout.lon_lat(dataset))
    means = layout.cell_means(dataset, views.seen)
    ancillary = _ancillary_data(plan, tile, views.seen, place_m, means.get("time"))
    fields = invert_cells(views, plan.models, layout.frequency_hz, ancillary, plan.model_error_db)
    fields |= means
    fields["flags"] |= flag_bits(mixed_passes=layout.mixes_passes(dataset, views.seen)[:, None])
    if plan.radial:
        ambiguities = fields["ambiguity_speed"], fields["ambiguity_from_direction"]
        velocities, waves = plan.radial.radial_views(dataset), Waves(layout.frequency_hz)
        fields["doppler_cost"] = ambiguity_doppler_cost(velocities, waves, *ambiguities)
    if len(tile.cells) == 1:
        fields["place_m"] = place_m
    counts, shape = _count_cells(fields), tuple(map(len, tile.cells))
    fields = {name: values.reshape(*shape, *values.shape[1:]) for name, values in fields.items()}
    return store.put(tile_name("candidates", tile.cells), fields), counts


def _ancillary_data(
    plan: RetrievalPlan,
    tile: _Tile,
    seen: np.ndarray,
    place_m: np.ndarray,
    time_s: np.ndarray | None,
) -> AncillaryData:
    """Sample the land, background, rain and ice at the cells that have a view and a place."""
    placed = seen.any(axis=0) & np.isfinite(place_m).all(axis=1)
    points_m, land = place_m[placed], np.zeros(seen.shape)
    if placed.any() and plan.footprint:
        land[:, placed] = plan.footprint.land_fractions(points_m)
    if placed.any() and plan.land_run:
        mapped = _read_land(tile.land, tile.cells) if isinstance(tile.land, Path) else tile.land
        land[:, placed] = land_fractions(plan.land_run, mapped, points_m, placed)
    fields: list[np.ndarray | None] = []
    gaps = complex(np.nan, np.nan), np.nan, np.nan
    for source, gap in zip((plan.background, plan.rain, plan.ice), gaps, strict=True):
        values = np.full(placed.size, gap)
        if source and placed.any():
            values[placed] = source.at(points_m, None if time_s is None else time_s[placed])
        fields.append(values if source else None)
    return AncillaryData(land, *fields)


def _count_cells(fields: Fields) -> Counter:
    """Count the cells with a wind, and those of them outside the model or an ancillary field."""
    solved = np.isfinite(fields["ambiguity_cost"][:, 0])
    outside = fields["flags"][:, 0] & FLAGS["outside_model_range"] > 0
    counts = Counter(solved=int(solved.sum()), outside=int((solved & outside).sum()))
    counts["mixed"] = int((solved & (fields["flags"][:, 0] & FLAGS["mixed_passes"] > 0)).sum())
    for role, name in (
        ("background", "background"),
        ("rain", "rain_rate"),
        ("ice", "ice_fraction"),
    ):
        if name in fields:
            counts[role] = int((solved & np.isnan(fields[name])).sum())
    return counts


def _coverage_warnings(plan: RetrievalPlan, counts: Counter) -> Iterator[str]:
    if not counts["solved"] and is_of_stack(plan.settings):
        return
    if not counts["solved"]:
        raise InputError(
            f"{plan.layout.source}: has too few views: no cell is seen twice, and a wind needs two "
            "views or more, from different azimuths, such as fore and aft"
        )
    share = {
        name: counts[name] / counts["solved"] for name in ("background", "rain", "ice", "outside")
    }
    if isinstance(plan.background, GivenWind) and share["background"] > _MOST_UNCOVERED:
        lacking = f"background: {plan.background.scene.name} has no wind at"
        if share["background"] == 1:
            raise InputError(f"{lacking} any of the cells; check its place, or leave it out")
        yield (
            f"{lacking} {share['background']:.0%} of the cells, which start from their best fit "
            "instead"
        )
    for role, field in (("rain", plan.rain), ("ice", plan.ice)):
        if isinstance(field, GivenField) and share[role] > _MOST_UNCOVERED:
            yield (
                f"{role}: {field.settings.path} has no data at {share[role]:.0%} of the cells, "
                f"which are therefore not flagged for {role}"
            )
    if counts["mixed"]:
        yield (
            f"{plan.layout.source}: {100 * counts['mixed'] / counts['solved']:.3g}% of the cells "
            "mix the views of several passes, so their winds are flagged; retrieve each pass apart"
        )
    if share["outside"] > 0.5:
        yield (
            f"{plan.layout.source}: in {share['outside']:.0%} of the cells an incidence or the "
            f"speed is outside the range of {plan.model_name}; they are flagged"
        )


def _blocks(
    shape: tuple[int, ...], inverted: dict[tuple[int, ...], tuple[CellRanges, Kept]]
) -> Iterator[_Block]:
    """Group a grid's tiles into squares. A list of cells has no order, so it is one block."""
    if len(shape) == 1:
        yield _Block([(range(shape[0]),)], list(inverted.values()))
        return
    squares, reach = defaultdict(list), -(-REACH // tile_shape(shape)[0])
    for index in inverted:
        squares[tuple(at // _BLOCK_TILES for at in index)].append(index)
    for indices in squares.values():
        spans = (
            range(min(axis) - reach, max(axis) + reach + 1) for axis in zip(*indices, strict=True)
        )
        around = [inverted[other] for other in itertools.product(*spans) if other in inverted]
        yield _Block([inverted[index][0] for index in indices], around)


def _select_in_block(layout: ViewLayout, store: Store, block: _Block) -> TileResults:
    """Select winds on a block and its margin, and keep those of the block's own tiles."""
    widened = tuple(
        range(
            max(min(span.start for span in spans) - REACH, 0),
            min(max(span.stop for span in spans) + REACH, size),
        )
        for *spans, size in zip(*block.own, layout.shape, strict=True)
    )
    found = mosaic(block.around, widened)
    winds, results = select_winds(found, found.get("place_m")), []
    for cells in block.own:
        tile = {name: values[slices(cells, widened)].copy() for name, values in winds.items()}
        results.append((cells, store.put(tile_name("winds", cells), tile)))
    return results
