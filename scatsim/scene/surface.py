"""A scene's layers, opened and ready to be sampled."""

import math
import threading
from functools import lru_cache

import numpy as np

from scatsim.geometry.projection import equal_area_crs
from scatsim.geometry.view import View
from scatsim.rasters.advice import naming
from scatsim.rasters.coastline import open_coastline
from scatsim.rasters.formats import file_stamp
from scatsim.rasters.settings import Coastline
from scatsim.rasters.winds import FileWind
from scatsim.scene import layers, patterns
from scatsim.scene.air import Air, Atmosphere
from scatsim.scene.model import Scene, input_files
from scatsim.scene.raster_layers import Backscatter
from scatsim.scene.wind import Cyclone, Sea, SteadyWind

Place = tuple[float, float]  # Longitude and latitude in degrees.

_OPENING = threading.Lock()


class Surface:
    """σ⁰ anywhere on the ground. Safe to share between threads."""

    def __init__(
        self,
        name: str,
        stack: tuple[layers.Layer, ...],
        coastline: Coastline | None,
        centre: Place | None,
        atmosphere: Atmosphere | None = None,
    ) -> None:
        self._stack = stack
        with naming(f"{name}: atmosphere"):
            self.air = Air(atmosphere) if atmosphere else None
        with naming(f"{name}: coastline"):
            self.coastline = open_coastline(coastline) if coastline else None
        self._over = [layer.over if coastline else "all" for layer in stack]
        self.painters: list[patterns.Painter] = []
        for number, layer in enumerate(stack, 1):
            with naming(f"{name}: layer[{number}]"):
                self.painters.append(_open_layer(layer, centre))
        self.depends_on_look = any(
            isinstance(layer, layers.WindModelSettings) or layer.slope_db_per_deg for layer in stack
        )
        self.depends_on_polarization = any(layer.polarization for layer in stack)

    @property
    def detail_m(self) -> float:
        """The sample spacing that resolves the finest feature; infinite if there is none."""
        spacings = [painter.detail_m for painter in self.painters]
        if self.coastline and set(self._over) - {"all"}:
            spacings.append(self.coastline.detail_m)
        if self.air:
            spacings.append(self.air.detail_m)
        return min(spacings, default=math.inf)

    def sigma0(self, view: View) -> np.ndarray:
        """Linear σ⁰ as float32, 0 where no layer has data. It depends on the view alone."""
        sigma0 = np.zeros(math.prod(view.shape), np.float32)
        for layer, painter, where in zip(
            self._stack, self.painters, self.domains(view), strict=True
        ):
            if layer.slope_db_per_deg:
                _paint_sloping(layer, painter, view, where, sigma0)
            elif layer.polarization is None or where.any():
                painter.paint(view, where, sigma0)
        return sigma0.reshape(view.shape)

    def apparent_sigma0(self, view: View) -> np.ndarray:
        """The σ⁰ that the radar meets, through the air."""
        if self.air is None:
            return self.sigma0(view)
        transmission, rain = self.air.effects(view)
        return self.sigma0(view) * transmission + rain

    def transmission(self, view: View) -> np.ndarray:
        """The share of power that crosses the air to the points and back."""
        return self.air.effects(view)[0] if self.air else np.ones(view.shape, np.float32)

    def wind(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        """Speed in m/s, and the bearing that it comes from in radians; NaN where no wind shows."""
        wind = np.full((2, math.prod(view.shape)), np.nan, np.float32)
        for painter, where in zip(self.painters, self.domains(view), strict=True):
            if isinstance(painter, Sea):
                own = np.reshape(painter.wind.blowing(view), wind.shape)
                np.copyto(wind, own, where=where & ~np.isnan(own[0]))
            else:
                painted = np.full(where.shape, np.nan, np.float32)
                painter.paint(view, where, painted)
                wind[:, ~np.isnan(painted)] = np.nan
        return wind[0].reshape(view.shape), wind[1].reshape(view.shape)

    def is_sea(self, view: View) -> np.ndarray:
        """Where the scene's coastline puts sea; everywhere if it has none."""
        return ~self.coastline.is_land(view) if self.coastline else np.ones(view.shape, bool)

    def domains(self, view: View) -> list[np.ndarray]:
        """For each layer, the points that its ``over`` and ``polarization`` allow, flattened."""
        masks = {"all": np.ones(math.prod(view.shape), bool)}
        if self.coastline and set(self._over) - {"all"}:
            masks["land"] = self.coastline.is_land(view).ravel()
            masks["sea"] = ~masks["land"]
        seen = (
            not view.polarization or each.polarization in (None, view.polarization)
            for each in self._stack
        )
        return [
            masks[over] if shows else ~masks["all"]
            for over, shows in zip(self._over, seen, strict=True)
        ]


def open_surface(scene: Scene) -> Surface:
    """Each process opens a scene once, and again whenever one of its files changes."""
    centre = (scene.region.center_lon, scene.region.center_lat) if scene.region else None
    stamps = tuple(file_stamp(path) for path in input_files(scene))
    with _OPENING:
        return _opened(scene.name, scene.layer, scene.coastline, centre, scene.atmosphere, stamps)


@lru_cache(maxsize=4)
def _opened(
    name: str,
    stack: tuple[layers.Layer, ...],
    coastline: Coastline | None,
    centre: Place | None,
    atmosphere: Atmosphere | None,
    stamps: tuple,
) -> Surface:
    return Surface(name, stack, coastline, centre, atmosphere)


def _paint_sloping(
    layer: layers.Layer,
    painter: patterns.Painter,
    view: View,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    if not where.any():
        return
    own = np.full_like(sigma0, np.nan)
    painter.paint(view, where, own)
    beyond_deg = np.degrees(view.incidence_rad.ravel()) - (layer.reference_incidence_deg or 0)
    own *= np.exp(beyond_deg * (layer.slope_db_per_deg * math.log(10) / 10))
    np.copyto(sigma0, own, where=~np.isnan(own))


def _open_layer(layer: layers.Layer, centre: Place | None) -> patterns.Painter:
    if isinstance(layer, layers.CentredLayer) and layer.center_lat is not None:
        assert layer.center_lon is not None
        centre = layer.center_lon, layer.center_lat
    crs = equal_area_crs(*centre) if centre else None
    match layer:
        case layers.UniformLayer():
            return patterns.Uniform(layer)
        case layers.TextureLayer():
            return patterns.Texture(layer, crs)
        case layers.FloesLayer():
            return patterns.Floes(layer, crs)
        case layers.BarsLayer():
            assert crs is not None
            return patterns.Bars(layer, crs)
        case layers.RasterLayer():
            return Backscatter(layer)
        case layers.WindLayer():
            return Sea(layer, FileWind(layer) if layer.path else SteadyWind(layer))
        case layers.CycloneLayer():
            assert centre is not None
            return Sea(layer, Cyclone(layer, *centre))
