"""Measuring the point-target response of one cell: its widths, sidelobes and ambiguities.

``boresight_cell`` aims a dwell at a distance from the track, and ``measure`` gives the figures that
``ptrf`` prints. The response itself is in ``response``.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scatsim.acquisition.timeline import solve_timing
from scatsim.exceptions import InputError
from scatsim.geometry import earth, scan
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.sphere import RADIUS_M
from scatsim.instrument.antenna import Beam
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import Window, check_window, window_name
from scatsim.sizing.equations import Sizing, decibels, nominal_beam
from scatsim.sizing.limits import MOST_PULSES
from scatsim.sizing.response import Dwell, response
from scatsim.sizing.timing import default_orbit, orbit_timings

_SAMPLES_PER_CELL = 16
_MOST_SAMPLES_PER_SIDE = 8192
_AZIMUTH_FOOTPRINTS = 4
_ELEVATION_CELLS = 20


@dataclass(frozen=True, eq=False)
class ResponseCut:
    """A cut through a response: power at evenly spaced offsets from the cell, which is mid-way."""

    offset_m: np.ndarray
    power: np.ndarray

    @property
    def peak(self) -> int:
        """The index of the top of the lobe that the cell is on."""
        index = len(self.power) // 2
        for step in (1, -1):
            while 0 < index < len(self.power) - 1 and self.power[index + step] > self.power[index]:
                index += step
        return index

    @property
    def width_m(self) -> float:
        """The width at half power."""
        peak, width = self.peak, 0.0
        half = self.power[peak] / 2
        for side in (self.power[peak:], self.power[peak::-1]):
            if side.min() >= half:
                width += len(side) - 1
                continue
            under = int(np.argmax(side < half))
            width += under - (half - side[under]) / (side[under - 1] - side[under])
        return float(width * (self.offset_m[1] - self.offset_m[0]))

    @property
    def main_lobe(self) -> np.ndarray:
        """A mask of the main lobe, from null to null. A dip above half power is no null."""
        peak, reach = self.peak, []
        for side in (self.power[peak::-1], self.power[peak:]):
            nulls = np.flatnonzero((np.diff(side) > 0) & (side[:-1] < side[0] / 2))
            reach.append(nulls[0] if len(nulls) else len(side))
        offset = np.arange(len(self.power)) - peak
        return (offset >= -reach[0]) & (offset <= reach[1])

    @property
    def pslr_db(self) -> float:
        """The peak sidelobe ratio."""
        return decibels(self.power[~self.main_lobe].max(initial=0) / self.power[self.peak])

    @property
    def islr_db(self) -> float:
        """The integrated sidelobe ratio: the power outside the main lobe over that inside it."""
        main = self.main_lobe
        return decibels(self.power[~main].sum() / self.power[main].sum())


def aim(instrument: Instrument, beam: Beam, cross_track_m: float, fore: bool) -> Dwell:
    """The dwell at the ascending node whose footprint lies a distance right of the track.

    Between the beam's own reach and the edge of the swath, the beam looks straight to the side.
    """
    sizings = [Sizing(instrument, each) for each in instrument.beams]
    beams = [Sizing(instrument, beam)] if beam in instrument.beams else sizings
    edge_m = max(each.sight.ground_range_m + each.footprint_elevation_m / 2 for each in beams)
    if not abs(cross_track_m) <= edge_m:
        raise InputError(
            f"cross_track_km: {cross_track_m / 1e3:.12g} is outside the swath; "
            f"use −{edge_m // 1000:.0f} to {edge_m // 1000:.0f}"
        )
    position_m, velocity_m_s = default_orbit(instrument).state(np.zeros(()))
    left_to_right = np.linspace(-math.pi / 2, math.pi / 2, 1441)
    scan_rad = left_to_right if fore else math.pi - left_to_right
    sights = scan.boresight(position_m, velocity_m_s, scan_rad, np.asarray(beam.look_rad))
    reach_m = cross_track(position_m, velocity_m_s, earth.intersect(position_m, sights))
    chosen_rad = float(np.interp(cross_track_m, reach_m, scan_rad))
    # An unsteered pattern peaks midway between the transmit and receive beams.
    lead_rad = instrument.separation_rad(beam) / math.sin(beam.look_rad) / 2
    return dwell_at(instrument, beam, position_m, velocity_m_s, chosen_rad - lead_rad)


def cross_track(
    position_m: np.ndarray, velocity_m_s: np.ndarray, point_m: np.ndarray
) -> np.ndarray:
    """Ground distance to the right of the track, for a spacecraft over the equator."""
    right = earth.unit(earth.cross(velocity_m_s, position_m))
    return earth.EQUATORIAL_RADIUS_M * np.arcsin(earth.unit(point_m) @ right)


def dwell_at(
    instrument: Instrument,
    beam: Beam,
    position_m: np.ndarray,
    velocity_m_s: np.ndarray,
    scan_rad: float,
) -> Dwell:
    """The dwell at a scan angle, with the PRI that the timeline gives its round trip."""
    angles = np.asarray(scan_rad), np.asarray(beam.look_rad)
    boresight = scan.boresight(position_m, velocity_m_s, *angles)
    trip_s = scan.round_trip_s(position_m, boresight)[None]
    pri_s = solve_timing(instrument, trip_s, trip_s).pri_s[0]
    if instrument.pulse_count == 1 and instrument.timing != "continuous":
        pri_s = max(pri_s, instrument.pulse.duration_s)  # A lone pulse is bound by no PRF.
    return Dwell(instrument, beam, position_m, velocity_m_s, boresight, pri_s)


@dataclass(frozen=True, eq=False)
class FootprintFrame:
    """Azimuth and elevation on the ellipsoid, counted from the middle of a dwell's two-way pattern.

    Azimuth runs along a line of equal range, the way that the beam moves. Elevation is slant range
    over the sine of the middle's incidence, which near the middle is distance on the ground.
    """

    origin_m: np.ndarray  # The spacecraft, as the middle of the burst meets the ground.
    down: np.ndarray
    outward: np.ndarray  # The level unit vector towards the middle of the footprint.
    look_rad: float
    range_m: float
    sin_incidence: float

    @classmethod
    def of(cls, dwell: Dwell) -> "FootprintFrame":
        down, trip_s = dwell.spin_axis, dwell.boresight_trip_s
        turn_rad = dwell.instrument.spin_rad_s * (trip_s - dwell.steering_s) / 2
        sight = earth.rotate(dwell.boresight, down, np.asarray(turn_rad))
        origin_m = dwell.position_at(dwell.middle_s + trip_s / 2)
        middle_m = earth.intersect(origin_m, sight)
        return cls(
            origin_m,
            down,
            outward=earth.unit(sight - down * (sight @ down)),
            look_rad=math.acos(sight @ down),
            range_m=float(earth.length(middle_m - origin_m)),
            sin_incidence=float(earth.length(earth.cross(sight, earth.surface_normal(middle_m)))),
        )

    @property
    def ring_m(self) -> float:
        """The radius of the line of equal range through the middle."""
        return self.range_m * math.sin(self.look_rad)

    def reaches(self, elevation_m: float) -> bool:
        """Whether there is ground at an elevation, well clear of nadir and the horizon."""
        radius_m = float(earth.length(self.origin_m))
        height_m = float(earth.length(earth.intersect(self.origin_m, self.down) - self.origin_m))
        horizon_m = math.sqrt(radius_m**2 - (radius_m - height_m) ** 2)
        return 1.002 * height_m < self.range_m + elevation_m * self.sin_incidence < 0.9 * horizon_m

    def points(self, azimuth_m: np.ndarray | float, elevation_m: np.ndarray | float) -> np.ndarray:
        """Earth-fixed points, with the shape that the two coordinates broadcast to."""
        azimuth_m, elevation_m = np.broadcast_arrays(azimuth_m, elevation_m)
        range_m = (self.range_m + elevation_m * self.sin_incidence)[..., None]
        outward = earth.rotate(self.outward, self.down, azimuth_m / self.ring_m)
        point_m = earth.intersect(self.origin_m, self.down)
        drop_m = float(earth.length(point_m - self.origin_m))
        axes_m = np.array([earth.EQUATORIAL_RADIUS_M] * 2 + [earth.POLAR_RADIUS_M])
        # Solve the triangle on a sphere, then correct for the ellipsoid's height above it.
        centre_m = RADIUS_M + drop_m
        cos_look = (centre_m**2 + range_m**2 - RADIUS_M**2) / (2 * centre_m * range_m)
        for _ in range(6):
            sin_look = np.sqrt(1 - np.clip(cos_look, 0, 1) ** 2)
            point_m = self.origin_m + range_m * (self.down * cos_look + outward * sin_look)
            height_m = (earth.length(point_m / axes_m)[..., None] - 1) * RADIUS_M
            cos_look += height_m * RADIUS_M / (centre_m * range_m)
        return point_m


@dataclass(frozen=True, eq=False)
class ResolutionCell:
    """A resolution cell of a dwell, at an offset from the middle of the footprint."""

    dwell: Dwell
    window: Window = "none"
    azimuth_m: float = 0.0
    elevation_m: float = 0.0
    range_window: Window = "none"

    @cached_property
    def footprint(self) -> FootprintFrame:
        return FootprintFrame.of(self.dwell)

    @property
    def sizing(self) -> Sizing:
        return Sizing(self.dwell.instrument, self.dwell.beam)

    @property
    def range_spacing_m(self) -> float:
        """The elevation from the cell to its first range ambiguity."""
        return LIGHT_SPEED_M_S * self.dwell.pri_s / 2 / self.footprint.sin_incidence

    def points(self, azimuth_m: np.ndarray | float, elevation_m: np.ndarray | float) -> np.ndarray:
        """Earth-fixed points, (..., 3), at offsets from the cell."""
        return self.footprint.points(self.azimuth_m + azimuth_m, self.elevation_m + elevation_m)

    def response(
        self, azimuth_m: np.ndarray | float, elevation_m: np.ndarray | float
    ) -> np.ndarray:
        """ζ in W/m² at offsets from the cell, with the shape that they broadcast to."""
        points_m = self.points(azimuth_m, elevation_m)
        return response(self.dwell, self.points(0, 0), points_m, self.window, self.range_window)

    def azimuth_offsets_m(self, footprints: float, per_cell: int) -> np.ndarray:
        """Evenly spaced offsets either side of the cell, within its own half of the scan."""
        sizing = self.sizing
        reach_m = footprints * sizing.beam.azimuth_footprint_m
        reach_m = min(reach_m, self.footprint.ring_m * math.pi / 2)
        count = math.ceil(per_cell * reach_m / sizing.azimuth_resolution_m())
        return np.linspace(-reach_m, reach_m, 2 * min(count, _MOST_SAMPLES_PER_SIDE) + 1)

    def ridge(self, azimuth_m: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Find the line of ground whose echoes compress into the cell's range bin.

        A chirp turns Doppler into delay, so this line leans across the lines of equal range.

        Parameters
        ----------
        azimuth_m : (n,)
            Offsets from the cell along the scan.
        order
            How many pulses late the echoes are: 0 for the cell itself, and ±1 for its range
            ambiguities.

        Returns
        -------
        elevation_m, doppler_hz : (n,)
            The line's elevation and its Doppler, less the cell's.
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
    def azimuth_cut(self) -> ResponseCut:
        """The cut along the ridge. One at equal range would slide off it, and read too low."""
        offset_m = self.azimuth_offsets_m(_AZIMUTH_FOOTPRINTS, _SAMPLES_PER_CELL)
        return ResponseCut(offset_m, self.response(offset_m, self.ridge(offset_m, 0)[0]))

    @cached_property
    def elevation_cut(self) -> ResponseCut:
        """The cut across the scan, through the cell."""
        sizing = self.sizing
        reach_m = _ELEVATION_CELLS * sizing.elevation_resolution_m
        reach_m = min(reach_m, 1.5 * sizing.beam.elevation_footprint_m)
        offset_m = np.linspace(-reach_m, reach_m, 2 * _ELEVATION_CELLS * _SAMPLES_PER_CELL + 1)
        return ResponseCut(offset_m, self.response(0, offset_m))

    @property
    def range_orders(self) -> list[int]:
        """The orders, of −1 and 1, whose range ambiguities fall on the ground."""
        if not self.sizing.has_doppler and self.dwell.instrument.timing != "continuous":
            return []
        elevations_m = {order: self.elevation_m + order * self.range_spacing_m for order in (-1, 1)}
        return [order for order, at_m in elevations_m.items() if self.footprint.reaches(at_m)]

    def ghosts_db(self) -> tuple[float | None, float | None]:
        """The strongest range and Doppler ambiguities over the cell's peak, or None for none."""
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
    window: Window = "none",
    beam: int | None = None,
    range_window: Window = "none",
) -> ResolutionCell:
    """The cell in the middle of a footprint that lies a distance right of the track.

    ``look`` is fore or aft. ``beam`` counts from 1, and is by default the nominal beam.
    """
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
    return ResolutionCell(dwell, window, range_window=check_window(range_window, "range_window"))


def measure(cell: ResolutionCell) -> dict[str, Any]:
    """A cell's figures as ``ptrf`` gives them, with the ambiguities at the kept strip's corners."""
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
        "window": window_name(cell.window),
        "range_window": window_name(cell.range_window),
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
