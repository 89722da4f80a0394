"""What a retrieval knows besides σ⁰: a background wind, rain and sea ice.

Each comes from a user's file, or is simulated from the scene as a weather model or a radiometer
would give it. A value depends on its place and time alone, so the tiles of a retrieval leave no
seams. Each source's ``at`` takes points (n, 3) and their times (n,), in UTC seconds since 1970.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.plan import has_wind
from processor.winds.retrieval import wind_vector
from scatsim.exceptions import InputError
from scatsim.files.inputs import source_files
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import key_prefix, naming
from scatsim.rasters.ancillary import IceFraction, RainRates
from scatsim.rasters.opening import file_stamp
from scatsim.rasters.series import LOOKS_SLACK_S, PASS_SLACK_S, TimeSpan
from scatsim.rasters.settings import IceFile, RainFile, find_sources, source_paths
from scatsim.rasters.winds import FileWind
from scatsim.scene.checks import check_dates, describe_files
from scatsim.scene.load import is_raster, load_scene
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface
from scatsim.scene.wind import Sea

WindLike = str | Path | Sequence[str | Path] | xr.Dataset | Mapping[str, Any] | Scene
FieldLike = str | Path | Sequence[str | Path] | xr.DataArray | xr.Dataset | Mapping[str, Any]
GroundFunction = Callable[[np.ndarray], np.ndarray]  # Of Earth-fixed points (…, 3), in metres.

_FORECAST_WIDTH_M = 100e3
FORECAST_ERROR_M_S = 1.5  # The rms of each component.
_FORECAST_ERROR_SCALE_M = 150e3  # Errors this far apart correlate by 0.6.
_FORECAST_ERROR_WAVES = 64
_RADIOMETER_WIDTH_M = 25e3

_FWHM_PER_SIGMA = 2.3548
_NODES_PER_WIDTH = 4  # A blurred field is smooth enough to be interpolated between these.
_MINUTE_S = 60.0
_BLUR_SAMPLES, _QUICK_BLUR_SAMPLES = 160, 32
_SAMPLES_AT_ONCE = 2**15
_GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True)
class GivenWind:
    """The wind of a file or of a scene, as it is."""

    scene: Scene
    role: str  # What messages call it.
    warnings: tuple[str, ...]
    input_files: tuple[str, ...]  # A line for each file, which says what was read from it.

    @property
    def description(self) -> str:
        return f"the wind of {self.scene.name}"

    def for_pass(self, span_s: TimeSpan | None, slack_s: float = PASS_SLACK_S) -> "GivenWind":
        """The same wind with the warnings about its dates, unless it cannot serve that pass."""
        with naming(self.role):
            try:
                notes = check_dates(self.scene, span_s, slack_s)
            except InputError as error:
                raise InputError(_without_lone_layer(self.scene, str(error))) from None
        dated = (f"{self.role}: {_without_lone_layer(self.scene, note)}" for note in notes)
        return replace(self, warnings=(*self.warnings, *dated))

    def at(self, points_m: np.ndarray, time_s: np.ndarray | None = None) -> np.ndarray:
        """Eastward plus i times northward wind in m/s at points (n, 3), or NaN where unknown."""
        return _scene_wind(self.scene, time_s, points_m[None])[0]


@dataclass(frozen=True)
class SimulatedForecast:
    """A scene's wind as a weather model would give it: blurred, and with smooth errors."""

    scene: Scene
    seed: int
    is_quick: bool = False  # Whether it is blurred from fewer samples, for a run with no echoes.

    description = (
        f"a simulated forecast: the scene's wind blurred to {_FORECAST_WIDTH_M / 1e3:g} km, with "
        f"seeded errors of {FORECAST_ERROR_M_S:g} m/s rms in each component"
    )

    def at(self, points_m: np.ndarray, time_s: np.ndarray | None = None) -> np.ndarray:
        """Eastward plus i times northward wind in m/s at points (n, 3), or NaN where unknown."""
        time_s = time_s if open_surface(self.scene).depends_on_time else None
        spacing_m = _FORECAST_WIDTH_M / _NODES_PER_WIDTH
        wind = _interpolate_lattice(self._at_nodes, points_m, time_s, spacing_m)
        east, north = earth.east_north(points_m)
        return earth.dot(wind, east) + 1j * earth.dot(wind, north)

    def _at_nodes(self, time_s: float | None, nodes_m: np.ndarray) -> np.ndarray:
        true_vectors = partial(self._true_vectors, time_s)
        count = _QUICK_BLUR_SAMPLES if self.is_quick else _BLUR_SAMPLES
        blurred = gaussian_mean(true_vectors, nodes_m, _FORECAST_WIDTH_M, count)
        return blurred.T + self._errors(nodes_m)

    def _true_vectors(self, time_s: float | None, points_m: np.ndarray) -> np.ndarray:
        """The wind in Earth-fixed components, because east and north turn quickly near a pole."""
        wind = _scene_wind(self.scene, time_s, points_m)[..., None]
        east, north = earth.east_north(points_m)
        return np.moveaxis(wind.real * east + wind.imag * north, -1, 0)

    def _errors(self, points_m: np.ndarray) -> np.ndarray:
        """A sum of random plane waves for each Earth-fixed component."""
        random, count = np.random.default_rng([self.seed, *b"background"]), _FORECAST_ERROR_WAVES
        wavenumbers = random.normal(0, 1 / _FORECAST_ERROR_SCALE_M, (3, count, 3))
        phase, total = random.uniform(0, 2 * np.pi, (3, count)), np.zeros(points_m.shape)
        for wave in range(count):
            total += np.cos(earth.dot(points_m[:, None], wavenumbers[:, wave]) + phase[:, wave])
        return FORECAST_ERROR_M_S * np.sqrt(2 / count) * total


Background = GivenWind | SimulatedForecast


def given_background(source: WindLike | None) -> GivenWind | None:
    """Open the background that a user names, if there is one."""
    return None if is_absent(source) else open_wind(source, "background")


def is_absent(source: Any) -> bool:
    """Whether a user has named no source, or the word "none"."""
    return source is None or (isinstance(source, str) and source.strip().lower() == "none")


def open_wind(source: Any, role: str, **keys: Any) -> GivenWind:
    """Open a wind file or Dataset, with a wind layer's ``keys``, or else a scene that has a wind.

    ``source`` may also be a mapping of ``path`` and those keys. Messages begin with ``role``.
    """
    with naming(role):
        if _has_path(source):
            keys = {key: value for key, value in source.items() if key != "path"} | keys
            source = source["path"]
        scene = _as_scene(source, keys)
        if not has_wind(scene):
            raise InputError(f"{scene.name} has no wind; give a wind file, or a scene with a wind")
        try:
            winds = [each.wind for each in open_surface(scene).painters if isinstance(each, Sea)]
        except InputError as error:
            raise InputError(_without_lone_layer(scene, str(error))) from None
    notes = (note for wind in winds if isinstance(wind, FileWind) for note in wind.notes)
    lines = (line.removeprefix("layer[1]: ") for line in describe_files(scene))
    return GivenWind(
        scene,
        role,
        tuple(f"{role}: {scene.name}: {note}" for note in notes),
        tuple(f"{role}: {line}" for line in lines),
    )


def _without_lone_layer(scene: Scene, message: str) -> str:
    """Whoever names a lone file has written no layer, so its messages name none."""
    return message.removeprefix(f"{scene.name}: layer[1]: " if len(scene.layer) == 1 else "")


def _has_path(source: Any) -> bool:
    return isinstance(source, Mapping) and not isinstance(source, xr.Dataset) and "path" in source


def _as_scene(source: Any, keys: dict[str, Any]) -> Scene:
    if isinstance(source, xr.DataArray):
        raise InputError("a wind needs two fields, such as u10 and v10; give a Dataset")
    if isinstance(source, xr.Dataset):
        name = "a Dataset"
    elif isinstance(source, str | Path) and is_raster(str(source)):
        name = Path(source).name
    elif isinstance(source, list | tuple):
        name = "several files"
    else:
        return load_scene(source, **keys)
    anywhere = {"center_lat": 0, "center_lon": 0, "width_km": 1, "height_km": 1}
    return load_scene(
        {"name": name, "region": anywhere, "layer": [{"kind": "wind", "path": source, **keys}]}
    )


def _scene_wind(
    scene: Scene, time_s: np.ndarray | float | None, points_m: np.ndarray
) -> np.ndarray:
    speed_m_s, from_rad = open_surface(scene).wind(GroundView.of_points(points_m, time_s))
    return wind_vector(speed_m_s, np.degrees(from_rad))


@dataclass(frozen=True)
class SimulatedRain:
    """A scene's rain as a radiometer would see it."""

    scene: Scene

    description = f"the scene's rain, blurred to {_RADIOMETER_WIDTH_M / 1e3:g} km"

    def at(self, points_m: np.ndarray, time_s: np.ndarray | None = None) -> np.ndarray:
        """The rain rate in mm/h at points (n, 3)."""
        air = open_surface(self.scene).air
        assert air is not None
        if air.rain is None:  # Even rain needs no blurring.
            return air.rain_mm_h(GroundView.of_points(points_m[None]))[0]
        time_s = time_s if air.rain.series.follows else None
        return _blur(air.rain_mm_h, points_m, time_s, _RADIOMETER_WIDTH_M)


@dataclass(frozen=True)
class GivenField:
    """The rain rates or ice concentrations of a user's file or array."""

    settings: RainFile | IceFile
    footprint_m: float  # The full width of a cell's response at half power.
    files: frozenset[Path]
    date_warnings: tuple[str, ...] = ()

    @classmethod
    def open(
        cls, source: FieldLike, role: str, footprint_m: float, span_s: TimeSpan | None
    ) -> "GivenField":
        """Open "rain" or "ice" from files, an array, or ``path`` with a raster's keys.

        ``span_s`` is when the views were seen, if they have dates.
        """
        given: Any = source
        keys = given if _has_path(given) else {"path": given}
        table = {str(key).removeprefix(f"{role}_"): value for key, value in keys.items()}
        table["path"] = find_sources(table["path"], Path(), role)
        settings = (
            validate_settings(RainFile, table, role)
            if role == "rain"
            else validate_settings(IceFile, table, role)
        )
        field = cls(settings, footprint_m, frozenset(source_files(table["path"])))
        try:  # A bad file is refused now, and not in a worker.
            with key_prefix(f"{role}_", nested=True):
                series = field.reader().series
                with naming(series.label):
                    notes = series.check(span_s, LOOKS_SLACK_S)
        except InputError as error:
            hint = f', beside "path" in a mapping given as {role}'
            raise InputError(
                f"{role}: {error}{hint if f'set {role}_' in str(error) else ''}"
            ) from None
        return replace(field, date_warnings=tuple(f"{role}: {series.label}: {n}" for n in notes))

    def reader(self) -> RainRates | IceFraction:
        """Each process opens the file once, and again whenever it changes."""
        return _open_reader(self.settings, tuple(map(file_stamp, source_paths(self.settings.path))))

    @property
    def description(self) -> str:
        return self.reader().description

    def at(self, points_m: np.ndarray, time_s: np.ndarray | None = None) -> np.ndarray:
        """The value at each point (n, 3), or the mean under its footprint if that is more."""
        reader = self.reader()
        time_s = time_s if reader.series.follows else None
        own = reader.field.sample(GroundView.of_points(points_m[None], time_s))[0]
        return np.fmax(own, _blur(reader.field.sample, points_m, time_s, self.footprint_m))


@lru_cache(maxsize=4)
def _open_reader(settings: RainFile | IceFile, stamp: object) -> RainRates | IceFraction:
    return RainRates(settings) if isinstance(settings, RainFile) else IceFraction(settings)


def spiral_offsets(radius_m: float, count: int, power: float = 0.5) -> np.ndarray:
    """Offsets on a spiral, as east plus i times north. A power of 0.5 fills the disc evenly."""
    steps = np.arange(count)
    return radius_m * ((steps + 0.5) / count) ** power * np.exp(1j * _GOLDEN_ANGLE_RAD * steps)


def offset_points(points_m: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    """Move each point by each offset in its own tangent plane, giving (point, offset, 3)."""
    # NumPy's inner loops are long when the offsets are the last axis.
    centre, east, north = (each.T[..., None] for each in (points_m, *earth.east_north(points_m)))
    return np.moveaxis(centre + east * offsets_m.real + north * offsets_m.imag, 0, -1)


def gaussian_mean(
    field: GroundFunction, points_m: np.ndarray, width_m: float, count: int
) -> np.ndarray:
    """Average a field under a round Gaussian about each point, leaving out NaN.

    Parameters
    ----------
    field : callable
        Takes points (point, offset, 3) and gives values (…, point, offset).
    points_m : (point, 3)
        The Earth-fixed centres.
    width_m : float
        The full width at half height. The Gaussian is cut off at 1.5 widths, 27 dB down.
    count : int
        The number of samples under each Gaussian.

    Returns
    -------
    (…, point)
    """
    offsets_m = spiral_offsets(1.5 * width_m, count, power=1)  # They are densest at the centre.
    weight = abs(offsets_m) * np.exp(-0.5 * abs(offsets_m * _FWHM_PER_SIGMA / width_m) ** 2)
    means = []
    for part in np.array_split(points_m, 1 + len(points_m) * len(weight) // _SAMPLES_AT_ONCE):
        values = field(offset_points(part, offsets_m))
        with np.errstate(invalid="ignore"):
            total = (np.nan_to_num(values) * weight).sum(axis=-1)
            means.append(total / (np.isfinite(values) * weight).sum(axis=-1))
    return np.concatenate(means, axis=-1)


def distinct_nodes(steps: np.ndarray, spacing_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The ground under each distinct node (n, 3) of a cubic lattice, and each row's index in it."""
    order = np.lexsort(steps.T)
    first = np.r_[True, np.diff(steps[order], axis=0).any(axis=1)]
    index = np.empty(len(steps), int)
    index[order] = np.cumsum(first) - 1
    return earth.from_lonlat(*earth.to_lonlat(steps[order[first]] * spacing_m)), index


def _blur(
    sample: Callable[[GroundView], np.ndarray],
    points_m: np.ndarray,
    time_s: np.ndarray | None,
    width_m: float,
) -> np.ndarray:
    """A scalar field under a Gaussian of that full width, at points (n, 3)."""

    def at_nodes(when_s: float | None, nodes_m: np.ndarray) -> np.ndarray:
        def field(at_m: np.ndarray) -> np.ndarray:
            return sample(GroundView.of_points(at_m, when_s))

        return gaussian_mean(field, nodes_m, width_m, _BLUR_SAMPLES)[:, None]

    return _interpolate_lattice(at_nodes, points_m, time_s, width_m / _NODES_PER_WIDTH)[:, 0]


def _interpolate_lattice(
    at_nodes: Callable[[float | None, np.ndarray], np.ndarray],
    points_m: np.ndarray,
    time_s: np.ndarray | None,
    spacing_m: float,
) -> np.ndarray:
    """Evaluate a costly field (node, component) on an Earth-fixed lattice, and interpolate it.

    A field that changes is taken at the whole minute nearest to each point's time, so that
    neighbours can share their nodes.
    """
    if time_s is None:
        return _interpolate_in_space(partial(at_nodes, None), points_m, spacing_m)
    minutes_s, minute = np.unique(np.rint(time_s / _MINUTE_S) * _MINUTE_S, return_inverse=True)
    parts = [
        _interpolate_in_space(partial(at_nodes, when_s), points_m[minute == n], spacing_m)
        for n, when_s in enumerate(minutes_s.tolist())
    ]
    values = np.empty((len(points_m), parts[0].shape[1]))
    values[np.argsort(minute, kind="stable")] = np.concatenate(parts)
    return values


def _interpolate_in_space(
    at_nodes: GroundFunction, points_m: np.ndarray, spacing_m: float
) -> np.ndarray:
    corners = np.array(list(itertools.product((0, 1), repeat=3)))[:, None]
    steps = np.floor(points_m / spacing_m) + corners
    nodes_m, index = distinct_nodes(steps.reshape(-1, 3), spacing_m)
    values = at_nodes(nodes_m)[index.reshape(8, -1)]
    weight = (1 - abs(points_m / spacing_m - steps)).prod(axis=-1)[..., None] * np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(values) * weight).sum(axis=0) / weight.sum(axis=0)
