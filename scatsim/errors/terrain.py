"""Terrain: the ground's true height, and what the mission is told of it."""

import numpy as np

from scatsim import heights
from scatsim.aspect import Ground, aspects
from scatsim.bursts import Bursts
from scatsim.instrument.error_settings import TerrainErrors
from scatsim.instrument.model import Instrument
from scatsim.scene.view import View

_HIGHEST_GROUND_M = 9000


class Terrain:
    """Heights above the ellipsoid."""

    def __init__(self, errors: TerrainErrors) -> None:
        self._errors = errors

    @property
    def highest_m(self) -> float:
        return max(0, self._errors.height_m) + (_HIGHEST_GROUND_M if self._errors.path else 0)

    def heights_m(self, view: View) -> np.ndarray | None:
        """None where there is no terrain at all."""
        if not self._errors.height_m:
            return None
        return np.full(view.shape, self._errors.height_m)

    def known_heights_m(self, instrument: Instrument, bursts: Bursts) -> np.ndarray | None:
        """The grids that go into the raw file for one beam's bursts, if any do."""
        if not self._errors.known:
            return None
        beam = instrument.beams[bursts.beam[0]]
        aspect = aspects(instrument, beam, bursts)
        outward, along = np.meshgrid(
            *(
                (np.arange(size) - (size - 1) / 2) * step
                for size, step in zip(heights.SHAPE, heights.steps_m(beam), strict=True)
            ),
            indexing="ij",
        )
        each = np.ones((len(bursts), 1))
        ground = Ground.around(aspect["centre_m"], aspect["position_m"])
        points = ground.points(each * along.ravel(), each * outward.ravel()).transpose(0, 2, 1)
        sight = np.broadcast_to(bursts.boresight[:, None], points.shape)
        found = self.heights_m(View(points, None, sight, beam.polarization, instrument.carrier_hz))
        found = np.zeros(points.shape[:2]) if found is None else found
        return found.reshape(-1, *heights.SHAPE).astype(np.float32)
