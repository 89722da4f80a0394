"""Checking a scene before a run, by sampling it at sparse points, or probes, over the map."""

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.grid import Grid, TrackGrid, pixel_size_m
from scatsim.geometry.orbit import utc_s
from scatsim.geometry.view import GroundView
from scatsim.instrument.model import Beam, Instrument
from scatsim.rasters.advice import key_prefix, naming, spelled
from scatsim.rasters.ancillary import open_heights
from scatsim.rasters.band import percent
from scatsim.rasters.coastline import LandMask
from scatsim.rasters.series import PASS_SLACK_S, TimeSpan
from scatsim.rasters.winds import FileWind
from scatsim.scene.air import HEAVIEST_MM_H, Air
from scatsim.scene.layers import Layer
from scatsim.scene.model import Scene
from scatsim.scene.painters import Painter, RasterSigma0
from scatsim.scene.placement import Acquisition
from scatsim.scene.surface import Surface, open_surface
from scatsim.scene.wind import Sea

# The square root of the number of probes. Each one on a swath may cost the reading of a tile.
_REGION_PROBES = 160
_SWATH_PROBES = 48
_LARGEST_PROBED = 1000  # Pixels a side. On a larger map the probes may miss a small raster.
_FASTEST_M_S = 150
_TERRAIN_KEYS = "errors.terrain."


def pass_span_s(scene: Scene, acquisition: Acquisition) -> TimeSpan:
    """When a pass begins and ends, in UTC seconds since 1970.

    For a region both are the closest approach, and for a swath they are the ends of its track.
    The radar also looks for a few minutes before and after, to see that ground fore and aft.
    """
    grid, first_s, last_s = acquisition.grid, acquisition.start_s, acquisition.stop_s
    if scene.region:
        first_s = last_s = (first_s + last_s) / 2
    elif isinstance(grid, TrackGrid):
        first_s, last_s = 0.0, grid.duration_s
    epoch_s = utc_s(acquisition.orbit.epoch)
    return epoch_s + first_s, epoch_s + last_s


def dated_span_s(scene: Scene, acquisition: Acquisition) -> TimeSpan | None:
    """The ``pass_span_s`` of a scene whose orbit has a date, and otherwise None."""
    return pass_span_s(scene, acquisition) if scene.orbit.start or scene.orbit.tle else None


def layer_coverage(
    scene: Scene, instrument: Instrument, grid: Grid, span_s: TimeSpan | None = None
) -> list[dict[str, Any]]:
    """Estimate how much of the map each layer covers, at the middle of a dated pass.

    Returns
    -------
    list of dict
        For each layer: its number ``layer`` from 1, its ``kind``, its ``file`` name or None, the
        share of the map that it has data on (``covered``), and the share on which no later layer
        hides it in at least one of the instrument's polarisations (``visible``).
    """
    surface = open_surface(scene)
    masks = _has_data(scene, surface, _probes(scene, instrument, grid, span_s), instrument)
    report = []
    for number, (layer, mask) in enumerate(zip(scene.layer, masks, strict=True), 1):
        path = getattr(layer, "path", None)
        report.append(
            {
                "layer": number,
                "kind": layer.kind,
                "file": path and Path(str(path)).name,
                "covered": float(mask.any(axis=0).mean()),
                "visible": float((mask & ~masks[number:].any(axis=0)).any(axis=0).mean()),
            }
        )
    return report


def has_dark_edges(
    scene: Scene, instrument: Instrument, grid: Grid, reach_m: float, span_s: TimeSpan | None = None
) -> bool:
    """Tell whether a scene with files leaves ground unpainted, on the map or within a reach."""
    if not any(getattr(layer, "path", None) for layer in scene.layer):
        return False
    margin = reach_m / pixel_size_m(grid) if scene.region else 0
    view = _probes(scene, instrument, grid, span_s, margin)
    return not _has_data(scene, open_surface(scene), view, instrument).any(axis=0).all()


def check_scene(
    scene: Scene, instrument: Instrument, grid: Grid, span_s: TimeSpan | None = None
) -> None:
    """Raise the InputErrors that a run would meet, and give its warnings, as workers give none.

    ``span_s`` is the result of ``dated_span_s``.
    """
    surface, view = open_surface(scene), _probes(scene, instrument, grid, span_s)
    messages = check_dates(scene, span_s)
    finely_probed = max(grid.rows, grid.columns) <= _LARGEST_PROBED
    masks = np.logical_or.reduce(_has_data(scene, surface, view, instrument), axis=1)
    all_dark = finely_probed and not (masks.any() or scene.target)
    parts = {
        _label(f"layer[{number}]", layer): _layer_warnings(
            layer, painter, instrument, view, mask, all_dark
        )
        for number, (layer, painter, mask) in enumerate(
            zip(scene.layer, surface.painters, masks, strict=True), 1
        )
    }
    if surface.coastline and scene.coastline and scene.coastline.path:
        parts[_label("coastline", scene.coastline)] = _mask_warnings(surface.coastline, view)
    if surface.air:
        parts["atmosphere"] = _air_warnings(surface.air, instrument, view, finely_probed)
    if sea := surface.moving_sea:
        of_waves = sea.wave_warnings(instrument) if surface.has_wind else ()
        of_file = sea.file_warnings(view, surface.is_sea(view))
        parts[_label("current", scene.current)] = itertools.chain(of_file, of_waves)
    for label, found in parts.items():
        with naming(f"{scene.name}: {label}"):
            messages += [f"{scene.name}: {label}: {message}" for message in found]
    if instrument.errors.terrain.path:
        with naming("errors.terrain"), key_prefix(_TERRAIN_KEYS):
            messages += [
                f"errors.terrain: {message}"
                for message in _terrain_warnings(instrument, view, finely_probed)
            ]
    for message in dict.fromkeys(messages):
        warnings.warn(message, ScatsimWarning, stacklevel=2)


def check_dates(scene: Scene, span_s: TimeSpan | None, slack_s: float = PASS_SLACK_S) -> list[str]:
    """Refuse a pass that a raster cannot follow, and return the warnings about rasters' dates."""
    messages = []
    for name, series in open_surface(scene).series.items():
        label = f"{scene.name}: {name}: {series.label}"
        with naming(label), key_prefix("rain_") if name == "atmosphere" else nullcontext():
            messages += [f"{label}: {message}" for message in series.check(span_s, slack_s)]
    return messages


def describe_files(scene: Scene, instrument: Instrument | None = None) -> list[str]:
    """Return one line for each raster of a scene, and for the instrument's terrain.

    A line gives the variable, its units, valid time and height, what placed it, and the share of
    its values that was dropped.
    """
    surface = open_surface(scene)
    fields: dict[str, object] = {
        f"layer[{number}]": painter.wind if isinstance(painter, Sea) else painter
        for number, painter in enumerate(surface.painters, 1)
    }
    fields |= {"coastline": surface.coastline, "rain": surface.air and surface.air.rain}
    fields["current"] = surface.moving_sea and surface.moving_sea.file
    if instrument and instrument.errors.terrain.path:
        fields["terrain"] = open_heights(instrument.errors.terrain)
    lines = {role: getattr(field, "description", "") for role, field in fields.items()}
    return [f"{role}: {line}" for role, line in lines.items() if line]


def _label(name: str, table: object) -> str:
    return f"{name}: {path}" if (path := getattr(table, "path", None)) else name


def _probes(
    scene: Scene, instrument: Instrument, grid: Grid, span_s: TimeSpan | None, margin: float = 0
) -> GroundView:
    """Spread probes over the map and ``margin`` pixels beyond it.

    They lie on a Fibonacci lattice, which no regular pattern on the map can hide from. They are
    all seen at the middle of the pass, so that only two steps of a dated raster are read.
    """
    count = (_REGION_PROBES if scene.region else _SWATH_PROBES) ** 2
    steps = np.arange(count) + 0.5
    column = steps * (math.sqrt(5) - 1) / 2 % 1 * (grid.columns + 2 * margin) - margin
    row = steps / count * (grid.rows + 2 * margin) - margin
    with np.errstate(invalid="ignore"):
        points_m = grid.ground(column, row)
    view = GroundView.of_points(points_m[None, np.isfinite(points_m).all(axis=-1)])
    time_s = sum(span_s) / 2 if span_s else None
    return replace(view, frequency_hz=instrument.carrier_hz, time_s=time_s)


def _has_data(
    scene: Scene, surface: Surface, view: GroundView, instrument: Instrument
) -> np.ndarray:
    """Mark where each layer has data, as (layer, polarisation, probe)."""
    polarizations = sorted({beam.polarization for beam in instrument.beams})
    sigma0 = np.full((len(scene.layer), len(polarizations), view.shape[1]), np.nan, np.float32)
    for column, polarization in enumerate(polarizations):
        seen = replace(view, polarization=polarization)
        for index, where in enumerate(surface.domains(seen)):
            if scene.layer[index].polarization in (None, polarization):
                with naming(f"{scene.name}: layer[{index + 1}]"):
                    surface.painters[index].paint(seen, where, sigma0[index, column])
    return ~np.isnan(sigma0)


def _off_the_map(refused: bool) -> str:
    """Return the warning for a raster that misses the map, or raise it if it is ``refused``."""
    missed = f"has no data on the map; check the region's place, and the file's {spelled('crs')}"
    if refused:
        raise InputError(missed)
    return missed


def _layer_warnings(
    layer: Layer,
    painter: Painter,
    instrument: Instrument,
    view: GroundView,
    mask: np.ndarray,
    all_dark: bool,
) -> Iterator[str]:
    beams = [beam for beam in instrument.beams if layer.polarization in (None, beam.polarization)]
    if not beams:
        if all_dark:
            yield f"is confined to {layer.polarization}, which no beam has, and the ground is dark"
    elif getattr(layer, "path", None) and not mask.any():
        yield _off_the_map(all_dark)
    elif isinstance(painter, RasterSigma0):
        sigma0 = painter.field.sample(view).ravel()[mask]
        yield from painter.notes
        yield from painter.series.doubts(sigma0)
        if (negative := (sigma0 < 0).mean()) > 0:
            yield f"{percent(negative)} of its values on the map are negative, and count as zero"
    elif isinstance(painter, Sea):
        yield from painter.wind.notes if isinstance(painter.wind, FileWind) else ()
        speed_m_s = painter.wind.speed_and_direction(view)[0].ravel()[mask]
        yield from _wind_warnings(painter, instrument, beams, speed_m_s)


def _mask_warnings(mask: LandMask, view: GroundView) -> Iterator[str]:
    yield from mask.notes
    if np.isnan(mask.fraction.sample(view)).all():
        yield f"{_off_the_map(False)}, or else it is all sea"


def _air_warnings(
    air: Air, instrument: Instrument, view: GroundView, finely_probed: bool
) -> Iterator[str]:
    settings = air.settings
    if air.rain:
        yield from (f"{settings.rain_path}: {note}" for note in air.rain.notes)
        rates = air.rain.field.sample(view)
        with naming(str(settings.rain_path)), key_prefix("rain_"):
            missed = _off_the_map(finely_probed) if np.isnan(rates).all() else None
            if (rates > HEAVIEST_MM_H).any():
                raise InputError(
                    f"has rain of {np.nanmax(rates):.0f} mm/h; set {spelled('nodata')} to its fill "
                    f"value, or correct {spelled('units')}"
                )
        yield from [f"{settings.rain_path}: {missed}"] if missed else ()
    yield from air.warnings(instrument.carrier_hz)


def _terrain_warnings(
    instrument: Instrument, view: GroundView, finely_probed: bool
) -> Iterator[str]:
    heights = open_heights(instrument.errors.terrain)
    messages = [*heights.notes]
    if np.isnan(heights.sample(view)).all():
        with naming(heights.label):
            messages.append(_off_the_map(finely_probed))
    return (f"{heights.label}: {message}" for message in messages)


def _wind_warnings(
    sea: Sea, instrument: Instrument, beams: list[Beam], speed_m_s: np.ndarray
) -> Iterator[str]:
    fastest_m_s = speed_m_s.max(initial=0)
    if fastest_m_s > 1.001 * _FASTEST_M_S:
        raise InputError(
            f"has a wind of {fastest_m_s:.0f} m/s; set {spelled('nodata')} to its fill value, "
            f"or correct {spelled('units')}"
        )
    for beam in beams:
        model = sea.model(beam.polarization, instrument.carrier_hz)
        if message := sea.choice.band_warning(beam.polarization, instrument.carrier_hz):
            yield message
        if (beyond := speed_m_s > 1.0001 * model.top_speed_m_s).any():
            yield (
                f"{percent(beyond.mean())} of the wind on the map is above the "
                f"{model.top_speed_m_s:g} m/s to which {model.name} holds, reaching "
                f"{fastest_m_s:.1f} m/s; it is clamped"
            )
        incidence_deg = math.degrees(beam.sight.incidence_rad)
        first, last = model.incidence_deg[[0, -1]]
        if not first - 0.01 <= incidence_deg <= last + 0.01:
            yield (
                f"an incidence of {incidence_deg:.1f}° is outside the {first:g}° to {last:g}° in "
                f"which {model.name} holds for {beam.polarization}; it is clamped"
            )
