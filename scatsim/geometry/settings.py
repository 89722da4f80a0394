"""The tables of a scene file that say where and when. docs/how-to/coverage.md describes them."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scatsim.files.settings import Settings, read_text, suggestion
from scatsim.geometry.projected_grids import EASE_CRS, MAX_PIXEL_KM, MIN_PIXEL_KM
from scatsim.geometry.tle import element_lines, omm_lines

MAX_DURATION_S = 864_000
MAX_ORBITS = 160
MAX_DAYS = 100  # Of passes over a region, and of a mission's coverage.

_GRID_NAMES = ["local", "along-track", *EASE_CRS]
# Any file longer than this is not one element set.
_MAX_TLE_BYTES = 10_000_000


class Region(Settings):
    """A north-up rectangle on an equal-area projection about its centre."""

    center_lat: float = Field(ge=-90, le=90, description="Latitude of the centre, in degrees.")
    center_lon: float = Field(ge=-180, le=360, description="Longitude of the centre, in degrees.")
    width_km: float = Field(gt=0, le=5000, description="Extent from west to east, in km.")
    height_km: float = Field(gt=0, le=5000, description="Extent from south to north, in km.")


class Swath(Settings):
    """The full swath for a span of time. It starts over 0°, 0° unless told otherwise."""

    duration_s: float | None = Field(
        None, gt=0, le=MAX_DURATION_S, description="Length of the swath, in seconds of flight."
    )
    orbits: float | None = Field(
        None, gt=0, le=MAX_ORBITS, description="Length of the swath, in orbits from node to node."
    )
    start_lat: float | None = Field(
        None, ge=-90, le=90, description="Latitude of nadir at t = 0, in degrees. The default is 0."
    )
    start_lon: float | None = Field(
        None,
        ge=-180,
        le=360,
        description="Longitude of nadir at t = 0, in degrees. The default is 0.",
    )

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if (self.duration_s is None) == (self.orbits is None):
            raise ValueError("needs either duration_s or orbits; give one of them")
        return self


class Overpass(Settings):
    """How the orbit passes the region's centre, or the start of the swath."""

    cross_track_km: float | None = Field(
        None,
        ge=-5000,
        le=5000,
        description="Distance of the region's centre to the right of the ground track, in km. "
        "Negative is left. The default is two thirds of the way to the swath's edge.",
    )
    direction: Literal["ascending", "descending"] | None = Field(
        None,
        description="Northwards or southwards. The default is ascending. With orbit.tle or "
        "orbit.node_local_time the default is either, and this leaves out the other passes.",
    )
    days: float | None = Field(
        None,
        gt=0,
        le=MAX_DAYS,
        description="Simulate every pass that any beam makes over the region in this many days, "
        "instead of one pass.",
    )


class OrbitSettings(Settings):
    """An orbit, and a date. Once checked, ``tle`` is its two lines and ``start`` is in UTC."""

    tle: str | None = Field(
        None,
        description="One element set, as a TLE or an OMM (CSV, JSON, XML or KVN): either its "
        "text or the path of its file, relative to the scene file.",
    )
    start: str | None = Field(
        None,
        description="Date and time, in UTC unless it has a zone. The default is the epoch of the "
        "elements, or 2000-01-01 without any.",
    )
    inclination_deg: float | None = Field(
        None,
        ge=0,
        le=180,
        description="Inclination of a circular orbit, in degrees. The default is sun-synchronous.",
    )
    node_local_time: str | None = Field(
        None,
        description='Mean local solar time of a circular orbit\'s ascending node, as in "06:00". '
        "By default the orbit is placed so that it passes the region at the start.",
    )

    @property
    def track_key(self) -> str | None:
        """The key that fixes the ground track, or None if the orbit may be moved to the scene."""
        if self.tle:
            return "orbit.tle"
        return "orbit.node_local_time" if self.node_local_time else None

    @model_validator(mode="after")
    def _has_one_plane(self) -> Self:
        if self.tle and self.inclination_deg is not None:
            raise ValueError("tle has its own inclination; remove it or inclination_deg")
        if self.tle and self.node_local_time:
            raise ValueError("tle has its own node; remove it or node_local_time")
        return self

    @field_validator("node_local_time", mode="before")
    @classmethod
    def _read_local_time(cls, value: Any) -> str | None:
        if value is None:
            return None
        text = re.sub(r"^(?=\d:)", "0", str(value).strip())
        if not re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d(:[0-5]\d)?", text):
            raise ValueError(f'{str(value)!r} is not a time of day; write as in "06:00" or "21:30"')
        return text if len(text) == len("06:00") else text.removesuffix(":00")

    @field_validator("tle", mode="before")
    @classmethod
    def _read_tle(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and all(isinstance(line, str) for line in value):
            value = "\n".join(value)
        if isinstance(value, Mapping):
            value = [value]
        if isinstance(value, list | tuple) and all(isinstance(each, Mapping) for each in value):
            return "\n".join(omm_lines(list(value)))
        if not isinstance(value, str | Path):
            return value
        text = str(value).strip()
        lines = element_lines(text) if is_pasted(text) else _lines_in_file(Path(text))
        return "\n".join(lines)

    @field_validator("start", mode="before")
    @classmethod
    def _read_start(cls, value: Any) -> str | None:
        return None if value is None else f"{_utc(value).isoformat()}Z"


def is_pasted(tle: str) -> bool:
    """Whether the value of ``orbit.tle`` is the elements themselves, rather than a path."""
    return bool(re.search(r"[\r\n]|^[12] [ \w]{5}[A-Z ] |^[\[{<].*MEAN_ANOMALY", tle.strip()))


def _lines_in_file(path: Path) -> tuple[str, str]:
    try:
        path = path.expanduser()
        usable = path.is_file() and path.stat().st_size <= _MAX_TLE_BYTES
    except (OSError, RuntimeError):  # Too long a name, or the home of an unknown user.
        usable = False
    if not usable:
        raise ValueError(
            f"{path} is neither a TLE or OMM file nor a TLE's two lines; check the path"
        )
    text = read_text(path)
    try:
        return element_lines(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _utc(value: Any) -> datetime:
    """A time in UTC to the second, without its zone. A time that has no zone is taken as UTC."""
    moment = value
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(re.sub(r"\s*UTC$", "", value.strip().upper()))
        except ValueError:
            moment = None
    if not isinstance(moment, date):
        raise ValueError(f"{str(value)!r} is not a date and time; write as in 2020-09-03T12:00:00Z")
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    if not 1957 <= moment.year <= 2200:
        raise ValueError(f"the year must be from 1957 to 2200, not {moment.year}")
    if moment.tzinfo:
        moment = moment.astimezone(UTC)
    return moment.replace(tzinfo=None, microsecond=0)


class GridSettings(Settings):
    """The map's grid. By default it is local for a region, and along-track for a swath."""

    projection: str | None = Field(
        None,
        description="local, along-track, ease2-global, ease2-north, ease2-south or EPSG:<code>.",
    )
    pixel_km: float = Field(
        1.0, ge=MIN_PIXEL_KM, le=MAX_PIXEL_KM, description="Side of a pixel, in km."
    )

    @field_validator("projection", mode="before")
    @classmethod
    def _read_projection(cls, value: Any) -> str | None:
        return None if value is None else grid_name(value)


def grid_name(value: object) -> str:
    """A grid's name or ``EPSG:<code>`` in its standard form, from any usual spelling."""
    text = re.sub(r"[\s_]+", "-", str(value).strip().lower())
    if code := re.fullmatch(r"(?:epsg[:-]*)?([0-9]{1,9})", text):
        return f"EPSG:{int(code[1])}"
    if text not in _GRID_NAMES:
        hint = suggestion(text, _GRID_NAMES)
        raise ValueError(f"{value!r} is neither a code such as EPSG:3413 nor a grid's name; {hint}")
    return text


class Placement(Settings):
    """The tables of a scene file that say where and when."""

    name: str = Field("scene", description="The name that reports and messages use.")
    region: Region | None = Field(None, description="A rectangle to map in each pass.")
    swath: Swath | None = Field(None, description="The full swath, in place of a region.")
    overpass: Overpass = Field(Overpass(), description="How the orbit passes.")
    orbit: OrbitSettings = Field(OrbitSettings(), description="The orbit and the date.")
    grid: GridSettings = Field(GridSettings(), description="The map's projection and pixels.")

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.region and self.swath:
            raise ValueError("has both [region] and [swath]; keep one")
        if not (self.region or self.swath):
            raise ValueError("region: is missing; add a [region] table, or a [swath] table")
        other = "[swath]" if self.swath else self.orbit.track_key
        if self.overpass.cross_track_km is not None and other:
            raise ValueError(f"overpass.cross_track_km: {other} sets the track; remove one of them")
        if self.swath and self.overpass.days is not None:
            raise ValueError(
                "overpass.days: is for a [region]; a [swath] lasts for its duration_s or orbits"
            )
        if self.swath and self.swath.start_lon is not None and self.orbit.node_local_time:
            raise ValueError(
                "swath.start_lon: orbit.node_local_time sets the longitude; remove one of them"
            )
        if self.swath and self.orbit.tle:
            for key, value in (
                ("swath.start_lat", self.swath.start_lat),
                ("swath.start_lon", self.swath.start_lon),
                ("overpass.direction", self.overpass.direction),
            ):
                if value is not None:
                    raise ValueError(f"{key}: orbit.tle and orbit.start set the start; remove it")
        return self
