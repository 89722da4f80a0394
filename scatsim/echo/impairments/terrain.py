"""Terrain: the ground's true height, and what the mission is told of it."""

import numpy as np

from scatsim.acquisition.burst_geometry import GroundFrame, burst_geometry
from scatsim.acquisition.bursts import HEIGHT_GRID_SHAPE, Bursts, height_grid_steps_m
from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import TerrainErrors
from scatsim.instrument.model import Instrument
from scatsim.rasters.heights import HIGHEST_GROUND_M, open_heights


class Terrain:
    """Heights above the ellipsoid."""

    def __init__(self, errors: TerrainErrors) -> None:
        self._errors = errors

    @property
    def highest_m(self) -> float:
        return max(0, self._errors.height_m) + (HIGHEST_GROUND_M if self._errors.path else 0)

    def heights_m(self, view: GroundView) -> np.ndarray | None:
        """None where there is no terrain at all."""
        errors = self._errors
        if errors.path is None:
            return np.full(view.shape, errors.height_m) if errors.height_m else None
        sampled = open_heights(errors).sample(view)
        # Many height models hold the sea floor, but the radar sees the water.
        return errors.height_m + np.fmax(sampled, 0, dtype=float)

    def known_heights_m(self, instrument: Instrument, bursts: Bursts) -> np.ndarray | None:
        """The grids that go into the raw file for one beam's bursts, if any do."""
        if not self._errors.known:
            return None
        beam = instrument.beams[bursts.beam[0]]
        aspect = burst_geometry(instrument, beam, bursts)
        outward, along = np.meshgrid(
            *(
                (np.arange(size) - (size - 1) / 2) * step
                for size, step in zip(HEIGHT_GRID_SHAPE, height_grid_steps_m(beam), strict=True)
            ),
            indexing="ij",
        )
        each = np.ones((len(bursts), 1))
        ground = GroundFrame.around(aspect["centre_m"], aspect["position_m"])
        points = ground.points(each * along.ravel(), each * outward.ravel()).transpose(0, 2, 1)
        sight = np.broadcast_to(bursts.boresight[:, None], points.shape)
        found = self.heights_m(
            GroundView(points, None, sight, beam.polarization, instrument.carrier_hz)
        )
        found = np.zeros(points.shape[:2]) if found is None else found
        return found.reshape(-1, *HEIGHT_GRID_SHAPE).astype(np.float32)
