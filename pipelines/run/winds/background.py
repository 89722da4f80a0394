"""The wind that ambiguity removal starts from."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import xarray as xr

from pipelines.run.winds.stencils import distinct_nodes, gaussian_mean
from processor.winds.dataset import vector
from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.view import View
from scatsim.rasters.winds import FileWind
from scatsim.scene.layers import WindModelSettings
from scatsim.scene.load import is_raster, load_scene
from scatsim.scene.model import Scene
from scatsim.scene.surface import naming, open_surface
from scatsim.scene.wind import Sea

BackgroundLike = str | Path | xr.Dataset | Mapping[str, Any] | Scene

_WIDTH_M, _NODE_M = 100e3, 25e3
_ERROR_M_S = 1.5  # The rms of each component.
_ERROR_SCALE_M = 150e3  # Errors this far apart correlate by 0.6.
_WAVES = 64


class Background(Protocol):
    @property
    def scene(self) -> Scene: ...

    @property
    def description(self) -> str: ...

    def at(self, points_m: np.ndarray) -> np.ndarray:
        """Eastward plus i times northward at points (n, 3), NaN where unknown."""


@dataclass(frozen=True)
class GivenWind:
    """The wind of a file or of a scene, as it is."""

    scene: Scene
    description: str
    doubts: tuple[str, ...]

    def at(self, points_m: np.ndarray) -> np.ndarray:
        return _wind(self.scene, View.of_points(points_m[None]))[0]


@dataclass(frozen=True)
class Forecast:
    """A scene's wind as a weather model would give it: blurred, and with smooth errors."""

    scene: Scene
    seed: int

    description = (
        f"a simulated forecast: the scene's wind blurred to {_WIDTH_M / 1e3:g} km, with seeded "
        f"errors of {_ERROR_M_S:g} m/s rms in each component"
    )

    def at(self, points_m: np.ndarray) -> np.ndarray:
        corners = np.array(list(itertools.product((0, 1), repeat=3)))[:, None]
        steps = np.floor(points_m / _NODE_M) + corners
        nodes_m, index = distinct_nodes(steps.reshape(-1, 3), _NODE_M)
        wind = gaussian_mean(self._vectors, nodes_m, _WIDTH_M, 160).T
        wind = (wind + self._errors(nodes_m))[index.reshape(8, -1)]
        weight = (1 - abs(points_m / _NODE_M - steps)).prod(axis=-1)[..., None] * np.isfinite(wind)
        with np.errstate(invalid="ignore"):
            mean = (np.nan_to_num(wind) * weight).sum(axis=0) / weight.sum(axis=0)
        east, north = earth.east_north(points_m)
        return earth.dot(mean, east) + 1j * earth.dot(mean, north)

    def _vectors(self, points_m: np.ndarray) -> np.ndarray:
        """Earth-fixed, since east and north turn quickly near a pole."""
        wind = _wind(self.scene, View.of_points(points_m))[..., None]
        east, north = earth.east_north(points_m)
        return np.moveaxis(wind.real * east + wind.imag * north, -1, 0)

    def _errors(self, points_m: np.ndarray) -> np.ndarray:
        """A sum of random plane waves for each Earth-fixed component."""
        random = np.random.default_rng([self.seed, *b"background"])
        waves = random.normal(0, 1 / _ERROR_SCALE_M, (3, _WAVES, 3))
        phase, total = random.uniform(0, 2 * np.pi, (3, _WAVES)), np.zeros(points_m.shape)
        for wave in range(_WAVES):
            total += np.cos(earth.dot(points_m[:, None], waves[:, wave]) + phase[:, wave])
        return _ERROR_M_S * np.sqrt(2 / _WAVES) * total


def given_background(source: BackgroundLike | None) -> GivenWind | None:
    """From a wind file or a Dataset with its layer's keys, or from a scene; or "none"."""
    if source is None or (isinstance(source, str) and source.strip().lower() == "none"):
        return None
    with naming("background"):
        keys = {}
        if isinstance(source, Mapping) and not isinstance(source, xr.Dataset) and "path" in source:
            source, keys = source["path"], {k: v for k, v in source.items() if k != "path"}
        scene = _as_scene(source, keys)
        if not has_wind(scene):
            raise InputError(f"{scene.name} has no wind; give a wind file, or a scene with a wind")
        try:
            winds = [each.wind for each in open_surface(scene).painters if isinstance(each, Sea)]
        except InputError as error:  # The user of a lone file has written no layer.
            prefix = f"{scene.name}: layer[1]: " if len(scene.layer) == 1 else ""
            raise InputError(str(error).removeprefix(prefix)) from None
    notes = (note for wind in winds if isinstance(wind, FileWind) for note in wind.notes)
    doubts = tuple(f"background: {scene.name}: {note}" for note in notes)
    return GivenWind(scene, f"the wind of {scene.name}", doubts)


def has_wind(scene: Scene) -> bool:
    return any(isinstance(layer, WindModelSettings) for layer in scene.layer)


def _as_scene(source: Any, keys: dict[str, Any]) -> Scene:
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


def _wind(scene: Scene, view: View) -> np.ndarray:
    speed_m_s, from_rad = open_surface(scene).wind(view)
    return vector(speed_m_s, np.degrees(from_rad))
