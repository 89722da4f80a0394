"""Layers whose σ⁰ comes from a raster: in dB, linear, or as classes."""

import numpy as np

from scatsim.geometry.view import View
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.opening import choose_variable, open_raster
from scatsim.rasters.sigma0 import Sigma0Band, choose_sigma0
from scatsim.scene.layers import RasterLayer
from scatsim.scene.patterns import linear


class Backscatter:
    def __init__(self, layer: RasterLayer) -> None:
        raster, smooth = open_raster(layer.path), layer.interpolation == "linear"
        if layer.classes:
            variable = choose_variable(raster, layer.variable, "class|mask|type|cover")
        else:
            variable = choose_sigma0(raster, layer)
        plain = raster.band(variable, layer, static=bool(layer.classes))
        self.sigma0 = None if layer.classes else Sigma0Band(plain, layer, raster.label)
        band = self.sigma0 or plain

        def read(rows: slice, columns: slice) -> np.ndarray:
            values = band.read(rows, columns)
            if not layer.classes:
                return values
            levels = np.full(values.shape, np.nan, np.float32)
            for number, level_db in layer.classes:
                levels[values == number] = linear(level_db)
            return levels

        self.notes, self.field = band.notes, Field(band.locator, read, layer.average_m, smooth)
        spacing_m = self.field.spacing_m
        self.detail_m = min(spacing_m, max(spacing_m / 2, AVERAGE_M), 1000.0)

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        # Noise-subtracted values are averaged with their signs, and only then kept from below zero.
        values = np.maximum(self.field.sample(view).ravel(), 0)
        np.copyto(sigma0, values, where=where & ~np.isnan(values))
