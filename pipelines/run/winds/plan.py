"""A retrieval's checked settings, for a run that is being simulated or for stored views."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.options import MapKeywords
from pipelines.run.plan import Run
from pipelines.run.winds.background import Background, Forecast, given_background, has_wind
from pipelines.run.winds.land import Footprint, land_run, land_scene
from pipelines.run.winds.tiles import loaded
from processor.winds.inversion import Models
from processor.winds.reading import Layout, stored_settings
from scatsim.acquisition.revisits import first_revisit_s
from scatsim.backscatter.choice import ModelChoice
from scatsim.exceptions import InputError
from scatsim.files.netcdf import product_attributes
from scatsim.files.settings import check
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings, pixel_size_m
from scatsim.geometry.settings import Placement
from scatsim.geometry.track import TrackGrid
from scatsim.instrument.model import Instrument
from scatsim.rasters.advice import Dialect, speaking
from scatsim.rasters.settings import Coastline
from scatsim.scene.layers import WindModelSettings
from scatsim.scene.load import BUILT_IN
from scatsim.scene.model import Scene
from scatsim.scene.placement import place
from scatsim.scene.surface import naming, open_surface


@dataclass(frozen=True)
class Retrieval:
    """Everything that decides the winds, but for the views. Every task carries it."""

    layout: Layout
    choice: ModelChoice
    background: Background | None
    seed: int
    settings: dict[str, Any]  # Those of the map.
    land_run: Run | None = None
    footprint: Footprint | None = None
    doubts: tuple[str, ...] = ()

    @property
    def models(self) -> Models:
        names = dict.fromkeys(self.layout.polarization)
        return {name: self.choice.model(name, self.layout.frequency_hz) for name in names}

    @property
    def model_name(self) -> str:
        return ", ".join(dict.fromkeys(model.name for model in self.models.values()))

    @property
    def inputs(self) -> list[Any]:
        """Paths and loaded settings, behind which lie the files that it reads."""
        scenes = [each.scene for each in (self.background, self.land_run, self.footprint) if each]
        return [*scenes, self.land_run and self.land_run.instrument, *self.choice.tables.values()]

    @property
    def attributes(self) -> dict[str, Any]:
        land = "the instrument's own response" if self.land_run else "none"
        if self.footprint:
            land = f"a Gaussian footprint {self.footprint.width_m / 1e3:.3g} km wide"
        return product_attributes("winds", "scatsim winds", self.seed, self.settings) | {
            "model": self.model_name,
            "background": self.background.description if self.background else "none",
            "land_response": land,
        }


def plan_for_run(run: Run) -> Retrieval | None:
    """By default the model is the scene's, and the background a forecast of its wind."""
    if not run.winds:
        return None
    scene, instrument, grid = run.scene, run.instrument, run.acquisition.grid
    if not has_wind(scene):
        raise InputError(
            f"winds: the scene {scene.name} has no wind, only σ⁰; use a scene with a wind or "
            "cyclone layer, such as storm, or a wind file"
        )
    by_channel = {beam.channel: beam.polarization for beam in instrument.beams}
    polarization = tuple(by_channel[channel] for channel in sorted(by_channel) for _ in range(2))
    shape = grid.rows, grid.columns
    layout = Layout(scene.name, True, ("y", "x"), shape, polarization, instrument.carrier_hz)
    background: Background | None = Forecast(scene, run.seed)
    if run.background is not None:
        background = _named_background(run.background)
    name = run.wind_model and run.wind_model.strip().lower()
    choice = ModelChoice(name) if name else _scenes_choice(scene, layout)
    plan = Retrieval(layout, choice, background, run.seed, run.settings(), doubts=_revisits(run))
    if scene.coastline:
        plan = replace(plan, land_run=land_run(run, scene.coastline))
    return _checked(plan) if run.wind_model else plan


def plan_for_views(
    dataset: xr.Dataset,
    layout: Layout,
    choice: ModelChoice,
    background: Background | None,
    coastline: Any,
) -> Retrieval:
    """Of the scene that a map's settings may hold, only the pass and the coastline are read."""
    settings = stored_settings(dataset) if layout.is_map else {}
    seed = int(dataset.attrs.get("seed", 0)) if settings else 0
    run = _stored_run(settings, layout.source)
    revisits = _revisits(run) if run else ()
    plan = _checked(Retrieval(layout, choice, background, seed, settings, doubts=revisits))
    with naming("coastline"):
        coast, doubts = _coastline(coastline, settings)
        if coast is None:
            return replace(plan, doubts=plan.doubts + doubts)
        scene = land_scene(coast)
        if coast.path is not None or not find_spec("roaring_landmask"):
            mask = open_surface(scene).coastline  # To refuse it now, and not in a worker.
            doubts += tuple(f"coastline: {note}" for note in (mask.notes if mask else ()))
        plan = replace(plan, doubts=plan.doubts + doubts)
    if run and _is_whole(dataset, layout, run):
        return replace(plan, land_run=land_run(run, coast))
    return replace(plan, footprint=Footprint(scene, _footprint_m(dataset, layout, settings)))


def _named_background(source: str) -> Background | None:
    """A run's flags for rasters are its scene's, so a background's keys go in a scene file."""
    try:
        with speaking(Dialect("table")):
            return given_background(source)
    except InputError as error:
        hint = ", in the wind layer of a scene file that you give as the background"
        raise InputError(f"{error}{hint if '; set ' in str(error) else ''}") from None


def _checked(plan: Retrieval) -> Retrieval:
    first, *_ = plan.models  # Making them refuses an unknown band or a bad table.
    doubt = plan.choice.band_doubt(first, plan.layout.frequency_hz)
    return replace(plan, doubts=(*plan.doubts, f"model: {doubt}")) if doubt else plan


def _revisits(run: Run) -> tuple[str, ...]:
    """Only the along-track grid keeps passes apart."""
    seen = run.acquisition
    if run.scene.region or isinstance(seen.grid, TrackGrid):
        return ()
    if (time_s := first_revisit_s(run.instrument, seen.orbit, seen.stop_s)) is None:
        return ()
    return (
        f"winds: after {time_s / 60:.0f} min the swath comes back over its own ground. There this "
        "grid averages views from different azimuths, so the winds are wrong, and may have no "
        "flag; simulate on the along-track grid, or a shorter swath",
    )


def _scenes_choice(scene: Scene, layout: Layout) -> ModelChoice:
    layers = [layer for layer in scene.layer if isinstance(layer, WindModelSettings)]
    choices = [ModelChoice(layer.model, layer.table_vv, layer.table_hh) for layer in layers]
    if len({id(each.model(layout.polarization[0], layout.frequency_hz)) for each in choices}) > 1:
        raise InputError(
            f"wind_model: the layers of {scene.name} use different models; name the one to "
            "retrieve with"
        )
    return choices[-1]


def _coastline(given: Any, settings: dict[str, Any]) -> tuple[Coastline | None, tuple[str, ...]]:
    """The one given, else that of the map's scene, else the Earth's; and any doubt about it."""
    word = given.strip().lower() if isinstance(given, str) else given
    if word is False or (isinstance(word, str) and word == "none"):
        return None, ()
    if word is True or (isinstance(word, str) and word == "global"):
        return Coastline(), ()
    if given is not None:
        table = dict(given) if isinstance(given, Mapping) and "path" in given else {"path": given}
        return land_scene(table).coastline, ()
    doubts: tuple[str, ...] = ()
    if "scene" in settings:
        if (table := settings["scene"].get("coastline")) is None:
            return None, ()
        if path := table.get("path"):
            moved = Path(path).parent.name == BUILT_IN.name and not Path(path).exists()
            path = BUILT_IN / Path(path).name if moved else Path(path)
            if path.is_file():
                return land_scene(table | {"path": path}).coastline, ()
            doubts = (f"coastline: the scene's {path} is gone, so the Earth's is used instead",)
    if find_spec("roaring_landmask"):
        return Coastline(), doubts
    return None, (
        "coastline: land is not flagged; give a land mask, or for the whole Earth's "
        "pip install 'scatsim[coastline]'",
    )


def _stored_run(settings: dict[str, Any], source: str) -> Run | None:
    """The pass that made a map, if its settings tell it."""
    if "scene" not in settings:
        return None
    try:
        instrument = check(Instrument, settings["instrument"], source)
        grid = grid_from_settings(settings["grid"])
        table = {k: v for k, v in settings["scene"].items() if k in Placement.model_fields}
        scene = check(Scene, {k: v for k, v in table.items() if v is not None}, source)
        kind = "along-track" if settings["grid"].get("kind") == "along-track" else "ease2-global"
        pixel_km = pixel_size_m(grid) / 1e3 if kind == "along-track" else 25
        acquisition = place(scene, instrument, pixel_km, "local" if scene.region else kind)
    except InputError:  # A file that it names has gone.
        return None
    options = {name: settings[name] for name in MapKeywords.__annotations__ if name in settings}
    return Run(scene, instrument, replace(acquisition, grid=grid), **options)


def _is_whole(dataset: xr.Dataset, layout: Layout, run: Run) -> bool:
    """Whether a map still has all of its run's pixels, channels and looks, in their order."""
    channels = len(run.instrument.channels)
    return (
        layout.dimensions == ("y", "x")
        and len(layout.polarization) == 2 * channels
        and np.array_equal(dataset.get("channel", []), range(channels))
        and all(
            name in dataset.coords and np.array_equal(dataset[name], axis)
            for name, (axis, _) in run.acquisition.grid.axes().items()
        )
    )


def _footprint_m(dataset: xr.Dataset, layout: Layout, settings: dict[str, Any]) -> float:
    """As the file states; for a map, wide enough for its sidelobes; else twice the spacing."""
    if (stated := dataset.attrs.get("footprint_km")) is not None:
        if not (isinstance(stated, int | float | np.number) and 0 < float(stated) <= 1000):
            raise InputError(f"{layout.source}: footprint_km must be a number from 0 to 1000")
        return 1e3 * float(stated)
    spacing_m = _spacing_m(dataset, layout)
    with contextlib.suppress(KeyError, InputError):
        beams = check(Instrument, settings["instrument"], layout.source).beams
        widest_m = max(max(b.azimuth_footprint_m, b.elevation_footprint_m) for b in beams)
        return float(np.hypot(1.5 * widest_m, spacing_m))
    return min(max(2 * spacing_m, 100.0), 50e3)


def _spacing_m(dataset: xr.Dataset, layout: Layout) -> float:
    """The usual distance to the nearest other cell, among some in the middle."""
    from scipy.spatial import KDTree

    half = 32 if len(layout.shape) == 2 else 2048
    middle = {
        name: slice(max(size // 2 - half, 0), size // 2 + half)
        for name, size in zip(layout.dimensions, layout.shape, strict=True)
    }
    points_m = earth.from_lonlat(*layout.lon_lat(loaded(layout.needed(dataset).isel(middle))))
    points_m = np.unique(points_m[np.isfinite(points_m).all(axis=1)], axis=0)
    if len(points_m) < 2:
        return 12.5e3
    return float(np.median(KDTree(points_m).query(points_m, 2)[0][:, 1]))
