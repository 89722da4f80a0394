"""The statistics of a map's pixels across the swath, from the processor's work on one rotation.

The processor predicts each pixel's variance from its bursts' headers alone, so this needs no echo.

1. One rotation's bursts are calibrated, and gridded along the track as in any run.
2. Every other rotation sweeps the same pattern, moved on by the distance flown. So adding up the
   rows that are that far apart gives the sums of pixels that all the rotations have crossed.
3. Those are tabulated against the sine of the scan angle, and against the pixel's phase between
   two rotations. The phase holds the scan's pattern of overlaps and gaps.

Timing and range change with the altitude, so a long run has a table for each of a few altitudes.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from pipelines.run.plan import Run
from pipelines.run.statistical.crossings import Crossings, OrbitArc, cone_incidence_rad
from pipelines.run.statistical.errors import neighbour_correlations
from processor.cells.calibration import Cells, calibrate, estimate_sigma0
from processor.cells.layout import CellSettings
from processor.maps.dataset import LOOKS
from processor.maps.gridding import sum_cells
from processor.maps.response import channel_response
from processor.maps.sums import RunningTotal, Sums
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.coverage import Sweep, widest_reach_m
from scatsim.acquisition.raw import RawMetadata
from scatsim.acquisition.schedule import blanked, schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.impairments.receiver import noise_power_w
from scatsim.geometry import earth
from scatsim.geometry.grid import TrackGrid, pixel_size_m
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.instrument.error_settings import Errors
from scatsim.instrument.model import Instrument
from scatsim.numerics.stopping import stop_if_asked

_PHASES = 16
_COLUMNS_PER_FOOTPRINT = 4  # Finer pixels are averaged across the track.
# At the swath's edge a large pixel is partly covered, so there it is tried at several offsets.
_EDGE_OFFSETS = 4
_MOST_ROW_OFFSETS, _MOST_STRETCH = 8, 0.07
_BURSTS_AT_A_TIME = 128
# Altitudes are this far apart. Blanking changes much faster with the altitude than the rest does.
_ALTITUDE_STEP_M, _ECLIPSED_ALTITUDE_STEP_M = 11e3, 3e3
_MOST_ALTITUDES = 12
_BUILDING = threading.Lock()


class PixelStatistics(NamedTuple):
    """What the processor gives pixels of one look. All the arrays have one shape."""

    covered: np.ndarray  # The share of such pixels that are seen. The rest describe those.
    weight: np.ndarray
    # For a true σ⁰ of s, the variance is s²·signal + 2·s·cross + noise, as in (29).
    signal: np.ndarray
    cross: np.ndarray
    noise: np.ndarray
    nesz: np.ndarray
    ambiguity: np.ndarray
    eclipsed: np.ndarray
    resolution_m: np.ndarray
    incidence_offset_rad: np.ndarray  # From the cone's own incidence.
    lead: np.ndarray  # How long before it is abeam a pixel is seen, over ``Crossings.radius_s``.
    time_variance_s2: np.ndarray


@dataclass(frozen=True)
class _LookTable:
    """The statistics of one channel's fore or aft look, at one altitude."""

    sine: np.ndarray  # (column,): the sine of the scan angle, rising.
    cross_track_m: np.ndarray  # (column,)
    values: np.ndarray  # (column, phase, statistic): the first is ``covered``, and scales the rest.

    def at(self, sine: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """The values (..., statistic), interpolated across the swath, at the nearest phase."""
        place = np.interp(np.nan_to_num(sine, nan=9), self.sine, np.arange(len(self.sine)))
        column = np.minimum(place.astype(np.intp), len(self.sine) - 2)
        index = column * _PHASES + (np.nan_to_num(phase) * _PHASES + 0.5).astype(np.intp) % _PHASES
        flat = self.values.reshape(-1, self.values.shape[2])
        left, right = flat.take(index, axis=0), flat.take(index + _PHASES, axis=0)
        return left + (place - column).astype(np.float32)[..., None] * (right - left)


@dataclass(frozen=True)
class SwathTable:
    """The statistics of a run's pixels. Each part is worked out when a process first needs it."""

    settings: (
        CellSettings  # Their grid is an along-track one, which holds the orbit and pixel size.
    )
    altitudes_m: tuple[float, ...]  # Rising.
    rotations: tuple[int, ...]  # One at each altitude.
    sines: tuple[float, float]  # The least and the greatest sine of the scan angle that is wanted.

    @classmethod
    def of(cls, run: Run) -> "SwathTable":
        """Choose the altitudes and the part of the swath that a run needs."""
        instrument = run.instrument.model_copy(update={"errors": Errors()})
        acquisition, orbit = run.acquisition, run.acquisition.orbit
        grid = TrackGrid(orbit, 1.0, round(pixel_size_m(acquisition.grid)), 2, 1)
        metadata = RawMetadata.of(instrument, grid, orbit.epoch, 0)
        settings = CellSettings(metadata, run.window, run.range_only, run.range_window)
        start_s, sines = acquisition.start_s, (-math.inf, math.inf)
        stop_s = min(acquisition.stop_s, start_s + orbit.period_s)
        if run.scene.region:
            (start_s, stop_s), sines = _region_extent(run)
        return cls(settings, *_altitude_nodes(instrument, orbit, start_s, stop_s), sines)

    @property
    def pixel_m(self) -> float:
        return _track_of(self.settings).pixel_m

    def at(self, channel: int, aft: bool, crossings: Crossings) -> PixelStatistics:
        """Interpolate the statistics to pixels. They are 0 where none like it is seen."""
        values = np.zeros((*crossings.sine.shape, len(PixelStatistics._fields)), np.float32)
        for node, own in enumerate(np.eye(len(self.rotations))):
            share = np.interp(np.nan_to_num(crossings.altitude_m), self.altitudes_m, own)
            if share.any():
                found = self.look(node, channel, aft).at(crossings.sine, crossings.phase)
                values += share.astype(np.float32)[..., None] * found
        return _per_seen_pixel(values)

    def look(self, node: int, channel: int, aft: bool) -> _LookTable:
        twin = twin_channel(self.settings.metadata.instrument, channel)
        with _BUILDING:
            return _channel_tables(self.settings, self.rotations[node], self.sines, twin)[aft]


def twin_channel(instrument: Instrument, channel: int) -> int:
    """The first channel whose beams differ from this one's in polarisation at most."""

    def beams(number: int) -> list[object]:
        own = (beam for beam in instrument.beams if beam.channel == number)
        return [replace(beam, polarization="", channel=0) for beam in own]

    return next(number for number in range(channel + 1) if beams(number) == beams(channel))


def swath_statistics(run: Run) -> xr.Dataset:
    """The statistics of a run's pixels against cross-track distance, as means along the track.

    Parameters
    ----------
    run
        It gives the instrument, the windows, the pixel size, and the orbit at t = 0.

    Returns
    -------
    xarray.Dataset
        Its variables are (channel, look, cross_track_km), for the looks fore and aft, and are NaN
        where nothing is seen. ``covered`` is the share of pixels that are seen. For a true σ⁰ of s,
        their variance is s²/``looks`` + s·``cross_variance`` + ``noise_variance``.
    """
    table, instrument = SwathTable.of(run), run.instrument
    altitude_m = _altitudes_m(run.acquisition.orbit, np.zeros(1))
    node = int(np.abs(np.array(table.altitudes_m) - altitude_m).argmin())
    views = list(itertools.product(range(len(instrument.channels)), (False, True)))
    looks = [table.look(node, *view) for view in views]
    step_m = table.pixel_m * _columns_averaged(instrument, table.pixel_m)
    ends = np.array([look.cross_track_m[[0, -1]] for look in looks]) / step_m
    across_m = (np.arange(math.floor(ends.min()), math.ceil(ends.max())) + 0.5) * step_m
    noise = 10 ** (instrument.errors.receiver.noise_offset_db / 10) * run.noise

    def variables(channel: int, look: _LookTable) -> dict[str, np.ndarray]:
        sine = np.interp(across_m, look.cross_track_m, look.sine)
        phases = np.arange(_PHASES)[:, None] / _PHASES
        mean = _per_seen_pixel(look.at(*np.broadcast_arrays(sine, phases)).mean(axis=0))
        cone_rad = cone_incidence_rad(instrument, channel, np.array(table.altitudes_m[node]))
        across, along = neighbour_correlations(table.settings, channel, sine, table.pixel_m)
        found = {
            "looks": 1 / np.maximum(mean.signal, 1e-30),
            "cross_variance": 2 * noise * mean.cross,
            "noise_variance": noise**2 * mean.noise,
            "nesz": noise * mean.nesz,
            "azimuth_resolution": mean.resolution_m,
            "range_resolution": channel_response(table.settings, channel).depth_m,
            "incidence_angle": np.degrees(cone_rad + mean.incidence_offset_rad),
            "ambiguity": mean.ambiguity,
            "eclipsed": mean.eclipsed,
            "correlation_across": across,
            "correlation_along": along,
        }
        masked = {name: np.where(mean.covered > 0, each, np.nan) for name, each in found.items()}
        return {"covered": mean.covered, **masked}

    rows = [variables(channel, look) for (channel, _), look in zip(views, looks, strict=True)]
    dimensions, shape = ("channel", "look", "cross_track_km"), (-1, 2, len(across_m))
    units = {"azimuth_resolution": "m", "range_resolution": "m", "incidence_angle": "degree"}
    return xr.Dataset(
        {
            name: (
                dimensions,
                np.reshape([row[name] for row in rows], shape),
                {"units": units.get(name, "1")},
            )
            for name in rows[0]
        },
        {
            "cross_track_km": across_m / 1e3,
            "channel_name": ("channel", list(instrument.channels)),
            "look_name": ("look", list(LOOKS[1:])),
        },
    )


def _per_seen_pixel(values: np.ndarray) -> PixelStatistics:
    covered, *scaled = np.moveaxis(values, -1, 0)
    return PixelStatistics(covered, *(np.array(scaled) / np.maximum(covered, np.float32(1e-9))))


# Which rotations, and which of their bursts, a run needs.


def _region_extent(run: Run) -> tuple[tuple[float, float], tuple[float, float]]:
    """The times between which a region is seen, and the sines of the scan angle that see it."""
    acquisition, grid, steps = run.acquisition, run.acquisition.grid, np.linspace(0, 1, 9)
    points_m = grid.ground(*np.meshgrid(steps * grid.columns, steps * grid.rows))
    arc = OrbitArc(acquisition.orbit, acquisition.middle_s)
    abeam_s = arc.abeam_s(points_m)
    views = itertools.product(range(len(run.instrument.channels)), (False, True))
    sines = [arc.crossings(run.instrument, *view, points_m, abeam_s).sine for view in views]
    times_s = float(np.nanmin(abeam_s)), float(np.nanmax(abeam_s))
    return times_s, (float(np.nanmin(sines)), float(np.nanmax(sines)))


def _altitude_nodes(
    instrument: Instrument, orbit: Orbit, start_s: float, stop_s: float
) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """A few altitudes that span those of a stretch of orbit, and a rotation at each."""
    time_s = np.linspace(start_s, stop_s, 129)
    rotations = np.unique(np.floor(time_s / instrument.rotation_s).astype(int))
    altitudes_m = _altitudes_m(orbit, (rotations + 0.5) * instrument.rotation_s)
    timings = (rotation_timing(instrument, orbit, each) for each in rotations[::8].tolist())
    is_clear = all(timing.clearance_s >= 0 for timing in timings)
    step_m = _ALTITUDE_STEP_M if is_clear else _ECLIPSED_ALTITUDE_STEP_M
    count = min(max(1, math.ceil(np.ptp(altitudes_m) / step_m)), _MOST_ALTITUDES)
    wanted_m = altitudes_m.min() + (np.arange(count) + 0.5) / count * np.ptp(altitudes_m)
    chosen = list(dict.fromkeys(np.abs(altitudes_m - wanted_m[:, None]).argmin(axis=1)))
    return tuple(altitudes_m[chosen].tolist()), tuple(rotations[chosen].tolist())


def _altitudes_m(orbit: Orbit, time_s: np.ndarray) -> np.ndarray:
    return earth.length(orbit.state(time_s)[0] - nadir_point(orbit, time_s))


def _track_of(settings: CellSettings) -> TrackGrid:
    assert isinstance(settings.metadata.grid, TrackGrid)
    return settings.metadata.grid


def _columns_averaged(instrument: Instrument, pixel_m: float) -> int:
    least_m = min(min(b.azimuth_footprint_m, b.elevation_footprint_m) for b in instrument.beams)
    return max(1, int(least_m / _COLUMNS_PER_FOOTPRINT / pixel_m))


def _calibrated(settings: CellSettings, sweep: Sweep) -> Iterator[Cells]:
    """The cells of a sweep that has noise of the nominal power, and no echo."""
    instrument, orbit = settings.metadata.instrument, _track_of(settings).orbit
    bursts = schedule(instrument, orbit, sweep)
    receiver_off = blanked(instrument, orbit, sweep, bursts)
    silence = np.broadcast_to(np.complex64(0), receiver_off.shape)
    raw = RawBursts(bursts, silence, receiver_off, np.full(len(bursts), noise_power_w(instrument)))
    for group in settings.groups(raw):
        calibration = calibrate(group)
        noise_w = calibration.noise_w(raw.noise_power_w[group.index])
        yield estimate_sigma0(calibration, group.index, 0 * noise_w, noise_w)


# One rotation's sums, and their folding.


@dataclass(frozen=True)
class _Strip:
    """The part of an along-track grid that one rotation can reach. Its rows may be stretched."""

    track: TrackGrid
    first_row: float  # In the track's own rows, as is the next.
    row_height: float
    rows: int
    column_offset: float = 0.0
    column_period: float = 0.0

    @property
    def columns(self) -> int:
        return self.track.columns

    def locate(self, point_m: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column, row = self.track.locate(point_m, time_s)
        return column - self.column_offset, (row - self.first_row) / self.row_height

    def ground(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.track.ground(
            column + self.column_offset, self.first_row + row * self.row_height
        )


class _Folding(NamedTuple):
    """How rows are laid out so that those of all rotations line up.

    A strip is gridded at ``offsets`` places within one row, and a rotation moves on by ``phases``
    of those steps. To make that a whole number, rows are a few percent taller or shorter.
    """

    offsets: int
    phases: int
    row_height: float  # In pixels.
    repeats: float = 1.0  # The rotations that each sum stands for, if a pixel spans several.

    @classmethod
    def of(cls, advance: float) -> "_Folding":
        """``advance`` is the distance flown in a rotation, in pixels."""
        for offsets in range(1, _MOST_ROW_OFFSETS + 1):
            phases = round(offsets * advance)
            if phases >= 4 and abs(offsets * advance / phases - 1) < _MOST_STRETCH:
                return cls(offsets, phases, offsets * advance / phases)
        return cls(1, 1, 1.0, 1 / advance)


@lru_cache(maxsize=64)
def _channel_tables(
    settings: CellSettings, rotation: int, sines: tuple[float, float], channel: int
) -> tuple[_LookTable, _LookTable]:
    """Carry out the steps at the top of this module, for a channel's fore and aft looks."""
    instrument, track = settings.metadata.instrument, _track_of(settings)
    orbit, pixel_m = track.orbit, track.pixel_m
    time_s = (rotation + np.array([0.0, 1.0])) * instrument.rotation_s
    reach = math.ceil(1.1 * widest_reach_m(instrument, orbit, time_s) / pixel_m) + 2
    track = replace(track, duration_s=max(time_s[1], 1.0), columns=2 * reach)
    _, (first_row, next_row) = track.locate(nadir_point(orbit, time_s), time_s)
    folding = _Folding.of(next_row - first_row)
    rows = math.ceil((2 * reach + next_row - first_row) / folding.row_height)
    strip = _Strip(track, first_row - reach, folding.row_height, rows)

    # These are all in sines of the scan angle.
    beams = {number: b for number, b in enumerate(instrument.beams) if b.channel == channel}
    ranges_m = [beam.sight.ground_range_m for beam in beams.values()]
    footprint_m = max(max(b.azimuth_footprint_m, b.elevation_footprint_m) for b in beams.values())
    depth = (np.ptp(ranges_m) + footprint_m * max(instrument.usable_elevation, 2)) / min(ranges_m)
    pixel = pixel_m / min(ranges_m)
    edge, margin = 1 - depth / 2 - pixel, depth / 2 + pixel
    has_edge_offsets = _columns_averaged(instrument, pixel_m) == 1
    wanted = min(sines[0], 1) - margin - pixel, max(sines[1], -1) + margin + pixel

    totals: dict[tuple[int, _Strip], RunningTotal] = {}
    for sweep, widest in _sweeps(instrument, orbit, rotation, list(beams), wanted):
        stop_if_asked()
        shifts = _EDGE_OFFSETS if has_edge_offsets and widest > edge - margin else 1
        for cells in _calibrated(settings, sweep):
            for offset, shift in itertools.product(range(folding.offsets), range(shifts)):
                first = strip.first_row + offset * strip.row_height / folding.offsets
                moved = replace(strip, first_row=first, column_offset=shift / _EDGE_OFFSETS)
                sums = sum_cells(cells, moved)  # type: ignore[arg-type]
                totals.setdefault((offset, moved), RunningTotal()).add(sums)

    arc, tables = OrbitArc(orbit, time_s.mean()), []
    for aft in (False, True):
        parts = [
            _entries(instrument, arc, channel, aft, total.total(), moved, offset, folding)
            for (offset, moved), total in totals.items()
        ]
        folded = Sums.total(parts)
        tables.append(_tabulate(folded, folding, track, instrument, edge))
    return tables[0], tables[1]


def _sweeps(
    instrument: Instrument,
    orbit: Orbit,
    rotation: int,
    beams: list[int],
    sines: tuple[float, float],
) -> Iterator[tuple[Sweep, float]]:
    """A rotation's bursts within a span of sines, in short sweeps, each with its largest |sine|."""
    timing = rotation_timing(instrument, orbit, rotation)
    for beam in beams:
        count = timing.bursts[beam]
        sine = np.sin(2 * np.pi * np.arange(count) / count)
        spare = 4 * np.pi / count  # A burst's strip reaches past its boresight.
        is_wanted = (sine >= sines[0] - spare) & (sine <= sines[1] + spare)
        size = min(_BURSTS_AT_A_TIME, max(count // 24, 8))
        for start, stop in np.flatnonzero(np.diff(np.r_[False, is_wanted, False])).reshape(-1, 2):
            for some in np.array_split(np.arange(start, stop), -(-(stop - start) // size)):
                sweep = Sweep(rotation, beam, int(some[0]), int(some[-1]) + 1)
                yield sweep, float(np.abs(sine[some]).max() + spare)


def _entries(
    instrument: Instrument,
    arc: OrbitArc,
    channel: int,
    aft: bool,
    sums: Sums,
    strip: _Strip,
    offset: int,
    folding: _Folding,
) -> Sums:
    """One look's sums on a strip, keyed by column and by step within a rotation's advance."""
    _, is_aft, row, column = sums.pixels(strip)  # type: ignore[arg-type]
    own = is_aft == aft
    sums, row, column = Sums(sums.keys[own], sums.values[own], sums.fields), row[own], column[own]
    points_m, weight = strip.ground(column + 0.5, row + 0.5), sums["weight"]
    at = arc.crossings(instrument, channel, aft, points_m, arc.abeam_s(points_m))
    step = (row * folding.offsets + offset) % folding.phases
    turn_rad, mean_s = 2 * np.pi * (at.phase - step / folding.phases), sums["time_s"] / weight
    lead_s = at.abeam_s - mean_s
    means = {
        "incidence_offset_rad": sums["incidence_rad"] / weight - at.incidence_rad,
        "lead": lead_s / at.radius_s,
        "lead_s": lead_s,
        "lead_squared_s2": lead_s**2,
        "sine": at.sine,
        "phase_cos": np.cos(turn_rad),
        "phase_sin": np.sin(turn_rad),
    }
    values = np.column_stack([sums.values, *(weight * each for each in means.values())])
    fine_column = column * _EDGE_OFFSETS + round(strip.column_offset * _EDGE_OFFSETS)
    keys = fine_column * folding.phases + step
    return Sums(keys, values * folding.repeats, (*sums.fields, *means))


def _tabulate(
    folded: Sums, folding: _Folding, track: TrackGrid, instrument: Instrument, edge: float
) -> _LookTable:
    """Turn folded sums into each pixel's statistics, and put those on even steps of phase."""
    if not len(folded.keys):
        nothing = np.zeros((2, _PHASES, len(PixelStatistics._fields)), np.float32)
        return _LookTable(np.array([-1.0, 1.0]), np.array([-1.0, 1.0]), nothing)
    weight, (column, step) = folded["weight"], np.divmod(folded.keys, folding.phases)

    def mean(field: str) -> np.ndarray:
        return folded[field] / weight

    # A variance goes as one over the pixel's area, which the folding has changed a little.
    signal, cross, noise = (
        mean(f"{term}_variance") / weight * folding.row_height
        for term in ("signal", "cross", "noise")
    )
    statistics = PixelStatistics(
        np.ones(len(weight)),
        weight,
        signal,
        cross,
        noise,
        mean("nesz"),
        mean("ambiguity"),
        mean("eclipsed"),
        mean("resolution_m"),
        mean("incidence_offset_rad"),
        mean("lead"),
        np.maximum(mean("lead_squared_s2") - mean("lead_s") ** 2, 0),
    )
    averaged = _columns_averaged(instrument, track.pixel_m)
    group = averaged * _EDGE_OFFSETS if averaged > 1 else 1
    first = (column.min() - _EDGE_OFFSETS * averaged) // group * group
    count = -(-(column.max() + _EDGE_OFFSETS * averaged + 1 - first) // group) * group
    dense = np.zeros((count, folding.phases, len(statistics)), np.float32)
    dense[column - first, step] = np.transpose(statistics)

    # Each column's steps are evenly spaced in phase, from a start of its own.
    cos, sin = (np.bincount(column - first, folded[f"phase_{n}"], count) for n in ("cos", "sin"))
    phase = np.arctan2(sin, cos)[:, None] / (2 * np.pi) + np.arange(folding.phases) / folding.phases
    fine = first + np.arange(count)
    fit = Polynomial.fit(column, mean("sine"), min(3, len(np.unique(column)) - 1))
    is_whole = fine % _EDGE_OFFSETS == 0
    has_offsets = (column % _EDGE_OFFSETS > 0).any()
    kept = is_whole | (has_offsets & (np.abs(fit(fine)) > edge))
    apart = np.abs((phase[kept, None] - np.arange(_PHASES)[:, None] / _PHASES + 0.5) % 1 - 0.5)
    shares = np.maximum(1 - apart * min(folding.phases, _PHASES), 0)
    values = (shares / shares.sum(axis=2, keepdims=True)).astype(np.float32) @ dense[kept]
    fine = fine[kept].reshape(-1, averaged).mean(axis=1)
    return _LookTable(
        np.maximum.accumulate(fit(fine)),
        (fine / _EDGE_OFFSETS + 0.5 - track.columns / 2) * track.pixel_m,
        values.reshape(len(fine), averaged, _PHASES, -1).mean(axis=1),
    )
