"""The commands that turn σ⁰ into wind, and radial velocities into currents."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options as o
from pipelines.cli.raster_flags import WIND_KEYS, reading
from pipelines.run.options import EXECUTION_OPTIONS
from scatsim.exceptions import InputError

_FIELD_KEYS = ("variable", "units", "time", "select", "crs", "nodata")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_Coastline = Annotated[
    str | None,
    _option("FILE", "A land mask, global or none. By default the map's scene's, or else global."),
]


@reading("The ice file", _FIELD_KEYS, prefix="ice_")
@reading("The rain file", _FIELD_KEYS, prefix="rain_")
@reading("When the background is a wind file", WIND_KEYS)
@o.taking(EXECUTION_OPTIONS)
def winds(
    views: Annotated[
        Path, typer.Argument(metavar="VIEWS.nc", help="A scatsim map, or measured views.")
    ],
    out: Annotated[Path, _option("WINDS.nc", "The winds to write.")],
    background: Annotated[
        str | None, _option("FILE", "A wind file or a scene, to help choose among the ambiguities.")
    ] = None,
    model: Annotated[
        str | None,
        _option(
            "NAME",
            "nscat-4ds, nscat-1, cmod5n, aquarius or a netCDF table. By default the band's model.",
        ),
    ] = None,
    table_vv: Annotated[
        str | None, _option("FILE", "A KNMI table for VV, instead of a model.")
    ] = None,
    table_hh: Annotated[str | None, _option("FILE", "A KNMI table for HH.")] = None,
    coastline: _Coastline = None,
    rain: Annotated[str | None, _option("FILE", "Rain rates, from which to flag rain.")] = None,
    ice: Annotated[
        str | None, _option("FILE", "Sea ice concentration, from which to flag ice.")
    ] = None,
    model_error_db: Annotated[
        float | None,
        _option(
            "DB",
            "The model error that the flag poor_fit allows for. By default 0.5 dB for measured "
            "views, and 0 for a scatsim map.",
        ),
    ] = None,
    *,
    options: dict[str, Any],
    raster_options: dict[str, Any],
    rain_options: dict[str, Any],
    ice_options: dict[str, Any],
) -> None:
    """Retrieve winds from a σ⁰ map, or from measured views."""
    from pipelines.api.winds import retrieve_winds

    with retrieve_winds(
        views,
        out=out,
        background=_with_keys("background", background, raster_options, prefix=""),
        model=model,
        table_vv=table_vv,
        table_hh=table_hh,
        coastline=coastline,
        rain=_with_keys("rain", rain, rain_options, prefix="rain-"),
        ice=_with_keys("ice", ice, ice_options, prefix="ice-"),
        model_error_db=model_error_db,
        **options,
    ) as found:
        for line in found.attrs.get("input_files", "").splitlines():
            print(f"Read {line}")
        allowance = f"{found.attrs['model_error_db']:g} dB allowed for its error"
        print(f"Model: {found.attrs['model']}, with {allowance}")
        print(f"Background: {found.attrs['background']}")
        if found.attrs["background"] == "none":
            print("Without --background, a whole patch can take a wrong direction, unflagged.")
        for name in ("rain", "ice"):
            if found.attrs[name] == "none":
                print(f"Without --{name}, winds are not flagged for {name}.")
        cells = " × ".join(str(size) for size in reversed(found["wind_speed"].shape))
        print(f"Wrote {out}: {cells} cells")


@reading("When the winds are a wind file", WIND_KEYS)
@o.taking(EXECUTION_OPTIONS)
def currents(
    views: Annotated[
        Path,
        typer.Argument(metavar="VIEWS.nc", help="A map with radial velocities, or measured views."),
    ],
    out: Annotated[Path, _option("CURRENTS.nc", "The currents to write.")],
    winds: Annotated[
        str | None,
        _option("FILE", "Retrieved winds, a wind file or a scene, by which waves are taken out."),
    ] = None,
    wave_doppler: Annotated[
        str | None,
        _option("NAME", "kadop or none. By default kadop, unless the map's scene has no waves."),
    ] = None,
    wind_error_m_s: Annotated[
        float | None,
        _option(
            "M/S",
            "The error of each of the wind's components. By default a retrieved wind's own, and 0 "
            "for any other.",
        ),
    ] = None,
    coastline: _Coastline = None,
    *,
    options: dict[str, Any],
    raster_options: dict[str, Any],
) -> None:
    """Retrieve surface currents from a map's radial velocities, or from measured views."""
    from pipelines.api.currents import retrieve_currents

    with retrieve_currents(
        views,
        out=out,
        winds=_with_keys("winds", winds, raster_options, prefix=""),
        wave_doppler=wave_doppler,
        wind_error_m_s=wind_error_m_s,
        coastline=coastline,
        **options,
    ) as found:
        o.print_input_files(found.attrs)
        print(f"Waves: {found.attrs['wave_doppler']}\nWind: {found.attrs['wind']}")
        cells = " × ".join(str(size) for size in reversed(found["eastward_current"].shape))
        print(f"Wrote {out}: {cells} cells")


def _with_keys(name: str, path: str | None, keys: dict[str, Any], prefix: str) -> Any:
    """A file's path alone, or together with the keys that say how to read it."""
    if keys and path is None:
        flag = prefix + next(iter(keys)).replace("_", "-")
        raise InputError(f"--{flag}: describes the {name}; add --{name} FILE")
    return {"path": path, **keys} if keys else path
