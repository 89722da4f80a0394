"""A scene's settings, which are the tables and keys of a scene file."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from scatsim.files.settings import Settings
from scatsim.rasters.settings import Coastline, SourceList, source_paths
from scatsim.scene.air import Atmosphere
from scatsim.scene.current import Current
from scatsim.scene.layers import CentredLayer, Layer, WindModelSettings
from scatsim.scene.placement import Placement

MAX_LAYERS = 256
MAX_TARGETS = 100_000
PATH_KEYS = ("path", "table_vv", "table_hh", "rain_path", "v_path")


class Target(Settings):
    """A point scatterer that does not fade, and is the same from every direction."""

    lat: float = Field(ge=-90, le=90, description="Its latitude, in degrees.")
    lon: float = Field(ge=-180, le=360, description="Its longitude, in degrees east.")
    rcs_dbsm: float = Field(ge=-50, le=150, description="Its radar cross-section, in dB over 1 m².")


class Scene(Placement):
    """What the radar looks at, and where and when it does so.

    Get one from ``load_scene``. Its fields are the keys of a scene file, and cannot be changed.

    Examples
    --------
    >>> import scatsim
    >>> scene = scatsim.load_scene("uniform")
    >>> scene.layer[0].kind, scene.layer[0].sigma0_db
    ('uniform', -15.0)
    """

    description: str = Field("", description="A line about the scene, for lists and reports.")
    coastline: Coastline | None = Field(
        None, description="What is land and what is sea. An empty table is the whole Earth's."
    )
    atmosphere: Atmosphere | None = Field(
        None, description="Gas and rain. Without this table there is no air."
    )
    current: Current | None = Field(
        None, description="The sea's current and waves. Without this table the sea is still."
    )
    layer: tuple[Layer, ...] = Field(
        (), description="The layers of σ⁰. Later ones cover earlier ones where they have data."
    )
    target: tuple[Target, ...] = Field((), description="The point targets.")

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


class GroundMask(Scene):
    """A scene whose σ⁰ is 1 wherever the ground is not open sea, and 0 elsewhere.

    That is land, and whatever is painted over the wind, such as ice. It serves to flag winds.
    """


def input_files(scene: Scene) -> list[Path]:
    """List the files that a scene's layers, wind models, coastline, rain and current read."""
    tables = (scene.coastline, scene.atmosphere, scene.current, *scene.layer)
    models = (getattr(layer, "model", None) for layer in scene.layer)
    paths = (getattr(table, key, None) for table in (*tables, *models) for key in PATH_KEYS)
    named = (path for path in paths if isinstance(path, str | Path | SourceList))
    return list(dict.fromkeys(file for path in named for file in source_paths(path)))
