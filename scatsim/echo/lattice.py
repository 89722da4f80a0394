"""The scene as Rayleigh-fading patches, on a lattice that follows a beam's track on the ground.

Column j lies across the track where the boresight is at time j × ``step_s``, so neighbouring bursts
share patches and no two rotations do. Columns are made in fixed blocks, which keeps every patch
the same to the last bit however the bursts are chunked.
"""

import math
from functools import lru_cache

import numpy as np

from scatsim.aspect import Ground
from scatsim.draws import Stream, gaussians, stream_key
from scatsim.echo.patches import LitPatches, Patches, lit_rows
from scatsim.errors import motion, pointing
from scatsim.errors.terrain import Terrain
from scatsim.geometry import earth, scan
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.sphere import Sight
from scatsim.instrument.model import Instrument
from scatsim.scene.surface import Surface
from scatsim.scene.view import View

_BLOCK_PATCHES = 40_000
_MESH_M = 3500  # The scene's view is exact at least this often along a column.
_MOST_SAMPLES = 4  # Of the scene, along one patch.


class Lattice:
    """One beam's patches. It keeps the last few blocks, so give each thread its own."""

    def __init__(
        self, instrument: Instrument, orbit: Orbit, surface: Surface, beam: int, seed: int
    ) -> None:
        self._instrument, self._orbit, self._surface = instrument, orbit, surface
        self._beam = own = instrument.beams[beam]
        self._terrain = Terrain(instrument.errors.terrain)
        self._fading_key = stream_key(seed, Stream.FADING, beam)
        self._motion_key = stream_key(seed, Stream.MOTION, beam)

        # Side-looking resolution (19) over footprint speed; the slant range cancels.
        resolution_rad = instrument.wavelength_m / (2 * own.sight.orbit_speed_m_s)
        resolution_rad = min(resolution_rad / instrument.dwell_s, own.azimuth_width_rad / 4)
        sweep_rad_s = instrument.sweep_rad_s(own)
        self.step_s = instrument.patch_spacing * resolution_rad / sweep_rad_s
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
        self._columns = min(128, max(8, round(_BLOCK_PATCHES * self.row_m / rows)))
        in_view_s = self._before_s + self._after_s + 1.5 * instrument.dwell_s
        kept = math.ceil(in_view_s / (self.step_s * self._columns)) + 2
        self._block = lru_cache(maxsize=kept)(self._make_block)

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

    def _make_block(self, block: int) -> Patches | None:
        """None where the ground is dark."""
        first = block * self._columns
        # Columns alternate with the borders between them.
        time_s = (first + np.arange(2 * self._columns + 1) / 2 - 0.5) * self.step_s
        radar, velocity = self._orbit.state(time_s)
        looks = self._beam.look_rad + self._half_width_rad * np.array([0, -1, 1])[:, None]
        direction = scan.boresight(radar, velocity, self._instrument.spin_rad_s * time_s, looks)
        centre, near, far = earth.intersect(radar, direction)

        # High ground meets a ray nearer the radar.
        lean_m = self._terrain.highest_m * math.tan(self._beam.sight.incidence_rad)
        mesh_rows = max(1, min(64, int(_MESH_M / self.row_m)))
        mesh_m = mesh_rows * self.row_m
        inner = math.ceil((earth.length(near - centre).max() + lean_m) / mesh_m)
        outer = math.ceil(earth.length(far - centre).max() / mesh_m)
        borders = Ground.around(centre[::2], radar[::2])
        nodes = borders.points(
            np.zeros((self._columns + 1, 1)), np.arange(-inner, outer + 1) * mesh_m
        )
        nodes = nodes.transpose(0, 2, 1)
        sight = earth.unit(nodes - radar[::2, None])

        def view(samples: int) -> View:
            band = self._beam.polarization, self._instrument.carrier_hz
            return View(nodes, (samples, mesh_rows), sight, *band)

        length_m = earth.length(centre[2] - centre[0])
        samples = max(1, min(_MOST_SAMPLES, math.ceil(length_m / self._surface.detail_m)))
        sigma0 = self._surface.sigma0(view(samples))
        if not sigma0.any():
            return None
        sigma0 = sigma0.reshape(self._columns, samples, -1).mean(axis=1)

        across, out = np.diff(nodes, axis=0), np.diff(nodes, axis=1)
        area_m2 = earth.length(earth.cross(across[:, 1:] + across[:, :-1], out[1:] + out[:-1]))
        sigma0 *= (area_m2 / (4 * mesh_rows)).astype(np.float32).repeat(mesh_rows, axis=1)
        rows = np.arange(-inner * mesh_rows, outer * mesh_rows)
        amplitude = gaussians(self._fading_key, first, int(rows[0]), len(rows), self._columns)
        amplitude *= np.sqrt(sigma0, out=sigma0)

        middles = view(1)
        position = Ground.around(centre[1::2], radar[1::2]).columns(
            (rows + 0.5) * self.row_m, self._terrain.heights_m(middles)
        )
        speed = motion.speeds_m_s(
            self._instrument, self._surface, middles, (self._motion_key, first, int(rows[0]))
        )
        return Patches(position, amplitude, speed, time_s[1::2].copy())
