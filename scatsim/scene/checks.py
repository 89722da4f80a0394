"""What can be learnt about a scene before a run, by sampling it sparsely over the map."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid
from scatsim.geometry.view import View
from scatsim.instrument.model import Instrument
from scatsim.scene.layers import RasterLayer, WindModelSettings
from scatsim.scene.model import Scene
from scatsim.scene.raster_layers import Backscatter
from scatsim.scene.surface import Surface, naming, open_surface
from scatsim.scene.wind import Sea

# Along each side of the map. Each probe of a swath may cost a raster's tile, so it gets fewer.
_REGION_PROBES = 160
_SWATH_PROBES = 48
_BRIGHTEST = 1e5  # 50 dB, the limit of sigma0_db.
_FASTEST_M_S = 150


def layer_coverage(scene: Scene, instrument: Instrument, grid: Grid) -> list[dict[str, Any]]:
    """For each layer: its number from 1, ``kind``, ``file`` (a name, or None), and two fractions.

    It has data on ``covered`` of the map, and on ``visible`` no later layer hides it.
    """
    surface = open_surface(scene)
    masks = _painted(scene, surface, _probes(scene, instrument, grid))
    report = []
    for number, (layer, mask) in enumerate(zip(scene.layer, masks, strict=True), 1):
        path = getattr(layer, "path", None)
        report.append(
            {
                "layer": number,
                "kind": layer.kind,
                "file": path and Path(path).name,
                "covered": float(mask.mean()),
                "visible": float((mask & ~masks[number:].any(axis=0)).mean()),
            }
        )
    return report


def check_scene(scene: Scene, instrument: Instrument, grid: Grid) -> None:
    """Raise the InputErrors that a run would meet, and give its warnings. Workers give none."""
    surface = open_surface(scene)
    if not any(isinstance(layer, RasterLayer | WindModelSettings) for layer in scene.layer):
        return
    view = _probes(scene, instrument, grid)
    masks = _painted(scene, surface, view)
    doubts: list[str] = []
    for index, (layer, painter) in enumerate(zip(scene.layer, surface.painters, strict=True)):
        label, path = f"{scene.name}: layer[{index + 1}]", getattr(layer, "path", None)
        found: list[str] = []
        with naming(f"{label}: {path}" if path else label):
            if path and not masks[index].any():
                missed = "has no data on the map; check the region's place, and the file's crs"
                if not (masks.any() or scene.target) and max(grid.rows, grid.columns) <= 1000:
                    raise InputError(missed)
                found.append(missed)
            elif isinstance(painter, Backscatter):
                found += _raster_doubts(painter, painter.field.sample(view).ravel()[masks[index]])
            elif isinstance(painter, Sea):
                speed_m_s = painter.wind.blowing(view)[0].ravel()[masks[index]]
                found += _wind_doubts(painter, instrument, speed_m_s)
        doubts += [f"{label}: {path}: {doubt}" if path else f"{label}: {doubt}" for doubt in found]
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, ScatsimWarning, stacklevel=2)


def _probes(scene: Scene, instrument: Instrument, grid: Grid) -> View:
    """A Fibonacci-like lattice, which no regular pattern on the map can hide from."""
    count = (_REGION_PROBES if scene.region else _SWATH_PROBES) ** 2
    steps = np.arange(count) + 0.5
    column, row = steps * (math.sqrt(5) - 1) / 2 % 1 * grid.columns, steps / count * grid.rows
    with np.errstate(invalid="ignore"):
        points_m = grid.ground(column, row)
    points_m = points_m[None, np.isfinite(points_m).all(axis=-1)]
    polarization = instrument.beams[0].polarization
    sight = -earth.surface_normal(points_m)
    return View(points_m, None, sight, polarization, instrument.carrier_hz)


def _painted(scene: Scene, surface: Surface, view: View) -> np.ndarray:
    """(layer, probe): where each layer has data."""
    sigma0 = np.full((len(scene.layer), view.shape[1]), np.nan, np.float32)
    for index, where in enumerate(surface.domains(view)):
        with naming(f"{scene.name}: layer[{index + 1}]"):
            surface.painters[index].paint(view, where, sigma0[index])
    return ~np.isnan(sigma0)


def _raster_doubts(raster: Backscatter, sigma0: np.ndarray) -> Iterator[str]:
    if raster.units == "linear" and np.median(sigma0) < -1:
        raise InputError(
            f"is read as linear, but its median is {np.median(sigma0):.3g}; "
            'set units to "dB" if it is in dB'
        )
    if sigma0.max() > _BRIGHTEST:
        raise InputError(
            f"has σ⁰ above 50 dB when read as {raster.units}; set nodata to its fill value, "
            "correct units, or calibrate it"
        )
    if raster.units == "dB" and 1 <= sigma0.min() <= np.median(sigma0) < 10**0.1:
        yield 'is read as dB, but lies mostly between 0 and 1; set units to "linear" if it is'
    if raster.units == "linear" and np.median(sigma0) > 10:
        yield f"has a median of {np.median(sigma0):.3g}; check that it is calibrated linear σ⁰"
    if (negative := (sigma0 < 0).mean()) > 0:
        yield f"{_share(negative)} of its values on the map are negative, and are taken as zero"


def _wind_doubts(sea: Sea, instrument: Instrument, speed_m_s: np.ndarray) -> Iterator[str]:
    fastest_m_s = speed_m_s.max(initial=0)
    if fastest_m_s > 1.001 * _FASTEST_M_S:
        raise InputError(
            f"has a wind of {fastest_m_s:.0f} m/s; set nodata to its fill value, or correct units"
        )
    for beam in instrument.beams:
        model = sea.model(beam.polarization, instrument.carrier_hz)
        if doubt := sea.choice.band_doubt(beam.polarization, instrument.carrier_hz):
            yield doubt
        if (beyond := speed_m_s > 1.0001 * model.top_speed_m_s).any():
            yield (
                f"{_share(beyond.mean())} of the wind on the map is above the "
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


def _share(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction >= 0.01 else "under 1%"
