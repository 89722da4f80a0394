"""Whether an instrument can work, and for each limit that it breaks, a change that cures it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.grid import Grid
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.changes import Change, as_advice, least_change, lever_key
from scatsim.sizing.constraint import Constraint
from scatsim.sizing.gaps import expected_coverage
from scatsim.sizing.solver import SOLVED_KEYS, closing_change
from scatsim.sizing.timing import PLACES, Flight, default_orbit

# Windows of PRF or BRI can be a few per cent wide, so the steps are fine at first.
_MILD: Sequence[float] = (
    1.01, 1.02, 1.04, 1.06, 1.09, 1.12, 1.16, 1.2, 1.26, 1.33, 1.4, 1.5, 1.6, 1.8, 2,
)  # fmt: skip
_DRASTIC: Sequence[float] = (2, 2.3, 2.6, 3, 3.5, 4, 5, 6, 8, 12, 20)
# An instrument that breaks more limits than this needs a new design, not a nudge.
_MOST_TO_CURE_SINGLY = 5
# Curing one limit may deepen the shortfall of another that is already broken by this factor.
_TOLERATED = 1.05
_GAP_LIMITS = (limits.SPIN, limits.TRACK, limits.STRIP)


@dataclass(frozen=True)
class Assessment:
    """What ``design`` and a run both say of an instrument. Each message ends with its cure."""

    constraints: tuple[Constraint, ...]
    covered: float  # The share of the map, or of the swath, that gaps leave to either look.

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
    found = assess(instrument, orbit, grid)
    if found.refusals:
        raise InputError("\n".join(f"{instrument.name}: {each}" for each in found.refusals))
    for each in found.warnings:
        warnings.warn(f"{instrument.name}: {each}", ScatsimWarning, stacklevel=2)


def assess(
    instrument: Instrument, orbit: Orbit | None = None, grid: Grid | None = None
) -> Assessment:
    """Every limit, with a checked cure for each that is broken."""
    orbit = orbit or default_orbit(instrument)
    flight = Flight.of(instrument, orbit)
    constraints = limits.constraints_of(flight)
    broken = {each.name: each.margin for each in constraints if not each.ok}
    gaps = [each for each in constraints if each.kind in _GAP_LIMITS and not each.ok]
    coverage = expected_coverage(instrument, orbit, grid) if gaps else None

    def advised(each: Constraint) -> Constraint:
        cure = _cure(instrument, flight.orbit, each, broken)
        cause = each.kind.cause
        if coverage and each is gaps[0] and coverage.by_each_look < 0.995:
            cause += f", so that {coverage}"
        return replace(each, advice=f"{cause}: {_words(instrument, cure)}", cure=cure or {})

    covered = coverage.by_either_look if coverage else 1.0
    return Assessment(tuple(each if each.ok else advised(each) for each in constraints), covered)


def _words(instrument: Instrument, cure: Change | None) -> str:
    if cure is None:
        return "no timing works for this hardware; see what design --solve says"
    advice = as_advice(instrument, cure)
    return f"use {advice}" if advice.startswith("--") else advice


def _cure(
    instrument: Instrument, orbit: Orbit, constraint: Constraint, broken: dict[str, float]
) -> Change | None:
    """The least move of one lever that mends a constraint and harms no other, or else a design."""
    allowed = {name: _TOLERATED * margin for name, margin in broken.items()} | {constraint.name: 0}

    def works(other: Instrument) -> bool:
        if other.pulse_count == 1 < instrument.pulse_count:
            return False  # Giving up Doppler is for the solver to decide.
        faults = (
            f for places in (3, PLACES) for f in limits.broken(Flight.of(other, orbit, places))
        )
        return all(fault.margin >= allowed.get(fault.name, 0) for fault in faults)

    levers = constraint.kind.levers.split() if len(broken) <= _MOST_TO_CURE_SINGLY else []
    # A mild change of timing comes before any change of hardware, and both before a drastic one.
    trials = [
        (lever, _MILD) for lever in sorted(levers, key=lambda x: lever_key(x) not in SOLVED_KEYS)
    ]
    trials += [(lever, _DRASTIC) for lever in levers if "=" not in lever]
    for lever, factors in trials:
        if change := least_change(instrument, lever, works, factors, halvings=3):
            return change
    return _closing_change(instrument, orbit)


_closing_change = lru_cache(maxsize=16)(closing_change)
