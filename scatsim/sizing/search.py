"""The search for settings that meet the limits. It serves both the advice and the solver.

It widens in three steps, and stops at the first that succeeds:

1. Change one setting and keep the rest (``smallest_changes``).
2. Choose the whole timing afresh, for the longest dwell (``TimingSearch.best``).
3. Change one setting of the hardware as in step 1, and judge each trial by step 2
   (``TimingSearch.hardware_changes``).

The cure of a broken limit starts at step 1. The solver starts at step 2, and reports step 3 as
advice.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from scatsim.geometry.orbit import Orbit
from scatsim.instrument.load import load_instrument, parse_assignments
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.candidates import PulseTrain, ScanCandidate
from scatsim.sizing.constraints import Change, Constraint, Limit, changed, differences, rounded
from scatsim.sizing.timing import PLACES, OrbitTiming
from scatsim.sizing.velocity import velocity_figures

# Beam spacings χ_el, in order of preference. Past 1.4 the footprint's edge is over 6 dB down.
_SPACINGS = (1.0, 1.1, 0.9, 1.2, 0.8, 1.3, 0.7, 1.4, 0.6, 0.5, 0.4, 0.3, 0.2)
_PRFS, _QUICK_PRFS = 32, 4
_LONE_PRF_HZ = 10.0  # A stand-in: the timing of single pulses does not depend on the PRF.
_MOST_BRIS = 6
# Dwells this close count as equal, and the preferred spacing or the stronger echo decides.
_SAME_DWELL = 1.01
_SAME_ERROR = 1.01  # A velocity error is not worth improving by less than this factor.
# Finer resolution is not bought with a pulse that fills less of its PRI than this, unless nothing
# else works. The paper's interleaved design has 5.25%.
_LEAST_DUTY_CYCLE = 0.06
# The most checks of a timing in one search. It keeps a search to seconds, whatever the hardware.
_MOST_CHECKS, _MOST_QUICK_CHECKS = 700, 40

# The settings that the timing search chooses.
SOLVED_KEYS = (
    "spin_rpm", "usable_elevation", "prf_hz", "pulse_length_us", "burst_length_ms", "bri_ms",
)  # fmt: skip

# The factors by which one setting is changed: first the mild ones, and then the drastic ones.
# While the rest is held, the range that works can be a few per cent wide, and needs the fine steps.
_FINE_FACTORS = (
    (1.01, 1.02, 1.04, 1.06, 1.09, 1.12, 1.16, 1.2, 1.26, 1.33, 1.4, 1.5, 1.6, 1.8, 2),
    (2, 2.3, 2.6, 3, 3.5, 4, 5, 6, 8, 12, 20),
)
_COARSE_FACTORS = ((1.15, 1.4, 2), (2, 3, 6, 20))
LARGEST_FACTOR = 20
# These settings may be wrong by orders of magnitude, so they go on to this power of ten.
_FARTHEST_DECADE = {"timing_margin_us": 4, "peak_power_w": 200, "aperture_efficiency": 100}
_PRECISION = 1.004  # The factor to within which a change is the smallest.

# An instrument that breaks more limits than this needs a new design, not one changed setting.
_MOST_TO_CURE_SINGLY = 5
# A cure may make another limit, which is already broken, worse by this factor.
_TOLERATED = 1.05

Goal = Callable[["TimingSearch"], Instrument | None]


def smallest_changes(
    instrument: Instrument,
    levers: Iterable[str],
    accept: Callable[[Instrument], bool],
    factors: tuple[Sequence[float], Sequence[float]] = _FINE_FACTORS,
) -> Iterator[Change]:
    """Find the smallest change of each of some settings that gives an acceptable instrument.

    Mild changes, up to a factor of 2, come before drastic ones. Among the mild ones, changes of
    timing come before changes of hardware.

    Parameters
    ----------
    instrument
        The instrument to start from.
    levers
        The settings to try, in the form that ``limits`` describes: ``+key``, ``-key`` or
        ``key=value``.
    accept
        Says whether a changed instrument will do.
    factors
        The mild and the drastic factors by which to scale a setting.

    Yields
    ------
    Change
        The overrides for each lever that succeeds. Levers are tried only as they are asked for.
    """

    def succeeds(change: Change) -> bool:
        other = changed(instrument, change)
        return other is not None and other != instrument and accept(other)

    levers, (mild, drastic) = list(dict.fromkeys(levers)), factors
    for lever in sorted(levers, key=lambda each: _key(each) not in SOLVED_KEYS):
        if "=" in lever:
            change = parse_assignments([lever]) if succeeds(parse_assignments([lever])) else None
        else:
            change = _smallest_factor(instrument, lever, succeeds, mild)
        if change:
            levers.remove(lever)
            yield change
    for lever in levers:
        decades = range(2, _FARTHEST_DECADE.get(_key(lever), 0) + 1, 2)
        steps = [*drastic, *(10.0**decade for decade in decades)]
        if "=" not in lever and (change := _smallest_factor(instrument, lever, succeeds, steps)):
            yield change


def _smallest_factor(
    instrument: Instrument, lever: str, succeeds: Callable[[Change], bool], factors: Sequence[float]
) -> Change | None:
    """Scale a setting by growing factors until one succeeds, and then bisect the last step."""
    low, last = 1.0, Change()
    for high in factors:
        change = dict(_scaled(instrument, lever, high))
        if change != last and succeeds(change):
            while high / low > _PRECISION:
                nearer = dict(_scaled(instrument, lever, middle := low * math.sqrt(high / low)))
                if nearer == change or succeeds(nearer):
                    change, high = nearer, middle
                else:
                    low = middle
            return change
        low, last = high, change
    return None


def _key(lever: str) -> str:
    return lever.lstrip("+-").partition("=")[0]


def _scaled(instrument: Instrument, lever: str, factor: float) -> Iterator[tuple[str, Any]]:
    """Yield the settings that a lever moves, if the instrument has any, scaled by a factor."""
    key, factor = _key(lever), factor if lever[0] == "+" else 1 / factor
    if key in Instrument.model_fields:
        values = {} if key == "beam_count" and instrument.beam else {key: getattr(instrument, key)}
    else:
        values = {f"beam.{n}.{key}": getattr(b, key) for n, b in enumerate(instrument.beam, 1)}
    for name, value in values.items():
        if value and key == "beam_count":
            yield name, math.ceil(value * factor)
        elif value and value * factor > 1e-300:
            yield name, rounded(value * factor, 3)
    if key == "antenna_diameter_m":  # Widths that are listed follow the antenna's size too.
        for width in ("azimuth_beamwidth_deg", "elevation_beamwidth_deg"):
            yield from _scaled(instrument, f"+{width}", 1 / factor)


def find_cure(
    instrument: Instrument, orbit: Orbit, constraint: Constraint, broken: Mapping[str, float]
) -> Change | None:
    """Find a change that meets one broken constraint and makes no other worse.

    Parameters
    ----------
    instrument, orbit
        What is flown, and where.
    constraint
        The constraint to meet.
    broken
        The margin of every broken constraint, by name.

    Returns
    -------
    Change or None
        One changed setting if that is enough, and otherwise a new design. None if neither is found.
    """
    allowed = {name: _TOLERATED * margin for name, margin in broken.items()} | {constraint.name: 0}

    def is_cured(other: Instrument) -> bool:
        if other.pulse_count == 1 < instrument.pulse_count:
            return False  # Only a whole new design may give up Doppler.
        faults = (f for n in (3, PLACES) for f in limits.broken(OrbitTiming.of(other, orbit, n)))
        return all(fault.margin >= allowed.get(fault.name, 0) for fault in faults)

    single = smallest_changes(instrument, constraint.kind.levers.split(), is_cured)
    if constraint.kind is limits.SENSITIVITY:  # A new timing would not cure it.
        return next(single, None)
    change = next(single, None) if len(broken) <= _MOST_TO_CURE_SINGLY else None
    return change or _new_design(instrument, orbit)


@lru_cache(maxsize=16)
def _new_design(instrument: Instrument, orbit: Orbit) -> Change | None:
    """The solver's timing for this hardware, or else for hardware with one setting changed."""
    search = TimingSearch(instrument, (), orbit)
    best = search.best()
    if best is None and (
        change := next(search.hardware_changes(TimingSearch.best, search.blame), None)
    ):
        hardware = load_instrument(instrument, change)
        best = (
            TimingSearch(hardware, (), orbit).best()
            or TimingSearch(hardware, (), orbit, quick=True).best()
        )
    return None if best is None else differences(instrument, best)


@dataclass
class TimingSearch:
    """The search for the spin, beam spacing and pulses of some hardware, in one timing scheme."""

    hardware: Instrument
    held: Collection[str]  # The settings that must stay as they are.
    orbit: Orbit | None
    quick: bool = False  # Try fewer candidates, and settle for the first that closes.
    blame: Counter[Limit] = field(default_factory=Counter)  # How often each limit stopped it.
    checks: int = 0

    @cached_property
    def scans(self) -> list[ScanCandidate]:
        """Each beam spacing, with its spin, that breaks no limit before any pulse is chosen."""
        own = self.hardware.usable_elevation
        spacings = [*_SPACINGS, own]
        if "usable_elevation" in self.held:
            spacings = [own]
        elif "spin_rpm" in self.held:
            flight = OrbitTiming.of(self.hardware, self.orbit)
            least_rpm = max(limits.least_spin_rpm(flight, each) for each in limits.channels(flight))
            covering = math.ceil(1002 * own * least_rpm / self.hardware.spin_rpm) / 1000
            spacings = [each for each in (*spacings, covering) if covering <= each <= 2]
        scans = []
        for spacing in dict.fromkeys(spacings):
            if scan := ScanCandidate.of(self.hardware, self.held, self.orbit, spacing):
                if fault := next(limits.broken(scan.flight, limits.UNTIMED), None):
                    self.blame[fault.kind] += 1
                else:
                    scans.append(scan)
        if not (scans or self.blame):
            self.blame[limits.SPIN] += 1
        return scans

    @property
    def is_exhausted(self) -> bool:
        return self.checks >= (_MOST_QUICK_CHECKS if self.quick else _MOST_CHECKS)

    def best(self) -> Instrument | None:
        """The design with the finest azimuth resolution: with Doppler if it can be, or without."""
        return self.sharpened() or self.real_aperture()

    def reaches(self, goal: Goal, hardware: Instrument | None = None, release: str = "") -> bool:
        """Whether a quick search reaches a goal with other hardware, or with one key not held."""
        held = set(self.held) - {release}
        return (
            goal(TimingSearch(hardware or self.hardware, held, self.orbit, quick=True)) is not None
        )

    def hardware_changes(self, goal: Goal, blame: Counter[Limit]) -> Iterator[Change]:
        """The smallest changes of hardware after which some timing reaches a goal."""
        levers = (lever for kind, _ in blame.most_common(2) for lever in kind.levers.split())
        levers = (lever for lever in levers if _key(lever) not in SOLVED_KEYS)
        return smallest_changes(
            self.hardware, levers, lambda other: self.reaches(goal, other), _COARSE_FACTORS
        )

    def sharpened(self) -> Instrument | None:
        """The design with the longest dwell of several pulses, if Doppler then helps at all."""
        best, self.checks = None, 0
        for scan, train, counts in self._candidates():
            if best and (
                self.quick
                or (_has_low_duty_cycle(train) and not _has_low_duty_cycle(_train_of(best)))
            ):
                break
            if best:
                needed = math.ceil(_SAME_DWELL * best.dwell_s * train.prf_hz)
                counts = range(max(counts.start, needed), counts.stop)
            if counts and not self.is_exhausted:
                best = self._longest(scan, train, counts) or best
        return best

    def least_velocity_error(self, sigma0_db: float) -> Instrument | None:
        """The design whose pulse pairs measure velocity best, by ``velocity_error_m_s``."""
        # The longest dwell wastes the fewest pulses, so it shows the best that a PRF could do.
        hopes = []
        for scan in self.scans:
            for train in self.trains(scan, doppler=True):
                counts = scan.pulse_counts(train)
                hope = counts and scan.timed(
                    train, counts[-1], next(scan.bris_s(train, counts[-1]))
                )
                if hope:
                    hopes.append((velocity_error_m_s(hope, sigma0_db), scan, train, counts))
                else:
                    self.blame[limits.STRIP] += 1
        best, least_m_s, self.checks = None, math.inf, 0
        for hope_m_s, scan, train, counts in sorted(hopes, key=lambda each: each[0]):
            if _SAME_ERROR * hope_m_s >= least_m_s or self.is_exhausted or (best and self.quick):
                break
            found = self._longest(scan, train, counts)
            if found and (error_m_s := velocity_error_m_s(found, sigma0_db)) < least_m_s:
                best, least_m_s = found, error_m_s
        return best

    def _candidates(self) -> list[tuple[ScanCandidate, PulseTrain, range]]:
        """Each spacing and PRF with the pulse counts worth trying, the longest dwells first."""
        found = []
        for rank, scan in enumerate(self.scans):
            for train in self.trains(scan, doppler=True):
                counts = scan.pulse_counts(train)
                if "burst_length_ms" not in self.held:
                    useful = math.floor(_shortest_useful_dwell_s(scan) * train.prf_hz) + 1
                    counts = range(max(counts.start, useful), counts.stop)
                if not counts:
                    self.blame[limits.STRIP] += 1
                    continue
                dwell = round(math.log(counts[-1] / train.prf_hz, _SAME_DWELL))
                order = _has_low_duty_cycle(train), -dwell, rank, -train.pulse_s * train.prf_hz
                found.append((order, (scan, train, counts)))
        return [each for _, each in sorted(found, key=lambda pair: pair[0])]

    def trains(self, scan: ScanCandidate, doppler: bool) -> list[PulseTrain]:
        """The PRFs and pulse lengths worth trying for one beam spacing."""
        lowest_hz, highest_hz = scan.prf_window_hz(doppler)
        if lowest_hz > highest_hz:
            self.blame[limits.DOPPLER if doppler else limits.RANGE] += 1
            return []
        trains = list(scan.trains(lowest_hz, highest_hz, _QUICK_PRFS if self.quick else _PRFS))
        if not trains:
            self.blame[limits.CLEARANCE] += 1
        # The highest PRF is the likeliest to close: range ambiguities are already allowed for.
        return trains[::-1]

    def _longest(self, scan: ScanCandidate, train: PulseTrain, counts: range) -> Instrument | None:
        """The longest dwell that closes. A shorter one eases every limit, so bisection finds it."""
        best = self.closed(scan, train, counts[0])
        low, high = 0, len(counts)
        while best and not self.quick and high - low > 1 + counts[low] // 200:
            # The longest is tried first, since it often closes.
            middle = high - 1 if (low, high) == (0, len(counts)) else (low + high) // 2
            if longer := self.closed(scan, train, counts[middle]):
                best, low = longer, middle
            else:
                high = middle
        return best

    def real_aperture(self) -> Instrument | None:
        """The design that sends one pulse at a time, with the longest pulse that closes."""
        self.checks = 0
        for scan in self.scans:
            for train in self.lone_pulses(scan):
                if self.is_exhausted:
                    return None
                if found := self.closed(scan, train, 1):
                    return found
        return None

    def lone_pulses(self, scan: ScanCandidate) -> Iterator[PulseTrain]:
        """Single pulses that have a BRI, longest first. A held dwell is the pulse's length."""
        dwell_s = self.hardware.burst_length_ms * 1e-3 if "burst_length_ms" in self.held else 0
        if self.hardware.timing == "continuous":
            trains = sorted(self.trains(scan, doppler=False), key=lambda t: -t.pulse_s * t.prf_hz)
        else:
            room_s = min(scan.crossing_s / 2, scan.gates_s[0].min())
            lengths_s = dict.fromkeys(scan.pulse_within(room_s * 0.95**n) for n in range(90))
            trains = [PulseTrain(_LONE_PRF_HZ, length_s) for length_s in lengths_s if length_s]
        if dwell_s and "pulse_length_us" not in self.held:
            trains = [replace(each, pulse_s=dwell_s) for each in trains if each.pulse_s >= dwell_s]
        trains = [train for train in dict.fromkeys(trains) if any(scan.bris_s(train, 1))]
        if not trains:
            self.blame[limits.STRIP] += 1
        # If the longest few fail, their neighbours will too, so the steps grow.
        return (trains[n] for n in (0, 1, 2, 4, 8, 16, 32, 64) if n < len(trains))

    def closed(self, scan: ScanCandidate, train: PulseTrain, pulses: int) -> Instrument | None:
        """The instrument with this timing, if it meets every limit.

        The pulse is shortened, or the BRI lengthened, where that would cure the limit that it
        breaks.
        """
        eased_by_bri = (limits.NADIR, limits.CLEARANCE, limits.RANGE)[: 2 + (pulses == 1)]
        fault = None
        for bri_s in itertools.islice(scan.bris_s(train, pulses), _MOST_BRIS):
            if not (instrument := scan.timed(train, pulses, bri_s)):
                return None
            if not (fault := self._first_fault(instrument, scan.rounding_s(bri_s))):
                return instrument
            if fault.kind.levers.startswith("-pulse_length") and "pulse_length_us" not in self.held:
                shorter_s = 0.98 * train.pulse_s * fault.limit / fault.value
                return self.closed(scan, replace(train, pulse_s=shorter_s), pulses)
            if fault.kind not in eased_by_bri:
                break
        if fault:
            self.blame[fault.kind] += 1
        return None

    def _first_fault(self, instrument: Instrument, rounding_s: float) -> Constraint | None:
        """The first limit that a timing breaks, checked at more and more places round the orbit.

        Between the places, rounding to a whole number of bursts can move the echo by
        ``rounding_s``. So the last check trims the timing as if the margin were that much wider.
        """
        margin_us = instrument.timing_margin_us + 2e6 * rounding_s
        strict = instrument.model_copy(update={"timing_margin_us": margin_us})
        for judged, places in ((instrument, 3), (instrument, PLACES), (strict, 4 * PLACES)):
            self.checks += 1 + places // 16
            for fault in limits.broken(OrbitTiming.of(judged, self.orbit, places), limits.SOLVED):
                has_margin = fault.value >= instrument.timing_margin_us / 2
                if not (fault.kind is limits.CLEARANCE and has_margin):
                    return fault
        return None


def velocity_error_m_s(instrument: Instrument, sigma0_db: float) -> float:
    """A design's headline error of radial velocity, which is infinite if it has no usable pairs."""
    return velocity_figures(instrument, sigma0_db)["radial_velocity_error_m_s"] or math.inf


def _has_low_duty_cycle(train: PulseTrain) -> bool:
    return train.pulse_s * train.prf_hz < _LEAST_DUTY_CYCLE


def _train_of(instrument: Instrument) -> PulseTrain:
    return PulseTrain(instrument.prf_hz, instrument.pulse.length_s)


def _shortest_useful_dwell_s(scan: ScanCandidate) -> float:
    """The dwell at which Doppler, by (19), starts to resolve some beam's footprint."""
    beams = scan.flight.beams
    return min(each.ground_per_doppler_m_hz / each.beam.azimuth_footprint_m for each in beams)
