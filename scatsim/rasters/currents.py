"""The surface current from a raster, which holds two components or a speed and a direction.

Ocean models such as ROMS and NEMO keep each component on its own staggered grid, and measure it
along that grid's axes, which are turned from east and north. So each component is interpolated
where it lies, and the two are turned only at the points that are sampled.
"""

import re
from contextlib import suppress
from difflib import SequenceMatcher
from functools import partial
from typing import Literal, Self

import numpy as np
import pydantic

from scatsim.exceptions import InputError
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import advise, advise_together, listing, naming, spelled
from scatsim.rasters.band import Band, Raster, Reader, Variable
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.locate import Locator, grid_turn_rad, same_grid
from scatsim.rasters.opening import named_variable, open_raster
from scatsim.rasters.series import DAY_S, Series, Snapshot
from scatsim.rasters.settings import ArraySource, RasterSettings, Source, each_source
from scatsim.rasters.units import rate_m_s

_SURFACE = r"( ?(s|sur|surf|surface))?"
# For each part of a current: its standard names, its usual names, and what its longer names say.
_PARTS = {
    "u": (
        r".*(eastward_sea_water_velocity|sea_water_x_velocity).*",
        rf"(water |ss|sur)?u(o|oce|cur|curr|vel| ?velocity| eastward|gos)?{_SURFACE}|[sv]ozocrtx",
        r"(eastward|zonal|\bx|\bu)\b.*\b(current|water velocity)|current along i axis|u momentum",
    ),
    "v": (
        r".*(northward_sea_water_velocity|sea_water_y_velocity).*",
        rf"(water |ss|sur)?v(o|oce|cur|curr|vel| ?velocity| northward|gos)?{_SURFACE}|[sv]omecrty",
        r"(northward|meridional|\by|\bv)\b.*\b(current|water velocity)|along j axis|v momentum",
    ),
    "speed": ("(surface_)?sea_water_speed", r"(current |cur ?|c)?(speed|spd)", r"current speed"),
    "direction": (
        r"direction_of_sea_water_velocity|sea_water_(velocity_)?(to|from)_direction",
        r"(current |cur ?|c)?(direction|dir)",
        r"current ((to|from) )?dir",
    ),
}
_PAIRS = ("u", "v"), ("speed", "direction")
_NOT_CURRENT = (
    r"\b(wind|air|stress|ice|wave|error|err|std|sd|rms|deviation|uncertainty|variance|covariance"
    r"|flag|mask|transport|flux|bottom|squared?)s?\b"
)
# Words for a part of the current, or for its mean over depth, which make it a second choice.
_PARTIAL = (
    r"bar\b|barotropic|vertically|depth (mean|averaged)|stokes|tid(e|al)|ekman",
    r"anomal|assuming sea level",
    r"geostrophic",
)
_ALONG_GRID = r"\b[xy] velocity|along [ij] axis|\b[uv] momentum|ozocrtx|omecrty|grid relative"
_GRID_ANGLE = r"^angle\b|angle between xi axis"
_UNITS = ("m/s", "cm/s", "knots")


class CurrentFile(RasterSettings):
    """The keys of a raster of currents, which holds two components or a speed and a direction."""

    v_path: Source | None = pydantic.Field(
        None, description="The file of the second component, if it has its own, as in NEMO."
    )
    u: str | int | None = pydantic.Field(
        None, description="The variable of the eastward or x component."
    )
    v: str | int | None = pydantic.Field(
        None, description="The variable of the northward or y component."
    )
    speed: str | int | None = pydantic.Field(
        None, description="The variable of the current's speed."
    )
    direction: str | int | None = pydantic.Field(
        None, description="The variable of the bearing that the current flows towards."
    )
    units: Literal["m/s", "cm/s", "knots"] | None = pydantic.Field(
        None, description="The units of the values, if the file gives none or the wrong ones."
    )
    relative_to: Literal["north", "grid"] | None = pydantic.Field(
        None, description="Whether the components are measured against north or the grid's axes."
    )

    @pydantic.model_validator(mode="after")
    def _whole_pair(self) -> Self:
        names = tuple(key for key in _PARTS if getattr(self, key) is not None)
        if self.variable is not None or names not in ((), *_PAIRS):
            raise ValueError(
                "name the current's variables with u and v, or with speed and direction"
            )
        return self


class FileCurrent:
    """The surface current in a raster.

    Attributes
    ----------
    detail_m : float
        The spacing of samples that resolves it.
    description, notes
        One line that says what was read, and the warnings about it.
    """

    def __init__(self, settings: CurrentFile) -> None:
        self._v_sources = each_source(settings.v_path)
        self._v_source_by_date: dict[str | None, str | ArraySource] = {}
        self.series = Series(settings, self._choose_first, self._read, lasts_s=DAY_S)
        self._u, self._v, *self._x_axis = self.series.fields
        self.detail_m = min(max(self._u.spacing_m / 2, AVERAGE_M), 2000.0)
        self.description, self.notes = self.series.description, self.series.notes

    def components(self, view: GroundView) -> tuple[np.ndarray, np.ndarray]:
        """Return the eastward and northward current in m/s, with NaN where either is unknown."""
        current = self._u.sample(view) + 1j * self._v.sample(view)
        if self._x_axis:
            x_axis = self._x_axis[0].sample(view) + 1j * self._x_axis[1].sample(view)
            with np.errstate(invalid="ignore"):
                current *= x_axis / np.abs(x_axis)
        current[np.isnan(current)] = complex(np.nan, np.nan)
        return current.real, current.imag

    def _choose_first(self, raster: Raster, settings: CurrentFile) -> Variable:
        other = open_raster(self._v_sources[0]) if self._v_sources else raster
        return _choose_pair(raster, other, settings)[1]

    def _read(self, raster: Raster, settings: CurrentFile) -> Snapshot:
        """Read one step, as its components and then, if they need turning, the grid's x axis."""
        first = raster.band(self._choose_first(raster, settings), settings)
        other = self._second_raster(raster, first, settings)
        polar, *pair = _choose_pair(raster, other, settings)
        if other is not raster and first.valid_time and other.valid_times(pair[1], settings):
            settings = settings.model_copy(update={"time": first.valid_time})
        second = other.band(pair[1], settings)
        staggered = not same_grid(first.locator, second.locator)
        with naming(raster.label):
            if polar and staggered:
                raise InputError(f"{pair[0].name} and {pair[1].name} are on different grids")
            readers = _readers(first, second, polar, staggered, settings)
            x_axis = None if polar else _x_axis(raster, first, staggered, settings)
        u, v = (
            Field(band.locator, read, AVERAGE_M, linear=True)
            for band, read in zip((first, second), readers, strict=True)
        )
        what = f"{pair[0].name} and {pair[1].name} ({settings.units or pair[0].rate_units})"
        what += ", staggered" * staggered + ", along the grid" * bool(x_axis)
        return Snapshot((u, v, *(x_axis or ())), (first, second), *first.report(raster.label, what))

    def _second_raster(self, raster: Raster, first: Band, settings: CurrentFile) -> Raster:
        """Open the file that holds the second component at the time of the first."""
        if len(self._v_sources) < 2:
            return open_raster(self._v_sources[0]) if self._v_sources else raster
        for source in () if self._v_source_by_date else self._v_sources:
            other = open_raster(source)
            dates = other.valid_times(_choose_pair(raster, other, settings)[2], settings)
            self._v_source_by_date |= dict.fromkeys(dates, source)
        if first.valid_time not in self._v_source_by_date:
            raise InputError(
                f"{spelled('v_path')}: none of its files has a step at {first.valid_time}, as "
                f"{raster.label} has; add that file"
            )
        return open_raster(self._v_source_by_date[first.valid_time])


def _readers(
    first: Band, second: Band, polar: bool, staggered: bool, settings: CurrentFile
) -> list[Reader]:
    """Make the functions that read the two components in m/s.

    A staggered grid masks the faces of its cells through which nothing flows, so those read as 0.
    """

    def component(band: Band) -> Reader:
        scale = _speed_scale(band.variable, settings)

        def read(rows: slice, columns: slice) -> np.ndarray:
            values = band.read(rows, columns) * np.float32(scale)
            return np.nan_to_num(values) if staggered else values

        return read

    if not polar:
        return [component(first), component(second)]
    speed, to_rad = component(first), 1.0 if second.variable.units[:3] == "rad" else np.pi / 180
    sign = -1 if re.search(r"from dir|from which|(com|flow)\w* from", second.variable.words) else 1

    def part(function: np.ufunc, rows: slice, columns: slice) -> np.ndarray:
        return sign * speed(rows, columns) * function(second.read(rows, columns) * to_rad)

    return [partial(part, np.sin), partial(part, np.cos)]


def _speed_scale(variable: Variable, settings: CurrentFile) -> float:
    said = variable.rate_units
    if scale := rate_m_s(settings.units or said):
        return scale
    found = f"has units of {said!r}" if said else "does not give its units"
    raise InputError(f"{variable.name} {found}; {advise('units', *_UNITS)}")


def _x_axis(
    raster: Raster, u: Band, staggered: bool, settings: CurrentFile
) -> tuple[Field, Field] | None:
    """Return the eastward and northward parts of the unit vector along which ``u`` is measured.

    The result is None if that is east. ROMS stores the angle of its grid, anticlockwise from east.
    For other grids it is found from the coordinates.
    """
    frame = settings.relative_to or _stated_frame(u.variable, staggered)
    if frame == "north":
        return None
    locator = u.locator
    angle_rad: Reader = partial(_grid_angle_rad, locator)
    if stored := [each for each in raster.variables if re.search(_GRID_ANGLE, each.words)]:
        with suppress(InputError):  # One that cannot be placed leaves the coordinates to say.
            band = raster.band(stored[0], RasterSettings(crs=settings.crs), static=True)
            to_rad = np.pi / 180 if band.variable.units.startswith("deg") else 1.0
            locator, angle_rad = band.locator, lambda *at: band.read(*at) * to_rad
    rows, columns = (np.linspace(0, count - 1, 5).astype(int) for count in locator.shape)
    some_rad = np.array(
        [angle_rad(slice(i, i + 1), slice(j, j + 1)) for i in rows for j in columns]
    )
    if frame is None and (np.abs(np.sin(some_rad / 2)) > np.radians(0.25)).any():
        raise InputError(
            f"{u.variable.name} does not say whether it is eastward or along the grid, which is "
            f"turned from north; {advise('relative_to', 'north', 'grid')}"
        )
    if frame is None:
        return None
    return (
        Field(locator, lambda *at: np.cos(angle_rad(*at)), AVERAGE_M, linear=True),
        Field(locator, lambda *at: np.sin(angle_rad(*at)), AVERAGE_M, linear=True),
    )


def _grid_angle_rad(locator: Locator, rows: slice, columns: slice) -> np.ndarray:
    """Return the angle of a grid's x axis at some of its pixels, anticlockwise from east."""
    row, column = np.mgrid[rows, columns] + 0.5
    with np.errstate(invalid="ignore"):
        return -grid_turn_rad(locator, column, row)


def _stated_frame(u: Variable, staggered: bool) -> str | None:
    """Return ``north`` or ``grid``, if the first component or its grid says which it follows."""
    if re.search(_ALONG_GRID, u.words) and not re.search("eastward", u.words):
        return "grid"
    if re.search("eastward", u.words):
        return None if staggered else "north"  # A staggered component is usually along its grid.
    if staggered or "xi_u" in u.dimensions:
        return "grid"
    return "north" if re.search("zonal", u.words) else None


def _choose_pair(
    first: Raster, second: Raster, settings: CurrentFile
) -> tuple[bool, Variable, Variable]:
    """Return whether the current is a speed and a direction, and its field in each raster.

    They are the named fields, or else those that are plainly the whole current at the surface.
    """
    for keys in _PAIRS:
        if getattr(settings, keys[0]) is not None:
            one, other = (
                named_variable(raster, getattr(settings, key), key)
                for raster, key in zip((first, second), keys, strict=True)
            )
            return keys == _PAIRS[1], one, other
    pairs = [
        (keys, one, max(others, key=partial(_likeness, one)))
        for keys in _PAIRS
        for one in _parts(first, keys[0])
        if (others := [each for each in _parts(second, keys[1]) if each is not one])
    ]
    ranks = [_rank(keys, one) for keys, one, _ in pairs]
    best = [pair for pair, rank in zip(pairs, ranks, strict=True) if rank == min(ranks)]
    if len(best) == 1:
        return best[0][0] == _PAIRS[1], *best[0][1:]
    if best:
        offers = (advise_together(**{keys[0]: a.name, keys[1]: b.name}) for keys, a, b in best[:4])
        raise InputError(f"{first.label}: several currents could be meant; {', or '.join(offers)}")
    if first is second and bool(_parts(first, "u")) != bool(_parts(first, "v")):
        raise InputError(
            f"{first.label}: holds only one component of a current; set {spelled('path')} to the "
            f"file of the eastward or x component, and {spelled('v_path')} to that of the other"
        )
    u, v, speed, direction = map(spelled, _PARTS)
    names = dict.fromkeys(each.name for raster in (first, second) for each in raster.variables)
    raise InputError(
        f"{first.label}: no current can be recognised; set {u} and {v}, or {speed} and "
        f"{direction}, to two of {listing(list(names))}"
    )


def _parts(raster: Raster, part: str) -> list[Variable]:
    """List the fields that could be one part of a current: u, v, speed or direction."""
    _, usual, description = _PARTS[part]

    def fits(variable: Variable) -> bool:
        if re.search(_NOT_CURRENT, variable.words):
            return False
        for key, (names, _, _) in _PARTS.items():
            if re.fullmatch(names, variable.standard_name):
                return key == part
        return bool(
            re.fullmatch(usual, variable.short_name) or re.search(description, variable.words)
        )

    return list(filter(fits, raster.variables))


def _likeness(one: Variable, other: Variable) -> tuple[float, float]:
    """How alike two fields are in their names, and then in all that is said of them."""
    return (
        SequenceMatcher(None, one.name, other.name).ratio(),
        SequenceMatcher(None, one.words, other.words).ratio(),
    )


def _rank(keys: tuple[str, str], first: Variable) -> tuple:
    """Order currents: the whole before a part, components first, then eastward before turned."""
    partial_current = (bool(re.search(words, first.words)) for words in _PARTIAL)
    usual = re.fullmatch(_PARTS[keys[0]][1], first.short_name)
    effort = "eastward" not in first.words, len(first.dimensions)
    return *partial_current, keys == _PAIRS[1], not usual, *effort
