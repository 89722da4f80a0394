"""The solver: the spin, beam spacing and timing that make the most of some hardware."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from scatsim.exceptions import InputError
from scatsim.files.settings import suggestion
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.load import InstrumentSource, load_instrument, read_instrument_table
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.constraints import Change, Limit, as_advice, changed, differences, rounded
from scatsim.sizing.search import (
    LARGEST_FACTOR,
    SOLVED_KEYS,
    Goal,
    TimingSearch,
    velocity_error_m_s,
)
from scatsim.sizing.timing import SURFACE_SIGMA0_DB, default_orbit

GOALS = ("resolution", "velocity")

_SCHEMES = get_args(Instrument.model_fields["timing"].annotation)
_ELEVATION_RESOLUTION_M = 70.0  # Table I's, for hardware that names no bandwidth.
_MOST_REMEDIES = 3
_MOST_BEAMS = 32

# The candidates meet some limits by construction, so the search never blames those. This gives the
# ones that pull against each limit that it can blame.
_OPPOSED = {
    limits.STRIP: (limits.CLEARANCE, limits.SPIN),
    limits.CLEARANCE: (limits.STRIP,),
    limits.DOPPLER: (limits.RANGE,),
    limits.RANGE: (limits.STRIP,),
    limits.SCAN_LOSS: (limits.SPIN,),
    limits.NADIR: (limits.DOPPLER, limits.RANGE),
}


@dataclass(frozen=True)
class DesignProblem:
    """Hardware to solve for. The settings that are still to be found hold placeholders."""

    hardware: Instrument
    held: Mapping[str, Any]  # The overrides, which the solver does not change.
    given: frozenset[str]  # The keys that its file or the overrides name.

    @classmethod
    def of(cls, source: InstrumentSource, held: Mapping[str, Any] | None = None) -> "DesignProblem":
        """Load hardware from a name, a file or a mapping, which may lack the solved settings."""
        table = read_instrument_table(source, held)
        held = dict(held or {})
        hardware = load_instrument(source, _placeholders(table, held) | held)
        return cls(hardware, held, frozenset(table))


@dataclass(frozen=True)
class Solution:
    """A solved instrument, with what a user should know about it."""

    instrument: Instrument
    settings: Change  # The overrides that make it from the problem's source.
    notes: tuple[str, ...]


def check_goal(goal: str, is_solved: bool) -> None:
    if goal not in GOALS:
        raise InputError(f"goal: {goal!r} is unknown; {suggestion(str(goal), list(GOALS))}")
    if goal != GOALS[0] and not is_solved:
        raise InputError("goal: is for the solver; add --solve (solve=True in Python)")


def solve(
    problem: DesignProblem,
    inclination_deg: float | None = None,
    goal: str = "resolution",
    sigma0_db: float = SURFACE_SIGMA0_DB,
) -> Solution:
    """Find the best design that breaks no limit round the orbit.

    Parameters
    ----------
    problem
        The hardware, and the settings to hold.
    inclination_deg
        The inclination of the circular orbit, which is by default sun-synchronous.
    goal
        "resolution" seeks the longest dwell, and "velocity" the least error of radial velocity.
    sigma0_db
        The σ⁰ of the sea whose velocity is to be measured.

    Returns
    -------
    Solution
        For resolution, if no design can use Doppler, it is a real-aperture one with a note.

    Raises
    ------
    InputError
        If nothing works. It names the limits that clash, and the changes that would part them.
    """
    hardware = problem.hardware
    orbit = default_orbit(hardware, inclination_deg)
    schemes = [hardware.timing] if "timing" in problem.given else _SCHEMES
    variants = filter(None, (changed(hardware, {"timing": scheme}) for scheme in schemes))
    searches = [TimingSearch(each, problem.held, orbit) for each in variants]

    notes: list[str] = []
    if goal == "velocity":
        best = _least_velocity_error(searches, sigma0_db)
    else:
        best, notes = _finest_resolution(searches)

    keys = ["timing", *SOLVED_KEYS]
    if "bandwidth_mhz" not in problem.given:
        keys.append("bandwidth_mhz")
        notes.append("No bandwidth_mhz was given, so it resolves 70 m in elevation, as in Table I.")
    settings = {key: getattr(best, key) for key in keys}
    settings = {**problem.held, **settings, **differences(hardware, best)}
    return Solution(load_instrument(hardware, settings), settings, tuple(notes))


def _finest_resolution(searches: list[TimingSearch]) -> tuple[Instrument, list[str]]:
    """The best of some timing schemes' designs, and any note on it."""
    hardware, notes = searches[0].hardware, []
    sharpened = filter(None, (search.sharpened() for search in searches))
    best = max(sharpened, key=lambda each: each.dwell_s, default=None)
    if best is None:
        first, doppler_blame = searches[0], searches[0].blame.copy()
        first.blame.clear()
        best = next(filter(None, (search.real_aperture() for search in searches)), None)
        if best is None:
            why = _explain_failure(first, first.blame or doppler_blame, TimingSearch.best)
            raise InputError(f"{hardware.name}: no timing works, because {why}")
        why = _explain_failure(first, doppler_blame, TimingSearch.sharpened)
        notes.append(f"Only the real aperture works. Doppler cannot sharpen it, because {why}")
    return best, notes


def _least_velocity_error(searches: list[TimingSearch], sigma0_db: float) -> Instrument:
    seek = partial(TimingSearch.least_velocity_error, sigma0_db=sigma0_db)
    found = filter(None, map(seek, searches))
    best = min(found, key=partial(velocity_error_m_s, sigma0_db=sigma0_db), default=None)
    if best is None:
        why = _explain_failure(searches[0], searches[0].blame, seek)
        raise InputError(f"{searches[0].hardware.name}: no timing gives pulse pairs, because {why}")
    return best


def _placeholders(table: Mapping[str, Any], held: Collection[str]) -> Change:
    """Settings with which any hardware loads, whatever timing its file has or lacks."""

    def number(key: str, default: float) -> float:
        value = table.get(key) if key in held or key not in SOLVED_KEYS else None
        return float(value) if isinstance(value, int | float) and value > 0 else default

    pulse_us = number("pulse_length_us", number("rise_time_us", 0.1))
    sine = math.sin(math.radians(min(number("incidence_deg", 90), 90)))
    bandwidth_mhz = rounded(LIGHT_SPEED_M_S / (2e6 * sine * _ELEVATION_RESOLUTION_M), 4)
    return {
        "prf_hz": 10,
        "pulse_length_us": pulse_us,
        "burst_length_ms": pulse_us * 1.001e-3,
        "bri_ms": 10,
        "spin_rpm": 10,
        "bandwidth_mhz": table.get("bandwidth_mhz", bandwidth_mhz),
    }


def _explain_failure(search: TimingSearch, blame: Counter[Limit], goal: Goal) -> str:
    """Say which limits clash, and give the smallest changes that would reach the goal."""
    often = [kind for kind, count in blame.most_common(2) if 4 * count >= max(blame.values())]
    kinds = dict.fromkeys(each for kind in often for each in (kind, *_OPPOSED.get(kind, ())))
    held = [key for key in SOLVED_KEYS if key in search.held]
    parts = [f"'{kind.title}'" for kind in kinds] + [f"the held {key}" for key in held]
    if len(parts) > 1:
        clash = f"these clash: {', '.join(parts[:-1])} and {parts[-1]}"
    else:
        clash = f"{parts[0]} cannot be met" if parts else "the settings contradict each other"
    changes = list(itertools.islice(search.hardware_changes(goal, blame), _MOST_REMEDIES))
    changes.sort(key=lambda change: _size(search.hardware, change))
    advice = [as_advice(search.hardware, change) for change in changes]
    advice += _more_listed_beams(search, goal)
    advice += [f"do not hold {key}" for key in held if search.reaches(goal, release=key)]
    if not advice:
        patterned = search.hardware.pattern or any(beam.pattern for beam in search.hardware.beam)
        other = " Another pattern may be." if patterned else ""
        return (
            f"{clash}. No change of one setting that bears on this, by up to a factor of "
            f"{LARGEST_FACTOR}, is enough.{other}"
        )
    return f"{clash}. The smallest change that would do: {'; or '.join(advice)}."


def _more_listed_beams(search: TimingSearch, goal: Goal) -> list[str]:
    """Advise more listed beams, if the slower spin that they allow would reach the goal."""
    listed = search.hardware.beam
    for copies in range(2, 5) if listed and 4 * len(listed) <= _MOST_BEAMS else ():
        if search.reaches(goal, search.hardware.model_copy(update={"beam": listed * copies})):
            return [f"list each [[beam]] {copies} times, for the solver to space"]
    return []


def _size(hardware: Instrument, change: Change) -> float:
    """The size of a change, as the logarithm of its ratio. A switch counts as a doubling."""
    key, value = next(iter(change.items()))
    if isinstance(value, bool | str):
        return math.log(2)
    *beam, name = key.split(".")
    return abs(
        math.log(value / getattr(hardware.beam[int(beam[1]) - 1] if beam else hardware, name))
    )
