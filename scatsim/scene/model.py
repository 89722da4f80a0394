"""A scene's settings."""

from typing import Literal

from pydantic import Field

from scatsim.scene.placement import Placement
from scatsim.settings import Settings


class Target(Settings):
    """A point scatterer that does not fade."""

    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=360)
    rcs_dbsm: float = Field(ge=-50, le=150)


class UniformLayer(Settings):
    kind: Literal["uniform"]
    sigma0_db: float = Field(ge=-100, le=50)


class Scene(Placement):
    """A scene file. Get one from ``load_scene``; its fields are the file's keys."""

    description: str = ""
    layer: tuple[UniformLayer, ...] = ()
    target: tuple[Target, ...] = Field((), max_length=100_000)
