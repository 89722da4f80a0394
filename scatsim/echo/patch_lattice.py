"""The scene as Rayleigh-fading patches, on a lattice that follows a beam's track on the ground.

Column j lies across the track where the boresight is at time j × ``step_s``, so neighbouring bursts
share patches and no two rotations do. Columns are made in fixed blocks, which keeps every patch
the same to the last bit however the bursts are chunked.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scatsim.acquisition.aspect import Ground
from scatsim.echo.impairments import motion, pointing
from scatsim.echo.impairments.terrain import Terrain
from scatsim.echo.patches import LitPatches, Patches, lit_rows
from scatsim.geometry import earth, scan
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.sphere import Sight
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import kernel
from scatsim.numerics.draws import Stream, gaussians, stream_key
from scatsim.scene.surface import Surface
from scatsim.scene.view import View

_BLOCK_PATCHES = 40_000
_STRETCH_BLOCKS = 8
_MESH_M = 4000  # The scene's view is exact this often, and within 5 m between.
_MOST_SAMPLES = 4  # Of the scene, along one patch.


class Lattice:
    """One beam's patches. It keeps the last few blocks, so give each thread its own.

    With no seed they do not fade: an amplitude is √(σ⁰·area), and a speed is the current alone.
    """

    def __init__(
        self,
        instrument: Instrument,
        orbit: Orbit,
        surface: Surface,
        beam: int,
        seed: int | None = None,
    ) -> None:
        self._instrument, self._orbit, self._surface = instrument, orbit, surface
        self._beam = own = instrument.beams[beam]
        self._terrain = Terrain(instrument.errors.terrain)
        self._keys = None
        if seed is not None:
            self._keys = [stream_key(seed, kind, beam) for kind in (Stream.FADING, Stream.MOTION)]

        # Side-looking resolution (19) over footprint speed; the slant range cancels.
        resolution_rad = instrument.wavelength_m / (2 * own.sight.orbit_speed_m_s)
        resolution_rad = min(resolution_rad / instrument.dwell_s, own.azimuth_width_rad / 4)
        sweep_rad_s = instrument.sweep_rad_s(own)
        self.step_s = instrument.patch_spacing * resolution_rad / sweep_rad_s
        if seed is not None:
            self.step_s /= motion.extra_density(instrument.errors.motion)

        slack_rad = pointing.largest_rad(instrument.errors.pointing)
        self._half_width_rad = instrument.lobe_u / own.elevation_scale + slack_rad
        edge = Sight(own.sight.altitude_m, own.look_rad + own.elevation_width_rad / 2)
        resolution_m = LIGHT_SPEED_M_S / (2 * instrument.pulse.bandwidth_hz)
        self.row_m = instrument.patch_spacing * resolution_m / math.sin(edge.incidence_rad)

        half_rad = instrument.lobe_u / own.azimuth_scale + 2 * slack_rad
        self._before_s = 1.05 * half_rad / sweep_rad_s + self.step_s
        self._after_s = self._before_s + 1.1 * instrument.separation_rad(own) / sweep_rad_s
        rows = 2 * self._half_width_rad / own.elevation_width_rad * own.elevation_footprint_m
        column_m = self.step_s * sweep_rad_s * own.sight.slant_range_m
        self._samples = max(1, min(_MOST_SAMPLES, math.ceil(column_m / surface.detail_m)))
        self._mesh_rows = max(1, min(64, int(_MESH_M / self.row_m)))
        self._mesh_columns = max(1, min(8, int(_MESH_M / column_m)))
        columns = min(128, max(8, _BLOCK_PATCHES * self.row_m / rows))
        self._columns = round(columns / self._mesh_columns) * self._mesh_columns
        in_view_s = self._before_s + self._after_s + 1.5 * instrument.dwell_s
        kept = math.ceil(in_view_s / (self.step_s * self._columns)) + 2
        self._block = lru_cache(maxsize=kept)(self._make_block)
        self._track = lru_cache(maxsize=2)(self._make_track)

    def lit(self, aspect: np.void, sent_s: float) -> list[LitPatches]:
        """The patches in the lobe for a pulse sent at a time since the epoch."""
        block_s = self.step_s * self._columns
        first = math.floor((sent_s - self._before_s) / block_s)
        last = math.floor((sent_s + self._after_s) / block_s)
        return [
            LitPatches(patches, lit_rows(aspect, patches.position_m, self._instrument.lobe_u))
            for patches in map(self._block, range(first, last + 1))
            if patches is not None
        ]

    def _make_track(self, stretch: int) -> "_Track":
        count = _STRETCH_BLOCKS * self._columns
        # Columns alternate with the borders between them.
        time_s = (stretch * count + np.arange(2 * count + 1) / 2 - 0.5) * self.step_s
        wanted = np.r_[1 : 2 * count : 2, 0 : 2 * count + 1 : 2 * self._mesh_columns]
        time_s = time_s[wanted]
        radar, velocity = self._orbit.state(time_s)
        looks = self._beam.look_rad + self._half_width_rad * np.array([0, -1, 1])[:, None]
        direction = scan.boresight(radar, velocity, self._instrument.spin_rad_s * time_s, looks)
        centre, near, far = earth.intersect(radar, direction)
        ground = Ground.around(centre, radar)

        # High ground meets a ray nearer the radar.
        lean_m = self._terrain.highest_m * math.tan(self._beam.sight.incidence_rad)
        mesh_m = self._mesh_rows * self.row_m
        inner = math.ceil((earth.length(near - centre).max() + lean_m) / mesh_m)
        outer = math.ceil(earth.length(far - centre).max() / mesh_m)
        nodes = ground[count:].columns(np.arange(-inner, outer + 1) * mesh_m, None)
        nodes = np.ascontiguousarray(nodes.transpose(1, 2, 0))
        across, out = np.diff(nodes, axis=0), np.diff(nodes, axis=1)
        area_m2 = earth.length(earth.cross(across[:, 1:] + across[:, :-1], out[1:] + out[:-1])) / 4
        return _Track(
            time_s[:count],
            ground[:count],
            np.arange(-inner * self._mesh_rows, outer * self._mesh_rows),
            nodes,
            earth.unit(nodes - radar[count:, None]),
            (area_m2 / (self._mesh_rows * self._mesh_columns)).astype(np.float32),
        )

    def _make_block(self, block: int) -> Patches | None:
        """None where the ground is dark."""
        stretch, part = divmod(block, _STRETCH_BLOCKS)
        track, cells = self._track(stretch), self._columns // self._mesh_columns
        columns = slice(part * self._columns, (part + 1) * self._columns)
        mesh = slice(part * cells, (part + 1) * cells + 1)

        def view(samples: int) -> View:
            steps = samples * self._mesh_columns, self._mesh_rows
            band = self._beam.polarization, self._instrument.carrier_hz
            return View(track.nodes_m[mesh], steps, track.sight[mesh], *band)

        sigma0 = self._surface.sigma0(view(self._samples))
        if not sigma0.any():
            return None
        corner = block * self._columns, int(track.rows[0])
        if self._keys is None:
            amplitude, draws = np.zeros((2, self._columns, len(track.rows)), np.float32), None
            amplitude[0] = 1
        else:
            amplitude = gaussians(self._keys[0], *corner, len(track.rows), self._columns)
            draws = self._keys[1], *corner
        _scale(amplitude, sigma0, track.area_m2[mesh][:cells])
        middles = view(1)
        heights_m = self._terrain.heights_m(middles)
        position = track.ground[columns].columns((track.rows + 0.5) * self.row_m, heights_m)
        speed = motion.speeds_m_s(self._instrument, self._surface, middles, draws)
        return Patches(position, amplitude, speed, track.time_s[columns])


@dataclass(frozen=True)
class _Track:
    """The geometry of several blocks, worked out together to share numpy's overheads."""

    time_s: np.ndarray  # (column,), as is the ground
    ground: Ground
    rows: np.ndarray  # Their numbers; row 0 starts at the boresight.
    nodes_m: np.ndarray  # (line, node, 3): a coarse mesh along the patches' borders
    sight: np.ndarray
    area_m2: np.ndarray  # Of a patch in each cell of the mesh.


@kernel
def _scale(amplitude: np.ndarray, sigma0: np.ndarray, area_m2: np.ndarray) -> None:
    """Multiply unit draws by √(σ⁰·area), with σ⁰ averaged over the samples along each patch."""
    _, columns, rows = amplitude.shape
    samples, mesh_rows = len(sigma0) // columns, rows // area_m2.shape[1]
    section = np.empty(rows, np.float32)
    for column in range(columns):
        for node, area in enumerate(area_m2[column * len(area_m2) // columns]):
            section[node * mesh_rows : (node + 1) * mesh_rows] = area / samples
        total = sigma0[column * samples].copy()
        for sample in range(1, samples):
            total += sigma0[column * samples + sample]
        real, imaginary = amplitude[0, column], amplitude[1, column]
        for row in range(rows):
            scale = np.sqrt(total[row] * section[row])
            real[row] *= scale
            imaginary[row] *= scale
