"""Finding the spin, beam spacing and timing that give some hardware its finest resolution."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from scatsim.exceptions import InputError
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.load import InstrumentSource, load_instrument, read_instrument_table
from scatsim.instrument.model import Instrument
from scatsim.sizing import limits
from scatsim.sizing.changes import Change, as_advice, changed, least_change, lever_key, rounded
from scatsim.sizing.constraint import Limit
from scatsim.sizing.search import Search
from scatsim.sizing.timing import default_orbit

SOLVED_KEYS = (
    "spin_rpm", "usable_elevation", "prf_hz", "pulse_length_us", "burst_length_ms", "bri_ms",
)  # fmt: skip
_SCHEMES = get_args(Instrument.model_fields["timing"].annotation)
_ELEVATION_RESOLUTION_M = 70.0  # Table I's, for hardware that names no bandwidth.
_FACTORS = (1.15, 1.4, 2, 3, 6, 20)
_MOST_REMEDIES = 3
_MOST_BEAMS = 32
_Goal = Callable[[Search], Instrument | None]

# The search keeps some limits by construction. They are what a limit that it breaks clashes with.
_OPPOSED = {
    limits.STRIP: (limits.CLEARANCE, limits.SPIN),
    limits.CLEARANCE: (limits.STRIP,),
    limits.DOPPLER: (limits.RANGE,),
    limits.RANGE: (limits.STRIP,),
    limits.SCAN_LOSS: (limits.SPIN,),
    limits.NADIR: (limits.DOPPLER, limits.RANGE),
}


@dataclass(frozen=True)
class Problem:
    """Hardware to solve for. Its settings that are still to be found hold stand-ins."""

    hardware: Instrument
    held: Mapping[str, Any]
    given: frozenset[str]  # The keys that its file or the overrides name.

    @classmethod
    def of(cls, source: InstrumentSource, held: Mapping[str, Any] | None = None) -> "Problem":
        table = read_instrument_table(source, held)
        held = dict(held or {})
        hardware = load_instrument(source, _stand_ins(table, held) | held)
        return cls(hardware, held, frozenset(table))


@dataclass(frozen=True)
class Solution:
    instrument: Instrument
    settings: Change  # The overrides that make it from the problem's source.
    notes: tuple[str, ...]


def solve(problem: Problem, inclination_deg: float | None = None) -> Solution:
    """Raises InputError, with the limits that clash and what would part them, if nothing works."""
    hardware, notes = problem.hardware, []
    orbit = default_orbit(hardware, inclination_deg)
    schemes = [hardware.timing] if "timing" in problem.given else _SCHEMES
    variants = filter(None, (changed(hardware, {"timing": scheme}) for scheme in schemes))
    searches = [Search(each, problem.held, orbit) for each in variants]

    sharpened = filter(None, (search.sharpened() for search in searches))
    best = max(sharpened, key=lambda each: each.dwell_s, default=None)
    if best is None:
        first, unsharpened = searches[0], searches[0].blame.copy()
        first.blame.clear()
        best = next(filter(None, (search.real_aperture() for search in searches)), None)
        if best is None:
            why = _explained(first, first.blame or unsharpened, _any)
            raise InputError(f"{hardware.name}: no timing works, because {why}")
        why = _explained(first, unsharpened, Search.sharpened)
        notes.append(f"Only the real aperture works. Doppler cannot sharpen it, because {why}")

    keys = ["timing", *SOLVED_KEYS]
    if "bandwidth_mhz" not in problem.given:
        keys.append("bandwidth_mhz")
        notes.append("No bandwidth_mhz was given, so it resolves 70 m in elevation, as in Table I.")
    settings = {key: getattr(best, key) for key in keys}
    settings = {**problem.held, **settings, **_differences(hardware, best)}
    return Solution(load_instrument(hardware, settings), settings, tuple(notes))


def closing_change(instrument: Instrument, orbit: Orbit | None) -> Change | None:
    """A change after which an instrument breaks no limit: of hardware too, if it must be."""
    search = Search(instrument, (), orbit)
    best = _any(search)
    if best is None:
        remedies = _remedies(search, search.blame, _any, most=1)
        if not (remedies and (hardware := changed(instrument, remedies[0]))):
            return None
        best = _any(Search(hardware, (), orbit)) or _any(Search(hardware, (), orbit, quick=True))
    return None if best is None else _differences(instrument, best)


def _any(search: Search) -> Instrument | None:
    return search.sharpened() or search.real_aperture()


def _stand_ins(table: Mapping[str, Any], held: Collection[str]) -> Change:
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


def _differences(before: Instrument, after: Instrument) -> Change:
    change = {key: value for key, value in after if key != "beam" and value != getattr(before, key)}
    for number, (old, new) in enumerate(zip(before.beam, after.beam, strict=True), 1):
        change |= {f"beam.{number}.{k}": v for k, v in new if v != getattr(old, k)}
    return change


def _explained(search: Search, blame: Counter[Limit], goal: _Goal) -> str:
    """What clashes, and the smallest changes that would reach the goal."""
    often = [kind for kind, count in blame.most_common(2) if 4 * count >= max(blame.values())]
    kinds = dict.fromkeys(each for kind in often for each in (kind, *_OPPOSED.get(kind, ())))
    held = [key for key in SOLVED_KEYS if key in search.held]
    parts = [f"'{kind.title}'" for kind in kinds] + [f"the held {key}" for key in held]
    if len(parts) > 1:
        clash = f"these clash: {', '.join(parts[:-1])} and {parts[-1]}"
    else:
        clash = f"{parts[0]} cannot be met" if parts else "the settings contradict each other"
    advice = [as_advice(search.hardware, each) for each in _remedies(search, blame, goal)]
    advice += _more_listed_beams(search, goal)
    advice += [f"do not hold {key}" for key in held if _works(search, goal, without=key)]
    if not advice:
        patterned = search.hardware.pattern or any(beam.pattern for beam in search.hardware.beam)
        other = " other than another pattern" if patterned else ""
        return f"{clash}. No one change of hardware{other} is enough."
    return f"{clash}. The smallest change that would do: {'; or '.join(advice)}."


def _more_listed_beams(search: Search, goal: _Goal) -> list[str]:
    """What ``beam_count`` does for the others: more beams let the antenna spin more slowly."""
    listed = search.hardware.beam
    for copies in range(2, 5) if listed and 4 * len(listed) <= _MOST_BEAMS else ():
        if _works(search, goal, search.hardware.model_copy(update={"beam": listed * copies})):
            return [f"list each [[beam]] {copies} times, for the solver to space"]
    return []


def _works(
    search: Search,
    goal: _Goal,
    hardware: Instrument | None = None,
    without: str = "",
) -> bool:
    hardware, held = hardware or search.hardware, set(search.held) - {without}
    return goal(Search(hardware, held, search.orbit, quick=True)) is not None


def _remedies(
    search: Search,
    blame: Counter[Limit],
    goal: _Goal,
    most: int = _MOST_REMEDIES,
) -> list[Change]:
    """The least change along each lever of hardware that the blamed limits name; least first."""
    hardware = search.hardware
    levers = dict.fromkeys(
        lever for kind, _ in blame.most_common(2) for lever in kind.levers.split()
    )
    found: list[Change] = []
    for lever in levers:
        if lever_key(lever) not in SOLVED_KEYS and len(found) < most:
            change = least_change(hardware, lever, lambda h: _works(search, goal, h), _FACTORS, 4)
            found += [change] if change else []
    return sorted(found, key=lambda change: _size(hardware, change))


def _size(hardware: Instrument, change: Change) -> float:
    """As a ratio. A switch counts as a doubling."""
    key, value = next(iter(change.items()))
    if isinstance(value, bool | str):
        return math.log(2)
    *beam, name = key.split(".")
    return abs(
        math.log(value / getattr(hardware.beam[int(beam[1]) - 1] if beam else hardware, name))
    )
