"""The design equations over a range of one or two settings."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.instrument.load import InstrumentSource, load_instrument, parse_assignments
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import Window, check_window
from scatsim.sizing import solver
from scatsim.sizing.search import SOLVED_KEYS
from scatsim.sizing.summary import check_sigma0, summarize
from scatsim.sizing.timing import SURFACE_SIGMA0_DB, default_orbit

MOST_POINTS = 2500
MOST_SOLVED_POINTS = 200  # Each takes up to a few seconds.

_FORMS = "use KEY=START:STOP:COUNT or KEY=A,B,C, as in antenna_diameter_m=2:4:11"


def parse_sweeps(texts: Iterable[str]) -> dict[str, list[Any]]:
    """``KEY=START:STOP:COUNT`` and ``KEY=A,B,C`` strings as each key's values."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        listed = [value.strip() for value in values.split(",")]
        if not (key and all(listed)):
            raise InputError(f"--sweep {text}: {_FORMS}")
        if key in axes:
            raise InputError(f"--sweep {text}: {key} is swept twice; leave one out")
        if ":" in values:
            axes[key] = _evenly_spaced(values, f"--sweep {text}")
        else:
            axes[key] = [parse_assignments([f"{key}={value}"])[key] for value in listed]
    return axes


def _evenly_spaced(values: str, source: str) -> list[float]:
    try:
        first, last, steps = values.split(":")
        start, stop, count = float(first), float(last), int(steps)
    except ValueError:
        raise InputError(f"{source}: {_FORMS}") from None
    if not math.isfinite(stop - start):
        raise InputError(f"{source}: START and STOP must be finite numbers")
    if not 2 <= count <= MOST_POINTS:
        raise InputError(f"{source}: COUNT must be from 2 to {MOST_POINTS}")
    return [float(f"{value:.12g}") for value in np.linspace(start, stop, count)]


def sweep(
    instrument: InstrumentSource,
    axes: Mapping[str, Sequence[Any]],
    inclination_deg: float | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    solve: bool = False,
    goal: str = "resolution",
    window: Window = "none",
    range_window: Window = "none",
    sigma0_db: float = SURFACE_SIGMA0_DB,
) -> list[dict[str, Any]]:
    """Evaluate the design at every combination of some settings' values.

    Parameters
    ----------
    instrument, overrides
        The instrument to start from, and changes that every row shares.
    axes
        The values of one or two keys.
    solve
        Whether to solve for each row's timing, holding its swept keys and the overrides.
    goal, inclination_deg, window, range_window, sigma0_db
        As ``design`` takes them.

    Returns
    -------
    list of dict
        A row for each combination, with the last key varying fastest. One that does not load, or
        that has no solution, has the status ``invalid``, its reason, and no figures.
    """
    _check_axes(axes, MOST_SOLVED_POINTS if solve else MOST_POINTS)
    overrides = dict(overrides or {})
    base = starting_point(instrument, overrides, solve)
    # These are no fault of any one row.
    default_orbit(base, inclination_deg)
    check_sigma0(sigma0_db)
    solver.check_goal(goal, solve)
    window, range_window = check_window(window), check_window(range_window, "range_window")
    rows = []
    for values in itertools.product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        try:
            if solve:
                problem = solver.DesignProblem.of(instrument, overrides | changes)
                varied = solver.solve(problem, inclination_deg, goal, sigma0_db).instrument
                solved = {key: getattr(varied, key) for key in ("timing", *SOLVED_KEYS)}
            else:
                varied, solved = load_instrument(base, changes), {}
            orbit = default_orbit(varied, inclination_deg)
            summary = summarize(varied, orbit, False, window, range_window, sigma0_db)
            rows.append(_row(changes | solved | changes, summary))
        except InputError as error:
            rows.append({**changes, "status": "invalid", "problems": str(error)})
    valid = next((row for row in rows if row["status"] != "invalid"), None)
    if valid is None:
        raise InputError(f"sweep: no combination is valid. The first: {rows[0]['problems']}")
    return [dict.fromkeys(valid) | row for row in rows]


def starting_point(
    instrument: InstrumentSource, overrides: Mapping[str, Any], solve: bool
) -> Instrument:
    """The instrument that a sweep varies. Hardware that is to be solved may lack its timing."""
    if solve:
        return solver.DesignProblem.of(instrument, overrides).hardware
    return load_instrument(instrument, overrides)


def _check_axes(axes: Mapping[str, Sequence[Any]], most: int) -> None:
    if not 1 <= len(axes) <= 2:
        raise InputError(f"sweep: takes one or two keys, not {len(axes)}")
    points = math.prod(len(values) for values in axes.values())
    if not 1 <= points <= most:
        raise InputError(f"sweep: has {points} combinations; use from 1 to {most}")
    for key, values in axes.items():
        for value in values:
            plain = value is None or isinstance(value, str | int | float)
            if not plain or (isinstance(value, float) and not math.isfinite(value)):
                raise InputError(f"sweep: {key}: needs finite numbers or words, not {value!r}")


def _row(changes: dict[str, Any], summary: dict[str, Any]) -> dict[str, Any]:
    constraints = {each["name"]: each for each in summary["constraints"]}
    broken = [
        name for name, each in constraints.items() if not each["ok"] and each["severity"] != "note"
    ]
    status = "refused" if not summary["feasible"] else "marginal" if broken else "ok"
    figures = {key: value for key, value in summary.items() if _is_figure(value)}
    for kind in ("Doppler", "range"):
        level = constraints.get(f"{kind} ambiguity, worst kept cell", {}).get("value")
        figures[f"{kind.lower()}_ambiguity_db"] = level
    figures["clearance_s"] = summary["timing"]["orbit_clearance_s"]
    figures = {key: value for key, value in figures.items() if key not in changes}
    return {**changes, "status": status, **figures, "problems": "; ".join(broken)}


def _is_figure(value: Any) -> bool:
    """Whether a value is a number, or None for one that this instrument does not have."""
    return isinstance(value, int | float | None) and not isinstance(value, bool)
