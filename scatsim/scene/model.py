"""A scene's settings."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from scatsim.files.settings import Settings
from scatsim.rasters.settings import Coastline
from scatsim.scene.air import Atmosphere
from scatsim.scene.layers import CentredLayer, Layer, WindModelSettings
from scatsim.scene.placement import Placement

MAX_LAYERS = 256
MAX_TARGETS = 100_000
PATH_KEYS = ("path", "table_vv", "table_hh", "rain_path")


class Target(Settings):
    """A point scatterer that does not fade."""

    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=360)
    rcs_dbsm: float = Field(ge=-50, le=150)


class Scene(Placement):
    """A scene file. Get one from ``load_scene``; its fields are the file's keys."""

    description: str = ""
    coastline: Coastline | None = None
    atmosphere: Atmosphere | None = None
    layer: tuple[Layer, ...] = ()
    target: tuple[Target, ...] = ()

    @field_validator("layer", "target", mode="before")
    @classmethod
    def _short_list(cls, tables: Any, info: Any) -> Any:
        limit = MAX_LAYERS if info.field_name == "layer" else MAX_TARGETS
        if not isinstance(tables, list | tuple):
            raise ValueError(f"needs double brackets; begin each with [[{info.field_name}]]")
        if len(tables) > limit:
            raise ValueError(f"{len(tables):,} is over the limit of {limit:,}; use a raster layer")
        return tables

    @model_validator(mode="after")
    def _layers_have_a_place(self) -> Self:
        for number, layer in enumerate(self.layer, 1):
            default = "sea" if isinstance(layer, WindModelSettings) else "all"
            if self.coastline is None and layer.over not in (default, "all"):
                raise ValueError(
                    f"layer[{number}].over: needs a coastline; add a [coastline] table"
                )
            if isinstance(layer, CentredLayer) and layer.center_lat is None and not self.region:
                raise ValueError(
                    f"layer[{number}]: the scene has no [region] to centre it on; "
                    "add center_lat and center_lon"
                )
        return self


def input_files(scene: Scene) -> list[Path]:
    """The files that a scene's layers, coastline and rain read, each once."""
    tables = (scene.coastline, scene.atmosphere, *scene.layer)
    paths = (getattr(table, key, None) for table in tables for key in PATH_KEYS)
    return [Path(path) for path in dict.fromkeys(paths) if isinstance(path, str)]
