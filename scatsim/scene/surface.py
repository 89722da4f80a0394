"""A scene's layers, opened and ready to be sampled."""

import math
import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import MotionErrors
from scatsim.rasters.advice import naming
from scatsim.rasters.coastline import open_coastline
from scatsim.rasters.opening import file_stamp
from scatsim.rasters.series import Series
from scatsim.rasters.settings import Coastline
from scatsim.rasters.winds import FileWind
from scatsim.scene import layers
from scatsim.scene.air import Air, Atmosphere
from scatsim.scene.current import Current, MovingSea, SeaMotion, sea_motion, stated_coherence_time_s
from scatsim.scene.model import GroundMask, Scene, input_files
from scatsim.scene.painters import Painter, Place, open_painter
from scatsim.scene.wind import Sea

_OPENING_LOCK = threading.Lock()


class Surface:
    """An opened scene, which gives σ⁰, wind and motion at any ground points. Threads may share it.

    Attributes
    ----------
    painters
        One for each layer, from the bottom up.
    coastline, air, moving_sea
        The opened land mask, atmosphere and ``[current]`` table, or None.
    has_wind, strong_wind_m_s
        Whether any layer is a sea under a wind, and about how strong the strongest is.
    depends_on_look, depends_on_polarization
        Whether σ⁰ changes with the direction of view, and with the polarisation.
    """

    def __init__(
        self,
        name: str,
        scene_layers: tuple[layers.Layer, ...],
        coastline: Coastline | None,
        centre: Place | None,
        atmosphere: Atmosphere | None = None,
        current: Current | None = None,
    ) -> None:
        self._layers = scene_layers
        with naming(f"{name}: current"):
            self.moving_sea = MovingSea(current) if current else None
        with naming(f"{name}: atmosphere"):
            self.air = Air(atmosphere) if atmosphere else None
        with naming(f"{name}: coastline"):
            self.coastline = open_coastline(coastline) if coastline else None
        self._over = [layer.over if coastline else "all" for layer in scene_layers]
        self.painters: list[Painter] = []
        for number, layer in enumerate(scene_layers, 1):
            with naming(f"{name}: layer[{number}]"):
                self.painters.append(open_painter(layer, centre))
        self.depends_on_look = any(
            isinstance(layer, layers.WindModelSettings) or layer.slope_db_per_deg
            for layer in scene_layers
        )
        seas = [painter for painter in self.painters if isinstance(painter, Sea)]
        self.has_wind = bool(seas)
        self.strong_wind_m_s = max((sea.strong_wind_m_s for sea in seas), default=0.0)
        self.depends_on_polarization = any(layer.polarization for layer in scene_layers)

    @cached_property
    def series(self) -> dict[str, Series]:
        """The rasters that may change in time, under the names of their tables in the scene."""
        readers: dict[str, object] = {
            f"layer[{number}]": painter.wind if isinstance(painter, Sea) else painter
            for number, painter in enumerate(self.painters, 1)
        }
        readers["atmosphere"] = self.air and self.air.rain
        readers["current"] = self.moving_sea and self.moving_sea.file
        return {name: each.series for name, each in readers.items() if hasattr(each, "series")}

    @property
    def depends_on_time(self) -> bool:
        """Whether any raster follows the radar, so that a view needs a time."""
        return any(series.follows for series in self.series.values())

    @property
    def detail_m(self) -> float:
        """The spacing of samples that resolves the finest feature, or infinity if there is none."""
        spacings = [painter.detail_m for painter in self.painters]
        if self.coastline and set(self._over) - {"all"}:
            spacings.append(self.coastline.detail_m)
        if self.air:
            spacings.append(self.air.detail_m)
        return min(spacings, default=math.inf)

    def coarse_detail_m(self, pixel_m: float) -> float:
        """A spacing that is enough for means over large pixels, where speed matters.

        ``detail_m`` also places the edges of a wind file's data, and follows every bend of a shore.
        This one only resolves the wind, and samples a shore at a sixth of a pixel.
        """
        winds = (getattr(painter, "wind", None) for painter in self.painters)
        spacings = [
            max(wind.detail_m, wind.east.spacing_m / 2)
            if isinstance(wind, FileWind)
            else own.detail_m
            for own, wind in zip(self.painters, winds, strict=True)
        ]
        spacings += [self.air.detail_m] if self.air else []
        if self.coastline:
            spacings.append(max(self.coastline.detail_m, pixel_m / 6))
        return max(self.detail_m, min(spacings, default=math.inf))

    def sigma0(self, view: GroundView) -> np.ndarray:
        """Paint the layers in order, and return the σ⁰ of the ground.

        Parameters
        ----------
        view
            The ground points, with the radar's line of sight, polarisation and frequency.

        Returns
        -------
        float32, view.shape
            Linear σ⁰, which is 0 where no layer has data.
        """
        sigma0 = np.zeros(math.prod(view.shape), np.float32)
        for layer, painter, where in zip(
            self._layers, self.painters, self.domains(view), strict=True
        ):
            if layer.slope_db_per_deg:
                _paint_sloping(layer, painter, view, where, sigma0)
            elif layer.polarization is None or where.any():
                painter.paint(view, where, sigma0)
        return sigma0.reshape(view.shape)

    def apparent_sigma0(self, view: GroundView) -> np.ndarray:
        """Return σ⁰ as the radar meets it through the air: T·σ⁰ plus the rain's own echo."""
        if self.air is None:
            return self.sigma0(view)
        transmission, rain = self.air.effects(view)
        return self.sigma0(view) * transmission + rain

    def transmission(self, view: GroundView) -> np.ndarray:
        """Return T, the share of power that crosses the air to the points and back."""
        return self.air.effects(view)[0] if self.air else np.ones(view.shape, np.float32)

    def wind(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        """Return the speed in m/s, and the bearing that the wind comes from in radians.

        Both have the view's shape, and are NaN where the topmost layer with data is no wind.
        """
        wind = np.full((2, math.prod(view.shape)), np.nan, np.float32)
        for painter, where in zip(self.painters, self.domains(view), strict=True):
            if isinstance(painter, Sea):
                own = np.reshape(painter.wind.speed_and_direction(view), wind.shape)
                np.copyto(wind, own, where=where & ~np.isnan(own[0]))
            else:
                wind[:, ~np.isnan(_paint_alone(painter, view, where))] = np.nan
        return wind[0].reshape(view.shape), wind[1].reshape(view.shape)

    def current(
        self, view: GroundView, errors: MotionErrors | None = None, in_gaps: float = math.nan
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the eastward and northward current in m/s, as float32 in the view's shape.

        It is 0 on land, and ``in_gaps`` where a file has no data. An instrument's ``errors`` add
        their own.
        """
        sea, is_sea = self.moving_sea, self.is_sea(view)
        own = sea.components(view) if sea else np.zeros((2, *view.shape), np.float32)
        added = (errors.current_east_m_s, errors.current_north_m_s) if errors else (0, 0)
        east, north = (
            np.where(is_sea, np.where(np.isnan(part), in_gaps, part) + more, 0)
            for part, more in zip(own, added, strict=True)
        )
        return east, north

    def motion(self, view: GroundView, errors: MotionErrors | None = None) -> SeaMotion:
        """Return the current, the radial velocity and the coherence time that one beam sees.

        The radial velocity is u·sin a + v·cos a for a current (u, v) and a look azimuth a, plus
        the waves' Doppler. Without a ``[current]`` table a wind raises no waves.

        Parameters
        ----------
        view
            The ground points, with the radar's angles, polarisation and frequency.
        errors
            The instrument's own motion of the sea. Its current adds to the scene's.
        """
        table = self.moving_sea.settings if self.moving_sea else None
        stated_s = stated_coherence_time_s(table, errors)
        waves = table is not None and table.wave_doppler == "kadop"
        needs_wind = self.has_wind and table is not None and (waves or not stated_s)
        wind = self.wind(view) if needs_wind else None
        current = self.current(view, errors, in_gaps=0.0)
        return sea_motion(view, current, wind, waves, stated_s, self.is_sea(view))

    def borrowing_notes(self, frequency_hz: float) -> list[str]:
        """What a run's summary must say of wind models that were made for another band."""
        seas = (painter for painter in self.painters if isinstance(painter, Sea))
        return list({note for sea in seas if (note := sea.choice.borrowing_note(frequency_hz))})

    def is_sea(self, view: GroundView) -> np.ndarray:
        """Mark the points that are sea. In a scene without a coastline, all are."""
        return ~self.coastline.is_land(view) if self.coastline else np.ones(view.shape, bool)

    def domains(self, view: GroundView) -> list[np.ndarray]:
        """For each layer, mark the flat points that its ``over`` and ``polarization`` allow."""
        masks = {"all": np.ones(math.prod(view.shape), bool)}
        if self.coastline and set(self._over) - {"all"}:
            masks["land"] = self.coastline.is_land(view).ravel()
            masks["sea"] = ~masks["land"]
        seen = (
            not view.polarization or each.polarization in (None, view.polarization)
            for each in self._layers
        )
        return [
            masks[over] if shows else ~masks["all"]
            for over, shows in zip(self._over, seen, strict=True)
        ]


class _GroundMaskSurface(Surface):
    """The surface of a ``GroundMask``: 1 on land or under a layer that is no wind, and else 0."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.depends_on_look = False

    @property
    def detail_m(self) -> float:
        return min(super().detail_m, self.coastline.detail_m if self.coastline else math.inf)

    def sigma0(self, view: GroundView) -> np.ndarray:
        covered = np.zeros(math.prod(view.shape), bool)
        for painter, where in zip(self.painters, self.domains(view), strict=True):
            if isinstance(painter, Sea):
                covered[where & ~np.isnan(painter.wind.speed_and_direction(view)[0].ravel())] = (
                    False
                )
            else:
                covered |= ~np.isnan(_paint_alone(painter, view, where))
        return (covered.reshape(view.shape) | ~self.is_sea(view)).astype(np.float32)


def open_surface(scene: Scene) -> Surface:
    """Open a scene. Each process does so once, and again whenever one of its files changes."""
    centre = (scene.region.center_lon, scene.region.center_lat) if scene.region else None
    stamps = tuple(file_stamp(path) for path in input_files(scene))
    kind = _GroundMaskSurface if isinstance(scene, GroundMask) else Surface
    with _OPENING_LOCK:
        tables = scene.layer, scene.coastline, centre, scene.atmosphere, scene.current
        return _cached_surface(stamps, kind, scene.name, *tables)


@lru_cache(maxsize=4)
def _cached_surface(file_stamps: tuple, kind: Callable[..., Surface], *arguments: Any) -> Surface:
    return kind(*arguments)


def _paint_alone(painter: Painter, view: GroundView, where: np.ndarray) -> np.ndarray:
    """Return one layer's own flat σ⁰, with NaN where it has no data."""
    own = np.full(where.shape, np.nan, np.float32)
    painter.paint(view, where, own)
    return own


def _paint_sloping(
    layer: layers.Layer,
    painter: Painter,
    view: GroundView,
    where: np.ndarray,
    sigma0: np.ndarray,
) -> None:
    """Paint a layer whose σ⁰ in dB gains slope·(incidence − reference incidence)."""
    if not where.any():
        return
    own = _paint_alone(painter, view, where)
    offset_deg = np.degrees(view.incidence_rad.ravel()) - (layer.reference_incidence_deg or 0)
    own *= np.exp(offset_deg * (layer.slope_db_per_deg * math.log(10) / 10))
    np.copyto(sigma0, own, where=~np.isnan(own))
