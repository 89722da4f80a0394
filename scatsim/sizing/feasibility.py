"""Whether an instrument can work: its broken limits, their cures, and its coverage."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from scatsim.acquisition.coverage import widest_reach_m
from scatsim.acquisition.timeline import ELEVATION_OVERLAP, burst_length_s, rotation_timing
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth, scan
from scatsim.geometry.grid import Grid, TrackGrid, pixel_size_m
from scatsim.geometry.orbit import Orbit, abeam_point, nadir_point
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.constraints import Change, Constraint, as_advice
from scatsim.sizing.equations import Sizing
from scatsim.sizing.search import find_cure
from scatsim.sizing.timing import OrbitTiming, default_orbit, kept_widths

_GAP_LIMITS = (limits.SPIN, limits.TRACK, limits.STRIP, limits.DWELL)

# Coverage is sampled on a Fibonacci lattice, which has no rows to beat against the strips.
_POINTS, _STRIDE = 987, 610
_WIDEST_STRIP = 1.5  # Beamwidths that the processor keeps of a burst, if usable_azimuth is less.
_LARGEST_REGION_M = 3e6
_SWATH_SAMPLE_S = 30.0


@dataclass(frozen=True)
class Feasibility:
    """What ``design`` and a run both say of an instrument. Each message ends with its cure."""

    constraints: tuple[Constraint, ...]
    covered: float  # The share of the map, or of the swath, that the fore or the aft look sees.

    @property
    def refusals(self) -> list[str]:
        return [str(each) for each in self.constraints if each.severity == "error" and not each.ok]

    @property
    def warnings(self) -> list[str]:
        return [
            str(each) for each in self.constraints if each.severity == "warning" and not each.ok
        ]


def check_instrument(
    instrument: Instrument, orbit: Orbit | None = None, grid: Grid | None = None
) -> None:
    """Raise InputError if the instrument cannot work, and warn of each marginal constraint."""
    found = check_limits(instrument, orbit, grid)
    if found.refusals:
        raise InputError("\n".join(f"{instrument.name}: {each}" for each in found.refusals))
    for each in found.warnings:
        warnings.warn(f"{instrument.name}: {each}", ScatsimWarning, stacklevel=2)


def check_limits(
    instrument: Instrument, orbit: Orbit | None = None, grid: Grid | None = None
) -> Feasibility:
    """Check every limit, and search for a cure for each that is broken.

    Parameters
    ----------
    instrument
        The instrument to check.
    orbit
        The orbit that it flies, by default its own sun-synchronous one.
    grid
        The map whose coverage to state if there will be gaps. By default the swath's is stated.

    Returns
    -------
    Feasibility
    """
    orbit = orbit or default_orbit(instrument)
    flight = OrbitTiming.of(instrument, orbit)
    constraints = limits.constraints_of(flight)
    broken = {each.name: each.margin for each in constraints if not each.ok}
    gaps = [each for each in constraints if each.kind in _GAP_LIMITS and not each.ok]
    coverage = expected_coverage(instrument, orbit, grid) if gaps else None

    def advised(each: Constraint) -> Constraint:
        cure = find_cure(instrument, flight.orbit, each, broken)
        cause = each.advice
        if coverage and each is gaps[0] and coverage.by_each_look < 0.995:
            cause += f", so that {coverage}"
        return replace(each, advice=f"{cause}: {_cure_in_words(instrument, cure)}", cure=cure or {})

    covered = coverage.by_either_look if coverage else 1.0
    return Feasibility(tuple(each if each.ok else advised(each) for each in constraints), covered)


def _cure_in_words(instrument: Instrument, cure: Change | None) -> str:
    if cure is None:
        return "no cure was found, by one setting or by a new timing; see what design --solve says"
    advice = as_advice(instrument, cure)
    return f"use {advice}" if advice.startswith("--") else advice


@dataclass(frozen=True)
class ExpectedCoverage:
    """The shares of the ground that will be seen, averaged over the channels."""

    ground: str  # "map" or "swath"
    by_either_look: float
    by_each_look: float

    def __str__(self) -> str:
        return (
            f"about {self.by_either_look:.0%} of the {self.ground} will be covered, "
            f"and {self.by_each_look:.0%} by each look"
        )


def expected_coverage(
    instrument: Instrument, orbit: Orbit, grid: Grid | None = None
) -> ExpectedCoverage:
    """Estimate the coverage from the sample points that fall in the strip of some burst.

    The points fill the grid, if that is a region seen about t = 0, and otherwise each channel's
    swath.
    """
    across = (np.arange(_POINTS) + 0.5) / _POINTS
    along = across[np.arange(_POINTS) * _STRIDE % _POINTS]
    pixel_m = pixel_size_m(grid) if grid else 0.0
    region_m = None
    if grid and _is_region(grid):
        region_m = grid.ground(across * grid.columns, along * grid.rows)
    seen = []
    for channel in range(len(instrument.channels)):
        beams = [n for n, beam in enumerate(instrument.beams) if beam.channel == channel]
        reach_m = max(instrument.beams[n].sight.ground_range_m for n in beams)
        swath_m = abeam_point(orbit, along * _SWATH_SAMPLE_S, reach_m * (2 * across - 1))
        crossings = _BeamCrossings.over(
            instrument, orbit, swath_m if region_m is None else region_m
        )
        seen.append(np.any([crossings.seen(beam, pixel_m) for beam in beams], axis=0))
    either, each = np.any(seen, axis=1).mean(), np.mean(seen)
    return ExpectedCoverage("swath" if region_m is None else "map", float(either), float(each))


def _is_region(grid: Grid) -> bool:
    side_m = max(grid.columns, grid.rows) * pixel_size_m(grid)
    return not isinstance(grid, TrackGrid) and side_m < _LARGEST_REGION_M


@dataclass(frozen=True)
class _BeamCrossings:
    """Each time that the scan points towards a sample point while a beam is near it."""

    instrument: Instrument
    orbit: Orbit
    point: np.ndarray
    rotation: np.ndarray
    scan_rad: np.ndarray
    look_rad: np.ndarray

    @classmethod
    def over(cls, instrument: Instrument, orbit: Orbit, points_m: np.ndarray) -> "_BeamCrossings":
        period_s, sight = instrument.rotation_s, instrument.sight
        span_m = earth.length(points_m - nadir_point(orbit, np.zeros(()))).max()
        span_m += widest_reach_m(instrument, orbit, np.zeros(1))
        count = math.ceil(1.2 * span_m / sight.ground_speed_m_s / period_s)
        rotations = np.arange(-count, count + 1)
        _, look_rad = _angles(orbit, (rotations[:, None] + 0.5) * period_s, points_m)
        slack_rad = sight.orbit_speed_m_s * period_s / sight.altitude_m
        near = np.zeros(look_rad.shape, bool)
        for beam in instrument.beams:
            near |= np.abs(look_rad - beam.look_rad) < slack_rad + 4 * beam.elevation_width_rad
        index, point = np.nonzero(near)
        scan_rad = np.full(len(point), math.pi)
        for _ in range(3):
            time_s = rotations[index] * period_s + scan_rad / instrument.spin_rad_s
            scan_rad, look_rad = _angles(orbit, time_s, points_m[point])
        return cls(instrument, orbit, point, rotations[index], scan_rad, look_rad)

    def seen(self, index: int, pixel_m: float) -> np.ndarray:
        """(look, point): whether one beam's strips touch a pixel at each sample point."""
        instrument = self.instrument
        sizing = Sizing(instrument, beam := instrument.beams[index])
        across_m = 4 / math.pi * pixel_m  # A square's width, averaged over its turning.
        widths = ELEVATION_OVERLAP * kept_widths(sizing) + across_m / beam.elevation_footprint_m
        lit = np.abs(self.look_rad - beam.look_rad) < widths * beam.elevation_width_rad / 2

        rotations, which = np.unique(self.rotation[lit], return_inverse=True)
        timings = [rotation_timing(instrument, self.orbit, r) for r in rotations.tolist()]
        table = [(t.offset_s[index], t.pri_s[index], t.bri_s[index]) for t in timings]
        offset_s, pri_s, bri_s = np.reshape(table, (-1, 3))[which].T
        lead_s = instrument.separation_rad(beam) / instrument.sweep_rad_s(beam) / 2
        first_s = offset_s + burst_length_s(instrument, pri_s) / 2 + lead_s
        strip_m = max(_WIDEST_STRIP, instrument.usable_azimuth) * beam.azimuth_footprint_m
        strip_s = (strip_m + across_m) / sizing.footprint_speed_m_s
        scan_rad = self.scan_rad[lit]
        hit = (scan_rad / instrument.spin_rad_s - first_s + strip_s / 2) % bri_s < strip_s

        seen = np.zeros((2, _POINTS), bool)
        seen[(np.cos(scan_rad[hit]) < 0).astype(int), self.point[lit][hit]] = True
        return seen


def _angles(orbit: Orbit, time_s: np.ndarray, point_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scan angle and the look angle at which the spacecraft sees points."""
    position_m, velocity_m_s = orbit.state(time_s)
    down, ahead, right = scan.frame(position_m, velocity_m_s)
    sight = earth.unit(point_m - position_m)
    scan_rad = np.arctan2(earth.dot(sight, right), earth.dot(sight, ahead)) % (2 * np.pi)
    return scan_rad, np.arccos(earth.dot(sight, down).clip(-1, 1))
