"""The scene as patches, on a lattice that follows a beam's track on the ground.

Column j lies across the track where the boresight is at time j × ``step_s``, so neighbouring bursts
share patches and no two rotations do. Columns are made in fixed blocks, which keeps every patch
the same to the last bit however the bursts are chunked. A block holds its ground twice: in dense
rows for the core of the beam, and in sparse rows for its skirts and sidelobes.
"""

import math
import weakref
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.echo.impairments import motion
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.lattice_track import Steps, Track, lay_track, passing_s
from scatsim.echo.patches import AT_REST, LitBlock, Patches, lit_rows
from scatsim.echo.spacing import patch_spacing
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.view import GroundView
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import kernel
from scatsim.numerics.draws import Stream, gaussians, stream_key, whole_numbers
from scatsim.scene.surface import Surface

_BLOCK_PATCHES = 96_000
_STRETCH_BLOCKS = 8  # Their tracks are laid together, to share numpy's overheads.
_MESH_M = 4000  # The scene's view is exact this often, and within 5 m between.
_MOST_SAMPLES = 4  # Of the scene, along one patch; and the most rows that share one.
_SPARSE_ROWS = 1 << 40  # Added to the numbers of sparse rows, to give them draws of their own.


@dataclass(frozen=True)
class _Block:
    bright: np.ndarray  # (column,): whether any of its ground scatters.
    dense: Patches
    sparse: Patches | None  # None if the dense rows serve every lobe.
    inset: int = 0  # The sparse row at which the dense rows start.


class Lattice:
    """One beam's patches. It keeps the last few blocks, so give each thread its own.

    With no seed nothing is drawn: patches are steady, and each lies in the middle of its ground.
    Given the times ``sent_s`` of all the pulses to come, it makes only the columns that they see.
    """

    def __init__(
        self,
        instrument: Instrument,
        orbit: Orbit,
        surface: Surface,
        beam: int,
        seed: int | None = None,
        sent_s: np.ndarray | None = None,
    ) -> None:
        self._instrument, self._orbit, self._surface = instrument, orbit, surface
        self._beam = own = instrument.beams[beam]
        self._terrain = Terrain(instrument.errors.terrain)
        self._keys = None
        if seed is not None:
            self._keys = [stream_key(seed, kind, beam) for kind in (Stream.MOTION, Stream.PLACE)]

        spacing = patch_spacing(instrument, orbit, beam, seed is not None)
        self.step_s, self.row_m = spacing.step_s, spacing.row_m
        self._core_u, self._lobe_u = spacing.core_u, instrument.lobe_u
        sweep_rad_s = instrument.sweep_rad_s(own)
        self._before_s = passing_s(instrument, own) + self.step_s
        self._after_s = self._before_s + 1.1 * instrument.separation_rad(own) / sweep_rad_s

        column_m = self.step_s * sweep_rad_s * own.sight.slant_range_m
        self._mesh_rows = _power_of_two(min(64, _MESH_M / self.row_m))
        self._mesh_columns = max(1, min(8, int(_MESH_M / column_m)))
        self._sparseness = min(spacing.sparseness, self._mesh_rows)
        self._samples = max(1, min(_MOST_SAMPLES, math.ceil(column_m / surface.detail_m)))
        # Rows share a sample of the scene while samples stay twice as close as along the scan.
        close_m = min(surface.detail_m, column_m / self._samples) / 2
        self._sharing = _power_of_two(min(_MOST_SAMPLES, self._mesh_rows, close_m / self.row_m))

        rows = 2 * own.main_lobe_u / own.elevation_scale / own.elevation_width_rad
        rows *= own.elevation_footprint_m / self.row_m
        columns = min(128, max(8, _BLOCK_PATCHES / rows))
        self._columns = round(columns / self._mesh_columns) * self._mesh_columns
        self._ends = -math.inf, math.inf
        if sent_s is not None:
            first, last = (end // self._mesh_columns for end in self._in_view(sent_s))
            self._ends = first.min() * self._mesh_columns, (last.max() + 1) * self._mesh_columns
        in_view_s = self._before_s + self._after_s
        self.lit_count = rows * in_view_s / self.step_s / math.sqrt(self._sparseness)  # Roughly.
        kept = math.ceil((in_view_s + 1.5 * instrument.dwell_s) / (self.step_s * self._columns)) + 2
        # Through a proxy, so that the blocks go with the lattice, and wait for no collection.
        me = weakref.proxy(self)
        self._block = lru_cache(kept)(lambda number: me._make_block(number))
        self._track = lru_cache(2)(lambda stretch: me._make_track(stretch))

    def lit_blocks(self, aspects: np.ndarray, sent_s: np.ndarray) -> list[LitBlock]:
        """The patches in the lobes, for pulses sent at times since the epoch."""
        first, last = (end[:, None] for end in self._in_view(sent_s))
        lit: list[LitBlock] = []
        for number in range(first.min() // self._columns, last.max() // self._columns + 1):
            own = self._wanted(number, self._columns)
            columns = np.arange(own.start, own.stop)
            in_view = (first <= columns) & (columns <= last)
            trains = np.flatnonzero(in_view.any(axis=1))
            if len(trains) and (block := self._block(number)):
                parts = self._light(block, aspects.take(trains), in_view[trains] & block.bright)
                lit += [LitBlock(patches, trains, spans) for patches, spans in parts]
        return lit

    def _in_view(self, sent_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and last column that each pulse may light."""
        first, last = (
            (sent_s - self._before_s) / self.step_s,
            (sent_s + self._after_s) / self.step_s,
        )
        return np.ceil(first).astype(int), np.floor(last).astype(int)

    def _wanted(self, number: int, count: int) -> range:
        """The part of a numbered run of ``count`` columns that the pulses may light."""
        low, high = self._ends
        return range(int(max(low, number * count)), int(min(high, (number + 1) * count)))

    def _light(
        self, block: _Block, aspects: np.ndarray, in_view: np.ndarray
    ) -> list[tuple[Patches, np.ndarray]]:
        """Dense rows in the core, and sparse ones on either side, with no gap or overlap."""
        dense, sparse = block.dense, block.sparse
        every = lit_rows(aspects, (sparse or dense).position_m, in_view, self._lobe_u)
        if sparse is None:
            return [(dense, every)]
        core = lit_rows(aspects, sparse.position_m, in_view, self._core_u)
        width = dense.amplitude_m.shape[1] // sparse.sparseness
        core = np.minimum(np.maximum(core, block.inset), block.inset + width)
        near, far = np.minimum(every, core[..., :1]), np.maximum(every, core[..., 1:])
        return [(dense, (core - block.inset) * sparse.sparseness), (sparse, near), (sparse, far)]

    def _make_track(self, stretch: int) -> Track:
        count, beam = _STRETCH_BLOCKS * self._columns, self._beam
        spacing = Steps(self.step_s, self._mesh_columns, self._mesh_rows * self.row_m, self._core_u)
        whole, columns = range(stretch * count, (stretch + 1) * count), self._wanted(stretch, count)
        return lay_track(self._instrument, self._orbit, beam, spacing, whole, columns)

    def _make_block(self, number: int) -> _Block | None:
        """None where the ground is dark."""
        track = self._track(number // _STRETCH_BLOCKS).part(self._wanted(number, self._columns))
        steps = self._samples, self._sharing
        sigma0 = self._surface.apparent_sigma0(self._view(track, track.cells, *steps))
        bright = sigma0.reshape(len(track.columns), -1).max(axis=1) > 0
        if not bright.any():
            return None
        if self._sparseness == 1:
            return _Block(bright, self._patches(track, sigma0, track.cells, 1), None)
        return _Block(
            bright,
            self._patches(track, sigma0, track.core_cells, 1),
            self._patches(track, sigma0, track.cells, self._sparseness),
            (track.core_cells.start - track.cells.start) * self._mesh_rows // self._sparseness,
        )

    def _view(self, track: Track, cells: range, samples: int, rows: int) -> GroundView:
        """Some of the mesh's rows: ``samples`` points a column, and one every few ``rows``."""
        nodes = slice(cells.start - track.cells.start, cells.stop - track.cells.start + 1)
        steps = samples * self._mesh_columns, self._mesh_rows // rows
        band = self._beam.polarization, self._instrument.carrier_hz
        return GroundView(track.nodes_m[:, nodes], steps, track.sight[:, nodes], *band)

    def _patches(self, track: Track, sigma0: np.ndarray, cells: range, sparseness: int) -> Patches:
        """The patches in some of the mesh's rows. ``sigma0`` covers all of those."""
        first, columns = track.columns.start, len(track.columns)
        first_row, rows = cells.start * self._mesh_rows, len(cells) * self._mesh_rows // sparseness
        amplitude = np.empty((columns, rows), np.float32)
        skipped = (cells.start - track.cells.start) * self._mesh_rows
        total = np.empty(sigma0.shape[1], np.float32)
        _gather(sigma0, track.area_m2, self._sharing, skipped, sparseness, total, amplitude)

        middles = self._view(track, cells, 1, sparseness)
        speed, spread = motion.speeds_m_s(self._instrument, self._surface, middles)
        corner, place = None, np.full(columns, (sparseness - 1) / 2)
        if self._keys is not None:
            corner = first, first_row // sparseness + _SPARSE_ROWS * (sparseness > 1)
            if spread.size:
                normal = math.sqrt(2) * gaussians(self._keys[0], *corner, rows, columns)[0]
                speed, spread = speed + spread * normal, AT_REST
            if sparseness > 1:  # Each takes the place of one of its rows, so none is favoured.
                place = whole_numbers(self._keys[1], first + np.arange(columns), sparseness)
        position = np.empty((3, columns, rows))
        start_m = (first_row + place + 0.5) * self.row_m
        _place(track.lines_m, start_m, sparseness * self.row_m, position)
        if (heights_m := self._terrain.heights_m(middles)) is not None:
            position += track.lines_m[:, 3].T[:, :, None] * heights_m
        return Patches(position, amplitude, speed, track.time_s, sparseness, corner, spread)


def _power_of_two(most: float) -> int:
    return 1 << max(0, math.floor(math.log2(most)))


@kernel
def _gather(
    sigma0: np.ndarray,
    area_m2: np.ndarray,
    sharing: int,
    skipped: int,
    sparseness: int,
    total: np.ndarray,
    amplitude: np.ndarray,
) -> None:
    """√(σ⁰·area) of patches of ``sparseness`` rows, which start ``skipped`` rows into the mesh.

    ``sigma0`` has some lines for each column, and a point for every ``sharing`` rows. ``total``
    is scratch for one line.
    """
    columns, rows = amplitude.shape
    samples, points = len(sigma0) // columns, sigma0.shape[1] // (area_m2.shape[1] - 1)
    share = len(area_m2) / (len(sigma0) * points * sharing)  # Of a cell of the mesh, for a row.
    summed, repeated = max(1, sparseness // sharing), max(1, sharing // sparseness)
    per_cell = points * sharing // sparseness
    for column in range(columns):
        for i in range(len(total)):
            total[i] = 0
        for line in range(column * samples, (column + 1) * samples):
            for i in range(len(total)):
                total[i] += sigma0[line, i]
        point, row, own = np.uint64(skipped // sharing), np.uint64(0), amplitude[column]
        areas = area_m2[column * len(area_m2) // columns]
        for cell in range(skipped // (points * sharing), len(areas) - 1):
            # Columns fan out from nadir, so area grows evenly along them.
            step = (areas[cell + 1] - areas[cell]) / per_cell * (share * sparseness / summed)
            area = areas[cell] * (share * sparseness / summed) + step / 2
            for _ in range(min(per_cell, rows - np.int64(row)) // repeated):
                level = np.float32(0)
                for _ in range(summed):
                    level += total[point]
                    point += np.uint64(1)
                for _ in range(repeated):
                    own[row] = level * area
                    row, area = row + np.uint64(1), area + step
        for i in range(rows):
            own[i] = np.sqrt(own[i])


@kernel
def _place(lines_m: np.ndarray, start_m: np.ndarray, step_m: float, position: np.ndarray) -> None:
    for axis in range(3):
        for column in range(position.shape[1]):
            origin, outward = lines_m[column, 0, axis], lines_m[column, 1, axis]
            bend, first_m = lines_m[column, 2, axis], start_m[column]
            for row in range(position.shape[2]):
                out_m = first_m + row * step_m
                position[axis, column, row] = origin + out_m * (outward + out_m * bend)
