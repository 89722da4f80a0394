"""A scene's settings."""

from typing import Literal

from pydantic import Field

from scatsim.settings import Settings


class Region(Settings):
    """A north-up rectangle on an equal-area projection about its centre."""

    center_lat: float = Field(ge=-90, le=90)
    center_lon: float = Field(ge=-180, le=360)
    width_km: float = Field(gt=0, le=5000)
    height_km: float = Field(gt=0, le=5000)


class Overpass(Settings):
    """How the orbit passes the region's centre."""

    cross_track_km: float | None = Field(None, ge=-5000, le=5000)
    direction: Literal["ascending", "descending"] = "ascending"


class Target(Settings):
    """A point scatterer that does not fade."""

    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=360)
    rcs_dbsm: float = Field(ge=-50, le=150)


class UniformLayer(Settings):
    kind: Literal["uniform"]
    sigma0_db: float = Field(ge=-100, le=50)


class Scene(Settings):
    """A scene file. Get one from ``load_scene``; its fields are the file's keys."""

    name: str = "scene"
    description: str = ""
    region: Region
    overpass: Overpass = Overpass()
    layer: tuple[UniformLayer, ...] = ()
    target: tuple[Target, ...] = Field((), max_length=100_000)
