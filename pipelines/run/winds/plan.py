"""A wind retrieval's checked settings, for a run that is being simulated or for stored views."""

import contextlib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.options import WINDOW_OPTIONS
from pipelines.run.plan import Run, has_wind
from pipelines.run.winds.ancillary import (
    Background,
    GivenField,
    GivenWind,
    SimulatedForecast,
    SimulatedRain,
    given_background,
    is_absent,
)
from pipelines.run.winds.land import GaussianFootprint, land_run, layers_over_the_wind
from pipelines.run.winds.tiles import load
from processor.currents.views import RadialLayout, radial_layout_of
from processor.maps.times import observed_span_s
from processor.winds.inversion import Models
from processor.winds.quality import MEASURED_MODEL_ERROR_DB
from processor.winds.views import ViewLayout, stored_settings
from scatsim.acquisition.coverage import first_revisit_s
from scatsim.backscatter.choice import ModelChoice, resolve_wind_model
from scatsim.exceptions import InputError
from scatsim.files.netcdf import product_attributes
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth
from scatsim.geometry.grid import TrackGrid, grid_from_settings, pixel_size_m
from scatsim.geometry.settings import Placement
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import check_window
from scatsim.rasters.advice import key_prefix, naming
from scatsim.rasters.series import LOOKS_SLACK_S
from scatsim.rasters.settings import Coastline
from scatsim.scene.checks import dated_span_s, describe_files
from scatsim.scene.layers import WindModelSettings
from scatsim.scene.load import BUILT_IN, load_scene
from scatsim.scene.model import Scene
from scatsim.scene.placement import place, place_passes
from scatsim.scene.surface import open_surface


@dataclass(frozen=True)
class RetrievalPlan:
    """Everything that decides the winds, apart from the views. Every task carries it.

    Land is found by ``land_run`` where the pass is known, and otherwise by ``footprint``.
    """

    layout: ViewLayout
    choice: ModelChoice
    seed: int
    settings: dict[str, Any]  # Those of the map, which the winds record.
    background: Background | None = None
    rain: SimulatedRain | GivenField | None = None
    ice: GivenField | None = None
    land_run: Run | None = None
    footprint: GaussianFootprint | None = None
    radial: RadialLayout | None = None  # If radial velocities help to choose the ambiguity.
    model_error_db: float = 0.0
    warnings: tuple[str, ...] = ()
    input_files: tuple[str, ...] = ()  # A line for each file, which says what was read from it.

    @property
    def models(self) -> Models:
        names = dict.fromkeys(self.layout.polarization)
        return {name: self.choice.model(name, self.layout.frequency_hz) for name in names}

    @property
    def model_name(self) -> str:
        return ", ".join(dict.fromkeys(model.name for model in self.models.values()))

    @property
    def inputs(self) -> list[Any]:
        """The paths and loaded settings behind which lie the files that the retrieval reads."""
        scenes = [each.scene for each in (self.background, self.land_run, self.footprint) if each]
        fields = [each.files for each in (self.rain, self.ice) if isinstance(each, GivenField)]
        return [*scenes, *fields, self.land_run and self.land_run.instrument, *self.choice.files]

    @property
    def attributes(self) -> dict[str, Any]:
        """The global attributes of the winds."""
        land = "the instrument's own response" if self.land_run else "none"
        if self.footprint:
            land = f"a Gaussian footprint {self.footprint.width_m / 1e3:.3g} km wide"
        sources = {"background": self.background, "rain": self.rain, "ice": self.ice}
        return (
            product_attributes("winds", "scatsim winds", self.seed, self.settings)
            | {"model": self.model_name, "model_error_db": self.model_error_db}
            | {name: source.description if source else "none" for name, source in sources.items()}
            | {"land_response": land}
            | ({"wave_doppler": "KaDOP, to help choose the ambiguity"} if self.radial else {})
            | ({"input_files": "\n".join(self.input_files)} if self.input_files else {})
        )

    def with_notes(
        self, warnings: tuple[str, ...] = (), input_files: tuple[str, ...] = ()
    ) -> "RetrievalPlan":
        """The same plan with more warnings, and more lines on the files that it reads."""
        return replace(
            self, warnings=self.warnings + warnings, input_files=self.input_files + input_files
        )

    def with_background(self, background: GivenWind | None) -> "RetrievalPlan":
        plan = replace(self, background=background)
        return plan.with_notes(background.warnings, background.input_files) if background else plan


def plan_for_run(run: Run) -> RetrievalPlan | None:
    """Plan the winds of a simulated run, if it asks for them.

    By default the model is the scene's, and the ancillary data are simulated from the scene.
    """
    if not run.winds:
        return None
    scene = run.scene
    if not has_wind(scene):
        raise InputError(
            f"winds: the scene {scene.name} has no wind, only σ⁰; use a scene with a wind or "
            "cyclone layer, such as storm, or a wind file"
        )
    layout = layout_of_run(run)
    warnings = revisit_warnings(run)
    if run.wind_model is None or (isinstance(run.wind_model, str) and not run.wind_model):
        choice = _model_of_scene(scene, layout)
    else:
        choice = ModelChoice(resolve_wind_model(run.wind_model))
        warnings += _model_warnings(layout, choice)
    painted = layers_over_the_wind(scene)
    plan = RetrievalPlan(
        layout,
        choice,
        run.seed,
        run.settings(),
        background=SimulatedForecast(scene, run.seed, run.method == "statistical"),
        rain=SimulatedRain(scene) if scene.atmosphere and scene.atmosphere.has_rain else None,
        land_run=land_run(run, scene.coastline, painted) if scene.coastline or painted else None,
        warnings=warnings,
        input_files=tuple(describe_files(scene)),
    )
    if run.currents and has_wave_doppler(plan.settings):
        plan = replace(plan, radial=RadialLayout(**vars(layout)))
    if run.background is None:
        return plan
    return plan.with_background(_named_background(run))


def layout_of_run(run: Run) -> ViewLayout:
    """How the map of a run will hold its views."""
    instrument, grid = run.instrument, run.acquisition.grid
    by_channel = {beam.channel: beam.polarization for beam in instrument.beams}
    polarization = tuple(by_channel[channel] for channel in sorted(by_channel) for _ in range(2))
    shape = grid.rows, grid.columns
    return ViewLayout(run.scene.name, True, ("y", "x"), shape, polarization, instrument.carrier_hz)


def has_wave_doppler(settings: Mapping[str, Any]) -> bool:
    """Whether waves move the sea of a product. They do, unless it records a scene without them."""
    if "scene" not in settings:
        return True
    current, layers = settings["scene"].get("current"), settings["scene"].get("layer", ())
    is_windy = any(layer.get("kind") in ("wind", "cyclone") for layer in layers)
    return is_windy and current is not None and current.get("wave_doppler") != "none"


def is_of_stack(settings: Mapping[str, Any]) -> bool:
    """Whether a product is one pass of several, which may only graze the region."""
    return bool(settings.get("scene", {}).get("overpass", {}).get("days"))


def plan_for_views(
    dataset: xr.Dataset,
    layout: ViewLayout,
    choice: ModelChoice,
    background: GivenWind | None,
    coastline: Any,
    fields: Mapping[str, Any],
    model_error_db: float | None,
) -> RetrievalPlan:
    """Plan the winds of stored views. ``fields`` holds the sources of "rain" and "ice".

    A map's settings may hold its whole scene, of which only the pass and the coastline are read.
    """
    settings = stored_settings(dataset) if layout.is_map else {}
    run = stored_run(settings, layout.source, dataset)
    has_files = background or not all(map(is_absent, fields.values()))
    span_s = observed_span_s(dataset, "sigma0") if has_files else None
    plan = RetrievalPlan(
        layout,
        choice,
        int(dataset.attrs.get("seed", 0)) if settings else 0,
        settings,
        model_error_db=_model_error_db(model_error_db, layout),
        warnings=(revisit_warnings(run) if run else ()) + _model_warnings(layout, choice),
    ).with_background(background and background.for_pass(span_s, LOOKS_SLACK_S))
    if _has_lost_its_pass(settings, dataset):
        warning = (
            f"{layout.source}: is from a run of several passes, and does not say which it is. If "
            "it is their mean, its winds are wrong; keep the coordinate overpass"
        )
        plan = plan.with_notes((warning,))
    if "radial_velocity" in dataset.variables and has_wave_doppler(settings):
        with contextlib.suppress(InputError):  # Winds do not need velocities that cannot be read.
            radial = radial_layout_of(dataset, layout.source)
            plan = replace(plan, radial=radial if radial.dimensions == layout.dimensions else None)
    for role, source in fields.items():
        if not is_absent(source):
            field = GivenField.open(source, role, footprint_m(dataset, layout, settings), span_s)
            plan = replace(plan, rain=field) if role == "rain" else replace(plan, ice=field)
            plan = plan.with_notes(*_reader_notes(role, field.reader()))
            plan = plan.with_notes(field.date_warnings)
    coast, *notes = checked_coastline(coastline, settings)
    plan = plan.with_notes(*notes)
    if coast is None:
        return plan
    if run and _is_whole(dataset, layout, run):
        return replace(plan, land_run=land_run(run, coast))
    return replace(
        plan,
        footprint=GaussianFootprint(coast_scene(coast), footprint_m(dataset, layout, settings)),
    )


def checked_coastline(
    given: Any, settings: dict[str, Any]
) -> tuple[Coastline | None, tuple[str, ...], tuple[str, ...]]:
    """The coastline of stored views, with its warnings and its line on the file that was read."""
    with naming("coastline"):
        coast, warnings = _coastline(given, settings)
        # A bad mask, or the lack of the Earth's, is refused now and not in a worker.
        if coast is None or (coast.path is None and find_spec("roaring_landmask")):
            return coast, warnings, ()
        more, lines = _reader_notes("coastline", open_surface(coast_scene(coast)).coastline)
    return coast, warnings + more, lines


def _reader_notes(role: str, reader: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """An opened raster's warnings, and its line that says what was read."""
    return tuple(f"{role}: {note}" for note in reader.notes), (f"{role}: {reader.description}",)


def _named_background(run: Run) -> GivenWind | None:
    """Open a run's background. The run's raster flags are its scene's, so advice offers keys."""
    try:
        with key_prefix(""):
            background = given_background(run.background)
            return background and background.for_pass(dated_span_s(run.scene, run.acquisition))
    except InputError as error:
        hint = ", in the wind layer of a scene file that you give as the background"
        raise InputError(f"{error}{hint if '; set ' in str(error) else ''}") from None


def _model_warnings(layout: ViewLayout, choice: ModelChoice) -> tuple[str, ...]:
    """Refuse a model that lacks the band or a polarisation, and warn of one from another band."""
    for polarization in layout.polarization:
        choice.model(polarization, layout.frequency_hz)
    warning = choice.band_warning(layout.polarization[0], layout.frequency_hz)
    return (f"model: {warning}",) if warning else ()


def _model_error_db(given: Any, layout: ViewLayout) -> float:
    """A simulated map shares its model with the retrieval, so by default it has no allowance."""
    if given is None:
        return 0.0 if layout.is_map else MEASURED_MODEL_ERROR_DB
    if (
        isinstance(given, bool)
        or not isinstance(given, numbers.Real)
        or not 0 <= float(given) <= 10
    ):
        raise InputError(f"model_error_db: must be a number from 0 to 10, not {given!r}")
    return float(given)


def revisit_warnings(run: Run, product: str = "winds") -> tuple[str, ...]:
    """Warn if the map averages several passes, which only the along-track grid keeps apart."""
    acquisition = run.acquisition
    if run.scene.region or isinstance(acquisition.grid, TrackGrid):
        return ()
    if (time_s := first_revisit_s(run.instrument, acquisition.orbit, acquisition.stop_s)) is None:
        return ()
    return (
        f"{product}: after {time_s / 60:.0f} min the swath comes back over its own ground. There "
        f"this grid averages views from different azimuths, so the {product} are wrong. They "
        "are flagged if the map has times; simulate on the along-track grid, or a shorter swath",
    )


def _model_of_scene(scene: Scene, layout: ViewLayout) -> ModelChoice:
    """The one model that all of a scene's wind layers use."""
    layers = [layer for layer in scene.layer if isinstance(layer, WindModelSettings)]
    choices = [ModelChoice(layer.model, layer.table_vv, layer.table_hh) for layer in layers]
    first, *others = (each.model(layout.polarization[0], layout.frequency_hz) for each in choices)
    if not all(np.array_equal(first.table, other.table) for other in others):
        raise InputError(
            f"wind_model: the layers of {scene.name} use different models; name the one to "
            "retrieve with"
        )
    return choices[-1]


def _coastline(given: Any, settings: dict[str, Any]) -> tuple[Coastline | None, tuple[str, ...]]:
    """Take the coastline given, or else the map's scene's, or else the Earth's, with warnings."""
    word = given.strip().lower() if isinstance(given, str) else given
    if word is False or (isinstance(word, str) and word == "none"):
        return None, ()
    if word is True or (isinstance(word, str) and word == "global"):
        return Coastline(), ()
    if given is not None:
        table = dict(given) if isinstance(given, Mapping) and "path" in given else {"path": given}
        return coast_scene(table).coastline, ()
    warnings: tuple[str, ...] = ()
    if "scene" in settings:
        if (table := settings["scene"].get("coastline")) is None:
            return None, ()
        if path := table.get("path"):
            moved = Path(path).parent.name == BUILT_IN.name and not Path(path).exists()
            path = BUILT_IN / Path(path).name if moved else Path(path)
            if path.is_file():
                return coast_scene(table | {"path": path}).coastline, ()
            warnings = (f"coastline: the scene's {path} is gone, so the Earth's is used instead",)
    if find_spec("roaring_landmask"):
        return Coastline(), warnings
    return None, (
        "coastline: land is not flagged; give a land mask, or for the whole Earth's "
        "pip install 'scatsim[coastline]'",
    )


def coast_scene(coastline: Coastline | dict[str, Any]) -> Scene:
    """A scene that holds nothing but a coastline, which is thereby checked, found and cached."""
    layer = {"kind": "uniform", "sigma0_db": 0, "over": "land"}
    return load_scene({"swath": {"orbits": 1}, "coastline": coastline, "layer": [layer]})


def stored_run(settings: dict[str, Any], source: str, dataset: xr.Dataset) -> Run | None:
    """Rebuild the pass that made a map, if its settings are enough."""
    if "scene" not in settings or _has_lost_its_pass(settings, dataset):
        return None
    try:
        instrument = validate_settings(Instrument, settings["instrument"], source)
        grid = grid_from_settings(settings["grid"])
        table = {k: v for k, v in settings["scene"].items() if k in Placement.model_fields}
        scene = validate_settings(Scene, {k: v for k, v in table.items() if v is not None}, source)
        kind = "along-track" if settings["grid"].get("kind") == "along-track" else "ease2-global"
        pixel_km = pixel_size_m(grid) / 1e3 if kind == "along-track" else 25
        acquisition = place(scene, instrument, pixel_km, "local" if scene.region else kind)
        options = {name: settings[name] for name in WINDOW_OPTIONS if name in settings}
        if settings.get("method") == "statistical":  # Its land is then weighed as quickly.
            options["method"] = "statistical"
        for name in ("window", "range_window"):
            check_window(options.get(name, "none"))
    except InputError:  # A file that it names has gone, or its window was a user's function.
        return None
    if scene.overpass.days:
        passes = place_passes(scene, instrument, acquisition.orbit, grid)
        if (number := dataset["overpass"].item()) not in range(len(passes)):
            return None
        acquisition = passes[int(number)]
    return Run(scene, instrument, replace(acquisition, grid=grid), **options)


def _has_lost_its_pass(settings: Mapping[str, Any], dataset: xr.Dataset) -> bool:
    return is_of_stack(settings) and "overpass" not in dataset.variables


def _is_whole(dataset: xr.Dataset, layout: ViewLayout, run: Run) -> bool:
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


def footprint_m(dataset: xr.Dataset, layout: ViewLayout, settings: dict[str, Any]) -> float:
    """The width of a cell's response, at half power.

    It is what the file states. For a map it is otherwise wide enough for the antenna's sidelobes,
    and for measured views it is twice their spacing.
    """
    if (stated := dataset.attrs.get("footprint_km")) is not None:
        if not (isinstance(stated, int | float | np.number) and 0 < float(stated) <= 1000):
            raise InputError(f"{layout.source}: footprint_km must be a number from 0 to 1000")
        return 1e3 * float(stated)
    spacing_m = _spacing_m(dataset, layout)
    with contextlib.suppress(KeyError, InputError):
        beams = validate_settings(Instrument, settings["instrument"], layout.source).beams
        widest_m = max(max(b.azimuth_footprint_m, b.elevation_footprint_m) for b in beams)
        return float(np.hypot(1.5 * widest_m, spacing_m))
    return min(max(2 * spacing_m, 100.0), 50e3)


def _spacing_m(dataset: xr.Dataset, layout: ViewLayout) -> float:
    """The median distance to the nearest other cell, among some cells at the middle."""
    from scipy.spatial import KDTree

    half = 32 if len(layout.shape) == 2 else 2048
    middle = {
        name: slice(max(size // 2 - half, 0), size // 2 + half)
        for name, size in zip(layout.dimensions, layout.shape, strict=True)
    }
    points_m = earth.from_lonlat(*layout.lon_lat(load(layout.needed(dataset).isel(middle))))
    points_m = np.unique(points_m[np.isfinite(points_m).all(axis=1)], axis=0)
    if len(points_m) < 2:
        return 12.5e3
    return float(np.median(KDTree(points_m).query(points_m, 2)[0][:, 1]))
