"""What a retrieval knows besides σ⁰: a background wind, rain and sea ice.

Each comes from a user's file, or is simulated from the scene as a weather model or a radiometer
would give it. A value depends on its place alone, so the tiles of a retrieval leave no seams.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.plan import has_wind
from processor.winds.retrieval import wind_vector
from scatsim.exceptions import InputError
from scatsim.files.inputs import source_files
from scatsim.files.settings import find_file, validate_settings
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import key_prefix, naming
from scatsim.rasters.ancillary import IceFraction, RainRates
from scatsim.rasters.opening import file_stamp
from scatsim.rasters.settings import IceFile, RainFile
from scatsim.rasters.winds import FileWind
from scatsim.scene.checks import describe_files
from scatsim.scene.load import is_raster, load_scene
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface
from scatsim.scene.wind import Sea

WindLike = str | Path | xr.Dataset | Mapping[str, Any] | Scene
FieldLike = str | Path | xr.DataArray | xr.Dataset | Mapping[str, Any]
GroundFunction = Callable[[np.ndarray], np.ndarray]  # Of Earth-fixed points (…, 3), in metres.

_FORECAST_WIDTH_M = 100e3
_FORECAST_ERROR_M_S = 1.5  # The rms of each component.
_FORECAST_ERROR_SCALE_M = 150e3  # Errors this far apart correlate by 0.6.
_FORECAST_ERROR_WAVES = 64
_RADIOMETER_WIDTH_M = 25e3

_FWHM_PER_SIGMA = 2.3548
_NODES_PER_WIDTH = 4  # A blurred field is smooth enough to be interpolated between these.
_BLUR_SAMPLES = 160
_SAMPLES_AT_ONCE = 2**15
_GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True)
class GivenWind:
    """The wind of a file or of a scene, as it is."""

    scene: Scene
    warnings: tuple[str, ...]
    input_files: tuple[str, ...]  # A line for each file, which says what was read from it.

    @property
    def description(self) -> str:
        return f"the wind of {self.scene.name}"

    def at(self, points_m: np.ndarray) -> np.ndarray:
        """Eastward plus i times northward wind in m/s at points (n, 3), or NaN where unknown."""
        return _scene_wind(self.scene, points_m[None])[0]


@dataclass(frozen=True)
class SimulatedForecast:
    """A scene's wind as a weather model would give it: blurred, and with smooth errors."""

    scene: Scene
    seed: int

    description = (
        f"a simulated forecast: the scene's wind blurred to {_FORECAST_WIDTH_M / 1e3:g} km, with "
        f"seeded errors of {_FORECAST_ERROR_M_S:g} m/s rms in each component"
    )

    def at(self, points_m: np.ndarray) -> np.ndarray:
        """Eastward plus i times northward wind in m/s at points (n, 3), or NaN where unknown."""
        wind = _interpolate_lattice(self._at_nodes, points_m, _FORECAST_WIDTH_M / _NODES_PER_WIDTH)
        east, north = earth.east_north(points_m)
        return earth.dot(wind, east) + 1j * earth.dot(wind, north)

    def _at_nodes(self, nodes_m: np.ndarray) -> np.ndarray:
        blurred = gaussian_mean(self._true_vectors, nodes_m, _FORECAST_WIDTH_M, _BLUR_SAMPLES)
        return blurred.T + self._errors(nodes_m)

    def _true_vectors(self, points_m: np.ndarray) -> np.ndarray:
        """The wind in Earth-fixed components, because east and north turn quickly near a pole."""
        wind = _scene_wind(self.scene, points_m)[..., None]
        east, north = earth.east_north(points_m)
        return np.moveaxis(wind.real * east + wind.imag * north, -1, 0)

    def _errors(self, points_m: np.ndarray) -> np.ndarray:
        """A sum of random plane waves for each Earth-fixed component."""
        random, count = np.random.default_rng([self.seed, *b"background"]), _FORECAST_ERROR_WAVES
        wavenumbers = random.normal(0, 1 / _FORECAST_ERROR_SCALE_M, (3, count, 3))
        phase, total = random.uniform(0, 2 * np.pi, (3, count)), np.zeros(points_m.shape)
        for wave in range(count):
            total += np.cos(earth.dot(points_m[:, None], wavenumbers[:, wave]) + phase[:, wave])
        return _FORECAST_ERROR_M_S * np.sqrt(2 / count) * total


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
        except InputError as error:  # Whoever names a lone file has written no layer.
            prefix = f"{scene.name}: layer[1]: " if len(scene.layer) == 1 else ""
            raise InputError(str(error).removeprefix(prefix)) from None
    notes = (note for wind in winds if isinstance(wind, FileWind) for note in wind.notes)
    lines = (line.removeprefix("layer[1]: ") for line in describe_files(scene))
    return GivenWind(
        scene,
        tuple(f"{role}: {scene.name}: {note}" for note in notes),
        tuple(f"{role}: {line}" for line in lines),
    )


def _has_path(source: Any) -> bool:
    return isinstance(source, Mapping) and not isinstance(source, xr.Dataset) and "path" in source


def _as_scene(source: Any, keys: dict[str, Any]) -> Scene:
    if isinstance(source, xr.DataArray):
        raise InputError("a wind needs two fields, such as u10 and v10; give a Dataset")
    if isinstance(source, xr.Dataset):
        name = "a Dataset"
    elif isinstance(source, str | Path) and is_raster(str(source)):
        name = Path(source).name
    else:
        return load_scene(source, **keys)
    anywhere = {"center_lat": 0, "center_lon": 0, "width_km": 1, "height_km": 1}
    return load_scene(
        {"name": name, "region": anywhere, "layer": [{"kind": "wind", "path": source, **keys}]}
    )


def _scene_wind(scene: Scene, points_m: np.ndarray) -> np.ndarray:
    speed_m_s, from_rad = open_surface(scene).wind(GroundView.of_points(points_m))
    return wind_vector(speed_m_s, np.degrees(from_rad))


@dataclass(frozen=True)
class SimulatedRain:
    """A scene's rain as a radiometer would see it."""

    scene: Scene

    description = f"the scene's rain, blurred to {_RADIOMETER_WIDTH_M / 1e3:g} km"

    def at(self, points_m: np.ndarray) -> np.ndarray:
        """The rain rate in mm/h at points (n, 3)."""
        air = open_surface(self.scene).air
        assert air is not None
        if air.rain is None:  # Even rain needs no blurring.
            return air.rain_mm_h(GroundView.of_points(points_m[None]))[0]
        return _blur(
            lambda at_m: air.rain_mm_h(GroundView.of_points(at_m)), points_m, _RADIOMETER_WIDTH_M
        )


@dataclass(frozen=True)
class GivenField:
    """The rain rates or ice concentrations of a user's file or array."""

    settings: RainFile | IceFile
    footprint_m: float  # The full width of a cell's response at half power.
    files: frozenset[Path]

    @classmethod
    def open(cls, source: FieldLike, role: str, footprint_m: float) -> "GivenField":
        """Open "rain" or "ice" from a file, an array, or ``path`` with a raster's keys."""
        given: Any = source
        keys = given if _has_path(given) else {"path": given}
        table = {str(key).removeprefix(f"{role}_"): value for key, value in keys.items()}
        if isinstance(table["path"], str | Path):
            table["path"] = find_file(str(table["path"]), Path(), role)
        settings = (
            validate_settings(RainFile, table, role)
            if role == "rain"
            else validate_settings(IceFile, table, role)
        )
        field = cls(settings, footprint_m, frozenset(source_files(table["path"])))
        try:  # A bad file is refused now, and not in a worker.
            with key_prefix(f"{role}_", nested=True):
                field.reader()
        except InputError as error:
            hint = f', beside "path" in a mapping given as {role}'
            raise InputError(
                f"{role}: {error}{hint if f'set {role}_' in str(error) else ''}"
            ) from None
        return field

    def reader(self) -> RainRates | IceFraction:
        """Each process opens the file once, and again whenever it changes."""
        path = self.settings.path
        return _open_reader(
            self.settings, file_stamp(Path(path)) if isinstance(path, str) else None
        )

    @property
    def description(self) -> str:
        return self.reader().description

    def at(self, points_m: np.ndarray) -> np.ndarray:
        """The value at each point (n, 3), or the mean under its footprint if that is more."""
        field = self.reader().field

        def sample(at_m: np.ndarray) -> np.ndarray:
            return field.sample(GroundView.of_points(at_m))

        return np.fmax(sample(points_m[None])[0], _blur(sample, points_m, self.footprint_m))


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


def _blur(field: GroundFunction, points_m: np.ndarray, width_m: float) -> np.ndarray:
    """A scalar field under a Gaussian of that full width, at points (n, 3)."""

    def at_nodes(nodes_m: np.ndarray) -> np.ndarray:
        return gaussian_mean(field, nodes_m, width_m, _BLUR_SAMPLES)[:, None]

    return _interpolate_lattice(at_nodes, points_m, width_m / _NODES_PER_WIDTH)[:, 0]


def _interpolate_lattice(
    at_nodes: GroundFunction, points_m: np.ndarray, spacing_m: float
) -> np.ndarray:
    """Evaluate a costly field (node, component) on an Earth-fixed lattice, and interpolate it."""
    corners = np.array(list(itertools.product((0, 1), repeat=3)))[:, None]
    steps = np.floor(points_m / spacing_m) + corners
    nodes_m, index = distinct_nodes(steps.reshape(-1, 3), spacing_m)
    values = at_nodes(nodes_m)[index.reshape(8, -1)]
    weight = (1 - abs(points_m / spacing_m - steps)).prod(axis=-1)[..., None] * np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(values) * weight).sum(axis=0) / weight.sum(axis=0)
