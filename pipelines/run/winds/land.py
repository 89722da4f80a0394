"""The land fraction: how much of each view's response is on land.

Where the pass is known, that is the expected map of a scene that is 1 on land and 0 at sea.
Elsewhere a Gaussian footprint stands in for the response. In a simulated run, ground that a layer
paints over the wind, such as ice, counts as land.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from pipelines.engine.flows import Flow, Stage
from pipelines.run.plan import Chunks, Run, unit_size
from pipelines.run.store import Product, Store
from pipelines.run.tasks import MapPlan
from pipelines.run.winds.ancillary import (
    distinct_nodes,
    gaussian_mean,
    offset_points,
    spiral_offsets,
)
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.timeline import rotation_timing
from scatsim.geometry import earth, scan
from scatsim.geometry.grid import pixel_size_m
from scatsim.geometry.settings import Placement
from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import Errors
from scatsim.rasters.settings import Coastline
from scatsim.scene.layers import Layer, WindModelSettings
from scatsim.scene.model import GroundMask, Scene
from scatsim.scene.surface import Surface, open_surface

# Shores are looked for in boxes of latitude and longitude, each of which is sampled once.
_BOX_DEG, _BOX_M = 0.25, 28e3
_BOX_SAMPLES = 48


def layers_over_the_wind(scene: Scene) -> tuple[Layer, ...]:
    """The layers that decide where the sea is hidden, if any layer but a wind can show at sea."""
    shown: list[Layer] = []
    for layer in scene.layer:
        is_wind = isinstance(layer, WindModelSettings)
        if is_wind and not (
            getattr(layer, "path", None) or layer.polarization or layer.over == "land"
        ):
            shown.clear()  # It covers the whole sea.
        elif layer.over != "land" and (shown or not is_wind):
            shown.append(layer)
    return tuple(shown)


def land_run(run: Run, coastline: Coastline | None, layers: tuple[Layer, ...] = ()) -> Run:
    """The same pass and processing over the land mask, by an instrument with no errors."""
    placed = run.scene.model_fields_set & set(Placement.model_fields)
    placement = {name: getattr(run.scene, name) for name in placed}
    return replace(
        run,
        scene=GroundMask(**placement, coastline=coastline, layer=layers),
        instrument=run.instrument.model_copy(update={"errors": Errors()}),
        method="statistical" if run.method == "statistical" else "expected",
        noise=False,
        on_pulses=None,
        on_cells=None,
        cells=False,
        velocities=False,
        currents=False,
    )


def land_map(run: Run, store: Store) -> Flow[Product | None]:
    """Make the map of a ``land_run`` from the bursts near a shore, or None if there are none."""
    if run.method == "statistical":
        plan = MapPlan.of_run(run, label="Weighing land", truth=False)
        return (yield from store.within("land").make_maps(plan)).retrieved
    chunks = Chunks.of(run)
    groups = chunks.grouped(4 * unit_size(len(chunks)))
    table = np.concatenate((yield Stage("Finding shores", partial(_near_shore, run), groups)))
    if not len(table):
        return None
    table[:, 0] = np.unique(table[:, 0], return_inverse=True)[1]
    plan = MapPlan.of_run(run, Chunks(table), label="Weighing land", truth=False)
    return (yield from store.within("land").make_maps(plan)).retrieved


def land_fractions(
    run: Run, land: xr.Dataset | None, points_m: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Read the land fractions (view, cell) of some ``cells`` of a window of a ``land_map``.

    What that map leaves unseen is far from any shore, so it is all land or all sea. The mask at the
    cells' places, ``points_m``, says which.
    """
    inland = _land_shares(open_surface(run.scene), points_m) > 0.5
    if land is None:
        return inland[None].astype(float)
    fraction = land["sigma0"].to_numpy()[:, 1:].reshape(-1, cells.size)[:, cells]
    return np.where(np.isnan(fraction), inland, np.clip(fraction, 0, 1))


@dataclass(frozen=True)
class GaussianFootprint:
    """A round Gaussian response, for views whose pass is unknown."""

    scene: Scene  # It holds the coastline.
    width_m: float  # The full width at half power.

    def land_fractions(self, points_m: np.ndarray) -> np.ndarray:
        """The share of the footprint that is on land, about each of some points (n, 3)."""
        spacing_m = self.width_m / 10
        nodes_m, index = distinct_nodes(np.rint(points_m / spacing_m), spacing_m)
        return gaussian_mean(self._is_land, nodes_m, self.width_m, 64)[index]

    def _is_land(self, points_m: np.ndarray) -> np.ndarray:
        assert self.scene.coastline is not None
        if self.scene.coastline.path is None:
            return _on_earths_land(points_m)
        return ~open_surface(self.scene).is_sea(GroundView.of_points(points_m))


def _on_earths_land(points_m: np.ndarray) -> np.ndarray:
    """Look points up in a bitmap whose land is about 0.5 km too wide, which is quick."""
    lon, lat = (degrees.ravel() for degrees in earth.to_lonlat(points_m))
    inside = np.clip(lon, -179.999, 179.999), np.clip(lat, -89.99, 89.99)
    return _earths_bitmap().contains_many(*inside).reshape(points_m.shape[:-1])


@cache
def _earths_bitmap() -> Any:
    from roaring_landmask import LandmaskProvider, RoaringMask

    return RoaringMask.new(LandmaskProvider.Gshhg)


def _near_shore(run: Run, chunks: Chunks) -> np.ndarray:
    """Cut a table of chunks down to the bursts that contribute to a pixel near a shore."""
    mask, rows = open_surface(run.scene), []
    for number, rotation, beam, start, stop in chunks.table.tolist():
        reach_m = _reach_m(run, beam) + _BOX_M
        offsets_m = spiral_offsets(reach_m, math.ceil(16 * (reach_m / _BOX_M) ** 2))
        centres_m = _footprint_centres_m(run, Sweep(rotation, beam, start, stop))
        nodes_m, burst = distinct_nodes(np.rint(centres_m / (_BOX_M / 2)), _BOX_M / 2)
        shares = _land_shares(mask, offset_points(nodes_m, offsets_m))[burst]
        near = (shares.max(axis=1) > 0) & (shares.min(axis=1) < 1)
        ends = start + np.flatnonzero(np.diff(np.r_[False, near, False])).reshape(-1, 2)
        rows += [(number, rotation, beam, first, last) for first, last in ends.tolist()]
    return np.array(rows, np.int32).reshape(-1, 5)


def _reach_m(run: Run, number: int) -> float:
    """The distance to a beam's last sidelobe, and on to the bursts that share a pixel with it."""
    instrument, beam = run.instrument, run.instrument.beams[number]
    footprint_m = max(beam.azimuth_footprint_m, beam.elevation_footprint_m)
    widths = instrument.lobe_u / beam.elevation_scale / beam.elevation_width_rad
    # The ground stretches the pattern's far side by up to a third.
    return (1.35 * widths + 1.5) * footprint_m + 1.5 * pixel_size_m(run.acquisition.grid)


def _footprint_centres_m(run: Run, sweep: Sweep) -> np.ndarray:
    """Where the boresight of each burst meets the ground."""
    instrument, orbit = run.instrument, run.acquisition.orbit
    timing = rotation_timing(instrument, orbit, sweep.rotation)
    first_s = sweep.rotation * instrument.rotation_s + timing.offset_s[sweep.beam]
    time_s = first_s + np.arange(sweep.start, sweep.stop) * timing.bri_s[sweep.beam]
    position, velocity = orbit.state(time_s)
    look_rad = np.asarray(instrument.beams[sweep.beam].look_rad)
    direction = scan.boresight(position, velocity, instrument.spin_rad_s * time_s, look_rad)
    return earth.intersect(position, direction)


def _land_shares(mask: Surface, points_m: np.ndarray) -> np.ndarray:
    """The share of land in the box that each point lies in."""
    lon, lat = np.floor(np.array(earth.to_lonlat(points_m)) / _BOX_DEG)
    boxes, index = np.unique(lon + 1j * lat, return_inverse=True)
    return np.array([_land_share(mask, box) for box in boxes.tolist()])[index.reshape(lon.shape)]


@lru_cache(maxsize=2**16)
def _land_share(mask: Surface, box: complex) -> float:
    steps = (np.arange(_BOX_SAMPLES) + 0.5) / _BOX_SAMPLES
    lon, lat = np.meshgrid((box.real + steps) * _BOX_DEG, (box.imag + steps) * _BOX_DEG)
    return float(mask.sigma0(GroundView.at(lon, lat)).mean())
