"""Terrain: the ground's true height, and what the mission is told of it."""

import numpy as np

from scatsim.acquisition.burst_geometry import GroundFrame, burst_geometry
from scatsim.acquisition.bursts import HEIGHT_GRID_SHAPE, Bursts, height_grid_steps_m
from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import TerrainErrors
from scatsim.instrument.model import Instrument
from scatsim.rasters.ancillary import HIGHEST_GROUND_M, open_heights


class Terrain:
    """The heights above the ellipsoid that an instrument's ``[errors.terrain]`` table gives."""

    def __init__(self, errors: TerrainErrors) -> None:
        self._errors = errors

    @property
    def highest_m(self) -> float:
        """A bound on the height of any ground."""
        return max(0, self._errors.height_m) + (HIGHEST_GROUND_M if self._errors.path else 0)

    def heights_m(self, view: GroundView) -> np.ndarray | None:
        """The true height at each of a view's points, or None if there is no terrain at all."""
        errors = self._errors
        if errors.path is None:
            return np.full(view.shape, errors.height_m) if errors.height_m else None
        sampled = open_heights(errors).sample(view)
        # Many height models hold the sea floor, but the radar sees the water.
        return errors.height_m + np.fmax(sampled, 0, dtype=float)

    def known_heights_m(self, instrument: Instrument, bursts: Bursts) -> np.ndarray | None:
        """Height grids (burst, outward, along) for the raw file, or None if terrain is unknown."""
        if not self._errors.known:
            return None
        beam = instrument.beams[bursts.beam[0]]
        geometry = burst_geometry(instrument, beam, bursts)
        outward, along = np.meshgrid(
            *(
                (np.arange(size) - (size - 1) / 2) * step
                for size, step in zip(HEIGHT_GRID_SHAPE, height_grid_steps_m(beam), strict=True)
            ),
            indexing="ij",
        )
        ones = np.ones((len(bursts), 1))
        ground = GroundFrame.around(geometry["centre_m"], geometry["position_m"])
        points = ground.points(ones * along.ravel(), ones * outward.ravel()).transpose(0, 2, 1)
        sight = np.broadcast_to(bursts.boresight[:, None], points.shape)
        found = self.heights_m(
            GroundView(points, None, sight, beam.polarization, instrument.carrier_hz)
        )
        found = np.zeros(points.shape[:2]) if found is None else found
        return found.reshape(-1, *HEIGHT_GRID_SHAPE).astype(np.float32)
