"""Winds from files, as components or as speed and direction."""

import re

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.view import View
from scatsim.rasters.band import RasterFile, Variable, listing, named_variable, open_raster
from scatsim.rasters.field import Field
from scatsim.rasters.locate import Locator
from scatsim.rasters.settings import WindFile

_AVERAGE_M = 240.0

# For each part of a wind: its usual names, then what its longer names say.
_PARTS = {
    "u": (
        r"(10 ?)?u( ?10 ?[mn]?|as|wnd|grd.*| ?wind)?|wind u|(eastward|zonal|x) wind.*",
        r"(eastward|zonal|\bx|\bu)( component of)? wind",
    ),
    "v": (
        r"(10 ?)?v( ?10 ?[mn]?|as|wnd|grd.*| ?wind)?|wind v|(northward|meridional|y) wind.*",
        r"(northward|meridional|\by|\bv)( component of)? wind",
    ),
    "speed": (r"(wind ?)?(speed|spd)|wspd|ws( ?10 ?m?)?|si10|ff|sfcwind", r"wind ?speed"),
    "direction": (
        r"(wind ?)?((from|to) )?(direction|dir)|wdir(10)?|wd( ?10 ?m?)?|dd",
        r"wind ?((from|to) )?dir",
    ),
}
_NOT_WIND = r"\b(water|current|stress|gust|ice|wave|error|std|uncertainty|flag)s?\b"
_UNITS = {
    "m/s": (1.0, r"ms-1|m/s(ec)?|mps|met(er|re)s?(per|/)sec(ond)?|met(er|re)s?(second|sec|s)-1"),
    "knots": (1852 / 3600, r"k(no)?ts?|kn"),
    "km/h": (1 / 3.6, r"km/hr?|kmhr?-1|kph|kilomet(er|re)s?perhour"),
    "mph": (0.44704, r"mph|milesperhour"),
}


class FileWind:
    """Components towards east and north, each interpolated bilinearly."""

    def __init__(self, layer: WindFile) -> None:
        assert layer.path
        file = open_raster(layer.path)
        self._polar, variables = _choose(file, layer)
        self._first, self._second = (file.band(variable, layer) for variable in variables)
        self.locator = locator = self._first.locator
        if not _same_grid(locator, self._second.locator):
            raise InputError(
                f"{file.path}: {variables[0].name} and {variables[1].name} are on different "
                "grids; interpolate them to one"
            )
        self._scales = (
            _speed_scale(variables[0], layer),
            (_angle_scale if self._polar else _speed_scale)(variables[1], layer),
        )
        self._sign = -1 if self._polar and _convention(variables[1], layer) == "from" else 1
        self._on_grid = _relative_to(variables[0], locator, self._polar, layer) == "grid"
        self._east = Field(locator, lambda *at: self._read(*at)[0], _AVERAGE_M, linear=True)
        self._north = Field(locator, lambda *at: self._read(*at)[1], _AVERAGE_M, linear=True)
        self.detail_m = min(max(self._east.spacing_m / 2, _AVERAGE_M), 2000.0)

    def blowing(self, view: View) -> tuple[np.ndarray, np.ndarray]:
        east, north = self._east.sample(view), self._north.sample(view)
        return np.sqrt(east * east + north * north), np.arctan2(-east, -north)

    def _read(self, rows: slice, columns: slice) -> np.ndarray:
        u = self._first.read(rows, columns) * self._scales[0]
        v = self._second.read(rows, columns) * self._scales[1]
        with np.errstate(invalid="ignore"):
            if self._polar:
                speed = np.where(u >= 0, self._sign * u, np.nan)
                u, v = speed * np.sin(v), speed * np.cos(v)
            if self._on_grid:
                row, column = np.mgrid[rows, columns] + 0.5
                turn = _grid_turn_rad(self.locator, column, row)
                u, v = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
        return np.where(np.isfinite(u) & np.isfinite(v), [u, v], np.nan).astype(np.float32)


def holds_wind(file: RasterFile) -> bool:
    pairs = (("u", "v"), ("speed", "direction"))
    return any(all(_candidates(file, part) for part in pair) for pair in pairs)


def _candidates(file: RasterFile, part: str) -> list[Variable]:
    names, description = _PARTS[part]
    fields = [variable for variable in file.variables if not re.search(_NOT_WIND, variable.words)]
    named = [
        variable
        for variable in fields
        if re.fullmatch(names, re.sub("[_-]", " ", variable.name.lower().rpartition("/")[2]))
    ]
    return named or [variable for variable in fields if re.search(description, variable.words)]


def _choose(file: RasterFile, layer: WindFile) -> tuple[bool, list[Variable]]:
    """Whether the wind is a speed and a direction, and its two variables."""
    pairs = {False: ("u", "v"), True: ("speed", "direction")}
    for polar, pair in pairs.items():
        if getattr(layer, pair[0]) is not None:
            return polar, [named_variable(file, getattr(layer, key), key) for key in pair]
    cause = "no wind can be recognised"
    for polar, pair in pairs.items():
        first, second = (_candidates(file, part) for part in pair)
        if len(first) == len(second) == 1:
            return polar, first + second
        if first and second:
            cause = "several winds could be meant"
            break
    raise InputError(
        f"{file.path}: {cause}; set u and v, or speed and direction, to two of "
        f"{listing([variable.name for variable in file.variables])}"
    )


def _same_grid(first: Locator, second: Locator) -> bool:
    row, column = (np.array([0.25, 0.5, 0.75]) * count for count in first.shape)
    if first.shape != second.shape:
        return False
    return not (earth.length(first.ground(column, row) - second.ground(column, row)) > 1).any()


def _speed_scale(variable: Variable, layer: WindFile) -> float:
    if layer.units:
        return _UNITS[layer.units][0]
    said = re.sub(r"[\s*^._\[\]{}]", "", variable.units.replace("⁻¹", "-1"))
    for scale, spellings in _UNITS.values():
        if re.fullmatch(spellings, said):
            return scale
    found = f"has units of {variable.units!r}" if said else "does not give its units"
    raise InputError(
        f"{layer.path}: {variable.name} {found}; set units to one of {', '.join(_UNITS)}"
    )


def _angle_scale(variable: Variable, layer: WindFile) -> float:
    return 1.0 if variable.units.startswith("rad") else np.pi / 180


def _convention(variable: Variable, layer: WindFile) -> str:
    if layer.convention:
        return layer.convention
    notes = " ".join(variable.text(key) for key in ("comment", "description", "convention"))
    for text in (variable.text("standard_name").replace("_", " "), f"{variable.words} {notes}"):
        text = re.sub(r"(from|to|towards?) (the )?(true |geographic )?(north|east)\w*", "", text)
        coming = re.search(
            r"wind from|from dir|from which|(blow|com)\w* from|meteorological|\bfrom$", text.strip()
        )
        going = re.search(r"wind to\b|to dir|to which|towards?|(blow|go)\w* to\b|oceanogra", text)
        if bool(coming) != bool(going):
            return "from" if coming else "towards"
    raise InputError(
        f"{layer.path}: {variable.name} does not say whether the wind blows from or towards it; "
        'set convention to "from" or "towards"'
    )


def _relative_to(variable: Variable, locator: Locator, polar: bool, layer: WindFile) -> str:
    if layer.relative_to or polar:
        return layer.relative_to or "north"
    flag = variable.text("grib_uvrelativetogrid")
    if flag == "1" or re.search(r"\bx wind|grid (eastward|relative)", variable.words):
        return "grid"
    if flag == "0" or re.search("eastward|zonal|earth relative", variable.words):
        return "north"
    row, column = np.meshgrid(*(np.linspace(0.1, 0.9, 5) * count for count in locator.shape))
    if not (np.abs(np.sin(_grid_turn_rad(locator, column, row) / 2)) > np.radians(0.25)).any():
        return "north"
    raise InputError(
        f"{layer.path}: {variable.name} does not say whether it is eastward or along the grid, "
        'which is turned from north; set relative_to to "north" or "grid"'
    )


def _grid_turn_rad(locator: Locator, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """How far the grid's x axis is turned clockwise from east."""
    along = locator.grid_east(column, row)
    return earth.bearing_rad(locator.ground(column, row), along) - np.pi / 2
