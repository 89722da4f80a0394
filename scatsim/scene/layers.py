"""The settings of each kind of layer, which are the keys of a scene's ``[[layer]]`` tables.

To add a kind, write its class here, name it in ``AnyLayer``, and give it a painter in ``painters``.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from scatsim.backscatter.choice import WindModelField
from scatsim.files.settings import Settings, suggestion
from scatsim.rasters.settings import PATH_DESCRIPTION, TABLE, Sigma0File, Source, WindFile

Sigma0Db = Annotated[float, Field(ge=-100, le=50)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Over = Literal["land", "sea", "all"]
Classes = Annotated[tuple[tuple[int, Sigma0Db], ...], *TABLE]

_OVER = "The side of the coastline that the layer covers. A scene without one is all sea."
_SEED = "The seed of the pattern. The run's seed changes only fading and noise."


class BaseLayer(Settings):
    """The keys that every layer has. The surface applies them, so a painter need not."""

    over: Over = Field("all", description=_OVER)
    polarization: Literal["VV", "HH"] | None = Field(
        None, description="Only beams of this polarisation see the layer. Others see beneath it."
    )
    slope_db_per_deg: float = Field(
        0.0, ge=-3, le=3, description="The change of σ⁰ with incidence, in dB per degree."
    )
    reference_incidence_deg: float | None = Field(
        None, ge=0, le=90, description="The incidence, in degrees, at which the slope adds nothing."
    )

    @model_validator(mode="after")
    def _slope_has_a_reference(self) -> Self:
        if self.slope_db_per_deg and self.reference_incidence_deg is None:
            raise ValueError(
                "slope_db_per_deg needs reference_incidence_deg, the incidence at which the layer "
                "has its own level; add it"
            )
        return self


class CentredLayer(BaseLayer):
    """The keys of a layer that is laid out about a place, by default the region's centre."""

    center_lat: float | None = Field(
        None,
        ge=-90,
        le=90,
        description="The latitude of its centre in degrees, if not the region's.",
    )
    center_lon: float | None = Field(
        None, ge=-180, le=360, description="The longitude of its centre, in degrees east."
    )

    @model_validator(mode="after")
    def _whole_centre(self) -> Self:
        if (self.center_lat is None) != (self.center_lon is None):
            raise ValueError("give both center_lat and center_lon, or neither")
        return self


class UniformLayer(BaseLayer):
    """One level of σ⁰ everywhere."""

    kind: Literal["uniform"] = Field(description="The kind of layer.")
    sigma0_db: Sigma0Db = Field(description="The level, in dB.")


class TextureLayer(BaseLayer):
    """Log-normal variation at scales from 1 to about 30 features. It repeats after 256 features."""

    kind: Literal["texture"] = Field(description="The kind of layer.")
    sigma0_db: Sigma0Db = Field(description="The mean of linear σ⁰, in dB.")
    spread_db: float = Field(2.0, ge=0, le=10, description="The standard deviation, in dB.")
    feature_km: float = Field(2.0, ge=0.5, le=1000, description="The finest feature, in km.")
    seed: Seed = Field(0, description=_SEED)


class FloesLayer(BaseLayer):
    """Polygons of ice, each with its own level, between leads. It repeats after 128 floes."""

    kind: Literal["floes"] = Field(description="The kind of layer.")
    sigma0_db: Sigma0Db = Field(-11.0, description="The mean of the floes' linear σ⁰, in dB.")
    spread_db: float = Field(2.5, ge=0, le=10, description="The spread among floes, in dB rms.")
    lead_db: Sigma0Db = Field(-23.0, description="The σ⁰ of the water between floes, in dB.")
    floe_km: float = Field(15.0, ge=1, le=1000, description="The mean spacing of floes, in km.")
    lead_km: float = Field(1.5, ge=0.1, le=100, description="The mean width of a lead, in km.")
    seed: Seed = Field(0, description=_SEED)


class BarsLayer(CentredLayer):
    """Equal bright and dark bars, with a bright one centred on the layer's middle."""

    kind: Literal["bars"] = Field(description="The kind of layer.")
    period_km: float = Field(ge=0.05, le=5000, description="The width of two bars, in km.")
    orientation_deg: float = Field(
        0.0, ge=-360, le=360, description="The bearing that the bars run along, in degrees."
    )
    bright_db: Sigma0Db = Field(-8.0, description="The σ⁰ of the bright bars, in dB.")
    dark_db: Sigma0Db = Field(-18.0, description="The σ⁰ of the dark bars, in dB.")
    profile: Literal["square", "sine"] = Field(
        "square", description="Sharp edges, or a sinusoid in linear σ⁰."
    )
    east_km: float = Field(0.0, ge=-5000, le=5000, description="Moves the middle east, in km.")
    north_km: float = Field(0.0, ge=-5000, le=5000, description="Moves the middle north, in km.")
    width_km: float | None = Field(
        None, gt=0, le=10_000, description="The extent from west to east in km, if it has an end."
    )
    height_km: float | None = Field(
        None, gt=0, le=10_000, description="The extent from south to north in km, if it has an end."
    )


class RasterLayer(BaseLayer, Sigma0File):
    """σ⁰ from a file or an array: in dB, linear, or as a map of classes."""

    kind: Literal["raster"] = Field(description="The kind of layer.")
    path: Source = Field(description=PATH_DESCRIPTION)
    classes: Classes = Field(
        (), description="The σ⁰ in dB of each class, as in `{ 1 = -10, 2 = -20 }`. Others are gaps."
    )
    interpolation: Literal["nearest", "linear"] = Field(
        "nearest", description="Whether pixels are flat, or bilinear in linear σ⁰."
    )
    average_m: float = Field(
        240.0, ge=0, le=100_000, description="Finer pixels are averaged to this width, in m."
    )

    @model_validator(mode="after")
    def _classes_have_no_units(self) -> Self:
        if self.classes and self.units == "linear":
            raise ValueError("the levels in classes are in dB; remove units")
        return self


class WindModelSettings(BaseLayer):
    """The keys that say how a wind becomes σ⁰: by default, by the model for the radar's band."""

    over: Over = Field("sea", description=_OVER)
    model: WindModelField | None = Field(
        None,
        description="A built-in model or a netCDF table; in Python, a DataArray or a function.",
    )
    table_vv: str | None = Field(None, description="A wind model for VV, as a KNMI table file.")
    table_hh: str | None = Field(None, description="A wind model for HH, as a KNMI table file.")

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.model and (self.table_vv or self.table_hh):
            raise ValueError("give either model, or table_vv and table_hh; remove one")
        return self


class WindLayer(WindModelSettings, WindFile):
    """A sea under a steady wind, or under the wind of a file."""

    kind: Literal["wind"] = Field(description="The kind of layer.")
    speed_m_s: float | None = Field(
        None, ge=0, le=150, description="The speed of a steady wind at 10 m, in m/s."
    )
    from_direction_deg: float | None = Field(
        None, ge=-360, le=360, description="The bearing that a steady wind comes from, in degrees."
    )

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
    """A sea under a cyclone with Holland's profile, which turns anticlockwise in the north."""

    kind: Literal["cyclone"] = Field(description="The kind of layer.")
    max_speed_m_s: float = Field(20.0, gt=0, le=150, description="The peak wind, in m/s.")
    radius_km: float = Field(30.0, ge=2, le=1000, description="The radius of the peak, in km.")
    eye_speed_m_s: float = Field(3.0, ge=0, le=150, description="The wind in the eye, in m/s.")
    inflow_deg: float = Field(
        20.0, ge=0, le=90, description="How far the wind turns towards the centre, in degrees."
    )

    @model_validator(mode="after")
    def _calm_eye(self) -> Self:
        if self.eye_speed_m_s > self.max_speed_m_s:
            raise ValueError("eye_speed_m_s is above max_speed_m_s; lower it")
        return self


AnyLayer = (
    UniformLayer | TextureLayer | BarsLayer | FloesLayer | RasterLayer | WindLayer | CycloneLayer
)
KINDS: dict[str, type[BaseLayer]] = {
    get_args(layer.model_fields["kind"].annotation)[0]: layer for layer in get_args(AnyLayer)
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
        raise ValueError(f"{found} set kind to one of {', '.join(KINDS)}")
    kind = str(table["kind"]).strip().lower()
    if kind not in KINDS:
        raise ValueError(f"unknown kind {table['kind']!r}; {suggestion(kind, list(KINDS))}")
    return KINDS[kind].model_validate(table)


Layer = Annotated[AnyLayer, Field(discriminator="kind"), BeforeValidator(_by_kind)]
