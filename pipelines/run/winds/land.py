"""How much of each view's response is on land.

Where the pass is known, that is the expected map of a scene that is 1 on land and 0 at sea.
Elsewhere a Gaussian footprint stands in for the response.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from pipelines.engine.flows import SUMS_HELD, Flow, Stage
from pipelines.run.plan import Chunks, Run
from pipelines.run.tasks import simulate_chunk, simulate_unit
from pipelines.run.tiled.assembly import Maps, assemble
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import unit_size
from pipelines.run.winds.stencils import about, disc, distinct_nodes, gaussian_mean
from pipelines.run.winds.tiles import Source
from processor.maps.sums import RunningTotal
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.timeline import rotation_timing
from scatsim.geometry import earth, scan
from scatsim.geometry.grid import pixel_size_m
from scatsim.geometry.settings import Placement
from scatsim.geometry.view import View
from scatsim.instrument.error_settings import Errors
from scatsim.rasters.coastline import LandMask
from scatsim.rasters.settings import Coastline
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

_BOX_DEG, _BOX_M = 0.25, 28e3  # Land is looked for in boxes, each once.
_BOX_SAMPLES = 48


def land_scene(coastline: Coastline | dict[str, Any], placement: Placement | None = None) -> Scene:
    """1 on land and 0 at sea. Of another scene it takes the place and the orbit alone."""
    table = {"swath": {"orbits": 1}}
    if placement is not None:
        given = placement.model_fields_set & set(Placement.model_fields)
        table = {name: getattr(placement, name) for name in given}
    layer = {"kind": "uniform", "sigma0_db": 0, "over": "land"}
    return load_scene({**table, "coastline": coastline, "layer": [layer]})


def land_run(run: Run, coastline: Coastline) -> Run:
    """The same pass and processing, of land alone, by an instrument with no errors."""
    instrument = run.instrument.model_copy(update={"errors": Errors()})
    scene = land_scene(coastline, run.scene)
    return replace(run, scene=scene, instrument=instrument, method="expected", noise=False)


def land_map(run: Run, packs: Packs | None) -> Flow[Source | None]:
    """The map of a ``land_run``, from the bursts that are near a shore; None if there is none."""
    every = Chunks.of(run)
    groups = every.grouped(4 * unit_size(len(every)))
    table = np.concatenate((yield Stage("Finding shores", partial(_near_shore, run), groups)))
    if not len(table):
        return None
    table[:, 0] = np.unique(table[:, 0], return_inverse=True)[1]
    chunks, maps = Chunks(table), Maps(run.acquisition.grid, run.instrument, {})
    if packs is None:
        running = RunningTotal()
        yield Stage("Weighing land", partial(simulate_chunk, run), chunks, running.add, SUMS_HELD)
        return maps.datasets(running.total())[0]
    packs = replace(packs, folder=packs.folder / "land")
    packs.folder.mkdir(exist_ok=True)
    units = list(enumerate(chunks.grouped(unit_size(len(chunks)))))
    touched = yield Stage("Weighing land", partial(simulate_unit, packs, run), units)
    yield from assemble(packs, maps, touched, [packs.folder / "land.nc"])
    return packs.folder / "land.nc"


def fractions_of(
    run: Run, land: xr.Dataset | None, points_m: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """(view, cell) at some ``cells`` of a window of a ``land_map``, which lie at ``points_m``.

    What the map leaves unseen is far from any shore, so it is all land or all sea.
    """
    plain = _land_shares(_mask(run.scene), points_m) > 0.5
    if land is None:
        return plain[None].astype(float)
    fraction = land["sigma0"].to_numpy()[:, 1:].reshape(-1, cells.size)[:, cells]
    return np.where(np.isnan(fraction), plain, np.clip(fraction, 0, 1))


@dataclass(frozen=True)
class Footprint:
    """A round Gaussian response."""

    scene: Scene  # A ``land_scene``.
    width_m: float  # In full, at half power.

    def fractions(self, points_m: np.ndarray) -> np.ndarray:
        spacing_m = self.width_m / 10
        nodes_m, index = distinct_nodes(np.rint(points_m / spacing_m), spacing_m)
        return gaussian_mean(self._is_land, nodes_m, self.width_m, 64)[index]

    def _is_land(self, points_m: np.ndarray) -> np.ndarray:
        assert self.scene.coastline is not None
        if self.scene.coastline.path is None:
            return _on_earths_land(points_m)
        return _mask(self.scene).is_land(View.of_points(points_m))


def _on_earths_land(points_m: np.ndarray) -> np.ndarray:
    """From a bitmap that is widened by about 0.5 km. Unlike the shore, it needs no tiles drawn."""
    lon, lat = (degrees.ravel() for degrees in earth.to_lonlat(points_m))
    inside = np.clip(lon, -179.999, 179.999), np.clip(lat, -89.99, 89.99)
    return _earths_bitmap().contains_many(*inside).reshape(points_m.shape[:-1])


@cache
def _earths_bitmap() -> Any:
    from roaring_landmask import LandmaskProvider, RoaringMask

    return RoaringMask.new(LandmaskProvider.Gshhg)


def _mask(scene: Scene) -> LandMask:
    mask = open_surface(scene).coastline
    assert mask is not None
    return mask


def _near_shore(run: Run, chunks: Chunks) -> np.ndarray:
    """The rows of a table of chunks, cut down to the bursts that matter to a pixel near a shore."""
    mask, rows = _mask(run.scene), []
    for number, rotation, beam, start, stop in chunks.table.tolist():
        reach_m = _reach_m(run, beam) + _BOX_M
        offsets_m = disc(reach_m, math.ceil(16 * (reach_m / _BOX_M) ** 2))
        aimed_m = _aimed_m(run, Sweep(rotation, beam, start, stop))
        nodes_m, burst = distinct_nodes(np.rint(aimed_m / (_BOX_M / 2)), _BOX_M / 2)
        shares = _land_shares(mask, about(nodes_m, offsets_m))[burst]
        near = (shares.max(axis=1) > 0) & (shares.min(axis=1) < 1)
        ends = start + np.flatnonzero(np.diff(np.r_[False, near, False])).reshape(-1, 2)
        rows += [(number, rotation, beam, first, last) for first, last in ends.tolist()]
    return np.array(rows, np.int32).reshape(-1, 5)


def _reach_m(run: Run, number: int) -> float:
    """To the end of the last sidelobe, and on to the bursts that share a pixel with this one."""
    instrument, beam = run.instrument, run.instrument.beams[number]
    footprint_m = max(beam.azimuth_footprint_m, beam.elevation_footprint_m)
    widths = instrument.lobe_u / beam.elevation_scale / beam.elevation_width_rad
    # The ground stretches the pattern's far side by up to a third.
    return (1.35 * widths + 1.5) * footprint_m + 1.5 * pixel_size_m(run.acquisition.grid)


def _aimed_m(run: Run, sweep: Sweep) -> np.ndarray:
    instrument, orbit = run.instrument, run.acquisition.orbit
    timing = rotation_timing(instrument, orbit, sweep.rotation)
    first_s = sweep.rotation * instrument.rotation_s + timing.offset_s[sweep.beam]
    time_s = first_s + np.arange(sweep.start, sweep.stop) * timing.bri_s[sweep.beam]
    position, velocity = orbit.state(time_s)
    look_rad = np.asarray(instrument.beams[sweep.beam].look_rad)
    direction = scan.boresight(position, velocity, instrument.spin_rad_s * time_s, look_rad)
    return earth.intersect(position, direction)


def _land_shares(mask: LandMask, points_m: np.ndarray) -> np.ndarray:
    """The share of land in the box that each point lies in."""
    lon, lat = np.floor(np.array(earth.to_lonlat(points_m)) / _BOX_DEG)
    boxes, index = np.unique(lon + 1j * lat, return_inverse=True)
    return np.array([_land_share(mask, box) for box in boxes.tolist()])[index.reshape(lon.shape)]


@lru_cache(maxsize=2**16)
def _land_share(mask: LandMask, box: complex) -> float:
    steps = (np.arange(_BOX_SAMPLES) + 0.5) / _BOX_SAMPLES
    lon, lat = np.meshgrid((box.real + steps) * _BOX_DEG, (box.imag + steps) * _BOX_DEG)
    return float(mask.is_land(View.at(lon, lat)).mean())
