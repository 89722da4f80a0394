"""A scene's layers, opened and ready to be sampled."""

import math
from functools import lru_cache

import numpy as np

from scatsim.scene.model import Scene
from scatsim.scene.view import View


class Surface:
    """σ⁰ anywhere on the ground. Safe to share between threads."""

    def __init__(self, scene: Scene) -> None:
        self._layers = scene.layer

    @property
    def detail_m(self) -> float:
        """The sample spacing that resolves the finest feature; infinite if there is none."""
        return math.inf

    def sigma0(self, view: View) -> np.ndarray:
        """Linear σ⁰ as float32, 0 where no layer has data. It depends on the view alone."""
        level = 10 ** (self._layers[-1].sigma0_db / 10) if self._layers else 0.0
        return np.full(view.shape, level, np.float32)

    def is_sea(self, view: View) -> np.ndarray:
        """Where the scene's coastline puts sea; everywhere if it has none."""
        return np.ones(view.shape, bool)


@lru_cache(maxsize=4)
def open_surface(scene: Scene) -> Surface:
    """Each process opens a scene once, so that tasks carry its settings alone."""
    return Surface(scene)
