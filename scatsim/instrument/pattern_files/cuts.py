"""Checking a pattern file's cuts, centring them on the beam, and sampling them evenly."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from scatsim.exceptions import ScatsimWarning
from scatsim.instrument.antenna import (
    NULL_U,
    STEP_U,
    TWO_WAY_HALF_POWER_U,
    PatternSamples,
    first_fall,
    magnitude,
)
from scatsim.numerics.pattern_table import LAST_U

# A peak that is less than this above the file's axis is taken to be on it.
ON_AXIS = 10 ** (0.1 / 10)

_LEAST_STEPS_PER_WIDTH = 3  # A dish's power pattern needs two.
_WIDTHS_DEG = (0.01, 10)
_DBI = (10, 80)  # No pencil beam has its peak outside this.
_FLOOR = 1e-10


class PatternError(Exception):
    """What is wrong with a pattern file. The message follows the file's name."""


def warn(path: Path, text: str) -> None:
    warnings.warn(f"{path}: {text}", ScatsimWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class PatternCut:
    """One-way power, as a ratio, along a line through the antenna's axis."""

    direction_deg: float  # φ, from azimuth towards elevation.
    angle_deg: np.ndarray  # θ, signed.
    power: np.ndarray

    @property
    def name(self) -> str:
        names = {0: "the azimuth cut", 90: "the elevation cut"}
        return names.get(round(self.direction_deg), f"the cut at {self.direction_deg:g}°")

    @cached_property
    def peak_deg(self) -> float:
        """The angle of the peak, from a parabola through the top 1 dB, which noise hardly moves."""
        top = int(self.power.argmax())
        low = np.flatnonzero(self.power < 0.8 * self.power[top])
        near = slice(min(top - 1, low[low < top].max() + 1), max(top + 2, low[low > top].min()))
        offset = self.angle_deg[near] - self.angle_deg[top]
        bend, slope, _ = np.polyfit(offset, np.log(self.power[near]), 2)
        vertex = -slope / (2 * bend) if bend < 0 else 0.0
        return float(self.angle_deg[top] + np.clip(vertex, offset[0], offset[-1]))

    @cached_property
    def rough_width_deg(self) -> float:
        """The one-way 3 dB width. A cut too narrow or too coarse to have one is refused."""
        top = int(self.power.argmax())
        low = np.flatnonzero(self.power < self.power[top] / 2)
        if not ((low < top).any() and (low > top).any()):
            raise PatternError(
                f"is too narrow: {self.name} runs from {self.angle_deg[0]:g}° to "
                f"{self.angle_deg[-1]:g}° and does not fall 3 dB on both sides of its peak; "
                "give levels in dB, out to three beamwidths or more"
            )
        left, right = (
            first_fall(self.angle_deg[top::way], self.power[top::way], self.power[top] / 2)
            for way in (-1, 1)
        )
        step = np.diff(self.angle_deg[low[low < top].max() : low[low > top].min() + 1]).max()
        if step * _LEAST_STEPS_PER_WIDTH > right - left:
            raise PatternError(
                f"is too coarse: {self.name} has steps of {step:.3g}° in a beam no more than about "
                f"{right - left:.2g}° wide; sample it at a fifth of the beamwidth or finer"
            )
        return right - left

    def at(self, sine: np.ndarray) -> np.ndarray:
        """The power at sines of the angle, and 0 past the cut's ends."""
        own, width = np.sin(np.radians(self.angle_deg)), math.radians(self.rough_width_deg)
        # Where the steps outgrow the lobes, the samples are only an envelope.
        power = np.exp(np.interp(sine, own, np.log(self.power), left=-np.inf, right=-np.inf))
        top, steps = int(self.power.argmax()), np.diff(own)
        wide = np.flatnonzero(steps * _LEAST_STEPS_PER_WIDTH > 1.001 * width)
        fine = slice(
            wide[wide < top].max(initial=-1) + 1, wide[wide >= top].min(initial=len(steps)) + 1
        )
        own, known = own[fine], self.power[fine]
        inside = (sine >= own[0]) & (sine <= own[-1])
        smooth = _smoothed(own, known, width)
        power[inside] = (
            magnitude(own, known, sine[inside]) ** 2
            if smooth is None
            else np.maximum(smooth(sine[inside]), 0)
        )
        return power

    def two_way_width(self) -> float:
        """The two-way 3 dB width, in the sine of the angle."""
        sine = np.linspace(0, 2, 2001) * math.radians(self.rough_width_deg)
        sides = self.at(-sine), self.at(sine)
        return sum(first_fall(sine, side, np.max(sides) / math.sqrt(2)) for side in sides)

    def reach_deg(self) -> float:
        """How far the cut is known on both sides. An end 40 dB down counts as complete."""
        ends = np.where(self.power[[0, -1]] < 1e-4 * self.power.max(), 90, self.angle_deg[[0, -1]])
        return float(np.abs(ends).min())


def _smoothed(sine: np.ndarray, power: np.ndarray, width: float) -> BSpline | None:
    """Fit a spline through dense samples, if all that it leaves out is noise and rounding."""
    if np.diff(sine).max() * 15 > width:
        return None
    knots = np.linspace(sine[0], sine[-1], math.ceil(6 * (sine[-1] - sine[0]) / width) + 1)
    weights = 1 / (power + 1e-3 * power.max())  # Errors are even in dB, down to a floor.
    spline = make_lsq_spline(sine, power, np.pad(knots, 5, "edge"), k=5, w=weights)
    left = ((spline(sine) - power) * weights)[power > power.max() / 10]
    # Noise changes from one sample to the next, and a shape that was missed does not.
    return spline if np.mean(left**2) < 2 * np.mean(np.diff(left) ** 2) else None


def normalised(cuts: list[PatternCut]) -> list[PatternCut]:
    """Cuts scaled to a peak of 0 dB, so that a field strength is not mistaken for a gain."""
    peak = max(cut.power.max(initial=0) for cut in cuts) or 1.0
    return [replace(cut, power=cut.power / peak) for cut in cuts]


def resample(given: list[PatternCut], path: Path) -> PatternSamples:
    """Turn a file's cuts into the samples that an instrument keeps.

    Parameters
    ----------
    given
        Cuts in any order, each across the whole beam or from the axis outwards.
    path
        The file, for warnings.

    Returns
    -------
    PatternSamples
        The peak gain, the two-way widths, and half-cuts that are evenly sampled in u.
    """
    cuts = _centred(_across_the_beam(_counted_from_boresight(given, path)), path)
    widths = cuts[0].two_way_width(), cuts[90].two_way_width()
    for width in widths:
        if not _WIDTHS_DEG[0] <= math.degrees(width) <= _WIDTHS_DEG[1]:
            raise PatternError(
                f"has a two-way beamwidth of {math.degrees(width):.2g}°, outside "
                f"{_WIDTHS_DEG[0]}° to {_WIDTHS_DEG[1]}°; give a pencil beam, against degrees"
            )
    u, halves, reaches = np.arange(0, LAST_U + STEP_U / 2, STEP_U), {}, []
    for direction_deg, cut in _mirrored_quadrant(cuts).items():
        turn = math.radians(direction_deg)
        across = math.cos(turn) / widths[0], math.sin(turn) / widths[1]
        scale = 2 * TWO_WAY_HALF_POWER_U * math.hypot(*across)
        reaches.append((scale * math.sin(math.radians(cut.reach_deg())), cut))
        for side, end_deg in ((1, cut.angle_deg[-1]), (-1, -cut.angle_deg[0])):
            known = u[u < scale * math.sin(math.radians(end_deg))]
            heading = math.degrees(math.atan2(side * across[1], side * across[0]))
            halves[round(heading, 6) % 360] = cut.at(side * known / scale)
    _check_reach(*min(reaches, key=lambda pair: pair[0]), path)

    # Measured cuts disagree a little where they cross.
    on_axis = np.mean([half[0] for half in halves.values()])
    scaled = [halves[heading] * on_axis / halves[heading][0] for heading in sorted(halves)]
    top = max(half.max() for half in scaled)
    peak_db = 10 * math.log10(top / on_axis * max(cut.at(np.zeros(1))[0] for cut in cuts.values()))
    levels = (10 * np.log10(np.maximum(half / top, _FLOOR)) for half in scaled)
    return PatternSamples(
        path=str(path),
        gain_db=_gain_db(peak_db, widths[0] * widths[1], path),
        azimuth_width_deg=round(math.degrees(widths[0]), 7),
        elevation_width_deg=round(math.degrees(widths[1]), 7),
        direction_deg=tuple(sorted(halves)),
        level_db=tuple(tuple((level.round(3) + 0).tolist()) for level in levels),
    )


def _counted_from_boresight(given: list[PatternCut], path: Path) -> list[PatternCut]:
    """Count angles from the boresight, which test ranges may put at 90° or 180°."""
    strongest = max(cut.power.max(initial=0) for cut in given)
    cuts = []
    for cut in given:
        on_beam = cut.power.max(initial=0) > strongest / 2
        peak_deg = cut.angle_deg[cut.power.argmax()] if on_beam else 0
        axis_deg = 90 * round(peak_deg / 90) % 360 if (peak_deg + 10) % 90 < 20 else 0
        cuts.append(replace(cut, angle_deg=cut.angle_deg - axis_deg) if axis_deg else cut)
    if cuts != given:
        warn(path, "peaks at 90° or 180° from its axis; that is taken as the boresight")
    return cuts


def _across_the_beam(given: list[PatternCut]) -> dict[float, PatternCut]:
    """Join half-cuts into one cut across the beam for each direction from 0° up to 180°."""
    parts: dict[float, list[np.ndarray]] = {}
    for cut in given:
        turns, direction_deg = divmod(round(cut.direction_deg, 4), 180)
        angle_deg = ((cut.angle_deg + 180) % 360 - 180).round(9) * (-1) ** turns
        samples = np.stack([angle_deg, cut.power])[:, np.abs(angle_deg) < 90]
        parts.setdefault(round(direction_deg, 4), []).append(samples)
    cuts = {direction: _joined(direction, *np.hstack(own)) for direction, own in parts.items()}
    if len(cuts) == 1:
        (only,) = cuts.values()
        return {direction: replace(only, direction_deg=direction) for direction in (0, 90)}
    if not {0, 90} <= cuts.keys():
        raise PatternError("lacks a cut at φ = 0° or at φ = 90°; both principal cuts are needed")
    return cuts


def _joined(direction_deg: float, angle_deg: np.ndarray, power: np.ndarray) -> PatternCut:
    """Sort a cut's samples and keep each angle once. A cut that starts at its peak is mirrored."""
    angle_deg, first, index = np.unique(angle_deg, return_index=True, return_inverse=True)
    if len(angle_deg) < 4 or not power.max() > 0:
        raise PatternError(
            f"is too coarse or too narrow: a cut has only {len(angle_deg)} usable samples; give "
            "five or more to a beamwidth, out to three beamwidths"
        )
    differs = np.abs(power - power[first][index]) > 0.1 * power.max()
    if differs.any():
        raise PatternError(
            f"has different levels at {angle_deg[index[differs][0]]:g}°; "
            "keep one frequency and one polarisation, with signed angles"
        )
    power = np.maximum(power[first], _FLOOR * power.max())
    if angle_deg[0] * angle_deg[-1] >= 0 and power[np.abs(angle_deg).argmin()] > power.max() / 2:
        angle_deg, index = np.unique([*angle_deg, *-angle_deg], return_index=True)
        power = np.tile(power, 2)[index]
    return PatternCut(direction_deg, angle_deg, power)


def _centred(cuts: dict[float, PatternCut], path: Path) -> dict[float, PatternCut]:
    """Slide cuts whose peak is off the axis, since ``incidence_deg`` says where a beam points."""
    strongest = max(cut.power.max() for cut in cuts.values())
    off_axis = False
    for cut in cuts.values():
        off_axis |= cut.at(np.zeros(1))[0] * ON_AXIS < cut.at(np.sin(np.radians([cut.peak_deg])))[0]
        if cut.power.max() < strongest / 2:
            raise PatternError(
                f"{cut.name} peaks {10 * math.log10(strongest / cut.power.max()):.1f} dB below "
                "another; every cut must pass through the beam's peak, in the same units"
            )
    if not off_axis:
        return cuts
    warn_off_axis(path, cuts[0].peak_deg, cuts[90].peak_deg)
    return {key: replace(cut, angle_deg=cut.angle_deg - cut.peak_deg) for key, cut in cuts.items()}


def warn_off_axis(path: Path, azimuth_deg: float, elevation_deg: float) -> None:
    place = f"{round(azimuth_deg, 3) + 0:g}° in azimuth and {round(elevation_deg, 3) + 0:g}°"
    warn(path, f"peaks at {place} in elevation; that is taken as the boresight")


def _mirrored_quadrant(cuts: dict[float, PatternCut]) -> dict[float, PatternCut]:
    """Complete a quadrant of cuts by mirroring it in the plane that the beam is symmetric about."""
    if max(cuts) > 90:
        return cuts

    def asymmetry(cut: PatternCut) -> float:
        sine = np.linspace(0, math.radians(min(cut.reach_deg(), 3 * cut.rough_width_deg)), 50)
        return float(np.abs(cut.at(sine) - cut.at(-sine)).sum())

    way = -1 if asymmetry(cuts[0]) > asymmetry(cuts[90]) else 1
    return cuts | {
        180 - direction: PatternCut(180 - direction, way * cut.angle_deg[::way], cut.power[::way])
        for direction, cut in cuts.items()
        if 0 < direction < 90
    }


def _check_reach(reach_u: float, cut: PatternCut, path: Path) -> None:
    """Refuse a pattern that ends in the main lobe, and warn of one that ends in a sidelobe."""
    ends = f"{cut.name} ends {cut.reach_deg():.3g}° from the peak"
    advice = f"extend it to ±{3.5 * cut.rough_width_deg:.2g}° or more"
    if reach_u < 0.95 * NULL_U[0]:
        raise PatternError(f"is too narrow: {ends}, inside the main lobe; {advice}")
    if reach_u < 0.9 * NULL_U[1]:
        missing = "short of the first sidelobe's end, so ambiguities and leaks will be too low"
        warn(path, f"is narrow: {ends}, {missing}; {advice}")


def _gain_db(peak_db: float, widths_rad2: float, path: Path) -> float | None:
    """The peak as a gain in dBi, or None if it cannot be one. It is checked against the widths."""
    if not _DBI[0] <= peak_db <= _DBI[1]:
        return None
    # This is the directivity of a Gaussian beam with these two-way widths, and no sidelobes.
    most_db = 10 * math.log10(8 * math.log(2) / widths_rad2)
    if not most_db - 10 <= peak_db <= most_db + 1:
        warn(
            path,
            f"peaks at {peak_db:.1f} dB, where a beam of its width has a little under "
            f"{most_db:.1f} dBi; check that it is one-way dBi against degrees, or set the gain",
        )
    return round(peak_db, 4)
