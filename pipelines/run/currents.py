"""Running a current retrieval, tile by tile, on a simulated map or on measured views.

A plan checks the settings beforehand. The flow then has one stage, since each cell is solved alone.
The tiles and their product are those of the winds. The algorithm is in ``processor.currents``.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run.plan import Run
from pipelines.run.store import Kept, Product, Store
from pipelines.run.winds.ancillary import GivenWind, open_wind
from pipelines.run.winds.flow import give_warning
from pipelines.run.winds.land import GaussianFootprint
from pipelines.run.winds.plan import (
    checked_coastline,
    coast_scene,
    footprint_m,
    has_wave_doppler,
    is_of_stack,
    layout_of_run,
    revisit_warnings,
    stored_run,
)
from pipelines.run.winds.tiles import (
    CellRanges,
    TiledProduct,
    cut_into_tiles,
    load,
    open_views,
    read_views,
    slices,
    tile_name,
)
from processor.currents.retrieval import (
    ATTRIBUTES,
    WaveFunction,
    Waves,
    WindEstimate,
    current_flags,
    solve_currents,
)
from processor.currents.views import RadialLayout
from processor.maps.times import observed_span_s
from processor.winds.retrieval import Fields, from_direction_deg, wind_vector
from processor.winds.views import stored_settings
from scatsim.exceptions import InputError
from scatsim.files.netcdf import product_attributes
from scatsim.geometry import earth
from scatsim.geometry.grid import pixel_size_m
from scatsim.instrument.model import Instrument
from scatsim.rasters.series import LOOKS_SLACK_S
from scatsim.rasters.units import rate_m_s
from scatsim.scene.checks import describe_files

_POLAR = ("wind_speed", "wind_from_direction")
_COMPONENTS = ("eastward_wind", "northward_wind")
_WIND_ERRORS = ("speed_error", "direction_error")
_AMBIGUITIES = ("ambiguity_speed", "ambiguity_from_direction")
_SAME_PLACE_M = 10.0  # This allows for coordinates that were saved in single precision.
_SAME_WIND_M_S = 0.005
_MOST_WITHOUT_WIND = 0.1  # The share of cells at sea that a wind may miss without a warning.


@dataclass(frozen=True)
class CurrentsPlan:
    """Everything that decides the currents, apart from the views and any winds on their cells."""

    layout: RadialLayout
    seed: int
    settings: dict[str, Any]  # Those of the map, which the currents record.
    waves: Waves | None = None  # Without it, nothing is taken out of the velocities.
    wind: GivenWind | None = None  # A wind that is not on the cells of the views.
    wind_name: str = "none"
    wind_error_m_s: float | None = None  # Of each component, instead of the wind's own errors.
    footprint: GaussianFootprint | None = None
    warnings: tuple[str, ...] = ()
    input_files: tuple[str, ...] = ()

    @property
    def inputs(self) -> list[Any]:
        """The loaded settings behind which lie the files that the retrieval reads."""
        return [each.scene for each in (self.wind, self.footprint) if each]

    @property
    def attributes(self) -> dict[str, Any]:
        """The global attributes of the currents."""
        described = {"wave_doppler": self.waves.name if self.waves else "none"}
        described["wind"] = self.wind_name
        if self.input_files:
            described["input_files"] = "\n".join(self.input_files)
        title = "scatsim surface currents"
        return product_attributes("currents", title, self.seed, self.settings) | described


def currents_plan_for_run(run: Run) -> CurrentsPlan | None:
    """Plan the currents of a simulated run, if it asks for them.

    Waves are taken out by the run's own winds, and only if the scene's sea has their Doppler.
    """
    if not run.currents:
        return None
    scene, layout = run.scene, RadialLayout(**vars(layout_of_run(run)))
    plan = CurrentsPlan(
        layout,
        run.seed,
        run.settings(),
        warnings=() if run.winds else revisit_warnings(run, "currents"),
        input_files=tuple(describe_files(scene)),
    )
    if run.winds and has_wave_doppler(plan.settings):
        plan = replace(plan, waves=Waves(layout.frequency_hz), wind_name="the retrieved winds")
    if scene.coastline is None:
        return plan
    width_m = _real_aperture_m(run.instrument, pixel_size_m(run.acquisition.grid))
    return replace(plan, footprint=GaussianFootprint(coast_scene(scene.coastline), width_m))


def currents_plan_for_views(
    dataset: xr.Dataset,
    layout: RadialLayout,
    winds: Any,
    wave_doppler: str | WaveFunction | None,
    wind_error_m_s: float | None,
    coastline: Any,
) -> tuple[CurrentsPlan, Product | None]:
    """Plan the currents of stored views, and return any winds that lie on their very cells.

    The arguments are those of ``retrieve_currents``, checked. A file of winds is a Path.
    """
    settings = stored_settings(dataset) if layout.is_map else {}
    run, seed = stored_run(settings, layout.source, dataset), int(dataset.attrs.get("seed", 0))
    coast, warnings, input_files = checked_coastline(coastline, settings)
    warnings += revisit_warnings(run, "currents") if run else ()
    plan = CurrentsPlan(layout, seed if settings else 0, settings, wind_error_m_s=wind_error_m_s)
    if coast is not None:
        width_m = footprint_m(dataset, layout, settings)
        if run:
            width_m = _real_aperture_m(run.instrument, pixel_size_m(run.acquisition.grid))
        plan = replace(plan, footprint=GaussianFootprint(coast_scene(coast), width_m))

    on_cells = None
    if winds is not None:
        name = Path(winds).name if isinstance(winds, Path) else "a Dataset"
        product, is_on_cells = _examine_winds(winds, dataset, layout)
        if is_on_cells:
            plan, on_cells = replace(plan, wind_name=f"the wind of {name}"), winds
        else:
            span_s = observed_span_s(dataset, layout.measured)
            wind = open_wind(_as_source(winds), "winds").for_pass(span_s, LOOKS_SLACK_S)
            plan = replace(plan, wind=wind, wind_name=wind.description)
            warnings, input_files = warnings + wind.warnings, input_files + wind.input_files
        if product == "winds" and not is_on_cells:
            warnings += (
                f"winds: they are not on the cells of {layout.source}, so they are interpolated, "
                "and their errors and flags are not passed on",
            )

    if wave_doppler is None and has_wave_doppler(settings):
        if winds is None:
            warnings += (
                "winds: none were given, so the currents still hold the motion of the waves, which "
                "is about 0.7 m/s downwind; give winds, or set wave_doppler to none",
            )
        else:
            wave_doppler = "kadop"
    if wave_doppler not in (None, "none"):
        function = None if isinstance(wave_doppler, str) else wave_doppler
        plan = replace(plan, waves=Waves(layout.frequency_hz, function))
    return replace(plan, warnings=warnings, input_files=input_files), on_cells


def _real_aperture_m(instrument: Instrument, pixel_m: float) -> float:
    """The width of a velocity's response at half power, widened to allow for the sidelobes."""
    return float(np.hypot(1.5 * max(b.azimuth_footprint_m for b in instrument.beams), pixel_m))


def _as_source(winds: Any) -> Any:
    """Put the keys of a steady wind into a scene. Any other source is left as it is."""
    if not isinstance(winds, dict) or not winds.keys() & {"speed_m_s", "from_direction_deg"}:
        return winds
    anywhere = {"center_lat": 0, "center_lon": 0, "width_km": 1, "height_km": 1}
    return {"name": "the steady wind", "region": anywhere, "layer": [{"kind": "wind", **winds}]}


def _examine_winds(winds: Any, views: xr.Dataset, layout: RadialLayout) -> tuple[str, bool]:
    """The kind of scatsim product that some winds are, and whether they lie on the views' cells.

    They do if they have scatsim's names and units, and either the same places or none at all.
    """
    if not isinstance(winds, Path | xr.Dataset):
        return "", False
    with open_views(winds) as dataset:
        product = str(dataset.attrs.get("product", ""))
        names = [n for pair in (_POLAR, _COMPONENTS) if set(pair) <= set(dataset) for n in pair]
        if not names and product in ("map", "truth", "currents", "cells", "raw"):
            raise InputError(f"winds: is scatsim's {product} file, and has no wind; give winds.nc")
        sizes = dict(zip(layout.dimensions, layout.shape, strict=True))
        if not names or not all(_is_plain(dataset[name], sizes) for name in names):
            return product, False
        if not {"lat", "lon"} <= set(dataset.variables):
            axes = dataset[names[0]].indexes.items()
            return product, all(np.array_equal(axis, views[name]) for name, axis in axes)
        if {*dataset["lat"].dims, *dataset["lon"].dims} != set(sizes):
            return product, False
        probes = {name: slice(0, size, max(1, size // 32)) for name, size in sizes.items()}
        own_m, other_m = (
            earth.from_lonlat(*layout.lon_lat(load(each[["lat", "lon"]].isel(probes))))
            for each in (views, dataset)
        )
    return product, not (earth.length(own_m - other_m) > _SAME_PLACE_M).any()


def _is_plain(variable: xr.DataArray, sizes: Mapping[Any, int]) -> bool:
    """Whether a wind's variable is in m/s or degrees, along no other dimensions than these."""
    units = str(variable.attrs.get("units", "m/s"))
    has_plain_units = units.startswith("deg") or rate_m_s(units) == 1
    return has_plain_units and variable.sizes.items() <= sizes.items()


class _Tile(NamedTuple):
    """One task. Each product is a whole file, or a Dataset cut to the tile."""

    cells: CellRanges
    views: Product
    winds: Product | None


def currents_flow(
    plan: CurrentsPlan,
    views: Product,
    winds: Product | None,
    store: Store,
    warn: Callable[[str], None] = give_warning,
) -> Flow[Product]:
    """Retrieve the currents, and write them if the store has a path for "currents".

    Parameters
    ----------
    plan : CurrentsPlan
        The checked settings.
    views : Dataset or Path
        A map with radial velocities, or measured views.
    winds : Dataset, Path or None
        Winds on the same cells, with any errors and flags.
    store : Store
        Where each tile's results wait to be joined.
    warn : callable
        Takes each warning for the user.

    Returns
    -------
    Dataset or Path
        The currents from a store in memory, or their file from a store on disk.
    """
    for message in plan.warnings:
        warn(message)
    tiles = list(cut_into_tiles(plan.layout.shape).values())
    tasks = _Tiles(plan.layout, tiles, views, winds)
    results = yield Stage("Solving", partial(_solve_tile, plan, store), tasks)
    for message in _coverage_warnings(plan, sum((counts for _, counts in results), Counter())):
        warn(message)
    solved = [(cells, kept) for cells, (kept, _) in zip(tiles, results, strict=True) if kept]
    product = TiledProduct(plan.layout, ATTRIBUTES, plan.attributes, views, solved)
    return (yield from product.kept_in(store, "currents"))


@dataclass(frozen=True)
class _Tiles:
    """The tasks. A Dataset is cut only when its task is about to be sent."""

    layout: RadialLayout
    tiles: list[CellRanges]
    views: Product
    winds: Product | None

    def __len__(self) -> int:
        return len(self.tiles)

    def __iter__(self) -> Iterator[_Tile]:
        for cells in self.tiles:
            views, winds = self.views, self.winds
            if isinstance(views, xr.Dataset):
                views = read_views(self.layout, views, cells)
            if isinstance(winds, xr.Dataset):
                winds = _read_winds(self.layout, winds, cells)
            yield _Tile(cells, views, winds)


def _read_winds(layout: RadialLayout, winds: Product, cells: CellRanges) -> xr.Dataset:
    selection = dict(zip(layout.dimensions, slices(cells), strict=True))
    with open_views(winds) as dataset:
        names = [*_POLAR, *_COMPONENTS]
        if "ambiguity_speed" in dataset or "speed_error" in dataset:
            names += [*_WIND_ERRORS, *_AMBIGUITIES, "quality"]
        chosen = dataset[[name for name in names if name in dataset]].reset_coords(drop=True)
        return load(chosen.isel(selection, missing_dims="ignore"))


def _solve_tile(plan: CurrentsPlan, store: Store, tile: _Tile) -> tuple[Kept | None, Counter]:
    """Keep a tile's currents, and count its cells for the warnings.

    A tile with no view is not kept, unless it is the first, from which the product is laid out.
    """
    layout, dataset, winds = plan.layout, tile.views, tile.winds
    if isinstance(dataset, Path):
        dataset = read_views(layout, dataset, tile.cells)
    views, shape = layout.radial_views(dataset), tuple(map(len, tile.cells))
    if not views.seen.any() and any(span.start for span in tile.cells):
        return None, Counter()
    place_m = earth.from_lonlat(*layout.lon_lat(dataset))
    paired = views.seen.sum(axis=0) > 1
    placed = paired & np.isfinite(place_m).all(axis=1)

    means = layout.cell_means(dataset, views.seen)
    wind, wind_flags = None, np.zeros(paired.shape, int)
    if isinstance(winds, Path):
        winds = _read_winds(layout, winds, tile.cells)
    if winds is not None:
        wind, wind_flags = _wind_on_cells(winds, dict(zip(layout.dimensions, shape, strict=True)))
    elif plan.wind:
        vector = np.full(paired.shape, complex(np.nan, np.nan))
        if placed.any():
            time_s = means["time"][placed] if "time" in means else None
            vector[placed] = plan.wind.at(place_m[placed], time_s)
        wind = WindEstimate(abs(vector), from_direction_deg(vector))
    if wind and plan.wind_error_m_s is not None:
        turn_deg = np.degrees(np.arctan2(plan.wind_error_m_s, wind.speed_m_s))
        wind = wind._replace(speed_error_m_s=plan.wind_error_m_s, direction_error_deg=turn_deg)
    land = np.zeros(paired.shape)
    if plan.footprint and placed.any():
        land[placed] = plan.footprint.land_fractions(place_m[placed])

    fields = solve_currents(views, plan.waves, wind) | means
    doubtful, mixed = layout.doubtful_views(dataset), layout.mixes_passes(dataset, views.seen)
    fields["quality"] = current_flags(views, fields, plan.waves, wind_flags, land, doubtful, mixed)
    at_sea = paired & (land < 0.5)
    counts = Counter(paired=int(paired.sum()), at_sea=int(at_sea.sum()))
    if plan.waves and wind:
        counts["without_wind"] = int((at_sea & np.isnan(wind.speed_m_s + wind.from_deg)).sum())
    kept: Fields = {name: values.reshape(shape) for name, values in fields.items()}
    return store.put(tile_name("currents", tile.cells), kept), counts


def _wind_on_cells(winds: xr.Dataset, sizes: dict[str, int]) -> tuple[WindEstimate, np.ndarray]:
    """Read a tile's wind, and its flags.

    A winds product holds each wind twice, and a user may edit either form. The components count
    where the speed and direction are absent, or are still one of the ambiguities.
    """

    def read(name: str, absent: float = np.nan) -> np.ndarray:
        variable = winds.variables.get(name, xr.Variable((), absent))
        others = {each: size for each, size in variable.sizes.items() if each not in sizes}
        values = variable.set_dims(others | sizes).transpose(*others, *sizes).to_numpy()
        return values.astype(float).reshape(*others.values(), -1)

    wind = wind_vector(*map(read, _POLAR))
    if set(_COMPONENTS) <= set(winds):
        misses = abs(np.atleast_2d(wind_vector(*map(read, _AMBIGUITIES))) - wind)
        is_unedited = np.fmin.reduce(misses) < _SAME_WIND_M_S
        components = read(_COMPONENTS[0]) + 1j * read(_COMPONENTS[1])
        wind = np.where(is_unedited | (_POLAR[0] not in winds), components, wind)
    errors = (read(name, 0) for name in _WIND_ERRORS)
    flags = np.nan_to_num(read("quality", 0)).astype(int)
    return WindEstimate(abs(wind), from_direction_deg(wind), *errors), flags


def _coverage_warnings(plan: CurrentsPlan, counts: Counter) -> Iterator[str]:
    if is_of_stack(plan.settings):
        return
    if not counts["paired"]:
        raise InputError(
            f"{plan.layout.source}: has too few views: no cell has two radial velocities, and a "
            "current needs two or more, from different azimuths, such as fore and aft"
        )
    share = counts["without_wind"] / max(1, counts["at_sea"])
    if share == 1:
        raise InputError(f"winds: {plan.wind_name} covers none of the cells; check its place")
    if share > _MOST_WITHOUT_WIND:
        yield f"winds: {share:.0%} of the cells at sea have no wind, and therefore no current"
