"""The search among timings for the one with the longest dwell that breaks no limit."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.closing import Scan, Train
from scatsim.sizing.constraint import Constraint, Limit
from scatsim.sizing.timing import PLACES, Flight

# Beam spacings, χ_el, most welcome first. Past 1.4 the footprint's edge is over 6 dB down.
_SPACINGS = (1.0, 1.1, 0.9, 1.2, 0.8, 1.3, 0.7, 1.4, 0.6, 0.5, 0.4, 0.3, 0.2)
_PRFS, _QUICK_PRFS = 32, 4
_LONE_PRF_HZ = 10.0  # A lone pulse's timing does not depend on it.
_MOST_BRIS = 6
# Dwells this close count as equal, and the more welcome spacing or the stronger echo decides.
_SAME_DWELL = 1.01
# Finer resolution is not bought with a pulse that fills less of its PRI than this, unless nothing
# else works. The paper's interleaved design has 5.25%.
_WELCOME_DUTY = 0.06
# Judgements of a timing in one search, which keeps it to seconds whatever the hardware.
_EFFORT, _QUICK_EFFORT = 700, 40


@dataclass
class Search:
    """For one scheme of timing. ``blame`` counts the limits that the mildest timings broke."""

    hardware: Instrument
    held: Collection[str]
    orbit: Orbit | None
    quick: bool = False  # Settle for any timing that closes, among fewer.
    blame: Counter[Limit] = field(default_factory=Counter)
    effort: int = 0

    @cached_property
    def scans(self) -> list[Scan]:
        own = self.hardware.usable_elevation
        spacings = [*_SPACINGS, own]
        if "usable_elevation" in self.held:
            spacings = [own]
        elif "spin_rpm" in self.held:
            flight = Flight.of(self.hardware, self.orbit)
            least_rpm = max(limits.least_spin_rpm(flight, each) for each in limits.channels(flight))
            covering = math.ceil(1002 * own * least_rpm / self.hardware.spin_rpm) / 1000
            spacings = [each for each in (*spacings, covering) if covering <= each <= 2]
        scans = []
        for spacing in dict.fromkeys(spacings):
            if scan := Scan.of(self.hardware, self.held, self.orbit, spacing):
                if fault := next(limits.broken_by_any_timing(scan.flight), None):
                    self.blame[fault.kind] += 1
                else:
                    scans.append(scan)
        if not (scans or self.blame):
            self.blame[limits.SPIN] += 1
        return scans

    @property
    def spent(self) -> bool:
        return self.effort >= (_QUICK_EFFORT if self.quick else _EFFORT)

    def sharpened(self) -> Instrument | None:
        """The longest dwell of several pulses, if Doppler then resolves the footprint."""
        best, self.effort = None, 0
        for scan, train, counts in self._families():
            if best and (self.quick or (_is_weak(train) and not _is_weak(_train_of(best)))):
                break
            if best:
                needed = math.ceil(_SAME_DWELL * best.dwell_s * train.prf_hz)
                counts = range(max(counts.start, needed), counts.stop)
            if counts and not self.spent:
                best = self._longest(scan, train, counts) or best
        return best

    def _families(self) -> list[tuple[Scan, Train, range]]:
        """Each spacing and PRF with the pulse counts worth trying, the longest dwells first."""
        found = []
        for rank, scan in enumerate(self.scans):
            for train in self.trains(scan, doppler=True):
                counts = scan.pulse_counts(train)
                if "burst_length_ms" not in self.held:
                    useful = math.floor(_unsharpened_s(scan) * train.prf_hz) + 1
                    counts = range(max(counts.start, useful), counts.stop)
                if not counts:
                    self.blame[limits.STRIP] += 1
                    continue
                dwell = round(math.log(counts[-1] / train.prf_hz, _SAME_DWELL))
                order = _is_weak(train), -dwell, rank, -train.pulse_s * train.prf_hz
                found.append((order, (scan, train, counts)))
        return [family for _, family in sorted(found, key=lambda pair: pair[0])]

    def trains(self, scan: Scan, doppler: bool) -> list[Train]:
        lowest_hz, highest_hz = scan.prf_window_hz(doppler)
        if lowest_hz > highest_hz:
            self.blame[limits.DOPPLER if doppler else limits.RANGE] += 1
            return []
        trains = list(scan.trains(lowest_hz, highest_hz, _QUICK_PRFS if self.quick else _PRFS))
        if not trains:
            self.blame[limits.CLEARANCE] += 1
        # The highest PRF is the likeliest to close: range ambiguities are already allowed for.
        return trains[::-1]

    def _longest(self, scan: Scan, train: Train, counts: range) -> Instrument | None:
        """A shorter dwell eases every limit, so the counts can be halved."""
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
        """One pulse at a time, as long as it can be."""
        self.effort = 0
        for scan in self.scans:
            for train in self.lone_pulses(scan):
                if self.spent:
                    return None
                if found := self.closed(scan, train, 1):
                    return found
        return None

    def lone_pulses(self, scan: Scan) -> Iterator[Train]:
        """Those that have a BRI, longest first. A dwell that is held is the pulse's own length."""
        dwell_s = self.hardware.burst_length_ms * 1e-3 if "burst_length_ms" in self.held else 0
        if self.hardware.timing == "continuous":
            trains = sorted(self.trains(scan, doppler=False), key=lambda t: -t.pulse_s * t.prf_hz)
        else:
            room_s = min(scan.crossing_s / 2, scan.gates_s[0].min())
            lengths_s = dict.fromkeys(scan.pulse_within(room_s * 0.95**n) for n in range(90))
            trains = [Train(_LONE_PRF_HZ, length_s) for length_s in lengths_s if length_s]
        if dwell_s and "pulse_length_us" not in self.held:
            trains = [replace(each, pulse_s=dwell_s) for each in trains if each.pulse_s >= dwell_s]
        trains = [train for train in dict.fromkeys(trains) if any(scan.bris_s(train, 1))]
        if not trains:
            self.blame[limits.STRIP] += 1
        # Past the first few, a miss is not a near one.
        return (trains[n] for n in (0, 1, 2, 4, 8, 16, 32, 64) if n < len(trains))

    def closed(self, scan: Scan, train: Train, pulses: int) -> Instrument | None:
        """The instrument with this timing, or with a shorter pulse or a longer BRI if it must."""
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
        """Most timings that fail do so at once, so the orbit is filled in by stages.

        The last stage widens the margin by what rounding can do between its places.
        """
        margin_us = instrument.timing_margin_us + 2e6 * rounding_s
        strict = instrument.model_copy(update={"timing_margin_us": margin_us})
        for judged, places in ((instrument, 3), (instrument, PLACES), (strict, 4 * PLACES)):
            self.effort += 1 + places // 16
            if fault := next(limits.broken(Flight.of(judged, self.orbit, places)), None):
                return fault
        return None


def _is_weak(train: Train) -> bool:
    return train.pulse_s * train.prf_hz < _WELCOME_DUTY


def _train_of(instrument: Instrument) -> Train:
    return Train(instrument.prf_hz, instrument.pulse.length_s)


def _unsharpened_s(scan: Scan) -> float:
    """The dwell at which (19) is no finer than any beam's footprint."""
    beams = scan.flight.beams
    return min(each.ground_per_doppler_m_hz / each.beam.azimuth_footprint_m for each in beams)
