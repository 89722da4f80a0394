"""One burst, made again and again with a point target in different places."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from pipelines.run.plan import InstrumentLike, Run
from scatsim import load_instrument
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.geometry import earth
from scatsim.scene.model import Target
from scatsim.sizing.equations import Sizing
from scatsim.sizing.point_target import ResolutionCell, ResponseCut
from scatsim.sizing.response import Dwell
from validation import runs

RCS_M2 = 1e6
_INTERPOLATION = 8


@dataclass(frozen=True)
class Probe:
    """A burst over dark ground, without noise."""

    run: Run
    sweep: Sweep

    @classmethod
    def at(cls, instrument: InstrumentLike, cross_track_km: float | None = None) -> "Probe":
        """The first beam's burst nearest a distance right of the track, or else side-looking.

        It is at the equator and looks fore. One antenna sidelobe is simulated.
        """
        run = runs.orbit_run(load_instrument(instrument, {"sidelobes": 1}), noise=False)
        reach_km = run.instrument.beams[0].sight.ground_range_m / 1e3
        share = 1 if cross_track_km is None else cross_track_km / reach_km
        return cls(run, runs.sweep_about(run, 0, 0, math.degrees(math.asin(share))))

    @cached_property
    def header(self) -> Bursts:
        return schedule(self.run.instrument, self.run.acquisition.orbit, self.sweep)

    @cached_property
    def cell(self) -> ResolutionCell:
        """The (A8) model of the cell in the middle of the footprint."""
        header, instrument = self.header, self.run.instrument
        vectors = header.position_m[0], header.velocity_m_s[0], header.boresight[0]
        beam = instrument.beams[self.sweep.beam]
        return ResolutionCell(Dwell(instrument, beam, *vectors, float(header.pri_s[0])))

    @property
    def sizing(self) -> Sizing:
        return self.cell.sizing

    @property
    def scan_rad(self) -> float:
        """Of the middle of the footprint."""
        dwell, outward = self.cell.dwell, self.cell.footprint.outward
        right = earth.unit(np.cross(dwell.spin_axis, dwell.velocity_m_s))
        return math.atan2(outward @ right, outward @ np.cross(right, dwell.spin_axis))

    def echoes(self, points_m: np.ndarray) -> RawBursts:
        """The burst once for each of (n, 3) places of the target."""
        parts = []
        for lon, lat in zip(*earth.to_lonlat(np.reshape(points_m, (-1, 3))), strict=True):
            target = Target(lat=lat, lon=lon, rcs_dbsm=runs.decibels(RCS_M2))
            scene = self.run.scene.model_copy(update={"target": (target,)})
            parts.append(replace(self.run, scene=scene).synthesizer(self.sweep))
        return RawBursts.join(parts)

    def processed(self, raw: RawBursts, window: str = "none") -> np.ndarray:
        """The processor's σ⁰: (place of the target, row, cell)."""
        processor = replace(self.run.processor, window=window)
        return np.concatenate([cells.sigma0 for cells in processor(raw)])

    def middle_output(self, raw: RawBursts, window: str = "none") -> np.ndarray:
        """The σ⁰ of the processor's middle cell, for each place of the target."""
        sigma0 = self.processed(raw, window)
        return sigma0[:, sigma0.shape[1] // 2, sigma0.shape[2] // 2]

    @cached_property
    def middle_cell(self) -> ResolutionCell:
        """The (A8) model of the processor's middle cell, at the range that it is given."""
        centre_m = self.cell.points(0, 0)
        (cells,) = self.run.processor(self.echoes(centre_m))
        _, rows, columns = cells.sigma0.shape
        placed_m = cells.layout.from_nodes(rows)[rows // 2] @ cells.centres_m[0, :, columns // 2]
        footprint = self.cell.footprint
        farther_m = earth.length(placed_m - footprint.origin_m) - footprint.range_m
        return replace(self.cell, elevation_m=float(farther_m / footprint.sin_incidence))

    def correlate(self, raw: RawBursts, points_m: np.ndarray) -> np.ndarray:
        """(A5) and (A6) summed directly: the amplitude in √W that matches each of (..., 3) points.

        Of the product's code, this uses only the orbit and the shape of the pulse.
        """
        header, instrument = raw.headers, self.run.instrument
        pulse, pri_s = instrument.pulse, header.pri_s[0]
        since_s = np.arange(raw.echo.shape[1]) / instrument.sample_rate_hz
        echo = raw.echo[0] * np.exp(2j * np.pi * header.doppler_offset_hz[0] * since_s)
        time_s = header.rx_delay_s[0] + since_s
        knots_s = np.linspace(time_s[0], time_s[-1], 3)
        flat_m = np.reshape(points_m, (-1, 3))
        fits = np.polyfit(knots_s, self._round_trips_s(flat_m, knots_s), 2).T
        found = np.empty(len(flat_m), complex)
        for index, fit in enumerate(fits):
            delay_s = np.polyval(fit, time_s)
            number = np.floor((time_s - delay_s) / pri_s)
            within_s = time_s - delay_s - number * pri_s
            lit = (number >= 0) & (number < instrument.pulse_count) & (within_s < pulse.duration_s)
            carrier = np.exp(-2j * np.pi * (instrument.carrier_hz * delay_s[lit] % 1))
            wanted = pulse(within_s[lit]) * carrier
            found[index] = np.vdot(wanted, echo[lit]) / np.vdot(wanted, wanted)
        return found.reshape(np.shape(points_m)[:-1])

    def _round_trips_s(self, points_m: np.ndarray, heard_s: np.ndarray) -> np.ndarray:
        """(time, point): the path back plus the path down, for echoes heard at those times."""
        state = self.run.acquisition.orbit.state
        time_s = self.header.tx_time_s[0] + heard_s[:, None]
        back_m = np.linalg.norm(points_m - state(time_s)[0], axis=-1)
        down_m = back_m
        for _ in range(3):
            sent_s = time_s - (down_m + back_m) / earth.LIGHT_SPEED_M_S
            down_m = np.linalg.norm(points_m - state(sent_s)[0], axis=-1)
        return (down_m + back_m) / earth.LIGHT_SPEED_M_S


def along_ridge(cell: ResolutionCell, azimuth_m: np.ndarray) -> np.ndarray:
    """Ground points at offsets along the scan that compress into the cell's range bin."""
    return cell.points(azimuth_m, cell.ridge(azimuth_m, 0)[0])


def smooth_cut(offset_m: np.ndarray, power: np.ndarray) -> ResponseCut:
    """A fine cut through samples of power that are a quarter of a cell apart, or less."""
    fine_m = np.linspace(offset_m[0], offset_m[-1], _INTERPOLATION * (len(offset_m) - 1) + 1)
    return ResponseCut(fine_m, np.maximum(CubicSpline(offset_m, power)(fine_m), 0))
