"""Candidate timings for some hardware, which the search tries in turn.

A slower spin eases every limit but coverage, so each beam spacing takes the slowest spin that
covers the track. Each PRF then takes the longest pulse that fits, and each count of pulses the
shortest BRI that keeps echoes clear round the orbit. Only ``limits`` says whether a candidate
really closes, which is to say that it meets every limit at once.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from scatsim.acquisition.timeline import BRI_RANGE, bursts_per_bri, gap_s, pri_between_echoes
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.sphere import LineOfSight, horizon_rad
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.constraints import Change, changed, rounded
from scatsim.sizing.timing import OrbitTiming

_Seconds = TypeVar("_Seconds", float, np.ndarray)

_PLACES = 17
_LEAST_PRF_HZ, _MOST_PRF_HZ = 10, 200_000
_FINE_PRFS = 2400  # The PRFs that are compared when the timing is not trimmed.
_BRI_COUNT = 1500  # The BRIs that are compared.
_BRI_SPAN = 10.0  # The longest of those over the shortest.
_DWELLS_AT_ONCE = 2  # Overlapping dwells in continuous pulsing. More cost time and gain little.


@dataclass(frozen=True)
class PulseTrain:
    """A PRF, and the length of its pulses."""

    prf_hz: float
    pulse_s: float


@dataclass(frozen=True)
class ScanCandidate:
    """Hardware whose beam spacing and spin have been chosen, so that only its pulses remain."""

    flight: OrbitTiming
    held: Collection[str]  # The settings that must stay as they are.

    @classmethod
    def of(
        cls, hardware: Instrument, held: Collection[str], orbit: Orbit | None, usable: float
    ) -> "ScanCandidate | None":
        """Space the beams ``usable`` beamwidths apart and choose the spin, if that is valid."""
        spaced = changed(
            hardware, {"usable_elevation": usable} | _edge_to_edge(hardware, held, usable)
        )
        if spaced and "spin_rpm" not in held:
            spaced = changed(
                spaced, {"spin_rpm": _covering_spin_rpm(OrbitTiming.of(spaced, orbit))}
            )
        return cls(OrbitTiming.of(spaced, orbit, _PLACES), held) if spaced else None

    @property
    def instrument(self) -> Instrument:
        return self.flight.instrument

    @cached_property
    def crossing_s(self) -> float:
        """The time that a footprint takes to pass a point, (20). A BRI and a dwell share it."""
        return min(sizing.footprint_dwell_s for sizing in self.flight.beams)

    @cached_property
    def gates_s(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last kept delay, widened by the timing margin. Each is (place, beam).

        Fixed timing must suit the whole orbit at once, so it has one place that spans them all.
        """
        near_s, far_s = self.flight.gates_s
        if not self.instrument.trim_timing:
            near_s, far_s = near_s.min(axis=0, keepdims=True), far_s.max(axis=0, keepdims=True)
        margin_s = self.instrument.timing_margin_us * 1e-6 / 2
        return near_s - margin_s, far_s + margin_s

    def rounding_s(self, bri_s: _Seconds) -> _Seconds:
        """How far an echo may move when trimming fits a whole number of bursts to a rotation."""
        share = bri_s / self.instrument.rotation_s / 2 * self.instrument.trim_timing
        return share * float(self.gates_s[1].max())

    def prf_window_hz(self, doppler: bool) -> tuple[float, float]:
        """The widest range of PRFs that the ambiguities could allow, or the PRF that is held."""
        instrument, flight = self.instrument, self.flight
        if "prf_hz" in self.held:
            return instrument.prf_hz, instrument.prf_hz
        allowed = 10 ** (instrument.ambiguity_db / 10)
        beams = [sizing for _, sizing in flight.distinct_beams]
        rates_hz = np.geomspace(_LEAST_PRF_HZ, _MOST_PRF_HZ, 2048).tolist()

        def folds(prf_hz: float) -> bool:
            return any(limits.range_ambiguity(flight, b, 1 / prf_hz)[0] > allowed for b in beams)

        def unfolds(prf_hz: float) -> bool:
            return all(limits.doppler_ambiguity(b, 1 / prf_hz, 0, 1e-9)[0] < allowed for b in beams)

        highest_hz = rates_hz[max(0, bisect_left(rates_hz, True, key=folds) - 1)]
        if not doppler:
            return max(_LEAST_PRF_HZ, 2 / self.crossing_s), highest_hz
        return rates_hz[min(bisect_left(rates_hz, True, key=unfolds), 2047)], highest_hz

    def trains(self, lowest_hz: float, highest_hz: float, count: int) -> Iterator[PulseTrain]:
        """Split a range of PRFs into ``count`` parts, and yield the highest duty cycle of each."""
        if "prf_hz" in self.held:
            rates_hz, count = np.array([self.instrument.prf_hz]), 1
        else:
            fine = count if self.instrument.timing == "burst" else _FINE_PRFS // 4
            fine = fine if self.instrument.trim_timing else max(fine, _FINE_PRFS)
            rates_hz = np.geomspace(lowest_hz, highest_hz, fine).round(1)
        room_s = self._pulse_room_s(rates_hz)
        for part in np.array_split(np.arange(len(rates_hz)), count):
            best = part[np.argmax(room_s[part] * rates_hz[part])]
            if pulse_s := self.pulse_within(float(room_s[best])):
                yield PulseTrain(float(rates_hz[best]), pulse_s)

    def _pulse_room_s(self, prf_hz: np.ndarray) -> np.ndarray:
        """The longest transmission at each PRF: (23) round the orbit, or in a burst the PRI."""
        instrument, (near_s, far_s) = self.instrument, self.gates_s
        if instrument.timing == "burst":
            return 1 / prf_hz
        pri_s = 1 / prf_hz[:, None, None]
        if instrument.trim_timing:
            pri_s = pri_between_echoes(prf_hz[:, None, None], (near_s + far_s) / 2)
        room_s = gap_s(pri_s, np.zeros(()), near_s, far_s).min(axis=(1, 2))
        if instrument.timing == "continuous":
            bri_s = self.crossing_s / (1 + _DWELLS_AT_ONCE)
            room_s -= self.rounding_s(instrument.bri_ms * 1e-3 if "bri_ms" in self.held else bri_s)
        return room_s

    def pulse_within(self, room_s: float) -> float | None:
        """The longest pulse that leaves room for its edges, or the one that is held, if it fits."""
        instrument = self.instrument
        if "pulse_length_us" in self.held:
            return length_s if (length_s := instrument.pulse_length_us * 1e-6) < room_s else None
        if instrument.rise_time_us:
            length_s = room_s - instrument.rise_time_us * 1e-6
        else:
            length_s = min(room_s / 1.034, room_s - 5.6 / instrument.pulse.bandwidth_hz)
            length_s = max(length_s, 0.73 * room_s)
        return length_s if length_s >= 1e-7 else None

    @cached_property
    def _room_by_bri(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tabulate the longest burst whose echoes return between bursts, against the BRI.

        Returns the BRIs; that burst for each (place, BRI); and for each BRI the longest burst that
        is clear at every place, either at that BRI or at a shorter one that trimming can reach.
        """
        bri_s = self.crossing_s * np.geomspace(1 / _BRI_SPAN, 1, _BRI_COUNT)
        slot_s = bri_s[:, None, None] / bursts_per_bri(self.instrument)
        room_s = gap_s(slot_s, np.zeros(()), *self.gates_s).min(axis=2).T - self.rounding_s(bri_s)
        best_s, reached = room_s, 1
        reach = _BRI_COUNT * math.log(0.98 * BRI_RANGE, _BRI_SPAN) * self.instrument.trim_timing
        while step := min(reached, int(reach) - reached) * (reached < reach):
            best_s = np.maximum(best_s, np.pad(best_s, ((0, 0), (step, 0)), "edge")[:, :-step])
            reached += step
        return bri_s, room_s, best_s.min(axis=0)

    def bris_s(self, train: PulseTrain, pulses: int) -> Iterator[float]:
        """Nominal BRIs that keep echoes clear and leave no gap in the scan, shortest first."""
        instrument, dwell_s = self.instrument, self._dwell_s(train, pulses)
        longest_s, pri_s = self.crossing_s - dwell_s, 1 / train.prf_hz
        rise_s = instrument.rise_time_us * 1e-6 if instrument.rise_time_us else None
        rise_s = rise_s or min(
            max(0.03 * train.pulse_s, 5e-6 / instrument.bandwidth_mhz), train.pulse_s / 3
        )
        burst_s = (pulses - 1) * pri_s + train.pulse_s + rise_s
        if "bri_ms" in self.held:
            if instrument.bri_ms * 1e-3 <= BRI_RANGE * longest_s:
                yield instrument.bri_ms * 1e-3
        elif pulses == 1 and "prf_hz" in self.held:  # For a lone pulse, the two are one.
            if 1 / instrument.prf_hz <= BRI_RANGE * longest_s:
                yield 1 / instrument.prf_hz
        elif instrument.timing == "continuous":
            if (hop_s := math.ceil(pulses / _DWELLS_AT_ONCE) * pri_s) <= longest_s:
                yield hop_s
        elif instrument.timing == "interleaved":
            # The chirp and the trimming of the PRF may stretch the echo a little past this.
            busy_s = bursts_per_bri(instrument) * (burst_s + self.gates_s[1].max())
            yield from (busy_s * more for more in (1, 1.002, 1.03) if busy_s * more <= longest_s)
        else:
            yield from self._bris_between_echoes_s(burst_s, longest_s)

    def _bris_between_echoes_s(self, burst_s: float, longest_s: float) -> Iterator[float]:
        bri_s, room_s, everywhere_s = self._room_by_bri
        clear = np.flatnonzero((everywhere_s >= burst_s) & (bri_s <= longest_s))
        # Each further choice moves the echo by about one more burst, as the nadir echo may need.
        step = 1 + bri_s / bursts_per_bri(self.instrument) / self.gates_s[1].max()
        while len(clear):
            last = clear[0] - (room_s[:, clear[0] :: -1] >= burst_s).argmax(axis=1)
            yield float(bri_s[last.min()])
            clear = clear[bri_s[clear] > 0.99 * bri_s[clear[0]] * max(1.03, step[clear[0]])]

    def _dwell_s(self, train: PulseTrain, pulses: int) -> float:
        if "burst_length_ms" in self.held:
            return self.instrument.burst_length_ms * 1e-3
        return pulses / train.prf_hz if pulses > 1 else train.pulse_s

    def pulse_counts(self, train: PulseTrain) -> range:
        """The numbers of pulses in a dwell, from two up, for which some BRI exists."""
        counts = range(2, limits.MOST_PULSES + 1)
        if "burst_length_ms" in self.held:
            count = math.floor(self.instrument.burst_length_ms * 1e-3 * train.prf_hz + 0.25)
            counts = range(max(2, count), count + 1)
        return counts[: bisect_left(counts, True, key=lambda n: not any(self.bris_s(train, n)))]

    def timed(self, train: PulseTrain, pulses: int, bri_s: float) -> Instrument | None:
        """The instrument with this timing, in round figures. None if it is not valid."""
        dwell_s, prf_hz = self._dwell_s(train, pulses), train.prf_hz
        if pulses == 1 and self.instrument.timing != "continuous":
            prf_hz = max(_LEAST_PRF_HZ, rounded(1 / bri_s, 4))
        pulse_us = rounded(train.pulse_s * 1e6, 3, math.floor)
        settings = {
            "prf_hz": prf_hz,
            "pulse_length_us": pulse_us,
            "burst_length_ms": rounded(dwell_s * 1e3, 4, math.floor if pulses > 1 else math.ceil),
            "bri_ms": rounded(bri_s * 1e3, 5, math.ceil),
        }
        return changed(self.instrument, {k: v for k, v in settings.items() if k not in self.held})


def _edge_to_edge(hardware: Instrument, held: Collection[str], usable: float) -> Change:
    """Incidences that set each channel's listed beams edge to edge, about their own middle."""
    change: Change = {}
    beams = hardware.beams if hardware.beam else ()
    for channel in {beam.channel for beam in beams}:
        members = {
            f"beam.{n}.incidence_deg": b for n, b in enumerate(beams, 1) if b.channel == channel
        }
        if len(members) == 1 or any(key in held for key in ("beam", *members)):
            continue
        keys = sorted(members, key=lambda key: members[key].look_rad)
        width_rad = usable * np.array([members[key].elevation_width_rad for key in keys])
        look_rad = np.cumsum(width_rad) - width_rad / 2
        look_rad += np.mean([beam.look_rad for beam in members.values()]) - look_rad.mean()
        altitude_m = hardware.altitude_km * 1e3
        for key, look in zip(keys, look_rad.clip(0, horizon_rad(altitude_m) - 1e-6), strict=True):
            change[key] = round(math.degrees(LineOfSight(altitude_m, look).incidence_rad), 4)
    return change


def _covering_spin_rpm(flight: OrbitTiming) -> float:
    """The slowest spin at which every channel covers the nadir track."""
    channels = limits.channels(flight)
    least_rpm = max(limits.least_spin_rpm(flight, members) for members in channels)
    listed = [members for members in channels if flight.instrument.beam and len(members) > 1]
    # At worst, each beam covers the track by itself.
    for factor in np.geomspace(1, 1.02 * max(map(len, channels)), 150):
        spin_rpm = rounded(least_rpm * factor * 1.0001, 4, math.ceil)
        if all(limits.track_covered_percent(members, spin_rpm) >= 99 for members in listed):
            break
    return max(spin_rpm, 0.5)
