"""Measuring the point-target response of one cell: its cuts, its ghosts and its image."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import check_window
from scatsim.sizing.cuts import Cut
from scatsim.sizing.equations import Sizing, nominal_beam
from scatsim.sizing.ground import Footprint, aim, cross_track
from scatsim.sizing.limits import MOST_PULSES
from scatsim.sizing.pattern import decibels
from scatsim.sizing.response import Dwell, response
from scatsim.sizing.timing import orbit_timings

_SAMPLES_PER_CELL = 16
_MOST_SAMPLES_PER_SIDE = 8192
_AZIMUTH_FOOTPRINTS = 4
_ELEVATION_CELLS = 20


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell of a dwell, at an offset from the middle of the footprint."""

    dwell: Dwell
    window: str = "none"
    azimuth_m: float = 0.0
    elevation_m: float = 0.0
    range_window: str = "none"

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint.of(self.dwell)

    @property
    def sizing(self) -> Sizing:
        return Sizing(self.dwell.instrument, self.dwell.beam)

    @property
    def range_spacing_m(self) -> float:
        """The elevation from the cell to its first range ambiguity."""
        return LIGHT_SPEED_M_S * self.dwell.pri_s / 2 / self.footprint.sin_incidence

    def points(self, azimuth_m: np.ndarray | float, elevation_m: np.ndarray | float) -> np.ndarray:
        return self.footprint.points(self.azimuth_m + azimuth_m, self.elevation_m + elevation_m)

    def response(
        self, azimuth_m: np.ndarray | float, elevation_m: np.ndarray | float
    ) -> np.ndarray:
        """ζ at offsets from the cell."""
        points_m = self.points(azimuth_m, elevation_m)
        return response(self.dwell, self.points(0, 0), points_m, self.window, self.range_window)

    def azimuth_offsets_m(self, footprints: float, per_cell: int) -> np.ndarray:
        """Samples either side of the cell, which stay on its own half of the scan."""
        sizing = self.sizing
        reach_m = footprints * sizing.beam.azimuth_footprint_m
        reach_m = min(reach_m, self.footprint.ring_m * math.pi / 2)
        count = math.ceil(per_cell * reach_m / sizing.azimuth_resolution_m())
        return np.linspace(-reach_m, reach_m, 2 * min(count, _MOST_SAMPLES_PER_SIDE) + 1)

    def ridge(self, azimuth_m: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Where echoes ``order`` pulses late compress into the cell: elevation, and Doppler.

        A chirp turns Doppler into delay, so this line leans across those of equal range.
        """
        chirp_rate_hz_s = self.dwell.instrument.pulse.chirp_rate_hz_s
        cell_s, cell_hz = self.dwell.delay_doppler(self.points(0, 0)[None])
        elevation_m = np.full_like(azimuth_m, order * self.range_spacing_m)
        for _ in range(4):
            delay_s, doppler_hz = self.dwell.delay_doppler(self.points(azimuth_m, elevation_m))
            wanted_s = cell_s + order * self.dwell.pri_s + (doppler_hz - cell_hz) / chirp_rate_hz_s
            elevation_m += (wanted_s - delay_s) / self.dwell.pri_s * self.range_spacing_m
        return elevation_m, doppler_hz - cell_hz

    @cached_property
    def azimuth_cut(self) -> Cut:
        """Along the ridge: a cut at equal range would slide off it, and flatter the response."""
        offset_m = self.azimuth_offsets_m(_AZIMUTH_FOOTPRINTS, _SAMPLES_PER_CELL)
        return Cut(offset_m, self.response(offset_m, self.ridge(offset_m, 0)[0]))

    @cached_property
    def elevation_cut(self) -> Cut:
        sizing = self.sizing
        reach_m = _ELEVATION_CELLS * sizing.elevation_resolution_m
        reach_m = min(reach_m, 1.5 * sizing.beam.elevation_footprint_m)
        offset_m = np.linspace(-reach_m, reach_m, 2 * _ELEVATION_CELLS * _SAMPLES_PER_CELL + 1)
        return Cut(offset_m, self.response(0, offset_m))

    @property
    def range_orders(self) -> list[int]:
        """The nearest range ambiguities that fall on the ground."""
        if not self.sizing.has_doppler and self.dwell.instrument.timing != "continuous":
            return []
        elevations_m = {order: self.elevation_m + order * self.range_spacing_m for order in (-1, 1)}
        return [order for order, at_m in elevations_m.items() if self.footprint.reaches(at_m)]

    def ghosts_db(self) -> tuple[float | None, float | None]:
        """The strongest range and Doppler ghosts over the cell's own peak, if there are any."""
        offset_m = self.azimuth_offsets_m(_AZIMUTH_FOOTPRINTS, _SAMPLES_PER_CELL // 2)
        own = float(self.response(0, 0))
        lit_m = offset_m[np.abs(offset_m) <= offset_m[-1] / 2]
        in_range = [
            self.response(lit_m, self.ridge(lit_m, order)[0]).max() for order in self.range_orders
        ]
        in_doppler = []
        if self.sizing.has_doppler:
            elevation_m, doppler_hz = self.ridge(offset_m, 0)
            prfs = np.abs(doppler_hz) * self.dwell.pri_s
            cells = np.abs(prfs - np.rint(prfs)) * self.dwell.instrument.pulse_count
            ghost = (prfs > 0.5) & (cells < 1)
            if ghost.any():
                in_doppler.append(self.response(offset_m[ghost], elevation_m[ghost]).max())
        range_db, doppler_db = (
            decibels(max(peaks) / own) if peaks else None for peaks in (in_range, in_doppler)
        )
        return range_db, doppler_db


def boresight_cell(
    instrument: Instrument,
    cross_track_m: float,
    look: str = "fore",
    window: str = "none",
    beam: int | None = None,
    range_window: str = "none",
) -> Cell:
    """The middle cell of the nominal beam, or of a beam counted from 1."""
    look, window = look.strip().lower(), check_window(window)
    if look not in ("fore", "aft"):
        raise InputError(f"look: must be fore or aft, not {look!r}")
    if beam is not None and not 1 <= beam <= len(instrument.beams):
        raise InputError(f"beam: must be from 1 to {len(instrument.beams)}, not {beam}")
    if instrument.pulse_count > MOST_PULSES:
        raise InputError(
            f"{instrument.name}: a dwell holds {instrument.pulse_count} pulses, and at most "
            f"{MOST_PULSES} can be processed; lower burst_length_ms or prf_hz"
        )
    chosen = nominal_beam(instrument) if beam is None else instrument.beams[beam - 1]
    dwell = aim(instrument, chosen, cross_track_m, look == "fore")
    return Cell(dwell, window, range_window=check_window(range_window, "range_window"))


def measure(cell: Cell) -> dict[str, Any]:
    """A cell's figures, and the ambiguity levels at the edges of the strip that is kept."""
    dwell, sizing = cell.dwell, cell.sizing
    across_m = float(cross_track(dwell.position_m, dwell.velocity_m_s, cell.points(0, 0)))
    right = np.cross(dwell.spin_axis, dwell.velocity_m_s)
    ahead = np.cross(right, dwell.spin_axis)
    scan_rad = math.atan2(cell.footprint.outward @ right, cell.footprint.outward @ ahead)
    range_db, doppler_db = cell.ghosts_db()

    strip_m = sizing.footprint_speed_m_s * max(orbit_timings(dwell.instrument)[0].bri_s)
    strip_m = min(strip_m, cell.footprint.ring_m)
    corners = [
        replace(cell, azimuth_m=along * strip_m, elevation_m=out * sizing.footprint_elevation_m)
        for along in (-0.5, 0.5)
        for out in (-0.5, 0.5)
    ]
    edge_range_db, edge_doppler_db = (
        max((level for level in levels if level is not None), default=None)
        for levels in zip(*(corner.ghosts_db() for corner in corners), strict=True)
    )
    return {
        "instrument": dwell.instrument.name,
        "window": cell.window,
        "range_window": cell.range_window,
        "cross_track_m": across_m,
        "scan_angle_deg": round(math.degrees(scan_rad), 6) % 360,
        "prf_hz": 1 / dwell.pri_s,
        "azimuth_width_m": cell.azimuth_cut.width_m,
        "azimuth_pslr_db": cell.azimuth_cut.pslr_db,
        "azimuth_islr_db": cell.azimuth_cut.islr_db,
        "elevation_width_m": cell.elevation_cut.width_m,
        "elevation_pslr_db": cell.elevation_cut.pslr_db,
        "elevation_islr_db": cell.elevation_cut.islr_db,
        "range_ambiguity_db": range_db,
        "doppler_ambiguity_db": doppler_db,
        "edge_range_ambiguity_db": edge_range_db,
        "edge_doppler_ambiguity_db": edge_doppler_db,
    }
