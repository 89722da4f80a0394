"""Point targets: patches with a fixed amplitude."""

import numpy as np

from scatsim.echo.impairments import motion
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.patches import LitPatches, Patches, lit_rows
from scatsim.geometry import earth
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import Surface
from scatsim.scene.view import View


class Targets:
    """A scene's targets. They stand on the terrain and drift with the current."""

    def __init__(self, scene: Scene, instrument: Instrument, surface: Surface) -> None:
        self._instrument, self._surface = instrument, surface
        table = np.array([(t.lon, t.lat, t.rcs_dbsm) for t in scene.target]).reshape(-1, 3)
        self._ground_m = earth.from_lonlat(table[:, 0], table[:, 1])
        self._amplitude_m = 10 ** (table[:, 2] / 20)
        self._position_m = self._ground_m
        if len(table):
            up = earth.surface_normal(self._ground_m)
            heights = Terrain(instrument.errors.terrain).heights_m(self._view(self._ground_m, -up))
            self._position_m = self._ground_m + up * (0 if heights is None else heights)
        self._columns_m = np.ascontiguousarray(self._position_m.T[:, :, None])

    def lit(self, aspect: np.void, tx_time_s: float) -> list[LitPatches]:
        """The targets in the lobe. Each burst finds them at their given places."""
        if not len(self._ground_m):
            return []
        lobe_u = self._instrument.lobe_u
        spans = lit_rows(aspect, self._columns_m, lobe_u)
        index = np.flatnonzero(spans[:, 1] - spans[:, 0])
        # The beam's axis comes out again on the far side of the Earth.
        sight = earth.unit(self._position_m[index] - aspect["position_m"])
        facing = earth.dot(sight, self._ground_m[index]) < 0
        index, sight = index[facing], sight[facing]
        if not len(index):
            return []
        amplitude = np.zeros((2, len(index), 1), np.float32)
        amplitude[0, :, 0] = self._amplitude_m[index]
        view = self._view(self._ground_m[index], sight)
        speed = motion.speeds_m_s(self._instrument, self._surface, view, None)
        position = np.ascontiguousarray(self._columns_m[:, index])
        patches = Patches(position, amplitude, speed, np.full(len(index), tx_time_s))
        return [LitPatches(patches, spans[index])]

    def _view(self, ground_m: np.ndarray, sight: np.ndarray) -> View:
        band = self._instrument.polarization, self._instrument.carrier_hz
        return View(ground_m[:, None], None, sight[:, None], *band)
