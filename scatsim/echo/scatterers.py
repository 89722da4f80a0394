"""The scene as point scatterers: a lattice of patches for the ground, and its point targets.

Each beam has its own lattice, which follows its track on the ground. Column j lies across that
track, where the boresight is at time j × ``step_s``. So neighbouring bursts share patches, and no
two rotations do. Columns are made in fixed blocks, which keeps every patch the same to the last bit
however the bursts are chunked. A block holds its ground twice: in dense rows for the core of the
beam, and in sparse rows for its skirts and sidelobes.
"""

import math
import weakref
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scatsim.echo.impairments import motion
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.lattice_layout import (
    LatticeStrip,
    MeshSteps,
    beam_passing_s,
    lay_strip,
    patch_spacing,
    power_of_two,
)
from scatsim.echo.patches import AT_REST, LitPatches, Patches, lit_rows
from scatsim.geometry import earth
from scatsim.geometry.orbit import Orbit, utc_s
from scatsim.geometry.view import GroundView
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import inline, kernel
from scatsim.numerics.draws import Stream, stream_key, uniform_integers
from scatsim.scene.model import Scene
from scatsim.scene.surface import Surface

_BLOCK_PATCHES = 96_000
_STRETCH_BLOCKS = 8  # Blocks whose strips are laid together, to share NumPy's overheads.
_MESH_M = 4000  # The mesh's step. Positions are exact at its nodes, and within 5 m between.
_MAX_SCENE_SAMPLES = 4  # Along one patch. It is also the most rows that share a sample.
_MOTION_SAMPLE_M = 1000  # The widest spacing at which a moving sea is sampled.
_SPARSE_ROW_OFFSET = 1 << 40  # Gives sparse rows random numbers of their own.


@dataclass(frozen=True)
class _PatchBlock:
    """The patches of some consecutive columns."""

    bright: np.ndarray  # (column,): whether any of its ground scatters.
    dense: Patches
    sparse: Patches | None  # None if the dense rows serve every lobe.
    core_start: int = 0  # The sparse row at which the dense rows start.


class PatchLattice:
    """One beam's patches, made as they are needed. It caches blocks, so each thread needs its own.

    Parameters
    ----------
    instrument, orbit, surface, number
        The radar with its true errors, its orbit, the scene's surface, and the beam's index.
    seed
        Decides the random speeds and the places of sparse patches. With None nothing is random:
        patches do not fade, and each lies in the middle of its ground.
    sent_s : optional
        The times of all the trains to come. Only the columns that those can see are then made.
    """

    def __init__(
        self,
        instrument: Instrument,
        orbit: Orbit,
        surface: Surface,
        number: int,
        seed: int | None = None,
        sent_s: np.ndarray | None = None,
    ) -> None:
        self._instrument, self._orbit, self._surface = instrument, orbit, surface
        self._beam = beam = instrument.beams[number]
        self._terrain = Terrain(instrument.errors.terrain)
        self._keys = None
        if seed is not None:
            self._keys = [stream_key(seed, kind, number) for kind in (Stream.MOTION, Stream.PLACE)]

        spacing = patch_spacing(instrument, orbit, number, seed is not None)
        self._density = 1 if seed is None else motion.extra_density(instrument, beam, surface)
        self.step_s, self.row_m = spacing.step_s / self._density, spacing.row_m
        self._core_u, self._lobe_u = spacing.core_u, instrument.lobe_u

        # A train can illuminate the columns that the boresight crosses within these times of it.
        sweep_rad_s = instrument.sweep_rad_s(beam)
        self._before_s = beam_passing_s(instrument, beam) + self.step_s
        self._after_s = self._before_s + 1.1 * instrument.separation_rad(beam) / sweep_rad_s

        # The mesh on which positions are exact, and how finely the scene is sampled.
        column_m = self.step_s * sweep_rad_s * beam.sight.slant_range_m
        self._mesh_rows = power_of_two(min(64, _MESH_M / self.row_m))
        self._mesh_columns = max(1, min(8, int(_MESH_M / column_m)))
        self._sparseness = min(spacing.sparseness, self._mesh_rows)
        self._samples_per_column = max(
            1, min(_MAX_SCENE_SAMPLES, math.ceil(column_m / surface.detail_m))
        )
        # Rows share a sample of the scene, as long as samples stay twice as close as the scene's
        # finest detail and as the samples along the scan.
        sample_spacing_m = min(surface.detail_m, column_m / self._samples_per_column) / 2
        self._rows_per_sample = power_of_two(
            min(_MAX_SCENE_SAMPLES, self._mesh_rows, sample_spacing_m / self.row_m)
        )

        # A current and its waves are smoother than σ⁰, and dearer, so more patches share a sample.
        self._columns_per_motion = self._rows_per_motion = 1
        if sea := surface.moving_sea:
            coast_m = surface.coastline.detail_m if surface.coastline else math.inf
            motion_m = min(_MOTION_SAMPLE_M, surface.detail_m / 2, sea.detail_m / 2, coast_m / 2)
            self._rows_per_motion = power_of_two(min(self._mesh_rows, motion_m / self.row_m))
            fitting = range(1, max(1, int(motion_m / column_m)) + 1)
            self._columns_per_motion = max(n for n in fitting if self._mesh_columns % n == 0)

        # The size of a block, from the dense rows in the main lobe, and how many blocks to keep.
        rows = 2 * beam.main_lobe_u / beam.elevation_scale / beam.elevation_width_rad
        rows *= beam.elevation_footprint_m / self.row_m
        columns = min(128, max(8, _BLOCK_PATCHES / rows))
        self._block_columns = round(columns / self._mesh_columns) * self._mesh_columns
        self._column_limits = -math.inf, math.inf
        if sent_s is not None:
            first, last = (end // self._mesh_columns for end in self._columns_in_view(sent_s))
            self._column_limits = (
                first.min() * self._mesh_columns,
                (last.max() + 1) * self._mesh_columns,
            )
        in_view_s = self._before_s + self._after_s
        # Roughly how many patches one train illuminates.
        self.lit_count = rows * in_view_s / self.step_s / math.sqrt(self._sparseness)
        block_s = self.step_s * self._block_columns
        kept = math.ceil((in_view_s + 1.5 * instrument.dwell_s) / block_s) + 2
        # A weak reference avoids a cycle, so the blocks are freed as soon as the lattice is.
        proxy = weakref.proxy(self)
        self._block = lru_cache(kept)(lambda block: proxy._make_block(block))
        self._strip = lru_cache(2)(lambda stretch: proxy._make_strip(stretch))

    def lit_blocks(self, geometry: np.ndarray, sent_s: np.ndarray) -> list[LitPatches]:
        """The patches in the lobes of trains with some geometry, sent at times since the epoch."""
        first, last = (end[:, None] for end in self._columns_in_view(sent_s))
        lit: list[LitPatches] = []
        for number in range(
            first.min() // self._block_columns, last.max() // self._block_columns + 1
        ):
            own = self._needed_columns(number, self._block_columns)
            columns = np.arange(own.start, own.stop)
            in_view = (first <= columns) & (columns <= last)
            trains = np.flatnonzero(in_view.any(axis=1))
            if len(trains) and (block := self._block(number)):
                parts = self._lit_spans(
                    block, geometry.take(trains), in_view[trains] & block.bright
                )
                lit += [LitPatches(patches, trains, spans) for patches, spans in parts]
        return lit

    def _columns_in_view(self, sent_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last column that a train sent at each time may illuminate."""
        first = (sent_s - self._before_s) / self.step_s
        last = (sent_s + self._after_s) / self.step_s
        return np.ceil(first).astype(int), np.floor(last).astype(int)

    def _needed_columns(self, number: int, count: int) -> range:
        """Of the columns from number × count to (number + 1) × count, those that are ever lit."""
        low, high = self._column_limits
        return range(int(max(low, number * count)), int(min(high, (number + 1) * count)))

    def _lit_spans(
        self, block: _PatchBlock, geometry: np.ndarray, in_view: np.ndarray
    ) -> list[tuple[Patches, np.ndarray]]:
        """The lit rows: dense in the core and sparse on either side, with no gap or overlap."""
        dense, sparse = block.dense, block.sparse
        lobes = lit_rows(geometry, (sparse or dense).position_m, in_view, self._lobe_u)
        if sparse is None:
            return [(dense, lobes)]
        core = lit_rows(geometry, sparse.position_m, in_view, self._core_u)
        width = dense.amplitude_m.shape[1] // sparse.sparseness
        core = np.minimum(np.maximum(core, block.core_start), block.core_start + width)
        near, far = np.minimum(lobes, core[..., :1]), np.maximum(lobes, core[..., 1:])
        return [
            (dense, (core - block.core_start) * sparse.sparseness),
            (sparse, near),
            (sparse, far),
        ]

    def _make_strip(self, stretch: int) -> LatticeStrip:
        count, beam = _STRETCH_BLOCKS * self._block_columns, self._beam
        steps = MeshSteps(
            self.step_s, self._mesh_columns, self._mesh_rows * self.row_m, self._core_u
        )
        whole = range(stretch * count, (stretch + 1) * count)
        columns = self._needed_columns(stretch, count)
        return lay_strip(self._instrument, self._orbit, beam, steps, whole, columns)

    def _make_block(self, number: int) -> _PatchBlock | None:
        """Sample the scene for one block of columns. The result is None if all of it is dark."""
        strip = self._strip(number // _STRETCH_BLOCKS).part(
            self._needed_columns(number, self._block_columns)
        )
        steps = self._samples_per_column, self._rows_per_sample
        sigma0 = self._surface.apparent_sigma0(self._view(strip, strip.cells, *steps))
        bright = sigma0.reshape(len(strip.columns), -1).max(axis=1) > 0
        if not bright.any():
            return None
        if self._sparseness == 1:
            return _PatchBlock(bright, self._patches(strip, sigma0, strip.cells, 1), None)
        return _PatchBlock(
            bright,
            self._patches(strip, sigma0, strip.core_cells, 1),
            self._patches(strip, sigma0, strip.cells, self._sparseness),
            (strip.core_cells.start - strip.cells.start) * self._mesh_rows // self._sparseness,
        )

    def _view(self, strip: LatticeStrip, cells: range, samples: float, rows: int) -> GroundView:
        """Points in some of the mesh: ``samples`` across each column, one in every ``rows``."""
        nodes = slice(cells.start - strip.cells.start, cells.stop - strip.cells.start + 1)
        steps = round(samples * self._mesh_columns), self._mesh_rows // rows
        band = self._beam.polarization, self._instrument.carrier_hz
        # A column is seen when the boresight crosses it, whichever burst asks for it.
        borders = np.arange(strip.columns.start, strip.columns.stop + 1, self._mesh_columns) - 0.5
        time_s = utc_s(self._orbit.epoch) + borders[:, None] * self.step_s
        return GroundView(strip.nodes_m[:, nodes], steps, strip.sight[:, nodes], *band, time_s)

    def _patches(
        self, strip: LatticeStrip, sigma0: np.ndarray, cells: range, sparseness: int
    ) -> Patches:
        """Give the patches in some rows of the mesh their amplitudes, speeds and positions.

        ``sigma0`` samples the scene over the whole strip.
        """
        first, columns = strip.columns.start, len(strip.columns)
        first_row, rows = cells.start * self._mesh_rows, len(cells) * self._mesh_rows // sparseness
        amplitude = np.empty((columns, rows), np.float32)
        skipped = (cells.start - strip.cells.start) * self._mesh_rows
        sampling = _RowSampling(self._rows_per_sample, sparseness, skipped)
        scratch = np.empty(sigma0.shape[1], np.float32)
        _patch_amplitudes(sigma0, strip.area_m2, sampling, scratch, amplitude)

        middles = self._view(strip, cells, 1, sparseness)
        speed, spread = self._speeds_m_s(strip, cells, sparseness)
        first_index, place = None, np.full(columns, (sparseness - 1) / 2)
        if self._keys is not None:
            first_index = first, first_row // sparseness + _SPARSE_ROW_OFFSET * (sparseness > 1)
            if spread.size:
                oversampling = self._density / np.maximum(strip.sideways, 1e-6)
                normal = motion.stratified_normals(self._keys[0], first_index, rows, oversampling)
                speed, spread = speed + spread * normal, AT_REST
            if sparseness > 1:  # A sparse patch lies on one of its rows, drawn at random.
                place = uniform_integers(self._keys[1], first + np.arange(columns), sparseness)
        position = np.empty((3, columns, rows))
        start_m = (first_row + place + 0.5) * self.row_m
        _place_patches(strip.lines_m, start_m, sparseness * self.row_m, position)
        if (heights_m := self._terrain.heights_m(middles)) is not None:
            position += strip.lines_m[:, 3].T[:, :, None] * heights_m
        return Patches(position, amplitude, speed, strip.time_s, sparseness, first_index, spread)

    def _speeds_m_s(self, strip: LatticeStrip, cells: range, sparseness: int) -> list[np.ndarray]:
        """The patches' steady speeds, and the rms of their random ones. Either may be AT_REST."""
        columns, rows = self._columns_per_motion, max(self._rows_per_motion, sparseness)
        view = self._view(strip, cells, 1 / columns, rows)
        sampled = motion.speeds_m_s(self._instrument, self._surface, view)
        if columns == 1 and rows == sparseness:
            return list(sampled)
        return [each.repeat(rows // sparseness, 1).repeat(columns, 0) for each in sampled]


class _RowSampling(NamedTuple):
    """How patches and samples of the scene lie along a column, counted in dense rows."""

    rows_per_sample: int
    rows_per_patch: int
    first_row: int  # Of the first patch, from the start of the mesh.


@kernel
def _patch_amplitudes(
    sigma0: np.ndarray,
    area_m2: np.ndarray,
    sampling: _RowSampling,
    scratch: np.ndarray,
    amplitude: np.ndarray,
) -> None:
    """amplitude[column, row] = √(σ⁰·area), with σ⁰ the mean of the patch's samples of the scene.

    ``sigma0`` (line, sample) has a few lines for each column, and ``area_m2`` is the strip's.
    ``scratch`` holds one line.
    """
    columns, rows = amplitude.shape
    lines, cell_samples = len(sigma0) // columns, sigma0.shape[1] // (area_m2.shape[1] - 1)
    # The share of a mesh cell's area that one line of one dense row covers.
    share = len(area_m2) / (len(sigma0) * cell_samples * sampling.rows_per_sample)
    for column in range(columns):
        for i in range(len(scratch)):
            scratch[i] = 0
        for line in range(column * lines, (column + 1) * lines):
            for i in range(len(scratch)):
                scratch[i] += sigma0[line, i]
        patches, areas = amplitude[column], area_m2[column * len(area_m2) // columns]
        _cross_sections(scratch, areas, share, sampling, patches)
        for i in range(rows):
            patches[i] = np.sqrt(patches[i])


@inline
def _cross_sections(
    sigma0: np.ndarray, areas: np.ndarray, share: float, sampling: _RowSampling, out: np.ndarray
) -> None:
    """Fill one column with σ⁰·area. A patch may add up several samples, or share one."""
    rows_per_sample, rows_per_patch, first_row = sampling
    samples_per_patch = max(1, rows_per_patch // rows_per_sample)
    patches_per_sample = max(1, rows_per_sample // rows_per_patch)
    cell_rows = len(sigma0) // (len(areas) - 1) * rows_per_sample
    cell_patches, scale = cell_rows // rows_per_patch, share * rows_per_patch / samples_per_patch
    sample, row = np.uint64(first_row // rows_per_sample), np.uint64(0)
    for cell in range(first_row // cell_rows, len(areas) - 1):
        # Columns fan out from nadir, so the area grows evenly along them.
        step = (areas[cell + 1] - areas[cell]) / cell_patches * scale
        area = areas[cell] * scale + step / 2
        for _ in range(min(cell_patches, len(out) - int(np.int64(row))) // patches_per_sample):
            total = np.float32(0)
            for _ in range(samples_per_patch):
                total += sigma0[sample]
                sample += np.uint64(1)
            for _ in range(patches_per_sample):
                out[row] = total * area
                row, area = row + np.uint64(1), area + step


@kernel
def _place_patches(
    lines_m: np.ndarray, start_m: np.ndarray, step_m: float, position: np.ndarray
) -> None:
    """position = origin + s·outward + s²·drop, at the distances s = start_m + row·step_m."""
    for axis in range(3):
        for column in range(position.shape[1]):
            origin, outward = lines_m[column, 0, axis], lines_m[column, 1, axis]
            drop, first_m = lines_m[column, 2, axis], start_m[column]
            for row in range(position.shape[2]):
                out_m = first_m + row * step_m
                position[axis, column, row] = origin + out_m * (outward + out_m * drop)


class PointTargets:
    """A scene's point targets. They stand on the terrain, follow the current, and never fade."""

    def __init__(
        self, scene: Scene, instrument: Instrument, orbit: Orbit, surface: Surface, beam: Beam
    ) -> None:
        self._instrument, self._surface, self._beam = instrument, surface, beam
        self._epoch_s = utc_s(orbit.epoch)
        table = np.array([(t.lon, t.lat, t.rcs_dbsm) for t in scene.target]).reshape(-1, 3)
        self._ground_m = earth.from_lonlat(table[:, 0], table[:, 1])
        self._amplitude_m = 10 ** (table[:, 2] / 20)
        self._position_m = self._ground_m
        if len(table):
            up = earth.surface_normal(self._ground_m)
            heights = Terrain(instrument.errors.terrain).heights_m(self._view(self._ground_m, -up))
            self._position_m = self._ground_m + up * (0 if heights is None else heights)
        self._columns_m = np.ascontiguousarray(self._position_m.T[:, :, None])

    def lit_blocks(self, geometry: np.ndarray, tx_time_s: np.ndarray) -> list[LitPatches]:
        """The targets in the lobes of some trains. Each burst finds them at their given places."""
        if not len(self._ground_m):
            return []
        # The beam's axis comes out again on the far side of the Earth.
        offset_m = self._position_m - geometry["position_m"][:, None]
        facing = earth.dot(offset_m, self._ground_m) < 0
        spans = lit_rows(geometry, self._columns_m, facing, self._instrument.lobe_u)
        lit = spans[..., 1] > spans[..., 0]
        blocks = []
        for train in np.flatnonzero(lit.any(axis=1)):
            index = np.flatnonzero(lit[train])
            sight = earth.unit(offset_m[train, index])
            view = self._view(self._ground_m[index], sight, tx_time_s[train])
            amplitude = self._amplitude_m[index, None] * np.sqrt(self._surface.transmission(view))
            patches = Patches(
                np.ascontiguousarray(self._columns_m[:, index]),
                amplitude.astype(np.float32),
                motion.drift_m_s(self._instrument, self._surface, view),
                np.full(len(index), tx_time_s[train]),
            )
            blocks.append(LitPatches(patches, np.array([train]), spans[train, index][None]))
        return blocks

    def _view(self, ground_m: np.ndarray, sight: np.ndarray, time_s: float = 0.0) -> GroundView:
        band = self._beam.polarization, self._instrument.carrier_hz
        return GroundView(ground_m[:, None], None, sight[:, None], *band, self._epoch_s + time_s)
