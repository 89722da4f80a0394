"""The settings of a scene's layers and of its coastline."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scatsim.files.settings import Settings, suggestion
from scatsim.rasters.settings import TABLE, Sigma0File, Source, WindFile

Sigma0Db = Annotated[float, Field(ge=-100, le=50)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Over = Literal["land", "sea", "all"]


Classes = Annotated[tuple[tuple[int, Sigma0Db], ...], *TABLE]


class _Layer(Settings):
    over: Over = "all"
    polarization: Literal["VV", "HH"] | None = None
    slope_db_per_deg: float = Field(0.0, ge=-3, le=3)
    reference_incidence_deg: float | None = Field(None, ge=0, le=90)

    @model_validator(mode="after")
    def _slope_has_a_pivot(self) -> Self:
        if self.slope_db_per_deg and self.reference_incidence_deg is None:
            raise ValueError(
                "slope_db_per_deg needs reference_incidence_deg, the incidence at which the layer "
                "has its own level; add it"
            )
        return self


class UniformLayer(_Layer):
    kind: Literal["uniform"]
    sigma0_db: Sigma0Db


class TextureLayer(_Layer):
    """Log-normal variation about a linear mean."""

    kind: Literal["texture"]
    sigma0_db: Sigma0Db
    spread_db: float = Field(2.0, ge=0, le=10)
    feature_km: float = Field(2.0, ge=0.5, le=1000)
    seed: Seed = 0


class FloesLayer(_Layer):
    """Ice floes, each with its own level, between leads."""

    kind: Literal["floes"]
    sigma0_db: Sigma0Db = -11.0
    spread_db: float = Field(2.5, ge=0, le=10)
    lead_db: Sigma0Db = -23.0
    floe_km: float = Field(15.0, ge=1, le=1000)
    lead_km: float = Field(1.5, ge=0.1, le=100)
    seed: Seed = 0


class CentredLayer(_Layer):
    """A layer that is laid out about a place: by default the region's centre."""

    center_lat: float | None = Field(None, ge=-90, le=90)
    center_lon: float | None = Field(None, ge=-180, le=360)

    @model_validator(mode="after")
    def _whole_centre(self) -> Self:
        if (self.center_lat is None) != (self.center_lon is None):
            raise ValueError("give both center_lat and center_lon, or neither")
        return self


class BarsLayer(CentredLayer):
    """Equal bright and dark bars, with a bright one centred on the layer's middle."""

    kind: Literal["bars"]
    period_km: float = Field(ge=0.05, le=5000)
    orientation_deg: float = Field(0.0, ge=-360, le=360)
    bright_db: Sigma0Db = -8.0
    dark_db: Sigma0Db = -18.0
    profile: Literal["square", "sine"] = "square"
    east_km: float = Field(0.0, ge=-5000, le=5000)
    north_km: float = Field(0.0, ge=-5000, le=5000)
    width_km: float | None = Field(None, gt=0, le=10_000)
    height_km: float | None = Field(None, gt=0, le=10_000)


class RasterLayer(_Layer, Sigma0File):
    kind: Literal["raster"]
    path: Source
    classes: Classes = ()
    interpolation: Literal["nearest", "linear"] = "nearest"
    average_m: float = Field(240.0, ge=0, le=100_000)

    @model_validator(mode="after")
    def _classes_have_no_units(self) -> Self:
        if self.classes and self.units == "linear":
            raise ValueError("the levels in classes are in dB; remove units")
        return self


class WindModelSettings(_Layer):
    """How a wind becomes σ⁰: by default, the built-in model for the instrument's band."""

    over: Over = "sea"
    model: Literal["nscat-4ds", "nscat-1", "cmod5n", "aquarius"] | None = None
    table_vv: str | None = None
    table_hh: str | None = None

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.model and (self.table_vv or self.table_hh):
            raise ValueError("give either model, or table_vv and table_hh; remove one")
        return self


class WindLayer(WindModelSettings, WindFile):
    kind: Literal["wind"]
    speed_m_s: float | None = Field(None, ge=0, le=150)
    from_direction_deg: float | None = Field(None, ge=-360, le=360)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        steady = [self.speed_m_s is not None, self.from_direction_deg is not None]
        if any(steady) if self.path else not all(steady):
            raise ValueError("give either path, or speed_m_s with from_direction_deg")
        for key in () if self.path else WindFile.model_fields:
            if getattr(self, key) not in (None, ()):
                raise ValueError(f"{key} describes a wind file; remove it, or give path")
        return self


class CycloneLayer(WindModelSettings, CentredLayer):
    kind: Literal["cyclone"]
    max_speed_m_s: float = Field(20.0, gt=0, le=150)
    radius_km: float = Field(30.0, ge=2, le=1000)
    eye_speed_m_s: float = Field(3.0, ge=0, le=150)
    inflow_deg: float = Field(20.0, ge=0, le=90)

    @model_validator(mode="after")
    def _calm_eye(self) -> Self:
        if self.eye_speed_m_s > self.max_speed_m_s:
            raise ValueError("eye_speed_m_s is above max_speed_m_s; lower it")
        return self


_KINDS: dict[str, type[Settings]] = {
    "uniform": UniformLayer,
    "texture": TextureLayer,
    "bars": BarsLayer,
    "floes": FloesLayer,
    "raster": RasterLayer,
    "wind": WindLayer,
    "cyclone": CycloneLayer,
}


def _by_kind(table: Any) -> Any:
    """Check a layer as its own kind alone, so that messages name plain keys."""
    if isinstance(table, Settings):
        return table
    if not isinstance(table, Mapping):
        raise ValueError("needs a table; begin each layer with [[layer]]")
    if "kind" not in table:
        near = [key for key in table if suggestion(str(key), ["kind"]).startswith("did")]
        found = f"unknown key {near[0]!r}; did you mean 'kind'?" if near else "kind is missing;"
        raise ValueError(f"{found} set kind to one of {', '.join(_KINDS)}")
    kind = str(table["kind"]).strip().lower()
    if kind not in _KINDS:
        raise ValueError(f"unknown kind {table['kind']!r}; {suggestion(kind, list(_KINDS))}")
    return _KINDS[kind].model_validate(table)


Layer = Annotated[
    UniformLayer | TextureLayer | BarsLayer | FloesLayer | RasterLayer | WindLayer | CycloneLayer,
    Field(discriminator="kind"),
    BeforeValidator(_by_kind),
]
