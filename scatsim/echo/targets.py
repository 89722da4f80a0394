"""Point targets: patches with a fixed amplitude."""

import numpy as np

from scatsim.echo.impairments import motion
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.patches import LitBlock, Patches, lit_rows
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Scene
from scatsim.scene.surface import Surface


class Targets:
    """A scene's targets. They stand on the terrain and drift with the current."""

    def __init__(self, scene: Scene, instrument: Instrument, surface: Surface, beam: Beam) -> None:
        self._instrument, self._surface, self._beam = instrument, surface, beam
        table = np.array([(t.lon, t.lat, t.rcs_dbsm) for t in scene.target]).reshape(-1, 3)
        self._ground_m = earth.from_lonlat(table[:, 0], table[:, 1])
        self._amplitude_m = 10 ** (table[:, 2] / 20)
        self._position_m = self._ground_m
        if len(table):
            up = earth.surface_normal(self._ground_m)
            heights = Terrain(instrument.errors.terrain).heights_m(self._view(self._ground_m, -up))
            self._position_m = self._ground_m + up * (0 if heights is None else heights)
        self._columns_m = np.ascontiguousarray(self._position_m.T[:, :, None])

    def lit_blocks(self, aspects: np.ndarray, tx_time_s: np.ndarray) -> list[LitBlock]:
        """The targets in the lobes of some trains. Each burst finds them at their given places."""
        if not len(self._ground_m):
            return []
        # The beam's axis comes out again on the far side of the Earth.
        offset_m = self._position_m - aspects["position_m"][:, None]
        facing = earth.dot(offset_m, self._ground_m) < 0
        spans = lit_rows(aspects, self._columns_m, facing, self._instrument.lobe_u)
        lit = spans[..., 1] > spans[..., 0]
        blocks = []
        for train in np.flatnonzero(lit.any(axis=1)):
            index = np.flatnonzero(lit[train])
            view = self._view(self._ground_m[index], earth.unit(offset_m[train, index]))
            amplitude = self._amplitude_m[index, None] * np.sqrt(self._surface.transmission(view))
            patches = Patches(
                np.ascontiguousarray(self._columns_m[:, index]),
                amplitude.astype(np.float32),
                motion.speeds_m_s(self._instrument, self._surface, view)[0],
                np.full(len(index), tx_time_s[train]),
            )
            blocks.append(LitBlock(patches, np.array([train]), spans[train, index][None]))
        return blocks

    def _view(self, ground_m: np.ndarray, sight: np.ndarray) -> GroundView:
        band = self._beam.polarization, self._instrument.carrier_hz
        return GroundView(ground_m[:, None], None, sight[:, None], *band)
