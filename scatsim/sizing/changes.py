"""Changes to an instrument's settings, and the least one along a lever that does some job."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from scatsim.instrument.load import parse_assignments
from scatsim.instrument.model import BeamSettings, Instrument

# Overrides, as ``load_instrument`` takes them: a top-level key, or ``beam.N.key``.
Change = dict[str, Any]


def changed(instrument: Instrument, change: Mapping[str, Any]) -> Instrument | None:
    """None if there can be no such instrument."""
    table, beams = dict(instrument), [dict(beam) for beam in instrument.beam]
    for key, value in change.items():
        if key.startswith("beam."):
            _, number, name = key.split(".")
            beams[int(number) - 1][name] = value
        else:
            table[key] = value
    try:
        return Instrument(**table | {"beam": tuple(BeamSettings(**beam) for beam in beams)})
    except ValueError:
        return None


def rounded(value: float, figures: int, how: Callable[[float], int] = round) -> float:
    """To some significant figures, by ``round``, ``math.floor`` or ``math.ceil``."""
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - figures)
    return float(f"{how(round(value / step, 6)) * step:.12g}")


def lever_key(lever: str) -> str:
    return lever.lstrip("+-").partition("=")[0]


def least_change(
    instrument: Instrument,
    lever: str,
    works: Callable[[Instrument], bool],
    factors: Sequence[float],
    halvings: int = 0,
) -> Change | None:
    """The first of some growing factors that works, brought nearer 1 by halving the last step."""

    def tried(change: Change) -> bool:
        other = changed(instrument, change)
        return other is not None and other != instrument and works(other)

    if "=" in lever:
        return change if tried(change := parse_assignments([lever])) else None
    low, last = 1.0, Change()
    for high in factors:
        change = dict(_scaled(instrument, lever, high))
        if change != last and tried(change):
            for _ in range(halvings):
                nearer = dict(_scaled(instrument, lever, middle := math.sqrt(low * high)))
                if nearer == change or tried(nearer):
                    change, high = nearer, middle
                else:
                    low = middle
            return change
        low, last = high, change
    return None


def _scaled(instrument: Instrument, lever: str, factor: float) -> Iterator[tuple[str, Any]]:
    """The settings that a lever moves, if the instrument has any, made larger or smaller."""
    key, factor = lever_key(lever), factor if lever[0] == "+" else 1 / factor
    if key in Instrument.model_fields:
        values = {} if key == "beam_count" and instrument.beam else {key: getattr(instrument, key)}
    else:
        values = {f"beam.{n}.{key}": getattr(b, key) for n, b in enumerate(instrument.beam, 1)}
    for name, value in values.items():
        if value and key == "beam_count":
            yield name, math.ceil(value * factor)
        elif value:
            yield name, rounded(value * factor, 3)
    if key == "antenna_diameter_m":  # Widths that are listed follow the antenna's size too.
        for width in ("azimuth_beamwidth_deg", "elevation_beamwidth_deg"):
            yield from _scaled(instrument, f"+{width}", 1 / factor)


def as_advice(instrument: Instrument, change: Mapping[str, Any]) -> str:
    """A change in words, or as options where it has several parts."""
    (key, value), *others = change.items()
    if others or key not in Instrument.model_fields:
        return " ".join(f"--set {key}={literal(value)}" for key, value in change.items())
    now = getattr(instrument, key)
    if isinstance(value, bool | str) or now is None:
        return f"set {key} = {literal(value, quoted=True)}"
    return f"{'raise' if value > now else 'lower'} {key} to {literal(value)}"


def literal(value: Any, quoted: bool = False) -> str:
    if isinstance(value, str):
        return f'"{value}"' if quoted else value
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, default=str)
