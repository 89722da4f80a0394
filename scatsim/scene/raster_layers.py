"""Layers whose σ⁰ comes from a raster: in dB, linear, or as classes."""

import re

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.view import View
from scatsim.rasters.band import Band, choose_variable, open_raster
from scatsim.rasters.field import Field
from scatsim.scene.layers import RasterLayer
from scatsim.scene.patterns import linear

# Finds σ⁰ among a variable's names and units, but not the fields that only describe it.
SIGMA0_WORDS = (
    r"^(?!.*\b(std\w*|deviation|\w*variance|error|uncertainty|nesz|noise equivalent|count|kp"
    r"|flags?|looks|weight)\b)"
    r".*(sigma ?(0|naught|nought|zero)|σ|sig0|\bs0\b|backscatter|backwards scat|nrcs|\bdb\b)"
)
_DB = r"(db|decibels?)(\(.*\))?|0\.1lg\(re1\)"
_LINEAR = r"1(\.0)?|m2/m2|m2m-2|m/m|linear.*|natural.*|power|intensity|ratio|(dimension|unit)less"
_BRIGHTEST = 1e10  # Keeps a stray fill value, read as dB, finite in the echo.


class Backscatter:
    def __init__(self, layer: RasterLayer) -> None:
        file = open_raster(layer.path)
        words = "class|mask|type|cover" if layer.classes else SIGMA0_WORDS
        self._band = file.band(choose_variable(file, layer.variable, words), layer)
        self._classes = layer.classes
        self.units = "classes" if layer.classes else layer.units or _units(self._band, layer.path)
        smooth = layer.interpolation == "linear"
        self.field = Field(self._band.locator, self._read, layer.average_m, smooth)
        spacing_m = self.field.spacing_m
        self.detail_m = min(spacing_m, max(spacing_m / 2, 240.0), 1000.0)

    def paint(self, view: View, where: np.ndarray, sigma0: np.ndarray) -> None:
        # Noise-subtracted values are averaged with their signs, and only then kept from below zero.
        values = np.maximum(self.field.sample(view).ravel(), 0)
        np.copyto(sigma0, values, where=where & ~np.isnan(values))

    def _read(self, rows: slice, columns: slice) -> np.ndarray:
        values = self._band.read(rows, columns)
        if self.units == "classes":
            levels = np.full(values.shape, np.nan, np.float32)
            for number, level_db in self._classes:
                levels[values == number] = linear(level_db)
            return levels
        if self.units == "dB":
            with np.errstate(over="ignore"):
                values = np.exp(values * np.float32(np.log(10) / 10))
        return np.clip(values, -_BRIGHTEST, _BRIGHTEST)


def _units(band: Band, path: str) -> str:
    """What the file says. Its values only ever serve as a hint in the message."""
    variable = band.variable
    said = re.sub(r"[\s*^\[\]]", "", variable.units.replace("²", "2"))
    in_names = set() if said else set(variable.words.split()) & {"db", "linear"}
    if re.fullmatch(_DB, said) or in_names == {"db"}:
        return "dB"
    if re.fullmatch(_LINEAR, said) or in_names == {"linear"}:
        return "linear"
    middle = (slice(max(0, n // 2 - 64), min(n, n // 2 + 64)) for n in band.locator.shape)
    values = band.read(*middle)
    values = values[np.isfinite(values)]
    hint = (
        f" (values near its middle run from {values.min():.3g} to {values.max():.3g})"
        if values.size
        else ""
    )
    found = f"has units of {variable.units!r}" if variable.units else "does not give its units"
    raise InputError(
        f'{path}: {variable.name} {found}{hint}; set units to "dB" or "linear", '
        "or give classes if it is a mask or a class map"
    )
