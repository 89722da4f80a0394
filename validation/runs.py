"""The runs, bursts and maps that the topics measure."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.plan import InstrumentLike, Run, plan_run
from processor.cells.chain import Cells
from scatsim import load_instrument
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.timeline import rotation_timing
from scatsim.instrument.model import Instrument
from scatsim.scene.load import load_scene
from scatsim.scene.placement import place

SEED = 2003  # Of every row. The paper's year.
PAPER_INSTRUMENTS = ("ku", "l-band")


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def small_decibels(fraction: float) -> float:
    """A small relative error, in dB."""
    return 10 / math.log(10) * fraction


def uniform(sigma0_db: float | None) -> dict[str, Any]:
    """A scene's layers; dark for None."""
    return {} if sigma0_db is None else {"layer": [{"kind": "uniform", "sigma0_db": sigma0_db}]}


def region(width_km: float, height_km: float, **overpass: float) -> dict[str, Any]:
    """A rectangle on the equator, where the altitude is the design's."""
    table = {"center_lat": 0, "center_lon": 0, "width_km": width_km, "height_km": height_km}
    return {"region": table, "overpass": overpass}


def square_in_swath(name: str, side_km: float) -> dict[str, Any]:
    """A square two thirds of the way out, or nearer the track if every beam is to see all of it."""
    reach_km = min(beam.sight.ground_range_m for beam in load_instrument(name).beams) / 1e3
    # The track runs 12° west of north, so a corner lies 0.6 of a side farther out than the centre.
    cross_track_km = min(2 / 3 * reach_km, reach_km - 0.65 * side_km)
    return region(side_km, side_km, cross_track_km=cross_track_km)


def orbit_run(
    instrument: InstrumentLike, scene: Mapping[str, Any] | None = None, **options: Any
) -> Run:
    """One orbit from the ascending node, of which a caller makes only the bursts that it needs."""
    options = {"seed": SEED, "grid_km": 50} | options
    return plan_run({"swath": {"orbits": 1}, **(scene or {})}, instrument, **options)


def unchecked(
    instrument: Instrument, scene: Mapping[str, Any], pixel_km: float, **options: Any
) -> Run:
    """The same for a design that may break its limits on purpose, and so must not warn."""
    whole = load_scene({"swath": {"orbits": 1}, **scene})
    acquisition = place(whole, instrument, pixel_km, None)
    options.setdefault("seed", SEED)
    return Run(whole, instrument, acquisition, **options)


def map_of(scene: Mapping[str, Any], instrument: InstrumentLike, **options: Any) -> xr.Dataset:
    """The whole chain. Topics run side by side, so each takes one worker."""
    options.setdefault("seed", SEED)
    return retrieve_map(plan_run(scene, instrument, **options), Execution(workers=1))


def rotations_per_orbit(run: Run) -> int:
    return math.ceil(run.acquisition.orbit.period_s / run.instrument.rotation_s)


def bursts_in(run: Run, rotation: int, beam: int) -> int:
    return rotation_timing(run.instrument, run.acquisition.orbit, rotation).bursts[beam]


def sweep_about(run: Run, rotation: int, beam: int, scan_deg: float, count: int = 1) -> Sweep:
    """Some bursts in a row, centred on a scan angle as far as the rotation's ends allow."""
    total = bursts_in(run, rotation, beam)
    start = min(max(0, round(total * scan_deg / 360 - count / 2)), total - count)
    return Sweep(rotation, beam, start, start + count)


def side_looking_sweeps(run: Run, rotations: int, half_angle_deg: float = 8) -> Iterator[Sweep]:
    """Every beam's bursts to the left and the right, in the first rotations."""
    for rotation, beam, side in np.ndindex(rotations, len(run.instrument.beams), 2):
        count = round(bursts_in(run, rotation, beam) * half_angle_deg / 180)
        yield sweep_about(run, rotation, beam, 90 + 180 * side, count)


def side_looking_cells(run: Run, rotations: int) -> Iterator[Cells]:
    for sweep in side_looking_sweeps(run, rotations):
        yield from run.processor(run.synthesizer(sweep))


def mean_and_error(samples: np.ndarray) -> tuple[float, float]:
    """The mean of independent samples, and its standard error."""
    return float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(samples.size))
